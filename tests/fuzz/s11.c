/*
 * Sequences of inputs to a gateway that has an S11 access and a WLAN one. The first octet chooses
 * the settings. Each step is then its kind, an octet of circumstances, a length and that many
 * bytes. A message from an MME is either raw, or gets a header with a valid TEID, or is built from
 * a few octets of choices.
 *
 * Besides what the sanitizers see, work without end is a failure. So are counts and flows that do
 * not fit the UEs' contexts, and anything that is left when the gateway has stopped.
 */
#include "dhcp/v6/message.h"
#include "tests/fuzz/fuzz.h"
#include "tests/world/world.h"

#define STEPS_MAX 32
#define WORK_LIMIT 2000
#define DATAGRAM_MAX (2 * FRAME_MAX)
#define PACKETS_AT_ONCE_MAX 8

/* tests/lab/s11_stories.py has the same list. */
enum step_kind {
	STEP_RAW,
	STEP_ELEMENTS, /* a type, then elements */
	STEP_REPEAT,   /* of the latest datagram */
	/* The payloads of these are read by the put_ function of the same name. */
	STEP_CREATE,
	STEP_MODIFY,
	STEP_RELEASE,
	STEP_DELETE,
	STEP_ANSWER,
	STEP_PAGING_FAILURE,
	STEP_ECHO,
	/* On the bearer of a connection. */
	STEP_PACKET,
	STEP_ICMP6,
	STEP_DHCP4,
	STEP_DHCP6,
	STEP_DOWNLINK, /* how many, and then each packet's bytes */
	STEP_ERROR_INDICATION,
	STEP_WLAN,   /* the UE's device sends a DISCOVER there */
	STEP_REVOKE, /* with an octet, only IPv4 */
	STEP_OPERATOR,
	STEP_LMA_TROUBLE, /* it restarts; or with an octet, so many messages in 100 are lost */
	STEP_RELOAD,	  /* an octet of settings */
	STEP_RESTART,	  /* offsets into the UE's record, each with the bits to flip there */
	STEP_KINDS,
};

enum setting {
	RELAYS = 1 << 0,
	WITHOUT_IMS = 1 << 1,
	WITHOUT_S11 = 1 << 2,
	TIGHT_LIMITS = 1 << 3,
	ONE_MME = 1 << 4,
	RATES = 1 << 5,
	SECOND_GATEWAY = 1 << 6,
	SHORT_LIFETIMES = 1 << 7,
};

struct step {
	enum step_kind kind;
	unsigned ue, mag, mme;
	unsigned connection; /* of the UE, counted from 0 */
	uint64_t wait_ms;
	struct rd payload;
};

struct fuzzed {
	struct world *w;
	uint32_t sequence; /* of the MMEs' latest request */
	/* Of the gateway's latest request. */
	enum gtp_type asked_type;
	uint32_t asked_sequence;
	uint8_t datagram[DATAGRAM_MAX];
	size_t datagram_len;
};

struct yaml {
	char s[2048];
};

#define ADD(yaml, ...) text_append((yaml).s, sizeof((yaml).s), __VA_ARGS__)

static const char lma_yaml[] =
	"max_sessions: 512\nmags: ['2001:db8::/64']\napns:\n"
	"- {name: internet, interface: t0, ipv4: 10.45.0.0/22, ipv6: '2001:db8:100::/52'}\n"
	"- {name: ims, interface: t1, ipv6: '2001:db8:200::/52'}\n";

static struct nai_text nai_of(unsigned ue)
{
	struct nai_text nai = { "" };

	ADD(nai, "00101000000000%u@nai.epc.mnc001.mcc001.3gppnetwork.org", ue);
	return nai;
}

static struct yaml yaml_of(uint8_t settings)
{
	const char *lifetime = settings & SHORT_LIFETIMES ? "40s" : "1h";
	struct yaml yaml = { "" };

