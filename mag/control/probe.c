/*
 * `probe`: tries all that a subscriber needs of a gateway, one step after another, and says what is
 * wrong. The steps are the route, a heartbeat, a registration, the tunnel and relayed DHCP.
 */
#include "mag/control/commands.h"

#define POLL_S 0.002
#define HEARTBEAT_WAIT_MS 1500
#define REGISTRATION_WAIT_MS 3500
#define ANSWER_WAIT_MS 600
#define TRIES_MAX 3 /* of the tunnel, and of DHCP */
#define PROBE_NAI "probe@magd.invalid"

enum step { STEP_HEARTBEAT, STEP_REGISTRATION, STEP_TUNNEL, STEP_DHCP4, STEP_DHCP6 };

struct probe {
	ev_timer timer;
	struct mag_observer observer;
	struct magd *magd;
	struct client *client;
	json_t *request;
	struct mac mac;
	struct ipaddr ping;
	enum step step;
	unsigned tries;
	uint64_t began_ms; /* of the step, or its latest try */
	uint64_t heard_before_ms;
	uint32_t rx_key;
	struct reason ending; /* of the connection, which may be freed between two looks */
	bool heartbeat_answered;
};

static PRINTF(4, 5) void tell(struct probe *p, const char *step, bool ok, const char *format, ...)
{
	char text[1024];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	client_item(p->client,
		    json_pack("{ss sb so}", "step", step, "ok", ok, "detail", json_of_text(text)));
}

static void finish(struct probe *p, bool ok)
{
	ev_timer_stop(p->magd->loop, &p->timer);
	client_reply(p->client, json_pack("{sb}", "ok", ok));
}

static void fail(struct probe *p, const struct reason *reason)
{
	tell(p, "registration", false, "%s. %s", reason_text(reason).s, reason_advice(reason));
	finish(p, false);
}

static const char *first_apn_at(const struct mag *mag, const struct gateway *gateway)
{
	const struct mag_conf *conf = mag_conf(mag);

	FOR_EACH(apn, conf->apns)
		FOR_EACH(ref, apn->gateways)
			if (*ref == gateway->index)
				return apn->name;
	return NULL;
}

static const char *nai_of(const json_t *request)
{
	return request_text(request, "nai") ? request_text(request, "nai") : PROBE_NAI;
}

static void begin_registration(struct probe *p, const struct gateway *gateway)
{
	struct mag *mag = p->magd->mag;
	struct admission_request admission = { ADMISSION_OPERATOR, p->mac, nai_of(p->request),
					       .profile.lma = gateway->conf->address };
	struct attach_request attach = { request_text(p->request, "apn"), .is_probe = true };
	const struct station *holder = mag_find_subscriber(mag, bytes_str(admission.nai));
	struct reason refusal = BECAUSE(max_sessions);
	const struct connection *c = NULL;
	const struct station *station;

	if (holder && holder->admission != ADMISSION_NONE) {
		tell(p, "registration", false, "%s is attached here; choose another --nai",
		     admission.nai);
		finish(p, false);
		return;
	}
	attach.apn = attach.apn ? attach.apn : first_apn_at(mag, gateway);
	station = mag_admit(mag, &admission);
	c = station ? mag_attach(mag, station, &attach, &refusal) : NULL;
	p->began_ms = mag_time(mag).ms;
	p->step = STEP_REGISTRATION;
	p->rx_key = c ? c->key : 0;
	if (!c)
		fail(p, &refusal);
}

static void check_heartbeat(struct probe *p, const struct gateway *gateway)
{
	p->heartbeat_answered = gateway_status(gateway).heartbeat_heard_ms > p->heard_before_ms;
	if (p->heartbeat_answered && gateway_status(gateway).refuses_heartbeats)
		tell(p, "heartbeat", true, "it is alive, and says that it knows no heartbeats");
	else if (p->heartbeat_answered)
		tell(p, "heartbeat", true, "answered in %.2f ms",
		     gateway_status(gateway).rtt_us / 1000.0);
	else if (mag_time(p->magd->mag).ms >= p->began_ms + HEARTBEAT_WAIT_MS)
		tell(p, "heartbeat", false, "no answer; some PDN-GWs ignore heartbeats");
	else
		return;
	begin_registration(p, gateway);
}

