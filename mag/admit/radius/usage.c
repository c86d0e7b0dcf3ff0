/* magd's own accounting: a session for each connection, with its addresses and byte counts. */
#include <inttypes.h>

#include "mag/admit/radius/radius.h"

#define TICK_MS 1000
#define BUSY_TICK_MS 100 /* with at least BUSY_SLOTS stations */
#define BUSY_SLOTS 1024
#define SLOTS_PER_TICK_MAX 4096
#define INTERIMS_WAITING_MAX 4096
#define CHECKPOINT_INTERVAL_S 600 /* when there are no Interim-Updates to go with */

static uint32_t terminate_cause(enum cause cause)
{
	switch (cause) {
	case WHY_released:
	case WHY_replaced:
	case WHY_user_changed:
		return ENDED_BY_USER;
	case WHY_departed:
	case WHY_handed_over:
		return ENDED_BY_LOST_CARRIER;
	case WHY_idle:
		return ENDED_BY_IDLE_TIMEOUT;
	case WHY_session_timeout:
		return ENDED_BY_SESSION_TIMEOUT;
	case WHY_disconnected:
	case WHY_operator_detach:
	case WHY_reconfigured:
		return ENDED_BY_ADMIN;
	case WHY_stopping:
		return ENDED_BY_REBOOT;
	default:
		return ENDED_BY_LOST_SERVICE;
	}
}

static uint64_t session_number(uint32_t since_s, uint32_t key)
{
	return (uint64_t)since_s << 32 | key;
}

static struct usage_id id_of(uint32_t since_s, uint32_t key)
{
	struct usage_id id;

	snprintf(id.s, sizeof(id.s), "%016" PRIX64, session_number(since_s, key));
	return id;
}

struct usage_id usage_id(const struct connection *c)
{
	return id_of(c->since_s, c->key);
}

static void put_addresses(struct wr *w, const struct bill *bill)
{
	uint8_t prefix[2 + sizeof(struct in6_addr)] = { 0, (uint8_t)bill->ipv6_len };

	memcpy(prefix + 2, &bill->prefix, bill->ipv6_len / 8);
	if (bill->ipv4)
		radius_put(w, ATTR_FRAMED_IP_ADDRESS, bytes_of(&bill->ipv4, sizeof(ip4_t)));
	if (bill->ipv6_len)
		radius_put(w, ATTR_FRAMED_IPV6_PREFIX, bytes_of(prefix, 2 + bill->ipv6_len / 8));
}

static void put_counts(struct wr *w, struct dp_usage usage)
{
	radius_put_u32(w, ATTR_ACCT_INPUT_OCTETS, (uint32_t)usage.up_bytes);
	radius_put_u32(w, ATTR_ACCT_INPUT_GIGAWORDS, (uint32_t)(usage.up_bytes >> 32));
	radius_put_u32(w, ATTR_ACCT_INPUT_PACKETS, (uint32_t)usage.up_packets);
	radius_put_u32(w, ATTR_ACCT_OUTPUT_OCTETS, (uint32_t)usage.down_bytes);
	radius_put_u32(w, ATTR_ACCT_OUTPUT_GIGAWORDS, (uint32_t)(usage.down_bytes >> 32));
	radius_put_u32(w, ATTR_ACCT_OUTPUT_PACKETS, (uint32_t)usage.down_packets);
}

static bool is_wanted(const struct admit *a)
{
	return mag_conf(a->mag)->radius.accounting.servers.count > 0;
}

static void report_loss(const struct bill *bill, enum acct_status status)
{
	if (status != ACCT_STOP) {
		log_warning("too many accounting records wait, so only Stops are kept");
		return;
	}
	log_error("too many accounting records wait, so the Stop of %s (session %s) is lost: "
		  "%llu bytes up, %llu down",
		  log_identity(bill->nai).s, id_of(bill->since_s, bill->key).s,
		  bill->usage.up_bytes, bill->usage.down_bytes);
}

static void add_record(struct admit *a, const struct bill *bill, enum acct_status status,
		       enum cause cause)
{
	uint32_t since_s = MIN(bill->since_s, bill->until_s);
	uint8_t attributes[OUTBOX_ATTRIBUTES_MAX];
	struct wr w = WR_OF(attributes);
	struct outbox_record record = { .session = session_number(bill->since_s, bill->key),
					.happened_s = bill->until_s,
					.is_update = status == ACCT_INTERIM };

