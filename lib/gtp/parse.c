/*
 * Decodes a message: the header, and then each element into its field. What became of each is
 * noted, and then held against what that type of message needs (TS 29.274 7.7).
 */
#include <assert.h>

#include "lib/base/apn.h"
#include "lib/gtp/wire.h"

#define EBI_MASK 0x0f
#define SELECTION_MODE_MASK 0x03

/* Each field that an element can fill. A set of them is a mask of FIELD_BIT(). */
enum field {
	FIELD_CAUSE,
	FIELD_IMSI,
	FIELD_MSISDN,
	FIELD_MEI,
	FIELD_LOCATION,
	FIELD_NETWORK,
	FIELD_RAT,
	FIELD_INDICATION,
	FIELD_SENDER,
	FIELD_PGW,
	FIELD_APN,
	FIELD_SELECTION_MODE,
	FIELD_PDN_TYPE,
	FIELD_PAA,
	FIELD_APN_RESTRICTION,
	FIELD_AMBR,
	FIELD_PCO,
	FIELD_LINKED_EBI,
	FIELD_EBIS,
	FIELD_BEARERS,
	FIELD_RECOVERY,
	FIELD_TIME_ZONE,
	FIELD_TIMER,
	FIELD_APCO,
	FIELD_IPV4_PARAMETERS,
	FIELD_TWAN,
	FIELD_TWAN_TIMESTAMP,
	FIELD_EPCO,
	FIELD_ARP,
	FIELD_DELAY,
	FIELD_COUNT,
};

/* The same inside a Bearer Context. */
enum bearer_field {
	BEARER_EBI,
	BEARER_CAUSE,
	BEARER_TFT,
	BEARER_QOS,
	BEARER_CHARGING_ID,
	BEARER_FIRST_FTEID, /* and one for each further instance */
	BEARER_FIELD_COUNT = BEARER_FIRST_FTEID + GTP_BEARER_FTEID_INSTANCES,
};

#define FIELD_BIT(field) (UINT32_C(1) << (field))
static_assert(FIELD_COUNT <= 32, "a set of fields fits its mask");
#define BEARER_FTEIDS (FIELD_BIT(BEARER_FIELD_COUNT) - FIELD_BIT(BEARER_FIRST_FTEID))

static const struct gtp_element_id message_elements[FIELD_COUNT] = {
	[FIELD_CAUSE] = { .type = GTP_IE_CAUSE },
	[FIELD_IMSI] = { .type = GTP_IE_IMSI },
	[FIELD_MSISDN] = { .type = GTP_IE_MSISDN },
	[FIELD_MEI] = { .type = GTP_IE_MEI },
	[FIELD_LOCATION] = { .type = GTP_IE_LOCATION },
	[FIELD_NETWORK] = { .type = GTP_IE_SERVING_NETWORK },
	[FIELD_RAT] = { .type = GTP_IE_RAT_TYPE },
	[FIELD_INDICATION] = { .type = GTP_IE_INDICATION },
	[FIELD_SENDER] = { .type = GTP_IE_FTEID },
	[FIELD_PGW] = { .type = GTP_IE_FTEID, .instance = 1 },
	[FIELD_APN] = { .type = GTP_IE_APN },
	[FIELD_SELECTION_MODE] = { .type = GTP_IE_SELECTION_MODE },
	[FIELD_PDN_TYPE] = { .type = GTP_IE_PDN_TYPE },
	[FIELD_PAA] = { .type = GTP_IE_PAA },
	[FIELD_APN_RESTRICTION] = { .type = GTP_IE_APN_RESTRICTION },
	[FIELD_AMBR] = { .type = GTP_IE_AMBR },
	[FIELD_PCO] = { .type = GTP_IE_PCO },
	[FIELD_LINKED_EBI] = { .type = GTP_IE_EBI },
	[FIELD_EBIS] = { .type = GTP_IE_EBI, .instance = 1 },
	[FIELD_BEARERS] = { .type = GTP_IE_BEARER_CONTEXT },
	[FIELD_RECOVERY] = { .type = GTP_IE_RECOVERY },
	[FIELD_TIME_ZONE] = { .type = GTP_IE_TIME_ZONE },
	[FIELD_TIMER] = { .type = GTP_IE_EPC_TIMER },
	[FIELD_APCO] = { .type = GTP_IE_APCO },
	[FIELD_IPV4_PARAMETERS] = { .type = GTP_IE_IP4CP },
	[FIELD_TWAN] = { .type = GTP_IE_TWAN_IDENTIFIER },
	[FIELD_TWAN_TIMESTAMP] = { .type = GTP_IE_TWAN_TIMESTAMP },
	[FIELD_EPCO] = { .type = GTP_IE_EPCO },
	[FIELD_ARP] = { .type = GTP_IE_ARP },
	[FIELD_DELAY] = { .type = GTP_IE_DELAY },
};

