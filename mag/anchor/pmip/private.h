/* The PMIP anchor's own structs, and what its files offer each other. */
#pragma once

#include "lib/pmip/status.h"
#include "mag/anchor/epc/epc.h"
#include "mag/anchor/pmip/counters.h"
#include "mag/anchor/pmip/pmip.h"
#include "mag/session/plugin.h"

#define PENDING_BRIS_MAX 256

/* What a connection's outstanding PBU is for. It has at most one. */
enum __attribute__((packed)) procedure {
	PROCEDURE_NONE,
	PROCEDURE_ATTACH,  /* also when a bound connection registers anew */
	PROCEDURE_UPDATE,  /* a refresh, with any family that is being added */
	PROCEDURE_RELEASE, /* of one family */
	PROCEDURE_DEREGISTER,
};

/* Where a PBU waits while the gateway's window is full. */
enum __attribute__((packed)) pbu_queue { QUEUE_NONE, QUEUE_URGENT, QUEUE_ATTACHES, PBU_QUEUES };

/* A connection's Binding Update List entry (RFC 5213 6.1), besides what its grant holds. */
struct pmip_binding {
	struct timer timer; /* for the next repeat, the end of the procedure, or the refresh */
	TAILQ_ENTRY(pmip_binding) in_queue;
	/* The timestamps of the procedure's first and latest PBU. The first is 0 until one is sent.
	 */
	uint64_t first_timestamp, last_timestamp;
	uint64_t replay_stamp; /* of the latest PBU, if that was signed */
	struct mac sent_from;  /* its Link-layer Identifier */
	uint16_t sequence;

	enum procedure procedure;
	enum pbu_queue queue;
	bool in_window;
	uint8_t handoff;      /* enum handoff, for PROCEDURE_ATTACH */
	uint8_t sent;	      /* PBUs of this procedure */
	uint8_t corrections;  /* rejections of them that could be mended */
	uint8_t source_epoch; /* its gateway's, when it last sent one */
	uint8_t ask_afresh;   /* enum pdn_type: the PBU is not to name the address that we know */
	uint8_t released;     /* enum pdn_type: named by the outstanding release */
	bool gre_required;    /* the PDN-GW has said so, whatever the configuration asks for */
	bool router_changed;  /* the PDN-GW is yet to hear of our new link-local address */
};

_Static_assert(sizeof(struct pmip_binding) <= CONNECTION_ANCHOR_WORDS * sizeof(uint64_t),
	       "raise CONNECTION_ANCHOR_WORDS");

struct pmip_heartbeat {
	struct timer timer;
	uint32_t sequence;
	uint32_t missed; /* in a row */
	uint64_t sent_us;
	uint64_t heard_ms;
	bool is_outstanding;
	bool has_ever_answered;
	bool is_refused; /* a Binding Error has said that the PDN-GW knows no heartbeats */
	bool knows_restart_counter;
	uint32_t restart_counter;
};

/* Our own address, as one PDN-GW knows it. */
struct pmip_source {
	struct ipaddr address;
	uint64_t kept_until_ms; /* when the last binding from it ends; 0 if none is known */
	uint8_t epoch;		/* counts its changes, and wraps */
	struct reason refusal;	/* why the PDN-GW takes no handover to it; else none */
};

/* A revocation of our own. */
struct pmip_revocation {
	struct timer timer;
	uint16_t sequence;
	uint8_t sent;
	bool global_is_forbidden; /* the PDN-GW has refused to let us revoke everything */
	struct reason reason;
	char realm[256]; /* "@realm", or empty for everything */
};

/* What is kept for each gateway. */
struct pmip_peer {
	const struct gateway *gateway;
	uint16_t sequence;
	uint32_t *key_by_sequence; /* of the connection that each PBU was sent for */
	uint32_t outstanding;	   /* PBUs in the window */
	TAILQ_HEAD(, pmip_binding) queues[PBU_QUEUES];
	bool has_unanswered_pbu;
	uint64_t last_timestamp;
	struct mh_replay replay;
	uint64_t replay_lead; /* added to a PBU's replay stamp, as status 144 last asked */

	struct pmip_heartbeat heartbeat;
	struct pmip_source source;
	struct pmip_revocation revocation;

	/* As in struct gateway_status. */
	uint64_t heard_ms;
	uint32_t rtt_us, restarts;
	uint64_t statuses[UINT8_MAX + 1];
	const char *last_fault;
	uint64_t last_fault_ms;
};

struct pmip {
	uint64_t *counters;
	struct slab pending_bris;
	struct bucket binding_errors;
	struct orphan *orphans;
	struct timer orphan_timer;
};

static inline struct pmip *pmip_of(const struct mag *mag)
{
	return mag->anchors[ANCHOR_PMIP].state;
}

static inline struct pmip_peer *peer_of(const struct gateway *gateway)
{
	return gateway->anchor_state;
}

static inline struct pmip_binding *binding_of(const struct connection *c)
{
	return connection_anchor_area(c);
}

static inline void pmip_count(const struct mag *mag, enum pmip_counter counter)
{
	pmip_of(mag)->counters[counter]++;
}

/* As mag_count_drop(). */
static inline void pmip_drop(struct mag *mag, enum pmip_counter counter, const char *detail)
{
	mag_count_drop(mag, &pmip_of(mag)->counters[counter], detail);
}

/* Its PBU has a lifetime of 0. */
static inline bool binding_is_releasing(const struct pmip_binding *binding)
{
	return binding->procedure == PROCEDURE_RELEASE ||
	       binding->procedure == PROCEDURE_DEREGISTER;
}

