/* `attach` and `detach`: the operator starts and ends connections. */
#include "mag/control/commands.h"

/* A client that waits for the PDN-GW's answer. The attach goes on if the client leaves. */
struct attach_job {
	struct mag_observer observer;
	struct magd *magd;
	struct client *client;
	uint32_t key; /* of the connection */
};

/* The read_ functions return false after refusing the client. An absent member is no fault. */

static bool read_word(struct client *client, const json_t *request, const char *name,
		      const struct conf_word *words, int *value)
{
	const char *text = request_text(request, name);
	char choices[200] = "";

	if (!text)
		return true;
	for (const struct conf_word *choice = words; choice->word; choice++) {
		if (strcasecmp(choice->word, text) == 0) {
			*value = choice->value;
			return true;
		}
		text_append(choices, sizeof(choices), " %s", choice->word);
	}
	client_refuse(client, "%s must be one of:%s", name, choices);
	return false;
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
	*to = (struct attach_request){
		.apn = request_text(request, "apn"),
		.families = (enum pdn_type)families,
		.access_type = (uint8_t)access_type,
		.handover = request_flag(request, "handover"),
		.deferred = request_flag(request, "deferred"),
	};
	return read_addresses(client, request, to);
}

/* With no `name`, it is the access that the station is on, or else the first WLAN access. */
static const struct access_conf *find_access(const struct mag *mag, const char *name,
					     const struct station *station)
{
	const struct mag_conf *conf = mag_conf(mag);

	if (!name && station && station->access)
		return station->access->conf;
	FOR_EACH(access, conf->access) {
		if (name && strcasecmp(access->name, name) == 0)
			return access;
		if (!name && !access_is_s11(access))
			return access;
	}
	return NULL;
}

static bool is_admitted(const struct station *station)
{
	return station && station->admission != ADMISSION_NONE;
}

/* For a request that gives no NAI. `station` may be NULL. False if nothing says who it is. */
static bool find_nai(const struct mag *mag, const struct access_conf *access,
		     const struct station *station, struct mac mac, struct subscriber *subscriber)
{
	struct nai_text *nai = &subscriber->nai;

	if (is_admitted(station))
		return text_copy(nai->s, sizeof(nai->s), bytes_str(station->nai));
	subscriber_name_by_imsi(mag, subscriber);
	return nai->s[0] || configured_identity(access, mac, nai);
}

/*
 * A station that stays the same subscriber keeps its IMSI, by which the PDN-GW may know it. False
 * after refusing the client.
 */
static bool keep_imsi(struct client *client, const struct station *station, struct imsi *wanted)
{
	struct imsi known = station_imsi(station);

	if (!known.s[0])
		return true;
	if (wanted->s[0] && strcmp(wanted->s, known.s) != 0) {
		client_refuse(client, "it has the IMSI %s; detach it, or give another --nai",
			      known.s);
		return false;
	}
	*wanted = known;
	return true;
}

/* False if memory is short. */
static bool give_imsi(struct mag *mag, const struct station *station, const struct imsi *imsi)
{
	struct profile profile = { 0 };

	if (!imsi->s[0] || station_imsi(station).s[0])
		return true;
	if (station->profile)
		profile = *station->profile;
	profile.imsi = imsi->s;
	return mag_amend(mag, station, &profile);
}

/* NULL after refusing the client. */
static const struct station *admit(struct mag *mag, struct client *client, const json_t *request,
				   struct mac mac)
{
	const struct station *station = mag_find_station(mag, mac);
	const char *access_name = request_text(request, "interface");
	const struct access_conf *access = find_access(mag, access_name, station);
	struct admission_request admission = { .by = ADMISSION_OPERATOR, .mac = mac };
	struct subscriber subscriber;
	bool is_same_subscriber;

