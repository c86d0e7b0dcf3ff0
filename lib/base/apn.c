#include "lib/base/apn.h"

#include <ctype.h>
#include <fnmatch.h>

#define LABEL_MAX 63 /* as in DNS */

static bool is_label_char(uint8_t c)
{
	return c < 0x80 && (isalnum(c) || c == '-');
}

bool apn_from_text(struct bytes text, struct apn_name *apn)
{
	struct apn_name name = { 0 };
	size_t label_len = 0;

	if (text.len > APN_MAX)
		return false;
	for (size_t i = 0; i < text.len; i++) {
		uint8_t c = text.at[i];

		if (c == '.' && label_len > 0)
			label_len = 0;
		else if (is_label_char(c) && label_len < LABEL_MAX)
			label_len++;
		else
			return false;
		name.s[i] = (char)tolower(c);
	}
	if (label_len == 0)
		return false;
	*apn = name;
	return true;
}

static bool apn_from_labels(struct bytes wire, struct apn_name *apn)
{
	uint8_t dotted[APN_MAX];
	struct wr w = WR_OF(dotted);
	struct rd r = rd_of(wire);

	while (r.left > 0) {
		struct bytes label = rd_bytes(&r, rd_u8(&r));

		/* A dot inside a label would make two labels of it in the text. */
		if (label.len == 0 || memchr(label.at, '.', label.len))
			return false;
		wr_bytes(&w, label);
		if (r.left > 0)
			wr_u8(&w, '.');
	}
	return !w.bad && apn_from_text(wr_written(&w), apn);
}

bool apn_from_wire(struct bytes wire, struct apn_name *apn)
{
	return apn_from_labels(wire, apn) || apn_from_text(wire, apn);
}

void apn_put_labels(struct wr *w, const char *apn)
{
	while (*apn) {
		size_t len = strcspn(apn, ".");

		wr_counted(w, bytes_of(apn, len));
		apn += len;
		if (*apn == '.')
			apn++;
	}
}

/* The length of the name without its operator identifier, if it ends in one. */
static size_t network_identifier_len(const char *apn)
{
	const size_t operator_len = strlen(".mnc001.mcc001.gprs");
	size_t len = strlen(apn);

	if (len > operator_len && fnmatch("*.mnc???.mcc???.gprs", apn, FNM_CASEFOLD) == 0)
		len -= operator_len;
	return len;
}

bool apn_same(const char *a, const char *b)
{
	size_t len = network_identifier_len(a);

	return len == network_identifier_len(b) && strncasecmp(a, b, len) == 0;
}
