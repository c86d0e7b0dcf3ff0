/* Why a station or connection is as it is, in a few bytes, and the words for that. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* The station is elsewhere, so nothing is sent to it. */
#define CAUSE_LEFT 1
/* It cannot be served, so it is disconnected rather than left associated with no service. */
#define CAUSE_UNWELCOME 2
/* Its keys are still good, so its login is remembered. */
#define CAUSE_MAY_RETURN 4

/* X(name, flags, what happened, what to do about it) */
#define CAUSES(X)                                                                                  \
	X(none, 0, "", "")                                                                         \
	X(dhcp, 0, "started by a DHCP message", "")                                                \
	X(solicitation, 0, "started by a Router Solicitation", "")                                 \
	X(traffic, 0, "started by traffic from a station that has addresses", "")                  \
	X(operator_attach, 0, "attached by the operator", "")                                      \
	X(awaiting_dhcp, 0, "IPv4 is deferred until the station runs DHCP", "")                    \
	X(awaiting_admission, 0, "not admitted yet",                                               \
	  "Check that hostapd or the controller's RADIUS messages reach magd, and the "            \
	  "drop_radius counters.")                                                                 \
	X(admitted, 0, "admitted", "")                                                             \
	X(accepted, 0, "accepted by the PDN-GW", "")                                               \
	X(other_address, 0, "accepted, but not with the address that was asked for",               \
	  "If it is a static address, provision it for this subscriber on the PDN-GW.")            \
	X(dhcp4_unanswered, 0, "it is bound, but its relayed DHCPv4 gets no answer",               \
	  "Check the APN's ipv4.servers. Without them, magd answers DHCP itself.")                 \
	X(dhcp6_unanswered, 0, "it is bound, but its relayed DHCPv6 gets no answer",               \
	  "Check the APN's ipv6.servers.")                                                         \
	X(dhcp_wrong_address, 0,                                                                   \
	  "it is bound, but the DHCP server gives another address than the PBA",                   \
	  "Have the server honour option 50, or set the APN's ipv4.dhcp to server or end-to-end.") \
	X(dhcp_answered, 0, "its DHCP is answered again", "")                                      \
	X(offloaded, 0, "offloaded locally", "")                                                   \
	X(restored, 0, "restored after a restart", "")                                             \
	X(moved, 0, "moved", "")                                                                   \
	X(readdressed, 0, "the PDN-GW changed the addresses", "")                                  \
	X(not_listed, 0, "the MAC is not listed",                                                  \
	  "Add it to the access's stations and reload, or turn off the device's random MAC.")      \
	X(no_identity, 0, "the EAP name hides the subscriber",                                     \
	  "Have the AAA server return the permanent identity as User-Name or "                     \
	  "Mobile-Node-Identifier. With hostapd's own EAP server, set eap_sim_id=0.")              \
	X(unproven_identity, 0, "its name was not authenticated",                                  \
	  "Have the AAA server return the authenticated name as Mobile-Node-Identifier, through "  \
	  "magd's proxy. If its User-Name always is that name, set identity.trust_user_name.")     \
	X(unknown_login, 0, "magd did not see it log in",                                          \
	  "It is served once it authenticates in full. If the controller authenticates past "      \
	  "magd's proxy, see identity.trust_accounting.")                                          \
	X(no_eap, 0, "it joined without EAP, so it has no name",                                   \
	  "Set the access's admit_by_mac to serve PSK, SAE and OWE stations under their MAC.")     \
	X(mac_in_use, 0, "an authenticated subscriber is using this MAC", "")                      \
	X(vlan_not_served, 0, "hostapd put it on a VLAN that no access serves",                    \
	  "Add an access for that VLAN's bridge, or have the AAA server assign no VLAN.")          \
	X(ssid_not_served, 0, "the policy of its SSID admits nobody",                              \
	  "Change that policy's admit, or have the device join another SSID.")                     \
	X(policy_changed, 0, "the policy of its VLAN or SSID gives it another APN", "")            \
	X(unresolved, CAUSE_UNWELCOME, "the PDN-GW's host name has no address",                    \
	  "`magctl status` says what DNS answered.")                                               \
	X(superseded, CAUSE_UNWELCOME | CAUSE_MAY_RETURN, "the subscriber is on another device",   \
	  "Give each device its own account, or raise identity.devices_per_subscriber.")           \
	X(stale_address, CAUSE_UNWELCOME,                                                          \
	  "it keeps using an IPv4 address that is no longer its own",                              \
	  "It needs to run DHCP again, which it does when it reconnects.")                         \
	X(lost_ipv6_only, CAUSE_UNWELCOME, "it was told to do without IPv4, and no longer can",    \
	  "It needs to run DHCP again, which it does when it reconnects.")                         \
	X(aaa_rejected, 0, "the AAA server rejected it",                                           \
	  "Look for the name in that server's log.")                                               \
	X(not_authorised, CAUSE_UNWELCOME, "the AAA server allows no usable service",              \
	  "Check the subscriber's MIP6-Feature-Vector against the APN's pdn_type.")                \
	X(apn_unknown, 0, "the APN is not configured",                                             \
	  "Add it to apns, or correct the name that the device or AAA server gives.")              \
	X(apn_forbidden, 0, "the APN is not allowed for this station",                             \
	  "Add it to the apns of the station or access, or to the subscriber's profile.")          \
	X(offload_forbidden, 0, "offload is not allowed for this station",                         \
	  "Allow it an APN that has an offload section.")                                          \
	X(unknown_lma, CAUSE_UNWELCOME, "the AAA server named a PDN-GW that is not configured",    \
	  "Add that address to gateways, with the protocol of the APN's other gateways.")          \
	X(max_sessions, CAUSE_UNWELCOME, "max_sessions is reached",                                \
	  "Raise it and restart, or add a gateway.")                                               \
	X(draining, CAUSE_UNWELCOME, "the gateway is draining",                                    \
	  "Run `magctl drain --off` when maintenance is over.")                                    \
	X(no_answer, CAUSE_UNWELCOME, "the PDN-GW did not answer",                                 \
	  "Run `magctl probe` on the gateway.")                                                    \
	X(rejected, CAUSE_UNWELCOME, "rejected by the PDN-GW",                                     \
	  "Check the subscriber and APN on the PDN-GW.")                                           \
	X(clock_skew, CAUSE_UNWELCOME, "the PDN-GW's clock differs",                               \
	  "Synchronise both hosts with NTP.")                                                      \
	X(bad_pba, CAUSE_UNWELCOME, "the PBA cannot be used",                                      \
	  "Capture it with `magctl trace --pcap`, and try the gateway's encoding and send "        \
	  "settings.")                                                                             \
	X(bad_response, CAUSE_UNWELCOME, "the Create Session Response cannot be used",             \
	  "Capture it with `magctl trace --pcap`, and check the gateway's gtp.form.")              \
	X(no_imsi, CAUSE_UNWELCOME, "it has no IMSI, which GTP needs",                             \
	  "Have it log in with a SIM, have the AAA server return 3GPP-IMSI, or give it an imsi "   \
	  "in the subscriber file.")                                                               \
	X(no_datapath, CAUSE_UNWELCOME, "forwarding cannot be set up", "")                         \
	X(pool_empty, CAUSE_UNWELCOME, "the offload pool is empty", "Enlarge it.")                 \
	X(expired, 0, "the binding ran out, as no refresh was answered",                           \
	  "Run `magctl probe` on the gateway.")                                                    \
	X(revoked, CAUSE_UNWELCOME, "revoked by the PDN-GW",                                       \
	  "Look for the subscriber in the PDN-GW's log.")                                          \
	X(deactivated, 0, "ended by the PDN-GW, which allows it to attach again", "")              \
	X(session_lost, 0, "the PDN-GW no longer knew its tunnel", "")                             \
	X(bearer_added, 0, "the PDN-GW added a dedicated bearer", "")                              \
	X(bearer_updated, 0, "the PDN-GW updated its bearers", "")                                 \
	X(bearer_deleted, 0, "the PDN-GW deleted a dedicated bearer", "")                          \
	X(handed_over, CAUSE_LEFT, "handed over to another gateway", "")                           \
	X(gateway_restarted, 0, "the PDN-GW restarted", "")                                        \
	X(gateway_down, 0, "the PDN-GW is down", "Run `magctl probe` on the gateway.")             \
	X(gateway_up, 0, "the PDN-GW is back", "")                                                 \
	X(released, 0, "the station gave its address back", "")                                    \
	X(declined, 0, "the station found its address in use",                                     \
	  "Look for another device that answers for it on the access link.")                       \
	X(lease_expired, 0, "the DHCP lease ran out", "")                                          \
	X(lease_refused, 0, "the DHCP server refused to renew",                                    \
	  "Look for the station in that server's log.")                                            \
	X(lease_changed, 0, "the DHCP server changed the address",                                 \
	  "Have that server keep a client's address on renewal.")                                  \
	X(replaced, 0, "the station chose another service", "")                                    \
	X(idle, CAUSE_LEFT | CAUSE_MAY_RETURN, "the station went silent and ignored probes", "")   \
	X(departed, CAUSE_LEFT | CAUSE_MAY_RETURN, "the station left the WLAN", "")                \
	X(user_changed, 0, "another user logged in on this MAC", "")                               \
	X(session_timeout, CAUSE_UNWELCOME, "Session-Timeout ran out", "")                         \
	X(disconnected, CAUSE_UNWELCOME, "ended by a Disconnect-Request", "")                      \
	X(operator_detach, 0, "detached by the operator", "")                                      \
	X(reconfigured, CAUSE_MAY_RETURN,                                                          \
	  "a reload took away its access, profile, APN or gateway", "")                            \
	X(stopping, 0, "magd is stopping", "")                                                     \
	X(mme_attach, 0, "started by the MME's Create Session Request", "")                        \
	X(mme_detach, CAUSE_LEFT, "ended by the MME", "")                                          \
	X(mme_refused, 0, "the MME's request cannot be served", "")                                \
	X(reattached, CAUSE_LEFT, "the UE has attached again", "")                                 \
	X(relocated, CAUSE_LEFT, "the UE has moved to another Serving GW", "")                     \
	X(never_arrived, CAUSE_LEFT, "the MME prepared a handover, and never completed it", "")    \
	X(mme_restarted, CAUSE_LEFT, "its MME restarted", "")                                      \
	X(mme_in_doubt, 0, "its MME restarted, either before or after it attached", "")            \
	X(mme_lost_ue, CAUSE_LEFT, "its MME no longer knew it", "")                                \
	X(not_paged, 0, "it did not answer paging, so its held packets were dropped", "")

