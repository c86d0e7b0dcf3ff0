/*
 * RADIUS messages (RFC 2865, 2866, 5176), as checked views of the packet: nothing is copied, so a
 * message is valid only while its packet is. This module owns the wire format and the attribute
 * numbers. Whatever needs the shared secret is in protect.h.
 */
#pragma once

#include "lib/base/addr.h"

#define RADIUS_MAX 4096
#define RADIUS_HEADER_LEN 20
#define RADIUS_AUTH_LEN 16 /* of the authenticator, and of a Message-Authenticator */
#define RADIUS_ATTRIBUTE_HEADER_LEN 2
#define RADIUS_VALUE_MAX 253

enum radius_code {
	RADIUS_ACCESS_REQUEST = 1,
	RADIUS_ACCESS_ACCEPT,
	RADIUS_ACCESS_REJECT,
	RADIUS_ACCOUNTING_REQUEST,
	RADIUS_ACCOUNTING_RESPONSE,
	RADIUS_ACCESS_CHALLENGE = 11,
	RADIUS_STATUS_SERVER,
	RADIUS_DISCONNECT_REQUEST = 40,
	RADIUS_DISCONNECT_ACK,
	RADIUS_DISCONNECT_NAK,
	RADIUS_COA_REQUEST,
	RADIUS_COA_ACK,
	RADIUS_COA_NAK,
};

enum radius_attribute {
	ATTR_USER_NAME = 1,
	ATTR_USER_PASSWORD = 2,
	ATTR_CHAP_PASSWORD = 3,
	ATTR_NAS_IP_ADDRESS = 4,
	ATTR_SERVICE_TYPE = 6,
	ATTR_FRAMED_IP_ADDRESS = 8,
	ATTR_REPLY_MESSAGE = 18,
	ATTR_STATE = 24,
	ATTR_CLASS = 25,
	ATTR_VENDOR = 26,
	ATTR_SESSION_TIMEOUT = 27,
	ATTR_TERMINATION_ACTION = 29,
	ATTR_CALLED_STATION_ID = 30,
	ATTR_CALLING_STATION_ID = 31,
	ATTR_NAS_IDENTIFIER = 32,
	ATTR_PROXY_STATE = 33,
	ATTR_ACCT_STATUS_TYPE = 40,
	ATTR_ACCT_DELAY_TIME = 41,
	ATTR_ACCT_INPUT_OCTETS = 42,
	ATTR_ACCT_OUTPUT_OCTETS = 43,
	ATTR_ACCT_SESSION_ID = 44,
	ATTR_ACCT_SESSION_TIME = 46,
	ATTR_ACCT_INPUT_PACKETS = 47,
	ATTR_ACCT_OUTPUT_PACKETS = 48,
	ATTR_ACCT_TERMINATE_CAUSE = 49,
	ATTR_ACCT_INPUT_GIGAWORDS = 52,
	ATTR_ACCT_OUTPUT_GIGAWORDS = 53,
	ATTR_EVENT_TIMESTAMP = 55,
	ATTR_CHAP_CHALLENGE = 60,
	ATTR_NAS_PORT_TYPE = 61,
	ATTR_TUNNEL_PASSWORD = 69,
	ATTR_EAP_MESSAGE = 79,
	ATTR_MESSAGE_AUTHENTICATOR = 80,
	ATTR_CHARGEABLE_USER_IDENTITY = 89,
	ATTR_NAS_IPV6_ADDRESS = 95,
	ATTR_FRAMED_IPV6_PREFIX = 97,
	ATTR_ERROR_CAUSE = 101,
	/* RFC 6572. Each of the home attributes from 147 on is followed by its visited twin. */
	ATTR_MIP6_FEATURE_VECTOR = 124,
	ATTR_MOBILE_NODE_ID = 145,
	ATTR_SERVICE_SELECTION = 146,
	ATTR_LMA_IPV6_ADDRESS = 147,
	ATTR_LMA_IPV4_ADDRESS = 149,
	ATTR_HN_PREFIX = 151,
	ATTR_IPV4_HOA = 155,
};

