#include "lib/tunnel/host/netlink.h"

#include <errno.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <stdio.h>

#include "lib/base/util.h"

#define LINK_HAS_CARRIER 0x10000 /* IFF_LOWER_UP, which not every libc has */
#define NUD_USABLE (NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE)

#define EVENT_READS_MAX 256 /* in one call, so that a storm of events cannot hold up the loop */

#define GROUP(number) (1U << ((number)-1))

int netlink_open(struct netlink *nl)
{
	const unsigned groups = GROUP(RTNLGRP_LINK) | GROUP(RTNLGRP_NEIGH) | GROUP(RTNLGRP_TC) |
				GROUP(RTNLGRP_IPV4_IFADDR) | GROUP(RTNLGRP_IPV6_IFADDR) |
				GROUP(RTNLGRP_IPV4_ROUTE) | GROUP(RTNLGRP_IPV6_ROUTE) |
				GROUP(RTNLGRP_IPV4_RULE) | GROUP(RTNLGRP_IPV6_RULE);

	nl->requests = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
	nl->events = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | SOCK_NONBLOCK);
	if (!nl->requests || !nl->events)
		return -errno;
	if (mnl_socket_bind(nl->requests, 0, 0) < 0 || mnl_socket_bind(nl->events, groups, 0) < 0)
		return -errno;
	return 0;
}

void netlink_close(struct netlink *nl)
{
	if (nl->requests)
		mnl_socket_close(nl->requests);
	if (nl->events)
		mnl_socket_close(nl->events);
}

struct nlmsghdr *netlink_begin(struct netlink *nl, uint16_t type, uint16_t flags,
			       const void *header, size_t size)
{
	struct nlmsghdr *message = mnl_nlmsg_put_header(nl->buffer);

	message->nlmsg_type = type;
	message->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags;
	message->nlmsg_seq = ++nl->sequence;
	memcpy(mnl_nlmsg_put_extra_header(message, size), header, size);
	return message;
}

int netlink_ask(struct netlink *nl, mnl_cb_t each, void *context)
{
	const struct nlmsghdr *request = (const struct nlmsghdr *)nl->buffer;

	if (mnl_socket_sendto(nl->requests, request, request->nlmsg_len) < 0)
		return -errno;
	/* mnl_cb_run() would give up on an interrupted dump, and leave the rest unread. */
	for (;;) {
		int len = (int)mnl_socket_recvfrom(nl->requests, nl->buffer, sizeof(nl->buffer));

		if (len < 0 && errno != EINTR)
			return -errno;
		for (const struct nlmsghdr *m = (void *)nl->buffer; mnl_nlmsg_ok(m, len);
		     m = mnl_nlmsg_next(m, &len)) {
			if (m->nlmsg_seq != nl->sequence)
				continue;
			/* Both begin with the result, which is 0 in an acknowledgement. */
			if (m->nlmsg_type == NLMSG_ERROR || m->nlmsg_type == NLMSG_DONE)
				return *(const int *)mnl_nlmsg_get_payload(m);
			if (each)
				each(m, context);
		}
	}
}

const struct nlattr *netlink_find(const struct nlmsghdr *message, size_t size, uint16_t type)
{
	const struct nlattr *attribute;

	mnl_attr_for_each(attribute, message, size)
		if (mnl_attr_get_type(attribute) == type)
			return attribute;
	return NULL;
}

const struct nlattr *netlink_find_nested(const struct nlattr *nest, uint16_t type)
{
	const struct nlattr *attribute;

	if (!nest)
		return NULL;
	mnl_attr_for_each_nested(attribute, nest)
		if (mnl_attr_get_type(attribute) == type)
			return attribute;
	return NULL;
}

uint32_t netlink_u32(const struct nlattr *attribute)
{
	return attribute ? mnl_attr_get_u32(attribute) : 0;
}

static bool copy_exactly(const struct nlattr *attribute, void *to, size_t len)
{
	if (!attribute || mnl_attr_get_payload_len(attribute) != len)
		return false;
	memcpy(to, mnl_attr_get_payload(attribute), len);
	return true;
}

static void put_address(struct nlmsghdr *message, uint16_t type, const struct ipaddr *address)
{
	mnl_attr_put(message, type, ipaddr_bytes(address).len, &address->v6);
}

