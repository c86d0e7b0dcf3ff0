#include "mag/daemon/reload.h"

#include <errno.h>

#include "lib/daemon/service.h"
#include "mag/daemon/plumbing.h"
#include "mag/daemon/resolver.h"

int open_listeners(struct magd *magd, const struct mag_conf *conf, struct error *error)
{
	int rc = admit_sockets_listen(magd->admit, conf, error);

	return rc < 0 ? rc : http_listen(magd, &conf->metrics.listen, error);
}

static void set_up_log(const struct mag_conf *conf)
{
	log_set_level(conf->log_level);
	log_mask_identities(conf->mask_identities);
}

void log_remarks(const struct mag_conf *conf)
{
	struct error why;

	conf_log_remarks(conf);
	if (lacks_listen_address(conf, NULL, &why))
		log_warning("%s, so nothing arrives there until it does", why.text);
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

static int check_can_switch(const struct reloader *r, const struct mag_conf *conf,
			    struct error *error)
{
	const char *fixed = needs_restart(r->conf, conf);

	if (r->is_closed)
		return error_set(error, -EBUSY, "magd is stopping");
	if (fixed)
		return error_set(error, -EINVAL, "%s: %s changes only with a restart", r->path,
				 fixed);
	if (lacks_listen_address(conf, r->conf, error))
		return -EADDRNOTAVAIL;
	return resolver_check(conf, error);
}

static void undo_claims(struct reloader *r)
{
	struct mag_setup setup;
	struct error error;

	if (plumbing_claim(r->magd, r->conf, &setup, &error) < 0 ||
	    open_listeners(r->magd, r->conf, &error) < 0) {
		log_error("while undoing the reload: %s", error.text);
		return;
	}
	dp_settle(r->magd->dp);
}

static int switch_to(struct reloader *r, struct mag_conf *conf, struct error *error)
{
	struct magd *magd = r->magd;
	struct mag_setup setup;
	int rc = plumbing_claim(magd, conf, &setup, error);

	if (rc == 0)
		rc = open_listeners(magd, conf, error);
	if (rc == 0 && mag_reload(magd->mag, &setup) < 0)
		rc = error_set(error, -ENOMEM, "out of memory");
	if (rc < 0) {
		undo_claims(r);
		return rc;
	}
	magd->setup = setup;
	magd->applying_reload = true;
	r->retiring = r->conf;
	r->conf = conf;
	set_up_log(conf);
	log_remarks(conf);
	log_info("reloaded %s", r->path);
	return 0;
}

static void answer(struct reload_requests *requests, const struct error *error)
{
	for (struct reload_request *request; (request = LIST_FIRST(requests));) {
		reload_request_withdraw(request);
		request->done(request, error, NULL);
	}
}

static void dispose_of(struct reloader *r, struct mag_conf *conf)
{
	if (!conf)
		return;
	worker_join(&r->disposer);
	r->disposer.context = conf;
	worker_start(&r->disposer);
}

static void read_file(void *context)
{
	struct reloader *r = context;

	conf_load(&mag_schema, r->path, &r->read.conf, &r->read.error);
	if (r->dry_run.is_running && r->read.conf)
		r->dry_run.changes = describe_changes(r->conf, r->read.conf);
}

/* With no `error`, the preview has its result. */
static void end_dry_run(struct reloader *r, const struct error *error)
{
	struct reload_request *request = LIST_FIRST(&r->being_served);
	const struct preview_result *result = mag_preview_result(r->magd->mag);

	if (request) {
		reload_request_withdraw(request);
		request->done(request, error,
			      error ? NULL : describe_dry_run(r->dry_run.changes, result));
	}
	mag_preview_end(r->magd->mag);
	json_decref(r->dry_run.changes);
	dispose_of(r, r->read.conf);
	r->read.conf = NULL;
	r->dry_run.changes = NULL;
	r->dry_run.is_running = false;
}

static void continue_dry_run(struct reloader *r)
{
	struct error *error = &r->read.error;

	if (!r->read.conf || check_can_switch(r, r->read.conf, error) < 0) {
		end_dry_run(r, error);
	} else if (!mag_preview_begin(r->magd->mag, r->read.conf)) {
		error_set(error, -ENOMEM, "out of memory");
		end_dry_run(r, error);
	}
	reloader_proceed(r);
}

static int begin_dry_run(struct reloader *r, struct reload_request *request, struct error *error)
{
	if (r->retiring || r->is_wanted || r->reader.is_busy || r->dry_run.is_running)
		return error_set(error, -EBUSY, "another reload or dry run is going on");
	LIST_INSERT_HEAD(&r->being_served, request, link);
	r->dry_run.is_running = true;
	worker_start(&r->reader);
	return 0;
}

static void on_read(void *context)
{
	struct reloader *r = context;
	struct mag_conf *conf = r->read.conf;
	struct error *error = &r->read.error;

	if (r->dry_run.is_running) {
		continue_dry_run(r);
		return;
	}
	r->read.conf = NULL;
	if (!conf || check_can_switch(r, conf, error) < 0 || switch_to(r, conf, error) < 0) {
		log_error("not reloaded: %s", error->text);
		dispose_of(r, conf);
		answer(&r->being_served, error);
	}
	if (!r->is_closed)
		service_notify_ready();
	reloader_proceed(r);
}

static void begin(struct reloader *r)
{
	r->is_wanted = false;
	for (struct reload_request *request; (request = LIST_FIRST(&r->waiting));) {
		LIST_REMOVE(request, link);
		LIST_INSERT_HEAD(&r->being_served, request, link);
	}
	service_notify_reloading();
	worker_start(&r->reader);
}

void reloader_proceed(struct reloader *r)
{
	struct magd *magd = r->magd;

	if (magd->applying_reload && !mag_is_reviewing(magd->mag)) {
		dp_settle_ports(magd->dp);
		magd->applying_reload = false;
		answer(&r->being_served, NULL);
	}
	if (r->retiring && !mag_is_reloading(magd->mag)) {
		dp_settle(magd->dp);
		dispose_of(r, r->retiring);
		r->retiring = NULL;
	}
	if (mag_preview_result(magd->mag))
		end_dry_run(r, NULL);
	if (r->is_wanted && !r->retiring && !r->reader.is_busy && !r->dry_run.is_running &&
	    !r->is_closed)
		begin(r);
}

int reloader_ask(struct reloader *r, struct reload_request *request, struct error *error)
{
	if (r->is_closed)
		return error_set(error, -EBUSY, "magd is stopping");
	mag_run_timers(r->magd->mag); /* which may be all that the last reload is waiting for */
	reloader_proceed(r);
	if (request && request->is_dry_run)
		return begin_dry_run(r, request, error);
	if (r->retiring && request) {
		error_set(error, -EBUSY, "the last reload is still ending sessions");
		log_error("not reloaded: %s", error->text);
		return -EBUSY;
	}
	if (r->retiring)
		log_info("will reload when the last reload has ended its sessions");
	if (request)
		LIST_INSERT_HEAD(&r->waiting, request, link);
	r->is_wanted = true;
	reloader_proceed(r);
	return 0;
}

void reloader_init(struct reloader *r, struct magd *magd, const char *path, struct mag_conf *conf)
{
	*r = (struct reloader){
		.magd = magd,
		.path = path,
		.conf = conf,
		.reader = { .loop = magd->loop, .work = read_file, .done = on_read, .context = r },
		.disposer = { .loop = magd->loop, .work = conf_free },
	};
	set_up_log(conf);
}

void reloader_fini(struct reloader *r)
{
	worker_join(&r->reader);
	worker_join(&r->disposer);
	json_decref(r->dry_run.changes);
	conf_free(r->read.conf);
	conf_free(r->retiring);
	conf_free(r->conf);
}
