/* Binding revocation (RFC 5846), initiated and obeyed. */
#include <stdio.h>

#include "lma-stub/core/state.h"

static uint16_t next_sequence(struct lma *lma)
{
	lma->revocation_sequence++;
	return lma->revocation_sequence;
}

void revoke_send_indication(struct lma *lma, const struct binding *b, enum bri_trigger trigger,
			    bool ipv4_only)
{
	uint8_t apn[APN_MAX + 1];
	struct wr w = WR_OF(apn);
	struct mh_msg bri = {
		.type = MH_BRI,
		.trigger = trigger,
		.flags = BRI_FLAG_P,
		.sequence = next_sequence(lma),
		.nai = bytes_str(b->nai),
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

void revoke_binding(struct lma *lma, struct binding *b, enum bri_trigger trigger, bool ipv4_only)
{
	/* Without IPv6, nothing would be left of the binding. */
	if (b->hnp_len == 0)
		ipv4_only = false;
	log_info("%s: %s revoked: %s", b->nai, ipv4_only ? "IPv4" : "binding",
		 bri_trigger_text(trigger));
	if (b->state == BINDING_LIVE)
		revoke_send_indication(lma, b, trigger, ipv4_only);
	if (!ipv4_only || b->state != BINDING_LIVE) {
		binding_free(lma, b);
		return;
	}
	address_release(lma, b, PDN_IPV4);
	binding_set_flow(lma, b);
}

unsigned lma_revoke(struct lma *lma, const char *nai, const char *apn, bool ipv4_only)
{
	unsigned count = 0;

	for (size_t i = 0; i < lma->conf->apns.count; i++) {
		if (apn && !apn_same(apn, lma->pdns[i].conf->name))
			continue;
		for (uint8_t id = 0; id <= PDN_CONNECTION_ID_LAST; id++) {
			struct binding *b = binding_find(lma, bytes_str(nai), &lma->pdns[i], id);

			if (!b || b->state != BINDING_LIVE || (ipv4_only && !b->ipv4))
				continue;
			revoke_binding(lma, b, BRI_ADMINISTRATIVE, ipv4_only);
			count++;
		}
	}
	return count;
}

bool lma_revoke_all(struct lma *lma, const char *realm)
{
	struct purge *purge = &lma->purges[OPERATOR_PURGE];
	struct mh_msg bri = {
		.type = MH_BRI,
		.trigger = realm ? BRI_LOCAL_POLICY : BRI_PER_PEER_POLICY,
		.flags = BRI_FLAG_P | BRI_FLAG_G,
	};
	struct purge wanted = { 0 };

	if (timer_is_running(&purge->timer))
		return false;
	if (realm) {
		/* A realm is named by an MN-ID that has no user part (RFC 5846 8.1). */
		snprintf(wanted.realm, NAI_MAX + 1, "%s%s", realm[0] == '@' ? "" : "@", realm);
		bri.nai = bytes_str(wanted.realm);
	}
	for (struct peer *peer = lma->peers; peer < lma->peers + DP_PEERS_MAX; peer++) {
		bri.sequence = next_sequence(lma);
		if (peer->bindings)
			txqueue_add(lma, peer, &bri, 0, 0);
	}
	purge_start(lma, purge, wanted);
	return true;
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
	struct purge *purge = &lma->purges[request->peer->id];
	struct purge wanted = { .peer = request->peer };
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
