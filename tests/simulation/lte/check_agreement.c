/* The MMEs, the gateways and the PDN-GW agree, and nothing is left when the phones have gone. */
#include "mag/access/s11/private.h"
#include "tests/simulation/lte/lte.h"

/* After an S1 handover the PBU is still to be answered, and on WLAN the DHCP exchange goes on. */
#define AT_REST_AFTER_MS SECOND
#define TIMERS_AT_REST 1 /* for the heartbeats to the PDN-GW */

bool phone_is_excused(const struct simulation *s, const struct phone *p)
{
	return s->lte->is_troubled || p->is_in_doubt || now_ms(s) < p->excused_until_ms;
}

void check_is_excused(struct simulation *s, const struct phone *p, const char *fault,
		      const char *detail)
{
	if (!phone_is_excused(s, p))
		fail_check(s, NULL, fault, "phone %u, %s", p->index, detail);
}

static void require(struct simulation *s, const struct phone *p, enum lte_apn apn, bool holds,
		    const char *fault, const char *subject)
{
	if (!holds)
		fail_check(s, NULL, fault, "phone %u, %s, about %s", p->index, lte_apn_name(apn),
			   subject);
}

/* Rates */

/* 0 stands for no limit. */
static uint32_t lower_limit(uint32_t a, uint32_t b)
{
	return a && b ? MIN(a, b) : MAX(a, b);
}

static void check_rate(struct simulation *s, const struct phone *p, enum lte_apn apn,
		       const struct dp_flow *flow, struct gtp_ambr ambr)
{
	struct dp_rate configured = s->lte->site.rates[apn];
	struct dp_rate right = { .up_kbps = lower_limit(configured.up_kbps, ambr.up_kbps),
				 .down_kbps = lower_limit(configured.down_kbps, ambr.down_kbps) };

	if (s->w->previous_conf) /* The reload has not come to every connection yet. */
		return;
	if (!dp_rate_equal(flow->rate, right))
		fail_check(s, NULL, "a flow has the wrong rate",
			   "phone %u, %s, %u and %u kbit/s for %u and %u", p->index,
			   lte_apn_name(apn), flow->rate.up_kbps, flow->rate.down_kbps,
			   right.up_kbps, right.down_kbps);
	if (right.up_kbps != ambr.up_kbps)
		tally(s, TALLY_limited_flows);
}

/* One phone */

/* Otherwise the PBU for a deferred address may be on its way. */
static bool has_settled_ipv4(const struct pdn_model *pdn)
{
	return pdn->lease.state == LEASE_OFF || pdn->lease.state == LEASE_BOUND;
}

static void check_binding(struct simulation *s, const struct phone *p, enum lte_apn apn,
			  unsigned mag, const struct dp_flow *flow)
{
	static const char fault[] = "the gateway and the PDN-GW disagree";
	const struct dp_flow *far = world_flow(s->w, WORLD_LMA, flow->tx_key);

	if (!far)
		fail_check(s, NULL, fault, "phone %u, about the uplink key", p->index);
	require(s, p, apn, far->peer == mag && far->tx_key == flow->rx_key, fault,
		"where downlink goes");
	if (has_settled_ipv4(&p->pdns[apn]))
		require(s, p, apn, far->ipv4 == flow->ipv4, fault, "IPv4");
	require(s, p, apn, ip6_in_prefix(&far->ipv6, &flow->ipv6, 64), fault, "the prefix");
}

