/*
 * GTP-U headers and packet filters with the right verdict on each. tests/unit/gtpu.c puts them
 * through the daemon's code, and tests/bpf/gtp.c through eBPF.
 */
#pragma once

#include "lib/base/packet.h"
#include "lib/tunnel/bearers.h"
#include "tests/unit/unit.h"

#define STATION4 "10.45.0.7"
#define SERVER4 "198.51.100.80"
#define STATION6 "2001:db8:100:7::9"
#define SERVER6 "2001:db8:d::80"

enum header_verdict {
	TAKEN_BY_BOTH,
	TAKEN_BY_DAEMON,
	MALFORMED,
	NOT_UNDERSTOOD,
};

/* The header of a G-PDU. */
static const struct header_case {
	uint8_t flags;
	uint8_t options[16]; /* what follows the TEID */
	uint8_t options_len;
	int length_error;
	enum header_verdict verdict;
} header_cases[] = {
	{ .flags = 0x30 },
	{ .flags = 0x38 }, /* the spare bit */
	{ .flags = 0x32, .options = { 0x12, 0x34, 0, 0 }, .options_len = 4 },
	{ .flags = 0x31, .options = { 0, 0, 9, 0 }, .options_len = 4 },
	{ .flags = 0x34, .options = { 0, 0, 0, 0 }, .options_len = 4 },
	/* Without E, the next extension type means nothing. */
	{ .flags = 0x32, .options = { 0, 0, 0, 0xff }, .options_len = 4 },
	{ .flags = 0x34, .options = { 0, 0, 0, 0x40, 1, 8, 0x68, 0 }, .options_len = 8 },
	{ .flags = 0x34, .options = { 0, 0, 0, 0x85, 1, 0, 9, 0 }, .options_len = 8 },
	{ .flags = 0x36, .options = { 0, 1, 0, 0xc0, 1, 0, 1, 0 }, .options_len = 8 },
	{ .flags = 0x34, .options = { 0, 0, 0, 0x7f, 1, 0, 0, 0 }, .options_len = 8 },
	{ .flags = 0x34,
	  .options = { 0, 0, 0, 0x20, 2, 0, 0, 0, 0, 0, 0, 0 },
	  .options_len = 12,
	  .verdict = TAKEN_BY_DAEMON },
	{ .flags = 0x34,
	  .options = { 0, 0, 0, 0x40, 1, 0, 0, 0xc0, 1, 0, 0, 0 },
	  .options_len = 12,
	  .verdict = TAKEN_BY_DAEMON },
	{ .flags = 0x34,
	  .options = { 0, 0, 0, 0x81, 1, 0, 0, 0 },
	  .options_len = 8,
	  .verdict = NOT_UNDERSTOOD },
	{ .flags = 0x34,
	  .options = { 0, 0, 0, 0x40, 1, 0, 0, 0xc1, 1, 0, 0, 0 },
	  .options_len = 12,
	  .verdict = NOT_UNDERSTOOD },
	{ .flags = 0x34,
	  .options = { 0, 0, 0, 0x40, 0, 0, 0, 0 },
	  .options_len = 8,
	  .verdict = MALFORMED },
	{ .flags = 0x34,
	  .options = { 0, 0, 0, 0x40, 200, 0, 0, 0 },
	  .options_len = 8,
	  .verdict = MALFORMED },
	{ .flags = 0x30, .length_error = 1, .verdict = MALFORMED },
	{ .flags = 0x30, .length_error = -1, .verdict = MALFORMED },
	{ .flags = 0x32, .options_len = 4, .length_error = -4, .verdict = MALFORMED },
	{ .flags = 0x20, .verdict = MALFORMED }, /* GTP' */
	{ .flags = 0x10, .verdict = MALFORMED }, /* version 0 */
	{ .flags = 0x50, .verdict = MALFORMED }, /* version 2 */
};

static inline void put_g_pdu(struct wr *w, const struct header_case *header, uint32_t teid,
			     struct bytes ip)
{
	wr_u8(w, header->flags);
	wr_u8(w, 255);
	wr_u16(w, (uint16_t)(header->options_len + (int)ip.len + header->length_error));
	wr_u32(w, teid);
	wr_copy(w, header->options, header->options_len);
	wr_bytes(w, ip);
}

