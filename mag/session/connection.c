/*
 * The only writer of struct connection: its making, and the step that each event runs. The table in
 * fsm.c says in which states a step is reached.
 *
 * A connection owns its flow, its parameters and its place at a gateway. take_out_of_service() and
 * close_connection() release them.
 */
#include <assert.h>

#include "mag/session/private.h"
#include "mag/session/steps.h"
#include "ra/nd.h"

/* So many failed connections wait for an operator. Any more are forgotten after an hour. */
#define HELD_OFF_FOR_GOOD_MAX 4096
#define HOLD_OFF_MAX_S 3600

static struct connection *edit(const struct connection *c)
{
	return (struct connection *)c;
}

const struct connection *mag_connection_at(const struct mag *mag, uint32_t slot)
{
	return slab_at(&mag->connections, slot);
}

const struct connection *mag_find_connection(const struct mag *mag, uint32_t key)
{
	const struct connection *c = mag_connection_at(mag, dp_key_slot(key));

	return c && c->key == key ? c : NULL;
}

const struct connection *connection_to(const struct station *station, const struct apn *apn)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->apn == apn)
			return c;
	return NULL;
}

struct addresses_in_use connection_addresses(const struct connection *c)
{
	unsigned ipv6_len = connection_ipv6_len(c);

	return (struct addresses_in_use){
		.ipv4 = connection_ipv4(c),
		.router4 = c->grant.router4,
		.ipv6 = ip6_masked(&c->grant.prefix, ipv6_len),
		.router6 = c->grant.router6,
		.ipv6_len = ipv6_len,
		.has_ipv6_router = c->state == STATE_BOUND && c->grant.families & PDN_IPV6,
	};
}

bool connection_is_registering_anew(const struct connection *c)
{
	const struct anchor_ops *anchor = anchor_ops_of(c);

	return c->state == STATE_BOUND && anchor->is_registering_anew &&
	       anchor->is_registering_anew(c);
}

bool connection_claim(struct mag *mag, const struct connection *c, const struct ipaddr *address)
{
	const struct anchor_ops *anchor = anchor_ops_of(c);

	return address->family && anchor->claim && anchor->claim(mag, c, address);
}

bool connection_gtp_status(const struct mag *mag, const struct connection *c,
			   struct gtp_status *status)
{
	if (c->state != STATE_BOUND || c->has_foreign_grant || !anchor_ops_of(c)->gtp_status)
		return false;
	anchor_ops_of(c)->gtp_status(mag, c, status);
	return true;
}

enum apn_choice connection_apn_choice(const struct mag *mag, const struct connection *c)
{
	return access_ops_of(mag, c->station)->apn_choice(c);
}

bool mag_has_left_ipv4(const struct mag *mag, const struct connection *c)
{
	return access_ops_of(mag, c->station)->has_left_ipv4(c);
}

/* Making a connection */

/* The link that points to `c`. For NULL, that is the end of the list. */
static const struct connection **link_to(const struct station *station, const struct connection *c)
{
	const struct connection **link = &station_edit(station)->connections;

	while (*link != c)
		link = &edit(*link)->next;
	return link;
}

static void join_station(struct connection *c, const struct station *station, const struct apn *apn)
{
	assert(!connection_to(station, apn));
	*link_to(station, NULL) = c;
	c->station = station;
	c->apn = apn;
	c->state = STATE_WAITING;
	apn_edit(apn)->in_state[STATE_WAITING]++;
}

/*
 * Late messages for the slot's earlier connection must not reach this one. Each use of a TEID takes
 * up a generation (lib/tunnel/teid.h), so the new one keeps that far from the old on either side.
 */
static uint32_t next_key(struct mag *mag, uint32_t slot)
{
	uint64_t step = rng_between(&mag->rng, TEID_CONTROL + 1, DP_GENERATIONS - TEID_CONTROL - 1);
	uint8_t *generation = &mag->generations[slot];

	*generation = (uint8_t)((*generation + step - 1) % DP_GENERATIONS + 1);
	return dp_key(slot, *generation);
}

