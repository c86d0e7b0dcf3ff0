/* The models' clock, their dice, and the messages that are on their way. */
#include <stdlib.h>

#include "tests/simulation/simulation.h"

#define RADIUS_LOSS_PERCENT 15
#define RADIUS_DOUBLING_PERCENT 15
#define RADIUS_DELAY_MAX_MS 400

uint64_t now_ms(const struct simulation *s)
{
	return s->w->now.ms;
}

unsigned pick(struct simulation *s, unsigned count)
{
	return (unsigned)(rng_next(&s->rng) % count);
}

bool chance(struct simulation *s, unsigned percent)
{
	return pick(s, 100) < percent;
}

void schedule(struct simulation *s, uint64_t delay_ms, struct message message)
{
	struct message *copy = world_must(malloc(sizeof(*copy) + message.bytes.len));
	struct message *earlier = TAILQ_LAST(&s->agenda, agenda);

	*copy = message;
	copy->due_ms = now_ms(s) + delay_ms;
	if (message.bytes.at)
		copy->bytes.at = memcpy(copy + 1, message.bytes.at, message.bytes.len);
	while (earlier && earlier->due_ms > copy->due_ms)
		earlier = TAILQ_PREV(earlier, agenda, link);
	if (earlier)
		TAILQ_INSERT_AFTER(&s->agenda, earlier, copy, link);
	else
		TAILQ_INSERT_HEAD(&s->agenda, copy, link);
}

void schedule_radius(struct simulation *s, struct message message)
{
	if (!s->weather.bad_radius) {
		schedule(s, 2, message);
		return;
	}
	if (!chance(s, RADIUS_LOSS_PERCENT))
		schedule(s, 1 + pick(s, RADIUS_DELAY_MAX_MS), message);
	if (chance(s, RADIUS_DOUBLING_PERCENT))
		schedule(s, 1 + pick(s, RADIUS_DELAY_MAX_MS), message);
}

uint64_t agenda_next_ms(const struct simulation *s)
{
	return TAILQ_EMPTY(&s->agenda) ? TIME_NEVER : TAILQ_FIRST(&s->agenda)->due_ms;
}

void agenda_run(struct simulation *s)
{
	struct message *first;

	while ((first = TAILQ_FIRST(&s->agenda)) && first->due_ms <= now_ms(s)) {
		TAILQ_REMOVE(&s->agenda, first, link);
		world_begin_input(s->w);
		first->deliver(s, first);
		free(first);
	}
}

void agenda_clear(struct simulation *s)
{
	for (struct message *next = TAILQ_FIRST(&s->agenda); next;) {
		struct message *message = next;

		next = TAILQ_NEXT(message, link);
		free(message);
	}
	TAILQ_INIT(&s->agenda);
}
