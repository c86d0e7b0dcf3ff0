/*
 * The anchor for non-seamless offload. It gives addresses from the APN's own pools, which it owns,
 * and talks to no PDN-GW. Only mag/node includes this.
 */
#pragma once

#include "mag/session/ops.h"

extern const struct anchor_ops local_anchor_ops;
