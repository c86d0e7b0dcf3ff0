#include "lib/tunnel/user/shed.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/virtio_net.h>
#include <stdio.h>

#include "lib/base/log.h"
#include "lib/base/packet.h"
#include "lib/tunnel/user/gre.h"

#define FIRST_HALVINGS 6
#define HALVINGS_MAX 12
#define BATCHES_PER_LOOK 8
#define TYPE_AT (2 * ETH_ALEN)
#define IP_AT ETH_HLEN
#define VLAN_TAG_LEN 4
#define GRE_FLAG_KEY 0x20000000
#define VLAN_ID_MASK 0x0fff
#define IP4_SOURCE_AT 12
#define IP6_SOURCE_AT 8
#define FILTER_MAX (48 + SHED_RULES_MAX * 36)

/* Offsets are those of an untagged frame. The first kind that matches is the frame's. */
static const struct kind {
	const char *name;
	struct field {
		uint8_t offset, size;
		uint32_t value;
		uint32_t ignored; /* bits that may be anything */
	} fields[3];
} kinds[SHED_KINDS] = {
	{ "DHCPv4 without an address", { { TYPE_AT, 2, ETH_P_IP }, { IP_AT + 12, 4, 0 } } },
	{ "DHCPv4",
	  { { TYPE_AT, 2, ETH_P_IP }, { IP_AT + 9, 1, IPPROTO_UDP }, { IP_AT + 22, 2, 67 } } },
	{ "ARP", { { TYPE_AT, 2, ETH_P_ARP } } },
	{ "ND", { { TYPE_AT, 2, ETH_P_IPV6 }, { IP_AT + 6, 2, IPPROTO_ICMPV6 << 8 | 255 } } },
	{ "DHCPv6",
	  { { TYPE_AT, 2, ETH_P_IPV6 }, { IP_AT + 6, 1, IPPROTO_UDP }, { IP_AT + 42, 2, 547 } } },
	/* A length in place of a type, two null SAPs, and XID. */
	{ "layer-2 updates", { { TYPE_AT, 4, 0, 0x07ff0001 }, { ETH_HLEN + 2, 1, 0xaf, 0x10 } } },
};

#define NO_KIND SHED_KINDS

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

static struct bytes frame_in(struct datagram d, enum framing framing)
{
	struct rd r = rd_of(bytes_of(d.at, d.len));
	struct gre gre;

	if (framing == FRAMING_OFFLOAD_HEADER) {
		rd_skip(&r, sizeof(struct virtio_net_hdr));
		return rd_rest(&r);
	}
	rd_skip(&r, framing == FRAMING_IPV4_GRE ? (d.at[0] & 0x0f) * 4U : 0);
	if (!gre_parse(bytes_of(r.at, r.left), &gre) || gre.protocol != ETH_P_TEB)
		return (struct bytes){ 0 };
	rd_skip(&r, gre.len);
	return rd_rest(&r);
}

/* The narrowest match for the datagram's frame. Its kind is NO_KIND if it is never shed. */
static struct shed_match match_for(struct datagram d, enum framing framing)
{
	static const struct field tag = { TYPE_AT, 2, ETH_P_8021Q };
	struct bytes frame = frame_in(d, framing);
	size_t tag_len = has_field(frame, 0, &tag) ? VLAN_TAG_LEN : 0;
	struct shed_match match = { .vlan = d.vlan, .ap = d.remote.address };

	while (match.kind < NO_KIND && !is_of_kind(frame, tag_len, &kinds[match.kind]))
		match.kind++;
	if (match.kind == NO_KIND)
		return match;
	memcpy(&match.source, frame.at + ETH_ALEN, ETH_ALEN);
	if (tag_len && framing != FRAMING_OFFLOAD_HEADER)
		match.vlan = load_be16(frame.at + ETH_HLEN) & VLAN_ID_MASK;
	return match;
}

static bool covers(const struct shed_match *wide, const struct shed_match *narrow)
{
	bool same_source = !narrow->any_source && mac_equal(wide->source, narrow->source);
	bool same_place = !narrow->any_place && wide->vlan == narrow->vlan &&
			  ipaddr_equal(&wide->ap, &narrow->ap);

	return wide->kind == narrow->kind && (wide->any_source || same_source) &&
	       (wide->any_place || same_place);
}