#define FTEID_ELEMENT(n) [BEARER_FIRST_FTEID + (n)] = { .type = GTP_IE_FTEID, .instance = (n) }

static const struct gtp_element_id bearer_elements[BEARER_FIELD_COUNT] = {
	[BEARER_EBI] = { .type = GTP_IE_EBI },
	[BEARER_CAUSE] = { .type = GTP_IE_CAUSE },
	[BEARER_TFT] = { .type = GTP_IE_BEARER_TFT },
	[BEARER_QOS] = { .type = GTP_IE_BEARER_QOS },
	[BEARER_CHARGING_ID] = { .type = GTP_IE_CHARGING_ID },
	FTEID_ELEMENT(0),
	FTEID_ELEMENT(1),
	FTEID_ELEMENT(2),
	FTEID_ELEMENT(3),
	FTEID_ELEMENT(4),
	FTEID_ELEMENT(5),
	FTEID_ELEMENT(6),
	FTEID_ELEMENT(7),
	FTEID_ELEMENT(8),
	FTEID_ELEMENT(9),
	FTEID_ELEMENT(10),
	FTEID_ELEMENT(11),
};

/* Sets of fields. Any other is optional, and so is taken as absent if it is unusable. */
struct needs {
	uint32_t mandatory;
	uint32_t conditional; /* may be absent, but not unusable */
};

struct grammar {
	struct needs message;
	struct needs bearer;  /* without mandatory fields, the message has no Bearer Contexts */
	bool has_new_bearers; /* whose EBI may be 0 */
};

#define BEARER_OUTCOME (FIELD_BIT(BEARER_EBI) | FIELD_BIT(BEARER_CAUSE))
/* Without these, a request about a session would be carried out, but not as it was meant. */
#define SENDER_AND_FLAGS (FIELD_BIT(FIELD_SENDER) | FIELD_BIT(FIELD_INDICATION))

