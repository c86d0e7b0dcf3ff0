/*
 * What an anchor says to a 3GPP core, and makes of its answer, whichever protocol carries that.
 * Only the PMIP and GTP anchors include this. It has no state.
 */
#pragma once

#include "lib/base/apn.h"
#include "lib/pco/pco.h"
#include "mag/session/plugin.h"

/* Who chose the APN (TS 29.274 8.58). */
enum selection_mode { SELECTION_VERIFIED, SELECTION_BY_STATION, SELECTION_BY_NETWORK };

enum selection_mode epc_selection_mode(const struct mag *mag, const struct connection *c);
/* The highest APN restriction among the station's other connections. */
uint8_t epc_highest_other_restriction(const struct connection *c);
/* The connection's APN, in the form that its gateway wants. */
struct apn_name epc_apn(const struct mag *mag, const struct connection *c);

/* Asks for DNS servers and the like, and gives the APN's credentials. */
void epc_write_pco(struct mag *mag, const struct connection *c, bool ipv4_by_dhcp, struct wr *w);
/* Posts PARAMS_GRANTED. */
void epc_take_pco(struct mag *mag, const struct connection *c, struct bytes pco);

/* A station needs some router, even if the core names none. */
ip4_t epc_make_up_router4(const struct grant *grant);
