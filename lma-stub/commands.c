#include "lma-stub/commands.h"

#include "lib/pmip/status.h"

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
	struct counter_set sets[] = { lma_counters(gateway->lma),
				      transport_counters(gateway->transport),
				      dp_counters(gateway->dp) };

	client_reply(client, json_of_counters(sets, ARRAY_SIZE(sets)));
}

struct listing {
	struct client *client;
	const struct lma *lma;
	uint32_t cursor;
};

static json_t *describe_binding(const struct binding_view *binding)
{
	json_t *object = json_object();

	json_object_set_new(object, "mac", json_string(mac_text(binding->mac).s));
	json_object_set_new(object, "nai", json_string(binding->nai));
	json_object_set_new(object, "apn", json_string(binding->apn));
	json_object_set_new(object, "state", json_string(binding->state));
	json_object_set_new(object, "ipv4", json_of_ip4(binding->ipv4));
	json_object_set_new(object, "ipv6_prefix",
			    json_of_prefix(&binding->prefix, binding->prefix_len));
	json_object_set_new(object, "gateway", json_string(ipaddr_text(&binding->mag).s));
	json_object_set_new(object, "access_type",
			    json_string(access_type_text(binding->access_type)));
	json_object_set_new(object, "uplink_key", json_integer(binding->rx_key));
	json_object_set_new(object, "downlink_key", json_integer(binding->tx_key));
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

static void revoke_subscriber(struct lma *lma, struct client *client, const json_t *request,
			      const char *nai)
{
	bool ipv4_only = json_is_true(json_object_get(request, "ipv4_only"));
	unsigned count = lma_revoke(lma, nai, request_text(request, "apn"), ipv4_only);

	if (count)
		client_reply(client, json_pack("{si}", "revoked", count));
	else
		client_refuse(client, "%s has no such binding", nai);
}

static void command_revoke(void *context, struct client *client, const json_t *request)
{
	struct pdn_gateway *gateway = context;
	const char *target = request_text(request, "target");

	if (!target)
		client_refuse(client, "name a subscriber's NAI, or `all`");
	else if (strcmp(target, "all") == 0)
		revoke_all(gateway->lma, client, request);
	else
		revoke_subscriber(gateway->lma, client, request, target);
}

const struct command lma_commands[] = {
	{ .name = "status", .run = command_status },
	{ .name = "counters", .run = command_counters },
	{ .name = "sessions", .run = command_sessions },
	{ .name = "revoke", .run = command_revoke },
	{ 0 },
};
