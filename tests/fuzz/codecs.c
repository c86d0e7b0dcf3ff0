/* Each parser, followed by whatever reads or rebuilds its result. */
#include <stdlib.h>

#include "conf/lma.h"
#include "dhcp/v4/client.h"
#include "dhcp/v4/relay.h"
#include "dhcp/v6/client.h"
#include "dhcp/v6/relay.h"
#include "dhcp/v6/server.h"
#include "lib/base/csum.h"
#include "lib/pco/pco.h"
#include "lib/radius/protect.h"
#include "lib/tunnel/user/flood_filter.h"
#include "lib/tunnel/user/gre.h"
#include "lib/tunnel/user/inner.h"
#include "mag/admit/eap.h"
#include "mag/admit/hostapd/reply.h"
#include "mag/admit/radius/record.h"
#include "mag/admit/radius/subscription.h"
#include "ra/arp.h"
#include "ra/nd.h"
#include "tests/fuzz/fuzz.h"

static uint8_t scratch[1 << 17];
static const struct host_params params = { { { 0x09090909 }, 1 }, .domain = "lab.example" };

static void fuzz_mh(struct bytes input)
{
	struct wr w = { scratch, .size = MH_MAX };
	struct mh_msg msg, again;
	uint64_t stamp;

	mh_problem_offset(input);
	mh_verify(input, &(struct mh_key){ 256, bytes_str("key") }, &stamp);
	if (mh_parse(input, &msg))
		return;
	must(mh_problem_offset(input) < 0);
	if (msg.type == MH_BRI && msg.has.hnp)
		must(mh_names_prefix(input, &msg.hnp, 64));
	if (msg.type != MH_PBU && msg.type != MH_PBA)
		return;
	mh_build(&w, &msg);
	must(w.bad || (!mh_parse(wr_written(&w), &again) && bytes_equal(msg.nai, again.nai) &&
		       bytes_equal(msg.pco, again.pco)));
}

/* Whatever is kept of a message that has to shrink is kept whole. */
static void check_dhcp4_limit(struct dhcp4_msg msg)
{
	struct wr w = WR_OF(scratch);
	struct dhcp4_msg shrunk;

	msg.max_len = dhcp4_max_reply_len(&msg);
	dhcp4_build(&w, &msg);
	must(IP4_HEADER_LEN + UDP_HEADER_LEN + w.len <= msg.max_len);
	must(!dhcp4_parse(wr_written(&w), &shrunk));
	for (size_t i = 0; i < shrunk.options.count; i++) {
		uint8_t code = shrunk.options.at[i].code;

		must(bytes_equal(dhcp4_get(&shrunk, code), dhcp4_get(&msg, code)));
	}
}

static void fuzz_dhcp4(struct bytes input)
{
	struct dhcp4_link link = { 0x0700000a, 24, 0x0100000a, 0x0100000a, 1452, 300 };
	struct host_params learned = { 0 };
	struct dhcp4_msg msg, other;
	struct wr w = WR_OF(scratch);

	if (dhcp4_parse(input, &msg))
		return;
	dhcp4_build(&w, &msg);
	must(w.bad || (!dhcp4_parse(wr_written(&w), &other) && other.type == msg.type));
	check_dhcp4_limit(msg);
	dhcp4_read_params(&msg, &learned);
	dhcp4_prefix_len(&msg);
	if (dhcp4_serve(&link, &(struct dhcp4_terms){ 60, true, &params }, &msg, &other))
		dhcp4_build(&w, &other);
	if (dhcp4_relay_request(&link, &msg) == DHCP4_RELAY ||
	    dhcp4_relay_reply(&link, &msg) == DHCP4_RELAY)
		dhcp4_build(&w, &msg);
}

static void fuzz_dhcp6(struct bytes input)
{
	struct host_params learned = { 0 };
	struct wr w = WR_OF(scratch);
	struct dhcp6_msg msg, outer;
	struct dhcp6_lease lease;
	struct dhcp6_hop hop;

	if (dhcp6_parse(input, &outer))
		return;
	msg = outer;
	if (dhcp6_is_wrapped(&outer) && dhcp6_unwrap(&outer, &hop, &msg))
		return;
	dhcp6_get_lease(&msg, DHCP6_OPT_IA_NA, &lease);
	dhcp6_get_lease(&msg, DHCP6_OPT_IA_PD, &lease);
	dhcp6_get_status(&msg);
	dhcp6_read_params(&msg, &learned);
	dhcp6_serve(&w,
		    &(struct dhcp6_link){ .self = dhcp6_duid_of(ROUTER_MAC),
					  .params = &params,
					  .captive_portal = "https://portal.example/" },
		    &msg);
	dhcp6_copy_for_client(&w, &msg, 65001);
}

