/*
 * Keeps sessions across a restart. The loop notes which stations have changed and copies them into
 * batches; a thread of its own writes those. No fault of the store stops service.
 */
#pragma once

#include <ev.h>

#include "mag/outbox/outbox.h"
#include "mag/session/counters.h"
#include "mag/session/model.h"

#define STORE_FILE "sessions.db"

struct store;

/* Restores what `folder` holds into a new gateway and outbox, and then follows them. NULL if memory
 * is short. */
struct store *store_open(struct ev_loop *loop, const char *folder, struct mag *mag,
			 struct outbox *outbox);
/* Writes what is outstanding first. Takes NULL. False if that failed. */
bool store_close(struct store *store);

/* For a change that no event tells of. */
void store_save_soon(struct store *store);

/* Why sessions are not being saved, or NULL. */
const char *store_fault(const struct store *store);
/* Rows whose latest change is not written yet. */
uint32_t store_backlog(const struct store *store);
struct counter_set store_counters(const struct store *store);
