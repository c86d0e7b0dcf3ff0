/* `gateways` and `revoke`. */
#include "lib/pmip/status.h"
#include "mag/control/commands.h"
#include "mag/session/dns.h"

static const struct gateway *find_by_name(const struct mag *mag, const char *name)
{
	for (size_t i = 0; i < mag_conf(mag)->gateways.count; i++) {
		const struct gateway *gateway = mag_gateway(mag, i);
		const struct gateway_conf *conf = gateway->conf;

		if (strcasecmp(conf->name, name) == 0)
			return gateway;
		if (conf->host && strcasecmp(conf->host, name) == 0)
			return gateway;
	}
	return NULL;
}

static const struct gateway *find_by_address(const struct mag *mag, const char *text)
{
	const struct gateway *gateway;
	struct ipaddr address;

	if (!ipaddr_parse(text, &address))
		return NULL;
	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));)
		if (ipaddr_equal(&gateway->conf->address, &address))
			return gateway;
	return NULL;
}

const struct gateway *gateway_named(const struct mag *mag, struct client *client, const char *name)
{
	struct nearest nearest = { .typed = name };

	if (name) {
		const struct gateway *gateway = find_by_name(mag, name);

		if (!gateway)
			gateway = find_by_address(mag, name);
		if (gateway)
			return gateway;
		FOR_EACH(conf, mag_conf(mag)->gateways)
			text_consider(&nearest, conf->name);
	}
	if (nearest.best)
		client_refuse(client, "there is no gateway %s; did you mean %s?", name,
			      nearest.best);
	else
		client_refuse(client, "name a gateway; `magctl gateways` lists them");
	return NULL;
}

static const char *gateway_state(const struct gateway_status *status, bool has_fault)
{
	if (has_fault)
		return "down";
	if (status->is_silent)
		return "silent";
	return status->heard_ms ? "up" : "unused";
}

static json_t *describe_rejections(const uint64_t *statuses)
{
	json_t *list = json_array();

	for (unsigned status = PBA_REJECTED; status <= UINT8_MAX; status++)
		if (statuses[status])
			json_array_append_new(list,
					      json_pack("{si ss sI}", "status", status, "reason",
							pba_status_text((uint8_t)status), "count",
							(json_int_t)statuses[status]));
	return list;
}

static json_t *describe_gateway(const struct magd *magd, const struct gateway *g)
{
	struct error why;
	struct gateway_status status = gateway_status(g);
	bool has_fault = gateway_fault(magd, g, &why);
	json_t *o = json_object();

	put_field(o, "name", json_string(g->conf->name));
	put_field(o, "address",
		  json_of_text(gateway_has_address(g) ? ipaddr_text(&g->conf->address).s : NULL));
	put_field(o, "host", json_of_text(g->conf->host));
	put_field(o, "former", json_boolean(mag_gateway_is_former(magd->mag, g)));
	put_field(o, "state", json_string(gateway_state(&status, has_fault)));
	put_field(o, "fault", json_of_text(has_fault ? why.text : NULL));
	put_field(o, "sessions", json_integer(g->connections));
	put_field(o, "outstanding", json_integer(status.outstanding));
	put_field(o, "rtt_us", status.heard_ms ? json_integer(status.rtt_us) : json_null());
	put_field(o, "restarts", json_integer(status.restarts));
	put_field(o, "rejections", describe_rejections(status.statuses));
	put_field(o, "last_fault", json_of_text(status.last_fault));
	return o;
}

void command_gateways(void *magd, struct client *client, const json_t *request UNUSED)
{
	const struct mag *mag = ((struct magd *)magd)->mag;
	const struct gateway *gateway;

	for (size_t i = 0; i < mag_conf(mag)->gateways.count; i++)
		client_item(client, describe_gateway(magd, mag_gateway(mag, i)));
	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));)
		if (mag_gateway_is_former(mag, gateway))
			client_item(client, describe_gateway(magd, gateway));
	client_reply(client, NULL);
}

/* By its name, a gateway is all of its addresses. False if one of them is busy. */
static bool revoke_at(struct mag *mag, const struct gateway *target, bool by_name,
		      const char *realm)
{
	const struct gateway *gateway;
	bool has_begun = true;

	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));)
		if (gateway == target || (by_name && gateway->index == target->index))
			has_begun &= mag_revoke(mag, gateway, realm, BECAUSE(operator_detach));
	return has_begun;
}

void command_revoke(void *magd, struct client *client, const json_t *request)
{
	struct mag *mag = ((struct magd *)magd)->mag;
	const struct gateway *gateway = gateway_named(mag, client, request_text(request, "target"));
	const char *realm = request_text(request, "realm");
	struct ipaddr address;

	if (!gateway)
		return;
	if (!request_check_types(client, request))
		return;
	if (json_object_get(request, "apn") || json_object_get(request, "ipv4_only"))
		client_refuse(client,
			      "--apn and --ipv4-only are for lma-stub; use `magctl detach`");
	else if (realm && !nai_is_valid(bytes_str(realm)))
		client_refuse(client, "a realm is printable text without spaces");
	else if (revoke_at(mag, gateway, !ipaddr_parse(request_text(request, "target"), &address),
			   realm))
		client_reply(client, json_pack("{sb}", "revoking", true));
	else
		client_refuse(client, "a revocation is still under way");
}
