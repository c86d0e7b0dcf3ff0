/* The addresses of gateways that have a host name: which takes new connections, and when one goes.
 */
#include <stdlib.h>

#include "mag/core/pmip/pmip.h"

struct gateway *mag_next_gateway(const struct mag *mag, size_t *cursor)
{
	while (*cursor < DP_PEERS_MAX) {
		struct gateway *gateway = mag->gateways[(*cursor)++];

		if (gateway && !gateway->retired)
			return gateway;
	}
	return NULL;
}

bool mag_gateway_is_former(const struct mag *mag, const struct gateway *gateway)
{
	return !gateway->retired && mag_gateway(mag, gateway->index) != gateway;
}

/* AF_UNSPEC if either will do. */
static sa_family_t family_needed(const struct gateway_conf *conf)
{
	return conf->encapsulation == DP_UDP ? AF_INET : conf->local_address.family;
}

static bool can_use(const struct gateway_conf *conf, const struct ipaddr *address)
{
	return !family_needed(conf) || family_needed(conf) == address->family;
}

/* By its own name first, so that an address in the file can become a host name unnoticed. */
bool named_successor(const struct gateway *gateway, const struct mag_conf *conf, size_t *index)
{
	const struct gateway_conf *was = gateway->conf;
	const struct gateway_conf *found = NULL;

	FOR_EACH(is, conf->gateways) {
		if (!is->host)
			continue;
		if (strcasecmp(is->name, was->name) == 0 ||
		    (!found && was->host && strcmp(is->host, was->host) == 0))
			found = is;
	}
	if (!found || (gateway_has_address(gateway) && !can_use(found, &was->address)))
		return false;
	*index = (size_t)(found - conf->gateways.at);
	return true;
}

bool mag_gateway_survives(const struct gateway *gateway, const struct mag_conf *conf)
{
	size_t index;

	FOR_EACH(is, conf->gateways)
		if (!is->host && ipaddr_equal(&is->address, &gateway->conf->address))
			return true;
	return named_successor(gateway, conf, &index);
}

static struct gateway_conf conf_at(const struct mag *mag, size_t index, struct ipaddr address)
{
	struct gateway_conf conf = mag->conf->gateways.at[index];

	conf.address = address;
	if (conf.auth.spi)
		conf.auth.lma = address;
	return conf;
}

static void bind_to(struct mag *mag, struct gateway *gateway, size_t index, struct ipaddr address)
{
	gateway->own_conf = conf_at(mag, index, address);
	gateway->conf = &gateway->own_conf;
	gateway->index = (uint8_t)index;
	gateway->retired = false;
}

static int add_peer(struct mag *mag, size_t index, struct ipaddr address, struct error *error)
{
	struct gateway_conf conf = conf_at(mag, index, address);

	return mag->dns.io.add_peer(mag->dns.io.context, &conf, error);
}

void mag_claim_named_peers(struct mag *mag, const struct mag_conf *conf)
{
	const struct gateway *gateway;
	struct error error;
	size_t index;

	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));)
		if (named_successor(gateway, conf, &index) &&
		    add_peer(mag, gateway->index, gateway->conf->address, &error) < 0)
			log_error("gateway %s: %s", gateway->conf->name, error.text);
}

void named_carry_over(struct mag *mag, const bool *were_current)
{
	memset(mag->dns.gateway_faults, 0, mag->conf->gateways.count * sizeof(struct error));
	for (size_t peer = 0; peer < DP_PEERS_MAX; peer++) {
		struct gateway *gateway = mag->gateways[peer];
		struct error error = { "its place in the datapath has changed" };
		size_t index;

		if (!gateway || !gateway->retired || !named_successor(gateway, mag->conf, &index))
			continue;
		if (add_peer(mag, index, gateway->conf->address, &error) != gateway->peer) {
			log_error("gateway %s: %s", gateway->conf->name, error.text);
			continue;
		}
		bind_to(mag, gateway, index, gateway->conf->address);
		if (mag->reload_differs)
			gateway->revocation.forbidden = false;
		if (were_current[peer])
			mag->gateway_peer[index] = gateway->peer;
		heartbeat_watch(mag, gateway);
	}
}

/*
 * What stands for the entry while it has no address. Connections wait there for the first answer.
 * A reload gives one to each entry that has a host name.
 */
static struct gateway *waiting_room_of(const struct mag *mag, size_t index)
{
	for (size_t slot = DP_PEERS_MAX; slot < GATEWAY_SLOTS; slot++) {
		struct gateway *room = mag->gateways[slot];

		if (room && !room->retired && room->index == index)
			return room;
	}
	abort();
}

static struct gateway *find_address(const struct mag *mag, const struct ipaddr *address)
{
	for (size_t peer = 0; peer < DP_PEERS_MAX; peer++)
		if (mag->gateways[peer] &&
		    ipaddr_equal(&mag->gateways[peer]->conf->address, address))
			return mag->gateways[peer];
	return NULL;
}

