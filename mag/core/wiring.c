/* Binds accesses, gateways and APNs to a configuration, and moves them to the next one. */
#include <errno.h>
#include <stdlib.h>

#include "mag/core/link/link.h"
#include "mag/core/pmip/pmip.h"

#define SENT_FOR_SIZE ((UINT16_MAX + 1) * sizeof(uint32_t))

struct gateway *mag_gateway(const struct mag *mag, size_t index)
{
	return mag->gateways[mag->gateway_peer[index]];
}

struct apn *mag_apn(const struct mag *mag, size_t index)
{
	return mag->apns[index];
}

const struct access *mag_access(const struct mag *mag, uint16_t port)
{
	return &mag->accesses[port];
}

void gateway_free(struct mag *mag, struct gateway *gateway)
{
	if (!gateway)
		return;
	timer_stop(&mag->timers, &gateway->heartbeat.timer);
	timer_stop(&mag->timers, &gateway->revocation.timer);
	pages_release(gateway->sent_for, SENT_FOR_SIZE);
	free(gateway);
}

static void free_apn(struct apn *apn)
{
	if (!apn)
		return;
	pool_fini(&apn->pool4);
	pool_fini(&apn->pool6);
	free(apn);
}

struct gateway *gateway_new(struct mag *mag, uint16_t peer)
{
	struct gateway *gateway = calloc(1, sizeof(*gateway));

	if (!gateway)
		return NULL;
	gateway->peer = peer;
	gateway->sequence = (uint16_t)rng_next(&mag->rng);
	gateway->revocation.sequence = (uint16_t)rng_next(&mag->rng);
	gateway->heartbeat.sequence = (uint32_t)rng_next(&mag->rng) / 2;
	gateway->sent_for = pages_reserve(SENT_FOR_SIZE);
	TAILQ_INIT(&gateway->urgent);
	TAILQ_INIT(&gateway->attaches);
	if (gateway->sent_for)
		return gateway;
	free(gateway);
	return NULL;
}

static bool same_prefix(const struct prefix *a, const struct prefix *b)
{
	return a->len == b->len && ipaddr_equal(&a->addr, &b->addr);
}

bool apn_keeps_connections(const struct apn_conf *was, const struct apn_conf *is)
{
	const char *was_exit = was->offload.interface ? was->offload.interface : "";
	const char *is_exit = is->offload.interface ? is->offload.interface : "";

	return strcmp(was->name, is->name) == 0 && strcmp(was_exit, is_exit) == 0 &&
	       was->ipv6.slaac == is->ipv6.slaac &&
	       same_prefix(&was->offload.ipv4_pool, &is->offload.ipv4_pool) &&
	       same_prefix(&was->offload.ipv6_pool, &is->offload.ipv6_pool);
}

static struct apn *find_or_make_apn(struct mag *mag, const struct apn_conf *conf, uint16_t exit)
{
	struct apn *apn;

	for (size_t i = 0; i < MAG_APNS_MAX && (apn = mag->apns[i]); i++)
		if (apn->exit == exit && apn_keeps_connections(apn->conf, conf))
			return apn;
	apn = calloc(1, sizeof(*apn));
	if (!apn)
		return NULL;
	*apn = (struct apn){ .conf = conf, .exit = exit };
	if (offload_init(apn) == 0)
		return apn;
	free_apn(apn);
	return NULL;
}

struct parts {
	struct gateway *gateways[MAG_GATEWAYS_MAX];
	struct apn *apns[MAG_APNS_MAX];
};

/* For a gateway with a host name, what stands for it while it has no address. */
static struct gateway *find_or_make_waiting_room(struct mag *mag, const struct mag_conf *conf,
						 size_t index, uint16_t *next_slot)
{
	size_t successor;

	for (size_t slot = DP_PEERS_MAX; slot < GATEWAY_SLOTS; slot++)
		if (mag->gateways[slot] && named_successor(mag->gateways[slot], conf, &successor) &&
		    successor == index)
			return mag->gateways[slot];
	while (mag->gateways[*next_slot])
		++*next_slot;
	return gateway_new(mag, (*next_slot)++);
}

