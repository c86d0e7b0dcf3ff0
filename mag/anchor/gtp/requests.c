/*
 * When requests go out. One waits in a queue until the gateway's window has room and the station's
 * rate allows. It is then repeated each T3, up to N3 times (TS 29.274 7.6).
 */
#include <assert.h>
#include <stdlib.h>

#include "mag/anchor/gtp/private.h"

#define DELETION_ROUNDS_MAX 2 /* after the first, each once the path has answered an Echo */

static void on_timer(void *context, struct timer *timer);

static struct request_list *list_of(const struct request *request)
{
	struct gtp_peer *peer = gtp_peer_of(request->gateway);

	if (request->stage != STAGE_QUEUED)
		return &peer->unqueued;
	if (request->kind == REQUEST_CREATE)
		return &peer->creations;
	if (request->kind == REQUEST_CHECK)
		return &peer->checks;
	return &peer->paths[request->path].deletions;
}

static struct gtp_path *path_of(const struct request *request)
{
	return &gtp_peer_of(request->gateway)->paths[request->path];
}

static void enter_stage(struct mag *mag, struct request *request, enum request_stage stage)
{
	struct gtp_peer *peer = gtp_peer_of(request->gateway);

	if (request->stage == STAGE_SENT) {
		assert(peer->in_window[request->kind] > 0);
		peer->in_window[request->kind]--;
		table_remove(&gtp_of(mag)->requests, &request->by_sequence);
		free(request->wire);
		request->wire = NULL;
	}
	timer_stop(&mag->timers, &request->timer);
	TAILQ_REMOVE(list_of(request), request, in_list);
	request->stage = stage;
	TAILQ_INSERT_TAIL(list_of(request), request, in_list);
	if (stage == STAGE_SENT) {
		peer->in_window[request->kind]++;
		request->sequence = gtp_next_sequence(mag);
		table_insert(&gtp_of(mag)->requests, &request->by_sequence,
			     number_as_key(&request->sequence));
	}
}

static bool has_room_to_detach(const struct mag *mag)
{
	return gtp_of(mag)->detached_requests < mag->conf->max_sessions + SPARE_DETACHED_REQUESTS;
}

struct request *request_new(struct mag *mag, const struct gateway *gateway, enum request_kind kind,
			    const struct connection *c)
{
	struct request *request = NULL;

	if (c || has_room_to_detach(mag))
		request = calloc(1, sizeof(*request));
	if (!request)
		return NULL;
	request->gateway = gateway;
	request->kind = kind;
	request->connection = c;
	TAILQ_INSERT_TAIL(list_of(request), request, in_list);
	if (c) {
		assert(!session_of(c)->request);
		session_of(c)->request = request;
	} else {
		gtp_of(mag)->detached_requests++;
	}
	return request;
}

void request_free(struct mag *mag, struct request *request)
{
	enter_stage(mag, request, STAGE_PREPARED);
	TAILQ_REMOVE(list_of(request), request, in_list);
	if (request->connection)
		session_of(request->connection)->request = NULL;
	else
		gtp_of(mag)->detached_requests--;
	if (request->kind != REQUEST_CREATE)
		path_release(request->gateway, request->path);
	free(request);
}

static void give_up(struct mag *mag, struct request *request)
{
	if (request->kind == REQUEST_DELETE)
		gtp_count(mag, CTR_gtp_deletions_given_up);
	request_free(mag, request);
}

static void wake_within(struct mag *mag, struct request *request, uint64_t wait_ms)
{
	uint64_t at_ms = mag->now.ms + wait_ms;

	if (request->connection)
		at_ms = MIN(at_ms, request->deadline_ms);
	timer_set(&mag->timers, &request->timer, at_ms, on_timer);
}

void request_detach(struct mag *mag, struct request *request)
{
	/* A creation that is on its way may still make a session, which must then be deleted. */
	bool is_needed = request->kind == REQUEST_DELETE || request->stage == STAGE_SENT;

	if (!is_needed || !has_room_to_detach(mag)) {
		give_up(mag, request);
		return;
	}
	session_of(request->connection)->request = NULL;
	request->connection = NULL;
	gtp_of(mag)->detached_requests++;
	if (request->stage == STAGE_QUEUED)
		timer_stop(&mag->timers, &request->timer);
	if (request->kind == REQUEST_CREATE) {
		request->sends = 1; /* It listens for as long as a new request would. */
		wake_within(mag, request, request->gateway->conf->gtp.t3_ms);
	}
}

