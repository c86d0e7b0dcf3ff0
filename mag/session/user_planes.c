/*
 * A PDN-GW may end a connection's tunnel at another address than the one that it signals from. Each
 * such user plane needs a peer in the datapath. This file owns the table of them. An entry that no
 * connection uses stays until its room is needed, or until the next reload.
 */
#include <assert.h>

#include "mag/session/private.h"

static bool is_open(const struct user_plane *plane)
{
	return plane->address.family != AF_UNSPEC;
}

static int add_peer(const struct mag *mag, const struct user_plane *plane)
{
	struct gateway_conf conf = {
		.protocol = PROTOCOL_GTP,
		.address = plane->address,
		.local_address = plane->fixed_local,
		.mtu = plane->mtu,
		.direct = plane->direct,
	};
	struct error error;
	int peer = mag->dns.io.add_peer(mag->dns.io.context, &conf, &error);

	if (peer < 0)
		log_warning("user plane %s: %s", ipaddr_text(&plane->address).s, error.text);
	return peer;
}

static int find(const struct mag *mag, const struct ipaddr *address)
{
	for (int peer = 0; peer < DP_PEERS_MAX; peer++)
		if (ipaddr_equal(&mag->user_planes[peer].address, address))
			return peer;
	return -1;
}

/* False if the table is full of entries that are in use. */
static bool make_room(struct mag *mag)
{
	unsigned count = 0;
	int unused = -1;

	for (int peer = 0; peer < DP_PEERS_MAX; peer++) {
		if (!is_open(&mag->user_planes[peer]))
			continue;
		count++;
		if (mag->user_planes[peer].connections == 0)
			unused = peer;
	}
	if (count < USER_PLANES_MAX)
		return true;
	if (unused < 0)
		return false;
	mag->user_planes[unused] = (struct user_plane){ 0 };
	if (!mag->gateways[unused])
		mag->dns.io.remove_peer(mag->dns.io.context, (uint16_t)unused);
	return true;
}

static int add(struct mag *mag, const struct gateway *gateway, const struct ipaddr *address)
{
	const struct gateway *owner = gateway_sending_from(mag, address);
	struct user_plane plane = {
		.address = *address,
		.fixed_local = gateway->conf->local_address,
		.mtu = gateway->conf->mtu,
		.direct = gateway->conf->direct,
	};
	int peer;

	if (!make_room(mag))
		return -1;
	/* If it is another gateway's address too, that one's settings hold. */
	peer = owner ? owner->peer : add_peer(mag, &plane);
	if (peer < 0)
		return -1;
	plane.gateway_peer = gateway->peer;
	mag->user_planes[peer] = plane;
	return peer;
}

/* The PDN-GW sends to the address of ours that the gateway's signalling has named. */
static bool share_local_address(struct mag *mag, const struct gateway *gateway, uint16_t peer)
{
	const struct user_plane *plane = &mag->user_planes[peer];
	struct ipaddr wanted = mag->io.local_address(mag->io.context, gateway->peer);
	struct ipaddr present = mag->io.local_address(mag->io.context, peer);
	bool is_its_own = plane->connections == 0 || plane->gateway_peer == gateway->peer;

	if (mag->gateways[peer] || !is_its_own)
		return ipaddr_equal(&wanted, &present);
	mag->user_planes[peer].gateway_peer = gateway->peer;
	mag->io.keep_local_address(mag->io.context, peer, &wanted);
	return true;
}

const char *user_plane_choose(struct mag *mag, const struct gateway *gateway,
			      const struct ipaddr *address, struct grant *grant)
{
	int peer;

	grant->has_user_plane = false;
	if (ipaddr_equal(address, &gateway->conf->address))
		return NULL;
	peer = find(mag, address);
	if (peer < 0)
		peer = add(mag, gateway, address);
	if (peer < 0)
		return "there is no room for another user plane address";
	if (!share_local_address(mag, gateway, (uint16_t)peer))
		return "its user plane address is in use with another local address";
	grant->has_user_plane = true;
	grant->user_plane = (uint8_t)peer;
	return NULL;
}

void user_plane_switch(struct mag *mag, const struct grant *from, const struct grant *to)
{
	if (to && to->has_user_plane)
		mag->user_planes[to->user_plane].connections++;
	if (from->has_user_plane) {
		assert(mag->user_planes[from->user_plane].connections > 0);
		mag->user_planes[from->user_plane].connections--;
	}
}

struct ipaddr connection_user_plane(const struct mag *mag, const struct connection *c)
{
	if (c->grant.has_user_plane)
		return mag->user_planes[c->grant.user_plane].address;
	return c->gateway ? c->gateway->conf->address : (struct ipaddr){ 0 };
}

bool user_plane_has_peer(const struct mag *mag, uint16_t peer)
{
	return peer < DP_PEERS_MAX && is_open(&mag->user_planes[peer]);
}

void mag_claim_user_planes(struct mag *mag)
{
	for (int peer = 0; peer < DP_PEERS_MAX; peer++) {
		struct user_plane *plane = &mag->user_planes[peer];

		if (plane->connections)
			add_peer(mag, plane);
		else
			*plane = (struct user_plane){ 0 };
	}
}
