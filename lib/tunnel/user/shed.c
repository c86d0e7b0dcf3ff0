#include "lib/tunnel/user/shed.h"

#include <linux/filter.h>
#include <linux/virtio_net.h>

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
#define FILTER_MAX (24 + SHED_RULES_MAX * 16)

/* Offsets are those of an untagged frame. The first kind that matches is the frame's. */
static const struct kind {
	const char *name;
	struct field {
		uint8_t offset, size;
		uint32_t value;
	} fields[3];
} kinds[SHED_KINDS] = {
	{ "DHCPv4 without an address", { { TYPE_AT, 2, ETH_P_IP }, { IP_AT + 12, 4, 0 } } },
	{ "DHCPv4",
	  { { TYPE_AT, 2, ETH_P_IP }, { IP_AT + 9, 1, IPPROTO_UDP }, { IP_AT + 22, 2, 67 } } },
	{ "ARP", { { TYPE_AT, 2, ETH_P_ARP } } },
	{ "ND", { { TYPE_AT, 2, ETH_P_IPV6 }, { IP_AT + 6, 2, IPPROTO_ICMPV6 << 8 | 255 } } },
	{ "DHCPv6",
	  { { TYPE_AT, 2, ETH_P_IPV6 }, { IP_AT + 6, 1, IPPROTO_UDP }, { IP_AT + 42, 2, 547 } } },
};

#define NO_KIND SHED_KINDS

static size_t field_count(const struct kind *kind)
{
	return kind->fields[2].size ? 3 : kind->fields[1].size ? 2 : 1;
}

