/* What follows a PBA that rejects: a corrected PBU if one may succeed, or else some kind of end. */
#include <stdlib.h>

#include "mag/anchor/pmip/private.h"

#define CORRECTIONS_MAX 3
#define CLOCKS_AGREE_MS 250

/* How far the PDN-GW's clock is ahead of ours, by a rejection that has its time. */
static int64_t clock_lead_ms(const struct mag *mag, const struct mh_msg *pba)
{
	return mh_timestamp_diff_ms(pba->timestamp, mh_timestamp(mag->now.wall_us));
}

/* The family that the subscriber may not have at all (RFC 5844 3.1.2.1), or 0. */
static enum pdn_type family_refused_by(uint8_t status)
{
	if (status == PBA_IPV4_NOT_AUTHORISED)
		return PDN_IPV4;
	return status == PBA_IPV6_NOT_AUTHORISED ? PDN_IPV6 : 0;
}

static void do_without(struct mag *mag, const struct connection *c, enum pdn_type family)
{
	connection_post(mag, c,
			(struct fsm_event){ .type = ON_FAMILY_REFUSED, .families = family });
}

/* The correct_ functions change the request so that it may be accepted, and say if they could. */

/* An update cannot change a binding's addresses, so the connection registers anew. */
static void turn_update_into_attach(struct pmip_binding *binding)
{
	if (binding->procedure != PROCEDURE_UPDATE)
		return;
	binding->procedure = PROCEDURE_ATTACH;
	binding->handoff = HI_UNKNOWN;
}

/* The PDN-GW does not allow the address that the PBU named, so the next asks for any. */
static bool correct_address(const struct connection *c, enum pdn_type family)
{
	struct pmip_binding *binding = binding_of(c);
	bool has_address = family == PDN_IPV4 ? c->grant.ipv4 != 0 : c->grant.prefix_len != 0;

	/* An address that is being added is the DHCP server's choice, and no other will do. */
	if (!has_address || binding->ask_afresh & family || c->adding)
		return false;
	binding->ask_afresh |= family;
	turn_update_into_attach(binding);
	return true;
}

static bool correct_families(struct mag *mag, const struct connection *c, enum pdn_type refused)
{
	if (c->grant.families != PDN_IPV4V6 || c->adding)
		return false;
	do_without(mag, c, refused);
	turn_update_into_attach(binding_of(c));
	return true;
}

static bool correct_sequence(struct pmip_peer *peer, const struct mh_msg *pba)
{
	/* Other PBUs may have taken ours past the LMA's meanwhile. */
	if ((int16_t)(pba->sequence - peer->sequence) > 0)
		peer->sequence = (uint16_t)pba->sequence;
	return true;
}

/* RFC 4285 6. The Timestamp option stays on our own clock. */
static bool correct_replay_stamp(const struct mag *mag, const struct signal *signal)
{
	if (!signal->gateway->conf->auth.spi)
		return false;
	peer_of(signal->gateway)->replay_lead =
		signal->replay_stamp - mh_replay_stamp(mag->now.wall_us);
	return true;
}

static bool correct_encapsulation(struct pmip_binding *binding)
{
	if (binding->gre_required)
		return false;
	binding->gre_required = true;
	return true;
}

static bool correct(struct mag *mag, const struct connection *c, const struct signal *signal)
{
	const struct mh_msg *pba = &signal->msg;

	switch (pba->status) {
	case PBA_SEQUENCE_OUT_OF_WINDOW:
		return correct_sequence(peer_of(c->gateway), pba);
	case PBA_TIMESTAMP_TOO_LOW: /* the next PBU has a higher one anyway */
		return true;
	case PBA_TIMESTAMP_MISMATCH: /* if the clocks agree, the PBU was merely held up */
		return pba->has.timestamp && llabs(clock_lead_ms(mag, pba)) < CLOCKS_AGREE_MS;
	case PBA_REPLAY_MISMATCH:
		return correct_replay_stamp(mag, signal);
	case PBA_GRE_KEY_REQUIRED:
		return correct_encapsulation(binding_of(c));
	case PBA_PREFIX_NOT_AUTHORISED:
	case PBA_PREFIX_SET_MISMATCH:
		return correct_address(c, PDN_IPV6);
	case PBA_IPV4_ADDRESS_NOT_AUTHORISED:
		return correct_address(c, PDN_IPV4);
	case PBA_IPV4_NOT_AUTHORISED:
	case PBA_IPV6_NOT_AUTHORISED:
		return correct_families(mag, c, family_refused_by(pba->status));
	default:
		return false;
	}
}

