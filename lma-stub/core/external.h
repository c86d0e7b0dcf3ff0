/*
 * External PDN address allocation (TS 23.060 9.2.1, TS 29.061 11.2.1.2): a request waits while the
 * PDN's RADIUS server is asked, and then its DHCP servers. external.c keeps the request and the
 * order, and pdn_radius.c and pdn_dhcp.c do the asking. A binding owns its struct external.
 */
#pragma once

#include "lma-stub/core/state.h"

#define WAITING_REQUEST_MAX MH_MAX /* A longer one is never answered. */

enum pdn_lease_state {
	LEASE_NONE,
	LEASE_SELECTING,
	LEASE_REQUESTING,
	LEASE_HELD,
	LEASE_RENEWING,
};

/* A lease that lma-stub gets and renews on a station's behalf. */
struct pdn_lease {
	struct timer timer;
	struct binding *binding;
	enum dhcp_version version;
	enum pdn_lease_state state;
	unsigned tries;	   /* Messages sent in this state. */
	uint64_t began_ms; /* When the first of them was sent. */
	uint64_t end_ms;   /* When the lease runs out. */
	struct ipaddr address;
	uint8_t server_id[DHCP6_DUID_MAX];
	size_t server_id_len;
};

struct external {
	struct external_result result;
	struct pdn_lease leases[DHCP_VERSIONS];
	enum pdn_type wanted; /* The families that are still to be asked for. */
	bool asking_radius;
	bool authorised;
	/* The latest request. It waits while its wire.len is not 0, and its bytes are in `wire`. */
	struct received request;
	uint8_t wire[WAITING_REQUEST_MAX];
	/* The addresses that it names, or zeros. */
	ip4_t named_ipv4;
	struct in6_addr named_prefix;
};

/* external.c */

/* Call this when a server has answered or has been given up on. It may free the binding. */
void external_resume(struct lma *lma, struct binding *b);

/* pdn_radius.c */

/* Returns false if the request has no credentials, or the request cannot be sent. */
bool pdn_radius_ask(struct lma *lma, const struct binding *b, const struct pco_request *pco);

/* pdn_dhcp.c */

/* Starts to get a lease, for the address in the request if that names one. */
void pdn_lease_start(struct lma *lma, struct pdn_lease *lease);
bool pdn_lease_is_pending(const struct pdn_lease *lease);
/* Gives the lease back if it is held, and forgets it. */
void pdn_lease_release(struct lma *lma, struct pdn_lease *lease);
