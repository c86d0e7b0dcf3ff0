#include "lib/tunnel/user/tx.h"

#include <assert.h>
#include <linux/virtio_net.h>
#include <sys/uio.h>

#include "lib/base/csum.h"
#include "lib/tunnel/flows.h"
#include "lib/tunnel/gtpu_wire.h"
#include "lib/tunnel/qos.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/tables.h"
#include "lib/tunnel/user/fragment.h"
#include "lib/tunnel/user/gre.h"
#include "lib/tunnel/user/gtpu.h"

/* Asks the kernel to segment a merged TCP packet, and to fill in each segment's checksum. */
static struct virtio_net_hdr offload_header(const struct inner *packet, size_t link_header_len)
{
	if (!packet->gso_size)
		return (struct virtio_net_hdr){ 0 };
	return (struct virtio_net_hdr){
		.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
		.gso_type = packet->v6 ? VIRTIO_NET_HDR_GSO_TCPV6 : VIRTIO_NET_HDR_GSO_TCPV4,
		.hdr_len = (uint16_t)(link_header_len + inner_headers_len(packet)),
		.gso_size = packet->gso_size,
		.csum_start = (uint16_t)(link_header_len + packet->l4),
		.csum_offset = INNER_TCP_CSUM_AT,
	};
}

static struct wr begin_on_carrier(struct datapath *dp, sa_family_t family, enum carrier carrier)
{
	const struct carrier_socket *sock = &dp->carriers[carrier_index(family, carrier)];

	return datagrams_begin(&dp->tunnel_out, reader_fd(&sock->reader));
}

/* The peer's GRE key, or the TEID of the bearer that the packet takes. */
static uint32_t key_for(struct datapath *dp, const struct flow_route *flow,
			const struct inner *packet)
{
	const struct dp_bearers *bearers = bearer_set_of(dp, flow);
	bool is_from_station = dp->tables->ports[flow->port].kind != PORT_NETWORK;

	if (!bearers)
		return flow->tx_key;
	return classify(&dp->first_fragments, flow, bearers, packet, is_from_station);
}

/* How one packet is sent to a peer or an eNodeB. */
struct tunnel {
	const struct hop_entry *hop;
	enum dp_encap encap;
	uint32_t key;
	uint8_t traffic_class;
};

/* Appends one segment of the packet, behind the tunnel's own header. */
static void put_tunnelled(struct wr *w, const struct tunnel *tunnel, const struct inner *packet,
			  size_t index)
{
	const struct encap *encap = &encaps[tunnel->encap];
	struct encap_header header = {
		.protocol = inner_ethertype(packet),
		.has_key = encap->has_key,
		.key = tunnel->key,
		.payload_len = inner_segment_len(packet, index),
	};

	if (encap->put)
		encap->put(w, &header);
	inner_put_segment(w, packet, index);
}

/*
 * `udp` is the whole datagram, whose header is yet to be written. The source port is the socket's,
 * since the host learns a path's MTU only from ICMP errors that are about a socket. As in eBPF,
 * only IPv6 gets a checksum, which may not go without (RFC 8200 8.1).
 */
static void fill_gtpu_udp_header(uint8_t *udp, size_t len, const struct ipaddr *local,
				 const struct ipaddr *remote)
{
	struct wr w = { .start = udp, .size = UDP_HEADER_LEN };
	uint8_t *field;
	uint16_t csum;

	wr_u16(&w, GTPU_PORT);
	wr_u16(&w, GTPU_PORT);
	wr_u16(&w, (uint16_t)len);
	field = udp + w.len;
	wr_u16(&w, 0);
	if (local->family != AF_INET6)
		return;
	csum = csum_l4(local, remote, IPPROTO_UDP, bytes_of(udp, len));
	csum_store(field, csum ? csum : 0xffff);
}