static void fuzz_service(struct bytes input)
{
	const struct service_codes codes = { 224, 65001, 1, 2 };
	struct service service;
	struct apn_name again;

	if (service_parse_v4(&codes, input, &service) || service_parse_v6(&codes, input, &service))
		must(!service.apn.s[0] || apn_from_text(bytes_str(service.apn.s), &again));
}

static void fuzz_pco(struct bytes input)
{
	struct wr w = { scratch, .size = PCO_MAX };
	struct host_params learned = { 0 };
	struct pco_request request;

	pco_read_answer(input, &learned);
	if (pco_read_request(input, &request))
		pco_write_answer(&w, &request, &params, 0x0700000a);
}

static void fuzz_nd(struct bytes input)
{
	struct ipaddr router = ipaddr_v6(&nd_default_router);
	struct packet p = { .ethertype = ETHERTYPE_IPV6,
			    .src = { AF_INET6 },
			    router,
			    255,
			    IPPROTO_ICMPV6,
			    .l4 = input };
	struct wr w = WR_OF(scratch);
	struct nd_msg nd;

	if (input.len % 16)
		p.src = router;
	else
		p.dst.v6 = (struct in6_addr){ .s6_addr = { 0xff, 0x02, [11] = 1, 0xff } };
	if (nd_is_echo(&p))
		nd_answer_echo(&w, &(struct nd_link){ .router = nd_default_router }, &p);
	if (nd_matches(&p) && !nd_parse(&p, &nd))
		nd_answer(&w, &(struct nd_link){ .router = nd_default_router }, &nd);
	packet_parse_frame(input, &p);
}

static void fuzz_arp(struct bytes input)
{
	struct wr w = WR_OF(scratch);
	struct arp_msg arp;

	if (!arp_parse(input, &arp))
		arp_answer(&w, &(struct arp_link){ arp.sender_mac, .address = arp.sender }, &arp);
}

static void forward(struct inner *p)
{
	struct wr w = WR_OF(scratch);
	size_t offset = 0;

	inner_is_for_the_link(p);
	if (inner_is_offloaded(p))
		inner_resolve_offload(p, 200);
	inner_decapsulate_ecn(p, 3);
	inner_lower_hop_limit(p);
	inner_clamp_mss(p, 1280);
	inner_put_error(&w, p, &p->dst, 1280);
	for (size_t i = 0; i < inner_segments(p); i++)
		inner_put_segment(&w, p, i);
	while (!p->v6 && inner_put_fragment(&w, p, 576, &offset))
		continue;
}

/* The key doubles as the size of an offloaded segment. */
static void merge_first_segments(const struct inner *p)
{
	struct wr first = { scratch, .size = INNER_MERGED_MAX };
	struct wr second = { scratch + INNER_MERGED_MAX, .size = INNER_MERGED_MAX };
	struct inner merged, next;

	inner_put_segment(&first, p, 0);
	inner_put_segment(&second, p, inner_segments(p) > 1);
	if (inner_parse(&merged, first.start, first.len, 0) &&
	    inner_parse(&next, second.start, second.len, 0) && inner_merge(&merged, &next))
		must(inner_segments(&merged) == 2);
}

/* With a rule in force, each frame is classified. */
static void watch_for_flood(struct bytes input)
{
	static struct datagrams inbox;

	inbox.slots[0].iov.iov_base = (void *)input.at;
	inbox.headers[0].msg_len = (unsigned)input.len;
	for (enum framing framing = 0; input.len > 0 && framing <= FRAMING_GRE; framing++)
		flood_filter_watch(&(struct flood_filter){ .count = 1 }, -1, framing, &inbox, 1);
}

static void fuzz_gre(struct bytes input)
{
	struct encap_header gre = { 0 };
	struct inner p;
	uint8_t *ip;
	size_t len;

	watch_for_flood(input);
	if (!gre_parse(input, &gre) || input.len == gre.len)
		return;
	len = input.len - gre.len;
	ip = memcpy(malloc(len), input.at + gre.len, len);
	if (len >= 60 && ip[0] >> 4 == 4) {
		store_be16(ip + 10, 0);
		csum_store(ip + 10, csum_finish(csum_add(0, bytes_of(ip, (ip[0] & 15U) * 4))));
	}
	if (inner_parse(&p, ip, len, (uint16_t)gre.key)) {
		merge_first_segments(&p);
		forward(&p);
	}
	free(ip);
}

