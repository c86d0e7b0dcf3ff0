/* What the files of the GTP procedures offer each other. */
#pragma once

#include "lma-stub/core/state.h"

/*
 * What differs between S2a, S2b and S5: the interface types of our F-TEIDs, and the instance that
 * a user-plane F-TEID has in each message's Bearer Context (TS 29.274 7.2.1 to 7.2.4).
 */
struct gtp_terms {
	enum gtp_interface control, user;
	uint8_t theirs_in_session_request, ours_in_session_response;
	uint8_t ours_in_bearer_request, theirs_in_bearer_response;
	bool names_router; /* The Create Session Response has IPv4 Configuration Parameters. */
};

/* A request being handled. */
struct gtp_request {
	struct received received;
	struct gtp_msg msg;
	struct subject subject;
	struct binding *session; /* The live one that its TEID names, or NULL. */
};

struct gtp_refusal {
	uint8_t cause; /* 0 means that the request is not refused. */
	struct gtp_element_id offending;
	uint32_t backoff_s;
};

/* The use of our TEID for a bearer or for the control plane is as in lib/tunnel/teid.h. */
static inline struct gtp_fteid our_fteid(const struct lma *lma, const struct binding *b,
					 unsigned use)
{
	uint32_t teid = teid_make(&lma->gtp.cipher, b->rx_key, use);

	if (use == TEID_CONTROL)
		return gtp_fteid_of(b->gtp.terms->control, teid, &b->peer->path.local);
	return gtp_fteid_of(b->gtp.terms->user, teid, &b->gtp.user_peer->path.local);
}

/* sessions.c. These may free the binding. */

void handle_create_session(struct lma *lma, const struct gtp_request *request, bool has_waited);
void handle_delete_session(struct lma *lma, const struct gtp_request *request);

/* responses.c */

/* Keeps the response for a repeat of the request, and sends it. */
void respond(struct lma *lma, const struct gtp_request *request, struct gtp_msg *response);
void respond_with_refusal(struct lma *lma, const struct gtp_request *request,
			  struct gtp_refusal refusal);
/* Returns false unless the request is a repeat, which has now had its response again. */
bool respond_again(struct lma *lma, const struct gtp_request *request);

/* pending.c */

/* What a request of ours is about. It is all zeros for an Echo Request. */
struct concern {
	/* A dedicated bearer. The key finds nothing once its session has ended. */
	uint32_t rx_key;
	unsigned use;
	/* Or else a session that has ended, by the TWAG's end of its default bearer. */
	uint16_t user_peer;
	uint32_t far_teid;
};

size_t pending_entry_size(void);
/* Whether another request could be repeated, and its response be recognised. */
bool pending_has_room(const struct lma *lma);
/* Sends it once. */
void send_message(struct lma *lma, const struct signal_path *path, const struct gtp_msg *msg);
/* Numbers and repeats it. bearer_take_outcome() hears of one about a dedicated bearer. */
void pending_send_request(struct lma *lma, const struct peer *peer, struct gtp_msg *request,
			  struct concern about);
void pending_send_later(struct lma *lma, const struct signal_path *path, struct bytes wire,
			uint32_t delay_ms);
/* Returns false if nothing waits for it. One that is not well formed counts as a refusal. */
bool pending_take_response(struct lma *lma, const struct peer *peer, const struct gtp_msg *response,
			   bool is_well_formed);

/* bearers.c */

void far_end_set(struct lma *lma, struct far_end *end, struct binding *b, uint32_t teid);
/* NULL if no bearer ends there. */
struct far_end *far_end_find(const struct lma *lma, uint16_t peer, uint32_t teid);
/* `response` is NULL if none came that can be used. This may free the binding. */
void bearer_take_outcome(struct lma *lma, struct concern about, const struct gtp_msg *response);

/* echo.c */

void echo_respond(struct lma *lma, const struct gtp_request *request);
/* Ends the sessions of a TWAG that has restarted. False if the message is from before that. */
bool echo_note_recovery(struct lma *lma, const struct ipaddr *twag, uint8_t recovery);
