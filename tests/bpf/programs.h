/* The shipped eBPF programs with one flow in their tables, to be run by BPF_PROG_TEST_RUN. */
#pragma once

#include <linux/pkt_cls.h>

#include "lib/base/packet.h"
#include "lib/tunnel/bpf/ebpf.h"
#include "lib/tunnel/flow.h"
#include "tests/unit/unit.h"

#define LOOPBACK 1 /* the interface that test runs come in on */
#define RX_KEY 0x01000003
#define TX_KEY 0x2222
#define MTU 1500
#define EXIT_SKIPPED 77

extern const struct mac station;
extern const struct mac nobody;
extern struct ebpf_maps maps;
extern struct ebpf *ebpf;
extern struct flow_entry *flow;

enum direction { UP, DOWN };

struct frame {
	uint8_t at[FRAME_MAX];
	size_t len;
};

/* One IPv4 station on an untagged access, with keyed GRE to a peer over IPv6. */
int set_up(void **state);
#define WITH_FLOW(test) cmocka_unit_test_setup(test, set_up)

uint32_t *station_bucket(void);
void set_peer(const char *own, const char *peer);

void expect(enum program program, struct frame in, int verdict, struct frame wanted);
void expect_handed_up(enum program program, struct frame in);

/* Loads the programs around `run_all`, and returns the exit status. */
int run_with_programs(int (*run_all)(void));
