/*
 * Ends all bindings at a PDN-GW, or those of a realm, with one Binding Revocation Indication
 * (RFC 5846 9.2). If that is refused or goes unanswered, each is de-registered by itself.
 */
#include <stdio.h>

#include "mag/anchor/pmip/private.h"

static bool deregister_bindings(struct mag *mag, const struct sweep *sweep,
				const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (sweep_covers(sweep, c))
			connection_end(mag, c, sweep->reason);
	return true;
}

static void conclude(struct mag *mag, struct pmip_peer *peer, bool is_accepted)
{
	struct sweep sweep = {
		.visit = is_accepted ? revoked_forget_bindings : deregister_bindings,
		.gateway = peer->gateway,
		.reason = peer->revocation.reason,
	};

	timer_stop(&mag->timers, &peer->revocation.timer);
	text_copy(sweep.scope, sizeof(sweep.scope), bytes_str(peer->revocation.realm));
	sweep_start(mag, sweep);
}

static bool is_global(const struct pmip_revocation *revocation)
{
	return revocation->realm[0] == '\0';
}

static bool may_send(const struct pmip_peer *peer)
{
	const struct pmip_revocation *revocation = &peer->revocation;

	if (revocation->sent == BRI_SENDS)
		return false;
	if (!is_global(revocation))
		return true;
	return peer->gateway->conf->mag_identity && !revocation->global_is_forbidden;
}

static void send_indication(struct mag *mag, const struct pmip_peer *peer)
{
	const struct pmip_revocation *revocation = &peer->revocation;
	struct mh_msg bri = {
		.type = MH_BRI,
		.flags = BRI_FLAG_P | BRI_FLAG_G,
		.sequence = revocation->sequence,
	};

	if (is_global(revocation)) {
		bri.trigger = BRI_PER_PEER_POLICY;
		bri.nai = bytes_str(peer->gateway->conf->mag_identity);
	} else {
		bri.trigger = BRI_LOCAL_POLICY;
		bri.nai = bytes_str(revocation->realm);
	}
	signal_send(mag, peer->gateway, NULL, &bri);
}

static void on_timer(void *context, struct timer *timer)
{
	struct pmip_peer *peer = CONTAINER_OF(timer, struct pmip_peer, revocation.timer);
	struct mag *mag = context;

	if (!may_send(peer)) {
		conclude(mag, peer, false);
		return;
	}
	send_indication(mag, peer);
	peer->revocation.sent++;
	timer_set(&mag->timers, timer, mag->now.ms + bri_wait_ms(peer->revocation.sent), on_timer);
}

bool revoke_begin(struct mag *mag, const struct gateway *gateway, const char *realm,
		  struct reason reason)
{
	struct pmip_revocation *revocation = &peer_of(gateway)->revocation;

	if (timer_is_running(&revocation->timer))
		return false;
	revocation->realm[0] = '\0';
	if (realm)
		snprintf(revocation->realm, sizeof(revocation->realm), "%s%s",
			 realm[0] == '@' ? "" : "@", realm);
	revocation->sequence++;
	revocation->sent = 0;
	revocation->reason = reason;
	on_timer(mag, &revocation->timer);
	return true;
}

void revoke_handle_ack(struct mag *mag, const struct signal *signal)
{
	struct pmip_peer *peer = peer_of(signal->gateway);
	struct pmip_revocation *revocation = &peer->revocation;
	const struct mh_msg *ack = &signal->msg;
	bool is_accepted = ack->status < BRA_NO_BINDING; /* which is the first failure */

	if (!timer_is_running(&revocation->timer) || ack->sequence != revocation->sequence) {
		pmip_drop(mag, CTR_drop_mh_unmatched, NULL);
		return;
	}
	if (!is_accepted)
		log_warning("gateway %s refused a revocation with status %u, so each connection is "
			    "de-registered",
			    signal->gateway->conf->name, ack->status);
	if (ack->status == BRA_GLOBAL_NOT_AUTHORISED && is_global(revocation))
		revocation->global_is_forbidden = true;
	conclude(mag, peer, is_accepted);
}
