/* Which connection a message belongs to, and when one is started or replaced for it. */
#include "mag/access/wlan/private.h"

static void refuse(struct mag *mag, const struct station *station, const char *apn,
		   struct reason reason)
{
	struct mag_event event = {
		.kind = EVENT_REFUSED,
		.apn = apn,
		.station = station,
		.reason = reason,
	};

	mag_report(mag, event);
	if (reason.cause == WHY_draining)
		link_drop(mag, CTR_drop_draining, NULL);
	else if (reason.cause == WHY_max_sessions)
		mag_count_drop_for_room(mag);
	else
		link_drop(mag, CTR_drop_apn_refused, NULL);
}

/* For the log: the APN that the AAA server named, or NULL. */
static const char *subscribed_apn(const struct station *station)
{
	return station->profile ? station->profile->apn : NULL;
}

static void start(struct mag *mag, const struct connection *c, const struct input *in,
		  enum attach_type type, struct reason reason)
{
	struct fsm_event event = { .type = ON_START, .attach_type = type, .reason = reason };

	/* A station that wakes may well solicit a router before it uses its IPv4 address. */
	if (type == ATTACH_UNKNOWN || reason.cause == WHY_solicitation)
		event.wanted = lapsed_reclaim(mag, c);
	if (type == ATTACH_UNKNOWN)
		event.claimed = claims_address_of(in);
	connection_post(mag, c, event);
}

/* Frames other than DHCP */

static bool expects_address(const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_REGISTERING || (c->state == STATE_BOUND && c->adding))
			return true;
	return false;
}

static bool awaits_claimed_address(struct mag *mag, const struct station *station,
				   const struct input *in)
{
	struct ipaddr claimed = claims_address_of(in);

	CONNECTIONS_FOREACH(c, station)
		if (claims_pass_on(mag, c, &claimed))
			return true;
	return false;
}

static void start_default(struct mag *mag, const struct station *station, const struct input *in,
			  enum attach_type type, struct reason reason)
{
	struct reason refusal;
	const struct apn *apn = policy_find_apn(mag, station, NULL, &refusal);
	const struct connection *c = apn ? connection_new(mag, station, apn, &refusal) : NULL;

	if (!c) {
		refuse(mag, station, subscribed_apn(station), refusal);
		return;
	}
	/* A deferred IPv4-only connection waits for DHCP, unless the station has roamed. */
	if (c->grant.families == PDN_IPV4 && c->defers_ipv4 && type == ATTACH_INITIAL) {
		connection_post(mag, c, (struct fsm_event){ .type = ON_DISCARD });
		link_drop(mag, CTR_drop_no_connection, NULL);
		return;
	}
	held_add(mag, station, in);
	start(mag, c, in, type, reason);
}

bool choose_start_or_wait(struct mag *mag, const struct station *station, const struct input *in,
			  enum attach_type type, struct reason reason)
{
	const struct connection *first = station->connections;

	if (expects_address(station) || awaits_claimed_address(mag, station, in)) {
		held_add(mag, station, in);
		return true;
	}
	if (station_has_connection_in(station, STATE_BOUND))
		return false;

	if (first &&
	    first->state == STATE_DEREGISTERING) /* a new one can follow when it has gone */
		held_add(mag, station, in);
	else if (first || in->in_vain)
		link_drop(mag, CTR_drop_no_connection, NULL);
	else
		start_default(mag, station, in, type, reason);
	return true;
}

/* DHCP */

static uint32_t *client_of(const struct connection *c, enum pdn_type family)
{
	struct link_connection *state = link_connection(c);

	return family == PDN_IPV4 ? &state->client4 : &state->client6;
}

/* Never 0, and without a seed, since it is saved. */
static uint32_t hash_client(struct bytes id)
{
	return table_hash(&(struct table){ 0 }, id) | 1;
}

/* It was started by other traffic or by the other family, and no client has named its APN. */
static bool is_mere_default(const struct connection *c, enum pdn_type family)
{
	return !*client_of(c, family) && !link_connection(c)->named;
}

static bool is_still_wanted(const struct connection *c)
{
	return link_connection(c)->named || link_connection(c)->client4 || c->by_operator;
}

/* Makes way for a client that wants `apn`: its old connection goes, and so does a mere default. */
static void replace_others(struct mag *mag, const struct station *station, const struct apn *apn,
			   enum pdn_type family, uint32_t client)
{
	CONNECTIONS_FOREACH(c, station) {
		bool was_its_own = *client_of(c, family) == client;

		if (c->apn == apn || !(was_its_own || is_mere_default(c, family)))
			continue;
		held_supersede(mag, c, family);
		*client_of(c, family) = 0;
		link_connection(c)->named &= ~family;
		/* A hold-off stays, or naming another APN would be a way around it. */
		if (!is_still_wanted(c) && connection_is_live(c))
			connection_end(mag, c, BECAUSE(replaced));
	}
}

