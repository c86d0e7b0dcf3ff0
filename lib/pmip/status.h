/* The status and cause codes of Proxy Mobile IPv6, and the words shown for them. */
#pragma once

#include "lib/pmip/mh.h"

/* RFC 6275 6.1.8 and RFC 5213 8.9, with later additions. Anything below PBA_REJECTED is success. */
enum pba_status {
	PBA_ACCEPTED = 0,
	PBA_GRE_NOT_NEEDED = 2,
	PBA_REJECTED = 128,
	PBA_PROHIBITED = 129,
	PBA_NO_RESOURCES = 130,
	PBA_NO_HOME_REGISTRATION = 131,
	PBA_SEQUENCE_OUT_OF_WINDOW = 135,
	PBA_REPLAY_MISMATCH = 144,
	PBA_REPLAY_OPTION_REQUIRED = 145,
	PBA_AUTH_FAILED = 146,
	PBA_APN_NOT_AUTHORISED = 151,
	PBA_PROXY_NOT_ENABLED = 152,
	PBA_NOT_THIS_LMA = 153,
	PBA_MAG_NOT_AUTHORISED = 154,
	PBA_PREFIX_NOT_AUTHORISED = 155,
	PBA_TIMESTAMP_MISMATCH = 156,
	PBA_TIMESTAMP_TOO_LOW = 157,
	PBA_MISSING_HNP = 158,
	PBA_PREFIX_SET_MISMATCH = 159,
	PBA_MISSING_MN_ID = 160,
	PBA_MISSING_HI = 161,
	PBA_MISSING_ATT = 162,
	PBA_GRE_KEY_REQUIRED = 163,
	PBA_IPV4_NOT_AUTHORISED = 170,
	PBA_IPV4_ADDRESS_NOT_AUTHORISED = 171,
	PBA_IPV6_NOT_AUTHORISED = 172,
	PBA_MULTIPLE_IPV4 = 173,
};

/* The status inside an IPv4 Home Address Reply option (RFC 5844 3.3.2). Below 128 is success. */
enum ipv4_reply_status {
	IPV4_REPLY_OK = 0,
	IPV4_REPLY_FAILED = 128,
	IPV4_REPLY_PROHIBITED = 129,
	IPV4_REPLY_INCORRECT = 130,
	IPV4_REPLY_INVALID = 131,
	IPV4_REPLY_NO_DYNAMIC = 132,
};

/* Why a binding is revoked (RFC 5846). Those from 128 on go with the G flag. */
enum bri_trigger {
	BRI_UNSPECIFIED = 0,
	BRI_ADMINISTRATIVE = 1,
	BRI_HANDOVER_SAME_ACCESS = 2,
	BRI_HANDOVER_OTHER_ACCESS = 3,
	BRI_HANDOVER_UNKNOWN = 4,
	BRI_USER_ENDED = 5,
	BRI_ACCESS_ENDED = 6,
	BRI_OUT_OF_STEP = 7,
	BRI_PER_PEER_POLICY = 128,
	BRI_LOCAL_POLICY = 129,
};

/* The answer to a revocation (RFC 5846). Below 128 is success. */
enum bra_status {
	BRA_SUCCESS = 0,
	BRA_PARTIAL = 1,
	BRA_NO_BINDING = 128,
	BRA_IPV4_OPTION_REQUIRED = 129,
	BRA_GLOBAL_NOT_AUTHORISED = 130,
	BRA_IDENTITY_REQUIRED = 131,
	BRA_STILL_ATTACHED = 132,
	BRA_TRIGGER_UNSUPPORTED = 133,
	BRA_FUNCTION_UNSUPPORTED = 134,
	BRA_NO_PROXY_REVOCATION = 135,
};

/*
 * GTPv2 causes, for the 3GPP error code and PDN type indication options. lib/gtp/cause.h has the
 * words for them.
 */
enum cause_3gpp {
	CAUSE_NETWORK_PREFERENCE = 18,
	CAUSE_NO_CONTEXT = 64,
	CAUSE_NO_SERVICE = 68,
	CAUSE_UNKNOWN_APN = 78,
	CAUSE_PDN_TYPE = 83,
	CAUSE_POOL_EMPTY = 84,
	CAUSE_USER_AUTH = 92,
	CAUSE_APN_RESTRICTION = 104,
};

/* The status of a Binding Error for an MH Type that is not known (RFC 6275 9.2). */
#define BINDING_ERROR_UNKNOWN_TYPE 2

/* A few words each, such as "APN not authorised"; never NULL. */
const char *pba_status_text(uint8_t status);
const char *mh_type_text(enum mh_type type);
const char *bri_trigger_text(uint8_t trigger);
