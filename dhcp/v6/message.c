#include "dhcp/v6/message.h"

#include "lib/base/util.h"

#define IA_HEADER_LEN 12

const struct in6_addr dhcp6_all_agents = { .s6_addr = { 0xff, 0x02, [13] = 1, [15] = 2 } };

bool dhcp6_next_option(struct rd *options, uint16_t *code, struct bytes *value)
{
	if (options->left == 0)
		return false;
	*code = rd_u16(options);
	*value = rd_bytes(options, rd_u16(options));
	return !options->bad;
}

struct bytes dhcp6_get(struct bytes options, uint16_t code)
{
	struct rd r = rd_of(options);
	struct bytes value;
	uint16_t found;

	while (dhcp6_next_option(&r, &found, &value))
		if (found == code)
			return value;
	return (struct bytes){ 0 };
}

const char *dhcp6_parse(struct bytes wire, struct dhcp6_msg *msg)
{
	struct rd r = rd_of(wire);
	struct bytes value;
	uint16_t code;

	*msg = (struct dhcp6_msg){ .wire = wire, .type = rd_u8(&r) };
	msg->xid = rd_u8(&r); /* of a relay message, the hop count */
	if (dhcp6_is_wrapped(msg)) {
		rd_copy(&r, &msg->link_address, sizeof(msg->link_address));
		rd_copy(&r, &msg->peer_address, sizeof(msg->peer_address));
	} else {
		msg->xid = msg->xid << 16 | rd_u16(&r);
	}
	if (r.bad || msg->type < DHCP6_SOLICIT)
		return "too short, or no message type";
	if (!dhcp6_is_known(msg))
		return NULL;
	msg->options = bytes_of(r.at, r.left);
	while (dhcp6_next_option(&r, &code, &value))
		if ((code == DHCP6_OPT_CLIENT_ID || code == DHCP6_OPT_SERVER_ID) &&
		    value.len > DHCP6_DUID_MAX)
			return "a DUID is longer than 130 octets";
	return r.bad ? "an option runs past the end" : NULL;
}

const char *dhcp6_type_text(enum dhcp6_type type)
{
	static const char *const names[] = {
		"unknown",	 "Solicit",	"Advertise",   "Request",
		"Confirm",	 "Renew",	"Rebind",      "Reply",
		"Release",	 "Decline",	"Reconfigure", "Information-Request",
		"Relay-Forward", "Relay-Reply",
	};

	return names[type < ARRAY_SIZE(names) ? type : 0];
}

bool dhcp6_is_from_client(const struct dhcp6_msg *msg)
{
	return msg->type != DHCP6_ADVERTISE && msg->type != DHCP6_REPLY &&
	       msg->type != DHCP6_RECONFIGURE && !dhcp6_is_wrapped(msg);
}

bool dhcp6_read_lease(uint16_t code, struct bytes value, struct dhcp6_lease *lease)
{
	struct rd r = rd_of(value);

	if (code != DHCP6_OPT_IA_ADDRESS && code != DHCP6_OPT_IA_PREFIX)
		return false;
	lease->len = 128;
	if (code == DHCP6_OPT_IA_ADDRESS)
		rd_copy(&r, &lease->address, sizeof(lease->address));
	rd_skip(&r, 4);
	lease->valid_s = rd_u32(&r);
	if (code == DHCP6_OPT_IA_PREFIX) {
		lease->len = rd_u8(&r);
		rd_copy(&r, &lease->address, sizeof(lease->address));
	}
	return !r.bad;
}

struct bytes dhcp6_ia_options(uint16_t code, struct bytes ia)
{
	struct rd r = rd_of(ia);

	rd_skip(&r, code == DHCP6_OPT_IA_TA ? IAID_LEN : IA_HEADER_LEN);
	return rd_rest(&r);
}

bool dhcp6_get_lease(const struct dhcp6_msg *msg, enum dhcp6_option ia, struct dhcp6_lease *lease)
{
	uint16_t wanted = ia == DHCP6_OPT_IA_NA ? DHCP6_OPT_IA_ADDRESS : DHCP6_OPT_IA_PREFIX;
	struct rd options = rd_of(msg->options);
	struct dhcp6_lease next;
	bool found = false;
	struct bytes value;
	uint16_t code;

	while (dhcp6_next_option(&options, &code, &value)) {
		struct rd inner =
			rd_of(code == ia ? dhcp6_ia_options(ia, value) : (struct bytes){ 0 });

		while (dhcp6_next_option(&inner, &code, &value)) {
			if (code != wanted || !dhcp6_read_lease(code, value, &next))
				continue;
			if (!found || next.valid_s > lease->valid_s)
				*lease = next;
			found = true;
		}
	}
	return found;
}

enum dhcp6_status dhcp6_get_status(const struct dhcp6_msg *msg)
{
	struct bytes ia =
		dhcp6_ia_options(DHCP6_OPT_IA_NA, dhcp6_get(msg->options, DHCP6_OPT_IA_NA));
	struct rd of_message = rd_of(dhcp6_get(msg->options, DHCP6_OPT_STATUS));
	struct rd of_ia = rd_of(dhcp6_get(ia, DHCP6_OPT_STATUS));
	uint16_t status = rd_u16(&of_message);

	return status != DHCP6_SUCCESS ? status : rd_u16(&of_ia);
}

void dhcp6_put_header(struct wr *w, enum dhcp6_type type, uint32_t xid)
{
	wr_u32(w, (uint32_t)type << 24 | (xid & 0xffffff));
}

void dhcp6_put_option(struct wr *w, uint16_t code, struct bytes value)
{
	wr_u16(w, code);
	wr_u16(w, (uint16_t)value.len);
	wr_bytes(w, value);
}

struct dhcp6_duid dhcp6_duid_of(struct mac mac)
{
	struct dhcp6_duid duid = { { 0, 3, 0, 1 } };

	memcpy(duid.octet + 4, &mac, sizeof(mac));
	return duid;
}