/* The connection that a message without the 3GPP-Service option goes on with, or NULL. */
static const struct connection *connection_in_use(const struct station *station,
						  const struct dhcp_ask *ask)
{
	uint32_t client = hash_client(ask->client_id);

	CONNECTIONS_FOREACH(c, station) {
		/* A client that named its APN, and starts over without a name, wants the default.
		 */
		bool gives_name_up = ask->from_scratch && link_connection(c)->named & ask->family;

		if (*client_of(c, ask->family) == client && !gives_name_up)
			return c;
	}
	if (ask->family != PDN_IPV6)
		return NULL;
	/* DHCPv6 follows the RAs, so it belongs to a connection that sends them. */
	CONNECTIONS_FOREACH(c, station)
		if (connection_is_live(c) && c->grant.families & PDN_IPV6 &&
		    !(link_connection(c)->named & PDN_IPV6))
			return c;
	return NULL;
}

/* NULL if the message names none. */
static const char *apn_named_by(const struct dhcp_ask *ask)
{
	return ask->service.apn.s[0] ? ask->service.apn.s : NULL;
}

/* NULL, with the reason in `refusal`, if the service is unknown or not allowed. */
static const struct apn *apn_asked_for(const struct mag *mag, const struct station *station,
				       const struct dhcp_ask *ask, struct reason *refusal)
{
	const struct connection *in_use = ask->option.at ? NULL : connection_in_use(station, ask);

	if (in_use)
		return in_use->apn;
	if (ask->service.offload)
		return policy_find_offload(mag, station, refusal);
	return policy_find_apn(mag, station, apn_named_by(ask), refusal);
}

static bool has_lease(const struct mag *mag, const struct connection *c, enum pdn_type family)
{
	const struct link_connection *state = link_connection(c);
	uint64_t end_ms = family == PDN_IPV4 ? state->lease4_end_ms : state->lease6_end_ms;

	return end_ms > mag->now.ms;
}

/*
 * A repeater or a bridged virtual machine puts several DHCP clients behind one MAC. The connection
 * stays with the first of them for as long as that has a lease.
 */
static void note_client(struct mag *mag, const struct connection *c, struct dhcp_ask *ask)
{
	uint32_t client = hash_client(ask->client_id);
	uint32_t *holder = client_of(c, ask->family);
	/* A renewal without the option changes nothing. */
	bool makes_choice = ask->may_start && (ask->option.at || ask->from_scratch);
	/* A name that its predecessor gave, perhaps on another device, is not this one's choice. */
	bool is_newcomer = *holder != client;

	if (is_newcomer && makes_choice)
		replace_others(mag, c->station, c->apn, ask->family, client);
	ask->is_second_client = *holder && is_newcomer && has_lease(mag, c, ask->family);
	if (ask->is_second_client)
		return;
	*holder = client;
	if (apn_named_by(ask) || ask->service.offload)
		link_connection(c)->named |= ask->family;
	else if (makes_choice || is_newcomer)
		link_connection(c)->named &= ~ask->family;
}

/* NULL after a counted drop. */
static const struct connection *find_or_make(struct mag *mag, const struct station *station,
					     const struct apn *apn, const struct dhcp_ask *ask)
{
	const struct connection *c = connection_to(station, apn);
	struct reason refusal;

	if (c)
		return c;
	if (!ask->may_start || ask->input->in_vain) {
		link_drop(mag, CTR_drop_no_connection, NULL);
		return NULL;
	}
	c = connection_new(mag, station, apn, &refusal);
	if (!c)
		refuse(mag, station, apn->conf->name, refusal);
	return c;
}

const struct connection *choose_for_dhcp(struct mag *mag, const struct station *station,
					 struct dhcp_ask *ask)
{
	struct reason refusal;
	const struct apn *apn = apn_asked_for(mag, station, ask, &refusal);
	const struct connection *c;

	if (!apn) {
		ask->is_refused = true;
		refuse(mag, station,
		       apn_named_by(ask) ? apn_named_by(ask) : subscribed_apn(station), refusal);
		return NULL;
	}
	c = find_or_make(mag, station, apn, ask);
	if (!c)
		return NULL;
	note_client(mag, c, ask);
	if (c->state == STATE_WAITING) {
		/* Any other first message is about a lease, which may be from another gateway. */
		bool starts_afresh = ask->from_scratch || c->by_operator;

		start(mag, c, ask->input, starts_afresh ? ATTACH_INITIAL : ATTACH_UNKNOWN,
		      BECAUSE(dhcp));
	}
	return c;
}
