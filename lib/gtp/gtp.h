/*
 * GTPv2-C messages (TS 29.274) as plain structs, and their reading and writing. This module knows
 * how each element looks and which ones a message must have. It has no state, and does not know
 * when a message is sent.
 */
#pragma once

#include "lib/base/addr.h"
#include "lib/base/epc_timer.h"
#include "lib/base/pdn.h"
#include "lib/base/text.h"
#include "lib/gtp/cause.h"

#define GTP_C_PORT 2123
#define GTP_MAX 2048 /* of a message that we write */
/* The top bit of a sequence number is for Commands (TS 29.274 7.6). */
#define GTP_SEQUENCE_MASK 0x7fffff

/* EPS bearer identities (TS 24.007 11.2.3.1.5). */
#define GTP_EBI_FIRST 5
#define GTP_EBI_LAST 15
#define GTP_BEARERS_MAX (GTP_EBI_LAST - GTP_EBI_FIRST + 1)

/* TS 29.274 6.1. Each response has the number after its request's. */
enum gtp_type {
	GTP_ECHO_REQUEST = 1,
	GTP_ECHO_RESPONSE = 2,
	GTP_VERSION_NOT_SUPPORTED = 3,
	GTP_CREATE_SESSION_REQUEST = 32,
	GTP_CREATE_SESSION_RESPONSE = 33,
	GTP_MODIFY_BEARER_REQUEST = 34,
	GTP_MODIFY_BEARER_RESPONSE = 35,
	GTP_DELETE_SESSION_REQUEST = 36,
	GTP_DELETE_SESSION_RESPONSE = 37,
	GTP_CHANGE_NOTIFICATION_REQUEST = 38,
	GTP_CHANGE_NOTIFICATION_RESPONSE = 39,
	GTP_DATA_NOTIFICATION_FAILURE = 70, /* the Downlink Data Notification Failure Indication */
	GTP_CREATE_BEARER_REQUEST = 95,
	GTP_CREATE_BEARER_RESPONSE = 96,
	GTP_UPDATE_BEARER_REQUEST = 97,
	GTP_UPDATE_BEARER_RESPONSE = 98,
	GTP_DELETE_BEARER_REQUEST = 99,
	GTP_DELETE_BEARER_RESPONSE = 100,
	GTP_SUSPEND_NOTIFICATION = 162,
	GTP_SUSPEND_ACK = 163,
	GTP_RESUME_NOTIFICATION = 164,
	GTP_RESUME_ACK = 165,
	GTP_CREATE_FORWARDING_REQUEST = 166, /* Create Indirect Data Forwarding Tunnel */
	GTP_CREATE_FORWARDING_RESPONSE = 167,
	GTP_DELETE_FORWARDING_REQUEST = 168,
	GTP_DELETE_FORWARDING_RESPONSE = 169,
	GTP_RELEASE_BEARERS_REQUEST = 170, /* Release Access Bearers */
	GTP_RELEASE_BEARERS_RESPONSE = 171,
	GTP_DATA_NOTIFICATION = 176, /* Downlink Data Notification */
	GTP_DATA_NOTIFICATION_ACK = 177,
	GTP_MODIFY_ACCESS_BEARERS_REQUEST = 211,
	GTP_MODIFY_ACCESS_BEARERS_RESPONSE = 212,
};

enum gtp_rat { GTP_RAT_WLAN = 3, GTP_RAT_EUTRAN = 6 }; /* TS 29.274 8.17 */

/* Whose end of which interface an F-TEID is (TS 29.274 8.22). */
enum gtp_interface {
	GTP_S1U_ENB = 0,
	GTP_S1U_SGW = 1,
	GTP_S5_SGW_USER = 4,
	GTP_S5_PGW_USER = 5,
	GTP_S5_SGW_CONTROL = 6,
	GTP_S5_PGW_CONTROL = 7,
	GTP_S5_PGW_PMIP = 9, /* with the uplink GRE key in place of a TEID */
	GTP_S11_MME = 10,
	GTP_S11_SGW = 11,
	GTP_S2B_EPDG_CONTROL = 30,
	GTP_S2B_EPDG_USER = 31,
	GTP_S2B_PGW_CONTROL = 32,
	GTP_S2B_PGW_USER = 33,
	GTP_S2A_TWAG_USER = 34,
	GTP_S2A_TWAG_CONTROL = 35,
	GTP_S2A_PGW_CONTROL = 36,
	GTP_S2A_PGW_USER = 37,
};

