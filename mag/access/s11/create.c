/* Makes a connection of a Create Session Request (TS 29.274 7.2.1). created.c answers it. */
#include <stdio.h>
#include <stdlib.h>

#include "lib/base/apn.h"
#include "mag/access/s11/private.h"

#define MCC_LEN 3
/* Far longer than any eNodeB waits for the UE of a handover that it has prepared. */
#define PREPARATION_KEPT_MS 60000
#define NO_ANSWER_HOLD_OFF_S 1

/* What the request asks for, once it is known to make sense. */
struct order {
	struct mme *mme;
	struct apn_name apn_name;
	struct dp_enb enb;
	const struct apn *apn;
};

/* Reading the request */

/* Only a Serving GW that has had the connection can have told the MME its uplink key. */
bool request_is_relocation(const struct gtp_msg *request)
{
	return request->pgw.is_present && request->pgw.teid != 0 &&
	       !(request->indication & GTP_INDICATION_HANDOVER);
}

/* In a relocation the request may have dedicated bearers too. NULL if it lacks the one it names. */
const struct gtp_bearer *request_default_bearer(const struct gtp_msg *request)
{
	for (size_t i = 0; i < request->bearer_count; i++)
		if (!request->linked_ebi || request->bearers[i].ebi == request->linked_ebi)
			return &request->bearers[i];
	return NULL;
}

enum pdn_type request_pdn_type(const struct gtp_msg *request)
{
	return request->pdn_type ? request->pdn_type : request->paa.families;
}

struct bytes request_pco(const struct gtp_msg *request)
{
	return request->epco.len > 0 ? request->epco : request->pco;
}

/*
 * In an S1 handover the MME comes to us before the UE has moved, and may still call it off. So the
 * PDN-GW hears nothing until the Modify Bearer Request (TS 23.402 5.7.2).
 */
static bool only_prepares_handover(const struct gtp_msg *request, const struct order *order)
{
	return request_is_relocation(request) && !order->enb.address.family &&
	       !(request->indication & GTP_INDICATION_OPERATION);
}

static bool defers_ipv4(const struct gtp_msg *request)
{
	struct pco_request pco;

	/* An MME never learns an address that came by DHCP. But some name no address at all. */
	if (request_is_relocation(request))
		return !request->paa.ipv4 && ip6_is_routable(&request->paa.prefix);
	return pco_read_request(request_pco(request), &pco) && pco.by_dhcp4;
}

static struct refusal fault_in(uint8_t cause, enum gtp_element type)
{
	return (struct refusal){ .cause = cause, .element = { .type = type } };
}

static struct refusal read_order(struct mag *mag, const struct s11_signal *request, bool has_ue,
				 struct order *order)
{
	const struct gtp_msg *msg = &request->msg;
	struct refusal refusal = { 0 };

	/* This rules out an emergency call without a SIM, which PMIP would have to name by its
	 * IMEI. */
	if (!has_ue && !msg->imsi[0])
		return fault_in(GTP_CONDITIONAL_IE_MISSING, GTP_IE_IMSI);
	if (!has_ue && strlen(msg->imsi) < IMSI_MIN)
		return fault_in(GTP_IE_INCORRECT, GTP_IE_IMSI);
	if (!apn_from_wire(msg->apn, &order->apn_name))
		return fault_in(GTP_IE_INCORRECT, GTP_IE_APN);
	if (!request_pdn_type(msg))
		return fault_in(GTP_CONDITIONAL_IE_MISSING, GTP_IE_PDN_TYPE);
	if (!request_default_bearer(msg))
		return fault_in(GTP_IE_INCORRECT, GTP_IE_EBI);
	if (request_pco(msg).len > PCO_MAX)
		return fault_in(GTP_IE_INCORRECT, msg->epco.len > 0 ? GTP_IE_EPCO : GTP_IE_PCO);
	order->mme = mme_of_sender(mag, request, &refusal);
	if (!order->mme)
		return refusal;
	return read_enb(request->access->conf, request_default_bearer(msg), &order->enb);
}

