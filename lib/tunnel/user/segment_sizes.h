/*
 * GRO and virtual NICs hand the host several segments as one packet. A raw IP socket does not say
 * how large they were, and cutting at any larger size would break the receiver's MSS. A packet
 * socket does say, so one runs beside each tunnel socket and sees the same packets just before it.
 * It is read only when there is a question, and only as far as the headers.
 */
#pragma once

#include "lib/tunnel/user/inner.h"

struct segment_sizes;

/* For tunnels of this family and IP protocol. NULL if the socket or memory cannot be had. */
struct segment_sizes *segment_sizes_new(sa_family_t family, uint8_t protocol);

/* All that follow accept NULL. */
void segment_sizes_free(struct segment_sizes *sizes);
/*
 * The size of the segments in a TCP or UDP packet that has just been read from the tunnel socket,
 * and is unchanged. 0 if it is a single one, and -ENOENT if that is not known.
 */
int segment_sizes_find(struct segment_sizes *sizes, const struct inner *packet);
/* Call this each second. It discards what nobody has asked about. */
void segment_sizes_age(struct segment_sizes *sizes);