/* Each EAP-Message stands for one message of an exchange, in both directions. */
static void follow_eap(const struct radius_msg *msg, const char *user_name)
{
	struct radius_text accepted = radius_get_text(msg, ATTR_CLASS);
	struct evidence evidence = { .accepted_name = accepted.s };
	struct rd r = rd_of(msg->attributes);
	struct eap_trail trail = { 0 };
	struct verdict verdict;
	struct bytes value;
	uint8_t type;

	while (radius_next(&r, &type, &value)) {
		if (type == ATTR_EAP_MESSAGE && value.len > 0 && value.at[0] == 1)
			eap_follow_request(&trail, value);
		else if (type == ATTR_EAP_MESSAGE)
			eap_follow_response(&trail, value, user_name);
	}
	eap_give_evidence(&trail, user_name, &evidence);
	verdict = evidence_weigh(&evidence, &(struct identity_conf){ .mnc_digits = 2 });
	must(verdict.refusal.cause != WHY_none || nai_is_valid(bytes_str(verdict.nai.s)));
}

static void fuzz_radius(struct bytes input)
{
	struct radius_keys keys = { bytes_str("secret") };
	struct wr w = { scratch, .size = RADIUS_MAX };
	struct ipaddr client = ipaddr_v4(1);
	struct profile profile = { 0 };
	struct acct_record record;
	struct radius_msg msg;
	struct subscription subscription;
	struct nai_text nai;

	if (radius_parse(input, &msg))
		return;
	radius_verify(&msg, &keys);
	radius_reprotect(&w, msg.attributes, &keys, &keys);
	record_read(&msg, &client, 1, &record);
	record_apply(&record, &profile);
	must(origin_client(profile.origin, &client) && record_is_about(&record, &profile));
	follow_eap(&msg, record.at.user_name.s);
	subscription_read(&msg, 1, &profile, &subscription);
	subscription_read_imsi(&msg, &profile, &subscription);
	must(!profile.imsi || strlen(profile.imsi) >= IMSI_MIN);
	if (!identity_of(radius_get_text(&msg, ATTR_USER_NAME).s, msg.id % 4, 2, &nai))
		must(nai_is_valid(bytes_str(nai.s)));
}

static void fuzz_hostapd(struct bytes input)
{
	char *text = strndup((const char *)input.at, input.len);
	struct hostapd_station station;
	char ssid[SSID_MAX + 1];
	struct nai_text nai;

	hostapd_read_event(text, &station.mac);
	if (hostapd_read_station(text, &station))
		identity_of(station.name.s, station.station_eap_type % 4, 3, &nai);
	hostapd_read_ssid(text, ssid);
	for (const char *at = text; hostapd_read_acl_entry(&at, &station.mac, &station.vlan);)
		continue;
	free(text);
}

/* Keys that name a file are left out, so that the fuzzer opens none. */
static void fuzz_config(struct bytes input)
{
	const struct conf_key *schemas[] = { &mag_schema, &lma_schema };
	struct error error;
	void *conf;

	for (size_t i = 0; i + 5 <= input.len; i++)
		if (strncasecmp((const char *)input.at + i, "_file", 5) == 0)
			return;
	for (size_t i = 0; i < ARRAY_SIZE(schemas); i++) {
		FILE *out;

		if (conf_parse(schemas[i], "/nowhere/fuzz.yaml", input, &conf, &error) < 0) {
			must(!strchr(error.text, '\n'));
			continue;
		}
		out = fmemopen(scratch, sizeof(scratch), "w");
		conf_print(out, schemas[i], conf);
		fclose(out);
		conf_free(conf);
	}
}

const struct target codec_targets[] = {
	{ "mh", fuzz_mh },	     { "dhcp4", fuzz_dhcp4 },	{ "dhcp6", fuzz_dhcp6 },
	{ "service", fuzz_service }, { "pco", fuzz_pco },	{ "nd", fuzz_nd },
	{ "arp", fuzz_arp },	     { "gre", fuzz_gre },	{ "radius", fuzz_radius },
	{ "hostapd", fuzz_hostapd }, { "config", fuzz_config }, { 0 },
};
