"""
The Serving GW, against the WLAN path of the same build.

Both rigs have the same links and the same tunnel to the PDN-GW. In the LTE rig the stations'
namespace is the eNodeB, which for TCP also ends GTP-U, in eBPF and on the same cores. A station
does no such work, so the TCP ratios charge the eNodeB's time to the gateway. Small packets come
from the same generator in both rigs, and are discarded as they leave the gateway.
"""
import json
import socket
import subprocess

from lab import host
from lab.lab import PGW6, SERVER4

from .forwarding import DIRECTIONS, STATION_MAC, configure_station, gigabits, megapackets
from .rig import AP as ENB
from .rig import AP_FACING as SGW
from .rig import Rig, Row, in_turn, link_of
from .signalling import sim_attach_rate

MTU = 1444  # of a packet inside either tunnel
LEASES_SIZE = 4 * 2 << 24  # of magd-load's file
CHANGES_TARGET = 10  # thousands a second
QUIET = {"gateway": {"heartbeat_interval": "off"}, "apn": {"ipv6": {"ra": {"initial_count": 1}}}}


class Mme:
    """magd-mme in the stations' namespace, waiting for commands."""

    def __init__(self, rig, *options):
        with rig.stations.entered():
            self.child = subprocess.Popen(
                [host.program("magd-mme"), "--sgw", SGW, "--server", SERVER4, *map(str, options)],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        rig.closing(self)

    def ask(self, command):
        """The command's result, which must be no failure. Events are skipped."""
        print(command, file=self.child.stdin, flush=True)
        result = next(line for line in map(json.loads, self.child.stdout) if "command" in line)
        assert "error" not in result, result
        return result

    def close(self):
        self.child.terminate()
        self.child.communicate()


def serve_lte(rig, sessions=65536, **config):
    rig.mag.ip(f"addr add {SGW}/24 dev wlan0", f"neigh replace {ENB} dev wlan0 lladdr "
               + link_of(rig.stations, "sta0")["address"])
    rig.stations.ip(f"addr add {ENB}/24 dev sta0", f"neigh replace {SGW} dev sta0 lladdr "
                    + link_of(rig.mag, "wlan0")["address"])
    access = {"s11": {"listen": SGW, "mmes": [f"{ENB}/32"], "echo_interval": "off"}}
    return rig.daemons(sessions, access=[access], **{"apn": {}, **config})


def prepare_downlink(rig):
    """For magd-load, which plays the PDN-GW while that discards everything."""
    rig.mag.ip(f"neigh replace {PGW6} dev core0 lladdr {link_of(rig.pgw, 'core0')['address']}")
    rig.file("keys", f"{rig.stub.sessions()[0]['downlink_key']}\n")


def with_one_ue(rig):
    """Returns magd-load's options for sending the UE's uplink."""
    serve_lte(rig, **QUIET)
    ue = Mme(rig, "--tun", "lte0", "--fast-path").ask("attach")
    rig.stations.ip(f"link set lte0 mtu {MTU}")
    with open(rig.folder / "leases", "wb") as leases:
        leases.write(bytes(4) + socket.inet_aton(ue["ipv4"]))
        leases.truncate(LEASES_SIZE)
    prepare_downlink(rig)
    host.wait_for(lambda: rig.stations.pings(SERVER4))
    rig.start(rig.server, "iperf3", "-s", "--forceflush").wait_log("listening")
    return {"gtp": True, "keys": rig.file("teids", f"{ue['uplink_teid']}\n"), "outer_source": ENB,
            "outer_destination": SGW, "to": link_of(rig.mag, "wlan0")["address"]}


def with_one_station(rig):
    sim = {"mac": STATION_MAC, "imsi": "001010000000001"}
    rig.daemons(wlan={"admit": "listed", "stations": [sim]}, **QUIET)
    rig.load("attach", count=1)
    prepare_downlink(rig)
    configure_station(rig, MTU)


def forwarding(quick):
    with Rig() as ours, Rig(label="other-") as wlan:
        uplink = with_one_ue(ours)
        with_one_station(wlan)
        for direction, down in DIRECTIONS:
            options = {} if down else uplink
            samples, baseline = in_turn(1 if quick else 9,
                                        lambda: megapackets(ours, down, **options),
                                        lambda: megapackets(wlan, down))
            yield Row(f"64-byte frames {direction}, S1-U", "Mpps", samples, "WLAN", baseline, 0.9)
        for direction, down in DIRECTIONS:
            samples, baseline = in_turn(1 if quick else 7, lambda: gigabits(ours, down),
                                        lambda: gigabits(wlan, down))
            yield Row(f"TCP {direction}, S1-U", "Gbit/s", samples, "WLAN", baseline, 0.9)


def signalling_rates(count, seconds):
    """Thousands a second of attaches, service requests and pagings, in a fresh rig."""
    with Rig() as rig:
        rig.give_a_core_to(serve_lte(rig, count))
        mme = Mme(rig, "--count", count, "--window", 256)
        return [mme.ask(command)["per_second"] / 1000
                for command in ("attach", f"cycle {seconds}", f"page {seconds}")]


def signalling(quick):
    rounds, count, seconds = (1, 10000, 1) if quick else (3, 100000, 3)
    ours, baseline = in_turn(rounds, lambda: signalling_rates(count, seconds),
                             lambda: sim_attach_rate("pmip", count))
    attaches, cycles, pagings = zip(*ours)
    yield Row("Dual-stack attaches on LTE", "1000/s", attaches, "WLAN", baseline, has_target=False)
    yield Row(f"Idle to active, among {count:,} UEs", "1000/s", cycles, floor=CHANGES_TARGET)
    yield Row("The same, each paged by downlink", "1000/s", pagings, floor=CHANGES_TARGET)


def lte(quick):
    yield from forwarding(quick)
    yield from signalling(quick)
