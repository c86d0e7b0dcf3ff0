#include "tests/rig/pgw.h"

#define DAY (24 * HOUR)
#define LEASE_S 600

static bool is_of_type(const struct sent *sent, unsigned type)
{
	return sent->mh.type == type;
}

const struct mh_msg *take_mh(enum mh_type type)
{
	const struct sent *sent = rig_take(MESSAGE_TO_GATEWAY, is_of_type, type);

	if (!sent)
		return NULL;
	rig.pgw = sent->to;
	return &sent->mh;
}

const struct mh_msg *expect_mh(enum mh_type type)
{
	const struct mh_msg *msg = take_mh(type);

	if (!msg)
		fail_msg("no %s was sent", mh_type_text(type));
	return msg;
}

const struct mh_msg *expect_pbu(void)
{
	return expect_mh(MH_PBU);
}

const struct mh_msg *await_pbu(void)
{
	uint64_t give_up_ms = rig.now.ms + DAY;
	const struct mh_msg *pbu = take_mh(MH_PBU);

	while (!pbu) {
		assert_true(rig.now.ms < give_up_ms);
		rig_run_next_timer();
		pbu = take_mh(MH_PBU);
	}
	return pbu;
}

static void grant_addresses(const struct mh_msg *pbu, struct mh_msg *pba)
{
	if (pbu->has.hnp && ip6_is_zero(&pbu->hnp)) {
		pba->hnp = an_ip6(HOME_PREFIX);
		pba->hnp_len = 64;
	}
	pba->has.link_local = pbu->has.link_local;
	pba->link_local = ip6_is_zero(&pbu->link_local) ? an_ip6(ROUTER6) : pbu->link_local;
	if (!pbu->has.ipv4_request)
		return;
	pba->has.ipv4_reply = true;
	pba->ipv4 = pbu->ipv4 ? pbu->ipv4 : an_ip4(HOME_IPV4);
	pba->ipv4_len = 24;
	pba->has.ipv4_router = true;
	pba->ipv4_router = an_ip4(HOME_ROUTER);
}

struct mh_msg pba_for(const struct mh_msg *pbu, uint8_t status)
{
	struct mh_msg pba = {
		.type = MH_PBA,
		.status = status,
		.flags = PBA_FLAG_P,
		.sequence = pbu->sequence,
		.nai = pbu->nai,
		.apn = pbu->apn,
		.link_layer_id = pbu->link_layer_id,
		.has.handoff = true,
		.handoff = pbu->handoff,
		.has.access_type = true,
		.access_type = pbu->access_type,
		.has.timestamp = true,
		.timestamp = pbu->timestamp,
		.has.hnp = pbu->has.hnp,
		.hnp = pbu->hnp,
		.hnp_len = pbu->hnp_len,
		.has.pdn_connection_id = pbu->has.pdn_connection_id,
		.pdn_connection_id = pbu->pdn_connection_id,
	};

	if (status >= PBA_REJECTED)
		return pba;
	pba.lifetime_s = pbu->lifetime_s;
	pba.has.gre = pbu->has.gre;
	pba.has.gre_key = pbu->has.gre_key;
	pba.gre_key = UPLINK_KEY;
	pba.has.udp_forced = pbu->flags & PBU_FLAG_F;
	grant_addresses(pbu, &pba);
	return pba;
}

void pgw_send_wire(struct bytes wire)
{
	struct signal_path path = { .local = rig.local_address, .remote = rig.pgw };

	mag_receive_mh(rig.mag, &path, wire);
	rig_run(0);
}

void pgw_send(const struct mh_msg *msg)
{
	uint8_t wire[MH_MAX];
	struct wr w = WR_OF(wire);

	mh_build(&w, msg);
	assert_false(w.bad);
	pgw_send_wire(wr_written(&w));
}

void pgw_answer(const struct mh_msg *pbu, uint8_t status)
{
	struct mh_msg pba = pba_for(pbu, status);

	pgw_send(&pba);
}

void pgw_accept(const struct mh_msg *pbu)
{
	pgw_answer(pbu, PBA_ACCEPTED);
}

/* The tunnel */

static bool is_anything(const struct sent *sent UNUSED, unsigned wanted UNUSED)
{
	return true;
}

const struct packet *take_tunnelled(void)
{
	const struct sent *sent = rig_take(MESSAGE_TO_TUNNEL, is_anything, 0);

	return sent ? &sent->packet : NULL;
}

static bool is_to_port(const struct sent *sent, unsigned port)
{
	return sent->packet.dst_port == port;
}

