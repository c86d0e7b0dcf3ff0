/* The GRE header (RFC 2784, RFC 2890). No I/O. */
#pragma once

#include "lib/tunnel/encap.h"

#define GRE_HEADER_LEN 4 /* without the optional fields */
#define GRE_KEY_LEN 4

/*
 * Accepts the optional checksum and sequence number, and verifies the first. `packet` must end
 * where the GRE payload does. If this returns false, `header` means nothing.
 */
bool gre_parse(struct bytes packet, struct encap_header *header);
void gre_put(struct wr *w, const struct encap_header *header);
