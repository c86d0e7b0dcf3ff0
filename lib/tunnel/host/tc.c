#include "lib/tunnel/host/tc.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>

#define PRIORITIES_TRIED 32
#define GUARD_MAX 1026 /* instructions: 3 for each run of VLANs */

struct filters {
	uint32_t handle;
	size_t count;
	uint32_t priority, program_id; /* of ours; priority 0 if it is not there */
};

static struct nlmsghdr *begin_filter(struct netlink *nl, uint16_t type, uint16_t flags,
				     const struct tc_place *place, uint32_t priority)
{
	struct tcmsg header = {
		.tcm_ifindex = (int)place->ifindex,
		.tcm_handle = place->handle,
		.tcm_parent =
			TC_H_MAKE(TC_H_CLSACT, place->egress ? TC_H_MIN_EGRESS : TC_H_MIN_INGRESS),
		.tcm_info = priority ? TC_H_MAKE(priority << 16, htons(ETH_P_ALL)) : 0,
	};

	return netlink_begin(nl, type, flags, &header, sizeof(header));
}

static int note_filter(const struct nlmsghdr *m, void *context)
{
	const struct tcmsg *header = mnl_nlmsg_get_payload(m);
	struct filters *filters = context;

	filters->count++;
	if (header->tcm_handle == filters->handle) {
		filters->priority = header->tcm_info >> 16;
		filters->program_id = netlink_u32(netlink_find_nested(
			netlink_find(m, sizeof(*header), TCA_OPTIONS), TCA_BPF_ID));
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

static int attach(struct netlink *nl, const struct tc_place *place, int fd,
		  const struct sock_filter *code, size_t count)
{
	int rc = change_qdisc(nl, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_EXCL, place->ifindex);
	uint32_t priority = list_filters(nl, place).priority;

	if (rc < 0 && rc != -EEXIST)
		return rc;
	/* As early as possible. A priority that another kind of filter holds gives EINVAL. */
	priority = priority ? priority : 1;
	do {
		struct nlmsghdr *m =
			begin_filter(nl, RTM_NEWTFILTER, NLM_F_CREATE, place, priority);
		struct nlattr *options;

		mnl_attr_put_strz(m, TCA_KIND, "bpf");
		options = mnl_attr_nest_start(m, TCA_OPTIONS);
		if (code) {
			mnl_attr_put_u16(m, TCA_BPF_OPS_LEN, (uint16_t)count);
			mnl_attr_put(m, TCA_BPF_OPS, count * sizeof(*code), code);
		} else {
			mnl_attr_put_u32(m, TCA_BPF_FD, (uint32_t)fd);
			mnl_attr_put_strz(m, TCA_BPF_NAME, "magd");
		}
		mnl_attr_put_u32(m, TCA_BPF_FLAGS, TCA_BPF_FLAG_ACT_DIRECT);
		mnl_attr_nest_end(m, options);
		rc = netlink_ask(nl, NULL, NULL);
	} while (rc == -EINVAL && ++priority <= PRIORITIES_TRIED);
	return rc;
}

int tc_attach_program(struct netlink *nl, const struct tc_place *place, int program_fd)
{
	return attach(nl, place, program_fd, NULL, 0);
}

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + (field))
#define JUMP(test, value, yes, no) BPF_JUMP(BPF_JMP | (test) | BPF_K, value, yes, no)
#define RETURN(verdict) BPF_STMT(BPF_RET | BPF_K, (uint32_t)(verdict))

int tc_attach_guard(struct netlink *nl, const struct tc_place *place, const struct port_entry *port,
		    bool bridged)
{
	/* The types are those of is_for_hostapd(). */
	struct sock_filter code[GUARD_MAX] = {
		LOAD(SKF_AD_PROTOCOL),
		JUMP(BPF_JEQ, ETH_P_PAE, 3, 0),
		JUMP(BPF_JEQ, ETH_P_PREAUTH, 2, bridged ? 3 : 0),
		JUMP(BPF_JEQ, ETH_P_FT_KEYS, 1, 0),
		JUMP(BPF_JEQ, ETH_P_FT_REQUEST, 0, 1),
		RETURN(TC_ACT_UNSPEC),
		LOAD(SKF_AD_VLAN_TAG_PRESENT),
		JUMP(BPF_JEQ, 0, 2, 0),
		LOAD(SKF_AD_VLAN_TAG),
		BPF_STMT(BPF_ALU | BPF_AND | BPF_K, 0x0fff),
	};
	size_t count = 10;

	for (uint16_t vlan = 0, first; vlan < 4096; vlan++) {
		if (!port_has_vlan(port, vlan))
			continue;
		for (first = vlan; vlan < 4095 && port_has_vlan(port, vlan + 1);)
			vlan++;
		if (count + 4 > GUARD_MAX)
			return -E2BIG;
		code[count++] = (struct sock_filter)JUMP(BPF_JGE, first, 0, 2);
		code[count++] = (struct sock_filter)JUMP(BPF_JGT, vlan, 1, 0);
		code[count++] = (struct sock_filter)RETURN(TC_ACT_SHOT);
	}
	code[count++] = (struct sock_filter)RETURN(TC_ACT_UNSPEC);
	return attach(nl, place, -1, code, count);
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
	struct tc_place other_way = { place->ifindex, !place->egress };
	uint32_t priority = list_filters(nl, place).priority;

	if (!priority)
		return;
	mnl_attr_put_strz(begin_filter(nl, RTM_DELTFILTER, 0, place, priority), TCA_KIND, "bpf");
	netlink_ask(nl, NULL, NULL);
	if (list_filters(nl, place).count + list_filters(nl, &other_way).count == 0)
		change_qdisc(nl, RTM_DELQDISC, 0, place->ifindex);
}
