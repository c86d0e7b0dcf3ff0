/* The gateway under test, its clock, and the record of what it does. */
#include "tests/rig/rig.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "mag/session/counters.h"
#include "mag/session/dns.h"
#include "mag/session/saved.h"

#define START_MS (1000 * SECOND)
#define START_WALL_US (1800000000ULL * 1000000)
#define SEED 1
#define FIRST_EXIT RIG_PEERS /* the datapath's number for an offloaded APN follows the peers' */
#define CONFS_MAX 16
/* More turns than this without the clock moving would be a busy loop in the daemon. */
#define TURNS_AT_ONCE_MAX 1000

struct rig rig;

struct allocation {
	struct allocation *next;
	max_align_t memory[];
};

static struct {
	struct sent *sent; /* the oldest first */
	struct allocation *allocations;
	void *confs[CONFS_MAX];
	size_t conf_count;
	struct mag_observer observer;
} own;

static struct {
	char path[256];
	char yaml[512];
} secret_file;

void *rig_alloc(size_t size)
{
	struct allocation *allocation = calloc(1, sizeof(*allocation) + size);

	if (!allocation)
		abort();
	allocation->next = own.allocations;
	own.allocations = allocation;
	return allocation->memory;
}

static struct bytes copy_of(struct bytes original)
{
	return bytes_of(memcpy(rig_alloc(original.len), original.at, original.len), original.len);
}

/* The record */

static struct sent *record(enum message_kind kind, struct bytes wire)
{
	struct sent *sent = rig_alloc(sizeof(*sent));
	struct sent **end = &own.sent;

	sent->kind = kind;
	sent->wire = copy_of(wire);
	while (*end)
		end = &(*end)->next;
	*end = sent;
	return sent;
}

const struct sent *rig_take(enum message_kind kind, sent_filter *matches, unsigned wanted)
{
	for (struct sent *sent = own.sent; sent; sent = sent->next) {
		if (sent->is_taken || sent->kind != kind || !matches(sent, wanted))
			continue;
		sent->is_taken = true;
		rig.taken = sent;
		return sent;
	}
	return NULL;
}

void rig_forget_sent(void)
{
	own.sent = NULL;
}

/* The gateway's I/O. Whatever it sends must parse. */

static void send_signal(void *context UNUSED, uint16_t peer UNUSED, const struct gateway_conf *to,
			uint16_t port UNUSED, struct bytes wire)
{
	struct sent *sent = record(MESSAGE_TO_GATEWAY, wire);

	sent->to = to->address;
	assert_null(mh_parse(sent->wire, &sent->mh));
}

static void send_gtp(void *context UNUSED, const struct signal_path *path, struct bytes wire)
{
	struct sent *sent = record(MESSAGE_TO_GATEWAY, wire);

	sent->to = path->remote;
	sent->gtp = rig_alloc(sizeof(*sent->gtp));
	assert_int_equal(gtp_parse(sent->wire, sent->gtp).verdict, GTP_WELL_FORMED);
}

static void set_teid_secret(void *context UNUSED, uint64_t secret)
{
	rig.teid_secret = secret;
}

static int add_peer(void *context UNUSED, const struct gateway_conf *conf,
		    struct error *error UNUSED)
{
	return rig_peer_at(&conf->address);
}

static void send_frame(void *context UNUSED, const struct dp_link *link UNUSED, struct bytes frame)
{
	struct sent *sent = record(MESSAGE_TO_STATION, frame);

	assert_null(packet_parse_frame(sent->wire, &sent->packet));
}

static struct dp_flow *flow_of(uint32_t rx_key)
{
	assert_in_range(dp_key_slot(rx_key), 0, RIG_SESSIONS - 1);
	return &rig.flows[dp_key_slot(rx_key)];
}

static void send_tunnel(void *context UNUSED, uint32_t rx_key, struct bytes ip)
{
	struct sent *sent;

	if (flow_of(rx_key)->rx_key != rx_key) /* the datapath would not know where to */
		return;
	sent = record(MESSAGE_TO_TUNNEL, ip);
	assert_null(packet_parse_ip(sent->wire, &sent->packet));
}

static void forward_held(void *context UNUSED, const struct dp_link *link UNUSED,
			 struct bytes frame UNUSED)
{
	rig.frames_forwarded++;
}

