/* Runs one long job at a time on a thread of its own, and tells the loop when it is done. */
#pragma once

#include <ev.h>
#include <pthread.h>
#include <stdbool.h>

struct worker {
	/* The caller sets these. */
	struct ev_loop *loop;
	void (*work)(void *context); /* on the thread, so it neither logs nor touches the gateway */
	void (*done)(void *context); /* on the loop; may be NULL */
	void *context;

	/* The worker owns these. */
	bool is_busy;
	pthread_t thread;
	ev_async finished;
};

/* The worker must not be busy. If no thread can be had, the job is done before this returns. */
void worker_start(struct worker *worker);
/* Waits for the job, if there is one, and does not call `done`. */
void worker_join(struct worker *worker);
