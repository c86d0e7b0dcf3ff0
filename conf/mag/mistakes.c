/*
 * Settings that are well formed and cannot be what was meant. Each is a warning and no refusal,
 * because the rest of such a file may be serving subscribers.
 */
#include "conf/mag/sections.h"
#include "conf/peers.h"

/* NULL if packets can be sent to it. Loopback is good for a peer on the same host. */
static const char *fault_of_peer(const struct ipaddr *address)
{
	if (address->family == AF_UNSPEC || ipaddr_is_peer(address))
		return NULL;
	if (address->family == AF_INET6 && IN6_IS_ADDR_LINKLOCAL(&address->v6))
		return "is link-local, and magd cannot tell on which link; use a global address";
	if (address->family == AF_INET6 && IN6_IS_ADDR_V4MAPPED(&address->v6))
		return "is an IPv4 address in IPv6 form; leave out the ::ffff:";
	return "is not the address of a host";
}

/* Whether it is 0.0.0.0 or ::. An IPv4 address is the first word of `v6`, and the rest is zero. */
static bool is_any(const struct ipaddr *address)
{
	return address->family != AF_UNSPEC && ip6_is_zero(&address->v6);
}

static void check_gateway_addresses(struct conf *conf, const struct gateway_conf *gateway)
{
	const char *wrong = fault_of_peer(&gateway->address);

	if (wrong)
		conf_warn(conf, gateway->address, "%s %s", ipaddr_text(&gateway->address).s, wrong);
	wrong = fault_of_peer(&gateway->local_address);
	if (wrong)
		conf_warn(conf, gateway->local_address, "%s %s",
			  ipaddr_text(&gateway->local_address).s, wrong);
	else if (gateway->local_address.family &&
		 ipaddr_equal(&gateway->local_address, &gateway->address))
		conf_warn(conf, gateway->local_address,
			  "is the PDN-GW's own address; give magd's end, or leave it out");
}

/* A station would take a loopback or link-local address for itself or a neighbour. */
static void check_announced_servers(struct conf *conf, const struct apn_conf *apn, const char *key,
				    const struct ip4_servers *v4, const struct ip6_servers *v6)
{
	for (size_t i = 0; i < v4->count; i++)
		if (!ip4_is_routable(v4->at[i]))
			conf_warn(conf, *apn, "%s: stations cannot reach %s", key,
				  ip4_text(v4->at[i]).s);
	for (size_t i = 0; i < v6->count; i++)
		if (!ip6_is_routable(&v6->at[i]))
			conf_warn(conf, *apn, "%s: stations cannot reach %s", key,
				  ip6_text(&v6->at[i]).s);
}

/* A relay may send to a broadcast or multicast address inside the tunnel. */
static void check_dhcp_servers(struct conf *conf, const struct apn_conf *apn)
{
	FOR_EACH(server, apn->ipv4.servers)
		if (!ip4_is_routable(*server) && *server != IP4_BROADCAST)
			conf_warn(conf, *server, "%s cannot be reached through the tunnel",
				  ip4_text(*server).s);
	FOR_EACH(server, apn->ipv6.servers)
		if (!ip6_is_routable(server) && !IN6_IS_ADDR_MULTICAST(server))
			conf_warn(conf, *server, "%s cannot be reached through the tunnel",
				  ip6_text(server).s);
	if (apn->ipv4.relay_address && !ip4_is_routable(apn->ipv4.relay_address))
		conf_warn(conf, apn->ipv4.relay_address, "no server could answer to %s",
			  ip4_text(apn->ipv4.relay_address).s);
	if (!ip6_is_zero(&apn->ipv6.relay_address) && !ip6_is_routable(&apn->ipv6.relay_address))
		conf_warn(conf, apn->ipv6.relay_address, "no server could answer to %s",
			  ip6_text(&apn->ipv6.relay_address).s);
}

static bool is_routable(const struct ipaddr *address)
{
	if (address->family == AF_INET)
		return ip4_is_routable(address->v4);
	return ip6_is_routable(&address->v6);
}

static bool overlap(const struct prefix *a, const struct prefix *b)
{
	return a->len && b->len && (prefix_contains(a, &b->addr) || prefix_contains(b, &a->addr));
}

/* The host routes a pool to its offload interface, so nothing else can be inside it. */
static void check_pool(struct conf *conf, const struct mag_conf *mag, const struct apn_conf *apn,
		       const struct prefix *pool)
{
	if (!pool->len)
		return;
	if (!is_routable(&pool->addr))
		conf_warn(conf, *pool, "stations cannot use addresses from %s",
			  prefix_text(pool).s);
	FOR_EACH(gateway, mag->gateways)
		if (prefix_contains(pool, &gateway->address))
			conf_warn(conf, *pool, "holds the address of gateway %s; choose another",
				  gateway->name);
	for (const struct apn_conf *other = mag->apns.at; other < apn; other++)
		if (overlap(pool, &other->offload.ipv4_pool) ||
		    overlap(pool, &other->offload.ipv6_pool))
			conf_warn(conf, *pool, "overlaps the pool of APN %s; choose another",
				  other->name);
}

