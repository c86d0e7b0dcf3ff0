/*
 * The end of a UE's connection: by the MME's Delete Session Request (TS 29.274 7.2.9.1), or by our
 * Delete Bearer Request (7.2.9.2).
 */
#include "mag/access/s11/private.h"

/* Without the Operation Indication, another Serving GW has the binding and must keep it. */
static void delete_connection(struct mag *mag, const struct connection *c,
			      const struct gtp_msg *request)
{
	if (request->indication & GTP_INDICATION_OPERATION || c->state == STATE_WAITING)
		connection_end(mag, c, BECAUSE(mme_detach));
	else
		connection_gone(mag, c, BECAUSE(relocated));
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

static void on_deleted(struct mag *mag, struct request_subject subject,
		       const struct gtp_msg *answer UNUSED)
{
	struct ue *ue = ue_find(mag, subject.ue_teid);

	if (ue)
		ue->deleting &= ~(1U << subject.ebi);
}

static void send_delete_bearer(struct mag *mag, const struct connection *c,
			       const struct reason *reason)
{
	struct ue *ue = ue_of(mag, c->station);
	struct request_terms terms = {
		.to = &ue->mme->path,
		.about = c->station->mac,
		.done = on_deleted,
		.subject = { .ue_teid = ue->rx_teid, .ebi = bearer_of(mag, c)->ebi },
	};
	struct gtp_msg request;

	gtp_init(&request, GTP_DELETE_BEARER_REQUEST);
	request.teid = ue->tx_teid;
	request.linked_ebi = terms.subject.ebi;
	request.cause = cause_of_deletion(reason);
	if (s11_request_send(mag, &terms, &request))
		ue->deleting |= 1U << terms.subject.ebi;
}

void delete_announce(struct mag *mag, const struct connection *c, struct reason reason)
{
	const struct bearer *bearer = bearer_of(mag, c);

	if (bearer->creation && !bearer->creation->is_answered)
		creation_reject(mag, c, reason);
	else if (!mme_knows(&reason))
		send_delete_bearer(mag, c, &reason);
	/* The PDN-GW has switched the path, so nothing more comes this way (TS 23.402 5.7.1). */
	if (has_gone_to_other_sgw(&reason) && bearer_has_enb(bearer))
		mag->io.send_end_marker(mag->io.context, c->station->link.port, &bearer->enb);
}
