/* Decodes a Mobility Header: the fixed part by type, then one function per option. */
#include "lib/pmip/wire.h"

/*
 * Reads the body of one option. read_options() refuses the message if the reader takes more or less
 * than the whole body, so a reader checks no length. It returns NULL, or what else is wrong.
 */
typedef const char *option_reader(struct rd *r, struct mh_msg *msg);

static const char *read_mn_id(struct rd *r, struct mh_msg *msg)
{
	/* The rejection for a missing identifier may echo it empty (RFC 5213 5.3.1). */
	if (r->left > 0 && rd_u8(r) != MN_ID_NAI)
		return "the MN-ID option is not an NAI";
	msg->nai = rd_rest(r);
	return NULL;
}

static const char *read_service(struct rd *r, struct mh_msg *msg)
{
	msg->apn = rd_rest(r);
	return NULL;
}

static const char *read_hnp(struct rd *r, struct mh_msg *msg)
{
	struct in6_addr prefix;
	uint8_t len;

	rd_skip(r, 1); /* reserved */
	len = rd_u8(r);
	rd_copy(r, &prefix, sizeof(prefix));
	if (!msg->has.hnp) {
		msg->hnp = prefix;
		msg->hnp_len = len;
	}
	msg->has.hnp = true;
	msg->hnp_count++;
	if (len > 128)
		return "the Home Network Prefix is longer than 128 bits";
	return NULL;
}

static const char *read_handoff(struct rd *r, struct mh_msg *msg)
{
	rd_skip(r, 1); /* reserved */
	msg->handoff = rd_u8(r);
	msg->has.handoff = true;
	return NULL;
}

static const char *read_access_type(struct rd *r, struct mh_msg *msg)
{
	rd_skip(r, 1); /* reserved */
	msg->access_type = rd_u8(r);
	msg->has.access_type = true;
	return NULL;
}

static const char *read_link_layer_id(struct rd *r, struct mh_msg *msg)
{
	rd_skip(r, 2); /* reserved */
	msg->link_layer_id = rd_rest(r);
	return NULL;
}

static const char *read_link_local(struct rd *r, struct mh_msg *msg)
{
	rd_copy(r, &msg->link_local, sizeof(msg->link_local));
	msg->has.link_local = true;
	return NULL;
}

static const char *read_timestamp(struct rd *r, struct mh_msg *msg)
{
	msg->timestamp = rd_u64(r);
	msg->has.timestamp = true;
	return NULL;
}

static const char *read_restart_counter(struct rd *r, struct mh_msg *msg)
{
	msg->restart_counter = rd_u32(r);
	msg->has.restart_counter = true;
	return NULL;
}

static const char *read_nat_detection(struct rd *r, struct mh_msg *msg)
{
	msg->has.udp_forced = rd_u16(r) & NAT_FLAG_F;
	rd_skip(r, 4); /* the refresh time, which matters only behind a NAT */
	return NULL;
}

static const char *read_gre_key(struct rd *r, struct mh_msg *msg)
{
	rd_skip(r, 2); /* reserved */
	msg->has.gre = true;
	msg->has.gre_key = r->left > 0;
	if (msg->has.gre_key)
		msg->gre_key = rd_u32(r);
	return NULL;
}

static const char *read_ipv4_request(struct rd *r, struct mh_msg *msg)
{
	uint8_t len = rd_u8(r) >> IPV4_LEN_SHIFT;
	ip4_t address;

	rd_skip(r, 1); /* reserved */
	address = rd_ip4(r);
	/* The two options share their fields, and what was granted counts over what was asked. */
	if (!msg->has.ipv4_reply) {
		msg->ipv4 = address;
		msg->ipv4_len = len;
	}
	msg->ipv4_request_count++;
	msg->has.ipv4_request = true;
	if (len > 32)
		return "the IPv4 Home Address Request has a prefix above 32 bits";
	return NULL;
}

static const char *read_ipv4_reply(struct rd *r, struct mh_msg *msg)
{
	msg->ipv4_status = rd_u8(r);
	msg->ipv4_len = rd_u8(r) >> IPV4_LEN_SHIFT;
	msg->ipv4 = rd_ip4(r);
	msg->has.ipv4_reply = true;
	if (msg->ipv4_len > 32)
		return "the IPv4 Home Address Reply has a prefix above 32 bits";
	return NULL;
}

static const char *read_ipv4_router(struct rd *r, struct mh_msg *msg)
{
	rd_skip(r, 2); /* reserved */
	msg->ipv4_router = rd_ip4(r);
	msg->has.ipv4_router = true;
	return NULL;
}

static const char *read_dhcp_mode(struct rd *r, struct mh_msg *msg)
{
	msg->dhcp_mag_serves = rd_u16(r) & DHCP_MODE_SERVER;
	msg->has.dhcp_mode = true;
	return NULL;
}

static const char *read_access_network(struct rd *r, struct mh_msg *msg)
{
	while (r->left > 0) {
		uint8_t type = rd_u8(r);
		struct rd sub = rd_sub(r, rd_u8(r));

		if (type != ANI_NETWORK_NAME)
			continue;
		rd_skip(&sub, 1); /* the flags */
		msg->ssid = rd_bytes(&sub, rd_u8(&sub));
		msg->ap_name = rd_bytes(&sub, rd_u8(&sub));
		if (sub.bad)
			r->bad = true;
	}
	return NULL;
}

static const char *read_vendor(struct rd *r, struct mh_msg *msg)
{
	if (rd_u32(r) == VENDOR_3GPP)
		return mh_read_3gpp(r, msg);
	rd_rest(r); /* another vendor's option is skipped */
	return NULL;
}

#define OPTION(reader, name)                                                                 \
	{                                                                                    \
		.read = (reader), .wrong_length = "the " name " option has the wrong length" \
	}

