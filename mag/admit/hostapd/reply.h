/* Reads what hostapd's control socket says. The texts end in NUL. */
#pragma once

#include "mag/session/operate.h"

#define HOSTAPD_REPLY_MAX 4096
#define SSID_MAX 32

enum hostapd_news {
	NEWS_NONE,
	/* Of a station. */
	NEWS_CONNECTED,
	NEWS_LEFT,
	NEWS_EAP_STARTED,
	NEWS_EAP_SUCCESS,	    /* at hostapd's own EAP server */
	NEWS_EAP_SUCCESS_BY_RADIUS, /* an Access-Accept has come */
	/* Of the BSS. */
	NEWS_STOPPING,
	NEWS_ENABLED,
};

/* An event begins with '<'. Fills `mac` for news of a station. */
enum hostapd_news hostapd_read_event(const char *event, struct mac *mac);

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

struct hostapd_station {
	struct mac mac;
	bool authorised;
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
	struct nai_text
		name; /* empty if there is none; it may be anything that the station claimed */
	char session_id[64];
	char key_id[64]; /* authMultiSessionId, which a PMKSA entry brings back; may be empty */
};

/* The reply to STA, STA-FIRST or STA-NEXT. */
bool hostapd_read_station(const char *reply, struct hostapd_station *station);
/* Copies the value of the first `key=` line, or else empty text. */
void hostapd_read_value(const char *reply, const char *key, char *value, size_t size);
/* The SSID's own bytes, from the reply to GET_CONFIG. Empty if it cannot be held as text. */
void hostapd_read_ssid(const char *reply, char ssid[SSID_MAX + 1]);
/* One line of the reply to DENY_ACL SHOW, moving `*reply` past it. False at the end. */
bool hostapd_read_acl_entry(const char **reply, struct mac *mac, uint32_t *vlan);
