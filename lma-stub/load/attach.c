/* Whole attaches: DISCOVER, OFFER, REQUEST, ACK and an RA. Nothing is ever sent twice. */
#include <stdlib.h>

#include "lma-stub/load/load.h"
#include "ra/nd.h"

#define GIVE_UP_US 3000000
#define RA_HEADER_LEN 16
#define OPTION_PREFIX 3

enum { OFFERED = 1, ACKED = 2, ADVERTISED = 4, COMPLETE = 7 };

struct crowd {
	const struct plan *plan;
	struct link link;
	uint8_t *progress;
	uint64_t *ipv4, *prefixes;
	uint32_t done, wrong;
};

static void send_dhcp(struct crowd *c, uint32_t station, ip4_t address, ip4_t server)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	put_dhcp(&w, station, ~station, address, server);
	link_send(&c->link, &w);
}

static uint8_t take_dhcp(struct crowd *c, uint32_t index, const struct packet *p)
{
	uint32_t station = c->plan->first + index;
	struct dhcp4_msg msg;
	bool right = !dhcp4_parse(p->payload, &msg) && msg.xid == ~station &&
		     mac_equal(msg.chaddr, p->dst_mac) && ip4_is_routable(msg.yiaddr) &&
		     dhcp4_get_ip4(&msg, DHCP4_OPT_ROUTER) &&
		     dhcp4_get_ip4(&msg, DHCP4_OPT_SERVER_ID);

	if (right && msg.type == DHCP4_OFFER) {
		c->ipv4[index] = msg.yiaddr;
		if (!(c->progress[index] & OFFERED))
			send_dhcp(c, station, msg.yiaddr, dhcp4_get_ip4(&msg, DHCP4_OPT_SERVER_ID));
		return OFFERED;
	}
	if (right && msg.type == DHCP4_ACK && msg.yiaddr == c->ipv4[index]) {
		c->plan->addresses[station] = msg.yiaddr;
		return ACKED;
	}
	c->wrong++;
	return 0;
}

static uint8_t take_advert(struct crowd *c, uint32_t index, const struct packet *p)
{
	struct rd r = rd_of(p->l4);

	rd_skip(&r, RA_HEADER_LEN);
	while (r.left > 0) {
		uint8_t type = rd_u8(&r);
		struct rd option = rd_sub(&r, (size_t)rd_u8(&r) * 8 - 2);

		if (type == OPTION_PREFIX && rd_u8(&option) == 64) {
			rd_skip(&option, 13);
			c->prefixes[index] = rd_u64(&option);
			return ADVERTISED;
		}
	}
	c->wrong++;
	return 0;
}

/* Returns whether it moved an attach on. */
static bool take_frame(struct crowd *c, int frame)
{
	struct packet p;
	uint32_t index;
	uint8_t before;

	if (!link_frame(&c->link, frame, &p, &index))
		return false;
	index -= c->plan->first;
	if (index >= c->plan->count || c->progress[index] == COMPLETE)
		return false;
	before = c->progress[index];
	if (p.dst_port == DHCP4_CLIENT_PORT)
		c->progress[index] |= take_dhcp(c, index, &p);
	else if (nd_matches(&p) && p.l4.at[0] == ND_RA)
		c->progress[index] |= take_advert(c, index, &p);
	c->done += c->progress[index] == COMPLETE;
	return c->progress[index] != before;
}

static int compare(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(uint64_t));
}

static uint32_t count_repeats(uint64_t *values, uint32_t count)
{
	uint32_t repeats = 0;

	qsort(values, count, sizeof(*values), compare);
	for (uint32_t i = 1; i < count; i++)
		repeats += values[i] && values[i] == values[i - 1];
	return repeats;
}

bool run_attach(const struct plan *plan)
{
	struct crowd c = { plan, .progress = malloc(plan->count), calloc(plan->count, 8),
			   calloc(plan->count, 8) };
	uint64_t began_us = now_us();
	uint64_t moved_us = began_us;
	uint32_t started = 0;

	if (!c.progress || !c.ipv4 || !c.prefixes)
		die("--count");
	memset(c.progress, plan->ipv4_only ? ADVERTISED : 0, plan->count);
	link_open(&c.link, plan, plan->interface, true);
	while (c.done < plan->count && now_us() - moved_us < GIVE_UP_US) {
		bool moved = false;

		for (; started < plan->count && started - c.done < plan->window; started++)
			send_dhcp(&c, plan->first + started, 0, 0);
		for (int i = 0, count = link_receive(&c.link, 100); i < count; i++)
			moved |= take_frame(&c, i);
		moved_us = moved ? now_us() : moved_us;
	}
	c.wrong += count_repeats(c.ipv4, plan->count) + count_repeats(c.prefixes, plan->count);
	printf("{\"attached\": %u, \"lost\": %u, \"wrong\": %u, \"per_second\": %.0f}\n", c.done,
	       plan->count - c.done, c.wrong, c.done * 1e6 / (double)MAX(moved_us - began_us, 1));
	free(c.progress);
	free(c.ipv4);
	free(c.prefixes);
	return c.done == plan->count && c.wrong == 0;
}
