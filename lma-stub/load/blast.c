/* Frames as fast as the link takes them: small data packets, or a flood of control traffic. */
#include <stdlib.h>

#include "lib/base/rng.h"
#include "lib/tunnel/gtpu_wire.h"
#include "lma-stub/load/load.h"
#include "ra/arp.h"
#include "ra/nd.h"

#define DISCARD_PORT 9
#define PAYLOAD_LEN 18 /* makes a frame of 64 bytes with its FCS */
#define SLOT_SIZE 128
#define GRE_KEYED 0x2000
#define GRE_KEY_LEN 4
#define FRAMES_PER_CLOCK_READ 1024

/* The clock is seldom read, because that would cost as much as sending a frame. */
static bool has_time_left(const struct plan *plan, uint64_t began_us, uint64_t sent)
{
	if (sent % FRAMES_PER_CLOCK_READ != 0)
		return true;
	return now_us() - began_us < plan->seconds * 1000000ULL;
}

static uint32_t next_key(FILE *keys)
{
	char line[32];

	if (!fgets(line, sizeof(line), keys))
		die("--keys has too few lines");
	return (uint32_t)strtoul(line, NULL, 10);
}

/* It has a UDP checksum, which the gateway must check. */
static void put_g_pdu(struct wr *w, const struct plan *plan, uint32_t teid, struct bytes ip)
{
	struct udp_ends ends = {
		.src = plan->outer_source,
		.dst = plan->outer_destination,
		.src_port = GTPU_PORT,
		.dst_port = GTPU_PORT,
	};
	uint8_t datagram[SLOT_SIZE];
	struct wr pdu = WR_OF(datagram);

	wr_u8(&pdu, GTPU_VERSION_1);
	wr_u8(&pdu, GTPU_G_PDU);
	wr_u16(&pdu, (uint16_t)ip.len);
	wr_u32(&pdu, teid);
	wr_bytes(&pdu, ip);
	put_outer_eth(w, plan);
	put_udp(w, &ends, wr_written(&pdu));
}

/* With outer addresses, downlink is in a PDN-GW's tunnel and uplink comes from an access point. */
static void put_data(struct wr *w, const struct plan *plan, uint32_t station, FILE *keys)
{
	struct ipaddr own = ipaddr_v4(plan->addresses[station]);
	struct mac mac = station_mac(station);
	struct udp_ends ends = {
		.src = plan->down ? plan->server : own,
		.dst = plan->down ? own : plan->server,
		.src_port = DISCARD_PORT,
		.dst_port = DISCARD_PORT,
	};
	uint8_t payload[PAYLOAD_LEN] = { 0 };
	uint8_t packet[SLOT_SIZE];
	struct wr ip = WR_OF(packet);

	put_udp(&ip, &ends, bytes_of(payload, sizeof(payload)));
	if (keys && plan->gtp) {
		put_g_pdu(w, plan, next_key(keys), wr_written(&ip));
		return;
	}
	if (keys) {
		put_outer(w, plan, GRE_LEN + GRE_KEY_LEN + ip.len);
		wr_u32(w, (uint32_t)GRE_KEYED << 16 | ETHERTYPE_IP);
		wr_u32(w, next_key(keys));
	} else if (plan->outer_source.family) {
		put_outer(w, plan, GRE_LEN + ETH_HLEN + ip.len);
		wr_u32(w, ETH_P_TEB);
		put_eth(w, ROUTER_MAC, mac, ETHERTYPE_IP);
	} else {
		put_eth(w, plan->to, mac, ETHERTYPE_IP);
	}
	wr_bytes(w, wr_written(&ip));
}

static bool print_rate(const struct link *link, uint64_t sent, uint64_t began_us)
{
	sent -= link->outbox.failures;
	printf("{\"sent\": %llu, \"seconds\": %.6f}\n", (unsigned long long)sent,
	       (double)(now_us() - began_us) / 1e6);
	return sent > 0;
}

/* The frames are built beforehand, and shuffled so that the gateway cannot prefetch. */
bool run_blast(const struct plan *plan)
{
	uint8_t(*frames)[SLOT_SIZE] = calloc(plan->count, SLOT_SIZE);
	FILE *keys = plan->keys ? fopen(plan->keys, "re") : NULL;
	struct rng rng = { .state = 1 };
	struct wr w = { 0 };
	uint64_t began_us;
	uint64_t sent = 0;
	struct link link;

	if (!frames || (plan->keys && !keys))
		die(plan->keys ? plan->keys : "--count");
	for (uint32_t i = 0; i < plan->count; i++) {
		uint64_t place = rng_between(&rng, 0, i);

		memmove(frames[i], frames[place], SLOT_SIZE);
		w = WR_OF(frames[place]);
		put_data(&w, plan, plan->first + i, keys);
	}
	if (keys)
		fclose(keys);
	link_open(&link, NULL, plan->interface, false);
	/* All the frames have one length, so only the start of `w` changes. */
	for (began_us = now_us(); has_time_left(plan, began_us, sent); sent++) {
		w.start = frames[sent % plan->count];
		link_send(&link, &w);
	}
	free(frames);
	return print_rate(&link, sent, began_us);
}

/* This builder and the next speak as a router, so the two ends are swapped. */
static void put_arp(struct wr *w, const struct plan *plan)
{
	struct arp_link swapped = {
		.station = ROUTER_MAC,
		.router_mac = station_mac(plan->first),
		.address = plan->server.v4,
		.router = plan->addresses[plan->first],
	};

	arp_put_probe(w, &swapped);
}

static void put_nd(struct wr *w, const struct plan *plan)
{
	struct nd_link swapped = {
		.station = ROUTER_MAC,
		.router_mac = station_mac(plan->first),
		.router = { .s6_addr = { 0xfe, 0x80, 1 } },
	};

	nd_put_probe(w, &swapped, &nd_default_router);
}

/* Returns false if --kind is unknown. */
static bool put_flood(struct wr *w, const struct plan *plan, struct rng *rng)
{
	/* No station that the other modes play has this bit in its number. */
	const uint32_t beyond_stations = 1U << 31;
	uint32_t random = (uint32_t)rng_next(rng);

	if (strcmp(plan->kind, "arp") == 0)
		put_arp(w, plan);
	else if (strcmp(plan->kind, "nd") == 0)
		put_nd(w, plan);
	else if (strcmp(plan->kind, "dhcp") == 0)
		put_dhcp(w, plan->first, random, 0, 0);
	else if (strcmp(plan->kind, "macs") == 0)
		put_dhcp(w, random | beyond_stations, random, 0, 0);
	return w->len > 0;
}

bool run_flood(const struct plan *plan)
{
	uint64_t began_us = now_us();
	struct rng rng = { .state = began_us };
	uint64_t sent = 0;
	struct link link;

	link_open(&link, plan, plan->interface, false);
	for (; has_time_left(plan, began_us, sent); sent++) {
		uint8_t frame[FRAME_MAX];
		struct wr w = WR_OF(frame);

		if (!put_flood(&w, plan, &rng)) {
			fputs("magd-load: --kind is dhcp, nd, arp or macs\n", stderr);
			return false;
		}
		link_send(&link, &w);
	}
	return print_rate(&link, sent, began_us);
}
