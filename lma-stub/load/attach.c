/* Whole attaches: DISCOVER, OFFER, REQUEST, ACK and an RA. Nothing is ever sent twice. */
#include <stdlib.h>

#include "lma-stub/load/load.h"
#include "ra/nd.h"

/* The run ends once no attach has moved on for this long. */
#define GIVE_UP_US 3000000

/* RFC 4861 4.2 and 4.6.2 */
#define RA_HEADER_LEN 16
#define OPTION_UNIT 8
#define OPTION_HEADER_LEN 2
#define OPTION_PREFIX 3
#define PREFIX_FLAGS_AND_LIFETIMES_LEN 13
#define PREFIX_LEN 64

/* What a station has had so far. */
enum progress {
	OFFERED = 1 << 0,
	ACKED = 1 << 1,
	ADVERTISED = 1 << 2,
	COMPLETE = OFFERED | ACKED | ADVERTISED,
};

/* The arrays are indexed by a station's number less plan->first. */
struct attach_run {
	const struct plan *plan;
	struct link link;
	uint8_t *progress;
	uint64_t *ipv4; /* As wide as the prefixes, so that count_repeats() serves both. */
	uint64_t *prefixes;
	uint32_t done;
	uint32_t wrong;
};

static uint32_t xid_of(uint32_t station)
{
	return ~station;
}

static void send_dhcp(struct attach_run *run, uint32_t station, ip4_t address, ip4_t server)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	put_dhcp(&w, station, xid_of(station), address, server);
	link_send(&run->link, &w);
}

static bool gives_usable_lease(const struct dhcp4_msg *msg)
{
	return ip4_is_routable(msg->yiaddr) && dhcp4_get_ip4(msg, DHCP4_OPT_ROUTER) &&
	       dhcp4_get_ip4(msg, DHCP4_OPT_SERVER_ID);
}

/* This and take_advert() return the progress that was made, or 0 for a wrong answer. */
static uint8_t take_dhcp(struct attach_run *run, uint32_t index, const struct packet *packet)
{
	uint32_t station = run->plan->first + index;
	struct dhcp4_msg msg;

	if (dhcp4_parse(packet->payload, &msg) || !gives_usable_lease(&msg))
		return 0;
	if (msg.xid != xid_of(station) || !mac_equal(msg.chaddr, packet->dst_mac))
		return 0;
	if (msg.type == DHCP4_OFFER) {
		run->ipv4[index] = msg.yiaddr;
		if (!(run->progress[index] & OFFERED))
			send_dhcp(run, station, msg.yiaddr,
				  dhcp4_get_ip4(&msg, DHCP4_OPT_SERVER_ID));
		return OFFERED;
	}
	if (msg.type == DHCP4_ACK && msg.yiaddr == run->ipv4[index]) {
		run->plan->addresses[station] = msg.yiaddr;
		return ACKED;
	}
	return 0;
}

static uint8_t take_advert(struct attach_run *run, uint32_t index, const struct packet *packet)
{
	struct rd r = rd_of(packet->l4);

	rd_skip(&r, RA_HEADER_LEN);
	while (r.left > 0) {
		uint8_t type = rd_u8(&r);
		size_t len = (size_t)rd_u8(&r) * OPTION_UNIT;
		struct rd option = rd_sub(&r, len - OPTION_HEADER_LEN);

		if (type == OPTION_PREFIX && rd_u8(&option) == PREFIX_LEN) {
			rd_skip(&option, PREFIX_FLAGS_AND_LIFETIMES_LEN);
			run->prefixes[index] = rd_u64(&option);
			return ADVERTISED;
		}
	}
	return 0;
}

/* Returns whether it moved an attach on. */
static bool take_frame(struct attach_run *run, int frame)
{
	struct packet packet;
	uint32_t station;
	uint32_t index;
	uint8_t before;
	uint8_t step;

	if (!link_frame(&run->link, frame, &packet, &station))
		return false;
	index = station - run->plan->first;
	if (index >= run->plan->count || run->progress[index] == COMPLETE)
		return false;
	if (packet.dst_port == DHCP4_CLIENT_PORT)
		step = take_dhcp(run, index, &packet);
	else if (nd_matches(&packet) && packet.l4.at[0] == ND_RA)
		step = take_advert(run, index, &packet);
	else
		return false;
	if (!step)
		run->wrong++;
	before = run->progress[index];
	run->progress[index] |= step;
	if (run->progress[index] == COMPLETE)
		run->done++;
	return run->progress[index] != before;
}

/* Any order will do, as long as equal values end up side by side. */
static int compare(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(uint64_t));
}

/* Counts the addresses that a second station was given too. It sorts the array. */
static uint32_t count_repeats(uint64_t *values, uint32_t count)
{
	uint32_t repeats = 0;

	qsort(values, count, sizeof(*values), compare);
	for (uint32_t i = 1; i < count; i++)
		if (values[i] && values[i] == values[i - 1])
			repeats++;
	return repeats;
}

bool run_attach(const struct plan *plan)
{
	struct attach_run run = {
		.plan = plan,
		.progress = malloc(plan->count),
		.ipv4 = calloc(plan->count, sizeof(uint64_t)),
		.prefixes = calloc(plan->count, sizeof(uint64_t)),
	};
	uint64_t began_us = now_us();
	uint64_t moved_us = began_us;
	uint32_t started = 0;

	if (!run.progress || !run.ipv4 || !run.prefixes)
		die("--count");
	memset(run.progress, plan->ipv4_only ? ADVERTISED : 0, plan->count);
	link_open(&run.link, plan, plan->interface, true);
	while (run.done < plan->count && now_us() - moved_us < GIVE_UP_US) {
		bool has_moved = false;
		int frames;

		for (; started < plan->count && started - run.done < plan->window; started++)
			send_dhcp(&run, plan->first + started, 0, 0);
		frames = link_receive(&run.link, RECEIVE_WAIT_MS);
		for (int i = 0; i < frames; i++)
			if (take_frame(&run, i))
				has_moved = true;
		if (has_moved)
			moved_us = now_us();
	}
	run.wrong += count_repeats(run.ipv4, plan->count);
	run.wrong += count_repeats(run.prefixes, plan->count);
	printf("{\"attached\": %u, \"lost\": %u, \"wrong\": %u, \"per_second\": %.0f}\n", run.done,
	       plan->count - run.done, run.wrong,
	       run.done * 1e6 / (double)MAX(moved_us - began_us, 1));
	free(run.progress);
	free(run.ipv4);
	free(run.prefixes);
	return run.done == plan->count && run.wrong == 0;
}