	ADD(yaml, "max_sessions: %d\n", WORLD_FLOWS);
	if (settings & TIGHT_LIMITS)
		ADD(yaml, "limits: {downlink_packets: 2, pending_attaches: 1, pbu_window: 1}\n");
	else
		ADD(yaml, "limits: {downlink_packets: 32}\n");
	ADD(yaml, "gateways:\n- {name: pgw, address: '2001:db8::3', lifetime: %s}\n", lifetime);
	if (settings & SECOND_GATEWAY)
		ADD(yaml, "- {name: second, address: '2001:db8::1:3'}\n");
	ADD(yaml, "apns:\n- {name: internet, gateways: [pgw%s], %s ipv4: {lease_time: %s, %s}}\n",
	    settings & SECOND_GATEWAY ? ", second" : "",
	    settings & RATES ? "rate_limit: {up: 1Mbit}, outer_dscp: qci," : "", lifetime,
	    settings & RELAYS ? "servers: 10.45.0.1" : "dhcp: server");
	if (!(settings & WITHOUT_IMS))
		ADD(yaml, "- {name: ims, gateways: pgw}\n");
	ADD(yaml, "- {name: local, offload: {interface: exit0, ipv4_pool: 100.64.0.0/30}}\n");
	ADD(yaml, "access:\n- {interface: wlan0, admit: listed, stations: [\n");
	for (unsigned ue = 0; ue < 2; ue++)
		ADD(yaml, "   {mac: '%s', nai: %s},\n", mac_text(world_mac(ue)).s, nai_of(ue).s);
	ADD(yaml, "  ]}\n");
	if (!(settings & WITHOUT_S11))
		ADD(yaml, "- s11: {listen: 192.0.2.1, mmes: %s}\n",
		    settings & ONE_MME ? "192.0.2.10/32" : "192.0.2.0/24");
	return yaml;
}

/* Finding what a step is about. Each of these may give NULL. */

static struct mag *mag_of(const struct fuzzed *f, const struct step *step)
{
	return f->w->nodes[step->mag].mag;
}

static const struct station *ue_at(const struct mag *mag, unsigned ue)
{
	struct nai_text nai = nai_of(ue);

	DEVICES_FOREACH(station, mag, bytes_str(nai.s))
		if (station_is_ue(station))
			return station;
	return NULL;
}

static const struct connection *connection_at(const struct mag *mag, const struct step *step)
{
	const struct station *station = ue_at(mag, step->ue);
	const struct connection *c = station ? station->connections : NULL;

	return c && step->connection ? c->next : c;
}

/* 0 if the UE has no context. */
static uint32_t teid_of(const struct fuzzed *f, const struct step *step)
{
	const struct station *station = ue_at(mag_of(f, step), step->ue);
	struct ue_status status = { 0 };

	if (station)
		station_ue_status(mag_of(f, step), station, &status);
	return status.rx_teid;
}

/* Messages that are built from choices */

enum choice {
	WITH_SENDER = 1 << 0,
	WITH_OTHER_TEID = 1 << 1, /* of the MME's own */
	WITH_ENB = 1 << 2,
	WITH_RECOVERY = 1 << 3,
	WITH_OPERATION = 1 << 4,
	WITH_HANDOVER = 1 << 5,
	AS_FIRST = 1 << 6, /* The header has the TEID 0. */
	AS_RELOCATION = 1 << 7,
};

/* The first octet of a request's payload has these choices, and the second a restart counter. */
static uint8_t put_request(struct step *step, enum gtp_type type, struct gtp_msg *msg)
{
	struct ipaddr mme = world_mme_address(step->mme);
	uint8_t choices = rd_u8(&step->payload);

	gtp_init(msg, type);
	msg->recovery = rd_u8(&step->payload);
	msg->has.recovery = choices & WITH_RECOVERY;
	if (choices & WITH_SENDER || type == GTP_CREATE_SESSION_REQUEST)
		msg->sender = gtp_fteid_of(GTP_S11_MME,
					   1 + step->ue + (choices & WITH_OTHER_TEID) * 8, &mme);
	if (choices & WITH_OPERATION)
		msg->indication |= GTP_INDICATION_OPERATION;
	if (choices & WITH_HANDOVER)
		msg->indication |= GTP_INDICATION_HANDOVER;
	return choices;
}

