#include "dhcp/v4/message.h"

#include <assert.h>

#include "dhcp/v4/layout.h"
#include "lib/base/util.h"

#define MAGIC_COOKIE 0x63825363
#define HTYPE_ETHERNET 1
#define ETHERNET_MTU 1500
#define CHADDR_PADDING 10   /* the field has 16 octets, and a MAC fills 6 */
#define MIN_MESSAGE_LEN 300 /* some relays and servers drop anything shorter (RFC 1542 2.1) */

enum { OPT_PAD = 0, OPT_END = 255 };

void dhcp4_init(struct dhcp4_msg *msg, uint8_t op, enum dhcp4_type type)
{
	/* The storage for options is large, and is never read beyond `count` and `used`. */
	memset(msg, 0, offsetof(struct dhcp4_msg, options));
	msg->op = op;
	msg->htype = HTYPE_ETHERNET;
	msg->hlen = sizeof(msg->chaddr);
	msg->type = type;
	msg->options.count = 0;
	msg->options.used = 0;
	msg->options.overflow = false;
}

/* The position of the option, or `count` if it is absent. */
static size_t find_option(const struct dhcp4_options *options, uint8_t code)
{
	size_t i = 0;

	while (i < options->count && options->at[i].code != code)
		i++;
	return i;
}

static struct bytes value_at(const struct dhcp4_options *options, size_t position)
{
	const struct dhcp4_option_entry *entry = &options->at[position];

	return bytes_of(options->values + entry->offset, entry->len);
}

struct bytes dhcp4_get(const struct dhcp4_msg *msg, uint8_t code)
{
	size_t position = find_option(&msg->options, code);

	if (position == msg->options.count)
		return (struct bytes){ 0 };
	return value_at(&msg->options, position);
}

uint32_t dhcp4_get_u32(const struct dhcp4_msg *msg, uint8_t code)
{
	struct bytes value = dhcp4_get(msg, code);

	return value.len >= 4 ? load_be32(value.at) : 0;
}

ip4_t dhcp4_get_ip4(const struct dhcp4_msg *msg, uint8_t code)
{
	return htonl(dhcp4_get_u32(msg, code));
}

/* Gives the option the value `head` followed by `tail`. `head` is its present value, or absent. */
static void store_option(struct dhcp4_options *options, uint8_t code, struct bytes head,
			 struct bytes tail)
{
	bool head_is_last = head.at && head.at + head.len == options->values + options->used;
	struct wr w = WR_OF(options->values);
	size_t position = find_option(options, code);
	size_t start = options->used;

	/* The last value grows where it is. Copying it for each piece would use up the room. */
	w.len = options->used;
	if (head_is_last)
		start -= head.len;
	else
		wr_bytes(&w, head);
	wr_bytes(&w, tail);
	if (w.bad || position == ARRAY_SIZE(options->at)) {
		options->overflow = true;
		return;
	}
	options->at[position] = (struct dhcp4_option_entry){
		.code = code,
		.offset = (uint16_t)start,
		.len = (uint16_t)(w.len - start),
	};
	options->used = w.len;
	if (position == options->count)
		options->count++;
}

void dhcp4_set(struct dhcp4_msg *msg, uint8_t code, struct bytes value)
{
	store_option(&msg->options, code, (struct bytes){ 0 }, value);
}

void dhcp4_set_ip4(struct dhcp4_msg *msg, uint8_t code, ip4_t value)
{
	dhcp4_set(msg, code, bytes_of(&value, sizeof(value)));
}

void dhcp4_set_u16(struct dhcp4_msg *msg, uint8_t code, uint16_t value)
{
	uint16_t value_be = htons(value);

	dhcp4_set(msg, code, bytes_of(&value_be, sizeof(value_be)));
}

void dhcp4_set_u32(struct dhcp4_msg *msg, uint8_t code, uint32_t value)
{
	dhcp4_set_ip4(msg, code, htonl(value));
}

