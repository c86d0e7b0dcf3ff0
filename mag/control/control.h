/*
 * What the operator can ask of a running magd: the control commands, the metrics and the health
 * check. This module owns the history of events and the HTTP server. It reads the daemon's other
 * parts through struct magd, and changes sessions only through mag/session/operate.h.
 */
#pragma once

#include <sys/queue.h>

#include "lib/daemon/control.h"
#include "lib/daemon/transport.h"
#include "lib/tunnel/datapath.h"
#include "mag/admit/sockets/sockets.h"
#include "mag/node/mag.h"
#include "mag/node/preview.h"
#include "mag/store/store.h"

/* A client that waits for a reload. It owns this struct, which mag/daemon keeps in a list. */
struct reload_request {
	LIST_ENTRY(reload_request) link;
	bool is_dry_run;
	/*
	 * `error` is NULL once the new configuration has reached every station. A dry run then has
	 * a `report`, which this takes over.
	 */
	void (*done)(struct reload_request *request, const struct error *error, json_t *report);
};

/* The reload goes on, but `done` is not called. Does nothing to a request that is in no list. */
static inline void reload_request_withdraw(struct reload_request *request)
{
	if (request->link.le_prev)
		LIST_REMOVE(request, link);
	request->link.le_prev = NULL;
}

/* The daemon's parts, which mag/daemon makes and frees. This is the context of every command. */
struct magd {
	struct ev_loop *loop;
	struct mag *mag;
	struct mag_setup setup; /* the datapath's numbers for the configuration in force */
	struct datapath *dp;
	struct transport *transport; /* PMIP's */
	struct transport *gtp_transport;
	struct admit_sockets *admit;
	struct outbox *outbox;
	struct store *store;
	struct history *history;
	struct http *http; /* NULL without metrics.listen */
	uint64_t started_ms;
	/*
	 * Begins a reload or a dry run. If this returns 0, the result goes to `request`, perhaps
	 * even before it returns. If it returns a negative errno, `error` says why.
	 */
	int (*reload)(struct magd *magd, struct reload_request *request, struct error *error);
	bool applying_reload; /* it has yet to reach every station, and give back the old ports */
};

/* The table for control_open(). */
extern const struct command magd_commands[];

/*
 * Whether the host lacks an address that the configuration listens on, which `why` then names. With
 * `before`, only those count that it did not listen on.
 */
bool lacks_listen_address(const struct mag_conf *conf, const struct mag_conf *before,
			  struct error *why);

/* The keys that differ, for a dry run. This touches nothing else, so any thread may call it. */
json_t *describe_changes(const struct mag_conf *was, const struct mag_conf *is);
/* The whole report. It takes a reference of its own to `changes`, and may shorten it. */
json_t *describe_dry_run(const struct mag *mag, json_t *changes,
			 const struct preview_result *result);

/* Recent events, for `show`, and the times that attaches took. NULL if memory is short. */
struct history *history_new(struct mag *mag);
/* Takes NULL. Call it before mag_free(). */
void history_free(struct history *history);

/* Opens, moves or, for port 0, closes `magd->http`. After a failure it is closed. */
int http_listen(struct magd *magd, const struct endpoint *at, struct error *error);
/* Does nothing if it is not open. */
void http_close(struct magd *magd);
