/*
 * lma-stub's configuration, checked and with every default filled in. The help texts in
 * conf/lma/schema.c say what each member means. Everything here ends with conf_free().
 */
#pragma once

#include "conf/schema.h"
#include "lib/base/params.h"
#include "lib/pmip/auth.h"
#include "lib/pmip/mh.h"
#include "lib/radius/server.h"
#include "lib/tunnel/flow.h"

#define LMA_APNS_MAX 32
#define LMA_FAULTS_MAX 64

/* Who chooses an address: the pool, a server that we ask, or one that the station asks. */
enum allocation { FROM_POOL, FROM_DHCP, FROM_RADIUS, FROM_RELAY };
enum gre_policy { GRE_OPTIONAL, GRE_REQUIRED, GRE_OFF };
enum fault_action { FAULT_REJECT, FAULT_DELAY, FAULT_LOSE };
enum fault_target { FAULT_REQUEST, FAULT_ANSWER, FAULT_HEARTBEAT, FAULT_DHCP };

struct addresses {
	struct ipaddr *at;
	size_t count;
};

struct family_conf {
	enum allocation allocation;
	struct prefix pool;
	struct addresses servers;
	struct ipaddr client_address;
};

struct subscriber_conf {
	const char *nai; /* Either this or the IMSI is NULL. */
	const char *imsi;
	ip4_t ipv4;
	struct prefix ipv6_prefix;
};

struct pdn_conf {
	const char *name;
	const char *interface;
	enum pdn_type pdn_type;
	struct host_params params;
	uint8_t apn_restriction;
	struct pdn_ipv4_conf {
		struct family_conf family;
		ip4_t router;
		struct addresses relay_addresses;
		uint32_t lease_time_s;
		uint32_t hold_down_s;
		bool rapid_commit;
		bool deferred;
		bool mag_serves;
	} ipv4;
	struct family_conf ipv6;
	struct radius_servers radius;
	struct {
		struct subscriber_conf *at;
		size_t count;
	} subscribers;
};

struct lma_mag_conf {
	struct prefix address;
	const char *identity;
	struct mh_key auth;
};

struct fault_conf {
	enum fault_action action;
	enum fault_target message;
	uint8_t status;
	uint8_t error_code;
	uint32_t backoff_s;
	uint32_t delay_ms;
	const char *nai;
	const char *imsi;
	const char *apn;
	uint32_t count;
};

struct fault_confs {
	struct fault_conf *at;
	size_t count;
};

struct lma_gtp_conf {
	uint32_t t3_ms;
	uint32_t n3;
	/* AF_UNSPEC: the one that the Create Session Request came to. */
	struct ipaddr control_address, user_address;
};

struct lma_conf {
	struct {
		enum protocol *at;
		size_t count;
	} protocols;
	struct addresses listen;
	const char *control_socket;
	const char *state_dir;
	const char *user;
	enum dp_kind datapath;
	enum log_level log_level;
	uint32_t max_sessions;
	uint32_t max_lifetime_s;
	uint32_t timestamp_window_ms;
	uint32_t heartbeat_interval_s;
	enum gre_policy gre;
	bool allow_udp;
	struct in6_addr link_local;
	struct lma_gtp_conf gtp;
	struct {
		struct lma_mag_conf *at;
		size_t count;
	} mags;
	struct {
		struct pdn_conf *at; /* the first is the default */
		size_t count;
	} apns;
	struct fault_confs faults;
};

extern const struct conf_key lma_schema;

bool lma_conf_speaks(const struct lma_conf *conf, enum protocol protocol);
