/*
 * Whether a subscriber would get service now, and if not, whose fault that is. The health check,
 * `status`, `show` and the metrics all take their words from here.
 */
#include "lib/base/datagram.h"
#include "mag/control/commands.h"
#include "mag/session/dns.h"

static PRINTF(2, 3) void add(json_t *faults, const char *format, ...)
{
	char text[1024];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	json_array_append_new(faults, json_of_text(text));
}

static uint64_t now_ms(const struct magd *magd)
{
	return mag_time(magd->mag).ms;
}

/* NULL if no logins pass through magd. */
static const struct streak *unanswered_logins(const struct magd *magd)
{
	if (mag_conf(magd->mag)->radius.authentication.servers.count == 0)
		return NULL;
	return admit_unanswered_logins(admit_sockets_logic(magd->admit));
}

bool authentication_is_in_doubt(const struct magd *magd)
{
	return unanswered_logins(magd) &&
	       streak_raises_doubt(unanswered_logins(magd), now_ms(magd));
}

static bool lacks_hostapd(const struct magd *magd, const struct access_conf *conf)
{
	return access_uses(conf, ADMIT_HOSTAPD) &&
	       !admit_follows_bss_of(admit_sockets_logic(magd->admit), conf);
}

/* Whether any of the ways of admission that its policies use can work. */
static bool admits_anyone(const struct magd *magd, const struct access_conf *conf)
{
	const struct streak *logins = unanswered_logins(magd);

	if (access_uses(conf, ADMIT_OPEN) || access_uses(conf, ADMIT_LISTED))
		return true;
	if (access_uses(conf, ADMIT_HOSTAPD) && !lacks_hostapd(magd, conf))
		return true;
	return access_uses(conf, ADMIT_RADIUS) && !(logins && streak_is_full(logins, now_ms(magd)));
}

bool access_fault(const struct magd *magd, size_t index, struct error *why)
{
	const struct access_conf *conf = &mag_conf(magd->mag)->access.at[index];

	if (dp_port_fault(magd->dp, magd->setup.access_port[index], why))
		return true;
	if (admits_anyone(magd, conf))
		return false;
	if (lacks_hostapd(magd, conf))
		error_set(why, 0, "no hostapd answers at %s, so nobody is admitted",
			  conf->hostapd.at[0]);
	else
		error_set(why, 0, "no RADIUS server answers its logins");
	return true;
}

/* Bindings from before a restart show that it was alive, even if it ignores heartbeats. */
static bool has_never_answered(const struct gateway *gateway)
{
	struct gateway_status status = gateway_status(gateway);

	if (gateway->has_restored_connections && !status.knows_restart_counter)
		return false;
	return !status.heard_ms && status.missed_heartbeats;
}

bool gateway_fault(const struct magd *magd, const struct gateway *gateway, struct error *why)
{
	struct addr_text address = ipaddr_text(&gateway->conf->address);
	struct reason source_refusal = gateway_status(gateway).source_refusal;
	struct ipaddr source;

	if (!gateway_has_address(gateway)) {
		if (!mag_gateway_dns_fault(magd->mag, gateway, why))
			error_set(why, 0, "%s is still being looked up", gateway->conf->host);
		return true;
	}
	source = dp_local_address(magd->dp, gateway->peer);
	if (dp_peer_fault(magd->dp, gateway->peer, why))
		return true;
	if (ipaddr_equal(&source, &gateway->conf->address))
		error_set(why, 0, "%s is this host's own address", address.s);
	else if (gateway->connections && source_refusal.cause != WHY_none)
		error_set(why, 0, "it refuses bindings from this host's address %s: %s",
			  ipaddr_text(&source).s, reason_text(&source_refusal).s);
	else if (gateway->down)
		error_set(why, 0, "%s no longer answers", address.s);
	else if (has_never_answered(gateway))
		error_set(why, 0,
			  "%s has never answered; if it only ignores heartbeats, set its "
			  "heartbeat_interval to off",
			  address.s);
	else if (streak_is_full(&gateway->failures, now_ms(magd)))
		error_set(why, 0, "every attach fails: %s",
			  reason_text(&gateway->failures.reason).s);
	else
		return false;
	return true;
}

/* The check_ functions add what is wrong to `faults`. Most return whether there is service. */
static bool check_access(const struct magd *magd, size_t index, json_t *faults)
{
	const struct access_conf *conf = &mag_conf(magd->mag)->access.at[index];
	struct error why;

	if (access_fault(magd, index, &why)) {
		add(faults, "access %s is down: %s", conf->name, why.text);
		return false;
	}
	if (lacks_hostapd(magd, conf))
		add(faults, "access %s: no hostapd answers at %s", conf->name, conf->hostapd.at[0]);
	return true;
}

