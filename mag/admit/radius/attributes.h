/* What RADIUS attributes say about a station. */
#pragma once

#include "lib/base/apn.h"
#include "lib/radius/message.h"
#include "mag/core/operate.h"

/* Where a controller says that the station is. */
struct attachment {
	struct mac mac;	  /* zero if Calling-Station-Id holds none */
	char origin[128]; /* the client's address, a space, and the NAS's name */
	struct radius_text session_id, user_name;
	struct ipaddr nas_address;
	char ssid[33], ap_name[65];
};

void attachment_read(const struct radius_msg *request, const struct ipaddr *client,
		     struct attachment *attachment);
/* The profile borrows the texts. */
void attachment_apply(const struct attachment *attachment, struct profile *profile);
bool origin_client(const char *origin, struct ipaddr *client);
const char *origin_nas(const char *origin);

/* RFC 6572 and Session-Timeout. The profile borrows `apn`. Returns none, or why it is refused. */
struct reason subscription_read(const struct radius_msg *msg, uint64_t now_ms,
				struct profile *profile, struct apn_name *apn);

/* Calling-Station-Id, as RFC 3580 3.21 spells it. */
void put_calling_station(struct wr *w, struct mac mac);
