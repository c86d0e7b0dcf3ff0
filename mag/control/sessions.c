/* `sessions`: lists the connections that pass the filters, as fast as the client reads. */
#include "mag/control/commands.h"

#define ITEMS_PER_STEP 32
#define FAILURES_LISTED_FOR_US (10 * 60 * 1000000ULL)

struct listing {
	const struct magd *magd;
	const struct mag *mag;
	struct client *client;
	json_t *filters; /* a copy of the request */
	bool named;	 /* the request has a `name` */
	struct station_name name;
	uint32_t cursor;  /* the next slot */
	json_t *failures; /* yet to be sent, the latest first; may be NULL */
};

/* `value` is NULL if the connection has none. */
static bool passes(const struct listing *listing, const char *filter, const char *value)
{
	const char *wanted = request_text(listing->filters, filter);

	return !wanted || (value && strcasecmp(wanted, value) == 0);
}

static bool is_listed(const struct listing *listing, const struct connection *c)
{
	const char *access = c->station->access ? c->station->access->conf->name : NULL;
	const char *gateway = c->gateway ? c->gateway->conf->name : NULL;

	return passes(listing, "apn", c->apn->conf->name) &&
	       passes(listing, "state", state_text(c->state)) &&
	       passes(listing, "gateway", gateway) && passes(listing, "interface", access);
}

/* Whether the connection is now bound, or is still there as failed and so is listed anyway. */
static bool has_outcome_now(const struct mag *mag, const struct event_record *record)
{
	const struct station *station = mag_find_station(mag, record->mac);

	if (!station)
		return false;
	CONNECTIONS_FOREACH(c, station)
		if (strcmp(c->apn->conf->name, record->apn) == 0)
			return c->state == STATE_BOUND || c->state == STATE_FAILED;
	return false;
}

static bool is_listed_failure(const struct listing *listing, const struct event_record *record)
{
	if (record->kind != EVENT_FAILED || !reason_is(&record->reason, CAUSE_UNWELCOME))
		return false;
	if (has_outcome_now(listing->mag, record))
		return false;
	if (listing->named && !name_matches_record(&listing->name, record))
		return false;
	return passes(listing, "apn", record->apn) && passes(listing, "gateway", record->gateway) &&
	       passes(listing, "interface", record->access);
}

/*
 * A failed connection is kept only for its hold-off, which may be a second. The history has the
 * stations whose latest attach failed a little longer ago.
 */
static json_t *recent_failures(const struct listing *listing, const struct history *history)
{
	uint64_t now_us = mag_time(listing->mag).wall_us;
	json_t *failures = json_array();
	/* The set of MACs and APNs whose latest outcome has been found. */
	json_t *seen = json_object();

	for (size_t age = 0; age < HISTORY_MAX; age++) {
		const struct event_record *record = history_at(history, age);
		char key[sizeof(struct addr_text) + sizeof(record->apn)];

		if (!record || record->wall_us + FAILURES_LISTED_FOR_US < now_us)
			break;
		snprintf(key, sizeof(key), "%s %s", mac_text(record->mac).s, record->apn);
		if (json_object_get(seen, key))
			continue;
		if (is_listed_failure(listing, record))
			json_array_append_new(failures, describe_failure(record));
		else if (record->kind != EVENT_BOUND)
			continue;
		json_object_set_new(seen, key, json_true());
	}
	json_decref(seen);
	return failures;
}

/* They go from the end of the array, and so the oldest first. */
static void list_failures(struct listing *listing)
{
	for (unsigned items = 0; json_array_size(listing->failures) && items < ITEMS_PER_STEP;
	     items++) {
		size_t last = json_array_size(listing->failures) - 1;

		client_item(listing->client, json_incref(json_array_get(listing->failures, last)));
		json_array_remove(listing->failures, last);
	}
}

/* Returns how many it has listed. */
static unsigned list_station(struct listing *listing, const struct station *station)
{
	unsigned items = 0;

	if (listing->named && !name_matches_station(&listing->name, station))
		return 0;
	CONNECTIONS_FOREACH(c, station) {
		if (!is_listed(listing, c))
			continue;
		client_item(listing->client, describe_connection(listing->magd, c));
		items++;
	}
	return items;
}

static void listing_step(void *state)
{
	struct listing *listing = state;
	uint32_t end = MIN(listing->cursor + SLOTS_PER_STEP, mag_station_slots(listing->mag));

	if (json_array_size(listing->failures) > 0) {
		list_failures(listing);
		return;
	}
	for (unsigned items = 0; listing->cursor < end && items < ITEMS_PER_STEP;
	     listing->cursor++) {
		const struct station *station = mag_station_at(listing->mag, listing->cursor);

		if (station)
			items += list_station(listing, station);
	}
	if (listing->cursor == mag_station_slots(listing->mag))
		client_reply(listing->client, NULL);
}

static void listing_end(void *state)
{
	struct listing *listing = state;

	json_decref(listing->filters);
	json_decref(listing->failures);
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
	bool is_exact = near->best && near->distance == 0;

	if (!near->typed || is_exact)
		return true;
	if (near->typed[0] == '\0')
		client_refuse(client, "the name of the %s is empty", filter);
	else if (near->best)
		client_refuse(client, "there is no %s %s; did you mean %s?", filter, near->typed,
			      near->best);
	else
		client_refuse(client, "there is no %s %s", filter, near->typed);
	return false;
}

static void consider(struct nearest *near, const char *name)
{
	if (near->typed)
		text_consider(near, name);
}

static bool filters_are_known(const struct mag_conf *conf, struct client *client,
			      const json_t *request)
{
	struct nearest apn = { .typed = request_text(request, "apn") };
	struct nearest gateway = { .typed = request_text(request, "gateway") };
	struct nearest access = { .typed = request_text(request, "interface") };

	FOR_EACH(each, conf->apns)
		consider(&apn, each->name);
	FOR_EACH(each, conf->gateways)
		consider(&gateway, each->name);
	FOR_EACH(each, conf->access)
		consider(&access, each->name);
	return is_known(client, "APN", &apn) && is_known(client, "gateway", &gateway) &&
	       is_known(client, "access", &access);
}

void command_sessions(void *context, struct client *client, const json_t *request)
{
	static const struct job_type type = {
		.size = sizeof(struct listing),
		.step = listing_step,
		.end = listing_end,
	};
	struct magd *magd = context;
	struct listing wanted = {
		.magd = magd,
		.mag = magd->mag,
		.client = client,
		.named = request_text(request, "station") != NULL,
	};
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
		listing->failures = recent_failures(listing, magd->history);
}
