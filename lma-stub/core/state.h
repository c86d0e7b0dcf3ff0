/*
 * The state of the PDN-GW, and what the files of lma-stub/core offer each other. struct lma owns
 * everything here. Nothing outside this folder includes this header.
 */
#pragma once

#include "dhcp/v4/message.h"
#include "dhcp/v6/message.h"
#include "lib/base/apn.h"
#include "lib/base/pool.h"
#include "lib/base/rng.h"
#include "lib/base/slab.h"
#include "lib/base/table.h"
#include "lib/base/timer.h"
#include "lib/pco/pco.h"
#include "lib/pmip/status.h"
#include "lma-stub/core/lma.h"

#define TXQUEUE_MAX 4096 /* Delayed PBAs and unanswered revocations together. */

#define LMA_COUNTERS(X)                                                                            \
	X(pbu_accepted, "Updates that were accepted")                                              \
	X(pbu_rejected, "Updates that were rejected")                                              \
	X(handovers, "Bindings that moved to another MAG")                                         \
	X(revocations_sent, "Binding Revocation Indications, repeats included")                    \
	X(revocations_answered, "Acknowledgements of those")                                       \
	X(mag_restarts, "Changes of a MAG's restart counter")                                      \
	X(dhcp_served, "DHCP messages answered")                                                   \
	X(dhcp_passed, "DHCP messages passed to or from the PDN's servers")                        \
	X(faults, "Messages that a configured fault hit")                                          \
	X(drop_bad_mh, "Malformed or unknown Mobility Headers")                                    \
	X(drop_mh_unauthentic, "Mobility Headers that are unsigned, wrongly signed or replayed")   \
	X(drop_mh_stranger, "Messages other than a PBU from a MAG that is not allowed")            \
	X(drop_mh_unmatched, "Answers to nothing, and de-registrations of no binding of that MAG") \
	X(drop_bad_dhcp, "Malformed DHCP")                                                         \
	X(drop_dhcp_giaddr, "DHCPv4 with an empty or unknown GIADDR")                              \
	X(drop_dhcp_no_binding, "DHCP that belongs to no binding")
#define AS_LMA_COUNTER(name, help) LMA_##name,
enum lma_counter { LMA_COUNTERS(AS_LMA_COUNTER) LMA_COUNTER_COUNT };

/* The network behind one APN. */
struct pdn {
	const struct pdn_conf *conf;
	uint16_t port;	   /* The datapath's number for its TUN interface. */
	struct pool pool4; /* An index is an address's offset in the configured pool. */
	struct pool pool6; /* An index is a /64's offset in the configured pool. */
};

/* A MAG, as seen from one of our addresses. A peer is never freed. */
struct peer {
	const struct lma_mag_conf *conf; /* NULL while the slot is free. */
	struct signal_path path;
	uint16_t id; /* The datapath's number for it, and its index in lma.peers. */
	struct mh_key key;
	struct mh_replay replay;
	uint32_t bindings;
	struct timer heartbeat;
	uint32_t heartbeat_sequence;
	uint32_t restart_counter;
	bool has_restart_counter;
	bool refuses_heartbeats;
};

enum binding_state {
	BINDING_ALLOCATING, /* Its first PBU has not been answered yet. */
	BINDING_LIVE,
	BINDING_LINGERING, /* It has ended, but keeps its addresses in case of a handover. */
};

/* Indexes what a binding has once for DHCPv4 and once for DHCPv6. */
enum dhcp_version { DHCP_V4, DHCP_V6, DHCP_VERSIONS };

static inline const struct family_conf *pdn_family_conf(const struct pdn *pdn,
							enum dhcp_version version)
{
	return version == DHCP_V6 ? &pdn->conf->ipv6 : &pdn->conf->ipv4.family;
}

/* A Binding Cache Entry (RFC 5213 5.1). */
struct binding {
	struct table_node by_nai;
	/*
	 * The latest DHCP exchanges that were passed to the PDN, so that answers find their tunnel.
	 */
	struct table_node by_transaction[DHCP_VERSIONS];
	uint64_t transaction[DHCP_VERSIONS];
	char *nai;
	struct pdn *pdn;
	struct peer *peer;	   /* NULL until the first PBU is accepted. */
	struct external *external; /* NULL unless a server in the PDN has been asked. */
	struct timer timer;	   /* Frees the binding. */
	struct timer lease_timer;  /* Revokes an IPv4 address that our DHCP server gave. */
	uint64_t timestamp;	   /* Of the latest PBU that was accepted. */
	uint64_t serial;	   /* What lma.serial was at that PBU. */
	uint32_t rx_key;	   /* The uplink GRE key, which holds the binding's slot. */
	uint32_t tx_key;
	ip4_t ipv4;
	struct in6_addr hnp;	    /* The Home Network Prefix, with the interface identifier. */
	struct in6_addr link_local; /* The MAG's, if it has chosen one. */
	uint8_t hnp_len;	    /* 0 if the binding has no IPv6. */
	uint8_t access_type;
	uint8_t connection_id;
	uint16_t sequence;
	enum binding_state state;
	enum dp_encap encap;
	struct mac mac;
	bool delivered;	    /* The station has had a DHCPACK for the IPv4 address. */
	bool apn_as_labels; /* Its MAG writes the APN as DNS labels, as 3GPP does. */
};

