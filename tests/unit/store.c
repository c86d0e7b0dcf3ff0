/* The store and the wall clock, in which it keeps its times. */
#include "mag/store/store.h"

#include <stdlib.h>
#include <unistd.h>

#include "tests/unit/unit.h"
#include "tests/world/world.h"

#define DAY_US (24 * 3600 * 1000000LL)
#define HOUR_MS (3600 * 1000ULL)

/*
 * Saves a binding of an hour, and steps the wall clock before and during a restart. Returns how
 * long the next process believes the binding to last, or 0 if it was not restored.
 */
static uint64_t left_after_restart(int64_t step_while_up_us, int64_t step_while_down_us)
{
	struct world *world = world_new(1, (struct world_terms){ 0 });
	char folder[] = "/tmp/magd-store-XXXXXX";
	char path[64];
	struct outbox *outbox = outbox_new(1);
	struct store *store = store_open(EV_DEFAULT, mkdtemp(folder), world->nodes[0].mag, outbox);
	const struct station *station;
	uint64_t left_ms = 0;

	world_send_dhcp(world, 0, 1, DHCP4_DISCOVER, 0, 0);
	world_run(world, 1000);
	while (store_backlog(store) > 0)
		ev_run(EV_DEFAULT, EVRUN_ONCE);
	world->now.wall_us += (uint64_t)step_while_up_us;
	world_run(world, 0);
	store_close(store);

	world->now.wall_us += (uint64_t)step_while_down_us;
	world_restart_mag(world, 0, false);
	store = store_open(EV_DEFAULT, folder, world->nodes[0].mag, outbox);
	station = mag_find_station(world->nodes[0].mag, world_mac(1));
	if (station && station->connections)
		left_ms = station->connections->grant.expires_ms - world->now.ms;
	store_close(store);
	outbox_free(outbox);
	world_free(world);
	snprintf(path, sizeof(path), "%s/" STORE_FILE, folder);
	assert_int_equal(unlink(path), 0);
	assert_int_equal(rmdir(folder), 0);
	return left_ms;
}

TEST(a_step_of_the_clock_changes_no_saved_lifetime)
{
	assert_in_range(left_after_restart(0, 0), HOUR_MS - 1000, HOUR_MS);
	assert_in_range(left_after_restart(DAY_US, 0), HOUR_MS - 1000, HOUR_MS);
	assert_in_range(left_after_restart(-DAY_US, 0), HOUR_MS - 1000, HOUR_MS);
}

TEST(a_binding_from_the_future_is_refreshed_soon)
{
	assert_in_range(left_after_restart(0, -DAY_US), 1, HOUR_MS * 2 / 5);
}

int main(void)
{
	RUN_TESTS(CASE(a_step_of_the_clock_changes_no_saved_lifetime),
		  CASE(a_binding_from_the_future_is_refreshed_soon));
}
