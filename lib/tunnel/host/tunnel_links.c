#include "lib/tunnel/host/tunnel_links.h"

#include <errno.h>

#include "lib/tunnel/bpf/ebpf.h"
#include "lib/tunnel/host/access_check.h"
#include "lib/tunnel/host/tc.h"
#include "lib/tunnel/state.h"

/* With `ifindex` 0, this finds a free entry. */
static int index_of(const struct datapath *dp, uint32_t ifindex)
{
	for (int i = 0; i < TUNNEL_LINKS_MAX; i++)
		if (dp->tunnel_links[i].ifindex == ifindex)
			return i;
	return -ENOENT;
}

bool tunnel_link_is_known(const struct datapath *dp, uint32_t ifindex)
{
	return index_of(dp, ifindex) >= 0;
}

/* On an access the program would let a station pose as a peer. */
static bool may_have_program(struct datapath *dp, const struct link_info *link)
{
	return link->ethernet && access_find_guard(dp, link) < 0;
}

static void attach(struct datapath *dp, struct tunnel_link *tunnel, const struct tc_place *place,
		   const char *name)
{
	int rc = tc_attach_program(&dp->netlink, place, ebpf_program(dp->ebpf, PROGRAM_TUNNEL));

	if (rc < 0) {
		if (!tunnel->was_refused)
			log_warning("%s takes no tc filter (%s), so its tunnels stay in userspace",
				    name, strerror(-rc));
		tunnel->has_program = false;
		tunnel->was_refused = true;
		return;
	}
	if (tunnel->has_program) {
		log_warning("the tc filter on %s was removed, and is back", name);
		dp->counters[DP_filters_repaired]++;
	}
	tunnel->has_program = true;
	tunnel->was_refused = false;
}

static void follow(struct datapath *dp, struct tunnel_link *tunnel)
{
	struct tc_place place = { .ifindex = tunnel->ifindex,
				  .handle = dp->tc_handle + PROGRAM_TUNNEL };
	struct link_info link;
	int rc = link_get(&dp->netlink, NULL, tunnel->ifindex, &link);

	if (rc == -ENODEV)
		*tunnel = (struct tunnel_link){ 0 };
	if (rc < 0)
		return;
	if (!may_have_program(dp, &link)) {
		tc_detach(&dp->netlink, &place);
		tunnel->has_program = false;
	} else if (!tunnel->has_program || !tc_is_attached(&dp->netlink, &place)) {
		attach(dp, tunnel, &place, link.name);
	}
}

void tunnel_link_add(struct datapath *dp, uint32_t ifindex)
{
	int vacant;

	if (!dp->ebpf || tunnel_link_is_known(dp, ifindex))
		return;
	vacant = index_of(dp, 0);
	if (vacant < 0)
		return;
	dp->tunnel_links[vacant].ifindex = ifindex;
	follow(dp, &dp->tunnel_links[vacant]);
}

void tunnel_links_follow(struct datapath *dp)
{
	for (size_t i = 0; i < TUNNEL_LINKS_MAX; i++)
		if (dp->tunnel_links[i].ifindex)
			follow(dp, &dp->tunnel_links[i]);
}

void tunnel_links_forget(struct datapath *dp)
{
	memset(dp->tunnel_links, 0, sizeof(dp->tunnel_links));
}
