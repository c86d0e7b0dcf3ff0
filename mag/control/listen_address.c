/*
 * magd binds its listeners even to an address that the host lacks, which may come later. No system
 * call then fails for a mistyped one, so the start, a reload and the health check ask here.
 */
#include "lib/base/datagram.h"
#include "mag/control/control.h"

struct listen_key {
	const char *section;
	size_t offset; /* of its endpoint in struct mag_conf */
};

static const struct listen_key listen_keys[] = {
	{ .section = "radius.authentication",
	  .offset = offsetof(struct mag_conf, radius.authentication.listen) },
	{ .section = "radius.accounting",
	  .offset = offsetof(struct mag_conf, radius.accounting.listen) },
	{ .section = "radius.disconnect",
	  .offset = offsetof(struct mag_conf, radius.disconnect.listen) },
	{ .section = "metrics", .offset = offsetof(struct mag_conf, metrics.listen) },
};

static const struct endpoint *value_of(const struct mag_conf *conf, const struct listen_key *key)
{
	return (const void *)((const char *)conf + key->offset);
}

bool lacks_listen_address(const struct mag_conf *conf, const struct mag_conf *before,
			  struct error *why)
{
	for (size_t i = 0; i < ARRAY_SIZE(listen_keys); i++) {
		const struct listen_key *key = &listen_keys[i];
		const struct endpoint *at = value_of(conf, key);
		bool is_unchanged = before && endpoint_equal(at, value_of(before, key));

		if (at->port == 0 || is_unchanged || !host_lacks_address(&at->address))
			continue;
		error_set(why, 0, "%s.listen: the host does not have %s", key->section,
			  ipaddr_text(&at->address).s);
		return true;
	}
	return false;
}
