/* lma-stub: joins the PDN-GW's logic to sockets, signals and the clock. */
#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>

#include "conf/args.h"
#include "lib/daemon/deadline.h"
#include "lib/daemon/service.h"
#include "lib/daemon/state_dir.h"
#include "lib/radius/client.h"
#include "lma-stub/commands.h"

#define RADIUS_TIMEOUT_S 2

static struct {
	struct pdn_gateway gateway;
	struct ev_loop *loop;
	const char *conf_path;
	struct lma_conf *conf;
	struct lma_conf *reloaded; /* Only its faults are used. It is NULL until a SIGHUP. */
	struct control *control;
	struct radius_client *radius;
	struct service_watch service;
	struct deadline deadline;
} stub;

static void send_mh(void *context UNUSED, const struct signal_path *path, struct bytes wire)
{
	transport_send(stub.gateway.pmip, path, wire);
}

static void send_gtp(void *context UNUSED, const struct signal_path *path, struct bytes wire)
{
	transport_send(stub.gateway.gtp, path, wire);
}

static int add_peer(void *context UNUSED, const struct signal_path *path)
{
	struct dp_peer peer = {
		.local = path->local,
		.remote = path->remote,
		.local_is_its_choice = true,
		.speaks_gtp = lma_conf_speaks(stub.conf, PROTOCOL_GTP),
	};
	struct error error;
	int id = dp_add_peer(stub.gateway.dp, &peer, &error);

	if (id < 0)
		log_error("%s", error.text);
	return id;
}

static void on_radius(void *ticket, const struct radius_reply *reply)
{
	lma_receive_radius(stub.gateway.lma, *(uint32_t *)ticket, reply ? reply->msg : NULL);
}

