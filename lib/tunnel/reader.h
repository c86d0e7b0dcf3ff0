/* A descriptor that the event loop watches for input. A running reader owns its descriptor. */
#pragma once

#include <ev.h>
#include <stdbool.h>
#include <stdint.h>

struct datapath;

/* `io` is the one in the reader. */
typedef void reader_callback(struct ev_loop *loop, ev_io *io, int events);

/* All zeros is a reader that is stopped. */
struct reader {
	ev_io io;
	struct datapath *dp; /* for the callback */
	uint16_t port;	     /* for the callback, if it reads for a port */
};

/* The reader must be stopped. */
void reader_start(struct reader *reader, struct datapath *dp, int fd, reader_callback *on_readable);
/* Closes the descriptor. Does nothing if the reader is stopped. */
void reader_stop(struct reader *reader);

static inline bool reader_is_running(const struct reader *reader)
{
	return ev_is_active(&reader->io);
}

/* -1 if the reader is stopped, so that sending on it fails and is counted. */
static inline int reader_fd(const struct reader *reader)
{
	return reader_is_running(reader) ? reader->io.fd : -1;
}