bool pba_retry_corrected(struct mag *mag, const struct connection *c, const struct signal *signal)
{
	struct pmip_binding *binding = binding_of(c);

	if (binding->corrections >= CORRECTIONS_MAX || !correct(mag, c, signal))
		return false;
	binding->corrections++;
	binding->first_timestamp = 0;
	binding->sent = 0;
	binding_resend(mag, c);
	return true;
}

static struct reason reason_of(const struct mag *mag, const struct mh_msg *pba)
{
	bool is_about_time =
		pba->status == PBA_TIMESTAMP_MISMATCH || pba->status == PBA_REPLAY_MISMATCH;
	struct reason reason =
		pmip_reason(is_about_time ? WHY_clock_skew : WHY_rejected, pba->status);

	reason.error_code = pba->error_code;
	if (pba->status == PBA_TIMESTAMP_MISMATCH && pba->has.timestamp) {
		int64_t lead_ms = clock_lead_ms(mag, pba);

		reason.skew_ms = (int32_t)MAX(MIN(lead_ms, INT32_MAX), -INT32_MAX);
	}
	return reason;
}

/* The RFCs forbid another PBU until someone has acted (RFC 5213 6.9.1.2, RFC 5844 3.2.3.2). */
static bool is_for_good(const struct connection *c, uint8_t status)
{
	enum pdn_type refused = family_refused_by(status);

	if (status == PBA_PROXY_NOT_ENABLED || status == PBA_AUTH_FAILED)
		return true;
	return refused && refused == c->grant.families;
}

/* What was being added is given up, and the rest of the connection stays. */
static void give_up_addition(struct mag *mag, const struct connection *c, struct reason reason)
{
	struct fsm_event refused = {
		.type = ON_ADD_REFUSED,
		.reason = reason,
		.hold_off_s = c->gateway->conf->retry_after_s,
	};

	if (reason.code == PBA_IPV4_NOT_AUTHORISED && c->adding & PDN_IPV4)
		do_without(mag, c, PDN_IPV4);
	binding_finish(mag, c);
	connection_post(mag, c, refused);
}

void pba_reject(struct mag *mag, const struct connection *c, const struct signal *signal)
{
	const struct mh_msg *pba = &signal->msg;
	struct reason reason = reason_of(mag, pba);
	bool is_update = binding_of(c)->procedure == PROCEDURE_UPDATE;
	bool is_about_us =
		reason.cause == WHY_rejected && reason_rejects(&reason) == REJECTS_GATEWAY;

	if (family_refused_by(pba->status))
		refused_families_add(mag, c, family_refused_by(pba->status));
	if (pba_retry_corrected(mag, c, signal))
		return;

	if (reason.cause == WHY_clock_skew && c->state == STATE_BOUND) {
		/* The binding holds until it expires, and the clock may be right by then. */
		log_warning("gateway %s: %s", c->gateway->conf->name, reason_text(&reason).s);
	} else if (is_about_us && source_is_moving(c)) {
		/* The binding holds at our former address, which may be back before it expires. */
		source_note_refusal(c->gateway, reason);
	} else if (is_for_good(c, pba->status)) {
		connection_refuse(mag, c, reason, HOLD_OFF_UNTIL_OPERATOR_ACTS);
	} else if (is_update && c->adding) {
		give_up_addition(mag, c, reason);
	} else if (is_update && !pba->has.backoff) {
		/* The PDN-GW has lost the binding, and a new attach may well succeed. */
		connection_gone(mag, c, reason);
	} else {
		connection_refuse(mag, c, reason,
				  pba->backoff_s ? pba->backoff_s
						 : c->gateway->conf->retry_after_s);
	}
}
