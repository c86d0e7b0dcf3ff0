/* All the BSSs together, as the rest of mag/admit sees them. */
#include <errno.h>
#include <stdlib.h>

#include "mag/admit/hostapd/private.h"

int hostapd_init(struct admit *a)
{
	a->hostapd = calloc(1, sizeof(*a->hostapd));
	if (!a->hostapd)
		return -ENOMEM;
	if (slab_init(&a->hostapd->watches, sizeof(struct watch), WATCHES_MAX) < 0)
		return -ENOMEM;
	return table_init(&a->hostapd->watches_by_station, WATCHES_MAX, a->hasher.seed);
}

void hostapd_fini(struct admit *a)
{
	if (!a->hostapd)
		return;
	for (size_t i = 0; i < BSS_MAX; i++)
		free(a->hostapd->bsses[i]);
	table_fini(&a->hostapd->watches_by_station);
	slab_fini(&a->hostapd->watches);
	free(a->hostapd);
}

void hostapd_stop(struct admit *a)
{
	uint32_t cursor = 0;

	a->hostapd->is_stopping = true;
	for (;;) {
		struct watch *watch = slab_next(&a->hostapd->watches, &cursor);

		if (!watch)
			return;
		deny_list_remove(watch);
		bss_send_next(watch->bss);
	}
}

bool hostapd_is_busy(const struct admit *a)
{
	for (size_t i = 0; i < BSS_MAX; i++) {
		const struct bss *bss = a->hostapd->bsses[i];

		if (bss && !TAILQ_EMPTY(&bss->command_queue))
			return true;
	}
	return false;
}

unsigned admit_bss_count(const struct admit *a)
{
	unsigned count = 0;

	for (size_t i = 0; i < BSS_MAX; i++) {
		const struct bss *bss = a->hostapd->bsses[i];

		if (bss && bss->is_attached)
			count++;
	}
	return count;
}

bool hostapd_serves(const struct admit *a, const char *bssid)
{
	/* Each RADIUS request asks this, so a site without hostapd is spared the search. */
	bool has_any_bss = timer_is_running(&a->hostapd->tick);
	struct mac wanted;

	if (!has_any_bss || !mac_parse(bssid, &wanted))
		return false;
	for (size_t i = 0; i < BSS_MAX; i++) {
		const struct bss *bss = a->hostapd->bsses[i];
		struct mac own;

		if (bss && bss->is_served && mac_parse(bss->bssid, &own) && mac_equal(own, wanted))
			return true;
	}
	return false;
}

/* NULL if that control socket is not open now. */
static struct bss *find_bss(const struct admit *a, const char *path)
{
	for (size_t i = 0; i < BSS_MAX; i++) {
		struct bss *bss = a->hostapd->bsses[i];

		if (bss && strcmp(bss->path, path) == 0)
			return bss;
	}
	return NULL;
}

void hostapd_disconnect(struct admit *a, const struct station *station, bool deny)
{
	struct bss *bss = find_bss(a, station->profile->origin);
	struct watch *watch;

	if (!bss)
		return;
	watch = watch_get_or_list(bss, station->mac);
	if (!watch)
		return;
	if (deny) {
		deny_list_add(watch, DENY_FOR_A_MOMENT);
	} else {
		a->counters[CTR_disconnects_sent]++;
		watch_queue_command(watch, COMMAND_DEAUTHENTICATE);
	}
	bss_send_next(bss);
}

void hostapd_look_for(struct admit *a, struct mac mac)
{
	/* Anyone can send frames from new MACs, so half of the room is kept for hostapd's events.
	 */
	if (a->hostapd->watches.count < WATCHES_MAX / 2)
		events_ask_other_bsses(a, NULL, mac);
}
