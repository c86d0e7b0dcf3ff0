/* The eNodeBs' end of S1-U. One socket serves them all, as each is an address of this host. */
#include <netinet/ip_icmp.h>
#include <unistd.h>

#include "lib/base/datagram.h"
#include "lib/tunnel/user/gtpu.h"
#include "lma-stub/mme/mme.h"

#define HOP_LIMIT 64
#define DISCARD_PORT 9
#define BLAST_PAYLOAD_LEN 18 /* as in magd-load's frames of 64 bytes */
#define PACKETS_PER_CLOCK_READ 1024
#define PING_LEN 8
#define PING_MARK_AT 4	     /* in place of the identifier and the sequence number */
#define PING_MARK 0x6d6d6521 /* which tells our pings from those of a program on the interface */

static struct {
	ev_io readable; /* is active from enodeb_open() on */
	ev_prepare flush;
	struct datagrams inbox, outbox;
} enodeb;

void enodeb_send(const struct ue *ue, struct bytes ip)
{
	struct encap_header header = { .key = ue->uplink_teid, .payload_len = ip.len };
	struct datagram to = { .remote = { .address = ue->user_plane, .port = GTPU_PORT },
			       .local = ue->enb };
	struct wr w = datagrams_begin(&enodeb.outbox, enodeb.readable.fd);

	gtpu_put(&w, &header);
	wr_bytes(&w, ip);
	datagrams_queue(&enodeb.outbox, &w, &to);
	mme.counters[MME_up_packets]++;
}

void enodeb_ping(const struct ue *ue)
{
	struct ipaddr own = ipaddr_v4(ue->paa.ipv4);
	uint8_t echo[PING_LEN] = { ICMP_ECHO };
	uint8_t packet[IP4_HEADER_LEN + PING_LEN];
	struct wr w = WR_OF(packet);

	store_be32(echo + PING_MARK_AT, PING_MARK);
	put_icmp(&w, &own, &mme.plan.server, HOP_LIMIT, bytes_of(echo, sizeof(echo)));
	enodeb_send(ue, wr_written(&w));
}

static void send_small_packet(const struct ue *ue)
{
	static const uint8_t payload[BLAST_PAYLOAD_LEN];
	struct udp_ends ends = { .src = ipaddr_v4(ue->paa.ipv4),
				 .dst = mme.plan.server,
				 .src_port = DISCARD_PORT,
				 .dst_port = DISCARD_PORT };
	uint8_t packet[IP4_HEADER_LEN + UDP_HEADER_LEN + sizeof(payload)];
	struct wr w = WR_OF(packet);

	put_udp(&w, &ends, bytes_of(payload, sizeof(payload)));
	enodeb_send(ue, wr_written(&w));
}

void enodeb_blast(uint32_t seconds)
{
	uint64_t failures_before = enodeb.outbox.failures;
	uint64_t began_us = now_us();
	uint64_t sent = 0;

	while (now_us() - began_us < seconds * UINT64_C(1000000))
		for (int i = 0; i < PACKETS_PER_CLOCK_READ; i++)
			send_small_packet(&mme.ues[sent++ % mme.plan.count]);
	datagrams_flush(&enodeb.outbox);
	ev_now_update(mme.loop);
	sent -= enodeb.outbox.failures - failures_before;
	if (sent == 0)
		mme.has_failed = true;
	print_json(json_pack("{ss sI sf}", "command", "blast", "sent", (json_int_t)sent, "seconds",
			     (double)(now_us() - began_us) / 1e6));
}

static bool is_reply_to_our_ping(const struct inner *packet)
{
	const uint8_t *icmp = packet->ip + packet->l4;

	if (packet->proto != IPPROTO_ICMP || packet->fragment ||
	    packet->len - packet->l4 != PING_LEN)
		return false;
	return icmp[0] == ICMP_ECHOREPLY && load_be32(icmp + PING_MARK_AT) == PING_MARK;
}

/* A Serving GW on this host can hand over a packet that is still merged. */
static void deliver_segments(const struct inner *packet)
{
	static uint8_t segment[DATAGRAM_MAX];

	for (size_t i = 0; i < inner_segments(packet); i++) {
		struct wr w = WR_OF(segment);

		inner_put_segment(&w, packet, i);
		tun_deliver(wr_written(&w));
	}
}

