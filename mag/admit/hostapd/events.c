/*
 * What hostapd's events set off. One about a station is noted in the station's watch, and a STA
 * command is queued. The reply goes to decide_on_station(), together with those notes.
 */
#include "mag/admit/hostapd/private.h"

/* How long after its latest event an exchange is still followed. */
#define EXCHANGE_POLL_MS 30000
/* How long the other BSSs have to say that a station is with them, even without a roam_grace. */
#define OTHER_BSSES_ANSWER_MS 250

unsigned events_ask_other_bsses(struct admit *a, const struct bss *except, struct mac mac)
{
	unsigned asked = 0;

	for (size_t i = 0; i < BSS_MAX; i++) {
		struct bss *bss = a->hostapd->bsses[i];
		struct watch *watch;

		if (!bss || bss == except || !bss->is_attached)
			continue;
		watch = watch_get_or_list(bss, mac);
		if (watch)
			watch_queue_command(watch, COMMAND_STA);
		bss_send_next(bss);
		asked++;
	}
	return asked;
}

void events_lose_station(struct bss *bss, struct mac mac)
{
	struct admit *a = bss->a;
	const struct station *station = arrival_find_admitted(a, mac, ADMISSION_HOSTAPD, bss->path);
	uint32_t grace_ms = mag_conf(a->mag)->roam_grace_ms;

	if (!station || station->leaves_ms)
		return;
	/*
	 * With one hostapd for each radio, the BSS that a station has left may say so only minutes
	 * later. The station has then long been on another, which sends no new event.
	 */
	if (events_ask_other_bsses(a, bss, mac) > 0)
		grace_ms = MAX(grace_ms, OTHER_BSSES_ANSWER_MS);
	mag_depart(a->mag, station, grace_ms);
}

void events_take_station(struct bss *bss, const struct hostapd_station *sta)
{
	struct watch *watch = watch_get_or_list(bss, sta->mac);
	const struct station *station;

	if (watch) {
		decide_on_station(watch, sta);
		watch_put(watch);
		return;
	}
	/* There is no room to decide anew, but a listing must not count the station as gone. */
	station = arrival_find_admitted(bss->a, sta->mac, ADMISSION_HOSTAPD, bss->path);
	if (station && sta->authorised)
		mag_vouch(bss->a->mag, station, station->profile->vouched_until_ms);
}

void events_take_station_reply(struct bss *bss, const char *reply)
{
	struct mac mac = bss->asked_about;
	struct hostapd_station sta;
	struct watch *watch;

	if (hostapd_read_station(reply, &sta) && mac_equal(sta.mac, mac)) {
		events_take_station(bss, &sta);
		return;
	}
	watch = watch_get(bss, mac);
	/* FAIL means that hostapd knows no such station. */
	if (hostapd_says_fail(reply))
		events_lose_station(bss, mac);
	else
		bss->a->counters[CTR_drop_hostapd_malformed]++;
	if (watch) {
		watch_abandon(watch);
		watch_put(watch);
	}
}

static void note_eap_success(struct watch *watch, bool by_radius)
{
	watch->eap_succeeded = true;
	watch->by_radius = by_radius;
	watch->has_unread_login = watch->bss->is_served;
	watch->bss->has_own_eap_server = !by_radius;
}

/* Asks at once, and then at growing intervals. */
static void start_polling(struct watch *watch)
{
	watch_queue_command(watch, COMMAND_STA);
	/* An exchange that magd has asked for keeps its own, shorter deadline. */
	if (watch->awaits_reauthentication)
		watch->polled_since_ms = admit_now_ms(watch->bss->a);
	else
		watch_poll(watch, EXCHANGE_POLL_MS);
}

static void take_station_event(struct bss *bss, enum hostapd_event_kind kind, struct mac mac)
{
	struct watch *watch = watch_get_or_list(bss, mac);

	if (!watch)
		return;
	if (kind == HOSTAPD_STA_CONNECTED) {
		watch->has_connected = true;
		watch->awaits_reauthentication = false;
		start_polling(watch);
	} else if (kind == HOSTAPD_EAP_STARTED) {
		watch->eap_succeeded = false;
		watch->by_radius = false;
		/* hostapd's own server shows the true name in the end. RADIUS may not. */
		if (!bss->has_own_eap_server)
			start_polling(watch);
	} else {
		note_eap_success(watch, kind == HOSTAPD_EAP_SUCCESS_BY_RADIUS);
		start_polling(watch);
	}
	watch_put(watch);
}

void events_take(struct bss *bss, const char *event)
{
	struct mac mac;
	enum hostapd_event_kind kind = hostapd_read_event(event, &mac);

	switch (kind) {
	case HOSTAPD_STA_CONNECTED:
	case HOSTAPD_EAP_STARTED:
	case HOSTAPD_EAP_SUCCESS:
	case HOSTAPD_EAP_SUCCESS_BY_RADIUS:
		take_station_event(bss, kind, mac);
		break;
	case HOSTAPD_STA_DISCONNECTED:
		events_lose_station(bss, mac);
		break;
	case HOSTAPD_AP_ENABLED:
		listing_request(bss);
		break;
	case HOSTAPD_TERMINATING:
		bss_mark_lost(bss);
		break;
	case HOSTAPD_OTHER_EVENT:
		break;
	}
}
