/* magd's life: starting, and the two ways to stop. */
#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>

#include "conf/args.h"
#include "conf/mag/listing.h"
#include "lib/daemon/deadline.h"
#include "lib/daemon/service.h"
#include "lib/daemon/state_dir.h"
#include "mag/daemon/plumbing.h"
#include "mag/daemon/reload.h"
#include "mag/daemon/resolver.h"
#include "mag/session/operate.h"

#define STOP_WAIT_MS 30000
#define ACCOUNTING_WAIT_MS 3000

static struct {
	struct magd magd;
	struct reloader reloader;
	struct resolver *resolver;
	struct control *control;
	struct service_watch service;
	struct deadline deadline;
	uint64_t stopping_since_ms;
	bool leave_sessions;
} d;

static void set_time(void *mag, struct instant now)
{
	mag_set_time(mag, now);
}

static uint64_t next_deadline(void *mag)
{
	uint64_t next_ms = mag_next_deadline(mag);

	return d.stopping_since_ms || d.reloader.retiring ? MIN(next_ms, mag_time(mag).ms + 5)
							  : next_ms;
}

static bool has_finished_stopping(const struct mag *mag, uint64_t waited_ms)
{
	const struct admit *admit = admit_sockets_logic(d.magd.admit);

	if (!mag_is_stopped(mag) || admit_is_delivering(admit))
		return waited_ms > STOP_WAIT_MS;
	return !admit_is_busy(admit) || waited_ms > ACCOUNTING_WAIT_MS;
}

static void run_timers(void *mag)
{
	uint64_t waited_ms = mag_time(mag).ms - d.stopping_since_ms;

	mag_run_timers(mag);
	reloader_proceed(&d.reloader);
	if (!d.stopping_since_ms)
		return;
	if (has_finished_stopping(mag, waited_ms))
		ev_break(d.magd.loop, EVBREAK_ALL);
}

/* A second signal does not wait for the PDN-GWs. */
static void stop(void *context UNUSED)
{
	if (d.stopping_since_ms) {
		ev_break(d.magd.loop, EVBREAK_ALL);
		return;
	}
	log_info("stopping: de-registering %u connections", mag_totals(d.magd.mag).connections);
	service_notify_stopping();
	d.stopping_since_ms = clock_now_ms();
	d.reloader.is_closed = true;
	mag_stop(d.magd.mag);
	admit_stop(admit_sockets_logic(d.magd.admit));
}

static void leave(void *context UNUSED)
{
	if (d.stopping_since_ms)
		return;
	log_info("exiting, and leaving %u connections for the next start",
		 mag_totals(d.magd.mag).bound);
	service_notify_stopping();
	d.leave_sessions = true;
	ev_break(d.magd.loop, EVBREAK_ALL);
}

static int reload(struct magd *magd UNUSED, struct reload_request *request, struct error *error)
{
	return reloader_ask(&d.reloader, request, error);
}

static void reload_on_signal(void *context UNUSED)
{
	struct error error;

	reloader_ask(&d.reloader, NULL, &error);
}

static bool look_up(void *magd UNUSED, const char *host)
{
	return resolver_look_up(d.resolver, host);
}

static void on_dns_answer(void *mag, const struct dns_answer *answer)
{
	mag_dns_answer(mag, answer);
}

static int add_peer(void *magd, const struct gateway_conf *conf, struct error *error)
{
	return plumbing_claim_gateway(magd, conf, error);
}

static void remove_peer(void *magd, uint16_t peer)
{
	dp_remove_peer(((struct magd *)magd)->dp, peer);
}

static int make_parts(const struct mag_conf *conf, struct error *error)
{
	struct magd *magd = &d.magd;
	struct mag_io io = plumbing_io(magd);
	uint64_t seeds[3];
	int rc = plumbing_open(magd, conf, error);

	rc = rc < 0 ? rc : plumbing_claim(magd, conf, &magd->setup, error);
	if (rc < 0)
		return rc;
	if (getrandom(seeds, sizeof(seeds), 0) < 0)
		return error_set(error, -errno, "no random numbers: %s", strerror(errno));
	magd->mag = mag_new(&magd->setup, &io, seeds[0]);
	magd->outbox = outbox_new(seeds[2]);
	if (magd->mag && magd->outbox) {
		mag_set_time(magd->mag, clock_instant());
		mag_use_dns(magd->mag, &(struct dns_io){ .context = magd,
							 .look_up = look_up,
							 .add_peer = add_peer,
							 .remove_peer = remove_peer });
		d.resolver = resolver_new(magd->loop, on_dns_answer, magd->mag);
		magd->history = history_new(magd->mag);
		magd->admit = admit_sockets_new(magd->loop, magd->mag, magd->outbox, seeds[1]);
	}
	return d.resolver && magd->history && magd->admit
		       ? open_listeners(magd, conf, error)
		       : error_set(error, -ENOMEM, "out of memory; lower max_sessions");
}

