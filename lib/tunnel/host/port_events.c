#include "lib/tunnel/host/port_events.h"

#include "lib/base/clock.h"
#include "lib/tunnel/recheck.h"
#include "lib/tunnel/state.h"

#define FAR_END_READY_MS 500

void port_report_change(struct datapath *dp, uint16_t id)
{
	if (dp->is_configured && dp->hooks.link_changed)
		dp->hooks.link_changed(dp->hooks.context, &(struct dp_link){ .port = id });
}

void port_report_recovery(struct datapath *dp, uint16_t id)
{
	port_report_change(dp, id);
	dp->ports[id].notify_again_ms = clock_now_ms() + FAR_END_READY_MS;
	recheck_within(dp, FAR_END_READY_MS);
}

void port_report_again_if_due(struct datapath *dp, uint16_t id)
{
	struct port *port = &dp->ports[id];
	uint64_t now_ms = clock_now_ms();

	if (!port->notify_again_ms)
		return;
	/* There is one timer for all, and something else may have had it expire first. */
	if (now_ms < port->notify_again_ms) {
		recheck_within(dp, (uint32_t)(port->notify_again_ms - now_ms));
		return;
	}
	port->notify_again_ms = 0;
	port_report_change(dp, id);
}
