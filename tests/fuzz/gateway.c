/*
 * Sequences of inputs to a whole gateway that has several APNs and every way of admission. The
 * first two octets choose the settings. Each step is then its kind and VLAN, an octet of
 * circumstances, a length and that many bytes. Checksums, keys, TEIDs and signatures are filled in.
 *
 * Besides what the sanitizers see, work without end is a failure, and so is anything that is left
 * when the gateway has stopped.
 */
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dhcp/v6/message.h"
#include "mag/admit/admit.h"
#include "mag/session/dns.h"
#include "tests/fuzz/fuzz.h"
#include "tests/world/world.h"

#define STEPS_MAX 24
#define BSSES 2
#define WORK_LIMIT 2000
#define STOP_WITHIN_S 120
#define SECRET "secret"

/* tests/lab/gateway_stories.py has the same list. */
enum step_kind {
	STEP_FRAME,
	STEP_ICMP6,
	STEP_DHCP4,
	STEP_DHCP6,
	STEP_DHCP4_FROM_TUNNEL,
	STEP_DHCP6_FROM_TUNNEL,
	STEP_DHCP4_TO_LMA,
	STEP_DHCP6_TO_LMA,
	STEP_MH_TO_MAG,
	STEP_MH_TO_LMA,
	STEP_RADIUS_REQUEST, /* a code, then attributes */
	STEP_RADIUS_ANSWER,  /* the same, to the gateway's latest request */
	STEP_HOSTAPD,
	STEP_RELOAD, /* two octets of settings */
	STEP_RESTART,
	STEP_DNS,	 /* for each address of the answer, an octet; none is a failure */
	STEP_GTP_TO_MAG, /* a type, then elements */
	STEP_GTP_TO_LMA,
	STEP_GTP_DATA, /* a packet each way, on the bearer of this port */
	STEP_ERROR_INDICATION,
	STEP_BEARER,	  /* an action, an EBI and a port */
	STEP_LMA_TROUBLE, /* it restarts; or with an octet, so many messages in 100 are lost */
	STEP_KINDS,
};

/* The second octet of the settings. */
enum gtp_setting {
	INTERNET_BY_GTP = 1 << 8,
	IMS_BY_GTP = 1 << 9,
	FORM_S5 = 1 << 10,
	CLAIMS = 1 << 11,
	OTHER_ADDRESSES = 1 << 12, /* of the PDN-GW, and so not changed by a reload */
};

struct step {
	enum step_kind kind;
	unsigned station, mag, port; /* the last is also the BSS, and the host name */
	uint16_t vlan;
	uint64_t wait_ms;
	struct bytes payload;
};

/* A RADIUS request of the gateway's. */
struct pending_call {
	void (*done)(void *state, const struct radius_reply *reply);
	void *state;
};

struct fuzzed {
	struct world *w;
	struct outbox *outbox;
	struct admit *admit;
	struct pending_call calls[STEPS_MAX];
	size_t call_count;
	uint8_t radius_id;
	uint32_t gtp_sequence; /* of the latest request */
};

struct yaml {
	char s[4096];
};

/* A configuration takes secrets and subscribers only from files. These go with the process. */
static int file_with(const char *text)
{
	int fd = memfd_create("file", 0);

	if (fd < 0 || fchmod(fd, 0600) < 0 || write(fd, text, strlen(text)) < 0)
		abort();
	return fd;
}

static int secret_fd(void)
{
	static int fd = -1;

	if (fd < 0)
		fd = file_with(SECRET);
	return fd;
}

static int subscribers_fd(void)
{
	static int fd = -1;

	if (fd < 0)
		fd = file_with("mac,nai,apn,ipv4,imsi\n020000000001,alice,internet,10.45.0.77,"
			       "001010000000001\n"
			       "020000000002,,local,100.64.0.2,\n");
	return fd;
}

static const char *yes_if(unsigned bit)
{
	return bit ? "true" : "false";
}

static struct yaml gtp_gateway_of(uint16_t settings)
{
	struct ipaddr address = world_lma_address(WORLD_GTP_ALIAS);
	struct yaml yaml = { "" };

	if (settings & (INTERNET_BY_GTP | IMS_BY_GTP))
		text_append(yaml.s, sizeof(yaml.s),
			    "- {name: gtp, address: '%s', protocol: gtp, gtp: {form: %s, %s}}\n",
			    settings & 128 ? "gtp.example" : ipaddr_text(&address).s,
			    settings & FORM_S5 ? "s5" : "s2a",
			    settings & CLAIMS ? "claimable_addresses: 10.45.0.0/22" : "");
	return yaml;
}

