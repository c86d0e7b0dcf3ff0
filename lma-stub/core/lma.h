/*
 * The PDN-GW's protocol logic: the local mobility anchor of RFC 5213, with its binding cache and
 * address pools. It touches no socket and no clock. Its caller hands it the time and each message,
 * and it acts through struct lma_io.
 */
#pragma once

#include "conf/lma.h"
#include "lib/base/clock.h"
#include "lib/base/counters.h"
#include "lib/base/signal_path.h"
#include "lib/radius/message.h"

struct lma;

struct lma_io {
	void *context;
	void (*send_mh)(void *context, const struct signal_path *path, struct bytes wire);
	/* Returns the datapath's number for the MAG, or a negative errno. */
	int (*add_peer)(void *context, const struct signal_path *path);
	/* The answer goes to lma_receive_radius() with the same `ticket`, and never from inside. */
	bool (*ask_radius)(void *context, const struct pdn_conf *pdn, struct bytes attributes,
			   uint32_t ticket);
	/* The rest are the dp_ functions of the same names. */
	void (*send_tunnel)(void *context, uint32_t rx_key, struct bytes ip);
	void (*send_network)(void *context, uint16_t port, struct bytes ip);
	int (*flow_set)(void *context, const struct dp_flow *flow);
	struct dp_usage (*flow_remove)(void *context, uint32_t rx_key);
};

struct lma_setup {
	const struct lma_conf *conf;
	uint16_t apn_port[LMA_APNS_MAX]; /* The datapath's number for each APN's interface. */
	uint32_t restart_counter;
	uint64_t seed;
};

/* Returns NULL if memory is short. The configuration must outlive the result. */
struct lma *lma_new(const struct lma_setup *setup, const struct lma_io *io);
void lma_free(struct lma *lma);
/* Call this before anything else, each time the process wakes. */
void lma_set_time(struct lma *lma, struct instant now);
/* The list must stay until the next call. */
void lma_set_faults(struct lma *lma, struct fault_confs faults);
/* Tells a MAG that every binding is gone (RFC 5847 3.2). */
void lma_announce_restart(struct lma *lma, const struct signal_path *path);

void lma_receive_mh(struct lma *lma, const struct signal_path *path, struct bytes wire);
/* DHCP from a MAG's tunnel. `rx_key` is 0 if the datapath could not tell the binding. */
void lma_receive_tunnel(struct lma *lma, uint16_t peer, uint32_t rx_key, struct bytes ip);
/* DHCP from a PDN. `port` must be one of lma_setup.apn_port. */
void lma_receive_network(struct lma *lma, uint16_t port, struct bytes ip);
/* `reply` is NULL if no server answered. */
void lma_receive_radius(struct lma *lma, uint32_t ticket, const struct radius_msg *reply);

/* Runs a bounded number of the timers that are due, so the next deadline may be past. */
void lma_run_timers(struct lma *lma);
uint64_t lma_next_deadline(const struct lma *lma);

/* Revokes a subscriber's bindings on one APN, or on all if `apn` is NULL. Returns how many. */
unsigned lma_revoke(struct lma *lma, const char *nai, const char *apn, bool ipv4_only);
/* Revokes a realm's bindings, or all if it is NULL. Returns false while an earlier call runs. */
bool lma_revoke_all(struct lma *lma, const char *realm);

/* Its texts are valid until the next call that changes the cache. */
struct binding_view {
	const char *nai;
	const char *apn;
	const char *state; /* bound, allocating or lingering */
	struct mac mac;
	struct ipaddr mag;
	ip4_t ipv4;
	struct in6_addr prefix;
	uint8_t prefix_len;
	uint8_t access_type;
	uint32_t rx_key;
	uint32_t tx_key;
};

/* Walks the bindings from a cursor that starts at 0. */
bool lma_next_binding(const struct lma *lma, uint32_t *cursor, struct binding_view *view);
uint32_t lma_binding_count(const struct lma *lma);
struct counter_set lma_counters(const struct lma *lma);
