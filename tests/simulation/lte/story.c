/* One LTE run: busy spells, of which some are troubled, a quiet spell after each, and an ending. */
#include <stdlib.h>

#include "tests/simulation/lte/lte.h"

#define SPELLS 4
#define STEPS_IN_A_SPELL 700
#define WORK_LIMIT 500
#define TRAFFIC_EVERY_S 10
#define ECHO_EVERY_S 15
/* Longer than a binding lives, an idle WLAN station is kept, and a prepared handover waits. */
#define LEFTOVERS_GONE_MS (150 * SECOND)

/* The phone that a message is about, as far as the MMEs know; or -1. */
static int subject_of(struct simulation *s, const struct s11_datagram *datagram)
{
	const struct mme_request *request = mme_request_of(s, datagram);
	const struct phone *p = request ? request->phone : mme_addressee(s, datagram);

	PHONES_FOREACH(other, s)
		if (!p && other->context.is_open && other->context.sgw_teid == datagram->msg.teid)
			p = other;
	return p ? (int)p->index : -1;
}

static void narrate_s11(struct simulation *s, const struct s11_datagram *datagram,
			const char *arrow)
{
	const struct gtp_msg *msg = &datagram->msg;

	if (msg->type != GTP_ECHO_REQUEST && msg->type != GTP_ECHO_RESPONSE)
		narrate(s, NULL,
			"    MME %u %s gateway %u, phone %d: %s %u to TEID %08x, cause %u, EBI %u",
			datagram->mme, arrow, datagram->mag, subject_of(s, datagram),
			gtp_type_text(msg->type), msg->sequence, msg->teid, msg->cause,
			msg->linked_ebi);
}

static void on_s11_sent(struct world *w, const struct s11_datagram *datagram)
{
	struct simulation *s = w->context;

	narrate_s11(s, datagram, "<-");
	if (datagram->msg.type == GTP_DATA_NOTIFICATION)
		check_notification(s, datagram);
	else if (!gtp_is_request(datagram->msg.type))
		check_answer(s, datagram);
}

static void on_s11_for_mag(struct world *w, const struct s11_datagram *datagram)
{
	struct simulation *s = w->context;

	narrate_s11(s, datagram, "->");
	paging_note_message(s, datagram);
	if (gtp_is_request(datagram->msg.type))
		check_note_request(s, datagram);
}

static void on_s11_for_mme(struct world *w, const struct s11_datagram *datagram)
{
	mme_receive(w->context, datagram);
}

static void on_downlink(struct world *w, unsigned mag, const struct dp_flow *flow,
			enum downlink_way way, struct bytes ip)
{
	check_downlink(w->context, mag, flow, way, ip);
}

static void on_end_marker(struct world *w, const struct dp_enb *enb)
{
	enb_receive_end_marker(w->context, enb);
}

static void on_frame(struct world *w, unsigned mag, const struct packet *frame)
{
	phone_receive_frame(w->context, mag, frame);
}

static void on_message(struct world *w, unsigned mag, const struct mag_message *message)
{
	const struct simulation *s = w->context;

	if (message->kind == MESSAGE_TO_UE)
		s->lte->ledgers[mag].taken++;
}

static void on_event(struct world *w, unsigned mag, const struct mag_event *event)
{
	struct simulation *s = w->context;
	struct phone *p = phone_named(s, event->nai);

	if (!p || event->kind == EVENT_TOUCHED)
		return;
	narrate(s, NULL, "    gateway %u, phone %u on %s: %s %s, %s", mag, p->index,
		mac_stands_for_ue(event->mac) ? "LTE" : "WLAN", event->apn ? event->apn : "",
		event_kind_text(event->kind), reason_text(&event->reason).s);
	/* The packets that it was paged for may have gone with the connection. */
	if (event->kind == EVENT_ENDED && mag == p->context.mag) {
		p->paging.may_be_repeated = true;
		p->paging.due_ms = 0;
	}
}

static void on_pbu(struct world *w, const struct mh_msg *pbu)
{
	narrate(w->context, NULL, "    PBU %.*s, lifetime %u, handoff %u", (int)pbu->nai.len,
		pbu->nai.at, pbu->lifetime_s, pbu->handoff);
}

static void on_runaway(struct world *w, const char *what)
{
	fail_check(w->context, NULL, what, "after %u calls", w->work);
}

static uint64_t next_deadline(struct world *w)
{
	return agenda_next_ms(w->context);
}

static void run_timers(struct world *w)
{
	agenda_run(w->context);
}

static void on_second(struct simulation *s, const struct message *message)
{
	check_all_are_answered(s);
	check_all_are_paged(s);
	check_ledgers(s);
	check_phones(s);
	PHONES_FOREACH(p, s)
		phone_tick(s, p);
	if (s->lte->is_quiet && message->serial % TRAFFIC_EVERY_S == 0)
		send_downlink(s, NULL, 1);
	if (message->serial % ECHO_EVERY_S == 0)
		mmes_send_echoes(s);
	schedule(s, SECOND,
		 (struct message){ .deliver = message->deliver, .serial = message->serial + 1 });
}

