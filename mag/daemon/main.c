/*
 * magd's start, its event loop, and its two ways to stop. SIGTERM de-registers every connection and
 * leaves the host as it was found. SIGUSR2 exits at once, and leaves the sessions in the kernel and
 * the store for the next start. This file owns all the daemon's parts.
 */
#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>

#include "conf/args.h"
#include "conf/mag/listing.h"
#include "lib/daemon/deadline.h"
#include "lib/daemon/service.h"
#include "lib/daemon/state_dir.h"
#include "mag/daemon/datapath_io.h"
#include "mag/daemon/reload.h"
#include "mag/daemon/resolver.h"
#include "mag/daemon/resources.h"
#include "mag/session/operate.h"

#define STOP_WAIT_MS 30000	/* for the PDN-GWs, and for an accounting server that answers */
#define ACCOUNTING_WAIT_MS 3000 /* for one that does not */
/* No event marks the end of a stop or a reload, so the loop looks this often during one. */
#define POLL_MS 5

struct daemon {
	struct magd magd; /* the parts that the control commands see */
	struct reloader reloader;
	struct resolver *resolver;
	struct control *control;
	struct service_watch service;
	struct deadline deadline;
	uint64_t stopping_since_ms; /* 0 until SIGTERM */
	bool leave_sessions;
};

static bool is_stopping(const struct daemon *daemon)
{
	return daemon->stopping_since_ms != 0;
}

/* Time */

static void set_time(void *context, struct instant now)
{
	struct daemon *daemon = context;

	mag_set_time(daemon->magd.mag, now);
}

static uint64_t next_deadline(void *context)
{
	const struct daemon *daemon = context;
	const struct mag *mag = daemon->magd.mag;
	uint64_t next_ms = mag_next_deadline(mag);

	if (is_stopping(daemon) || daemon->reloader.retiring)
		return MIN(next_ms, mag_time(mag).ms + POLL_MS);
	return next_ms;
}

static bool has_finished_stopping(const struct daemon *daemon)
{
	const struct mag *mag = daemon->magd.mag;
	const struct admit *admit = admit_sockets_logic(daemon->magd.admit);
	uint64_t waited_ms = mag_time(mag).ms - daemon->stopping_since_ms;

	if (!mag_is_stopped(mag) || admit_is_delivering(admit))
		return waited_ms > STOP_WAIT_MS;
	return !admit_is_busy(admit) || waited_ms > ACCOUNTING_WAIT_MS;
}

static void run_timers(void *context)
{
	struct daemon *daemon = context;

	mag_run_timers(daemon->magd.mag);
	reloader_proceed(&daemon->reloader);
	if (is_stopping(daemon) && has_finished_stopping(daemon))
		ev_break(daemon->magd.loop, EVBREAK_ALL);
}

/* Signals */

static void on_stop_signal(void *context)
{
	struct daemon *daemon = context;
	struct magd *magd = &daemon->magd;

	/* A second signal does not wait for the PDN-GWs. */
	if (is_stopping(daemon)) {
		ev_break(magd->loop, EVBREAK_ALL);
		return;
	}
	log_info("stopping: de-registering %u connections", mag_totals(magd->mag).connections);
	service_notify_stopping();
	daemon->stopping_since_ms = clock_now_ms();
	daemon->reloader.is_stopping = true;
	mag_stop(magd->mag);
	admit_stop(admit_sockets_logic(magd->admit));
}

static void on_leave_signal(void *context)
{
	struct daemon *daemon = context;

	/* Some sessions have been de-registered by now, so it is too late to keep them. */
	if (is_stopping(daemon))
		return;
	log_info("exiting, and leaving %u connections for the next start",
		 mag_totals(daemon->magd.mag).bound);
	service_notify_stopping();
	daemon->leave_sessions = true;
	ev_break(daemon->magd.loop, EVBREAK_ALL);
}

static void on_reload_signal(void *context)
{
	struct daemon *daemon = context;
	struct error error;

	/* This is refused only during a stop, when it no longer matters. */
	reloader_ask(&daemon->reloader, NULL, &error);
}

static int on_reload_command(struct magd *magd, struct reload_request *request, struct error *error)
{
	struct daemon *daemon = CONTAINER_OF(magd, struct daemon, magd);

	return reloader_ask(&daemon->reloader, request, error);
}

/* Gateways and servers that have a host name */

static bool look_up(void *context, const char *host)
{
	struct daemon *daemon = context;

	return resolver_look_up(daemon->resolver, host);
}

