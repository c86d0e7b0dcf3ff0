/*
 * The 3GPP vendor-specific options (TS 29.275 12.1.1). Their layouts are known from decoders
 * rather than from the specification, so trailing octets are accepted.
 */
#include "lib/base/bcd.h"
#include "lib/base/epc_timer.h"
#include "lib/pmip/wire.h"

#define FLAG_MORE 0x01 /* the element goes on in the next option */
#define FRAGMENT_MAX 248
#define ELEMENT_HEADER_LEN 6 /* enterprise number, sub-type and flags */

#define SELECTION_MODE_MASK 0x03
#define CONNECTION_ID_MASK 0x0f

enum subtype {
	SUB_PCO = 1,
	SUB_ERROR_CODE = 2,
	SUB_DHCP4_INDICATION = 4,
	SUB_PDN_TYPE = 6,
	SUB_CHARGING_ID = 7,
	SUB_SELECTION_MODE = 8,
	SUB_MEI = 11,
	SUB_MSISDN = 12,
	SUB_SERVING_NETWORK = 13,
	SUB_APN_RESTRICTION = 14,
	SUB_MAX_APN_RESTRICTION = 15,
	SUB_PDN_CONNECTION_ID = 17,
	SUB_BACKOFF = 18,
};

static const char *append_pco_fragment(struct rd *r, struct mh_msg *msg)
{
	struct wr w = WR_OF(msg->joined);

	w.len = msg->pco.len;
	wr_bytes(&w, rd_rest(r));
	msg->pco = wr_written(&w);
	return w.bad ? "the PCO is longer than 512 octets" : NULL;
}

const char *mh_read_3gpp(struct rd *r, struct mh_msg *msg)
{
	uint8_t subtype = rd_u8(r);

	rd_skip(r, 1); /* the flags: fragments of a PCO are joined whatever they say */
	switch (subtype) {
	case SUB_PCO:
		return append_pco_fragment(r, msg);
	case SUB_ERROR_CODE:
		msg->error_code = rd_u8(r);
		msg->has.error_code = true;
		break;
	case SUB_SELECTION_MODE:
		msg->selection_mode = rd_u8(r) & SELECTION_MODE_MASK;
		msg->has.selection_mode = true;
		break;
	case SUB_APN_RESTRICTION:
		msg->apn_restriction = rd_u8(r);
		msg->has.apn_restriction = true;
		break;
	case SUB_MAX_APN_RESTRICTION:
		msg->max_apn_restriction = rd_u8(r);
		msg->has.max_apn_restriction = true;
		break;
	case SUB_PDN_CONNECTION_ID:
		msg->pdn_connection_id = rd_u8(r) & CONNECTION_ID_MASK;
		msg->has.pdn_connection_id = true;
		break;
	case SUB_DHCP4_INDICATION:
		msg->has.dhcp4_indication = true;
		break;
	case SUB_PDN_TYPE:
		msg->pdn_type = rd_u8(r);
		msg->pdn_type_cause = rd_u8(r);
		msg->has.pdn_type_indication = true;
		break;
	case SUB_CHARGING_ID:
		msg->charging_id = rd_u32(r);
		msg->has.charging_id = true;
		break;
	case SUB_MEI:
		bcd_read_digits(rd_rest(r), msg->mei, sizeof(msg->mei));
		break;
	case SUB_MSISDN:
		bcd_read_digits(rd_rest(r), msg->msisdn, sizeof(msg->msisdn));
		break;
	case SUB_SERVING_NETWORK:
		bcd_read_network(r, msg->serving_network);
		break;
	case SUB_BACKOFF:
		msg->backoff_s = epc_timer_seconds(rd_u8(r));
		msg->has.backoff = true;
		break;
	default:
		break;
	}
	rd_rest(r);
	return NULL;
}

/* Writes as many options as the data need, and so none if they are empty. */
static void write_element(struct wr *w, enum subtype subtype, struct bytes data)
{
	struct rd r = rd_of(data);

	while (r.left > 0) {
		struct bytes fragment = rd_bytes(&r, MIN(r.left, FRAGMENT_MAX));

		mh_begin_option(w, OPT_VENDOR, ELEMENT_HEADER_LEN + fragment.len, MH_ALIGN(4, 2));
		wr_u32(w, VENDOR_3GPP);
		wr_u8(w, subtype);
		wr_u8(w, r.left > 0 ? FLAG_MORE : 0);
		wr_bytes(w, fragment);
	}
}

static void write_octet(struct wr *w, enum subtype subtype, uint8_t value)
{
	write_element(w, subtype, bytes_of(&value, sizeof(value)));
}

/* Writes no option without digits. */
static void write_digits(struct wr *w, enum subtype subtype, const char *digits,
			 void (*pack)(struct wr *w, const char *digits))
{
	uint8_t octets[8];
	struct wr bcd = WR_OF(octets);

	pack(&bcd, digits);
	write_element(w, subtype, wr_written(&bcd));
}

void mh_write_3gpp(struct wr *w, const struct mh_msg *msg)
{
	const uint8_t pdn_type[] = { msg->pdn_type, msg->pdn_type_cause };
	const uint32_t charging_id_be = htonl(msg->charging_id);

	write_element(w, SUB_PCO, msg->pco);
	if (msg->has.error_code)
		write_octet(w, SUB_ERROR_CODE, msg->error_code);
	if (msg->has.selection_mode)
		write_octet(w, SUB_SELECTION_MODE, msg->selection_mode);
	if (msg->has.apn_restriction)
		write_octet(w, SUB_APN_RESTRICTION, msg->apn_restriction);
	if (msg->has.max_apn_restriction)
		write_octet(w, SUB_MAX_APN_RESTRICTION, msg->max_apn_restriction);
	if (msg->has.pdn_connection_id)
		write_octet(w, SUB_PDN_CONNECTION_ID, msg->pdn_connection_id);
	/* Only its presence counts, but Wireshark calls it malformed without an octet of data. */
	if (msg->has.dhcp4_indication)
		write_octet(w, SUB_DHCP4_INDICATION, 0);
	if (msg->has.pdn_type_indication)
		write_element(w, SUB_PDN_TYPE, bytes_of(pdn_type, sizeof(pdn_type)));
	if (msg->has.charging_id)
		write_element(w, SUB_CHARGING_ID,
			      bytes_of(&charging_id_be, sizeof(charging_id_be)));
	if (msg->has.backoff)
		write_octet(w, SUB_BACKOFF, epc_timer_octet(msg->backoff_s));
	write_digits(w, SUB_MEI, msg->mei, bcd_write_digits);
	write_digits(w, SUB_MSISDN, msg->msisdn, bcd_write_digits);
	write_digits(w, SUB_SERVING_NETWORK, msg->serving_network, bcd_write_network);
}
