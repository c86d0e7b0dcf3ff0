/* A device's IP stack, but for DHCP: SLAAC, traffic, and answers to the router's probes. */
#include "dhcp/v6/message.h"
#include "ra/arp.h"
#include "ra/nd.h"
#include "tests/simulation/simulation.h"

#define SOLICIT_INTERVAL_MS (4 * SECOND)
#define RETRY_TRAFFIC_MS (3 * SECOND)
#define RA_FIXED_LEN 16
#define OPTION_PREFIX 3
#define OPTION_RDNSS 25

const struct in6_addr host_link_local = { .s6_addr = { 0xfe, 0x80, [15] = 1 } };
static const struct in6_addr all_routers = { .s6_addr = { 0xff, 2, [15] = 2 } };
static const struct in6_addr far_host = { .s6_addr = { 0x20, 1, 0x0d, 0xb8, 0xff, [15] = 1 } };

void host_send(struct simulation *s, const struct device *d, const struct wr *frame)
{
	if (d->link_up && !d->asleep)
		world_send_frame_on(s->w, d->mag, device_link(d), wr_written(frame));
}

static void on_answer_ready(struct simulation *s, const struct message *message)
{
	struct wr frame = { .start = (uint8_t *)message->bytes.at, .len = message->bytes.len };

	if (mac_equal(message->mac, message->device->mac))
		host_send(s, message->device, &frame);
}

/* The gateway is still in the call that sent the question. */
static void answer_soon(struct simulation *s, struct device *d, const struct wr *frame)
{
	schedule(s, 1,
		 (struct message){ .deliver = on_answer_ready,
				   .device = d,
				   .mac = d->mac,
				   .bytes = wr_written(frame) });
}

void host_put_arp(struct wr *frame, struct mac mac, bool request, ip4_t sender, ip4_t target)
{
	static const uint8_t ethernet_and_ipv4[] = { 0, 1, 8, 0, 6, 4 };

	put_eth(frame, ROUTER_MAC, mac, ETHERTYPE_ARP);
	wr_copy(frame, ethernet_and_ipv4, sizeof(ethernet_and_ipv4));
	wr_u16(frame, request ? 1 : 2);
	wr_copy(frame, &mac, sizeof(mac));
	wr_ip4(frame, sender);
	wr_zeros(frame, sizeof(mac));
	wr_ip4(frame, target);
}

static void solicit_router(struct simulation *s, const struct device *d)
{
	static const uint8_t solicitation[8] = { ND_RS };
	struct ipaddr from = ipaddr_v6(&host_link_local);
	struct ipaddr to = ipaddr_v6(&all_routers);
	uint8_t buffer[FRAME_MAX];
	struct wr frame = WR_OF(buffer);

	put_eth(&frame, (struct mac){ { 0x33, 0x33, 0, 0, 0, 2 } }, d->mac, ETHERTYPE_IPV6);
	put_icmp(&frame, &from, &to, 255, bytes_of(solicitation, sizeof(solicitation)));
	host_send(s, d, &frame);
}

struct dp_flow *host_flow(struct simulation *s, const struct device *d, const struct ipaddr *source)
{
	struct node *node = &s->w->nodes[d->mag];

	for (struct dp_flow *flow = node->flows; flow < node->flows + node->flows_touched; flow++) {
		if (!flow->rx_key || !device_is_on(d, &flow->link) || !mac_equal(flow->mac, d->mac))
			continue;
		if (source->family == AF_INET && flow->ipv4 == source->v4)
			return flow;
		if (source->family == AF_INET6 && flow->ipv6_len &&
		    ip6_in_prefix(&source->v6, &flow->ipv6, flow->ipv6_len))
			return flow;
	}
	return NULL;
}

