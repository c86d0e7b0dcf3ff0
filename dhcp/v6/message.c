#include "dhcp/v6/message.h"

#include <assert.h>

#include "lib/base/util.h"

#define XID_MASK 0xffffff
#define DUID_TYPE_LINK_LAYER 3
#define HARDWARE_ETHERNET 1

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

static const char *check_options(struct bytes options)
{
	struct rd r = rd_of(options);
	struct bytes value;
	uint16_t code;

	while (dhcp6_next_option(&r, &code, &value)) {
		bool is_duid = code == DHCP6_OPT_CLIENT_ID || code == DHCP6_OPT_SERVER_ID;

		if (is_duid && value.len > DHCP6_DUID_MAX)
			return "a DUID is longer than 130 octets";
	}
	return r.bad ? "an option runs past the end" : NULL;
}

const char *dhcp6_parse(struct bytes wire, struct dhcp6_msg *msg)
{
	struct rd r = rd_of(wire);

	*msg = (struct dhcp6_msg){ .wire = wire, .type = rd_u8(&r) };
	if (dhcp6_is_wrapped(msg)) {
		msg->xid = rd_u8(&r); /* the hop count */
		rd_copy(&r, &msg->link_address, sizeof(msg->link_address));
		rd_copy(&r, &msg->peer_address, sizeof(msg->peer_address));
	} else {
		msg->xid = (uint32_t)rd_u8(&r) << 16;
		msg->xid |= rd_u16(&r);
	}
	if (r.bad || msg->type < DHCP6_SOLICIT)
		return "too short, or no message type";
	/* A relay passes on a type that it does not know, and that may have any layout. */
	if (!dhcp6_is_known(msg))
		return NULL;
	msg->options = rd_rest(&r);
	return check_options(msg->options);
}

const char *dhcp6_type_text(enum dhcp6_type type)
{
	static const char *const names[] = {
		[DHCP6_SOLICIT] = "Solicit",
		[DHCP6_ADVERTISE] = "Advertise",
		[DHCP6_REQUEST] = "Request",
		[DHCP6_CONFIRM] = "Confirm",
		[DHCP6_RENEW] = "Renew",
		[DHCP6_REBIND] = "Rebind",
		[DHCP6_REPLY] = "Reply",
		[DHCP6_RELEASE] = "Release",
		[DHCP6_DECLINE] = "Decline",
		[DHCP6_RECONFIGURE] = "Reconfigure",
		[DHCP6_INFORMATION_REQUEST] = "Information-Request",
		[DHCP6_RELAY_FORWARD] = "Relay-Forward",
		[DHCP6_RELAY_REPLY] = "Relay-Reply",
	};

	if (type < DHCP6_SOLICIT || type >= ARRAY_SIZE(names))
		return "unknown";
	return names[type];
}

bool dhcp6_is_from_client(const struct dhcp6_msg *msg)
{
	switch (msg->type) {
	case DHCP6_ADVERTISE:
	case DHCP6_REPLY:
	case DHCP6_RECONFIGURE:
	case DHCP6_RELAY_FORWARD:
	case DHCP6_RELAY_REPLY:
		return false;
	default:
		return true;
	}
}

static void read_lifetimes(struct rd *r, struct dhcp6_lease *lease)
{
	lease->preferred_s = rd_u32(r);
	lease->valid_s = rd_u32(r);
}

bool dhcp6_read_lease(uint16_t code, struct bytes value, struct dhcp6_lease *lease)
{
	struct rd r = rd_of(value);

	switch (code) {
	case DHCP6_OPT_IA_ADDRESS:
		lease->len = 128;
		rd_copy(&r, &lease->address, sizeof(lease->address));
		read_lifetimes(&r, lease);
		return !r.bad;
	case DHCP6_OPT_IA_PREFIX:
		read_lifetimes(&r, lease);
		lease->len = rd_u8(&r);
		rd_copy(&r, &lease->address, sizeof(lease->address));
		return !r.bad;
	default:
		return false;
	}
}

struct bytes dhcp6_ia_options(uint16_t code, struct bytes ia)
{
	struct rd r = rd_of(ia);

