/* What a reload would do to the bound connections, found without changing anything. */
#pragma once

#include "mag/session/model.h"

enum reload_effect {
	ENDS_WITH_ACCESS,
	ENDS_WITH_ADMISSION,
	ENDS_WITH_APN,
	ENDS_WITH_GATEWAY,
	ENDS_BY_POLICY,
	/* These go on as they are, and get the new setting at their next attach. */
	KEEPS_STATIC_ADDRESS,
	KEEPS_PDN_TYPE,
	KEEPS_ENCAPSULATION,
	KEEPS_GATEWAY,
	RELOAD_EFFECTS,
	NO_EFFECT = RELOAD_EFFECTS,
};

static inline bool effect_ends_it(enum reload_effect effect)
{
	return effect <= ENDS_BY_POLICY;
}

#define PREVIEW_EXAMPLES 5

struct preview_result {
	uint32_t bound;
	struct affected {
		uint32_t count;
		struct mac examples[PREVIEW_EXAMPLES];
	} by_effect[RELOAD_EFFECTS];
};

/*
 * Walks the stations a few at a time. `conf` must stay, and no reload may begin, until
 * mag_preview_end(). False if memory is short.
 */
bool mag_preview_begin(struct mag *mag, const struct mag_conf *conf);
/* NULL until the walk is over. */
const struct preview_result *mag_preview_result(const struct mag *mag);
void mag_preview_end(struct mag *mag);
