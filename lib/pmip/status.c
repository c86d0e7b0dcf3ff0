#include "lib/pmip/status.h"

#include "lib/base/util.h"

/* The tables have gaps, where a code has no words. */
static const char *look_up(const char *const *words, size_t count, size_t code,
			   const char *otherwise)
{
	if (code < count && words[code])
		return words[code];
	return otherwise;
}

const char *pba_status_text(uint8_t status)
{
	static const char *const words[] = {
		[PBA_GRE_NOT_NEEDED] = "accepted without GRE",
		[PBA_REJECTED] = "reason unspecified",
		[PBA_PROHIBITED] = "administratively prohibited",
		[PBA_NO_RESOURCES] = "insufficient resources",
		[PBA_NO_HOME_REGISTRATION] = "home registration not supported",
		[132] = "not the home subnet",
		[133] = "not the home agent of this subscriber",
		[134] = "duplicate address detection failed",
		[PBA_SEQUENCE_OUT_OF_WINDOW] = "sequence number out of window",
		[139] = "registration type may not change",
		[PBA_REPLAY_MISMATCH] = "replay protection timestamp mismatch",
		[PBA_REPLAY_OPTION_REQUIRED] = "replay protection option required",
		[PBA_AUTH_FAILED] = "message authentication failed",
		[PBA_APN_NOT_AUTHORISED] = "APN not authorised",
		[PBA_PROXY_NOT_ENABLED] = "proxy registration not enabled for this subscriber",
		[PBA_NOT_THIS_LMA] = "not the PDN-GW of this subscriber",
		[PBA_MAG_NOT_AUTHORISED] = "this access gateway is not authorised",
		[PBA_PREFIX_NOT_AUTHORISED] = "IPv6 prefix not authorised",
		[PBA_TIMESTAMP_MISMATCH] = "timestamp too far from the PDN-GW's clock",
		[PBA_TIMESTAMP_TOO_LOW] = "timestamp lower than one already accepted",
		[PBA_MISSING_HNP] = "Home Network Prefix option missing",
		[PBA_PREFIX_SET_MISMATCH] = "prefixes differ from those of the binding",
		[PBA_MISSING_MN_ID] = "MN-ID option missing",
		[PBA_MISSING_HI] = "Handoff Indicator option missing",
		[PBA_MISSING_ATT] = "Access Technology Type option missing",
		[PBA_GRE_KEY_REQUIRED] = "GRE Key option required",
		[PBA_IPV4_NOT_AUTHORISED] = "IPv4 service not authorised",
		[PBA_IPV4_ADDRESS_NOT_AUTHORISED] = "IPv4 address not authorised",
		[PBA_IPV6_NOT_AUTHORISED] = "IPv6 service not authorised",
		[PBA_MULTIPLE_IPV4] = "more than one IPv4 address requested",
		[174] = "invalid care-of address",
	};
	const char *otherwise = status < PBA_REJECTED ? "accepted" : "unknown status";

	return look_up(words, ARRAY_SIZE(words), status, otherwise);
}

const char *bri_trigger_text(uint8_t trigger)
{
	static const char *const words[] = {
		[BRI_UNSPECIFIED] = "reason unspecified",
		[BRI_ADMINISTRATIVE] = "administrative reason",
		[BRI_HANDOVER_SAME_ACCESS] = "handover to another gateway",
		[BRI_HANDOVER_OTHER_ACCESS] = "handover to another kind of access",
		[BRI_HANDOVER_UNKNOWN] = "handover",
		[BRI_USER_ENDED] = "ended by the user",
		[BRI_ACCESS_ENDED] = "ended by the access network",
		[BRI_OUT_OF_STEP] = "state out of step",
		[BRI_PER_PEER_POLICY] = "all bindings with this peer",
		[BRI_LOCAL_POLICY] = "all bindings of a realm",
	};

	return look_up(words, ARRAY_SIZE(words), trigger, "unknown trigger");
}

const char *mh_type_text(enum mh_type type)
{
	static const char *const words[] = {
		[MH_PBU] = "PBU",
		[MH_PBA] = "PBA",
		[MH_BINDING_ERROR] = "Binding Error",
		[MH_HEARTBEAT] = "Heartbeat",
		[MH_BRI] = "BRI",
		[MH_BRA] = "BRA",
	};

	return look_up(words, ARRAY_SIZE(words), type, "unknown message");
}
