/*
 * The interfaces that have the eBPF program for tunnel packets: those that lead to a peer or an
 * access point, and any other on which the daemon has received their packets. Elsewhere those
 * packets reach the daemon's socket. Without eBPF, the list stays empty.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define TUNNEL_LINKS_MAX 64

struct datapath;

struct tunnel_link {
	uint32_t ifindex; /* 0 in a free entry */
	bool has_program;
	bool was_refused; /* That has been logged. */
};

/* Gives the interface the program, if it can take it. This is cheap for one that is known. */
void tunnel_link_add(struct datapath *dp, uint32_t ifindex);
bool tunnel_link_is_known(const struct datapath *dp, uint32_t ifindex);
/* Puts back programs that were removed, and forgets interfaces that are gone. */
void tunnel_links_follow(struct datapath *dp);
/* Empties the list. The programs stay attached. */
void tunnel_links_forget(struct datapath *dp);
