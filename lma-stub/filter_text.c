#include "lma-stub/filter_text.h"

#include "lib/base/addr.h"
#include "lib/base/text.h"

#define TEXT_MAX 255

static bool read_protocol(const char *value, struct packet_filter *match)
{
	uint64_t number = 0;

	if (!text_to_number(value, UINT8_MAX, &number))
		return false;
	match->parts |= FILTER_PROTOCOL;
	match->protocol = (uint8_t)number;
	return true;
}

static bool read_remote(const char *value, struct packet_filter *match)
{
	struct in6_addr mask;
	struct prefix prefix;
	struct bytes address;

	if (match->parts & (FILTER_IPV4 | FILTER_IPV6) || !prefix_parse(value, &prefix))
		return false;
	match->parts |= prefix.addr.family == AF_INET ? FILTER_IPV4 : FILTER_IPV6;
	address = ipaddr_bytes(&prefix.addr);
	memcpy(match->remote.address, address.at, address.len);
	memset(&mask, 0xff, sizeof(mask));
	mask = ip6_masked(&mask, prefix.len);
	for (size_t i = 0; i < ARRAY_SIZE(match->remote.mask); i++) {
		match->remote.mask[i] = mask.s6_addr32[i];
		match->remote.address[i] &= mask.s6_addr32[i];
	}
	return true;
}

/* Takes one port, or the first and the last with a hyphen between. */
static bool read_ports(char *value, struct filter_ports *ports)
{
	const char *first_text = strsep(&value, "-");
	uint64_t first = 0;
	uint64_t last = 0;

	if (!text_to_number(first_text, UINT16_MAX, &first) ||
	    !text_to_number(value ? value : first_text, UINT16_MAX, &last))
		return false;
	*ports = (struct filter_ports){ .first = (uint16_t)first, .last = (uint16_t)last };
	return first <= last;
}

static bool read_setting(const char *name, char *value, struct packet_filter *match)
{
	if (strcmp(name, "protocol") == 0)
		return read_protocol(value, match);
	if (strcmp(name, "remote") == 0)
		return read_remote(value, match);
	if (strcmp(name, "remote-port") == 0) {
		match->parts |= FILTER_REMOTE_PORTS;
		return read_ports(value, &match->remote_ports);
	}
	if (strcmp(name, "local-port") == 0) {
		match->parts |= FILTER_LOCAL_PORTS;
		return read_ports(value, &match->local_ports);
	}
	return false;
}

static bool read_word(char *word, struct tft_filter *filter)
{
	const char *name = strsep(&word, "=");
	bool is_tcp = strcmp(name, "tcp") == 0;

	if (word)
		return read_setting(name, word, &filter->match);
	if (is_tcp || strcmp(name, "udp") == 0) {
		filter->match.parts |= FILTER_PROTOCOL;
		filter->match.protocol = is_tcp ? IPPROTO_TCP : IPPROTO_UDP;
	} else if (strcmp(name, "uplink") == 0) {
		filter->direction = TFT_UPLINK;
	} else if (strcmp(name, "downlink") == 0) {
		filter->direction = TFT_DOWNLINK;
	} else {
		return false;
	}
	return true;
}

const char *filter_parse(const char *text, struct tft_filter *filter)
{
	char copy[TEXT_MAX + 1];
	char *rest = NULL;

	*filter = (struct tft_filter){ .direction = TFT_BOTH };
	if (!text_copy(copy, sizeof(copy), bytes_str(text)))
		return "the filter is too long";
	for (char *word = strtok_r(copy, " ", &rest); word; word = strtok_r(NULL, " ", &rest))
		if (!read_word(word, filter))
			return "a filter's words are uplink, downlink, tcp, udp, protocol=NUMBER, "
			       "remote=PREFIX, remote-port=PORT[-PORT] and local-port=PORT[-PORT]";
	if (!filter->match.parts)
		return "the filter must name a protocol, an address or a port";
	return NULL;
}
