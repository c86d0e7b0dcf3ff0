/*
 * IEEE 802.1X at an access point, and its cache of keys, as in hostapd 2.10. A name is stored as
 * soon as it is claimed, and the port stays open during a re-authentication.
 */
#include "tests/simulation/simulation.h"

#define AIR_DELAY_MIN_MS 2
#define AIR_DELAY_SPREAD_MS 30

static uint64_t air_delay_ms(struct simulation *s)
{
	return AIR_DELAY_MIN_MS + pick(s, AIR_DELAY_SPREAD_MS);
}

/* NULL if the exchange that the message belongs to is over, or its device has gone. */
static struct entry *entry_for(const struct message *message)
{
	struct entry *e = ap_find(message->ap, message->mac);

	return e && e->device && e->port.exchange == message->serial ? e : NULL;
}

static void schedule_step(struct simulation *s, struct access_point *ap, const struct entry *e,
			  message_fn *step, struct bytes eap)
{
	schedule(s, air_delay_ms(s),
		 (struct message){ .deliver = step,
				   .ap = ap,
				   .mac = e->mac,
				   .serial = e->port.exchange,
				   .bytes = eap });
}

const char *port_user_name(const struct port *port)
{
	return port->radius_identity[0] ? port->radius_identity : port->eap.identity;
}

void authenticator_forget_keys(struct access_point *ap, struct mac mac)
{
	for (struct cached_key *key = ap->keys; key < ap->keys + ENTRIES; key++)
		if (mac_equal(key->mac, mac))
			*key = (struct cached_key){ 0 };
}

/* It replaces any earlier key of that MAC. */
static void store_key(struct access_point *ap, struct device *d, struct cached_key key)
{
	struct cached_key *place = ap->keys;

	authenticator_forget_keys(ap, key.mac);
	while (place->serial)
		place++;
	*place = key;
	d->keys[ap->index] = key.serial;
	d->latest_key = key.serial;
}

/*
 * The gateway can tell two users of one MAC apart only by logins that it has seen and remembers.
 * That is a stated limit, so devices that share a MAC come with no key that is older.
 */
static bool is_usable(const struct simulation *s, const struct device *d,
		      const struct cached_key *key)
{
	uint64_t age_ms = now_ms(s) - key->made_ms;
	bool is_forgotten = key->made_ms <= s->store_lost_ms || age_ms >= REMEMBER_FOR_MS;

	return age_ms < s->site.key_lifetime_ms && !(d->shares_a_mac && is_forgotten);
}

static const struct cached_key *find_key(const struct simulation *s, const struct access_point *ap,
					 const struct device *d, uint32_t serial)
{
	for (const struct cached_key *key = ap->keys; serial && key < ap->keys + ENTRIES; key++)
		if (key->serial == serial && mac_equal(key->mac, d->mac) && is_usable(s, d, key))
			return key;
	return NULL;
}

/* The key of the device's latest exchange, which 802.11r and OKC bring to other access points. */
static const struct cached_key *find_latest_key(const struct simulation *s, const struct device *d)
{
	const struct cached_key *key = NULL;

	for (unsigned i = 0; !key && i < ACCESS_POINTS; i++)
		key = find_key(s, &s->aps[i], d, d->latest_key);
	return key;
}

static void open_port(struct simulation *s, struct access_point *ap, struct entry *e)
{
	e->port.state = PAE_AUTHENTICATED;
	e->port.count.successes++;
	e->port.progress_ms = 0;
	ap_authorise(s, ap, e);
}

static void on_handshake_done(struct simulation *s, const struct message *message)
{
	struct entry *e = entry_for(message);

	if (e)
		open_port(s, message->ap, e);
}

/* The device has had the request, and its answer is back. */
static void on_request_answered(struct simulation *s, const struct message *message)
{
	struct entry *e = entry_for(message);
	uint8_t buffers[2][EAP_MAX];
	struct wr response = WR_OF(buffers[0]);
	struct wr request = WR_OF(buffers[1]);
	enum eap_verdict verdict;
	struct port *port;

	if (!e || !eap_answer(s, e->device, message->bytes, &response))
		return;
	port = &e->port;
	port->station_method = response.start[EAP_TYPE_OFFSET];
	port->count.responses++;
	port->awaits_server = true;
	if (s->site.way == WAY_HOSTAPD_EAP) {
		verdict = eap_serve(s, &port->eap, e->mac, wr_written(&response), &request);
		authenticator_proceed(s, message->ap, e, verdict, wr_written(&request));
		return;
	}
	if (port->station_method == EAP_IDENTITY) {
		port->count.identity_responses++;
		text_copy(port->radius_identity, NAME_SIZE,
			  bytes_of(response.start + EAP_TYPE_OFFSET + 1,
				   response.len - EAP_TYPE_OFFSET - 1));
	}
	controller_ask(s, message->ap, e, wr_written(&response));
}

static void send_request(struct simulation *s, struct access_point *ap, struct entry *e,
			 struct bytes eap)
{
	e->port.progress_ms = now_ms(s);
	schedule_step(s, ap, e, on_request_answered, eap);
}

