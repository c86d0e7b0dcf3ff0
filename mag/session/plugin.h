/* What the session layer offers its plug-ins, besides the events of fsm.h. */
#pragma once

#include "mag/session/fsm.h"
#include "mag/session/operate.h"
#include "mag/session/state.h"
#include "mag/session/sweep.h"

/* connection.c */

/* A waiting connection, to be sent ON_START or ON_DISCARD. On NULL, `refusal` says why. */
const struct connection *connection_new(struct mag *mag, const struct station *station,
					const struct apn *apn, struct reason *refusal);
/* The same with what a UE has asked for. Its `families` are 0 if the APN has none of those. */
const struct connection *connection_new_for_ue(struct mag *mag, const struct station *station,
					       const struct apn *apn, enum pdn_type families,
					       bool defers_ipv4, struct reason *refusal);
/* NULL if the station has no connection to this APN, in any state. */
const struct connection *connection_to(const struct station *station, const struct apn *apn);
struct addresses_in_use connection_addresses(const struct connection *c);
/* Whether it is bound and yet may be about to get other addresses. */
bool connection_is_registering_anew(const struct connection *c);
/* For a bound connection, as `claim` of struct anchor_ops. */
bool connection_claim(struct mag *mag, const struct connection *c, const struct ipaddr *address);
enum apn_choice connection_apn_choice(const struct mag *mag, const struct connection *c);

/* flow.c */

/* The datapath's number for the far end of its tunnel. */
uint16_t connection_peer(const struct connection *c);
/* The largest packet that passes both the station's link and the tunnel whole. */
uint16_t connection_mtu(const struct mag *mag, const struct connection *c);
/* Sends an IP packet towards the PDN. One that did not fit its buffer is not sent. */
void connection_send(struct mag *mag, const struct connection *c, const struct wr *ip);

/* downlink.c */

/* Sends a packet of our own on a UE's bearer, or holds it until that has an eNodeB. */
void downlink_send_to_ue(struct mag *mag, const struct connection *c, struct bytes ip);
uint32_t downlink_count(const struct mag *mag, const struct connection *c);
/* Drops what is held, and counts it. */
void downlink_discard(struct mag *mag, const struct connection *c);

/* ues.c */

/* Finds or makes the UE. Unless it has a live connection, it is then on this access. NULL if there
 * is no room. */
const struct station *station_admit_ue(struct mag *mag, const struct access *access,
				       const char *nai);
/* As the bearer_ops of the same names, for any connection. */
const struct attach_details *connection_attach_details(const struct mag *mag,
						       const struct connection *c);
void connection_take_outcome(struct mag *mag, const struct connection *c,
			     const struct attach_outcome *outcome);

/* twins.c */

/* Whether the subscriber's device is registering this connection on our other kind of access. */
bool connection_is_being_taken_over(const struct mag *mag, const struct connection *c);

/* teids.c */

/* Settles what all our user-plane TEIDs are enciphered with. False if that is another secret. */
bool mag_use_teid_secret(struct mag *mag, uint64_t secret);
/* `use` is as in lib/tunnel/teid.h. */
uint32_t connection_teid(const struct mag *mag, const struct connection *c, unsigned use);
/* The connection that the TEID was made for, and its use. NULL if there is none. */
const struct connection *connection_of_teid(const struct mag *mag, uint32_t teid, unsigned *use);

/* params.c. Most connections have the same DNS servers, so each distinct set is kept once. */

/* Makes `*set` refer to these values, in place of those that it had. */
void params_share(struct mag *mag, const struct shared_params **set,
		  const struct host_params *params);
void params_unshare(struct mag *mag, const struct shared_params **set);
/* NULL stands for the set in which nothing is given. */
const struct host_params *params_of(const struct shared_params *set);
bool params_equal(const struct host_params *a, const struct host_params *b);
/* The families for which the connection's APN takes its parameters from this source. */
enum pdn_type params_families_from(const struct connection *c, enum params_source source);

/* station.c */

/* NULL if there is no room. Unless it is admitted or has input held, it goes with this turn. */
const struct station *station_new(struct mag *mag, enum access_kind kind, struct mac mac);
/* Moves it and its flows, and ends what the new place's policy rules out. `access` may be NULL. */
void station_place(struct mag *mag, const struct station *station, const struct access *access,
		   const struct dp_link *link);
/* Counts it against limits.pending_attaches of its access, until it is bound or gives up. */
void station_count_as_pending(const struct station *station);
/* The station itself has just sent something, from where it is placed. */
void station_note_heard(const struct mag *mag, const struct station *station);
bool station_is_reachable(const struct mag *mag, const struct station *station);
/* Asks whether it is there. An answer raises its `times_heard`. False if it cannot be asked. */
bool station_probe(struct mag *mag, const struct station *station);
/* All zeros if it has used none. */
const struct in6_addr *station_ipv6_address(const struct mag *mag, const struct station *station);
/* NULL if neither its admission nor its access names one. */
const char *station_ssid(const struct station *station);

/* An anchor notes each request, and sends none until the wait is 0. */
void station_note_request(const struct mag *mag, const struct station *station);
uint32_t station_request_wait_ms(const struct mag *mag, const struct station *station);

/* Has sessions_settle() try its held input again, and free it if nothing needs it. */
void station_wake(struct mag *mag, const struct station *station);
/* Ends the handling of each input. Only this frees a station, so handlers can rely on theirs. */
void sessions_settle(struct mag *mag);

/* imsi.c */

