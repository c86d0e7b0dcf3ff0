/* Encodes a message: the header, and then each element that the struct has. */
#include <assert.h>

#include "lib/base/bcd.h"
#include "lib/gtp/wire.h"

#define ELEMENT_HEADER_LEN 4

/* Returns where the element starts, for end_element(). */
static size_t begin_element(struct wr *w, enum gtp_element type, uint8_t instance)
{
	size_t start = w->len;

	wr_u8(w, type);
	wr_u16(w, 0);
	wr_u8(w, instance);
	return start;
}

static void fill_length(struct wr *w, size_t offset, size_t len)
{
	if (len > UINT16_MAX)
		w->bad = true;
	if (!w->bad)
		store_be16(w->start + offset, (uint16_t)len);
}

static void end_element(struct wr *w, size_t start)
{
	fill_length(w, start + 1, w->len - start - ELEMENT_HEADER_LEN);
}

static void put_octet(struct wr *w, enum gtp_element type, uint8_t instance, uint8_t value)
{
	size_t start = begin_element(w, type, instance);

	wr_u8(w, value);
	end_element(w, start);
}

static void put_u32(struct wr *w, enum gtp_element type, uint32_t value)
{
	size_t start = begin_element(w, type, 0);

	wr_u32(w, value);
	end_element(w, start);
}

static void put_value(struct wr *w, enum gtp_element type, const struct gtp_msg *msg,
		      void (*write)(struct wr *w, const struct gtp_msg *msg))
{
	size_t start = begin_element(w, type, 0);

	write(w, msg);
	end_element(w, start);
}

/* The functions from here to put_bearer() write nothing for a value that is absent. */

static void put_bytes(struct wr *w, enum gtp_element type, struct bytes value)
{
	size_t start;

	if (!value.at)
		return;
	start = begin_element(w, type, 0);
	wr_bytes(w, value);
	end_element(w, start);
}

static void put_digits(struct wr *w, enum gtp_element type, const char *digits)
{
	size_t start;

	if (digits[0] == '\0')
		return;
	start = begin_element(w, type, 0);
	bcd_write_digits(w, digits);
	end_element(w, start);
}

static void put_bearer_cause(struct wr *w, uint8_t cause)
{
	size_t start;

	if (cause == 0)
		return;
	start = begin_element(w, GTP_IE_CAUSE, 0);
	gtp_write_bearer_cause(w, cause);
	end_element(w, start);
}

static void put_fteid(struct wr *w, uint8_t instance, const struct gtp_fteid *fteid)
{
	size_t start;

	if (!fteid->is_present)
		return;
	start = begin_element(w, GTP_IE_FTEID, instance);
	gtp_write_fteid(w, fteid);
	end_element(w, start);
}

static void put_bearer(struct wr *w, const struct gtp_bearer *bearer)
{
	size_t start = begin_element(w, GTP_IE_BEARER_CONTEXT, 0);

	if (bearer->has.ebi)
		put_octet(w, GTP_IE_EBI, 0, bearer->ebi);
	put_bearer_cause(w, bearer->cause);
	put_bytes(w, GTP_IE_BEARER_TFT, bearer->tft);
	for (uint8_t instance = 0; instance < GTP_BEARER_FTEID_INSTANCES; instance++)
		put_fteid(w, instance, &bearer->fteids[instance]);
	if (bearer->has.qos) {
		size_t qos_start = begin_element(w, GTP_IE_BEARER_QOS, 0);

		gtp_write_qos(w, &bearer->qos);
		end_element(w, qos_start);
	}
	if (bearer->has.charging_id)
		put_u32(w, GTP_IE_CHARGING_ID, bearer->charging_id);
	end_element(w, start);
}

static void put_subscriber(struct wr *w, const struct gtp_msg *msg)
{
	put_digits(w, GTP_IE_IMSI, msg->imsi);
	put_digits(w, GTP_IE_MSISDN, msg->msisdn);
	put_digits(w, GTP_IE_MEI, msg->mei);
	if (msg->has.location)
		put_value(w, GTP_IE_LOCATION, msg, gtp_write_location);
	/* The other messages need the network only for their location. */
	if (msg->serving_network[0] != '\0' && msg->type == GTP_CREATE_SESSION_REQUEST)
		put_value(w, GTP_IE_SERVING_NETWORK, msg, gtp_write_network);
	if (msg->rat != 0)
		put_octet(w, GTP_IE_RAT_TYPE, 0, msg->rat);
}

