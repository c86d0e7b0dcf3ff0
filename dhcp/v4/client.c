#include "dhcp/v4/client.h"

#include "lib/base/apn.h"

void dhcp4_make_request(enum dhcp4_type type, uint32_t xid, struct mac chaddr,
			struct dhcp4_msg *msg)
{
	static const uint8_t wanted[] = {
		DHCP4_OPT_SUBNET_MASK, DHCP4_OPT_ROUTER, DHCP4_OPT_DNS,
		DHCP4_OPT_DOMAIN,      DHCP4_OPT_MTU,	 DHCP4_OPT_SIP_SERVERS,
	};

	dhcp4_init(msg, DHCP4_BOOTREQUEST, type);
	msg->xid = xid;
	msg->chaddr = chaddr;
	if (type != DHCP4_RELEASE)
		dhcp4_set(msg, DHCP4_OPT_PARAMETER_LIST, bytes_of(wanted, sizeof(wanted)));
}

/* Some servers end a text option with NULs, which a receiver must remove (RFC 2132 2). */
static struct bytes get_text(const struct dhcp4_msg *msg, uint8_t code)
{
	struct bytes text = dhcp4_get(msg, code);

	while (text.len > 0 && text.at[text.len - 1] == 0)
		text.len--;
	return text;
}

void dhcp4_read_params(const struct dhcp4_msg *reply, struct host_params *params)
{
	struct rd sip = rd_of(dhcp4_get(reply, DHCP4_OPT_SIP_SERVERS));
	struct bytes mtu = dhcp4_get(reply, DHCP4_OPT_MTU);
	struct apn_name domain; /* a domain name has the syntax of an APN */

	ip4_servers_read(&params->dns4, dhcp4_get(reply, DHCP4_OPT_DNS));
	if (rd_u8(&sip) == DHCP4_SIP_SERVERS_AS_ADDRESSES)
		ip4_servers_read(&params->pcscf4, rd_rest(&sip));
	if (mtu.len == sizeof(uint16_t))
		params->mtu4 = load_be16(mtu.at);
	if (apn_from_text(get_text(reply, DHCP4_OPT_DOMAIN), &domain))
		memcpy(params->domain, domain.s, sizeof(domain.s));
}

uint8_t dhcp4_prefix_len(const struct dhcp4_msg *reply)
{
	return (uint8_t)__builtin_popcount(dhcp4_get_u32(reply, DHCP4_OPT_SUBNET_MASK));
}
