/* The `gateways` list. */
#include "conf/loader/types.h"
#include "conf/mag/sections.h"
#include "conf/peers.h"

/* Some PDN-GWs put this into the checksum's pseudo-header in place of the Mobility Header's 135. */
#define CHECKSUM_NEXT_HEADER_OTHER 2

#define GATEWAY_OF(field) CONTAINER_OF(field, struct gateway_conf, address)

CONF_READ_FN(read_address)
{
	if (ipaddr_parse(text, field))
		return true;
	return conf_read_host(conf, bytes_str(text), &GATEWAY_OF(field)->host);
}

CONF_SHOW_FN(show_address)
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

static void fill_send_defaults(struct conf *conf, struct gateway_conf *gateway)
{
	bool *on_with_3gpp[] = { &gateway->send.apn_labels, &gateway->send.link_local,
				 &gateway->send.pco, &gateway->send.selection_mode };

	for (size_t i = 0; i < ARRAY_SIZE(on_with_3gpp); i++)
		if (!conf_given(conf, *on_with_3gpp[i]))
			*on_with_3gpp[i] = gateway->encoding == ENCODING_3GPP;
	if (!conf_given(conf, gateway->send.ipv4_release))
		gateway->send.ipv4_release = gateway->encoding == ENCODING_IETF;
}

bool check_gateway(struct conf *conf, void *section)
{
	struct gateway_conf *gateway = section;
	sa_family_t family = gateway->address.family;

	/* A host name is looked up in the family of local_address, or in any without one. */
	if (gateway->host)
		family = gateway->local_address.family;
	if (!check_gateway_protocol(conf, gateway))
		return false;
	fill_send_defaults(conf, gateway);
	if (gateway->local_address.family && gateway->local_address.family != family)
		return conf_fail(conf, gateway->local_address,
				 "must be of the same family as address");
	if (gateway->encapsulation == DP_UDP && family == AF_INET6)
		return conf_fail(conf, gateway->encapsulation,
				 "udp needs an IPv4 address; use gre");
	if (gateway->checksum_next_header != IPPROTO_MH &&
	    gateway->checksum_next_header != CHECKSUM_NEXT_HEADER_OTHER)
		return conf_fail(conf, gateway->checksum_next_header, "must be 135 or 2");
	if (gateway->auth.spi && gateway->auth.covers == MH_COVERS_ENDPOINTS &&
	    !gateway->local_address.family)
		return conf_fail(conf, gateway->auth.covers,
				 "endpoints needs local_address; set it");
	/* An absent section must stay all zeros, which is how printing and comparing know it. */
	if (gateway->auth.spi) {
		gateway->auth.mag = gateway->local_address;
		gateway->auth.lma = gateway->address;
	}
	return true;
}

static bool speaks_pmip(const void *section)
{
	return ((const struct gateway_conf *)section)->protocol == PROTOCOL_PMIP;
}

static bool speaks_gtp(const void *section)
{
	return ((const struct gateway_conf *)section)->protocol == PROTOCOL_GTP;
}

static bool sends_pmip(const void *send_section)
{
	return speaks_pmip(CONTAINER_OF(send_section, struct gateway_conf, send));
}

static const struct conf_word protocols[] = {
	{ .word = "pmip", .value = PROTOCOL_PMIP },
	{ .word = "gtp", .value = PROTOCOL_GTP },
	{ 0 },
};

const char *protocol_word(enum protocol protocol)
{
	return conf_word_of(protocols, protocol);
}

/* clang-format off */
static const struct conf_word encodings[] = {
	{ .word = "3gpp", .value = ENCODING_3GPP },
	{ .word = "ietf", .value = ENCODING_IETF },
	{ 0 },
};

static const struct conf_word encapsulations[] = {
	{ .word = "gre", .value = DP_GRE },
	{ .word = "ip", .value = DP_IP_IN_IP },
	{ .word = "udp", .value = DP_UDP },
	{ 0 },
};

static const struct conf_word nai_digits[] = {
	{ .word = "off", .value = NAI_NO_DIGIT },
	{ .word = "false", .value = NAI_NO_DIGIT },
	{ .word = "aka", .value = NAI_AKA },
	{ .word = "sim", .value = NAI_SIM },
	{ .word = "aka-prime", .value = NAI_AKA_PRIME },
	{ 0 },
};

