/* Binding revocation (RFC 5846), initiated and obeyed. */
#include <stdio.h>

#include "lma-stub/core/state.h"

void revoke_tell(struct lma *lma, const struct binding *b, enum bri_trigger trigger, bool ipv4_only)
{
	uint8_t apn[APN_MAX + 1];
	struct wr w = WR_OF(apn);
	struct mh_msg m = {
		MH_BRI,
		.trigger = trigger,
		.flags = BRI_FLAG_P | (ipv4_only ? BRI_FLAG_V : 0),
		.sequence = ++lma->revocation_sequence,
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

	if (b->labels)
		apn_put_labels(&w, b->pdn->conf->name);
	m.apn = b->labels ? wr_written(&w) : bytes_str(b->pdn->conf->name);
	letter_post(lma, b->peer, &m, 0, 0);
}

void revoke_binding(struct lma *lma, struct binding *b, enum bri_trigger trigger, bool ipv4_only)
{
	ipv4_only &= b->hnp_len != 0;
	log_info("%s: %s revoked: %s", b->nai, ipv4_only ? "IPv4" : "binding",
		 bri_trigger_text(trigger));
	if (b->state == BINDING_LIVE)
		revoke_tell(lma, b, trigger, ipv4_only);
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
	struct purge *purge = &lma->purges[DP_PEERS_MAX];
	struct mh_msg m = { MH_BRI, .trigger = realm ? BRI_LOCAL_POLICY : BRI_PER_PEER_POLICY,
			    .flags = BRI_FLAG_P | BRI_FLAG_G };
	struct purge wanted = { 0 };

	if (timer_is_running(&purge->timer))
		return false;
	if (realm) {
		snprintf(wanted.realm, NAI_MAX + 1, "@%s", realm + (realm[0] == '@'));
		m.nai = bytes_str(wanted.realm);
	}
	for (struct peer *peer = lma->peers; peer < lma->peers + DP_PEERS_MAX; peer++) {
		m.sequence = ++lma->revocation_sequence;
		if (peer->bindings)
			letter_post(lma, peer, &m, 0, 0);
	}
	purge_start(lma, purge, wanted);
	return true;
}

/* A MAG de-registers single bindings, and revokes only in bulk. */
static enum bra_status obey(struct lma *lma, const struct request *r)
{
	const char *identity = r->peer->conf->identity;
	struct purge *purge = &lma->purges[r->peer->id];
	struct purge wanted = { .peer = r->peer };
	const struct mh_msg *m = &r->msg;

	if (!(m->flags & BRI_FLAG_P))
		return BRA_NO_BINDING;
	if (!(m->flags & BRI_FLAG_G) || m->trigger < BRI_PER_PEER_POLICY ||
	    timer_is_running(&purge->timer))
		return BRA_FUNCTION_UNSUPPORTED;
	if (m->trigger > BRI_LOCAL_POLICY)
		return BRA_TRIGGER_UNSUPPORTED;
	if (!identity ||
	    (m->trigger == BRI_PER_PEER_POLICY && !bytes_equal(m->nai, bytes_str(identity))))
		return BRA_GLOBAL_NOT_AUTHORISED;
	if (m->trigger == BRI_LOCAL_POLICY &&
	    (m->nai.len < 2 || m->nai.at[0] != '@' ||
	     !text_copy(wanted.realm, sizeof(wanted.realm), m->nai)))
		return BRA_IDENTITY_REQUIRED;
	purge_start(lma, purge, wanted);
	return BRA_SUCCESS;
}

void revoke_handle_indication(struct lma *lma, const struct request *r)
{
	struct mh_msg ack = { MH_BRA, obey(lma, r), .flags = r->msg.flags,
			      .sequence = r->msg.sequence };

	peer_send(lma, r->peer, &r->path, &ack, r->replay_stamp);
}