/* TS 29.274 7.1 and 7.2 */
static const struct grammar grammars[UINT8_MAX + 1] = {
	[GTP_ECHO_REQUEST] = { .message.mandatory = FIELD_BIT(FIELD_RECOVERY) },
	[GTP_ECHO_RESPONSE] = { .message.mandatory = FIELD_BIT(FIELD_RECOVERY) },
	[GTP_CREATE_SESSION_REQUEST] = {
		.message.mandatory = FIELD_BIT(FIELD_RAT) | FIELD_BIT(FIELD_SENDER) |
				     FIELD_BIT(FIELD_APN) | FIELD_BIT(FIELD_BEARERS),
		.message.conditional = FIELD_BIT(FIELD_IMSI) | FIELD_BIT(FIELD_NETWORK) |
				       FIELD_BIT(FIELD_PDN_TYPE) | FIELD_BIT(FIELD_PAA) |
				       FIELD_BIT(FIELD_AMBR) | FIELD_BIT(FIELD_PGW) |
				       FIELD_BIT(FIELD_INDICATION),
		.bearer.mandatory = FIELD_BIT(BEARER_EBI) | FIELD_BIT(BEARER_QOS),
		.bearer.conditional = BEARER_FTEIDS,
	},
	[GTP_CREATE_SESSION_RESPONSE] = {
		.message.mandatory = FIELD_BIT(FIELD_CAUSE) | FIELD_BIT(FIELD_BEARERS),
		.message.conditional = FIELD_BIT(FIELD_PAA),
		.bearer.mandatory = BEARER_OUTCOME,
	},
	[GTP_MODIFY_BEARER_REQUEST] = {
		.message.conditional = SENDER_AND_FLAGS | FIELD_BIT(FIELD_BEARERS),
		.bearer.mandatory = FIELD_BIT(BEARER_EBI),
		.bearer.conditional = BEARER_FTEIDS,
	},
	[GTP_MODIFY_BEARER_RESPONSE] = {
		.message.mandatory = FIELD_BIT(FIELD_CAUSE),
		/* So is the bearer's Cause, but Open5GS's PDN-GW leaves that out. */
		.bearer.mandatory = FIELD_BIT(BEARER_EBI),
	},
	[GTP_DELETE_SESSION_REQUEST] = {
		.message.conditional = SENDER_AND_FLAGS | FIELD_BIT(FIELD_LINKED_EBI),
	},
	[GTP_DELETE_SESSION_RESPONSE] = { .message.mandatory = FIELD_BIT(FIELD_CAUSE) },
	[GTP_CHANGE_NOTIFICATION_RESPONSE] = { .message.mandatory = FIELD_BIT(FIELD_CAUSE) },
	[GTP_DATA_NOTIFICATION_FAILURE] = { .message.mandatory = FIELD_BIT(FIELD_CAUSE) },
	[GTP_CREATE_BEARER_REQUEST] = {
		.message.mandatory = FIELD_BIT(FIELD_LINKED_EBI) | FIELD_BIT(FIELD_BEARERS),
		.bearer.mandatory = FIELD_BIT(BEARER_EBI) | FIELD_BIT(BEARER_TFT) |
				    FIELD_BIT(BEARER_QOS),
		.bearer.conditional = BEARER_FTEIDS,
		.has_new_bearers = true,
	},
	[GTP_CREATE_BEARER_RESPONSE] = {
		.message.mandatory = FIELD_BIT(FIELD_CAUSE) | FIELD_BIT(FIELD_BEARERS),
		.bearer.mandatory = BEARER_OUTCOME,
		.has_new_bearers = true,
	},
	[GTP_UPDATE_BEARER_REQUEST] = {
		.message.mandatory = FIELD_BIT(FIELD_AMBR) | FIELD_BIT(FIELD_BEARERS),
		.bearer.mandatory = FIELD_BIT(BEARER_EBI),
		.bearer.conditional = FIELD_BIT(BEARER_TFT) | FIELD_BIT(BEARER_QOS),
	},
	[GTP_UPDATE_BEARER_RESPONSE] = {
		.message.mandatory = FIELD_BIT(FIELD_CAUSE) | FIELD_BIT(FIELD_BEARERS),
		.bearer.mandatory = BEARER_OUTCOME,
	},
	[GTP_DELETE_BEARER_REQUEST] = {
		.message.conditional = FIELD_BIT(FIELD_LINKED_EBI) | FIELD_BIT(FIELD_EBIS),
		.bearer.mandatory = BEARER_OUTCOME,
	},
	[GTP_DELETE_BEARER_RESPONSE] = {
		.message.mandatory = FIELD_BIT(FIELD_CAUSE),
		.message.conditional = FIELD_BIT(FIELD_BEARERS),
		.bearer.mandatory = BEARER_OUTCOME,
	},
	[GTP_SUSPEND_ACK] = { .message.mandatory = FIELD_BIT(FIELD_CAUSE) },
	[GTP_RESUME_ACK] = { .message.mandatory = FIELD_BIT(FIELD_CAUSE) },
	[GTP_CREATE_FORWARDING_REQUEST] = { .bearer.mandatory = FIELD_BIT(BEARER_EBI) },
	[GTP_CREATE_FORWARDING_RESPONSE] = {
		.message.mandatory = FIELD_BIT(FIELD_CAUSE),
		.bearer.mandatory = BEARER_OUTCOME,
	},
	[GTP_DELETE_FORWARDING_RESPONSE] = { .message.mandatory = FIELD_BIT(FIELD_CAUSE) },
	[GTP_RELEASE_BEARERS_RESPONSE] = { .message.mandatory = FIELD_BIT(FIELD_CAUSE) },
	[GTP_DATA_NOTIFICATION] = { .message.conditional = FIELD_BIT(FIELD_SENDER) },
	[GTP_DATA_NOTIFICATION_ACK] = { .message.mandatory = FIELD_BIT(FIELD_CAUSE) },
	[GTP_MODIFY_ACCESS_BEARERS_RESPONSE] = { .message.mandatory = FIELD_BIT(FIELD_CAUSE) },
};

