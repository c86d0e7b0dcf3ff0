/*
 * Subscriber files. A refusal must be one line of printable text. Of a file that is taken, each row
 * must be found again, and what magd prints of it must read as the same subscribers.
 */
#include "conf/subscribers/subscribers.h"

#include <stdlib.h>

#include "tests/fuzz/fuzz.h"

static const char yaml[] =
	"access: [{interface: wlan0, admit: open}]\n"
	"gateways: [{name: pgw, address: 192.0.2.2, send: {pdn_connection_id: true}}]\n"
	"apns:\n"
	"- {name: internet, gateways: pgw}\n"
	"- {name: local, offload: {interface: exit0, ipv4_pool: 100.64.0.0/24}}\n"
	"identity: {devices_per_subscriber: 2}\n";

static void expect(bool holds, const char *what)
{
	if (holds)
		return;
	fprintf(stderr, "%s\n", what);
	abort();
}

static const struct mag_conf *configuration(void)
{
	static void *conf;
	struct error error;

	if (!conf)
		expect(conf_parse(&mag_schema, "fuzz.yaml", bytes_str(yaml), &conf, &error) == 0,
		       error.text);
	return conf;
}

static void check_rows_are_found(const struct subscribers *table)
{
	FOR_EACH(entry, table->index) {
		const struct station_conf *row = &entry->station;

		if (!mac_is_zero(row->mac))
			expect(subscribers_find_mac(table, row->mac) == row, "a MAC is not found");
		if (row->nai)
			expect(strcmp(subscribers_find_nai(table, row->nai, row->mac)->nai,
				      row->nai) == 0,
			       "an NAI is not found");
	}
}

static void check_printing(const struct subscribers *table)
{
	struct subscribers *again = NULL;
	struct error error;
	char *text = NULL;
	size_t len = 0;
	FILE *out = open_memstream(&text, &len);

	subscribers_print(out, table, configuration());
	fclose(out);
	expect(subscribers_parse(bytes_of(text, len), configuration(), 0, &again, &error) == 0,
	       error.text);
	expect(subscribers_equal(table, again), text);
	subscribers_free(again);
	free(text);
}

static void fuzz_subscribers(struct bytes input)
{
	struct subscribers *table;
	struct error error;

	if (subscribers_parse(input, configuration(), 0, &table, &error) < 0) {
		for (const char *at = error.text; *at; at++)
			expect(*at >= ' ' && *at <= '~', "a message is not printable");
		return;
	}
	check_rows_are_found(table);
	check_printing(table);
	subscribers_free(table);
}

const struct target subscriber_targets[] = {
	{ .name = "subscribers", .run = fuzz_subscribers },
	{ 0 },
};
