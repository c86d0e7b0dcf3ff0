/* The GTP anchor's own structs, and what its files offer each other. */
#pragma once

#include "lib/gtp/answers.h"
#include "lib/gtp/gtp.h"
#include "lib/gtp/tft.h"
#include "mag/anchor/epc/epc.h"
#include "mag/anchor/gtp/counters.h"
#include "mag/anchor/gtp/gtp.h"
#include "mag/session/plugin.h"

#define GTP_PREFIX_LEN 64 /* the only one that a PAA may have (TS 29.274 8.14) */
#define PATHS_MAX 16	  /* of one gateway */
#define OWN_PATH 0	  /* to the gateway's configured address */
/* Requests that no connection waits for are limited to max_sessions and this many more. */
#define SPARE_DETACHED_REQUESTS 65536

/* A connection's GTP session. It lies in the connection's anchor_area. */
struct gtp_session {
	struct request *request;    /* NULL unless one is under way */
	struct bearer_set *bearers; /* NULL unless it has dedicated ones */
	struct table_node by_teid;  /* the PDN-GW's TEID of the default bearer */
	uint32_t control_teid;	    /* the PDN-GW's */
	ip4_t ipv4;		    /* GTP cannot give it back, so the station may have it again */
	struct gtp_ambr ambr;	    /* zeros until the PDN-GW names one */
	uint64_t imsi;		    /* as in struct gtp_record */
	uint32_t lost_s;     /* wall clock: when an Error Indication last had it created again */
	uint8_t losses;	     /* how often that has happened in a row */
	uint8_t control_use; /* which of our control TEIDs it has */
	uint8_t ebi, qci;    /* of the default bearer */
	uint8_t path;
	uint8_t path_epoch, source_epoch; /* those of its path and its gateway when it was made */
	uint8_t may_claim;   /* enum pdn_type: the families of which the station may name an address
			      */
	bool is_known_lost;  /* A check has said so. Its TEID may be another subscriber's by now. */
	bool is_established; /* The PDN-GW has made it. Then it is in its table and on its path. */
};

_Static_assert(sizeof(struct gtp_session) <= CONNECTION_ANCHOR_WORDS * sizeof(uint64_t),
	       "raise CONNECTION_ANCHOR_WORDS");

/* A dedicated bearer. */
struct bearer {
	struct table_node by_teid;
	const struct connection *connection;
	uint32_t tx_teid;
	uint8_t ebi; /* 0 if the place is free */
	uint8_t qci;
	uint8_t filters_len;
	uint8_t filters[BEARER_FILTERS_LEN_MAX]; /* one after another, as in a template */
};

/* Our TEID for a bearer is made from its place here. */
struct bearer_set {
	LIST_ENTRY(bearer_set) of_all;
	struct bearer at[DP_DEDICATED_BEARERS_MAX];
};

enum request_kind { REQUEST_CREATE, REQUEST_DELETE, REQUEST_CHECK, REQUEST_KINDS };

enum request_stage {
	STAGE_PREPARED, /* It may yet be dropped. It holds a claim, or waits for a probe. */
	STAGE_PACED,	/* It waits for the station's rate. */
	STAGE_QUEUED,	/* It waits for room in the gateway's window. */
	STAGE_SENT,
};

/*
 * A request about a session, from the decision to send it until its answer. It may outlive its
 * connection, and is then "detached". A check always is.
 */
struct request {
	TAILQ_ENTRY(request) in_list; /* of its gateway, by its stage */
	struct table_node by_sequence;
	struct timer timer;
	const struct gateway *gateway;
	const struct connection *connection; /* NULL if it is detached */
	enum request_kind kind;
	enum request_stage stage;
	uint64_t deadline_ms; /* after which its connection no longer waits */

	/* What outlives the connection. */
	struct mac mac;
	uint32_t own_teid; /* of the control plane */
	uint8_t ebi;
	uint8_t path, path_epoch;

	/* Once it is sent. */
	uint32_t sequence;
	uint32_t sends;
	uint8_t source_epoch;
	uint8_t *wire; /* Each repeat is the same octets. NULL if memory was short. */
	size_t wire_len;

	union {
		struct {
			struct imsi imsi;
			uint8_t control_use;
			bool is_handover;
			bool names_claim; /* one of these addresses is only the station's word */
			enum pdn_type claimed; /* the family of that one, even once it is dropped */
			ip4_t ipv4;	       /* to ask for; zeros for any */
			struct in6_addr prefix;
			uint32_t times_heard; /* the station's, when it was probed */
			bool ends_if_silent;  /* the connection, if the probe gets no answer */
		} create;
		struct {
			uint32_t control_teid; /* the PDN-GW's */
			uint8_t rounds;	       /* of N3 repeats that went unanswered */
		} delete;
		struct {
			uint32_t control_teid;
		} check;
	};
};

