/* Matches a Proxy Binding Acknowledgement to its PBU, and checks it (RFC 5213 6.9.1.2). */
#include "mag/anchor/pmip/private.h"

static bool accepts(const struct mh_msg *pba)
{
	return pba->status < PBA_REJECTED;
}

static bool awaits_answer_from(const struct connection *c, const struct gateway *gateway)
{
	if (c->gateway != gateway)
		return false;
	return binding_of(c)->procedure != PROCEDURE_NONE && binding_of(c)->first_timestamp;
}

static bool has_same_connection_id(const struct connection *c, const struct mh_msg *pba)
{
	return !pba->has.pdn_connection_id || pba->pdn_connection_id == pbu_connection_id(c);
}

static const struct connection *match_by_name(const struct mag *mag, const struct signal *signal)
{
	const struct mh_msg *pba = &signal->msg;
	struct apn_name apn;
	bool has_apn = apn_from_wire(pba->apn, &apn);

	DEVICES_FOREACH(station, mag, pba->nai) {
		CONNECTIONS_FOREACH(c, station) {
			if (has_apn && !apn_same(apn.s, c->apn->conf->name))
				continue;
			if (awaits_answer_from(c, signal->gateway) &&
			    has_same_connection_id(c, pba))
				return c;
		}
	}
	return NULL;
}

/* A signed PBA repeats the replay stamp of its PBU (RFC 4285 6). */
static bool has_replay_stamp_of(const struct connection *c, const struct signal *signal)
{
	uint64_t difference = signal->replay_stamp ^ binding_of(c)->replay_stamp;

	if (!signal->gateway->conf->auth.spi)
		return true;
	/* Status 144 has the LMA's seconds in place of ours, and keeps only the fraction. */
	if (signal->msg.status == PBA_REPLAY_MISMATCH)
		return (uint32_t)difference == 0;
	return difference == 0;
}

/*
 * An acceptance of any PBU of the current procedure will do, if its timestamp shows that it is one.
 * A rejection may have the LMA's own time, and so must be of the latest.
 */
static bool is_of_current_procedure(const struct pmip_binding *binding, const struct mh_msg *pba)
{
	if (accepts(pba) && pba->has.timestamp)
		return pba->timestamp >= binding->first_timestamp &&
		       pba->timestamp <= binding->last_timestamp;
	return pba->sequence == binding->sequence;
}

static bool has_nai_of(const struct connection *c, const struct mh_msg *pba)
{
	return bytes_equal(pba->nai, bytes_str(c->station->nai));
}

static const struct connection *match(const struct mag *mag, const struct signal *signal)
{
	const struct mh_msg *pba = &signal->msg;
	const struct connection *c;

	/* This status holds the LMA's last sequence number in place of ours (RFC 6275 9.5.1). */
	if (pba->status == PBA_SEQUENCE_OUT_OF_WINDOW) {
		c = match_by_name(mag, signal);
		return c && has_replay_stamp_of(c, signal) ? c : NULL;
	}

	c = mag_find_connection(mag, peer_of(signal->gateway)->key_by_sequence[pba->sequence]);
	if (!c || !awaits_answer_from(c, signal->gateway))
		return NULL;
	if (pba->sequence == binding_of(c)->sequence && !has_replay_stamp_of(c, signal))
		return NULL;
	if (!is_of_current_procedure(binding_of(c), pba))
		return NULL;
	/*
	 * With another subscriber's name, it is a late answer whose sequence number has come round.
	 * With an unknown one, it is this PBU's, and the operator must hear that it is wrong.
	 */
	if (!has_nai_of(c, pba) && mag_find_subscriber(mag, pba->nai))
		return NULL;
	return c;
}

