/* The deployment that a seed stands for, and the daemons' configurations for it. */
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/simulation/simulation.h"

#define ADD(yaml, ...) text_append((yaml)->s, sizeof((yaml)->s), __VA_ARGS__)

static const char *const ipv4_modes[] = {
	"dhcp: server",
	"servers: 10.45.0.1",
	"servers: 10.45.0.1, deferred: true",
};

static const char *const gtp_forms[] = {
	[GTP_FORM_S2A] = "s2a",
	[GTP_FORM_S2A_OPEN5GS] = "s2a-open5gs",
	[GTP_FORM_S2B] = "s2b",
	[GTP_FORM_S5] = "s5",
};

const char *way_text(enum admission_way way)
{
	static const char *const texts[WAY_COUNT] = {
		[WAY_OPEN] = "open",
		[WAY_HOSTAPD_EAP] = "hostapd, own EAP server",
		[WAY_HOSTAPD_RADIUS] = "hostapd with RADIUS",
		[WAY_HOSTAPD_PROXY] = "hostapd through the proxy",
		[WAY_PROXY] = "proxy and accounting",
		[WAY_ACCOUNTING] = "accounting alone",
	};

	return texts[way];
}

bool site_follows_hostapd(const struct site *site)
{
	return site->way == WAY_HOSTAPD_EAP || site->way == WAY_HOSTAPD_RADIUS ||
	       site->way == WAY_HOSTAPD_PROXY;
}

bool site_uses_proxy(const struct site *site)
{
	return site->way == WAY_HOSTAPD_PROXY || site->way == WAY_PROXY;
}

bool site_has_controller(const struct site *site)
{
	return site->way == WAY_PROXY || site->way == WAY_ACCOUNTING;
}

static void choose_gtp(struct simulation *s)
{
	struct site *site = &s->site;

	site->uses_names = chance(s, 50);
	site->has_policies = chance(s, 50);
	site->serves_both_twins = false; /* GTP has one session for an IMSI and APN */
	site->gtp.apns = 1 + pick(s, GTP_INTERNET | GTP_IMS);
	site->gtp.form = chance(s, 50) ? GTP_FORM_S2A : pick(s, ARRAY_SIZE(gtp_forms));
	site->gtp.takes_claims = chance(s, 40);
	site->gtp.has_control_address = chance(s, 40);
	site->gtp.has_user_address = chance(s, 40);
}

void site_choose(struct simulation *s, uint64_t seed)
{
	enum admission_way way = way_of_seed(seed);
	struct site *site = &s->site;

	site->way = way;
	site->uses_names = seed / WAY_COUNT & 1;
	site->has_policies = seed / WAY_COUNT & 2;
	site->ipv4_mode = pick(s, ARRAY_SIZE(ipv4_modes));
	site->central = chance(s, 50);
	site->fast_transition = chance(s, 50);
	site->roams_by_interim = site_has_controller(site) && site->central && chance(s, 50);
	site->sends_accounting =
		site_has_controller(site) || (way == WAY_HOSTAPD_PROXY && chance(s, 50));
	site->keeps_abandoned_sessions = chance(s, 50);
	site->event_timestamps = chance(s, 70);
	site->accounts_for_subscriber = way == WAY_ACCOUNTING && chance(s, 50);
	site->always_asks_aka_identity = chance(s, 50);
	site->serves_both_twins = chance(s, 25);
	site->bills = chance(s, 60);
	/* Some keys outlive the gateway's memory of who they belong to. */
	site->key_lifetime_ms = chance(s, 70) ? REMEMBER_FOR_MS / 2 : 3 * REMEMBER_FOR_MS;
	if (seed >= FIRST_GTP_SEED)
		choose_gtp(s);
}

struct bytes site_secret(void)
{
	return bytes_str("the secret of every RADIUS peer");
}

/* A configuration takes secrets only from files. This one goes with the process. */
static int secret_fd(void)
{
	static int fd = -1;

	if (fd >= 0)
		return fd;
	fd = memfd_create("secret", 0);
	if (fd < 0 || fchmod(fd, 0600) < 0 || write(fd, site_secret().at, site_secret().len) < 0)
		abort();
	return fd;
}

/* On an open access, only its lease running out takes an address from a station. */
static const char *lease_time(const struct site *site)
{
	return site->way == WAY_OPEN ? "2m" : "1h";
}

struct dp_link site_guest_link(const struct site *site)
{
	if (site->has_policies)
		return (struct dp_link){ .port = WLAN_PORT, .vlan = GUEST_VLAN };
	return (struct dp_link){ .port = GUEST_PORT };
}

bool site_lists(const struct simulation *s, const struct account *account)
{
	return s->site.has_policies && s->site.way != WAY_OPEN &&
	       (account->secret + s->site.file_edition) % 4 == 0;
}

const char *site_default_apn(const struct simulation *s, const struct device *d)
{
	if (site_lists(s, d->account) || s->site.ssid_prefers_ims || d->vlan == IMS_VLAN)
		return "ims";
	return "internet";
}

