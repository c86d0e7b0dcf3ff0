/*
 * A connection's life. It owns its timers, flow, parameters and place at a gateway, and
 * take_down() and connection_free() release them.
 *
 *   waiting -> registering -> bound -> deregistering
 *                   |           |
 *                   +-> failed <+
 */
#include <errno.h>
#include <stdlib.h>

#include "mag/core/link/link.h"
#include "mag/core/pmip/pmip.h"
#include "ra/nd.h"

#define BARRED_MAX 4096

static void set_state(struct mag *mag, struct connection *c, enum state state, struct reason reason)
{
	c->apn->in_state[c->state]--;
	c->apn->in_state[state]++;
	c->state = state;
	c->reason = reason;
	c->b.since_s = mag_wall_s(mag);
}

struct connection *mag_find_connection(const struct mag *mag, uint32_t rx_key)
{
	struct connection *c = slab_at(&mag->connections, dp_key_slot(rx_key));

	return c && c->b.rx_key == rx_key ? c : NULL;
}

struct connection *connection_to(const struct station *station, const struct apn *apn)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->apn == apn)
			return c;
	return NULL;
}

void connection_link(struct connection *c, struct station *station, struct apn *apn)
{
	struct connection **end = &station->connections;

	while (*end)
		end = &(*end)->next;
	*end = c;
	c->station = station;
	c->apn = apn;
	apn->in_state[c->state]++;
}

void connection_set_gateway(struct mag *mag, struct connection *c, struct gateway *gateway)
{
	binding_finish(mag, c);
	usage_refresh(mag, c);
	if (c->gateway)
		c->gateway->connections--;
	c->gateway = gateway;
	if (gateway)
		gateway->connections++;
}

static struct connection *allocate(struct mag *mag, const struct station *station,
				   struct reason *refusal)
{
	struct connection *c = NULL;
	unsigned count = 0;

	CONNECTIONS_FOREACH(other, station)
		count++;
	*refusal = mag->draining || mag->stopping ? BECAUSE(draining) : BECAUSE(max_sessions);
	if (refusal->cause == WHY_max_sessions && count < CONNECTIONS_MAX)
		c = slab_alloc(&mag->connections);
	if (c)
		c->b.rx_key = dp_key(slab_index(&mag->connections, c),
				     (uint8_t)rng_between(&mag->rng, 1, UINT8_MAX));
	return c;
}

struct connection *connection_new(struct mag *mag, struct station *station, struct apn *apn,
				  struct reason *refusal)
{
	const struct profile *profile = station->profile;
	struct connection *c = allocate(mag, station, refusal);

	if (!c)
		return NULL;
	connection_link(c, station, apn);
	c->b.families = apn->conf->pdn_type &
			(profile && profile->families ? profile->families : PDN_IPV4V6);
	if (c->b.families & ~barring_of(mag, c))
		c->b.families &= ~barring_of(mag, c);
	c->b.deferred = apn->conf->ipv4.deferred;
	c->b.access_type = station->access ? station->access->conf->access_type : ATT_WLAN;
	c->b.router6 = nd_default_router;
	policy_static_addresses(mag, c);
	return c;
}

void connection_start(struct mag *mag, struct connection *c, enum handoff handoff,
		      struct reason reason)
{
	bool offloaded = c->apn->conf->offload.interface;