static void send_copy(struct mag *mag, const struct request *request, struct bytes wire)
{
	gtp_count(mag, CTR_gtp_requests_sent);
	if (request->connection)
		station_note_request(mag, request->connection->station);
	gtp_send(mag, request->gateway, request->path, request->mac, wire);
}

static void send_first(struct mag *mag, struct request *request)
{
	uint8_t buffer[GTP_MAX];
	struct wr w = WR_OF(buffer);

	enter_stage(mag, request, STAGE_SENT);
	request->sends = 1;
	request->source_epoch = gtp_peer_of(request->gateway)->source_epoch;
	wake_within(mag, request, request->gateway->conf->gtp.t3_ms);
	if (request->kind == REQUEST_CREATE)
		create_write(mag, request, &w);
	else if (request->kind == REQUEST_DELETE)
		delete_write(mag, request, &w);
	else
		check_write(request, &w);
	if (w.bad) {
		log_error("a request to gateway %s does not fit its buffer",
			  request->gateway->conf->name);
		return;
	}
	request->wire = malloc(w.len);
	if (request->wire)
		memcpy(request->wire, buffer, w.len);
	request->wire_len = w.len;
	send_copy(mag, request, wr_written(&w));
}

/* After a restart, the PDN-GW may have given the session's TEID to another. */
static bool deletes_lost_session(const struct request *request)
{
	return request->kind == REQUEST_DELETE && request->path_epoch != path_of(request)->epoch;
}

static void take_from_queue(struct mag *mag, struct request *request)
{
	const struct connection *c = request->connection;
	uint32_t rate_wait_ms = 0;

	if (request->kind == REQUEST_CREATE)
		rate_wait_ms = station_request_wait_ms(mag, c->station);
	if (rate_wait_ms) {
		enter_stage(mag, request, STAGE_PACED);
		wake_within(mag, request, rate_wait_ms);
	} else if (!deletes_lost_session(request)) {
		send_first(mag, request);
	} else if (c) {
		/* The timer ends the connection, which must not happen under our caller's feet. */
		enter_stage(mag, request, STAGE_PACED);
		wake_within(mag, request, 0);
	} else {
		request_free(mag, request);
	}
}

static void fill_window(struct mag *mag, const struct gtp_peer *peer, enum request_kind kind,
			struct request_list *queue)
{
	while (peer->in_window[kind] < mag->conf->limits.pbu_window && !TAILQ_EMPTY(queue))
		/* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it misses what TAILQ_REMOVE does */
		take_from_queue(mag, TAILQ_FIRST(queue));
}

void requests_fill_windows(struct mag *mag, const struct gateway *gateway)
{
	struct gtp_peer *peer = gtp_peer_of(gateway);

	/* A request names our address, so none can be made until there is a route. */
	if (!gateway_has_address(gateway) || !peer->source.family)
		return;
	for (struct gtp_path *path = peer->paths; path < peer->paths + PATHS_MAX; path++)
		if (!path->is_in_doubt)
			fill_window(mag, peer, REQUEST_DELETE, &path->deletions);
	fill_window(mag, peer, REQUEST_CREATE, &peer->creations);
	fill_window(mag, peer, REQUEST_CHECK, &peer->checks);
}

void request_submit(struct mag *mag, struct request *request)
{
	enter_stage(mag, request, STAGE_QUEUED);
	if (request->connection)
		timer_set(&mag->timers, &request->timer, request->deadline_ms, on_timer);
	requests_fill_windows(mag, request->gateway);
}

static bool may_repeat(const struct request *request)
{
	return request->stage == STAGE_SENT && request->sends <= request->gateway->conf->gtp.n3 &&
	       !deletes_lost_session(request);
}

static void repeat(struct mag *mag, struct request *request)
{
	const struct connection *c = request->connection;
	/* The station may have its next session by now, which a creation would replace. */
	bool is_wanted = request->kind != REQUEST_CREATE || (c && connection_is_live(c));

	request->sends++;
	wake_within(mag, request, request->gateway->conf->gtp.t3_ms);
	if (!is_wanted || !request->wire)
		return;
	gtp_count(mag, CTR_gtp_requests_repeated);
	send_copy(mag, request, bytes_of(request->wire, request->wire_len));
}

static void on_creation_timer(struct mag *mag, struct request *request)
{
	bool is_in_time = mag->now.ms < request->deadline_ms;

	if (request->stage == STAGE_SENT)
		gtp_peer_of(request->gateway)->has_unanswered_request = true;
	if (is_in_time && request->stage == STAGE_PACED)
		request_submit(mag, request);
	else if (is_in_time && may_repeat(request))
		repeat(mag, request);
	else
		session_unanswered(mag, request->connection);
}