#define F(member) CONF_FIELD(CONF_TYPE_OF(struct gateway_conf, send), member), .type = &conf_bool
#define WITH_3GPP .derived = "true with `encoding: 3gpp`"
#define WITH_3GPP_OR_GTP .derived = "true with `encoding: 3gpp` or GTP"
static const struct conf_key send_keys[] = {
	{ .name = "apn_labels", F(apn_labels), WITH_3GPP, .applies = sends_pmip,
	  .help = "PMIP only. Writes the APN as DNS does, with a length before each label, instead "
		  "of as plain text." },
	{ .name = "link_local", F(link_local), WITH_3GPP, .applies = sends_pmip,
	  .help = "PMIP only. Asks the PDN-GW which IPv6 link-local address magd should use as the "
		  "stations' router." },
	{ .name = "pco", F(pco), WITH_3GPP_OR_GTP,
	  .help = "Sends the Protocol Configuration Options (PCO, or GTP's APCO), which ask for "
		  "DNS and SIP servers and carry an APN's `credentials`." },
	{ .name = "selection_mode", F(selection_mode), WITH_3GPP_OR_GTP,
	  .help = "Tells the PDN-GW how the APN was chosen. With GTP on S2a, it is always reported "
		  "as a verified subscription." },
	{ .name = "access_network", F(access_network), .fallback = "true",
	  .help = "Reports the SSID and the access point. With GTP, this is the TWAN Identifier." },
	{ .name = "pdn_connection_id", F(pdn_connection_id), .fallback = "false",
	  .applies = sends_pmip,
	  .help = "PMIP only. Numbers each connection, so that the PDN-GW can tell a subscriber's "
		  "devices apart. The first has 5, and further ones have up to 15." },
	{ .name = "max_apn_restriction", F(max_apn_restriction), .fallback = "false",
	  .help = "Reports the highest APN restriction among the station's other connections, so "
		  "that the PDN-GW can refuse APNs that must not be used together." },
	{ .name = "ipv4_release", F(ipv4_release), .derived = "true with `encoding: ietf`",
	  .applies = sends_pmip,
	  .help = "PMIP only. Gives up the IPv4 address of a dual-stack connection when its "
		  "relayed lease is released or runs out. Otherwise magd leaves that to the "
		  "PDN-GW." },
	{ .name = "apn_operator_id", F(apn_operator_id), .fallback = "false",
	  .help = "Ends the APN with the operator's `mncNNN.mccNNN.gprs`. The numbers come from "
		  "the station's IMSI, or else from `serving_network`." },
	{ .name = "nai_leading_digit",
	  CONF_FIELD(CONF_TYPE_OF(struct gateway_conf, send), nai_leading_digit),
	  .words = nai_digits, .fallback = "off", .applies = sends_pmip,
	  .help = "PMIP only. Puts an EAP method's digit before the IMSI in a SIM's NAI: 0 for "
		  "`aka`, 1 for `sim` and 6 for `aka-prime`." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct gateway_conf, member)
const struct conf_key gateway_keys[] = {
	{ .name = "name", F(name), .type = &conf_nai, .max = 31, .required = true, .unique = true,
	  .help = "The name of this PDN-GW in `apns`, in the log and in magctl." },
	{ .name = "address", F(address), .type = &gateway_address, .required = true, .unique = true,
	  .help = "The PDN-GW's IP address or host name. Signalling and the tunnel use IPv4 or "
		  "IPv6 to match." },
	{ .name = "protocol", F(protocol), .words = protocols, .fallback = "pmip",
	  .help = "How magd talks to this PDN-GW: by Proxy Mobile IPv6, or by GTPv2-C and GTP-U. "
		  "With `gtp`, each station needs [an IMSI](provisioning.md#imsis-for-gtp). A "
		  "reload cannot change this." },
	{ .name = "local_address", F(local_address), .type = &conf_address,
	  .derived = "from the route",
	  .help = "The address of this host at which the tunnel ends." },
	{ .name = "priority", F(priority), .type = &conf_number, .fallback = "1", .max = 65535,
	  .help = "New connections go to the gateways with the lowest number, among those of the "
		  "APN that are up." },
	{ .name = "weight", F(weight), .type = &conf_number, .fallback = "1", .min = 1, .max = 100,
	  .help = "This gateway's share of new connections among gateways of equal priority." },
	{ .name = "encoding", F(encoding), .words = encodings, .fallback = "3gpp",
	  .applies = speaks_pmip,
	  .help = "PMIP only. The dialect that the PDN-GW speaks. `ietf` leaves out the 3GPP "
		  "options and sends the APN as plain text. It sets the defaults under `send`." },
	{ .name = "encapsulation", F(encapsulation), .words = encapsulations, .fallback = "gre",
	  .applies = speaks_pmip,
	  .help = "PMIP only. The kind of tunnel to ask for: GRE with keys, IP in IP, or UDP on "
		  "port 5437. The PDN-GW's answer decides." },
	{ .name = "lifetime", F(lifetime_s), .type = &conf_duration, .fallback = "1h", .min = 4,
	  .max = MH_LIFETIME_MAX_S, .applies = speaks_pmip,
	  .help = "PMIP only. How long magd asks the PDN-GW to keep a registration. magd renews it "
		  "before it runs out." },
	{ .name = "mtu", F(mtu), .type = &conf_number, .min = 576, .max = 65535,
	  .derived = "from the route",
	  .help = "The MTU of the path to the PDN-GW, before the tunnel's headers are taken off." },
	{ .name = "direct", F(direct), .type = &conf_bool, .fallback = "true",
	  .help = "Exchanges tunnel packets straight with the next router, past the host's "
		  "firewall and IPsec. `false` lets those see the packets, and is slower." },
	{ .name = "attach_timeout", F(attach_timeout_s), .type = &conf_duration, .fallback = "1m",
	  .min = 1, .max = 3600,
	  .help = "How long magd repeats a station's first registration, or its Create Session "
		  "Request, while the PDN-GW does not answer." },
	{ .name = "retry_after", F(retry_after_s), .type = &conf_duration, .fallback = "30s",
	  .min = 1, .max = 86400,
	  .help = "How long magd waits before it tries again for a station that the PDN-GW has "
		  "refused, unless the refusal names a time." },
	{ .name = "heartbeat_interval", F(heartbeat_interval_s), .type = &conf_duration,
	  .fallback = "1m", .min = 1, .max = 3600, .or_zero = true,
	  .help = "How often magd checks that the PDN-GW is up and has not restarted, or `off`. "
		  "PMIP uses a Heartbeat, for which RFC 5847 advises 30 s or more, and GTP an Echo "
		  "Request." },
	{ .name = "heartbeat_misses", F(heartbeat_misses), .type = &conf_number, .fallback = "3",
	  .min = 1, .max = 100,
	  .help = "The PDN-GW counts as down once more than this many heartbeats or Echo "
		  "Requests in a row go unanswered." },
	{ .name = "recovery_rate", F(recovery_rate), .type = &conf_number, .fallback = "2000",
	  .min = 1, .max = 1000000,
	  .help = "How many connections a second magd registers again after this PDN-GW restarts "
		  "or goes down." },
	{ .name = "checksum_next_header", F(checksum_next_header), .type = &conf_number,
	  .fallback = "135", .applies = speaks_pmip,
	  .help = "PMIP only. The protocol number that goes into the checksum of signalling "
		  "over IPv6. The standard one is 135. Set 2 for a PDN-GW that uses that "
		  "instead, and so ignores every registration." },
	{ .name = "serving_network", F(serving_network), .type = &conf_digits, .min = 5, .max = 6,
	  .derived = "with GTP, from the IMSI",
	  .help = "The mobile network that this WLAN belongs to, as the digits of its MCC and "
		  "MNC. magd reports it to the PDN-GW." },
	{ .name = "mag_identity", F(mag_identity), .type = &conf_nai, .applies = speaks_pmip,
	  .help = "PMIP only. The name by which the PDN-GW knows this magd. If it is set, a "
		  "magd that stops ends all its connections with one message under this name, "
		  "instead of one message each." },
	{ .name = "auth", F(auth), .keys = conf_auth_keys, .optional = true, .applies = speaks_pmip,
	  .help = "PMIP only. Signs and checks every signalling message with a shared key "
		  "(RFC 4285)." },
	{ .name = "send", F(send), .keys = send_keys,
	  .help = "Switches for single parts of the registration or Create Session Request, for a "
		  "PDN-GW that needs or refuses one of them." },
	{ .name = "gtp", F(gtp), .keys = gateway_gtp_keys, .applies = speaks_gtp,
	  .help = "The settings for `protocol: gtp`." },
	{ 0 },
};
/* clang-format on */