static bool check_gateway(const struct magd *magd, const struct gateway *gateway, json_t *faults)
{
	struct error why;

	if (!gateway_fault(magd, gateway, &why))
		return true;
	add(faults, "gateway %s is down: %s", gateway->conf->name, why.text);
	return false;
}

static bool check_relay(const struct magd *magd, const struct apn *apn, enum pdn_type family,
			json_t *faults)
{
	const struct streak *streak = family == PDN_IPV4 ? &apn->relay4 : &apn->relay6;
	bool is_wrong = streak->reason.cause == WHY_dhcp_wrong_address;
	bool gives_addresses = family == PDN_IPV4 || apn->conf->ipv6.dhcp == DHCP6_STATEFUL;

	if (streak_raises_doubt(streak, now_ms(magd)))
		add(faults, "apn %s: DHCP server %s %s", apn->conf->name,
		    apn_servers_text(apn->conf, family).s,
		    is_wrong ? "gives other addresses than the PDN-GW" : "does not answer");
	return apn->conf->pdn_type & family &&
	       !(gives_addresses && streak_is_full(streak, now_ms(magd)));
}

/* Most rejections are about the subscriber, so they show no more than that something may be wrong.
 */
static bool check_attaches(const struct magd *magd, const struct apn *apn, json_t *faults)
{
	const struct reason *reason = &apn->attaches.reason;

	if (!streak_is_full(&apn->attaches, now_ms(magd)))
		return true;
	add(faults, "apn %s: the latest subscribers have all failed: %s", apn->conf->name,
	    reason_text(reason).s);
	return reason->cause == WHY_rejected && reason_rejects(reason) != REJECTS_FOR_CAPACITY;
}

static bool check_way_out(const struct magd *magd, const struct apn *apn, json_t *faults)
{
	const struct apn_conf *conf = apn->conf;
	struct error why;

	if (conf->offload.interface) {
		if (!dp_peer_fault(magd->dp, apn->exit, &why))
			return true;
		add(faults, "apn %s has no way out: %s", conf->name, why.text);
		return false;
	}
	FOR_EACH(ref, conf->gateways)
		if (!gateway_fault(magd, mag_gateway(magd->mag, *ref), &why))
			return true;
	add(faults, "apn %s has no gateway that works", conf->name);
	return false;
}

static bool check_apn(const struct magd *magd, const struct apn *apn, json_t *faults)
{
	bool has_ipv4 = check_relay(magd, apn, PDN_IPV4, faults);
	bool has_ipv6 = check_relay(magd, apn, PDN_IPV6, faults);

	return check_way_out(magd, apn, faults) && check_attaches(magd, apn, faults) &&
	       (has_ipv4 || has_ipv6);
}

static bool check_room(const struct magd *magd, json_t *faults)
{
	struct mag_totals totals = mag_totals(magd->mag);
	bool is_full = totals.connections >= mag_conf(magd->mag)->max_sessions;

	if (is_full)
		add(faults, "max_sessions is reached");
	if (totals.draining)
		add(faults, "draining");
	return !is_full && !totals.draining;
}

struct listen_key {
	const char *name;
	size_t offset;
};

static const struct endpoint *value_of(const struct mag_conf *conf, const struct listen_key *key)
{
	return (const void *)((const char *)conf + key->offset);
}

bool lacks_listen_address(const struct mag_conf *conf, const struct mag_conf *before,
			  struct error *why)
{
	static const struct listen_key keys[] = {
		{ "radius.authentication",
		  offsetof(struct mag_conf, radius.authentication.listen) },
		{ "radius.accounting", offsetof(struct mag_conf, radius.accounting.listen) },
		{ "radius.disconnect", offsetof(struct mag_conf, radius.disconnect.listen) },
		{ "metrics", offsetof(struct mag_conf, metrics.listen) },
	};

	for (const struct listen_key *key = keys; key < keys + ARRAY_SIZE(keys); key++) {
		const struct endpoint *at = value_of(conf, key);

		if (!at->port || (before && endpoint_equal(at, value_of(before, key))) ||
		    !host_lacks_address(&at->address))
			continue;
		error_set(why, 0, "%s.listen: the host does not have %s", key->name,
			  ipaddr_text(&at->address).s);
		return true;
	}
	return false;
}

