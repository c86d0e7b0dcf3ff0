/* Matches a Proxy Binding Acknowledgement to its PBU, and acts on it (RFC 5213 6.9.1.2). */
#include <stdlib.h>

#include "lib/pmip/pco.h"
#include "mag/core/link/link.h"
#include "mag/core/pmip/pmip.h"
#include "ra/nd.h"

#define CORRECTIONS_MAX 3
#define CLOCKS_AGREE_MS 250
#define UNTIL_OPERATOR_ACTS UINT32_MAX

static bool awaits_answer(const struct connection *c, const struct gateway *gateway)
{
	return c && c->gateway == gateway && c->procedure != PROCEDURE_NONE && c->first_timestamp;
}

/* Status 135 holds the LMA's last sequence number in place of ours. */
static struct connection *match_by_name(struct mag *mag, const struct signal *s)
{
	const struct mh_msg *m = &s->msg;
	struct apn_name apn;
	bool has_apn = apn_from_wire(m->apn, &apn);

	DEVICES_FOREACH(station, mag, m->nai)
		CONNECTIONS_FOREACH(c, station)
			if (awaits_answer(c, s->gateway) &&
			    (!has_apn || apn_same(apn.s, c->apn->conf->name)) &&
			    (!m->has.pdn_connection_id ||
			     m->pdn_connection_id == pbu_connection_id(c)))
				return c;
	return NULL;
}

/* Of the latest PBU, if that was signed. Status 144 has the LMA's seconds in place of ours. */
static bool repeats_stamp(const struct connection *c, const struct signal *s)
{
	uint64_t compared = s->msg.status == PBA_REPLAY_MISMATCH ? UINT32_MAX : UINT64_MAX;

	return !s->gateway->conf->auth.spi || !((s->replay_stamp ^ c->replay_stamp) & compared);
}

/* The answer to any PBU of the current procedure will do, if its timestamp shows that it is one. */
static struct connection *match(struct mag *mag, const struct signal *s)
{
	const struct mh_msg *m = &s->msg;
	struct connection *c = mag_find_connection(mag, s->gateway->sent_for[m->sequence]);
	const struct station *named;

	if (m->status == PBA_SEQUENCE_OUT_OF_WINDOW) {
		c = match_by_name(mag, s);
		return c && repeats_stamp(c, s) ? c : NULL;
	}
	if (!awaits_answer(c, s->gateway) || (m->sequence == c->sequence && !repeats_stamp(c, s)))
		return NULL;
	if (m->has.timestamp && m->status < PBA_REJECTED
		    ? m->timestamp < c->first_timestamp || m->timestamp > c->last_timestamp
		    : m->sequence != c->sequence)
		return NULL;
	if (bytes_equal(m->nai, bytes_str(c->station->nai)))
		return c;
	named = mag_find_subscriber(mag, m->nai);
	return named ? NULL : c;
}

static const char *contradiction(const struct connection *c, const struct mh_msg *m)
{
	bool accepts = m->status < PBA_REJECTED;

	if (!(m->flags & PBA_FLAG_P) && accepts)
		return "its P flag is clear, so the peer did not take this as a proxy registration";
	if ((m->nai.len > 0 || accepts) && !bytes_equal(m->nai, bytes_str(c->station->nai)))
		return "its MN-ID differs from the PBU's";
	if (m->has.handoff && m->handoff != pbu_handoff(c) && m->status != PBA_MISSING_HI)
		return "its Handoff Indicator differs from the PBU's";
	if (m->has.access_type && m->access_type != c->b.access_type &&
	    m->status != PBA_MISSING_ATT)
		return "its Access Technology Type differs from the PBU's";
	if (m->link_layer_id.at && m->sequence == c->sequence &&
	    !bytes_equal(m->link_layer_id, bytes_of(&c->sent_from, sizeof(c->sent_from))))
		return "its Link-layer Identifier differs from the PBU's";
	return NULL;
}

static bool gives_stations_own(const struct connection *c, const struct mh_msg *m)
{
	return m->has.link_local && IN6_IS_ADDR_LINKLOCAL(&m->link_local) &&
	       ip6_equal(&m->link_local, &c->station->address6);
}

