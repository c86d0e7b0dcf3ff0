/* The PDN-GW's side: registrations, revocations and heartbeats. */
#pragma once

#include "lib/base/apn.h"
#include "lib/pmip/status.h"
#include "mag/core/session/session.h"

/* A message from a gateway, and what a reply needs. */
struct signal {
	struct gateway *gateway;
	uint16_t port;
	uint64_t replay_stamp;
	struct bytes wire;
	struct mh_msg msg;
};

/* signal.c. `about` may be NULL. Returns the replay stamp that a signed message has. */
uint64_t signal_send(struct mag *mag, struct gateway *gateway, const struct station *about,
		     const struct mh_msg *msg);
void signal_reply(struct mag *mag, const struct signal *request, const struct mh_msg *reply);
/* Fills in `msg` from `wire`. Returns NULL, or what is wrong. */
const char *signal_parse(struct signal *signal);
/* Shows the message in the trace of the station that it turned out to be about. */
void signal_is_about(struct mag *mag, const struct signal *signal, const struct station *station);

/* binding.c: when PBUs go out */
void binding_begin(struct mag *mag, struct connection *c, enum procedure procedure);
/* Sends the procedure's PBU again now, with whatever has been corrected. */
void binding_resend(struct mag *mag, struct connection *c);
/* Ends the procedure, if there is one. */
void binding_finish(struct mag *mag, struct connection *c);
/* Begins what is needed next, or waits for the refresh. */
void binding_proceed(struct mag *mag, struct connection *c);
/* Registers a bound or registering connection anew, perhaps with another gateway. */
void binding_start_over(struct mag *mag, struct connection *c, struct gateway *gateway);
/* Takes the addresses of these families out of the binding. */
void binding_forget_families(struct connection *c, enum pdn_type families);
/* A release or de-registration has been answered, or waited for long enough. */
void binding_released(struct mag *mag, struct connection *c);
/* Fills the gateway's window from its queues. */
void binding_pump(struct mag *mag, struct gateway *gateway);

/* pbu.c: what is in them */
void pbu_send(struct mag *mag, struct connection *c);
bool pbu_asks_for_ipv4(const struct connection *c);
uint8_t pbu_handoff(const struct connection *c);
/* Tells the PDN-GW which of the subscriber's devices the connection belongs to. */
uint8_t pbu_connection_id(const struct connection *c);

/* health.c */
void health_note_failure(const struct mag *mag, const struct connection *c, struct reason reason);
void health_note_attach(const struct connection *c);

/* orphans.c */
void orphans_add(struct mag *mag, const struct bill *bill, const struct ipaddr *gateway,
		 uint8_t device);
void orphans_free(struct mag *mag);

/* names.c */
struct apn_name apn_for_gateway(const struct connection *c);
/* The result may lie in `room`. */
struct bytes nai_for_gateway(const struct gateway_conf *conf, struct bytes nai,
			     struct nai_text *room);
struct bytes nai_from_gateway(const struct gateway_conf *conf, struct bytes nai);

/* pba.c */
void pba_handle(struct mag *mag, const struct signal *signal);

/* revocation.c */
int revocation_init(struct mag *mag);
void revocation_handle_indication(struct mag *mag, const struct signal *signal);
void revocation_handle_ack(struct mag *mag, const struct signal *signal);

/* source.c: our own address */
/* Whether the PDN-GW knows the connection by an address that we no longer send from. */
bool source_is_stale(const struct connection *c);
/* The same, until the PDN-GW has accepted the handover to the new one. */
bool source_is_moving(const struct connection *c);
/* Lets the route pick the address if no binding depends on it. `newcomer` may be NULL. */
void source_review(struct mag *mag, struct gateway *gateway, const struct connection *newcomer);
/* The PDN-GW has accepted the binding, so its address stays for as long as that lasts. */
void source_keep(struct mag *mag, const struct connection *c);
/* The PDN-GW does not take our new address for a MAG's. */
void source_note_refusal(struct gateway *gateway, struct reason reason);
/* Hands stale bindings over, and repeats now the PBUs that would wait long for their next try. */
void source_catch_up(struct mag *mag, struct gateway *gateway);
/* For the store: the address that the PDN-GW has, or AF_UNSPEC if that is in doubt. */
struct ipaddr source_of(const struct connection *c);
/* `saved` is NULL for a record from a release that did not note it. */
void source_restore(struct mag *mag, struct connection *c, const struct ipaddr *saved);

/* heartbeat.c */
void heartbeat_handle(struct mag *mag, const struct signal *signal);
/* Starts asking, if it is not asked already. */
void heartbeat_watch(struct mag *mag, struct gateway *gateway);
/* The gateway has answered something that we asked. */
void heartbeat_note_life(struct mag *mag, struct gateway *gateway);
void heartbeat_announce_restart(struct mag *mag, struct gateway *gateway);
