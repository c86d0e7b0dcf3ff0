/* The thread that writes batches to the database, one at a time. */
#pragma once

#include <ev.h>
#include <pthread.h>
#include <semaphore.h>

#include "mag/store/database.h"

struct writer {
	/* The thread's, from writer_submit() until writer_wait() returns. */
	struct database *db;
	struct wr batch;
	int result;
	struct error error;

	bool running;
	pthread_t thread;
	sem_t work, done;
	struct ev_loop *loop;
	ev_async *wake;
};

/* `wake` is sent after each batch. Returns 0 or a negative errno. */
int writer_start(struct writer *writer, struct ev_loop *loop, ev_async *wake);
void writer_submit(struct writer *writer);
void writer_wait(struct writer *writer);
/* No batch may be outstanding. */
void writer_stop(struct writer *writer);
/* Writes the batch in the calling thread. */
void writer_write(struct writer *writer);
