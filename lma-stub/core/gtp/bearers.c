/*
 * A session's bearers: the dedicated ones that the operator orders (TS 29.274 7.2.3, 7.2.9.2,
 * 7.2.15), and the loss of any by an Error Indication. A bearer has one request under way at most.
 */
#include <stdlib.h>

#include "lma-stub/core/gtp/gtp.h"

#define USUAL_QCI 7
#define PRIORITY_LEVEL 8
#define AMBR_KBPS 1000000 /* An Update Bearer Request must name one, which magd enforces. */
/* The first octet of the operation that replaces one filter (TS 24.008 10.5.6.12). */
#define TFT_REPLACE_ONE_FILTER (4 << 5 | 1)
#define TFT_LEN_MAX 128

enum bearer_state {
	BEARER_UNUSED,
	BEARER_CREATING,
	BEARER_ACTIVE,
	BEARER_UPDATING,
	BEARER_DELETING
};

struct bearer_policy {
	uint8_t qci;
	struct tft_filter filter;
};

struct dedicated_bearer {
	enum bearer_state state;
	uint8_t ebi;
	struct far_end far_end;
	struct bearer_policy policy;
	struct bearer_policy proposed; /* In the latest request. */
};

/* How many places for dedicated bearers the session has, used or not. */
static size_t places_of(const struct binding *b)
{
	return b->gtp.dedicated ? DP_DEDICATED_BEARERS_MAX : 0;
}

/* The number that our TEID for it is made with. */
static unsigned use_of(const struct binding *b, const struct dedicated_bearer *bearer)
{
	return (unsigned)(bearer - b->gtp.dedicated) + 1;
}

void far_end_set(struct lma *lma, struct far_end *end, struct binding *b, uint32_t teid)
{
	end->binding = b;
	end->teid = teid;
	table_insert(&lma->gtp.by_far_end, &end->node, bytes_of(&teid, sizeof(teid)));
}

static void far_end_clear(struct lma *lma, struct far_end *end)
{
	if (end->binding)
		table_remove(&lma->gtp.by_far_end, &end->node);
	*end = (struct far_end){ 0 };
}

void gtp_forget_bearers(struct lma *lma, struct binding *b)
{
	far_end_clear(lma, &b->gtp.default_bearer);
	for (size_t i = 0; i < places_of(b); i++)
		far_end_clear(lma, &b->gtp.dedicated[i].far_end);
	free(b->gtp.dedicated);
	b->gtp = (struct gtp_session){ 0 };
}

static bool carries_downlink(const struct dedicated_bearer *bearer)
{
	bool is_in_service = bearer->state == BEARER_ACTIVE || bearer->state == BEARER_UPDATING;

	return is_in_service && bearer->policy.filter.direction != TFT_UPLINK;
}

/*
 * Our side of the datapath receives the uplink, and sends by the filters. It receives on a bearer
 * from its request on, since the TWAG's packets may overtake its response.
 */
struct dp_bearers gtp_datapath_bearers(const struct binding *b)
{
	struct dp_bearers bearers = { 0 };

	for (size_t i = 0; i < places_of(b); i++) {
		const struct dedicated_bearer *bearer = &b->gtp.dedicated[i];

		if (bearer->state != BEARER_UNUSED)
			bearers.receiving |= 1U << use_of(b, bearer);
		if (carries_downlink(bearer))
			bearers.filters[bearers.filter_count++] = (struct dp_uplink_filter){
				.match = bearer->policy.filter.match,
				.tx_teid = bearer->far_end.teid,
			};
	}
	return bearers;
}

void gtp_describe(const struct lma *lma, const struct binding *b, struct binding_view *view)
{
	static const char *const states[] = {
		[BEARER_CREATING] = "creating",
		[BEARER_ACTIVE] = "active",
		[BEARER_UPDATING] = "updating",
		[BEARER_DELETING] = "deleting",
	};

	if (!b->gtp.terms)
		return;
	view->uplink_key = our_fteid(lma, b, TEID_DEFAULT_BEARER).teid;
	for (size_t i = 0; i < places_of(b); i++) {
		const struct dedicated_bearer *bearer = &b->gtp.dedicated[i];

		if (bearer->state == BEARER_UNUSED)
			continue;
		view->bearers[view->bearer_count++] = (struct bearer_view){
			.state = states[bearer->state],
			.ebi = bearer->ebi,
			.qci = bearer->policy.qci,
			.rx_teid = our_fteid(lma, b, use_of(b, bearer)).teid,
			.tx_teid = bearer->far_end.teid,
		};
	}
}

static void send_request(struct lma *lma, struct binding *b, struct dedicated_bearer *bearer,
			 enum bearer_state state, struct gtp_msg *request)
{
	struct concern about = { .rx_key = b->rx_key, .use = use_of(b, bearer) };

	bearer->state = state;
	binding_set_flow(lma, b);
	request->teid = b->gtp.control_teid;
	pending_send_request(lma, b->peer, request, about);
}

