/* lma-stub: joins the PDN-GW's logic to sockets, signals and the clock. */
#include <errno.h>
#include <stdlib.h>

#include "conf/args.h"
#include "lib/daemon/deadline.h"
#include "lib/daemon/service.h"
#include "lib/daemon/state_dir.h"
#include "lib/radius/client.h"
#include "lma-stub/commands.h"

#define RADIUS_TIMEOUT_S 2

static struct {
	struct pdn_gateway g;
	struct ev_loop *loop;
	const char *path;
	struct lma_conf *conf, *reloaded;
	struct control *control;
	struct radius_client *radius;
	struct service_watch service;
	struct deadline deadline;
} d;

static void send_mh(void *context UNUSED, const struct mh_path *path, struct bytes wire)
{
	transport_send(d.g.transport, path, wire);
}

static int add_peer(void *context UNUSED, const struct mh_path *path)
{
	struct dp_peer peer = { .local = path->local,
				.remote = path->remote,
				.local_is_its_choice = true };
	struct error error;
	int id = dp_add_peer(d.g.dp, &peer, &error);

	if (id < 0)
		log_error("%s", error.text);
	return id;
}

static void on_radius(void *ticket, const struct radius_reply *reply)
{
	lma_receive_radius(d.g.lma, *(uint32_t *)ticket, reply ? reply->msg : NULL);
}

static bool ask_radius(void *context UNUSED, const struct pdn_conf *pdn, struct bytes attributes,
		       uint32_t ticket)
{
	return radius_client_call(
		d.radius, &(struct radius_call){ RADIUS_ACCESS_REQUEST, attributes, pdn->radius,
						 NULL, RADIUS_TIMEOUT_S, on_radius,
						 bytes_of(&ticket, sizeof(ticket)) });
}

static void send_tunnel(void *dp, uint32_t rx_key, struct bytes ip)
{
	dp_send_tunnel(dp, rx_key, ip);
}

static void send_network(void *dp, uint16_t port, struct bytes ip)
{
	dp_send_network(dp, port, ip);
}

static int flow_set(void *dp, const struct dp_flow *flow)
{
	return dp_flow_set(dp, flow);
}

static struct dp_usage flow_remove(void *dp, uint32_t rx_key)
{
	return dp_flow_remove(dp, rx_key);
}

static void on_mh(void *context UNUSED, const struct mh_path *path, struct bytes wire)
{
	lma_receive_mh(d.g.lma, path, wire);
}

static void on_tunnel(void *context UNUSED, uint16_t peer, uint32_t rx_key, struct bytes ip)
{
	lma_receive_tunnel(d.g.lma, peer, rx_key, ip);
}

static void on_network(void *context UNUSED, uint16_t port, struct bytes ip)
{
	lma_receive_network(d.g.lma, port, ip);
}

static void set_time(void *lma, struct instant now)
{
	lma_set_time(lma, now);
}

static uint64_t next_deadline(void *lma)
{
	return lma_next_deadline(lma);
}

static void run_timers(void *lma)
{
	lma_run_timers(lma);
}

static void stop(void *context UNUSED)
{
	ev_break(d.loop, EVBREAK_ALL);
}

static void reload_faults(void *context UNUSED)
{
	struct error error;
	void *fresh;

	if (conf_load(&lma_schema, d.path, &fresh, &error) < 0) {
		log_error("%s", error.text);
		return;
	}
	conf_free(d.reloaded);
	d.reloaded = fresh;
	lma_set_faults(d.g.lma, d.reloaded->faults);
	log_info("%zu faults read; other changes need a restart", d.reloaded->faults.count);
}

static int open_networks(struct lma_setup *setup, struct error *error)
{
	FOR_EACH(pdn, d.conf->apns) {
		struct prefix router = { ipaddr_v4(pdn->ipv4.router), 32 };
		struct prefix pools[] = { pdn->ipv4.family.pool, pdn->ipv6.pool };
		bool v4 = pools[0].len;
		struct dp_network network = { pdn->interface,
					      { &router, v4 },
					      { pools + !v4, (size_t)v4 + (pools[1].len != 0) } };
		int port = dp_add_network(d.g.dp, &network, error);

		if (port < 0)
			return port;
		setup->apn_port[pdn - d.conf->apns.at] = (uint16_t)port;
	}
	return 0;
}

