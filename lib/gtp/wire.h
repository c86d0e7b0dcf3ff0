/* What the reader and the writer of GTPv2-C share. Private to lib/gtp. */
#pragma once

#include "lib/gtp/gtp.h"

/* The header's first octet (TS 29.274 5.1). */
#define GTP_VERSION 2
#define HEADER_VERSION_SHIFT 5
#define HEADER_PIGGYBACK 0x10
#define HEADER_HAS_TEID 0x08
/* The header's length field does not count the octets up to its own end. */
#define HEADER_UNCOUNTED 4

#define INSTANCE_MASK 0x0f

/* TS 29.274 5.3 */
static inline bool type_has_teid(enum gtp_type type)
{
	return type > GTP_VERSION_NOT_SUPPORTED;
}

/* TS 29.274 8.34. The rest of the values that fit the mask are reserved. */
#define PDN_TYPE_MASK 0x07
#define PDN_TYPE_NON_IP 4
#define PDN_TYPE_ETHERNET 5

static inline bool is_ip_pdn_type(unsigned pdn_type)
{
	return pdn_type >= PDN_IPV4 && pdn_type <= PDN_IPV4V6;
}

/* Whether enum gtp_type has this number. */
bool gtp_type_is_known(uint8_t type);

/*
 * values.c has the value of each element, without its type, length and instance.
 *
 * A reader stores nothing unless it returns true. It returns false if the value is senseless, or
 * too short, which also leaves `r` bad. A writer leaves `w` bad if the value has no encoding.
 */
bool gtp_read_cause(struct rd *r, struct gtp_msg *msg);
void gtp_write_cause(struct wr *w, const struct gtp_msg *msg);
/* That of a Bearer Context, of which only the value is kept. */
bool gtp_read_bearer_cause(struct rd *r, uint8_t *cause);
void gtp_write_bearer_cause(struct wr *w, uint8_t cause);

bool gtp_read_indication(struct rd *r, struct gtp_msg *msg);
void gtp_write_indication(struct wr *w, const struct gtp_msg *msg);

/* `size` counts the NUL. */
bool gtp_read_digits(struct rd *r, char *digits, size_t size);

bool gtp_read_network(struct rd *r, struct gtp_msg *msg);
void gtp_write_network(struct wr *w, const struct gtp_msg *msg);

bool gtp_read_fteid(struct rd *r, struct gtp_fteid *fteid);
void gtp_write_fteid(struct wr *w, const struct gtp_fteid *fteid);

bool gtp_read_qos(struct rd *r, struct gtp_qos *qos);
void gtp_write_qos(struct wr *w, const struct gtp_qos *qos);

bool gtp_read_arp(struct rd *r, struct gtp_msg *msg);
void gtp_write_arp(struct wr *w, const struct gtp_msg *msg);

bool gtp_read_delay(struct rd *r, struct gtp_msg *msg);
void gtp_write_delay(struct wr *w, const struct gtp_msg *msg);

bool gtp_read_paa(struct rd *r, struct gtp_msg *msg);
void gtp_write_paa(struct wr *w, const struct gtp_msg *msg);

bool gtp_read_ambr(struct rd *r, struct gtp_msg *msg);
void gtp_write_ambr(struct wr *w, const struct gtp_msg *msg);

bool gtp_read_ipv4_parameters(struct rd *r, struct gtp_msg *msg);
void gtp_write_ipv4_parameters(struct wr *w, const struct gtp_msg *msg);

bool gtp_read_time_zone(struct rd *r, struct gtp_msg *msg);
void gtp_write_time_zone(struct wr *w, const struct gtp_msg *msg);

bool gtp_read_location(struct rd *r, struct gtp_msg *msg);
void gtp_write_location(struct wr *w, const struct gtp_msg *msg);

bool gtp_read_twan(struct rd *r, struct gtp_msg *msg);
void gtp_write_twan(struct wr *w, const struct gtp_msg *msg);
