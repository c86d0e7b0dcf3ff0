/* Binding revocation (RFC 5846), initiated and obeyed. */
#include "lma-stub/core/pmip/pmip.h"

static uint16_t next_sequence(struct lma *lma)
{
	lma->revocation_sequence++;
	return lma->revocation_sequence;
}

void pmip_send_revocation(struct lma *lma, const struct binding *b, enum bri_trigger trigger,
			  bool ipv4_only)
{
	uint8_t apn[APN_MAX + 1];
	struct wr w = WR_OF(apn);
	struct mh_msg bri = {
		.type = MH_BRI,
		.trigger = trigger,
		.flags = BRI_FLAG_P,
		.sequence = next_sequence(lma),
		.nai = bytes_str(b->name),
		.has = { .hnp = !ipv4_only && b->hnp_len,
			 .ipv4_request = b->ipv4 != 0,
			 .pdn_connection_id = b->connection_id != PDN_CONNECTION_ID_FIRST },
		.pdn_connection_id = b->connection_id,
		.hnp = b->hnp,
		.hnp_len = b->hnp_len,
		.ipv4 = b->ipv4,
		.ipv4_len = b->pdn->conf->ipv4.family.pool.len,
	};

	if (ipv4_only)
		bri.flags |= BRI_FLAG_V;
	if (b->apn_as_labels) {
		apn_put_labels(&w, b->pdn->conf->name);
		bri.apn = wr_written(&w);
	} else {
		bri.apn = bytes_str(b->pdn->conf->name);
	}
	txqueue_add(lma, b->peer, &bri, 0, 0);
}

void pmip_send_bulk_revocation(struct lma *lma, const char *realm)
{
	struct mh_msg bri = {
		.type = MH_BRI,
		.trigger = BRI_PER_PEER_POLICY,
		.flags = BRI_FLAG_P | BRI_FLAG_G,
	};

	/* A realm is named by an MN-ID that has no user part (RFC 5846 8.1). */
	if (realm[0]) {
		bri.trigger = BRI_LOCAL_POLICY;
		bri.nai = bytes_str(realm);
	}
	for (struct peer *peer = lma->peers; peer < lma->peers + lma->peers_end; peer++) {
		bri.sequence = next_sequence(lma);
		if (peer->bindings[PROTOCOL_PMIP])
			txqueue_add(lma, peer, &bri, 0, 0);
	}
}

static bool read_realm(struct bytes nai, struct purge *purge)
{
	return nai.len > 1 && nai.at[0] == '@' &&
	       text_copy(purge->realm, sizeof(purge->realm), nai);
}

/* A MAG de-registers single bindings, and revokes only in bulk (RFC 5846 8.2). */
static enum bra_status start_bulk_revocation(struct lma *lma, const struct request *request)
{
	const char *identity = request->peer->conf->identity;
	struct purge *purge = &request->peer->purges[PROTOCOL_PMIP];
	struct purge wanted = { .peer = request->peer, .protocol = PROTOCOL_PMIP };
	const struct mh_msg *bri = &request->msg;
	bool is_global = bri->flags & BRI_FLAG_G && bri->trigger >= BRI_PER_PEER_POLICY;

	if (!(bri->flags & BRI_FLAG_P))
		return BRA_NO_BINDING;
	if (!is_global || timer_is_running(&purge->timer))
		return BRA_FUNCTION_UNSUPPORTED;
	if (bri->trigger > BRI_LOCAL_POLICY)
		return BRA_TRIGGER_UNSUPPORTED;
	if (!identity)
		return BRA_GLOBAL_NOT_AUTHORISED;
	if (bri->trigger == BRI_PER_PEER_POLICY && !bytes_equal(bri->nai, bytes_str(identity)))
		return BRA_GLOBAL_NOT_AUTHORISED;
	if (bri->trigger == BRI_LOCAL_POLICY && !read_realm(bri->nai, &wanted))
		return BRA_IDENTITY_REQUIRED;
	purge_start(lma, purge, wanted);
	return BRA_SUCCESS;
}

void revoke_handle_indication(struct lma *lma, const struct request *request)
{
	enum bra_status status = start_bulk_revocation(lma, request);
	struct mh_msg bra = {
		.type = MH_BRA,
		.status = status,
		.flags = request->msg.flags,
		.sequence = request->msg.sequence,
	};

	peer_send(lma, request->peer, &request->path, &bra, request->replay_stamp);
}