static struct yaml yaml_of(uint16_t settings)
{
	static const char *const modes[] = {
		"",
		"ipv4: {servers: 10.45.0.1, deferred: true}, ipv6: {parameters: dhcp}",
		"ipv4: {dhcp: end-to-end, servers: 10.45.0.1, relay_address: 10.45.0.1}",
		"ipv6: {dhcp: stateful, servers: '2001:db8::9', relay_address: '2001:db8::8'}",
	};
	bool has_gtp = settings & (INTERNET_BY_GTP | IMS_BY_GTP);
	const char *mode = settings & INTERNET_BY_GTP ? "" : modes[settings % ARRAY_SIZE(modes)];
	struct yaml yaml = { "" };

	text_append(yaml.s, sizeof(yaml.s),
		    "max_sessions: %d\n"
		    "gateways:\n- {name: pgw, address: '%s', send: {pdn_connection_id: true}}\n%s"
		    "apns:\n"
		    "- {name: internet, gateways: %s, %s}\n"
		    "- {name: %s, gateways: %s}\n"
		    "- {name: local, offload: {interface: exit0, ipv4_pool: 100.64.0.0/29}}\n"
		    "access:\n"
		    "- {interface: open0, admit: open, policies: [{vlans: 1, realm: one, apns: "
		    "internet},\n"
		    "    {vlans: 2, offload: always}, {vlans: 3, admit: none}],\n"
		    "   stations: [{mac: '02:00:00:00:00:01', imsi: '001010000000011'},\n"
		    "    {mac: '02:00:00:00:00:03', imsi: '001010000000013'}]}\n"
		    "- {interface: radius0, admit: radius, subscribers_file: /proc/self/fd/%d,\n"
		    "   policies: &policies [{vlans: 1, ssids: guest, admit: open},\n"
		    "    {vlans: 2, admit: listed, realm: listed},\n"
		    "    {vlans: 3, ssids: ssid, offload: always},\n"
		    "    {ssids: closed, admit: none}]}\n"
		    "- {interface: br0, admit: hostapd, hostapd: /run/hostapd, admit_by_mac: %s,\n"
		    "   subscribers_file: /proc/self/fd/%d, policies: *policies}\n"
		    "- {interface: open1, admit: open, apns: [internet]}\n"
		    "identity: {trust_accounting: %s, devices_per_subscriber: %d}\n"
		    "radius:\n"
		    "  clients: [{address: 192.0.2.0/24, secret_file: /proc/self/fd/%d}]\n"
		    "  accounting: {listen: 192.0.2.1,\n"
		    "    %sservers: [{address: 198.51.100.2, secret_file: /proc/self/fd/%d}]\n  }\n"
		    "  disconnect: {listen: 192.0.2.1}\n"
		    "  authentication: {listen: 192.0.2.1,\n"
		    "    servers: [{address: %s, secret_file: /proc/self/fd/%d}]}\n",
		    WORLD_FLOWS, settings & 128 ? "pgw.example" : "2001:db8::3",
		    gtp_gateway_of(settings).s, settings & INTERNET_BY_GTP ? "gtp" : "pgw", mode,
		    settings & 4 ? "unknown" : "ims", settings & IMS_BY_GTP ? "gtp" : "pgw",
		    subscribers_fd(), yes_if(settings & 8), subscribers_fd(), yes_if(settings & 16),
		    settings & 32 && !has_gtp ? 2 : 1, secret_fd(), settings & 64 ? "" : "# ",
		    secret_fd(), settings & 128 ? "aaa.example" : "198.51.100.1", secret_fd());
	return yaml;
}

static struct yaml lma_yaml_of(uint16_t settings)
{
	struct ipaddr control = world_lma_address(WORLD_CONTROL_ALIAS);
	struct ipaddr user = world_lma_address(WORLD_USER_ALIAS);
	struct yaml yaml = {
		"protocols: [pmip, gtp]\nmax_sessions: 512\nmags: ['2001:db8::/64']\napns:\n"
		"- {name: internet, interface: t0, ipv4: 10.45.0.0/22, ipv6: '2001:db8:100::/52'}\n"
		"- {name: ims, interface: t1, ipv4: 10.46.0.0/22, ipv6: '2001:db8:200::/52'}\n"
	};