/*
 * In the order in which they are tried. A place comes before a MAC, because anyone can send from
 * a subscriber's MAC, but not from where the subscriber is.
 */
enum width { AS_IT_IS, ANY_SOURCE, ANY_PLACE, ANY_SOURCE_AND_PLACE, WIDTH_COUNT };

static struct shed_match widened(struct shed_match match, enum width width)
{
	match.any_source |= width == ANY_SOURCE || width == ANY_SOURCE_AND_PLACE;
	match.any_place |= width == ANY_PLACE || width == ANY_SOURCE_AND_PLACE;
	return match;
}

struct filter {
	struct sock_filter code[FILTER_MAX];
	uint16_t count;
};

/* The filter's memory. The kernel expands each load from the packet, so rules share these. */
enum cell { CELL_SOURCE_HIGH, CELL_SOURCE_LOW, CELL_VLAN, CELL_AP /* one or four words */ };

static void emit(struct filter *f, uint16_t code, uint32_t k, size_t yes, size_t no)
{
	f->code[f->count++] = (struct sock_filter){ code, (uint8_t)yes, (uint8_t)no, k };
}

/* Counted from X. */
static void emit_load(struct filter *f, uint32_t offset, uint8_t size)
{
	static const uint16_t modes[] = { [1] = BPF_B, [2] = BPF_H, [4] = BPF_W };

	emit(f, BPF_LD | BPF_IND | modes[size], offset, 0, 0);
}

static void emit_ancillary(struct filter *f, int what)
{
	emit(f, BPF_LD | BPF_W | BPF_ABS, (uint32_t)(SKF_AD_OFF + what), 0, 0);
}

#define ADVANCE_LEN 3

static void emit_advance(struct filter *f, uint32_t len)
{
	emit(f, BPF_MISC | BPF_TXA, 0, 0, 0);
	emit(f, BPF_ALU | BPF_ADD, len, 0, 0);
	emit(f, BPF_MISC | BPF_TAX, 0, 0, 0);
}

static void emit_store_vlan(struct filter *f)
{
	emit(f, BPF_ALU | BPF_AND | BPF_K, VLAN_ID_MASK, 0, 0);
	emit(f, BPF_ST, CELL_VLAN, 0, 0);
}

/* Accepts all but Ethernet over GRE. Of that it notes the sender, and leaves X at the frame. */
static void emit_gre(struct filter *f, bool v6)
{
	uint32_t source_at = (uint32_t)(SKF_NET_OFF + (v6 ? IP6_SOURCE_AT : IP4_SOURCE_AT));

	emit(f, BPF_LDX | (v6 ? BPF_IMM : BPF_B | BPF_MSH), 0, 0, 0);
	emit_load(f, 0, 4);
	emit(f, BPF_JMP | BPF_JEQ | BPF_K, ETH_P_TEB, 2 + ADVANCE_LEN, 0);
	emit(f, BPF_JMP | BPF_JEQ | BPF_K, GRE_FLAG_KEY | ETH_P_TEB, 1, 0);
	emit(f, BPF_RET | BPF_K, UINT32_MAX, 0, 0);
	emit_advance(f, 4); /* the key */
	emit_advance(f, 4);
	for (uint32_t word = 0; word < (v6 ? 4 : 1); word++) {
		emit(f, BPF_LD | BPF_W | BPF_ABS, source_at + 4 * word, 0, 0);
		emit(f, BPF_ST, CELL_AP + word, 0, 0);
	}
}

