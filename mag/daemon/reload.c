#include "mag/daemon/reload.h"

#include <assert.h>
#include <errno.h>

#include "conf/peers.h"
#include "lib/daemon/service.h"
#include "mag/daemon/resolver.h"
#include "mag/daemon/resources.h"

static void set_up_log(const struct mag_conf *conf)
{
	log_set_level(conf->log_level);
	log_mask_identities(conf->mask_identities);
}

/* What is valid, but risky or without effect for now. */
static void log_remarks(const struct mag_conf *conf)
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

/* The first changed key that a running daemon cannot follow, or NULL. */
static const char *key_that_needs_restart(const struct mag_conf *was, const struct mag_conf *is)
{
	const char *old_user = was->user ? was->user : "";
	const char *new_user = is->user ? is->user : "";

	if (strcmp(was->control_socket, is->control_socket) != 0)
		return "control_socket";
	if (strcmp(was->state_dir, is->state_dir) != 0)
		return "state_dir";
	if (strcmp(old_user, new_user) != 0)
		return "user";
	if (was->datapath != is->datapath)
		return "datapath";
	if (was->max_sessions != is->max_sessions)
		return "max_sessions";
	return NULL;
}

/* Whether a reload would hand the connections of the one to the other. */
static bool takes_over_from(const struct gateway_conf *is, const struct gateway_conf *was)
{
	if (!is->host)
		return ipaddr_equal(&is->address, &was->address);
	return host_names_equal(is->host, was->host) || strcasecmp(is->name, was->name) == 0;
}

static const struct gateway_conf *heir_with_other_protocol(const struct gateway_conf *was,
							   const struct mag_conf *conf)
{
	FOR_EACH(is, conf->gateways)
		if (is->protocol != was->protocol && takes_over_from(is, was))
			return is;
	return NULL;
}

/* The entry of `conf` under which a running gateway would have to change its protocol, or NULL. */
static const struct gateway_conf *find_protocol_change(const struct reloader *reloader,
						       const struct mag_conf *conf)
{
	const struct gateway_conf *heir = NULL;
	const struct gateway *gateway;
	size_t cursor = 0;

	FOR_EACH(was, reloader->conf->gateways)
		if (!heir)
			heir = heir_with_other_protocol(was, conf);
	/* These also have the addresses that host names have been found at. */
	while (!heir && (gateway = mag_next_gateway(reloader->magd->mag, &cursor)))
		heir = heir_with_other_protocol(gateway->conf, conf);
	return heir;
}

/* The checks that change nothing, which a reload and a dry run share. */
static int check_can_switch(const struct reloader *reloader, const struct mag_conf *conf,
			    struct error *error)
{
	const char *fixed_key = key_that_needs_restart(reloader->conf, conf);
	const struct gateway_conf *changed = find_protocol_change(reloader, conf);

	if (reloader->is_stopping)
		return error_set(error, -EBUSY, "magd is stopping");
	if (fixed_key)
		return error_set(error, -EINVAL, "%s: %s changes only with a restart",
				 reloader->path, fixed_key);
	if (changed)
		return error_set(
			error, -EINVAL,
			"%s: a reload cannot change the protocol of gateway %s to %s; stop "
			"magd and start it again, or remove the gateway in one reload and "
			"add it in the next",
			reloader->path, changed->name, protocol_word(changed->protocol));
	if (lacks_listen_address(conf, reloader->conf, error))
		return -EADDRNOTAVAIL;
	return resolver_check(conf, error);
}

/* Claims the old configuration again, and releases what only the failed one had claimed. */
static void undo_claims(struct reloader *reloader)
{
	struct mag_setup setup;
	struct error error;

	if (resources_claim(reloader->magd, reloader->conf, &setup, &error) < 0 ||
	    resources_listen(reloader->magd, reloader->conf, &error) < 0) {
		log_error("while undoing the reload: %s", error.text);
		return;
	}
	dp_settle(reloader->magd->dp);
}