/* The name that the same SIM has on WLAN, which a handover between the two depends on. */
static struct nai_text nai_of(const struct mag *mag, const struct gtp_msg *request)
{
	size_t network_len = strlen(request->serving_network);
	bool is_at_home =
		network_len && strncmp(request->imsi, request->serving_network, network_len) == 0;
	int mnc_len = (int)(is_at_home ? network_len - MCC_LEN : mag->conf->identity.mnc_digits);
	struct nai_text nai;

	snprintf(nai.s, sizeof(nai.s), "%s@nai.epc.mnc%s%.*s.mcc%.3s.3gppnetwork.org",
		 request->imsi, mnc_len == 2 ? "0" : "", mnc_len, request->imsi + MCC_LEN,
		 request->imsi);
	return nai;
}

/* The gateway that the MME has chosen. NULL unless it is configured, and speaks PMIP. */
static const struct gateway *gateway_named_by(const struct mag *mag, const struct gtp_msg *request)
{
	static const sa_family_t families[] = { AF_INET, AF_INET6 };

	for (size_t i = 0; i < ARRAY_SIZE(families); i++) {
		struct ipaddr address = gtp_fteid_address(&request->pgw, families[i]);
		const struct gateway *gateway = address.family ? gateway_at(mag, &address) : NULL;

		if (gateway && gateway->conf->protocol == PROTOCOL_PMIP)
			return gateway;
	}
	return NULL;
}

/* Starting the connection */

static void on_waited_too_long(void *context, struct timer *timer)
{
	struct mag *mag = context;
	const struct connection *c =
		connection_of_bearer(mag, CONTAINER_OF(timer, struct bearer, timer));
	/* A late PBU may yet make a binding. But that of a UE which comes from elsewhere must stay.
	 */
	struct fsm_event failure = {
		.type = c->attach_type == ATTACH_INITIAL ? ON_GIVE_UP : ON_REFUSED,
		.reason = BECAUSE(no_answer),
		.hold_off_s = NO_ANSWER_HOLD_OFF_S,
	};

	if (c->state == STATE_WAITING)
		connection_end(mag, c, BECAUSE(never_arrived));
	else
		connection_post(mag, c, failure);
}

static void wait_at_most(struct mag *mag, const struct connection *c, uint64_t ms)
{
	timer_set(&mag->timers, &bearer_of(mag, c)->timer, mag->now.ms + ms, on_waited_too_long);
}

static enum attach_type attach_type_of(const struct gtp_msg *request)
{
	if (request_is_relocation(request))
		return ATTACH_RELOCATION;
	return request->indication & GTP_INDICATION_HANDOVER ? ATTACH_HANDOVER : ATTACH_INITIAL;
}

/* These are static ones from the subscription, or those that the UE has already. */
static struct wanted_addresses addresses_in(const struct gtp_paa *paa, enum pdn_type families)
{
	struct wanted_addresses wanted = { 0 };

	if (families & PDN_IPV4 && ip4_is_routable(paa->ipv4))
		wanted.ipv4 = paa->ipv4;
	if (families & PDN_IPV6 && ip6_is_routable(&paa->prefix)) {
		wanted.prefix = paa->prefix;
		wanted.prefix_len = 64;
	}
	return wanted;
}

static void start(struct mag *mag, const struct connection *c, const struct gtp_msg *request)
{
	struct fsm_event event = {
		.type = ON_START,
		.reason = BECAUSE(mme_attach),
		.wanted = addresses_in(&request->paa, c->grant.families),
		.attach_type = attach_type_of(request),
		.named_gateway = gateway_named_by(mag, request),
	};

	/* A UE that starts afresh is as well off with another gateway. */
	if (event.attach_type == ATTACH_INITIAL && event.named_gateway && event.named_gateway->down)
		event.named_gateway = NULL;
	wait_at_most(mag, c, c->station->access->conf->s11.answer_within_ms);
	connection_post(mag, c, event);
}

