/*
 * DHCPv6 messages (RFC 8415), as checked views of the packet: nothing is copied, so a message is
 * valid only while its packet is. This module owns the wire format and the option codes. What goes
 * into a message is decided in server.h, relay.h and client.h.
 */
#pragma once

#include "lib/base/packet.h"

#define DHCP6_CLIENT_PORT 546
#define DHCP6_SERVER_PORT 547
#define DHCP6_DUID_MAX 130

/* An identity association (IA) begins with its identifier. All but an IA_TA then have T1 and T2. */
#define DHCP6_IAID_LEN 4
#define DHCP6_IA_TIMES_LEN 8
/* The preferred and the valid lifetime of a lease. */
#define DHCP6_LIFETIMES_LEN 8
/* An IA Address and an IA Prefix option, without the options that they may hold. */
#define DHCP6_IA_ADDRESS_LEN 24
#define DHCP6_IA_PREFIX_LEN 25

/* All_DHCP_Relay_Agents_and_Servers, ff02::1:2 */
extern const struct in6_addr dhcp6_all_agents;

enum dhcp6_type {
	DHCP6_SOLICIT = 1,
	DHCP6_ADVERTISE,
	DHCP6_REQUEST,
	DHCP6_CONFIRM,
	DHCP6_RENEW,
	DHCP6_REBIND,
	DHCP6_REPLY,
	DHCP6_RELEASE,
	DHCP6_DECLINE,
	DHCP6_RECONFIGURE,
	DHCP6_INFORMATION_REQUEST,
	DHCP6_RELAY_FORWARD,
	DHCP6_RELAY_REPLY,
};

enum dhcp6_option {
	DHCP6_OPT_CLIENT_ID = 1,
	DHCP6_OPT_SERVER_ID = 2,
	DHCP6_OPT_IA_NA = 3,
	DHCP6_OPT_IA_TA = 4,
	DHCP6_OPT_IA_ADDRESS = 5,
	DHCP6_OPT_REQUEST = 6,
	DHCP6_OPT_ELAPSED = 8,
	DHCP6_OPT_RELAY_MESSAGE = 9,
	DHCP6_OPT_UNICAST = 12,
	DHCP6_OPT_STATUS = 13,
	DHCP6_OPT_INTERFACE_ID = 18,
	DHCP6_OPT_SIP_SERVERS = 22,
	DHCP6_OPT_DNS = 23,
	DHCP6_OPT_DOMAINS = 24,
	DHCP6_OPT_IA_PD = 25,
	DHCP6_OPT_IA_PREFIX = 26,
	DHCP6_OPT_REFRESH_TIME = 32,
	DHCP6_OPT_SOL_MAX_RT = 82,
	DHCP6_OPT_INF_MAX_RT = 83,
	DHCP6_OPT_CAPTIVE_PORTAL = 103,
};

enum dhcp6_status {
	DHCP6_SUCCESS,
	DHCP6_NO_ADDRESSES = 2,
	DHCP6_NO_BINDING,
	DHCP6_NOT_ON_LINK,
	DHCP6_NO_PREFIXES = 6,
};

struct dhcp6_msg {
	struct bytes wire;
	enum dhcp6_type type;
	uint32_t xid;
	/* Only a relay message has these two. Its `xid` holds the hop count. */
	struct in6_addr link_address;
	struct in6_addr peer_address;
	struct bytes options;
};

/* An address of an IA_NA, or a prefix of an IA_PD. */
struct dhcp6_lease {
	struct in6_addr address;
	uint8_t len; /* 128 for an address */
	uint32_t preferred_s;
	uint32_t valid_s;
};

/* Returns NULL, or what is wrong in a few words. Of an unknown type, nothing more is read. */
const char *dhcp6_parse(struct bytes wire, struct dhcp6_msg *msg);

static inline bool dhcp6_is_known(const struct dhcp6_msg *msg)
{
	return msg->type <= DHCP6_RELAY_REPLY;
}

/* Whether it is a relay message, which holds another message. See dhcp6_unwrap(). */
static inline bool dhcp6_is_wrapped(const struct dhcp6_msg *msg)
{
	return msg->type == DHCP6_RELAY_FORWARD || msg->type == DHCP6_RELAY_REPLY;
}

/* A name such as "Solicit", or "unknown". */
const char *dhcp6_type_text(enum dhcp6_type type);
/* An unknown type may be a client's too. */
bool dhcp6_is_from_client(const struct dhcp6_msg *msg);

/* Steps through options. False at the end, and then `options` is bad if one overran it. */
bool dhcp6_next_option(struct rd *options, uint16_t *code, struct bytes *value);
/* The value of the first option with this code. Its `at` is NULL if there is none. */
struct bytes dhcp6_get(struct bytes options, uint16_t code);
/* The options inside `ia`, which is the value of an IA_NA, IA_TA or IA_PD as `code` says. */
struct bytes dhcp6_ia_options(uint16_t code, struct bytes ia);
/* From an IA Address or IA Prefix option. False for any other, or one that is cut short. */
bool dhcp6_read_lease(uint16_t code, struct bytes value, struct dhcp6_lease *lease);
/* The longest-lived lease in any IA of this kind that a client would take. False if there is none.
 */
bool dhcp6_get_lease(const struct dhcp6_msg *msg, enum dhcp6_option ia, struct dhcp6_lease *lease);
/* The message's status, or else that of its first IA_NA. */
enum dhcp6_status dhcp6_get_status(const struct dhcp6_msg *msg);

/* A message is built by appending a header and then each option. `xid` is cut to 24 bits. */
void dhcp6_put_header(struct wr *w, enum dhcp6_type type, uint32_t xid);
void dhcp6_put_option(struct wr *w, uint16_t code, struct bytes value);
/* Only the code and the length, for an option whose `len` octets the caller writes next. */
void dhcp6_begin_option(struct wr *w, uint16_t code, size_t len);
/* An IA Address or IA Prefix option, as `code` says, with both lifetimes 0. */
void dhcp6_put_zero_lease(struct wr *w, uint16_t code, const struct dhcp6_lease *lease);

/* A DUID made of a link-layer address (RFC 8415 11.4). */
struct dhcp6_duid {
	uint8_t octet[10];
};

struct dhcp6_duid dhcp6_duid_of(struct mac mac);
