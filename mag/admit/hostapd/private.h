/*
 * What the files of mag/admit/hostapd share. hostapd's events only say that something has happened
 * to a station, so magd answers each with a STA command and acts on the reply.
 *
 *   bss.c        the conversation with one control socket
 *   events.c     what an event or the reply to STA sets off
 *   listing.c    the periodic walk over a BSS's stations, which makes up for lost events
 *   watch.c      the stations that magd is busy with, and the commands that are due for them
 *   deny_list.c  magd's entries in hostapd's deny list
 *   placement.c  which access serves a BSS or a VLAN
 *   reading.h    the decision on one station
 */
#pragma once

#include "mag/admit/hostapd/hostapd.h"
#include "mag/admit/hostapd/reply.h"

#define LISTING_INTERVAL_MS 60000
#define SOCKET_PATH_MAX 108 /* the size of sun_path */

/* Marks magd's own entries in a deny list, so that a later magd finds them. No VLAN has this id. */
#define DENY_LIST_MARK 5213

struct bss;
typedef void reply_fn(struct bss *bss, const char *reply);

enum listing_state {
	LISTING_IDLE,
	LISTING_DUE,
	LISTING_RUNNING,
	LISTING_DONE, /* and waiting for those of the other BSSs */
};

struct listing {
	enum listing_state state;
	uint64_t next_ms;	 /* when the next one is due */
	struct mac last;	 /* the station to go on from */
	uint32_t count;		 /* of the stations so far */
	uint64_t admission_mark; /* mag_admission_mark() at its start */
};

/* One control socket of hostapd. */
struct bss {
	struct admit *a;
	unsigned number;
	char path[SOCKET_PATH_MAX]; /* also the `origin` in its stations' profiles */
	struct interface_name interface;
	char ssid[SSID_MAX + 1]; /* empty until the first listing has read it */
	char bssid[sizeof("00:00:00:00:00:00")];
	bool is_served; /* an access takes its stations, or some of them */
	bool has_served_vlan;
	bool has_warned_unserved;
	bool has_own_eap_server; /* the latest EAP success did not come by RADIUS */

	bool is_attached;
	bool is_receiving;	/* the next command waits until this datagram has been dealt with */
	reply_fn *on_reply;	/* NULL if no command is outstanding */
	struct mac asked_about; /* in the latest command that named a station */
	unsigned silent_ticks;	/* since the latest reply */
	bool listing_has_turn;
	struct listing listing;

	LIST_HEAD(, watch) watches;
	TAILQ_HEAD(, watch) command_queue;
	unsigned denied; /* how many entries magd has in its deny list */
};

/* The commands that can be due for a station, in the order in which they are sent. */
enum station_command {
	COMMAND_ALLOW,
	COMMAND_DENY,
	COMMAND_DEAUTHENTICATE,
	COMMAND_REAUTHENTICATE,
	COMMAND_STA,
};

static inline unsigned command_bit(enum station_command command)
{
	return 1U << command;
}

/* The outer name of a running exchange, read before an Access-Accept could replace it. */
struct outer_name {
	struct nai_text name;
	char key_id[HOSTAPD_ID_SIZE];
	struct eap_counts counts; /* at the first reading */
	unsigned readings;	  /* 0 if no name has been read */
};

enum deny_for {
	DENY_FOR_A_MOMENT,
	DENY_FOR_HOLD_OFF, /* until the PDN-GW may be asked again */
};

/* One station of one BSS, for as long as magd is busy with it. */
struct watch {
	struct table_node by_station;
	LIST_ENTRY(watch) of_bss;
	TAILQ_ENTRY(watch) in_queue; /* only while `commands` is not 0 */
	struct timer timer;
	struct bss *bss;
	struct mac mac;
	unsigned commands; /* a bit for each that is due */

	/* What has been seen since the latest decision on the station. */
	bool has_connected;
	bool eap_succeeded;    /* the latest exchange */
	bool by_radius;	       /* and that was by an Access-Accept */
	bool has_unread_login; /* some exchange has succeeded, and it is not yet known for whom */
	struct outer_name outer;

	/* STA is repeated while an exchange runs. */
	uint64_t polled_since_ms;
	uint64_t polled_until_ms; /* 0 unless it is being polled */

	uint8_t reauthentications; /* that magd has asked for in a row */
	bool awaits_reauthentication;

	uint64_t denied_until_ms; /* 0 unless it is in the deny list */
	enum deny_for denied_for;
};

