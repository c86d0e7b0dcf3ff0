/* What the operator is told that each kind of tunnel is called. */
#include <assert.h>

#include "mag/control/commands.h"

static const struct tunnel_name names[] = {
	[DP_GRE] = { .word = "gre", .on_the_wire = "GRE (protocol 47)" },
	[DP_GRE_NO_KEY] = { .word = "gre-without-key", .on_the_wire = "GRE (protocol 47)" },
	[DP_IP_IN_IP] = { .word = "ip", .on_the_wire = "IP in IP (protocols 4 and 41)" },
	[DP_UDP] = { .word = "udp", .on_the_wire = "UDP 5437" },
	[DP_GTP] = { .word = "gtp", .on_the_wire = "GTP-U (UDP 2152)" },
};

_Static_assert(ARRAY_SIZE(names) == ENCAP_COUNT, "each enum dp_encap needs its names");

const struct tunnel_name *tunnel_name(enum dp_encap encap)
{
	assert(encap < ENCAP_COUNT);
	return &names[encap];
}