/* NULL, or how the PBA contradicts its PBU. A rejection may lack what the PBU was found to lack. */
static const char *contradiction(const struct connection *c, const struct mh_msg *pba)
{
	const struct pmip_binding *binding = binding_of(c);
	struct bytes sent_from = bytes_of(&binding->sent_from, sizeof(binding->sent_from));

	if (accepts(pba) && !(pba->flags & PBA_FLAG_P))
		return "its P flag is clear, so the peer did not take this as a proxy registration";
	if ((accepts(pba) || pba->nai.len > 0) && !has_nai_of(c, pba))
		return "its MN-ID differs from the PBU's";
	if (pba->has.handoff && pba->status != PBA_MISSING_HI && pba->handoff != pbu_handoff(c))
		return "its Handoff Indicator differs from the PBU's";
	if (pba->has.access_type && pba->status != PBA_MISSING_ATT &&
	    pba->access_type != c->access_type)
		return "its Access Technology Type differs from the PBU's";
	/* The station may have changed its MAC between two PBUs, and only the latest is known. */
	if (pba->link_layer_id.at && pba->sequence == binding->sequence &&
	    !bytes_equal(pba->link_layer_id, sent_from))
		return "its Link-layer Identifier differs from the PBU's";
	return NULL;
}

static void note_answer(struct mag *mag, const struct connection *c, const struct mh_msg *pba)
{
	const struct pmip_binding *binding = binding_of(c);
	struct pmip_peer *peer = peer_of(c->gateway);
	uint64_t now = mh_timestamp(mag->now.wall_us);

	peer->statuses[pba->status]++;
	peer->has_unanswered_pbu = false;
	/* A timestamp counts in 1/65536 s, which is 15625/1024 microseconds. */
	if (pba->sequence == binding->sequence && now > binding->last_timestamp)
		peer->rtt_us = (uint32_t)((now - binding->last_timestamp) * 15625 / 1024);
	heartbeat_note_life(mag, c->gateway);
}

/* Whatever the answer, we are done with the addresses. It matters only if the PBU went unread. */
static void finish_release(struct mag *mag, const struct connection *c, const struct signal *signal)
{
	uint8_t status = signal->msg.status;
	bool went_unread = status == PBA_SEQUENCE_OUT_OF_WINDOW || status == PBA_REPLAY_MISMATCH;

	if (!went_unread || !pba_retry_corrected(mag, c, signal))
		binding_released(mag, c);
}

static void pass_on_outcome(struct mag *mag, const struct connection *c, const struct mh_msg *pba)
{
	struct attach_outcome outcome = {
		.pco = pba->pco,
		.pdn_type_cause = pba->pdn_type_cause,
		.backoff_s = pba->backoff_s,
	};

	connection_take_outcome(mag, c, &outcome);
}

/* Returns whether the binding was accepted and can be used. */
static bool finish_registration(struct mag *mag, const struct connection *c,
				const struct signal *signal)
{
	struct reason unusable = BECAUSE(bad_pba);

	unusable.detail = contradiction(c, &signal->msg);
	if (unusable.detail) {
		connection_refuse(mag, c, unusable, HOLD_OFF_UNTIL_OPERATOR_ACTS);
		return false;
	}
	pass_on_outcome(mag, c, &signal->msg);
	if (!accepts(&signal->msg)) {
		pba_reject(mag, c, signal);
		return false;
	}
	unusable.detail = pba_accept(mag, c, &signal->msg);
	if (unusable.detail) {
		binding_abandon(mag, c);
		connection_refuse(mag, c, unusable, c->gateway->conf->retry_after_s);
		return false;
	}
	return true;
}

void pba_handle(struct mag *mag, const struct signal *signal)
{
	const struct connection *c = match(mag, signal);
	bool is_accepted = accepts(&signal->msg);

	if (!c) {
		signal_is_about(mag, signal, mag_find_subscriber(mag, signal->msg.nai));
		pmip_drop(mag, CTR_drop_mh_unmatched, NULL);
		return;
	}
	signal_is_about(mag, signal, c->station);
	note_answer(mag, c, &signal->msg);
	if (binding_is_releasing(binding_of(c)))
		finish_release(mag, c, signal);
	else
		is_accepted = finish_registration(mag, c, signal);
	pmip_count(mag, is_accepted ? CTR_pba_accepted : CTR_pba_rejected);
}
