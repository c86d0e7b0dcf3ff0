/* What a Proxy Binding Update holds, for each procedure (RFC 5213 6.9.1, TS 29.275 5). */
#include "mag/anchor/pmip/private.h"

/* A timestamp counts in 1/65536 s. It may run ahead of the clock by 100 ms. */
#define TIMESTAMP_LEAD_MAX (0x10000 / 10)

/* A message, and the values that it borrows. */
struct pbu {
	struct mh_msg msg;
	struct nai_text nai;
	uint8_t apn[APN_MAX + 1];
	uint8_t pco[PCO_MAX];
};

/* The station gets its IPv4 address from a DHCP server in the PDN, and we register it afterwards.
 */
static bool is_end_to_end(const struct connection *c)
{
	return c->apn->conf->ipv4.dhcp == DHCP4_END_TO_END;
}

static bool has_ever_been_granted(const struct connection *c)
{
	return c->grant.lifetime_s > 0;
}

uint8_t pbu_handoff(const struct connection *c)
{
	switch (binding_of(c)->procedure) {
	case PROCEDURE_ATTACH:
		return binding_of(c)->handoff;
	case PROCEDURE_UPDATE:
		return HI_UNCHANGED;
	default:
		return HI_UNKNOWN; /* RFC 5213 6.9.1.4 */
	}
}

uint8_t pbu_connection_id(const struct connection *c)
{
	return PDN_CONNECTION_ID_FIRST + c->station->device;
}

/* In a handover the station may be using its address already, so only a fresh start can wait. */
static bool leaves_ipv4_for_later(const struct connection *c)
{
	return (c->defers_ipv4 || is_end_to_end(c)) && binding_of(c)->handoff == HI_NEW_INTERFACE;
}

bool pbu_asks_for_ipv4(const struct connection *c)
{
	enum procedure procedure = binding_of(c)->procedure;
	bool has_ipv4_family = c->grant.families & PDN_IPV4;

	if (procedure == PROCEDURE_RELEASE)
		return binding_of(c)->released & PDN_IPV4;
	/* It takes back whatever the unanswered attach may have got. */
	if (c->state == STATE_DEREGISTERING && !has_ever_been_granted(c))
		return has_ipv4_family;
	if (!has_ipv4_family && procedure != PROCEDURE_DEREGISTER)
		return false;
	if (c->grant.ipv4 || c->adding & PDN_IPV4)
		return true;
	/* A PBU has to name at least one family. */
	if (!(c->grant.families & PDN_IPV6))
		return true;
	return procedure == PROCEDURE_ATTACH && !leaves_ipv4_for_later(c);
}

static bool asks_for_ipv6(const struct connection *c)
{
	enum procedure procedure = binding_of(c)->procedure;

	if (procedure == PROCEDURE_RELEASE)
		return binding_of(c)->released & PDN_IPV6;
	if (!(c->grant.families & PDN_IPV6))
		return false;
	/* A stateful connection that has given its address back has none to refresh. */
	return c->grant.prefix_len || procedure == PROCEDURE_ATTACH || !has_ever_been_granted(c);
}

/* An address that is left as zeros asks for any (RFC 5213 6.9.1.1, RFC 5844 3.2.3.1). */
static void add_addresses(const struct connection *c, struct mh_msg *msg)
{
	const struct grant *grant = &c->grant;
	enum pdn_type afresh = binding_of(c)->ask_afresh;

	msg->has.ipv4_request = pbu_asks_for_ipv4(c);
	if (grant->ipv4 && !(afresh & PDN_IPV4)) {
		msg->ipv4 = grant->ipv4;
		msg->ipv4_len = grant->ipv4_len ? grant->ipv4_len : 32;
	}
	msg->has.hnp = asks_for_ipv6(c);
	if (grant->prefix_len && !(afresh & PDN_IPV6)) {
		msg->hnp = grant->prefix;
		msg->hnp_len = grant->prefix_len;
	}
}

