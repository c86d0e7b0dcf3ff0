#include "tests/world/world.h"

#include <stdlib.h>

#include "dhcp/v4/client.h"
#include "mag/core/saved.h"

static void *must(void *pointer)
{
	if (!pointer)
		abort();
	return pointer;
}

struct ipaddr world_address(unsigned node)
{
	return ipaddr_v6(&(struct in6_addr){ .s6_addr = { 0x20, 1, 0x0d, 0xb8, [15] = node + 1 } });
}

struct mac world_mac(unsigned station)
{
	return (struct mac){ { 2, 0, 0, 0, station >> 8, station } };
}

struct dp_flow *world_flow(struct world *w, unsigned node, uint32_t rx_key)
{
	struct dp_flow *flow = &w->nodes[node].flows[dp_key_slot(rx_key) % WORLD_FLOWS];

	return rx_key && flow->rx_key == rx_key ? flow : NULL;
}

static bool chance(struct world *w, unsigned percent)
{
	return rng_between(&w->rng, 1, 100) <= percent;
}

static void post(struct node *from, struct parcel parcel)
{
	struct world *w = from->world;
	int copies = chance(w, w->lose) ? 0 : 1 + chance(w, w->duplicate);

	for (; copies > 0 && w->parcel_count < WORLD_PARCELS; copies--) {
		struct parcel *copy = &w->parcels[w->parcel_count++];

		*copy = parcel;
		copy->from = (unsigned)(from - w->nodes);
		copy->due_ms = w->now.ms + 1 + rng_between(&w->rng, 0, w->delay_max_ms);
		copy->bytes.at =
			memcpy(must(malloc(parcel.bytes.len)), parcel.bytes.at, parcel.bytes.len);
	}
}

static void show(struct world *w, struct bytes wire)
{
	struct mh_msg msg;

	if (mh_parse(wire, &msg))
		abort();
	if (w->on_pbu && msg.type == MH_PBU)
		w->on_pbu(w, &msg);
	if (w->on_revocation && (msg.type == MH_BRI || msg.type == MH_BRA))
		w->on_revocation(w, &msg);
}

static void mag_sends_mh(void *node, uint16_t peer UNUSED, const struct gateway_conf *to UNUSED,
			 uint16_t port UNUSED, struct bytes wire)
{
	show(((struct node *)node)->world, wire);
	post(node, (struct parcel){ .to = WORLD_LMA, .bytes = wire });
}

static int add_peer(void *node UNUSED, const struct mh_path *path)
{
	return path->remote.v6.s6_addr[15] - 1;
}

static void lma_sends_mh(void *node, const struct mh_path *path, struct bytes wire)
{
	show(((struct node *)node)->world, wire);
	post(node, (struct parcel){ .to = (unsigned)add_peer(node, path), .bytes = wire });
}

static void send_frame(void *context, const struct dp_link *link UNUSED, struct bytes frame)
{
	struct node *node = context;
	struct packet p;

	if (node->world->on_frame && !packet_parse_frame(frame, &p))
		node->world->on_frame(node->world, (unsigned)(node - node->world->nodes), &p);
}

static void send_tunnel(void *context, uint32_t rx_key, struct bytes ip)
{
	struct node *node = context;
	const struct dp_flow *flow =
		world_flow(node->world, (unsigned)(node - node->world->nodes), rx_key);

	if (flow)
		post(node,
		     (struct parcel){
			     .to = node->mag ? WORLD_LMA : flow->peer, true, flow->tx_key, ip });
}

static void forward_held(void *node UNUSED, const struct dp_link *link UNUSED,
			 struct bytes frame UNUSED)
{
}

static int flow_set(void *context, const struct dp_flow *flow)
{
	struct node *node = context;
	struct dp_flow *entry = &node->flows[dp_key_slot(flow->rx_key)];
	struct mac before = entry->mac;

	*entry = *flow;
	if (node->world->bug == BUG_CROSSES_MACS && !mac_is_zero(before))
		entry->mac = before;
	return 0;
}

static void flow_remove(void *context, uint32_t rx_key)
{
	struct node *node = context;
	struct dp_flow *flow = &node->flows[dp_key_slot(rx_key)];

	if (flow->rx_key == rx_key && (node->world->bug != BUG_KEEPS_FLOWS || !node->mag))
		flow->rx_key = 0;
}

