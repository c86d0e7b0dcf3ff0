/*
 * Whether a subscriber would get service now, and if not, whose fault that is. The health check,
 * `status`, `show` and the metrics all take their words from here.
 */
#include "lib/base/datagram.h"
#include "mag/control/commands.h"
#include "mag/session/dns.h"

/* So many packets from a station, and none back, suggest that its tunnel is broken. */
#define ONE_WAY_PACKETS 10

static PRINTF(2, 3) void add_fault(json_t *faults, const char *format, ...)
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
	const struct streak *logins = unanswered_logins(magd);

	return logins && streak_raises_doubt(logins, now_ms(magd));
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
	bool radius_is_down = logins && streak_is_full(logins, now_ms(magd));

	if (access_uses(conf, ADMIT_OPEN) || access_uses(conf, ADMIT_LISTED))
		return true;
	if (access_uses(conf, ADMIT_HOSTAPD) && !lacks_hostapd(magd, conf))
		return true;
	return access_uses(conf, ADMIT_RADIUS) && !radius_is_down;
}

static bool lacks_s11_address(const struct s11_conf *s11, struct error *why)
{
	if (!host_lacks_address(&s11->listen))
		return false;
	error_set(why, 0, "the host does not have %s", ipaddr_text(&s11->listen).s);
	return true;
}

bool access_fault(const struct magd *magd, size_t index, struct error *why)
{
	const struct access_conf *conf = &mag_conf(magd->mag)->access.at[index];

	if (dp_port_fault(magd->dp, magd->setup.access_port[index], why))
		return true;
	if (access_is_s11(conf))
		return lacks_s11_address(&conf->s11, why);
	if (admits_anyone(magd, conf))
		return false;
	if (lacks_hostapd(magd, conf))
		error_set(why, 0, "no hostapd answers at %s, so nobody is admitted",
			  conf->hostapd.at[0]);
	else
		error_set(why, 0, "no RADIUS server answers its logins");
	return true;
}

static bool has_never_answered(const struct gateway *gateway)
{
	struct gateway_status status = gateway_status(gateway);

	/* Bindings from before a restart show that it was alive, even if it ignores heartbeats. */
	if (gateway->has_restored_connections && !status.knows_restart_counter)
		return false;
	return !status.heard_ms && status.missed_heartbeats;
}

/* The causes are tried from the nearest to the farthest, since a near one explains the rest. */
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
			  "%s has never answered; if it only ignores %s, set its "
			  "heartbeat_interval to off",
			  address.s, terms_of(gateway)->heartbeats);
	else if (streak_is_full(&gateway->failures, now_ms(magd)))
		error_set(why, 0, "every attach fails: %s",
			  reason_text(&gateway->failures.reason).s);
	else
		return false;
	return true;
}

bool user_plane_fault(const struct magd *magd, const struct connection *c, struct error *why)
{
	return c->grant.has_user_plane && dp_peer_fault(magd->dp, c->grant.user_plane, why);
}

/*
 * The check_ functions add what is wrong to `faults`. Those that return a value say whether that
 * part still gives service, which it may do in spite of a fault.
 */

static bool check_access(const struct magd *magd, size_t index, json_t *faults)
{
	const struct access_conf *conf = &mag_conf(magd->mag)->access.at[index];
	struct error why;

	if (access_fault(magd, index, &why)) {
		add_fault(faults, "access %s is down: %s", conf->name, why.text);
		return false;
	}
	if (lacks_hostapd(magd, conf))
		add_fault(faults, "access %s: no hostapd answers at %s", conf->name,
			  conf->hostapd.at[0]);
	return true;
}

static bool check_gateway(const struct magd *magd, const struct gateway *gateway, json_t *faults)
{
	struct error why;

	if (!gateway_fault(magd, gateway, &why))
		return true;
	add_fault(faults, "gateway %s is down: %s", gateway->conf->name, why.text);
	return false;
}

