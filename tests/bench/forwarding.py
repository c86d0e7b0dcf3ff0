"""Throughput."""
import contextlib
import json
import os
import socket

from lab.host import wait_for
from lab.lab import MAG4, MAG6, PGW4, PGW6, SERVER4

from .rig import AP, AP_FACING, CORES, Rig, Row, in_turn, link_of

STATION_MAC = "02:4c:00:00:00:01"
STATION4 = "10.0.0.2"
ROUTER4 = "10.0.0.1"
DIRECTIONS = (("up", False), ("down", True))


def configure_station(rig, mtu=1500):
    """Gives the station's own stack an address and a route, and starts an iperf3 server."""
    rig.stations.ip(f"link set sta0 address {STATION_MAC} mtu {mtu}",
                    f"addr add {STATION4}/8 dev sta0", f"route add default via {ROUTER4}")
    wait_for(lambda: rig.stations.pings(SERVER4))
    rig.start(rig.server, "iperf3", "-s", "--forceflush").wait_log("listening")


def with_magd(rig):
    rig.daemons()
    rig.load("attach", count=1)
    configure_station(rig, 1452)


def as_plain_routers(rig):
    rig.mag.sysctl("ipv4/ip_forward", 1)
    rig.mag.ip(f"addr add {ROUTER4}/8 dev wlan0", f"route add default via {PGW4}")
    rig.pgw.ip(f"route add 10.0.0.0/8 via {MAG4}")
    configure_station(rig)


def with_open_vswitch(rig):
    """Its userspace datapath cannot take offloaded packets, so the hosts send none."""
    for namespace, own, far in ((rig.mag, MAG4, PGW4), (rig.pgw, PGW4, MAG4)):
        folder = rig.file(f"{namespace.name}/ready", "").parent
        options = {"env": {**os.environ, "OVS_RUNDIR": folder, "OVS_DBDIR": folder}}
        namespace.run("ovsdb-tool", "create", **options)
        rig.start(namespace, "ovsdb-server", f"--remote=punix:{folder}/db.sock", **options)
        wait_for((folder / "db.sock").exists)
        rig.start(namespace, "ovs-vswitchd", **options)
        namespace.run("ovs-vsctl", *(
            "add-br outer -- set bridge outer datapath_type=netdev -- add-port outer core0 -- "
            "add-br inner -- set bridge inner datapath_type=netdev -- add-port inner gre0 -- "
            f"set interface gre0 type=gre options:remote_ip={far} options:key=7"
            + (" -- add-port inner wlan0" if namespace is rig.mag else "")).split(), **options)
        namespace.ip("addr flush dev core0", f"addr add {own}/24 dev outer", "link set outer up")
    rig.pgw.ip(f"addr add {ROUTER4}/8 dev inner", "link set inner up mtu 1458")
    for namespace, interface in ((rig.stations, "sta0"), (rig.server, "eth0")):
        namespace.run("ethtool", "-K", interface, "tx", "off")
    configure_station(rig, 1458)


def gigabits(rig, down):
    """The TCP throughput of one short run of iperf3."""
    reverse = ["-R"] if down else []

    def report():  # the server takes a moment between clients
        done = rig.stations.run("iperf3", "-c", SERVER4, "-J", "-t", "2", *reverse,
                                "-A", f"{CORES[0]},{CORES[-1]}", check=False)
        return json.loads(done.stdout)["end"].get("sum_received")
    return wait_for(report)["bits_per_second"] / 1e9


def compare_tcp(quick, datapath, name, set_up, at_least):
    """Measures magd in turn with the baseline that `set_up` builds."""
    with Rig(datapath) as ours, Rig(label="other-") as theirs:
        with_magd(ours)
        set_up(theirs)
        for direction, down in DIRECTIONS:
            samples, baseline = in_turn(1 if quick else 7, lambda: gigabits(ours, down),
                                        lambda: gigabits(theirs, down))
            yield Row(f"TCP {direction}, {datapath}", "Gbit/s", samples, name, baseline, at_least)


def tcp(quick):
    return compare_tcp(quick, "ebpf", "plain routers", as_plain_routers, 0.95)


def userspace(quick):
    return compare_tcp(quick, "userspace", "Open vSwitch", with_open_vswitch, 3)


@contextlib.contextmanager
def discarding(namespace, interface):
    """What arrives is counted by the link, and then costs nothing more."""
    def tc(*words, check=True):
        namespace.run("tc", words[0], words[1], "dev", interface, *words[2:], check=check)
    tc("qdisc", "add", "clsact", check=False)
    tc("filter", "add", "ingress", "pref", "1", "handle", "1", "bpf", "da", "bytecode", "1,6 0 0 2")
    yield
    tc("filter", "del", "ingress", "pref", "1", "handle", "1", "bpf")