/*
 * One PDN-GW cannot be two gateways, since its messages would not say which they are for. So an
 * address stays its owner's until an answer for the owner's name lacks it.
 */
static bool is_claimed_by_its_owner(const struct mag *mag, const struct gateway *gateway)
{
	const char *name = gateway->conf->host;
	const struct dns_host *host = name ? host_find(mag, name) : NULL;

	return !host || host->count == 0 || host_has(host, &gateway->conf->address);
}

/* NULL, with the reason in `error`, if the entry cannot have this address. */
static struct gateway *open_address(struct mag *mag, size_t index, const struct ipaddr *address,
				    struct error *error)
{
	struct gateway *gateway = find_address(mag, address);
	bool is_anothers = gateway && !gateway->retired && gateway->index != index;
	int peer;

	if (is_anothers && is_claimed_by_its_owner(mag, gateway)) {
		error_set(error, 0, "gateway %s has that address", gateway->conf->name);
		return NULL;
	}
	peer = add_peer(mag, index, *address, error);
	if (peer < 0)
		return NULL;
	if (!gateway)
		gateway = gateway_new(mag, (uint16_t)peer);
	if (!gateway) {
		mag->dns.io.remove_peer(mag->dns.io.context, (uint16_t)peer);
		error_set(error, 0, "out of memory");
		return NULL;
	}
	if (is_anothers && !mag_gateway_is_former(mag, gateway))
		mag->gateway_peer[gateway->index] = waiting_room_of(mag, gateway->index)->peer;
	mag->gateways[gateway->peer] = gateway;
	bind_to(mag, gateway, index, *address);
	return gateway;
}

static void make_current(struct mag *mag, struct gateway *gateway)
{
	const struct gateway *was = mag_gateway(mag, gateway->index);
	struct gateway *room = waiting_room_of(mag, gateway->index);

	log_info("gateway %s is at %s", gateway->conf->name,
		 ipaddr_text(&gateway->conf->address).s);
	if (gateway_has_address(was) && was->connections)
		log_info("gateway %s keeps %u connections at %s", was->conf->name, was->connections,
			 ipaddr_text(&was->conf->address).s);
	mag->gateway_peer[gateway->index] = gateway->peer;
	if (room->owes_restart_notice)
		heartbeat_announce_restart(mag, gateway);
	room->owes_restart_notice = false;
	heartbeat_watch(mag, gateway);
}

/* The one after it, in a circle, that the gateway can use. */
static const struct ipaddr *next_address(const struct dns_host *host,
					 const struct gateway_conf *conf)
{
	size_t present = 0;

	while (present < host->count && !ipaddr_equal(&host->addresses[present], &conf->address))
		present++;
	for (size_t step = 1; step < host->count; step++) {
		const struct ipaddr *address = &host->addresses[(present + step) % host->count];

		if (can_use(conf, address))
			return address;
	}
	return &conf->address;
}

/* An address that the name still has is kept, for as long as it works. NULL if none will do. */
static const struct ipaddr *choose_address(const struct dns_host *host,
					   const struct gateway *current)
{
	const struct gateway_conf *conf = current->conf;

	if (!host_has(host, &conf->address))
		return host_first(host, family_needed(conf));
	return current->down ? next_address(host, conf) : &conf->address;
}

/* DNS is down as magd starts, and the saved connections show where the gateway was. */
static void fall_back_on_restored(struct mag *mag, size_t index)
{
	struct gateway *busiest = NULL, *gateway;

	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));)
		if (gateway->index == index &&
		    gateway->connections > (busiest ? busiest->connections : 0))
			busiest = gateway;
	if (busiest)
		make_current(mag, busiest);
}

static void follow(struct mag *mag, size_t index)
{
	const struct gateway *current = mag_gateway(mag, index);
	const struct dns_host *host = host_find(mag, current->conf->host);
	const struct ipaddr *address = choose_address(host, current);
	struct error *fault = &mag->dns.gateway_faults[index];
	struct gateway *gateway;
	struct error error;

	fault->text[0] = '\0';
	if (host->count == 0 && host->fault && !gateway_has_address(current))
		fall_back_on_restored(mag, index);
	if (host->count > 0 && !address)
		error_set(fault, 0, "%s has no IPv%d address, which %s needs", host->name,
			  family_needed(current->conf) == AF_INET ? 4 : 6,
			  current->conf->encapsulation == DP_UDP ? "udp" : "local_address");
	if (!address || ipaddr_equal(address, &current->conf->address))
		return;
	gateway = open_address(mag, index, address, &error);
	if (gateway)
		make_current(mag, gateway);
	else
		error_set(fault, 0, "%s is %s, but %s", host->name, ipaddr_text(address).s,
			  error.text);
}

