/* Notices relayed DHCP that gets no usable answer, which leaves a bound station without service. */
#include "mag/access/link/link.h"

/* One or two may simply be lost. */
#define UNANSWERED_MAX 3

static uint8_t *count_of(const struct connection *c, enum pdn_type family)
{
	struct link_connection *state = link_connection(c);

	return family == PDN_IPV4 ? &state->unanswered4 : &state->unanswered6;
}

bool relay_is_answered(const struct connection *c, enum pdn_type family)
{
	return *count_of(c, family) == 0;
}

static bool shows_trouble_with(const struct connection *c, enum pdn_type family)
{
	if (family == PDN_IPV6)
		return c->reason.cause == WHY_dhcp6_unanswered;
	return c->reason.cause == WHY_dhcp4_unanswered || c->reason.cause == WHY_dhcp_wrong_address;
}

/* Makes it the reason that `magctl sessions` shows. */
static void show(struct mag *mag, const struct connection *c, enum event_kind kind,
		 struct reason reason)
{
	struct fsm_event remark = { .type = ON_REMARK, .reason = reason, .report_as = kind };

	if (c->reason.cause != reason.cause)
		connection_post(mag, c, remark);
}

static void note_failure(struct mag *mag, const struct connection *c, enum pdn_type family,
			 struct reason reason)
{
	if (health_note_relay_failure(mag, c, family, reason))
		log_warning("apn %s: no usable answer from DHCP server %s inside the tunnel",
			    c->apn->conf->name, apn_servers_text(c->apn->conf, family).s);
}

void relay_note_request(struct mag *mag, const struct connection *c, enum pdn_type family)
{
	struct reason reason =
		family == PDN_IPV4 ? BECAUSE(dhcp4_unanswered) : BECAUSE(dhcp6_unanswered);
	uint8_t *count = count_of(c, family);

	if (*count < UNANSWERED_MAX) {
		(*count)++;
		return;
	}
	/* The server does answer, and what is wrong with that has been said. */
	if (family == PDN_IPV4 && c->reason.cause == WHY_dhcp_wrong_address)
		return;
	note_failure(mag, c, family, reason);
	/* A connection shows one reason, and the want of IPv4 is the worse. */
	if (!shows_trouble_with(c, PDN_IPV4))
		show(mag, c, EVENT_REFUSED, reason);
}

void relay_note_wrong_address(struct mag *mag, const struct connection *c)
{
	note_failure(mag, c, PDN_IPV4, BECAUSE(dhcp_wrong_address));
	show(mag, c, EVENT_REFUSED, BECAUSE(dhcp_wrong_address));
}

void relay_note_answer(struct mag *mag, const struct connection *c, enum pdn_type family)
{
	*count_of(c, family) = 0;
	health_note_relay_answer(c, family);
	if (shows_trouble_with(c, family))
		show(mag, c, EVENT_CHANGED, BECAUSE(dhcp_answered));
}