TAILQ_HEAD(request_list, request);

/* The way to one control plane address of a gateway, which Echo watches (TS 23.007 20). */
struct gtp_path {
	const struct gateway *gateway;
	struct ipaddr address; /* not used in OWN_PATH */
	uint32_t users;	       /* sessions and requests */
	uint8_t epoch;	       /* rises when the far end loses its sessions */
	bool knows_recovery;
	uint8_t recovery;
	bool awaits_echo;
	uint32_t echo_sequence;
	uint32_t missed_echoes; /* in a row */
	struct instant echo_sent;
	uint32_t echo_sends;
	struct timer repeat_timer;
	uint64_t heard_ms;
	/*
	 * It may have restarted, and given its TEIDs to other subscribers. Deletions wait in their
	 * queue until that is settled.
	 */
	bool is_in_doubt;
	struct request_list deletions;
};

/* A gateway's `anchor_state`. */
struct gtp_peer {
	LIST_ENTRY(gtp_peer) of_all;
	const struct gateway *gateway;
	struct gtp_path paths[PATHS_MAX];
	struct timer echo_timer;

	struct ipaddr source; /* our address, as its sessions name it */
	uint8_t source_epoch; /* rises when that changes */
	bool keeps_source;

	/* Each kind has its own window, as deletions that get no answer must not hold up attaches.
	 */
	uint32_t in_window[REQUEST_KINDS];
	struct request_list creations, checks; /* queued, as each path's deletions are */
	struct request_list unqueued;

	/* For struct gateway_status. */
	uint64_t heard_ms, echo_heard_ms;
	bool has_unanswered_request;
	uint32_t restarts, rtt_us;
	uint64_t causes[UINT8_MAX + 1];
	const char *last_fault;
	uint64_t last_fault_ms;
};

/* The anchor's `state`. */
struct gtp {
	uint64_t *counters;
	LIST_HEAD(, gtp_peer) peers;
	uint32_t sequence; /* of the latest request to anyone, since all go from one port */
	struct table requests, sessions, bearers;
	uint32_t detached_requests;
	LIST_HEAD(, bearer_set) bearer_sets;
	uint32_t bearer_set_count;
	struct gtp_answers *answers;
};

/* A message being handled. */
struct gtp_signal {
	const struct gateway *gateway;
	const struct signal_path *from;
	uint8_t path;
	struct gtp_parsed parsed;
	struct gtp_msg msg;
};

static inline struct gtp *gtp_of(const struct mag *mag)
{
	return mag->anchors[ANCHOR_GTP].state;
}

static inline struct gtp_peer *gtp_peer_of(const struct gateway *gateway)
{
	return gateway->anchor_state;
}

static inline struct gtp_session *session_of(const struct connection *c)
{
	return connection_anchor_area(c);
}

static inline bool is_gtp_connection(const struct connection *c)
{
	return anchor_ops_of(c) == &gtp_anchor_ops;
}

static inline void gtp_count(struct mag *mag, enum gtp_counter counter)
{
	gtp_of(mag)->counters[counter]++;
}

/* `detail` may be NULL. */
static inline void gtp_drop(struct mag *mag, enum gtp_counter counter, const char *detail)
{
	mag_count_drop(mag, &gtp_of(mag)->counters[counter], detail);
}

static inline struct bytes number_as_key(const uint32_t *number)
{
	return bytes_of(number, sizeof(*number));
}

/* signal.c: messages in and out */

uint32_t gtp_next_sequence(struct mag *mag);
/* `about` is the station whose trace shows it, or all zeros. */
void gtp_send(struct mag *mag, const struct gateway *gateway, uint8_t path, struct mac about,
	      struct bytes wire);
/* Gives the response its sequence number, sends it, and keeps it for a repeat of the request. */
void gtp_respond(struct mag *mag, const struct gtp_signal *request, struct gtp_msg *response);
/* `teid` is the peer's, or 0 if the session is not known. */
void gtp_refuse(struct mag *mag, const struct gtp_signal *request, uint32_t teid, uint8_t cause,
		struct gtp_element_id offending);
/* Shows the message, and what becomes of it, in the trace of this station. */
void gtp_is_about(struct mag *mag, const struct gtp_signal *signal, struct mac mac);
/* The GTP connection that has one of our TEIDs, or NULL. */
const struct connection *connection_by_teid(const struct mag *mag, uint32_t teid, unsigned *use);
/* `magctl gateways` and `magctl probe` show the fault, which is never freed. */
void gtp_note_fault(const struct mag *mag, const struct gateway *gateway, const char *fault);

