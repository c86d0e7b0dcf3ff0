/* What a Proxy Binding Update holds, for each procedure (RFC 5213 6.9.1, TS 29.275 5). */
#include "lib/pmip/pco.h"
#include "mag/core/pmip/pmip.h"

#define STAMP_LEAD_MAX (0x10000 / 10) /* 100 ms */

enum { SELECTION_VERIFIED, SELECTION_BY_STATION, SELECTION_BY_NETWORK };

/* The values that the message borrows. */
struct pbu {
	struct mh_msg msg;
	uint8_t apn[APN_MAX + 1];
	uint8_t pco[PCO_MAX];
};

static bool is_end_to_end(const struct connection *c)
{
	return c->apn->conf->ipv4.dhcp == DHCP4_END_TO_END;
}

uint8_t pbu_handoff(const struct connection *c)
{
	return c->procedure == PROCEDURE_ATTACH	  ? c->handoff
	       : c->procedure == PROCEDURE_UPDATE ? HI_UNCHANGED
						  : HI_UNKNOWN;
}

uint8_t pbu_connection_id(const struct connection *c)
{
	return PDN_CONNECTION_ID_FIRST + c->station->device;
}

bool pbu_asks_for_ipv4(const struct connection *c)
{
	bool later = (c->b.deferred || is_end_to_end(c)) && c->handoff == HI_NEW_INTERFACE;

	if (c->procedure == PROCEDURE_RELEASE)
		return c->released & PDN_IPV4;
	if (c->procedure == PROCEDURE_DEREGISTER && c->state == STATE_DEREGISTERING &&
	    !c->b.lifetime_s)
		return c->b.families & PDN_IPV4; /* whatever the unanswered attach may have got */
	if (!(c->b.families & PDN_IPV4) && c->procedure != PROCEDURE_DEREGISTER)
		return false;
	/* A PBU has to name at least one family. */
	return c->b.ipv4 || c->adding & PDN_IPV4 || !(c->b.families & PDN_IPV6) ||
	       (c->procedure == PROCEDURE_ATTACH && !later);
}

static void add_addresses(const struct connection *c, struct mh_msg *m)
{
	m->has.ipv4_request = pbu_asks_for_ipv4(c);
	if (c->b.ipv4 && !(c->ask_afresh & PDN_IPV4)) {
		m->ipv4 = c->b.ipv4;
		m->ipv4_len = c->b.ipv4_len ? c->b.ipv4_len : 32;
	}
	if (c->procedure == PROCEDURE_RELEASE)
		m->has.hnp = c->released & PDN_IPV6;
	else
		m->has.hnp = c->b.families & PDN_IPV6 &&
			     (c->b.hnp_len || c->procedure == PROCEDURE_ATTACH || !c->b.lifetime_s);
	if (c->b.hnp_len && !(c->ask_afresh & PDN_IPV6)) {
		m->hnp = c->b.hnp;
		m->hnp_len = c->b.hnp_len;
	}
}

static void add_tunnel(const struct connection *c, struct mh_msg *m)
{
	enum dp_encap encap =
		c->procedure == PROCEDURE_ATTACH ? c->gateway->conf->encapsulation : c->b.encap;

	if (c->gre_required)
		encap = DP_GRE;
	m->has.gre = encap == DP_GRE || encap == DP_GRE_NO_KEY;
	m->has.gre_key = encap == DP_GRE;
	m->gre_key = c->b.rx_key;
	m->flags |= encap == DP_UDP ? PBU_FLAG_F : 0;
	m->has.link_local = m->has.hnp && c->gateway->conf->send.link_local;
	if (c->procedure == PROCEDURE_UPDATE)
		m->link_local = c->b.router6;
}

static void add_pco(struct mag *mag, const struct connection *c, struct pbu *pbu)
{
	const struct apn_conf *apn = c->apn->conf;
	bool v4 = c->b.families & PDN_IPV4;
	bool v6 = c->b.families & PDN_IPV6;
	/* In place of a PPP peer, we are both the challenger and the one who responds. */
	uint64_t challenge[2] = { rng_next(&mag->rng), mag->now.wall_us };
	uint8_t response[16] = { 0 };
	struct pco_request request = {
		.dns4 = v4,
		.pcscf4 = v4,
		.mtu4 = v4,
		.dns6 = v6,
		.pcscf6 = v6,
		.by_dhcp4 =
			v4 && (is_end_to_end(c) || (c->b.deferred && !pbu->msg.has.ipv4_request)),
		.auth_id = 1,
		.username = bytes_str(apn->credentials.username ? apn->credentials.username
								: c->station->nai),
		.password = apn->credentials.password,
		.challenge = bytes_of(challenge, sizeof(challenge)),
		.response = bytes_of(response, sizeof(response)),
	};
	struct wr w = WR_OF(pbu->pco);

	request.username.len = MIN(request.username.len, CREDENTIAL_MAX);
	if (apn->credentials.method == CREDENTIALS_PAP)
		request.auth = PPP_AUTH_PAP;
	else if (apn->credentials.method == CREDENTIALS_CHAP &&
		 pco_chap_response(&request, apn->credentials.password, response))
		request.auth = PPP_AUTH_CHAP;
	if (request.auth && v4)
		request.ipcp = pco_ipcp_dns_request;
	pco_write_request(&w, &request);
	pbu->msg.pco = wr_written(&w);
}

