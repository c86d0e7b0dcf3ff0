/*
 * An attachment is where a controller says that a station is: at which NAS, and in which accounting
 * session. Access-Requests and accounting records name it by the same attributes. A station's
 * profile holds its current attachment, and perhaps a rival, which is another one that no Stop has
 * ended and where the station may turn out to be.
 *
 * An origin is a NAS as magd knows it: the client's address, a space, and the NAS-Identifier or
 * else the NAS's address. One client may speak for many NASs.
 */
#pragma once

#include "mag/admit/radius/attributes.h"
#include "mag/session/operate.h"

/* A text is empty if the request does not have it. */
struct attachment {
	struct mac mac; /* zero if Calling-Station-Id holds no unicast MAC */
	char origin[128];
	struct radius_text session_id;
	struct radius_text user_name;
	char calling_station[MAC_TEXT_LEN + 1]; /* the MAC, as the controller spells it */
	struct ipaddr nas_address;
	char ssid[33];
	char ap_name[65];
	bool names_bss; /* Called-Station-Id is "AP:SSID", even if the SSID is empty */
};

void attachment_read(const struct radius_msg *request, const struct ipaddr *client,
		     struct attachment *attachment);
/*
 * Makes it the profile's attachment. An SSID or an access point that it does not name stays as it
 * was. The profile borrows the texts.
 */
void attachment_apply(const struct attachment *attachment, struct profile *profile);

/*
 * `may_be_later` says that the rival may have begun after the current attachment. The profile
 * borrows the texts.
 */
void profile_set_rival(struct profile *profile, const char *origin, const char *session_id,
		       bool may_be_later);
void profile_clear_rival(struct profile *profile);
/* Makes the rival the profile's attachment. It must have one. */
void profile_take_rival(struct profile *profile);

/* Returns false if the origin does not begin with an address, as those of hostapd do not. */
bool origin_client(const char *origin, struct ipaddr *client);
/* The NAS-Identifier, or else the NAS's address as text, or else "". It points into `origin`. */
const char *origin_nas(const char *origin);
/* NULL if the NAS gave no NAS-Identifier. */
const char *origin_nas_identifier(const char *origin);
