/*
 * `probe`: tries all that a subscriber needs of a gateway, one step after another, and says what is
 * wrong. The steps are the route, a heartbeat, a registration, the tunnel and relayed DHCP. With
 * GTP, the second is an Echo and the third a session.
 *
 * The probe admits a station of its own, and detaches it when the job ends. An observer may not
 * change sessions, so the steps run from a timer that polls for their outcome.
 */
#include "mag/control/commands.h"

#define POLL_S 0.002
#define HEARTBEAT_WAIT_MS 1500
#define REGISTRATION_WAIT_MS 3500
#define ANSWER_WAIT_MS 600
#define TRIES_MAX 3 /* of the tunnel, and of DHCP */
#define PROBE_NAI "probe@magd.invalid"
#define PROBE_IMSI "001019999999999" /* of the test network 001/01 */

enum step {
	STEP_HEARTBEAT,
	STEP_IMSI_SEARCH, /* which reports nothing unless it fails */
	STEP_REGISTRATION,
	STEP_TUNNEL,
	STEP_DHCP4,
	STEP_DHCP6,
};

struct probe {
	ev_timer timer;
	struct mag_observer observer;
	struct magd *magd;
	struct client *client;
	json_t *request;    /* a copy */
	struct mac mac;	    /* of the probe's station */
	struct ipaddr ping; /* AF_UNSPEC if the operator named no host */
	struct subscriber subscriber;
	bool has_made_up_imsi;
	const struct protocol_terms *terms;

	enum step step;
	unsigned tries;
	uint64_t began_ms; /* of the step, or its latest try */

	bool heartbeat_answered;
	uint32_t cursor;      /* the next station slot to search */
	uint32_t key;	      /* of the connection; 0 until there is one */
	struct reason ending; /* of the connection, which may be freed between two polls */
};

static bool speaks_gtp(const struct gateway *gateway)
{
	return gateway->conf->protocol == PROTOCOL_GTP;
}

static bool has_waited(const struct probe *probe, uint64_t wait_ms)
{
	return mag_time(probe->magd->mag).ms >= probe->began_ms + wait_ms;
}

static PRINTF(4, 5) void report_step(struct probe *probe, const char *step, bool ok,
				     const char *format, ...)
{
	char text[1024];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	client_item(probe->client,
		    json_pack("{ss sb so}", "step", step, "ok", ok, "detail", json_of_text(text)));
}

static void finish(struct probe *probe, bool ok)
{
	ev_timer_stop(probe->magd->loop, &probe->timer);
	client_reply(probe->client, json_pack("{sb}", "ok", ok));
}

