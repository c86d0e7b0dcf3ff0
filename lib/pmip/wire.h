/* Option numbers and helpers that the codec's files share. Private to this folder. */
#pragma once

#include "lib/base/util.h"
#include "lib/pmip/mh.h"

enum mh_option {
	OPT_PAD1 = 0,
	OPT_PADN = 1,
	OPT_MN_ID = 8,		  /* RFC 4283 */
	OPT_AUTH = 9,		  /* RFC 4285 5 */
	OPT_REPLAY = 10,	  /* RFC 4285 6 */
	OPT_VENDOR = 19,	  /* RFC 5094 */
	OPT_SERVICE = 20,	  /* RFC 5149 3 */
	OPT_HNP = 22,		  /* RFC 5213 8.3 */
	OPT_HANDOFF = 23,	  /* RFC 5213 8.4 */
	OPT_ACCESS_TYPE = 24,	  /* RFC 5213 8.5 */
	OPT_LINK_LAYER_ID = 25,	  /* RFC 5213 8.6 */
	OPT_LINK_LOCAL = 26,	  /* RFC 5213 8.7 */
	OPT_TIMESTAMP = 27,	  /* RFC 5213 8.8 */
	OPT_RESTART_COUNTER = 28, /* RFC 5847 3.4 */
	OPT_NAT_DETECTION = 31,	  /* RFC 5555 */
	OPT_GRE_KEY = 33,	  /* RFC 5845 6.1 */
	OPT_IPV4_REQUEST = 36,	  /* RFC 5844 3.3.1 */
	OPT_IPV4_REPLY = 37,	  /* RFC 5844 3.3.2 */
	OPT_IPV4_ROUTER = 38,	  /* RFC 5844 3.3.3 */
	OPT_DHCP_MODE = 39,	  /* RFC 5844 3.3.4 */
	OPT_ACCESS_NETWORK = 52,  /* RFC 6757 3 */
};

/* The B.R. Type, which follows the checksum in a Binding Revocation message. */
enum { REVOCATION_INDICATION = 1, REVOCATION_ACK };

#define MH_LENGTH_UNIT 8 /* of the Header Len field, which leaves out the first unit */
#define MH_PAYLOAD_PROTO_OFFSET 0
#define MH_HEADER_LEN_OFFSET 1
#define MH_COMMON_LEN 6 /* the fields that every type has, through the checksum */
#define MH_OPTION_HEADER_LEN 2

#define MN_ID_NAI 1		/* the only subtype that Proxy Mobile IPv6 uses */
#define NAT_FLAG_F 0x8000	/* UDP encapsulation is required */
#define IPV4_LEN_SHIFT 2	/* a prefix length takes the high six bits of its octet */
#define DHCP_MODE_SERVER 0x0001 /* the MAG is to serve DHCP, and not to relay it */
#define ANI_NETWORK_NAME 1	/* the Network-Identifier sub-option (RFC 6757 3.1.1) */
#define VENDOR_3GPP 10415

/* Where an option may begin: "8n+4" in an RFC is a `unit` of 8 and an `offset` of 4. */
struct mh_alignment {
	uint8_t unit;
	uint8_t offset;
};

#define MH_ALIGN(n, plus) ((struct mh_alignment){ .unit = (n), .offset = (plus) })
#define MH_ALIGN_ANY MH_ALIGN(1, 0)

/* A reader of the options of a message. It is bad if `wire` is shorter than its header says. */
struct rd mh_options(struct bytes wire);
/* Steps over Pad1. False at the end, and then `options` is bad if one overran it. */
bool mh_next_option(struct rd *options, uint8_t *type, struct rd *body);

/* Pads, and writes the type and length of an option whose body of `len` octets is to follow. */
void mh_begin_option(struct wr *w, enum mh_option type, size_t len, struct mh_alignment alignment);
/* Fills in the Header Len field of the message that begins `w` and will have `total` octets. */
void mh_set_length(struct wr *w, size_t total);

/* Reads one vendor option from after the enterprise number. Returns NULL, or what is wrong. */
const char *mh_read_3gpp(struct rd *r, struct mh_msg *msg);
/* Appends a vendor option for each 3GPP element that the message has. */
void mh_write_3gpp(struct wr *w, const struct mh_msg *msg);
