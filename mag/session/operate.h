/*
 * What the operator and the sources of admission can ask of the session layer. Besides the packets
 * that mag/node/mag.h takes, these are the only ways for the I/O layers to change a session.
 */
#pragma once

#include "conf/mag/policy.h"
#include "mag/session/model.h"

struct nai_text {
	char s[NAI_MAX + 1];
};

/* Who a station is that has nothing but its MAC to show: as listed, or else MAC@realm. */
void mac_identity(const struct access_conf *access, const struct policy *policy, struct mac mac,
		  struct nai_text *nai);
/* False if the access does not admit this MAC by itself on this VLAN. */
bool configured_identity_on(const struct access_conf *access, unsigned vlan, struct mac mac,
			    struct nai_text *nai);
/* The same where the VLAN is not known yet. */
bool configured_identity(const struct access_conf *access, struct mac mac, struct nai_text *nai);

struct admission_request {
	enum admission by;
	struct mac mac;
	const char *nai;
	const char *access; /* by name; NULL: wherever its first frame comes */
	struct profile profile;
	uint16_t vlan; /* where its frames are expected; 0 if that is not known */
};

/*
 * Admits a station, or renews its admission. Another NAI on a known MAC ends the old user's
 * connections. A known NAI on a new MAC takes the connections of a device that has left or, beyond
 * identity.devices_per_subscriber, of the oldest. NULL if there is no room.
 */
const struct station *mag_admit(struct mag *mag, const struct admission_request *request);
/* The device that mag_admit() would take the service from while it is present, or NULL. */
const struct station *mag_would_supersede(const struct mag *mag, struct mac mac, const char *nai);
/*
 * The device with a login whose connections mag_admit() would hand to this MAC, or NULL. It may be
 * within its roam_grace. A station that has only its MAC to show must never get them.
 */
const struct station *mag_would_inherit_login(const struct mag *mag, struct mac mac,
					      const char *nai);
/* Counts one return of a superseded device. False if the two are changing places too often. */
bool mag_allow_takeover(struct mag *mag, const struct station *holder);
/* Its WLAN says again that it is there. Nothing else has changed, so nothing is saved. */
void mag_vouch(struct mag *mag, const struct station *station, uint64_t until_ms);
/* Replaces its profile, and leaves its admission as it is. False if memory is short. */
bool mag_amend(struct mag *mag, const struct station *station, const struct profile *profile);
/* It has left its access point. It is dismissed then, unless it has been admitted again. */
void mag_depart(struct mag *mag, const struct station *station, uint32_t after_ms);
/* Why it would get no service until a hold-off is over, or NULL. */
const struct reason *mag_hold_off(const struct station *station);
/* De-registers one connection. The station may start it again. */
void mag_end(struct mag *mag, const struct connection *c, struct reason reason);
/* Ends its connections and its admission. */
void mag_dismiss(struct mag *mag, const struct station *station, struct reason reason);

struct origin_scope {
	const char *origin;
	const char *ap_name, *ssid; /* one BSS of it, or with a NULL `ap_name` all */
	uint64_t mark;		    /* spares those admitted since mag_admission_mark() gave this */
	uint64_t before_ms;	    /* spares those that it has spoken of since then */
};

/* Dismisses the stations that an origin has lost, a few at a time. */
void mag_dismiss_origin(struct mag *mag, const struct origin_scope *scope);
uint64_t mag_admission_mark(const struct mag *mag);
/* Tells the observers and the log of a station that was turned away before it got here. */
void mag_refuse(struct mag *mag, struct mac mac, const char *name, struct reason reason);

/*
 * Who last authenticated on a MAC that is not admitted now, for a return on a cached key. A station
 * that leaves is remembered by itself. What mag_recall() gives lasts until the next change.
 */
struct login {
	const char *nai;
	const struct profile *profile;
};

bool mag_recall(const struct mag *mag, struct mac mac, struct login *login);
void mag_remember(struct mag *mag, struct mac mac, const struct login *login);
/* Until when someone other than this subscriber may hold keys for the MAC; it may be past. */
uint64_t mag_contested_until(const struct mag *mag, struct mac mac, const char *nai);
/* Someone unknown has logged in on this MAC, so its cached keys no longer say who it is. */
void mag_distrust_mac(struct mag *mag, struct mac mac);
/* These must authenticate again before they are served. */
void mag_revoke_login(struct mag *mag, struct mac mac);
void mag_revoke_logins(struct mag *mag, const char *nai);

struct attach_request {
	const char *apn;	/* NULL: the station's default */
	enum pdn_type families; /* 0: the APN's */
	uint8_t access_type;	/* 0: the access's */
	bool handover, deferred;
	bool is_probe; /* it defers nothing, and is not billed */
	ip4_t ipv4;    /* to ask for; zero for any */
	struct in6_addr prefix;
};

/* A live connection to the APN is returned as it is. On NULL, `refusal` says why. */
const struct connection *mag_attach(struct mag *mag, const struct station *station,
				    const struct attach_request *request, struct reason *refusal);
/* One connection, or with a NULL `apn` all. It also lifts a hold-off. Returns how many. */
unsigned mag_detach(struct mag *mag, const struct station *station, const char *apn);

void mag_set_draining(struct mag *mag, bool draining);
/* Whether the next start should drain too. A stop ends the maintenance that a drain was for. */
bool mag_keeps_draining(const struct mag *mag);

/*
 * For `probe`. A connection needs a place on an access before packets can pass its tunnel. Then
 * mag_test_path() sends some that the PDN should answer, which shows in mag_usage(). `target` is
 * one more address to ping, or AF_UNSPEC.
 */
void mag_place(struct mag *mag, const struct station *station, uint16_t port);
void mag_test_path(struct mag *mag, const struct connection *c, const struct ipaddr *target);
/* Relays a DISCOVER or an Information-Request. False if it does not relay this family. */
bool mag_test_relay(struct mag *mag, const struct connection *c, enum pdn_type family);
/* Whether a server has answered since the latest message was relayed. */
bool mag_relay_is_answered(const struct mag *mag, const struct connection *c, enum pdn_type family);

/* Sends a heartbeat now. */
void mag_ping(struct mag *mag, const struct gateway *gateway);
/*
 * Ends all connections through the gateway, or those of a realm, with one message (RFC 5846). If
 * that is not accepted they are de-registered one by one. False while another is under way.
 */
bool mag_revoke(struct mag *mag, const struct gateway *gateway, const char *realm,
		struct reason reason);

/* Has the store save the station, if it has passed traffic since the last time. */
void mag_checkpoint_usage(struct mag *mag, const struct station *station);
/*
 * Brings the `usage` of APNs, gateways and accesses up to date: at once for the first
 * METERED_AT_ONCE stations, and in the background for the rest.
 */
#define METERED_AT_ONCE 16384
void mag_meter(struct mag *mag);
