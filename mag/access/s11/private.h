/* The Serving GW's own structs, and what its files offer each other. */
#pragma once

#include "lib/gtp/answers.h"
#include "lib/gtp/gtp.h"
#include "lib/pco/pco.h"
#include "mag/access/link/link.h"
#include "mag/access/s11/counters.h"
#include "mag/access/s11/s11.h"

#define S11_REQUESTS_MAX 65536 /* that await their answer. Any more are sent only once. */

/* The instances of the F-TEIDs in a Bearer Context on S11 (TS 29.274 7.2.1, 7.2.2, 7.2.7). */
#define FTEID_OF_S1U 0
#define FTEID_OF_PGW 2

struct mme {
	struct signal_path path; /* The slot is free while `remote` is AF_UNSPEC. */
	uint32_t ues, active_ues;
	struct timer echo_timer;
	uint64_t heard_ms;
	uint32_t restarts;
	uint16_t paging_delay_ms; /* as it has last asked */
	bool is_down;
	bool awaits_echo;
	bool knows_recovery;
	uint8_t recovery;      /* its restart counter */
	uint64_t confirmed_ms; /* when it last said so */
	uint64_t unsure_ms;    /* Its latest restart came at some time after this. */
};

enum __attribute__((packed)) paging_state {
	PAGING_OFF,
	PAGING_DUE,	  /* packets are held, and the MME is told when the timer runs out */
	PAGING_DISPUTED,  /* the same, but the MME has said that the UE is not idle */
	PAGING_UNDER_WAY, /* The MME has been told. The packets go when the timer runs out. */
};

struct paging {
	struct timer timer;
	struct s11_request *request; /* NULL unless a notification awaits its answer */
	uint64_t until_ms;	     /* when the timer runs out */
	uint64_t not_before_ms;
	enum paging_state state;
	uint8_t priority;  /* of the bearer that the notification was for */
	bool reports_loss; /* The notification says that we have lost the UE's eNodeB. */
	uint8_t ebi;	   /* of the bearer that it is for */
};

/* What TS 23.401 5.7.3 calls the UE's context. It is open while the UE has a live connection. */
struct ue {
	struct table_node by_teid;
	const struct station *station; /* NULL while it is closed */
	struct mme *mme;
	uint32_t rx_teid, tx_teid;
	uint8_t active_bearers; /* those that have an eNodeB */
	/* These have a bit for each EBI. */
	uint16_t deleting; /* Its connection has ended, and the MME is yet to confirm that. */
	uint16_t put_off;  /* Of those, the ones that the MME could not deal with for now. */
	/* The restart counter of the MME that has given it to us. */
	bool knows_recovery;
	uint8_t recovery;
	uint64_t assumed_ms; /* when it joined, if it is only the counter last heard; else 0 */
	struct paging paging;
};

/* A Create Session Request that is being worked on. */
struct creation {
	struct signal_path from;
	bool is_answered; /* before its PBU, as in the preparation of an S1 handover */
	struct attach_details details;
	/* From the PBA */
	uint8_t pdn_type_cause;
	uint32_t backoff_s;
	size_t pco_len;
	uint8_t pco[PCO_MAX];

	size_t len;
	uint8_t wire[];
};

/* The default bearer of a live connection. PMIP has no others. */
struct bearer {
	struct table_node by_enb;
	struct dp_enb enb;
	struct dp_rate ambr;
	struct creation *creation; /* NULL once the connection is bound */
	struct timer timer;	   /* for the end of the creation */
	uint8_t ebi, qci, priority;
	bool may_preempt, may_be_preempted;
	bool awaits_first_enb; /* The UE is attaching, so it need not be paged. */
};

struct s11 {
	uint64_t *counters;
	struct rng rng;
	/* These two lie outside the session layer's structs, so a WLAN gateway pays nothing. */
	struct ue *ues;		/* by the station's slot */
	struct bearer *bearers; /* by the connection's slot */
	uint32_t ue_slots, bearer_slots;
	struct table by_teid, by_enb;

	struct gtp_answers *answers;
	struct slab requests;
	struct table by_sequence;
	uint32_t sequence;

	struct mme mmes[MMES_MAX];
	size_t mmes_used; /* none from this slot on has been */
};

static inline struct s11 *s11_of(const struct mag *mag)
{
	return mag->access_plugins[ACCESS_S11].state;
}

static inline struct ue *ue_of(const struct mag *mag, const struct station *station)
{
	return &s11_of(mag)->ues[mag_station_slot(mag, station)];
}

static inline struct bearer *bearer_of(const struct mag *mag, const struct connection *c)
{
	return &s11_of(mag)->bearers[dp_key_slot(c->key)];
}

static inline const struct connection *connection_of_bearer(const struct mag *mag,
							    const struct bearer *bearer)
{
	return mag_connection_at(mag, (uint32_t)(bearer - s11_of(mag)->bearers));
}

static inline uint16_t ebi_bit(uint8_t ebi)
{
	return (uint16_t)(1U << ebi);
}

/* Its MME has restarted since, so it is about to be ended. */
static inline bool ue_is_forgotten(const struct ue *ue)
{
	return ue->knows_recovery && ue->mme->knows_recovery && ue->recovery != ue->mme->recovery;
}

