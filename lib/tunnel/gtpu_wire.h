/* The numbers of GTP-U's header that both forwarding paths need. */
#pragma once

#define GTPU_PORT 2152
#define GTPU_HEADER_LEN 8
#define GTPU_OPTIONAL_LEN 4 /* sequence number, N-PDU number and next extension type */

/* The first byte */
#define GTPU_VERSION_MASK 0xf0 /* with the protocol type, which tells GTP from GTP' */
#define GTPU_VERSION_1 0x30
#define GTPU_HAS_EXTENSION 0x04
#define GTPU_HAS_SEQUENCE 0x02
#define GTPU_HAS_NPDU 0x01
/* Any of these brings all the optional fields. */
#define GTPU_HAS_OPTIONAL (GTPU_HAS_EXTENSION | GTPU_HAS_SEQUENCE | GTPU_HAS_NPDU)

enum gtpu_type {
	GTPU_ECHO_REQUEST = 1,
	GTPU_ECHO_RESPONSE = 2,
	GTPU_ERROR_INDICATION = 26,
	GTPU_SUPPORTED_EXTENSIONS = 31,
	GTPU_END_MARKER = 254,
	GTPU_G_PDU = 255, /* carries a station's packet */
};

#define GTPU_EXTENSION_UNIT 4 /* bytes, of an extension header's length */

enum gtpu_extension {
	GTPU_NO_MORE_EXTENSIONS = 0x00,
	GTPU_EXTENSION_UDP_PORT = 0x40,
	GTPU_EXTENSION_PDU_SESSION = 0x85,
	GTPU_EXTENSION_PDCP_NUMBER = 0xc0,
};

/*
 * An endpoint must understand a type that has the top bit. The two such types that we know are
 * about the radio, and ask nothing of a gateway.
 */
static inline int gtpu_may_skip_extension(unsigned type)
{
	return !(type & 0x80) || type == GTPU_EXTENSION_PDU_SESSION ||
	       type == GTPU_EXTENSION_PDCP_NUMBER;
}
