/* What is counted of the messages on stations' links. */
#pragma once

#include "mag/session/counters.h"

#define LINK_COUNTERS(X)                                                                           \
	X(dhcp4_relayed, "DHCPv4 messages relayed, in either direction")                           \
	X(dhcp4_served, "DHCPv4 messages that magd answered itself, NAKs included")                \
	X(dhcp6_relayed, "DHCPv6 messages relayed, in either direction")                           \
	X(dhcp6_served, "DHCPv6 messages that magd answered itself")                               \
	X(ra_sent, "Router Advertisements")                                                        \
	X(probes_sent, "Probes of silent stations")                                                \
	X(frames_held, "Frames kept until a PBA or an admission")                                  \
	X(drop_bad_frame, "Frames with a wrong length, checksum or source MAC")                    \
	X(drop_bad_arp, "Malformed ARP")                                                           \
	X(drop_bad_nd, "Malformed Neighbor Discovery")                                             \
	X(drop_bad_dhcp4, "Malformed DHCPv4, or for another hardware address")                     \
	X(drop_bad_dhcp6, "Malformed DHCPv6")                                                      \
	X(drop_link_chatter, "Multicast, DAD and other frames that need no answer")                \
	X(drop_station_router, "Router Advertisements, Redirects and DHCP answers from a station") \
	X(drop_not_admitted, "Frames from a station that is not admitted")                         \
	X(drop_apn_refused, "DHCP that named an unknown or forbidden APN")                         \
	X(drop_no_connection, "Frames that no connection of the station can serve")                \
	X(drop_wrong_source, "Data from an address that is not the station's")                     \
	X(drop_dhcp_wrong_address, "DHCP about an address that is not the connection's")           \
	X(drop_dhcp_unexpected, "DHCP that is not for us to answer or relay")                      \
	X(drop_dhcp_superseded, "Held DHCP whose client has since chosen another service")         \
	X(drop_dhcp_second_client, "DHCP that would take the lease of another client on its MAC")  \
	X(drop_hold_overflow, "Held frames given up to make room")                                 \
	X(drop_station_rate, "Frames beyond limits.station_rate")                                  \
	X(drop_access_rate, "New stations beyond limits.access_rate")                              \
	X(drop_pending_limit, "New stations beyond limits.pending_attaches")                       \
	X(drop_draining, "New connections while draining or stopping")

enum link_counter { LINK_COUNTERS(AS_COUNTER_INDEX) LINK_COUNTER_COUNT };
