/* GTP-U's header, and the few messages that its endpoints exchange beside the data. No I/O. */
#pragma once

#include "lib/tunnel/encap.h"
#include "lib/tunnel/gtpu_wire.h"
#include "lib/tunnel/user/inner.h"

#define GTPU_SIGNALLING_MAX 64 /* room for any message that is built here */

/* It borrows the datagram. */
struct gtpu_message {
	uint8_t type; /* an enum gtpu_type, or any other number */
	uint32_t teid;
	uint16_t sequence; /* 0 if it has none */
	/* The first extension header that forbids using the message, or 0. */
	uint8_t unknown_extension;
	size_t header_len; /* with the extension headers */
	struct bytes body; /* as far as the length field goes */
	size_t excess;	   /* bytes of the datagram beyond that, which only a G-PDU may have */
};

/* False if it is malformed, or of another version. */
bool gtpu_parse(struct bytes datagram, struct gtpu_message *message);
/*
 * The packet in a G-PDU, whose bytes are at `datagram`. False if it is malformed. One that a sender
 * on this host has left to offloads gets its checksum, or else its `gso_size`.
 */
bool gtpu_read_packet(const struct gtpu_message *message, uint8_t *datagram, struct inner *packet);
/* The TEID that an Error Indication is about. False if it is malformed, or names none. */
bool gtpu_read_lost_teid(const struct gtpu_message *message, uint32_t *teid);

/* The header of a G-PDU. The TEID is the key. */
void gtpu_put(struct wr *w, const struct encap_header *header);
void gtpu_put_end_marker(struct wr *w, uint32_t teid);
void gtpu_put_echo_response(struct wr *w, uint16_t sequence);
/* For a packet that came to this TEID at our address `local`. */
void gtpu_put_error_indication(struct wr *w, uint32_t teid, const struct ipaddr *local);
void gtpu_put_supported_extensions(struct wr *w);
