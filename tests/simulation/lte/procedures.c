/* What an MME does for a UE that stays where it is (TS 23.401 5.3 and 5.10). */
#include "lib/pco/pco.h"
#include "tests/simulation/lte/lte.h"

#define RADIO_DELAY_MAX_MS 300
#define LOSS_REPORTED_WITHIN_MS SECOND

/* What all procedures share */

void procedure_begin(struct simulation *s, struct phone *p, const char *what)
{
	narrate(s, NULL, "phone %u %s", p->index, what);
	p->is_busy = true;
	p->began_ms = now_ms(s);
	p->paging.due_ms = 0;
}

static void on_step_due(struct simulation *s, const struct message *message)
{
	if (message->serial == message->phone->procedure)
		message->phone->next_step(s, message->phone);
}

void procedure_continue_after(struct simulation *s, struct phone *p, uint64_t ms,
			      phone_step_fn *step)
{
	p->next_step = step;
	schedule(s, ms,
		 (struct message){ .deliver = on_step_due, .phone = p, .serial = p->procedure });
}

void procedure_finish(struct simulation *s, struct phone *p)
{
	p->is_busy = false;
	p->finished_ms = now_ms(s);
	phone_tick_after(s, p, 1);
}

unsigned pdn_count(const struct phone *p)
{
	unsigned count = 0;

	for (size_t i = 0; i < LTE_APNS; i++)
		count += p->pdns[i].state != PDN_ABSENT;
	return count;
}

void pdn_forget(struct pdn_model *pdn)
{
	*pdn = (struct pdn_model){ 0 };
}

void phone_forget(struct simulation *s, struct phone *p)
{
	PDNS_FOREACH(pdn, p)
		pdn_forget(pdn);
	p->context.is_open = false;
	p->target.is_open = false;
	p->is_connected = false;
	p->has_lost_tunnels = false;
	p->is_leaving_for_wlan = false;
	p->answers_page_ms = 0;
	p->paging = (struct paging_watch){ 0 };
	p->procedure++;
	p->open_requests = 0;
	procedure_finish(s, p);
}

void put_sender(const struct ue_context *context, struct gtp_msg *msg)
{
	struct ipaddr address = world_mme_address(context->mme);

	msg->sender = gtp_fteid_of(GTP_S11_MME, context->mme_teid, &address);
}

void ask_to_delete(struct simulation *s, struct ask ask, uint16_t indication)
{
	struct gtp_msg request;

	gtp_init(&request, GTP_DELETE_SESSION_REQUEST);
	request.indication = indication;
	if (ask.pdn)
		request.linked_ebi = ebi_of(ask.pdn - ask.phone->pdns);
	if (chance(s, 50))
		put_sender(ask.context, &request);
	mme_ask(s, ask, &request);
}

/* `done` may be NULL. */
static void delete_all(struct simulation *s, struct phone *p, const struct ue_context *context,
		       answer_fn *done)
{
	struct ask ask = { .phone = p, .context = context, .done = done };

	PDNS_FOREACH(pdn, p) {
		ask.pdn = pdn;
		if (context->is_open && context->sgw_teid && pdn->state != PDN_ABSENT)
			ask_to_delete(s, ask, GTP_INDICATION_OPERATION);
	}
}

void procedure_give_up(struct simulation *s, struct phone *p, const char *why)
{
	narrate(s, NULL, "phone %u is given up: %s", p->index, why);
	check_is_excused(s, p, "a connection was lost without cause", why);
	delete_all(s, p, &p->context, NULL);
	delete_all(s, p, &p->target, NULL);
	p->is_in_doubt = true;
	phone_forget(s, p);
}

bool procedure_may_go_on(struct simulation *s, const struct mme_request *request,
			 const struct gtp_msg *answer)
{
	char why[96] = "";

	if (answer && gtp_cause_accepts(answer->cause))
		return true;
	text_append(why, sizeof(why), "%s, %s", gtp_type_text(request->type),
		    answer ? gtp_cause_text(answer->cause) : "no answer");
	procedure_give_up(s, request->phone, why);
	return false;
}

struct ue_context context_new(struct simulation *s, unsigned mme, unsigned mag)
{
	return (struct ue_context){
		.is_open = true, .mme = mme, .mag = mag, .mme_teid = ++s->lte->mme_teid
	};
}