static void fail_registration(struct probe *probe, const struct reason *reason)
{
	bool may_be_the_imsi = probe->has_made_up_imsi && reason->cause == WHY_rejected &&
			       reason_rejects(reason) == REJECTS_SUBSCRIBER;

	report_step(probe, probe->terms->registration_step, false, "%s. %s%s",
		    reason_text(reason).s, reason_advice(reason),
		    may_be_the_imsi ? " The probe's IMSI was " PROBE_IMSI
				      "; name a test SIM with --imsi."
				    : "");
	finish(probe, false);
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

static bool is_attached(const struct mag *mag, const char *nai)
{
	DEVICES_FOREACH(device, mag, bytes_str(nai))
		if (device->admission != ADMISSION_NONE)
			return true;
	return false;
}

static void begin_registration(struct probe *probe, const struct gateway *gateway)
{
	struct mag *mag = probe->magd->mag;
	struct admission_request admission = {
		.by = ADMISSION_OPERATOR,
		.mac = probe->mac,
		.nai = probe->subscriber.nai.s,
		.profile.imsi = probe->subscriber.imsi.s[0] ? probe->subscriber.imsi.s : NULL,
		.profile.lma = gateway->conf->address, /* so that no other gateway is chosen */
	};
	struct attach_request attach = { .apn = request_text(probe->request, "apn"),
					 .is_probe = true };
	struct reason refusal = BECAUSE(max_sessions);
	const struct connection *c = NULL;
	const struct station *station;

	/* Admitting the probe under that name could take a real subscriber's connections away. */
	if (is_attached(mag, admission.nai)) {
		report_step(probe, probe->terms->registration_step, false,
			    "%s is attached here; choose another --nai or --imsi", admission.nai);
		finish(probe, false);
		return;
	}
	if (!attach.apn)
		attach.apn = first_apn_at(mag, gateway);
	station = mag_admit(mag, &admission);
	if (station)
		c = mag_attach(mag, station, &attach, &refusal);
	probe->began_ms = mag_time(mag).ms;
	probe->step = STEP_REGISTRATION;
	if (c)
		probe->key = c->key;
	else
		fail_registration(probe, &refusal);
}

/*
 * A GTP session replaces the one that its IMSI has on the APN, under whatever name. Nothing indexes
 * IMSIs, so each poll looks at some of the stations.
 */
static void search_for_imsi(struct probe *probe, const struct gateway *gateway)
{
	const struct mag *mag = probe->magd->mag;
	const char *imsi = probe->subscriber.imsi.s;
	uint32_t end = MIN(probe->cursor + SLOTS_PER_STEP, mag_station_slots(mag));

	for (; probe->cursor < end; probe->cursor++) {
		const struct station *station = mag_station_at(mag, probe->cursor);
		bool is_admitted = station && station->admission != ADMISSION_NONE;

		if (is_admitted && strcmp(station_imsi(station).s, imsi) == 0) {
			report_step(probe, probe->terms->registration_step, false,
				    "%s is attached here; choose another --imsi", imsi);
			finish(probe, false);
			return;
		}
	}
	if (end == mag_station_slots(mag))
		begin_registration(probe, gateway);
}

/* A PDN-GW need not answer heartbeats, so the probe goes on whatever comes of this step. */
static void check_heartbeat(struct probe *probe, const struct gateway *gateway)
{
	struct gateway_status status = gateway_status(gateway);
	const char *step = probe->terms->heartbeat_step;

	probe->heartbeat_answered = status.heartbeat_heard_ms >= probe->began_ms;
	if (probe->heartbeat_answered && status.refuses_heartbeats)
		report_step(probe, step, true, "it is alive, and says that it knows no heartbeats");
	else if (probe->heartbeat_answered)
		report_step(probe, step, true, "answered in %.2f ms", status.rtt_us / 1000.0);
	else if (!has_waited(probe, HEARTBEAT_WAIT_MS))
		return;
	else if (speaks_gtp(gateway))
		report_step(probe, step, false, "no answer, which every GTP node has to give");
	else
		report_step(probe, step, false, "no answer; some PDN-GWs ignore heartbeats");

	if (speaks_gtp(gateway))
		probe->step = STEP_IMSI_SEARCH;
	else
		begin_registration(probe, gateway);
}

static void explain_silence(struct probe *probe, const struct gateway *gateway)
{
	const struct protocol_terms *terms = probe->terms;
	struct gateway_status status = gateway_status(gateway);
	bool is_ipv4 = gateway->conf->address.family == AF_INET;

	if (status.last_fault && status.last_fault_ms >= probe->began_ms)
		report_step(probe, probe->terms->registration_step, false,
			    "its answer was dropped: %s", status.last_fault);
	else if (probe->heartbeat_answered)
		report_step(probe, probe->terms->registration_step, false,
			    "no answer, though it is alive; look in its log");
	else
		report_step(probe, probe->terms->registration_step, false,
			    "no answer. Check that it runs and allows our address, that firewalls "
			    "pass %s, and that %s.",
			    is_ipv4 ? terms->over_ipv4 : terms->over_ipv6,
			    terms->last_thing_to_check);
	finish(probe, false);
}

static void begin_step(struct probe *probe, enum step step)
{
	probe->step = step;
	probe->tries = 0;
}

/* True before the first try too, so that it is made at once. */
static bool is_try_over(const struct probe *probe)
{
	return probe->tries == 0 || has_waited(probe, ANSWER_WAIT_MS);
}

static void note_try(struct probe *probe)
{
	probe->tries++;
	probe->began_ms = mag_time(probe->magd->mag).ms;
}

/* This is no failure, since nothing is known to be wrong. */
static void skip_tunnel(struct probe *probe)
{
	client_item(probe->client,
		    json_pack("{ss sb sb ss}", "step", "tunnel", "ok", true, "skipped", true,
			      "detail",
			      "the tunnel and DHCP can be tried only with a WLAN access"));
	finish(probe, true);
}

/* The answers are counted on their way to an access. On S1-U, that would take an eNodeB. */
static void begin_tunnel(struct probe *probe, const struct connection *c)
{
	const struct mag_conf *conf = mag_conf(probe->magd->mag);
	struct error why = { .text = "" };
	bool has_wlan = false;

	for (size_t i = 0; i < conf->access.count; i++) {
		uint16_t port = probe->magd->setup.access_port[i];

		if (access_is_s11(&conf->access.at[i]))
			continue;
		has_wlan = true;
		if (dp_port_fault(probe->magd->dp, port, &why))
			continue;
		begin_step(probe, STEP_TUNNEL);
		mag_place(probe->magd->mag, c->station, port);
		return;
	}
	if (!has_wlan) {
		skip_tunnel(probe);
		return;
	}
	report_step(probe, "tunnel", false, "not tried, since no access is up: %s", why.text);
	finish(probe, false);
}

static void report_grant(struct probe *probe, const struct connection *c)
{
	struct ipaddr user_plane = connection_user_plane(probe->magd->mag, c);
	struct safe_text accepted = { "" };
	struct safe_text elsewhere = { "" };

	if (speaks_gtp(c->gateway))
		text_append(accepted.s, sizeof(accepted.s), "IMSI %s", probe->subscriber.imsi.s);
	else
		text_append(accepted.s, sizeof(accepted.s), "it for %u s", c->grant.lifetime_s);
	if (c->grant.has_user_plane)
		text_append(elsewhere.s, sizeof(elsewhere.s), "; its user plane is at %s",
			    ipaddr_text(&user_plane).s);
	report_step(probe, probe->terms->registration_step, true,
		    "APN %s accepted %s, and gave %s %s%s", c->apn->conf->name, accepted.s,
		    c->grant.ipv4 ? ip4_text(c->grant.ipv4).s : "no IPv4",
		    c->grant.prefix_len ? ip6_text(&c->grant.prefix).s : "and no IPv6",
		    elsewhere.s);
}

/* Long enough for the answer to a request that had to be repeated once. */
static uint64_t registration_wait_ms(const struct gateway *gateway)
{
	if (speaks_gtp(gateway))
		return MAX(REGISTRATION_WAIT_MS, gateway->conf->gtp.t3_ms + ANSWER_WAIT_MS);
	return REGISTRATION_WAIT_MS;
}

static void check_registration(struct probe *probe, const struct connection *c)
{
	if (c->state == STATE_WAITING) {
		fail_registration(probe, &c->reason);
	} else if (!c->gateway) {
		report_step(probe, probe->terms->registration_step, false,
			    "APN %s is offloaded, and uses no gateway; choose another --apn",
			    c->apn->conf->name);
		finish(probe, false);
	} else if (c->state == STATE_BOUND) {
		report_grant(probe, c);
		begin_tunnel(probe, c);
	} else if (has_waited(probe, registration_wait_ms(c->gateway))) {
		explain_silence(probe, c->gateway);
	}
}

static void check_tunnel(struct probe *probe, const struct connection *c)
{
	const char *carrier = tunnel_name(c->grant.encap)->on_the_wire;
	struct error why;

	if (mag_usage(probe->magd->mag, c).down_packets > 0) {
		report_step(probe, "tunnel", true, "packets pass both ways in %s", carrier);
		begin_step(probe, STEP_DHCP4);
	} else if (is_try_over(probe) && probe->tries > 0 &&
		   user_plane_fault(probe->magd, c, &why)) {
		report_step(probe, "tunnel", false, "its user plane is out of reach: %s", why.text);
		finish(probe, false);
	} else if (!connection_ipv4(c) && !connection_ipv6_len(c)) {
		/* It has no address to ping from before DHCP, which then tries the tunnel. */
		begin_step(probe, STEP_DHCP4);
	} else if (is_try_over(probe) && probe->tries < TRIES_MAX) {
		note_try(probe);
		mag_test_path(probe->magd->mag, c, &probe->ping);
	} else if (is_try_over(probe)) {
		report_step(probe, "tunnel", false,
			    "nothing came back from the PDN's router or DNS servers. Check that "
			    "firewalls pass %s both ways, or name a host that answers with --ping.",
			    carrier);
		finish(probe, false);
	}
}

static void end_dhcp(struct probe *probe)
{
	if (probe->step == STEP_DHCP4)
		begin_step(probe, STEP_DHCP6);
	else
		finish(probe, true);
}

static void check_dhcp(struct probe *probe, const struct connection *c)
{
	bool is_v4 = probe->step == STEP_DHCP4;
	enum pdn_type family = is_v4 ? PDN_IPV4 : PDN_IPV6;
	const char *step = is_v4 ? "dhcp" : "dhcpv6";
	struct safe_text servers = apn_servers_text(c->apn->conf, family);
	struct reason reason = is_v4 ? BECAUSE(dhcp4_unanswered) : BECAUSE(dhcp6_unanswered);

	if (probe->tries > 0 && mag_relay_is_answered(probe->magd->mag, c, family)) {
		report_step(probe, step, true, "%s answered inside the tunnel", servers.s);
		end_dhcp(probe);
	} else if (is_try_over(probe) && probe->tries < TRIES_MAX) {
		note_try(probe);
		/* An APN that does not relay this family has nothing to try. */
		if (!mag_test_relay(probe->magd->mag, c, family))
			end_dhcp(probe);
	} else if (is_try_over(probe)) {
		if (is_v4 && c->reason.cause == WHY_dhcp_wrong_address)
			reason = c->reason;
		report_step(probe, step, false, "%s: %s. %s", servers.s, reason_text(&reason).s,
			    reason_advice(&reason));
		finish(probe, false);
	}
}

/* A reload may take the gateway away, so it is looked up each time. */
static void on_poll(struct ev_loop *loop, ev_timer *timer, int events UNUSED)
{
	struct probe *probe = CONTAINER_OF(timer, struct probe, timer);
	const struct connection *c = mag_find_connection(probe->magd->mag, probe->key);
	const struct gateway *gateway = gateway_named(probe->magd->mag, probe->client,
						      request_text(probe->request, "gateway"));

	if (!gateway)
		ev_timer_stop(loop, timer);
	else if (probe->step == STEP_HEARTBEAT)
		check_heartbeat(probe, gateway);
	else if (probe->step == STEP_IMSI_SEARCH)
		search_for_imsi(probe, gateway);
	else if (!c || !connection_is_live(c))
		fail_registration(probe, &probe->ending);
	else if (probe->step == STEP_REGISTRATION)
		check_registration(probe, c);
	else if (probe->step == STEP_TUNNEL)
		check_tunnel(probe, c);
	else
		check_dhcp(probe, c);
}

static void on_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct probe *probe = CONTAINER_OF(observer, struct probe, observer);
	bool is_ending = event->kind == EVENT_FAILED || event->kind == EVENT_ENDED;

	if (is_ending && mac_equal(event->mac, probe->mac))
		probe->ending = event->reason;
}

