/*
 * Takes magd's own accounting from the outbox to a server. A record is tried until one acknowledges
 * it, so a server may get it twice. Each try is a call to a single server, because a new packet
 * needs a new Acct-Delay-Time (RFC 2866 5.2).
 *
 * A server that cannot store a record says nothing, just like one that is dead. The two are told
 * apart by whether it has acknowledged other records meanwhile.
 */
#include <assert.h>

#include "mag/admit/radius/radius.h"

#define DAY_S (24 * 3600)

/* Requests at once. More would overflow the receive buffer that Linux gives a server by default. */
#define WINDOW 128
/* While no server answers, a few requests are enough to find out when one is back. */
#define WINDOW_WHILE_SILENT 4
/* The room in the outbox beyond two records for each session. */
#define SPARE_RECORDS 65536
/* Delivery counts as making progress for this long after an answer. */
#define PROGRESS_MS 3000
/* How often to look whether a server's name has got an address. */
#define AWAIT_ADDRESS_MS 250
/* A record that a live server ignores is tried again at this interval, and for this long. */
#define IGNORED_RETRY_S 30
#define IGNORED_KEPT_S (7 * DAY_S)

/* One try of one record, which waits for its answer. */
struct attempt {
	struct admit *admit;
	uint32_t slot; /* in the outbox */
	size_t server; /* counted like `delivery.server` */
	/* answers_so_far() at the record's first failure, or else when this try began. */
	uint64_t answers_before;
	bool was_tried;
	bool is_overdue; /* it has been ignored, and is older than IGNORED_KEPT_S */
};

static struct radius_servers servers_of(const struct admit *admit)
{
	return mag_conf(admit->mag)->radius.accounting.servers;
}

static uint64_t answers_so_far(const struct admit *admit)
{
	return admit->counters[CTR_radius_accounting_delivered];
}

/* Whether every server in turn has failed to answer. */
static bool are_all_silent(const struct admit *admit)
{
	return admit->radius->delivery.silent_servers >= MAX(servers_of(admit).count, 1);
}

/* Finds the server whose turn it is, or else the next one whose name has an address. */
static bool find_server(const struct admit *admit, size_t turn, struct radius_server *server)
{
	struct radius_servers servers = servers_of(admit);

	for (size_t i = 0; i < servers.count; i++)
		if (server_resolve(admit, &servers.at[(turn + i) % servers.count], server))
			return true;
	return false;
}

static bool has_usable_server(const struct admit *admit)
{
	struct radius_server unused;

	return find_server(admit, 0, &unused);
}

static void on_due(void *context, struct timer *timer UNUSED)
{
	delivery_proceed(context);
}

static void proceed_soon(struct admit *admit)
{
	timer_set(&admit->timers, &admit->radius->delivery.timer, admit_now_ms(admit), on_due);
}

static void handle_answer(struct admit *admit, const struct attempt *attempt)
{
	struct delivery *delivery = &admit->radius->delivery;

	outbox_remove(admit->outbox, attempt->slot);
	admit->counters[CTR_radius_accounting_delivered]++;
	delivery->answered_ms = admit_now_ms(admit);
	if (are_all_silent(admit))
		log_info("accounting is being delivered again; %u records wait",
			 outbox_count(admit->outbox));
	delivery->silent_servers = 0;
}

static void give_up(struct admit *admit, uint32_t slot)
{
	log_error("an accounting record that no server has taken for %d days is dropped",
		  IGNORED_KEPT_S / DAY_S);
	admit->counters[CTR_drop_accounting]++;
	outbox_remove(admit->outbox, slot);
}

/* The record has failed twice while others were acknowledged, so the fault lies with the record. */
static void handle_ignored(struct admit *admit, const struct attempt *attempt)
{
	bool may_give_up = !admit->radius->delivery.closing && !are_all_silent(admit);

	if (attempt->is_overdue && may_give_up)
		give_up(admit, attempt->slot);
	else
		outbox_set_aside(admit->outbox, attempt->slot,
				 admit_now_ms(admit) + IGNORED_RETRY_S * 1000ULL);
}

static void fail_over(struct admit *admit)
{
	struct delivery *delivery = &admit->radius->delivery;
	size_t servers = servers_of(admit).count;

	/* A reload may have removed them all. */
	if (servers == 0)
		return;
	delivery->server++;
	delivery->silent_servers++;
	if (delivery->silent_servers == servers && !delivery->closing)
		log_error("no accounting server answers; records are kept, and tried again");
}

