/* magd's life: starting, reloading, and the two ways to stop. */
#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>

#include "conf/args.h"
#include "lib/daemon/deadline.h"
#include "lib/daemon/service.h"
#include "lib/daemon/state_dir.h"
#include "mag/core/operate.h"
#include "mag/daemon/plumbing.h"

#define STOP_WAIT_MS 30000
#define ACCOUNTING_WAIT_MS 3000

static struct {
	struct magd magd;
	const char *path;
	struct mag_conf *conf;
	struct mag_conf *retiring; /* the one before, while sessions still refer to it */
	struct control *control;
	struct service_watch service;
	struct deadline deadline;
	uint64_t stopping_since_ms;
	bool leave_sessions;
	bool reload_waits; /* a SIGHUP came while `retiring` was in use */
} d;

static void set_time(void *mag, struct instant now)
{
	mag_set_time(mag, now);
}

static uint64_t next_deadline(void *mag)
{
	uint64_t next_ms = mag_next_deadline(mag);

	return d.stopping_since_ms || d.retiring ? MIN(next_ms, mag_time(mag).ms + 5) : next_ms;
}

static void reload_on_signal(void *context);

static void advance(struct mag *mag)
{
	mag_run_timers(mag);
	if (d.magd.applying_reload && !mag_is_reviewing(mag)) {
		dp_settle_ports(d.magd.dp);
		d.magd.applying_reload = false;
	}
	if (d.retiring && !mag_is_reloading(mag)) {
		dp_settle(d.magd.dp);
		conf_free(d.retiring);
		d.retiring = NULL;
	}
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

	advance(mag);
	if (d.reload_waits && !d.retiring)
		reload_on_signal(NULL);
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

static int open_listeners(const struct mag_conf *conf, struct error *error)
{
	int rc = admit_sockets_listen(d.magd.admit, conf, error);

	return rc < 0 ? rc : http_listen(&d.magd, &conf->metrics.listen, error);
}

static void set_up_log(void)
{
	log_set_level(d.conf->log_level);
	log_mask_identities(d.conf->mask_identities);
}

static void warn_of_trust(const struct mag_conf *conf)
{
	if (conf->identity.trust_outer_name)
		log_warning(
			"identity.trust_outer_name is on, so any subscriber can pose as any other");
	else if (conf->identity.trust_accounting && conf->radius.accounting.listen.port)
		log_warning(
			"identity.trust_accounting is on, so subscribers are who the controller's "
			"accounting says; it must never give an outer EAP name there");
}

static const char *needs_restart(const struct mag_conf *was, const struct mag_conf *is)
{
	if (strcmp(was->control_socket, is->control_socket) != 0)
		return "control_socket";
	if (strcmp(was->state_dir, is->state_dir) != 0)
		return "state_dir";
	if (strcmp(was->user ? was->user : "", is->user ? is->user : "") != 0)
		return "user";
	if (was->datapath != is->datapath)
		return "datapath";
	return was->max_sessions != is->max_sessions ? "max_sessions" : NULL;
}

static int switch_to(const struct mag_conf *conf, struct error *error)
{
	const char *fixed = needs_restart(d.conf, conf);
	struct mag_wiring wiring;
	struct error second;
	int rc;

	if (fixed)
		return error_set(error, -EINVAL, "%s: %s changes only with a restart", d.path,
				 fixed);
	rc = plumbing_claim(&d.magd, conf, &wiring, error);
	rc = rc < 0 ? rc : open_listeners(conf, error);
	if (rc == 0 && mag_reload(d.magd.mag, &wiring) < 0)
		rc = error_set(error, -ENOMEM, "out of memory");
	if (rc == 0)
		d.magd.wiring = wiring;
	else if (plumbing_claim(&d.magd, d.conf, &wiring, &second) < 0 ||
		 open_listeners(d.conf, &second) < 0)
		log_error("while undoing the reload: %s", second.text);
	else
		dp_settle(d.magd.dp);
	return rc;
}

static int reload(struct magd *magd UNUSED, struct error *error)
{
	void *fresh = NULL;
	int rc;

	if (d.stopping_since_ms)
		return error_set(error, -EBUSY, "magd is stopping");
	service_notify_reloading();
	advance(d.magd.mag);
	rc = d.retiring ? error_set(error, -EBUSY, "the last reload is still ending sessions")
			: conf_load(&mag_schema, d.path, &fresh, error);
	rc = fresh ? switch_to(fresh, error) : rc;
	if (rc < 0 || !fresh) {
		log_error("not reloaded: %s", error->text);
		conf_free(fresh);
	} else {
		d.retiring = d.conf;
		d.conf = fresh;
		d.magd.applying_reload = true;
		set_up_log();
		warn_of_trust(d.conf);
		log_info("reloaded %s", d.path);
	}
	service_notify_ready();
	return rc;
}

static void reload_on_signal(void *context UNUSED)
{
	struct error error;

	d.reload_waits = d.retiring != NULL;
	if (d.reload_waits)
		log_info("will reload when the last reload has ended its sessions");
	else
		reload(&d.magd, &error);
}

static int make_parts(struct error *error)
{
	struct magd *magd = &d.magd;
	struct mag_io io = plumbing_io(magd);
	uint64_t seeds[3];
	int rc = plumbing_open(magd, d.conf, error);

	rc = rc < 0 ? rc : plumbing_claim(magd, d.conf, &magd->wiring, error);
	if (rc < 0)
		return rc;
	if (getrandom(seeds, sizeof(seeds), 0) < 0)
		return error_set(error, -errno, "no random numbers: %s", strerror(errno));
	magd->mag = mag_new(&magd->wiring, &io, seeds[0]);
	magd->outbox = outbox_new(seeds[2]);
	if (magd->mag && magd->outbox) {
		mag_set_time(magd->mag, clock_instant());
		magd->history = history_new(magd->mag);
		magd->admit = admit_sockets_new(magd->loop, magd->mag, magd->outbox, seeds[1]);
	}
	return magd->history && magd->admit
		       ? open_listeners(d.conf, error)
		       : error_set(error, -ENOMEM, "out of memory; lower max_sessions");
}

static int start(struct error *error)
{
	struct account account;
	int rc = account_find(d.conf->user, &account, error);
	int dir = rc < 0 ? rc : state_dir_open(d.conf->state_dir, &account, error);
	bool state_lost;

	if (rc < 0 || dir == -EBUSY)
		return dir;
	if (dir < 0)
		log_error("%s", error->text);
	rc = control_open(d.magd.loop, d.conf->control_socket, &account, magd_commands, &d.magd,
			  &d.control, error);
	rc = rc < 0 ? rc : make_parts(error);
	rc = rc < 0 ? rc
		    : privileges_drop(&account, CAPABILITY(CAP_NET_ADMIN) | CAPABILITY(CAP_NET_RAW),
				      error);
	if (rc < 0)
		return rc;
	d.magd.store = store_open(d.magd.loop, d.conf->state_dir, d.magd.mag, d.magd.outbox);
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
	warn_of_trust(d.conf);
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
		struct station *station = mag_station_at(mag, slot);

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
	http_listen(magd, &(struct endpoint){ 0 }, &error);
	admit_sockets_free(magd->admit);
	history_free(magd->history);
	close_store(magd);
	outbox_free(magd->outbox);
	mag_free(magd->mag);
	transport_free(magd->transport);
	(d.leave_sessions ? dp_leave : dp_free)(magd->dp);
	service_stop(&d.service);
	conf_free(d.retiring);
	conf_free(d.conf);
}

int main(int argc, char **argv)
{
	static const struct daemon_usage usage = { "magd", "A Proxy Mobile IPv6 access gateway.",
						   "/etc/magd/magd.yaml", &mag_schema };
	struct error error;
	void *conf = NULL;
	int rc = conf_from_args(&usage, argc, argv, &d.path, &conf);

	if (rc != ARGS_GO_ON)
		return rc;
	d.conf = conf;
	d.magd = (struct magd){ service_loop(), .started_ms = clock_now_ms(), reload };
	if (!d.magd.loop)
		return EXIT_FAILURE;
	set_up_log();
	service_start(&d.service, d.magd.loop,
		      &(struct service_hooks){ NULL, stop, reload_on_signal, leave });
	rc = start(&error);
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
