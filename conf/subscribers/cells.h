/*
 * The values in a subscriber file. Each reader takes every spelling that has one meaning, and
 * refuses what a spreadsheet has damaged. It returns NULL, or words that follow the value in a
 * message. Those that take a `text` to change leave the plain form in it.
 */
#pragma once

#include "conf/subscribers/csv.h"
#include "lib/base/addr.h"

/* Blank, or one of the ways in which a database writes that. */
bool cell_is_empty(const struct csv_text *text);
/* Such as #N/A, whatever the column. */
const char *cell_formula_error(const struct csv_text *text);
/* Whether it can only be a MAC or an IMSI, and not a date or a count in a heading. */
bool cell_names_subscriber(const struct csv_text *text);
/* Whether these digits can only be what is left of an IMSI that was taken for a number. */
bool imsi_has_lost_zeros(const char *imsi);

const char *cell_read_mac(const struct csv_text *text, struct mac *mac);
const char *cell_read_imsi(struct csv_text *text);
/* Replaces what cell_read_imsi() has left by the NAI of that SIM. */
void cell_imsi_to_nai(struct csv_text *text, unsigned mnc_digits);
/* A bare IMSI becomes the NAI of its SIM. */
const char *cell_read_nai(struct csv_text *text, unsigned mnc_digits);
const char *cell_read_ipv4(const struct csv_text *text, ip4_t *address);
const char *cell_read_ipv6_prefix(const struct csv_text *text, struct prefix *prefix);
const char *cell_read_mei(struct csv_text *text);
const char *cell_read_msisdn(struct csv_text *text);