void create_complete_handover(struct mag *mag, const struct connection *c)
{
	struct s11_signal request;

	creation_recall(mag, c, &request);
	start(mag, c, &request.msg);
}

/* NULL if memory is short. */
static struct creation *keep_request(const struct s11_signal *request)
{
	const struct gtp_msg *msg = &request->msg;
	struct bytes wire = request->parsed.wire;
	struct bytes pco = request_pco(msg);
	struct creation *creation = calloc(1, sizeof(*creation) + wire.len);
	struct attach_details *details;

	if (!creation)
		return NULL;
	creation->from = *request->from;
	creation->len = wire.len;
	memcpy(creation->wire, wire.at, wire.len);

	details = &creation->details;
	if (pco.len > 0)
		details->pco = bytes_of(creation->wire + (pco.at - wire.at), pco.len);
	memcpy(details->serving_network, msg->serving_network, sizeof(details->serving_network));
	memcpy(details->mei, msg->mei, sizeof(details->mei));
	memcpy(details->msisdn, msg->msisdn, sizeof(details->msisdn));
	details->selection_mode = msg->selection_mode;
	details->max_apn_restriction = msg->apn_restriction;
	return creation;
}

static void set_up_bearer(struct mag *mag, const struct connection *c,
			  const struct gtp_msg *request, const struct order *order,
			  struct creation *creation)
{
	const struct gtp_bearer *context = request_default_bearer(request);
	struct bearer *bearer = bearer_of(mag, c);
	/* With this flag and no eNodeB, it is idle and has only changed its tracking area. */
	bool is_idle =
		request_is_relocation(request) && request->indication & GTP_INDICATION_OPERATION;

	*bearer = (struct bearer){
		.ambr = { .up_kbps = request->ambr.up_kbps, .down_kbps = request->ambr.down_kbps },
		.creation = creation,
		.ebi = context->ebi,
		.qci = context->qos.qci,
		.priority = context->qos.priority,
		.may_preempt = context->qos.may_preempt,
		.may_be_preempted = context->qos.may_be_preempted,
		.awaits_first_enb = !is_idle,
	};
	if (order->enb.address.family)
		bearer_take_tunnel(mag, c, &order->enb);
}

static void connect_ue(struct mag *mag, struct s11_signal *request, const struct station *station,
		       const struct order *order)
{
	const struct gtp_msg *msg = &request->msg;
	struct ue *ue = displace_for(mag, request, station, order->mme, order->apn);
	struct reason refusal = BECAUSE(max_sessions);
	const struct connection *c = NULL;
	struct creation *creation;

	ue_follow_sender(mag, ue, order->mme, msg);
	creation = keep_request(request);
	if (creation)
		c = connection_new_for_ue(mag, station, order->apn, request_pdn_type(msg),
					  defers_ipv4(msg), &refusal);
	if (!c) {
		free(creation);
		station_report(mag, EVENT_REFUSED, station, refusal);
		respond_with(mag, request, cause_of_refusal(&refusal));
		return;
	}
	set_up_bearer(mag, c, msg, order, creation);
	if (only_prepares_handover(msg, order)) {
		creation_accept(mag, c);
		wait_at_most(mag, c, PREPARATION_KEPT_MS);
		return;
	}
	station_count_as_pending(station);
	start(mag, c, msg);
}

/* Deciding on it */

struct verdict {
	struct refusal refusal;
	struct reason reason; /* for the operator */
};

static struct verdict refused(struct refusal refusal, const char *why)
{
	struct verdict verdict = { .refusal = refusal, .reason = BECAUSE(mme_refused) };

	verdict.reason.detail = why;
	return verdict;
}

