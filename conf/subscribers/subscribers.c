/* Loading a subscriber file, and what is asked of it afterwards. */
#include "conf/subscribers/subscribers.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "lib/base/file.h"
#include "lib/base/slab.h"

static bool is_unchanged(const char *path, const struct stat *before)
{
	struct stat now;

	return stat(path, &now) == 0 && now.st_size == before->st_size &&
	       now.st_mtim.tv_sec == before->st_mtim.tv_sec &&
	       now.st_mtim.tv_nsec == before->st_mtim.tv_nsec;
}

int subscribers_load(const char *path, const struct mag_conf *conf, size_t default_apn,
		     struct subscribers **out, struct error *error)
{
	uint8_t *data = NULL;
	struct stat status;
	size_t len = 0;
	int rc;

	if (stat(path, &status) < 0)
		return error_set(error, -errno, "%s", strerror(errno));
	if (!S_ISREG(status.st_mode))
		return error_set(error, -EINVAL, "it is not a regular file");
	if (status.st_size > SUBSCRIBER_FILE_MAX)
		return error_set(error, -EFBIG, "it is larger than %u MiB",
				 SUBSCRIBER_FILE_MAX >> 20);
	rc = file_read(path, (size_t)status.st_size, &data, &len);
	/* Half a file would read as a whole one, and take the other half's service away. */
	if (rc == -EFBIG || (rc == 0 && !is_unchanged(path, &status)))
		rc = error_set(error, -EAGAIN,
			       "it is being written; write a new file and rename it into place");
	else if (rc < 0)
		error_set(error, rc, "%s", strerror(-rc));
	else
		rc = subscribers_parse(bytes_of(data, len), conf, default_apn, out, error);
	free(data);
	return rc;
}

void subscribers_free(struct subscribers *subscribers)
{
	if (!subscribers)
		return;
	station_index_fini(&subscribers->index);
	pages_release(subscribers->values.start, subscribers->values.size);
	free(subscribers);
}

bool subscribers_equal(const struct subscribers *one, const struct subscribers *other)
{
	return one->index.count == other->index.count && one->digest == other->digest;
}

const struct station_conf *subscribers_find_mac(const struct subscribers *subscribers,
						struct mac mac)
{
	struct station_entry like = { .station.mac = mac };
	struct station_search search = station_index_search(&subscribers->index, BY_MAC, &like);
	const struct station_entry *entry = station_search_next(&search);

	return entry ? &entry->station : NULL;
}

const struct station_conf *subscribers_find_nai(const struct subscribers *subscribers,
						const char *nai, struct mac mac)
{
	struct station_entry like = { .station.nai = nai };
	struct station_search search = station_index_search(&subscribers->index, BY_NAI, &like);
	const struct station_entry *first = station_search_next(&search);

	for (const struct station_entry *entry = first; entry; entry = station_search_next(&search))
		if (mac_equal(entry->station.mac, mac))
			return &entry->station;
	return first ? &first->station : NULL;
}

static void print_nai(FILE *out, const char *nai)
{
	/* Without a guard of its own, the reader would take such a first character for one. */
	bool needs_guard = nai[0] == '\'';

	if (!strpbrk(nai, ",;|\"") && !needs_guard) {
		fputs(nai, out);
		return;
	}
	fputs(needs_guard ? "\"'" : "\"", out);
	for (; *nai; nai++) {
		if (*nai == '"')
			fputc('"', out);
		fputc(*nai, out);
	}
	fputs(needs_guard ? "'\"" : "\"", out);
}

static void print_station(FILE *out, const struct station_conf *station,
			  const struct mag_conf *conf)
{
	fprintf(out, "%s,", mac_is_zero(station->mac) ? "" : mac_text(station->mac).s);
	if (station->nai)
		print_nai(out, station->nai);
	fputc(',', out);
	FOR_EACH(ref, station->apns)
		fprintf(out, "%s%s", ref == station->apns.at ? "" : " ", conf->apns.at[*ref].name);
	fprintf(out, ",%s,%s,%s,%s", station->ipv4 ? ip4_text(station->ipv4).s : "",
		station->ipv6_prefix.len ? prefix_text(&station->ipv6_prefix).s : "",
		station->mei ? station->mei : "", station->msisdn ? station->msisdn : "");
}

void subscribers_print(FILE *out, const struct subscribers *subscribers,
		       const struct mag_conf *conf)
{
	bool prints_imsis = subscribers->has_imsis_beside_names;

	fprintf(out, "mac,nai,apn,ipv4,ipv6_prefix,mei,msisdn%s\n", prints_imsis ? ",imsi" : "");
	FOR_EACH(entry, subscribers->index) {
		print_station(out, &entry->station, conf);
		if (prints_imsis)
			fprintf(out, ",%s", entry->station.imsi ? entry->station.imsi : "");
		fputc('\n', out);
	}
}
