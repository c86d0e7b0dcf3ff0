/* What a Proxy Binding Acknowledgement holds (RFC 5213 5.3.6, RFC 5844 3.1.2.6). */
#include "lma-stub/core/pmip/pmip.h"

/* Even a rejection repeats these options, with zeros for any that the PBU lacked. */
static void echo_request(const struct mh_msg *pbu, struct mh_msg *pba)
{
	pba->flags = pbu->flags & PBU_FLAG_P ? PBA_FLAG_P : 0;
	pba->sequence = pbu->sequence;
	pba->nai = pbu->nai.at ? pbu->nai : bytes_str("");
	pba->apn = pbu->apn;
	pba->link_layer_id = pbu->link_layer_id;
	pba->has.handoff = true;
	pba->has.access_type = true;
	pba->handoff = pbu->handoff;
	pba->access_type = pbu->access_type;
	pba->has.timestamp = pbu->has.timestamp;
	pba->timestamp = pbu->timestamp;
	pba->has.link_local = pbu->has.link_local;
	pba->link_local = pbu->link_local;
	pba->has.hnp = pbu->has.hnp || !pbu->has.ipv4_request;
	pba->hnp = pbu->hnp;
	pba->hnp_len = pbu->hnp_len;
	pba->has.ipv4_reply = pbu->has.ipv4_request;
	pba->ipv4 = pbu->ipv4;
	pba->ipv4_len = pbu->ipv4_len;
	pba->has.pdn_connection_id = pbu->has.pdn_connection_id;
	pba->pdn_connection_id = pbu->pdn_connection_id;
}

static void add_rejection(const struct lma *lma, const struct request *request,
			  struct refusal refusal, struct mh_msg *pba)
{
	pba->status = refusal.status;
	pba->has.error_code = refusal.cause != 0;
	pba->error_code = refusal.cause;
	pba->has.backoff = refusal.backoff_s != 0;
	pba->backoff_s = refusal.backoff_s;
	if (refusal.status == PBA_IPV4_ADDRESS_NOT_AUTHORISED)
		pba->ipv4_status = IPV4_REPLY_PROHIBITED;
	else
		pba->ipv4_status = IPV4_REPLY_FAILED;
	/* The MAG is told our time or sequence number, so that it can correct its own. */
	if (refusal.status == PBA_TIMESTAMP_MISMATCH || refusal.status == PBA_TIMESTAMP_TOO_LOW)
		pba->timestamp = mh_timestamp(lma->now.wall_us);
	if (refusal.status == PBA_SEQUENCE_OUT_OF_WINDOW && request->binding)
		pba->sequence = request->binding->sequence;
}

static bool names_router(const struct request *request, const struct binding *b,
			 const struct mh_msg *pba)
{
	bool has_address = pba->has.ipv4_reply && b->ipv4;

	/* The PDN's own server names the router, and a station that has stayed has heard it. */
	if (b->pdn->conf->ipv4.family.allocation == FROM_RELAY)
		return has_address && request->msg.handoff != HI_UNCHANGED;
	/* The MAG needs it before a deferred address too, since it is the relay's address. */
	return has_address || pba->has.dhcp4_indication;
}

static void add_ipv4(const struct request *request, const struct binding *b, struct mh_msg *pba)
{
	const struct pdn_conf *conf = b->pdn->conf;
	bool pdn_has_ipv4 = conf->pdn_type & PDN_IPV4;
	bool waits_for_dhcp = pdn_has_ipv4 && request->pco.by_dhcp4 && !b->ipv4;

	pba->has.dhcp4_indication = request->ipv4_deferred || waits_for_dhcp;
	pba->ipv4 = b->ipv4;
	pba->ipv4_len = b->ipv4 ? conf->ipv4.family.pool.len : 0;
	if (!b->ipv4 && !request->ipv4_deferred)
		pba->ipv4_status = pdn_has_ipv4 ? IPV4_REPLY_FAILED : IPV4_REPLY_PROHIBITED;
	pba->has.ipv4_router = names_router(request, b, pba);
	pba->ipv4_router = conf->ipv4.router;
	pba->dhcp_mag_serves = pba->has.ipv4_router && conf->ipv4.mag_serves;
	pba->has.dhcp_mode = pba->dhcp_mag_serves;
}

