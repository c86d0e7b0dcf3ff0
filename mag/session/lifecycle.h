/* What mag/node needs of the session layer to set it up, reload it and take it down. */
#pragma once

#include "mag/session/plugin.h"

/* sessions.c */

/* The plug-ins' `ops` must be set. After a failure, sessions_fini() frees what there is. */
int sessions_init(struct mag *mag, uint32_t max_sessions);
void sessions_fini(struct mag *mag);
void sessions_switch_accesses(struct mag *mag, const struct mag_setup *setup);
void sessions_release_retired_accesses(struct mag *mag);

/*
 * A reload has two halves. The `prepare` functions do all that can fail, and change nothing. They
 * return false if memory is short. Then comes either `switch` or `abort`.
 */

/* gateways.c */

struct next_gateways {
	const struct mag_conf *conf;
	struct gateway *at[MAG_GATEWAYS_MAX];
};

/* False if an address that is in use would have to speak another protocol. */
bool gateways_keep_their_protocols(const struct mag *mag, const struct mag_setup *setup);
/* Whether the gateway speaks the protocol of this APN of `conf`. */
bool gateway_suits_apn(const struct mag_conf *conf, const struct gateway *gateway,
		       const struct apn_conf *apn);
bool gateways_prepare(struct mag *mag, const struct mag_setup *setup, struct next_gateways *next);
void gateways_abort(struct mag *mag, const struct next_gateways *next);
/* mag->conf must be the new configuration. */
void gateways_switch(struct mag *mag, const struct next_gateways *next);
bool gateways_retired_are_in_use(const struct mag *mag);
void gateways_release_retired(struct mag *mag);
/* Tells the gateway, now or once it has an address, that we have started without our sessions. */
void gateway_announce_restart(struct mag *mag, const struct gateway *gateway);

/* downlink.c */

/* As the datapath's hook `downlink`. */
bool downlink_receive(struct mag *mag, uint16_t peer, uint32_t rx_key, struct bytes ip);

/* user_planes.c */

bool user_plane_has_peer(const struct mag *mag, uint16_t peer);

/* apns.c */

struct next_apns {
	const struct mag_conf *conf;
	struct apn *at[MAG_APNS_MAX];
};

bool apns_prepare(struct mag *mag, const struct mag_setup *setup, struct next_apns *next);
void apns_abort(const struct next_apns *next);
void apns_switch(struct mag *mag, const struct next_apns *next);
bool apns_retired_are_in_use(const struct mag *mag);
void apns_release_retired(struct mag *mag);
/* False if it is another APN, or its way of giving addresses has changed. */
bool apn_keeps_connections(const struct apn_conf *was, const struct apn_conf *is);

/* review.c */

/* Begins to end, a few at a time, whatever the configuration no longer allows. */
void review_start(struct mag *mag);
bool review_is_running(const struct mag *mag);
/* The core knows its subscriber by something that the configuration no longer says. */
bool review_finds_outdated(const struct connection *c);
bool review_keeps_admission(const struct station *station);
/* False for a UE whose MME can no longer use it, if its access has this configuration. */
bool review_keeps_ue(const struct mag *mag, const struct station *station,
		     const struct access_conf *conf);

/* policy.c */

/* Why the station may not have this connection where it is now. The cause is none if it may. */
struct reason policy_objection(const struct mag *mag, const struct connection *c);

/* refused_families.c */

void refused_families_clear_all(struct mag *mag);