/* A row that names APNs has a liar's MAC too, which must gain the liar nothing. */
static void write_accounts(int fd, const struct simulation *s)
{
	for (const struct account *a = s->accounts; a < s->accounts + ACCOUNTS; a++) {
		const char *imsi = a->imsi_source == IMSI_IN_FILE ? a->imsi : "";

		if (site_lists(s, a))
			dprintf(fd, "%s;%s;ims internet local;02-00-00-00-00-%02X\r\n", a->nai,
				imsi, DEVICES - 1 - a->secret);
		else if (imsi[0])
			dprintf(fd, "%s;%s;;\r\n", a->nai, imsi);
	}
}

static void write_guests(int fd)
{
	for (unsigned choice = 0; choice < MACS_PER_DEVICE; choice++) {
		for (unsigned index = 0; index < DEVICES; index++) {
			struct mac mac = device_own_mac(
				&(struct device){ .index = index, .mac_choice = choice });

			dprintf(fd, "%s;%s;;%s\r\n", guest_nai(mac).s, guest_imsi(mac).s,
				mac_text(mac).s);
		}
	}
}

static void add_subscribers_file(struct yaml *yaml, const struct simulation *s)
{
	static int fd = -1;

	if (fd < 0)
		fd = memfd_create("subscribers", 0);
	if (fd < 0 || ftruncate(fd, 0) < 0 || lseek(fd, 0, SEEK_SET) < 0)
		abort();
	dprintf(fd, "NAI;IMSI;APN;MAC\r\n");
	if (s->site.way == WAY_OPEN)
		write_guests(fd);
	else
		write_accounts(fd, s);
	ADD(yaml, "subscribers_file: /proc/self/fd/%d,\n   ", fd);
}

static void add_open_access(struct yaml *yaml, const struct site *site)
{
	ADD(yaml, "admit: open, realm: guest");
	if (site->has_policies)
		ADD(yaml,
		    ", vlans: [0, 100-199],\n   policies: [{vlans: %d, apns: [ims, internet, "
		    "local]}]",
		    IMS_VLAN);
	ADD(yaml, "}\n");
}

static void add_accesses(struct yaml *yaml, const struct simulation *s)
{
	const struct site *site = &s->site;

	ADD(yaml, "access:\n- {interface: br0, idle_timeout: 1m, ");
	if (site->gtp.apns || (site->has_policies && site->way != WAY_OPEN))
		add_subscribers_file(yaml, s);
	if (site->way == WAY_OPEN) {
		add_open_access(yaml, site);
		return;
	}
	if (site_follows_hostapd(site))
		ADD(yaml, "admit: hostapd, hostapd: /run/hostapd");
	else
		ADD(yaml, "admit: radius");
	if (!site->has_policies) {
		ADD(yaml,
		    "}\n- {interface: guest0, admit: open, realm: guest, idle_timeout: 1m}\n");
		return;
	}
	ADD(yaml, ",\n   policies: [{ssids: guest, vlans: %d, admit: open, realm: guest},\n",
	    GUEST_VLAN);
	ADD(yaml, "     {ssids: lab, apns: [%s, local]}]}\n",
	    site->ssid_prefers_ims ? "ims, internet" : "internet, ims");
}

/* Only on S2a does the PDN-GW name the router. */
static void add_gtp_apn(struct yaml *yaml, const struct site *site, const char *router)
{
	ADD(yaml, "   gateways: gtp, ipv4: {lease_time: %s, router: %s/22}}\n", lease_time(site),
	    router);
}

static void add_apns(struct yaml *yaml, const struct site *site)
{
	ADD(yaml, "apns:\n- {name: internet, dns: '2001:db8::%d',\n", site->other_dns ? 54 : 53);
	if (site->gtp.apns & GTP_INTERNET)
		add_gtp_apn(yaml, site, "10.45.0.1");
	else
		ADD(yaml, "   gateways: pgw, ipv4: {lease_time: %s, %s}}\n", lease_time(site),
		    ipv4_modes[site->ipv4_mode]);
	ADD(yaml, "- {name: ims,\n");
	if (site->gtp.apns & GTP_IMS) {
		add_gtp_apn(yaml, site, "10.46.0.1");
	} else {
		ADD(yaml, "   gateways: pgw, ipv4: {lease_time: %s},\n", lease_time(site));
		ADD(yaml, "   ipv6: {dhcp: relay, servers: '2001:db8:d::1'}}\n");
	}
	ADD(yaml, "- {name: local, ipv4: {lease_time: %s}, offload: {interface: offload0,\n",
	    lease_time(site));
	ADD(yaml, "   ipv4_pool: 100.64.%d.0/24, ipv6_pool: 'fd00:64::/56'}}\n", site->other_pool);
}

