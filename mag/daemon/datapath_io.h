/*
 * Connects the session layer, which does no I/O, to the datapath and the Mobility Header sockets.
 * Calls pass through in both directions. This module has no state of its own.
 */
#pragma once

#include "mag/control/control.h"

/*
 * Makes `magd->transport` and `magd->dp`, which the caller frees even after a failure. What they
 * receive goes to `magd->mag`, so that must exist before the loop runs. Returns 0 or a negative
 * errno.
 */
int datapath_io_open(struct magd *magd, const struct mag_conf *conf, struct error *error);

/* The callbacks for mag_new(). They use whatever `magd` holds when they are called. */
struct mag_io datapath_io_callbacks(struct magd *magd);
