/* The kinds of value that are addresses. */
#include "conf/loader/types.h"
#include "lib/base/apn.h"
#include "lib/base/params.h"

static const char *family_text(sa_family_t family)
{
	if (family == AF_INET)
		return "IPv4";
	if (family == AF_INET6)
		return "IPv6";
	return "IP";
}

static bool parse_address(struct conf *conf, sa_family_t family, const char *text,
			  struct ipaddr *address)
{
	if (ipaddr_parse(text, address) && (!family || address->family == family))
		return true;
	return conf_refuse(conf, "is not an %s address, such as %s", family_text(family),
			   family == AF_INET6 ? "2001:db8::1" : "192.0.2.1");
}

CONF_READ_FN(read_mac)
{
	struct mac *mac = field;

	if (!mac_parse(text, mac) || mac_is_group(*mac) || mac_is_zero(*mac))
		return conf_refuse(conf,
				   "is not a station's MAC address, such as 02:00:5e:10:00:01");
	return true;
}

CONF_SHOW_FN(show_mac)
{
	fputs(mac_text(*(const struct mac *)field).s, out);
}

CONF_READ_FN(read_ip4)
{
	struct ipaddr address = { 0 };
	bool done = parse_address(conf, AF_INET, text, &address);

	*(ip4_t *)field = address.v4;
	return done;
}

CONF_SHOW_FN(show_ip4)
{
	fputs(ip4_text(*(const ip4_t *)field).s, out);
}

CONF_READ_FN(read_ip6)
{
	struct ipaddr address = { 0 };
	bool done = parse_address(conf, AF_INET6, text, &address);

	*(struct in6_addr *)field = address.v6;
	return done;
}

CONF_SHOW_FN(show_ip6)
{
	fputs(ip6_text(field).s, out);
}

CONF_READ_FN(read_address)
{
	return parse_address(conf, key->family, text, field);
}

CONF_SHOW_FN(show_address)
{
	fputs(ipaddr_text(field).s, out);
}

static bool check_prefix_len(struct conf *conf, const struct conf_key *key,
			     const struct prefix *prefix)
{
	if (key->max && (prefix->len < key->min || prefix->len > key->max))
		return conf_refuse(conf, "needs a length from /%u to /%u", key->min, key->max);
	return true;
}

CONF_READ_FN(read_prefix)
{
	struct prefix *prefix = field;
	struct prefix masked;

	if (!prefix_parse(text, prefix) || (key->family && prefix->addr.family != key->family))
		return conf_refuse(conf, "is not an %s prefix, such as %s",
				   family_text(key->family),
				   key->family == AF_INET6 ? "2001:db8::/48" : "192.0.2.0/24");
	masked = *prefix;
	masked.addr.v6 = ip6_masked(&prefix->addr.v6, prefix->len); /* IPv4 is its first word */
	if (!ipaddr_equal(&masked.addr, &prefix->addr))
		return conf_refuse(conf, "has bits set beyond its length; did you mean %s?",
				   prefix_text(&masked).s);
	return check_prefix_len(conf, key, prefix);
}

CONF_SHOW_FN(show_prefix)
{
	fputs(prefix_text(field).s, out);
}

CONF_READ_FN(read_router)
{
	struct prefix *router = field;
	ip4_t host_mask;
	ip4_t host;

	if (!strchr(text, '/') || !prefix_parse(text, router) || router->addr.family != AF_INET)
		return conf_refuse(conf, "is not an IPv4 address with the length of its subnet, "
					 "such as 10.45.0.1/16");
	if (!check_prefix_len(conf, key, router))
		return false;
	host_mask = ~ip4_mask(router->len);
	host = router->addr.v4 & host_mask;
	if (host == 0 || host == host_mask || !ip4_is_routable(router->addr.v4))
		return conf_refuse(conf, "is not a host; give the router's own address, such as "
					 "10.45.0.1/16");
	return true;
}