/* It counts as sent to the station that the helpers speak for. */
static void send_bearer(void *context UNUSED, uint32_t rx_key, struct bytes ip)
{
	struct sent *sent = record(MESSAGE_TO_STATION, ip);

	assert_int_equal(flow_of(rx_key)->rx_key, rx_key);
	assert_null(packet_parse_ip(sent->wire, &sent->packet));
	sent->packet.dst_mac = rig.mac;
	sent->bearer_key = rx_key;
	sent->to = flow_of(rx_key)->enb.address;
}

static void send_end_marker(void *context UNUSED, uint16_t port, const struct dp_enb *enb)
{
	assert_int_equal(port, RIG_S1U_PORT);
	rig.end_markers++;
	rig.marked = *enb;
}

static struct dp_usage flow_usage(void *context UNUSED, uint32_t rx_key)
{
	const struct dp_flow *flow = flow_of(rx_key);

	return flow->rx_key == rx_key ? flow->usage : (struct dp_usage){ 0 };
}

static int flow_set(void *context UNUSED, const struct dp_flow *flow)
{
	struct dp_flow *slot = flow_of(flow->rx_key);
	struct dp_usage usage = slot->rx_key == flow->rx_key ? slot->usage : flow->usage;

	if (rig.flow_error)
		return rig.flow_error;
	*slot = *flow;
	slot->usage = usage;
	if (flow->bearers)
		slot->bearers = memcpy(&rig.bearers[slot - rig.flows], flow->bearers,
				       sizeof(*flow->bearers));
	return 0;
}

static struct dp_usage flow_remove(void *context, uint32_t rx_key)
{
	struct dp_usage usage = flow_usage(context, rx_key);

	if (flow_of(rx_key)->rx_key == rx_key)
		*flow_of(rx_key) = (struct dp_flow){ 0 };
	return usage;
}

static uint16_t tunnel_mtu(void *context UNUSED, uint16_t peer UNUSED, enum dp_encap encap UNUSED)
{
	return rig.tunnel_mtu;
}

static uint16_t link_mtu(void *context UNUSED, const struct dp_link *link UNUSED)
{
	return rig.link_mtu;
}

static struct ipaddr local_address(void *context UNUSED, uint16_t peer UNUSED)
{
	return rig.local_address;
}

/* The host has one address, so there is none to choose. */
static void keep_local_address(void *context UNUSED, uint16_t peer UNUSED,
			       const struct ipaddr *local UNUSED)
{
}

static void on_event(struct mag_observer *observer UNUSED, const struct mag_event *event)
{
	rig.events[event->kind]++;
	rig.reasons[event->kind] = event->reason;
}

static void discard_log(enum log_level level UNUSED, const char *line UNUSED)
{
}

/* The configuration */

static const char *given_or(const char *given, const char *otherwise)
{
	return given ? given : otherwise;
}

const struct mag_conf *rig_load(const struct rig_conf *conf)
{
	const char *heartbeat_interval = given_or(conf->heartbeat_interval, "off");
	char yaml[4096] = "";
	struct error error;
	void *loaded = NULL;

	text_append(yaml, sizeof(yaml),
		    "{max_sessions: %d,\n"
		    "access: [{interface: %s, admit: %s, realm: lab, idle_timeout: %s, %s},\n",
		    RIG_SESSIONS, given_or(conf->interface, "wlan0"), given_or(conf->admit, "open"),
		    given_or(conf->idle_timeout, "off"), given_or(conf->access, ""));
	if (conf->s11)
		text_append(yaml, sizeof(yaml), "{s11: {listen: %s, mmes: %s, %s}}", MAG_ADDRESS,
			    given_or(conf->mmes, MME_RANGE), conf->s11);
	if (conf->third_access)
		text_append(yaml, sizeof(yaml), ", %s", conf->third_access);
	text_append(yaml, sizeof(yaml),
		    "],\ngateways: [{name: pgw, address: '%s', heartbeat_interval: %s, %s},\n",
		    given_or(conf->address, PGW_ADDRESS), heartbeat_interval,
		    given_or(conf->gateway, ""));
	if (conf->has_standby)
		text_append(yaml, sizeof(yaml),
			    "{name: standby, address: %s, priority: 2, heartbeat_interval: %s, %s}",
			    STANDBY_ADDRESS, heartbeat_interval, given_or(conf->standby, ""));
	text_append(yaml, sizeof(yaml), "],\napns: [{name: %s, ",
		    given_or(conf->apn_name, "internet"));
	if (!conf->is_offloaded)
		text_append(yaml, sizeof(yaml), "gateways: [pgw, %s], ",
			    conf->has_standby ? "standby" : "");
	text_append(yaml, sizeof(yaml), "%s}, %s],\n%s}", given_or(conf->apn, ""),
		    given_or(conf->other_apns, ""), given_or(conf->top, ""));

	if (conf_parse(&mag_schema, "rig.yaml", bytes_str(yaml), &loaded, &error) < 0)
		fail_msg("%s\n%s", error.text, yaml);
	assert_true(own.conf_count < CONFS_MAX);
	own.confs[own.conf_count++] = loaded;
	return loaded;
}

