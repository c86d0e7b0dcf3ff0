/*
 * The tc filter on the loopback interface, through which eBPF sends some of its GTP-U packets
 * (bpf/detour.bpf.h). It is there only once GTP is in use. While it cannot be had, the daemon
 * forwards those packets. This module writes the `ifindex` and `tag` of struct dp_detour.
 */
#pragma once

struct datapath;

/* Attaches the program if it is needed, or puts it back, and tells eBPF whether the way is open. */
void detour_follow(struct datapath *dp);