static const char *take_ipv6(const struct connection *c, const struct mh_msg *m, struct binding *b)
{
	bool slaac = c->apn->conf->ipv6.slaac;
	bool given = b->families & PDN_IPV6 && m->has.hnp && !ip6_is_zero(&m->hnp);

	if (given && slaac && (m->hnp_len > 64 || m->hnp_len == 0))
		return "its Home Network Prefix is not a /64, which SLAAC needs";
	if (given && !ip6_is_routable(&m->hnp) && (slaac || !IN6_IS_ADDR_LINKLOCAL(&m->hnp)))
		return "its Home Network Prefix is not a global one; is the APN stateful there?";
	b->hnp = given ? m->hnp : in6addr_any;
	b->hnp_len = given ? m->hnp_len : 0;
	/* A stateful connection that gave its address back may get another later. */
	if (!given && (slaac || c->procedure == PROCEDURE_ATTACH))
		b->families &= ~PDN_IPV6;
	if (m->has.link_local && IN6_IS_ADDR_LINKLOCAL(&m->link_local))
		b->router6 = gives_stations_own(c, m) ? nd_default_router : m->link_local;
	return NULL;
}

static void take_ipv4(const struct connection *c, const struct mh_msg *m, struct binding *b)
{
	bool succeeded = m->has.ipv4_reply && m->ipv4_status < IPV4_REPLY_FAILED;
	bool given = b->families & PDN_IPV4 && succeeded && ip4_is_routable(m->ipv4);
	bool cut = m->has.pdn_type_indication && m->pdn_type == PDN_IPV6;
	bool later = m->has.dhcp4_indication || !pbu_asks_for_ipv4(c) ||
		     (succeeded && c->apn->conf->ipv4.dhcp == DHCP4_END_TO_END);

	b->ipv4 = given ? m->ipv4 : 0;
	if (!given && (cut || !later) && c->procedure == PROCEDURE_ATTACH)
		b->families &= ~PDN_IPV4;
	if (given)
		b->ipv4_len = m->ipv4_len ? m->ipv4_len : 32;
	if (m->has.ipv4_router && m->ipv4_router)
		b->router4 = m->ipv4_router;
	else if (given &&
		 !b->router4) /* the option is mandatory, but the station needs some router */
		b->router4 = (m->ipv4 & ip4_mask(MIN(b->ipv4_len, 30))) |
			     htonl(ntohl(m->ipv4) % 4 == 1 ? 2 : 1);
	if (given || m->has.dhcp_mode)
		b->mag_serves = m->dhcp_mag_serves;
}

static void take_tunnel(const struct connection *c, const struct mh_msg *m, struct binding *b)
{
	if (m->has.gre)
		b->encap = m->has.gre_key ? DP_GRE : DP_GRE_NO_KEY;
	else if (c->procedure == PROCEDURE_ATTACH || m->status == PBA_GRE_NOT_NEEDED)
		b->encap = m->has.udp_forced && c->gateway->conf->address.family == AF_INET
				   ? DP_UDP
				   : DP_IP_IN_IP;
	if (m->has.gre_key)
		b->tx_key = m->gre_key;
}

/* The station's DHCP is refused for a while, rather than each message causing a PBU. */
static void bar_ipv4(struct mag *mag, struct connection *c)
{
	c->ipv4_barred_until_ms = mag->now.ms + c->gateway->conf->retry_after_s * 1000ULL;
}

static const char *accept_binding(struct mag *mag, struct connection *c, const struct mh_msg *m)
{
	struct binding b = c->b;
	const char *wrong = take_ipv6(c, m, &b);
	struct host_params params = { 0 };

	take_ipv4(c, m, &b);
	take_tunnel(c, m, &b);
	if (wrong)
		return wrong;
	if (m->lifetime_s == 0)
		return "its Lifetime is 0";
	if (!b.families || (c->state == STATE_BOUND && !b.ipv4 && !b.hnp_len &&
			    (c->b.ipv4 || c->b.hnp_len) && !c->adding))
		return "it has neither a Home Network Prefix nor an IPv4 Home Address";
	b.lifetime_s = m->lifetime_s;
	b.expires_ms = mag->now.ms + m->lifetime_s * 1000ULL;
	b.charging_id = m->has.charging_id ? m->charging_id : b.charging_id;
	b.apn_restriction = m->has.apn_restriction ? m->apn_restriction : b.apn_restriction;
	if (c->adding & PDN_IPV4 && (!b.ipv4 || (c->b.ipv4 && c->b.ipv4 != b.ipv4)))
		bar_ipv4(mag, c);
	if (m->pco.at) {
		pco_read_answer(m->pco, &params);
		params_from_pco(mag, c, &params);
	}
	c->router_changed |= c->procedure == PROCEDURE_ATTACH && gives_stations_own(c, m);
	connection_commit(mag, c, &b);
	return NULL;
}

