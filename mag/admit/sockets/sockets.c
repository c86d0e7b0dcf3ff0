#include <stdlib.h>

#include "lib/tunnel/host/netlink.h"
#include "mag/admit/sockets/state.h"

static void close_netlink(struct admit_sockets *sockets)
{
	if (sockets->netlink)
		netlink_close(sockets->netlink);
	free(sockets->netlink);
	sockets->netlink = NULL;
}

/* False if it cannot be opened now. The next look-up tries again. */
static bool open_netlink(struct admit_sockets *sockets)
{
	if (sockets->netlink)
		return true;
	sockets->netlink = calloc(1, sizeof(*sockets->netlink));
	if (!sockets->netlink)
		return false;
	if (netlink_open(sockets->netlink) < 0) {
		close_netlink(sockets);
		return false;
	}
	return true;
}

static bool find_interface(void *context, const char *name, struct interface_name *bridge)
{
	struct admit_sockets *sockets = context;
	bool is_valid_name = name[0] && strlen(name) < IF_NAMESIZE;
	struct link_info link;

	if (!open_netlink(sockets) || !is_valid_name)
		return false;
	if (link_get(sockets->netlink, name, 0, &link) < 0)
		return false;
	if (!link.master || !if_indextoname(link.master, bridge->s))
		bridge->s[0] = '\0';
	return true;
}

/* The time is the gateway's, which the daemon sets. */
static void ignore_time(void *admit UNUSED, struct instant now UNUSED)
{
}

static uint64_t next_deadline(void *admit)
{
	return admit_next_deadline(admit);
}

static void run_timers(void *admit)
{
	admit_run_timers(admit);
}

static void start_timers(struct admit_sockets *sockets)
{
	struct deadline_hooks hooks = {
		.context = sockets->admit,
		.set_time = ignore_time,
		.next = next_deadline,
		.run = run_timers,
	};

	deadline_start(&sockets->deadline, sockets->loop, &hooks);
}

struct admit_sockets *admit_sockets_new(struct ev_loop *loop, struct mag *mag,
					struct outbox *outbox, uint64_t seed)
{
	struct admit_sockets *sockets = calloc(1, sizeof(*sockets));
	struct admit_io io = {
		.context = sockets,
		.radius_answer = radius_sockets_answer,
		.radius_call = radius_sockets_call,
		.hostapd_send = hostapd_sockets_send,
		.find_interface = find_interface,
	};

	if (!sockets)
		return NULL;
	sockets->loop = loop;
	sockets->mag = mag;
	sockets->admit = admit_new(mag, outbox, &io, seed);
	hostapd_sockets_init(sockets);
	if (!sockets->admit || radius_sockets_init(sockets) < 0) {
		admit_sockets_free(sockets);
		return NULL;
	}
	start_timers(sockets);
	return sockets;
}

void admit_sockets_free(struct admit_sockets *sockets)
{
	if (!sockets)
		return;
	deadline_stop(&sockets->deadline);
	if (sockets->admit)
		admit_close(sockets->admit);
	radius_sockets_fini(sockets);
	hostapd_sockets_fini(sockets);
	admit_free(sockets->admit);
	close_netlink(sockets);
	free(sockets);
}

struct admit *admit_sockets_logic(const struct admit_sockets *sockets)
{
	return sockets->admit;
}
