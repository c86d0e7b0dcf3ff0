/* One walk over a record's fields serves both directions, so the two cannot drift apart. */
#include "mag/session/record.h"

#define MOMENT_LEN 6
#define EBI_FIRST 5 /* TS 24.007 11.2.3.1.5 */
#define EBI_LAST 15
#define NAT64_PREFIX_LEN_MAX 96 /* RFC 6052 2.2 */

static void code_raw(struct record_codec *codec, void *field, size_t len)
{
	if (codec->writer)
		wr_copy(codec->writer, field, len);
	else
		rd_copy(codec->reader, field, len);
}

#define CODE_RAW(codec, field) code_raw(codec, &(field), sizeof(field))

/* Big-endian, in `len` octets. Returns the value that was written or read. */
static uint64_t code_number(struct record_codec *codec, uint64_t value, size_t len)
{
	uint8_t octets[8] = { 0 };

	if (codec->writer) {
		store_be32(octets, (uint32_t)(value >> 32));
		store_be32(octets + 4, (uint32_t)value);
	}
	code_raw(codec, octets + sizeof(octets) - len, len);
	return (uint64_t)load_be32(octets) << 32 | load_be32(octets + 4);
}

#define CODE_NUMBER(codec, field, len) ((field) = code_number(codec, field, len))

/*
 * A time is saved in wall-clock milliseconds, since the monotonic clock does not outlive a reboot.
 * 0 stands for none on both clocks. Returns the wall-clock time.
 */
static int64_t code_moment(struct record_codec *codec, uint64_t *ms)
{
	int64_t offset_ms = instant_offset_ms(codec->now);
	int64_t wall_ms = (int64_t)code_number(codec, *ms ? *ms + offset_ms : 0, MOMENT_LEN);

	*ms = wall_ms ? MAX(wall_ms - offset_ms, 1) : 0;
	return wall_ms;
}

/* Two octets of length, and then the value. */
static void code_bytes(struct record_codec *codec, struct bytes *value)
{
	size_t len = code_number(codec, value->len, 2);

	if (codec->writer)
		wr_bytes(codec->writer, *value);
	else if (len > 0)
		*value = rd_bytes(codec->reader, len);
	else
		*value = (struct bytes){ 0 };
}

/* A text is saved with its NUL, so that it can be used where it lies. A damaged one is NULL. */
static void code_text(struct record_codec *codec, const char **text)
{
	struct bytes value = { 0 };
	bool is_whole;

	if (*text)
		value = bytes_of(*text, strlen(*text) + 1);
	code_bytes(codec, &value);
	is_whole = value.at && value.len <= NAI_MAX + 1 && value.at[value.len - 1] == '\0';
	*text = is_whole ? (const char *)value.at : NULL;
}

static uint8_t ip_version_of(sa_family_t family)
{
	if (family == AF_INET)
		return 4;
	return family == AF_INET6 ? 6 : 0;
}

static sa_family_t family_of(uint64_t ip_version)
{
	if (ip_version == 4)
		return AF_INET;
	return ip_version == 6 ? AF_INET6 : AF_UNSPEC;
}

static void code_address(struct record_codec *codec, struct ipaddr *address)
{
	address->family = family_of(code_number(codec, ip_version_of(address->family), 1));
	code_raw(codec, &address->v6, ipaddr_bytes(address).len);
}

static void code_profile_of_format_1(struct record_codec *codec, struct profile *profile)
{
	code_text(codec, &profile->apn);
	CODE_NUMBER(codec, profile->only_this_apn, 1);
	code_number(codec, 0, 1); /* not used */
	CODE_NUMBER(codec, profile->from_accept, 1);
	CODE_NUMBER(codec, profile->families, 1);
	code_address(codec, &profile->lma);
	CODE_RAW(codec, profile->ipv4);
	CODE_RAW(codec, profile->prefix);
	code_moment(codec, &profile->end_ms);
	code_text(codec, &profile->ssid);
	code_text(codec, &profile->ap_name);
	code_text(codec, &profile->origin);
	code_text(codec, &profile->session_id);
}