static bool has_field(struct bytes frame, size_t tag_len, const struct field *field)
{
	struct rd r = rd_of(frame);
	uint32_t value;

	rd_skip(&r, tag_len + field->offset);
	value = field->size == 1 ? rd_u8(&r) : field->size == 2 ? rd_u16(&r) : rd_u32(&r);
	return !r.bad && value == field->value;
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

/* The narrowest rule that would shed the frame. */
static struct shed_rule rule_for(struct bytes frame)
{
	size_t tag_len =
		has_field(frame, 0, &(struct field){ TYPE_AT, 2, ETH_P_8021Q }) ? VLAN_TAG_LEN : 0;
	struct shed_rule rule = { 0 };

	for (; rule.kind < NO_KIND; rule.kind++) {
		bool matches = true;

		for (size_t i = 0; i < field_count(&kinds[rule.kind]); i++)
			matches &= has_field(frame, tag_len, &kinds[rule.kind].fields[i]);
		if (!matches)
			continue;
		memcpy(&rule.source, frame.at + ETH_ALEN, ETH_ALEN);
		break;
	}
	return rule;
}

static bool covers(const struct shed_rule *rule, const struct shed_rule *narrow)
{
	return rule->kind == narrow->kind &&
	       (mac_is_zero(rule->source) || mac_equal(rule->source, narrow->source));
}

struct filter {
	struct sock_filter code[FILTER_MAX];
	uint16_t count;
};

enum { FRAME_START, AFTER_TAG }; /* cells of the filter's memory; the second counts the tag in */

static void emit(struct filter *f, uint16_t code, uint32_t k, size_t yes, size_t no)
{
	f->code[f->count++] = (struct sock_filter){ code, (uint8_t)yes, (uint8_t)no, k };
}

/* Goes on if the field, counted from X, is as given, and otherwise skips `no` instructions. */
static void emit_test(struct filter *f, struct field field, size_t no)
{
	emit(f,
	     BPF_LD | BPF_IND |
		     (field.size == 1	? BPF_B
		      : field.size == 2 ? BPF_H
					: BPF_W),
	     field.offset, 0, 0);
	emit(f, BPF_JMP | BPF_JEQ | BPF_K, field.value, 0, no);
}

#define ADVANCE_LEN 3

static void emit_advance(struct filter *f, uint32_t len)
{
	emit(f, BPF_MISC | BPF_TXA, 0, 0, 0);
	emit(f, BPF_ALU | BPF_ADD, len, 0, 0);
	emit(f, BPF_MISC | BPF_TAX, 0, 0, 0);
}

/* A filter does not see the offload header. Anything but Ethernet over GRE is accepted here. */
static void emit_start(struct filter *f, enum framing framing)
{
	emit(f, BPF_LDX | (framing == FRAMING_IPV4_GRE ? BPF_B | BPF_MSH : BPF_IMM), 0, 0, 0);
	if (framing != FRAMING_OFFLOAD_HEADER) {
		emit(f, BPF_LD | BPF_W | BPF_IND, 0, 0, 0);
		emit(f, BPF_JMP | BPF_JEQ | BPF_K, ETH_P_TEB, 2 + ADVANCE_LEN, 0);
		emit(f, BPF_JMP | BPF_JEQ | BPF_K, GRE_FLAG_KEY | ETH_P_TEB, 1, 0);
		emit(f, BPF_RET | BPF_K, UINT32_MAX, 0, 0);
		emit_advance(f, 4); /* the key */
		emit_advance(f, 4);
	}
	emit(f, BPF_STX, FRAME_START, 0, 0);
	emit_test(f, (struct field){ TYPE_AT, 2, ETH_P_8021Q }, ADVANCE_LEN);
	emit_advance(f, VLAN_TAG_LEN);
	emit(f, BPF_STX, AFTER_TAG, 0, 0);
}

static void emit_rule(struct filter *f, const struct shed_rule *rule)
{
	const size_t verdict_len = 4;
	const struct kind *kind = &kinds[rule->kind];
	size_t left = 2 * field_count(kind) + verdict_len;

	if (!mac_is_zero(rule->source)) {
		emit(f, BPF_LDX | BPF_MEM, FRAME_START, 0, 0);
		emit_test(f, (struct field){ ETH_ALEN, 4, load_be32(rule->source.octet) },
			  left + 3);
		emit_test(f, (struct field){ ETH_ALEN + 4, 2, load_be16(rule->source.octet + 4) },
			  left + 1);
	}
	emit(f, BPF_LDX | BPF_MEM, AFTER_TAG, 0, 0);
	for (size_t i = 0; i < field_count(kind); i++)
		emit_test(f, kind->fields[i], left -= 2);
	emit(f, BPF_LD | BPF_W | BPF_ABS, (uint32_t)(SKF_AD_OFF + SKF_AD_RANDOM), 0, 0);
	emit(f, BPF_JMP | BPF_JSET | BPF_K, (1U << rule->halvings) - 1, 0, 1);
	emit(f, BPF_RET | BPF_K, 0, 0, 0);
	emit(f, BPF_RET | BPF_K, UINT32_MAX, 0, 0);
}

static void install(const struct shed *shed, int fd)
{
	struct filter f = { .count = 0 };

	if (shed->count == 0) {
		socket_set(fd, SOL_SOCKET, SO_DETACH_FILTER, 0);
		return;
	}
	emit_start(&f, shed->framing);
	for (size_t i = 0; i < shed->count; i++)
		emit_rule(&f, &shed->rules[i]);
	emit(&f, BPF_RET | BPF_K, UINT32_MAX, 0, 0);
	if (socket_filter(fd, f.code, f.count) < 0)
		log_warning("the kernel refused the filter against a flood");
}

static bool is_flood(const struct shed_rule *rule, const struct shed_rule *frames, size_t count)
{
	size_t covered = 0;

	for (size_t i = 0; i < count; i++)
		covered += covers(rule, &frames[i]);
	return covered >= DATAGRAM_BATCH / 4;
}

/* Finds a rule that covers a quarter of a batch: for one MAC if that is enough. */
static bool find_flood(const struct shed_rule *frames, size_t count, struct shed_rule *found)
{
	for (size_t i = 0; i < count; i++) {
		*found = frames[i];
		if (is_flood(found, frames, count))
			return true;
	}
	for (*found = (struct shed_rule){ 0 }; found->kind < NO_KIND; found->kind++)
		if (is_flood(found, frames, count))
			return true;
	return false;
}

/* A sender that keeps changing its MAC ends with a rule for all, in place of those for each. */
static void make_room(struct shed *shed, struct shed_rule *rule)
{
	size_t alike = 0, kept = 0;

	for (size_t i = 0; i < shed->count; i++)
		alike += shed->rules[i].kind == rule->kind;
	if (alike == SHED_MACS_MAX)
		rule->source = (struct mac){ 0 };
	for (size_t i = 0; i < shed->count; i++)
		if (!covers(rule, &shed->rules[i]))
			shed->rules[kept++] = shed->rules[i];
	shed->count = kept;
}

bool shed_watch(struct shed *shed, int fd, enum framing framing, struct datagrams *inbox, int count)
{
	struct shed_rule unshed[DATAGRAM_BATCH], found;
	size_t unshed_count = 0;
	bool behind;

	shed->full_batches = count == DATAGRAM_BATCH ? shed->full_batches + 1 : 0;
	behind = shed->full_batches % BATCHES_PER_LOOK == BATCHES_PER_LOOK - 1 &&
		 socket_is_filling(fd);
	for (int i = 0; (behind || shed->count) && i < count; i++) {
		struct shed_rule frame = rule_for(frame_in(datagrams_get(inbox, i), framing));
		size_t rule = 0;

		while (rule < shed->count && !covers(&shed->rules[rule], &frame))
			rule++;
		if (rule < shed->count)
			shed->rules[rule].let_through++;
		else if (frame.kind != NO_KIND)
			unshed[unshed_count++] = frame;
	}
	if (!behind || !find_flood(unshed, unshed_count, &found))
		return false;
	make_room(shed, &found);
	log_warning("a flood of %s from %s: at most %d a second are read until it is over",
		    kinds[found.kind].name,
		    mac_is_zero(found.source) ? "many stations"
					      : log_identity(mac_text(found.source).s).s,
		    SHED_DOWN_TO);
	found.halvings = FIRST_HALVINGS;
	found.let_through =
		SHED_DOWN_TO; /* its first second may be short, and must not loosen it */
	shed->rules[shed->count++] = found;
	shed->framing = framing;
	install(shed, fd);
	return true;
}

void shed_adjust(struct shed *shed, int fd)
{
	size_t before = shed->count;

	shed->count = 0;
	for (size_t i = 0; i < before; i++) {
		struct shed_rule rule = { shed->rules[i].source, shed->rules[i].kind };
		uint64_t offered = (uint64_t)shed->rules[i].let_through << shed->rules[i].halvings;

		while (offered >> rule.halvings > SHED_DOWN_TO && rule.halvings < HALVINGS_MAX)
			rule.halvings++;
		if (rule.halvings)
			shed->rules[shed->count++] = rule;
		else
			log_info("the flood of %s is over", kinds[rule.kind].name);
	}
	if (before)
		install(shed, fd);
}
