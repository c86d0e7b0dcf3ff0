#include "lib/tunnel/user/rx.h"

#include <errno.h>
#include <linux/virtio_net.h>
#include <unistd.h>

#include "lib/base/clock.h"
#include "lib/base/csum.h"
#include "lib/tunnel/hops.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/user/forward.h"
#include "lib/tunnel/user/tx.h"

#define CATCH_UP_BATCHES_MAX 16 /* A stream that never pauses must not hold the caller up. */

#define PATH_CHECKS_PER_SECOND 10 /* that ICMP errors may cause, since anyone can send those */

/* Does what the sender left to the NIC. False if the header points outside the packet. */
static bool complete_checksum(struct datagram *packet, const struct virtio_net_hdr *header)
{
	size_t start = header->csum_start;
	size_t field = start + header->csum_offset;
	uint16_t csum;

	if (field + sizeof(csum) > packet->len)
		return false;
	csum = csum_finish(csum_add(0, bytes_of(packet->at + start, packet->len - start)));
	/* To UDP, 0 means that there is no checksum. The other form of zero suits TCP too. */
	csum_store(packet->at + field, csum ? csum : 0xffff);
	return true;
}

/* Strips the offload header, and fills in the checksum of a single packet that lacks one. */
static bool take_offload_header(struct datagram *packet, uint16_t *gso_size)
{
	struct virtio_net_hdr header;

	if (packet->truncated || packet->len < sizeof(header))
		return false;
	memcpy(&header, packet->at, sizeof(header));
	packet->at += sizeof(header);
	packet->len -= sizeof(header);
	*gso_size = header.gso_type == VIRTIO_NET_HDR_GSO_NONE ? 0 : header.gso_size;
	if (!*gso_size && (header.flags & VIRTIO_NET_HDR_F_NEEDS_CSUM))
		return complete_checksum(packet, &header);
	return true;
}

static void watch_for_flood(struct datapath *dp, struct flood_filter *filter, int fd,
			    enum framing framing, int count)
{
	if (flood_filter_watch(filter, fd, framing, &dp->inbox, count))
		dp->counters[DP_floods_shed]++;
}

void rx_access_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct reader *reader = CONTAINER_OF(io, struct reader, io);
	struct datapath *dp = reader->dp;
	struct port *port = &dp->ports[reader->port];
	int count = datagrams_receive(&dp->inbox, io->fd);

	/* The kernel gives EINVAL for an offloaded frame that it cannot describe. */
	if (count == -EINVAL)
		dp->counters[DP_drop_bad_ip]++;
	/* After tc, eBPF has limited the floods already. */
	if (port->reads_before_tc)
		watch_for_flood(dp, &port->flood_filter, io->fd, FRAMING_OFFLOAD_HEADER, count);
	for (int i = 0; i < count; i++) {
		struct datagram frame = datagrams_get(&dp->inbox, i);
		struct dp_link link = { .port = reader->port, .vlan = frame.vlan };
		uint16_t gso_size;

		if (take_offload_header(&frame, &gso_size))
			forward_frame(dp, link, frame.at, frame.len, gso_size, 0);
		else
			dp->counters[DP_drop_bad_ip]++;
	}
}

void rx_tun_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct reader *reader = CONTAINER_OF(io, struct reader, io);
	struct datapath *dp = reader->dp;

	for (int i = 0; i < DATAGRAM_BATCH; i++) {
		ssize_t len = read(io->fd, dp->inbox.buffer, DATAGRAM_MAX);
		struct datagram packet = { .at = dp->inbox.buffer, .len = (size_t)len };
		uint16_t gso_size;

		if (len < 0) {
			/* The interface was deleted. tun_follow() creates it again. */
			if (errno == EBADFD)
				reader_stop(reader);
			return;
		}
		if (take_offload_header(&packet, &gso_size))
			forward_from_tun(dp, reader->port, packet.at, packet.len, gso_size);
		forward_flush(dp);
	}
}

/* An ICMP error may have taught the kernel a lower path MTU, which the hops must then follow. */
static void drain_icmp_errors(struct datapath *dp, int fd)
{
	int count = 0;

	while (count < DATAGRAM_BATCH && recvmsg(fd, &(struct msghdr){ 0 }, MSG_ERRQUEUE) >= 0)
		count++;
	if (count > 0 && bucket_take(&dp->path_check_limit, clock_now_ms(), PATH_CHECKS_PER_SECOND,
				     PATH_CHECKS_PER_SECOND))
		hops_check(dp);
}

/* The kernel has checked the header's length. */
static void strip_ipv4_header(struct datagram *packet)
{
	size_t header_len = inner_ip4_header_len(packet->at);

	packet->at += header_len;
	packet->len -= header_len;
}

/* Reads one batch. Returns whether there was any. */
static bool read_carrier(struct carrier_socket *sock)
{
	const ev_io *io = &sock->reader.io;
	struct datapath *dp = sock->reader.dp;
	int count = datagrams_receive(&dp->inbox, io->fd);
	/* Only a raw IPv4 socket delivers the outer header. */
	bool has_ip_header = sock->family == AF_INET && !sock->udp_port;

	if (count <= 0)
		drain_icmp_errors(dp, io->fd);
	if (sock->carrier == CARRIER_GRE)
		watch_for_flood(dp, &sock->flood_filter, io->fd,
				has_ip_header ? FRAMING_IPV4_GRE : FRAMING_GRE, count);
	if (sock->carrier == CARRIER_GTPU)
		watch_for_flood(dp, &sock->flood_filter, io->fd, FRAMING_GTPU, count);
	for (int i = 0; i < count; i++) {
		struct datagram packet = datagrams_get(&dp->inbox, i);

		if (has_ip_header)
			strip_ipv4_header(&packet);
		if (sock->carrier == CARRIER_GTPU)
			forward_from_gtpu(dp, &packet);
		else
			forward_from_tunnel(dp, sock, &packet);
	}
	forward_flush(dp);
	if (order_awaits_sending(dp)) {
		tx_flush(dp);
		order_note_sent(dp);
	}
	return count > 0;
}

void rx_carrier_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	read_carrier(CONTAINER_OF(io, struct carrier_socket, reader.io));
}

void dp_catch_up(struct datapath *dp)
{
	for (struct carrier_socket *sock = dp->carriers; sock < dp->carriers + CARRIER_SOCKETS;
	     sock++) {
		if (!reader_is_running(&sock->reader))
			continue;
		for (int batch = 0; batch < CATCH_UP_BATCHES_MAX; batch++)
			if (!read_carrier(sock))
				break;
	}
}
