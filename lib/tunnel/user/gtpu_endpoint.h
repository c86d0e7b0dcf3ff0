/*
 * Our end of GTP-U, towards peers and eNodeBs alike. It finds the flow of a G-PDU, answers or
 * reports every other message, and counts what it drops. It owns the limits on what it sends.
 */
#pragma once

#include "lib/base/datagram.h"
#include "lib/tunnel/flow.h"
#include "lib/tunnel/user/inner.h"

struct datapath;

/*
 * Takes a datagram from the GTP-U socket. If that has a packet for a flow, this fills `packet` and
 * returns the flow: from its eNodeB if it is on S1-U, and else from its peer. Otherwise it has done
 * all that is to do, and returns NULL.
 */
struct flow_entry *gtpu_endpoint_receive(struct datapath *dp, const struct datagram *outer,
					 struct inner *packet);
