/* What devices do on the air: they come and go, roam, sleep and change their MACs. */
#include "tests/simulation/simulation.h"

#define LIARS 3
#define RETURN_MS 300 /* of a supplicant that was deauthenticated */
/* A frame that one gateway holds can take the binding from the other for this long. */
#define HANDOVER_MS (70 * SECOND)

struct mac device_own_mac(const struct device *d)
{
	return (struct mac){ { 2, 0, 0, 0, (uint8_t)d->mac_choice, (uint8_t)d->index } };
}

struct dp_link device_link(const struct device *d)
{
	return (struct dp_link){ .port = WLAN_PORT, .vlan = d->vlan };
}

bool device_is_on(const struct device *d, const struct dp_link *link)
{
	return link->port == WLAN_PORT && link->vlan == d->vlan;
}

static enum outer_identity choose_outer(struct simulation *s, const struct device *d)
{
	/* hostapd's own server cannot look up a password for EAP-pwd by any other name. */
	if (s->site.way == WAY_HOSTAPD_EAP && d->account->method == EAP_PWD)
		return OUTER_OWN;
	if (d->lies && chance(s, 50))
		return OUTER_VICTIMS;
	return chance(s, 35) ? OUTER_OWN : OUTER_ANONYMOUS;
}

void devices_create(struct simulation *s)
{
	for (unsigned i = 0; i < DEVICES; i++) {
		struct device *d = &s->devices[i];

		d->index = i;
		d->account = &s->accounts[i];
		d->lies = i >= DEVICES - LIARS;
		d->victim = &s->accounts[pick(s, DEVICES - LIARS)];
		d->mac = device_own_mac(d);
		d->host.obeys_force_renew = chance(s, 30);
		d->host.traffic_interval_ms = chance(s, 30) ? 3 * MINUTE : 10 * SECOND;
		d->resume_ms = now_ms(s) + 1 + pick(s, 20 * SECOND);
	}
	if (s->site.way != WAY_OPEN) {
		s->devices[1].account = s->devices[0].account;
		s->devices[1].twin = &s->devices[0];
		s->devices[0].twin = &s->devices[1];
	}
	for (struct device *d = s->devices; d < s->devices + DEVICES; d++)
		d->outer = choose_outer(s, d);
}

struct device *device_using(struct simulation *s, struct mac mac)
{
	for (struct device *d = s->devices; d < s->devices + DEVICES; d++)
		if (d->present && mac_equal(d->mac, mac))
			return d;
	return NULL;
}

static void go_off_the_air(struct simulation *s, struct device *d, bool says_goodbye)
{
	if (d->ap)
		ap_lose_device(s, d, says_goodbye);
	d->link_up = false;
	d->asleep = false;
	d->watch.announced = false;
}

/* An access point of an open site puts each newcomer on any of its VLANs. */
static void choose_vlan(struct simulation *s, struct device *d)
{
	static const uint16_t vlans[] = { 0, 100, 199, IMS_VLAN };
	const char *apn_before = site_default_apn(s, d);

	d->vlan = vlans[pick(s, ARRAY_SIZE(vlans))];
	narrate(s, d, "is on VLAN %u", d->vlan);
	if (strcmp(apn_before, site_default_apn(s, d)) == 0)
		return;
	tally(s, TALLY_moves_between_policies);
	disturb(s, d, HANDOVER_MS);
}

static void associate(struct simulation *s, struct device *d, struct access_point *ap)
{
	d->moved_ms = now_ms(s);
	d->resume_ms = 0;
	d->stops_answering = false;
	if (s->site.way == WAY_OPEN) {
		excuse(s, d, HANDOVER_MS);
		if (s->site.has_policies)
			choose_vlan(s, d);
		device_on_authorised(s, d);
	} else if (!ap_associate(s, ap, d)) {
		excuse(s, d, 0);
		d->roaming = false;
		d->resume_ms = now_ms(s) + SECOND;
	}
}

static struct access_point *any_access_point(struct simulation *s)
{
	return &s->aps[pick(s, ACCESS_POINTS)];
}

void device_arrive(struct simulation *s, struct device *d)
{
	struct device *thief = device_using(s, d->mac);

	/* A bridge cannot have one MAC in two places, so no gateway could serve both. */
	if (thief)
		device_leave(s, thief, 20 * SECOND);
	narrate(s, d, "arrives");
	d->present = true;
	d->roaming = false;
	excuse(s, d, 0);
	/* Its earlier session may last until the gateway has hostapd repeat a slow exchange. */
	if (s->weather.bad_radius && site_follows_hostapd(&s->site))
		excuse(s, d, SLOW_EXCHANGE_MS);
	if (s->site.way == WAY_OPEN)
		d->mag = pick(s, WORLD_MAGS);
	associate(s, d, any_access_point(s));
}

