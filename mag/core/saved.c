#include "mag/core/saved.h"

#include "mag/core/link/link.h"
#include "mag/core/pmip/pmip.h"

/* One walk over the fields serves both directions, so the two cannot drift apart. */
struct walk {
	struct wr *w;
	struct rd *r;
	struct instant now;
};

static void raw(struct walk *k, void *field, size_t len)
{
	if (k->w)
		wr_copy(k->w, field, len);
	else if (k->r)
		rd_copy(k->r, field, len);
}

#define RAW(k, field) raw(k, &(field), sizeof(field))

static uint64_t number(struct walk *k, uint64_t value, size_t len)
{
	uint8_t octets[8] = { 0 };

	if (k->w) {
		store_be32(octets, (uint32_t)(value >> 32));
		store_be32(octets + 4, (uint32_t)value);
	}
	raw(k, octets + sizeof(octets) - len, len);
	return (uint64_t)load_be32(octets) << 32 | load_be32(octets + 4);
}

#define NUMBER(k, field, len) ((field) = number(k, field, len))

/*
 * As wall-clock milliseconds, which it also returns, since the monotonic clock does not outlive a
 * reboot. 0 stays 0.
 */
static int64_t moment(struct walk *k, uint64_t *ms)
{
	int64_t offset = instant_offset_ms(k->now);
	int64_t wall_ms = (int64_t)number(k, *ms ? *ms + offset : 0, 6);

	*ms = wall_ms ? MAX(wall_ms - offset, 1) : 0;
	return wall_ms;
}

static void counted(struct walk *k, struct bytes *value)
{
	size_t len = number(k, value->len, 2);

	if (k->w)
		wr_bytes(k->w, *value);
	else if (k->r)
		*value = len ? rd_bytes(k->r, len) : (struct bytes){ 0 };
}

/* With its NUL, so that it can be used where it lies. */
static void text(struct walk *k, const char **s)
{
	struct bytes value = *s ? bytes_of(*s, strlen(*s) + 1) : (struct bytes){ 0 };

	counted(k, &value);
	*s = value.at && value.len <= NAI_MAX + 1 && value.at[value.len - 1] == 0
		     ? (const char *)value.at
		     : NULL;
}

static void address(struct walk *k, struct ipaddr *a)
{
	uint64_t version = number(k, a->family == AF_INET6 ? 6 : a->family == AF_INET ? 4 : 0, 1);

	a->family = version == 6 ? AF_INET6 : version == 4 ? AF_INET : AF_UNSPEC;
	raw(k, &a->v6, ipaddr_bytes(a).len);
}

struct saved_station {
	struct mac mac;
	uint8_t admission, connections;
	uint8_t extras;	     /* enum saved_extra */
	uint8_t has_profile; /* enum saved_profile */
	const char *nai, *access;
	struct dp_link link;
	struct in6_addr address6;
	uint32_t since_s;
	struct profile profile;
	uint8_t device;
	uint64_t leaves_ms;
	ip4_t lost_ipv4;
};

/* The part of a profile that format 1 has. */
static void walk_profile(struct walk *k, struct profile *p)
{
	text(k, &p->apn);
	NUMBER(k, p->only_this_apn, 1);
	number(k, 0, 1); /* not used */
	NUMBER(k, p->from_accept, 1);
	NUMBER(k, p->families, 1);
	address(k, &p->lma);
	RAW(k, p->ipv4);
	RAW(k, p->prefix);
	moment(k, &p->end_ms);
	text(k, &p->ssid);
	text(k, &p->ap_name);
	text(k, &p->origin);
	text(k, &p->session_id);
}

/* The part that format 2 added. */
static void walk_profile_2(struct walk *k, struct profile *p)
{
	NUMBER(k, p->proof, 1);
	NUMBER(k, p->superseded, 1);
	text(k, &p->login_name);
	text(k, &p->key_ids);
	moment(k, &p->contested_until_ms);
	moment(k, &p->began_ms);
	NUMBER(k, p->openings, 4);
	moment(k, &p->vouched_until_ms);
	text(k, &p->user_name);
	text(k, &p->calling_station);
	address(k, &p->nas_address);
	moment(k, &p->accepted_ms);
	moment(k, &p->reported_ms);
	NUMBER(k, p->began_s, 4);
	NUMBER(k, p->event_s, 4);
	NUMBER(k, p->session_time_s, 4);
	text(k, &p->rival_origin);
	text(k, &p->rival_session_id);
	NUMBER(k, p->rival_may_be_later, 1);
	counted(k, &p->echoed);
}

