/*
 * Keeps sessions, remembered logins and undelivered accounting records across a restart. The store
 * observes the session layer, notes which slots have changed, and copies those into batches on the
 * loop. It owns the database and the thread that writes to it. No fault of the store stops service.
 */
#pragma once

#include <ev.h>

#include "mag/outbox/outbox.h"
#include "mag/session/counters.h"
#include "mag/session/model.h"

#define STORE_FILE "sessions.db"

struct store;

/*
 * Restores what `folder` holds into a new gateway and outbox, and then follows their changes. Both
 * must outlive the store. NULL only if memory is short; any other fault shows in store_fault().
 */
struct store *store_open(struct ev_loop *loop, const char *folder, struct mag *mag,
			 struct outbox *outbox);
/* Writes what is outstanding first. Takes NULL. False if that failed. */
bool store_close(struct store *store);

/* Writes a batch without the usual delay. This is for a change that has no event: a drain. */
void store_save_soon(struct store *store);

/* Why sessions are not being saved, or NULL. */
const char *store_fault(const struct store *store);
/* Rows whose latest change is not written yet. */
uint32_t store_backlog(const struct store *store);
struct counter_set store_counters(const struct store *store);