	if (settings & OTHER_ADDRESSES)
		text_append(yaml.s, sizeof(yaml.s),
			    "gtp: {control_address: '%s', user_address: '%s'}\n",
			    ipaddr_text(&control).s, ipaddr_text(&user).s);
	return yaml;
}

static uint16_t read_settings(struct rd *r)
{
	uint8_t low = rd_u8(r);

	return (uint16_t)(rd_u8(r) << 8 | low);
}

static void radius_answer(void *context, const struct radius_path *path UNUSED, struct bytes wire)
{
	struct radius_msg answer;

	world_count_work(((struct fuzzed *)context)->w);
	if (radius_parse(wire, &answer))
		abort();
}

static bool radius_call(void *context, const struct radius_call *call)
{
	struct fuzzed *f = context;
	struct pending_call *pending;

	world_count_work(f->w);
	if (f->call_count == ARRAY_SIZE(f->calls))
		return false;
	pending = &f->calls[f->call_count++];
	pending->done = call->done;
	pending->state = world_must(malloc(call->state.len + 1));
	if (call->state.at)
		memcpy(pending->state, call->state.at, call->state.len);
	return true;
}

static void end_latest_call(struct fuzzed *f, const struct radius_reply *reply)
{
	struct pending_call call = f->calls[--f->call_count];

	if (call.done)
		call.done(call.state, reply);
	free(call.state);
}

static bool hostapd_send(void *context, unsigned bss UNUSED, const char *command UNUSED)
{
	world_count_work(((struct fuzzed *)context)->w);
	return true;
}

static bool find_interface(void *context UNUSED, const char *name, struct interface_name *bridge)
{
	*bridge = (struct interface_name){ "" };
	if (strncmp(name, "wlan", strlen("wlan")) == 0)
		*bridge = (struct interface_name){ "br0" };
	return true;
}

static void start_admission(struct fuzzed *f)
{
	static const char *const paths[BSSES] = { "/run/hostapd/wlan0", "/run/hostapd/wlan1" };
	struct admit_io io = { .context = f,
			       .radius_answer = radius_answer,
			       .radius_call = radius_call,
			       .hostapd_send = hostapd_send,
			       .find_interface = find_interface };

	f->outbox = world_must(outbox_new(1));
	f->admit = world_must(admit_new(f->w->nodes[0].mag, f->outbox, &io, 1));
	for (unsigned bss = 0; bss < BSSES; bss++)
		admit_bss_open(f->admit, bss, paths[bss]);
}

static void end_admission(struct fuzzed *f)
{
	while (f->call_count > 0)
		end_latest_call(f, NULL);
	admit_free(f->admit);
	outbox_free(f->outbox);
	f->admit = NULL;
}

static uint64_t next_deadline(struct world *w)
{
	const struct fuzzed *f = w->context;

	return f->admit ? admit_next_deadline(f->admit) : TIME_NEVER;
}

static void run_timers(struct world *w)
{
	const struct fuzzed *f = w->context;

	world_begin_input(w);
	if (f->admit)
		admit_run_timers(f->admit);
}

static bool is_ipv6(enum step_kind kind)
{
	return kind == STEP_ICMP6 || kind == STEP_DHCP6 || kind == STEP_DHCP6_FROM_TUNNEL ||
	       kind == STEP_DHCP6_TO_LMA;
}

static void put_packet(struct wr *out, const struct step *step)
{
	static const struct in6_addr link_local = { .s6_addr = { 0xfe, 0x80, [15] = 1 } };
	struct udp_ends ends = { .src = ipaddr_v4(0),
				 .dst = ipaddr_v4(0),
				 .src_port = DHCP4_SERVER_PORT,
				 .dst_port = DHCP4_SERVER_PORT };

	if (is_ipv6(step->kind))
		ends = (struct udp_ends){ .src = ipaddr_v6(&link_local),
					  .dst = ipaddr_v6(&dhcp6_all_agents),
					  .src_port = DHCP6_SERVER_PORT,
					  .dst_port = DHCP6_SERVER_PORT };
	if (step->kind == STEP_ICMP6 && step->payload.len >= 4)
		put_icmp(out, &ends.src, &ends.src, 255, step->payload);
	else
		put_udp(out, &ends, step->payload);
}