static int listen_for_mags(struct error *error)
{
	int rc = 0;

	FOR_EACH(address, d.conf->listen)
		rc = rc ? rc : transport_listen(d.g.transport, address, error);
	FOR_EACH(mag, d.conf->mags)
		if (!d.conf->listen.count)
			rc = rc ? rc
				: transport_listen(d.g.transport,
						   &(struct ipaddr){ mag->address.addr.family },
						   error);
	return rc;
}

/* Only a MAG that is listed by its own address can be told. */
static void announce_restart(void)
{
	FOR_EACH(mag, d.conf->mags) {
		struct mh_path path = { .remote = mag->address.addr };

		if (mag->address.len != ipaddr_bytes(&path.remote).len * 8 ||
		    route_probe(&path.remote, &path.local, NULL) < 0)
			continue;
		FOR_EACH(address, d.conf->listen)
			if (address->family == path.remote.family)
				path.local = *address;
		lma_announce_restart(d.g.lma, &path);
	}
}

static int start(struct error *error)
{
	struct dp_options options = { d.conf->datapath,
				      d.conf->max_sessions,
				      d.conf->apns.at[0].interface,
				      { .tunnel = on_tunnel, .network = on_network } };
	struct lma_io io = { NULL,	  send_mh,	add_peer, ask_radius,
			     send_tunnel, send_network, flow_set, flow_remove };
	struct lma_setup setup = { d.conf, .seed = clock_wall_us() };
	struct account account;
	int dir = -1;
	int rc = account_find(d.conf->user, &account, error);

	if (rc == 0 && d.conf->state_dir)
		rc = dir = state_dir_open(d.conf->state_dir, &account, error);
	d.g.transport = transport_new(d.loop, on_mh, NULL);
	d.radius = radius_client_new(d.loop);
	if (rc >= 0 && (!d.g.transport || !d.radius))
		rc = error_set(error, -ENOMEM, "out of memory");
	if (rc >= 0 && d.conf->control_socket)
		rc = control_open(d.loop, d.conf->control_socket, &account, lma_commands, &d.g,
				  &d.control, error);
	rc = rc < 0 ? rc : listen_for_mags(error);
	rc = rc < 0 ? rc : dp_new(d.loop, &options, &d.g.dp, error);
	rc = rc < 0 ? rc : open_networks(&setup, error);
	rc = rc < 0 ? rc
		    : privileges_drop(&account, CAPABILITY(CAP_NET_ADMIN) | CAPABILITY(CAP_NET_RAW),
				      error);
	if (rc < 0)
		return rc;
	dp_settle(d.g.dp);
	io.context = d.g.dp;
	setup.restart_counter = state_dir_restart_counter(dir, true);
	d.g.lma = lma_new(&setup, &io);
	return d.g.lma ? 0 : error_set(error, -ENOMEM, "out of memory; lower max_sessions");
}

static void run(void)
{
	lma_set_time(d.g.lma, clock_instant());
	deadline_start(&d.deadline, d.loop,
		       &(struct deadline_hooks){ d.g.lma, set_time, next_deadline, run_timers });
	announce_restart();
	if (dp_fallback_reason(d.g.dp))
		log_warning("eBPF is not used: %s", dp_fallback_reason(d.g.dp));
	d.g.started_ms = clock_now_ms();
	log_info("lma-stub %s ready, forwarding in %s", MAGD_VERSION, dp_name(d.g.dp));
	service_notify_ready();
	ev_run(d.loop, 0);
}

int main(int argc, char **argv)
{
	static const struct daemon_usage usage = {
		"lma-stub", "A PDN-GW to test Proxy Mobile IPv6 gateways against.", NULL,
		&lma_schema
	};
	struct error error;
	void *conf = NULL;
	int rc = conf_from_args(&usage, argc, argv, &d.path, &conf);

	if (rc != ARGS_GO_ON)
		return rc;
	d.conf = conf;
	d.loop = service_loop();
	if (!d.loop)
		return EXIT_FAILURE;
	log_set_level(d.conf->log_level);
	service_start(&d.service, d.loop, &(struct service_hooks){ NULL, stop, reload_faults });
	rc = start(&error);
	if (rc < 0)
		log_error("%s", error.text);
	else
		run();
	control_close(d.control);
	radius_client_free(d.radius);
	lma_free(d.g.lma);
	transport_free(d.g.transport);
	dp_free(d.g.dp);
	service_stop(&d.service);
	conf_free(d.reloaded);
	conf_free(d.conf);
	return rc < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
