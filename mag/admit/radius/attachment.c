#include "mag/admit/radius/attachment.h"

#include <assert.h>

/* Called-Station-Id is "AP:SSID" (RFC 3580 3.20). AP is a name or a MAC, which may have colons. */
static void read_called_station(const char *text, struct attachment *attachment)
{
	size_t ap_len = strcspn(text, ":");
	bool may_begin_with_mac = ap_len == 2;
	char mac_part[MAC_TEXT_LEN + 1];
	struct mac mac;

	text_copy(mac_part, sizeof(mac_part), bytes_of(text, strnlen(text, MAC_TEXT_LEN)));
	if (may_begin_with_mac && mac_parse(mac_part, &mac))
		ap_len = strlen(mac_part);
	text_copy(attachment->ap_name, sizeof(attachment->ap_name), bytes_of(text, ap_len));
	attachment->names_bss = text[ap_len] == ':';
	if (attachment->names_bss)
		text_copy(attachment->ssid, sizeof(attachment->ssid), bytes_str(text + ap_len + 1));
}

static void read_calling_station(const char *text, struct attachment *attachment)
{
	if (!mac_parse(text, &attachment->mac) || mac_is_group(attachment->mac))
		attachment->mac = (struct mac){ 0 };
	text_copy(attachment->calling_station, sizeof(attachment->calling_station),
		  bytes_str(text));
}

static bool read_nas_address(const struct radius_msg *request, struct ipaddr *address)
{
	return radius_get_address(request, ATTR_NAS_IP_ADDRESS, address) ||
	       radius_get_address(request, ATTR_NAS_IPV6_ADDRESS, address);
}

void attachment_read(const struct radius_msg *request, const struct ipaddr *client,
		     struct attachment *attachment)
{
	struct radius_text nas = radius_get_text(request, ATTR_NAS_IDENTIFIER);
	bool has_nas_address;

	*attachment = (struct attachment){
		.session_id = radius_get_text(request, ATTR_ACCT_SESSION_ID),
		.user_name = radius_get_text(request, ATTR_USER_NAME),
	};
	read_calling_station(radius_get_text(request, ATTR_CALLING_STATION_ID).s, attachment);
	read_called_station(radius_get_text(request, ATTR_CALLED_STATION_ID).s, attachment);
	if (!attachment->ap_name[0])
		text_append(attachment->ap_name, sizeof(attachment->ap_name), "%s", nas.s);

	has_nas_address = read_nas_address(request, &attachment->nas_address);
	if (has_nas_address && !nas.s[0])
		text_copy(nas.s, sizeof(nas.s), bytes_str(ipaddr_text(&attachment->nas_address).s));
	text_append(attachment->origin, sizeof(attachment->origin), "%s %s", ipaddr_text(client).s,
		    nas.s);
}

void attachment_apply(const struct attachment *attachment, struct profile *profile)
{
	profile->origin = attachment->origin;
	profile->user_name = attachment->user_name.s;
	profile->calling_station = attachment->calling_station;
	profile->nas_address = attachment->nas_address;
	profile->session_id = attachment->session_id.s[0] ? attachment->session_id.s : NULL;
	if (attachment->ssid[0])
		profile->ssid = attachment->ssid;
	if (attachment->ap_name[0])
		profile->ap_name = attachment->ap_name;
}

void profile_set_rival(struct profile *profile, const char *origin, const char *session_id,
		       bool may_be_later)
{
	profile->rival_origin = origin;
	profile->rival_session_id = session_id;
	profile->rival_may_be_later = may_be_later;
}

void profile_clear_rival(struct profile *profile)
{
	profile_set_rival(profile, NULL, NULL, false);
}

void profile_take_rival(struct profile *profile)
{
	assert(profile->rival_origin);
	profile->origin = profile->rival_origin;
	profile->session_id = profile->rival_session_id;
	profile_clear_rival(profile);

	/* These were about the other attachment, and nothing more is known of the rival. */
	profile->nas_address = (struct ipaddr){ 0 };
	profile->accepted_ms = 0;
	profile->began_s = 0;
	profile->event_s = 0;
	profile->session_time_s = 0;
}

bool origin_client(const char *origin, struct ipaddr *client)
{
	struct addr_text text;

	return text_copy(text.s, sizeof(text.s), bytes_of(origin, strcspn(origin, " "))) &&
	       ipaddr_parse(text.s, client);
}

const char *origin_nas(const char *origin)
{
	const char *space = strchr(origin, ' ');

	return space ? space + 1 : "";
}

const char *origin_nas_identifier(const char *origin)
{
	const char *nas = origin_nas(origin);
	struct ipaddr address;

	if (!nas[0] || ipaddr_parse(nas, &address))
		return NULL;
	return nas;
}