static struct dp_usage flow_usage(void *node UNUSED, uint32_t rx_key UNUSED)
{
	return (struct dp_usage){ 0 };
}

static uint16_t tunnel_mtu(void *node UNUSED, uint16_t peer UNUSED, enum dp_encap encap UNUSED)
{
	return 1452;
}

static uint16_t link_mtu(void *node UNUSED, const struct dp_link *link UNUSED)
{
	return 1500;
}

void world_restart_mag(struct world *w, unsigned index, bool keep)
{
	struct node *node = &w->nodes[index];
	struct mag_io io = { node,     mag_sends_mh, send_frame, send_tunnel, forward_held,
			     flow_set, flow_remove,  flow_usage, tunnel_mtu,  link_mtu };
	struct mag *old = node->mag;
	const struct gateway *known = old ? mag_gateway(old, 0) : NULL;

	memset(node->flows, 0, sizeof(node->flows));
	node->mag = must(mag_new(&(struct mag_wiring){ w->mag_conf }, &io, rng_next(&w->rng)));
	mag_set_time(node->mag, w->now);
	for (uint32_t slot = 0; keep && slot < mag_station_slots(old); slot++) {
		uint8_t record[SAVED_MAX];
		struct wr saved = WR_OF(record);

		if (mag_station_at(old, slot) &&
		    mag_save_station(old, mag_station_at(old, slot), &saved))
			mag_restore_station(node->mag, slot, wr_written(&saved));
	}
	if (keep && known && known->heartbeat.knows_counter)
		mag_restore_gateway(mag_gateway(node->mag, 0), known->heartbeat.restart_counter);
	if (keep)
		mag_restored(node->mag);
	node->restarts += !keep;
	mag_set_restart_counter(node->mag, node->restarts, old && !keep);
	mag_free(old);
}

void world_restart_lma(struct world *w)
{
	struct node *node = &w->nodes[WORLD_LMA];
	struct lma_io io = { node,
			     lma_sends_mh,
			     add_peer,
			     .send_tunnel = send_tunnel,
			     .flow_set = flow_set,
			     flow_remove };

	lma_free(w->lma);
	memset(node->flows, 0, sizeof(node->flows));
	w->lma = must(lma_new(&(struct lma_setup){ w->lma_conf, .restart_counter = ++node->restarts,
						   rng_next(&w->rng) },
			      &io));
	lma_set_time(w->lma, w->now);
}

static void *load(const struct conf_key *schema, const char *yaml)
{
	struct error error;
	void *conf = NULL;

	if (conf_parse(schema, "world.yaml", bytes_str(yaml), &conf, &error) < 0)
		fprintf(stderr, "%s\n", error.text);
	return must(conf);
}

static void discard_log(enum log_level level UNUSED, const char *line UNUSED)
{
}

struct world *world_new(uint64_t seed, struct world_terms terms)
{
	struct world *w = must(calloc(1, sizeof(*w)));
	char yaml[2048];

	log_set_sink(getenv("WORLD_LOG") ? NULL : discard_log);
	snprintf(yaml, sizeof(yaml),
		 "max_sessions: %d\n"
		 "access: [{interface: wlan0, admit: open, %s}]\n"
		 "gateways: [{name: pgw, address: '2001:db8::3', %s}]\n"
		 "apns: [{name: internet, gateways: pgw, %s}]\n",
		 WORLD_FLOWS, terms.access ? terms.access : "", terms.gateway ? terms.gateway : "",
		 terms.apn ? terms.apn : "");
	w->mag_conf = load(&mag_schema, yaml);
	snprintf(yaml, sizeof(yaml),
		 "max_sessions: %d\nmags: ['2001:db8::/64']\napns: [{name: internet, interface: t, "
		 "ipv4: 10.45.0.0/22, ipv6: '2001:db8:100::/52', dns: 9.9.9.9}]\n",
		 WORLD_FLOWS);
	w->lma_conf = load(&lma_schema, yaml);
	w->rng.state = seed;
	w->now = (struct instant){ 1000000, 1700000000000000 };
	for (unsigned i = 0; i <= WORLD_LMA; i++)
		w->nodes[i].world = w;
	for (unsigned i = 0; i < WORLD_MAGS; i++)
		world_restart_mag(w, i, false);
	world_restart_lma(w);
	return w;
}