struct hostapd {
	struct bss *bsses[BSS_MAX]; /* by number; NULL where there is none */
	struct timer tick;	    /* runs while there is any BSS */
	struct slab watches;
	struct table watches_by_station;
	bool is_stopping;
};

/* bss.c */

/* No command may be outstanding. */
void bss_command(struct bss *bss, reply_fn *on_reply, const char *command);
/* The same, for a command that is a verb and a MAC. */
void bss_command_about(struct bss *bss, reply_fn *on_reply, const char *verb, struct mac mac);
/* Sends the next command, unless one is outstanding. Call it after queueing one. */
void bss_send_next(struct bss *bss);
/* Whether a STA command about this station is outstanding. */
bool bss_is_asking_about(const struct bss *bss, struct mac mac);
/* Makes admit_bss_is_lost() true, so that the socket is opened anew. */
void bss_mark_lost(struct bss *bss);

/* events.c */

void events_take(struct bss *bss, const char *event);
/* The reply to a STA command. */
void events_take_station_reply(struct bss *bss, const char *reply);
/* Acts on a station's state, whether STA or a listing has brought it. */
void events_take_station(struct bss *bss, const struct hostapd_station *sta);
/* The station is no longer on this BSS. If it was admitted there, its roam_grace begins. */
void events_lose_station(struct bss *bss, struct mac mac);
/* Asks every BSS about the station. `except` may be NULL. Returns how many were asked. */
unsigned events_ask_other_bsses(struct admit *a, const struct bss *except, struct mac mac);

/* listing.c */

/* Has a listing begin at the next tick. */
void listing_request(struct bss *bss);
/* Sends the listing's next command. False if it has none to send. */
bool listing_send_next(struct bss *bss);
/* Once no BSS is still listing, dismisses the stations that no listing showed. */
void listings_conclude(struct admit *a);

/* watch.c */

/* Finds or makes it; NULL at WATCHES_MAX. Queue a command for it, or call watch_put(). */
struct watch *watch_get(struct bss *bss, struct mac mac);
/* The same, but with NULL the drop is counted, and a listing makes up for it. */
struct watch *watch_get_or_list(struct bss *bss, struct mac mac);
/* Sets its timer, or frees it if nothing is left to do. */
void watch_put(struct watch *watch);
void watch_free(struct watch *watch);

void watch_queue_command(struct watch *watch, enum station_command command);
/* Takes the next command off the BSS's queue, which may free its watch. False if there is none. */
bool watch_next_command(struct bss *bss, struct mac *mac, enum station_command *command);
/* Has STA repeated for this long from now. It takes effect with watch_put(). */
void watch_poll(struct watch *watch, uint32_t for_ms);

/* Forgets what has been seen of the station, once that has been acted on. */
void watch_reset(struct watch *watch);
/* The same, when it can no longer be acted on. An unread login leaves the MAC contested. */
void watch_abandon(struct watch *watch);
/* Whether someone has logged in on this MAC, at any BSS, and magd does not yet know who. */
bool watch_has_unread_login(const struct admit *a, struct mac mac);

/* deny_list.c. These only queue commands. */

/* Deauthenticates the station and, if the list has room, does not let it associate again. */
void deny_list_add(struct watch *watch, enum deny_for how_long);
/* Does nothing if the station is not in the list. */
void deny_list_remove(struct watch *watch);
/* Whether the station has an entry that has served its purpose. */
bool deny_list_entry_is_over(const struct watch *watch);
/* The reply to DENY_ACL SHOW. Removes the entries that an earlier magd has left behind. */
void deny_list_remove_stale(struct bss *bss, const char *reply);

/* decide.c */

/* Admits the station, refuses it, or waits for more, as its state in hostapd calls for. */
void decide_on_station(struct watch *watch, const struct hostapd_station *sta);

/* placement.c */

struct placement {
	const struct access_conf *access; /* NULL if magd does not admit the station from here */
	uint16_t vlan; /* the tag of its frames there; 0 if they have none or it is not known */
	bool on_unserved_vlan; /* magd serves the BSS, but nobody on this VLAN */
	bool is_left_to_vlans; /* the policy of its SSID has its frames admit it */
};

/* `vlan` is the station's, or 0. */
struct placement placement_of(const struct bss *bss, uint32_t vlan);
/* The interface of a control socket. Each link of a multi-link AP has one, as NAME_linkN. */
struct interface_name placement_interface(const char *path);
