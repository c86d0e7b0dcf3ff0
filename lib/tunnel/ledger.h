/*
 * Carries each flow's counts from one process to the next where the kernel's tables do not: on the
 * userspace path, and when eBPF's maps are replaced. It is a mapped file, so it is up to date
 * however the process ends. It belongs in a tmpfs, and is not meant to outlive the host.
 */
#pragma once

#include "lib/tunnel/flow.h"

struct ledger;

/* With whatever an earlier process left at `path`. NULL, with errno set, if it cannot be had. */
struct ledger *ledger_open(const char *path, uint32_t max_flows);

/* All that follow accept a NULL ledger, which holds nothing. */
void ledger_close(struct ledger *ledger);
/* Closes it, and leaves nothing for the next process. */
void ledger_discard(struct ledger *ledger);

void ledger_put(struct ledger *ledger, uint32_t rx_key, const struct dp_usage *usage);
void ledger_remove(struct ledger *ledger, uint32_t rx_key);
/* Zeros if it has no such flow. */
struct dp_usage ledger_get(const struct ledger *ledger, uint32_t rx_key);
/* Removes those that are not in `flows`, which has `max_flows` entries. */
void ledger_keep_only(struct ledger *ledger, const struct flow_entry *flows, uint32_t max_flows);
