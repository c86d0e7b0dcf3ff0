/*
 * The addresses of gateways that have a host name: which one takes new connections, and when a
 * former one goes. dns.h gives the outline.
 */
#include <stdlib.h>

#include "mag/session/private.h"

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
		if (!is->host || is->protocol != was->protocol)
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
	gateway->resolved_conf = conf_at(mag, index, address);
	gateway->conf = &gateway->resolved_conf;
	gateway->index = (uint8_t)index;
	gateway->retired = false;
}

static int add_peer(struct mag *mag, size_t index, struct ipaddr address, struct error *error)
{
	struct gateway_conf conf = conf_at(mag, index, address);

	return mag->dns.io.add_peer(mag->dns.io.context, &conf, error);
}

static void remove_peer(struct mag *mag, uint16_t peer)
{
	if (!user_plane_has_peer(mag, peer))
		mag->dns.io.remove_peer(mag->dns.io.context, peer);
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
		if (were_current[peer])
			mag->gateway_peer[index] = gateway->peer;
		gateway_take_into_use(mag, gateway);
	}
}

/*
 * What stands for the entry while it has no address. Connections wait there for the first answer.
 * A reload gives one to each entry that has a host name.
 */
static struct gateway *placeholder_of(const struct mag *mag, size_t index)
{
	for (size_t slot = DP_PEERS_MAX; slot < GATEWAY_SLOTS; slot++) {
		struct gateway *placeholder = mag->gateways[slot];

		if (placeholder && !placeholder->retired && placeholder->index == index)
			return placeholder;
	}
	abort();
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
	struct gateway *gateway = gateway_edit(gateway_sending_from(mag, address));
	bool is_anothers = gateway && !gateway->retired && gateway->index != index;
	bool has_other_protocol =
		gateway && gateway->conf->protocol != mag->conf->gateways.at[index].protocol;
	int peer;

	if (has_other_protocol || (is_anothers && is_claimed_by_its_owner(mag, gateway))) {
		error_set(error, 0, "gateway %s has that address", gateway->conf->name);
		return NULL;
	}
	peer = add_peer(mag, index, *address, error);
	if (peer < 0)
		return NULL;
	if (!gateway)
		gateway = gateway_new(mag, &mag->conf->gateways.at[index], (uint16_t)peer);
	if (!gateway) {
		remove_peer(mag, (uint16_t)peer);
		error_set(error, 0, "out of memory");
		return NULL;
	}
	if (is_anothers && !mag_gateway_is_former(mag, gateway))
		mag->gateway_peer[gateway->index] = placeholder_of(mag, gateway->index)->peer;
	mag->gateways[gateway->peer] = gateway;
	bind_to(mag, gateway, index, *address);
	return gateway;
}

static void make_current(struct mag *mag, const struct gateway *gateway)
{
	const struct gateway *was = mag_gateway(mag, gateway->index);
	const struct gateway *placeholder = placeholder_of(mag, gateway->index);

	log_info("gateway %s is at %s", gateway->conf->name,
		 ipaddr_text(&gateway->conf->address).s);
	if (gateway_has_address(was) && was->connections)
		log_info("gateway %s keeps %u connections at %s", was->conf->name, was->connections,
			 ipaddr_text(&was->conf->address).s);
	mag->gateway_peer[gateway->index] = gateway->peer;
	/*
	 * Our predecessor may have used any of the name's addresses. One that learned of the
	 * restart only from a later heartbeat would end the new connections along with the old.
	 */
	if (placeholder->owes_restart_notice && !gateway->connections)
		gateway_announce_restart(mag, gateway);
	gateway_ops_of(gateway)->watch(mag, gateway);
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
	const struct gateway *busiest = NULL;
	const struct gateway *gateway;
	uint32_t most = 0;

	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));) {
		if (gateway->index == index && gateway->connections > most) {
			busiest = gateway;
			most = gateway->connections;
		}
	}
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

static bool leave_placeholder(struct mag *mag, const struct sweep *sweep,
			      const struct station *station)
{
	CONNECTIONS_FOREACH(c, station) {
		const struct gateway *next;

		if (c->gateway != sweep->gateway || c->state != STATE_REGISTERING)
			continue;
		next = gateway_choose(mag, c, NULL);
		if (!next || gateway_is_unresolved(next))
			connection_refuse(mag, c, BECAUSE(unresolved), LOCAL_FAILURE_HOLD_OFF_S);
		else if (next != c->gateway)
			connection_post(mag, c,
					(struct fsm_event){ .type = ON_REDIRECT, .gateway = next });
	}
	return true;
}

static void update_placeholder(struct mag *mag, size_t index)
{
	struct gateway *placeholder = placeholder_of(mag, index);
	struct error why;

	placeholder->down = mag_gateway_dns_fault(mag, placeholder, &why);
	if (placeholder->connections &&
	    (placeholder->down || mag_gateway_is_former(mag, placeholder)))
		sweep_start(mag,
			    (struct sweep){ .visit = leave_placeholder, .gateway = placeholder });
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
			update_placeholder(mag, i);
}

static void release_former(struct mag *mag, struct gateway *gateway)
{
	/* The placeholder lasts as long as the entry does, so it keeps the counts. */
	gateway_add_totals(gateway, &placeholder_of(mag, gateway->index)->of_former_addresses);
	remove_peer(mag, gateway->peer);
	mag->gateways[gateway->peer] = NULL;
	gateway_free(mag, gateway);
}

bool named_release_former(struct mag *mag)
{
	const struct gateway *gateway;
	bool is_any_left = false;

	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));) {
		if (!mag_gateway_is_former(mag, gateway))
			continue;
		if (gateway_is_in_use(mag, gateway))
			is_any_left = true;
		else
			release_former(mag, gateway_edit(gateway));
	}
	return is_any_left;
}

/* Format 1 has no gateway's name, which does no harm if the APN has just one gateway. */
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

	if (!conf || !conf->host || gateway_sending_from(mag, address))
		return;
	if (!ipaddr_is_peer(address) || !can_use(conf, address))
		return;
	if (!open_address(mag, (size_t)(conf - mag->conf->gateways.at), address, &error))
		log_error("gateway %s: %s", conf->name, error.text);
}
