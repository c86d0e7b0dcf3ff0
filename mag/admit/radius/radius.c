/* The RADIUS side's state, its clients, and its calls to servers. */
#include "mag/admit/radius/radius.h"

#include <assert.h>
#include <errno.h>

#include "mag/admit/hostapd/hostapd.h"
#include "mag/admit/radius/subscription.h"

int radius_init(struct admit *admit)
{
	admit->radius = pages_reserve(sizeof(*admit->radius));
	if (!admit->radius || exchanges_init(admit) < 0 || disconnects_init(admit) < 0)
		return -ENOMEM;
	interim_start(admit);
	return 0;
}

void radius_fini(struct admit *admit)
{
	if (!admit->radius)
		return;
	exchanges_fini(admit);
	disconnects_fini(admit);
	reply_cache_fini(admit);
	pages_release(admit->radius, sizeof(*admit->radius));
}

const struct radius_client_conf *radius_client_at(const struct admit *admit,
						  const struct ipaddr *address)
{
	const struct radius_client_conf *best = NULL;

	FOR_EACH(client, mag_conf(admit->mag)->radius.clients) {
		if (!prefix_contains(&client->address, address))
			continue;
		if (!best || client->address.len > best->address.len)
			best = client;
	}
	return best;
}

bool radius_call_servers(struct admit *admit, struct radius_call call)
{
	assert(call.done);
	call.timeout_s = mag_conf(admit->mag)->radius.timeout_s;
	if (!admit->io.radius_call(admit->io.context, &call)) {
		admit->counters[CTR_drop_radius_busy]++;
		return false;
	}
	admit->radius->calls++;
	return true;
}

void radius_call_ended(struct admit *admit, const struct radius_reply *reply)
{
	assert(admit->radius->calls > 0);
	admit->radius->calls--;
	if (!reply)
		admit->counters[CTR_radius_unanswered]++;
	disconnects_proceed(admit);
}

void radius_take_rate(struct admit *admit, const struct radius_msg *msg, const char *nai,
		      struct profile *profile)
{
	if (subscription_read_rate(msg, &profile->rate))
		return;
	admit->counters[CTR_radius_bad_rate]++;
	log_warning("a WISPr bandwidth for %s is no 32-bit number; it is ignored",
		    log_identity(nai).s);
}

/*
 * A controller does not say on which access a station is. If one access leaves the SSID to its own
 * VLANs, the station would count as an impostor there once it was admitted as a subscriber. So the
 * SSID is left alone everywhere, unless another access names it for logins.
 */
bool radius_admits(const struct admit *admit, const struct attachment *at)
{
	bool is_in_use = false;
	bool is_left_to_vlans = false;
	bool is_named_for_logins = false;

	FOR_EACH(access, mag_conf(admit->mag)->access) {
		enum ssid_rule rule = access_ssid_rule(access, at->ssid);

		if (rule == SSID_LEFT_TO_VLANS)
			is_left_to_vlans = true;
		if (!access_uses(access, ADMIT_RADIUS))
			continue;
		is_in_use = true;
		if (rule == SSID_NEEDS_LOGIN && access_names_ssid(access, at->ssid))
			is_named_for_logins = true;
	}
	if (is_left_to_vlans && !is_named_for_logins)
		return false;
	return is_in_use && !hostapd_serves(admit, at->ap_name);
}