/* Giving the gateway the eNodeB's tunnels */

static void put_tunnel(const struct pdn_model *pdn, struct gtp_bearer *bearer)
{
	bearer->has.ebi = true;
	bearer->ebi = ebi_of(pdn->apn);
	if (pdn->tunnel.teid)
		bearer->fteids[0] =
			gtp_fteid_of(GTP_S1U_ENB, pdn->tunnel.teid, &pdn->tunnel.address);
}

void put_modify_request(struct phone *p, struct gtp_msg *msg)
{
	gtp_init(msg, GTP_MODIFY_BEARER_REQUEST);
	PDNS_FOREACH(pdn, p)
		if (pdn->state == PDN_UP)
			put_tunnel(pdn, gtp_add_bearer(msg));
}

void on_modified(struct simulation *s, const struct mme_request *request,
		 const struct gtp_msg *answer)
{
	struct phone *p = request->phone;

	if (!procedure_may_go_on(s, request, answer))
		return;
	for (size_t i = 0; i < answer->bearer_count; i++) {
		const struct gtp_bearer *bearer = &answer->bearers[i];
		const struct pdn_model *pdn = &p->pdns[bearer->ebi - GTP_EBI_FIRST];

		if (pdn->state == PDN_UP && bearer->fteids[0].teid != pdn->s1u_teid) {
			procedure_give_up(s, p, "the gateway lacks a bearer, or has another");
			return;
		}
	}
	procedure_finish(s, p);
}

static void send_tunnels(struct simulation *s, struct phone *p)
{
	struct gtp_msg request;

	put_modify_request(p, &request);
	mme_ask(s, (struct ask){ .phone = p, .context = &p->context, .done = on_modified },
		&request);
}

/* Attaching, and further connections */

void put_create_request(struct phone *p, const struct ue_context *context,
			const struct pdn_model *pdn, struct gtp_msg *msg)
{
	static const struct bytes labels[LTE_APNS] = {
		{ (const uint8_t *)"\10internet", 9 },
		{ (const uint8_t *)"\3ims", 4 },
		{ (const uint8_t *)"\5local", 6 },
	};
	struct ipaddr pgw = world_address(WORLD_LMA);
	struct gtp_bearer *bearer;

	gtp_init(msg, GTP_CREATE_SESSION_REQUEST);
	memcpy(msg->imsi, p->imsi.s, sizeof(msg->imsi));
	memcpy(msg->serving_network, "00101", sizeof("00101"));
	msg->rat = GTP_RAT_EUTRAN;
	msg->indication = GTP_INDICATION_PMIP | GTP_INDICATION_DUAL_ADDRESS;
	put_sender(context, msg);
	msg->pgw = gtp_fteid_of(GTP_S5_PGW_PMIP, 0, &pgw);
	msg->apn = labels[pdn->apn];
	msg->pdn_type = pdn->asked;
	msg->paa.families = pdn->asked;
	msg->has.ambr = true;
	msg->ambr = pdn->ambr;

	bearer = gtp_add_bearer(msg);
	put_tunnel(pdn, bearer);
	bearer->has.qos = true;
	bearer->qos.qci = pdn->apn == APN_IMS ? 5 : 9;
	bearer->qos.priority = pdn->apn == APN_IMS ? 2 : 10;
}

/* An offloaded APN and the PDN-GW's have both families, unless the site says otherwise. */
static bool is_as_asked(const struct simulation *s, const struct pdn_model *pdn,
			const struct gtp_msg *answer)
{
	bool lacks_ipv4 = pdn->apn == APN_IMS && s->lte->site.ims_lacks_ipv4;
	enum pdn_type families = lacks_ipv4 ? PDN_IPV6 : pdn->asked;
	uint8_t cause = families == pdn->asked ? GTP_ACCEPTED : GTP_NEW_TYPE_PREFERRED;
	bool has_ipv4 = families & PDN_IPV4 && !pdn->by_dhcp;
	bool has_ipv6 = families & PDN_IPV6;

	return answer->cause == cause && answer->paa.families == families &&
	       (answer->paa.ipv4 != 0) == has_ipv4 &&
	       ip6_is_routable(&answer->paa.prefix) == has_ipv6;
}

