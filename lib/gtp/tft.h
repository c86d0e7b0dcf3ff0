/*
 * Traffic flow templates (TS 24.008 10.5.6.12). A bearer's template is a set of packet filters, and
 * the PDN-GW sends operations on that set. This module has no state.
 */
#pragma once

#include "lib/base/bytes.h"
#include "lib/tunnel/bearers.h"

#define TFT_FILTERS_MAX 16 /* a filter's identifier has four bits */

enum tft_direction { TFT_BEFORE_RELEASE_7, TFT_DOWNLINK, TFT_UPLINK, TFT_BOTH };

struct tft_filter {
	uint8_t id;
	uint8_t direction;  /* enum tft_direction */
	uint8_t precedence; /* the lowest is tried first */
	struct packet_filter match;
};

/* All zeros is the template without filters. */
struct tft {
	uint8_t count;
	struct tft_filter filters[TFT_FILTERS_MAX];
};

/*
 * Carries out an operation on a dedicated bearer's template. Returns 0, or else a cause from 74 to
 * 77 and has changed nothing. Such a bearer needs a template: its first operation must create one,
 * and none may leave it without filters.
 */
uint8_t tft_apply(struct tft *tft, struct bytes operation);
/* The same for a default bearer, which may be without a template before and after. */
uint8_t tft_apply_to_default(struct tft *tft, struct bytes operation);
/* Writes the operation that creates this template, which has from 1 to 15 filters. */
void tft_write(struct wr *w, const struct tft *tft);
/* One filter as it stands in an operation. Reading returns 0 or a cause. */
void tft_write_filter(struct wr *w, const struct tft_filter *filter);
uint8_t tft_read_filter(struct rd *r, struct tft_filter *filter);

static inline bool tft_filter_is_for_uplink(const struct tft_filter *filter)
{
	return filter->direction == TFT_UPLINK || filter->direction == TFT_BOTH;
}
