/* The steps of a run: something that a device, the operator or a machine does, chosen at random. */
#include "tests/simulation/simulation.h"

/* Accounting tells the time in seconds, so nothing could order moves that are closer. */
#define BETWEEN_MOVES_MS (3 * SECOND)
/* How long a message about an earlier state of a session may still be repeated. */
#define SETTLING_MS (20 * SECOND)
/* A restarted PDN-GW is noticed by a heartbeat, or by the next refresh. */
#define RECOVERY_MS (2 * MINUTE)

static uint64_t any_of(struct simulation *s, const uint64_t *times, size_t count)
{
	return times[pick(s, (unsigned)count)];
}

static void leave(struct simulation *s, struct device *d)
{
	static const uint64_t absences_ms[] = { 3 * SECOND,
						5 * SECOND,
						5 * SECOND,
						30 * SECOND,
						3 * MINUTE,
						3 * MINUTE,
						REMEMBER_FOR_MS + 2 * MINUTE };

	device_leave(s, d, any_of(s, absences_ms, ARRAY_SIZE(absences_ms)));
}

static void doze(struct simulation *s, struct device *d)
{
	static const uint64_t naps_ms[] = { 20 * SECOND, 2 * MINUTE, PRESENCE_TIMEOUT_MS + MINUTE };

	device_sleep(s, d, any_of(s, naps_ms, ARRAY_SIZE(naps_ms)));
}

static void reauthenticate(struct simulation *s, struct device *d)
{
	if (d->ap)
		device_reauthenticate(s, d);
}

static enum service_choice any_allowed_choice(struct simulation *s, const struct device *d)
{
	if (account_apn(s, d->account))
		return chance(s, 50) ? CHOICE_NONE : CHOICE_IMS;
	return pick(s, CHOICE_UNKNOWN);
}

/* The user may think again before the PDN-GW has answered. The later choice counts. */
static void choose_service(struct simulation *s, struct device *d)
{
	if (d->account->barred)
		return;
	disturb(s, d, SETTLING_MS);
	do {
		enum service_choice choice = any_allowed_choice(s, d);

		narrate(s, d, "chooses %s", choice ? choice_apn(choice) : "the default APN");
		dhcp_start(s, d, &d->host.first, choice);
	} while (chance(s, 30));
	d->host.informed = false;
}

static void release(struct simulation *s, struct device *d)
{
	narrate(s, d, "releases its address");
	disturb(s, d, SETTLING_MS);
	dhcp_release(s, d);
}

/* Only when the gateway has seen which client was first. */
static void run_second_client(struct simulation *s, struct device *d)
{
	static const enum dhcp4_type endings[] = { 0, DHCP4_RELEASE, DHCP4_DECLINE };
	enum service_choice choice = chance(s, 60) ? d->host.first.choice : pick(s, CHOICE_COUNT);

	if (!d->watch.session || d->watch.session != d->host.leased_on)
		return;
	d->host.second.gives_back = endings[pick(s, ARRAY_SIZE(endings))];
	narrate(s, d, "runs a second DHCP client for %s, which ends with message type %d",
		choice ? choice_apn(choice) : "the default APN", d->host.second.gives_back);
	tally(s, TALLY_second_clients);
	dhcp_start(s, d, &d->host.second, choice);
}

static const struct station *station_of(struct simulation *s, const struct device *d)
{
	const struct mag *mag = s->w->nodes[d->mag].mag;

	return mag ? mag_find_station(mag, d->mac) : NULL;
}

/* A liar's station may be the one that served the MAC's owner a moment ago. */
static void detach(struct simulation *s, struct device *d)
{
	const struct station *station = station_of(s, d);

	if (!station || d->lies)
		return;
	narrate(s, d, "is detached by the operator");
	disturb(s, d, SETTLING_MS);
	d->account->rejected_ms = 0;
	mag_detach(s->w->nodes[d->mag].mag, station, NULL);
}

static void revoke_gtp_sessions(struct simulation *s, const struct station *station)
{
	static const uint8_t causes[] = { 0, GTP_REACTIVATION_REQUESTED, GTP_PDN_INACTIVE,
					  GTP_MOVED_TO_3GPP };
	struct imsi imsi = station_imsi(station);
	uint8_t cause = causes[pick(s, ARRAY_SIZE(causes))];

	lma_revoke(s->w->lma, &(struct revocation){ .name = imsi.s, .cause = cause });
}

static void revoke_at_lma(struct simulation *s, struct device *d)
{
	const struct station *station = station_of(s, d);
	bool ipv4_only = chance(s, 50);

	if (!station || !station->nai || d->lies)
		return;
	narrate(s, d, "has its %s revoked", ipv4_only ? "IPv4" : "bindings");
	disturb(s, d, SETTLING_MS);
	lma_revoke(s->w->lma, &(struct revocation){ .name = station->nai, .ipv4_only = ipv4_only });
	if (s->site.gtp.apns)
		revoke_gtp_sessions(s, station);
}

static void restart_lma(struct simulation *s, struct device *d UNUSED)
{
	narrate(s, NULL, "the PDN-GW restarts");
	disturb_all(s, RECOVERY_MS);
	world_restart_lma(s->w);
	memset(s->gtp_watches, 0, sizeof(s->gtp_watches));
}

static void on_gateway_back(struct simulation *s, const struct message *message)
{
	unsigned mag = message->serial / 2;
	bool keep = message->serial % 2;

	narrate(s, NULL, "gateway %u starts %s its store", mag, keep ? "with" : "without");
	s->calm_since_ms = now_ms(s);
	for (struct account *a = s->accounts; a < s->accounts + ACCOUNTS; a++)
		a->rejected_ms = 0;
	if (!keep)
		disturb_all(s, RECOVERY_MS);
	/* It has hostapd repeat an exchange that it missed, and waits only for roam_grace. */
	for (struct device *d = s->devices; d < s->devices + DEVICES; d++)
		if (s->weather.bad_radius && now_ms(s) < d->reauthenticated_ms + SLOW_EXCHANGE_MS)
			excuse(s, d, SLOW_EXCHANGE_MS);
	gateway_start(s, mag, keep);
}

