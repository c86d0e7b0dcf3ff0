#include "mag/daemon/plumbing.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>

#include "mag/session/dns.h"

static struct datapath *dp_of(void *magd)
{
	return ((struct magd *)magd)->dp;
}

static struct mag *mag_of(void *magd)
{
	return ((struct magd *)magd)->mag;
}

static void send_mh(void *magd, uint16_t peer, const struct gateway_conf *to, uint16_t port,
		    struct bytes wire)
{
	struct mh_path path = { dp_local_address(dp_of(magd), peer), to->address, port,
				(uint8_t)to->checksum_next_header };

	transport_send(((struct magd *)magd)->transport, &path, wire);
}

static void send_frame(void *magd, const struct dp_link *link, struct bytes frame)
{
	dp_send_frame(dp_of(magd), link, frame);
}

static void send_tunnel(void *magd, uint32_t rx_key, struct bytes ip)
{
	dp_send_tunnel(dp_of(magd), rx_key, ip);
}

static void forward_held(void *magd, const struct dp_link *link, struct bytes frame)
{
	dp_forward_held(dp_of(magd), link, frame);
}

static int flow_set(void *magd, const struct dp_flow *flow)
{
	return dp_flow_set(dp_of(magd), flow);
}

static struct dp_usage flow_remove(void *magd, uint32_t rx_key)
{
	return dp_flow_remove(dp_of(magd), rx_key);
}

static struct dp_usage flow_usage(void *magd, uint32_t rx_key)
{
	return dp_flow_usage(dp_of(magd), rx_key);
}

static uint16_t tunnel_mtu(void *magd, uint16_t peer, enum dp_encap encap)
{
	return dp_tunnel_mtu(dp_of(magd), peer, encap);
}

static uint16_t link_mtu(void *magd, const struct dp_link *link)
{
	return dp_link_mtu(dp_of(magd), link);
}

static struct ipaddr local_address(void *magd, uint16_t peer)
{
	return dp_local_address(dp_of(magd), peer);
}

static void keep_local_address(void *magd, uint16_t peer, const struct ipaddr *local)
{
	dp_keep_local_address(dp_of(magd), peer, local);
}

struct mag_io plumbing_io(struct magd *magd)
{
	return (struct mag_io){
		.context = magd,
		.send_signal = send_mh,
		.send_frame = send_frame,
		.send_tunnel = send_tunnel,
		.forward_held = forward_held,
		.flow_set = flow_set,
		.flow_remove = flow_remove,
		.flow_usage = flow_usage,
		.tunnel_mtu = tunnel_mtu,
		.link_mtu = link_mtu,
		.local_address = local_address,
		.keep_local_address = keep_local_address,
	};
}

static void on_mh(void *magd, const struct mh_path *path, struct bytes wire)
{
	mag_receive_mh(mag_of(magd), path, wire);
}

static void on_frame(void *magd, const struct dp_link *link, struct bytes frame)
{
	mag_receive_frame(mag_of(magd), link, frame);
}

static void on_tunnel(void *magd, uint16_t peer, uint32_t rx_key, struct bytes ip)
{
	mag_receive_tunnel(mag_of(magd), peer, rx_key, ip);
}

static void on_mtu(void *magd, uint16_t peer)
{
	mag_mtu_changed(mag_of(magd), peer);
}

static void on_link(void *magd, const struct dp_link *link)
{
	mag_link_changed(mag_of(magd), link);
}

static void on_path(void *magd, uint16_t peer)
{
	mag_path_changed(mag_of(magd), peer);
}

int plumbing_open(struct magd *magd, const struct mag_conf *conf, struct error *error)
{
	char ledger_path[PATH_MAX];
	struct dp_options options = {
		.kind = conf->datapath,
		.max_flows = conf->max_sessions,
		.instance = conf->state_dir,
		.hooks = { .context = magd,
			   .frame = on_frame,
			   .tunnel = on_tunnel,
			   .mtu_changed = on_mtu,
			   .path_changed = on_path,
			   .link_changed = on_link },
		.ledger_path = ledger_path,
	};

	snprintf(ledger_path, sizeof(ledger_path), "%s.usage", conf->control_socket);
	magd->transport = transport_new(magd->loop, on_mh, magd);
	return magd->transport ? dp_new(magd->loop, &options, &magd->dp, error)
			       : error_set(error, -ENOMEM, "out of memory");
}

static int claim_access(struct magd *magd, const struct access_conf *conf, struct error *error)
{
	struct dp_access access = { conf->interface, conf->eogre, conf->vlans, conf->isolate };

	return dp_add_access(magd->dp, &access, error);
}

int plumbing_claim_gateway(struct magd *magd, const struct gateway_conf *conf, struct error *error)
{
	struct dp_peer peer = { conf->local_address, conf->address, (uint16_t)conf->mtu,
				!conf->direct };
	struct ipaddr any = { conf->address.family };
	int rc = transport_await(magd->transport, peer.local.family ? &peer.local : &any, error);

	return rc < 0 ? rc : dp_add_peer(magd->dp, &peer, error);
}

static int claim_exit(struct magd *magd, const struct apn_offload_conf *conf, struct error *error)
{
	struct prefix pools[] = { conf->ipv4_pool, conf->ipv6_pool };
	bool v4 = conf->ipv4_pool.len;
	struct dp_network network = { conf->interface,
				      .routes = { pools + !v4, (size_t)v4 + (pools[1].len != 0) },
				      conf->forbidden };

	return conf->interface ? dp_add_exit(magd->dp, &network, error) : 0;
}

int plumbing_claim(struct magd *magd, const struct mag_conf *conf, struct mag_setup *setup,
		   struct error *error)
{
	int id = 0;

	*setup = (struct mag_setup){ conf };
	dp_begin(magd->dp);
	dp_expect_at_most(magd->dp, conf->limits.station_rate);
	if (magd->mag)
		mag_claim_named_peers(magd->mag, conf);
	for (size_t i = 0; id >= 0 && i < conf->gateways.count; i++)
		if (!conf->gateways.at[i].host)
			setup->gateway_peer[i] = id =
				plumbing_claim_gateway(magd, &conf->gateways.at[i], error);
	for (size_t i = 0; id >= 0 && i < conf->access.count; i++)
		setup->access_port[i] = id = claim_access(magd, &conf->access.at[i], error);
	for (size_t i = 0; id >= 0 && i < conf->apns.count; i++)
		setup->offload_peer[i] = id = claim_exit(magd, &conf->apns.at[i].offload, error);
	return MIN(id, 0);
}
