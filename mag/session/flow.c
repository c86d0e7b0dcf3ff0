/* A connection's flow: its entry in the datapath, made from its grant and its station's place. */
#include <errno.h>

#include "mag/session/private.h"

uint16_t connection_peer(const struct connection *c)
{
	if (c->grant.has_user_plane)
		return c->grant.user_plane;
	return c->gateway ? c->gateway->peer : c->apn->exit;
}

static struct dp_flow flow_of(const struct connection *c)
{
	return (struct dp_flow){
		.rx_key = c->key,
		.tx_key = c->grant.tx_key,
		.peer = connection_peer(c),
		.encap = c->grant.encap,
		.expires_ms = c->grant.expires_ms,
		.link = c->station->link,
		.mac = c->station->mac,
		.ipv4 = connection_ipv4(c),
		.ipv6 = c->grant.prefix,
		.ipv6_len = (uint8_t)connection_ipv6_len(c),
		.router4 = c->grant.router4,
		.router6 = c->grant.router6,
		.usage = c->meter.reading,
	};
}

static const char *explain(int error)
{
	switch (error) {
	case -EEXIST:
		return "another connection has the same address";
	case -ENOSPC:
		return "too many access points or eNodeBs";
	default:
		return "the tunnel's socket cannot be opened";
	}
}

bool flow_update(struct mag *mag, const struct connection *c, struct reason *why)
{
	const struct anchor_ops *anchor = anchor_ops_of(c);
	struct dp_bearers bearers;
	struct dp_flow flow;
	int rc;

	/*
	 * A station that is nowhere can be sent nothing. Another gateway's key would be taken for
	 * some other subscriber's. Either way the connection stays, and gets a flow again later.
	 */
	if (!c->station->access || c->has_foreign_grant) {
		flow_remove(mag, c);
		downlink_discard(mag, c);
		return true;
	}
	flow = flow_of(c);
	qos_describe_flow(mag, c, &flow);
	if (anchor->bearers && anchor->bearers(c, &bearers))
		flow.bearers = &bearers;
	if (station_is_ue(c->station))
		flow.enb = bearer_ops_of(mag, c->station)->enb(mag, c);
	rc = mag->io.flow_set(mag->io.context, &flow);
	if (rc < 0) {
		*why = BECAUSE(no_datapath);
		why->detail = explain(rc);
		return false;
	}
	if (!station_is_ue(c->station) || flow.enb.address.family)
		downlink_release(mag, c);
	return true;
}

void flow_remove(struct mag *mag, const struct connection *c)
{
	usage_take_reading(c, mag->io.flow_remove(mag->io.context, c->key));
}

uint16_t connection_mtu(const struct mag *mag, const struct connection *c)
{
	uint16_t tunnel_mtu =
		mag->io.tunnel_mtu(mag->io.context, connection_peer(c), c->grant.encap);
	uint16_t link_mtu = mag->io.link_mtu(mag->io.context, &c->station->link);

	return MIN(tunnel_mtu, link_mtu);
}

void connection_send(struct mag *mag, const struct connection *c, const struct wr *ip)
{
	if (ip->bad)
		return;
	mag_trace(mag, MESSAGE_TO_TUNNEL, c->station->mac, c->gateway, wr_written(ip));
	mag->io.send_tunnel(mag->io.context, c->key, wr_written(ip));
}