/* The gateway loses track of them: which server one is with, or how it ended. */
static void excuse_running_exchanges(struct simulation *s)
{
	for (struct device *d = s->devices; d < s->devices + DEVICES; d++)
		if (d->ap && ap_find(d->ap, d->mac)->port.progress_ms)
			excuse(s, d, SLOW_EXCHANGE_MS);
}

static void restart_gateway(struct simulation *s, struct device *d)
{
	/* Such a gateway would have only a liar's latest claim to go by. */
	bool trusts_accounting = s->site.way == WAY_ACCOUNTING && !s->site.accounts_for_subscriber;
	bool keep = trusts_accounting || chance(s, 80);

	if (!s->w->nodes[d->mag].mag)
		return;
	narrate(s, NULL, "gateway %u crashes", d->mag);
	if (!keep)
		disturb_all(s, RECOVERY_MS);
	excuse_running_exchanges(s);
	gateway_crash(s, d->mag);
	schedule(s, pick(s, 4 * SECOND),
		 (struct message){ .deliver = on_gateway_back, .serial = 2 * d->mag + keep });
}

enum change { OTHER_DNS, OTHER_POOL, OTHER_POLICY, OTHER_FILE, NO_CHANGE };

static enum change change_site(struct simulation *s)
{
	struct site *site = &s->site;
	bool has_wlan_policies = site->has_policies && site->way != WAY_OPEN;
	enum change change = pick(s, NO_CHANGE);

	if (change >= OTHER_POLICY && (!has_wlan_policies || chance(s, 50)))
		change = NO_CHANGE;
	site->other_dns ^= change == OTHER_DNS;
	site->other_pool ^= change == OTHER_POOL;
	site->ssid_prefers_ims ^= change == OTHER_POLICY;
	site->file_edition += change == OTHER_FILE;
	return change;
}

static void reload(struct simulation *s, struct device *unused UNUSED)
{
	const char *defaults_before[DEVICES];
	struct site before = s->site;
	enum change change;

	for (size_t i = 0; i < DEVICES; i++)
		defaults_before[i] = site_default_apn(s, &s->devices[i]);
	change = change_site(s);
	if (!world_reload(s->w, site_mag_yaml(s).s)) {
		s->site = before;
		return;
	}
	narrate(s, NULL, "the gateways reload, with %s",
		change == NO_CHANGE ? "no change" : "a change");
	if (change == NO_CHANGE)
		return;
	/* The change may be the operator's remedy for a rejection. */
	for (struct account *a = s->accounts; a < s->accounts + ACCOUNTS; a++)
		a->rejected_ms = 0;
	for (struct device *d = s->devices; d < s->devices + DEVICES; d++) {
		bool loses_pool = change == OTHER_POOL && d->host.first.choice == CHOICE_OFFLOAD;
		/* A connection that its traffic started is a default, whatever it once named. */
		bool has_default = d->host.first.choice == CHOICE_NONE ||
				   d->host.leased_on != d->watch.session;
		bool loses_default = has_default && !account_apn(s, d->account) &&
				     strcmp(defaults_before[d->index], site_default_apn(s, d)) != 0;

		if (loses_pool || loses_default)
			disturb(s, d, SETTLING_MS);
	}
}

static void restart_access_point(struct simulation *s, struct device *d)
{
	if (d->ap)
		ap_restart(s, d->ap, chance(s, 50));
}

/* hostapd 2.12 does this to a reader that has been slow, and goes on answering its commands. */
static void drop_monitor(struct simulation *s, struct device *d)
{
	if (!d->ap || !d->ap->monitored)
		return;
	narrate(s, NULL, "access point %u stops sending events", d->ap->index);
	excuse_running_exchanges(s);
	d->ap->monitored = false;
}

static const struct {
	unsigned weight;
	void (*run)(struct simulation *s, struct device *d);
} actions[] = {
	{ 60, device_roam },
	{ 30, leave },
	{ 16, device_change_mac },
	{ 14, doze },
	{ 14, reauthenticate },
	{ 20, choose_service },
	{ 8, release },
	{ 20, run_second_client },
	{ 6, detach },
	{ 6, revoke_at_lma },
	{ 1, restart_lma },
	{ 7, restart_gateway },
	{ 8, reload },
	{ 2, restart_access_point },
	{ 2, drop_monitor },
};

static bool is_ready(const struct simulation *s, const struct device *d)
{
	return d->link_up && !d->asleep &&
	       (s->site.way == WAY_OPEN || now_ms(s) >= d->moved_ms + BETWEEN_MOVES_MS);
}

void act(struct simulation *s)
{
	struct device *d = &s->devices[pick(s, DEVICES)];
	unsigned total = 0;
	size_t chosen = 0;

	if (!is_ready(s, d))
		return;
	world_begin_input(s->w);
	if (d->lies && chance(s, 70)) {
		lie(s, d);
		return;
	}
	if (s->site.gtp.apns && chance(s, 15)) {
		order_bearer(s, d);
		return;
	}
	for (size_t i = 0; i < ARRAY_SIZE(actions); i++)
		total += actions[i].weight;
	for (unsigned dice = pick(s, total); dice >= actions[chosen].weight; chosen++)
		dice -= actions[chosen].weight;
	actions[chosen].run(s, d);
}
