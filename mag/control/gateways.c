/* `gateways` and `revoke`. */
#include "lib/pmip/status.h"
#include "mag/control/commands.h"

struct gateway *gateway_named(const struct mag *mag, struct client *client, const char *name)
{
	struct nearest near = { .typed = name ? name : "" };

	for (size_t i = 0; i < mag_conf(mag)->gateways.count; i++) {
		struct gateway *gateway = mag_gateway(mag, i);

		if (strcasecmp(gateway->conf->name, near.typed) == 0 ||
		    strcmp(ipaddr_text(&gateway->conf->address).s, near.typed) == 0)
			return gateway;
		text_consider(&near, gateway->conf->name);
	}
	if (near.best)
		client_refuse(client, "there is no gateway %s; did you mean %s?", name, near.best);
	else
		client_refuse(client, "name a gateway; `magctl gateways` lists them");
	return NULL;
}

static const char *gateway_state(const struct gateway *gateway, bool has_fault)
{
	if (has_fault)
		return "down";
	if (gateway->heartbeat.pbu_unanswered ||
	    (gateway->heartbeat.missed && gateway->heartbeat.answers))
		return "silent";
	return gateway->heard_ms ? "up" : "unused";
}

static json_t *describe_rejections(const struct gateway *gateway)
{
	json_t *list = json_array();

	for (unsigned status = PBA_REJECTED; status <= UINT8_MAX; status++)
		if (gateway->statuses[status])
			json_array_append_new(list,
					      json_pack("{si ss sI}", "status", status, "reason",
							pba_status_text((uint8_t)status), "count",
							(json_int_t)gateway->statuses[status]));
	return list;
}

static json_t *describe_gateway(const struct magd *magd, const struct gateway *g)
{
	struct error why;
	bool has_fault = gateway_fault(magd, g, &why);
	json_t *o = json_object();

	put_field(o, "name", json_string(g->conf->name));
	put_field(o, "address", json_string(ipaddr_text(&g->conf->address).s));
	put_field(o, "state", json_string(gateway_state(g, has_fault)));
	put_field(o, "fault", json_of_text(has_fault ? why.text : NULL));
	put_field(o, "sessions", json_integer(g->connections));
	put_field(o, "outstanding", json_integer(g->outstanding));
	put_field(o, "rtt_us", g->heard_ms ? json_integer(g->rtt_us) : json_null());
	put_field(o, "restarts", json_integer(g->restarts));
	put_field(o, "rejections", describe_rejections(g));
	put_field(o, "last_fault", json_of_text(g->last_fault));
	return o;
}

void command_gateways(void *magd, struct client *client, const json_t *request UNUSED)
{
	const struct mag *mag = ((struct magd *)magd)->mag;

	for (size_t i = 0; i < mag_conf(mag)->gateways.count; i++) {
		client_item(client, describe_gateway(magd, mag_gateway(mag, i)));
	}
	client_reply(client, NULL);
}

void command_revoke(void *magd, struct client *client, const json_t *request)
{
	struct mag *mag = ((struct magd *)magd)->mag;
	struct gateway *gateway = gateway_named(mag, client, request_text(request, "target"));
	const char *realm = request_text(request, "realm");

	if (!gateway)
		return;
	if (json_object_get(request, "apn") || json_object_get(request, "ipv4_only"))
		client_refuse(client,
			      "--apn and --ipv4-only are for lma-stub; use `magctl detach`");
	else if (realm && !nai_is_valid(bytes_str(realm)))
		client_refuse(client, "a realm is printable text without spaces");
	else if (mag_revoke(mag, gateway, realm, BECAUSE(operator_detach)))
		client_reply(client, json_pack("{sb}", "revoking", true));
	else
		client_refuse(client, "a revocation is still under way");
}