static int64_t clock_lead_ms(const struct mag *mag, const struct mh_msg *m)
{
	return mh_timestamp_diff_ms(m->timestamp, mh_timestamp(mag->now.wall_us));
}

/* Changes the request so that it may be accepted. False if the status allows no such thing. */
static bool correct(const struct mag *mag, struct connection *c, const struct signal *s)
{
	const struct mh_msg *m = &s->msg;
	enum pdn_type family =
		m->status == PBA_IPV4_NOT_AUTHORISED || m->status == PBA_IPV4_ADDRESS_NOT_AUTHORISED
			? PDN_IPV4
			: PDN_IPV6;
	bool named = family == PDN_IPV4 ? c->b.ipv4 : c->b.hnp_len;

	switch (m->status) {
	case PBA_SEQUENCE_OUT_OF_WINDOW:
		if ((int16_t)(m->sequence - c->gateway->sequence) > 0)
			c->gateway->sequence = (uint16_t)m->sequence;
		return true;
	case PBA_TIMESTAMP_TOO_LOW:
		return true;
	case PBA_REPLAY_MISMATCH: /* RFC 4285 6. The Timestamp option stays on our own clock. */
		if (c->gateway->conf->auth.spi)
			c->gateway->replay_lead =
				s->replay_stamp - mh_replay_stamp(mag->now.wall_us);
		return c->gateway->conf->auth.spi;
	case PBA_TIMESTAMP_MISMATCH: /* if the clocks agree, the PBU was merely held up */
		return m->has.timestamp && llabs(clock_lead_ms(mag, m)) < CLOCKS_AGREE_MS;
	case PBA_GRE_KEY_REQUIRED:
		return !c->gre_required && (c->gre_required = true);
	case PBA_PREFIX_NOT_AUTHORISED:
	case PBA_PREFIX_SET_MISMATCH:
	case PBA_IPV4_ADDRESS_NOT_AUTHORISED:
		if (!named || c->ask_afresh & family || c->adding)
			return false;
		c->ask_afresh |= family;
		break;
	case PBA_IPV4_NOT_AUTHORISED:
	case PBA_IPV6_NOT_AUTHORISED:
		if (c->b.families != PDN_IPV4V6 || c->adding)
			return false;
		c->b.families &= ~family;
		break;
	default:
		return false;
	}
	if (c->procedure == PROCEDURE_UPDATE) {
		c->procedure = PROCEDURE_ATTACH;
		c->handoff = HI_UNKNOWN;
	}
	return true;
}

static bool resend_corrected(struct mag *mag, struct connection *c, const struct signal *s)
{
	if (c->corrections >= CORRECTIONS_MAX || !correct(mag, c, s))
		return false;
	c->corrections++;
	c->first_timestamp = c->sent = 0;
	binding_resend(mag, c);
	return true;
}

static struct reason reason_of(const struct mag *mag, const struct mh_msg *m)
{
	struct reason reason = { WHY_rejected, m->status, m->error_code };
	int64_t skew_ms = clock_lead_ms(mag, m);

	if (m->status != PBA_TIMESTAMP_MISMATCH && m->status != PBA_REPLAY_MISMATCH)
		return reason;
	reason.cause = WHY_clock_skew;
	if (m->has.timestamp && m->status == PBA_TIMESTAMP_MISMATCH)
		reason.skew_ms = (int32_t)MAX(MIN(skew_ms, INT32_MAX), -INT32_MAX);
	return reason;
}

