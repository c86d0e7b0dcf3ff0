/* The complete forwarding path: what happens to every packet, whatever eBPF leaves to it. */
#include <errno.h>

#include "lib/base/clock.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/user/gre.h"

#define ICMP_PER_SECOND 1000
#define ICMP_PER_FLOW_PER_SECOND 100
#define VLAN_TAG_LEN 4

static void count(struct datapath *dp, enum dp_counter counter)
{
	dp->counters[counter]++;
}

static bool has_station(const struct datapath *dp, const struct flow_route *flow)
{
	return dp->tables->ports[flow->port].kind != PORT_NETWORK;
}

static void to_port(struct datapath *dp, const struct flow_route *flow, const struct inner *p)
{
	struct dp_link link = flow_link(dp, flow);
	struct mac mac;

	memcpy(&mac, flow->mac, sizeof(mac));
	if (has_station(dp, flow))
		send_to_station(dp, &link, mac, p);
	else
		send_to_network(dp, flow->port, p);
}

static void to_peer(struct datapath *dp, const struct flow_route *flow, const struct inner *p)
{
	uint8_t exit_port = dp->tables->hops[flow->peer].exit_port;

	if (exit_port)
		send_to_network(dp, exit_port - 1, p);
	else
		send_to_peer(dp, flow, p);
}

/* The flow's limit comes first, so that one station cannot use up everyone's path MTU discovery. */
static bool may_send_error(struct datapath *dp, const struct flow_route *flow)
{
	struct bucket *own = &dp->flow_icmp_limits[dp_key_slot(flow->rx_key) % FLOW_ICMP_LIMITS];
	uint64_t now_ms = clock_now_ms();

	return bucket_take(own, now_ms, ICMP_PER_FLOW_PER_SECOND, ICMP_PER_FLOW_PER_SECOND) &&
	       bucket_take(&dp->icmp_limit, now_ms, ICMP_PER_SECOND, ICMP_PER_SECOND);
}

/*
 * Only a station knows us as a router. Anyone else gets the error from the address that the packet
 * was for, which is the one source that passes the checks on the way back.
 */
static void refuse(struct datapath *dp, const struct flow_entry *flow, const struct inner *p,
		   bool from_port, uint16_t mtu)
{
	uint8_t buffer[IP6_MIN_MTU];
	struct wr w = WR_OF(buffer);
	struct ipaddr from = p->dst;
	struct inner error;

	count(dp, mtu ? DP_drop_too_big : DP_drop_hop_limit);
	if (from_port && has_station(dp, &flow->route) && (p->v6 || flow->router4))
		memcpy(&from.v6, p->v6 ? flow->router6 : &flow->router4, ipaddr_bytes(&from).len);
	if (!may_send_error(dp, &flow->route) || !inner_put_error(&w, p, &from, mtu) ||
	    !inner_parse(&error, buffer, w.len, 0))
		return;
	count(dp, DP_icmp_errors_sent);
	(from_port ? to_port : to_peer)(dp, &flow->route, &error);
}

static size_t port_mtu(const struct datapath *dp, const struct flow_route *flow)
{
	struct dp_link link = flow_link(dp, flow);

	return flow->ap ? hop_ap_mtu(dp, flow->ap, &link) : dp->tables->ports[flow->port].mtu;
}

static size_t flow_mtu(const struct datapath *dp, const struct flow_route *flow)
{
	return MIN(dp_tunnel_mtu(dp, flow->peer, flow->encap), port_mtu(dp, flow));
}

/* What both directions do. A PDN-GW's host takes the hop as it routes to or from the TUN. */
static bool route(struct datapath *dp, struct flow_entry *flow, struct inner *p, bool from_port,
		  size_t mtu)
{
	bool station = has_station(dp, &flow->route);
	bool up = from_port == station;
	size_t packets;

	if (inner_wire_len(p) > mtu && !inner_may_fragment(p)) {
		refuse(dp, flow, p, from_port, (uint16_t)mtu);
		return false;
	}
	if (station && !inner_take_hop(p)) {
		refuse(dp, flow, p, from_port, 0);
		return false;
	}
	inner_clamp_mss(p, flow_mtu(dp, &flow->route));
	inner_shrink_segments(p, mtu);
	packets = inner_segments(p);
	dp->counters[up ? DP_user_up_packets : DP_user_down_packets] += packets;
	__atomic_fetch_add(up ? &flow->usage.up_packets : &flow->usage.down_packets, packets,
			   __ATOMIC_RELAXED);
	__atomic_fetch_add(up ? &flow->usage.up_bytes : &flow->usage.down_bytes,
			   p->len + (packets > 1 ? (packets - 1) * inner_headers_len(p) : 0),
			   __ATOMIC_RELAXED);
	ledger_put(dp->ledger, flow->route.rx_key, &flow->usage);
	return true;
}

