/*
 * The Disconnect-Requests that magd sends to controllers (RFC 5176). A disconnected station is
 * often back within a second, so it gets at most one request in PACE_MS, and a further one waits.
 */
#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "mag/admit/radius/radius.h"

#define PACE_MS 5000
/* The value of `former_nas` for requests about the attachment where the station is. */
#define CURRENT_NAS 0
/* Half of the calls are left for the stations that are logging in. */
#define DISCONNECT_CALLS_MAX (RADIUS_CALLS_MAX / 2)

/*
 * The requests for one MAC at one NAS. It is either due, and waits for room among the calls, or its
 * timer runs. It is freed when the timer ends and no further request waits.
 */
struct disconnect {
	struct table_node by_mac;
	TAILQ_ENTRY(disconnect) due;
	struct timer timer; /* runs for PACE_MS after a request */
	struct mac mac;
	uint32_t former_nas;	 /* CURRENT_NAS, or a hash of an origin where it once was */
	struct profile *waiting; /* owned; the attachment to name in the next request, or NULL */
	bool was_admitted; /* when that request arose, and so its address or APN is at fault */
	bool is_due;
};

/* A request that waits for its answer, with all that a second try needs. */
struct disconnect_call {
	struct admit *admit;
	struct mac mac;
	struct ipaddr client;
	struct radius_text calling_station;
	struct radius_text session_id;
	bool has_optional_names;
};

int disconnects_init(struct admit *admit)
{
	struct radius *radius = admit->radius;

	TAILQ_INIT(&radius->disconnects_due);
	if (slab_init(&radius->disconnects, sizeof(struct disconnect), DISCONNECTS_MAX) < 0)
		return -ENOMEM;
	return table_init(&radius->disconnects_by_mac, DISCONNECTS_MAX, admit->hasher.seed);
}

void disconnects_fini(struct admit *admit)
{
	uint32_t cursor = 0;

	for (;;) {
		struct disconnect *disconnect = slab_next(&admit->radius->disconnects, &cursor);

		if (!disconnect)
			break;
		free(disconnect->waiting);
	}
	table_fini(&admit->radius->disconnects_by_mac);
	slab_fini(&admit->radius->disconnects);
}

static void put_text(struct wr *w, enum radius_attribute type, const char *text)
{
	if (text && text[0])
		radius_put(w, type, bytes_str(text));
}

/* Controllers differ in what they need beside the MAC, so each client has its own choice. */
static void put_optional_names(struct wr *w, const struct disconnect_attributes *wanted,
			       const struct profile *profile)
{
	const struct ipaddr *address = &profile->nas_address;

	if (wanted->user_name)
		put_text(w, ATTR_USER_NAME, profile->user_name);
	if (wanted->nas_identifier)
		put_text(w, ATTR_NAS_IDENTIFIER, origin_nas_identifier(profile->origin));
	if (!wanted->nas_address || address->family == AF_UNSPEC)
		return;
	if (address->family == AF_INET)
		radius_put(w, ATTR_NAS_IP_ADDRESS, ipaddr_bytes(address));
	else
		radius_put(w, ATTR_NAS_IPV6_ADDRESS, ipaddr_bytes(address));
}

static void on_reply(void *state, const struct radius_reply *reply);

/* With a NULL `profile`, the request names only the MAC and the session. */
static void put_request(struct wr *w, struct disconnect_call *call,
			const struct disconnect_attributes *wanted, const struct profile *profile)
{
	size_t len_before;

	/* A controller may compare the MAC as text, so it gets its own spelling back. */
	if (call->calling_station.s[0])
		put_text(w, ATTR_CALLING_STATION_ID, call->calling_station.s);
	else
		attributes_put_calling_station(w, call->mac);
	if (wanted->acct_session_id)
		put_text(w, ATTR_ACCT_SESSION_ID, call->session_id.s);
	if (wanted->event_timestamp)
		radius_put_u32(w, ATTR_EVENT_TIMESTAMP, admit_wall_s(call->admit));
	len_before = w->len;
	if (profile)
		put_optional_names(w, wanted, profile);
	call->has_optional_names = w->len > len_before;
}

