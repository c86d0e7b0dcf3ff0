/* Turns stations, connections and logins into the records of record.h, and back. */
#include "mag/session/saved.h"

#include "mag/session/private.h"

/* Saving */

static void fill_connection_record(const struct mag *mag, const struct connection *c,
				   struct connection_record *record)
{
	const struct anchor_ops *anchor = anchor_ops_of(c);

	*record = (struct connection_record){
		.apn = c->apn->conf->name,
		.is_of_ue = station_is_ue(c->station),
		.key = c->key,
		.since_s = c->since_s,
		.access_type = c->access_type,
		.adding = c->adding,
		.releasing = c->releasing,
		.defers_ipv4 = c->defers_ipv4,
		.by_operator = c->by_operator,
		.has_foreign_grant = c->has_foreign_grant,
		.grant = c->grant,
		.params = *params_of(c->params),
		.usage = mag_usage(mag, c),
	};
	if (record->usage.up_packets || record->usage.down_packets)
		record->parts |= RECORD_USAGE;
	if (c->gateway) {
		record->parts |= RECORD_SOURCE;
		record->gateway = c->gateway->conf->address;
		record->gateway_name = c->gateway->conf->name;
	}
	if (anchor->save)
		anchor->save(mag, c, record);
	access_ops_of(mag, c->station)->save(mag, c, record);
}

static void fill_station_record(const struct mag *mag, const struct station *station,
				struct station_record *record)
{
	*record = (struct station_record){
		.mac = station->mac,
		.admission = station->admission,
		.device = station->device,
		.nai = station->nai,
		.link = station->link,
		.since_s = station->since_s,
		.leaves_ms = station->leaves_ms,
	};
	if (station->access)
		record->access = station->access->conf->name;
	if (station->link.ap.family)
		record->parts |= RECORD_AP_TUNNEL;
	if (station->profile) {
		record->has_profile = record_form_of(station->profile);
		record->profile = *station->profile;
	}
	access_ops_of(mag, station)->save_station(mag, station, record);
}

static bool is_worth_saving(const struct station *station)
{
	if (station->admission == ADMISSION_NONE)
		return false;
	return station_has_admission_to_keep(station) ||
	       station_has_connection_in(station, STATE_BOUND);
}

bool mag_save_station(const struct mag *mag, const struct station *station, struct wr *w)
{
	struct record_codec codec = { .writer = w, .now = mag->now };
	struct connection_record connections[CONNECTIONS_MAX];
	struct station_record record;

	if (!is_worth_saving(station))
		return false;
	fill_station_record(mag, station, &record);
	CONNECTIONS_FOREACH(c, station) {
		if (c->state != STATE_BOUND)
			continue;
		fill_connection_record(mag, c, &connections[record.connections]);
		record.parts |= connections[record.connections].parts;
		record.connections++;
	}

	record_code_station(&codec, &record);
	for (unsigned i = 0; i < record.connections; i++) {
		connections[i].parts = record.parts;
		record_code_connection(&codec, &connections[i]);
	}
	return !w->bad;
}

uint32_t mag_login_slots(const struct mag *mag)
{
	return mag->logins.slab.touched;
}

bool mag_save_login(const struct mag *mag, uint32_t slot, struct wr *w)
{
	struct record_codec codec = { .writer = w, .now = mag->now };
	struct login_record record;

	if (!logins_save(mag, slot, &record))
		return false;
	record_code_login(&codec, &record);
	return !w->bad;
}

/* Restoring */

static bool is_tunnelled(const struct connection_record *record)
{
	return record->gateway.family != AF_UNSPEC;
}

/* A GTP session has no lifetime. */
static bool core_still_has_it(const struct mag *mag, const struct connection_record *record)
{
	return is_tunnelled(record) &&
	       (record_protocol(record) == PROTOCOL_GTP || record->grant.expires_ms > mag->now.ms);
}

static const char *why_not_restored(const struct mag *mag, const struct connection_record *record)
{
	if (is_tunnelled(record) && !core_still_has_it(mag, record))
		return "its binding has expired";
	if (dp_key_slot(record->key) >= mag->connections.limit)
		return "it is beyond max_sessions";
	return "its access, APN or gateway is no longer configured";
}