static void add_3gpp_options(const struct request *request, const struct binding *b,
			     struct mh_msg *pba)
{
	const struct pdn_conf *conf = b->pdn->conf;
	bool asked_for_ipv4 = request->msg.has.ipv4_request || request->pco.by_dhcp4;
	bool asked_for_both = asked_for_ipv4 && request->msg.has.hnp;

	pba->has.charging_id = true;
	pba->charging_id = b->rx_key;
	pba->has.apn_restriction = conf->apn_restriction != 0;
	pba->apn_restriction = conf->apn_restriction;
	/* This tells the MAG why it got only one family, so that it does not ask for the other. */
	pba->has.pdn_type_indication = asked_for_both && conf->pdn_type != PDN_IPV4V6;
	pba->pdn_type = conf->pdn_type;
	pba->pdn_type_cause = CAUSE_NETWORK_PREFERENCE;
}

static void add_binding(const struct lma *lma, const struct request *request,
			const struct binding *b, struct mh_msg *pba)
{
	bool declines_gre = request->msg.has.gre && lma->conf->gre == GRE_OFF;
	bool mag_speaks_3gpp = b->apn_as_labels || request->msg.pco.at;

	pba->status = declines_gre ? PBA_GRE_NOT_NEEDED : PBA_ACCEPTED;
	pba->lifetime_s = granted_lifetime_s(lma, &request->msg);
	pba->link_local = ip6_is_zero(&b->link_local) ? lma->conf->link_local : b->link_local;
	if (b->hnp_len == 0)
		pba->has.hnp = false;
	pba->hnp = b->hnp;
	pba->hnp_len = b->hnp_len;
	pba->has.gre = b->encap == DP_GRE || b->encap == DP_GRE_NO_KEY;
	pba->has.gre_key = b->encap == DP_GRE;
	pba->gre_key = b->rx_key;
	pba->has.udp_forced = b->encap == DP_UDP;
	pba->ssid = request->msg.ssid;
	pba->ap_name = request->msg.ap_name;
	add_ipv4(request, b, pba);
	if (mag_speaks_3gpp)
		add_3gpp_options(request, b, pba);
}

void answer_pbu(struct lma *lma, const struct request *request, const struct binding *b,
		struct refusal refusal)
{
	const struct fault_conf *fault = NULL;
	uint8_t pco[PCO_MAX];
	struct wr w = WR_OF(pco);
	struct mh_msg pba;

	mh_init(&pba, MH_PBA);
	echo_request(&request->msg, &pba);
	lma->counters[refusal.status ? LMA_pbu_rejected : LMA_pbu_accepted]++;
	if (refusal.status) {
		add_rejection(lma, request, refusal, &pba);
		log_info("%s from %s rejected: %s", text_escape(request->msg.nai).s,
			 ipaddr_text(&request->path.remote).s, pba_status_text(refusal.status));
	} else if (b) {
		add_binding(lma, request, b, &pba);
		log_debug("%s bound at %s", b->name, ipaddr_text(&request->path.remote).s);
	}
	if (b && request->msg.pco.at) {
		struct host_params params = binding_params(b);

		pco_write_answer(&w, &request->pco, &params, b->ipv4);
		pba.pco = wr_written(&w);
	}
	if (request->peer)
		fault = fault_match(lma, FAULT_ANSWER, subject_of(lma, &request->msg));
	if (!fault)
		peer_send(lma, request->peer, &request->path, &pba, request->replay_stamp);
	else if (fault->action == FAULT_DELAY)
		txqueue_add(lma, request->peer, &pba, request->replay_stamp, fault->delay_ms);
}
