/* What the files of mag/admit/sockets share. */
#pragma once

#include <sys/un.h>

#include "lib/base/datagram.h"
#include "lib/daemon/deadline.h"
#include "lib/radius/client.h"
#include "mag/admit/sockets/sockets.h"
#include "mag/admit/sockets/standby_reader.h"
#include "mag/session/model.h"

struct listener {
	ev_io io;
	struct admit_sockets *sockets;
	struct endpoint at; /* port 0: closed */
	uint32_t overruns;
};

struct control_socket {
	ev_io io;
	struct admit_sockets *sockets;
	unsigned number;
	struct sockaddr_un own, peer;
	bool is_wanted; /* the latest scan found it */
};

struct admit_sockets {
	struct ev_loop *loop;
	struct mag *mag;
	struct admit *admit;
	struct deadline deadline;

	struct listener listeners[LISTENERS];
	struct datagrams inbox, outbox;
	struct radius_client *client; /* NULL while it is being freed */
	uint64_t bad_replies_counted;

	struct control_socket *hostapd[BSS_MAX];
	struct standby_reader standby;
	struct netlink *netlink; /* NULL until it is needed */
	ev_timer tick;
	unsigned ticks;
};

/* radius.c */
int radius_sockets_init(struct admit_sockets *sockets);
void radius_sockets_fini(struct admit_sockets *sockets);
void radius_sockets_answer(void *context, const struct radius_path *path, struct bytes wire);
bool radius_sockets_call(void *context, const struct radius_call *call);

/* hostapd.c */
void hostapd_sockets_init(struct admit_sockets *sockets);
void hostapd_sockets_fini(struct admit_sockets *sockets);
bool hostapd_sockets_send(void *context, unsigned bss, const char *command);
