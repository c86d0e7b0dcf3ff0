/* The gateway's own state, and what the files of mag/core offer each other. */
#pragma once

#include "lib/base/rng.h"
#include "lib/base/slab.h"
#include "mag/core/counters.h"
#include "mag/core/dns/dns.h"
#include "mag/core/observe.h"
#include "mag/core/operate.h"

#define SWEEPS_MAX 1024
#define BARRINGS_MAX 4096
#define INQUIRIES_MAX 256

struct barring {
	uint64_t tag; /* a hash of the NAI and APN */
	enum pdn_type families;
};

/* The login of a station that has left. */
struct remembered {
	struct table_node by_mac, by_nai;
	TAILQ_ENTRY(remembered) by_age;
	struct timer timer;
	struct mac mac;
	bool revoked; /* it gives no service, and is not in `by_nai` */
	uint64_t until_ms;
	char *nai; /* empty if it is not known who logged in */
	struct profile *profile;
};

struct logins {
	struct slab slab;
	struct table by_mac, by_nai;
	TAILQ_HEAD(, remembered) by_age;
};

struct mag {
	const struct mag_conf *conf;
	struct mag_io io;
	struct instant now;
	struct rng rng;
	struct timers timers;
	uint64_t serial; /* rises with each registration and admission */
	uint32_t restart_counter;
	bool draining, stopping, reloading;
	bool reload_differs; /* the latest reload brought another configuration */

	struct access accesses[DP_PORTS_MAX];	 /* by port */
	struct gateway *gateways[GATEWAY_SLOTS]; /* by peer */
	struct apn *apns[2 * MAG_APNS_MAX]; /* those configured, in order; from MAG_APNS_MAX the
					       retired */
	uint16_t gateway_peer[MAG_GATEWAYS_MAX];
	struct dns dns;

	struct slab stations, connections, sweeps, params, inquiries;
	struct table by_mac, by_nai, by_params;
	struct station *woken;
	size_t held_bytes;
	uint32_t barred;
	struct bucket binding_errors;
	bool has_barrings;
	struct barring barrings[BARRINGS_MAX];
	struct logins logins;
	struct lapsed_lease *lapsed_leases;
	struct preview *preview; /* NULL unless a dry run is going on */
	struct orphan *orphans;
	struct timer orphan_timer;

	struct mag_observer *observers;
	struct mac subject; /* whom the message being handled is about */
	uint64_t counters[CTR_COUNT];
};

static inline uint32_t mag_wall_s(const struct mag *mag)
{
	return (uint32_t)(mag->now.wall_us / 1000000);
}

/* report.c */
void report(struct mag *mag, struct mag_event event);
void report_station(struct mag *mag, enum event_kind kind, const struct station *station,
		    struct reason reason);
void report_connection(struct mag *mag, enum event_kind kind, const struct connection *c,
		       struct reason reason);
void touch(struct mag *mag, const struct station *station);
void trace(struct mag *mag, enum message_kind kind, struct mac mac, const struct gateway *gateway,
	   struct bytes bytes);
/* Of the message being handled. `detail` may be NULL. */
void drop(struct mag *mag, enum mag_counter counter, const char *detail);

/* sweep.c. The result is NULL at SWEEPS_MAX; a like sweep that is running starts over instead. */
struct sweep *sweep_start(struct mag *mag, struct sweep wanted);
bool sweep_is_running(const struct mag *mag, sweep_visit_fn *visit);

/* wiring.c. The review ends whatever the configuration no longer allows. */
void wiring_review(struct mag *mag);
bool is_still_admitted(const struct station *station);
/* False if it is another APN, or its way of giving addresses has changed. */
bool apn_keeps_connections(const struct apn_conf *was, const struct apn_conf *is);
void wiring_release_retired(struct mag *mag);
void wiring_free(struct mag *mag);
/* The caller gives it its `conf` and its slot. NULL if memory is short. */
struct gateway *gateway_new(struct mag *mag, uint16_t peer);
void gateway_free(struct mag *mag, struct gateway *gateway);
