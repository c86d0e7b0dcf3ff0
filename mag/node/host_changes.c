/* Passes on what the datapath says of the host's links and routes to those whom it concerns. */
#include "mag/node/mag.h"
#include "mag/session/lifecycle.h"

static void announce_change(struct mag *mag, const struct connection *c)
{
	if (c->state == STATE_BOUND)
		access_ops_of(mag, c->station)->announce_change(mag, c, 0);
}

static bool announce_tunnel_mtu(struct mag *mag, const struct sweep *sweep,
				const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->gateway == sweep->gateway)
			announce_change(mag, c);
	return true;
}

static bool announce_user_plane_mtu(struct mag *mag, const struct sweep *sweep UNUSED,
				    const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->grant.has_user_plane)
			announce_change(mag, c);
	return true;
}

void mag_mtu_changed(struct mag *mag, uint16_t peer)
{
	const struct gateway *gateway = gateway_of_peer(mag, peer);

	if (gateway)
		sweep_start(mag,
			    (struct sweep){ .visit = announce_tunnel_mtu, .gateway = gateway });
	if (user_plane_has_peer(mag, peer))
		sweep_start(mag, (struct sweep){ .visit = announce_user_plane_mtu });
}

/* The sweep's scope is an access, and its subscope an access point. Empty stands for any. */
static bool is_on_link(const struct station *station, const struct sweep *sweep)
{
	if (!station->access)
		return false;
	if (sweep->scope[0] && strcmp(sweep->scope, station->access->conf->name) != 0)
		return false;
	return !sweep->subscope[0] ||
	       strcmp(sweep->subscope, ipaddr_text(&station->link.ap).s) == 0;
}

static bool announce_link(struct mag *mag, const struct sweep *sweep, const struct station *station)
{
	if (!is_on_link(station, sweep))
		return true;
	CONNECTIONS_FOREACH(c, station)
		announce_change(mag, c);
	return true;
}

void mag_link_changed(struct mag *mag, const struct dp_link *link)
{
	const struct access_conf *access = mag_access(mag, link->port)->conf;
	struct sweep sweep = { .visit = announce_link };

	if (!access)
		return;
	text_copy(sweep.scope, sizeof(sweep.scope), bytes_str(access->name));
	if (link->ap.family)
		text_copy(sweep.subscope, sizeof(sweep.subscope),
			  bytes_str(ipaddr_text(&link->ap).s));
	if (!sweep_start(mag, sweep)) /* so many links have changed that all stations are told */
		sweep_start(mag, (struct sweep){ .visit = announce_link });
}

void mag_path_changed(struct mag *mag, uint16_t peer)
{
	const struct gateway *gateway = gateway_of_peer(mag, peer);

	if (gateway)
		gateway_ops_of(gateway)->path_changed(mag, gateway);
}
