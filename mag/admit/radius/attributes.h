/* What RADIUS attributes say about a station. */
#pragma once

#include "lib/base/apn.h"
#include "lib/radius/message.h"
#include "mag/session/operate.h"

/* Where a controller says that the station is. */
struct attachment {
	struct mac mac;	  /* zero if Calling-Station-Id holds none */
	char origin[128]; /* the client's address, a space, and the NAS's name */
	struct radius_text session_id, user_name;
	char calling_station[18]; /* the MAC, as the controller spells it */
	struct ipaddr nas_address;
	char ssid[33], ap_name[65];
	bool names_bss; /* Called-Station-Id is "AP:SSID", even if the SSID is empty */
};

void attachment_read(const struct radius_msg *request, const struct ipaddr *client,
		     struct attachment *attachment);
/* The profile borrows the texts. */
void attachment_apply(const struct attachment *attachment, struct profile *profile);
/* With a NULL `origin` it has no rival. The profile borrows the texts. */
void profile_set_rival(struct profile *profile, const char *origin, const char *session_id,
		       bool may_be_later);
/* Makes the rival its attachment. */
void profile_take_rival(struct profile *profile);
bool origin_client(const char *origin, struct ipaddr *client);
/* Its NAS-Identifier, or else its NAS address as text, or else empty. */
const char *origin_nas(const char *origin);
/* NULL if it gave no NAS-Identifier. */
const char *origin_nas_identifier(const char *origin);

/* What a profile borrows from subscription_read(). */
struct subscription {
	struct apn_name apn;
	uint8_t echoed[ECHOED_MAX];
};

/* RFC 6572, Session-Timeout, Class and CUI. Returns none, or why it is refused. */
struct reason subscription_read(const struct radius_msg *msg, uint64_t now_ms,
				struct profile *profile, struct subscription *kept);

/* When a Session-Timeout in the message runs out, or 0 if it has none. */
uint64_t session_end_ms(const struct radius_msg *msg, uint64_t now_ms);

/* Copies each Proxy-State, as an answer must (RFC 2865 5.33). */
void put_proxy_state(struct wr *w, const struct radius_msg *from);
/* Calling-Station-Id, as RFC 3580 3.21 spells it. */
void put_calling_station(struct wr *w, struct mac mac);
