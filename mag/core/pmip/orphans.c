/*
 * Saved bindings for which a restart had no place. Each is de-registered once, at the gateway's
 * recovery rate, so that the PDN-GW does not keep it until it expires. There are at most as many as
 * the store had connections.
 */
#include <stdlib.h>

#include "mag/core/pmip/pmip.h"

#define TURN_MS 20

struct orphan {
	struct orphan *next;
	struct ipaddr gateway;
	struct binding binding;
	struct mac mac;
	uint8_t device;
	struct apn_name apn;
	char nai[];
};

/* The PDN-GW would take the de-registration for that of the subscriber's new connection. */
static bool has_attached_again(const struct mag *mag, const struct orphan *orphan,
			       const struct gateway *gateway)
{
	DEVICES_FOREACH(station, mag, bytes_str(orphan->nai))
		CONNECTIONS_FOREACH(c, station)
			if (c->gateway == gateway && connection_is_live(c) &&
			    station->device == orphan->device &&
			    apn_same(c->apn->conf->name, orphan->apn.s))
				return true;
	return false;
}

static void deregister(struct mag *mag, struct orphan *orphan, struct gateway *gateway)
{
	struct apn_conf conf = { .name = orphan->apn.s };
	struct apn apn = { .conf = &conf };
	struct station station = { .mac = orphan->mac,
				   .nai = orphan->nai,
				   .device = orphan->device };
	struct connection c = {
		.station = &station,
		.apn = &apn,
		.gateway = gateway,
		.b = orphan->binding,
		.state = STATE_DEREGISTERING,
		.procedure = PROCEDURE_DEREGISTER,
	};

	c.b.rx_key = 0; /* it may be another connection's by now */
	pbu_send(mag, &c);
}

static void on_turn(void *context, struct timer *timer)
{
	struct mag *mag = context;

	while (mag->orphans) {
		struct orphan *orphan = mag->orphans;
		struct gateway *gateway = policy_gateway_at(mag, &orphan->gateway);
		uint32_t rate = gateway ? gateway->conf->recovery_rate : 0;

		if (gateway && !bucket_take(&gateway->recovery, mag->now.ms, rate, rate / 50 + 1))
			break;
		if (gateway && !has_attached_again(mag, orphan, gateway))
			deregister(mag, orphan, gateway);
		mag->orphans = orphan->next;
		free(orphan);
	}
	if (mag->orphans)
		timer_set(&mag->timers, timer, mag->now.ms + TURN_MS, on_turn);
}

void orphans_add(struct mag *mag, const struct bill *bill, const struct ipaddr *gateway,
		 uint8_t device)
{
	struct orphan *orphan = calloc(1, sizeof(*orphan) + strlen(bill->nai) + 1);

	if (!orphan || !apn_from_text(bytes_str(bill->apn), &orphan->apn)) {
		free(orphan);
		return;
	}
	orphan->gateway = *gateway;
	orphan->binding = *bill->binding;
	orphan->mac = bill->mac;
	orphan->device = device;
	memcpy(orphan->nai, bill->nai, strlen(bill->nai));
	orphan->next = mag->orphans;
	mag->orphans = orphan;
	timer_set(&mag->timers, &mag->orphan_timer, mag->now.ms, on_turn);
}

void orphans_free(struct mag *mag)
{
	while (mag->orphans) {
		struct orphan *orphan = mag->orphans;

		mag->orphans = orphan->next;
		free(orphan);
	}
}
