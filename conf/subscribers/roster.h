/*
 * Stations' listings by MAC, NAI and static address. It is sized once and never shrinks, and looks
 * an entry up in constant time however many there are.
 */
#pragma once

#include "conf/mag.h"

enum roster_key { BY_MAC, BY_NAI, BY_IPV4, BY_IPV6_PREFIX, ROSTER_KEYS };

struct roster_entry {
	struct station_conf station; /* its MAC is zero if it has none */
	uint32_t origin;	     /* its row, if it is from a file */
	uint16_t apn;		     /* that its static addresses are on */
};

struct roster {
	struct roster_entry *at;
	size_t count, limit;
	uint32_t *slots[ROSTER_KEYS]; /* open addressing; 0 is an empty slot */
	size_t slot_count;
};

/* `limit` is below 2^24. */
int roster_init(struct roster *roster, size_t limit);
/* Takes one that is all zeros. */
void roster_fini(struct roster *roster);

/* The entry borrows its texts. There must be room for it. */
void roster_add(struct roster *roster, const struct roster_entry *entry);

struct roster_search {
	const struct roster *roster;
	const struct roster_entry *like;
	enum roster_key key;
	size_t slot;
	uint32_t tag;
};

/* Finds the entries that have the same key as `like`, the earliest first. */
struct roster_search roster_search(const struct roster *roster, enum roster_key key,
				   const struct roster_entry *like);
/* NULL when there are no more. */
const struct roster_entry *roster_next(struct roster_search *search);
/* The earliest entry with this key, if `allowed` or more have it already. */
const struct roster_entry *roster_clash(const struct roster *roster, enum roster_key key,
					const struct roster_entry *like, unsigned allowed);
