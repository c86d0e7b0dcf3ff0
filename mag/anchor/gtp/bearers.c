/* A session's dedicated bearers: their identities, their filters, and where they are kept. */
#include <stdlib.h>

#include "mag/anchor/gtp/private.h"

/* Identities. They are the subscriber's, and so are shared by all of a station's sessions. */

static unsigned identities_in(const struct bearer_set *set)
{
	unsigned used = 0;

	for (size_t i = 0; set && i < ARRAY_SIZE(set->at); i++)
		used |= 1U << set->at[i].ebi;
	return used;
}

/* A bit for each, but for the dedicated bearers of `c` itself. */
static unsigned identities_in_use(const struct connection *c)
{
	unsigned used = 0;

	CONNECTIONS_FOREACH(other, c->station) {
		if (!is_gtp_connection(other) || other->state == STATE_FAILED)
			continue;
		used |= 1U << session_of(other)->ebi;
		if (other != c)
			used |= identities_in(session_of(other)->bearers);
	}
	return used;
}

/*
 * A new session replaces any that has its IMSI and identity (TS 29.274 7.2.1). With an identity
 * that follows from the APN, a station that roams does not have one APN displace another.
 */
uint8_t ebi_for_default_bearer(const struct mag *mag, const struct connection *c)
{
	unsigned used = identities_in_use(c);
	size_t first = c->apn->retired ? 0 : (size_t)(c->apn->conf - mag->conf->apns.at);

	for (size_t i = 0; i < GTP_BEARERS_MAX; i++) {
		uint8_t ebi = GTP_EBI_FIRST + (first + i) % GTP_BEARERS_MAX;

		if (!(used & 1U << ebi))
			return ebi;
	}
	return 0;
}

/* From the top, which leaves the low ones to default bearers. */
uint8_t ebi_for_dedicated_bearer(const struct connection *c, const struct bearer_set *draft)
{
	unsigned used = identities_in_use(c) | identities_in(draft);

	for (uint8_t ebi = GTP_EBI_LAST; ebi >= GTP_EBI_FIRST; ebi--)
		if (!(used & 1U << ebi))
			return ebi;
	return 0;
}

/* Keeping them */

struct bearer *bearers_find(struct bearer_set *set, uint8_t ebi)
{
	for (size_t i = 0; i < ARRAY_SIZE(set->at); i++)
		if (set->at[i].ebi == ebi)
			return &set->at[i];
	return NULL;
}

unsigned bearer_teid_use(const struct bearer_set *set, const struct bearer *bearer)
{
	return (unsigned)(bearer - set->at) + 1;
}

void bearers_draft(const struct connection *c, struct bearer_set *draft)
{
	const struct bearer_set *set = session_of(c)->bearers;

	*draft = set ? *set : (struct bearer_set){ 0 };
}

void bearers_clear(struct mag *mag, const struct connection *c)
{
	struct bearer_set *set = session_of(c)->bearers;
	struct gtp *gtp = gtp_of(mag);

	if (!set)
		return;
	for (size_t i = 0; i < ARRAY_SIZE(set->at); i++)
		if (set->at[i].ebi)
			table_remove(&gtp->bearers, &set->at[i].by_teid);
	LIST_REMOVE(set, of_all);
	gtp->bearer_set_count--;
	free(set);
	session_of(c)->bearers = NULL;
}

static bool is_empty(const struct bearer_set *set)
{
	return identities_in(set) >> GTP_EBI_FIRST == 0;
}

bool bearers_commit(struct mag *mag, const struct connection *c, const struct bearer_set *draft)
{
	struct gtp *gtp = gtp_of(mag);
	struct bearer_set *set = NULL;

	if (is_empty(draft)) {
		bearers_clear(mag, c);
		return true;
	}
	if (session_of(c)->bearers || gtp->bearer_set_count < DP_BEARER_SETS_MAX)
		set = malloc(sizeof(*set));
	if (!set)
		return false;

	bearers_clear(mag, c);
	*set = *draft;
	for (size_t i = 0; i < ARRAY_SIZE(set->at); i++) {
		struct bearer *bearer = &set->at[i];

		bearer->connection = c;
		if (bearer->ebi)
			table_insert(&gtp->bearers, &bearer->by_teid,
				     number_as_key(&bearer->tx_teid));
	}
	LIST_INSERT_HEAD(&gtp->bearer_sets, set, of_all);
	gtp->bearer_set_count++;
	session_of(c)->bearers = set;
	return true;
}

void bearers_free_all(struct gtp *gtp)
{
	struct bearer_set *next;

	for (struct bearer_set *set = LIST_FIRST(&gtp->bearer_sets); set; set = next) {
		next = LIST_NEXT(set, of_all);
		free(set);
	}
}

