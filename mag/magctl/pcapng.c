/*
 * Writes a trace for Wireshark, as a big-endian pcapng file (draft-ietf-opsawg-pcapng). Frames are
 * on one interface. The other has bare IP: what went inside a tunnel or on a bearer, and signalling
 * with its IP and UDP headers put back.
 */
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/base/csum.h"
#include "lib/base/packet.h"
#include "lib/gtp/gtp.h"
#include "lib/pmip/mh.h"
#include "mag/magctl/magctl.h"

enum block_type { BLOCK_SECTION = 0x0a0d0d0a, BLOCK_INTERFACE = 1, BLOCK_ENHANCED_PACKET = 6 };
enum link_type { LINKTYPE_ETHERNET = 1, LINKTYPE_RAW = 101 };
/* Interfaces are numbered in the order of their blocks. */
enum interface_id { INTERFACE_FRAMES, INTERFACE_IP };

#define BYTE_ORDER_MAGIC 0x1a2b3c4d
#define VERSION_MAJOR 1
#define VERSION_MINOR 0
#define SECTION_LENGTH_UNKNOWN UINT64_MAX
#define SNAP_LENGTH_UNLIMITED 0

/* A block begins with its type and length, and ends with its length again. */
#define BLOCK_LENGTH_OFFSET 4
#define BLOCK_TRAILER_LEN 4
#define BLOCK_ALIGNMENT 4

/* The trace does not say what the hop limit of a Mobility Header was. */
#define ASSUMED_HOP_LIMIT 64

static FILE *file;
static int write_error; /* The errno of a write that failed, or 0. */

static struct wr begin_block(enum block_type type)
{
	static uint8_t buffer[2 * FRAME_MAX];
	struct wr block = WR_OF(buffer);

	wr_u32(&block, type);
	wr_u32(&block, 0); /* end_block() fills the length in. */
	return block;
}

/* Each block is flushed, so that the file is whole however the trace ends. */
static void end_block(struct wr *block)
{
	wr_zeros(block, roundup(block->len, BLOCK_ALIGNMENT) - block->len);
	wr_u32(block, (uint32_t)block->len + BLOCK_TRAILER_LEN);
	assert(!block->bad);
	store_be32(block->start + BLOCK_LENGTH_OFFSET, (uint32_t)block->len);
	if (fwrite(block->start, 1, block->len, file) != block->len || fflush(file) != 0)
		write_error = errno;
}

static void write_section_header(void)
{
	struct wr block = begin_block(BLOCK_SECTION);

	wr_u32(&block, BYTE_ORDER_MAGIC);
	wr_u16(&block, VERSION_MAJOR);
	wr_u16(&block, VERSION_MINOR);
	wr_u64(&block, SECTION_LENGTH_UNKNOWN);
	end_block(&block);
}

static void write_interface(enum link_type link_type)
{
	struct wr block = begin_block(BLOCK_INTERFACE);

	wr_u16(&block, link_type);
	wr_u16(&block, 0); /* reserved */
	wr_u32(&block, SNAP_LENGTH_UNLIMITED);
	end_block(&block);
}

/* An interface that has no if_tsresol option counts microseconds. */
static void write_packet(enum interface_id interface, uint64_t time_us, struct bytes packet)
{
	struct wr block = begin_block(BLOCK_ENHANCED_PACKET);

	wr_u32(&block, interface);
	wr_u64(&block, time_us);
	wr_u32(&block, (uint32_t)packet.len); /* as captured */
	wr_u32(&block, (uint32_t)packet.len); /* as sent */
	wr_bytes(&block, packet);
	end_block(&block);
}

bool pcapng_open(const char *path)
{
	/* Signalling can hold a password, so a new file is for its owner alone. */
	int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, S_IRUSR | S_IWUSR);

	if (fd < 0)
		return false;
	file = fdopen(fd, "wb");
	if (!file) {
		close(fd);
		return false;
	}
	write_section_header();
	write_interface(LINKTYPE_ETHERNET);
	write_interface(LINKTYPE_RAW);
	return true;
}

static struct udp_ends ends_of(const json_t *item, bool was_sent)
{
	uint16_t local_port = field_says_gtp(item) ? GTP_C_PORT : MH_UDP_PORT;
	uint16_t remote_port = (uint16_t)json_integer_value(json_object_get(item, "remote_port"));
	struct udp_ends ends = { 0 };
	struct ipaddr local = { 0 };
	struct ipaddr remote = { 0 };

	ipaddr_parse(field_text(item, "local").s, &local);
	ipaddr_parse(field_text(item, "remote").s, &remote);
	/* Without a route to the gateway, magd has no address, and the packet gets a zero one. */
	local.family = remote.family;
	if (remote_port == 0)
		remote_port = local_port;
	ends.src_port = was_sent ? local_port : remote_port;
	ends.dst_port = was_sent ? remote_port : local_port;
	ends.src = was_sent ? local : remote;
	ends.dst = was_sent ? remote : local;
	return ends;
}

/* Over IPv6, a Mobility Header has a checksum of its own, which is zero in the trace. */
static void put_mobility_header(struct wr *ip, const struct udp_ends *ends, struct bytes mh)
{
	put_ip(ip, &ends->src, &ends->dst, IPPROTO_MH, ASSUMED_HOP_LIMIT, 0, mh.len);
	wr_bytes(ip, mh);
	if (mh.len >= MH_CHECKSUM_OFFSET + sizeof(uint16_t))
		csum_store(ip->start + IP6_HEADER_LEN + MH_CHECKSUM_OFFSET,
			   csum_l4(&ends->src, &ends->dst, IPPROTO_MH, mh));
}

/* GTP-C always travels in UDP, and so does a Mobility Header over IPv4 (RFC 5844 4). */
static void write_signalling(const json_t *item, bool was_sent, uint64_t time_us)
{
	struct udp_ends ends = ends_of(item, was_sent);
	uint8_t buffer[IP6_HEADER_LEN + UDP_HEADER_LEN + FRAME_MAX];
	struct wr ip = WR_OF(buffer);

	if (field_says_gtp(item) || ends.src.family == AF_INET)
		put_udp(&ip, &ends, field_packet(item));
	else
		put_mobility_header(&ip, &ends, field_packet(item));
	write_packet(INTERFACE_IP, time_us, bytes_of(buffer, ip.len));
}

void pcapng_add(const json_t *item)
{
	uint64_t time_us = (uint64_t)json_integer_value(json_object_get(item, "time_us"));
	struct safe_text message = field_text(item, "message");

	if (!file || !field_is_set(item, "bytes"))
		return;
	if (strstr(message.s, "gateway") || strstr(message.s, "mme"))
		write_signalling(item, strncmp(message.s, "to_", strlen("to_")) == 0, time_us);
	else if (strstr(message.s, "station"))
		write_packet(INTERFACE_FRAMES, time_us, field_packet(item));
	else
		write_packet(INTERFACE_IP, time_us, field_packet(item));
}

bool pcapng_has_failed(void)
{
	return write_error != 0;
}

bool pcapng_close(void)
{
	if (file && fclose(file) != 0)
		write_error = errno;
	file = NULL;
	errno = write_error;
	return write_error == 0;
}
