/* The words and sections that both daemons' files have. */
#include "conf/loader/types.h"
#include "conf/peers.h"
#include "lib/pmip/auth.h"
#include "lib/pmip/mh.h"
#include "lib/radius/server.h"
#include "lib/tunnel/flow.h"

#define SERVER_OF(field) CONTAINER_OF(field, struct radius_server, address)

/* A port of 0 stands for the default, which depends on what the server is used for. */
CONF_READ_FN(read_server)
{
	struct endpoint *endpoint = field;
	size_t len = strcspn(text, ":");
	uint64_t port = 0;

	if (endpoint_parse(text, 0, endpoint) || ipaddr_parse(text, &endpoint->address))
		return true;
	if (text[len] && (!text_to_number(text + len + 1, UINT16_MAX, &port) || port == 0))
		return conf_refuse(conf, "is not an address or name and a port, such as "
					 "aaa.example.net:1813 or \"[2001:db8::1]:1813\"");
	*endpoint = (struct endpoint){ .port = (uint16_t)port };
	return conf_read_host(conf, bytes_of(text, len), &SERVER_OF(field)->host);
}

CONF_SHOW_FN(show_server)
{
	const struct radius_server *server = SERVER_OF(field);

	if (!server->host)
		conf_endpoint.show(out, root, key, field);
	else if (server->address.port)
		fprintf(out, "%s:%u", server->host, server->address.port);
	else
		fputs(server->host, out);
}

static bool is_same_server(const void *field, const void *other_field)
{
	return endpoint_equal(field, other_field) &&
	       host_names_equal(SERVER_OF(field)->host, SERVER_OF(other_field)->host);
}

static const struct conf_type named_server = {
	.name = "address:port or name:port",
	.read = read_server,
	.show = show_server,
	.equal = is_same_server,
};

unsigned conf_pool_families(const struct prefix *ipv4_pool, const struct prefix *ipv6_pool)
{
	unsigned families = 0;

	if (ipv4_pool->len)
		families |= PDN_IPV4;
	if (ipv6_pool->len)
		families |= PDN_IPV6;
	return families;
}

/* clang-format off */
const struct conf_word conf_log_levels[] = {
	{ .word = "error", .value = LOG_LEVEL_ERROR },
	{ .word = "warning", .value = LOG_LEVEL_WARNING },
	{ .word = "info", .value = LOG_LEVEL_INFO },
	{ .word = "debug", .value = LOG_LEVEL_DEBUG },
	{ 0 },
};

const struct conf_word conf_datapaths[] = {
	{ .word = "auto", .value = DP_AUTO },
	{ .word = "ebpf", .value = DP_EBPF },
	{ .word = "userspace", .value = DP_USERSPACE },
	{ 0 },
};

const struct conf_word conf_pdn_types[] = {
	{ .word = "ipv4", .value = PDN_IPV4 },
	{ .word = "ipv6", .value = PDN_IPV6 },
	{ .word = "ipv4v6", .value = PDN_IPV4V6 },
	{ 0 },
};

const struct conf_word conf_access_types[] = {
	{ .word = "wlan", .value = ATT_WLAN },
	{ .word = "ethernet", .value = ATT_ETHERNET },
	{ .word = "eutran", .value = ATT_EUTRAN },
	{ .word = "e-utran", .value = ATT_EUTRAN },
	{ .word = "virtual", .value = ATT_VIRTUAL },
	{ 0 },
};

static const struct conf_word covers[] = {
	{ .word = "message", .value = MH_COVERS_MESSAGE },
	{ .word = "endpoints", .value = MH_COVERS_ENDPOINTS },
	{ 0 },
};

const struct conf_key conf_auth_keys[] = {
	{ .name = "spi", CONF_FIELD(struct mh_key, spi), .type = &conf_number, .required = true,
	  .min = 256,
	  .help = "The number that names the key. Both ends must use the same one." },
	{ .name = "key_file", CONF_FIELD(struct mh_key, secret), .type = &conf_hex_key_file,
	  .required = true,
	  .help = "A file that holds the shared key as 32 or more hex digits." },
	{ .name = "covers", CONF_FIELD(struct mh_key, covers), .words = covers,
	  .fallback = "message",
	  .help = "What the signature covers. With `endpoints`, the addresses of the two ends "
		  "are signed before the message. No standard settles this, so both ends must "
		  "agree." },
	{ 0 },
};

#define RADIUS_SERVER_KEYS(address_type) \
	{ .name = "address", CONF_FIELD(struct radius_server, address), .type = (address_type), \
	  .required = true, .or_zero = true, \
	  .help = "The server's address. The port defaults to 1812, or to 1813 for accounting." }, \
	{ .name = "secret_file", CONF_FIELD(struct radius_server, secret), \
	  .type = &conf_secret_file, .required = true, \
	  .help = "A file that holds the shared secret on one line." }, \
	{ .name = "require_message_authenticator", \
	  CONF_FIELD(struct radius_server, require_message_authenticator), .type = &conf_bool, \
	  .fallback = "true", \
	  .help = "Whether replies must be signed with a Message-Authenticator. FreeRADIUS " \
		  "3.2.1 signs only the replies that carry EAP. `false` accepts its other " \
		  "replies too, although they could be forged (CVE-2024-3596)." }

const struct conf_key conf_radius_server_keys[] = { RADIUS_SERVER_KEYS(&conf_endpoint), { 0 } };
const struct conf_key conf_named_radius_server_keys[] = { RADIUS_SERVER_KEYS(&named_server), { 0 } };
/* clang-format on */
