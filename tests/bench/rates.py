"""What one TCP flow gets of its rate limit, and what limits cost."""
import contextlib
import json
import os
import pathlib
import sys

from lab.lab import MAG4, PGW4, PGW_DHCP4, SERVER4

from . import delay
from .forwarding import (DIRECTIONS, STATION4, STATION_MAC, attach, configure_station, megapackets,
                         with_magd, with_one_sim)
from .lte import with_one_ue
from .rig import Rig, Row, in_turn

DATAPATHS = ("ebpf", "userspace")
# The seconds of each run, by Mbit/s. They include the first burst, which is 0.8 s at 1 Mbit/s.
SECONDS = {1: 10, 10: 5, 100: 5, 1000: 4}
PORT = 5202
RTT_MS = 20


def by_gtp(rig):
    with_one_sim(rig, "gtp")
    configure_station(rig, 1444)


def from_afar(rig):
    """Puts a delay between the PDN-GW and the server, whose interface stays in the middle."""
    middle = rig.server
    server = rig.namespace("far")
    rig.namespaces["middle"] = middle
    rig.namespaces["server"] = rig.namespaces.pop("far")
    middle.ip("addr flush dev eth0")
    rig.wire(server, "eth0", middle, "eth1", None, SERVER4 + "/24")
    server.ip(f"route add default via {PGW_DHCP4}")
    rig.pgw.ip("neigh flush dev sgi")
    rig.start(middle, sys.executable, delay.__file__, "eth0", "eth1", RTT_MS / 2).wait_log("ready")
    with_magd(rig)


def by_offload(rig):
    rig.mag.sysctl("ipv4/ip_forward", 1)
    rig.mag.ip(f"route add default via {PGW4}")
    rig.pgw.ip(f"route add {STATION4}/32 via {MAG4}")
    rig.gateway = rig.magd(wlan={"idle_timeout": "off"}, gateways=[], apns=[
        {"name": "local", "offload": {"interface": "exit0", "ipv4_pool": "10.0.0.0/24"}}])
    rig.gateway.ctl("attach", STATION_MAC)
    configure_station(rig)


PATHS = {"keyed GRE": with_magd, "GTP-U": by_gtp, "offload": by_offload, "S1-U": with_one_ue}
FAR_PATH = f"keyed GRE with a round trip of {RTT_MS} ms"


def set_limit(magd, rate):
    apn = {**magd.config["apns"][0], "rate_limit": {"up": rate, "down": rate}}
    magd.reload(apns=[apn])


def congestion_controls():
    """CUBIC, and the host's default if that is another."""
    default = pathlib.Path("/proc/sys/net/ipv4/tcp_congestion_control").read_text().strip()
    return sorted({"cubic", default})


def goodputs(rigs, seconds, down, congestion_control):
    """The Mbit/s that one TCP flow delivers in each rig, all at the same time."""
    servers = [rig.start(rig.server, "iperf3", "-s", "-1", "-p", PORT, "--forceflush")
               for rig in rigs]
    for server in servers:
        server.wait_log("listening")
    clients = [rig.start(rig.stations, "iperf3", "-c", SERVER4, "-p", PORT, "-J", "-t", seconds,
                         "-C", congestion_control, *(["-R"] if down else [])) for rig in rigs]
    for process in clients + servers:
        process.child.wait(seconds + 30)
    return [json.loads(client.log)["end"]["sum_received"]["bits_per_second"] / 1e6
            for client in clients]


def shares(rigs, mbit, quick):
    """Yields a row for each rig, with a sample for each direction and congestion control."""
    for rig in rigs:
        set_limit(rig.gateway, f"{mbit}Mbit")
    runs = [goodputs(rigs, SECONDS[mbit], down, congestion_control)
            for congestion_control in (["cubic"] if quick else congestion_controls())
            for _, down in DIRECTIONS]
    for rig, samples in zip(rigs, zip(*runs)):
        yield Row(f"TCP at {mbit} Mbit/s, {rig.path}, {rig.datapath}", "% of the limit",
                  [100 * sample / mbit for sample in samples], within=(85, 105))


def side_by_side(rigs, mbit):
    """The groups of rigs that can run at the same time, and leave each other enough CPU."""
    near = [rig for rig in rigs if rig.path != FAR_PATH]
    if mbit < 100:
        return [rigs]
    if mbit == 100:
        return [near, [rig for rig in rigs if rig.path == FAR_PATH]]
    # FAR_PATH is left out, as its relay would be the limit.
    ebpf = [rig for rig in near if rig.datapath == "ebpf"]
    return [ebpf[:2], ebpf[2:], *([rig] for rig in near if rig.datapath == "userspace")]


def accuracy(quick):
    with contextlib.ExitStack() as stack:
        rigs = []
        for path, set_up in {**PATHS, FAR_PATH: from_afar}.items():
            for datapath in DATAPATHS:
                rig = stack.enter_context(Rig(datapath, f"r{len(rigs)}-"))
                rig.path = path
                set_up(rig)
                rigs.append(rig)
        for mbit in SECONDS:
            for group in side_by_side(rigs, mbit):
                yield from shares(group, mbit, quick)


def compare_packets(quick, measure, ours, against, theirs, at_least):
    for direction, down in DIRECTIONS:
        samples, baseline = in_turn(1 if quick else 5, lambda: megapackets(ours, down),
                                    lambda: megapackets(theirs, down))
        yield Row(f"64-byte frames {direction}, {measure}", "Mpps", samples, against, baseline,
                  at_least)


def cost(quick):
    """What a session without a limit pays shows only beside a build that has no limits at all."""
    other_build = os.environ.get("MAGD_BASELINE_BUILD")
    with Rig() as free, Rig(label="other-") as limited:
        attach(free, 1)
        set_limit(attach(limited, 1), "4000Gbit")
        yield from compare_packets(quick, "a limit out of reach", limited, "no limit", free, 0.9)
        if not other_build:
            return
        with Rig(label="baseline-") as baseline:
            baseline.build = pathlib.Path(other_build).resolve()
            attach(baseline, 1)
            yield from compare_packets(quick, "no limit", free, "the other build", baseline, 0.97)


def rates(quick):
    yield from accuracy(quick)
    yield from cost(quick)