static void remove_secret_file(void)
{
	if (secret_file.path[0])
		unlink(secret_file.path);
	secret_file.path[0] = '\0';
}

const char *rig_with_secret_file(const char *format, const char *secret)
{
	const char *placeholder = strstr(format, "%s");
	int fd;

	remove_secret_file();
	text_append(secret_file.path, sizeof(secret_file.path), "%s/magd-secret-XXXXXX",
		    given_or(getenv("TMPDIR"), "/tmp"));
	fd = mkstemp(secret_file.path);
	assert_true(fd >= 0);
	assert_int_equal(write(fd, secret, strlen(secret)), strlen(secret));
	close(fd);

	secret_file.yaml[0] = '\0';
	text_append(secret_file.yaml, sizeof(secret_file.yaml), "%.*s%s%s",
		    (int)(placeholder - format), format, secret_file.path,
		    placeholder + strlen("%s"));
	return secret_file.yaml;
}

uint16_t rig_peer_at(const struct ipaddr *address)
{
	uint16_t peer = 0;

	while (rig.peers[peer].family && !ipaddr_equal(&rig.peers[peer], address)) {
		peer++;
		assert_true(peer < RIG_PEERS);
	}
	rig.peers[peer] = *address;
	return peer;
}

static struct mag_setup setup_of(const struct rig_conf *conf)
{
	struct mag_setup setup = { .conf = rig_load(conf) };

	setup.access_port[0] = conf->interface ? 1 : 0;
	setup.access_port[1] = RIG_S1U_PORT;
	setup.access_port[2] = RIG_S1U_PORT + 1;
	for (size_t i = 0; i < setup.conf->gateways.count; i++)
		if (!setup.conf->gateways.at[i].host)
			setup.gateway_peer[i] = rig_peer_at(&setup.conf->gateways.at[i].address);
	for (size_t i = 0; i < setup.conf->apns.count; i++)
		if (setup.conf->apns.at[i].offload.interface)
			setup.offload_peer[i] = (uint16_t)(FIRST_EXIT + i);
	return setup;
}

/* Starting and stopping */

static void create_gateway(const struct rig_conf *conf)
{
	static const struct mag_io io = {
		.send_signal = send_signal,
		.send_gtp = send_gtp,
		.set_teid_secret = set_teid_secret,
		.send_frame = send_frame,
		.send_tunnel = send_tunnel,
		.forward_held = forward_held,
		.send_bearer = send_bearer,
		.forward_downlink = send_bearer,
		.send_end_marker = send_end_marker,
		.flow_set = flow_set,
		.flow_remove = flow_remove,
		.flow_usage = flow_usage,
		.tunnel_mtu = tunnel_mtu,
		.link_mtu = link_mtu,
		.local_address = local_address,
		.keep_local_address = keep_local_address,
	};
	struct mag_setup setup = setup_of(conf);

	rig.mag = mag_new(&setup, &io, SEED);
	assert_non_null(rig.mag);
	mag_set_time(rig.mag, rig.now);
	mag_set_teid_secret(rig.mag, rig.now.ms); /* so that a later start draws another */
	mag_use_dns(rig.mag, &(struct dns_io){ .add_peer = add_peer });
	own.observer = (struct mag_observer){ .event = on_event };
	mag_observe(rig.mag, &own.observer);
}

static void discard_gateway(void)
{
	mag_free(rig.mag);
	for (size_t i = 0; i < own.conf_count; i++)
		conf_free(own.confs[i]);
	while (own.allocations) {
		struct allocation *first = own.allocations;

		own.allocations = first->next;
		free(first);
	}
	memset(&own, 0, sizeof(own));
	memset(&rig, 0, sizeof(rig));
}

void rig_start(const struct rig_conf *conf)
{
	discard_gateway();
	log_set_sink(discard_log);
	rig.now = (struct instant){ .ms = START_MS, .wall_us = START_WALL_US };
	rig.mac = a_mac(STATION_MAC);
	rig.pgw = an_ip(PGW_ADDRESS);
	rig.local_address = an_ip(MAG_ADDRESS);
	rig.tunnel_mtu = 1400;
	rig.link_mtu = 1500;
	create_gateway(conf);
	rig_run(0);
}

