/* The MAGs: who they are, whether a message is theirs, and heartbeats with them. */
#include "lma-stub/core/state.h"

#define ERRORS_PER_SECOND 100

/* A MAG that uses two of our addresses sees two PDN-GWs, so each pair is a peer of its own. */
static struct peer *find_peer(struct lma *lma, const struct mh_path *path)
{
	const struct lma_mag_conf *conf = NULL;
	int id;

	for (struct peer *peer = lma->peers; peer < lma->peers + DP_PEERS_MAX; peer++)
		if (peer->conf && ipaddr_equal(&peer->path.remote, &path->remote) &&
		    ipaddr_equal(&peer->path.local, &path->local))
			return peer;
	FOR_EACH(mag, lma->conf->mags)
		if (!conf && prefix_contains(&mag->address, &path->remote))
			conf = mag;
	id = conf ? lma->io.add_peer(lma->io.context, path) : -1;
	if (id < 0 || !conf)
		return NULL;
	lma->peers[id] = (struct peer){ conf, *path, (uint16_t)id, conf->auth };
	lma->peers[id].key.mag = path->remote;
	lma->peers[id].key.lma = path->local;
	return &lma->peers[id];
}

void peer_send(struct lma *lma, struct peer *peer, const struct mh_path *path,
	       const struct mh_msg *msg, uint64_t stamp)
{
	uint8_t buffer[MH_MAX];
	struct wr w = WR_OF(buffer);

	mh_build(&w, msg);
	if (peer && peer->key.spi)
		mh_sign(&w, &peer->key,
			stamp ? stamp : mh_replay_next(&peer->replay, lma->now.wall_us));
	if (!w.bad)
		lma->io.send_mh(lma->io.context, path, wr_written(&w));
}

static void send_heartbeat(struct lma *lma, struct peer *peer, const struct mh_path *path,
			   uint16_t flags, uint32_t sequence, uint64_t stamp)
{
	struct mh_msg m = { MH_HEARTBEAT, .flags = flags, .sequence = sequence,
			    .has.restart_counter = flags != 0,
			    .restart_counter = lma->restart_counter };

	peer_send(lma, peer, path, &m, stamp);
}

static void on_heartbeat_due(void *context, struct timer *timer)
{
	struct peer *peer = CONTAINER_OF(timer, struct peer, heartbeat);
	struct lma *lma = context;

	if (!peer->bindings || peer->no_heartbeats)
		return;
	send_heartbeat(lma, peer, &peer->path, 0, ++peer->heartbeat_sequence, 0);
	timer_set(&lma->timers, timer, lma->now.ms + lma->conf->heartbeat_interval_s * 1000ULL,
		  on_heartbeat_due);
}

void peer_watch(struct lma *lma, struct peer *peer)
{
	if (lma->conf->heartbeat_interval_s && !timer_is_running(&peer->heartbeat))
		timer_set(&lma->timers, &peer->heartbeat, lma->now.ms, on_heartbeat_due);
}

void lma_announce_restart(struct lma *lma, const struct mh_path *path)
{
	struct peer *peer = find_peer(lma, path);

	if (peer && lma->conf->heartbeat_interval_s)
		send_heartbeat(lma, peer, path, HEARTBEAT_FLAG_R | HEARTBEAT_FLAG_U, 0, 0);
}

static void handle_heartbeat(struct lma *lma, const struct request *r)
{
	const struct mh_msg *m = &r->msg;
	struct peer *peer = r->peer;
	bool announced = m->flags & HEARTBEAT_FLAG_U;

	if (!(m->flags & HEARTBEAT_FLAG_R)) {
		if (!fault_for(lma, FAULT_HEARTBEAT, m->nai, NULL))
			send_heartbeat(lma, peer, &r->path, HEARTBEAT_FLAG_R, m->sequence,
				       r->replay_stamp);
		return;
	}
	if (!m->has.restart_counter || (!announced && m->sequence != peer->heartbeat_sequence)) {
		lma->counters[LMA_drop_mh_unmatched]++;
		return;
	}
	/* Found out late, some bindings may be newer than the restart. The MAG hears of each. */
	if (peer->knows_counter && peer->restart_counter != m->restart_counter) {
		log_info("MAG %s restarted", ipaddr_text(&peer->path.remote).s);
		lma->counters[LMA_mag_restarts]++;
		purge_start(lma, &lma->purges[peer->id],
			    (struct purge){ .peer = peer, .revoke = !announced });
	}
	peer->knows_counter = true;
	peer->restart_counter = m->restart_counter;
}

