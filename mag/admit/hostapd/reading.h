/*
 * The decision on one station. A reading is one reply of hostapd's about it, together with what
 * magd knew before. decide.c finds which case it is, login.c and cached_key.c find who the station
 * is, and outcome.c carries the decision out.
 *
 * The name that hostapd shows proves nothing by itself. It is whatever the station last claimed,
 * even in an exchange that it never finished, and an open port stays open meanwhile. So a name is
 * weighed only if the station's latest exchange succeeded, and a cached key stands for the login
 * that made it.
 */
#pragma once

#include "mag/admit/hostapd/private.h"

struct reading {
	struct admit *a;
	struct bss *bss;
	struct watch *watch;
	const struct hostapd_station *sta;
	bool follows_event; /* it has just connected or logged in; it was not listed or sought */
	uint64_t began_ms;  /* of this association */

	const struct access_conf
		*access; /* NULL if its port is closed, or magd does not serve it */
	uint16_t vlan;	 /* the tag of its frames there; 0 if none is known */

	/* magd's station, if it is admitted through this BSS; else NULL. */
	const struct station *admitted_here;
	/* The same, but only if it has not reassociated since, and so is the same device. */
	const struct station *same_association;
};

/* hostapd's texts are empty where a profile's are NULL. */
static inline const char *text_or_null(const char *text)
{
	return text[0] ? text : NULL;
}

/* outcome.c. Any of these may change or free the stations that the reading points to. */

/* Admits it, or else refuses it. `login` gives the subscription, and the BSS the attachment. */
void outcome_admit(const struct reading *r, const struct login *login);
/* The same, for a login that it made earlier. That never wins back a subscriber's lost place. */
void outcome_readmit(const struct reading *r, const struct login *login);
/* It stays who it was. The reading must have a `same_association`. */
void outcome_keep(const struct reading *r);
/* Renews its admission and changes nothing else. The reading must have a `same_association`. */
void outcome_vouch(const struct reading *r);
/* Reports the refusal, and has the station deauthenticated and denied for a moment. */
void outcome_refuse(const struct reading *r, struct reason reason);
/* The same, for a station that has logged in as someone unknown and now holds keys for the MAC. */
void outcome_refuse_login(const struct reading *r, struct reason reason);
/*
 * Has hostapd run EAP again while the port stays open, so that magd sees it from the start. If that
 * has been tried too often, the station is refused for `if_in_vain`.
 */
void outcome_reauthenticate(const struct reading *r, struct reason if_in_vain);

/* login.c */

/* For a station whose port was last opened by a successful exchange. */
void login_decide(const struct reading *r);
/* For a station whose exchange is running. Keeps the outer name, to compare it afterwards. */
void login_note_outer_name(struct watch *watch, const struct hostapd_station *sta);

/* cached_key.c */

/* The latest eight ids, with spaces between them. hostapd's have 16 digits. */
#define KEY_IDS_SIZE (8 * 17)

/* For a station whose port was last opened without EAP: by PMKSA caching, OKC or 802.11r. */
void cached_key_decide(const struct reading *r);
/* The ids of the keys that the station holds, now that it has logged in as `nai`. */
void cached_key_list_ids(const struct reading *r, const char *nai, char key_ids[KEY_IDS_SIZE]);
