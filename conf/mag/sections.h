/* The parts of magd's schema, each with the check that completes it. */
#pragma once

#include "conf/mag.h"

extern const struct conf_key access_keys[], gateway_keys[], apn_keys[], radius_keys[],
	identity_keys[], policy_keys[], gateway_gtp_keys[], s11_keys[];
extern const struct conf_word admit_words[];

/* Each is the `check` of its section, as struct conf_key describes. */
bool check_access(struct conf *conf, void *section);
bool check_s11(struct conf *conf, void *section);
/* The part of check_access() for an access that has an `s11` section. */
bool check_serving_gateway(struct conf *conf, struct access_conf *access);
bool check_policy(struct conf *conf, void *section);
/* Checks the policies of one access together, and fills in the VLANs that the access serves. */
bool check_policies(struct conf *conf, struct access_conf *access);
bool check_gateway(struct conf *conf, void *section);
bool check_apn(struct conf *conf, void *section);
bool check_radius(struct conf *conf, void *section);
bool check_identity(struct conf *conf, void *section);
/* These two are part of check_gateway() and check_apn(). They name what the protocol rules out. */
bool check_gateway_protocol(struct conf *conf, struct gateway_conf *gateway);
bool check_apn_protocol(struct conf *conf, const struct apn_conf *apn);
/* Needs the subscriber files to be loaded, and the stations to be still unsorted. */
bool check_accesses_with_gtp(struct conf *conf, const struct mag_conf *mag);
/* Looks at the whole file, once its sections have passed their checks. */
void warn_of_mistakes(struct conf *conf, const struct mag_conf *mag);

/* A name, stored as its position (uint16_t) in a list that was read earlier. */
extern const struct conf_type gateway_ref, apn_ref;