	rd_skip(&r, DHCP6_IAID_LEN);
	if (code != DHCP6_OPT_IA_TA)
		rd_skip(&r, DHCP6_IA_TIMES_LEN);
	return rd_rest(&r);
}

/*
 * A client discards a lease that is preferred for longer than it is valid (RFC 8415 21.6, 21.22).
 * One with a valid lifetime of 0 is still reported, since it ends the lease either way. In a
 * client's own message the lifetimes are only hints.
 */
static bool client_discards(const struct dhcp6_msg *msg, const struct dhcp6_lease *lease)
{
	return !dhcp6_is_from_client(msg) && lease->valid_s > 0 &&
	       lease->preferred_s > lease->valid_s;
}

bool dhcp6_get_lease(const struct dhcp6_msg *msg, enum dhcp6_option ia, struct dhcp6_lease *lease)
{
	uint16_t wanted = ia == DHCP6_OPT_IA_NA ? DHCP6_OPT_IA_ADDRESS : DHCP6_OPT_IA_PREFIX;
	struct rd options = rd_of(msg->options);
	bool found = false;
	struct bytes value;
	uint16_t code;

	while (dhcp6_next_option(&options, &code, &value)) {
		struct dhcp6_lease candidate;
		struct rd ia_options;

		if (code != ia)
			continue;
		ia_options = rd_of(dhcp6_ia_options(ia, value));
		while (dhcp6_next_option(&ia_options, &code, &value)) {
			if (code != wanted || !dhcp6_read_lease(code, value, &candidate))
				continue;
			if (client_discards(msg, &candidate))
				continue;
			if (!found || candidate.valid_s > lease->valid_s)
				*lease = candidate;
			found = true;
		}
	}
	return found;
}

/* A Status Code option that is absent or cut short reads as 0, which is success. */
static enum dhcp6_status status_among(struct bytes options)
{
	struct rd r = rd_of(dhcp6_get(options, DHCP6_OPT_STATUS));

	return rd_u16(&r);
}

enum dhcp6_status dhcp6_get_status(const struct dhcp6_msg *msg)
{
	enum dhcp6_status status = status_among(msg->options);
	struct bytes ia = dhcp6_get(msg->options, DHCP6_OPT_IA_NA);

	if (status != DHCP6_SUCCESS)
		return status;
	return status_among(dhcp6_ia_options(DHCP6_OPT_IA_NA, ia));
}

void dhcp6_put_header(struct wr *w, enum dhcp6_type type, uint32_t xid)
{
	wr_u32(w, (uint32_t)type << 24 | (xid & XID_MASK));
}

void dhcp6_begin_option(struct wr *w, uint16_t code, size_t len)
{
	wr_u16(w, code);
	wr_u16(w, (uint16_t)len);
}

void dhcp6_put_option(struct wr *w, uint16_t code, struct bytes value)
{
	dhcp6_begin_option(w, code, value.len);
	wr_bytes(w, value);
}

void dhcp6_put_zero_lease(struct wr *w, uint16_t code, const struct dhcp6_lease *lease)
{
	assert(code == DHCP6_OPT_IA_ADDRESS || code == DHCP6_OPT_IA_PREFIX);
	if (code == DHCP6_OPT_IA_ADDRESS) {
		dhcp6_begin_option(w, code, DHCP6_IA_ADDRESS_LEN);
		wr_copy(w, &lease->address, sizeof(lease->address));
		wr_zeros(w, DHCP6_LIFETIMES_LEN);
	} else {
		dhcp6_begin_option(w, code, DHCP6_IA_PREFIX_LEN);
		wr_zeros(w, DHCP6_LIFETIMES_LEN);
		wr_u8(w, lease->len);
		wr_copy(w, &lease->address, sizeof(lease->address));
	}
}

struct dhcp6_duid dhcp6_duid_of(struct mac mac)
{
	struct dhcp6_duid duid = { 0 };
	struct wr w = WR_OF(duid.octet);

	wr_u16(&w, DUID_TYPE_LINK_LAYER);
	wr_u16(&w, HARDWARE_ETHERNET);
	wr_copy(&w, &mac, sizeof(mac));
	return duid;
}
