/*
 * The gateway's protocol logic, as its I/O layer sees it. Packets, requests and the time go in;
 * packets and flows come out through `struct mag_io`. Nothing behind this header touches a socket
 * or a clock, so the tests run hours of it in an instant.
 */
#pragma once

#include "conf/mag.h"
#include "lib/base/clock.h"
#include "lib/base/counters.h"
#include "lib/pmip/path.h"

struct mag;

struct mag_io {
	void *context;
	/* A whole Mobility Header whose checksum field is zero. Port 0 is the usual one. */
	void (*send_mh)(void *context, uint16_t peer, const struct gateway_conf *to, uint16_t port,
			struct bytes wire);
	/* The rest are the dp_ functions of the same names. */
	void (*send_frame)(void *context, const struct dp_link *link, struct bytes frame);
	void (*send_tunnel)(void *context, uint32_t rx_key, struct bytes ip);
	void (*forward_held)(void *context, const struct dp_link *link, struct bytes frame);
	int (*flow_set)(void *context, const struct dp_flow *flow);
	struct dp_usage (*flow_remove)(void *context, uint32_t rx_key);
	struct dp_usage (*flow_usage)(void *context, uint32_t rx_key);
	uint16_t (*tunnel_mtu)(void *context, uint16_t peer, enum dp_encap encap);
	uint16_t (*link_mtu)(void *context, const struct dp_link *link);
	struct ipaddr (*local_address)(void *context, uint16_t peer);
	void (*keep_local_address)(void *context, uint16_t peer, const struct ipaddr *local);
};

/* A configuration, and the datapath's numbers for the entries of its lists. */
struct mag_wiring {
	const struct mag_conf *conf;
	uint16_t access_port[MAG_ACCESS_MAX];
	uint16_t gateway_peer[MAG_GATEWAYS_MAX]; /* not for those with a host name */
	uint16_t offload_peer[MAG_APNS_MAX];
};

/* The configuration must outlive the result, which is NULL if memory is short. */
struct mag *mag_new(const struct mag_wiring *wiring, const struct mag_io *io, uint64_t seed);
void mag_free(struct mag *mag);

/* Call this before any of the functions below, and those of the headers beside this one. */
void mag_set_time(struct mag *mag, struct instant now);

/* The heartbeat's restart counter. With `state_lost`, the gateways are told at once. */
void mag_set_restart_counter(struct mag *mag, uint32_t counter, bool state_lost);

void mag_receive_frame(struct mag *mag, const struct dp_link *link, struct bytes frame);
void mag_receive_tunnel(struct mag *mag, uint16_t peer, uint32_t rx_key, struct bytes ip);
/* A Mobility Header whose checksum the transport has verified. */
void mag_receive_mh(struct mag *mag, const struct mh_path *path, struct bytes wire);
/* These three are the datapath's hooks of the same names. */
void mag_mtu_changed(struct mag *mag, uint16_t peer);
void mag_link_changed(struct mag *mag, const struct dp_link *link);
void mag_path_changed(struct mag *mag, uint16_t peer);

/* Does a bounded share of what is due. Call it again at mag_next_deadline(), which may be past. */
void mag_run_timers(struct mag *mag);
uint64_t mag_next_deadline(const struct mag *mag);

/*
 * Moves to another configuration with the same max_sessions. An access, gateway or offload that
 * keeps its datapath number keeps its sessions; the others' are ended, a few at a time. The old
 * ports must stay until mag_is_reviewing() is false. The old configuration and its peers must stay
 * until mag_is_reloading() is false, and no further reload may begin before that. On -ENOMEM
 * nothing has changed.
 */
int mag_reload(struct mag *mag, const struct mag_wiring *wiring);
bool mag_is_reviewing(const struct mag *mag);
bool mag_is_reloading(const struct mag *mag);

/* Begins to de-register every connection. Keep the loop running until mag_is_stopped(). */
void mag_stop(struct mag *mag);
bool mag_is_stopped(const struct mag *mag);

struct counter_set mag_counters(const struct mag *mag);
