#include "lib/tunnel/host/isolation.h"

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
	if (rc == -ENODEV) /* It has gone since it was listed. */
		return 0;
	if (rc < 0)
		return rc;
	if (link->bridge_port.proxy_arp)
		log_info("turned off the bridge's proxy ARP on %s; the gateway answers ARP itself",
			 link->name);
	link->bridge_port.isolated = true;
	return 0;
}

static struct monitored_link *find_entry(struct datapath *dp, uint16_t port, uint32_t ifindex)
{
	for (struct monitored_link *entry = dp->monitored_links;
	     entry < dp->monitored_links + MONITORED_LINKS_MAX; entry++)
		if (entry->link.ifindex == ifindex && entry->port == port)
			return entry;
	return NULL;
}

static struct monitored_link *find_free_entry(struct datapath *dp)
{
	for (struct monitored_link *entry = dp->monitored_links;
	     entry < dp->monitored_links + MONITORED_LINKS_MAX; entry++)
		if (!entry->link.ifindex)
			return entry;
	return NULL;
}

static void forget(struct monitored_link *entry)
{
	relay_watch_stop(&entry->relay);
	*entry = (struct monitored_link){ 0 };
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

static void monitor_link(struct datapath *dp, uint16_t port, const struct link_info *link)
{
	struct monitored_link *entry = find_entry(dp, port, link->ifindex);
	/* A restart of hostapd, perhaps with other settings, takes the carrier away and back. */
	bool may_have_changed = !entry || entry->link.carrier_changes != link->carrier_changes;
	struct error warning;

	if (!relay_is_possible(link) && !has_hairpin(link))
		return;
	if (!entry)
		entry = find_free_entry(dp);
	if (!entry) {
		log_debug("%s is not checked for isolation: %d interfaces already are", link->name,
			  MONITORED_LINKS_MAX);
		return;
	}
	if (has_hairpin(link) && !has_hairpin(&entry->link)) {
		describe_hairpin(link, &warning);
		log_warning("%s", warning.text);
	}
	entry->port = port;
	entry->link = *link;
	entry->is_current = true;
	if (may_have_changed && relay_is_possible(link)) {
		int rc = relay_watch_start(&entry->relay, link);

		if (rc < 0)
			log_warning("cannot check whether %s keeps its stations apart: %s",
				    link->name, strerror(-rc));
	}
}

static int follow_bridge_ports(struct datapath *dp, uint16_t port, struct bridge_ports *ports)
{
	int first_error = 0;

	for (struct link_info *link = ports->at; link < ports->at + ports->count; link++) {
		if (dp->ports[port].isolate) {
			int rc = isolate_port(dp, link);

			if (first_error == 0)
				first_error = rc;
		}
		monitor_link(dp, port, link);
	}
	return first_error;
}

int isolation_follow(struct datapath *dp, uint16_t port, const struct link_info *link)
{
	struct bridge_ports ports;
	int rc = 0;

	if (link->is_bridge)
		rc = bridge_list_ports(&dp->netlink, link->ifindex, &ports);
	if (rc < 0)
		return rc;
	/* Those of the port's entries that are not seen again are dropped at the end. */
	for (struct monitored_link *entry = dp->monitored_links;
	     entry < dp->monitored_links + MONITORED_LINKS_MAX; entry++)
		entry->is_current = entry->port != port;
	if (link->is_bridge) {
		rc = follow_bridge_ports(dp, port, &ports);
	} else {
		/* Should it be a port of a bridge, its guard keeps all data from that bridge. */
		struct link_info alone = *link;

		alone.bridge_port = (struct bridge_port_flags){ 0 };
		monitor_link(dp, port, &alone);
	}
	for (struct monitored_link *entry = dp->monitored_links;
	     entry < dp->monitored_links + MONITORED_LINKS_MAX; entry++)
		if (!entry->is_current)
			forget(entry);
	return rc;
}

void isolation_poll(struct datapath *dp)
{
	for (struct monitored_link *entry = dp->monitored_links;
	     entry < dp->monitored_links + MONITORED_LINKS_MAX; entry++) {
		struct link_info link;
		struct error warning;

		if (entry->relay.state != RELAY_WATCHING ||
		    link_get(&dp->netlink, NULL, entry->link.ifindex, &link) < 0)
			continue;
		relay_watch_poll(&entry->relay, &link);
		if (entry->relay.state == RELAY_ABSENT)
			log_debug("%s does not relay between its stations", link.name);
		if (entry->relay.state == RELAY_FOUND) {
			describe_relay(&link, &warning);
			log_warning("%s", warning.text);
		}
		/* Closing a packet socket waits for the other cores, so one a second is enough. */
		if (entry->relay.state != RELAY_WATCHING)
			return;
	}
}

bool isolation_warning(const struct datapath *dp, uint16_t port, struct error *warning)
{
	for (const struct monitored_link *entry = dp->monitored_links;
	     entry < dp->monitored_links + MONITORED_LINKS_MAX; entry++) {
		if (entry->port != port)
			continue;
		if (entry->relay.state == RELAY_FOUND) {
			describe_relay(&entry->link, warning);
			return true;
		}
		if (has_hairpin(&entry->link)) {
			describe_hairpin(&entry->link, warning);
			return true;
		}
	}
	return false;
}

void isolation_forget(struct datapath *dp, uint16_t port)
{
	for (struct monitored_link *entry = dp->monitored_links;
	     entry < dp->monitored_links + MONITORED_LINKS_MAX; entry++)
		if (entry->port == port)
			forget(entry);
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