	c->handoff = handoff;
	if (c->b.families == PDN_IPV4 && c->b.deferred && handoff == HI_NEW_INTERFACE &&
	    reason.cause == WHY_operator_attach) {
		set_state(mag, c, STATE_WAITING, BECAUSE(awaiting_dhcp));
		report_connection(mag, EVENT_STARTED, c, c->reason);
		return;
	}
	/* A station that wakes may well solicit a router before it uses IPv4. */
	if (handoff == HI_UNKNOWN || reason.cause == WHY_solicitation)
		lapsed_reclaim(mag, c);
	c->began_ms = mag->now.ms;
	set_state(mag, c, STATE_REGISTERING, reason);
	connection_set_gateway(mag, c, offloaded ? NULL : policy_choose_gateway(mag, c, NULL));
	report_connection(mag, EVENT_STARTED, c, reason);
	if (!c->b.families)
		connection_fail(mag, c, BECAUSE(not_authorised), LOCAL_FAILURE_HOLD_OFF_S);
	else if (!offloaded && !c->gateway)
		connection_fail(mag, c, BECAUSE(unknown_lma), LOCAL_FAILURE_HOLD_OFF_S);
	else if (!offloaded && gateway_is_unresolved(c->gateway))
		connection_fail(mag, c, BECAUSE(unresolved), LOCAL_FAILURE_HOLD_OFF_S);
	else
		binding_begin(mag, c, PROCEDURE_ATTACH);
}

bool connection_set_flow(struct mag *mag, struct connection *c)
{
	struct reason reason = BECAUSE(no_datapath);
	struct dp_flow flow = {
		.rx_key = c->b.rx_key,
		.tx_key = c->b.tx_key,
		.peer = c->gateway ? c->gateway->peer : c->apn->exit,
		.encap = c->b.encap,
		.expires_ms = c->b.expires_ms,
		.link = c->station->link,
		.mac = c->station->mac,
		.ipv4 = connection_ipv4(c),
		.ipv6 = c->b.hnp,
		.ipv6_len = (uint8_t)connection_ipv6_len(c),
		.router4 = c->b.router4,
		.router6 = c->b.router6,
		.usage = c->usage,
	};
	int rc = c->station->access ? mag->io.flow_set(mag->io.context, &flow) : 0;

	if (!c->station->access)
		usage_remove_flow(mag, c);
	if (rc == 0)
		return true;
	reason.detail = rc == -EEXIST	? "another connection has the same address"
			: rc == -ENOSPC ? "too many access points"
					: "the tunnel's socket cannot be opened";
	connection_abandon(mag, c, reason, LOCAL_FAILURE_HOLD_OFF_S);
	return false;
}

/* The addresses that the station was using, to compare with those it has after a change. */
struct addresses {
	ip4_t ipv4, router4;
	struct in6_addr ipv6, router6;
	unsigned ipv6_len;
	bool had_adverts;
};

static struct addresses addresses_of(const struct connection *c)
{
	unsigned len = connection_ipv6_len(c);

	return (struct addresses){
		.ipv4 = connection_ipv4(c),
		.router4 = c->b.router4,
		.ipv6 = ip6_masked(&c->b.hnp, len),
		.router6 = c->b.router6,
		.ipv6_len = len,
		.had_adverts = advertises(c),
	};
}

static void tell_changes(struct mag *mag, struct connection *c, const struct addresses *was)
{
	struct addresses is = addresses_of(c);
	bool new4 = is.ipv4 != was->ipv4;
	bool new6 = !ip6_equal(&is.ipv6, &was->ipv6);
	bool lost = (new4 && was->ipv4) || (new6 && was->ipv6_len);
	bool new_router = was->had_adverts && !ip6_equal(&is.router6, &was->router6);

	if (new_router)
		router_withdraw_address(mag, c, &was->router6);
	if (new6 && was->ipv6_len == 64)
		router_withdraw(mag, c, &was->ipv6, !is.ipv6_len);
	if (new_router || (new6 && is.ipv6_len == 64)) {
		c->has_news = true;
		router_announce(mag, c);
	}
	misaddressed_ipv6_only(mag, c);
	if (new4 && was->ipv4) {
		lease_note(mag, c, PDN_IPV4, 0);
		dhcp4_force_renew(mag, c, was->ipv4, was->router4);
	}
	params_fetch(mag, c, (new4 ? PDN_IPV4 : 0) | (new6 ? PDN_IPV6 : 0));
	if (new4 || new6)
		report_connection(mag, EVENT_CHANGED, c,
				  lost ? BECAUSE(readdressed) : BECAUSE(accepted));
	else
		touch(mag, c->station);
}

