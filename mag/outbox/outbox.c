#include "mag/outbox/outbox.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "lib/base/slab.h"
#include "lib/base/table.h"

#define SESSION_BUCKETS (1U << 18)

struct entry {
	struct table_node by_session; /* only while it is its session's latest */
	STAILQ_ENTRY(entry) in_queue; /* only while it is its session's first, and not taken */
	struct entry *next_of_session;
	uint64_t session;
	uint64_t serial;     /* counts the records as they are added, so a restart can sort them */
	int64_t happened_ms; /* monotonic; negative for a record from before the host's start */
	uint32_t happened_s;
	uint32_t len;
	uint8_t *attributes; /* owned */
	uint64_t mark;
	uint64_t aside_until_ms;
	bool is_update;
	bool is_taken;
	bool was_tried;
	bool is_aside;
};

STAILQ_HEAD(queue, entry);

struct outbox {
	struct slab entries;
	struct table latest_by_session;
	struct queue untried;
	struct queue tried;
	struct queue aside; /* in the order of `aside_until_ms` */
	uint32_t untried_count;
	uint32_t aside_count;
	uint64_t serial; /* the highest that any record has had */
	void (*changed)(void *context, uint32_t slot);
	void *context;
};

struct outbox *outbox_new(uint64_t seed)
{
	struct outbox *outbox = calloc(1, sizeof(*outbox));

	if (!outbox)
		return NULL;
	STAILQ_INIT(&outbox->untried);
	STAILQ_INIT(&outbox->tried);
	STAILQ_INIT(&outbox->aside);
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
	for (;;) {
		struct entry *entry = slab_next(&outbox->entries, &cursor);

		if (!entry)
			break;
		free(entry->attributes);
	}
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

uint32_t outbox_untried(const struct outbox *outbox)
{
	return outbox->untried_count;
}

uint32_t outbox_aside(const struct outbox *outbox)
{
	return outbox->aside_count;
}

static struct entry *latest_of(const struct outbox *outbox, uint64_t session)
{
	TABLE_FOREACH(node, &outbox->latest_by_session, bytes_of(&session, sizeof(session))) {
		struct entry *entry = CONTAINER_OF(node, struct entry, by_session);

		if (entry->session == session)
			return entry;
	}
	return NULL;
}

bool outbox_has(const struct outbox *outbox, uint64_t session)
{
	return latest_of(outbox, session) != NULL;
}

static void make_ready(struct outbox *outbox, struct entry *entry)
{
	STAILQ_INSERT_TAIL(&outbox->untried, entry, in_queue);
	outbox->untried_count++;
}

/* Puts the entry behind the latest of its session, or else among the untried ones. */
static void append_to_session(struct outbox *outbox, struct entry *entry)
{
	struct entry *before = latest_of(outbox, entry->session);

	if (before) {
		before->next_of_session = entry;
		table_remove(&outbox->latest_by_session, &before->by_session);
	} else {
		make_ready(outbox, entry);
	}
	table_insert(&outbox->latest_by_session, &entry->by_session,
		     bytes_of(&entry->session, sizeof(entry->session)));
}

/*
 * Copies the record into an entry that is in no list yet. From here on its age goes by the
 * monotonic clock, which no step of the wall clock can upset.
 */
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
		.is_update = record->is_update,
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
	outbox->serial++;
	entry->serial = outbox->serial;
	append_to_session(outbox, entry);
	tell_watcher(outbox, slab_index(&outbox->entries, entry));
	return true;
}

bool outbox_replace(struct outbox *outbox, const struct outbox_record *record, struct instant now)
{
	struct entry *entry = latest_of(outbox, record->session);
	struct entry later;

	/* The answer to a record that is being sent would acknowledge its replacement unsent. */
	if (!entry || !entry->is_update || entry->is_taken)
		return false;
	if (!make_entry(record, now, &later))
		return false;
	free(entry->attributes);
	entry->attributes = later.attributes;
	entry->len = later.len;
	entry->happened_ms = later.happened_ms;
	entry->happened_s = later.happened_s;
	entry->is_update = later.is_update;
	tell_watcher(outbox, slab_index(&outbox->entries, entry));
	return true;
}

