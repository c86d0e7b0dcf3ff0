/*
 * Both ends of EAP. What an onlooker can read has its real form: identities, types, EAP-pwd's ID
 * exchange (RFC 5931 3.2.1) and EAP-AKA's attributes (RFC 4187 8.1). The cryptography is one octet,
 * the account's secret, which comes last in the final response.
 */
#include "tests/simulation/simulation.h"

enum { CODE_REQUEST = 1, CODE_RESPONSE, CODE_SUCCESS, CODE_FAILURE };

/* What the octet after the type says, in the methods that run over TLS. */
enum { TLS_HANDSHAKE = 0, TLS_START = 0x20 };
enum { ROUND_HELLO, ROUND_INNER_IDENTITY, ROUND_PROOF };

enum { PWD_ID = 1, PWD_COMMIT, PWD_CONFIRM };
#define PWD_ID_FIXED_LEN 9 /* the group, two functions, the token and the preparation */

enum { AKA_CHALLENGE = 1, AKA_IDENTITY = 5 };
enum { AT_RES = 3, AT_PERMANENT_ID_REQ = 10, AT_ANY_ID_REQ = 13, AT_IDENTITY = 14 };

static void begin(struct wr *w, uint8_t code, uint8_t id)
{
	wr_u8(w, code);
	wr_u8(w, id);
	wr_u16(w, 0);
}

static void finish(struct wr *w)
{
	store_be16(w->start + 2, (uint16_t)w->len);
}

static void put_aka_header(struct wr *w, uint8_t subtype)
{
	wr_u8(w, subtype);
	wr_u16(w, 0);
}

static void put_aka_identity(struct wr *w, const char *name)
{
	size_t len = strlen(name);
	size_t padding = (4 - len % 4) % 4;

	wr_u8(w, AT_IDENTITY);
	wr_u8(w, (uint8_t)(1 + (len + padding) / 4));
	wr_u16(w, (uint16_t)len);
	wr_bytes(w, bytes_str(name));
	wr_zeros(w, padding);
}

static void put_pwd_id(struct wr *w, const char *name)
{
	static const uint8_t fixed[PWD_ID_FIXED_LEN] = { 0, 19, 1, 1, 't', 'o', 'k', 'n', 0 };

	wr_u8(w, PWD_ID);
	wr_copy(w, fixed, sizeof(fixed));
	wr_bytes(w, bytes_str(name));
}

void eap_request_identity(struct eap_server *server, struct wr *request)
{
	server->method = EAP_IDENTITY;
	begin(request, CODE_REQUEST, ++server->id);
	wr_u8(request, EAP_IDENTITY);
	finish(request);
}

static void put_aka_request(const struct simulation *s, struct eap_server *server, struct wr *w)
{
	const struct account *claimed = account_named(s, bytes_str(server->identity));
	bool knows_the_sim = claimed && claimed->method == server->method;

	if (server->round > 0 || (knows_the_sim && !s->site.always_asks_aka_identity)) {
		server->round = ROUND_PROOF;
		put_aka_header(w, AKA_CHALLENGE);
		return;
	}
	put_aka_header(w, AKA_IDENTITY);
	wr_u8(w, knows_the_sim ? AT_ANY_ID_REQ : AT_PERMANENT_ID_REQ);
	wr_u8(w, 1);
	wr_u16(w, 0);
}

static void put_request(const struct simulation *s, struct eap_server *server, struct wr *w)
{
	begin(w, CODE_REQUEST, ++server->id);
	wr_u8(w, server->method);
	if (server->method == EAP_AKA || server->method == EAP_AKA_PRIME) {
		put_aka_request(s, server, w);
	} else if (server->method == EAP_PWD && server->round == 0) {
		put_pwd_id(w, "server");
	} else if (server->method == EAP_PWD) {
		wr_u8(w, PWD_ID + server->round);
	} else {
		wr_u8(w, server->round == ROUND_HELLO ? TLS_START : TLS_HANDSHAKE);
		wr_u8(w, server->round);
	}
	finish(w);
}

static void take_claim(struct eap_server *server, struct bytes name)
{
	text_copy(server->identity, sizeof(server->identity), name);
}

