/*
 * magd's entries in hostapd's deny list. A station that is only deauthenticated is back within a
 * second, on its cached key. One that cannot associate looks for another network.
 */
#include <assert.h>

#include "mag/admit/hostapd/private.h"

/* On one BSS: as many as the reply to DENY_ACL SHOW holds, so that a later magd finds them all. */
#define DENIED_MAX 128
#define MOMENT_MS 10000
/* If a hold-off lasts longer than this, the station is let in and refused anew. */
#define HOLD_OFF_MAX_MS (10 * 60 * 1000)

void deny_list_add(struct watch *watch, enum deny_for how_long)
{
	struct bss *bss = watch->bss;
	uint32_t for_ms = how_long == DENY_FOR_HOLD_OFF ? HOLD_OFF_MAX_MS : MOMENT_MS;

	bss->a->counters[CTR_disconnects_sent]++;
	watch_queue_command(watch, COMMAND_DEAUTHENTICATE);
	if (!watch->denied_until_ms) {
		if (bss->denied == DENIED_MAX || bss->a->hostapd->is_stopping)
			return;
		bss->denied++;
	}
	watch_queue_command(watch, COMMAND_DENY);
	watch->denied_until_ms = admit_now_ms(bss->a) + for_ms;
	watch->denied_for = how_long;
}

void deny_list_remove(struct watch *watch)
{
	if (!watch->denied_until_ms)
		return;
	assert(watch->bss->denied > 0);
	watch->bss->denied--;
	watch->denied_until_ms = 0;
	watch_queue_command(watch, COMMAND_ALLOW);
	/* One that is still queued would be sent afterwards, and its entry would stay for good. */
	watch->commands &= ~command_bit(COMMAND_DENY);
}

/* An operator's detach or a reload can end a hold-off early. */
static bool hold_off_is_over(const struct watch *watch)
{
	const struct admit *a = watch->bss->a;
	const struct station *station = mag_find_station(a->mag, watch->mac);
	uint64_t denied_since_ms = watch->denied_until_ms - HOLD_OFF_MAX_MS;

	if (station && station->nai)
		return !mag_hold_off(station);
	/* The hold-off may only have moved, with the subscriber, to another device's MAC. */
	return admit_now_ms(a) >= denied_since_ms + MOMENT_MS;
}

bool deny_list_entry_is_over(const struct watch *watch)
{
	if (!watch->denied_until_ms)
		return false;
	if (admit_now_ms(watch->bss->a) >= watch->denied_until_ms)
		return true;
	return watch->denied_for == DENY_FOR_HOLD_OFF && hold_off_is_over(watch);
}

void deny_list_remove_stale(struct bss *bss, const char *reply)
{
	struct mac mac;
	uint32_t vlan;

	while (hostapd_read_acl_entry(&reply, &mac, &vlan)) {
		struct watch *watch;

		if (vlan != DENY_LIST_MARK)
			continue;
		watch = watch_get(bss, mac);
		if (watch && !watch->denied_until_ms)
			watch_queue_command(watch, COMMAND_ALLOW);
	}
}
