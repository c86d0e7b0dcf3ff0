#include "lma-stub/commands.h"

#include "lib/gtp/gtp.h"
#include "lib/pmip/status.h"
#include "lma-stub/filter_text.h"

#define BINDINGS_PER_STEP 64

static void command_status(void *context, struct client *client, const json_t *request UNUSED)
{
	struct pdn_gateway *gateway = context;

	client_reply(client, json_pack("{ss ss sI ss sI}", "program", "lma-stub", "version",
				       MAGD_VERSION, "uptime_s",
				       (json_int_t)(clock_now_ms() - gateway->started_ms) / 1000,
				       "datapath", dp_name(gateway->dp), "sessions",
				       (json_int_t)lma_binding_count(gateway->lma)));
}

static void command_counters(void *context, struct client *client, const json_t *request UNUSED)
{
	struct pdn_gateway *gateway = context;
	struct counter_set sets[] = { lma_counters(gateway->lma), transport_counters(gateway->pmip),
				      transport_counters(gateway->gtp), dp_counters(gateway->dp) };

	client_reply(client, json_of_counters(sets, ARRAY_SIZE(sets)));
}

struct listing {
	struct client *client;
	const struct lma *lma;
	uint32_t cursor;
};

static json_t *describe_bearers(const struct binding_view *binding)
{
	json_t *list = json_array();

	for (size_t i = 0; i < binding->bearer_count; i++) {
		const struct bearer_view *bearer = &binding->bearers[i];

		json_array_append_new(list, json_pack("{si ss si sI sI}", "ebi", bearer->ebi,
						      "state", bearer->state, "qci", bearer->qci,
						      "uplink_key", (json_int_t)bearer->rx_teid,
						      "downlink_key", (json_int_t)bearer->tx_teid));
	}
	return list;
}

static json_t *describe_binding(const struct binding_view *binding)
{
	bool is_gtp = binding->protocol == PROTOCOL_GTP;
	json_t *object = json_object();

	/* GTP has neither a MAC nor an NAI. The IMSI stands in for the NAI, so that tables show it.
	 */
	json_object_set_new(object, "protocol", json_string(is_gtp ? "gtp" : "pmip"));
	json_object_set_new(object, "mac", json_of_text(is_gtp ? NULL : mac_text(binding->mac).s));
	json_object_set_new(object, "nai", json_string(binding->name));
	json_object_set_new(object, "imsi", json_of_text(is_gtp ? binding->name : NULL));
	json_object_set_new(object, "apn", json_string(binding->apn));
	json_object_set_new(object, "state", json_string(binding->state));
	json_object_set_new(object, "ipv4", json_of_ip4(binding->ipv4));
	json_object_set_new(object, "ipv6_prefix",
			    json_of_prefix(&binding->prefix, binding->prefix_len));
	json_object_set_new(object, "gateway", json_string(ipaddr_text(&binding->mag).s));
	json_object_set_new(object, "access_type",
			    json_string(access_type_text(binding->access_type)));
	json_object_set_new(object, "uplink_key", json_integer(binding->uplink_key));
	json_object_set_new(object, "downlink_key", json_integer(binding->downlink_key));
	json_object_set_new(object, "bearers", describe_bearers(binding));
	return object;
}

static void list_some(void *job)
{
	struct listing *listing = job;
	struct binding_view binding;

	for (int i = 0; i < BINDINGS_PER_STEP; i++) {
		if (!lma_next_binding(listing->lma, &listing->cursor, &binding)) {
			client_reply(listing->client, NULL);
			return;
		}
		client_item(listing->client, describe_binding(&binding));
	}
}

static void command_sessions(void *context, struct client *client, const json_t *request UNUSED)
{
	static const struct job_type type = { .size = sizeof(struct listing), .step = list_some };
	struct listing *listing = client_start_job(client, &type);
	struct pdn_gateway *gateway = context;

	if (listing)
		*listing = (struct listing){ .client = client, .lma = gateway->lma };
}

static void revoke_all(struct lma *lma, struct client *client, const json_t *request)
{
	if (lma_revoke_all(lma, request_text(request, "realm")))
		client_reply(client, json_pack("{sb}", "revoking", true));
	else
		client_refuse(client, "a revocation is still under way");
}

/* One that is absent is 0. Returns false after refusing the client. */
static bool read_octet(struct client *client, const json_t *request, const char *name,
		       uint8_t *octet)
{
	const char *text = request_text(request, name);
	uint64_t number = 0;

	if (json_object_get(request, name) && !(text && text_to_number(text, UINT8_MAX, &number))) {
		client_refuse(client, "%s must be the text of a number up to 255", name);
		return false;
	}
	*octet = (uint8_t)number;
	return true;
}

static void revoke_subscriber(struct lma *lma, struct client *client, const json_t *request,
			      const char *name)
{
	struct revocation revocation = {
		.name = name,
		.apn = request_text(request, "apn"),
		.ipv4_only = json_is_true(json_object_get(request, "ipv4_only")),
	};
	unsigned count;

	if (!read_octet(client, request, "cause", &revocation.cause))
		return;
	count = lma_revoke(lma, &revocation);
	if (count)
		client_reply(client, json_pack("{si}", "revoked", count));
	else
		client_refuse(client, "%s has no such binding", name);
}

static void command_revoke(void *context, struct client *client, const json_t *request)
{
	struct pdn_gateway *gateway = context;
	const char *target = request_text(request, "target");

	if (!target)
		client_refuse(client, "name a subscriber's NAI or IMSI, or `all`");
	else if (strcmp(target, "all") == 0)
		revoke_all(gateway->lma, client, request);
	else
		revoke_subscriber(gateway->lma, client, request, target);
}

static void command_bearer(void *context, struct client *client, const json_t *request)
{
	const char *filter_text = request_text(request, "filter");
	struct pdn_gateway *gateway = context;
	struct bearer_order order = {
		.action = BEARER_CREATE,
		.imsi = request_text(request, "imsi"),
		.apn = request_text(request, "apn"),
	};
	struct tft_filter filter;
	const char *fault = NULL;

	if (!read_octet(client, request, "ebi", &order.ebi) ||
	    !read_octet(client, request, "qci", &order.qci))
		return;
	if (json_is_true(json_object_get(request, "delete")))
		order.action = BEARER_DELETE;
	else if (order.ebi)
		order.action = BEARER_UPDATE;
	if (filter_text) {
		fault = filter_parse(filter_text, &filter);
		order.filter = &filter;
	}
	if (!order.imsi)
		fault = "name a subscriber's IMSI";
	if (!fault)
		fault = lma_order_bearer(gateway->lma, &order);
	if (fault)
		client_refuse(client, "%s", fault);
	else
		client_reply(client, json_pack("{sb}", "requested", true));
}

const struct command lma_commands[] = {
	{ .name = "status", .run = command_status },
	{ .name = "counters", .run = command_counters },
	{ .name = "sessions", .run = command_sessions },
	{ .name = "revoke", .run = command_revoke },
	{ .name = "bearer", .run = command_bearer },
	{ 0 },
};
