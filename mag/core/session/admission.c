/* Who a station is, and whether it may be served. */
#include <stdio.h>
#include <stdlib.h>

#include "mag/core/link/link.h"
#include "mag/core/pmip/pmip.h"

/* Two devices on one account may take it back this often. After that, only from a silent one. */
#define FREE_TAKEOVERS 2
#define TAKEOVER_SILENCE_MS 60000

void mac_identity(const struct access_conf *access, struct mac mac, struct nai_text *nai)
{
	char *at = nai->s;

	for (size_t i = 0; i < 2 * sizeof(mac); i++)
		*at++ = "0123456789abcdef"[mac.octet[i / 2] >> (i % 2 ? 0 : 4) & 0x0f];
	*at = '\0';
	if (access->realm)
		stpcpy(stpcpy(at, "@"), access->realm);
}

bool configured_identity(const struct access_conf *access, struct mac mac, struct nai_text *nai)
{
	const struct station_conf *listed = access_find_station(access, mac);

	if (access->admit != ADMIT_OPEN && (access->admit != ADMIT_LISTED || !listed))
		return false;
	if (listed && listed->nai)
		snprintf(nai->s, sizeof(nai->s), "%s", listed->nai);
	else
		mac_identity(access, mac, nai);
	return true;
}

static bool is_present(const struct station *station)
{
	return station->admission != ADMISSION_NONE && !station->leaves_ms;
}

static uint64_t arrival_ms(const struct station *station)
{
	return station->profile ? station->profile->began_ms : 0;
}

/*
 * The station that a subscriber on this MAC carries on as. A device that has left comes first,
 * because it is likely the same one with a new random MAC. NULL if it is to be a further device.
 */
static struct station *device_to_continue(const struct mag *mag, struct mac mac, const char *nai)
{
	struct station *absent = NULL, *oldest = NULL;
	unsigned devices = 0;

	DEVICES_FOREACH(device, mag, bytes_str(nai)) {
		if (mac_equal(device->mac, mac))
			return device;
		devices++;
		if (!is_present(device))
			absent = device;
		else if (!oldest || arrival_ms(device) < arrival_ms(oldest))
			oldest = device;
	}
	if (absent)
		return absent;
	return devices >= mag->conf->identity.devices_per_subscriber ? oldest : NULL;
}

static uint8_t free_device_number(const struct mag *mag, const char *nai)
{
	unsigned taken = 0;

	DEVICES_FOREACH(device, mag, bytes_str(nai))
		taken |= 1U << device->device;
	return (uint8_t)__builtin_ctz(~taken);
}

struct station *mag_would_supersede(const struct mag *mag, struct mac mac, const char *nai)
{
	struct station *device = device_to_continue(mag, mac, nai);

	return device && !mac_equal(device->mac, mac) && is_present(device) ? device : NULL;
}

bool mag_allow_takeover(struct mag *mag, struct station *holder)
{
	if (holder->takeovers < FREE_TAKEOVERS) {
		holder->takeovers++;
		return true;
	}
	idle_note_traffic(mag, holder);
	return mag->now.ms >= holder->heard_ms + TAKEOVER_SILENCE_MS;
}

static void set_mac(struct mag *mag, struct station *station, struct mac mac)
{
	table_remove(&mag->by_mac, &station->by_mac);
	station->mac = mac;
	station_index(mag, station);
}

/*
 * The subscriber's station takes over the newcomer's MAC, place and held frames. The newcomer is
 * left with the old MAC and no admission, and goes once its connections have.
 */
static void swap_in(struct mag *mag, struct station *known, struct station *newcomer)
{
	struct mac old_mac = known->mac;

	if (is_present(known))
		report_station(mag, EVENT_DISMISSED, known, BECAUSE(superseded));
	if (known->profile)
		known->profile->superseded = is_present(known);
	logins_keep(mag, known, true);
	free(known->profile);
	known->profile = NULL;
	hold_discard(mag, known, CTR_drop_not_admitted);
	known->held = newcomer->held;
	newcomer->held = NULL;
	set_mac(mag, known, newcomer->mac);
	set_mac(mag, newcomer, old_mac);
	known->address6 = in6addr_any;
	known->heard_ms = mag->now.ms;
	known->lost_ipv4 = known->stale_from_s = 0;
	CONNECTIONS_FOREACH(c, known) {
		c->b.client4 = c->b.client6 = 0;
		c->uses_ipv4 = false;
	}
	station_place(mag, known, NULL, &(struct dp_link){ 0 });
	station_place(mag, known, newcomer->access, &newcomer->link);
	mag->counters[CTR_moves] += known->connections != NULL;
	touch(mag, newcomer);
	station_wake(mag, newcomer);
}

