#include "lib/tunnel/user/flood_program.h"

#include <assert.h>
#include <errno.h>
#include <linux/filter.h>

#include "lib/base/log.h"
#include "lib/base/packet.h"
#include "lib/tunnel/user/flood_kinds.h"
#include "lib/tunnel/user/gre.h"
#include "lib/tunnel/user/gtpu.h"
#include "lib/tunnel/user/inner.h"

#define GRE_FLAG_KEY 0x20000000 /* in the header's first word */
#define GTPU_TYPE_AT 1
#define GTPU_TEID_AT 4

/* Instructions, at most. */
#define PROLOGUE_MAX 48
#define RULE_MAX 36
#define FILTER_MAX (PROLOGUE_MAX + FLOOD_RULES_MAX * RULE_MAX)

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

/*
 * As emit_prologue() below, and as frame_for_g_pdu() in flood_kinds.c. A UDP socket's packet begins
 * at UDP.
 */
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

/* Fills the cells, and leaves X where the offsets of `flood_kinds` count from. */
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
	const struct flood_kind *kind = &flood_kinds[match->kind];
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
	for (size_t i = 0; i < flood_field_count(kind); i++) {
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

void flood_program_install(const struct flood_filter *filter, int fd)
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
