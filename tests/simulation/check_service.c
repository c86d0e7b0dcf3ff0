/*
 * Honest devices are served, and stay served. Whatever may rightly end a session is the models' own
 * doing, and they say so beforehand with an excuse. The gateway's reasons are never asked for.
 */
#include "mag/session/dns.h"
#include "tests/simulation/simulation.h"

/* Both count from the end of any bad weather. An Interim-Update and a hold-off fit in the first. */
#define DEAD_LINK_MAX_MS (110 * SECOND)
#define UNSERVED_MAX_MS (170 * SECOND)
#define ROAM_MAX_MS (15 * SECOND) /* until its next packet has been answered */
#define EXPULSIONS_WINDOW_MS MINUTE

static const char *expected_apn(const struct simulation *s, const struct device *d)
{
	const char *chosen = choice_apn(d->host.first.choice);
	const char *subscribed = account_apn(s, d->account);

	if (chosen)
		return chosen;
	return subscribed ? subscribed : site_default_apn(s, d);
}

bool reaches_network(struct simulation *s, unsigned mag, const struct dp_flow *flow)
{
	const struct dp_flow *far;

	if (flow->peer == WORLD_EXIT)
		return true;
	far = world_far_flow(s->w, mag, flow);
	if (!far || world_far_flow(s->w, WORLD_LMA, far) != flow)
		return false;
	return far->ipv4 == flow->ipv4 || (flow->encap == DP_GTP && !flow->ipv4);
}

const struct connection *serving_connection(struct simulation *s, const struct device *d)
{
	const struct mag *mag = s->w->nodes[d->mag].mag;
	struct ipaddr address = ipaddr_v4(d->host.first.address);
	const struct dp_flow *flow;

	if (!mag || !d->link_up || d->host.first.state != DHCP_BOUND)
		return NULL;
	flow = host_flow(s, d, &address);
	if (!flow || !reaches_network(s, d->mag, flow))
		return NULL;
	return mag_find_connection(mag, flow->rx_key);
}

static bool has_ipv6(struct simulation *s, const struct device *d)
{
	for (size_t i = 0; i < d->host.prefix_count; i++) {
		struct ipaddr source = ipaddr_v6(&d->host.prefixes[i]);
		const struct dp_flow *flow = host_flow(s, d, &source);

		if (flow && reaches_network(s, d->mag, flow))
			return true;
	}
	return false;
}

/* NULL if the device has all that it asked for. */
static const char *what_it_lacks(struct simulation *s, const struct device *d,
				 const struct connection *c)
{
	if (!d->link_up)
		return "a link";
	if (!c)
		return "IPv4";
	if (strcmp(c->apn->conf->name, expected_apn(s, d)) != 0)
		return "its APN";
	if (!has_ipv6(s, d))
		return "IPv6";
	return d->host.informed ? NULL : "DHCPv6";
}

static void excuse_session(struct simulation *s, struct device *d, uint64_t ms)
{
	d->watch.session = 0;
	d->watch.roaming_until_ms = 0;
	d->watch.excused_until_ms = MAX(d->watch.excused_until_ms, now_ms(s) + ms);
}

void excuse(struct simulation *s, struct device *d, uint64_t ms)
{
	excuse_session(s, d, ms);
	if (d->twin)
		excuse_session(s, d->twin, ms);
}

void disturb(struct simulation *s, struct device *d, uint64_t ms)
{
	excuse(s, d, ms);
	d->watch.known_until_ms = 0;
	d->watch.dead_since_ms = now_ms(s);
	d->watch.wanting_since_ms = now_ms(s);
}

void disturb_all(struct simulation *s, uint64_t ms)
{
	s->calm_since_ms = now_ms(s);
	for (struct device *d = s->devices; d < s->devices + DEVICES; d++)
		disturb(s, d, ms);
	for (struct account *a = s->accounts; a < s->accounts + ACCOUNTS; a++)
		a->rejected_ms = 0;
}

static bool is_calm(const struct simulation *s)
{
	return !s->weather.bad_core && !s->weather.bad_radius;
}