static bool has_other_bearer_to_apn(const struct mag *mag, const struct station *station,
				    const struct gtp_msg *request, const struct apn *apn)
{
	const struct connection *c = connection_to(station, apn);

	return c && connection_is_live(c) &&
	       bearer_of(mag, c)->ebi != request_default_bearer(request)->ebi;
}

/* Fills in the order's APN. */
static struct verdict decide(const struct mag *mag, const struct station *station,
			     const struct s11_signal *signal, struct order *order)
{
	const struct gtp_msg *request = &signal->msg;
	const struct gtp_element_id pgw_fteid = { .type = GTP_IE_FTEID, .instance = 1 };
	struct verdict verdict = { 0 };
	struct station as_it_would_be = *station; /* It may still be on another access. */

	as_it_would_be.access = signal->access;
	order->apn = policy_find_apn(mag, &as_it_would_be, order->apn_name.s, &verdict.reason);
	if (!order->apn) {
		verdict.refusal.cause = cause_of_refusal(&verdict.reason);
		return verdict;
	}
	if (!(order->apn->conf->pdn_type & request_pdn_type(request)))
		return refused((struct refusal){ .cause = GTP_PDN_TYPE_NOT_SUPPORTED },
			       "the APN's pdn_type has no family that the UE asks for");
	if (request->teid != 0 && has_other_bearer_to_apn(mag, station, request, order->apn))
		return refused((struct refusal){ .cause = GTP_NO_SECOND_CONNECTION },
			       "the UE has a connection to this APN already");
	if (request_is_relocation(request) && !gateway_named_by(mag, request))
		return refused((struct refusal){ GTP_IE_INCORRECT, pgw_fteid },
			       "the UE's PDN-GW is not among the PMIP gateways");
	if (signal->access->pending >= mag->conf->limits.pending_attaches && !station->pending)
		return refused((struct refusal){ .cause = GTP_NO_RESOURCES },
			       "limits.pending_attaches is reached");
	return (struct verdict){ 0 };
}

static bool is_in_progress(const struct mag *mag, const struct station *station,
			   const struct s11_signal *request)
{
	CONNECTIONS_FOREACH(c, station) {
		const struct creation *creation = bearer_of(mag, c)->creation;

		if (creation && !creation->is_answered &&
		    ipaddr_equal(&creation->from.remote, &request->from->remote) &&
		    bytes_equal(bytes_of(creation->wire, creation->len), request->parsed.wire))
			return true;
	}
	return false;
}

/* NULL if there is no room for it. */
static const struct station *admit(struct mag *mag, struct s11_signal *request)
{
	struct nai_text nai = nai_of(mag, &request->msg);
	const struct station *station = station_admit_ue(mag, request->access, nai.s);

	if (station)
		signal_concerns(mag, request, station->mac);
	else
		mag_count_drop_for_room(mag);
	return station;
}

void create_handle(struct mag *mag, struct s11_signal *request, struct ue *ue)
{
	struct order order = { 0 };
	struct refusal refusal = read_order(mag, request, ue != NULL, &order);
	const struct station *station;
	struct verdict verdict;

	if (refusal.cause) {
		log_warning("MME %s: a Create Session Request is refused: %s (element %u)",
			    ipaddr_text(&request->from->remote).s, gtp_cause_text(refusal.cause),
			    refusal.element.type);
		refuse_request(mag, request, refusal);
		return;
	}
	station = ue ? ue->station : admit(mag, request);
	if (!station) {
		respond_with(mag, request, GTP_NO_RESOURCES);
		return;
	}
	if (is_in_progress(mag, station, request)) {
		s11_drop(mag, CTR_drop_s11_in_progress, NULL);
		return;
	}
	verdict = decide(mag, station, request, &order);
	if (!verdict.refusal.cause) {
		connect_ue(mag, request, station, &order);
		return;
	}
	mag_report(mag, (struct mag_event){ .kind = EVENT_REFUSED,
					    .apn = order.apn_name.s,
					    .station = station,
					    .reason = verdict.reason });
	refuse_request(mag, request, verdict.refusal);
}