void dhcp4_remove(struct dhcp4_msg *msg, uint8_t code)
{
	struct dhcp4_options *options = &msg->options;
	size_t position = find_option(options, code);

	if (position == options->count)
		return;
	options->count--;
	memmove(&options->at[position], &options->at[position + 1],
		(options->count - position) * sizeof(options->at[0]));
}

/* A code that comes again continues its value (RFC 3396). False if an option overruns the field. */
static bool read_options(struct bytes field, struct dhcp4_msg *msg)
{
	struct rd r = rd_of(field);

	while (r.left > 0) {
		uint8_t code = rd_u8(&r);
		struct bytes piece;

		if (code == OPT_END)
			break;
		if (code == OPT_PAD)
			continue;
		piece = rd_bytes(&r, rd_u8(&r));
		store_option(&msg->options, code, dhcp4_get(msg, code), piece);
	}
	return !r.bad;
}

/* The sname and file fields either hold options, or are copied as they are. */
static bool read_field(struct bytes field, bool holds_options, uint8_t *copy, struct dhcp4_msg *msg)
{
	if (holds_options)
		return read_options(field, msg);
	memcpy(copy, field.at, field.len);
	return true;
}

/* Removes an option of one octet and returns its value. 0 if it is absent or has another size. */
static uint8_t take_octet(struct dhcp4_msg *msg, uint8_t code)
{
	struct bytes value = dhcp4_get(msg, code);

	dhcp4_remove(msg, code);
	return value.len == 1 ? value.at[0] : 0;
}

const char *dhcp4_parse(struct bytes wire, struct dhcp4_msg *msg)
{
	struct rd r = rd_of(wire);
	struct bytes sname;
	struct bytes file;
	uint8_t overload;

	dhcp4_init(msg, rd_u8(&r), 0);
	msg->htype = rd_u8(&r);
	msg->hlen = rd_u8(&r);
	msg->hops = rd_u8(&r);
	msg->xid = rd_u32(&r);
	msg->secs = rd_u16(&r);
	msg->flags = rd_u16(&r);
	msg->ciaddr = rd_ip4(&r);
	msg->yiaddr = rd_ip4(&r);
	msg->siaddr = rd_ip4(&r);
	msg->giaddr = rd_ip4(&r);
	rd_copy(&r, &msg->chaddr, sizeof(msg->chaddr));
	rd_skip(&r, CHADDR_PADDING);
	sname = rd_bytes(&r, sizeof(msg->sname));
	file = rd_bytes(&r, sizeof(msg->file));
	if (rd_u32(&r) != MAGIC_COOKIE || !sname.at || !file.at)
		return "too short, or no DHCP magic cookie";
	if (msg->hlen > sizeof(msg->chaddr))
		return "the hardware address is longer than Ethernet's";

	/* Pieces are joined in this order: the options field, then file, then sname (RFC 3396). */
	if (!read_options(rd_rest(&r), msg))
		return "an option runs past the end";
	overload = take_octet(msg, DHCP4_OPT_OVERLOAD);
	if (!read_field(file, overload & DHCP4_OVERLOAD_FILE, msg->file, msg) ||
	    !read_field(sname, overload & DHCP4_OVERLOAD_SNAME, msg->sname, msg))
		return "an option runs past the end of file or sname";
	/* Option 52 may have come again inside those fields, and dhcp4_build() writes its own. */
	dhcp4_remove(msg, DHCP4_OPT_OVERLOAD);
	if (msg->options.overflow)
		return "too many options";

	msg->type = take_octet(msg, DHCP4_OPT_TYPE);
	if (msg->type < DHCP4_DISCOVER || msg->type > DHCP4_FORCERENEW)
		return "no known message type";
	return NULL;
}

/* A value of more than 255 octets goes in several pieces. An empty one is still written once. */
static void write_option(struct wr *w, uint8_t code, struct bytes value)
{
	struct rd r = rd_of(value);

	do {
		struct bytes piece = rd_bytes(&r, MIN(r.left, UINT8_MAX));

		wr_u8(w, code);
		wr_u8(w, (uint8_t)piece.len);
		wr_bytes(w, piece);
	} while (r.left > 0);
}

