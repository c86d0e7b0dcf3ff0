/* Each request that reaches a gateway gets one answer, and a repeat of it gets the same one. */
#include "tests/simulation/lte/lte.h"

#define SLACK_MS 10

static struct answer_watch *watch_of(const struct simulation *s, struct mme_request *request)
{
	uint32_t start = s->w->nodes[request->mag].starts;

	if (request->watch.start != start)
		request->watch = (struct answer_watch){ .start = start };
	return &request->watch;
}

/* A repeat that comes while a Create Session Request awaits its PBA shares the one answer. */
void check_note_request(struct simulation *s, const struct s11_datagram *datagram)
{
	struct mme_request *request = mme_request_of(s, datagram);

	if (request && !watch_of(s, request)->asked_ms)
		request->watch.asked_ms = now_ms(s);
}

void check_answer(struct simulation *s, const struct s11_datagram *answer)
{
	struct mme_request *request = mme_request_of(s, answer);
	const char *type = gtp_type_text(answer->msg.type);
	struct answer_watch *watch;

	if (!request || answer->msg.type != request->type + 1 || !watch_of(s, request)->asked_ms)
		fail_check(s, NULL, "the gateway answered what was not asked", "%s %u", type,
			   answer->msg.sequence);
	watch = &request->watch;
	watch->asked_ms = 0;
	if (watch->len == 0) {
		watch->len = MIN(answer->wire.len, sizeof(watch->first_answer));
		memcpy(watch->first_answer, answer->wire.at, watch->len);
		return;
	}
	tally(s, TALLY_repeated_answers);
	if (!bytes_equal(answer->wire, bytes_of(watch->first_answer, watch->len)))
		fail_check(s, NULL, "a repeated request got another answer", "%s %u", type,
			   answer->msg.sequence);
}

void check_all_are_answered(struct simulation *s)
{
	struct lte *lte = s->lte;

	for (uint32_t age = 0; age < MIN(lte->sequence, REQUESTS_KEPT); age++) {
		struct mme_request *request = &lte->requests[(lte->sequence - age) % REQUESTS_KEPT];
		bool awaits_core = request->type == GTP_CREATE_SESSION_REQUEST;
		uint64_t allowed_ms = awaits_core ? ANSWER_WITHIN_MS + SLACK_MS : 0;

		if (s->w->nodes[request->mag].mag && watch_of(s, request)->asked_ms &&
		    now_ms(s) > request->watch.asked_ms + allowed_ms)
			fail_check(s, NULL, "a request got no answer", "%s %u",
				   gtp_type_text(request->type), request->sequence);
	}
}
