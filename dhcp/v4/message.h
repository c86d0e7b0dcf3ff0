/*
 * DHCPv4 messages (RFC 2131), decoded into a form that can be edited and built again. This module
 * owns the wire format, with its split and overloaded options, and the option codes. What goes into
 * a message is decided in server.h, relay.h and client.h.
 */
#pragma once

#include "lib/base/packet.h"

#define DHCP4_SERVER_PORT 67
#define DHCP4_CLIENT_PORT 68
#define DHCP4_FLAG_BROADCAST 0x8000
#define DHCP4_LEASE_INFINITE UINT32_MAX
#define DHCP4_OPTIONS_MAX 96
/* Of an IP packet that every client takes (RFC 2131 2). */
#define DHCP4_MAX_LEN_DEFAULT 576
#define DHCP4_MAX_LEN_NONE 0

/* The first octet of option 120 when addresses follow, and not names (RFC 3361 3). */
#define DHCP4_SIP_SERVERS_AS_ADDRESSES 1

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

/* Where the value of one option lies in `struct dhcp4_options`. */
struct dhcp4_option_entry {
	uint8_t code;
	uint16_t offset;
	uint16_t len;
};

/* The options of one message, each joined from its pieces (RFC 3396). Use the functions below. */
struct dhcp4_options {
	struct dhcp4_option_entry at[DHCP4_OPTIONS_MAX]; /* in the order in which they first came */
	size_t count;
	uint8_t values[2048];
	size_t used;   /* octets of `values`; those of a replaced value are not reclaimed */
	bool overflow; /* a dhcp4_set() did not fit; building then fails */
};

/* A whole message. It borrows nothing, so it may be copied and may outlive the packet. */
struct dhcp4_msg {
	uint8_t op;
	enum dhcp4_type type; /* option 53, which is not among `options` */
	uint8_t hops;
	uint32_t xid;
	uint16_t secs;
	uint16_t flags;
	ip4_t ciaddr;	     /* the address that the client already has */
	ip4_t yiaddr;	     /* the address that the server gives */
	ip4_t siaddr;	     /* the boot server */
	ip4_t giaddr;	     /* the relay agent */
	uint8_t htype, hlen; /* the kind and length of `chaddr` */
	struct mac chaddr;
	uint8_t sname[64]; /* zeros if it held options */
	uint8_t file[128]; /* likewise */
	/* The longest IP packet that its receiver takes: 576 or more, or DHCP4_MAX_LEN_NONE. */
	uint16_t max_len;
	struct dhcp4_options options;
};

/* Makes a message that has no options, is for Ethernet, and has zeros in every other field. */
void dhcp4_init(struct dhcp4_msg *msg, uint8_t op, enum dhcp4_type type);
/* Returns NULL, or what is wrong in a few words. */
const char *dhcp4_parse(struct bytes wire, struct dhcp4_msg *msg);
/*
 * Appends the message to `w`. It splits long values, puts the subnet mask first and option 82 last,
 * and pads to 300 octets. It keeps to `max_len` as layout.h says. `w` goes bad if an earlier
 * dhcp4_set() did not fit.
 */
void dhcp4_build(struct wr *w, const struct dhcp4_msg *msg);
/* A name such as "OFFER", or "unknown". */
const char *dhcp4_type_text(enum dhcp4_type type);

/* The value, which borrows `msg`. Its `at` is NULL if the option is absent. */
struct bytes dhcp4_get(const struct dhcp4_msg *msg, uint8_t code);
/* These read the first four octets, and give 0 if the option is absent or shorter. */
ip4_t dhcp4_get_ip4(const struct dhcp4_msg *msg, uint8_t code);
uint32_t dhcp4_get_u32(const struct dhcp4_msg *msg, uint8_t code);
/* These add the option or replace its value, which they copy. */
void dhcp4_set(struct dhcp4_msg *msg, uint8_t code, struct bytes value);
void dhcp4_set_ip4(struct dhcp4_msg *msg, uint8_t code, ip4_t value);
void dhcp4_set_u16(struct dhcp4_msg *msg, uint8_t code, uint16_t value);
void dhcp4_set_u32(struct dhcp4_msg *msg, uint8_t code, uint32_t value);
void dhcp4_remove(struct dhcp4_msg *msg, uint8_t code);

/* Whether both the op field and the message type are ones that a client sends. */
bool dhcp4_is_from_client(const struct dhcp4_msg *msg);
/* Whether the code is in the parameter request list. */
bool dhcp4_asks_for(const struct dhcp4_msg *msg, uint8_t code);
/* The `max_len` of a reply to this message. */
uint16_t dhcp4_max_reply_len(const struct dhcp4_msg *request);
bool dhcp4_is_of_ethernet(const struct dhcp4_msg *msg);
/* Option 61, or else chaddr. Borrows `msg`. */
struct bytes dhcp4_client_id(const struct dhcp4_msg *msg);
/* The address a client message is about: ciaddr, or else option 50, or else 0. */
ip4_t dhcp4_claimed_address(const struct dhcp4_msg *msg);

/* Appends a whole IP packet around `msg`. */
void dhcp4_put_packet(struct wr *w, const struct udp_ends *ends, const struct dhcp4_msg *msg);
/* The IP destination of a reply on the client's link (RFC 2131 4.1). */
ip4_t dhcp4_reply_destination(const struct dhcp4_msg *reply);
/*
 * Appends a whole frame. It goes to the client's own MAC even if the IP packet is a broadcast, so
 * that no other station sees it.
 */
void dhcp4_put_frame(struct wr *w, struct mac from_mac, ip4_t from, const struct dhcp4_msg *reply);