static void handle_timeout(struct admit *admit, const struct attempt *attempt)
{
	bool has_answered_others = answers_so_far(admit) != attempt->answers_before;
	/* A whole window times out together, and only the first of it may change the server. */
	bool is_current_server = attempt->server == admit->radius->delivery.server;

	if (has_answered_others && attempt->was_tried) {
		handle_ignored(admit, attempt);
		return;
	}
	outbox_put_back(admit->outbox, attempt->slot, answers_so_far(admit));
	if (is_current_server && !has_answered_others)
		fail_over(admit);
}

static void on_reply(void *state, const struct radius_reply *reply)
{
	const struct attempt *attempt = state;
	struct admit *admit = attempt->admit;

	assert(admit->radius->delivery.outstanding > 0);
	admit->radius->delivery.outstanding--;
	if (reply)
		handle_answer(admit, attempt);
	else
		handle_timeout(admit, attempt);
	radius_call_ended(admit, reply);
	proceed_soon(admit);
}

/* Returns false if it could not be sent. */
static bool send_record(struct admit *admit, const struct outbox_item *item)
{
	struct attempt attempt = {
		.admit = admit,
		.slot = item->slot,
		.server = admit->radius->delivery.server,
		.answers_before = item->was_tried ? item->mark : answers_so_far(admit),
		.was_tried = item->was_tried,
		.is_overdue = item->was_aside && item->delay_s > IGNORED_KEPT_S,
	};
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);
	struct radius_server server;
	struct radius_call call;

	/* What one live server ignores, another may take, so the tries go round the servers. */
	if (item->was_aside)
		attempt.server += item->delay_s / IGNORED_RETRY_S;
	if (!find_server(admit, attempt.server, &server))
		return false;
	wr_bytes(&w, item->attributes);
	radius_put_u32(&w, ATTR_ACCT_DELAY_TIME, item->delay_s);
	call = (struct radius_call){
		.code = RADIUS_ACCOUNTING_REQUEST,
		.attributes = wr_written(&w),
		.servers = { .at = &server, .count = 1 },
		.done = on_reply,
		.state = bytes_of(&attempt, sizeof(attempt)),
	};
	return radius_call_servers(admit, call);
}

void delivery_proceed(struct admit *admit)
{
	struct delivery *delivery = &admit->radius->delivery;
	unsigned window = are_all_silent(admit) ? WINDOW_WHILE_SILENT : WINDOW;

	if (!has_usable_server(admit)) {
		if (servers_of(admit).count > 0 && outbox_count(admit->outbox) > 0)
			timer_set(&admit->timers, &delivery->timer,
				  admit_now_ms(admit) + AWAIT_ADDRESS_MS, on_due);
		return;
	}
	while (delivery->outstanding < window && admit->radius->calls < RADIUS_CALLS_MAX) {
		struct outbox_item item;

		if (!outbox_take(admit->outbox, mag_time(admit->mag), &item))
			return;
		if (!send_record(admit, &item)) {
			outbox_put_back(admit->outbox, item.slot, answers_so_far(admit));
			return;
		}
		delivery->outstanding++;
		admit->counters[CTR_radius_accounting_sent]++;
	}
}

/* A Stop says all that the session's other records do, so half of the room is for Stops alone. */
static uint32_t room_for(const struct admit *admit, enum acct_status status)
{
	uint32_t limit = MIN(2 * mag_conf(admit->mag)->max_sessions + SPARE_RECORDS, OUTBOX_SLOTS);

	return status == ACCT_STOP ? limit : limit / 2;
}

bool delivery_add(struct admit *admit, enum acct_status status, const struct outbox_record *record)
{
	if (outbox_replace(admit->outbox, record, mag_time(admit->mag)))
		return true;
	if (outbox_count(admit->outbox) >= room_for(admit, status) ||
	    !outbox_add(admit->outbox, record, mag_time(admit->mag))) {
		admit->counters[CTR_drop_accounting]++;
		return false;
	}
	proceed_soon(admit);
	return true;
}

bool admit_is_delivering(const struct admit *admit)
{
	uint64_t answered_ms = admit->radius->delivery.answered_ms;
	bool has_recent_answer = answered_ms && admit_now_ms(admit) < answered_ms + PROGRESS_MS;

	return has_recent_answer && outbox_count(admit->outbox) > outbox_aside(admit->outbox);
}

bool admit_accounting_is_failing(const struct admit *admit)
{
	if (outbox_count(admit->outbox) == 0)
		return false;
	return are_all_silent(admit) || !has_usable_server(admit);
}
