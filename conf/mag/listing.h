/*
 * Listings are the settings of single stations, from an access's `stations` or its subscriber file.
 * This module loads the files, checks both kinds against each other, and looks stations up.
 */
#pragma once

#include "conf/mag.h"

#define LISTING_SHARED_NAI_ADVICE \
	"give each device its own name, or raise identity.devices_per_subscriber"

/* NULL, or why the static address is of no use, in words that follow it. `apn` may be NULL. */
const char *listing_ipv4_fault(const struct station_conf *station, const struct apn_conf *apn);
const char *listing_ipv6_fault(const struct station_conf *station, const struct apn_conf *apn);
/* The same for its `imsi`. */
const char *listing_imsi_fault(const struct station_conf *station);

/* Reads the subscriber files, and checks the listings as a whole. It needs all other sections. */
bool check_listings(struct conf *conf, struct mag_conf *mag);
/* What each subscriber file was taken to say, as CSV. */
void listings_print(FILE *out, const struct mag_conf *mag);

extern const struct conf_type conf_subscriber_file; /* struct subscriber_file */
