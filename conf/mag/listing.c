#include "conf/mag/listing.h"

#include <stdlib.h>

#include "conf/loader/types.h"
#include "conf/mag/policy.h"
#include "conf/mag/sections.h"
#include "conf/subscribers/cells.h"
#include "conf/subscribers/subscribers.h"

_Static_assert(offsetof(struct station_conf, mac) == 0, "a station can stand for its MAC");

static int compare_macs(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct mac));
}

const struct station_conf *access_find_station(const struct access_conf *access, struct mac mac)
{
	const struct station_conf *listed = NULL;

	if (access->stations.count > 0)
		listed = bsearch(&mac, access->stations.at, access->stations.count,
				 sizeof(struct station_conf), compare_macs);
	if (!listed && access->subscribers.table)
		listed = subscribers_find_mac(access->subscribers.table, mac);
	return listed;
}

const struct station_conf *access_find_subscriber(const struct access_conf *access, const char *nai,
						  struct mac mac)
{
	const struct subscribers *table = access->subscribers.table;

	return table ? subscribers_find_nai(table, nai, mac) : NULL;
}

struct bytes station_conf_imsi(const struct station_conf *station)
{
	if (station->imsi)
		return bytes_str(station->imsi);
	return nai_imsi(station->nai ? station->nai : "");
}

const char *listing_imsi_fault(const struct station_conf *station)
{
	struct bytes of_sim;

	if (!station->imsi)
		return NULL;
	if (imsi_has_lost_zeros(station->imsi))
		return "is too short, as if its leading zeros had been dropped; put it in quotes";
	of_sim = nai_imsi(station->nai ? station->nai : "");
	if (of_sim.len && !bytes_equal(of_sim, bytes_str(station->imsi)))
		return "is not that of the SIM that its nai names; keep one of the two";
	return NULL;
}

/* The first address of a pool is its network, the second its router, and the last its broadcast. */
static bool is_host_of_pool(ip4_t address, const struct prefix *pool)
{
	struct ipaddr wanted = ipaddr_v4(address);
	uint32_t host = ntohl(address & ~ip4_mask(pool->len));

	return prefix_contains(pool, &wanted) && host > 1 && host != ntohl(~ip4_mask(pool->len));
}

const char *listing_ipv4_fault(const struct station_conf *station, const struct apn_conf *apn)
{
	if (!station->ipv4)
		return NULL;
	if (!ip4_is_routable(station->ipv4))
		return "is not an address that a station can have";
	if (apn && !(apn->pdn_type & PDN_IPV4))
		return "is on an APN whose pdn_type has no IPv4; remove it";
	if (apn && apn->offload.interface &&
	    !is_host_of_pool(station->ipv4, &apn->offload.ipv4_pool))
		return "is not among the hosts of its APN's ipv4_pool; choose one that is";
	return NULL;
}

const char *listing_ipv6_fault(const struct station_conf *station, const struct apn_conf *apn)
{
	if (!station->ipv6_prefix.len)
		return NULL;
	if (!ip6_is_routable(&station->ipv6_prefix.addr.v6))
		return "is not a prefix that a station can have";
	if (apn && !(apn->pdn_type & PDN_IPV6))
		return "is on an APN whose pdn_type has no IPv6; remove it";
	if (apn && apn->offload.interface &&
	    !prefix_contains(&apn->offload.ipv6_pool, &station->ipv6_prefix.addr))
		return "is outside its APN's ipv6_pool; choose one inside";
	return NULL;
}

static uint16_t default_apn_of(const struct access_conf *access)
{
	return access->apns.count ? access->apns.at[0] : 0;
}

static void free_table(void *table)
{
	subscribers_free(table);
}

static const struct access_conf *first_with_file(const struct mag_conf *mag, const char *path)
{
	FOR_EACH(access, mag->access)
		if (access->subscribers.path && strcmp(access->subscribers.path, path) == 0)
			return access;
	return NULL;
}

/* A row is found by its MAC where MACs admit, and by its name where subscribers log in. */
static void check_rows_are_of_use(struct conf *conf, const struct mag_conf *mag,
				  const struct access_conf *first)
{
	const struct subscriber_file *file = &first->subscribers;
	bool reads_macs = false;
	bool reads_names = false;
	uint32_t row;

	FOR_EACH(access, mag->access) {
		if (!access->subscribers.path || strcmp(access->subscribers.path, file->path) != 0)
			continue;
		if (access_has_listed(access) || !access_has_logins(access))
			reads_macs = true;
		if (access_has_logins(access))
			reads_names = true;
	}
	if (file->table->index.count == 0 && reads_names)
		conf_warn(conf, *file,
			  "%s has no rows below its header, so it limits nobody who logs in",
			  file->path);
	row = file->table->first_row_without_mac;
	if (row && !reads_names)
		conf_warn(conf, *file,
			  "%s: row %u has no MAC, and nobody logs in here, so it has no effect",
			  file->path, row);
	row = file->table->first_row_without_nai;
	if (row && !reads_macs)
		conf_warn(conf, *file,
			  "%s: row %u has no NAI or IMSI, and no MAC is admitted as `listed` here, "
			  "so it has no effect",
			  file->path, row);
}

