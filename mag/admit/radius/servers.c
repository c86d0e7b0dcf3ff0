/* RADIUS servers as they can be called now, with addresses in place of host names. */
#include "mag/admit/radius/radius.h"
#include "mag/session/dns.h"

bool server_resolve(const struct admit *a, const struct radius_server *server,
		    struct radius_server *resolved)
{
	*resolved = *server;
	if (server->host)
		resolved->address.address = mag_host_address(a->mag, server->host);
	return resolved->address.address.family != AF_UNSPEC;
}

struct radius_servers servers_resolve(const struct admit *a, struct radius_servers servers,
				      struct radius_server room[RADIUS_SERVERS_MAX])
{
	struct radius_servers resolved = { .at = room };

	FOR_EACH(server, servers)
		resolved.count += server_resolve(a, server, &room[resolved.count]);
	return resolved;
}

bool server_was_at(const struct admit *a, const struct radius_server *server,
		   const struct endpoint *at)
{
	uint16_t port = server->address.port ? server->address.port : RADIUS_AUTHENTICATION_PORT;

	if (port != at->port)
		return false;
	if (server->host)
		return mag_host_had_address(a->mag, server->host, &at->address);
	return ipaddr_equal(&server->address.address, &at->address);
}