static void from_port(struct datapath *dp, struct flow_entry *flow, struct inner *p)
{
	uint8_t exit_port = dp->tables->hops[flow->route.peer].exit_port;

	if (exit_port && exit_forbids(dp, exit_port - 1, &p->dst))
		count(dp, DP_drop_forbidden);
	else if (route(dp, flow, p, true, dp_tunnel_mtu(dp, flow->route.peer, flow->route.encap)))
		to_peer(dp, &flow->route, p);
}

void forward_flush(struct datapath *dp)
{
	if (dp->merging.packet.ip)
		to_port(dp, &dp->merging.flow, &dp->merging.packet);
	dp->merging.packet.ip = NULL;
}

/* Only for a port that takes the merged packet whole, and can cut it into the same segments. */
static bool merge(struct datapath *dp, const struct flow_route *flow, const struct inner *p)
{
	struct inner *waiting = &dp->merging.packet;

	return waiting->ip && dp->merging.flow.rx_key == flow->rx_key && !flow->ap &&
	       inner_wire_len(waiting) <= dp->tables->ports[flow->port].mtu &&
	       inner_merge(waiting, p);
}

/* The packet waits in its slot of the inbox, in case the next one continues it. */
static void from_peer(struct datapath *dp, struct flow_entry *flow, struct inner *p)
{
	const struct flow_route *its = &flow->route;

	if (!flow_has_address(its, has_station(dp, its) ? &p->dst : &p->src) ||
	    inner_is_for_the_link(p)) {
		count(dp, DP_drop_wrong_address);
		return;
	}
	/* Towards an access point it is the outer packet that is fragmented. */
	if (!route(dp, flow, p, false, dp->tables->ports[its->port].mtu) || merge(dp, its, p))
		return;
	forward_flush(dp);
	dp->merging.flow = *its;
	dp->merging.packet = *p;
}

static void hand_up_frame(struct datapath *dp, const struct dp_link *link, struct bytes frame,
			  const struct inner *p)
{
	uint8_t first[FRAME_MAX];
	struct wr w = WR_OF(first);

	if (p && p->gso_size) {
		wr_copy(&w, frame.at, ETH_HLEN);
		inner_put_segment(&w, p, 0);
		frame = wr_written(&w);
	}
	dp->hooks.frame(dp->hooks.context, link, frame);
}

/* Finds out what the tunnel socket does not say: whether the packet is many, and of what size. */
static void settle_offload(struct datapath *dp, sa_family_t family, enum carrier carrier,
			   struct inner *p)
{
	int size;

	if (!inner_is_offloaded(p))
		return;
	size = segment_sizes_find(dp->segment_sizes[family == AF_INET6][carrier], p);
	if (size >= 0) {
		inner_settle_offload(p, (uint16_t)size);
		return;
	}
	inner_settle_offload(p, inner_default_segment_size(p));
	if (p->gso_size)
		count(dp, DP_segment_size_unknown);
}

/* Returns the flow of a data frame that is addressed to the router. */
static struct flow_entry *flow_of_frame(struct datapath *dp, const struct dp_link *link,
					const uint8_t *frame, const struct inner *p)
{
	struct mac source;

	memcpy(&source, frame + ETH_ALEN, sizeof(source));
	return frame[0] & 1 || inner_is_for_the_link(p)
		       ? NULL
		       : flow_by_station(dp, link, source, &p->src);
}