static bool is_sane_profile(const struct profile *p)
{
	return (p->apn || !p->only_this_apn) && p->proof <= PROOF_MAC &&
	       p->echoed.len <= ECHOED_MAX;
}

/* Format 1 has 0 or 1 where this stands, so its records are read as they are. */
enum saved_profile { SAVED_NO_PROFILE, SAVED_PROFILE_1, SAVED_PROFILE_2 };

/*
 * Optional parts, as flags beside the number of connections. Format 1 has none. The tunnel is the
 * station's, and the others end each connection's record.
 */
enum saved_extra {
	SAVED_USAGE = 0x80,
	SAVED_ADVERTS = 0x40,
	SAVED_SOURCE = 0x20,
	SAVED_AP_TUNNEL = 0x10,
	SAVED_EXTRAS = 0xf0,
};

static void walk_ap_tunnel(struct walk *k, struct dp_link *link)
{
	address(k, &link->ap_local);
	link->ap_key.is_used = number(k, link->ap_key.is_used, 1) != 0;
	if (link->ap_key.is_used)
		NUMBER(k, link->ap_key.value, 4);
	if (k->r && link->ap_local.family)
		k->r->bad |= link->ap_local.family != link->ap.family;
}

static void walk_station(struct walk *k, struct saved_station *s)
{
	uint8_t connections = s->connections | s->extras;

	RAW(k, s->mac);
	NUMBER(k, s->admission, 1);
	NUMBER(k, connections, 1);
	s->connections = connections & ~SAVED_EXTRAS;
	s->extras = connections & SAVED_EXTRAS;
	text(k, &s->nai);
	text(k, &s->access);
	NUMBER(k, s->link.vlan, 2);
	address(k, &s->link.ap);
	if (s->extras & SAVED_AP_TUNNEL)
		walk_ap_tunnel(k, &s->link);
	RAW(k, s->address6);
	NUMBER(k, s->since_s, 4);
	if (NUMBER(k, s->has_profile, 1) == SAVED_NO_PROFILE)
		return;
	walk_profile(k, &s->profile);
	if (s->has_profile == SAVED_PROFILE_1)
		return;
	walk_profile_2(k, &s->profile);
	NUMBER(k, s->device, 1);
	moment(k, &s->leaves_ms);
	RAW(k, s->lost_ipv4);
}

struct saved_connection {
	const char *apn;
	struct ipaddr gateway;
	struct binding b;
	uint8_t adding, releasing;
	struct bytes dns4, pcscf4, dns6, pcscf6, mirror4, mirror6;
	const char *domain;
	uint16_t mtu4;
	struct dp_usage usage;
	struct host_params advertised, outdated;
	struct ipaddr source;
	const char *gateway_name; /* finds it again if its address comes from DNS */
	int64_t expires_wall_ms;
};

/* In an octet where format 1 has only the first. */
static void walk_two_flags(struct walk *k, bool *first, bool *second)
{
	uint64_t flags = number(k, (*first ? 1 : 0) | (*second ? 2 : 0), 1);

	*first = flags & 1;
	*second = flags & 2;
}

static void walk_usage(struct walk *k, struct dp_usage *usage)
{
	NUMBER(k, usage->up_packets, 8);
	NUMBER(k, usage->up_bytes, 8);
	NUMBER(k, usage->down_packets, 8);
	NUMBER(k, usage->down_bytes, 8);
}

static void walk_advertised(struct walk *k, struct host_params *params)
{
	struct bytes dns = ip6_servers_bytes(&params->dns6);
	const char *domain = params->domain;

	counted(k, &dns);
	text(k, &domain);
	if (NUMBER(k, params->nat64_len, 1))
		RAW(k, params->nat64_prefix);
	if (!k->r)
		return;
	k->r->bad |= params->nat64_len > 96;
	ip6_servers_read(&params->dns6, dns);
	if (domain)
		text_copy(params->domain, sizeof(params->domain), bytes_str(domain));
}