static void put_connection(struct wr *w, const struct gtp_msg *msg)
{
	if (msg->indication != 0)
		put_value(w, GTP_IE_INDICATION, msg, gtp_write_indication);
	put_fteid(w, 0, &msg->sender);
	put_fteid(w, 1, &msg->pgw);
	put_bytes(w, GTP_IE_APN, msg->apn);
	if (msg->has.selection_mode)
		put_octet(w, GTP_IE_SELECTION_MODE, 0, msg->selection_mode);
	if (msg->pdn_type != 0)
		put_octet(w, GTP_IE_PDN_TYPE, 0, msg->pdn_type);
	if (msg->paa.families != 0)
		put_value(w, GTP_IE_PAA, msg, gtp_write_paa);
	if (msg->has.apn_restriction)
		put_octet(w, GTP_IE_APN_RESTRICTION, 0, msg->apn_restriction);
	if (msg->has.ambr)
		put_value(w, GTP_IE_AMBR, msg, gtp_write_ambr);
	put_bytes(w, GTP_IE_PCO, msg->pco);
}

static void put_bearers(struct wr *w, const struct gtp_msg *msg)
{
	assert(msg->ebi_count <= GTP_BEARERS_MAX && msg->bearer_count <= GTP_BEARERS_MAX);
	if (msg->linked_ebi != 0)
		put_octet(w, GTP_IE_EBI, 0, msg->linked_ebi);
	for (size_t i = 0; i < msg->ebi_count; i++)
		put_octet(w, GTP_IE_EBI, 1, msg->ebis[i]);
	for (size_t i = 0; i < msg->bearer_count; i++)
		put_bearer(w, &msg->bearers[i]);
}

static void put_paging(struct wr *w, const struct gtp_msg *msg)
{
	if (msg->priority != 0)
		put_value(w, GTP_IE_ARP, msg, gtp_write_arp);
	if (msg->has.delay)
		put_value(w, GTP_IE_DELAY, msg, gtp_write_delay);
	if (msg->has.buffering)
		put_octet(w, GTP_IE_EPC_TIMER, 0, epc_timer_octet(msg->buffering_s));
}

static void put_remainder(struct wr *w, const struct gtp_msg *msg)
{
	if (msg->has.recovery)
		put_octet(w, GTP_IE_RECOVERY, 0, msg->recovery);
	if (msg->has.time_zone)
		put_value(w, GTP_IE_TIME_ZONE, msg, gtp_write_time_zone);
	if (msg->has.backoff)
		put_octet(w, GTP_IE_EPC_TIMER, 0, epc_timer_octet(msg->backoff_s));
	put_bytes(w, GTP_IE_APCO, msg->apco);
	if (msg->ipv4_router != 0)
		put_value(w, GTP_IE_IP4CP, msg, gtp_write_ipv4_parameters);
	if (msg->ssid.at)
		put_value(w, GTP_IE_TWAN_IDENTIFIER, msg, gtp_write_twan);
	if (msg->twan_timestamp != 0)
		put_u32(w, GTP_IE_TWAN_TIMESTAMP, msg->twan_timestamp);
	put_bytes(w, GTP_IE_EPCO, msg->epco);
}

void gtp_build(struct wr *w, const struct gtp_msg *msg)
{
	bool has_teid = type_has_teid(msg->type);
	size_t start = w->len;

	wr_u8(w, GTP_VERSION << HEADER_VERSION_SHIFT | (has_teid ? HEADER_HAS_TEID : 0));
	wr_u8(w, msg->type);
	wr_u16(w, 0);
	if (has_teid)
		wr_u32(w, msg->teid);
	wr_u32(w, msg->sequence << 8);

	/* The order is free. This one is close to that of the tables in TS 29.274 7.2. */
	if (msg->cause != 0)
		put_value(w, GTP_IE_CAUSE, msg, gtp_write_cause);
	put_subscriber(w, msg);
	put_connection(w, msg);
	put_bearers(w, msg);
	put_paging(w, msg);
	put_remainder(w, msg);
	fill_length(w, start + 2, w->len - start - HEADER_UNCOUNTED);
}
