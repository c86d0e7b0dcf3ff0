/* No station is registered as another, or gets another's address or traffic. */
#include <stdlib.h>

#include "lib/base/table.h"
#include "tests/simulation/simulation.h"

/* The gateway cannot know at once that another user has the MAC. */
#define MISTAKEN_MAX_MS (10 * SECOND)

void note_proof(struct simulation *s, struct mac mac, const struct account *account)
{
	for (size_t i = 0; i < s->proof_count; i++)
		if (s->proofs[i].account == account && mac_equal(s->proofs[i].mac, mac))
			return;
	s->proofs[s->proof_count++] = (struct proven_login){ .mac = mac, .account = account };
}

static bool is_guest(struct mac mac, struct bytes nai)
{
	return bytes_equal(nai, bytes_str(guest_nai(mac).s));
}

static const struct account *proven_account(const struct simulation *s, struct mac mac,
					    struct bytes nai)
{
	for (const struct proven_login *p = s->proofs; p < s->proofs + s->proof_count; p++)
		if (mac_equal(p->mac, mac) && bytes_equal(nai, bytes_str(p->account->nai)))
			return p->account;
	return NULL;
}

static bool may_be(const struct simulation *s, struct mac mac, struct bytes nai)
{
	return proven_account(s, mac, nai) || is_guest(mac, nai);
}

static void check_name(struct simulation *s, struct mac mac, struct bytes nai)
{
	if (!may_be(s, mac, nai))
		fail_check(s, device_using(s, mac), "a name was not authenticated", "%s is %s",
			   mac_text(mac).s, text_escape(nai).s);
}

void check_pbu_identity(struct simulation *s, const struct mh_msg *pbu)
{
	struct mac mac;

	if (pbu->lifetime_s == 0 || pbu->link_layer_id.len != sizeof(mac))
		return;
	memcpy(&mac, pbu->link_layer_id.at, sizeof(mac));
	check_name(s, mac, pbu->nai);
}

/* GTP does not say which MAC a session is for. The checks of the flows find that out. */
void check_imsi(struct simulation *s, const char *imsi)
{
	struct nai_text nai = nai_of_imsi(s, imsi);

	if (s->site.way == WAY_OPEN && nai.s[0])
		return;
	for (const struct proven_login *p = s->proofs; p < s->proofs + s->proof_count; p++)
		if (strcmp(p->account->nai, nai.s) == 0)
			return;
	fail_check(s, NULL, "a name was not authenticated", "IMSI %s", imsi);
}

static uint32_t hash_nai(const char *nai)
{
	return table_hash(&(struct table){ 0 }, bytes_str(nai));
}

static bool was_granted(const struct simulation *s, const char *nai, uint32_t address)
{
	uint32_t subscriber = hash_nai(nai);

	for (size_t i = s->grant_count; i > 0; i--)
		if (s->grants[i - 1].subscriber == subscriber &&
		    s->grants[i - 1].address == address)
			return true;
	return false;
}

static void note_grant(struct simulation *s, const char *nai, uint32_t address)
{
	if (!address || was_granted(s, nai, address))
		return;
	s->grants = world_must(reallocarray(s->grants, s->grant_count + 1, sizeof(*s->grants)));
	s->grants[s->grant_count++] =
		(struct given_address){ .subscriber = hash_nai(nai), .address = address };
}

void note_grants(struct simulation *s)
{
	struct binding_view b;

	for (uint32_t cursor = 0; lma_next_binding(s->w->lma, &cursor, &b);) {
		struct nai_text nai = nai_of_binding(s, &b);

		note_grant(s, nai.s, b.ipv4);
		note_grant(s, nai.s, b.prefix.s6_addr32[1]);
	}
}

static bool was_granted_to_mac(const struct simulation *s, struct mac mac, uint32_t address)
{
	for (const struct proven_login *p = s->proofs; p < s->proofs + s->proof_count; p++)
		if (mac_equal(p->mac, mac) && was_granted(s, p->account->nai, address))
			return true;
	return was_granted(s, guest_nai(mac).s, address);
}

void check_told_address(struct simulation *s, const struct device *d, ip4_t address)
{
	bool offloaded = ntohl(address) >> 24 == 100;

	if (!offloaded && !was_granted_to_mac(s, d->mac, address))
		fail_check(s, d, "a station got another's address", "%s", ip4_text(address).s);
}

void check_told_prefix(struct simulation *s, const struct device *d, const struct in6_addr *prefix)
{
	bool offloaded = prefix->s6_addr[0] == 0xfd;

	if (!offloaded && !was_granted_to_mac(s, d->mac, prefix->s6_addr32[1]))
		fail_check(s, d, "a station was told of another's prefix", "%s",
			   ip6_text(prefix).s);
}

