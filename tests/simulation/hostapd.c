/* The control socket of hostapd 2.10: its commands, replies and events, as text. */
#include <stdlib.h>

#include "tests/simulation/simulation.h"

#define REPLY_MAX 4096
#define SLOW_READER_MAX_MS 300

enum direction { TO_HOSTAPD, TO_GATEWAY };
/* dot1xAuthBackendAuthState */
enum { BACKEND_REQUEST = 1, BACKEND_RESPONSE, BACKEND_IDLE = 6 };

struct reply {
	char s[REPLY_MAX];
};

#define ADD(reply, ...) text_append((reply)->s, sizeof((reply)->s), __VA_ARGS__)

static void post(struct simulation *s, struct access_point *ap, enum direction direction,
		 message_fn *deliver, const char *text)
{
	bool slow = direction == TO_GATEWAY && s->weather.bad_radius;
	uint64_t due_ms = now_ms(s) + 1 + (slow ? pick(s, SLOW_READER_MAX_MS) : 0);

	ap->latest_ms[direction] = MAX(ap->latest_ms[direction], due_ms);
	schedule(s, ap->latest_ms[direction] - now_ms(s),
		 (struct message){ .deliver = deliver,
				   .ap = ap,
				   .serial = ap->connection,
				   .bytes = bytes_of(text, strlen(text) + 1) });
}

static void on_text_for_gateway(struct simulation *s, const struct message *message)
{
	if (message->serial == message->ap->connection)
		gateway_receive_hostapd(s, message->ap, (const char *)message->bytes.at);
}

void hostapd_event(struct simulation *s, struct access_point *ap, const char *event,
		   const struct entry *e)
{
	char text[128];

	if (!ap->monitored)
		return;
	snprintf(text, sizeof(text), "<3>%s%s%s", event, e ? " " : "", e ? mac_text(e->mac).s : "");
	post(s, ap, TO_GATEWAY, on_text_for_gateway, text);
}

void hostapd_hang_up(struct access_point *ap)
{
	ap->monitored = false;
	ap->connection++;
}

static const char *method_name(uint8_t method)
{
	switch (method) {
	case EAP_IDENTITY:
		return "Identity";
	case EAP_TLS:
		return "TLS";
	case EAP_AKA:
		return "AKA";
	case EAP_PEAP:
		return "PEAP";
	case EAP_AKA_PRIME:
		return "AKA'";
	case EAP_PWD:
		return "PWD";
	default:
		return "unknown";
	}
}

static int backend_state(const struct port *port)
{
	if (port->state == PAE_AUTHENTICATED)
		return BACKEND_IDLE;
	return port->awaits_server ? BACKEND_RESPONSE : BACKEND_REQUEST;
}

static void add_counters(struct reply *r, const struct port *port)
{
	ADD(r,
	    "dot1xAuthEapolStartFramesRx=%u\n"
	    "dot1xAuthEapolRespIdFramesRx=%u\n"
	    "dot1xAuthEapolRespFramesRx=%u\n"
	    "dot1xAuthEapolReqIdFramesTx=%u\n"
	    "dot1xAuthEapolReqFramesTx=%u\n",
	    port->count.starts, port->count.identity_responses,
	    port->count.responses + port->count.stray_responses, port->count.identity_requests,
	    port->count.requests);
	ADD(r,
	    "dot1xAuthEntersConnecting=%u\n"
	    "dot1xAuthEntersAuthenticating=0\n" /* hostapd never counts it */
	    "dot1xAuthAuthSuccessesWhileAuthenticating=%u\n"
	    "dot1xAuthAuthEapStartsWhileAuthenticating=%u\n"
	    "dot1xAuthAuthReauthsWhileAuthenticated=%u\n"
	    "dot1xAuthAuthEapStartsWhileAuthenticated=%u\n",
	    port->count.connects, port->count.successes, port->count.aborts,
	    port->count.restarts_by_server, port->count.restarts_by_station);
	ADD(r,
	    "dot1xAuthBackendResponses=%u\n"
	    "dot1xAuthBackendAccessChallenges=%u\n"
	    "dot1xAuthBackendAuthSuccesses=%u\n"
	    "dot1xAuthBackendAuthFails=0\n",
	    port->count.responses, port->count.challenges, port->count.server_successes);
}