static unsigned changes_in(const struct nlmsghdr *m)
{
	const struct ndmsg *neighbour = mnl_nlmsg_get_payload(m);

	switch (m->nlmsg_type) {
	case RTM_NEWLINK:
	case RTM_DELLINK:
	case RTM_NEWADDR:
	case RTM_DELADDR:
		return CHANGED_LINKS | CHANGED_ROUTES;
	case RTM_NEWNEIGH:
	case RTM_DELNEIGH: /* A bridge that learns a station changes no route. */
		return neighbour->ndm_family == AF_BRIDGE ? 0 : CHANGED_NEIGHBOURS;
	case RTM_NEWROUTE:
	case RTM_DELROUTE:
	case RTM_NEWRULE:
	case RTM_DELRULE:
		return CHANGED_ROUTES;
	case RTM_DELQDISC:
	case RTM_DELTFILTER:
	case RTM_DELCHAIN:
		return CHANGED_FILTERS;
	default:
		return 0;
	}
}

unsigned netlink_changes(struct netlink *nl)
{
	unsigned changes = 0;

	for (int turn = 0; turn < EVENT_READS_MAX; turn++) {
		int len = (int)mnl_socket_recvfrom(nl->events, nl->buffer, sizeof(nl->buffer));

		if (len < 0 && errno == EAGAIN)
			break;
		if (len < 0) /* After ENOBUFS, anything may have been missed. */
			return CHANGED_ANYTHING;
		for (const struct nlmsghdr *m = (void *)nl->buffer; mnl_nlmsg_ok(m, len);
		     m = mnl_nlmsg_next(m, &len))
			changes |= changes_in(m);
	}
	return changes;
}

static bool is_text(const struct nlattr *attribute, const char *text)
{
	return attribute && strcmp(mnl_attr_get_str(attribute), text) == 0;
}

static bool has_flag(const struct nlattr *nest, uint16_t type)
{
	const struct nlattr *flag = netlink_find_nested(nest, type);

	return flag && mnl_attr_get_u8(flag);
}

static struct bridge_port_flags read_bridge_port(const struct nlattr *data)
{
	return (struct bridge_port_flags){
		.isolated = has_flag(data, IFLA_BRPORT_ISOLATED),
		.hairpin = has_flag(data, IFLA_BRPORT_MODE),
		.proxy_arp = has_flag(data, IFLA_BRPORT_PROXYARP) ||
			     has_flag(data, IFLA_BRPORT_PROXYARP_WIFI),
	};
}

static uint64_t read_packets(const struct nlattr *stats)
{
	uint64_t received_and_sent[2] = { 0 }; /* how rtnl_link_stats64 begins */

	if (stats && mnl_attr_get_payload_len(stats) >= sizeof(received_and_sent))
		memcpy(received_and_sent, mnl_attr_get_payload(stats), sizeof(received_and_sent));
	return received_and_sent[0] + received_and_sent[1];
}

static void read_stacking(const struct nlmsghdr *m, const struct nlattr *data,
			  struct link_info *link)
{
	const size_t size = sizeof(struct ifinfomsg);
	bool is_vlan = strcmp(link->kind, "vlan") == 0;
	bool is_macvlan = strncmp(link->kind, "macv", 4) == 0; /* or macvtap */
	bool is_ipvlan = strncmp(link->kind, "ipv", 3) == 0;   /* or ipvtap */

	if (is_vlan)
		copy_exactly(netlink_find_nested(data, IFLA_VLAN_ID), &link->vlan,
			     sizeof(link->vlan));
	if (is_macvlan)
		link->is_passthru = netlink_u32(netlink_find_nested(data, IFLA_MACVLAN_MODE)) ==
				    MACVLAN_MODE_PASSTHRU;
	/* The index of a parent in another namespace means nothing in this one. */
	if ((is_vlan || is_macvlan || is_ipvlan) && !netlink_find(m, size, IFLA_LINK_NETNSID))
		link->parent = netlink_u32(netlink_find(m, size, IFLA_LINK));
}