/* Two bits each choose the EBI, the eNodeB, its TEID and the priority. */
static void put_bearer(uint8_t octet, bool with_enb, struct gtp_msg *msg)
{
	struct ipaddr enb = world_enb_address(octet >> 2 & 3);
	struct gtp_bearer *bearer = gtp_add_bearer(msg);

	bearer->has.ebi = true;
	bearer->ebi = GTP_EBI_FIRST + (octet & 3);
	if (with_enb)
		bearer->fteids[0] = gtp_fteid_of(GTP_S1U_ENB, octet >> 4 & 3, &enb);
	bearer->has.qos = msg->type == GTP_CREATE_SESSION_REQUEST;
	bearer->qos = (struct gtp_qos){ .qci = 9, .priority = 1 + (octet >> 6) };
}

static void put_bearers(struct step *step, bool with_enb, struct gtp_msg *msg)
{
	while (step->payload.left > 0 && msg->bearer_count < GTP_BEARERS_MAX)
		put_bearer(rd_u8(&step->payload), with_enb, msg);
}

/* What the UE has at either gateway, or else a key that the PDN-GW never gave. */
static void put_former_grant(const struct fuzzed *f, const struct step *step, struct gtp_msg *msg)
{
	const struct connection *c = connection_at(f->w->nodes[!step->mag].mag, step);

	if (!c)
		c = connection_at(mag_of(f, step), step);
	msg->pgw.teid = c ? c->grant.tx_key : 1;
	if (!c)
		return;
	msg->paa.ipv4 = c->grant.ipv4;
	msg->paa.prefix = c->grant.prefix;
	msg->paa.prefix_len = 64;
}

/* Then an octet for the APN, the PDN type and DHCP, and one for each bearer. */
static uint8_t put_create(const struct fuzzed *f, struct step *step, struct gtp_msg *msg)
{
	static const char *const apns[] = { "\10internet", "\3ims", "\5local", "\4none" };
	static const uint8_t pco_for_dhcp[] = { 0x80, 0, 0x0b, 0, 0, 0x0d, 0 };
	uint8_t choices = put_request(step, GTP_CREATE_SESSION_REQUEST, msg);
	uint8_t terms = rd_u8(&step->payload);
	struct ipaddr pgw = world_lma_address(terms >> 5 & 1);

	memcpy(msg->imsi, nai_of(step->ue).s, IMSI_MAX);
	msg->imsi[IMSI_MAX] = '\0';
	msg->rat = GTP_RAT_EUTRAN;
	msg->apn = bytes_str(apns[terms & 3]);
	msg->pdn_type = PDN_IPV4V6 - (terms >> 2 & 3) % PDN_IPV4V6;
	msg->paa.families = msg->pdn_type;
	if (terms & 0x10)
		msg->pco = bytes_of(pco_for_dhcp, sizeof(pco_for_dhcp));
	msg->has.ambr = true;
	msg->ambr = (struct gtp_ambr){ .up_kbps = terms, .down_kbps = 5000 };
	msg->pgw = gtp_fteid_of(GTP_S5_PGW_PMIP, 0, &pgw);
	if (choices & AS_RELOCATION)
		put_former_grant(f, step, msg);
	put_bearer(rd_u8(&step->payload), choices & WITH_ENB, msg);
	put_bearers(step, choices & WITH_ENB, msg);
	return choices;
}

/* A cause, and then how long to buffer, how long to delay, and a restart counter. */
static void put_answer(const struct fuzzed *f, struct step *step, struct gtp_msg *msg)
{
	gtp_init(msg, f->asked_type + 1);
	msg->cause = rd_u8(&step->payload);
	msg->buffering_s = rd_u8(&step->payload) * 60U;
	msg->has.buffering = msg->buffering_s > 0;
	msg->delay_ms = (uint16_t)(rd_u8(&step->payload) * 50);
	msg->has.delay = msg->delay_ms > 0;
	msg->has.recovery = step->payload.left > 0 || msg->type == GTP_ECHO_RESPONSE;
	msg->recovery = rd_u8(&step->payload);
}