/* Its de-registrations are sent at once, while the station still has the name that they need. */
static void evict_user(struct mag *mag, struct station *station)
{
	logins_keep(mag, station, true);
	CONNECTIONS_FOREACH(c, station)
		connection_end(mag, c, BECAUSE(user_changed));
	CONNECTIONS_FOREACH(c, station) {
		if (!c->in_window)
			pbu_send(mag, c);
		connection_free(mag, c);
	}
	memset(station->pbus_sent_ms, 0, sizeof(station->pbus_sent_ms));
	station->admission = ADMISSION_NONE;
	station->leaves_ms = 0;
	free(station->profile);
	station->profile = NULL;
}

struct station *station_identify(struct mag *mag, struct station *station, const char *nai,
				 enum admission by)
{
	struct station *known = device_to_continue(mag, station->mac, nai);

	station_wake(mag, station);
	if (known != station)
		evict_user(mag, station);
	if (!known) {
		station->device = free_device_number(mag, nai);
		if (!station_set_nai(mag, station, nai))
			return NULL;
	} else if (known != station) {
		swap_in(mag, known, station);
		station = known;
		station_wake(mag, station);
	}
	if (station->admission == ADMISSION_NONE)
		station->since_s = mag_wall_s(mag);
	if (by == ADMISSION_CONFIG) { /* whatever was said of its earlier admission is over */
		free(station->profile);
		station->profile = NULL;
	}
	station->admission = by;
	station->leaves_ms = 0;
	station->serial = ++mag->serial;
	timer_stop(&mag->timers, &station->timer);
	return station;
}

static void place_admitted(struct mag *mag, struct station *station,
			   const struct admission_request *request)
{
	struct access *access = request->access ? policy_access_named(mag, request->access) : NULL;
	struct dp_link link = { 0 };

	if (access && access != station->access) {
		link.port = (uint16_t)(access - mag->accesses);
		link.vlan = access->conf->vlans.count ? access->conf->vlans.at[0] : 0;
		station_place(mag, station, access, &link);
	} else if (request->by == ADMISSION_RADIUS && station->access &&
		   station->access->conf->admit != ADMIT_RADIUS) {
		station_place(mag, station, NULL, &link);
	}
}

/* The request may borrow from a profile or a login that admitting it frees, so it is copied first.
 */
static struct station *identify_as_asked(struct mag *mag, const struct admission_request *request,
					 const char *nai)
{
	struct profile *profile = profile_copy(&request->profile);
	struct station *station = mag_find_station(mag, request->mac);

	if (!profile)
		return NULL;
	profile->contested_until_ms = mag_contested_until(mag, request->mac, nai);
	profile->superseded = false;
	if (!station)
		station = station_new(mag, request->mac);
	if (station)
		station = station_identify(mag, station, nai, request->by);
	if (!station) {
		free(profile);
		return NULL;
	}
	free(station->profile);
	station->profile = profile;
	return station;
}

struct station *mag_admit(struct mag *mag, const struct admission_request *request)
{
	struct station *station = mag_find_station(mag, request->mac);
	bool again = station && station->admission == request->by &&
		     strcmp(station->nai, request->nai) == 0;
	struct nai_text nai;

	text_copy(nai.s, sizeof(nai.s), bytes_str(request->nai));
	station = identify_as_asked(mag, request, nai.s);
	if (!station) {
		mag->counters[CTR_drop_max_sessions]++;
		mag_refuse(mag, request->mac, nai.s, BECAUSE(max_sessions));
		return NULL;
	}
	if (station_has_login(station))
		logins_hand_over(mag, station->mac);
	station->probes_sent = 0;
	station_set_pending(station, false);
	place_admitted(mag, station, request);
	CONNECTIONS_FOREACH(c, station)
		if (!c->b.by_operator && !policy_allows(mag, station, c->apn))
			connection_end(mag, c, BECAUSE(apn_forbidden));
	report_station(mag, again ? EVENT_TOUCHED : EVENT_ADMITTED, station, BECAUSE(admitted));
	return station;
}

void mag_vouch(struct mag *mag, struct station *station, uint64_t until_ms)
{
	station->profile->vouched_until_ms = until_ms;
	station->serial = ++mag->serial;
}

bool mag_amend(struct mag *mag, struct station *station, const struct profile *profile)
{
	if (!station_set_profile(station, profile))
		return false;
	idle_arm(mag, station);
	touch(mag, station);
	return true;
}

void mag_depart(struct mag *mag, struct station *station, uint32_t after_ms)
{
	if (after_ms == 0) {
		mag_dismiss(mag, station, BECAUSE(departed));
	} else if (!station->leaves_ms) {
		station->leaves_ms = mag->now.ms + after_ms;
		idle_arm(mag, station);
		touch(mag, station);
	}
}

