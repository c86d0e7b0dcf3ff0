#include "lib/radius/message.h"

#include "lib/base/text.h"

#define PREFIX_LEN 64

bool radius_next(struct rd *attributes, uint8_t *type, struct bytes *value)
{
	if (attributes->left == 0)
		return false;
	*type = rd_u8(attributes);
	*value = rd_tlv_value(attributes, rd_u8(attributes), RADIUS_ATTRIBUTE_HEADER_LEN);
	return !attributes->bad;
}

static const char *check_attributes(struct bytes attributes)
{
	struct rd r = rd_of(attributes);
	struct bytes value;
	uint8_t type;

	/* radius_verify() writes a whole digest over this value, and relies on its length. */
	while (radius_next(&r, &type, &value))
		if (type == ATTR_MESSAGE_AUTHENTICATOR && value.len != RADIUS_AUTH_LEN)
			return "the Message-Authenticator has the wrong length";
	return r.bad ? "an attribute runs past the end" : NULL;
}

const char *radius_parse(struct bytes wire, struct radius_msg *msg)
{
	struct rd r = rd_of(wire);
	size_t len;

	*msg = (struct radius_msg){ .code = rd_u8(&r) };
	msg->id = rd_u8(&r);
	len = rd_u16(&r);
	msg->authenticator = rd_bytes(&r, RADIUS_AUTH_LEN).at;
	msg->attributes = rd_tlv_value(&r, len, RADIUS_HEADER_LEN);
	if (r.bad || len > RADIUS_MAX)
		return "the length does not fit the packet";
	/* Octets beyond the length are padding (RFC 2865 3). */
	msg->wire = bytes_of(wire.at, len);
	return check_attributes(msg->attributes);
}

static struct bytes find_attribute(struct rd attributes, uint8_t wanted)
{
	struct bytes value;
	uint8_t type;

	while (radius_next(&attributes, &type, &value))
		if (type == wanted)
			return value;
	return (struct bytes){ 0 };
}

struct bytes radius_get(const struct radius_msg *msg, enum radius_attribute wanted)
{
	return find_attribute(rd_of(msg->attributes), wanted);
}

struct bytes radius_get_vendor(const struct radius_msg *msg, uint32_t vendor, uint8_t wanted)
{
	struct rd attributes = rd_of(msg->attributes);
	struct bytes found = { 0 };
	struct bytes value;
	uint8_t type;

	while (!found.at && radius_next(&attributes, &type, &value)) {
		struct rd inner = rd_of(value);

		if (type == ATTR_VENDOR && rd_u32(&inner) == vendor)
			found = find_attribute(inner, wanted);
	}
	return found;
}

uint32_t radius_get_u32(const struct radius_msg *msg, enum radius_attribute type)
{
	struct bytes value = radius_get(msg, type);

	return value.len == sizeof(uint32_t) ? load_be32(value.at) : 0;
}

struct radius_text radius_get_text(const struct radius_msg *msg, enum radius_attribute type)
{
	struct bytes value = radius_get(msg, type);
	struct radius_text text = { .s = "" };

	/* Some devices send the NUL that ends a C string. */
	if (value.len > 0 && value.at[value.len - 1] == 0)
		value.len--;
	text_copy(text.s, sizeof(text.s), value);
	return text;
}

/* Each of the attributes of RFC 6572 is followed by its twin for the visited network. */
static bool holds_ipv6_address(enum radius_attribute type)
{
	return type == ATTR_NAS_IPV6_ADDRESS || type == ATTR_LMA_IPV6_ADDRESS ||
	       type == ATTR_LMA_IPV6_ADDRESS + 1;
}

bool radius_get_address(const struct radius_msg *msg, enum radius_attribute type,
			struct ipaddr *address)
{
	struct bytes value = radius_get(msg, type);
	struct ipaddr empty = { .family = holds_ipv6_address(type) ? AF_INET6 : AF_INET };

	if (value.len != ipaddr_bytes(&empty).len)
		return false;
	*address = empty;
	memcpy(&address->v6, value.at, value.len);
	return true;
}

bool radius_get_prefix(const struct radius_msg *msg, enum radius_attribute type,
		       struct in6_addr *prefix)
{
	struct rd r = rd_of(radius_get(msg, type));
	struct in6_addr found = { 0 };

	rd_skip(&r, 1); /* reserved */
	if (rd_u8(&r) != PREFIX_LEN)
		return false;
	/* The prefix may have fewer than 16 octets. Those that are left out are zeros. */
	rd_copy(&r, &found, MIN(r.left, PREFIX_LEN / 8));
	if (!ip6_is_routable(&found))
		return false;
	*prefix = found;
	return true;
}

void radius_get_joined(const struct radius_msg *msg, enum radius_attribute type, struct wr *joined)
{
	struct rd r = rd_of(msg->attributes);
	struct bytes value;
	uint8_t found;

	while (radius_next(&r, &found, &value))
		if (found == type)
			wr_bytes(joined, value);
}

void radius_put(struct wr *w, enum radius_attribute type, struct bytes value)
{
	wr_u8(w, type);
	wr_u8(w, (uint8_t)(RADIUS_ATTRIBUTE_HEADER_LEN + value.len));
	wr_bytes(w, value);
	if (value.len > RADIUS_VALUE_MAX)
		w->bad = true;
}

void radius_put_vendor(struct wr *w, uint32_t vendor, uint8_t type, struct bytes value)
{
	uint8_t buffer[RADIUS_VALUE_MAX];
	struct wr inner = WR_OF(buffer);

	wr_u32(&inner, vendor);
	wr_u8(&inner, type);
	wr_u8(&inner, (uint8_t)(RADIUS_ATTRIBUTE_HEADER_LEN + value.len));
	wr_bytes(&inner, value);
	if (inner.bad)
		w->bad = true;
	else
		radius_put(w, ATTR_VENDOR, wr_written(&inner));
}

void radius_put_u32(struct wr *w, enum radius_attribute type, uint32_t value)
{
	uint32_t value_be = htonl(value);

	radius_put(w, type, bytes_of(&value_be, sizeof(value_be)));
}
