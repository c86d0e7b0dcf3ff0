/* The steps that the table in fsm.c names. connection.c has them, and only fsm.c calls them. */
#pragma once

#include "mag/session/fsm.h"

typedef void fsm_step(struct mag *mag, const struct connection *c, const struct fsm_event *event);

fsm_step step_start, step_restore, step_close;
fsm_step step_bind, step_renew, step_fail, step_abandon;
fsm_step step_redirect, step_fail_over;
fsm_step step_do_without_family, step_add_family, step_cancel_addition;
fsm_step step_drop_family, step_lose_family, step_finish_release, step_forget_family;
fsm_step step_take_granted_params, step_take_fetched_params;
fsm_step step_change_router, step_change_bearers, step_change_qos, step_move, step_remark;
fsm_step step_end, step_forget, step_evict;