/* Only a GTP gateway or an MME names a QoS class. */
static void check_outer_dscp(struct conf *conf, const struct mag_conf *mag,
			     const struct apn_conf *apn)
{
	if (apn->outer_dscp != DSCP_OF_QCI || apn_uses_gtp(mag, apn))
		return;
	FOR_EACH(access, mag->access)
		if (access_is_s11(access))
			return;
	conf_warn(conf, apn->outer_dscp,
		  "without GTP gateways or an s11 access, no connection has a QCI; remove it");
}

static void check_apn_as_a_whole(struct conf *conf, const struct mag_conf *mag,
				 const struct apn_conf *apn)
{
	check_announced_servers(conf, apn, "dns", &apn->params.dns4, &apn->params.dns6);
	check_announced_servers(conf, apn, "pcscf", &apn->params.pcscf4, &apn->params.pcscf6);
	check_dhcp_servers(conf, apn);
	check_outer_dscp(conf, mag, apn);
	check_pool(conf, mag, apn, &apn->offload.ipv4_pool);
	check_pool(conf, mag, apn, &apn->offload.ipv6_pool);
	FOR_EACH(ref, apn->gateways)
		for (const uint16_t *earlier = apn->gateways.at; earlier < ref; earlier++)
			if (*earlier == *ref)
				conf_warn(conf, *ref, "%s is named twice; was another meant?",
					  mag->gateways.at[*ref].name);
	FOR_EACH(access, mag->access)
		if (apn->offload.interface && access->interface &&
		    strcmp(apn->offload.interface, access->interface) == 0)
			conf_warn(conf, apn->offload.interface,
				  "%s is an access; name a new interface, for magd to create",
				  access->interface);
}

/* A bare address is a single host, and so this one does not mean "any". */
static void check_source(struct conf *conf, const struct prefix *source)
{
	if (is_any(&source->addr) && source->len == ipaddr_bytes(&source->addr).len * 8)
		conf_warn(conf, *source, "matches no sender; for any, write %s/0",
			  ipaddr_text(&source->addr).s);
}

static void check_realm(struct conf *conf, const char *const *realm)
{
	const char *at = *realm ? strrchr(*realm, '@') : NULL;

	if (at)
		conf_warn(conf, *realm, "magd adds the @ itself; did you mean %s?", at + 1);
}

static void check_access_as_a_whole(struct conf *conf, const struct access_conf *access)
{
	check_realm(conf, &access->realm);
	FOR_EACH(policy, access->policies)
		check_realm(conf, &policy->realm);
	FOR_EACH(source, access->eogre.sources)
		check_source(conf, source);
}

static bool would_hear(const struct endpoint *listen, const struct endpoint *to)
{
	if (listen->port != to->port)
		return false;
	if (ipaddr_equal(&listen->address, &to->address))
		return true;
	return is_any(&listen->address) && ipaddr_is_loopback(&to->address) &&
	       to->address.family == listen->address.family;
}

static void check_radius_servers(struct conf *conf, struct radius_servers servers,
				 const struct endpoint *listen, uint16_t usual_port,
				 uint16_t wrong_port)
{
	FOR_EACH(server, servers) {
		const char *wrong = fault_of_peer(&server->address.address);
		struct endpoint to = server->address;

		if (!to.port)
			to.port = usual_port;
		if (wrong)
			conf_warn(conf, server->address, "%s %s", ipaddr_text(&to.address).s,
				  wrong);
		else if (!server->host && would_hear(listen, &to))
			conf_warn(conf, server->address,
				  "is where magd itself listens; give the AAA server's address");
		else if (to.port == wrong_port)
			conf_warn(conf, server->address,
				  "port %u is for the other kind of RADIUS; did you mean %u?",
				  to.port, usual_port);
	}
}

static bool collide(const struct endpoint *a, const struct endpoint *b)
{
	if (!a->port || a->port != b->port || a->address.family != b->address.family)
		return false;
	return ipaddr_equal(&a->address, &b->address) || is_any(&a->address) || is_any(&b->address);
}

static void check_radius_as_a_whole(struct conf *conf, const struct radius_conf *radius)
{
	const struct endpoint *listeners[] = { &radius->accounting.listen,
					       &radius->authentication.listen,
					       &radius->disconnect.listen };

	check_radius_servers(conf, radius->accounting.servers, &radius->accounting.listen,
			     RADIUS_ACCOUNTING_PORT, RADIUS_AUTHENTICATION_PORT);
	check_radius_servers(conf, radius->authentication.servers, &radius->authentication.listen,
			     RADIUS_AUTHENTICATION_PORT, RADIUS_ACCOUNTING_PORT);
	FOR_EACH(client, radius->clients)
		check_source(conf, &client->address);
	for (size_t i = 1; i < ARRAY_SIZE(listeners); i++)
		for (size_t earlier = 0; earlier < i; earlier++)
			if (collide(listeners[earlier], listeners[i]))
				conf_warn(conf, *listeners[i],
					  "port %u is taken by another `listen`; give each its own",
					  listeners[i]->port);
}

void warn_of_mistakes(struct conf *conf, const struct mag_conf *mag)
{
	FOR_EACH(gateway, mag->gateways)
		check_gateway_addresses(conf, gateway);
	FOR_EACH(apn, mag->apns)
		check_apn_as_a_whole(conf, mag, apn);
	FOR_EACH(access, mag->access)
		check_access_as_a_whole(conf, access);
	check_radius_as_a_whole(conf, &mag->radius);
}
