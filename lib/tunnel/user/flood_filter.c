#include "lib/tunnel/user/flood_filter.h"

#include <assert.h>
#include <stdio.h>

#include "lib/base/log.h"
#include "lib/tunnel/user/flood_kinds.h"
#include "lib/tunnel/user/flood_program.h"

#define FIRST_HALVINGS 6
#define HALVINGS_MAX 12
#define BATCHES_PER_LOOK 8 /* Asking how full the socket is costs a system call. */
#define FLOOD_FRAMES_MIN (DATAGRAM_BATCH / 4) /* in one batch */

static bool covers(const struct flood_match *wide, const struct flood_match *narrow)
{
	bool same_source = !narrow->any_source && mac_equal(wide->source, narrow->source);
	bool same_place = !narrow->any_place && wide->vlan == narrow->vlan &&
			  ipaddr_equal(&wide->ap, &narrow->ap);

	return wide->kind == narrow->kind && (wide->any_source || same_source) &&
	       (wide->any_place || same_place);
}

/*
 * How wide a match is, in the order in which the widths are tried. A place comes before a MAC,
 * because anyone can send from a subscriber's MAC, but not from where the subscriber is.
 */
enum width { AS_IT_IS, ANY_SOURCE, ANY_PLACE, ANY_SOURCE_AND_PLACE, WIDTH_COUNT };

static struct flood_match widened(struct flood_match match, enum width width)
{
	if (width == ANY_SOURCE || width == ANY_SOURCE_AND_PLACE)
		match.any_source = true;
	if (width == ANY_PLACE || width == ANY_SOURCE_AND_PLACE)
		match.any_place = true;
	return match;
}

static bool is_flood(const struct flood_match *match, const struct flood_match *frames,
		     size_t count)
{
	size_t covered = 0;

	for (size_t i = 0; i < count; i++)
		if (covers(match, &frames[i]))
			covered++;
	return covered >= FLOOD_FRAMES_MIN;
}

/* Finds the narrowest match that covers a quarter of a batch. */
static bool find_flood(const struct flood_match *frames, size_t count, struct flood_match *found)
{
	for (enum width width = AS_IT_IS; width < WIDTH_COUNT; width++) {
		for (size_t i = 0; i < count; i++) {
			*found = widened(frames[i], width);
			if (is_flood(found, frames, count))
				return true;
		}
	}
	return false;
}

/* How many rules of its kind would stay beside `match`. */
static size_t rules_beside(const struct flood_filter *filter, const struct flood_match *match)
{
	size_t count = 0;

	for (size_t i = 0; i < filter->count; i++) {
		const struct flood_match *other = &filter->rules[i].match;

		if (other->kind == match->kind && !covers(match, other))
			count++;
	}
	return count;
}

/*
 * Removes the rules that `match` covers. A sender that keeps changing its MAC or its place would
 * use up the rules, so `match` is first widened until it fits. Returns it as it then is.
 */
static struct flood_match make_room(struct flood_filter *filter, struct flood_match match)
{
	struct flood_match wide = match;
	enum width width = AS_IT_IS;
	size_t kept = 0;

	while (rules_beside(filter, &wide) >= FLOOD_RULES_PER_KIND) {
		width++;
		assert(width < WIDTH_COUNT); /* The widest covers every rule of its kind. */
		wide = widened(match, width);
	}
	for (size_t i = 0; i < filter->count; i++)
		if (!covers(&wide, &filter->rules[i].match))
			filter->rules[kept++] = filter->rules[i];
	filter->count = kept;
	return wide;
}

static void log_flood(const struct flood_match *match, enum framing framing)
{
	struct safe_text mac = log_identity(mac_text(match->source).s);
	const char *source = match->any_source ? "many stations" : mac.s;
	char vlan[32] = "";
	char ap[80] = "";

	/* Whoever knows a TEID can send into its tunnel, so it stays out of the log. */
	if (framing == FRAMING_GTPU)
		source = match->any_source ? "many UEs" : "one UE";
	if (!match->any_place && match->vlan)
		snprintf(vlan, sizeof(vlan), " on VLAN %u", match->vlan);
	if (!match->any_place && match->ap.family)
		snprintf(ap, sizeof(ap), " through %s", ipaddr_text(&match->ap).s);
	log_warning("a flood of %s from %s%s%s: at most %d a second are read until it is over",
		    flood_kinds[match->kind].name, source, vlan, ap, FLOOD_RATE_MAX);
}

static void add_rule(struct flood_filter *filter, struct flood_match match)
{
	match = make_room(filter, match);
	log_flood(&match, filter->framing);
	assert(filter->count < FLOOD_RULES_MAX);
	filter->rules[filter->count++] = (struct flood_rule){
		.match = match,
		.halvings = FIRST_HALVINGS,
		/* Its first second may be short, and must not loosen it. */
		.passed = FLOOD_RATE_MAX,
	};
}

static struct flood_rule *find_rule(struct flood_filter *filter, const struct flood_match *frame)
{
	for (size_t i = 0; i < filter->count; i++)
		if (covers(&filter->rules[i].match, frame))
			return &filter->rules[i];
	return NULL;
}

/* Whether the daemon reads too slowly. That is looked at only in a run of full batches. */
static bool is_falling_behind(struct flood_filter *filter, int fd, int count)
{
	if (count != DATAGRAM_BATCH) {
		filter->full_batches = 0;
		return false;
	}
	filter->full_batches++;
	if (filter->full_batches % BATCHES_PER_LOOK != BATCHES_PER_LOOK - 1)
		return false;
	return socket_is_filling(fd);
}

bool flood_filter_watch(struct flood_filter *filter, int fd, enum framing framing,
			struct datagrams *inbox, int count)
{
	bool is_behind = is_falling_behind(filter, fd, count);
	struct flood_match unmatched[DATAGRAM_BATCH];
	size_t unmatched_count = 0;
	struct flood_match flood;

	if (!is_behind && filter->count == 0)
		return false;
	for (int i = 0; i < count; i++) {
		struct flood_match frame = flood_match_for(datagrams_get(inbox, i), framing);
		struct flood_rule *rule = find_rule(filter, &frame);

		if (rule)
			rule->passed++;
		else if (frame.kind != FLOOD_NO_KIND)
			unmatched[unmatched_count++] = frame;
	}
	if (!is_behind || !find_flood(unmatched, unmatched_count, &flood))
		return false;
	filter->framing = framing;
	add_rule(filter, flood);
	flood_program_install(filter, fd);
	return true;
}

/* The fewest halvings that bring the rule's flood down to the rate. 0 if it needs none. */
static uint8_t halvings_needed(const struct flood_rule *rule)
{
	uint64_t offered = (uint64_t)rule->passed << rule->halvings;
	uint8_t halvings = 0;

	while ((offered >> halvings) > FLOOD_RATE_MAX && halvings < HALVINGS_MAX)
		halvings++;
	return halvings;
}

void flood_filter_adjust(struct flood_filter *filter, int fd)
{
	size_t kept = 0;

	if (filter->count == 0)
		return;
	for (size_t i = 0; i < filter->count; i++) {
		struct flood_rule rule = { .match = filter->rules[i].match,
					   .halvings = halvings_needed(&filter->rules[i]) };

		if (rule.halvings)
			filter->rules[kept++] = rule;
		else
			log_info("the flood of %s is over", flood_kinds[rule.match.kind].name);
	}
	filter->count = kept;
	flood_program_install(filter, fd);
}