static void add_radius(struct yaml *yaml, const struct site *site)
{
	ADD(yaml, "radius:\n");
	ADD(yaml, "  clients: [{address: 192.0.2.0/24, secret_file: /proc/self/fd/%d}]\n",
	    secret_fd());
	ADD(yaml, "  accounting:\n    interim_interval: 1m\n");
	if (site->sends_accounting)
		ADD(yaml, "    listen: 192.0.2.1\n    presence_timeout: %llu\n",
		    PRESENCE_TIMEOUT_MS / SECOND);
	if (site->bills)
		ADD(yaml, "    servers: [{address: %s, secret_file: /proc/self/fd/%d}]\n",
		    site->uses_names ? "billing.example" : "198.51.100.9", secret_fd());
	if (!site_uses_proxy(site))
		return;
	ADD(yaml, "  authentication:\n    listen: 192.0.2.1\n    servers:\n");
	for (unsigned i = 0; i < AAA_SERVERS; i++) {
		if (site->uses_names)
			ADD(yaml, "    - {address: aaa%u.example, ", i);
		else
			ADD(yaml, "    - {address: 198.51.100.%u, ", i + 1);
		ADD(yaml, "secret_file: /proc/self/fd/%d}\n", secret_fd());
	}
}

static void add_gtp_gateway(struct yaml *yaml, const struct site *site)
{
	struct ipaddr address = world_lma_address(WORLD_GTP_ALIAS);

	ADD(yaml, "- {name: gtp, address: '%s', protocol: gtp, gtp: {form: %s",
	    site->uses_names ? "gtp.example" : ipaddr_text(&address).s, gtp_forms[site->gtp.form]);
	if (site->gtp.takes_claims)
		ADD(yaml, ",\n   claimable_addresses: [10.44.0.0/14, '2001:db8::/32']");
	ADD(yaml, "},\n");
	ADD(yaml, "   heartbeat_interval: 10, retry_after: %llu}\n", HOLD_OFF_MS / SECOND);
}

struct yaml site_mag_yaml(const struct simulation *s)
{
	const struct site *site = &s->site;
	struct yaml yaml = { "" };

	ADD(&yaml, "max_sessions: %d\n", WORLD_FLOWS);
	ADD(&yaml, "gateways:\n- {name: pgw, address: '%s', lifetime: 2m,\n",
	    site->uses_names ? "pgw.example" : "2001:db8::3");
	ADD(&yaml, "   heartbeat_interval: 10, retry_after: %llu,\n", HOLD_OFF_MS / SECOND);
	ADD(&yaml, "   send: {pdn_connection_id: %s}}\n",
	    site->serves_both_twins ? "true" : "false");
	if (site->gtp.apns)
		add_gtp_gateway(&yaml, site);
	add_apns(&yaml, site);
	add_accesses(&yaml, s);
	if (site_uses_proxy(site) || site_has_controller(site) || site->bills)
		add_radius(&yaml, site);
	ADD(&yaml, "identity:\n  remember_for: %llu\n", REMEMBER_FOR_MS / SECOND);
	if (site->serves_both_twins)
		ADD(&yaml, "  devices_per_subscriber: 2\n");
	if (site->accounts_for_subscriber)
		ADD(&yaml, "  trust_accounting: false\n");
	return yaml;
}

static void add_lma_gtp(struct yaml *yaml, const struct gtp_site *gtp)
{
	struct ipaddr control = world_lma_address(WORLD_CONTROL_ALIAS);
	struct ipaddr user = world_lma_address(WORLD_USER_ALIAS);

	ADD(yaml, "protocols: [pmip, gtp]\ngtp:\n  n3: 3\n");
	if (gtp->has_control_address)
		ADD(yaml, "  control_address: '%s'\n", ipaddr_text(&control).s);
	if (gtp->has_user_address)
		ADD(yaml, "  user_address: '%s'\n", ipaddr_text(&user).s);
}

struct yaml site_lma_yaml(const struct simulation *s)
{
	struct yaml yaml = { "" };

	ADD(&yaml, "max_sessions: %d\nmags: ['2001:db8::/64']\napns:\n", WORLD_FLOWS);
	ADD(&yaml, "- {name: internet, interface: t0, dns: 9.9.9.9, ipv6: '2001:db8:100::/52',\n");
	ADD(&yaml, "   ipv4: {pool: 10.45.0.0/22, lease_time: %s}}\n", lease_time(&s->site));
	ADD(&yaml, "- {name: ims, interface: t1, ipv4: 10.46.0.0/22, ipv6: '2001:db8:200::/52'}\n");
	ADD(&yaml, "faults:\n");
	for (const struct account *a = s->accounts; a < s->accounts + ACCOUNTS; a++) {
		if (!a->barred)
			continue;
		ADD(&yaml, "- {action: reject, status: 129, nai: '%s'}\n", a->nai);
		ADD(&yaml, "- {action: reject, error_code: 93, imsi: '%s'}\n", a->imsi);
	}
	if (s->site.gtp.apns)
		add_lma_gtp(&yaml, &s->site.gtp);
	return yaml;
}
