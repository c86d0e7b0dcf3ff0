/* The fuzz targets. FUZZ_TARGET names the one to run. */
#pragma once

#include <stdlib.h>

#include "lib/base/bytes.h"

static inline void must(bool holds)
{
	if (!holds)
		abort();
}

/* A table of them ends with { 0 }. */
struct target {
	const char *name;
	void (*run)(struct bytes input);
};

/* gtpu.c */
void fuzz_gtpu(struct bytes input);
/* gateway.c */
struct world;
void fuzz_gateway(struct bytes input);
/* Stops one of the world's gateways, and aborts if a connection or a flow is left. */
void check_stopping(struct world *w, unsigned index);
/* s11.c */
void fuzz_s11(struct bytes input);

extern const struct target codec_targets[], daemon_targets[], gtp_targets[], subscriber_targets[];
