/* What a Create Session Request holds (TS 29.274 7.2.1). */
#include "mag/anchor/gtp/private.h"

/* A message, and the values that it borrows. */
struct creation {
	struct gtp_msg msg;
	uint8_t apn[APN_MAX + 1];
	uint8_t pco[PCO_MAX];
};

void create_add_place(const struct connection *c, struct gtp_msg *msg)
{
	const struct profile *profile = c->station->profile;
	const char *ssid = station_ssid(c->station);

	msg->has.time_zone = true; /* We know of no other than UTC. */
	if (!form_of(c->gateway)->has_twan_identifier || !c->gateway->conf->send.access_network ||
	    !ssid)
		return;
	msg->ssid = bytes_str(ssid);
	/* A controller may name its access points by something other than their BSSID. */
	if (profile && profile->ap_name)
		mac_parse(profile->ap_name, &msg->bssid);
}

static void add_subscriber(const struct mag *mag, const struct request *request,
			   struct gtp_msg *msg)
{
	const struct station *station = request->connection->station;
	const struct station_conf *listed = station_listing(station);
	const char *configured_network = request->gateway->conf->serving_network;
	const char *imsi = request->create.imsi.s;
	struct network_code home = station_home_network(mag, station, &request->create.imsi);
	struct bytes network = bytes_str(home.s);

	text_copy(msg->imsi, sizeof(msg->imsi), bytes_str(imsi));
	if (configured_network)
		network = bytes_str(configured_network);
	text_copy(msg->serving_network, sizeof(msg->serving_network), network);
	if (listed && listed->mei)
		text_copy(msg->mei, sizeof(msg->mei), bytes_str(listed->mei));
	if (listed && listed->msisdn)
		text_copy(msg->msisdn, sizeof(msg->msisdn), bytes_str(listed->msisdn));
}

static void add_access(const struct request *request, struct gtp_msg *msg)
{
	const struct gateway_gtp_conf *conf = &request->gateway->conf->gtp;

	msg->rat = form_of(request->gateway)->rat;
	create_add_place(request->connection, msg);
	if (msg->rat != GTP_RAT_EUTRAN)
		return;
	msg->has.location = true;
	msg->tracking_area = (uint16_t)conf->tracking_area;
	msg->cell = conf->cell;
}

static void add_addresses(const struct mag *mag, const struct request *request, struct gtp_msg *msg)
{
	const struct connection *c = request->connection;
	const struct in6_addr *prefix = &request->create.prefix;
	enum pdn_type families = c->grant.families;

	msg->paa.families = families;
	if (families & PDN_IPV4 && session_may_name(mag, c, ipaddr_v4(request->create.ipv4)))
		msg->paa.ipv4 = request->create.ipv4;
	if (families & PDN_IPV6 && !ip6_is_zero(prefix) &&
	    session_may_name(mag, c, ipaddr_v6(prefix))) {
		msg->paa.prefix = *prefix;
		msg->paa.prefix_len = GTP_PREFIX_LEN;
	}
	if (msg->rat == GTP_RAT_EUTRAN) /* Only a Serving GW sends the type by itself too. */
		msg->pdn_type = families;
	if (families == PDN_IPV4V6)
		msg->indication |= GTP_INDICATION_DUAL_ADDRESS;
	if (request->create.is_handover)
		msg->indication |= GTP_INDICATION_HANDOVER;
}

/* On S2a it is always "subscription verified", however the APN was chosen (TS 29.274 7.2.1). */
static enum selection_mode selection_mode_of(const struct mag *mag, const struct connection *c)
{
	if (form_of(c->gateway)->control == GTP_S2A_TWAG_CONTROL)
		return SELECTION_VERIFIED;
	return epc_selection_mode(mag, c);
}

static void add_apn(struct mag *mag, const struct connection *c, struct creation *creation)
{
	const struct gateway_conf *conf = c->gateway->conf;
	struct gtp_msg *msg = &creation->msg;
	struct wr apn = WR_OF(creation->apn);
	struct wr pco = WR_OF(creation->pco);

	apn_put_labels(&apn, epc_apn(mag, c).s);
	msg->apn = wr_written(&apn);
	msg->has.selection_mode = conf->send.selection_mode;
	msg->selection_mode = selection_mode_of(mag, c);
	msg->has.apn_restriction = conf->send.max_apn_restriction;
	msg->apn_restriction = epc_highest_other_restriction(c);
	if (!conf->send.pco)
		return;
	epc_write_pco(mag, c, false, &pco);
	if (form_of(c->gateway)->has_apco)
		msg->apco = wr_written(&pco);
	else
		msg->pco = wr_written(&pco);
}

static void add_tunnels(const struct mag *mag, const struct request *request, struct gtp_msg *msg)
{
	const struct gateway_gtp_conf *conf = &request->gateway->conf->gtp;
	const struct ipaddr *source = &gtp_peer_of(request->gateway)->source;
	const struct form *form = form_of(request->gateway);
	uint32_t user_teid = connection_teid(mag, request->connection, TEID_DEFAULT_BEARER);
	struct gtp_bearer *bearer = gtp_add_bearer(msg);

	msg->sender = gtp_fteid_of(form->control, request->own_teid, source);
	msg->has.ambr = true;
	msg->ambr.up_kbps = conf->ambr_up_kbps;
	msg->ambr.down_kbps = conf->ambr_down_kbps;

	bearer->has.ebi = true;
	bearer->ebi = request->ebi;
	bearer->has.qos = true;
	bearer->qos.qci = (uint8_t)conf->qci;
	bearer->qos.priority = (uint8_t)conf->arp;
	bearer->qos.may_be_preempted = true;
	for (size_t i = 0; i < ARRAY_SIZE(form->user_instances); i++)
		if (form->user_instances[i] != NO_INSTANCE)
			bearer->fteids[form->user_instances[i]] =
				gtp_fteid_of(form->user, user_teid, source);
}

void create_write(struct mag *mag, const struct request *request, struct wr *w)
{
	struct creation creation;
	struct gtp_msg *msg = &creation.msg;

	gtp_init(msg, GTP_CREATE_SESSION_REQUEST);
	msg->sequence = request->sequence;
	/*
	 * Only the first message to a peer needs this. With it in each, the PDN-GW cannot learn of
	 * our restart late, and end new sessions along with the old.
	 */
	msg->has.recovery = true;
	msg->recovery = (uint8_t)mag->restart_counter;
	add_subscriber(mag, request, msg);
	add_access(request, msg);
	add_addresses(mag, request, msg);
	add_apn(mag, request->connection, &creation);
	add_tunnels(mag, request, msg);
	gtp_build(w, msg);
}
