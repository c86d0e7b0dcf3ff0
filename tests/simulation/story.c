/* One run: busy spells in changing weather, a quiet spell after each, and an ending. */
#include <stdlib.h>

#include "tests/simulation/simulation.h"

#define SPELLS 4
#define STEPS_IN_A_SPELL 150
#define QUIET_MS (3 * MINUTE) /* longer than any bound on service */
/* An admission by RADIUS that no Stop ends lasts a day, and up to an eighth more. */
#define UNUSED_ADMISSION_MS (27 * 60 * MINUTE)
#define WORK_LIMIT 500

static void on_frame(struct world *w, unsigned mag, const struct packet *frame)
{
	struct simulation *s = w->context;
	struct device *d = device_using(s, frame->dst_mac);

	if (d && d->link_up && !d->asleep && d->mag == mag && device_is_on(d, &w->frame_link))
		host_receive(s, d, frame);
}

static void on_pbu(struct world *w, const struct mh_msg *pbu)
{
	check_pbu_identity(w->context, pbu);
	if (pbu->lifetime_s)
		check_hold_off(w->context, pbu->nai);
}

static void on_gtp(struct world *w, const struct gtp_msg *msg)
{
	struct simulation *s = w->context;

	if (msg->type != GTP_ECHO_REQUEST && msg->type != GTP_ECHO_RESPONSE)
		narrate(s, NULL, "    %s %u to TEID %08x, cause %u %s", gtp_type_text(msg->type),
			msg->sequence, msg->teid, msg->cause, msg->imsi);
	if (msg->type == GTP_DELETE_BEARER_REQUEST && msg->cause == GTP_MOVED_TO_WLAN)
		tally(s, TALLY_gtp_handovers);
	if (msg->type != GTP_CREATE_SESSION_REQUEST)
		return;
	check_imsi(s, msg->imsi);
	check_hold_off(s, bytes_str(nai_of_imsi(s, msg->imsi).s));
}

static void on_error_indication(struct world *w, unsigned mag, uint32_t teid)
{
	check_error_indication(w->context, mag, teid);
}

static void on_event(struct world *w, unsigned mag, const struct mag_event *event)
{
	struct device *d = device_using(w->context, event->mac);

	if (mag == 0 && event->kind == EVENT_BOUND)
		billing_note_bound(w->context, event->connection);
	if (event->kind == EVENT_BOUND)
		check_follows_name(w->context, event->connection);
	/* A key may be given out again, and what its last connection announced is not this one's.
	 */
	for (size_t i = 0; d && i < ARRAY_SIZE(d->host.resolver_from); i++)
		if (event->kind == EVENT_BOUND &&
		    d->host.resolver_from[i] == event->connection->key)
			d->host.resolver_from[i] = 0;
	/* Only for the words of a report. */
	if (d && event->kind == EVENT_ENDED)
		d->watch.last_end = event->reason;
}

static void after_lma(struct world *w)
{
	note_grants(w->context);
}

static void on_runaway(struct world *w, const char *what)
{
	fail_check(w->context, NULL, what, "after %u calls", w->work);
}

static uint64_t next_deadline(struct world *w)
{
	const struct simulation *s = w->context;
	uint64_t admission_ms = s->admit ? admit_next_deadline(s->admit) : TIME_NEVER;

	return MIN(agenda_next_ms(s), admission_ms);
}

static void run_timers(struct world *w)
{
	struct simulation *s = w->context;

	agenda_run(s);
	world_begin_input(w);
	if (s->admit)
		admit_run_timers(s->admit);
}

static void check(struct simulation *s)
{
	check_identities(s);
	check_service(s);
}

static void on_second(struct simulation *s, const struct message *message)
{
	for (struct access_point *ap = s->aps; ap < s->aps + ACCESS_POINTS; ap++)
		ap_tick(s, ap);
	accounting_tick(s);
	gateway_tick(s);
	dns_tick(s);
	gtp_tick(s);
	for (struct device *d = s->devices; d < s->devices + DEVICES; d++)
		device_tick(s, d);
	check(s);
	schedule(s, SECOND, (struct message){ .deliver = message->deliver });
}

