/*
 * The state of the PDN-GW, and what the files of lma-stub/core offer each other and the procedures
 * in pmip/ and gtp/. struct lma owns everything here. Nothing outside lma-stub/core includes it.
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
#include "lma-stub/core/gtp/state.h"
#include "lma-stub/core/lma.h"

#define TXQUEUE_MAX 4096 /* Delayed PBAs and unanswered revocations together. */

#define LMA_COUNTERS(X)                                                                            \
	X(pbu_accepted, "Updates that were accepted")                                              \
	X(pbu_rejected, "Updates that were rejected")                                              \
	X(handovers, "Bindings that moved to another MAG")                                         \
	X(revocations_sent, "Binding Revocation Indications, repeats included")                    \
	X(revocations_answered, "Acknowledgements of those")                                       \
	X(mag_restarts, "Changes of a MAG's restart counter")                                      \
	X(gtp_sessions_created, "Create Session Requests that were accepted")                      \
	X(gtp_sessions_deleted, "Delete Session Requests that were accepted")                      \
	X(gtp_rejected, "GTP requests that were rejected")                                         \
	X(gtp_repeats_answered, "Repeated GTP requests that got the earlier response again")       \
	X(gtp_requests_sent, "Our GTP requests, repeats included")                                 \
	X(gtp_requests_accepted, "Those that were accepted, apart from Echo")                      \
	X(gtp_requests_refused, "Those that were refused")                                         \
	X(gtp_requests_unanswered, "Those that were given up")                                     \
	X(gtp_tunnels_lost, "Bearers that an Error Indication ended")                              \
	X(dhcp_served, "DHCP messages answered")                                                   \
	X(dhcp_passed, "DHCP messages passed to or from the PDN's servers")                        \
	X(faults, "Messages that a configured fault hit")                                          \
	X(drop_bad_mh, "Malformed or unknown Mobility Headers")                                    \
	X(drop_mh_unauthentic, "Mobility Headers that are unsigned, wrongly signed or replayed")   \
	X(drop_mh_stranger, "Messages other than a PBU from a MAG that is not allowed")            \
	X(drop_mh_unmatched, "Answers to nothing, and de-registrations of no binding of that MAG") \
	X(drop_bad_gtp, "GTP-C messages that are unreadable, or not for a PDN-GW")                 \
	X(drop_gtp_stranger, "GTP-C messages from an address that is not allowed")                 \
	X(drop_gtp_unmatched, "Responses to nothing, and Error Indications for no bearer")         \
	X(drop_gtp_outdated, "GTP-C messages from before their sender's latest restart")           \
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

#define PROTOCOL_COUNT (PROTOCOL_GTP + 1)

/* A walk through the cache, a slice at a time, that ends the bindings of a MAG or of a realm. */
struct purge {
	struct timer timer;
	const struct peer *peer; /* NULL matches any. */
	enum protocol protocol;	 /* It counts only with a peer. */
	char realm[256];	 /* With its "@". An empty one matches any. */
	uint32_t cursor;
	uint64_t serial; /* Bindings that were registered after this are left alone. */
	bool revoke;	 /* The MAG is sent a revocation for each binding. */
};

/* A MAG or a TWAG, as seen from one of our addresses. A peer is never freed. */
struct peer {
	const struct lma_mag_conf *conf; /* NULL while the slot is free. */
	struct signal_path path;	 /* Its port is PMIP's. */
	uint16_t id; /* The datapath's number for it, and its index in lma.peers. */
	uint32_t bindings[PROTOCOL_COUNT];
	struct purge purges[PROTOCOL_COUNT];
	struct gtp_peer gtp;
	/* The rest is PMIP's. */
	struct mh_key key;
	struct mh_replay replay;
	struct timer heartbeat;
	uint32_t heartbeat_sequence;
	uint32_t restart_counter;
	bool has_restart_counter;
	bool refuses_heartbeats;
};

enum binding_state {
	BINDING_ALLOCATING, /* Its first request has not been answered yet. */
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

/* A Binding Cache Entry (RFC 5213 5.1), or a GTP session. */
struct binding {
	struct table_node by_name;
	/*
	 * The latest DHCP exchanges that were passed to the PDN, so that answers find their tunnel.
	 */
	struct table_node by_transaction[DHCP_VERSIONS];
	uint64_t transaction[DHCP_VERSIONS];
	enum protocol protocol;
	char *name; /* The NAI, or with GTP the IMSI. */
	struct pdn *pdn;
	struct peer *peer;	   /* NULL until the first request is accepted. */
	struct external *external; /* NULL unless a server in the PDN has been asked. */
	struct timer timer;	   /* Frees the binding. */
	struct timer lease_timer;  /* Revokes an IPv4 address that our DHCP server gave. */
	uint64_t timestamp;	   /* Of the latest PBU that was accepted. */
	uint64_t serial;	   /* What lma.serial was at that PBU. */
	uint32_t rx_key; /* The uplink GRE key, or what TEIDs are made of. It holds the slot. */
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
	struct gtp_session gtp;
};

/* A request as it came, so that it can be handled again after a wait. */
struct received {
	struct peer *peer;
	struct signal_path path;
	uint64_t replay_stamp; /* Only PMIP has one. */
	struct bytes wire;
};

/* Why a request is rejected. GTP tells only the cause, and the back-off. */
struct refusal {
	uint8_t status; /* An enum pba_status. 0 means that it is not rejected. */
	uint8_t cause;	/* An enum cause_3gpp, or 0. */
	uint32_t backoff_s;
};

#define NO_REFUSAL ((struct refusal){ 0 })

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
	size_t peers_end; /* None from here on is in use. */
	struct slab bindings;
	struct slab txqueue;
	struct slab hold_downs;
	struct table by_name;
	struct table by_transaction;
	struct purge operator_purge;
	struct gtp_state gtp;
	struct fault_confs faults;
	uint32_t fault_hits[LMA_FAULTS_MAX];
	struct bucket errors; /* Limits the answers to messages that cannot be trusted or read. */
	uint64_t counters[LMA_COUNTER_COUNT];
};

