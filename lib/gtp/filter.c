/* One packet filter of a traffic flow template, and its components (TS 24.008 10.5.6.12). */
#include "lib/base/addr.h"
#include "lib/base/util.h"
#include "lib/gtp/cause.h"
#include "lib/gtp/tft.h"

#define DIRECTION_SHIFT 4
#define DIRECTION_MASK 0x03
#define FLOW_LABEL_MASK 0xfffff
#define IPV4_LEN 4
#define IPV6_LEN 16
#define IPV6_BITS 128

enum component {
	REMOTE_IPV4 = 0x10,
	LOCAL_IPV4 = 0x11,
	REMOTE_IPV6_MASKED = 0x20,
	REMOTE_IPV6_PREFIX = 0x21,
	LOCAL_IPV6_PREFIX = 0x23,
	PROTOCOL = 0x30,
	LOCAL_PORT = 0x40,
	LOCAL_PORT_RANGE = 0x41,
	REMOTE_PORT = 0x50,
	REMOTE_PORT_RANGE = 0x51,
	SPI = 0x60,
	TRAFFIC_CLASS = 0x70,
	FLOW_LABEL = 0x80,
};

/* A filter as far as it has been read. */
struct reading {
	struct packet_filter match;
	bool has_local_address;
	bool has_remote_address;
	bool is_malformed;
};

/* Each part may be named once. */
static void add_part(struct reading *reading, enum filter_part part)
{
	if (reading->match.parts & part)
		reading->is_malformed = true;
	reading->match.parts |= part;
}

static struct in6_addr ipv6_mask(unsigned prefix_len)
{
	struct in6_addr all_ones;

	memset(&all_ones, 0xff, sizeof(all_ones));
	return ip6_masked(&all_ones, prefix_len);
}

static void read_address(struct rd *r, enum component component, struct reading *reading)
{
	bool is_local = component == LOCAL_IPV4 || component == LOCAL_IPV6_PREFIX;
	bool is_ipv4 = component == LOCAL_IPV4 || component == REMOTE_IPV4;
	bool *is_named = is_local ? &reading->has_local_address : &reading->has_remote_address;
	struct filter_address *end = is_local ? &reading->match.local : &reading->match.remote;
	size_t len = is_ipv4 ? IPV4_LEN : IPV6_LEN;

	if (*is_named)
		reading->is_malformed = true;
	*is_named = true;
	reading->match.parts |= is_ipv4 ? FILTER_IPV4 : FILTER_IPV6;

	rd_copy(r, end->address, len);
	if (is_ipv4 || component == REMOTE_IPV6_MASKED) {
		rd_copy(r, end->mask, len);
	} else {
		uint8_t prefix_len = rd_u8(r);
		struct in6_addr mask = ipv6_mask(MIN(prefix_len, IPV6_BITS));

		if (prefix_len > IPV6_BITS)
			reading->is_malformed = true;
		memcpy(end->mask, &mask, sizeof(mask));
	}
	for (size_t i = 0; i < ARRAY_SIZE(end->address); i++)
		end->address[i] &= end->mask[i];
}

static struct filter_ports read_ports(struct rd *r, bool is_range)
{
	uint16_t first = rd_u16(r);

	return (struct filter_ports){ .first = first, .last = is_range ? rd_u16(r) : first };
}

static uint32_t read_flow_label(struct rd *r)
{
	uint32_t high = rd_u8(r);

	return (high << 16 | rd_u16(r)) & FLOW_LABEL_MASK;
}

static void read_component(struct rd *r, struct reading *reading)
{
	struct packet_filter *match = &reading->match;
	uint8_t component = rd_u8(r);

	switch (component) {
	case REMOTE_IPV4:
	case LOCAL_IPV4:
	case REMOTE_IPV6_MASKED:
	case REMOTE_IPV6_PREFIX:
	case LOCAL_IPV6_PREFIX:
		read_address(r, component, reading);
		break;
	case PROTOCOL:
		add_part(reading, FILTER_PROTOCOL);
		match->protocol = rd_u8(r);
		break;
	case LOCAL_PORT:
	case LOCAL_PORT_RANGE:
		add_part(reading, FILTER_LOCAL_PORTS);
		match->local_ports = read_ports(r, component == LOCAL_PORT_RANGE);
		break;
	case REMOTE_PORT:
	case REMOTE_PORT_RANGE:
		add_part(reading, FILTER_REMOTE_PORTS);
		match->remote_ports = read_ports(r, component == REMOTE_PORT_RANGE);
		break;
	case SPI:
		add_part(reading, FILTER_SPI);
		match->spi = rd_u32(r);
		break;
	case TRAFFIC_CLASS:
		add_part(reading, FILTER_TRAFFIC_CLASS);
		match->traffic_class = rd_u8(r);
		match->traffic_class_mask = rd_u8(r);
		match->traffic_class &= match->traffic_class_mask;
		break;
	case FLOW_LABEL:
		add_part(reading, FILTER_FLOW_LABEL);
		match->flow_label = read_flow_label(r);
		break;
	default:
		/* A component has no length, so one that is not known cannot be skipped. */
		reading->is_malformed = true;
	}
}

