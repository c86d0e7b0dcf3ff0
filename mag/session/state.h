/*
 * The state of one gateway. It is the context of every function in mag/session and the plug-ins.
 * A plug-in reads the first part, and uses its clock, timers, random numbers and I/O.
 */
#pragma once

#include <sys/queue.h>

#include "lib/base/rng.h"
#include "lib/base/slab.h"
#include "mag/session/counters.h"
#include "mag/session/hosts.h"
#include "mag/session/observe.h"
#include "mag/session/ops.h"

#define REFUSED_FAMILIES_MAX 4096

/* Beyond the datapath's peers, each gateway with a host name has a slot for its placeholder. During
 * a reload, so may each that was removed. */
#define GATEWAY_SLOTS (DP_PEERS_MAX + 2 * MAG_GATEWAYS_MAX)

struct refused_families {
	uint64_t tag; /* stands for the subscriber and APN */
	enum pdn_type families;
};

/* See user_planes.c. This leaves half of the datapath's peers to gateways and offloaded APNs. */
#define USER_PLANES_MAX (DP_PEERS_MAX / 2)

struct user_plane {
	struct ipaddr address; /* AF_UNSPEC if the peer is no user plane */
	uint32_t connections;
	uint16_t gateway_peer; /* of the gateway whose local address it follows */
	/* From the configuration of the gateway that first named it. */
	struct ipaddr fixed_local;
	uint32_t mtu;
	bool direct;
};

/* See downlink.c. */
struct downlink {
	struct downlink_queue *queues; /* by the connection's slot */
	uint32_t slots;
	size_t bytes;
};

struct logins {
	struct slab slab;
	struct table by_mac, by_nai;
	TAILQ_HEAD(, remembered_login) by_age;
};

struct mag {
	const struct mag_conf *conf;
	struct mag_io io;
	struct instant now;
	struct rng rng;
	struct timers timers; /* each callback's context is this struct */
	struct anchor anchors[ANCHOR_KINDS];
	struct access_plugin access_plugins[ACCESS_KINDS];
	struct links *links;	  /* what the access plug-ins share */
	uint32_t restart_counter; /* ours, for heartbeats */
	uint64_t teid_secret; /* the one drawn at the start, until mag_use_teid_secret() settles it
			       */
	bool is_teid_secret_settled;
	struct teid_cipher teid_cipher;
	bool stopping;
	/* Whom the message being handled is about, so that a trace can show its fate. */
	struct mac subject;

	/* The rest belongs to mag/session and mag/node. */
	bool draining;
	bool reloading;
	bool reload_differs; /* the latest reload brought another configuration */
	uint64_t serial;     /* rises with each registration and admission */

	struct access accesses[DP_PORTS_MAX];	 /* by port */
	struct gateway *gateways[GATEWAY_SLOTS]; /* by peer */
	uint16_t gateway_peer[MAG_GATEWAYS_MAX]; /* by place in the configuration */
	struct apn *apns[MAG_APNS_MAX];		 /* by place in the configuration */
	struct apn *retired_apns[MAG_APNS_MAX];
	struct user_plane user_planes[DP_PEERS_MAX]; /* by peer */
	struct dns dns;

	struct slab stations, connections, sweeps, params;
	uint8_t *generations; /* of the latest key in each slot of `connections` */
	struct table by_mac, by_nai, by_params;
	struct station *woken;
	struct fsm_run *fsm_run;
	uint32_t held_off_for_good; /* failed connections that only an operator can clear */
	bool has_refused_families;
	struct refused_families refused_families[REFUSED_FAMILIES_MAX];
	struct logins logins;
	struct downlink downlink;
	struct preview *preview; /* NULL unless a dry run is going on */

	struct mag_observer *observers;
	size_t counter_count;
	struct counter_info counter_info[MAG_COUNTERS_MAX];
	uint64_t counters[MAG_COUNTERS_MAX];
};

static inline uint32_t mag_wall_s(const struct mag *mag)
{
	return (uint32_t)(mag->now.wall_us / 1000000);
}

/* NULL for a connection that is to have a gateway, and has none. */
static inline const struct anchor_ops *anchor_ops_of(const struct connection *c)
{
	const struct anchor *anchor = c->gateway ? c->gateway->anchor : c->apn->anchor;

	return anchor ? anchor->ops : NULL;
}

static inline const struct gateway_ops *gateway_ops_of(const struct gateway *gateway)
{
	return gateway->anchor->ops->gateways;
}

static inline const struct access_ops *access_ops_of(const struct mag *mag,
						     const struct station *station)
{
	return mag->access_plugins[station->access_kind].ops;
}

/* NULL unless the station is a UE. */
static inline const struct bearer_ops *bearer_ops_of(const struct mag *mag,
						     const struct station *station)
{
	return access_ops_of(mag, station)->bearers;
}
