/* Calls the owner's `link_changed` hook for a whole port. Before dp_settle() it hears nothing. */
#pragma once

#include <stdint.h>

struct datapath;

void port_report_change(struct datapath *dp, uint16_t id);
/*
 * The port serves again. This is reported now and once more a little later, since the other end of
 * a link may begin to forward some time after it has given carrier.
 */
void port_report_recovery(struct datapath *dp, uint16_t id);
/* Call this in each check of the host. It makes that second report. */
void port_report_again_if_due(struct datapath *dp, uint16_t id);
