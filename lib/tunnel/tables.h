/*
 * The daemon's access to single entries of the port and hop tables in maps.h. It knows how an entry
 * is laid out and how one is changed safely while eBPF reads it, but not what should be in it.
 */
#pragma once

#include "lib/base/log.h"
#include "lib/tunnel/flow.h"

struct datapath;

/*
 * Finds the port of this kind and name, or else takes a free one, and marks it as wanted. Returns
 * its number or a negative errno.
 */
int port_entry_claim(struct datapath *dp, enum port_kind kind, const char *name,
		     struct error *error);
/* The same for the S1-U port that has this local address. */
int port_entry_claim_s1u(struct datapath *dp, const struct ipaddr *local, struct error *error);
/* The S1-U port that has this local address, or -ENOENT. */
int port_entry_find_s1u(const struct dp_tables *tables, const struct ipaddr *local);
/* Of an S1-U port. With no `sources`, it takes any address. */
void port_entry_set_sources(struct port_entry *entry, struct dp_prefixes sources);
void port_entry_set_vlans(struct port_entry *entry, struct dp_vlans vlans);

/* Both are AF_UNSPEC in a free entry and in an exit's. */
struct ipaddr hop_entry_local(const struct hop_entry *entry);
struct ipaddr hop_entry_remote(const struct hop_entry *entry);
/* The only way to change a hop. It ignores the sequence number in `value`. */
void hop_entry_store(struct hop_entry *entry, struct hop_entry value);

/* Exits count as peers. The other hops are access points and eNodeBs. */
static inline bool hop_is_peer(size_t id)
{
	return id < DP_PEERS_MAX;
}

static inline bool hop_entry_is_exit(const struct hop_entry *entry)
{
	return entry->exit_port != 0;
}

static inline uint16_t hop_entry_exit_port(const struct hop_entry *entry)
{
	return entry->exit_port - 1;
}
