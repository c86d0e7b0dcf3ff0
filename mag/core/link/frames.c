/* Frames that the datapath hands up: whose each is, whether it may be served, and by whom. */
#include "dhcp/v4/message.h"
#include "dhcp/v6/message.h"
#include "mag/core/link/link.h"
#include "ra/nd.h"

void send_frame(struct mag *mag, const struct station *station, const struct wr *frame)
{
	if (frame->bad || !station_is_reachable(station))
		return;
	trace(mag, MESSAGE_TO_STATION, station->mac, NULL, wr_written(frame));
	mag->io.send_frame(mag->io.context, &station->link, wr_written(frame));
}

void send_tunnel(struct mag *mag, const struct connection *c, const struct wr *ip)
{
	if (ip->bad)
		return;
	trace(mag, MESSAGE_TO_TUNNEL, c->station->mac, c->gateway, wr_written(ip));
	mag->io.send_tunnel(mag->io.context, c->b.rx_key, wr_written(ip));
}

uint16_t connection_mtu(const struct mag *mag, const struct connection *c)
{
	uint16_t tunnel = mag->io.tunnel_mtu(
		mag->io.context, c->gateway ? c->gateway->peer : c->apn->exit, c->b.encap);
	uint16_t link = mag->io.link_mtu(mag->io.context, &c->station->link);

	return MIN(tunnel, link);
}

static bool is_data(const struct packet *p)
{
	if (mac_is_group(p->dst_mac))
		return false;
	return p->ethertype == ETHERTYPE_IP
		       ? ip4_is_routable(p->src.v4) && ip4_is_routable(p->dst.v4)
		       : ip6_is_routable(&p->src.v6) && ip6_is_routable(&p->dst.v6);
}

static bool owns_source(const struct connection *c, const struct ipaddr *source)
{
	return source->family == AF_INET
		       ? connection_ipv4(c) == source->v4
		       : connection_ipv6_len(c) &&
				 ip6_in_prefix(&source->v6, &c->b.hnp, connection_ipv6_len(c));
}

static void handle_data(struct mag *mag, struct station *station, const struct input *in)
{
	CONNECTIONS_FOREACH(c, station) {
		if (owns_source(c, &in->packet.src)) {
			c->uses_ipv4 |= in->packet.src.family == AF_INET;
			mag->io.forward_held(mag->io.context, &in->link, in->bytes);
			return;
		}
	}
	if (start_or_wait(mag, station, in, HI_UNKNOWN, BECAUSE(traffic)))
		return;
	drop(mag, CTR_drop_wrong_source, NULL);
	if (in->packet.src.family == AF_INET6)
		misaddressed_ipv6(mag, station, &in->packet.src.v6);
	else
		misaddressed_ipv4(mag, station, in->packet.src.v4, false);
}

static void handle_chatter(struct mag *mag, struct station *station UNUSED,
			   const struct input *in UNUSED)
{
	drop(mag, CTR_drop_link_chatter, NULL);
}

static void handle_rogue(struct mag *mag, struct station *station UNUSED,
			 const struct input *in UNUSED)
{
	drop(mag, CTR_drop_station_router, NULL);
}

/* By now it has moved the station, which is all that it is for. */
static void handle_l2_update(struct mag *mag UNUSED, struct station *station UNUSED,
			     const struct input *in UNUSED)
{
}

typedef void frame_handler(struct mag *mag, struct station *station, const struct input *in);

static frame_handler *handler_of(const struct input *in)
{
	const struct packet *p = &in->packet;
	bool v6 = p->ethertype == ETHERTYPE_IPV6;

	if (p->ethertype == ETHERTYPE_ARP)
		return router_handle_arp;
	if (!v6 && p->ethertype != ETHERTYPE_IP)
		return frame_is_l2_update(in->bytes) ? handle_l2_update : handle_chatter;
	if (nd_matches(p))
		return p->l4.at[0] == ND_RA || p->l4.at[0] == ND_REDIRECT_MESSAGE
			       ? handle_rogue
			       : router_handle_nd;
	if (nd_is_echo(p))
		return router_handle_echo;
	if (p->dst_port == (v6 ? DHCP6_SERVER_PORT : DHCP4_SERVER_PORT))
		return v6 ? dhcp6_from_station : dhcp4_from_station;
	if (p->dst_port == (v6 ? DHCP6_CLIENT_PORT : DHCP4_CLIENT_PORT))
		return handle_rogue;
	return is_data(p) ? handle_data : handle_chatter;
}

static bool admits_mac(const struct access_conf *access, enum admit_kind admit, struct mac mac)
{
	return admit == ADMIT_OPEN || (admit == ADMIT_LISTED && access_find_station(access, mac));
}