static void write_options(struct wr *w, const struct dhcp4_msg *msg,
			  const struct dhcp4_layout *layout, enum dhcp4_place field)
{
	struct bytes mask = dhcp4_get(msg, DHCP4_OPT_SUBNET_MASK);
	struct bytes relay_agent = dhcp4_get(msg, DHCP4_OPT_RELAY_AGENT);

	/* The mask must come before the router (RFC 2132 3.3). */
	if (mask.at && layout->of_code[DHCP4_OPT_SUBNET_MASK] == field)
		write_option(w, DHCP4_OPT_SUBNET_MASK, mask);
	for (size_t i = 0; i < msg->options.count; i++) {
		uint8_t code = msg->options.at[i].code;
		bool has_own_position =
			code == DHCP4_OPT_SUBNET_MASK || code == DHCP4_OPT_RELAY_AGENT;

		if (!has_own_position && layout->of_code[code] == field)
			write_option(w, code, value_at(&msg->options, i));
	}
	/* Option 82 must come last (RFC 3046 2.1). */
	if (relay_agent.at && layout->of_code[DHCP4_OPT_RELAY_AGENT] == field)
		write_option(w, DHCP4_OPT_RELAY_AGENT, relay_agent);
	wr_u8(w, OPT_END);
}

/* Fills the `size` octets of sname or file. */
static void write_overloaded_field(struct wr *w, const struct dhcp4_msg *msg,
				   const struct dhcp4_layout *layout, enum dhcp4_place field,
				   size_t size)
{
	size_t end = w->len + size;

	write_options(w, msg, layout, field);
	assert(w->len <= end);
	wr_zeros(w, end - w->len);
}

/* From sname to the end of the options. */
static void write_variable_part(struct wr *w, const struct dhcp4_msg *msg)
{
	struct dhcp4_layout layout;
	uint8_t type = msg->type;

	dhcp4_lay_out(msg, &layout);
	if (layout.overload & DHCP4_OVERLOAD_SNAME)
		write_overloaded_field(w, msg, &layout, DHCP4_IN_SNAME, sizeof(msg->sname));
	else
		wr_copy(w, msg->sname, sizeof(msg->sname));
	if (layout.overload & DHCP4_OVERLOAD_FILE)
		write_overloaded_field(w, msg, &layout, DHCP4_IN_FILE, sizeof(msg->file));
	else
		wr_copy(w, msg->file, sizeof(msg->file));
	wr_u32(w, MAGIC_COOKIE);
	write_option(w, DHCP4_OPT_TYPE, bytes_of(&type, sizeof(type)));
	if (layout.overload)
		write_option(w, DHCP4_OPT_OVERLOAD,
			     bytes_of(&layout.overload, sizeof(layout.overload)));
	write_options(w, msg, &layout, DHCP4_IN_OPTIONS);
}

void dhcp4_build(struct wr *w, const struct dhcp4_msg *msg)
{
	size_t start = w->len;

	wr_u8(w, msg->op);
	wr_u8(w, msg->htype);
	wr_u8(w, msg->hlen);
	wr_u8(w, msg->hops);
	wr_u32(w, msg->xid);
	wr_u16(w, msg->secs);
	wr_u16(w, msg->flags);
	wr_ip4(w, msg->ciaddr);
	wr_ip4(w, msg->yiaddr);
	wr_ip4(w, msg->siaddr);
	wr_ip4(w, msg->giaddr);
	wr_copy(w, &msg->chaddr, sizeof(msg->chaddr));
	wr_zeros(w, CHADDR_PADDING);
	write_variable_part(w, msg);
	if (w->len - start < MIN_MESSAGE_LEN)
		wr_zeros(w, MIN_MESSAGE_LEN - (w->len - start));
	if (msg->options.overflow)
		w->bad = true;
}