/* The Indication's flags (TS 29.274 8.12): its first octet in the low byte, and then its second. */
#define GTP_INDICATION_DUAL_ADDRESS 0x0080
#define GTP_INDICATION_HANDOVER 0x0020
#define GTP_INDICATION_OPERATION 0x0008 /* OI: the Serving GW is to tell the PDN-GW */
#define GTP_INDICATION_PMIP 0x0400	/* PT: S5 is PMIP */
#define GTP_INDICATION_SCOPE 0x0200	/* SI: all that the Serving GW has of the UE is meant */

/* A tunnel's end. An address that is all zeros is absent, and at least one is not. */
struct gtp_fteid {
	bool is_present;
	uint8_t interface; /* enum gtp_interface */
	uint32_t teid;
	ip4_t ipv4;
	struct in6_addr ipv6;
};

/* The PDN Address Allocation. In a request, zeros ask for any address. */
struct gtp_paa {
	enum pdn_type families; /* 0 if the element is absent */
	ip4_t ipv4;
	struct in6_addr prefix; /* with an interface identifier */
	uint8_t prefix_len;
};

struct gtp_ambr {
	uint32_t up_kbps, down_kbps;
};

struct gtp_qos {
	uint8_t qci;
	uint8_t priority; /* of allocation and retention: 1, the highest, to 15 */
	bool may_preempt, may_be_preempted;
	uint64_t maximum_up_kbps, maximum_down_kbps;
	uint64_t guaranteed_up_kbps, guaranteed_down_kbps;
};

/* Which interface an F-TEID is for shows in its instance, and that differs with each message. */
#define GTP_BEARER_FTEID_INSTANCES 12

/* A Bearer Context of instance 0. */
struct gtp_bearer {
	struct {
		bool ebi, qos, charging_id;
	} has;
	uint8_t ebi;
	uint8_t cause; /* 0 if absent */
	struct gtp_qos qos;
	uint32_t charging_id;
	struct bytes tft; /* for lib/gtp/tft.h */
	struct gtp_fteid fteids[GTP_BEARER_FTEID_INSTANCES];
};

/* Names one element of a message. */
struct gtp_element_id {
	uint8_t type; /* 0 for none */
	uint8_t instance;
	bool is_in_bearer; /* inside a Bearer Context, which the Cause's BCE flag tells */
};

/* Digits are text, and empty if absent. The `struct bytes` borrow from the wire or the caller. */
struct gtp_msg {
	enum gtp_type type;
	uint32_t teid; /* the receiver's. Echo and Version Not Supported have none. */
	uint32_t sequence;

	struct {
		bool recovery, ambr, selection_mode, apn_restriction, time_zone, location, backoff;
		bool delay, buffering;
	} has;
	uint8_t cause;			 /* 0 if absent */
	struct gtp_element_id offending; /* part of the Cause */
	bool cause_is_relayed;		 /* its CS flag: it is from a node further on */
	uint8_t recovery;		 /* the sender's restart counter */

	char imsi[IMSI_MAX + 1];
	char msisdn[16];
	char mei[17];
	char serving_network[7]; /* MCC and MNC */
	uint8_t rat;		 /* enum gtp_rat; 0 if absent */
	uint16_t indication;	 /* GTP_INDICATION_ flags. With none, the element is left out. */
	struct gtp_fteid sender; /* instance 0: the sender's end of the control plane */
	struct gtp_fteid pgw;	 /* instance 1: the PDN-GW's */
	struct bytes apn;	 /* as labels */
	uint8_t selection_mode;
	enum pdn_type pdn_type; /* 0 if absent */
	struct gtp_paa paa;
	uint8_t apn_restriction;
	struct gtp_ambr ambr;
	struct bytes pco, apco, epco; /* for lib/pco */
	uint32_t backoff_s;	      /* the PDN-GW's back-off time, or EPC_TIMER_INFINITE */

	/* About paging */
	uint8_t priority; /* of the ARP of the bearer that has data; 0 if absent */
	bool may_preempt, may_be_preempted;
	uint16_t delay_ms;    /* the Delay Value, before each later notification to this MME */
	uint32_t buffering_s; /* the DL Buffering Duration of an acknowledgement */

	/* The IPv4 Configuration Parameters. The router is 0 if they are absent. */
	ip4_t ipv4_router;
	uint8_t ipv4_subnet_len;

	int8_t utc_offset_quarters; /* the UE Time Zone, in quarters of an hour */
	/* The User Location Information: a tracking area and a cell, both of `serving_network`. */
	uint16_t tracking_area;
	uint32_t cell;
	/* The TWAN Identifier, which is absent if `ssid` is. The BSSID is all zeros if unknown. */
	struct bytes ssid;
	struct mac bssid;
	uint32_t twan_timestamp; /* seconds since 1900; 0 if absent */

