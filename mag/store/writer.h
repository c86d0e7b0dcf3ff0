/* The thread that writes batches to the database, one at a time, so the loop waits for no disk. */
#pragma once

#include <ev.h>
#include <pthread.h>
#include <semaphore.h>

#include "mag/store/database.h"

struct writer {
	/* These belong to the thread from writer_submit() until writer_wait() returns. */
	struct database *db;
	struct wr batch;
	int result; /* of database_write() */
	struct error error;

	bool running;
	pthread_t thread;
	sem_t work; /* posted for each batch, and for the stop */
	sem_t done; /* posted after each batch */
	struct ev_loop *loop;
	ev_async *wake;
};

/* `wake` is sent after each batch. Returns 0 or a negative errno. */
int writer_start(struct writer *writer, struct ev_loop *loop, ev_async *wake);
/* Hands `batch` to the thread. Each call needs one writer_wait() before the next. */
void writer_submit(struct writer *writer);
/* Blocks until the batch is done, which it is once `wake` has been sent. */
void writer_wait(struct writer *writer);
/* No batch may be outstanding. */
void writer_stop(struct writer *writer);
/* Writes the batch in the calling thread. This is for after writer_stop(). */
void writer_write(struct writer *writer);
