/*
 * Digits as 3GPP packs them, in GTP and in PMIP's vendor options alike: two to an octet, the first
 * in the low nibble, and a filler in the place of a last one that is missing (TS 29.274 8.3).
 */
#pragma once

#include "lib/base/bytes.h"

#define BCD_NETWORK_LEN 3
#define BCD_NETWORK_TEXT_SIZE 7 /* MCC, MNC and a NUL */

/*
 * Gives the leading digits, or as many as fit in `size` with a NUL. Returns whether those were all:
 * there is at least one, and only fillers follow.
 */
bool bcd_read_digits(struct bytes bcd, char *digits, size_t size);
void bcd_write_digits(struct wr *w, const char *digits);

/* An MCC and an MNC (TS 29.274 8.18). If these are not there, the text is empty. */
void bcd_read_network(struct rd *r, char digits[BCD_NETWORK_TEXT_SIZE]);
/* `w` goes bad unless there are five or six digits. */
void bcd_write_network(struct wr *w, const char *digits);
