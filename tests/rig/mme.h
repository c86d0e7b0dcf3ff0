/* The part of an MME and its eNodeBs in a test. The rig's configuration needs an `s11`. */
#pragma once

#include "tests/rig/gtp_pgw.h"

#define SGW(keys) .s11 = "echo_interval: off, " keys

#define MME_ADDRESS "192.0.2.17"
#define OTHER_MME_ADDRESS "192.0.2.18"
#define ENB_ADDRESS "198.51.100.1"
#define OTHER_ENB_ADDRESS "198.51.100.2"
#define UE_NAI STATION_IMSI "@nai.epc.mnc001.mcc001.3gppnetwork.org"
#define MME_TEID 0xa001
#define ENB_TEID 0xe000 /* to which a bearer's EBI is added */
#define EBI 5
#define IMS_EBI 6

/* These make messages, to alter before they are sent. Each has a sequence number of its own. */
struct gtp_msg *a_create(const char *apn, uint8_t ebi);
/* The same for a UE that comes from another Serving GW, with HOME_IPV4 and HOME_PREFIX. */
struct gtp_msg *a_relocation(void);
/* A request about the UE that the gateway has now. */
struct gtp_msg *a_request(enum gtp_type type);
struct gtp_msg *a_modify(uint8_t ebi, const char *enb);
struct gtp_msg *a_delete(uint8_t ebi, uint16_t indication);

void mme_send_from(const char *address, const struct gtp_msg *msg);
void mme_send(const struct gtp_msg *msg);
/* Takes the response to this request, which must have been sent. */
const struct gtp_msg *response_to(const struct gtp_msg *request);
/* Sends a request, and takes the response that must come at once. */
const struct gtp_msg *mme_ask(const struct gtp_msg *request);
/* Takes a request of the gateway's, and answers it. */
const struct gtp_msg *mme_answer(enum gtp_type type, uint8_t cause);

/* Has the station's helpers speak for the UE, on its connection to this APN. */
const struct connection *become_ue(const char *apn);
/* Sends the request and accepts the PBU. Returns the Create Session Response. */
const struct gtp_msg *ue_create(const struct gtp_msg *create);
/* The same, and it gets ENB_ADDRESS. Then a minute passes, and all that was sent is forgotten. */
const struct connection *ue_connect(const struct gtp_msg *create);
const struct connection *ue_attach(void);
void ue_go_idle(void);
const struct dp_flow *flow_for(const struct connection *c);

/* A packet with this number in it comes from the PDN-GW. Returns whether the gateway took it. */
bool pgw_send_downlink(const struct connection *c, uint8_t number);
/* The number in the next such packet that has gone on, or -1. */
int take_downlink(void);
