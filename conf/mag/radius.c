/* The `radius` section. */
#include "conf/mag/sections.h"

bool check_radius(struct conf *conf, void *section)
{
	struct radius_conf *radius = section;
	bool proxy_listens = radius->authentication.listen.port != 0;
	bool proxy_has_servers = radius->authentication.servers.count > 0;
	bool listens =
		proxy_listens || radius->accounting.listen.port || radius->disconnect.listen.port;

	if (listens && !radius->clients.count)
		return conf_fail(conf, radius->clients, "missing; list who may send to magd");
	if (proxy_listens != proxy_has_servers)
		return conf_fail(conf, radius->authentication,
				 "the proxy needs both listen and servers");
	return true;
}

/* clang-format off */
#define SERVERS(owner) .name = "servers", CONF_LIST(owner, servers), \
	.keys = conf_named_radius_server_keys, .max_items = RADIUS_SERVERS_MAX

#define OWNER CONF_TYPE_OF(struct radius_conf, accounting)
static const struct conf_key accounting_keys[] = {
	{ .name = "listen", CONF_FIELD(OWNER, listen), .type = &conf_endpoint, .default_port = 1813,
	  .help = "Where magd receives accounting from WLAN controllers, which tells it when "
		  "stations come and go. The port defaults to 1813." },
	{ SERVERS(OWNER),
	  .help = "The servers to which magd sends its own accounting, in order of preference." },
	{ .name = "interim_interval", CONF_FIELD(OWNER, interim_interval_s), .type = &conf_duration,
	  .fallback = "10m", .min = 1, .max = 86400, .or_zero = true,
	  .help = "How often magd sends an Interim-Update for each connection, or `off`." },
	{ .name = "presence_timeout", CONF_FIELD(OWNER, presence_timeout_s), .type = &conf_duration,
	  .fallback = "1h", .min = 1, .max = 86400, .or_zero = true,
	  .help = "How long after a controller's Start or Interim-Update magd takes a silent "
		  "station to be present without probing it, or `off`." },
	{ 0 },
};
#undef OWNER

#define OWNER CONF_TYPE_OF(struct radius_conf, authentication)
static const struct conf_key authentication_keys[] = {
	{ .name = "listen", CONF_FIELD(OWNER, listen), .type = &conf_endpoint, .default_port = 1812,
	  .help = "Where magd receives Access-Requests from WLAN controllers. The port defaults "
		  "to 1812." },
	{ SERVERS(OWNER),
	  .help = "The AAA servers to which magd forwards them, in order of preference." },
	{ 0 },
};
#undef OWNER

static const struct conf_key disconnect_keys[] = {
	{ .name = "listen", CONF_FIELD(CONF_TYPE_OF(struct radius_conf, disconnect), listen),
	  .type = &conf_endpoint, .default_port = 3799,
	  .help = "Where magd receives Disconnect-Requests and CoA-Requests from its `clients`. "
		  "The port defaults to 3799." },
	{ 0 },
};

#define F(member) CONF_FIELD(struct disconnect_attributes, member), .type = &conf_bool
static const struct conf_key disconnect_attribute_keys[] = {
	{ .name = "acct_session_id", F(acct_session_id), .fallback = "true",
	  .help = "Includes the Acct-Session-Id that the controller gave the session." },
	{ .name = "user_name", F(user_name), .fallback = "true",
	  .help = "Includes the User-Name that the controller last used." },
	{ .name = "nas_identifier", F(nas_identifier), .fallback = "true",
	  .help = "Includes the controller's NAS-Identifier, if it sends one." },
	{ .name = "nas_address", F(nas_address), .fallback = "false",
	  .help = "Includes the controller's NAS-IP-Address or NAS-IPv6-Address, if it sends "
		  "one." },
	{ .name = "event_timestamp", F(event_timestamp), .fallback = "true",
	  .help = "Includes the time, so that the controller can refuse a replayed request." },
	{ .name = "message_authenticator", F(message_authenticator), .fallback = "true",
	  .help = "Signs the request with a Message-Authenticator." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct radius_client_conf, member)
static const struct conf_key client_keys[] = {
	{ .name = "address", F(address), .type = &conf_prefix, .required = true, .unique = true,
	  .help = "The client's address, or a range of them. If several entries match, the "
		  "longest prefix counts." },
	{ .name = "secret_file", F(secret), .type = &conf_secret_file, .required = true,
	  .help = "A file that holds the shared secret on one line." },
	{ .name = "disconnect_port", F(disconnect_port), .type = &conf_number, .fallback = "3799",
	  .min = 1, .max = 65535, .or_zero = true,
	  .help = "The port on which this controller takes Disconnect-Requests, by which magd "
		  "has a station disconnected, or `off`." },
	{ .name = "disconnect_attributes", F(disconnect_attributes),
	  .keys = disconnect_attribute_keys,
	  .help = "Which attributes magd puts in those requests besides Calling-Station-Id. "
		  "Controllers differ in what they accept." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct radius_conf, member)
const struct conf_key radius_keys[] = {
	{ .name = "accounting", F(accounting), .keys = accounting_keys,
	  .help = "The accounting that magd receives from controllers, and the accounting that "
		  "it sends itself." },
	{ .name = "authentication", F(authentication), .keys = authentication_keys,
	  .help = "Makes magd a RADIUS proxy between the controllers and the AAA servers, so "
		  "that it sees each login." },
	{ .name = "disconnect", F(disconnect), .keys = disconnect_keys,
	  .help = "Lets a RADIUS server end or change a subscriber's session (RFC 5176)." },
	{ .name = "clients", CONF_LIST(struct radius_conf, clients), .keys = client_keys,
	  .max_items = 1024,
	  .help = "The controllers and servers that may send RADIUS requests to magd." },
	{ .name = "nas_identifier", F(nas_identifier), .type = &conf_text, .fallback = "magd",
	  .max = 64,
	  .help = "The NAS-Identifier in magd's own accounting." },
	{ .name = "timeout", F(timeout_s), .type = &conf_duration, .fallback = "3s", .min = 1,
	  .max = 60,
	  .help = "How long magd waits for a RADIUS server before it tries the next." },
	{ 0 },
};
/* clang-format on */
