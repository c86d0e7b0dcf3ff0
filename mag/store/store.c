#include "mag/store/store.h"

#include <stdlib.h>

#include "mag/store/private.h"

struct store *store_open(struct ev_loop *loop, const char *folder, struct mag *mag,
			 struct outbox *outbox)
{
	struct store *store = calloc(1, sizeof(*store));

	if (!store)
		return NULL;
	store->loop = loop;
	store->mag = mag;
	store->outbox = outbox;
	snprintf(store->path, sizeof(store->path), "%s/" STORE_FILE, folder);
	store->writer.db = database_new(store->path);
	if (!saving_init(store) || !store->writer.db) {
		store_close(store);
		return NULL;
	}
	restore_all(store);
	saving_start(store);
	return store;
}

bool store_close(struct store *store)
{
	bool is_saved;

	if (!store)
		return true;
	if (store->writer.running)
		saving_flush(store);
	is_saved = !store_fault(store);
	saving_fini(store);
	database_free(store->writer.db);
	free(store);
	return is_saved;
}

struct counter_set store_counters(const struct store *store)
{
	static const struct counter_info info[] = { STORE_COUNTERS(AS_COUNTER_INFO) };

	return (struct counter_set){
		.info = info,
		.values = store->counters,
		.count = STORE_COUNTER_COUNT,
	};
}
