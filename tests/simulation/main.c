/*
 * Runs the simulation for many seeds, of which some have GTP and some LTE. SIMULATION_SEED=n is the
 * first seed, and the only one unless SIMULATION_RUNS says how many. WORLD_LOG=1 tells each story.
 */
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/simulation/simulation.h"
#include "tests/unit/unit.h"

#define DEFAULT_RUNS 60
#define RUNS_FOR_EACH_WITH_GTP 5
#define RUNS_FOR_EACH_WITH_LTE 10
#define PLANTED_RUNS_MAX 5
/* For a loop that makes no call that the world could count. A run needs under a second. */
#define CPU_SECONDS_MAX 30

static _Noreturn void run_child(uint64_t seed, enum planted_bug bug, struct outcome *outcome)
{
	static const int caught_by_cmocka[] = { SIGFPE, SIGILL, SIGSEGV, SIGBUS, SIGSYS };
	struct rlimit limit = { .rlim_cur = CPU_SECONDS_MAX, .rlim_max = CPU_SECONDS_MAX + 1 };

	for (size_t i = 0; i < ARRAY_SIZE(caught_by_cmocka); i++)
		signal(caught_by_cmocka[i], SIG_DFL);
	setrlimit(RLIMIT_CPU, &limit);
	if (seed >= FIRST_LTE_SEED)
		simulate_lte(seed, bug, outcome);
	else
		simulate(seed, bug, outcome);
	exit(EXIT_SUCCESS); /* not _exit(), so that the sanitizer looks for leaks */
}

/* In a process of its own, so that a crash or a hang is told with its seed. */
static struct outcome run(uint64_t seed, enum planted_bug bug)
{
	struct outcome *shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE,
				      MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	struct outcome outcome;
	int status = 0;
	pid_t child;

	assert_true(shared != MAP_FAILED);
	fflush(NULL);
	child = fork();
	if (child == 0)
		run_child(seed, bug, shared);
	assert_true(child > 0 && waitpid(child, &status, 0) == child);
	outcome = *shared;
	munmap(shared, sizeof(*shared));
	if (status != 0) {
		text_append(outcome.fault, sizeof(outcome.fault), "the run did not finish");
		text_append(outcome.detail, sizeof(outcome.detail), "%s",
			    WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "see above");
	}
	return outcome;
}

static uint64_t setting(const char *name, uint64_t fallback)
{
	const char *text = getenv(name);

	return text ? strtoull(text, NULL, 10) : fallback;
}

/* A model that has stopped doing something would pass every check about it. */
static void assert_everything_happened(const struct outcome *sum)
{
#define AS_TALLY_NAME(name) #name,
	static const char *const names[] = { TALLIES(AS_TALLY_NAME) };

	print_message("%10u calls at most for one input\n", sum->most_work);
	for (size_t i = 0; i < TALLY_COUNT; i++) {
		print_message("%10llu %s\n", (unsigned long long)sum->tallies[i], names[i]);
		assert_true(sum->tallies[i] > 0);
	}
}

static const char *site_text(uint64_t seed)
{
	return seed >= FIRST_LTE_SEED ? "LTE" : way_text(way_of_seed(seed));
}

/* Returns how many failed. */
static unsigned run_seeds(uint64_t first, uint64_t runs, struct outcome *sum)
{
	unsigned failures = 0;

	for (uint64_t seed = first; seed < first + runs; seed++) {
		struct outcome outcome = run(seed, NO_BUG);

		if (outcome.fault[0]) {
			print_error("SIMULATION_SEED=%llu (%s): %s: %s\n", (unsigned long long)seed,
				    site_text(seed), outcome.fault, outcome.detail);
			failures++;
		}
		sum->most_work = MAX(sum->most_work, outcome.most_work);
		for (size_t i = 0; i < TALLY_COUNT; i++)
			sum->tallies[i] += outcome.tallies[i];
	}
	return failures;
}