/* Returns false if nothing is sent. `profile` is as for put_request(). */
static bool call_controller(struct disconnect_call *call, const struct profile *profile)
{
	const struct radius_client_conf *client = radius_client_at(call->admit, &call->client);
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);
	struct radius_server server;
	struct radius_call request;

	/* A reload may have changed the client while the request waited. */
	if (!client || !client->disconnect_port)
		return false;
	server = (struct radius_server){
		.address = { .address = call->client, .port = (uint16_t)client->disconnect_port },
		.secret = client->secret,
	};
	put_request(&w, call, &client->disconnect_attributes, profile);
	request = (struct radius_call){
		.code = RADIUS_DISCONNECT_REQUEST,
		.attributes = wr_written(&w),
		.servers = { .at = &server, .count = 1 },
		.done = on_reply,
		.state = bytes_of(call, sizeof(*call)),
		.message_authenticator = client->disconnect_attributes.message_authenticator,
	};
	return radius_call_servers(call->admit, request);
}

static bool names_session_of(const struct disconnect_call *call, const struct profile *profile)
{
	struct ipaddr client;

	if (!profile || !profile->session_id ||
	    strcmp(profile->session_id, call->session_id.s) != 0)
		return false;
	return origin_client(profile->origin, &client) && ipaddr_equal(&client, &call->client);
}

/* The controller has no such session. Its Stop was lost, or a late record brought it back. */
static void end_unknown_session(const struct disconnect_call *call)
{
	struct mag *mag = call->admit->mag;
	const struct station *station =
		arrival_find_admitted(call->admit, call->mac, ADMISSION_RADIUS, NULL);

	if (station && names_session_of(call, station->profile))
		mag_depart(mag, station, mag_conf(mag)->roam_grace_ms);
}

static void on_reply(void *state, const struct radius_reply *reply)
{
	struct disconnect_call *call = state;
	uint32_t error;

	radius_call_ended(call->admit, reply);
	if (!reply || reply->msg->code != RADIUS_DISCONNECT_NAK)
		return;
	/*
	 * A station can change its User-Name at the controller by beginning EAP. It must not escape
	 * in that way, so the second try leaves the optional names out.
	 */
	if (call->has_optional_names) {
		call_controller(call, NULL);
		return;
	}
	error = radius_get_u32(reply->msg, ATTR_ERROR_CAUSE);
	if (error == RADIUS_NO_SUCH_SESSION)
		end_unknown_session(call);
	log_at(error == RADIUS_NO_SUCH_SESSION ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING,
	       "controller %s refused to disconnect %s, with Error-Cause %u",
	       ipaddr_text(&call->client).s, log_identity(mac_text(call->mac).s).s, error);
}

static void copy_text(struct radius_text *to, const char *from)
{
	if (from)
		text_copy(to->s, sizeof(to->s), bytes_str(from));
}

static void make_due(struct admit *admit, struct disconnect *disconnect)
{
	assert(disconnect->waiting && !disconnect->is_due);
	disconnect->is_due = true;
	TAILQ_INSERT_TAIL(&admit->radius->disconnects_due, disconnect, due);
	disconnects_proceed(admit);
}

/* Whether the reason for the waiting request has passed. */
static bool is_served_by_now(const struct admit *admit, const struct disconnect *disconnect)
{
	const struct station *station =
		arrival_find_admitted(admit, disconnect->mac, ADMISSION_RADIUS, NULL);
	const char *session_id = disconnect->waiting->session_id;

	if (!station || mag_hold_off(station))
		return false;
	if (!disconnect->was_admitted)
		return true;
	/* It was admitted all along, so the request stands while it is surely in that session. */
	if (!session_id || !station->profile->session_id)
		return true;
	return strcmp(session_id, station->profile->session_id) != 0;
}

static void on_pause_over(void *context, struct timer *timer)
{
	struct disconnect *disconnect = CONTAINER_OF(timer, struct disconnect, timer);
	struct admit *admit = context;

	if (disconnect->waiting && !is_served_by_now(admit, disconnect)) {
		make_due(admit, disconnect);
		return;
	}
	free(disconnect->waiting);
	table_remove(&admit->radius->disconnects_by_mac, &disconnect->by_mac);
	slab_free(&admit->radius->disconnects, disconnect);
}

static void send_waiting_request(struct admit *admit, struct disconnect *disconnect)
{
	struct profile *attachment = disconnect->waiting;
	struct disconnect_call call = { .admit = admit, .mac = disconnect->mac };

	origin_client(attachment->origin, &call.client);
	copy_text(&call.calling_station, attachment->calling_station);
	copy_text(&call.session_id, attachment->session_id);
	if (call_controller(&call, attachment))
		admit->counters[CTR_disconnects_sent]++;

	free(attachment);
	disconnect->waiting = NULL;
	disconnect->is_due = false;
	timer_set(&admit->timers, &disconnect->timer, admit_now_ms(admit) + PACE_MS, on_pause_over);
}