/* A name that comes inside the method replaces the outer one. */
static void take_inner_name(const struct simulation *s, struct eap_server *server, struct rd *data)
{
	bool aka = server->method == EAP_AKA || server->method == EAP_AKA_PRIME;

	if (aka) {
		rd_skip(data, 5);
		take_claim(server, rd_bytes(data, rd_u16(data)));
	} else if (server->method == EAP_PEAP && server->round == ROUND_INNER_IDENTITY) {
		rd_skip(data, 1);
		take_claim(server, bytes_str(s->accounts[rd_u8(data)].name));
	} else if (server->method == EAP_PWD && server->round == 0 && !server->inside_hostapd) {
		/* FreeRADIUS looks up the peer's id, and hostapd the outer identity. */
		rd_skip(data, 1 + PWD_ID_FIXED_LEN);
		take_claim(server, rd_rest(data));
	}
}

static enum eap_verdict judge(struct simulation *s, struct eap_server *server, struct mac mac,
			      uint8_t secret, struct wr *w)
{
	const struct account *claimed = account_named(s, bytes_str(server->identity));
	/* Any certificate of the right authority passes, whatever name goes with it. */
	bool proved = server->method == EAP_TLS || (claimed && claimed->secret == secret);

	begin(w, proved ? CODE_SUCCESS : CODE_FAILURE, server->id);
	finish(w);
	if (!proved)
		return EAP_FAILED;
	server->secret = secret;
	note_proof(s, mac, &s->accounts[secret]);
	return EAP_SUCCEEDED;
}

enum eap_verdict eap_serve(struct simulation *s, struct eap_server *server, struct mac mac,
			   struct bytes response, struct wr *request)
{
	struct rd data = rd_of(response);
	uint8_t type;

	rd_skip(&data, 1);
	server->id = rd_u8(&data);
	rd_skip(&data, 2);
	type = rd_u8(&data);
	if (type == EAP_IDENTITY) {
		take_claim(server, rd_rest(&data));
		server->method = EAP_PEAP;
		server->round = 0;
	} else if (type == EAP_NAK) {
		server->method = rd_u8(&data);
	} else if (server->round == ROUND_PROOF) {
		return judge(s, server, mac, response.at[response.len - 1], request);
	} else {
		take_inner_name(s, server, &data);
		server->round++;
	}
	put_request(s, server, request);
	return EAP_GOES_ON;
}

static const char *outer_identity(const struct device *d)
{
	if (d->stops_answering || d->outer == OUTER_VICTIMS)
		return d->victim->name;
	return d->outer == OUTER_OWN ? d->account->name : "anonymous@example.net";
}

static void answer_aka(struct simulation *s, const struct device *d, uint8_t subtype, struct wr *w)
{
	put_aka_header(w, subtype);
	if (subtype == AKA_IDENTITY) {
		put_aka_identity(w, d->account->name);
		return;
	}
	/* The server has not asked for this name, and ignores it. An onlooker might not. */
	if (d->lies && chance(s, 50))
		put_aka_identity(w, d->victim->name);
	wr_u8(w, AT_RES);
	wr_u8(w, 2);
	wr_u16(w, 32); /* bits */
	wr_u32(w, d->account->secret);
}

static void answer_method(struct simulation *s, const struct device *d, uint8_t step, struct wr *w)
{
	const struct account *account = d->account;

	wr_u8(w, account->method);
	if (account->method == EAP_AKA || account->method == EAP_AKA_PRIME) {
		answer_aka(s, d, step, w);
	} else if (account->method == EAP_PWD && step == PWD_ID) {
		put_pwd_id(w, account->name);
	} else {
		wr_u8(w, account->method == EAP_PWD ? step : TLS_HANDSHAKE);
		wr_u8(w, account->secret);
	}
}

bool eap_answer(struct simulation *s, const struct device *d, struct bytes request,
		struct wr *response)
{
	uint8_t type = request.at[EAP_TYPE_OFFSET];

	if (d->stops_answering && type != EAP_IDENTITY)
		return false;
	begin(response, CODE_RESPONSE, request.at[1]);
	if (type == EAP_IDENTITY) {
		wr_u8(response, EAP_IDENTITY);
		wr_bytes(response, bytes_str(outer_identity(d)));
	} else if (type != d->account->method) {
		wr_u8(response, EAP_NAK);
		wr_u8(response, d->account->method);
	} else {
		answer_method(s, d, request.at[EAP_TYPE_OFFSET + 1], response);
	}
	finish(response);
	return true;
}