static struct connection *allocate(struct mag *mag, const struct station *station,
				   struct reason *refusal)
{
	struct connection *c = NULL;
	unsigned count = 0;

	if (mag->draining || mag->stopping) {
		*refusal = BECAUSE(draining);
		return NULL;
	}
	CONNECTIONS_FOREACH(other, station)
		count++;
	if (count < CONNECTIONS_MAX)
		c = slab_alloc(&mag->connections);
	if (!c) {
		*refusal = BECAUSE(max_sessions);
		return NULL;
	}
	c->key = next_key(mag, slab_index(&mag->connections, c));
	return c;
}

static enum pdn_type families_to_ask_for(const struct mag *mag, const struct station *station,
					 const struct apn *apn)
{
	enum pdn_type families = apn->conf->pdn_type;
	enum pdn_type not_refused;

	if (station->profile && station->profile->families)
		families &= station->profile->families;
	/* If the core has refused them all, asking again at least gets the operator its reason. */
	not_refused = families & ~refused_families_of(mag, station, apn);
	return not_refused ? not_refused : families;
}

static void ask_for(struct connection *c, const struct wanted_addresses *wanted)
{
	if (wanted->ipv4) {
		c->grant.ipv4 = wanted->ipv4;
		c->grant.ipv4_len = wanted->ipv4_len;
	}
	if (wanted->router4)
		c->grant.router4 = wanted->router4;
	if (wanted->prefix_len) {
		c->grant.prefix = wanted->prefix;
		c->grant.prefix_len = wanted->prefix_len;
	}
}

const struct connection *connection_new(struct mag *mag, const struct station *station,
					const struct apn *apn, struct reason *refusal)
{
	struct connection *c = allocate(mag, station, refusal);
	struct wanted_addresses static_addresses;

	if (!c)
		return NULL;
	join_station(c, station, apn);
	c->defers_ipv4 = apn->conf->ipv4.deferred;
	c->access_type = station->access ? station->access->conf->access_type : ATT_WLAN;
	c->grant.families = families_to_ask_for(mag, station, apn);
	c->grant.router6 = nd_default_router;
	static_addresses = policy_static_addresses(mag, station, apn);
	ask_for(c, &static_addresses);
	return c;
}

const struct connection *connection_new_as_asked(struct mag *mag, const struct station *station,
						 const struct apn *apn,
						 const struct attach_request *request,
						 struct reason *refusal)
{
	struct connection *c = edit(connection_new(mag, station, apn, refusal));
	struct wanted_addresses wanted = { .ipv4 = request->ipv4, .prefix = request->prefix };

	if (!c)
		return NULL;
	c->by_operator = true;
	c->is_probe = request->is_probe;
	/* A probe has no station behind it that would run DHCP. */
	c->defers_ipv4 = (c->defers_ipv4 || request->deferred) && !request->is_probe;
	if (request->families)
		c->grant.families = request->families;
	if (request->access_type)
		c->access_type = request->access_type;
	if (!ip6_is_zero(&request->prefix))
		wanted.prefix_len = 64;
	ask_for(c, &wanted);
	return c;
}

const struct connection *connection_new_for_ue(struct mag *mag, const struct station *station,
					       const struct apn *apn, enum pdn_type families,
					       bool defers_ipv4, struct reason *refusal)
{
	struct connection *c = edit(connection_new(mag, station, apn, refusal));

	if (!c)
		return NULL;
	/* A UE that has not asked for DHCP will never run it, whatever the APN says. */
	c->defers_ipv4 = defers_ipv4;
	if (c->grant.families & families)
		c->grant.families &= families;
	else /* The core has refused it before, but should say so itself. */
		c->grant.families = apn->conf->pdn_type & families;
	return c;
}

