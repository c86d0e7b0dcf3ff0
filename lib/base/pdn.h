/* What a PDN connection is, whichever protocol sets it up. */
#pragma once

#include <stdint.h>

/* A set of address families. The numbers are those of the PDN Type (TS 29.274 8.34). */
enum pdn_type { PDN_IPV4 = 1, PDN_IPV6 = 2, PDN_IPV4V6 = PDN_IPV4 | PDN_IPV6 };

/* The numbers are those of the Access Technology Type (RFC 5213 8.5), and are saved. */
enum access_type { ATT_VIRTUAL = 1, ATT_ETHERNET = 3, ATT_WLAN = 4, ATT_EUTRAN = 8 };

enum protocol { PROTOCOL_PMIP, PROTOCOL_GTP }; /* the numbers are saved */

/* The configuration's word for it: "ipv4", "ipv6", "ipv4v6" or "none". */
const char *pdn_type_text(enum pdn_type type);
/* The configuration's word for it, such as "wlan", or else "other". */
const char *access_type_text(uint8_t access_type);
