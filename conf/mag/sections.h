/* The parts of magd's schema, each with the check that completes it. */
#pragma once

#include "conf/mag.h"

extern const struct conf_key access_keys[], gateway_keys[], apn_keys[], radius_keys[],
	identity_keys[];

bool check_access(struct conf *conf, void *section);
bool check_gateway(struct conf *conf, void *section);
bool check_apn(struct conf *conf, void *section);
bool check_radius(struct conf *conf, void *section);
bool check_identity(struct conf *conf, void *section);

/* A name, stored as its position (uint16_t) in a list that was read earlier. */
extern const struct conf_type gateway_ref, apn_ref;