/* Precedences must differ within a session, so the bearer's number serves as one. */
static void propose(const struct binding *b, struct dedicated_bearer *bearer,
		    const struct bearer_order *order)
{
	bearer->proposed = bearer->policy;
	if (order->qci)
		bearer->proposed.qci = order->qci;
	if (order->filter) {
		bearer->proposed.filter = *order->filter;
		bearer->proposed.filter.id = 0;
		bearer->proposed.filter.precedence = (uint8_t)use_of(b, bearer);
	}
}

static struct gtp_bearer *add_context(struct gtp_msg *request,
				      const struct dedicated_bearer *bearer)
{
	struct gtp_bearer *context = gtp_add_bearer(request);

	context->has.ebi = true;
	context->ebi = bearer->ebi;
	context->qos = (struct gtp_qos){
		.qci = bearer->proposed.qci,
		.priority = PRIORITY_LEVEL,
		.may_be_preempted = true,
	};
	return context;
}

static struct dedicated_bearer *find_unused(struct binding *b)
{
	if (!b->gtp.dedicated)
		b->gtp.dedicated = calloc(DP_DEDICATED_BEARERS_MAX, sizeof(*b->gtp.dedicated));
	for (size_t i = 0; i < places_of(b); i++)
		if (b->gtp.dedicated[i].state == BEARER_UNUSED)
			return &b->gtp.dedicated[i];
	return NULL;
}

static const char *create_bearer(struct lma *lma, struct binding *b,
				 const struct bearer_order *order)
{
	struct dedicated_bearer *bearer;
	uint8_t buffer[TFT_LEN_MAX];
	struct wr tft = WR_OF(buffer);
	struct gtp_bearer *context;
	struct gtp_msg request;

	if (!order->filter)
		return "a new bearer needs a filter";
	bearer = find_unused(b);
	if (!bearer)
		return "the session has no room for another bearer";
	bearer->policy.qci = USUAL_QCI;
	propose(b, bearer, order);
	bearer->policy = bearer->proposed;
	tft_write(&tft, &(struct tft){ .count = 1, .filters = { bearer->policy.filter } });

	gtp_init(&request, GTP_CREATE_BEARER_REQUEST);
	request.linked_ebi = b->gtp.ebi;
	context = add_context(&request, bearer);
	context->has.qos = true;
	context->tft = wr_written(&tft);
	context->has.charging_id = true;
	context->charging_id = ++lma->gtp.charging_id;
	context->fteids[b->gtp.terms->ours_in_bearer_request] =
		our_fteid(lma, b, use_of(b, bearer));
	send_request(lma, b, bearer, BEARER_CREATING, &request);
	return NULL;
}

static void update_bearer(struct lma *lma, struct binding *b, struct dedicated_bearer *bearer,
			  const struct bearer_order *order)
{
	uint8_t buffer[TFT_LEN_MAX];
	struct wr tft = WR_OF(buffer);
	struct gtp_bearer *context;
	struct gtp_msg request;

	propose(b, bearer, order);
	gtp_init(&request, GTP_UPDATE_BEARER_REQUEST);
	request.has.ambr = true;
	request.ambr = (struct gtp_ambr){ .up_kbps = AMBR_KBPS, .down_kbps = AMBR_KBPS };
	context = add_context(&request, bearer);
	context->has.qos = order->qci != 0;
	if (order->filter) {
		wr_u8(&tft, TFT_REPLACE_ONE_FILTER);
		tft_write_filter(&tft, &bearer->proposed.filter);
		context->tft = wr_written(&tft);
	}
	send_request(lma, b, bearer, BEARER_UPDATING, &request);
}

static void delete_bearer(struct lma *lma, struct binding *b, struct dedicated_bearer *bearer)
{
	struct gtp_msg request;

	gtp_init(&request, GTP_DELETE_BEARER_REQUEST);
	request.ebi_count = 1;
	request.ebis[0] = bearer->ebi;
	send_request(lma, b, bearer, BEARER_DELETING, &request);
}

static struct binding *find_session(struct lma *lma, const struct bearer_order *order)
{
	struct subject subject = { .protocol = PROTOCOL_GTP, .name = bytes_str(order->imsi) };

	for (size_t i = 0; i < lma->conf->apns.count; i++) {
		struct binding *b;

		subject.pdn = &lma->pdns[i];
		if (order->apn && !apn_same(order->apn, subject.pdn->conf->name))
			continue;
		b = binding_find(lma, subject, 0);
		if (b && b->state == BINDING_LIVE)
			return b;
	}
	return NULL;
}

static struct dedicated_bearer *find_by_ebi(const struct binding *b, uint8_t ebi)
{
	for (size_t i = 0; i < places_of(b); i++)
		if (ebi && b->gtp.dedicated[i].ebi == ebi)
			return &b->gtp.dedicated[i];
	return NULL;
}

const char *lma_order_bearer(struct lma *lma, const struct bearer_order *order)
{
	struct binding *b = find_session(lma, order);
	struct dedicated_bearer *bearer;

	if (!b)
		return "there is no such GTP session";
	if (!pending_has_room(lma))
		return "too many requests are under way";
	if (order->action == BEARER_CREATE)
		return create_bearer(lma, b, order);
	bearer = find_by_ebi(b, order->ebi);
	if (!bearer)
		return "the session has no dedicated bearer with this EBI";
	if (bearer->state != BEARER_ACTIVE)
		return "an earlier request about this bearer is still under way";
	if (order->action == BEARER_UPDATE)
		update_bearer(lma, b, bearer, order);
	else
		delete_bearer(lma, b, bearer);
	return NULL;
}