	if (!access && access_name) {
		client_refuse(client, "there is no access %s; `magctl status` lists them",
			      access_name);
		return NULL;
	}
	if (!access || access_is_s11(access)) {
		client_refuse(client, "attach needs a WLAN access; on s11, only an MME can attach");
		return NULL;
	}
	if (!subscriber_read(client, request, &subscriber))
		return NULL;
	if (!subscriber.nai.s[0] && !find_nai(mag, access, station, mac, &subscriber)) {
		client_refuse(client,
			      "give the subscriber's NAI with --nai, or its IMSI with --imsi");
		return NULL;
	}
	is_same_subscriber = is_admitted(station) && strcmp(subscriber.nai.s, station->nai) == 0;
	if (is_same_subscriber && !keep_imsi(client, station, &subscriber.imsi))
		return NULL;

	/* If the request changes nothing about it, the station stays with whoever admitted it. */
	if (!is_same_subscriber || access_name) {
		admission.nai = subscriber.nai.s;
		admission.access = access->name;
		admission.profile.imsi = subscriber.imsi.s[0] ? subscriber.imsi.s : NULL;
		station = mag_admit(mag, &admission);
	}
	if (station && give_imsi(mag, station, &subscriber.imsi))
		return station;
	client_refuse(client, "%s", reason_text(&BECAUSE(max_sessions)).s);
	return NULL;
}

static void refuse(struct client *client, const struct reason *reason)
{
	client_refuse(client, "%s. %s", reason_text(reason).s, reason_advice(reason));
}

/* A connection that ends while it is registering counts as failed, so one of the two comes. */
static void on_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct attach_job *job = CONTAINER_OF(observer, struct attach_job, observer);

	if (!event->connection || event->connection->key != job->key)
		return;
	if (event->kind == EVENT_BOUND)
		client_reply(job->client, describe_connection(job->magd, event->connection));
	else if (event->kind == EVENT_FAILED)
		refuse(job->client, &event->reason);
}

static void stop_waiting(void *state)
{
	struct attach_job *job = state;

	mag_unobserve(job->magd->mag, &job->observer);
}

static void wait_for_answer(struct magd *magd, struct client *client, const struct connection *c)
{
	static const struct job_type type = {
		.size = sizeof(struct attach_job),
		.end = stop_waiting,
	};
	struct attach_job *job = client_start_job(client, &type);

	if (!job)
		return;
	*job = (struct attach_job){
		.observer.event = on_event,
		.magd = magd,
		.client = client,
		.key = c->key,
	};
	mag_observe(magd->mag, &job->observer);
}

void command_attach(void *context, struct client *client, const json_t *request)
{
	struct magd *magd = context;
	struct mag *mag = magd->mag;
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
	if (!read_request(client, request, &wanted))
		return;
	station = admit(mag, client, request, mac);
	if (!station)
		return;

	c = mag_attach(mag, station, &wanted, &refusal);
	if (!c) {
		/* This takes back an admission that was made only for this connection. */
		if (!station->connections)
			mag_detach(mag, station, NULL);
		refuse(client, &refusal);
	} else if (c->state == STATE_FAILED) {
		refuse(client, &c->reason);
	} else if (c->state == STATE_REGISTERING && !request_flag(request, "no_wait")) {
		wait_for_answer(magd, client, c);
	} else {
		client_reply(client, describe_connection(magd, c));
	}
}

static void detach(struct search *search, const struct station *station)
{
	const char *apn = request_text(search->request, "apn");
	unsigned ended = 0;

	if (station)
		ended = mag_detach(search->magd->mag, station, apn);
	/* Without an APN it is enough that the station exists, even if it has no connection. */
	if (!station || (apn && ended == 0))
		client_refuse(search->client, "%s has no such connection", search->name.text.s);
	else
		client_reply(search->client, json_pack("{si}", "detached", ended));
}

void command_detach(void *context, struct client *client, const json_t *request)
{
	if (request_check_types(client, request))
		search_start(context, client, request, detach);
}
