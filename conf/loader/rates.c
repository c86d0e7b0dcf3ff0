/* Bit rates. */
#include <stdlib.h>

#include "conf/loader/types.h"

#define BITS_PER_KBIT 1000
#define DIGITS_MAX 10 /* before the point, so that nothing overflows */

/* The largest comes first. They are powers of ten, as is usual for links. */
static const struct multiple {
	const char *prefix;
	uint32_t bits;
} multiples[] = {
	{ .prefix = "G", .bits = 1000000000 },
	{ .prefix = "M", .bits = 1000000 },
	{ .prefix = "k", .bits = BITS_PER_KBIT },
	{ .prefix = "", .bits = 1 },
};

/* A capital B may mean bytes, unless the word is written out. */
static bool means_bits(const char *word)
{
	if (strcmp(word, "bps") == 0 || strcmp(word, "b/s") == 0)
		return true;
	return strcasecmp(word, "bit") == 0 || strcasecmp(word, "bit/s") == 0;
}

static const struct multiple *find_multiple(const char *unit)
{
	for (size_t i = 0; i < ARRAY_SIZE(multiples); i++) {
		size_t len = strlen(multiples[i].prefix);

		if (strncasecmp(unit, multiples[i].prefix, len) == 0 && means_bits(unit + len))
			return &multiples[i];
	}
	return NULL;
}

static bool parse_rate(const char *text, uint64_t *bits)
{
	size_t whole_len = strspn(text, "0123456789");
	const char *fraction = text + whole_len + (text[whole_len] == '.');
	const char *end = fraction + strspn(fraction, "0123456789");
	const struct multiple *multiple = find_multiple(end + strspn(end, " "));
	uint32_t place;

	if (whole_len == 0 || whole_len > DIGITS_MAX || !multiple)
		return false;
	*bits = strtoull(text, NULL, 10) * multiple->bits;
	place = multiple->bits;
	for (; fraction < end; fraction++) {
		place /= 10;
		*bits += (uint64_t)(*fraction - '0') * place;
	}
	return true;
}

CONF_READ_FN(read_rate)
{
	uint64_t bits;

	if (!parse_rate(text, &bits))
		return conf_refuse(conf, "is not a rate in bits a second, such as 500kbit, 20Mbit "
					 "or 1.5Gbit");
	if (bits == 0 || bits / BITS_PER_KBIT > UINT32_MAX)
		return conf_refuse(conf, "is out of range; use 1kbit to 4294Gbit");
	if (bits % BITS_PER_KBIT != 0)
		return conf_refuse(conf, "is not a whole number of kbit; round it");
	*(uint32_t *)field = (uint32_t)(bits / BITS_PER_KBIT);
	return true;
}

/* It uses the largest unit that leaves no remainder. */
CONF_SHOW_FN(show_rate)
{
	uint64_t bits = (uint64_t)(*(const uint32_t *)field) * BITS_PER_KBIT;
	const struct multiple *multiple = multiples;

	while (bits % multiple->bits != 0)
		multiple++;
	fprintf(out, "%u%sbit", (unsigned)(bits / multiple->bits), multiple->prefix);
}

const struct conf_type conf_rate = { .name = "rate", .read = read_rate, .show = show_rate };
