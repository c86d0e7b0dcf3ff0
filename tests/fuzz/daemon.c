/* Input to a whole gateway: control requests, stored records, and sequences of messages. */
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "dhcp/v6/message.h"
#include "lib/base/slab.h"
#include "mag/control/control.h"
#include "mag/core/saved.h"
#include "tests/fuzz/fuzz.h"
#include "tests/world/world.h"

static int refuse_reload(struct magd *magd UNUSED, struct error *error)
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
	world_free(lasting);
}

/* The socket and the store go in the current folder. */
static void start_daemon(const char *socket_path)
{
	struct error error;

	lasting = world_new(1, (struct world_terms){ 0 });
	magd = (struct magd){ EV_DEFAULT, lasting->nodes[0].mag, .reload = refuse_reload };
	magd.transport = transport_new(magd.loop, NULL, NULL);
	magd.admit = admit_sockets_new(magd.loop, magd.mag, 1);
	magd.store = store_open(magd.loop, ".", magd.mag);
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

static void put_step(struct wr *w, uint8_t kind, bool v6, struct bytes payload)
{
	struct ipaddr own = { AF_INET6, .v6.s6_addr = { 0xfe, 0x80, [15] = 1 } };
	uint16_t port = v6 ? DHCP6_SERVER_PORT : DHCP4_SERVER_PORT;

	own = v6 ? own : ipaddr_v4(0);
	if (kind == 0)
		put_icmp(w, &own, &own, 255, payload);
	else
		put_udp(w, &(struct udp_ends){ own, own, port, port }, payload);
}

/* Each step is what to do, a length, and that many bytes. Checksums and keys are filled in. */
static void take_step(struct world *w, uint8_t what, struct bytes payload)
{
	const struct station *station = mag_find_station(w->nodes[0].mag, world_mac(1));
	const struct connection *c = station ? station->connections : NULL;
	struct mh_path from_mag = { world_address(WORLD_LMA), world_address(0) };
	uint8_t frame[2 * FRAME_MAX];
	struct wr out = WR_OF(frame);
	bool v6 = what & 8;

	put_eth(&out, ROUTER_MAC, world_mac(1), v6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP);
	put_step(&out, what % 8 || payload.len < 4, v6, payload);
	if (what % 8 < 2)
		world_send_frame(w, what >> 4 & 1, wr_written(&out));
	else if (what % 8 == 2)
		world_send_frame(w, 0, payload);
	else if (what % 8 == 3 && c)
		mag_receive_tunnel(w->nodes[0].mag, 0, c->b.rx_key,
				   bytes_of(frame + ETH_HLEN, out.len - ETH_HLEN));
	else if (what % 8 == 4 && c)
		lma_receive_tunnel(w->lma, 0, c->b.tx_key,
				   bytes_of(frame + ETH_HLEN, out.len - ETH_HLEN));
	else if (what % 8 == 5)
		mag_receive_mh(w->nodes[0].mag, &(struct endpoint){ from_mag.local }, payload);
	else if (what % 8 == 6)
		lma_receive_mh(w->lma, &from_mag, payload);
	world_run(w, (1ULL << 3 * (what >> 5)) - 1);
}

static void fuzz_gateway(struct bytes input)
{
	static const char *const apns[] = {
		"",
		"ipv4: {servers: 10.45.0.1, deferred: true}, ipv6: {parameters: dhcp}",
		"ipv4: {dhcp: end-to-end, servers: 10.45.0.1, relay_address: 10.45.0.1}",
		"ipv6: {dhcp: stateful, servers: '2001:db8::9', relay_address: '2001:db8::8'}",
	};
	struct rd r = rd_of(input);
	struct world *w = world_new(1, (struct world_terms){ .apn = apns[rd_u8(&r) % 4] });

	for (int step = 0; step < 16 && r.left > 0; step++) {
		uint8_t what = rd_u8(&r);
		size_t len = rd_u16(&r) % FRAME_MAX;

		take_step(w, what, rd_bytes(&r, MIN(len, r.left)));
	}
	world_free(w);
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
	{ "gateway", fuzz_gateway },
	{ 0 },
};