/* Uplink picks the connection by source address, so a station cannot have one address twice. */
static void avoid_twin_address(struct connection *c)
{
	CONNECTIONS_FOREACH(other, c->station) {
		if (other == c || !c->b.ipv4 || connection_ipv4(other) != c->b.ipv4 ||
		    !c->b.hnp_len)
			continue;
		log_warning("%s: two APNs gave it %s, so %s goes without IPv4",
			    log_identity(c->station->nai).s, ip4_text(c->b.ipv4).s,
			    c->apn->conf->name);
		c->releasing = PDN_IPV4;
		c->b.families = PDN_IPV6;
	}
}

/* A static address, the operator's choice, or one that the station is still using. */
static struct reason reason_for_binding(const struct connection *c, const struct binding *accepted)
{
	const struct binding *asked = &c->b;
	struct reason reason = BECAUSE(other_address);

	if (asked->ipv4 && asked->ipv4 != accepted->ipv4) {
		log_warning("%s: apn %s did not give it %s", log_identity(c->station->nai).s,
			    c->apn->conf->name, ip4_text(asked->ipv4).s);
		reason.detail = "IPv4";
	}
	if (asked->hnp_len && !ip6_in_prefix(&accepted->hnp, &asked->hnp, 64)) {
		log_warning("%s: apn %s did not give it %s/64", log_identity(c->station->nai).s,
			    c->apn->conf->name, ip6_text(&asked->hnp).s);
		reason.detail = reason.detail ? "IPv4 and IPv6" : "IPv6";
	}
	if (reason.detail)
		return reason;
	return c->gateway ? BECAUSE(accepted) : BECAUSE(offloaded);
}

void connection_commit(struct mag *mag, struct connection *c, const struct binding *accepted)
{
	struct addresses was = addresses_of(c);
	bool first = c->state != STATE_BOUND;
	struct reason reason = first ? reason_for_binding(c, accepted) : c->reason;

	binding_finish(mag, c);
	c->b = *accepted;
	c->adding = c->ask_afresh = 0;
	c->serial = ++mag->serial;
	if (first) {
		avoid_twin_address(c);
		set_state(mag, c, STATE_BOUND, reason);
		mag->counters[CTR_attaches]++;
		health_note_attach(c);
		report_connection(mag, EVENT_BOUND, c, c->reason);
	}
	if (!connection_set_flow(mag, c))
		return;
	station_wake(mag, c->station);
	if (first) {
		station_set_pending(c->station, false);
		c->station->stale_from_s = 0;
		timer_stop(&mag->timers, &c->station->timer); /* the wake sets it for silence */
		params_fetch(mag, c, PDN_IPV4V6);
		router_announce(mag, c);
	} else {
		tell_changes(mag, c, &was);
	}
	binding_proceed(mag, c);
}

void connection_add_family(struct mag *mag, struct connection *c, enum pdn_type family)
{
	c->adding |= family;
	if (c->procedure == PROCEDURE_NONE || c->procedure == PROCEDURE_UPDATE)
		binding_begin(mag, c, PROCEDURE_UPDATE);
}

void connection_drop_family(struct mag *mag, struct connection *c, enum pdn_type family,
			    struct reason reason, bool tell)
{
	bool other_remains = family == PDN_IPV4 ? c->b.hnp_len && !(c->releasing & PDN_IPV6)
						: connection_ipv4(c) != 0;

	if (!other_remains) {
		(tell ? connection_end : connection_forget)(mag, c, reason);
		return;
	}
	if (family == PDN_IPV4)
		misaddressed_note_loss(c, reason);
	c->releasing |= family;
	c->adding &= ~family;
	lease_note(mag, c, family, 0);
	if (!connection_set_flow(mag, c))
		return;
	report_connection(mag, EVENT_CHANGED, c, reason);
	if (!tell)
		binding_forget_families(c, family);
	if (tell && (c->procedure == PROCEDURE_NONE || c->procedure == PROCEDURE_UPDATE))
		binding_begin(mag, c, PROCEDURE_RELEASE);
	else if (c->procedure == PROCEDURE_UPDATE) /* its answer would bring the address back */
		binding_begin(mag, c, PROCEDURE_UPDATE);
}

