/* Input to a whole gateway: control requests and stored records. */
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "lib/base/slab.h"
#include "mag/control/control.h"
#include "mag/session/saved.h"
#include "tests/fuzz/fuzz.h"
#include "tests/world/world.h"

static int refuse_reload(struct magd *magd UNUSED, struct reload_request *request UNUSED,
			 struct error *error)
{
	return error_set(error, -1, "there is no file");
}

static struct magd magd;
static struct control *control;
static struct world *lasting;

/* LeakSanitizer cannot see into the slabs, so leaks are looked for only after this. */
static void stop_daemon(void)
{
	control_close(control);
	admit_sockets_free(magd.admit);
	history_free(magd.history);
	store_close(magd.store);
	outbox_free(magd.outbox);
	world_free(lasting);
}

/* The socket and the store go in the current folder. */
static void start_daemon(const char *socket_path)
{
	struct error error;

	lasting = world_new(1, (struct world_terms){ 0 });
	magd = (struct magd){ EV_DEFAULT, lasting->nodes[0].mag, .reload = refuse_reload };
	magd.transport = transport_new(magd.loop, NULL, NULL);
	magd.outbox = outbox_new(1);
	magd.admit = admit_sockets_new(magd.loop, magd.mag, magd.outbox, 1);
	magd.store = store_open(magd.loop, ".", magd.mag, magd.outbox);
	magd.history = history_new(magd.mag);
	if (dp_new(magd.loop, &(struct dp_options){ DP_USERSPACE, 1, "fuzz" }, &magd.dp, &error) <
		    0 ||
	    control_open(magd.loop, socket_path, &(struct account){ 0 }, magd_commands, &magd,
			 &control, &error) < 0)
		abort();
	atexit(stop_daemon);
}

static void fuzz_control(struct bytes input)
{
	static const struct sockaddr_un address = { AF_UNIX, "fuzz.sock" };
	int fd = socket(AF_UNIX, SOCK_STREAM, 0);

	if (!lasting)
		start_daemon(address.sun_path);
	if (connect(fd, (const struct sockaddr *)&address, sizeof(address)) < 0 ||
	    write(fd, input.at, input.len) < 0 || write(fd, "\n", 1) < 0)
		abort();
	for (int turn = 0; turn < 5; turn++) {
		if (turn == 4)
			close(fd);
		ev_run(EV_DEFAULT_ EVRUN_NOWAIT);
		world_run(lasting, 2);
	}
}

static void fuzz_saved(struct bytes input)
{
	struct world *w = world_new(1, (struct world_terms){ 0 });

	mag_restore_station(w->nodes[0].mag, 1, input);
	mag_restored(w->nodes[0].mag);
	world_run(w, 4000000);
	world_free(w);
}

/* Records of 32 octets, whose first names the slot. Each that is taken in must come out once. */
static void fuzz_outbox(struct bytes input)
{
	struct outbox *outbox = world_must(outbox_new(1));
	struct instant now = { .ms = 1, .wall_us = 1700000000000000 };
	struct rd r = rd_of(input);
	struct outbox_item item;
	unsigned waiting = 0;

	while (r.left > 0) {
		uint8_t slot = rd_u8(&r);

		waiting += outbox_restore(outbox, slot, rd_bytes(&r, MIN(r.left, 31)), now);
	}
	outbox_restored(outbox);
	for (; outbox_take(outbox, now, &item); waiting--)
		outbox_remove(outbox, item.slot);
	if (waiting != 0 || outbox_count(outbox) != 0)
		abort();
	outbox_free(outbox);
}

/* A bug on purpose, which the sanitizer must report: the fuzzers rely on it seeing into slabs. */
static void read_freed_object(struct bytes input UNUSED)
{
	struct slab slab;
	uint64_t *object;

	if (slab_init(&slab, sizeof(*object), 1) < 0)
		abort();
	object = slab_alloc(&slab);
	slab_free(&slab, object);
	(void)*(volatile uint64_t *)object;
	slab_fini(&slab);
}

const struct target daemon_targets[] = {
	{ "freed-object", read_freed_object },
	{ "control", fuzz_control },
	{ "saved", fuzz_saved },
	{ "outbox", fuzz_outbox },
	{ "gateway", fuzz_gateway },
	{ 0 },
};