static void code_profile_of_format_2(struct record_codec *codec, struct profile *profile)
{
	CODE_NUMBER(codec, profile->proof, 1);
	CODE_NUMBER(codec, profile->superseded, 1);
	code_text(codec, &profile->login_name);
	code_text(codec, &profile->key_ids);
	code_moment(codec, &profile->contested_until_ms);
	code_moment(codec, &profile->began_ms);
	CODE_NUMBER(codec, profile->openings, 4);
	code_moment(codec, &profile->vouched_until_ms);
	code_text(codec, &profile->user_name);
	code_text(codec, &profile->calling_station);
	code_address(codec, &profile->nas_address);
	code_moment(codec, &profile->accepted_ms);
	code_moment(codec, &profile->reported_ms);
	CODE_NUMBER(codec, profile->began_s, 4);
	CODE_NUMBER(codec, profile->event_s, 4);
	CODE_NUMBER(codec, profile->session_time_s, 4);
	code_text(codec, &profile->rival_origin);
	code_text(codec, &profile->rival_session_id);
	CODE_NUMBER(codec, profile->rival_may_be_later, 1);
	code_bytes(codec, &profile->echoed);
}

enum record_profile record_form_of(const struct profile *profile)
{
	if (profile->rate.up_kbps || profile->rate.down_kbps)
		return RECORD_PROFILE_WITH_RATE;
	return profile->imsi ? RECORD_PROFILE_WITH_IMSI : RECORD_PROFILE_2;
}

static void code_rate(struct record_codec *codec, struct dp_rate *rate)
{
	CODE_NUMBER(codec, rate->up_kbps, 4);
	CODE_NUMBER(codec, rate->down_kbps, 4);
}

static void code_ap_tunnel(struct record_codec *codec, struct dp_link *link)
{
	code_address(codec, &link->ap_local);
	link->ap_key.is_used = code_number(codec, link->ap_key.is_used, 1) != 0;
	if (link->ap_key.is_used)
		CODE_NUMBER(codec, link->ap_key.value, 4);
	if (codec->reader && link->ap_local.family && link->ap_local.family != link->ap.family)
		codec->reader->bad = true;
}

static void code_ue(struct record_codec *codec, struct ue_record *ue)
{
	CODE_NUMBER(codec, ue->teid_secret, 8);
	code_address(codec, &ue->mme);
	code_address(codec, &ue->listen);
	code_address(codec, &ue->user_plane);
	CODE_NUMBER(codec, ue->rx_teid, 4);
	CODE_NUMBER(codec, ue->tx_teid, 4);
	CODE_NUMBER(codec, ue->knows_recovery, 1);
	CODE_RAW(codec, ue->recovery);
}

void record_code_station(struct record_codec *codec, struct station_record *record)
{
	uint8_t count_and_parts = record->connections | record->parts;

	CODE_RAW(codec, record->mac);
	CODE_NUMBER(codec, record->admission, 1);
	CODE_NUMBER(codec, count_and_parts, 1);
	record->connections = count_and_parts & ~RECORD_PARTS;
	record->parts = count_and_parts & RECORD_PARTS;
	code_text(codec, &record->nai);
	code_text(codec, &record->access);
	CODE_NUMBER(codec, record->link.vlan, 2);
	code_address(codec, &record->link.ap);
	if (record->parts & RECORD_AP_TUNNEL)
		code_ap_tunnel(codec, &record->link);
	CODE_RAW(codec, record->address6);
	CODE_NUMBER(codec, record->since_s, 4);
	if (record_access_kind(record) == ACCESS_S11)
		code_ue(codec, &record->ue);

	CODE_NUMBER(codec, record->has_profile, 1);
	if (record->has_profile == RECORD_NO_PROFILE)
		return;
	code_profile_of_format_1(codec, &record->profile);
	if (record->has_profile == RECORD_PROFILE_1)
		return;
	code_profile_of_format_2(codec, &record->profile);
	CODE_NUMBER(codec, record->device, 1);
	code_moment(codec, &record->leaves_ms);
	CODE_RAW(codec, record->lost_ipv4);
	if (record->has_profile >= RECORD_PROFILE_WITH_IMSI)
		code_text(codec, &record->profile.imsi);
	if (record->has_profile >= RECORD_PROFILE_WITH_RATE)
		code_rate(codec, &record->profile.rate);
}

