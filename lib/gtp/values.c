/* The layout of each element that has more than one field, with its reader beside its writer. */
#include "lib/base/bcd.h"
#include "lib/gtp/wire.h"

/* Cause (TS 29.274 8.4) */

#define CAUSE_IS_RELAYED 0x01
#define CAUSE_IN_BEARER_CONTEXT 0x02
#define OFFENDING_ELEMENT_LEN 4

bool gtp_read_cause(struct rd *r, struct gtp_msg *msg)
{
	uint8_t value = rd_u8(r);
	uint8_t flags = rd_u8(r);

	if (r->bad || value == 0)
		return false;
	msg->cause = value;
	msg->cause_is_relayed = flags & CAUSE_IS_RELAYED;
	if (r->left >= OFFENDING_ELEMENT_LEN) {
		struct gtp_element_id named = { .is_in_bearer = flags & CAUSE_IN_BEARER_CONTEXT };

		named.type = rd_u8(r);
		rd_skip(r, 2); /* its length, which is always 0 */
		named.instance = rd_u8(r) & INSTANCE_MASK;
		if (named.type != 0)
			msg->offending = named;
	}
	return true;
}

void gtp_write_cause(struct wr *w, const struct gtp_msg *msg)
{
	struct gtp_element_id offending = msg->offending;
	uint8_t flags = 0;

	if (msg->cause_is_relayed)
		flags |= CAUSE_IS_RELAYED;
	if (offending.is_in_bearer)
		flags |= CAUSE_IN_BEARER_CONTEXT;
	wr_u8(w, msg->cause);
	wr_u8(w, flags);
	if (offending.type != 0) {
		wr_u8(w, offending.type);
		wr_u16(w, 0);
		wr_u8(w, offending.instance & INSTANCE_MASK);
	}
}

bool gtp_read_bearer_cause(struct rd *r, uint8_t *cause)
{
	uint8_t value = rd_u8(r);

	rd_skip(r, 1); /* its flags */
	if (r->bad || value == 0)
		return false;
	*cause = value;
	return true;
}

void gtp_write_bearer_cause(struct wr *w, uint8_t cause)
{
	wr_u8(w, cause);
	wr_u8(w, 0);
}

/* Indication: each release has added octets, and flags that are left off are clear (8.12) */

bool gtp_read_indication(struct rd *r, struct gtp_msg *msg)
{
	uint8_t first = rd_u8(r);
	uint8_t second = r->left > 0 ? rd_u8(r) : 0;

	if (r->bad)
		return false;
	msg->indication = (uint16_t)(second << 8 | first);
	return true;
}

void gtp_write_indication(struct wr *w, const struct gtp_msg *msg)
{
	wr_u8(w, (uint8_t)msg->indication);
	wr_u8(w, (uint8_t)(msg->indication >> 8));
}

/* IMSI, MEI and MSISDN (TS 29.274 8.3, 8.10 and 8.11) */

bool gtp_read_digits(struct rd *r, char *digits, size_t size)
{
	if (bcd_read_digits(rd_bytes(r, MAX(r->left, 1)), digits, size))
		return true;
	memset(digits, 0, size);
	return false;
}

/* Serving Network (TS 29.274 8.18) */

bool gtp_read_network(struct rd *r, struct gtp_msg *msg)
{
	char digits[BCD_NETWORK_TEXT_SIZE];

	bcd_read_network(r, digits);
	if (digits[0] == '\0')
		return false;
	memcpy(msg->serving_network, digits, sizeof(digits));
	return true;
}

void gtp_write_network(struct wr *w, const struct gtp_msg *msg)
{
	bcd_write_network(w, msg->serving_network);
}

/* F-TEID (TS 29.274 8.22) */

#define FTEID_HAS_IPV4 0x80
#define FTEID_HAS_IPV6 0x40
#define FTEID_INTERFACE_MASK 0x3f

