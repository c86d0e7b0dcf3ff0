#include "tests/rig/mme.h"

#include "lib/base/apn.h"

#define DOWNLINK_PORT 9

static struct gtp_msg *a_message(enum gtp_type type)
{
	static uint32_t sequence;
	struct gtp_msg *msg = rig_alloc(sizeof(*msg));

	gtp_init(msg, type);
	msg->sequence = ++sequence;
	return msg;
}

static const struct station *the_ue(void)
{
	DEVICES_FOREACH(station, rig.mag, bytes_str(UE_NAI))
		if (station_is_ue(station))
			return station;
	fail_msg("there is no UE");
	return NULL;
}

static uint32_t teid_of_ue(void)
{
	struct ue_status status;

	assert_true(station_ue_status(rig.mag, the_ue(), &status));
	return status.rx_teid;
}

static struct gtp_bearer *add_bearer(struct gtp_msg *msg, uint8_t ebi)
{
	struct gtp_bearer *bearer = gtp_add_bearer(msg);

	bearer->has.ebi = true;
	bearer->ebi = ebi;
	return bearer;
}

struct gtp_msg *a_create(const char *apn, uint8_t ebi)
{
	struct gtp_msg *msg = a_message(GTP_CREATE_SESSION_REQUEST);
	struct wr labels = { .start = rig_alloc(APN_MAX + 1), .size = APN_MAX + 1 };
	struct gtp_bearer *bearer = add_bearer(msg, ebi);

	if (ebi != EBI) /* It is a further connection. */
		msg->teid = teid_of_ue();
	text_copy(msg->imsi, sizeof(msg->imsi), bytes_str(STATION_IMSI));
	text_copy(msg->serving_network, sizeof(msg->serving_network), bytes_str("00101"));
	msg->rat = GTP_RAT_EUTRAN;
	msg->sender = an_fteid(GTP_S11_MME, MME_TEID, MME_ADDRESS);
	msg->pgw = an_fteid(GTP_S5_PGW_CONTROL, 0, PGW_ADDRESS);
	apn_put_labels(&labels, apn);
	msg->apn = wr_written(&labels);
	msg->pdn_type = PDN_IPV4V6;
	msg->paa.families = PDN_IPV4V6;
	bearer->has.qos = true;
	bearer->qos = (struct gtp_qos){ .qci = 9, .priority = 8 };
	return msg;
}

struct gtp_msg *a_relocation(void)
{
	struct gtp_msg *msg = a_create("internet", EBI);

	msg->pgw = an_fteid(GTP_S5_PGW_PMIP, UPLINK_KEY, PGW_ADDRESS);
	msg->paa.ipv4 = an_ip4(HOME_IPV4);
	msg->paa.prefix = an_ip6(HOME_PREFIX "2");
	msg->paa.prefix_len = 64;
	return msg;
}

struct gtp_msg *a_request(enum gtp_type type)
{
	struct gtp_msg *msg = a_message(type);

	msg->teid = teid_of_ue();
	return msg;
}

struct gtp_msg *a_modify(uint8_t ebi, const char *enb)
{
	struct gtp_msg *msg = a_request(GTP_MODIFY_BEARER_REQUEST);

	add_bearer(msg, ebi)->fteids[0] = an_fteid(GTP_S1U_ENB, ENB_TEID + ebi, enb);
	return msg;
}

struct gtp_msg *a_delete(uint8_t ebi, uint16_t indication)
{
	struct gtp_msg *msg = a_request(GTP_DELETE_SESSION_REQUEST);

	msg->linked_ebi = ebi;
	msg->indication = indication;
	return msg;
}

void mme_send_from(const char *address, const struct gtp_msg *msg)
{
	rig.pgw = an_ip(address);
	pgw_send_gtp(msg);
	rig.pgw = an_ip(PGW_ADDRESS);
}

void mme_send(const struct gtp_msg *msg)
{
	mme_send_from(MME_ADDRESS, msg);
}

const struct gtp_msg *response_to(const struct gtp_msg *request)
{
	const struct gtp_msg *response = expect_gtp(request->type + 1);

	rig.pgw = an_ip(PGW_ADDRESS);
	assert_int_equal(response->sequence, request->sequence);
	return response;
}

const struct gtp_msg *mme_ask(const struct gtp_msg *request)
{
	mme_send(request);
	return response_to(request);
}

const struct gtp_msg *mme_answer(enum gtp_type type, uint8_t cause)
{
	const struct gtp_msg *request = expect_gtp(type);

	mme_send_from(ipaddr_text(&rig.taken->to).s, a_response(request, cause));
	return request;
}

const struct connection *become_ue(const char *apn)
{
	const struct connection *c;

	rig.mac = the_ue()->mac;
	c = the_connection_to(apn);
	assert_non_null(c);
	rig.bearer_key = c->key;
	return c;
}

const struct gtp_msg *ue_create(const struct gtp_msg *create)
{
	mme_send(create);
	pgw_accept(expect_pbu());
	return response_to(create);
}

const struct connection *ue_connect(const struct gtp_msg *create)
{
	struct apn_name apn;

	assert_true(gtp_cause_accepts(ue_create(create)->cause));
	assert_int_equal(mme_ask(a_modify(create->bearers[0].ebi, ENB_ADDRESS))->cause,
			 GTP_ACCEPTED);
	rig_run(MINUTE); /* for the burst of RAs */
	rig_forget_sent();
	assert_true(apn_from_wire(create->apn, &apn));
	return become_ue(apn.s);
}

const struct connection *ue_attach(void)
{
	return ue_connect(a_create("internet", EBI));
}

void ue_go_idle(void)
{
	assert_int_equal(mme_ask(a_request(GTP_RELEASE_BEARERS_REQUEST))->cause, GTP_ACCEPTED);
}

const struct dp_flow *flow_for(const struct connection *c)
{
	const struct dp_flow *flow = &rig.flows[dp_key_slot(c->key)];

	return flow->rx_key == c->key ? flow : NULL;
}

bool pgw_send_downlink(const struct connection *c, uint8_t number)
{
	struct udp_ends ends = { .src = an_ip("203.0.113.1"),
				 .dst = an_ip(HOME_IPV4),
				 .dst_port = DOWNLINK_PORT };
	uint8_t payload[1000] = { number };
	uint8_t ip[FRAME_MAX];
	struct wr w = WR_OF(ip);
	bool is_taken;

	put_udp(&w, &ends, bytes_of(payload, sizeof(payload)));
	is_taken = mag_receive_downlink(rig.mag, rig_peer_at(&rig.pgw), c->key, wr_written(&w));
	rig_run(0);
	return is_taken;
}

static bool is_to_port(const struct sent *sent, unsigned port)
{
	return sent->packet.dst_port == port;
}

int take_downlink(void)
{
	const struct sent *sent = rig_take(MESSAGE_TO_STATION, is_to_port, DOWNLINK_PORT);

	return sent ? sent->packet.payload.at[0] : -1;
}
