/*
 * Reads the 3GPP-Service option (draft-liu-dhc-3gpp-option-02), by which a DHCP client names its
 * APN or asks for local offload. It keeps no state.
 */
#pragma once

#include "lib/base/apn.h"

/* The draft assigns no codes, so all of them are settings. */
struct service_codes {
	uint32_t dhcpv4; /* the option's code in DHCPv4 */
	uint32_t dhcpv6; /* the option's code in DHCPv6 */
	uint32_t apn;	 /* the code of the APN sub-option */
	uint32_t type;	 /* the code of the Service-Type sub-option */
};

struct service {
	bool offload;	     /* Non-Seamless Offload, which overrides an APN beside it */
	struct apn_name apn; /* the last one named; empty means the default */
};

/*
 * These read an option's value, and fill `out` only on success. Others use the same site-specific
 * codes, so false means that the option is someone else's: ignore it and do not mirror it.
 */
bool service_parse_v4(const struct service_codes *codes, struct bytes value, struct service *out);
bool service_parse_v6(const struct service_codes *codes, struct bytes value, struct service *out);
