/*
 * A GTP-U datagram, as far as the bearer that its packet would take on the way back, and
 * the fragments in which an eNodeB would get it.
 */
#include "lib/tunnel/user/gtpu.h"

#include "lib/tunnel/user/classify.h"
#include "lib/tunnel/user/fragment.h"
#include "tests/fuzz/fuzz.h"

static uint8_t scratch[1 << 17];

static const struct dp_bearers bearers = {
	.filter_count = 2,
	.filters = {
		{ .match = { .parts = FILTER_REMOTE_PORTS, .remote_ports = { 1, 99 } }, .tx_teid = 1 },
		{ .match = { .parts = FILTER_SPI | FILTER_IPV6, .spi = 7 }, .tx_teid = 2 },
	},
};

/* Each segment must come back whole from a G-PDU of its own. */
static void tunnel_again(const struct inner *packet)
{
	for (size_t i = 0; i < inner_segments(packet); i++) {
		struct encap_header header = { .payload_len = inner_segment_len(packet, i) };
		struct wr w = WR_OF(scratch);
		struct gtpu_message again;
		struct inner segment;

		gtpu_put(&w, &header);
		inner_put_segment(&w, packet, i);
		must(gtpu_parse(wr_written(&w), &again) && again.excess == 0);
		must(gtpu_read_packet(&again, scratch, &segment) && segment.len == again.body.len);
	}
}

/* Each fragment must be a packet within the MTU, and together they must be the datagram. */
static void fragment(struct bytes datagram, const struct inner *like, size_t mtu)
{
	struct fragments fragments = { .src = like->src,
				       .dst = like->dst,
				       .protocol = IPPROTO_UDP,
				       .traffic_class = (uint8_t)(inner_dscp(like) << 2),
				       .id = 7,
				       .mtu = mtu,
				       .payload = datagram };

	while (fragments_remain(&fragments)) {
		size_t offset = fragments.done;
		struct wr w = WR_OF(scratch);
		struct inner piece;
		size_t len;

		fragments_put_next(&w, &fragments);
		len = fragments.done - offset;
		must(w.len <= mtu && len > 0 && offset % 8 == 0);
		must(inner_parse(&piece, scratch, w.len, 0) && piece.len == w.len);
		must(piece.fragment_id == 7 && (piece.l4 != 0) == (offset == 0));
		must(inner_dscp(&piece) == inner_dscp(like));
		must(memcmp(scratch + w.len - len, datagram.at + offset, len) == 0);
	}
}

void fuzz_gtpu(struct bytes input)
{
	struct first_fragments seen = { 0 };
	struct gtpu_message message;
	struct inner packet;
	uint8_t *datagram;
	uint32_t teid;

	if (!gtpu_parse(input, &message))
		return;
	must(message.header_len + message.body.len + message.excess == input.len);
	gtpu_read_lost_teid(&message, &teid);
	datagram = memcpy(malloc(input.len), input.at, input.len);
	if (gtpu_read_packet(&message, datagram, &packet)) {
		must(inner_wire_len(&packet) <= message.body.len);
		teid = classify(&seen, &(struct flow_route){ 0 }, &bearers, &packet, false);
		must(teid != 2 || packet.v6);
		tunnel_again(&packet);
		if (input.len <= UINT16_MAX)
			fragment(input, &packet, 64 + message.teid % 1500);
	}
	free(datagram);
}