/* The options that are understood, by type. Any other is skipped (RFC 6275 6.2.1). */
static const struct {
	option_reader *read;
	const char *wrong_length;
} known_options[] = {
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

/* The length of a message without options, or 0 for a type that is not known. */
static size_t fixed_len(uint8_t wire_type)
{
	switch (wire_type) {
	case MH_PBU:
	case MH_PBA:
	case MH_HEARTBEAT:
	case MH_BRI:
		return 12;
	case MH_BINDING_ERROR:
		return 24;
	default:
		return 0;
	}
}

/* The fields that every Mobility Header begins with. Those that are cut off read as 0. */
struct header {
	uint8_t payload_proto;
	size_t len;
	uint8_t type;
};

static struct header read_header(struct bytes wire)
{
	struct rd r = rd_of(wire);
	struct header header;

	header.payload_proto = rd_u8(&r);
	header.len = ((size_t)rd_u8(&r) + 1) * MH_LENGTH_UNIT;
	header.type = rd_u8(&r);
	return header;
}

struct rd mh_options(struct bytes wire)
{
	struct header header = read_header(wire);
	struct rd packet = rd_of(wire);
	struct rd message = rd_sub(&packet, header.len);

	/* A signed message of an unknown type is taken to have its options where most types do. */
	rd_skip(&message, MAX(fixed_len(header.type), fixed_len(MH_PBU)));
	return message;
}

bool mh_next_option(struct rd *options, uint8_t *type, struct rd *body)
{
	while (options->left > 0) {
		*type = rd_u8(options);
		if (*type == OPT_PAD1)
			continue;
		*body = rd_sub(options, rd_u8(options));
		return !options->bad;
	}
	return false;
}

static const char *read_options(struct rd *options, struct mh_msg *msg)
{
	struct rd body;
	uint8_t type;

	while (mh_next_option(options, &type, &body)) {
		const char *wrong;

		if (type >= ARRAY_SIZE(known_options) || !known_options[type].read)
			continue;
		wrong = known_options[type].read(&body, msg);
		if (body.bad)
			return known_options[type].wrong_length;
		if (wrong)
			return wrong;
		if (body.left > 0)
			return known_options[type].wrong_length;
	}
	return options->bad ? "an option runs past the end of the header" : NULL;
}

static const char *read_revocation(struct rd *r, struct mh_msg *msg)
{
	uint8_t kind = rd_u8(r);

	if (kind == REVOCATION_ACK) {
		msg->type = MH_BRA;
		msg->status = rd_u8(r);
	} else {
		msg->trigger = rd_u8(r);
	}
	msg->sequence = rd_u16(r);
	msg->flags = rd_u16(r);
	if (kind != REVOCATION_ACK && kind != REVOCATION_INDICATION)
		return "unknown B.R. Type";
	return NULL;
}

/* Reads what lies between the checksum and the options. */
static const char *read_fixed_part(struct rd *r, struct mh_msg *msg)
{
	switch (msg->type) {
	case MH_PBU:
		msg->sequence = rd_u16(r);
		msg->flags = rd_u16(r);
		msg->lifetime_s = rd_u16(r) * MH_LIFETIME_UNIT_S;
		return NULL;
	case MH_PBA:
		msg->status = rd_u8(r);
		msg->flags = rd_u8(r);
		msg->sequence = rd_u16(r);
		msg->lifetime_s = rd_u16(r) * MH_LIFETIME_UNIT_S;
		return NULL;
	case MH_BINDING_ERROR:
		msg->status = rd_u8(r);
		rd_skip(r, 1 + sizeof(struct in6_addr)); /* reserved, and the home address */
		return NULL;
	case MH_HEARTBEAT:
		msg->flags = rd_u16(r);
		msg->sequence = rd_u32(r);
		return NULL;
	case MH_BRI:
		return read_revocation(r, msg);
	default:
		return NULL;
	}
}

const char *mh_parse(struct bytes wire, struct mh_msg *msg)
{
	struct header header = read_header(wire);
	const char *wrong;
	struct rd r;

	mh_init(msg, 0);
	if (header.len > wire.len)
		return "the Header Len field runs past the packet";
	if (header.payload_proto != IPPROTO_NONE)
		return "the Payload Proto field is not 59";
	msg->type = header.type;
	/* The caller answers an unknown type with a Binding Error (RFC 6275 9.2). */
	if (fixed_len(header.type) == 0)
		return NULL;

	r = rd_of(bytes_of(wire.at, header.len));
	rd_skip(&r, MH_COMMON_LEN);
	wrong = read_fixed_part(&r, msg);
	if (r.bad)
		return "the header is too short for its MH Type";
	if (wrong)
		return wrong;
	return read_options(&r, msg);
}

bool mh_names_prefix(struct bytes wire, const struct in6_addr *prefix, unsigned len)
{
	struct rd options = mh_options(wire);
	struct rd body;
	uint8_t type;

	while (mh_next_option(&options, &type, &body)) {
		struct in6_addr named;

		if (type != OPT_HNP)
			continue;
		rd_skip(&body, 2); /* reserved, and the prefix length */
		rd_copy(&body, &named, sizeof(named));
		if (ip6_in_prefix(&named, prefix, len))
			return true;
	}
	return false;
}

int mh_problem_offset(struct bytes wire)
{
	struct header header = read_header(wire);
	size_t needed = fixed_len(header.type);

	/* An unknown type gets a Binding Error instead, whatever else is wrong. */
	if (needed == 0)
		return -1;
	if (header.payload_proto != IPPROTO_NONE)
		return MH_PAYLOAD_PROTO_OFFSET;
	if (header.len < needed)
		return MH_HEADER_LEN_OFFSET;
	return -1;
}
