/* Downlink for an idle UE causes one Downlink Data Notification (TS 23.401 5.3.4.3). */
#include "tests/simulation/lte/lte.h"

/* From docs/lte.md. */
#define HOLD_MS (30 * SECOND)
#define PAUSE_AFTER_FAILURE_MS (2 * SECOND)
#define UNANSWERED_AFTER_MS ((N3 + 1) * T3_MS)

static bool is_still_valid(const struct simulation *s, const struct paging_watch *watch)
{
	uint64_t valid_ms = watch->is_acknowledged ? HOLD_MS : UNANSWERED_AFTER_MS;

	return watch->still_holds && now_ms(s) < watch->sent_ms + valid_ms;
}

void paging_note_held(struct simulation *s, unsigned mag, struct phone *p,
		      const struct pdn_model *pdn)
{
	struct paging_watch *watch = &p->paging;
	bool is_idle = pdn->state == PDN_UP && !p->is_connected && !p->is_busy;

	if (is_idle && mag == p->context.mag && !watch->due_ms && !is_still_valid(s, watch))
		watch->due_ms = now_ms(s) + PAUSE_AFTER_FAILURE_MS;
}

static bool ends_paging(enum gtp_type type)
{
	return type == GTP_MODIFY_BEARER_REQUEST || type == GTP_RELEASE_BEARERS_REQUEST ||
	       type == GTP_DATA_NOTIFICATION_FAILURE;
}

static bool is_repeat(struct simulation *s, const struct s11_datagram *datagram)
{
	const struct mme_request *request = mme_request_of(s, datagram);

	return gtp_is_request(datagram->msg.type) && request && request->watch.len > 0;
}

void paging_note_message(struct simulation *s, const struct s11_datagram *datagram)
{
	const struct gtp_msg *msg = &datagram->msg;
	bool is_ack = msg->type == GTP_DATA_NOTIFICATION_ACK;
	bool has_failed =
		is_ack && msg->cause != GTP_ACCEPTED && msg->cause != GTP_HANDOVER_IN_PROGRESS;

	PHONES_FOREACH(p, s) {
		struct paging_watch *watch = &p->paging;

		if (!p->context.is_open || watch->mag != datagram->mag)
			continue;
		if (is_ack && msg->sequence == watch->sequence) {
			watch->is_acknowledged = true;
			watch->still_holds &= !has_failed;
		}
		if (ends_paging(msg->type) && msg->teid == p->context.sgw_teid &&
		    !is_repeat(s, datagram))
			watch->still_holds = false;
	}
}

static bool was_sent_before(struct downlink_ledger *ledger, uint32_t sequence)
{
	for (size_t i = 0; i < MIN(ledger->notification_count, SERVED_KEPT); i++)
		if (ledger->notifications[i] == sequence)
			return true;
	ledger->notifications[ledger->notification_count++ % SERVED_KEPT] = sequence;
	return false;
}

void check_notification(struct simulation *s, const struct s11_datagram *notification)
{
	const struct gtp_msg *msg = &notification->msg;
	struct phone *p = mme_addressee(s, notification);
	bool reports_loss = msg->cause == GTP_ERROR_INDICATION_FROM_ENB;
	struct paging_watch *watch;

	if (was_sent_before(&s->lte->ledgers[notification->mag], msg->sequence) || !p)
		return;
	tally(s, TALLY_notifications);
	watch = &p->paging;
	if (is_still_valid(s, watch) && watch->mag == notification->mag &&
	    watch->teid == msg->teid && !watch->may_be_repeated && !reports_loss) {
		if (msg->priority >= watch->priority)
			check_is_excused(s, p, "an idle UE was paged twice", "at one priority");
		tally(s, TALLY_urgent_notifications);
	}
	*watch = (struct paging_watch){
		.mag = notification->mag,
		.teid = msg->teid,
		.sequence = msg->sequence,
		.sent_ms = now_ms(s),
		.priority = msg->priority,
		.still_holds = true,
	};
}

void check_all_are_paged(struct simulation *s)
{
	PHONES_FOREACH(p, s) {
		if (!p->paging.due_ms || now_ms(s) <= p->paging.due_ms)
			continue;
		check_is_excused(s, p, "an idle UE was not paged", "for its held packets");
		p->paging.due_ms = 0;
	}
}
