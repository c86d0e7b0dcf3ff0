/* The table of APNs, and its passage from one configuration to the next. */
#include <stdlib.h>

#include "mag/session/private.h"

const struct apn *mag_apn(const struct mag *mag, size_t index)
{
	return mag->apns[index];
}

const struct apn *apn_named(const struct mag *mag, const char *name)
{
	for (size_t i = 0; i < mag->conf->apns.count; i++)
		if (strcmp(mag->apns[i]->conf->name, name) == 0)
			return mag->apns[i];
	return NULL;
}

struct safe_text apn_servers_text(const struct apn_conf *conf, enum pdn_type family)
{
	size_t count = family == PDN_IPV4 ? conf->ipv4.servers.count : conf->ipv6.servers.count;
	struct safe_text text = { "" };

	for (size_t i = 0; i < count; i++) {
		struct addr_text server;

		if (family == PDN_IPV4)
			server = ip4_text(conf->ipv4.servers.at[i]);
		else
			server = ip6_text(&conf->ipv6.servers.at[i]);
		text_append(text.s, sizeof(text.s), "%s%s", i > 0 ? " or " : "", server.s);
	}
	return text;
}

static bool same_prefix(const struct prefix *a, const struct prefix *b)
{
	return a->len == b->len && ipaddr_equal(&a->addr, &b->addr);
}

static bool same_offload(const struct apn_offload_conf *was, const struct apn_offload_conf *is)
{
	if (!was->interface || !is->interface)
		return was->interface == is->interface;
	return strcmp(was->interface, is->interface) == 0 &&
	       same_prefix(&was->ipv4_pool, &is->ipv4_pool) &&
	       same_prefix(&was->ipv6_pool, &is->ipv6_pool);
}

bool apn_keeps_connections(const struct apn_conf *was, const struct apn_conf *is)
{
	return strcmp(was->name, is->name) == 0 && was->ipv6.slaac == is->ipv6.slaac &&
	       same_offload(&was->offload, &is->offload);
}

/* NULL if no anchor serves the APN by itself. */
static const struct anchor *anchor_for(const struct mag *mag, const struct apn_conf *conf)
{
	for (enum anchor_kind kind = 0; kind < ANCHOR_KINDS; kind++) {
		const struct apn_ops *ops = mag->anchors[kind].ops->apns;

		if (ops && ops->serves(conf))
			return &mag->anchors[kind];
	}
	return NULL;
}

static struct apn *apn_new(const struct mag *mag, const struct apn_conf *conf, uint16_t exit)
{
	struct apn *apn = malloc(sizeof(*apn));

	if (!apn)
		return NULL;
	*apn = (struct apn){ .conf = conf, .exit = exit, .anchor = anchor_for(mag, conf) };
	if (!apn->anchor)
		return apn;
	apn->anchor_state = apn->anchor->ops->apns->new_state(conf);
	if (!apn->anchor_state) {
		free(apn);
		return NULL;
	}
	return apn;
}

static void apn_free(struct apn *apn)
{
	if (apn && apn->anchor)
		apn->anchor->ops->apns->free_state(apn->anchor_state);
	free(apn);
}

static struct apn *find_predecessor(const struct mag *mag, const struct apn_conf *conf,
				    uint16_t exit)
{
	for (size_t i = 0; i < MAG_APNS_MAX && mag->apns[i]; i++)
		if (mag->apns[i]->exit == exit && apn_keeps_connections(mag->apns[i]->conf, conf))
			return mag->apns[i];
	return NULL;
}

bool apns_prepare(struct mag *mag, const struct mag_setup *setup, struct next_apns *next)
{
	*next = (struct next_apns){ .conf = setup->conf };
	for (size_t i = 0; i < setup->conf->apns.count; i++) {
		const struct apn_conf *conf = &setup->conf->apns.at[i];

		next->at[i] = find_predecessor(mag, conf, setup->offload_peer[i]);
		if (!next->at[i])
			next->at[i] = apn_new(mag, conf, setup->offload_peer[i]);
		if (!next->at[i])
			return false;
	}
	return true;
}

void apns_abort(const struct next_apns *next)
{
	for (size_t i = 0; i < next->conf->apns.count; i++) {
		bool is_new = next->at[i] && next->at[i]->conf == &next->conf->apns.at[i];

		if (is_new)
			apn_free(next->at[i]);
	}
}

static bool announcements_differ(const struct mag *mag, const struct apn_conf *was,
				 const struct apn_conf *is)
{
	for (unsigned kind = 0; kind < ACCESS_KINDS; kind++)
		if (mag->access_plugins[kind].ops->announcements_differ(was, is))
			return true;
	return false;
}

static void reconfigure(const struct mag *mag, struct apn *apn, const struct apn_conf *conf)
{
	apn->has_new_announcements = announcements_differ(mag, apn->conf, conf);
	apn->has_new_qos = qos_differs(apn->conf, conf);
	/* The change may be the remedy for whatever has been failing. */
	if (mag->reload_differs) {
		apn->attaches = (struct streak){ 0 };
		apn->relay4 = (struct streak){ 0 };
		apn->relay6 = (struct streak){ 0 };
	}
	apn->conf = conf;
	apn->retired = false;
}

void apns_switch(struct mag *mag, const struct next_apns *next)
{
	for (size_t i = 0; i < MAG_APNS_MAX && mag->apns[i]; i++)
		mag->apns[i]->retired = true;
	for (size_t i = 0; i < next->conf->apns.count; i++)
		reconfigure(mag, next->at[i], &next->conf->apns.at[i]);
	for (size_t i = 0; i < MAG_APNS_MAX; i++) {
		struct apn *was = mag->apns[i];

		mag->retired_apns[i] = was && was->retired ? was : NULL;
		mag->apns[i] = next->at[i];
	}
}

bool apns_retired_are_in_use(const struct mag *mag)
{
	for (size_t i = 0; i < MAG_APNS_MAX; i++) {
		const struct apn *apn = mag->retired_apns[i];

		for (size_t state = 0; apn && state < STATE_COUNT; state++)
			if (apn->in_state[state] > 0)
				return true;
	}
	return false;
}

void apns_release_retired(struct mag *mag)
{
	for (size_t i = 0; i < MAG_APNS_MAX; i++) {
		apn_free(mag->retired_apns[i]);
		mag->retired_apns[i] = NULL;
	}
}

void apns_free(struct mag *mag)
{
	apns_release_retired(mag);
	for (size_t i = 0; i < MAG_APNS_MAX; i++) {
		apn_free(mag->apns[i]);
		mag->apns[i] = NULL;
	}
}
