#include "lib/tunnel/host/relay.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <net/ethernet.h>
#include <stdlib.h>
#include <unistd.h>

#include "lib/base/datagram.h"
#include "lib/base/util.h"
#include "lib/tunnel/maps.h"

/* While the socket is open, the kernel shows it every packet. This bounds what that costs. */
#define PACKETS_WATCHED_MAX 1000000
#define FRAMES_PER_POLL 256
#define VLAN_ID_MAX 4094

/* With per_sta_vif, hostapd names a station's own interface like a VLAN's, from 4096 up. */
static bool is_one_stations_own(const char *name)
{
	const char *dot = strrchr(name, '.');

	return dot && strtoul(dot + 1, NULL, 10) > VLAN_ID_MAX;
}

bool relay_is_possible(const struct link_info *link)
{
	bool is_hardware = link->kind[0] == '\0';

	return is_hardware && !is_one_stations_own(link->name);
}

/* IP and ARP to a group. That leaves out the layer-2 update, which never was on the air. */
static int select_broadcasts(int fd)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_B | BPF_ABS, 0),
		BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, DP_MAC_GROUP_BIT, 0, 5),
		BPF_STMT(BPF_LD | BPF_H | BPF_ABS, DP_ETH_TYPE_AT),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ETH_P_IP, 2, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ETH_P_IPV6, 1, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ETH_P_ARP, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, ETH_HLEN),
		BPF_STMT(BPF_RET | BPF_K, 0),
	};

	return socket_filter(fd, code, ARRAY_SIZE(code));
}

static int open_tap(uint32_t ifindex)
{
	struct sockaddr_ll address = { .sll_family = AF_PACKET,
				       .sll_protocol = htons(ETH_P_ALL),
				       .sll_ifindex = (int)ifindex };
	int fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	int rc;

	if (fd < 0)
		return -errno;
	rc = select_broadcasts(fd);
	if (rc == 0 && bind(fd, (struct sockaddr *)&address, sizeof(address)) < 0)
		rc = -errno;
	if (rc < 0) {
		close(fd);
		return rc;
	}
	return fd;
}

int relay_watch_start(struct relay_watch *watch, const struct link_info *link)
{
	int fd = watch->state == RELAY_WATCHING ? watch->fd : open_tap(link->ifindex);

	*watch = (struct relay_watch){ .packets_at_start = link->packets };
	if (fd < 0)
		return fd;
	watch->state = RELAY_WATCHING;
	watch->fd = fd;
	return 0;
}

static void finish_watch(struct relay_watch *watch, enum relay_state state)
{
	close(watch->fd);
	watch->state = state;
}

/* mac80211 labels its copy as raw 802.3 whatever is in it, unlike the host and a bridge. */
static bool is_relayed(const struct sockaddr_ll *from)
{
	return from->sll_pkttype == PACKET_OUTGOING && from->sll_protocol == htons(ETH_P_802_3);
}

void relay_watch_poll(struct relay_watch *watch, const struct link_info *link)
{
	/* The copy may come after the original, so its absence counts only a poll later. */
	bool copy_is_due = watch->heard_broadcast;

	for (int i = 0; i < FRAMES_PER_POLL; i++) {
		struct sockaddr_ll from = { 0 };
		socklen_t len = sizeof(from);

		if (recvfrom(watch->fd, NULL, 0, 0, (struct sockaddr *)&from, &len) < 0)
			break;
		if (is_relayed(&from)) {
			finish_watch(watch, RELAY_FOUND);
			return;
		}
		if (from.sll_pkttype != PACKET_OUTGOING)
			watch->heard_broadcast = true;
	}
	if (copy_is_due)
		finish_watch(watch, RELAY_ABSENT);
	else if (link->packets - watch->packets_at_start > PACKETS_WATCHED_MAX)
		finish_watch(watch, RELAY_UNKNOWN);
}

void relay_watch_stop(struct relay_watch *watch)
{
	if (watch->state == RELAY_WATCHING)
		finish_watch(watch, RELAY_UNKNOWN);
}