void world_free(struct world *w)
{
	for (size_t i = 0; i < w->parcel_count; i++)
		free((void *)w->parcels[i].bytes.at);
	for (unsigned i = 0; i < WORLD_MAGS; i++)
		mag_free(w->nodes[i].mag);
	lma_free(w->lma);
	conf_free(w->mag_conf);
	conf_free(w->lma_conf);
	free(w);
}

static void deliver(struct world *w, const struct parcel *p)
{
	const struct dp_flow *flow = world_flow(w, p->to, p->key);
	struct ipaddr from = world_address(p->from);
	struct mag *mag = w->nodes[p->to].mag;

	if (p->tunnelled && (!flow || (!mag && flow->peer != p->from)))
		return;
	if (mag && p->tunnelled)
		mag_receive_tunnel(mag, 0, p->key, p->bytes);
	else if (mag)
		mag_receive_mh(mag, &(struct endpoint){ from }, p->bytes);
	else if (p->tunnelled)
		lma_receive_tunnel(w->lma, (uint16_t)p->from, p->key, p->bytes);
	else
		lma_receive_mh(w->lma, &(struct mh_path){ world_address(WORLD_LMA), from },
			       p->bytes);
	if (!mag && w->after_lma)
		w->after_lma(w);
}

static uint64_t next_event_ms(const struct world *w)
{
	uint64_t next_ms = lma_next_deadline(w->lma);

	for (unsigned i = 0; i < WORLD_MAGS; i++)
		next_ms = MIN(next_ms, mag_next_deadline(w->nodes[i].mag));
	for (size_t i = 0; i < w->parcel_count; i++)
		next_ms = MIN(next_ms, w->parcels[i].due_ms);
	return MAX(next_ms, w->now.ms);
}

static void move_to(struct world *w, uint64_t ms)
{
	w->now.wall_us += (ms - w->now.ms) * 1000;
	w->now.ms = ms;
	lma_set_time(w->lma, w->now);
	for (unsigned i = 0; i < WORLD_MAGS; i++)
		mag_set_time(w->nodes[i].mag, w->now);
}

void world_run(struct world *w, uint64_t ms)
{
	uint64_t end_ms = w->now.ms + ms;

	for (uint64_t next_ms; (next_ms = next_event_ms(w)) <= end_ms;) {
		size_t waiting = 0;

		move_to(w, next_ms);
		for (size_t i = 0; i < w->parcel_count; i++) {
			struct parcel parcel = w->parcels[i];

			if (parcel.due_ms > w->now.ms) {
				w->parcels[waiting++] = parcel;
				continue;
			}
			deliver(w, &parcel);
			free((void *)parcel.bytes.at);
		}
		w->parcel_count = waiting;
		lma_run_timers(w->lma);
		for (unsigned i = 0; i < WORLD_MAGS; i++)
			mag_run_timers(w->nodes[i].mag);
	}
	move_to(w, end_ms);
}

void world_send_frame(struct world *w, unsigned mag, struct bytes frame)
{
	mag_receive_frame(w->nodes[mag].mag, &(struct dp_link){ 0 }, frame);
}

void world_send_dhcp(struct world *w, unsigned mag, unsigned station, enum dhcp4_type type,
		     ip4_t address, ip4_t server)
{
	uint8_t frame[FRAME_MAX];
	struct wr out = WR_OF(frame);
	struct dhcp4_msg msg;

	dhcp4_make_request(type, (uint32_t)rng_next(&w->rng), world_mac(station), &msg);
	msg.ciaddr = server ? 0 : address;
	if (server) {
		dhcp4_set_ip4(&msg, DHCP4_OPT_REQUESTED_ADDRESS, address);
		dhcp4_set_ip4(&msg, DHCP4_OPT_SERVER_ID, server);
	}
	put_eth(&out, ROUTER_MAC, msg.chaddr, ETHERTYPE_IP);
	dhcp4_put_packet(&out,
			 &(struct udp_ends){ ipaddr_v4(msg.ciaddr), ipaddr_v4(IP4_BROADCAST),
					     DHCP4_CLIENT_PORT, DHCP4_SERVER_PORT },
			 &msg);
	world_send_frame(w, mag, wr_written(&out));
}
