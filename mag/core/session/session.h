/* The life of stations and connections, and the policy that chooses between APNs. */
#pragma once

#include "mag/core/core.h"

#define LOCAL_FAILURE_HOLD_OFF_S 5

/* station.c */
struct station *station_new(struct mag *mag, struct mac mac);
/* Puts an allocated station in the tables. */
void station_index(struct mag *mag, struct station *station);
bool station_set_nai(struct mag *mag, struct station *station, const char *nai);
bool station_set_profile(struct station *station, const struct profile *profile);
/* Also moves its flows. `access` may be NULL. */
void station_move(struct mag *mag, struct station *station, struct access *access,
		  const struct dp_link *link);
/* The same, but what the policy of the new place rules out is ended first. */
void station_place(struct mag *mag, struct station *station, struct access *access,
		   const struct dp_link *link);
void station_set_pending(struct station *station, bool pending);
/* Soon, at a safe point, its held frames are tried again, and it is freed if nothing needs it. */
void station_wake(struct mag *mag, struct station *station);
void stations_settle(struct mag *mag);
void station_note_pbu(const struct mag *mag, struct station *station);
/* How long the PBU `back` places before its latest still counts against its rate. */
uint32_t station_pbu_counts_ms(const struct mag *mag, const struct station *station, unsigned back);
/* Whether frames can be sent to it. */
bool station_is_reachable(const struct station *station);

/* devices.c */
/*
 * Gives the identity to the station, or the MAC to the station that has the identity. NULL if
 * memory is short.
 */
struct station *station_identify(struct mag *mag, struct station *station, const char *nai,
				 enum admission by);

/* logins.c */
int logins_init(struct mag *mag, uint32_t limit, uint64_t seed);
void logins_fini(struct mag *mag);
/* Remembers the login of a station that is about to lose its admission, if it had one. */
void logins_keep(struct mag *mag, const struct station *station, bool may_return);
/* The station that has been admitted on this MAC now holds its latest login. */
void logins_hand_over(struct mag *mag, struct mac mac);
/* `content` has all but the login. */
bool logins_restore(struct mag *mag, uint32_t slot, const struct login *login,
		    struct remembered content);

/* lapsed.c */
int lapsed_init(struct mag *mag);
void lapsed_fini(struct mag *mag);
/* Notes the lease of a connection that ends without the station's knowledge. */
void lapsed_note(struct mag *mag, const struct connection *c);
/* Has a new connection ask for the address that its station still has a lease on, if any. */
void lapsed_reclaim(struct mag *mag, struct connection *c);

/* barring.c */
/* Stands for the subscriber and APN in tables that keep no names. */
uint64_t subscriber_tag(const struct mag *mag, const char *nai, const struct apn *apn);
void barring_add(struct mag *mag, const struct connection *c, enum pdn_type family);
enum pdn_type barring_of(const struct mag *mag, const struct connection *c);
void barring_lift(struct mag *mag, const struct station *station, const struct apn *apn);
void barring_lift_all(struct mag *mag);

/* idle.c */
/* Brings `heard_ms` up to date. */
void idle_note_traffic(struct mag *mag, struct station *station);
void idle_arm(struct mag *mag, struct station *station);

/* policy.c */
/* Its entry in the access's `stations` or subscriber file, or NULL. */
const struct station_conf *station_listing(const struct station *station);
/* Whether its admission would hold on this VLAN of an access, which need not be in force. */
bool policy_admits(const struct station *station, const struct access_conf *access, unsigned vlan);
/* Why the station may not have this connection where it is now. The cause is none if it may. */
struct reason policy_objection(struct mag *mag, const struct connection *c);
/* Ends each connection that there is an objection to. */
void policy_enforce(struct mag *mag, struct station *station);
/* These two return NULL with the reason in `refusal`. */
struct apn *policy_find_apn(struct mag *mag, const struct station *station, const char *name,
			    struct reason *refusal);
struct apn *policy_find_offload(struct mag *mag, const struct station *station,
				struct reason *refusal);
struct access *policy_access_named(struct mag *mag, const char *name);
struct gateway *policy_gateway_at(struct mag *mag, const struct ipaddr *address);
bool policy_allows(const struct mag *mag, const struct station *station, const struct apn *apn);
/* NULL if there is none besides `except`, or if the station's profile names an unknown one. */
struct gateway *policy_choose_gateway(struct mag *mag, const struct connection *c,
				      const struct gateway *except);
/* Fills in the static addresses of the station's profile, for its default APN. */
void policy_static_addresses(struct mag *mag, struct connection *c);

/* connection.c */
struct connection *connection_to(const struct station *station, const struct apn *apn);
/* A waiting connection, or NULL with the reason in `refusal`. */
struct connection *connection_new(struct mag *mag, struct station *station, struct apn *apn,
				  struct reason *refusal);
void connection_link(struct connection *c, struct station *station, struct apn *apn);
void connection_set_gateway(struct mag *mag, struct connection *c, struct gateway *gateway);
void connection_start(struct mag *mag, struct connection *c, enum handoff handoff,
		      struct reason reason);
/* Takes on a binding that was accepted: sets the flow, and tells the station what changed. */
void connection_commit(struct mag *mag, struct connection *c, const struct binding *accepted);
/* False, after ending the connection, if the datapath refuses. */
bool connection_set_flow(struct mag *mag, struct connection *c);
/* Registers a family that the connection lacks. `b` may already hold the address to ask for. */
void connection_add_family(struct mag *mag, struct connection *c, enum pdn_type family);
/* Gives up one family, or the connection if that was all. `tell` is false if the PDN-GW knows. */
void connection_drop_family(struct mag *mag, struct connection *c, enum pdn_type family,
			    struct reason reason, bool tell);

/* After any of these, `c` may have been freed. The first de-registers; the second does not. */
void connection_end(struct mag *mag, struct connection *c, struct reason reason);
void connection_forget(struct mag *mag, struct connection *c, struct reason reason);
/* UINT32_MAX holds the station off until an operator acts. */
void connection_fail(struct mag *mag, struct connection *c, struct reason reason,
		     uint32_t hold_off_s);
/* The same for a binding that the PDN-GW has accepted and we cannot use: it is told once. */
void connection_abandon(struct mag *mag, struct connection *c, struct reason reason,
			uint32_t hold_off_s);
void connection_free(struct mag *mag, struct connection *c);

/* offload.c. Does locally, and at once, what a PBU for the connection's procedure would. */
void offload_run(struct mag *mag, struct connection *c);
/* Takes the addresses of a restored connection out of the pools. */
bool offload_claim(struct connection *c);
void offload_release(struct connection *c, enum pdn_type families);
int offload_init(struct apn *apn);

/* usage.c */
/* Of two readings of the same counts. */
struct dp_usage usage_later_of(struct dp_usage a, struct dp_usage b);
/* Reads its counts. This comes before it changes its gateway or access. */
void usage_refresh(struct mag *mag, struct connection *c);
void usage_remove_flow(struct mag *mag, struct connection *c);
