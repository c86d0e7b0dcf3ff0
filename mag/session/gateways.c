/*
 * The table of gateways, by their number in the datapath, and its passage from one configuration to
 * the next. named_gateways.c adds and removes the addresses of those that have a host name.
 */
#include <assert.h>
#include <stdlib.h>

#include "mag/session/private.h"

const struct gateway *mag_gateway(const struct mag *mag, size_t index)
{
	return mag->gateways[mag->gateway_peer[index]];
}

const struct gateway *mag_next_gateway(const struct mag *mag, size_t *cursor)
{
	while (*cursor < DP_PEERS_MAX) {
		const struct gateway *gateway = mag->gateways[(*cursor)++];

		if (gateway && !gateway->retired)
			return gateway;
	}
	return NULL;
}

const struct gateway *gateway_of_peer(const struct mag *mag, uint16_t peer)
{
	assert(peer < GATEWAY_SLOTS);
	return mag->gateways[peer];
}

const struct gateway *gateway_at(const struct mag *mag, const struct ipaddr *address)
{
	const struct gateway *gateway;

	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));)
		if (ipaddr_equal(&gateway->conf->address, address))
			return gateway;
	return NULL;
}

const struct gateway *gateway_sending_from(const struct mag *mag, const struct ipaddr *address)
{
	for (size_t peer = 0; peer < DP_PEERS_MAX; peer++) {
		const struct gateway *gateway = mag->gateways[peer];

		if (gateway && ipaddr_equal(&gateway->conf->address, address))
			return gateway;
	}
	return NULL;
}

struct gateway_status gateway_status(const struct gateway *gateway)
{
	return gateway_ops_of(gateway)->status(gateway);
}

void gateway_add_totals(const struct gateway *gateway, struct gateway_totals *sum)
{
	const struct gateway_totals *former = &gateway->of_former_addresses;
	struct gateway_status status = gateway_status(gateway);

	usage_add(&sum->usage, &gateway->usage);
	usage_add(&sum->usage, &former->usage);
	sum->restarts += status.restarts + former->restarts;
	for (size_t code = 0; code < ARRAY_SIZE(sum->statuses); code++)
		sum->statuses[code] += status.statuses[code] + former->statuses[code];
}

struct gateway_totals mag_gateway_totals(const struct mag *mag, size_t index)
{
	struct gateway_totals totals = { 0 };

	for (size_t slot = 0; slot < GATEWAY_SLOTS; slot++) {
		const struct gateway *gateway = mag->gateways[slot];

		if (gateway && !gateway->retired && gateway->index == index)
			gateway_add_totals(gateway, &totals);
	}
	return totals;
}

void gateway_announce_restart(struct mag *mag, const struct gateway *gateway)
{
	gateway_edit(gateway)->owes_restart_notice = !gateway_has_address(gateway);
	gateway_ops_of(gateway)->announce_restart(mag, gateway);
}

const struct anchor *anchor_of_protocol(const struct mag *mag, enum protocol protocol)
{
	for (enum anchor_kind kind = 0; kind < ANCHOR_KINDS; kind++) {
		const struct gateway_ops *ops = mag->anchors[kind].ops->gateways;

		if (ops && ops->protocol == protocol)
			return &mag->anchors[kind];
	}
	abort(); /* the schema knows no protocol that lacks an anchor */
}

struct gateway *gateway_new(struct mag *mag, const struct gateway_conf *conf, uint16_t peer)
{
	struct gateway *gateway = calloc(1, sizeof(*gateway));

	if (!gateway)
		return NULL;
	gateway->peer = peer;
	gateway->anchor = anchor_of_protocol(mag, conf->protocol);
	gateway->anchor_state = gateway_ops_of(gateway)->new_state(mag, gateway);
	if (!gateway->anchor_state) {
		free(gateway);
		return NULL;
	}
	return gateway;
}

void gateway_free(struct mag *mag, struct gateway *gateway)
{
	gateway_ops_of(gateway)->free_state(mag, gateway->anchor_state);
	free(gateway);
}

void gateway_take_into_use(struct mag *mag, const struct gateway *gateway)
{
	if (mag->reload_differs && gateway_ops_of(gateway)->reconfigured)
		gateway_ops_of(gateway)->reconfigured(gateway);
	gateway_ops_of(gateway)->watch(mag, gateway);
}

/* Reloading */

