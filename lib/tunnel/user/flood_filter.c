#include "lib/tunnel/user/flood_filter.h"

#include <assert.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/virtio_net.h>
#include <stdio.h>

#include "lib/base/log.h"
#include "lib/base/packet.h"
#include "lib/tunnel/user/gre.h"
#include "lib/tunnel/user/gtpu.h"
#include "lib/tunnel/user/inner.h"

#define FIRST_HALVINGS 6
#define HALVINGS_MAX 12
#define BATCHES_PER_LOOK 8 /* Asking how full the socket is costs a system call. */
#define FLOOD_FRAMES_MIN (DATAGRAM_BATCH / 4) /* in one batch */

#define GRE_FLAG_KEY 0x20000000 /* in the header's first word */
#define IP4_PROTOCOL_AT 9
#define IP4_SOURCE_AT 12
#define IP6_NEXT_HEADER_AT 6
#define IP6_SOURCE_AT 8
#define UDP_DESTINATION_AT 2
#define DHCP4_SERVER_PORT 67
#define DHCP6_SERVER_PORT 547
#define ND_HOP_LIMIT 255
#define GTPU_TYPE_AT 1
#define GTPU_TEID_AT 4
#define FRAME_START_LEN 64 /* It holds every field of every kind. */

/* Instructions, at most. */
#define PROLOGUE_MAX 48
#define RULE_MAX 36
#define FILTER_MAX (PROLOGUE_MAX + FLOOD_RULES_MAX * RULE_MAX)

/* A part of a frame, and what it must be. The offset is that in an untagged frame. */
struct field {
	uint8_t offset;
	uint8_t size;
	uint32_t value;
	uint32_t ignored; /* bits that may be anything */
};

#define ETHERTYPE_IS(type)                                           \
	{                                                            \
		.offset = DP_ETH_TYPE_AT, .size = 2, .value = (type) \
	}
#define IP_FIELD_IS(at, bytes, wanted)                                        \
	{                                                                     \
		.offset = ETH_HLEN + (at), .size = (bytes), .value = (wanted) \
	}

/* The first kind that matches is the frame's. */
static const struct kind {
	const char *name;
	struct field fields[3];
} kinds[FLOOD_KINDS] = {
	{
		.name = "DHCPv4 without an address",
		.fields = { ETHERTYPE_IS(ETH_P_IP), IP_FIELD_IS(IP4_SOURCE_AT, 4, INADDR_ANY) },
	},
	{
		.name = "DHCPv4",
		.fields = { ETHERTYPE_IS(ETH_P_IP), IP_FIELD_IS(IP4_PROTOCOL_AT, 1, IPPROTO_UDP),
			    IP_FIELD_IS(IP4_HEADER_LEN + UDP_DESTINATION_AT, 2,
					DHCP4_SERVER_PORT) },
	},
	{
		.name = "ARP",
		.fields = { ETHERTYPE_IS(ETH_P_ARP) },
	},
	{
		/* The hop limit follows the next header, so one comparison takes both. */
		.name = "ND",
		.fields = { ETHERTYPE_IS(ETH_P_IPV6),
			    IP_FIELD_IS(IP6_NEXT_HEADER_AT, 2,
					IPPROTO_ICMPV6 << 8 | ND_HOP_LIMIT) },
	},
	{
		.name = "DHCPv6",
		.fields = { ETHERTYPE_IS(ETH_P_IPV6),
			    IP_FIELD_IS(IP6_NEXT_HEADER_AT, 1, IPPROTO_UDP),
			    IP_FIELD_IS(IP6_HEADER_LEN + UDP_DESTINATION_AT, 2,
					DHCP6_SERVER_PORT) },
	},
	{
		/* A length in place of a type, and two null SAPs. Then XID, with or without its
		   poll bit. */
		.name = "layer-2 updates",
		.fields = { { .offset = DP_ETH_TYPE_AT,
			      .size = 4,
			      .value = 0,
			      .ignored = 0x07ff0001 },
			    { .offset = ETH_HLEN + 2, .size = 1, .value = 0xaf, .ignored = 0x10 } },
	},
};

#define NO_KIND FLOOD_KINDS

static size_t field_count(const struct kind *kind)
{
	size_t count = 0;

	while (count < ARRAY_SIZE(kind->fields) && kind->fields[count].size)
		count++;
	return count;
}