static void walk_connection(struct walk *k, struct saved_connection *s, uint8_t extras)
{
	struct binding *b = &s->b;
	uint32_t *words[] = { &b->rx_key,     &b->tx_key,      &b->since_s,
			      &b->lifetime_s, &b->charging_id, &b->client4,
			      &b->client6,    &b->xid4,	       &b->xid6 };
	uint8_t *octets[] = { &b->ipv4_len,	   &b->hnp_len, &b->families,
			      &b->named,	   &b->encap,	&b->access_type,
			      &b->apn_restriction, &s->adding,	&s->releasing };
	struct bytes *values[] = { &s->dns4,   &s->pcscf4,  &s->dns6,
				   &s->pcscf6, &s->mirror4, &s->mirror6 };

	text(k, &s->apn);
	address(k, &s->gateway);
	s->expires_wall_ms = moment(k, &b->expires_ms);
	moment(k, &b->lease4_end_ms);
	moment(k, &b->lease6_end_ms);
	for (size_t i = 0; i < ARRAY_SIZE(words); i++)
		NUMBER(k, *words[i], 4);
	for (size_t i = 0; i < ARRAY_SIZE(octets); i++)
		RAW(k, *octets[i]);
	RAW(k, b->ipv4);
	RAW(k, b->router4);
	RAW(k, b->hnp);
	RAW(k, b->router6);
	NUMBER(k, b->deferred, 1);
	NUMBER(k, b->mag_serves, 1);
	walk_two_flags(k, &b->by_operator, &b->told_ipv6_only);
	for (size_t i = 0; i < ARRAY_SIZE(values); i++)
		counted(k, values[i]);
	text(k, &s->domain);
	NUMBER(k, s->mtu4, 2);
	if (extras & SAVED_USAGE)
		walk_usage(k, &s->usage);
	if (extras & SAVED_ADVERTS) {
		walk_advertised(k, &s->advertised);
		walk_advertised(k, &s->outdated);
	}
	if (extras & SAVED_SOURCE) {
		address(k, &s->source);
		text(k, &s->gateway_name);
	}
}

/* Most RAs give just what the PDN gave, which the record has anyway. */
static uint8_t extras_of(const struct mag *mag, const struct connection *c)
{
	struct host_params learned = advertised_part(params_of(c->params));
	struct dp_usage usage = mag_usage(mag, c);
	uint8_t extras = c->gateway ? SAVED_SOURCE : 0;

	if (usage.up_packets || usage.down_packets)
		extras |= SAVED_USAGE;
	if (advertises(c) && (c->outdated || !params_equal(&learned, params_of(c->advertised))))
		extras |= SAVED_ADVERTS;
	return extras;
}

static void save_connection(struct walk *k, const struct mag *mag, const struct connection *c,
			    uint8_t extras)
{
	struct host_params p = params_learned(c);
	struct saved_connection s = {
		c->apn->conf->name,
		.b = c->b,
		c->adding,
		c->releasing,
		ip4_servers_bytes(&p.dns4),
		ip4_servers_bytes(&p.pcscf4),
		ip6_servers_bytes(&p.dns6),
		ip6_servers_bytes(&p.pcscf6),
		mirror_bytes(c->mirror4),
		mirror_bytes(c->mirror6),
		p.domain,
		p.mtu4,
		mag_usage(mag, c),
		*params_of(c->advertised),
		*params_of(c->outdated),
	};

	if (c->gateway) {
		s.gateway = c->gateway->conf->address;
		s.gateway_name = c->gateway->conf->name;
		s.source = source_of(c);
	}
	walk_connection(k, &s, extras);
}

