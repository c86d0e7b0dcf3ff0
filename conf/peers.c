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
	if (address->family == AF_INET) {
		uint32_t host_order = ntohl(address->v4);
		bool is_in_network_zero = host_order >> IN_CLASSA_NSHIFT == 0;

		return !is_in_network_zero && !IN_MULTICAST(host_order) &&
		       address->v4 != IP4_BROADCAST;
	}
	return address->family == AF_INET6 && !ip6_is_zero(&address->v6) &&
	       !IN6_IS_ADDR_MULTICAST(&address->v6) && !IN6_IS_ADDR_LINKLOCAL(&address->v6) &&
	       !IN6_IS_ADDR_V4MAPPED(&address->v6);
}

/* The last label begins with a letter, so that a mistyped address is not taken for a name. */
static bool is_host_name(struct bytes text)
{
	size_t label_len = 0;

	if (text.len && text.at[text.len - 1] == '.')
		text.len--;
	for (size_t i = 0; i < text.len; i++) {
		uint8_t c = text.at[i];

		if (c == '.' && label_len > 0) {
			label_len = 0;
			continue;
		}
		if (!isalnum(c) && c != '-' && c != '_')
			return false;
		label_len++;
		if (label_len > LABEL_MAX)
			return false;
	}
	return label_len > 0 && isalpha(text.at[text.len - label_len]);
}

bool conf_read_host(struct conf *conf, struct bytes text, const char **host)
{
	char *kept;

	if (text.len > HOST_NAME_LEN_MAX || !is_host_name(text))
		return conf_refuse(conf,
				   "is not an IP address or a host name, such as 192.0.2.1 or "
				   "core.example.net");
	kept = conf_alloc(conf, text.len + 1);
	if (!kept)
		return false;
	for (size_t i = 0; i < text.len; i++)
		kept[i] = (char)tolower(text.at[i]);
	*host = kept;
	return true;
}

bool host_names_equal(const char *one, const char *other)
{
	if (!one || !other)
		return one == other;
	return strcmp(one, other) == 0;
}
