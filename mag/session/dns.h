/*
 * Host names of gateways and RADIUS servers. The gateway decides when to look one up and which
 * address to use; the asking is done outside, so nothing here waits.
 *
 * A gateway with a name has a `struct gateway` for each address in use. mag_gateway() gives the one
 * that takes new connections, and the others go with their last connection. Until the name has an
 * address, that one is a placeholder, which has no peer in the datapath.
 */
#pragma once

#include "mag/session/model.h"

struct dns_io {
	void *context;
	/* mag_dns_answer() must follow, but not from within this call. False if it cannot ask. */
	bool (*look_up)(void *context, const char *host);
	/* As dp_add_peer() and dp_remove_peer(). user_planes.c uses them too. */
	int (*add_peer)(void *context, const struct gateway_conf *conf, struct error *error);
	void (*remove_peer)(void *context, uint16_t peer);
};

struct dns_answer {
	const char *host;
	const char *fault;		/* NULL, or why there is no address; it is never freed */
	const struct ipaddr *addresses; /* the first is of the family that the host prefers */
	size_t count;
	uint32_t ttl_s;
};

/* Call this before anything is restored. */
void mag_use_dns(struct mag *mag, const struct dns_io *io);
void mag_dns_answer(struct mag *mag, const struct dns_answer *answer);
/* After dp_begin(), adds again the addresses that the named gateways of `conf` would go on with. */
void mag_claim_named_peers(struct mag *mag, const struct mag_conf *conf);
/* The same for the user planes that PDN-GWs have named. It must come before the gateways. */
void mag_claim_user_planes(struct mag *mag);

/* For a RADIUS server. The family is AF_UNSPEC if the name has never had an address. */
struct ipaddr mag_host_address(const struct mag *mag, const char *name);
/* Whether that is its address, or was until the latest change. */
bool mag_host_had_address(const struct mag *mag, const char *name, const struct ipaddr *address);

/* Whether the latest look-up of the name failed. If so, `why` is a sentence that has the name. */
bool mag_host_fault(const struct mag *mag, const char *name, struct error *why);
/* The same for a gateway, which may also be unable to use the answer. */
bool mag_gateway_dns_fault(const struct mag *mag, const struct gateway *gateway, struct error *why);

/* Whether it is an earlier address of its name, which only keeps the connections that it has. */
bool mag_gateway_is_former(const struct mag *mag, const struct gateway *gateway);
/* Whether a reload to `conf` would keep the gateway's connections. */
bool mag_gateway_survives(const struct gateway *gateway, const struct mag_conf *conf);
