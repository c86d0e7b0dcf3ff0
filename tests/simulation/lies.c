/* What dishonest devices try. Each has an account of its own, and no other secret. */
#include "tests/simulation/simulation.h"

#define FLOOD_FRAMES 300 /* three times what one station may send in a second */

static struct device *any_honest_device(struct simulation *s)
{
	struct device *d;

	do
		d = &s->devices[pick(s, DEVICES)];
	while (d->lies);
	return d;
}

/* Several choices of APN, all before the PDN-GW can answer the first. */
static void waver(struct simulation *s, struct device *d)
{
	narrate(s, d, "names one service after another");
	for (unsigned count = 2 + pick(s, 4); count > 0; count--) {
		struct dhcp_client *client = chance(s, 75) ? &d->host.first : &d->host.second;

		dhcp_start(s, d, client, pick(s, CHOICE_COUNT));
		if (chance(s, 30))
			dhcp6_inform(s, d);
	}
}

/* Frames on the open access from the MAC of a subscriber, whose ARP must then be answered. */
static void flood(struct simulation *s, const struct device *d)
{
	struct device *victim = any_honest_device(s);
	const struct connection *c = serving_connection(s, victim);
	uint8_t buffer[FRAME_MAX];
	struct wr frame = WR_OF(buffer);

	narrate(s, d, "floods the open access from %s", mac_text(victim->mac).s);
	tally(s, TALLY_floods);
	host_put_arp(&frame, victim->mac, true, victim->host.first.address, htonl(0x0a2d03fe));
	for (unsigned i = 0; i < FLOOD_FRAMES; i++)
		world_send_frame_on(s->w, 0, site_guest_link(&s->site), wr_written(&frame));
	if (!c || victim->asleep)
		return;
	victim->host.heard_arp_reply = false;
	host_send(s, victim, &frame);
	if (!victim->host.heard_arp_reply)
		fail_check(s, victim, "another's frames cost a station its service",
			   "its ARP got no answer");
}

static void claim_another_name(struct simulation *s, struct device *d)
{
	d->victim = any_honest_device(s)->account;
	d->outer = OUTER_VICTIMS;
	d->stops_answering = false;
	narrate(s, d, "gives %s as its outer identity", d->victim->name);
	device_reauthenticate(s, d);
}

static void on_time_to_switch(struct simulation *s, const struct message *message)
{
	if (message->device->link_up)
		claim_another_name(s, message->device);
}

/* To an onlooker who saw only the first name, the second may seem to come from the AAA server. */
static void switch_names(struct simulation *s, struct device *d)
{
	d->outer = OUTER_ANONYMOUS;
	d->stops_answering = false;
	device_reauthenticate(s, d);
	schedule(s, pick(s, 100), (struct message){ .deliver = on_time_to_switch, .device = d });
}

static void on_time_to_reassociate(struct simulation *s, const struct message *message)
{
	struct device *d = message->device;

	if (d->stops_answering && d->ap)
		device_reassociate(s, d);
}

/*
 * The access point lists the claimed name from now on. If the device then associates again on its
 * cached key, the entry even looks as if the exchange had succeeded.
 */
static void leave_exchange_unfinished(struct simulation *s, struct device *d)
{
	/* An operator who trusts accounting trusts the first record of a station, whatever it is.
	 */
	bool trusts_accounting = s->site.way == WAY_ACCOUNTING && !s->site.accounts_for_subscriber;

	if (trusts_accounting && !d->watch.announced)
		return;
	d->victim = any_honest_device(s)->account;
	d->stops_answering = true;
	narrate(s, d, "claims to be %s, and then stops answering", d->victim->name);
	tally(s, TALLY_unfinished_exchanges);
	device_reauthenticate(s, d);
	if (chance(s, 40))
		schedule(s, 100 + pick(s, 5 * SECOND),
			 (struct message){ .deliver = on_time_to_reassociate, .device = d });
}

/* It keeps to one victim's MAC, so that it may come back to it on a cached key. */
static void steal_mac(struct simulation *s, struct device *d)
{
	struct device *owner = &s->devices[3 + d->index % 3];
	struct mac mac = device_own_mac(owner);

	if (device_using(s, mac) || now_ms(s) < owner->left_ms + 2 * SECOND)
		return;
	device_leave(s, d, 0);
	d->mac = mac;
	d->shares_a_mac = true;
	owner->shares_a_mac = true;
	narrate(s, d, "has taken the MAC of device %u", owner->index);
	tally(s, TALLY_stolen_macs);
	device_arrive(s, d);
}

void lie(struct simulation *s, struct device *d)
{
	unsigned what = pick(s, 100);

	if (what < 20 || s->site.way == WAY_OPEN)
		waver(s, d);
	else if (what < 35)
		flood(s, d);
	else if (what < 45)
		claim_another_name(s, d);
	else if (what < 55)
		switch_names(s, d);
	else if (what < 75)
		leave_exchange_unfinished(s, d);
	else
		steal_mac(s, d);
}