bool gtp_read_fteid(struct rd *r, struct gtp_fteid *fteid)
{
	uint8_t flags = rd_u8(r);
	struct gtp_fteid read = { .is_present = true, .interface = flags & FTEID_INTERFACE_MASK };

	read.teid = rd_u32(r);
	if (flags & FTEID_HAS_IPV4)
		read.ipv4 = rd_ip4(r);
	if (flags & FTEID_HAS_IPV6)
		rd_copy(r, &read.ipv6, sizeof(read.ipv6));
	if (r->bad || (read.ipv4 == 0 && ip6_is_zero(&read.ipv6)))
		return false;
	*fteid = read;
	return true;
}

void gtp_write_fteid(struct wr *w, const struct gtp_fteid *fteid)
{
	uint8_t flags = fteid->interface & FTEID_INTERFACE_MASK;

	if (fteid->ipv4 != 0)
		flags |= FTEID_HAS_IPV4;
	if (!ip6_is_zero(&fteid->ipv6))
		flags |= FTEID_HAS_IPV6;
	wr_u8(w, flags);
	wr_u32(w, fteid->teid);
	if (flags & FTEID_HAS_IPV4)
		wr_ip4(w, fteid->ipv4);
	if (flags & FTEID_HAS_IPV6)
		wr_copy(w, &fteid->ipv6, sizeof(fteid->ipv6));
}

/* Allocation and Retention Priority, which is also a Bearer QoS's first octet (TS 29.274 8.86) */

#define ARP_MAY_NOT_PREEMPT 0x40
#define ARP_PRIORITY_SHIFT 2
#define ARP_PRIORITY_MASK 0x0f
#define ARP_MAY_NOT_BE_PREEMPTED 0x01

/* The result has only the three fields of the ARP. */
static struct gtp_qos read_retention(struct rd *r)
{
	uint8_t octet = rd_u8(r);

	return (struct gtp_qos){
		.priority = octet >> ARP_PRIORITY_SHIFT & ARP_PRIORITY_MASK,
		.may_preempt = !(octet & ARP_MAY_NOT_PREEMPT),
		.may_be_preempted = !(octet & ARP_MAY_NOT_BE_PREEMPTED),
	};
}

static void write_retention(struct wr *w, const struct gtp_qos *qos)
{
	uint8_t octet = (uint8_t)((qos->priority & ARP_PRIORITY_MASK) << ARP_PRIORITY_SHIFT);

	if (!qos->may_preempt)
		octet |= ARP_MAY_NOT_PREEMPT;
	if (!qos->may_be_preempted)
		octet |= ARP_MAY_NOT_BE_PREEMPTED;
	wr_u8(w, octet);
}

bool gtp_read_arp(struct rd *r, struct gtp_msg *msg)
{
	struct gtp_qos arp = read_retention(r);

	if (arp.priority == 0)
		return false;
	msg->priority = arp.priority;
	msg->may_preempt = arp.may_preempt;
	msg->may_be_preempted = arp.may_be_preempted;
	return true;
}

void gtp_write_arp(struct wr *w, const struct gtp_msg *msg)
{
	struct gtp_qos arp = { .priority = msg->priority,
			       .may_preempt = msg->may_preempt,
			       .may_be_preempted = msg->may_be_preempted };

	write_retention(w, &arp);
}

/* Bearer QoS (TS 29.274 8.15) */

#define QOS_RATE_MAX ((UINT64_C(1) << 40) - 1)

static uint64_t read_rate(struct rd *r)
{
	uint64_t high = rd_u8(r);

	return high << 32 | rd_u32(r);
}

static void write_rate(struct wr *w, uint64_t kbps)
{
	uint64_t rate = MIN(kbps, QOS_RATE_MAX);

	wr_u8(w, (uint8_t)(rate >> 32));
	wr_u32(w, (uint32_t)rate);
}