static void probe_end(void *state)
{
	struct probe *probe = state;
	const struct station *station = mag_find_station(probe->magd->mag, probe->mac);

	ev_timer_stop(probe->magd->loop, &probe->timer);
	mag_unobserve(probe->magd->mag, &probe->observer);
	if (station)
		mag_detach(probe->magd->mag, station, NULL);
	json_decref(probe->request);
}

/* This step needs no answer. False if the probe cannot go on. */
static bool check_route(struct probe *probe, const struct gateway *gateway)
{
	enum dp_encap encap = speaks_gtp(gateway) ? DP_GTP : gateway->conf->encapsulation;
	struct ipaddr source;
	struct error why;

	if (!gateway_has_address(gateway)) {
		gateway_fault(probe->magd, gateway, &why);
		report_step(probe, "name", false, "%s", why.text);
		return false;
	}
	source = dp_local_address(probe->magd->dp, gateway->peer);
	if (dp_peer_fault(probe->magd->dp, gateway->peer, &why)) {
		report_step(probe, "route", false, "%s", why.text);
		return false;
	}
	/* Two daemons on one address would each read the other's packets, and their own. */
	if (ipaddr_equal(&source, &gateway->conf->address)) {
		report_step(probe, "route", false,
			    "%s is this host's own address. Run the PDN-GW on another host or in a "
			    "network namespace, as magd-demo does.",
			    ipaddr_text(&source).s);
		return false;
	}
	report_step(probe, "route", true, "from %s, with an MTU of %u inside the tunnel",
		    ipaddr_text(&source).s, dp_tunnel_mtu(probe->magd->dp, gateway->peer, encap));
	return true;
}

