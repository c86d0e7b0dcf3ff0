#include "dhcp/service.h"

/* The values of the Service-Type sub-option (section 4.2 of the draft). */
enum { TYPE_EPC = 0, TYPE_NSO = 1 };

/* The draft's figure for DHCPv6 draws the value in the two high bits of its octet. */
#define V6_TYPE_NSO_HIGH_BITS 0x40

/* What one sub-option turned out to be. */
enum suboption { SUBOPTION_KNOWN, SUBOPTION_UNKNOWN, SUBOPTION_MALFORMED };

typedef enum suboption suboption_reader(struct rd *r, const struct service_codes *codes,
					struct service *service);

static enum suboption take_type(unsigned type, struct service *service)
{
	if (type != TYPE_EPC && type != TYPE_NSO)
		return SUBOPTION_MALFORMED;
	service->offload = type == TYPE_NSO;
	return SUBOPTION_KNOWN;
}

static enum suboption take_apn(struct bytes wire, struct service *service)
{
	return apn_from_wire(wire, &service->apn) ? SUBOPTION_KNOWN : SUBOPTION_MALFORMED;
}

static enum suboption read_v4(struct rd *r, const struct service_codes *codes,
			      struct service *service)
{
	uint8_t code = rd_u8(r);
	bool is_known_code = code == codes->apn || code == codes->type;
	struct bytes body;

	/* The draft's Service-Type is one octet: four bits of code, then the value. */
	if (!is_known_code && code >> 4 == codes->type)
		return take_type(code & 0x0f, service);

	body = rd_bytes(r, rd_u8(r));
	if (!is_known_code)
		return SUBOPTION_UNKNOWN;
	if (code == codes->apn)
		return take_apn(body, service);
	if (body.len != 1)
		return SUBOPTION_MALFORMED;
	return take_type(body.at[0], service);
}

static enum suboption read_v6(struct rd *r, const struct service_codes *codes,
			      struct service *service)
{
	uint16_t code = rd_u16(r);
	uint16_t len = rd_u16(r);
	struct bytes body;

	if (code == codes->type) {
		uint8_t type = rd_u8(r);

		/* The draft has spare bits where a length would be, so both 0 and 1 are taken. */
		if (len > 1)
			return SUBOPTION_MALFORMED;
		if (type == V6_TYPE_NSO_HIGH_BITS)
			type = TYPE_NSO;
		return take_type(type, service);
	}
	body = rd_bytes(r, len);
	if (code == codes->apn)
		return take_apn(body, service);
	return SUBOPTION_UNKNOWN;
}

static bool parse(suboption_reader *read_suboption, const struct service_codes *codes,
		  struct bytes value, struct service *out)
{
	struct service service = { 0 };
	struct rd r = rd_of(value);
	bool has_known = false;

	while (r.left > 0) {
		enum suboption suboption = read_suboption(&r, codes, &service);

		if (r.bad || suboption == SUBOPTION_MALFORMED)
			return false;
		if (suboption == SUBOPTION_KNOWN)
			has_known = true;
	}
	if (!has_known)
		return false;
	if (service.offload)
		service.apn.s[0] = '\0';
	*out = service;
	return true;
}

bool service_parse_v4(const struct service_codes *codes, struct bytes value, struct service *out)
{
	return parse(read_v4, codes, value, out);
}

bool service_parse_v6(const struct service_codes *codes, struct bytes value, struct service *out)
{
	return parse(read_v6, codes, value, out);
}
