/* Messages that go out later: delayed PBAs, and revocations until they are answered. */
#include "lma-stub/core/state.h"

struct letter {
	struct timer timer;
	struct peer *peer;
	uint64_t stamp, serial;
	uint16_t sequence, len;
	uint8_t sends;
	bool is_revocation;
	uint8_t wire[MH_MAX];
};

size_t letter_size(void)
{
	return sizeof(struct letter);
}

/* The MAG has registered the station since, and a repeat would end that binding instead. */
static bool is_overtaken(struct lma *lma, const struct letter *letter, const struct mh_msg *msg)
{
	const struct binding *b;

	if (!letter->is_revocation)
		return false;
	b = binding_find(lma, msg->nai, pdn_named(lma, msg), mh_connection_id(msg));
	return b && b->peer == letter->peer && b->serial > letter->serial;
}

static void on_due(void *context, struct timer *timer)
{
	struct letter *letter = CONTAINER_OF(timer, struct letter, timer);
	struct lma *lma = context;
	struct mh_msg msg;

	if (letter->sends++ < (letter->is_revocation ? BRI_SENDS : 1) &&
	    !mh_parse(bytes_of(letter->wire, letter->len), &msg) &&
	    !is_overtaken(lma, letter, &msg)) {
		lma->counters[LMA_revocations_sent] += letter->is_revocation;
		peer_send(lma, letter->peer, &letter->peer->path, &msg, letter->stamp);
		timer_set(&lma->timers, timer,
			  lma->now.ms + (letter->is_revocation ? bri_wait_ms(letter->sends) : 0),
			  on_due);
	} else {
		slab_free(&lma->letters, letter);
	}
}

void letter_post(struct lma *lma, struct peer *peer, const struct mh_msg *msg, uint64_t stamp,
		 uint32_t delay_ms)
{
	struct letter *letter = slab_alloc(&lma->letters);
	struct wr w;

	if (!letter) { /* too many: now, and once */
		peer_send(lma, peer, &peer->path, msg, stamp);
		return;
	}
	w = WR_OF(letter->wire);
	mh_build(&w, msg);
	letter->peer = peer;
	letter->stamp = stamp;
	letter->serial = lma->serial;
	letter->sequence = (uint16_t)msg->sequence;
	letter->len = (uint16_t)w.len;
	letter->is_revocation = msg->type == MH_BRI;
	if (delay_ms)
		timer_set(&lma->timers, &letter->timer, lma->now.ms + delay_ms, on_due);
	else
		on_due(lma, &letter->timer);
}

bool letter_answered(struct lma *lma, const struct peer *peer, uint16_t sequence)
{
	uint32_t cursor = 0;

	for (struct letter *letter; (letter = slab_next(&lma->letters, &cursor));) {
		if (!letter->is_revocation || letter->peer != peer || letter->sequence != sequence)
			continue;
		timer_stop(&lma->timers, &letter->timer);
		slab_free(&lma->letters, letter);
		return true;
	}
	return false;
}