static int apply(struct magd *magd, const struct mag_conf *conf, struct mag_setup *setup,
		 struct error *error)
{
	int rc = resources_claim(magd, conf, setup, error);

	if (rc < 0)
		return rc;
	rc = resources_listen(magd, conf, error);
	if (rc < 0)
		return rc;
	rc = mag_reload(magd->mag, setup);
	if (rc == -EPROTOTYPE)
		return error_set(error, rc, "a gateway's address is in use with another protocol");
	if (rc < 0)
		return error_set(error, rc, "out of memory");
	return 0;
}

/* Takes over `conf` if it succeeds. */
static int switch_to(struct reloader *reloader, struct mag_conf *conf, struct error *error)
{
	struct magd *magd = reloader->magd;
	struct mag_setup setup;
	int rc;

	assert(!reloader->retiring);
	rc = check_can_switch(reloader, conf, error);
	if (rc < 0)
		return rc;
	rc = apply(magd, conf, &setup, error);
	if (rc < 0) {
		undo_claims(reloader);
		return rc;
	}
	magd->setup = setup;
	magd->applying_reload = true;
	reloader->retiring = reloader->conf;
	reloader->conf = conf;
	set_up_log(conf);
	log_remarks(conf);
	log_info("reloaded %s", reloader->path);
	return 0;
}

static void answer_all(struct reload_requests *requests, const struct error *error)
{
	while (!LIST_EMPTY(requests)) {
		struct reload_request *request = LIST_FIRST(requests);

		reload_request_withdraw(request);
		request->done(request, error, NULL);
	}
}

/* Takes NULL. */
static void free_in_background(struct reloader *reloader, struct mag_conf *conf)
{
	if (!conf)
		return;
	worker_join(&reloader->disposer);
	reloader->disposer.context = conf;
	worker_start(&reloader->disposer);
}

/* This runs on the reader's thread. The configuration in force cannot change meanwhile. */
static void read_file(void *context)
{
	struct reloader *reloader = context;

	conf_load(&mag_schema, reloader->path, &reloader->read.conf, &reloader->read.error);
	if (reloader->dry_run.is_running && reloader->read.conf)
		reloader->dry_run.changes = describe_changes(reloader->conf, reloader->read.conf);
}

static bool is_busy(const struct reloader *reloader)
{
	return reloader->retiring || reloader->reader.is_busy || reloader->dry_run.is_running;
}

/* With no `error`, the preview must have its result. */
static void end_dry_run(struct reloader *reloader, const struct error *error)
{
	struct reload_request *request = LIST_FIRST(&reloader->being_served);

	/* There is none if the client has left. */
	if (request) {
		json_t *report = NULL;

		if (!error)
			report = describe_dry_run(reloader->magd->mag, reloader->dry_run.changes,
						  mag_preview_result(reloader->magd->mag));
		reload_request_withdraw(request);
		request->done(request, error, report);
	}
	mag_preview_end(reloader->magd->mag);
	json_decref(reloader->dry_run.changes);
	free_in_background(reloader, reloader->read.conf);
	reloader->read.conf = NULL;
	reloader->dry_run.changes = NULL;
	reloader->dry_run.is_running = false;
}

static void begin_preview(struct reloader *reloader)
{
	struct error *error = &reloader->read.error;

	if (!reloader->read.conf || check_can_switch(reloader, reloader->read.conf, error) < 0) {
		end_dry_run(reloader, error);
	} else if (!mag_preview_begin(reloader->magd->mag, reloader->read.conf)) {
		error_set(error, -ENOMEM, "out of memory");
		end_dry_run(reloader, error);
	}
}

static int begin_dry_run(struct reloader *reloader, struct reload_request *request,
			 struct error *error)
{
	if (is_busy(reloader) || reloader->is_wanted)
		return error_set(error, -EBUSY, "another reload or dry run is going on");
	LIST_INSERT_HEAD(&reloader->being_served, request, link);
	reloader->dry_run.is_running = true;
	worker_start(&reloader->reader);
	return 0;
}

