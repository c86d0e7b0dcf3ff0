#include "mag/admit/hostapd/reply.h"

#include <ctype.h>
#include <stdlib.h>

#define PAE_AUTHENTICATED 5 /* a value of dot1xAuthPaeState */

/* The values of hostapdWPAPTKState at which the 4-way handshake has begun, and has ended. */
#define PTK_START 7
#define PTK_INIT_DONE 11

/* The room that the lines behind a station's name need in hostapd's buffer. */
#define AFTER_NAME_MAX 256
#define SHORT_VALUE_SIZE 32
#define FLAGS_SIZE 512

/* The AKM suites of IEEE 802.11 (OUI 00-0F-AC) for 802.1X with fast transition, and for FILS. */
enum akm_suite {
	AKM_FT_8021X = 3,
	AKM_FT_8021X_SHA384 = 13,
	AKM_FILS_SHA256 = 14,
	AKM_FILS_SHA384 = 15,
	AKM_FT_FILS_SHA256 = 16,
	AKM_FT_FILS_SHA384 = 17,
	AKM_FT_8021X_SHA384_UNRESTRICTED = 22,
};

static bool starts_with(const char *text, const char *start)
{
	return strncmp(text, start, strlen(start)) == 0;
}

bool hostapd_says_ok(const char *reply)
{
	return strcmp(reply, "OK\n") == 0;
}

bool hostapd_says_fail(const char *reply)
{
	return strcmp(reply, "FAIL\n") == 0;
}

/* The first word of the text, if it is a MAC that a station can have. */
static bool read_mac(const char *text, struct mac *mac)
{
	struct addr_text word;

	if (!text_copy(word.s, sizeof(word.s), bytes_of(text, strcspn(text, " \n"))))
		return false;
	return mac_parse(word.s, mac) && !mac_is_group(*mac);
}

/* An event begins with its log level, as in "<3>AP-ENABLED". */
bool hostapd_is_event(const char *text)
{
	return text[0] == '<';
}

enum hostapd_event_kind hostapd_read_event(const char *event, struct mac *mac)
{
	/* A re-authentication, perhaps of another user, gives only the EAP events. */
	static const struct {
		const char *start;
		bool has_mac;
	} forms[] = {
		[HOSTAPD_STA_CONNECTED] = { .start = "AP-STA-CONNECTED ", .has_mac = true },
		[HOSTAPD_STA_DISCONNECTED] = { .start = "AP-STA-DISCONNECTED ", .has_mac = true },
		[HOSTAPD_EAP_STARTED] = { .start = "CTRL-EVENT-EAP-STARTED ", .has_mac = true },
		[HOSTAPD_EAP_SUCCESS] = { .start = "CTRL-EVENT-EAP-SUCCESS ", .has_mac = true },
		[HOSTAPD_EAP_SUCCESS_BY_RADIUS] = { .start = "CTRL-EVENT-EAP-SUCCESS2 ",
						    .has_mac = true },
		[HOSTAPD_TERMINATING] = { .start = "CTRL-EVENT-TERMINATING" },
		[HOSTAPD_AP_ENABLED] = { .start = "AP-ENABLED" },
	};
	const char *level_end = strchr(event, '>');
	const char *text;

	if (!level_end)
		return HOSTAPD_OTHER_EVENT;
	text = level_end + 1;
	for (size_t kind = HOSTAPD_OTHER_EVENT + 1; kind < ARRAY_SIZE(forms); kind++) {
		const char *start = forms[kind].start;

		if (!starts_with(text, start))
			continue;
		if (!forms[kind].has_mac || read_mac(text + strlen(start), mac))
			return (enum hostapd_event_kind)kind;
	}
	return HOSTAPD_OTHER_EVENT;
}

void hostapd_read_value(const char *reply, const char *key, char *value, size_t size)
{
	size_t key_len = strlen(key);
	const char *line = reply;

	value[0] = '\0';
	while (*line) {
		size_t len = strcspn(line, "\n");

		if (strncmp(line, key, key_len) == 0 && line[key_len] == '=') {
			text_copy(value, size, bytes_of(line + key_len + 1, len - key_len - 1));
			return;
		}
		line += len;
		if (*line == '\n')
			line++;
	}
}

