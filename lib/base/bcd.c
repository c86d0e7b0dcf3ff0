#include "lib/base/bcd.h"

#include "lib/base/util.h"

#define FILLER 0x0f
#define NETWORK_DIGITS_MIN 5

/* Where MCC1, MCC2, MCC3, MNC1, MNC2 and MNC3 sit among the nibbles. */
static const uint8_t network_positions[] = { 0, 1, 2, 4, 5, 3 };

static unsigned get_nibble(const uint8_t *bcd, size_t position)
{
	uint8_t octet = bcd[position / 2];

	return position % 2 == 0 ? octet & 0x0f : octet >> 4;
}

/* NUL for a filler, or whatever else is no digit. */
static char get_digit(const uint8_t *bcd, size_t position)
{
	unsigned nibble = get_nibble(bcd, position);

	return nibble > 9 ? '\0' : (char)('0' + nibble);
}

/* `positions` says where each digit goes. NULL puts them in order. */
static void write_digits(struct wr *w, const char *digits, const uint8_t *positions)
{
	size_t count = strlen(digits);
	size_t len = howmany(count, 2);
	uint8_t *bcd = wr_claim(w, len);

	if (!bcd)
		return;
	memset(bcd, FILLER << 4 | FILLER, len);
	for (size_t i = 0; i < count; i++) {
		size_t position = positions ? positions[i] : i;
		unsigned nibble = (unsigned)(digits[i] - '0') & 0x0f;
		uint8_t *octet = &bcd[position / 2];

		if (position % 2 == 0)
			*octet = (uint8_t)((*octet & 0xf0) | nibble);
		else
			*octet = (uint8_t)((*octet & 0x0f) | nibble << 4);
	}
}

bool bcd_read_digits(struct bytes bcd, char *digits, size_t size)
{
	size_t limit = MIN(bcd.len * 2, size - 1);
	size_t count = 0;

	while (count < limit && get_digit(bcd.at, count)) {
		digits[count] = get_digit(bcd.at, count);
		count++;
	}
	digits[count] = '\0';
	for (size_t position = count; position < bcd.len * 2; position++)
		if (get_nibble(bcd.at, position) != FILLER)
			return false;
	return count > 0;
}

void bcd_write_digits(struct wr *w, const char *digits)
{
	write_digits(w, digits, NULL);
}

void bcd_read_network(struct rd *r, char digits[BCD_NETWORK_TEXT_SIZE])
{
	uint8_t bcd[BCD_NETWORK_LEN];

	rd_copy(r, bcd, sizeof(bcd));
	for (size_t i = 0; i < ARRAY_SIZE(network_positions); i++)
		digits[i] = get_digit(bcd, network_positions[i]);
	digits[ARRAY_SIZE(network_positions)] = '\0';
	/* Only the last digit may be a filler, for an MNC of two digits. */
	if (r->bad || strlen(digits) < NETWORK_DIGITS_MIN)
		memset(digits, 0, BCD_NETWORK_TEXT_SIZE);
}

void bcd_write_network(struct wr *w, const char *digits)
{
	size_t count = strlen(digits);

	if (count < NETWORK_DIGITS_MIN || count > ARRAY_SIZE(network_positions))
		w->bad = true;
	else
		write_digits(w, digits, network_positions);
}