/* Sends as the eBPF program does, which spares the host a route lookup for each packet. */
static void send_to_next_hop(struct datapath *dp, const struct tunnel *tunnel,
			     const struct inner *packet)
{
	const struct hop_entry *hop = tunnel->hop;
	struct ipaddr local = hop_entry_local(hop);
	struct ipaddr remote = hop_entry_remote(hop);
	uint16_t ethertype = hop->family == AF_INET6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP;
	bool is_gtp = tunnel->encap == DP_GTP;
	size_t segments = inner_segments(packet);

	for (size_t i = 0; i < segments; i++) {
		struct wr w = datagrams_begin(&dp->tunnel_out, dp->direct_fd);
		size_t len = encaps[tunnel->encap].overhead + inner_segment_len(packet, i);
		uint8_t *udp = NULL;

		wr_copy(&w, hop->macs, sizeof(hop->macs));
		wr_u16(&w, ethertype);
		put_ip(&w, &local, &remote, is_gtp ? IPPROTO_UDP : IPPROTO_GRE, DP_HOP_LIMIT,
		       tunnel->traffic_class, len);
		if (is_gtp)
			udp = wr_claim(&w, UDP_HEADER_LEN);
		put_tunnelled(&w, tunnel, packet, i);
		if (udp && !w.bad)
			fill_gtpu_udp_header(udp, len, &local, &remote);
		datagrams_queue_frame(&dp->tunnel_out, &w, hop->ifindex, ethertype);
	}
}

static void send_through_host(struct datapath *dp, const struct tunnel *tunnel,
			      const struct inner *packet)
{
	const struct hop_entry *hop = tunnel->hop;
	const struct encap *encap = &encaps[tunnel->encap];
	enum carrier carrier = packet->v6 ? encap->ipv6_carrier : encap->ipv4_carrier;
	const struct carrier_socket *sock = &dp->carriers[carrier_index(hop->family, carrier)];
	struct datagram to = {
		.remote = { .address = hop_entry_remote(hop), .port = sock->udp_port },
		.local = hop_entry_local(hop),
		.traffic_class = tunnel->traffic_class,
	};
	size_t segments = inner_segments(packet);

	for (size_t i = 0; i < segments; i++) {
		struct wr w = datagrams_begin(&dp->tunnel_out, reader_fd(&sock->reader));

		put_tunnelled(&w, tunnel, packet, i);
		datagrams_queue(&dp->tunnel_out, &w, &to);
	}
}

static bool can_bypass_host(const struct datapath *dp, const struct tunnel *tunnel,
			    const struct inner *packet)
{
	const struct hop_entry *hop = tunnel->hop;
	bool next_hop_is_known = hop->ifindex != 0;

	if (tunnel->encap != DP_GRE && tunnel->encap != DP_GTP)
		return false;
	if (!next_hop_is_known || dp->direct_fd < 0)
		return false;
	/* The host fragments the outer packet. */
	return encap_headers_len(tunnel->encap, hop->family) + inner_wire_len(packet) <= hop->mtu;
}

static void send_in_tunnel(struct datapath *dp, const struct tunnel *tunnel,
			   const struct inner *packet)
{
	if (can_bypass_host(dp, tunnel, packet))
		send_to_next_hop(dp, tunnel, packet);
	else
		send_through_host(dp, tunnel, packet);
}

void tx_to_peer(struct datapath *dp, const struct flow_route *flow, const struct inner *packet)
{
	struct tunnel tunnel = {
		.hop = &dp->tables->hops[flow->peer],
		.encap = flow->encap,
		.key = key_for(dp, flow, packet),
		.traffic_class = qos_outer_class(dp, flow, packet),
	};

	send_in_tunnel(dp, &tunnel, packet);
}

/* IPv4's identification has 16 bits, and the host would replace 0 in each fragment. */
static uint32_t next_fragment_id(struct datapath *dp)
{
	if ((uint16_t)++dp->fragment_id == 0)
		dp->fragment_id++;
	return dp->fragment_id;
}

