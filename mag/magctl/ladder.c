/* Shows a trace as a ladder diagram between the station, magd and the PDN-GW. An MME is on its UE's
 * side. */
#include "mag/magctl/magctl.h"

static const struct rung {
	const char *message; /* The item's field of that name. */
	const char *arrow;
	const char *prefix; /* may be NULL */
	struct safe_text (*summary)(struct bytes packet);
} rungs[] = {
	{ .message = "from_station", .arrow = "|------>|       |", .summary = summary_of_frame },
	{ .message = "to_station", .arrow = "|<------|       |", .summary = summary_of_frame },
	{ .message = "from_ue", .arrow = "|======>|       |", .summary = summary_of_ip },
	{ .message = "to_ue", .arrow = "|<======|       |", .summary = summary_of_ip },
	{ .message = "from_mme",
	  .arrow = "|------>|       |",
	  .prefix = "MME: ",
	  .summary = summary_of_gtp },
	{ .message = "to_mme",
	  .arrow = "|<------|       |",
	  .prefix = "MME: ",
	  .summary = summary_of_gtp },
	{ .message = "to_gateway", .arrow = "|       |------>|", .summary = summary_of_mh },
	{ .message = "from_gateway", .arrow = "|       |<------|", .summary = summary_of_mh },
	{ .message = "to_tunnel", .arrow = "|       |======>|", .summary = summary_of_ip },
	{ .message = "from_tunnel", .arrow = "|       |<======|", .summary = summary_of_ip },
};

/* Returns NULL for an item that is not a packet. */
static const struct rung *rung_of(const json_t *item)
{
	struct safe_text message = field_text(item, "message");

	for (size_t i = 0; i < ARRAY_SIZE(rungs); i++)
		if (strcmp(message.s, rungs[i].message) == 0)
			return &rungs[i];
	return NULL;
}

static struct safe_text summary_of(const struct rung *rung, const json_t *item)
{
	bool is_signalling = rung->summary == summary_of_mh;

	if (is_signalling && field_says_gtp(item))
		return summary_of_gtp(field_packet(item));
	return rung->summary(field_packet(item));
}

static void print_drop(const json_t *item)
{
	printf("|       x       |  %s", field_text(item, "counter").s);
	if (field_is_set(item, "detail"))
		printf(": %s", field_text(item, "detail").s);
	putchar('\n');
}

static void print_item(const json_t *item)
{
	static bool has_heading;
	const struct rung *rung = rung_of(item);

	if (!has_heading)
		puts("time (UTC) station   magd   PDN-GW   (=== is inside the tunnel)");
	has_heading = true;
	printf("%s  ", field_clock(item).s);
	if (rung) {
		printf("%s  %s%s\n", rung->arrow, rung->prefix ? rung->prefix : "",
		       summary_of(rung, item).s);
	} else if (field_is_set(item, "event")) {
		fputs("|       *       |  ", stdout);
		print_event_words(item);
	} else if (field_is_set(item, "counter")) {
		print_drop(item);
	} else {
		puts("|       |       |  held until it can be served");
	}
}

const struct view view_trace = { .item = print_item, .is_stream = true };
