/* The `radius` section. */
#include "conf/mag/sections.h"

bool check_radius(struct conf *conf, void *section)
{
	struct radius_conf *radius = section;

	if (!radius->clients.count &&
	    (radius->accounting.listen.port || radius->authentication.listen.port ||
	     radius->disconnect.listen.port))
		return conf_fail(conf, radius->clients, "missing; list who may send to magd");
	if (!radius->authentication.listen.port != !radius->authentication.servers.count)
		return conf_fail(conf, radius->authentication,
				 "the proxy needs both listen and servers");
	return true;
}

/* clang-format off */
#define SERVERS(owner) "servers", CONF_LIST(owner, servers), .keys = conf_named_radius_server_keys, \
	.max_items = RADIUS_SERVERS_MAX

#define OWNER CONF_TYPE_OF(struct radius_conf, accounting)
static const struct conf_key accounting_keys[] = {
	{ "listen", CONF_FIELD(OWNER, listen), .type = &conf_endpoint, .default_port = 1813,
	  .help = "Where controllers send the accounting that admits stations." },
	{ SERVERS(OWNER), .help = "Where magd sends its own accounting, in order of preference." },
	{ "interim_interval", CONF_FIELD(OWNER, interim_interval_s), .type = &conf_duration,
	  .fallback = "10m", .min = 1, .max = 86400, .or_zero = true,
	  .help = "Between magd's Interim-Updates, or `off`." },
	{ "presence_timeout", CONF_FIELD(OWNER, presence_timeout_s), .type = &conf_duration,
	  .fallback = "1h", .min = 1, .max = 86400, .or_zero = true,
	  .help = "How long a controller's Start or Interim-Update keeps a silent station from being "
		  "probed, or `off`." },
	{ 0 },
};
#undef OWNER

#define OWNER CONF_TYPE_OF(struct radius_conf, authentication)
static const struct conf_key authentication_keys[] = {
	{ "listen", CONF_FIELD(OWNER, listen), .type = &conf_endpoint, .default_port = 1812,
	  .help = "Where controllers send Access-Requests." },
	{ SERVERS(OWNER), .help = "The AAA servers, in order of preference." },
	{ 0 },
};
#undef OWNER

static const struct conf_key disconnect_keys[] = {
	{ "listen", CONF_FIELD(CONF_TYPE_OF(struct radius_conf, disconnect), listen),
	  .type = &conf_endpoint, .default_port = 3799, .help = "Where clients send Disconnect- and CoA-Requests." },
	{ 0 },
};

#define F(member) CONF_FIELD(struct disconnect_attributes, member), .type = &conf_bool
static const struct conf_key disconnect_attribute_keys[] = {
	{ "acct_session_id", F(acct_session_id), .fallback = "true", .help = "The controller's own." },
	{ "user_name", F(user_name), .fallback = "true", .help = "The latest that the controller used." },
	{ "nas_identifier", F(nas_identifier), .fallback = "true", .help = "If the controller sends one." },
	{ "nas_address", F(nas_address), .fallback = "false",
	  .help = "NAS-IP-Address or NAS-IPv6-Address, if the controller sends one." },
	{ "event_timestamp", F(event_timestamp), .fallback = "true", .help = "Against replays." },
	{ "message_authenticator", F(message_authenticator), .fallback = "true",
	  .help = "Signs the request." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct radius_client_conf, member)
static const struct conf_key client_keys[] = {
	{ "address", F(address), .type = &conf_prefix, .required = true, .unique = true,
	  .help = "An address or a range. The longest match counts." },
	{ "secret_file", F(secret), .type = &conf_secret_file, .required = true,
	  .help = "A file with the shared secret." },
	{ "disconnect_port", F(disconnect_port), .type = &conf_number, .fallback = "3799", .min = 1,
	  .max = 65535, .or_zero = true, .help = "Where it takes Disconnect-Requests, or `off`." },
	{ "disconnect_attributes", F(disconnect_attributes), .keys = disconnect_attribute_keys,
	  .help = "What magd's Disconnect-Requests hold, besides Calling-Station-Id." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct radius_conf, member)
const struct conf_key radius_keys[] = {
	{ "accounting", F(accounting), .keys = accounting_keys, .help = "Accounting, in and out." },
	{ "authentication", F(authentication), .keys = authentication_keys, .help = "The proxy." },
	{ "disconnect", F(disconnect), .keys = disconnect_keys, .help = "RFC 5176." },
	{ "clients", CONF_LIST(struct radius_conf, clients), .keys = client_keys, .max_items = 1024,
	  .help = "Who may send to magd." },
	{ "nas_identifier", F(nas_identifier), .type = &conf_text, .fallback = "magd", .max = 64,
	  .help = "magd's name in its own accounting." },
	{ "timeout", F(timeout_s), .type = &conf_duration, .fallback = "3s", .min = 1, .max = 60,
	  .help = "The wait for a server before the next is tried." },
	{ 0 },
};
/* clang-format on */
