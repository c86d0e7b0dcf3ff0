"""
The network of a namespace test, and the ways to start things in it.

stations -- air (bridge ap1, ap2) -- mag1, mag2 -- core (bridge) -- pgw1, pgw2
                                                    |                `-- server
                                                    `-- lte (MMEs and eNodeBs)
"""
import itertools
import pathlib
import shutil
import signal
import tempfile

import yaml

from . import host
from .capture import Tap
from .clients import Device
from .daemon import Daemon
from .lte import Enb, Mme
from .pgw import ScapyGateway
from .station import Radio, Station

MAG6 = "2001:db8:c::11"
MAG4 = "192.0.2.11"
PGW6 = "2001:db8:c::2"
PGW4 = "192.0.2.2"
MME6 = "2001:db8:c::33"
MME4 = "192.0.2.33"
ENB6 = "2001:db8:c::65"
ENB4 = "192.0.2.65"
SERVER6 = "2001:db8:d::80"
SERVER4 = "198.51.100.80"
PGW_DHCP4 = "198.51.100.1"
PGW_DHCP6 = "2001:db8:d::1"
SECRET = "labsecret"
KEY = bytes(range(16))
RELAY = {"ipv4": {"servers": [PGW_DHCP4]}}
IMS = {"name": "ims", "interface": "pdn1", "ipv4": "10.46.0.0/16", "ipv6": "2001:db8:200::/40"}


