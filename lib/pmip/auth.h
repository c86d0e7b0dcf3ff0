/*
 * The authentication and replay protection options (RFC 4285), on a built Mobility Header. The
 * caller owns the key, and one `struct mh_replay` for each peer.
 */
#pragma once

#include "lib/base/addr.h"

#define MH_REPLAY_WINDOW_S 7 /* how far a stamp may be from our clock */
#define NTP_SECONDS_TO_1970 2208988800U

/* No standard says which addresses enter the MAC of a proxy message, so both ends must agree. */
enum mh_covers {
	MH_COVERS_MESSAGE,   /* no addresses */
	MH_COVERS_ENDPOINTS, /* the MAG's, then the LMA's, as 16 octets each (IPv4-mapped) */
};

struct mh_key {
	uint32_t spi; /* 0: there is no key */
	struct bytes secret;
	enum mh_covers covers;
	struct ipaddr mag; /* only for MH_COVERS_ENDPOINTS */
	struct ipaddr lma; /* likewise */
};

enum mh_verdict {
	MH_AUTHENTIC,
	MH_UNSIGNED,	     /* it has no authentication option */
	MH_NO_REPLAY_OPTION, /* the MAC is right, but covers no stamp */
	MH_FORGED,	     /* the SPI or the MAC is wrong, or an option follows the MAC */
};

/* Appends both options to the message that is all of `w`. A reply repeats the request's stamp. */
void mh_sign(struct wr *w, const struct mh_key *key, uint64_t stamp);
/*
 * The checksum field of `wire` must be zero. This gives the stamp of an authentic message; whether
 * that is fresh is for the caller to judge.
 */
enum mh_verdict mh_verify(struct bytes wire, const struct mh_key *key, uint64_t *stamp);

/* NTP format: seconds since 1900, then 32 bits of fraction. */
static inline uint64_t mh_replay_stamp(uint64_t wall_us)
{
	uint64_t seconds = wall_us / 1000000 + NTP_SECONDS_TO_1970;
	uint64_t fraction = ((wall_us % 1000000) << 32) / 1000000;

	return seconds << 32 | fraction;
}

static inline bool mh_stamp_is_recent(uint64_t stamp, uint64_t wall_us)
{
	uint64_t window = (uint64_t)MH_REPLAY_WINDOW_S << 32;
	uint64_t earliest = mh_replay_stamp(wall_us) - window;

	/* Unsigned subtraction keeps this right when the seconds wrap, in 2036. */
	return stamp - earliest <= 2 * window;
}

/* The stamps of the requests exchanged with one peer. All zeros is a new peer. */
struct mh_replay {
	uint64_t sent;
	uint64_t accepted;
};

/* True, and remembered, if the stamp is recent and newer than the last one accepted. */
bool mh_replay_accept(struct mh_replay *replay, uint64_t stamp, uint64_t wall_us);
/* The stamp for the next request. It rises even when the clock has not moved. */
uint64_t mh_replay_next(struct mh_replay *replay, uint64_t wall_us);
