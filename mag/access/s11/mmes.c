/*
 * The MMEs that have UEs here: whether each is alive, and whether it has restarted. One that has
 * restarted has forgotten its UEs, so their connections end. One that is merely silent keeps them,
 * as their traffic does not depend on it.
 */
#include "mag/access/s11/private.h"

static struct mme *find(const struct mag *mag, const struct ipaddr *local,
			const struct ipaddr *address)
{
	struct s11 *s11 = s11_of(mag);

	for (struct mme *mme = s11->mmes; mme < s11->mmes + s11->mmes_used; mme++)
		if (ipaddr_equal(&mme->path.remote, address) &&
		    ipaddr_equal(&mme->path.local, local))
			return mme;
	return NULL;
}

static struct mme *make_room(struct mag *mag)
{
	struct s11 *s11 = s11_of(mag);

	if (s11->mmes_used < MMES_MAX)
		return &s11->mmes[s11->mmes_used++];
	for (struct mme *mme = s11->mmes; mme < s11->mmes + MMES_MAX; mme++) {
		if (mme->ues > 0 || mme->awaits_echo)
			continue;
		timer_stop(&mag->timers, &mme->echo_timer);
		return mme;
	}
	return NULL;
}

struct mme *mme_obtain(struct mag *mag, const struct ipaddr *local, const struct ipaddr *address)
{
	struct mme *mme = find(mag, local, address);

	if (mme)
		return mme;
	mme = make_room(mag);
	if (mme)
		*mme = (struct mme){ .path = { .local = *local, .remote = *address } };
	return mme;
}

static struct ipaddr sender_address(const struct s11_signal *request)
{
	return gtp_fteid_address(&request->msg.sender, request->from->local.family);
}

struct mme *mme_of_sender(struct mag *mag, const struct s11_signal *request,
			  struct refusal *refusal)
{
	struct ipaddr address = sender_address(request);
	struct mme *mme;

	/* Our own requests go there, so it must not be just any address. */
	if (!address.family || !access_hears_mme(request->access->conf, &address)) {
		log_warning("MME %s: its Sender F-TEID has no address that is in s11.mmes",
			    ipaddr_text(&request->from->remote).s);
		*refusal = (struct refusal){ GTP_IE_INCORRECT, { .type = GTP_IE_FTEID } };
		return NULL;
	}
	mme = mme_obtain(mag, &request->from->local, &address);
	if (!mme) {
		log_warning("MME %s is refused, as %d others have UEs here",
			    ipaddr_text(&address).s, MMES_MAX);
		*refusal = (struct refusal){ .cause = GTP_NO_RESOURCES };
		return NULL;
	}
	mme_note_message(mag, request); /* Its entry may be new. */
	return mme;
}

/* Echo */

static void on_echo_done(struct mag *mag UNUSED, struct request_subject subject,
			 const struct gtp_msg *answer)
{
	struct mme *mme = subject.mme;

	mme->awaits_echo = false;
	if (answer || mme->is_down)
		return;
	mme->is_down = true;
	log_warning("MME %s does not answer. Its %u UEs keep their connections.",
		    ipaddr_text(&mme->path.remote).s, mme->ues);
}

static void send_echo(struct mag *mag, struct mme *mme)
{
	struct request_terms terms = { .to = &mme->path, .done = on_echo_done, .subject.mme = mme };
	struct gtp_msg echo;

	if (mme->awaits_echo)
		return;
	gtp_init(&echo, GTP_ECHO_REQUEST);
	add_recovery(mag, &echo);
	mme->awaits_echo = s11_request_send(mag, &terms, &echo) != NULL;
}

static void on_echo_due(void *context, struct timer *timer)
{
	struct mme *mme = CONTAINER_OF(timer, struct mme, echo_timer);
	struct mag *mag = context;
	const struct access *access = access_listening_at(mag, &mme->path.local);

	if (mme->ues == 0) /* It is no longer asked, so it may restart unnoticed. */
		mme->knows_recovery = false;
	if (mme->ues == 0 || !access || !access->conf->s11.echo_interval_s)
		return;
	send_echo(mag, mme);
	timer_set(&mag->timers, timer, mag->now.ms + access->conf->s11.echo_interval_s * 1000ULL,
		  on_echo_due);
}