const struct connection *connection_new_at(struct mag *mag, const struct station *station,
					   const struct apn *apn, uint32_t key)
{
	struct connection *c = slab_restore(&mag->connections, dp_key_slot(key));

	assert(c);
	c->key = key;
	mag->generations[dp_key_slot(key)] = (uint8_t)(key >> DP_SLOT_BITS);
	join_station(c, station, apn);
	return c;
}

/* What several steps share */

static void enter(const struct mag *mag, struct connection *c, enum state state,
		  struct reason reason)
{
	struct apn *apn = apn_edit(c->apn);

	assert(apn->in_state[c->state] > 0);
	apn->in_state[c->state]--;
	apn->in_state[state]++;
	c->state = state;
	c->reason = reason;
	c->since_s = mag_wall_s(mag);
}

static void release_anchor(struct mag *mag, const struct connection *c)
{
	if (anchor_ops_of(c))
		anchor_ops_of(c)->destroy(mag, c);
}

static void set_gateway(const struct mag *mag, struct connection *c, const struct gateway *gateway)
{
	usage_refresh(mag, c);
	if (c->gateway)
		gateway_edit(c->gateway)->connections--;
	c->gateway = gateway;
	if (gateway)
		gateway_edit(gateway)->connections++;
}

/* On false the step must return, and NO_DATAPATH follows it. */
static bool update_flow(struct mag *mag, const struct connection *c)
{
	struct fsm_event failure = { .type = ON_NO_DATAPATH,
				     .hold_off_s = LOCAL_FAILURE_HOLD_OFF_S };

	if (flow_update(mag, c, &failure.reason))
		return true;
	connection_post(mag, c, failure);
	return false;
}

static void forget_families(struct connection *c, enum pdn_type families)
{
	if (families & PDN_IPV4)
		c->grant.ipv4 = 0;
	if (families & PDN_IPV6) {
		c->grant.prefix = in6addr_any;
		c->grant.prefix_len = 0;
	}
	c->releasing &= ~families;
}

/* The station's DHCPv4 is refused for a while, rather than each message causing a request. */
static void bar_ipv4(const struct mag *mag, struct connection *c, uint32_t seconds)
{
	c->ipv4_barred_until_ms = mag->now.ms + seconds * 1000ULL;
}

/* Stops serving the station, and says so. The caller decides which state follows. */
static void take_out_of_service(struct mag *mag, const struct connection *c, struct reason reason)
{
	bool was_bound = c->state == STATE_BOUND;

	assert(connection_is_live(c));
	access_ops_of(mag, c->station)->ending(mag, c, reason);
	mag->counters[was_bound ? CTR_detaches : CTR_attach_failures]++;
	flow_remove(mag, c);
	downlink_discard(mag, c);
	connection_report(mag, was_bound ? EVENT_ENDED : EVENT_FAILED, c, reason);
	station_wake(mag, c->station);
}

static void close_connection(struct mag *mag, struct connection *c)
{
	*link_to(c->station, c) = c->next;
	release_anchor(mag, c);
	timer_stop(&mag->timers, &c->hold_off_timer);
	set_gateway(mag, c, NULL);
	user_plane_switch(mag, &c->grant, NULL);
	access_ops_of(mag, c->station)->closing(mag, c);
	params_unshare(mag, &c->params);
	if (c->waits_for_operator)
		mag->held_off_for_good--;
	apn_edit(c->apn)->in_state[c->state]--;
	station_wake(mag, c->station);
	slab_free(&mag->connections, c);
}

/* Starting */

/* With nothing but deferred IPv4 there is nothing to ask for until the station runs DHCP. */
static bool must_await_dhcp(const struct connection *c, const struct fsm_event *start)
{
	return c->grant.families == PDN_IPV4 && c->defers_ipv4 &&
	       start->attach_type == ATTACH_INITIAL && start->reason.cause == WHY_operator_attach;
}

