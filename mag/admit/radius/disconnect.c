/*
 * The Disconnect-Requests that magd sends to controllers (RFC 5176). A disconnected station is
 * often back within a second, so it gets at most one request in PACE_MS, and a further one waits.
 */
#include <errno.h>
#include <stdlib.h>

#include "mag/admit/radius/radius.h"

#define PACE_MS 5000

struct disconnect {
	struct table_node by_mac;
	TAILQ_ENTRY(disconnect) due;
	struct timer timer; /* runs for PACE_MS after a request */
	struct mac mac;
	uint32_t aside; /* 0 for where the station is; else a hash of a NAS where it once was */
	struct profile *waiting; /* the attachment to name in the next request, or NULL */
	bool was_admitted; /* when that request arose, and so its address or APN is at fault */
	bool is_due;
};

/* What a second try needs. */
struct sent {
	struct admit *a;
	struct mac mac;
	struct ipaddr client;
	struct radius_text calling_station, session_id;
	bool has_more_names;
};

int disconnects_init(struct admit *a)
{
	struct radius *r = a->radius;

	TAILQ_INIT(&r->disconnects_due);
	if (slab_init(&r->disconnects, sizeof(struct disconnect), DISCONNECTS_MAX) < 0)
		return -ENOMEM;
	return table_init(&r->disconnects_by_mac, DISCONNECTS_MAX, a->hasher.seed);
}

void disconnects_fini(struct admit *a)
{
	uint32_t cursor = 0;

	for (struct disconnect *d; (d = slab_next(&a->radius->disconnects, &cursor));)
		free(d->waiting);
	table_fini(&a->radius->disconnects_by_mac);
	slab_fini(&a->radius->disconnects);
}

static void put_text(struct wr *w, enum radius_attribute type, const char *text)
{
	if (text && text[0])
		radius_put(w, type, bytes_str(text));
}

static void put_more_names(struct wr *w, const struct disconnect_attributes *wanted,
			   const struct profile *profile)
{
	const struct ipaddr *address = &profile->nas_address;

	if (wanted->user_name)
		put_text(w, ATTR_USER_NAME, profile->user_name);
	if (wanted->nas_identifier)
		put_text(w, ATTR_NAS_IDENTIFIER, origin_nas_identifier(profile->origin));
	if (wanted->nas_address && address->family)
		radius_put(w,
			   address->family == AF_INET ? ATTR_NAS_IP_ADDRESS : ATTR_NAS_IPV6_ADDRESS,
			   ipaddr_bytes(address));
}

static void on_reply(void *state, const struct radius_reply *reply);

/* With a NULL `profile`, it names only the MAC and the session. */
static bool call_controller(struct sent *sent, const struct profile *profile)
{
	const struct radius_client_conf *client = radius_client_at(sent->a, &sent->client);
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);
	struct radius_server server;
	size_t len_before;

	if (!client || !client->disconnect_port)
		return false;
	server = (struct radius_server){
		.address = { sent->client, (uint16_t)client->disconnect_port },
		.secret = client->secret,
	};
	if (sent->calling_station.s[0])
		put_text(&w, ATTR_CALLING_STATION_ID, sent->calling_station.s);
	else
		put_calling_station(&w, sent->mac);
	if (client->disconnect_attributes.acct_session_id)
		put_text(&w, ATTR_ACCT_SESSION_ID, sent->session_id.s);
	if (client->disconnect_attributes.event_timestamp)
		radius_put_u32(&w, ATTR_EVENT_TIMESTAMP, admit_wall_s(sent->a));
	len_before = w.len;
	if (profile)
		put_more_names(&w, &client->disconnect_attributes, profile);
	sent->has_more_names = w.len > len_before;
	return radius_call_servers(
		sent->a, (struct radius_call){
				 .code = RADIUS_DISCONNECT_REQUEST,
				 .attributes = wr_written(&w),
				 .servers = { &server, 1 },
				 .done = on_reply,
				 .state = bytes_of(sent, sizeof(*sent)),
				 .message_authenticator =
					 client->disconnect_attributes.message_authenticator,
			 });
}

/* Its Stop was lost, or a late record brought a dead session back. */
static void end_unknown_session(const struct sent *sent)
{
	const struct station *station = admitted_by(sent->a, sent->mac, ADMISSION_RADIUS, NULL);
	const struct profile *profile = station ? station->profile : NULL;
	struct ipaddr client;

	if (profile && profile->session_id &&
	    strcmp(profile->session_id, sent->session_id.s) == 0 &&
	    origin_client(profile->origin, &client) && ipaddr_equal(&client, &sent->client))
		mag_depart(sent->a->mag, station, mag_conf(sent->a->mag)->roam_grace_ms);
}

/* A station can change its User-Name at the controller by beginning EAP, and must not escape so. */
static void on_reply(void *state, const struct radius_reply *reply)
{
	struct sent *sent = state;
	uint32_t error;

	radius_call_ended(sent->a, reply);
	if (!reply || reply->msg->code != RADIUS_DISCONNECT_NAK)
		return;
	if (sent->has_more_names) {
		call_controller(sent, NULL);
		return;
	}
	error = radius_get_u32(reply->msg, ATTR_ERROR_CAUSE);
	if (error == RADIUS_NO_SUCH_SESSION)
		end_unknown_session(sent);
	log_at(error == RADIUS_NO_SUCH_SESSION ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING,
	       "controller %s refused to disconnect %s, with Error-Cause %u",
	       ipaddr_text(&sent->client).s, log_identity(mac_text(sent->mac).s).s, error);
}