/* requests.c: when requests go out, and which one a response is for */

/* In STAGE_PREPARED. With a NULL `c` it is detached. NULL if there is no room. */
struct request *request_new(struct mag *mag, const struct gateway *gateway, enum request_kind kind,
			    const struct connection *c);
void request_free(struct mag *mag, struct request *request);
/* Its connection no longer waits for it. It may be freed. */
void request_detach(struct mag *mag, struct request *request);
/* Has it sent as a new request, with a new sequence number. A detached one may be freed. */
void request_submit(struct mag *mag, struct request *request);
void requests_fill_windows(struct mag *mag, const struct gateway *gateway);
void requests_handle_response(struct mag *mag, const struct gtp_signal *signal);
bool requests_are_deleting(const struct gateway *gateway);
void requests_free_all(struct mag *mag, struct gtp_peer *peer);

/* session.c: a session's life. Most of these are the anchor_ops of the same names. */

void session_begin(struct mag *mag, const struct connection *c, enum registration why);
void session_modify(struct mag *mag, const struct connection *c, enum modification what);
void session_maintain(struct mag *mag, const struct connection *c);
bool session_is_being_created(const struct connection *c);
bool session_has_other_imsi(const struct connection *c);
bool session_is_known_to_core(const struct connection *c);
void session_deregister(struct mag *mag, const struct connection *c);
void session_destroy(struct mag *mag, const struct connection *c);

/* The connection's Create Session Request, which is made if it has none. NULL if there is no room.
 */
struct request *session_request(struct mag *mag, const struct connection *c);
/* Creates a bound connection's session again, with the addresses that it has. */
void session_recreate(struct mag *mag, const struct connection *c, bool is_handover);
/* Its Create Session Request has gone unanswered N3 times, or has run out of time. */
void session_unanswered(struct mag *mag, const struct connection *c);
/* Notes what the PDN-GW has made. The session takes over the caller's use of the path. */
void session_establish(struct mag *mag, const struct connection *c, uint8_t path,
		       uint32_t control_teid, uint32_t tx_teid);
/* Its Create Session Request has been sent, and awaits its answer. */
bool session_creation_is_on_its_way(const struct connection *c);
/* The IMSI in the form that a session keeps. */
uint64_t imsi_as_number(const struct imsi *imsi);
/* The PDN-GW no longer has it, or is being told. */
void session_forget(struct mag *mag, const struct connection *c);
/* Its path's far end has lost it, or it names a former address of ours. */
bool session_is_stale(const struct connection *c);
/* Starts a sweep that creates the gateway's stale sessions again. */
void sessions_recreate_stale(struct mag *mag, const struct gateway *gateway);

/* claims.c: addresses that a station says it has */

/* Of a connection that has not been granted anything yet. */
enum pdn_type claimable_families(const struct connection *c);
/* Whether a Create Session Request may ask for this address, or for the prefix that holds it. */
bool session_may_name(const struct mag *mag, const struct connection *c, struct ipaddr address);
bool session_claim(struct mag *mag, const struct connection *c, const struct ipaddr *address);

/* create.c and accept.c: the Create Session Request and its response */

void create_write(struct mag *mag, const struct request *request, struct wr *w);
/* The TWAN Identifier and the time zone, which most messages about a session have. */
void create_add_place(const struct connection *c, struct gtp_msg *msg);
/* Frees the request, or submits it again. */
void create_handle_response(struct mag *mag, struct request *request,
			    const struct gtp_signal *signal);

/* delete.c: the Delete Session Request */

/* What it takes to delete a session. */
struct deletion {
	const struct gateway *gateway;
	struct mac mac;
	uint8_t path, ebi;
	uint32_t own_teid, control_teid;
};

/* With a NULL `c` nobody waits for the answer. False if there is no room. */
bool delete_begin(struct mag *mag, const struct deletion *deletion, const struct connection *c);
void delete_write(struct mag *mag, const struct request *request, struct wr *w);

/* check.c: asking whether the PDN-GW still has a session */

/* These two do nothing in a form that needs no checks. */
void check_begin(struct mag *mag, const struct connection *c);
void checks_begin_all(struct mag *mag, const struct gateway *gateway);
void check_write(const struct request *request, struct wr *w);
/* Frees the request. */
void check_handle_response(struct mag *mag, struct request *request,
			   const struct gtp_msg *response);

/* lost.c */

