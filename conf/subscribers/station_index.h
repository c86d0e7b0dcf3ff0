/*
 * An index of stations' listings by MAC, NAI, IMSI and static address. It owns a copy of each
 * entry. It is sized once and never shrinks, and finds an entry in constant time however many there
 * are.
 */
#pragma once

#include "conf/mag.h"

/* BY_IMSI has only the `imsi` members. The IMSI in a SIM's name is that entry's key BY_NAI. */
enum station_key { BY_MAC, BY_NAI, BY_IMSI, BY_IPV4, BY_IPV6_PREFIX, STATION_KEY_COUNT };

struct station_entry {
	struct station_conf station; /* its MAC is zero if it has none */
	uint32_t origin;	     /* its row, if it is from a file */
	uint16_t apn;		     /* that its static addresses are on */
};

struct station_index {
	struct station_entry *at;
	size_t count;
	size_t limit;
	uint32_t *slots[STATION_KEY_COUNT]; /* open addressing; 0 is an empty slot */
	size_t slot_count;
	bool has_imsis; /* under BY_IMSI */
};

/* `limit` is below 2^24. */
int station_index_init(struct station_index *index, size_t limit);
/* Takes one that is all zeros. */
void station_index_fini(struct station_index *index);

/* The entry borrows its texts. There must be room for it. */
void station_index_add(struct station_index *index, const struct station_entry *entry);

struct station_search {
	const struct station_index *index;
	const struct station_entry *like;
	enum station_key key;
	size_t slot;
	uint32_t tag;
};

/* Finds the entries that have the same key as `like`, the earliest first. */
struct station_search station_index_search(const struct station_index *index, enum station_key key,
					   const struct station_entry *like);
/* NULL when there are no more. */
const struct station_entry *station_search_next(struct station_search *search);
/* Returns the earliest entry with this key if `allowed` or more have it already, or else NULL. */
const struct station_entry *station_index_clash(const struct station_index *index,
						enum station_key key,
						const struct station_entry *like, unsigned allowed);
/* An entry that has the same IMSI, in either place, and is of another subscriber. Or NULL. */
const struct station_entry *station_index_imsi_rival(const struct station_index *index,
						     const struct station_entry *like);
