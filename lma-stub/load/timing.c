/* How long one answer takes: to a renewal, or to the first packet after a roam. */
#include <netinet/ip_icmp.h>
#include <stdlib.h>
#include <unistd.h>

#include "lma-stub/load/load.h"

#define ANSWER_WAIT_US 1000000

struct samples {
	uint32_t *us;
	uint32_t count, lost;
};

static int compare(const void *a, const void *b)
{
	return (*(const uint32_t *)a > *(const uint32_t *)b) -
	       (*(const uint32_t *)a < *(const uint32_t *)b);
}

static struct samples samples_for(const struct plan *plan)
{
	struct samples s = { calloc((size_t)plan->seconds * plan->rate, sizeof(uint32_t)) };

	if (!s.us)
		die("--rate");
	return s;
}

static bool print_samples(const char *name, struct samples *s)
{
	qsort(s->us, s->count, sizeof(*s->us), compare);
	printf("\"%s\": {\"answered\": %u, \"lost\": %u, \"median_us\": %u, \"p99_us\": %u}", name,
	       s->count, s->lost, s->us[s->count / 2], s->us[(uint64_t)s->count * 99 / 100]);
	free(s->us);
	return s->lost == 0;
}

static bool is_answer(const struct packet *p, uint32_t id, ip4_t address)
{
	struct dhcp4_msg msg;

	if (p->proto == IPPROTO_ICMP)
		return p->l4.len >= 8 && p->l4.at[0] == ICMP_ECHOREPLY &&
		       load_be32(p->l4.at + 4) == id && p->dst.v4 == address;
	return p->dst_port == DHCP4_CLIENT_PORT && !dhcp4_parse(p->payload, &msg) &&
	       msg.type == DHCP4_ACK && msg.xid == id && msg.yiaddr == address;
}

static void exchange(struct link *link, const struct wr *frame, uint32_t id, ip4_t address,
		     struct samples *s)
{
	uint64_t sent_us;
	struct packet p;
	uint32_t station;

	while (link_receive(link, 0) > 0) /* what came meanwhile would count as waiting */
		continue;
	sent_us = now_us();
	link_send(link, frame);
	while (now_us() - sent_us < ANSWER_WAIT_US) {
		for (int i = 0, count = link_receive(link, 100); i < count; i++) {
			if (link_frame(link, i, &p, &station) && is_answer(&p, id, address)) {
				s->us[s->count++] = (uint32_t)(now_us() - sent_us);
				return;
			}
		}
	}
	s->lost++;
}

/* False when the time is up. */
static bool wait_turn(const struct plan *plan, uint64_t began_us, uint32_t turn)
{
	uint64_t due_us = (uint64_t)turn * 1000000 / plan->rate;
	uint64_t gone_us = now_us() - began_us;

	if (MAX(due_us, gone_us) >= plan->seconds * 1000000ULL)
		return false;
	if (due_us > gone_us)
		usleep((useconds_t)(due_us - gone_us));
	return true;
}

bool run_renew(const struct plan *plan)
{
	struct samples s = samples_for(plan);
	uint64_t began_us = now_us();
	struct link link;
	bool whole;

	link_open(&link, plan, plan->interface, true);
	for (uint32_t turn = 0; wait_turn(plan, began_us, turn); turn++) {
		uint32_t station = plan->first + turn % plan->count;
		uint8_t frame[FRAME_MAX];
		struct wr w = WR_OF(frame);

		put_dhcp(&w, station, turn, plan->addresses[station], 0);
		exchange(&link, &w, turn, plan->addresses[station], &s);
	}
	putchar('{');
	whole = print_samples("renewal", &s);
	puts("}");
	return whole;
}

static void ping(struct link *link, const struct plan *plan, uint32_t station, uint32_t id,
		 struct samples *s)
{
	struct ipaddr own = ipaddr_v4(plan->addresses[station]);
	uint8_t frame[FRAME_MAX], echo[8] = { ICMP_ECHO };
	struct wr w = WR_OF(frame);

	store_be32(echo + 4, id);
	put_eth(&w, ROUTER_MAC, station_mac(station), ETHERTYPE_IP);
	put_icmp(&w, &own, &plan->server, 64, bytes_of(echo, sizeof(echo)));
	exchange(link, &w, id, own.v4, s);
}

/* Each station pings from the other link, and then once more to show the plain round trip. */
bool run_roam(const struct plan *plan)
{
	struct samples gaps = samples_for(plan), trips = samples_for(plan);
	uint64_t began_us = now_us();
	struct link links[2];
	bool whole;

	link_open(&links[0], plan, plan->second_interface, true);
	link_open(&links[1], plan, plan->interface, true);
	for (uint32_t turn = 0; wait_turn(plan, began_us, turn); turn++) {
		struct link *there = &links[turn / plan->count % 2];

		ping(there, plan, plan->first + turn % plan->count, 2 * turn, &gaps);
		ping(there, plan, plan->first + turn % plan->count, 2 * turn + 1, &trips);
	}
	putchar('{');
	whole = print_samples("gap", &gaps);
	fputs(", ", stdout);
	whole &= print_samples("round_trip", &trips);
	puts("}");
	return whole;
}