static void put_chosen_message(struct fuzzed *f, struct step *step, struct wr *out)
{
	uint8_t choices = 0;
	struct gtp_msg msg;

	switch (step->kind) {
	case STEP_CREATE:
		choices = put_create(f, step, &msg);
		break;
	case STEP_MODIFY:
		choices = put_request(step, GTP_MODIFY_BEARER_REQUEST, &msg);
		put_bearers(step, choices & WITH_ENB, &msg);
		break;
	case STEP_RELEASE:
		put_request(step, GTP_RELEASE_BEARERS_REQUEST, &msg);
		break;
	case STEP_DELETE:
		put_request(step, GTP_DELETE_SESSION_REQUEST, &msg);
		if (step->payload.left > 0)
			msg.linked_ebi = GTP_EBI_FIRST + (rd_u8(&step->payload) & 3);
		break;
	case STEP_ANSWER:
		put_answer(f, step, &msg);
		break;
	case STEP_PAGING_FAILURE:
		gtp_init(&msg, GTP_DATA_NOTIFICATION_FAILURE);
		msg.cause = GTP_UE_NOT_RESPONDING;
		break;
	default:
		put_request(step, GTP_ECHO_REQUEST, &msg);
		msg.has.recovery = true;
		break;
	}
	msg.teid = choices & AS_FIRST ? 0 : teid_of(f, step);
	msg.sequence = step->kind == STEP_ANSWER ? f->asked_sequence : ++f->sequence;
	gtp_build(out, &msg);
}

/* Sending to S11 */

static void put_header_and_elements(struct fuzzed *f, struct step *step, struct wr *out)
{
	enum { WITHOUT_TEID = 0x40, WITH_TEID = 0x48, SEQUENCE_LEN = 4, TEID_LEN = 4 };
	uint8_t type = rd_u8(&step->payload);
	bool has_teid = type > GTP_VERSION_NOT_SUPPORTED;
	uint32_t sequence = gtp_is_request(type) ? ++f->sequence : f->asked_sequence;

	wr_u8(out, has_teid ? WITH_TEID : WITHOUT_TEID);
	wr_u8(out, type);
	wr_u16(out, (uint16_t)(step->payload.left + SEQUENCE_LEN + (has_teid ? TEID_LEN : 0)));
	if (has_teid)
		wr_u32(out, teid_of(f, step));
	wr_u32(out, sequence << 8);
	wr_bytes(out, rd_rest(&step->payload));
}

static void send_from_mme(struct fuzzed *f, struct step *step)
{
	struct signal_path path = { .local = world_s11_address(),
				    .remote = world_mme_address(step->mme) };
	struct wr out = WR_OF(f->datagram);
	uint8_t *exact;

	if (step->kind == STEP_RAW)
		wr_bytes(&out, rd_rest(&step->payload));
	else if (step->kind == STEP_ELEMENTS)
		put_header_and_elements(f, step, &out);
	else if (step->kind != STEP_REPEAT)
		put_chosen_message(f, step, &out);
	if (step->kind != STEP_REPEAT)
		f->datagram_len = out.len;
	/* In a block of its own, so that the sanitizer sees a read beyond it or after the call. */
	exact = memcpy(world_must(malloc(MAX(f->datagram_len, 1))), f->datagram, f->datagram_len);
	mag_receive_gtp(mag_of(f, step), &path, bytes_of(exact, f->datagram_len));
	free(exact);
}

static void on_s11_sent(struct world *w, const struct s11_datagram *datagram)
{
	struct fuzzed *f = w->context;

	if (!gtp_is_request(datagram->msg.type))
		return;
	f->asked_type = datagram->msg.type;
	f->asked_sequence = datagram->msg.sequence;
}

/* The user plane */

