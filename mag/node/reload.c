/* Moves the gateway from one configuration to the next, and lets go of the old one afterwards. */
#include "mag/node/reload.h"

#include <assert.h>
#include <errno.h>

#include "mag/session/lifecycle.h"

int mag_reload(struct mag *mag, const struct mag_setup *setup)
{
	bool is_first = mag->conf == NULL;
	struct next_gateways gateways;
	struct next_apns apns;

	assert(!mag->reloading);
	if (!gateways_keep_their_protocols(mag, setup))
		return -EPROTOTYPE;
	if (!gateways_prepare(mag, setup, &gateways)) {
		gateways_abort(mag, &gateways);
		return -ENOMEM;
	}
	if (!apns_prepare(mag, setup, &apns)) {
		apns_abort(&apns);
		gateways_abort(mag, &gateways);
		return -ENOMEM;
	}

	/* A reload that changes nothing lifts no hold-off, and forgives no refusal. */
	mag->reload_differs = is_first || !conf_equal(&mag_schema, mag->conf, setup->conf);
	if (mag->reload_differs)
		refused_families_clear_all(mag);
	mag->conf = setup->conf;
	sessions_switch_accesses(mag, setup);
	apns_switch(mag, &apns);
	gateways_switch(mag, &gateways);
	if (!is_first) {
		mag->reloading = true;
		review_start(mag);
	}
	return 0;
}

bool mag_is_reviewing(const struct mag *mag)
{
	return review_is_running(mag);
}

bool mag_is_reloading(const struct mag *mag)
{
	return mag->reloading;
}

void reload_finish_if_done(struct mag *mag)
{
	if (review_is_running(mag) || gateways_retired_are_in_use(mag) ||
	    apns_retired_are_in_use(mag))
		return;
	sessions_release_retired_accesses(mag);
	gateways_release_retired(mag);
	apns_release_retired(mag);
	mag->reloading = false;
}
