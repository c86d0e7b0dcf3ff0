#include "lib/base/datagram.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <linux/sock_diag.h>
#include <unistd.h>

#include "lib/base/slab.h"

#define BUFFER_SIZE ((size_t)DATAGRAM_BATCH * DATAGRAM_MAX)
#define OUTBOX_SIZE ((size_t)3 * DATAGRAM_MAX) /* small enough to stay in the cache */
#define SOCKET_BUFFER (8 << 20)
#define OUTBOX_ALIGNMENT 16
#define VLAN_ID_MASK 0x0fff

int datagrams_init(struct datagrams *box)
{
	*box = (struct datagrams){ .buffer = pages_reserve(BUFFER_SIZE), .fd = -1 };
	return box->buffer ? 0 : -ENOMEM;
}

void datagrams_fini(struct datagrams *box)
{
	pages_release(box->buffer, BUFFER_SIZE);
	box->buffer = NULL;
}

int socket_set(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value)) < 0 ? -errno : 0;
}

void socket_enlarge(int fd)
{
	if (socket_set(fd, SOL_SOCKET, SO_RCVBUFFORCE, SOCKET_BUFFER) < 0)
		socket_set(fd, SOL_SOCKET, SO_RCVBUF, SOCKET_BUFFER);
	if (socket_set(fd, SOL_SOCKET, SO_SNDBUFFORCE, SOCKET_BUFFER) < 0)
		socket_set(fd, SOL_SOCKET, SO_SNDBUF, SOCKET_BUFFER);
}

static bool read_meminfo(int fd, uint32_t info[SK_MEMINFO_VARS])
{
	socklen_t len = SK_MEMINFO_VARS * sizeof(*info);

	return getsockopt(fd, SOL_SOCKET, SO_MEMINFO, info, &len) == 0;
}

uint32_t socket_overruns(int fd, uint32_t *seen)
{
	uint32_t info[SK_MEMINFO_VARS];
	uint32_t before = *seen;

	if (read_meminfo(fd, info))
		*seen = info[SK_MEMINFO_DROPS];
	return *seen - before;
}

bool socket_is_filling(int fd)
{
	uint32_t info[SK_MEMINFO_VARS];

	return read_meminfo(fd, info) && info[SK_MEMINFO_RMEM_ALLOC] > info[SK_MEMINFO_RCVBUF] / 4;
}

int socket_filter(int fd, struct sock_filter *code, size_t count)
{
	struct sock_fprog filter = { .len = (unsigned short)count, .filter = code };

	if (setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter)) < 0)
		return -errno;
	return 0;
}

int datagram_socket(sa_family_t family, int type, int proto)
{
	int fd = socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, proto);

	if (fd < 0)
		return -errno;
	socket_enlarge(fd);
	if (family == AF_INET6) {
		socket_set(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
		socket_set(fd, IPPROTO_IPV6, IPV6_RECVTCLASS, 1);
	} else {
		socket_set(fd, IPPROTO_IP, IP_PKTINFO, 1);
		socket_set(fd, IPPROTO_IP, IP_RECVTOS, 1);
	}
	return fd;
}

int frame_socket(bool offload_headers)
{
	int fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	int rc;

	if (fd < 0)
		return -errno;
	socket_enlarge(fd);
	if (!offload_headers)
		return fd;
	rc = socket_set(fd, SOL_PACKET, PACKET_VNET_HDR, 1);
	if (rc < 0) {
		close(fd);
		return rc;
	}
	return fd;
}

int datagram_bind(int fd, const struct ipaddr *address, uint16_t port)
{
	union sockaddr_any sockaddr = sockaddr_of(address, port);

	return bind(fd, &sockaddr.any, sizeof(sockaddr)) < 0 ? -errno : 0;
}

int datagram_bind_freely(int fd, const struct endpoint *at)
{
	if (at->address.family == AF_INET6)
		socket_set(fd, IPPROTO_IPV6, IPV6_FREEBIND, 1);
	else
		socket_set(fd, IPPROTO_IP, IP_FREEBIND, 1);
	return datagram_bind(fd, &at->address, at->port);
}

