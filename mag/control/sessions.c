/* `sessions` and `show`. */
#include "mag/control/commands.h"

#define ITEMS_PER_STEP 32
#define SHOWN_RECORDS 20
#define FAILURES_LISTED_FOR_US (10 * 60 * 1000000ULL)

struct listing {
	const struct mag *mag;
	struct client *client;
	json_t *filters;
	bool named;
	struct station_name name;
	uint32_t cursor;
	json_t *failures; /* yet to be sent */
};

static bool passes(const struct listing *l, const char *filter, const char *value)
{
	const char *wanted = request_text(l->filters, filter);

	return !wanted || (value && strcasecmp(wanted, value) == 0);
}

static bool is_listed(const struct listing *l, const struct connection *c)
{
	const struct access *access = c->station->access;

	return passes(l, "apn", c->apn->conf->name) && passes(l, "state", state_text(c->state)) &&
	       passes(l, "gateway", c->gateway ? c->gateway->conf->name : NULL) &&
	       passes(l, "interface", access ? access->conf->name : NULL);
}

/* Its connection, if it has one, is listed by itself or has overcome the failure. */
static bool has_outcome_now(const struct mag *mag, const struct record *r)
{
	const struct station *station = mag_find_station(mag, r->mac);

	if (!station)
		return false;
	CONNECTIONS_FOREACH(c, station)
		if (strcmp(c->apn->conf->name, r->apn) == 0)
			return c->state == STATE_BOUND || c->state == STATE_FAILED;
	return false;
}

static bool is_listed_failure(const struct listing *l, const struct record *r)
{
	return r->kind == EVENT_FAILED && reason_is(&r->reason, CAUSE_UNWELCOME) &&
	       !has_outcome_now(l->mag, r) && passes(l, "apn", r->apn) &&
	       passes(l, "gateway", r->gateway) && passes(l, "interface", r->access) &&
	       (!l->named || name_matches(&l->name, r->mac, r->nai.s));
}

/*
 * A failed connection is kept only for its hold-off, which may be a second. The history has the
 * stations whose latest attach failed a little longer ago.
 */
static json_t *recent_failures(const struct listing *l, const struct history *history)
{
	uint64_t now_us = mag_time(l->mag).wall_us;
	json_t *failures = json_array();
	json_t *seen = json_object();
	const struct record *r;

	for (size_t age = 0; (r = history_at(history, age)); age++) {
		char key[sizeof(struct addr_text) + sizeof(r->apn)];

		if (r->wall_us + FAILURES_LISTED_FOR_US < now_us)
			break;
		snprintf(key, sizeof(key), "%s %s", mac_text(r->mac).s, r->apn);
		if (json_object_get(seen, key))
			continue;
		if (is_listed_failure(l, r))
			json_array_append_new(failures, describe_failure(r));
		else if (r->kind != EVENT_BOUND)
			continue;
		json_object_set_new(seen, key, json_true());
	}
	json_decref(seen);
	return failures;
}

static void list_failures(struct listing *l)
{
	for (unsigned items = 0; json_array_size(l->failures) && items < ITEMS_PER_STEP; items++) {
		size_t last = json_array_size(l->failures) - 1;

		client_item(l->client, json_incref(json_array_get(l->failures, last)));
		json_array_remove(l->failures, last);
	}
}

static void list_some(void *job)
{
	struct listing *l = job;
	uint32_t end = MIN(l->cursor + SLOTS_PER_STEP, mag_station_slots(l->mag));

	if (json_array_size(l->failures) > 0) {
		list_failures(l);
		return;
	}
	for (unsigned items = 0; l->cursor < end && items < ITEMS_PER_STEP; l->cursor++) {
		const struct station *station = mag_station_at(l->mag, l->cursor);

		if (!station || (l->named && !name_is_of(&l->name, station)))
			continue;
		CONNECTIONS_FOREACH(c, station) {
			if (!is_listed(l, c))
				continue;
			client_item(l->client, describe_connection(l->mag, c));
			items++;
		}
	}
	if (l->cursor == mag_station_slots(l->mag))
		client_reply(l->client, NULL);
}

static void list_end(void *job)
{
	struct listing *l = job;

	json_decref(l->filters);
	json_decref(l->failures);
}

