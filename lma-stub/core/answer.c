/* What a Proxy Binding Acknowledgement holds (RFC 5213 5.3.6, RFC 5844 3.1.2.6). */
#include "lma-stub/core/state.h"

static void echo_request(const struct mh_msg *pbu, struct mh_msg *m)
{
	m->flags = pbu->flags & PBU_FLAG_P ? PBA_FLAG_P : 0;
	m->sequence = pbu->sequence;
	m->nai = pbu->nai.at ? pbu->nai : bytes_str("");
	m->apn = pbu->apn;
	m->link_layer_id = pbu->link_layer_id;
	m->has.handoff = m->has.access_type = true;
	m->handoff = pbu->handoff;
	m->access_type = pbu->access_type;
	m->has.timestamp = pbu->has.timestamp;
	m->timestamp = pbu->timestamp;
	m->has.link_local = pbu->has.link_local;
	m->link_local = pbu->link_local;
	m->has.hnp = pbu->has.hnp || !pbu->has.ipv4_request;
	m->hnp = pbu->hnp;
	m->hnp_len = pbu->hnp_len;
	m->has.ipv4_reply = pbu->has.ipv4_request;
	m->ipv4 = pbu->ipv4;
	m->ipv4_len = pbu->ipv4_len;
	m->has.pdn_connection_id = pbu->has.pdn_connection_id;
	m->pdn_connection_id = pbu->pdn_connection_id;
}

static void add_rejection(const struct lma *lma, const struct request *r, struct refusal refusal,
			  struct mh_msg *m)
{
	m->status = refusal.status;
	m->has.error_code = refusal.cause != 0;
	m->error_code = refusal.cause;
	m->has.backoff = refusal.backoff_s != 0;
	m->backoff_s = refusal.backoff_s;
	m->ipv4_status = refusal.status == PBA_IPV4_ADDRESS_NOT_AUTHORISED ? IPV4_REPLY_PROHIBITED
									   : IPV4_REPLY_FAILED;
	if (refusal.status == PBA_TIMESTAMP_MISMATCH || refusal.status == PBA_TIMESTAMP_TOO_LOW)
		m->timestamp = mh_timestamp(lma->now.wall_us);
	if (refusal.status == PBA_SEQUENCE_OUT_OF_WINDOW && r->binding)
		m->sequence = r->binding->sequence;
}

static void add_ipv4(const struct request *r, const struct binding *b, struct mh_msg *m)
{
	const struct pdn_conf *conf = b->pdn->conf;
	bool offered = conf->pdn_type & PDN_IPV4;

	m->has.dhcp4_indication = r->ipv4_later || (offered && r->pco.by_dhcp4 && !b->ipv4);
	m->ipv4 = b->ipv4;
	m->ipv4_len = b->ipv4 ? conf->ipv4.family.pool.len : 0;
	if (!b->ipv4 && !r->ipv4_later)
		m->ipv4_status = offered ? IPV4_REPLY_FAILED : IPV4_REPLY_PROHIBITED;
	/* With a deferred address too, since the router is the relay's address. */
	m->has.ipv4_router =
		(m->has.ipv4_reply && b->ipv4) ||
		(m->has.dhcp4_indication && conf->ipv4.family.allocation != FROM_RELAY);
	m->has.ipv4_router &=
		conf->ipv4.family.allocation != FROM_RELAY || r->msg.handoff != HI_UNCHANGED;
	m->ipv4_router = conf->ipv4.router;
	m->has.dhcp_mode = m->dhcp_mag_serves = m->has.ipv4_router && conf->ipv4.mag_serves;
}

static void add_binding(const struct lma *lma, const struct request *r, const struct binding *b,
			struct mh_msg *m)
{
	const struct pdn_conf *conf = b->pdn->conf;

	m->status = r->msg.has.gre && lma->conf->gre == GRE_OFF ? PBA_GRE_NOT_NEEDED : PBA_ACCEPTED;
	m->lifetime_s = granted_lifetime_s(lma, &r->msg);
	m->link_local = ip6_is_zero(&b->link_local) ? lma->conf->link_local : b->link_local;
	m->has.hnp &= b->hnp_len != 0;
	m->hnp = b->hnp;
	m->hnp_len = b->hnp_len;
	m->has.gre = b->encap == DP_GRE || b->encap == DP_GRE_NO_KEY;
	m->has.gre_key = b->encap == DP_GRE;
	m->gre_key = b->rx_key;
	m->has.udp_forced = b->encap == DP_UDP;
	m->ssid = r->msg.ssid;
	m->ap_name = r->msg.ap_name;
	add_ipv4(r, b, m);
	if (!b->labels && !r->msg.pco.at) /* a plain IETF MAG */
		return;
	m->has.charging_id = true;
	m->charging_id = b->rx_key;
	m->has.apn_restriction = conf->apn_restriction != 0;
	m->apn_restriction = conf->apn_restriction;
	m->has.pdn_type_indication = conf->pdn_type != PDN_IPV4V6 && r->msg.has.hnp &&
				     (r->msg.has.ipv4_request || r->pco.by_dhcp4);
	m->pdn_type = conf->pdn_type;
	m->pdn_type_cause = CAUSE_NETWORK_PREFERENCE;
}

void answer_pbu(struct lma *lma, const struct request *r, const struct binding *b,
		struct refusal refusal)
{
	const struct fault_conf *fault =
		r->peer ? fault_for(lma, FAULT_PBA, r->msg.nai, r->pdn) : NULL;
	uint8_t pco[PCO_MAX];
	struct wr w = WR_OF(pco);
	struct mh_msg m;

	mh_init(&m, MH_PBA);
	echo_request(&r->msg, &m);
	lma->counters[refusal.status ? LMA_pbu_rejected : LMA_pbu_accepted]++;
	if (refusal.status) {
		add_rejection(lma, r, refusal, &m);
		log_info("%s from %s rejected: %s", text_escape(r->msg.nai).s,
			 ipaddr_text(&r->path.remote).s, pba_status_text(refusal.status));
	} else if (b) {
		add_binding(lma, r, b, &m);
		log_debug("%s bound at %s", b->nai, ipaddr_text(&r->path.remote).s);
	}
	if (b && r->msg.pco.at) {
		struct host_params params = binding_params(b);

		pco_write_answer(&w, &r->pco, &params, b->ipv4);
		m.pco = wr_written(&w);
	}
	if (!fault)
		peer_send(lma, r->peer, &r->path, &m, r->replay_stamp);
	else if (fault->action == FAULT_DELAY)
		letter_post(lma, r->peer, &m, r->replay_stamp, fault->delay_ms);
}
