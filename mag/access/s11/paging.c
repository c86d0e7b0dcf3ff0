/*
 * Has the MME page an idle UE for which packets are held (TS 23.401 5.3.4.3). One Downlink Data
 * Notification serves all its bearers. The packets go out when a Modify Bearer Request names an
 * eNodeB, and are dropped if the UE does not turn up.
 */
#include "mag/access/s11/private.h"

/* An MME has given up long before. One that knows the UE to be asleep names a longer time. */
#define HOLD_MS 30000
#define HOLD_MAX_S 3600
/* After an attach, the Modify Bearer Request comes as soon as the UE has answered by radio. */
#define FIRST_ENB_WAIT_MS 10000
/* A stream of packets for a UE that is out of reach must not keep the MME paging. */
#define PAUSE_AFTER_FAILURE_MS 2000
#define SERVICE_REQUEST_WAIT_MS 2000

static void notify(struct mag *mag, struct ue *ue, const struct bearer *bearer);

static void cancel_notification(struct mag *mag, struct ue *ue)
{
	if (ue->paging.request)
		s11_request_cancel(mag, ue->paging.request);
	ue->paging.request = NULL;
}

void paging_stop(struct mag *mag, struct ue *ue)
{
	cancel_notification(mag, ue);
	timer_stop(&mag->timers, &ue->paging.timer);
	ue->paging.state = PAGING_OFF;
	ue->paging.reports_loss = false;
}

/* The bound connection with the highest priority among those that have packets held, or NULL. */
static const struct connection *most_urgent(const struct mag *mag, const struct ue *ue)
{
	const struct connection *best = NULL;

	CONNECTIONS_FOREACH(c, ue->station) {
		if (c->state != STATE_BOUND || downlink_count(mag, c) == 0)
			continue;
		if (!best || bearer_of(mag, c)->priority < bearer_of(mag, best)->priority)
			best = c;
	}
	return best;
}

static void give_up(struct mag *mag, struct ue *ue)
{
	paging_stop(mag, ue);
	ue->paging.not_before_ms = mag->now.ms + PAUSE_AFTER_FAILURE_MS;
	s11_count(mag, CTR_paging_failures);
	CONNECTIONS_FOREACH(c, ue->station)
		if (c->state == STATE_BOUND)
			downlink_discard(mag, c);
	station_report(mag, EVENT_CHANGED, ue->station, BECAUSE(not_paged));
}

static void on_timer(void *context, struct timer *timer)
{
	struct ue *ue = CONTAINER_OF(timer, struct ue, paging.timer);
	struct mag *mag = context;
	const struct connection *c = most_urgent(mag, ue);

	if (ue->paging.state == PAGING_UNDER_WAY) {
		give_up(mag, ue);
		return;
	}
	if (!c) /* There was no room for its packet. */
		c = ue_connection(mag, ue, ue->paging.ebi);
	if (!c || bearer_has_enb(bearer_of(mag, c))) {
		paging_stop(mag, ue);
		return;
	}
	bearer_of(mag, c)->awaits_first_enb = false;
	ue->paging.reports_loss = ue->paging.state == PAGING_DISPUTED;
	notify(mag, ue, bearer_of(mag, c));
}

static void enter(struct mag *mag, struct ue *ue, enum paging_state state, uint64_t until_ms)
{
	ue->paging.state = state;
	ue->paging.until_ms = until_ms;
	timer_set(&mag->timers, &ue->paging.timer, until_ms, on_timer);
}

/*
 * The MME takes the UE for active. Most likely its Modify Bearer Request is on the way. If not, we
 * have lost the eNodeB, as in a crash before that was saved, and the MME must hear of that.
 */
static void await_service_request(struct mag *mag, struct ue *ue)
{
	if (ue->paging.reports_loss)
		give_up(mag, ue);
	else
		enter(mag, ue, PAGING_DISPUTED, mag->now.ms + SERVICE_REQUEST_WAIT_MS);
}