/* 3GPP's vendor attributes (TS 29.061 16.4.7) */
#define RADIUS_VENDOR_3GPP 10415
enum { ATTR_3GPP_IMSI = 1 };

/* The Wi-Fi Alliance's, from WISPr 1.0. Both are in bits a second. */
#define RADIUS_VENDOR_WISPR 14122
enum { ATTR_WISPR_BANDWIDTH_MAX_UP = 7, ATTR_WISPR_BANDWIDTH_MAX_DOWN = 8 };

/* NAS-Port-Type (RFC 2865 5.41) */
enum { PORT_WIRELESS_OTHER = 18 };

/* Acct-Terminate-Cause (RFC 2866 5.10) */
enum acct_terminate_cause {
	ENDED_BY_USER = 1,
	ENDED_BY_LOST_CARRIER,
	ENDED_BY_LOST_SERVICE,
	ENDED_BY_IDLE_TIMEOUT,
	ENDED_BY_SESSION_TIMEOUT,
	ENDED_BY_ADMIN,
	ENDED_BY_REBOOT,
};

/* Error-Cause (RFC 5176 3.5) */
enum radius_error {
	RADIUS_NO_ERROR,
	RADIUS_UNSUPPORTED_ATTRIBUTE = 401,
	RADIUS_MISSING_ATTRIBUTE = 402,
	RADIUS_NAS_MISMATCH = 403,
	RADIUS_UNSUPPORTED_SERVICE = 405,
	RADIUS_INVALID_VALUE = 407,
	RADIUS_NO_SUCH_SESSION = 503,
	RADIUS_NO_RESOURCES = 506,
};

/* Acct-Status-Type (RFC 2866 5.1) */
enum acct_status { ACCT_START = 1, ACCT_STOP, ACCT_INTERIM, ACCT_ON = 7, ACCT_OFF };

struct radius_msg {
	struct bytes wire; /* without any padding that followed it in the packet */
	struct bytes attributes;
	enum radius_code code;
	uint8_t id;
	const uint8_t *authenticator;
};

struct radius_text {
	char s[RADIUS_VALUE_MAX + 1];
};

/* Checks the lengths only; see radius_verify(). Returns NULL, or what is wrong in a few words. */
const char *radius_parse(struct bytes wire, struct radius_msg *msg);
/*
 * Steps through attributes, or through the sub-attributes of a vendor's attribute. False at the
 * end, and then `attributes` is bad if one had a wrong length.
 */
bool radius_next(struct rd *attributes, uint8_t *type, struct bytes *value);

/*
 * These read the first attribute of a type. If it is absent or malformed, they give no bytes, 0,
 * empty text or false.
 */
struct bytes radius_get(const struct radius_msg *msg, enum radius_attribute wanted);
uint32_t radius_get_u32(const struct radius_msg *msg, enum radius_attribute type);
struct radius_text radius_get_text(const struct radius_msg *msg, enum radius_attribute type);
bool radius_get_address(const struct radius_msg *msg, enum radius_attribute type,
			struct ipaddr *address);
/* The first sub-attribute of this type, in any Vendor-Specific of this vendor (RFC 2865 5.26). */
struct bytes radius_get_vendor(const struct radius_msg *msg, uint32_t vendor, uint8_t wanted);
/* Takes only a routable /64, and leaves `prefix` alone otherwise. */
bool radius_get_prefix(const struct radius_msg *msg, enum radius_attribute type,
		       struct in6_addr *prefix);

/* Writes the values of all attributes of this type, as one. EAP-Message is split so. */
void radius_get_joined(const struct radius_msg *msg, enum radius_attribute type, struct wr *joined);

/* These append one attribute. `w` goes bad above RADIUS_VALUE_MAX octets. */
void radius_put(struct wr *w, enum radius_attribute type, struct bytes value);
/* A Vendor-Specific with one sub-attribute. */
void radius_put_vendor(struct wr *w, uint32_t vendor, uint8_t type, struct bytes value);
void radius_put_u32(struct wr *w, enum radius_attribute type, uint32_t value);