class Lab:
    """
    One test's network, files and processes. `close` removes them all. Unless `build` says
    otherwise, the eBPF path runs as shipped and the userspace path under the sanitizers. If
    `tapped`, the frames that the daemons send are kept for tshark.
    """

    def __init__(self, datapath, build=None, tapped=True):
        self.datapath = datapath
        self.tapped = tapped
        self.build = build or (host.BUILD if datapath == "ebpf" else host.SANITIZED_BUILD)
        self.folder = pathlib.Path(tempfile.mkdtemp(dir="/run", prefix="lab"))
        self.folder.chmod(0o755)
        self.namespaces = {}
        self.processes = []
        self.closers = []
        self.taps = []
        self.numbers = itertools.count(1)
        self.radios = {}
        self.build_network()

    def build_network(self):
        self.air = self.namespace("air")
        self.core = self.namespace("core")
        for namespace, bridges in ((self.air, ["ap1", "ap2"]), (self.core, ["core"])):
            namespace.sysctl("ipv6/conf/default/disable_ipv6", 1)
            namespace.ip(*(f"link add {b} up type bridge mcast_snooping 0" for b in bridges))
        self.mag = self.gateway_host(1)
        self.pgw = self.pgw_host(1)

    def namespace(self, name):
        self.namespaces[name] = host.Namespace(name)
        return self.namespaces[name]

    def wire(self, near, name, far, far_name, bridge=None, *addresses, up=True):
        """Joins two namespaces by a veth pair. The near end gets the addresses."""
        # Ends with different indexes get their carrier at once, and not a second later.
        index = 100 + 2 * next(self.numbers)
        near.ip(f"link add {name} index {index} type veth peer name {far_name} "
                f"index {index + 1} netns {far.name}",
                *(f"addr add {address} dev {name}" for address in addresses),
                *([f"link set {name} up"] if up else []))
        far.ip(f"link set {far_name} up" + (f" master {bridge}" if bridge else ""))
        if up:
            host.wait_for(lambda: "state UP" in near.ip(f"link show {name}")
                          and "state UP" in far.ip(f"link show {far_name}"), "carrier")

    def gateway_host(self, n):
        """The namespace for the nth magd: wlan0 is on the nth access bridge, core0 on the core."""
        mag = self.namespace(f"mag{n}")
        self.wire(mag, "wlan0", self.air, mag.name, f"ap{n}", up=False)
        mag.sysctl("ipv6/conf/wlan0/disable_ipv6", 1)
        mag.ip("link set wlan0 up")
        host.wait_for(lambda: "state UP" in self.air.ip(f"link show {mag.name}"), "carrier")
        self.wire(mag, "core0", self.core, mag.name, "core", f"192.0.2.1{n}/24",
                  f"2001:db8:c::1{n}/64")
        self.tap(mag)
        return mag

    def pgw_host(self, n):
        """The namespace for the nth PDN-GW."""
        pgw = self.namespace(f"pgw{n}")
        pgw.sysctl("ipv4/ip_forward", 1)
        pgw.sysctl("ipv6/conf/all/forwarding", 1)
        self.wire(pgw, "core0", self.core, pgw.name, "core", f"192.0.2.{n + 1}/24",
                  f"2001:db8:c::{n + 1}/64")
        host.wait_for(lambda: "tentative" not in pgw.ip("addr") and "fe80" in pgw.ip("addr"))
        return pgw

    @property
    def server(self):
        """The namespace behind the first PDN-GW. It is made at the first use."""
        if "server" not in self.namespaces:
            server = self.namespace("server")
            self.wire(server, "eth0", self.pgw, "sgi", None, SERVER4 + "/24", SERVER6 + "/64")
            self.pgw.ip(f"addr add {PGW_DHCP4}/24 dev sgi", f"addr add {PGW_DHCP6}/64 dev sgi")
            server.ip(f"route add default via {PGW_DHCP4}", f"route add default via {PGW_DHCP6}")
            host.wait_for(lambda: server.pings(PGW_DHCP6))
        return self.namespaces["server"]

    def lte_host(self, address):
        """The namespace of the MMEs and eNodeBs, which has this core address from now on."""
        if "lte" not in self.namespaces:
            self.wire(self.namespace("lte"), "core0", self.core, "lte", "core")
            # As on a wire. A veth would pass on merged packets and unfinished inner checksums.
            self.core.run("ethtool", "-K", "lte", "tx", "off")
        lte = self.namespaces["lte"]
        if f" {address}/" not in lte.ip("addr show core0"):
            lte.ip(f"addr add {address}/{64 if ':' in address else 24} dev core0")
        return lte

    def tap(self, namespace):
        """Keeps what the namespace sends from now on."""
        if self.tapped:
            self.taps.append(Tap(namespace))

    def closing(self, thing):
        """Returns the thing, and closes it when the lab closes."""
        self.closers.append(thing)
        return thing

    def file(self, name, text, mode=0o644):
        """Writes a file in the lab's folder, and returns its path."""
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
        path.chmod(mode)
        return path

    def start(self, namespace, *command, **options):
        """Starts a program in the background. It is killed when the lab closes."""
        log = self.folder / f"{pathlib.Path(command[0]).name}-{next(self.numbers)}.log"
        with namespace.entered():
            self.processes.append(host.Process(command, log, **options))
        return self.processes[-1]

    def common(self, namespace):
        """The settings that keep a daemon's socket and state inside the lab."""
        return {"control_socket": self.folder / f"{namespace.name}.sock",
                "state_dir": self.folder / namespace.name, "datapath": self.datapath,
                "max_sessions": 4096}

    def magd(self, at=None, wlan={}, gateway={}, apn={}, more_apns=(), process={}, **top):
        """Starts magd. `wlan`, `gateway` and `apn` change the first access, gateway and APN."""
        at = at or self.mag
        return Daemon(self, at, "magd", {
            **self.common(at),
            "access": [{"interface": "wlan0", "admit": "open", "realm": "lab.example", **wlan}],
            "gateways": [{"name": "pgw", "address": PGW6, **gateway}],
            "apns": [{"name": "internet", "gateways": ["pgw"], **apn},
                     *({"gateways": ["pgw"], **more} for more in more_apns)],
            **top}, **process)

    def sgw(self, at=None, s11={}, more_access=(), **config):
        """Starts magd as a Serving GW. `s11` changes that section, and the rest is as in `magd`."""
        mmes = "2001:db8:c::30/124" if ":" in s11.get("listen", MAG4) else "192.0.2.32/28"
        access = {"s11": {"listen": MAG4, "mmes": [mmes], **s11}}
        return self.magd(at, access=[access, *more_access], **config)

    def lma(self, at=None, apn={}, more_apns=(), **top):
        """Starts lma-stub. `apn` changes its first APN, and `top` its top-level keys."""
        at = at or self.pgw
        assert self.server
        self.tap(at)
        return Daemon(self, at, "lma-stub", {
            **self.common(at),
            "mags": ["2001:db8:c::/64", "192.0.2.0/24"],
            "apns": [{"name": "internet", "interface": "pdn0", "ipv4": "10.45.0.0/16",
                      "ipv6": "2001:db8:100::/40", "dns": ["198.51.100.53", "2001:db8:d::53"],
                      **apn}, *more_apns],
            **top})

    def example(self, name, **changes):
        """Starts the daemon that a file in conf/examples is for."""
        at = self.pgw if name.startswith("lma-") else self.mag
        for secret in ("aaa", "apn", "controller"):
            self.file(f"{secret}.secret", SECRET + "\n", 0o600)
        self.file("pmip.key", KEY.hex(), 0o600)
        assert self.server
        config = yaml.safe_load((host.ROOT / "conf/examples" / name).read_text())
        return Daemon(self, at, "lma-stub" if at is self.pgw else "magd",
                      {**config, **self.common(at), **changes})

    def scapy_gateway(self, address=PGW6, at=None, mag=None):
        """A PDN-GW that sends only what the test tells it to."""
        mag = mag or (MAG6 if ":" in address else MAG4)
        return self.closing(ScapyGateway(at or self.pgw, address, mag))

    def mme(self, address=MME4, sgw=None):
        """An MME that sends only what the test tells it to."""
        sgw = sgw or (MAG6 if ":" in address else MAG4)
        return self.closing(Mme(self.lte_host(address), address, sgw))

    def enb(self, address=ENB4, sgw=None):
        """An eNodeB that does the same."""
        sgw = sgw or (MAG6 if ":" in address else MAG4)
        return self.closing(Enb(self.lte_host(address), address, sgw))

    def radio(self, ap="ap1"):
        """The packet socket on that access bridge, which scapy's stations share."""
        if ap not in self.radios:
            self.wire(self.air, f"sim-{ap}", self.air, f"to-{ap}", ap)
            self.radios[ap] = self.closing(Radio(self.air, f"sim-{ap}"))
        return self.radios[ap]

    def station(self, n=1, **options):
        """A station played by scapy."""
        return Station(self.radio(), f"02:00:00:00:{n >> 8:02x}:{n & 255:02x}", **options)

    def attach_crowd(self, count):
        """So many stations, played by magd-load."""
        self.wire(self.air, "crowd", self.air, "to-crowd", "ap1")
        self.air.run(host.program("magd-load"), "attach", "-i", "crowd", f"--count={count}",
                     "--leases", self.folder / "leases", timeout=120)

    def device(self, n=1):
        """A station with a Linux stack of its own, for real clients."""
        return Device(self, n)

    def close(self, sent, label):
        """Adds the tapped frames to `sent`, each with the label. Fails if a daemon crashed."""
        daemons = [p for p in self.processes if isinstance(p, Daemon)]
        running = [d for d in daemons if d.child.poll() is None]
        crashed = [d.name for d in daemons if d.child.poll() not in (None, 0, -signal.SIGKILL)]
        try:
            for daemon in running:
                daemon.send(signal.SIGUSR2 if daemon.name == "magd" else signal.SIGTERM)
            crashed += [d.name for d in running if d.child.wait(60) != 0]
        finally:
            for process in self.processes:
                process.kill()
                print(f"--- {process.log_path.name}\n{process.log[-3000:]}")
            sent += [(label, frame) for tap in self.taps for frame in tap.close()]
            for thing in self.closers:
                thing.close()
            host.run("ip", "-batch", "-", input="".join(f"netns del {n.name}\n"
                                                        for n in self.namespaces.values()))
            shutil.rmtree(self.folder)
        assert not crashed