/* A Mobility Header being handled. The members after `msg` are filled only for a PBU. */
struct request {
	struct peer *peer; /* NULL if the sender is not among `mags`. */
	struct signal_path path;
	uint64_t replay_stamp; /* The answer repeats it (RFC 4285). */
	struct bytes wire;
	struct mh_msg msg;
	struct pco_request pco;
	struct pdn *pdn;	 /* NULL if the APN is unknown. */
	struct binding *binding; /* NULL if there was none before this PBU. */
	bool ipv4_deferred;
	bool resumed; /* It has waited for the PDN's servers, and passed the checks before that. */
};

/* Why a PBU is rejected. */
struct refusal {
	uint8_t status; /* An enum pba_status. 0 means that it is not rejected. */
	uint8_t cause;	/* An enum cause_3gpp, or 0. */
	uint32_t backoff_s;
};

#define NO_REFUSAL ((struct refusal){ 0 })

/* A walk through the cache, a slice at a time, that ends the bindings of a MAG or of a realm. */
struct purge {
	struct timer timer;
	const struct peer *peer; /* NULL matches any. */
	char realm[256];	 /* With its "@". An empty one matches any. */
	uint32_t cursor;
	uint64_t serial; /* Bindings that were registered after this are left alone. */
	bool revoke;	 /* The MAG is sent a revocation for each binding. */
};

/* Each peer has the purge of its own index, and the operator has this one. */
#define OPERATOR_PURGE DP_PEERS_MAX

struct lma {
	const struct lma_conf *conf;
	struct lma_io io;
	struct instant now;
	struct rng rng;
	struct timers timers;
	uint32_t restart_counter;
	uint64_t
		serial; /* Counts accepted registrations, to tell which of two events came first. */
	uint16_t revocation_sequence;
	struct pdn pdns[LMA_APNS_MAX];
	struct peer peers[DP_PEERS_MAX];
	struct slab bindings;
	struct slab txqueue;
	struct slab hold_downs;
	struct table by_nai;
	struct table by_transaction;
	struct purge purges[OPERATOR_PURGE + 1];
	struct fault_confs faults;
	uint32_t fault_hits[LMA_FAULTS_MAX];
	struct bucket errors; /* Limits the answers to messages that cannot be trusted or read. */
	uint64_t counters[LMA_COUNTER_COUNT];
};

/* lma.c */

/* Returns the first configured fault that applies and counts it as a hit, or returns NULL. */
const struct fault_conf *fault_match(struct lma *lma, enum fault_target target, struct bytes nai,
				     const struct pdn *pdn);

/* cache.c */

/* A subscriber has one binding for each APN and PDN Connection ID. */
struct binding *binding_find(const struct lma *lma, struct bytes nai, const struct pdn *pdn,
			     uint8_t connection_id);
struct binding *binding_by_key(const struct lma *lma, uint32_t rx_key);
/* Returns one in BINDING_ALLOCATING, or NULL if the cache is full. */
struct binding *binding_new(struct lma *lma, struct bytes nai, struct pdn *pdn);
/* `peer` may be NULL. */
void binding_set_peer(struct lma *lma, struct binding *b, struct peer *peer);
/* Gives the datapath the binding's tunnel and addresses. Returns 0 or a negative errno. */
int binding_set_flow(struct lma *lma, const struct binding *b);
void binding_expire_in(struct lma *lma, struct binding *b, uint64_t ms);
/* Stops forwarding, but keeps the addresses for a registration that may follow. */
void binding_linger(struct lma *lma, struct binding *b);
void binding_free(struct lma *lma, struct binding *b);
/* Replaces the binding's transaction of this version. 0 only forgets the old one. */
void binding_set_transaction(struct lma *lma, struct binding *b, enum dhcp_version version,
			     uint64_t transaction);