/* What is wrong with an element. Without a cause, nothing is. */
struct fault {
	uint8_t cause;
	struct gtp_element_id element;
	const char *words;
};

/* A pass over the elements of a message, or of one Bearer Context. */
struct walk {
	struct rd r;
	const struct gtp_element_id *elements; /* by field */
	unsigned field_count;
	uint32_t lists; /* the fields whose element may be repeated */

	uint32_t present;
	uint32_t too_short;
	uint32_t senseless;
	struct fault overrun;
};

/* Gives `field_count` for an element that is not known. */
static unsigned find_field(const struct walk *walk, struct gtp_element_id id)
{
	for (unsigned field = 0; field < walk->field_count; field++)
		if (walk->elements[field].type == id.type &&
		    walk->elements[field].instance == id.instance)
			return field;
	return walk->field_count;
}

/* Moves to the next element that counts. Of those that are no list, only the first does. */
static bool walk_next(struct walk *walk, unsigned *field, struct rd *value)
{
	while (walk->r.left > 0) {
		struct gtp_element_id id = { .type = rd_u8(&walk->r) };
		uint16_t len = rd_u16(&walk->r);

		id.instance = rd_u8(&walk->r) & INSTANCE_MASK;
		*value = rd_sub(&walk->r, len);
		if (walk->r.bad) {
			walk->overrun = (struct fault){ .cause = GTP_INVALID_LENGTH,
							.element = id,
							.words = "an element runs past the end" };
			return false;
		}
		*field = find_field(walk, id);
		if (*field == walk->field_count || walk->present & ~walk->lists & FIELD_BIT(*field))
			continue;
		walk->present |= FIELD_BIT(*field);
		return true;
	}
	return false;
}

static void note_unusable(struct walk *walk, unsigned field, const struct rd *value)
{
	if (value->bad)
		walk->too_short |= FIELD_BIT(field);
	else
		walk->senseless |= FIELD_BIT(field);
}

/* The first fault, in the order of TS 29.274 7.7.6 to 7.7.8, but that an overrun hides the rest. */
static struct fault walk_fault(const struct walk *walk, struct needs needs)
{
	uint32_t needed = needs.mandatory | needs.conditional;
	const struct {
		uint32_t fields;
		uint8_t cause;
		const char *words;
	} checks[] = {
		{ .fields = needs.mandatory & ~walk->present,
		  .cause = GTP_IE_MISSING,
		  .words = "a mandatory element is missing" },
		{ .fields = needed & walk->too_short,
		  .cause = GTP_INVALID_LENGTH,
		  .words = "a needed element is too short" },
		{ .fields = needed & walk->senseless,
		  .cause = GTP_IE_INCORRECT,
		  .words = "a needed element has a senseless value" },
	};

	if (walk->overrun.cause)
		return walk->overrun;
	for (size_t i = 0; i < ARRAY_SIZE(checks); i++)
		if (checks[i].fields)
			return (struct fault){
				.cause = checks[i].cause,
				.element = walk->elements[__builtin_ctz(checks[i].fields)],
				.words = checks[i].words,
			};
	return (struct fault){ 0 };
}

/* A rejection needs nothing but its Cause, in a message or a Bearer Context (TS 29.274 6.1.1). */
static struct needs needs_given_cause(struct needs needs, unsigned cause_field, uint8_t cause)
{
	bool is_outcome = needs.mandatory & FIELD_BIT(cause_field);

	if (is_outcome && !gtp_cause_accepts(cause))
		return (struct needs){ .mandatory = FIELD_BIT(cause_field) };
	return needs;
}

/* The readers here keep the contract of those in lib/gtp/wire.h. */

