/* Who a station is, and whether it may be served. */
#include <stdio.h>
#include <stdlib.h>

#include "mag/core/link/link.h"
#include "mag/core/pmip/pmip.h"

void mac_identity(const struct access_conf *access, const struct policy *policy, struct mac mac,
		  struct nai_text *nai)
{
	const struct station_conf *listed =
		policy->uses_listing ? access_find_station(access, mac) : NULL;
	char *at = nai->s;

	if (listed && listed->nai) {
		snprintf(nai->s, sizeof(nai->s), "%s", listed->nai);
		return;
	}
	for (size_t i = 0; i < 2 * sizeof(mac); i++)
		*at++ = "0123456789abcdef"[mac.octet[i / 2] >> (i % 2 ? 0 : 4) & 0x0f];
	*at = '\0';
	if (policy->realm)
		stpcpy(stpcpy(at, "@"), policy->realm);
}

bool configured_identity_on(const struct access_conf *access, unsigned vlan, struct mac mac,
			    struct nai_text *nai)
{
	struct policy policy = access_policy(access, vlan, NULL);

	if (!admit_is_by_mac(policy.admit) ||
	    (policy.admit == ADMIT_LISTED && !access_find_station(access, mac)))
		return false;
	mac_identity(access, &policy, mac, nai);
	return true;
}

bool configured_identity(const struct access_conf *access, struct mac mac, struct nai_text *nai)
{
	return configured_identity_on(access, access_first_vlan(access, access->admit), mac, nai);
}

static enum admit_kind admit_kind_of(const struct access_conf *access, enum admission by)
{
	if (by == ADMISSION_HOSTAPD)
		return ADMIT_HOSTAPD;
	return by == ADMISSION_RADIUS ? ADMIT_RADIUS : access->admit;
}

/*
 * Its MAC was last heard on a VLAN that admits in another way, perhaps from someone else. The
 * subscriber's connections must not go there even for a moment.
 */
static void leave_foreign_vlan(struct mag *mag, struct station *station, enum admission by)
{
	const struct access_conf *access = station->access ? station->access->conf : NULL;

	if (access && by != ADMISSION_OPERATOR &&
	    access_admit_on(access, station->link.vlan) != admit_kind_of(access, by))
		station_place(mag, station, NULL, &(struct dp_link){ 0 });
}

static void place_admitted(struct mag *mag, struct station *station,
			   const struct admission_request *request)
{
	struct access *access = request->access ? policy_access_named(mag, request->access) : NULL;
	struct dp_link link = { .vlan = request->vlan };

	if (!access && station->access &&
	    !policy_admits(station, station->access->conf, station->link.vlan))
		station_place(mag, station, NULL, &(struct dp_link){ 0 });
	if (!access ||
	    (access == station->access && policy_admits(station, access->conf, station->link.vlan)))
		return;
	link.port = (uint16_t)(access - mag->accesses);
	if (!link.vlan)
		link.vlan =
			access_first_vlan(access->conf, admit_kind_of(access->conf, request->by));
	station_place(mag, station, access, &link);
}

/* The request is copied first, as it may borrow from a profile or login that admitting frees. */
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
	if (station) {
		leave_foreign_vlan(mag, station, request->by);
		station = station_identify(mag, station, nai, request->by);
	}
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
	policy_enforce(mag, station);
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
	c->is_probe = request->is_probe;
	c->b.deferred = (c->b.deferred || request->deferred) && !request->is_probe;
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
