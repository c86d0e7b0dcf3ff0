#include "mag/admit/radius/subscription.h"

/* The Termination-Action that asks for a new Access-Request (RFC 2865 5.29). */
#define TERMINATION_RADIUS_REQUEST 1
#define REAUTHENTICATION_WAIT_S 60
#define BITS_PER_KBIT 1000

/* The flags of MIP6-Feature-Vector (RFC 6572 4.1). */
#define PMIP6_SUPPORTED 0x0000010000000000ULL
#define IP4_HOA_SUPPORTED 0x0000020000000000ULL
#define IP4_HOA_ONLY_SUPPORTED 0x0001000000000000ULL

/*
 * Each "Home" attribute of RFC 6572 has a "Visited" twin, whose type is one higher. The home one is
 * preferred.
 */
static enum radius_attribute home_or_visited(const struct radius_msg *msg,
					     enum radius_attribute home)
{
	return radius_has(msg, home) ? home : home + 1;
}

/* Returns false if the flags forbid PMIPv6 or contradict each other (RFC 6572 4.1). */
static bool read_families(const struct radius_msg *msg, uint8_t *families)
{
	struct rd vector = rd_of(radius_get(msg, ATTR_MIP6_FEATURE_VECTOR));
	uint64_t features = rd_u64(&vector);
	bool allows_pmip = features & PMIP6_SUPPORTED;
	bool is_dual_stack = features & IP4_HOA_SUPPORTED;
	bool is_ipv4_only = features & IP4_HOA_ONLY_SUPPORTED;

	/* Without the attribute there is no restriction. */
	if (vector.bad)
		return true;
	if (is_ipv4_only)
		*families = PDN_IPV4;
	else if (is_dual_stack)
		*families = PDN_IPV4V6;
	else
		*families = PDN_IPV6;
	return allows_pmip && !(is_dual_stack && is_ipv4_only);
}

static void read_addresses(const struct radius_msg *msg, struct profile *profile)
{
	struct rd hoa = rd_of(radius_get(msg, home_or_visited(msg, ATTR_IPV4_HOA)));
	struct in6_addr prefix;
	struct ipaddr lma;
	ip4_t ipv4;

	if (radius_get_address(msg, home_or_visited(msg, ATTR_LMA_IPV6_ADDRESS), &lma) ||
	    radius_get_address(msg, home_or_visited(msg, ATTR_LMA_IPV4_ADDRESS), &lma))
		profile->lma = lma;
	if (radius_get_prefix(msg, home_or_visited(msg, ATTR_HN_PREFIX), &prefix))
		profile->prefix = prefix;
	rd_skip(&hoa, PREFIX_HEADER_LEN);
	ipv4 = rd_ip4(&hoa);
	if (ip4_is_routable(ipv4))
		profile->ipv4 = ipv4;
}

uint64_t subscription_end_ms(const struct radius_msg *msg, uint64_t now_ms)
{
	uint64_t timeout_s = radius_get_u32(msg, ATTR_SESSION_TIMEOUT);

	if (!timeout_s)
		return 0;
	/* The controller only begins to re-authenticate at that moment (RFC 3580 3.17). */
	if (radius_get_u32(msg, ATTR_TERMINATION_ACTION) == TERMINATION_RADIUS_REQUEST)
		timeout_s += REAUTHENTICATION_WAIT_S;
	return now_ms + timeout_s * 1000;
}

/*
 * Collects the attributes that magd's own accounting must repeat: the Chargeable-User-Identity
 * (RFC 4372 2.1), and each Class in order (RFC 2865 5.25).
 */
static struct bytes read_echoed(const struct radius_msg *msg, struct subscription *storage)
{
	struct bytes cui = radius_get(msg, ATTR_CHARGEABLE_USER_IDENTITY);
	/* A single NUL is how a NAS asks for the attribute, and is no identity. */
	bool only_asks_for_cui = cui.len == 1 && cui.at[0] == 0;
	struct wr w = WR_OF(storage->echoed);
	struct rd attributes = rd_of(msg->attributes);
	struct bytes value;
	uint8_t type;

	if (cui.len && !only_asks_for_cui)
		radius_put(&w, ATTR_CHARGEABLE_USER_IDENTITY, cui);
	while (radius_next(&attributes, &type, &value)) {
		if (type != ATTR_CLASS || value.len == 0)
			continue;
		if (w.len + RADIUS_ATTRIBUTE_HEADER_LEN + value.len > w.size) {
			log_warning("a subscriber has over %d octets of Class; magd's accounting "
				    "lacks the rest",
				    ECHOED_MAX);
			break;
		}
		radius_put(&w, ATTR_CLASS, value);
	}
	return wr_written(&w);
}

struct reason subscription_read(const struct radius_msg *msg, uint64_t now_ms,
				struct profile *profile, struct subscription *storage)
{
	struct bytes echoed = read_echoed(msg, storage);
	struct bytes service = radius_get(msg, ATTR_SERVICE_SELECTION);

	if (!read_families(msg, &profile->families))
		return BECAUSE(not_authorised);
	if (service.at) {
		if (!apn_from_wire(service, &storage->apn))
			return BECAUSE(apn_unknown);
		profile->apn = storage->apn.s;
		profile->only_this_apn = true;
	}
	if (echoed.len)
		profile->echoed = echoed;
	read_addresses(msg, profile);
	/* A Session-Timeout that each Interim-Update repeats must not push the end back. */
	if (!profile->end_ms)
		profile->end_ms = subscription_end_ms(msg, now_ms);
	return BECAUSE(none);
}

bool subscription_read_imsi(const struct radius_msg *accept, struct profile *profile,
			    struct subscription *storage)
{
	struct bytes imsi = radius_get_vendor(accept, RADIUS_VENDOR_3GPP, ATTR_3GPP_IMSI);

	if (!imsi.at)
		return true;
	if (imsi.len < IMSI_MIN || !text_copy(storage->imsi, sizeof(storage->imsi), imsi))
		return false;
	if (strspn(storage->imsi, "0123456789") != imsi.len)
		return false;
	profile->imsi = storage->imsi;
	return true;
}

static bool read_bandwidth(const struct radius_msg *msg, uint8_t type, uint32_t *kbps)
{
	struct bytes value = radius_get_vendor(msg, RADIUS_VENDOR_WISPR, type);

	if (!value.at)
		return true;
	if (value.len != sizeof(uint32_t))
		return false;
	/* Rounding down would turn the lowest rates into 0, which is no limit. */
	*kbps = (uint32_t)(((uint64_t)load_be32(value.at) + BITS_PER_KBIT - 1) / BITS_PER_KBIT);
	return true;
}

bool subscription_read_rate(const struct radius_msg *msg, struct dp_rate *rate)
{
	bool up_is_valid = read_bandwidth(msg, ATTR_WISPR_BANDWIDTH_MAX_UP, &rate->up_kbps);
	bool down_is_valid = read_bandwidth(msg, ATTR_WISPR_BANDWIDTH_MAX_DOWN, &rate->down_kbps);

	return up_is_valid && down_is_valid;
}

bool subscription_is_rate(struct bytes vendor_specific)
{
	struct rd attributes = rd_of(vendor_specific);
	struct bytes value;
	uint8_t type;

	if (rd_u32(&attributes) != RADIUS_VENDOR_WISPR)
		return false;
	while (radius_next(&attributes, &type, &value))
		if (type != ATTR_WISPR_BANDWIDTH_MAX_UP && type != ATTR_WISPR_BANDWIDTH_MAX_DOWN)
			return false;
	return !attributes.bad;
}
