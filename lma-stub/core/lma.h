/* The PDN-GW's protocol logic. Like the gateway's, it touches no socket and no clock. */
#pragma once

#include "conf/lma.h"
#include "lib/base/clock.h"
#include "lib/base/counters.h"
#include "lib/pmip/path.h"
#include "lib/radius/message.h"

struct lma;

struct lma_io {
	void *context;
	void (*send_mh)(void *context, const struct mh_path *path, struct bytes wire);
	/* Returns the datapath's number for the MAG, or a negative errno. */
	int (*add_peer)(void *context, const struct mh_path *path);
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
	uint16_t apn_port[LMA_APNS_MAX];
	uint32_t restart_counter;
	uint64_t seed;
};

struct lma *lma_new(const struct lma_setup *setup, const struct lma_io *io);
void lma_free(struct lma *lma);
void lma_set_time(struct lma *lma, struct instant now);
/* The list must stay until the next call. */
void lma_set_faults(struct lma *lma, struct fault_confs faults);
/* Tells a MAG that every binding is gone (RFC 5847 3.2). */
void lma_announce_restart(struct lma *lma, const struct mh_path *path);

void lma_receive_mh(struct lma *lma, const struct mh_path *path, struct bytes wire);
void lma_receive_tunnel(struct lma *lma, uint16_t peer, uint32_t rx_key, struct bytes ip);
void lma_receive_network(struct lma *lma, uint16_t port, struct bytes ip);
/* `reply` is NULL if no server answered. */
void lma_receive_radius(struct lma *lma, uint32_t ticket, const struct radius_msg *reply);

void lma_run_timers(struct lma *lma);
uint64_t lma_next_deadline(const struct lma *lma);

/* One subscriber's bindings, or with a NULL `apn` all of them. Returns how many. */
unsigned lma_revoke(struct lma *lma, const char *nai, const char *apn, bool ipv4_only);
/* At every MAG: the bindings of a realm, or with NULL everything. False if one is under way. */
bool lma_revoke_all(struct lma *lma, const char *realm);

struct binding_view {
	const char *nai, *apn;
	const char *state; /* bound, allocating or lingering */
	struct mac mac;
	struct ipaddr mag;
	ip4_t ipv4;
	struct in6_addr prefix;
	uint8_t prefix_len, access_type;
	uint32_t rx_key, tx_key;
};

/* Walks the bindings from a cursor that starts at 0. */
bool lma_next_binding(const struct lma *lma, uint32_t *cursor, struct binding_view *view);
uint32_t lma_binding_count(const struct lma *lma);
struct counter_set lma_counters(const struct lma *lma);