static inline bool bearer_has_enb(const struct bearer *bearer)
{
	return bearer->enb.address.family != AF_UNSPEC;
}

static inline void s11_count(const struct mag *mag, enum s11_counter counter)
{
	s11_of(mag)->counters[counter]++;
}

/* As mag_count_drop(). */
static inline void s11_drop(struct mag *mag, enum s11_counter counter, const char *detail)
{
	mag_count_drop(mag, &s11_of(mag)->counters[counter], detail);
}

/* A message from an MME. */
struct s11_signal {
	const struct access *access;
	const struct signal_path *from;
	struct mac about; /* the UE in whose trace its answer is shown; zeros for none */
	uint32_t reply_teid;
	struct gtp_parsed parsed;
	struct gtp_msg msg;
};

/* Why a request is refused. Without a cause, it is not. */
struct refusal {
	uint8_t cause;
	struct gtp_element_id element;
};

/* signal.c: GTP-C in and out */

/* NULL if no access has S11 on this address. */
const struct access *access_listening_at(const struct mag *mag, const struct ipaddr *local);
bool access_hears_mme(const struct access_conf *conf, const struct ipaddr *address);
/* Shows the message in the trace of the UE that it has turned out to be about. */
void signal_concerns(struct mag *mag, struct s11_signal *signal, struct mac ue);
void s11_send(struct mag *mag, const struct signal_path *to, struct mac about, struct bytes wire);
/* Starts the response to a request, with this cause. */
void response_begin(const struct s11_signal *request, uint8_t cause, struct gtp_msg *response);
/* Sends it, and keeps it for a repeat of the request. */
void response_send(struct mag *mag, const struct s11_signal *request,
		   const struct gtp_msg *response);
/* These two send a response that has only a Cause. */
void respond_with(struct mag *mag, const struct s11_signal *request, uint8_t cause);
void refuse_request(struct mag *mag, const struct s11_signal *request, struct refusal refusal);
void add_recovery(const struct mag *mag, struct gtp_msg *msg);

/* requests.c: what we ask of MMEs */

/* What a request is about: an MME, or a UE and perhaps one of its bearers. */
struct request_subject {
	struct mme *mme;
	struct mac ue;		   /* which names it from one context to the next */
	uint32_t rx_teid, tx_teid; /* of its context */
	uint8_t ebi;
};

/* `answer` is NULL if none came, or none that can be used. */
typedef void request_done_fn(struct mag *mag, struct request_subject subject,
			     const struct gtp_msg *answer);

struct request_terms {
	const struct signal_path *to;
	request_done_fn *done;
	/* NULL, or whether a repeat would now do harm. */
	bool (*is_outdated)(const struct mag *mag, struct request_subject subject);
	struct request_subject subject;
};

int s11_requests_init(struct s11 *s11);
void s11_requests_fini(struct s11 *s11);
/* Repeats it until it is answered. On NULL there was no room for that, and it was sent once. */
struct s11_request *s11_request_send(struct mag *mag, const struct request_terms *terms,
				     struct gtp_msg *msg);
/* Its `done` is not called. */
void s11_request_cancel(struct mag *mag, struct s11_request *request);
/* The same, but its answer is still expected for a while. */
void s11_request_abandon(struct s11_request *request);
void s11_request_handle_answer(struct mag *mag, struct s11_signal *signal);

/* mmes.c */

/* Finds or makes its entry. NULL if MMES_MAX others have UEs. */
struct mme *mme_obtain(struct mag *mag, const struct ipaddr *local, const struct ipaddr *address);
/* Starts the Echo Requests, unless they run already. */
void mme_watch(struct mag *mag, struct mme *mme);
/* Takes note of any message from an MME, and of the restart counter in it. */
void mme_note_message(struct mag *mag, const struct s11_signal *signal);
/* The MME that the request's Sender F-TEID names. On NULL, `refusal` says why. */
struct mme *mme_of_sender(struct mag *mag, const struct s11_signal *request,
			  struct refusal *refusal);
bool mme_next(const struct mag *mag, size_t *cursor, struct mme_status *status);

/* contexts.c: UEs and their bearers */

int contexts_init(struct s11 *s11, struct mag *mag);
void contexts_fini(struct s11 *s11);
/* NULL if no UE has this TEID of ours. */
struct ue *ue_find(const struct mag *mag, uint32_t rx_teid);
uint32_t ue_draw_teid(struct mag *mag);
struct ue *ue_open(struct mag *mag, const struct station *station, uint32_t rx_teid);
/* It has no live connection. Does nothing if it is closed. */
void ue_close(struct mag *mag, struct ue *ue);
void ue_join_mme(struct mag *mag, struct ue *ue, struct mme *mme, uint32_t tx_teid);
/* The same for the MME that has sent this request. */
void ue_follow_sender(struct mag *mag, struct ue *ue, struct mme *mme,
		      const struct gtp_msg *request);