static struct bytes expect_tunnelled_udp(uint16_t port)
{
	if (!rig_take(MESSAGE_TO_TUNNEL, is_to_port, port))
		fail_msg("nothing was sent through the tunnel to port %u", port);
	return rig.taken->packet.payload;
}

struct dhcp4_msg *expect_tunnelled_dhcp4(enum dhcp4_type type)
{
	struct dhcp4_msg *msg = rig_alloc(sizeof(*msg));

	assert_null(dhcp4_parse(expect_tunnelled_udp(DHCP4_SERVER_PORT), msg));
	assert_int_equal(msg->type, type);
	return msg;
}

const struct dhcp6_msg *expect_tunnelled_dhcp6(enum dhcp6_type type)
{
	struct dhcp6_msg *msg = rig_alloc(sizeof(*msg));

	assert_null(dhcp6_parse(expect_tunnelled_udp(DHCP6_SERVER_PORT), msg));
	assert_int_equal(msg->type, type);
	return msg;
}

const struct relayed6 *expect_relayed_dhcp6(enum dhcp6_type type)
{
	const struct dhcp6_msg *outer = expect_tunnelled_dhcp6(DHCP6_RELAY_FORWARD);
	struct relayed6 *relayed = rig_alloc(sizeof(*relayed));

	assert_null(dhcp6_unwrap(outer, &relayed->hop, &relayed->msg));
	assert_int_equal(relayed->msg.type, type);
	return relayed;
}

void pgw_send_udp(const char *from, const char *to, uint16_t port, struct bytes payload)
{
	const struct dp_flow *flow = the_flow();
	struct udp_ends ends = { .src = an_ip(from), .dst = an_ip(to), .dst_port = port };
	uint8_t ip[FRAME_MAX];
	struct wr w = WR_OF(ip);

	assert_non_null(flow);
	ends.src_port = ends.src.family == AF_INET ? DHCP4_SERVER_PORT : DHCP6_SERVER_PORT;
	put_udp(&w, &ends, payload);
	mag_receive_tunnel(rig.mag, flow->peer, flow->encap == DP_GRE ? flow->rx_key : 0,
			   wr_written(&w));
	rig_run(0);
}

struct dhcp4_msg *server_reply4(const struct dhcp4_msg *request, enum dhcp4_type type,
				const char *address)
{
	struct dhcp4_msg *reply = rig_alloc(sizeof(*reply));

	dhcp4_init(reply, DHCP4_BOOTREPLY, type);
	reply->xid = request->xid;
	reply->chaddr = request->chaddr;
	reply->ciaddr = request->ciaddr;
	reply->giaddr = request->giaddr;
	dhcp4_set_ip4(reply, DHCP4_OPT_SERVER_ID, an_ip4(DHCP4_SERVER));
	if (address) {
		reply->yiaddr = an_ip4(address);
		dhcp4_set_u32(reply, DHCP4_OPT_LEASE_TIME, LEASE_S);
		dhcp4_set_ip4(reply, DHCP4_OPT_SUBNET_MASK, ip4_mask(24));
	}
	return reply;
}

void server_send4(const struct dhcp4_msg *reply)
{
	uint8_t payload[FRAME_MAX];
	struct wr w = WR_OF(payload);

	dhcp4_build(&w, reply);
	if (reply->giaddr)
		pgw_send_udp(DHCP4_SERVER, ip4_text(reply->giaddr).s, DHCP4_SERVER_PORT,
			     wr_written(&w));
	else
		pgw_send_udp(DHCP4_SERVER, ip4_text(reply->ciaddr).s, DHCP4_CLIENT_PORT,
			     wr_written(&w));
}

void server_send6(const struct relayed6 *request, enum dhcp6_type type, struct bytes options)
{
	struct dhcp6_duid server = dhcp6_duid_of(a_mac("02:00:00:00:09:09"));
	uint8_t inner_buffer[FRAME_MAX];
	uint8_t outer_buffer[FRAME_MAX];
	struct wr inner = WR_OF(inner_buffer);
	struct wr outer = WR_OF(outer_buffer);

	dhcp6_put_header(&inner, type, request->msg.xid);
	dhcp6_put_option(&inner, DHCP6_OPT_CLIENT_ID,
			 dhcp6_get(request->msg.options, DHCP6_OPT_CLIENT_ID));
	dhcp6_put_option(&inner, DHCP6_OPT_SERVER_ID, bytes_of(&server, sizeof(server)));
	wr_bytes(&inner, options);
	dhcp6_wrap(&outer, DHCP6_RELAY_REPLY, &request->hop, wr_written(&inner));
	pgw_send_udp(DHCP6_SERVER, ip6_text(&request->hop.link_address).s, DHCP6_SERVER_PORT,
		     wr_written(&outer));
}