static bool has_field(struct bytes frame, size_t tag_len, const struct field *field)
{
	struct rd r = rd_of(frame);
	uint32_t value = 0;

	rd_skip(&r, tag_len + field->offset);
	for (size_t i = 0; i < field->size; i++)
		value = value << 8 | rd_u8(&r);
	return !r.bad && (value & ~field->ignored) == field->value;
}

static bool is_of_kind(struct bytes frame, size_t tag_len, const struct kind *kind)
{
	for (size_t i = 0; i < field_count(kind); i++)
		if (!has_field(frame, tag_len, &kind->fields[i]))
			return false;
	return true;
}

/* The Ethernet frame in the datagram. It is empty if there is none. */
static struct bytes frame_in(struct datagram datagram, enum framing framing)
{
	struct rd r = rd_of(bytes_of(datagram.at, datagram.len));
	struct encap_header gre;

	if (framing == FRAMING_OFFLOAD_HEADER) {
		rd_skip(&r, sizeof(struct virtio_net_hdr));
		return rd_rest(&r);
	}
	if (framing == FRAMING_IPV4_GRE)
		rd_skip(&r, inner_ip4_header_len(datagram.at));
	if (!gre_parse(bytes_of(r.at, r.left), &gre) || gre.protocol != ETH_P_TEB)
		return (struct bytes){ 0 };
	rd_skip(&r, gre.len);
	return rd_rest(&r);
}

/* The start of the frame that a G-PDU counts as. One with extension headers is never discarded. */
static struct bytes frame_for_g_pdu(struct datagram datagram, uint8_t buffer[FRAME_START_LEN])
{
	struct wr w = { .start = buffer, .size = FRAME_START_LEN };
	struct gtpu_message message;

	if (!gtpu_parse(bytes_of(datagram.at, datagram.len), &message) ||
	    message.type != GTPU_G_PDU || message.body.len == 0 ||
	    (datagram.at[0] & GTPU_HAS_EXTENSION))
		return (struct bytes){ 0 };
	wr_zeros(&w, ETH_ALEN);
	wr_u32(&w, message.teid);
	wr_u16(&w, 0);
	wr_u16(&w, message.body.at[0] >> 4 == 6 ? ETH_P_IPV6 : ETH_P_IP);
	wr_copy(&w, message.body.at, MIN(message.body.len, FRAME_START_LEN - ETH_HLEN));
	return wr_written(&w);
}

/* The narrowest match for the datagram's frame. Its kind is NO_KIND if it is never discarded. */
static struct flood_match match_for(struct datagram datagram, enum framing framing)
{
	static const struct field tag = ETHERTYPE_IS(ETH_P_8021Q);
	uint8_t buffer[FRAME_START_LEN];
	struct bytes frame = framing == FRAMING_GTPU ? frame_for_g_pdu(datagram, buffer)
						     : frame_in(datagram, framing);
	size_t tag_len = has_field(frame, 0, &tag) ? DP_VLAN_TAG_LEN : 0;
	struct flood_match match = { .vlan = datagram.vlan, .ap = datagram.remote.address };

	while (match.kind < NO_KIND && !is_of_kind(frame, tag_len, &kinds[match.kind]))
		match.kind++;
	if (match.kind == NO_KIND)
		return match;
	memcpy(&match.source, frame.at + ETH_ALEN, ETH_ALEN);
	if (tag_len && framing != FRAMING_OFFLOAD_HEADER)
		match.vlan = load_be16(frame.at + ETH_HLEN) & DP_VLAN_ID_MASK;
	return match;
}

static bool covers(const struct flood_match *wide, const struct flood_match *narrow)
{
	bool same_source = !narrow->any_source && mac_equal(wide->source, narrow->source);
	bool same_place = !narrow->any_place && wide->vlan == narrow->vlan &&
			  ipaddr_equal(&wide->ap, &narrow->ap);

	return wide->kind == narrow->kind && (wide->any_source || same_source) &&
	       (wide->any_place || same_place);
}

/*
 * How wide a match is, in the order in which the widths are tried. A place comes before a MAC,
 * because anyone can send from a subscriber's MAC, but not from where the subscriber is.
 */
enum width { AS_IT_IS, ANY_SOURCE, ANY_PLACE, ANY_SOURCE_AND_PLACE, WIDTH_COUNT };

static struct flood_match widened(struct flood_match match, enum width width)
{
	if (width == ANY_SOURCE || width == ANY_SOURCE_AND_PLACE)
		match.any_source = true;
	if (width == ANY_PLACE || width == ANY_SOURCE_AND_PLACE)
		match.any_place = true;
	return match;
}

