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

#define TURNS_FOR_ANSWER 4
#define OUTBOX_RECORD_MAX 31

static int refuse_reload(struct magd *magd UNUSED, struct reload_request *request UNUSED,
			 struct error *error)
{
	return error_set(error, -1, "there is no file");
}

/* One daemon serves all the control inputs, so that a request meets what earlier ones left. */
static struct magd magd;
static struct control *control;
static struct world *control_world;

/* LeakSanitizer cannot see into the slabs, so leaks are looked for only after this. */
static void stop_daemon(void)
{
	control_close(control);
	admit_sockets_free(magd.admit);
	history_free(magd.history);
	store_close(magd.store);
	outbox_free(magd.outbox);
	world_free(control_world);
}

/* The socket and the store go in the current folder. */
static void start_daemon(const char *socket_path)
{
	struct dp_options options = { .kind = DP_USERSPACE, .max_flows = 1, .instance = "fuzz" };
	struct account owner = { 0 };
	struct error error;

	control_world = world_new(1, (struct world_terms){ 0 });
	magd = (struct magd){
		.loop = EV_DEFAULT,
		.mag = control_world->nodes[0].mag,
		.reload = refuse_reload,
	};
	magd.transport = transport_new(magd.loop, SIGNALLING_PMIP, NULL, NULL);
	magd.gtp_transport = transport_new(magd.loop, SIGNALLING_GTP, NULL, NULL);
	magd.outbox = outbox_new(1);
	magd.admit = admit_sockets_new(magd.loop, magd.mag, magd.outbox, 1);
	magd.store = store_open(magd.loop, ".", magd.mag, magd.outbox);
	magd.history = history_new(magd.mag);
	if (dp_new(magd.loop, &options, &magd.dp, &error) < 0)
		abort();
	if (control_open(magd.loop, socket_path, &owner, magd_commands, &magd, &control, &error) <
	    0)
		abort();
	atexit(stop_daemon);
}

static void run_one_turn(void)
{
	ev_run(EV_DEFAULT_ EVRUN_NOWAIT);
	world_run(control_world, 2);
}

/* The client leaves after a few turns, which is in the middle of any longer job. */
static void fuzz_control(struct bytes input)
{
	static const struct sockaddr_un address = {
		.sun_family = AF_UNIX,
		.sun_path = "fuzz.sock",
	};
	int fd = socket(AF_UNIX, SOCK_STREAM, 0);

	if (!control_world)
		start_daemon(address.sun_path);
	if (connect(fd, (const struct sockaddr *)&address, sizeof(address)) < 0 ||
	    write(fd, input.at, input.len) < 0 || write(fd, "\n", 1) < 0)
		abort();
	for (int turn = 0; turn < TURNS_FOR_ANSWER; turn++)
		run_one_turn();
	close(fd);
	run_one_turn();
}

static void fuzz_saved(struct bytes input)
{
	struct world *w = world_new(1, (struct world_terms){ 0 });

	mag_restore_station(w->nodes[0].mag, 1, input);
	mag_restored(w->nodes[0].mag);
	world_run(w, 4000000);
	world_free(w);
}

/* The input is pairs of a slot's octet and a record. Each that is restored must come out once. */
static void fuzz_outbox(struct bytes input)
{
	struct outbox *outbox = world_must(outbox_new(1));
	struct instant now = { .ms = 1, .wall_us = 1700000000000000 };
	struct rd r = rd_of(input);
	struct outbox_item item;
	unsigned waiting = 0;

	while (r.left > 0) {
		uint8_t slot = rd_u8(&r);
		struct bytes record = rd_bytes(&r, MIN(r.left, OUTBOX_RECORD_MAX));

		if (outbox_restore(outbox, slot, record, now))
			waiting++;
	}
	outbox_restored(outbox);
	while (outbox_take(outbox, now, &item)) {
		outbox_remove(outbox, item.slot);
		waiting--;
	}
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
	{ .name = "freed-object", .run = read_freed_object },
	{ .name = "control", .run = fuzz_control },
	{ .name = "saved", .run = fuzz_saved },
	{ .name = "outbox", .run = fuzz_outbox },
	{ .name = "gateway", .run = fuzz_gateway },
	{ .name = "s11", .run = fuzz_s11 },
	{ 0 },
};
