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

/*
 * A controller does not say on which access a station is. If one access leaves the SSID to its own
 * VLANs, the station would count as an impostor there once it was admitted as a subscriber. So the
 * SSID is left alone everywhere, unless another access names it for logins.
 */
bool radius_admits(const struct admit *a, const struct attachment *at)
{
	bool is_in_use = false;
	bool is_left_to_vlans = false;
	bool is_named_for_logins = false;

	FOR_EACH(access, mag_conf(a->mag)->access) {
		enum ssid_rule rule = access_ssid_rule(access, at->ssid);

		is_left_to_vlans |= rule == SSID_LEFT_TO_VLANS;
		if (!access_uses(access, ADMIT_RADIUS))
			continue;
		is_in_use = true;
		is_named_for_logins |=
			rule == SSID_NEEDS_LOGIN && access_names_ssid(access, at->ssid);
	}
	if (is_left_to_vlans && !is_named_for_logins)
		return false;
	return is_in_use && !hostapd_serves(a, at->ap_name);
}
