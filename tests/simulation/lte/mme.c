/* What an MME does when a gateway asks it something, and when it restarts. */
#include "tests/simulation/lte/lte.h"

#define PAGING_MS (4 * SECOND) /* until it reports that a UE has not answered */

static bool names(const struct s11_datagram *datagram, const struct ue_context *context)
{
	return context->is_open && context->mme == datagram->mme && context->mag == datagram->mag &&
	       context->mme_teid == datagram->msg.teid;
}

struct phone *mme_addressee(struct simulation *s, const struct s11_datagram *datagram)
{
	PHONES_FOREACH(p, s)
		if (names(datagram, &p->context) || names(datagram, &p->target))
			return p;
	return NULL;
}

static bool has_just_left(struct simulation *s, const struct s11_datagram *datagram)
{
	PHONES_FOREACH(p, s)
		if (names(datagram, &p->former) && now_ms(s) < p->former_until_ms)
			return true;
	return false;
}

static struct pdn_model *linked_pdn(struct simulation *s, struct phone *p,
				    const struct gtp_msg *msg)
{
	if (msg->linked_ebi < GTP_EBI_FIRST || msg->linked_ebi >= ebi_of(LTE_APNS))
		fail_check(s, NULL, "the gateway named a bearer that never was", "phone %u, EBI %u",
			   p->index, msg->linked_ebi);
	return &p->pdns[msg->linked_ebi - GTP_EBI_FIRST];
}

static uint8_t delete_bearer(struct simulation *s, struct phone *p, const struct gtp_msg *request)
{
	struct pdn_model *pdn = linked_pdn(s, p, request);
	bool has_moved = request->cause == GTP_MOVED_TO_WLAN && p->is_leaving_for_wlan &&
			 pdn->apn == APN_INTERNET;

	if (pdn->state == PDN_ABSENT)
		return GTP_CONTEXT_NOT_FOUND;
	tally(s, TALLY_deleted_bearers);
	if (!has_moved)
		check_is_excused(s, p, "a connection was lost without cause", "by Delete Bearer");
	if (p->target.is_open || pdn->state == PDN_CREATING) {
		procedure_give_up(s, p, "a bearer is deleted while it is being set up");
		return GTP_ACCEPTED;
	}
	pdn_forget(pdn);
	if (pdn_count(p) == 0)
		phone_forget(s, p);
	return GTP_ACCEPTED;
}

static void report_paging_failure(struct simulation *s, const struct message *message)
{
	const struct phone *p = message->phone;
	struct gtp_msg indication;

	if (p->is_connected || p->is_busy || !p->context.is_open ||
	    p->context.mme_teid != message->serial)
		return;
	gtp_init(&indication, GTP_DATA_NOTIFICATION_FAILURE);
	indication.teid = p->context.sgw_teid;
	indication.cause = GTP_UE_NOT_RESPONDING;
	mme_send(s, p->context.mme, p->context.mag, &indication);
}

/* The MME says so at once, or later, or never. */
static uint8_t fail_to_page(struct simulation *s, struct phone *p)
{
	tally(s, TALLY_failed_pagings);
	narrate(s, NULL, "phone %u is out of reach", p->index);
	if (chance(s, 35))
		return GTP_UNABLE_TO_PAGE;
	if (chance(s, 70))
		schedule(s, PAGING_MS,
			 (struct message){ .deliver = report_paging_failure,
					   .phone = p,
					   .serial = p->context.mme_teid });
	return GTP_ACCEPTED;
}