/* lma.c */

/* Whom a message is about, as far as that is known. */
struct subject {
	enum protocol protocol;
	struct bytes name; /* The NAI, or with GTP the IMSI. */
	struct pdn *pdn;
};

/* Whether it has the one of these names that its protocol goes by. Either may be NULL. */
static inline bool subject_is_named(struct subject subject, const char *nai, const char *imsi)
{
	const char *name = subject.protocol == PROTOCOL_GTP ? imsi : nai;

	return name && bytes_equal(subject.name, bytes_str(name));
}

/* Returns the first configured fault that applies and counts it as a hit, or returns NULL. */
const struct fault_conf *fault_match(struct lma *lma, enum fault_target target,
				     struct subject subject);
/* Takes labels or text. Returns the first PDN if the APN is absent, and NULL if it is unknown. */
struct pdn *pdn_find(struct lma *lma, struct bytes apn);
/* Whether the APN may be used beside the station's others, given their highest restriction. */
bool pdn_allows_restriction(const struct pdn *pdn, uint8_t maximum_of_others);

/* cache.c */

static inline struct subject binding_subject(const struct binding *b)
{
	return (struct subject){ .protocol = b->protocol,
				 .name = bytes_str(b->name),
				 .pdn = b->pdn };
}

/* A subscriber has one binding for each APN and PDN Connection ID. With GTP, that ID is 0. */
struct binding *binding_find(const struct lma *lma, struct subject subject, uint8_t connection_id);
struct binding *binding_by_key(const struct lma *lma, uint32_t rx_key);
/* Returns one in BINDING_ALLOCATING, or NULL if the cache is full. */
struct binding *binding_new(struct lma *lma, struct subject subject);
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

/* peers.c */

/*
 * A MAG that uses two of our addresses sees two PDN-GWs, so each pair is a peer of its own. Returns
 * NULL for a MAG that is not allowed, or if there are too many.
 */
struct peer *peer_find_or_add(struct lma *lma, const struct signal_path *path);
/* Whether the limit allows one more answer to a message that cannot be trusted or read. */
bool peers_may_send_error(struct lma *lma);

/* revoke.c */

/* Tells the MAG and frees the binding. With `ipv4_only`, a live PMIP one keeps any IPv6. */
void revoke_binding(struct lma *lma, struct binding *b, enum bri_trigger trigger, bool ipv4_only);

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

/* What a request needs of the PDN's servers. */
struct external_query {
	struct received request;
	const struct pco_request *pco;
	enum pdn_type families;
	/* The addresses that it names, or zeros. */
	ip4_t ipv4;
	struct in6_addr prefix;
};

/* Returns true if the request has to wait. pmip_resume() or gtp_resume() then gets it later. */
bool external_prepare(struct lma *lma, struct binding *b, const struct external_query *query);
/* Never returns NULL. */
const struct external_result *external_result(const struct binding *b);
/* Forgets the request that waits, if it is this peer's. Returns whether there was one. */
bool external_cancel(struct binding *b, const struct peer *peer);
/* Gives the leases of these families back to the PDN's DHCP servers. */
void external_release(struct lma *lma, struct binding *b, enum pdn_type families);
void external_free(struct lma *lma, struct binding *b);

/* pdn_dhcp.c. These take a server's answer to lma-stub's own client, and may free its binding. */

void pdn_dhcp_receive4(struct lma *lma, const struct pdn *pdn, const struct dhcp4_msg *msg);
void pdn_dhcp_receive6(struct lma *lma, const struct pdn *pdn, const struct dhcp6_msg *wrapped);

/* pmip/ */

size_t txqueue_entry_size(void);
void pmip_resume(struct lma *lma, const struct received *pbu);
/* They stop by themselves once the peer has no bindings. */
void pmip_start_heartbeats(struct lma *lma, struct peer *peer);
/* RFC 5847 3.2 */
void pmip_announce_restart(struct lma *lma, struct peer *peer, const struct signal_path *path);
/* Only tells the MAG. The binding stays as it is. */
void pmip_send_revocation(struct lma *lma, const struct binding *b, enum bri_trigger trigger,
			  bool ipv4_only);
/* Tells every MAG that has bindings. `realm` has its "@", or is empty for all. */
void pmip_send_bulk_revocation(struct lma *lma, const char *realm);

/* gtp/ */

/* Returns false if memory is short. gtp_state_fini() may follow either way. */
bool gtp_state_init(struct lma *lma, const struct lma_setup *setup);
void gtp_state_fini(struct lma *lma);
void gtp_resume(struct lma *lma, const struct received *create_session);
/* They stop by themselves once the peer has no sessions. */
void gtp_start_echoes(struct lma *lma, struct peer *peer);
void gtp_send_echo(struct lma *lma, struct peer *peer);
/* Only tells the TWAG that the session has ended. `cause` may be 0. */
void gtp_send_delete(struct lma *lma, const struct binding *b, uint8_t cause);
/* These two do nothing to a binding that is not a live GTP session. */
void gtp_forget_bearers(struct lma *lma, struct binding *b);
void gtp_describe(const struct lma *lma, const struct binding *b, struct binding_view *view);
/* What the datapath needs to know of the session's dedicated bearers. */
struct dp_bearers gtp_datapath_bearers(const struct binding *b);
