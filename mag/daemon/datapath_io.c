#include "mag/daemon/datapath_io.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>

static struct datapath *dp_of(void *magd)
{
	return ((struct magd *)magd)->dp;
}

static struct mag *mag_of(void *magd)
{
	return ((struct magd *)magd)->mag;
}

/* From the session layer to the network */

static void send_mh(void *context, uint16_t peer, const struct gateway_conf *to, uint16_t port,
		    struct bytes wire)
{
	struct magd *magd = context;
	struct signal_path path = {
		.local = dp_local_address(magd->dp, peer),
		.remote = to->address,
		.remote_port = port,
		.checksum_next_header = (uint8_t)to->checksum_next_header,
	};

	transport_send(magd->transport, &path, wire);
}

static void send_gtp(void *context, const struct signal_path *path, struct bytes wire)
{
	struct magd *magd = context;

	transport_send(magd->gtp_transport, path, wire);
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

static void send_bearer(void *magd, uint32_t rx_key, struct bytes ip)
{
	dp_send_bearer(dp_of(magd), rx_key, ip);
}

static void forward_downlink(void *magd, uint32_t rx_key, struct bytes ip)
{
	dp_forward_downlink(dp_of(magd), rx_key, ip);
}

static void send_end_marker(void *magd, uint16_t port, const struct dp_enb *enb)
{
	dp_send_end_marker(dp_of(magd), port, enb);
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

static void set_teid_secret(void *magd, uint64_t secret)
{
	dp_set_teid_secret(dp_of(magd), secret);
}

struct mag_io datapath_io_callbacks(struct magd *magd)
{
	return (struct mag_io){
		.context = magd,
		.send_signal = send_mh,
		.send_gtp = send_gtp,
		.send_frame = send_frame,
		.send_tunnel = send_tunnel,
		.forward_held = forward_held,
		.send_bearer = send_bearer,
		.forward_downlink = forward_downlink,
		.send_end_marker = send_end_marker,
		.flow_set = flow_set,
		.flow_remove = flow_remove,
		.flow_usage = flow_usage,
		.tunnel_mtu = tunnel_mtu,
		.link_mtu = link_mtu,
		.local_address = local_address,
		.keep_local_address = keep_local_address,
		.set_teid_secret = set_teid_secret,
	};
}

/* From the network to the session layer */

static void on_mh(void *magd, const struct signal_path *path, struct bytes wire)
{
	/* The PDN-GW's last packets before a handover may be in a socket that has not had its turn.
	 */
	if (wire.len > MH_TYPE_OFFSET && wire.at[MH_TYPE_OFFSET] == MH_BRI)
		dp_catch_up(dp_of(magd));
	mag_receive_mh(mag_of(magd), path, wire);
}

static void on_gtp(void *magd, const struct signal_path *path, struct bytes datagram)
{
	mag_receive_gtp(mag_of(magd), path, datagram);
}

static void on_frame(void *magd, const struct dp_link *link, struct bytes frame)
{
	mag_receive_frame(mag_of(magd), link, frame);
}

static void on_tunnel(void *magd, uint16_t peer, uint32_t rx_key, struct bytes ip)
{
	mag_receive_tunnel(mag_of(magd), peer, rx_key, ip);
}

static void on_bearer(void *magd, uint32_t rx_key, struct bytes ip)
{
	mag_receive_bearer(mag_of(magd), rx_key, ip);
}

static bool on_downlink(void *magd, uint16_t peer, uint32_t rx_key, struct bytes ip)
{
	return mag_receive_downlink(mag_of(magd), peer, rx_key, ip);
}

static void on_bearer_lost(void *magd, const struct dp_enb *enb)
{
	mag_bearer_lost(mag_of(magd), enb);
}

static void on_tunnel_lost(void *magd, uint16_t peer, uint32_t tx_teid)
{
	mag_tunnel_lost(mag_of(magd), peer, tx_teid);
}

static bool owns_teid(void *magd, uint32_t teid)
{
	return mag_owns_teid(mag_of(magd), teid);
}

static void on_mtu_changed(void *magd, uint16_t peer)
{
	mag_mtu_changed(mag_of(magd), peer);
}

static void on_link_changed(void *magd, const struct dp_link *link)
{
	mag_link_changed(mag_of(magd), link);
}

static void on_path_changed(void *magd, uint16_t peer)
{
	mag_path_changed(mag_of(magd), peer);
}

int datapath_io_open(struct magd *magd, const struct mag_conf *conf, struct error *error)
{
	char ledger_path[PATH_MAX];
	struct dp_options options = {
		.kind = conf->datapath,
		.max_flows = conf->max_sessions,
		.instance = conf->state_dir,
		.hooks = { .context = magd,
			   .frame = on_frame,
			   .tunnel = on_tunnel,
			   .bearer = on_bearer,
			   .downlink = on_downlink,
			   .bearer_lost = on_bearer_lost,
			   .tunnel_lost = on_tunnel_lost,
			   .owns_teid = owns_teid,
			   .mtu_changed = on_mtu_changed,
			   .path_changed = on_path_changed,
			   .link_changed = on_link_changed },
		.ledger_path = ledger_path,
	};

	snprintf(ledger_path, sizeof(ledger_path), "%s.usage", conf->control_socket);
	magd->transport = transport_new(magd->loop, SIGNALLING_PMIP, on_mh, magd);
	magd->gtp_transport = transport_new(magd->loop, SIGNALLING_GTP, on_gtp, magd);
	if (!magd->transport || !magd->gtp_transport)
		return error_set(error, -ENOMEM, "out of memory");
	return dp_new(magd->loop, &options, &magd->dp, error);
}
