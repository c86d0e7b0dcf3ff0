/*
 * Messages that came before the grant or the admission that they need.
 *
 * Handling a held message can change its station, which has the held messages handled again. Each
 * is therefore replayed at most HELD_REPLAYS_MAX times, which bounds the work that one frame can
 * ever cause, whatever the handlers do.
 */
#include <assert.h>
#include <stdlib.h>

#include "dhcp/v4/message.h"
#include "dhcp/v6/message.h"
#include "mag/access/link/link.h"

struct held {
	struct held *next;
	struct dp_link link;
	uint32_t rx_key;
	uint16_t peer, len;
	enum input_origin origin;
	bool in_vain;
	uint8_t replays;
	uint8_t chosen_family; /* enum pdn_type */
	uint32_t chosen_key;   /* of the connection that a DHCP message waits for, or 0 */
	uint8_t bytes[];
};

static void release(struct mag *mag, struct held *held)
{
	mag->links->held_bytes -= sizeof(*held) + held->len;
	free(held);
}

static struct input input_of(const struct held *held)
{
	struct input in = {
		.bytes = bytes_of(held->bytes, held->len),
		.link = held->link,
		.origin = held->origin,
		.peer = held->peer,
		.rx_key = held->rx_key,
		.was_held = true,
		.in_vain = held->in_vain,
		.replays = held->replays + 1,
	};

	input_parse(&in); /* It has been parsed before, so that cannot fail now. */
	return in;
}

static bool is_dhcp(const struct held *held)
{
	struct input in = input_of(held);

	return in.origin == FROM_TUNNEL || in.packet.dst_port == DHCP4_SERVER_PORT ||
	       in.packet.dst_port == DHCP6_SERVER_PORT;
}

/* Makes room by giving up the oldest message that is not DHCP, or else the oldest. */
static void evict(struct mag *mag, const struct station *station)
{
	struct held **oldest = &link_station(station)->held;
	struct held **link = oldest;
	struct held *victim;

	assert(*oldest);
	while (*link && is_dhcp(*link))
		link = &(*link)->next;
	if (!*link)
		link = oldest;
	victim = *link;
	*link = victim->next;
	release(mag, victim);
	link_count(mag, CTR_drop_hold_overflow);
}

/* NULL after a counted drop. */
static struct held *copy_of(struct mag *mag, const struct input *in)
{
	size_t size = sizeof(struct held) + in->bytes.len;
	struct held *held = NULL;

	if (in->replays >= HELD_REPLAYS_MAX) {
		link_drop(mag, CTR_drop_hold_overflow, "it was tried too many times");
		return NULL;
	}
	if (in->bytes.len <= FRAME_MAX && mag->links->held_bytes + size <= HELD_BYTES_MAX)
		held = malloc(size);
	if (!held) {
		link_drop(mag, CTR_drop_hold_overflow, NULL);
		return NULL;
	}
	*held = (struct held){
		.link = in->link,
		.rx_key = in->rx_key,
		.peer = in->peer,
		.len = (uint16_t)in->bytes.len,
		.origin = in->origin,
		.in_vain = in->in_vain,
		.replays = in->replays,
	};
	memcpy(held->bytes, in->bytes.at, in->bytes.len);
	mag->links->held_bytes += size;
	return held;
}

static void enqueue(struct mag *mag, const struct station *station, struct held *held)
{
	struct held **end = &link_station(station)->held;
	unsigned count = 0;

	if (held->replays == 0) {
		link_count(mag, CTR_frames_held);
		mag_trace(mag, MESSAGE_HELD, station->mac, NULL, (struct bytes){ 0 });
	}
	for (; *end; end = &(*end)->next)
		count++;
	*end = held;
	if (count == HELD_PER_STATION)
		evict(mag, station);
}

void held_add(struct mag *mag, const struct station *station, const struct input *in)
{
	struct held *held = copy_of(mag, in);

	if (held)
		enqueue(mag, station, held);
}

void held_add_for(struct mag *mag, const struct connection *c, enum pdn_type family,
		  const struct input *in)
{
	struct held *held = copy_of(mag, in);

	if (!held)
		return;
	held->chosen_key = c->key;
	held->chosen_family = family;
	enqueue(mag, c->station, held);
}

void held_supersede(struct mag *mag, const struct connection *c, enum pdn_type family)
{
	struct held **link = &link_station(c->station)->held;

	while (*link) {
		struct held *held = *link;

		if (held->chosen_key != c->key || held->chosen_family != family) {
			link = &held->next;
			continue;
		}
		*link = held->next;
		release(mag, held);
		link_count(mag, CTR_drop_dhcp_superseded);
	}
}

bool held_admits_dhcp(struct mag *mag, const struct connection *c, enum pdn_type family,
		      const struct input *in)
{
	if (c->state == STATE_FAILED) {
		link_drop(mag, CTR_drop_no_connection, "its connection has failed");
		return false;
	}
	if (!(c->grant.families & family)) {
		link_drop(mag, CTR_drop_no_connection, "its connection lacks this family");
		return false;
	}
	if (!connection_has_settled(c, family) || link_connection(c)->fetching & family ||
	    connection_is_registering_anew(c)) {
		held_add_for(mag, c, family, in);
		return false;
	}
	return true;
}

bool held_has_any(const struct station *station)
{
	return link_station(station)->held != NULL;
}

static void replay(struct mag *mag, const struct station *station, const struct held *held)
{
	struct input in = input_of(held);

	mag->subject = station->mac;
	if (in.origin == FROM_TUNNEL)
		tunnel_handle(mag, &in);
	else
		medium_of(mag, station)->handle_held(mag, station, &in);
}

/* The list is taken away first, so that what is held again waits for the next pass. */
void held_replay(struct mag *mag, const struct station *station)
{
	struct held *held = link_station(station)->held;

	link_station(station)->held = NULL;
	while (held) {
		struct held *next = held->next;

		replay(mag, station, held);
		release(mag, held);
		held = next;
	}
}

/*
 * A held frame never starts a connection again after the one that it waited for has ended. If it
 * did, two gateways that each hold one would take the binding from each other without end.
 */
void held_mark_in_vain(const struct station *station)
{
	for (struct held *held = link_station(station)->held; held; held = held->next)
		held->in_vain = true;
}

void held_discard(struct mag *mag, const struct station *station, enum discard_cause cause)
{
	struct link_station *state = link_station(station);
	enum link_counter counter = cause == DISCARD_WRONG_ADDRESS ? CTR_drop_dhcp_wrong_address
								   : CTR_drop_not_admitted;

	while (state->held) {
		struct held *held = state->held;

		state->held = held->next;
		mag->subject = station->mac;
		link_drop(mag, counter, "after being held");
		release(mag, held);
	}
}
