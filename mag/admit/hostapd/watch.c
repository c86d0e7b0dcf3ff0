/*
 * The stations that magd is busy with. Each has one watch on a BSS, with a bit for each command
 * that is due, so however many events a station causes it takes one place in the queue.
 */
#include <assert.h>

#include "mag/admit/hostapd/private.h"

#define POLL_GAP_MIN_MS 1
#define POLL_GAP_MAX_MS 1000
#define DENY_LIST_CHECK_MS 500

/* It is hashed as bytes, so it must have no padding. */
struct watch_key {
	struct mac mac;
	uint16_t bss;
};

static struct watch_key key_of(const struct bss *bss, struct mac mac)
{
	return (struct watch_key){ .mac = mac, .bss = (uint16_t)bss->number };
}

static struct watch *find(const struct bss *bss, struct mac mac)
{
	struct watch_key key = key_of(bss, mac);

	TABLE_FOREACH(node, &bss->a->hostapd->watches_by_station, bytes_of(&key, sizeof(key))) {
		struct watch *watch = CONTAINER_OF(node, struct watch, by_station);

		if (watch->bss == bss && mac_equal(watch->mac, mac))
			return watch;
	}
	return NULL;
}

struct watch *watch_get(struct bss *bss, struct mac mac)
{
	struct hostapd *hostapd = bss->a->hostapd;
	struct watch_key key = key_of(bss, mac);
	struct watch *watch = find(bss, mac);

	if (watch)
		return watch;
	watch = slab_alloc(&hostapd->watches);
	if (!watch)
		return NULL;
	watch->bss = bss;
	watch->mac = mac;
	table_insert(&hostapd->watches_by_station, &watch->by_station, bytes_of(&key, sizeof(key)));
	LIST_INSERT_HEAD(&bss->watches, watch, of_bss);
	return watch;
}

struct watch *watch_get_or_list(struct bss *bss, struct mac mac)
{
	struct watch *watch = watch_get(bss, mac);

	if (!watch) {
		bss->a->counters[CTR_drop_hostapd_event]++;
		listing_request(bss);
	}
	return watch;
}

void watch_free(struct watch *watch)
{
	struct admit *a = watch->bss->a;

	if (watch->commands)
		TAILQ_REMOVE(&watch->bss->command_queue, watch, in_queue);
	timer_stop(&a->timers, &watch->timer);
	table_remove(&a->hostapd->watches_by_station, &watch->by_station);
	LIST_REMOVE(watch, of_bss);
	slab_free(&a->hostapd->watches, watch);
}

void watch_queue_command(struct watch *watch, enum station_command command)
{
	if (!watch->commands)
		TAILQ_INSERT_TAIL(&watch->bss->command_queue, watch, in_queue);
	watch->commands |= command_bit(command);
}

bool watch_next_command(struct bss *bss, struct mac *mac, enum station_command *command)
{
	struct watch *watch = TAILQ_FIRST(&bss->command_queue);

	if (!watch)
		return false;
	assert(watch->commands);
	*mac = watch->mac;
	*command = (enum station_command)__builtin_ctz(watch->commands); /* the lowest bit */
	watch->commands &= ~command_bit(*command);
	if (!watch->commands)
		TAILQ_REMOVE(&bss->command_queue, watch, in_queue);
	/* After STA, it is the reply's handler that puts the watch. */
	if (*command != COMMAND_STA)
		watch_put(watch);
	return true;
}

void watch_poll(struct watch *watch, uint32_t for_ms)
{
	watch->polled_since_ms = admit_now_ms(watch->bss->a);
	watch->polled_until_ms = watch->polled_since_ms + for_ms;
}

/*
 * An exchange takes several round trips after the one that brings the outer name. A gap of a
 * quarter of the time so far therefore catches that name on a fast link or a slow one, in few
 * readings.
 */
static uint64_t next_poll_ms(const struct watch *watch, uint64_t now_ms)
{
	uint64_t gap_ms = (now_ms - watch->polled_since_ms) / 4;

	return now_ms + MIN(MAX(gap_ms, POLL_GAP_MIN_MS), POLL_GAP_MAX_MS);
}

static void on_timer(void *context UNUSED, struct timer *timer)
{
	struct watch *watch = CONTAINER_OF(timer, struct watch, timer);
	struct bss *bss = watch->bss;

	if (deny_list_entry_is_over(watch))
		deny_list_remove(watch);
	if (watch->polled_until_ms)
		watch_queue_command(watch, COMMAND_STA);
	watch_put(watch);
	bss_send_next(bss);
}

void watch_put(struct watch *watch)
{
	struct admit *a = watch->bss->a;
	bool is_sta_queued = watch->commands & command_bit(COMMAND_STA);
	uint64_t now_ms = admit_now_ms(a);
	uint64_t at_ms = TIME_NEVER;

	if (watch->denied_until_ms)
		at_ms = now_ms + DENY_LIST_CHECK_MS;
	if (watch->polled_until_ms && !is_sta_queued)
		at_ms = MIN(at_ms, next_poll_ms(watch, now_ms));
	if (at_ms != TIME_NEVER)
		timer_set(&a->timers, &watch->timer, at_ms, on_timer);
	else if (!watch->commands && !bss_is_asking_about(watch->bss, watch->mac))
		watch_free(watch);
}

void watch_reset(struct watch *watch)
{
	watch->has_connected = false;
	watch->eap_succeeded = false;
	watch->by_radius = false;
	watch->has_unread_login = false;
	watch->outer.readings = 0;
	watch->polled_until_ms = 0;
	watch->reauthentications = 0;
	watch->awaits_reauthentication = false;
}

static bool has_login_of_unknown_user(const struct watch *watch)
{
	struct login login;

	if (!watch->has_unread_login)
		return false;
	/* magd's proxy sees each login by itself, whatever hostapd has had time to show. */
	return !arrival_latest_login(watch->bss->a, watch->mac, &login) ||
	       !login.profile->from_accept;
}

void watch_abandon(struct watch *watch)
{
	if (has_login_of_unknown_user(watch))
		mag_distrust_mac(watch->bss->a->mag, watch->mac);
	watch_reset(watch);
}

bool watch_has_unread_login(const struct admit *a, struct mac mac)
{
	for (size_t i = 0; i < BSS_MAX; i++) {
		const struct bss *bss = a->hostapd->bsses[i];
		const struct watch *watch = bss ? find(bss, mac) : NULL;

		if (watch && has_login_of_unknown_user(watch))
			return true;
	}
	return false;
}
