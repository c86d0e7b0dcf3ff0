#include "lib/base/datagram.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <linux/sock_diag.h>
#include <unistd.h>

#include "lib/base/slab.h"

#define BUFFER_SIZE ((size_t)DATAGRAM_BATCH * DATAGRAM_MAX)
#define OUTBOX_SIZE ((size_t)3 * DATAGRAM_MAX) /* small enough to stay in the cache */
#define SOCKET_BUFFER (8 << 20)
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
	struct sock_fprog filter = { (unsigned short)count, code };

	return setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter)) < 0 ? -errno
											 : 0;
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
	rc = offload_headers ? socket_set(fd, SOL_PACKET, PACKET_VNET_HDR, 1) : 0;
	if (rc < 0)
		close(fd);
	return rc < 0 ? rc : fd;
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
	bool lacks = fd >= 0 && datagram_bind(fd, address, 0) == -EADDRNOTAVAIL;

	if (fd >= 0)
		close(fd);
	return lacks;
}

int datagrams_receive(struct datagrams *inbox, int fd)
{
	int count;

	/* Only the headers that the last call filled need to be set up again. */
	for (size_t i = 0; i < (inbox->used ? inbox->count : DATAGRAM_BATCH); i++) {
		struct datagram_slot *slot = &inbox->slots[i];

		slot->iov = (struct iovec){ inbox->buffer + i * DATAGRAM_MAX, DATAGRAM_MAX };
		inbox->headers[i].msg_hdr = (struct msghdr){
			.msg_name = &slot->address,
			.msg_namelen = sizeof(slot->address),
			.msg_iov = &slot->iov,
			.msg_iovlen = 1,
			.msg_control = slot->control,
			.msg_controllen = sizeof(slot->control),
		};
	}
	count = recvmmsg(fd, inbox->headers, DATAGRAM_BATCH, 0, NULL);
	inbox->used = 1;
	inbox->count = count < 0 ? 0 : (size_t)count;
	return count >= 0 ? count : errno == EAGAIN ? 0 : -errno;
}

static bool is(const struct cmsghdr *c, int level, int type)
{
	return c->cmsg_level == level && c->cmsg_type == type;
}

static void read_control(const struct cmsghdr *c, struct datagram *d)
{
	const void *data = CMSG_DATA(c);
	const struct tpacket_auxdata *aux = data;
	const struct in6_pktinfo *info6 = data;
	const struct in_pktinfo *info4 = data;

	if (is(c, IPPROTO_IPV6, IPV6_PKTINFO)) {
		d->local = ipaddr_v6(&info6->ipi6_addr);
		d->ifindex = info6->ipi6_ifindex;
	} else if (is(c, IPPROTO_IP, IP_PKTINFO)) {
		d->local = ipaddr_v4(info4->ipi_addr.s_addr);
		d->ifindex = (uint32_t)info4->ipi_ifindex;
	} else if (is(c, IPPROTO_IPV6, IPV6_TCLASS)) {
		d->traffic_class = (uint8_t) * (const int *)data;
	} else if (is(c, IPPROTO_IP, IP_TOS)) {
		d->traffic_class = *(const uint8_t *)data;
	} else if (is(c, SOL_PACKET, PACKET_AUXDATA) && aux->tp_status & TP_STATUS_VLAN_VALID) {
		d->vlan = aux->tp_vlan_tci & VLAN_ID_MASK;
	} else if (is(c, SOL_SOCKET, SO_MARK)) {
		d->vlan = *(const uint32_t *)data & VLAN_ID_MASK;
	}
}

struct datagram datagrams_get(struct datagrams *inbox, int index)
{
	struct datagram_slot *slot = &inbox->slots[index];
	struct msghdr *header = &inbox->headers[index].msg_hdr;
	struct datagram d = {
		.at = slot->iov.iov_base,
		.len = inbox->headers[index].msg_len,
		.truncated = header->msg_flags & MSG_TRUNC,
	};

	if (slot->address.any.sa_family != AF_PACKET)
		d.remote = endpoint_of(&slot->address);
	for (struct cmsghdr *c = CMSG_FIRSTHDR(header); c; c = CMSG_NXTHDR(header, c))
		read_control(c, &d);
	return d;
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
	struct cmsghdr *c =
		(struct cmsghdr *)((char *)header->msg_control + header->msg_controllen);

	memset(c, 0, CMSG_SPACE(len));
	*c = (struct cmsghdr){ .cmsg_len = CMSG_LEN(len), .cmsg_level = level, .cmsg_type = type };
	memcpy(CMSG_DATA(c), data, len);
	header->msg_controllen += CMSG_SPACE(len);
}

static void address(struct msghdr *header, struct datagram_slot *slot, const struct datagram *to)
{
	bool v6 = to->remote.address.family == AF_INET6;

	slot->address = sockaddr_of(&to->remote.address, to->remote.port);
	header->msg_name = &slot->address;
	header->msg_namelen = sizeof(slot->address);
	header->msg_control = slot->control;
	if (to->local.family == AF_INET6)
		add_control(header, IPPROTO_IPV6, IPV6_PKTINFO,
			    &(struct in6_pktinfo){ .ipi6_addr = to->local.v6 },
			    sizeof(struct in6_pktinfo));
	else if (to->local.family == AF_INET)
		add_control(header, IPPROTO_IP, IP_PKTINFO,
			    &(struct in_pktinfo){ .ipi_spec_dst.s_addr = to->local.v4 },
			    sizeof(struct in_pktinfo));
	if (to->traffic_class)
		add_control(header, v6 ? IPPROTO_IPV6 : IPPROTO_IP, v6 ? IPV6_TCLASS : IP_TOS,
			    &(int){ to->traffic_class }, sizeof(int));
}

void datagrams_queue(struct datagrams *outbox, const struct wr *w, const struct datagram *to)
{
	struct datagram_slot *slot = &outbox->slots[outbox->count];
	struct msghdr *header = &outbox->headers[outbox->count].msg_hdr;

	if (w->bad || outbox->fd < 0) {
		outbox->failures++;
		return;
	}
	slot->iov = (struct iovec){ w->start, w->len };
	*header = (struct msghdr){ .msg_iov = &slot->iov, .msg_iovlen = 1 };
	if (to)
		address(header, slot, to);
	outbox->used += roundup(w->len, 16);
	outbox->count++;
}

void datagrams_queue_frame(struct datagrams *outbox, const struct wr *w, uint32_t ifindex,
			   uint16_t ethertype)
{
	struct datagram_slot *slot = &outbox->slots[outbox->count];
	struct msghdr *header = &outbox->headers[outbox->count].msg_hdr;

	datagrams_queue(outbox, w, NULL);
	slot->address.link = (struct sockaddr_ll){ AF_PACKET, htons(ethertype), (int)ifindex };
	header->msg_name = &slot->address;
	header->msg_namelen = sizeof(slot->address.link);
}

void datagrams_flush(struct datagrams *outbox)
{
	bool retried = false;

	for (size_t done = 0; done < outbox->count;) {
		int sent = sendmmsg(outbox->fd, outbox->headers + done,
				    (unsigned)(outbox->count - done), MSG_NOSIGNAL);

		/* The first error may be a stored ICMP report about some earlier datagram. */
		if (sent <= 0 && !retried) {
			retried = true;
			continue;
		}
		if (sent <= 0) {
			outbox->failures++;
			outbox->last_error = errno;
		}
		done += (size_t)MAX(sent, 1);
		retried = false;
	}
	outbox->count = outbox->used = 0;
}
