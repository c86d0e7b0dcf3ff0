/* `gateways` and `revoke`, and how a request names a gateway. */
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

static json_t *describe_rejection(uint8_t status, const char *reason, uint64_t count)
{
	json_t *object = json_object();

	put_field(object, "status", json_integer(status));
	put_field(object, "reason", json_string(reason));
	put_field(object, "count", json_integer((json_int_t)count));
	return object;
}

static json_t *describe_rejections(const struct protocol_terms *terms, const uint64_t *counts)
{
	json_t *list = json_array();

	for (unsigned code = terms->first_rejection; code <= UINT8_MAX; code++) {
		const char *reason = terms->code_text((uint8_t)code);

		if (counts[code])
			json_array_append_new(
				list, describe_rejection((uint8_t)code, reason, counts[code]));
	}
	return list;
}

static json_t *describe_gateway(const struct magd *magd, const struct gateway *gateway)
{
	struct error why;
	struct gateway_status status = gateway_status(gateway);
	bool has_fault = gateway_fault(magd, gateway, &why);
	json_t *object = json_object();

	put_field(object, "name", json_string(gateway->conf->name));
	put_field(object, "address",
		  json_of_text(gateway_has_address(gateway) ? ipaddr_text(&gateway->conf->address).s
							    : NULL));
	put_field(object, "protocol", json_string(protocol_word(gateway->conf->protocol)));
	put_field(object, "host", json_of_text(gateway->conf->host));
	put_field(object, "former", json_boolean(mag_gateway_is_former(magd->mag, gateway)));
	put_field(object, "state", json_string(gateway_state(&status, has_fault)));
	put_field(object, "fault", json_of_text(has_fault ? why.text : NULL));
	put_field(object, "sessions", json_integer(gateway->connections));
	put_field(object, "outstanding", json_integer(status.outstanding));
	put_field(object, "rtt_us", status.heard_ms ? json_integer(status.rtt_us) : json_null());
	put_field(object, "missed_heartbeats", json_integer(status.missed_heartbeats));
	put_field(object, "restart_counter",
		  status.knows_restart_counter ? json_integer(status.restart_counter)
					       : json_null());
	put_field(object, "restarts", json_integer(status.restarts));
	put_field(object, "rejections", describe_rejections(terms_of(gateway), status.statuses));
	put_field(object, "last_fault", json_of_text(status.last_fault));
	return object;
}

void command_gateways(void *context, struct client *client, const json_t *request UNUSED)
{
	const struct magd *magd = context;
	const struct mag *mag = magd->mag;
	const struct gateway *gateway;

	for (size_t i = 0; i < mag_conf(mag)->gateways.count; i++)
		client_item(client, describe_gateway(magd, mag_gateway(mag, i)));
	/* Then the addresses that a host name had before, which may still carry sessions. */
	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));)
		if (mag_gateway_is_former(mag, gateway))
			client_item(client, describe_gateway(magd, gateway));
	client_reply(client, NULL);
}

/* An address means only itself, and a name all of its addresses. False if one of them is busy. */
static bool revoke_at(struct mag *mag, const struct gateway *target, const char *typed,
		      const char *realm)
{
	struct ipaddr address;
	bool is_by_name = !ipaddr_parse(typed, &address);
	const struct gateway *gateway;
	bool have_all_begun = true;

	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));) {
		bool is_meant = is_by_name ? gateway->index == target->index : gateway == target;

		if (is_meant && !mag_revoke(mag, gateway, realm, BECAUSE(operator_detach)))
			have_all_begun = false;
	}
	return have_all_begun;
}

void command_revoke(void *context, struct client *client, const json_t *request)
{
	struct magd *magd = context;
	const char *target = request_text(request, "target");
	const char *realm = request_text(request, "realm");
	const struct gateway *gateway;

	if (!request_check_types(client, request))
		return;
	gateway = gateway_named(magd->mag, client, target);
	if (!gateway)
		return;
	/* magctl serves lma-stub too. To ignore these would end more than the operator meant. */
	if (json_object_get(request, "apn") || json_object_get(request, "ipv4_only") ||
	    json_object_get(request, "cause")) {
		client_refuse(client, "--cause, --apn and --ipv4-only are for lma-stub; "
				      "use `magctl detach`");
		return;
	}
	if (realm && !nai_is_valid(bytes_str(realm))) {
		client_refuse(client, "a realm is printable text without spaces");
		return;
	}
	if (revoke_at(magd->mag, gateway, target, realm))
		client_reply(client, json_pack("{sb}", "revoking", true));
	else
		client_refuse(client, "a revocation is still under way");
}
