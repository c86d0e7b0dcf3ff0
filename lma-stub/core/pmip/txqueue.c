/* Messages that go out later: delayed PBAs, and revocations until they are answered. */
#include "lma-stub/core/pmip/pmip.h"

struct txqueue_entry {
	struct timer timer;
	struct peer *peer;
	uint64_t stamp;	 /* For peer_send(). */
	uint64_t serial; /* What lma.serial was when the message was queued. */
	uint16_t sequence;
	uint16_t len;
	uint8_t times_sent;
	bool is_revocation;
	uint8_t wire[MH_MAX]; /* Unsigned, because each repeat needs a signature of its own. */
};

size_t txqueue_entry_size(void)
{
	return sizeof(struct txqueue_entry);
}

/* If the MAG has registered the station again since, a repeat would end the new binding. */
static bool is_outdated(struct lma *lma, const struct txqueue_entry *entry,
			const struct mh_msg *msg)
{
	const struct binding *b;

	if (!entry->is_revocation)
		return false;
	b = binding_find(lma, subject_of(lma, msg), mh_connection_id(msg));
	return b && b->peer == entry->peer && b->serial > entry->serial;
}

/* An entry outlives its last send by one wait, so that the acknowledgement still finds it. */
static void on_due(void *context, struct timer *timer)
{
	struct txqueue_entry *entry = CONTAINER_OF(timer, struct txqueue_entry, timer);
	unsigned sends_max = entry->is_revocation ? BRI_SENDS : 1;
	struct lma *lma = context;
	uint64_t wait_ms = 0;
	struct mh_msg msg;

	if (entry->times_sent == sends_max || mh_parse(bytes_of(entry->wire, entry->len), &msg) ||
	    is_outdated(lma, entry, &msg)) {
		slab_free(&lma->txqueue, entry);
		return;
	}
	entry->times_sent++;
	if (entry->is_revocation) {
		lma->counters[LMA_revocations_sent]++;
		wait_ms = bri_wait_ms(entry->times_sent);
	}
	peer_send(lma, entry->peer, &entry->peer->path, &msg, entry->stamp);
	timer_set(&lma->timers, timer, lma->now.ms + wait_ms, on_due);
}

void txqueue_add(struct lma *lma, struct peer *peer, const struct mh_msg *msg, uint64_t stamp,
		 uint32_t delay_ms)
{
	struct txqueue_entry *entry = slab_alloc(&lma->txqueue);
	struct wr wire;

	/*
	 * When the queue is full, it is better to send early and without repeats than not at all.
	 */
	if (!entry) {
		peer_send(lma, peer, &peer->path, msg, stamp);
		return;
	}
	wire = WR_OF(entry->wire);
	mh_build(&wire, msg);
	entry->peer = peer;
	entry->stamp = stamp;
	entry->serial = lma->serial;
	entry->sequence = (uint16_t)msg->sequence;
	entry->len = (uint16_t)wire.len;
	entry->is_revocation = msg->type == MH_BRI;
	if (delay_ms)
		timer_set(&lma->timers, &entry->timer, lma->now.ms + delay_ms, on_due);
	else
		on_due(lma, &entry->timer);
}

bool txqueue_acknowledge(struct lma *lma, const struct peer *peer, uint16_t sequence)
{
	uint32_t cursor = 0;

	for (struct txqueue_entry *entry = slab_next(&lma->txqueue, &cursor); entry;
	     entry = slab_next(&lma->txqueue, &cursor)) {
		if (!entry->is_revocation || entry->peer != peer || entry->sequence != sequence)
			continue;
		timer_stop(&lma->timers, &entry->timer);
		slab_free(&lma->txqueue, entry);
		return true;
	}
	return false;
}