static void put_packet(struct step *step, struct wr *out)
{
	static const struct in6_addr link_local = { .s6_addr = { 0xfe, 0x80, [15] = 1 } };
	struct udp_ends ends4 = { .src = ipaddr_v4(0),
				  .dst = ipaddr_v4(IP4_BROADCAST),
				  .src_port = DHCP4_CLIENT_PORT,
				  .dst_port = DHCP4_SERVER_PORT };
	struct udp_ends ends6 = { .src = ipaddr_v6(&link_local),
				  .dst = ipaddr_v6(&dhcp6_all_agents),
				  .src_port = DHCP6_CLIENT_PORT,
				  .dst_port = DHCP6_SERVER_PORT };
	struct bytes payload = rd_rest(&step->payload);

	if (step->kind == STEP_DHCP4)
		put_udp(out, &ends4, payload);
	else if (step->kind == STEP_DHCP6)
		put_udp(out, &ends6, payload);
	else if (step->kind == STEP_ICMP6 && payload.len >= 4)
		put_icmp(out, &ends6.src, &ends6.dst, 255, payload);
	else
		wr_bytes(out, payload);
}

static void send_downlink(struct fuzzed *f, struct step *step, const struct connection *c)
{
	unsigned count = 1 + rd_u8(&step->payload) % PACKETS_AT_ONCE_MAX;
	uint16_t peer = c->gateway ? c->gateway->peer : WORLD_EXIT;
	struct bytes ip = rd_rest(&step->payload);
	uint32_t key = c->key;

	for (unsigned i = 0; i < count && ip.len > 0; i++)
		world_send_downlink(f->w, step->mag, peer, key, ip);
}

static void use_bearer(struct fuzzed *f, struct step *step)
{
	struct mag *mag = mag_of(f, step);
	const struct connection *c = connection_at(mag, step);
	uint8_t packet[2 * FRAME_MAX];
	struct wr out = WR_OF(packet);
	struct s1_status bearer = { 0 };

	if (!c)
		return;
	connection_s1_status(mag, c, &bearer);
	if (step->kind == STEP_DOWNLINK) {
		send_downlink(f, step, c);
	} else if (step->kind != STEP_ERROR_INDICATION) {
		put_packet(step, &out);
		world_send_on_bearer(f->w, step->mag, bearer.rx_teid, wr_written(&out));
	} else if (bearer.enb.address.family) {
		mag_bearer_lost(mag, &bearer.enb);
	}
}

/* Operators and machines */

static void operate(struct fuzzed *f, struct step *step)
{
	struct mag *mag = mag_of(f, step);
	const struct station *station = ue_at(mag, step->ue);
	uint8_t action = rd_u8(&step->payload) % 4;

	if (action == 0 && station)
		mag_detach(mag, station, NULL);
	else if (action == 1 && station)
		mag_detach(mag, station, "internet");
	else if (action == 2)
		mag_revoke(mag, mag_gateway(mag, 0), NULL, BECAUSE(operator_detach));
	else
		mag_set_draining(mag, step->connection == 0);
}

static void revoke_at_pgw(struct fuzzed *f, const struct step *step)
{
	struct nai_text nai = nai_of(step->ue);

	lma_revoke(f->w->lma,
		   &(struct revocation){ .name = nai.s, .ipv4_only = step->payload.left > 0 });
}

static void restart(struct fuzzed *f, struct step *step)
{
	const struct station *station = ue_at(mag_of(f, step), step->ue);
	uint32_t slot = station ? mag_station_slot(mag_of(f, step), station) : 0;

	world_crash_mag(f->w, step->mag);
	while (step->payload.left > 0) {
		uint16_t offset = rd_u16(&step->payload);

		world_damage_record(f->w, step->mag, slot, offset, rd_u8(&step->payload));
	}
	world_start_mag(f->w, step->mag, step->mme == 0);
}

