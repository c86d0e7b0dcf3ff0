/* One UE: its state, and the steps of TS 23.401's procedures as far as they reach the Serving GW.
 */
#include <inttypes.h>
#include <stdio.h>

#include "lib/daemon/json.h"
#include "lma-stub/mme/mme.h"

#define STEPS_MAX 5
#define DOWNLINK_WAIT_S 3.0

enum step {
	STEP_END,
	STEP_CREATE,
	STEP_MODIFY,
	STEP_RELEASE,
	STEP_DELETE,
	STEP_PING,
	STEP_AWAIT_PAGING,
	STEP_AWAIT_PING_REPLY,
};

static const enum step steps[][STEPS_MAX + 1] = {
	[PROCEDURE_ATTACH] = { STEP_CREATE, STEP_MODIFY },
	[PROCEDURE_ATTACH_BY_HANDOVER] = { STEP_CREATE, STEP_MODIFY },
	[PROCEDURE_RELEASE] = { STEP_RELEASE },
	[PROCEDURE_SERVICE_REQUEST] = { STEP_MODIFY },
	[PROCEDURE_HANDOVER] = { STEP_MODIFY },
	[PROCEDURE_DETACH] = { STEP_DELETE },
	[PROCEDURE_CYCLE] = { STEP_RELEASE, STEP_MODIFY },
	[PROCEDURE_PAGING] = { STEP_RELEASE, STEP_PING, STEP_AWAIT_PAGING, STEP_MODIFY,
			       STEP_AWAIT_PING_REPLY },
};

/* Names */

uint32_t ue_session_key(const struct ue *ue)
{
	return dp_key(ue_index(ue), ue->session_generation);
}

uint32_t ue_tunnel_key(const struct ue *ue)
{
	return dp_key(ue_index(ue), ue->tunnel_generation);
}

/* They are made as lib/tunnel makes them, so that fast_path.c can receive on them. */
uint32_t teid_of_key(uint32_t key)
{
	return teid_make(&mme.cipher, key, TEID_DEFAULT_BEARER);
}

static uint8_t next_generation(uint8_t generation)
{
	return generation % DP_GENERATIONS + 1;
}

/* NULL unless the key's slot is that of a UE that has ever attached. */
static struct ue *ue_in_slot_of(uint32_t key)
{
	uint32_t slot = dp_key_slot(key);

	if (slot >= mme.plan.count || mme.ues[slot].session_generation == 0)
		return NULL;
	return &mme.ues[slot];
}

struct ue *ue_by_session_teid(uint32_t teid)
{
	uint32_t key = teid_open(&mme.cipher, teid);
	struct ue *ue = ue_in_slot_of(key);

	return ue && key == ue_session_key(ue) ? ue : NULL;
}

struct ue *ue_by_tunnel_teid(uint32_t teid)
{
	uint32_t key = teid_open(&mme.cipher, teid);
	uint32_t successor = dp_key(dp_key_slot(key), next_generation(key >> DP_SLOT_BITS));
	struct ue *ue = ue_in_slot_of(key);

	if (!ue || (key != ue_tunnel_key(ue) && successor != ue_tunnel_key(ue)))
		return NULL;
	return ue;
}

struct imsi_text ue_imsi(const struct ue *ue)
{
	char digits[sizeof("18446744073709551615")];
	struct imsi_text imsi = { 0 };

	snprintf(digits, sizeof(digits), "%015" PRIu64, mme.plan.first_imsi + ue_index(ue));
	memcpy(imsi.s, digits, IMSI_MAX);
	return imsi;
}

void ue_describe(const struct ue *ue, json_t *object)
{
	static const char *const states[] = {
		[UE_DETACHED] = "detached", [UE_IDLE] = "idle", [UE_ACTIVE] = "active"
	};

	json_object_set_new(object, "imsi", json_string(ue_imsi(ue).s));
	json_object_set_new(object, "state", json_string(states[ue->state]));
	if (ue->state == UE_DETACHED)
		return;
	json_object_set_new(object, "ipv4", json_of_ip4(ue->paa.ipv4));
	json_object_set_new(object, "ipv6_prefix",
			    json_of_prefix(&ue->paa.prefix, ue->paa.prefix_len));
	json_object_set_new(object, "uplink_teid", json_integer(ue->uplink_teid));
}

