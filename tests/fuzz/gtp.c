/* GTPv2-C messages and traffic flow templates: what is read must survive being written. */
#include "lib/gtp/gtp.h"

#include "lib/gtp/tft.h"
#include "tests/fuzz/fuzz.h"

static uint8_t first[1 << 17];
static uint8_t second[sizeof(first)];

/* Building drops what is not known, so only from then on must the octets stay the same. */
static void rebuild(struct gtp_msg *msg)
{
	struct wr once = WR_OF(first);
	struct wr twice = WR_OF(second);
	struct gtp_msg again;

	gtp_build(&once, msg);
	must(!once.bad && gtp_parse(wr_written(&once), &again).verdict == GTP_WELL_FORMED);
	must(again.type == msg->type && again.teid == msg->teid && again.sequence == msg->sequence);
	must(again.cause == msg->cause && again.bearer_count == msg->bearer_count);
	must(again.backoff_s == msg->backoff_s && strcmp(again.imsi, msg->imsi) == 0);
	must(again.indication == msg->indication &&
	     again.cause_is_relayed == msg->cause_is_relayed);
	must(again.priority == msg->priority && again.delay_ms == msg->delay_ms);
	must(again.buffering_s == msg->buffering_s && bytes_equal(again.epco, msg->epco));
	gtp_build(&twice, &again);
	must(bytes_equal(wr_written(&once), wr_written(&twice)));
}

static void fuzz_gtp(struct bytes input)
{
	while (input.at) {
		struct gtp_msg msg;
		struct gtp_parsed parsed = gtp_parse(input, &msg);
		bool is_refusable =
			parsed.verdict == GTP_WRONG_LENGTH || parsed.verdict == GTP_BAD_ELEMENT;

		must((parsed.fault == NULL) == (parsed.verdict == GTP_WELL_FORMED));
		must(is_refusable == (parsed.cause >= GTP_CONTEXT_NOT_FOUND));
		must(msg.bearer_count <= GTP_BEARERS_MAX && msg.ebi_count <= GTP_BEARERS_MAX);
		if (parsed.verdict == GTP_WELL_FORMED)
			rebuild(&msg);
		input = parsed.piggybacked;
	}
}

static bool are_the_same(const struct tft *a, const struct tft *b)
{
	for (size_t i = 0; i < a->count; i++) {
		const struct tft_filter *x = &a->filters[i];
		const struct tft_filter *y = &b->filters[i];

		if (x->id != y->id || x->direction != y->direction ||
		    x->precedence != y->precedence ||
		    memcmp(&x->match, &y->match, sizeof(x->match)) != 0)
			return false;
	}
	return a->count == b->count;
}

/* The input is a series of operations on one template, each behind an octet with its length. */
static void fuzz_tft(struct bytes input)
{
	struct rd r = rd_of(input);
	struct tft tft = { 0 };

	while (r.left > 0) {
		struct bytes operation = rd_bytes(&r, rd_u8(&r));
		struct wr w = WR_OF(first);
		struct tft dedicated = tft;
		struct tft before = tft;
		struct tft again = { 0 };

		if (tft_apply_to_default(&tft, operation) != 0)
			must(are_the_same(&tft, &before));
		if (tft_apply(&dedicated, operation) == 0)
			must(dedicated.count > 0 && are_the_same(&dedicated, &tft));
		else
			must(are_the_same(&dedicated, &before));
		if (tft.count == 0 || tft.count == TFT_FILTERS_MAX)
			continue;
		tft_write(&w, &tft);
		must(!w.bad && tft_apply(&again, wr_written(&w)) == 0 &&
		     are_the_same(&again, &tft));
	}
}

const struct target gtp_targets[] = {
	{ .name = "gtp", .run = fuzz_gtp },
	{ .name = "gtpu", .run = fuzz_gtpu },
	{ .name = "tft", .run = fuzz_tft },
	{ 0 },
};
