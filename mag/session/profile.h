/* What hostapd, the AAA server or the operator has said about a station. A station owns its copy.
 */
#pragma once

#include "lib/base/addr.h"
#include "lib/base/util.h"
#include "lib/tunnel/flow.h"

#define ECHOED_MAX 1536

/* Why magd believes a station's name. The numbers are saved. */
enum __attribute__((packed)) proof {
	PROOF_UNRECORDED, /* the operator gave it, or a release that kept no record of why */
	PROOF_AAA,	  /* the AAA server vouched for it */
	PROOF_METHOD,	  /* it is the name whose password or SIM was checked */
	PROOF_TRUSTED,	  /* nothing proved it, but an identity.trust_ setting allows it */
	PROOF_MAC,	  /* it is made from the MAC */
};

/* Any of the texts may be NULL. */
struct profile {
	/* The subscription. */
	const char *apn; /* its default */
	bool only_this_apn;
	bool from_accept; /* of the AAA server, which outranks the controller's accounting */
	uint8_t families; /* enum pdn_type; 0: any */
	const char *imsi; /* as digits */
	struct ipaddr lma;
	ip4_t ipv4;
	struct in6_addr prefix;
	struct dp_rate rate; /* of each of its connections; a 0 leaves it to the APN */
	uint64_t end_ms;     /* 0: never */
	struct bytes echoed; /* RADIUS attributes that accounting must repeat, at most ECHOED_MAX */

	/* The login, by which a return on a cached key is recognised. */
	enum proof proof;
	bool superseded;	/* another device of the subscriber has taken its place */
	const char *login_name; /* as the WLAN knew it then, which need not be the NAI */
	const char *key_ids;	/* hostapd's names for its latest keys, with spaces between */
	/* Until then someone else may hold keys for this MAC, so a cached key tells nothing. */
	uint64_t contested_until_ms;

	/* From here on the attachment, so that a late departure from an earlier one changes
	 * nothing. */
	const char *origin, *session_id;
	const char *ssid, *ap_name;
	uint64_t began_ms;
	uint32_t openings; /* of its port by hostapd, or of its session by Starts; 0: unknown */
	uint64_t vouched_until_ms; /* until then the WLAN's word stands in for signs of life */

	/* What the controller last said of the attachment, in its own words. */
	const char *user_name, *calling_station;
	struct ipaddr nas_address;
	uint64_t accepted_ms;	   /* of an Accept whose Start is yet to come; else 0 */
	uint64_t reported_ms;	   /* less Acct-Delay-Time; 0: it has sent no accounting */
	uint32_t began_s, event_s; /* by its clock; 0: unknown */
	uint32_t session_time_s;
	/* Another attachment that no Stop has ended. The station may turn out to be there. */
	const char *rival_origin, *rival_session_id;
	bool rival_may_be_later;
};

/* A copy with its texts in one allocation, for free(). NULL if memory is short. */
struct profile *profile_copy(const struct profile *profile);
/* Replaces all but the subscription and the login. The profile borrows the texts. */
void profile_take_attachment(struct profile *profile, const struct profile *from);
