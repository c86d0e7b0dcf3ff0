/* The station's side: its frames, its router, and its DHCP. */
#pragma once

#include "dhcp/service.h"
#include "lib/base/packet.h"
#include "mag/core/session/session.h"

#define HELD_PER_STATION 16
#define HELD_REPLAYS_MAX 32 /* of one message; an attach needs fewer than ten */
#define HELD_BYTES_MAX (32U << 20)
#define ADMISSION_WAIT_MS 3000
#define FETCH_WAIT_MS 500
#define MIRROR_MAX 512
#define CHANGED_RA_WITHIN_MS 10000 /* a change that concerns all stations is spread over this */

/* A message being handled: a frame from a station, or a DHCP packet from its tunnel. */
struct input {
	struct bytes bytes;
	struct dp_link link;
	uint16_t peer;
	uint32_t rx_key; /* 0 if the tunnel has no keys */
	bool from_tunnel, was_held;
	bool in_vain; /* the connection that it was held for has ended */
	uint8_t replays;
	struct packet packet;
};

/* The value of a 3GPP-Service option, kept for the relayed answer. */
struct mirror {
	uint16_t len;
	uint8_t value[];
};

/* frames.c */
void frame_handle(struct mag *mag, struct station *station, const struct input *in);
void tunnel_handle(struct mag *mag, const struct input *in);
void send_frame(struct mag *mag, const struct station *station, const struct wr *frame);
void send_tunnel(struct mag *mag, const struct connection *c, const struct wr *ip);
uint16_t connection_mtu(const struct mag *mag, const struct connection *c);

/* hold.c */
void hold(struct mag *mag, struct station *station, const struct input *in);
/* For a DHCP message of this family that has chosen `c`, and waits for it. */
void hold_for(struct mag *mag, const struct connection *c, enum pdn_type family,
	      const struct input *in);
/* Drops what hold_for() has kept, because the client has since chosen another service. */
void hold_supersede(struct mag *mag, const struct connection *c, enum pdn_type family);
void hold_replay(struct mag *mag, struct station *station);
void hold_mark_in_vain(struct station *station);
/* Counts each as this drop. */
void hold_discard(struct mag *mag, struct station *station, enum mag_counter counter);

/* choose.c */
struct dhcp_ask {
	const struct input *input;
	enum pdn_type family;
	struct bytes client_id;
	struct bytes option; /* the 3GPP-Service option; absent unless it is ours */
	struct service service;
	bool from_scratch; /* DISCOVER or Solicit */
	bool may_start;

	/* Results. */
	bool refused;	       /* the service is unknown or not allowed */
	bool is_second_client; /* another client behind this MAC holds the connection's lease */
};

/* The connection that serves this DHCP client, perhaps just started. NULL after a counted drop. */
struct connection *choose_for_dhcp(struct mag *mag, struct station *station, struct dhcp_ask *ask);
/*
 * For a frame that no connection serves. Starts the default one if the station has none at all, and
 * holds the frame if an address is on its way. False if the frame is left to the caller.
 */
bool start_or_wait(struct mag *mag, struct station *station, const struct input *in,
		   enum handoff handoff, struct reason reason);
/* Whether the connection can take DHCP of this family now. If not, it is held or dropped. */
bool ready_for_dhcp(struct mag *mag, struct connection *c, enum pdn_type family,
		    const struct input *in);
void mirror_keep(struct mirror **mirror, struct bytes value);
struct bytes mirror_bytes(const struct mirror *mirror);

/* advertise.c */
bool advertises(const struct connection *c);
/* Of these parameters, those that RAs carry. */
struct host_params advertised_part(const struct host_params *params);
/* Starts the burst of RAs, if the connection has IPv6. */
void router_announce(struct mag *mag, struct connection *c);
void router_answer_solicitation(struct mag *mag, struct connection *c);
/* Sends an RA at some moment within `within_ms`, and goes on from there. */
void router_resume(struct mag *mag, struct connection *c, uint64_t within_ms);
/* The same when the RA has changed. It is repeated when the station is next heard. */
void router_tell_change(struct mag *mag, struct connection *c, uint64_t within_ms);
/* The configuration or the MTU may have changed while no magd ran. */
void router_resume_after_restart(struct mag *mag, struct connection *c);
/* The station is awake. */
void router_repeat_news(struct mag *mag, struct station *station);
/* Takes back a prefix, which may be NULL. With `ending`, also all else that RAs have given. */
void router_withdraw(struct mag *mag, const struct connection *c, const struct in6_addr *prefix,
		     bool ending);
