/* What `magctl -s` can ask of lma-stub. */
#pragma once

#include "lib/daemon/control.h"
#include "lib/daemon/transport.h"
#include "lib/tunnel/datapath.h"
#include "lma-stub/core/lma.h"

/* The context of the commands. */
struct pdn_gateway {
	struct lma *lma;
	struct datapath *dp;
	struct transport *pmip, *gtp; /* That of a protocol which is off has no socket. */
	uint64_t started_ms;
};

extern const struct command lma_commands[];
