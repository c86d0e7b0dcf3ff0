#include "lib/tunnel/reader.h"

#include <assert.h>
#include <unistd.h>

#include "lib/tunnel/state.h"

void reader_start(struct reader *reader, struct datapath *dp, int fd, reader_callback *on_readable)
{
	assert(!reader_is_running(reader));
	reader->dp = dp;
	ev_io_init(&reader->io, on_readable, fd, EV_READ);
	ev_io_start(dp->loop, &reader->io);
}

void reader_stop(struct reader *reader)
{
	if (!reader_is_running(reader))
		return;
	ev_io_stop(reader->dp->loop, &reader->io);
	close(reader->io.fd);
}
