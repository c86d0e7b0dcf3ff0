/*
 * The models of an LTE network around two Serving GWs, and what their files offer each other. They
 * follow TS 23.401 and 23.402. The clock, the dice and the report are those of the WLAN's models.
 */
#pragma once

#include "tests/simulation/simulation.h"

#define PHONES 12
#define REQUESTS_KEPT 512
#define SERVED_KEPT 256
#define S11_MESSAGE_MAX 384

/* The gateways' settings, which the checks rely on. */
#define T3_MS (3 * SECOND)
#define N3 3
#define ANSWER_WITHIN_MS (8 * SECOND)

/* A phone's connection to each has the EBI GTP_EBI_FIRST plus this. */
enum lte_apn { APN_INTERNET, APN_IMS, APN_LOCAL, LTE_APNS };

struct lte_site {
	bool relays_dhcp, wlan_defers_ipv4;
	unsigned downlink_packets;
	bool ims_lacks_ipv4;
	/* These change with a reload. */
	struct dp_rate rates[LTE_APNS];
	bool allows_ims;
	bool has_other_resolver;
};

struct mme_model {
	uint8_t recovery;
	bool has_told_recovery[WORLD_MAGS];
	/* Habits in a relocation. */
	bool asks_for_all_at_once; /* each Create Session Request has the TEID 0 */
	bool names_no_addresses;   /* its PAA has zeros, unless it prepares an S1 handover */
	bool deletes_one_by_one;
	bool keeps_its_teid;
};

/* A UE's context, as one MME has it with one gateway. */
struct ue_context {
	bool is_open;
	unsigned mme, mag;
	uint32_t mme_teid;
	uint32_t sgw_teid; /* 0 until the gateway has named it */
};

enum lease_state { LEASE_OFF, LEASE_SELECTING, LEASE_REQUESTING, LEASE_BOUND };

/* A DHCPv4 client. */
struct lease_model {
	enum lease_state state;
	uint32_t xid;
	ip4_t address, server;
	unsigned tries;
	uint64_t send_ms;
};

enum pdn_state { PDN_ABSENT, PDN_CREATING, PDN_UP };

/* A PDN connection, as the phone, its eNodeB and its MME have it. */
struct pdn_model {
	enum pdn_state state;
	enum lte_apn apn;
	enum pdn_type asked;
	bool by_dhcp;
	struct gtp_ambr ambr;
	struct gtp_paa paa;
	struct gtp_fteid pgw;
	bool key_may_be_stale; /* Nothing tells an MME that the PDN-GW has given another. */
	uint32_t s1u_teid;
	uint32_t target_s1u_teid; /* in a relocation */
	struct dp_enb tunnel;	  /* all zeros if it has none */
	struct dp_enb former_tunnel;
	uint64_t former_until_ms; /* The old eNodeB passes packets on until then. */
	unsigned end_markers;	  /* in the former tunnel */
	struct lease_model lease;
	uint64_t deletion_due_ms; /* 0 unless the MME must hear of its end */
};

/* The latest Downlink Data Notification about a phone. */
struct paging_watch {
	unsigned mag;
	uint32_t teid, sequence;
	uint64_t sent_ms;
	uint8_t priority;
	bool is_acknowledged;
	bool may_be_repeated;
	bool still_holds; /* Nothing has happened since that calls for another. */
	uint64_t due_ms;  /* 0 unless one must come */
};

enum relocation { RELOCATION_X2, RELOCATION_S1, RELOCATION_IDLE };

struct phone;
typedef void phone_step_fn(struct simulation *s, struct phone *p);

struct phone {
	unsigned index;
	struct imsi imsi;
	struct nai_text nai;
	struct ue_context context;
	struct ue_context target; /* open during a relocation */
	struct ue_context former; /* An MME keeps the one that the UE has left for a while. */
	uint64_t former_until_ms;
	enum relocation relocation;
	struct pdn_model pdns[LTE_APNS];
	unsigned enb;
	bool is_connected;
	bool has_lost_tunnels;	  /* as the gateway has reported */
	uint64_t answers_page_ms; /* 0 unless it is being paged, and hears that */

	/* An MME runs one procedure at a time for a UE. */
	bool is_busy;
	uint32_t procedure; /* rises when one is given up, which voids its requests and timers */
	unsigned open_requests;
	phone_step_fn *next_step;
	uint64_t began_ms, finished_ms;

	bool is_on_wlan; /* with its connection to the internet */
	bool is_leaving_for_wlan;
	unsigned wlan_mag;
	struct lease_model wlan_lease;
	ip4_t carried_ipv4; /* what it must have again on the other access, or 0 */

	uint64_t excused_until_ms; /* Its connections may end, but the MME must hear of it. */
	bool is_in_doubt;	   /* The nodes may disagree about it until the spell is over. */
	struct paging_watch paging;
};