/* Filters */

/* Only a damaged store can have one that cannot be read, and it ends the list. */
static void read_filters(const struct bearer *bearer, struct tft *tft)
{
	struct rd r = rd_of(bytes_of(bearer->filters, bearer->filters_len));

	tft->count = 0;
	while (r.left > 0 && tft->count < TFT_FILTERS_MAX &&
	       tft_read_filter(&r, &tft->filters[tft->count]) == 0)
		tft->count++;
}

static unsigned count_uplink_filters(const struct bearer *bearer)
{
	unsigned count = 0;
	struct tft tft;

	read_filters(bearer, &tft);
	for (size_t i = 0; i < tft.count; i++)
		if (tft_filter_is_for_uplink(&tft.filters[i]))
			count++;
	return count;
}

static bool fits_datapath(const struct bearer_set *set)
{
	unsigned count = 0;

	for (size_t i = 0; i < ARRAY_SIZE(set->at); i++)
		count += count_uplink_filters(&set->at[i]);
	return count <= DP_FILTERS_MAX;
}

uint8_t bearer_apply_tft(struct bearer_set *draft, struct bearer *bearer, struct bytes operation)
{
	struct bearer before = *bearer;
	struct wr w = WR_OF(bearer->filters);
	struct tft tft;
	uint8_t cause;

	read_filters(bearer, &tft);
	cause = tft_apply(&tft, operation);
	if (cause)
		return cause;
	for (size_t i = 0; i < tft.count; i++)
		tft_write_filter(&w, &tft.filters[i]);
	bearer->filters_len = (uint8_t)w.len;
	if (!w.bad && fits_datapath(draft))
		return 0;
	*bearer = before;
	return GTP_NO_RESOURCES;
}

/* The datapath's list, and the precedence of each of its filters. */
struct sorted_filters {
	struct dp_bearers *list;
	uint8_t precedences[DP_FILTERS_MAX];
};

static void insert_in_order(struct sorted_filters *sorted, const struct tft_filter *filter,
			    uint32_t tx_teid)
{
	struct dp_bearers *list = sorted->list;
	size_t place = list->filter_count;

	if (list->filter_count == DP_FILTERS_MAX)
		return;
	for (; place > 0 && sorted->precedences[place - 1] > filter->precedence; place--) {
		sorted->precedences[place] = sorted->precedences[place - 1];
		list->filters[place] = list->filters[place - 1];
	}
	sorted->precedences[place] = filter->precedence;
	list->filters[place] =
		(struct dp_uplink_filter){ .match = filter->match, .tx_teid = tx_teid };
	list->filter_count++;
}

bool bearers_for_datapath(const struct connection *c, struct dp_bearers *bearers)
{
	const struct bearer_set *set = session_of(c)->bearers;
	struct sorted_filters sorted = { .list = bearers };
	struct tft tft;

	if (!set)
		return false;
	*bearers = (struct dp_bearers){ 0 };
	for (size_t i = 0; i < ARRAY_SIZE(set->at); i++) {
		const struct bearer *bearer = &set->at[i];

		if (!bearer->ebi)
			continue;
		bearers->receiving |= 1U << bearer_teid_use(set, bearer);
		read_filters(bearer, &tft);
		for (size_t j = 0; j < tft.count; j++)
			if (tft_filter_is_for_uplink(&tft.filters[j]))
				insert_in_order(&sorted, &tft.filters[j], bearer->tx_teid);
	}
	return true;
}

void bearers_status(const struct mag *mag, const struct connection *c, struct gtp_status *status)
{
	const struct gtp_session *session = session_of(c);
	const struct bearer_set *set = session->bearers;
	struct tft tft;

	status->bearers[0] = (struct bearer_status){
		.ebi = session->ebi,
		.qci = session->qci,
		.rx_teid = connection_teid(mag, c, TEID_DEFAULT_BEARER),
		.tx_teid = c->grant.tx_key,
	};
	status->bearer_count = 1;
	for (size_t i = 0; set && i < ARRAY_SIZE(set->at); i++) {
		const struct bearer *bearer = &set->at[i];

		if (!bearer->ebi)
			continue;
		read_filters(bearer, &tft);
		status->bearers[status->bearer_count++] = (struct bearer_status){
			.ebi = bearer->ebi,
			.qci = bearer->qci,
			.filters = tft.count,
			.rx_teid = connection_teid(mag, c, bearer_teid_use(set, bearer)),
			.tx_teid = bearer->tx_teid,
		};
	}
}
