/* What the operator and the sources of admission can ask of the gateway. */
#pragma once

#include "mag/core/model.h"

struct nai_text {
	char s[NAI_MAX + 1];
};

/* False if the access does not admit this MAC by itself. */
bool configured_identity(const struct access_conf *access, struct mac mac, struct nai_text *nai);

struct admission_request {
	enum admission by;
	struct mac mac;
	const char *nai;
	const char *access; /* by name; NULL: wherever its first frame comes */
	struct profile profile;
};

/*
 * Admits a station, or renews its admission. Another NAI on a known MAC ends the old user's
 * connections, and a known NAI on a new MAC takes its connections along. NULL if there is no room.
 */
struct station *mag_admit(struct mag *mag, const struct admission_request *request);
/* De-registers one connection. The station may start it again. */
void mag_end(struct mag *mag, struct connection *c, struct reason reason);
/* Ends its connections and its admission. */
void mag_dismiss(struct mag *mag, struct station *station, struct reason reason);
/* The same for all that this origin admitted before the mark was taken, and not again since. */
void mag_dismiss_origin(struct mag *mag, const char *origin, uint64_t mark);
uint64_t mag_admission_mark(const struct mag *mag);
/* Tells the observers and the log of a station that was turned away outside the core. */
void mag_refuse(struct mag *mag, struct mac mac, const char *name, struct reason reason);

struct attach_request {
	const char *apn;	/* NULL: the station's default */
	enum pdn_type families; /* 0: the APN's */
	uint8_t access_type;	/* 0: the access's */
	bool handover, deferred;
	ip4_t ipv4; /* to ask for; zero for any */
	struct in6_addr prefix;
};

/* A live connection to the APN is returned as it is. On NULL, `refusal` says why. */
struct connection *mag_attach(struct mag *mag, struct station *station,
			      const struct attach_request *request, struct reason *refusal);
/* One connection, or with a NULL `apn` all. It also lifts a hold-off. Returns how many. */
unsigned mag_detach(struct mag *mag, struct station *station, const char *apn);

void mag_set_draining(struct mag *mag, bool draining);
/* Sends a heartbeat now. */
void mag_ping(struct mag *mag, struct gateway *gateway);
/*
 * Ends all connections through the gateway, or those of a realm, with one message (RFC 5846). If
 * that is not accepted they are de-registered one by one. False while another is under way.
 */
bool mag_revoke(struct mag *mag, struct gateway *gateway, const char *realm, struct reason reason);
