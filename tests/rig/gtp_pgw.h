/* A GTP PDN-GW's part in a test. It sends from rig.pgw. */
#pragma once

#include "tests/rig/station.h"

#define STATION_IMSI "001010000000001"
/* For a struct rig_conf: the station is listed with that IMSI. */
#define LISTED             \
	.admit = "listed", \
	.access = "stations: [{mac: '" STATION_MAC "', imsi: '" STATION_IMSI "'}]"
#define GTP(keys) LISTED, .gateway = "protocol: gtp, " keys

#define GTP_IPV4 "10.45.0.2"
#define GTP_PREFIX "2001:db8:45:1::"
#define PGW_CONTROL_TEID 0xc001
#define PGW_USER_TEID 0xd001
#define T3_MS (3 * SECOND)

/* The oldest message of this type that has not been taken. take_gtp() gives NULL if none. */
const struct gtp_msg *take_gtp(enum gtp_type type);
const struct gtp_msg *expect_gtp(enum gtp_type type);
void pgw_send_gtp(const struct gtp_msg *msg);

/* These make messages, to alter before they are sent. */
struct gtp_msg *a_response(const struct gtp_msg *request, uint8_t cause);
/* It gives the addresses that the request names, and else those above. */
struct gtp_msg *an_acceptance(const struct gtp_msg *create);
/* A request about the session that `create` made. Each has a sequence number of its own. */
struct gtp_msg *a_request_about(const struct gtp_msg *create, enum gtp_type type);
struct gtp_fteid an_fteid(enum gtp_interface interface, uint32_t teid, const char *address);

/* As station_attach(). Returns the Create Session Request. */
const struct gtp_msg *station_attach_by_gtp(void);
/* An Error Indication comes for this TEID of the PDN-GW's. */
void pgw_lose_tunnel(uint32_t teid);