static struct bill last_bill(const struct mag *mag, const struct station_record *station,
			     const struct connection_record *record)
{
	uint8_t prefix_len = record->grant.prefix_len;
	struct bill bill = {
		.nai = station->nai,
		.apn = record->apn,
		.mac = station->mac,
		.profile = &station->profile,
		.key = record->key,
		.since_s = record->since_s,
		.until_s = mag_wall_s(mag),
		.ipv4 = record->grant.ipv4,
		.prefix = record->grant.prefix,
		.ipv6_len = prefix_len == 128 ? 128 : MIN(prefix_len, 64),
		.usage = record->usage,
	};

	/* The kernel stopped forwarding for it when its binding expired. */
	if (record->expires_wall_ms)
		bill.until_s = (uint32_t)MIN(bill.until_s, record->expires_wall_ms / 1000);
	return bill;
}

static void report_not_restored(struct mag *mag, const struct station_record *station,
				const struct connection_record *record)
{
	struct bill bill = last_bill(mag, station, record);

	mag->counters[CTR_not_restored]++;
	log_warning("%s %s apn %s is not restored: %s",
		    record->is_of_ue ? "UE" : log_identity(mac_text(bill.mac).s).s,
		    log_identity(bill.nai).s, text_escape(bytes_str(bill.apn)).s,
		    why_not_restored(mag, record));
	if (core_still_has_it(mag, record))
		anchor_of_protocol(mag, record_protocol(record))
			->ops->deregister_saved(mag, station, record);
	for (struct mag_observer *observer = mag->observers; observer; observer = observer->next)
		if (observer->not_restored)
			observer->not_restored(observer, &bill);
}

static bool slot_is_free(const struct mag *mag, uint32_t key)
{
	uint32_t slot = dp_key_slot(key);

	return slot < mag->connections.limit && !slab_at(&mag->connections, slot);
}

/* On true, the record's grant names the user plane that it had. */
static bool claim_gateway(struct mag *mag, const struct apn *apn, struct connection_record *record)
{
	const struct gateway *gateway = gateway_at(mag, &record->gateway);

	if (!gateway || gateway->conf->protocol != record_protocol(record) ||
	    !gateway_suits_apn(mag->conf, gateway, apn->conf))
		return false;
	return record_protocol(record) != PROTOCOL_GTP ||
	       !user_plane_choose(mag, gateway, &record->gtp.user_plane, &record->grant);
}

/* On true, an offloaded connection's addresses have been taken out of their pools. */
static bool claim_anchor(struct mag *mag, const struct apn *apn, struct connection_record *record)
{
	if (apn->anchor)
		return !is_tunnelled(record) &&
		       apn->anchor->ops->apns->reclaim(apn, &record->grant);
	return core_still_has_it(mag, record) && claim_gateway(mag, apn, record);
}

/* NULL if there is no place for it. `station` may be NULL. */
static const struct connection *make_connection(struct mag *mag, const struct station *station,
						struct connection_record *record)
{
	const struct apn *apn = apn_named(mag, record->apn);

	/* Even if it is not restored, its gateway is needed for the de-registration. */
	if (core_still_has_it(mag, record))
		named_restore(mag, record->gateway_name, apn, &record->gateway);
	if (!station || station->admission == ADMISSION_NONE)
		return NULL;
	if (!apn || connection_to(station, apn) || !slot_is_free(mag, record->key) ||
	    !claim_anchor(mag, apn, record))
		return NULL;
	return connection_new_at(mag, station, apn, record->key);
}

/* True if it is in service again. */
static bool restore_connection(struct mag *mag, const struct station *station,
			       const struct station_record *station_record,
			       struct connection_record *record)
{
	const struct connection *c;