static struct gateway *find_or_make_placeholder(struct mag *mag, const struct mag_conf *conf,
						size_t index, uint16_t *next_slot)
{
	for (size_t slot = DP_PEERS_MAX; slot < GATEWAY_SLOTS; slot++) {
		struct gateway *placeholder = mag->gateways[slot];
		size_t successor;

		if (placeholder && named_successor(placeholder, conf, &successor) &&
		    successor == index)
			return placeholder;
	}
	while (mag->gateways[*next_slot])
		++*next_slot;
	assert(*next_slot < GATEWAY_SLOTS);
	return gateway_new(mag, &conf->gateways.at[index], (*next_slot)++);
}

bool gateways_keep_their_protocols(const struct mag *mag, const struct mag_setup *setup)
{
	for (size_t i = 0; i < setup->conf->gateways.count; i++) {
		const struct gateway_conf *conf = &setup->conf->gateways.at[i];
		const struct gateway *was =
			conf->host ? NULL : mag->gateways[setup->gateway_peer[i]];

		if (was && was->conf->protocol != conf->protocol)
			return false;
	}
	return true;
}

bool gateway_suits_apn(const struct mag_conf *conf, const struct gateway *gateway,
		       const struct apn_conf *apn)
{
	/* All of an APN's gateways have one protocol, and its settings were checked for that. */
	return apn->gateways.count > 0 &&
	       conf->gateways.at[apn->gateways.at[0]].protocol == gateway->conf->protocol;
}

bool gateways_prepare(struct mag *mag, const struct mag_setup *setup, struct next_gateways *next)
{
	const struct mag_conf *conf = setup->conf;
	uint16_t next_slot = DP_PEERS_MAX;

	*next = (struct next_gateways){ .conf = conf };
	for (size_t i = 0; i < conf->gateways.count; i++) {
		uint16_t peer = setup->gateway_peer[i];

		if (conf->gateways.at[i].host)
			next->at[i] = find_or_make_placeholder(mag, conf, i, &next_slot);
		else if (mag->gateways[peer])
			next->at[i] = mag->gateways[peer];
		else
			next->at[i] = gateway_new(mag, &conf->gateways.at[i], peer);
		if (!next->at[i])
			return false;
	}
	return true;
}

void gateways_abort(struct mag *mag, const struct next_gateways *next)
{
	for (size_t i = 0; i < next->conf->gateways.count; i++) {
		bool is_new = next->at[i] && !next->at[i]->conf;

		if (is_new)
			gateway_free(mag, next->at[i]);
	}
}

void gateways_switch(struct mag *mag, const struct next_gateways *next)
{
	bool were_current[GATEWAY_SLOTS] = { 0 };

	assert(mag->conf == next->conf);
	for (size_t peer = 0; peer < GATEWAY_SLOTS; peer++) {
		if (!mag->gateways[peer])
			continue;
		were_current[peer] = !mag_gateway_is_former(mag, mag->gateways[peer]);
		mag->gateways[peer]->retired = true;
	}
	for (size_t i = 0; i < mag->conf->gateways.count; i++) {
		struct gateway *gateway = next->at[i];

		gateway->conf = &mag->conf->gateways.at[i];
		gateway->index = (uint8_t)i;
		gateway->retired = false;
		mag->gateways[gateway->peer] = gateway;
		mag->gateway_peer[i] = gateway->peer;
		gateway_take_into_use(mag, gateway);
	}
	named_carry_over(mag, were_current);
	hosts_reload(mag);
}

bool gateway_is_in_use(const struct mag *mag, const struct gateway *gateway)
{
	return gateway->connections || sweep_uses_gateway(mag, gateway) ||
	       gateway_ops_of(gateway)->is_in_use(mag, gateway);
}

bool gateways_retired_are_in_use(const struct mag *mag)
{
	for (size_t peer = 0; peer < GATEWAY_SLOTS; peer++) {
		const struct gateway *gateway = mag->gateways[peer];

		if (gateway && gateway->retired && gateway_is_in_use(mag, gateway))
			return true;
	}
	return false;
}

static void release(struct mag *mag, bool only_retired)
{
	for (size_t peer = 0; peer < GATEWAY_SLOTS; peer++) {
		struct gateway *gateway = mag->gateways[peer];

		if (!gateway || (only_retired && !gateway->retired))
			continue;
		gateway_free(mag, gateway);
		mag->gateways[peer] = NULL;
	}
}

void gateways_release_retired(struct mag *mag)
{
	release(mag, true);
}

void gateways_free(struct mag *mag)
{
	release(mag, false);
}