static bool may_complain(struct lma *lma)
{
	return bucket_take(&lma->errors, lma->now.ms, ERRORS_PER_SECOND, ERRORS_PER_SECOND);
}

/* RFC 4285 5.1 and 6: an unsigned message gets no answer, and a wrongly signed PBU gets one. */
static bool authenticate(struct lma *lma, struct request *r)
{
	enum mh_verdict verdict = mh_verify(r->wire, &r->peer->key, &r->replay_stamp);
	bool is_reply = r->msg.type == MH_BRA || r->msg.type == MH_BINDING_ERROR ||
			(r->msg.type == MH_HEARTBEAT && r->msg.flags == HEARTBEAT_FLAG_R);
	/* A PBU has its own order, per binding, so PBUs may overtake each other. */
	bool fresh = verdict == MH_AUTHENTIC &&
		     (is_reply ||
		      (r->msg.type == MH_PBU ? mh_stamp_is_recent(r->replay_stamp, lma->now.wall_us)
					     : mh_replay_accept(&r->peer->replay, r->replay_stamp,
								lma->now.wall_us)));
	uint8_t status = verdict == MH_FORGED		  ? PBA_AUTH_FAILED
			 : verdict == MH_NO_REPLAY_OPTION ? PBA_REPLAY_OPTION_REQUIRED
							  : PBA_REPLAY_MISMATCH;

	if (fresh)
		return true;
	lma->counters[LMA_drop_mh_unauthentic]++;
	if (status == PBA_REPLAY_MISMATCH)
		r->replay_stamp = (mh_replay_stamp(lma->now.wall_us) & ~0xffffffffULL) |
				  (uint32_t)r->replay_stamp;
	if (r->msg.type == MH_PBU && verdict != MH_UNSIGNED && may_complain(lma))
		answer_pbu(lma, r, NULL, (struct refusal){ status });
	return false;
}

static void dispatch(struct lma *lma, struct request *r)
{
	switch (r->msg.type) {
	case MH_PBU:
		register_handle(lma, r);
		break;
	case MH_HEARTBEAT:
		handle_heartbeat(lma, r);
		break;
	case MH_BRI:
		revoke_handle_indication(lma, r);
		break;
	case MH_BRA:
		lma->counters[letter_answered(lma, r->peer, (uint16_t)r->msg.sequence)
				      ? LMA_revocations_answered
				      : LMA_drop_mh_unmatched]++;
		break;
	case MH_BINDING_ERROR:
		r->peer->no_heartbeats |=
			r->msg.status == BINDING_ERROR_UNKNOWN_TYPE && !r->peer->knows_counter;
		break;
	default:
		lma->counters[LMA_drop_bad_mh]++;
		if (may_complain(lma))
			peer_send(lma, r->peer, &r->path,
				  &(struct mh_msg){ MH_BINDING_ERROR, BINDING_ERROR_UNKNOWN_TYPE },
				  r->replay_stamp);
	}
}

void lma_receive_mh(struct lma *lma, const struct mh_path *path, struct bytes wire)
{
	struct request r = { find_peer(lma, path), *path, .wire = wire };

	if (mh_parse(wire, &r.msg)) {
		lma->counters[LMA_drop_bad_mh]++;
	} else if (!r.peer && (r.msg.type != MH_PBU || !may_complain(lma))) {
		lma->counters[LMA_drop_mh_stranger]++;
	} else if (!r.peer) {
		register_handle(lma, &r); /* to be told that it is not authorised */
	} else if (!r.peer->key.spi || authenticate(lma, &r)) {
		r.peer->path.checksum_next_header = path->checksum_next_header;
		dispatch(lma, &r);
	}
}
