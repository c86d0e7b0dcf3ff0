/* RADIUS servers as they can be called now, with addresses in place of host names. */
#include <assert.h>

#include "mag/admit/radius/radius.h"
#include "mag/session/dns.h"

bool server_resolve(const struct admit *admit, const struct radius_server *server,
		    struct radius_server *resolved)
{
	*resolved = *server;
	if (server->host)
		resolved->address.address = mag_host_address(admit->mag, server->host);
	return resolved->address.address.family != AF_UNSPEC;
}

struct radius_servers servers_resolve(const struct admit *admit, struct radius_servers servers,
				      struct radius_server room[RADIUS_SERVERS_MAX])
{
	struct radius_servers resolved = { .at = room };

	assert(servers.count <= RADIUS_SERVERS_MAX);
	FOR_EACH(server, servers)
		if (server_resolve(admit, server, &room[resolved.count]))
			resolved.count++;
	return resolved;
}

bool server_was_at(const struct admit *admit, const struct radius_server *server,
		   const struct endpoint *at)
{
	uint16_t port = server->address.port ? server->address.port : RADIUS_AUTHENTICATION_PORT;

	if (port != at->port)
		return false;
	if (server->host)
		return mag_host_had_address(admit->mag, server->host, &at->address);
	return ipaddr_equal(&server->address.address, &at->address);
}
