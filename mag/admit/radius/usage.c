/*
 * The records of magd's own accounting (RFC 2866). Each connection is one accounting session, with
 * its addresses and its counts of octets and packets. delivery.c takes the records to a server.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "mag/admit/radius/radius.h"

/* The nearest Acct-Terminate-Cause (RFC 2866 5.10). */
static uint32_t terminate_cause(enum cause cause)
{
	switch (cause) {
	case WHY_released:
	case WHY_replaced:
	case WHY_user_changed:
	case WHY_mme_detach:
	case WHY_reattached:
		return ENDED_BY_USER;
	case WHY_departed:
	case WHY_handed_over:
	case WHY_relocated:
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

/* A connection's key is used again, so the time when it began is a part of the number. */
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

const struct connection *usage_find_connection(const struct admit *admit, const char *id)
{
	uint32_t key = (uint32_t)strtoull(id, NULL, 16);
	const struct connection *c = mag_find_connection(admit->mag, key);

	if (!c || strcmp(usage_id(c).s, id) != 0)
		return NULL;
	return c;
}

bool usage_is_waiting(const struct admit *admit, const struct connection *c)
{
	return outbox_has(admit->outbox, session_number(c->since_s, c->key));
}

static void put_framed_prefix(struct wr *w, const struct in6_addr *prefix, unsigned prefix_len)
{
	uint8_t buffer[PREFIX_HEADER_LEN + sizeof(*prefix)];
	struct wr value = WR_OF(buffer);

	wr_u8(&value, 0); /* reserved */
	wr_u8(&value, (uint8_t)prefix_len);
	wr_copy(&value, prefix, prefix_len / 8);
	radius_put(w, ATTR_FRAMED_IPV6_PREFIX, wr_written(&value));
}

/* A UE has no MAC, and NAS-Port-Type has no value for LTE. */
static void put_device(struct wr *w, const struct bill *bill)
{
	if (!mac_stands_for_ue(bill->mac)) {
		attributes_put_calling_station(w, bill->mac);
		return;
	}
	radius_put_u32(w, ATTR_NAS_PORT_TYPE, PORT_WIRELESS_OTHER);
	radius_put_vendor(w, RADIUS_VENDOR_3GPP, ATTR_3GPP_IMSI, nai_imsi(bill->nai));
}

static void put_addresses(struct wr *w, const struct bill *bill)
{
	if (bill->ipv4)
		radius_put(w, ATTR_FRAMED_IP_ADDRESS, bytes_of(&bill->ipv4, sizeof(bill->ipv4)));
	if (bill->ipv6_len)
		put_framed_prefix(w, &bill->prefix, bill->ipv6_len);
}

/* Input is what the station sent. Gigawords are the upper 32 bits (RFC 2869 5.1 and 5.2). */
static void put_counts(struct wr *w, struct dp_usage usage)
{
	radius_put_u32(w, ATTR_ACCT_INPUT_OCTETS, (uint32_t)usage.up_bytes);
	radius_put_u32(w, ATTR_ACCT_INPUT_GIGAWORDS, (uint32_t)(usage.up_bytes >> 32));
	radius_put_u32(w, ATTR_ACCT_INPUT_PACKETS, (uint32_t)usage.up_packets);
	radius_put_u32(w, ATTR_ACCT_OUTPUT_OCTETS, (uint32_t)usage.down_bytes);
	radius_put_u32(w, ATTR_ACCT_OUTPUT_GIGAWORDS, (uint32_t)(usage.down_bytes >> 32));
	radius_put_u32(w, ATTR_ACCT_OUTPUT_PACKETS, (uint32_t)usage.down_packets);
}

bool usage_is_reported(const struct admit *admit)
{
	return mag_conf(admit->mag)->radius.accounting.servers.count > 0;
}

/* A lost Stop is logged with its counts, so that the session can still be billed. */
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

static void add_record(struct admit *admit, const struct bill *bill, enum acct_status status,
		       enum cause cause)
{
	/* The wall clock may have been set back since the connection began. */
	uint32_t since_s = MIN(bill->since_s, bill->until_s);
	uint8_t attributes[OUTBOX_ATTRIBUTES_MAX];
	struct wr w = WR_OF(attributes);
	struct outbox_record record = {
		.session = session_number(bill->since_s, bill->key),
		.happened_s = bill->until_s,
		.is_update = status == ACCT_INTERIM,
	};

	radius_put_u32(&w, ATTR_ACCT_STATUS_TYPE, status);
	radius_put(&w, ATTR_ACCT_SESSION_ID, bytes_str(id_of(bill->since_s, bill->key).s));
	radius_put(&w, ATTR_USER_NAME, bytes_str(bill->nai));
	put_device(&w, bill);
	radius_put(&w, ATTR_CALLED_STATION_ID, bytes_str(bill->apn));
	radius_put(&w, ATTR_NAS_IDENTIFIER, bytes_str(mag_conf(admit->mag)->radius.nas_identifier));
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
	if (!delivery_add(admit, status, &record))
		report_loss(bill, status);
}

static void report_connection(struct admit *admit, const struct connection *c,
			      enum acct_status status, enum cause cause)
{
	struct bill bill = mag_bill(admit->mag, c);

	/* A connection of `magctl probe` is no subscriber's session. */
	if (!c->is_probe)
		add_record(admit, &bill, status, cause);
}

/*
 * Whether a change shows in the record. A station can cause the other changes as fast as it can run
 * DHCP, so they get no Interim-Update.
 */
static bool changes_the_record(const struct admit *admit, const struct mag_event *event)
{
	const struct connection *c = event->connection;
	bool keeps_address = mag_has_left_ipv4(admit->mag, c) && connection_ipv4(c);

	return event->reason.cause != WHY_dhcp_answered && !keeps_address;
}

void usage_note(struct admit *admit, const struct mag_event *event)
{
	if (!event->connection || !usage_is_reported(admit))
		return;
	if (event->kind == EVENT_BOUND)
		report_connection(admit, event->connection, ACCT_START, WHY_none);
	else if (event->kind == EVENT_CHANGED && changes_the_record(admit, event))
		report_connection(admit, event->connection, ACCT_INTERIM, WHY_none);
	else if (event->kind == EVENT_ENDED)
		report_connection(admit, event->connection, ACCT_STOP, event->reason.cause);
}

void usage_note_not_restored(struct admit *admit, const struct bill *bill)
{
	if (usage_is_reported(admit))
		add_record(admit, bill, ACCT_STOP, WHY_stopping);
}

void usage_report_interim(struct admit *admit, const struct connection *c)
{
	report_connection(admit, c, ACCT_INTERIM, WHY_none);
}