struct mme_request;
/* `answer` is NULL if none came. */
typedef void answer_fn(struct simulation *s, const struct mme_request *request,
		       const struct gtp_msg *answer);

/* What one gateway process has done about a request. */
struct answer_watch {
	uint32_t start;	   /* of the gateway */
	uint64_t asked_ms; /* 0 unless it owes an answer */
	size_t len;
	uint8_t first_answer[S11_MESSAGE_MAX];
};

struct mme_request {
	uint32_t sequence;
	enum gtp_type type;
	unsigned mme, mag;
	struct phone *phone; /* may be NULL */
	struct pdn_model *pdn;
	answer_fn *done; /* NULL if no procedure waits for it */
	uint32_t procedure;
	bool is_open;
	unsigned sends;
	size_t len;
	uint8_t wire[S11_MESSAGE_MAX];
	struct answer_watch watch;
};

/* A gateway's request, and the cause that a repeat of it gets. */
struct served_request {
	unsigned mag;
	uint32_t sequence;
	uint8_t cause;
};

/* Of one gateway process. */
struct downlink_ledger {
	uint64_t taken;	    /* from the core, and its own for UEs */
	uint64_t delivered; /* of those */
	uint32_t latest_serials[WORLD_FLOWS];
	uint32_t notifications[SERVED_KEPT]; /* their sequence numbers */
	size_t notification_count;
};

struct lte {
	struct lte_site site;
	struct mme_model mmes[WORLD_MMES];
	struct phone phones[PHONES];
	struct mme_request requests[REQUESTS_KEPT]; /* by sequence number */
	struct served_request served[SERVED_KEPT];
	size_t served_count;
	uint32_t sequence, mme_teid, packet_serial;
	uint32_t enb_teids[WORLD_ENBS];
	struct downlink_ledger ledgers[WORLD_MAGS];
	bool is_troubled; /* Messages are lost, or machines crash. Every phone is in doubt. */
	bool is_quiet;	  /* Nobody acts, and every phone hears its paging. */
};

/* NOLINTBEGIN(bugprone-macro-parentheses): the first argument is a name to declare */
#define PHONES_FOREACH(p, s) \
	for (struct phone *p = (s)->lte->phones; p < (s)->lte->phones + PHONES; p++)
#define PDNS_FOREACH(pdn, p) \
	for (struct pdn_model *pdn = (p)->pdns; pdn < (p)->pdns + LTE_APNS; pdn++)
/* NOLINTEND(bugprone-macro-parentheses) */

static inline uint8_t ebi_of(enum lte_apn apn)
{
	return (uint8_t)(GTP_EBI_FIRST + apn);
}

/* site.c */
void lte_site_choose(struct simulation *s);
void lte_site_change_rate(struct simulation *s);
struct yaml lte_mag_yaml(const struct simulation *s);
struct yaml lte_lma_yaml(const struct simulation *s);
const char *lte_apn_name(enum lte_apn apn);
struct mac phone_mac(const struct phone *p);
/* NULL if no phone has this name. */
struct phone *phone_named(struct simulation *s, const char *nai);

/* requests.c: what MMEs ask */
struct ask {
	struct phone *phone;
	const struct ue_context *context;
	struct pdn_model *pdn;
	answer_fn *done;
	uint64_t delay_ms;
};

/* Fills in the header, and repeats the request until it is answered. */
void mme_ask(struct simulation *s, struct ask ask, struct gtp_msg *msg);
/* Sends it once, as it is. */
void mme_send(struct simulation *s, unsigned mme, unsigned mag, const struct gtp_msg *msg);
void mme_take_answer(struct simulation *s, const struct s11_datagram *answer);
/* NULL if no request that is still remembered has the message's sequence number. */
struct mme_request *mme_request_of(struct simulation *s, const struct s11_datagram *datagram);

/* mme.c: what MMEs are asked */
void mme_receive(struct simulation *s, const struct s11_datagram *datagram);
void mme_restart(struct simulation *s, unsigned mme);
void mmes_send_echoes(struct simulation *s);
/* The phone whose present or coming context a gateway's message names, or NULL. */
struct phone *mme_addressee(struct simulation *s, const struct s11_datagram *datagram);

/* procedures.c. A procedure may begin only while the phone is not busy. */
void procedure_begin(struct simulation *s, struct phone *p, const char *what);
void procedure_continue_after(struct simulation *s, struct phone *p, uint64_t ms,
			      phone_step_fn *step);
void procedure_finish(struct simulation *s, struct phone *p);
/* The MME detaches the phone, and tells the gateways as far as it can. */
void procedure_give_up(struct simulation *s, struct phone *p, const char *why);
/* Gives up unless the answer accepts. */
bool procedure_may_go_on(struct simulation *s, const struct mme_request *request,
			 const struct gtp_msg *answer);