/* The first goes at once, since many MMEs give their restart counter only when asked. */
void mme_watch(struct mag *mag, struct mme *mme)
{
	if (!timer_is_running(&mme->echo_timer))
		timer_set(&mag->timers, &mme->echo_timer, mag->now.ms, on_echo_due);
}

/* Restarts */

/*
 * Each UE has the counter of the MME that gave it to us, and is saved with it. So this also finds
 * out about a restart that came while no magd ran.
 */
static bool end_if_forgotten(struct mag *mag, const struct sweep *sweep UNUSED,
			     const struct station *station)
{
	struct ue *ue = station_is_ue(station) ? ue_of(mag, station) : NULL;

	if (!ue || !ue->station || !ue->mme->knows_recovery)
		return true;
	if (!ue->knows_recovery) {
		ue->knows_recovery = true;
		ue->recovery = ue->mme->recovery;
		station_mark_dirty(mag, station);
	} else if (ue_is_forgotten(ue)) {
		/* It may have attached after the restart and before we knew. Then the MME must
		 * hear. */
		bool is_in_doubt = ue->assumed_ms > ue->mme->unsure_ms;

		ue_end_connections(mag, ue,
				   is_in_doubt ? BECAUSE(mme_in_doubt) : BECAUSE(mme_restarted));
	}
	return true;
}

static void take_recovery(struct mag *mag, struct mme *mme, uint8_t recovery)
{
	if (mme->knows_recovery) {
		log_warning("MME %s has restarted, so the connections of its %u UEs end",
			    ipaddr_text(&mme->path.remote).s, mme->ues);
		mme->unsure_ms = mme->confirmed_ms;
		mme->restarts++;
		mme->paging_delay_ms = 0;
		s11_count(mag, CTR_mme_restarts);
	}
	mme->knows_recovery = true;
	mme->recovery = recovery;
	mme->confirmed_ms = mag->now.ms;
	if (mme->ues > 0)
		sweep_start(mag, (struct sweep){ .visit = end_if_forgotten });
}

static void check_recovery(struct mag *mag, struct mme *mme, const struct gtp_msg *msg)
{
	bool has_fallen = mme->knows_recovery && (int8_t)(msg->recovery - mme->recovery) < 0;

	if (!msg->has.recovery)
		return;
	if (mme->knows_recovery && msg->recovery == mme->recovery) {
		mme->confirmed_ms = mag->now.ms;
		return;
	}
	/* A lower one may be in a late message from before the restart, so the MME is asked. */
	if (has_fallen && msg->type != GTP_ECHO_RESPONSE)
		send_echo(mag, mme);
	else
		take_recovery(mag, mme, msg->recovery);
}

void mme_note_message(struct mag *mag, const struct s11_signal *signal)
{
	/* An MME is known by the address in its F-TEID, and may send from another. */
	struct ipaddr address = sender_address(signal);
	struct mme *mme =
		find(mag, &signal->from->local, address.family ? &address : &signal->from->remote);

	if (!mme || signal->parsed.verdict != GTP_WELL_FORMED)
		return;
	if (mme->is_down)
		log_warning("MME %s is back", ipaddr_text(&mme->path.remote).s);
	mme->is_down = false;
	mme->heard_ms = mag->now.ms;
	if (signal->msg.has.delay)
		mme->paging_delay_ms = signal->msg.delay_ms;
	check_recovery(mag, mme, &signal->msg);
}

bool mme_next(const struct mag *mag, size_t *cursor, struct mme_status *status)
{
	const struct mme *mme;

	if (*cursor >= s11_of(mag)->mmes_used)
		return false;
	mme = &s11_of(mag)->mmes[(*cursor)++];
	*status = (struct mme_status){
		.address = mme->path.remote,
		.ues = mme->ues,
		.idle_ues = mme->ues - mme->active_ues,
		.heard_ms = mme->heard_ms,
		.is_down = mme->is_down && mme->ues > 0, /* Without UEs it is no longer asked. */
		.knows_restart_counter = mme->knows_recovery,
		.restart_counter = mme->recovery,
		.restarts = mme->restarts,
	};
	return true;
}
