/*
 * Downlink packets that cannot be delivered yet. Their UE is idle, or they have overtaken the PBA
 * of a connection that is being handed over to us. They follow in order once there is a flow that
 * can deliver. A full queue takes no more, so that what does arrive has no gaps.
 */
#include <errno.h>
#include <stdlib.h>

#include "mag/session/private.h"

struct held_packet {
	struct held_packet *next;
	uint32_t len;
	bool is_ours; /* such as an RA, which is neither routed nor billed */
	uint8_t bytes[];
};

struct downlink_queue {
	struct held_packet *first, *last;
	uint32_t count;
};

int downlink_init(struct mag *mag, uint32_t slots)
{
	mag->downlink.slots = slots;
	mag->downlink.queues = pages_reserve(slots * sizeof(struct downlink_queue));
	return mag->downlink.queues ? 0 : -ENOMEM;
}

void downlink_fini(struct mag *mag)
{
	pages_release(mag->downlink.queues, mag->downlink.slots * sizeof(struct downlink_queue));
}

static struct downlink_queue *queue_of(const struct mag *mag, const struct connection *c)
{
	return &mag->downlink.queues[dp_key_slot(c->key)];
}

uint32_t downlink_count(const struct mag *mag, const struct connection *c)
{
	/* Most gateways hold nothing, and so never touch the table's pages. */
	return mag->downlink.bytes ? queue_of(mag, c)->count : 0;
}

static uint32_t count_for_station(const struct mag *mag, const struct station *station)
{
	uint32_t count = 0;

	CONNECTIONS_FOREACH(c, station)
		count += downlink_count(mag, c);
	return count;
}

/* NULL after a counted drop. */
static struct held_packet *allocate(struct mag *mag, const struct connection *c, size_t len)
{
	const struct limits_conf *limits = &mag->conf->limits;
	size_t size = sizeof(struct held_packet) + len;
	struct held_packet *packet = NULL;

	if (count_for_station(mag, c->station) >= limits->downlink_packets) {
		mag->counters[CTR_drop_downlink_packets]++;
		return NULL;
	}
	if (mag->downlink.bytes + size <= (uint64_t)limits->downlink_mib << 20)
		packet = malloc(size);
	if (!packet) {
		mag->counters[CTR_drop_downlink_memory]++;
		return NULL;
	}
	mag->downlink.bytes += size;
	return packet;
}

static void enqueue(struct downlink_queue *queue, struct held_packet *packet)
{
	if (queue->first)
		queue->last->next = packet;
	else
		queue->first = packet;
	queue->last = packet;
	queue->count++;
}

static void hold(struct mag *mag, const struct connection *c, struct bytes ip, bool is_ours)
{
	struct held_packet *packet = allocate(mag, c, ip.len);

	if (packet) {
		*packet = (struct held_packet){ .len = (uint32_t)ip.len, .is_ours = is_ours };
		memcpy(packet->bytes, ip.at, ip.len);
		enqueue(queue_of(mag, c), packet);
		mag->counters[CTR_downlink_held]++;
	}
	/* Even if there was no room, the UE is paged, so that the sender's next try gets through.
	 */
	if (c->state == STATE_BOUND)
		bearer_ops_of(mag, c->station)->downlink_waits(mag, c);
}

static void free_first(struct mag *mag, struct downlink_queue *queue)
{
	struct held_packet *packet = queue->first;

	queue->first = packet->next;
	queue->count--;
	mag->downlink.bytes -= sizeof(*packet) + packet->len;
	free(packet);
}

static bool lacks_enb(const struct mag *mag, const struct connection *c)
{
	return station_is_ue(c->station) &&
	       !bearer_ops_of(mag, c->station)->enb(mag, c).address.family;
}

bool downlink_receive(struct mag *mag, uint16_t peer, uint32_t rx_key, struct bytes ip)
{
	const struct connection *c = mag_find_connection(mag, rx_key);

	if (!c || !connection_is_live(c) || c->state == STATE_WAITING || connection_peer(c) != peer)
		return false;
	if (c->state == STATE_BOUND && !lacks_enb(mag, c))
		return false;
	hold(mag, c, ip, false);
	return true;
}

void downlink_send_to_ue(struct mag *mag, const struct connection *c, struct bytes ip)
{
	if (lacks_enb(mag, c))
		hold(mag, c, ip, true);
	else
		mag->io.send_bearer(mag->io.context, c->key, ip);
}

void downlink_release(struct mag *mag, const struct connection *c)
{
	while (downlink_count(mag, c) > 0) {
		const struct held_packet *packet = queue_of(mag, c)->first;
		struct bytes ip = bytes_of(packet->bytes, packet->len);

		if (packet->is_ours)
			mag->io.send_bearer(mag->io.context, c->key, ip);
		else
			mag->io.forward_downlink(mag->io.context, c->key, ip);
		free_first(mag, queue_of(mag, c));
	}
}

void downlink_discard(struct mag *mag, const struct connection *c)
{
	while (downlink_count(mag, c) > 0) {
		mag->counters[CTR_drop_downlink_undelivered]++;
		free_first(mag, queue_of(mag, c));
	}
}
