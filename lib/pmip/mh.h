/*
 * The Mobility Header (RFC 6275 6.1) with the messages and options of Proxy Mobile IPv6. This
 * module owns the wire format and keeps no state. Each option has a field in `struct mh_msg`, a
 * type in wire.h, a reader in parse.c and a writer in build.c. Those of 3GPP are both in vendor.c.
 */
#pragma once

#include "lib/base/addr.h"
#include "lib/base/pdn.h"

#define MH_MAX 2048 /* the most that the Header Len field can say */
#define MH_MIN 8
#define MH_TYPE_OFFSET 2
#define MH_CHECKSUM_OFFSET 4
#define MH_UDP_PORT 5436 /* over IPv4 (RFC 5844 4) */
#define MH_LIFETIME_UNIT_S 4
#define MH_LIFETIME_MAX_S (0xffff * MH_LIFETIME_UNIT_S)

enum mh_type {
	MH_PBU = 5, /* Proxy Binding Update */
	MH_PBA = 6, /* Proxy Binding Acknowledgement */
	MH_BINDING_ERROR = 7,
	MH_HEARTBEAT = 13,
	MH_BRI = 16, /* Binding Revocation Indication */
	MH_BRA =
		0x100 | 16, /* its Acknowledgement: type 16 too, and told apart by the next octet */
};

enum {
	PBU_FLAG_A = 0x8000, /* please acknowledge */
	PBU_FLAG_P = 0x0200, /* a proxy registration */
	PBU_FLAG_F = 0x0100, /* please encapsulate data in UDP */
	PBA_FLAG_P = 0x20,   /* the answer to a proxy registration */
};

/* A BRA has the same flags. */
enum {
	BRI_FLAG_P = 0x8000, /* a proxy binding */
	BRI_FLAG_V = 0x4000, /* only its IPv4 address */
	BRI_FLAG_G = 0x2000, /* global: every binding with the peer, or of a realm */
};

enum {
	HEARTBEAT_FLAG_R = 0x0001, /* a response */
	HEARTBEAT_FLAG_U = 0x0002, /* an unsolicited one, after a restart */
};

/* The defaults of RFC 5846 11: one repeat, with the wait doubled. */
#define BRI_SENDS 2

static inline uint64_t bri_wait_ms(unsigned sent)
{
	return sent > 1 ? 2000 : 1000;
}

/* The values of the Handoff Indicator (RFC 5213 8.4). */
enum handoff {
	HI_NEW_INTERFACE = 1,
	HI_OTHER_INTERFACE,
	HI_SAME_INTERFACE,
	HI_UNKNOWN,
	HI_UNCHANGED,
};

/* Which fixed-size options a message holds. One held as `struct bytes` is present if `at` is. */
struct mh_present {
	bool hnp;
	bool handoff;
	bool access_type;
	bool link_local;
	bool timestamp;
	bool gre; /* the GRE Key option, with or without a key */
	bool gre_key;
	bool ipv4_request;
	bool ipv4_reply;
	bool ipv4_router;
	bool dhcp_mode;
	bool restart_counter;
	bool udp_forced; /* the NAT Detection option, with its F flag set */
	/* 3GPP vendor options */
	bool error_code;
	bool dhcp4_indication;
	bool pdn_type_indication;
	bool charging_id;
	bool backoff;
	bool selection_mode;
	bool apn_restriction;
	bool max_apn_restriction;
	bool pdn_connection_id;
};

/* A decoded message. Its `struct bytes` borrow the packet, but for `pco`. */
struct mh_msg {
	enum mh_type type;
	uint8_t status;	 /* PBA, BRA, Binding Error */
	uint8_t trigger; /* BRI */
	uint16_t flags;
	uint32_t sequence;
	uint32_t lifetime_s; /* rounded up to the 4 s unit when built */