static int read_link(const struct nlmsghdr *m, void *context)
{
	const struct ifinfomsg *header = mnl_nlmsg_get_payload(m);
	const struct nlattr *name = netlink_find(m, sizeof(*header), IFLA_IFNAME);
	const struct nlattr *info = netlink_find(m, sizeof(*header), IFLA_LINKINFO);
	const struct nlattr *kind = netlink_find_nested(info, IFLA_INFO_KIND);
	const struct nlattr *master_kind = netlink_find_nested(info, IFLA_INFO_SLAVE_KIND);
	struct link_info *link = context;

	*link = (struct link_info){
		.ifindex = (uint32_t)header->ifi_index,
		.mtu = netlink_u32(netlink_find(m, sizeof(*header), IFLA_MTU)),
		.carrier_changes =
			netlink_u32(netlink_find(m, sizeof(*header), IFLA_CARRIER_CHANGES)),
		.packets = read_packets(netlink_find(m, sizeof(*header), IFLA_STATS64)),
		.up = header->ifi_flags & IFF_UP,
		.has_carrier = header->ifi_flags & LINK_HAS_CARRIER,
		.ethernet = header->ifi_type == ARPHRD_ETHER,
		.is_bridge = is_text(kind, "bridge"),
		.promiscuous = header->ifi_flags & IFF_PROMISC,
	};
	if (kind)
		snprintf(link->kind, sizeof(link->kind), "%s", mnl_attr_get_str(kind));
	read_stacking(m, netlink_find_nested(info, IFLA_INFO_DATA), link);
	if (name)
		snprintf(link->name, sizeof(link->name), "%s", mnl_attr_get_str(name));
	if (!is_text(master_kind, "vrf")) /* which only picks the routing table */
		link->master = netlink_u32(netlink_find(m, sizeof(*header), IFLA_MASTER));
	if (is_text(master_kind, "bridge"))
		link->bridge_port =
			read_bridge_port(netlink_find_nested(info, IFLA_INFO_SLAVE_DATA));
	copy_exactly(netlink_find(m, sizeof(*header), IFLA_ADDRESS), &link->mac, sizeof(link->mac));
	return MNL_CB_OK;
}

int link_get(struct netlink *nl, const char *name, uint32_t ifindex, struct link_info *link)
{
	struct ifinfomsg header = { .ifi_index = (int)ifindex };
	struct nlmsghdr *m = netlink_begin(nl, RTM_GETLINK, 0, &header, sizeof(header));

	*link = (struct link_info){ 0 };
	if (name)
		mnl_attr_put_strz(m, IFLA_IFNAME, name);
	return netlink_ask(nl, read_link, link);
}

static int link_set_flag(struct netlink *nl, uint32_t ifindex, unsigned flag, bool on)
{
	struct ifinfomsg header = { .ifi_index = (int)ifindex,
				    .ifi_flags = on ? flag : 0,
				    .ifi_change = flag };

	netlink_begin(nl, RTM_SETLINK, 0, &header, sizeof(header));
	return netlink_ask(nl, NULL, NULL);
}

int link_set_up(struct netlink *nl, uint32_t ifindex)
{
	return link_set_flag(nl, ifindex, IFF_UP, true);
}

int link_set_promiscuous(struct netlink *nl, uint32_t ifindex, bool promiscuous)
{
	return link_set_flag(nl, ifindex, IFF_PROMISC, promiscuous);
}

int link_accept_mac(struct netlink *nl, uint32_t ifindex, struct mac mac, bool accept)
{
	struct ndmsg header = { .ndm_family = AF_BRIDGE,
				.ndm_ifindex = (int)ifindex,
				.ndm_state = NUD_PERMANENT,
				.ndm_flags = NTF_SELF };
	struct nlmsghdr *m;

	if (accept)
		m = netlink_begin(nl, RTM_NEWNEIGH, NLM_F_CREATE | NLM_F_EXCL, &header,
				  sizeof(header));
	else
		m = netlink_begin(nl, RTM_DELNEIGH, 0, &header, sizeof(header));
	mnl_attr_put(m, NDA_LLADDR, sizeof(mac), &mac);
	return netlink_ask(nl, NULL, NULL);
}

static int note_bridge_port(const struct nlmsghdr *m, void *context)
{
	struct bridge_ports *ports = context;
	struct link_info link;

	read_link(m, &link);
	if (link.master == ports->bridge && ports->count < BRIDGE_PORTS_MAX)
		ports->at[ports->count++] = link;
	return MNL_CB_OK;
}

int bridge_list_ports(struct netlink *nl, uint32_t bridge, struct bridge_ports *ports)
{
	struct ifinfomsg header = { 0 };
	struct nlmsghdr *m = netlink_begin(nl, RTM_GETLINK, NLM_F_DUMP, &header, sizeof(header));

	ports->bridge = bridge;
	ports->count = 0;
	mnl_attr_put_u32(m, IFLA_MASTER, bridge);
	return netlink_ask(nl, note_bridge_port, ports);
}

