/* The RADIUS side's state, its clients, and its calls to servers. */
#include "mag/admit/radius/radius.h"

#include <errno.h>
#include <stdlib.h>

#include "mag/admit/hostapd/hostapd.h"

int radius_init(struct admit *a)
{
	a->radius = pages_reserve(sizeof(*a->radius));
	if (!a->radius || exchanges_init(a) < 0 || disconnects_init(a) < 0)
		return -ENOMEM;
	usage_start(a);
	return 0;
}

void radius_fini(struct admit *a)
{
	if (!a->radius)
		return;
	exchanges_fini(a);
	disconnects_fini(a);
	for (size_t i = 0; i < ARRAY_SIZE(a->radius->replies); i++)
		free(a->radius->replies[i].wire);
	pages_release(a->radius, sizeof(*a->radius));
}

const struct radius_client_conf *radius_client_at(const struct admit *a,
						  const struct ipaddr *address)
{
	const struct radius_client_conf *best = NULL;

	FOR_EACH(client, mag_conf(a->mag)->radius.clients)
		if (prefix_contains(&client->address, address) &&
		    (!best || client->address.len > best->address.len))
			best = client;
	return best;
}

bool radius_call_servers(struct admit *a, struct radius_call call)
{
	call.timeout_s = mag_conf(a->mag)->radius.timeout_s;
	if (!a->io.radius_call(a->io.context, &call)) {
		a->counters[CTR_drop_radius_busy]++;
		return false;
	}
	a->radius->calls++;
	return true;
}

void radius_call_ended(struct admit *a, const struct radius_reply *reply)
{
	a->radius->calls--;
	if (!reply)
		a->counters[CTR_radius_unanswered]++;
	disconnects_proceed(a);
}

bool radius_admits(const struct admit *a, const struct attachment *at)
{
	bool is_in_use = false;

	FOR_EACH(access, mag_conf(a->mag)->access) {
		/* Admitted as a subscriber, it would count as an impostor on its own VLAN. */
		if (access_ssid_rule(access, at->ssid) == SSID_LEFT_TO_VLANS)
			return false;
		is_in_use |= access_uses(access, ADMIT_RADIUS);
	}
	return is_in_use && !hostapd_serves(a, at->ap_name);
}
