/* Finds a station by its MAC, NAI, IMSI or address. */
#include <ctype.h>

#include "mag/control/commands.h"

bool name_read(struct client *client, const json_t *request, struct station_name *name)
{
	const char *text = request_text(request, "station");
	struct prefix prefix;

	if (!text || !nai_is_valid(bytes_str(text))) {
		client_refuse(client, "name a station by its MAC, NAI, IMSI or address");
		return false;
	}
	*name = (struct station_name){ NAMED_BY_NAI };
	text_copy(name->text.s, sizeof(name->text.s), bytes_str(text));
	if (mac_parse(text, &name->mac)) {
		name->kind = NAMED_BY_MAC;
	} else if (prefix_parse(text, &prefix)) {
		name->kind = NAMED_BY_ADDRESS;
		name->address = prefix.addr;
	} else if (strspn(text, "0123456789") == strlen(text) && strlen(text) <= IMSI_MAX) {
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

bool name_matches(const struct station_name *name, struct mac mac, const char *nai)
{
	if (name->kind == NAMED_BY_MAC)
		return mac_equal(name->mac, mac);
	if (!nai || name->kind == NAMED_BY_ADDRESS)
		return false;
	return name->kind == NAMED_BY_IMSI ? has_imsi(nai, name->text.s)
					   : strcmp(nai, name->text.s) == 0;
}

bool name_has_address(const struct station_name *name, ip4_t ipv4, const struct in6_addr *ipv6,
		      unsigned ipv6_len)
{
	if (name->address.family == AF_INET)
		return ipv4 && name->address.v4 == ipv4;
	return name->address.family && ipv6_len && ip6_in_prefix(&name->address.v6, ipv6, ipv6_len);
}

bool name_is_of(const struct station_name *name, const struct station *station)
{
	if (name->kind != NAMED_BY_ADDRESS)
		return name_matches(name, station->mac, station->nai);
	CONNECTIONS_FOREACH(c, station)
		if (name_has_address(name, connection_ipv4(c), &c->grant.prefix,
				     connection_ipv6_len(c)))
			return true;
	return false;
}

static void refuse_ambiguous(struct search *s, struct mac one, struct mac other)
{
	client_refuse(s->client, "both %s and %s have %s; name one of them", mac_text(one).s,
		      mac_text(other).s, s->name.text.s);
}

static void search_by_nai(struct search *s)
{
	const struct station *station =
		mag_find_subscriber(s->magd->mag, bytes_str(s->name.text.s));
	const struct station *second = station ? mag_next_device(station) : NULL;

	if (second)
		refuse_ambiguous(s, station->mac, second->mac);
	else
		s->found(s, station);
}

static void search_some(void *job)
{
	struct search *s = job;
	struct mag *mag = s->magd->mag;
	uint32_t end = MIN(s->cursor + SLOTS_PER_STEP, mag_station_slots(mag));

	if (s->name.kind == NAMED_BY_MAC) {
		s->found(s, mag_find_station(mag, s->name.mac));
		return;
	}
	if (s->name.kind == NAMED_BY_NAI) {
		search_by_nai(s);
		return;
	}
	for (; s->cursor < end; s->cursor++) {
		const struct station *station = mag_station_at(mag, s->cursor);

		if (!station || !name_is_of(&s->name, station))
			continue;
		if (!mac_is_zero(s->match)) {
			refuse_ambiguous(s, s->match, station->mac);
			return;
		}
		s->match = station->mac;
	}
	if (end == mag_station_slots(mag))
		s->found(s, mag_find_station(mag, s->match));
}

static void search_end(void *job)
{
	json_decref(((struct search *)job)->request);
}

void search_start(struct magd *magd, struct client *client, const json_t *request,
		  void (*found)(struct search *search, const struct station *station))
{
	static const struct job_type type = { sizeof(struct search), search_some, search_end };
	struct station_name name;
	struct search *search =
		name_read(client, request, &name) ? client_start_job(client, &type) : NULL;

	if (search)
		*search = (struct search){ magd, client, json_deep_copy(request), name, found };
}