/* In an octet where format 1 has only the first. */
static void code_two_flags(struct record_codec *codec, bool *first, bool *second)
{
	uint64_t flags = 0;

	if (*first)
		flags |= 1;
	if (*second)
		flags |= 2;
	CODE_NUMBER(codec, flags, 1);
	*first = flags & 1;
	*second = flags & 2;
}

static void code_ip4_servers(struct record_codec *codec, struct ip4_servers *servers)
{
	struct bytes list = ip4_servers_bytes(servers);

	code_bytes(codec, &list);
	if (codec->reader)
		ip4_servers_read(servers, list);
}

static void code_ip6_servers(struct record_codec *codec, struct ip6_servers *servers)
{
	struct bytes list = ip6_servers_bytes(servers);

	code_bytes(codec, &list);
	if (codec->reader)
		ip6_servers_read(servers, list);
}

static void code_domain(struct record_codec *codec, struct host_params *params)
{
	const char *domain = params->domain;

	code_text(codec, &domain);
	if (codec->reader && domain)
		text_copy(params->domain, sizeof(params->domain), bytes_str(domain));
}

static void code_usage(struct record_codec *codec, struct dp_usage *usage)
{
	CODE_NUMBER(codec, usage->up_packets, 8);
	CODE_NUMBER(codec, usage->up_bytes, 8);
	CODE_NUMBER(codec, usage->down_packets, 8);
	CODE_NUMBER(codec, usage->down_bytes, 8);
}

/* Only the parameters that Router Advertisements carry. */
static void code_advertised(struct record_codec *codec, struct host_params *params)
{
	code_ip6_servers(codec, &params->dns6);
	code_domain(codec, params);
	CODE_NUMBER(codec, params->nat64_len, 1);
	if (params->nat64_len)
		CODE_RAW(codec, params->nat64_prefix);
	if (codec->reader && params->nat64_len > NAT64_PREFIX_LEN_MAX)
		codec->reader->bad = true;
}

static void code_connection_of_format_1(struct record_codec *codec,
					struct connection_record *record)
{
	struct grant *grant = &record->grant;

	code_text(codec, &record->apn);
	code_address(codec, &record->gateway);
	record->expires_wall_ms = code_moment(codec, &grant->expires_ms);
	code_moment(codec, &record->lease4_end_ms);
	code_moment(codec, &record->lease6_end_ms);

	CODE_NUMBER(codec, record->key, 4);
	CODE_NUMBER(codec, grant->tx_key, 4);
	CODE_NUMBER(codec, record->since_s, 4);
	CODE_NUMBER(codec, grant->lifetime_s, 4);
	CODE_NUMBER(codec, grant->charging_id, 4);
	CODE_NUMBER(codec, record->client4, 4);
	CODE_NUMBER(codec, record->client6, 4);
	CODE_NUMBER(codec, record->xid4, 4);
	CODE_NUMBER(codec, record->xid6, 4);

	CODE_RAW(codec, grant->ipv4_len);
	CODE_RAW(codec, grant->prefix_len);
	CODE_RAW(codec, grant->families);
	CODE_RAW(codec, record->named);
	CODE_RAW(codec, grant->encap);
	CODE_RAW(codec, record->access_type);
	CODE_RAW(codec, grant->apn_restriction);
	CODE_RAW(codec, record->adding);
	CODE_RAW(codec, record->releasing);