/* Other MMEs may still attach UEs, so one that is down only degrades magd. NULL checks all. */
static void check_mmes(const struct magd *magd, const struct ipaddr *only, json_t *faults)
{
	struct mme_list mmes;

	mmes_list(magd->mag, &mmes);
	FOR_EACH(mme, mmes)
		if (mme->is_down && (!only || ipaddr_equal(only, &mme->address)))
			add_fault(faults, "MME %s does not answer, so its idle UEs cannot be paged",
				  ipaddr_text(&mme->address).s);
}

static bool check_relay(const struct magd *magd, const struct apn *apn, enum pdn_type family,
			json_t *faults)
{
	const struct streak *streak = family == PDN_IPV4 ? &apn->relay4 : &apn->relay6;
	const char *symptom = "does not answer";
	/* With SLAAC, a station has its IPv6 address whatever the DHCPv6 server does. */
	bool gives_addresses = family == PDN_IPV4 || apn->conf->ipv6.dhcp == DHCP6_STATEFUL;

	if (streak->reason.cause == WHY_dhcp_wrong_address)
		symptom = "gives other addresses than the PDN-GW";
	if (streak_raises_doubt(streak, now_ms(magd)))
		add_fault(faults, "apn %s: DHCP server %s %s", apn->conf->name,
			  apn_servers_text(apn->conf, family).s, symptom);
	if (!(apn->conf->pdn_type & family))
		return false;
	return !gives_addresses || !streak_is_full(streak, now_ms(magd));
}

static bool check_attaches(const struct magd *magd, const struct apn *apn, json_t *faults)
{
	const struct reason *reason = &apn->attaches.reason;

	if (!streak_is_full(&apn->attaches, now_ms(magd)))
		return true;
	add_fault(faults, "apn %s: the latest subscribers have all failed: %s", apn->conf->name,
		  reason_text(reason).s);
	/* Most rejections are about the subscriber, so the next one may well get service. */
	return reason->cause == WHY_rejected && reason_rejects(reason) != REJECTS_FOR_CAPACITY;
}

static bool check_egress(const struct magd *magd, const struct apn *apn, json_t *faults)
{
	const struct apn_conf *conf = apn->conf;
	struct error why;

	if (conf->offload.interface) {
		if (!dp_peer_fault(magd->dp, apn->exit, &why))
			return true;
		add_fault(faults, "apn %s has no way out: %s", conf->name, why.text);
		return false;
	}
	FOR_EACH(ref, conf->gateways)
		if (!gateway_fault(magd, mag_gateway(magd->mag, *ref), &why))
			return true;
	add_fault(faults, "apn %s has no gateway that works", conf->name);
	return false;
}

static bool check_apn(const struct magd *magd, const struct apn *apn, json_t *faults)
{
	bool has_ipv4 = check_relay(magd, apn, PDN_IPV4, faults);
	bool has_ipv6 = check_relay(magd, apn, PDN_IPV6, faults);

	/* Without a way out every attach fails, which need not be said as well. */
	if (!check_egress(magd, apn, faults) || !check_attaches(magd, apn, faults))
		return false;
	return has_ipv4 || has_ipv6;
}

static bool check_capacity(const struct magd *magd, json_t *faults)
{
	struct mag_totals totals = mag_totals(magd->mag);
	bool is_full = totals.connections >= mag_conf(magd->mag)->max_sessions;

	if (is_full)
		add_fault(faults, "max_sessions is reached");
	if (totals.draining)
		add_fault(faults, "draining");
	return !is_full && !totals.draining;
}

/* A fault here degrades magd, but does not by itself stop service. */
static void check_supporting_services(const struct magd *magd, json_t *faults)
{
	const struct admit *admit = admit_sockets_logic(magd->admit);
	struct error why;

	if (lacks_listen_address(mag_conf(magd->mag), NULL, &why))
		add_fault(faults, "%s", why.text);
	if (store_fault(magd->store))
		add_fault(faults, "sessions are not being saved: %s", store_fault(magd->store));
	if (authentication_is_in_doubt(magd))
		add_fault(faults, "no server of radius.authentication answers");
	if (admit_accounting_is_failing(admit))
		add_fault(faults, "no accounting server answers; %u records wait",
			  outbox_count(magd->outbox));
	else if (outbox_aside(magd->outbox))
		add_fault(faults, "the accounting server ignores %u records; look in its log",
			  outbox_aside(magd->outbox));
}