int bridge_port_isolate(struct netlink *nl, uint32_t ifindex, bool isolate)
{
	struct ifinfomsg header = { .ifi_family = AF_BRIDGE, .ifi_index = (int)ifindex };
	struct nlmsghdr *m = netlink_begin(nl, RTM_SETLINK, 0, &header, sizeof(header));
	struct nlattr *flags = mnl_attr_nest_start(m, IFLA_PROTINFO);

	mnl_attr_put_u8(m, IFLA_BRPORT_ISOLATED, isolate);
	if (isolate) {
		mnl_attr_put_u8(m, IFLA_BRPORT_PROXYARP, false);
		mnl_attr_put_u8(m, IFLA_BRPORT_PROXYARP_WIFI, false);
	}
	mnl_attr_nest_end(m, flags);
	return netlink_ask(nl, NULL, NULL);
}

static int read_bridge_entry(const struct nlmsghdr *m, void *port)
{
	const struct ndmsg *header = mnl_nlmsg_get_payload(m);

	*(uint32_t *)port = (uint32_t)header->ndm_ifindex;
	return MNL_CB_OK;
}

uint32_t bridge_port_of(struct netlink *nl, uint32_t bridge, struct mac mac)
{
	struct ndmsg header = { .ndm_family = AF_BRIDGE };
	struct nlmsghdr *m = netlink_begin(nl, RTM_GETNEIGH, 0, &header, sizeof(header));
	uint32_t port = 0;

	mnl_attr_put(m, NDA_LLADDR, sizeof(mac), &mac);
	mnl_attr_put_u32(m, NDA_MASTER, bridge);
	netlink_ask(nl, read_bridge_entry, &port);
	return port;
}

static void link_list_add(struct link_list *links, uint32_t ifindex)
{
	if (ifindex && links->count < LINK_LIST_MAX)
		links->at[links->count++] = ifindex;
}

struct address_search {
	const struct ipaddr *wanted;
	struct address_holders *holders;
};

static int note_address(const struct nlmsghdr *m, void *context)
{
	const struct ifaddrmsg *header = mnl_nlmsg_get_payload(m);
	const struct nlattr *own = netlink_find(m, sizeof(*header), IFA_LOCAL);
	const struct address_search *search = context;
	struct ipaddr address = { .family = header->ifa_family };
	bool is_ready =
		!(header->ifa_flags & IFA_F_TENTATIVE) || header->ifa_flags & IFA_F_OPTIMISTIC;

	if (!own) /* IPv6 has IFA_LOCAL only beside the address of a point-to-point peer */
		own = netlink_find(m, sizeof(*header), IFA_ADDRESS);
	if (!is_ready || !copy_exactly(own, &address.v6, ipaddr_bytes(&address).len) ||
	    !ipaddr_equal(&address, search->wanted))
		return MNL_CB_OK;
	link_list_add(&search->holders->links, header->ifa_index);
	if (header->ifa_prefixlen < ipaddr_bytes(&address).len * 8)
		search->holders->has_subnet = true;
	return MNL_CB_OK;
}

int address_find_holders(struct netlink *nl, const struct ipaddr *address,
			 struct address_holders *holders)
{
	struct ifaddrmsg header = { .ifa_family = (uint8_t)address->family };
	struct address_search search = { .wanted = address, .holders = holders };

	*holders = (struct address_holders){ 0 };
	netlink_begin(nl, RTM_GETADDR, NLM_F_DUMP, &header, sizeof(header));
	return netlink_ask(nl, note_address, &search);
}

int address_add(struct netlink *nl, uint32_t ifindex, const struct prefix *address)
{
	struct ifaddrmsg header = { .ifa_family = (uint8_t)address->addr.family,
				    .ifa_prefixlen = address->len,
				    .ifa_flags = IFA_F_NODAD,
				    .ifa_index = ifindex };
	struct nlmsghdr *m =
		netlink_begin(nl, RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL, &header, sizeof(header));
	int rc;

	put_address(m, IFA_LOCAL, &address->addr);
	rc = netlink_ask(nl, NULL, NULL);
	return rc == -EEXIST ? 0 : rc;
}

int route_add(struct netlink *nl, uint32_t ifindex, const struct prefix *destination)
{
	struct rtmsg header = { .rtm_family = (uint8_t)destination->addr.family,
				.rtm_dst_len = destination->len,
				.rtm_table = RT_TABLE_MAIN,
				.rtm_protocol = RTPROT_STATIC,
				.rtm_scope = RT_SCOPE_LINK,
				.rtm_type = RTN_UNICAST };
	struct nlmsghdr *m = netlink_begin(nl, RTM_NEWROUTE, NLM_F_CREATE, &header, sizeof(header));
	int rc;

	put_address(m, RTA_DST, &destination->addr);
	mnl_attr_put_u32(m, RTA_OIF, ifindex);
	rc = netlink_ask(nl, NULL, NULL);
	return rc == -EEXIST ? 0 : rc;
}

