/* The `gateways` list. */
#include "conf/loader/types.h"
#include "conf/mag/sections.h"
#include "conf/peers.h"

#define GATEWAY_OF(field) CONTAINER_OF(field, struct gateway_conf, address)

READER(read_address)
{
	return ipaddr_parse(text, field) ||
	       conf_read_host(conf, bytes_str(text), &GATEWAY_OF(field)->host);
}

SHOWER(show_address)
{
	fputs(GATEWAY_OF(field)->host ? GATEWAY_OF(field)->host : ipaddr_text(field).s, out);
}

static bool is_same_address(const void *field, const void *other_field)
{
	return ipaddr_equal(field, other_field) &&
	       host_names_equal(GATEWAY_OF(field)->host, GATEWAY_OF(other_field)->host);
}

static const struct conf_type gateway_address = {
	.name = "address or host name",
	.read = read_address,
	.show = show_address,
	.equal = is_same_address,
};

bool check_gateway(struct conf *conf, void *section)
{
	struct gateway_conf *gateway = section;
	sa_family_t family =
		gateway->host ? gateway->local_address.family : gateway->address.family;
	bool *follow_encoding[] = { &gateway->send.apn_labels, &gateway->send.link_local,
				    &gateway->send.pco, &gateway->send.selection_mode };

	for (size_t i = 0; i < ARRAY_SIZE(follow_encoding); i++)
		if (!conf_given(conf, *follow_encoding[i]))
			*follow_encoding[i] = gateway->encoding == ENCODING_3GPP;
	if (!conf_given(conf, gateway->send.ipv4_release))
		gateway->send.ipv4_release = gateway->encoding == ENCODING_IETF;

	if (gateway->local_address.family && gateway->local_address.family != family)
		return conf_fail(conf, gateway->local_address,
				 "must be of the same family as address");
	if (gateway->encapsulation == DP_UDP && family == AF_INET6)
		return conf_fail(conf, gateway->encapsulation,
				 "udp needs an IPv4 address; use gre");
	if (gateway->checksum_next_header != IPPROTO_MH && gateway->checksum_next_header != 2)
		return conf_fail(conf, gateway->checksum_next_header, "must be 135 or 2");
	if (gateway->auth.spi && gateway->auth.covers == MH_COVERS_ENDPOINTS &&
	    !gateway->local_address.family)
		return conf_fail(conf, gateway->auth.covers,
				 "endpoints needs local_address; set it");
	gateway->auth.mag = gateway->auth.spi ? gateway->local_address : (struct ipaddr){ 0 };
	gateway->auth.lma = gateway->auth.spi ? gateway->address : (struct ipaddr){ 0 };
	return true;
}

/* clang-format off */
static const struct conf_word encodings[] = {
	{ "3gpp", ENCODING_3GPP }, { "ietf", ENCODING_IETF }, { 0 } };
static const struct conf_word encapsulations[] = {
	{ "gre", DP_GRE }, { "ip", DP_IP_IN_IP }, { "udp", DP_UDP }, { 0 } };
static const struct conf_word nai_digits[] = {
	{ "off", NAI_NO_DIGIT }, { "false", NAI_NO_DIGIT }, { "aka", NAI_AKA }, { "sim", NAI_SIM },
	{ "aka-prime", NAI_AKA_PRIME }, { 0 } };

