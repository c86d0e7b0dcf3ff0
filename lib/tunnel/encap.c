#include "lib/tunnel/encap.h"

#include <assert.h>

#include "lib/tunnel/user/gre.h"
#include "lib/tunnel/user/gtpu.h"

const struct encap encaps[ENCAP_COUNT] = {
	[DP_GRE] = {
		.ipv4_carrier = CARRIER_GRE,
		.ipv6_carrier = CARRIER_GRE,
		.overhead = GRE_HEADER_LEN + GRE_KEY_LEN,
		.has_key = true,
		.parse = gre_parse,
		.put = gre_put,
	},
	[DP_GRE_NO_KEY] = {
		.ipv4_carrier = CARRIER_GRE,
		.ipv6_carrier = CARRIER_GRE,
		.overhead = GRE_HEADER_LEN,
		.parse = gre_parse,
		.put = gre_put,
	},
	[DP_IP_IN_IP] = {
		.ipv4_carrier = CARRIER_IPV4,
		.ipv6_carrier = CARRIER_IPV6,
	},
	[DP_UDP] = {
		.ipv4_carrier = CARRIER_UDP,
		.ipv6_carrier = CARRIER_UDP,
		.overhead = UDP_HEADER_LEN,
	},
	[DP_GTP] = {
		.ipv4_carrier = CARRIER_GTPU,
		.ipv6_carrier = CARRIER_GTPU,
		.overhead = UDP_HEADER_LEN + GTPU_HEADER_LEN,
		.has_key = true,
		.put = gtpu_put,
	},
};

const struct encap *encap_of_carrier(enum carrier carrier)
{
	const struct encap *encap = encaps;

	while (encap->ipv4_carrier != carrier && encap->ipv6_carrier != carrier) {
		encap++;
		assert(encap < encaps + ENCAP_COUNT);
	}
	return encap;
}
