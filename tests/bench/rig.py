"""stations -- mag -- pgw -- server, on bare veth pairs."""
import contextlib
import dataclasses
import io
import json
import os
import pathlib
import re
import tempfile

from lab import host
from lab.lab import RELAY, Lab

MIB = 1 << 20
AP = "203.0.113.2"
AP_FACING = "203.0.113.1"
CORES = sorted(os.sched_getaffinity(0))


@dataclasses.dataclass
class Row:
    """
    One result. The target is `at_least` times the baseline, or else a `floor` or `at_most` in the
    unit, or that every sample is `within` two bounds.
    """
    measure: str
    unit: str
    samples: list
    against: str = ""
    baseline: list = ()
    at_least: float = 0
    at_most: float = 0
    floor: float = 0
    within: tuple = ()
    has_target: bool = True


def in_turn(rounds, *measures):
    """Alternates them, so that a slow spell of the machine hits all alike."""
    return list(zip(*([measure() for measure in measures] for _ in range(rounds))))


class Rig(Lab):
    """A lab without bridges or taps. Rigs with different labels can exist side by side."""

    def __init__(self, datapath="ebpf", label=""):
        self.label = label
        super().__init__(datapath, host.BUILD, tapped=False)
        self.disk = tempfile.TemporaryDirectory(dir=host.BUILD)

    def namespace(self, name):
        self.namespaces[name] = host.Namespace(self.label + name)
        return self.namespaces[name]

    def build_network(self):
        self.stations, self.mag, self.pgw = map(self.namespace, ("stations", "mag", "pgw"))
        self.stations.sysctl("ipv6/conf/default/disable_ipv6", 1)
        self.wire(self.stations, "sta0", self.mag, "wlan0")
        self.wire(self.mag, "core0", self.pgw, "core0", None, "192.0.2.11/24", "2001:db8:c::11/64")
        self.pgw.ip("addr add 192.0.2.2/24 dev core0", "addr add 2001:db8:c::2/64 dev core0")
        self.pgw.sysctl("ipv4/ip_forward", 1)
        self.pgw.sysctl("ipv6/conf/all/forwarding", 1)
        host.wait_for(lambda: self.server and self.mag.pings("2001:db8:c::2"))

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        with contextlib.nullcontext() if failure else contextlib.redirect_stdout(io.StringIO()):
            self.close([], "")
        self.disk.cleanup()
        os.sched_setaffinity(0, CORES)

    def give_a_core_to(self, server):
        """Its peers and the generator would be on other hosts, so they share the other cores."""
        for pid in (0, *(process.child.pid for process in self.processes)):
            os.sched_setaffinity(pid, CORES[:-1] or CORES)
        for thread in os.listdir(f"/proc/{server.child.pid}/task"):
            os.sched_setaffinity(int(thread), CORES[-1:])

    def daemons(self, sessions=65536, wlan={}, protocols=("pmip",), **config):
        """The store is on, and on a disk."""
        self.stub = self.lma(max_sessions=sessions + 65536, apn={"ipv4": "10.0.0.0/8"},
                             datapath=self.datapath, protocols=protocols)
        self.gateway = self.magd(**{"wlan": {"idle_timeout": "off", **wlan}, "apn": RELAY,
                                    "max_sessions": sessions, "state_dir": self.disk.name,
                                    **config})
        return self.gateway

    def eogre(self):
        """Makes the stations' side an access point. Returns magd-load's options for that."""
        self.mag.ip(f"addr add {AP_FACING}/24 dev wlan0", f"neigh replace {AP} dev wlan0 lladdr "
                    + link_of(self.stations, "sta0")["address"])
        self.gateway.reload(access=[{"eogre": {"sources": [AP + "/32"]}, "admit": "open",
                                     "realm": "lab.example"}])
        return {"to": link_of(self.mag, "wlan0")["address"], "outer_source": AP,
                "outer_destination": AP_FACING}

    def load_command(self, mode, interface="sta0", **options):
        return [host.program("magd-load"), mode, "-i", interface,
                "--leases", self.folder / "leases",
                *(f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
                  for name, value in options.items())]

    def load(self, mode, at=None, check=True, **options):
        """Runs magd-load, and returns its report."""
        done = (at or self.stations).run(*self.load_command(mode, **options), check=check,
                                         timeout=600)
        return json.loads(done.stdout)


def link_of(namespace, interface):
    """What ip(8) knows of an interface, with its statistics."""
    return json.loads(namespace.run("ip", "-j", "-s", "link", "show", interface).stdout)[0]


def memory(daemon):
    """Bytes resident, shared libraries included, plus its eBPF maps."""
    process = pathlib.Path(f"/proc/{daemon.child.pid}")
    mappings = re.findall(r"^\w+-\w+ (.*)\n(?:.*\n)*?Rss: +(\d+)",
                          (process / "smaps").read_text(), re.MULTILINE)
    descriptors = [path.read_text() for path in (process / "fdinfo").iterdir()]
    return (sum(int(size) << 10 for name, size in mappings if "bpf-map" not in name)
            + sum(int(re.search(r"memlock:\s+(\d+)", text)[1]) for text in descriptors
                  if "map_type" in text))
