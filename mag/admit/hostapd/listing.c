/*
 * The walk over all stations of a BSS, with STA-FIRST and STA-NEXT. It finds whatever the events
 * did not tell: stations that came or left while magd was not listening. It runs when a socket has
 * been opened, once a minute, and whenever events are known to be lost.
 */
#include "mag/admit/hostapd/private.h"

/* This ends a list that runs in a circle. hostapd has at most 2007 stations on a BSS. */
#define LISTED_MAX 8192

void listing_request(struct bss *bss)
{
	bss->listing.next_ms = 0;
}

/* A BSS that has not answered ATTACH within a tick is not waited for. */
static bool is_still_listing(const struct bss *bss)
{
	bool is_unfinished =
		bss->listing.state == LISTING_DUE || bss->listing.state == LISTING_RUNNING;

	return is_unfinished && (bss->is_attached || bss->silent_ticks == 0);
}

static void dismiss_unlisted_stations(struct bss *bss)
{
	struct origin_scope unlisted = {
		.origin = bss->path,
		.mark = bss->listing.admission_mark,
		.before_ms = TIME_NEVER,
	};

	mag_dismiss_origin(bss->a->mag, &unlisted);
}

void listings_conclude(struct admit *a)
{
	struct bss **bsses = a->hostapd->bsses;

	/* A station that one BSS has lost may be further down another's list. */
	for (size_t i = 0; i < BSS_MAX; i++)
		if (bsses[i] && is_still_listing(bsses[i]))
			return;
	for (size_t i = 0; i < BSS_MAX; i++) {
		if (bsses[i] && bsses[i]->listing.state == LISTING_DONE) {
			bsses[i]->listing.state = LISTING_IDLE;
			dismiss_unlisted_stations(bsses[i]);
		}
	}
}

static void on_listed_station(struct bss *bss, const char *reply)
{
	struct listing *listing = &bss->listing;
	struct hostapd_station sta;

	/* An empty reply ends the list. */
	if (!reply[0]) {
		listing->state = LISTING_DONE;
		listings_conclude(bss->a);
		return;
	}
	if (hostapd_read_station(reply, &sta) && listing->count < LISTED_MAX) {
		listing->count++;
		listing->last = sta.mac;
		events_take_station(bss, &sta);
		return;
	}
	/* FAIL means that the station to go on from has left meanwhile. */
	if (!hostapd_says_fail(reply))
		bss->a->counters[CTR_drop_hostapd_malformed]++;
	listing->state = LISTING_IDLE;
	listing_request(bss);
}

/* A reload, or a change to the host's bridges, may have changed this since the last listing. */
static void update_is_served(struct bss *bss)
{
	struct placement placement = placement_of(bss, 0);

	bss->is_served = placement.access || bss->has_served_vlan;
	if (!bss->is_served && !bss->has_warned_unserved && !placement.is_left_to_vlans)
		log_warning("hostapd's %s is not an access's interface or a port of it, so its "
			    "stations are left alone unless their VLAN is served; to serve them, "
			    "name %s in the access",
			    text_escape(bytes_str(bss->interface.s)).s, bss->path);
	bss->has_warned_unserved = !bss->is_served;
}

static void on_config(struct bss *bss, const char *reply)
{
	hostapd_read_ssid(reply, bss->ssid);
	hostapd_read_value(reply, "bssid", bss->bssid, sizeof(bss->bssid));
	update_is_served(bss);
	bss->listing.state = LISTING_RUNNING;
	bss->listing.admission_mark = mag_admission_mark(bss->a->mag);
	bss->listing.count = 0;
	bss_command(bss, on_listed_station, "STA-FIRST");
}

bool listing_send_next(struct bss *bss)
{
	if (bss->listing.state == LISTING_DUE) {
		bss->listing.next_ms = admit_now_ms(bss->a) + LISTING_INTERVAL_MS;
		bss_command(bss, on_config, "GET_CONFIG");
		return true;
	}
	if (bss->listing.state == LISTING_RUNNING) {
		bss_command_about(bss, on_listed_station, "STA-NEXT", bss->listing.last);
		return true;
	}
	return false;
}
