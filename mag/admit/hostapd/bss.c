/*
 * The conversation with one of hostapd's control sockets. A reply does not say which command it
 * answers, so one command is outstanding at a time: ATTACH first, and then the commands about
 * stations, in turns with those of a listing.
 */
#include <assert.h>
#include <stdlib.h>

#include "mag/admit/hostapd/private.h"

#define TICK_MS 1000
#define SILENT_TICKS_MAX 5
#define COMMAND_SIZE 128

void bss_mark_lost(struct bss *bss)
{
	bss->silent_ticks = SILENT_TICKS_MAX;
}

void bss_command(struct bss *bss, reply_fn *on_reply, const char *command)
{
	const struct admit_io *io = &bss->a->io;

	assert(!bss->on_reply);
	bss->on_reply = on_reply;
	if (!io->hostapd_send(io->context, bss->number, command))
		bss_mark_lost(bss);
}

void bss_command_about(struct bss *bss, reply_fn *on_reply, const char *verb, struct mac mac)
{
	char command[COMMAND_SIZE];

	snprintf(command, sizeof(command), "%s %s", verb, mac_text(mac).s);
	bss->asked_about = mac;
	bss_command(bss, on_reply, command);
}

bool bss_is_asking_about(const struct bss *bss, struct mac mac)
{
	return bss->on_reply == events_take_station_reply && mac_equal(bss->asked_about, mac);
}

static void ignore_reply(struct bss *bss UNUSED, const char *reply UNUSED)
{
}

static void send_deny(struct bss *bss, struct mac mac)
{
	char command[COMMAND_SIZE];

	snprintf(command, sizeof(command), "DENY_ACL ADD_MAC %s VLAN_ID=%u", mac_text(mac).s,
		 DENY_LIST_MARK);
	bss_command(bss, ignore_reply, command);
}

/* False if none is due. */
static bool send_station_command(struct bss *bss)
{
	enum station_command command;
	struct mac mac;

	if (!watch_next_command(bss, &mac, &command))
		return false;
	switch (command) {
	case COMMAND_ALLOW:
		bss_command_about(bss, ignore_reply, "DENY_ACL DEL_MAC", mac);
		break;
	case COMMAND_DENY:
		send_deny(bss, mac);
		break;
	case COMMAND_DEAUTHENTICATE:
		bss_command_about(bss, ignore_reply, "DEAUTHENTICATE", mac);
		break;
	case COMMAND_REAUTHENTICATE:
		bss_command_about(bss, ignore_reply, "EAPOL_REAUTH", mac);
		break;
	case COMMAND_STA:
		bss_command_about(bss, events_take_station_reply, "STA", mac);
		break;
	}
	return true;
}

void bss_send_next(struct bss *bss)
{
	/* A station's policy depends on the SSID, which a listing begins by reading. */
	bool needs_ssid = bss->listing.state == LISTING_DUE && !bss->ssid[0];

	if (bss->on_reply || !bss->is_attached || bss->is_receiving)
		return;
	/* They take turns, so that neither a long listing nor a crowd holds the other up. */
	bss->listing_has_turn = !bss->listing_has_turn || needs_ssid;
	if (bss->listing_has_turn && listing_send_next(bss))
		return;
	if (!send_station_command(bss))
		listing_send_next(bss);
}

static void on_attach_reply(struct bss *bss, const char *reply)
{
	if (!hostapd_says_ok(reply)) {
		bss_mark_lost(bss);
		return;
	}
	if (bss->is_attached)
		return;
	bss->is_attached = true;
	log_info("following hostapd at %s", bss->path);
	bss_command(bss, deny_list_remove_stale, "DENY_ACL SHOW");
}

static void on_keepalive_reply(struct bss *bss, const char *reply)
{
	if (hostapd_says_ok(reply))
		return;
	if (hostapd_says_fail(reply)) {
		log_warning("hostapd at %s had stopped sending events", bss->path);
		listing_request(bss);
	}
	bss_command(bss, on_attach_reply, "ATTACH");
}

/*
 * hostapd drops a monitor that was slow to read, and goes on answering its commands, so PING would
 * not show it. LEVEL fails for anyone who is not a monitor, and 3 is what a monitor has anyway.
 */
static void send_keepalive(struct bss *bss)
{
	bss_command(bss, on_keepalive_reply, "LEVEL 3");
}

static void tick_bss(struct bss *bss)
{
	struct listing *listing = &bss->listing;

	bss->silent_ticks = MIN(bss->silent_ticks + 1, SILENT_TICKS_MAX);
	if (listing->state == LISTING_IDLE && admit_now_ms(bss->a) >= listing->next_ms)
		listing->state = LISTING_DUE;
	if (bss->is_attached && !bss->on_reply)
		send_keepalive(bss);
}

static void on_tick(void *context, struct timer *timer)
{
	struct admit *a = context;
	bool has_any_bss = false;

	for (size_t i = 0; i < BSS_MAX; i++) {
		if (a->hostapd->bsses[i]) {
			tick_bss(a->hostapd->bsses[i]);
			has_any_bss = true;
		}
	}
	listings_conclude(a);
	if (has_any_bss)
		timer_set(&a->timers, timer, admit_now_ms(a) + TICK_MS, on_tick);
}

static struct bss *open_bss_numbered(const struct admit *a, unsigned number)
{
	assert(number < BSS_MAX && a->hostapd->bsses[number]);
	return a->hostapd->bsses[number];
}

bool admit_bss_open(struct admit *a, unsigned number, const char *path)
{
	struct bss *bss = calloc(1, sizeof(*bss));

	assert(number < BSS_MAX && !a->hostapd->bsses[number]);
	if (!bss || !text_copy(bss->path, sizeof(bss->path), bytes_str(path))) {
		free(bss);
		return false;
	}
	bss->a = a;
	bss->number = number;
	bss->interface = placement_interface(path);
	bss->listing.state = LISTING_DUE;
	TAILQ_INIT(&bss->command_queue);
	a->hostapd->bsses[number] = bss;
	if (!timer_is_running(&a->hostapd->tick))
		timer_set(&a->timers, &a->hostapd->tick, admit_now_ms(a) + TICK_MS, on_tick);
	bss_command(bss, on_attach_reply, "ATTACH");
	return true;
}

void admit_bss_receive(struct admit *a, unsigned number, const char *text)
{
	struct bss *bss = open_bss_numbered(a, number);
	reply_fn *on_reply = bss->on_reply;

	bss->is_receiving = true;
	if (hostapd_is_event(text)) {
		events_take(bss, text);
	} else if (on_reply) {
		bss->on_reply = NULL;
		bss->silent_ticks = 0;
		on_reply(bss, text);
	}
	bss->is_receiving = false;
	bss_send_next(bss);
}

bool admit_bss_is_lost(const struct admit *a, unsigned number)
{
	return open_bss_numbered(a, number)->silent_ticks >= SILENT_TICKS_MAX;
}

void admit_bss_close(struct admit *a, unsigned number)
{
	struct bss *bss = open_bss_numbered(a, number);

	if (bss->is_attached)
		a->io.hostapd_send(a->io.context, number, "DETACH");
	while (!LIST_EMPTY(&bss->watches)) {
		struct watch *watch = LIST_FIRST(&bss->watches);

		watch_abandon(watch);
		watch_free(watch);
	}
	a->hostapd->bsses[number] = NULL;
	free(bss);
}