	radius_put_u32(&w, ATTR_ACCT_STATUS_TYPE, status);
	radius_put(&w, ATTR_ACCT_SESSION_ID, bytes_str(id_of(bill->since_s, bill->key).s));
	radius_put(&w, ATTR_USER_NAME, bytes_str(bill->nai));
	put_calling_station(&w, bill->mac);
	radius_put(&w, ATTR_CALLED_STATION_ID, bytes_str(bill->apn));
	radius_put(&w, ATTR_NAS_IDENTIFIER, bytes_str(mag_conf(a->mag)->radius.nas_identifier));
	radius_put_u32(&w, ATTR_EVENT_TIMESTAMP, bill->until_s);
	put_addresses(&w, bill);
	if (status != ACCT_START) {
		radius_put_u32(&w, ATTR_ACCT_SESSION_TIME, bill->until_s - since_s);
		put_counts(&w, bill->usage);
	}
	if (status == ACCT_STOP)
		radius_put_u32(&w, ATTR_ACCT_TERMINATE_CAUSE, terminate_cause(cause));
	if (bill->profile && bill->profile->echoed.len)
		wr_bytes(&w, bill->profile->echoed);
	record.attributes = wr_written(&w);
	if (!delivery_add(a, status, &record))
		report_loss(bill, status);
}

static void account_for(struct admit *a, const struct connection *c, enum acct_status status,
			enum cause cause)
{
	struct bill bill = mag_bill(a->mag, c);

	if (!c->is_probe)
		add_record(a, &bill, status, cause);
}

/* A station can cause the others as fast as it can run DHCP. */
static bool changes_the_record(const struct admit *a, const struct mag_event *event)
{
	const struct connection *c = event->connection;
	bool keeps_address = mag_has_left_ipv4(a->mag, c) && connection_ipv4(c);

	return event->reason.cause != WHY_dhcp_answered && !keeps_address;
}

void usage_note(struct admit *a, const struct mag_event *event)
{
	if (!event->connection || !is_wanted(a))
		return;
	if (event->kind == EVENT_BOUND)
		account_for(a, event->connection, ACCT_START, WHY_none);
	else if (event->kind == EVENT_CHANGED && changes_the_record(a, event))
		account_for(a, event->connection, ACCT_INTERIM, WHY_none);
	else if (event->kind == EVENT_ENDED)
		account_for(a, event->connection, ACCT_STOP, event->reason.cause);
}

void usage_note_not_restored(struct admit *a, const struct bill *bill)
{
	if (is_wanted(a))
		add_record(a, bill, ACCT_STOP, WHY_stopping);
}

/*
 * An update that would only wait is of no use, since the next record will say more. But while no
 * server answers a few go out, or a server that only ignores certain records would seem dead.
 */
static bool is_update_worthwhile(const struct admit *a, const struct connection *c)
{
	if (!admit_accounting_is_failing(a))
		return true;
	return outbox_untried(a->outbox) == 0 &&
	       !outbox_has(a->outbox, session_number(c->since_s, c->key));
}

/*
 * One round of the stations takes the interval, so the updates are spread evenly. The counts are
 * saved with each, so that after a power cut none is lower than what a server has been told.
 */
static void continue_round(struct admit *a, uint32_t tick_ms)
{
	uint32_t interim_s = mag_conf(a->mag)->radius.accounting.interim_interval_s;
	uint32_t round_s = interim_s ? interim_s : CHECKPOINT_INTERVAL_S;
	uint32_t slots = mag_station_slots(a->mag);
	struct radius *r = a->radius;

	r->interim_credit += slots * (tick_ms / 1000.0) / round_s;
	r->interim_credit = MIN(r->interim_credit, SLOTS_PER_TICK_MAX);
	while (r->interim_credit >= 1) {
		const struct station *station = mag_station_at(a->mag, r->interim_cursor);

		if (interim_s && !admit_accounting_is_failing(a) &&
		    outbox_untried(a->outbox) >= INTERIMS_WAITING_MAX)
			return;
		r->interim_credit--;
		r->interim_cursor = (r->interim_cursor + 1) % slots;
		if (!station)
			continue;
		CONNECTIONS_FOREACH(c, station)
			if (interim_s && c->state == STATE_BOUND && is_update_worthwhile(a, c))
				account_for(a, c, ACCT_INTERIM, WHY_none);
		mag_checkpoint_usage(a->mag, station);
	}
}

static void on_tick(void *context, struct timer *timer)
{
	struct admit *a = context;
	bool is_busy = is_wanted(a) && mag_station_slots(a->mag) >= BUSY_SLOTS;
	uint32_t tick_ms = is_busy ? BUSY_TICK_MS : TICK_MS;

	if (is_wanted(a))
		continue_round(a, tick_ms);
	delivery_proceed(a);
	timer_set(&a->timers, timer, admit_now_ms(a) + tick_ms, on_tick);
}

void usage_start(struct admit *a)
{
	timer_set(&a->timers, &a->radius->usage_timer, admit_now_ms(a), on_tick);
}
