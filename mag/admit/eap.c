#include "mag/admit/eap.h"

/* RFC 3748 4 */
enum eap_code {
	EAP_REQUEST = 1,
	EAP_RESPONSE = 2,
	EAP_SUCCESS = 3,
	EAP_FAILURE = 4,
};

#define EAP_HEADER_LEN 4
#define EAP_NO_TYPE 0

/* EAP-SIM and EAP-AKA share their format and their numbers (RFC 4187 8.1 and 11). */
enum sim_subtype {
	AKA_IDENTITY = 5,
	SIM_START = 10,
};

enum sim_attribute {
	AT_PERMANENT_ID_REQ = 10,
	AT_ANY_ID_REQ = 13,
	AT_IDENTITY = 14,
	AT_FULLAUTH_ID_REQ = 17,
};

#define SIM_RESERVED_LEN 2
#define SIM_ATTRIBUTE_HEADER_LEN 2
#define SIM_ATTRIBUTE_UNIT 4 /* of its length, which counts the header */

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

/* Returns its type and leaves `data` behind that. EAP_NO_TYPE if it is malformed or not `code`. */
static uint8_t open_packet(struct bytes eap, enum eap_code code, struct rd *data)
{
	struct rd r = rd_of(eap);
	uint8_t found_code = rd_u8(&r);
	size_t len;

	rd_skip(&r, 1); /* the identifier */
	len = rd_u16(&r);
	/* A length below the header's wraps around, which the reader refuses like any excess. */
	*data = rd_sub(&r, len - EAP_HEADER_LEN);
	if (r.bad || found_code != code)
		return EAP_NO_TYPE;
	return rd_u8(data);
}

/* False at the end, and at a malformed attribute, which leaves `attributes` bad. */
static bool next_sim_attribute(struct rd *attributes, uint8_t *type, struct rd *value)
{
	size_t len;

	if (attributes->left == 0)
		return false;
	*type = rd_u8(attributes);
	len = (size_t)rd_u8(attributes) * SIM_ATTRIBUTE_UNIT;
	*value = rd_sub(attributes, len - SIM_ATTRIBUTE_HEADER_LEN);
	return !attributes->bad;
}

/* Leaves `data` at the attributes. Returns whether it is the one kind of message that has names. */
static bool open_sim_message(uint8_t type, struct rd *data)
{
	enum sim_subtype identity_round = type == EAP_SIM ? SIM_START : AKA_IDENTITY;
	uint8_t subtype = rd_u8(data);

	rd_skip(data, SIM_RESERVED_LEN);
	return subtype == identity_round;
}

static bool sim_requests_name(uint8_t type, struct rd data)
{
	struct rd value;
	uint8_t attribute;

	if (!open_sim_message(type, &data))
		return false;
	/* AKA-Identity has no other purpose (RFC 4187 9.1). SIM-Start also agrees on a version. */
	if (type != EAP_SIM)
		return true;
	while (next_sim_attribute(&data, &attribute, &value))
		if (attribute == AT_PERMANENT_ID_REQ || attribute == AT_ANY_ID_REQ ||
		    attribute == AT_FULLAUTH_ID_REQ)
			return true;
	return false;
}

static bool requests_method_name(uint8_t type, struct rd data)
{
	if (eap_is_sim(type))
		return sim_requests_name(type, data);
	return type == EAP_PWD && rd_u8(&data) == PWD_ID_EXCHANGE;
}

void eap_follow_request(struct eap_trail *trail, struct bytes eap)
{
	struct rd data;
	uint8_t type = open_packet(eap, EAP_REQUEST, &data);

	/* It may come in the middle of a method, and changes nothing. */
	if (type == EAP_NOTIFICATION)
		return;
	trail->name_requested = requests_method_name(type, data);
	/* The server has not taken the earlier name, or took it for another method. */
	if (trail->name_requested || type != trail->offered)
		trail->method_name.s[0] = '\0';
	trail->offered = type;
}

/* The server may cut a name that is too long or has a NUL, and so read another than magd. */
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
	bool is_identity_round = open_sim_message(type, &data);
	bool expects_name = is_identity_round && trail->name_requested && type == trail->offered;
	struct rd value;
	uint8_t attribute;

	while (next_sim_attribute(&data, &attribute, &value)) {
		if (attribute != AT_IDENTITY)
			continue;
		if (expects_name) {
			/* The name has a length of its own, and is padded (RFC 4187 10.5). */
			uint16_t len = rd_u16(&value);

			take_name(trail, &trail->method_name, rd_bytes(&value, len));
		}
		if (!expects_name || !trail->method_name.s[0])
			trail->in_doubt = true;
		expects_name = false;
	}
	if (data.bad)
		trail->in_doubt = true;
}

static void follow_pwd_response(struct eap_trail *trail, struct rd data)
{
	if (!trail->name_requested || trail->offered != EAP_PWD)
		return;
	if (rd_u8(&data) != PWD_ID_EXCHANGE)
		trail->in_doubt = true;
	rd_skip(&data, PWD_ID_FIXED_LEN);
	take_name(trail, &trail->method_name, rd_rest(&data));
}

void eap_follow_response(struct eap_trail *trail, struct bytes eap, const char *user_name)
{
	struct rd data;
	uint8_t type = open_packet(eap, EAP_RESPONSE, &data);
	/* The access point asks for the first name by itself, so that request is never seen. */
	bool expects_identity = !trail->started || trail->offered == EAP_IDENTITY;

	if (!trail->started)
		text_copy(trail->outer_name.s, sizeof(trail->outer_name.s), bytes_str(user_name));
	trail->started = true;
	if (type == EAP_IDENTITY && expects_identity)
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

/* The station chooses the type of its response, so the server's request must agree with it. */
static uint8_t agreed_method(const struct eap_trail *trail)
{
	if (trail->offered != EAP_NO_TYPE && trail->offered != trail->answered)
		return EAP_NO_TYPE;
	return trail->answered;
}

/* The name that the method checked a password or a SIM against. NULL if that cannot be seen. */
static const char *find_proven_name(const struct eap_trail *trail, const char *user_name)
{
	uint8_t method = agreed_method(trail);

	if (trail->in_doubt || trail->missed_start)
		return NULL;
	if (eap_is_sim(method))
		return trail->method_name.s[0] ? trail->method_name.s : trail->outer_name.s;
	/* Servers differ in which of the names they look the password up by, so all must agree. */
	if (!identity_same_user(trail->outer_name.s, user_name))
		return NULL;
	if (eap_checks_outer_name(method))
		return user_name;
	if (method == EAP_PWD && strcmp(trail->method_name.s, user_name) == 0)
		return trail->method_name.s;
	return NULL;
}

void eap_give_evidence(const struct eap_trail *trail, const char *user_name,
		       struct evidence *evidence)
{
	evidence->outer_name = user_name;
	evidence->eap_identity = trail->outer_name.s;
	evidence->proven_name = find_proven_name(trail, user_name);
	evidence->by_sim = eap_is_sim(agreed_method(trail));
	evidence->names_in_doubt = trail->in_doubt;
}

void eap_put_failure(struct wr *w, struct bytes success)
{
	uint8_t identifier = success.len > 1 ? success.at[1] : 0;

	wr_u8(w, EAP_FAILURE);
	wr_u8(w, identifier);
	wr_u16(w, EAP_HEADER_LEN);
}