/* Whether it is an IMSI in its home network's realm (TS 23.003 19.3.2), as every SIM is named. */
bool nai_is_of_a_sim(struct bytes nai);

/* An MCC and an MNC: 5 or 6 digits. */
struct network_code {
	char s[7];
};

/* The network that issued the station's IMSI. Empty if that is. */
struct network_code station_home_network(const struct mag *mag, const struct station *station,
					 const struct imsi *imsi);

/* devices.c */

/*
 * Admits `on_mac` under this name. If the subscriber has a station already, that one may take
 * over this MAC, and is then the result. NULL if memory is short.
 */
const struct station *station_identify(struct mag *mag, const struct station *on_mac,
				       const char *nai, enum admission by);

/* idle.c */

/* Starts the station's timer, unless that is running. */
void station_watch(struct mag *mag, const struct station *station);

/* policy.c */

/* Its entry in the access's `stations` or subscriber file, or NULL. */
const struct station_conf *station_listing(const struct station *station);
/* The static addresses that the station has on this APN, by its listing or the AAA server. */
struct wanted_addresses policy_static_addresses(const struct mag *mag,
						const struct station *station,
						const struct apn *apn);
/* Whether its admission would hold on this VLAN of an access, which need not be in force. */
bool policy_admits(const struct station *station, const struct access_conf *access, unsigned vlan);
/* Ends each connection that the station may not have where it is now. */
void policy_enforce(struct mag *mag, const struct station *station);
/* A NULL `name` stands for the station's default. On NULL, `refusal` says why. */
const struct apn *policy_find_apn(const struct mag *mag, const struct station *station,
				  const char *name, struct reason *refusal);
const struct apn *policy_find_offload(const struct mag *mag, const struct station *station,
				      struct reason *refusal);

/* gateways.c */

/* The configured gateway with this address, or NULL. */
const struct gateway *gateway_at(const struct mag *mag, const struct ipaddr *address);
/* The same for an incoming message, which may be from a retired gateway too. */
const struct gateway *gateway_sending_from(const struct mag *mag, const struct ipaddr *address);
/* NULL if the datapath's peer is no gateway. */
const struct gateway *gateway_of_peer(const struct mag *mag, uint16_t peer);

/* user_planes.c */

/* Has the grant's tunnel end at this address. Returns NULL, or why it cannot. */
const char *user_plane_choose(struct mag *mag, const struct gateway *gateway,
			      const struct ipaddr *address, struct grant *grant);

/* failover.c */

/* NULL if there is none besides `except`, or if the station's profile names an unknown one. */
const struct gateway *gateway_choose(const struct mag *mag, const struct connection *c,
				     const struct gateway *except);
/* Whether one more connection may be registered again now, by the gateway's recovery_rate. */
bool gateway_may_recover_one(const struct mag *mag, const struct gateway *gateway);
/* Its connections move to another gateway, where there is one. */
void gateway_note_death(struct mag *mag, const struct gateway *gateway);
/* Its connections are registered again. */
void gateway_note_restart(struct mag *mag, const struct gateway *gateway);
/* A gateway that was down has answered. Call gateways_rescue_stranded() next. */
void gateway_note_return(struct mag *mag, const struct gateway *gateway);
/* Nothing can show any more whether it is alive, so it counts as alive. */
void gateway_presume_alive(const struct gateway *gateway);
/* Connections that found no other gateway alive when theirs died look for one again. */
void gateway_rescue_stranded(struct mag *mag, const struct gateway *gateway);
void gateways_rescue_stranded(struct mag *mag);

/* refused_families.c */

/* Stands for the subscriber and APN in tables that keep no names. */
uint64_t subscriber_tag(const struct mag *mag, const struct station *station,
			const struct apn *apn);
/* The core does not allow the subscriber this family on this APN. */
void refused_families_add(struct mag *mag, const struct connection *c, enum pdn_type family);

/* health.c */

/* Relayed DHCP has failed this station. True if no other station's had, so that it is news. */
bool health_note_relay_failure(const struct mag *mag, const struct connection *c,
			       enum pdn_type family, struct reason reason);
void health_note_relay_answer(const struct connection *c, enum pdn_type family);

/* report.c */

/* Tells the log and the observers. */
void mag_report(struct mag *mag, struct mag_event event);
void station_report(struct mag *mag, enum event_kind kind, const struct station *station,
		    struct reason reason);
void connection_report(struct mag *mag, enum event_kind kind, const struct connection *c,
		       struct reason reason);
/* Has the store save the station again. Call it after each change to something that is saved. */
void station_mark_dirty(struct mag *mag, const struct station *station);
/* Shows a message in the trace of the station with this MAC. `gateway` may be NULL. */
void mag_trace(struct mag *mag, enum message_kind kind, struct mac mac,
	       const struct gateway *gateway, struct bytes bytes);
/* The same for signalling that may be with another of the gateway's addresses. */
void mag_trace_on_path(struct mag *mag, enum message_kind kind, struct mac mac,
		       const struct gateway *gateway, const struct signal_path *path,
		       struct bytes bytes);
/* Adds a plug-in's list to mag_counters(), and returns its values. */
uint64_t *mag_add_counters(struct mag *mag, const struct counter_info *info, size_t count);
/* Counts the message being handled as dropped, and traces that. `detail` may be NULL. */
void mag_count_drop(struct mag *mag, uint64_t *counter, const char *detail);
/* The same for one that finds no room for a station or a connection. */
void mag_count_drop_for_room(struct mag *mag);
bool mag_has_room_for_station(const struct mag *mag);
