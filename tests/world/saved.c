/* The session store, in memory. */
#include "mag/core/saved.h"

#include <stdlib.h>

#include "tests/world/parts.h"

struct saved_station {
	bool dirty;
	uint8_t *record;
	size_t len;
};

void saved_note_event(struct saved_stations *saved, const struct mag *mag,
		      const struct mag_event *event)
{
	size_t slot;

	/* The real store ignores these too. */
	if (!event->station || event->kind == EVENT_REFUSED || event->kind == EVENT_STARTED)
		return;
	slot = mag_station_slot(mag, event->station);
	if (slot >= saved->count) {
		saved->at = world_must(reallocarray(saved->at, slot + 1, sizeof(*saved->at)));
		memset(saved->at + saved->count, 0, (slot + 1 - saved->count) * sizeof(*saved->at));
		saved->count = slot + 1;
	}
	saved->at[slot].dirty = true;
	saved->any_dirty = true;
}

static void write_station(struct saved_station *row, const struct mag *mag,
			  const struct station *station)
{
	static uint8_t record[SAVED_MAX];
	struct wr w = WR_OF(record);

	free(row->record);
	*row = (struct saved_station){ 0 };
	if (!station || !mag_save_station(mag, station, &w))
		return;
	row->record = memcpy(world_must(malloc(w.len)), record, w.len);
	row->len = w.len;
}

void saved_write(struct saved_stations *saved, const struct mag *mag)
{
	const struct gateway *gateway = mag_gateway(mag, 0);

	for (uint32_t slot = 0; saved->any_dirty && slot < saved->count; slot++)
		if (saved->at[slot].dirty)
			write_station(&saved->at[slot], mag, mag_station_at(mag, slot));
	saved->any_dirty = false;
	if (gateway && gateway->heartbeat.knows_counter) {
		saved->knows_restart_counter = true;
		saved->restart_counter = gateway->heartbeat.restart_counter;
	}
}

void saved_restore(struct saved_stations *saved, struct mag *mag)
{
	for (uint32_t slot = 0; slot < saved->count; slot++) {
		struct saved_station *row = &saved->at[slot];

		if (row->record)
			mag_restore_station(mag, slot, bytes_of(row->record, row->len));
		row->dirty = true; /* some of it may have expired */
		saved->any_dirty = true;
	}
	if (saved->knows_restart_counter)
		mag_restore_gateway(mag_gateway(mag, 0), saved->restart_counter);
	mag_restored(mag);
}

void saved_clear(struct saved_stations *saved)
{
	for (size_t slot = 0; slot < saved->count; slot++)
		free(saved->at[slot].record);
	free(saved->at);
	*saved = (struct saved_stations){ 0 };
}
