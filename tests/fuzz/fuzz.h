/* The fuzz targets. FUZZ_TARGET names the one to run. */
#pragma once

#include "lib/base/bytes.h"

/* A table of them ends with { 0 }. */
struct target {
	const char *name;
	void (*run)(struct bytes input);
};

/* gateway.c */
void fuzz_gateway(struct bytes input);

extern const struct target codec_targets[], daemon_targets[], subscriber_targets[];
