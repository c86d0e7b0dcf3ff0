/*
 * Carries the signalling of one protocol. Mobility Headers go as IPv6 protocol 135, whose checksum
 * is filled and verified here, and over IPv4 in UDP 5436 (RFC 5844 4). GTPv2-C goes in UDP 2123. A
 * transport owns its sockets and its queue, and knows nothing of peers.
 */
#pragma once

#include <ev.h>

#include "lib/base/addr.h"
#include "lib/base/counters.h"
#include "lib/base/log.h"
#include "lib/base/signal_path.h"

#define TRANSPORT_SOCKETS_MAX 64

struct transport;

enum signalling { SIGNALLING_PMIP, SIGNALLING_GTP };

/*
 * `wire` is valid during the call. Whether the sender is a peer is for the owner to judge. A
 * Mobility Header has its checksum field zeroed. Either checksum is accepted, and `path` says which
 * it was.
 */
typedef void transport_receive_fn(void *context, const struct signal_path *path, struct bytes wire);

/* NULL if memory is short. */
struct transport *transport_new(struct ev_loop *loop, enum signalling protocol,
				transport_receive_fn *receive, void *context);
/* Sends what is queued first. Takes NULL. */
void transport_free(struct transport *transport);

/*
 * Opens a socket on `local`, unless one covers it. 0.0.0.0 and :: stand for all of the host's
 * addresses. A path can be sent on only if a socket covers its local address.
 */
int transport_listen(struct transport *transport, const struct ipaddr *local, struct error *error);
/* The same for an address that the host may get only later. */
int transport_await(struct transport *transport, const struct ipaddr *local, struct error *error);

/* Queued until the loop next waits. A failure is counted and logged, not returned. */
void transport_send(struct transport *transport, const struct signal_path *path, struct bytes wire);

/* Also collects the kernel's counts of overruns. The result borrows the transport. */
struct counter_set transport_counters(struct transport *transport);