#define AS_CAUSE(name, flags, text, advice) WHY_##name,
enum __attribute__((packed)) cause { CAUSES(AS_CAUSE) };

struct reason;

struct reason_text {
	char s[256];
};

/* Whom a rejection by the core is about. */
enum rejection_scope {
	REJECTS_SUBSCRIBER,
	REJECTS_FOR_CAPACITY, /* any subscriber, for as long as the APN is full */
	REJECTS_GATEWAY,      /* magd itself, whoever the subscriber */
};

/* How one protocol's codes are put in words. Each anchor that talks to a core has one. */
struct protocol_words {
	/* Appends what the codes mean to the cause's own text. */
	void (*explain)(const struct reason *reason, struct reason_text *text);
	/* NULL if the cause's own advice will do. */
	const char *(*advise)(const struct reason *reason);
	enum rejection_scope (*scope)(const struct reason *reason);
	/* As reason_3gpp_cause(). It is NULL for a protocol that serves no UE. */
	uint8_t (*as_3gpp_cause)(const struct reason *reason);
};

struct reason {
	enum cause cause;
	bool has_words;	    /* the core has given the codes, so the union has `words` */
	uint8_t code;	    /* such as a PBA's status, or a revocation's trigger */
	uint8_t error_code; /* the 3GPP cause; 0 for none */
	int32_t skew_ms;    /* how far the PDN-GW's clock is ahead */
	union {
		const char *detail; /* NULL, or text that is never freed */
		const struct protocol_words *words;
	};
};

#define BECAUSE(name) ((struct reason){ .cause = WHY_##name })

struct reason_text reason_text(const struct reason *reason);
/* What to do next; may be empty. */
const char *reason_advice(const struct reason *reason);
/* A stable word for scripts. */
const char *reason_name(const struct reason *reason);
/* `flag` is one of the CAUSE_ flags. */
bool reason_is(const struct reason *reason, unsigned flag);
/* Only for WHY_rejected. */
enum rejection_scope reason_rejects(const struct reason *reason);
/*
 * The core's own reason, as a cause of TS 29.274 8.4. It is 0 if the core has given none, and for a
 * handover within one kind of access.
 */
uint8_t reason_3gpp_cause(const struct reason *reason);
