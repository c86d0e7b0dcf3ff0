#include "lib/tunnel/user/gre.h"

#include "lib/base/csum.h"

#define FLAG_CHECKSUM 0x8000
#define FLAG_KEY 0x2000
#define FLAG_SEQUENCE 0x1000
/*
 * Those of bits 1 to 5 that RFC 2890 gives no meaning, and the version. The other reserved bits
 * are ignored (RFC 2784 2.3).
 */
#define MUST_BE_ZERO 0x4c07

#define CHECKSUM_FIELDS_LEN 4 /* the checksum and Reserved1 */
#define SEQUENCE_LEN 4

bool gre_parse(struct bytes packet, struct encap_header *header)
{
	struct rd r = rd_of(packet);
	uint16_t flags = rd_u16(&r);

	header->protocol = rd_u16(&r);
	if (flags & FLAG_CHECKSUM)
		rd_skip(&r, CHECKSUM_FIELDS_LEN);
	header->has_key = flags & FLAG_KEY;
	header->key = header->has_key ? rd_u32(&r) : 0;
	if (flags & FLAG_SEQUENCE)
		rd_skip(&r, SEQUENCE_LEN);
	header->len = packet.len - r.left;

	if (r.bad || (flags & MUST_BE_ZERO))
		return false;
	if (flags & FLAG_CHECKSUM)
		return csum_finish(csum_add(0, packet)) == 0;
	return true;
}

void gre_put(struct wr *w, const struct encap_header *header)
{
	wr_u16(w, header->has_key ? FLAG_KEY : 0);
	wr_u16(w, header->protocol);
	if (header->has_key)
		wr_u32(w, header->key);
}