/* A host that hears nothing back doubts its router's MAC. */
static void ask_for_router(struct simulation *s, const struct device *d)
{
	ip4_t address = d->host.first.address;
	ip4_t router = (address & ip4_mask(22)) | htonl(1);
	uint8_t buffer[FRAME_MAX];
	struct wr frame = WR_OF(buffer);

	host_put_arp(&frame, d->mac, true, address, router);
	host_send(s, d, &frame);
}

/* As in the datapath, a packet that no flow takes goes to the daemon. */
static void send_data(struct simulation *s, const struct device *d, const struct ipaddr *source)
{
	const struct dp_flow *flow = host_flow(s, d, source);
	bool v6 = source->family == AF_INET6;
	struct udp_ends ends = { .src = *source,
				 .dst = v6 ? ipaddr_v6(&far_host) : ipaddr_v4(htonl(0xcb007101)),
				 .src_port = 50000,
				 .dst_port = FIRST_DATA_PORT };
	uint8_t buffer[FRAME_MAX];
	struct wr frame = WR_OF(buffer);

	if (flow) {
		s->w->nodes[d->mag].up_packets[dp_key_slot(flow->rx_key)]++;
		if (d->mag == 0)
			billing_note_packet(s, flow);
		if (flow->encap == DP_GTP)
			world_send_gtp_data(s->w, d->mag, flow, any_data_port(s));
		return;
	}
	put_eth(&frame, ROUTER_MAC, d->mac, v6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP);
	put_udp(&frame, &ends, bytes_str("data"));
	host_send(s, d, &frame);
	if (!v6)
		ask_for_router(s, d);
}

/* A GTP session is never refreshed, so only a packet shows that the PDN-GW has lost it. */
static bool gets_nowhere(struct simulation *s, const struct device *d, const struct ipaddr *source)
{
	const struct dp_flow *flow = host_flow(s, d, source);

	return !flow || (flow->encap == DP_GTP && !reaches_network(s, d->mag, flow));
}

/*
 * Some devices are silent for long enough to be probed. But a gateway can serve only a station that
 * it hears from, so one whose packets would get nowhere tries again soon.
 */
static void send_traffic(struct simulation *s, struct device *d)
{
	struct host *host = &d->host;
	struct ipaddr sources[1 + PREFIXES];
	uint64_t interval_ms = host->traffic_interval_ms;
	size_t count = 0;

	if (host->first.state == DHCP_BOUND)
		sources[count++] = ipaddr_v4(host->first.address);
	for (size_t i = 0; i < host->prefix_count; i++) {
		sources[count] = ipaddr_v6(&host->prefixes[i]);
		sources[count++].v6.s6_addr[15] = 1;
	}
	for (size_t i = 0; i < count; i++)
		if (gets_nowhere(s, d, &sources[i]))
			interval_ms = RETRY_TRAFFIC_MS;
	if (now_ms(s) < host->traffic_ms + interval_ms)
		return;
	host->traffic_ms = now_ms(s);
	for (size_t i = 0; i < count; i++)
		send_data(s, d, &sources[i]);
}

void host_link_up(struct simulation *s, struct device *d)
{
	d->host.prefix_count = 0;
	d->host.informed = false;
	d->host.solicit_ms = 0;
	dhcp_link_up(s, d);
	if (chance(s, 50))
		host_tick(s, d);
}

void host_tick(struct simulation *s, struct device *d)
{
	struct host *host = &d->host;

	if (now_ms(s) >= host->solicit_ms && (!host->prefix_count || !host->informed)) {
		host->solicit_ms = now_ms(s) + SOLICIT_INTERVAL_MS;
		if (!host->prefix_count)
			solicit_router(s, d);
		else
			dhcp6_inform(s, d);
	}
	dhcp_tick(s, d);
	/* After any absence, it checks that it is still on the same network (RFC 4436). */
	if (host->was_away && host->first.state == DHCP_BOUND) {
		host->was_away = false;
		ask_for_router(s, d);
	}
	send_traffic(s, d);
}

