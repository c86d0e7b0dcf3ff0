/* Which connection a message belongs to, and when one is started or replaced for it. */
#include <stdlib.h>

#include "mag/core/link/link.h"

void mirror_keep(struct mirror **mirror, struct bytes value)
{
	if (bytes_equal(mirror_bytes(*mirror), value))
		return;
	free(*mirror);
	*mirror = value.len > 0 && value.len <= MIRROR_MAX ? malloc(sizeof(**mirror) + value.len)
							   : NULL;
	if (!*mirror)
		return;
	(*mirror)->len = (uint16_t)value.len;
	memcpy((*mirror)->value, value.at, value.len);
}

struct bytes mirror_bytes(const struct mirror *mirror)
{
	return mirror ? bytes_of(mirror->value, mirror->len) : (struct bytes){ 0 };
}

static void refuse(struct mag *mag, const struct station *station, const char *apn,
		   struct reason reason)
{
	report(mag, (struct mag_event){ EVENT_REFUSED, .apn = apn, .station = station,
					.reason = reason });
	drop(mag,
	     reason.cause == WHY_draining	? CTR_drop_draining
	     : reason.cause == WHY_max_sessions ? CTR_drop_max_sessions
						: CTR_drop_apn_refused,
	     NULL);
}

static const char *default_name(const struct station *station)
{
	return station->profile ? station->profile->apn : NULL;
}

static bool hold_if_expecting(struct mag *mag, struct station *station, const struct input *in)
{
	CONNECTIONS_FOREACH(c, station) {
		if (c->state == STATE_REGISTERING || (c->state == STATE_BOUND && c->adding)) {
			hold(mag, station, in);
			return true;
		}
	}
	return false;
}

bool start_or_wait(struct mag *mag, struct station *station, const struct input *in,
		   enum handoff handoff, struct reason reason)
{
	struct connection *c = station->connections;
	struct reason refusal;
	struct apn *apn;

	if (hold_if_expecting(mag, station, in))
		return true;
	CONNECTIONS_FOREACH(other, station)
		if (other->state == STATE_BOUND)
			return false;
	if (c && c->state == STATE_DEREGISTERING) {
		hold(mag, station, in);
		return true;
	}
	if (c || in->in_vain) {
		drop(mag, CTR_drop_no_connection, NULL);
		return true;
	}
	apn = policy_find_apn(mag, station, NULL, &refusal);
	c = apn ? connection_new(mag, station, apn, &refusal) : NULL;
	if (!c) {
		refuse(mag, station, default_name(station), refusal);
		return true;
	}
	/* A deferred IPv4-only connection waits for DHCP, unless the station has roamed. */
	if (c->b.families == PDN_IPV4 && c->b.deferred && handoff == HI_NEW_INTERFACE) {
		connection_free(mag, c);
		drop(mag, CTR_drop_no_connection, NULL);
		return true;
	}
	hold(mag, station, in);
	connection_start(mag, c, handoff, reason);
	return true;
}

static uint32_t *client_of(struct connection *c, enum pdn_type family)
{
	return family == PDN_IPV4 ? &c->b.client4 : &c->b.client6;
}

/* The same on every start, since it is saved. */
static uint32_t hash_client(struct bytes id)
{
	return table_hash(&(struct table){ 0 }, id) | 1;
}

/* Makes way for a client that wants `apn`: its old connection goes, and so does a mere default. */
static void replace_others(struct mag *mag, struct station *station, const struct apn *apn,
			   enum pdn_type family, uint32_t client)
{
	CONNECTIONS_FOREACH(c, station) {
		bool own = *client_of(c, family) == client;

		if (c->apn == apn || (!own && (*client_of(c, family) || c->b.named)))
			continue;
		hold_supersede(mag, c, family);
		*client_of(c, family) = 0;
		c->b.named &= ~family;
		if (!c->b.named && !c->b.client4 && !c->b.by_operator && c->state != STATE_FAILED)
			connection_end(mag, c, BECAUSE(replaced));
	}
}

