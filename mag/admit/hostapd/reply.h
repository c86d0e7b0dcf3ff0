/*
 * Reads the replies and events of hostapd's control socket. It keeps no state. All texts end in
 * NUL, and any text at all may be passed: parts of a reply are chosen by the station.
 */
#pragma once

#include "mag/session/operate.h"

#define HOSTAPD_REPLY_MAX 4096 /* the size of hostapd's own buffer */
#define HOSTAPD_ID_SIZE 64
#define SSID_MAX 32

enum hostapd_event_kind {
	HOSTAPD_OTHER_EVENT, /* of no interest, or malformed */
	/* About a station. */
	HOSTAPD_STA_CONNECTED,
	HOSTAPD_STA_DISCONNECTED,
	HOSTAPD_EAP_STARTED,
	HOSTAPD_EAP_SUCCESS,	       /* at hostapd's own EAP server */
	HOSTAPD_EAP_SUCCESS_BY_RADIUS, /* an Access-Accept has come */
	/* About the BSS. */
	HOSTAPD_TERMINATING,
	HOSTAPD_AP_ENABLED,
};

/*
 * The port's 802.1X counters. They run on through re-authentications, and through a reassociation
 * if hostapd still had the station.
 */
struct eap_counts {
	uint32_t started;	/* exchanges */
	uint32_t accepted;	/* exchanges that the server, own or RADIUS, ended with success */
	uint32_t authenticated; /* times that the port was opened, by EAP or by a cached key */
	uint32_t names_relayed; /* outer names that went on to a RADIUS server */
	uint32_t responses;	/* from the station */
	uint32_t responses_handled; /* those of them that a server got to see */
};

/* A station's entry in hostapd. What the reply does not have is zero or empty. */
struct hostapd_station {
	struct mac mac;
	bool authorised;	   /* its port is open */
	bool uses_eap;		   /* false with PSK, SAE, OWE or no security */
	bool authenticated;	   /* no exchange is running, and the last did not fail */
	bool uses_fast_transition; /* or FILS: keys come from other access points, with no key_id */
	bool is_in_key_handshake; /* on an entry that hostapd still had, the port opens before it */
	bool has_connected_time;
	uint32_t connected_s;
	uint32_t vlan;
	unsigned server_eap_type;  /* of the RADIUS server's last request */
	unsigned station_eap_type; /* of the station's last response, asked for or not */
	struct eap_counts counts;
	struct nai_text name; /* it may be anything that the station claimed */
	char session_id[HOSTAPD_ID_SIZE];
	char key_id[HOSTAPD_ID_SIZE]; /* authMultiSessionId, which a PMKSA entry brings back */
};

/* Events and replies come on the same socket. */
bool hostapd_is_event(const char *text);
/* Fills `mac` for an event about a station. */
enum hostapd_event_kind hostapd_read_event(const char *event, struct mac *mac);

bool hostapd_says_ok(const char *reply);
bool hostapd_says_fail(const char *reply);
/* The reply to STA, STA-FIRST or STA-NEXT. False if it does not begin with a station's MAC. */
bool hostapd_read_station(const char *reply, struct hostapd_station *station);
/* Copies the value of the first `key=` line. If there is none, or it is too long, it is empty. */
void hostapd_read_value(const char *reply, const char *key, char *value, size_t size);
/* The SSID's own bytes, from the reply to GET_CONFIG. Empty if it cannot be held as text. */
void hostapd_read_ssid(const char *reply, char ssid[SSID_MAX + 1]);
/* One line of the reply to DENY_ACL SHOW, moving `*reply` past it. False at the end. */
bool hostapd_read_acl_entry(const char **reply, struct mac *mac, uint32_t *vlan);