static void on_radio_bearer(struct simulation *s, struct phone *p)
{
	PDNS_FOREACH(pdn, p)
		if (pdn->state == PDN_UP && !pdn->tunnel.teid)
			enb_open_tunnel(s, p, pdn);
	send_tunnels(s, p);
}

static void on_created(struct simulation *s, const struct mme_request *request,
		       const struct gtp_msg *answer)
{
	struct pdn_model *pdn = request->pdn;
	struct phone *p = request->phone;

	if (!procedure_may_go_on(s, request, answer))
		return;
	if (!is_as_asked(s, pdn, answer))
		fail_check(s, NULL, "a connection is not what the UE asked for",
			   "phone %u, %s, type %u, cause %u, type %u, IPv4 %s", p->index,
			   lte_apn_name(pdn->apn), pdn->asked, answer->cause, answer->paa.families,
			   ip4_text(answer->paa.ipv4).s);
	if (pdn->paa.ipv4 && answer->paa.ipv4 != pdn->paa.ipv4)
		check_is_excused(s, p, "a handover changed an address", "from WLAN");
	if (answer->cause == GTP_NEW_TYPE_PREFERRED)
		tally(s, TALLY_narrowed_pdn_types);
	tally(s, p->context.sgw_teid ? TALLY_further_pdns : TALLY_lte_attaches);
	if (!p->context.sgw_teid)
		p->context.sgw_teid = answer->sender.teid;
	pdn->state = PDN_UP;
	pdn->paa = answer->paa;
	pdn->pgw = answer->pgw;
	pdn->s1u_teid = answer->bearers[0].fteids[0].teid;
	if (pdn->by_dhcp && pdn->paa.families & PDN_IPV4)
		lease_start(s, &pdn->lease);
	procedure_continue_after(s, p, pick(s, RADIO_DELAY_MAX_MS), on_radio_bearer);
}

static void choose_terms(struct simulation *s, struct pdn_model *pdn)
{
	static const enum pdn_type types[] = { PDN_IPV4V6, PDN_IPV4V6, PDN_IPV6, PDN_IPV4 };
	bool needs_ipv6 = pdn->apn == APN_IMS && s->lte->site.ims_lacks_ipv4;

	pdn->asked = types[pick(s, ARRAY_SIZE(types) - needs_ipv6)];
	pdn->by_dhcp = pdn->asked & PDN_IPV4 && chance(s, 30);
	pdn->ambr.up_kbps = 1000 * (1 + pick(s, 100));
	pdn->ambr.down_kbps = 1000 * (1 + pick(s, 100));
}

/* The phone turns its WLAN off, and asks for the address that it has had there. */
static void come_from_wlan(struct simulation *s, struct phone *p, struct pdn_model *pdn)
{
	tally(s, TALLY_moves_from_wlan);
	if (p->wlan_mag == p->context.mag)
		tally(s, TALLY_moves_within_a_gateway);
	pdn->asked = PDN_IPV4V6;
	pdn->by_dhcp = false;
	if (p->wlan_lease.state == LEASE_BOUND)
		pdn->paa.ipv4 = p->wlan_lease.address;
	p->is_on_wlan = false;
	p->wlan_lease.state = LEASE_OFF;
}

void procedure_connect(struct simulation *s, struct phone *p, enum lte_apn apn)
{
	bool is_handover = apn == APN_INTERNET && p->is_on_wlan;
	struct pdn_model *pdn = &p->pdns[apn];
	uint8_t room_for_pco[PCO_MAX];
	struct wr pco = WR_OF(room_for_pco);
	struct gtp_msg request;

	procedure_begin(s, p, is_handover ? "comes from WLAN" : "connects");
	if (!p->context.is_open) {
		unsigned mme = pick(s, WORLD_MMES);

		p->context = context_new(s, mme, pick(s, WORLD_MAGS));
		enb_connect(s, p);
	}
	*pdn = (struct pdn_model){ .state = PDN_CREATING, .apn = apn };
	choose_terms(s, pdn);
	if (is_handover)
		come_from_wlan(s, p, pdn);
	narrate(s, NULL, "phone %u asks for %s, type %u%s", p->index, lte_apn_name(apn), pdn->asked,
		pdn->by_dhcp ? ", by DHCP" : "");

	put_create_request(p, &p->context, pdn, &request);
	pco_write_request(&pco, &(struct pco_request){ .dns6 = true, .by_dhcp4 = pdn->by_dhcp });
	request.pco = wr_written(&pco);
	request.paa.ipv4 = pdn->paa.ipv4;
	if (is_handover)
		request.indication |= GTP_INDICATION_HANDOVER;
	mme_ask(s,
		(struct ask){ .phone = p, .context = &p->context, .pdn = pdn, .done = on_created },
		&request);
}

