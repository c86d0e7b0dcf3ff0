/* What an MME does for a UE that moves (TS 23.401 5.3.3 and 5.5.1, TS 23.402 5.7 and 8.2). */
#include "tests/simulation/lte/lte.h"

#define PREPARATION_MAX_MS 500
#define RELEASE_TIMER_MAX_MS (3 * SECOND) /* until the old Serving GW is told */
#define FORMER_CONTEXT_KEPT_MS (5 * SECOND)
#define MOVE_TO_WLAN_MS (3 * SECOND)

static void context_retire(struct simulation *s, struct phone *p)
{
	p->former = p->context;
	p->former_until_ms = now_ms(s) + FORMER_CONTEXT_KEPT_MS;
}

/* With the same Serving GW */

static void on_switched(struct simulation *s, const struct mme_request *request,
			const struct gtp_msg *answer)
{
	struct phone *p = request->phone;

	PDNS_FOREACH(pdn, p)
		if (pdn->tunnel.teid && pdn->end_markers != 1 && !p->has_lost_tunnels && answer)
			check_is_excused(s, p, "a tunnel was left without one End Marker",
					 lte_apn_name(pdn->apn));
	on_modified(s, request, answer);
}

static void switch_path(struct simulation *s, struct phone *p, bool names_mme)
{
	struct gtp_msg request;

	if (p->is_connected) {
		tally(s, TALLY_enb_handovers);
		enb_connect(s, p);
	}
	put_modify_request(p, &request);
	if (names_mme)
		put_sender(&p->context, &request);
	mme_ask(s, (struct ask){ .phone = p, .context = &p->context, .done = on_switched },
		&request);
}

static void on_forwarding_set_up(struct simulation *s, const struct mme_request *request,
				 const struct gtp_msg *answer)
{
	if (procedure_may_go_on(s, request, answer))
		switch_path(s, request->phone, false);
}

/* A Serving GW can tell S1 from X2 only by the request for forwarding tunnels. */
void procedure_change_enb(struct simulation *s, struct phone *p)
{
	struct gtp_msg request;

	procedure_begin(s, p, "goes to another eNodeB");
	if (chance(s, 60)) {
		switch_path(s, p, false);
		return;
	}
	put_modify_request(p, &request);
	request.type = GTP_CREATE_FORWARDING_REQUEST;
	mme_ask(s, (struct ask){ .phone = p, .context = &p->context, .done = on_forwarding_set_up },
		&request);
}

void procedure_change_mme(struct simulation *s, struct phone *p)
{
	struct ue_context context =
		context_new(s, (p->context.mme + 1) % WORLD_MMES, p->context.mag);

	procedure_begin(s, p, "goes to another MME");
	tally(s, TALLY_mme_changes);
	context.sgw_teid = p->context.sgw_teid;
	context_retire(s, p);
	p->context = context;
	switch_path(s, p, true);
}

/* To the other Serving GW */

static void on_old_context_deleted(struct simulation *s, const struct mme_request *request,
				   const struct gtp_msg *answer UNUSED)
{
	if (request->phone->open_requests == 0)
		procedure_finish(s, request->phone);
}

/* An MME that uses one TEID with both gateways must not go back before the old one is told. */
static void leave_old_gateway(struct simulation *s, struct phone *p)
{
	const struct mme_model *mme = &s->lte->mmes[p->context.mme];
	struct ask ask = { .phone = p, .context = &p->context };

	ask.delay_ms = 300 + pick(s, RELEASE_TIMER_MAX_MS);
	if (p->context.mme_teid == p->target.mme_teid)
		ask.done = on_old_context_deleted;
	if (!mme->deletes_one_by_one)
		ask_to_delete(s, ask, GTP_INDICATION_SCOPE);
	PDNS_FOREACH(pdn, p) {
		ask.pdn = pdn;
		if (pdn->state == PDN_UP && mme->deletes_one_by_one)
			ask_to_delete(s, ask, GTP_INDICATION_SCOPE);
		pdn->s1u_teid = pdn->target_s1u_teid;
	}
	context_retire(s, p);
	p->context = p->target;
	p->target.is_open = false;
	if (p->open_requests == 0)
		procedure_finish(s, p);
}

static void on_arrived(struct simulation *s, const struct mme_request *request,
		       const struct gtp_msg *answer)
{
	if (!procedure_may_go_on(s, request, answer))
		return;
	if (answer->cause == GTP_ACCEPTED)
		leave_old_gateway(s, request->phone);
	else
		procedure_give_up(s, request->phone, "the new gateway lacks a bearer");
}

static void on_cancelled(struct simulation *s, const struct mme_request *request,
			 const struct gtp_msg *answer UNUSED)
{
	request->phone->target.is_open = false;
	procedure_finish(s, request->phone);
}

static void on_prepared(struct simulation *s, struct phone *p)
{
	struct ask ask = { .phone = p, .context = &p->target, .done = on_arrived };
	struct gtp_msg request;

	if (chance(s, 30)) {
		narrate(s, NULL, "phone %u stays after all", p->index);
		tally(s, TALLY_cancelled_relocations);
		ask.done = on_cancelled;
		ask_to_delete(s, ask, GTP_INDICATION_SCOPE);
		return;
	}
	tally(s, TALLY_s1_relocations);
	enb_connect(s, p);
	put_modify_request(p, &request);
	mme_ask(s, ask, &request);
}