bool mag_gateway_dns_fault(const struct mag *mag, const struct gateway *gateway, struct error *why)
{
	if (!gateway->conf->host || gateway->retired)
		return false;
	if (mag_host_fault(mag, gateway->conf->host, why)) {
		/* It has that address from before a restart, or from another name before a reload.
		 */
		if (gateway_has_address(gateway) && host_find(mag, gateway->conf->host)->count == 0)
			text_append(why->text, sizeof(why->text),
				    "; the gateway's earlier address %s is still used",
				    ipaddr_text(&gateway->conf->address).s);
		return true;
	}
	*why = mag->dns.gateway_faults[gateway->index];
	return why->text[0] != '\0';
}

static bool leave_waiting_room(struct mag *mag, struct sweep *sweep, struct station *station)
{
	CONNECTIONS_FOREACH(c, station) {
		struct gateway *next;

		if (c->gateway != sweep->gateway || c->state != STATE_REGISTERING)
			continue;
		next = policy_choose_gateway(mag, c, NULL);
		if (!next || gateway_is_unresolved(next))
			connection_fail(mag, c, BECAUSE(unresolved), LOCAL_FAILURE_HOLD_OFF_S);
		else if (next != c->gateway)
			binding_start_over(mag, c, next);
	}
	return true;
}

static void update_waiting_room(struct mag *mag, size_t index)
{
	struct gateway *room = waiting_room_of(mag, index);
	struct error why;

	room->down = mag_gateway_dns_fault(mag, room, &why);
	if (room->connections && (room->down || mag_gateway_is_former(mag, room)))
		sweep_start(mag, (struct sweep){ .visit = leave_waiting_room, .gateway = room });
}

void named_follow(struct mag *mag)
{
	/* Twice, because when two names change places, the second frees what the first needs. */
	for (int round = 0; round < 2; round++)
		for (size_t i = 0; i < mag->conf->gateways.count; i++)
			if (mag->conf->gateways.at[i].host)
				follow(mag, i);
	for (size_t i = 0; i < mag->conf->gateways.count; i++)
		if (mag->conf->gateways.at[i].host)
			update_waiting_room(mag, i);
}

static bool is_in_use(const struct mag *mag, const struct gateway *gateway)
{
	uint32_t cursor = 0;

	for (const struct sweep *sweep; (sweep = slab_next(&mag->sweeps, &cursor));)
		if (sweep->gateway == gateway)
			return true;
	return gateway->connections || mag->orphans || timer_is_running(&gateway->revocation.timer);
}

static void add_counts(const struct gateway *from, struct gateway_totals *to)
{
	to->usage.up_packets += from->usage.up_packets;
	to->usage.up_bytes += from->usage.up_bytes;
	to->usage.down_packets += from->usage.down_packets;
	to->usage.down_bytes += from->usage.down_bytes;
	to->restarts += from->restarts;
	for (size_t status = 0; status < ARRAY_SIZE(to->statuses); status++)
		to->statuses[status] += from->statuses[status];
}

struct gateway_totals mag_gateway_totals(const struct mag *mag, size_t index)
{
	struct gateway_totals totals = { 0 };

	for (size_t slot = 0; slot < GATEWAY_SLOTS; slot++) {
		const struct gateway *gateway = mag->gateways[slot];

		if (gateway && !gateway->retired && gateway->index == index)
			add_counts(gateway, &totals);
	}
	return totals;
}

/* The waiting room lasts as long as the entry does, so it keeps the counts of past addresses. */
static void keep_counts(const struct gateway *gateway, struct gateway *room)
{
	struct gateway_totals totals = { 0 };

	add_counts(room, &totals);
	add_counts(gateway, &totals);
	room->usage = totals.usage;
	room->restarts = totals.restarts;
	memcpy(room->statuses, totals.statuses, sizeof(room->statuses));
}

bool named_release_former(struct mag *mag)
{
	struct gateway *gateway;
	bool any_left = false;

	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));) {
		if (!mag_gateway_is_former(mag, gateway))
			continue;
		if (is_in_use(mag, gateway)) {
			any_left = true;
			continue;
		}
		keep_counts(gateway, waiting_room_of(mag, gateway->index));
		mag->dns.io.remove_peer(mag->dns.io.context, gateway->peer);
		mag->gateways[gateway->peer] = NULL;
		gateway_free(mag, gateway);
	}
	return any_left;
}

static const struct gateway_conf *saved_entry(const struct mag *mag, const char *name,
					      const struct apn *apn)
{
	if (!name && apn && apn->conf->gateways.count == 1)
		return &mag->conf->gateways.at[apn->conf->gateways.at[0]];
	FOR_EACH(conf, mag->conf->gateways)
		if (name && strcasecmp(conf->name, name) == 0)
			return conf;
	return NULL;
}

void named_restore(struct mag *mag, const char *name, const struct apn *apn,
		   const struct ipaddr *address)
{
	const struct gateway_conf *conf = saved_entry(mag, name, apn);
	struct error error;

	if (!conf || !conf->host || !ipaddr_is_peer(address) || !can_use(conf, address) ||
	    find_address(mag, address))
		return;
	if (!open_address(mag, (size_t)(conf - mag->conf->gateways.at), address, &error))
		log_error("gateway %s: %s", conf->name, error.text);
}
