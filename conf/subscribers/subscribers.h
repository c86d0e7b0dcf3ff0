/* A file of subscribers, read whole or not at all. docs/provisioning.md describes the format. */
#pragma once

#include "conf/subscribers/station_index.h"

#define SUBSCRIBERS_MAX (1U << 22)
#define SUBSCRIBER_FILE_MAX (512U << 20)
#define APN_LISTS_MAX 4096 /* different values in the APN column */

struct subscribers {
	struct station_index index;
	struct wr values; /* the texts and lists that the entries point to */
	uint64_t digest;  /* the sum of a hash of each row, so their order does not count */
	/* Each of these is 0 if there is no such row. */
	uint32_t first_row_without_mac;
	uint32_t first_row_without_nai;
	bool has_imsis_beside_names;
	char ignored_columns[160]; /* their titles, as many as fit */
};

/*
 * Only the APNs and the identity section of `conf` are used. `default_apn` is where the static
 * addresses of a row without an APN are. On failure, `error` gives the row, column and cause.
 */
int subscribers_parse(struct bytes file, const struct mag_conf *conf, size_t default_apn,
		      struct subscribers **out, struct error *error);
int subscribers_load(const char *path, const struct mag_conf *conf, size_t default_apn,
		     struct subscribers **out, struct error *error);
/* Takes NULL. */
void subscribers_free(struct subscribers *subscribers);

/* Whether they say the same, however the two files spell and order it. */
bool subscribers_equal(const struct subscribers *one, const struct subscribers *other);
/* As CSV in its plainest form. */
void subscribers_print(FILE *out, const struct subscribers *subscribers,
		       const struct mag_conf *conf);

/* These two return NULL if no row matches. */
const struct station_conf *subscribers_find_mac(const struct subscribers *subscribers,
						struct mac mac);
/* Of a subscriber's several rows, the one with this MAC, or else the first. */
const struct station_conf *subscribers_find_nai(const struct subscribers *subscribers,
						const char *nai, struct mac mac);
