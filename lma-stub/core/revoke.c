/* Ends bindings of either protocol, for the operator or because a lease has ended. */
#include <stdio.h>

#include "lma-stub/core/state.h"

static void revoke_session(struct lma *lma, struct binding *b, uint8_t cause, bool ipv4_only)
{
	/* The station is still entitled to its IPv6, and gets that back with a new session. */
	if (!cause && ipv4_only && b->hnp_len)
		cause = GTP_REACTIVATION_REQUESTED;
	log_info("%s: session revoked", b->name);
	if (b->state == BINDING_LIVE)
		gtp_send_delete(lma, b, cause);
	binding_free(lma, b);
}

void revoke_binding(struct lma *lma, struct binding *b, enum bri_trigger trigger, bool ipv4_only)
{
	if (b->protocol == PROTOCOL_GTP) {
		revoke_session(lma, b, 0, ipv4_only);
		return;
	}
	/* Without IPv6, nothing would be left of the binding. */
	if (b->hnp_len == 0)
		ipv4_only = false;
	log_info("%s: %s revoked: %s", b->name, ipv4_only ? "IPv4" : "binding",
		 bri_trigger_text(trigger));
	if (b->state == BINDING_LIVE)
		pmip_send_revocation(lma, b, trigger, ipv4_only);
	if (!ipv4_only || b->state != BINDING_LIVE) {
		binding_free(lma, b);
		return;
	}
	address_release(lma, b, PDN_IPV4);
	binding_set_flow(lma, b);
}

/* `b` may be NULL. Returns whether there was anything to revoke. */
static bool obey(struct lma *lma, struct binding *b, const struct revocation *revocation)
{
	if (!b || b->state != BINDING_LIVE || (revocation->ipv4_only && !b->ipv4))
		return false;
	if (b->protocol == PROTOCOL_GTP)
		revoke_session(lma, b, revocation->cause, revocation->ipv4_only);
	else
		revoke_binding(lma, b, BRI_ADMINISTRATIVE, revocation->ipv4_only);
	return true;
}

unsigned lma_revoke(struct lma *lma, const struct revocation *revocation)
{
	unsigned count = 0;

	for (struct pdn *pdn = lma->pdns; pdn < lma->pdns + lma->conf->apns.count; pdn++) {
		struct subject subject = { .name = bytes_str(revocation->name), .pdn = pdn };

		if (revocation->apn && !apn_same(revocation->apn, pdn->conf->name))
			continue;
		subject.protocol = PROTOCOL_PMIP;
		for (uint8_t id = 0; id <= PDN_CONNECTION_ID_LAST; id++)
			count += obey(lma, binding_find(lma, subject, id), revocation);
		subject.protocol = PROTOCOL_GTP;
		count += obey(lma, binding_find(lma, subject, 0), revocation);
	}
	return count;
}

bool lma_revoke_all(struct lma *lma, const char *realm)
{
	struct purge wanted = { 0 };

	if (timer_is_running(&lma->operator_purge.timer))
		return false;
	if (realm)
		snprintf(wanted.realm, NAI_MAX + 1, "%s%s", realm[0] == '@' ? "" : "@", realm);
	pmip_send_bulk_revocation(lma, wanted.realm);
	purge_start(lma, &lma->operator_purge, wanted);
	return true;
}
