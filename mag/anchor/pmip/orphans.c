/*
 * Saved bindings for which a restart had no place. Each is de-registered once, at the gateway's
 * recovery rate, so that the PDN-GW does not keep it until it expires. There are at most as many as
 * the store had connections.
 */
#include <stdlib.h>

#include "mag/anchor/pmip/private.h"

#define TURN_MS 20

struct orphan {
	struct orphan *next;
	struct ipaddr gateway;
	struct grant grant;
	struct mac mac;
	enum access_kind access_kind;
	uint8_t device;
	uint8_t access_type;
	struct apn_name apn;
	char nai[];
};

/* The PDN-GW would take the de-registration for that of the subscriber's new connection. */
static bool has_attached_again(const struct mag *mag, const struct orphan *orphan,
			       const struct gateway *gateway)
{
	DEVICES_FOREACH(station, mag, bytes_str(orphan->nai)) {
		if (station->device != orphan->device)
			continue;
		CONNECTIONS_FOREACH(c, station)
			if (c->gateway == gateway && connection_is_live(c) &&
			    apn_same(c->apn->conf->name, orphan->apn.s))
				return true;
	}
	return false;
}

/* The PBU is built from a connection that is in no table. Its key is 0, so no answer matches. */
static void deregister(struct mag *mag, const struct orphan *orphan, const struct gateway *gateway)
{
	struct apn_conf conf = { .name = orphan->apn.s };
	struct apn apn = { .conf = &conf };
	struct station station = { .mac = orphan->mac,
				   .access_kind = orphan->access_kind,
				   .nai = orphan->nai,
				   .device = orphan->device };
	struct connection c = {
		.station = &station,
		.apn = &apn,
		.gateway = gateway,
		.state = STATE_DEREGISTERING,
		.access_type = orphan->access_type,
		.grant = orphan->grant,
	};

	binding_abandon(mag, &c);
}

static void remove_first(struct pmip *pmip)
{
	struct orphan *first = pmip->orphans;

	pmip->orphans = first->next;
	free(first);
}

static void on_turn(void *context, struct timer *timer)
{
	struct mag *mag = context;
	struct pmip *pmip = pmip_of(mag);

	while (pmip->orphans) {
		const struct gateway *gateway = gateway_at(mag, &pmip->orphans->gateway);

		if (gateway && gateway->conf->protocol != PROTOCOL_PMIP)
			gateway = NULL;
		if (gateway && !gateway_may_recover_one(mag, gateway)) {
			timer_set(&mag->timers, timer, mag->now.ms + TURN_MS, on_turn);
			return;
		}
		/* A gateway that is no longer configured cannot be told. */
		if (gateway && !has_attached_again(mag, pmip->orphans, gateway))
			deregister(mag, pmip->orphans, gateway);
		remove_first(pmip);
	}
}

void orphans_add(struct mag *mag, const struct station_record *station,
		 const struct connection_record *record)
{
	size_t nai_size = strlen(station->nai) + 1;
	struct orphan *orphan = calloc(1, sizeof(*orphan) + nai_size);
	struct pmip *pmip = pmip_of(mag);

	if (!orphan || !apn_from_text(bytes_str(record->apn), &orphan->apn)) {
		free(orphan);
		return;
	}
	orphan->gateway = record->gateway;
	orphan->grant = record->grant;
	orphan->mac = station->mac;
	orphan->access_kind = record_access_kind(station);
	orphan->device = station->device;
	orphan->access_type = record->access_type;
	memcpy(orphan->nai, station->nai, nai_size);
	orphan->next = pmip->orphans;
	pmip->orphans = orphan;
	timer_set(&mag->timers, &pmip->orphan_timer, mag->now.ms, on_turn);
}

void orphans_free(struct pmip *pmip)
{
	while (pmip->orphans)
		remove_first(pmip);
}
