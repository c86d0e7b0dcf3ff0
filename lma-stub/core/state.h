/* The binding cache, and what the files of lma-stub/core offer each other. */
#pragma once

#include "dhcp/v4/message.h"
#include "dhcp/v6/message.h"
#include "lib/base/apn.h"
#include "lib/base/pool.h"
#include "lib/base/rng.h"
#include "lib/base/slab.h"
#include "lib/base/table.h"
#include "lib/base/timer.h"
#include "lib/pmip/pco.h"
#include "lib/pmip/status.h"
#include "lma-stub/core/lma.h"

#define LETTERS_MAX 4096 /* delayed PBAs and unanswered revocations */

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

struct pdn {
	const struct pdn_conf *conf;
	uint16_t port;
	struct pool pool4, pool6;
};

struct peer {
	const struct lma_mag_conf *conf; /* NULL: the place is free */
	struct mh_path path;
	uint16_t id;
	struct mh_key key;
	struct mh_replay replay;
	uint32_t bindings;
	struct timer heartbeat;
	uint32_t heartbeat_sequence, restart_counter;
	bool knows_counter, no_heartbeats;
};

enum binding_state { BINDING_ALLOCATING, BINDING_LIVE, BINDING_LINGERING };

struct binding {
	struct table_node by_nai, by_transaction[2]; /* the latest DHCPv4 and DHCPv6 passed on */
	uint64_t transaction[2];
	char *nai;
	struct pdn *pdn;
	struct peer *peer;
	struct external *external;
	struct timer timer, lease_timer;
	uint64_t timestamp, serial;
	uint32_t rx_key, tx_key;
	ip4_t ipv4;
	struct in6_addr hnp;	    /* with the interface identifier */
	struct in6_addr link_local; /* the MAG's, if it has chosen one */
	uint8_t hnp_len, access_type, connection_id;
	uint16_t sequence;
	enum binding_state state;
	enum dp_encap encap;
	struct mac mac;
	bool delivered; /* the IPv4 address has been ACKed */
	bool labels;	/* how its MAG writes the APN */
};

/* A PBU being handled. */
struct request {
	struct peer *peer; /* NULL for a stranger */
	struct mh_path path;
	uint64_t replay_stamp;
	struct bytes wire;
	struct mh_msg msg;
	struct pco_request pco;
	struct pdn *pdn;
	struct binding *binding;
	bool ipv4_later;
	bool resumed; /* after an external allocation; it has passed the checks before */
};

struct refusal {
	uint8_t status; /* 0: none */
	uint8_t cause;
	uint32_t backoff_s;
};

/* A walk that ends the bindings of a MAG, or of a realm. */
struct purge {
	struct timer timer;
	const struct peer *peer; /* NULL: any */
	char realm[256];
	uint32_t cursor;
	uint64_t serial;
	bool revoke; /* tell the MAG of each */
};

struct lma {
	const struct lma_conf *conf;
	struct lma_io io;
	struct instant now;
	struct rng rng;
	struct timers timers;
	uint32_t restart_counter;
	uint64_t serial;
	uint16_t revocation_sequence;
	struct pdn pdns[LMA_APNS_MAX];
	struct peer peers[DP_PEERS_MAX];
	struct slab bindings, letters, resting;
	struct table by_nai, by_transaction;
	struct purge purges[DP_PEERS_MAX + 1]; /* by peer; the last is the operator's */
	struct fault_confs faults;
	uint32_t fault_hits[LMA_FAULTS_MAX];
	struct bucket errors;
	uint64_t counters[LMA_COUNTER_COUNT];
};

/* lma.c. The first fault that applies, counted as a hit. */
const struct fault_conf *fault_for(struct lma *lma, enum fault_target target, struct bytes nai,
				   const struct pdn *pdn);

/* cache.c */
/* A subscriber has one binding for each APN and PDN Connection ID. */
struct binding *binding_find(const struct lma *lma, struct bytes nai, const struct pdn *pdn,
			     uint8_t connection_id);
