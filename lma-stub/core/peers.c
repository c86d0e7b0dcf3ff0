/* The access gateways that are allowed, whichever protocol they speak. */
#include <assert.h>

#include "lma-stub/core/state.h"

#define ERRORS_PER_SECOND 100

static const struct lma_mag_conf *find_mag_conf(const struct lma *lma, const struct ipaddr *address)
{
	FOR_EACH(mag, lma->conf->mags)
		if (prefix_contains(&mag->address, address))
			return mag;
	return NULL;
}

static struct peer *add_peer(struct lma *lma, const struct signal_path *path)
{
	const struct lma_mag_conf *conf = find_mag_conf(lma, &path->remote);
	struct peer *peer;
	int id;

	if (!conf)
		return NULL;
	id = lma->io.add_peer(lma->io.context, path);
	if (id < 0)
		return NULL;
	assert(id < DP_PEERS_MAX);
	lma->peers_end = MAX(lma->peers_end, (size_t)id + 1);
	peer = &lma->peers[id];
	*peer = (struct peer){ .conf = conf, .path = *path, .id = (uint16_t)id, .key = conf->auth };
	peer->key.mag = path->remote;
	peer->key.lma = path->local;
	return peer;
}

struct peer *peer_find_or_add(struct lma *lma, const struct signal_path *path)
{
	for (struct peer *peer = lma->peers; peer < lma->peers + lma->peers_end; peer++)
		if (peer->conf && ipaddr_equal(&peer->path.remote, &path->remote) &&
		    ipaddr_equal(&peer->path.local, &path->local))
			return peer;
	return add_peer(lma, path);
}

bool peers_may_send_error(struct lma *lma)
{
	return bucket_take(&lma->errors, lma->now.ms, ERRORS_PER_SECOND, ERRORS_PER_SECOND);
}

void lma_announce_restart(struct lma *lma, const struct signal_path *path)
{
	struct peer *peer = peer_find_or_add(lma, path);

	if (!peer || !lma->conf->heartbeat_interval_s)
		return;
	if (lma_conf_speaks(lma->conf, PROTOCOL_PMIP))
		pmip_announce_restart(lma, peer, path);
	if (lma_conf_speaks(lma->conf, PROTOCOL_GTP))
		gtp_send_echo(lma, peer);
}