/* A check has shown that the PDN-GW no longer has the session of this bound connection. */
void session_found_lost(struct mag *mag, const struct connection *c);

/* forms.c: what differs between the reference points that a gateway may be told we are on */

#define NO_INSTANCE UINT8_MAX

/* The instances of a bearer's two F-TEIDs in a Create Bearer Response. */
struct instance_pair {
	uint8_t own, pgw;
};

struct form {
	enum gtp_rat rat;
	enum gtp_interface control, user; /* our ends */
	uint8_t user_instances[2];	  /* in a Create Session Request */
	struct instance_pair bearer_instances[2];
	bool has_apco; /* in place of the PCO */
	bool has_twan_identifier;
	bool may_hand_over;
	/* Open5GS takes this form. Each place that tests this says what it makes up for. */
	bool may_be_open5gs;
};

const struct form *form_of(const struct gateway *gateway);
/* The PDN-GW's end of a bearer, from a Bearer Context of this message. NULL if it is missing. */
const struct gtp_fteid *form_find_pgw_user(enum gtp_type type, const struct gtp_bearer *bearer);

/* bearers.c: a session's dedicated bearers */

/* These two give an identity that the station does not use, or 0. */
uint8_t ebi_for_default_bearer(const struct mag *mag, const struct connection *c);
/* `draft` stands for the connection's own bearers. */
uint8_t ebi_for_dedicated_bearer(const struct connection *c, const struct bearer_set *draft);
/* To change bearers: take a draft, change that, and commit it. False if there is no room. */
void bearers_draft(const struct connection *c, struct bearer_set *draft);
bool bearers_commit(struct mag *mag, const struct connection *c, const struct bearer_set *draft);
void bearers_clear(struct mag *mag, const struct connection *c);
/* NULL if it has none with this identity. 0 finds a free place. */
struct bearer *bearers_find(struct bearer_set *set, uint8_t ebi);
/* The `use` of lib/tunnel/teid.h that our TEID for it has. */
unsigned bearer_teid_use(const struct bearer_set *set, const struct bearer *bearer);
/* Carries out an operation on its template. Returns 0, or else a cause and has changed nothing. */
uint8_t bearer_apply_tft(struct bearer_set *draft, struct bearer *bearer, struct bytes operation);
bool bearers_for_datapath(const struct connection *c, struct dp_bearers *bearers);
void bearers_status(const struct mag *mag, const struct connection *c, struct gtp_status *status);
void bearers_free_all(struct gtp *gtp);

/* bearer_requests.c: the PDN-GW's Create, Update and Delete Bearer Requests */

void bearer_request_handle(struct mag *mag, const struct gtp_signal *signal);

/* paths.c: a gateway's control plane addresses, and Echo */

void path_init(const struct gateway *gateway, struct gtp_path *path);
const struct ipaddr *path_address(const struct gateway *gateway, uint8_t path);
/* These two return the path, or -1. Whoever takes one must call path_release(). */
int path_find(const struct gateway *gateway, const struct ipaddr *address);
int path_take(const struct gateway *gateway, const struct ipaddr *address);
void path_release(const struct gateway *gateway, uint8_t path);
void paths_watch(struct mag *mag, const struct gateway *gateway);
/* An Echo Request to the gateway's own address. */
void paths_probe(struct mag *mag, const struct gateway *gateway);
/* Holds its deletions back, and asks by Echo whether it has restarted. */
void path_doubt(struct mag *mag, const struct gateway *gateway, uint8_t path);
/* A response has come that matches a request. */
void path_note_life(struct mag *mag, const struct gtp_signal *signal);
/* For any message but an Echo Response. */
void path_check_recovery(struct mag *mag, const struct gtp_signal *signal);
void path_handle_echo(struct mag *mag, const struct gtp_signal *signal);

/* source.c: our own address towards a gateway */

/* Lets the route choose again if the gateway has only `newcomers`, and follows any change. */
void gtp_source_review(struct mag *mag, const struct gateway *gateway, uint32_t newcomers);
/* From now on the address stays, for as long as the host has it. */
void gtp_source_keep(struct mag *mag, const struct gateway *gateway, const struct ipaddr *address);
void gtp_source_path_changed(struct mag *mag, const struct gateway *gateway);

/* saved.c. These are the anchor_ops of the same names. */

void session_save(const struct mag *mag, const struct connection *c,
		  struct connection_record *record);
void session_restore(struct mag *mag, const struct connection *c,
		     const struct connection_record *record);
void session_deregister_saved(struct mag *mag, const struct station_record *station,
			      const struct connection_record *record);

/* words.c */

struct reason gtp_reason(enum cause cause, uint8_t gtp_cause);
