/* Mobility Headers in and out: whether a message is a MAG's, and heartbeats with it. */
#include "lma-stub/core/pmip/pmip.h"

void peer_send(struct lma *lma, struct peer *peer, const struct signal_path *path,
	       const struct mh_msg *msg, uint64_t stamp)
{
	uint8_t buffer[MH_MAX];
	struct wr w = WR_OF(buffer);

	mh_build(&w, msg);
	if (peer && peer->key.spi) {
		if (!stamp)
			stamp = mh_replay_next(&peer->replay, lma->now.wall_us);
		mh_sign(&w, &peer->key, stamp);
	}
	if (!w.bad)
		lma->io.send_mh(lma->io.context, path, wr_written(&w));
}

static void send_heartbeat(struct lma *lma, struct peer *peer, const struct signal_path *path,
			   uint16_t flags, uint32_t sequence, uint64_t stamp)
{
	/* Only a response has the Restart Counter option (RFC 5847 3.3). */
	struct mh_msg msg = {
		.type = MH_HEARTBEAT,
		.flags = flags,
		.sequence = sequence,
		.has.restart_counter = flags & HEARTBEAT_FLAG_R,
		.restart_counter = lma->restart_counter,
	};

	peer_send(lma, peer, path, &msg, stamp);
}

static void on_heartbeat_due(void *context, struct timer *timer)
{
	struct peer *peer = CONTAINER_OF(timer, struct peer, heartbeat);
	struct lma *lma = context;

	if (!peer->bindings[PROTOCOL_PMIP] || peer->refuses_heartbeats)
		return;
	peer->heartbeat_sequence++;
	send_heartbeat(lma, peer, &peer->path, 0, peer->heartbeat_sequence, 0);
	timer_set(&lma->timers, timer, lma->now.ms + lma->conf->heartbeat_interval_s * 1000ULL,
		  on_heartbeat_due);
}

void pmip_start_heartbeats(struct lma *lma, struct peer *peer)
{
	if (lma->conf->heartbeat_interval_s && !timer_is_running(&peer->heartbeat))
		timer_set(&lma->timers, &peer->heartbeat, lma->now.ms, on_heartbeat_due);
}

void pmip_announce_restart(struct lma *lma, struct peer *peer, const struct signal_path *path)
{
	send_heartbeat(lma, peer, path, HEARTBEAT_FLAG_R | HEARTBEAT_FLAG_U, 0, 0);
}

static void handle_heartbeat_request(struct lma *lma, const struct request *request)
{
	if (fault_match(lma, FAULT_HEARTBEAT, (struct subject){ .protocol = PROTOCOL_PMIP }))
		return;
	send_heartbeat(lma, request->peer, &request->path, HEARTBEAT_FLAG_R, request->msg.sequence,
		       request->replay_stamp);
}

/* A new restart counter means that the MAG has lost its bindings (RFC 5847 3.2). */
static void handle_heartbeat_response(struct lma *lma, struct peer *peer, const struct mh_msg *msg)
{
	bool is_unsolicited = msg->flags & HEARTBEAT_FLAG_U;
	bool is_expected = is_unsolicited || msg->sequence == peer->heartbeat_sequence;

	if (!msg->has.restart_counter || !is_expected) {
		lma->counters[LMA_drop_mh_unmatched]++;
		return;
	}
	if (peer->has_restart_counter && peer->restart_counter != msg->restart_counter) {
		log_info("MAG %s restarted", ipaddr_text(&peer->path.remote).s);
		lma->counters[LMA_mag_restarts]++;
		/*
		 * Unless the MAG announced its restart, some bindings may be newer than that. It is
		 * then sent a revocation for each, so that it knows what has ended.
		 */
		purge_start(lma, &peer->purges[PROTOCOL_PMIP],
			    (struct purge){ .peer = peer,
					    .protocol = PROTOCOL_PMIP,
					    .revoke = !is_unsolicited });
	}
	peer->has_restart_counter = true;
	peer->restart_counter = msg->restart_counter;
}

static bool is_reply(const struct mh_msg *msg)
{
	if (msg->type == MH_HEARTBEAT)
		return msg->flags == HEARTBEAT_FLAG_R;
	return msg->type == MH_BRA || msg->type == MH_BINDING_ERROR;
}

