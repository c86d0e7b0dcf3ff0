/* The link's part of the records: leases, DHCP clients, and what RAs have told a station. */
#include "mag/access/link/link.h"

void link_save_station(const struct mag *mag UNUSED, const struct station *station,
		       struct station_record *record)
{
	record->address6 = link_station(station)->address6;
	record->lost_ipv4 = link_station(station)->lost_ipv4;
}

bool link_restore_station(struct mag *mag UNUSED, const struct station *station,
			  const struct station_record *record)
{
	link_station(station)->address6 = record->address6;
	link_station(station)->lost_ipv4 = record->lost_ipv4;
	return true;
}

/* Most RAs give just what the PDN gave, which the record has anyway. */
static bool adverts_need_saving(const struct connection *c)
{
	const struct link_connection *state = link_connection(c);
	struct host_params learned = advertised_part(params_of(c->params));

	if (!advertises(c))
		return false;
	return state->outdated || !params_equal(&learned, params_of(state->advertised));
}

void link_save(const struct mag *mag UNUSED, const struct connection *c,
	       struct connection_record *record)
{
	const struct link_connection *state = link_connection(c);

	record->lease4_end_ms = state->lease4_end_ms;
	record->lease6_end_ms = state->lease6_end_ms;
	record->client4 = state->client4;
	record->client6 = state->client6;
	record->xid4 = state->xid4;
	record->xid6 = state->xid6;
	record->named = state->named;
	record->told_ipv6_only = state->told_ipv6_only;
	record->mirror4 = mirror_bytes(state->mirror4);
	record->mirror6 = mirror_bytes(state->mirror6);
	/* Filled in either way, since another connection of the station may need this part. */
	record->advertised = *params_of(state->advertised);
	record->outdated = *params_of(state->outdated);
	if (adverts_need_saving(c))
		record->parts |= RECORD_ADVERTS;
}

static void restore_adverts(struct mag *mag, const struct connection *c,
			    const struct connection_record *record)
{
	struct link_connection *state = link_connection(c);
	struct host_params learned = advertised_part(params_of(c->params));

	if (record->parts & RECORD_ADVERTS) {
		params_share(mag, &state->advertised, &record->advertised);
		params_share(mag, &state->outdated, &record->outdated);
	} else {
		params_share(mag, &state->advertised, &learned);
	}
	/* The burst is long over. What is being taken back gets its full count of RAs again. */
	state->adverts_sent = UINT8_MAX;
	if (state->outdated)
		state->adverts_sent = (uint8_t)c->apn->conf->ipv6.ra.initial_count;
}

void link_restore(struct mag *mag, const struct connection *c,
		  const struct connection_record *record)
{
	struct link_connection *state = link_connection(c);

	state->lease4_end_ms = record->lease4_end_ms;
	state->lease6_end_ms = record->lease6_end_ms;
	state->client4 = record->client4;
	state->client6 = record->client6;
	state->xid4 = record->xid4;
	state->xid6 = record->xid6;
	state->named = record->named;
	state->told_ipv6_only = record->told_ipv6_only;
	state->uses_ipv4 = state->lease4_end_ms && state->client4;
	mirror_keep(&state->mirror4, record->mirror4);
	mirror_keep(&state->mirror6, record->mirror6);
	restore_adverts(mag, c, record);
}

void link_resume(struct mag *mag, const struct connection *c)
{
	lease_arm(mag, c);
	advertise_after_restart(mag, c);
}
