#include "dhcp/v4/message.h"

#include "lib/base/util.h"

#define MAGIC_COOKIE 0x63825363
#define HTYPE_ETHERNET 1
#define MIN_MESSAGE_LEN 300 /* some relays and servers drop anything shorter (RFC 1542 2.1) */

enum { OPT_PAD = 0, OPT_END = 255 };
enum { OVERLOAD_FILE = 1, OVERLOAD_SNAME = 2 };

void dhcp4_init(struct dhcp4_msg *msg, uint8_t op, enum dhcp4_type type)
{
	memset(msg, 0, offsetof(struct dhcp4_msg, options));
	msg->op = op;
	msg->type = type;
	msg->options.count = msg->options.used = 0;
	msg->options.overflow = false;
}

/* `count` if the option is absent. */
static size_t find(const struct dhcp4_options *options, uint8_t code)
{
	size_t i = 0;

	while (i < options->count && options->at[i].code != code)
		i++;
	return i;
}

struct bytes dhcp4_get(const struct dhcp4_msg *msg, uint8_t code)
{
	const struct dhcp4_options *o = &msg->options;
	size_t i = find(o, code);

	return i < o->count ? bytes_of(o->values + o->at[i].offset, o->at[i].len)
			    : (struct bytes){ 0 };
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

/* Gives the option the value `head` followed by `tail`. The last value stored grows where it is. */
static void store(struct dhcp4_options *o, uint8_t code, struct bytes head, struct bytes tail)
{
	bool grows = head.at && head.at + head.len == o->values + o->used;
	size_t start = o->used - (grows ? head.len : 0);
	struct wr w = { .start = o->values + start, .size = sizeof(o->values) - start };
	size_t i = find(o, code);

	if (grows)
		w.len = head.len;
	else
		wr_bytes(&w, head);
	wr_bytes(&w, tail);
	if (w.bad || i == ARRAY_SIZE(o->at)) {
		o->overflow = true;
		return;
	}
	o->at[i].code = code;
	o->at[i].offset = (uint16_t)start;
	o->at[i].len = (uint16_t)w.len;
	o->used = start + w.len;
	o->count += i == o->count;
}

void dhcp4_set(struct dhcp4_msg *msg, uint8_t code, struct bytes value)
{
	store(&msg->options, code, (struct bytes){ 0 }, value);
}

void dhcp4_set_ip4(struct dhcp4_msg *msg, uint8_t code, ip4_t value)
{
	dhcp4_set(msg, code, bytes_of(&value, sizeof(value)));
}

void dhcp4_set_u32(struct dhcp4_msg *msg, uint8_t code, uint32_t value)
{
	dhcp4_set_ip4(msg, code, htonl(value));
}

void dhcp4_remove(struct dhcp4_msg *msg, uint8_t code)
{
	struct dhcp4_options *o = &msg->options;
	size_t i = find(o, code);

	if (i < o->count)
		memmove(&o->at[i], &o->at[i + 1], (--o->count - i) * sizeof(o->at[0]));
}

static bool read_options(struct bytes field, struct dhcp4_msg *msg)
{
	struct rd r = rd_of(field);

	while (r.left > 0) {
		uint8_t code = rd_u8(&r);

		if (code == OPT_END)
			break;
		if (code != OPT_PAD)
			store(&msg->options, code, dhcp4_get(msg, code), rd_bytes(&r, rd_u8(&r)));
	}
	return !r.bad;
}

/* A field either holds options (RFC 2132 9.3) or is copied as it is. */
static bool read_field(struct bytes field, bool overloaded, uint8_t *copy, struct dhcp4_msg *msg)
{
	if (!overloaded)
		memcpy(copy, field.at, field.len);
	return !overloaded || read_options(field, msg);
}

static uint8_t take_octet(struct dhcp4_msg *msg, uint8_t code)
{
	struct bytes value = dhcp4_get(msg, code);

	dhcp4_remove(msg, code);
	return value.len == 1 ? value.at[0] : 0;
}

const char *dhcp4_parse(struct bytes wire, struct dhcp4_msg *msg)
{
	struct rd r = rd_of(wire);
	struct bytes sname, file;
	uint16_t hardware;
	uint8_t overload;

	dhcp4_init(msg, rd_u8(&r), 0);
	hardware = rd_u16(&r);
	msg->hops = rd_u8(&r);
	msg->xid = rd_u32(&r);
	msg->secs = rd_u16(&r);
	msg->flags = rd_u16(&r);
	msg->ciaddr = rd_ip4(&r);
	msg->yiaddr = rd_ip4(&r);
	msg->siaddr = rd_ip4(&r);
	msg->giaddr = rd_ip4(&r);
	rd_copy(&r, &msg->chaddr, sizeof(msg->chaddr));
	rd_skip(&r, 10);
	sname = rd_bytes(&r, sizeof(msg->sname));
	file = rd_bytes(&r, sizeof(msg->file));
	if (rd_u32(&r) != MAGIC_COOKIE || !sname.at || !file.at)
		return "too short, or no DHCP magic cookie";
	if (hardware != (HTYPE_ETHERNET << 8 | sizeof(msg->chaddr)))
		return "the hardware address is not Ethernet";

	if (!read_options(rd_rest(&r), msg))
		return "an option runs past the end";
	overload = take_octet(msg, DHCP4_OPT_OVERLOAD);
	if (!read_field(file, overload & OVERLOAD_FILE, msg->file, msg) ||
	    !read_field(sname, overload & OVERLOAD_SNAME, msg->sname, msg))
		return "an option runs past the end of file or sname";
	dhcp4_remove(msg, DHCP4_OPT_OVERLOAD);
	if (msg->options.overflow)
		return "too many options";
	msg->type = take_octet(msg, DHCP4_OPT_TYPE);
	return msg->type < DHCP4_DISCOVER || msg->type > DHCP4_FORCERENEW ? "no known message type"
									  : NULL;
}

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

void dhcp4_build(struct wr *w, const struct dhcp4_msg *msg)
{
	const struct dhcp4_options *o = &msg->options;
	/* One must come before the router (RFC 2132 3.3), and the other last (RFC 3046 2.1). */
	struct bytes mask = dhcp4_get(msg, DHCP4_OPT_SUBNET_MASK);
	struct bytes agent = dhcp4_get(msg, DHCP4_OPT_RELAY_AGENT);
	size_t start = w->len;

	wr_u8(w, msg->op);
	wr_u8(w, HTYPE_ETHERNET);
	wr_u8(w, sizeof(msg->chaddr));
	wr_u8(w, msg->hops);
	wr_u32(w, msg->xid);
	wr_u16(w, msg->secs);
	wr_u16(w, msg->flags);
	wr_ip4(w, msg->ciaddr);
	wr_ip4(w, msg->yiaddr);
	wr_ip4(w, msg->siaddr);
	wr_ip4(w, msg->giaddr);
	wr_copy(w, &msg->chaddr, sizeof(msg->chaddr));
	wr_zeros(w, 10);
	wr_copy(w, msg->sname, sizeof(msg->sname));
	wr_copy(w, msg->file, sizeof(msg->file));
	wr_u32(w, MAGIC_COOKIE);
	write_option(w, DHCP4_OPT_TYPE, bytes_of(&(uint8_t){ msg->type }, 1));
	if (mask.at)
		write_option(w, DHCP4_OPT_SUBNET_MASK, mask);
	for (size_t i = 0; i < o->count; i++)
		if (o->at[i].code != DHCP4_OPT_SUBNET_MASK &&
		    o->at[i].code != DHCP4_OPT_RELAY_AGENT)
			write_option(w, o->at[i].code,
				     bytes_of(o->values + o->at[i].offset, o->at[i].len));
	if (agent.at)
		write_option(w, DHCP4_OPT_RELAY_AGENT, agent);
	wr_u8(w, OPT_END);
	if (w->len - start < MIN_MESSAGE_LEN)
		wr_zeros(w, MIN_MESSAGE_LEN - (w->len - start));
	w->bad |= o->overflow;
}

const char *dhcp4_type_text(enum dhcp4_type type)
{
	static const char *const names[] = { "unknown", "DISCOVER",  "OFFER", "REQUEST",
					     "DECLINE", "ACK",	     "NAK",   "RELEASE",
					     "INFORM",	"FORCERENEW" };

	return names[type < ARRAY_SIZE(names) ? type : 0];
}

bool dhcp4_is_from_client(const struct dhcp4_msg *msg)
{
	return msg->op == DHCP4_BOOTREQUEST && msg->type != DHCP4_OFFER && msg->type != DHCP4_ACK &&
	       msg->type != DHCP4_NAK && msg->type != DHCP4_FORCERENEW;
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
	w->bad |= payload.bad;
}

ip4_t dhcp4_reply_destination(const struct dhcp4_msg *reply)
{
	if (reply->type == DHCP4_NAK)
		return IP4_BROADCAST;
	if (reply->ciaddr)
		return reply->ciaddr;
	return reply->flags & DHCP4_FLAG_BROADCAST || !reply->yiaddr ? IP4_BROADCAST
								     : reply->yiaddr;
}

void dhcp4_put_frame(struct wr *w, struct mac from_mac, ip4_t from, const struct dhcp4_msg *reply)
{
	struct udp_ends ends = { ipaddr_v4(from), ipaddr_v4(dhcp4_reply_destination(reply)),
				 DHCP4_SERVER_PORT, DHCP4_CLIENT_PORT };

	put_eth(w, reply->chaddr, from_mac, ETHERTYPE_IP);
	dhcp4_put_packet(w, &ends, reply);
}