const char *dhcp4_type_text(enum dhcp4_type type)
{
	static const char *const names[] = {
		[DHCP4_DISCOVER] = "DISCOVER",
		[DHCP4_OFFER] = "OFFER",
		[DHCP4_REQUEST] = "REQUEST",
		[DHCP4_DECLINE] = "DECLINE",
		[DHCP4_ACK] = "ACK",
		[DHCP4_NAK] = "NAK",
		[DHCP4_RELEASE] = "RELEASE",
		[DHCP4_INFORM] = "INFORM",
		[DHCP4_FORCERENEW] = "FORCERENEW",
	};

	if (type < DHCP4_DISCOVER || type >= ARRAY_SIZE(names))
		return "unknown";
	return names[type];
}

bool dhcp4_is_from_client(const struct dhcp4_msg *msg)
{
	switch (msg->type) {
	case DHCP4_OFFER:
	case DHCP4_ACK:
	case DHCP4_NAK:
	case DHCP4_FORCERENEW:
		return false;
	default:
		return msg->op == DHCP4_BOOTREQUEST;
	}
}

/*
 * RFC 2132 9.10 does not say whether option 57 counts the IP and UDP headers. Its least value is
 * that of the whole packet in RFC 2131 2, and counting them suits a client of either opinion.
 */
uint16_t dhcp4_max_reply_len(const struct dhcp4_msg *request)
{
	struct bytes value = dhcp4_get(request, DHCP4_OPT_MAX_SIZE);

	if (value.len != sizeof(uint16_t) || load_be16(value.at) < DHCP4_MAX_LEN_DEFAULT)
		return DHCP4_MAX_LEN_DEFAULT;
	return MIN(load_be16(value.at), ETHERNET_MTU);
}

struct bytes dhcp4_client_id(const struct dhcp4_msg *msg)
{
	struct bytes id = dhcp4_get(msg, DHCP4_OPT_CLIENT_ID);

	return id.len > 0 ? id : bytes_of(&msg->chaddr, sizeof(msg->chaddr));
}

ip4_t dhcp4_claimed_address(const struct dhcp4_msg *msg)
{
	return msg->ciaddr ? msg->ciaddr : dhcp4_get_ip4(msg, DHCP4_OPT_REQUESTED_ADDRESS);
}

bool dhcp4_is_of_ethernet(const struct dhcp4_msg *msg)
{
	return msg->htype == HTYPE_ETHERNET && msg->hlen == sizeof(msg->chaddr);
}

bool dhcp4_asks_for(const struct dhcp4_msg *msg, uint8_t code)
{
	struct bytes list = dhcp4_get(msg, DHCP4_OPT_PARAMETER_LIST);

	return list.at && memchr(list.at, code, list.len);
}

void dhcp4_put_packet(struct wr *w, const struct udp_ends *ends, const struct dhcp4_msg *msg)
{
	uint8_t buffer[FRAME_MAX];
	struct wr payload = WR_OF(buffer);

	dhcp4_build(&payload, msg);
	put_udp(w, ends, wr_written(&payload));
	if (payload.bad)
		w->bad = true;
}

ip4_t dhcp4_reply_destination(const struct dhcp4_msg *reply)
{
	if (reply->type == DHCP4_NAK)
		return IP4_BROADCAST;
	if (reply->ciaddr)
		return reply->ciaddr;
	if ((reply->flags & DHCP4_FLAG_BROADCAST) || !reply->yiaddr)
		return IP4_BROADCAST;
	return reply->yiaddr;
}

void dhcp4_put_frame(struct wr *w, struct mac from_mac, ip4_t from, const struct dhcp4_msg *reply)
{
	struct udp_ends ends = {
		.src = ipaddr_v4(from),
		.dst = ipaddr_v4(dhcp4_reply_destination(reply)),
		.src_port = DHCP4_SERVER_PORT,
		.dst_port = DHCP4_CLIENT_PORT,
	};

	put_eth(w, reply->chaddr, from_mac, ETHERTYPE_IP);
	dhcp4_put_packet(w, &ends, reply);
}