/* Says that there is no router at this address, unless another of its connections has it. */
void router_withdraw_address(struct mag *mag, const struct connection *c,
			     const struct in6_addr *router);

/* router.c */
void router_handle_nd(struct mag *mag, struct station *station, const struct input *in);
void router_handle_echo(struct mag *mag, struct station *station, const struct input *in);
void router_handle_arp(struct mag *mag, struct station *station, const struct input *in);
/* Takes another link-local address if the station has the PBA's (RFC 5213 6.9.1.2). */
void router_give_way(struct mag *mag, struct station *station);
/* False if the station has no address that could be asked for. */
bool router_probe(struct mag *mag, const struct station *station);

/* dhcp4.c, dhcp6.c */
void dhcp4_from_station(struct mag *mag, struct station *station, const struct input *in);
void dhcp4_from_tunnel(struct mag *mag, const struct input *in);
bool dhcp4_is_relayed(const struct connection *c);
/* Whether a client that can do without IPv4 is told to (RFC 8925). */
bool dhcp4_offers_ipv6_only(const struct connection *c);
/* Asks the client to renew now (RFC 3203). Many ignore it. */
void dhcp4_force_renew(struct mag *mag, const struct connection *c, ip4_t address, ip4_t router);
void dhcp6_from_station(struct mag *mag, struct station *station, const struct input *in);
void dhcp6_from_tunnel(struct mag *mag, const struct input *in);
/* As mag_test_relay(). */
bool dhcp4_test_relay(struct mag *mag, struct connection *c);
bool dhcp6_test_relay(struct mag *mag, struct connection *c);

/* misaddressed.c */
/* The connection is about to lose its IPv4 address. */
void misaddressed_note_loss(struct connection *c, struct reason reason);
void misaddressed_ipv4(struct mag *mag, struct station *station, ip4_t source, bool in_arp);
void misaddressed_ipv6(struct mag *mag, struct station *station, const struct in6_addr *source);
void misaddressed_router(struct mag *mag, struct station *station, const struct in6_addr *router);
/* Acts if the station was told to do without IPv4, and would not be told so now. */
void misaddressed_ipv6_only(struct mag *mag, struct connection *c);

/* unanswered.c */
/* Only for a message that every server answers. */
void relay_note_request(struct mag *mag, struct connection *c, enum pdn_type family);
void relay_note_wrong_address(struct mag *mag, struct connection *c);
void relay_note_answer(struct mag *mag, struct connection *c, enum pdn_type family);

/* lease.c */
void lease_note(struct mag *mag, struct connection *c, enum pdn_type family, uint32_t seconds);
void lease_arm(struct mag *mag, struct connection *c);
/* The lease was released or has run out. `c` may be freed. */
void lease_end_ipv4(struct mag *mag, struct connection *c, struct reason reason);

/* params.c */
/* Makes `*set` refer to these values, in place of what it had. NULL stands for none. */
void params_share(struct mag *mag, struct shared_params **set, const struct host_params *params);
void params_unshare(struct mag *mag, struct shared_params **set);
const struct host_params *params_of(const struct shared_params *set);
bool params_equal(const struct host_params *a, const struct host_params *b);
void params_set(struct mag *mag, struct connection *c, const struct host_params *learned);
/* Keeps those of the families whose APN takes them from the PCO. */
void params_from_pco(struct mag *mag, struct connection *c, const struct host_params *pco);
struct host_params params_learned(const struct connection *c);
void params_release(struct mag *mag, struct connection *c);
/* Starts asking by DHCP for those of `families` whose APN says so. */
void params_fetch(struct mag *mag, struct connection *c, enum pdn_type families);
/* Asks again or gives up. */
void params_fetch_timeout(struct mag *mag, struct connection *c);
void params_fetched(struct mag *mag, struct connection *c, enum pdn_type family,
		    const struct host_params *learned);
uint32_t params_xid(const struct connection *c);
int params_init(struct mag *mag, uint64_t seed);
