/*
 * The IP link between a station and its router, whatever carries it. This module is that router and
 * the station's DHCP server or relay. It owns the stations' leases, what their Router
 * Advertisements have said, and their messages that wait for an admission or a grant.
 *
 * On WLAN, all connections of a station share one Ethernet link. On LTE, each connection's bearer
 * is a link of its own. Only the access plug-ins and mag/node include this.
 */
#pragma once

#include "dhcp/service.h"
#include "lib/base/packet.h"
#include "mag/access/link/counters.h"
#include "mag/session/plugin.h"
#include "ra/nd.h"

#define HELD_PER_STATION 16
#define HELD_REPLAYS_MAX 32 /* of one message; an attach needs fewer than ten */
#define HELD_BYTES_MAX (32U << 20)
#define FETCH_WAIT_MS 500
#define MIRROR_MAX 512

/* The value of a client's 3GPP-Service option, which the relayed answer is to mirror. */
struct mirror {
	uint16_t len;
	uint8_t value[];
};

struct link_connection {
	/* Its DHCP clients. */
	uint32_t client4, client6;	       /* hashes of their identifiers; 0 for none */
	uint32_t xid4, xid6;		       /* of their latest messages */
	uint64_t lease4_end_ms, lease6_end_ms; /* 0 if no lease has been seen */
	struct mirror *mirror4, *mirror6;
	struct timer lease_timer;

	/* Its Router Advertisements: what they give, and what they take back. */
	const struct shared_params *advertised, *outdated;
	struct timer advert_timer;
	uint8_t adverts_sent; /* since the latest burst began */
	bool has_news;	      /* they have changed since the station was last heard */

	uint8_t named;		 /* enum pdn_type: the clients that chose this APN by name */
	uint8_t last_dhcp6_type; /* of the latest message that was relayed */
	uint8_t unanswered4, unanswered6; /* relayed messages in a row */
	bool wants_broadcast4 : 1;	  /* the client's latest message had that flag */
	bool told_ipv6_only : 1;	  /* it got option 108, and has taken no lease since */
	bool uses_ipv4 : 1;	/* the station is known to have the connection's address */
	bool has_left_ipv4 : 1; /* its lease is over, and the PDN-GW is to take the address away */

	uint8_t fetching; /* enum pdn_type: we are asking for parameters by DHCP */
	uint8_t fetches_sent;
	uint16_t max_reply4_len; /* what the latest relayed message allows; 0 after a restart */
	uint32_t up_packets_of_earlier_macs; /* wraps */
};

struct link_station {
	struct held *held; /* the oldest first */
	struct bucket control_rate, data_rate;
	struct in6_addr address6; /* one that it has used, link-local if possible, for probing */

	/* For mag/access/wlan/misaddressed.c. The times are by the wall clock. */
	ip4_t lost_ipv4;       /* the latest that was taken from it while it had a lease */
	uint32_t stale_from_s; /* using a wrong IPv4 address after this is reported */
	uint32_t corrected_s;  /* when an RA last took back what it was wrongly using */
};

_Static_assert(sizeof(struct link_connection) <= CONNECTION_ACCESS_WORDS * sizeof(uint64_t),
	       "raise CONNECTION_ACCESS_WORDS");
_Static_assert(sizeof(struct link_station) <= STATION_ACCESS_WORDS * sizeof(uint64_t),
	       "raise STATION_ACCESS_WORDS");

struct input;
struct dhcp_ask;

/* What an access plug-in does for the links of its stations. */
struct medium {
	/* `c` is NULL only on Ethernet, for an answer to a station that has no connection. */
	void (*send)(struct mag *mag, const struct station *station, const struct connection *c,
		     struct bytes frame);
	/* The connection that serves this DHCP client. NULL after a counted drop. */
	const struct connection *(*choose_for_dhcp)(struct mag *mag, const struct station *station,
						    struct dhcp_ask *ask);
	/* Handles a message from the station again, after it was held. */
	void (*handle_held)(struct mag *mag, const struct station *station, const struct input *in);
};

struct links {
	uint64_t *counters;
	size_t held_bytes;
	const struct medium *media[ACCESS_KINDS]; /* each plug-in enters its own */
};

static inline const struct medium *medium_of(const struct mag *mag, const struct station *station)
{
	return mag->links->media[station->access_kind];
}

static inline bool link_is_ethernet(const struct station *station)
{
	return station->access_kind == ACCESS_WLAN;
}

/* Whether `other` is another connection of the station, on the same link. */
static inline bool shares_link(const struct connection *c, const struct connection *other)
{
	return other != c && link_is_ethernet(c->station);
}

static inline struct link_connection *link_connection(const struct connection *c)
{
	return connection_access_area(c);
}

static inline struct link_station *link_station(const struct station *station)
{
	return station_access_area(station);
}

static inline void link_count(const struct mag *mag, enum link_counter counter)
{
	mag->links->counters[counter]++;
}