/* The live connection that has this bearer, or NULL. */
const struct connection *ue_connection(const struct mag *mag, const struct ue *ue, uint8_t ebi);
void ue_end_connections(struct mag *mag, const struct ue *ue, struct reason reason);
/* The connection whose bearer has this tunnel, or NULL. */
const struct connection *bearer_find(const struct mag *mag, const struct dp_enb *enb);
/* Only notes it. The flow follows with the next MOVED. An `enb` of all zeros stands for none. */
void bearer_note_enb(struct mag *mag, const struct connection *c, const struct dp_enb *enb);
/* Leaves it all zeros, and sends nothing. */
void bearer_clear(struct mag *mag, const struct connection *c);

/* create.c: the Create Session Request */

/* The request has no TEID of ours if `ue` is NULL. */
void create_handle(struct mag *mag, struct s11_signal *request, struct ue *ue);
/* Registers a connection that has been waiting since its handover was prepared. */
void create_complete_handover(struct mag *mag, const struct connection *c);
/* Whether the UE comes from another Serving GW. */
bool request_is_relocation(const struct gtp_msg *request);
const struct gtp_bearer *request_default_bearer(const struct gtp_msg *request);
enum pdn_type request_pdn_type(const struct gtp_msg *request);
/* The UE's PCO, in whichever element it has come. */
struct bytes request_pco(const struct gtp_msg *request);

/* displace.c */

/* Ends what stands in the way of the request. Returns the context for its connection. */
struct ue *displace_for(struct mag *mag, const struct s11_signal *request,
			const struct station *station, const struct mme *mme,
			const struct apn *apn);

/* created.c: its response */

/* Fills in `request` from the copy that the connection's creation has. */
void creation_recall(const struct mag *mag, const struct connection *c, struct s11_signal *request);
void creation_take_outcome(struct mag *mag, const struct connection *c,
			   const struct attach_outcome *outcome);
/* For a connection that has just been bound: why the UE cannot use its grant, if so. */
struct reason creation_objection(const struct connection *c);
/* These two do nothing if the request has been answered. */
void creation_accept(struct mag *mag, const struct connection *c);
void creation_reject(struct mag *mag, const struct connection *c, struct reason reason);
void creation_forget(struct mag *mag, struct bearer *bearer);
/* The cause with which an attach is refused for this reason. */
uint8_t cause_of_refusal(const struct reason *reason);

/* modify.c: the bearers' eNodeBs */

/* Takes the eNodeB's F-TEID from a Bearer Context. Without one, `enb` is all zeros. */
struct refusal read_enb(const struct access_conf *conf, const struct gtp_bearer *context,
			struct dp_enb *enb);
/* Our end of the connection's bearer. */
struct gtp_fteid s1u_fteid_of(const struct mag *mag, const struct connection *c);
struct gtp_bearer *add_bearer_outcome(struct gtp_msg *response, uint8_t ebi, uint8_t cause);
/* Notes the bearer's new eNodeB. Any other bearer that names this tunnel has lost it. */
void bearer_take_tunnel(struct mag *mag, const struct connection *c, const struct dp_enb *enb);
/* Makes the UE idle and tells its MME, if the configuration rules the bearer's eNodeB out. */
void bearer_review_enb(struct mag *mag, const struct connection *c);
void modify_handle(struct mag *mag, struct s11_signal *request, struct ue *ue);
void release_handle(struct mag *mag, const struct s11_signal *request, struct ue *ue);

/* delete.c: the end of a connection */

void delete_handle(struct mag *mag, const struct s11_signal *request, const struct ue *ue);
/* Ends the connection and sends no PBU, because its binding is, or will be, someone else's. */
void delete_leaving_binding(struct mag *mag, const struct connection *c, struct reason reason);
/* Asks again for the deletions that the MME has put off until the end of a handover. */
void delete_again(struct mag *mag, struct ue *ue);
/* Tells the MME and the eNodeB, as far as they do not know. */
void delete_announce(struct mag *mag, const struct connection *c, struct reason reason);

/* paging.c */

/* As `downlink_waits` of struct bearer_ops. */
void paging_note_downlink(struct mag *mag, const struct connection *c);
/* Ends the paging, and leaves what is held. */
void paging_stop(struct mag *mag, struct ue *ue);
/* The UE has other eNodeBs or fewer connections. Stops the paging if nothing is held any more. */
void paging_review(struct mag *mag, struct ue *ue);
/* What the MME has been told no longer counts, so it is told again if anything is held. */
void paging_restart(struct mag *mag, struct ue *ue);
/* Has the MME set the UE's bearers up afresh, whether or not anything is held. */
void paging_report_loss(struct mag *mag, const struct connection *c);
/* The MME says that the UE has not answered. */
void paging_handle_failure(struct mag *mag, struct ue *ue);

/* packets.c: a bearer as the UE's link */

extern const struct medium bearer_medium;

/* saved.c: the access_ops of the same names */

void s11_save_station(const struct mag *mag, const struct station *station,
		      struct station_record *record);
bool s11_restore_station(struct mag *mag, const struct station *station,
			 const struct station_record *record);
void s11_save(const struct mag *mag, const struct connection *c, struct connection_record *record);
void s11_restore(struct mag *mag, const struct connection *c,
		 const struct connection_record *record);
