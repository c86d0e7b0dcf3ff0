/* Turning bytes from the network into text that is safe to show, and text into numbers. */
#pragma once

#include "lib/base/bytes.h"
#include "lib/base/util.h"

struct safe_text {
	char s[300];
};

/* Printable ASCII stays, the rest and backslash become \xNN. A long value ends in "...". */
struct safe_text text_escape(struct bytes raw);
/* The same, but the visible characters of UTF-8 stay too. */
struct safe_text text_for_terminal(struct bytes raw);

/* Whether the bytes are well-formed UTF-8 (RFC 3629) without a NUL. */
bool text_is_utf8(struct bytes raw);

/* Copies `from` and ends it with NUL. Fails if it does not fit or holds a NUL itself. */
bool text_copy(char *to, size_t size, struct bytes from);

/* Adds to the string in `text` as much as fits. */
void text_append(char *text, size_t size, const char *format, ...) PRINTF(3, 4);

/* Finds what was probably meant. Set `typed`, then offer each candidate. */
struct nearest {
	const char *typed;
	const char *best; /* NULL while nothing is close */
	size_t distance;
};

/* Makes `candidate` the best if it is close to what was typed, and the closest so far. */
void text_consider(struct nearest *nearest, const char *candidate);

/* Decimal digits only, up to `max`. */
bool text_to_number(const char *text, uint64_t max, uint64_t *number);

/* The MN-ID option holds 254 octets after its subtype, and RADIUS 253 (RFC 7542 2.3). */
#define NAI_MAX 253
#define IMSI_MIN 6 /* an MCC, a short MNC and one digit more */
#define IMSI_MAX 15

/* 1 to NAI_MAX octets of printable UTF-8, without spaces (RFC 7542 2.2). */
bool nai_is_valid(struct bytes nai);
/* Whether it ends in mncNNN.mccNNN.3gppnetwork.org, as the realms of SIMs do (TS 23.003 19.2). */
bool realm_is_of_sims(const char *realm);
/* The IMSI in a SIM's permanent name. Empty for any other name. */
struct bytes nai_imsi(const char *nai);
