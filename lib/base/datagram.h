/*
 * Sending and receiving datagrams in batches, with the addresses and options that go with them. A
 * `struct datagrams` owns its buffer, and the caller owns the sockets. Unless a function says
 * otherwise, an int result is 0 or a descriptor, or else a negative errno.
 */
#pragma once

#include <linux/filter.h>
#include <sys/socket.h>

#include "lib/base/endpoint.h"

#define DATAGRAM_BATCH 64
#define DATAGRAM_MAX 66000 /* an offloaded packet with its headers */

struct datagram {
	uint8_t *at;
	size_t len;
	bool truncated;
	struct endpoint remote; /* on an IP socket */
	struct ipaddr local;	/* AF_UNSPEC when sending: whatever the route picks */
	uint32_t ifindex;	/* where it came in, on an IP socket */
	uint8_t traffic_class;
	uint16_t vlan; /* on a packet socket: the tag, or else the packet's mark */
};

struct datagram_slot {
	struct iovec iov;
	union sockaddr_any address;
	_Alignas(struct cmsghdr) uint8_t control[96];
};

/* An inbox or an outbox. The buffer costs memory only as far as it is used. */
struct datagrams {
	struct mmsghdr headers[DATAGRAM_BATCH];
	struct datagram_slot slots[DATAGRAM_BATCH];
	uint8_t *buffer;
	size_t count;  /* datagrams that are queued, or that the last call received */
	bool prepared; /* in an inbox: every header has been set up once */
	/* Only in an outbox */
	int fd;	     /* that the queued datagrams are for */
	size_t used; /* bytes of `buffer` */
	uint64_t failures;
	int last_error; /* the errno of the latest failure */
};

int datagrams_init(struct datagrams *box);
void datagrams_fini(struct datagrams *box);

/* A non-blocking IP socket with large buffers that reports `local` and `traffic_class`. */
int datagram_socket(sa_family_t family, int type, int proto);
/*
 * For whole frames. It receives none until it is bound. With `offload_headers`, a virtio_net_hdr
 * precedes each frame.
 */
int frame_socket(bool offload_headers);
int datagram_bind(int fd, const struct ipaddr *address, uint16_t port);
/* The same, also to an address that the host is yet to get. */
int datagram_bind_freely(int fd, const struct endpoint *at);
/* True only if the kernel says so. Any other failure gives false. */
bool host_lacks_address(const struct ipaddr *address);
/* Asks for large buffers, and gets less without CAP_NET_ADMIN if the host's limit is lower. */
void socket_enlarge(int fd);
/* Datagrams that found its buffer full since the last call with this `seen`, which starts at 0. */
uint32_t socket_overruns(int fd, uint32_t *seen);
/* Whether a quarter of its receive buffer is in use. */
bool socket_is_filling(int fd);
/* Attaches a classic BPF program of `count` instructions. */
int socket_filter(int fd, struct sock_filter *code, size_t count);
/* setsockopt() for an option that is an int. */
int socket_set(int fd, int level, int name, int value);

/* Returns how many came, or a negative errno. Each is valid until the next call. */
int datagrams_receive(struct datagrams *inbox, int fd);
struct datagram datagrams_get(struct datagrams *inbox, int index);

/*
 * Room for one datagram, to be filled and then given to datagrams_queue(). It flushes first if the
 * outbox is full, or holds datagrams for another socket.
 */
struct wr datagrams_begin(struct datagrams *outbox, int fd);
/* Uses `remote`, `local` and `traffic_class` of `to`, which is NULL on a packet socket. */
void datagrams_queue(struct datagrams *outbox, const struct wr *w, const struct datagram *to);
/* On a packet socket, whatever it is bound to. The kernel segments and filters by `ethertype`. */
void datagrams_queue_frame(struct datagrams *outbox, const struct wr *w, uint32_t ifindex,
			   uint16_t ethertype);
/* What the socket will not take is counted in `failures`. */
void datagrams_flush(struct datagrams *outbox);