/* Fills the cells, and leaves X where the offsets of `kinds` count from. */
static void emit_start(struct filter *f, enum framing framing)
{
	bool tunnelled = framing != FRAMING_OFFLOAD_HEADER;

	if (tunnelled) {
		emit_gre(f, framing == FRAMING_GRE);
		emit(f, BPF_LD | BPF_IMM, 0, 0, 0);
	} else {
		/* A filter sees no offload header, and the kernel has taken the VLAN tag out. */
		emit(f, BPF_LDX | BPF_IMM, 0, 0, 0);
		emit_ancillary(f, SKF_AD_VLAN_TAG_PRESENT);
		emit(f, BPF_JMP | BPF_JEQ | BPF_K, 0, 1, 0);
		emit_ancillary(f, SKF_AD_VLAN_TAG);
	}
	emit_store_vlan(f);
	emit_load(f, ETH_ALEN, 4);
	emit(f, BPF_ST, CELL_SOURCE_HIGH, 0, 0);
	emit_load(f, ETH_ALEN + 4, 2);
	emit(f, BPF_ST, CELL_SOURCE_LOW, 0, 0);

	emit_load(f, TYPE_AT, 2);
	emit(f, BPF_JMP | BPF_JEQ | BPF_K, ETH_P_8021Q, 0, ADVANCE_LEN + (tunnelled ? 3 : 0));
	if (tunnelled) {
		emit_load(f, ETH_HLEN, 2);
		emit_store_vlan(f);
	}
	emit_advance(f, VLAN_TAG_LEN);
}

/* emit_rule() fills in where a mismatch goes. */
static void emit_compare(struct filter *f, uint32_t value)
{
	emit(f, BPF_JMP | BPF_JEQ | BPF_K, value, 0, 0);
}

static void emit_compare_cell(struct filter *f, uint32_t cell, uint32_t value)
{
	emit(f, BPF_LD | BPF_MEM, cell, 0, 0);
	emit_compare(f, value);
}

static void emit_match(struct filter *f, const struct shed_match *match)
{
	const struct kind *kind = &kinds[match->kind];
	struct bytes ap = ipaddr_bytes(&match->ap);

	if (!match->any_source) {
		emit_compare_cell(f, CELL_SOURCE_HIGH, load_be32(match->source.octet));
		emit_compare_cell(f, CELL_SOURCE_LOW, load_be16(match->source.octet + 4));
	}
	if (!match->any_place) {
		emit_compare_cell(f, CELL_VLAN, match->vlan);
		for (size_t word = 0; word < ap.len / 4; word++)
			emit_compare_cell(f, CELL_AP + word, load_be32(ap.at + 4 * word));
	}
	for (size_t i = 0; i < field_count(kind); i++) {
		emit_load(f, kind->fields[i].offset, kind->fields[i].size);
		if (kind->fields[i].ignored)
			emit(f, BPF_ALU | BPF_AND | BPF_K, ~kind->fields[i].ignored, 0, 0);
		emit_compare(f, kind->fields[i].value);
	}
}

static void emit_rule(struct filter *f, const struct shed_rule *rule)
{
	size_t start = f->count;

	emit_match(f, &rule->match);
	emit_ancillary(f, SKF_AD_RANDOM);
	emit(f, BPF_JMP | BPF_JSET | BPF_K, (1U << rule->halvings) - 1, 0, 1);
	emit(f, BPF_RET | BPF_K, 0, 0, 0);
	emit(f, BPF_RET | BPF_K, UINT32_MAX, 0, 0);
	/* A frame that fails any comparison goes on to the next rule. */
	for (size_t i = start; i < f->count; i++)
		if (f->code[i].code == (BPF_JMP | BPF_JEQ | BPF_K))
			f->code[i].jf = (uint8_t)(f->count - i - 1);
}

static void install(const struct shed *shed, int fd)
{
	struct filter f = { .count = 0 };
	int rc;

	if (shed->count == 0) {
		socket_set(fd, SOL_SOCKET, SO_DETACH_FILTER, 0);
		return;
	}
	emit_start(&f, shed->framing);
	for (size_t i = 0; i < shed->count; i++)
		emit_rule(&f, &shed->rules[i]);
	emit(&f, BPF_RET | BPF_K, UINT32_MAX, 0, 0);
	rc = socket_filter(fd, f.code, f.count);
	if (rc ==
	    -ENOMEM) { /* net.core.optmem_max may hold one filter of many rules, but not two */
		socket_set(fd, SOL_SOCKET, SO_DETACH_FILTER, 0);
		rc = socket_filter(fd, f.code, f.count);
	}
	if (rc < 0)
		log_warning("the kernel refused the filter against a flood");
}