static bool read_octet(struct rd *r, uint8_t mask, uint8_t *value, bool *is_present)
{
	*value = rd_u8(r) & mask;
	*is_present = !r->bad;
	return *is_present;
}

static bool read_rest(struct rd *r, struct bytes *value)
{
	*value = rd_bytes(r, MAX(r->left, 1));
	return !r->bad;
}

static bool read_ebi(struct rd *r, bool may_be_zero, uint8_t *ebi)
{
	uint8_t value = rd_u8(r) & EBI_MASK;
	bool is_sensible = value >= GTP_EBI_FIRST || (value == 0 && may_be_zero);

	if (r->bad || !is_sensible)
		return false;
	*ebi = value;
	return true;
}

static bool read_listed_ebi(struct rd *r, struct gtp_msg *msg)
{
	if (msg->ebi_count == GTP_BEARERS_MAX || !read_ebi(r, false, &msg->ebis[msg->ebi_count]))
		return false;
	msg->ebi_count++;
	return true;
}

static bool read_apn(struct rd *r, struct gtp_msg *msg)
{
	/* As labels, a name is one octet longer than as text. */
	return r->left <= APN_MAX + 1 && read_rest(r, &msg->apn);
}

static bool read_pdn_type(struct rd *r, struct gtp_msg *msg)
{
	uint8_t pdn_type = rd_u8(r) & PDN_TYPE_MASK;

	if (!is_ip_pdn_type(pdn_type))
		return false;
	msg->pdn_type = pdn_type;
	return true;
}

/* What an EPC Timer is for depends on its message. */
static bool read_timer(struct rd *r, struct gtp_msg *msg)
{
	uint32_t seconds = epc_timer_seconds(rd_u8(r));

	if (r->bad)
		return false;
	if (msg->type == GTP_DATA_NOTIFICATION_ACK) {
		msg->buffering_s = seconds;
		msg->has.buffering = true;
	} else {
		msg->backoff_s = seconds;
		msg->has.backoff = true;
	}
	return true;
}

static bool read_bearer_field(struct rd *r, enum bearer_field field, const struct grammar *grammar,
			      struct gtp_bearer *bearer)
{
	switch (field) {
	case BEARER_EBI:
		bearer->has.ebi = read_ebi(r, grammar->has_new_bearers, &bearer->ebi);
		return bearer->has.ebi;
	case BEARER_CAUSE:
		return gtp_read_bearer_cause(r, &bearer->cause);
	case BEARER_TFT:
		return read_rest(r, &bearer->tft);
	case BEARER_QOS:
		bearer->has.qos = gtp_read_qos(r, &bearer->qos);
		return bearer->has.qos;
	case BEARER_CHARGING_ID:
		bearer->charging_id = rd_u32(r);
		bearer->has.charging_id = !r->bad;
		return bearer->has.charging_id;
	default:
		return gtp_read_fteid(r, &bearer->fteids[field - BEARER_FIRST_FTEID]);
	}
}

/* Adds a Bearer Context to the message, unless it has a fault. */
static struct fault read_bearer(struct rd context, const struct grammar *grammar,
				struct gtp_msg *msg)
{
	struct walk walk = { .r = context,
			     .elements = bearer_elements,
			     .field_count = BEARER_FIELD_COUNT };
	struct gtp_bearer *bearer;
	struct fault fault;
	struct rd value;
	unsigned field;

	if (msg->bearer_count == GTP_BEARERS_MAX)
		return (struct fault){ .cause = GTP_IE_INCORRECT,
				       .element = message_elements[FIELD_BEARERS],
				       .words = "it has too many Bearer Contexts" };
	bearer = gtp_add_bearer(msg);
	while (walk_next(&walk, &field, &value))
		if (!read_bearer_field(&value, field, grammar, bearer))
			note_unusable(&walk, field, &value);
	fault = walk_fault(&walk, needs_given_cause(grammar->bearer, BEARER_CAUSE, bearer->cause));
	if (fault.cause) {
		fault.element.is_in_bearer = true;
		msg->bearer_count--;
	}
	return fault;
}

