/*
 * The contracts between the session layer and its plug-ins.
 *
 * An anchor gets a connection its addresses: from a PDN-GW, or from a local pool. An access plug-in
 * talks to the subscriber's device. Neither knows the other, and neither writes a connection or a
 * station. The session layer calls them through these tables. They answer by posting events
 * (fsm.h), and keep their own state in the areas that model.h sets aside for them.
 *
 * A callback never ends a connection under its caller's feet: an event that it posts for the
 * connection that it was given runs after the callback's own event has finished.
 */
#pragma once

#include "mag/session/record.h"

/* The plug-ins on the core's side. */
enum anchor_kind { ANCHOR_PMIP, ANCHOR_GTP, ANCHOR_LOCAL, ANCHOR_KINDS };

/* How many timers a plug-in can have running, so that setting one cannot fail. */
struct timer_needs {
	uint32_t per_connection;
	uint32_t per_gateway;
	uint32_t others;
};

/* Why an anchor is asked to register a connection. */
enum registration {
	REGISTER_FIRST,	    /* it has just been started */
	REGISTER_AGAIN,	    /* with the same gateway, which has restarted */
	REGISTER_ELSEWHERE, /* it has been given another gateway */
};

/* What has changed in a bound connection. */
enum modification {
	MODIFY_ADD_FAMILY,     /* it wants the families in `adding` */
	MODIFY_RELEASE_FAMILY, /* it gives up the families in `releasing` */
	MODIFY_LOST_FAMILY,    /* the core has taken a family away, and so knows already */
	MODIFY_ROUTER,	       /* the grant has another link-local address for the router */
};

/* For an anchor that talks to PDN-GWs. A callback that is marked as optional may be NULL. */
struct gateway_ops {
	enum protocol protocol; /* The anchor gets the gateways that are configured with this. */
	/* Returns what becomes the gateway's `anchor_state`, or NULL if memory is short. */
	void *(*new_state)(struct mag *mag, const struct gateway *gateway);
	void (*free_state)(struct mag *mag, void *state);
	struct gateway_status (*status)(const struct gateway *gateway);

	/* Starts the heartbeats, unless they run already. */
	void (*watch)(struct mag *mag, const struct gateway *gateway);
	/* Sends one heartbeat now. */
	void (*probe)(struct mag *mag, const struct gateway *gateway);
	/* Optional. A reload has changed something, so what it refused is worth another try. */
	void (*reconfigured)(const struct gateway *gateway);
	/* The way to it works again, or has a new next hop or local address. */
	void (*path_changed)(struct mag *mag, const struct gateway *gateway);
	/* Sends what had to wait for the gateway's window. It is called after the timers. */
	void (*flush)(struct mag *mag, const struct gateway *gateway);

	/* Tells it that we have started without our sessions. */
	void (*announce_restart)(struct mag *mag, const struct gateway *gateway);
	void (*restore_restart_counter)(const struct gateway *gateway, uint32_t counter);

	/* As mag_revoke(). */
	bool (*revoke)(struct mag *mag, const struct gateway *gateway, const char *realm,
		       struct reason reason);
	/*
	 * Optional, together. The first says whether stop() ends its bound connections, so that
	 * they need no de-registration each.
	 */
	bool (*stops_in_bulk)(const struct gateway *gateway);
	void (*stop)(struct mag *mag, const struct gateway *gateway);
	/* Whether the anchor still needs the gateway, although no connection does. */
	bool (*is_in_use)(const struct mag *mag, const struct gateway *gateway);
};

/* For an anchor that serves a whole APN by itself. None of these may be NULL. */
struct apn_ops {
	bool (*serves)(const struct apn_conf *conf);
	/* Returns what becomes the APN's `anchor_state`, or NULL if memory is short. */
	void *(*new_state)(const struct apn_conf *conf);
	void (*free_state)(void *state);
	/* Takes back the addresses of a saved connection. False if they cannot be had. */
	bool (*reclaim)(const struct apn *apn, const struct grant *grant);
};

/* The core's side. A callback that is marked as optional may be NULL. */
struct anchor_ops {
	const char *name;
	struct timer_needs timers;
	/* An anchor has exactly one of these two. */
	const struct gateway_ops *gateways;
	const struct apn_ops *apns;

	/* Optional. Returns what becomes the anchor's `state`, or NULL if memory is short. */
	void *(*new_state)(struct mag *mag);
	void (*free_state)(void *state);
	/* Optional. Whether it has work left that a stop should wait for. */
	bool (*is_busy)(const struct mag *mag);