static bool has_same_addresses(const struct pdn_model *pdn, const struct gtp_paa *paa)
{
	return paa->families == pdn->paa.families && (pdn->by_dhcp || paa->ipv4 == pdn->paa.ipv4) &&
	       ip6_in_prefix(&paa->prefix, &pdn->paa.prefix, 64);
}

static void relocate_from(struct simulation *s, struct phone *p, struct pdn_model *first);

static void on_relocated(struct simulation *s, const struct mme_request *request,
			 const struct gtp_msg *answer)
{
	struct pdn_model *pdn = request->pdn;
	struct phone *p = request->phone;
	bool has_other_teid;

	if (!procedure_may_go_on(s, request, answer))
		return;
	has_other_teid = p->target.sgw_teid && p->target.sgw_teid != answer->sender.teid;
	p->target.sgw_teid = answer->sender.teid;
	if (has_other_teid || !has_same_addresses(pdn, &answer->paa)) {
		procedure_give_up(s, p, "a relocation gives other addresses, or two contexts");
		return;
	}
	pdn->target_s1u_teid = answer->bearers[0].fteids[0].teid;
	if (!s->lte->mmes[p->target.mme].asks_for_all_at_once)
		relocate_from(s, p, pdn + 1);
	if (p->open_requests > 0)
		return;
	if (p->relocation == RELOCATION_S1)
		procedure_continue_after(s, p, pick(s, PREPARATION_MAX_MS), on_prepared);
	else
		leave_old_gateway(s, p);
}

static void relocate_pdn(struct simulation *s, struct phone *p, struct pdn_model *pdn)
{
	const struct mme_model *mme = &s->lte->mmes[p->target.mme];
	struct gtp_msg request;

	put_create_request(p, &p->target, pdn, &request);
	request.pgw = pdn->pgw;
	request.pdn_type = pdn->paa.families;
	request.paa = pdn->paa;
	if (p->relocation == RELOCATION_S1) {
		request.bearers[0].fteids[0].is_present = false;
	} else {
		request.indication |= GTP_INDICATION_OPERATION;
		if (mme->names_no_addresses)
			request.paa = (struct gtp_paa){ .families = pdn->paa.families,
							.prefix_len = pdn->paa.prefix_len };
	}
	mme_ask(s,
		(struct ask){ .phone = p, .context = &p->target, .pdn = pdn, .done = on_relocated },
		&request);
}

static void relocate_from(struct simulation *s, struct phone *p, struct pdn_model *first)
{
	for (struct pdn_model *pdn = first; pdn < p->pdns + LTE_APNS; pdn++) {
		if (pdn->state != PDN_UP)
			continue;
		relocate_pdn(s, p, pdn);
		if (!s->lte->mmes[p->target.mme].asks_for_all_at_once)
			return;
	}
}

void procedure_relocate(struct simulation *s, struct phone *p)
{
	static const char *const words[] = {
		[RELOCATION_X2] = "goes to the other gateway by X2",
		[RELOCATION_S1] = "prepares to go to the other gateway by S1",
		[RELOCATION_IDLE] = "goes to the other gateway while idle",
	};
	unsigned mme = p->context.mme;

	p->relocation = RELOCATION_IDLE;
	if (p->is_connected)
		p->relocation = chance(s, 40) ? RELOCATION_X2 : RELOCATION_S1;
	procedure_begin(s, p, words[p->relocation]);
	if (p->relocation == RELOCATION_X2) {
		tally(s, TALLY_x2_relocations);
		enb_connect(s, p);
	} else {
		mme = pick(s, WORLD_MMES);
	}
	if (p->relocation == RELOCATION_IDLE)
		tally(s, TALLY_idle_relocations);
	p->target = context_new(s, mme, (p->context.mag + 1) % WORLD_MAGS);
	if (mme == p->context.mme && s->lte->mmes[mme].keeps_its_teid)
		p->target.mme_teid = p->context.mme_teid;
	relocate_from(s, p, p->pdns);
}

/* To WLAN. procedure_connect() brings a phone back. */

static void on_move_overdue(struct simulation *s, struct phone *p)
{
	p->is_leaving_for_wlan = false;
	if (p->pdns[APN_INTERNET].state == PDN_ABSENT) {
		procedure_finish(s, p);
		return;
	}
	check_is_excused(s, p, "the MME was not told of a connection's end", "by a move to WLAN");
	procedure_disconnect(s, p, APN_INTERNET);
}

void procedure_move_to_wlan(struct simulation *s, struct phone *p)
{
	procedure_begin(s, p, "moves to WLAN");
	tally(s, TALLY_moves_to_wlan);
	p->is_on_wlan = true;
	p->is_leaving_for_wlan = true;
	p->wlan_mag = pick(s, WORLD_MAGS);
	if (p->wlan_mag == p->context.mag)
		tally(s, TALLY_moves_within_a_gateway);
	p->carried_ipv4 = pdn_ipv4(&p->pdns[APN_INTERNET]);
	/* A gateway that defers IPv4 and does not know the phone registers it without any. */
	if (s->lte->site.wlan_defers_ipv4 && p->wlan_mag != p->context.mag)
		p->carried_ipv4 = 0;
	lease_start(s, &p->wlan_lease);
	phone_tick_after(s, p, 1);
	procedure_continue_after(s, p, MOVE_TO_WLAN_MS, on_move_overdue);
}