static void on_dns_answer(void *mag, const struct dns_answer *answer)
{
	mag_dns_answer(mag, answer);
}

static int add_peer(void *context, const struct gateway_conf *conf, struct error *error)
{
	struct daemon *daemon = context;

	return resources_claim_gateway(&daemon->magd, conf, error);
}

static void remove_peer(void *context, uint16_t peer)
{
	struct daemon *daemon = context;

	dp_remove_peer(daemon->magd.dp, peer);
}

/* Starting. After a failure, tear_down() frees whatever has been made. */

static int out_of_memory(struct error *error)
{
	return error_set(error, -ENOMEM, "out of memory; lower max_sessions");
}

/* Makes the session layer, and the parts that follow it or feed it. */
static int make_sessions(struct daemon *daemon, struct error *error)
{
	struct magd *magd = &daemon->magd;
	struct mag_io io = datapath_io_callbacks(magd);
	struct dns_io dns_io = {
		.context = daemon,
		.look_up = look_up,
		.add_peer = add_peer,
		.remove_peer = remove_peer,
	};
	struct {
		uint64_t mag;
		uint64_t admit;
		uint64_t outbox;
		uint64_t teid;
	} seeds;

	if (getrandom(&seeds, sizeof(seeds), 0) < 0)
		return error_set(error, -errno, "no random numbers: %s", strerror(errno));
	magd->mag = mag_new(&magd->setup, &io, seeds.mag);
	magd->outbox = outbox_new(seeds.outbox);
	if (!magd->mag || !magd->outbox)
		return out_of_memory(error);

	mag_set_time(magd->mag, clock_instant());
	mag_set_teid_secret(magd->mag, seeds.teid);
	mag_use_dns(magd->mag, &dns_io);
	daemon->resolver = resolver_new(magd->loop, on_dns_answer, magd->mag);
	magd->history = history_new(magd->mag);
	magd->admit = admit_sockets_new(magd->loop, magd->mag, magd->outbox, seeds.admit);
	if (!daemon->resolver || !magd->history || !magd->admit)
		return out_of_memory(error);
	return 0;
}

/* Everything that may need root. */
static int start_privileged(struct daemon *daemon, const struct mag_conf *conf,
			    const struct account *account, struct error *error)
{
	struct magd *magd = &daemon->magd;
	int rc;

	/* This comes first, since it fails if another magd runs, before the host is touched. */
	rc = control_open(magd->loop, conf->control_socket, account, magd_commands, magd,
			  &daemon->control, error);
	if (rc < 0)
		return rc;
	rc = datapath_io_open(magd, conf, error);
	if (rc < 0)
		return rc;
	rc = resources_claim(magd, conf, &magd->setup, error);
	if (rc < 0)
		return rc;
	rc = make_sessions(daemon, error);
	if (rc < 0)
		return rc;
	return resources_listen(magd, conf, error);
}

/* `state_dir` is its descriptor, or negative if it could not be opened. */
static int restore_sessions(struct magd *magd, const struct mag_conf *conf, int state_dir,
			    struct error *error)
{
	bool state_lost;

	magd->store = store_open(magd->loop, conf->state_dir, magd->mag, magd->outbox);
	if (!magd->store)
		return out_of_memory(error);
	/* What the last process left in the kernel, and no restored session has claimed, goes. */
	dp_settle(magd->dp);
	state_lost = mag_totals(magd->mag).connections == 0;
	mag_set_restart_counter(magd->mag, state_dir_restart_counter(state_dir, state_lost),
				state_lost);
	return 0;
}

static int start(struct daemon *daemon, const struct mag_conf *conf, struct error *error)
{
	struct account account;
	int state_dir;
	int rc;

	rc = resolver_check(conf, error);
	if (rc < 0)
		return rc;
	rc = account_find(conf->user, &account, error);
	if (rc < 0)
		return rc;

	/* Another magd in the folder is fatal. Any other fault only keeps sessions unsaved. */
	state_dir = state_dir_open(conf->state_dir, &account, error);
	if (state_dir == -EBUSY)
		return state_dir;
	if (state_dir < 0)
		log_error("%s", error->text);

	rc = start_privileged(daemon, conf, &account, error);
	if (rc < 0)
		return rc;
	rc = privileges_drop(&account, CAPABILITY(CAP_NET_ADMIN) | CAPABILITY(CAP_NET_RAW), error);
	if (rc < 0)
		return rc;
	/* The store is opened only now, so that its files belong to magd's user. */
	return restore_sessions(&daemon->magd, conf, state_dir, error);
}

