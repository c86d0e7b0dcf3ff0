/*
 * Observers follow what the gateway does. The store, the history, traces and accounting are all
 * observers, so the session layer knows none of them. Each owns its struct mag_observer.
 */
#pragma once

#include "lib/base/signal_path.h"
#include "mag/session/model.h"

enum event_kind {
	EVENT_ADMITTED,
	EVENT_REFUSED, /* before there was a connection, and perhaps before there was a station */
	EVENT_STARTED,
	EVENT_BOUND,
	EVENT_CHANGED, /* an address came or went, or the station moved */
	EVENT_FAILED,
	EVENT_ENDED,
	EVENT_DISMISSED,
	EVENT_GATEWAY,
	EVENT_TOUCHED, /* no news, but the station's saved form has changed, or it is being freed */
};

/* Any of the pointers may be NULL. */
struct mag_event {
	enum event_kind kind;
	struct mac mac;
	const char *nai, *apn;
	const struct station *station;
	const struct connection *connection;
	const struct gateway *gateway;
	struct reason reason;
};

enum message_kind {
	MESSAGE_FROM_STATION, /* frames */
	MESSAGE_TO_STATION,
	MESSAGE_FROM_TUNNEL, /* IP packets */
	MESSAGE_TO_TUNNEL,
	MESSAGE_FROM_GATEWAY, /* Mobility Headers or GTP-C, as the gateway's `protocol` says */
	MESSAGE_TO_GATEWAY,
	MESSAGE_FROM_UE, /* IP packets on a bearer */
	MESSAGE_TO_UE,
	MESSAGE_FROM_MME, /* GTP-C, with a `path` and no `gateway` */
	MESSAGE_TO_MME,
	MESSAGE_HELD, /* these two have no bytes, and are about the latest message received */
	MESSAGE_DROPPED,
};

struct mag_message {
	enum message_kind kind;
	struct mac mac;
	const struct gateway *gateway;
	const struct signal_path *path; /* NULL if it ran between us and the gateway's address */
	struct bytes bytes;
	const char *counter, *detail; /* of a drop; `detail` may be NULL */
};

/* The callbacks may read the gateway's state, but must leave changing it for later. */
struct mag_observer {
	void (*event)(struct mag_observer *observer, const struct mag_event *event);
	void (*message)(struct mag_observer *observer, const struct mag_message *message);
	/* A remembered login has come or gone. */
	void (*login)(struct mag_observer *observer, uint32_t slot);
	/* A saved connection could not be restored. There is no EVENT_ENDED for it. */
	void (*not_restored)(struct mag_observer *observer, const struct bill *bill);
	struct mag_observer *next;
};

void mag_observe(struct mag *mag, struct mag_observer *observer);
void mag_unobserve(struct mag *mag, struct mag_observer *observer);
const char *event_kind_text(enum event_kind kind);