/* Steps */

static enum step step_of(const struct ue *ue)
{
	return steps[ue->procedure][ue->step];
}

static bool is_attach(enum procedure procedure)
{
	return procedure == PROCEDURE_ATTACH || procedure == PROCEDURE_ATTACH_BY_HANDOVER;
}

static bool has_tun(const struct ue *ue)
{
	return ue_index(ue) == 0 && mme.plan.tun && !mme.plan.uses_fast_path;
}

/* What a command has not asked for is told only of a single UE. A crowd has the counters. */
static void print_event(const struct ue *ue, const char *event, const char *detail)
{
	if (mme.plan.count == 1)
		print_json(json_pack("{ss ss ss*}", "event", event, "imsi", ue_imsi(ue).s, "detail",
				     detail));
}

static void end_procedure(struct ue *ue, const char *failure)
{
	ev_timer_stop(mme.loop, &ue->timer);
	if (ue->is_in_round)
		round_note_end(ue, failure);
	else
		print_event(ue, failure ? "service request failed" : "active", failure);
	ue->is_in_round = false;
	ue->procedure = PROCEDURE_NONE;
	ue->step = 0;
	if (has_tun(ue))
		tun_follow_ue();
}

void procedure_fail(struct ue *ue, const char *why)
{
	ue->is_paged = false;
	end_procedure(ue, why);
}

static void on_no_downlink(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	struct ue *ue = CONTAINER_OF(timer, struct ue, timer);

	if (step_of(ue) == STEP_AWAIT_PAGING)
		procedure_fail(ue, "no Downlink Data Notification came");
	else
		procedure_fail(ue, "the packet that was held did not come");
}

/* What a step awaits may have come during the one before it. */
static bool has_come_or_await(struct ue *ue, bool has_come)
{
	if (has_come)
		return true;
	ev_timer_init(&ue->timer, on_no_downlink, DOWNLINK_WAIT_S, 0);
	ev_timer_start(mme.loop, &ue->timer);
	return false;
}

static void create_session(struct ue *ue)
{
	ue->session_generation = next_generation(ue->session_generation);
	ue->control_teid = 0;
	ue->enb = mme.plan.enb;
	s11_request(ue, GTP_CREATE_SESSION_REQUEST);
}

/* The eNodeB must take packets on its new TEID before the Serving GW hears of that. */
static void modify_bearer(struct ue *ue)
{
	const char *fault = NULL;

	ue->tunnel_generation = next_generation(ue->tunnel_generation);
	if (mme.plan.uses_fast_path)
		fault = fast_path_follow_ue();
	if (fault)
		procedure_fail(ue, fault);
	else
		s11_request(ue, GTP_MODIFY_BEARER_REQUEST);
}

/* True if the step is over at once, which a procedure's first never is. */
static bool begin_step(struct ue *ue)
{
	switch (step_of(ue)) {
	case STEP_CREATE:
		create_session(ue);
		break;
	case STEP_MODIFY:
		modify_bearer(ue);
		break;
	case STEP_RELEASE:
		s11_request(ue, GTP_RELEASE_BEARERS_REQUEST);
		break;
	case STEP_DELETE:
		s11_request(ue, GTP_DELETE_SESSION_REQUEST);
		break;
	case STEP_PING:
		/* The Serving GW keeps its own end of S1-U, so uplink passes while the UE is idle.
		 */
		ue->has_ping_reply = false;
		enodeb_ping(ue);
		return true;
	case STEP_AWAIT_PAGING:
		return has_come_or_await(ue, ue->is_paged);
	case STEP_AWAIT_PING_REPLY:
		return has_come_or_await(ue, ue->has_ping_reply);
	case STEP_END:
		break;
	}
	return false;
}

