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
	{ "mnc_digits", F(mnc_digits), .type = &conf_number, .fallback = "2", .min = 2, .max = 3,
	  .help = "The length of the MNC in an IMSI whose realm does not tell." },
	{ "trust_user_name", F(trust_user_name), .type = &conf_bool, .fallback = "false",
	  .help = "Believes the User-Name of an Access-Accept even if it repeats the outer name. Safe "
		  "if the AAA server always returns the name that it authenticated." },
	{ "trust_outer_name", F(trust_outer_name), .type = &conf_bool, .fallback = "false",
	  .help = "Believes whatever name a station gives. With PEAP, TTLS or a SIM, any subscriber "
		  "can then pose as any other." },
	{ "trust_accounting", F(trust_accounting), .type = &conf_bool,
	  .derived = "without the proxy, or with `trust_outer_name`",
	  .help = "Believes the User-Name in accounting about a station whose login magd did not see." },
	{ "trust_cached_keys", F(trust_cached_keys), .type = &conf_bool,
	  .derived = "with `trust_outer_name`",
	  .help = "Takes a cached key for its MAC's latest login, even if another name has used that MAC." },
	{ "remember_for", F(remember_for_s), .type = &conf_duration, .fallback = "12h", .min = 1,
	  .max = 604800, .or_zero = true,
	  .help = "How long a station that has left may return on a cached key, or `off`." },
	{ "devices_per_subscriber", F(devices_per_subscriber), .type = &conf_number, .fallback = "1",
	  .min = 1, .max = DEVICES_MAX,
	  .help = "Devices that one subscriber may use at once. One more disconnects the oldest." },
	{ 0 },
};
/* clang-format on */