static bool is_fresh(struct lma *lma, const struct request *request)
{
	/* A reply carries the stamp of our own request, and is matched by its sequence number. */
	if (is_reply(&request->msg))
		return true;
	/* A PBU has its own order, per binding, so PBUs may overtake each other. */
	if (request->msg.type == MH_PBU)
		return mh_stamp_is_recent(request->replay_stamp, lma->now.wall_us);
	return mh_replay_accept(&request->peer->replay, request->replay_stamp, lma->now.wall_us);
}

static enum pba_status status_for(enum mh_verdict verdict)
{
	if (verdict == MH_FORGED)
		return PBA_AUTH_FAILED;
	if (verdict == MH_NO_REPLAY_OPTION)
		return PBA_REPLAY_OPTION_REQUIRED;
	return PBA_REPLAY_MISMATCH;
}

/* The seconds tell the MAG our time, and the fraction lets it match the answer to its PBU. */
static uint64_t with_our_seconds(const struct lma *lma, uint64_t stamp)
{
	const uint64_t fraction = UINT32_MAX;

	return (mh_replay_stamp(lma->now.wall_us) & ~fraction) | (stamp & fraction);
}

/* RFC 4285 5.1 and 6: an unsigned message gets no answer, and a wrongly signed PBU gets one. */
static bool authenticate(struct lma *lma, struct request *request)
{
	enum mh_verdict verdict =
		mh_verify(request->wire, &request->peer->key, &request->replay_stamp);
	struct refusal refusal = { .status = status_for(verdict) };

	if (verdict == MH_AUTHENTIC && is_fresh(lma, request))
		return true;
	lma->counters[LMA_drop_mh_unauthentic]++;
	if (refusal.status == PBA_REPLAY_MISMATCH)
		request->replay_stamp = with_our_seconds(lma, request->replay_stamp);
	if (request->msg.type == MH_PBU && verdict != MH_UNSIGNED && peers_may_send_error(lma))
		answer_pbu(lma, request, NULL, refusal);
	return false;
}

/* RFC 6275 9.2 has an unknown type answered with a Binding Error. */
static void handle_unknown_type(struct lma *lma, const struct request *request)
{
	struct mh_msg error = { .type = MH_BINDING_ERROR, .status = BINDING_ERROR_UNKNOWN_TYPE };

	lma->counters[LMA_drop_bad_mh]++;
	if (peers_may_send_error(lma))
		peer_send(lma, request->peer, &request->path, &error, request->replay_stamp);
}

static void dispatch(struct lma *lma, struct request *request)
{
	const struct mh_msg *msg = &request->msg;
	struct peer *peer = request->peer;

	switch (msg->type) {
	case MH_PBU:
		register_handle(lma, request);
		break;
	case MH_HEARTBEAT:
		if (msg->flags & HEARTBEAT_FLAG_R)
			handle_heartbeat_response(lma, peer, msg);
		else
			handle_heartbeat_request(lma, request);
		break;
	case MH_BRI:
		revoke_handle_indication(lma, request);
		break;
	case MH_BRA:
		if (txqueue_acknowledge(lma, peer, (uint16_t)msg->sequence))
			lma->counters[LMA_revocations_answered]++;
		else
			lma->counters[LMA_drop_mh_unmatched]++;
		break;
	case MH_BINDING_ERROR:
		/* A MAG that does not know heartbeats must not be sent more (RFC 5847 3). */
		if (msg->status == BINDING_ERROR_UNKNOWN_TYPE && !peer->has_restart_counter)
			peer->refuses_heartbeats = true;
		break;
	default:
		handle_unknown_type(lma, request);
		break;
	}
}

void lma_receive_mh(struct lma *lma, const struct signal_path *path, struct bytes wire)
{
	struct peer *peer = peer_find_or_add(lma, path);
	struct request request = { .peer = peer, .path = *path, .wire = wire };

	if (mh_parse(wire, &request.msg)) {
		lma->counters[LMA_drop_bad_mh]++;
		return;
	}
	if (!peer) {
		/* Its PBU is handled only so far as to tell it that it is not authorised. */
		if (request.msg.type == MH_PBU && peers_may_send_error(lma))
			register_handle(lma, &request);
		else
			lma->counters[LMA_drop_mh_stranger]++;
		return;
	}
	if (peer->key.spi && !authenticate(lma, &request))
		return;
	peer->path.checksum_next_header = path->checksum_next_header;
	dispatch(lma, &request);
}
