/* Checks the address or host name of a peer, such as a gateway or a RADIUS server. */
#pragma once

#include "conf/schema.h"

bool ipaddr_is_loopback(const struct ipaddr *address);
/* Whether it is the address of a single host, which can be reached without naming an interface. */
bool ipaddr_is_peer(const struct ipaddr *address);

#define HOST_NAME_LEN_MAX 253

/* For types. Stores the name in lower case, or refuses it as neither an address nor a name. */
bool conf_read_host(struct conf *conf, struct bytes text, const char **host);
/* Either may be NULL. */
bool host_names_equal(const char *one, const char *other);