static void create_world(struct simulation *s)
{
	struct yaml mag_yaml = lte_mag_yaml(s);
	struct yaml lma_yaml = lte_lma_yaml(s);
	struct world_terms terms = { .mag_yaml = mag_yaml.s, .lma_yaml = lma_yaml.s };
	struct world *w = world_new(rng_next(&s->rng), terms);

	w->context = s;
	w->work_limit = WORK_LIMIT;
	w->on_s11_sent = on_s11_sent;
	w->on_s11_for_mag = on_s11_for_mag;
	w->on_s11_for_mme = on_s11_for_mme;
	w->on_downlink = on_downlink;
	w->on_end_marker = on_end_marker;
	w->on_frame = on_frame;
	w->on_message = on_message;
	w->on_event = on_event;
	w->on_pbu = on_pbu;
	w->on_runaway = on_runaway;
	w->next_deadline = next_deadline;
	w->run_timers = run_timers;
	s->w = w;
	report_start(s);
	narrate(s, NULL, "%s", mag_yaml.s);
}

/* Doubles and short delays excuse nothing. Loss and long delays come only with trouble. */
static void choose_weather(struct simulation *s)
{
	struct world *w = s->w;

	s->lte->is_troubled = chance(s, 40);
	s->lte->is_quiet = false;
	if (s->lte->is_troubled && chance(s, 70)) {
		w->lose = pick(s, 35);
		w->duplicate = 10;
		w->delay_max_ms = pick(s, 420);
	} else if (chance(s, 65)) {
		w->duplicate = 15;
		w->delay_max_ms = pick(s, 80);
	}
	narrate(s, NULL, "a %s spell begins: %u %% loss, %u %% doubles, delays up to %u ms",
		s->lte->is_troubled ? "troubled" : "calm", w->lose, w->duplicate, w->delay_max_ms);
}

static bool is_in_doubt(const struct simulation *s, const struct phone *p)
{
	return s->lte->is_troubled || p->is_in_doubt;
}

/*
 * Nothing but use shows an MME and a gateway that they disagree. So each phone in doubt goes idle,
 * and the traffic of the quiet spell has it paged.
 */
static void exercise_doubtful_phones(struct simulation *s)
{
	PHONES_FOREACH(p, s) {
		if (!is_in_doubt(s, p) || p->is_busy || !p->context.is_open)
			continue;
		if (p->is_connected)
			procedure_go_idle(s, p);
		else
			procedure_wake(s, p);
	}
	world_run(s->w, 45 * SECOND);
}

static void end_doubts(struct simulation *s)
{
	PHONES_FOREACH(p, s) {
		PDNS_FOREACH(pdn, p)
			pdn->key_may_be_stale |= is_in_doubt(s, p);
		p->is_in_doubt = false;
	}
	s->lte->is_troubled = false;
}

static void calm_down(struct simulation *s)
{
	narrate(s, NULL, "a quiet spell begins");
	s->w->lose = 0;
	s->w->duplicate = 0;
	s->w->delay_max_ms = 0;
	s->lte->is_quiet = true;
	world_run(s->w, LEFTOVERS_GONE_MS);
	exercise_doubtful_phones(s);
	exercise_doubtful_phones(s);
	/* To the middle between two rounds of traffic, when no procedure is under way. */
	world_run(s->w, TRAFFIC_EVERY_S * SECOND -
				(now_ms(s) - s->start_ms + 4500) % (TRAFFIC_EVERY_S * SECOND));
	end_doubts(s);
	check_all_agree(s);
}

static void run_spell(struct simulation *s)
{
	choose_weather(s);
	for (unsigned step = 0; step < STEPS_IN_A_SPELL; step++) {
		lte_act(s);
		world_run(s->w, pick(s, 1U << (step % 12)));
		check_phones(s);
	}
	calm_down(s);
}

static void end_by_stopping(struct simulation *s)
{
	narrate(s, NULL, "the gateways stop");
	PHONES_FOREACH(p, s) {
		p->excused_until_ms = now_ms(s) + MINUTE;
		PDNS_FOREACH(pdn, p)
			if (pdn->state == PDN_UP)
				pdn->deletion_due_ms = now_ms(s) + 2 * SECOND;
	}
	for (unsigned i = 0; i < WORLD_MAGS; i++) {
		world_begin_input(s->w);
		mag_stop(s->w->nodes[i].mag);
	}
}

static void end_run(struct simulation *s)
{
	PHONES_FOREACH(p, s) {
		p->is_on_wlan = false;
		p->wlan_lease.state = LEASE_OFF;
	}
	if (chance(s, 30)) {
		end_by_stopping(s);
	} else {
		PHONES_FOREACH(p, s)
			if (p->context.is_open)
				procedure_detach(s, p);
	}
	world_run(s->w, LEFTOVERS_GONE_MS);
	check_nothing_of_lte_is_left(s);
}

void simulate_lte(uint64_t seed, enum planted_bug bug, struct outcome *outcome)
{
	struct simulation *s = world_must(calloc(1, sizeof(*s)));

	s->lte = world_must(calloc(1, sizeof(*s->lte)));
	s->outcome = outcome;
	s->rng.state = seed;
	TAILQ_INIT(&s->agenda);
	lte_site_choose(s);
	create_world(s);
	s->w->bug = bug;
	schedule(s, 0, (struct message){ .deliver = on_second });
	for (unsigned spell = 0; spell < SPELLS; spell++)
		run_spell(s);
	end_run(s);
	outcome->most_work = s->w->most_work;
	outcome->digest = s->w->digest;
	agenda_clear(s);
	world_free(s->w);
	free(s->lte);
	free(s);
}
