/* Encodes a Mobility Header, with each option aligned as its RFC asks. */
#include <assert.h>

#include "lib/base/text.h"
#include "lib/pmip/wire.h"

#define ANI_FLAG_UTF8 0x80
/* The range of a Network-Identifier's length field (RFC 6757 3.1.1). */
#define NETWORK_IDENTIFIER_LEN_MIN 5
#define NETWORK_IDENTIFIER_LEN_MAX 32
#define NAT_NO_KEEPALIVES UINT32_MAX /* the refresh time that says that there is no NAT */

static void pad_to(struct wr *w, struct mh_alignment alignment)
{
	size_t position = w->len % alignment.unit;
	size_t pad = (alignment.offset + alignment.unit - position) % alignment.unit;

	if (pad == 1) {
		wr_u8(w, OPT_PAD1);
	} else if (pad > 1) {
		wr_u8(w, OPT_PADN);
		wr_u8(w, (uint8_t)(pad - MH_OPTION_HEADER_LEN));
		wr_zeros(w, pad - MH_OPTION_HEADER_LEN);
	}
}

void mh_begin_option(struct wr *w, enum mh_option type, size_t len, struct mh_alignment alignment)
{
	pad_to(w, alignment);
	wr_u8(w, type);
	wr_u8(w, (uint8_t)len);
	if (len > UINT8_MAX)
		w->bad = true;
}

void mh_set_length(struct wr *w, size_t total)
{
	if (total > MH_MAX)
		w->bad = true;
	if (w->bad)
		return;
	assert(total % MH_LENGTH_UNIT == 0);
	w->start[MH_HEADER_LEN_OFFSET] = (uint8_t)(total / MH_LENGTH_UNIT - 1);
}

static void write_fixed_part(struct wr *w, const struct mh_msg *msg)
{
	uint32_t lifetime_s = MIN(msg->lifetime_s, MH_LIFETIME_MAX_S);
	/* Rounding down could make it 0, which would remove the binding. */
	uint16_t lifetime = (uint16_t)howmany(lifetime_s, MH_LIFETIME_UNIT_S);

	switch (msg->type) {
	case MH_PBU:
		wr_u16(w, (uint16_t)msg->sequence);
		wr_u16(w, msg->flags);
		wr_u16(w, lifetime);
		break;
	case MH_PBA:
		wr_u8(w, msg->status);
		wr_u8(w, (uint8_t)msg->flags);
		wr_u16(w, (uint16_t)msg->sequence);
		wr_u16(w, lifetime);
		break;
	case MH_BINDING_ERROR:
		wr_u8(w, msg->status);
		wr_u8(w, 0);			      /* reserved */
		wr_zeros(w, sizeof(struct in6_addr)); /* no home address */
		break;
	case MH_HEARTBEAT:
		wr_u16(w, msg->flags);
		wr_u32(w, msg->sequence);
		break;
	case MH_BRI:
		wr_u8(w, REVOCATION_INDICATION);
		wr_u8(w, msg->trigger);
		wr_u16(w, (uint16_t)msg->sequence);
		wr_u16(w, msg->flags);
		break;
	case MH_BRA:
		wr_u8(w, REVOCATION_ACK);
		wr_u8(w, msg->status);
		wr_u16(w, (uint16_t)msg->sequence);
		wr_u16(w, msg->flags);
		break;
	}
}

/* For the options whose body is two octets. */
static void write_short_option(struct wr *w, enum mh_option type, uint16_t value)
{
	mh_begin_option(w, type, sizeof(value), MH_ALIGN_ANY);
	wr_u16(w, value);
}

/* For the options whose body is two octets and then four. */
static void write_word_option(struct wr *w, enum mh_option type, uint16_t head, uint32_t word)
{
	mh_begin_option(w, type, sizeof(head) + sizeof(word), MH_ALIGN(4, 0));
	wr_u16(w, head);
	wr_u32(w, word);
}

static void write_mn_id(struct wr *w, struct bytes nai)
{
	mh_begin_option(w, OPT_MN_ID, sizeof(uint8_t) + nai.len, MH_ALIGN_ANY);
	wr_u8(w, MN_ID_NAI);
	wr_bytes(w, nai);
}

static void write_service(struct wr *w, struct bytes apn)
{
	mh_begin_option(w, OPT_SERVICE, apn.len, MH_ALIGN_ANY);
	wr_bytes(w, apn);
}

static void write_hnp(struct wr *w, const struct in6_addr *prefix, uint8_t len)
{
	mh_begin_option(w, OPT_HNP, sizeof(uint16_t) + sizeof(*prefix), MH_ALIGN(8, 4));
	wr_u8(w, 0); /* reserved */
	wr_u8(w, len);
	wr_copy(w, prefix, sizeof(*prefix));
}

static void write_link_layer_id(struct wr *w, struct bytes id)
{
	mh_begin_option(w, OPT_LINK_LAYER_ID, sizeof(uint16_t) + id.len, MH_ALIGN(2, 0));
	wr_u16(w, 0); /* reserved */
	wr_bytes(w, id);
}

static void write_link_local(struct wr *w, const struct in6_addr *address)
{
	mh_begin_option(w, OPT_LINK_LOCAL, sizeof(*address), MH_ALIGN(8, 6));
	wr_copy(w, address, sizeof(*address));
}

static void write_timestamp(struct wr *w, uint64_t timestamp)
{
	mh_begin_option(w, OPT_TIMESTAMP, sizeof(timestamp), MH_ALIGN(8, 2));
	wr_u64(w, timestamp);
}

