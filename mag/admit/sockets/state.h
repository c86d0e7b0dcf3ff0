/* What the files of mag/admit/sockets share. */
#pragma once

#include <sys/un.h>

#include "lib/base/datagram.h"
#include "lib/daemon/deadline.h"
#include "lib/radius/client.h"
#include "mag/admit/sockets/event_drain.h"
#include "mag/admit/sockets/sockets.h"
#include "mag/session/model.h"

/* A UDP socket that RADIUS requests come to. */
struct listener {
	ev_io io;
	struct admit_sockets *sockets;
	struct endpoint at; /* port 0: closed */
	uint32_t overruns;
};

/* A connection to one of hostapd's control sockets. */
struct control_socket {
	ev_io io;
	struct admit_sockets *sockets;
	unsigned number; /* by which mag/admit knows it */
	struct sockaddr_un own;
	struct sockaddr_un peer;
	bool is_wanted; /* the latest scan found it */
};

struct admit_sockets {
	struct ev_loop *loop;
	struct mag *mag;
	struct admit *admit;
	struct deadline deadline;

	struct listener listeners[LISTENERS];
	struct datagrams inbox;
	struct datagrams outbox;
	struct radius_client *client; /* NULL while it is being freed */
	uint64_t bad_replies_counted;

	struct control_socket *hostapd[BSS_MAX]; /* by number; NULL where that is free */
	struct event_drain drain;
	struct netlink *netlink; /* NULL until it is needed */
	ev_timer tick;
	unsigned ticks;
};

/* radius.c. The last two are those of `struct admit_io`. */
int radius_sockets_init(struct admit_sockets *sockets);
void radius_sockets_fini(struct admit_sockets *sockets);
void radius_sockets_answer(void *context, const struct radius_path *path, struct bytes wire);
bool radius_sockets_call(void *context, const struct radius_call *call);

/* hostapd.c. The last is that of `struct admit_io`. */
void hostapd_sockets_init(struct admit_sockets *sockets);
void hostapd_sockets_fini(struct admit_sockets *sockets);
bool hostapd_sockets_send(void *context, unsigned bss, const char *command);
