#include "dhcp/v4/layout.h"

#include <assert.h>

#include "lib/base/util.h"

#define FIXED_LEN 240 /* the fields before the options, and the magic cookie */
#define OPTION_HEADER_LEN 2
#define ONE_OCTET_OPTION_LEN 3 /* the message type, and option 52 */
#define END_LEN 1
#define FIELDS DHCP4_LEFT_OUT

/*
 * The most needed first. They stay in the options field, so that even a client that does not know
 * option 52 gets a working lease, and a relay agent finds its option 82.
 */
static const uint8_t vital_codes[] = {
	DHCP4_OPT_SERVER_ID, DHCP4_OPT_LEASE_TIME,  DHCP4_OPT_RAPID_COMMIT,
	DHCP4_OPT_IPV6_ONLY, DHCP4_OPT_SUBNET_MASK, DHCP4_OPT_ROUTER,
	DHCP4_OPT_MTU,	     DHCP4_OPT_DNS,	    DHCP4_OPT_RELAY_AGENT,
};

struct selection {
	const struct dhcp4_option_entry *at[DHCP4_OPTIONS_MAX]; /* the most needed first */
	size_t count;
};

struct room {
	size_t in[FIELDS];
};

static bool is_vital(uint8_t code)
{
	return memchr(vital_codes, code, sizeof(vital_codes));
}

/* Each piece of up to 255 octets has a header, and so has an empty value. */
static size_t wire_len(const struct dhcp4_option_entry *option)
{
	size_t pieces = MAX(1U, (option->len + UINT8_MAX - 1U) / UINT8_MAX);

	return pieces * OPTION_HEADER_LEN + option->len;
}

static size_t room_in_options_field(const struct dhcp4_msg *msg)
{
	assert(msg->max_len >= DHCP4_MAX_LEN_DEFAULT);
	return msg->max_len - IP4_HEADER_LEN - UDP_HEADER_LEN - FIXED_LEN - ONE_OCTET_OPTION_LEN -
	       END_LEN;
}

static bool fits_as_it_is(const struct dhcp4_msg *msg)
{
	size_t len = 0;

	for (size_t i = 0; i < msg->options.count; i++)
		len += wire_len(&msg->options.at[i]);
	return len <= room_in_options_field(msg);
}

/* A field that names a boot file or a server keeps that name. */
static struct room room_with_overload(const struct dhcp4_msg *msg)
{
	struct room room = { 0 };

	room.in[DHCP4_IN_OPTIONS] = room_in_options_field(msg) - ONE_OCTET_OPTION_LEN;
	if (!msg->file[0])
		room.in[DHCP4_IN_FILE] = sizeof(msg->file) - END_LEN;
	if (!msg->sname[0])
		room.in[DHCP4_IN_SNAME] = sizeof(msg->sname) - END_LEN;
	return room;
}

static void select_code(const struct dhcp4_options *options, uint8_t code,
			struct selection *selection)
{
	for (size_t i = 0; i < options->count; i++)
		if (options->at[i].code == code)
			selection->at[selection->count++] = &options->at[i];
}

/*
 * After the vital ones they keep their order, so a server's come before those that a relay adds.
 * The portal is last, since it may be long, and a client can also find it by probing.
 */
static void rank_options(const struct dhcp4_options *options, struct selection *ranked)
{
	for (size_t i = 0; i < sizeof(vital_codes); i++)
		select_code(options, vital_codes[i], ranked);
	for (size_t i = 0; i < options->count; i++) {
		uint8_t code = options->at[i].code;

		if (!is_vital(code) && code != DHCP4_OPT_CAPTIVE_PORTAL)
			ranked->at[ranked->count++] = &options->at[i];
	}
	select_code(options, DHCP4_OPT_CAPTIVE_PORTAL, ranked);
}

/* No option is split between fields, because not every client would join it. */
static bool can_overflow(const struct dhcp4_option_entry *option, const struct room *room)
{
	size_t largest = MAX(room->in[DHCP4_IN_FILE], room->in[DHCP4_IN_SNAME]);

	return !is_vital(option->code) && wire_len(option) <= largest;
}

static bool take_room(const struct dhcp4_option_entry *option, enum dhcp4_place field,
		      struct room *left, struct dhcp4_layout *layout)
{
	if (wire_len(option) > left->in[field])
		return false;
	left->in[field] -= wire_len(option);
	layout->of_code[option->code] = field;
	return true;
}

static bool take_any_room(const struct dhcp4_option_entry *option, struct room *left,
			  struct dhcp4_layout *layout)
{
	if (take_room(option, DHCP4_IN_OPTIONS, left, layout))
		return true;
	if (take_room(option, DHCP4_IN_FILE, left, layout))
		layout->overload |= DHCP4_OVERLOAD_FILE;
	else if (take_room(option, DHCP4_IN_SNAME, left, layout))
		layout->overload |= DHCP4_OVERLOAD_SNAME;
	else
		return false;
	return true;
}

/* Those that only the options field can hold get their room first. False if one gets none. */
static bool place_all(const struct selection *kept, const struct room *room,
		      struct dhcp4_layout *layout)
{
	struct room left = *room;

	for (size_t i = 0; i < kept->count; i++)
		if (!can_overflow(kept->at[i], room) &&
		    !take_room(kept->at[i], DHCP4_IN_OPTIONS, &left, layout))
			return false;
	layout->overload = 0;
	for (size_t i = 0; i < kept->count; i++)
		if (can_overflow(kept->at[i], room) && !take_any_room(kept->at[i], &left, layout))
			return false;
	return true;
}

/* An option is kept if there is room for it beside all the more needed ones that were kept. */
static void squeeze(const struct dhcp4_msg *msg, struct dhcp4_layout *layout)
{
	struct room room = room_with_overload(msg);
	struct selection ranked = { 0 };
	struct selection kept = { 0 };

	rank_options(&msg->options, &ranked);
	for (size_t i = 0; i < ranked.count; i++) {
		struct dhcp4_layout attempt = *layout;

		kept.at[kept.count++] = ranked.at[i];
		if (place_all(&kept, &room, &attempt)) {
			*layout = attempt;
		} else {
			kept.count--;
			layout->of_code[ranked.at[i]->code] = DHCP4_LEFT_OUT;
		}
	}
}

void dhcp4_lay_out(const struct dhcp4_msg *msg, struct dhcp4_layout *layout)
{
	*layout = (struct dhcp4_layout){ .of_code = { DHCP4_IN_OPTIONS } };
	if (msg->max_len != DHCP4_MAX_LEN_NONE && !fits_as_it_is(msg))
		squeeze(msg, layout);
}
