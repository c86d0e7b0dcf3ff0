#include "mag/admit/hostapd/reply.h"

#include <ctype.h>
#include <stdlib.h>

#define PAE_AUTHENTICATED 5 /* dot1xAuthPaeState */
/* Values of hostapdWPAPTKState */
#define PTK_START 7
#define PTK_INIT_DONE 11
#define AFTER_NAME_MAX 256 /* room for the lines that follow the name */

static bool read_mac(const char *text, struct mac *mac)
{
	struct addr_text word;

	return text_copy(word.s, sizeof(word.s), bytes_of(text, strcspn(text, " \n"))) &&
	       mac_parse(word.s, mac) && !mac_is_group(*mac);
}

enum hostapd_news hostapd_read_event(const char *event, struct mac *mac)
{
	/* A re-authentication, perhaps of another user, gives only the EAP events. */
	static const struct {
		const char *start;
		enum hostapd_news news;
	} kinds[] = {
		{ "AP-STA-CONNECTED ", NEWS_CONNECTED },
		{ "AP-STA-DISCONNECTED ", NEWS_LEFT },
		{ "CTRL-EVENT-EAP-STARTED ", NEWS_EAP_STARTED },
		{ "CTRL-EVENT-EAP-SUCCESS ", NEWS_EAP_SUCCESS },
		{ "CTRL-EVENT-EAP-SUCCESS2 ", NEWS_EAP_SUCCESS_BY_RADIUS },
		{ "CTRL-EVENT-TERMINATING", NEWS_STOPPING },
		{ "AP-ENABLED", NEWS_ENABLED },
	};
	const char *level_end = strchr(event, '>');

	for (size_t i = 0; level_end && i < ARRAY_SIZE(kinds); i++) {
		size_t len = strlen(kinds[i].start);
		bool is_of_bss = kinds[i].news >= NEWS_STOPPING;

		if (strncmp(level_end + 1, kinds[i].start, len) == 0 &&
		    (is_of_bss || read_mac(level_end + 1 + len, mac)))
			return kinds[i].news;
	}
	return NEWS_NONE;
}

void hostapd_read_value(const char *reply, const char *key, char *value, size_t size)
{
	size_t key_len = strlen(key);

	value[0] = '\0';
	for (const char *line = reply; *line; line += *line == '\n') {
		size_t len = strcspn(line, "\n");

		if (strncmp(line, key, key_len) == 0 && line[key_len] == '=') {
			text_copy(value, size, bytes_of(line + key_len + 1, len - key_len - 1));
			return;
		}
		line += len;
	}
}

/* 0 if there is no such line. */
static uint32_t read_number(const char *reply, const char *key)
{
	char value[32];

	hostapd_read_value(reply, key, value, sizeof(value));
	return (uint32_t)strtoul(value, NULL, 10);
}

static bool has_value(const char *reply, const char *key)
{
	char value[32];

	hostapd_read_value(reply, key, value, sizeof(value));
	return value[0] != '\0';
}

/* The AKM suites of IEEE 802.11 table 9-151 for 802.1X with FT, and for FILS. */
static bool uses_fast_transition(const char *reply)
{
	static const char ieee[] = "00-0f-ac-";
	char suite[32];
	unsigned long type;

	hostapd_read_value(reply, "AKMSuiteSelector", suite, sizeof(suite));
	if (strncmp(suite, ieee, strlen(ieee)) != 0)
		return false;
	type = strtoul(suite + strlen(ieee), NULL, 10);
	return type == 3 || (type >= 13 && type <= 17) || type == 22;
}

/* These lines come before the name, so the first of each is hostapd's own. */
static void read_port(const char *reply, struct hostapd_station *station)
{
	uint32_t ptk_state = read_number(reply, "hostapdWPAPTKState");
	char flags[512];

	hostapd_read_value(reply, "flags", flags, sizeof(flags));
	hostapd_read_value(reply, "dot1xAuthSessionId", station->session_id,
			   sizeof(station->session_id));
	station->authorised = strstr(flags, "[AUTHORIZED]");
	station->authenticated = read_number(reply, "dot1xAuthPaeState") == PAE_AUTHENTICATED;
	station->uses_fast_transition = uses_fast_transition(reply);
	station->is_in_key_handshake = ptk_state >= PTK_START && ptk_state < PTK_INIT_DONE;
	station->counts = (struct eap_counts){
		.started = read_number(reply, "dot1xAuthEntersConnecting"),
		.accepted = read_number(reply, "dot1xAuthBackendAuthSuccesses"),
		.authenticated = read_number(reply, "dot1xAuthAuthSuccessesWhileAuthenticating"),
		.names_relayed = read_number(reply, "dot1xAuthEapolRespIdFramesRx"),
		.responses = read_number(reply, "dot1xAuthEapolRespFramesRx"),
		.responses_handled = read_number(reply, "dot1xAuthBackendResponses"),
	};
}