/* Classic BPF, as it is being written. A and X are its two registers. */
struct program {
	struct sock_filter code[FILTER_MAX];
	uint16_t count;
};

/* The filter's memory. The kernel expands each load from the packet, so rules share these. */
enum cell {
	CELL_SOURCE_HIGH,
	CELL_SOURCE_LOW,
	CELL_VLAN,
	CELL_TYPE, /* only for a G-PDU, which has no field for it */
	CELL_AP,   /* one or four words */
};

/* `yes` and `no` are how many instructions a jump skips. */
static void emit(struct program *prog, uint16_t code, uint32_t k, size_t yes, size_t no)
{
	assert(prog->count < FILTER_MAX);
	prog->code[prog->count++] =
		(struct sock_filter){ .code = code, .jt = (uint8_t)yes, .jf = (uint8_t)no, .k = k };
}

/* Loads A from the packet. The offset counts from X. */
static void emit_load(struct program *prog, uint32_t offset, uint8_t size)
{
	static const uint16_t modes[] = { [1] = BPF_B, [2] = BPF_H, [4] = BPF_W };

	emit(prog, BPF_LD | BPF_IND | modes[size], offset, 0, 0);
}

static void emit_ancillary(struct program *prog, int what)
{
	emit(prog, BPF_LD | BPF_W | BPF_ABS, (uint32_t)(SKF_AD_OFF + what), 0, 0);
}

#define ADVANCE_LEN 3	  /* instructions in emit_advance() */
#define TAGGED_VLAN_LEN 3 /* instructions that load and store the VLAN from a tag */

/* Moves X on. */
static void emit_advance(struct program *prog, uint32_t len)
{
	emit(prog, BPF_MISC | BPF_TXA, 0, 0, 0);
	emit(prog, BPF_ALU | BPF_ADD, len, 0, 0);
	emit(prog, BPF_MISC | BPF_TAX, 0, 0, 0);
}

static void emit_store_vlan(struct program *prog)
{
	emit(prog, BPF_ALU | BPF_AND | BPF_K, DP_VLAN_ID_MASK, 0, 0);
	emit(prog, BPF_ST, CELL_VLAN, 0, 0);
}

static void emit_store_sender(struct program *prog, bool v6)
{
	uint32_t source_at = (uint32_t)(SKF_NET_OFF + (v6 ? IP6_SOURCE_AT : IP4_SOURCE_AT));
	uint32_t source_words = v6 ? 4 : 1;

	for (uint32_t word = 0; word < source_words; word++) {
		emit(prog, BPF_LD | BPF_W | BPF_ABS, source_at + 4 * word, 0, 0);
		emit(prog, BPF_ST, CELL_AP + word, 0, 0);
	}
}

/* As emit_prologue() below, and as frame_for_g_pdu(). A UDP socket's packet begins at UDP. */
static void emit_gtpu_prologue(struct program *prog, bool v6)
{
	const uint32_t frame_at = UDP_HEADER_LEN + GTPU_HEADER_LEN - ETH_HLEN;

	emit(prog, BPF_LDX | BPF_IMM, frame_at, 0, 0);
	emit(prog, BPF_LD | BPF_B | BPF_ABS, UDP_HEADER_LEN + GTPU_TYPE_AT, 0, 0);
	emit(prog, BPF_JMP | BPF_JEQ | BPF_K, GTPU_G_PDU, 0, 2);
	emit(prog, BPF_LD | BPF_B | BPF_ABS, UDP_HEADER_LEN, 0, 0);
	emit(prog, BPF_JMP | BPF_JSET | BPF_K, GTPU_HAS_EXTENSION, 0, 1);
	emit(prog, BPF_RET | BPF_K, UINT32_MAX, 0, 0);
	emit(prog, BPF_JMP | BPF_JSET | BPF_K, GTPU_HAS_OPTIONAL, 0, ADVANCE_LEN);
	emit_advance(prog, GTPU_OPTIONAL_LEN);

	emit(prog, BPF_LD | BPF_W | BPF_ABS, UDP_HEADER_LEN + GTPU_TEID_AT, 0, 0);
	emit(prog, BPF_ST, CELL_SOURCE_HIGH, 0, 0);
	emit(prog, BPF_LD | BPF_IMM, 0, 0, 0);
	emit(prog, BPF_ST, CELL_SOURCE_LOW, 0, 0);
	emit(prog, BPF_ST, CELL_VLAN, 0, 0);
	emit_store_sender(prog, v6);

	emit_load(prog, ETH_HLEN, 1);
	emit(prog, BPF_ALU | BPF_RSH | BPF_K, 4, 0, 0);
	emit(prog, BPF_JMP | BPF_JEQ | BPF_K, 6, 0, 2);
	emit(prog, BPF_LD | BPF_IMM, ETH_P_IPV6, 0, 0);
	emit(prog, BPF_JMP | BPF_JA, 1, 0, 0);
	emit(prog, BPF_LD | BPF_IMM, ETH_P_IP, 0, 0);
	emit(prog, BPF_ST, CELL_TYPE, 0, 0);
}

