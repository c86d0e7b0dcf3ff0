/* What GTP's causes mean to an operator. */
#include "mag/anchor/gtp/private.h"

static void explain(const struct reason *reason, struct reason_text *text)
{
	if (reason->code)
		text_append(text->s, sizeof(text->s), ": %s (cause %u)",
			    gtp_cause_text(reason->code), reason->code);
}

static const char *advise(const struct reason *reason)
{
	if (reason->cause != WHY_rejected)
		return NULL;
	switch (reason->code) {
	case GTP_IE_MISSING:
	case GTP_CONDITIONAL_IE_MISSING:
		return "The PDN-GW may not know S2a. Set the gateway's gtp.form: Open5GS needs s5, "
		       "s2b or s2a-open5gs.";
	case GTP_UNKNOWN_APN:
	case GTP_APN_NOT_SUBSCRIBED:
		return "Check the APN and the subscriber's IMSI on the PDN-GW and its PCRF, and "
		       "the "
		       "gateway's send.apn_operator_id.";
	case GTP_PDN_TYPE_NOT_SUPPORTED:
		return "Make the APN's pdn_type match the PDN-GW's.";
	case GTP_NO_RESOURCES:
	case GTP_POOL_EMPTY:
	case GTP_NO_MEMORY:
	case GTP_APN_CONGESTED:
		return "Check the PDN-GW's address pools and capacity.";
	case GTP_PEER_NOT_RESPONDING:
		return "Check the PDN-GW's links to its PCRF and, for a WLAN, its AAA server "
		       "(S6b).";
	case GTP_USER_AUTH_FAILED:
	case GTP_NOT_AUTHORISED:
		return "Check the subscriber's IMSI on the PDN-GW's AAA server, and the APN's "
		       "credentials.";
	default:
		return NULL;
	}
}

static enum rejection_scope scope(const struct reason *reason)
{
	switch (reason->code) {
	case GTP_IE_MISSING:
	case GTP_CONDITIONAL_IE_MISSING:
	case GTP_PEER_NOT_RESPONDING:
	case GTP_INVALID_PEER:
		return REJECTS_GATEWAY;
	case GTP_NO_RESOURCES:
	case GTP_POOL_EMPTY:
	case GTP_NO_MEMORY:
	case GTP_APN_CONGESTED:
		return REJECTS_FOR_CAPACITY;
	default:
		return REJECTS_SUBSCRIBER;
	}
}

struct reason gtp_reason(enum cause cause, uint8_t gtp_cause)
{
	static const struct protocol_words words = {
		.explain = explain,
		.advise = advise,
		.scope = scope,
	};

	return (struct reason){
		.cause = cause,
		.code = gtp_cause,
		.error_code = gtp_cause,
		.has_words = true,
		.words = &words,
	};
}