	uint8_t linked_ebi; /* an EBI of instance 0, which names the default bearer; 0 if absent */
	uint8_t ebi_count;  /* those of instance 1, which name dedicated bearers */
	uint8_t ebis[GTP_BEARERS_MAX];
	uint8_t bearer_count;
	struct gtp_bearer bearers[GTP_BEARERS_MAX];
};

/* What the receiver of a datagram is to do (TS 29.274 7.7). */
enum gtp_verdict {
	GTP_WELL_FORMED,
	GTP_DISCARD,	   /* it is too short, of version 0 or 1, or of an unknown type */
	GTP_LATER_VERSION, /* it earns a Version Not Supported */
	/* The header's length is wrong. A request is refused, and a response is discarded. */
	GTP_WRONG_LENGTH,
	/* An element is missing or unusable. A request is refused, and a response is a failure. */
	GTP_BAD_ELEMENT,
};

struct gtp_parsed {
	enum gtp_verdict verdict;
	const char *fault; /* NULL if it is well formed; else a few words that are never freed */
	/* For the refusal of a request, with the last two verdicts. */
	uint8_t cause;
	struct gtp_element_id offending;
	struct bytes wire;	  /* this message alone */
	struct bytes piggybacked; /* the message that follows it, if any */
};

/*
 * Fills in `msg`. Unless the verdict is GTP_DISCARD or GTP_LATER_VERSION, its type, TEID and
 * sequence number can be relied on. Unknown elements, and extra octets in known ones, are skipped.
 *
 * A well-formed message has the elements that TS 29.274 7 makes mandatory for its type, in its
 * Bearer Contexts too. Those that depend on the interface or the outcome are the caller's to check.
 * A rejection needs only its Cause, and so does a Bearer Context that is rejected. An EBI is from
 * GTP_EBI_FIRST on, but is 0 for a bearer that has yet to be given one.
 *
 * With GTP_BAD_ELEMENT, all that was usable is filled in. An Echo Request is answered even then,
 * as its response has no Cause. A Create Session Request for Non-IP or Ethernet has that verdict
 * too, with the cause GTP_PDN_TYPE_NOT_SUPPORTED.
 */
struct gtp_parsed gtp_parse(struct bytes datagram, struct gtp_msg *msg);
/* `w` goes bad if the message does not fit. */
void gtp_build(struct wr *w, const struct gtp_msg *msg);

/* Clears a message, but for its Bearer Contexts, which are most of its size. */
void gtp_init(struct gtp_msg *msg, enum gtp_type type);
/* A cleared Bearer Context at the end of the message, which must have room for it. */
struct gtp_bearer *gtp_add_bearer(struct gtp_msg *msg);

struct gtp_fteid gtp_fteid_of(enum gtp_interface interface, uint32_t teid,
			      const struct ipaddr *address);
/* Its address of this family. The result is AF_UNSPEC if it has none. */
struct ipaddr gtp_fteid_address(const struct gtp_fteid *fteid, sa_family_t family);

/* Whether it is to be answered, which a Failure Indication is not. */
bool gtp_is_request(enum gtp_type type);
/* Such as "Create Session Request"; never NULL. */
const char *gtp_type_text(uint8_t type);

/* The types of the elements that a caller may have to name in a refusal (TS 29.274 8.1). */
enum gtp_element {
	GTP_IE_IMSI = 1,
	GTP_IE_CAUSE = 2,
	GTP_IE_RECOVERY = 3,
	GTP_IE_APN = 71,
	GTP_IE_AMBR = 72,
	GTP_IE_EBI = 73,
	GTP_IE_MEI = 75,
	GTP_IE_MSISDN = 76,
	GTP_IE_INDICATION = 77,
	GTP_IE_PCO = 78,
	GTP_IE_PAA = 79,
	GTP_IE_BEARER_QOS = 80,
	GTP_IE_RAT_TYPE = 82,
	GTP_IE_SERVING_NETWORK = 83,
	GTP_IE_BEARER_TFT = 84,
	GTP_IE_LOCATION = 86,
	GTP_IE_FTEID = 87,
	GTP_IE_DELAY = 92,
	GTP_IE_BEARER_CONTEXT = 93,
	GTP_IE_CHARGING_ID = 94,
	GTP_IE_PDN_TYPE = 99,
	GTP_IE_TIME_ZONE = 114,
	GTP_IE_APN_RESTRICTION = 127,
	GTP_IE_SELECTION_MODE = 128,
	GTP_IE_ARP = 155,
	GTP_IE_EPC_TIMER = 156,
	GTP_IE_APCO = 163,
	GTP_IE_IP4CP = 166,
	GTP_IE_TWAN_IDENTIFIER = 169,
	GTP_IE_TWAN_TIMESTAMP = 179,
	GTP_IE_EPCO = 197,
};