/* A station's packet. What is left out is IPv4 and UDP, between the addresses above. */
struct sample {
	bool v6;
	const char *remote;
	uint8_t protocol;
	uint8_t traffic_class;
	uint32_t flow_label;
	uint16_t local_port;
	uint16_t remote_port;
	uint32_t second_word; /* of the upper layer */
	size_t upper_len;
};

static inline void put_sample(struct wr *w, const struct sample *sample, bool is_from_station,
			      uint8_t hop_limit)
{
	struct ipaddr local = an_ip(sample->v6 ? STATION6 : STATION4);
	struct ipaddr remote = an_ip(sample->v6 ? SERVER6 : SERVER4);
	uint8_t protocol = sample->protocol ? sample->protocol : IPPROTO_UDP;
	size_t upper_len = sample->upper_len ? sample->upper_len : 24;
	uint8_t *ip = w->start + w->len;
	uint8_t upper[FRAME_MAX];

	if (sample->remote)
		remote = an_ip(sample->remote);
	for (size_t i = 0; i < upper_len; i++)
		upper[i] = (uint8_t)(i * 0x50); /* As TCP, it has no SYN. */
	if (is_from_station) {
		put_ip(w, &local, &remote, protocol, hop_limit, sample->traffic_class, upper_len);
		store_be32(upper, (uint32_t)sample->local_port << 16 | sample->remote_port);
	} else {
		put_ip(w, &remote, &local, protocol, hop_limit, sample->traffic_class, upper_len);
		store_be32(upper, (uint32_t)sample->remote_port << 16 | sample->local_port);
	}
	store_be32(upper + 4, sample->second_word);
	if (sample->v6)
		store_be32(ip, load_be32(ip) | sample->flow_label);
	wr_copy(w, upper, upper_len);
}

struct filter_case {
	struct packet_filter filter; /* without its addresses */
	const char *local[2];	     /* an address and its mask */
	const char *remote[2];
	struct sample matching[3]; /* The first counts, and any other that has a protocol. */
	struct sample other[4];
};

#define UDP .protocol = IPPROTO_UDP

static const struct filter_case filter_cases[] = {
	{ .filter = { .parts = FILTER_IPV4 }, .other = { { .v6 = true } } },
	{ .filter = { .parts = FILTER_IPV6 }, .matching = { { .v6 = true } } },
	{ .filter = { .parts = FILTER_IPV4 },
	  .remote = { "198.51.0.80", "255.255.0.255" },
	  .other = { { .remote = "198.51.100.81" },
		     { UDP, .remote = "198.50.100.80" },
		     { UDP, .v6 = true, .remote = "c633:6450::1" } } },
	{ .filter = { .parts = FILTER_IPV4 },
	  .local = { STATION4, "255.255.255.255" },
	  .other = { { .v6 = true } } },
	{ .filter = { .parts = FILTER_IPV6 },
	  .local = { "2001:db8:100:7::", "ffff:ffff:ffff:ffff::" },
	  .remote = { SERVER6, "ffff:ffff:ffff:ffff:ffff:ffff:ffff:fff0" },
	  .matching = { { .v6 = true }, { UDP, .v6 = true, .remote = "2001:db8:d::8f" } },
	  .other = { { .v6 = true, .remote = "2001:db8:d::90" },
		     { UDP, .v6 = true, .remote = "2001:db8:d:0:1::80" },
		     { UDP, .v6 = true, .remote = "2001:db8:e::80" } } },
	{ .filter = { .parts = FILTER_PROTOCOL, .protocol = IPPROTO_TCP },
	  .matching = { { .protocol = IPPROTO_TCP }, { .protocol = IPPROTO_TCP, .v6 = true } } },
	{ .filter = { .parts = FILTER_LOCAL_PORTS, .local_ports = { 6000, 6010 } },
	  .matching = { { .local_port = 6000 },
			{ .protocol = IPPROTO_TCP, .local_port = 6010 },
			{ .protocol = IPPROTO_SCTP, .v6 = true, .local_port = 6005 } },
	  .other = { { .local_port = 5999 },
		     { UDP, .local_port = 6011 },
		     { UDP, .remote_port = 6000 },
		     { .protocol = IPPROTO_ICMP, .local_port = 6000 } } },
	{ .filter = { .parts = FILTER_REMOTE_PORTS | FILTER_PROTOCOL,
		      .protocol = IPPROTO_UDP,
		      .remote_ports = { 5004, 5004 } },
	  .matching = { { .remote_port = 5004 }, { UDP, .v6 = true, .remote_port = 5004 } },
	  .other = { { .local_port = 5004 }, { .protocol = IPPROTO_TCP, .remote_port = 5004 } } },
	/* A packet without ports is in no range of them. */
	{ .filter = { .parts = FILTER_REMOTE_PORTS, .remote_ports = { 0, 65535 } },
	  .other = { { .protocol = IPPROTO_GRE } } },
	/* ESP has its SPI first, where the samples put their ports. AH has it second. */
	{ .filter = { .parts = FILTER_SPI, .spi = 0x01020102 },
	  .matching = { { .protocol = IPPROTO_ESP, .local_port = 0x102, .remote_port = 0x102 },
			{ .protocol = IPPROTO_AH, .v6 = true, .second_word = 0x01020102 } },
	  .other = { { .local_port = 0x102, .remote_port = 0x102 },
		     { .protocol = IPPROTO_ESP, .second_word = 0x01020102 },
		     { .protocol = IPPROTO_AH, .local_port = 0x102, .remote_port = 0x102 },
		     { .protocol = IPPROTO_AH, .second_word = 0x01020102, .upper_len = 7 } } },
	{ .filter = { .parts = FILTER_TRAFFIC_CLASS,
		      .traffic_class = 0xb8,
		      .traffic_class_mask = 0xfc },
	  .matching = { { .traffic_class = 0xb8 }, { UDP, .v6 = true, .traffic_class = 0xba } },
	  .other = { { .traffic_class = 0xbc }, { UDP, .v6 = true, .traffic_class = 0x38 } } },
	{ .filter = { .parts = FILTER_FLOW_LABEL, .flow_label = 0xabcde },
	  .matching = { { .v6 = true, .traffic_class = 0xfc, .flow_label = 0xabcde } },
	  .other = { { .v6 = true, .flow_label = 0xbbcde } } },
	{ .filter = { .parts = FILTER_FLOW_LABEL }, .matching = { { .v6 = true } } },
};

