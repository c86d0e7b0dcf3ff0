/* Asks the PDN's RADIUS server about the PAP or CHAP credentials in a request. */
#include "lma-stub/core/external.h"

/*
 * A User-Password is padded with zeros to whole blocks, and has at most 128 octets (RFC 2865 5.2).
 */
#define PASSWORD_BLOCK_LEN 16
#define PASSWORD_LEN_MAX 128

/* Returns false if the credentials are too long. */
static bool put_credentials(struct wr *attributes, const struct pco_request *pco)
{
	uint8_t buffer[PASSWORD_LEN_MAX] = { 0 };
	struct wr secret = WR_OF(buffer);

	if (pco->auth == PPP_AUTH_PAP) {
		wr_bytes(&secret, pco->password);
		radius_put(attributes, ATTR_USER_PASSWORD,
			   bytes_of(buffer, roundup(MAX(secret.len, 1), PASSWORD_BLOCK_LEN)));
	} else {
		wr_u8(&secret, pco->auth_id);
		wr_bytes(&secret, pco->response);
		radius_put(attributes, ATTR_CHAP_PASSWORD, wr_written(&secret));
		radius_put(attributes, ATTR_CHAP_CHALLENGE, pco->challenge);
	}
	return !secret.bad;
}

bool pdn_radius_ask(struct lma *lma, const struct binding *b, const struct pco_request *pco)
{
	uint8_t buffer[RADIUS_MAX];
	struct wr attributes = WR_OF(buffer);

	if (pco->auth == PPP_AUTH_NONE)
		return false;
	radius_put(&attributes, ATTR_USER_NAME, pco->username);
	radius_put(&attributes, ATTR_NAS_IDENTIFIER, bytes_str("lma-stub"));
	radius_put(&attributes, ATTR_CALLED_STATION_ID, bytes_str(b->pdn->conf->name));
	radius_put(&attributes, ATTR_MOBILE_NODE_ID, bytes_str(b->name));
	if (!put_credentials(&attributes, pco) || attributes.bad)
		return false;
	/* The key serves as the ticket, because it finds no binding once this one has gone. */
	return lma->io.ask_radius(lma->io.context, b->pdn->conf, wr_written(&attributes),
				  b->rx_key);
}

static void take_accept(struct binding *b, const struct radius_msg *accept)
{
	struct external_result *result = &b->external->result;

	if (b->pdn->conf->ipv4.family.allocation == FROM_RADIUS)
		result->ipv4 = htonl(radius_get_u32(accept, ATTR_FRAMED_IP_ADDRESS));
	if (b->pdn->conf->ipv6.allocation == FROM_RADIUS)
		radius_get_prefix(accept, ATTR_FRAMED_IPV6_PREFIX, &result->prefix);
	b->external->authorised = true;
}

void lma_receive_radius(struct lma *lma, uint32_t ticket, const struct radius_msg *reply)
{
	const struct refusal no_answer = { .status = PBA_NO_RESOURCES };
	const struct refusal rejected = { .status = PBA_PROHIBITED, .cause = CAUSE_USER_AUTH };
	struct binding *b = binding_by_key(lma, ticket);

	if (!b || !b->external || !b->external->asking_radius)
		return;
	b->external->asking_radius = false;
	if (!reply)
		b->external->result.refusal = no_answer;
	else if (reply->code != RADIUS_ACCESS_ACCEPT)
		b->external->result.refusal = rejected;
	else
		take_accept(b, reply);
	external_resume(lma, b);
}
