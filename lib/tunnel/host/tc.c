#include "lib/tunnel/host/tc.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>

#include "lib/base/util.h"

#define PRIORITIES_TRIED 32
#define PRIORITY_SHIFT 16 /* in tcm_info, above the protocol */
#define GUARD_MAX 1026	  /* instructions */
#define GUARD_PER_RUN 3	  /* instructions for each run of consecutive VLANs */

/* What a dump of one interface's filters, in one direction, has shown. */
struct filters {
	uint32_t handle;   /* of the one that is looked for */
	size_t count;	   /* of all */
	uint32_t priority; /* 0 if it is not there */
	uint32_t program_id;
};

/* What a filter runs: classic code, or else an eBPF program. */
struct filter_body {
	const struct sock_filter *code;
	size_t code_len;
	int program_fd;
};

/* With `priority` 0, the request is about the filters of every priority and protocol. */
static struct nlmsghdr *begin_filter(struct netlink *nl, uint16_t type, uint16_t flags,
				     const struct tc_place *place, uint32_t priority)
{
	uint32_t direction = place->egress ? TC_H_MIN_EGRESS : TC_H_MIN_INGRESS;
	struct tcmsg header = {
		.tcm_ifindex = (int)place->ifindex,
		.tcm_handle = place->handle,
		.tcm_parent = TC_H_MAKE(TC_H_CLSACT, direction),
	};

	if (priority)
		header.tcm_info = TC_H_MAKE(priority << PRIORITY_SHIFT, htons(ETH_P_ALL));
	return netlink_begin(nl, type, flags, &header, sizeof(header));
}

static int note_filter(const struct nlmsghdr *m, void *context)
{
	const struct tcmsg *header = mnl_nlmsg_get_payload(m);
	struct filters *filters = context;

	filters->count++;
	if (header->tcm_handle == filters->handle) {
		const struct nlattr *options = netlink_find(m, sizeof(*header), TCA_OPTIONS);

		filters->priority = header->tcm_info >> PRIORITY_SHIFT;
		filters->program_id = netlink_u32(netlink_find_nested(options, TCA_BPF_ID));
	}
	return MNL_CB_OK;
}

static struct filters list_filters(struct netlink *nl, const struct tc_place *place)
{
	struct filters filters = { .handle = place->handle };

	begin_filter(nl, RTM_GETTFILTER, NLM_F_DUMP, place, 0);
	netlink_ask(nl, note_filter, &filters);
	return filters;
}

static int change_qdisc(struct netlink *nl, uint16_t type, uint16_t flags, uint32_t ifindex)
{
	struct tcmsg header = { .tcm_ifindex = (int)ifindex,
				.tcm_handle = TC_H_MAKE(TC_H_CLSACT, 0),
				.tcm_parent = TC_H_CLSACT };

	mnl_attr_put_strz(netlink_begin(nl, type, flags, &header, sizeof(header)), TCA_KIND,
			  "clsact");
	return netlink_ask(nl, NULL, NULL);
}

static int put_filter(struct netlink *nl, const struct tc_place *place, uint32_t priority,
		      const struct filter_body *body)
{
	struct nlmsghdr *m = begin_filter(nl, RTM_NEWTFILTER, NLM_F_CREATE, place, priority);
	struct nlattr *options;

	mnl_attr_put_strz(m, TCA_KIND, "bpf");
	options = mnl_attr_nest_start(m, TCA_OPTIONS);
	if (body->code) {
		mnl_attr_put_u16(m, TCA_BPF_OPS_LEN, (uint16_t)body->code_len);
		mnl_attr_put(m, TCA_BPF_OPS, body->code_len * sizeof(*body->code), body->code);
	} else {
		mnl_attr_put_u32(m, TCA_BPF_FD, (uint32_t)body->program_fd);
		mnl_attr_put_strz(m, TCA_BPF_NAME, "magd");
	}
	mnl_attr_put_u32(m, TCA_BPF_FLAGS, TCA_BPF_FLAG_ACT_DIRECT);
	mnl_attr_nest_end(m, options);
	return netlink_ask(nl, NULL, NULL);
}

