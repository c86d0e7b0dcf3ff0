#include "conf/subscribers/cells.h"

#include <assert.h>
#include <ctype.h>
#include <stdio.h>

#define DIGITS "0123456789"
#define MAC_DIGITS 12
#define IMSI_USUAL_MIN 14
#define MSIN_DIGITS 9 /* at least, in an IMSI of full length */
#define MEI_MIN 14
#define MEI_MAX 16
#define MSISDN_MAX 15

#define AS_TEXT "; format the column as text, and enter or import it again"

static const char rounded[] = "is a number that a spreadsheet has rounded" AS_TEXT;
static const char lost_zeros[] =
	"is too short, as if a spreadsheet had dropped its leading zeros" AS_TEXT;

/* Only as programs spell them, because "Nan" is someone's name. */
bool cell_is_empty(const struct csv_text *text)
{
	static const char *const words[] = { "",    "-",   "\\N",  "N/A", "n/a",
					     "NaN", "nan", "NULL", "null" };

	for (size_t i = 0; text->len <= strlen("null") && i < ARRAY_SIZE(words); i++)
		if (strcmp(text->s, words[i]) == 0)
			return true;
	return false;
}

const char *cell_formula_error(const struct csv_text *text)
{
	if (text->s[0] == '=' || (text->s[0] == '#' && !strchr(text->s, '@')))
		return "is a formula or a spreadsheet's error; put the value there";
	return NULL;
}

static bool is_digits(const struct csv_text *text)
{
	return text->len > 0 && strspn(text->s, DIGITS) == text->len;
}

/* 1.01E+12, 1,01E+12 or 1.01e12. Bare 1E12 may as well be hex. */
static bool is_scientific(const char *text)
{
	const char *at = text + strspn(text, DIGITS);
	bool has_fraction = at == text + 1 && (*at == '.' || *at == ',');
	bool has_sign;

	if (has_fraction)
		at += 1 + strspn(at + 1, DIGITS);
	if (at == text || toupper((uint8_t)*at) != 'E')
		return false;
	at++;
	has_sign = *at == '+' || *at == '-';
	if (has_sign)
		at++;
	return (has_fraction || has_sign) && *at && !at[strspn(at, DIGITS)];
}

static unsigned hex_value(char c)
{
	if (isdigit((uint8_t)c))
		return (unsigned)(c - '0');
	return (unsigned)(tolower((uint8_t)c) - 'a' + 10);
}

/*
 * Twelve hex digits in groups of one size, with any usual separator. Only in six groups may leading
 * zeros be left out, as macOS does.
 */
static bool parse_mac(const char *text, struct mac *mac)
{
	size_t groups = 1;
	size_t width;
	uint64_t whole = 0;

	if (strncasecmp(text, "0x", 2) == 0)
		text += 2;
	for (const char *at = text; *at; at++)
		if (!isxdigit((uint8_t)*at))
			groups++;
	if (groups > sizeof(*mac) || MAC_DIGITS % groups)
		return false;
	width = MAC_DIGITS / groups;
	for (size_t group = 0; group < groups; group++) {
		uint64_t value = 0;
		size_t len = 0;

		for (; isxdigit((uint8_t)text[len]) && len <= width; len++)
			value = value << 4 | hex_value(text[len]);
		if (len != width && !(groups == sizeof(*mac) && len == 1))
			return false;
		if (text[len] && !strchr(":-._ ", text[len]))
			return false;
		whole = (whole << (4 * width)) | value;
		text += len;
		if (*text)
			text++;
	}
	store_be16(mac->octet, (uint16_t)(whole >> 32));
	store_be32(mac->octet + 2, (uint32_t)whole);
	return true;
}

bool cell_names_subscriber(const struct csv_text *text)
{
	struct mac mac;

	if (is_digits(text))
		return text->len == IMSI_MAX;
	return text->len >= MAC_DIGITS && parse_mac(text->s, &mac);
}

const char *cell_read_mac(const struct csv_text *text, struct mac *mac)
{
	if (is_scientific(text->s))
		return rounded;
	if (is_digits(text) && text->len < MAC_DIGITS)
		return lost_zeros;
	if (!parse_mac(text->s, mac) || mac_is_group(*mac) || mac_is_zero(*mac))
		return "is not a station's MAC address, such as 02:00:5e:10:00:01";
	return NULL;
}

/* Spaces and hyphens only group the digits. A program that took them for a float adds ".0". */
static const char *read_digits(struct csv_text *text)
{
	char *to = text->s;

	if (is_scientific(text->s))
		return rounded;
	if (text->len > 2 && strcmp(text->s + text->len - 2, ".0") == 0)
		text->s[text->len - 2] = '\0';
	for (const char *at = text->s; *at; at++)
		if (*at != ' ' && *at != '-')
			*to++ = *at;
	*to = '\0';
	text->len = (size_t)(to - text->s);
	if (is_digits(text))
		return NULL;
	if (text->len && strspn(text->s, DIGITS ".,'") == text->len)
		return "is formatted as a quantity" AS_TEXT;
	return "may hold only digits";
}

