/* The state behind dns.h, and what it offers the rest of mag/session. */
#pragma once

#include "conf/peers.h"
#include "mag/session/dns.h"

#define HOST_ADDRESSES_MAX 16

struct dns_host {
	char name[HOST_NAME_LEN_MAX + 1]; /* empty: the place is free */
	/* Of the latest answer that had any, the lowest first. They outlast a failure. */
	struct ipaddr addresses[HOST_ADDRESSES_MAX];
	size_t count;
	sa_family_t preferred_family;
	struct ipaddr for_radius, for_radius_before;
	const char *fault;
	unsigned failures; /* in a row */
	uint64_t due_ms;   /* TIME_NEVER while an answer is awaited */
};

struct dns {
	struct dns_io io;
	struct timer timer;
	struct dns_host hosts[MAG_HOSTS_MAX];
	struct error gateway_faults[MAG_GATEWAYS_MAX]; /* why an answer cannot be used */
};

/* hosts.c */
/* Brings the names in line with the configuration, and has them all looked up. */
void hosts_reload(struct mag *mag);
const struct dns_host *host_find(const struct mag *mag, const char *name);
bool host_has(const struct dns_host *host, const struct ipaddr *address);
/* NULL if it has none of the family. AF_UNSPEC stands for any. */
const struct ipaddr *host_first(const struct dns_host *host, sa_family_t family);

/* named_gateways.c */
/* The named entry of `conf` that the gateway would go on as, if there is one. */
bool named_successor(const struct gateway *gateway, const struct mag_conf *conf, size_t *index);
/* After a reload, takes back the addresses that it had retired. `were_current` is by peer. */
void named_carry_over(struct mag *mag, const bool *were_current);
/* Gives each named gateway the address that the latest answers call for. */
void named_follow(struct mag *mag);
/* Frees former addresses that nothing uses. True if any is left. */
bool named_release_former(struct mag *mag);
/* Makes sure that a saved connection's address is there. `name` is NULL in store format 1. */
void named_restore(struct mag *mag, const char *name, const struct apn *apn,
		   const struct ipaddr *address);