static bool read_field(struct rd *r, enum field field, struct gtp_msg *msg)
{
	switch (field) {
	case FIELD_CAUSE:
		return gtp_read_cause(r, msg);
	case FIELD_IMSI:
		return gtp_read_digits(r, msg->imsi, sizeof(msg->imsi));
	case FIELD_MSISDN:
		return gtp_read_digits(r, msg->msisdn, sizeof(msg->msisdn));
	case FIELD_MEI:
		return gtp_read_digits(r, msg->mei, sizeof(msg->mei));
	case FIELD_LOCATION:
		return gtp_read_location(r, msg);
	case FIELD_NETWORK:
		return gtp_read_network(r, msg);
	case FIELD_RAT:
		msg->rat = rd_u8(r);
		return msg->rat != 0;
	case FIELD_INDICATION:
		return gtp_read_indication(r, msg);
	case FIELD_SENDER:
		return gtp_read_fteid(r, &msg->sender);
	case FIELD_PGW:
		return gtp_read_fteid(r, &msg->pgw);
	case FIELD_APN:
		return read_apn(r, msg);
	case FIELD_SELECTION_MODE:
		return read_octet(r, SELECTION_MODE_MASK, &msg->selection_mode,
				  &msg->has.selection_mode);
	case FIELD_PDN_TYPE:
		return read_pdn_type(r, msg);
	case FIELD_PAA:
		return gtp_read_paa(r, msg);
	case FIELD_APN_RESTRICTION:
		return read_octet(r, UINT8_MAX, &msg->apn_restriction, &msg->has.apn_restriction);
	case FIELD_AMBR:
		return gtp_read_ambr(r, msg);
	case FIELD_PCO:
		return read_rest(r, &msg->pco);
	case FIELD_LINKED_EBI:
		return read_ebi(r, false, &msg->linked_ebi);
	case FIELD_EBIS:
		return read_listed_ebi(r, msg);
	case FIELD_RECOVERY:
		return read_octet(r, UINT8_MAX, &msg->recovery, &msg->has.recovery);
	case FIELD_TIME_ZONE:
		return gtp_read_time_zone(r, msg);
	case FIELD_TIMER:
		return read_timer(r, msg);
	case FIELD_APCO:
		return read_rest(r, &msg->apco);
	case FIELD_IPV4_PARAMETERS:
		return gtp_read_ipv4_parameters(r, msg);
	case FIELD_TWAN:
		return gtp_read_twan(r, msg);
	case FIELD_TWAN_TIMESTAMP:
		msg->twan_timestamp = rd_u32(r);
		return !r->bad;
	case FIELD_EPCO:
		return read_rest(r, &msg->epco);
	case FIELD_ARP:
		return gtp_read_arp(r, msg);
	case FIELD_DELAY:
		return gtp_read_delay(r, msg);
	case FIELD_BEARERS: /* read_bearer() has more to tell than a bool */
	case FIELD_COUNT:
		break;
	}
	return true;
}

/* Such a request is sensible, so it earns another cause than one with a reserved PDN type. */
static bool asks_for_other_than_ip(enum gtp_type type, enum field field, struct rd value)
{
	uint8_t pdn_type = rd_u8(&value) & PDN_TYPE_MASK;

	if (type != GTP_CREATE_SESSION_REQUEST || (field != FIELD_PDN_TYPE && field != FIELD_PAA))
		return false;
	return pdn_type == PDN_TYPE_NON_IP || pdn_type == PDN_TYPE_ETHERNET;
}

static struct fault read_elements(struct rd body, struct gtp_msg *msg)
{
	const struct grammar *grammar = &grammars[msg->type];
	struct walk walk = { .r = body,
			     .elements = message_elements,
			     .field_count = FIELD_COUNT,
			     .lists = FIELD_BIT(FIELD_EBIS) | FIELD_BIT(FIELD_BEARERS) };
	struct fault first_in_bearers = { 0 };
	bool is_not_for_ip = false;
	struct fault fault;
	struct needs needs;
	struct rd value;
	unsigned field;