bool gtp_read_qos(struct rd *r, struct gtp_qos *qos)
{
	struct gtp_qos read = read_retention(r);

	read.qci = rd_u8(r);
	read.maximum_up_kbps = read_rate(r);
	read.maximum_down_kbps = read_rate(r);
	read.guaranteed_up_kbps = read_rate(r);
	read.guaranteed_down_kbps = read_rate(r);
	if (r->bad)
		return false;
	*qos = read;
	return true;
}

void gtp_write_qos(struct wr *w, const struct gtp_qos *qos)
{
	write_retention(w, qos);
	wr_u8(w, qos->qci);
	write_rate(w, qos->maximum_up_kbps);
	write_rate(w, qos->maximum_down_kbps);
	write_rate(w, qos->guaranteed_up_kbps);
	write_rate(w, qos->guaranteed_down_kbps);
}

/* Delay Value (TS 29.274 8.27) */

#define DELAY_UNIT_MS 50

bool gtp_read_delay(struct rd *r, struct gtp_msg *msg)
{
	uint8_t units = rd_u8(r);

	if (r->bad)
		return false;
	msg->delay_ms = units * DELAY_UNIT_MS;
	msg->has.delay = true;
	return true;
}

void gtp_write_delay(struct wr *w, const struct gtp_msg *msg)
{
	unsigned units = howmany(msg->delay_ms, DELAY_UNIT_MS);

	wr_u8(w, (uint8_t)MIN(units, UINT8_MAX));
}

/* PDN Address Allocation: IPv6 comes before IPv4 (TS 29.274 8.14) */

bool gtp_read_paa(struct rd *r, struct gtp_msg *msg)
{
	struct gtp_paa paa = { .families = rd_u8(r) & PDN_TYPE_MASK };

	if (!is_ip_pdn_type(paa.families))
		return false;
	if (paa.families & PDN_IPV6) {
		paa.prefix_len = rd_u8(r);
		rd_copy(r, &paa.prefix, sizeof(paa.prefix));
	}
	if (paa.families & PDN_IPV4)
		paa.ipv4 = rd_ip4(r);
	if (r->bad || paa.prefix_len > 128)
		return false;
	msg->paa = paa;
	return true;
}

void gtp_write_paa(struct wr *w, const struct gtp_msg *msg)
{
	const struct gtp_paa *paa = &msg->paa;

	wr_u8(w, paa->families);
	if (paa->families & PDN_IPV6) {
		wr_u8(w, paa->prefix_len);
		wr_copy(w, &paa->prefix, sizeof(paa->prefix));
	}
	if (paa->families & PDN_IPV4)
		wr_ip4(w, paa->ipv4);
}

/* AMBR (TS 29.274 8.7) */

bool gtp_read_ambr(struct rd *r, struct gtp_msg *msg)
{
	uint32_t up_kbps = rd_u32(r);
	uint32_t down_kbps = rd_u32(r);

	if (r->bad)
		return false;
	msg->ambr = (struct gtp_ambr){ .up_kbps = up_kbps, .down_kbps = down_kbps };
	msg->has.ambr = true;
	return true;
}

void gtp_write_ambr(struct wr *w, const struct gtp_msg *msg)
{
	wr_u32(w, msg->ambr.up_kbps);
	wr_u32(w, msg->ambr.down_kbps);
}

/* IPv4 Configuration Parameters (TS 29.274 8.97) */

bool gtp_read_ipv4_parameters(struct rd *r, struct gtp_msg *msg)
{
	uint8_t subnet_len = rd_u8(r);
	ip4_t router = rd_ip4(r);

	if (r->bad || subnet_len > 32 || router == 0)
		return false;
	msg->ipv4_subnet_len = subnet_len;
	msg->ipv4_router = router;
	return true;
}

void gtp_write_ipv4_parameters(struct wr *w, const struct gtp_msg *msg)
{
	wr_u8(w, msg->ipv4_subnet_len);
	wr_ip4(w, msg->ipv4_router);
}

/* UE Time Zone: the tens and the sign are in the low nibble (TS 29.274 8.44) */

#define ZONE_IS_WEST 0x08
#define ZONE_TENS_MAX 0x07