static enum dp_encap encapsulation_to_ask_for(const struct connection *c)
{
	if (binding_of(c)->gre_required)
		return DP_GRE;
	if (binding_of(c)->procedure == PROCEDURE_ATTACH)
		return c->gateway->conf->encapsulation;
	return c->grant.encap;
}

static void add_tunnel(const struct connection *c, struct mh_msg *msg)
{
	enum dp_encap encap = encapsulation_to_ask_for(c);

	msg->has.gre = encap == DP_GRE || encap == DP_GRE_NO_KEY;
	msg->has.gre_key = encap == DP_GRE;
	msg->gre_key = c->key;
	if (encap == DP_UDP)
		msg->flags |= PBU_FLAG_F;
	/* In an attach it is all zeros, which asks the PDN-GW for the router's address. */
	msg->has.link_local = msg->has.hnp && c->gateway->conf->send.link_local;
	if (binding_of(c)->procedure == PROCEDURE_UPDATE)
		msg->link_local = c->grant.router6;
}

static void add_pco(struct mag *mag, const struct connection *c, struct pbu *pbu)
{
	const struct attach_details *details = connection_attach_details(mag, c);
	bool is_deferred = c->defers_ipv4 && !pbu->msg.has.ipv4_request;
	struct wr w = WR_OF(pbu->pco);

	/* A UE speaks for itself, and we only carry its words (TS 23.402 4.7.1, NOTE 3). */
	if (details && details->pco.len > 0) {
		pbu->msg.pco = details->pco;
		return;
	}
	epc_write_pco(mag, c, is_end_to_end(c) || is_deferred, &w);
	pbu->msg.pco = wr_written(&w);
}

/* `digits` may be NULL. */
static void copy_digits(char *to, size_t size, const char *digits)
{
	if (digits)
		text_copy(to, size, bytes_str(digits));
}

static void add_3gpp_identities(const struct connection *c, struct mh_msg *msg)
{
	const struct station_conf *listed = station_listing(c->station);

	copy_digits(msg->serving_network, sizeof(msg->serving_network),
		    c->gateway->conf->serving_network);
	if (!listed)
		return;
	copy_digits(msg->mei, sizeof(msg->mei), listed->mei);
	copy_digits(msg->msisdn, sizeof(msg->msisdn), listed->msisdn);
}

/* The MME knows these better than our configuration does. */
static void add_details_of_mme(const struct gateway_conf *conf,
			       const struct attach_details *details, struct mh_msg *msg)
{
	msg->selection_mode = details->selection_mode;
	msg->max_apn_restriction = details->max_apn_restriction;
	if (conf->encoding != ENCODING_3GPP)
		return;
	if (details->serving_network[0])
		copy_digits(msg->serving_network, sizeof(msg->serving_network),
			    details->serving_network);
	copy_digits(msg->mei, sizeof(msg->mei), details->mei);
	copy_digits(msg->msisdn, sizeof(msg->msisdn), details->msisdn);
}

/* Those that only the PBU of an attach has. */
static void add_attach_options(struct mag *mag, const struct connection *c, struct pbu *pbu)
{
	const struct gateway_conf *conf = c->gateway->conf;
	const struct attach_details *details = connection_attach_details(mag, c);
	struct mh_msg *msg = &pbu->msg;

	if (conf->send.pco)
		add_pco(mag, c, pbu);
	msg->has.selection_mode = conf->send.selection_mode;
	msg->selection_mode = epc_selection_mode(mag, c);
	msg->has.max_apn_restriction = conf->send.max_apn_restriction;
	msg->max_apn_restriction = epc_highest_other_restriction(c);
	if (conf->encoding == ENCODING_3GPP)
		add_3gpp_identities(c, msg);
	if (details)
		add_details_of_mme(conf, details, msg);
}

