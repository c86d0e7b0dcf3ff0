/* What the operator can ask of a running magd: the control commands, metrics and health. */
#pragma once

#include <sys/queue.h>

#include "lib/daemon/control.h"
#include "lib/daemon/transport.h"
#include "lib/tunnel/datapath.h"
#include "mag/admit/sockets/sockets.h"
#include "mag/node/mag.h"
#include "mag/node/preview.h"
#include "mag/store/store.h"

/* Someone who waits for a reload. */
struct reload_request {
	LIST_ENTRY(reload_request) link;
	bool is_dry_run;
	/*
	 * `error` is NULL once the new configuration has reached every station. A dry run then has
	 * a `report`, which this takes over.
	 */
	void (*done)(struct reload_request *request, const struct error *error, json_t *report);
};

/* The reload goes on without it. Takes one that is not waiting. */
static inline void reload_request_withdraw(struct reload_request *request)
{
	if (request->link.le_prev)
		LIST_REMOVE(request, link);
	request->link.le_prev = NULL;
}

/* The daemon's parts. It is the context of the commands. */
struct magd {
	struct ev_loop *loop;
	struct mag *mag;
	struct mag_setup setup;
	struct datapath *dp;
	struct transport *transport;
	struct admit_sockets *admit;
	struct outbox *outbox;
	struct store *store;
	struct history *history;
	struct http *http;
	uint64_t started_ms;
	/* Begins a reload. Unless it is refused here, the result goes to `request`. */
	int (*reload)(struct magd *magd, struct reload_request *request, struct error *error);
	bool applying_reload; /* it has yet to reach every station, and give back the old ports */
};

extern const struct command magd_commands[];

/*
 * Whether the host lacks an address that the configuration listens on, which `why` then names. With
 * `before`, only those count that it did not listen on.
 */
bool lacks_listen_address(const struct mag_conf *conf, const struct mag_conf *before,
			  struct error *why);

/* For a dry run. The first touches nothing else, so any thread may call it. */
json_t *describe_changes(const struct mag_conf *was, const struct mag_conf *is);
json_t *describe_dry_run(json_t *changes, const struct preview_result *result);

/* Recent events, for `show`, and the times that attaches took. NULL if memory is short. */
struct history *history_new(struct mag *mag);
void history_free(struct history *history);

/* Opens, moves or, for port 0, closes `magd->http`. */
int http_listen(struct magd *magd, const struct endpoint *at, struct error *error);
/* Does nothing if it is not open. */
void http_close(struct magd *magd);