/* The MME and the eNodeB forget the phone, and tell nobody. */
void phone_forget(struct simulation *s, struct phone *p);
void pdn_forget(struct pdn_model *pdn);
unsigned pdn_count(const struct phone *p);
struct ue_context context_new(struct simulation *s, unsigned mme, unsigned mag);
void put_create_request(struct phone *p, const struct ue_context *context,
			const struct pdn_model *pdn, struct gtp_msg *msg);
/* It names each bearer's tunnel, if it has one. */
void put_modify_request(struct phone *p, struct gtp_msg *msg);
void put_sender(const struct ue_context *context, struct gtp_msg *msg);
/* Without a `pdn`, the request is about all of them. */
void ask_to_delete(struct simulation *s, struct ask ask, uint16_t indication);
/* Finishes the procedure. */
void on_modified(struct simulation *s, const struct mme_request *request,
		 const struct gtp_msg *answer);
/* Attaches the phone, if it has no context. */
void procedure_connect(struct simulation *s, struct phone *p, enum lte_apn apn);
void procedure_disconnect(struct simulation *s, struct phone *p, enum lte_apn apn);
void procedure_detach(struct simulation *s, struct phone *p);
void procedure_attach_anew(struct simulation *s, struct phone *p);
void procedure_go_idle(struct simulation *s, struct phone *p);
void procedure_wake(struct simulation *s, struct phone *p);
void procedure_lose_tunnels(struct simulation *s, struct phone *p);

/* handovers.c */
void procedure_change_enb(struct simulation *s, struct phone *p);
void procedure_change_mme(struct simulation *s, struct phone *p);
void procedure_relocate(struct simulation *s, struct phone *p);
void procedure_move_to_wlan(struct simulation *s, struct phone *p);

/* enodeb.c */
void enb_open_tunnel(struct simulation *s, const struct phone *p, struct pdn_model *pdn);
/* At any eNodeB. Tunnels that it has become former ones. */
void enb_connect(struct simulation *s, struct phone *p);
void enb_release(struct phone *p);
/* Sends an Error Indication, and returns NULL, if the eNodeB has no such tunnel. */
struct pdn_model *enb_receive(struct simulation *s, unsigned mag, const struct dp_enb *tunnel,
			      struct phone **owner);
void enb_receive_end_marker(struct simulation *s, const struct dp_enb *tunnel);
/* Without bytes, it stands for data. */
void enb_send(struct simulation *s, struct phone *p, const struct pdn_model *pdn, struct bytes ip);

/* phone.c: its IP stack */
void lease_start(struct simulation *s, struct lease_model *lease);
void phone_tick(struct simulation *s, struct phone *p);
void phone_tick_after(struct simulation *s, struct phone *p, uint64_t ms);
void phone_receive_on_bearer(struct simulation *s, struct phone *p, struct pdn_model *pdn,
			     const struct packet *packet);
void phone_receive_frame(struct simulation *s, unsigned mag, const struct packet *frame);
/* The address that it uses on a connection, or 0. */
ip4_t pdn_ipv4(const struct pdn_model *pdn);

/* actions.c */
void lte_act(struct simulation *s);
void lte_start_gateway(struct simulation *s, unsigned mag, bool keep);

/* check_answers.c */
void check_note_request(struct simulation *s, const struct s11_datagram *datagram);
void check_answer(struct simulation *s, const struct s11_datagram *answer);
void check_all_are_answered(struct simulation *s);

/* check_downlink.c */
/* Hosts in the PDNs send so many packets to each connection of a phone, or with NULL of all. */
void send_downlink(struct simulation *s, const struct phone *p, unsigned count);
void check_downlink(struct simulation *s, unsigned mag, const struct dp_flow *flow,
		    enum downlink_way way, struct bytes ip);
void check_ledgers(struct simulation *s);

/* check_paging.c */
void paging_note_held(struct simulation *s, unsigned mag, struct phone *p,
		      const struct pdn_model *pdn);
/* A gateway is about to get this. */
void paging_note_message(struct simulation *s, const struct s11_datagram *datagram);
void check_notification(struct simulation *s, const struct s11_datagram *notification);
void check_all_are_paged(struct simulation *s);

/* check_agreement.c */
bool phone_is_excused(const struct simulation *s, const struct phone *p);
/* Fails the run, unless the phone is excused. */
void check_is_excused(struct simulation *s, const struct phone *p, const char *fault,
		      const char *detail);
/* Of each phone that is at rest and not excused. */
void check_phones(struct simulation *s);
/* When all is quiet: of every phone, and that the gateways and the PDN-GW have nothing else. */
void check_all_agree(struct simulation *s);
void check_nothing_of_lte_is_left(struct simulation *s);
