/* What a seed decides about the network, and the configurations that follow from that. */
#include "tests/simulation/lte/lte.h"

#define ADD(yaml, ...) text_append((yaml).s, sizeof((yaml).s), __VA_ARGS__)

const char *lte_apn_name(enum lte_apn apn)
{
	static const char *const names[LTE_APNS] = { "internet", "ims", "local" };

	return names[apn];
}

struct mac phone_mac(const struct phone *p)
{
	return world_mac(p->index + 1);
}

struct phone *phone_named(struct simulation *s, const char *nai)
{
	PHONES_FOREACH(p, s)
		if (nai && strcmp(p->nai.s, nai) == 0)
			return p;
	return NULL;
}

static uint32_t any_kbps(struct simulation *s)
{
	return chance(s, 30) ? 0 : 1000 * (1 + pick(s, 100));
}

void lte_site_change_rate(struct simulation *s)
{
	struct dp_rate *rate = &s->lte->site.rates[pick(s, LTE_APNS)];

	rate->up_kbps = any_kbps(s);
	rate->down_kbps = any_kbps(s);
}

static void choose_habits(struct simulation *s, struct mme_model *mme)
{
	/* Some begin just before their counter wraps. */
	mme->recovery = (uint8_t)(UINT8_MAX - pick(s, 8));
	mme->asks_for_all_at_once = chance(s, 50);
	mme->names_no_addresses = chance(s, 30);
	mme->deletes_one_by_one = chance(s, 50);
	mme->keeps_its_teid = chance(s, 50);
}

void lte_site_choose(struct simulation *s)
{
	struct lte_site *site = &s->lte->site;

	site->relays_dhcp = chance(s, 60);
	site->wlan_defers_ipv4 = chance(s, 30);
	site->downlink_packets = 4U << pick(s, 5);
	site->ims_lacks_ipv4 = chance(s, 50);
	site->allows_ims = true;
	lte_site_change_rate(s);
	for (unsigned i = 0; i < WORLD_MMES; i++)
		choose_habits(s, &s->lte->mmes[i]);
	PHONES_FOREACH(p, s) {
		p->index = (unsigned)(p - s->lte->phones);
		ADD(p->imsi, "0010100000000%02u", p->index);
		ADD(p->nai, "%s@nai.epc.mnc001.mcc001.3gppnetwork.org", p->imsi.s);
	}
}

static void begin_apn(const struct lte_site *site, enum lte_apn apn, struct yaml *yaml)
{
	struct dp_rate rate = site->rates[apn];

	ADD(*yaml, "- name: %s\n  dns: 2001:db8:d::%d\n", lte_apn_name(apn),
	    1 + site->has_other_resolver);
	if (rate.up_kbps || rate.down_kbps)
		ADD(*yaml, "  rate_limit:\n");
	if (rate.up_kbps)
		ADD(*yaml, "    up: %ukbit\n", rate.up_kbps);
	if (rate.down_kbps)
		ADD(*yaml, "    down: %ukbit\n", rate.down_kbps);
}

struct yaml lte_mag_yaml(const struct simulation *s)
{
	const struct lte_site *site = &s->lte->site;
	struct yaml yaml = { "" };

	ADD(yaml, "max_sessions: %d\n", WORLD_FLOWS);
	ADD(yaml, "limits: {downlink_packets: %u}\n", site->downlink_packets);
	ADD(yaml, "gateways:\n");
	ADD(yaml, "- {name: pgw, address: '2001:db8::3', lifetime: 2m, heartbeat_interval: 20s}\n");
	ADD(yaml, "apns:\n");
	begin_apn(site, APN_INTERNET, &yaml);
	ADD(yaml, "  gateways: pgw\n  ipv4: {%s, deferred: %s}\n",
	    site->relays_dhcp ? "dhcp: relay, servers: 10.45.0.1" : "dhcp: server",
	    site->wlan_defers_ipv4 ? "true" : "false");
	begin_apn(site, APN_IMS, &yaml);
	ADD(yaml, "  gateways: pgw\n");
	begin_apn(site, APN_LOCAL, &yaml);
	ADD(yaml, "  offload: {interface: x0, ipv4_pool: 100.64.0.0/24, ipv6_pool: 'fd00::/56'}\n");
	ADD(yaml,
	    "access:\n- interface: wlan0\n  admit: listed\n  idle_timeout: 1m\n  stations:\n");
	PHONES_FOREACH(p, s)
		ADD(yaml, "  - {mac: '%s', nai: %s}\n", mac_text(phone_mac(p)).s, p->nai.s);
	ADD(yaml, "- apns: [internet, local%s]\n", site->allows_ims ? ", ims" : "");
	ADD(yaml, "  s11: {listen: 192.0.2.1, mmes: 192.0.2.0/24, enbs: 198.51.100.0/24,\n");
	ADD(yaml, "    t3: %llus, n3: %d, answer_within: %llus, echo_interval: 20s}\n",
	    T3_MS / SECOND, N3, ANSWER_WITHIN_MS / SECOND);
	return yaml;
}

struct yaml lte_lma_yaml(const struct simulation *s)
{
	struct yaml yaml = { "" };

	ADD(yaml, "max_sessions: %d\nmags: ['2001:db8::/64']\napns:\n", WORLD_FLOWS);
	ADD(yaml, "- {name: internet, interface: t0, ipv4: 10.45.0.0/22,\n");
	ADD(yaml, "   ipv6: '2001:db8:100::/52'}\n");
	ADD(yaml, "- {name: ims, interface: t1, ipv6: '2001:db8:200::/52'%s}\n",
	    s->lte->site.ims_lacks_ipv4 ? "" : ", ipv4: 10.46.0.0/22");
	return yaml;
}
