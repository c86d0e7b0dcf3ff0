/*
 * Acquires what a configuration needs of the host: the datapath's ports and peers, and the sockets
 * that magd listens on. The start and every reload use the same calls. The datapath, the transport
 * and the listeners own what is acquired.
 *
 * Unless it says otherwise, each function returns 0, or a negative errno with a line in `error`.
 */
#pragma once

#include "mag/control/control.h"

/*
 * Claims each access, gateway and offload interface, and puts their datapath numbers in `setup`.
 * What `conf` no longer needs stays until dp_settle(), since sessions may still use it.
 */
int resources_claim(struct magd *magd, const struct mag_conf *conf, struct mag_setup *setup,
		    struct error *error);

/*
 * Returns the gateway's peer in the datapath. resources_claim() leaves out a gateway with a host
 * name, so this is called for each address that the name turns out to have.
 */
int resources_claim_gateway(struct magd *magd, const struct gateway_conf *conf,
			    struct error *error);

/* Opens, moves or closes the RADIUS, hostapd and HTTP sockets, so that they match `conf`. */
int resources_listen(struct magd *magd, const struct mag_conf *conf, struct error *error);