static int read_route(const struct nlmsghdr *m, void *context)
{
	const struct rtmsg *header = mnl_nlmsg_get_payload(m);
	struct next_hop *hop = context;

	/* Only the host can use a next hop of the other family, or a route that encapsulates. */
	if (header->rtm_type != RTN_UNICAST || netlink_find(m, sizeof(*header), RTA_VIA) ||
	    netlink_find(m, sizeof(*header), RTA_ENCAP))
		return MNL_CB_OK;
	hop->ifindex = netlink_u32(netlink_find(m, sizeof(*header), RTA_OIF));
	copy_exactly(netlink_find(m, sizeof(*header), RTA_GATEWAY), &hop->address.v6,
		     ipaddr_bytes(&hop->address).len);
	return MNL_CB_OK;
}

static void begin_route_query(struct netlink *nl, const struct ipaddr *from,
			      const struct ipaddr *to, unsigned flags)
{
	uint8_t bits = (uint8_t)(ipaddr_bytes(to).len * 8);
	struct rtmsg header = { .rtm_family = (uint8_t)to->family,
				.rtm_dst_len = bits,
				.rtm_src_len = bits,
				.rtm_flags = flags };
	struct nlmsghdr *m = netlink_begin(nl, RTM_GETROUTE, 0, &header, sizeof(header));

	put_address(m, RTA_SRC, from);
	put_address(m, RTA_DST, to);
}

int route_get(struct netlink *nl, const struct ipaddr *from, const struct ipaddr *to,
	      struct next_hop *hop)
{
	int rc;

	*hop = (struct next_hop){ .address = *to };
	begin_route_query(nl, from, to, 0);
	rc = netlink_ask(nl, read_route, hop);
	if (rc < 0)
		return rc;
	return hop->ifindex ? 0 : -EHOSTUNREACH;
}

static int read_route_links(const struct nlmsghdr *m, void *links)
{
	const struct nlattr *multipath = netlink_find(m, sizeof(struct rtmsg), RTA_MULTIPATH);
	const struct rtnexthop *hop;
	int left;

	link_list_add(links, netlink_u32(netlink_find(m, sizeof(struct rtmsg), RTA_OIF)));
	if (!multipath)
		return MNL_CB_OK;
	hop = mnl_attr_get_payload(multipath);
	left = mnl_attr_get_payload_len(multipath);
	while (left >= (int)sizeof(*hop) && RTNH_OK(hop, left)) {
		if (!(hop->rtnh_flags & RTNH_F_DEAD))
			link_list_add(links, (uint32_t)hop->rtnh_ifindex);
		left -= RTNH_ALIGN(hop->rtnh_len);
		hop = RTNH_NEXT(hop);
	}
	return MNL_CB_OK;
}

int route_list_links(struct netlink *nl, const struct ipaddr *from, const struct ipaddr *to,
		     struct link_list *links)
{
	links->count = 0;
	begin_route_query(nl, from, to, RTM_F_FIB_MATCH);
	return netlink_ask(nl, read_route_links, links);
}

struct neighbour {
	uint16_t state;
	struct mac mac;
};

static int read_neighbour(const struct nlmsghdr *m, void *context)
{
	const struct ndmsg *header = mnl_nlmsg_get_payload(m);
	struct neighbour *found = context;

	if (copy_exactly(netlink_find(m, sizeof(*header), NDA_LLADDR), &found->mac, ETH_ALEN))
		found->state = header->ndm_state;
	return MNL_CB_OK;
}

int neighbour_get(struct netlink *nl, const struct next_hop *hop, struct mac *mac)
{
	struct ndmsg header = { .ndm_family = (uint8_t)hop->address.family,
				.ndm_ifindex = (int)hop->ifindex };
	struct nlmsghdr *m = netlink_begin(nl, RTM_GETNEIGH, 0, &header, sizeof(header));
	struct neighbour found = { 0 };
	bool is_usable;

	put_address(m, NDA_DST, &hop->address);
	netlink_ask(nl, read_neighbour, &found);
	is_usable = found.state & NUD_USABLE;
	/* Packets that bypass the host do not make it confirm the entry. NTF_USE does. */
	if (!is_usable || found.state == NUD_STALE) {
		header.ndm_flags = NTF_USE;
		m = netlink_begin(nl, RTM_NEWNEIGH, NLM_F_CREATE, &header, sizeof(header));
		put_address(m, NDA_DST, &hop->address);
		netlink_ask(nl, NULL, NULL);
	}
	*mac = found.mac;
	return is_usable ? 0 : -EHOSTUNREACH;
}