/* The cause is none if the anchor can be asked. */
static struct reason obstacle_to_start(const struct connection *c)
{
	if (!c->grant.families)
		return BECAUSE(not_authorised);
	if (!anchor_ops_of(c))
		return BECAUSE(unknown_lma);
	if (c->gateway && gateway_is_unresolved(c->gateway))
		return BECAUSE(unresolved);
	return BECAUSE(none);
}

/* A device that comes from our other kind of access goes on with its binding there. */
static void choose_first_gateway(const struct mag *mag, struct connection *c,
				 const struct gateway *named)
{
	const struct connection *twin = twin_of(mag, c);
	bool takes_over = twin && twin->state == STATE_BOUND && !twin->gateway->retired;

	/* Only the MME knows whether its UE means to keep its addresses. */
	if (takes_over && !station_is_ue(c->station))
		c->attach_type = ATTACH_HANDOVER;
	if (takes_over && c->attach_type == ATTACH_HANDOVER)
		set_gateway(mag, c, twin->gateway);
	else
		set_gateway(mag, c, named ? named : gateway_choose(mag, c, NULL));
}

void step_start(struct mag *mag, const struct connection *connection, const struct fsm_event *event)
{
	struct connection *c = edit(connection);
	struct reason obstacle;

	if (must_await_dhcp(c, event)) {
		enter(mag, c, STATE_WAITING, BECAUSE(awaiting_dhcp));
		connection_report(mag, EVENT_STARTED, c, c->reason);
		return;
	}
	ask_for(c, &event->wanted);
	c->attach_type = event->attach_type;
	c->began_ms = mag->now.ms;
	enter(mag, c, STATE_REGISTERING, event->reason);
	if (!c->apn->anchor)
		choose_first_gateway(mag, c, event->named_gateway);
	connection_report(mag, EVENT_STARTED, c, event->reason);

	obstacle = obstacle_to_start(c);
	if (obstacle.cause != WHY_none) {
		connection_refuse(mag, c, obstacle, LOCAL_FAILURE_HOLD_OFF_S);
		return;
	}
	connection_claim(mag, c, &event->claimed);
	anchor_ops_of(c)->create(mag, c, REGISTER_FIRST);
}

static void take_record(struct mag *mag, struct connection *c,
			const struct connection_record *record)
{
	uint64_t lifetime_ms = record->grant.lifetime_s * 1000ULL;

	c->since_s = record->since_s;
	c->access_type = record->access_type;
	c->defers_ipv4 = record->defers_ipv4;
	c->by_operator = record->by_operator;
	c->has_foreign_grant = record->has_foreign_grant;
	user_plane_switch(mag, &c->grant, &record->grant);
	c->grant = record->grant;
	usage_restore(c, record->usage);
	params_share(mag, &c->params, &record->params);
	if (c->apn->anchor)
		return;

	c->adding = record->adding & PDN_IPV4V6;
	c->releasing = record->releasing & PDN_IPV4V6;
	/* The clock went back while no magd ran. What is left is unknown, so a refresh is due. */
	if (c->grant.expires_ms > mag->now.ms + lifetime_ms + 1000)
		c->grant.expires_ms = mag->now.ms + lifetime_ms * 2 / 5;
	set_gateway(mag, c, gateway_at(mag, &record->gateway));
	gateway_edit(c->gateway)->has_restored_connections = true;
}

void step_restore(struct mag *mag, const struct connection *connection,
		  const struct fsm_event *event)
{
	struct connection *c = edit(connection);
	const struct access_ops *access = access_ops_of(mag, c->station);
	const struct anchor_ops *anchor;

	enter(mag, c, STATE_BOUND, BECAUSE(restored));
	take_record(mag, c, event->record);
	anchor = anchor_ops_of(c);
	access->restore(mag, c, event->record);
	if (anchor->restore)
		anchor->restore(mag, c, event->record);
	if (!update_flow(mag, c))
		return;
	anchor->maintain(mag, c);
	access->resume(mag, c);
}

/* Grants */