/* Stops serving the station, and says so. */
static void take_down(struct mag *mag, struct connection *c, struct reason reason)
{
	bool was_bound = c->state == STATE_BOUND;

	if (!connection_is_live(c))
		return;
	if (was_bound && c->b.families & PDN_IPV6 && !reason_is(&reason, CAUSE_LEFT))
		router_withdraw(mag, c, connection_ipv6_len(c) == 64 ? &c->b.hnp : NULL, true);
	if (reason.cause == WHY_idle || reason.cause == WHY_departed)
		lapsed_note(mag, c);
	misaddressed_note_loss(c, reason);
	mag->counters[was_bound ? CTR_detaches : CTR_attach_failures]++;
	usage_remove_flow(mag, c);
	report_connection(mag, was_bound ? EVENT_ENDED : EVENT_FAILED, c, reason);
	if (was_bound && !c->gateway)
		offload_release(c, PDN_IPV4V6);
	timer_stop(&mag->timers, &c->advert_timer);
	timer_stop(&mag->timers, &c->lease_timer);
	c->fetching = 0;
	if (reason.cause != WHY_replaced)
		hold_mark_in_vain(c->station);
	station_wake(mag, c->station);
}

void connection_free(struct mag *mag, struct connection *c)
{
	struct connection **link = &c->station->connections;

	while (*link != c)
		link = &(*link)->next;
	*link = c->next;
	connection_set_gateway(mag, c, NULL);
	params_release(mag, c);
	free(c->mirror4);
	free(c->mirror6);
	mag->barred -= c->barred;
	c->apn->in_state[c->state]--;
	station_wake(mag, c->station);
	slab_free(&mag->connections, c);
}

void connection_forget(struct mag *mag, struct connection *c, struct reason reason)
{
	take_down(mag, c, reason);
	connection_free(mag, c);
}

void connection_end(struct mag *mag, struct connection *c, struct reason reason)
{
	/* An unanswered PBU may have made a binding. */
	bool registered =
		c->state == STATE_BOUND || (c->state == STATE_REGISTERING && c->last_timestamp);

	if (c->state == STATE_DEREGISTERING)
		return;
	if (!registered || !c->gateway || c->gateway->down) {
		connection_forget(mag, c, reason);
		return;
	}
	take_down(mag, c, reason);
	set_state(mag, c, STATE_DEREGISTERING, reason);
	binding_begin(mag, c, PROCEDURE_DEREGISTER);
}

static void on_hold_off_over(void *mag, struct timer *timer)
{
	connection_free(mag, CONTAINER_OF(timer, struct connection, binding_timer));
}

void connection_fail(struct mag *mag, struct connection *c, struct reason reason,
		     uint32_t hold_off_s)
{
	health_note_failure(mag, c, reason);
	take_down(mag, c, reason);
	binding_finish(mag, c);
	set_state(mag, c, STATE_FAILED, reason);
	c->barred = hold_off_s == UINT32_MAX && mag->barred < BARRED_MAX;
	mag->barred += c->barred;
	if (hold_off_s == UINT32_MAX)
		hold_off_s = 3600;
	if (mag->stopping)
		hold_off_s = 0;
	if (!c->barred || mag->stopping)
		timer_set(&mag->timers, &c->binding_timer, mag->now.ms + hold_off_s * 1000ULL,
			  on_hold_off_over);
}

void connection_abandon(struct mag *mag, struct connection *c, struct reason reason,
			uint32_t hold_off_s)
{
	binding_finish(mag, c);
	c->procedure = PROCEDURE_DEREGISTER;
	if (c->gateway)
		pbu_send(mag, c);
	connection_fail(mag, c, reason, hold_off_s);
}
