/*
 * Says what a control packet is, in a few words. Each add_ function returns NULL, or what is wrong
 * with the packet.
 */
#include "dhcp/v4/message.h"
#include "dhcp/v6/message.h"
#include "lib/base/apn.h"
#include "lib/pmip/status.h"
#include "mag/magctl/magctl.h"
#include "ra/arp.h"
#include "ra/nd.h"

static const char *add_dhcp4(struct safe_text *text, const struct packet *p)
{
	struct dhcp4_msg msg;
	const char *wrong = dhcp4_parse(p->payload, &msg);
	struct bytes message;
	ip4_t address;

	if (wrong)
		return wrong;
	ADD(text, "DHCP %s", dhcp4_type_text(msg.type));
	address = msg.yiaddr ? msg.yiaddr : dhcp4_claimed_address(&msg);
	if (address)
		ADD(text, " %s", ip4_text(address).s);
	message = dhcp4_get(&msg, DHCP4_OPT_MESSAGE);
	if (message.at)
		ADD(text, ": %s", text_escape(message).s);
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

	if (wrong)
		return wrong;
	if (arp.request)
		ADD(text, "ARP from %s for %s", ip4_text(arp.sender).s, ip4_text(arp.target).s);
	else
		ADD(text, "ARP reply of %s", ip4_text(arp.sender).s);
	return NULL;
}

/* The packet has passed nd_matches(), so its type is one of these five. */
static const char *add_nd(struct safe_text *text, const struct packet *p)
{
	static const char *const names[] = {
		[ND_RS] = "Router Solicitation",    [ND_RA] = "Router Advertisement",
		[ND_NS] = "Neighbor Solicitation",  [ND_NA] = "Neighbor Advertisement",
		[ND_REDIRECT_MESSAGE] = "Redirect",
	};
	struct nd_msg nd;
	bool is_valid = nd_parse(p, &nd) == NULL;

	ADD(text, "%s", names[p->l4.at[0]]);
	if (is_valid && (nd.type == ND_NS || nd.type == ND_NA))
		ADD(text, " for %s", ip6_text(&nd.target).s);
	return NULL;
}

static const char *add_packet(struct safe_text *text, const struct packet *p)
{
	if (p->ethertype == ETHERTYPE_ARP)
		return add_arp(text, p);
	if (p->src.family == AF_UNSPEC) {
		ADD(text, "EtherType 0x%04x", p->ethertype);
		return NULL;
	}
	if (nd_matches(p))
		return add_nd(text, p);
	if (p->dst_port == DHCP4_SERVER_PORT || p->dst_port == DHCP4_CLIENT_PORT)
		return add_dhcp4(text, p);
	if (p->dst_port == DHCP6_SERVER_PORT || p->dst_port == DHCP6_CLIENT_PORT)
		return add_dhcp6(text, p);
	ADD(text, "protocol %u from %s to %s", p->proto, ipaddr_text(&p->src).s,
	    ipaddr_text(&p->dst).s);
	return NULL;
}

/* `wrong` is what the parser of the headers returned. */
static struct safe_text summarise(const struct packet *p, const char *wrong)
{
	struct safe_text text = { "" };

	if (!wrong)
		wrong = add_packet(&text, p);
	if (wrong)
		ADD(&text, "malformed: %s", wrong);
	return text;
}

struct safe_text summary_of_frame(struct bytes frame)
{
	struct packet p;
	const char *wrong = packet_parse_frame(frame, &p);

	return summarise(&p, wrong);
}

struct safe_text summary_of_ip(struct bytes ip)
{
	struct packet p;
	const char *wrong = packet_parse_ip(ip, &p);

	return summarise(&p, wrong);
}

/* A lifetime of 0 de-registers (RFC 5213 6.9.1.4). Otherwise the Handoff Indicator tells (8.4). */
static const char *purpose_of_update(const struct mh_msg *pbu)
{
	if (pbu->lifetime_s == 0)
		return "release";
	if (pbu->handoff == HI_NEW_INTERFACE)
		return "attach";
	if (pbu->handoff == HI_UNCHANGED)
		return "refresh";
	return "handover";
}

static void add_purpose(struct safe_text *text, const struct mh_msg *msg)
{
	switch (msg->type) {
	case MH_PBU:
		ADD(text, " %s", purpose_of_update(msg));
		break;
	case MH_PBA:
		ADD(text, " %s", pba_status_text(msg->status));
		break;
	case MH_BRI:
		ADD(text, " %s", bri_trigger_text(msg->trigger));
		break;
	case MH_BRA:
		/* A status below 128 is a success (RFC 5846 5.2). */
		ADD(text, " %s", msg->status < BRA_NO_BINDING ? "accepted" : "refused");
		break;
	case MH_BINDING_ERROR:
		ADD(text, " with status %u", msg->status);
		break;
	default:
		break;
	}
}

struct safe_text summary_of_mh(struct bytes wire)
{
	struct safe_text text = { "" };
	struct apn_name apn;
	struct mh_msg msg;
	const char *wrong = mh_parse(wire, &msg);

	if (wrong) {
		ADD(&text, "malformed: %s", wrong);
		return text;
	}
	ADD(&text, "%s", mh_type_text(msg.type));
	add_purpose(&text, &msg);
	if (msg.type == MH_PBU && apn_from_wire(msg.apn, &apn))
		ADD(&text, ", APN %s", apn.s);
	if (msg.ipv4)
		ADD(&text, ", %s", ip4_text(msg.ipv4).s);
	if (msg.has.hnp && msg.hnp_len)
		ADD(&text, ", %s/%u", ip6_text(&msg.hnp).s, msg.hnp_len);
	return text;
}
