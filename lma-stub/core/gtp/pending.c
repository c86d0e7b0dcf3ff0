/* What goes out later: our requests until they are answered (TS 29.274 7.6), and late responses. */
#include "lma-stub/core/gtp/gtp.h"

struct pending {
	struct timer timer;
	struct signal_path path;
	enum gtp_type request_type; /* 0 for a response */
	uint32_t sequence;
	uint32_t repeats_left;
	struct concern about;
	size_t len;
	uint8_t wire[GTP_MAX];
};

size_t pending_entry_size(void)
{
	return sizeof(struct pending);
}

bool pending_has_room(const struct lma *lma)
{
	return lma->gtp.pending.count < GTP_PENDING_MAX;
}

void send_message(struct lma *lma, const struct signal_path *path, const struct gtp_msg *msg)
{
	uint8_t buffer[GTP_MAX];
	struct wr w = WR_OF(buffer);

	gtp_build(&w, msg);
	if (!w.bad)
		lma->io.send_gtp(lma->io.context, path, wr_written(&w));
}

static void finish(struct lma *lma, struct pending *pending, const struct gtp_msg *response)
{
	struct concern about = pending->about;

	timer_stop(&lma->timers, &pending->timer);
	slab_free(&lma->gtp.pending, pending);
	if (about.rx_key)
		bearer_take_outcome(lma, about, response);
}

static void on_t3_over(void *context, struct timer *timer);

static void send_and_wait(struct lma *lma, struct pending *pending)
{
	lma->counters[LMA_gtp_requests_sent]++;
	lma->io.send_gtp(lma->io.context, &pending->path, bytes_of(pending->wire, pending->len));
	timer_set(&lma->timers, &pending->timer, lma->now.ms + lma->conf->gtp.t3_ms, on_t3_over);
}

/* A TWAG may give a new session the TEIDs of the old, and a repeat would then hit the new one. */
static bool is_outdated(const struct lma *lma, const struct concern *about)
{
	if (about->rx_key)
		return !binding_by_key(lma, about->rx_key);
	return about->far_teid && far_end_find(lma, about->user_peer, about->far_teid);
}

static void on_t3_over(void *context, struct timer *timer)
{
	struct pending *pending = CONTAINER_OF(timer, struct pending, timer);
	struct lma *lma = context;

	if (is_outdated(lma, &pending->about)) {
		slab_free(&lma->gtp.pending, pending);
		return;
	}
	if (pending->repeats_left > 0) {
		pending->repeats_left--;
		send_and_wait(lma, pending);
		return;
	}
	lma->counters[LMA_gtp_requests_unanswered]++;
	log_debug("%s did not answer our %s", ipaddr_text(&pending->path.remote).s,
		  gtp_type_text(pending->request_type));
	finish(lma, pending, NULL);
}

/* The low bits are the request's slot, so that the response finds it without a search. */
static uint32_t next_sequence(struct lma *lma, uint32_t slot)
{
	lma->gtp.requests_made++;
	return (lma->gtp.requests_made * GTP_PENDING_MAX + slot) & GTP_SEQUENCE_MASK;
}

void pending_send_request(struct lma *lma, const struct peer *peer, struct gtp_msg *request,
			  struct concern about)
{
	struct signal_path path = { .local = peer->path.local, .remote = peer->path.remote };
	struct pending *pending = slab_alloc(&lma->gtp.pending);
	struct wr w;

	/* When the queue is full, it is better to send without repeats than not at all. */
	if (!pending) {
		request->sequence = next_sequence(lma, 0);
		lma->counters[LMA_gtp_requests_sent]++;
		send_message(lma, &path, request);
		return;
	}
	request->sequence = next_sequence(lma, slab_index(&lma->gtp.pending, pending));
	w = WR_OF(pending->wire);
	gtp_build(&w, request);
	pending->len = w.len;
	pending->path = path;
	pending->request_type = request->type;
	pending->sequence = request->sequence;
	pending->repeats_left = lma->conf->gtp.n3;
	pending->about = about;
	send_and_wait(lma, pending);
}

static void on_delay_over(void *context, struct timer *timer)
{
	struct pending *pending = CONTAINER_OF(timer, struct pending, timer);
	struct lma *lma = context;

	lma->io.send_gtp(lma->io.context, &pending->path, bytes_of(pending->wire, pending->len));
	slab_free(&lma->gtp.pending, pending);
}

void pending_send_later(struct lma *lma, const struct signal_path *path, struct bytes wire,
			uint32_t delay_ms)
{
	struct pending *pending = slab_alloc(&lma->gtp.pending);
	struct wr w;

	if (!pending) {
		lma->io.send_gtp(lma->io.context, path, wire);
		return;
	}
	w = WR_OF(pending->wire);
	wr_bytes(&w, wire);
	pending->len = w.len;
	pending->path = *path;
	timer_set(&lma->timers, &pending->timer, lma->now.ms + delay_ms, on_delay_over);
}

static bool is_answered_by(const struct pending *pending, const struct peer *peer,
			   const struct gtp_msg *response)
{
	return pending->request_type && pending->request_type + 1 == response->type &&
	       pending->sequence == response->sequence &&
	       ipaddr_equal(&pending->path.remote, &peer->path.remote);
}

bool pending_take_response(struct lma *lma, const struct peer *peer, const struct gtp_msg *response,
			   bool is_well_formed)
{
	struct pending *pending = slab_at(&lma->gtp.pending, response->sequence % GTP_PENDING_MAX);
	bool accepts = is_well_formed && gtp_cause_accepts(response->cause);

	if (!pending || !is_answered_by(pending, peer, response))
		return false;
	if (response->type != GTP_ECHO_RESPONSE)
		lma->counters[accepts ? LMA_gtp_requests_accepted : LMA_gtp_requests_refused]++;
	finish(lma, pending, is_well_formed ? response : NULL);
	return true;
}
