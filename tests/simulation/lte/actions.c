/* What happens in a busy spell: what phones do, and what the operators and the machines do. */
#include "tests/simulation/lte/lte.h"

/* Longer than any message is under way. */
#define AFTERMATH_MS SECOND
#define TOLD_WITHIN_MS (2 * SECOND)
#define STORE_LAG_MAX_MS 300
#define OUTAGE_MAX_MS (15 * SECOND)

/* Phones */

static void connect_or_disconnect(struct simulation *s, struct phone *p)
{
	enum lte_apn apn = chance(s, 40) ? APN_INTERNET : pick(s, LTE_APNS);

	if (p->pdns[apn].state == PDN_UP) {
		if (chance(s, 30))
			procedure_disconnect(s, p, apn);
	} else if (apn != APN_IMS || s->lte->site.allows_ims) {
		procedure_connect(s, p, apn);
	}
}

/* An offloaded connection cannot come along. */
static void relocate(struct simulation *s, struct phone *p)
{
	if (p->pdns[APN_LOCAL].state == PDN_UP)
		procedure_disconnect(s, p, APN_LOCAL);
	else
		procedure_relocate(s, p);
}

static void act_while_connected(struct simulation *s, struct phone *p)
{
	unsigned dice = pick(s, 100);

	if (dice < 30)
		connect_or_disconnect(s, p);
	else if (dice < 55)
		procedure_go_idle(s, p);
	else if (dice < 65)
		procedure_change_enb(s, p);
	else if (dice < 70)
		procedure_change_mme(s, p);
	else if (dice < 86)
		relocate(s, p);
	else if (dice < 90)
		procedure_lose_tunnels(s, p);
	else if (dice < 93)
		procedure_detach(s, p);
	else if (p->pdns[APN_INTERNET].state == PDN_UP)
		procedure_move_to_wlan(s, p);
}

static void act_while_idle(struct simulation *s, struct phone *p)
{
	unsigned dice = pick(s, 100);

	if (dice < 35)
		procedure_wake(s, p);
	else if (dice < 55)
		procedure_change_mme(s, p);
	else if (dice < 85)
		relocate(s, p);
	else if (dice < 90)
		procedure_detach(s, p);
	else if (p->pdns[APN_INTERNET].state == PDN_UP)
		procedure_move_to_wlan(s, p);
}

static void move_phone(struct simulation *s, struct phone *p)
{
	if (p->is_busy || p->has_lost_tunnels)
		return;
	if (!p->context.is_open)
		connect_or_disconnect(s, p);
	else if (chance(s, 3))
		procedure_attach_anew(s, p);
	else if (p->is_connected)
		act_while_connected(s, p);
	else
		act_while_idle(s, p);
}

/* Operators */

static bool is_in_motion(const struct simulation *s, const struct phone *p)
{
	return p->is_busy || now_ms(s) < p->finished_ms + AFTERMATH_MS ||
	       now_ms(s) < p->excused_until_ms;
}

static void expect_deletion(struct simulation *s, struct phone *p, struct pdn_model *pdn)
{
	p->is_in_doubt |= is_in_motion(s, p);
	p->excused_until_ms = now_ms(s) + TOLD_WITHIN_MS + AFTERMATH_MS;
	if (pdn->state == PDN_UP)
		pdn->deletion_due_ms = now_ms(s) + TOLD_WITHIN_MS;
}

static void revoke_at_pgw(struct simulation *s, struct phone *p)
{
	enum lte_apn apn = chance(s, 50) ? APN_INTERNET : APN_IMS;
	struct revocation revocation = { .name = p->nai.s, .apn = lte_apn_name(apn) };
	struct pdn_model *pdn = &p->pdns[apn];

	/* A UE that has its address from the MME cannot give up only that. */
	revocation.ipv4_only = pdn->paa.ipv4 && chance(s, 30);
	narrate(s, NULL, "the PDN-GW revokes %s%s of phone %u",
		revocation.ipv4_only ? "IPv4 on " : "", revocation.apn, p->index);
	expect_deletion(s, p, pdn);
	/* An open WLAN has no way to tell its station. */
	p->is_in_doubt |= apn == APN_INTERNET && p->is_on_wlan;
	lma_revoke(s->w->lma, &revocation);
}