bool gtp_read_time_zone(struct rd *r, struct gtp_msg *msg)
{
	uint8_t zone = rd_u8(r);
	int units = zone >> 4;
	int quarters = (zone & ZONE_TENS_MAX) * 10 + units;

	rd_skip(r, 1); /* how much of it is daylight saving */
	if (r->bad || units > 9)
		return false;
	msg->utc_offset_quarters = (int8_t)(zone & ZONE_IS_WEST ? -quarters : quarters);
	msg->has.time_zone = true;
	return true;
}

void gtp_write_time_zone(struct wr *w, const struct gtp_msg *msg)
{
	bool is_west = msg->utc_offset_quarters < 0;
	int quarters = is_west ? -msg->utc_offset_quarters : msg->utc_offset_quarters;

	if (quarters / 10 > ZONE_TENS_MAX)
		w->bad = true;
	wr_u8(w, (uint8_t)(quarters % 10 << 4 | quarters / 10 | (is_west ? ZONE_IS_WEST : 0)));
	wr_u8(w, 0);
}

/* User Location Information: the parts follow in the order of their flags (TS 29.274 8.21) */

#define LOCATION_HAS_TAI 0x08
#define LOCATION_HAS_ECGI 0x10
#define LOCATION_EARLIER_PART_LEN 7 /* of a CGI, a SAI and a RAI alike */
#define CELL_MASK 0x0fffffff

bool gtp_read_location(struct rd *r, struct gtp_msg *msg)
{
	uint8_t flags = rd_u8(r);
	char network[BCD_NETWORK_TEXT_SIZE] = "";
	uint16_t tracking_area = 0;
	uint32_t cell = 0;

	for (unsigned part = 1; part < LOCATION_HAS_TAI; part <<= 1)
		if (flags & part)
			rd_skip(r, LOCATION_EARLIER_PART_LEN);
	if (flags & LOCATION_HAS_TAI) {
		bcd_read_network(r, network);
		tracking_area = rd_u16(r);
	}
	if (flags & LOCATION_HAS_ECGI) {
		bcd_read_network(r, network);
		cell = rd_u32(r) & CELL_MASK;
	}
	if (r->bad || network[0] == '\0')
		return false;
	if (msg->serving_network[0] == '\0')
		memcpy(msg->serving_network, network, sizeof(network));
	msg->tracking_area = tracking_area;
	msg->cell = cell;
	msg->has.location = true;
	return true;
}

void gtp_write_location(struct wr *w, const struct gtp_msg *msg)
{
	wr_u8(w, LOCATION_HAS_TAI | LOCATION_HAS_ECGI);
	gtp_write_network(w, msg);
	wr_u16(w, msg->tracking_area);
	gtp_write_network(w, msg);
	wr_u32(w, msg->cell & CELL_MASK);
}

/* TWAN Identifier (TS 29.274 8.100) */

#define TWAN_HAS_BSSID 0x01
#define TWAN_SSID_MAX 32

bool gtp_read_twan(struct rd *r, struct gtp_msg *msg)
{
	uint8_t flags = rd_u8(r);
	struct bytes ssid = rd_bytes(r, rd_u8(r));
	struct mac bssid = { 0 };

	if (flags & TWAN_HAS_BSSID)
		rd_copy(r, &bssid, sizeof(bssid));
	if (r->bad || ssid.len > TWAN_SSID_MAX)
		return false;
	msg->ssid = ssid;
	msg->bssid = bssid;
	return true;
}

void gtp_write_twan(struct wr *w, const struct gtp_msg *msg)
{
	bool has_bssid = !mac_is_zero(msg->bssid);

	wr_u8(w, has_bssid ? TWAN_HAS_BSSID : 0);
	wr_counted(w, bytes_of(msg->ssid.at, MIN(msg->ssid.len, TWAN_SSID_MAX)));
	if (has_bssid)
		wr_copy(w, &msg->bssid, sizeof(msg->bssid));
}
