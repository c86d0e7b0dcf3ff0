/* DHCPv6 messages (RFC 8415), as checked views of the packet. */
#pragma once

#include "lib/base/packet.h"

#define DHCP6_CLIENT_PORT 546
#define DHCP6_SERVER_PORT 547
#define DHCP6_DUID_MAX 130
#define IAID_LEN 4 /* all that an IA_TA has before its options */

/* ff02::1:2 */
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
	struct in6_addr link_address, peer_address; /* of a relay message */
	struct bytes options;
};

/* An address of an IA_NA, or a prefix of an IA_PD. */
struct dhcp6_lease {
	struct in6_addr address;
	uint8_t len;
	uint32_t valid_s;
};

/* Returns NULL, or what is wrong in a few words. Of an unknown type, nothing more is read. */
const char *dhcp6_parse(struct bytes wire, struct dhcp6_msg *msg);
static inline bool dhcp6_is_known(const struct dhcp6_msg *msg)
{
	return msg->type <= DHCP6_RELAY_REPLY;
}

static inline bool dhcp6_is_wrapped(const struct dhcp6_msg *msg)
{
	return msg->type == DHCP6_RELAY_FORWARD || msg->type == DHCP6_RELAY_REPLY;
}

const char *dhcp6_type_text(enum dhcp6_type type);
/* An unknown type may be a client's too. */
bool dhcp6_is_from_client(const struct dhcp6_msg *msg);

bool dhcp6_next_option(struct rd *options, uint16_t *code, struct bytes *value);
/* The first option with this code. */
struct bytes dhcp6_get(struct bytes options, uint16_t code);
/* The options inside an IA of this kind. */
struct bytes dhcp6_ia_options(uint16_t code, struct bytes ia);
/* From an IA Address or IA Prefix option. False for any other, or one that is cut short. */
bool dhcp6_read_lease(uint16_t code, struct bytes value, struct dhcp6_lease *lease);
/* The longest-lived lease in any IA of this kind. False if there is none. */
bool dhcp6_get_lease(const struct dhcp6_msg *msg, enum dhcp6_option ia, struct dhcp6_lease *lease);
/* The message's status, or else that of its first IA_NA. */
enum dhcp6_status dhcp6_get_status(const struct dhcp6_msg *msg);

void dhcp6_put_header(struct wr *w, enum dhcp6_type type, uint32_t xid);
void dhcp6_put_option(struct wr *w, uint16_t code, struct bytes value);

/* A DUID made of a link-layer address (RFC 8415 11.4). */
struct dhcp6_duid {
	uint8_t octet[10];
};

struct dhcp6_duid dhcp6_duid_of(struct mac mac);