static void write_restart_counter(struct wr *w, uint32_t counter)
{
	mh_begin_option(w, OPT_RESTART_COUNTER, sizeof(counter), MH_ALIGN(4, 2));
	wr_u32(w, counter);
}

static void write_gre_without_key(struct wr *w)
{
	mh_begin_option(w, OPT_GRE_KEY, sizeof(uint16_t), MH_ALIGN(4, 0));
	wr_u16(w, 0); /* reserved */
}

static void write_ipv4_request(struct wr *w, const struct mh_msg *msg)
{
	uint8_t len_field = (uint8_t)(msg->ipv4_len << IPV4_LEN_SHIFT);

	write_word_option(w, OPT_IPV4_REQUEST, len_field << 8, ntohl(msg->ipv4));
}

static void write_ipv4_reply(struct wr *w, const struct mh_msg *msg)
{
	uint8_t len_field = (uint8_t)(msg->ipv4_len << IPV4_LEN_SHIFT);

	write_word_option(w, OPT_IPV4_REPLY, msg->ipv4_status << 8 | len_field, ntohl(msg->ipv4));
}

/* The flags, then each name after its length. */
static size_t network_identifier_len(struct bytes ssid, struct bytes ap_name)
{
	return 1 + (1 + ssid.len) + (1 + ap_name.len);
}

static bool network_identifier_holds(struct bytes ssid, struct bytes ap_name)
{
	size_t len = network_identifier_len(ssid, ap_name);

	return len >= NETWORK_IDENTIFIER_LEN_MIN && len <= NETWORK_IDENTIFIER_LEN_MAX;
}

/* A name is never cut short, since it could then be that of another network or access point. */
void mh_set_access_network(struct mh_msg *msg, struct bytes ssid, struct bytes ap_name)
{
	/* Unlike the SSID, the access point's name has no encoding but UTF-8. */
	if (!text_is_utf8(ap_name) || !network_identifier_holds(ssid, ap_name))
		ap_name = (struct bytes){ 0 };
	if (!network_identifier_holds(ssid, ap_name))
		return;
	msg->ssid = ssid;
	msg->ap_name = ap_name;
}

static void write_access_network(struct wr *w, struct bytes ssid, struct bytes ap_name)
{
	size_t suboption_len = network_identifier_len(ssid, ap_name);

	mh_begin_option(w, OPT_ACCESS_NETWORK, MH_OPTION_HEADER_LEN + suboption_len,
			MH_ALIGN(4, 0));
	wr_u8(w, ANI_NETWORK_NAME);
	wr_u8(w, (uint8_t)suboption_len);
	/* An SSID may be any octets. A clear flag leaves its encoding open (RFC 6757 3.1.1). */
	wr_u8(w, text_is_utf8(ssid) ? ANI_FLAG_UTF8 : 0);
	wr_counted(w, ssid);
	wr_counted(w, ap_name);
}

static void write_options(struct wr *w, const struct mh_msg *msg)
{
	if (msg->nai.at)
		write_mn_id(w, msg->nai);
	/* Service Selection comes after the MN-ID and is never empty (RFC 5149). */
	if (msg->apn.len > 0)
		write_service(w, msg->apn);
	if (msg->has.hnp)
		write_hnp(w, &msg->hnp, msg->hnp_len);
	if (msg->has.handoff)
		write_short_option(w, OPT_HANDOFF, msg->handoff);
	if (msg->has.access_type)
		write_short_option(w, OPT_ACCESS_TYPE, msg->access_type);
	if (msg->link_layer_id.at)
		write_link_layer_id(w, msg->link_layer_id);
	if (msg->has.link_local)
		write_link_local(w, &msg->link_local);
	if (msg->has.timestamp)
		write_timestamp(w, msg->timestamp);
	if (msg->has.restart_counter)
		write_restart_counter(w, msg->restart_counter);

	if (msg->has.gre_key)
		write_word_option(w, OPT_GRE_KEY, 0, msg->gre_key);
	else if (msg->has.gre)
		write_gre_without_key(w);
	if (msg->has.udp_forced)
		write_word_option(w, OPT_NAT_DETECTION, NAT_FLAG_F, NAT_NO_KEEPALIVES);

	if (msg->has.ipv4_request)
		write_ipv4_request(w, msg);
	if (msg->has.ipv4_reply)
		write_ipv4_reply(w, msg);
	if (msg->has.ipv4_router)
		write_word_option(w, OPT_IPV4_ROUTER, 0, ntohl(msg->ipv4_router));
	if (msg->has.dhcp_mode)
		write_short_option(w, OPT_DHCP_MODE, msg->dhcp_mag_serves ? DHCP_MODE_SERVER : 0);

	if (msg->ssid.len > 0)
		write_access_network(w, msg->ssid, msg->ap_name);
	mh_write_3gpp(w, msg);
}

void mh_build(struct wr *w, const struct mh_msg *msg)
{
	/* Alignment and the length are both counted from the start of the writer. */
	assert(w->len == 0);
	wr_u8(w, IPPROTO_NONE);
	wr_u8(w, 0); /* the length, which is known only at the end */
	wr_u8(w, (uint8_t)msg->type);
	wr_u8(w, 0);  /* reserved */
	wr_u16(w, 0); /* the checksum, which the transport fills in */
	write_fixed_part(w, msg);
	write_options(w, msg);
	pad_to(w, MH_ALIGN(MH_LENGTH_UNIT, 0));
	mh_set_length(w, w->len);
}
