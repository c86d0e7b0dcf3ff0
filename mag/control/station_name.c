/* The operator names a station by its MAC, NAI, IMSI or address. The form tells which it is. */
#include <ctype.h>

#include "mag/control/commands.h"

static bool looks_like_imsi(const char *text)
{
	size_t len = strlen(text);

	return len <= IMSI_MAX && strspn(text, "0123456789") == len;
}

bool name_read(struct client *client, const json_t *request, struct station_name *name)
{
	const char *text = request_text(request, "station");
	struct prefix prefix;

	/* Each of the other forms is a valid NAI too, so one check serves for all. */
	if (!text || !nai_is_valid(bytes_str(text))) {
		client_refuse(client, "name a station by its MAC, NAI, IMSI or address");
		return false;
	}
	*name = (struct station_name){ .kind = NAMED_BY_NAI };
	text_copy(name->text.s, sizeof(name->text.s), bytes_str(text));
	if (mac_parse(text, &name->mac) && !mac_stands_for_ue(name->mac)) {
		name->kind = NAMED_BY_MAC;
	} else if (prefix_parse(text, &prefix)) {
		name->kind = NAMED_BY_ADDRESS;
		name->address = prefix.addr;
	} else if (looks_like_imsi(text)) {
		name->kind = NAMED_BY_IMSI;
	}
	return true;
}

/* A name that was refused may still have the EAP method's digit in front. */
static bool has_imsi(const char *nai, const char *imsi)
{
	size_t user_len = strcspn(nai, "@");
	size_t imsi_len = strlen(imsi);

	if (user_len == imsi_len + 1 && isdigit((unsigned char)nai[0]))
		return strncmp(nai + 1, imsi, imsi_len) == 0;
	return user_len == imsi_len && strncmp(nai, imsi, imsi_len) == 0;
}

bool name_matches_identity(const struct station_name *name, struct mac mac, const char *nai)
{
	if (name->kind == NAMED_BY_MAC)
		return mac_equal(name->mac, mac);
	if (!nai || name->kind == NAMED_BY_ADDRESS)
		return false;
	if (name->kind == NAMED_BY_IMSI)
		return has_imsi(nai, name->text.s);
	return strcmp(nai, name->text.s) == 0;
}

static bool names_imsi(const struct station_name *name, const struct imsi *imsi)
{
	return name->kind == NAMED_BY_IMSI && strcmp(name->text.s, imsi->s) == 0;
}

bool name_matches_record(const struct station_name *name, const struct event_record *record)
{
	return names_imsi(name, &record->imsi) ||
	       name_matches_identity(name, record->mac, record->nai.s);
}

bool name_matches_address(const struct station_name *name, ip4_t ipv4, const struct in6_addr *ipv6,
			  unsigned ipv6_len)
{
	if (name->kind != NAMED_BY_ADDRESS)
		return false;
	if (name->address.family == AF_INET)
		return ipv4 && name->address.v4 == ipv4;
	return ipv6_len && ip6_in_prefix(&name->address.v6, ipv6, ipv6_len);
}

bool name_matches_station(const struct station_name *name, const struct station *station)
{
	if (name->kind == NAMED_BY_IMSI) {
		struct imsi imsi = station_imsi(station);

		if (names_imsi(name, &imsi))
			return true;
	}
	if (name->kind != NAMED_BY_ADDRESS)
		return name_matches_identity(name, station->mac, station->nai);
	CONNECTIONS_FOREACH(c, station)
		if (name_matches_address(name, connection_ipv4(c), &c->grant.prefix,
					 connection_ipv6_len(c)))
			return true;
	return false;
}