/* A message from a gateway, and what a reply needs. */
struct signal {
	const struct gateway *gateway;
	uint16_t port;
	uint64_t replay_stamp;
	struct bytes wire;
	struct mh_msg msg;
};

/* signal.c: Mobility Headers in and out */

/* `about` may be NULL. Returns the replay stamp that the message has if it is signed. */
uint64_t signal_send(struct mag *mag, const struct gateway *gateway, const struct station *about,
		     const struct mh_msg *msg);
void signal_reply(struct mag *mag, const struct signal *request, const struct mh_msg *reply);
/* Fills in `msg` from `wire`. Returns NULL, or what is wrong. */
const char *signal_parse(struct signal *signal);
/* Shows the message in the trace of the station that it turned out to be about, if any. */
void signal_is_about(struct mag *mag, const struct signal *signal, const struct station *station);

/* binding.c: when PBUs go out. The first seven are the anchor_ops of the same names. */

void binding_create(struct mag *mag, const struct connection *c, enum registration why);
void binding_modify(struct mag *mag, const struct connection *c, enum modification what);
void binding_maintain(struct mag *mag, const struct connection *c);
bool binding_is_registering_anew(const struct connection *c);
bool binding_is_known_to_core(const struct connection *c);
void binding_deregister(struct mag *mag, const struct connection *c);
void binding_abandon(struct mag *mag, const struct connection *c);

void binding_begin(struct mag *mag, const struct connection *c, enum procedure procedure);
/* Sends the procedure's PBU again as soon as the window allows, with whatever has been corrected.
 */
void binding_resend(struct mag *mag, const struct connection *c);
/* Ends the procedure, if there is one, and stops the timer. */
void binding_finish(struct mag *mag, const struct connection *c);
/* A release or de-registration has been answered, or waited for long enough. */
void binding_released(struct mag *mag, const struct connection *c);
/* Fills the gateway's window from its queues. */
void binding_fill_window(struct mag *mag, const struct gateway *gateway);

/* pbu.c: what is in them */

void pbu_send(struct mag *mag, const struct connection *c);
bool pbu_asks_for_ipv4(const struct connection *c);
uint8_t pbu_handoff(const struct connection *c);
/* Tells the PDN-GW which of the subscriber's devices the connection belongs to. */
uint8_t pbu_connection_id(const struct connection *c);

/* pba.c: finding the PBU that a PBA answers */

void pba_handle(struct mag *mag, const struct signal *signal);

/* accept.c: a PBA that accepts */

/* Returns NULL, or why the PBA cannot be used. Then nothing has changed. */
const char *pba_accept(struct mag *mag, const struct connection *c, const struct mh_msg *pba);

/* reject.c: a PBA that rejects */

void pba_reject(struct mag *mag, const struct connection *c, const struct signal *signal);
/* Mends the request and sends it again. False if the status allows no such thing. */
bool pba_retry_corrected(struct mag *mag, const struct connection *c, const struct signal *signal);

/* words.c */

/* A reason that has a PBA's status or a revocation's trigger as its `code`. */
struct reason pmip_reason(enum cause cause, uint8_t code);

/* names.c: the forms of names that some PDN-GWs want */

/* The result may lie in `room`. */
struct bytes nai_for_gateway(const struct gateway_conf *conf, struct bytes nai,
			     struct nai_text *room);
struct bytes nai_from_gateway(const struct gateway_conf *conf, struct bytes nai);

/* revoked.c: revocations by the PDN-GW */

int revoked_init(struct pmip *pmip);
void revoked_handle_indication(struct mag *mag, const struct signal *signal);
/* The visitor of a sweep that forgets a gateway's bindings, or those of the realm in its scope. */
sweep_visit_fn revoked_forget_bindings;

/* revoke.c: our own revocations */

bool revoke_begin(struct mag *mag, const struct gateway *gateway, const char *realm,
		  struct reason reason);
void revoke_handle_ack(struct mag *mag, const struct signal *signal);

/* source.c: our own address */

/* Whether the PDN-GW knows the connection by an address that we no longer send from. */
bool source_is_stale(const struct connection *c);
/* The same, until the PDN-GW has accepted the handover to the new one. */
bool source_is_moving(const struct connection *c);
/* Lets the route pick the address if no binding depends on it. `newcomers` have no binding yet. */
void source_review(struct mag *mag, const struct gateway *gateway, uint32_t newcomers);
/* The PDN-GW has accepted the binding, so its address stays for as long as that lasts. */
void source_keep(struct mag *mag, const struct connection *c);
/* The PDN-GW does not take our new address for a MAG's. */
void source_note_refusal(const struct gateway *gateway, struct reason reason);
/* Hands stale bindings over, and repeats now the PBUs that would wait long for their next try. */
void source_catch_up(struct mag *mag, const struct gateway *gateway);
void source_path_changed(struct mag *mag, const struct gateway *gateway);
void source_save(const struct mag *mag, const struct connection *c,
		 struct connection_record *record);
void source_restore(struct mag *mag, const struct connection *c,
		    const struct connection_record *record);

/* heartbeat.c */

void heartbeat_handle(struct mag *mag, const struct signal *signal);
void heartbeat_handle_binding_error(struct mag *mag, const struct signal *signal);
/* Starts asking, if the gateway is not being asked already. */
void heartbeat_watch(struct mag *mag, const struct gateway *gateway);
void heartbeat_send(struct mag *mag, const struct gateway *gateway);
/* The gateway has answered something that we asked. */
void heartbeat_note_life(struct mag *mag, const struct gateway *gateway);
void heartbeat_announce_restart(struct mag *mag, const struct gateway *gateway);

/* orphans.c */

void orphans_add(struct mag *mag, const struct station_record *station,
		 const struct connection_record *record);
void orphans_free(struct pmip *pmip);
