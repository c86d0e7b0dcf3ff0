/*
 * What an offloaded station may not reach through its exit: the host itself, the peers and the
 * subnets that lead to them, the ranges of access points and eNodeBs, other offloaded stations, and
 * whatever the exit's settings forbid. This module owns the list of all but the last.
 */
#pragma once

#include "lib/base/addr.h"

#define EXIT_FILTER_MAX 512

struct datapath;

struct exit_filter {
	struct prefix prefixes[EXIT_FILTER_MAX];
	size_t count; /* It exceeds EXIT_FILTER_MAX if some were left out. */
};

/* Call this when the host's addresses or routes, the peers or the ports have changed. */
void exit_filter_update(struct datapath *dp);
/* If the list has overflowed, everything is forbidden. */
bool exit_filter_forbids(const struct datapath *dp, uint16_t port, const struct ipaddr *address);