#undef UDP

static inline struct filter_address filter_address_of(const char *const text[2])
{
	struct filter_address result = { 0 };

	if (text[0]) {
		struct ipaddr address = an_ip(text[0]);
		struct ipaddr mask = an_ip(text[1]);

		memcpy(result.address, &address.v6, ipaddr_bytes(&address).len);
		memcpy(result.mask, &mask.v6, ipaddr_bytes(&mask).len);
	}
	return result;
}

#define DEDICATED_TEID 0xdddd

/* Must check that the sample takes DEDICATED_TEID if it `matches`, and else the default bearer. */
typedef void sample_check(const struct dp_bearers *bearers, const struct sample *sample,
			  bool matches);

/* Each filter is at another place in the list, behind some that match nothing. */
static inline void check_filter_cases(sample_check *check)
{
	for (size_t i = 0; i < ARRAY_SIZE(filter_cases); i++) {
		const struct filter_case *one = &filter_cases[i];
		size_t place = DP_FILTERS_MAX - 1 - i;
		struct dp_bearers bearers = { .filter_count = (uint16_t)(place + 1) };
		struct packet_filter *filter = &bearers.filters[place].match;

		for (size_t before = 0; before < place; before++)
			bearers.filters[before].match.parts = FILTER_IPV4 | FILTER_IPV6;
		*filter = one->filter;
		filter->local = filter_address_of(one->local);
		filter->remote = filter_address_of(one->remote);
		bearers.filters[place].tx_teid = DEDICATED_TEID;
		for (size_t n = 0; n < ARRAY_SIZE(one->matching); n++)
			if (n == 0 || one->matching[n].protocol)
				check(&bearers, &one->matching[n], true);
		for (size_t n = 0; n < ARRAY_SIZE(one->other); n++)
			if (n == 0 || one->other[n].protocol)
				check(&bearers, &one->other[n], false);
	}
}

/* Two filters that both match every packet. The first must win. */
static const struct dp_bearers overlapping_filters = {
	.filter_count = 2,
	.filters = { { .tx_teid = DEDICATED_TEID }, { .tx_teid = DEDICATED_TEID + 1 } },
};