CONF_READ_FN(read_endpoint)
{
	struct endpoint *endpoint = field;

	if (endpoint_parse(text, key->default_port, endpoint))
		return true;
	/* With `or_zero` the port may stay 0, for the user of the field to choose. */
	if (key->or_zero && ipaddr_parse(text, &endpoint->address))
		return true;
	return conf_refuse(conf, "is not an address and port, such as 192.0.2.1:1813 or "
				 "\"[2001:db8::1]:1813\"");
}

CONF_SHOW_FN(show_endpoint)
{
	const struct endpoint *endpoint = field;

	fputs(endpoint->port ? endpoint_text(endpoint).s : ipaddr_text(&endpoint->address).s, out);
}

static bool add_server(struct conf *conf, const char *text, struct ip4_servers *v4,
		       struct ip6_servers *v6)
{
	struct ipaddr address;
	size_t count;

	if (!parse_address(conf, AF_UNSPEC, text, &address))
		return false;
	count = address.family == AF_INET ? v4->count : v6->count;
	if (count == PARAMS_SERVERS_MAX)
		return conf_refuse(conf, "is one too many; list at most %d of each family",
				   PARAMS_SERVERS_MAX);
	if (address.family == AF_INET)
		ip4_servers_add(v4, address.v4);
	else
		ip6_servers_add(v6, &address.v6);
	return true;
}

/* The result goes between brackets, where YAML needs an IPv6 address quoted. */
static void show_servers(FILE *out, const struct ip4_servers *v4, const struct ip6_servers *v6)
{
	for (size_t i = 0; i < v4->count; i++)
		fprintf(out, "%s%s", i ? ", " : "", ip4_text(v4->at[i]).s);
	for (size_t i = 0; i < v6->count; i++)
		fprintf(out, "%s\"%s\"", i + v4->count ? ", " : "", ip6_text(&v6->at[i]).s);
}

CONF_READ_FN(read_dns)
{
	struct host_params *params = field;

	return add_server(conf, text, &params->dns4, &params->dns6);
}

CONF_SHOW_FN(show_dns)
{
	const struct host_params *params = field;

	show_servers(out, &params->dns4, &params->dns6);
}

CONF_READ_FN(read_pcscf)
{
	struct host_params *params = field;

	return add_server(conf, text, &params->pcscf4, &params->pcscf6);
}

CONF_SHOW_FN(show_pcscf)
{
	const struct host_params *params = field;

	show_servers(out, &params->pcscf4, &params->pcscf6);
}

CONF_READ_FN(read_domain)
{
	struct apn_name name; /* An APN has the syntax of a domain name. */

	if (!apn_from_text(bytes_str(text), &name))
		return conf_refuse(conf, "is not a domain name of at most %d characters", APN_MAX);
	memcpy(((struct host_params *)field)->domain, name.s, sizeof(name.s));
	return true;
}

CONF_SHOW_FN(show_domain)
{
	fputs(((const struct host_params *)field)->domain, out);
}

const struct conf_type conf_mac = { .name = "MAC", .read = read_mac, .show = show_mac };
const struct conf_type conf_ip4 = { .name = "IPv4 address", .read = read_ip4, .show = show_ip4 };
const struct conf_type conf_ip6 = { .name = "IPv6 address", .read = read_ip6, .show = show_ip6 };
const struct conf_type conf_address = { .name = "address",
					.read = read_address,
					.show = show_address };
const struct conf_type conf_prefix = { .name = "prefix", .read = read_prefix, .show = show_prefix };
const struct conf_type conf_router = {
	.name = "IPv4 address/length",
	.read = read_router,
	.show = show_prefix,
};
const struct conf_type conf_endpoint = { .name = "address:port",
					 .read = read_endpoint,
					 .show = show_endpoint };
const struct conf_type conf_dns = {
	.name = "address",
	.read = read_dns,
	.show = show_dns,
	.gathers = true,
};
const struct conf_type conf_pcscf = {
	.name = "address",
	.read = read_pcscf,
	.show = show_pcscf,
	.gathers = true,
};
const struct conf_type conf_domain = { .name = "domain", .read = read_domain, .show = show_domain };