static void explain_silence(struct probe *p, const struct gateway *gateway)
{
	if (gateway_status(gateway).last_fault &&
	    gateway_status(gateway).last_fault_ms >= p->began_ms)
		tell(p, "registration", false, "its answer was dropped: %s",
		     gateway_status(gateway).last_fault);
	else if (p->heartbeat_answered)
		tell(p, "registration", false, "no answer, though it is alive; look in its log");
	else
		tell(p, "registration", false,
		     "no answer. Check that it runs and allows our address, that firewalls pass "
		     "%s, "
		     "and that the auth settings match.",
		     gateway->conf->address.family == AF_INET ? "UDP 5436" : "IPv6 protocol 135");
	finish(p, false);
}

static void begin_step(struct probe *p, enum step step)
{
	p->step = step;
	p->tries = 0;
}

static bool is_try_over(const struct probe *p)
{
	return p->tries == 0 || mag_time(p->magd->mag).ms >= p->began_ms + ANSWER_WAIT_MS;
}

static void note_try(struct probe *p)
{
	p->tries++;
	p->began_ms = mag_time(p->magd->mag).ms;
}

/* The answers are counted on their way to an access, so there must be one. */
static void begin_tunnel(struct probe *p, const struct connection *c)
{
	const struct mag_conf *conf = mag_conf(p->magd->mag);
	struct error why = { "" };

	for (size_t i = 0; i < conf->access.count; i++) {
		uint16_t port = p->magd->setup.access_port[i];

		if (dp_port_fault(p->magd->dp, port, &why))
			continue;
		begin_step(p, STEP_TUNNEL);
		mag_place(p->magd->mag, c->station, port);
		return;
	}
	tell(p, "tunnel", false, "not tried, since no access is up: %s", why.text);
	finish(p, false);
}

static void check_registration(struct probe *p, const struct connection *c)
{
	if (c->state == STATE_WAITING) {
		fail(p, &c->reason);
	} else if (c->state == STATE_BOUND) {
		tell(p, "registration", true, "APN %s accepted it for %u s, and gave %s %s",
		     c->apn->conf->name, c->grant.lifetime_s,
		     c->grant.ipv4 ? ip4_text(c->grant.ipv4).s : "no IPv4",
		     c->grant.prefix_len ? ip6_text(&c->grant.prefix).s : "and no IPv6");
		begin_tunnel(p, c);
	} else if (mag_time(p->magd->mag).ms >= p->began_ms + REGISTRATION_WAIT_MS) {
		explain_silence(p, c->gateway);
	}
}

static void check_tunnel(struct probe *p, const struct connection *c)
{
	static const char *const carriers[] = {
		[DP_GRE] = "GRE (protocol 47)",
		[DP_GRE_NO_KEY] = "GRE (protocol 47)",
		[DP_IP_IN_IP] = "IP in IP (protocols 4 and 41)",
		[DP_UDP] = "UDP 5437",
	};

	if (mag_usage(p->magd->mag, c).down_packets > 0) {
		tell(p, "tunnel", true, "packets pass both ways in %s", carriers[c->grant.encap]);
		begin_step(p, STEP_DHCP4);
	} else if (!connection_ipv4(c) && !connection_ipv6_len(c)) {
		begin_step(p, STEP_DHCP4); /* it gets its addresses by DHCP, inside the tunnel */
	} else if (is_try_over(p) && p->tries < TRIES_MAX) {
		note_try(p);
		mag_test_path(p->magd->mag, c, &p->ping);
	} else if (is_try_over(p)) {
		tell(p, "tunnel", false,
		     "nothing came back from the PDN's router or DNS servers. Check that firewalls "
		     "pass %s both ways, or name a host that answers with --ping.",
		     carriers[c->grant.encap]);
		finish(p, false);
	}
}

static void end_dhcp(struct probe *p)
{
	if (p->step == STEP_DHCP4)
		begin_step(p, STEP_DHCP6);
	else
		finish(p, true);
}

static void check_dhcp(struct probe *p, const struct connection *c)
{
	bool is_v4 = p->step == STEP_DHCP4;
	enum pdn_type family = is_v4 ? PDN_IPV4 : PDN_IPV6;
	const char *step = is_v4 ? "dhcp" : "dhcpv6";
	struct safe_text servers = apn_servers_text(c->apn->conf, family);
	struct reason reason = is_v4 ? BECAUSE(dhcp4_unanswered) : BECAUSE(dhcp6_unanswered);

	if (p->tries > 0 && mag_relay_is_answered(p->magd->mag, c, family)) {
		tell(p, step, true, "%s answered inside the tunnel", servers.s);
		end_dhcp(p);
	} else if (is_try_over(p) && p->tries < TRIES_MAX) {
		note_try(p);
		if (!mag_test_relay(p->magd->mag, c, family))
			end_dhcp(p);
	} else if (is_try_over(p)) {
		if (is_v4 && c->reason.cause == WHY_dhcp_wrong_address)
			reason = c->reason;
		tell(p, step, false, "%s: %s. %s", servers.s, reason_text(&reason).s,
		     reason_advice(&reason));
		finish(p, false);
	}
}