static void add_port(const struct simulation *s, struct reply *r, const struct entry *e)
{
	const struct port *port = &e->port;
	const char *name = port_user_name(port);
	uint64_t session_ms = e->session_start_ms ? now_ms(s) - e->session_start_ms : 0;
	/* Only a RADIUS server's requests are noted. */
	uint8_t server_method = s->site.way == WAY_HOSTAPD_EAP ? 0 : port->server_method;

	ADD(r, "dot1xPaePortNumber=1\ndot1xAuthPaeState=%d\ndot1xAuthBackendAuthState=%d\n",
	    port->state, backend_state(port));
	add_counters(r, port);
	ADD(r,
	    "dot1xAuthSessionId=%016llX\n"
	    "dot1xAuthSessionAuthenticMethod=1\n"
	    "dot1xAuthSessionTime=%llu\n"
	    "dot1xAuthSessionTerminateCause=999\n"
	    "dot1xAuthSessionUserName=%s\n",
	    (unsigned long long)e->session_id, session_ms / SECOND, name[0] ? name : "N/A");
	ADD(r, "authMultiSessionId=%016llX\n", (unsigned long long)port->multi_session_id);
	ADD(r, "last_eap_type_as=%u (%s)\nlast_eap_type_sta=%u (%s)\n", server_method,
	    method_name(server_method), port->station_method, method_name(port->station_method));
}

static void add_station(const struct simulation *s, struct reply *r, const struct entry *e)
{
	ADD(r, "%s\nflags=%s%s[WMM]\naid=1\ncapability=0x431\n", mac_text(e->mac).s,
	    e->associated ? "[AUTH][ASSOC]" : "", e->authorised ? "[AUTHORIZED]" : "");
	ADD(r, "timeout_next=%s\n", e->associated ? "NULLFUNC POLL" : "REMOVE");
	ADD(r, "wpa=2\nAKMSuiteSelector=00-0f-ac-%d\n", s->site.fast_transition ? 3 : 1);
	if (e->port.exists)
		add_port(s, r, e);
	if (e->associated)
		ADD(r, "inactive_msec=%llu\n", (unsigned long long)(now_ms(s) - e->heard_ms));
	if (e->connected_ms)
		ADD(r, "connected_time=%llu\n", (now_ms(s) - e->connected_ms) / SECOND);
}

/* The end of the list is an empty reply. */
static void add_first_from(const struct simulation *s, struct reply *r,
			   const struct access_point *ap, const struct entry *e)
{
	while (e < ap->entries + ENTRIES && !e->used)
		e++;
	if (e < ap->entries + ENTRIES)
		add_station(s, r, e);
}

static void allow(struct access_point *ap, struct mac mac)
{
	for (size_t i = 0; i < ap->denied_count; i++)
		if (mac_equal(ap->denied[i].mac, mac))
			ap->denied[i] = ap->denied[--ap->denied_count];
}

/* An entry with a VLAN keeps any station out, but disconnects only one that is on that VLAN. */
static void deny(struct simulation *s, struct access_point *ap, struct mac mac, const char *command)
{
	const char *option = strstr(command, "VLAN_ID=");
	unsigned vlan = option ? (unsigned)strtoul(option + strlen("VLAN_ID="), NULL, 10) : 0;
	struct entry *e = ap_find(ap, mac);

	allow(ap, mac);
	ap->denied[ap->denied_count++] = (struct denial){ .mac = mac, .vlan = vlan };
	if (e && e->associated && vlan == 0)
		ap_expel(s, ap, e);
}

