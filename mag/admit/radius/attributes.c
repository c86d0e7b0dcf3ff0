#include "mag/admit/radius/attributes.h"

#define MAC_TEXT_LEN 17
#define TERMINATION_REAUTHENTICATE 1
#define REAUTHENTICATION_WAIT_S 60

/* MIP6-Feature-Vector */
#define FEATURE_PMIP6 0x0000010000000000ULL
#define FEATURE_IPV4_TOO 0x0000020000000000ULL
#define FEATURE_IPV4_ONLY 0x0001000000000000ULL

/* "AP:SSID", where AP is a name or a MAC, perhaps with colons of its own (RFC 3580 3.20). */
static void read_called_station(const char *text, struct attachment *attachment)
{
	size_t len = strcspn(text, ":");
	char start[MAC_TEXT_LEN + 1];
	struct mac mac;

	text_copy(start, sizeof(start), bytes_of(text, strnlen(text, MAC_TEXT_LEN)));
	if (len == 2 && mac_parse(start, &mac))
		len = strlen(start);
	text_copy(attachment->ap_name, sizeof(attachment->ap_name), bytes_of(text, len));
	attachment->names_bss = text[len] == ':';
	if (attachment->names_bss)
		text_copy(attachment->ssid, sizeof(attachment->ssid), bytes_str(text + len + 1));
}

void attachment_read(const struct radius_msg *request, const struct ipaddr *client,
		     struct attachment *attachment)
{
	struct radius_text nas = radius_get_text(request, ATTR_NAS_IDENTIFIER);
	struct radius_text calling = radius_get_text(request, ATTR_CALLING_STATION_ID);
	struct ipaddr *address = &attachment->nas_address;

	*attachment = (struct attachment){
		.session_id = radius_get_text(request, ATTR_ACCT_SESSION_ID),
		.user_name = radius_get_text(request, ATTR_USER_NAME),
	};
	if (!mac_parse(calling.s, &attachment->mac) || mac_is_group(attachment->mac))
		attachment->mac = (struct mac){ 0 };
	text_copy(attachment->calling_station, sizeof(attachment->calling_station),
		  bytes_str(calling.s));
	read_called_station(radius_get_text(request, ATTR_CALLED_STATION_ID).s, attachment);
	if (!attachment->ap_name[0])
		text_append(attachment->ap_name, sizeof(attachment->ap_name), "%s", nas.s);
	if ((radius_get_address(request, ATTR_NAS_IP_ADDRESS, address) ||
	     radius_get_address(request, ATTR_NAS_IPV6_ADDRESS, address)) &&
	    !nas.s[0])
		text_copy(nas.s, sizeof(nas.s), bytes_str(ipaddr_text(address).s));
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
	profile->ssid = attachment->ssid[0] ? attachment->ssid : profile->ssid;
	profile->ap_name = attachment->ap_name[0] ? attachment->ap_name : profile->ap_name;
}

void profile_set_rival(struct profile *profile, const char *origin, const char *session_id,
		       bool may_be_later)
{
	profile->rival_origin = origin;
	profile->rival_session_id = session_id;
	profile->rival_may_be_later = may_be_later;
}

void profile_take_rival(struct profile *profile)
{
	profile->origin = profile->rival_origin;
	profile->session_id = profile->rival_session_id;
	profile->nas_address = (struct ipaddr){ 0 };
	profile->accepted_ms = 0;
	profile->began_s = profile->event_s = profile->session_time_s = 0;
	profile_set_rival(profile, NULL, NULL, false);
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

	return nas[0] && !ipaddr_parse(nas, &address) ? nas : NULL;
}

/* The home attribute, or else its visited twin. */
static enum radius_attribute either(const struct radius_msg *msg, enum radius_attribute home)
{
	return radius_get(msg, home).at ? home : home + 1;
}

static bool read_families(const struct radius_msg *msg, uint8_t *families)
{
	struct rd r = rd_of(radius_get(msg, ATTR_MIP6_FEATURE_VECTOR));
	uint64_t features = rd_u64(&r);
	bool too = features & FEATURE_IPV4_TOO;
	bool only = features & FEATURE_IPV4_ONLY;

	if (r.bad)
		return true;
	*families = only ? PDN_IPV4 : too ? PDN_IPV4V6 : PDN_IPV6;
	return features & FEATURE_PMIP6 && !(too && only);
}

