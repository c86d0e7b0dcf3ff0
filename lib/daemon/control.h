/*
 * The control socket. A client sends one line, {"command": NAME, ...}, and reads lines until the
 * socket closes: any number of {"item": ...}, then {"result": ...} or {"error": TEXT}. This module
 * owns the socket, its clients and their jobs. Each daemon brings its own table of commands.
 */
#pragma once

#include <ev.h>
#include <jansson.h>

#include "lib/daemon/json.h"
#include "lib/daemon/privileges.h"

#define CONTROL_CLIENTS_MAX 32
#define CONTROL_REQUEST_MAX 4096
#define CONTROL_BACKLOG_MAX (1 << 20) /* bytes that one client has not read yet */

struct control;
struct client;

/* A table of them ends with { 0 }. `run` replies, refuses, or starts a job. */
struct command {
	const char *name;
	void (*run)(void *context, struct client *client, const json_t *request);
};

/* A command whose answer takes more than one turn of the loop, such as a long list or a trace. */
struct job_type {
	size_t size; /* of the job's state */
	/* Does a little, each time the client has read everything. NULL: the job only waits. */
	void (*step)(void *job);
	/* After the reply, or when the client has gone. It is never called from inside a reply. */
	void (*end)(void *job);
};

/*
 * Listens at `path`, which only `owner` may use. `context` goes to each command. Returns 0, or a
 * negative errno: -EADDRINUSE if another daemon listens there.
 */
int control_open(struct ev_loop *loop, const char *path, const struct account *owner,
		 const struct command *commands, void *context, struct control **out,
		 struct error *error);
/* Ends every job, disconnects the clients and removes the socket. Takes NULL. */
void control_close(struct control *control);

/* These take the reference. After a reply or refusal, they do nothing. */
void client_reply(struct client *client, json_t *result);
void client_refuse(struct client *client, const char *format, ...) PRINTF(2, 3);
/* An item beyond the backlog is left out, and the next says {"lost": COUNT}. */
void client_item(struct client *client, json_t *item);
/* The job's zeroed state, or NULL after refusing the client. */
void *client_start_job(struct client *client, const struct job_type *type);
