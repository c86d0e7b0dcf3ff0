/*
 * An access point's table of stations, as hostapd 2.10 keeps it. An entry stays authorised when its
 * device goes without a word, until the inactivity timer. One that was deauthenticated stays for a
 * few seconds, and lends its session id to a station that is back by then.
 */
#include "tests/simulation/simulation.h"

#define LINGER_MS (5 * SECOND)
#define EAP_TIMEOUT_MS (80 * SECOND)
#define RESTART_MS (3 * SECOND)

struct mac ap_bssid(const struct access_point *ap)
{
	return (struct mac){ { 2, 0, 0, 0xaa, 0, (uint8_t)ap->index } };
}

struct entry *ap_find(struct access_point *ap, struct mac mac)
{
	for (struct entry *e = ap->entries; e < ap->entries + ENTRIES; e++)
		if (e->used && mac_equal(e->mac, mac))
			return e;
	return NULL;
}

static bool denies(const struct access_point *ap, struct mac mac)
{
	for (size_t i = 0; i < ap->denied_count; i++)
		if (mac_equal(ap->denied[i].mac, mac))
			return true;
	return false;
}

/* There is an entry for each MAC that the devices have. */
static struct entry *add_entry(struct simulation *s, struct access_point *ap, struct mac mac)
{
	struct entry *e = ap->entries;

	while (e->used)
		e++;
	*e = (struct entry){ .used = true, .mac = mac, .session_id = rng_next(&s->rng) };
	return e;
}

static void close_port(struct simulation *s, struct access_point *ap, struct entry *e)
{
	if (e->authorised)
		hostapd_event(s, ap, "AP-STA-DISCONNECTED", e);
	e->authorised = false;
}

static void end_association(struct simulation *s, struct access_point *ap, struct entry *e)
{
	close_port(s, ap, e);
	if (e->session_start_ms)
		accounting_send(s, ap, e, ACCT_STOP);
	e->session_start_ms = 0;
	e->terminate_cause = 0;
	e->associated = false;
	e->device = NULL;
	e->port = (struct port){ 0 };
	e->request.sent_ms = 0;
	e->remove_ms = now_ms(s) + LINGER_MS;
}

/* One program that runs several access points lets a MAC be on only one of them. */
static void prune_elsewhere(struct simulation *s, const struct access_point *ap, struct entry *e)
{
	for (struct access_point *other = s->aps; other < s->aps + ACCESS_POINTS; other++) {
		struct entry *old = other == ap ? NULL : ap_find(other, e->mac);

		if (!old || !old->associated)
			continue;
		if (s->site.roams_by_interim && e->device->roaming) {
			e->session_id = old->session_id;
			e->session_start_ms = old->session_start_ms;
			memcpy(e->port.radius_identity, old->port.radius_identity, NAME_SIZE);
			e->account = old->account;
			e->next_interim_ms = TIME_NEVER;
			old->session_start_ms = 0;
			old->session_id = rng_next(&s->rng);
		}
		end_association(s, other, old);
	}
}

/*
 * Late records of the session that had this id can look like the new one's, if they have no
 * timestamp or if that session began and ended within the same second or two.
 */
static bool reuse_of_id_is_ambiguous(const struct simulation *s, const struct entry *e)
{
	if (e->associated || !s->weather.bad_radius || !site_has_controller(&s->site))
		return false;
	return !s->site.event_timestamps || now_ms(s) < e->connected_ms + 3 * SECOND;
}

bool ap_associate(struct simulation *s, struct access_point *ap, struct device *d)
{
	struct entry *e = ap_find(ap, d->mac);

	if (ap->down_until_ms || denies(ap, d->mac))
		return false;
	/* A controller knows when another user has the MAC, and begins a new session. */
	if (e && e->associated && e->account != d->account && site_has_controller(&s->site)) {
		end_association(s, ap, e);
		e->session_id = rng_next(&s->rng);
	}
	if (e && reuse_of_id_is_ambiguous(s, e)) {
		excuse(s, d, RECORD_AGE_MAX_MS);
		d->watch.known_until_ms = 0;
	}
	if (!e)
		e = add_entry(s, ap, d->mac);
	narrate(s, d, "associates with access point %u%s", ap->index,
		e->associated ? ", which still has its entry" : "");
	close_port(s, ap, e);
	e->associated = true;
	e->device = d;
	e->association = ++s->serial;
	e->heard_ms = now_ms(s);
	d->ap = ap;
	if (s->site.central)
		prune_elsewhere(s, ap, e);
	authenticator_admit(s, ap, e);
	return true;
}

