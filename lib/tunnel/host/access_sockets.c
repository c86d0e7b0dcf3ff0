#include "lib/tunnel/host/access_sockets.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <unistd.h>

#include "lib/tunnel/state.h"

#ifndef SO_RCVMARK
#define SO_RCVMARK 75
#endif

/* Whose frames a socket takes. eBPF tells them apart, and says which in the frame's mark. */
enum senders { SENDERS_ALL, SENDERS_KNOWN, SENDERS_NEW };

struct socket_spec {
	uint16_t protocol;
	enum senders senders;
};

/* A socket for all protocols sees a frame before tc does, and so before the guard drops it. */
static const struct socket_spec before_tc[] = {
	{ .protocol = ETH_P_ALL, .senders = SENDERS_ALL },
};

/*
 * With eBPF that would be every frame, so there the sockets are bound to a protocol and come after
 * tc. Newcomers have sockets of their own, so that a spray of MACs overflows only those.
 */
static const struct socket_spec after_tc[PORT_READERS_MAX] = {
	{ .protocol = ETH_P_IP, .senders = SENDERS_KNOWN },
	{ .protocol = ETH_P_IP, .senders = SENDERS_NEW },
	{ .protocol = ETH_P_IPV6, .senders = SENDERS_KNOWN },
	{ .protocol = ETH_P_IPV6, .senders = SENDERS_NEW },
	{ .protocol = ETH_P_ARP, .senders = SENDERS_KNOWN },
	{ .protocol = ETH_P_ARP, .senders = SENDERS_NEW },
	{ .protocol = ETH_P_802_2, .senders = SENDERS_ALL }, /* layer-2 updates */
};

static int select_senders(int fd, enum senders senders)
{
	uint32_t keep_of_newcomer = senders == SENDERS_NEW ? UINT32_MAX : 0;
	uint32_t keep_of_known = senders == SENDERS_KNOWN ? UINT32_MAX : 0;
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_MARK),
		BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, DP_MARK_NEWCOMER, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, keep_of_newcomer),
		BPF_STMT(BPF_RET | BPF_K, keep_of_known),
	};

	if (senders == SENDERS_ALL)
		return 0;
	return socket_filter(fd, code, ARRAY_SIZE(code));
}

/* Before tc, the VLAN is in a frame's auxiliary data. After it, eBPF has put it in the mark. */
static int set_options(int fd, const struct socket_spec *spec)
{
	if (spec->protocol != ETH_P_ALL)
		return socket_set(fd, SOL_SOCKET, SO_RCVMARK, 1);
	socket_set(fd, SOL_PACKET, PACKET_AUXDATA, 1);
	return socket_set(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, 1);
}

/* The socket is bound last, so that it receives nothing before it has its filter. */
static int set_up_socket(int fd, const struct link_info *link, const struct socket_spec *spec)
{
	struct sockaddr_ll address = {
		.sll_family = AF_PACKET,
		.sll_protocol = htons(spec->protocol),
		.sll_ifindex = (int)link->ifindex,
	};
	/* A bridge that snoops passes multicast up only when it is promiscuous. */
	struct packet_mreq membership = {
		.mr_ifindex = (int)link->ifindex,
		.mr_type = link->is_bridge ? PACKET_MR_PROMISC : PACKET_MR_ALLMULTI,
	};
	int rc = set_options(fd, spec);

	if (rc < 0)
		return rc;
	rc = select_senders(fd, spec->senders);
	if (rc < 0)
		return rc;
	if (setsockopt(fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &membership, sizeof(membership)) < 0)
		return -errno;
	if (bind(fd, (struct sockaddr *)&address, sizeof(address)) < 0)
		return -errno;
	return 0;
}

static int open_socket(const struct link_info *link, const struct socket_spec *spec)
{
	int fd = frame_socket(true);
	int rc;

	if (fd < 0)
		return fd;
	rc = set_up_socket(fd, link, spec);
	if (rc < 0) {
		close(fd);
		return rc;
	}
	return fd;
}

/* It is not one of the readers, because each frame sent from those would cost a call to epoll. */
static int open_send_socket(struct port *port)
{
	int fd;

	if (port->has_send_socket)
		return 0;
	fd = frame_socket(true);
	if (fd < 0)
		return fd;
	port->send_socket = fd;
	port->has_send_socket = true;
	return 0;
}

int access_sockets_open(struct datapath *dp, uint16_t id, const struct link_info *link)
{
	struct port *port = &dp->ports[id];
	const struct socket_spec *specs = port->reads_before_tc ? before_tc : after_tc;
	size_t count = port->reads_before_tc ? ARRAY_SIZE(before_tc) : ARRAY_SIZE(after_tc);

	for (size_t i = 0; i < count; i++) {
		struct reader *reader = &port->readers[i];
		int fd;

		if (reader_is_running(reader))
			continue;
		fd = open_socket(link, &specs[i]);
		if (fd < 0)
			return fd;
		reader->port = id;
		reader_start(reader, dp, fd, dp->on_readable.access);
	}
	return open_send_socket(port);
}

void access_sockets_close(struct datapath *dp, uint16_t id)
{
	struct port *port = &dp->ports[id];

	datagrams_flush(&dp->frames_out);
	for (size_t i = 0; i < ARRAY_SIZE(port->readers); i++)
		reader_stop(&port->readers[i]);
	if (port->has_send_socket)
		close(port->send_socket);
	port->has_send_socket = false;
	port->flood_filter = (struct flood_filter){ 0 };
}

bool access_sockets_are_bound(const struct datapath *dp, uint16_t id, uint32_t ifindex)
{
	struct sockaddr_ll address = { 0 };
	socklen_t len = sizeof(address);

	getsockname(reader_fd(&dp->ports[id].readers[0]), (struct sockaddr *)&address, &len);
	return address.sll_ifindex == (int)ifindex;
}

uint64_t access_sockets_take_overruns(struct datapath *dp, uint16_t id)
{
	uint64_t overruns = 0;

	for (size_t i = 0; i < PORT_READERS_MAX; i++) {
		const struct reader *reader = &dp->ports[id].readers[i];
		struct tpacket_stats stats; /* Reading resets them. */
		socklen_t len = sizeof(stats);

		if (!reader_is_running(reader))
			continue;
		if (getsockopt(reader_fd(reader), SOL_PACKET, PACKET_STATISTICS, &stats, &len) == 0)
			overruns += stats.tp_drops;
	}
	return overruns;
}