static void check_context(struct simulation *s, const struct phone *p, const struct pdn_model *pdn,
			  const struct dp_flow *flow)
{
	static const char fault[] = "the MME and the gateway disagree";
	const struct mag *mag = s->w->nodes[p->context.mag].mag;
	const struct connection *c = mag_find_connection(mag, flow->rx_key);
	struct ipaddr mme = world_mme_address(p->context.mme);
	enum lte_apn apn = pdn->apn;
	struct s1_status bearer;
	struct ue_status ue;

	if (!c || !connection_s1_status(mag, c, &bearer) ||
	    !station_ue_status(mag, c->station, &ue))
		fail_check(s, NULL, "a flow leaked", "of phone %u", p->index);
	require(s, p, apn, strcmp(c->station->nai, p->nai.s) == 0, fault, "the name");
	require(s, p, apn, strcmp(c->apn->conf->name, lte_apn_name(apn)) == 0, fault, "the APN");
	require(s, p, apn, bearer.ebi == ebi_of(apn), fault, "the EBI");
	require(s, p, apn, ipaddr_equal(&ue.mme, &mme), fault, "the MME");
	require(s, p, apn, ue.rx_teid == p->context.sgw_teid && ue.tx_teid == p->context.mme_teid,
		fault, "the TEIDs on S11");
	require(s, p, apn, dp_enb_equal(&flow->enb, &pdn->tunnel), fault, "the eNodeB");
	require(s, p, apn, ip6_in_prefix(&flow->ipv6, &pdn->paa.prefix, 64), fault, "the prefix");
	if (has_settled_ipv4(pdn))
		require(s, p, apn, flow->ipv4 == pdn_ipv4(pdn), fault, "IPv4");
	if (apn != APN_LOCAL && !pdn->key_may_be_stale)
		require(s, p, apn, flow->tx_key == pdn->pgw.teid, fault, "the uplink key");
}

static void check_pdn(struct simulation *s, const struct phone *p, const struct pdn_model *pdn)
{
	const struct dp_flow *flow = world_bearer_flow(s->w, p->context.mag, pdn->s1u_teid);

	if (!flow)
		fail_check(s, NULL, "the MME and the gateway disagree",
			   "phone %u has no flow on %s", p->index, lte_apn_name(pdn->apn));
	check_context(s, p, pdn, flow);
	check_rate(s, p, pdn->apn, flow, pdn->ambr);
	if (pdn->apn != APN_LOCAL)
		check_binding(s, p, pdn->apn, p->context.mag, flow);
	tally(s, TALLY_agreements);
}

static void check_wlan(struct simulation *s, const struct phone *p)
{
	const struct station *station =
		mag_find_station(s->w->nodes[p->wlan_mag].mag, phone_mac(p));
	const struct connection *c = station ? station->connections : NULL;
	const struct dp_flow *flow = c ? world_flow(s->w, p->wlan_mag, c->key) : NULL;

	if (!flow || flow->ipv4 != p->wlan_lease.address)
		fail_check(s, NULL, "a phone has no service on WLAN", "phone %u", p->index);
	check_rate(s, p, APN_INTERNET, flow, (struct gtp_ambr){ 0 });
	check_binding(s, p, APN_INTERNET, p->wlan_mag, flow);
}

static void check_phone(struct simulation *s, struct phone *p)
{
	PDNS_FOREACH(pdn, p)
		if (pdn->state == PDN_UP)
			check_pdn(s, p, pdn);
	if (p->is_on_wlan && p->wlan_lease.state == LEASE_BOUND)
		check_wlan(s, p);
}

static void check_was_told(struct simulation *s, struct phone *p)
{
	/* A procedure that has begun since may have taken the connection out of harm's way. */
	bool may_have_escaped = s->lte->is_troubled || p->is_in_doubt;

	PDNS_FOREACH(pdn, p) {
		if (!pdn->deletion_due_ms || now_ms(s) < pdn->deletion_due_ms)
			continue;
		if (!may_have_escaped)
			fail_check(s, NULL, "the MME was not told of a connection's end",
				   "phone %u, %s", p->index, lte_apn_name(pdn->apn));
		pdn->deletion_due_ms = 0;
	}
}

void check_phones(struct simulation *s)
{
	PHONES_FOREACH(p, s) {
		bool is_at_rest = !p->is_busy && !p->has_lost_tunnels &&
				  now_ms(s) >= p->finished_ms + AT_REST_AFTER_MS;

		check_was_told(s, p);
		if (is_at_rest && !phone_is_excused(s, p))
			check_phone(s, p);
	}
}

