/*
 * magd-load plays many stations on an access link, in real frames, and checks the answers. It keeps
 * nothing between runs but the file of leases, and any failure to start ends the program.
 */
#pragma once

#include <stdio.h>

#include "dhcp/v4/message.h"
#include "lib/base/clock.h"
#include "lib/base/datagram.h"
#include "lib/base/util.h"
#include "lib/tunnel/flow.h"

/* What the command line asks for. Station number n has the MAC 02:4c followed by n. */
struct plan {
	const char *interface;
	const char *second_interface; /* Where the stations roam to. */
	const char *kind;	      /* Of a flood. */
	uint32_t first;		      /* The number of the first station. */
	uint32_t count;
	uint32_t window; /* How many attaches may be under way at once. */
	uint32_t seconds;
	uint32_t rate;	  /* Timed exchanges a second. */
	ip4_t *addresses; /* By station number. With --leases, it is a mapped file. */
	struct mac to;	  /* The next hop. */
	struct ipaddr server;
	struct ipaddr outer_source; /* AF_UNSPEC unless the frames are sent in GRE. */
	struct ipaddr outer_destination;
	const char *keys; /* A file of downlink GRE keys, one a line, or NULL. */
	bool gtp;	  /* The keys are TEIDs. */
	bool down;
	bool ipv4_only;
	bool listens; /* This end of a stream waits for the other. */
};

#define HOP_LIMIT 64
#define GRE_LEN 4 /* Without a key. */
#define RECEIVE_WAIT_MS 100
#define STATIONS_MAX (1U << 24)

/* Each prints one JSON object, and returns whether every answer came and was right. */
bool run_attach(const struct plan *plan);
bool run_renew(const struct plan *plan);
bool run_roam(const struct plan *plan);
bool run_blast(const struct plan *plan);
bool run_flood(const struct plan *plan);
bool run_stream(const struct plan *plan);

/* link.c. A failure to open one ends the program. */
struct link {
	int fd;
	const struct plan *eogre; /* NULL: frames go as they are */
	struct datagrams inbox;
	struct datagrams outbox;
};

/* With outer addresses in `plan`, which may be NULL, frames go through an access point's tunnel. */
void link_open(struct link *link, const struct plan *plan, const char *interface, bool listen);
/* Sends what is queued, and then waits for frames. Returns how many there are for link_frame(). */
int link_receive(struct link *link, int wait_ms);
/* False unless it is a well-formed frame to one of our stations. */
bool link_frame(struct link *link, int index, struct packet *packet, uint32_t *station);
void link_send(struct link *link, const struct wr *frame);

/* The Ethernet header before a tunnel's outer IP header. */
void put_outer_eth(struct wr *w, const struct plan *plan);
/* The Ethernet and IP headers before `len` bytes of GRE. */
void put_outer(struct wr *w, const struct plan *plan, size_t len);
struct mac station_mac(uint32_t station);
/* With `address` 0, a DISCOVER. Otherwise a REQUEST: to `server`, or with 0 a renewal. */
void put_dhcp(struct wr *w, uint32_t station, uint32_t xid, ip4_t address, ip4_t server);

static inline uint64_t now_us(void)
{
	return clock_us(CLOCK_MONOTONIC);
}

/* Prints `what` and the text of errno, and exits with 1. */
_Noreturn void die(const char *what);
