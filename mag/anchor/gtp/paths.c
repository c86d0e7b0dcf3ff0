/*
 * A gateway's control plane addresses: its own, and those that it has named for its sessions. Echo
 * on each shows whether the far end has died, returned or restarted (TS 23.007 18, 20).
 */
#include <assert.h>

#include "mag/anchor/gtp/private.h"

#define FIRST_WAIT_MS 1000ULL
#define DOUBLINGS_MAX 12 /* which is more than the longest heartbeat_interval */

static struct gtp_path *path_at(const struct gateway *gateway, uint8_t path)
{
	return &gtp_peer_of(gateway)->paths[path];
}

void path_init(const struct gateway *gateway, struct gtp_path *path)
{
	*path = (struct gtp_path){ .gateway = gateway };
	TAILQ_INIT(&path->deletions);
}

const struct ipaddr *path_address(const struct gateway *gateway, uint8_t path)
{
	return path == OWN_PATH ? &gateway->conf->address : &path_at(gateway, path)->address;
}

/* An address stays known after its last session, until its place is needed. */
int path_find(const struct gateway *gateway, const struct ipaddr *address)
{
	for (int path = 0; path < PATHS_MAX; path++)
		if (ipaddr_equal(path_address(gateway, (uint8_t)path), address))
			return path;
	return -1;
}

static bool is_idle(const struct gtp_path *path)
{
	return path->users == 0 && !timer_is_running(&path->repeat_timer);
}

static int find_unused(const struct gateway *gateway)
{
	int unused = -1;

	for (int path = OWN_PATH + 1; path < PATHS_MAX; path++) {
		if (!path_at(gateway, (uint8_t)path)->address.family)
			return path;
		if (is_idle(path_at(gateway, (uint8_t)path)))
			unused = path;
	}
	return unused;
}

int path_take(const struct gateway *gateway, const struct ipaddr *address)
{
	int path = path_find(gateway, address);

	if (path < 0) {
		path = find_unused(gateway);
		if (path < 0)
			return -1;
		path_init(gateway, path_at(gateway, (uint8_t)path));
		path_at(gateway, (uint8_t)path)->address = *address;
	}
	path_at(gateway, (uint8_t)path)->users++;
	return path;
}

void path_release(const struct gateway *gateway, uint8_t path)
{
	assert(path_at(gateway, path)->users > 0);
	path_at(gateway, path)->users--;
}

/* Echo */

static void make_echo(const struct mag *mag, enum gtp_type type, struct gtp_msg *msg)
{
	gtp_init(msg, type);
	msg->has.recovery = true;
	msg->recovery = (uint8_t)mag->restart_counter;
}

/* Sends the outstanding Echo Request, for the first time or again. */
static void on_repeat_timer(void *context, struct timer *timer)
{
	struct gtp_path *path = CONTAINER_OF(timer, struct gtp_path, repeat_timer);
	const struct gateway *gateway = path->gateway;
	uint8_t index = (uint8_t)(path - gtp_peer_of(gateway)->paths);
	struct mag *mag = context;
	uint8_t buffer[GTP_MAX];
	struct wr w = WR_OF(buffer);
	struct gtp_msg request;

	if (path->echo_sends > gateway->conf->gtp.n3)
		return;
	path->echo_sends++;
	path->echo_sent = mag->now;
	timer_set(&mag->timers, timer, mag->now.ms + gateway->conf->gtp.t3_ms, on_repeat_timer);
	make_echo(mag, GTP_ECHO_REQUEST, &request);
	request.sequence = path->echo_sequence;
	gtp_build(&w, &request);
	gtp_send(mag, gateway, index, (struct mac){ 0 }, wr_written(&w));
}

static void send_echo(struct mag *mag, const struct gateway *gateway, uint8_t index)
{
	struct gtp_path *path = path_at(gateway, index);

	path->awaits_echo = true;
	path->echo_sequence = gtp_next_sequence(mag);
	path->echo_sends = 0;
	on_repeat_timer(mag, &path->repeat_timer);
}

