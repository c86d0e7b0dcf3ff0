/*
 * One gateway on a fake clock, with nothing around it but a record of what it sends. The test plays
 * the PDN-GW (pgw.h) and the station (station.h), and so decides each answer. tests/world is the
 * opposite: there the peers answer by themselves.
 *
 * An expect_ function takes the oldest message of its kind from the record, and fails the test if
 * there is none. What it returns lasts until the test ends.
 */
#pragma once

#include "lib/base/packet.h"
#include "lib/gtp/gtp.h"
#include "lib/pmip/mh.h"
#include "mag/node/mag.h"
#include "mag/session/observe.h"
#include "mag/session/operate.h"
#include "tests/unit/unit.h"

#define SECOND 1000ULL
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)

#define MAG_ADDRESS "192.0.2.1"
#define PGW_ADDRESS "192.0.2.2"
#define STANDBY_ADDRESS "192.0.2.3"
#define MME_RANGE "192.0.2.16/28"
#define STATION_MAC "02:00:00:00:00:01"
#define STATION_NAI "020000000001@lab"

#define RIG_SESSIONS 16
#define RIG_PEERS 8
#define RIG_S1U_PORT 2

/*
 * The configuration has the access wlan0, the gateway pgw and the APN internet. Each text is YAML
 * in flow style, and may be NULL.
 */
struct rig_conf {
	const char *top, *access, *gateway, *apn; /* further keys of each */
	const char *s11;     /* further keys of a second access, which is there only with this */
	const char *standby; /* the same for the second gateway */
	const char *third_access;	/* a whole entry of the list, after that of `s11` */
	const char *other_apns;		/* further entries of the list */
	const char *mmes;		/* MME_RANGE unless given */
	const char *interface;		/* wlan0 unless given */
	const char *admit;		/* open unless given */
	const char *address;		/* PGW_ADDRESS unless given */
	const char *apn_name;		/* internet unless given */
	const char *heartbeat_interval; /* off unless given */
	const char *idle_timeout;	/* off unless given */
	bool has_standby;		/* a second gateway, of lower priority */
	bool is_offloaded;		/* the APN has no gateways */
};

/* One thing that the gateway has sent. */
struct sent {
	struct sent *next;
	enum message_kind kind;
	bool is_taken;
	struct bytes wire;
	/* For MESSAGE_TO_GATEWAY */
	struct mh_msg mh;
	struct gtp_msg *gtp; /* in place of `mh`, for a GTP gateway */
	struct ipaddr to;
	/* For MESSAGE_TO_STATION and MESSAGE_TO_TUNNEL */
	struct packet packet;
	uint32_t bearer_key; /* of the connection, if it went to a UE */
};

struct rig {
	struct mag *mag;
	struct instant now;

	/* The scene, which a test may change at any time. */
	struct mac mac; /* the station that the helpers speak for */
	struct dp_link link;
	uint32_t bearer_key; /* unless 0, the station is a UE and sends on this connection */
	struct ipaddr pgw;   /* who the PDN-GW's helpers send as: the latest one that was sent to */
	struct ipaddr local_address;
	uint16_t tunnel_mtu, link_mtu;
	int flow_error; /* what setting a flow returns */

	/* What the gateway has done. */
	const struct sent *taken; /* by the latest expect_ function */
	struct dp_flow flows[RIG_SESSIONS];
	struct dp_bearers bearers[RIG_SESSIONS]; /* what the flows point to */
	uint64_t teid_secret;
	unsigned frames_forwarded;
	unsigned end_markers;
	struct dp_enb marked; /* where the latest went */
	unsigned events[EVENT_TOUCHED + 1];
	struct reason reasons[EVENT_TOUCHED + 1]; /* of the latest event of each kind */
	struct ipaddr peers[RIG_PEERS];		  /* by their number in the datapath */
};

extern struct rig rig;

/* Each takes the members of a struct rig_conf. A start discards any earlier gateway. */
#define START(...) rig_start(&(struct rig_conf){ __VA_ARGS__ })
#define RELOAD(...) rig_reload(&(struct rig_conf){ __VA_ARGS__ })
#define RESTART(...) rig_restart(&(struct rig_conf){ __VA_ARGS__ })
#define LOAD(...) rig_load(&(struct rig_conf){ __VA_ARGS__ })
#define DEFAULTS .top = NULL

void rig_start(const struct rig_conf *conf);
void rig_reload(const struct rig_conf *conf);
/* Carries the saved form over to a new gateway. Returns how many connections are then bound. */
int rig_restart(const struct rig_conf *conf);
/* Only parses it. */
const struct mag_conf *rig_load(const struct rig_conf *conf);
int rig_teardown(void **state);
#define RIG_CASE(test) cmocka_unit_test_teardown(test, rig_teardown)

/* `format` has one %s, for the path of a file that holds `secret`. A test can have one such file.
 */
const char *rig_with_secret_file(const char *format, const char *secret);
/* Zeroed memory that lasts until the test ends. */
void *rig_alloc(size_t size);

/* As in the datapath, an address keeps its number from one configuration to the next. */
uint16_t rig_peer_at(const struct ipaddr *address);

/* Lets this much time pass. With 0 it only does what is due. */
void rig_run(uint64_t ms);
/* Moves the clock to the next timer and runs it. */
void rig_run_next_timer(void);

/* For the expect_ functions. NULL if nothing that has not been taken yet matches. */
typedef bool sent_filter(const struct sent *sent, unsigned wanted);
const struct sent *rig_take(enum message_kind kind, sent_filter *matches, unsigned wanted);
/* Counts all that has been sent so far as taken. */
void rig_forget_sent(void);

/* These are about the station rig.mac, and give NULL if there is none. */
const struct station *the_station(void);
const struct connection *the_connection(void);
const struct connection *the_connection_to(const char *apn);
const struct dp_flow *the_flow(void);

const struct gateway *the_gateway(void);
uint64_t counter(const char *name);

#define assert_ip4(actual, text) assert_string_equal(ip4_text(actual).s, text)
#define assert_ip6(actual, text) assert_string_equal(ip6_text(&(actual)).s, text)
#define assert_ip(actual, text) assert_string_equal(ipaddr_text(&(actual)).s, text)
#define assert_text(actual, text) assert_bytes_equal(actual, bytes_str(text))

#define assert_contains(text, part)                                  \
	do {                                                         \
		if (!strstr(text, part))                             \
			fail_msg("\"%s\" lacks \"%s\"", text, part); \
	} while (0)

/* The state of the station's first connection, and the name of its reason. */
#define assert_state(expected, why)                                                \
	do {                                                                       \
		assert_non_null(the_connection());                                 \
		assert_string_equal(reason_name(&the_connection()->reason), #why); \
		assert_int_equal(the_connection()->state, expected);               \
	} while (0)

/* The reason of the latest event of this kind. */
#define assert_event(kind, why) assert_string_equal(reason_name(&rig.reasons[kind]), #why)