static struct dp_link link_of(const struct step *step)
{
	return (struct dp_link){ .port = (uint16_t)step->port, .vlan = step->vlan };
}

static void send_from_station(struct world *w, const struct step *step)
{
	uint8_t frame[2 * FRAME_MAX];
	struct wr out = WR_OF(frame);

	put_eth(&out, ROUTER_MAC, world_mac(step->station),
		is_ipv6(step->kind) ? ETHERTYPE_IPV6 : ETHERTYPE_IP);
	put_packet(&out, step);
	world_send_frame_on(w, step->mag, link_of(step), wr_written(&out));
}

/* The station's first connection at the first gateway, or NULL. */
static const struct connection *connection_of(const struct world *w, const struct step *step)
{
	const struct station *station = mag_find_station(w->nodes[0].mag, world_mac(step->station));

	return station ? station->connections : NULL;
}

/* What the PDN-GW calls the flow that takes the connection's packets, or 0. */
static uint32_t far_key_of(struct world *w, const struct connection *c)
{
	const struct dp_flow *far = world_flow_by_teid(w, WORLD_LMA, c->grant.tx_key);

	if (c->grant.encap != DP_GTP)
		return c->grant.tx_key;
	return far ? far->rx_key : 0;
}

static void send_in_tunnel(struct world *w, const struct step *step, bool to_lma)
{
	const struct connection *c = connection_of(w, step);
	uint8_t packet[2 * FRAME_MAX];
	struct wr out = WR_OF(packet);

	if (!c)
		return;
	put_packet(&out, step);
	if (to_lma)
		lma_receive_tunnel(w->lma, 0, far_key_of(w, c), wr_written(&out));
	else
		mag_receive_tunnel(w->nodes[0].mag, 0, c->key, wr_written(&out));
}

static void on_gtp(struct world *w, const struct gtp_msg *msg)
{
	if (gtp_is_request(msg->type))
		((struct fuzzed *)w->context)->gtp_sequence = msg->sequence;
}

/*
 * The header has the TEID of the station's session, and the sequence number of the latest request.
 * With a VLAN there is none, and the payload is the whole message.
 */
static void put_gtp(struct wr *out, const struct fuzzed *f, const struct step *step, uint32_t teid)
{
	enum { WITHOUT_TEID = 0x40, WITH_TEID = 0x48, SEQUENCE_LEN = 4, TEID_LEN = 4 };
	struct rd payload = rd_of(step->payload);
	uint8_t type = rd_u8(&payload);
	bool has_teid = type > GTP_VERSION_NOT_SUPPORTED;

	if (step->vlan) {
		wr_bytes(out, step->payload);
		return;
	}
	wr_u8(out, has_teid ? WITH_TEID : WITHOUT_TEID);
	wr_u8(out, type);
	wr_u16(out, (uint16_t)(payload.left + SEQUENCE_LEN + (has_teid ? TEID_LEN : 0)));
	if (has_teid)
		wr_u32(out, teid);
	wr_u32(out, f->gtp_sequence << 8);
	wr_bytes(out, rd_rest(&payload));
}

static void send_gtp(struct fuzzed *f, const struct step *step)
{
	const struct connection *c = connection_of(f->w, step);
	struct ipaddr lma = world_lma_address(WORLD_GTP_ALIAS + step->port * 2);
	struct ipaddr mag = world_address(0);
	struct gtp_status status = { 0 };
	uint8_t buffer[2 * FRAME_MAX];
	struct wr out = WR_OF(buffer);

	if (c)
		connection_gtp_status(f->w->nodes[0].mag, c, &status);
	if (step->kind == STEP_GTP_TO_MAG) {
		put_gtp(&out, f, step, status.rx_control_teid);
		mag_receive_gtp(f->w->nodes[0].mag,
				&(struct signal_path){ .local = mag, .remote = lma },
				wr_written(&out));
	} else if (step->port * 2 < WORLD_LMA_ALIASES - WORLD_GTP_ALIAS) {
		put_gtp(&out, f, step, status.tx_control_teid);
		lma_receive_gtp(f->w->lma, &(struct signal_path){ .local = lma, .remote = mag },
				wr_written(&out));
	}
}