/* NULL if the UE's state allows the procedure. */
static const char *obstacle_to(const struct ue *ue, enum procedure procedure)
{
	if (is_attach(procedure))
		return ue->state == UE_DETACHED ? NULL : "the UE is attached already";
	if (ue->state == UE_DETACHED)
		return "the UE is not attached";
	if (procedure == PROCEDURE_PAGING && !ue->paa.ipv4)
		return "the UE has no IPv4 address to ping from";
	return NULL;
}

void procedure_start(struct ue *ue, enum procedure procedure)
{
	const char *obstacle = obstacle_to(ue, procedure);

	if (obstacle) {
		procedure_fail(ue, obstacle);
		return;
	}
	ue->procedure = procedure;
	ue->began_us = now_us();
	if (has_tun(ue))
		tun_follow_ue();
	begin_step(ue);
}

static void next_step(struct ue *ue)
{
	ev_timer_stop(mme.loop, &ue->timer);
	do
		ue->step++;
	while (begin_step(ue));
	if (ue->procedure == PROCEDURE_NONE ||
	    step_of(ue) != STEP_END) /* It has failed, or waits. */
		return;
	end_procedure(ue, NULL);
	/* It was paged on its way to being idle. */
	if (ue->is_paged && ue->state == UE_IDLE)
		procedure_start(ue, PROCEDURE_SERVICE_REQUEST);
}

/* Answers */

/* Returns NULL, or what the response lacks. */
static const char *take_session(struct ue *ue, const struct gtp_msg *response)
{
	const struct gtp_fteid *s1u = &response->bearers[0].fteids[0];

	if (!response->sender.is_present || response->paa.families == 0)
		return "the Create Session Response lacks its F-TEID or its addresses";
	ue->user_plane = gtp_fteid_address(s1u, ue->enb.family);
	if (!ue->user_plane.family)
		return "the Serving GW has no S1-U address of the eNodeB's family";
	ue->control_teid = response->sender.teid;
	ue->uplink_teid = s1u->teid;
	ue->paa = response->paa;
	ue->state = UE_IDLE;
	ue->is_paged = false;
	if (has_tun(ue))
		tun_configure(ue->procedure == PROCEDURE_ATTACH_BY_HANDOVER);
	return NULL;
}

static void take_rejection(struct ue *ue, uint8_t cause)
{
	char words[128];

	if (cause == GTP_CONTEXT_NOT_FOUND)
		ue->state = UE_DETACHED;
	snprintf(words, sizeof(words), "%s (cause %u)", gtp_cause_text(cause), cause);
	procedure_fail(ue, words);
}

void procedure_take_response(struct ue *ue, const struct gtp_msg *response)
{
	const char *fault = NULL;

	if (!gtp_cause_accepts(response->cause)) {
		take_rejection(ue, response->cause);
		return;
	}
	if (step_of(ue) == STEP_CREATE) {
		fault = take_session(ue, response);
	} else if (step_of(ue) == STEP_DELETE) {
		ue->state = UE_DETACHED;
	} else if (ue->state == UE_DETACHED) {
		fault = "the Serving GW has deleted the bearer";
	} else if (step_of(ue) == STEP_RELEASE) {
		ue->state = UE_IDLE;
	} else {
		ue->state = UE_ACTIVE;
		ue->is_paged = false;
	}
	if (fault)
		procedure_fail(ue, fault);
	else
		next_step(ue);
}

/* What the Serving GW starts */

void ue_page(struct ue *ue)
{
	ue->is_paged = true;
	if (step_of(ue) == STEP_AWAIT_PAGING) {
		next_step(ue);
	} else if (ue->procedure == PROCEDURE_NONE) {
		print_event(ue, "paged", NULL);
		procedure_start(ue, PROCEDURE_SERVICE_REQUEST);
	}
}

void ue_take_ping_reply(struct ue *ue)
{
	ue->has_ping_reply = true;
	if (step_of(ue) == STEP_AWAIT_PING_REPLY)
		next_step(ue);
}

void ue_lose_bearer(struct ue *ue, uint8_t cause)
{
	ue->state = UE_DETACHED;
	print_event(ue, "detached", cause ? gtp_cause_text(cause) : NULL);
	if (has_tun(ue))
		tun_follow_ue();
}