/* All that can fail comes before any change. */
static bool gather(struct mag *mag, const struct mag_wiring *wiring, struct parts *parts)
{
	const struct mag_conf *conf = wiring->conf;
	uint16_t next_slot = DP_PEERS_MAX;
	bool complete = true;

	for (size_t i = 0; i < conf->gateways.count; i++) {
		uint16_t peer = wiring->gateway_peer[i];

		if (conf->gateways.at[i].host)
			parts->gateways[i] = find_or_make_waiting_room(mag, conf, i, &next_slot);
		else if (mag->gateways[peer])
			parts->gateways[i] = mag->gateways[peer];
		else
			parts->gateways[i] = gateway_new(mag, peer);
		complete &= parts->gateways[i] != NULL;
	}
	for (size_t i = 0; i < conf->apns.count; i++) {
		parts->apns[i] = find_or_make_apn(mag, &conf->apns.at[i], wiring->offload_peer[i]);
		complete &= parts->apns[i] != NULL;
	}
	for (size_t i = 0; !complete && i < conf->gateways.count; i++)
		if (parts->gateways[i] && !parts->gateways[i]->conf)
			gateway_free(mag, parts->gateways[i]);
	for (size_t i = 0; !complete && i < conf->apns.count; i++)
		if (parts->apns[i] && parts->apns[i]->conf == &conf->apns.at[i])
			free_apn(parts->apns[i]);
	return complete;
}

static bool adverts_differ(const struct apn_conf *a, const struct apn_conf *b)
{
	struct host_params of_a = advertised_part(&a->params);
	struct host_params of_b = advertised_part(&b->params);

	return a->ipv6.dhcp != b->ipv6.dhcp || !params_equal(&of_a, &of_b) ||
	       strcmp(a->captive_portal ? a->captive_portal : "",
		      b->captive_portal ? b->captive_portal : "") != 0 ||
	       memcmp(&a->ipv6.ra, &b->ipv6.ra, offsetof(struct ra_settings, on_link) + 1) != 0;
}

static void switch_gateways(struct mag *mag, struct gateway *const *gateways)
{
	bool were_current[GATEWAY_SLOTS] = { 0 };

	for (size_t peer = 0; peer < GATEWAY_SLOTS; peer++) {
		if (!mag->gateways[peer])
			continue;
		were_current[peer] = !mag_gateway_is_former(mag, mag->gateways[peer]);
		mag->gateways[peer]->retired = true;
	}
	for (size_t i = 0; i < mag->conf->gateways.count; i++) {
		struct gateway *gateway = gateways[i];

		gateway->conf = &mag->conf->gateways.at[i];
		gateway->index = (uint8_t)i;
		gateway->retired = false;
		if (mag->reload_differs)
			gateway->revocation.forbidden = false;
		mag->gateways[gateway->peer] = gateway;
		mag->gateway_peer[i] = gateway->peer;
		heartbeat_watch(mag, gateway);
	}
	named_carry_over(mag, were_current);
	hosts_reload(mag);
}

static void switch_apns(struct mag *mag, const struct mag_conf *conf, struct apn *const *apns)
{
	struct apn **old = mag->apns + MAG_APNS_MAX;

	memcpy(old, mag->apns, MAG_APNS_MAX * sizeof(struct apn *));
	memcpy(mag->apns, apns, MAG_APNS_MAX * sizeof(struct apn *));
	for (size_t i = 0; i < MAG_APNS_MAX && old[i]; i++)
		old[i]->retired = true;
	for (size_t i = 0; i < conf->apns.count; i++) {
		const struct apn_conf *is = &conf->apns.at[i];

		apns[i]->changed = adverts_differ(apns[i]->conf, is);
		if (mag->reload_differs) /* the change may be the remedy */
			apns[i]->attaches = apns[i]->relay4 = apns[i]->relay6 =
				(struct streak){ 0 };
		apns[i]->conf = is;
		apns[i]->retired = false;
	}
	for (size_t i = 0; i < MAG_APNS_MAX; i++)
		old[i] = old[i] && old[i]->retired ? old[i] : NULL;
}

bool is_still_admitted(const struct station *station)
{
	if (!station->access)
		return true;
	if (station->access->retired)
		return false;
	return station->admission == ADMISSION_NONE || station->admission == ADMISSION_OPERATOR ||
	       policy_admits(station, station->access->conf, station->link.vlan);
}

