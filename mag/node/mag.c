/* Puts the session layer and its plug-ins together, hands each its input, and stops them. */
#include "mag/node/mag.h"

#include <stdlib.h>

#include "mag/access/link/link.h"
#include "mag/access/s11/s11.h"
#include "mag/access/wlan/wlan.h"
#include "mag/anchor/gtp/gtp.h"
#include "mag/anchor/local/local.h"
#include "mag/anchor/pmip/pmip.h"
#include "mag/node/reload.h"
#include "mag/session/lifecycle.h"

/* So that a crowd of timers that are due together leaves the loop time for packets. */
#define TIMERS_PER_TURN 256

static void register_plugins(struct mag *mag)
{
	mag->anchors[ANCHOR_PMIP].ops = &pmip_anchor_ops;
	mag->anchors[ANCHOR_GTP].ops = &gtp_anchor_ops;
	mag->anchors[ANCHOR_LOCAL].ops = &local_anchor_ops;
	mag->access_plugins[ACCESS_WLAN].ops = &wlan_access_ops;
	mag->access_plugins[ACCESS_S11].ops = &s11_access_ops;
}

/* False if memory is short. */
static bool start_plugins(struct mag *mag)
{
	for (enum anchor_kind kind = 0; kind < ANCHOR_KINDS; kind++) {
		struct anchor *anchor = &mag->anchors[kind];

		if (!anchor->ops->new_state)
			continue;
		anchor->state = anchor->ops->new_state(mag);
		if (!anchor->state)
			return false;
	}
	mag->links = links_new(mag);
	if (!mag->links)
		return false;
	for (unsigned kind = 0; kind < ACCESS_KINDS; kind++) {
		struct access_plugin *plugin = &mag->access_plugins[kind];

		plugin->state = plugin->ops->new_state(mag);
		if (!plugin->state)
			return false;
	}
	return true;
}

static void free_plugins(struct mag *mag)
{
	for (enum anchor_kind kind = 0; kind < ANCHOR_KINDS; kind++)
		if (mag->anchors[kind].state)
			mag->anchors[kind].ops->free_state(mag->anchors[kind].state);
	for (unsigned kind = 0; kind < ACCESS_KINDS; kind++)
		if (mag->access_plugins[kind].state)
			mag->access_plugins[kind].ops->free_state(mag->access_plugins[kind].state);
	free(mag->links);
}

struct mag *mag_new(const struct mag_setup *setup, const struct mag_io *io, uint64_t seed)
{
	struct mag *mag = calloc(1, sizeof(*mag));

	if (!mag)
		return NULL;
	mag->io = *io;
	mag->rng.state = seed;
	register_plugins(mag);
	if (sessions_init(mag, setup->conf->max_sessions) < 0 || !start_plugins(mag) ||
	    mag_reload(mag, setup) < 0) {
		mag_free(mag);
		return NULL;
	}
	return mag;
}

void mag_free(struct mag *mag)
{
	if (!mag)
		return;
	sessions_fini(mag);
	free_plugins(mag);
	free(mag->preview);
	free(mag);
}

void mag_set_time(struct mag *mag, struct instant now)
{
	mag->now = now;
}

void mag_set_teid_secret(struct mag *mag, uint64_t secret)
{
	mag->teid_secret = secret;
}

void mag_set_restart_counter(struct mag *mag, uint32_t counter, bool state_lost)
{
	mag->restart_counter = counter;
	if (!state_lost)
		return;
	for (size_t i = 0; i < mag->conf->gateways.count; i++)
		gateway_announce_restart(mag, mag_gateway(mag, i));
}

void mag_receive_frame(struct mag *mag, const struct dp_link *link, struct bytes frame)
{
	wlan_receive_frame(mag, link, frame);
}

/* All that the datapath hands up from a tunnel is DHCP, which is the access's business. */
void mag_receive_tunnel(struct mag *mag, uint16_t peer, uint32_t rx_key, struct bytes ip)
{
	links_receive_tunnel(mag, peer, rx_key, ip);
}

void mag_receive_mh(struct mag *mag, const struct signal_path *path, struct bytes wire)
{
	pmip_receive(mag, path, wire);
}

/* MMEs and PDN-GWs use the same port, and may well send to the same address of ours. */
void mag_receive_gtp(struct mag *mag, const struct signal_path *path, struct bytes datagram)
{
	if (s11_listens_at(mag, &path->local) && !gtp_knows_peer(mag, path))
		s11_receive(mag, path, datagram);
	else
		gtp_receive(mag, path, datagram);
}

void mag_receive_bearer(struct mag *mag, uint32_t rx_key, struct bytes ip)
{
	s11_receive_packet(mag, rx_key, ip);
}

bool mag_receive_downlink(struct mag *mag, uint16_t peer, uint32_t rx_key, struct bytes ip)
{
	return downlink_receive(mag, peer, rx_key, ip);
}

void mag_bearer_lost(struct mag *mag, const struct dp_enb *enb)
{
	s11_bearer_lost(mag, enb);
}

void mag_tunnel_lost(struct mag *mag, uint16_t peer, uint32_t tx_teid)
{
	gtp_tunnel_lost(mag, peer, tx_teid);
}

bool mag_owns_teid(const struct mag *mag, uint32_t teid)
{
	return gtp_owns_teid(mag, teid) || s11_owns_teid(mag, teid);
}

void mag_run_timers(struct mag *mag)
{
	timers_run(&mag->timers, mag->now.ms, TIMERS_PER_TURN);
	sessions_settle(mag);
	for (size_t peer = 0; peer < DP_PEERS_MAX; peer++) {
		const struct gateway *gateway = mag->gateways[peer];

		if (gateway)
			gateway_ops_of(gateway)->flush(mag, gateway);
	}
	if (mag->reloading)
		reload_finish_if_done(mag);
}

uint64_t mag_next_deadline(const struct mag *mag)
{
	return mag->woken ? 0 : timers_next(&mag->timers);
}

static bool is_stopped_with_its_gateway(const struct connection *c)
{
	const struct gateway_ops *ops = c->gateway ? gateway_ops_of(c->gateway) : NULL;

	return c->state == STATE_BOUND && ops && ops->stops_in_bulk &&
	       ops->stops_in_bulk(c->gateway);
}

static bool end_for_stop(struct mag *mag, const struct sweep *sweep UNUSED,
			 const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (!is_stopped_with_its_gateway(c))
			connection_end(mag, c, BECAUSE(stopping));
	return true;
}

void mag_stop(struct mag *mag)
{
	mag->stopping = true;
	for (size_t peer = 0; peer < DP_PEERS_MAX; peer++) {
		const struct gateway *gateway = mag->gateways[peer];

		if (gateway && gateway_ops_of(gateway)->stop)
			gateway_ops_of(gateway)->stop(mag, gateway);
	}
	sweep_start(mag, (struct sweep){ .visit = end_for_stop });
}

bool mag_is_stopped(const struct mag *mag)
{
	if (!mag->stopping || mag->connections.count > 0)
		return false;
	for (enum anchor_kind kind = 0; kind < ANCHOR_KINDS; kind++) {
		const struct anchor_ops *ops = mag->anchors[kind].ops;

		if (ops->is_busy && ops->is_busy(mag))
			return false;
	}
	return true;
}
