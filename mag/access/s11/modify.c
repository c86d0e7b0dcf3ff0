/*
 * Which eNodeB a bearer's downlink goes to. Modify Bearer names one (TS 29.274 7.2.7). Release
 * Access Bearers takes them all away, and so does an eNodeB's Error Indication.
 */
#include "conf/peers.h"
#include "mag/access/s11/private.h"

static bool may_be_enb(const struct dp_s1u *user_plane, const struct ipaddr *address)
{
	/* A packet to ourselves would come back as another UE's uplink. */
	if (!ipaddr_is_peer(address) || ipaddr_equal(address, &user_plane->local_address))
		return false;
	if (user_plane->sources.count == 0)
		return true;
	return any_prefix_contains(user_plane->sources.at, user_plane->sources.count, address);
}

struct refusal read_enb(const struct access_conf *conf, const struct gtp_bearer *context,
			struct dp_enb *enb)
{
	const struct gtp_fteid *fteid = &context->fteids[FTEID_OF_S1U];
	const struct dp_s1u *user_plane = &conf->s11.user_plane;

	*enb = (struct dp_enb){ 0 };
	if (!fteid->is_present)
		return (struct refusal){ 0 };
	enb->address = gtp_fteid_address(fteid, user_plane->local_address.family);
	enb->teid = fteid->teid;
	if (enb->address.family && may_be_enb(user_plane, &enb->address))
		return (struct refusal){ 0 };
	log_warning("access %s: an eNodeB is refused, as it has no address of the user plane's "
		    "family that is in s11.enbs",
		    conf->name);
	return (struct refusal){ GTP_IE_INCORRECT, { .type = GTP_IE_FTEID, .is_in_bearer = true } };
}

struct gtp_fteid s1u_fteid_of(const struct mag *mag, const struct connection *c)
{
	return gtp_fteid_of(GTP_S1U_SGW, connection_teid(mag, c, TEID_DEFAULT_BEARER),
			    &c->station->access->conf->s11.user_plane.local_address);
}

struct gtp_bearer *add_bearer_outcome(struct gtp_msg *response, uint8_t ebi, uint8_t cause)
{
	struct gtp_bearer *context = gtp_add_bearer(response);

	context->has.ebi = true;
	context->ebi = ebi;
	context->cause = cause;
	return context;
}

static void update_flow(struct mag *mag, const struct connection *c)
{
	station_mark_dirty(mag, c->station);
	connection_post(mag, c, (struct fsm_event){ .type = ON_MOVED });
}

/*
 * An eNodeB gives a TEID out again only when it has let go of the old tunnel. We may have missed
 * that, and the old UE's packets would then reach the new one.
 */
void bearer_take_tunnel(struct mag *mag, const struct connection *c, const struct dp_enb *enb)
{
	const struct connection *holder = bearer_find(mag, enb);

	if (holder) {
		s11_count(mag, CTR_enb_tunnels_lost);
		bearer_note_enb(mag, holder, &(struct dp_enb){ 0 });
		update_flow(mag, holder);
	}
	bearer_note_enb(mag, c, enb);
}

/* Modify Bearer */

/* The connection may end here, if the datapath has no room for the eNodeB. */
static void switch_enb(struct mag *mag, const struct connection *c, const struct dp_enb *enb)
{
	struct dp_enb former = bearer_of(mag, c)->enb;
	uint16_t port = c->station->link.port;

	if (dp_enb_equal(&former, enb))
		return;
	if (ue_of(mag, c->station)->active_bearers == 0)
		s11_count(mag, CTR_ue_activations);
	bearer_take_tunnel(mag, c, enb);
	if (c->state == STATE_WAITING) {
		create_complete_handover(mag, c);
		return;
	}
	update_flow(mag, c);
	if (!former.address.family)
		return;
	/* The new eNodeB holds our packets back until the old one has passed this on to it. */
	mag->io.send_end_marker(mag->io.context, port, &former);
	s11_count(mag, CTR_enb_handovers);
}

/* NULL unless the MME has been told of this bearer. */
static const struct connection *established(const struct mag *mag, const struct ue *ue, uint8_t ebi)
{
	const struct connection *c = ue_connection(mag, ue, ebi);
	const struct creation *creation = c ? bearer_of(mag, c)->creation : NULL;

	return creation && !creation->is_answered ? NULL : c;
}

