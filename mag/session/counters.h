/* What the session layer counts. Each plug-in has a list of its own, which follows this one. */
#pragma once

#include "lib/base/counters.h"

#define SESSION_COUNTERS(X)                                                                        \
	X(attaches, "Connections that came up")                                                    \
	X(attach_failures, "Connections that never came up")                                       \
	X(detaches, "Connections that were up and ended")                                          \
	X(not_restored, "Saved connections for which a restart had no place, or that had expired") \
	X(moves, "Stations that changed access point, VLAN, interface or MAC")                     \
	X(logins_displaced, "Remembered logins that were forgotten early, to make room")           \
	X(dns_lookups, "Look-ups of the host names of gateways and RADIUS servers")                \
	X(dns_failures, "Those that gave no address")                                              \
	X(downlink_held, "Packets kept for an idle UE, or until a connection's PBA")               \
	X(drop_downlink_packets, "Packets beyond limits.downlink_packets")                         \
	X(drop_downlink_memory, "Packets beyond limits.downlink_mib")                              \
	X(drop_downlink_undelivered, "Held packets whose UE or connection did not turn up")        \
	X(drop_max_sessions, "New stations and connections beyond max_sessions")

#define AS_COUNTER_INDEX(name, help) CTR_##name,
enum session_counter { SESSION_COUNTERS(AS_COUNTER_INDEX) SESSION_COUNTER_COUNT };

/* Those of the session layer and all plug-ins together. */
#define MAG_COUNTERS_MAX 128

struct mag;

/* An enum session_counter is an index into these. */
struct counter_set mag_counters(const struct mag *mag);