/* The Access Network Identifier of RFC 6757. */
static void add_access_network(const struct station *station, struct mh_msg *msg)
{
	const char *ssid = station_ssid(station);
	const char *ap_name = station->profile ? station->profile->ap_name : NULL;

	if (ssid)
		mh_set_access_network(msg, bytes_str(ssid), bytes_str(ap_name ? ap_name : ""));
}

/* Those by which the PDN-GW finds the binding, and which every PBU has. */
static void add_identity(const struct mag *mag, const struct connection *c, struct pbu *pbu)
{
	const struct gateway_conf *conf = c->gateway->conf;
	struct apn_name apn_name = epc_apn(mag, c);
	struct mh_msg *msg = &pbu->msg;
	struct wr apn = WR_OF(pbu->apn);

	if (conf->send.apn_labels)
		apn_put_labels(&apn, apn_name.s);
	else
		wr_bytes(&apn, bytes_str(apn_name.s));
	msg->apn = wr_written(&apn);
	msg->nai = nai_for_gateway(conf, bytes_str(c->station->nai), &pbu->nai);
	if (!station_is_ue(c->station))
		msg->link_layer_id = bytes_of(&c->station->mac, sizeof(c->station->mac));
	msg->has.handoff = true;
	msg->handoff = pbu_handoff(c);
	msg->has.access_type = true;
	msg->access_type = c->access_type;
	msg->has.pdn_connection_id = conf->send.pdn_connection_id;
	msg->pdn_connection_id = pbu_connection_id(c);
}

/*
 * The PDN-GW takes no timestamp that is not above the last (RFC 5213 5.5). So PBUs within one tick
 * run ahead of the clock, up to a limit. A larger lead means that the clock has been set back.
 */
static uint64_t next_timestamp(const struct mag *mag, const struct pmip_peer *peer)
{
	uint64_t now = mh_timestamp(mag->now.wall_us);

	if (peer->last_timestamp < now || peer->last_timestamp > now + TIMESTAMP_LEAD_MAX)
		return now;
	return MIN(peer->last_timestamp + 1, now + TIMESTAMP_LEAD_MAX);
}

/* Gives the PBU its timestamp and sequence number, and notes what its answer is known by. */
static void add_ordering(const struct mag *mag, const struct connection *c, struct mh_msg *msg)
{
	struct pmip_binding *binding = binding_of(c);
	struct pmip_peer *peer = peer_of(c->gateway);

	peer->last_timestamp = next_timestamp(mag, peer);
	peer->sequence++;
	peer->key_by_sequence[peer->sequence] = c->key;

	msg->has.timestamp = true;
	msg->timestamp = peer->last_timestamp;
	msg->sequence = peer->sequence;

	if (!binding->first_timestamp || binding->first_timestamp > msg->timestamp)
		binding->first_timestamp = msg->timestamp;
	binding->last_timestamp = msg->timestamp;
	binding->sequence = peer->sequence;
	binding->sent_from = c->station->mac;
}

void pbu_send(struct mag *mag, const struct connection *c)
{
	const struct gateway_conf *conf = c->gateway->conf;
	struct pmip_binding *binding = binding_of(c);
	struct pbu pbu;

	mh_init(&pbu.msg, MH_PBU);
	pbu.msg.flags = PBU_FLAG_A | PBU_FLAG_P;
	add_identity(mag, c, &pbu);
	add_addresses(c, &pbu.msg);
	if (!binding_is_releasing(binding)) {
		pbu.msg.lifetime_s = conf->lifetime_s;
		add_tunnel(c, &pbu.msg);
	}
	if (binding->procedure == PROCEDURE_ATTACH)
		add_attach_options(mag, c, &pbu);
	if (conf->send.access_network)
		add_access_network(c->station, &pbu.msg);
	add_ordering(mag, c, &pbu.msg);

	pmip_count(mag, CTR_pbu_sent);
	station_note_request(mag, c->station);
	binding->replay_stamp = signal_send(mag, c->gateway, c->station, &pbu.msg);
}