	struct mh_present has;
	struct bytes nai; /* the Mobile Node Identifier */
	struct bytes apn; /* as on the wire: see apn_from_wire() and apn_put_labels() */
	struct bytes link_layer_id;
	/* The first Home Network Prefix. 3GPP puts an interface identifier in its low bits. */
	struct in6_addr hnp;
	uint8_t hnp_len;
	uint8_t hnp_count;   /* filled by mh_parse() only */
	uint8_t handoff;     /* enum handoff */
	uint8_t access_type; /* enum access_type */
	struct in6_addr link_local;
	uint64_t timestamp;
	uint32_t gre_key; /* has.gre without has.gre_key asks for GRE without keys */

	ip4_t ipv4; /* of the reply, or else of the request */
	uint8_t ipv4_len;
	uint8_t ipv4_status;
	uint8_t ipv4_request_count; /* filled by mh_parse() only */
	ip4_t ipv4_router;
	bool dhcp_mag_serves;
	uint32_t restart_counter;
	/* The Access Network Identifier, which is sent if there is an SSID. */
	struct bytes ssid;
	struct bytes ap_name;

	/* The 3GPP vendor options */
	struct bytes pco; /* mh_parse() joins the fragments in `joined`, and points this there */
	uint8_t error_code;
	uint8_t pdn_type;
	uint8_t pdn_type_cause;
	uint32_t charging_id;
	uint32_t backoff_s; /* UINT32_MAX is "for ever" */
	uint8_t selection_mode;
	uint8_t apn_restriction;
	uint8_t max_apn_restriction;
	uint8_t pdn_connection_id;
	/* Decimal digits, and present unless empty. */
	char serving_network[7]; /* MCC, then MNC */
	char mei[17];
	char msisdn[16];

	uint8_t joined[512];
};

/* A message with no options. Cheaper than zeroing it, `joined` being large. */
static inline void mh_init(struct mh_msg *msg, enum mh_type type)
{
	memset(msg, 0, offsetof(struct mh_msg, joined));
	msg->type = type;
}

/*
 * Returns NULL, or what is wrong in words that name the field. Unknown options are skipped. An
 * unknown type is not an error: `type` holds it and nothing else is read. The checksum belongs to
 * the transport and is neither checked nor filled here.
 */
const char *mh_parse(struct bytes wire, struct mh_msg *msg);
/* Whether any Home Network Prefix option of a message that parses lies in this prefix. */
bool mh_names_prefix(struct bytes wire, const struct in6_addr *prefix, unsigned len);
/* The offset of the field that an ICMPv6 Parameter Problem points at (RFC 6275 9.2), or -1. */
int mh_problem_offset(struct bytes wire);
/* Writes a whole message into the empty `w`, which goes bad if something does not fit. */
void mh_build(struct wr *w, const struct mh_msg *msg);
/*
 * Gives `msg` as many of these names as an Access Network Identifier may hold: both, the SSID, or
 * neither. `ap_name` may be empty. Both are borrowed.
 */
void mh_set_access_network(struct mh_msg *msg, struct bytes ssid, struct bytes ap_name);

/* 48 bits of seconds since 1970, then 16 bits of fraction (RFC 5213 8.8). */
static inline uint64_t mh_timestamp(uint64_t wall_us)
{
	uint64_t seconds = wall_us / 1000000;
	uint64_t fraction = ((wall_us % 1000000) << 16) / 1000000;

	return seconds << 16 | fraction;
}

/* How much later `a` is than `b`, which may be negative. */
static inline int64_t mh_timestamp_diff_ms(uint64_t a, uint64_t b)
{
	/* This is times 1000 / 65536, in an order that cannot overflow. */
	return (int64_t)(a - b) / 64 * 125 / 128;
}

/* A PDN Connection ID is an EPS bearer identity. */
#define PDN_CONNECTION_ID_FIRST 5
#define PDN_CONNECTION_ID_LAST 15

/* A peer that sends none has one connection for each subscriber and APN. */
static inline uint8_t mh_connection_id(const struct mh_msg *msg)
{
	return msg->has.pdn_connection_id ? msg->pdn_connection_id : PDN_CONNECTION_ID_FIRST;
}