static void on_acknowledged(struct mag *mag, struct request_subject subject,
			    const struct gtp_msg *ack)
{
	struct ue *ue = ue_find(mag, subject.rx_teid); /* Its closing cancels the request. */
	uint8_t cause = ack ? ack->cause : GTP_PEER_NOT_RESPONDING;

	ue->paging.request = NULL;
	if (gtp_cause_accepts(cause) && ack->has.buffering && ack->buffering_s > 0) {
		enter(mag, ue, PAGING_UNDER_WAY,
		      mag->now.ms + MIN(ack->buffering_s, HOLD_MAX_S) * 1000ULL);
	} else if (cause == GTP_UE_ALREADY_ATTACHED) {
		await_service_request(mag, ue);
	} else if (cause == GTP_CONTEXT_NOT_FOUND) {
		/* Nobody would ever delete it, and its bindings would be refreshed for ever. */
		give_up(mag, ue);
		ue_end_connections(mag, ue, BECAUSE(mme_lost_ue));
	} else if (!gtp_cause_accepts(cause) && cause != GTP_HANDOVER_IN_PROGRESS) {
		give_up(mag, ue);
	}
}

static void notify(struct mag *mag, struct ue *ue, const struct bearer *bearer)
{
	struct request_terms terms = {
		.to = &ue->mme->path,
		.done = on_acknowledged,
		.subject = { .ue = ue->station->mac, .rx_teid = ue->rx_teid },
	};
	struct gtp_msg notification;

	gtp_init(&notification, GTP_DATA_NOTIFICATION);
	notification.teid = ue->tx_teid;
	notification.linked_ebi = bearer->ebi;
	notification.priority = bearer->priority;
	notification.may_preempt = bearer->may_preempt;
	notification.may_be_preempted = bearer->may_be_preempted;
	if (ue->paging.reports_loss)
		notification.cause = GTP_ERROR_INDICATION_FROM_ENB;

	cancel_notification(mag, ue);
	ue->paging.request = s11_request_send(mag, &terms, &notification);
	ue->paging.ebi = bearer->ebi;
	ue->paging.priority = bearer->priority;
	enter(mag, ue, PAGING_UNDER_WAY, mag->now.ms + HOLD_MS);
	s11_count(mag, CTR_pagings);
}

static uint64_t earliest_notification_ms(const struct mag *mag, const struct ue *ue,
					 const struct bearer *bearer)
{
	if (bearer->awaits_first_enb)
		return mag->now.ms + FIRST_ENB_WAIT_MS;
	return MAX(mag->now.ms + ue->mme->paging_delay_ms, ue->paging.not_before_ms);
}

void paging_note_downlink(struct mag *mag, const struct connection *c)
{
	struct ue *ue = ue_of(mag, c->station);
	const struct bearer *bearer = bearer_of(mag, c);
	uint64_t at_ms = earliest_notification_ms(mag, ue, bearer);

	if (ue->paging.state == PAGING_DISPUTED)
		return;
	if (ue->paging.state == PAGING_UNDER_WAY) {
		/* The MME pages with the priority that it was told. A lower number is a higher one.
		 */
		if (bearer->priority < ue->paging.priority && !bearer->awaits_first_enb)
			notify(mag, ue, bearer);
	} else if (at_ms <= mag->now.ms) {
		notify(mag, ue, bearer);
	} else if (ue->paging.state == PAGING_OFF || at_ms < ue->paging.until_ms) {
		ue->paging.ebi = bearer->ebi;
		enter(mag, ue, PAGING_DUE, at_ms);
	}
}

void paging_review(struct mag *mag, struct ue *ue)
{
	if (ue->active_bearers > 0)
		ue->paging.not_before_ms = 0;
	if (ue->paging.state == PAGING_OFF || most_urgent(mag, ue))
		return;
	/* Its packets have gone out, and the acknowledgement that may yet come is no fault. */
	if (ue->paging.request)
		s11_request_abandon(ue->paging.request);
	ue->paging.request = NULL;
	paging_stop(mag, ue);
}

void paging_restart(struct mag *mag, struct ue *ue)
{
	paging_stop(mag, ue);
	CONNECTIONS_FOREACH(c, ue->station)
		if (c->state == STATE_BOUND && downlink_count(mag, c) > 0)
			paging_note_downlink(mag, c);
}

void paging_report_loss(struct mag *mag, const struct connection *c)
{
	struct ue *ue = ue_of(mag, c->station);

	ue->paging.reports_loss = true;
	notify(mag, ue, bearer_of(mag, c));
}

void paging_handle_failure(struct mag *mag, struct ue *ue)
{
	if (ue->paging.state == PAGING_UNDER_WAY)
		give_up(mag, ue);
	else
		s11_drop(mag, CTR_drop_s11_unmatched, "the UE is not being paged");
}
