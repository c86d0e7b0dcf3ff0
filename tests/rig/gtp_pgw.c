#include "tests/rig/gtp_pgw.h"

static bool has_type(const struct sent *sent, unsigned type)
{
	return sent->gtp && sent->gtp->type == type;
}

const struct gtp_msg *take_gtp(enum gtp_type type)
{
	const struct sent *sent = rig_take(MESSAGE_TO_GATEWAY, has_type, type);

	if (!sent)
		return NULL;
	if (type !=
	    GTP_DATA_NOTIFICATION) /* which goes to an MME, while the PDN-GW goes on sending */
		rig.pgw = sent->to;
	return sent->gtp;
}

const struct gtp_msg *expect_gtp(enum gtp_type type)
{
	const struct gtp_msg *msg = take_gtp(type);

	if (!msg)
		fail_msg("no %s was sent", gtp_type_text(type));
	return msg;
}

void pgw_send_gtp(const struct gtp_msg *msg)
{
	struct signal_path path = {
		.local = rig.local_address,
		.remote = rig.pgw,
		.remote_port = GTP_C_PORT,
	};
	uint8_t buffer[GTP_MAX];
	struct wr w = WR_OF(buffer);

	gtp_build(&w, msg);
	assert_false(w.bad);
	mag_receive_gtp(rig.mag, &path, wr_written(&w));
	rig_run(0);
}

static struct gtp_msg *a_message(enum gtp_type type, uint32_t teid, uint32_t sequence)
{
	struct gtp_msg *msg = rig_alloc(sizeof(*msg));

	gtp_init(msg, type);
	msg->teid = teid;
	msg->sequence = sequence;
	return msg;
}

struct gtp_msg *a_response(const struct gtp_msg *request, uint8_t cause)
{
	struct gtp_msg *response =
		a_message(request->type + 1, request->sender.teid, request->sequence);

	response->cause = cause;
	return response;
}

struct gtp_fteid an_fteid(enum gtp_interface interface, uint32_t teid, const char *address)
{
	struct ipaddr parsed = an_ip(address);

	return gtp_fteid_of(interface, teid, &parsed);
}

struct gtp_msg *an_acceptance(const struct gtp_msg *create)
{
	struct gtp_msg *response = a_response(create, GTP_ACCEPTED);
	struct gtp_bearer *bearer = gtp_add_bearer(response);

	response->pgw = gtp_fteid_of(GTP_S2A_PGW_CONTROL, PGW_CONTROL_TEID, &rig.pgw);
	response->paa = create->paa;
	if (!response->paa.ipv4)
		response->paa.ipv4 = an_ip(GTP_IPV4).v4;
	if (ip6_is_zero(&response->paa.prefix))
		response->paa.prefix = an_ip(GTP_PREFIX).v6;
	response->paa.prefix_len = 64;
	bearer->has.ebi = true;
	bearer->ebi = create->bearers[0].ebi;
	bearer->cause = GTP_ACCEPTED;
	bearer->fteids[5] = gtp_fteid_of(GTP_S2A_PGW_USER, PGW_USER_TEID, &rig.pgw);
	return response;
}

struct gtp_msg *a_request_about(const struct gtp_msg *create, enum gtp_type type)
{
	static uint32_t sequence;

	return a_message(type, create->sender.teid, ++sequence);
}

const struct gtp_msg *station_attach_by_gtp(void)
{
	const struct gtp_msg *create;

	station_discover();
	create = expect_gtp(GTP_CREATE_SESSION_REQUEST);
	pgw_send_gtp(an_acceptance(create));
	assert_state(STATE_BOUND, accepted);
	rig_run(SECOND);
	rig_forget_sent();
	return create;
}

void pgw_lose_tunnel(uint32_t teid)
{
	mag_tunnel_lost(rig.mag, the_flow()->peer, teid);
	rig_run(0);
}