static void send_echo_unless_asking(struct mag *mag, const struct gateway *gateway, uint8_t index)
{
	if (!timer_is_running(&path_at(gateway, index)->repeat_timer))
		send_echo(mag, gateway, index);
}

void path_doubt(struct mag *mag, const struct gateway *gateway, uint8_t path)
{
	path_at(gateway, path)->is_in_doubt = true;
	send_echo_unless_asking(mag, gateway, path);
}

/* What has befallen a gateway may have befallen the addresses that it has named. */
static void doubt_other_paths(struct mag *mag, const struct gateway *gateway)
{
	for (uint8_t path = OWN_PATH + 1; path < PATHS_MAX; path++)
		if (path_at(gateway, path)->users > 0)
			path_doubt(mag, gateway, path);
}

void paths_probe(struct mag *mag, const struct gateway *gateway)
{
	send_echo(mag, gateway, OWN_PATH);
}

static void note_loss_of_sessions(struct mag *mag, const struct gateway *gateway, uint8_t index)
{
	path_at(gateway, index)->epoch++;
	path_at(gateway, index)->is_in_doubt = false;
	if (index == OWN_PATH) {
		doubt_other_paths(mag, gateway);
		gtp_peer_of(gateway)->restarts++;
		gateway_note_restart(mag, gateway);
		return;
	}
	log_warning("gateway %s: %s has restarted or is down, so its sessions are created again",
		    gateway->conf->name, ipaddr_text(path_address(gateway, index)).s);
	sessions_recreate_stale(mag, gateway);
}

static void check_path(struct mag *mag, const struct gateway *gateway, uint8_t index)
{
	struct gtp_path *path = path_at(gateway, index);
	bool seems_dead;

	/* One that was sent out of turn, as for the news of our restart, gets time for its answer.
	 */
	if (path->awaits_echo && path->echo_sends == 1 &&
	    mag->now.ms < path->echo_sent.ms + FIRST_WAIT_MS)
		return;
	if (path->awaits_echo)
		path->missed_echoes++;
	seems_dead = path->missed_echoes > gateway->conf->heartbeat_misses;
	if (seems_dead && !gateway->down && index == OWN_PATH) {
		path->is_in_doubt = true;
		doubt_other_paths(mag, gateway);
		gateway_note_death(mag, gateway);
	} else if (seems_dead && gtp_peer_of(gateway)->paths[OWN_PATH].missed_echoes == 0) {
		/* The gateway itself is alive, and can give the sessions another address. */
		path->missed_echoes = 0;
		note_loss_of_sessions(mag, gateway, index);
	}
	send_echo(mag, gateway, index);
}

static uint64_t interval_ms(const struct gateway *gateway)
{
	return gateway->conf->heartbeat_interval_s * 1000ULL;
}

/* Until the gateway has been heard, the waits start short, so that its state is soon known. */
static uint64_t next_wait_ms(const struct gateway *gateway)
{
	const struct gtp_peer *peer = gtp_peer_of(gateway);
	uint32_t doublings = MIN(peer->paths[OWN_PATH].missed_echoes, DOUBLINGS_MAX);

	if (peer->heard_ms)
		return interval_ms(gateway);
	return MIN(FIRST_WAIT_MS << doublings, interval_ms(gateway));
}

static void on_timer(void *context, struct timer *timer)
{
	struct gtp_peer *peer = CONTAINER_OF(timer, struct gtp_peer, echo_timer);
	const struct gateway *gateway = peer->gateway;
	struct mag *mag = context;

	if (interval_ms(gateway) == 0) {
		peer->paths[OWN_PATH].awaits_echo = false;
		peer->paths[OWN_PATH].missed_echoes = 0;
		gateway_presume_alive(gateway);
		return;
	}
	gtp_source_review(mag, gateway, 0);
	gateway_rescue_stranded(mag, gateway); /* a reload may have added a gateway */
	for (uint8_t path = 0; path < PATHS_MAX; path++)
		if (path == OWN_PATH || peer->paths[path].users > 0)
			check_path(mag, gateway, path);
	timer_set(&mag->timers, timer, mag->now.ms + next_wait_ms(gateway), on_timer);
}