bool host_lacks_address(const struct ipaddr *address)
{
	int fd = socket(address->family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	int rc;

	if (fd < 0)
		return false;
	rc = datagram_bind(fd, address, 0);
	close(fd);
	return rc == -EADDRNOTAVAIL;
}

int datagrams_receive(struct datagrams *inbox, int fd)
{
	/* Only the headers that the last call filled need to be set up again. */
	size_t stale = inbox->prepared ? inbox->count : DATAGRAM_BATCH;
	int count;

	for (size_t i = 0; i < stale; i++) {
		struct datagram_slot *slot = &inbox->slots[i];

		slot->iov = (struct iovec){ .iov_base = inbox->buffer + i * DATAGRAM_MAX,
					    .iov_len = DATAGRAM_MAX };
		inbox->headers[i].msg_hdr = (struct msghdr){
			.msg_name = &slot->address,
			.msg_namelen = sizeof(slot->address),
			.msg_iov = &slot->iov,
			.msg_iovlen = 1,
			.msg_control = slot->control,
			.msg_controllen = sizeof(slot->control),
		};
	}
	inbox->prepared = true;
	inbox->count = 0;
	count = recvmmsg(fd, inbox->headers, DATAGRAM_BATCH, 0, NULL);
	if (count < 0)
		return errno == EAGAIN ? 0 : -errno;
	inbox->count = (size_t)count;
	return count;
}

static bool cmsg_is(const struct cmsghdr *cmsg, int level, int type)
{
	return cmsg->cmsg_level == level && cmsg->cmsg_type == type;
}

static void read_control(const struct cmsghdr *cmsg, struct datagram *datagram)
{
	const void *data = CMSG_DATA(cmsg);
	const struct tpacket_auxdata *aux = data;
	const struct in6_pktinfo *info6 = data;
	const struct in_pktinfo *info4 = data;

	if (cmsg_is(cmsg, IPPROTO_IPV6, IPV6_PKTINFO)) {
		datagram->local = ipaddr_v6(&info6->ipi6_addr);
		datagram->ifindex = info6->ipi6_ifindex;
	} else if (cmsg_is(cmsg, IPPROTO_IP, IP_PKTINFO)) {
		datagram->local = ipaddr_v4(info4->ipi_addr.s_addr);
		datagram->ifindex = (uint32_t)info4->ipi_ifindex;
	} else if (cmsg_is(cmsg, IPPROTO_IPV6, IPV6_TCLASS)) {
		datagram->traffic_class = (uint8_t) * (const int *)data;
	} else if (cmsg_is(cmsg, IPPROTO_IP, IP_TOS)) {
		datagram->traffic_class = *(const uint8_t *)data;
	} else if (cmsg_is(cmsg, SOL_PACKET, PACKET_AUXDATA) &&
		   (aux->tp_status & TP_STATUS_VLAN_VALID)) {
		datagram->vlan = aux->tp_vlan_tci & VLAN_ID_MASK;
	} else if (cmsg_is(cmsg, SOL_SOCKET, SO_MARK)) {
		datagram->vlan = *(const uint32_t *)data & VLAN_ID_MASK;
	}
}

struct datagram datagrams_get(struct datagrams *inbox, int index)
{
	struct datagram_slot *slot = &inbox->slots[index];
	struct msghdr *header = &inbox->headers[index].msg_hdr;
	struct datagram datagram = {
		.at = slot->iov.iov_base,
		.len = inbox->headers[index].msg_len,
		.truncated = header->msg_flags & MSG_TRUNC,
	};

	if (slot->address.any.sa_family != AF_PACKET)
		datagram.remote = endpoint_of(&slot->address);
	for (struct cmsghdr *cmsg = CMSG_FIRSTHDR(header); cmsg; cmsg = CMSG_NXTHDR(header, cmsg))
		read_control(cmsg, &datagram);
	return datagram;
}

struct wr datagrams_begin(struct datagrams *outbox, int fd)
{
	if (fd != outbox->fd || outbox->count == DATAGRAM_BATCH ||
	    outbox->used + DATAGRAM_MAX > OUTBOX_SIZE)
		datagrams_flush(outbox);
	outbox->fd = fd;
	return (struct wr){ .start = outbox->buffer + outbox->used, .size = DATAGRAM_MAX };
}

static void add_control(struct msghdr *header, int level, int type, const void *data, size_t len)
{
	struct cmsghdr *cmsg =
		(struct cmsghdr *)((char *)header->msg_control + header->msg_controllen);

	memset(cmsg, 0, CMSG_SPACE(len));
	*cmsg = (struct cmsghdr){ .cmsg_len = CMSG_LEN(len),
				  .cmsg_level = level,
				  .cmsg_type = type };
	memcpy(CMSG_DATA(cmsg), data, len);
	header->msg_controllen += CMSG_SPACE(len);
}

static void add_source(struct msghdr *header, const struct ipaddr *source)
{
	if (source->family == AF_INET6) {
		struct in6_pktinfo info = { .ipi6_addr = source->v6 };

		add_control(header, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof(info));
	} else if (source->family == AF_INET) {
		struct in_pktinfo info = { .ipi_spec_dst.s_addr = source->v4 };

		add_control(header, IPPROTO_IP, IP_PKTINFO, &info, sizeof(info));
	}
}

static void add_traffic_class(struct msghdr *header, sa_family_t family, int traffic_class)
{
	if (family == AF_INET6)
		add_control(header, IPPROTO_IPV6, IPV6_TCLASS, &traffic_class,
			    sizeof(traffic_class));
	else
		add_control(header, IPPROTO_IP, IP_TOS, &traffic_class, sizeof(traffic_class));
}

static void set_addresses(struct msghdr *header, struct datagram_slot *slot,
			  const struct datagram *to)
{
	slot->address = sockaddr_of(&to->remote.address, to->remote.port);
	header->msg_name = &slot->address;
	header->msg_namelen = sizeof(slot->address);
	header->msg_control = slot->control;
	add_source(header, &to->local);
	if (to->traffic_class)
		add_traffic_class(header, to->remote.address.family, to->traffic_class);
}

void datagrams_queue(struct datagrams *outbox, const struct wr *w, const struct datagram *to)
{
	struct datagram_slot *slot = &outbox->slots[outbox->count];
	struct msghdr *header = &outbox->headers[outbox->count].msg_hdr;

	if (w->bad || outbox->fd < 0) {
		outbox->failures++;
		return;
	}
	slot->iov = (struct iovec){ .iov_base = w->start, .iov_len = w->len };
	*header = (struct msghdr){ .msg_iov = &slot->iov, .msg_iovlen = 1 };
	if (to)
		set_addresses(header, slot, to);
	outbox->used += roundup(w->len, OUTBOX_ALIGNMENT);
	outbox->count++;
}

void datagrams_queue_frame(struct datagrams *outbox, const struct wr *w, uint32_t ifindex,
			   uint16_t ethertype)
{
	struct datagram_slot *slot = &outbox->slots[outbox->count];
	struct msghdr *header = &outbox->headers[outbox->count].msg_hdr;

	datagrams_queue(outbox, w, NULL);
	slot->address.link = (struct sockaddr_ll){
		.sll_family = AF_PACKET,
		.sll_protocol = htons(ethertype),
		.sll_ifindex = (int)ifindex,
	};
	header->msg_name = &slot->address;
	header->msg_namelen = sizeof(slot->address.link);
}

/* Returns how many were sent, from the one at `first` on. With 0 or less, errno says why. */
static int send_from(struct datagrams *outbox, size_t first)
{
	return sendmmsg(outbox->fd, outbox->headers + first, (unsigned)(outbox->count - first),
			MSG_NOSIGNAL);
}

void datagrams_flush(struct datagrams *outbox)
{
	size_t done = 0;

	while (done < outbox->count) {
		int sent = send_from(outbox, done);

		/* The first error may be a stored ICMP report about some earlier datagram. */
		if (sent <= 0)
			sent = send_from(outbox, done);
		if (sent > 0) {
			done += (size_t)sent;
			continue;
		}
		/* Only this datagram is given up, since the next may be for another peer. */
		outbox->failures++;
		outbox->last_error = errno;
		done++;
	}
	outbox->count = 0;
	outbox->used = 0;
}