bool mag_save_station(const struct mag *mag, const struct station *station, struct wr *w)
{
	struct saved_station s = {
		.mac = station->mac,
		.admission = station->admission,
		.extras = station->link.ap.family ? SAVED_AP_TUNNEL : 0,
		.has_profile = station->profile ? SAVED_PROFILE_2 : SAVED_NO_PROFILE,
		.nai = station->nai,
		.access = station->access ? station->access->conf->name : NULL,
		.link = station->link,
		.address6 = station->address6,
		.since_s = station->since_s,
		.device = station->device,
		.leaves_ms = station->leaves_ms,
		.lost_ipv4 = station->lost_ipv4,
	};
	struct walk k = { .w = w, .now = mag->now };

	CONNECTIONS_FOREACH(c, station) {
		if (c->state != STATE_BOUND)
			continue;
		s.connections++;
		s.extras |= extras_of(mag, c);
	}
	if (station->admission == ADMISSION_NONE ||
	    (station->admission == ADMISSION_CONFIG && !s.connections))
		return false;
	if (station->profile)
		s.profile = *station->profile;
	walk_station(&k, &s);
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_BOUND)
			save_connection(&k, mag, c, s.extras);
	return !w->bad;
}

static void restore_params(struct mag *mag, struct connection *c, const struct saved_connection *s)
{
	struct host_params p = { .mtu4 = s->mtu4 };

	ip4_servers_read(&p.dns4, s->dns4);
	ip4_servers_read(&p.pcscf4, s->pcscf4);
	ip6_servers_read(&p.dns6, s->dns6);
	ip6_servers_read(&p.pcscf6, s->pcscf6);
	if (s->domain)
		text_copy(p.domain, sizeof(p.domain), bytes_str(s->domain));
	params_set(mag, c, &p);
	mirror_keep(&c->mirror4, s->mirror4);
	mirror_keep(&c->mirror6, s->mirror6);
}

/* Without `s`, RAs gave what was learned. The configuration may have changed since. */
static void restore_adverts(struct mag *mag, struct connection *c, const struct saved_connection *s)
{
	struct host_params learned = advertised_part(params_of(c->params));

	params_share(mag, &c->advertised, s ? &s->advertised : &learned);
	if (s)
		params_share(mag, &c->outdated, &s->outdated);
	if (c->outdated)
		c->adverts_sent = (uint8_t)c->apn->conf->ipv6.ra.initial_count;
}

static struct apn *find_apn(const struct mag *mag, const char *name)
{
	for (size_t i = 0; name && i < mag->conf->apns.count; i++)
		if (strcmp(mag->apns[i]->conf->name, name) == 0)
			return mag->apns[i];
	return NULL;
}

static bool is_sane(const struct binding *b)
{
	return b->rx_key >= DP_FLOWS_MAX && b->ipv4_len <= 32 && b->hnp_len <= 128 &&
	       b->encap <= DP_UDP && b->families >= PDN_IPV4 && b->families <= PDN_IPV4V6;
}

static const char *why_not_restored(const struct mag *mag, const struct saved_connection *s)
{
	if (s->gateway.family && s->b.expires_ms <= mag->now.ms)
		return "its binding has expired";
	if (dp_key_slot(s->b.rx_key) >= mag->connections.limit)
		return "it is beyond max_sessions";
	return "its access, APN or gateway is no longer configured";
}

static void report_not_restored(struct mag *mag, const struct saved_station *station,
				const struct saved_connection *s)
{
	struct bill bill = {
		.nai = station->nai,
		.apn = s->apn,
		.mac = station->mac,
		.profile = &station->profile,
		.binding = &s->b,
		.ipv4 = s->b.ipv4,
		.ipv6_len = s->b.hnp_len == 128 ? 128 : MIN(s->b.hnp_len, 64),
		.usage = s->usage,
		.until_s = mag_wall_s(mag),
	};

	if (!s->apn || !is_sane(&s->b))
		return;
	mag->counters[CTR_not_restored]++;
	log_warning("%s %s apn %s is not restored: %s", log_identity(mac_text(bill.mac).s).s,
		    log_identity(bill.nai).s, text_escape(bytes_str(bill.apn)).s,
		    why_not_restored(mag, s));
	if (s->gateway.family && s->b.expires_ms > mag->now.ms)
		orphans_add(mag, &bill, &s->gateway, station->device);
	if (s->expires_wall_ms)
		bill.until_s = (uint32_t)MIN(bill.until_s, s->expires_wall_ms / 1000);
	for (struct mag_observer *o = mag->observers; o; o = o->next)
		if (o->not_restored)
			o->not_restored(o, &bill);
}