/* A static address, the operator's choice, or one that the station is still using, may be lost. */
static struct reason reason_for_grant(const struct connection *c, const struct grant *given)
{
	const struct grant *asked = &c->grant;
	bool has_other_ipv4 = asked->ipv4 && asked->ipv4 != given->ipv4;
	bool has_other_prefix =
		asked->prefix_len && !ip6_in_prefix(&given->prefix, &asked->prefix, 64);
	struct reason reason = BECAUSE(other_address);

	if (!has_other_ipv4 && !has_other_prefix)
		return c->gateway ? BECAUSE(accepted) : BECAUSE(offloaded);
	if (has_other_ipv4) {
		log_warning("%s: apn %s did not give it %s", log_identity(c->station->nai).s,
			    c->apn->conf->name, ip4_text(asked->ipv4).s);
		reason.detail = "IPv4";
	}
	if (has_other_prefix) {
		log_warning("%s: apn %s did not give it %s/64", log_identity(c->station->nai).s,
			    c->apn->conf->name, ip6_text(&asked->prefix).s);
		reason.detail = has_other_ipv4 ? "IPv4 and IPv6" : "IPv6";
	}
	return reason;
}

static void take_grant(struct mag *mag, struct connection *c, const struct fsm_event *event)
{
	ip4_t given = event->grant.ipv4;
	bool has_wanted_ipv4 = given && (!c->grant.ipv4 || c->grant.ipv4 == given);

	if (c->adding & PDN_IPV4 && !has_wanted_ipv4)
		bar_ipv4(mag, c, event->hold_off_s);
	user_plane_switch(mag, &c->grant, &event->grant);
	c->grant = event->grant;
	c->has_foreign_grant = false;
	c->adding = 0;
	c->serial = ++mag->serial;
}

/* Uplink picks the connection by source address, so a station cannot have one address twice. */
static void avoid_shared_address(struct connection *c)
{
	/* With no IPv6 to go on with, it is the datapath that refuses the connection. */
	if (!c->grant.ipv4 || !c->grant.prefix_len)
		return;
	if (station_is_ue(c->station)) /* Its uplink is picked by the bearer. */
		return;
	CONNECTIONS_FOREACH(other, c->station) {
		if (other == c || connection_ipv4(other) != c->grant.ipv4)
			continue;
		log_warning("%s: two APNs gave it %s, so %s goes without IPv4",
			    log_identity(c->station->nai).s, ip4_text(c->grant.ipv4).s,
			    c->apn->conf->name);
		c->releasing = PDN_IPV4;
		c->grant.families = PDN_IPV6;
	}
}

void step_bind(struct mag *mag, const struct connection *connection, const struct fsm_event *event)
{
	struct connection *c = edit(connection);
	struct station *station = station_edit(c->station);
	struct reason reason = reason_for_grant(c, &event->grant);

	twin_give_way(mag, c);
	take_grant(mag, c, event);
	avoid_shared_address(c);
	enter(mag, c, STATE_BOUND, reason);
	if (!update_flow(mag, c)) {
		/* It has never given service, so nobody is told that it has, and nothing is billed.
		 */
		enter(mag, c, STATE_REGISTERING, reason);
		return;
	}
	mag->counters[CTR_attaches]++;
	health_note_attach(c);
	connection_report(mag, EVENT_BOUND, c, reason);

	station_set_pending(station, false);
	/* From now on the station's timer watches for silence. Waking has it set afresh. */
	timer_stop(&mag->timers, &station->timer);
	station_wake(mag, station);
	access_ops_of(mag, station)->bound(mag, c);
	anchor_ops_of(c)->maintain(mag, c);
	twin_end_if_overtaken(mag, c);
}