	/* Asks for what the grant says. ON_GRANTED or ON_REFUSED follows, perhaps at once. */
	void (*create)(struct mag *mag, const struct connection *c, enum registration why);
	void (*modify)(struct mag *mag, const struct connection *c, enum modification what);
	/* The grant is in force. Deals with what is `adding` or `releasing`, and keeps it alive. */
	void (*maintain)(struct mag *mag, const struct connection *c);
	/* Optional. Whether a bound connection is being registered anew, and may get other
	 * addresses. */
	bool (*is_registering_anew)(const struct connection *c);

	/*
	 * Optional. The station behaves as if it had this address. It is told just before create(),
	 * or while the connection is bound. True if a grant is now on its way that may have it.
	 */
	bool (*claim)(struct mag *mag, const struct connection *c, const struct ipaddr *address);

	/* Optional. A bound connection's station has been admitted again, so it may have been away.
	 */
	void (*readmitted)(struct mag *mag, const struct connection *c);

	/* Optional. Whether a reload has made the core's view of a bound connection wrong. */
	bool (*is_outdated)(const struct connection *c);
	/* Optional. Fills in the connection's dedicated bearers. False if it has none. */
	bool (*bearers)(const struct connection *c, struct dp_bearers *bearers);
	/* Optional. For a bound connection. BEARERS_CHANGED must follow a change. */
	struct bearer_qos (*qos)(const struct connection *c);
	/* Optional. As connection_gtp_status(), for a bound connection. */
	void (*gtp_status)(const struct mag *mag, const struct connection *c,
			   struct gtp_status *status);

	/* Optional. Whether the core may have state for the connection, and must hear of its end.
	 */
	bool (*is_known_to_core)(const struct connection *c);
	/* Needed with is_known_to_core(). Tells the core. ON_ANCHOR_GONE follows. */
	void (*deregister)(struct mag *mag, const struct connection *c);
	/* Optional. Tells the core now, once, and awaits no answer. destroy() follows. */
	void (*abandon)(struct mag *mag, const struct connection *c);
	/* Lets go of the connection, and posts nothing. It may be called more than once. */
	void (*destroy)(struct mag *mag, const struct connection *c);

	/* Optional. These two carry the anchor's part of a bound connection across a restart. */
	void (*save)(const struct mag *mag, const struct connection *c,
		     struct connection_record *record);
	void (*restore)(struct mag *mag, const struct connection *c,
			const struct connection_record *record);
	/* Optional. Tells the core of the end of a saved connection that could not be restored. */
	void (*deregister_saved)(struct mag *mag, const struct station_record *station,
				 const struct connection_record *record);
};

/* A change that concerns all stations is spread over this time. */
#define ANNOUNCE_TO_ALL_WITHIN_MS 10000

/* The addresses that a station may use at one moment. */
struct addresses_in_use {
	ip4_t ipv4, router4;
	struct in6_addr ipv6, router6;
	unsigned ipv6_len;
	bool has_ipv6_router; /* which it may have before it has an address */
};

enum apn_choice {
	APN_BY_DEFAULT,
	APN_NAMED_EARLIER, /* the station once asked for it by name, and may have changed its mind
			    */
	APN_NAMED,
};

/* Why input that was held for a station is thrown away. */
enum discard_cause { DISCARD_NOT_ADMITTED, DISCARD_WRONG_ADDRESS };

/* What an MME has said of an attach, for the anchor to pass on. An empty value is absent. */
struct attach_details {
	struct bytes pco;	 /* the UE's own */
	char serving_network[7]; /* MCC and MNC */
	char mei[17];
	char msisdn[16];
	uint8_t selection_mode;
	uint8_t max_apn_restriction;
};

/* What the core has answered, besides the grant or the reason, for the MME to hear. */
struct attach_outcome {
	struct bytes pco;
	uint8_t pdn_type_cause; /* why a family is left out, as a 3GPP cause; 0 if none is given */
	uint32_t backoff_s;	/* 0 if none is given */
};

/* For an access on which an MME gives each connection a bearer. None of these may be NULL. */
struct bearer_ops {
	/* Whether the UE's MME can go on using it, if its access has this configuration. */
	bool (*keeps_ue)(const struct mag *mag, const struct station *station,
			 const struct access_conf *conf);
	/* NULL unless the MME's request is under way. */
	const struct attach_details *(*attach_details)(const struct mag *mag,
						       const struct connection *c);
	/* It comes before the grant or the refusal, and may come again. */
	void (*take_outcome)(struct mag *mag, const struct connection *c,
			     const struct attach_outcome *outcome);
	/* These two are for a live connection. MOVED must follow a change. */
	struct dp_enb (*enb)(const struct mag *mag, const struct connection *c);
	struct bearer_qos (*qos)(const struct mag *mag, const struct connection *c);
	/* A packet for a bound connection has had to be held, or dropped, for want of an eNodeB. */
	void (*downlink_waits)(struct mag *mag, const struct connection *c);

