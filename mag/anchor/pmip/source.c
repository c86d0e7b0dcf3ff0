/*
 * Our own address towards a PDN-GW. It knows each binding by that address, and takes a refresh or
 * a packet from any other for a stranger's. So the address is kept while there are bindings, and
 * if it changes all the same, each binding is handed over to the new one.
 */
#include "mag/anchor/pmip/private.h"

static struct pmip_source *source_of(const struct gateway *gateway)
{
	return &peer_of(gateway)->source;
}

bool source_is_stale(const struct connection *c)
{
	return binding_of(c)->source_epoch != source_of(c->gateway)->epoch;
}

bool source_is_moving(const struct connection *c)
{
	const struct pmip_binding *binding = binding_of(c);
	bool is_handing_over =
		binding->procedure == PROCEDURE_ATTACH && binding->handoff == HI_SAME_INTERFACE;

	return c->state == STATE_BOUND && (source_is_stale(c) || is_handing_over);
}

static bool needs_pbu_now(const struct connection *c)
{
	const struct pmip_binding *binding = binding_of(c);
	/* After a second try the waits grow long, and the cause of the silence may just have gone.
	 */
	bool is_backing_off = binding->in_window && binding->sent > 1;

	if (!connection_is_live(c) || binding->queue != QUEUE_NONE)
		return false;
	return source_is_stale(c) || is_backing_off;
}

static bool register_again(struct mag *mag, const struct sweep *sweep,
			   const struct station *station)
{
	CONNECTIONS_FOREACH(c, station) {
		if (c->gateway != sweep->gateway || !needs_pbu_now(c))
			continue;
		if (!gateway_may_recover_one(mag, c->gateway))
			return false;
		if (binding_of(c)->procedure == PROCEDURE_NONE) {
			binding_begin(mag, c, PROCEDURE_UPDATE);
		} else {
			binding_of(c)->sent = 0;
			binding_resend(mag, c);
		}
	}
	return true;
}

void source_catch_up(struct mag *mag, const struct gateway *gateway)
{
	sweep_start(mag, (struct sweep){ .visit = register_again, .gateway = gateway });
}

/* Takes on whatever address the datapath now sends from. */
static void follow_datapath(struct mag *mag, const struct gateway *gateway)
{
	struct pmip_source *source = source_of(gateway);
	struct ipaddr was = source->address;

	source->address = mag->io.local_address(mag->io.context, gateway->peer);
	if (!was.family || ipaddr_equal(&was, &source->address))
		return;
	source->epoch++;
	source->refusal = BECAUSE(none);
	if (mag->now.ms < source->kept_until_ms)
		log_warning("gateway %s: the local address is now %s and not %s, so %u connections "
			    "register again",
			    gateway->conf->name, ipaddr_text(&source->address).s,
			    ipaddr_text(&was).s, gateway->connections);
	if (gateway->connections)
		source_catch_up(mag, gateway);
}

void source_review(struct mag *mag, const struct gateway *gateway, uint32_t newcomers)
{
	struct pmip_source *source = source_of(gateway);
	bool has_bindings = gateway->connections > newcomers && mag->now.ms < source->kept_until_ms;

	if (!gateway_has_address(gateway))
		return;
	if (!has_bindings) {
		source->kept_until_ms = 0;
		source->refusal = BECAUSE(none);
		mag->io.keep_local_address(mag->io.context, gateway->peer, NULL);
	}
	follow_datapath(mag, gateway);
}

void source_keep(struct mag *mag, const struct connection *c)
{
	struct pmip_source *source = source_of(c->gateway);

	if (source_is_stale(c))
		return;
	source->refusal = BECAUSE(none);
	source->kept_until_ms = MAX(source->kept_until_ms, c->grant.expires_ms);
	mag->io.keep_local_address(mag->io.context, c->gateway->peer, &source->address);
}

void source_note_refusal(const struct gateway *gateway, struct reason reason)
{
	struct pmip_source *source = source_of(gateway);

	if (source->refusal.cause == WHY_none)
		log_warning(
			"gateway %s refuses bindings from %s, so they wait for the address that "
			"they were made from: %s",
			gateway->conf->name, ipaddr_text(&source->address).s,
			reason_text(&reason).s);
	source->refusal = reason;
}

void source_path_changed(struct mag *mag, const struct gateway *gateway)
{
	follow_datapath(mag, gateway);
	if (peer_of(gateway)->outstanding)
		source_catch_up(mag, gateway);
	if (gateway->down)
		heartbeat_send(mag, gateway);
}

void source_save(const struct mag *mag UNUSED, const struct connection *c,
		 struct connection_record *record)
{
	bool is_in_doubt = source_is_stale(c) || binding_of(c)->procedure == PROCEDURE_ATTACH;

	if (!is_in_doubt)
		record->source = source_of(c->gateway)->address;
}

void source_restore(struct mag *mag, const struct connection *c,
		    const struct connection_record *record)
{
	struct pmip_source *source = source_of(c->gateway);
	/* Format 1 does not say, and then the present address is taken for the right one. */
	bool is_noted = record->parts & RECORD_SOURCE;

	/* The first connection that knows its address says which one to go on with. */
	if (record->source.family && !source->kept_until_ms) {
		mag->io.keep_local_address(mag->io.context, c->gateway->peer, &record->source);
		source->kept_until_ms = c->grant.expires_ms;
	}
	follow_datapath(mag, c->gateway);
	binding_of(c)->source_epoch = source->epoch;
	if (is_noted && !ipaddr_equal(&record->source, &source->address)) {
		binding_of(c)->source_epoch--; /* which makes it stale */
		source_catch_up(mag, c->gateway);
	}
}
