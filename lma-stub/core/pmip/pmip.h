/* What the files of the PMIP procedures offer each other. */
#pragma once

#include "lma-stub/core/state.h"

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

/* A lifetime travels in units of 4 seconds (RFC 6275 6.1.8). */
#define LIFETIME_UNIT_S 4

static inline uint32_t granted_lifetime_s(const struct lma *lma, const struct mh_msg *pbu)
{
	uint32_t longest_s = lma->conf->max_lifetime_s / LIFETIME_UNIT_S * LIFETIME_UNIT_S;

	return MIN(pbu->lifetime_s, longest_s);
}

static inline struct subject subject_of(struct lma *lma, const struct mh_msg *msg)
{
	return (struct subject){
		.protocol = PROTOCOL_PMIP,
		.name = msg->nai,
		.pdn = pdn_find(lma, msg->apn),
	};
}

/* register.c */

/* Handles a PBU. It may free the binding that the PBU names. */
void register_handle(struct lma *lma, struct request *request);

/* answer.c */

/* Sends the PBA. `b` is NULL in a rejection, and in the answer to a de-registration. */
void answer_pbu(struct lma *lma, const struct request *request, const struct binding *b,
		struct refusal refusal);

/* receive.c */

/*
 * Signs the message if the peer has a key, and sends it. `peer` may be NULL. `stamp` is the
 * request's replay_stamp for a reply, and 0 for a request.
 */
void peer_send(struct lma *lma, struct peer *peer, const struct signal_path *path,
	       const struct mh_msg *msg, uint64_t stamp);

/* txqueue.c */

/* Sends a copy of the message after a delay. A BRI is sent once more if it is not answered. */
void txqueue_add(struct lma *lma, struct peer *peer, const struct mh_msg *msg, uint64_t stamp,
		 uint32_t delay_ms);
/* Stops the repeats of the BRI with this sequence number. Returns false if there is none. */
bool txqueue_acknowledge(struct lma *lma, const struct peer *peer, uint16_t sequence);

/* revoke.c */

void revoke_handle_indication(struct lma *lma, const struct request *request);
