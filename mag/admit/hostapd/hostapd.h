/* Admission by hostapd: what its files share, and what they offer the rest of mag/admit. */
#pragma once

#include "mag/admit/hostapd/reply.h"
#include "mag/admit/state.h"

#define WATCHES_MAX 16384
#define KEPT_OFF_MAX 128 /* on one BSS: as many as the reply to DENY_ACL SHOW holds */
#define HOSTAPD_TIMERS (WATCHES_MAX + 1)
#define LISTING_INTERVAL_MS 60000
#define SOCKET_PATH_MAX 108

/* Marks magd's own entries in a deny list, so that a later magd finds them. No VLAN has this id. */
#define OUR_ACL_MARK 5213

struct bss;
typedef void reply_fn(struct bss *bss, const char *reply);

struct bss {
	struct admit *a;
	unsigned number;
	char path[SOCKET_PATH_MAX];
	struct interface_name interface;
	char ssid[SSID_MAX + 1], bssid[18];
	bool attached;
	bool is_served;	     /* an access takes its stations, or some of them */
	bool has_own_server; /* the latest EAP success did not come by RADIUS */
	bool has_served_vlan;
	bool said_unserved;

	reply_fn *on_reply; /* NULL: no command is outstanding */
	bool is_reading;    /* the next command waits until this datagram has been dealt with */
	struct mac asked_about;
	unsigned silent_ticks;

	/* Listing its stations, which finds whatever the events did not tell. */
	enum { LISTING_IDLE, LISTING_DUE, LISTING_RUNNING, LISTING_DONE } listing;
	bool listing_has_turn;
	struct mac listed_last;
	uint32_t listed;
	uint64_t listing_mark, next_listing_ms;

	LIST_HEAD(, watch) watches;
	TAILQ_HEAD(, watch) with_commands;
	unsigned kept_off;
};

/* The commands that can be due for a station, in the order in which they are sent. */
enum station_command {
	COMMAND_ALLOW,
	COMMAND_DENY,
	COMMAND_DEAUTHENTICATE,
	COMMAND_REAUTHENTICATE,
	COMMAND_ASK,
	STATION_COMMANDS,
};

/* The outer name of a running exchange, read before an Access-Accept could replace it. */
struct claim {
	struct nai_text name;
	char key_id[64];
	struct eap_counts counts;
	unsigned readings; /* 0: there is none */
};

/* One station of one BSS, for as long as magd is busy with it. */
struct watch {
	struct table_node by_station;
	LIST_ENTRY(watch) of_bss;
	TAILQ_ENTRY(watch) in_queue;
	struct timer timer;
	struct bss *bss;
	struct mac mac;
	unsigned commands; /* a bit for each that is due */

	/* What the events have told since it was last judged. */
	bool connected, eap_succeeded, by_radius;
	bool has_unread_login; /* an exchange has succeeded, and it is not yet known for whom */
	struct claim claim;
	uint64_t polled_since_ms, polled_until_ms;

	uint8_t reauthentications;
	bool awaits_reauthentication;

	uint64_t kept_off_until_ms; /* 0 unless it is in the deny list */
	bool kept_off_for_hold_off;
};

struct hostapd {
	struct bss *bsses[BSS_MAX];
	struct timer tick;
	struct slab watches;
	struct table watches_by_station;
	bool stopping;
};

/* hostapd.c */
int hostapd_init(struct admit *a);
void hostapd_fini(struct admit *a);
void hostapd_stop(struct admit *a);
bool hostapd_is_busy(const struct admit *a);
/* Whether this is the BSSID of a BSS whose stations hostapd admits. */
bool hostapd_serves(const struct admit *a, const char *bssid);
void hostapd_disconnect(struct admit *a, const struct station *station, bool keep_off);
/* Asks every BSS about the station, as an event may have been lost. */
void hostapd_look_for(struct admit *a, struct mac mac);

/* bss.c */
/* NULL if there is no room. A listing then does later what the event would have done. */
struct watch *bss_watch_or_list(struct bss *bss, struct mac mac);
/* Asks every BSS but one about the station. Returns how many were asked. */
unsigned bss_ask_others(struct admit *a, const struct bss *except, struct mac mac);
/* The station is no longer on this BSS. */
void bss_lose_station(struct bss *bss, struct mac mac);
bool bss_is_asking_about(const struct bss *bss, struct mac mac);
/* Sends the next command, unless one is outstanding. */
void bss_proceed(struct bss *bss);

/* watch.c */
/* NULL at WATCHES_MAX. Call watch_settle() when done with it. */
struct watch *watch_get(struct bss *bss, struct mac mac);
/* Sets its timer, or frees it if nothing is left to do. */
void watch_settle(struct watch *w);
void watch_free(struct watch *w);
void watch_order(struct watch *w, enum station_command command);
/* Takes the next command off the BSS's queue. False if there is none. */
bool watch_next_command(struct bss *bss, struct mac *mac, enum station_command *command);
/* Forgets the events and the exchange, once they have been judged. */
void watch_start_over(struct watch *w);
/* The same, when they can no longer be judged. */
void watch_abandon(struct watch *w);
/* Whether someone has logged in on this MAC, at any BSS, and magd does not yet know who. */
bool watch_has_unread_login(const struct admit *a, struct mac mac);
/* Has it asked about again and again, for this long from now. */
void watch_poll(struct watch *w, uint32_t for_ms);
/* Deauthenticates it, and lets it not associate again for a while. */
void watch_keep_off(struct watch *w, bool for_hold_off);
void watch_let_in(struct watch *w);

/* judge.c */
void judge_station(struct watch *w, const struct hostapd_station *s);

/* placement.c */
struct placement {
	const struct access_conf *access; /* NULL if magd does not serve the station */
	uint16_t vlan; /* the tag of its frames there; 0 if they have none or it is not known */
	bool on_stray_vlan;    /* although it serves the BSS */
	bool is_left_to_vlans; /* by the policy of its SSID */
};

/* `vlan` is the station's, or 0. */
struct placement placement_of(const struct bss *bss, uint32_t vlan);
/* The interface of a control socket. Each link of a multi-link AP has one, as NAME_linkN. */
struct interface_name placement_interface(const char *path);
