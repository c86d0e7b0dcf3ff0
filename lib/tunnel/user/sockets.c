/* Moves packets between the sockets and the forwarding path, offloads included. */
#include <errno.h>
#include <linux/virtio_net.h>
#include <sys/uio.h>
#include <unistd.h>

#include "lib/base/clock.h"
#include "lib/base/csum.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/user/gre.h"

/* Strips the offload header, and fills in the checksum of a single packet that lacks one. */
static bool take_offload_header(struct datagram *d, uint16_t *gso_size)
{
	struct virtio_net_hdr header;
	uint16_t csum;

	if (d->truncated || d->len < sizeof(header))
		return false;
	memcpy(&header, d->at, sizeof(header));
	d->at += sizeof(header);
	d->len -= sizeof(header);
	*gso_size = header.gso_type == VIRTIO_NET_HDR_GSO_NONE ? 0 : header.gso_size;
	if (*gso_size || !(header.flags & VIRTIO_NET_HDR_F_NEEDS_CSUM))
		return true;
	if ((size_t)header.csum_start + header.csum_offset + sizeof(csum) > d->len)
		return false;
	csum = csum_finish(
		csum_add(0, bytes_of(d->at + header.csum_start, d->len - header.csum_start)));
	csum_store(d->at + header.csum_start + header.csum_offset, csum ? csum : 0xffff);
	return true;
}

static struct virtio_net_hdr offload_header(const struct inner *p, size_t link_header_len)
{
	if (!p->gso_size)
		return (struct virtio_net_hdr){ 0 };
	return (struct virtio_net_hdr){
		.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
		.gso_type = p->v6 ? VIRTIO_NET_HDR_GSO_TCPV6 : VIRTIO_NET_HDR_GSO_TCPV4,
		.hdr_len = (uint16_t)(link_header_len + inner_headers_len(p)),
		.gso_size = p->gso_size,
		.csum_start = (uint16_t)(link_header_len + p->l4),
		.csum_offset = 16,
	};
}

void access_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct reader *reader = (struct reader *)io;
	struct datapath *dp = reader->dp;
	int count = datagrams_receive(&dp->inbox, io->fd);
	uint16_t gso_size;

	/* The kernel gives EINVAL for an offloaded frame that it cannot describe. */
	dp->counters[DP_drop_bad_ip] += count == -EINVAL;
	if (dp->ports[reader->id].tapped)
		dp->counters[DP_floods_shed] +=
			shed_watch(&dp->ports[reader->id].shed, io->fd, FRAMING_OFFLOAD_HEADER,
				   &dp->inbox, count);
	for (int i = 0; i < count; i++) {
		struct datagram d = datagrams_get(&dp->inbox, i);

		if (take_offload_header(&d, &gso_size))
			forward_frame(dp, (struct dp_link){ reader->id, d.vlan }, d.at, d.len,
				      gso_size);
		else
			dp->counters[DP_drop_bad_ip]++;
	}
}

void network_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct reader *reader = (struct reader *)io;
	struct datapath *dp = reader->dp;
	uint16_t gso_size;

	for (int i = 0; i < DATAGRAM_BATCH; i++) {
		ssize_t len = read(io->fd, dp->inbox.buffer, DATAGRAM_MAX);
		struct datagram d = { dp->inbox.buffer, (size_t)len };

		if (len < 0 &&
		    errno == EBADFD) /* It was deleted, and network_follow() sees that. */
			reader_stop(reader);
		if (len < 0)
			return;
		if (take_offload_header(&d, &gso_size))
			forward_network(dp, reader->id, d.at, d.len, gso_size);
		forward_flush(dp);
	}
}

/* ICMP errors make the kernel learn the path MTU only if the socket asks for them. */
static void take_errors(struct datapath *dp, int fd)
{
	bool any = false;

	for (int i = 0; i < DATAGRAM_BATCH && recvmsg(fd, &(struct msghdr){ 0 }, MSG_ERRQUEUE) >= 0;
	     i++)
		any = true;
	if (any && bucket_take(&dp->recheck_limit, clock_now_ms(), 10, 10))
		hops_check(dp);
}

static void tunnel_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct reader *reader = (struct reader *)io;
	struct datapath *dp = reader->dp;
	int count = datagrams_receive(&dp->inbox, io->fd);
	bool v6 = reader == &dp->tunnels[1][reader->id];

	if (count <= 0)
		take_errors(dp, io->fd);
	if (reader->id == CARRIER_GRE)
		dp->counters[DP_floods_shed] +=
			shed_watch(&dp->gre_sheds[v6], io->fd, v6 ? FRAMING_GRE : FRAMING_IPV4_GRE,
				   &dp->inbox, count);
	for (int i = 0; i < count; i++) {
		struct datagram d = datagrams_get(&dp->inbox, i);

		if (!v6 && reader->id != CARRIER_UDP) {
			size_t header_len =
				(size_t)(d.at[0] & 0x0f) * 4; /* checked by the kernel */

			d.at += header_len;
			d.len -= header_len;
		}
		forward_tunnel(dp, reader->id, &d);
	}
	forward_flush(dp);
}