/*
 * Downlink is taken whatever the UE's state. What was on its way when that changed would have gone
 * on by X2, or have been sent before the radio was released.
 */
static void take_packet(const struct gtpu_message *message, const struct datagram *datagram)
{
	struct ue *ue = ue_by_tunnel_teid(message->teid);
	struct inner packet;

	if (!ue) {
		mme.counters[MME_drop_unknown_teid]++;
		return;
	}
	if (!gtpu_read_packet(message, datagram->at, &packet)) {
		mme.counters[MME_drop_bad_gtpu]++;
		return;
	}
	mme.counters[MME_down_packets] += inner_segments(&packet);
	if (is_reply_to_our_ping(&packet))
		ue_take_ping_reply(ue);
	else if (ue_index(ue) == 0 && packet.gso_size)
		deliver_segments(&packet);
	else if (ue_index(ue) == 0)
		tun_deliver(bytes_of(packet.ip, packet.len));
}

static void answer_echo(const struct gtpu_message *request, const struct datagram *datagram)
{
	struct datagram to = { .remote = datagram->remote, .local = datagram->local };
	struct wr w = datagrams_begin(&enodeb.outbox, enodeb.readable.fd);

	gtpu_put_echo_response(&w, request->sequence);
	datagrams_queue(&enodeb.outbox, &w, &to);
	mme.counters[MME_echoes]++;
}

static void take_datagram(const struct datagram *datagram)
{
	struct gtpu_message message;

	if (!gtpu_parse(bytes_of(datagram->at, datagram->len), &message)) {
		mme.counters[MME_drop_bad_gtpu]++;
		return;
	}
	switch (message.type) {
	case GTPU_G_PDU:
		take_packet(&message, datagram);
		break;
	case GTPU_ECHO_REQUEST:
		answer_echo(&message, datagram);
		break;
	case GTPU_END_MARKER:
		mme.counters[MME_end_markers]++;
		break;
	case GTPU_ERROR_INDICATION:
		mme.counters[MME_error_indications]++;
		break;
	default:
		mme.counters[MME_drop_bad_gtpu]++;
		break;
	}
}

static void on_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	int count = datagrams_receive(&enodeb.inbox, io->fd);

	for (int i = 0; i < count; i++) {
		struct datagram datagram = datagrams_get(&enodeb.inbox, i);

		take_datagram(&datagram);
	}
}

static void on_flush(struct ev_loop *loop UNUSED, ev_prepare *prepare UNUSED, int events UNUSED)
{
	datagrams_flush(&enodeb.outbox);
}

void enodeb_open(void)
{
	struct ipaddr any = { .family = mme.plan.enb.family };
	int fd = datagram_socket(any.family, SOCK_DGRAM, 0);
	int rc = fd < 0 ? fd : datagram_bind(fd, &any, GTPU_PORT);

	if (rc < 0)
		die("cannot listen for GTP-U: %s", strerror(-rc));
	if (host_lacks_address(&mme.plan.enb))
		die("this host does not have the address %s", ipaddr_text(&mme.plan.enb).s);
	if (datagrams_init(&enodeb.inbox) < 0 || datagrams_init(&enodeb.outbox) < 0)
		die("out of memory");
	ev_io_init(&enodeb.readable, on_readable, fd, EV_READ);
	ev_io_start(mme.loop, &enodeb.readable);
	/* The lowest priority runs last, after whatever else may still queue a packet. */
	ev_prepare_init(&enodeb.flush, on_flush);
	ev_set_priority(&enodeb.flush, EV_MINPRI);
	ev_prepare_start(mme.loop, &enodeb.flush);
}

void enodeb_close(void)
{
	if (!ev_is_active(&enodeb.readable))
		return;
	ev_io_stop(mme.loop, &enodeb.readable);
	ev_prepare_stop(mme.loop, &enodeb.flush);
	close(enodeb.readable.fd);
	datagrams_fini(&enodeb.inbox);
	datagrams_fini(&enodeb.outbox);
}