/* Whether its components contradict each other, so that no packet can match. */
static bool is_contradictory(const struct packet_filter *match)
{
	bool needs_ipv4 = match->parts & FILTER_IPV4;
	bool needs_ipv6 = match->parts & (FILTER_IPV6 | FILTER_FLOW_LABEL);
	bool needs_ports = match->parts & (FILTER_LOCAL_PORTS | FILTER_REMOTE_PORTS);
	bool needs_ipsec = match->parts & FILTER_SPI;
	bool has_empty_range = match->local_ports.first > match->local_ports.last ||
			       match->remote_ports.first > match->remote_ports.last;

	return (needs_ipv4 && needs_ipv6) || (needs_ports && needs_ipsec) || has_empty_range;
}

/* A filter without components is taken to match every packet. */
uint8_t tft_read_filter(struct rd *r, struct tft_filter *filter)
{
	uint8_t head = rd_u8(r);
	uint8_t precedence = rd_u8(r);
	struct rd components = rd_sub(r, rd_u8(r));
	struct reading reading = { 0 };

	if (r->bad)
		return GTP_TFT_SYNTACTIC_ERROR;
	while (components.left > 0 && !reading.is_malformed)
		read_component(&components, &reading);
	if (components.bad || reading.is_malformed)
		return GTP_FILTER_SYNTACTIC_ERROR;
	if (is_contradictory(&reading.match))
		return GTP_FILTER_SEMANTIC_ERROR;
	*filter = (struct tft_filter){ .id = head % TFT_FILTERS_MAX,
				       .direction = head >> DIRECTION_SHIFT & DIRECTION_MASK,
				       .precedence = precedence,
				       .match = reading.match };
	return 0;
}

static bool is_any_address(const struct filter_address *end)
{
	return (end->mask[0] | end->mask[1] | end->mask[2] | end->mask[3]) == 0;
}

static void write_masked(struct wr *w, enum component component, const struct filter_address *end,
			 size_t len)
{
	wr_u8(w, component);
	wr_copy(w, end->address, len);
	wr_copy(w, end->mask, len);
}

/* Writes nothing, and returns false, unless the mask is that of a prefix. */
static bool write_prefix(struct wr *w, enum component component, const struct filter_address *end)
{
	unsigned prefix_len = 0;
	struct in6_addr mask;

	for (size_t i = 0; i < ARRAY_SIZE(end->mask); i++)
		prefix_len += (unsigned)__builtin_popcount(end->mask[i]);
	mask = ipv6_mask(prefix_len);
	if (memcmp(mask.s6_addr, end->mask, IPV6_LEN) != 0)
		return false;
	wr_u8(w, component);
	wr_copy(w, end->address, IPV6_LEN);
	wr_u8(w, (uint8_t)prefix_len);
	return true;
}

static void write_addresses(struct wr *w, const struct packet_filter *match)
{
	bool has_local = !is_any_address(&match->local);
	/* Only an address can name the family, so a filter for any of them still gets one. */
	bool has_remote = !is_any_address(&match->remote) || !has_local;

	if (match->parts & FILTER_IPV4) {
		if (has_remote)
			write_masked(w, REMOTE_IPV4, &match->remote, IPV4_LEN);
		if (has_local)
			write_masked(w, LOCAL_IPV4, &match->local, IPV4_LEN);
	}
	if (match->parts & FILTER_IPV6) {
		if (has_remote && !write_prefix(w, REMOTE_IPV6_PREFIX, &match->remote))
			write_masked(w, REMOTE_IPV6_MASKED, &match->remote, IPV6_LEN);
		/* A local address has no form with a mask. */
		if (has_local && !write_prefix(w, LOCAL_IPV6_PREFIX, &match->local))
			w->bad = true;
	}
}

static void write_ports(struct wr *w, enum component single, enum component range,
			struct filter_ports ports)
{
	bool is_range = ports.first != ports.last;

	wr_u8(w, is_range ? range : single);
	wr_u16(w, ports.first);
	if (is_range)
		wr_u16(w, ports.last);
}

static void write_components(struct wr *w, const struct packet_filter *match)
{
	write_addresses(w, match);
	if (match->parts & FILTER_PROTOCOL) {
		wr_u8(w, PROTOCOL);
		wr_u8(w, match->protocol);
	}
	if (match->parts & FILTER_LOCAL_PORTS)
		write_ports(w, LOCAL_PORT, LOCAL_PORT_RANGE, match->local_ports);
	if (match->parts & FILTER_REMOTE_PORTS)
		write_ports(w, REMOTE_PORT, REMOTE_PORT_RANGE, match->remote_ports);
	if (match->parts & FILTER_SPI) {
		wr_u8(w, SPI);
		wr_u32(w, match->spi);
	}
	if (match->parts & FILTER_TRAFFIC_CLASS) {
		wr_u8(w, TRAFFIC_CLASS);
		wr_u8(w, match->traffic_class);
		wr_u8(w, match->traffic_class_mask);
	}
	if (match->parts & FILTER_FLOW_LABEL) {
		wr_u8(w, FLOW_LABEL);
		wr_u8(w, (uint8_t)((match->flow_label & FLOW_LABEL_MASK) >> 16));
		wr_u16(w, (uint16_t)match->flow_label);
	}
}

void tft_write_filter(struct wr *w, const struct tft_filter *filter)
{
	uint8_t buffer[UINT8_MAX];
	struct wr components = WR_OF(buffer);

	write_components(&components, &filter->match);
	if (components.bad)
		w->bad = true;
	wr_u8(w, (uint8_t)((filter->direction & DIRECTION_MASK) << DIRECTION_SHIFT |
			   filter->id % TFT_FILTERS_MAX));
	wr_u8(w, filter->precedence);
	wr_counted(w, wr_written(&components));
}
