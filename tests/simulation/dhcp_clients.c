/* A device's DHCPv4 clients (RFC 2131), its stateless DHCPv6, and their 3GPP-Service options. */
#include "dhcp/v4/client.h"
#include "dhcp/v6/client.h"
#include "tests/simulation/simulation.h"

#define REPEAT_AFTER_MS (4 * SECOND)
#define TRIES_MAX 3

/* The gateway's default codes. */
enum { OPTION_SERVICE_V4 = 224, OPTION_SERVICE_V6 = 65001 };
enum { SUBOPTION_APN = 1, SUBOPTION_TYPE = 2 };
#define OFFLOAD_IN_ONE_OCTET 0x21

const char *choice_apn(enum service_choice choice)
{
	static const char *const apns[CHOICE_COUNT] = { [CHOICE_INTERNET] = "internet",
							[CHOICE_IMS] = "ims",
							[CHOICE_OFFLOAD] = "local",
							[CHOICE_UNKNOWN] = "nowhere" };

	return apns[choice];
}

static void put_service_v4(struct dhcp4_msg *msg, enum service_choice choice)
{
	uint8_t buffer[32];
	struct wr value = WR_OF(buffer);

	if (choice == CHOICE_NONE)
		return;
	if (choice == CHOICE_OFFLOAD) {
		wr_u8(&value, OFFLOAD_IN_ONE_OCTET);
	} else {
		wr_u8(&value, SUBOPTION_APN);
		wr_u8(&value, (uint8_t)(strlen(choice_apn(choice)) + 1));
		apn_put_labels(&value, choice_apn(choice));
	}
	dhcp4_set(msg, OPTION_SERVICE_V4, wr_written(&value));
}

static void put_service_v6(struct wr *message, enum service_choice choice)
{
	uint8_t buffer[32];
	struct wr value = WR_OF(buffer);

	if (choice == CHOICE_NONE)
		return;
	if (choice == CHOICE_OFFLOAD) {
		wr_u16(&value, SUBOPTION_TYPE);
		wr_u16(&value, 1);
		wr_u8(&value, 1);
	} else {
		wr_u16(&value, SUBOPTION_APN);
		wr_u16(&value, (uint16_t)(strlen(choice_apn(choice)) + 1));
		apn_put_labels(&value, choice_apn(choice));
	}
	dhcp6_put_option(message, OPTION_SERVICE_V6, wr_written(&value));
}

void dhcp6_inform(struct simulation *s, const struct device *d)
{
	struct dhcp6_query query = { .type = DHCP6_INFORMATION_REQUEST,
				     .xid = pick(s, 1 << 24),
				     .client = dhcp6_duid_of(d->mac) };
	struct udp_ends ends = { .src = ipaddr_v6(&host_link_local),
				 .dst = ipaddr_v6(&dhcp6_all_agents),
				 .src_port = DHCP6_CLIENT_PORT,
				 .dst_port = DHCP6_SERVER_PORT };
	uint8_t buffers[2][FRAME_MAX];
	struct wr message = WR_OF(buffers[0]);
	struct wr frame = WR_OF(buffers[1]);

	dhcp6_put_query(&message, &query);
	put_service_v6(&message, d->host.first.choice);
	put_eth(&frame, (struct mac){ { 0x33, 0x33, 0, 1, 0, 2 } }, d->mac, ETHERTYPE_IPV6);
	put_udp(&frame, &ends, wr_written(&message));
	host_send(s, d, &frame);
}

static void send_message(struct simulation *s, struct device *d, struct dhcp_client *client,
			 enum dhcp4_type type)
{
	bool uses_address = client->state == DHCP_BOUND && type != DHCP4_DECLINE;
	struct udp_ends ends = { .src = ipaddr_v4(uses_address ? client->address : 0),
				 .dst = ipaddr_v4(IP4_BROADCAST),
				 .src_port = DHCP4_CLIENT_PORT,
				 .dst_port = DHCP4_SERVER_PORT };
	uint8_t buffer[FRAME_MAX];
	struct wr frame = WR_OF(buffer);
	struct dhcp4_msg msg;

	dhcp4_make_request(type, client->xid, d->mac, &msg);
	msg.ciaddr = ends.src.v4;
	if (!uses_address && type != DHCP4_DISCOVER)
		dhcp4_set_ip4(&msg, DHCP4_OPT_REQUESTED_ADDRESS, client->address);
	if (client->state == DHCP_REQUESTING || type == DHCP4_RELEASE || type == DHCP4_DECLINE)
		dhcp4_set_ip4(&msg, DHCP4_OPT_SERVER_ID, client->server);
	if (client == &d->host.second)
		dhcp4_set(&msg, DHCP4_OPT_CLIENT_ID, bytes_str("the second client"));
	put_service_v4(&msg, client->choice);
	put_eth(&frame, ROUTER_MAC, d->mac, ETHERTYPE_IP);
	dhcp4_put_packet(&frame, &ends, &msg);
	host_send(s, d, &frame);
}

