#include "mag/anchor/epc/epc.h"

#include <fnmatch.h>

#define CHAP_RESPONSE_LEN 16
#define PLMN_LABELS_LEN strlen("mnc001.mcc001")
/* The smallest subnet that has room for a station and a router. */
#define ROUTED_SUBNET_LEN_MAX 30

enum selection_mode epc_selection_mode(const struct mag *mag, const struct connection *c)
{
	if (c->station->profile && c->station->profile->only_this_apn)
		return SELECTION_VERIFIED;
	if (connection_apn_choice(mag, c) != APN_BY_DEFAULT)
		return SELECTION_BY_STATION;
	return SELECTION_BY_NETWORK;
}

uint8_t epc_highest_other_restriction(const struct connection *c)
{
	uint8_t highest = 0;

	CONNECTIONS_FOREACH(other, c->station)
		if (other != c && other->state == STATE_BOUND)
			highest = MAX(highest, other->grant.apn_restriction);
	return highest;
}

/* The operator identifier of TS 23.003 9.1.2: the subscriber's own, or else this network's. */
struct apn_name epc_apn(const struct mag *mag, const struct connection *c)
{
	const struct gateway_conf *conf = c->gateway->conf;
	const char *nai = c->station->nai;
	const char *name = c->apn->conf->name;
	char identifier[sizeof(".mnc001.mcc001.gprs")] = "";
	struct apn_name apn = { "" };
	struct network_code home;
	const char *network;
	struct imsi imsi;

	text_copy(apn.s, sizeof(apn.s), bytes_str(name));
	if (!conf->send.apn_operator_id || fnmatch("*.gprs", name, 0) == 0)
		return apn;
	imsi = station_imsi(c->station);
	home = station_home_network(mag, c->station, &imsi);
	network = home.s[0] ? home.s : conf->serving_network;
	if (nai_is_of_a_sim(bytes_str(nai)))
		text_append(identifier, sizeof(identifier), ".%.*s.gprs", (int)PLMN_LABELS_LEN,
			    strstr(nai, "mnc"));
	else if (network)
		text_append(identifier, sizeof(identifier), ".mnc%s%s.mcc%.3s.gprs",
			    strlen(network) == 5 ? "0" : "", network + 3, network);
	if (strlen(name) + strlen(identifier) <= APN_MAX)
		text_append(apn.s, sizeof(apn.s), "%s", identifier);
	return apn;
}

static struct bytes user_name_for(const struct connection *c)
{
	const char *configured = c->apn->conf->credentials.username;
	struct bytes name = bytes_str(configured ? configured : c->station->nai);

	name.len = MIN(name.len, CREDENTIAL_MAX);
	return name;
}

void epc_write_pco(struct mag *mag, const struct connection *c, bool ipv4_by_dhcp, struct wr *w)
{
	const struct apn_conf *apn = c->apn->conf;
	bool has_ipv4 = c->grant.families & PDN_IPV4;
	bool has_ipv6 = c->grant.families & PDN_IPV6;
	/* In place of a PPP peer, we are both the challenger and the one who responds. */
	uint64_t challenge[2] = { rng_next(&mag->rng), mag->now.wall_us };
	uint8_t response[CHAP_RESPONSE_LEN] = { 0 };
	struct pco_request request = {
		.dns4 = has_ipv4,
		.pcscf4 = has_ipv4,
		.mtu4 = has_ipv4,
		.dns6 = has_ipv6,
		.pcscf6 = has_ipv6,
		.by_dhcp4 = has_ipv4 && ipv4_by_dhcp,
		.auth_id = 1,
		.username = user_name_for(c),
		.password = apn->credentials.password,
		.challenge = bytes_of(challenge, sizeof(challenge)),
		.response = bytes_of(response, sizeof(response)),
	};

	if (apn->credentials.method == CREDENTIALS_PAP)
		request.auth = PPP_AUTH_PAP;
	else if (apn->credentials.method == CREDENTIALS_CHAP &&
		 pco_chap_response(&request, apn->credentials.password, response))
		request.auth = PPP_AUTH_CHAP;
	if (request.auth && has_ipv4)
		request.ipcp[request.ipcp_count++] = pco_ipcp_dns_request;
	pco_write_request(w, &request);
}

void epc_take_pco(struct mag *mag, const struct connection *c, struct bytes pco)
{
	struct host_params params = { 0 };

	pco_read_answer(pco, &params);
	connection_post(mag, c, (struct fsm_event){ .type = ON_PARAMS_GRANTED, .params = &params });
}

ip4_t epc_make_up_router4(const struct grant *grant)
{
	ip4_t subnet = grant->ipv4 & ip4_mask(MIN(grant->ipv4_len, ROUTED_SUBNET_LEN_MAX));
	bool station_may_be_first_host = ntohl(grant->ipv4) % 4 == 1;

	return subnet | htonl(station_may_be_first_host ? 2 : 1);
}
