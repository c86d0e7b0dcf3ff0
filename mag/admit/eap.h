/*
 * What an EAP method proves about a name, as far as one who only watches the exchange can tell. The
 * RADIUS proxy shows each EAP packet to this module, and asks for the evidence at the Accept.
 */
#pragma once

#include "mag/admit/evidence.h"

/* IANA's EAP method types. */
enum eap_type {
	EAP_IDENTITY = 1,
	EAP_NOTIFICATION = 2,
	EAP_NAK = 3,
	EAP_MD5 = 4,
	EAP_OTP = 5,
	EAP_GTC = 6,
	EAP_SIM = 18,
	EAP_TTLS = 21,
	EAP_AKA = 23,
	EAP_PEAP = 25,
	EAP_MSCHAPV2 = 26,
	EAP_FAST = 43,
	EAP_AKA_PRIME = 50,
	EAP_PWD = 52,
};

/* Whether it is EAP-SIM, AKA or AKA'. */
bool eap_is_sim(unsigned type);
/* Whether it checks a password against the outer name, having no name of its own inside. */
bool eap_checks_outer_name(unsigned type);

/* What has been seen of one exchange. It starts as all zeros. */
struct eap_trail {
	struct nai_text outer_name;  /* the EAP-Response/Identity, or else the first User-Name */
	struct nai_text method_name; /* AT_IDENTITY, or EAP-pwd's peer; empty if none came */
	uint8_t offered;	     /* the type of the latest request */
	uint8_t answered;	     /* the type of the latest response */
	bool started;		     /* a response has been seen */
	bool missed_start;	     /* it began before magd did, or through another proxy */
	bool name_requested;	     /* the latest request asks for the method's own name */
	bool in_doubt;		     /* magd may have read it otherwise than the server did */
};

/* These take any bytes. `user_name` is that of the Access-Request which carried the response. */
void eap_follow_response(struct eap_trail *trail, struct bytes eap, const char *user_name);
void eap_follow_request(struct eap_trail *trail, struct bytes eap);
/* Fills in what the exchange shows, now that it has succeeded. It borrows both arguments' names. */
void eap_give_evidence(const struct eap_trail *trail, const char *user_name,
		       struct evidence *evidence);
/* Writes the EAP-Failure that is to replace this EAP-Success. */
void eap_put_failure(struct wr *w, struct bytes success);