static bool ask_radius(void *context UNUSED, const struct pdn_conf *pdn, struct bytes attributes,
		       uint32_t ticket)
{
	struct radius_call call = {
		.code = RADIUS_ACCESS_REQUEST,
		.attributes = attributes,
		.servers = pdn->radius,
		.timeout_s = RADIUS_TIMEOUT_S,
		.done = on_radius,
		.state = bytes_of(&ticket, sizeof(ticket)),
	};

	return radius_client_call(stub.radius, &call);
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

static void on_mh(void *context UNUSED, const struct signal_path *path, struct bytes wire)
{
	lma_receive_mh(stub.gateway.lma, path, wire);
}

static void on_gtp(void *context UNUSED, const struct signal_path *path, struct bytes wire)
{
	lma_receive_gtp(stub.gateway.lma, path, wire);
}

static void on_tunnel_lost(void *context UNUSED, uint16_t peer, uint32_t tx_teid)
{
	lma_tunnel_lost(stub.gateway.lma, peer, tx_teid);
}

static void on_tunnel(void *context UNUSED, uint16_t peer, uint32_t rx_key, struct bytes ip)
{
	lma_receive_tunnel(stub.gateway.lma, peer, rx_key, ip);
}

static void on_network(void *context UNUSED, uint16_t port, struct bytes ip)
{
	lma_receive_network(stub.gateway.lma, port, ip);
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
	ev_break(stub.loop, EVBREAK_ALL);
}

static void reload_faults(void *context UNUSED)
{
	struct error error;
	void *fresh;

	if (conf_load(&lma_schema, stub.conf_path, &fresh, &error) < 0) {
		log_error("%s", error.text);
		return;
	}
	conf_free(stub.reloaded);
	stub.reloaded = fresh;
	lma_set_faults(stub.gateway.lma, stub.reloaded->faults);
	log_info("%zu faults read; other changes need a restart", stub.reloaded->faults.count);
}

/* Makes the APN's TUN interface, with the router's address and routes to the pools. */
static int open_network(const struct pdn_conf *pdn, struct error *error)
{
	struct prefix router = { .addr = ipaddr_v4(pdn->ipv4.router), .len = 32 };
	struct prefix pools[2];
	struct dp_network network = {
		.interface = pdn->interface,
		.addresses.at = &router,
		.routes.at = pools,
	};

	if (pdn->ipv4.family.pool.len) {
		network.addresses.count = 1;
		pools[network.routes.count++] = pdn->ipv4.family.pool;
	}
	if (pdn->ipv6.pool.len)
		pools[network.routes.count++] = pdn->ipv6.pool;
	return dp_add_network(stub.gateway.dp, &network, error);
}

static int open_datapath(struct lma_setup *setup, struct error *error)
{
	struct dp_options options = {
		.kind = stub.conf->datapath,
		.max_flows = stub.conf->max_sessions,
		.instance = stub.conf->apns.at[0].interface,
		.hooks = { .tunnel = on_tunnel,
			   .tunnel_lost = on_tunnel_lost,
			   .network = on_network },
	};
	int rc = dp_new(stub.loop, &options, &stub.gateway.dp, error);

	if (rc < 0)
		return rc;
	if (getrandom(&setup->teid_secret, sizeof(setup->teid_secret), 0) < 0)
		return error_set(error, -errno, "no random numbers: %s", strerror(errno));
	dp_set_teid_secret(stub.gateway.dp, setup->teid_secret);
	for (size_t i = 0; i < stub.conf->apns.count; i++) {
		int port = open_network(&stub.conf->apns.at[i], error);

		if (port < 0)
			return port;
		setup->apn_port[i] = (uint16_t)port;
	}
	return 0;
}

static int listen_for_mags(struct transport *transport, struct error *error)
{
	FOR_EACH(address, stub.conf->listen) {
		int rc = transport_listen(transport, address, error);

		if (rc < 0)
			return rc;
	}
	if (stub.conf->listen.count > 0)
		return 0;

	/* Without `listen`, every address is used of each family that has a MAG. */
	FOR_EACH(mag, stub.conf->mags) {
		struct ipaddr any = { .family = mag->address.addr.family };
		int rc = transport_listen(transport, &any, error);

		if (rc < 0)
			return rc;
	}
	return 0;
}

static int listen_for_twags(struct error *error)
{
	const struct ipaddr *control_address = &stub.conf->gtp.control_address;
	int rc = listen_for_mags(stub.gateway.gtp, error);

	if (rc < 0 || !control_address->family)
		return rc;
	return transport_listen(stub.gateway.gtp, control_address, error);
}

/* Only a MAG that is listed by its own address can be told. */
static void announce_restart(void)
{
	FOR_EACH(mag, stub.conf->mags) {
		struct signal_path path = { .remote = mag->address.addr };
		bool is_one_host = mag->address.len == ipaddr_bytes(&path.remote).len * 8;

		if (!is_one_host || route_probe(&path.remote, &path.local, NULL) < 0)
			continue;
		FOR_EACH(address, stub.conf->listen)
			if (address->family == path.remote.family)
				path.local = *address;
		lma_announce_restart(stub.gateway.lma, &path);
	}
}

static int open_sockets(const struct account *account, struct error *error)
{
	int rc = 0;

	stub.gateway.pmip = transport_new(stub.loop, SIGNALLING_PMIP, on_mh, NULL);
	stub.gateway.gtp = transport_new(stub.loop, SIGNALLING_GTP, on_gtp, NULL);
	stub.radius = radius_client_new(stub.loop);
	if (!stub.gateway.pmip || !stub.gateway.gtp || !stub.radius)
		return error_set(error, -ENOMEM, "out of memory");
	if (stub.conf->control_socket)
		rc = control_open(stub.loop, stub.conf->control_socket, account, lma_commands,
				  &stub.gateway, &stub.control, error);
	if (rc >= 0 && lma_conf_speaks(stub.conf, PROTOCOL_PMIP))
		rc = listen_for_mags(stub.gateway.pmip, error);
	if (rc >= 0 && lma_conf_speaks(stub.conf, PROTOCOL_GTP))
		rc = listen_for_twags(error);
	return rc;
}

static int start_lma(const struct lma_setup *setup, struct error *error)
{
	struct lma_io io = {
		.context = stub.gateway.dp,
		.send_mh = send_mh,
		.send_gtp = send_gtp,
		.add_peer = add_peer,
		.ask_radius = ask_radius,
		.send_tunnel = send_tunnel,
		.send_network = send_network,
		.flow_set = flow_set,
		.flow_remove = flow_remove,
	};

	stub.gateway.lma = lma_new(setup, &io);
	if (!stub.gateway.lma)
		return error_set(error, -ENOMEM, "out of memory; lower max_sessions");
	return 0;
}

/* After a failure, main() frees whatever has been opened. */
static int start(struct error *error)
{
	struct lma_setup setup = { .conf = stub.conf, .seed = clock_wall_us() };
	struct account account;
	int state_dir = -1;
	int rc = account_find(stub.conf->user, &account, error);

	if (rc < 0)
		return rc;
	if (stub.conf->state_dir) {
		state_dir = state_dir_open(stub.conf->state_dir, &account, error);
		if (state_dir < 0)
			return state_dir;
	}
	rc = open_sockets(&account, error);
	if (rc < 0)
		return rc;
	rc = open_datapath(&setup, error);
	if (rc < 0)
		return rc;
	rc = privileges_drop(&account, CAPABILITY(CAP_NET_ADMIN) | CAPABILITY(CAP_NET_RAW), error);
	if (rc < 0)
		return rc;
	dp_settle(stub.gateway.dp);
	setup.restart_counter = state_dir_restart_counter(state_dir, true);
	return start_lma(&setup, error);
}

static void run(void)
{
	struct deadline_hooks hooks = {
		.context = stub.gateway.lma,
		.set_time = set_time,
		.next = next_deadline,
		.run = run_timers,
	};

	lma_set_time(stub.gateway.lma, clock_instant());
	deadline_start(&stub.deadline, stub.loop, &hooks);
	announce_restart();
	if (dp_fallback_reason(stub.gateway.dp))
		log_warning("eBPF is not used: %s", dp_fallback_reason(stub.gateway.dp));
	stub.gateway.started_ms = clock_now_ms();
	log_info("lma-stub %s ready, forwarding in %s", MAGD_VERSION, dp_name(stub.gateway.dp));
	service_notify_ready();
	ev_run(stub.loop, 0);
}

int main(int argc, char **argv)
{
	static const struct daemon_usage usage = {
		.program = "lma-stub",
		.summary = "A PDN-GW to test Proxy Mobile IPv6 and GTP gateways against.",
		.schema = &lma_schema,
	};
	static const struct service_hooks signal_hooks = { .stop = stop, .reload = reload_faults };
	struct error error;
	void *conf = NULL;
	int rc = conf_from_args(&usage, argc, argv, &stub.conf_path, &conf);

	if (rc != ARGS_GO_ON)
		return rc;
	stub.conf = conf;
	stub.loop = service_loop();
	if (!stub.loop)
		return EXIT_FAILURE;
	log_set_level(stub.conf->log_level);
	service_start(&stub.service, stub.loop, &signal_hooks);
	rc = start(&error);
	if (rc < 0)
		log_error("%s", error.text);
	else
		run();
	control_close(stub.control);
	radius_client_free(stub.radius);
	lma_free(stub.gateway.lma);
	transport_free(stub.gateway.pmip);
	transport_free(stub.gateway.gtp);
	dp_free(stub.gateway.dp);
	service_stop(&stub.service);
	conf_free(stub.reloaded);
	conf_free(stub.conf);
	return rc < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
