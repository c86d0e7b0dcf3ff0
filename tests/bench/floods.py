"""Established stations renew and refresh while one sender floods their link."""
import json

from lab.host import wait_for

from .rig import MIB, Rig, Row, memory

WAYS = (("eBPF", "ebpf", False), ("eBPF, EoGRE", "ebpf", True),
        ("userspace", "userspace", False), ("userspace, EoGRE", "userspace", True))


def endure(rig, kind, eogre, quick):
    """A spray of MACs on an open access fills max_sessions, so memory is read after that."""
    magd = rig.daemons(gateway={"lifetime": 8})
    link = rig.eogre() if eogre else {}
    rig.load("attach", count=1001, **link)
    wait_for(lambda: rig.load("flood", kind=kind, first=1001, seconds=2, **link) and (
        kind != "macs" or magd.count("drop_max_sessions") > 50000), "max_sessions", 60)
    before = memory(magd)
    flooder = rig.start(rig.stations, *rig.load_command("flood", kind=kind, first=1001,
                                                        seconds=4 if quick else 12, **link))
    runs = [rig.load("renew", seconds=3, rate=300, check=False, **link)["renewal"]
            for _ in range(1 if quick else 3)]
    flooder.child.wait()
    sent = json.loads(flooder.log)
    kept = sum("02:4c:00:00:00:01" <= s["mac"] <= "02:4c:00:00:03:e8"
               for s in magd.sessions(state="bound"))
    return (sent["sent"] / sent["seconds"], sum(run["lost"] for run in runs) + 1000 - kept,
            max(memory(magd) - before, 0))


def flood(quick):
    for way, datapath, eogre in WAYS:
        for kind in ("dhcp", "nd", "arp", "macs"):
            with Rig(datapath) as rig:
                rate, lost, growth = endure(rig, kind, eogre, quick)
            name = f"Flood of {kind} at {rate / 1000:.0f}k/s, {way}: "
            yield Row(name + "renewals and bindings lost", "count", [lost])
            yield Row(name + "memory growth", "MiB", [growth / MIB], at_most=2)
