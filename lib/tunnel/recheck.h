/*
 * Lets any layer ask for an early check of the host. datapath.c checks the ports and hops each
 * second anyway, and supplies what runs when this timer expires.
 */
#pragma once

#include <stdint.h>

struct datapath;

/* Has the check run within this time. One that is due sooner stays as it is. */
void recheck_within(struct datapath *dp, uint32_t ms);
