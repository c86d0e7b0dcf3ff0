/*
 * The PDN-GW's protocol logic: the local mobility anchor of RFC 5213 and the GTP peer of TS 29.274,
 * around one binding cache and its address pools. It touches no socket and no clock. Its caller
 * hands it the time and each message, and it acts through struct lma_io.
 */
#pragma once

#include "conf/lma.h"
#include "lib/base/clock.h"
#include "lib/base/counters.h"
#include "lib/base/signal_path.h"
#include "lib/gtp/tft.h"
#include "lib/radius/message.h"

struct lma;

struct lma_io {
	void *context;
	void (*send_mh)(void *context, const struct signal_path *path, struct bytes wire);
	void (*send_gtp)(void *context, const struct signal_path *path, struct bytes wire);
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
	uint64_t teid_secret; /* The same as the datapath has. */
};

/* Returns NULL if memory is short. The configuration must outlive the result. */
struct lma *lma_new(const struct lma_setup *setup, const struct lma_io *io);
void lma_free(struct lma *lma);
/* Call this before anything else, each time the process wakes. */
void lma_set_time(struct lma *lma, struct instant now);
/* The list must stay until the next call. */
void lma_set_faults(struct lma *lma, struct fault_confs faults);
/* Tells a MAG that every binding is gone, by the restart counter of each protocol. */
void lma_announce_restart(struct lma *lma, const struct signal_path *path);

void lma_receive_mh(struct lma *lma, const struct signal_path *path, struct bytes wire);
void lma_receive_gtp(struct lma *lma, const struct signal_path *path, struct bytes datagram);
/* A GTP-U Error Indication: this peer has no tunnel with the TEID that we send to. */
void lma_tunnel_lost(struct lma *lma, uint16_t peer, uint32_t tx_teid);
/* DHCP from a MAG's tunnel. `rx_key` is 0 if the datapath could not tell the binding. */
void lma_receive_tunnel(struct lma *lma, uint16_t peer, uint32_t rx_key, struct bytes ip);
/* DHCP from a PDN. `port` must be one of lma_setup.apn_port. */
void lma_receive_network(struct lma *lma, uint16_t port, struct bytes ip);
/* `reply` is NULL if no server answered. */
void lma_receive_radius(struct lma *lma, uint32_t ticket, const struct radius_msg *reply);

/* Runs a bounded number of the timers that are due, so the next deadline may be past. */
void lma_run_timers(struct lma *lma);
uint64_t lma_next_deadline(const struct lma *lma);

struct revocation {
	const char *name; /* The subscriber's NAI or IMSI. */
	const char *apn;  /* NULL for all. */
	/* GTP cannot take one family away, so the session ends, with the cause "reactivate". */
	bool ipv4_only;
	uint8_t cause; /* For a Delete Bearer Request, or 0. */
};

/* Revokes a subscriber's bindings. Returns how many. */
unsigned lma_revoke(struct lma *lma, const struct revocation *revocation);
/* Revokes a realm's bindings, or all if it is NULL. Returns false while an earlier call runs. */
bool lma_revoke_all(struct lma *lma, const char *realm);

/* An operator's order about a dedicated bearer of a GTP session. Each has one filter. */
struct bearer_order {
	enum { BEARER_CREATE, BEARER_UPDATE, BEARER_DELETE } action;
	const char *imsi;
	const char *apn;		 /* NULL for the first on which there is a session. */
	uint8_t ebi;			 /* Unused for a new bearer, as the TWAG chooses it. */
	uint8_t qci;			 /* 0 for the usual one, or to leave it as it is. */
	const struct tft_filter *filter; /* NULL leaves it as it is. A new bearer needs one. */
};

/* Sends the request and returns NULL, or else says why not. The outcome shows in the views. */
const char *lma_order_bearer(struct lma *lma, const struct bearer_order *order);

struct bearer_view {
	const char *state; /* creating, active, updating or deleting */
	uint8_t ebi;	   /* 0 until the TWAG has accepted it */
	uint8_t qci;
	uint32_t rx_teid, tx_teid;
};

/* Its texts are valid until the next call that changes the cache. */
struct binding_view {
	enum protocol protocol;
	const char *name; /* The NAI, or with GTP the IMSI. */
	const char *apn;
	const char *state; /* bound, allocating or lingering */
	struct mac mac;
	struct ipaddr mag;
	ip4_t ipv4;
	struct in6_addr prefix;
	uint8_t prefix_len;
	uint8_t access_type;
	uint32_t rx_key; /* It names the flow. */
	/* GRE keys, or the TEIDs of the default bearer. */
	uint32_t uplink_key, downlink_key;
	size_t bearer_count; /* Of dedicated ones. */
	struct bearer_view bearers[DP_DEDICATED_BEARERS_MAX];
};

/* Walks the bindings from a cursor that starts at 0. */
bool lma_next_binding(const struct lma *lma, uint32_t *cursor, struct binding_view *view);
uint32_t lma_binding_count(const struct lma *lma);
struct counter_set lma_counters(const struct lma *lma);