/* Accepts all but Ethernet over GRE. Of that it notes the sender, and leaves X at the frame. */
static void emit_gre(struct program *prog, bool v6)
{
	/* A raw IPv6 socket's packet begins at GRE, and an IPv4 one's at the IP header. */
	if (v6)
		emit(prog, BPF_LDX | BPF_IMM, 0, 0, 0);
	else
		emit(prog, BPF_LDX | BPF_B | BPF_MSH, 0, 0, 0);
	emit_load(prog, 0, 4);
	emit(prog, BPF_JMP | BPF_JEQ | BPF_K, ETH_P_TEB, 2 + ADVANCE_LEN, 0);
	emit(prog, BPF_JMP | BPF_JEQ | BPF_K, GRE_FLAG_KEY | ETH_P_TEB, 1, 0);
	emit(prog, BPF_RET | BPF_K, UINT32_MAX, 0, 0);
	emit_advance(prog, GRE_KEY_LEN);
	emit_advance(prog, GRE_HEADER_LEN);
	emit_store_sender(prog, v6);
}

/* Fills the cells, and leaves X where the offsets of `kinds` count from. */
static void emit_prologue(struct program *prog, enum framing framing)
{
	bool tunnelled = framing != FRAMING_OFFLOAD_HEADER;

	if (tunnelled) {
		emit_gre(prog, framing == FRAMING_GRE);
		emit(prog, BPF_LD | BPF_IMM, 0, 0, 0);
	} else {
		/* A filter sees no offload header, and the kernel has taken the VLAN tag out. */
		emit(prog, BPF_LDX | BPF_IMM, 0, 0, 0);
		emit_ancillary(prog, SKF_AD_VLAN_TAG_PRESENT);
		emit(prog, BPF_JMP | BPF_JEQ | BPF_K, 0, 1, 0);
		emit_ancillary(prog, SKF_AD_VLAN_TAG);
	}
	emit_store_vlan(prog);
	emit_load(prog, ETH_ALEN, 4);
	emit(prog, BPF_ST, CELL_SOURCE_HIGH, 0, 0);
	emit_load(prog, ETH_ALEN + 4, 2);
	emit(prog, BPF_ST, CELL_SOURCE_LOW, 0, 0);

	emit_load(prog, DP_ETH_TYPE_AT, 2);
	if (tunnelled) {
		emit(prog, BPF_JMP | BPF_JEQ | BPF_K, ETH_P_8021Q, 0,
		     TAGGED_VLAN_LEN + ADVANCE_LEN);
		emit_load(prog, ETH_HLEN, 2);
		emit_store_vlan(prog);
	} else {
		emit(prog, BPF_JMP | BPF_JEQ | BPF_K, ETH_P_8021Q, 0, ADVANCE_LEN);
	}
	emit_advance(prog, DP_VLAN_TAG_LEN);
}

/* emit_rule() fills in where a mismatch goes. */
static void emit_compare(struct program *prog, uint32_t value)
{
	emit(prog, BPF_JMP | BPF_JEQ | BPF_K, value, 0, 0);
}

static void emit_compare_cell(struct program *prog, uint32_t cell, uint32_t value)
{
	emit(prog, BPF_LD | BPF_MEM, cell, 0, 0);
	emit_compare(prog, value);
}

