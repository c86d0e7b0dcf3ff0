/*
 * Protocol Configuration Options (TS 24.008 10.5.6.3), with the PPP packets that they can hold. By
 * them a station's side gives credentials and asks for DNS servers, and the PDN-GW answers. This
 * module reads and writes both directions, from the third octet of the element on, and has no
 * state.
 */
#pragma once

#include "lib/base/params.h"

#define PCO_MAX 512
#define PCO_IPCP_MAX 4 /* Further ones are skipped. */

enum ppp_auth { PPP_AUTH_NONE, PPP_AUTH_PAP, PPP_AUTH_CHAP };

/* What the station's side asks for. Its `struct bytes` are borrowed. */
struct pco_request {
	bool dns4;
	bool dns6;
	bool pcscf4; /* the P-CSCF is the first SIP proxy of the IMS */
	bool pcscf6;
	bool mtu4;
	bool by_dhcp4; /* give the IPv4 address later, by DHCP */
	enum ppp_auth auth;
	uint8_t auth_id;
	struct bytes username;
	struct bytes password;	/* PAP */
	struct bytes challenge; /* CHAP */
	struct bytes response;	/* CHAP, with MD5 */
	/* Whole Configure-Requests. Some phones send one for each DNS server. */
	struct bytes ipcp[PCO_IPCP_MAX];
	size_t ipcp_count;
};

/* An IPCP Configure-Request that asks for both DNS servers (RFC 1877). */
extern const struct bytes pco_ipcp_dns_request;

/* Fills `response` for the request's id and challenge (RFC 1994 4.1). False without MD5. */
bool pco_chap_response(const struct pco_request *request, struct bytes secret,
		       uint8_t response[16]);

/* `w` goes bad if the credentials do not fit in one item. */
void pco_write_request(struct wr *w, const struct pco_request *request);
/* False if the PCO is malformed. Unknown items are skipped. */
bool pco_read_request(struct bytes pco, struct pco_request *request);

/*
 * Answers what was asked. IPCP options that are right as they came go in a Configure-Ack, those
 * that need another value in a Configure-Nak, and the rest in a Configure-Reject (TS 29.061
 * 11.2.1.2). Credentials are acknowledged, so check them first.
 */
void pco_write_answer(struct wr *w, const struct pco_request *request,
		      const struct host_params *params, ip4_t address);
/* Adds to `params`. False if an item is malformed, but what came before it is kept. */
bool pco_read_answer(struct bytes pco, struct host_params *params);
