/*
 * The conversation with one of hostapd's control sockets. One command is outstanding at a time:
 * ATTACH, then whatever events call for, in turns with a listing of the stations that are there.
 */
#include <stdlib.h>

#include "mag/admit/hostapd/hostapd.h"

#define TICK_MS 1000
#define SILENT_TICKS_MAX 5
#define LISTED_MAX 8192 /* hostapd has at most 2007 stations on a BSS */
#define EXCHANGE_POLL_MS 30000
#define OTHER_BSSS_ANSWER_MS 250

static void command(struct bss *bss, reply_fn *on_reply, const char *text)
{
	bss->on_reply = on_reply;
	if (!bss->a->io.hostapd_send(bss->a->io.context, bss->number, text))
		bss->silent_ticks = SILENT_TICKS_MAX;
}

static void command_about(struct bss *bss, reply_fn *on_reply, const char *verb, struct mac mac,
			  bool with_mark)
{
	char text[80];

	snprintf(text, sizeof(text), "%s %s", verb, mac_text(mac).s);
	if (with_mark)
		text_append(text, sizeof(text), " VLAN_ID=%u", OUR_ACL_MARK);
	bss->asked_about = mac;
	command(bss, on_reply, text);
}

struct watch *bss_watch_or_list(struct bss *bss, struct mac mac)
{
	struct watch *w = watch_get(bss, mac);

	if (!w) {
		bss->a->counters[CTR_drop_hostapd_event]++;
		bss->next_listing_ms = 0;
	}
	return w;
}

static void order(struct bss *bss, struct mac mac, enum station_command what)
{
	struct watch *w = bss_watch_or_list(bss, mac);

	if (w)
		watch_order(w, what);
	bss_proceed(bss);
}

unsigned bss_ask_others(struct admit *a, const struct bss *except, struct mac mac)
{
	unsigned asked = 0;

	for (size_t i = 0; i < BSS_MAX; i++) {
		struct bss *bss = a->hostapd->bsses[i];

		if (bss && bss != except && bss->attached) {
			order(bss, mac, COMMAND_ASK);
			asked++;
		}
	}
	return asked;
}

/* With one hostapd for each radio, the BSS that a station has left may say so minutes later. */
void bss_lose_station(struct bss *bss, struct mac mac)
{
	struct admit *a = bss->a;
	const struct station *station = admitted_by(a, mac, ADMISSION_HOSTAPD, bss->path);
	uint32_t grace_ms = mag_conf(a->mag)->roam_grace_ms;

	if (!station || station->leaves_ms)
		return;
	if (bss_ask_others(a, bss, mac) > 0)
		grace_ms = MAX(grace_ms, OTHER_BSSS_ANSWER_MS);
	mag_depart(a->mag, station, grace_ms);
}

static void take_station(struct bss *bss, const struct hostapd_station *s)
{
	struct watch *w = bss_watch_or_list(bss, s->mac);
	const struct station *station = admitted_by(bss->a, s->mac, ADMISSION_HOSTAPD, bss->path);

	if (w) {
		judge_station(w, s);
		watch_settle(w);
	} else if (station && s->authorised) { /* so that the listing does not count it as gone */
		mag_vouch(bss->a->mag, station, station->profile->vouched_until_ms);
	}
}

static void on_nothing(struct bss *bss UNUSED, const char *reply UNUSED)
{
}

static void on_station(struct bss *bss, const char *reply)
{
	struct hostapd_station s;

	if (!hostapd_read_station(reply, &s) || !mac_equal(s.mac, bss->asked_about)) {
		struct watch *w = watch_get(bss, bss->asked_about);

		if (strcmp(reply, "FAIL\n") == 0) /* it knows no such station */
			bss_lose_station(bss, bss->asked_about);
		else
			bss->a->counters[CTR_drop_hostapd_malformed]++;
		if (w) {
			watch_abandon(w);
			watch_settle(w);
		}
		return;
	}
	take_station(bss, &s);
}

bool bss_is_asking_about(const struct bss *bss, struct mac mac)
{
	return bss->on_reply == on_station && mac_equal(bss->asked_about, mac);
}

/* One that has not even answered for a tick is not waited for. */
static bool is_listing(const struct bss *bss)
{
	return (bss->listing == LISTING_DUE || bss->listing == LISTING_RUNNING) &&
	       (bss->attached || bss->silent_ticks == 0);
}

