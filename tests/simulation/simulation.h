/* What the files of the simulation offer each other. */
#pragma once

#include "tests/simulation/model.h"

/* How often things happened in a run, to show that the checks had something to check. */
#define TALLIES(X)                      \
	X(served_devices)               \
	X(guarded_sessions)             \
	X(offloaded_devices)            \
	X(full_authentications)         \
	X(cached_keys)                  \
	X(fast_transitions)             \
	X(known_returns)                \
	X(false_names)                  \
	X(unfinished_exchanges)         \
	X(stolen_macs)                  \
	X(floods)                       \
	X(second_clients)               \
	X(stale_records)                \
	X(sessions_at_former_addresses) \
	X(failed_lookups)               \
	X(defaults_by_policy)           \
	X(defaults_by_file)             \
	X(moves_between_policies)       \
	X(withdrawn_resolvers)          \
	X(bills)                        \
	X(expulsions)                   \
	X(served_by_gtp)                \
	X(imsis_from_aaa)               \
	X(imsis_from_file)              \
	X(addresses_kept)               \
	X(gtp_handovers)                \
	X(dedicated_bearers)            \
	X(lte_attaches)                 \
	X(attaches_over_a_context)      \
	X(further_pdns)                 \
	X(narrowed_pdn_types)           \
	X(leases_on_bearers)            \
	X(prefixes_on_bearers)          \
	X(idle_periods)                 \
	X(notifications)                \
	X(urgent_notifications)         \
	X(failed_pagings)               \
	X(held_packets_delivered)       \
	X(held_packets_dropped)         \
	X(lost_tunnels)                 \
	X(enb_handovers)                \
	X(end_markers)                  \
	X(mme_changes)                  \
	X(x2_relocations)               \
	X(s1_relocations)               \
	X(cancelled_relocations)        \
	X(idle_relocations)             \
	X(moves_to_wlan)                \
	X(moves_from_wlan)              \
	X(moves_within_a_gateway)       \
	X(deleted_bearers)              \
	X(lte_detaches)                 \
	X(mme_restarts)                 \
	X(repeated_answers)             \
	X(agreements)                   \
	X(limited_flows)

#define AS_TALLY(name) TALLY_##name,
enum tally { TALLIES(AS_TALLY) TALLY_COUNT };

struct outcome {
	char fault[128]; /* the check that failed, or empty */
	char detail[256];
	unsigned most_work;
	uint64_t digest;
	uint64_t tallies[TALLY_COUNT];
};

/* The sites from this seed on have GTP, and those from the next are LTE networks. */
#define FIRST_GTP_SEED 120000
#define FIRST_LTE_SEED 240000

/* story.c. Runs one seed, and ends the process if a check fails. */
void simulate(uint64_t seed, enum planted_bug bug, struct outcome *outcome);
enum admission_way way_of_seed(uint64_t seed);

/* lte/story.c. The same for an LTE seed. */
void simulate_lte(uint64_t seed, enum planted_bug bug, struct outcome *outcome);

/* agenda.c */
uint64_t now_ms(const struct simulation *s);
unsigned pick(struct simulation *s, unsigned count);
bool chance(struct simulation *s, unsigned percent);
/* Copies the message and its bytes. Messages that are due together keep their order. */
void schedule(struct simulation *s, uint64_t delay_ms, struct message message);
/* The same over the network that carries RADIUS, which in bad weather loses and doubles. */
void schedule_radius(struct simulation *s, struct message message);
uint64_t agenda_next_ms(const struct simulation *s);
void agenda_run(struct simulation *s);
void agenda_clear(struct simulation *s);

/* report.c */
void report_start(struct simulation *s);
void narrate(const struct simulation *s, const struct device *d, const char *format, ...)
	PRINTF(3, 4);
void tally(struct simulation *s, enum tally what);
/* `fault` names the check. `d` may be NULL. */
_Noreturn void fail_check(struct simulation *s, const struct device *d, const char *fault,
			  const char *format, ...) PRINTF(4, 5);

/* site.c */
struct yaml {
	char s[4096];
};

void site_choose(struct simulation *s, uint64_t seed);
struct yaml site_mag_yaml(const struct simulation *s);
struct yaml site_lma_yaml(const struct simulation *s);
const char *way_text(enum admission_way way);
bool site_follows_hostapd(const struct site *site);
bool site_uses_proxy(const struct site *site);
bool site_has_controller(const struct site *site);
struct bytes site_secret(void);
/* Where anyone's MAC is admitted, beside a WLAN that authenticates. */
struct dp_link site_guest_link(const struct site *site);
/* Whether the account's row in the subscriber file makes ims its default. */
bool site_lists(const struct simulation *s, const struct account *account);
/* What a device gets that names no APN, and for which the AAA server names none. */
const char *site_default_apn(const struct simulation *s, const struct device *d);

/* dns.c */
void dns_look_up(struct world *w, unsigned mag, const char *host);
void dns_tick(struct simulation *s);
/* Of a connection that has just been bound. */
void check_follows_name(struct simulation *s, const struct connection *c);