struct binding *binding_by_key(const struct lma *lma, uint32_t rx_key);
struct binding *binding_new(struct lma *lma, struct bytes nai, struct pdn *pdn);
void binding_set_peer(struct lma *lma, struct binding *b, struct peer *peer);
int binding_set_flow(struct lma *lma, const struct binding *b);
void binding_expire_in(struct lma *lma, struct binding *b, uint64_t ms);
/* Stops forwarding, but keeps the addresses for a registration that may follow. */
void binding_linger(struct lma *lma, struct binding *b);
void binding_free(struct lma *lma, struct binding *b);
/* 0 forgets it. */
void binding_note_transaction(struct lma *lma, struct binding *b, bool v6, uint64_t transaction);
struct binding *binding_by_transaction(const struct lma *lma, bool v6, uint64_t transaction);
void purge_start(struct lma *lma, struct purge *purge, struct purge wanted);

/* addresses.c */
int addresses_init(struct pdn *pdn);
size_t addresses_resting_size(void);
/* These give the binding the wanted address, or any if that is zero, unless it has one. */
struct refusal address_take4(struct binding *b, ip4_t wanted);
struct refusal address_take6(struct lma *lma, struct binding *b, const struct in6_addr *wanted,
			     uint8_t len);
void address_release(struct lma *lma, struct binding *b, enum pdn_type families);

static inline uint32_t granted_lifetime_s(const struct lma *lma, const struct mh_msg *pbu)
{
	return MIN(pbu->lifetime_s, lma->conf->max_lifetime_s / 4 * 4);
}

/* register.c */
/* The message's APN, the first if it has none, or NULL. */
struct pdn *pdn_named(struct lma *lma, const struct mh_msg *m);
void register_handle(struct lma *lma, struct request *request);
/* answer.c. `b` is NULL in a rejection, and in the answer to a de-registration. */
void answer_pbu(struct lma *lma, const struct request *request, const struct binding *b,
		struct refusal refusal);

/* peers.c. `stamp` is the request's for a reply, and 0 for a request. */
void peer_send(struct lma *lma, struct peer *peer, const struct mh_path *path,
	       const struct mh_msg *msg, uint64_t stamp);
void peer_watch(struct lma *lma, struct peer *peer);

/* letters.c */
size_t letter_size(void);
/* Sends the message after a delay. A BRI is sent once more if it is not answered. */
void letter_post(struct lma *lma, struct peer *peer, const struct mh_msg *msg, uint64_t stamp,
		 uint32_t delay_ms);
bool letter_answered(struct lma *lma, const struct peer *peer, uint16_t sequence);

/* revoke.c */
void revoke_tell(struct lma *lma, const struct binding *b, enum bri_trigger trigger,
		 bool ipv4_only);
/* Tells the MAG, and ends the binding; or only its IPv4, if it also has IPv6. */
void revoke_binding(struct lma *lma, struct binding *b, enum bri_trigger trigger, bool ipv4_only);
void revoke_handle_indication(struct lma *lma, const struct request *request);

/* dhcp.c */
struct host_params binding_params(const struct binding *b);

/* external.c. True if the PBU has to wait; it is then handled again later. */
bool external_prepare(struct lma *lma, struct binding *b, const struct request *request,
		      enum pdn_type families);
/* What came of it. Addresses are zero, and the refusal is none, where nothing was asked. */
struct external_result {
	struct refusal refusal;
	ip4_t ipv4;
	struct in6_addr prefix;
	struct host_params params;
};
const struct external_result *external_result(const struct binding *b);
/* Forgets the PBU that waits, if it is this peer's. */
bool external_cancel(struct binding *b, const struct peer *peer);
void external_release(struct lma *lma, struct binding *b, enum pdn_type families);
void external_free(struct lma *lma, struct binding *b);
/* One of the two messages. */
void external_receive(struct lma *lma, const struct pdn *pdn, const struct dhcp4_msg *m4,
		      const struct dhcp6_msg *m6);
