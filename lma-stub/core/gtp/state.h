/* The parts of the PDN-GW's state that only the GTP procedures write. */
#pragma once

#include "lib/base/slab.h"
#include "lib/base/table.h"
#include "lib/base/timer.h"
#include "lib/gtp/answers.h"
#include "lib/gtp/gtp.h"
#include "lib/tunnel/flow.h"

#define GTP_PENDING_MAX 4096 /* Delayed responses and unanswered requests together. */

struct gtp_peer {
	struct timer echo;
	bool has_recovery;
	uint8_t recovery; /* Its restart counter. */
	/* The one before that, and until when a message that has it is merely late. */
	uint8_t former_recovery;
	uint64_t former_until_ms;
};

/* The TWAG's end of a bearer, by which an Error Indication finds it. */
struct far_end {
	struct table_node node;
	struct binding *binding; /* NULL while it is not in the table. */
	uint32_t teid;
};

struct gtp_session {
	const struct gtp_terms *terms; /* NULL unless it is live. */
	struct peer *user_peer;	       /* Where its packets go. Requests go to binding.peer. */
	struct far_end default_bearer;
	/* NULL, or DP_DEDICATED_BEARERS_MAX of them, which it owns. */
	struct dedicated_bearer *dedicated;
	uint32_t control_teid; /* The TWAG's. */
	uint8_t ebi;	       /* Of the default bearer. */
};

/* It is all zeros unless the configuration has GTP. */
struct gtp_state {
	struct teid_cipher cipher;
	struct gtp_answers *answers;
	struct slab pending;
	struct table by_far_end;
	uint8_t *generations; /* For each slot of the cache, that of its latest key. */
	uint32_t requests_made;
	uint32_t charging_id; /* The latest that was given out. */
};
