#include "conf/peers.h"

#include <ctype.h>

#define LABEL_MAX 63

bool ipaddr_is_loopback(const struct ipaddr *address)
{
	if (address->family == AF_INET)
		return ntohl(address->v4) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
	return address->family == AF_INET6 && IN6_IS_ADDR_LOOPBACK(&address->v6);
}

/* Unlike IPv6's, an IPv4 link-local address is found by an ordinary route. */
bool ipaddr_is_peer(const struct ipaddr *address)
{
	if (address->family == AF_INET)
		return ntohl(address->v4) >> IN_CLASSA_NSHIFT != 0 &&
		       !IN_MULTICAST(ntohl(address->v4)) && address->v4 != IP4_BROADCAST;
	return address->family == AF_INET6 && !ip6_is_zero(&address->v6) &&
	       !IN6_IS_ADDR_MULTICAST(&address->v6) && !IN6_IS_ADDR_LINKLOCAL(&address->v6) &&
	       !IN6_IS_ADDR_V4MAPPED(&address->v6);
}

/* The last label begins with a letter, so that a mistyped address is not taken for a name. */
static bool is_host_name(struct bytes text)
{
	size_t label = 0;

	if (text.len && text.at[text.len - 1] == '.')
		text.len--;
	for (size_t i = 0; i < text.len; i++) {
		uint8_t c = text.at[i];

		if (c == '.' && label > 0)
			label = 0;
		else if ((!isalnum(c) && c != '-' && c != '_') || ++label > LABEL_MAX)
			return false;
	}
	return label > 0 && isalpha(text.at[text.len - label]);
}

bool conf_read_host(struct conf *conf, struct bytes text, const char **host)
{
	char *kept;

	if (text.len > HOST_NAME_LEN_MAX || !is_host_name(text))
		return conf_refuse(conf,
				   "is not an IP address or a host name, such as 192.0.2.1 or "
				   "core.example.net");
	kept = conf_alloc(conf, text.len + 1);
	for (size_t i = 0; kept && i < text.len; i++)
		kept[i] = (char)tolower(text.at[i]);
	*host = kept;
	return kept != NULL;
}

bool host_names_equal(const char *one, const char *other)
{
	return one && other ? strcmp(one, other) == 0 : one == other;
}
