#include "lib/base/addr.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>

#include "lib/base/text.h"
#include "lib/base/util.h"

bool ip4_is_routable(ip4_t addr)
{
	enum {
		THIS_NETWORK = 0,
		LOOPBACK = 127,
		FIRST_MULTICAST = 224,
		LINK_LOCAL = 169 << 8 | 254
	};
	uint32_t host = ntohl(addr);
	unsigned first_octet = host >> 24;

	if (first_octet == THIS_NETWORK || first_octet == LOOPBACK ||
	    first_octet >= FIRST_MULTICAST)
		return false;
	return host >> 16 != LINK_LOCAL;
}

bool ip6_is_routable(const struct in6_addr *addr)
{
	/* ::/8 holds the unspecified, the loopback and the IPv4-mapped addresses. */
	if (addr->s6_addr[0] == 0)
		return false;
	return !IN6_IS_ADDR_LINKLOCAL(addr) && !IN6_IS_ADDR_MULTICAST(addr);
}

struct in6_addr ip6_masked(const struct in6_addr *addr, unsigned prefix_len)
{
	struct in6_addr masked = *addr;

	for (unsigned word = 0; word < ARRAY_SIZE(masked.s6_addr32); word++) {
		unsigned bits = MIN(prefix_len, 32);

		masked.s6_addr32[word] &= ip4_mask(bits);
		prefix_len -= bits;
	}
	return masked;
}

bool ip6_in_prefix(const struct in6_addr *addr, const struct in6_addr *prefix, unsigned len)
{
	struct in6_addr a = ip6_masked(addr, len);
	struct in6_addr b = ip6_masked(prefix, len);

	return ip6_equal(&a, &b);
}

bool prefix_contains(const struct prefix *prefix, const struct ipaddr *addr)
{
	if (addr->family != prefix->addr.family)
		return false;
	if (addr->family == AF_INET)
		return ((addr->v4 ^ prefix->addr.v4) & ip4_mask(prefix->len)) == 0;
	return ip6_in_prefix(&addr->v6, &prefix->addr.v6, prefix->len);
}

bool any_prefix_contains(const struct prefix *prefixes, size_t count, const struct ipaddr *addr)
{
	for (size_t i = 0; i < count; i++)
		if (prefix_contains(&prefixes[i], addr))
			return true;
	return false;
}

static unsigned hex_digit_value(int lower_case)
{
	return isdigit(lower_case) ? lower_case - '0' : lower_case - 'a' + 10;
}

/* In `shape`, x stands for a hex digit and anything else for itself. */
static bool mac_parse_as(const char *text, const char *shape, struct mac *mac)
{
	struct mac parsed = { 0 };
	unsigned digits = 0;

	for (; *shape; shape++, text++) {
		int c = tolower((unsigned char)*text);
		uint8_t *octet = &parsed.octet[digits / 2];

		if (*shape != 'x') {
			if (c != *shape)
				return false;
			continue;
		}
		if (!isxdigit(c))
			return false;
		*octet = (uint8_t)(*octet << 4 | hex_digit_value(c));
		digits++;
	}
	if (*text)
		return false;
	*mac = parsed;
	return true;
}

bool mac_parse(const char *text, struct mac *mac)
{
	static const char *const shapes[] = {
		"xx:xx:xx:xx:xx:xx", "xx-xx-xx-xx-xx-xx", "xx.xx.xx.xx.xx.xx", "xxxx.xxxx.xxxx",
		"xxxx-xxxx-xxxx",    "xxxxxx-xxxxxx",	  "xxxxxx:xxxxxx",     "xxxxxxxxxxxx",
	};

	for (size_t i = 0; i < ARRAY_SIZE(shapes); i++)
		if (mac_parse_as(text, shapes[i], mac))
			return true;
	return false;
}

bool ipaddr_parse(const char *text, struct ipaddr *addr)
{
	struct in6_addr v6;
	ip4_t v4;

	if (inet_pton(AF_INET, text, &v4) == 1)
		*addr = ipaddr_v4(v4);
	else if (inet_pton(AF_INET6, text, &v6) == 1)
		*addr = ipaddr_v6(&v6);
	else
		return false;
	return true;
}

bool prefix_parse(const char *text, struct prefix *prefix)
{
	const char *slash = strchrnul(text, '/');
	char head[INET6_ADDRSTRLEN];
	struct ipaddr addr;
	uint64_t len;

	if (!text_copy(head, sizeof(head), bytes_of(text, slash - text)))
		return false;
	if (!ipaddr_parse(head, &addr))
		return false;
	/* The address's own length is both the default and the limit. */
	len = ipaddr_bytes(&addr).len * 8;
	if (*slash && !text_to_number(slash + 1, len, &len))
		return false;
	*prefix = (struct prefix){ .addr = addr, .len = (uint8_t)len };
	return true;
}

struct addr_text mac_text(struct mac mac)
{
	const uint8_t *octet = mac.octet;
	struct addr_text text;

	snprintf(text.s, sizeof(text.s), "%02x:%02x:%02x:%02x:%02x:%02x", octet[0], octet[1],
		 octet[2], octet[3], octet[4], octet[5]);
	return text;
}

struct addr_text ipaddr_text(const struct ipaddr *addr)
{
	struct addr_text text = { .s = "none" };

	if (addr->family != AF_UNSPEC)
		inet_ntop(addr->family, &addr->v6, text.s, sizeof(text.s));
	return text;
}

struct addr_text ip4_text(ip4_t addr)
{
	struct ipaddr any = ipaddr_v4(addr);

	return ipaddr_text(&any);
}

struct addr_text ip6_text(const struct in6_addr *addr)
{
	struct ipaddr any = ipaddr_v6(addr);

	return ipaddr_text(&any);
}

struct addr_text prefix_text(const struct prefix *prefix)
{
	struct addr_text text = ipaddr_text(&prefix->addr);
	size_t used = strlen(text.s);

	snprintf(text.s + used, sizeof(text.s) - used, "/%u", prefix->len);
	return text;
}