def megapackets(rig, down, sessions=1, tunnelled=True, eogre=False, alone=False, **options):
    """Through the gateway, between its two neighbours. `alone` discards them as they reach it."""
    ends = [(rig.stations, "sta0", "wlan0"), (rig.pgw, "core0", "core0")]
    (source, interface, port), (sink, counted, _) = ends[::-1] if down else ends
    sink, counted = (rig.mag, port) if alone else (sink, counted)
    if down:
        options["down"] = True
    if down or eogre or not tunnelled:
        options["to"] = link_of(rig.mag, port)["address"]
    if down and tunnelled:
        options.update(outer_source=PGW6, outer_destination=MAG6, keys=rig.folder / "keys")
    elif eogre:
        options.update(outer_source=AP, outer_destination=AP_FACING)
    with discarding(sink, counted):
        before = link_of(sink, counted)["stats64"]["rx"]["packets"]
        run = rig.load("blast", source, interface=interface, count=sessions, seconds=1, **options)
        arrived = link_of(sink, counted)["stats64"]["rx"]["packets"] - before
    return arrived / run["seconds"] / 1e6


def attach(rig, count, **config):
    """No RA or heartbeat is due while a neighbour discards everything."""
    magd = rig.daemons(131072, gateway={"heartbeat_interval": "off"},
                       apn={"ipv6": {"ra": {"initial_count": 1}}}, **config)
    rig.mag.ip(f"neigh replace {PGW6} dev core0 lladdr {link_of(rig.pgw, 'core0')['address']}")
    rig.load("attach", count=count)
    keys = sorted((s["mac"], s["downlink_key"]) for s in magd.sessions())
    rig.file("keys", "".join(f"{key}\n" for _, key in keys))
    return magd


def net_of(rates, generator_rates):
    """The generator runs on the core that forwards, and so flatters a ratio."""
    return [1 / (1 / rate - 1 / max(generator_rates)) for rate in rates]


def packets(quick):
    many = 10000 if quick else 100000
    with Rig() as ours, Rig(label="other-") as plain:
        attach(ours, many)
        as_plain_routers(plain)
        with open(plain.folder / "leases", "wb") as leases:
            leases.write(bytes(4) + socket.inet_aton(STATION4))
            leases.truncate((ours.folder / "leases").stat().st_size)
        plain.mag.ip(f"neigh replace {PGW4} dev core0 lladdr "
                     + link_of(plain.pgw, "core0")["address"],
                     f"neigh replace {STATION4} dev wlan0 lladdr {STATION_MAC}")
        for direction, down in DIRECTIONS:
            one, baseline, spread, alone = in_turn(
                1 if quick else 9, lambda: megapackets(ours, down),
                lambda: megapackets(plain, down, tunnelled=False),
                lambda: megapackets(ours, down, many),
                lambda: megapackets(plain, down, tunnelled=False, alone=True))
            yield Row(f"64-byte frames {direction}", "Mpps", one, "plain router", baseline, 0.9)
            yield Row("The same, less the generator's own time", "Mpps", net_of(one, alone),
                      "plain router", net_of(baseline, alone), 0.9)
            yield Row(f"The same over {many:,} sessions", "Mpps", spread, "one session", one, 0.8)


def eogre(quick):
    with Rig() as ours, Rig(label="other-") as plain:
        attach(plain, 1)
        magd = attach(ours, 1)
        ours.eogre()
        magd.wait_gone()
        magd.ctl("attach", STATION_MAC)
        megapackets(ours, False, eogre=True)  # shows where the station is
        ours.file("keys", f"{magd.session()['downlink_key']}\n")
        for direction, down in DIRECTIONS:
            samples, baseline = in_turn(1 if quick else 9,
                                        lambda: megapackets(ours, down, eogre=True),
                                        lambda: megapackets(plain, down))
            yield Row(f"64-byte frames {direction}, EoGRE", "Mpps", samples, "plain interface",
                      baseline, 0.85)


def with_one_sim(rig, protocol):
    """Only the protocol differs between the two rigs that are compared."""
    sim = {"mac": STATION_MAC, "imsi": "001010000000001"}
    rig.daemons(wlan={"admit": "listed", "stations": [sim]}, protocols=[protocol],
                gateway={"protocol": protocol, "heartbeat_interval": "off"},
                apn={"ipv6": {"ra": {"initial_count": 1}}})
    rig.mag.ip(f"neigh replace {PGW6} dev core0 lladdr {link_of(rig.pgw, 'core0')['address']}")
    rig.load("attach", count=1)
    rig.file("keys", f"{rig.stub.sessions()[0]['downlink_key']}\n")


def gtp(quick):
    """Over IPv6, where GTP-U costs the most, since it needs a UDP checksum."""
    with Rig() as ours, Rig(label="other-") as gre:
        with_one_sim(ours, "gtp")
        with_one_sim(gre, "pmip")
        for direction, down in DIRECTIONS:
            samples, baseline = in_turn(1 if quick else 9,
                                        lambda: megapackets(ours, down, gtp=True),
                                        lambda: megapackets(gre, down))
            yield Row(f"64-byte frames {direction}, GTP-U", "Mpps", samples, "keyed GRE", baseline,
                      0.9)
        configure_station(ours, 1444)
        configure_station(gre, 1452)
        for direction, down in DIRECTIONS:
            samples, baseline = in_turn(1 if quick else 7, lambda: gigabits(ours, down),
                                        lambda: gigabits(gre, down))
            yield Row(f"TCP {direction}, GTP-U", "Gbit/s", samples, "keyed GRE", baseline, 0.9)
