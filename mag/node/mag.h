/*
 * One whole gateway, as the daemon sees it: the session layer with its plug-ins. Packets and the
 * time go in here, and packets and flows come out through struct mag_io. Nothing behind this header
 * touches a socket or a clock, so the tests run hours of it in an instant.
 */
#pragma once

#include "lib/base/signal_path.h"
#include "mag/session/counters.h"
#include "mag/session/model.h"

/* The configuration must outlive the result, which is NULL if memory is short. */
struct mag *mag_new(const struct mag_setup *setup, const struct mag_io *io, uint64_t seed);
/* Tells nobody, since the sessions may live on in the kernel and the store. Takes NULL. */
void mag_free(struct mag *mag);

/* Call this before any of the functions below, and those of mag/session. */
void mag_set_time(struct mag *mag, struct instant now);

/* A random number that keeps TEIDs from being guessed. Call this before anything is restored. */
void mag_set_teid_secret(struct mag *mag, uint64_t secret);
/* The heartbeat's restart counter. With `state_lost`, the gateways are told at once. */
void mag_set_restart_counter(struct mag *mag, uint32_t counter, bool state_lost);

/* These four take what the datapath hands up. */
void mag_receive_frame(struct mag *mag, const struct dp_link *link, struct bytes frame);
void mag_receive_tunnel(struct mag *mag, uint16_t peer, uint32_t rx_key, struct bytes ip);
void mag_receive_bearer(struct mag *mag, uint32_t rx_key, struct bytes ip);
bool mag_receive_downlink(struct mag *mag, uint16_t peer, uint32_t rx_key, struct bytes ip);
/* A Mobility Header whose checksum the transport has verified. */
void mag_receive_mh(struct mag *mag, const struct signal_path *path, struct bytes wire);
void mag_receive_gtp(struct mag *mag, const struct signal_path *path, struct bytes datagram);

/* These six are the datapath's hooks of the same names. */
void mag_tunnel_lost(struct mag *mag, uint16_t peer, uint32_t tx_teid);
void mag_bearer_lost(struct mag *mag, const struct dp_enb *enb);
bool mag_owns_teid(const struct mag *mag, uint32_t teid);
void mag_mtu_changed(struct mag *mag, uint16_t peer);
void mag_link_changed(struct mag *mag, const struct dp_link *link);
void mag_path_changed(struct mag *mag, uint16_t peer);

/* Does a bounded share of what is due. Call it again at mag_next_deadline(), which may be past. */
void mag_run_timers(struct mag *mag);
uint64_t mag_next_deadline(const struct mag *mag);

/*
 * Moves to another configuration with the same max_sessions. An access, gateway or offload that
 * keeps its datapath number keeps its sessions. The others' are ended, a few at a time.
 *
 * The old ports must stay until mag_is_reviewing() is false. The old configuration and its peers
 * must stay until mag_is_reloading() is false, and no further reload may begin before that. On
 * -ENOMEM, or -EPROTOTYPE for an address that would change its protocol, nothing has changed.
 */
int mag_reload(struct mag *mag, const struct mag_setup *setup);
bool mag_is_reviewing(const struct mag *mag);
bool mag_is_reloading(const struct mag *mag);

/* Begins to de-register every connection. Keep the loop running until mag_is_stopped(). */
void mag_stop(struct mag *mag);
bool mag_is_stopped(const struct mag *mag);
