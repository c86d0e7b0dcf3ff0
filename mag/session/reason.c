#include "mag/session/reason.h"

#include <assert.h>
#include <stdlib.h>

#include "lib/base/text.h"

struct cause_info {
	const char *name;
	unsigned flags;
	const char *text;
	const char *advice;
};

#define AS_CAUSE_INFO(name, flags, text, advice) { #name, flags, text, advice },

static const struct cause_info causes[] = { CAUSES(AS_CAUSE_INFO) };

struct reason_text reason_text(const struct reason *reason)
{
	struct reason_text text = { "" };

	text_append(text.s, sizeof(text.s), "%s", causes[reason->cause].text);
	if (reason->has_words)
		reason->words->explain(reason, &text);
	if (reason->skew_ms)
		text_append(text.s, sizeof(text.s), ": it is %.1f s %s ours",
			    abs(reason->skew_ms) / 1000.0,
			    reason->skew_ms > 0 ? "ahead of" : "behind");
	if (!reason->has_words && reason->detail)
		text_append(text.s, sizeof(text.s), ": %s", reason->detail);
	return text;
}

const char *reason_advice(const struct reason *reason)
{
	const char *advice = reason->has_words ? reason->words->advise(reason) : NULL;

	return advice ? advice : causes[reason->cause].advice;
}

const char *reason_name(const struct reason *reason)
{
	return causes[reason->cause].name;
}

bool reason_is(const struct reason *reason, unsigned flag)
{
	return causes[reason->cause].flags & flag;
}

enum rejection_scope reason_rejects(const struct reason *reason)
{
	assert(reason->cause == WHY_rejected && reason->has_words);
	return reason->words->scope(reason);
}

uint8_t reason_3gpp_cause(const struct reason *reason)
{
	if (!reason->has_words || !reason->words->as_3gpp_cause)
		return 0;
	return reason->words->as_3gpp_cause(reason);
}