/* The UDP checksum guards against fragments that are put together wrongly, over IPv4 too. */
static void send_g_pdu_in_fragments(struct datapath *dp, const struct tunnel *tunnel,
				    struct bytes g_pdu, size_t path_mtu)
{
	struct udp_ends ends = { .src = hop_entry_local(tunnel->hop),
				 .dst = hop_entry_remote(tunnel->hop),
				 .src_port = GTPU_PORT,
				 .dst_port = GTPU_PORT };
	struct datagram to = { .remote.address = ends.dst, .local = ends.src };
	size_t ip_len = encap_outer_ip_len(ends.src.family);
	uint8_t buffer[UINT16_MAX];
	struct wr whole = WR_OF(buffer);
	struct fragments fragments = {
		.src = ends.src,
		.dst = ends.dst,
		.protocol = IPPROTO_UDP,
		.traffic_class = tunnel->traffic_class,
		.id = next_fragment_id(dp),
		.mtu = path_mtu,
	};

	put_udp(&whole, &ends, g_pdu);
	if (whole.bad) {
		dp->counters[DP_drop_too_big]++;
		return;
	}
	fragments.payload = bytes_of(buffer + ip_len, whole.len - ip_len);
	while (fragments_remain(&fragments)) {
		struct wr w = datagrams_begin(&dp->tunnel_out,
					      carrier_for_fragments(dp, ends.src.family));

		fragments_put_next(&w, &fragments);
		datagrams_queue(&dp->tunnel_out, &w, &to);
	}
}

static void send_in_fragments(struct datapath *dp, const struct tunnel *tunnel,
			      const struct inner *packet, size_t path_mtu)
{
	for (size_t i = 0; i < inner_segments(packet); i++) {
		uint8_t g_pdu[DATAGRAM_MAX];
		struct wr w = WR_OF(g_pdu);

		put_tunnelled(&w, tunnel, packet, i);
		send_g_pdu_in_fragments(dp, tunnel, wr_written(&w), path_mtu);
	}
}

void tx_to_enb(struct datapath *dp, const struct flow_route *flow, const struct inner *packet)
{
	struct tunnel tunnel = {
		.hop = &dp->tables->hops[flow->ap],
		.encap = DP_GTP,
		.key = flow->enb_teid,
		.traffic_class = qos_outer_class(dp, flow, packet),
	};
	size_t link_mtu = dp->tables->ports[flow->port].mtu;
	size_t path_mtu = link_mtu + encap_headers_len(DP_GTP, tunnel.hop->family);
	/* The host fragments for its route, and knows nothing of a lower MTU that we were given. */
	bool host_knows_mtu = tunnel.hop->mtu <= path_mtu;

	if (flow_is_idle(flow))
		dp->counters[DP_drop_send_failed]++;
	else if (inner_wire_len(packet) > link_mtu && !host_knows_mtu)
		send_in_fragments(dp, &tunnel, packet, path_mtu);
	else
		send_in_tunnel(dp, &tunnel, packet);
}

void tx_end_marker(struct datapath *dp, const struct ipaddr *local, const struct dp_enb *enb)
{
	struct datagram to = { .remote = { .address = enb->address, .port = GTPU_PORT },
			       .local = *local };
	struct wr w = begin_on_carrier(dp, enb->address.family, CARRIER_GTPU);

	gtpu_put_end_marker(&w, enb->teid);
	datagrams_queue(&dp->tunnel_out, &w, &to);
	dp->counters[DP_gtpu_end_markers_sent]++;
}

static struct wr begin_for_access_point(struct datapath *dp, const struct dp_link *link)
{
	struct wr w = begin_on_carrier(dp, link->ap.family, CARRIER_GRE);
	struct encap_header gre = {
		.protocol = ETH_P_TEB,
		.has_key = link->ap_key.is_used,
		.key = link->ap_key.value,
	};

	gre_put(&w, &gre);
	return w;
}