/* Leaving */

static void on_deleted(struct simulation *s, const struct mme_request *request,
		       const struct gtp_msg *answer)
{
	bool was_unknown = request->pdn->state == PDN_ABSENT && answer;
	struct phone *p = request->phone;

	if (!was_unknown && !procedure_may_go_on(s, request, answer))
		return;
	pdn_forget(request->pdn);
	if (pdn_count(p) == 0)
		phone_forget(s, p);
	else if (p->open_requests == 0)
		procedure_finish(s, p);
}

void procedure_disconnect(struct simulation *s, struct phone *p, enum lte_apn apn)
{
	struct ask ask = {
		.phone = p, .context = &p->context, .pdn = &p->pdns[apn], .done = on_deleted
	};

	procedure_begin(s, p, "ends a connection");
	ask_to_delete(s, ask, GTP_INDICATION_OPERATION);
}

void procedure_detach(struct simulation *s, struct phone *p)
{
	procedure_begin(s, p, "detaches");
	tally(s, TALLY_lte_detaches);
	delete_all(s, p, &p->context, on_deleted);
}

/* Its former MME may delete the old connections meanwhile, or may never hear of it. */
void procedure_attach_anew(struct simulation *s, struct phone *p)
{
	narrate(s, NULL, "phone %u has lost its state", p->index);
	tally(s, TALLY_attaches_over_a_context);
	if (chance(s, 50))
		delete_all(s, p, &p->context, NULL);
	phone_forget(s, p);
	procedure_connect(s, p, chance(s, 70) ? APN_INTERNET : APN_LOCAL);
}

/* Idle and active */

static void on_released(struct simulation *s, const struct mme_request *request,
			const struct gtp_msg *answer)
{
	if (procedure_may_go_on(s, request, answer))
		procedure_finish(s, request->phone);
}

/* The eNodeB lets go first, so downlink may still run into its closed tunnels. */
void procedure_go_idle(struct simulation *s, struct phone *p)
{
	struct gtp_msg request;

	procedure_begin(s, p, "goes idle");
	tally(s, TALLY_idle_periods);
	enb_release(p);
	gtp_init(&request, GTP_RELEASE_BEARERS_REQUEST);
	mme_ask(s, (struct ask){ .phone = p, .context = &p->context, .done = on_released },
		&request);
}

void procedure_wake(struct simulation *s, struct phone *p)
{
	procedure_begin(s, p, "wakes");
	p->answers_page_ms = 0;
	p->has_lost_tunnels = false;
	enb_release(p);
	enb_connect(s, p);
	send_tunnels(s, p);
}

static void on_loss_overdue(struct simulation *s, struct phone *p)
{
	if (!p->has_lost_tunnels)
		check_is_excused(s, p, "the MME was not told of a lost tunnel", "in time");
	procedure_wake(s, p);
}

/* The first may have gone to the gateway that the phone has just left. */
static void send_more_downlink(struct simulation *s, struct phone *p)
{
	send_downlink(s, p, 1);
	procedure_continue_after(s, p, LOSS_REPORTED_WITHIN_MS, on_loss_overdue);
}

/* The eNodeB has restarted, and only its Error Indications can tell anyone. */
void procedure_lose_tunnels(struct simulation *s, struct phone *p)
{
	procedure_begin(s, p, "is lost by its eNodeB");
	tally(s, TALLY_lost_tunnels);
	enb_release(p);
	send_downlink(s, p, 2);
	procedure_continue_after(s, p, LOSS_REPORTED_WITHIN_MS, send_more_downlink);
}
