/* The station's part in a test. It has the MAC rig.mac, and is on rig.link. */
#pragma once

#include "ra/arp.h"
#include "ra/nd.h"
#include "tests/rig/pgw.h"

#define STATION_LINK_LOCAL "fe80::99"
#define STATION_XID 0x123456
#define NO_OPTIONS ((struct bytes){ 0 })

/* Each of these lets the gateway do all that follows at once. */
void station_send(struct bytes frame);
void station_send_udp(const char *from, const char *to, uint16_t port, struct bytes payload);
/* `message` has zeros for its checksum. */
void station_send_icmp6(const char *from, const char *to, struct bytes message);
/* A packet for the internet that no flow has taken. */
void station_send_data(const char *from);
void station_send_arp(const char *sender, const char *target);
void station_solicit_router(void);
void station_solicit_neighbour(const char *from, const char *target);

/* A client's message, to alter before it is sent. `address` goes where RFC 2131 table 5 has it. */
struct dhcp4_msg *a_dhcp4(enum dhcp4_type type, const char *address);
void station_send_dhcp4(const struct dhcp4_msg *msg);
void station_discover(void);
/* `options` follow the Client Identifier. */
void station_send_dhcp6(enum dhcp6_type type, struct bytes options);

/*
 * Sends a DISCOVER and accepts the PBU, which it returns. It then lets a second pass, so that the
 * station's rate of PBUs starts afresh, and forgets all that was sent.
 */
const struct mh_msg *station_attach(void);

/* What the station receives. A take_ function gives NULL if there is none. */
struct dhcp4_msg *take_dhcp4(void);
struct dhcp4_msg *expect_dhcp4(enum dhcp4_type type);
const struct dhcp6_msg *take_dhcp6(void);
const struct dhcp6_msg *expect_dhcp6(enum dhcp6_type type);
const struct arp_msg *take_arp(void);
const struct packet *take_icmp6(uint8_t type);

/* A Router Advertisement, read here by RFC 4861 4.2 and 4.6 and RFC 8106 5.1. */
struct advert {
	struct in6_addr router;
	uint16_t router_lifetime_s;
	bool managed, other;
	uint32_t mtu;
	struct in6_addr prefix; /* zero if there is none */
	uint32_t valid_s;
	struct in6_addr dns, withdrawn_dns; /* the first of each; zero if there is none */
};

const struct advert *expect_advert(void);