/* A station that one BSS has lost may be further down another's list, so all must have finished. */
static void conclude_listings(struct admit *a)
{
	struct bss **bsses = a->hostapd->bsses;

	for (size_t i = 0; i < BSS_MAX; i++)
		if (bsses[i] && is_listing(bsses[i]))
			return;
	for (size_t i = 0; i < BSS_MAX; i++) {
		if (!bsses[i] || bsses[i]->listing != LISTING_DONE)
			continue;
		bsses[i]->listing = LISTING_IDLE;
		mag_dismiss_origin(a->mag, &(struct origin_scope){ .origin = bsses[i]->path,
								   .mark = bsses[i]->listing_mark,
								   .before_ms = TIME_NEVER });
	}
}

static void on_listed(struct bss *bss, const char *reply)
{
	struct hostapd_station s;

	if (!reply[0]) {
		bss->listing = LISTING_DONE;
		conclude_listings(bss->a);
	} else if (hostapd_read_station(reply, &s) && bss->listed++ < LISTED_MAX) {
		bss->listed_last = s.mac;
		take_station(bss, &s);
	} else { /* FAIL means that the one before has left meanwhile. The next tick starts over. */
		bss->a->counters[CTR_drop_hostapd_malformed] += strcmp(reply, "FAIL\n") != 0;
		bss->listing = LISTING_IDLE;
		bss->next_listing_ms = 0;
	}
}

static void on_config(struct bss *bss, const char *reply)
{
	struct placement placement;

	hostapd_read_ssid(reply, bss->ssid);
	hostapd_read_value(reply, "bssid", bss->bssid, sizeof(bss->bssid));
	placement = placement_of(bss, 0);
	bss->is_served = placement.access || bss->has_served_vlan;
	if (!bss->is_served && !bss->said_unserved && !placement.is_left_to_vlans)
		log_warning("hostapd's %s is not an access's interface or a port of it, so its "
			    "stations are left alone unless their VLAN is served; to serve them, "
			    "name %s in the access",
			    text_escape(bytes_str(bss->interface.s)).s, bss->path);
	bss->said_unserved = !bss->is_served;
	bss->listing = LISTING_RUNNING;
	bss->listing_mark = mag_admission_mark(bss->a->mag);
	bss->listed = 0;
	command(bss, on_listed, "STA-FIRST");
}

/* An earlier magd may have ended before it could take its entries out. */
static void on_deny_list(struct bss *bss, const char *reply)
{
	struct mac mac;
	uint32_t vlan;

	while (hostapd_read_acl_entry(&reply, &mac, &vlan)) {
		struct watch *w = vlan == OUR_ACL_MARK ? watch_get(bss, mac) : NULL;

		if (w && !w->kept_off_until_ms)
			watch_order(w, COMMAND_ALLOW);
	}
}

static void on_attached(struct bss *bss, const char *reply)
{
	if (strcmp(reply, "OK\n") != 0) {
		bss->silent_ticks = SILENT_TICKS_MAX;
		return;
	}
	if (bss->attached)
		return;
	bss->attached = true;
	log_info("following hostapd at %s", bss->path);
	command(bss, on_deny_list, "DENY_ACL SHOW");
}

/* hostapd drops a monitor that was slow to read, and goes on answering its commands. */
static void on_level(struct bss *bss, const char *reply)
{
	if (strcmp(reply, "OK\n") == 0)
		return;
	if (strcmp(reply, "FAIL\n") == 0) {
		log_warning("hostapd at %s had stopped sending events", bss->path);
		bss->next_listing_ms = 0;
	}
	command(bss, on_attached, "ATTACH");
}

static bool send_station_command(struct bss *bss)
{
	static const char *const verbs[STATION_COMMANDS] = {
		[COMMAND_ALLOW] = "DENY_ACL DEL_MAC",
		[COMMAND_DENY] = "DENY_ACL ADD_MAC",
		[COMMAND_DEAUTHENTICATE] = "DEAUTHENTICATE",
		[COMMAND_REAUTHENTICATE] = "EAPOL_REAUTH",
		[COMMAND_ASK] = "STA",
	};
	enum station_command what;
	struct mac mac;

	if (!watch_next_command(bss, &mac, &what))
		return false;
	command_about(bss, what == COMMAND_ASK ? on_station : on_nothing, verbs[what], mac,
		      what == COMMAND_DENY);
	return true;
}

static bool send_listing_command(struct bss *bss)
{
	if (bss->listing == LISTING_DUE) {
		bss->next_listing_ms = admit_now_ms(bss->a) + LISTING_INTERVAL_MS;
		command(bss, on_config, "GET_CONFIG");
	} else if (bss->listing == LISTING_RUNNING) {
		command_about(bss, on_listed, "STA-NEXT", bss->listed_last, false);
	}
	return bss->on_reply != NULL;
}

