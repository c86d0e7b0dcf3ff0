/*
 * The answers that we have given lately. A request that is repeated must get the same answer, and
 * must not be acted on again (TS 29.274 7.6). The cache owns its copies, and is handed the time.
 */
#pragma once

#include "lib/base/signal_path.h"

#define GTP_ANSWERS_MAX 65536 /* beyond this, the oldest is forgotten early */
/* Longer than a peer repeats: its T3 times its N3 is usually 9 to 25 s. */
#define GTP_ANSWER_KEPT_MS 30000

struct gtp_answers;

/* NULL if memory is short. */
struct gtp_answers *gtp_answers_new(uint64_t seed);
/* Takes NULL. */
void gtp_answers_free(struct gtp_answers *answers);

/*
 * The answer to the same octets from the same address and port, or else absent. It is valid until
 * the next call. All the octets count, since a peer that restarts may reuse a sequence number.
 */
struct bytes gtp_answers_find(struct gtp_answers *answers, const struct signal_path *from,
			      struct bytes request, uint64_t now_ms);
/* If memory is short, the answer is not kept. */
void gtp_answers_keep(struct gtp_answers *answers, const struct signal_path *from,
		      struct bytes request, struct bytes answer, uint64_t now_ms);
