/* Joins the gateway's logic to the datapath and the Mobility Header sockets. */
#pragma once

#include "mag/control/control.h"

/* Makes `transport` and `dp`. */
int plumbing_open(struct magd *magd, const struct mag_conf *conf, struct error *error);
/* Claims every port, peer and socket that `conf` needs. What it does not need stays for now. */
int plumbing_claim(struct magd *magd, const struct mag_conf *conf, struct mag_setup *setup,
		   struct error *error);
struct mag_io plumbing_io(struct magd *magd);
/* Returns its peer. plumbing_claim() leaves out the gateways that have a host name. */
int plumbing_claim_gateway(struct magd *magd, const struct gateway_conf *conf, struct error *error);
