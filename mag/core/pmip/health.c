/* Whether a PDN-GW would take a subscriber now, by all that has been heard from it. */
#include "mag/core/pmip/pmip.h"

/* Fewer may be one subscriber's bad luck. */
#define FAILURES_IN_A_ROW 3
/* A gateway that is reported unhealthy may get no more attaches to prove itself with. */
#define FAILURES_COUNT_FOR_MS (5 * 60 * 1000)

static uint64_t accepted_count(const struct gateway *gateway)
{
	uint64_t count = 0;

	for (unsigned status = 0; status < PBA_REJECTED; status++)
		count += gateway->statuses[status];
	return count;
}

static bool would_fail_anyone(const struct reason *reason)
{
	if (reason->cause == WHY_rejected)
		return reason->code == PBA_MAG_NOT_AUTHORISED || reason->code == PBA_AUTH_FAILED ||
		       reason->code == PBA_NO_RESOURCES;
	return reason->cause == WHY_no_answer || reason->cause == WHY_clock_skew;
}

void gateway_note_failure(const struct mag *mag, struct gateway *gateway, struct reason reason)
{
	uint64_t accepted = accepted_count(gateway);

	if (!would_fail_anyone(&reason))
		return;
	if (accepted != gateway->failures.accepted_before)
		gateway->failures.count = 0;
	gateway->failures.count++;
	gateway->failures.accepted_before = accepted;
	gateway->failures.latest_ms = mag->now.ms;
	gateway->failures.reason = reason;
}

const struct reason *mag_gateway_trouble(const struct mag *mag, const struct gateway *gateway)
{
	if (gateway->failures.count < FAILURES_IN_A_ROW ||
	    mag->now.ms > gateway->failures.latest_ms + FAILURES_COUNT_FOR_MS ||
	    accepted_count(gateway) != gateway->failures.accepted_before)
		return NULL;
	return &gateway->failures.reason;
}
