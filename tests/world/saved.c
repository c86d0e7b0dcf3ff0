/* The session store, in memory. */
#include "mag/session/saved.h"

#include <stdlib.h>

#include "tests/world/parts.h"

struct saved_row {
	bool dirty;
	uint8_t *record;
	size_t len;
};

typedef bool save_fn(const struct mag *mag, uint32_t slot, struct wr *record);

static void mark_dirty(struct saved_table *table, size_t slot)
{
	if (slot >= table->count) {
		table->at = world_must(reallocarray(table->at, slot + 1, sizeof(*table->at)));
		memset(table->at + table->count, 0, (slot + 1 - table->count) * sizeof(*table->at));
		table->count = slot + 1;
	}
	table->at[slot].dirty = true;
	table->any_dirty = true;
}

void saved_note_event(struct saved *saved, const struct mag *mag, const struct mag_event *event)
{
	/* The real store ignores these too. */
	if (event->station && event->kind != EVENT_REFUSED && event->kind != EVENT_STARTED)
		mark_dirty(&saved->stations, mag_station_slot(mag, event->station));
}

void saved_note_login(struct saved *saved, uint32_t slot)
{
	mark_dirty(&saved->logins, slot);
}

static bool save_station(const struct mag *mag, uint32_t slot, struct wr *record)
{
	const struct station *station = mag_station_at(mag, slot);

	return station && mag_save_station(mag, station, record);
}

static void write_table(struct node *node, struct saved_table *table, save_fn *save)
{
	static uint8_t buffer[SAVED_MAX];

	for (uint32_t slot = 0; table->any_dirty && slot < table->count; slot++) {
		struct saved_row *row = &table->at[slot];
		struct wr record = WR_OF(buffer);

		if (!row->dirty)
			continue;
		free(row->record);
		*row = (struct saved_row){ 0 };
		if (!save(node->mag, slot, &record))
			continue;
		world_digest(node->world, "saved", wr_written(&record));
		row->record = memcpy(world_must(malloc(record.len)), buffer, record.len);
		row->len = record.len;
	}
	table->any_dirty = false;
}

void saved_write(struct node *node)
{
	struct saved *saved = &node->saved;
	const struct mag *mag = node->mag;
	const struct gateway *gateway;

	if (saved->is_behind)
		return;
	write_table(node, &saved->stations, save_station);
	write_table(node, &saved->logins, mag_save_login);
	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));) {
		struct gateway_status status = gateway_status(gateway);

		if (!status.knows_restart_counter || gateway->peer >= WORLD_LMA_ALIASES)
			continue;
		saved->knows_restart_counter[gateway->peer] = true;
		saved->restart_counter[gateway->peer] = status.restart_counter;
	}
}

/* Each row is written again afterwards, since some of it may have expired. */
void saved_restore(struct saved *saved, struct mag *mag)
{
	const struct gateway *gateway;

	for (uint32_t slot = 0; slot < saved->stations.count; slot++) {
		const struct saved_row *row = &saved->stations.at[slot];

		if (row->record)
			mag_restore_station(mag, slot, bytes_of(row->record, row->len));
		mark_dirty(&saved->stations, slot);
	}
	for (uint32_t slot = 0; slot < saved->logins.count; slot++) {
		const struct saved_row *row = &saved->logins.at[slot];

		if (row->record)
			mag_restore_login(mag, slot, bytes_of(row->record, row->len));
		mark_dirty(&saved->logins, slot);
	}
	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));)
		if (gateway->peer < WORLD_LMA_ALIASES &&
		    saved->knows_restart_counter[gateway->peer])
			mag_restore_gateway(gateway, saved->restart_counter[gateway->peer]);
	mag_restored(mag);
}

void world_damage_record(struct world *w, unsigned mag, uint32_t slot, size_t offset, uint8_t bits)
{
	const struct saved_table *table = &w->nodes[mag].saved.stations;

	if (slot < table->count && table->at[slot].record)
		table->at[slot].record[offset % table->at[slot].len] ^= bits;
}

static void clear_table(struct saved_table *table)
{
	for (size_t slot = 0; slot < table->count; slot++)
		free(table->at[slot].record);
	free(table->at);
}

void saved_clear(struct saved *saved)
{
	clear_table(&saved->stations);
	clear_table(&saved->logins);
	*saved = (struct saved){ 0 };
}
