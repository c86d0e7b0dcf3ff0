/* The MME's end of S11: its requests and their repeats, and its answers to the Serving GW's. */
#include "lib/daemon/transport.h"
#include "lma-stub/mme/mme.h"

#define T3_S 3.0
#define N3 3

/* Every UE has the same subscription and cell. */
#define MCC_AND_MNC_LEN 5
#define QCI_BEST_EFFORT 9
#define PRIORITY 8
#define TRACKING_AREA 1
#define CELL 1

static struct {
	struct transport *transport;
	struct table by_sequence; /* the UEs that await an answer */
	uint32_t sequence;
} s11;

static void send_message(const struct signal_path *path, const struct gtp_msg *msg)
{
	uint8_t buffer[GTP_MAX];
	struct wr w = WR_OF(buffer);

	gtp_build(&w, msg);
	transport_send(s11.transport, path, wr_written(&w));
}

/* Our requests */

static struct gtp_bearer *add_default_bearer(struct gtp_msg *msg)
{
	struct gtp_bearer *bearer = gtp_add_bearer(msg);

	bearer->has.ebi = true;
	bearer->ebi = DEFAULT_EBI;
	return bearer;
}

/* `labels` is room for the APN, which the message borrows. */
static void fill_create_session(struct gtp_msg *msg, const struct ue *ue, struct wr *labels)
{
	const struct plan *plan = &mme.plan;
	struct gtp_bearer *bearer = add_default_bearer(msg);

	memcpy(msg->imsi, ue_imsi(ue).s, sizeof(msg->imsi));
	memcpy(msg->serving_network, msg->imsi, MCC_AND_MNC_LEN);
	msg->has.location = true;
	msg->tracking_area = TRACKING_AREA;
	msg->cell = CELL;
	msg->rat = GTP_RAT_EUTRAN;

	msg->indication |= GTP_INDICATION_PMIP;
	if (plan->pdn_type == PDN_IPV4V6)
		msg->indication |= GTP_INDICATION_DUAL_ADDRESS;
	msg->sender = gtp_fteid_of(GTP_S11_MME, teid_of_key(ue_session_key(ue)), &plan->local);
	if (plan->pgw.family)
		msg->pgw = gtp_fteid_of(GTP_S5_PGW_PMIP, 0, &plan->pgw);
	msg->has.recovery = true;
	msg->recovery = (uint8_t)plan->recovery;

	apn_put_labels(labels, plan->apn.s);
	msg->apn = wr_written(labels);
	msg->has.selection_mode = true;
	msg->has.apn_restriction = true;
	msg->pdn_type = plan->pdn_type;
	msg->paa.families = plan->pdn_type;
	msg->has.ambr = plan->ambr_kbps != 0;
	msg->ambr = (struct gtp_ambr){ .up_kbps = plan->ambr_kbps, .down_kbps = plan->ambr_kbps };
	bearer->has.qos = true;
	bearer->qos = (struct gtp_qos){ .qci = QCI_BEST_EFFORT,
					.priority = PRIORITY,
					.may_be_preempted = true };
}

/* The UE does not change while it awaits the answer, so a repeat has the same octets. */
static void send_request(const struct ue *ue)
{
	struct signal_path path = { .local = mme.plan.local, .remote = mme.plan.sgw };
	uint8_t buffer[APN_MAX + 1];
	struct wr labels = WR_OF(buffer);
	struct gtp_msg msg;

	gtp_init(&msg, ue->request);
	msg.teid = ue->control_teid;
	msg.sequence = ue->sequence;
	if (ue->procedure == PROCEDURE_ATTACH_BY_HANDOVER)
		msg.indication = GTP_INDICATION_HANDOVER;

	if (msg.type == GTP_CREATE_SESSION_REQUEST) {
		fill_create_session(&msg, ue, &labels);
	} else if (msg.type == GTP_MODIFY_BEARER_REQUEST) {
		add_default_bearer(&msg)->fteids[0] =
			gtp_fteid_of(GTP_S1U_ENB, teid_of_key(ue_tunnel_key(ue)), &ue->enb);
	} else if (msg.type == GTP_DELETE_SESSION_REQUEST) {
		msg.indication = GTP_INDICATION_OPERATION;
		msg.linked_ebi = DEFAULT_EBI;
	}
	send_message(&path, &msg);
}

static struct bytes key_of(const uint32_t *sequence)
{
	return bytes_of(sequence, sizeof(*sequence));
}

static void stop_awaiting(struct ue *ue)
{
	ev_timer_stop(mme.loop, &ue->timer);
	table_remove(&s11.by_sequence, &ue->by_sequence);
	ue->request = 0;
}

