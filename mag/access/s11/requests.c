/* Our requests to MMEs. Each is repeated after T3, up to N3 times (TS 29.274 7.6). */
#include <assert.h>
#include <errno.h>

#include "mag/access/s11/private.h"

#define REQUEST_LEN_MAX 48 /* None has more than an EBI, a Cause and an ARP. */

struct s11_request {
	struct table_node by_sequence;
	struct timer timer;
	struct signal_path to;
	request_done_fn *done;
	bool (*is_outdated)(const struct mag *mag, struct request_subject subject);
	struct request_subject subject;
	uint32_t sequence;
	uint8_t type;
	uint8_t repeats;
	bool is_abandoned;
	uint8_t len;
	uint8_t wire[REQUEST_LEN_MAX];
};

int s11_requests_init(struct s11 *s11)
{
	/* At random, so that a late answer to an earlier process matches nothing. */
	s11->sequence = (uint32_t)rng_next(&s11->rng);
	if (slab_init(&s11->requests, sizeof(struct s11_request), S11_REQUESTS_MAX) < 0)
		return -ENOMEM;
	return table_init(&s11->by_sequence, S11_REQUESTS_MAX, rng_next(&s11->rng));
}

void s11_requests_fini(struct s11 *s11)
{
	table_fini(&s11->by_sequence);
	slab_fini(&s11->requests);
}

static struct bytes sequence_key(const uint32_t *sequence)
{
	return bytes_of(sequence, sizeof(*sequence));
}

void s11_request_cancel(struct mag *mag, struct s11_request *request)
{
	struct s11 *s11 = s11_of(mag);

	timer_stop(&mag->timers, &request->timer);
	table_remove(&s11->by_sequence, &request->by_sequence);
	slab_free(&s11->requests, request);
}

void s11_request_abandon(struct s11_request *request)
{
	request->done = NULL;
	request->is_abandoned = true;
}

static void finish(struct mag *mag, struct s11_request *request, const struct gtp_msg *answer)
{
	request_done_fn *done = request->done;
	struct request_subject subject = request->subject;

	s11_request_cancel(mag, request);
	if (done)
		done(mag, subject, answer);
}

static void on_no_answer(void *context, struct timer *timer)
{
	struct s11_request *request = CONTAINER_OF(timer, struct s11_request, timer);
	struct mag *mag = context;
	const struct access *access = access_listening_at(mag, &request->to.local);

	if (request->is_abandoned ||
	    (request->is_outdated && request->is_outdated(mag, request->subject))) {
		s11_request_cancel(mag, request);
		return;
	}
	/* If a reload has taken the access away, no answer would be heard. */
	if (!access || request->repeats >= access->conf->s11.n3) {
		s11_count(mag, CTR_s11_requests_unanswered);
		finish(mag, request, NULL);
		return;
	}
	request->repeats++;
	s11_send(mag, &request->to, request->subject.ue, bytes_of(request->wire, request->len));
	timer_set(&mag->timers, timer, mag->now.ms + access->conf->s11.t3_ms, on_no_answer);
}

struct s11_request *s11_request_send(struct mag *mag, const struct request_terms *terms,
				     struct gtp_msg *msg)
{
	const struct access *access = access_listening_at(mag, &terms->to->local);
	struct s11 *s11 = s11_of(mag);
	uint8_t wire[REQUEST_LEN_MAX];
	struct wr w = WR_OF(wire);
	struct s11_request *request;

	msg->sequence = s11->sequence++ & GTP_SEQUENCE_MASK;
	gtp_build(&w, msg);
	assert(!w.bad);
	s11_send(mag, terms->to, terms->subject.ue, wr_written(&w));

	request = access ? slab_alloc(&s11->requests) : NULL;
	if (!request)
		return NULL;
	*request = (struct s11_request){
		.to = *terms->to,
		.done = terms->done,
		.is_outdated = terms->is_outdated,
		.subject = terms->subject,
		.sequence = msg->sequence,
		.type = msg->type,
		.len = (uint8_t)w.len,
	};
	memcpy(request->wire, wire, w.len);
	table_insert(&s11->by_sequence, &request->by_sequence, sequence_key(&request->sequence));
	timer_set(&mag->timers, &request->timer, mag->now.ms + access->conf->s11.t3_ms,
		  on_no_answer);
	return request;
}

static struct s11_request *find_request(const struct mag *mag, const struct s11_signal *answer)
{
	TABLE_FOREACH(node, &s11_of(mag)->by_sequence, sequence_key(&answer->msg.sequence)) {
		struct s11_request *request = CONTAINER_OF(node, struct s11_request, by_sequence);

		if (request->sequence == answer->msg.sequence &&
		    request->type + 1U == answer->msg.type &&
		    ipaddr_equal(&request->to.remote, &answer->from->remote))
			return request;
	}
	return NULL;
}

void s11_request_handle_answer(struct mag *mag, struct s11_signal *signal)
{
	struct s11_request *request = find_request(mag, signal);
	bool is_usable = signal->parsed.verdict == GTP_WELL_FORMED;

	if (!request) {
		s11_drop(mag, CTR_drop_s11_unmatched, NULL);
		return;
	}
	signal_concerns(mag, signal, request->subject.ue);
	mme_note_message(mag, signal);
	if (!is_usable)
		s11_drop(mag, CTR_drop_bad_s11, signal->parsed.fault);
	/* A malformed answer stops the repeats too, since each would only bring it again. */
	finish(mag, request, is_usable ? &signal->msg : NULL);
}
