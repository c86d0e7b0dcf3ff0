/* `attach` and `detach`: how a Serving GW's control plane drives magd. */
#include "mag/control/commands.h"

struct attaching {
	struct mag_observer observer;
	struct mag *mag;
	struct client *client;
	uint32_t rx_key;
};

static bool read_word(struct client *client, const json_t *request, const char *name,
		      const struct conf_word *words, int *value)
{
	const char *text = request_text(request, name);
	char choices[200] = "";

	for (const struct conf_word *w = words; text && w->word; w++) {
		*value = w->value;
		if (strcasecmp(w->word, text) == 0)
			return true;
		text_append(choices, sizeof(choices), " %s", w->word);
	}
	if (text)
		client_refuse(client, "%s must be one of:%s", name, choices);
	return !text;
}

static bool read_addresses(struct client *client, const json_t *request, struct attach_request *to)
{
	const char *ipv4 = request_text(request, "ipv4");
	const char *ipv6 = request_text(request, "ipv6_prefix");
	struct ipaddr address = { 0 };
	struct prefix prefix = { 0 };

	if (ipv4 && (!ipaddr_parse(ipv4, &address) || address.family != AF_INET)) {
		client_refuse(client, "ipv4: \"%s\" is not an IPv4 address", ipv4);
		return false;
	}
	if (ipv6 && (!prefix_parse(ipv6, &prefix) || prefix.len != 64)) {
		client_refuse(client, "ipv6_prefix: \"%s\" is not a /64", ipv6);
		return false;
	}
	to->ipv4 = address.v4;
	to->prefix = prefix.addr.v6;
	return true;
}

static bool read_request(struct client *client, const json_t *request, struct attach_request *to)
{
	int families = 0;
	int access_type = 0;

	if (!read_word(client, request, "pdn_type", conf_pdn_types, &families) ||
	    !read_word(client, request, "access_type", conf_access_types, &access_type))
		return false;
	*to = (struct attach_request){ request_text(request, "apn"), (enum pdn_type)families,
				       (uint8_t)access_type, request_flag(request, "handover"),
				       request_flag(request, "deferred") };
	return read_addresses(client, request, to);
}

static const struct access_conf *find_access(const struct mag *mag, const char *name,
					     const struct station *station)
{
	const struct mag_conf *conf = mag_conf(mag);

	if (!name)
		return station && station->access ? station->access->conf : conf->access.at;
	FOR_EACH(access, conf->access)
		if (strcasecmp(access->name, name) == 0)
			return access;
	return NULL;
}

/* A station that is admitted already, as this subscriber and here, stays admitted as it is. */
static const struct station *admit(struct mag *mag, struct client *client, const json_t *request,
				   struct mac mac)
{
	const struct station *station = mag_find_station(mag, mac);
	const char *place = request_text(request, "interface");
	const struct access_conf *access = find_access(mag, place, station);
	struct admission_request admission = { ADMISSION_OPERATOR, mac,
					       request_text(request, "nai") };
	bool admitted = station && station->admission != ADMISSION_NONE;
	struct nai_text nai;

	if (!access) {
		client_refuse(client, "there is no access %s; `magctl status` lists them", place);
		return NULL;
	}
	if (admitted && !place && (!admission.nai || strcmp(admission.nai, station->nai) == 0))
		return station;
	if (admitted)
		text_copy(nai.s, sizeof(nai.s), bytes_str(station->nai));
	if (!admission.nai && (admitted || configured_identity(access, mac, &nai)))
		admission.nai = nai.s;
	if (!admission.nai || !nai_is_valid(bytes_str(admission.nai))) {
		client_refuse(client, "give the subscriber's NAI, in printable text, with --nai");
		return NULL;
	}
	admission.access = access->name;
	station = mag_admit(mag, &admission);
	if (!station)
		client_refuse(client, "%s", reason_text(&BECAUSE(max_sessions)).s);
	return station;
}

static void refuse(struct client *client, const struct reason *reason)
{
	client_refuse(client, "%s. %s", reason_text(reason).s, reason_advice(reason));
}

static void on_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct attaching *job = (struct attaching *)observer;

	if (!event->connection || event->connection->key != job->rx_key)
		return;
	if (event->kind == EVENT_BOUND)
		client_reply(job->client, describe_connection(job->mag, event->connection));
	else if (event->kind == EVENT_FAILED)
		refuse(job->client, &event->reason);
}

static void stop_waiting(void *job)
{
	mag_unobserve(((struct attaching *)job)->mag, job);
}

static void wait_for(struct mag *mag, struct client *client, const struct connection *c)
{
	static const struct job_type type = { sizeof(struct attaching), .end = stop_waiting };
	struct attaching *job = client_start_job(client, &type);

	if (!job)
		return;
	*job = (struct attaching){ { on_event }, mag, client, c->key };
	mag_observe(mag, &job->observer);
}

void command_attach(void *magd, struct client *client, const json_t *request)
{
	struct mag *mag = ((struct magd *)magd)->mag;
	const char *text = request_text(request, "station");
	struct attach_request wanted;
	const struct station *station;
	struct reason refusal;
	const struct connection *c;
	struct mac mac;

	if (!request_check_types(client, request))
		return;
	if (!text || !mac_parse(text, &mac) || mac_is_group(mac) || mac_is_zero(mac)) {
		client_refuse(client, "attach needs the station's unicast MAC");
		return;
	}
	station = read_request(client, request, &wanted) ? admit(mag, client, request, mac) : NULL;
	if (!station)
		return;
	c = mag_attach(mag, station, &wanted, &refusal);
	if (!c && !station->connections)
		mag_detach(mag, station, NULL);
	if (!c || c->state == STATE_FAILED)
		refuse(client, c ? &c->reason : &refusal);
	else if (c->state != STATE_REGISTERING || request_flag(request, "no_wait"))
		client_reply(client, describe_connection(mag, c));
	else
		wait_for(mag, client, c);
}

static void detach(struct search *s, const struct station *station)
{
	const char *apn = request_text(s->request, "apn");
	unsigned ended = station ? mag_detach(s->magd->mag, station, apn) : 0;

	if (station && (ended || !apn))
		client_reply(s->client, json_pack("{si}", "detached", ended));
	else
		client_refuse(s->client, "%s has no such connection", s->name.text.s);
}

void command_detach(void *magd, struct client *client, const json_t *request)
{
	if (!request_check_types(client, request))
		return;
	search_start(magd, client, request, detach);
}