void disconnects_proceed(struct admit *admit)
{
	struct radius *radius = admit->radius;

	/* A request that cannot be sent takes up no call, so the loop needs a bound of its own. */
	for (unsigned turn = 0; turn < RADIUS_CALLS_MAX; turn++) {
		struct disconnect *disconnect = TAILQ_FIRST(&radius->disconnects_due);

		if (!disconnect || radius->calls >= DISCONNECT_CALLS_MAX)
			return;
		TAILQ_REMOVE(&radius->disconnects_due, disconnect, due);
		send_waiting_request(admit, disconnect);
	}
}

static struct disconnect *find_disconnect(const struct admit *admit, struct mac mac,
					  uint32_t former_nas)
{
	TABLE_FOREACH(node, &admit->radius->disconnects_by_mac, bytes_of(&mac, sizeof(mac))) {
		struct disconnect *disconnect = CONTAINER_OF(node, struct disconnect, by_mac);

		if (mac_equal(disconnect->mac, mac) && disconnect->former_nas == former_nas)
			return disconnect;
	}
	return NULL;
}

bool disconnect_is_recent(const struct admit *admit, struct mac mac)
{
	return find_disconnect(admit, mac, CURRENT_NAS) != NULL;
}

/* NULL if the table is full. */
static struct disconnect *find_or_add_disconnect(struct admit *admit, struct mac mac,
						 uint32_t former_nas)
{
	struct disconnect *disconnect = find_disconnect(admit, mac, former_nas);
	struct radius *radius = admit->radius;

	if (disconnect)
		return disconnect;
	disconnect = slab_alloc(&radius->disconnects);
	if (!disconnect)
		return NULL;
	disconnect->mac = mac;
	disconnect->former_nas = former_nas;
	table_insert(&radius->disconnects_by_mac, &disconnect->by_mac, bytes_of(&mac, sizeof(mac)));
	return disconnect;
}

static bool takes_disconnects(const struct admit *admit, const struct profile *profile)
{
	const struct radius_client_conf *client;
	struct ipaddr address;

	if (!origin_client(profile->origin, &address))
		return false;
	client = radius_client_at(admit, &address);
	return client && client->disconnect_port;
}

static void enqueue(struct admit *admit, struct mac mac, const struct profile *profile,
		    uint32_t former_nas)
{
	struct disconnect *disconnect = NULL;
	struct profile *copy;

	if (!takes_disconnects(admit, profile))
		return;
	copy = profile_copy(profile);
	if (copy)
		disconnect = find_or_add_disconnect(admit, mac, former_nas);
	if (!disconnect) {
		free(copy);
		admit->counters[CTR_drop_disconnect]++;
		return;
	}
	free(disconnect->waiting);
	disconnect->waiting = copy;
	disconnect->was_admitted =
		arrival_find_admitted(admit, mac, ADMISSION_RADIUS, NULL) != NULL;
	if (!disconnect->is_due && !timer_is_running(&disconnect->timer))
		make_due(admit, disconnect);
}

void disconnect_send(struct admit *admit, struct mac mac, const struct profile *profile)
{
	enqueue(admit, mac, profile, CURRENT_NAS);
}

void disconnect_at_former_nas(struct admit *admit, struct mac mac, const struct profile *profile)
{
	/* The lowest bit keeps the hash from being CURRENT_NAS. */
	uint32_t former_nas = table_hash(&admit->hasher, bytes_str(profile->origin)) | 1;

	enqueue(admit, mac, profile, former_nas);
}

/*
 * The earlier user may still have a session at another NAS. It could return there on its cached key
 * without a Start, and would then be served as the new user.
 */
void disconnect_earlier_user(struct admit *admit, const struct attachment *at, const char *nai)
{
	const struct station *station =
		arrival_find_admitted(admit, at->mac, ADMISSION_RADIUS, NULL);
	struct profile rival;

	if (!station || strcmp(station->nai, nai) == 0)
		return;
	if (!station->leaves_ms && strcmp(station->profile->origin, at->origin) != 0)
		disconnect_at_former_nas(admit, at->mac, station->profile);
	if (!station->profile->rival_origin ||
	    strcmp(station->profile->rival_origin, at->origin) == 0)
		return;
	rival = *station->profile;
	profile_take_rival(&rival);
	disconnect_at_former_nas(admit, at->mac, &rival);
}