/* As mag_count_drop(). */
static inline void link_drop(struct mag *mag, enum link_counter counter, const char *detail)
{
	mag_count_drop(mag, &mag->links->counters[counter], detail);
}

/* Only the first is a frame. The others are bare IP packets. */
enum __attribute__((packed)) input_origin { FROM_ETHERNET, FROM_BEARER, FROM_TUNNEL };

/* A message being handled: one from a station, or a DHCP packet from its tunnel. */
struct input {
	struct bytes bytes;
	struct packet packet;
	struct dp_link link; /* of a frame */
	enum input_origin origin;
	uint16_t peer;
	/* Of the tunnel's or bearer's connection. 0 for a frame, and if the tunnel has no keys. */
	uint32_t rx_key;
	bool was_held;
	bool in_vain; /* the connection that it was held for has ended */
	uint8_t replays;
};

/* Whether a station's message has come on the link of this connection. */
static inline bool input_is_on_link_of(const struct input *in, const struct connection *c)
{
	return in->origin == FROM_ETHERNET || in->rx_key == c->key;
}

/* link.c */

/* NULL if memory is short. The result becomes mag->links, and is for free(). */
struct links *links_new(struct mag *mag);
/* The memory that held messages take, which is at most HELD_BYTES_MAX. */
size_t links_held_bytes(const struct mag *mag);
/*
 * Every message is built as a frame, of which a bearer carries the IP packet. One that did not fit
 * its buffer is not sent.
 */
void link_send(struct mag *mag, const struct connection *c, const struct wr *frame);

/* The link's part in the access_ops of the same names. */
void link_bound(struct mag *mag, const struct connection *c);
void link_changed(struct mag *mag, const struct connection *c, const struct addresses_in_use *was);
void link_ending(struct mag *mag, const struct connection *c);
void link_closing(struct mag *mag, const struct connection *c);
bool link_has_left_ipv4(const struct connection *c);
bool link_test_relay(struct mag *mag, const struct connection *c, enum pdn_type family);
const struct in6_addr *link_ipv6_address(const struct station *station);

/* input.c */

enum input_kind {
	INPUT_ARP,
	INPUT_ND,
	INPUT_ECHO, /* a ping of a link-local address, which may be the router's */
	INPUT_DHCP4,
	INPUT_DHCP6,
	INPUT_DATA,	 /* that no flow has taken */
	INPUT_L2_UPDATE, /* by which an access point announces a station that has roamed to it */
	INPUT_ROGUE,	 /* what only a router or a DHCP server may send */
	INPUT_CHATTER,
};

/* Fills in `packet` from `bytes`. Returns NULL, or what is wrong. */
const char *input_parse(struct input *in);
enum input_kind input_kind(const struct input *in);
/* Holds the station to limits.station_rate. False after a counted drop. */
bool input_is_within_rate(struct mag *mag, const struct station *station, const struct input *in);
/* Notes the IPv6 address that the station has sent from, if any. */
void input_learn_source(struct mag *mag, const struct station *station, const struct input *in);
void tunnel_handle(struct mag *mag, const struct input *in);
/* As mag_receive_tunnel(). */
void links_receive_tunnel(struct mag *mag, uint16_t peer, uint32_t rx_key, struct bytes ip);

/* claims.c: the addresses that a station arrives with */

/* The address that the frame uses or asks to keep. AF_UNSPEC if there is none. */
struct ipaddr claims_address_of(const struct input *in);
/* True if the connection may be about to get that address, so that the frame should wait. */
bool claims_pass_on(struct mag *mag, const struct connection *c, const struct ipaddr *address);

/* held.c */

void held_add(struct mag *mag, const struct station *station, const struct input *in);
/* For a DHCP message of this family that has chosen `c`, and waits for it. */
void held_add_for(struct mag *mag, const struct connection *c, enum pdn_type family,
		  const struct input *in);
/* Drops what held_add_for() has kept, because the client has since chosen another service. */
void held_supersede(struct mag *mag, const struct connection *c, enum pdn_type family);
/* Whether the connection can take DHCP of this family now. If not, it is held or dropped. */
bool held_admits_dhcp(struct mag *mag, const struct connection *c, enum pdn_type family,
		      const struct input *in);
bool held_has_any(const struct station *station);
void held_replay(struct mag *mag, const struct station *station);
void held_mark_in_vain(const struct station *station);
void held_discard(struct mag *mag, const struct station *station, enum discard_cause cause);

/* mirror.c */

/* An empty value, or one beyond MIRROR_MAX, leaves none. */
void mirror_keep(struct mirror **mirror, struct bytes value);
struct bytes mirror_bytes(const struct mirror *mirror);

/* advertise.c */

