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

/* No standard that we have at hand gives this table. A PBA's own 3GPP cause outranks it. */
static enum gtp_cause cause_of_status(uint8_t status)
{
	switch (status) {
	case PBA_PROHIBITED:
	case PBA_PROXY_NOT_ENABLED:
		return GTP_SERVICE_DENIED;
	case PBA_NO_RESOURCES:
		return GTP_NO_RESOURCES;
	case PBA_APN_NOT_AUTHORISED:
		return GTP_APN_NOT_SUBSCRIBED;
	case PBA_IPV4_NOT_AUTHORISED:
	case PBA_IPV6_NOT_AUTHORISED:
		return GTP_PDN_TYPE_NOT_SUPPORTED;
	default:
		return GTP_REJECTED_BY_PMIP;
	}
}

static uint8_t as_3gpp_cause(const struct reason *reason)
{
	bool is_rejection = reason->cause == WHY_rejected || reason->cause == WHY_clock_skew;

	if (is_rejection && reason->error_code >= GTP_CONTEXT_NOT_FOUND)
		return reason->error_code;
	if (is_rejection)
		return cause_of_status(reason->code);
	if (reason->cause == WHY_handed_over && reason->code != BRI_HANDOVER_SAME_ACCESS)
		return GTP_MOVED_TO_WLAN;
	return 0;
}

struct reason pmip_reason(enum cause cause, uint8_t code)
{
	static const struct protocol_words words = {
		.explain = explain,
		.advise = advise,
		.scope = scope,
		.as_3gpp_cause = as_3gpp_cause,
	};

	return (struct reason){ .cause = cause, .code = code, .has_words = true, .words = &words };
}
