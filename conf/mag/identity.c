/* The `identity` section. */
#include "conf/mag/sections.h"

bool check_identity(struct conf *conf, void *section)
{
	const struct mag_conf *mag = conf_root(conf);
	struct identity_conf *identity = section;
	bool has_proxy = mag->radius.authentication.listen.port != 0;

	/* Without the proxy, the controller's accounting is the only word that magd gets. */
	if (!conf_given(conf, identity->trust_accounting))
		identity->trust_accounting = !has_proxy || identity->trust_outer_name;
	if (!conf_given(conf, identity->trust_cached_keys))
		identity->trust_cached_keys = identity->trust_outer_name;
	if (identity->devices_per_subscriber == 1)
		return true;
	FOR_EACH(gateway, mag->gateways)
		if (gateway->protocol == PROTOCOL_GTP)
			return conf_fail(
				conf, identity->devices_per_subscriber,
				"gateway %s speaks GTP, where one IMSI has one session on an "
				"APN; set this to 1, and give each device its own IMSI",
				gateway->name);
	FOR_EACH(gateway, mag->gateways)
		if (!gateway->send.pdn_connection_id)
			return conf_fail(
				conf, identity->devices_per_subscriber,
				"gateway %s could not tell a subscriber's devices apart; set "
				"its send.pdn_connection_id",
				gateway->name);
	return true;
}

/* clang-format off */
#define F(member) CONF_FIELD(struct identity_conf, member)
const struct conf_key identity_keys[] = {
	{ .name = "mnc_digits", F(mnc_digits), .type = &conf_number, .fallback = "2", .min = 2,
	  .max = 3,
	  .help = "How many digits of an IMSI are the mobile network code, where the realm does "
		  "not tell." },
	{ .name = "trust_user_name", F(trust_user_name), .type = &conf_bool, .fallback = "false",
	  .help = "Believes the User-Name in an Access-Accept even if it only repeats the "
		  "station's outer EAP identity. This is safe if the AAA server always returns "
		  "the name that it authenticated." },
	{ .name = "trust_outer_name", F(trust_outer_name), .type = &conf_bool, .fallback = "false",
	  .help = "Believes the outer EAP identity, which a station chooses freely. With PEAP, "
		  "TTLS or a SIM, any subscriber can then pose as any other." },
	{ .name = "trust_accounting", F(trust_accounting), .type = &conf_bool,
	  .derived = "true without the RADIUS proxy, or with `trust_outer_name`",
	  .help = "Believes the User-Name in accounting about a station whose login magd did not "
		  "see." },
	{ .name = "trust_cached_keys", F(trust_cached_keys), .type = &conf_bool,
	  .derived = "true with `trust_outer_name`",
	  .help = "When a station returns on a cached key, takes it for the subscriber who last "
		  "logged in from its MAC, even if another subscriber has used that MAC too." },
	{ .name = "remember_for", F(remember_for_s), .type = &conf_duration, .fallback = "12h",
	  .min = 1, .max = 604800, .or_zero = true,
	  .help = "How long magd remembers the login of a station that has left, so that it can "
		  "return on a cached key, or `off`." },
	{ .name = "devices_per_subscriber", F(devices_per_subscriber), .type = &conf_number,
	  .fallback = "1", .min = 1, .max = DEVICES_MAX,
	  .help = "How many devices one subscriber may use at once. One more disconnects the "
		  "oldest. Above 1, every gateway needs PMIP and `send.pdn_connection_id`." },
	{ 0 },
};
/* clang-format on */