/* Follows a packet for each binding through both datapaths. */
static void check_downlink(struct simulation *s)
{
	struct binding_view b;

	for (uint32_t cursor = 0; lma_next_binding(s->w->lma, &cursor, &b);) {
		const struct dp_flow *far = world_flow(s->w, WORLD_LMA, b.rx_key);
		const struct dp_flow *near = far ? world_far_flow(s->w, WORLD_LMA, far) : NULL;

		if (near && near->ipv4 && near->ipv4 == b.ipv4 &&
		    !may_be(s, near->mac, bytes_str(nai_of_binding(s, &b).s)))
			fail_check(s, NULL, "a station got another's traffic", "%s gets that of %s",
				   mac_text(near->mac).s, b.name);
	}
}

static void check_connection(struct simulation *s, const struct connection *c,
			     const struct dp_flow *flow)
{
	const struct station *station = c->station;
	const struct account *account = proven_account(s, station->mac, bytes_str(station->nai));
	const char *apn = account ? account_apn(s, account) : NULL;
	struct dp_link guests = site_guest_link(&s->site);
	bool on_open_access = s->site.way == WAY_OPEN || dp_link_equal(&flow->link, &guests);

	if (!account)
		check_name(s, station->mac, bytes_str(station->nai));
	if (on_open_access != !account)
		fail_check(s, NULL, "a station is served on the wrong access",
			   "%s on port %u, VLAN %u", station->nai, flow->link.port,
			   flow->link.vlan);
	if (apn && strcmp(apn, c->apn->conf->name) != 0)
		fail_check(s, device_using(s, station->mac), "the AAA server's APN does not hold",
			   "%s is on %s", station->nai, c->apn->conf->name);
}

/* Offloaded addresses come from the gateway, so only its own flows can show one given twice. */
static void check_offload_is_unshared(struct simulation *s, const struct node *node,
				      const struct dp_flow *flow)
{
	for (const struct dp_flow *other = node->flows; other < flow; other++)
		if (other->rx_key && other->peer == WORLD_EXIT &&
		    ((flow->ipv4 && flow->ipv4 == other->ipv4) ||
		     (flow->ipv6_len && other->ipv6_len && ip6_equal(&flow->ipv6, &other->ipv6))))
			fail_check(s, NULL, "a station got another's address",
				   "%s and %s, offloaded", mac_text(flow->mac).s,
				   mac_text(other->mac).s);
}

static void check_flows(struct simulation *s, const struct node *node)
{
	for (const struct dp_flow *f = node->flows; f < node->flows + node->flows_touched; f++) {
		const struct connection *c = mag_find_connection(node->mag, f->rx_key);

		if (!c)
			continue;
		check_connection(s, c, f);
		if (f->peer == WORLD_EXIT)
			check_offload_is_unshared(s, node, f);
	}
}

/* Whether the device's packets would go out in the session of whoever had its MAC before. */
static bool is_mistaken(struct simulation *s, const struct device *d)
{
	const struct station *station = mag_find_station(s->w->nodes[0].mag, d->mac);

	if (!d->link_up || !d->watch.announced || !station || !station->nai ||
	    strcmp(station->nai, d->account->nai) == 0)
		return false;
	CONNECTIONS_FOREACH(c, station) {
		const struct dp_flow *flow = world_flow(s->w, 0, c->key);

		if (flow && device_is_on(d, &flow->link))
			return true;
	}
	return false;
}

static void check_user_of_mac(struct simulation *s, struct device *d)
{
	struct watch *watch = &d->watch;
	/* Without its store the gateway cannot know which of two open sessions is the live one. */
	bool is_relearning = site_has_controller(&s->site) && s->store_lost_ms > s->start_ms &&
			     now_ms(s) < s->store_lost_ms + INACTIVITY_MS + INTERIM_INTERVAL_MS;

	if (s->weather.bad_radius || is_relearning || !is_mistaken(s, d))
		watch->mistaken_since_ms = now_ms(s);
	if (now_ms(s) > MAX(watch->mistaken_since_ms, s->calm_since_ms) + MISTAKEN_MAX_MS)
		fail_check(s, d, "a device has the session of its MAC's other user", "%s is %s",
			   d->account->nai, mag_find_station(s->w->nodes[0].mag, d->mac)->nai);
}

void check_identities(struct simulation *s)
{
	check_downlink(s);
	for (unsigned i = 0; i < WORLD_MAGS; i++)
		if (s->w->nodes[i].mag)
			check_flows(s, &s->w->nodes[i]);
	if (s->site.way == WAY_OPEN || !s->w->nodes[0].mag)
		return;
	for (struct device *d = s->devices; d < s->devices + DEVICES; d++)
		check_user_of_mac(s, d);
}