static void new_exchange(struct simulation *s, struct entry *e)
{
	if (!e->port.exists)
		e->port.multi_session_id = rng_next(&s->rng);
	e->port.exists = true;
	e->port.state = PAE_AUTHENTICATING;
	e->port.exchange = ++s->serial;
	e->port.progress_ms = now_ms(s);
	e->port.awaits_server = false;
	e->request = (struct access_request){ 0 };
}

static void start_eap(struct simulation *s, struct access_point *ap, struct entry *e)
{
	uint8_t buffer[EAP_MAX];
	struct wr request = WR_OF(buffer);

	new_exchange(s, e);
	e->port.eap.inside_hostapd = true;
	e->port.count.connects++;
	e->port.count.identity_requests++;
	hostapd_event(s, ap, "CTRL-EVENT-EAP-STARTED", e);
	hostapd_event(s, ap, "CTRL-EVENT-EAP-PROPOSED-METHOD vendor=0 method=1", NULL);
	eap_request_identity(&e->port.eap, &request);
	send_request(s, ap, e, wr_written(&request));
}

void authenticator_restart(struct simulation *s, struct access_point *ap, struct entry *e,
			   bool by_station)
{
	struct port *port = &e->port;

	if (by_station) {
		port->count.starts++;
		port->eap.identity[0] = '\0';
		if (port->state == PAE_AUTHENTICATED)
			port->count.restarts_by_station++;
		else
			port->count.aborts++;
	} else if (port->state == PAE_AUTHENTICATED) {
		port->count.restarts_by_server++;
	} else {
		return; /* an exchange is running */
	}
	start_eap(s, ap, e);
}

void authenticator_admit(struct simulation *s, struct access_point *ap, struct entry *e)
{
	struct device *d = e->device;
	bool fast_transition = s->site.fast_transition && d->roaming;
	const struct cached_key *key = NULL;

	if (fast_transition || s->site.central)
		key = find_latest_key(s, d);
	fast_transition = fast_transition && key;
	if (!key)
		key = find_key(s, ap, d, d->keys[ap->index]);
	if (!key) {
		/* The device is without a link for longer than the gateway need wait for it. */
		excuse(s, d, 0);
		start_eap(s, ap, e);
		return;
	}
	narrate(s, d, "uses %s", fast_transition ? "802.11r" : "a cached key");
	tally(s, fast_transition ? TALLY_fast_transitions : TALLY_cached_keys);
	new_exchange(s, e);
	if (key->radius_identity[0])
		memcpy(e->port.radius_identity, key->radius_identity, NAME_SIZE);
	if (!fast_transition) {
		e->port.server_method = key->server_method;
		e->port.multi_session_id = key->multi_session_id;
	}
	schedule_step(s, ap, e, on_handshake_done, (struct bytes){ 0 });
}

static void succeed(struct simulation *s, struct access_point *ap, struct entry *e)
{
	struct cached_key key = { .serial = ++s->serial,
				  .mac = e->mac,
				  .made_ms = now_ms(s),
				  .multi_session_id = e->port.multi_session_id,
				  .server_method = e->port.server_method };

	narrate(s, e->device, "passes EAP as %s, and is listed as %s", e->device->account->name,
		port_user_name(&e->port));
	tally(s, TALLY_full_authentications);
	if (e->device->outer == OUTER_VICTIMS)
		tally(s, TALLY_false_names);
	e->port.count.server_successes++;
	memcpy(key.radius_identity, e->port.radius_identity, NAME_SIZE);
	store_key(ap, e->device, key);
	hostapd_event(s, ap,
		      s->site.way == WAY_HOSTAPD_EAP ? "CTRL-EVENT-EAP-SUCCESS"
						     : "CTRL-EVENT-EAP-SUCCESS2",
		      e);
	/* hostapd shows the type of any response, so a liar can make it look like a safer method.
	 */
	if (e->device->lies && chance(s, 30)) {
		e->port.station_method = EAP_PEAP;
		e->port.count.stray_responses++;
	}
	/* A port that has no keys yet opens after the 4-way handshake. */
	if (e->authorised)
		open_port(s, ap, e);
	else
		schedule_step(s, ap, e, on_handshake_done, (struct bytes){ 0 });
}

void authenticator_proceed(struct simulation *s, struct access_point *ap, struct entry *e,
			   enum eap_verdict verdict, struct bytes eap)
{
	struct device *d = e->device;

	e->port.awaits_server = false;
	if (!d)
		return;
	if (verdict == EAP_GOES_ON) {
		e->port.server_method = eap.at[EAP_TYPE_OFFSET];
		e->port.count.challenges++;
		e->port.count.requests++;
		send_request(s, ap, e, eap);
	} else if (verdict == EAP_SUCCEEDED) {
		succeed(s, ap, e);
	} else {
		narrate(s, d, "fails EAP");
		hostapd_event(s, ap,
			      s->site.way == WAY_HOSTAPD_EAP ? "CTRL-EVENT-EAP-FAILURE"
							     : "CTRL-EVENT-EAP-FAILURE2",
			      e);
		check_expulsion(s, d);
		ap_deauthenticate(s, ap, e);
		/* A supplicant drops its keys, and waits before it tries again. */
		memset(d->keys, 0, sizeof(d->keys));
		d->latest_key = 0;
		d->resume_ms = now_ms(s) + 10 * SECOND;
	}
}