void forward_frame(struct datapath *dp, struct dp_link link, uint8_t *frame, size_t len,
		   uint16_t gso_size)
{
	uint16_t type = len >= ETH_HLEN ? load_be16(frame + 2 * ETH_ALEN) : 0;
	struct flow_entry *flow;
	struct inner p;
	bool is_ip;

	if (type == ETHERTYPE_VLAN && link.ap.family && len >= ETH_HLEN + VLAN_TAG_LEN) {
		link.vlan = load_be16(frame + ETH_HLEN) & 0x0fff;
		frame = memmove(frame + VLAN_TAG_LEN, frame, 2 * ETH_ALEN);
		len -= VLAN_TAG_LEN;
		type = load_be16(frame + 2 * ETH_ALEN);
	}
	is_ip = type == ETHERTYPE_IP || type == ETHERTYPE_IPV6;
	if (!is_ip && !link.ap.family && is_for_hostapd(type))
		return; /* We only read a copy, and it is no drop. */
	if ((!is_ip && type != ETHERTYPE_ARP && !frame_is_l2_update(bytes_of(frame, len))) ||
	    !port_has_vlan(&dp->tables->ports[link.port], link.vlan) ||
	    (!(frame[0] & 1) && memcmp(frame, &ROUTER_MAC, ETH_ALEN) != 0)) {
		count(dp, DP_drop_not_for_us);
	} else if (!is_ip) {
		hand_up_frame(dp, &link, bytes_of(frame, len), NULL);
	} else if (!inner_parse(&p, frame + ETH_HLEN, len - ETH_HLEN, gso_size) ||
		   p.v6 != (type == ETHERTYPE_IPV6)) {
		count(dp, DP_drop_bad_ip);
	} else {
		flow = flow_of_frame(dp, &link, frame, &p);
		if (link.ap.family)
			settle_offload(dp, link.ap.family, CARRIER_GRE, &p);
		if (flow)
			from_port(dp, flow, &p);
		else
			hand_up_frame(dp, &link, bytes_of(frame, len), &p);
	}
}

void dp_forward_held(struct datapath *dp, const struct dp_link *link, struct bytes frame)
{
	uint8_t copy[FRAME_MAX];
	struct flow_entry *flow = NULL;
	struct inner p;

	if (frame.len > ETH_HLEN && frame.len <= sizeof(copy)) {
		memcpy(copy, frame.at, frame.len);
		if (inner_parse(&p, copy + ETH_HLEN, frame.len - ETH_HLEN, 0))
			flow = flow_of_frame(dp, link, copy, &p);
	}
	if (flow)
		from_port(dp, flow, &p);
	else
		count(dp, DP_drop_wrong_address);
}

void forward_network(struct datapath *dp, uint16_t port, uint8_t *ip, size_t len, uint16_t gso_size)
{
	bool is_exit = dp->tables->ports[port].kind == PORT_EXIT;
	struct flow_entry *flow;
	struct inner p;

	if (!inner_parse(&p, ip, len, gso_size)) {
		count(dp, DP_drop_bad_ip);
		return;
	}
	flow = flow_by_address(dp, is_exit ? dp->ports[port].exit_hop : -1, port, &p.dst);
	if (flow)
		(is_exit ? from_peer : from_port)(dp, flow, &p);
	else if (inner_is_dhcp(&p) && !gso_size && dp->hooks.network)
		dp->hooks.network(dp->hooks.context, port, bytes_of(ip, p.len));
	else
		count(dp, DP_drop_wrong_address);
}

/* The EoGRE port that takes tunnels between these two addresses, or -ENOENT. */
static int port_of_access_point(const struct datapath *dp, const struct datagram *d)
{
	for (int id = 0; id < DP_PORTS_MAX; id++) {
		const struct port *port = &dp->ports[id];

		if (dp->tables->ports[id].kind != PORT_EOGRE ||
		    (port->local_address.family == d->local.family &&
		     !ipaddr_equal(&port->local_address, &d->local)))
			continue;
		for (size_t i = 0; i < port->prefix_count; i++)
			if (prefix_contains(&port->prefixes[i], &d->remote.address))
				return id;
	}
	return -ENOENT;
}

