/* The plain data that protocol logic and the datapath exchange. */
#pragma once

#include "lib/base/addr.h"
#include "lib/tunnel/bearers.h"
#include "lib/tunnel/maps.h"
#include "lib/tunnel/teid.h"

/* Every gateway is this router (RFC 6543). */
#define ROUTER_MAC ((struct mac){ { 0x00, 0x00, 0x5e, 0x00, 0x52, 0x13 } })

/* What every IPv4 host takes, and so about the least that carries DHCP. */
#define DP_PATH_MTU_MIN 576

#define DP_FORBIDDEN_MAX 64
#define DP_NETWORK_PREFIXES_MAX 2 /* addresses of one network port, and routes */

/*
 * A flow is named by the GRE key it receives on. The low bits are a slot below `max_flows`, so a
 * look-up is an array access; the high bits are 1 to 255 and change when a slot is reused.
 */
static inline uint32_t dp_key(uint32_t slot, uint8_t generation)
{
	return (uint32_t)generation << DP_SLOT_BITS | slot;
}

static inline uint32_t dp_key_slot(uint32_t key)
{
	return key & (DP_FLOWS_MAX - 1);
}

/* Whether its packets name their flow. There is no default, so that a new kind must be listed. */
static inline bool dp_encap_has_key(enum dp_encap encap)
{
	switch (encap) {
	case DP_GRE:
	case DP_GTP:
		return true;
	case DP_GRE_NO_KEY:
	case DP_IP_IN_IP:
	case DP_UDP:
		break;
	}
	return false;
}

enum dp_kind { DP_AUTO, DP_EBPF, DP_USERSPACE };

/* Where a station is. */
struct dp_link {
	uint16_t port;
	uint16_t vlan;	  /* 0: untagged */
	struct ipaddr ap; /* the far end of its Ethernet over GRE, if it has any */
	/* An access point takes only what has the source address and the key that it expects. */
	struct ipaddr ap_local; /* AF_UNSPEC: not known */
	struct ap_key ap_key;
};

static inline bool ap_key_equal(struct ap_key a, struct ap_key b)
{
	return a.is_used == b.is_used && a.value == b.value;
}

static inline bool dp_link_equal(const struct dp_link *a, const struct dp_link *b)
{
	return a->port == b->port && a->vlan == b->vlan && ipaddr_equal(&a->ap, &b->ap) &&
	       ipaddr_equal(&a->ap_local, &b->ap_local) && ap_key_equal(a->ap_key, b->ap_key);
}

struct dp_peer {
	struct ipaddr local; /* AF_UNSPEC: see dp_keep_local_address() */
	struct ipaddr remote;
	uint16_t mtu;	   /* of the path; 0 follows the route */
	bool through_host; /* never straight to or from the next hop, past the firewall and IPsec */
	/* The peer chose `local`. With another of our addresses, `remote` is another peer. */
	bool local_is_its_choice;
	/* Its GTP-U Echo Requests are answered, and its unknown TEIDs refused, even with no flow.
	 */
	bool speaks_gtp;
};

struct dp_prefixes {
	const struct prefix *at;
	size_t count;
};

struct dp_vlans {
	const uint16_t *at;
	size_t count;
};

struct dp_eogre {
	struct ipaddr local_address; /* AF_UNSPEC: any of the host's */
	struct dp_prefixes sources;  /* where access points may be */
};

/* GTP-U with eNodeBs. Each of its flows is a UE's bearer, and carries bare IP packets. */
struct dp_s1u {
	struct ipaddr local_address; /* AF_UNSPEC if the access is of another kind */
	struct dp_prefixes sources;  /* where eNodeBs may be; none: anywhere */
	uint32_t mtu;		     /* of the paths to them; at least DP_PATH_MTU_MIN */
};

/* An interface, or else S1-U, or else Ethernet over GRE. */
struct dp_access {
	const char *interface;
	struct dp_eogre eogre;
	struct dp_s1u s1u;
	struct dp_vlans vlans; /* none: untagged frames only; 0 in the list stands for untagged */
	bool isolate;	       /* the ports of a bridge cannot reach each other */
};

struct dp_network {
	const char *interface;
	struct dp_prefixes addresses;
	struct dp_prefixes routes;
	/* For an exit: what stations may not reach, besides the host, the peers and each other. */
	struct dp_prefixes forbidden;
};

/* An eNodeB's end of a bearer. */
struct dp_enb {
	struct ipaddr address; /* AF_UNSPEC while the UE is idle */
	uint32_t teid;
};

static inline bool dp_enb_equal(const struct dp_enb *a, const struct dp_enb *b)
{
	return a->teid == b->teid && ipaddr_equal(&a->address, &b->address);
}

/* Of inner IP packets. 0 stands for no limit. */
struct dp_rate {
	uint32_t up_kbps, down_kbps;
};

static inline bool dp_rate_equal(struct dp_rate a, struct dp_rate b)
{
	return a.up_kbps == b.up_kbps && a.down_kbps == b.down_kbps;
}

/* The packets that a flow has dropped for being beyond its rate. Each stops near 2^32. */
struct dp_policed {
	uint64_t up_packets, down_packets;
};

struct dp_flow {
	/*
	 * With GTP, the flow receives on TEIDs that are made from this (teid.h). On an S1-U port,
	 * its uplink comes on the one for TEID_DEFAULT_BEARER, and `encap` is never DP_GTP.
	 */
	uint32_t rx_key;
	uint32_t tx_key; /* the peer's GRE key, or the TEID of its end of the default bearer */
	uint16_t peer;
	enum dp_encap encap;
	const struct dp_bearers *bearers; /* NULL if it has no dedicated ones. They are copied. */
	/* Monotonic, or 0 for never. It ends forwarding that has outlived the daemon. */
	uint64_t expires_ms;
	struct dp_link link;
	struct mac mac;	   /* the station, on an access port with Ethernet */
	struct dp_enb enb; /* in its place on an S1-U port, where `link` has only the port */
	/* With no address at all, a flow still carries DHCP inside the tunnel. */
	ip4_t ipv4;
	struct in6_addr ipv6;
	uint8_t ipv6_len; /* 64, 128, or 0 for none */
	/* Sources of the ICMP errors that a station gets. */
	ip4_t router4;
	struct in6_addr router6;
	struct dp_usage usage; /* what a new flow counts on from */
	struct dp_rate rate;
	/* The outer DSCP of both its tunnels is that of the inner packet, unless this is set. */
	bool has_own_dscp;
	uint8_t dscp;
};