	/* As mag_next_mme(), station_ue_status() and connection_s1_status(). */
	bool (*next_mme)(const struct mag *mag, size_t *cursor, struct mme_status *status);
	bool (*ue_status)(const struct mag *mag, const struct station *station,
			  struct ue_status *status);
	struct s1_status (*s1_status)(const struct mag *mag, const struct connection *c);
};

/* The subscriber's side. Only `bearers` and take_over() may be NULL. */
struct access_ops {
	const char *name;
	struct timer_needs timers;
	const struct bearer_ops *bearers;

	/* Returns what becomes the plug-in's `state`, or NULL if memory is short. */
	void *(*new_state)(struct mag *mag);
	void (*free_state)(void *state);

	/* The connection has its first grant and its flow. */
	void (*bound)(struct mag *mag, const struct connection *c);
	/* A later grant is in force. Its addresses may or may not differ from `was`. */
	void (*changed)(struct mag *mag, const struct connection *c,
			const struct addresses_in_use *was);
	/* The station is about to lose this family, and keep the other. */
	void (*family_ending)(struct mag *mag, const struct connection *c, enum pdn_type family,
			      struct reason reason);
	/* A live connection is about to go out of service. */
	void (*ending)(struct mag *mag, const struct connection *c, struct reason reason);
	/* The connection is about to be freed. Nothing may be sent. */
	void (*closing)(struct mag *mag, const struct connection *c);

	/* Tells the station everything from the start, because its link or router is new. */
	void (*announce)(struct mag *mag, const struct connection *c);
	/* Its MTU or parameters have changed. Tells the station at some moment in `within_ms`. */
	void (*announce_change)(struct mag *mag, const struct connection *c, uint64_t within_ms);
	/* Whether a reload from one to the other changes what stations are told. */
	bool (*announcements_differ)(const struct apn_conf *was, const struct apn_conf *is);
	/* A bound connection has outlived a reload or restart. */
	void (*reconfigured)(struct mag *mag, const struct connection *c);
	enum apn_choice (*apn_choice)(const struct connection *c);
	/* As mag_has_left_ipv4(). */
	bool (*has_left_ipv4)(const struct connection *c);

	/* As mag_test_relay() and mag_relay_is_answered(). */
	bool (*test_relay)(struct mag *mag, const struct connection *c, enum pdn_type family);
	bool (*relay_is_answered)(const struct connection *c, enum pdn_type family);

	/* Whether enough is known of the station's place to send to it. */
	bool (*is_reachable)(const struct station *station);
	/* Asks whether the station is there. False if there is no way to ask. */
	bool (*probe)(struct mag *mag, const struct station *station);
	/* An IPv6 address that the station has used, link-local if any was; else all zeros. */
	const struct in6_addr *(*ipv6_address)(const struct station *station);
	/* The station is about to go on with the MAC and the held input of `newcomer`. No UE does.
	 */
	void (*take_over)(struct mag *mag, const struct station *station,
			  const struct station *newcomer);

	/* Input may be held until an admission or a grant comes. settle() makes one pass over it.
	 */
	bool (*has_held_input)(const struct station *station);
	void (*settle)(struct mag *mag, const struct station *station);
	void (*discard_held_input)(struct mag *mag, const struct station *station,
				   enum discard_cause cause);

	/* The plug-in's part of the records. resume() follows restore(), once there is a flow. */
	void (*save_station)(const struct mag *mag, const struct station *station,
			     struct station_record *record);
	/* False if the station cannot be taken up again. */
	bool (*restore_station)(struct mag *mag, const struct station *station,
				const struct station_record *record);
	void (*save)(const struct mag *mag, const struct connection *c,
		     struct connection_record *record);
	void (*restore)(struct mag *mag, const struct connection *c,
			const struct connection_record *record);
	void (*resume)(struct mag *mag, const struct connection *c);
};

/* A plug-in as one gateway has it. */
struct anchor {
	const struct anchor_ops *ops;
	void *state;
};

struct access_plugin {
	const struct access_ops *ops;
	void *state;
};

/* The areas are the plug-ins' to write, although the structs around them are not. */
static inline void *connection_anchor_area(const struct connection *c)
{
	return (void *)c->anchor_area;
}

static inline void *connection_access_area(const struct connection *c)
{
	return (void *)c->access_area;
}

static inline void *station_access_area(const struct station *station)
{
	return (void *)station->access_area;
}

/* The connection whose `area` holds the member that `pointer` points to. */
#define CONNECTION_OF(pointer, type, member, area) \
	CONTAINER_OF(CONTAINER_OF(pointer, type, member), const struct connection, area)
