/* The WLAN access's own state, and what its files offer each other. */
#pragma once

#include "mag/access/link/link.h"
#include "mag/access/wlan/wlan.h"

struct wlan {
	struct bucket new_stations[DP_PORTS_MAX]; /* by access port */
	struct lapsed_lease *lapsed_leases;
};

static inline struct wlan *wlan_of(const struct mag *mag)
{
	return mag->access_plugins[ACCESS_WLAN].state;
}

/* frames.c: who handles a frame */

/* These two are for struct medium. */
void frame_send(struct mag *mag, const struct station *station, const struct connection *c,
		struct bytes frame);
void frame_handle_held(struct mag *mag, const struct station *station, const struct input *in);
bool frame_can_reach(const struct station *station);

/* gate.c: whose a frame is, and whether it may be served */

/* Whether a frame on this link may be the station's own. If not, that is a counted drop. */
bool gate_allows(struct mag *mag, const struct station *station, const struct dp_link *link);
/* The admitted station that the frame now belongs to, or NULL if it was held or dropped. */
const struct station *gate_admit(struct mag *mag, const struct station *station,
				 const struct input *in);
/* A station for an unknown MAC, or NULL after a counted drop. */
const struct station *gate_welcome(struct mag *mag, const struct input *in);

/* choose.c: which connection a message belongs to */

/* The connection that serves this DHCP client, perhaps just started. NULL after a counted drop. */
const struct connection *choose_for_dhcp(struct mag *mag, const struct station *station,
					 struct dhcp_ask *ask);
/*
 * For a frame that no connection serves. Starts the default one if the station has none at all, and
 * holds the frame if an address is on its way. False if the frame is left to the caller.
 */
bool choose_start_or_wait(struct mag *mag, const struct station *station, const struct input *in,
			  enum attach_type type, struct reason reason);

/* neighbour.c */

void neighbour_handle_nd(struct mag *mag, const struct station *station, const struct input *in);
void neighbour_handle_arp(struct mag *mag, const struct station *station, const struct input *in);
/* False if the station has no address that could be asked for. */
bool neighbour_probe(struct mag *mag, const struct station *station);

/* misaddressed.c */

/* The connection is about to lose its IPv4 address. */
void misaddressed_note_loss(const struct connection *c, struct reason reason);
void misaddressed_ipv4(struct mag *mag, const struct station *station, ip4_t source, bool in_arp);
void misaddressed_ipv6(struct mag *mag, const struct station *station,
		       const struct in6_addr *source);
void misaddressed_router(struct mag *mag, const struct station *station,
			 const struct in6_addr *router);
/* Acts if the station was told to do without IPv4, and would not be told so now. */
void misaddressed_ipv6_only(struct mag *mag, const struct connection *c);

/* lapsed_leases.c */

int lapsed_init(struct wlan *wlan);
void lapsed_fini(struct wlan *wlan);
/* Notes the lease of a connection that ends without the station's knowledge. */
void lapsed_note(struct mag *mag, const struct connection *c);
/* For a new connection: the address that its station still has a lease on, if any. */
struct wanted_addresses lapsed_reclaim(struct mag *mag, const struct connection *c);
