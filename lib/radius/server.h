/* RADIUS servers, as a configuration lists them. The configuration owns what these point to. */
#pragma once

#include "lib/base/endpoint.h"

#define RADIUS_SERVERS_MAX 8
#define RADIUS_AUTHENTICATION_PORT 1812
#define RADIUS_ACCOUNTING_PORT 1813

struct radius_server {
	struct endpoint address; /* port 0: the usual one for its purpose */
	struct bytes secret;
	bool require_message_authenticator;
	const char *host; /* NULL, or what the address is to be looked up by before a call */
};

/* In order of preference. */
struct radius_servers {
	struct radius_server *at;
	size_t count;
};