static struct wr begin_for_interface(struct datapath *dp, const struct dp_link *link,
				     const struct inner *merged)
{
	const struct port *port = &dp->ports[link->port];
	struct wr w =
		datagrams_begin(&dp->frames_out, port->has_send_socket ? port->send_socket : -1);
	struct virtio_net_hdr header = { 0 };

	if (merged)
		header = offload_header(merged, link->vlan ? ETH_HLEN + DP_VLAN_TAG_LEN : ETH_HLEN);
	wr_copy(&w, &header, sizeof(header));
	return w;
}

/*
 * Starts a frame on the link, up to its type field. `merged` is the packet that will follow, if the
 * kernel is to segment it, and otherwise NULL.
 */
static struct wr begin_frame(struct datapath *dp, const struct dp_link *link, const void *macs,
			     const struct inner *merged)
{
	struct wr w;

	if (link->ap.family)
		w = begin_for_access_point(dp, link);
	else
		w = begin_for_interface(dp, link, merged);
	wr_copy(&w, macs, DP_ETH_TYPE_AT);
	if (link->vlan)
		wr_u32(&w, (uint32_t)ETHERTYPE_VLAN << 16 | link->vlan);
	return w;
}

static void queue_for_access_point(struct datapath *dp, const struct dp_link *link,
				   uint8_t traffic_class, const struct wr *w)
{
	const struct ipaddr *configured = &dp->ports[link->port].local_address;
	struct datagram to = { .remote.address = link->ap,
			       .local = link->ap_local,
			       .traffic_class = traffic_class };

	if (!to.local.family && configured->family == link->ap.family)
		to.local = *configured;
	datagrams_queue(&dp->tunnel_out, w, &to);
}

/* `traffic_class` is for the tunnel to an access point. */
static void end_frame(struct datapath *dp, const struct dp_link *link, uint8_t traffic_class,
		      const struct wr *w)
{
	const uint8_t *frame = w->start + sizeof(struct virtio_net_hdr);

	if (link->ap.family)
		queue_for_access_point(dp, link, traffic_class, w);
	else
		datagrams_queue_frame(&dp->frames_out, w, dp->tables->ports[link->port].ifindex,
				      load_be16(frame + DP_ETH_TYPE_AT));
}

/* How one packet is sent to a station. */
struct delivery {
	struct dp_link link;
	struct mac macs[2]; /* destination, source */
	uint8_t traffic_class;
};

static void send_merged(struct datapath *dp, const struct delivery *to, const struct inner *packet)
{
	struct wr w = begin_frame(dp, &to->link, to->macs, packet);

	wr_u16(&w, inner_ethertype(packet));
	wr_copy(&w, packet->ip, packet->len);
	end_frame(dp, &to->link, to->traffic_class, &w);
}

static void send_segments(struct datapath *dp, const struct delivery *to,
			  const struct inner *packet)
{
	size_t segments = inner_segments(packet);

	for (size_t i = 0; i < segments; i++) {
		struct wr w = begin_frame(dp, &to->link, to->macs, NULL);

		wr_u16(&w, inner_ethertype(packet));
		inner_put_segment(&w, packet, i);
		end_frame(dp, &to->link, to->traffic_class, &w);
	}
}

static void send_fragments(struct datapath *dp, const struct delivery *to,
			   const struct inner *packet)
{
	size_t mtu = dp->tables->ports[to->link.port].mtu;
	size_t offset = 0;

	for (;;) {
		struct wr w = begin_frame(dp, &to->link, to->macs, NULL);

		wr_u16(&w, ETHERTYPE_IP);
		if (!inner_put_fragment(&w, packet, mtu, &offset))
			return;
		end_frame(dp, &to->link, to->traffic_class, &w);
	}
}