void check_expulsion(struct simulation *s, struct device *d)
{
	uint64_t *times = d->watch.expelled_ms;
	size_t count = ARRAY_SIZE(d->watch.expelled_ms);

	tally(s, TALLY_expulsions);
	if (d->watch.session)
		fail_check(s, d, "a served device was disconnected", "%s", d->account->nai);
	memmove(times + 1, times, (count - 1) * sizeof(*times));
	times[0] = now_ms(s);
	if (!d->lies && is_calm(s) && times[count - 1] > s->calm_since_ms &&
	    now_ms(s) < times[count - 1] + EXPULSIONS_WINDOW_MS)
		fail_check(s, d, "a device is disconnected over and over", "%zu times in a minute",
			   count);
}

void check_start_was_taken(struct simulation *s, const struct device *d)
{
	const struct station *station = mag_find_station(s->w->nodes[0].mag, d->mac);
	bool is_known =
		now_ms(s) < d->watch.known_until_ms && mac_equal(d->watch.known_mac, d->mac);

	/* With a second user of the account or of the MAC, the gateway has reason to doubt. */
	if (!is_known || d->twin || d->shares_a_mac || !site_has_controller(&s->site))
		return;
	tally(s, TALLY_known_returns);
	if (!station || station->admission != ADMISSION_RADIUS)
		fail_check(s, d, "a returning device was not recognised", "%s", d->account->nai);
}

void check_hold_off(struct simulation *s, struct bytes nai)
{
	for (struct account *a = s->accounts; a < s->accounts + ACCOUNTS; a++) {
		/* In bad weather the rejection may never arrive. */
		bool hears_rejection =
			!s->weather.bad_core && now_ms(s) > s->calm_since_ms + SECOND;

		if (!a->barred || !bytes_equal(nai, bytes_str(a->nai)))
			continue;
		if (a->rejected_ms && now_ms(s) > a->rejected_ms + SECOND &&
		    now_ms(s) < a->rejected_ms + HOLD_OFF_MS)
			fail_check(s, NULL, "a hold-off was cut short", "%s after %llu s", a->nai,
				   (now_ms(s) - a->rejected_ms) / SECOND);
		a->rejected_ms = hears_rejection ? now_ms(s) : 0;
	}
}

static bool competes(const struct simulation *s, const struct device *d)
{
	return d->twin && d->twin->present && !s->site.serves_both_twins;
}

/* A twin that has left may still look present, and is rightly preferred if it came later. */
static bool has_rival(const struct simulation *s, const struct device *d)
{
	return competes(s, d) || (d->twin && d->twin->moved_ms >= d->moved_ms);
}

static void check_session(struct simulation *s, struct device *d)
{
	const struct watch *watch = &d->watch;
	const struct connection *c = mag_find_connection(s->w->nodes[d->mag].mag, watch->session);
	const char *fault = "a live session was ended";

	if (!c || c->state != STATE_BOUND)
		fail_check(s, d, fault, "%s", reason_name(&watch->last_end));
	if (!mac_equal(c->station->mac, d->mac))
		fail_check(s, d, fault, "it went to %s", mac_text(c->station->mac).s);
	if (connection_ipv4(c) != watch->address)
		fail_check(s, d, fault, "it lost its IPv4 address");
	if (!world_flow(s->w, d->mag, watch->session))
		fail_check(s, d, fault, "it lost its flow");
	/* That costs it its dedicated bearers. But it is how the gateway asks for what is claimed.
	 */
	if (watch->teid && !s->site.gtp.takes_claims && c->grant.tx_key != watch->teid)
		fail_check(s, d, fault, "it was created again at the PDN-GW");
}

static void guard_session(struct simulation *s, struct device *d, const struct connection *c)
{
	struct watch *watch = &d->watch;

	if (watch->session || !watch->announced || now_ms(s) <= watch->excused_until_ms ||
	    s->weather.bad_core || has_rival(s, d) || !device_is_entitled(s, d))
		return;
	watch->session = c->key;
	watch->address = connection_ipv4(c);
	watch->teid = c->grant.encap == DP_GTP ? c->grant.tx_key : 0;
}

/*
 * A gateway cannot tell from a packet which APN a station once named. And the old gateway may give
 * up a silent station before the new one hears of it.
 */
bool must_keep_address_in_roam(const struct simulation *s, const struct device *d)
{
	bool is_talkative = d->host.traffic_interval_ms < ROAM_MAX_MS;
	bool has_default_apn = d->host.first.choice == CHOICE_NONE;

	/* A Serving GW's request has no way to say that it is a handover between WLANs. */
	return d->watch.session && d->watch.teid && s->site.gtp.form != GTP_FORM_S5 &&
	       is_talkative && has_default_apn;
}