static enum admit_kind admit_at(const struct access *access, const struct dp_link *link)
{
	return access_admit_on(access->conf, link->vlan);
}

/* A station that is known by its MAC keeps its name between places that admit in the same way. */
static bool keeps_mac_admission(const struct station *station, const struct access *access,
				const struct dp_link *link)
{
	const struct access *from = station->access;

	if (access == from && link->vlan == station->link.vlan)
		return true;
	if (!from || admit_at(access, link) != admit_at(from, &station->link))
		return false;
	/* Unless a policy gives it another there. */
	if (access->conf->policies.count || from->conf->policies.count)
		return policy_admits(station, access->conf, link->vlan);
	return access == from || admits_mac(access->conf, admit_at(access, link), station->mac);
}

/* Whether the station's admission holds on this link of the access. */
static bool is_admitted_on(const struct station *station, const struct access *access,
			   const struct dp_link *link)
{
	if (station->admission == ADMISSION_CONFIG)
		return keeps_mac_admission(station, access, link);
	/* A controller does not say on which access a station is. hostapd and the operator do. */
	if (station->admission != ADMISSION_RADIUS && access != station->access)
		return false;
	return policy_admits(station, access->conf, link->vlan);
}

/*
 * Anyone can use another's MAC on an open VLAN, so that takes over no station that is served
 * anywhere stricter, and ends no subscriber's hold-off.
 */
static bool may_take_over(const struct station *station, enum admit_kind admit)
{
	if (station->admission == ADMISSION_NONE)
		return !mag_hold_off(station);
	if (station->admission != ADMISSION_CONFIG)
		return false;
	if (admit == ADMIT_LISTED || !station->connections)
		return true;
	return station->access && admit_at(station->access, &station->link) == ADMIT_OPEN;
}

/* Whether a frame on this link may be the station's own, and not an impostor's. */
static bool may_speak_on(const struct station *station, const struct access *access,
			 const struct dp_link *link)
{
	enum admit_kind admit;

	if (access->retired)
		return false;
	if (is_admitted_on(station, access, link))
		return true;
	admit = admit_at(access, link);
	if (admit == ADMIT_HOSTAPD || admit == ADMIT_RADIUS)
		return station->admission == ADMISSION_NONE;
	return may_take_over(station, admit) && admits_mac(access->conf, admit, station->mac);
}

static void drop_impostor(struct mag *mag)
{
	drop(mag, CTR_drop_not_admitted, "it is not admitted on this access or VLAN");
}

/* A MAC proves nothing, so it never takes the place of a subscriber who has authenticated. */
static struct station *admit_as_configured(struct mag *mag, struct station *station,
					   const char *nai, const struct dp_link *link)
{
	const struct station *holder = mag_would_supersede(mag, station->mac, nai);

	if ((holder && station_is_from_wlan(holder)) ||
	    mag_would_inherit_login(mag, station->mac, nai)) {
		drop(mag, CTR_drop_not_admitted,
		     "its NAI is in use by an authenticated subscriber");
		return NULL;
	}
	station = station_identify(mag, station, nai, ADMISSION_CONFIG);
	if (!station)
		return NULL;
	/* It may have taken over connections from another of its subscriber's MACs. */
	if (dp_link_equal(&station->link, link))
		policy_enforce(mag, station);
	return station;
}

/* Returns the station that the frame now belongs to, or NULL if it was held or dropped. */
static struct station *admit(struct mag *mag, struct station *station, const struct input *in)
{
	struct access *access = &mag->accesses[in->link.port];
	struct nai_text nai;

	if (!may_speak_on(station, access, &in->link)) {
		drop_impostor(mag);
		return NULL;
	}
	if (is_admitted_on(station, access, &in->link))
		return station;
	/* The station has moved on and has another name there, which this must not take back. */
	if (in->was_held && station->admission != ADMISSION_NONE) {
		drop_impostor(mag);
		return NULL;
	}
	if (configured_identity_on(access->conf, in->link.vlan, station->mac, &nai))
		return admit_as_configured(mag, station, nai.s, &in->link);
	hold(mag, station, in);
	if (!timer_is_running(&station->timer))
		idle_arm(mag, station);
	return NULL;
}

void frame_handle(struct mag *mag, struct station *station, const struct input *in)
{
	struct access *access = &mag->accesses[in->link.port];
	const struct packet *p = &in->packet;

	station = admit(mag, station, in);
	if (!station)
		return;
	/* A held frame says where the station was, not where it is. */
	if ((station->access != access || !dp_link_equal(&station->link, &in->link)) &&
	    (!in->was_held || !station->heard_there))
		station_place(mag, station, access, &in->link);
	if (!in->was_held) {
		station->heard_there = true;
		station->heard_ms = mag->now.ms;
		station->probes_sent = 0;
		station->frames_heard++;
	}
	if (p->src.family == AF_INET6 && !ip6_is_zero(&p->src.v6) &&
	    (IN6_IS_ADDR_LINKLOCAL(&p->src.v6) || !IN6_IS_ADDR_LINKLOCAL(&station->address6)))
		station->address6 = p->src.v6;
	if (p->src.family == AF_INET6 && IN6_IS_ADDR_LINKLOCAL(&p->src.v6))
		router_give_way(mag, station);
	handler_of(in)(mag, station, in);
}