static void copy_digits(char *to, size_t size, const char *digits)
{
	if (digits)
		text_copy(to, size, bytes_str(digits));
}

static void add_attach_options(struct mag *mag, const struct connection *c, struct pbu *pbu)
{
	const struct station_conf *listed = station_listing(c->station);
	const struct gateway_conf *conf = c->gateway->conf;
	struct mh_msg *m = &pbu->msg;

	if (conf->send.pco)
		add_pco(mag, c, pbu);
	m->has.selection_mode = conf->send.selection_mode;
	m->selection_mode = c->station->profile && c->station->profile->only_this_apn
				    ? SELECTION_VERIFIED
			    : c->b.named ? SELECTION_BY_STATION
					 : SELECTION_BY_NETWORK;
	m->has.max_apn_restriction = conf->send.max_apn_restriction;
	CONNECTIONS_FOREACH(other, c->station)
		if (other != c && other->state == STATE_BOUND)
			m->max_apn_restriction =
				MAX(m->max_apn_restriction, other->b.apn_restriction);
	if (conf->encoding != ENCODING_3GPP)
		return;
	copy_digits(m->serving_network, sizeof(m->serving_network), conf->serving_network);
	copy_digits(m->mei, sizeof(m->mei), listed ? listed->mei : NULL);
	copy_digits(m->msisdn, sizeof(m->msisdn), listed ? listed->msisdn : NULL);
}

static void add_access_network(const struct station *station, struct mh_msg *m)
{
	const struct profile *profile = station->profile;
	const char *ssid = profile && profile->ssid ? profile->ssid
			   : station->access	    ? station->access->conf->ssid
						    : NULL;

	if (ssid)
		m->ssid = bytes_str(ssid);
	if (profile && profile->ap_name)
		m->ap_name = bytes_str(profile->ap_name);
}

/* Each stamp is above the last, unless that would run ahead of the clock or the clock went back. */
static void stamp(struct mag *mag, struct connection *c, struct mh_msg *m)
{
	struct gateway *gateway = c->gateway;
	uint64_t now = mh_timestamp(mag->now.wall_us);
	uint64_t lead = gateway->last_timestamp - now;

	m->timestamp = lead < STAMP_LEAD_MAX	? now + lead + 1
		       : lead == STAMP_LEAD_MAX ? now + lead
						: now;
	gateway->last_timestamp = c->last_timestamp = m->timestamp;
	if (!c->first_timestamp || c->first_timestamp > m->timestamp)
		c->first_timestamp = m->timestamp;
	m->sequence = c->sequence = ++gateway->sequence;
	gateway->sent_for[c->sequence] = c->b.rx_key;
}

void pbu_send(struct mag *mag, struct connection *c)
{
	const struct gateway_conf *conf = c->gateway->conf;
	struct pbu pbu;
	struct mh_msg *m = &pbu.msg;
	struct wr apn = WR_OF(pbu.apn);
	struct apn_name apn_name = apn_for_gateway(c);
	struct nai_text nai;

	mh_init(m, MH_PBU);
	if (conf->send.apn_labels)
		apn_put_labels(&apn, apn_name.s);
	else
		wr_bytes(&apn, bytes_str(apn_name.s));
	m->flags = PBU_FLAG_A | PBU_FLAG_P;
	m->nai = nai_for_gateway(conf, bytes_str(c->station->nai), &nai);
	m->apn = wr_written(&apn);
	m->link_layer_id = bytes_of(&c->station->mac, sizeof(c->station->mac));
	m->has.handoff = m->has.access_type = m->has.timestamp = true;
	m->handoff = pbu_handoff(c);
	m->access_type = c->b.access_type;
	m->has.pdn_connection_id = conf->send.pdn_connection_id;
	m->pdn_connection_id = pbu_connection_id(c);
	add_addresses(c, m);
	if (c->procedure <= PROCEDURE_UPDATE) {
		m->lifetime_s = conf->lifetime_s;
		add_tunnel(c, m);
	}
	if (c->procedure == PROCEDURE_ATTACH)
		add_attach_options(mag, c, &pbu);
	if (conf->send.access_network)
		add_access_network(c->station, m);
	stamp(mag, c, m);
	c->sent_from = c->station->mac;
	mag->counters[CTR_pbu_sent]++;
	station_note_pbu(mag, c->station);
	c->replay_stamp = signal_send(mag, c->gateway, c->station, m);
}