	while (walk_next(&walk, &field, &value)) {
		if (field == FIELD_BEARERS && grammar->bearer.mandatory) {
			fault = read_bearer(value, grammar, msg);
			if (!first_in_bearers.cause)
				first_in_bearers = fault;
		} else if (asks_for_other_than_ip(msg->type, field, value)) {
			is_not_for_ip = true;
		} else if (!read_field(&value, field, msg)) {
			note_unusable(&walk, field, &value);
		}
	}
	needs = needs_given_cause(grammar->message, FIELD_CAUSE, msg->cause);
	fault = walk_fault(&walk, needs);
	if (!fault.cause && (needs.mandatory | needs.conditional) & FIELD_BIT(FIELD_BEARERS))
		fault = first_in_bearers;
	if (!fault.cause && is_not_for_ip)
		return (struct fault){ .cause = GTP_PDN_TYPE_NOT_SUPPORTED,
				       .words = "its PDN type is not IP" };
	return fault;
}

static struct gtp_parsed discard(const char *why)
{
	return (struct gtp_parsed){ .verdict = GTP_DISCARD, .fault = why };
}

/* Only these two can have a request behind them in their datagram (TS 29.274 7.7.3). */
static bool may_carry_another(enum gtp_type type)
{
	return type == GTP_CREATE_SESSION_RESPONSE || type == GTP_CREATE_BEARER_RESPONSE;
}

static struct gtp_parsed wrong_length(struct bytes datagram, enum gtp_type type)
{
	const char *why = "its length disagrees with the datagram";

	/* An Echo Response has no Cause with which to refuse it. */
	if (type == GTP_ECHO_REQUEST)
		return discard(why);
	return (struct gtp_parsed){ .verdict = GTP_WRONG_LENGTH,
				    .fault = why,
				    .cause = GTP_INVALID_LENGTH,
				    .wire = datagram };
}

/* Reads what follows a header of `header_len` octets, in a message that claims to have `len`. */
static struct gtp_parsed read_body(struct bytes datagram, size_t header_len, size_t len,
				   struct gtp_msg *msg)
{
	bool is_followed = (datagram.at[0] & HEADER_PIGGYBACK) && may_carry_another(msg->type);
	struct gtp_parsed parsed = { .verdict = GTP_WELL_FORMED };
	struct rd r = rd_of(datagram);
	struct fault fault;
	struct rd body;

	parsed.wire = rd_bytes(&r, len);
	body = rd_of(parsed.wire);
	rd_skip(&body, header_len);
	if (body.bad || (r.left > 0 && !is_followed))
		return wrong_length(datagram, msg->type);
	if (r.left > 0)
		parsed.piggybacked = rd_rest(&r);

	fault = read_elements(body, msg);
	if (fault.cause) {
		parsed.verdict = GTP_BAD_ELEMENT;
		parsed.fault = fault.words;
		parsed.cause = fault.cause;
		parsed.offending = fault.element;
	}
	return parsed;
}

struct gtp_parsed gtp_parse(struct bytes datagram, struct gtp_msg *msg)
{
	struct rd r = rd_of(datagram);
	uint8_t flags = rd_u8(&r);
	uint8_t type = rd_u8(&r);
	size_t len = rd_u16(&r) + (size_t)HEADER_UNCOUNTED;
	unsigned version = flags >> HEADER_VERSION_SHIFT;
	bool has_teid = version == GTP_VERSION && (flags & HEADER_HAS_TEID);
	uint32_t teid = has_teid ? rd_u32(&r) : 0;
	uint32_t sequence = rd_u32(&r) >> 8;

	gtp_init(msg, type);
	if (r.bad)
		return discard("it is too short for a header");
	if (version < GTP_VERSION)
		return discard("it is of an earlier version");
	/* To answer a Version Not Supported with another might never end. */
	if (version > GTP_VERSION && type == GTP_VERSION_NOT_SUPPORTED)
		return discard("it is of a later version");
	if (version > GTP_VERSION)
		return (struct gtp_parsed){ .verdict = GTP_LATER_VERSION,
					    .fault = "it is of a later version",
					    .wire = datagram };
	if (!gtp_type_is_known(type))
		return discard("its type is not known");
	if (type_has_teid(type) && !has_teid)
		return discard("its header has no TEID");
	if (type_has_teid(type))
		msg->teid = teid;
	msg->sequence = sequence;
	return read_body(datagram, datagram.len - r.left, len, msg);
}