static void take_step(struct fuzzed *f, struct step *step)
{
	struct world *w = f->w;

	world_begin_input(w);
	switch (step->kind) {
	case STEP_PACKET:
	case STEP_ICMP6:
	case STEP_DHCP4:
	case STEP_DHCP6:
	case STEP_DOWNLINK:
	case STEP_ERROR_INDICATION:
		use_bearer(f, step);
		break;
	case STEP_WLAN:
		world_send_dhcp(w, step->mag, step->ue, DHCP4_DISCOVER, 0, 0);
		break;
	case STEP_REVOKE:
		revoke_at_pgw(f, step);
		break;
	case STEP_OPERATOR:
		operate(f, step);
		break;
	case STEP_LMA_TROUBLE:
		if (step->payload.left > 0)
			w->lose = rd_u8(&step->payload);
		else
			world_restart_lma(w);
		break;
	case STEP_RELOAD:
		world_reload(w, yaml_of(rd_u8(&step->payload)).s);
		break;
	case STEP_RESTART:
		restart(f, step);
		break;
	default:
		send_from_mme(f, step);
		break;
	}
	world_run(w, step->wait_ms);
}

static struct step read_step(struct rd *r)
{
	static const uint64_t waits_ms[] = { 0, 1, 10, 300, 2500, 10000, 35000, 70000 };
	struct step step = { .kind = rd_u8(r) % STEP_KINDS };
	uint8_t circumstances = rd_u8(r);
	size_t len = rd_u16(r) % FRAME_MAX;

	step.ue = circumstances & 3;
	step.connection = circumstances >> 2 & 1;
	step.mme = circumstances >> 3 & 1;
	step.mag = circumstances >> 4 & 1;
	step.wait_ms = waits_ms[circumstances >> 5];
	step.payload = rd_of(rd_bytes(r, MIN(len, r->left)));
	return step;
}

/* Checks */

/* Returns whether any of its bearers has an eNodeB. */
static bool check_bearers(struct world *w, unsigned index, const struct station *station)
{
	bool is_active = false;
	struct s1_status bearer;

	CONNECTIONS_FOREACH(c, station) {
		const struct dp_flow *flow = world_flow(w, index, c->key);

		if (!connection_s1_status(w->nodes[index].mag, c, &bearer))
			continue;
		is_active |= bearer.enb.address.family != AF_UNSPEC;
		must(!flow || dp_enb_equal(&flow->enb, &bearer.enb));
		must(!flow || !flow->enb.address.family || bearer.held_packets == 0);
	}
	return is_active;
}

static void check_contexts(struct world *w, unsigned index)
{
	const struct mag *mag = w->nodes[index].mag;
	struct mme_status mme;
	struct ue_status ue;
	int idle_ues = 0;
	int ues = 0;

	for (uint32_t slot = 0; slot < mag_station_slots(mag); slot++) {
		const struct station *station = mag_station_at(mag, slot);

		if (!station || !station_is_ue(station))
			continue;
		must(station_ue_status(mag, station, &ue) == station_has_live_connection(station));
		if (!station_has_live_connection(station))
			continue;
		must(ue.is_idle != check_bearers(w, index, station));
		ues++;
		idle_ues += ue.is_idle;
	}
	for (size_t cursor = 0; mag_next_mme(mag, &cursor, &mme);) {
		ues -= (int)mme.ues;
		idle_ues -= (int)mme.idle_ues;
	}
	must(ues == 0 && idle_ues == 0);
}

void fuzz_s11(struct bytes input)
{
	struct rd r = rd_of(input);
	struct yaml yaml = yaml_of(rd_u8(&r));
	struct fuzzed f = {
		.w = world_new(1, (struct world_terms){ .mag_yaml = yaml.s, .lma_yaml = lma_yaml }),
		.asked_type = GTP_ECHO_REQUEST,
	};

	f.w->context = &f;
	f.w->on_s11_sent = on_s11_sent;
	f.w->work_limit = WORK_LIMIT;
	for (int count = 0; count < STEPS_MAX && r.left > 0; count++) {
		struct step step = read_step(&r);

		take_step(&f, &step);
		for (unsigned i = 0; i < WORLD_MAGS; i++)
			check_contexts(f.w, i);
	}
	for (unsigned i = 0; i < WORLD_MAGS; i++) {
		check_stopping(f.w, i);
		check_contexts(f.w, i);
		must(mag_totals(f.w->nodes[i].mag).downlink_bytes == 0);
	}
	world_free(f.w);
}
