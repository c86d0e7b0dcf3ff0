/*
 * The end of a UE's connection: by the MME's Delete Session Request (TS 29.274 7.2.9.1), or by our
 * Delete Bearer Request (7.2.9.2).
 */
#include "mag/access/s11/private.h"

void delete_leaving_binding(struct mag *mag, const struct connection *c, struct reason reason)
{
	if (c->state == STATE_WAITING) /* It has no anchor yet that could be gone. */
		connection_end(mag, c, reason);
	else
		connection_gone(mag, c, reason);
}

/* Without the Operation Indication, another Serving GW has the binding and must keep it. */
static void delete_connection(struct mag *mag, const struct connection *c,
			      const struct gtp_msg *request)
{
	if (request->indication & GTP_INDICATION_OPERATION)
		connection_end(mag, c, BECAUSE(mme_detach));
	else
		delete_leaving_binding(mag, c, BECAUSE(relocated));
}

/* An MME that the UE has left may ask late. Its F-TEID is there to tell that. */
static bool is_from_former_mme(const struct s11_signal *request, const struct ue *ue)
{
	const struct gtp_fteid *sender = &request->msg.sender;
	struct ipaddr address = gtp_fteid_address(sender, ue->mme->path.remote.family);

	return sender->is_present &&
	       (sender->teid != ue->tx_teid || !ipaddr_equal(&address, &ue->mme->path.remote));
}

static struct refusal check(const struct mag *mag, const struct s11_signal *request,
			    const struct ue *ue)
{
	const struct gtp_msg *msg = &request->msg;
	bool means_all = !(msg->indication & GTP_INDICATION_OPERATION);

	if (is_from_former_mme(request, ue))
		return (struct refusal){ .cause = GTP_INVALID_PEER };
	if (!msg->linked_ebi && !means_all)
		return (struct refusal){ GTP_CONDITIONAL_IE_MISSING, { .type = GTP_IE_EBI } };
	if (msg->linked_ebi && !ue_connection(mag, ue, msg->linked_ebi))
		return (struct refusal){ .cause = GTP_CONTEXT_NOT_FOUND };
	return (struct refusal){ 0 };
}

void delete_handle(struct mag *mag, const struct s11_signal *request, const struct ue *ue)
{
	const struct gtp_msg *msg = &request->msg;
	struct refusal refusal = check(mag, request, ue);

	if (refusal.cause) {
		refuse_request(mag, request, refusal);
		return;
	}
	/* In a relocation, some MMEs ask once for all connections and others once for each. */
	CONNECTIONS_FOREACH(c, ue->station)
		if (connection_is_live(c) &&
		    (!msg->linked_ebi || bearer_of(mag, c)->ebi == msg->linked_ebi))
			delete_connection(mag, c, msg);
	/* Whatever the PDN-GW answers, the connection is over, so the MME need not wait for that.
	 */
	respond_with(mag, request, GTP_ACCEPTED);
}

/* The PDN-GW has revoked the binding, because another Serving GW has registered it. */
static bool has_gone_to_other_sgw(const struct reason *reason)
{
	return reason->cause == WHY_handed_over && reason->has_words && !reason_3gpp_cause(reason);
}

/* A Delete Bearer Request for a UE that has moved would end the connection at its new Serving GW.
 */
static bool mme_knows(const struct reason *reason)
{
	switch (reason->cause) {
	case WHY_mme_detach:
	case WHY_mme_restarted:
	case WHY_mme_lost_ue:
	case WHY_reattached:
	case WHY_relocated:
	case WHY_never_arrived:
		return true;
	default:
		return has_gone_to_other_sgw(reason);
	}
}

/* 0 for none. */
static uint8_t cause_of_deletion(const struct reason *reason)
{
	switch (reason->cause) {
	case WHY_handed_over:
		return GTP_MOVED_TO_WLAN;
	/* Someone has decided that it is to end. */
	case WHY_revoked:
	case WHY_released:
	case WHY_lease_expired:
	case WHY_operator_detach:
	case WHY_disconnected:
	case WHY_session_timeout:
		return 0;
	default: /* The trouble is ours or the core's, and a new attach may well succeed. */
		return GTP_REACTIVATION_REQUESTED;
	}
}

static void on_answered(struct mag *mag, struct request_subject subject,
			const struct gtp_msg *answer)
{
	struct ue *ue = ue_find(mag, subject.rx_teid);

	if (!ue)
		return;
	if (answer && answer->cause == GTP_HANDOVER_IN_PROGRESS)
		ue->put_off |= ebi_bit(subject.ebi);
	else
		ue->deleting &= ~ebi_bit(subject.ebi);
}

/* The UE has attached again meanwhile, and its MME knows the new bearer by the same numbers. */
static bool would_delete_successor(const struct mag *mag, struct request_subject subject)
{
	const struct station *station = mag_find_station(mag, subject.ue);
	const struct ue *ue = station ? ue_of(mag, station) : NULL;

	return ue && ue->station && ue->tx_teid == subject.tx_teid &&
	       ue_connection(mag, ue, subject.ebi);
}

static void send_delete_bearer(struct mag *mag, struct ue *ue, uint8_t ebi, uint8_t cause)
{
	struct request_terms terms = {
		.to = &ue->mme->path,
		.done = on_answered,
		.is_outdated = would_delete_successor,
		.subject = { .ue = ue->station->mac,
			     .rx_teid = ue->rx_teid,
			     .tx_teid = ue->tx_teid,
			     .ebi = ebi },
	};
	struct gtp_msg request;

	gtp_init(&request, GTP_DELETE_BEARER_REQUEST);
	request.teid = ue->tx_teid;
	request.linked_ebi = ebi;
	request.cause = cause;
	ue->deleting &= ~ebi_bit(ebi);
	ue->put_off &= ~ebi_bit(ebi);
	if (s11_request_send(mag, &terms, &request))
		ue->deleting |= ebi_bit(ebi);
}

void delete_again(struct mag *mag, struct ue *ue)
{
	for (uint8_t ebi = GTP_EBI_FIRST; ue->put_off && ebi <= GTP_EBI_LAST; ebi++)
		if (ue->put_off & ebi_bit(ebi) && !ue_connection(mag, ue, ebi))
			send_delete_bearer(mag, ue, ebi, 0);
	ue->put_off = 0;
}

void delete_announce(struct mag *mag, const struct connection *c, struct reason reason)
{
	const struct bearer *bearer = bearer_of(mag, c);

	if (bearer->creation && !bearer->creation->is_answered)
		creation_reject(mag, c, reason);
	else if (!mme_knows(&reason))
		send_delete_bearer(mag, ue_of(mag, c->station), bearer->ebi,
				   cause_of_deletion(&reason));
	/* The PDN-GW has switched the path, so nothing more comes this way (TS 23.402 5.7.1). */
	if (has_gone_to_other_sgw(&reason) && bearer_has_enb(bearer))
		mag->io.send_end_marker(mag->io.context, c->station->link.port, &bearer->enb);
}
