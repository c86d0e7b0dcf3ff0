/* What happens behind a GTP PDN-GW: hosts send to the stations, and its operator orders bearers. */
#include "tests/simulation/simulation.h"

#define DOWNLINK_EVERY_S 20

uint16_t any_data_port(struct simulation *s)
{
	return (uint16_t)(FIRST_DATA_PORT + pick(s, DATA_PORTS));
}

struct gtp_watch *gtp_watch_of(struct simulation *s, const struct binding_view *b)
{
	struct gtp_watch *watch = &s->gtp_watches[dp_key_slot(b->rx_key)];

	if (watch->rx_key != b->rx_key)
		*watch = (struct gtp_watch){ .rx_key = b->rx_key };
	return watch;
}

bool has_request_under_way(const struct binding_view *b)
{
	for (size_t i = 0; i < b->bearer_count; i++)
		if (strcmp(b->bearers[i].state, "active") != 0)
			return true;
	return false;
}

void note_core_trouble(struct simulation *s)
{
	struct binding_view b;

	s->core_calm_since_ms = now_ms(s);
	for (uint32_t cursor = 0; lma_next_binding(s->w->lma, &cursor, &b);)
		if (has_request_under_way(&b))
			gtp_watch_of(s, &b)->in_doubt = true;
}

static bool is_core_in_trouble(const struct simulation *s)
{
	unsigned gateways = s->site.way == WAY_OPEN ? WORLD_MAGS : 1;

	for (unsigned i = 0; i < gateways; i++)
		if (!s->w->nodes[i].mag)
			return true;
	return s->weather.bad_core;
}

/* A session never expires, so only the Error Indication for such a packet ends a forgotten one. */
static void send_downlink(struct simulation *s)
{
	const struct node *lma = &s->w->nodes[WORLD_LMA];
	uint32_t first = now_ms(s) / SECOND % DOWNLINK_EVERY_S;

	for (uint32_t slot = first; slot < lma->flows_touched; slot += DOWNLINK_EVERY_S)
		if (lma->flows[slot].rx_key && lma->flows[slot].encap == DP_GTP)
			world_send_gtp_data(s->w, WORLD_LMA, &lma->flows[slot], any_data_port(s));
}

void gtp_tick(struct simulation *s)
{
	if (!s->site.gtp.apns)
		return;
	if (is_core_in_trouble(s))
		note_core_trouble(s);
	send_downlink(s);
	check_bearers(s);
}

static bool find_binding(struct simulation *s, const struct device *d, struct binding_view *b)
{
	const struct connection *c = serving_connection(s, d);

	if (!c || c->grant.encap != DP_GTP)
		return false;
	for (uint32_t cursor = 0; lma_next_binding(s->w->lma, &cursor, b);)
		if (b->protocol == PROTOCOL_GTP && b->uplink_key == c->grant.tx_key)
			return true;
	return false;
}

/* No session is excused, since none may suffer from what happens to its dedicated bearers. */
void order_bearer(struct simulation *s, struct device *d)
{
	static const char *const verbs[] = {
		[BEARER_CREATE] = "created",
		[BEARER_UPDATE] = "updated",
		[BEARER_DELETE] = "deleted",
	};
	uint16_t port = any_data_port(s);
	struct tft_filter filter = {
		.direction = TFT_BOTH,
		.match = { .parts = FILTER_REMOTE_PORTS,
			   .remote_ports = { .first = port, .last = port } },
	};
	struct bearer_order order = { .action = BEARER_CREATE, .filter = &filter };
	struct gtp_watch *watch;
	struct binding_view b;

	if (!find_binding(s, d, &b))
		return;
	order.imsi = b.name;
	order.apn = b.apn;
	if (b.bearer_count > pick(s, 3)) {
		order.action = chance(s, 50) ? BEARER_UPDATE : BEARER_DELETE;
		order.ebi = b.bearers[pick(s, (unsigned)b.bearer_count)].ebi;
	}
	if (lma_order_bearer(s->w->lma, &order))
		return;
	narrate(s, d, "is to have a bearer %s: EBI %u, port %u", verbs[order.action], order.ebi,
		port);
	watch = gtp_watch_of(s, &b);
	watch->port = order.action == BEARER_DELETE ? 0 : port;
	if (is_core_in_trouble(s))
		watch->in_doubt = true;
}
