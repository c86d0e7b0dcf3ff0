/* The kinds of control frame that a flood filter may discard, and how each is recognised. */
#pragma once

#include "lib/tunnel/user/flood_filter.h"

#define FLOOD_NO_KIND FLOOD_KINDS

/* A part of a frame, and what it must be. The offset is that in an untagged frame. */
struct flood_field {
	uint8_t offset;
	uint8_t size;
	uint32_t value;
	uint32_t ignored; /* bits that may be anything */
};

struct flood_kind {
	const char *name;
	struct flood_field fields[3];
};

/* The first kind that matches is the frame's. */
extern const struct flood_kind flood_kinds[FLOOD_KINDS];

size_t flood_field_count(const struct flood_kind *kind);
/* The narrowest match for the datagram's frame. Its kind is FLOOD_NO_KIND if it is never discarded.
 */
struct flood_match flood_match_for(struct datagram datagram, enum framing framing);