static void read_addresses(const struct radius_msg *msg, struct profile *profile)
{
	struct rd hoa = rd_of(radius_get(msg, either(msg, ATTR_IPV4_HOA)));
	struct in6_addr prefix;
	struct ipaddr lma;
	ip4_t ipv4;

	if (radius_get_address(msg, either(msg, ATTR_LMA_IPV6_ADDRESS), &lma) ||
	    radius_get_address(msg, either(msg, ATTR_LMA_IPV4_ADDRESS), &lma))
		profile->lma = lma;
	if (radius_get_prefix(msg, either(msg, ATTR_HN_PREFIX), &prefix))
		profile->prefix = prefix;
	rd_skip(&hoa, 2);
	ipv4 = rd_ip4(&hoa);
	if (ip4_is_routable(ipv4))
		profile->ipv4 = ipv4;
}

uint64_t session_end_ms(const struct radius_msg *msg, uint64_t now_ms)
{
	uint64_t timeout_s = radius_get_u32(msg, ATTR_SESSION_TIMEOUT);

	if (!timeout_s)
		return 0;
	/* The controller only begins to re-authenticate at that moment (RFC 3580 3.17). */
	if (radius_get_u32(msg, ATTR_TERMINATION_ACTION) == TERMINATION_REAUTHENTICATE)
		timeout_s += REAUTHENTICATION_WAIT_S;
	return now_ms + timeout_s * 1000;
}

/* Each Class, in order (RFC 2865 5.25), and the Chargeable-User-Identity (RFC 4372 2.1). */
static struct bytes read_echoed(const struct radius_msg *msg, struct subscription *kept)
{
	struct bytes cui = radius_get(msg, ATTR_CHARGEABLE_USER_IDENTITY);
	bool only_asks_for_cui = cui.len == 1 && cui.at[0] == 0;
	struct wr w = WR_OF(kept->echoed);
	struct rd r = rd_of(msg->attributes);
	struct bytes value;
	uint8_t type;

	if (cui.len && !only_asks_for_cui)
		radius_put(&w, ATTR_CHARGEABLE_USER_IDENTITY, cui);
	while (radius_next(&r, &type, &value)) {
		if (type != ATTR_CLASS || value.len == 0)
			continue;
		if (w.len + 2 + value.len > w.size) {
			log_warning("a subscriber has over %d octets of Class; magd's accounting "
				    "lacks the rest",
				    ECHOED_MAX);
			break;
		}
		radius_put(&w, ATTR_CLASS, value);
	}
	return wr_written(&w);
}

struct reason subscription_read(const struct radius_msg *msg, uint64_t now_ms,
				struct profile *profile, struct subscription *kept)
{
	struct bytes echoed = read_echoed(msg, kept);
	struct bytes service = radius_get(msg, ATTR_SERVICE_SELECTION);

	if (!read_families(msg, &profile->families))
		return BECAUSE(not_authorised);
	if (service.at && !apn_from_wire(service, &kept->apn))
		return BECAUSE(apn_unknown);
	if (service.at) {
		profile->apn = kept->apn.s;
		profile->only_this_apn = true;
	}
	if (echoed.len)
		profile->echoed = echoed;
	read_addresses(msg, profile);
	if (!profile->end_ms)
		profile->end_ms = session_end_ms(msg, now_ms);
	return BECAUSE(none);
}

void put_proxy_state(struct wr *w, const struct radius_msg *from)
{
	struct rd r = rd_of(from->attributes);
	struct bytes value;
	uint8_t type;

	while (radius_next(&r, &type, &value))
		if (type == ATTR_PROXY_STATE)
			radius_put(w, type, value);
}

void put_calling_station(struct wr *w, struct mac mac)
{
	const uint8_t *o = mac.octet;
	char text[MAC_TEXT_LEN + 1];

	snprintf(text, sizeof(text), "%02X-%02X-%02X-%02X-%02X-%02X", o[0], o[1], o[2], o[3], o[4],
		 o[5]);
	radius_put(w, ATTR_CALLING_STATION_ID, bytes_str(text));
}
