#include "lib/tunnel/user/classify.h"

#include "lib/base/util.h"

static struct upper_layer upper_layer_of(const struct inner *packet)
{
	struct upper_layer upper = { .protocol = packet->proto };

	if (packet->l4) {
		upper.len = (uint8_t)MIN(packet->len - packet->l4, sizeof(upper.start));
		memcpy(upper.start, packet->ip + packet->l4, upper.len);
	}
	return upper;
}

/* IPv4 numbers the datagrams of each protocol by themselves, and IPv6 all together. */
static bool is_same_datagram(const struct first_fragment *first, const struct first_fragment *later)
{
	if (later->remote.family == AF_INET && first->upper.protocol != later->upper.protocol)
		return false;
	return first->rx_key == later->rx_key && first->id == later->id &&
	       ipaddr_equal(&first->remote, &later->remote);
}

/* A fragment that overtakes the first matches only the filters that need no ports or SPI. */
static struct upper_layer follow_fragments(struct first_fragments *seen,
					   const struct first_fragment *fragment, bool is_first)
{
	struct first_fragment *place =
		&seen->at[(fragment->rx_key + fragment->id) % FIRST_FRAGMENTS];

	if (is_first)
		*place = *fragment;
	if (is_same_datagram(place, fragment))
		return place->upper;
	return fragment->upper;
}

static struct packet_start start_of(struct first_fragments *seen, uint32_t rx_key,
				    const struct inner *packet, bool is_from_station)
{
	struct packet_start start = { .upper = upper_layer_of(packet),
				      .is_from_station = is_from_station };

	memcpy(start.ip, packet->ip, MIN(packet->len, sizeof(start.ip)));
	if (packet->fragment) {
		struct first_fragment fragment = {
			.rx_key = rx_key,
			.id = packet->fragment_id,
			.remote = is_from_station ? packet->dst : packet->src,
			.upper = start.upper,
		};

		start.upper = follow_fragments(seen, &fragment, packet->l4 != 0);
	}
	return start;
}

uint32_t classify(struct first_fragments *seen, const struct flow_route *flow,
		  const struct dp_bearers *bearers, const struct inner *packet,
		  bool is_from_station)
{
	struct packet_start start = start_of(seen, flow->rx_key, packet, is_from_station);
	struct packet_fields fields;

	filter_read(&fields, &start);
	for (size_t i = 0; i < bearers->filter_count; i++)
		if (filter_matches(&bearers->filters[i].match, &fields))
			return bearers->filters[i].tx_teid;
	return flow->tx_key;
}
