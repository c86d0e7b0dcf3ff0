/*
 * The operations on a traffic flow template. TS 29.274 7.7.11 leaves their errors to the rules for
 * a device. Those are forgiving where the two ends only disagree on which filters exist.
 */
#include "lib/gtp/tft.h"

#include <assert.h>

#include "lib/gtp/cause.h"

/* The first octet of an operation. */
#define CODE_SHIFT 5
#define HAS_PARAMETERS 0x10
#define COUNT_MASK 0x0f

enum operation_code {
	IGNORE,
	CREATE_TEMPLATE,
	DELETE_TEMPLATE,
	ADD_FILTERS,
	REPLACE_FILTERS,
	DELETE_FILTERS,
	NO_CHANGE,
	RESERVED,
};

struct operation {
	enum operation_code code;
	struct tft listed; /* DELETE_FILTERS gives only the identifiers */
};

static bool takes_a_list(enum operation_code code)
{
	return code == CREATE_TEMPLATE || code == ADD_FILTERS || code == REPLACE_FILTERS ||
	       code == DELETE_FILTERS;
}

/* No two filters of a template have the same identifier, or the same precedence. */
static bool collide(const struct tft_filter *a, const struct tft_filter *b)
{
	return a->id == b->id || a->precedence == b->precedence;
}

static bool have_same_id(const struct tft_filter *a, const struct tft_filter *b)
{
	return a->id == b->id;
}

static uint8_t read_listed_filter(struct rd *r, struct tft *listed)
{
	struct tft_filter *filter = &listed->filters[listed->count];
	uint8_t cause = tft_read_filter(r, filter);

	if (cause)
		return cause;
	for (size_t i = 0; i < listed->count; i++)
		if (collide(&listed->filters[i], filter))
			return GTP_FILTER_SYNTACTIC_ERROR;
	listed->count++;
	return 0;
}

/* They are for the device's applications, such as which media flow a filter is for. */
static void skip_parameters(struct rd *r)
{
	while (r->left > 0) {
		rd_skip(r, 1); /* its identifier */
		rd_skip(r, rd_u8(r));
	}
}

static uint8_t read_operation(struct bytes wire, struct operation *operation)
{
	struct rd r = rd_of(wire);
	uint8_t head = rd_u8(&r);
	uint8_t count = head & COUNT_MASK;
	struct tft *listed = &operation->listed;

	operation->code = head >> CODE_SHIFT;
	listed->count = 0;
	if (operation->code == IGNORE && !r.bad)
		return 0;
	if (operation->code == RESERVED || takes_a_list(operation->code) != (count > 0))
		return GTP_TFT_SYNTACTIC_ERROR;

	while (listed->count < count) {
		uint8_t cause = 0;

		if (operation->code == DELETE_FILTERS)
			listed->filters[listed->count++].id = rd_u8(&r) % TFT_FILTERS_MAX;
		else
			cause = read_listed_filter(&r, listed);
		if (cause)
			return cause;
	}
	if (head & HAS_PARAMETERS)
		skip_parameters(&r);
	if (r.bad || r.left > 0)
		return GTP_TFT_SYNTACTIC_ERROR;
	return 0;
}

static void remove_filters(struct tft *tft, const struct tft_filter *like,
			   bool (*is_like)(const struct tft_filter *, const struct tft_filter *))
{
	uint8_t kept = 0;

	for (size_t i = 0; i < tft->count; i++)
		if (!is_like(&tft->filters[i], like))
			tft->filters[kept++] = tft->filters[i];
	tft->count = kept;
}

static void carry_out(struct tft *tft, const struct operation *operation)
{
	if (operation->code == CREATE_TEMPLATE || operation->code == DELETE_TEMPLATE)
		tft->count = 0;
	for (size_t i = 0; i < operation->listed.count; i++) {
		const struct tft_filter *filter = &operation->listed.filters[i];

		if (operation->code == DELETE_FILTERS) {
			remove_filters(tft, filter, have_same_id);
			continue;
		}
		/* A new filter displaces older ones, so to add and to replace come to the same. */
		remove_filters(tft, filter, collide);
		assert(tft->count < TFT_FILTERS_MAX);
		tft->filters[tft->count++] = *filter;
	}
	memset(tft->filters + tft->count, 0,
	       (TFT_FILTERS_MAX - tft->count) * sizeof(tft->filters[0]));
}

uint8_t tft_apply_to_default(struct tft *tft, struct bytes operation)
{
	struct operation read;
	uint8_t cause = read_operation(operation, &read);

	if (!cause)
		carry_out(tft, &read);
	return cause;
}

uint8_t tft_apply(struct tft *tft, struct bytes operation)
{
	struct operation read;
	uint8_t cause = read_operation(operation, &read);
	struct tft changed;

	if (cause)
		return cause;
	if (tft->count == 0 && read.code != CREATE_TEMPLATE)
		return GTP_TFT_SEMANTIC_ERROR;
	changed = *tft;
	carry_out(&changed, &read);
	if (changed.count == 0)
		return GTP_TFT_SEMANTIC_ERROR;
	*tft = changed;
	return 0;
}

void tft_write(struct wr *w, const struct tft *tft)
{
	if (tft->count == 0 || tft->count > COUNT_MASK) {
		w->bad = true;
		return;
	}
	wr_u8(w, (uint8_t)(CREATE_TEMPLATE << CODE_SHIFT | tft->count));
	for (size_t i = 0; i < tft->count; i++)
		tft_write_filter(w, &tft->filters[i]);
}