static void on_no_answer(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	struct ue *ue = CONTAINER_OF(timer, struct ue, timer);

	if (ue->repeats == N3) {
		stop_awaiting(ue);
		procedure_fail(ue, "the Serving GW does not answer");
		return;
	}
	ue->repeats++;
	mme.counters[MME_requests_repeated]++;
	send_request(ue);
}

void s11_request(struct ue *ue, enum gtp_type type)
{
	s11.sequence = (s11.sequence + 1) & GTP_SEQUENCE_MASK;
	ue->request = type;
	ue->sequence = s11.sequence;
	ue->repeats = 0;
	table_insert(&s11.by_sequence, &ue->by_sequence, key_of(&ue->sequence));
	ev_timer_init(&ue->timer, on_no_answer, T3_S, T3_S);
	ev_timer_start(mme.loop, &ue->timer);
	send_request(ue);
}

/* A rejection may lack our TEID, so only the sequence number tells whose an answer is. */
static struct ue *ue_that_asked(const struct gtp_msg *response)
{
	TABLE_FOREACH(node, &s11.by_sequence, key_of(&response->sequence)) {
		struct ue *ue = CONTAINER_OF(node, struct ue, by_sequence);

		if (ue->sequence == response->sequence && ue->request + 1 == response->type)
			return ue;
	}
	return NULL;
}

static void take_response(const struct gtp_msg *response, const char *fault)
{
	struct ue *ue = ue_that_asked(response);

	if (!ue) {
		mme.counters[MME_drop_bad_gtp]++;
		return;
	}
	stop_awaiting(ue);
	if (fault)
		procedure_fail(ue, fault);
	else
		procedure_take_response(ue, response);
}

/* The Serving GW's requests. Acting on one twice does no harm, so no answer need be kept. */

static void answer_echo(struct gtp_msg *answer)
{
	mme.counters[MME_echoes]++;
	answer->has.recovery = true;
	answer->recovery = (uint8_t)mme.plan.recovery;
}

static uint8_t cause_for(const struct gtp_msg *request, const struct gtp_parsed *parsed,
			 const struct ue *ue)
{
	if (parsed->fault)
		return parsed->cause;
	if (!ue)
		return GTP_CONTEXT_NOT_FOUND;
	if (request->type == GTP_DATA_NOTIFICATION)
		return ue->state == UE_DETACHED ? GTP_CONTEXT_NOT_FOUND : GTP_ACCEPTED;
	if (request->type == GTP_DELETE_BEARER_REQUEST)
		return request->linked_ebi == DEFAULT_EBI ? GTP_ACCEPTED : GTP_CONTEXT_NOT_FOUND;
	return GTP_SERVICE_NOT_SUPPORTED;
}

static void take_request(const struct signal_path *path, const struct gtp_msg *request,
			 const struct gtp_parsed *parsed)
{
	struct ue *ue = ue_by_session_teid(request->teid);
	struct gtp_msg answer;

	gtp_init(&answer, request->type + 1);
	answer.sequence = request->sequence;
	if (request->type == GTP_ECHO_REQUEST) {
		answer_echo(&answer);
	} else {
		answer.teid = ue ? ue->control_teid : 0;
		answer.cause = cause_for(request, parsed, ue);
		answer.offending = parsed->offending;
	}
	if (request->type == GTP_DELETE_BEARER_REQUEST)
		answer.linked_ebi = request->linked_ebi;
	send_message(path, &answer);

	if (!ue || answer.cause != GTP_ACCEPTED)
		return;
	if (request->type == GTP_DATA_NOTIFICATION) {
		mme.counters[MME_notifications]++;
		ue_page(ue);
	} else if (ue->state != UE_DETACHED) {
		mme.counters[MME_bearers_deleted]++;
		ue_lose_bearer(ue, request->cause);
	}
}

static void on_message(void *context UNUSED, const struct signal_path *path, struct bytes wire)
{
	struct gtp_msg msg;
	struct gtp_parsed parsed = gtp_parse(wire, &msg);
	bool is_readable = parsed.verdict == GTP_WELL_FORMED || parsed.verdict == GTP_BAD_ELEMENT;

	if (!is_readable || !ipaddr_equal(&path->remote, &mme.plan.sgw))
		mme.counters[MME_drop_bad_gtp]++;
	else if (gtp_is_request(msg.type))
		take_request(path, &msg, &parsed);
	else
		take_response(&msg, parsed.fault);
}

void s11_open(void)
{
	struct error error;

	s11.transport = transport_new(mme.loop, SIGNALLING_GTP, on_message, NULL);
	if (!s11.transport || table_init(&s11.by_sequence, mme.plan.count, mme.teid_secret) < 0)
		die("out of memory");
	if (transport_listen(s11.transport, &mme.plan.local, &error) < 0)
		die("%s", error.text);
	s11.sequence = (uint32_t)mme.teid_secret;
}

void s11_close(void)
{
	transport_free(s11.transport);
	table_fini(&s11.by_sequence);
}
