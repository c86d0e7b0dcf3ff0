/* Two gateways and a PDN-GW on a fake clock, joined by a network that can misbehave. */
#pragma once

#include "dhcp/v4/message.h"
#include "lib/base/rng.h"
#include "lib/gtp/gtp.h"
#include "lma-stub/core/lma.h"
#include "mag/node/mag.h"
#include "mag/session/observe.h"
#include "mag/session/operate.h"

#define WORLD_FLOWS 512
#define WORLD_PARCELS 4096
#define WORLD_MAGS 2
#define WORLD_LMA WORLD_MAGS /* the third node */
#define WORLD_EXIT 100	     /* the datapath's number for where offloaded traffic leaves */

#define WORLD_MMES 2
#define WORLD_ENBS 3

/* The PDN-GW's addresses. A gateway's number for one in its datapath is the alias. */
enum world_alias {
	WORLD_NAME_ALIASES = 4, /* that one host name moves among; PMIP's are the first */
	WORLD_GTP_ALIAS = WORLD_NAME_ALIASES,
	WORLD_CONTROL_ALIAS = WORLD_GTP_ALIAS + WORLD_NAME_ALIASES,
	WORLD_USER_ALIAS,
	WORLD_LMA_ALIASES,
};

/* Faults of the world's own datapath, for showing that a check can fail. */
enum planted_bug {
	NO_BUG,
	BUG_KEEPS_FLOWS,
	BUG_CROSSES_MACS,
	BUG_NEVER_RESTS,
	BUG_DROPS_DELETIONS,
	BUG_IGNORES_FILTERS,
	BUG_KEEPS_ENBS,
	BUG_KEEPS_RATES,
	BUG_DROPS_ANSWERS,
	BUG_ALTERS_CAUSES,
	BUG_DISGUISES_REPEATS,
	BUG_DROPS_NOTIFICATIONS,
	BUG_DOUBLES_NOTIFICATIONS,
	BUG_DROPS_HELD_PACKETS,
	BUG_DOUBLES_HELD_PACKETS,
	BUG_DROPS_END_MARKERS,
};

struct saved_table {
	struct saved_row *at; /* by slot */
	size_t count;
	bool any_dirty;
};

/* Stands in for the session store. Like it, it saves a station only after an event about it. */
struct saved {
	struct saved_table stations, logins;
	bool is_behind; /* It writes nothing for now, so a crash loses the latest changes. */
	bool knows_restart_counter[WORLD_LMA_ALIASES];
	uint32_t restart_counter[WORLD_LMA_ALIASES]; /* the PDN-GW's, by address */
};

struct node {
	struct mag_observer observer;
	struct world *world;
	struct mag *mag; /* NULL for the PDN-GW, and for a gateway that is down */
	uint32_t restarts;
	struct saved saved;
	uint32_t starts;
	/* The rest stands in for the datapath. */
	struct dp_flow flows[WORLD_FLOWS];
	struct dp_bearers *bearers[WORLD_FLOWS]; /* what `flows` point to, once it is needed */
	struct teid_cipher cipher;
	uint32_t gtp_peers; /* a bit for each that it takes GTP-U from, apart from named ones */
	uint64_t up_packets[WORLD_FLOWS];
	uint32_t earlier_keys[WORLD_FLOWS]; /* of the flows that a start finds, while it restores */
	uint16_t lma_peers[WORLD_FLOWS];    /* the PDN-GW's own number for each flow's gateway */
	unsigned named_peers;	/* a bit for each of the PDN-GW's aliases that it has added */
	uint32_t flows_touched; /* none from this slot on has been used */
};

enum parcel_kind {
	PARCEL_MOBILITY_HEADER,
	PARCEL_GTP_C,
	PARCEL_GRE,
	PARCEL_GTP_U, /* without bytes, it stands for data */
	PARCEL_ERROR_INDICATION,
	/* With these, `to` is the gateway at either end, and `alias` the MME or eNodeB. */
	PARCEL_S11_TO_MAG,
	PARCEL_S11_TO_MME,
	PARCEL_ERROR_FROM_ENB,
};

struct parcel {
	uint64_t due_ms;
	unsigned from, to;
	unsigned alias; /* of the PDN-GW, at whichever end that is */
	enum parcel_kind kind;
	uint32_t key; /* or TEID */
	struct bytes bytes;
};

/* A GTP-C message between a gateway and an MME. */
struct s11_datagram {
	unsigned mag, mme;
	struct bytes wire;
	struct gtp_msg msg;
};

/* How a packet has come to leave a flow towards its subscriber. */
enum downlink_way { DOWNLINK_DIRECT, DOWNLINK_AFTER_HOLDING, DOWNLINK_FROM_GATEWAY };

struct world {
	struct instant now;
	struct rng rng;
	struct mag_conf *mag_conf;
	struct mag_conf *previous_conf; /* kept until the gateways have finished a reload */
	struct lma_conf *lma_conf;
	struct node nodes[WORLD_MAGS + 1];
	struct lma *lma;
	struct parcel parcels[WORLD_PARCELS];
	size_t parcel_count;

	unsigned lose, duplicate; /* in 100 */
	unsigned delay_max_ms;
	enum planted_bug bug;
	uint64_t digest; /* of all output so far */

	/* Calls to the outside and to observers since the latest input, and how many may be. */
	unsigned work, most_work, work_limit;

