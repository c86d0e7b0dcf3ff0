/*
 * magd-mme plays an MME, its eNodeBs and their UEs towards one Serving GW. Each command takes every
 * UE through one procedure, which is called a round. Nothing is kept between runs, and any failure
 * to start ends the program.
 *
 *   commands.c    reads the commands, one at a time
 *   rounds.c      starts a procedure for UE after UE, and reports on them all
 *   procedures.c  the steps of each procedure, for one UE
 *   s11.c         GTP-C: requests and their repeats, and the answers to the Serving GW's own
 *   enodeb.c      GTP-U in this process
 *   tun.c         the first UE's interface, for enodeb.c
 *   fast_path.c   in place of those two: the interface and GTP-U in lib/tunnel
 */
#pragma once

#include <ev.h>
#include <jansson.h>

#include "lib/base/apn.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/table.h"
#include "lib/gtp/gtp.h"
#include "lib/tunnel/flow.h"

#define UES_MAX DP_FLOWS_MAX
#define DEFAULT_EBI GTP_EBI_FIRST

/* What the command line asks for. */
struct plan {
	struct ipaddr sgw;
	struct ipaddr local; /* the MME */
	struct ipaddr enb;   /* where the UEs attach */
	struct ipaddr pgw;   /* AF_UNSPEC: the Serving GW chooses */
	struct ipaddr server;
	struct apn_name apn;
	uint64_t first_imsi;
	enum pdn_type pdn_type;
	uint32_t count;
	uint32_t window;    /* how many procedures may be under way at once */
	uint32_t ambr_kbps; /* 0 for none */
	uint32_t recovery;
	const char *tun;   /* NULL if no UE has an interface */
	const char *netns; /* NULL: the interface is in our own */
	bool uses_fast_path;
};

enum ue_state { UE_DETACHED, UE_IDLE, UE_ACTIVE };

enum procedure {
	PROCEDURE_NONE,
	PROCEDURE_ATTACH,
	PROCEDURE_ATTACH_BY_HANDOVER, /* from Wi-Fi */
	PROCEDURE_RELEASE,
	PROCEDURE_SERVICE_REQUEST,
	PROCEDURE_HANDOVER, /* to another eNodeB */
	PROCEDURE_DETACH,
	PROCEDURE_CYCLE,  /* a release, and then a service request */
	PROCEDURE_PAGING, /* the same, but that downlink must cause the second */
};

struct ue {
	enum ue_state state;
	enum procedure procedure;
	uint8_t step;
	bool is_in_round; /* otherwise paging or its own uplink has started the procedure */
	bool is_paged;
	bool has_ping_reply;
	uint64_t began_us;

	/* Our TEIDs are made from these, so that one is not taken for the one before it. */
	uint8_t session_generation, tunnel_generation;
	struct ipaddr enb;

	/* What the Serving GW has given. */
	uint32_t control_teid, uplink_teid;
	struct ipaddr user_plane;
	struct gtp_paa paa;

	/* The request that awaits its answer. */
	enum gtp_type request; /* 0 for none */
	uint32_t sequence;
	uint8_t repeats;
	struct table_node by_sequence;
	ev_timer timer; /* for that, or for what else the step awaits */
};

#define MME_COUNTERS(X)      \
	X(requests_repeated) \
	X(echoes)            \
	X(notifications)     \
	X(bearers_deleted)   \
	X(up_packets)        \
	X(down_packets)      \
	X(end_markers)       \
	X(error_indications) \
	X(drop_bad_gtp)      \
	X(drop_bad_gtpu)     \
	X(drop_unknown_teid)

#define AS_MME_COUNTER(name) MME_##name,
enum mme_counter { MME_COUNTERS(AS_MME_COUNTER) MME_COUNTER_COUNT };

struct mme {
	struct ev_loop *loop;
	struct plan plan;
	struct ue *ues; /* plan.count of them */
	struct teid_cipher cipher;
	uint64_t teid_secret;
	uint64_t counters[MME_COUNTER_COUNT];
	bool has_failed; /* some command has */
};

extern struct mme mme;

/* main.c */

/* Prints the text, and exits with 1. */
_Noreturn void die(const char *format, ...) PRINTF(1, 2);
/* Prints it on one line, and takes the reference. */
void print_json(json_t *object);

static inline uint64_t now_us(void)
{
	return clock_us(CLOCK_MONOTONIC);
}

/* commands.c */

/* With no words, the commands are read from standard input. The loop ends after the last. */
void commands_start(char **words, int count);

/* rounds.c */

struct round {
	const char *name;
	enum procedure procedure;
	uint32_t seconds;  /* for which it goes round and round; 0: once for each UE */
	uint32_t rate;	   /* of procedures a second; 0: as fast as they end */
	struct ipaddr enb; /* to hand over to */
};

void round_begin(const struct round *round);
/* Starts what may be started now. False once there is no round, and the last has been reported. */
bool round_advance(void);
/* `failure` is NULL, or a few words that are copied. */
void round_note_end(const struct ue *ue, const char *failure);

/* procedures.c */

static inline uint32_t ue_index(const struct ue *ue)
{
	return (uint32_t)(ue - mme.ues);
}

/* What our TEID for S11 is made from, and our TEID for S1-U. */
uint32_t ue_session_key(const struct ue *ue);
uint32_t ue_tunnel_key(const struct ue *ue);
uint32_t teid_of_key(uint32_t key);
/* Both give NULL if no UE has the TEID. For a tunnel, the one that it has replaced counts too. */
struct ue *ue_by_session_teid(uint32_t teid);
struct ue *ue_by_tunnel_teid(uint32_t teid);

struct imsi_text {
	char s[IMSI_MAX + 1];
};
struct imsi_text ue_imsi(const struct ue *ue);
/* Adds its IMSI, state, addresses and uplink TEID to the object. */
void ue_describe(const struct ue *ue, json_t *object);

/* The UE must have no procedure. This one may have ended by the time that the call returns. */
void procedure_start(struct ue *ue, enum procedure procedure);
void procedure_fail(struct ue *ue, const char *why);
/* Takes a well-formed answer to the UE's request. */
void procedure_take_response(struct ue *ue, const struct gtp_msg *response);
void ue_page(struct ue *ue);
void ue_take_ping_reply(struct ue *ue);
void ue_lose_bearer(struct ue *ue, uint8_t cause);

/* s11.c */

void s11_open(void);
void s11_close(void);
/* It is filled in from the UE, and repeated until it is answered or the procedure fails. */
void s11_request(struct ue *ue, enum gtp_type type);

/* enodeb.c */

void enodeb_open(void);
void enodeb_close(void);
void enodeb_send(const struct ue *ue, struct bytes ip);
/* To the server. The reply goes to ue_take_ping_reply(). */
void enodeb_ping(const struct ue *ue);
/* Sends small packets from the UEs to the server, and reports. The loop waits meanwhile. */
void enodeb_blast(uint32_t seconds);

/* tun.c */

void tun_open(void);
void tun_close(void);
/* Call this when the first UE's state or procedure has changed. */
void tun_follow_ue(void);
/* Gives the interface the addresses of the first UE, which has just attached. */
void tun_configure(bool is_handover);
void tun_deliver(struct bytes ip);

/* fast_path.c */

void fast_path_open(void);
void fast_path_close(void);
/* Call this when the first UE's tunnel has changed. Returns NULL, or why it cannot be used. */
const char *fast_path_follow_ue(void);
