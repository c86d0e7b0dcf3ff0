#include "mag/daemon/worker.h"

#include <assert.h>
#include <signal.h>

#include "lib/base/util.h"

#define STACK_SIZE (1U << 20) /* musl's default is too small for the configuration's loader */

static void *run(void *context)
{
	struct worker *worker = context;

	worker->work(worker->context);
	ev_async_send(worker->loop, &worker->finished);
	return NULL;
}

static void on_finished(struct ev_loop *loop UNUSED, ev_async *finished, int events UNUSED)
{
	struct worker *worker = CONTAINER_OF(finished, struct worker, finished);

	worker_join(worker);
	if (worker->done)
		worker->done(worker->context);
}

/* The thread blocks every signal, so that they all go to the loop. */
static bool create_thread(struct worker *worker)
{
	pthread_attr_t attributes;
	sigset_t all;
	sigset_t before;
	int rc;

	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_SIZE);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	rc = pthread_create(&worker->thread, &attributes, run, worker);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	pthread_attr_destroy(&attributes);
	return rc == 0;
}

void worker_start(struct worker *worker)
{
	assert(!worker->is_busy);
	ev_async_init(&worker->finished, on_finished);
	ev_async_start(worker->loop, &worker->finished);
	worker->is_busy = create_thread(worker);
	if (worker->is_busy)
		return;

	/* Holding up the loop is better than not doing the job. */
	ev_async_stop(worker->loop, &worker->finished);
	worker->work(worker->context);
	if (worker->done)
		worker->done(worker->context);
}

void worker_join(struct worker *worker)
{
	if (!worker->is_busy)
		return;
	pthread_join(worker->thread, NULL);
	ev_async_stop(worker->loop, &worker->finished);
	worker->is_busy = false;
}
