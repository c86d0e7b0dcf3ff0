/*
 * Takes magd's own accounting from the outbox to a server. A record is tried until one acknowledges
 * it, so a server may get it twice. Each try is a call to a single server, because a new packet
 * needs a new Acct-Delay-Time (RFC 2866 5.2).
 *
 * A server that cannot store a record says nothing, just like one that is dead. The two are told
 * apart by whether it has acknowledged other records meanwhile.
 */
#include "mag/admit/radius/radius.h"

/* Requests at once. More would overflow the receive buffer that Linux gives a server by default. */
#define WINDOW 128
#define WINDOW_WHILE_SILENT 4
#define SPARE_RECORDS 65536
#define PROGRESS_MS 3000
#define AWAIT_ADDRESS_MS 250
#define ASIDE_MS 30000 /* between tries of a record that a live server ignores */
#define IGNORED_KEPT_S (7 * 24 * 3600)

struct attempt {
	struct admit *a;
	uint32_t slot;
	size_t server;
	uint64_t answers_before; /* this try, or the record's first failure */
	bool was_tried, is_overdue;
};

static struct radius_servers servers_of(const struct admit *a)
{
	return mag_conf(a->mag)->radius.accounting.servers;
}

/* The one whose turn it is, or the next whose name has an address. */
static bool find_server(const struct admit *a, size_t turn, struct radius_server *server)
{
	struct radius_servers servers = servers_of(a);

	for (size_t i = 0; i < servers.count; i++)
		if (server_resolve(a, &servers.at[(turn + i) % servers.count], server))
			return true;
	return false;
}

static void on_due(void *context, struct timer *timer UNUSED)
{
	delivery_proceed(context);
}

static void proceed_soon(struct admit *a)
{
	timer_set(&a->timers, &a->radius->delivery.timer, admit_now_ms(a), on_due);
}

static void note_answer(struct admit *a, const struct attempt *attempt)
{
	struct delivery *d = &a->radius->delivery;

	outbox_remove(a->outbox, attempt->slot);
	a->counters[CTR_radius_accounting_delivered]++;
	d->answered_ms = admit_now_ms(a);
	if (d->silent_servers >= servers_of(a).count && d->silent_servers > 0)
		log_info("accounting is being delivered again; %u records wait",
			 outbox_count(a->outbox));
	d->silent_servers = 0;
}

static void give_up(struct admit *a, uint32_t slot)
{
	log_error("an accounting record that no server has taken for %d days is dropped",
		  IGNORED_KEPT_S / (24 * 3600));
	a->counters[CTR_drop_accounting]++;
	outbox_remove(a->outbox, slot);
}

static void note_silence(struct admit *a, const struct attempt *attempt)
{
	struct delivery *d = &a->radius->delivery;
	bool has_answered_others =
		a->counters[CTR_radius_accounting_delivered] != attempt->answers_before;

	if (has_answered_others && attempt->was_tried) {
		if (attempt->is_overdue && !d->closing && !delivery_is_failing(a))
			give_up(a, attempt->slot);
		else
			outbox_set_aside(a->outbox, attempt->slot, admit_now_ms(a) + ASIDE_MS);
		return;
	}
	outbox_put_back(a->outbox, attempt->slot, a->counters[CTR_radius_accounting_delivered]);
	if (attempt->server != d->server || has_answered_others || servers_of(a).count == 0)
		return;
	d->server++;
	if (++d->silent_servers == servers_of(a).count && !d->closing)
		log_error("no accounting server answers; records are kept, and tried again");
}

static void on_reply(void *state, const struct radius_reply *reply)
{
	const struct attempt *attempt = state;
	struct admit *a = attempt->a;

	a->radius->delivery.outstanding--;
	if (reply)
		note_answer(a, attempt);
	else
		note_silence(a, attempt);
	radius_call_ended(a, reply);
	proceed_soon(a);
}

static bool send_item(struct admit *a, const struct outbox_item *item)
{
	uint64_t answers = a->counters[CTR_radius_accounting_delivered];
	struct attempt attempt = {
		.a = a,
		.slot = item->slot,
		.server = a->radius->delivery.server,
		.answers_before = item->was_tried ? item->mark : answers,
		.was_tried = item->was_tried,
		.is_overdue = item->was_aside && item->delay_s > IGNORED_KEPT_S,
	};
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);
	struct radius_server server;

	/* What one live server ignores, another may take. */
	if (item->was_aside)
		attempt.server += item->delay_s / (ASIDE_MS / 1000);
	if (!find_server(a, attempt.server, &server))
		return false;
	wr_bytes(&w, item->attributes);
	radius_put_u32(&w, ATTR_ACCT_DELAY_TIME, item->delay_s);
	return radius_call_servers(a, (struct radius_call){
					      .code = RADIUS_ACCOUNTING_REQUEST,
					      .attributes = wr_written(&w),
					      .servers = { &server, 1 },
					      .done = on_reply,
					      .state = bytes_of(&attempt, sizeof(attempt)),
				      });
}

bool delivery_is_failing(const struct admit *a)
{
	return a->radius->delivery.silent_servers >= MAX(servers_of(a).count, 1);
}

void delivery_proceed(struct admit *a)
{
	struct delivery *d = &a->radius->delivery;
	unsigned window = delivery_is_failing(a) ? WINDOW_WHILE_SILENT : WINDOW;
	struct radius_server server;
	struct outbox_item item;

	if (!find_server(a, 0, &server)) {
		if (servers_of(a).count > 0 && outbox_count(a->outbox) > 0)
			timer_set(&a->timers, &d->timer, admit_now_ms(a) + AWAIT_ADDRESS_MS,
				  on_due);
		return;
	}
	while (d->outstanding < window && a->radius->calls < RADIUS_CALLS_MAX &&
	       outbox_take(a->outbox, mag_time(a->mag), &item)) {
		if (!send_item(a, &item)) {
			outbox_put_back(a->outbox, item.slot,
					a->counters[CTR_radius_accounting_delivered]);
			return;
		}
		d->outstanding++;
		a->counters[CTR_radius_accounting_sent]++;
	}
}

/* A Stop says all that the session's other records do, so half of the room is for Stops alone. */
static uint32_t room_for(const struct admit *a, enum acct_status status)
{
	uint32_t limit = MIN(2 * mag_conf(a->mag)->max_sessions + SPARE_RECORDS, OUTBOX_SLOTS);

	return status == ACCT_STOP ? limit : limit / 2;
}

bool delivery_add(struct admit *a, enum acct_status status, const struct outbox_record *record)
{
	if (outbox_replace(a->outbox, record, mag_time(a->mag)))
		return true;
	if (outbox_count(a->outbox) >= room_for(a, status) ||
	    !outbox_add(a->outbox, record, mag_time(a->mag))) {
		a->counters[CTR_drop_accounting]++;
		return false;
	}
	proceed_soon(a);
	return true;
}

bool admit_is_delivering(const struct admit *a)
{
	uint64_t answered_ms = a->radius->delivery.answered_ms;

	return outbox_count(a->outbox) > outbox_aside(a->outbox) && answered_ms &&
	       admit_now_ms(a) < answered_ms + PROGRESS_MS;
}

bool admit_accounting_is_failing(const struct admit *a)
{
	struct radius_server server;

	return outbox_count(a->outbox) > 0 &&
	       (delivery_is_failing(a) || !find_server(a, 0, &server));
}