/* NULL if it is out of date. */
static struct connection *restore_connection(struct mag *mag, struct station *station,
					     const struct saved_connection *s)
{
	struct apn *apn = find_apn(mag, s->apn);
	struct gateway *gateway = policy_gateway_at(mag, &s->gateway);
	struct connection trial = { .apn = apn, .b = s->b };
	struct connection *c;

	if (!apn || !is_sane(&s->b) || connection_to(station, apn) ||
	    dp_key_slot(s->b.rx_key) >= mag->connections.limit ||
	    slab_at(&mag->connections, dp_key_slot(s->b.rx_key)))
		return NULL;
	if (apn->conf->offload.interface ? s->gateway.family || !offload_claim(&trial)
					 : !gateway || s->b.expires_ms <= mag->now.ms)
		return NULL;
	c = slab_restore(&mag->connections, dp_key_slot(s->b.rx_key));
	c->b = s->b;
	c->usage = s->usage;
	/* The clock went back while no magd ran. What is left is unknown, so a refresh is due. */
	if (gateway && c->b.expires_ms > mag->now.ms + (c->b.lifetime_s + 1) * 1000ULL)
		c->b.expires_ms = mag->now.ms + c->b.lifetime_s * 1000ULL * 2 / 5;
	c->state = STATE_BOUND;
	c->reason = BECAUSE(restored);
	c->adding = gateway ? s->adding & PDN_IPV4V6 : 0;
	c->releasing = gateway ? s->releasing & PDN_IPV4V6 : 0;
	c->adverts_sent = UINT8_MAX;
	c->uses_ipv4 = c->b.lease4_end_ms && c->b.client4;
	connection_link(c, station, apn);
	connection_set_gateway(mag, c, gateway);
	if (gateway)
		gateway->has_restored_bindings = true;
	restore_params(mag, c, s);
	return c;
}

/* False if the datapath will not have it. It has then been ended. */
static bool resume_connection(struct mag *mag, struct connection *c)
{
	if (!connection_set_flow(mag, c))
		return false;
	binding_proceed(mag, c);
	lease_arm(mag, c);
	router_resume_after_restart(mag, c);
	return true;
}

static bool is_sane_station(const struct saved_station *s)
{
	bool from_wlan = s->admission == ADMISSION_HOSTAPD || s->admission == ADMISSION_RADIUS;

	if (!s->nai || !nai_is_valid(bytes_str(s->nai)) || s->admission == ADMISSION_NONE ||
	    s->admission > ADMISSION_OPERATOR)
		return false;
	return s->link.vlan <= 4094 && s->device < DEVICES_MAX && is_sane_profile(&s->profile) &&
	       (!from_wlan || s->profile.origin);
}

static bool is_restored_already(const struct mag *mag, const struct saved_station *s)
{
	DEVICES_FOREACH(other, mag, bytes_str(s->nai))
		if (other->device == s->device)
			return true;
	return mag_find_station(mag, s->mac) != NULL;
}

/* NULL if the configuration no longer has a place for it. */
static struct station *restore_station(struct mag *mag, uint32_t slot,
				       const struct saved_station *s)
{
	struct access *access = s->access ? policy_access_named(mag, s->access) : NULL;
	struct station *station = s->access && !access ? NULL : slab_restore(&mag->stations, slot);

	if (!station)
		return NULL;
	station->device = s->device;
	station->lost_ipv4 = s->lost_ipv4;
	if (s->leaves_ms) /* it may have turned up elsewhere meanwhile, so its grace starts over */
		station->leaves_ms = mag->now.ms + mag->conf->roam_grace_ms;
	station->mac = s->mac;
	station_index(mag, station);
	station->access = access;
	station->link = s->link;
	station->link.port = access ? (uint16_t)(access - mag->accesses) : 0;
	station->address6 = s->address6;
	station->since_s = s->since_s;
	station->heard_ms = mag->now.ms;
	if (station_set_nai(mag, station, s->nai) &&
	    (!s->has_profile || station_set_profile(station, &s->profile)))
		station->admission = s->admission;
	return station;
}

