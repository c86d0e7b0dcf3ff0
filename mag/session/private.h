/* What the files of mag/session offer each other. Nothing outside this folder includes it. */
#pragma once

#include "mag/session/lifecycle.h"

/*
 * The session layer allocates these structs, and hands them out as const. These functions are its
 * way back. There is none for a connection, which only connection.c writes.
 */
static inline struct station *station_edit(const struct station *station)
{
	return (struct station *)station;
}

static inline struct profile *station_edit_profile(const struct station *station)
{
	return (struct profile *)station->profile;
}

static inline struct access *access_edit(const struct access *access)
{
	return (struct access *)access;
}

static inline struct apn *apn_edit(const struct apn *apn)
{
	return (struct apn *)apn;
}

static inline struct gateway *gateway_edit(const struct gateway *gateway)
{
	return (struct gateway *)gateway;
}

/* connection.c */

/* As connection_new(), with the operator's choices in place of the APN's and the profile's. */
const struct connection *connection_new_as_asked(struct mag *mag, const struct station *station,
						 const struct apn *apn,
						 const struct attach_request *request,
						 struct reason *refusal);
/* A waiting connection that is to be sent ON_RESTORE. The key's slot must be free. */
const struct connection *connection_new_at(struct mag *mag, const struct station *station,
					   const struct apn *apn, uint32_t key);

/* flow.c */

/* Sets, moves or removes the flow, as the grant and the station's place say. On false, `why`. */
bool flow_update(struct mag *mag, const struct connection *c, struct reason *why);
void flow_remove(struct mag *mag, const struct connection *c);

/* downlink.c */

int downlink_init(struct mag *mag, uint32_t slots);
void downlink_fini(struct mag *mag);
/* The connection has a flow that can deliver, so what is held goes now. */
void downlink_release(struct mag *mag, const struct connection *c);

/* twins.c */

/* The live connection that the same device has to this APN on our other kind of access, or NULL. */
const struct connection *twin_of(const struct mag *mag, const struct connection *c);
/* The core has given the binding to `c`, so a twin at the same gateway no longer has it. */
void twin_give_way(struct mag *mag, const struct connection *c);
/* `c` is bound. A twin that asked earlier must not take the binding back when its answer comes. */
void twin_end_if_overtaken(struct mag *mag, const struct connection *c);
/*
 * For a connection that is about to end unanswered: the bound twin whose binding its PBU may have
 * taken, or NULL. That one must reclaim it afterwards, and nothing may be de-registered.
 */
const struct connection *twin_left_in_doubt(const struct mag *mag, const struct connection *c);
void twin_reclaim_binding(struct mag *mag, const struct connection *twin);

/* qos.c */

/* Fills in the flow's rate and DSCP. */
void qos_describe_flow(const struct mag *mag, const struct connection *c, struct dp_flow *flow);
bool qos_differs(const struct apn_conf *was, const struct apn_conf *is);
/* What the AAA server has said. */
struct dp_rate station_rate(const struct station *station);
/* Brings its flows up to date, if station_rate() is no longer `was`. */
void qos_follow_profile(struct mag *mag, const struct station *station, struct dp_rate was);

/* usage.c */

/* Of two readings of the same counts. */
struct dp_usage usage_later_of(struct dp_usage a, struct dp_usage b);
void usage_add(struct dp_usage *sum, const struct dp_usage *more);
/* Books what it has passed since the last reading to its APN, gateway and access. */
void usage_take_reading(const struct connection *c, struct dp_usage reading);
/* Takes a reading now. This must come before it changes its gateway or access. */
void usage_refresh(const struct mag *mag, const struct connection *c);
void usage_restore(const struct connection *c, struct dp_usage usage);

/* params.c */

int params_init(struct mag *mag, uint64_t seed);
/* Replaces in `params` what is known of these families. */
void params_merge(struct host_params *params, enum pdn_type families,
		  const struct host_params *news);

/* station.c */

/* Gives a station that has just been allocated its first MAC. */
void station_index(struct mag *mag, struct station *station, struct mac mac);
void station_set_mac(struct mag *mag, struct station *station, struct mac mac);
/* These two return false if memory is short. */
bool station_set_nai(struct mag *mag, struct station *station, const char *nai);
bool station_set_profile(struct station *station, const struct profile *profile);
/* Takes over `profile`, which is from profile_copy() or NULL. */
void station_adopt_profile(struct station *station, struct profile *profile);
/* As station_place(), but whatever the policy of the new place says. */
void station_move(struct mag *mag, const struct station *station, const struct access *access,
		  const struct dp_link *link);
void station_unplace(struct mag *mag, const struct station *station);
void station_set_pending(struct station *station, bool pending);
/* Whether it is needed even while it has no connection. */
bool station_has_admission_to_keep(const struct station *station);
/* Frees what the station and its connections have allocated, and tells nobody. */
void station_fini(struct mag *mag, struct station *station);

/* idle.c */

/* Brings `heard_ms` up to date. */
void idle_note_traffic(const struct mag *mag, struct station *station);
/* Sets the station's timer for whatever is due next. */
void idle_arm(struct mag *mag, struct station *station);

/* logins.c */

int logins_init(struct mag *mag, uint32_t limit, uint64_t seed);
void logins_fini(struct mag *mag);
/* Remembers the login of a station that is about to lose its admission, if it had one. */
void logins_keep(struct mag *mag, const struct station *station, bool may_return);
/* The station that has been admitted on this MAC now holds its latest login. */
void logins_hand_over(struct mag *mag, struct mac mac);
/* False if the slot is empty. The record borrows. */
bool logins_save(const struct mag *mag, uint32_t slot, struct login_record *record);
bool logins_restore(struct mag *mag, uint32_t slot, const struct login_record *record);

/* sessions.c */

/* NULL unless an access of this name is configured. */
const struct access *access_named(const struct mag *mag, const char *name);
uint16_t access_port(const struct mag *mag, const struct access *access);

/* apns.c */

const struct apn *apn_named(const struct mag *mag, const char *name);
void apns_free(struct mag *mag);

/* gateways.c */

const struct anchor *anchor_of_protocol(const struct mag *mag, enum protocol protocol);
/* The caller gives it its `conf` and its slot. NULL if memory is short. */
struct gateway *gateway_new(struct mag *mag, const struct gateway_conf *conf, uint16_t peer);
void gateway_free(struct mag *mag, struct gateway *gateway);
/* Starts watching a gateway that a reload has brought or kept. */
void gateway_take_into_use(struct mag *mag, const struct gateway *gateway);
bool gateway_is_in_use(const struct mag *mag, const struct gateway *gateway);
void gateway_add_totals(const struct gateway *gateway, struct gateway_totals *sum);
void gateways_free(struct mag *mag);

/* user_planes.c */

/* Counts a connection at the user plane of its new grant, if any, in place of its old one's. */
void user_plane_switch(struct mag *mag, const struct grant *from, const struct grant *to);

/* refused_families.c */

enum pdn_type refused_families_of(const struct mag *mag, const struct station *station,
				  const struct apn *apn);
void refused_families_clear(struct mag *mag, const struct station *station, const struct apn *apn);

/* health.c */

void health_note_failure(const struct mag *mag, const struct connection *c, struct reason reason);
void health_note_attach(const struct connection *c);