	if (!connection_record_is_valid(record))
		return false;
	/* The earlier process's flow has gone on counting since the record was written. */
	record->usage =
		usage_later_of(record->usage, mag->io.flow_usage(mag->io.context, record->key));
	c = make_connection(mag, station, record);
	if (!c) {
		report_not_restored(mag, station_record, record);
		return false;
	}
	connection_post(mag, c, (struct fsm_event){ .type = ON_RESTORE, .record = record });
	return c->state == STATE_BOUND;
}

static bool is_restored_already(const struct mag *mag, const struct station_record *record)
{
	DEVICES_FOREACH(other, mag, bytes_str(record->nai))
		if (other->access_kind == record_access_kind(record) &&
		    other->device == record->device)
			return true;
	return mag_find_station(mag, record->mac) != NULL;
}

/* If memory is short, the station stays without admission, and so is soon freed. */
static void restore_admission(struct mag *mag, struct station *station,
			      const struct station_record *record)
{
	if (!station_set_nai(mag, station, record->nai))
		return;
	if (record->has_profile && !station_set_profile(station, &record->profile))
		return;
	station->admission = record->admission;
}

/* NULL if the configuration no longer has a place for it. */
static const struct station *restore_station(struct mag *mag, uint32_t slot,
					     const struct station_record *record)
{
	const struct access *access = record->access ? access_named(mag, record->access) : NULL;
	struct station *station;

	if (record->access && !access)
		return NULL;
	/* A name may have passed to an access of the other kind. */
	if (access && access_is_s11(access->conf) != (record_access_kind(record) == ACCESS_S11))
		return NULL;
	station = slab_restore(&mag->stations, slot);
	if (!station)
		return NULL;

	station_index(mag, station, record->mac);
	station->access_kind = record_access_kind(record);
	station->device = record->device;
	station->access = access;
	station->link = record->link;
	station->link.port = access ? access_port(mag, access) : 0;
	station->since_s = record->since_s;
	station->heard_ms = mag->now.ms;
	/* It may have turned up elsewhere meanwhile, so its grace starts over. */
	if (record->leaves_ms)
		station->leaves_ms = mag->now.ms + mag->conf->roam_grace_ms;
	if (access_ops_of(mag, station)->restore_station(mag, station, record))
		restore_admission(mag, station, record);
	return station;
}

int mag_restore_station(struct mag *mag, uint32_t slot, struct bytes saved)
{
	struct rd reader = rd_of(saved);
	struct record_codec codec = { .reader = &reader, .now = mag->now };
	struct station_record record = { 0 };
	const struct station *station;
	int restored = 0;

	record_code_station(&codec, &record);
	if (reader.bad || !station_record_is_valid(&record) || is_restored_already(mag, &record))
		return -1;
	station = restore_station(mag, slot, &record);
	for (unsigned i = 0; i < MIN(record.connections, CONNECTIONS_MAX); i++) {
		struct connection_record connection = {
			.parts = record.parts,
			.is_of_ue = record_access_kind(&record) == ACCESS_S11,
		};

		record_code_connection(&codec, &connection);
		if (reader.bad)
			break;
		if (restore_connection(mag, station, &record, &connection))
			restored++;
	}
	if (!station)
		return -1;
	if (restored == 0)
		station_wake(mag, station);
	return restored;
}

bool mag_restore_login(struct mag *mag, uint32_t slot, struct bytes saved)
{
	struct rd reader = rd_of(saved);
	struct record_codec codec = { .reader = &reader, .now = mag->now };
	struct login_record record = { 0 };

	record_code_login(&codec, &record);
	return !reader.bad && login_record_is_valid(&record) && logins_restore(mag, slot, &record);
}

void mag_restored(struct mag *mag)
{
	const struct gateway *gateway;

	slab_restored(&mag->logins.slab);
	slab_restored(&mag->stations);
	slab_restored(&mag->connections);
	review_start(mag);
	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));)
		gateway_ops_of(gateway)->watch(mag, gateway);
}

void mag_restore_counter(struct mag *mag, size_t index, uint64_t value)
{
	mag->counters[index] += value;
}

void mag_restore_gateway(const struct gateway *gateway, uint32_t restart_counter)
{
	gateway_ops_of(gateway)->restore_restart_counter(gateway, restart_counter);
}
