/*
 * The state machine of a connection. Posting an event is the only way to change one. fsm.c has the
 * table that says which events each state takes, and connection.c the step that each of them runs.
 */
#pragma once

#include "mag/session/observe.h"
#include "mag/session/record.h"

/* A failure of magd's own keeps the station from trying again for this long. */
#define LOCAL_FAILURE_HOLD_OFF_S 5
/* For a refusal that no later attempt can overcome. `magctl detach` or a reload clears it. */
#define HOLD_OFF_UNTIL_OPERATOR_ACTS UINT32_MAX

/* X(name, what has happened). struct fsm_event says which of its members each one reads. */
#define FSM_EVENTS(X)                                                                     \
	X(START, "The station or the operator wants service")                             \
	X(RESTORE, "A saved connection is taken up again")                                \
	X(DISCARD, "It is not to be started after all")                                   \
	X(GRANTED, "The anchor has addresses for it, or has renewed them")                \
	X(REFUSED, "The core or the gateway's own policy says no")                        \
	X(NO_DATAPATH, "Its flow cannot be set up")                                       \
	X(GIVE_UP, "The access can wait no longer, and the core is told once")            \
	X(REDIRECT, "Another gateway is to be tried")                                     \
	X(FAIL_OVER, "Its gateway has died or restarted")                                 \
	X(FAMILY_REFUSED, "The core does not allow a family, so the anchor goes without") \
	X(ADD_FAMILY, "The station wants a family that it lacks")                         \
	X(ADD_REFUSED, "The core does not give that family")                              \
	X(DROP_FAMILY, "The station has given up a family")                               \
	X(FAMILY_REVOKED, "The core has taken a family away")                             \
	X(FAMILY_RELEASED, "The core has been told of a dropped family")                  \
	X(RELEASE_ABANDONED, "The anchor registers anew, and leaves that family out")     \
	X(PARAMS_GRANTED, "The core has named DNS servers and the like")                  \
	X(PARAMS_FETCHED, "DHCP inside the tunnel has named them")                        \
	X(ROUTER_CHANGED, "The station has the router's link-local address")              \
	X(BEARERS_CHANGED, "The core has added, changed or deleted a bearer")             \
	X(QOS_CHANGED, "It has another rate limit or DSCP")                               \
	X(MOVED, "The station is on another link, or has another MAC")                    \
	X(REMARK, "There is a new reason to show for it")                                 \
	X(END, "It is to end, and the core is to be told")                                \
	X(ANCHOR_GONE, "The core no longer has it")                                       \
	X(EVICT, "It must go now, whether or not the core has answered")                  \
	X(HOLD_OFF_OVER, "The station may try again")

#define AS_FSM_EVENT(name, help) ON_##name,
enum fsm_event_type { FSM_EVENTS(AS_FSM_EVENT) FSM_EVENT_COUNT };

/* Addresses to ask the core for. All zeros stands for any. */
struct wanted_addresses {
	ip4_t ipv4, router4;
	struct in6_addr prefix;
	uint8_t ipv4_len, prefix_len;
};

struct fsm_event {
	enum fsm_event_type type;
	/* For every event that ends, refuses or starts something, and for REMARK. */
	struct reason reason;
	/*
	 * FAMILY_*, ADD_FAMILY, DROP_FAMILY, RELEASE_ABANDONED and PARAMS_FETCHED. GRANTED: those
	 * in which the station has claimed another address, and so never used the one that it
	 * replaces.
	 */
	enum pdn_type families;
	/* REFUSED: before the station may try again. GRANTED and ADD_REFUSED: the same for IPv4. */
	uint32_t hold_off_s;

	union {
		struct {
			struct wanted_addresses wanted; /* START and ADD_FAMILY */
			enum attach_type attach_type;	/* START */
			struct ipaddr claimed; /* START: an address that the station uses, if any */
			const struct gateway
				*named_gateway; /* START: NULL leaves the choice to us */
		};
		struct grant grant;		  /* GRANTED */
		const struct gateway *gateway;	  /* REDIRECT and FAIL_OVER */
		struct in6_addr router6;	  /* ROUTER_CHANGED */
		bool link_is_new;		  /* MOVED: the station must be told all again */
		enum event_kind report_as;	  /* REMARK */
		const struct host_params *params; /* PARAMS_*, which no callback may post */
		const struct connection_record *record; /* RESTORE, likewise */
	};
};

/*
 * Runs the event at once. If another event of the same connection is running, this one follows as
 * soon as that has finished. An event that the connection's state does not take is ignored.
 *
 * END, ANCHOR_GONE, EVICT, DISCARD and the two that drop a family can free the connection.
 */
void connection_post(struct mag *mag, const struct connection *c, struct fsm_event event);

/* Short forms of END, ANCHOR_GONE, REFUSED and DROP_FAMILY. */
void connection_end(struct mag *mag, const struct connection *c, struct reason reason);
void connection_gone(struct mag *mag, const struct connection *c, struct reason reason);
void connection_refuse(struct mag *mag, const struct connection *c, struct reason reason,
		       uint32_t hold_off_s);
void connection_drop_family(struct mag *mag, const struct connection *c, enum pdn_type family,
			    struct reason reason);

/* The table, for its test and for the manual. */

#define STATE_BIT(state) (1U << (state))

/* The STATE_BIT() of each state that the event can lead to, or 0 if this state ignores it. */
unsigned fsm_outcomes(enum state state, enum fsm_event_type event);
const char *fsm_event_name(enum fsm_event_type event);