static bool review(struct mag *mag, struct sweep *sweep UNUSED, struct station *station)
{
	if (!is_still_admitted(station))
		mag_dismiss(mag, station, BECAUSE(reconfigured));
	CONNECTIONS_FOREACH(c, station) {
		/* A hold-off goes too, if the reload has a change that may be the remedy. */
		if (c->apn->retired || (c->gateway && c->gateway->retired) ||
		    (c->state == STATE_FAILED && mag->reload_differs) ||
		    policy_objection(mag, c).cause != WHY_none)
			connection_end(mag, c, BECAUSE(reconfigured));
		else if (c->apn->changed && c->state == STATE_BOUND)
			router_tell_change(mag, c, CHANGED_RA_WITHIN_MS);
	}
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_BOUND)
			misaddressed_ipv6_only(mag, c);
	if (station->access && station->access->retired)
		station_place(mag, station, NULL, &(struct dp_link){ 0 });
	else if (!timer_is_running(&station->timer))
		idle_arm(mag, station);
	return true;
}

void wiring_review(struct mag *mag)
{
	sweep_start(mag, (struct sweep){ .visit = review });
}

int mag_reload(struct mag *mag, const struct mag_wiring *wiring)
{
	const struct mag_conf *conf = wiring->conf;
	struct parts parts = { 0 };

	if (!gather(mag, wiring, &parts))
		return -ENOMEM;
	mag->reload_differs = !mag->conf || !conf_equal(&mag_schema, mag->conf, conf);
	for (size_t port = 0; port < DP_PORTS_MAX; port++)
		mag->accesses[port].retired = true;
	for (size_t i = 0; i < conf->access.count; i++) {
		mag->accesses[wiring->access_port[i]].conf = &conf->access.at[i];
		mag->accesses[wiring->access_port[i]].retired = false;
	}
	switch_apns(mag, conf, parts.apns);
	if (mag->reload_differs)
		barring_lift_all(mag);
	mag->reloading = mag->conf != NULL;
	mag->conf = conf;
	switch_gateways(mag, parts.gateways);
	if (mag->reloading)
		wiring_review(mag);
	return 0;
}

bool mag_is_reviewing(const struct mag *mag)
{
	return sweep_is_running(mag, review);
}

bool mag_is_reloading(const struct mag *mag)
{
	return mag->reloading;
}

static bool retired_parts_are_in_use(const struct mag *mag)
{
	uint32_t cursor = 0;

	for (const struct sweep *sweep; (sweep = slab_next(&mag->sweeps, &cursor));)
		if (sweep->visit == review || (sweep->gateway && sweep->gateway->retired))
			return true;
	for (size_t peer = 0; peer < GATEWAY_SLOTS; peer++)
		if (mag->gateways[peer] && mag->gateways[peer]->retired &&
		    mag->gateways[peer]->connections)
			return true;
	for (size_t i = MAG_APNS_MAX; i < ARRAY_SIZE(mag->apns); i++)
		for (size_t state = 0; mag->apns[i] && state < STATE_COUNT; state++)
			if (mag->apns[i]->in_state[state])
				return true;
	return false;
}

static void release(struct mag *mag, bool all)
{
	for (size_t port = 0; port < DP_PORTS_MAX; port++)
		if (mag->accesses[port].retired)
			mag->accesses[port].conf = NULL;
	for (size_t peer = 0; peer < GATEWAY_SLOTS; peer++) {
		if (mag->gateways[peer] && (all || mag->gateways[peer]->retired)) {
			gateway_free(mag, mag->gateways[peer]);
			mag->gateways[peer] = NULL;
		}
	}
	for (size_t i = all ? 0 : MAG_APNS_MAX; i < ARRAY_SIZE(mag->apns); i++) {
		free_apn(mag->apns[i]);
		mag->apns[i] = NULL;
	}
	mag->reloading = false;
}

void wiring_release_retired(struct mag *mag)
{
	if (!retired_parts_are_in_use(mag))
		release(mag, false);
}

void wiring_free(struct mag *mag)
{
	release(mag, true);
}