void rig_reload(const struct rig_conf *conf)
{
	struct mag_setup setup = setup_of(conf);

	assert_int_equal(mag_reload(rig.mag, &setup), 0);
	rig_run(0);
}

typedef bool save_fn(const struct mag *mag, uint32_t slot, struct wr *w);

static bool save_station(const struct mag *mag, uint32_t slot, struct wr *w)
{
	const struct station *station = mag_station_at(mag, slot);

	return station && mag_save_station(mag, station, w);
}

/* One record for each slot. It is absent if there is nothing to save. */
static const struct bytes *save_all(uint32_t slots, save_fn *save)
{
	struct bytes *records = rig_alloc(slots * sizeof(*records));
	uint8_t *buffer = rig_alloc(SAVED_MAX);

	for (uint32_t slot = 0; slot < slots; slot++) {
		struct wr w = { .start = buffer, .size = SAVED_MAX };

		if (save(rig.mag, slot, &w))
			records[slot] = copy_of(wr_written(&w));
	}
	return records;
}

int rig_restart(const struct rig_conf *conf)
{
	uint32_t station_slots = mag_station_slots(rig.mag);
	uint32_t login_slots = mag_login_slots(rig.mag);
	const struct bytes *stations = save_all(station_slots, save_station);
	const struct bytes *logins = save_all(login_slots, mag_save_login);

	mag_free(rig.mag);
	rig.mag = NULL;
	memset(rig.flows, 0, sizeof(rig.flows));
	rig_forget_sent();

	create_gateway(conf);
	for (uint32_t slot = 0; slot < station_slots; slot++)
		if (stations[slot].at)
			mag_restore_station(rig.mag, slot, stations[slot]);
	for (uint32_t slot = 0; slot < login_slots; slot++)
		if (logins[slot].at)
			mag_restore_login(rig.mag, slot, logins[slot]);
	mag_restored(rig.mag);
	rig_run(0);
	return (int)mag_totals(rig.mag).bound;
}

int rig_teardown(void **state UNUSED)
{
	discard_gateway();
	remove_secret_file();
	return 0;
}

/* The clock */

static void move_clock_to(uint64_t ms)
{
	rig.now.wall_us += (ms - rig.now.ms) * 1000;
	rig.now.ms = ms;
	mag_set_time(rig.mag, rig.now);
}

static void run_what_is_due(void)
{
	unsigned turns = 0;

	do {
		turns++;
		assert_true(turns < TURNS_AT_ONCE_MAX);
		mag_run_timers(rig.mag);
	} while (mag_next_deadline(rig.mag) <= rig.now.ms);
}

void rig_run_next_timer(void)
{
	uint64_t deadline_ms = mag_next_deadline(rig.mag);

	assert_true(deadline_ms != TIME_NEVER);
	move_clock_to(MAX(deadline_ms, rig.now.ms));
	run_what_is_due();
}

void rig_run(uint64_t ms)
{
	uint64_t end_ms = rig.now.ms + ms;

	move_clock_to(rig.now.ms); /* the test may have stepped the wall clock */
	run_what_is_due();
	while (mag_next_deadline(rig.mag) <= end_ms)
		rig_run_next_timer();
	move_clock_to(end_ms);
}

/* The gateway's state */

const struct station *the_station(void)
{
	return mag_find_station(rig.mag, rig.mac);
}

const struct connection *the_connection(void)
{
	return the_station() ? the_station()->connections : NULL;
}

const struct connection *the_connection_to(const char *apn)
{
	for (const struct connection *c = the_connection(); c; c = c->next)
		if (strcmp(c->apn->conf->name, apn) == 0)
			return c;
	return NULL;
}

const struct dp_flow *the_flow(void)
{
	for (size_t slot = 0; slot < RIG_SESSIONS; slot++)
		if (rig.flows[slot].rx_key && mac_equal(rig.flows[slot].mac, rig.mac))
			return &rig.flows[slot];
	return NULL;
}

const struct gateway *the_gateway(void)
{
	return mag_gateway(rig.mag, 0);
}

uint64_t counter(const char *name)
{
	struct counter_set counters = mag_counters(rig.mag);

	for (size_t i = 0; i < counters.count; i++)
		if (strcmp(counters.info[i].name, name) == 0)
			return counters.values[i];
	fail_msg("there is no counter %s", name);
	return 0;
}