int mag_restore_station(struct mag *mag, uint32_t slot, struct bytes record)
{
	struct rd r = rd_of(record);
	struct walk k = { .r = &r, .now = mag->now };
	struct saved_station s = { 0 };
	struct station *station;
	int restored = 0;

	walk_station(&k, &s);
	if (r.bad || !is_sane_station(&s) || is_restored_already(mag, &s))
		return -1;
	station = restore_station(mag, slot, &s);
	for (unsigned i = 0; i < MIN(s.connections, CONNECTIONS_MAX); i++) {
		struct saved_connection saved = { 0 };
		struct connection *c = NULL;

		walk_connection(&k, &saved, s.extras);
		if (r.bad)
			break;
		saved.usage = usage_later_of(saved.usage,
					     mag->io.flow_usage(mag->io.context, saved.b.rx_key));
		if (saved.b.expires_ms > mag->now.ms)
			named_restore(mag, saved.gateway_name, find_apn(mag, saved.apn),
				      &saved.gateway);
		if (station && station->admission != ADMISSION_NONE)
			c = restore_connection(mag, station, &saved);
		if (c)
			restore_adverts(mag, c, s.extras & SAVED_ADVERTS ? &saved : NULL);
		if (c && c->gateway)
			source_restore(mag, c, s.extras & SAVED_SOURCE ? &saved.source : NULL);
		if (c)
			restored += resume_connection(mag, c);
		else
			report_not_restored(mag, &s, &saved);
	}
	if (!station)
		return -1;
	if (restored == 0)
		station_wake(mag, station);
	return restored;
}

struct saved_login {
	struct mac mac;
	uint64_t until_ms;
	bool revoked;
	const char *nai;
	struct profile profile;
};

static void walk_login(struct walk *k, struct saved_login *s)
{
	RAW(k, s->mac);
	moment(k, &s->until_ms);
	NUMBER(k, s->revoked, 1);
	text(k, &s->nai);
	walk_profile(k, &s->profile);
	walk_profile_2(k, &s->profile);
}

uint32_t mag_login_slots(const struct mag *mag)
{
	return mag->logins.slab.touched;
}

bool mag_save_login(const struct mag *mag, uint32_t slot, struct wr *w)
{
	const struct remembered *entry = slab_at(&mag->logins.slab, slot);
	struct walk k = { .w = w, .now = mag->now };

	if (!entry)
		return false;
	walk_login(&k, &(struct saved_login){ entry->mac, entry->until_ms, entry->revoked,
					      entry->nai, *entry->profile });
	return !w->bad;
}

bool mag_restore_login(struct mag *mag, uint32_t slot, struct bytes record)
{
	struct rd r = rd_of(record);
	struct walk k = { .r = &r, .now = mag->now };
	struct saved_login s = { 0 };

	walk_login(&k, &s);
	if (r.bad || !s.nai || !is_sane_profile(&s.profile))
		return false;
	if (!s.revoked && (!nai_is_valid(bytes_str(s.nai)) || !s.profile.origin))
		return false;
	return logins_restore(
		mag, slot, &(struct login){ s.nai, &s.profile },
		(struct remembered){ .mac = s.mac, .revoked = s.revoked, .until_ms = s.until_ms });
}

void mag_restored(struct mag *mag)
{
	struct gateway *gateway;

	slab_restored(&mag->logins.slab);
	slab_restored(&mag->stations);
	slab_restored(&mag->connections);
	wiring_review(mag);
	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));)
		heartbeat_watch(mag, gateway);
}

void mag_restore_counter(struct mag *mag, size_t index, uint64_t value)
{
	mag->counters[index] += value;
}

void mag_restore_gateway(struct gateway *gateway, uint32_t restart_counter)
{
	gateway->heartbeat.restart_counter = restart_counter;
	gateway->heartbeat.knows_counter = true;
}
