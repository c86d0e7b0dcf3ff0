/* Notices relayed DHCP that gets no usable answer, which leaves a bound station without service. */
#include "mag/core/link/link.h"

/* One or two may simply be lost. */
#define UNANSWERED_MAX 3

static uint8_t *count_of(struct connection *c, enum pdn_type family)
{
	return family == PDN_IPV4 ? &c->unanswered4 : &c->unanswered6;
}

static void tell(struct mag *mag, struct connection *c, enum event_kind kind, struct reason reason)
{
	if (c->reason.cause == reason.cause)
		return;
	c->reason = reason;
	report_connection(mag, kind, c, reason);
}

struct safe_text apn_servers_text(const struct apn_conf *conf, enum pdn_type family)
{
	struct safe_text text = { "" };
	size_t count = family == PDN_IPV4 ? conf->ipv4.servers.count : conf->ipv6.servers.count;

	for (size_t i = 0; i < count; i++)
		text_append(text.s, sizeof(text.s), "%s%s", i ? " or " : "",
			    family == PDN_IPV4 ? ip4_text(conf->ipv4.servers.at[i]).s
					       : ip6_text(&conf->ipv6.servers.at[i]).s);
	return text;
}

static struct streak *streak_of(const struct connection *c, enum pdn_type family)
{
	return family == PDN_IPV4 ? &c->apn->relay4 : &c->apn->relay6;
}

static void note_failure(struct mag *mag, struct connection *c, enum pdn_type family,
			 struct reason reason)
{
	struct streak *streak = streak_of(c, family);

	if (streak_length(streak, mag->now.ms) == 0)
		log_warning("apn %s: no usable answer from DHCP server %s inside the tunnel",
			    c->apn->conf->name, apn_servers_text(c->apn->conf, family).s);
	streak_fail(streak, c->b.rx_key, reason, mag->now.ms);
}

void relay_note_request(struct mag *mag, struct connection *c, enum pdn_type family)
{
	struct reason reason =
		family == PDN_IPV4 ? BECAUSE(dhcp4_unanswered) : BECAUSE(dhcp6_unanswered);
	enum cause shown = c->reason.cause;
	uint8_t *count = count_of(c, family);

	if (*count < UNANSWERED_MAX) {
		++*count;
		return;
	}
	if (family == PDN_IPV4 && shown == WHY_dhcp_wrong_address)
		return;
	note_failure(mag, c, family, reason);
	/* A connection shows one reason, and the want of IPv4 is the worse. */
	if (shown != WHY_dhcp4_unanswered && shown != WHY_dhcp_wrong_address)
		tell(mag, c, EVENT_REFUSED, reason);
}

void relay_note_wrong_address(struct mag *mag, struct connection *c)
{
	note_failure(mag, c, PDN_IPV4, BECAUSE(dhcp_wrong_address));
	tell(mag, c, EVENT_REFUSED, BECAUSE(dhcp_wrong_address));
}

void relay_note_answer(struct mag *mag, struct connection *c, enum pdn_type family)
{
	enum cause shown = c->reason.cause;
	bool was_trouble = shown == WHY_dhcp6_unanswered;

	if (family == PDN_IPV4)
		was_trouble = shown == WHY_dhcp4_unanswered || shown == WHY_dhcp_wrong_address;
	*count_of(c, family) = 0;
	streak_succeed(streak_of(c, family));
	if (was_trouble)
		tell(mag, c, EVENT_CHANGED, BECAUSE(dhcp_answered));
}
