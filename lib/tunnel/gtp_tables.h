/*
 * What both forwarding paths need for GTP beside the tables of maps.h. Not every release has this
 * map, and all zeros is right beside the tables of one that lacks it.
 */
#pragma once

#include "lib/tunnel/teid.h"

struct dp_gtp {
	struct teid_cipher cipher;
};