static void start_accounting(struct simulation *s, struct access_point *ap, struct entry *e)
{
	bool session_has_moved = e->session_start_ms && e->next_interim_ms == TIME_NEVER;

	if (session_has_moved) {
		accounting_send(s, ap, e, ACCT_INTERIM);
	} else if (!e->session_start_ms) {
		e->session_start_ms = now_ms(s);
		accounting_send(s, ap, e, ACCT_START);
	} else if (!e->authorised && site_has_controller(&s->site)) {
		/* Nothing tells of this return, and other entries' sessions look newer. */
		excuse(s, e->device, INACTIVITY_MS + 2 * INTERIM_INTERVAL_MS);
		e->device->watch.hidden_until_ms = now_ms(s) + INACTIVITY_MS;
	}
}

void ap_authorise(struct simulation *s, struct access_point *ap, struct entry *e)
{
	e->account = e->device->account;
	e->connected_ms = now_ms(s);
	start_accounting(s, ap, e);
	if (e->authorised)
		return;
	e->authorised = true;
	hostapd_event(s, ap, "AP-STA-CONNECTED", e);
	device_on_authorised(s, e->device);
}

void ap_lose_device(struct simulation *s, struct device *d, bool says_goodbye)
{
	struct access_point *ap = d->ap;
	struct entry *e = ap_find(ap, d->mac);

	d->ap = NULL;
	e->device = NULL;
	if (!says_goodbye)
		return;
	e->terminate_cause = ENDED_BY_USER;
	end_association(s, ap, e);
	e->used = false;
}

void ap_deauthenticate(struct simulation *s, struct access_point *ap, struct entry *e)
{
	struct device *d = e->device;

	end_association(s, ap, e);
	if (d)
		device_on_deauthenticated(s, d);
}

void ap_expel(struct simulation *s, struct access_point *ap, struct entry *e)
{
	narrate(s, e->device, "the gateway has %s deauthenticated at access point %u",
		mac_text(e->mac).s, ap->index);
	if (e->device)
		check_expulsion(s, e->device);
	ap_deauthenticate(s, ap, e);
}

void ap_restart(struct simulation *s, struct access_point *ap, bool crashes)
{
	narrate(s, NULL, "access point %u %s", ap->index, crashes ? "crashes" : "is restarted");
	if (crashes)
		hostapd_hang_up(ap);
	for (struct entry *e = ap->entries; e < ap->entries + ENTRIES; e++) {
		if (!e->used)
			continue;
		if (e->device)
			excuse(s, e->device, s->weather.bad_radius ? SLOW_EXCHANGE_MS : 0);
		if (crashes)
			e->session_start_ms = 0;
		ap_deauthenticate(s, ap, e);
		e->used = false;
	}
	if (!crashes) {
		accounting_send(s, ap, NULL, ACCT_OFF);
		hostapd_event(s, ap, "AP-DISABLED ", NULL);
		hostapd_event(s, ap, "CTRL-EVENT-TERMINATING ", NULL);
	}
	memset(ap->keys, 0, sizeof(ap->keys));
	ap->denied_count = 0;
	ap->down_until_ms = now_ms(s) + RESTART_MS;
}

static void tick_entry(struct simulation *s, struct access_point *ap, struct entry *e)
{
	bool exchange_has_stalled =
		e->port.progress_ms && now_ms(s) >= e->port.progress_ms + EAP_TIMEOUT_MS;

	/* A sleeping device still acknowledges the access point's polls. */
	if (e->device)
		e->heard_ms = now_ms(s);
	if (!e->associated) {
		e->used = now_ms(s) < e->remove_ms;
	} else if (exchange_has_stalled || now_ms(s) >= e->heard_ms + INACTIVITY_MS) {
		narrate(s, NULL, "access point %u times %s out", ap->index, mac_text(e->mac).s);
		if (e->device)
			excuse(s, e->device, 0);
		if (!exchange_has_stalled)
			e->terminate_cause = ENDED_BY_IDLE_TIMEOUT;
		ap_deauthenticate(s, ap, e);
	} else {
		controller_repeat_request(s, ap, e);
		if (e->session_start_ms && now_ms(s) >= e->next_interim_ms)
			accounting_send(s, ap, e, ACCT_INTERIM);
	}
}

void ap_tick(struct simulation *s, struct access_point *ap)
{
	if (ap->down_until_ms && now_ms(s) >= ap->down_until_ms) {
		ap->down_until_ms = 0;
		hostapd_hang_up(ap);
		accounting_send(s, ap, NULL, ACCT_ON);
	}
	for (struct entry *e = ap->entries; e < ap->entries + ENTRIES; e++)
		if (e->used)
			tick_entry(s, ap, e);
}