	CODE_RAW(codec, grant->ipv4);
	CODE_RAW(codec, grant->router4);
	CODE_RAW(codec, grant->prefix);
	CODE_RAW(codec, grant->router6);
	CODE_NUMBER(codec, record->defers_ipv4, 1);
	CODE_NUMBER(codec, grant->mag_serves_dhcp, 1);
	code_two_flags(codec, &record->by_operator, &record->told_ipv6_only);

	code_ip4_servers(codec, &record->params.dns4);
	code_ip4_servers(codec, &record->params.pcscf4);
	code_ip6_servers(codec, &record->params.dns6);
	code_ip6_servers(codec, &record->params.pcscf6);
	code_bytes(codec, &record->mirror4);
	code_bytes(codec, &record->mirror6);
	code_domain(codec, &record->params);
	CODE_NUMBER(codec, record->params.mtu4, 2);
}

static void code_bearer(struct record_codec *codec, struct bearer_record *bearer)
{
	CODE_RAW(codec, bearer->ebi);
	if (!bearer->ebi)
		return;
	CODE_RAW(codec, bearer->qci);
	CODE_NUMBER(codec, bearer->tx_teid, 4);
	code_bytes(codec, &bearer->filters);
}

static void code_gtp(struct record_codec *codec, struct gtp_record *gtp)
{
	CODE_NUMBER(codec, gtp->teid_secret, 8);
	code_address(codec, &gtp->control_plane);
	code_address(codec, &gtp->user_plane);
	CODE_NUMBER(codec, gtp->imsi, 8);
	CODE_NUMBER(codec, gtp->control_teid, 4);
	CODE_RAW(codec, gtp->control_use);
	CODE_RAW(codec, gtp->ebi);
	CODE_RAW(codec, gtp->qci);
	CODE_RAW(codec, gtp->ipv4);
	CODE_NUMBER(codec, gtp->ambr_up_kbps, 4);
	CODE_NUMBER(codec, gtp->ambr_down_kbps, 4);
	for (size_t i = 0; i < ARRAY_SIZE(gtp->dedicated); i++)
		code_bearer(codec, &gtp->dedicated[i]);
}

static void code_s1(struct record_codec *codec, struct s1_record *s1)
{
	CODE_RAW(codec, s1->ebi);
	CODE_RAW(codec, s1->qci);
	CODE_RAW(codec, s1->priority);
	code_two_flags(codec, &s1->may_preempt, &s1->may_be_preempted);
	code_rate(codec, &s1->ambr);
	code_address(codec, &s1->enb.address);
	CODE_NUMBER(codec, s1->enb.teid, 4);
}

void record_code_connection(struct record_codec *codec, struct connection_record *record)
{
	code_connection_of_format_1(codec, record);
	if (record->parts & RECORD_USAGE)
		code_usage(codec, &record->usage);
	if (record->parts & RECORD_ADVERTS) {
		code_advertised(codec, &record->advertised);
		code_advertised(codec, &record->outdated);
	}
	if (record->parts & RECORD_SOURCE) {
		code_address(codec, &record->source);
		code_text(codec, &record->gateway_name);
	}
	if (record_protocol(record) == PROTOCOL_GTP) {
		CODE_NUMBER(codec, record->has_foreign_grant, 1);
		code_gtp(codec, &record->gtp);
	}
	if (record->is_of_ue)
		code_s1(codec, &record->s1);
}

/* A login's record does not say which form its profile has. It simply ends. */
static bool login_goes_on(const struct record_codec *codec, const struct login_record *record,
			  enum record_profile form)
{
	if (codec->writer)
		return record_form_of(&record->profile) >= form;
	return codec->reader->left > 0;
}

