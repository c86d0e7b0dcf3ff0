#include "mag/store/writer.h"

#include <signal.h>

/* sem_wait() fails only when it is interrupted. */
static void wait_for(sem_t *semaphore)
{
	while (sem_wait(semaphore) < 0)
		continue;
}

void writer_write(struct writer *writer)
{
	writer->result = database_write(writer->db, wr_written(&writer->batch), &writer->error);
}

static void *write_batches(void *context)
{
	struct writer *writer = context;

	for (;;) {
		wait_for(&writer->work);
		if (!writer->running)
			return NULL;
		writer_write(writer);
		sem_post(&writer->done);
		ev_async_send(writer->loop, writer->wake);
	}
}

/* The thread blocks every signal, so that they all go to the loop. */
int writer_start(struct writer *writer, struct ev_loop *loop, ev_async *wake)
{
	sigset_t all;
	sigset_t before;
	int rc;

	writer->loop = loop;
	writer->wake = wake;
	sem_init(&writer->work, 0, 0);
	sem_init(&writer->done, 0, 0);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	rc = pthread_create(&writer->thread, NULL, write_batches, writer);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	writer->running = rc == 0;
	return -rc;
}

void writer_submit(struct writer *writer)
{
	sem_post(&writer->work);
}

void writer_wait(struct writer *writer)
{
	wait_for(&writer->done);
}

void writer_stop(struct writer *writer)
{
	writer->running = false;
	sem_post(&writer->work);
	pthread_join(writer->thread, NULL);
}
