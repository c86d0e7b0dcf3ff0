/* What a control packet is, in a few words. */
#include "dhcp/v4/message.h"
#include "dhcp/v6/message.h"
#include "lib/base/apn.h"
#include "lib/pmip/status.h"
#include "mag/magctl/magctl.h"
#include "ra/arp.h"
#include "ra/nd.h"

#define ADD(text, ...) text_append((text)->s, sizeof((text)->s), __VA_ARGS__)

static const char *add_dhcp4(struct safe_text *text, const struct packet *p)
{
	struct dhcp4_msg msg;
	const char *wrong = dhcp4_parse(p->payload, &msg);
	ip4_t address;

	if (wrong)
		return wrong;
	address = msg.yiaddr ? msg.yiaddr : dhcp4_claimed_address(&msg);
	ADD(text, "DHCP %s", dhcp4_type_text(msg.type));
	if (address)
		ADD(text, " %s", ip4_text(address).s);
	if (dhcp4_get(&msg, DHCP4_OPT_MESSAGE).at)
		ADD(text, ": %s", text_escape(dhcp4_get(&msg, DHCP4_OPT_MESSAGE)).s);
	return NULL;
}

static const char *add_dhcp6(struct safe_text *text, const struct packet *p)
{
	struct dhcp6_msg msg;
	const char *wrong = dhcp6_parse(p->payload, &msg);
	struct dhcp6_lease lease;

	if (!wrong && dhcp6_is_wrapped(&msg))
		wrong = dhcp6_parse(dhcp6_get(msg.options, DHCP6_OPT_RELAY_MESSAGE), &msg);
	if (wrong)
		return wrong;
	ADD(text, "DHCPv6 %s", dhcp6_type_text(msg.type));
	if (dhcp6_get_lease(&msg, DHCP6_OPT_IA_NA, &lease))
		ADD(text, " %s", ip6_text(&lease.address).s);
	return NULL;
}

static const char *add_arp(struct safe_text *text, const struct packet *p)
{
	struct arp_msg arp;
	const char *wrong = arp_parse(p->l3, &arp);

	if (!wrong && arp.request)
		ADD(text, "ARP from %s for %s", ip4_text(arp.sender).s, ip4_text(arp.target).s);
	else if (!wrong)
		ADD(text, "ARP reply of %s", ip4_text(arp.sender).s);
	return wrong;
}

static void add_nd(struct safe_text *text, const struct packet *p)
{
	static const char *const names[] = { "Router Solicitation", "Router Advertisement",
					     "Neighbor Solicitation", "Neighbor Advertisement",
					     "Redirect" };
	struct nd_msg nd;

	ADD(text, "%s", names[p->l4.at[0] - ND_RS]);
	if (!nd_parse(p, &nd) && (nd.type == ND_NS || nd.type == ND_NA))
		ADD(text, " for %s", ip6_text(&nd.target).s);
}

static struct safe_text summarise(const struct packet *p, const char *wrong)
{
	struct safe_text text = { "" };

	if (!wrong && p->ethertype == ETHERTYPE_ARP)
		wrong = add_arp(&text, p);
	else if (!wrong && nd_matches(p))
		add_nd(&text, p);
	else if (!wrong && (p->dst_port == DHCP4_SERVER_PORT || p->dst_port == DHCP4_CLIENT_PORT))
		wrong = add_dhcp4(&text, p);
	else if (!wrong && (p->dst_port == DHCP6_SERVER_PORT || p->dst_port == DHCP6_CLIENT_PORT))
		wrong = add_dhcp6(&text, p);
	else if (!wrong)
		ADD(&text, "protocol %u from %s to %s", p->proto, ipaddr_text(&p->src).s,
		    ipaddr_text(&p->dst).s);
	if (wrong)
		ADD(&text, "malformed: %s", wrong);
	return text;
}

struct safe_text summary_of_frame(struct bytes frame)
{
	struct packet p;

	return summarise(&p, packet_parse_frame(frame, &p));
}

struct safe_text summary_of_ip(struct bytes ip)
{
	struct packet p;

	return summarise(&p, packet_parse_ip(ip, &p));
}

static const char *purpose_of(const struct mh_msg *m)
{
	if (m->type == MH_PBA)
		return pba_status_text(m->status);
	if (m->type == MH_BRI)
		return bri_trigger_text(m->trigger);
	if (m->type != MH_PBU)
		return m->status < BRA_NO_BINDING ? "accepted" : "refused";
	if (m->lifetime_s == 0)
		return "release";
	return m->handoff == HI_NEW_INTERFACE ? "attach"
	       : m->handoff == HI_UNCHANGED   ? "refresh"
					      : "handover";
}

struct safe_text summary_of_mh(struct bytes wire)
{
	struct safe_text text = { "" };
	struct apn_name apn;
	struct mh_msg m;
	const char *wrong = mh_parse(wire, &m);

	if (wrong) {
		ADD(&text, "malformed: %s", wrong);
		return text;
	}
	ADD(&text, "%s %s", mh_type_text(m.type), purpose_of(&m));
	if (m.type == MH_PBU && apn_from_wire(m.apn, &apn))
		ADD(&text, ", APN %s", apn.s);
	if (m.ipv4)
		ADD(&text, ", %s", ip4_text(m.ipv4).s);
	if (m.has.hnp && m.hnp_len)
		ADD(&text, ", %s/%u", ip6_text(&m.hnp).s, m.hnp_len);
	return text;
}