static void move_to(struct simulation *s, struct device *d, struct access_point *ap)
{
	go_off_the_air(s, d, false);
	d->roaming = true;
	/*
	 * The old access point's Stop may come long before the new one's Start. So may the end of
	 * an exchange that the gateway asks hostapd for, if RADIUS is slow.
	 */
	if (s->weather.bad_radius && !site_has_controller(&s->site))
		excuse(s, d, SLOW_EXCHANGE_MS);
	if (site_has_controller(&s->site))
		excuse(s, d, 0);
	/* An access point that has stopped sending events may take a second to be noticed. */
	if (site_follows_hostapd(&s->site) && s->admit && !ap->monitored)
		excuse(s, d, SLOW_EXCHANGE_MS);
	associate(s, d, ap);
}

void device_roam(struct simulation *s, struct device *d)
{
	unsigned next = d->ap ? d->ap->index + 1 + pick(s, ACCESS_POINTS - 1) : 0;
	bool keeps_address = s->site.way == WAY_OPEN && must_keep_address_in_roam(s, d);
	const char *apn_before = site_default_apn(s, d);

	narrate(s, d, "roams");
	if (s->site.way == WAY_OPEN && (!s->site.has_policies || chance(s, 50)))
		d->mag = (d->mag + 1) % WORLD_MAGS;
	move_to(s, d, &s->aps[next % ACCESS_POINTS]);
	if (keeps_address && strcmp(apn_before, site_default_apn(s, d)) == 0)
		expect_address_kept(s, d);
}

void device_reassociate(struct simulation *s, struct device *d)
{
	move_to(s, d, d->ap);
}

void device_leave(struct simulation *s, struct device *d, uint64_t absence_ms)
{
	bool says_goodbye = chance(s, 50);

	narrate(s, d, "leaves %s", says_goodbye ? "and says so" : "without a word");
	excuse(s, d, 0);
	go_off_the_air(s, d, says_goodbye);
	d->present = false;
	d->left_ms = now_ms(s);
	d->mac = device_own_mac(d);
	d->resume_ms = absence_ms ? now_ms(s) + absence_ms : 0;
}

void device_change_mac(struct simulation *s, struct device *d)
{
	device_leave(s, d, 2 * SECOND + pick(s, 4 * SECOND));
	d->mac_choice = (d->mac_choice + 1) % MACS_PER_DEVICE;
	d->mac = device_own_mac(d);
	narrate(s, d, "has a new MAC");
	/* It may count as the subscriber's second device, and a hold-off is one device's. */
	if (s->site.serves_both_twins)
		d->account->rejected_ms = 0;
}

void device_sleep(struct simulation *s, struct device *d, uint64_t ms)
{
	narrate(s, d, "sleeps for %llu s", ms / SECOND);
	d->asleep = true;
	d->resume_ms = now_ms(s) + ms;
	/* On an open access, nobody vouches for a silent station. */
	if (s->site.way == WAY_OPEN)
		excuse(s, d, ms + 20 * SECOND);
}

void device_reauthenticate(struct simulation *s, struct device *d)
{
	narrate(s, d, "authenticates again");
	d->reauthenticated_ms = now_ms(s);
	if (d->twin)
		excuse(s, d->twin, 0);
	authenticator_restart(s, d->ap, ap_find(d->ap, d->mac), true);
}

void device_on_authorised(struct simulation *s, struct device *d)
{
	narrate(s, d, "has a link, through gateway %u", d->mag);
	d->link_up = true;
	d->moved_ms = now_ms(s);
	d->watch.dead_since_ms = now_ms(s);
	if (!site_has_controller(&s->site))
		d->watch.announced = true;
	if (!d->roaming)
		host_link_up(s, d);
	d->roaming = false;
}

static void on_time_to_return(struct simulation *s, const struct message *message)
{
	device_tick(s, message->device);
}

void device_on_deauthenticated(struct simulation *s, struct device *d)
{
	d->ap = NULL;
	go_off_the_air(s, d, false);
	d->roaming = false;
	d->resume_ms = now_ms(s) + RETURN_MS;
	schedule(s, RETURN_MS, (struct message){ .deliver = on_time_to_return, .device = d });
}

static void resume(struct simulation *s, struct device *d)
{
	d->resume_ms = 0;
	if (d->asleep) {
		narrate(s, d, "wakes");
		d->asleep = false;
	} else if (!d->present) {
		device_arrive(s, d);
	} else {
		associate(s, d, any_access_point(s));
	}
}

void device_tick(struct simulation *s, struct device *d)
{
	if (d->resume_ms && now_ms(s) >= d->resume_ms)
		resume(s, d);
	if (d->link_up && !d->asleep)
		host_tick(s, d);
	else
		d->host.was_away = true;
}
