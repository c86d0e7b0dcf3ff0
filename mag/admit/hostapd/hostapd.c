/* All the BSSs together, as the rest of admission sees them. */
#include <errno.h>
#include <stdlib.h>

#include "mag/admit/hostapd/hostapd.h"

unsigned admit_bss_count(const struct admit *a)
{
	unsigned count = 0;

	for (size_t i = 0; i < BSS_MAX; i++)
		count += a->hostapd->bsses[i] && a->hostapd->bsses[i]->attached;
	return count;
}

int hostapd_init(struct admit *a)
{
	a->hostapd = calloc(1, sizeof(*a->hostapd));
	if (!a->hostapd || slab_init(&a->hostapd->watches, sizeof(struct watch), WATCHES_MAX) < 0)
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

	a->hostapd->stopping = true;
	for (struct watch *w; (w = slab_next(&a->hostapd->watches, &cursor));) {
		watch_let_in(w);
		bss_proceed(w->bss);
	}
}

bool hostapd_is_busy(const struct admit *a)
{
	for (size_t i = 0; i < BSS_MAX; i++)
		if (a->hostapd->bsses[i] && !TAILQ_EMPTY(&a->hostapd->bsses[i]->with_commands))
			return true;
	return false;
}

bool hostapd_serves(const struct admit *a, const char *bssid)
{
	struct mac wanted, own;

	if (!timer_is_running(&a->hostapd->tick) || !mac_parse(bssid, &wanted))
		return false;
	for (size_t i = 0; i < BSS_MAX; i++) {
		const struct bss *bss = a->hostapd->bsses[i];

		if (bss && bss->is_served && mac_parse(bss->bssid, &own) && mac_equal(own, wanted))
			return true;
	}
	return false;
}

void hostapd_disconnect(struct admit *a, const struct station *station, bool keep_off)
{
	for (size_t i = 0; i < BSS_MAX; i++) {
		struct bss *bss = a->hostapd->bsses[i];
		struct watch *w;

		if (!bss || strcmp(bss->path, station->profile->origin) != 0)
			continue;
		w = bss_watch_or_list(bss, station->mac);
		if (!w)
			return;
		if (keep_off) {
			watch_keep_off(w, false);
		} else {
			a->counters[CTR_disconnects_sent]++;
			watch_order(w, COMMAND_DEAUTHENTICATE);
		}
		bss_proceed(bss);
	}
}

/* Anyone can send frames from new MACs, so these leave room for hostapd's own events. */
void hostapd_look_for(struct admit *a, struct mac mac)
{
	if (a->hostapd->watches.count < WATCHES_MAX / 2)
		bss_ask_others(a, NULL, mac);
}
