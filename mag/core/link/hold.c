/* Messages that came before the PBA or the admission that they need. */
#include <stdlib.h>

#include "dhcp/v4/message.h"
#include "dhcp/v6/message.h"
#include "mag/core/link/link.h"

struct held {
	struct held *next;
	struct dp_link link;
	uint32_t rx_key;
	uint16_t peer, len;
	bool from_tunnel, in_vain;
	uint8_t bytes[];
};

static void release(struct mag *mag, struct held *held)
{
	mag->held_bytes -= sizeof(*held) + held->len;
	free(held);
}

static bool is_dhcp(const struct held *held)
{
	struct packet p;

	return held->from_tunnel ||
	       (!packet_parse_frame(bytes_of(held->bytes, held->len), &p) &&
		(p.dst_port == DHCP4_SERVER_PORT || p.dst_port == DHCP6_SERVER_PORT));
}

/* Makes room by giving up the oldest message that is not DHCP, or else the oldest. */
static void evict(struct mag *mag, struct station *station)
{
	struct held **link = &station->held;
	struct held *victim;

	while ((*link)->next && is_dhcp(*link))
		link = &(*link)->next;
	link = is_dhcp(*link) ? &station->held : link;
	victim = *link;
	*link = victim->next;
	release(mag, victim);
	mag->counters[CTR_drop_hold_overflow]++;
}

void hold(struct mag *mag, struct station *station, const struct input *in)
{
	size_t size = sizeof(struct held) + in->bytes.len;
	bool fits = in->bytes.len <= FRAME_MAX && mag->held_bytes + size <= HELD_BYTES_MAX;
	struct held *held = fits ? malloc(size) : NULL;
	struct held **end = &station->held;
	unsigned count = 0;

	if (!held) {
		drop(mag, CTR_drop_hold_overflow, NULL);
		return;
	}
	*held = (struct held){ NULL,
			       in->link,
			       in->rx_key,
			       in->peer,
			       (uint16_t)in->bytes.len,
			       in->from_tunnel,
			       in->in_vain };
	memcpy(held->bytes, in->bytes.at, in->bytes.len);
	mag->held_bytes += size;
	for (; *end; end = &(*end)->next)
		count++;
	*end = held;
	if (count == HELD_PER_STATION)
		evict(mag, station);
	if (in->was_held)
		return;
	mag->counters[CTR_frames_held]++;
	trace(mag, MESSAGE_HELD, station->mac, NULL, (struct bytes){ 0 });
}

void hold_replay(struct mag *mag, struct station *station)
{
	struct held *next = station->held;

	station->held = NULL;
	for (struct held *held; (held = next);) {
		struct input in = { bytes_of(held->bytes, held->len),
				    held->link,
				    held->peer,
				    held->rx_key,
				    held->from_tunnel,
				    .was_held = true,
				    held->in_vain };

		next = held->next;
		mag->subject = station->mac;
		if (in.from_tunnel && !packet_parse_ip(in.bytes, &in.packet))
			tunnel_handle(mag, &in);
		else if (!in.from_tunnel && !packet_parse_frame(in.bytes, &in.packet) &&
			 mac_equal(in.packet.src_mac, station->mac))
			frame_handle(mag, station, &in);
		else
			drop(mag, CTR_drop_not_admitted, NULL);
		release(mag, held);
	}
}

/*
 * A held frame never starts a connection again after the one that it waited for has ended. If it
 * did, two gateways that each hold one would take the binding from each other without end.
 */
void hold_mark_in_vain(struct station *station)
{
	for (struct held *held = station->held; held; held = held->next)
		held->in_vain = true;
}

void hold_discard(struct mag *mag, struct station *station, enum mag_counter counter)
{
	for (struct held *held; (held = station->held);) {
		station->held = held->next;
		mag->subject = station->mac;
		drop(mag, counter, "after being held");
		release(mag, held);
	}
}
