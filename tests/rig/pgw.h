/* The PDN-GW's part in a test: its signalling, and the DHCP servers behind its tunnel. */
#pragma once

#include "dhcp/v4/message.h"
#include "dhcp/v6/relay.h"
#include "lib/pmip/status.h"
#include "tests/rig/rig.h"

/* What pba_for() gives to a PBU that leaves the choice to the PDN-GW. */
#define HOME_IPV4 "10.0.0.7"
#define HOME_ROUTER "10.0.0.1"
#define HOME_PREFIX "2001:db8:7::"
#define ROUTER6 "fe80::1"
#define UPLINK_KEY 0x7007

#define DHCP4_SERVER "10.9.9.9"
#define DHCP6_SERVER "2001:db8:9::9"

/* Signalling */

/* NULL if none has been sent. */
const struct mh_msg *take_mh(enum mh_type type);
const struct mh_msg *expect_mh(enum mh_type type);
const struct mh_msg *expect_pbu(void);
/* Runs the clock until a PBU goes out, for at most a day. */
const struct mh_msg *await_pbu(void);
#define assert_no_pbu() assert_null(take_mh(MH_PBU))

/* The answer as a correct PDN-GW would give it, for the test to alter. */
struct mh_msg pba_for(const struct mh_msg *pbu, uint8_t status);

/* These send from rig.pgw, and let the gateway do all that follows at once. */
void pgw_send_wire(struct bytes wire);
void pgw_send(const struct mh_msg *msg);
void pgw_answer(const struct mh_msg *pbu, uint8_t status);
void pgw_accept(const struct mh_msg *pbu);

/* The tunnel of the station's first connection */

/* The next packet of any kind, or NULL. */
const struct packet *take_tunnelled(void);
struct dhcp4_msg *expect_tunnelled_dhcp4(enum dhcp4_type type);
const struct dhcp6_msg *expect_tunnelled_dhcp6(enum dhcp6_type type);

struct relayed6 {
	struct dhcp6_hop hop;
	struct dhcp6_msg msg;
};

/* A Relay-Forward with a message of this type in it. */
const struct relayed6 *expect_relayed_dhcp6(enum dhcp6_type type);

/* As the datapath hands it up: without a key, if the tunnel has none. */
void pgw_send_udp(const char *from, const char *to, uint16_t port, struct bytes payload);

/* DHCP4_SERVER's answer, with a lease of ten minutes if it has an `address`, which may be NULL. */
struct dhcp4_msg *server_reply4(const struct dhcp4_msg *request, enum dhcp4_type type,
				const char *address);
void server_send4(const struct dhcp4_msg *reply);
/* Sends a Relay-Reply from DHCP6_SERVER. `options` follow the two identifiers. */
void server_send6(const struct relayed6 *request, enum dhcp6_type type, struct bytes options);
