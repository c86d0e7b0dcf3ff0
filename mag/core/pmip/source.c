/*
 * Our own address towards a PDN-GW. It knows each binding by that address, and takes a refresh or
 * a packet from any other for a stranger's. So the address is kept while there are bindings, and
 * if it changes all the same, each binding is handed over to the new one.
 */
#include "mag/core/pmip/pmip.h"

bool source_is_stale(const struct connection *c)
{
	return c->source_epoch != c->gateway->source.epoch;
}

bool source_is_moving(const struct connection *c)
{
	return c->state == STATE_BOUND &&
	       (source_is_stale(c) ||
		(c->procedure == PROCEDURE_ATTACH && c->handoff == HI_SAME_INTERFACE));
}

/* After a second try the waits grow long, and the cause of the silence may just have gone. */
static bool is_backing_off(const struct connection *c)
{
	return c->in_window && c->sent > 1;
}

static bool register_again(struct mag *mag, struct sweep *sweep, struct station *station)
{
	struct gateway *gateway = sweep->gateway;
	uint32_t rate = gateway->conf->recovery_rate;

	CONNECTIONS_FOREACH(c, station) {
		bool has_registered = c->state == STATE_REGISTERING || c->state == STATE_BOUND;

		if (c->gateway != gateway || !has_registered || c->queued ||
		    (!source_is_stale(c) && !is_backing_off(c)))
			continue;
		if (!bucket_take(&gateway->recovery, mag->now.ms, rate, rate / 50 + 1))
			return false;
		if (c->procedure == PROCEDURE_NONE) {
			binding_begin(mag, c, PROCEDURE_UPDATE);
		} else {
			c->sent = 0;
			binding_resend(mag, c);
		}
	}
	return true;
}

void source_catch_up(struct mag *mag, struct gateway *gateway)
{
	sweep_start(mag, (struct sweep){ .visit = register_again, .gateway = gateway });
}

static void follow(struct mag *mag, struct gateway *gateway)
{
	struct ipaddr now = mag->io.local_address(mag->io.context, gateway->peer);
	struct ipaddr was = gateway->source.address;

	gateway->source.address = now;
	if (!was.family || ipaddr_equal(&was, &now))
		return;
	gateway->source.epoch++;
	gateway->source.refusal = BECAUSE(none);
	if (mag->now.ms < gateway->source.kept_until_ms)
		log_warning("gateway %s: the local address is now %s and not %s, so %u connections "
			    "register again",
			    gateway->conf->name, ipaddr_text(&now).s, ipaddr_text(&was).s,
			    gateway->connections);
	if (gateway->connections)
		source_catch_up(mag, gateway);
}

void source_review(struct mag *mag, struct gateway *gateway, const struct connection *newcomer)
{
	bool has_bindings = gateway->connections > (newcomer ? 1 : 0) &&
			    mag->now.ms < gateway->source.kept_until_ms;

	if (!gateway->conf->address.family)
		return;
	if (!has_bindings) {
		gateway->source.kept_until_ms = 0;
		gateway->source.refusal = BECAUSE(none);
		mag->io.keep_local_address(mag->io.context, gateway->peer, NULL);
	}
	follow(mag, gateway);
}

void source_keep(struct mag *mag, const struct connection *c)
{
	struct gateway *gateway = c->gateway;

	if (source_is_stale(c))
		return;
	gateway->source.refusal = BECAUSE(none);
	gateway->source.kept_until_ms = MAX(gateway->source.kept_until_ms, c->b.expires_ms);
	mag->io.keep_local_address(mag->io.context, gateway->peer, &gateway->source.address);
}

void source_note_refusal(struct gateway *gateway, struct reason reason)
{
	if (gateway->source.refusal.cause == WHY_none)
		log_warning(
			"gateway %s refuses bindings from %s, so they wait for the address that "
			"they were made from: %s",
			gateway->conf->name, ipaddr_text(&gateway->source.address).s,
			reason_text(&reason).s);
	gateway->source.refusal = reason;
}

struct ipaddr source_of(const struct connection *c)
{
	if (source_is_stale(c) || c->procedure == PROCEDURE_ATTACH)
		return (struct ipaddr){ .family = AF_UNSPEC };
	return c->gateway->source.address;
}

void source_restore(struct mag *mag, struct connection *c, const struct ipaddr *saved)
{
	struct gateway *gateway = c->gateway;

	/* The first connection that knows its address says which one to go on with. */
	if (saved && saved->family && !gateway->source.kept_until_ms) {
		mag->io.keep_local_address(mag->io.context, gateway->peer, saved);
		gateway->source.kept_until_ms = c->b.expires_ms;
	}
	follow(mag, gateway);
	c->source_epoch = gateway->source.epoch;
	if (saved && !ipaddr_equal(saved, &gateway->source.address)) {
		c->source_epoch--;
		source_catch_up(mag, gateway);
	}
}

void mag_path_changed(struct mag *mag, uint16_t peer)
{
	struct gateway *gateway = mag->gateways[peer];

	if (!gateway)
		return;
	follow(mag, gateway);
	if (gateway->outstanding)
		source_catch_up(mag, gateway);
	if (gateway->down)
		mag_ping(mag, gateway);
}