struct binding *binding_by_transaction(const struct lma *lma, enum dhcp_version version,
				       uint64_t transaction);
/* Replaces whatever `purge` was doing with `wanted`, and does the first slice at once. */
void purge_start(struct lma *lma, struct purge *purge, struct purge wanted);

/* addresses.c */

int addresses_init(struct pdn *pdn);
/* The size of an entry of lma.hold_downs. */
size_t addresses_hold_down_size(void);
/*
 * These give the binding the wanted address, or any if that is zero. A binding that has one keeps
 * it, and is refused if it wants another.
 */
struct refusal address_take4(struct binding *b, ip4_t wanted);
struct refusal address_take6(struct lma *lma, struct binding *b, const struct in6_addr *wanted,
			     uint8_t len);
/* The caller updates the flow. */
void address_release(struct lma *lma, struct binding *b, enum pdn_type families);

/* A lifetime travels in units of 4 seconds (RFC 6275 6.1.8). */
#define LIFETIME_UNIT_S 4

static inline uint32_t granted_lifetime_s(const struct lma *lma, const struct mh_msg *pbu)
{
	uint32_t longest_s = lma->conf->max_lifetime_s / LIFETIME_UNIT_S * LIFETIME_UNIT_S;

	return MIN(pbu->lifetime_s, longest_s);
}

/* register.c */

/* Returns the PDN that the message names, the first if it names none, or NULL if it is unknown. */
struct pdn *pdn_find(struct lma *lma, const struct mh_msg *msg);
/* Handles a PBU. It may free the binding that the PBU names. */
void register_handle(struct lma *lma, struct request *request);

/* answer.c */

/* Sends the PBA. `b` is NULL in a rejection, and in the answer to a de-registration. */
void answer_pbu(struct lma *lma, const struct request *request, const struct binding *b,
		struct refusal refusal);

/* peers.c */

/*
 * Signs the message if the peer has a key, and sends it. `peer` may be NULL. `stamp` is the
 * request's replay_stamp for a reply, and 0 for a request.
 */
void peer_send(struct lma *lma, struct peer *peer, const struct signal_path *path,
	       const struct mh_msg *msg, uint64_t stamp);
/* They stop by themselves once the peer has no bindings. */
void peer_start_heartbeats(struct lma *lma, struct peer *peer);

/* txqueue.c */

size_t txqueue_entry_size(void);
/* Sends a copy of the message after a delay. A BRI is sent once more if it is not answered. */
void txqueue_add(struct lma *lma, struct peer *peer, const struct mh_msg *msg, uint64_t stamp,
		 uint32_t delay_ms);
/* Stops the repeats of the BRI with this sequence number. Returns false if there is none. */
bool txqueue_acknowledge(struct lma *lma, const struct peer *peer, uint16_t sequence);

/* revoke.c */

/* Only tells the MAG. The binding stays as it is. */
void revoke_send_indication(struct lma *lma, const struct binding *b, enum bri_trigger trigger,
			    bool ipv4_only);
/* Tells the MAG and frees the binding. With `ipv4_only`, a live one that has IPv6 keeps that. */
void revoke_binding(struct lma *lma, struct binding *b, enum bri_trigger trigger, bool ipv4_only);
void revoke_handle_indication(struct lma *lma, const struct request *request);

/* dhcp.c */

/* What the station is told: that which the PDN's server gave, and else the configuration. */
struct host_params binding_params(const struct binding *b);

/* external.c */

/* What the PDN's servers said. It is all zeros where nothing was asked. */
struct external_result {
	struct refusal refusal;
	ip4_t ipv4;
	struct in6_addr prefix;
	struct host_params params;
};

/* Returns true if the PBU has to wait for a server. register_handle() then gets it again later. */
bool external_prepare(struct lma *lma, struct binding *b, const struct request *request,
		      enum pdn_type families);
/* Never returns NULL. */
const struct external_result *external_result(const struct binding *b);
/* Forgets the PBU that waits, if it is this peer's. Returns whether there was one. */
bool external_cancel(struct binding *b, const struct peer *peer);
/* Gives the leases of these families back to the PDN's DHCP servers. */
void external_release(struct lma *lma, struct binding *b, enum pdn_type families);
void external_free(struct lma *lma, struct binding *b);

/* pdn_dhcp.c. These take a server's answer to lma-stub's own client, and may free its binding. */

void pdn_dhcp_receive4(struct lma *lma, const struct pdn *pdn, const struct dhcp4_msg *msg);
void pdn_dhcp_receive6(struct lma *lma, const struct pdn *pdn, const struct dhcp6_msg *wrapped);