static struct connection *without_option(struct station *station, const struct dhcp_ask *ask,
					 uint32_t client)
{
	CONNECTIONS_FOREACH(c, station)
		if (*client_of(c, ask->family) == client &&
		    !(ask->from_scratch && c->b.named & ask->family))
			return c;
	/* DHCPv6 follows the RAs, so it belongs to a connection that sends them. */
	CONNECTIONS_FOREACH(c, station)
		if (ask->family == PDN_IPV6 && connection_is_live(c) && c->b.families & PDN_IPV6 &&
		    !(c->b.named & PDN_IPV6))
			return c;
	return NULL;
}

/* NULL, with the reason in `refusal`, if the service is unknown or not allowed. */
static struct apn *apn_asked_for(struct mag *mag, struct station *station,
				 const struct dhcp_ask *ask, struct reason *refusal)
{
	const struct connection *in_use = NULL;

	if (!ask->option.at)
		in_use = without_option(station, ask, hash_client(ask->client_id));
	if (in_use)
		return in_use->apn;
	if (ask->service.offload)
		return policy_find_offload(mag, station, refusal);
	return policy_find_apn(mag, station, ask->service.apn.s[0] ? ask->service.apn.s : NULL,
			       refusal);
}

static bool has_lease(const struct mag *mag, const struct connection *c, enum pdn_type family)
{
	return (family == PDN_IPV4 ? c->b.lease4_end_ms : c->b.lease6_end_ms) > mag->now.ms;
}

/*
 * A repeater or a bridged virtual machine puts several DHCP clients behind one MAC. The connection
 * stays with the first of them for as long as that has a lease.
 */
static void note_client(struct mag *mag, struct connection *c, struct dhcp_ask *ask)
{
	uint32_t client = hash_client(ask->client_id);
	uint32_t *holder = client_of(c, ask->family);
	bool makes_choice = ask->may_start && (ask->option.at || ask->from_scratch);

	if (*holder != client && makes_choice)
		replace_others(mag, c->station, c->apn, ask->family, client);
	ask->is_second_client = *holder && *holder != client && has_lease(mag, c, ask->family);
	if (ask->is_second_client)
		return;
	*holder = client;
	if (ask->service.apn.s[0] || ask->service.offload)
		c->b.named |= ask->family;
	else if (makes_choice)
		c->b.named &= ~ask->family;
}

struct connection *choose_for_dhcp(struct mag *mag, struct station *station, struct dhcp_ask *ask)
{
	struct reason refusal;
	struct apn *apn = apn_asked_for(mag, station, ask, &refusal);
	struct connection *c;

	if (!apn) {
		ask->refused = true;
		refuse(mag, station,
		       ask->service.apn.s[0] ? ask->service.apn.s : default_name(station), refusal);
		return NULL;
	}
	c = connection_to(station, apn);
	if (!c && (!ask->may_start || ask->input->in_vain)) {
		drop(mag, CTR_drop_no_connection, NULL);
		return NULL;
	}
	if (!c)
		c = connection_new(mag, station, apn, &refusal);
	if (!c) {
		refuse(mag, station, apn->conf->name, refusal);
		return NULL;
	}
	note_client(mag, c, ask);
	if (c->state == STATE_WAITING)
		connection_start(mag, c,
				 ask->from_scratch || c->b.by_operator ? HI_NEW_INTERFACE
								       : HI_UNKNOWN,
				 BECAUSE(dhcp));
	return c;
}

bool ready_for_dhcp(struct mag *mag, struct connection *c, enum pdn_type family,
		    const struct input *in)
{
	if (c->state == STATE_FAILED || !(c->b.families & family)) {
		drop(mag, CTR_drop_no_connection,
		     c->state == STATE_FAILED ? "its connection has failed"
					      : "its connection lacks this family");
		return false;
	}
	if (c->state != STATE_BOUND || (c->adding | c->releasing | c->fetching) & family ||
	    c->procedure == PROCEDURE_ATTACH) {
		hold_for(mag, c, family, in);
		return false;
	}
	return true;
}