static int open_carrier(struct datapath *dp, sa_family_t family, enum carrier carrier)
{
	static const uint8_t protocols[] = { IPPROTO_GRE, IPPROTO_IPIP, IPPROTO_IPV6, IPPROTO_UDP };
	struct reader *reader = &dp->tunnels[family == AF_INET6][carrier];
	bool udp = carrier == CARRIER_UDP;
	int fd, rc;

	if (ev_is_active(&reader->io))
		return 0;
	fd = datagram_socket(family, udp ? SOCK_DGRAM : SOCK_RAW, protocols[carrier]);
	if (fd < 0)
		return fd;
	rc = family == AF_INET6 ? socket_set(fd, IPPROTO_IPV6, IPV6_RECVERR, 1)
				: socket_set(fd, IPPROTO_IP, IP_RECVERR, 1);
	if (rc == 0 && udp)
		rc = datagram_bind(fd, &(struct ipaddr){ .family = family }, TUNNEL_UDP_PORT);
	if (rc < 0) {
		close(fd);
		return rc;
	}
	reader_start(dp, reader, fd, carrier, tunnel_readable);
	if (!udp)
		dp->segment_sizes[family == AF_INET6][carrier] =
			segment_sizes_new(family, protocols[carrier]);
	return 0;
}

int tunnel_open(struct datapath *dp, sa_family_t family, enum dp_encap encap)
{
	int rc;

	if (encap != DP_IP_IN_IP)
		return open_carrier(dp, family, encap == DP_UDP ? CARRIER_UDP : CARRIER_GRE);
	rc = open_carrier(dp, family, CARRIER_IPV4);
	return rc < 0 ? rc : open_carrier(dp, family, CARRIER_IPV6);
}

static int fd_of(const struct reader *reader)
{
	return ev_is_active(&reader->io) ? reader->io.fd : -1;
}

/* As the eBPF program does it, which spares the host a route lookup for each packet. */
static void send_direct(struct datapath *dp, const struct flow_route *flow, const struct inner *p)
{
	const struct hop_entry *hop = &dp->tables->hops[flow->peer];
	struct ipaddr local = hop_address(hop, true), remote = hop_address(hop, false);
	bool v6 = hop->family == AF_INET6;
	uint16_t ethertype = v6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP;
	struct gre gre = { p->v6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP, true, flow->tx_key };
	size_t headers_len = hop->mtu - dp_tunnel_mtu(dp, flow->peer, DP_GRE);

	for (size_t i = 0, count = inner_segments(p); i < count; i++) {
		struct wr w = datagrams_begin(&dp->tunnel_out, dp->direct_fd);
		struct wr headers;

		wr_copy(&w, hop->macs, sizeof(hop->macs));
		wr_u16(&w, ethertype);
		headers = (struct wr){ wr_claim(&w, headers_len), .size = headers_len };
		inner_put_segment(&w, p, i);
		put_ip(&headers, &local, &remote, IPPROTO_GRE, 64, inner_ecn(p),
		       w.len - ETH_HLEN - (v6 ? IP6_HEADER_LEN : IP4_HEADER_LEN));
		gre_put(&headers, &gre);
		datagrams_queue_frame(&dp->tunnel_out, &w, hop->ifindex, ethertype);
	}
}

static void send_through_host(struct datapath *dp, const struct flow_route *flow,
			      const struct inner *p)
{
	const struct hop_entry *hop = &dp->tables->hops[flow->peer];
	enum carrier carrier = flow->encap == DP_UDP	    ? CARRIER_UDP
			       : flow->encap != DP_IP_IN_IP ? CARRIER_GRE
			       : p->v6			    ? CARRIER_IPV6
							    : CARRIER_IPV4;
	struct gre gre = { p->v6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP, flow->encap == DP_GRE,
			   flow->tx_key };
	struct datagram to = {
		.remote = { hop_address(hop, false), carrier == CARRIER_UDP ? TUNNEL_UDP_PORT : 0 },
		.local = hop_address(hop, true),
		.traffic_class = inner_ecn(p),
	};
	int fd = fd_of(&dp->tunnels[hop->family == AF_INET6][carrier]);

	for (size_t i = 0, count = inner_segments(p); i < count; i++) {
		struct wr w = datagrams_begin(&dp->tunnel_out, fd);

		if (carrier == CARRIER_GRE)
			gre_put(&w, &gre);
		inner_put_segment(&w, p, i);
		datagrams_queue(&dp->tunnel_out, &w, &to);
	}
}

void send_to_peer(struct datapath *dp, const struct flow_route *flow, const struct inner *p)
{
	if (flow->encap == DP_GRE && dp->tables->hops[flow->peer].ifindex && dp->direct_fd >= 0 &&
	    inner_wire_len(p) <= dp_tunnel_mtu(dp, flow->peer, DP_GRE))
		send_direct(dp, flow, p);
	else
		send_through_host(dp, flow, p);
}