static enum mag_counter check_newcomer(struct mag *mag, struct access *access,
				       const struct input *in)
{
	const struct limits_conf *limits = &mag->conf->limits;
	const struct packet *p = &in->packet;
	frame_handler *handler = handler_of(in);
	enum admit_kind admit = admit_at(access, &in->link);

	if (handler == handle_rogue)
		return CTR_drop_station_router;
	if (handler == handle_chatter || handler == handle_l2_update ||
	    handler == router_handle_echo)
		return CTR_drop_link_chatter;
	if (!bucket_take(&access->new_stations, mag->now.ms, limits->access_rate,
			 limits->access_rate))
		return CTR_drop_access_rate;
	if (admit == ADMIT_NONE)
		return CTR_drop_not_admitted;
	if (admit == ADMIT_LISTED && !access_find_station(access->conf, p->src_mac)) {
		mag_refuse(mag, p->src_mac, NULL, BECAUSE(not_listed));
		return CTR_drop_not_admitted;
	}
	if (access->pending >= limits->pending_attaches)
		return CTR_drop_pending_limit;
	return mag->stations.count == mag->stations.limit ? CTR_drop_max_sessions : CTR_COUNT;
}

static struct station *welcome(struct mag *mag, const struct input *in)
{
	struct access *access = &mag->accesses[in->link.port];
	enum mag_counter refusal =
		access->retired ? CTR_drop_not_admitted : check_newcomer(mag, access, in);
	struct station *station;

	if (refusal != CTR_COUNT) {
		drop(mag, refusal, NULL);
		return NULL;
	}
	station = station_new(mag, in->packet.src_mac);
	station_place(mag, station, access, &in->link);
	station_set_pending(station, true);
	return station;
}

/* Data has a bucket of its own, so that a stream to a dead address cannot crowd out DHCP. */
static bool is_within_rate(struct mag *mag, struct station *station, const struct input *in)
{
	struct bucket *bucket =
		handler_of(in) == handle_data ? &station->data_rate : &station->rate;
	uint32_t rate = mag->conf->limits.station_rate;

	return bucket_take(bucket, mag->now.ms, rate, rate);
}

void mag_receive_frame(struct mag *mag, const struct dp_link *link, struct bytes frame)
{
	struct input in = { .bytes = frame, .link = *link };
	const char *wrong = packet_parse_frame(frame, &in.packet);
	struct mac mac = in.packet.src_mac;
	struct station *station;

	mag->subject = mac;
	trace(mag, MESSAGE_FROM_STATION, mac, NULL, frame);
	if (wrong || mac_is_group(mac) || mac_is_zero(mac) || mac_equal(mac, ROUTER_MAC)) {
		drop(mag, CTR_drop_bad_frame,
		     wrong ? wrong : "no station can have this source MAC");
		return;
	}
	station = mag_find_station(mag, mac);
	if (!station)
		station = welcome(mag, &in);
	if (!station)
		return;
	/* An impostor is turned away first, or its frames would use up the station's rate. */
	if (!may_speak_on(station, &mag->accesses[link->port], link))
		drop_impostor(mag);
	else if (!is_within_rate(mag, station, &in))
		drop(mag, CTR_drop_station_rate, NULL);
	else
		frame_handle(mag, station, &in);
	stations_settle(mag);
}

void tunnel_handle(struct mag *mag, const struct input *in)
{
	if (in->packet.src.family == AF_INET)
		dhcp4_from_tunnel(mag, in);
	else
		dhcp6_from_tunnel(mag, in);
}

void mag_receive_tunnel(struct mag *mag, uint16_t peer, uint32_t rx_key, struct bytes ip)
{
	struct input in = { .bytes = ip, .from_tunnel = true, .peer = peer, .rx_key = rx_key };
	const struct connection *c = mag_find_connection(mag, rx_key);
	const char *wrong = packet_parse_ip(ip, &in.packet);

	mag->subject = c ? c->station->mac : (struct mac){ 0 };
	if (c)
		trace(mag, MESSAGE_FROM_TUNNEL, mag->subject, c->gateway, ip);
	if (wrong)
		drop(mag, CTR_drop_bad_frame, wrong);
	else
		tunnel_handle(mag, &in);
	stations_settle(mag);
}