const struct reason *mag_hold_off(const struct station *station)
{
	if (station_has_live_connection(station))
		return NULL;
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_FAILED)
			return &c->reason;
	return NULL;
}

void mag_end(struct mag *mag, struct connection *c, struct reason reason)
{
	connection_end(mag, c, reason);
}

/* A hold-off stays, or leaving and returning would be a way around it. */
void mag_dismiss(struct mag *mag, struct station *station, struct reason reason)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->state != STATE_FAILED)
			connection_end(mag, c, reason);
	if (station->admission != ADMISSION_NONE)
		report_station(mag,
			       station->admission > ADMISSION_CONFIG ? EVENT_DISMISSED
								     : EVENT_TOUCHED,
			       station, reason);
	logins_keep(mag, station, reason_is(&reason, CAUSE_MAY_RETURN));
	station->admission = ADMISSION_NONE;
	station->leaves_ms = 0;
	hold_discard(mag, station, CTR_drop_not_admitted);
	timer_stop(&mag->timers, &station->timer);
	station_wake(mag, station);
}

static void name_bss(char *text, size_t size, const char *ap_name, const char *ssid)
{
	snprintf(text, size, "%s:%s", ap_name ? ap_name : "", ssid ? ssid : "");
}

static bool dismiss_if_from_origin(struct mag *mag, struct sweep *sweep, struct station *station)
{
	const struct profile *profile = station->profile;
	char bss[sizeof(sweep->bss)];

	if (!station_is_from_wlan(station) || !profile->origin ||
	    strcmp(profile->origin, sweep->text) != 0)
		return true;
	if (station->serial > sweep->serial || station->leaves_ms ||
	    MAX(profile->began_ms, profile->reported_ms) > sweep->before_ms)
		return true;
	name_bss(bss, sizeof(bss), profile->ap_name, profile->ssid);
	if (!sweep->bss[0] || strcmp(bss, sweep->bss) == 0)
		mag_dismiss(mag, station, BECAUSE(departed));
	return true;
}

void mag_dismiss_origin(struct mag *mag, const struct origin_scope *scope)
{
	struct sweep wanted = { .visit = dismiss_if_from_origin, .before_ms = scope->before_ms };
	struct sweep *sweep;

	snprintf(wanted.text, sizeof(wanted.text), "%s", scope->origin);
	if (scope->ap_name)
		name_bss(wanted.bss, sizeof(wanted.bss), scope->ap_name, scope->ssid);
	sweep = sweep_start(mag, wanted);
	if (sweep)
		sweep->serial = scope->mark;
	else
		log_warning(
			"too many restarts at once: the stations of %s stay until they are idle",
			text_escape(bytes_str(scope->origin)).s);
}

uint64_t mag_admission_mark(const struct mag *mag)
{
	return mag->serial;
}

struct connection *mag_attach(struct mag *mag, struct station *station,
			      const struct attach_request *request, struct reason *refusal)
{
	struct apn *apn = policy_find_apn(mag, station, request->apn, refusal);
	struct connection *c = apn ? connection_to(station, apn) : NULL;

	if (c && connection_is_live(c))
		return c;
	if (c)
		connection_free(mag, c);
	if (apn)
		barring_lift(mag, station, apn);
	c = apn ? connection_new(mag, station, apn, refusal) : NULL;
	if (!c)
		return NULL;
	c->b.by_operator = true;
	c->b.deferred |= request->deferred;
	if (request->families)
		c->b.families = request->families;
	if (request->access_type)
		c->b.access_type = request->access_type;
	if (request->ipv4)
		c->b.ipv4 = request->ipv4;
	if (!ip6_is_zero(&request->prefix)) {
		c->b.hnp = request->prefix;
		c->b.hnp_len = 64;
	}
	connection_start(mag, c, request->handover ? HI_OTHER_INTERFACE : HI_NEW_INTERFACE,
			 BECAUSE(operator_attach));
	return c;
}

unsigned mag_detach(struct mag *mag, struct station *station, const char *apn)
{
	unsigned ended = 0;
	bool any_left = false;

	CONNECTIONS_FOREACH(c, station) {
		if (apn && !apn_same(apn, c->apn->conf->name)) {
			any_left |= connection_is_live(c);
			continue;
		}
		barring_lift(mag, station, c->apn);
		ended += c->state != STATE_DEREGISTERING;
		connection_end(mag, c, BECAUSE(operator_detach));
	}
	if (!any_left && station->admission == ADMISSION_OPERATOR)
		mag_dismiss(mag, station, BECAUSE(operator_detach));
	return ended;
}
