/* Prints the daemon's answer line by line, through a view or as JSON, and reports failures. */
#include <ctype.h>
#include <stdlib.h>
#include <unistd.h>

#include "mag/magctl/magctl.h"

/* The daemon writes compact JSON, so every item's line begins and ends like this. */
#define ITEM_START "{\"item\":"
#define ITEM_END "}\n"

static long items_printed;
/* Standard output has the start of a JSON array, and not yet its end. */
static bool is_in_array;

static bool is_for_terminal(void)
{
	static int answer = -1;

	if (answer < 0)
		answer = isatty(STDOUT_FILENO);
	return answer;
}

/* jansson escapes only the ASCII controls, and a terminal also obeys others such as U+009B. */
static void print_json(const json_t *value, size_t flags)
{
	if (is_for_terminal())
		flags |= JSON_ENSURE_ASCII;
	json_dumpf(value, stdout, flags | JSON_ENCODE_ANY);
}

static bool is_utf8_continuation(char octet)
{
	return (octet & 0xc0) == 0x80;
}

/*
 * This goes one character at a time, because an error may be longer than a struct safe_text. A
 * backslash stays, since the daemon has already escaped the values that it quotes.
 */
static void print_error_text(const char *text)
{
	fputs("magctl: ", stderr);
	while (*text) {
		size_t len = 1;

		if (isascii((uint8_t)*text)) {
			fputc(iscntrl((uint8_t)*text) ? '?' : *text, stderr);
		} else {
			while (is_utf8_continuation(text[len]))
				len++;
			fputs(text_for_terminal(bytes_of(text, len)).s, stderr);
		}
		text += len;
	}
	fputc('\n', stderr);
}

/* Inside a list, the error becomes its last element, so that the output is still valid JSON. */
static void print_error_object(const char *text)
{
	json_t *error = json_pack("{ss}", "error", text);

	/* jansson refuses a text that is not UTF-8, as one from the command line may be. */
	if (!error)
		error = json_pack("{ss}", "error", text_escape(bytes_str(text)).s);
	if (is_in_array)
		fputs(",\n", stdout);
	print_json(error, JSON_COMPACT);
	if (is_in_array)
		fputs("\n]", stdout);
	putchar('\n');
	json_decref(error);
}

void complain(const struct call *call, const char *format, ...)
{
	char text[1024];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	print_error_text(text);
	if (call->json)
		print_error_object(text);
}

static bool prints_array(const struct call *call)
{
	return call->json && call->view->item && !call->view->is_stream;
}

static void begin_array_element(void)
{
	fputs(is_in_array ? ",\n" : "[\n", stdout);
	is_in_array = true;
}

static int take_item(const struct call *call, const json_t *item)
{
	if (field_is_set(item, "listening")) {
		fputs("magctl: listening; Ctrl-C ends it\n", stderr);
		return ANSWER_GOES_ON;
	}
	pcapng_add(item);
	if (prints_array(call)) {
		begin_array_element();
		print_json(item, JSON_COMPACT);
	} else if (call->json) {
		print_json(item, JSON_COMPACT);
		putchar('\n');
	} else if (field_is_set(item, "lost")) {
		printf("(%s lines were lost, as they came faster than they were read)\n",
		       field_text(item, "lost").s);
	} else if (call->view->item) {
		call->view->item(item);
	}
	if (call->view->is_stream)
		fflush(stdout);
	if (field_is_set(item, "lost"))
		return ANSWER_GOES_ON;
	items_printed++;
	return items_printed == call->count ? EXIT_SUCCESS : ANSWER_GOES_ON;
}

/* The daemon sends null for an item that it could not build. The rest of the answer is good. */
static int take_null_item(const struct call *call)
{
	json_t *notice = json_pack("{si}", "lost", 1);
	int status = take_item(call, notice);

	json_decref(notice);
	return status;
}

static int take_result(const struct call *call, const json_t *result)
{
	if (prints_array(call)) {
		puts(is_in_array ? "\n]" : "[]");
	} else if (call->json) {
		print_json(result, call->view->is_stream ? JSON_COMPACT : JSON_INDENT(2));
		putchar('\n');
	} else if (call->view->result) {
		call->view->result(result);
	}
	/* A command such as `probe` can run to its end and still have found a failure. */
	return json_is_false(json_object_get(result, "ok")) ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int take_message(const struct call *call, const json_t *message)
{
	const json_t *item = json_object_get(message, "item");
	const json_t *result = json_object_get(message, "result");
	const char *error = json_string_value(json_object_get(message, "error"));

	if (json_is_null(item))
		return take_null_item(call);
	if (item)
		return take_item(call, item);
	if (result)
		return take_result(call, result);
	complain(call, "%s", error ? error : "the answer cannot be read");
	return EXIT_FAILURE;
}

/* A list may have a million items, so they are copied to the output without being parsed. */
static bool copy_item(struct bytes line)
{
	size_t wrapping = strlen(ITEM_START) + strlen(ITEM_END);

	if (line.len <= wrapping || memcmp(line.at, ITEM_START, strlen(ITEM_START)) != 0)
		return false;
	if (line.at[strlen(ITEM_START)] != '{')
		return false;
	begin_array_element();
	fwrite(line.at + strlen(ITEM_START), 1, line.len - wrapping, stdout);
	return true;
}

int answer_take_line(const struct call *call, struct bytes line)
{
	json_t *message;
	int status;

	if (prints_array(call) && !is_for_terminal() && copy_item(line))
		return ANSWER_GOES_ON;
	message = json_loadb((const char *)line.at, line.len, 0, NULL);
	status = take_message(call, message);
	json_decref(message);
	return status;
}