/* Starts a frame on the link, up to its type field. `offloaded` may be NULL. */
static struct wr begin_frame(struct datapath *dp, const struct dp_link *link, const void *macs,
			     const struct inner *offloaded)
{
	struct virtio_net_hdr header = { 0 };
	struct wr w;

	if (link->ap.family) {
		w = datagrams_begin(&dp->tunnel_out,
				    fd_of(&dp->tunnels[link->ap.family == AF_INET6][CARRIER_GRE]));
		gre_put(&w, &(struct gre){ .protocol = ETH_P_TEB,
					   .has_key = link->ap_key.is_used,
					   .key = link->ap_key.value });
	} else {
		const struct port *port = &dp->ports[link->port];

		if (offloaded)
			header = offload_header(offloaded, ETH_HLEN + (link->vlan ? 4 : 0));
		w = datagrams_begin(&dp->frames_out, port->has_sender ? port->sender : -1);
		wr_copy(&w, &header, sizeof(header));
	}
	wr_copy(&w, macs, 2 * ETH_ALEN);
	if (link->vlan)
		wr_u32(&w, (uint32_t)ETHERTYPE_VLAN << 16 | link->vlan);
	return w;
}

static void end_frame(struct datapath *dp, const struct dp_link *link, const struct wr *w)
{
	const struct ipaddr *local = &dp->ports[link->port].local_address;
	struct datagram to = { .remote.address = link->ap, .local = link->ap_local };

	if (!to.local.family && local->family == link->ap.family)
		to.local = *local;
	if (link->ap.family)
		datagrams_queue(&dp->tunnel_out, w, &to);
	else
		datagrams_queue_frame(
			&dp->frames_out, w, dp->tables->ports[link->port].ifindex,
			load_be16(w->start + sizeof(struct virtio_net_hdr) + 2 * ETH_ALEN));
}

void send_to_station(struct datapath *dp, const struct dp_link *link, struct mac mac,
		     const struct inner *p)
{
	const struct mac macs[] = { mac, ROUTER_MAC };
	size_t mtu = dp->tables->ports[link->port].mtu;
	bool whole = p->gso_size && p->proto == IPPROTO_TCP && !link->ap.family;
	bool fragments = !p->v6 && !p->gso_size && p->len > mtu;

	for (size_t i = 0, offset = 0; fragments || i < (whole ? 1 : inner_segments(p)); i++) {
		struct wr w = begin_frame(dp, link, macs, whole ? p : NULL);

		wr_u16(&w, p->v6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP);
		if (whole)
			wr_copy(&w, p->ip, p->len);
		else if (!fragments)
			inner_put_segment(&w, p, i);
		else if (!inner_put_fragment(&w, p, mtu, &offset))
			return;
		end_frame(dp, link, &w);
	}
}

void send_gre_back(struct datapath *dp, const struct datagram *came, struct bytes gre)
{
	const struct reader *reader = &dp->tunnels[came->local.family == AF_INET6][CARRIER_GRE];
	struct wr w = datagrams_begin(&dp->tunnel_out, fd_of(reader));

	wr_bytes(&w, gre);
	datagrams_queue(
		&dp->tunnel_out, &w,
		&(struct datagram){ .remote.address = came->remote.address, .local = came->local });
}

static void write_tun(struct datapath *dp, uint16_t port, struct virtio_net_hdr header,
		      struct bytes ip)
{
	struct iovec parts[] = { { &header, sizeof(header) }, { (void *)ip.at, ip.len } };

	if (writev(fd_of(&dp->ports[port].readers[0]), parts, 2) < 0)
		dp->counters[DP_drop_send_failed]++;
}

void send_to_network(struct datapath *dp, uint16_t port, const struct inner *p)
{
	if (!p->gso_size || p->proto == IPPROTO_TCP) {
		write_tun(dp, port, offload_header(p, 0), bytes_of(p->ip, p->len));
		return;
	}
	for (size_t i = 0; i < inner_segments(p); i++) {
		uint8_t segment[FRAME_MAX];
		struct wr w = WR_OF(segment);

		inner_put_segment(&w, p, i);
		dp_send_network(dp, port, wr_written(&w));
	}
}

void dp_send_network(struct datapath *dp, uint16_t port, struct bytes ip)
{
	write_tun(dp, port, (struct virtio_net_hdr){ 0 }, ip);
}

void dp_send_frame(struct datapath *dp, const struct dp_link *link, struct bytes frame)
{
	struct wr w = begin_frame(dp, link, frame.at, NULL);

	wr_copy(&w, frame.at + 2 * ETH_ALEN, frame.len - 2 * ETH_ALEN);
	end_frame(dp, link, &w);
}

void dp_send_tunnel(struct datapath *dp, uint32_t rx_key, struct bytes ip)
{
	const struct flow_entry *flow = flow_by_key(dp, rx_key);
	struct inner p; /* only read */

	if (flow && inner_parse(&p, (uint8_t *)ip.at, ip.len, 0))
		send_to_peer(dp, &flow->route, &p);
	else
		dp->counters[DP_drop_send_failed]++;
}
