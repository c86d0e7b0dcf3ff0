/* Access Point Names: dotted lower-case text inside the programs, labels on the wire. */
#pragma once

#include "lib/base/bytes.h"

/* 100 octets as labels (TS 23.003 9.1), which is 99 characters as text. */
#define APN_MAX 99

struct apn_name {
	char s[APN_MAX + 1];
};

/* Reads dotted text of letters, digits and hyphens. On failure, `apn` is left alone. */
bool apn_from_text(struct bytes text, struct apn_name *apn);

/* Reads length-prefixed labels if the lengths add up exactly, and dotted text otherwise. */
bool apn_from_wire(struct bytes wire, struct apn_name *apn);

/* Writes a valid dotted name as labels, with no final zero. */
void apn_put_labels(struct wr *w, const char *apn);

/*
 * Compares network identifiers, in any case. A trailing mncNNN.mccNNN.gprs on either side does not
 * count.
 */
bool apn_same(const char *a, const char *b);
