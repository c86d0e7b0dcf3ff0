/* Holds a request while the PDN's servers are asked, and hands it back once they have answered. */
#include "lma-stub/core/external.h"

#include <stdlib.h>

/* A binding whose first request has waited this long is freed. */
#define ALLOCATION_MAX_MS 60000

const struct external_result *external_result(const struct binding *b)
{
	static const struct external_result none;

	return b->external ? &b->external->result : &none;
}

/* Whether the binding gets one of these families from a DHCP server of this version. */
static bool is_leased(const struct binding *b, enum pdn_type families, enum dhcp_version version)
{
	enum pdn_type family = version == DHCP_V6 ? PDN_IPV6 : PDN_IPV4;

	return families & family && pdn_family_conf(b->pdn, version)->allocation == FROM_DHCP;
}

/* Starts what can be started. Returns false once nothing is left to wait for. */
static bool advance(struct lma *lma, struct binding *b)
{
	struct external *external = b->external;
	bool is_waiting = false;

	/* No lease is taken for a subscriber who may yet be refused. */
	if (external->asking_radius)
		return true;
	for (enum dhcp_version version = 0; version < DHCP_VERSIONS; version++) {
		struct pdn_lease *lease = &external->leases[version];

		if (is_leased(b, external->wanted, version) && lease->state == LEASE_NONE &&
		    !external->result.refusal.status)
			pdn_lease_start(lma, lease);
		if (pdn_lease_is_pending(lease))
			is_waiting = true;
	}
	external->wanted = 0;
	return is_waiting;
}

static void keep_request(struct external *external, const struct external_query *query)
{
	const struct received *request = &query->request;

	external->named_ipv4 = query->ipv4;
	external->named_prefix = query->prefix;
	external->request = *request;
	external->request.wire.len = MIN(request->wire.len, sizeof(external->wire));
	memcpy(external->wire, request->wire.at, external->request.wire.len);
}

static bool has_request(const struct external *external)
{
	return external->request.wire.len > 0;
}

static void forget_request(struct external *external)
{
	external->request.wire.len = 0;
}

void external_resume(struct lma *lma, struct binding *b)
{
	struct received request;
	uint8_t wire[WAITING_REQUEST_MAX];

	if (advance(lma, b) || !has_request(b->external))
		return;
	/* Handling the request may free the binding, so the request is copied out of it first. */
	request = b->external->request;
	memcpy(wire, b->external->wire, request.wire.len);
	request.wire.at = wire;
	forget_request(b->external);
	if (b->protocol == PROTOCOL_GTP)
		gtp_resume(lma, &request);
	else
		pmip_resume(lma, &request);
}

static struct external *external_new(struct binding *b)
{
	struct external *external = calloc(1, sizeof(*external));

	if (!external)
		return NULL;
	for (enum dhcp_version version = 0; version < DHCP_VERSIONS; version++) {
		external->leases[version].binding = b;
		external->leases[version].version = version;
	}
	return external;
}

static void start_authorisation(struct lma *lma, struct binding *b, const struct pco_request *pco)
{
	struct external *external = b->external;

	if (external->authorised || external->asking_radius)
		return;
	external->asking_radius = pdn_radius_ask(lma, b, pco);
	if (!external->asking_radius) {
		external->result.refusal.status = PBA_PROHIBITED;
		external->result.refusal.cause = CAUSE_USER_AUTH;
	}
}

bool external_prepare(struct lma *lma, struct binding *b, const struct external_query *query)
{
	enum pdn_type families = query->families;
	const struct pdn_conf *conf = b->pdn->conf;
	bool uses_dhcp =
		conf->ipv4.family.allocation == FROM_DHCP || conf->ipv6.allocation == FROM_DHCP;

	if (!conf->radius.count && !uses_dhcp)
		return false;
	if (!b->external)
		b->external = external_new(b);
	/* Without memory the request goes unanswered, and the MAG will send it again. */
	if (!b->external)
		return true;

	if (b->ipv4)
		families &= ~PDN_IPV4;
	if (b->hnp_len)
		families &= ~PDN_IPV6;
	b->external->wanted = families;
	b->external->result.refusal = NO_REFUSAL;
	keep_request(b->external, query);
	if (conf->radius.count)
		start_authorisation(lma, b, query->pco);
	if (b->state == BINDING_ALLOCATING)
		binding_expire_in(lma, b, ALLOCATION_MAX_MS);
	if (advance(lma, b))
		return true;
	forget_request(b->external);
	return false;
}

bool external_cancel(struct binding *b, const struct peer *peer)
{
	if (!b->external || !has_request(b->external) || b->external->request.peer != peer)
		return false;
	forget_request(b->external);
	return true;
}

void external_release(struct lma *lma, struct binding *b, enum pdn_type families)
{
	if (!b->external)
		return;
	if (is_leased(b, families, DHCP_V4)) {
		pdn_lease_release(lma, &b->external->leases[DHCP_V4]);
		b->external->result.ipv4 = 0;
	}
	if (is_leased(b, families, DHCP_V6)) {
		pdn_lease_release(lma, &b->external->leases[DHCP_V6]);
		b->external->result.prefix = in6addr_any;
	}
}

void external_free(struct lma *lma, struct binding *b)
{
	external_release(lma, b, PDN_IPV4V6);
	free(b->external);
	b->external = NULL;
}
