/*
 * magctl turns a command line into one request on the control socket (lib/daemon/control.h), and
 * the daemon's answer into text or JSON. This header is what its files offer each other.
 */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "lib/base/text.h"

/* Returned in place of an exit status while the answer is incomplete. */
#define ANSWER_GOES_ON (-1)

/* How the answer to one command is shown to people. Either function may be NULL. */
struct view {
	void (*item)(const json_t *item);
	void (*result)(const json_t *result);
	/* The items go on until the user ends them, so --json prints a line each, not an array. */
	bool is_stream;
	/* The view fills the terminal, and the key q ends it. */
	bool takes_keys;
};

/* views.c, and for the trace ladder.c */

extern const struct view view_connection;
extern const struct view view_counters;
extern const struct view view_dry_run;
extern const struct view view_events;
extern const struct view view_fields;
extern const struct view view_gateways;
extern const struct view view_probe;
extern const struct view view_sessions;
extern const struct view view_show;
extern const struct view view_top;
extern const struct view view_trace;

/* Prints what happened in an event and why, and ends the line. */
void print_event_words(const json_t *event);

/* All that the command line asks for. */
struct call {
	const char *socket;
	json_t *request;
	const struct view *view;
	bool json;
	long count;	    /* Stop after this many items. 0 means all of them. */
	unsigned timeout_s; /* Give up on a daemon that does not respond at all for this long. */
};

/* request.c */

/* Sends the request, prints the whole answer, and returns the exit status. */
int call_daemon(const struct call *call);

/* answer.c */

/* Prints one line of the answer, given with its newline. Returns ANSWER_GOES_ON or the status. */
int answer_take_line(const struct call *call, struct bytes line);
/* Reports a failure on standard error, and with --json also as an object on standard output. */
void complain(const struct call *call, const char *format, ...) PRINTF(2, 3);

/* keyboard.c */

/* Turns echo and line editing off. Returns the descriptor to poll, or -1 without a terminal. */
int keyboard_open(void);
/* Reads one key, so call it only once the descriptor is readable. */
bool keyboard_wants_quit(void);
/* Puts the terminal back as it was. It does nothing if the keyboard is not open. */
void keyboard_close(void);

/* fields.c. Each takes any JSON value, or NULL, as its object. */

/* Whether the field is there and is not null. */
bool field_is_set(const json_t *object, const char *key);
bool field_is_true(const json_t *object, const char *key);
/* Whether the field "protocol" says so. A daemon that speaks only PMIP has no such field. */
bool field_says_gtp(const json_t *object);
/* The field as text that is safe for a terminal, or "-" if it is absent. */
struct safe_text field_text(const json_t *object, const char *key);
/* The time of day in the field "time". */
struct safe_text field_clock(const json_t *object);
/* The packet in the field "bytes" of a trace's item. It is valid until the next call. */
struct bytes field_packet(const json_t *item);

/* table.c. There is one table at a time. */

/* A list of columns ends with { 0 }. */
struct column {
	const char *key;
	const char *title;
};

/* The first rows are held back to find the widths, and the rest are printed as they come. */
void table_add(const struct column *columns, const json_t *row);
/* Prints what is still held back, and returns how many rows there were. */
size_t table_end(const struct column *columns);

/* summary.c and summary_gtp.c. Each describes a packet, perhaps malformed, in a few words. */

#define ADD(text, ...) text_append((text)->s, sizeof((text)->s), __VA_ARGS__)

struct safe_text summary_of_frame(struct bytes frame);
struct safe_text summary_of_ip(struct bytes ip);
struct safe_text summary_of_mh(struct bytes wire);
struct safe_text summary_of_gtp(struct bytes wire);

/* pcapng.c. Nothing is written unless a file has been opened. */

/* Returns false with errno set. */
bool pcapng_open(const char *path);
/* Appends the packet in a trace's item, if it has one. */
void pcapng_add(const json_t *item);
bool pcapng_has_failed(void);
/* Returns false, with errno set, if anything could not be written. */
bool pcapng_close(void);