void paths_watch(struct mag *mag, const struct gateway *gateway)
{
	struct timer *timer = &gtp_peer_of(gateway)->echo_timer;

	if (interval_ms(gateway) > 0 && gateway_has_address(gateway) && !timer_is_running(timer))
		timer_set(&mag->timers, timer, mag->now.ms, on_timer);
}

void path_note_life(struct mag *mag, const struct gtp_signal *signal)
{
	const struct gateway *gateway = signal->gateway;
	struct gtp_peer *peer = gtp_peer_of(gateway);

	peer->paths[signal->path].missed_echoes = 0;
	peer->paths[signal->path].heard_ms = mag->now.ms;
	if (signal->path != OWN_PATH)
		return;
	/* The short first waits are over. */
	if (!peer->heard_ms && timer_is_running(&peer->echo_timer))
		timer_set(&mag->timers, &peer->echo_timer, mag->now.ms + interval_ms(gateway),
			  on_timer);
	peer->heard_ms = mag->now.ms;
	if (!gateway->down)
		return;
	gateway_note_return(mag, gateway);
	gateways_rescue_stranded(mag);
}

/*
 * Any message may be old or forged, and a restart concerns every session. So another counter is
 * only a reason to ask, and the answer to our own Echo Request decides.
 */
void path_check_recovery(struct mag *mag, const struct gtp_signal *signal)
{
	struct gtp_path *path = path_at(signal->gateway, signal->path);
	const struct gtp_msg *msg = &signal->msg;

	if (!path->knows_recovery && !gtp_is_request(msg->type))
		path->is_in_doubt = false; /* With nothing to compare, no Echo could tell more. */
	if (path->knows_recovery && msg->has.recovery && msg->recovery != path->recovery)
		path->is_in_doubt = true;
	if (path->is_in_doubt || (msg->has.recovery && !path->knows_recovery))
		send_echo_unless_asking(mag, signal->gateway, signal->path);
}

static void take_echo_response(struct mag *mag, const struct gtp_signal *signal)
{
	struct gtp_peer *peer = gtp_peer_of(signal->gateway);
	struct gtp_path *path = &peer->paths[signal->path];
	const struct gtp_msg *response = &signal->msg;
	bool has_restarted = response->has.recovery && path->knows_recovery &&
			     path->recovery != response->recovery;

	path->awaits_echo = false;
	path->is_in_doubt = false;
	timer_stop(&mag->timers, &path->repeat_timer);
	if (response->has.recovery) {
		path->knows_recovery = true;
		path->recovery = response->recovery;
	}
	if (signal->path == OWN_PATH) {
		peer->echo_heard_ms = mag->now.ms;
		if (mag->now.wall_us >= path->echo_sent.wall_us)
			peer->rtt_us = (uint32_t)(mag->now.wall_us - path->echo_sent.wall_us);
	}
	path_note_life(mag, signal);
	if (has_restarted)
		note_loss_of_sessions(mag, signal->gateway, signal->path);
	else if (signal->path == OWN_PATH)
		checks_begin_all(mag, signal->gateway);
}

void path_handle_echo(struct mag *mag, const struct gtp_signal *signal)
{
	const struct gtp_path *path = path_at(signal->gateway, signal->path);
	struct gtp_msg response;

	/* An Echo Response has no Cause, so even a faulty request gets a plain answer. */
	if (signal->msg.type == GTP_ECHO_REQUEST) {
		make_echo(mag, GTP_ECHO_RESPONSE, &response);
		gtp_respond(mag, signal, &response);
		path_check_recovery(mag, signal);
	} else if (path->awaits_echo && signal->msg.sequence == path->echo_sequence) {
		take_echo_response(mag, signal);
	} else {
		gtp_drop(mag, CTR_drop_gtp_unmatched, NULL);
	}
}