static bool is_state(const char *word)
{
	for (unsigned state = 0; state < STATE_COUNT; state++)
		if (strcasecmp(word, state_text(state)) == 0)
			return true;
	return false;
}

/* A mistyped filter must not look like an empty list. False after refusing the client. */
static bool is_known(struct client *client, const char *filter, const struct nearest *near)
{
	if (!near->typed[0] || (near->best && near->distance == 0))
		return true;
	if (near->best)
		client_refuse(client, "there is no %s %s; did you mean %s?", filter, near->typed,
			      near->best);
	else
		client_refuse(client, "there is no %s %s", filter, near->typed);
	return false;
}

static struct nearest typed_as(const json_t *request, const char *filter)
{
	const char *typed = request_text(request, filter);

	return (struct nearest){ .typed = typed ? typed : "" };
}

static bool filters_are_known(const struct mag_conf *conf, struct client *client,
			      const json_t *request)
{
	struct nearest apn = typed_as(request, "apn");
	struct nearest gateway = typed_as(request, "gateway");
	struct nearest access = typed_as(request, "interface");

	FOR_EACH(each, conf->apns)
		text_consider(&apn, each->name);
	FOR_EACH(each, conf->gateways)
		text_consider(&gateway, each->name);
	FOR_EACH(each, conf->access)
		text_consider(&access, each->name);
	return is_known(client, "APN", &apn) && is_known(client, "gateway", &gateway) &&
	       is_known(client, "access", &access);
}

void command_sessions(void *magd, struct client *client, const json_t *request)
{
	static const struct job_type type = { sizeof(struct listing), list_some, list_end };
	struct listing wanted = { ((struct magd *)magd)->mag, client,
				  .named = json_object_get(request, "station") };
	const char *state = request_text(request, "state");
	struct listing *listing;

	if (!request_check_types(client, request))
		return;
	if (state && !is_state(state)) {
		client_refuse(client,
			      "a state is waiting, registering, bound, deregistering or failed");
		return;
	}
	if (!filters_are_known(mag_conf(wanted.mag), client, request))
		return;
	if (wanted.named && !name_read(client, request, &wanted.name))
		return;
	listing = client_start_job(client, &type);
	if (!listing)
		return;
	*listing = wanted;
	listing->filters = json_deep_copy(request);
	if (state && strcasecmp(state, state_text(STATE_FAILED)) == 0)
		listing->failures = recent_failures(listing, ((struct magd *)magd)->history);
}

/* Oldest first. The latest match tells the MAC, which earlier refusals may be all that has. */
static json_t *past_of(const struct search *s, const struct station *station)
{
	struct mac mac = station ? station->mac : (struct mac){ 0 };
	json_t *past = json_array();
	const struct record *r;

	for (size_t age = 0;
	     json_array_size(past) < SHOWN_RECORDS && (r = history_at(s->magd->history, age));
	     age++) {
		if (mac_is_zero(r->mac) ||
		    !(mac_equal(r->mac, mac) || name_matches(&s->name, r->mac, r->nai.s) ||
		      (mac_is_zero(mac) &&
		       name_has_address(&s->name, r->ipv4, &r->ipv6, r->ipv6_len))))
			continue;
		mac = mac_is_zero(mac) ? r->mac : mac;
		json_array_insert_new(past, 0, describe_record(r));
	}
	return past;
}

static void show(struct search *s, const struct station *station)
{
	json_t *past = past_of(s, station);
	const json_t *last = json_array_get(past, json_array_size(past) - 1);
	json_t *result;

	if (!station && !last) {
		json_decref(past);
		client_refuse(s->client,
			      "%s is not here, nor in the last %d events; if it is on the WLAN, "
			      "run `magctl trace %s` while it tries again",
			      s->name.text.s, HISTORY_MAX, s->name.text.s);
		return;
	}
	result = station ? describe_station(s->magd->mag, station)
			 : json_pack("{sO sO s[]}", "mac", json_object_get(last, "mac"), "nai",
				     json_object_get(last, "nai"), "connections");
	json_object_set_new(result, "present", json_boolean(station));
	json_object_set_new(result, "faults",
			    station ? station_faults(s->magd, station) : json_array());
	json_object_set_new(result, "history", past);
	client_reply(s->client, result);
}

void command_show(void *magd, struct client *client, const json_t *request)
{
	search_start(magd, client, request, show);
}