static bool load_file(struct conf *conf, const struct mag_conf *mag, struct access_conf *access)
{
	struct subscriber_file *file = &access->subscribers;
	const struct access_conf *first = first_with_file(mag, file->path);
	struct subscribers *table;
	struct error error;
	const char *ignored;

	/* Accesses that name the same file share one table. */
	if (first != access) {
		file->table = first->subscribers.table;
		return true;
	}
	if (subscribers_load(file->path, mag, default_apn_of(access), &table, &error) < 0)
		return conf_fail(conf, *file, "%s: %s", file->path, error.text);
	if (!conf_adopt(conf, table, free_table))
		return false;
	file->table = table;
	ignored = table->ignored_columns;
	conf_note(conf, "%s: %zu subscribers%s%s", file->path, table->index.count,
		  *ignored ? "; these columns are ignored: " : "", ignored);
	check_rows_are_of_use(conf, mag, access);
	return true;
}

static void check_addresses(struct conf *conf, const struct access_conf *access,
			    const struct station_entry *entry, const struct station_conf *station)
{
	const struct mag_conf *mag = conf_root(conf);
	/* Under policies, the APN of a station that lists none depends on where it turns up. */
	bool knows_apn = station->apns.count || !access->policies.count;
	const struct apn_conf *apn = knows_apn ? &mag->apns.at[entry->apn] : NULL;
	const char *wrong = listing_ipv4_fault(station, apn);

	if (wrong)
		conf_warn(conf, station->ipv4, "%s %s", ip4_text(station->ipv4).s, wrong);
	wrong = listing_ipv6_fault(station, apn);
	if (wrong)
		conf_warn(conf, station->ipv6_prefix, "%s %s", prefix_text(&station->ipv6_prefix).s,
			  wrong);
}

/*
 * Returns the station that uses up the last of the `allowed` places for this key, or NULL. A device
 * does not clash with itself, since it may well be listed on several accesses.
 */
static const struct station_conf *other_holder(const struct station_index *index,
					       enum station_key key,
					       const struct station_entry *entry, unsigned allowed)
{
	struct station_search search = station_index_search(index, key, entry);
	unsigned others = 0;

	for (const struct station_entry *other = station_search_next(&search); other;
	     other = station_search_next(&search)) {
		if (mac_equal(other->station.mac, entry->station.mac))
			break;
		others++;
		if (others == allowed)
			return &other->station;
	}
	return NULL;
}

/* True if it shares nothing with an earlier station. */
static bool check_unique(struct conf *conf, const struct station_index *index,
			 const struct station_entry *entry, const struct station_conf *station)
{
	const struct mag_conf *mag = conf_root(conf);
	const struct station_conf *by_nai =
		other_holder(index, BY_NAI, entry, mag->identity.devices_per_subscriber);
	const struct station_conf *by_ipv4 = other_holder(index, BY_IPV4, entry, 1);
	const struct station_conf *by_prefix = other_holder(index, BY_IPV6_PREFIX, entry, 1);

	if (by_nai)
		conf_warn(conf, station->nai,
			  "%.100s is also the name of %s; " LISTING_SHARED_NAI_ADVICE, station->nai,
			  mac_text(by_nai->mac).s);
	if (by_ipv4)
		conf_warn(conf, station->ipv4,
			  "%s is also given to %s, on the same APN; give each its own",
			  ip4_text(station->ipv4).s, mac_text(by_ipv4->mac).s);
	if (by_prefix)
		conf_warn(conf, station->ipv6_prefix,
			  "%s is also given to %s, on the same APN; give each its own",
			  prefix_text(&station->ipv6_prefix).s, mac_text(by_prefix->mac).s);
	return !by_nai && !by_ipv4 && !by_prefix;
}

/* The PDN-GW would take the two for one, and end the session of each when the other comes. */
static bool check_imsi_is_own(struct conf *conf, const struct station_index *index,
			      const struct station_entry *entry, const struct station_conf *station)
{
	const struct station_entry *rival = station_index_imsi_rival(index, entry);
	struct bytes imsi = station_conf_imsi(station);

	if (!rival)
		return true;
	return conf_fail(conf, station->imsi, "%.*s is also the IMSI of %.100s; give each its own",
			 (int)imsi.len, imsi.at,
			 rival->station.nai ? rival->station.nai : mac_text(rival->station.mac).s);
}

static void check_against_file(struct conf *conf, const struct access_conf *access,
			       const struct station_entry *entry,
			       const struct station_conf *station)
{
	const struct station_index *rows = &access->subscribers.table->index;
	const struct station_entry *twin = station_index_clash(rows, BY_MAC, entry, 1);

	if (twin)
		conf_warn(conf, station->mac, "%s is in row %u of %s too; keep one",
			  mac_text(station->mac).s, twin->origin, access->subscribers.path);
	else
		check_unique(conf, rows, entry, station);
}