void bss_proceed(struct bss *bss)
{
	if (bss->on_reply || !bss->attached || bss->is_reading)
		return;
	/* A station's policy depends on the SSID, which the first listing begins by reading. */
	bss->listing_has_turn =
		!bss->listing_has_turn || (bss->listing == LISTING_DUE && !bss->ssid[0]);
	if (bss->listing_has_turn && send_listing_command(bss))
		return;
	if (!send_station_command(bss))
		send_listing_command(bss);
}

static void take_station_event(struct bss *bss, enum hostapd_news news, struct mac mac)
{
	struct watch *w = bss_watch_or_list(bss, mac);

	if (!w)
		return;
	if (news == NEWS_CONNECTED) {
		w->connected = true;
		w->awaits_reauthentication = false;
	} else {
		w->eap_succeeded = news != NEWS_EAP_STARTED;
		w->by_radius = news == NEWS_EAP_SUCCESS_BY_RADIUS;
	}
	if (news == NEWS_EAP_SUCCESS || news == NEWS_EAP_SUCCESS_BY_RADIUS) {
		bss->has_own_server = news == NEWS_EAP_SUCCESS;
		w->has_unread_login = bss->is_served;
	}
	/* An own EAP server gives the true name in the end, so the outer one need not be caught. */
	if (news != NEWS_EAP_STARTED || !bss->has_own_server) {
		watch_order(w, COMMAND_ASK);
		if (!w->awaits_reauthentication)
			watch_poll(w, EXCHANGE_POLL_MS);
		w->polled_since_ms = admit_now_ms(bss->a);
	}
	watch_settle(w);
}

static void take_event(struct bss *bss, const char *event)
{
	struct mac mac;
	enum hostapd_news news = hostapd_read_event(event, &mac);

	if (news == NEWS_LEFT)
		bss_lose_station(bss, mac);
	else if (news == NEWS_ENABLED)
		bss->next_listing_ms = 0;
	else if (news == NEWS_STOPPING)
		bss->silent_ticks = SILENT_TICKS_MAX;
	else if (news != NEWS_NONE)
		take_station_event(bss, news, mac);
}

void admit_bss_receive(struct admit *a, unsigned number, const char *text)
{
	struct bss *bss = a->hostapd->bsses[number];
	reply_fn *on_reply = bss->on_reply;

	bss->is_reading = true;
	if (text[0] == '<') {
		take_event(bss, text);
	} else if (on_reply) {
		bss->on_reply = NULL;
		bss->silent_ticks = 0;
		on_reply(bss, text);
	}
	bss->is_reading = false;
	bss_proceed(bss);
}

static void on_tick(void *context, struct timer *timer)
{
	struct admit *a = context;
	bool any = false;

	for (size_t i = 0; i < BSS_MAX; i++) {
		struct bss *bss = a->hostapd->bsses[i];

		if (!bss)
			continue;
		any = true;
		bss->silent_ticks = MIN(bss->silent_ticks + 1, SILENT_TICKS_MAX);
		if (bss->listing == LISTING_IDLE && admit_now_ms(a) >= bss->next_listing_ms)
			bss->listing = LISTING_DUE;
		/* This sets the level that a monitor has anyway, and fails if we are not one. */
		if (bss->attached && !bss->on_reply)
			command(bss, on_level, "LEVEL 3");
	}
	conclude_listings(a);
	if (any)
		timer_set(&a->timers, timer, admit_now_ms(a) + TICK_MS, on_tick);
}

bool admit_bss_open(struct admit *a, unsigned number, const char *path)
{
	struct bss *bss = calloc(1, sizeof(*bss));

	if (!bss || !text_copy(bss->path, sizeof(bss->path), bytes_str(path))) {
		free(bss);
		return false;
	}
	bss->a = a;
	bss->number = number;
	bss->interface = placement_interface(path);
	bss->listing = LISTING_DUE;
	TAILQ_INIT(&bss->with_commands);
	a->hostapd->bsses[number] = bss;
	if (!timer_is_running(&a->hostapd->tick))
		timer_set(&a->timers, &a->hostapd->tick, admit_now_ms(a) + TICK_MS, on_tick);
	command(bss, on_attached, "ATTACH");
	return true;
}

bool admit_bss_is_lost(const struct admit *a, unsigned number)
{
	return a->hostapd->bsses[number]->silent_ticks >= SILENT_TICKS_MAX;
}

void admit_bss_close(struct admit *a, unsigned number)
{
	struct bss *bss = a->hostapd->bsses[number];

	if (bss->attached)
		a->io.hostapd_send(a->io.context, number, "DETACH");
	while (!LIST_EMPTY(&bss->watches)) {
		watch_abandon(LIST_FIRST(&bss->watches));
		watch_free(LIST_FIRST(&bss->watches));
	}
	a->hostapd->bsses[number] = NULL;
	free(bss);
}
