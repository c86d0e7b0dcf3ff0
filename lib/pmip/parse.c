/* Decodes a Mobility Header: the fixed part by type, then one function per option. */
#include "lib/pmip/wire.h"

/* Returns NULL, or what is wrong beyond a length that does not fit. */
typedef const char *option_reader(struct rd *r, struct mh_msg *m);

static const char *read_mn_id(struct rd *r, struct mh_msg *m)
{
	/* The rejection for a missing identifier may echo it empty (RFC 5213 5.3.1). */
	if (r->left > 0 && rd_u8(r) != MN_ID_NAI)
		return "the MN-ID option is not an NAI";
	m->nai = rd_rest(r);
	return NULL;
}

static const char *read_service(struct rd *r, struct mh_msg *m)
{
	m->apn = rd_rest(r);
	return NULL;
}

static const char *read_hnp(struct rd *r, struct mh_msg *m)
{
	struct in6_addr prefix;
	uint8_t len;

	rd_skip(r, 1);
	len = rd_u8(r);
	rd_copy(r, &prefix, sizeof(prefix));
	if (m->hnp_count++ == 0) {
		m->hnp = prefix;
		m->hnp_len = len;
	}
	m->has.hnp = true;
	return len > 128 ? "the Home Network Prefix is longer than 128 bits" : NULL;
}

static const char *read_handoff(struct rd *r, struct mh_msg *m)
{
	m->handoff = (uint8_t)rd_u16(r);
	m->has.handoff = true;
	return NULL;
}

static const char *read_access_type(struct rd *r, struct mh_msg *m)
{
	m->access_type = (uint8_t)rd_u16(r);
	m->has.access_type = true;
	return NULL;
}

static const char *read_link_layer_id(struct rd *r, struct mh_msg *m)
{
	rd_skip(r, 2);
	m->link_layer_id = rd_rest(r);
	return NULL;
}

static const char *read_link_local(struct rd *r, struct mh_msg *m)
{
	rd_copy(r, &m->link_local, sizeof(m->link_local));
	m->has.link_local = true;
	return NULL;
}

static const char *read_timestamp(struct rd *r, struct mh_msg *m)
{
	m->timestamp = rd_u64(r);
	m->has.timestamp = true;
	return NULL;
}

static const char *read_restart_counter(struct rd *r, struct mh_msg *m)
{
	m->restart_counter = rd_u32(r);
	m->has.restart_counter = true;
	return NULL;
}

static const char *read_nat_detection(struct rd *r, struct mh_msg *m)
{
	m->has.udp_forced = rd_u16(r) & NAT_FLAG_F;
	rd_skip(r, 4);
	return NULL;
}

static const char *read_gre_key(struct rd *r, struct mh_msg *m)
{
	rd_skip(r, 2);
	m->has.gre = true;
	m->has.gre_key = r->left > 0;
	if (m->has.gre_key)
		m->gre_key = rd_u32(r);
	return NULL;
}

static const char *read_ipv4_request(struct rd *r, struct mh_msg *m)
{
	m->ipv4_len = rd_u8(r) >> 2;
	rd_skip(r, 1);
	m->ipv4 = rd_ip4(r);
	m->ipv4_request_count++;
	m->has.ipv4_request = true;
	return m->ipv4_len > 32 ? "the IPv4 Home Address Request has a prefix above 32 bits" : NULL;
}

static const char *read_ipv4_reply(struct rd *r, struct mh_msg *m)
{
	m->ipv4_status = rd_u8(r);
	m->ipv4_len = rd_u8(r) >> 2;
	m->ipv4 = rd_ip4(r);
	m->has.ipv4_reply = true;
	return m->ipv4_len > 32 ? "the IPv4 Home Address Reply has a prefix above 32 bits" : NULL;
}

static const char *read_ipv4_router(struct rd *r, struct mh_msg *m)
{
	rd_skip(r, 2);
	m->ipv4_router = rd_ip4(r);
	m->has.ipv4_router = true;
	return NULL;
}

static const char *read_dhcp_mode(struct rd *r, struct mh_msg *m)
{
	m->dhcp_mag_serves = rd_u16(r) & DHCP_MODE_SERVER;
	m->has.dhcp_mode = true;
	return NULL;
}

static const char *read_access_network(struct rd *r, struct mh_msg *m)
{
	while (r->left > 0) {
		uint8_t type = rd_u8(r);
		struct rd sub = rd_sub(r, rd_u8(r));

		if (type != ANI_NETWORK_NAME)
			continue;
		rd_skip(&sub, 1);
		m->ssid = rd_bytes(&sub, rd_u8(&sub));
		m->ap_name = rd_bytes(&sub, rd_u8(&sub));
		r->bad |= sub.bad;
	}
	return NULL;
}

static const char *read_vendor(struct rd *r, struct mh_msg *m)
{
	if (rd_u32(r) == VENDOR_3GPP)
		return mh_read_3gpp(r, m);
	rd_rest(r);
	return NULL;
}

#define OPTION(reader, name)                                       \
	{                                                          \
		reader, "the " name " option has the wrong length" \
	}