/* A station that is readdressed may be disconnected, so that it asks for its addresses again. */
static void report_renewal(struct mag *mag, const struct connection *c,
			   const struct addresses_in_use *was, enum pdn_type claimed)
{
	struct addresses_in_use is = connection_addresses(c);
	bool used_ipv4 = was->ipv4 && !(claimed & PDN_IPV4);
	bool used_ipv6 = was->ipv6_len && !(claimed & PDN_IPV6);
	bool has_new_ipv4 = is.ipv4 != was->ipv4;
	bool has_new_ipv6 = !ip6_equal(&is.ipv6, &was->ipv6);

	if ((has_new_ipv4 && used_ipv4) || (has_new_ipv6 && used_ipv6))
		connection_report(mag, EVENT_CHANGED, c, BECAUSE(readdressed));
	else if (has_new_ipv4 || has_new_ipv6)
		connection_report(mag, EVENT_CHANGED, c, BECAUSE(accepted));
	else
		station_mark_dirty(mag, c->station);
}

void step_renew(struct mag *mag, const struct connection *connection, const struct fsm_event *event)
{
	struct connection *c = edit(connection);
	struct addresses_in_use was = connection_addresses(c);

	take_grant(mag, c, event);
	if (!update_flow(mag, c))
		return;
	station_wake(mag, c->station);
	access_ops_of(mag, c->station)->changed(mag, c, &was);
	report_renewal(mag, c, &was, event->families);
	anchor_ops_of(c)->maintain(mag, c);
}

/* Another gateway, or the same one afresh */

static void register_with(struct mag *mag, struct connection *c, const struct gateway *gateway)
{
	bool is_same = gateway == c->gateway;

	/* The anchor's area would have to start afresh for one with another protocol. */
	assert(gateway->anchor == c->gateway->anchor);
	if (c->state == STATE_BOUND) {
		/* Another PDN-GW has never heard of the subscriber, so this is no handover. */
		c->attach_type = is_same ? ATTACH_UNKNOWN : ATTACH_INITIAL;
		forget_families(c, c->releasing);
	}
	/* The flow leads to the gateway that it leaves, which may be freed from now on. */
	if (c->state == STATE_BOUND && !is_same) {
		c->has_foreign_grant = true;
		flow_remove(mag, c);
	}
	release_anchor(mag, c);
	set_gateway(mag, c, gateway);
	/*
	 * Its counts have gone from the datapath, so a crash would lose them. But only a GTP record
	 * can say that its grant is not this gateway's.
	 */
	if (c->has_foreign_grant && c->grant.encap == DP_GTP)
		station_mark_dirty(mag, c->station);
	anchor_ops_of(c)->create(mag, c, is_same ? REGISTER_AGAIN : REGISTER_ELSEWHERE);
}

void step_redirect(struct mag *mag, const struct connection *c, const struct fsm_event *event)
{
	register_with(mag, edit(c), event->gateway);
}

void step_fail_over(struct mag *mag, const struct connection *c, const struct fsm_event *event)
{
	/* The sweep that has posted this may pause and visit the station again. */
	edit(c)->serial = ++mag->serial;
	register_with(mag, edit(c), event->gateway);
}

/* Adding and dropping a family */

void step_do_without_family(struct mag *mag UNUSED, const struct connection *c,
			    const struct fsm_event *event)
{
	edit(c)->grant.families &= ~event->families;
}

void step_add_family(struct mag *mag, const struct connection *c, const struct fsm_event *event)
{
	ask_for(edit(c), &event->wanted);
	edit(c)->adding |= event->families;
	anchor_ops_of(c)->modify(mag, c, MODIFY_ADD_FAMILY);
}

/* Stateful DHCPv6 starts from the link-local prefix, which stands in for an address until then. */
static void return_to_link_local_prefix(struct connection *c)
{
	memcpy(&c->grant.prefix, &c->grant.router6, 8);
	c->grant.prefix_len = 64;
}

