/*
 * What the store keeps of the session layer: a record for each station with its bound connections,
 * and one for each remembered login. record.h has their encoding.
 */
#pragma once

#include "mag/session/model.h"

#define SAVED_MAX 32768

/* False if there is nothing worth saving. */
bool mag_save_station(const struct mag *mag, const struct station *station, struct wr *w);

/*
 * Into a new gateway, before anything else. What has expired or is no longer configured is left
 * out. Returns how many connections came back, or -1 if the station did not.
 */
int mag_restore_station(struct mag *mag, uint32_t slot, struct bytes saved);

/* Logins have slots of their own, as many as stations have. False if there is none in this one. */
uint32_t mag_login_slots(const struct mag *mag);
bool mag_save_login(const struct mag *mag, uint32_t slot, struct wr *w);
bool mag_restore_login(struct mag *mag, uint32_t slot, struct bytes saved);

/* After the last record. */
void mag_restored(struct mag *mag);

/* The PDN-GW's restart counter as last heard, so that a restart during ours is noticed. */
void mag_restore_gateway(const struct gateway *gateway, uint32_t restart_counter);
/* `index` is a position in mag_counters(). */
void mag_restore_counter(struct mag *mag, size_t index, uint64_t value);
