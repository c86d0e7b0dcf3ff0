/* The table of control commands. Their names are released, and scripts rely on them. */
#include "mag/control/commands.h"

const struct command magd_commands[] = {
	{ .name = "status", .run = command_status },
	{ .name = "counters", .run = command_counters },
	{ .name = "sessions", .run = command_sessions },
	{ .name = "show", .run = command_show },
	{ .name = "attach", .run = command_attach },
	{ .name = "detach", .run = command_detach },
	{ .name = "gateways", .run = command_gateways },
	{ .name = "probe", .run = command_probe },
	{ .name = "revoke", .run = command_revoke },
	{ .name = "trace", .run = command_trace },
	{ .name = "events", .run = command_events },
	{ .name = "top", .run = command_top },
	{ .name = "drain", .run = command_drain },
	{ .name = "reload", .run = command_reload },
	/* This is no flag of `reload`, since an older daemon would ignore it and really reload. */
	{ .name = "dry-run", .run = command_dry_run },
	{ 0 },
};