static void take_prefix(struct host *host, const struct in6_addr *prefix, bool valid)
{
	for (size_t i = 0; i < host->prefix_count; i++)
		if (ip6_equal(&host->prefixes[i], prefix))
			host->prefixes[i] = host->prefixes[--host->prefix_count];
	if (!valid)
		return;
	if (host->prefix_count == PREFIXES)
		host->prefix_count--;
	host->prefixes[host->prefix_count++] = *prefix;
}

static void take_resolvers(struct simulation *s, struct device *d, struct rd option)
{
	bool valid;

	rd_skip(&option, 2);
	valid = rd_u32(&option) > 0;
	while (option.left >= sizeof(struct in6_addr)) {
		struct in6_addr address;
		uint32_t *from;

		rd_copy(&option, &address, sizeof(address));
		if (address.s6_addr[15] != 0x53 && address.s6_addr[15] != 0x54)
			continue;
		from = &d->host.resolver_from[address.s6_addr[15] == 0x54];
		if (*from && !valid)
			tally(s, TALLY_withdrawn_resolvers);
		*from = valid ? d->watch.session : 0;
	}
}

static void take_advert(struct simulation *s, struct device *d, const struct packet *p)
{
	struct rd r = rd_of(p->l4);

	rd_skip(&r, RA_FIXED_LEN);
	while (r.left > 0) {
		uint8_t type = rd_u8(&r);
		struct rd option = rd_sub(&r, (size_t)rd_u8(&r) * 8 - 2);
		struct in6_addr prefix;
		bool valid;

		if (type == OPTION_RDNSS)
			take_resolvers(s, d, option);
		if (type != OPTION_PREFIX)
			continue;
		rd_skip(&option, 2);
		valid = rd_u32(&option) > 0;
		rd_skip(&option, 8);
		rd_copy(&option, &prefix, sizeof(prefix));
		if (valid)
			check_told_prefix(s, d, &prefix);
		take_prefix(&d->host, &prefix, valid);
	}
}

static void answer_neighbour_solicitation(struct simulation *s, struct device *d,
					  const struct packet *p)
{
	uint8_t advert[24] = { ND_NA, [4] = 0x40 }; /* solicited */
	struct ipaddr from = ipaddr_v6(&host_link_local);
	uint8_t buffer[FRAME_MAX];
	struct wr frame = WR_OF(buffer);

	memcpy(advert + 8, &host_link_local, sizeof(host_link_local));
	put_eth(&frame, ROUTER_MAC, d->mac, ETHERTYPE_IPV6);
	put_icmp(&frame, &from, &p->src, 255, bytes_of(advert, sizeof(advert)));
	answer_soon(s, d, &frame);
}

static void take_arp(struct simulation *s, struct device *d, const struct arp_msg *arp)
{
	uint8_t buffer[FRAME_MAX];
	struct wr frame = WR_OF(buffer);

	if (!arp->request) {
		d->host.heard_arp_reply = true;
	} else if (arp->target == d->host.first.address) {
		host_put_arp(&frame, d->mac, false, arp->target, arp->sender);
		answer_soon(s, d, &frame);
	}
}

void host_receive(struct simulation *s, struct device *d, const struct packet *p)
{
	struct dhcp4_msg dhcp;
	struct arp_msg arp;

	if (p->ethertype == ETHERTYPE_ARP && !arp_parse(p->l3, &arp))
		take_arp(s, d, &arp);
	else if (nd_matches(p) && p->l4.at[0] == ND_RA)
		take_advert(s, d, p);
	else if (nd_matches(p) && p->l4.at[0] == ND_NS)
		answer_neighbour_solicitation(s, d, p);
	else if (p->dst_port == DHCP4_CLIENT_PORT && !dhcp4_parse(p->payload, &dhcp))
		dhcp_receive(s, d, &dhcp);
	else if (p->dst_port == DHCP6_CLIENT_PORT)
		d->host.informed = true;
}