void record_code_login(struct record_codec *codec, struct login_record *record)
{
	CODE_RAW(codec, record->mac);
	code_moment(codec, &record->until_ms);
	CODE_NUMBER(codec, record->revoked, 1);
	code_text(codec, &record->nai);
	code_profile_of_format_1(codec, &record->profile);
	code_profile_of_format_2(codec, &record->profile);
	if (login_goes_on(codec, record, RECORD_PROFILE_WITH_IMSI))
		code_text(codec, &record->profile.imsi);
	if (login_goes_on(codec, record, RECORD_PROFILE_WITH_RATE))
		code_rate(codec, &record->profile.rate);
}

static bool profile_is_valid(const struct profile *profile)
{
	if (profile->only_this_apn && !profile->apn)
		return false;
	if (profile->imsi && profile->imsi[strspn(profile->imsi, "0123456789")] != '\0')
		return false;
	return profile->proof <= PROOF_MAC && profile->echoed.len <= ECHOED_MAX;
}

static bool ue_record_is_valid(const struct station_record *record)
{
	const struct ue_record *ue = &record->ue;

	if (!record->access || !mac_stands_for_ue(record->mac) || record->link.ap.family)
		return false;
	return ue->rx_teid != 0 && ue->mme.family != AF_UNSPEC &&
	       ue->mme.family == ue->listen.family;
}

bool station_record_is_valid(const struct station_record *record)
{
	bool is_from_wlan =
		record->admission == ADMISSION_HOSTAPD || record->admission == ADMISSION_RADIUS;

	if (!record->nai || !nai_is_valid(bytes_str(record->nai)))
		return false;
	if (record->admission == ADMISSION_NONE || record->admission > ADMISSION_MME)
		return false;
	if (record_access_kind(record) == ACCESS_S11 && !ue_record_is_valid(record))
		return false;
	if (is_from_wlan && !record->profile.origin)
		return false;
	return record->link.vlan <= VLAN_MAX && record->device < DEVICES_MAX &&
	       profile_is_valid(&record->profile);
}

static bool is_bearer_identity(uint8_t ebi)
{
	return ebi >= EBI_FIRST && ebi <= EBI_LAST;
}

static bool gtp_record_is_valid(const struct connection_record *record)
{
	const struct gtp_record *gtp = &record->gtp;
	sa_family_t family = record->gateway.family;

	for (size_t i = 0; i < ARRAY_SIZE(gtp->dedicated); i++) {
		const struct bearer_record *bearer = &gtp->dedicated[i];

		if (bearer->ebi && !is_bearer_identity(bearer->ebi))
			return false;
		if (bearer->filters.len > BEARER_FILTERS_LEN_MAX)
			return false;
	}
	if (!teid_use_is_control(gtp->control_use))
		return false;
	return family != AF_UNSPEC && gtp->control_plane.family == family &&
	       gtp->user_plane.family == family && is_bearer_identity(gtp->ebi);
}

bool connection_record_is_valid(const struct connection_record *record)
{
	const struct grant *grant = &record->grant;
	bool key_has_generation = record->key >= DP_FLOWS_MAX;

	if (!record->apn || !key_has_generation || grant->encap >= ENCAP_COUNT)
		return false;
	if (record_protocol(record) == PROTOCOL_GTP && !gtp_record_is_valid(record))
		return false;
	if (record->is_of_ue && (grant->encap != DP_GRE || !is_bearer_identity(record->s1.ebi)))
		return false;
	return grant->ipv4_len <= 32 && grant->prefix_len <= 128 && grant->families >= PDN_IPV4 &&
	       grant->families <= PDN_IPV4V6;
}

bool login_record_is_valid(const struct login_record *record)
{
	if (!record->nai || !profile_is_valid(&record->profile))
		return false;
	/* A revoked login may be that of someone unknown, and then has an empty name. */
	return record->revoked || (nai_is_valid(bytes_str(record->nai)) && record->profile.origin);
}
