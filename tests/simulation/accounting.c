/*
 * The access points' accounting (RFC 2866, RFC 2869). A record is repeated until it is answered,
 * each time with a new id and Acct-Delay-Time. In bad weather some wait in a queue first, so that
 * later records overtake them.
 */
#include "tests/simulation/simulation.h"

#define ATTRIBUTE_MULTI_SESSION_ID 50
#define REPEAT_AFTER_MS (3 * SECOND)
#define TRIES_MAX 8
#define BACKLOG_PERCENT 25
#define BACKLOG_MAX_MS (20 * SECOND)

static const char *status_text(uint32_t status)
{
	static const char *const texts[] = { [ACCT_START] = "Start",
					     [ACCT_STOP] = "Stop",
					     [ACCT_INTERIM] = "Interim-Update",
					     [ACCT_ON] = "Accounting-On",
					     [ACCT_OFF] = "Accounting-Off" };

	return texts[status];
}

static void on_record_at_gateway(struct simulation *s, const struct message *message)
{
	struct device *d = message->device;
	const struct entry *e = d && d->ap ? ap_find(d->ap, d->mac) : NULL;
	bool is_current = e && e->association == message->serial;
	struct radius_msg msg;

	if (!s->w->nodes[0].mag)
		return;
	radius_parse(message->bytes, &msg);
	narrate(s, NULL, "%s from access point %u: %s, %s, session %s, %u s old, %u s late",
		status_text(radius_get_u32(&msg, ATTR_ACCT_STATUS_TYPE)), message->ap->index,
		mac_text(message->mac).s, radius_get_text(&msg, ATTR_USER_NAME).s,
		radius_get_text(&msg, ATTR_ACCT_SESSION_ID).s,
		radius_get_u32(&msg, ATTR_ACCT_SESSION_TIME),
		radius_get_u32(&msg, ATTR_ACCT_DELAY_TIME));
	gateway_receive_radius(s, message);
	if (is_current && radius_get_u32(&msg, ATTR_ACCT_STATUS_TYPE) == ACCT_START)
		check_start_was_taken(s, d);
	if (is_current)
		d->watch.announced = true;
	else if (radius_get_u32(&msg, ATTR_ACCT_STATUS_TYPE) != ACCT_STOP)
		tally(s, TALLY_stale_records);
}

static void send_record(struct simulation *s, struct record *r)
{
	uint8_t buffers[2][RADIUS_MAX];
	struct wr attributes = WR_OF(buffers[0]);
	struct wr wire = WR_OF(buffers[1]);

	wr_copy(&attributes, r->attributes, r->len);
	radius_put_u32(&attributes, ATTR_ACCT_DELAY_TIME,
		       (uint32_t)((now_ms(s) - r->event_ms) / SECOND));
	r->id = ++r->ap->radius_id;
	r->keys = (struct radius_keys){ .secret = site_secret() };
	r->send_ms = now_ms(s) + REPEAT_AFTER_MS;
	r->tries++;
	radius_seal(&wire, RADIUS_ACCOUNTING_REQUEST, r->id, wr_written(&attributes), &r->keys);
	schedule_radius(s, (struct message){ .deliver = on_record_at_gateway,
					     .ap = r->ap,
					     .device = r->device,
					     .mac = r->mac,
					     .serial = r->association,
					     .bytes = wr_written(&wire) });
}

static void put_hex_id(struct wr *attributes, uint8_t type, uint64_t id)
{
	char text[17];

	snprintf(text, sizeof(text), "%016llX", (unsigned long long)id);
	radius_put(attributes, type, bytes_str(text));
}

static void put_session(const struct simulation *s, const struct entry *e, enum acct_status status,
			struct wr *attributes)
{
	if (status != ACCT_START)
		radius_put_u32(attributes, ATTR_ACCT_SESSION_TIME,
			       (uint32_t)((now_ms(s) - e->session_start_ms) / SECOND));
	if (e->terminate_cause)
		radius_put_u32(attributes, ATTR_ACCT_TERMINATE_CAUSE, e->terminate_cause);
	put_hex_id(attributes, ATTRIBUTE_MULTI_SESSION_ID, e->port.multi_session_id);
	if (!s->site.accounts_for_subscriber)
		return;
	radius_put(attributes, ATTR_MOBILE_NODE_ID, bytes_str(e->account->nai));
	if (e->account->apn)
		radius_put(attributes, ATTR_SERVICE_SELECTION, bytes_str(e->account->apn));
}

static struct record *free_record(struct simulation *s)
{
	for (struct record *r = s->records; r < s->records + ARRAY_SIZE(s->records); r++)
		if (!r->ap)
			return r;
	fail_check(s, NULL, "accounting goes unanswered", "%zu records", ARRAY_SIZE(s->records));
}

void accounting_send(struct simulation *s, struct access_point *ap, struct entry *e,
		     enum acct_status status)
{
	struct wr attributes;
	struct record *r;

	if (e)
		e->next_interim_ms = now_ms(s) + INTERIM_INTERVAL_MS;
	if (!s->site.sends_accounting)
		return;
	r = free_record(s);
	*r = (struct record){ .ap = ap, .event_ms = now_ms(s) };
	attributes = WR_OF(r->attributes);
	radius_put_u32(&attributes, ATTR_ACCT_STATUS_TYPE, status);
	controller_put_names(s, ap, e, &attributes);
	if (s->site.event_timestamps)
		radius_put_u32(&attributes, ATTR_EVENT_TIMESTAMP,
			       (uint32_t)(s->w->now.wall_us / 1000000));
	if (e) {
		put_session(s, e, status, &attributes);
		r->mac = e->mac;
		r->device = status == ACCT_STOP ? NULL : e->device;
		r->association = e->association;
	} else {
		put_hex_id(&attributes, ATTR_ACCT_SESSION_ID, ap->connection);
	}
	r->len = attributes.len;
	if (s->weather.bad_radius && chance(s, BACKLOG_PERCENT))
		r->send_ms = now_ms(s) + pick(s, BACKLOG_MAX_MS);
	else
		send_record(s, r);
}

void accounting_take_response(struct simulation *s, const struct radius_msg *response)
{
	for (struct record *r = s->records; r < s->records + ARRAY_SIZE(s->records); r++)
		if (r->ap && r->tries && r->id == response->id &&
		    !radius_verify(response, &r->keys))
			r->ap = NULL;
}

void accounting_tick(struct simulation *s)
{
	for (struct record *r = s->records; r < s->records + ARRAY_SIZE(s->records); r++) {
		if (!r->ap || now_ms(s) < r->send_ms)
			continue;
		if (r->tries == TRIES_MAX)
			r->ap = NULL;
		else
			send_record(s, r);
	}
}
