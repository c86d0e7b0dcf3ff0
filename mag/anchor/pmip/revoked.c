/* Obeys the PDN-GW's Binding Revocation Indications (RFC 5846 9.1). */
#include "mag/anchor/pmip/private.h"

/* Two beacon intervals, for a dozing station. If it has left, the handover waits as long. */
#define PROBE_WAIT_MS 200

/* An indication whose answer waits for a probe of the station. */
struct pending_bri {
	struct timer timer;
	uint64_t replay_stamp;
	uint32_t times_heard; /* the station's, when it was probed */
	uint16_t peer, port, len;
	uint8_t wire[MH_MAX];
};

int revoked_init(struct pmip *pmip)
{
	return slab_init(&pmip->pending_bris, sizeof(struct pending_bri), PENDING_BRIS_MAX);
}

/* All bindings, or those of a realm */

bool revoked_forget_bindings(struct mag *mag, const struct sweep *sweep,
			     const struct station *station)
{
	CONNECTIONS_FOREACH(c, station) {
		/* One that has been registered since is a new binding, unless all must go. */
		bool is_spared = c->serial > sweep->serial && !mag->stopping;

		if (sweep_covers(sweep, c) && !is_spared)
			connection_gone(mag, c, sweep->reason);
	}
	return true;
}

static bool is_global_trigger(uint8_t trigger)
{
	return trigger == BRI_PER_PEER_POLICY || trigger == BRI_LOCAL_POLICY;
}

static bool names_bindings(const struct mh_msg *bri)
{
	return bri->nai.at || bri->apn.at || bri->has.hnp || bri->has.ipv4_request;
}

static bool read_realm(const struct mh_msg *bri, struct sweep *sweep)
{
	return bri->nai.len >= strlen("@x") && bri->nai.at[0] == '@' &&
	       text_copy(sweep->scope, sizeof(sweep->scope), bri->nai);
}

static enum bra_status revoke_globally(struct mag *mag, const struct signal *signal)
{
	const struct mh_msg *bri = &signal->msg;
	struct sweep sweep = {
		.visit = revoked_forget_bindings,
		.gateway = signal->gateway,
		.reason = pmip_reason(WHY_revoked, bri->trigger),
	};

	if (!is_global_trigger(bri->trigger) || bri->flags & BRI_FLAG_V)
		return BRA_FUNCTION_UNSUPPORTED;
	/* With options, it may mean less than everything. */
	if (bri->trigger == BRI_PER_PEER_POLICY && names_bindings(bri))
		return BRA_FUNCTION_UNSUPPORTED;
	if (bri->trigger == BRI_LOCAL_POLICY && !read_realm(bri, &sweep))
		return BRA_IDENTITY_REQUIRED;
	return sweep_start(mag, sweep) ? BRA_SUCCESS : BRA_FUNCTION_UNSUPPORTED;
}

/* One subscriber's bindings. An option that the indication lacks rules none of them out. */

static bool fits_apn(const struct connection *c, const struct mh_msg *bri)
{
	struct apn_name apn;

	return !bri->apn.at ||
	       (apn_from_wire(bri->apn, &apn) && apn_same(apn.s, c->apn->conf->name));
}

static bool fits_connection_id(const struct connection *c, const struct mh_msg *bri)
{
	if (!bri->has.pdn_connection_id || !c->gateway->conf->send.pdn_connection_id)
		return true;
	return bri->pdn_connection_id == pbu_connection_id(c);
}

static bool fits_address(const struct connection *c, const struct signal *signal)
{
	const struct mh_msg *bri = &signal->msg;
	const struct grant *grant = &c->grant;
	bool names_only_ipv4 = bri->has.ipv4_request && bri->ipv4 && !bri->has.hnp;

	if (bri->flags & BRI_FLAG_V || names_only_ipv4)
		return grant->ipv4 && grant->ipv4 == bri->ipv4;
	if (!bri->has.hnp)
		return true;
	/* In a handover, it may name a prefix that the binding has only got at its new gateway. */
	if (!grant->prefix_len && bri->has.ipv4_request)
		return grant->ipv4 && grant->ipv4 == bri->ipv4;
	return grant->prefix_len &&
	       mh_names_prefix(signal->wire, &grant->prefix, MIN(grant->prefix_len, 64));
}

static bool is_named(const struct connection *c, const struct signal *signal)
{
	if (c->gateway != signal->gateway || c->state == STATE_FAILED)
		return false;
	return fits_apn(c, &signal->msg) && fits_connection_id(c, &signal->msg) &&
	       fits_address(c, signal);
}

/* The first of the subscriber's devices that the indication is about, or else any, or NULL. */
static const struct station *station_named(const struct mag *mag, const struct signal *signal)
{
	DEVICES_FOREACH(station, mag, signal->msg.nai)
		CONNECTIONS_FOREACH(c, station)
			if (is_named(c, signal))
				return station;
	return mag_find_subscriber(mag, signal->msg.nai);
}

static bool is_handover(uint8_t trigger)
{
	return trigger == BRI_HANDOVER_SAME_ACCESS || trigger == BRI_HANDOVER_OTHER_ACCESS ||
	       trigger == BRI_HANDOVER_UNKNOWN;
}

static enum cause cause_of(uint8_t trigger)
{
	if (is_handover(trigger))
		return WHY_handed_over;
	/* As after a DHCP release, the station may come again at once. */
	return trigger == BRI_USER_ENDED ? WHY_released : WHY_revoked;
}

