/*
 * Keeps stations from reaching each other past the gateway: it isolates the ports of a bridge,
 * and warns of the ways round that only the operator can close.
 */
#include <errno.h>

#include "lib/tunnel/state.h"

/*
 * hostapd's proxy_arp=1 has the bridge answer ARP with the other station's own MAC, which an
 * isolated port cannot reach. The gateway answers the same requests with the router's MAC, and in
 * unicast, so the stations still have the proxy ARP that Passpoint promises.
 */
static int isolate_port(struct datapath *dp, struct link_info *link)
{
	int rc;

	if (link->bridge_port.isolated && !link->bridge_port.proxy_arp)
		return 0;
	rc = bridge_port_isolate(&dp->netlink, link->ifindex, true);
	if (rc < 0)
		return rc == -ENODEV ? 0 : rc;
	if (link->bridge_port.proxy_arp)
		log_info("turned off the bridge's proxy ARP on %s; the gateway answers ARP itself",
			 link->name);
	link->bridge_port.isolated = true;
	return 0;
}

static struct suspect *find_suspect(struct datapath *dp, uint16_t port, uint32_t ifindex)
{
	for (struct suspect *s = dp->suspects; s < dp->suspects + SUSPECTS_MAX; s++)
		if (s->link.ifindex == ifindex && (!ifindex || s->port == port))
			return s;
	return NULL;
}

static void forget(struct suspect *suspect)
{
	relay_watch_stop(&suspect->relay);
	*suspect = (struct suspect){ 0 };
}

/* The bridge does not send a frame back out of an isolated port, whatever its mode. */
static bool has_hairpin(const struct link_info *link)
{
	return link->bridge_port.hairpin && !link->bridge_port.isolated;
}

static void describe_hairpin(const struct link_info *link, struct error *warning)
{
	error_set(warning, 0,
		  "stations on %s reach each other directly, because that bridge port has hairpin "
		  "mode, as hostapd's proxy_arp=1 sets it; set `isolate: true`",
		  link->name);
}

static void describe_relay(const struct link_info *link, struct error *warning)
{
	error_set(warning, 0,
		  "stations on %s reach each other directly, because it relays their frames; set "
		  "ap_isolate=1 in hostapd.conf, or per_sta_vif=1 with dynamic VLANs",
		  link->name);
}

static void examine(struct datapath *dp, uint16_t port, const struct link_info *link)
{
	struct suspect *suspect = find_suspect(dp, port, link->ifindex);
	/* A restart of hostapd, perhaps with other settings, takes the carrier away and back. */
	bool may_have_changed = !suspect || suspect->link.carrier_changes != link->carrier_changes;
	struct error warning;

	if (!relay_is_possible(link) && !has_hairpin(link))
		return;
	if (!suspect)
		suspect = find_suspect(dp, port, 0);
	if (!suspect) {
		log_debug("%s is not checked for isolation: %d interfaces already are", link->name,
			  SUSPECTS_MAX);
		return;
	}
	if (has_hairpin(link) && !has_hairpin(&suspect->link)) {
		describe_hairpin(link, &warning);
		log_warning("%s", warning.text);
	}
	suspect->port = port;
	suspect->link = *link;
	suspect->is_current = true;
	if (may_have_changed && relay_is_possible(link)) {
		int rc = relay_watch_start(&suspect->relay, link);

		if (rc < 0)
			log_warning("cannot check whether %s keeps its stations apart: %s",
				    link->name, strerror(-rc));
	}
}

static int follow_bridge_ports(struct datapath *dp, uint16_t port, struct bridge_ports *ports)
{
	int first_error = 0;

	for (struct link_info *link = ports->at; link < ports->at + ports->count; link++) {
		int rc = dp->ports[port].isolate ? isolate_port(dp, link) : 0;

		if (rc < 0 && first_error == 0)
			first_error = rc;
		examine(dp, port, link);
	}
	return first_error;
}

int isolation_follow(struct datapath *dp, uint16_t port, const struct link_info *link)
{
	struct bridge_ports ports;
	int rc = link->is_bridge ? bridge_list_ports(&dp->netlink, link->ifindex, &ports) : 0;

	if (rc < 0)
		return rc;
	for (struct suspect *s = dp->suspects; s < dp->suspects + SUSPECTS_MAX; s++)
		s->is_current = s->port != port;
	if (link->is_bridge) {
		rc = follow_bridge_ports(dp, port, &ports);
	} else {
		/* Should it be a port of a bridge, its guard keeps all data from that bridge. */
		struct link_info alone = *link;

		alone.bridge_port = (struct bridge_port_flags){ 0 };
		examine(dp, port, &alone);
	}
	for (struct suspect *s = dp->suspects; s < dp->suspects + SUSPECTS_MAX; s++)
		if (!s->is_current)
			forget(s);
	return rc;
}

void isolation_poll(struct datapath *dp)
{
	for (struct suspect *s = dp->suspects; s < dp->suspects + SUSPECTS_MAX; s++) {
		struct link_info link;
		struct error warning;

		if (s->relay.state != RELAY_WATCHING ||
		    link_get(&dp->netlink, NULL, s->link.ifindex, &link) < 0)
			continue;
		relay_watch_poll(&s->relay, &link);
		if (s->relay.state == RELAY_ABSENT)
			log_debug("%s does not relay between its stations", link.name);
		if (s->relay.state == RELAY_FOUND) {
			describe_relay(&link, &warning);
			log_warning("%s", warning.text);
		}
		/* Closing a packet socket waits for the other cores, so one a second is enough. */
		if (s->relay.state != RELAY_WATCHING)
			return;
	}
}

bool isolation_warning(const struct datapath *dp, uint16_t port, struct error *warning)
{
	for (const struct suspect *s = dp->suspects; s < dp->suspects + SUSPECTS_MAX; s++) {
		if (s->port != port)
			continue;
		if (s->relay.state == RELAY_FOUND) {
			describe_relay(&s->link, warning);
			return true;
		}
		if (has_hairpin(&s->link)) {
			describe_hairpin(&s->link, warning);
			return true;
		}
	}
	return false;
}

void isolation_forget(struct datapath *dp, uint16_t port)
{
	for (struct suspect *s = dp->suspects; s < dp->suspects + SUSPECTS_MAX; s++)
		if (s->port == port)
			forget(s);
}

void isolation_lift(struct datapath *dp, uint32_t bridge)
{
	struct bridge_ports ports;

	if (bridge_list_ports(&dp->netlink, bridge, &ports) < 0)
		return;
	for (const struct link_info *link = ports.at; link < ports.at + ports.count; link++)
		if (link->bridge_port.isolated)
			bridge_port_isolate(&dp->netlink, link->ifindex, false);
}