/* No country code begins with 1 or 8 (ITU-T E.212), but the rest of 001, 01x and 08x would. */
bool imsi_has_lost_zeros(const char *imsi)
{
	return strlen(imsi) < IMSI_MAX && (imsi[0] == '1' || imsi[0] == '8');
}

/*
 * A test network's IMSI begins with 00, which a number would have lost, and may well end in zeros.
 */
static bool looks_rounded(const struct csv_text *imsi)
{
	if (imsi->len <= MSIN_DIGITS || strncmp(imsi->s, "00", 2) == 0)
		return false;
	return strspn(imsi->s + imsi->len - MSIN_DIGITS, "0") == MSIN_DIGITS;
}

const char *cell_read_imsi(struct csv_text *text)
{
	const char *wrong = read_digits(text);

	if (wrong)
		return wrong;
	if (text->len > IMSI_MAX)
		return "has more than the 15 digits of an IMSI";
	if (text->len < IMSI_MIN || imsi_has_lost_zeros(text->s))
		return lost_zeros;
	if (looks_rounded(text))
		return "ends in nothing but zeros, as if a spreadsheet had rounded it" AS_TEXT;
	return NULL;
}

/* The NAI is the one that an EAP login with this IMSI gets (TS 23.003 19.3.2). */
void cell_imsi_to_nai(struct csv_text *text, unsigned mnc_digits)
{
	char imsi[IMSI_MAX + 1];

	assert(text->len <= IMSI_MAX);
	memcpy(imsi, text->s, text->len + 1);
	text->len = (size_t)snprintf(text->s, sizeof(text->s),
				     "%s@nai.epc.mnc%s%.*s.mcc%.3s.3gppnetwork.org", imsi,
				     mnc_digits == 2 ? "0" : "", (int)mnc_digits, imsi + 3, imsi);
}

/* Among names, only a number of the usual length can be told to be an IMSI. */
static const char *read_imsi_as_nai(struct csv_text *text, unsigned mnc_digits)
{
	const char *wrong = cell_read_imsi(text);

	if (wrong)
		return wrong;
	if (text->len < IMSI_USUAL_MIN)
		return lost_zeros;
	cell_imsi_to_nai(text, mnc_digits);
	return NULL;
}

const char *cell_read_nai(struct csv_text *text, unsigned mnc_digits)
{
	/* From 13 digits on, because that is what is left of an IMSI of the test network 001. */
	bool may_be_imsi = is_digits(text) && text->len >= IMSI_MAX - 2 && text->len <= IMSI_MAX;

	if (may_be_imsi || is_scientific(text->s))
		return read_imsi_as_nai(text, mnc_digits);
	if (nai_is_valid(bytes_of(text->s, text->len)))
		return NULL;
	return "must be up to 253 bytes of printable UTF-8 without spaces; if it has accents, save "
	       "the file as CSV UTF-8";
}

static bool has_padded_octet(const char *text)
{
	for (const char *at = text; *at; at++)
		if ((at == text || at[-1] == '.') && at[0] == '0' && isdigit((uint8_t)at[1]))
			return true;
	return false;
}

const char *cell_read_ipv4(const struct csv_text *text, ip4_t *address)
{
	struct prefix prefix;

	if (prefix_parse(text->s, &prefix) && prefix.addr.family == AF_INET && prefix.len == 32) {
		*address = prefix.addr.v4;
		return *address ? NULL : "is no address; leave the cell empty for any";
	}
	/* Where the dot groups thousands, 10.145.100.200 is a number. */
	if (strspn(text->s, DIGITS ",") == text->len || is_scientific(text->s))
		return "is an address that a spreadsheet has taken for a number" AS_TEXT;
	if (has_padded_octet(text->s))
		return "has leading zeros, which some programs read as octal; remove them";
	return "is not an IPv4 address, such as 192.0.2.1";
}

const char *cell_read_ipv6_prefix(const struct csv_text *text, struct prefix *prefix)
{
	struct in6_addr masked;

	if (!prefix_parse(text->s, prefix) || prefix->addr.family != AF_INET6 ||
	    (strchr(text->s, '/') && prefix->len != 64))
		return "is not an IPv6 prefix of length 64, such as 2001:db8:1:2::/64";
	prefix->len = 64;
	masked = ip6_masked(&prefix->addr.v6, prefix->len);
	if (!ip6_equal(&masked, &prefix->addr.v6))
		return "is a single address; a station gets a whole /64";
	return NULL;
}

const char *cell_read_mei(struct csv_text *text)
{
	const char *wrong = read_digits(text);

	if (wrong)
		return wrong;
	/* Many begin with 01, and none with 1. */
	if (text->len < MEI_MIN || text->s[0] == '1')
		return lost_zeros;
	if (text->len > MEI_MAX)
		return "has more than the 16 digits of an IMEISV";
	return NULL;
}

const char *cell_read_msisdn(struct csv_text *text)
{
	const char *wrong;

	if (text->s[0] == '+')
		text->s[0] = ' ';
	wrong = read_digits(text);
	if (wrong)
		return wrong;
	if (text->len > MSISDN_MAX)
		return "has more than the 15 digits of a telephone number";
	return NULL;
}