/* `pending` is NULL unless the station has been probed. */
static bool is_still_attached(const struct connection *c, const struct mh_msg *bri,
			      const struct pending_bri *pending)
{
	/* It has come back, and the revocation is about its earlier stay. */
	if (is_handover(bri->trigger) && (c->state == STATE_REGISTERING || source_is_moving(c)))
		return true;
	return pending && c->state == STATE_BOUND &&
	       c->station->times_heard != pending->times_heard;
}

static enum bra_status revoke_one(struct mag *mag, const struct connection *c,
				  const struct mh_msg *bri, const struct pending_bri *pending)
{
	struct fsm_event event = {
		.type = ON_ANCHOR_GONE,
		.reason = pmip_reason(cause_of(bri->trigger), bri->trigger),
	};

	if (is_still_attached(c, bri, pending))
		return BRA_STILL_ATTACHED;
	if (bri->flags & BRI_FLAG_V && c->state == STATE_BOUND) {
		event.type = ON_FAMILY_REVOKED;
		event.families = PDN_IPV4;
	}
	connection_post(mag, c, event);
	return BRA_SUCCESS;
}

static enum bra_status revoke_subscriber(struct mag *mag, const struct signal *signal,
					 const struct pending_bri *pending)
{
	const struct mh_msg *bri = &signal->msg;
	enum bra_status status = BRA_NO_BINDING;

	if (is_global_trigger(bri->trigger))
		return BRA_FUNCTION_UNSUPPORTED;
	if (bri->nai.len == 0)
		return BRA_IDENTITY_REQUIRED;
	if (bri->flags & BRI_FLAG_V && !bri->has.ipv4_request)
		return BRA_IPV4_OPTION_REQUIRED;
	DEVICES_FOREACH(station, mag, bri->nai)
		CONNECTIONS_FOREACH(c, station)
			if (is_named(c, signal))
				status = revoke_one(mag, c, bri, pending);
	return status;
}

static enum bra_status obey(struct mag *mag, const struct signal *signal,
			    const struct pending_bri *pending)
{
	const struct mh_msg *bri = &signal->msg;
	bool knows_trigger = bri->trigger <= BRI_OUT_OF_STEP || is_global_trigger(bri->trigger);

	if (!(bri->flags & BRI_FLAG_P)) /* it is about a binding of plain Mobile IPv6 */
		return BRA_NO_BINDING;
	if (!knows_trigger)
		return BRA_TRIGGER_UNSUPPORTED;
	if (bri->flags & BRI_FLAG_G)
		return revoke_globally(mag, signal);
	return revoke_subscriber(mag, signal, pending);
}

static void answer(struct mag *mag, const struct signal *signal, const struct pending_bri *pending)
{
	const struct station *station = station_named(mag, signal);
	struct mh_msg ack = {
		.type = MH_BRA,
		.flags = signal->msg.flags & (BRI_FLAG_P | BRI_FLAG_V | BRI_FLAG_G),
		.sequence = signal->msg.sequence,
	};

	mag->subject = station ? station->mac : (struct mac){ 0 };
	ack.status = obey(mag, signal, pending);
	signal_reply(mag, signal, &ack);
}

/* Asking the station first */

static void on_probe_over(void *context, struct timer *timer)
{
	struct pending_bri *pending = CONTAINER_OF(timer, struct pending_bri, timer);
	struct mag *mag = context;
	struct signal signal = {
		.gateway = gateway_of_peer(mag, pending->peer),
		.port = pending->port,
		.replay_stamp = pending->replay_stamp,
		.wire = bytes_of(pending->wire, pending->len),
	};

	/* A reload may have taken the gateway away meanwhile. */
	if (signal.gateway && !signal_parse(&signal))
		answer(mag, &signal, pending);
	slab_free(&pmip_of(mag)->pending_bris, pending);
}

/*
 * With trigger 4 the PDN-GW asks whether the station has left. With 2 and 3 it knows, and a
 * station that is still in range would only keep a binding that carries nothing.
 */
static bool asks_whether_station_left(const struct mag *mag, const struct station *station,
				      const struct signal *signal)
{
	if (signal->msg.trigger != BRI_HANDOVER_UNKNOWN || !station_is_reachable(mag, station))
		return false;
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_BOUND && is_named(c, signal))
			return true;
	return false;
}

/* False if the answer cannot wait, because the station cannot be asked or too many are waiting. */
static bool probe_before_answering(struct mag *mag, const struct station *station,
				   const struct signal *signal)
{
	struct pending_bri *pending;

	if (!station_probe(mag, station))
		return false;
	pending = slab_alloc(&pmip_of(mag)->pending_bris);
	if (!pending)
		return false;
	pending->times_heard = station->times_heard;
	pending->replay_stamp = signal->replay_stamp;
	pending->peer = signal->gateway->peer;
	pending->port = signal->port;
	pending->len = (uint16_t)MIN(signal->wire.len, MH_MAX);
	memcpy(pending->wire, signal->wire.at, pending->len);
	timer_set(&mag->timers, &pending->timer, mag->now.ms + PROBE_WAIT_MS, on_probe_over);
	return true;
}

void revoked_handle_indication(struct mag *mag, const struct signal *signal)
{
	const struct station *station = station_named(mag, signal);

	pmip_count(mag, CTR_revocations);
	signal_is_about(mag, signal, station);
	if (station && asks_whether_station_left(mag, station, signal) &&
	    probe_before_answering(mag, station, signal))
		return;
	answer(mag, signal, NULL);
}