static struct queue *queue_to_take_from(struct outbox *outbox, uint64_t now_ms)
{
	const struct entry *first_aside = STAILQ_FIRST(&outbox->aside);

	if (!STAILQ_EMPTY(&outbox->untried))
		return &outbox->untried;
	if (!STAILQ_EMPTY(&outbox->tried))
		return &outbox->tried;
	if (first_aside && first_aside->aside_until_ms <= now_ms)
		return &outbox->aside;
	return NULL;
}

bool outbox_take(struct outbox *outbox, struct instant now, struct outbox_item *item)
{
	struct queue *queue = queue_to_take_from(outbox, now.ms);
	struct entry *entry;

	if (!queue)
		return false;
	entry = STAILQ_FIRST(queue);
	STAILQ_REMOVE_HEAD(queue, in_queue);
	if (queue == &outbox->untried)
		outbox->untried_count--;
	entry->is_taken = true;
	*item = (struct outbox_item){
		.slot = slab_index(&outbox->entries, entry),
		.delay_s = (uint32_t)(((int64_t)now.ms - entry->happened_ms) / 1000),
		.attributes = bytes_of(entry->attributes, entry->len),
		.was_tried = entry->was_tried,
		.was_aside = entry->is_aside,
		.mark = entry->mark,
	};
	return true;
}

/* Ends the try of a record that was taken. It is then in no queue, and not set aside. */
static struct entry *end_try(struct outbox *outbox, uint32_t slot)
{
	struct entry *entry = slab_at(&outbox->entries, slot);

	assert(entry && entry->is_taken);
	entry->is_taken = false;
	if (entry->is_aside)
		outbox->aside_count--;
	entry->is_aside = false;
	return entry;
}

void outbox_remove(struct outbox *outbox, uint32_t slot)
{
	struct entry *entry = end_try(outbox, slot);

	if (entry->next_of_session)
		make_ready(outbox, entry->next_of_session);
	else
		table_remove(&outbox->latest_by_session, &entry->by_session);
	free(entry->attributes);
	slab_free(&outbox->entries, entry);
	tell_watcher(outbox, slot);
}

void outbox_put_back(struct outbox *outbox, uint32_t slot, uint64_t mark)
{
	struct entry *entry = end_try(outbox, slot);

	if (!entry->was_tried)
		entry->mark = mark;
	entry->was_tried = true;
	STAILQ_INSERT_TAIL(&outbox->tried, entry, in_queue);
}

void outbox_set_aside(struct outbox *outbox, uint32_t slot, uint64_t until_ms)
{
	struct entry *entry = end_try(outbox, slot);

	entry->is_aside = true;
	outbox->aside_count++;
	entry->aside_until_ms = until_ms;
	STAILQ_INSERT_TAIL(&outbox->aside, entry, in_queue);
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
	struct outbox_record record = { 0 };
	struct entry restored;
	struct entry *entry;
	uint64_t serial;

	serial = rd_u64(&r);
	record.session = rd_u64(&r);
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

	if (first == second)
		return 0;
	return first < second ? -1 : 1;
}

void outbox_restored(struct outbox *outbox)
{
	/* One more, because calloc() may return NULL for a size of 0. */
	struct entry **sorted = calloc(outbox->entries.count + 1, sizeof(struct entry *));
	uint32_t cursor = 0;
	size_t count = 0;

	slab_restored(&outbox->entries);
	for (;;) {
		struct entry *entry = slab_next(&outbox->entries, &cursor);

		if (!entry)
			break;
		/* Without memory to sort them, out of order is better than not at all. */
		if (sorted)
			sorted[count++] = entry;
		else
			append_to_session(outbox, entry);
	}
	if (!sorted)
		return;
	qsort((void *)sorted, count, sizeof(struct entry *), by_serial);
	for (size_t i = 0; i < count; i++)
		append_to_session(outbox, sorted[i]);
	free((void *)sorted);
}