static void check_helpers(const struct magd *magd, json_t *faults)
{
	const struct admit *admit = admit_sockets_logic(magd->admit);
	struct error why;

	if (lacks_listen_address(mag_conf(magd->mag), NULL, &why))
		add(faults, "%s", why.text);
	if (store_fault(magd->store))
		add(faults, "sessions are not being saved: %s", store_fault(magd->store));
	if (authentication_is_in_doubt(magd))
		add(faults, "no server of radius.authentication answers");
	if (admit_accounting_is_failing(admit))
		add(faults, "no accounting server answers; %u records wait",
		    outbox_count(magd->outbox));
	else if (outbox_aside(magd->outbox))
		add(faults, "the accounting server ignores %u records; look in its log",
		    outbox_aside(magd->outbox));
}

static void check_server_names(const struct magd *magd, const char *section,
			       struct radius_servers servers, json_t *faults)
{
	struct error why;

	FOR_EACH(server, servers)
		if (server->host && mag_host_fault(magd->mag, server->host, &why))
			add(faults, "radius.%s: %s", section, why.text);
}

/* A gateway that has no address at all is down, and has been named for that. */
static void check_host_names(const struct magd *magd, json_t *faults)
{
	const struct radius_conf *radius = &mag_conf(magd->mag)->radius;
	const struct gateway *gateway;
	struct error why;

	for (size_t cursor = 0; (gateway = mag_next_gateway(magd->mag, &cursor));) {
		if (!mag_gateway_is_former(magd->mag, gateway)) {
			if (mag_gateway_dns_fault(magd->mag, gateway, &why))
				add(faults, "gateway %s: %s", gateway->conf->name, why.text);
		} else if (gateway->connections && gateway_fault(magd, gateway, &why)) {
			add(faults, "gateway %s has sessions at a former address: %s",
			    gateway->conf->name, why.text);
		}
	}
	check_server_names(magd, "authentication", radius->authentication.servers, faults);
	check_server_names(magd, "accounting", radius->accounting.servers, faults);
}

enum health health_check(const struct magd *magd, json_t *faults)
{
	const struct mag_conf *conf = mag_conf(magd->mag);
	bool any_access = false;
	bool any_apn = false;
	bool has_room;

	for (size_t i = 0; i < conf->access.count; i++)
		any_access |= check_access(magd, i, faults);
	for (size_t i = 0; i < conf->gateways.count; i++)
		check_gateway(magd, mag_gateway(magd->mag, i), faults);
	for (size_t i = 0; i < conf->apns.count; i++)
		any_apn |= check_apn(magd, mag_apn(magd->mag, i), faults);
	check_host_names(magd, faults);
	check_helpers(magd, faults);
	has_room = check_room(magd, faults);
	if (!any_access || !any_apn || !has_room)
		return HEALTH_NOT_SERVING;
	return json_array_size(faults) > 0 ? HEALTH_DEGRADED : HEALTH_OK;
}

const char *health_text(enum health health)
{
	static const char *const words[] = {
		[HEALTH_OK] = "ok",
		[HEALTH_DEGRADED] = "degraded",
		[HEALTH_NOT_SERVING] = "not serving",
	};

	return words[health];
}

/* A station with no resolver has no service that its user would notice. */
static bool lacks_resolver(const struct connection *c)
{
	const struct apn_conf *conf = c->apn->conf;
	struct host_params params = connection_params(c);
	bool has_ipv4 = c->grant.families & PDN_IPV4;
	bool has_ipv6 = c->grant.families & PDN_IPV6;

	/* What a relayed server gives is not known here. */
	if (has_ipv4 && (params.dns4.count || conf->ipv4.servers.count))
		return false;
	return !has_ipv6 || (!params.dns6.count && !conf->ipv6.servers.count);
}

static void check_connection(const struct magd *magd, const struct connection *c, json_t *faults)
{
	const uint64_t one_way_packets = 10;
	struct dp_usage usage = mag_usage(magd->mag, c);

	if (c->gateway)
		check_gateway(magd, c->gateway, faults);
	if (c->state != STATE_BOUND)
		return;
	if (c->reason.cause == WHY_dhcp4_unanswered || c->reason.cause == WHY_dhcp_wrong_address)
		add(faults, "apn %s gives it no IPv4 lease", c->apn->conf->name);
	if (usage.up_packets >= one_way_packets && usage.down_packets == 0)
		add(faults, "apn %s has answered none of its packets; run `magctl probe`",
		    c->apn->conf->name);
	if (lacks_resolver(c))
		add(faults, "apn %s gives it no DNS server; set the APN's dns", c->apn->conf->name);
}

json_t *station_faults(const struct magd *magd, const struct station *station)
{
	const struct mag_conf *conf = mag_conf(magd->mag);
	json_t *faults = json_array();

	for (size_t i = 0; station->access && i < conf->access.count; i++)
		if (station->access->conf == &conf->access.at[i])
			check_access(magd, i, faults);
	CONNECTIONS_FOREACH(c, station)
		check_connection(magd, c, faults);
	return faults;
}