/* All of them */

static unsigned count_flows(const struct node *node)
{
	unsigned count = 0;

	for (size_t i = 0; i < node->flows_touched; i++)
		count += node->flows[i].rx_key != 0;
	return count;
}

static unsigned count_entries(const struct table *table)
{
	unsigned count = 0;

	for (size_t i = 0; i <= table->mask; i++)
		for (const struct table_node *node = table->buckets[i]; node; node = node->next)
			count++;
	return count;
}

static void check_count(struct simulation *s, size_t count, size_t right, const char *fault)
{
	if (count != right)
		fail_check(s, NULL, fault, "there are %zu, and should be %zu", count, right);
}

/* What the models have at one gateway. */
struct holdings {
	unsigned ues, connections, bindings, tunnels;
};

static struct holdings holdings_at(struct simulation *s, unsigned mag)
{
	struct holdings sum = { 0 };

	PHONES_FOREACH(p, s) {
		bool is_on_its_wlan = p->is_on_wlan && p->wlan_mag == mag;

		sum.connections += is_on_its_wlan;
		sum.bindings += is_on_its_wlan;
		if (!p->context.is_open || p->context.mag != mag)
			continue;
		sum.ues++;
		PDNS_FOREACH(pdn, p) {
			sum.connections += pdn->state == PDN_UP;
			sum.bindings += pdn->state == PDN_UP && pdn->apn != APN_LOCAL;
			sum.tunnels += pdn->tunnel.teid != 0;
		}
	}
	return sum;
}

static void check_gateway(struct simulation *s, const struct node *node, struct holdings right)
{
	const struct s11 *s11 = s11_of(node->mag);
	struct mme_status mme;
	unsigned ues = 0;

	for (size_t cursor = 0; mag_next_mme(node->mag, &cursor, &mme);)
		ues += mme.ues;
	check_count(s, mag_totals(node->mag).connections, right.connections, "a connection leaked");
	check_count(s, count_flows(node), right.connections, "a flow leaked");
	check_count(s, ues, right.ues, "a UE's context leaked");
	check_count(s, count_entries(&s11->by_teid), right.ues, "a UE's context leaked");
	check_count(s, count_entries(&s11->by_enb), right.tunnels, "an eNodeB's tunnel leaked");
	check_count(s, mag_totals(node->mag).downlink_bytes, 0, "held packets leaked");
}

static void check_has_leases(struct simulation *s, struct phone *p)
{
	if (p->is_on_wlan && p->wlan_lease.state != LEASE_BOUND)
		fail_check(s, NULL, "a phone has no service on WLAN", "phone %u", p->index);
	PDNS_FOREACH(pdn, p)
		if (!has_settled_ipv4(pdn))
			fail_check(s, NULL, "a UE got no lease", "phone %u, %s", p->index,
				   lte_apn_name(pdn->apn));
}

void check_all_agree(struct simulation *s)
{
	unsigned bindings = 0;

	PHONES_FOREACH(p, s) {
		check_has_leases(s, p);
		check_phone(s, p);
	}
	for (unsigned i = 0; i < WORLD_MAGS; i++) {
		struct holdings right = holdings_at(s, i);

		check_gateway(s, &s->w->nodes[i], right);
		bindings += right.bindings;
	}
	check_count(s, count_flows(&s->w->nodes[WORLD_LMA]), bindings, "a binding leaked");
}

void check_nothing_of_lte_is_left(struct simulation *s)
{
	check_all_agree(s);
	check_nothing_is_left(s);
	for (unsigned i = 0; i < WORLD_MAGS; i++) {
		const struct mag *mag = s->w->nodes[i].mag;

		check_count(s, s11_of(mag)->requests.count, 0, "a request leaked");
		if (mag->timers.count > TIMERS_AT_REST)
			check_count(s, mag->timers.count, TIMERS_AT_REST, "a timer leaked");
	}
}