TEST(every_check_holds)
{
	bool has_chosen_seed = getenv("SIMULATION_SEED") != NULL;
	uint64_t runs = setting("SIMULATION_RUNS", has_chosen_seed ? 1 : DEFAULT_RUNS);
	struct outcome sum = { 0 };
	unsigned failures = run_seeds(setting("SIMULATION_SEED", 1), runs, &sum);

	if (!has_chosen_seed) {
		failures += run_seeds(FIRST_GTP_SEED, runs / RUNS_FOR_EACH_WITH_GTP, &sum);
		failures += run_seeds(FIRST_LTE_SEED, runs / RUNS_FOR_EACH_WITH_LTE, &sum);
	}
	assert_int_equal(failures, 0);
	if (!has_chosen_seed && runs >= DEFAULT_RUNS)
		assert_everything_happened(&sum);
}

TEST(a_seed_always_gives_the_same_run)
{
	uint64_t previous_digest = 0;

	for (unsigned way = 0; way < WAY_COUNT; way++) {
		uint64_t seed = way % 2 ? way : FIRST_GTP_SEED + way;
		struct outcome first = run(seed, NO_BUG);
		struct outcome second = run(seed, NO_BUG);

		assert_int_equal(first.digest, second.digest);
		assert_int_not_equal(first.digest, previous_digest);
		previous_digest = first.digest;
	}
	previous_digest = run(FIRST_LTE_SEED, NO_BUG).digest;
	assert_int_not_equal(previous_digest, 0);
	assert_int_equal(run(FIRST_LTE_SEED, NO_BUG).digest, previous_digest);
}

/* One bug can break several checks, and which of them comes first depends on the seed. */
static bool is_reported_as(enum planted_bug bug, uint64_t first_seed, const char *fault)
{
	for (uint64_t round = 1; round <= PLANTED_RUNS_MAX; round++)
		if (strcmp(run(first_seed + round * WAY_COUNT + WAY_OPEN, bug).fault, fault) == 0)
			return true;
	return false;
}

TEST(planted_bugs_are_caught)
{
	assert_true(is_reported_as(BUG_CROSSES_MACS, 0, "a station got another's traffic"));
	assert_true(is_reported_as(BUG_KEEPS_FLOWS, 0, "a flow leaked"));
	assert_true(is_reported_as(BUG_NEVER_RESTS, 0, "one input caused work without end"));
	assert_true(is_reported_as(BUG_DROPS_DELETIONS, FIRST_GTP_SEED,
				   "a session was left at the PDN-GW"));
	assert_true(is_reported_as(BUG_IGNORES_FILTERS, FIRST_GTP_SEED,
				   "a packet takes the wrong bearer"));
}

TEST(planted_bugs_are_caught_in_lte)
{
	static const struct {
		enum planted_bug bug;
		const char *fault;
	} cases[] = {
		{ BUG_KEEPS_ENBS, "the MME and the gateway disagree" },
		{ BUG_KEEPS_RATES, "a flow has the wrong rate" },
		{ BUG_KEEPS_FLOWS, "a flow leaked" },
		{ BUG_DROPS_DELETIONS, "the MME was not told of a connection's end" },
		{ BUG_DROPS_ANSWERS, "a request got no answer" },
		{ BUG_ALTERS_CAUSES, "a connection is not what the UE asked for" },
		{ BUG_DISGUISES_REPEATS, "a repeated request got another answer" },
		{ BUG_DROPS_NOTIFICATIONS, "an idle UE was not paged" },
		{ BUG_DOUBLES_NOTIFICATIONS, "an idle UE was paged twice" },
		{ BUG_DROPS_HELD_PACKETS, "downlink was lost without being counted" },
		{ BUG_DOUBLES_HELD_PACKETS, "downlink came twice or out of order" },
		{ BUG_DROPS_END_MARKERS, "a tunnel was left without one End Marker" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		if (!is_reported_as(cases[i].bug, FIRST_LTE_SEED, cases[i].fault))
			fail_msg("no run said that %s", cases[i].fault);
}

int main(void)
{
	if (getenv("SIMULATION_SEED"))
		cmocka_set_test_filter("every_check_holds");
	RUN_TESTS(CASE(every_check_holds), CASE(a_seed_always_gives_the_same_run),
		  CASE(planted_bugs_are_caught), CASE(planted_bugs_are_caught_in_lte));
}