/* accounts.c */
void accounts_create(struct simulation *s);
const struct account *account_named(const struct simulation *s, struct bytes name);
/* On an open access a station is its MAC. */
struct nai_text guest_nai(struct mac mac);
struct imsi guest_imsi(struct mac mac);
/* The NAI of the account or the guest that has this IMSI. It is empty if there is none. */
struct nai_text nai_of_imsi(const struct simulation *s, const char *imsi);
struct nai_text nai_of_binding(const struct simulation *s, const struct binding_view *b);
/* The APN that the gateway has been able to learn for the account, or NULL. */
const char *account_apn(const struct simulation *s, const struct account *account);
/* Whether the device offers the gateway a name that it must accept. */
bool device_is_entitled(const struct simulation *s, const struct device *d);

/* eap.c */
enum eap_verdict { EAP_GOES_ON, EAP_SUCCEEDED, EAP_FAILED };

#define EAP_MAX 128
#define EAP_TYPE_OFFSET 4

void eap_request_identity(struct eap_server *server, struct wr *request);
/* Writes the next request, or else Success or Failure. */
enum eap_verdict eap_serve(struct simulation *s, struct eap_server *server, struct mac mac,
			   struct bytes response, struct wr *request);
/* False if the device says nothing. */
bool eap_answer(struct simulation *s, const struct device *d, struct bytes request,
		struct wr *response);

/* aaa.c. Writes the attributes of the answer. */
enum radius_code aaa_answer(struct simulation *s, unsigned server, const struct radius_msg *request,
			    struct wr *attributes);

/* access_point.c */
struct mac ap_bssid(const struct access_point *ap);
struct entry *ap_find(struct access_point *ap, struct mac mac);
/* False if the access point is down or denies the MAC. */
bool ap_associate(struct simulation *s, struct access_point *ap, struct device *d);
void ap_authorise(struct simulation *s, struct access_point *ap, struct entry *e);
/* The device has gone, with a Deauthentication frame or without a word. */
void ap_lose_device(struct simulation *s, struct device *d, bool says_goodbye);
void ap_deauthenticate(struct simulation *s, struct access_point *ap, struct entry *e);
/* The same at the gateway's request. */
void ap_expel(struct simulation *s, struct access_point *ap, struct entry *e);
void ap_restart(struct simulation *s, struct access_point *ap, bool crashes);
void ap_tick(struct simulation *s, struct access_point *ap);

/* authenticator.c */
/* By a cached key if the device has one that holds here, and otherwise by EAP. */
void authenticator_admit(struct simulation *s, struct access_point *ap, struct entry *e);
void authenticator_restart(struct simulation *s, struct access_point *ap, struct entry *e,
			   bool by_station);
/* What the EAP server has answered. */
void authenticator_proceed(struct simulation *s, struct access_point *ap, struct entry *e,
			   enum eap_verdict verdict, struct bytes eap);
void authenticator_forget_keys(struct access_point *ap, struct mac mac);
const char *port_user_name(const struct port *port);

/* hostapd.c */
void hostapd_event(struct simulation *s, struct access_point *ap, const char *event,
		   const struct entry *e);
void hostapd_send_command(struct simulation *s, struct access_point *ap, const char *command);
/* Whatever is under way on the socket is lost. */
void hostapd_hang_up(struct access_point *ap);

/* controller.c */
struct endpoint controller_endpoint(const struct simulation *s, const struct access_point *ap);
void controller_put_names(const struct simulation *s, const struct access_point *ap,
			  const struct entry *e, struct wr *attributes);
void controller_ask(struct simulation *s, struct access_point *ap, struct entry *e,
		    struct bytes eap);
void controller_repeat_request(struct simulation *s, struct access_point *ap, struct entry *e);
void controller_receive(struct simulation *s, const struct message *message);
/* Writes the attributes of the answer. */
enum radius_code controller_disconnect(struct simulation *s, const struct ipaddr *controller,
				       const struct radius_msg *request, struct wr *attributes);

/* accounting.c. `e` is NULL for Accounting-On and -Off. */
void accounting_send(struct simulation *s, struct access_point *ap, struct entry *e,
		     enum acct_status status);
void accounting_take_response(struct simulation *s, const struct radius_msg *response);
void accounting_tick(struct simulation *s);

/* billing.c */
void billing_note_bound(struct simulation *s, const struct connection *c);
/* A packet has passed through one of the first gateway's flows. */
void billing_note_packet(struct simulation *s, const struct dp_flow *flow);
void billing_excuse_all(struct simulation *s);
void billing_receive(struct simulation *s, const struct radius_msg *record);
void check_all_are_billed(struct simulation *s);

