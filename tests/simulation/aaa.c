/*
 * The AAA servers (RFC 3579, RFC 6572). An exchange lives in its State attribute, so a repeated
 * request gets the same answer. A server knows only the State that it has issued itself.
 */
#include "tests/simulation/simulation.h"

struct exchange {
	uint8_t issuer;
	uint32_t nonce;
	uint64_t began_ms;
	struct eap_server eap;
};

static void put_imsi(const struct account *account, struct wr *attributes)
{
	uint8_t buffer[RADIUS_VALUE_MAX];
	struct wr value = WR_OF(buffer);

	wr_u32(&value, RADIUS_VENDOR_3GPP);
	wr_u8(&value, ATTR_3GPP_IMSI);
	wr_u8(&value, (uint8_t)(2 + strlen(account->imsi)));
	wr_bytes(&value, bytes_str(account->imsi));
	radius_put(attributes, ATTR_VENDOR, wr_written(&value));
}

static void put_subscription(const struct account *account, const struct radius_msg *request,
			     struct wr *attributes)
{
	if (account->naming == NAMES_OUTER_IDENTITY)
		radius_put(attributes, ATTR_USER_NAME, radius_get(request, ATTR_USER_NAME));
	if (account->naming == NAMES_USER)
		radius_put(attributes, ATTR_USER_NAME, bytes_str(account->name));
	if (account->naming == NAMES_MOBILE_NODE)
		radius_put(attributes, ATTR_MOBILE_NODE_ID, bytes_str(account->nai));
	if (account->apn)
		radius_put(attributes, ATTR_SERVICE_SELECTION, bytes_str(account->apn));
	if (account->imsi_source == IMSI_FROM_AAA)
		put_imsi(account, attributes);
}

static void echo_proxy_state(const struct radius_msg *request, struct wr *attributes)
{
	struct rd r = rd_of(request->attributes);
	struct bytes value;
	uint8_t type;

	while (radius_next(&r, &type, &value))
		if (type == ATTR_PROXY_STATE)
			radius_put(attributes, type, value);
}

enum radius_code aaa_answer(struct simulation *s, unsigned server, const struct radius_msg *request,
			    struct wr *attributes)
{
	struct bytes state = radius_get(request, ATTR_STATE);
	struct exchange exchange;
	uint8_t buffer[EAP_MAX];
	struct wr eap = WR_OF(buffer);
	enum eap_verdict verdict;
	struct mac mac;

	echo_proxy_state(request, attributes);
	memset(&exchange, 0, sizeof(exchange)); /* the padding travels too */
	exchange.issuer = (uint8_t)server;
	exchange.nonce = ++s->serial;
	exchange.began_ms = now_ms(s);
	if (state.len == sizeof(exchange))
		memcpy(&exchange, state.at, sizeof(exchange));
	/* A gateway that has restarted since cannot know where the exchange began. */
	if (exchange.issuer != server && exchange.began_ms > s->gateway_start_ms)
		fail_check(s, NULL, "an EAP exchange changed its server", "from %u to %u",
			   exchange.issuer, server);
	if (exchange.issuer != server ||
	    !mac_parse(radius_get_text(request, ATTR_CALLING_STATION_ID).s, &mac))
		return RADIUS_ACCESS_REJECT;
	verdict = eap_serve(s, &exchange.eap, mac, radius_get(request, ATTR_EAP_MESSAGE), &eap);
	radius_put(attributes, ATTR_EAP_MESSAGE, wr_written(&eap));
	if (verdict == EAP_FAILED)
		return RADIUS_ACCESS_REJECT;
	if (verdict == EAP_GOES_ON) {
		radius_put(attributes, ATTR_STATE, bytes_of(&exchange, sizeof(exchange)));
		return RADIUS_ACCESS_CHALLENGE;
	}
	put_subscription(&s->accounts[exchange.eap.secret], request, attributes);
	return RADIUS_ACCESS_ACCEPT;
}
