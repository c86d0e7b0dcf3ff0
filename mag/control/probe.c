/* `probe`: tries a gateway's route, a heartbeat and a registration, and says what is wrong. */
#include "mag/control/commands.h"

#define POLL_S 0.002
#define HEARTBEAT_WAIT_MS 1500
#define REGISTRATION_WAIT_MS 3500
#define PROBE_NAI "probe@magd.invalid"

struct probe {
	ev_timer timer;
	struct magd *magd;
	struct client *client;
	json_t *request;
	struct mac mac;
	uint64_t began_ms, heard_before_ms;
	uint32_t rx_key; /* 0 until the registration begins */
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
			if (&conf->gateways.at[*ref] == gateway->conf)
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
	struct attach_request attach = { request_text(p->request, "apn"), .handover = false };
	const struct station *holder = mag_find_subscriber(mag, bytes_str(admission.nai));
	struct reason refusal = BECAUSE(max_sessions);
	const struct connection *c = NULL;
	struct station *station;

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
	p->rx_key = c ? c->b.rx_key : 0;
	if (!c)
		fail(p, &refusal);
}

static void check_heartbeat(struct probe *p, const struct gateway *gateway)
{
	p->heartbeat_answered = gateway->heartbeat_heard_ms != p->heard_before_ms;
	if (p->heartbeat_answered && gateway->heartbeat.refused)
		tell(p, "heartbeat", true, "it is alive, and says that it knows no heartbeats");
	else if (p->heartbeat_answered)
		tell(p, "heartbeat", true, "answered in %.2f ms", gateway->rtt_us / 1000.0);
	else if (mag_time(p->magd->mag).ms >= p->began_ms + HEARTBEAT_WAIT_MS)
		tell(p, "heartbeat", false, "no answer; some PDN-GWs ignore heartbeats");
	else
		return;
	begin_registration(p, gateway);
}

static void explain_silence(struct probe *p, const struct gateway *gateway)
{
	if (gateway->last_fault && gateway->last_fault_ms >= p->began_ms)
		tell(p, "registration", false, "its answer was dropped: %s", gateway->last_fault);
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

static void check_registration(struct probe *p, const struct gateway *gateway)
{
	const struct connection *c = mag_find_connection(p->magd->mag, p->rx_key);

	if (!c || !connection_is_live(c)) {
		fail(p, c ? &c->reason : &BECAUSE(operator_detach));
	} else if (c->state == STATE_WAITING) {
		fail(p, &c->reason);
	} else if (c->state == STATE_BOUND) {
		tell(p, "registration", true, "APN %s accepted it for %u s, and gave %s %s",
		     c->apn->conf->name, c->b.lifetime_s,
		     c->b.ipv4 ? ip4_text(c->b.ipv4).s : "no IPv4",
		     c->b.hnp_len ? ip6_text(&c->b.hnp).s : "and no IPv6");
		finish(p, true);
	} else if (mag_time(p->magd->mag).ms >= p->began_ms + REGISTRATION_WAIT_MS) {
		explain_silence(p, gateway);
	}
}

/* A reload may take the gateway away, so it is looked up each time. */
static void on_poll(struct ev_loop *loop, ev_timer *timer, int events UNUSED)
{
	struct probe *p = (struct probe *)timer;
	const struct gateway *gateway =
		gateway_named(p->magd->mag, p->client, request_text(p->request, "gateway"));

	if (!gateway)
		ev_timer_stop(loop, timer);
	else if (p->rx_key)
		check_registration(p, gateway);
	else
		check_heartbeat(p, gateway);
}

static void end(void *job)
{
	struct probe *p = job;
	struct station *station = mag_find_station(p->magd->mag, p->mac);

	ev_timer_stop(p->magd->loop, &p->timer);
	if (station)
		mag_detach(p->magd->mag, station, NULL);
	json_decref(p->request);
}

void command_probe(void *context, struct client *client, const json_t *request)
{
	static const struct job_type type = { sizeof(struct probe), .end = end };
	struct magd *magd = context;
	struct gateway *gateway =
		gateway_named(magd->mag, client, request_text(request, "gateway"));
	struct probe *p;
	struct ipaddr source;
	int mtu;
	int rc;

	if (!nai_is_valid(bytes_str(nai_of(request)))) {
		client_refuse(client, "an NAI is printable text without spaces");
		return;
	}
	p = gateway ? client_start_job(client, &type) : NULL;
	if (!p)
		return;
	*p = (struct probe){ .magd = magd,
			     client,
			     json_deep_copy(request),
			     { { 0x02, 0x00 } },
			     mag_time(magd->mag).ms,
			     gateway->heartbeat_heard_ms };
	store_be32(p->mac.octet + 2, (uint32_t)clock_wall_us());
	ev_timer_init(&p->timer, on_poll, POLL_S, POLL_S);
	rc = route_probe(&gateway->conf->address, &source, &mtu);
	if (rc < 0) {
		tell(p, "route", false, "no route to %s: %s",
		     ipaddr_text(&gateway->conf->address).s, strerror(-rc));
		finish(p, false);
		return;
	}
	tell(p, "route", true, "from %s, MTU %d", ipaddr_text(&source).s, mtu);
	mag_ping(magd->mag, gateway);
	ev_timer_start(magd->loop, &p->timer);
}
