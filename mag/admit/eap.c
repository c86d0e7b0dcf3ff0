#include "mag/admit/eap.h"

enum eap_code { EAP_REQUEST = 1, EAP_RESPONSE, EAP_SUCCESS, EAP_FAILURE };
#define EAP_HEADER_LEN 4

/* RFC 4186 and RFC 4187 */
enum { AKA_IDENTITY = 5, SIM_START = 10 };
enum { AT_PERMANENT_ID_REQ = 10, AT_ANY_ID_REQ = 13, AT_IDENTITY = 14, AT_FULLAUTH_ID_REQ = 17 };

/* RFC 5931 3.1 and 3.2.1. Any other first octet is another exchange, or a fragment. */
#define PWD_ID_EXCHANGE 1
#define PWD_ID_FIXED_LEN 9

bool eap_is_sim(unsigned type)
{
	return type == EAP_SIM || type == EAP_AKA || type == EAP_AKA_PRIME;
}

bool eap_checks_outer_name(unsigned type)
{
	return type == EAP_MD5 || type == EAP_OTP || type == EAP_GTC || type == EAP_MSCHAPV2;
}

/* Returns its type, or 0 if it is malformed or has another code. */
static uint8_t open_packet(struct bytes eap, enum eap_code code, struct rd *data)
{
	struct rd r = rd_of(eap);
	uint8_t found = rd_u8(&r);

	rd_skip(&r, 1);
	*data = rd_sub(&r, (size_t)rd_u16(&r) - EAP_HEADER_LEN);
	return found == code && !r.bad ? rd_u8(data) : 0;
}

static bool next_sim_attribute(struct rd *attributes, uint8_t *type, struct rd *value)
{
	if (attributes->left == 0)
		return false;
	*type = rd_u8(attributes);
	*value = rd_sub(attributes, (size_t)rd_u8(attributes) * 4 - 2);
	return !attributes->bad;
}

/* Leaves `data` at the attributes. True for the one kind of message that deals in names. */
static bool is_sim_identity_round(uint8_t type, struct rd *data)
{
	uint8_t subtype = rd_u8(data);

	rd_skip(data, 2);
	return subtype == (type == EAP_SIM ? SIM_START : AKA_IDENTITY);
}

static bool sim_requests_name(uint8_t type, struct rd data)
{
	struct rd value;
	uint8_t attribute;

	if (!is_sim_identity_round(type, &data))
		return false;
	if (type != EAP_SIM)
		return true;
	while (next_sim_attribute(&data, &attribute, &value))
		if (attribute == AT_PERMANENT_ID_REQ || attribute == AT_ANY_ID_REQ ||
		    attribute == AT_FULLAUTH_ID_REQ)
			return true;
	return false;
}

void eap_follow_request(struct eap_trail *trail, struct bytes eap)
{
	struct rd data;
	uint8_t type = open_packet(eap, EAP_REQUEST, &data);

	if (type == EAP_NOTIFICATION)
		return;
	trail->name_requested = (eap_is_sim(type) && sim_requests_name(type, data)) ||
				(type == EAP_PWD && rd_u8(&data) == PWD_ID_EXCHANGE);
	/* The server has not taken the earlier name, or took it for another method. */
	if (trail->name_requested || type != trail->offered)
		trail->method_name.s[0] = '\0';
	trail->offered = type;
}

static void take_name(struct eap_trail *trail, struct nai_text *name, struct bytes given)
{
	if (!text_copy(name->s, sizeof(name->s), given))
		trail->in_doubt = true;
}

/*
 * The keys are bound to the last AT_IDENTITY, and only without one to the EAP identity (RFC 4187
 * 7). A server may ignore one that it did not ask for, or pick either of two.
 */
static void follow_sim_response(struct eap_trail *trail, uint8_t type, struct rd data)
{
	bool expected = is_sim_identity_round(type, &data) && trail->name_requested &&
			type == trail->offered;
	struct rd value;
	uint8_t attribute;

	while (next_sim_attribute(&data, &attribute, &value)) {
		if (attribute != AT_IDENTITY)
			continue;
		if (expected)
			take_name(trail, &trail->method_name, rd_bytes(&value, rd_u16(&value)));
		if (!expected || !trail->method_name.s[0])
			trail->in_doubt = true;
		expected = false;
	}
	trail->in_doubt |= data.bad;
}

static void follow_pwd_response(struct eap_trail *trail, struct rd data)
{
	if (!trail->name_requested || trail->offered != EAP_PWD)
		return;
	trail->in_doubt |= rd_u8(&data) != PWD_ID_EXCHANGE;
	rd_skip(&data, PWD_ID_FIXED_LEN);
	take_name(trail, &trail->method_name, rd_rest(&data));
}

void eap_follow_response(struct eap_trail *trail, struct bytes eap, const char *user_name)
{
	struct rd data;
	uint8_t type = open_packet(eap, EAP_RESPONSE, &data);
	bool opens = !trail->started || trail->offered == EAP_IDENTITY;

	if (!trail->started)
		text_copy(trail->outer_name.s, sizeof(trail->outer_name.s), bytes_str(user_name));
	trail->started = true;
	if (type == EAP_IDENTITY && opens)
		take_name(trail, &trail->outer_name, rd_rest(&data));
	else if (type == EAP_IDENTITY)
		trail->in_doubt = true;
	else if (eap_is_sim(type))
		follow_sim_response(trail, type, data);
	else if (type == EAP_PWD)
		follow_pwd_response(trail, data);
	if (type != EAP_NOTIFICATION)
		trail->answered = type;
}

void eap_give_evidence(const struct eap_trail *trail, const char *user_name,
		       struct evidence *evidence)
{
	/* The station chooses the type of its response, so the server's request must agree. */
	uint8_t method = !trail->offered || trail->offered == trail->answered ? trail->answered : 0;
	/* Servers differ in which of the two they look the password up by. */
	bool one_outer_name = identity_same_user(trail->outer_name.s, user_name);

	evidence->outer_name = user_name;
	evidence->by_sim = eap_is_sim(method);
	evidence->eap_identity = trail->outer_name.s;
	evidence->names_in_doubt = trail->in_doubt;
	if (trail->in_doubt || trail->missed_start)
		return;
	if (evidence->by_sim)
		evidence->proven_name =
			trail->method_name.s[0] ? trail->method_name.s : trail->outer_name.s;
	else if (one_outer_name && eap_checks_outer_name(method))
		evidence->proven_name = user_name;
	else if (one_outer_name && method == EAP_PWD &&
		 strcmp(trail->method_name.s, user_name) == 0)
		evidence->proven_name = trail->method_name.s;
}

void eap_put_failure(struct wr *w, struct bytes success)
{
	wr_u8(w, EAP_FAILURE);
	wr_u8(w, success.len > 1 ? success.at[1] : 0);
	wr_u16(w, EAP_HEADER_LEN);
}
