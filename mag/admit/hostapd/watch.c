/*
 * The stations that magd is busy with. Each has one entry on a BSS, with a bit for each command
 * that is due, so however many events a station causes it takes one place in the queue.
 */
#include "mag/admit/hostapd/hostapd.h"

#define POLL_GAP_MAX_MS 1000
#define KEEP_OFF_MS 10000
#define KEEP_OFF_MAX_MS (10 * 60 * 1000) /* of a hold-off; after it the station is refused anew */
#define HOLD_OFF_CHECK_MS 500

struct watch_key {
	struct mac mac;
	uint16_t bss;
};

static struct watch *find(const struct bss *bss, struct mac mac)
{
	const struct hostapd *hostapd = bss->a->hostapd;
	struct watch_key key = { mac, (uint16_t)bss->number };

	TABLE_FOREACH(node, &hostapd->watches_by_station, bytes_of(&key, sizeof(key))) {
		struct watch *w = CONTAINER_OF(node, struct watch, by_station);

		if (w->bss == bss && mac_equal(w->mac, mac))
			return w;
	}
	return NULL;
}

struct watch *watch_get(struct bss *bss, struct mac mac)
{
	struct hostapd *hostapd = bss->a->hostapd;
	struct watch_key key = { mac, (uint16_t)bss->number };
	struct watch *w = find(bss, mac);

	if (w)
		return w;
	w = slab_alloc(&hostapd->watches);
	if (!w)
		return NULL;
	w->bss = bss;
	w->mac = mac;
	table_insert(&hostapd->watches_by_station, &w->by_station, bytes_of(&key, sizeof(key)));
	LIST_INSERT_HEAD(&bss->watches, w, of_bss);
	return w;
}

void watch_free(struct watch *w)
{
	struct admit *a = w->bss->a;

	if (w->commands)
		TAILQ_REMOVE(&w->bss->with_commands, w, in_queue);
	timer_stop(&a->timers, &w->timer);
	table_remove(&a->hostapd->watches_by_station, &w->by_station);
	LIST_REMOVE(w, of_bss);
	slab_free(&a->hostapd->watches, w);
}

void watch_order(struct watch *w, enum station_command command)
{
	if (!w->commands)
		TAILQ_INSERT_TAIL(&w->bss->with_commands, w, in_queue);
	w->commands |= 1U << command;
}

bool watch_next_command(struct bss *bss, struct mac *mac, enum station_command *command)
{
	struct watch *w = TAILQ_FIRST(&bss->with_commands);

	if (!w)
		return false;
	*mac = w->mac;
	*command = (enum station_command)__builtin_ctz(w->commands);
	w->commands &= ~(1U << *command);
	if (!w->commands)
		TAILQ_REMOVE(&bss->with_commands, w, in_queue);
	/* The answer to a question settles it. */
	if (*command != COMMAND_ASK)
		watch_settle(w);
	return true;
}

void watch_start_over(struct watch *w)
{
	w->connected = w->eap_succeeded = w->by_radius = false;
	w->has_unread_login = false;
	w->claim.readings = 0;
	w->polled_until_ms = 0;
	w->reauthentications = 0;
	w->awaits_reauthentication = false;
}

/* magd's proxy sees each login by itself, whatever hostapd has had time to show. */
static bool logs_in_through_proxy(const struct watch *w)
{
	struct login login;

	return latest_login(w->bss->a, w->mac, &login) && login.profile->from_accept;
}

void watch_abandon(struct watch *w)
{
	if (w->has_unread_login && !logs_in_through_proxy(w))
		mag_distrust_mac(w->bss->a->mag, w->mac);
	watch_start_over(w);
}

bool watch_has_unread_login(const struct admit *a, struct mac mac)
{
	for (size_t i = 0; i < BSS_MAX; i++) {
		const struct bss *bss = a->hostapd->bsses[i];
		const struct watch *w = bss ? find(bss, mac) : NULL;

		if (w && w->has_unread_login && !logs_in_through_proxy(w))
			return true;
	}
	return false;
}

void watch_poll(struct watch *w, uint32_t for_ms)
{
	w->polled_since_ms = admit_now_ms(w->bss->a);
	w->polled_until_ms = w->polled_since_ms + for_ms;
}

void watch_keep_off(struct watch *w, bool for_hold_off)
{
	struct bss *bss = w->bss;

	bss->a->counters[CTR_disconnects_sent]++;
	watch_order(w, COMMAND_DEAUTHENTICATE);
	if (!w->kept_off_until_ms && (bss->kept_off == KEPT_OFF_MAX || bss->a->hostapd->stopping))
		return;
	if (!w->kept_off_until_ms)
		bss->kept_off++;
	watch_order(w, COMMAND_DENY);
	w->kept_off_until_ms =
		admit_now_ms(bss->a) + (for_hold_off ? KEEP_OFF_MAX_MS : KEEP_OFF_MS);
	w->kept_off_for_hold_off = for_hold_off;
}

void watch_let_in(struct watch *w)
{
	if (!w->kept_off_until_ms)
		return;
	w->kept_off_until_ms = 0;
	w->bss->kept_off--;
	watch_order(w, COMMAND_ALLOW);
	w->commands &= ~(1U << COMMAND_DENY);
}

/* An operator's detach or a reload can end a hold-off early. */
static bool may_be_let_in(const struct watch *w)
{
	const struct admit *a = w->bss->a;
	const struct station *station = mag_find_station(a->mag, w->mac);

	if (admit_now_ms(a) >= w->kept_off_until_ms)
		return true;
	if (!w->kept_off_for_hold_off)
		return false;
	/* The hold-off may only have moved, with the subscriber, to another device's MAC. */
	if (!station || !station->nai)
		return admit_now_ms(a) >= w->kept_off_until_ms - KEEP_OFF_MAX_MS + KEEP_OFF_MS;
	return !mag_hold_off(station);
}

static void on_timer(void *context UNUSED, struct timer *timer)
{
	struct watch *w = CONTAINER_OF(timer, struct watch, timer);
	struct bss *bss = w->bss;

	if (w->kept_off_until_ms && may_be_let_in(w))
		watch_let_in(w);
	if (w->polled_until_ms)
		watch_order(w, COMMAND_ASK);
	watch_settle(w);
	bss_proceed(bss);
}

/*
 * An exchange takes several round trips after the one that brings the outer name. A gap of a
 * quarter of the time so far therefore catches that name on a fast link or a slow one, in few
 * readings.
 */
static uint64_t next_poll_ms(const struct watch *w, uint64_t now_ms)
{
	uint64_t gap_ms = (now_ms - w->polled_since_ms) / 4;

	return now_ms + MIN(MAX(gap_ms, 1), POLL_GAP_MAX_MS);
}

void watch_settle(struct watch *w)
{
	struct admit *a = w->bss->a;
	uint64_t now_ms = admit_now_ms(a);
	uint64_t at_ms = TIME_NEVER;

	if (w->kept_off_until_ms)
		at_ms = now_ms + HOLD_OFF_CHECK_MS;
	if (w->polled_until_ms && !(w->commands & 1U << COMMAND_ASK))
		at_ms = MIN(at_ms, next_poll_ms(w, now_ms));
	if (at_ms != TIME_NEVER)
		timer_set(&a->timers, &w->timer, at_ms, on_timer);
	else if (!w->commands && !bss_is_asking_about(w->bss, w->mac))
		watch_free(w);
}