static const char *find_last(const char *text, const char *wanted)
{
	const char *last = NULL;

	for (const char *at = strstr(text, wanted); at; at = strstr(at + 1, wanted))
		last = at;
	return last;
}

/* The line before `end`, with the line break that leads it, or NULL if the text has only one. */
static const char *line_before(const char *text, const char *end)
{
	return memrchr(text, '\n', (size_t)(end - text));
}

/*
 * hostapd prints the name raw, so it may hold line breaks and lines that look like hostapd's own.
 * It therefore ends where the last copy of the lines that always follow it begins.
 */
static const char *find_end_of_name(const char *name)
{
	static const char *const optional_lines[] = { "\nlast_eap_type_as=",
						      "\nauthMultiSessionId=" };
	const char *end = find_last(name, "\nlast_eap_type_sta=");

	for (size_t i = 0; end && i < ARRAY_SIZE(optional_lines); i++) {
		const char *line = line_before(name, end);

		if (line && strncmp(line, optional_lines[i], strlen(optional_lines[i])) == 0)
			end = line;
	}
	return end;
}

/* Returns the part of the reply that the station has had no hand in, or NULL. */
static const char *read_name(const char *reply, struct hostapd_station *station)
{
	static const char key[] = "\ndot1xAuthSessionUserName=";
	const char *name = strstr(reply, key);
	const char *end;

	station->uses_eap = name != NULL;
	if (!name)
		return reply;
	name += strlen(key);
	end = find_end_of_name(name);
	/* A long name can push the true lines out of hostapd's buffer, and leave its own last. */
	if (!end || strlen(reply) > HOSTAPD_REPLY_MAX - AFTER_NAME_MAX)
		return NULL;
	text_copy(station->name.s, sizeof(station->name.s), bytes_of(name, (size_t)(end - name)));
	if (strcmp(station->name.s, "N/A") == 0)
		station->name.s[0] = '\0';
	return end;
}

bool hostapd_read_station(const char *reply, struct hostapd_station *station)
{
	const char *rest;

	*station = (struct hostapd_station){ 0 };
	if (!read_mac(reply, &station->mac))
		return false;
	read_port(reply, station);
	rest = read_name(reply, station);
	if (!rest)
		return true;
	hostapd_read_value(rest, "authMultiSessionId", station->key_id, sizeof(station->key_id));
	station->server_eap_type = read_number(rest, "last_eap_type_as");
	station->station_eap_type = read_number(rest, "last_eap_type_sta");
	station->has_connected_time = has_value(rest, "connected_time");
	station->connected_s = read_number(rest, "connected_time");
	station->vlan = read_number(rest, "vlan_id");
	return true;
}

/* One byte of what hostapd's printf_encode() wrote, moving `*text` past it. */
static uint8_t read_escaped(const char **text)
{
	static const char letters[] = "enrt", meanings[] = "\033\n\r\t";
	const char *at = *text;

	if (at[0] != '\\' || !at[1]) {
		*text += 1;
		return (uint8_t)at[0];
	}
	if (at[1] == 'x' && isxdigit((uint8_t)at[2]) && isxdigit((uint8_t)at[3])) {
		*text += 4;
		return (uint8_t)strtoul((char[]){ at[2], at[3], '\0' }, NULL, 16);
	}
	*text += 2;
	if (strchr(letters, at[1]))
		return (uint8_t)meanings[strchr(letters, at[1]) - letters];
	return (uint8_t)at[1];
}

void hostapd_read_ssid(const char *reply, char ssid[SSID_MAX + 1])
{
	char escaped[4 * SSID_MAX + 1];
	uint8_t raw[SSID_MAX];
	struct wr w = WR_OF(raw);

	hostapd_read_value(reply, "ssid", escaped, sizeof(escaped));
	for (const char *at = escaped; *at;)
		wr_u8(&w, read_escaped(&at));
	if (w.bad || !text_copy(ssid, SSID_MAX + 1, wr_written(&w)))
		ssid[0] = '\0';
}

bool hostapd_read_acl_entry(const char **reply, struct mac *mac, uint32_t *vlan)
{
	const char *line = *reply;
	size_t len = strcspn(line, "\n");

	if (!line[len] || !read_mac(line, mac))
		return false;
	*vlan = read_number(line + MIN(strcspn(line, " ") + 1, len), "VLAN_ID");
	*reply = line + len + 1;
	return true;
}
