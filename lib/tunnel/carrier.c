#include "lib/tunnel/carrier.h"

#include <assert.h>
#include <errno.h>
#include <unistd.h>

#include "lib/tunnel/gtpu_wire.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/user/segment_sizes.h"

#define PMIP_DATA_PORT 5437 /* RFC 5844 6 */

static const struct socket_spec {
	uint8_t protocol;
	uint16_t udp_port; /* 0 for a raw socket */
} specs[CARRIER_COUNT] = {
	[CARRIER_GRE] = { .protocol = IPPROTO_GRE },
	[CARRIER_IPV4] = { .protocol = IPPROTO_IPIP },
	[CARRIER_IPV6] = { .protocol = IPPROTO_IPV6 },
	[CARRIER_UDP] = { .protocol = IPPROTO_UDP, .udp_port = PMIP_DATA_PORT },
	[CARRIER_GTPU] = { .protocol = IPPROTO_UDP, .udp_port = GTPU_PORT },
};

/* ICMP errors make the kernel learn the path MTU only if the socket asks for them. */
static int ask_for_icmp_errors(int fd, sa_family_t family)
{
	if (family == AF_INET6)
		return socket_set(fd, IPPROTO_IPV6, IPV6_RECVERR, 1);
	return socket_set(fd, IPPROTO_IP, IP_RECVERR, 1);
}

static int bind_port(int fd, sa_family_t family, uint16_t port)
{
	/* IPv4 has a socket of its own. */
	if (family == AF_INET6)
		socket_set(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
	return datagram_bind(fd, &(struct ipaddr){ .family = family }, port);
}

static int open_socket(sa_family_t family, const struct socket_spec *spec)
{
	int fd = datagram_socket(family, spec->udp_port ? SOCK_DGRAM : SOCK_RAW, spec->protocol);
	int rc;

	if (fd < 0)
		return fd;
	rc = ask_for_icmp_errors(fd, family);
	if (rc == 0 && spec->udp_port)
		rc = bind_port(fd, family, spec->udp_port);
	if (rc < 0) {
		close(fd);
		return rc;
	}
	return fd;
}

static int open_carrier(struct datapath *dp, sa_family_t family, enum carrier carrier)
{
	struct carrier_socket *sock = &dp->carriers[carrier_index(family, carrier)];
	const struct socket_spec *spec = &specs[carrier];
	int fd;

	if (reader_is_running(&sock->reader))
		return 0;
	fd = open_socket(family, spec);
	if (fd < 0)
		return fd;
	sock->family = family;
	sock->carrier = carrier;
	sock->encap = encap_of_carrier(carrier);
	sock->udp_port = spec->udp_port;
	reader_start(&sock->reader, dp, fd, dp->on_readable.carrier);
	/* The host's UDP takes a merged packet apart before the socket gets it. */
	if (!spec->udp_port)
		sock->segment_sizes = segment_sizes_new(family, spec->protocol);
	return 0;
}

int carriers_open(struct datapath *dp, sa_family_t family, enum dp_encap encap)
{
	int rc;

	assert(encap < ENCAP_COUNT);
	rc = open_carrier(dp, family, encaps[encap].ipv4_carrier);
	if (rc < 0)
		return rc;
	return open_carrier(dp, family, encaps[encap].ipv6_carrier);
}

int carriers_open_for(struct datapath *dp, const struct ipaddr *peer, enum dp_encap encap,
		      struct error *error)
{
	const struct socket_spec *spec = &specs[encaps[encap].ipv4_carrier];
	int rc = carriers_open(dp, peer->family, encap);

	if (rc == -EADDRINUSE)
		return error_set(
			error, rc,
			"cannot open UDP port %d for the tunnel to %s: another program has "
			"it; stop that one, or give either a network namespace of its own",
			spec->udp_port, ipaddr_text(peer).s);
	if (rc < 0 && spec->protocol == IPPROTO_GRE)
		return fault_describe_errno(error, rc, "cannot open a GRE socket for",
					    ipaddr_text(peer).s);
	if (rc < 0)
		return fault_describe_errno(error, rc, "cannot open a tunnel socket for",
					    ipaddr_text(peer).s);
	return 0;
}

static int open_fragment_socket(struct datapath *dp, sa_family_t family)
{
	struct fragment_socket *sock = &dp->fragment_sockets[family == AF_INET6];
	struct sock_filter take_nothing = BPF_STMT(BPF_RET | BPF_K, 0);
	int fd;

	if (sock->is_open)
		return 0;
	fd = datagram_socket(family, SOCK_RAW, IPPROTO_RAW);
	if (fd < 0)
		return fd;
	socket_filter(fd, &take_nothing, 1);
	*sock = (struct fragment_socket){ .is_open = true, .fd = fd };
	return 0;
}

int carriers_open_s1u(struct datapath *dp, const struct ipaddr *local, struct error *error)
{
	int rc = carriers_open(dp, local->family, DP_GTP);

	if (rc == -EADDRINUSE)
		return error_set(error, rc,
				 "cannot open UDP port %d for S1-U at %s: another program has it; "
				 "stop that one, or give either a network namespace of its own",
				 GTPU_PORT, ipaddr_text(local).s);
	if (rc == 0)
		rc = open_fragment_socket(dp, local->family);
	if (rc < 0)
		return fault_describe_errno(error, rc, "cannot open a socket for S1-U at",
					    ipaddr_text(local).s);
	return 0;
}

int carrier_for_fragments(const struct datapath *dp, sa_family_t family)
{
	const struct fragment_socket *sock = &dp->fragment_sockets[family == AF_INET6];

	return sock->is_open ? sock->fd : -1;
}

bool carrier_is_open(const struct datapath *dp, enum carrier carrier)
{
	return reader_is_running(&dp->carriers[carrier_index(AF_INET, carrier)].reader) ||
	       reader_is_running(&dp->carriers[carrier_index(AF_INET6, carrier)].reader);
}

void carriers_close(struct datapath *dp)
{
	for (size_t i = 0; i < CARRIER_SOCKETS; i++) {
		reader_stop(&dp->carriers[i].reader);
		segment_sizes_free(dp->carriers[i].segment_sizes);
		dp->carriers[i] = (struct carrier_socket){ 0 };
	}
	for (size_t i = 0; i < ARRAY_SIZE(dp->fragment_sockets); i++) {
		if (dp->fragment_sockets[i].is_open)
			close(dp->fragment_sockets[i].fd);
		dp->fragment_sockets[i].is_open = false;
	}
}

void carriers_tick(struct datapath *dp)
{
	for (size_t i = 0; i < CARRIER_SOCKETS; i++) {
		struct carrier_socket *sock = &dp->carriers[i];

		flood_filter_adjust(&sock->flood_filter, reader_fd(&sock->reader));
		segment_sizes_age(sock->segment_sizes);
	}
}

uint64_t carriers_take_overruns(struct datapath *dp)
{
	uint64_t overruns = 0;

	for (size_t i = 0; i < CARRIER_SOCKETS; i++) {
		struct carrier_socket *sock = &dp->carriers[i];

		if (reader_is_running(&sock->reader))
			overruns += socket_overruns(reader_fd(&sock->reader), &sock->overruns_seen);
	}
	return overruns;
}
