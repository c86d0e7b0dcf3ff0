/* Binding revocation (RFC 5846), obeyed and initiated. */
#include <stdio.h>

#include "mag/core/link/link.h"
#include "mag/core/pmip/pmip.h"

/* Two beacon intervals, for a dozing station. If it has left, the handover waits as long. */
#define INQUIRY_MS 200

/* An indication whose answer waits for a probe of the station. */
struct inquiry {
	struct timer timer;
	uint64_t replay_stamp;
	uint32_t frames_heard; /* from the station, when it was probed */
	uint16_t peer, port, len;
	uint8_t wire[MH_MAX];
};

int revocation_init(struct mag *mag)
{
	return slab_init(&mag->inquiries, sizeof(struct inquiry), INQUIRIES_MAX);
}

static bool in_scope(const struct sweep *sweep, const struct connection *c)
{
	const char *realm = strrchr(c->station->nai, '@');

	return c->gateway == sweep->gateway && c->state == STATE_BOUND &&
	       (!sweep->text[0] || (realm && strcasecmp(realm, sweep->text) == 0));
}

static bool forget_revoked(struct mag *mag, struct sweep *sweep, struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (in_scope(sweep, c) && (c->serial <= sweep->serial || mag->stopping))
			connection_forget(mag, c, sweep->reason);
	return true;
}

static bool deregister_unrevoked(struct mag *mag, struct sweep *sweep, struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (in_scope(sweep, c))
			connection_end(mag, c, sweep->reason);
	return true;
}

static enum bra_status revoke_globally(struct mag *mag, const struct signal *s)
{
	const struct mh_msg *m = &s->msg;
	struct sweep sweep = { .visit = forget_revoked,
			       .gateway = s->gateway,
			       .reason = { WHY_revoked, m->trigger } };

	/* With options, it may mean less than everything (RFC 5846 9.1). */
	if (m->trigger < BRI_PER_PEER_POLICY || m->flags & BRI_FLAG_V ||
	    (m->trigger == BRI_PER_PEER_POLICY &&
	     (m->nai.at || m->apn.at || m->has.hnp || m->has.ipv4_request)))
		return BRA_FUNCTION_UNSUPPORTED;
	if (m->trigger == BRI_LOCAL_POLICY && (m->nai.len < 2 || m->nai.at[0] != '@' ||
					       !text_copy(sweep.text, sizeof(sweep.text), m->nai)))
		return BRA_IDENTITY_REQUIRED;
	return sweep_start(mag, sweep) ? BRA_SUCCESS : BRA_FUNCTION_UNSUPPORTED;
}

static bool is_named(const struct connection *c, const struct signal *s)
{
	const struct mh_msg *m = &s->msg;
	struct apn_name apn;

	if (c->gateway != s->gateway || c->state == STATE_FAILED ||
	    (m->apn.at && (!apn_from_wire(m->apn, &apn) || !apn_same(apn.s, c->apn->conf->name))))
		return false;
	if (m->has.pdn_connection_id && c->gateway->conf->send.pdn_connection_id &&
	    m->pdn_connection_id != pbu_connection_id(c))
		return false;
	if (m->flags & BRI_FLAG_V || (m->has.ipv4_request && m->ipv4 && !m->has.hnp))
		return c->b.ipv4 && c->b.ipv4 == m->ipv4;
	return !m->has.hnp ||
	       (c->b.hnp_len && mh_names_prefix(s->wire, &c->b.hnp, MIN(c->b.hnp_len, 64)));
}

/* The first of the subscriber's devices that the indication is about, or else any, or NULL. */
static struct station *station_named(struct mag *mag, const struct signal *s)
{
	DEVICES_FOREACH(station, mag, s->msg.nai)
		CONNECTIONS_FOREACH(c, station)
			if (is_named(c, s))
				return station;
	return mag_find_subscriber(mag, s->msg.nai);
}

static enum bra_status revoke_one(struct mag *mag, struct connection *c, const struct mh_msg *m,
				  const struct inquiry *inquiry)
{
	bool handover =
		m->trigger >= BRI_HANDOVER_SAME_ACCESS && m->trigger <= BRI_HANDOVER_UNKNOWN;
	struct reason reason = { handover ? WHY_handed_over : WHY_revoked, m->trigger };

	/* It has come back, and the revocation is about its earlier stay. */
	if (handover && (c->state == STATE_REGISTERING || source_is_moving(c)))
		return BRA_STILL_ATTACHED;
	if (inquiry && c->state == STATE_BOUND && c->station->frames_heard != inquiry->frames_heard)
		return BRA_STILL_ATTACHED;
	if (m->trigger == BRI_USER_ENDED) /* as after a DHCP release; it may come again at once */
		reason.cause = WHY_released;
	if (m->flags & BRI_FLAG_V && c->state == STATE_BOUND)
		connection_drop_family(mag, c, PDN_IPV4, reason, false);
	else
		connection_forget(mag, c, reason);
	return BRA_SUCCESS;
}

static enum bra_status revoke_subscriber(struct mag *mag, const struct signal *s,
					 const struct inquiry *inquiry)
{
	enum bra_status status = BRA_NO_BINDING;

	if (s->msg.trigger >= BRI_PER_PEER_POLICY)
		return BRA_FUNCTION_UNSUPPORTED;
	if (s->msg.nai.len == 0)
		return BRA_IDENTITY_REQUIRED;
	if (s->msg.flags & BRI_FLAG_V && !s->msg.has.ipv4_request)
		return BRA_IPV4_OPTION_REQUIRED;
	DEVICES_FOREACH(station, mag, s->msg.nai)
		CONNECTIONS_FOREACH(c, station)
			if (is_named(c, s))
				status = revoke_one(mag, c, &s->msg, inquiry);
	return status;
}