static int start(const struct mag_conf *conf, struct error *error)
{
	struct account account;
	int rc = account_find(conf->user, &account, error);
	int dir = rc < 0 ? rc : state_dir_open(conf->state_dir, &account, error);
	bool state_lost;

	if (rc < 0 || dir == -EBUSY)
		return dir;
	if (dir < 0)
		log_error("%s", error->text);
	rc = control_open(d.magd.loop, conf->control_socket, &account, magd_commands, &d.magd,
			  &d.control, error);
	rc = rc < 0 ? rc : make_parts(conf, error);
	rc = rc < 0 ? rc
		    : privileges_drop(&account, CAPABILITY(CAP_NET_ADMIN) | CAPABILITY(CAP_NET_RAW),
				      error);
	if (rc < 0)
		return rc;
	d.magd.store = store_open(d.magd.loop, conf->state_dir, d.magd.mag, d.magd.outbox);
	if (!d.magd.store)
		return error_set(error, -ENOMEM, "out of memory; lower max_sessions");
	dp_settle(d.magd.dp);
	state_lost = mag_totals(d.magd.mag).connections == 0;
	mag_set_restart_counter(d.magd.mag, state_dir_restart_counter(dir, state_lost), state_lost);
	return 0;
}

static void run(void)
{
	struct magd *magd = &d.magd;

	deadline_start(&d.deadline, magd->loop,
		       &(struct deadline_hooks){ magd->mag, set_time, next_deadline, run_timers });
	if (dp_fallback_reason(magd->dp))
		log_warning("eBPF is not used: %s", dp_fallback_reason(magd->dp));
	log_info("magd %s ready, forwarding in %s, %u connections restored", MAGD_VERSION,
		 dp_name(magd->dp), mag_totals(magd->mag).bound);
	service_notify_ready();
	ev_run(magd->loop, 0);
	deadline_stop(&d.deadline);
}

/* The flows go with this process, and some connections may not have ended in time. */
static void checkpoint_usage(struct mag *mag)
{
	for (uint32_t slot = 0; slot < mag_station_slots(mag); slot++) {
		const struct station *station = mag_station_at(mag, slot);

		if (station)
			mag_checkpoint_usage(mag, station);
	}
}

static void close_store(struct magd *magd)
{
	uint32_t undelivered = magd->store ? outbox_count(magd->outbox) : 0;
	bool is_saved;

	if (magd->store && !d.leave_sessions)
		checkpoint_usage(magd->mag);
	is_saved = store_close(magd->store);
	if (undelivered && is_saved)
		log_warning("%u accounting records are undelivered, and kept for the next start",
			    undelivered);
	else if (undelivered)
		log_error("%u accounting records are undelivered and could not be saved, so they "
			  "may be lost",
			  undelivered);
}

static void tear_down(void)
{
	struct magd *magd = &d.magd;
	struct error error;

	control_close(d.control);
	resolver_free(d.resolver);
	http_listen(magd, &(struct endpoint){ 0 }, &error);
	admit_sockets_free(magd->admit);
	history_free(magd->history);
	close_store(magd);
	outbox_free(magd->outbox);
	mag_free(magd->mag);
	transport_free(magd->transport);
	(d.leave_sessions ? dp_leave : dp_free)(magd->dp);
	service_stop(&d.service);
	reloader_fini(&d.reloader);
}

static int check_host(const void *root, struct error *error)
{
	const struct mag_conf *conf = root;
	struct account account;
	int rc = resolver_check(conf, error);

	return rc < 0 ? rc : account_find(conf->user, &account, error);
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
	struct error error;
	void *conf = NULL;
	int rc = conf_from_args(&usage, argc, argv, &path, &conf);

	if (rc != ARGS_GO_ON)
		return rc;
	d.magd = (struct magd){ service_loop(), .started_ms = clock_now_ms(), reload };
	if (!d.magd.loop)
		return EXIT_FAILURE;
	reloader_init(&d.reloader, &d.magd, path, conf);
	log_remarks(conf);
	service_start(&d.service, d.magd.loop,
		      &(struct service_hooks){ NULL, stop, reload_on_signal, leave });
	rc = resolver_check(conf, &error);
	if (rc == 0)
		rc = start(conf, &error);
	if (rc < 0) {
		log_error("%s", error.text);
		/* A failed upgrade must not stop what the last process left forwarding. */
		d.leave_sessions = d.magd.dp && dp_was_adopted(d.magd.dp);
	} else {
		run();
	}
	tear_down();
	return rc < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
