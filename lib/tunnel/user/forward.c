/*
 * A flow has a port on one side and a peer on the other. In a gateway the port has the station, so
 * what comes from the port is uplink. In a PDN-GW the port is a TUN interface and the station is
 * behind the peer, so it is the other way round.
 */
#include "lib/tunnel/user/forward.h"

#include <errno.h>

#include "lib/base/clock.h"
#include "lib/tunnel/flows.h"
#include "lib/tunnel/hops.h"
#include "lib/tunnel/ledger.h"
#include "lib/tunnel/qos.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/tables.h"
#include "lib/tunnel/user/gre.h"
#include "lib/tunnel/user/gtpu_endpoint.h"
#include "lib/tunnel/user/segment_sizes.h"
#include "lib/tunnel/user/tx.h"

/* ICMP errors must be limited (RFC 4443 2.4 f). */
#define ICMP_PER_SECOND 1000
#define ICMP_PER_FLOW_PER_SECOND 100

enum side { FROM_PORT, FROM_PEER };

static void count(struct datapath *dp, enum dp_counter counter)
{
	dp->counters[counter]++;
}

static bool has_station(const struct datapath *dp, const struct flow_route *flow)
{
	return dp->tables->ports[flow->port].kind != PORT_NETWORK;
}

static void to_port(struct datapath *dp, const struct flow_route *flow, const struct inner *packet)
{
	if (flow_is_on_s1u(flow))
		tx_to_enb(dp, flow, packet);
	else if (has_station(dp, flow))
		tx_to_station(dp, flow, packet);
	else
		tx_to_tun(dp, flow->port, packet);
}