/* A reload may take the gateway away, so it is looked up each time. */
static void on_poll(struct ev_loop *loop, ev_timer *timer, int events UNUSED)
{
	struct probe *p = (struct probe *)timer;
	const struct connection *c = mag_find_connection(p->magd->mag, p->rx_key);
	const struct gateway *gateway =
		gateway_named(p->magd->mag, p->client, request_text(p->request, "gateway"));

	if (!gateway)
		ev_timer_stop(loop, timer);
	else if (p->step == STEP_HEARTBEAT)
		check_heartbeat(p, gateway);
	else if (!c || !connection_is_live(c))
		fail(p, &p->ending);
	else if (p->step == STEP_REGISTRATION)
		check_registration(p, c);
	else if (p->step == STEP_TUNNEL)
		check_tunnel(p, c);
	else
		check_dhcp(p, c);
}

static void on_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct probe *p = CONTAINER_OF(observer, struct probe, observer);

	if (mac_equal(event->mac, p->mac) &&
	    (event->kind == EVENT_FAILED || event->kind == EVENT_ENDED))
		p->ending = event->reason;
}

static void end(void *job)
{
	struct probe *p = job;
	const struct station *station = mag_find_station(p->magd->mag, p->mac);

	ev_timer_stop(p->magd->loop, &p->timer);
	mag_unobserve(p->magd->mag, &p->observer);
	if (station)
		mag_detach(p->magd->mag, station, NULL);
	json_decref(p->request);
}

static bool check_route(struct probe *p, const struct gateway *gateway)
{
	struct ipaddr source;
	struct error why;

	if (!gateway_has_address(gateway)) {
		gateway_fault(p->magd, gateway, &why);
		tell(p, "name", false, "%s", why.text);
		return false;
	}
	source = dp_local_address(p->magd->dp, gateway->peer);
	if (dp_peer_fault(p->magd->dp, gateway->peer, &why)) {
		tell(p, "route", false, "%s", why.text);
		return false;
	}
	/* Each would read the other's messages and packets, and its own. */
	if (ipaddr_equal(&source, &gateway->conf->address)) {
		tell(p, "route", false,
		     "%s is this host's own address. Run the PDN-GW on another host or in a "
		     "network "
		     "namespace, as magd-demo does.",
		     ipaddr_text(&source).s);
		return false;
	}
	tell(p, "route", true, "from %s, with an MTU of %u inside the tunnel",
	     ipaddr_text(&source).s,
	     dp_tunnel_mtu(p->magd->dp, gateway->peer, gateway->conf->encapsulation));
	return true;
}

void command_probe(void *context, struct client *client, const json_t *request)
{
	static const struct job_type type = { sizeof(struct probe), .end = end };
	struct magd *magd = context;
	const struct gateway *gateway =
		gateway_named(magd->mag, client, request_text(request, "gateway"));
	struct ipaddr ping = { 0 };
	struct probe *p;

	if (!request_check_types(client, request))
		return;
	if (!nai_is_valid(bytes_str(nai_of(request)))) {
		client_refuse(client, "an NAI is printable text without spaces");
		return;
	}
	if (request_text(request, "ping") && !ipaddr_parse(request_text(request, "ping"), &ping)) {
		client_refuse(client, "--ping takes an IP address");
		return;
	}
	p = gateway ? client_start_job(client, &type) : NULL;
	if (!p)
		return;
	*p = (struct probe){
		.observer.event = on_event,
		.magd = magd,
		.client = client,
		.request = json_deep_copy(request),
		.mac = { { 0x02, 0x00 } },
		.ping = ping,
		.began_ms = mag_time(magd->mag).ms,
		.heard_before_ms = gateway_status(gateway).heartbeat_heard_ms,
	};
	store_be32(p->mac.octet + 2, (uint32_t)clock_wall_us());
	ev_timer_init(&p->timer, on_poll, POLL_S, POLL_S);
	mag_observe(magd->mag, &p->observer);
	if (!check_route(p, gateway)) {
		finish(p, false);
		return;
	}
	mag_ping(magd->mag, gateway);
	ev_timer_start(magd->loop, &p->timer);
}