static bool is_flood(const struct shed_match *match, const struct shed_match *frames, size_t count)
{
	size_t covered = 0;

	for (size_t i = 0; i < count; i++)
		covered += covers(match, &frames[i]);
	return covered >= DATAGRAM_BATCH / 4;
}

/* Finds the narrowest match that covers a quarter of a batch. */
static bool find_flood(const struct shed_match *frames, size_t count, struct shed_match *found)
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
static size_t rules_beside(const struct shed *shed, const struct shed_match *match)
{
	size_t count = 0;

	for (size_t i = 0; i < shed->count; i++)
		count += shed->rules[i].match.kind == match->kind &&
			 !covers(match, &shed->rules[i].match);
	return count;
}

/*
 * Removes the rules that `match` covers. A sender that keeps changing its MAC or its place would
 * use up the rules, so `match` is first widened until it fits. Returns it as it then is.
 */
static struct shed_match make_room(struct shed *shed, struct shed_match match)
{
	struct shed_match wide = match;
	enum width width = AS_IT_IS;
	size_t kept = 0;

	while (rules_beside(shed, &wide) >= SHED_RULES_PER_KIND)
		wide = widened(match, ++width);
	for (size_t i = 0; i < shed->count; i++)
		if (!covers(&wide, &shed->rules[i].match))
			shed->rules[kept++] = shed->rules[i];
	shed->count = kept;
	return wide;
}

static void log_flood(const struct shed_match *match)
{
	struct safe_text source = log_identity(mac_text(match->source).s);
	char vlan[32] = "", ap[80] = "";

	if (!match->any_place && match->vlan)
		snprintf(vlan, sizeof(vlan), " on VLAN %u", match->vlan);
	if (!match->any_place && match->ap.family)
		snprintf(ap, sizeof(ap), " through %s", ipaddr_text(&match->ap).s);
	log_warning("a flood of %s from %s%s%s: at most %d a second are read until it is over",
		    kinds[match->kind].name, match->any_source ? "many stations" : source.s, vlan,
		    ap, SHED_DOWN_TO);
}

bool shed_watch(struct shed *shed, int fd, enum framing framing, struct datagrams *inbox, int count)
{
	struct shed_match unshed[DATAGRAM_BATCH], found;
	size_t unshed_count = 0;
	bool behind;

	shed->full_batches = count == DATAGRAM_BATCH ? shed->full_batches + 1 : 0;
	behind = shed->full_batches % BATCHES_PER_LOOK == BATCHES_PER_LOOK - 1 &&
		 socket_is_filling(fd);
	for (int i = 0; (behind || shed->count) && i < count; i++) {
		struct shed_match frame = match_for(datagrams_get(inbox, i), framing);
		size_t rule = 0;

		while (rule < shed->count && !covers(&shed->rules[rule].match, &frame))
			rule++;
		if (rule < shed->count)
			shed->rules[rule].let_through++;
		else if (frame.kind != NO_KIND)
			unshed[unshed_count++] = frame;
	}
	if (!behind || !find_flood(unshed, unshed_count, &found))
		return false;
	found = make_room(shed, found);
	log_flood(&found);
	shed->rules[shed->count++] = (struct shed_rule){
		.match = found,
		.halvings = FIRST_HALVINGS,
		/* Its first second may be short, and must not loosen it. */
		.let_through = SHED_DOWN_TO,
	};
	shed->framing = framing;
	install(shed, fd);
	return true;
}

void shed_adjust(struct shed *shed, int fd)
{
	size_t before = shed->count;

	shed->count = 0;
	for (size_t i = 0; i < before; i++) {
		struct shed_rule rule = { .match = shed->rules[i].match };
		uint64_t offered = (uint64_t)shed->rules[i].let_through << shed->rules[i].halvings;

		while (offered >> rule.halvings > SHED_DOWN_TO && rule.halvings < HALVINGS_MAX)
			rule.halvings++;
		if (rule.halvings)
			shed->rules[shed->count++] = rule;
		else
			log_info("the flood of %s is over", kinds[rule.match.kind].name);
	}
	if (before)
		install(shed, fd);
}