/* Some PDN-GWs are slow to answer, and the station may want a new connection meanwhile. */
static void stop_awaiting_deletion(struct mag *mag, struct request *request)
{
	const struct connection *c = request->connection;

	if (deletes_lost_session(request)) {
		request_free(mag, request);
	} else if (request->stage == STAGE_SENT) {
		/* It is due again, and goes on detached. */
		timer_set(&mag->timers, &request->timer, mag->now.ms, on_timer);
	}
	connection_gone(mag, c, c->reason);
}

/* A session never expires, so its deletion waits for a path that has fallen silent. */
static void on_last_repeat_unanswered(struct mag *mag, struct request *request)
{
	const struct gateway_gtp_conf *conf = &request->gateway->conf->gtp;
	bool is_silent = mag->now.ms - path_of(request)->heard_ms > conf->t3_ms;

	if (request->kind != REQUEST_DELETE || deletes_lost_session(request) || !is_silent ||
	    request->delete.rounds == DELETION_ROUNDS_MAX) {
		give_up(mag, request);
		return;
	}
	request->delete.rounds++;
	path_doubt(mag, request->gateway, request->path);
	request_submit(mag, request);
}

static void on_timer(void *context, struct timer *timer)
{
	struct request *request = CONTAINER_OF(timer, struct request, timer);
	struct mag *mag = context;

	if (request->connection && request->kind == REQUEST_CREATE)
		on_creation_timer(mag, request);
	else if (request->connection)
		stop_awaiting_deletion(mag, request);
	else if (may_repeat(request))
		repeat(mag, request);
	else
		on_last_repeat_unanswered(mag, request);
}

static const enum gtp_type response_types[REQUEST_KINDS] = {
	[REQUEST_CREATE] = GTP_CREATE_SESSION_RESPONSE,
	[REQUEST_DELETE] = GTP_DELETE_SESSION_RESPONSE,
	[REQUEST_CHECK] = GTP_MODIFY_BEARER_RESPONSE,
};

/* The header's TEID may be 0 in a rejection, so only the sender and the number are compared. */
static struct request *find_request(const struct mag *mag, const struct gtp_signal *signal)
{
	const struct gtp_msg *msg = &signal->msg;

	TABLE_FOREACH(node, &gtp_of(mag)->requests, number_as_key(&msg->sequence)) {
		struct request *request = CONTAINER_OF(node, struct request, by_sequence);

		if (request->sequence == msg->sequence &&
		    response_types[request->kind] == msg->type &&
		    path_find(request->gateway, &signal->from->remote) >= 0)
			return request;
	}
	return NULL;
}

void requests_handle_response(struct mag *mag, const struct gtp_signal *signal)
{
	struct request *request = find_request(mag, signal);
	const struct connection *c;
	struct gtp_peer *peer;

	if (!request) {
		gtp_drop(mag, CTR_drop_gtp_unmatched, NULL);
		return;
	}
	c = request->connection;
	peer = gtp_peer_of(request->gateway);
	gtp_is_about(mag, signal, c ? c->station->mac : request->mac);
	peer->has_unanswered_request = false;
	path_check_recovery(mag, signal);
	if (signal->msg.cause && request->kind != REQUEST_CHECK)
		peer->causes[signal->msg.cause]++;

	if (request->kind == REQUEST_CREATE) {
		create_handle_response(mag, request, signal);
	} else if (request->kind == REQUEST_CHECK) {
		check_handle_response(mag, request, &signal->msg);
	} else {
		/* Whatever the cause, there is no more that we can do about the session. */
		request_free(mag, request);
		if (c)
			connection_gone(mag, c, c->reason);
	}
	path_note_life(mag, signal);
}

bool requests_are_deleting(const struct gateway *gateway)
{
	const struct gtp_peer *peer = gtp_peer_of(gateway);

	for (size_t path = 0; peer->source.family && path < PATHS_MAX; path++)
		if (!peer->paths[path].is_in_doubt && !TAILQ_EMPTY(&peer->paths[path].deletions))
			return true;
	return peer->in_window[REQUEST_DELETE] > 0;
}

static void free_list(struct mag *mag, struct request_list *list)
{
	struct request *next;

	for (struct request *request = TAILQ_FIRST(list); request; request = next) {
		next = TAILQ_NEXT(request, in_list);
		give_up(mag, request);
	}
}

void requests_free_all(struct mag *mag, struct gtp_peer *peer)
{
	for (size_t path = 0; path < PATHS_MAX; path++)
		free_list(mag, &peer->paths[path].deletions);
	free_list(mag, &peer->creations);
	free_list(mag, &peer->checks);
	free_list(mag, &peer->unqueued);
}
