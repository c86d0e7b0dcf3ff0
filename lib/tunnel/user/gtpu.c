#include "lib/tunnel/user/gtpu.h"

enum ie_type {
	IE_RECOVERY = 14,
	IE_TEID = 16,
	IE_FIRST_WITH_LENGTH = 128, /* A lower type has a fixed length, and no field for it. */
	IE_PEER_ADDRESS = 133,
	IE_EXTENSION_TYPES = 141,
};

/* With extensions. Later packets may be merged into this one, in what is left of its buffer. */
#define HEADER_LEN_MAX 512
/* So that one datagram cannot become tens of thousands of frames. Linux sends no smaller MSS. */
#define SEGMENT_SIZE_MIN 48
#define IE_TYPE_LEN 1
#define IE_LENGTH_LEN 2
#define EXTENSION_FRAME_LEN 2 /* its own length, and the next one's type */

static const uint8_t supported_extensions[] = {
	GTPU_EXTENSION_UDP_PORT,
	GTPU_EXTENSION_PDU_SESSION,
	GTPU_EXTENSION_PDCP_NUMBER,
};

/* A reader that has failed gives 0, which ends the chain. */
static bool skip_extensions(struct rd *r, uint8_t type, struct gtpu_message *message)
{
	while (type != GTPU_NO_MORE_EXTENSIONS) {
		size_t units = rd_u8(r);

		if (units == 0)
			return false;
		if (!gtpu_may_skip_extension(type) && !message->unknown_extension)
			message->unknown_extension = type;
		rd_skip(r, units * GTPU_EXTENSION_UNIT - EXTENSION_FRAME_LEN);
		type = rd_u8(r);
	}
	return true;
}

/* A field whose own flag is clear means nothing, whatever it holds. */
static bool read_optional_fields(struct rd *r, uint8_t flags, struct gtpu_message *message)
{
	uint16_t sequence = rd_u16(r);
	uint8_t first_extension;

	rd_skip(r, 1); /* the N-PDU number */
	first_extension = rd_u8(r);
	if (flags & GTPU_HAS_SEQUENCE)
		message->sequence = sequence;
	if (flags & GTPU_HAS_EXTENSION)
		return skip_extensions(r, first_extension, message);
	return true;
}

bool gtpu_parse(struct bytes datagram, struct gtpu_message *message)
{
	struct rd r = rd_of(datagram);
	uint8_t flags = rd_u8(&r);
	struct rd rest;
	size_t len;

	*message = (struct gtpu_message){ .type = rd_u8(&r) };
	len = rd_u16(&r);
	message->teid = rd_u32(&r);
	rest = rd_sub(&r, len);
	if (r.bad || (flags & GTPU_VERSION_MASK) != GTPU_VERSION_1)
		return false;
	if ((flags & GTPU_HAS_OPTIONAL) && !read_optional_fields(&rest, flags, message))
		return false;
	if (rest.bad)
		return false;
	message->header_len = GTPU_HEADER_LEN + len - rest.left;
	if (message->header_len > HEADER_LEN_MAX)
		return false;
	message->body = rd_rest(&rest);
	message->excess = r.left;
	return message->excess == 0 || message->type == GTPU_G_PDU;
}

/*
 * A virtual link delivers a merged packet whole. Its length field is what segmentation would have
 * copied to each segment, so it gives their size.
 */
static bool resolve_merged(struct inner *packet, const struct gtpu_message *message)
{
	if (packet->len != message->body.len + message->excess)
		return false;
	if (packet->proto != IPPROTO_TCP || !inner_is_offloaded(packet))
		return false;
	if (message->body.len < inner_headers_len(packet) + SEGMENT_SIZE_MIN)
		return false;
	inner_resolve_offload(packet, (uint16_t)(message->body.len - inner_headers_len(packet)));
	return true;
}

bool gtpu_read_packet(const struct gtpu_message *message, uint8_t *datagram, struct inner *packet)
{
	if (!inner_parse(packet, datagram + message->header_len,
			 message->body.len + message->excess, 0))
		return false;
	if (message->excess)
		return resolve_merged(packet, message);
	if (inner_is_offloaded(packet))
		inner_resolve_offload(packet, 0);
	return true;
}

/* The address that it names is not read: a peer can speak only for itself. */
bool gtpu_read_lost_teid(const struct gtpu_message *message, uint32_t *teid)
{
	struct rd r = rd_of(message->body);
	bool has_teid = false;

	while (r.left > 0 && !r.bad) {
		uint8_t type = rd_u8(&r);

		if (type == IE_TEID) {
			*teid = rd_u32(&r);
			has_teid = true;
		} else if (type == IE_RECOVERY) {
			rd_skip(&r, 1);
		} else if (type == IE_EXTENSION_TYPES) {
			rd_skip(&r, rd_u8(&r));
		} else if (type >= IE_FIRST_WITH_LENGTH) {
			rd_skip(&r, rd_u16(&r));
		} else {
			return false;
		}
	}
	return has_teid && !r.bad;
}

static void put_header(struct wr *w, uint8_t flags, enum gtpu_type type, size_t len, uint32_t teid)
{
	wr_u8(w, GTPU_VERSION_1 | flags);
	wr_u8(w, type);
	wr_u16(w, (uint16_t)len);
	wr_u32(w, teid);
}

void gtpu_put(struct wr *w, const struct encap_header *header)
{
	put_header(w, 0, GTPU_G_PDU, header->payload_len, header->key);
}

void gtpu_put_end_marker(struct wr *w, uint32_t teid)
{
	put_header(w, 0, GTPU_END_MARKER, 0, teid);
}

/* Signalling belongs to no tunnel, and always has a sequence number. */
static void put_signalling_header(struct wr *w, enum gtpu_type type, uint16_t sequence,
				  size_t body_len)
{
	put_header(w, GTPU_HAS_SEQUENCE, type, GTPU_OPTIONAL_LEN + body_len, 0);
	wr_u16(w, sequence);
	wr_u8(w, 0); /* the N-PDU number */
	wr_u8(w, GTPU_NO_MORE_EXTENSIONS);
}

void gtpu_put_echo_response(struct wr *w, uint16_t sequence)
{
	put_signalling_header(w, GTPU_ECHO_RESPONSE, sequence, IE_TYPE_LEN + 1);
	wr_u8(w, IE_RECOVERY);
	wr_u8(w, 0); /* Only the control plane counts restarts. */
}

void gtpu_put_error_indication(struct wr *w, uint32_t teid, const struct ipaddr *local)
{
	struct bytes address = ipaddr_bytes(local);
	size_t body_len = IE_TYPE_LEN + sizeof(teid) + IE_TYPE_LEN + IE_LENGTH_LEN + address.len;

	put_signalling_header(w, GTPU_ERROR_INDICATION, 0, body_len);
	wr_u8(w, IE_TEID);
	wr_u32(w, teid);
	wr_u8(w, IE_PEER_ADDRESS);
	wr_u16(w, (uint16_t)address.len);
	wr_bytes(w, address);
}

void gtpu_put_supported_extensions(struct wr *w)
{
	struct bytes types = bytes_of(supported_extensions, sizeof(supported_extensions));

	put_signalling_header(w, GTPU_SUPPORTED_EXTENSIONS, 0, IE_TYPE_LEN + 1 + types.len);
	wr_u8(w, IE_EXTENSION_TYPES);
	wr_counted(w, types);
}