/* With a port, it is the PDN-GW that gets the Error Indication. */
static void use_user_plane(struct world *w, const struct step *step)
{
	const struct connection *c = connection_of(w, step);
	const struct dp_flow *near = c ? world_flow(w, 0, c->key) : NULL;
	uint16_t port = step->payload.len ? step->payload.at[0] : 0;
	const struct dp_flow *far;

	if (!near || near->encap != DP_GTP)
		return;
	far = world_far_flow(w, 0, near);
	if (step->kind == STEP_GTP_DATA) {
		world_send_gtp_data(w, 0, near, port);
		if (far)
			world_send_gtp_data(w, WORLD_LMA, far, port);
	} else if (step->port == 0) {
		mag_tunnel_lost(w->nodes[0].mag, near->peer, world_teid_for(w, 0, near, port));
	} else if (far) {
		lma_tunnel_lost(w->lma, w->nodes[WORLD_LMA].lma_peers[dp_key_slot(far->rx_key)],
				world_teid_for(w, WORLD_LMA, far, port));
	}
}

static void order_bearer(struct world *w, const struct step *step)
{
	const struct connection *c = connection_of(w, step);
	struct tft_filter filter = { .direction = TFT_BOTH, .match.parts = FILTER_REMOTE_PORTS };
	struct bearer_order order = { .filter = &filter };
	struct rd payload = rd_of(step->payload);
	struct imsi imsi;

	if (!c)
		return;
	imsi = station_imsi(c->station);
	order.imsi = imsi.s;
	order.action = rd_u8(&payload) % (BEARER_DELETE + 1);
	order.ebi = rd_u8(&payload);
	filter.match.remote_ports.first = rd_u8(&payload);
	filter.match.remote_ports.last = filter.match.remote_ports.first;
	lma_order_bearer(w->lma, &order);
}

static enum listener_kind listener_for(enum radius_code code)
{
	if (code == RADIUS_ACCOUNTING_REQUEST)
		return LISTEN_ACCOUNTING;
	return code >= RADIUS_DISCONNECT_REQUEST ? LISTEN_DISCONNECT : LISTEN_AUTHENTICATION;
}

static void send_radius(struct fuzzed *f, const struct step *step)
{
	struct rd payload = rd_of(step->payload);
	enum radius_code code = rd_u8(&payload);
	struct radius_keys keys = { .secret = bytes_str(SECRET),
				    .request_authenticator = { ++f->radius_id } };
	struct radius_path path = {
		.listener = listener_for(code),
		.remote = { .address = ipaddr_v4(htonl(0xc000020a + step->port)), .port = 40000 },
	};
	uint8_t buffer[RADIUS_MAX];
	struct wr wire = WR_OF(buffer);
	struct radius_msg msg;

	radius_seal(&wire, code, f->radius_id, rd_rest(&payload), &keys);
	if (step->kind == STEP_RADIUS_REQUEST)
		admit_receive_radius(f->admit, &path, wr_written(&wire));
	else if (f->call_count > 0 && radius_parse(wr_written(&wire), &msg))
		end_latest_call(f, NULL);
	else if (f->call_count > 0)
		end_latest_call(f, &(struct radius_reply){ .msg = &msg, .keys = &keys });
}

static void send_from_hostapd(struct fuzzed *f, const struct step *step)
{
	char text[FRAME_MAX + 1] = "";

	if (step->payload.len > 0)
		memcpy(text, step->payload.at, step->payload.len);
	admit_bss_receive(f->admit, step->port % BSSES, text);
}

/* An octet is one of the PDN-GW's aliases, an address that there is no room for, or else ::. */
static void send_dns_answer(struct world *w, const struct step *step)
{
	static const char *const hosts[] = { "pgw.example", "aaa.example", "gtp.example",
					     "pgw.example" };
	struct ipaddr addresses[32];
	struct dns_answer answer = {
		.host = hosts[step->port],
		.fault = step->payload.len ? NULL : "there is no such name",
		.addresses = addresses,
		.count = MIN(step->payload.len, ARRAY_SIZE(addresses)),
		.ttl_s = step->station * 100,
	};

	for (size_t i = 0; i < answer.count; i++) {
		addresses[i] = world_lma_address(step->payload.at[i]);
		if (step->payload.at[i] == UINT8_MAX)
			addresses[i].v6 = in6addr_any;
	}
	mag_dns_answer(w->nodes[step->mag].mag, &answer);
}