static const struct {
	option_reader *read;
	const char *wrong_length;
} options[] = {
	[OPT_MN_ID] = OPTION(read_mn_id, "MN-ID"),
	[OPT_VENDOR] = OPTION(read_vendor, "vendor-specific"),
	[OPT_SERVICE] = OPTION(read_service, "Service Selection"),
	[OPT_HNP] = OPTION(read_hnp, "Home Network Prefix"),
	[OPT_HANDOFF] = OPTION(read_handoff, "Handoff Indicator"),
	[OPT_ACCESS_TYPE] = OPTION(read_access_type, "Access Technology Type"),
	[OPT_LINK_LAYER_ID] = OPTION(read_link_layer_id, "Link-layer Identifier"),
	[OPT_LINK_LOCAL] = OPTION(read_link_local, "Link-local Address"),
	[OPT_TIMESTAMP] = OPTION(read_timestamp, "Timestamp"),
	[OPT_RESTART_COUNTER] = OPTION(read_restart_counter, "Restart Counter"),
	[OPT_NAT_DETECTION] = OPTION(read_nat_detection, "NAT Detection"),
	[OPT_GRE_KEY] = OPTION(read_gre_key, "GRE Key"),
	[OPT_IPV4_REQUEST] = OPTION(read_ipv4_request, "IPv4 Home Address Request"),
	[OPT_IPV4_REPLY] = OPTION(read_ipv4_reply, "IPv4 Home Address Reply"),
	[OPT_IPV4_ROUTER] = OPTION(read_ipv4_router, "IPv4 Default Router"),
	[OPT_DHCP_MODE] = OPTION(read_dhcp_mode, "IPv4 DHCP Support Mode"),
	[OPT_ACCESS_NETWORK] = OPTION(read_access_network, "Access Network Identifier"),
};

size_t mh_options_offset(unsigned wire_type)
{
	return wire_type == MH_BINDING_ERROR ? 24 : 12;
}

bool mh_next_option(struct rd *r, uint8_t *type, struct rd *body)
{
	while (r->left > 0) {
		*type = rd_u8(r);
		if (*type == OPT_PAD1)
			continue;
		*body = rd_sub(r, rd_u8(r));
		return !r->bad;
	}
	return false;
}

static const char *read_options(struct rd *r, struct mh_msg *m)
{
	struct rd body;
	uint8_t type;

	while (mh_next_option(r, &type, &body)) {
		const char *wrong;

		if (type >= ARRAY_SIZE(options) || !options[type].read)
			continue;
		wrong = options[type].read(&body, m);
		if (body.bad || (!wrong && body.left > 0))
			return options[type].wrong_length;
		if (wrong)
			return wrong;
	}
	return r->bad ? "an option runs past the end of the header" : NULL;
}

static const char *read_revocation(struct rd *r, struct mh_msg *m)
{
	uint8_t kind = rd_u8(r);

	m->type = kind == REVOCATION_ACK ? MH_BRA : MH_BRI;
	*(m->type == MH_BRA ? &m->status : &m->trigger) = rd_u8(r);
	m->sequence = rd_u16(r);
	m->flags = rd_u16(r);
	return kind == REVOCATION_ACK || kind == REVOCATION_INDICATION ? NULL : "unknown B.R. Type";
}

const char *mh_parse(struct bytes wire, struct mh_msg *m)
{
	struct rd r = rd_of(wire);
	uint8_t payload_proto = rd_u8(&r);
	size_t len = ((size_t)rd_u8(&r) + 1) * 8;
	const char *wrong = NULL;

	mh_init(m, 0);
	if (r.bad || len > wire.len)
		return "the Header Len field runs past the packet";
	if (payload_proto != IPPROTO_NONE)
		return "the Payload Proto field is not 59";
	r = rd_sub(&r, len - 2);
	m->type = rd_u8(&r);
	rd_skip(&r, 3);

	switch (m->type) {
	case MH_PBU:
		m->sequence = rd_u16(&r);
		m->flags = rd_u16(&r);
		m->lifetime_s = rd_u16(&r) * 4U;
		break;
	case MH_PBA:
		m->status = rd_u8(&r);
		m->flags = rd_u8(&r);
		m->sequence = rd_u16(&r);
		m->lifetime_s = rd_u16(&r) * 4U;
		break;
	case MH_BINDING_ERROR:
		m->status = rd_u8(&r);
		rd_skip(&r, 17);
		break;
	case MH_HEARTBEAT:
		m->flags = rd_u16(&r);
		m->sequence = rd_u32(&r);
		break;
	case MH_BRI:
		wrong = read_revocation(&r, m);
		break;
	default:
		return NULL;
	}
	if (r.bad)
		return "the header is too short for its MH Type";
	return wrong ? wrong : read_options(&r, m);
}

bool mh_names_prefix(struct bytes wire, const struct in6_addr *prefix, unsigned len)
{
	struct rd r = rd_of(bytes_of(wire.at, ((size_t)wire.at[1] + 1) * 8));
	struct in6_addr named;
	struct rd body;
	uint8_t type;

	rd_skip(&r, mh_options_offset(wire.at[2]));
	while (mh_next_option(&r, &type, &body)) {
		rd_skip(&body, 2);
		rd_copy(&body, &named, sizeof(named));
		if (type == OPT_HNP && ip6_in_prefix(&named, prefix, len))
			return true;
	}
	return false;
}

int mh_problem_offset(struct bytes wire)
{
	struct rd r = rd_of(wire);
	uint8_t payload_proto = rd_u8(&r);
	size_t len = ((size_t)rd_u8(&r) + 1) * 8;
	uint8_t type = rd_u8(&r);
	bool known = (type >= MH_PBU && type <= MH_BINDING_ERROR) || type == MH_HEARTBEAT ||
		     type == MH_BRI;

	if (known && payload_proto != IPPROTO_NONE)
		return 0;
	return known && len < mh_options_offset(type) ? 1 : -1;
}