	/* What a test wants to see. Any may be NULL. */
	void *context;
	void (*on_frame)(struct world *w, unsigned mag, const struct packet *frame);
	struct dp_link frame_link; /* where that frame is going */
	void (*on_pbu)(struct world *w, const struct mh_msg *pbu);
	void (*on_revocation)(struct world *w, const struct mh_msg *msg); /* BRI or BRA */
	void (*on_gtp)(struct world *w, const struct gtp_msg *msg);	  /* that anyone sends */
	/* Before the PDN-GW gets it. */
	void (*on_error_indication)(struct world *w, unsigned mag, uint32_t teid);
	void (*on_event)(struct world *w, unsigned mag, const struct mag_event *event);
	void (*on_message)(struct world *w, unsigned mag, const struct mag_message *message);
	/* As a gateway sends it, before a gateway gets it, and when an MME gets it. */
	void (*on_s11_sent)(struct world *w, const struct s11_datagram *datagram);
	void (*on_s11_for_mag)(struct world *w, const struct s11_datagram *datagram);
	void (*on_s11_for_mme)(struct world *w, const struct s11_datagram *datagram);
	void (*on_downlink)(struct world *w, unsigned mag, const struct dp_flow *flow,
			    enum downlink_way way, struct bytes ip);
	void (*on_end_marker)(struct world *w, const struct dp_enb *enb);
	void (*on_mag_created)(struct world *w, unsigned mag); /* before anything is restored */
	/* mag_dns_answer() is to follow. Without it, no host name is ever looked up. */
	void (*on_look_up)(struct world *w, unsigned mag, const char *host);
	void (*after_lma)(struct world *w);
	/* Must not return. Without it, work that has no end aborts the program. */
	void (*on_runaway)(struct world *w, const char *what);
	/* For a test that has timers of its own on the world's clock: both or neither. */
	uint64_t (*next_deadline)(struct world *w);
	void (*run_timers)(struct world *w);
};

struct world_terms {
	/* Each text is added to the only entry of that list, as `key: value, key: value`. */
	const char *access, *gateway, *apn;
	/* Whole files, in place of the usual ones. The PDN-GW is at 2001:db8::3. */
	const char *mag_yaml, *lma_yaml;
};

/* world.c */
struct world *world_new(uint64_t seed, struct world_terms terms);
void world_free(struct world *w);
void world_run(struct world *w, uint64_t ms);
/* Call this before handing a gateway an input directly. */
void world_begin_input(struct world *w);
void world_count_work(struct world *w);
/* Aborts on NULL. */
void *world_must(void *pointer);

/* digest.c. For output that leaves a gateway by another way than its mag_io. */
void world_digest(struct world *w, const char *kind, struct bytes bytes);
void world_digest_number(struct world *w, uint64_t value);

/* daemons.c. With `keep`, a gateway starts from what was saved; without, that is lost. */
void world_crash_mag(struct world *w, unsigned index);
void world_start_mag(struct world *w, unsigned index, bool keep);
void world_restart_mag(struct world *w, unsigned index, bool keep);
void world_restart_lma(struct world *w);
/* Aborts if the gateway has no counter of this name. */
uint64_t world_counter(const struct world *w, unsigned index, const char *name);
/* Of both gateways. False while the previous reload is unfinished. */
bool world_reload(struct world *w, const char *yaml);

/* saved.c. Flips bits of a station's record, if it has one. `offset` wraps at the record's end. */
void world_damage_record(struct world *w, unsigned mag, uint32_t slot, size_t offset, uint8_t bits);

/* stations.c. A frame comes on the first access. */
struct mac world_mac(unsigned station);
void world_send_frame(struct world *w, unsigned mag, struct bytes frame);
void world_send_frame_on(struct world *w, unsigned mag, struct dp_link link, struct bytes frame);
/* `address` goes in option 50 if `server` is given, and otherwise in ciaddr. */
void world_send_dhcp(struct world *w, unsigned mag, unsigned station, enum dhcp4_type type,
		     ip4_t address, ip4_t server);

/* network.c */
struct dp_flow *world_flow(struct world *w, unsigned node, uint32_t rx_key);
/* The flow at the tunnel's other end that takes what this one sends, or NULL. */
struct dp_flow *world_far_flow(struct world *w, unsigned node, const struct dp_flow *flow);
struct ipaddr world_address(unsigned node);
/* Alias 0 is world_address(WORLD_LMA). */
struct ipaddr world_lma_address(unsigned alias);

/* gtpu.c */
/* The TEID on which a node's GTP flow sends UDP whose remote end has this port. */
uint32_t world_teid_for(const struct world *w, unsigned node, const struct dp_flow *flow,
			uint16_t remote_port);
/* Sends such a packet. All that can come of it is an Error Indication. */
void world_send_gtp_data(struct world *w, unsigned node, const struct dp_flow *flow,
			 uint16_t remote_port);
/* The node's flow that receives on this TEID, or NULL. */
struct dp_flow *world_flow_by_teid(struct world *w, unsigned node, uint32_t teid);

/* lte.c. The gateways share a configuration, so each has S11 and S1-U at this same address. */
struct ipaddr world_s11_address(void);
struct ipaddr world_mme_address(unsigned mme);
struct ipaddr world_enb_address(unsigned enb);
/* These two cross the network. */
void world_send_s11(struct world *w, unsigned mme, unsigned mag, struct bytes wire);
void world_send_enb_error(struct world *w, unsigned mag, const struct dp_enb *enb);
/* The UE's flow that takes its uplink on this TEID, or NULL. */
struct dp_flow *world_bearer_flow(struct world *w, unsigned mag, uint32_t teid);
/* It arrives at once, and without bytes stands for data. False if it earns an Error Indication. */
bool world_send_on_bearer(struct world *w, unsigned mag, uint32_t teid, struct bytes ip);
/* Data from the core, which arrives at once. True if it was handed up, and the gateway took it. */
bool world_send_downlink(struct world *w, unsigned mag, uint16_t peer, uint32_t rx_key,
			 struct bytes ip);