static void run(struct daemon *daemon)
{
	struct magd *magd = &daemon->magd;
	struct deadline_hooks hooks = {
		.context = daemon,
		.set_time = set_time,
		.next = next_deadline,
		.run = run_timers,
	};

	deadline_start(&daemon->deadline, magd->loop, &hooks);
	if (dp_fallback_reason(magd->dp))
		log_warning("eBPF is not used: %s", dp_fallback_reason(magd->dp));
	log_info("magd %s ready, forwarding in %s, %u connections restored", MAGD_VERSION,
		 dp_name(magd->dp), mag_totals(magd->mag).bound);
	service_notify_ready();
	ev_run(magd->loop, 0);
	deadline_stop(&daemon->deadline);
}

/* Exiting */

/* The flows and their counts go with this process, and some may not have ended in time. */
static void checkpoint_usage(struct mag *mag)
{
	for (uint32_t slot = 0; slot < mag_station_slots(mag); slot++) {
		const struct station *station = mag_station_at(mag, slot);

		if (station)
			mag_checkpoint_usage(mag, station);
	}
}

static void close_store(struct daemon *daemon)
{
	struct magd *magd = &daemon->magd;
	uint32_t undelivered;
	bool is_saved;

	if (!magd->store)
		return;
	undelivered = outbox_count(magd->outbox);
	if (!daemon->leave_sessions)
		checkpoint_usage(magd->mag);
	is_saved = store_close(magd->store);
	if (undelivered == 0)
		return;
	if (is_saved)
		log_warning("%u accounting records are undelivered, and kept for the next start",
			    undelivered);
	else
		log_error("%u accounting records are undelivered and could not be saved, so they "
			  "may be lost",
			  undelivered);
}

/* Each part goes before those that it uses. The configuration, which they all use, goes last. */
static void tear_down(struct daemon *daemon)
{
	struct magd *magd = &daemon->magd;

	control_close(daemon->control);
	resolver_free(daemon->resolver);
	http_close(magd);
	admit_sockets_free(magd->admit);
	history_free(magd->history);
	close_store(daemon);
	outbox_free(magd->outbox);
	mag_free(magd->mag);
	transport_free(magd->transport);
	transport_free(magd->gtp_transport);
	if (daemon->leave_sessions)
		dp_leave(magd->dp);
	else
		dp_free(magd->dp);
	service_stop(&daemon->service);
	reloader_fini(&daemon->reloader);
}

/* Takes over `conf`, which was read from `path`. Returns the exit status. */
static int serve(const char *path, struct mag_conf *conf)
{
	static struct daemon daemon;
	struct magd *magd = &daemon.magd;
	struct service_hooks hooks = {
		.context = &daemon,
		.stop = on_stop_signal,
		.reload = on_reload_signal,
		.leave = on_leave_signal,
	};
	struct error error;
	int rc;

	magd->loop = service_loop();
	if (!magd->loop)
		return EXIT_FAILURE;
	magd->started_ms = clock_now_ms();
	magd->reload = on_reload_command;
	reloader_init(&daemon.reloader, magd, path, conf);
	service_start(&daemon.service, magd->loop, &hooks);

	rc = start(&daemon, conf, &error);
	if (rc < 0) {
		log_error("%s", error.text);
		/* A failed upgrade must not stop what the last process left forwarding. */
		daemon.leave_sessions = magd->dp && dp_was_adopted(magd->dp);
	} else {
		run(&daemon);
	}
	tear_down(&daemon);
	return rc < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* The command line */

static int check_host(const void *root, struct error *error)
{
	const struct mag_conf *conf = root;
	struct account account;
	int rc = resolver_check(conf, error);

	if (rc < 0)
		return rc;
	return account_find(conf->user, &account, error);
}

static void print_subscribers(FILE *out, const void *conf)
{
	listings_print(out, conf);
}

int main(int argc, char **argv)
{
	static const struct daemon_usage usage = {
		.program = "magd",
		.summary = "A Proxy Mobile IPv6 access gateway.",
		.default_config = "/etc/magd/magd.yaml",
		.schema = &mag_schema,
		.check_host = check_host,
		.print_subscribers = print_subscribers,
	};
	const char *path;
	void *conf = NULL;
	int rc = conf_from_args(&usage, argc, argv, &path, &conf);

	if (rc != ARGS_GO_ON)
		return rc;
	return serve(path, conf);
}