static void from_access_point(struct datapath *dp, const struct datagram *d, const struct gre *gre)
{
	int port = port_of_access_point(dp, d);
	struct dp_link link = {
		.port = (uint16_t)port,
		.ap = d->remote.address,
		.ap_local = d->local,
		.ap_key = { .is_used = gre->has_key, .value = gre->key },
	};

	if (port < 0) {
		count(dp, DP_drop_stranger);
		return;
	}
	tunnel_link_add(dp, d->ifindex);
	forward_frame(dp, link, d->at + gre->len, d->len - gre->len, 0);
}

/*
 * A keepalive is an empty GRE packet that its sender has addressed to itself, from us, and put in
 * the tunnel. Nothing else is returned, so nobody can have us send to a third party.
 */
static bool return_keepalive(struct datapath *dp, const struct datagram *d, const struct inner *p)
{
	struct bytes reply = bytes_of(p->ip + p->l4, p->len - p->l4);
	struct gre gre;

	if (p->proto != IPPROTO_GRE || p->fragment || !ipaddr_equal(&p->src, &d->local) ||
	    !ipaddr_equal(&p->dst, &d->remote.address) || !gre_parse(reply, &gre))
		return false;
	if (gre.protocol != 0 && gre.len != reply.len)
		return false;
	count(dp, DP_gre_keepalives);
	send_gre_back(dp, d, reply);
	return true;
}

/* Which of the two addresses is the station's depends on which end of the tunnel this is. */
static struct flow_entry *flow_without_key(struct datapath *dp, int peer, const struct inner *p)
{
	struct flow_entry *flow = flow_by_address(dp, peer, 0, &p->dst);

	if (!flow || !has_station(dp, &flow->route))
		flow = flow_by_address(dp, peer, 0, &p->src);
	return flow && flow->route.encap != DP_GRE ? flow : NULL;
}

static void from_tunnel(struct datapath *dp, int peer, const struct gre *gre, struct inner *p,
			const struct datagram *d)
{
	struct flow_entry *flow =
		gre->has_key ? flow_by_key(dp, gre->key) : flow_without_key(dp, peer, p);

	if (flow && flow->route.peer != peer) {
		count(dp, DP_drop_stranger);
	} else if (inner_is_dhcp(p) && !p->gso_size && (flow || !gre->has_key)) {
		dp->hooks.tunnel(dp->hooks.context, (uint16_t)peer, flow ? flow->route.rx_key : 0,
				 bytes_of(p->ip, p->len));
	} else if (!flow) {
		count(dp, DP_drop_unknown_key);
	} else if (!inner_take_ecn(p, d->traffic_class)) {
		count(dp, DP_drop_congestion_mark);
	} else {
		/* The way back need not be the way there. */
		if (gre->has_key && !dp->hops[peer].through_host)
			tunnel_link_add(dp, d->ifindex);
		from_peer(dp, flow, p);
	}
}

void forward_tunnel(struct datapath *dp, enum carrier carrier, const struct datagram *d)
{
	struct gre gre = { 0 };
	struct inner p;
	int peer;

	if (carrier == CARRIER_GRE && !gre_parse(bytes_of(d->at, d->len), &gre)) {
		count(dp, DP_drop_bad_gre);
		return;
	}
	if (gre.protocol == ETH_P_TEB) {
		from_access_point(dp, d, &gre);
		return;
	}
	peer = hop_find_peer(dp, &d->remote.address, &d->local);
	if (peer < 0 && port_of_access_point(dp, d) < 0) {
		count(dp, DP_drop_stranger);
		return;
	}
	if (!inner_parse(&p, d->at + gre.len, d->len - gre.len, 0) ||
	    (carrier == CARRIER_GRE && gre.protocol != (p.v6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP))) {
		count(dp, DP_drop_bad_ip);
		return;
	}
	if (carrier == CARRIER_GRE && return_keepalive(dp, d, &p))
		return;
	if (peer < 0) {
		count(dp, DP_drop_stranger);
		return;
	}
	/* The host's UDP takes a merged packet apart before the socket gets it. */
	if (carrier != CARRIER_UDP)
		settle_offload(dp, d->remote.address.family, carrier, &p);
	else if (inner_is_offloaded(&p))
		inner_settle_offload(&p, 0);
	from_tunnel(dp, peer, &gre, &p, d);
}
