/* The forms of an APN and an NAI that some PDN-GWs want in place of the plain ones. */
#include <fnmatch.h>

#include "mag/anchor/pmip/private.h"

#define EPC_REALM "@nai.epc.mnc[0-9][0-9][0-9].mcc[0-9][0-9][0-9].3gppnetwork.org"
#define PLMN_LABELS_LEN strlen("mnc001.mcc001")

/* An IMSI in its home network's realm (TS 23.003 19.3.2), as admission names every SIM. */
static bool is_of_a_sim(struct bytes nai)
{
	struct nai_text text;
	size_t digits;

	if (!text_copy(text.s, sizeof(text.s), nai))
		return false;
	digits = strspn(text.s, "0123456789");
	return digits > 0 && digits <= IMSI_MAX && fnmatch(EPC_REALM, text.s + digits, 0) == 0;
}

struct bytes nai_for_gateway(const struct gateway_conf *conf, struct bytes nai,
			     struct nai_text *room)
{
	if (!conf->send.nai_leading_digit || !is_of_a_sim(nai))
		return nai;
	room->s[0] = (char)conf->send.nai_leading_digit;
	text_copy(room->s + 1, sizeof(room->s) - 1, nai);
	return bytes_str(room->s);
}

struct bytes nai_from_gateway(const struct gateway_conf *conf, struct bytes nai)
{
	struct bytes rest;

	if (!conf->send.nai_leading_digit || nai.len == 0 ||
	    nai.at[0] != conf->send.nai_leading_digit)
		return nai;
	rest = bytes_of(nai.at + 1, nai.len - 1);
	return is_of_a_sim(rest) ? rest : nai;
}

/* The operator identifier of TS 23.003 9.1.2: the subscriber's own, or else this network's. */
struct apn_name apn_for_gateway(const struct connection *c)
{
	const struct gateway_conf *conf = c->gateway->conf;
	const char *network = conf->serving_network;
	const char *nai = c->station->nai;
	const char *name = c->apn->conf->name;
	char identifier[sizeof(".mnc001.mcc001.gprs")] = "";
	struct apn_name apn = { "" };

	text_copy(apn.s, sizeof(apn.s), bytes_str(name));
	if (!conf->send.apn_operator_id || fnmatch("*.gprs", name, 0) == 0)
		return apn;
	if (is_of_a_sim(bytes_str(nai)))
		text_append(identifier, sizeof(identifier), ".%.*s.gprs", (int)PLMN_LABELS_LEN,
			    strstr(nai, "mnc"));
	else if (network)
		text_append(identifier, sizeof(identifier), ".mnc%s%s.mcc%.3s.gprs",
			    strlen(network) == 5 ? "0" : "", network + 3, network);
	if (strlen(name) + strlen(identifier) <= APN_MAX)
		text_append(apn.s, sizeof(apn.s), "%s", identifier);
	return apn;
}