static int attach(struct netlink *nl, const struct tc_place *place, const struct filter_body *body)
{
	int rc = change_qdisc(nl, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_EXCL, place->ifindex);
	uint32_t priority;

	if (rc < 0 && rc != -EEXIST)
		return rc;
	/*
	 * Ours is replaced where it is, and a new one runs as early as possible. A priority that
	 * another kind of filter holds gives EINVAL.
	 */
	priority = list_filters(nl, place).priority;
	if (!priority)
		priority = 1;
	do {
		rc = put_filter(nl, place, priority, body);
		priority++;
	} while (rc == -EINVAL && priority <= PRIORITIES_TRIED);
	return rc;
}

int tc_attach_program(struct netlink *nl, const struct tc_place *place, int program_fd)
{
	return attach(nl, place, &(struct filter_body){ .program_fd = program_fd });
}

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + (field))
#define JUMP(test, value, yes, no) BPF_JUMP(BPF_JMP | (test) | BPF_K, value, yes, no)
#define RETURN(verdict) BPF_STMT(BPF_RET | BPF_K, (uint32_t)(verdict))

int tc_attach_guard(struct netlink *nl, const struct tc_place *place, const struct port_entry *port,
		    bool bridged)
{
	const struct sock_filter prologue[] = {
		/* The types of is_for_hostapd() pass. On a bridged interface only the first two do.
		 */
		LOAD(SKF_AD_PROTOCOL),
		JUMP(BPF_JEQ, ETH_P_PAE, 3, 0),
		JUMP(BPF_JEQ, ETH_P_PREAUTH, 2, bridged ? 3 : 0),
		JUMP(BPF_JEQ, ETH_P_FT_KEYS, 1, 0),
		JUMP(BPF_JEQ, ETH_P_FT_REQUEST, 0, 1),
		RETURN(TC_ACT_UNSPEC),
		/* This leaves the VLAN in the accumulator, or 0 for an untagged frame. */
		LOAD(SKF_AD_VLAN_TAG_PRESENT),
		JUMP(BPF_JEQ, 0, 2, 0),
		LOAD(SKF_AD_VLAN_TAG),
		BPF_STMT(BPF_ALU | BPF_AND | BPF_K, DP_VLAN_ID_MASK),
	};
	struct sock_filter code[GUARD_MAX];
	size_t len = ARRAY_SIZE(prologue);

	memcpy(code, prologue, sizeof(prologue));
	for (uint16_t vlan = 0; vlan < DP_VLANS; vlan++) {
		uint16_t first = vlan;

		if (!port_has_vlan(port, vlan))
			continue;
		while (vlan + 1 < DP_VLANS && port_has_vlan(port, vlan + 1))
			vlan++;
		if (len + GUARD_PER_RUN + 1 > GUARD_MAX) /* The last RETURN must fit too. */
			return -E2BIG;
		code[len++] = (struct sock_filter)JUMP(BPF_JGE, first, 0, 2);
		code[len++] = (struct sock_filter)JUMP(BPF_JGT, vlan, 1, 0);
		code[len++] = (struct sock_filter)RETURN(TC_ACT_SHOT);
	}
	code[len++] = (struct sock_filter)RETURN(TC_ACT_UNSPEC);
	return attach(nl, place, &(struct filter_body){ .code = code, .code_len = len });
}

bool tc_is_attached(struct netlink *nl, const struct tc_place *place)
{
	return list_filters(nl, place).priority != 0;
}

uint32_t tc_program_id(struct netlink *nl, const struct tc_place *place)
{
	return list_filters(nl, place).program_id;
}

void tc_detach(struct netlink *nl, const struct tc_place *place)
{
	struct tc_place other_way = { .ifindex = place->ifindex, .egress = !place->egress };
	uint32_t priority = list_filters(nl, place).priority;

	if (!priority)
		return;
	mnl_attr_put_strz(begin_filter(nl, RTM_DELTFILTER, 0, place, priority), TCA_KIND, "bpf");
	netlink_ask(nl, NULL, NULL);
	if (list_filters(nl, place).count + list_filters(nl, &other_way).count == 0)
		change_qdisc(nl, RTM_DELQDISC, 0, place->ifindex);
}
