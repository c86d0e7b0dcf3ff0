#include "lib/base/pdn.h"

const char *pdn_type_text(enum pdn_type type)
{
	switch (type) {
	case PDN_IPV4:
		return "ipv4";
	case PDN_IPV6:
		return "ipv6";
	case PDN_IPV4V6:
		return "ipv4v6";
	default:
		return "none";
	}
}

const char *access_type_text(uint8_t access_type)
{
	switch (access_type) {
	case ATT_VIRTUAL:
		return "virtual";
	case ATT_ETHERNET:
		return "ethernet";
	case ATT_WLAN:
		return "wlan";
	case ATT_EUTRAN:
		return "eutran";
	default:
		return "other";
	}
}