static void switch_to_what_was_read(struct reloader *reloader)
{
	struct mag_conf *conf = reloader->read.conf;
	struct error *error = &reloader->read.error;

	reloader->read.conf = NULL;
	if (!conf || switch_to(reloader, conf, error) < 0) {
		log_error("not reloaded: %s", error->text);
		free_in_background(reloader, conf);
		answer_all(&reloader->being_served, error);
	}
	/* systemd waits for this after a failed reload too. */
	if (!reloader->is_stopping)
		service_notify_ready();
}

static void on_read(void *context)
{
	struct reloader *reloader = context;

	if (reloader->dry_run.is_running)
		begin_preview(reloader);
	else
		switch_to_what_was_read(reloader);
	reloader_proceed(reloader);
}

/* One reload serves all who wait. */
static void begin_reload(struct reloader *reloader)
{
	reloader->is_wanted = false;
	while (!LIST_EMPTY(&reloader->waiting)) {
		struct reload_request *request = LIST_FIRST(&reloader->waiting);

		LIST_REMOVE(request, link);
		LIST_INSERT_HEAD(&reloader->being_served, request, link);
	}
	service_notify_reloading();
	worker_start(&reloader->reader);
}

void reloader_proceed(struct reloader *reloader)
{
	struct magd *magd = reloader->magd;

	/* The old ports stay until the review has seen every station on them. */
	if (magd->applying_reload && !mag_is_reviewing(magd->mag)) {
		dp_settle_ports(magd->dp);
		magd->applying_reload = false;
		answer_all(&reloader->being_served, NULL);
	}
	/* The old peers stay longer, since de-registrations still go to them. */
	if (reloader->retiring && !mag_is_reloading(magd->mag)) {
		dp_settle(magd->dp);
		free_in_background(reloader, reloader->retiring);
		reloader->retiring = NULL;
	}
	if (mag_preview_result(magd->mag))
		end_dry_run(reloader, NULL);
	if (reloader->is_wanted && !is_busy(reloader) && !reloader->is_stopping)
		begin_reload(reloader);
}

int reloader_ask(struct reloader *reloader, struct reload_request *request, struct error *error)
{
	if (reloader->is_stopping)
		return error_set(error, -EBUSY, "magd is stopping");
	/* Timers that are due may be all that the last reload is waiting for. */
	mag_run_timers(reloader->magd->mag);
	reloader_proceed(reloader);

	if (request && request->is_dry_run)
		return begin_dry_run(reloader, request, error);
	if (reloader->retiring && request) {
		error_set(error, -EBUSY, "the last reload is still ending sessions");
		log_error("not reloaded: %s", error->text);
		return -EBUSY;
	}
	if (reloader->retiring)
		log_info("will reload when the last reload has ended its sessions");
	if (request)
		LIST_INSERT_HEAD(&reloader->waiting, request, link);
	reloader->is_wanted = true;
	reloader_proceed(reloader);
	return 0;
}

void reloader_init(struct reloader *reloader, struct magd *magd, const char *path,
		   struct mag_conf *conf)
{
	*reloader = (struct reloader){
		.magd = magd,
		.path = path,
		.conf = conf,
		.reader = { .loop = magd->loop,
			    .work = read_file,
			    .done = on_read,
			    .context = reloader },
		.disposer = { .loop = magd->loop, .work = conf_free },
	};
	set_up_log(conf);
	log_remarks(conf);
}

void reloader_fini(struct reloader *reloader)
{
	worker_join(&reloader->reader);
	worker_join(&reloader->disposer);
	json_decref(reloader->dry_run.changes);
	conf_free(reloader->read.conf);
	conf_free(reloader->retiring);
	conf_free(reloader->conf);
}