static void emit_match(struct program *prog, const struct flood_match *match, enum framing framing)
{
	const struct kind *kind = &kinds[match->kind];
	struct bytes ap = ipaddr_bytes(&match->ap);

	if (!match->any_source) {
		emit_compare_cell(prog, CELL_SOURCE_HIGH, load_be32(match->source.octet));
		emit_compare_cell(prog, CELL_SOURCE_LOW, load_be16(match->source.octet + 4));
	}
	if (!match->any_place) {
		emit_compare_cell(prog, CELL_VLAN, match->vlan);
		for (size_t word = 0; word < ap.len / 4; word++)
			emit_compare_cell(prog, CELL_AP + word, load_be32(ap.at + 4 * word));
	}
	for (size_t i = 0; i < field_count(kind); i++) {
		if (framing == FRAMING_GTPU && kind->fields[i].offset == DP_ETH_TYPE_AT)
			emit(prog, BPF_LD | BPF_MEM, CELL_TYPE, 0, 0);
		else
			emit_load(prog, kind->fields[i].offset, kind->fields[i].size);
		if (kind->fields[i].ignored)
			emit(prog, BPF_ALU | BPF_AND | BPF_K, ~kind->fields[i].ignored, 0, 0);
		emit_compare(prog, kind->fields[i].value);
	}
}

static void emit_rule(struct program *prog, const struct flood_rule *rule, enum framing framing)
{
	size_t start = prog->count;

	emit_match(prog, &rule->match, framing);
	/* The frame passes only if the low `halvings` bits of a random number are all 0. */
	emit_ancillary(prog, SKF_AD_RANDOM);
	emit(prog, BPF_JMP | BPF_JSET | BPF_K, (1U << rule->halvings) - 1, 0, 1);
	emit(prog, BPF_RET | BPF_K, 0, 0, 0);
	emit(prog, BPF_RET | BPF_K, UINT32_MAX, 0, 0);
	/* A frame that fails any comparison goes on to the next rule. */
	for (size_t i = start; i < prog->count; i++)
		if (prog->code[i].code == (BPF_JMP | BPF_JEQ | BPF_K))
			prog->code[i].jf = (uint8_t)(prog->count - i - 1);
}

static void install(const struct flood_filter *filter, int fd)
{
	struct program prog = { .count = 0 };
	int rc;

	if (filter->count == 0) {
		socket_set(fd, SOL_SOCKET, SO_DETACH_FILTER, 0);
		return;
	}
	/* Every rule of a socket has a sender of that socket's family. */
	if (filter->framing == FRAMING_GTPU)
		emit_gtpu_prologue(&prog, filter->rules[0].match.ap.family == AF_INET6);
	else
		emit_prologue(&prog, filter->framing);
	for (size_t i = 0; i < filter->count; i++)
		emit_rule(&prog, &filter->rules[i], filter->framing);
	emit(&prog, BPF_RET | BPF_K, UINT32_MAX, 0, 0);
	rc = socket_filter(fd, prog.code, prog.count);
	/* net.core.optmem_max may hold one filter of many rules, but not the old and the new. */
	if (rc == -ENOMEM) {
		socket_set(fd, SOL_SOCKET, SO_DETACH_FILTER, 0);
		rc = socket_filter(fd, prog.code, prog.count);
	}
	if (rc < 0)
		log_warning("the kernel refused the filter against a flood");
}

static bool is_flood(const struct flood_match *match, const struct flood_match *frames,
		     size_t count)
{
	size_t covered = 0;

	for (size_t i = 0; i < count; i++)
		if (covers(match, &frames[i]))
			covered++;
	return covered >= FLOOD_FRAMES_MIN;
}

/* Finds the narrowest match that covers a quarter of a batch. */
static bool find_flood(const struct flood_match *frames, size_t count, struct flood_match *found)
{
	for (enum width width = AS_IT_IS; width < WIDTH_COUNT; width++) {
		for (size_t i = 0; i < count; i++) {
			*found = widened(frames[i], width);
			if (is_flood(found, frames, count))
				return true;
		}
	}
	return false;
}

/* How many rules of its kind would stay beside `match`. */
static size_t rules_beside(const struct flood_filter *filter, const struct flood_match *match)
{
	size_t count = 0;

	for (size_t i = 0; i < filter->count; i++) {
		const struct flood_match *other = &filter->rules[i].match;

		if (other->kind == match->kind && !covers(match, other))
			count++;
	}
	return count;
}

/*
 * Removes the rules that `match` covers. A sender that keeps changing its MAC or its place would
 * use up the rules, so `match` is first widened until it fits. Returns it as it then is.
 */
static struct flood_match make_room(struct flood_filter *filter, struct flood_match match)
{
	struct flood_match wide = match;
	enum width width = AS_IT_IS;
	size_t kept = 0;