/* Whether the command is this verb and a MAC, perhaps with more behind it. */
static bool is_about(const char *command, const char *verb, struct mac *mac)
{
	size_t len = strlen(verb);
	struct addr_text text;

	if (strncmp(command, verb, len) != 0 || command[len] != ' ')
		return false;
	command += len + 1;
	return text_copy(text.s, sizeof(text.s), bytes_of(command, strcspn(command, " "))) &&
	       mac_parse(text.s, mac);
}

static bool run_station_command(struct simulation *s, struct access_point *ap, const char *command,
				struct reply *r)
{
	struct mac mac;
	struct entry *e;

	if (is_about(command, "STA", &mac) || is_about(command, "STA-NEXT", &mac)) {
		e = ap_find(ap, mac);
		if (!e)
			ADD(r, "FAIL\n");
		else
			add_first_from(s, r, ap, is_about(command, "STA", &mac) ? e : e + 1);
		return true;
	}
	if (is_about(command, "EAPOL_REAUTH", &mac)) {
		e = ap_find(ap, mac);
		if (!e || !e->port.exists) {
			ADD(r, "FAIL\n");
			return true;
		}
		authenticator_restart(s, ap, e, false);
	} else if (is_about(command, "DEAUTHENTICATE", &mac)) {
		e = ap_find(ap, mac);
		if (e)
			ap_expel(s, ap, e);
	} else if (is_about(command, "DENY_ACL ADD_MAC", &mac)) {
		deny(s, ap, mac, command);
	} else if (is_about(command, "DENY_ACL DEL_MAC", &mac)) {
		allow(ap, mac);
	} else {
		return false;
	}
	narrate(s, NULL, "access point %u is told %s", ap->index, command);
	ADD(r, "OK\n");
	return true;
}

static void run_command(struct simulation *s, struct access_point *ap, const char *command,
			struct reply *r)
{
	if (strcmp(command, "PING") == 0) {
		ADD(r, "PONG\n");
	} else if (strcmp(command, "ATTACH") == 0 || strcmp(command, "DETACH") == 0) {
		ap->monitored = strcmp(command, "ATTACH") == 0;
		ADD(r, "OK\n");
	} else if (strcmp(command, "LEVEL 3") == 0) {
		ADD(r, "%s\n", ap->monitored ? "OK" : "FAIL");
	} else if (strcmp(command, "GET_CONFIG") == 0) {
		ADD(r, "bssid=%s\nssid=lab\nwps_state=disabled\nwpa=2\nkey_mgmt=%s\n",
		    mac_text(ap_bssid(ap)).s, s->site.fast_transition ? "FT-EAP" : "WPA-EAP");
	} else if (strcmp(command, "STA-FIRST") == 0) {
		add_first_from(s, r, ap, ap->entries);
	} else if (strcmp(command, "DENY_ACL SHOW") == 0) {
		for (size_t i = 0; i < ap->denied_count; i++)
			ADD(r, "%s VLAN_ID=%u\n", mac_text(ap->denied[i].mac).s,
			    ap->denied[i].vlan);
	} else if (!run_station_command(s, ap, command, r)) {
		/* hostapd may well know it, and then the model has to learn it. */
		fail_check(s, NULL, "the model of hostapd lacks a command", "%s", command);
	}
}

static void on_command(struct simulation *s, const struct message *message)
{
	struct access_point *ap = message->ap;
	struct reply reply;

	if (ap->down_until_ms || message->serial != ap->connection)
		return;
	reply.s[0] = '\0';
	run_command(s, ap, (const char *)message->bytes.at, &reply);
	post(s, ap, TO_GATEWAY, on_text_for_gateway, reply.s);
}

void hostapd_send_command(struct simulation *s, struct access_point *ap, const char *command)
{
	post(s, ap, TO_HOSTAPD, on_command, command);
}
