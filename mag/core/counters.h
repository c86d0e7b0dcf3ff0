/* What the gateway's logic counts. */
#pragma once

#include "lib/base/counters.h"

#define MAG_COUNTERS(X)                                                                            \
	X(attaches, "Connections that came up")                                                    \
	X(attach_failures, "Connections that never came up")                                       \
	X(detaches, "Connections that were up and ended")                                          \
	X(not_restored, "Saved connections for which a restart had no place, or that had expired") \
	X(moves, "Stations that changed access point, VLAN, interface or MAC")                     \
	X(logins_displaced, "Remembered logins that were forgotten early, to make room")           \
	X(pbu_sent, "Proxy Binding Updates, repeats included")                                     \
	X(pbu_repeated, "Updates sent again for lack of an answer")                                \
	X(pbu_paced, "Updates held back to keep a station within three a second")                  \
	X(pba_accepted, "Acknowledgements that accepted an update")                                \
	X(pba_rejected, "Acknowledgements that rejected one, or could not be used")                \
	X(revocations, "Binding Revocation Indications received")                                  \
	X(dhcp4_relayed, "DHCPv4 messages relayed, in either direction")                           \
	X(dhcp4_served, "DHCPv4 messages that magd answered itself, NAKs included")                \
	X(dhcp6_relayed, "DHCPv6 messages relayed, in either direction")                           \
	X(dhcp6_served, "DHCPv6 messages that magd answered itself")                               \
	X(ra_sent, "Router Advertisements")                                                        \
	X(probes_sent, "Probes of silent stations")                                                \
	X(frames_held, "Frames kept until a PBA or an admission")                                  \
	X(dns_lookups, "Look-ups of the host names of gateways and RADIUS servers")                \
	X(dns_failures, "Those that gave no address")                                              \
	X(drop_bad_frame, "Frames with a wrong length, checksum or source MAC")                    \
	X(drop_bad_arp, "Malformed ARP")                                                           \
	X(drop_bad_nd, "Malformed Neighbor Discovery")                                             \
	X(drop_bad_dhcp4, "Malformed DHCPv4, or for another hardware address")                     \
	X(drop_bad_dhcp6, "Malformed DHCPv6")                                                      \
	X(drop_bad_mh, "Malformed Mobility Headers, and those of a type that a MAG does not take") \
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
	X(drop_max_sessions, "New stations and connections beyond max_sessions")                   \
	X(drop_draining, "New connections while draining or stopping")                             \
	X(drop_mh_stranger, "Mobility Headers from an address that is no gateway's")               \
	X(drop_mh_unmatched, "Answers that match no pending request")                              \
	X(drop_mh_unauthentic, "Mobility Headers that are unsigned or wrongly signed")             \
	X(drop_mh_replayed, "Signed requests that are old or were seen before")

#define AS_MAG_COUNTER(name, help) CTR_##name,
enum mag_counter { MAG_COUNTERS(AS_MAG_COUNTER) CTR_COUNT };
