#include "lib/tunnel/ledger.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/base/log.h"

#define RECORD_MARK 0x6d616731 /* a record of another layout, or one that is unused, lacks it */
#define GROWTH_RECORDS 4096

/* The file is an array of these, by the flow's slot. The next release reads it too. */
struct record {
	uint32_t mark;
	uint32_t rx_key;
	struct dp_usage usage;
};

struct ledger {
	char *path;
	int fd;
	struct record *records;
	size_t mapped;	  /* records that have an address */
	size_t allocated; /* records that the file has room for */
	bool is_full;	  /* The file system has refused more room. */
};

struct ledger *ledger_open(const char *path, uint32_t max_flows)
{
	struct ledger *ledger = calloc(1, sizeof(*ledger));
	struct stat file;
	void *records;

	if (!ledger)
		return NULL;
	ledger->path = strdup(path);
	ledger->fd = open(path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
	if (!ledger->path || ledger->fd < 0 || fstat(ledger->fd, &file) < 0) {
		ledger_close(ledger);
		return NULL;
	}
	/* The earlier process may have had more flows, whose final counts are still wanted. */
	ledger->allocated = MIN((size_t)file.st_size / sizeof(struct record), DP_FLOWS_MAX);
	ledger->mapped = MAX(ledger->allocated, max_flows);
	records = mmap(NULL, ledger->mapped * sizeof(struct record), PROT_READ | PROT_WRITE,
		       MAP_SHARED, ledger->fd, 0);
	if (records == MAP_FAILED) {
		ledger_close(ledger);
		return NULL;
	}
	ledger->records = records;
	return ledger;
}

void ledger_close(struct ledger *ledger)
{
	int cause = errno; /* ledger_open() promises it after a failure. */

	if (!ledger)
		return;
	if (ledger->records)
		munmap(ledger->records, ledger->mapped * sizeof(struct record));
	if (ledger->fd >= 0)
		close(ledger->fd);
	free(ledger->path);
	free(ledger);
	errno = cause;
}

void ledger_discard(struct ledger *ledger)
{
	/* Without root, the file may no longer be ours to remove. It can still be emptied. */
	if (ledger && unlink(ledger->path) < 0 && ftruncate(ledger->fd, 0) < 0)
		log_warning("cannot empty %s: %s", ledger->path, strerror(errno));
	ledger_close(ledger);
}

/* Writing to a mapped page that the file system has no room for would be a SIGBUS. */
static bool allocate_up_to(struct ledger *ledger, size_t slot)
{
	size_t wanted = MIN(slot + GROWTH_RECORDS, ledger->mapped);
	int rc;

	if (ledger->is_full || slot >= ledger->mapped)
		return false;
	rc = posix_fallocate(ledger->fd, 0, (off_t)(wanted * sizeof(struct record)));
	if (rc != 0) {
		log_error("%s: %s; a restart will lose some sessions' latest byte counts",
			  ledger->path, strerror(rc));
		ledger->is_full = true;
		return false;
	}
	ledger->allocated = wanted;
	return true;
}

void ledger_put(struct ledger *ledger, uint32_t rx_key, const struct dp_usage *usage)
{
	size_t slot = dp_key_slot(rx_key);

	if (!ledger)
		return;
	if (slot >= ledger->allocated && !allocate_up_to(ledger, slot))
		return;
	ledger->records[slot] =
		(struct record){ .mark = RECORD_MARK, .rx_key = rx_key, .usage = *usage };
}

static struct record *find(const struct ledger *ledger, uint32_t rx_key)
{
	struct record *record;

	if (!ledger || dp_key_slot(rx_key) >= ledger->allocated)
		return NULL;
	record = &ledger->records[dp_key_slot(rx_key)];
	if (record->mark != RECORD_MARK || record->rx_key != rx_key)
		return NULL;
	return record;
}

void ledger_remove(struct ledger *ledger, uint32_t rx_key)
{
	struct record *record = find(ledger, rx_key);

	if (record)
		record->mark = 0;
}

struct dp_usage ledger_get(const struct ledger *ledger, uint32_t rx_key)
{
	const struct record *record = find(ledger, rx_key);

	return record ? record->usage : (struct dp_usage){ 0 };
}

void ledger_keep_only(struct ledger *ledger, const struct flow_entry *flows, uint32_t max_flows)
{
	if (!ledger)
		return;
	for (size_t slot = 0; slot < ledger->allocated; slot++) {
		struct record *record = &ledger->records[slot];

		if (record->mark &&
		    (slot >= max_flows || flows[slot].route.rx_key != record->rx_key))
			record->mark = 0;
	}
}
