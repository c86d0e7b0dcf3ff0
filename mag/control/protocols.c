/* The terms in which the operator is told about each protocol. */
#include "lib/gtp/cause.h"
#include "lib/pmip/status.h"
#include "mag/control/commands.h"

static const struct protocol_terms terms[] = {
	[PROTOCOL_PMIP] = {
		.heartbeats = "heartbeats",
		.heartbeat_step = "heartbeat",
		.registration_step = "registration",
		.over_ipv4 = "UDP 5436",
		.over_ipv6 = "IPv6 protocol 135",
		.last_thing_to_check = "the auth settings match",
		.code_text = pba_status_text,
		.acceptance = PBA_ACCEPTED,
		.first_rejection = PBA_REJECTED,
	},
	[PROTOCOL_GTP] = {
		.heartbeats = "Echo Requests",
		.heartbeat_step = "echo",
		.registration_step = "session",
		.over_ipv4 = "UDP 2123",
		.over_ipv6 = "UDP 2123",
		.last_thing_to_check = "it speaks GTPv2 at this address",
		.code_text = gtp_cause_text,
		.acceptance = GTP_ACCEPTED,
		.first_rejection = GTP_CONTEXT_NOT_FOUND,
	},
};

const struct protocol_terms *terms_of(const struct gateway *gateway)
{
	return &terms[gateway->conf->protocol];
}
