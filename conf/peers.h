/* Where a gateway or a server is. */
#pragma once

#include "conf/schema.h"

bool ipaddr_is_loopback(const struct ipaddr *address);
/* Whether it is one host's, and needs no interface named beside it. */
bool ipaddr_is_peer(const struct ipaddr *address);

#define HOST_NAME_LEN_MAX 253

/* For types. Keeps it in lower case, or refuses the value as neither an address nor a name. */
bool conf_read_host(struct conf *conf, struct bytes text, const char **host);
/* Either may be NULL. */
bool host_names_equal(const char *one, const char *other);