	while (rules_beside(filter, &wide) >= FLOOD_RULES_PER_KIND) {
		width++;
		assert(width < WIDTH_COUNT); /* The widest covers every rule of its kind. */
		wide = widened(match, width);
	}
	for (size_t i = 0; i < filter->count; i++)
		if (!covers(&wide, &filter->rules[i].match))
			filter->rules[kept++] = filter->rules[i];
	filter->count = kept;
	return wide;
}

static void log_flood(const struct flood_match *match, enum framing framing)
{
	struct safe_text mac = log_identity(mac_text(match->source).s);
	const char *source = match->any_source ? "many stations" : mac.s;
	char vlan[32] = "";
	char ap[80] = "";

	/* Whoever knows a TEID can send into its tunnel, so it stays out of the log. */
	if (framing == FRAMING_GTPU)
		source = match->any_source ? "many UEs" : "one UE";
	if (!match->any_place && match->vlan)
		snprintf(vlan, sizeof(vlan), " on VLAN %u", match->vlan);
	if (!match->any_place && match->ap.family)
		snprintf(ap, sizeof(ap), " through %s", ipaddr_text(&match->ap).s);
	log_warning("a flood of %s from %s%s%s: at most %d a second are read until it is over",
		    kinds[match->kind].name, source, vlan, ap, FLOOD_RATE_MAX);
}

static void add_rule(struct flood_filter *filter, struct flood_match match)
{
	match = make_room(filter, match);
	log_flood(&match, filter->framing);
	assert(filter->count < FLOOD_RULES_MAX);
	filter->rules[filter->count++] = (struct flood_rule){
		.match = match,
		.halvings = FIRST_HALVINGS,
		/* Its first second may be short, and must not loosen it. */
		.passed = FLOOD_RATE_MAX,
	};
}

static struct flood_rule *find_rule(struct flood_filter *filter, const struct flood_match *frame)
{
	for (size_t i = 0; i < filter->count; i++)
		if (covers(&filter->rules[i].match, frame))
			return &filter->rules[i];
	return NULL;
}

/* Whether the daemon reads too slowly. That is looked at only in a run of full batches. */
static bool is_falling_behind(struct flood_filter *filter, int fd, int count)
{
	if (count != DATAGRAM_BATCH) {
		filter->full_batches = 0;
		return false;
	}
	filter->full_batches++;
	if (filter->full_batches % BATCHES_PER_LOOK != BATCHES_PER_LOOK - 1)
		return false;
	return socket_is_filling(fd);
}

bool flood_filter_watch(struct flood_filter *filter, int fd, enum framing framing,
			struct datagrams *inbox, int count)
{
	bool is_behind = is_falling_behind(filter, fd, count);
	struct flood_match unmatched[DATAGRAM_BATCH];
	size_t unmatched_count = 0;
	struct flood_match flood;

	if (!is_behind && filter->count == 0)
		return false;
	for (int i = 0; i < count; i++) {
		struct flood_match frame = match_for(datagrams_get(inbox, i), framing);
		struct flood_rule *rule = find_rule(filter, &frame);

		if (rule)
			rule->passed++;
		else if (frame.kind != NO_KIND)
			unmatched[unmatched_count++] = frame;
	}
	if (!is_behind || !find_flood(unmatched, unmatched_count, &flood))
		return false;
	filter->framing = framing;
	add_rule(filter, flood);
	install(filter, fd);
	return true;
}

/* The fewest halvings that bring the rule's flood down to the rate. 0 if it needs none. */
static uint8_t halvings_needed(const struct flood_rule *rule)
{
	uint64_t offered = (uint64_t)rule->passed << rule->halvings;
	uint8_t halvings = 0;

	while ((offered >> halvings) > FLOOD_RATE_MAX && halvings < HALVINGS_MAX)
		halvings++;
	return halvings;
}

void flood_filter_adjust(struct flood_filter *filter, int fd)
{
	size_t kept = 0;

	if (filter->count == 0)
		return;
	for (size_t i = 0; i < filter->count; i++) {
		struct flood_rule rule = { .match = filter->rules[i].match,
					   .halvings = halvings_needed(&filter->rules[i]) };

		if (rule.halvings)
			filter->rules[kept++] = rule;
		else
			log_info("the flood of %s is over", kinds[rule.match.kind].name);
	}
	filter->count = kept;
	install(filter, fd);
}
