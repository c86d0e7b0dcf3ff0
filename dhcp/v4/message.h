/* DHCPv4 messages (RFC 2131), decoded into a form that can be edited and built again. */
#pragma once

#include "lib/base/packet.h"

#define DHCP4_SERVER_PORT 67
#define DHCP4_CLIENT_PORT 68
#define DHCP4_FLAG_BROADCAST 0x8000
#define DHCP4_LEASE_INFINITE UINT32_MAX

enum { DHCP4_BOOTREQUEST = 1, DHCP4_BOOTREPLY };

enum dhcp4_type {
	DHCP4_DISCOVER = 1,
	DHCP4_OFFER,
	DHCP4_REQUEST,
	DHCP4_DECLINE,
	DHCP4_ACK,
	DHCP4_NAK,
	DHCP4_RELEASE,
	DHCP4_INFORM,
	DHCP4_FORCERENEW,
};

enum dhcp4_option {
	DHCP4_OPT_SUBNET_MASK = 1,
	DHCP4_OPT_ROUTER = 3,
	DHCP4_OPT_DNS = 6,
	DHCP4_OPT_DOMAIN = 15,
	DHCP4_OPT_MTU = 26,
	DHCP4_OPT_BROADCAST = 28,
	DHCP4_OPT_REQUESTED_ADDRESS = 50,
	DHCP4_OPT_LEASE_TIME = 51,
	DHCP4_OPT_OVERLOAD = 52,
	DHCP4_OPT_TYPE = 53,
	DHCP4_OPT_SERVER_ID = 54,
	DHCP4_OPT_PARAMETER_LIST = 55,
	DHCP4_OPT_MESSAGE = 56,
	DHCP4_OPT_MAX_SIZE = 57,
	DHCP4_OPT_T1 = 58,
	DHCP4_OPT_T2 = 59,
	DHCP4_OPT_CLIENT_ID = 61,
	DHCP4_OPT_RAPID_COMMIT = 80,
	DHCP4_OPT_RELAY_AGENT = 82,
	DHCP4_OPT_IPV6_ONLY = 108,
	DHCP4_OPT_CAPTIVE_PORTAL = 114,
	DHCP4_OPT_SIP_SERVERS = 120,
	DHCP4_OPT_CLASSLESS_ROUTES = 121,
};

/* The options of one message, each joined from its pieces (RFC 3396). Use the functions below. */
struct dhcp4_options {
	struct {
		uint8_t code;
		uint16_t offset, len;
	} at[96];
	size_t count;
	uint8_t values[2048];
	size_t used;
	bool overflow; /* a dhcp4_set() did not fit; building then fails */
};

/* Self-contained: it borrows nothing. */
struct dhcp4_msg {
	uint8_t op;
	enum dhcp4_type type; /* option 53, which is not among `options` */
	uint8_t hops;
	uint32_t xid;
	uint16_t secs, flags;
	ip4_t ciaddr, yiaddr, siaddr, giaddr;
	struct mac chaddr;
	uint8_t sname[64], file[128]; /* zeros if they held options */
	struct dhcp4_options options;
};

void dhcp4_init(struct dhcp4_msg *msg, uint8_t op, enum dhcp4_type type);
/* Returns NULL, or what is wrong in a few words. */
const char *dhcp4_parse(struct bytes wire, struct dhcp4_msg *msg);
/* Splits long values, puts option 82 last and pads to 300 bytes. */
void dhcp4_build(struct wr *w, const struct dhcp4_msg *msg);
const char *dhcp4_type_text(enum dhcp4_type type);

struct bytes dhcp4_get(const struct dhcp4_msg *msg, uint8_t code);
/* 0 if the option is absent. */
ip4_t dhcp4_get_ip4(const struct dhcp4_msg *msg, uint8_t code);
uint32_t dhcp4_get_u32(const struct dhcp4_msg *msg, uint8_t code);
/* Inserts or replaces. */
void dhcp4_set(struct dhcp4_msg *msg, uint8_t code, struct bytes value);
void dhcp4_set_ip4(struct dhcp4_msg *msg, uint8_t code, ip4_t value);
void dhcp4_set_u32(struct dhcp4_msg *msg, uint8_t code, uint32_t value);
void dhcp4_remove(struct dhcp4_msg *msg, uint8_t code);

bool dhcp4_is_from_client(const struct dhcp4_msg *msg);
/* Whether the code is in the parameter request list. */
bool dhcp4_asks_for(const struct dhcp4_msg *msg, uint8_t code);
/* Option 61, or else chaddr. Borrows `msg`. */
struct bytes dhcp4_client_id(const struct dhcp4_msg *msg);
/* The address a client message is about: ciaddr, or else option 50, or else 0. */
ip4_t dhcp4_claimed_address(const struct dhcp4_msg *msg);

/* A whole IP packet around `msg`. */
void dhcp4_put_packet(struct wr *w, const struct udp_ends *ends, const struct dhcp4_msg *msg);
/* The IP destination of a reply on the client's link (RFC 2131 4.1). */
ip4_t dhcp4_reply_destination(const struct dhcp4_msg *reply);
/* A whole frame to chaddr. */
void dhcp4_put_frame(struct wr *w, struct mac from_mac, ip4_t from, const struct dhcp4_msg *reply);