static void copy_text(struct radius_text *to, const char *from)
{
	if (from)
		text_copy(to->s, sizeof(to->s), bytes_str(from));
}

static void make_due(struct admit *a, struct disconnect *d)
{
	d->is_due = true;
	TAILQ_INSERT_TAIL(&a->radius->disconnects_due, d, due);
	disconnects_proceed(a);
}

static bool is_served_by_now(const struct admit *a, const struct disconnect *d)
{
	const struct station *station = admitted_by(a, d->mac, ADMISSION_RADIUS, NULL);
	const char *session_id = d->waiting->session_id;

	if (!station || mag_hold_off(station))
		return false;
	return !d->was_admitted || !session_id || !station->profile->session_id ||
	       strcmp(session_id, station->profile->session_id) != 0;
}

static void on_paced(void *context, struct timer *timer)
{
	struct disconnect *d = CONTAINER_OF(timer, struct disconnect, timer);
	struct admit *a = context;

	if (d->waiting && !is_served_by_now(a, d)) {
		make_due(a, d);
		return;
	}
	free(d->waiting);
	table_remove(&a->radius->disconnects_by_mac, &d->by_mac);
	slab_free(&a->radius->disconnects, d);
}

/* Half of the calls are left for the stations that are logging in. */
void disconnects_proceed(struct admit *a)
{
	struct radius *r = a->radius;
	struct disconnect *d;

	for (int turns = RADIUS_CALLS_MAX; turns > 0 && r->calls < RADIUS_CALLS_MAX / 2; turns--) {
		struct sent sent = { .a = a };

		d = TAILQ_FIRST(&r->disconnects_due);
		if (!d)
			return;
		TAILQ_REMOVE(&r->disconnects_due, d, due);
		sent.mac = d->mac;
		origin_client(d->waiting->origin, &sent.client);
		copy_text(&sent.calling_station, d->waiting->calling_station);
		copy_text(&sent.session_id, d->waiting->session_id);
		if (call_controller(&sent, d->waiting))
			a->counters[CTR_disconnects_sent]++;
		free(d->waiting);
		d->waiting = NULL;
		d->is_due = false;
		timer_set(&a->timers, &d->timer, admit_now_ms(a) + PACE_MS, on_paced);
	}
}

static struct disconnect *find(const struct admit *a, struct mac mac, uint32_t aside)
{
	TABLE_FOREACH(node, &a->radius->disconnects_by_mac, bytes_of(&mac, sizeof(mac))) {
		struct disconnect *d = CONTAINER_OF(node, struct disconnect, by_mac);

		if (mac_equal(d->mac, mac) && d->aside == aside)
			return d;
	}
	return NULL;
}

bool disconnect_is_recent(const struct admit *a, struct mac mac)
{
	return find(a, mac, 0) != NULL;
}

static struct disconnect *find_or_make(struct admit *a, struct mac mac, uint32_t aside)
{
	struct disconnect *d = find(a, mac, aside);
	struct radius *r = a->radius;

	if (d)
		return d;
	d = slab_alloc(&r->disconnects);
	if (!d)
		return NULL;
	d->mac = mac;
	d->aside = aside;
	table_insert(&r->disconnects_by_mac, &d->by_mac, bytes_of(&mac, sizeof(mac)));
	return d;
}

static bool takes_disconnects(const struct admit *a, const struct profile *profile)
{
	const struct radius_client_conf *client;
	struct ipaddr address;

	if (!origin_client(profile->origin, &address))
		return false;
	client = radius_client_at(a, &address);
	return client && client->disconnect_port;
}

static void enqueue(struct admit *a, struct mac mac, const struct profile *profile, uint32_t aside)
{
	struct profile *copy;
	struct disconnect *d;

	if (!takes_disconnects(a, profile))
		return;
	copy = profile_copy(profile);
	d = copy ? find_or_make(a, mac, aside) : NULL;
	if (!d) {
		free(copy);
		a->counters[CTR_drop_disconnect]++;
		return;
	}
	free(d->waiting);
	d->waiting = copy;
	d->was_admitted = admitted_by(a, mac, ADMISSION_RADIUS, NULL) != NULL;
	if (!d->is_due && !timer_is_running(&d->timer))
		make_due(a, d);
}

void disconnect_send(struct admit *a, struct mac mac, const struct profile *profile)
{
	enqueue(a, mac, profile, 0);
}

void disconnect_send_aside(struct admit *a, struct mac mac, const struct profile *profile)
{
	enqueue(a, mac, profile, table_hash(&a->hasher, bytes_str(profile->origin)) | 1);
}

/*
 * The earlier user may still have a session at another NAS. It could return there on its cached key
 * without a Start, and would then be served as the new user.
 */
void disconnect_earlier_user(struct admit *a, const struct attachment *at, const char *nai)
{
	const struct station *station = admitted_by(a, at->mac, ADMISSION_RADIUS, NULL);
	struct profile rival;

	if (!station || strcmp(station->nai, nai) == 0)
		return;
	if (!station->leaves_ms && strcmp(station->profile->origin, at->origin) != 0)
		disconnect_send_aside(a, at->mac, station->profile);
	if (!station->profile->rival_origin ||
	    strcmp(station->profile->rival_origin, at->origin) == 0)
		return;
	rival = *station->profile;
	profile_take_rival(&rival);
	disconnect_send_aside(a, at->mac, &rival);
}
