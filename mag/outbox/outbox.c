#include "mag/outbox/outbox.h"

#include <stdlib.h>
#include <sys/queue.h>

#include "lib/base/slab.h"
#include "lib/base/table.h"

#define SESSION_BUCKETS (1U << 18)

struct entry {
	struct table_node by_session; /* only while it is its session's latest */
	STAILQ_ENTRY(entry) turn;     /* only while it is its session's first, and not taken */
	struct entry *next_of_session;
	uint64_t session;
	uint64_t serial;
	int64_t happened_ms; /* monotonic; negative for one from before the host's start */
	uint32_t happened_s;
	uint32_t len;
	uint8_t *attributes;
};

struct outbox {
	struct slab entries;
	struct table latest_by_session;
	STAILQ_HEAD(, entry) ready;
	uint64_t serial;
	void (*changed)(void *context, uint32_t slot);
	void *context;
};

struct outbox *outbox_new(uint64_t seed)
{
	struct outbox *outbox = calloc(1, sizeof(*outbox));

	if (!outbox)
		return NULL;
	STAILQ_INIT(&outbox->ready);
	if (slab_init(&outbox->entries, sizeof(struct entry), OUTBOX_SLOTS) < 0 ||
	    table_init(&outbox->latest_by_session, SESSION_BUCKETS, seed) < 0) {
		outbox_free(outbox);
		return NULL;
	}
	return outbox;
}

void outbox_free(struct outbox *outbox)
{
	uint32_t cursor = 0;

	if (!outbox)
		return;
	for (struct entry *entry; (entry = slab_next(&outbox->entries, &cursor));)
		free(entry->attributes);
	table_fini(&outbox->latest_by_session);
	slab_fini(&outbox->entries);
	free(outbox);
}

uint32_t outbox_count(const struct outbox *outbox)
{
	return outbox->entries.count;
}

static void tell_watcher(const struct outbox *outbox, uint32_t slot)
{
	if (outbox->changed)
		outbox->changed(outbox->context, slot);
}

/* Puts it behind the latest record of its session, or else among those that are ready. */
static void line_up(struct outbox *outbox, struct entry *entry)
{
	struct bytes key = bytes_of(&entry->session, sizeof(entry->session));
	struct entry *before = NULL;

	TABLE_FOREACH(node, &outbox->latest_by_session, key) {
		struct entry *other = CONTAINER_OF(node, struct entry, by_session);

		if (other->session == entry->session)
			before = other;
	}
	if (before) {
		before->next_of_session = entry;
		table_remove(&outbox->latest_by_session, &before->by_session);
	} else {
		STAILQ_INSERT_TAIL(&outbox->ready, entry, turn);
	}
	table_insert(&outbox->latest_by_session, &entry->by_session, key);
}

/* From here on its age goes by the monotonic clock, which no step of the wall clock can upset. */
static bool make_entry(const struct outbox_record *record, struct instant now, struct entry *entry)
{
	uint32_t now_s = (uint32_t)(now.wall_us / 1000000);
	int64_t age_s = now_s - MIN(record->happened_s, now_s);

	if (record->attributes.len == 0 || record->attributes.len > OUTBOX_ATTRIBUTES_MAX)
		return false;
	*entry = (struct entry){
		.session = record->session,
		.happened_ms = (int64_t)now.ms - age_s * 1000,
		.happened_s = record->happened_s,
		.len = (uint32_t)record->attributes.len,
		.attributes = malloc(record->attributes.len),
	};
	if (!entry->attributes)
		return false;
	memcpy(entry->attributes, record->attributes.at, entry->len);
	return true;
}

bool outbox_add(struct outbox *outbox, const struct outbox_record *record, struct instant now)
{
	struct entry *entry = slab_alloc(&outbox->entries);

	if (!entry)
		return false;
	if (!make_entry(record, now, entry)) {
		slab_free(&outbox->entries, entry);
		return false;
	}
	entry->serial = ++outbox->serial;
	line_up(outbox, entry);
	tell_watcher(outbox, slab_index(&outbox->entries, entry));
	return true;
}

bool outbox_take(struct outbox *outbox, struct instant now, struct outbox_item *item)
{
	struct entry *entry = STAILQ_FIRST(&outbox->ready);

	if (!entry)
		return false;
	STAILQ_REMOVE_HEAD(&outbox->ready, turn);
	*item = (struct outbox_item){
		.slot = slab_index(&outbox->entries, entry),
		.delay_s = (uint32_t)(((int64_t)now.ms - entry->happened_ms) / 1000),
		.attributes = bytes_of(entry->attributes, entry->len),
	};
	return true;
}

void outbox_delivered(struct outbox *outbox, uint32_t slot)
{
	struct entry *entry = slab_at(&outbox->entries, slot);

	if (entry->next_of_session)
		STAILQ_INSERT_TAIL(&outbox->ready, entry->next_of_session, turn);
	else
		table_remove(&outbox->latest_by_session, &entry->by_session);
	free(entry->attributes);
	slab_free(&outbox->entries, entry);
	tell_watcher(outbox, slot);
}

void outbox_put_back(struct outbox *outbox, uint32_t slot)
{
	struct entry *entry = slab_at(&outbox->entries, slot);

	STAILQ_INSERT_TAIL(&outbox->ready, entry, turn);
}

void outbox_watch(struct outbox *outbox, void (*changed)(void *context, uint32_t slot),
		  void *context)
{
	outbox->changed = changed;
	outbox->context = context;
}

uint32_t outbox_slots(const struct outbox *outbox)
{
	return outbox->entries.touched;
}

bool outbox_save(const struct outbox *outbox, uint32_t slot, struct wr *w)
{
	const struct entry *entry = slab_at(&outbox->entries, slot);

	if (!entry)
		return false;
	wr_u64(w, entry->serial);
	wr_u64(w, entry->session);
	wr_u32(w, entry->happened_s);
	wr_copy(w, entry->attributes, entry->len);
	return !w->bad;
}

bool outbox_restore(struct outbox *outbox, uint32_t slot, struct bytes saved, struct instant now)
{
	struct rd r = rd_of(saved);
	uint64_t serial = rd_u64(&r);
	struct outbox_record record = { .session = rd_u64(&r) };
	struct entry restored, *entry;

	record.happened_s = rd_u32(&r);
	record.attributes = rd_bytes(&r, r.left);
	if (r.bad || !make_entry(&record, now, &restored))
		return false;
	entry = slab_restore(&outbox->entries, slot);
	if (!entry) {
		free(restored.attributes);
		return false;
	}
	*entry = restored;
	entry->serial = serial;
	outbox->serial = MAX(outbox->serial, serial);
	return true;
}

static int by_serial(const void *a, const void *b)
{
	uint64_t first = (*(struct entry *const *)a)->serial;
	uint64_t second = (*(struct entry *const *)b)->serial;

	return (first > second) - (first < second);
}

void outbox_restored(struct outbox *outbox)
{
	struct entry **sorted = calloc(outbox->entries.count + 1, sizeof(struct entry *));
	uint32_t cursor = 0;
	size_t count = 0;

	slab_restored(&outbox->entries);
	for (struct entry *entry; (entry = slab_next(&outbox->entries, &cursor));) {
		/* Without memory to sort them, out of order is better than not at all. */
		if (sorted)
			sorted[count++] = entry;
		else
			line_up(outbox, entry);
	}
	if (sorted)
		qsort((void *)sorted, count, sizeof(struct entry *), by_serial);
	for (size_t i = 0; i < count; i++)
		line_up(outbox, sorted[i]);
	free((void *)sorted);
}
