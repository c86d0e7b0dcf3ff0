#include "lib/tunnel/tables.h"

#include <assert.h>
#include <errno.h>
#include <stdatomic.h>
#include <stdio.h>

#include "lib/tunnel/state.h"

static int find_port(const struct dp_tables *tables, enum port_kind kind, const char *name)
{
	for (int id = 0; id < DP_PORTS_MAX; id++)
		if (tables->ports[id].kind == kind && strcmp(tables->ports[id].name, name) == 0)
			return id;
	return -ENOENT;
}

static int find_free_port(const struct dp_tables *tables)
{
	for (int id = 0; id < DP_PORTS_MAX; id++)
		if (tables->ports[id].kind == PORT_FREE)
			return id;
	return -ENOSPC;
}

int port_entry_claim(struct datapath *dp, enum port_kind kind, const char *name,
		     struct error *error)
{
	int id = find_port(dp->tables, kind, name);
	struct port_entry *entry;

	assert(kind != PORT_FREE);
	if (id < 0)
		id = find_free_port(dp->tables);
	if (id < 0)
		return error_set(error, id, "%s: more than %d interfaces", name, DP_PORTS_MAX);
	entry = &dp->tables->ports[id];
	entry->kind = kind;
	snprintf(entry->name, sizeof(entry->name), "%s", name);
	dp->ports[id].wanted = true;
	return id;
}

/* The set is built aside, so that eBPF never misses a VLAN that is in both the old and the new. */
void port_entry_set_vlans(struct port_entry *entry, struct dp_vlans vlans)
{
	uint8_t bits[sizeof(entry->vlans)] = { 0 };

	if (vlans.count == 0)
		bits[0] = 1; /* VLAN 0, which stands for untagged */
	FOR_EACH(vlan, vlans)
		bits[*vlan / 8] |= 1 << (*vlan % 8);
	memcpy(entry->vlans, bits, sizeof(bits));
}

static struct ipaddr address_from_words(sa_family_t family, const uint32_t words[4])
{
	struct ipaddr address = { .family = family };

	memcpy(&address.v6, words, sizeof(address.v6));
	return address;
}

int port_entry_find_s1u(const struct dp_tables *tables, const struct ipaddr *local)
{
	for (int id = 0; id < DP_PORTS_MAX; id++) {
		const struct port_entry *entry = &tables->ports[id];
		struct ipaddr own;

		if (entry->kind != PORT_S1U)
			continue;
		own = address_from_words((sa_family_t)entry->s1u.family, entry->s1u.local);
		if (ipaddr_equal(&own, local))
			return id;
	}
	return -ENOENT;
}

int port_entry_claim_s1u(struct datapath *dp, const struct ipaddr *local, struct error *error)
{
	int id = port_entry_find_s1u(dp->tables, local);
	struct port_entry *entry;

	if (id < 0)
		id = find_free_port(dp->tables);
	if (id < 0)
		return error_set(error, id, "%s: more than %d interfaces", ipaddr_text(local).s,
				 DP_PORTS_MAX);
	entry = &dp->tables->ports[id];
	entry->s1u.family = local->family;
	memcpy(entry->s1u.local, &local->v6, ipaddr_bytes(local).len);
	entry->kind = PORT_S1U;
	dp->ports[id].wanted = true;
	return id;
}

void port_entry_set_sources(struct port_entry *entry, struct dp_prefixes sources)
{
	struct s1u_ends ends = entry->s1u;

	assert(sources.count <= DP_SOURCES_MAX);
	memset(ends.sources, 0, sizeof(ends.sources));
	ends.source_count = sources.count == 0 ? 1 : 0; /* A length of 0 matches any address. */
	FOR_EACH(source, sources) {
		struct address_range *range = &ends.sources[ends.source_count];

		if (source->addr.family != ends.family)
			continue;
		memcpy(range->address, &source->addr.v6, ipaddr_bytes(&source->addr).len);
		range->len = source->len;
		ends.source_count++;
	}
	if (memcmp(&ends, &entry->s1u, sizeof(ends)) == 0)
		return;
	/* Meanwhile eBPF knows no source, and leaves each packet to the daemon. */
	entry->s1u.source_count = 0;
	atomic_thread_fence(memory_order_release);
	memcpy(entry->s1u.sources, ends.sources, sizeof(ends.sources));
	atomic_thread_fence(memory_order_release);
	entry->s1u.source_count = ends.source_count;
}

struct ipaddr hop_entry_local(const struct hop_entry *entry)
{
	return address_from_words(entry->family, entry->local);
}

struct ipaddr hop_entry_remote(const struct hop_entry *entry)
{
	return address_from_words(entry->family, entry->remote);
}

void hop_entry_store(struct hop_entry *entry, struct hop_entry value)
{
	/* An earlier process may have died while it wrote the entry. */
	bool is_half_written = entry->sequence % 2 != 0;

	value.sequence = entry->sequence;
	if (!is_half_written && memcmp(entry, &value, sizeof(value)) == 0)
		return;
	value.sequence |= 1;
	entry->sequence = value.sequence;
	atomic_thread_fence(memory_order_release);
	*entry = value;
	atomic_thread_fence(memory_order_release);
	entry->sequence++;
}