/* device.c */
void devices_create(struct simulation *s);
struct mac device_own_mac(const struct device *d);
struct dp_link device_link(const struct device *d);
bool device_is_on(const struct device *d, const struct dp_link *link);
/* The device that is on the air with this MAC, if any. */
struct device *device_using(struct simulation *s, struct mac mac);
void device_arrive(struct simulation *s, struct device *d);
void device_roam(struct simulation *s, struct device *d);
void device_reassociate(struct simulation *s, struct device *d);
/* It returns after `absence_ms`, or with 0 not at all. */
void device_leave(struct simulation *s, struct device *d, uint64_t absence_ms);
void device_change_mac(struct simulation *s, struct device *d);
void device_sleep(struct simulation *s, struct device *d, uint64_t ms);
void device_reauthenticate(struct simulation *s, struct device *d);
void device_on_authorised(struct simulation *s, struct device *d);
void device_on_deauthenticated(struct simulation *s, struct device *d);
void device_tick(struct simulation *s, struct device *d);

/* host.c */
extern const struct in6_addr host_link_local;

void host_link_up(struct simulation *s, struct device *d);
void host_tick(struct simulation *s, struct device *d);
void host_send(struct simulation *s, const struct device *d, const struct wr *frame);
void host_receive(struct simulation *s, struct device *d, const struct packet *p);
void host_put_arp(struct wr *frame, struct mac mac, bool request, ip4_t sender, ip4_t target);
/* The datapath's entry for what the device sends from this address, if it has one. */
struct dp_flow *host_flow(struct simulation *s, const struct device *d,
			  const struct ipaddr *source);

/* dhcp_clients.c */
/* NULL for CHOICE_NONE. */
const char *choice_apn(enum service_choice choice);
void dhcp_start(struct simulation *s, struct device *d, struct dhcp_client *client,
		enum service_choice choice);
void dhcp_link_up(struct simulation *s, struct device *d);
void dhcp_release(struct simulation *s, struct device *d);
void dhcp_tick(struct simulation *s, struct device *d);
void dhcp_receive(struct simulation *s, struct device *d, const struct dhcp4_msg *msg);
void dhcp6_inform(struct simulation *s, const struct device *d);

/* gtp.c */
/* UDP has one of these remote ports, and each filter names one. */
#define FIRST_DATA_PORT 443
#define DATA_PORTS 3

uint16_t any_data_port(struct simulation *s);
/* Messages between the gateways and the PDN-GW may be lost for good now. */
void note_core_trouble(struct simulation *s);
void gtp_tick(struct simulation *s);
struct gtp_watch *gtp_watch_of(struct simulation *s, const struct binding_view *b);
bool has_request_under_way(const struct binding_view *b);
/* Creates, updates or deletes a dedicated bearer of the connection that serves the device. */
void order_bearer(struct simulation *s, struct device *d);

/* check_gtp.c */
void check_error_indication(struct simulation *s, unsigned mag, uint32_t teid);
void check_bearers(struct simulation *s);

/* actions.c */
void act(struct simulation *s);

/* lies.c */
void lie(struct simulation *s, struct device *d);

/* gateway.c */
void gateway_start(struct simulation *s, unsigned mag, bool keep);
void gateway_crash(struct simulation *s, unsigned mag);
void gateway_stop(struct simulation *s, unsigned mag);
void gateway_tick(struct simulation *s);
void gateway_receive_radius(struct simulation *s, const struct message *message);
void gateway_receive_hostapd(struct simulation *s, struct access_point *ap, const char *text);

/* calls.c */
bool call_begin(struct simulation *s, const struct radius_call *asked);
void calls_abandon(struct simulation *s);

/* check_identity.c */
void note_proof(struct simulation *s, struct mac mac, const struct account *account);
void note_grants(struct simulation *s);
void check_pbu_identity(struct simulation *s, const struct mh_msg *pbu);
void check_imsi(struct simulation *s, const char *imsi);
void check_told_address(struct simulation *s, const struct device *d, ip4_t address);
void check_told_prefix(struct simulation *s, const struct device *d, const struct in6_addr *prefix);
void check_identities(struct simulation *s);

/* check_service.c */
/* Whether the PDN-GW takes what the gateway's flow sends, and sends the answers back to it. */
bool reaches_network(struct simulation *s, unsigned mag, const struct dp_flow *flow);
/* The connection that carries the device's IPv4, if that works from end to end. */
const struct connection *serving_connection(struct simulation *s, const struct device *d);
/* The session of the device's account may end now, or within `ms`. */
void excuse(struct simulation *s, struct device *d, uint64_t ms);
/* The same, and the wait for service begins again. */
void disturb(struct simulation *s, struct device *d, uint64_t ms);
void disturb_all(struct simulation *s, uint64_t ms);
/* Ask this before a device goes to the other gateway, and then call the next. */
bool must_keep_address_in_roam(const struct simulation *s, const struct device *d);
void expect_address_kept(struct simulation *s, struct device *d);
void check_expulsion(struct simulation *s, struct device *d);
/* After the Start of the association that the device is in. */
void check_start_was_taken(struct simulation *s, const struct device *d);
/* A gateway is asking for a connection for this subscriber. */
void check_hold_off(struct simulation *s, struct bytes nai);
void check_service(struct simulation *s);

/* check_leaks.c */
void check_agreement(struct simulation *s);
void check_no_sessions(struct simulation *s);
void check_nothing_is_left(struct simulation *s);
