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

void relay_note_request(struct mag *mag, struct connection *c, enum pdn_type family)
{
	uint8_t *count = count_of(c, family);

	if (*count < UNANSWERED_MAX) {
		++*count;
		return;
	}
	if (c->reason.cause == WHY_dhcp_wrong_address)
		return;
	if (!(c->apn->silent_servers & family))
		log_warning("apn %s: no answer from DHCP server %s inside the tunnel",
			    c->apn->conf->name, apn_servers_text(c->apn->conf, family).s);
	c->apn->silent_servers |= family;
	if (family == PDN_IPV4)
		tell(mag, c, EVENT_REFUSED, BECAUSE(dhcp4_unanswered));
	else if (c->reason.cause != WHY_dhcp4_unanswered)
		tell(mag, c, EVENT_REFUSED, BECAUSE(dhcp6_unanswered));
}

void relay_note_wrong_address(struct mag *mag, struct connection *c)
{
	tell(mag, c, EVENT_REFUSED, BECAUSE(dhcp_wrong_address));
}

void relay_note_answer(struct mag *mag, struct connection *c, enum pdn_type family)
{
	enum cause cause = c->reason.cause;
	bool was_trouble = family == PDN_IPV4 ? cause == WHY_dhcp4_unanswered ||
							cause == WHY_dhcp_wrong_address
					      : cause == WHY_dhcp6_unanswered;

	*count_of(c, family) = 0;
	c->apn->silent_servers &= ~family;
	if (was_trouble)
		tell(mag, c, EVENT_CHANGED, BECAUSE(dhcp_answered));
}
