/* Where a gateway or a server is. */
#pragma once

#include "conf/schema.h"

bool ipaddr_is_loopback(const struct ipaddr *address);
/* Whether it is one host's, and needs no interface named beside it. */
bool ipaddr_is_peer(const struct ipaddr *address);