/* Adds the bearer's outcome to the response, and returns its cause. */
static uint8_t modify_bearer(struct mag *mag, const struct ue *ue, uint8_t ebi,
			     const struct dp_enb *enb, struct gtp_msg *response)
{
	const struct connection *c = established(mag, ue, ebi);

	/*
	 * To delete one connection of an idle UE, the MME first pages it, and sets all its bearers
	 * up. Some detach the UE unless each is accepted.
	 */
	if (!c && ue->deleting & ebi_bit(ebi))
		return add_bearer_outcome(response, ebi, GTP_ACCEPTED)->cause;
	if (!c)
		return add_bearer_outcome(response, ebi, GTP_CONTEXT_NOT_FOUND)->cause;
	if (enb->address.family)
		switch_enb(mag, c, enb);
	c = established(mag, ue, ebi);
	if (!c)
		return add_bearer_outcome(response, ebi, GTP_NO_RESOURCES)->cause;
	add_bearer_outcome(response, ebi, GTP_ACCEPTED)->fteids[FTEID_OF_S1U] =
		s1u_fteid_of(mag, c);
	return GTP_ACCEPTED;
}

static void modify_bearers(struct mag *mag, const struct ue *ue, const struct gtp_msg *request,
			   const struct dp_enb *enbs, struct gtp_msg *response)
{
	uint8_t failure = 0;
	size_t accepted = 0;

	for (size_t i = 0; i < request->bearer_count; i++) {
		uint8_t cause = modify_bearer(mag, ue, request->bearers[i].ebi, &enbs[i], response);

		if (cause == GTP_ACCEPTED)
			accepted++;
		else
			failure = cause;
	}
	if (failure)
		response->cause = accepted > 0 ? GTP_ACCEPTED_IN_PART : failure;
}

/* Returns whether the UE has another MME than before. */
static bool follow_mme(struct mag *mag, struct ue *ue, struct mme *mme,
		       const struct gtp_msg *request)
{
	bool is_other = mme != ue->mme || request->sender.teid != ue->tx_teid;

	if (is_other) {
		ue_follow_sender(mag, ue, mme, request);
		s11_count(mag, CTR_mme_changes);
	}
	return is_other;
}

void modify_handle(struct mag *mag, struct s11_signal *request, struct ue *ue)
{
	const struct gtp_msg *msg = &request->msg;
	struct dp_enb enbs[GTP_BEARERS_MAX];
	struct refusal refusal = { 0 };
	struct gtp_msg response;
	struct mme *mme = NULL;
	bool has_new_mme;

	/* All is checked first, so that a request which is refused has changed nothing. */
	if (msg->sender.is_present)
		mme = mme_of_sender(mag, request, &refusal);
	for (size_t i = 0; i < msg->bearer_count && !refusal.cause; i++)
		refusal = read_enb(request->access->conf, &msg->bearers[i], &enbs[i]);
	if (refusal.cause) {
		refuse_request(mag, request, refusal);
		return;
	}

	has_new_mme = mme && follow_mme(mag, ue, mme, msg);
	response_begin(request, GTP_ACCEPTED, &response);
	modify_bearers(mag, ue, msg, enbs, &response);
	if (has_new_mme)
		add_recovery(mag, &response);
	response_send(mag, request, &response);
	delete_again(mag, ue);
	if (has_new_mme)
		paging_restart(mag, ue);
	else
		paging_review(mag, ue);
}

/* Going idle */

static void release_bearers(struct mag *mag, const struct ue *ue)
{
	CONNECTIONS_FOREACH(c, ue->station) {
		bool had_enb = bearer_has_enb(bearer_of(mag, c));

		if (!connection_is_live(c))
			continue;
		bearer_note_enb(mag, c, &(struct dp_enb){ 0 });
		if (had_enb)
			update_flow(mag, c);
	}
}

void release_handle(struct mag *mag, const struct s11_signal *request, struct ue *ue)
{
	s11_count(mag, CTR_ue_releases);
	release_bearers(mag, ue);
	respond_with(mag, request, GTP_ACCEPTED);
	paging_restart(mag, ue);
}

static void lose_enb(struct mag *mag, const struct connection *c)
{
	s11_count(mag, CTR_enb_tunnels_lost);
	release_bearers(mag, ue_of(mag, c->station));
	if (c->state == STATE_BOUND)
		paging_report_loss(mag, c);
}

void bearer_review_enb(struct mag *mag, const struct connection *c)
{
	const struct bearer *bearer = bearer_of(mag, c);

	if (bearer_has_enb(bearer) &&
	    !may_be_enb(&c->station->access->conf->s11.user_plane, &bearer->enb.address))
		lose_enb(mag, c);
}

void s11_bearer_lost(struct mag *mag, const struct dp_enb *enb)
{
	const struct connection *c = bearer_find(mag, enb);

	/* It may be about a tunnel that the bearer has just left. */
	if (c && c->state == STATE_BOUND)
		lose_enb(mag, c);
	sessions_settle(mag);
}