static void enter(struct simulation *s, struct dhcp_client *client, enum dhcp_state state)
{
	client->state = state;
	client->tries = 0;
	client->send_ms = now_ms(s);
	if (state != DHCP_REQUESTING)
		client->xid = (uint32_t)rng_next(&s->rng);
	if (state == DHCP_SELECTING)
		client->address = 0;
}

static void run_client(struct simulation *s, struct device *d, struct dhcp_client *client)
{
	bool is_second = client == &d->host.second;

	if (client->state == DHCP_OFF || now_ms(s) < client->send_ms)
		return;
	/* The second client is a visitor: it takes one lease, perhaps gives it back, and goes. */
	if (is_second && (client->state == DHCP_BOUND || client->tries > 0)) {
		if (client->state == DHCP_BOUND && client->gives_back)
			send_message(s, d, client, client->gives_back);
		client->state = DHCP_OFF;
		return;
	}
	if (client->state == DHCP_BOUND ? now_ms(s) >= client->expires_ms
					: client->tries == TRIES_MAX)
		enter(s, client, DHCP_SELECTING);
	client->tries++;
	client->send_ms = now_ms(s) + REPEAT_AFTER_MS;
	send_message(s, d, client,
		     client->state == DHCP_SELECTING ? DHCP4_DISCOVER : DHCP4_REQUEST);
}

void dhcp_tick(struct simulation *s, struct device *d)
{
	run_client(s, d, &d->host.first);
	run_client(s, d, &d->host.second);
}

void dhcp_start(struct simulation *s, struct device *d, struct dhcp_client *client,
		enum service_choice choice)
{
	client->choice = choice;
	enter(s, client, DHCP_SELECTING);
	run_client(s, d, client);
}

void dhcp_link_up(struct simulation *s, struct device *d)
{
	struct dhcp_client *client = &d->host.first;
	bool has_lease = client->state == DHCP_BOUND && now_ms(s) < client->expires_ms;

	enter(s, client, has_lease ? DHCP_REBOOTING : DHCP_SELECTING);
	d->host.second.state = DHCP_OFF;
}

void dhcp_release(struct simulation *s, struct device *d)
{
	struct dhcp_client *client = &d->host.first;

	if (client->state != DHCP_BOUND)
		return;
	send_message(s, d, client, DHCP4_RELEASE);
	enter(s, client, DHCP_SELECTING);
}

static void on_time_to_go_on(struct simulation *s, const struct message *message)
{
	if (message->device->link_up && !message->device->asleep)
		dhcp_tick(s, message->device);
}

static void take_lease(struct simulation *s, struct device *d, struct dhcp_client *client,
		       const struct dhcp4_msg *ack)
{
	uint64_t lease_ms = dhcp4_get_u32(ack, DHCP4_OPT_LEASE_TIME) * SECOND;
	struct ipaddr address = ipaddr_v4(ack->yiaddr);
	const struct dp_flow *flow = host_flow(s, d, &address);

	narrate(s, d, "has a lease of %s", ip4_text(ack->yiaddr).s);
	enter(s, client, DHCP_BOUND);
	client->address = ack->yiaddr;
	client->expires_ms = now_ms(s) + lease_ms;
	if (client == &d->host.second)
		return;
	client->send_ms = now_ms(s) + lease_ms / 2;
	d->host.leased_on = flow ? flow->rx_key : 0;
}

void dhcp_receive(struct simulation *s, struct device *d, const struct dhcp4_msg *msg)
{
	struct host *host = &d->host;
	struct dhcp_client *client = msg->xid == host->second.xid ? &host->second : &host->first;

	if (msg->yiaddr)
		check_told_address(s, d, msg->yiaddr);
	if (msg->type == DHCP4_FORCERENEW && host->obeys_force_renew)
		host->first.send_ms = now_ms(s);
	if (client->state == DHCP_OFF || msg->xid != client->xid)
		return;
	if (msg->type == DHCP4_OFFER && client->state == DHCP_SELECTING) {
		enter(s, client, DHCP_REQUESTING);
		client->address = msg->yiaddr;
		client->server = dhcp4_get_ip4(msg, DHCP4_OPT_SERVER_ID);
	} else if (msg->type == DHCP4_ACK && client->state != DHCP_SELECTING) {
		take_lease(s, d, client, msg);
	} else if (msg->type == DHCP4_NAK && client->state != DHCP_SELECTING) {
		narrate(s, d, "gets a NAK");
		enter(s, client, DHCP_SELECTING);
		return; /* until the next tick, or a server that always refuses would never rest */
	}
	schedule(s, 1, (struct message){ .deliver = on_time_to_go_on, .device = d });
}
