/*
 * What a Create Session Request takes the place of (TS 29.274 7.2.1). The MME has forgotten those
 * connections, so it is not told of their end.
 */
#include "mag/access/s11/private.h"

static bool collides(const struct mag *mag, const struct connection *c,
		     const struct gtp_msg *request, const struct apn *apn)
{
	return connection_is_live(c) &&
	       (c->apn == apn || bearer_of(mag, c)->ebi == request_default_bearer(request)->ebi);
}

/*
 * A request without our TEID is a UE's first. But in a relocation the MME may send one for each
 * connection at once, and those all belong to one context.
 */
static bool continues_context(const struct mag *mag, const struct ue *ue,
			      const struct gtp_msg *request, const struct mme *mme,
			      const struct apn *apn)
{
	if (request->teid != 0)
		return true;
	if (!ue->station || !request_is_relocation(request))
		return false;
	if (ue->mme != mme || ue->tx_teid != request->sender.teid || ue_is_forgotten(ue))
		return false;
	CONNECTIONS_FOREACH(c, ue->station)
		if (collides(mag, c, request, apn))
			return false;
	return true;
}

static void supersede(struct mag *mag, const struct connection *c, const struct gtp_msg *request,
		      const struct apn *apn)
{
	bool takes_binding_over = request_is_relocation(request) ||
				  (c->apn == apn && request->indication & GTP_INDICATION_HANDOVER);

	if (takes_binding_over)
		delete_leaving_binding(mag, c, BECAUSE(reattached));
	else
		connection_end(mag, c, BECAUSE(reattached));
}

/* A hold-off goes too, because it is for the MME to decide when its UE may try again. */
static void clear_remains(struct mag *mag, const struct station *station, const struct apn *apn)
{
	const struct connection *c = connection_to(station, apn);
	struct fsm_event event = { .type = ON_DISCARD };

	if (!c)
		return;
	if (c->state == STATE_DEREGISTERING) /* Its PBU must go before that of the new one. */
		event.type = ON_EVICT;
	connection_post(mag, c, event);
}

struct ue *displace_for(struct mag *mag, const struct s11_signal *request,
			const struct station *station, const struct mme *mme, const struct apn *apn)
{
	const struct gtp_msg *msg = &request->msg;
	struct ue *ue = ue_of(mag, station);
	bool keeps_context = continues_context(mag, ue, msg, mme, apn);

	CONNECTIONS_FOREACH(c, station)
		if (keeps_context ? collides(mag, c, msg, apn) : connection_is_live(c))
			supersede(mag, c, msg, apn);
	clear_remains(mag, station, apn);
	if (keeps_context)
		return ue;
	/* It gets a new TEID, so that a late request about the old context cannot harm it. */
	ue_close(mag, ue);
	station_admit_ue(mag, request->access, station->nai);
	return ue_open(mag, station, ue_draw_teid(mag));
}