/* 0 if there is no such line. */
static uint32_t read_number(const char *reply, const char *key)
{
	char value[SHORT_VALUE_SIZE];

	hostapd_read_value(reply, key, value, sizeof(value));
	return (uint32_t)strtoul(value, NULL, 10);
}

static bool has_value(const char *reply, const char *key)
{
	char value[SHORT_VALUE_SIZE];

	hostapd_read_value(reply, key, value, sizeof(value));
	return value[0] != '\0';
}

static bool uses_fast_transition(const char *reply)
{
	static const char ieee_oui[] = "00-0f-ac-";
	char suite[SHORT_VALUE_SIZE];

	hostapd_read_value(reply, "AKMSuiteSelector", suite, sizeof(suite));
	if (!starts_with(suite, ieee_oui))
		return false;
	switch (strtoul(suite + strlen(ieee_oui), NULL, 10)) {
	case AKM_FT_8021X:
	case AKM_FT_8021X_SHA384:
	case AKM_FILS_SHA256:
	case AKM_FILS_SHA384:
	case AKM_FT_FILS_SHA256:
	case AKM_FT_FILS_SHA384:
	case AKM_FT_8021X_SHA384_UNRESTRICTED:
		return true;
	default:
		return false;
	}
}

/* These lines come before the name, so the first of each is hostapd's own. */
static void read_port(const char *reply, struct hostapd_station *station)
{
	uint32_t ptk_state = read_number(reply, "hostapdWPAPTKState");
	char flags[FLAGS_SIZE];

	hostapd_read_value(reply, "flags", flags, sizeof(flags));
	hostapd_read_value(reply, "dot1xAuthSessionId", station->session_id,
			   sizeof(station->session_id));
	station->authorised = strstr(flags, "[AUTHORIZED]") != NULL;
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

	if (!end)
		return NULL;
	/* They are listed from the last to the first. */
	for (size_t i = 0; i < ARRAY_SIZE(optional_lines); i++) {
		const char *line = line_before(name, end);

		if (line && starts_with(line, optional_lines[i]))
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
	/* That is how hostapd says that it has no name. */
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

/* What a backslash and this character stand for. */
static uint8_t unescape(char character)
{
	switch (character) {
	case 'e':
		return '\033';
	case 'n':
		return '\n';
	case 'r':
		return '\r';
	case 't':
		return '\t';
	default:
		return (uint8_t)character;
	}
}

/* One byte of what hostapd's printf_encode() wrote, moving `*text` past it. */
static uint8_t read_escaped(const char **text)
{
	const char *at = *text;

	if (at[0] != '\\' || !at[1]) {
		*text += 1;
		return (uint8_t)at[0];
	}
	if (at[1] == 'x' && isxdigit((uint8_t)at[2]) && isxdigit((uint8_t)at[3])) {
		const char digits[] = { at[2], at[3], '\0' };

		*text += 4;
		return (uint8_t)strtoul(digits, NULL, 16);
	}
	*text += 2;
	return unescape(at[1]);
}

void hostapd_read_ssid(const char *reply, char ssid[SSID_MAX + 1])
{
	char escaped[4 * SSID_MAX + 1]; /* the longest form of a byte is \xNN */
	const char *at = escaped;
	uint8_t raw[SSID_MAX];
	struct wr w = WR_OF(raw);

	hostapd_read_value(reply, "ssid", escaped, sizeof(escaped));
	while (*at)
		wr_u8(&w, read_escaped(&at));
	if (w.bad || !text_copy(ssid, SSID_MAX + 1, wr_written(&w)))
		ssid[0] = '\0';
}

/* A line is "02:00:00:00:00:01 VLAN_ID=5". */
bool hostapd_read_acl_entry(const char **reply, struct mac *mac, uint32_t *vlan)
{
	const char *line = *reply;
	size_t len = strcspn(line, "\n");
	size_t after_mac = MIN(strcspn(line, " ") + 1, len);

	if (line[len] != '\n' || !read_mac(line, mac))
		return false;
	*vlan = read_number(line + after_mac, "VLAN_ID");
	*reply = line + len + 1;
	return true;
}