/* A locally administered address. The clock keeps it apart from those of other probes. */
static struct mac make_up_mac(void)
{
	struct mac mac = { .octet = { 0x02, 0x00 } };

	store_be32(mac.octet + 2, (uint32_t)clock_wall_us());
	return mac;
}

/* Makes up what the operator has not said of the subscriber. */
static void complete_subscriber(struct probe *probe, const struct gateway *gateway)
{
	struct subscriber *subscriber = &probe->subscriber;

	subscriber_name_by_imsi(probe->magd->mag, subscriber);
	if (!subscriber->nai.s[0])
		subscriber->nai = (struct nai_text){ PROBE_NAI };
	probe->has_made_up_imsi = speaks_gtp(gateway) && !subscriber->imsi.s[0];
	if (probe->has_made_up_imsi)
		subscriber->imsi = (struct imsi){ PROBE_IMSI };
}

/* False after refusing the client. */
static bool read_ping(struct client *client, const json_t *request, struct ipaddr *ping)
{
	const char *ping_text = request_text(request, "ping");

	if (ping_text && !ipaddr_parse(ping_text, ping)) {
		client_refuse(client, "--ping takes an IP address");
		return false;
	}
	return true;
}

void command_probe(void *context, struct client *client, const json_t *request)
{
	static const struct job_type type = { .size = sizeof(struct probe), .end = probe_end };
	struct magd *magd = context;
	struct ipaddr ping = { .family = AF_UNSPEC };
	const struct gateway *gateway;
	struct subscriber subscriber;
	struct probe *probe;

	if (!request_check_types(client, request))
		return;
	gateway = gateway_named(magd->mag, client, request_text(request, "gateway"));
	if (!gateway || !subscriber_read(client, request, &subscriber) ||
	    !read_ping(client, request, &ping))
		return;
	probe = client_start_job(client, &type);
	if (!probe)
		return;
	*probe = (struct probe){
		.observer.event = on_event,
		.magd = magd,
		.client = client,
		.request = json_deep_copy(request),
		.mac = make_up_mac(),
		.ping = ping,
		.subscriber = subscriber,
		.terms = terms_of(gateway),
		.step = STEP_HEARTBEAT,
		.began_ms = mag_time(magd->mag).ms,
	};
	complete_subscriber(probe, gateway);
	ev_timer_init(&probe->timer, on_poll, POLL_S, POLL_S);
	mag_observe(magd->mag, &probe->observer);
	if (!check_route(probe, gateway)) {
		finish(probe, false);
		return;
	}
	mag_ping(magd->mag, gateway);
	ev_timer_start(magd->loop, &probe->timer);
}
