/*
 * What the gateway's logic needs from the daemon around it: a way to send, the forwarding tables,
 * and the numbers by which the datapath knows each part of the configuration.
 */
#pragma once

#include "conf/mag.h"
#include "lib/base/signal_path.h"

/* The daemon fills this with sockets and the datapath, and the tests with models of them. */
struct mag_io {
	void *context;
	/* Sends one Mobility Header to a gateway. Port 0 stands for the usual one. */
	void (*send_signal)(void *context, uint16_t peer, const struct gateway_conf *to,
			    uint16_t port, struct bytes wire);
	void (*send_gtp)(void *context, const struct signal_path *path, struct bytes wire);
	/* The rest are the dp_ functions of the same names in lib/tunnel/datapath.h. */
	void (*send_frame)(void *context, const struct dp_link *link, struct bytes frame);
	void (*send_tunnel)(void *context, uint32_t rx_key, struct bytes ip);
	void (*forward_held)(void *context, const struct dp_link *link, struct bytes frame);
	void (*send_bearer)(void *context, uint32_t rx_key, struct bytes ip);
	void (*forward_downlink)(void *context, uint32_t rx_key, struct bytes ip);
	void (*send_end_marker)(void *context, uint16_t port, const struct dp_enb *enb);
	int (*flow_set)(void *context, const struct dp_flow *flow);
	struct dp_usage (*flow_remove)(void *context, uint32_t rx_key);
	struct dp_usage (*flow_usage)(void *context, uint32_t rx_key);
	uint16_t (*tunnel_mtu)(void *context, uint16_t peer, enum dp_encap encap);
	uint16_t (*link_mtu)(void *context, const struct dp_link *link);
	struct ipaddr (*local_address)(void *context, uint16_t peer);
	void (*keep_local_address)(void *context, uint16_t peer, const struct ipaddr *local);
	void (*set_teid_secret)(void *context, uint64_t secret);
};

/* A configuration, and the datapath's number for each entry of its lists. */
struct mag_setup {
	const struct mag_conf *conf;
	uint16_t access_port[MAG_ACCESS_MAX];
	uint16_t gateway_peer[MAG_GATEWAYS_MAX]; /* not for those with a host name */
	uint16_t offload_peer[MAG_APNS_MAX];
};
