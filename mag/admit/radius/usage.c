/* magd's own accounting: a session for each connection, with its addresses and byte counts. */
#include "mag/admit/radius/radius.h"

#define TICK_MS 100
#define SLOTS_PER_TICK_MAX 4096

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

struct usage_id usage_id(const struct connection *c)
{
	struct usage_id id;

	snprintf(id.s, sizeof(id.s), "%08X%08X", c->b.since_s, c->b.rx_key);
	return id;
}

static void put_addresses(struct wr *w, const struct connection *c)
{
	unsigned len = connection_ipv6_len(c);
	uint8_t prefix[2 + sizeof(struct in6_addr)] = { 0, (uint8_t)len };

	memcpy(prefix + 2, &c->b.hnp, len / 8);
	if (connection_ipv4(c))
		radius_put(w, ATTR_FRAMED_IP_ADDRESS, bytes_of(&c->b.ipv4, sizeof(ip4_t)));
	if (len)
		radius_put(w, ATTR_FRAMED_IPV6_PREFIX, bytes_of(prefix, 2 + len / 8));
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

static void on_reply(void *state, const struct radius_reply *reply)
{
	radius_call_ended(*(struct admit **)state, reply);
}

static void send_record(struct admit *a, const struct connection *c, enum acct_status status,
			enum cause cause)
{
	const struct radius_conf *conf = &mag_conf(a->mag)->radius;
	uint32_t now_s = admit_wall_s(a);
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);

	radius_put_u32(&w, ATTR_ACCT_STATUS_TYPE, status);
	radius_put(&w, ATTR_ACCT_SESSION_ID, bytes_str(usage_id(c).s));
	radius_put(&w, ATTR_USER_NAME, bytes_str(c->station->nai));
	put_calling_station(&w, c->station->mac);
	radius_put(&w, ATTR_CALLED_STATION_ID, bytes_str(c->apn->conf->name));
	radius_put(&w, ATTR_NAS_IDENTIFIER, bytes_str(conf->nas_identifier));
	radius_put_u32(&w, ATTR_EVENT_TIMESTAMP, now_s);
	put_addresses(&w, c);
	if (status != ACCT_START) {
		radius_put_u32(&w, ATTR_ACCT_SESSION_TIME, now_s - MIN(c->b.since_s, now_s));
		put_counts(&w, mag_usage(a->mag, c));
	}
	if (status == ACCT_STOP)
		radius_put_u32(&w, ATTR_ACCT_TERMINATE_CAUSE, terminate_cause(cause));
	a->counters[CTR_radius_accounting_sent] += radius_call_servers(
		a, (struct radius_call){ RADIUS_ACCOUNTING_REQUEST, wr_written(&w),
					 conf->accounting.servers, &a->radius->preferred_accounting,
					 .done = on_reply, bytes_of(&a, sizeof(void *)) });
}

void usage_note(struct admit *a, const struct mag_event *event)
{
	if (!event->connection || !mag_conf(a->mag)->radius.accounting.servers.count)
		return;
	if (event->kind == EVENT_BOUND)
		send_record(a, event->connection, ACCT_START, WHY_none);
	else if (event->kind == EVENT_CHANGED)
		send_record(a, event->connection, ACCT_INTERIM, WHY_none);
	else if (event->kind == EVENT_ENDED)
		send_record(a, event->connection, ACCT_STOP, event->reason.cause);
}

/* One round of the stations takes the interval, so the updates are spread evenly. */
static void send_interims(struct admit *a)
{
	const struct radius_conf *conf = &mag_conf(a->mag)->radius;
	uint32_t slots = mag_station_slots(a->mag);

	if (!conf->accounting.servers.count || !conf->accounting.interim_interval_s)
		return;
	a->radius->interim_credit +=
		slots * (TICK_MS / 1000.0) / conf->accounting.interim_interval_s;
	a->radius->interim_credit = MIN(a->radius->interim_credit, SLOTS_PER_TICK_MAX);
	while (a->radius->interim_credit >= 1 && a->radius->calls < RADIUS_CALLS_MAX / 2) {
		const struct station *station = mag_station_at(a->mag, a->radius->interim_cursor);

		a->radius->interim_credit--;
		a->radius->interim_cursor = (a->radius->interim_cursor + 1) % slots;
		if (!station)
			continue;
		CONNECTIONS_FOREACH(c, station)
			if (c->state == STATE_BOUND)
				send_record(a, c, ACCT_INTERIM, WHY_none);
	}
}

static void on_tick(void *context, struct timer *timer)
{
	struct admit *a = context;
	bool has_servers = mag_conf(a->mag)->radius.accounting.servers.count > 0;

	send_interims(a);
	timer_set(&a->timers, timer, admit_now_ms(a) + (has_servers ? TICK_MS : 10 * TICK_MS),
		  on_tick);
}

void usage_start(struct admit *a)
{
	timer_set(&a->timers, &a->radius->usage_timer, admit_now_ms(a), on_tick);
}
