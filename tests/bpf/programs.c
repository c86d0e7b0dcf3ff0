#include "tests/bpf/programs.h"

#include <bpf/bpf.h>
#include <stdio.h>
#include <unistd.h>

const struct mac station = { .octet = { 2, 0, 0, 0, 0, 1 } };
const struct mac nobody;
struct ebpf_maps maps = { .flow_count = 16, .bucket_count = 256 };
struct ebpf *ebpf;
struct flow_entry *flow;

uint32_t *station_bucket(void)
{
	uint32_t hash = dp_hash_mac(maps.tables, flow->route.mac);

	return &maps.buckets[dp_bucket(maps.tables, CHAIN_MAC, hash)];
}

void set_peer(const char *own, const char *peer)
{
	struct hop_entry *hop = &maps.tables->hops[0];
	struct ipaddr local = an_ip(own);
	struct ipaddr remote = an_ip(peer);

	*hop = (struct hop_entry){ .ifindex = LOOPBACK, .mtu = MTU, .family = local.family };
	memcpy(hop->local, &local.v6, ipaddr_bytes(&local).len);
	memcpy(hop->remote, &remote.v6, ipaddr_bytes(&remote).len);
}

int set_up(void **state UNUSED)
{
	flow = &maps.flows[dp_key_slot(RX_KEY)];
	*flow = (struct flow_entry){ 0 };
	flow->route = (struct flow_route){
		.rx_key = RX_KEY,
		.tx_key = TX_KEY,
		.expires_s = UINT32_MAX,
		.ipv4 = an_ip4("10.45.0.7"),
	};
	memcpy(flow->route.mac, &station, sizeof(station));
	maps.tables->bucket_mask = maps.bucket_count - 1;
	maps.tables->allowance = 0;
	maps.tables->ports[0] = (struct port_entry){
		.ifindex = LOOPBACK, .mtu = MTU, .kind = PORT_ACCESS, .vlans = { 1 }
	};
	set_peer("2001:db8:c::11", "2001:db8:c::2");
	*station_bucket() = dp_key_slot(RX_KEY) + 1;
	return 0;
}

void expect(enum program program, struct frame in, int verdict, struct frame wanted)
{
	struct frame out;
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = in.at, .data_size_in = (uint32_t)in.len,
		    .data_out = out.at, .data_size_out = sizeof(out.at));

	assert_int_equal(bpf_prog_test_run_opts(ebpf_program(ebpf, program), &run), 0);
	assert_int_equal((int)run.retval, verdict);
	assert_bytes_equal(bytes_of(out.at, run.data_size_out), bytes_of(wanted.at, wanted.len));
}

void expect_handed_up(enum program program, struct frame in)
{
	expect(program, in, program == PROGRAM_ACCESS ? TC_ACT_OK : TC_ACT_UNSPEC, in);
}

int run_with_programs(int (*run_all)(void))
{
	struct error error;
	int failures;

	if (ebpf_open(&maps, 0, &ebpf, &error) < 0) {
		puts(error.text);
		return geteuid() == 0 ? 1 : EXIT_SKIPPED;
	}
	failures = run_all();
	ebpf_close(ebpf);
	return failures;
}