/* What was being added is given up, and the rest of the connection stays. */
static void refuse_addition(struct mag *mag, struct connection *c, struct reason reason)
{
	if (c->adding & PDN_IPV4)
		bar_ipv4(mag, c);
	if (c->adding & PDN_IPV6) { /* back to fe80::/64, and the held Reply is never delivered */
		hold_discard(mag, c->station, CTR_drop_dhcp_wrong_address);
		memcpy(&c->b.hnp, &c->b.router6, 8);
		c->b.hnp_len = 64;
	}
	binding_finish(mag, c);
	binding_forget_families(c, c->adding & PDN_IPV4);
	c->adding = 0;
	report_connection(mag, EVENT_CHANGED, c, reason);
	station_wake(mag, c->station);
	binding_proceed(mag, c);
}

static void reject(struct mag *mag, struct connection *c, const struct signal *s)
{
	const struct mh_msg *m = &s->msg;
	struct reason reason = reason_of(mag, m);
	enum pdn_type barred = m->status == PBA_IPV4_NOT_AUTHORISED   ? PDN_IPV4
			       : m->status == PBA_IPV6_NOT_AUTHORISED ? PDN_IPV6
								      : 0;
	bool for_good = m->status == PBA_PROXY_NOT_ENABLED || m->status == PBA_AUTH_FAILED ||
			(barred && barred == c->b.families);
	bool is_about_mag = m->status == PBA_MAG_NOT_AUTHORISED || m->status == PBA_AUTH_FAILED;

	if (barred)
		barring_add(mag, c, barred);
	if (resend_corrected(mag, c, s))
		return;
	if (reason.cause == WHY_clock_skew && c->state == STATE_BOUND) {
		/* The binding holds until it expires, and the clock may be right by then. */
		log_warning("gateway %s: %s", c->gateway->conf->name, reason_text(&reason).s);
	} else if (is_about_mag && source_is_moving(c)) {
		/* The binding holds at our former address, which may be back before it expires. */
		source_note_refusal(c->gateway, reason);
	} else if (for_good) {
		connection_fail(mag, c, reason, UNTIL_OPERATOR_ACTS);
	} else if (c->adding && c->procedure == PROCEDURE_UPDATE) {
		c->b.families &= ~(barred & c->adding & PDN_IPV4);
		refuse_addition(mag, c, reason);
	} else if (c->procedure == PROCEDURE_UPDATE && !m->has.backoff) {
		connection_forget(mag, c, reason); /* a new attach may well succeed */
	} else {
		connection_fail(mag, c, reason,
				m->backoff_s ? m->backoff_s : c->gateway->conf->retry_after_s);
	}
}

void pba_handle(struct mag *mag, const struct signal *s)
{
	const struct mh_msg *m = &s->msg;
	struct connection *c = match(mag, s);
	struct gateway *gateway = s->gateway;
	struct reason unusable = BECAUSE(bad_pba);

	signal_is_about(mag, s, c ? c->station : mag_find_subscriber(mag, m->nai));
	if (!c) {
		drop(mag, CTR_drop_mh_unmatched, NULL);
		return;
	}
	gateway->statuses[m->status]++;
	gateway->heartbeat.pbu_unanswered = false;
	if (m->sequence == c->sequence && mh_timestamp(mag->now.wall_us) > c->last_timestamp)
		gateway->rtt_us = (uint32_t)((mh_timestamp(mag->now.wall_us) - c->last_timestamp) *
					     15625 / 1024);
	heartbeat_note_life(mag, gateway);
	if (c->procedure >= PROCEDURE_RELEASE) {
		mag->counters[m->status < PBA_REJECTED ? CTR_pba_accepted : CTR_pba_rejected]++;
		if ((m->status != PBA_SEQUENCE_OUT_OF_WINDOW && m->status != PBA_REPLAY_MISMATCH) ||
		    !resend_corrected(mag, c, s))
			binding_released(mag, c);
		return;
	}
	unusable.detail = contradiction(c, m);
	if (unusable.detail) {
		connection_fail(mag, c, unusable, UNTIL_OPERATOR_ACTS);
	} else if (m->status >= PBA_REJECTED) {
		reject(mag, c, s);
	} else {
		unusable.detail = accept_binding(mag, c, m);
		if (unusable.detail)
			connection_abandon(mag, c, unusable, gateway->conf->retry_after_s);
	}
	mag->counters[m->status < PBA_REJECTED && !unusable.detail ? CTR_pba_accepted
								   : CTR_pba_rejected]++;
}
