/* Reads a packet filter as the operator writes it. This module has no state. */
#pragma once

#include "lib/gtp/tft.h"

/*
 * Takes words such as "uplink udp remote=192.0.2.0/24 remote-port=5004-5005". Returns NULL, or else
 * what is wrong.
 */
const char *filter_parse(const char *text, struct tft_filter *filter);