static void take_step(struct fuzzed *f, const struct step *step)
{
	struct signal_path from_mag = { .local = world_address(WORLD_LMA),
					.remote = world_address(0) };
	struct rd payload = rd_of(step->payload);
	struct world *w = f->w;

	world_begin_input(w);
	switch (step->kind) {
	case STEP_FRAME:
		world_send_frame_on(w, step->mag, link_of(step), step->payload);
		break;
	case STEP_DHCP4_FROM_TUNNEL:
	case STEP_DHCP6_FROM_TUNNEL:
		send_in_tunnel(w, step, false);
		break;
	case STEP_DHCP4_TO_LMA:
	case STEP_DHCP6_TO_LMA:
		send_in_tunnel(w, step, true);
		break;
	case STEP_MH_TO_MAG:
		mag_receive_mh(
			w->nodes[0].mag,
			&(struct signal_path){ .local = from_mag.remote, .remote = from_mag.local },
			step->payload);
		break;
	case STEP_MH_TO_LMA:
		lma_receive_mh(w->lma, &from_mag, step->payload);
		break;
	case STEP_RADIUS_REQUEST:
	case STEP_RADIUS_ANSWER:
		send_radius(f, step);
		break;
	case STEP_HOSTAPD:
		send_from_hostapd(f, step);
		break;
	case STEP_RELOAD:
		world_reload(w, yaml_of(read_settings(&payload)).s);
		break;
	case STEP_DNS:
		send_dns_answer(w, step);
		break;
	case STEP_RESTART:
		end_admission(f);
		world_restart_mag(w, 0, step->station != 0);
		start_admission(f);
		break;
	case STEP_GTP_TO_MAG:
	case STEP_GTP_TO_LMA:
		send_gtp(f, step);
		break;
	case STEP_GTP_DATA:
	case STEP_ERROR_INDICATION:
		use_user_plane(w, step);
		break;
	case STEP_BEARER:
		order_bearer(w, step);
		break;
	case STEP_LMA_TROUBLE:
		if (payload.left > 0)
			w->lose = rd_u8(&payload);
		else
			world_restart_lma(w);
		break;
	default:
		send_from_station(w, step);
		break;
	}
	world_run(w, step->wait_ms);
}

static struct step read_step(struct rd *r)
{
	static const uint64_t waits_ms[] = { 0, 1, 10, 300, 2500, 10000, 70000, 400000 };
	uint8_t first = rd_u8(r);
	struct step step = { .kind = (first & 0x3f) % STEP_KINDS, .vlan = first >> 6 };
	uint8_t circumstances = rd_u8(r);
	size_t len = rd_u16(r) % FRAME_MAX;

	step.station = circumstances & 3;
	step.port = circumstances >> 2 & 3;
	step.mag = circumstances >> 4 & 1;
	step.wait_ms = waits_ms[circumstances >> 5];
	step.payload = rd_bytes(r, MIN(len, r->left));
	return step;
}

void check_stopping(struct world *w, unsigned index)
{
	const struct node *node = &w->nodes[index];
	bool is_clean = true;

	world_begin_input(w);
	mag_stop(node->mag);
	for (unsigned second = 0; second < STOP_WITHIN_S && !mag_is_stopped(node->mag); second++)
		world_run(w, 1000);
	for (uint32_t slot = 0; slot < node->flows_touched; slot++)
		is_clean &= node->flows[slot].rx_key == 0;
	if (is_clean && mag_is_stopped(node->mag))
		return;
	fputs("a connection or a flow was left after the gateway stopped\n", stderr);
	abort();
}

void fuzz_gateway(struct bytes input)
{
	struct rd r = rd_of(input);
	uint16_t settings = read_settings(&r);
	struct yaml yaml = yaml_of(settings);
	struct yaml lma_yaml = lma_yaml_of(settings);
	struct fuzzed f = {
		.w = world_new(1,
			       (struct world_terms){ .mag_yaml = yaml.s, .lma_yaml = lma_yaml.s }),
	};

	f.w->context = &f;
	f.w->on_gtp = on_gtp;
	f.w->work_limit = WORK_LIMIT;
	f.w->next_deadline = next_deadline;
	f.w->run_timers = run_timers;
	start_admission(&f);
	for (int count = 0; count < STEPS_MAX && r.left > 0; count++) {
		struct step step = read_step(&r);

		take_step(&f, &step);
	}
	for (unsigned i = 0; i < WORLD_MAGS; i++)
		check_stopping(f.w, i);
	end_admission(&f);
	world_free(f.w);
}