/* A device that is listed on two accesses must count only once among its subscriber's devices. */
static bool is_repeat(const struct station_index *index, const struct station_entry *entry)
{
	const struct station_entry *twin = station_index_clash(index, BY_MAC, entry, 1);

	return twin && twin->station.nai && entry->station.nai &&
	       strcmp(twin->station.nai, entry->station.nai) == 0;
}

/* `index` has the stations before this one, and gets this one too. */
static bool check_station(struct conf *conf, const struct access_conf *access,
			  const struct station_conf *station, struct station_index *index)
{
	const struct subscribers *file = access->subscribers.table;
	const char *wrong = listing_imsi_fault(station);
	struct station_entry entry = {
		.station = *station,
		.apn = station->apns.count ? station->apns.at[0] : default_apn_of(access),
	};

	if (wrong)
		return conf_fail(conf, station->imsi, "%s %s", station->imsi, wrong);
	if (!check_imsi_is_own(conf, index, &entry, station))
		return false;
	if (file && !check_imsi_is_own(conf, &file->index, &entry, station))
		return false;
	check_addresses(conf, access, &entry, station);
	if (file)
		check_against_file(conf, access, &entry, station);
	if (check_unique(conf, index, &entry, station) && !is_repeat(index, &entry))
		station_index_add(index, &entry);
	return true;
}

static bool check_each_station(struct conf *conf, const struct mag_conf *mag,
			       struct station_index *index)
{
	FOR_EACH(access, mag->access)
		FOR_EACH(station, access->stations)
			if (!check_station(conf, access, station, index))
				return false;
	return true;
}

static bool check_stations(struct conf *conf, const struct mag_conf *mag)
{
	struct station_index index;
	size_t count = 0;
	bool is_sound;

	FOR_EACH(access, mag->access)
		count += access->stations.count;
	if (count == 0)
		return true;
	if (station_index_init(&index, count) < 0)
		return conf_fail(conf, mag->access, "out of memory");
	is_sound = check_each_station(conf, mag, &index);
	station_index_fini(&index);
	return is_sound;
}

static bool sort_stations(struct conf *conf, struct access_conf *access)
{
	struct station_conf *at = access->stations.at;

	if (access->stations.count > 0)
		qsort(at, access->stations.count, sizeof(*at), compare_macs);
	for (size_t i = 1; i < access->stations.count; i++)
		if (mac_equal(at[i - 1].mac, at[i].mac))
			return conf_fail(conf, access->stations,
					 "%s is listed twice; keep one entry",
					 mac_text(at[i].mac).s);
	return true;
}

/* An export that failed leaves a header and no rows, which would end every session. */
static bool check_someone_is_listed(struct conf *conf, const struct access_conf *access)
{
	const struct subscribers *table = access->subscribers.table;

	if (!access_has_listed(access) || access->stations.count > 0 || table->index.count > 0)
		return true;
	return conf_fail(conf, access->subscribers,
			 "%s has no rows below its header, and `admit: listed` needs at least one",
			 access->subscribers.path);
}

static bool lists_a_mac_without_name(const struct access_conf *access)
{
	FOR_EACH(station, access->stations)
		if (!station->nai)
			return true;
	return access->subscribers.table && access->subscribers.table->first_row_without_nai;
}

/* Such a station is registered as MAC@realm, and so would anyone be who copies its MAC. */
static bool check_listed_names_are_private(struct conf *conf, const struct access_conf *access)
{
	if (!lists_a_mac_without_name(access) || !access_shares_listed_realm(access))
		return true;
	return conf_fail(conf, access->policies,
			 "a listed MAC would have the same name where admission is open; give one "
			 "of the two a realm of its own, or each listed station an NAI");
}

bool check_listings(struct conf *conf, struct mag_conf *mag)
{
	FOR_EACH(access, mag->access) {
		if (!access->subscribers.path)
			continue;
		if (!load_file(conf, mag, access) || !check_someone_is_listed(conf, access))
			return false;
	}
	/* Before sorting, while each station is still where the loader knows its line. */
	if (!check_stations(conf, mag) || !check_accesses_with_gtp(conf, mag))
		return false;
	FOR_EACH(access, mag->access)
		if (!sort_stations(conf, access) || !check_listed_names_are_private(conf, access))
			return false;
	return true;
}

void listings_print(FILE *out, const struct mag_conf *mag)
{
	FOR_EACH(access, mag->access)
		if (access->subscribers.path &&
		    first_with_file(mag, access->subscribers.path) == access)
			subscribers_print(out, access->subscribers.table, mag);
}

CONF_READ_FN(read_file_name)
{
	return conf_path.read(conf, key, text, &((struct subscriber_file *)field)->path);
}

CONF_SHOW_FN(show_file_name)
{
	fputs(((const struct subscriber_file *)field)->path, out);
}

static bool have_same_rows(const void *field, const void *other_field)
{
	const struct subscriber_file *one = field;
	const struct subscriber_file *other = other_field;

	if (!one->table || !other->table)
		return one->table == other->table;
	return subscribers_equal(one->table, other->table);
}

const struct conf_type conf_subscriber_file = {
	.name = "path",
	.read = read_file_name,
	.show = show_file_name,
	.equal = have_same_rows,
};
