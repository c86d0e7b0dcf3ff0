/*
 * The standard has S2a for a trusted WLAN, but not every PDN-GW does. So a gateway can be spoken to
 * as if we were an ePDG (S2b) or a Serving GW (S5). The instances are from the tables of
 * TS 29.274 7.2.1 to 7.2.4.
 */
#include "mag/anchor/gtp/private.h"

/* clang-format off */
#define NO_PAIR { .own = NO_INSTANCE, .pgw = NO_INSTANCE }
#define S2A_PAIR { .own = 10, .pgw = 11 }
#define S2B_PAIR { .own = 8, .pgw = 9 }
#define S5_PAIR { .own = 2, .pgw = 3 }
/* clang-format on */

enum { S5_USER = 2, S2B_USER = 5, S2A_USER = 6 };

static const struct form forms[] = {
	[GTP_FORM_S2A] = {
		.rat = GTP_RAT_WLAN,
		.control = GTP_S2A_TWAG_CONTROL,
		.user = GTP_S2A_TWAG_USER,
		.user_instances = { S2A_USER, NO_INSTANCE },
		.bearer_instances = { S2A_PAIR, NO_PAIR },
		.has_apco = true,
		.has_twan_identifier = true,
		.may_hand_over = true,
	},
	/* Open5GS takes any WLAN for S2b, and looks only at those instances. */
	[GTP_FORM_S2A_OPEN5GS] = {
		.rat = GTP_RAT_WLAN,
		.control = GTP_S2A_TWAG_CONTROL,
		.user = GTP_S2A_TWAG_USER,
		.user_instances = { S2A_USER, S2B_USER },
		.bearer_instances = { S2A_PAIR, S2B_PAIR },
		.has_apco = true,
		.has_twan_identifier = true,
		.may_hand_over = true,
		.may_be_open5gs = true,
	},
	[GTP_FORM_S2B] = {
		.rat = GTP_RAT_WLAN,
		.control = GTP_S2B_EPDG_CONTROL,
		.user = GTP_S2B_EPDG_USER,
		.user_instances = { S2B_USER, NO_INSTANCE },
		.bearer_instances = { S2B_PAIR, NO_PAIR },
		.has_apco = true,
		.may_hand_over = true,
		.may_be_open5gs = true,
	},
	/* After a handover on S5, downlink would wait for a Modify Bearer Request. */
	[GTP_FORM_S5] = {
		.rat = GTP_RAT_EUTRAN,
		.control = GTP_S5_SGW_CONTROL,
		.user = GTP_S5_SGW_USER,
		.user_instances = { S5_USER, NO_INSTANCE },
		.bearer_instances = { S5_PAIR, NO_PAIR },
		.may_be_open5gs = true,
	},
};

const struct form *form_of(const struct gateway *gateway)
{
	return &forms[gateway->conf->gtp.form];
}

/* A PDN-GW may answer in another form than it was asked in, so each is tried: S2a, S2b and S5. */
const struct gtp_fteid *form_find_pgw_user(enum gtp_type type, const struct gtp_bearer *bearer)
{
	static const uint8_t in_create_session[] = { 5, 4, 2 };
	static const uint8_t in_create_bearer[] = { 5, 4, 1 };
	const uint8_t *instances =
		type == GTP_CREATE_SESSION_RESPONSE ? in_create_session : in_create_bearer;

	for (size_t i = 0; i < ARRAY_SIZE(in_create_session); i++)
		if (bearer->fteids[instances[i]].is_present)
			return &bearer->fteids[instances[i]];
	return NULL;
}