static void answer(struct mag *mag, const struct signal *s, const struct inquiry *inquiry)
{
	const struct mh_msg *m = &s->msg;
	struct station *station = station_named(mag, s);
	struct mh_msg ack = { MH_BRA, .flags = m->flags & (BRI_FLAG_P | BRI_FLAG_V | BRI_FLAG_G),
			      .sequence = m->sequence };

	mag->subject = station ? station->mac : (struct mac){ 0 };
	if (!(m->flags & BRI_FLAG_P))
		ack.status = BRA_NO_BINDING;
	else if (m->trigger > BRI_LOCAL_POLICY ||
		 (m->trigger > BRI_OUT_OF_STEP && m->trigger < BRI_PER_PEER_POLICY))
		ack.status = BRA_TRIGGER_UNSUPPORTED;
	else
		ack.status = m->flags & BRI_FLAG_G ? revoke_globally(mag, s)
						   : revoke_subscriber(mag, s, inquiry);
	signal_reply(mag, s, &ack);
}

static void on_inquiry_over(void *context, struct timer *timer)
{
	struct inquiry *inquiry = CONTAINER_OF(timer, struct inquiry, timer);
	struct mag *mag = context;
	struct signal s = { mag->gateways[inquiry->peer], inquiry->port, inquiry->replay_stamp,
			    bytes_of(inquiry->wire, inquiry->len) };

	if (s.gateway && !signal_parse(&s))
		answer(mag, &s, inquiry);
	slab_free(&mag->inquiries, inquiry);
}

/*
 * With trigger 4 the PDN-GW asks whether the station has left. With 2 and 3 it knows, and a
 * station that is still in range would only keep a binding that carries nothing.
 */
static bool inquire(struct mag *mag, struct station *station, const struct signal *s)
{
	struct inquiry *inquiry;
	bool named = false;

	if (s->msg.trigger != BRI_HANDOVER_UNKNOWN || !station || !station_is_reachable(station))
		return false;
	CONNECTIONS_FOREACH(c, station)
		named |= c->state == STATE_BOUND && is_named(c, s);
	inquiry = named && router_probe(mag, station) ? slab_alloc(&mag->inquiries) : NULL;
	if (!inquiry)
		return false;
	inquiry->frames_heard = station->frames_heard;
	inquiry->replay_stamp = s->replay_stamp;
	inquiry->peer = s->gateway->peer;
	inquiry->port = s->port;
	inquiry->len = (uint16_t)MIN(s->wire.len, MH_MAX);
	memcpy(inquiry->wire, s->wire.at, inquiry->len);
	timer_set(&mag->timers, &inquiry->timer, mag->now.ms + INQUIRY_MS, on_inquiry_over);
	return true;
}

void revocation_handle_indication(struct mag *mag, const struct signal *s)
{
	struct station *station = station_named(mag, s);

	mag->counters[CTR_revocations]++;
	signal_is_about(mag, s, station);
	if (!inquire(mag, station, s))
		answer(mag, s, NULL);
}

static void conclude(struct mag *mag, struct gateway *gateway, bool accepted)
{
	struct sweep sweep = { .visit = accepted ? forget_revoked : deregister_unrevoked,
			       .gateway = gateway,
			       .reason = gateway->revocation.reason };

	timer_stop(&mag->timers, &gateway->revocation.timer);
	memcpy(sweep.text, gateway->revocation.realm, sizeof(sweep.text));
	sweep_start(mag, sweep);
}

static void on_timer(void *context, struct timer *timer)
{
	struct gateway *gateway = CONTAINER_OF(timer, struct gateway, revocation.timer);
	const char *realm = gateway->revocation.realm;
	const char *name = realm[0] ? realm : gateway->conf->mag_identity;
	struct mag *mag = context;

	if (!name || (!realm[0] && gateway->revocation.forbidden) ||
	    gateway->revocation.sent++ == BRI_SENDS) {
		conclude(mag, gateway, false);
		return;
	}
	signal_send(mag, gateway, NULL,
		    &(struct mh_msg){
			    MH_BRI, .trigger = realm[0] ? BRI_LOCAL_POLICY : BRI_PER_PEER_POLICY,
			    .flags = BRI_FLAG_P | BRI_FLAG_G,
			    .sequence = gateway->revocation.sequence, .nai = bytes_str(name) });
	timer_set(&mag->timers, timer, mag->now.ms + bri_wait_ms(gateway->revocation.sent),
		  on_timer);
}

bool mag_revoke(struct mag *mag, struct gateway *gateway, const char *realm, struct reason reason)
{
	if (timer_is_running(&gateway->revocation.timer))
		return false;
	snprintf(gateway->revocation.realm, sizeof(gateway->revocation.realm), "%s%s",
		 realm && realm[0] != '@' ? "@" : "", realm ? realm : "");
	gateway->revocation.sequence++;
	gateway->revocation.sent = 0;
	gateway->revocation.reason = reason;
	on_timer(mag, &gateway->revocation.timer);
	return true;
}

void revocation_handle_ack(struct mag *mag, const struct signal *s)
{
	struct gateway *gateway = s->gateway;

	if (!timer_is_running(&gateway->revocation.timer) ||
	    s->msg.sequence != gateway->revocation.sequence) {
		drop(mag, CTR_drop_mh_unmatched, NULL);
		return;
	}
	if (s->msg.status >= BRA_NO_BINDING)
		log_warning("gateway %s refused a revocation with status %u, so each connection is "
			    "de-registered",
			    gateway->conf->name, s->msg.status);
	gateway->revocation.forbidden |=
		s->msg.status == BRA_GLOBAL_NOT_AUTHORISED && !gateway->revocation.realm[0];
	conclude(mag, gateway, s->msg.status < BRA_NO_BINDING);
}
