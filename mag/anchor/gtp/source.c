/*
 * Our own address towards a PDN-GW. Each session's F-TEIDs name it, and S2a has no way to change
 * them. So the address is kept while there are sessions. If it changes all the same, they are
 * created again from the new one.
 */
#include "mag/anchor/gtp/private.h"

/* Takes on whatever address the datapath now sends from. */
static void follow_datapath(struct mag *mag, const struct gateway *gateway)
{
	struct gtp_peer *peer = gtp_peer_of(gateway);
	struct ipaddr present = mag->io.local_address(mag->io.context, gateway->peer);
	struct ipaddr was = peer->source;

	if (!present.family)
		return;
	peer->source = present;
	if (!was.family || ipaddr_equal(&was, &present))
		return;
	peer->source_epoch++;
	if (!peer->keeps_source)
		return;
	log_warning(
		"gateway %s: the local address is now %s and not %s, so %u sessions are created "
		"again",
		gateway->conf->name, ipaddr_text(&present).s, ipaddr_text(&was).s,
		gateway->connections);
	sessions_recreate_stale(mag, gateway);
}

void gtp_source_review(struct mag *mag, const struct gateway *gateway, uint32_t newcomers)
{
	struct gtp_peer *peer = gtp_peer_of(gateway);

	if (!gateway_has_address(gateway))
		return;
	if (gateway->connections <= newcomers && !requests_are_deleting(gateway)) {
		peer->keeps_source = false;
		mag->io.keep_local_address(mag->io.context, gateway->peer, NULL);
	}
	follow_datapath(mag, gateway);
}

void gtp_source_keep(struct mag *mag, const struct gateway *gateway, const struct ipaddr *address)
{
	mag->io.keep_local_address(mag->io.context, gateway->peer, address);
	follow_datapath(mag, gateway);
	gtp_peer_of(gateway)->keeps_source = true;
}

void gtp_source_path_changed(struct mag *mag, const struct gateway *gateway)
{
	follow_datapath(mag, gateway);
	requests_fill_windows(mag, gateway);
	if (gateway->down)
		paths_probe(mag, gateway);
}
