/*
 * The 3GPP vendor-specific options (TS 29.275 12.1.1). Their layouts are known from decoders
 * rather than from the specification, so trailing octets are accepted.
 */
#include <assert.h>

#include "lib/pmip/wire.h"

#define FLAG_MORE 0x01 /* the element goes on in the next option */
#define FRAGMENT_MAX 248
#define ELEMENT_HEADER_LEN 6 /* enterprise number, sub-type and flags */

#define SELECTION_MODE_MASK 0x03
#define CONNECTION_ID_MASK 0x0f
#define BCD_FILLER 0x0f
#define PLMN_LEN 3
#define PLMN_DIGITS_MIN 5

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

/* A back-off time is one octet: a unit in the three high bits, and a count (TS 29.274 8.87). */
#define BACKOFF_UNIT_SHIFT 5
#define BACKOFF_COUNT_MAX 31
#define BACKOFF_UNIT_LARGEST 4
#define BACKOFF_UNIT_INFINITE 7

/* Units 5 and 6 are never sent, and are to be read as minutes. */
static const uint32_t backoff_units_s[] = { 2, 60, 600, 3600, 36000, 60, 60 };

static uint32_t backoff_from_wire(uint8_t octet)
{
	unsigned unit = octet >> BACKOFF_UNIT_SHIFT;

	if (unit == BACKOFF_UNIT_INFINITE)
		return UINT32_MAX;
	return backoff_units_s[unit] * (octet & BACKOFF_COUNT_MAX);
}

/* Takes the finest unit that can hold the time, and rounds up. */
static uint8_t backoff_to_wire(uint32_t seconds)
{
	for (unsigned unit = 0; unit <= BACKOFF_UNIT_LARGEST; unit++) {
		uint32_t unit_s = backoff_units_s[unit];

		if (seconds <= unit_s * BACKOFF_COUNT_MAX)
			return (uint8_t)(unit << BACKOFF_UNIT_SHIFT | howmany(seconds, unit_s));
	}
	return BACKOFF_UNIT_INFINITE << BACKOFF_UNIT_SHIFT;
}

/* Digits are packed two to an octet, the low nibble first. This gives NUL for a filler. */
static char get_digit(const uint8_t *bcd, size_t position)
{
	uint8_t octet = bcd[position / 2];
	unsigned nibble = position % 2 == 0 ? octet & 0x0f : octet >> 4;

	return nibble > 9 ? '\0' : (char)('0' + nibble);
}

static void set_digit(uint8_t *bcd, size_t position, char digit)
{
	uint8_t *octet = &bcd[position / 2];
	unsigned nibble = (unsigned)(digit - '0') & 0x0f;

	if (position % 2 == 0)
		*octet = (uint8_t)((*octet & 0xf0) | nibble);
	else
		*octet = (uint8_t)((*octet & 0x0f) | nibble << 4);
}

/* Reads up to the first filler, or as many as fit in `size` with a NUL. */
static void read_digits(struct rd *r, char *digits, size_t size)
{
	struct bytes bcd = rd_rest(r);
	size_t limit = MIN(bcd.len * 2, size - 1);
	size_t count = 0;

	while (count < limit && get_digit(bcd.at, count)) {
		digits[count] = get_digit(bcd.at, count);
		count++;
	}
	digits[count] = '\0';
}

/* Where MCC1, MCC2, MCC3, MNC1, MNC2 and MNC3 sit among the nibbles. */
static const uint8_t plmn_positions[] = { 0, 1, 2, 4, 5, 3 };

static void read_plmn(struct rd *r, char digits[7])
{
	uint8_t bcd[PLMN_LEN];

	rd_copy(r, bcd, sizeof(bcd));
	for (size_t i = 0; i < ARRAY_SIZE(plmn_positions); i++)
		digits[i] = get_digit(bcd, plmn_positions[i]);
	/* Only the last digit may be a filler, for an MNC of two digits. */
	if (strlen(digits) < PLMN_DIGITS_MIN)
		digits[0] = '\0';
}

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
		read_digits(r, msg->mei, sizeof(msg->mei));
		break;
	case SUB_MSISDN:
		read_digits(r, msg->msisdn, sizeof(msg->msisdn));
		break;
	case SUB_SERVING_NETWORK:
		read_plmn(r, msg->serving_network);
		break;
	case SUB_BACKOFF:
		msg->backoff_s = backoff_from_wire(rd_u8(r));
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

/* `positions` says where each digit goes. NULL puts them in order. */
static void write_digits(struct wr *w, enum subtype subtype, const char *digits,
			 const uint8_t *positions)
{
	size_t count = strlen(digits);
	uint8_t bcd[8];

	assert(count <= 2 * sizeof(bcd));
	memset(bcd, BCD_FILLER << 4 | BCD_FILLER, sizeof(bcd));
	for (size_t i = 0; i < count; i++)
		set_digit(bcd, positions ? positions[i] : i, digits[i]);
	write_element(w, subtype, bytes_of(bcd, howmany(count, 2)));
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
		write_octet(w, SUB_BACKOFF, backoff_to_wire(msg->backoff_s));
	write_digits(w, SUB_MEI, msg->mei, NULL);
	write_digits(w, SUB_MSISDN, msg->msisdn, NULL);
	write_digits(w, SUB_SERVING_NETWORK, msg->serving_network, plmn_positions);
}
