/* Two gateways and a PDN-GW on a fake clock, joined by a network that can misbehave. */
#pragma once

#include "dhcp/v4/message.h"
#include "lib/base/rng.h"
#include "lma-stub/core/lma.h"
#include "mag/core/observe.h"
#include "mag/core/operate.h"

#define WORLD_FLOWS 512
#define WORLD_PARCELS 4096
#define WORLD_MAGS 2
#define WORLD_LMA WORLD_MAGS /* the third node */

enum planted_bug { NO_BUG, BUG_KEEPS_FLOWS, BUG_CROSSES_MACS };

struct node {
	struct world *world;
	struct mag *mag;
	uint32_t restarts;
	struct dp_flow flows[WORLD_FLOWS]; /* stands in for the datapath */
};

struct parcel {
	uint64_t due_ms;
	unsigned from, to;
	bool tunnelled;
	uint32_t key;
	struct bytes bytes;
};

struct world {
	struct instant now;
	struct rng rng;
	struct mag_conf *mag_conf;
	struct lma_conf *lma_conf;
	struct node nodes[WORLD_MAGS + 1];
	struct lma *lma;
	struct parcel parcels[WORLD_PARCELS];
	size_t parcel_count;

	unsigned lose, duplicate; /* in 100 */
	unsigned delay_max_ms;
	enum planted_bug bug;

	/* What a test wants to see. Any may be NULL. */
	void *context;
	void (*on_frame)(struct world *w, unsigned mag, const struct packet *frame);
	void (*on_pbu)(struct world *w, const struct mh_msg *pbu);
	void (*on_revocation)(struct world *w, const struct mh_msg *msg); /* BRI or BRA */
	void (*after_lma)(struct world *w);
};

/* Each text is added to the only entry of that list, as `key: value, key: value`. */
struct world_terms {
	const char *access, *gateway, *apn;
};

struct world *world_new(uint64_t seed, struct world_terms terms);
void world_free(struct world *w);
void world_run(struct world *w, uint64_t ms);

/* With `keep`, through the saved form, as after a crash. */
void world_restart_mag(struct world *w, unsigned index, bool keep);
void world_restart_lma(struct world *w);

struct mac world_mac(unsigned station);
void world_send_frame(struct world *w, unsigned mag, struct bytes frame);
/* `address` goes in option 50 if `server` is given, and otherwise in ciaddr. */
void world_send_dhcp(struct world *w, unsigned mag, unsigned station, enum dhcp4_type type,
		     ip4_t address, ip4_t server);
struct dp_flow *world_flow(struct world *w, unsigned node, uint32_t rx_key);
struct ipaddr world_address(unsigned node);