static uint8_t page(struct simulation *s, struct phone *p, const struct gtp_msg *notification)
{
	const struct pdn_model *pdn = linked_pdn(s, p, notification);
	uint64_t delay_ms = 1 + pick(s, 2 * SECOND);

	/* The gateway has missed the end of this connection, so it is told again. */
	if (pdn->state == PDN_ABSENT && !p->is_busy)
		procedure_disconnect(s, p, pdn - p->pdns);
	if (notification->cause == GTP_ERROR_INDICATION_FROM_ENB)
		p->has_lost_tunnels = true;
	else if (p->target.is_open && p->is_connected)
		return GTP_HANDOVER_IN_PROGRESS;
	else if (p->is_connected)
		return GTP_UE_ALREADY_ATTACHED;
	else if (!s->lte->is_quiet && chance(s, 15))
		return fail_to_page(s, p);
	if (!p->answers_page_ms) {
		p->answers_page_ms = now_ms(s) + delay_ms;
		phone_tick_after(s, p, delay_ms);
	}
	return GTP_ACCEPTED;
}

static uint8_t serve(struct simulation *s, const struct s11_datagram *request)
{
	struct phone *p = mme_addressee(s, request);

	if (!p)
		return has_just_left(s, request) ? GTP_HANDOVER_IN_PROGRESS : GTP_CONTEXT_NOT_FOUND;
	if (request->msg.type == GTP_DELETE_BEARER_REQUEST)
		return delete_bearer(s, p, &request->msg);
	return page(s, p, &request->msg);
}

/* A repeat gets the cause that the first copy got. */
static uint8_t serve_once(struct simulation *s, const struct s11_datagram *request)
{
	struct served_request served = { .mag = request->mag, .sequence = request->msg.sequence };
	struct lte *lte = s->lte;

	for (size_t i = 0; i < MIN(lte->served_count, SERVED_KEPT); i++)
		if (lte->served[i].mag == served.mag && lte->served[i].sequence == served.sequence)
			return lte->served[i].cause;
	served.cause = serve(s, request);
	lte->served[lte->served_count++ % SERVED_KEPT] = served;
	return served.cause;
}

void mme_receive(struct simulation *s, const struct s11_datagram *datagram)
{
	const struct gtp_msg *msg = &datagram->msg;
	const struct phone *p = mme_addressee(s, datagram);
	struct gtp_msg answer;

	if (!gtp_is_request(msg->type)) {
		mme_take_answer(s, datagram);
		return;
	}
	gtp_init(&answer, msg->type + 1);
	answer.sequence = msg->sequence;
	if (msg->type == GTP_ECHO_REQUEST) {
		answer.has.recovery = true;
		answer.recovery = s->lte->mmes[datagram->mme].recovery;
	} else {
		answer.teid = p ? p->context.sgw_teid : 0;
		answer.cause = serve_once(s, datagram);
	}
	if (msg->type == GTP_DELETE_BEARER_REQUEST)
		answer.linked_ebi = msg->linked_ebi;
	mme_send(s, datagram->mme, datagram->mag, &answer);
}

void mmes_send_echoes(struct simulation *s)
{
	struct ue_context path = { .mme = pick(s, WORLD_MMES) };
	struct gtp_msg echo;

	path.mag = pick(s, WORLD_MAGS);
	gtp_init(&echo, GTP_ECHO_REQUEST);
	mme_ask(s, (struct ask){ .context = &path }, &echo);
}

static bool is_with(const struct ue_context *context, unsigned mme)
{
	return context->is_open && context->mme == mme;
}

void mme_restart(struct simulation *s, unsigned mme)
{
	struct mme_model *model = &s->lte->mmes[mme];

	narrate(s, NULL, "MME %u restarts", mme);
	tally(s, TALLY_mme_restarts);
	model->recovery++;
	memset(model->has_told_recovery, 0, sizeof(model->has_told_recovery));
	for (size_t i = 0; i < REQUESTS_KEPT; i++)
		if (s->lte->requests[i].mme == mme)
			s->lte->requests[i].is_open = false;
	PHONES_FOREACH(p, s) {
		/* The gateway may not have heard of its new MME yet. */
		if (is_with(&p->former, mme) && now_ms(s) < p->former_until_ms)
			p->is_in_doubt = true;
		if (!is_with(&p->context, mme) && !is_with(&p->target, mme))
			continue;
		/* A request of its procedure may yet arrive. */
		p->is_in_doubt |= p->is_busy;
		phone_forget(s, p);
	}
}
