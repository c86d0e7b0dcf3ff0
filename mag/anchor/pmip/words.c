/* What PMIP's status codes and revocation triggers mean to an operator. */
#include "lib/gtp/cause.h"
#include "mag/anchor/pmip/private.h"

static void explain(const struct reason *reason, struct reason_text *text)
{
	if (reason->cause == WHY_rejected)
		text_append(text->s, sizeof(text->s), ": %s (status %u)",
			    pba_status_text(reason->code), reason->code);
	if (reason->cause == WHY_revoked)
		text_append(text->s, sizeof(text->s), ": %s", bri_trigger_text(reason->code));
	if (reason->error_code)
		text_append(text->s, sizeof(text->s), ", %s (cause %u)",
			    gtp_cause_text(reason->error_code), reason->error_code);
}

static const char *advise(const struct reason *reason)
{
	if (reason->cause != WHY_rejected)
		return NULL;
	switch (reason->code) {
	case PBA_NO_RESOURCES:
		return "Check the PDN-GW's address pools and capacity.";
	case PBA_MAG_NOT_AUTHORISED:
		return "Allow this gateway's address on the PDN-GW.";
	case PBA_AUTH_FAILED:
	case PBA_REPLAY_OPTION_REQUIRED:
		return "Make the gateway's auth settings match the PDN-GW's, then `magctl detach`.";
	case PBA_PROXY_NOT_ENABLED:
		return "Enable the subscriber on the PDN-GW, then run `magctl detach` to try "
		       "again.";
	default:
		return NULL;
	}
}

static enum rejection_scope scope(const struct reason *reason)
{
	switch (reason->code) {
	case PBA_MAG_NOT_AUTHORISED:
	case PBA_AUTH_FAILED:
		return REJECTS_GATEWAY;
	case PBA_NO_RESOURCES:
		return REJECTS_FOR_CAPACITY;
	default:
		return REJECTS_SUBSCRIBER;
	}
}

struct reason pmip_reason(enum cause cause, uint8_t code)
{
	static const struct protocol_words words = {
		.explain = explain,
		.advise = advise,
		.scope = scope,
	};

	return (struct reason){ .cause = cause, .code = code, .has_words = true, .words = &words };
}
