/*
 * The sockets that tunnel packets come and go by: one for each carrier and outer family, shared by
 * all peers and access points. Each is opened when it is first needed, and then stays open.
 */
#pragma once

#include "lib/base/log.h"
#include "lib/tunnel/encap.h"
#include "lib/tunnel/reader.h"
#include "lib/tunnel/user/flood_filter.h"

#define CARRIER_SOCKETS (2 * CARRIER_COUNT)

struct carrier_socket {
	struct reader reader; /* While this is stopped, the rest is all zeros. */
	sa_family_t family;
	enum carrier carrier;
	const struct encap *encap; /* for parsing */
	uint16_t udp_port;	   /* at both ends; 0 on a raw socket */
	uint32_t overruns_seen;
	struct segment_sizes *segment_sizes; /* may be NULL */
	struct flood_filter flood_filter;    /* GRE's and GTP-U's only, which stations send in */
};

/* It sends whole IP packets by the host's routes, and receives nothing. */
struct fragment_socket {
	bool is_open;
	int fd;
};

/* The socket's place in the datapath's `carriers`. */
static inline size_t carrier_index(sa_family_t family, enum carrier carrier)
{
	return family == AF_INET6 ? CARRIER_COUNT + carrier : carrier;
}

/* Opens what this encapsulation needs over this family. Returns 0 or a negative errno. */
int carriers_open(struct datapath *dp, sa_family_t family, enum dp_encap encap);
/* The same for a peer's family, with the reason for a failure in words. */
int carriers_open_for(struct datapath *dp, const struct ipaddr *peer, enum dp_encap encap,
		      struct error *error);
/* Opens what an S1-U port at this address needs. Returns 0, or a negative errno with `error`. */
int carriers_open_s1u(struct datapath *dp, const struct ipaddr *local, struct error *error);
/* The descriptor of this family's fragment_socket, or -1. */
int carrier_for_fragments(const struct datapath *dp, sa_family_t family);
/* Over either family. */
bool carrier_is_open(const struct datapath *dp, enum carrier carrier);
void carriers_close(struct datapath *dp);
/* Call this each second. */
void carriers_tick(struct datapath *dp);
/* Packets that found a socket full since the last call. */
uint64_t carriers_take_overruns(struct datapath *dp);