void tx_to_station(struct datapath *dp, const struct flow_route *flow, const struct inner *packet)
{
	struct delivery to = {
		.link = flow_link(dp, flow),
		.macs[1] = ROUTER_MAC,
		.traffic_class = qos_outer_class(dp, flow, packet),
	};

	memcpy(&to.macs[0], flow->mac, sizeof(flow->mac));
	/* The kernel segments TCP for an interface, but not inside a tunnel that we have built. */
	if (packet->gso_size && packet->proto == IPPROTO_TCP && !flow->ap)
		send_merged(dp, &to, packet);
	else if (!packet->v6 && !packet->gso_size &&
		 packet->len > dp->tables->ports[flow->port].mtu)
		send_fragments(dp, &to, packet);
	else
		send_segments(dp, &to, packet);
}

void tx_reply(struct datapath *dp, enum carrier carrier, const struct datagram *received,
	      uint16_t port, struct bytes reply)
{
	struct wr w = begin_on_carrier(dp, received->local.family, carrier);
	struct datagram to = { .remote = { .address = received->remote.address, .port = port },
			       .local = received->local };

	wr_bytes(&w, reply);
	datagrams_queue(&dp->tunnel_out, &w, &to);
}

static void write_tun(struct datapath *dp, uint16_t port, struct virtio_net_hdr header,
		      struct bytes ip)
{
	struct iovec parts[] = {
		{ .iov_base = &header, .iov_len = sizeof(header) },
		{ .iov_base = (void *)ip.at, .iov_len = ip.len },
	};

	if (writev(reader_fd(&dp->ports[port].readers[0]), parts, ARRAY_SIZE(parts)) < 0)
		dp->counters[DP_drop_send_failed]++;
}

void tx_to_tun(struct datapath *dp, uint16_t port, const struct inner *packet)
{
	if (!packet->gso_size || packet->proto == IPPROTO_TCP) {
		write_tun(dp, port, offload_header(packet, 0), bytes_of(packet->ip, packet->len));
		return;
	}
	/* Not every kernel's TUN takes merged UDP. */
	for (size_t i = 0; i < inner_segments(packet); i++) {
		uint8_t segment[FRAME_MAX];
		struct wr w = WR_OF(segment);

		inner_put_segment(&w, packet, i);
		dp_send_network(dp, port, wr_written(&w));
	}
}

void tx_flush(struct datapath *dp)
{
	datagrams_flush(&dp->tunnel_out);
	datagrams_flush(&dp->frames_out);
}

void dp_send_network(struct datapath *dp, uint16_t port, struct bytes ip)
{
	assert(port < DP_PORTS_MAX);
	write_tun(dp, port, (struct virtio_net_hdr){ 0 }, ip);
}

void dp_send_frame(struct datapath *dp, const struct dp_link *link, struct bytes frame)
{
	struct wr w = begin_frame(dp, link, frame.at, NULL);

	wr_copy(&w, frame.at + DP_ETH_TYPE_AT, frame.len - DP_ETH_TYPE_AT);
	end_frame(dp, link, 0, &w);
}

void dp_send_tunnel(struct datapath *dp, uint32_t rx_key, struct bytes ip)
{
	const struct flow_entry *flow = flow_by_key(dp, rx_key);
	struct inner packet;

	/* The cast is safe, since sending only reads the packet. */
	if (flow && inner_parse(&packet, (uint8_t *)ip.at, ip.len, 0))
		tx_to_peer(dp, &flow->route, &packet);
	else
		dp->counters[DP_drop_send_failed]++;
}

void dp_send_bearer(struct datapath *dp, uint32_t rx_key, struct bytes ip)
{
	const struct flow_entry *flow = flow_by_key(dp, rx_key);
	struct inner packet;

	/* The cast is safe, since sending only reads the packet. */
	if (flow && flow_is_on_s1u(&flow->route) &&
	    inner_parse(&packet, (uint8_t *)ip.at, ip.len, 0))
		tx_to_enb(dp, &flow->route, &packet);
	else
		dp->counters[DP_drop_send_failed]++;
}
