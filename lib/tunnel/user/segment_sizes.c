#include "lib/tunnel/user/segment_sizes.h"

#include <errno.h>
#include <linux/virtio_net.h>
#include <stdlib.h>
#include <unistd.h>

#include "lib/base/datagram.h"
#include "lib/base/util.h"
#include "lib/tunnel/user/inner.h"

/* The filter spares the socket ACKs and the like. Linux takes no MSS below 88 from a program. */
#define SMALL_PAYLOAD_MAX 88
#define HEADERS_KEPT 256 /* through the TCP header, in the deepest encapsulation */
#define BATCH 32
#define CAPTURES (8 * BATCH) /* cores may fill the two sockets in slightly different orders */
#define BATCHES_MAX 512	     /* in one call; more than the socket holds */
#define TCP_HEADER_LEN 20

/* The beginning of a frame, as the packet socket delivers it. */
struct capture {
	struct virtio_net_hdr offload;
	uint8_t frame[HEADERS_KEPT];
	size_t len; /* of the whole frame; 0 in an entry that is free */
};

struct segment_sizes {
	int fd;
	bool was_asked;			   /* since the last segment_sizes_age() */
	size_t oldest;			   /* where the next batch goes */
	size_t expected;		   /* after the last that was found */
	struct capture captures[CAPTURES]; /* a ring */
};

/* Takes packets to this host, of this protocol, that are long enough to be merged ones. */
static int select_tunnels(int fd, sa_family_t family, uint8_t protocol)
{
	int protocol_at = family == AF_INET6 ? IP6_NEXT_HEADER_AT : IP4_PROTOCOL_AT;
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_PKTTYPE),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PACKET_HOST, 0, 5),
		BPF_STMT(BPF_LD | BPF_W | BPF_LEN, 0),
		BPF_JUMP(BPF_JMP | BPF_JGT | BPF_K,
			 2 * IP4_HEADER_LEN + UDP_HEADER_LEN + SMALL_PAYLOAD_MAX, 0, 3),
		BPF_STMT(BPF_LD | BPF_B | BPF_ABS, SKF_NET_OFF + protocol_at),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, protocol, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
		BPF_STMT(BPF_RET | BPF_K, 0),
	};

	return socket_filter(fd, code, ARRAY_SIZE(code));
}

/* The socket is bound to a protocol, so it comes after tc and never sees what eBPF forwards. */
struct segment_sizes *segment_sizes_new(sa_family_t family, uint8_t protocol)
{
	struct sockaddr_ll address = {
		.sll_family = AF_PACKET,
		.sll_protocol = htons(family == AF_INET6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP),
	};
	struct segment_sizes *sizes = calloc(1, sizeof(*sizes));

	if (!sizes)
		return NULL;
	sizes->fd = frame_socket(true);
	if (sizes->fd >= 0 && select_tunnels(sizes->fd, family, protocol) == 0 &&
	    bind(sizes->fd, (struct sockaddr *)&address, sizeof(address)) == 0)
		return sizes;
	segment_sizes_free(sizes);
	return NULL;
}

void segment_sizes_free(struct segment_sizes *sizes)
{
	if (!sizes)
		return;
	if (sizes->fd >= 0)
		close(sizes->fd);
	free(sizes);
}

/* Overwrites the oldest captures. Returns how many came, or -EAGAIN if the socket is empty. */
static int read_batch(struct segment_sizes *sizes)
{
	struct mmsghdr headers[BATCH];
	struct iovec parts[BATCH];
	int count;

	for (size_t i = 0; i < BATCH; i++) {
		parts[i] = (struct iovec){
			.iov_base = &sizes->captures[(sizes->oldest + i) % CAPTURES],
			.iov_len = sizeof(struct virtio_net_hdr) + HEADERS_KEPT,
		};
		headers[i].msg_hdr = (struct msghdr){ .msg_iov = &parts[i], .msg_iovlen = 1 };
	}
	count = recvmmsg(sizes->fd, headers, BATCH, MSG_TRUNC, NULL);
	if (count < 0) /* EINVAL stands for one packet of a sort that the kernel cannot describe */
		return errno == EINVAL ? 0 : -EAGAIN;
	for (int i = 0; i < count; i++) {
		sizes->captures[sizes->oldest].len =
			headers[i].msg_len - sizeof(struct virtio_net_hdr);
		sizes->oldest = (sizes->oldest + 1) % CAPTURES;
	}
	return count;
}

/*
 * The frame and the inner packet end together, so the inner TCP or UDP header can be found from the
 * end, whatever comes before it. That header is enough to compare: it has the ports and any
 * sequence number, and its checksum field holds the sum of the addresses and the length.
 */
static bool is_capture_of(const struct capture *capture, const struct inner *packet)
{
	size_t compared = packet->proto == IPPROTO_TCP ? TCP_HEADER_LEN : UDP_HEADER_LEN;
	size_t l4_len = packet->len - packet->l4;
	size_t l4_at;

	if (capture->len <= l4_len)
		return false;
	l4_at = capture->len - l4_len;
	if (l4_at + compared > HEADERS_KEPT)
		return false;
	return memcmp(capture->frame + l4_at, packet->ip + packet->l4, compared) == 0;
}

/* Looks at `count` captures from `first` on. One that matches is used up. */
static int search(struct segment_sizes *sizes, const struct inner *packet, size_t first,
		  size_t count)
{
	for (size_t i = first; i < first + count; i++) {
		struct capture *capture = &sizes->captures[i % CAPTURES];

		if (!is_capture_of(capture, packet))
			continue;
		capture->len = 0;
		sizes->expected = (i + 1) % CAPTURES;
		if (capture->offload.gso_type == VIRTIO_NET_HDR_GSO_NONE)
			return 0;
		return capture->offload.gso_size;
	}
	return -ENOENT;
}

int segment_sizes_find(struct segment_sizes *sizes, const struct inner *packet)
{
	int size;

	if (packet->len - inner_headers_len(packet) <= SMALL_PAYLOAD_MAX)
		return 0;
	if (!sizes)
		return -ENOENT;
	sizes->was_asked = true;
	size = search(sizes, packet, sizes->expected, CAPTURES);
	for (int i = 0; size < 0 && i < BATCHES_MAX; i++) {
		size_t first = sizes->oldest;
		int count = read_batch(sizes);

		if (count < 0)
			break;
		size = search(sizes, packet, first, (size_t)count);
	}
	return size;
}

void segment_sizes_age(struct segment_sizes *sizes)
{
	if (!sizes)
		return;
	for (int i = 0; !sizes->was_asked && i < BATCHES_MAX; i++)
		if (read_batch(sizes) < 0)
			break;
	sizes->was_asked = false;
}