static void detach_by_operator(struct simulation *s, struct phone *p)
{
	struct mag *mag = s->w->nodes[p->context.mag].mag;

	if (!mag || !p->context.is_open)
		return;
	DEVICES_FOREACH(station, mag, bytes_str(p->nai.s)) {
		if (!station_is_ue(station))
			continue;
		narrate(s, NULL, "the operator detaches phone %u", p->index);
		p->is_in_doubt |= is_in_motion(s, p);
		PDNS_FOREACH(pdn, p)
			if (pdn->state == PDN_UP)
				pdn->deletion_due_ms = now_ms(s) + TOLD_WITHIN_MS;
		p->excused_until_ms = now_ms(s) + TOLD_WITHIN_MS + AFTERMATH_MS;
		mag_detach(mag, station, NULL);
		return;
	}
}

static void reload(struct simulation *s)
{
	struct lte_site *site = &s->lte->site;
	bool takes_ims_away = site->allows_ims && chance(s, 15);

	if (s->w->previous_conf)
		return;
	site->allows_ims = !takes_ims_away;
	if (chance(s, 70))
		lte_site_change_rate(s);
	if (chance(s, 20))
		site->has_other_resolver = !site->has_other_resolver;
	narrate(s, NULL, "the gateways reload%s", takes_ims_away ? ", without ims" : "");
	PHONES_FOREACH(p, s)
		if (takes_ims_away && p->pdns[APN_IMS].state != PDN_ABSENT)
			expect_deletion(s, p, &p->pdns[APN_IMS]);
	world_reload(s->w, lte_mag_yaml(s).s);
}

/* Machines */

void lte_start_gateway(struct simulation *s, unsigned mag, bool keep)
{
	narrate(s, NULL, "gateway %u starts %s its store", mag, keep ? "with" : "without");
	s->lte->ledgers[mag] = (struct downlink_ledger){ 0 };
	PHONES_FOREACH(p, s)
		if (p->context.mag == mag)
			p->paging = (struct paging_watch){ 0 };
	world_start_mag(s->w, mag, keep);
}

/* As for an upgrade. It may cost only the phones that have something under way. */
static void restart_gateway(struct simulation *s, unsigned mag)
{
	if (!s->w->nodes[mag].mag || s->w->nodes[mag].saved.is_behind)
		return;
	PHONES_FOREACH(p, s)
		p->is_in_doubt |= is_in_motion(s, p);
	world_crash_mag(s->w, mag);
	lte_start_gateway(s, mag, true);
}

static void on_outage_over(struct simulation *s, const struct message *message)
{
	lte_start_gateway(s, message->serial, chance(s, 70));
}

static void on_crash(struct simulation *s, const struct message *message)
{
	narrate(s, NULL, "gateway %u crashes", message->serial);
	world_crash_mag(s->w, message->serial);
	schedule(s, pick(s, OUTAGE_MAX_MS),
		 (struct message){ .deliver = on_outage_over, .serial = message->serial });
}

static void crash_gateway(struct simulation *s, unsigned mag)
{
	struct node *node = &s->w->nodes[mag];

	if (!node->mag || node->saved.is_behind)
		return;
	narrate(s, NULL, "gateway %u saves nothing more", mag);
	node->saved.is_behind = true;
	schedule(s, pick(s, STORE_LAG_MAX_MS),
		 (struct message){ .deliver = on_crash, .serial = mag });
}

static void cause_trouble(struct simulation *s)
{
	if (chance(s, 65)) {
		crash_gateway(s, pick(s, WORLD_MAGS));
		return;
	}
	narrate(s, NULL, "the PDN-GW restarts");
	world_restart_lma(s->w);
}

void lte_act(struct simulation *s)
{
	struct phone *p = &s->lte->phones[pick(s, PHONES)];
	unsigned dice = pick(s, 1000);

	world_begin_input(s->w);
	if (dice < 650)
		move_phone(s, p);
	else if (dice < 950)
		send_downlink(s, p, 1 + pick(s, 12));
	else if (dice < 962)
		revoke_at_pgw(s, p);
	else if (dice < 967)
		detach_by_operator(s, p);
	else if (dice < 985)
		reload(s);
	else if (dice < 988)
		mme_restart(s, pick(s, WORLD_MMES));
	else if (dice < 992)
		restart_gateway(s, pick(s, WORLD_MAGS));
	else if (s->lte->is_troubled)
		cause_trouble(s);
}