void expect_address_kept(struct simulation *s, struct device *d)
{
	d->watch.roaming_address = d->host.first.address;
	d->watch.roaming_until_ms = now_ms(s) + ROAM_MAX_MS;
}

static void check_roam(struct simulation *s, struct device *d, const struct connection *c)
{
	struct watch *watch = &d->watch;

	if (watch->roaming_until_ms < s->core_calm_since_ms + ROAM_MAX_MS + SECOND)
		watch->roaming_until_ms = 0;
	if (!watch->roaming_until_ms || (!c && now_ms(s) < watch->roaming_until_ms))
		return;
	if (!c || connection_ipv4(c) != watch->roaming_address)
		fail_check(s, d, "a roam cost a station its address", "%s",
			   ip4_text(watch->roaming_address).s);
	watch->roaming_until_ms = 0;
	tally(s, TALLY_addresses_kept);
}

static bool is_overdue(const struct simulation *s, uint64_t since_ms, uint64_t bound_ms)
{
	return now_ms(s) > MAX(since_ms, s->calm_since_ms) + bound_ms;
}

static void tally_gtp(struct simulation *s, const struct device *d)
{
	tally(s, TALLY_served_by_gtp);
	if (d->account->imsi_source == IMSI_FROM_AAA)
		tally(s, TALLY_imsis_from_aaa);
	if (d->account->imsi_source == IMSI_IN_FILE)
		tally(s, TALLY_imsis_from_file);
}

static void tally_provisioning(struct simulation *s, const struct device *d,
			       const struct connection *c)
{
	bool has_default = !choice_apn(d->host.first.choice) && !account_apn(s, d->account);

	if (d->watch.session && c->gateway &&
	    mag_gateway_is_former(s->w->nodes[d->mag].mag, c->gateway))
		tally(s, TALLY_sessions_at_former_addresses);
	if (c->grant.encap == DP_GTP)
		tally_gtp(s, d);
	if (has_default && strcmp(c->apn->conf->name, "ims") == 0)
		tally(s, site_lists(s, d->account) ? TALLY_defaults_by_file
						   : TALLY_defaults_by_policy);
}

/* RAs are hours apart, so the one that takes a resolver back must not be missed for good. */
static void check_resolver(struct simulation *s, struct device *d)
{
	struct watch *watch = &d->watch;
	uint32_t outdated_from = d->host.resolver_from[!s->site.other_dns];

	if (!watch->session || outdated_from != watch->session || d->asleep || !d->link_up)
		watch->outdated_since_ms = now_ms(s);
	if (is_overdue(s, watch->outdated_since_ms, DEAD_LINK_MAX_MS))
		fail_check(s, d, "a device keeps a resolver that a reload took away", "%s",
			   d->account->nai);
}

static void check_device(struct simulation *s, struct device *d)
{
	const struct connection *c = serving_connection(s, d);
	const char *lack = what_it_lacks(s, d, c);
	struct watch *watch = &d->watch;
	bool is_waiting = lack && d->present && !d->asleep && now_ms(s) >= watch->hidden_until_ms;

	if (watch->session) {
		check_session(s, d);
		watch->known_mac = d->mac;
		watch->known_until_ms = now_ms(s) + REMEMBER_FOR_MS;
	}
	if (!lack) {
		guard_session(s, d, c);
		tally(s, watch->session ? TALLY_guarded_sessions : TALLY_served_devices);
		tally_provisioning(s, d, c);
		if (!c->gateway)
			tally(s, TALLY_offloaded_devices);
	}
	check_resolver(s, d);
	check_roam(s, d, c);
	if (!is_waiting || !d->link_up)
		watch->dead_since_ms = now_ms(s);
	if (!is_waiting || !device_is_entitled(s, d) || competes(s, d))
		watch->wanting_since_ms = now_ms(s);
	if (is_overdue(s, watch->dead_since_ms, DEAD_LINK_MAX_MS))
		fail_check(s, d, "a device is associated and not served", "it lacks %s", lack);
	if (is_overdue(s, watch->wanting_since_ms, UNSERVED_MAX_MS))
		fail_check(s, d, "a subscriber is kept from its service", "it lacks %s", lack);
}

void check_service(struct simulation *s)
{
	if (!is_calm(s))
		s->calm_since_ms = now_ms(s);
	for (struct device *d = s->devices; d < s->devices + DEVICES; d++)
		if (!d->lies && s->w->nodes[d->mag].mag)
			check_device(s, d);
}