static void check_server_names(const struct magd *magd, const char *section,
			       struct radius_servers servers, json_t *faults)
{
	struct error why;

	FOR_EACH(server, servers)
		if (server->host && mag_host_fault(magd->mag, server->host, &why))
			add_fault(faults, "radius.%s: %s", section, why.text);
}

/* A gateway that has no address at all is down, and has been named for that. */
static void check_host_names(const struct magd *magd, json_t *faults)
{
	const struct radius_conf *radius = &mag_conf(magd->mag)->radius;
	const struct gateway *gateway;
	struct error why;

	for (size_t cursor = 0; (gateway = mag_next_gateway(magd->mag, &cursor));) {
		const char *name = gateway->conf->name;
		bool is_former = mag_gateway_is_former(magd->mag, gateway);

		if (!is_former && mag_gateway_dns_fault(magd->mag, gateway, &why))
			add_fault(faults, "gateway %s: %s", name, why.text);
		if (is_former && gateway->connections && gateway_fault(magd, gateway, &why))
			add_fault(faults, "gateway %s has sessions at a former address: %s", name,
				  why.text);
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
		if (check_access(magd, i, faults))
			any_access = true;
	for (size_t i = 0; i < conf->gateways.count; i++)
		check_gateway(magd, mag_gateway(magd->mag, i), faults);
	for (size_t i = 0; i < conf->apns.count; i++)
		if (check_apn(magd, mag_apn(magd->mag, i), faults))
			any_apn = true;
	check_mmes(magd, NULL, faults);
	check_host_names(magd, faults);
	check_supporting_services(magd, faults);
	has_room = check_capacity(magd, faults);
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

	/* What a relayed server gives is not known here, so it is taken to give a resolver. */
	if (has_ipv4 && (params.dns4.count || conf->ipv4.servers.count))
		return false;
	if (has_ipv6 && (params.dns6.count || conf->ipv6.servers.count))
		return false;
	return true;
}

static void check_connection(const struct magd *magd, const struct connection *c, json_t *faults)
{
	struct dp_usage usage = mag_usage(magd->mag, c);
	struct error why;

	if (c->gateway)
		check_gateway(magd, c->gateway, faults);
	if (c->state != STATE_BOUND)
		return;
	if (user_plane_fault(magd, c, &why))
		add_fault(faults, "apn %s has its user plane out of reach: %s", c->apn->conf->name,
			  why.text);
	if (c->reason.cause == WHY_dhcp4_unanswered || c->reason.cause == WHY_dhcp_wrong_address)
		add_fault(faults, "apn %s gives it no IPv4 lease", c->apn->conf->name);
	if (usage.up_packets >= ONE_WAY_PACKETS && usage.down_packets == 0)
		add_fault(faults, "apn %s has answered none of its packets; run `magctl probe`",
			  c->apn->conf->name);
	/* A UE gets the PDN-GW's options as they are, and need not ask for a resolver. */
	if (!station_is_ue(c->station) && lacks_resolver(c))
		add_fault(faults, "apn %s gives it no DNS server; set the APN's dns",
			  c->apn->conf->name);
}

json_t *station_faults(const struct magd *magd, const struct station *station)
{
	const struct mag_conf *conf = mag_conf(magd->mag);
	json_t *faults = json_array();
	struct ue_status ue;

	if (station_ue_status(magd->mag, station, &ue))
		check_mmes(magd, &ue.mme, faults);
	for (size_t i = 0; i < conf->access.count; i++)
		if (station->access && station->access->conf == &conf->access.at[i])
			check_access(magd, i, faults);
	CONNECTIONS_FOREACH(c, station)
		check_connection(magd, c, faults);
	return faults;
}