void step_cancel_addition(struct mag *mag, const struct connection *connection,
			  const struct fsm_event *event)
{
	struct connection *c = edit(connection);

	if (c->adding & PDN_IPV4) {
		bar_ipv4(mag, c, event->hold_off_s);
		forget_families(c, PDN_IPV4);
	}
	if (c->adding & PDN_IPV6) {
		/* The DHCPv6 Reply that is held must never give the station that address. */
		access_ops_of(mag, c->station)
			->discard_held_input(mag, c->station, DISCARD_WRONG_ADDRESS);
		return_to_link_local_prefix(c);
	}
	c->adding = 0;
	connection_report(mag, EVENT_CHANGED, c, event->reason);
	station_wake(mag, c->station);
	anchor_ops_of(c)->maintain(mag, c);
}

static bool has_other_family(const struct connection *c, enum pdn_type family)
{
	if (family == PDN_IPV4)
		return c->grant.prefix_len && !(c->releasing & PDN_IPV6);
	return connection_ipv4(c) != 0;
}

/* False as update_flow() is. */
static bool stop_using_family(struct mag *mag, struct connection *c, const struct fsm_event *event)
{
	access_ops_of(mag, c->station)->family_ending(mag, c, event->families, event->reason);
	c->releasing |= event->families;
	c->adding &= ~event->families;
	if (!update_flow(mag, c))
		return false;
	connection_report(mag, EVENT_CHANGED, c, event->reason);
	return true;
}

void step_drop_family(struct mag *mag, const struct connection *c, const struct fsm_event *event)
{
	if (!has_other_family(c, event->families))
		step_end(mag, c, event);
	else if (stop_using_family(mag, edit(c), event))
		anchor_ops_of(c)->modify(mag, c, MODIFY_RELEASE_FAMILY);
}

void step_lose_family(struct mag *mag, const struct connection *c, const struct fsm_event *event)
{
	if (!has_other_family(c, event->families)) {
		step_forget(mag, c, event);
		return;
	}
	if (!stop_using_family(mag, edit(c), event))
		return;
	forget_families(edit(c), event->families);
	anchor_ops_of(c)->modify(mag, c, MODIFY_LOST_FAMILY);
}

void step_finish_release(struct mag *mag, const struct connection *c, const struct fsm_event *event)
{
	forget_families(edit(c), event->families);
	station_mark_dirty(mag, c->station);
	station_wake(mag, c->station);
	anchor_ops_of(c)->maintain(mag, c);
}

void step_forget_family(struct mag *mag UNUSED, const struct connection *c,
			const struct fsm_event *event)
{
	forget_families(edit(c), event->families);
}

/* Other changes to a connection in service */

/* Returns whether anything has changed. */
static bool learn_params(struct mag *mag, struct connection *c, enum pdn_type families,
			 const struct host_params *news)
{
	struct host_params before = *params_of(c->params);
	struct host_params merged = before;

	params_merge(&merged, families, news);
	params_share(mag, &c->params, &merged);
	return !params_equal(&before, params_of(c->params));
}

void step_take_granted_params(struct mag *mag, const struct connection *c,
			      const struct fsm_event *event)
{
	enum pdn_type families = params_families_from(c, PARAMS_FROM_PCO);
	bool have_changed = learn_params(mag, edit(c), families, event->params);

	if (have_changed && c->state == STATE_BOUND)
		access_ops_of(mag, c->station)->announce_change(mag, c, 0);
}

void step_take_fetched_params(struct mag *mag, const struct connection *c,
			      const struct fsm_event *event)
{
	learn_params(mag, edit(c), event->families, event->params);
}

void step_change_router(struct mag *mag, const struct connection *c, const struct fsm_event *event)
{
	edit(c)->grant.router6 = event->router6;
	if (!update_flow(mag, c))
		return;
	access_ops_of(mag, c->station)->announce(mag, c);
	anchor_ops_of(c)->modify(mag, c, MODIFY_ROUTER);
}

void step_change_bearers(struct mag *mag, const struct connection *c, const struct fsm_event *event)
{
	if (update_flow(mag, c))
		connection_report(mag, EVENT_CHANGED, c, event->reason);
}