static void to_peer(struct datapath *dp, const struct flow_route *flow, const struct inner *packet)
{
	const struct hop_entry *peer = &dp->tables->hops[flow->peer];

	if (hop_entry_is_exit(peer))
		tx_to_tun(dp, hop_entry_exit_port(peer), packet);
	else
		tx_to_peer(dp, flow, packet);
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
static struct ipaddr error_source(const struct datapath *dp, const struct flow_entry *flow,
				  const struct inner *packet, enum side side)
{
	struct ipaddr source = packet->dst;

	if (side != FROM_PORT || !has_station(dp, &flow->route))
		return source;
	if (packet->v6)
		memcpy(&source.v6, flow->router6, sizeof(source.v6));
	else if (flow->router4)
		source.v4 = flow->router4;
	return source;
}

/* Tells the sender that the packet was too big for `mtu`, or with 0 that its hop limit ran out. */
static void send_icmp_error(struct datapath *dp, const struct flow_entry *flow,
			    const struct inner *packet, enum side side, uint16_t mtu)
{
	struct ipaddr source = error_source(dp, flow, packet, side);
	uint8_t buffer[IP6_MIN_MTU];
	struct wr w = WR_OF(buffer);
	struct inner error;

	count(dp, mtu ? DP_drop_too_big : DP_drop_hop_limit);
	if (flow_is_idle(&flow->route) || !may_send_error(dp, &flow->route))
		return;
	if (!inner_put_error(&w, packet, &source, mtu) || !inner_parse(&error, buffer, w.len, 0))
		return;
	count(dp, DP_icmp_errors_sent);
	if (side == FROM_PORT)
		to_port(dp, &flow->route, &error);
	else
		to_peer(dp, &flow->route, &error);
}

static size_t port_mtu(const struct datapath *dp, const struct flow_route *flow)
{
	struct dp_link link;

	if (!flow->ap)
		return dp->tables->ports[flow->port].mtu;
	if (flow_is_on_s1u(flow))
		return MIN(dp->tables->ports[flow->port].mtu, dp_tunnel_mtu(dp, flow->ap, DP_GTP));
	link = flow_link(dp, flow);
	return hop_ap_mtu(dp, flow->ap, &link);
}

/* The largest packet that passes whole in both directions. */
static size_t flow_mtu(const struct datapath *dp, const struct flow_route *flow)
{
	size_t tunnel_mtu = dp_tunnel_mtu(dp, flow->peer, flow->encap);
	size_t link_mtu = port_mtu(dp, flow);

	return MIN(tunnel_mtu, link_mtu);
}

/*
 * Bills the packet, unless it is beyond the flow's rate and must be dropped. A merged packet counts
 * as the segments that it stands for. eBPF adds to the same counts.
 */
static bool admit(struct datapath *dp, struct flow_entry *flow, const struct inner *packet,
		  bool uplink)
{
	size_t packets = inner_segments(packet);
	size_t bytes = packet->len;

	if (packets > 1)
		bytes += (packets - 1) * inner_headers_len(packet);
	if (!qos_admit(dp, &flow->route, uplink, packets, bytes))
		return false;
	if (uplink) {
		dp->counters[DP_user_up_packets] += packets;
		__atomic_fetch_add(&flow->usage.up_packets, packets, __ATOMIC_RELAXED);
		__atomic_fetch_add(&flow->usage.up_bytes, bytes, __ATOMIC_RELAXED);
	} else {
		dp->counters[DP_user_down_packets] += packets;
		__atomic_fetch_add(&flow->usage.down_packets, packets, __ATOMIC_RELAXED);
		__atomic_fetch_add(&flow->usage.down_bytes, bytes, __ATOMIC_RELAXED);
	}
	ledger_put(dp->ledger, flow->route.rx_key, &flow->usage);
	return true;
}

/* A router's work on a packet that is to leave by a link of `mtu`. False if it was dropped. */
static bool route_packet(struct datapath *dp, struct flow_entry *flow, struct inner *packet,
			 enum side side, size_t mtu)
{
	bool is_gateway = has_station(dp, &flow->route);
	enum side station_side = is_gateway ? FROM_PORT : FROM_PEER;
	/* A bearer carries a packet of any size, in fragments of the G-PDU. */
	bool takes_any_size = side == FROM_PEER && flow_is_on_s1u(&flow->route);

	if (!takes_any_size && inner_wire_len(packet) > mtu && !inner_may_fragment(packet)) {
		send_icmp_error(dp, flow, packet, side, (uint16_t)mtu);
		return false;
	}
	/* In a PDN-GW the host lowers the hop limit, as it routes to or from the TUN interface. */
	if (is_gateway && !inner_lower_hop_limit(packet)) {
		send_icmp_error(dp, flow, packet, side, 0);
		return false;
	}
	inner_clamp_mss(packet, flow_mtu(dp, &flow->route));
	inner_shrink_segments(packet, mtu);
	return admit(dp, flow, packet, side == station_side);
}

static void from_port(struct datapath *dp, struct flow_entry *flow, struct inner *packet)
{
	const struct flow_route *route = &flow->route;
	const struct hop_entry *peer = &dp->tables->hops[route->peer];

	if (hop_entry_is_exit(peer) &&
	    exit_filter_forbids(dp, hop_entry_exit_port(peer), &packet->dst)) {
		count(dp, DP_drop_forbidden);
		return;
	}
	if (route_packet(dp, flow, packet, FROM_PORT, dp_tunnel_mtu(dp, route->peer, route->encap)))
		to_peer(dp, route, packet);
}

void forward_flush(struct datapath *dp)
{
	if (dp->merging.packet.ip)
		to_port(dp, &dp->merging.flow, &dp->merging.packet);
	dp->merging.packet.ip = NULL;
}

static bool merge_into_waiting(struct datapath *dp, const struct flow_route *flow,
			       const struct inner *packet)
{
	struct inner *waiting = &dp->merging.packet;

	if (!waiting->ip || dp->merging.flow.rx_key != flow->rx_key)
		return false;
	/* The port must take the merged packet whole, and be able to cut it into the same segments.
	 */
	if (flow->ap || inner_wire_len(waiting) > dp->tables->ports[flow->port].mtu)
		return false;
	return inner_merge(waiting, packet);
}

/* The owner takes only packets as they would be on a wire. Its hook may change any flow. */
static void hand_up_downlink(struct datapath *dp, uint16_t peer, uint32_t rx_key,
			     const struct inner *packet)
{
	for (size_t i = 0; i < inner_segments(packet); i++) {
		uint8_t segment[DATAGRAM_MAX];
		struct wr w = WR_OF(segment);

		inner_put_segment(&w, packet, i);
		if (!dp->hooks.downlink ||
		    !dp->hooks.downlink(dp->hooks.context, peer, rx_key, wr_written(&w))) {
			count(dp, DP_drop_unknown_key);
			return;
		}
	}
}

static bool is_data_of(const struct datapath *dp, const struct flow_route *flow,
		       const struct inner *from_peer)
{
	const struct ipaddr *station = has_station(dp, flow) ? &from_peer->dst : &from_peer->src;

	return flow_has_address(flow, station) && !inner_is_for_the_link(from_peer);
}

static bool route_to_port(struct datapath *dp, struct flow_entry *flow, struct inner *packet)
{
	const struct flow_route *route = &flow->route;
	/* An access point's path MTU is no limit here, since the outer packet can be fragmented. */
	size_t mtu =
		flow_is_on_s1u(route) ? port_mtu(dp, route) : dp->tables->ports[route->port].mtu;

	return route_packet(dp, flow, packet, FROM_PEER, mtu);
}

static void from_peer(struct datapath *dp, struct flow_entry *flow, struct inner *packet)
{
	const struct flow_route *route = &flow->route;

	if (!is_data_of(dp, route, packet)) {
		count(dp, DP_drop_wrong_address);
		return;
	}
	if (flow_is_idle(route)) {
		hand_up_downlink(dp, route->peer, route->rx_key, packet);
		return;
	}
	if (!route_to_port(dp, flow, packet))
		return;
	/* Nothing is merged for a G-PDU, and a packet that waited could follow its End Marker. */
	if (flow_is_on_s1u(route)) {
		tx_to_enb(dp, route, packet);
		return;
	}
	if (merge_into_waiting(dp, route, packet))
		return;
	/* The packet waits in its slot of the inbox, in case the next one continues it. */
	forward_flush(dp);
	dp->merging.flow = *route;
	dp->merging.packet = *packet;
}

void dp_forward_downlink(struct datapath *dp, uint32_t rx_key, struct bytes ip)
{
	struct flow_entry *flow = flow_by_key(dp, rx_key);
	uint8_t copy[DATAGRAM_MAX]; /* Forwarding changes the packet. */
	struct wr w = WR_OF(copy);
	struct inner packet;

	wr_bytes(&w, ip);
	if (!flow)
		count(dp, DP_drop_unknown_key);
	else if (w.bad || !inner_parse(&packet, copy, w.len, 0))
		count(dp, DP_drop_bad_ip);
	else if (!is_data_of(dp, &flow->route, &packet))
		count(dp, DP_drop_wrong_address);
	else if (flow_is_idle(&flow->route))
		count(dp, DP_drop_send_failed);
	else if (route_to_port(dp, flow, &packet))
		to_port(dp, &flow->route, &packet);
}

/* Finds out what a raw socket does not say: whether the packet is merged, and from what size. */
static void recover_gso_size(struct datapath *dp, const struct carrier_socket *sock,
			     struct inner *packet)
{
	int size;

	if (!inner_is_offloaded(packet))
		return;
	/* The host's UDP takes a merged packet apart before the socket gets it. */
	if (sock->udp_port) {
		inner_resolve_offload(packet, 0);
		return;
	}
	size = segment_sizes_find(sock->segment_sizes, packet);
	if (size >= 0) {
		inner_resolve_offload(packet, (uint16_t)size);
		return;
	}
	inner_resolve_offload(packet, inner_default_segment_size(packet));
	if (packet->gso_size)
		count(dp, DP_segment_size_unknown);
}

/* False if the packet cannot take the outer one's congestion mark, and has been dropped. */
static bool take_congestion_mark(struct datapath *dp, uint8_t outer_class, struct inner *packet)
{
	if (inner_decapsulate_ecn(packet, outer_class))
		return true;
	count(dp, DP_drop_congestion_mark);
	return false;
}

static bool is_to_group(const uint8_t *frame)
{
	return frame[0] & DP_MAC_GROUP_BIT;
}

/* The flow of a data frame. A control frame has none. */
static struct flow_entry *flow_of_frame(struct datapath *dp, const struct dp_link *link,
					const uint8_t *frame, const struct inner *packet)
{
	struct mac source;

	if (is_to_group(frame) || inner_is_for_the_link(packet))
		return NULL;
	memcpy(&source, frame + ETH_ALEN, sizeof(source));
	return flow_by_station(dp, link, source, &packet->src);
}

/* The owner takes only packets as they would be on a wire, so it gets a merged one's first. */
static void hand_up_ip_frame(struct datapath *dp, const struct dp_link *link, struct bytes frame,
			     const struct inner *packet)
{
	uint8_t first_segment[FRAME_MAX];
	struct wr w = WR_OF(first_segment);

	if (packet->gso_size) {
		wr_copy(&w, frame.at, ETH_HLEN);
		inner_put_segment(&w, packet, 0);
		frame = wr_written(&w);
	}
	dp->hooks.frame(dp->hooks.context, link, frame);
}

static void forward_ip_frame(struct datapath *dp, const struct dp_link *link, uint8_t *frame,
			     size_t len, uint16_t gso_size, uint8_t outer_class)
{
	struct flow_entry *flow;
	struct inner packet;

	if (!inner_parse(&packet, frame + ETH_HLEN, len - ETH_HLEN, gso_size) ||
	    inner_ethertype(&packet) != load_be16(frame + DP_ETH_TYPE_AT)) {
		count(dp, DP_drop_bad_ip);
		return;
	}
	flow = flow_of_frame(dp, link, frame, &packet);
	if (link->ap.family)
		recover_gso_size(dp, &dp->carriers[carrier_index(link->ap.family, CARRIER_GRE)],
				 &packet);
	if (!flow)
		hand_up_ip_frame(dp, link, bytes_of(frame, len), &packet);
	else if (take_congestion_mark(dp, outer_class, &packet))
		from_port(dp, flow, &packet);
}

static bool is_addressed_to_us(const struct datapath *dp, const struct dp_link *link,
			       const uint8_t *frame)
{
	if (!port_has_vlan(&dp->tables->ports[link->port], link->vlan))
		return false;
	return is_to_group(frame) || memcmp(frame, &ROUTER_MAC, ETH_ALEN) == 0;
}

void forward_frame(struct datapath *dp, struct dp_link link, uint8_t *frame, size_t len,
		   uint16_t gso_size, uint8_t outer_class)
{
	uint16_t type = len >= ETH_HLEN ? load_be16(frame + DP_ETH_TYPE_AT) : 0;
	bool is_ip;
	bool is_served;

	/* On an interface the kernel has taken the tag out. In a tunnel it is still there. */
	if (type == ETHERTYPE_VLAN && link.ap.family && len >= ETH_HLEN + DP_VLAN_TAG_LEN) {
		link.vlan = load_be16(frame + ETH_HLEN) & DP_VLAN_ID_MASK;
		memmove(frame + DP_VLAN_TAG_LEN, frame, DP_ETH_TYPE_AT);
		frame += DP_VLAN_TAG_LEN;
		len -= DP_VLAN_TAG_LEN;
		type = load_be16(frame + DP_ETH_TYPE_AT);
	}
	is_ip = type == ETHERTYPE_IP || type == ETHERTYPE_IPV6;
	/* This is no drop: we have read only a copy, and hostapd gets the frame. */
	if (!is_ip && !link.ap.family && is_for_hostapd(type))
		return;
	is_served = is_ip || type == ETHERTYPE_ARP || frame_is_l2_update(bytes_of(frame, len));
	if (!is_served || !is_addressed_to_us(dp, &link, frame))
		count(dp, DP_drop_not_for_us);
	else if (is_ip)
		forward_ip_frame(dp, &link, frame, len, gso_size, outer_class);
	else
		dp->hooks.frame(dp->hooks.context, &link, bytes_of(frame, len));
}

void dp_forward_held(struct datapath *dp, const struct dp_link *link, struct bytes frame)
{
	uint8_t copy[FRAME_MAX]; /* Forwarding changes the packet. */
	struct flow_entry *flow = NULL;
	struct inner packet;

	if (frame.len > ETH_HLEN && frame.len <= sizeof(copy)) {
		memcpy(copy, frame.at, frame.len);
		if (inner_parse(&packet, copy + ETH_HLEN, frame.len - ETH_HLEN, 0))
			flow = flow_of_frame(dp, link, copy, &packet);
	}
	if (flow)
		from_port(dp, flow, &packet);
	else
		count(dp, DP_drop_wrong_address);
}

void forward_from_tun(struct datapath *dp, uint16_t port, uint8_t *ip, size_t len,
		      uint16_t gso_size)
{
	/* To its flows an exit is the peer, and a network port is the port. */
	bool is_exit = dp->tables->ports[port].kind == PORT_EXIT;
	struct flow_entry *flow;
	struct inner packet;

	if (!inner_parse(&packet, ip, len, gso_size)) {
		count(dp, DP_drop_bad_ip);
		return;
	}
	if (is_exit)
		flow = flow_by_peer(dp, (uint16_t)dp->ports[port].exit_hop, &packet.dst);
	else
		flow = flow_by_network_port(dp, port, &packet.dst);

	if (flow && is_exit)
		from_peer(dp, flow, &packet);
	else if (flow)
		from_port(dp, flow, &packet);
	else if (inner_is_dhcp(&packet) && !gso_size && dp->hooks.network)
		dp->hooks.network(dp->hooks.context, port, bytes_of(ip, packet.len));
	else
		count(dp, DP_drop_wrong_address);
}

static bool port_takes_tunnel(const struct port *port, const struct datagram *outer)
{
	/* The port's own address restricts only the tunnels of its family. */
	if (port->local_address.family == outer->local.family &&
	    !ipaddr_equal(&port->local_address, &outer->local))
		return false;
	return any_prefix_contains(port->sources, port->source_count, &outer->remote.address);
}

/* The EoGRE port that takes tunnels between the packet's two outer addresses, or -ENOENT. */
static int port_of_access_point(const struct datapath *dp, const struct datagram *outer)
{
	for (int id = 0; id < DP_PORTS_MAX; id++)
		if (dp->tables->ports[id].kind == PORT_EOGRE &&
		    port_takes_tunnel(&dp->ports[id], outer))
			return id;
	return -ENOENT;
}

static void from_access_point(struct datapath *dp, const struct datagram *outer,
			      const struct encap_header *gre)
{
	int port = port_of_access_point(dp, outer);
	struct dp_link link = {
		.port = (uint16_t)port,
		.ap = outer->remote.address,
		.ap_local = outer->local,
		.ap_key = { .is_used = gre->has_key, .value = gre->key },
	};

	if (port < 0) {
		count(dp, DP_drop_stranger);
		return;
	}
	tunnel_link_add(dp, outer->ifindex);
	forward_frame(dp, link, outer->at + gre->len, outer->len - gre->len, 0,
		      outer->traffic_class);
}

/*
 * A keepalive is an empty GRE packet that its sender has addressed to itself, from us, and put in
 * the tunnel. Nothing else is returned, so nobody can have us send to a third party.
 */
static bool return_keepalive(struct datapath *dp, const struct datagram *outer,
			     const struct inner *packet)
{
	struct bytes reply = bytes_of(packet->ip + packet->l4, packet->len - packet->l4);
	struct encap_header gre;

	if (packet->proto != IPPROTO_GRE || packet->fragment)
		return false;
	if (!ipaddr_equal(&packet->src, &outer->local) ||
	    !ipaddr_equal(&packet->dst, &outer->remote.address))
		return false;
	if (!gre_parse(reply, &gre))
		return false;
	/* A packet that names no protocol carries nothing, even if it is padded. */
	if (gre.protocol != 0 && gre.len != reply.len)
		return false;
	count(dp, DP_gre_keepalives);
	tx_reply(dp, CARRIER_GRE, outer, 0, reply);
	return true;
}

/* Which of the two addresses is the station's depends on which end of the tunnel this is. */
static struct flow_entry *flow_without_key(struct datapath *dp, uint16_t peer,
					   const struct inner *packet)
{
	struct flow_entry *flow = flow_by_peer(dp, peer, &packet->dst);

	if (!flow || !has_station(dp, &flow->route))
		flow = flow_by_peer(dp, peer, &packet->src);
	/* A flow that has a key takes nothing that comes without it. */
	if (flow && encaps[flow->route.encap].has_key)
		return NULL;
	return flow;
}

static struct flow_entry *flow_with_gre_key(struct datapath *dp, uint32_t key)
{
	struct flow_entry *flow = flow_by_key(dp, key);

	/* A GTP flow's key is easy to guess, so only the TEIDs that are made from it count. */
	if (flow && flow->route.encap == DP_GTP)
		return NULL;
	return flow;
}

static bool is_for_owner(const struct inner *packet)
{
	return inner_is_dhcp(packet) && !packet->gso_size;
}

/* For a packet that has come from the flow's peer, in the flow's tunnel. */
static void leave_tunnel(struct datapath *dp, struct flow_entry *flow, const struct datagram *outer,
			 struct inner *packet)
{
	const struct flow_route *route = &flow->route;

	if (is_for_owner(packet)) {
		dp->hooks.tunnel(dp->hooks.context, route->peer, route->rx_key,
				 bytes_of(packet->ip, packet->len));
		return;
	}
	if (!take_congestion_mark(dp, outer->traffic_class, packet))
		return;
	/* The peer's packets need not come in by the interface that ours leave by. */
	if (encaps[route->encap].has_key && !dp->hops[route->peer].through_host)
		tunnel_link_add(dp, outer->ifindex);
	from_peer(dp, flow, packet);
}

/* A PDN-GW sends as soon as it has accepted a binding, so data may overtake its answer. */
static void before_its_flow(struct datapath *dp, uint16_t peer, const struct datagram *outer,
			    uint32_t key, struct inner *packet)
{
	if (flow_by_key(dp, key) || inner_is_for_the_link(packet))
		count(dp, DP_drop_unknown_key);
	else if (take_congestion_mark(dp, outer->traffic_class, packet))
		hand_up_downlink(dp, peer, key, packet);
}

static void from_peer_tunnel(struct datapath *dp, uint16_t peer, const struct datagram *outer,
			     const struct encap_header *header, struct inner *packet)
{
	struct flow_entry *flow;

	if (header->has_key)
		flow = flow_with_gre_key(dp, header->key);
	else
		flow = flow_without_key(dp, peer, packet);

	if (flow && flow->route.peer != peer)
		count(dp, DP_drop_stranger);
	else if (flow)
		leave_tunnel(dp, flow, outer, packet);
	else if (header->has_key)
		before_its_flow(dp, peer, outer, header->key, packet);
	else if (is_for_owner(packet)) /* The station has no address yet. */
		dp->hooks.tunnel(dp->hooks.context, peer, 0, bytes_of(packet->ip, packet->len));
	else
		count(dp, DP_drop_unknown_key);
}

/* As with a frame, the owner gets only the first segment of a merged packet. */
static void hand_up_from_ue(struct datapath *dp, uint32_t rx_key, const struct inner *packet)
{
	uint8_t first_segment[DATAGRAM_MAX];
	struct wr w = WR_OF(first_segment);

	inner_put_segment(&w, packet, 0);
	dp->hooks.bearer(dp->hooks.context, rx_key, wr_written(&w));
}

static void from_enb(struct datapath *dp, struct flow_entry *flow, const struct datagram *outer,
		     struct inner *packet)
{
	tunnel_link_add(dp, outer->ifindex);
	if (inner_is_for_the_link(packet))
		hand_up_from_ue(dp, flow->route.rx_key, packet);
	else if (!flow_has_address(&flow->route, &packet->src))
		count(dp, DP_drop_wrong_address);
	else if (take_congestion_mark(dp, outer->traffic_class, packet))
		from_port(dp, flow, packet);
}

void forward_from_gtpu(struct datapath *dp, const struct datagram *outer)
{
	struct inner packet;
	struct flow_entry *flow = gtpu_endpoint_receive(dp, outer, &packet);

	if (!flow)
		return;
	if (flow_is_on_s1u(&flow->route))
		from_enb(dp, flow, outer, &packet);
	else
		leave_tunnel(dp, flow, outer, &packet);
}

void forward_from_tunnel(struct datapath *dp, const struct carrier_socket *sock,
			 const struct datagram *outer)
{
	bool is_gre = sock->carrier == CARRIER_GRE;
	struct encap_header header = { 0 };
	struct inner packet;
	int peer;

	if (sock->encap->parse && !sock->encap->parse(bytes_of(outer->at, outer->len), &header)) {
		count(dp, DP_drop_bad_gre);
		return;
	}
	if (header.protocol == ETH_P_TEB) {
		from_access_point(dp, outer, &header);
		return;
	}
	if (header.has_key)
		order_note_taken(dp, header.key);
	/* An access point sends IP only as a keepalive, so it is let through as far as that. */
	peer = hop_find_peer(dp, &outer->remote.address, &outer->local);
	if (peer < 0 && port_of_access_point(dp, outer) < 0) {
		count(dp, DP_drop_stranger);
		return;
	}
	if (!inner_parse(&packet, outer->at + header.len, outer->len - header.len, 0) ||
	    (is_gre && header.protocol != inner_ethertype(&packet))) {
		count(dp, DP_drop_bad_ip);
		return;
	}
	if (is_gre && return_keepalive(dp, outer, &packet))
		return;
	if (peer < 0) {
		count(dp, DP_drop_stranger);
		return;
	}
	recover_gso_size(dp, sock, &packet);
	from_peer_tunnel(dp, (uint16_t)peer, outer, &header, &packet);
}