enum admission_way way_of_seed(uint64_t seed)
{
	return seed % WAY_COUNT;
}

static void create_world(struct simulation *s)
{
	struct yaml mag_yaml = site_mag_yaml(s);
	struct yaml lma_yaml = site_lma_yaml(s);
	struct world *w = world_new(rng_next(&s->rng), (struct world_terms){
							       .mag_yaml = mag_yaml.s,
							       .lma_yaml = lma_yaml.s,
						       });

	w->context = s;
	w->work_limit = WORK_LIMIT;
	w->on_frame = on_frame;
	w->on_pbu = on_pbu;
	w->on_gtp = on_gtp;
	w->on_error_indication = on_error_indication;
	w->on_event = on_event;
	w->on_look_up = dns_look_up;
	w->after_lma = after_lma;
	w->on_runaway = on_runaway;
	w->next_deadline = next_deadline;
	w->run_timers = run_timers;
	s->w = w;
}

static void introduce(const struct simulation *s)
{
	const struct site *site = &s->site;

	narrate(s, NULL, "%s; central %d, 802.11r %d, roams by interim %d, timestamps %d\n%s",
		way_text(site->way), site->central, site->fast_transition, site->roams_by_interim,
		site->event_timestamps, site_mag_yaml(s).s);
	for (const struct device *d = s->devices; d < s->devices + DEVICES; d++)
		narrate(s, d, "is %s; EAP type %d, outer identity %d, naming %d%s%s",
			d->account->nai, d->account->method, d->outer, d->account->naming,
			d->lies ? ", a liar" : "", device_is_entitled(s, d) ? ", entitled" : "");
}

static void begin(struct simulation *s, uint64_t seed)
{
	s->rng.state = seed;
	TAILQ_INIT(&s->agenda);
	site_choose(s, seed);
	accounts_create(s);
	create_world(s);
	report_start(s);
	s->calm_since_ms = now_ms(s);
	devices_create(s);
	for (unsigned i = 0; i < ACCESS_POINTS; i++)
		s->aps[i].index = i;
	introduce(s);
	for (unsigned i = 0; i < WORLD_MAGS; i++)
		world_crash_mag(s->w, i);
	for (unsigned i = 0; i < (s->site.way == WAY_OPEN ? WORLD_MAGS : 1); i++)
		gateway_start(s, i, false);
	schedule(s, SECOND, (struct message){ .deliver = on_second });
}

static void set_weather(struct simulation *s, struct weather weather)
{
	narrate(s, NULL, "the core network is %s, and RADIUS is %s",
		weather.bad_core ? "bad" : "good", weather.bad_radius ? "bad" : "good");
	/* A binding whose refreshes were lost may run out well after the weather has cleared. */
	if (s->weather.bad_core || weather.bad_core)
		disturb_all(s, MINUTE);
	for (struct device *d = s->devices; d < s->devices + DEVICES; d++)
		if (weather.bad_radius && now_ms(s) < d->moved_ms + SECOND)
			excuse(s, d, SLOW_EXCHANGE_MS);
	if (s->weather.bad_core || weather.bad_core)
		note_core_trouble(s);
	s->weather = weather;
	s->w->lose = weather.bad_core ? pick(s, 25) : 0;
	/* PMIP gets over an outage by its lifetimes. GTP has to remember what it owes. */
	if (weather.bad_core && s->site.gtp.apns && chance(s, 20)) {
		narrate(s, NULL, "the core network is down");
		s->w->lose = 100;
	}
	s->w->duplicate = weather.bad_core ? 10 : 0;
	s->w->delay_max_ms = weather.bad_core ? pick(s, 420) : 0;
}