#define F(member) CONF_FIELD(CONF_TYPE_OF(struct gateway_conf, send), member), .type = &conf_bool
#define WITH_3GPP .derived = "with `3gpp`"
static const struct conf_key send_keys[] = {
	{ "apn_labels", F(apn_labels), WITH_3GPP, .help = "The APN as labels rather than text." },
	{ "link_local", F(link_local), WITH_3GPP, .help = "Asks for the router's link-local address." },
	{ "pco", F(pco), WITH_3GPP, .help = "Protocol Configuration Options." },
	{ "selection_mode", F(selection_mode), WITH_3GPP, .help = "Who chose the APN." },
	{ "access_network", F(access_network), .fallback = "true", .help = "The SSID and AP name." },
	{ "pdn_connection_id", F(pdn_connection_id), .fallback = "false",
	  .help = "5, or up to 15 for a subscriber's further devices." },
	{ "max_apn_restriction", F(max_apn_restriction), .fallback = "false",
	  .help = "The highest APN restriction among the station's other connections." },
	{ "ipv4_release", F(ipv4_release), .derived = "with `ietf`",
	  .help = "A PBU that gives up the IPv4 half of a dual-stack connection when a relayed lease "
		  "is released or runs out. Without it, that is left to the PDN-GW." },
	{ "apn_operator_id", F(apn_operator_id), .fallback = "false",
	  .help = "Ends the APN with `mncNNN.mccNNN.gprs`, from a SIM's NAI or else `serving_network`." },
	{ "nai_leading_digit", CONF_FIELD(CONF_TYPE_OF(struct gateway_conf, send), nai_leading_digit),
	  .words = nai_digits, .fallback = "off",
	  .help = "Puts this EAP method's digit (0, 1 or 6) before the IMSI in a SIM's NAI." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct gateway_conf, member)
const struct conf_key gateway_keys[] = {
	{ "name", F(name), .type = &conf_nai, .max = 31, .required = true, .unique = true,
	  .help = "What APNs, logs and magctl call it." },
	{ "address", F(address), .type = &gateway_address, .required = true, .unique = true,
	  .help = "The PDN-GW's address or [name](provisioning.md#host-names). An IPv4 address selects IPv4 transport." },
	{ "local_address", F(local_address), .type = &conf_address, .derived = "from the route",
	  .help = "magd's end of the tunnel." },
	{ "priority", F(priority), .type = &conf_number, .fallback = "1", .max = 65535,
	  .help = "Of an APN's gateways that are alive, the lowest takes new attaches." },
	{ "weight", F(weight), .type = &conf_number, .fallback = "1", .min = 1, .max = 100,
	  .help = "Its share among those of equal priority." },
	{ "encoding", F(encoding), .words = encodings, .fallback = "3gpp",
	  .help = "`ietf` sends no 3GPP options, and the APN as text." },
	{ "encapsulation", F(encapsulation), .words = encapsulations, .fallback = "gre",
	  .help = "What to ask for: keyed GRE, IP in IP, or UDP 5437. The PBA decides." },
	{ "lifetime", F(lifetime_s), .type = &conf_duration, .fallback = "1h", .min = 4,
	  .max = MH_LIFETIME_MAX_S, .help = "The binding lifetime to ask for." },
	{ "mtu", F(mtu), .type = &conf_number, .min = 576, .max = 65535, .derived = "from the route",
	  .help = "The MTU of the path to it." },
	{ "direct", F(direct), .type = &conf_bool, .fallback = "true",
	  .help = "Exchanges GRE straight with the next hop. `false` is slower, and lets the host's firewall and IPsec see it." },
	{ "attach_timeout", F(attach_timeout_s), .type = &conf_duration, .fallback = "1m", .min = 1,
	  .max = 3600, .help = "How long an unanswered first PBU is repeated." },
	{ "retry_after", F(retry_after_s), .type = &conf_duration, .fallback = "30s", .min = 1,
	  .max = 86400,
	  .help = "How long a refused station causes no new PBU, unless the PBA gives a back-off time." },
	{ "heartbeat_interval", F(heartbeat_interval_s), .type = &conf_duration, .fallback = "1m",
	  .min = 1, .max = 3600, .or_zero = true, .help = "Or `off`. RFC 5847 advises 30 s or more." },
	{ "heartbeat_misses", F(heartbeat_misses), .type = &conf_number, .fallback = "3", .min = 1,
	  .max = 100, .help = "It is down after more than this many go unanswered." },
	{ "recovery_rate", F(recovery_rate), .type = &conf_number, .fallback = "2000", .min = 1,
	  .max = 1000000, .help = "Connections registered again per second after it restarts or dies." },
	{ "checksum_next_header", F(checksum_next_header), .type = &conf_number, .fallback = "135",
	  .help = "2 for a peer that computes the Mobility Header checksum that way." },
	{ "serving_network", F(serving_network), .type = &conf_digits, .min = 5, .max = 6,
	  .help = "The MCC and MNC to report." },
	{ "mag_identity", F(mag_identity), .type = &conf_nai,
	  .help = "If set, stopping sends one global revocation under this name, not a PBU each." },
	{ "auth", F(auth), .keys = conf_auth_keys, .optional = true,
	  .help = "Signs and checks every message (RFC 4285)." },
	{ "send", F(send), .keys = send_keys, .help = "Single options, for a peer with its own tastes." },
	{ 0 },
};
/* clang-format on */