static void forget_bearer(struct lma *lma, struct dedicated_bearer *bearer)
{
	far_end_clear(lma, &bearer->far_end);
	*bearer = (struct dedicated_bearer){ 0 };
}

/* The response's only Bearer Context, if it is an acceptance. */
static const struct gtp_bearer *accepted_context(const struct gtp_msg *response)
{
	if (!response || !gtp_cause_accepts(response->cause) || response->bearer_count != 1)
		return NULL;
	if (!gtp_cause_accepts(response->bearers[0].cause))
		return NULL;
	return &response->bearers[0];
}

/* A flow has one peer, so of the TWAG's F-TEID only the TEID counts. */
static void finish_creation(struct lma *lma, struct binding *b, struct dedicated_bearer *bearer,
			    const struct gtp_bearer *context)
{
	const struct gtp_fteid *theirs = NULL;
	struct dedicated_bearer *former;

	if (context)
		theirs = &context->fteids[b->gtp.terms->theirs_in_bearer_response];
	if (!theirs || !theirs->is_present || context->ebi < GTP_EBI_FIRST ||
	    context->ebi == b->gtp.ebi) {
		log_info("%s: the new bearer was not accepted", b->name);
		forget_bearer(lma, bearer);
		return;
	}
	/* A TWAG that gives an identity out again no longer has the bearer that had it. */
	former = find_by_ebi(b, context->ebi);
	if (former && former->state == BEARER_ACTIVE)
		forget_bearer(lma, former);
	else if (former)
		former->ebi = 0; /* Its own outcome is still to come. */
	bearer->state = BEARER_ACTIVE;
	bearer->ebi = context->ebi;
	far_end_set(lma, &bearer->far_end, b, theirs->teid);
}

static void finish_update(struct lma *lma, struct dedicated_bearer *bearer,
			  const struct gtp_msg *response)
{
	bool is_unknown = response && response->cause == GTP_CONTEXT_NOT_FOUND;

	bearer->state = BEARER_ACTIVE;
	if (is_unknown || !bearer->ebi)
		forget_bearer(lma, bearer);
	else if (accepted_context(response))
		bearer->policy = bearer->proposed;
}

/* A TWAG that does not know the session cannot put our TEID into the header. */
static bool says_session_is_gone(const struct gtp_msg *response)
{
	return response && response->cause == GTP_CONTEXT_NOT_FOUND && response->teid == 0;
}

void bearer_take_outcome(struct lma *lma, struct concern about, const struct gtp_msg *response)
{
	struct binding *b = binding_by_key(lma, about.rx_key);
	struct dedicated_bearer *bearer;

	if (!b || !b->gtp.dedicated)
		return;
	if (says_session_is_gone(response)) {
		log_info("%s: the TWAG has no such session", b->name);
		binding_free(lma, b);
		return;
	}
	bearer = &b->gtp.dedicated[about.use - 1];
	if (bearer->state == BEARER_CREATING)
		finish_creation(lma, b, bearer, accepted_context(response));
	else if (bearer->state == BEARER_UPDATING)
		finish_update(lma, bearer, response);
	else if (bearer->state == BEARER_DELETING)
		forget_bearer(lma, bearer);
	binding_set_flow(lma, b);
}

struct far_end *far_end_find(const struct lma *lma, uint16_t peer, uint32_t teid)
{
	TABLE_FOREACH(node, &lma->gtp.by_far_end, bytes_of(&teid, sizeof(teid))) {
		struct far_end *end = CONTAINER_OF(node, struct far_end, node);

		if (end->teid == teid && end->binding->gtp.user_peer->id == peer)
			return end;
	}
	return NULL;
}

/* The TWAG is told nothing, since it has just said that it has nothing to delete. */
void lma_tunnel_lost(struct lma *lma, uint16_t peer, uint32_t tx_teid)
{
	struct dedicated_bearer *bearer;
	struct far_end *end = NULL;
	struct binding *b;

	if (lma_conf_speaks(lma->conf, PROTOCOL_GTP))
		end = far_end_find(lma, peer, tx_teid);
	if (!end) {
		lma->counters[LMA_drop_gtp_unmatched]++;
		return;
	}
	b = end->binding;
	if (end == &b->gtp.default_bearer) {
		lma->counters[LMA_gtp_tunnels_lost]++;
		log_info("%s: the TWAG has no such tunnel", b->name);
		binding_free(lma, b);
		return;
	}
	/* A request that is under way will settle the matter. */
	bearer = CONTAINER_OF(end, struct dedicated_bearer, far_end);
	if (bearer->state != BEARER_ACTIVE)
		return;
	lma->counters[LMA_gtp_tunnels_lost]++;
	forget_bearer(lma, bearer);
	binding_set_flow(lma, b);
}
