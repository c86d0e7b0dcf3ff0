"""magd as a Serving GW on Debian's kernel, which cannot move a merged packet to another tunnel."""
import json

from lab.guest import Guest
from lab.host import BUILD, program
from lab.lab import MME6, PGW4
from lab.merging_enb import MergingEnb

MAGD, MAGCTL = (program(name, BUILD) for name in ("magd", "magctl"))
SGW6 = "2001:db8:c::77"


def test_ebpf_forwards_between_s1u_and_gre(ebpf_lab):
    lab = ebpf_lab
    lab.lma(timestamp_window="1m")
    config = lab.file("guest.yaml", json.dumps({
        "control_socket": "/tmp/sock", "state_dir": "/tmp/state", "datapath": "ebpf",
        "user": "nobody", "access": [{"s11": {"listen": SGW6, "mmes": [MME6 + "/128"]}}],
        "gateways": [{"name": "pgw", "address": PGW4}],
        "apns": [{"name": "internet", "gateways": ["pgw"]}]}))
    guest = Guest(lab)
    guest.load("sch_ingress", "cls_bpf")
    guest.run("ip addr add 192.0.2.77/24 dev eth0", f"ip addr add {SGW6}/64 dev eth0",
              "echo 2000000 >/sys/class/net/eth0/gro_flush_timeout")
    guest.start("magd", f"{MAGD} -c {config}", "ready, forwarding in ebpf")
    mme = lab.mme(MME6, SGW6)
    mme.pgw = PGW4
    enb = MergingEnb(lab, mme)

    def counters():
        return json.loads(guest.run(f"{MAGCTL} -s /tmp/sock --json counters"))
    before = counters()
    enb.exchange(1 << 20)
    after = counters()
    grown = {name for name in after if after[name] != before[name]
             and (name.startswith("drop_") or name.endswith("_packets"))}
    assert grown == {"kernel_up_packets", "kernel_down_packets"}
    # What GRO has merged was cut up by way of the loopback interface.
    assert int(guest.run("cat /sys/class/net/lo/statistics/tx_packets")) > 100
    assert enb.magd.count("drop_bad_gtpu") + enb.magd.count("user_down_packets") == 0