void step_change_qos(struct mag *mag, const struct connection *c,
		     const struct fsm_event *event UNUSED)
{
	update_flow(mag, c);
}

void step_move(struct mag *mag, const struct connection *c, const struct fsm_event *event)
{
	if (update_flow(mag, c) && event->link_is_new)
		access_ops_of(mag, c->station)->announce(mag, c);
}

void step_remark(struct mag *mag, const struct connection *c, const struct fsm_event *event)
{
	edit(c)->reason = event->reason;
	connection_report(mag, event->report_as, c, event->reason);
}

/* Ending */

static bool must_tell_core(const struct mag *mag, const struct connection *c)
{
	const struct anchor_ops *anchor = anchor_ops_of(c);

	if (c->gateway && c->gateway->down)
		return false;
	if (connection_is_being_taken_over(mag, c) || twin_left_in_doubt(mag, c))
		return false;
	return anchor && anchor->is_known_to_core && anchor->is_known_to_core(c);
}

void step_end(struct mag *mag, const struct connection *connection, const struct fsm_event *event)
{
	struct connection *c = edit(connection);

	if (!must_tell_core(mag, c)) {
		step_forget(mag, c, event);
		return;
	}
	take_out_of_service(mag, c, event->reason);
	enter(mag, c, STATE_DEREGISTERING, event->reason);
	c->began_ms = mag->now.ms;
	anchor_ops_of(c)->deregister(mag, c);
}

void step_forget(struct mag *mag, const struct connection *c, const struct fsm_event *event)
{
	const struct connection *twin = twin_left_in_doubt(mag, c);

	take_out_of_service(mag, c, event->reason);
	close_connection(mag, edit(c));
	twin_reclaim_binding(mag, twin);
}

void step_close(struct mag *mag, const struct connection *c, const struct fsm_event *event UNUSED)
{
	close_connection(mag, edit(c));
}

static void tell_core_once(struct mag *mag, const struct connection *c)
{
	if (anchor_ops_of(c)->abandon)
		anchor_ops_of(c)->abandon(mag, c);
}

void step_evict(struct mag *mag, const struct connection *c, const struct fsm_event *event UNUSED)
{
	tell_core_once(mag, c);
	close_connection(mag, edit(c));
}

static void on_hold_off_over(void *mag, struct timer *timer)
{
	connection_post(mag, CONTAINER_OF(timer, struct connection, hold_off_timer),
			(struct fsm_event){ .type = ON_HOLD_OFF_OVER });
}

static void hold_off(struct mag *mag, struct connection *c, uint32_t seconds)
{
	if (mag->stopping) {
		seconds = 0;
	} else if (seconds == HOLD_OFF_UNTIL_OPERATOR_ACTS) {
		if (mag->held_off_for_good < HELD_OFF_FOR_GOOD_MAX) {
			mag->held_off_for_good++;
			c->waits_for_operator = true;
			return;
		}
		seconds = HOLD_OFF_MAX_S;
	}
	timer_set(&mag->timers, &c->hold_off_timer, mag->now.ms + seconds * 1000ULL,
		  on_hold_off_over);
}

void step_fail(struct mag *mag, const struct connection *connection, const struct fsm_event *event)
{
	struct connection *c = edit(connection);
	const struct connection *twin = twin_left_in_doubt(mag, c);

	health_note_failure(mag, c, event->reason);
	take_out_of_service(mag, c, event->reason);
	release_anchor(mag, c);
	enter(mag, c, STATE_FAILED, event->reason);
	hold_off(mag, c, event->hold_off_s);
	twin_reclaim_binding(mag, twin);
}

/* The core has granted what we cannot use, or yet may, so it is told before the connection fails.
 */
void step_abandon(struct mag *mag, const struct connection *c, const struct fsm_event *event)
{
	if (!twin_left_in_doubt(mag, c))
		tell_core_once(mag, c);
	step_fail(mag, c, event);
}
