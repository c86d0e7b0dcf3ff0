/* magctl turns a command line into one request, and the daemon's answer into text. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "lib/base/text.h"

/* How an answer is shown to people. Either function may be NULL. */
struct view {
	void (*item)(const json_t *item);
	void (*result)(const json_t *result);
	bool endless;	 /* with --json: a line for each item, rather than one array */
	bool takes_keys; /* on a terminal, q ends it */
};

extern const struct view view_fields, view_counters, view_sessions, view_show, view_connection,
	view_gateways, view_probe, view_events, view_top, view_trace, view_dry_run;

/* request.c. Returns the exit status. */
struct call {
	const char *socket;
	json_t *request;
	const struct view *view;
	bool json;
	long count;	    /* of items to wait for; 0: all */
	unsigned timeout_s; /* for a daemon that does not respond at all */
};

int call_daemon(const struct call *call);
/* To standard error, and with --json also as an object to standard output. */
void complain(const struct call *call, const char *format, ...) PRINTF(2, 3);

/* keys.c. The descriptor to watch for keys, or -1 if there is no terminal to take them from. */
int keys_begin(void);
bool keys_say_quit(void);
void keys_end(void);

/* table.c. A value as text that is safe for a terminal, and "-" if it is absent. */
struct safe_text text_of(const json_t *object, const char *key);
bool has(const json_t *object, const char *key);
/* The time of day in an object's "time". */
struct safe_text clock_of(const json_t *object);

/* A list of them ends with { 0 }. */
struct column {
	const char *key, *title;
};

/* The first rows are held back to find the widths; the rest are printed as they come. */
void table_add(const struct column *columns, const json_t *row);
/* Returns how many rows there were. */
size_t table_end(const struct column *columns);

/* views.c */
void print_event_words(const json_t *event);

/* summary.c: a packet in a few words */
struct safe_text summary_of_frame(struct bytes frame);
struct safe_text summary_of_ip(struct bytes ip);
struct safe_text summary_of_mh(struct bytes wire);

/* pcapng.c. Nothing is written unless a file was opened. */
bool pcapng_open(const char *path);
void pcapng_add(const json_t *item);
bool pcapng_close(void);

/* ladder.c. The packet of a trace's item, valid until the next call. */
struct bytes item_bytes(const json_t *item);
