/* How long one answer takes: to a renewal, or to the first packet after a roam. */
#include <netinet/ip_icmp.h>
#include <stdlib.h>
#include <unistd.h>

#include "lma-stub/load/load.h"

#define ANSWER_WAIT_US 1000000
#define ECHO_LEN 8
#define ECHO_ID_OFFSET 4 /* The identifier and the sequence number serve as one id. */

struct samples {
	uint32_t *us;
	uint32_t count;
	uint32_t lost;
};

static struct samples samples_for(const struct plan *plan)
{
	struct samples samples = { .us = calloc((size_t)plan->seconds * plan->rate,
						sizeof(uint32_t)) };

	if (!samples.us)
		die("--rate");
	return samples;
}

/* Frees the samples, and returns whether every exchange was answered. */
static bool print_samples(const char *name, struct samples *samples)
{
	qsort(samples->us, samples->count, sizeof(*samples->us), compare_u32);
	printf("\"%s\": {\"answered\": %u, \"lost\": %u, \"median_us\": %u, \"p99_us\": %u}", name,
	       samples->count, samples->lost, samples->us[samples->count / 2],
	       samples->us[(uint64_t)samples->count * 99 / 100]);
	free(samples->us);
	return samples->lost == 0;
}

static bool is_answer(const struct packet *p, uint32_t id, ip4_t address)
{
	struct dhcp4_msg msg;

	if (p->proto == IPPROTO_ICMP)
		return p->l4.len >= ECHO_LEN && p->l4.at[0] == ICMP_ECHOREPLY &&
		       load_be32(p->l4.at + ECHO_ID_OFFSET) == id && p->dst.v4 == address;
	return p->dst_port == DHCP4_CLIENT_PORT && !dhcp4_parse(p->payload, &msg) &&
	       msg.type == DHCP4_ACK && msg.xid == id && msg.yiaddr == address;
}

static void exchange(struct link *link, const struct wr *frame, uint32_t id, ip4_t address,
		     struct samples *samples)
{
	uint64_t sent_us;
	struct packet p;
	uint32_t station;

	/* Reading what has come meanwhile would count as waiting for the answer. */
	while (link_receive(link, 0) > 0)
		continue;
	sent_us = now_us();
	link_send(link, frame);
	while (now_us() - sent_us < ANSWER_WAIT_US) {
		int frames = link_receive(link, RECEIVE_WAIT_MS);

		for (int i = 0; i < frames; i++) {
			if (link_frame(link, i, &p, &station) && is_answer(&p, id, address)) {
				samples->us[samples->count++] = (uint32_t)(now_us() - sent_us);
				return;
			}
		}
	}
	samples->lost++;
}

/* Sleeps until this exchange is due at the planned rate. Returns false when the time is up. */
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
	struct samples samples = samples_for(plan);
	uint64_t began_us = now_us();
	struct link link;
	bool all_answered;

	link_open(&link, plan, plan->interface, true);
	for (uint32_t turn = 0; wait_turn(plan, began_us, turn); turn++) {
		uint32_t station = plan->first + turn % plan->count;
		uint8_t frame[FRAME_MAX];
		struct wr w = WR_OF(frame);

		put_dhcp(&w, station, turn, plan->addresses[station], 0);
		exchange(&link, &w, turn, plan->addresses[station], &samples);
	}
	putchar('{');
	all_answered = print_samples("renewal", &samples);
	puts("}");
	return all_answered;
}

static void ping(struct link *link, const struct plan *plan, uint32_t station, uint32_t id,
		 struct samples *samples)
{
	struct ipaddr own = ipaddr_v4(plan->addresses[station]);
	uint8_t frame[FRAME_MAX];
	uint8_t echo[ECHO_LEN] = { ICMP_ECHO };
	struct wr w = WR_OF(frame);

	store_be32(echo + ECHO_ID_OFFSET, id);
	put_eth(&w, ROUTER_MAC, station_mac(station), ETHERTYPE_IP);
	put_icmp(&w, &own, &plan->server, HOP_LIMIT, bytes_of(echo, sizeof(echo)));
	exchange(link, &w, id, own.v4, samples);
}

/* Each station pings from the other link, and then once more to show the plain round trip. */
bool run_roam(const struct plan *plan)
{
	struct samples gaps = samples_for(plan);
	struct samples round_trips = samples_for(plan);
	uint64_t began_us = now_us();
	struct link links[2];
	bool all_answered;

	link_open(&links[0], plan, plan->second_interface, true);
	link_open(&links[1], plan, plan->interface, true);
	for (uint32_t turn = 0; wait_turn(plan, began_us, turn); turn++) {
		struct link *there = &links[turn / plan->count % 2];

		ping(there, plan, plan->first + turn % plan->count, 2 * turn, &gaps);
		ping(there, plan, plan->first + turn % plan->count, 2 * turn + 1, &round_trips);
	}
	putchar('{');
	all_answered = print_samples("gap", &gaps);
	fputs(", ", stdout);
	if (!print_samples("round_trip", &round_trips))
		all_answered = false;
	puts("}");
	return all_answered;
}