/* In a busy spell, a device is hardly ever settled enough for its roam to be judged. */
static void roam_in_peace(struct simulation *s)
{
	for (struct device *d = s->devices; d < s->devices + DEVICES; d++)
		if (d->link_up && !d->asleep && must_keep_address_in_roam(s, d))
			device_roam(s, d);
	world_run(s->w, 20 * SECOND);
}

static void run_spell(struct simulation *s)
{
	/* Without authentication to wait for, much more fits in a second. */
	unsigned pace = s->site.way == WAY_OPEN ? 4 : 1;
	struct weather weather = { .bad_core = chance(s, s->site.way == WAY_OPEN ? 60 : 25) };

	weather.bad_radius = s->site.way != WAY_OPEN && chance(s, 40);
	set_weather(s, weather);
	for (unsigned step = 0; step < STEPS_IN_A_SPELL * pace; step++) {
		act(s);
		check(s);
		world_run(s->w, pick(s, 1U << (step % 14)) / pace);
		check(s);
	}
	set_weather(s, (struct weather){ 0 });
	world_run(s->w, QUIET_MS);
	if (s->site.gtp.apns && s->site.way == WAY_OPEN)
		roam_in_peace(s);
}

/* Devices that are turned away keep trying, so only the others stay for the comparison. */
static void settle(struct simulation *s)
{
	for (struct device *d = s->devices; d < s->devices + DEVICES; d++) {
		bool stays = device_is_entitled(s, d) && (!d->twin || d < d->twin);

		if (!stays)
			device_leave(s, d, 0);
		else if (d->resume_ms)
			d->resume_ms = now_ms(s) + 3 * SECOND;
	}
	world_run(s->w, PRESENCE_TIMEOUT_MS + 2 * QUIET_MS);
	check_agreement(s);
}

static void end_by_stopping(struct simulation *s)
{
	narrate(s, NULL, "the gateways stop");
	disturb_all(s, MINUTE);
	for (unsigned i = 0; i < WORLD_MAGS; i++)
		if (s->w->nodes[i].mag)
			gateway_stop(s, i);
	world_run(s->w, 15 * SECOND);
	if (s->site.way == WAY_OPEN)
		check_nothing_is_left(s);
	else
		check_no_sessions(s);
}

static void end_by_leaving(struct simulation *s)
{
	for (struct device *d = s->devices; d < s->devices + DEVICES; d++)
		device_leave(s, d, 0);
	world_run(s->w, QUIET_MS);
	/* Accounting can leave the gateway unsure whether a station is still on another AP. */
	if (site_has_controller(&s->site))
		world_run(s->w, PRESENCE_TIMEOUT_MS);
	check_no_sessions(s);
	if (s->site.way == WAY_OPEN) {
		check_nothing_is_left(s);
		return;
	}
	if (site_has_controller(&s->site) && mag_totals(s->w->nodes[0].mag).stations > 0) {
		agenda_clear(s); /* nobody is left to do anything */
		world_run(s->w, UNUSED_ADMISSION_MS);
	}
	world_run(s->w, REMEMBER_FOR_MS);
	check_nothing_is_left(s);
}

void simulate(uint64_t seed, enum planted_bug bug, struct outcome *outcome)
{
	struct simulation *s = world_must(calloc(1, sizeof(*s)));

	s->outcome = outcome;
	begin(s, seed);
	s->w->bug = bug;
	world_run(s->w, 30 * SECOND);
	for (unsigned spell = 0; spell < SPELLS; spell++)
		run_spell(s);
	settle(s);
	if (chance(s, 30))
		end_by_stopping(s);
	else
		end_by_leaving(s);
	check_all_are_billed(s);
	outcome->most_work = s->w->most_work;
	outcome->digest = s->w->digest;
	for (unsigned i = 0; i < WORLD_MAGS; i++)
		if (s->w->nodes[i].mag)
			gateway_crash(s, i);
	agenda_clear(s);
	world_free(s->w);
	outbox_free(s->outbox);
	free(s->billed);
	free(s->grants);
	free(s);
}
