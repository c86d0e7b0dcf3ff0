/*
 * Counters are declared once, as a list of X(name, "what it counts"). The enum, `magctl counters`
 * and the reference in docs/ all come from that list. A name that starts with drop_ is a reason
 * for discarding a packet.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct counter_info {
	const char *name;
	const char *help;
};

/* Turns such a list into an array of `struct counter_info`. */
#define AS_COUNTER_INFO(id, text) { .name = #id, .help = (text) },

/* One module's counters. It borrows two arrays of `count` entries each. */
struct counter_set {
	const struct counter_info *info;
	const uint64_t *values;
	size_t count;
};