bool advertises(const struct connection *c);
/* Of these parameters, those that RAs carry. */
struct host_params advertised_part(const struct host_params *params);
bool advertise_differs(const struct apn_conf *was, const struct apn_conf *is);
/* Starts the burst of RAs, if the connection has IPv6. */
void advertise_burst(struct mag *mag, const struct connection *c);
/* Starts them without the burst. */
void advertise_regularly(struct mag *mag, const struct connection *c);
/* Sends one RA to a station that is known to be awake. */
void advertise_now(struct mag *mag, const struct connection *c);
/* Sends an RA at some moment within `within_ms`, and goes on from there. */
void advertise_within(struct mag *mag, const struct connection *c, uint64_t within_ms);
/* The same when the RA has changed. It is repeated when the station is next heard. */
void advertise_change(struct mag *mag, const struct connection *c, uint64_t within_ms);
/* The configuration or the MTU may have changed while no magd ran. */
void advertise_after_restart(struct mag *mag, const struct connection *c);
/* The station is awake. */
void advertise_missed_news(struct mag *mag, const struct station *station);
/* Takes back a prefix, which may be NULL. With `ending`, also all else that RAs have given. */
void advertise_withdrawal(struct mag *mag, const struct connection *c,
			  const struct in6_addr *prefix, bool ending);
/* Says that there is no router at this address, unless another of its connections has it. */
void advertise_no_router(struct mag *mag, const struct connection *c,
			 const struct in6_addr *router);

/* router.c */

struct nd_link router_nd_link(const struct station *station, const struct in6_addr *router);
/*
 * False for a solicitation that none of the link's connections answers. That is in `nd`, and is
 * left to the caller.
 */
bool router_handle_nd(struct mag *mag, const struct station *station, const struct input *in,
		      struct nd_msg *nd);
void router_handle_echo(struct mag *mag, const struct station *station, const struct input *in);
/* Takes another link-local address if the station has the core's (RFC 5213 6.9.1.2). */
void router_give_way(struct mag *mag, const struct station *station);

/* dhcp4.c and dhcp6.c */

struct dhcp_ask {
	const struct input *input;
	enum pdn_type family;
	struct bytes client_id;
	struct bytes option; /* the 3GPP-Service option; absent unless it is ours */
	struct service service;
	bool from_scratch; /* it is a DISCOVER or Solicit */
	bool may_start;	   /* it is no release or decline */

	/* The medium's choose_for_dhcp() sets these. */
	bool is_refused;       /* the service is unknown or not allowed */
	bool is_second_client; /* another client behind this MAC holds the connection's lease */
};

void dhcp4_from_station(struct mag *mag, const struct station *station, const struct input *in);
void dhcp4_from_tunnel(struct mag *mag, const struct input *in);
bool dhcp4_is_relayed(const struct connection *c);
/* Whether the PDN's DHCP server chooses the address, and the core hears of it afterwards. */
bool dhcp4_is_end_to_end(const struct connection *c);
/* Whether a client that can do without IPv4 is told to (RFC 8925). */
bool dhcp4_offers_ipv6_only(const struct connection *c);
/* Asks the client to renew now (RFC 3203). Many ignore it. */
void dhcp4_force_renew(struct mag *mag, const struct connection *c, ip4_t address, ip4_t router);
void dhcp6_from_station(struct mag *mag, const struct station *station, const struct input *in);
void dhcp6_from_tunnel(struct mag *mag, const struct input *in);
/* As mag_test_relay(). */
bool dhcp4_test_relay(struct mag *mag, const struct connection *c);
bool dhcp6_test_relay(struct mag *mag, const struct connection *c);

/* unanswered.c */

/* Only for a message that every server answers. */
void relay_note_request(struct mag *mag, const struct connection *c, enum pdn_type family);
void relay_note_wrong_address(struct mag *mag, const struct connection *c);
void relay_note_answer(struct mag *mag, const struct connection *c, enum pdn_type family);
bool relay_is_answered(const struct connection *c, enum pdn_type family);

/* lease.c */

/* 0 seconds stands for no lease. */
void lease_note(struct mag *mag, const struct connection *c, enum pdn_type family,
		uint32_t seconds);
void lease_arm(struct mag *mag, const struct connection *c);
/* The lease was released or has run out. `c` may be freed. */
void lease_end_ipv4(struct mag *mag, const struct connection *c, struct reason reason);

/* fetch.c */

/* Starts asking by DHCP for the parameters of those `families` whose APN says so. */
void fetch_begin(struct mag *mag, const struct connection *c, enum pdn_type families);
/* Asks again or gives up. */
void fetch_time_out(struct mag *mag, const struct connection *c);
void fetch_finish(struct mag *mag, const struct connection *c, enum pdn_type family,
		  const struct host_params *learned);
/* The transaction id of the DHCP messages that we send ourselves for this connection. */
uint32_t fetch_xid(const struct connection *c);

/* saved.c: the access_ops of the same names */

void link_save_station(const struct mag *mag, const struct station *station,
		       struct station_record *record);
bool link_restore_station(struct mag *mag, const struct station *station,
			  const struct station_record *record);
void link_save(const struct mag *mag, const struct connection *c, struct connection_record *record);
void link_restore(struct mag *mag, const struct connection *c,
		  const struct connection_record *record);
void link_resume(struct mag *mag, const struct connection *c);
