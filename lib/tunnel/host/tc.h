/* Our tc filters on an interface. They are known by their handle, and leave other filters alone. */
#pragma once

#include "lib/tunnel/host/netlink.h"
#include "lib/tunnel/maps.h"

struct tc_place {
	uint32_t ifindex;
	bool egress;
	uint32_t handle;
};

/*
 * Both replace our filter if it is there already, with no gap between the two. They return 0 or a
 * negative errno.
 */
int tc_attach_program(struct netlink *nl, const struct tc_place *place, int program_fd);
/*
 * A classic BPF filter that keeps every frame on the port's VLANs from the host, except what is for
 * hostapd. On a `bridged` interface it also stops 802.11r's frames, which the bridge would take to
 * stations. -E2BIG if the port has too many separate runs of VLANs.
 */
int tc_attach_guard(struct netlink *nl, const struct tc_place *place, const struct port_entry *port,
		    bool bridged);

bool tc_is_attached(struct netlink *nl, const struct tc_place *place);
/* The id of the eBPF program there, or 0. */
uint32_t tc_program_id(struct netlink *nl, const struct tc_place *place);
/* Also removes the clsact qdisc, if this was its last filter. */
void tc_detach(struct netlink *nl, const struct tc_place *place);
