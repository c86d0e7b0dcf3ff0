"""Attaches, memory, restarts and roams."""
import itertools
import re
import signal
import subprocess
import time

from lab.host import wait_for
from lab.lab import RELAY
from lab.servers import kea

from .rig import MIB, Rig, Row, in_turn, memory

BATCH = 10000
REFRESHING = 500  # in the store's queue, which steady refreshes never leave empty


def attach_rate(count):
    """Thousands of attaches a second, in a fresh rig."""
    with Rig() as rig:
        rig.give_a_core_to(rig.daemons(count))
        return rig.load("attach", count=count)["per_second"] / 1000


def kea_rate():
    """The best of several offered rates, lost exchanges or not."""
    with Rig() as rig:
        rig.mag.ip("addr add 10.0.0.1/8 dev wlan0")
        rig.stations.ip("addr add 10.0.0.2/8 dev sta0")
        subnet = {"subnet": "10.0.0.0/8", "pools": [{"pool": "10.1.0.0 - 10.255.0.0"}]}
        rig.give_a_core_to(kea(rig, 4, subnet, rig.mag, "wlan0", "ERROR"))
        wait_for(lambda: ":67 " in rig.mag.run("ss", "-lun").stdout)
        reports = [rig.stations.run("perfdhcp", "-4", "-l", "sta0", "-R", 10**7, "-p", 2,
                                    "-r", rate,
                                    "-b", f"mac=02:{n:02x}:00:00:00:00", "10.0.0.1", check=False)
                   for n, rate in enumerate((6000, 9000, 12000, 16000, 22000))]
        return max(float(re.search(r"Rate: ([\d.]+)", done.stdout)[1]) for done in reports) / 1000


def attach(quick):
    ours, theirs = in_turn(1 if quick else 5, lambda: attach_rate(100000), kea_rate)
    yield Row("Dual-stack attaches", "1000/s", ours, "Kea", theirs, 3)


def idle(quick):
    def measure():
        with Rig() as rig:
            magd = rig.magd()
            del magd.config["max_sessions"]
            magd.restart(signal.SIGTERM)
            return memory(magd) / MIB
    yield Row("Memory with no sessions", "MiB", in_turn(1 if quick else 3, measure)[0], at_most=16)


def wait_for_refreshes(magd, sessions, lifetime):
    """They begin at 60% of the lifetime."""
    wait_for(lambda: magd.count("pba_accepted") > sessions * 1.02 or time.sleep(0.5), "refreshes",
             lifetime)


def more_attaches(rig, firsts, other):
    """The other rig's magd is stopped meanwhile, or its refreshes would slow this one."""
    other.gateway.send(signal.SIGSTOP)
    try:
        return rig.load("attach", first=next(firsts), count=BATCH)["per_second"] / 1000
    finally:
        other.gateway.send(signal.SIGCONT)
        other.gateway.wait_saved(but=REFRESHING)


def renewals_while_listing(rig, magd, sessions):
    """The 99th percentile in ms of each second's renewals, while magctl lists the sessions."""
    listing = subprocess.Popen(magd.command("sessions"), stdout=subprocess.DEVNULL)
    samples = []
    while listing.poll() is None:
        result = rig.load("renew", count=sessions, seconds=1, rate=500)
        samples.append(result["renewal"]["p99_us"] / 1000)
    return samples


def restart_time(magd):
    """The seconds from the start after SIGKILL until all sessions are back."""
    magd.wait_saved(but=REFRESHING)
    bound = magd.ctl("status")["bound"]
    magd.kill()
    began = time.monotonic()
    magd.start()
    assert magd.ctl("status")["bound"] == bound
    return time.monotonic() - began


def million(quick):
    sessions, rounds, lifetime = (100000, 2, 40) if quick else (10**6, 9, 600)
    with Rig() as rig:
        with Rig(label="tenth-") as tenth:
            sizes = {tenth: sessions // 10, rig: sessions}
            for each, count in sizes.items():
                each.daemons(count + rounds * BATCH, gateway={"lifetime": lifetime})
            for each, count in sizes.items():
                each.give_a_core_to(each.gateway)
                each.load("attach", count=count)
            for each, count in sizes.items():
                wait_for_refreshes(each.gateway, count, lifetime)
            size = memory(rig.gateway) / sessions
            firsts = {each: itertools.count(1 + count, BATCH) for each, count in sizes.items()}
            ours, baseline = in_turn(rounds, lambda: more_attaches(rig, firsts[rig], tenth),
                                     lambda: more_attaches(tenth, firsts[tenth], rig))
        magd = rig.gateway
        rig.give_a_core_to(magd)
        yield Row(f"Attaches with {sessions:,} up and refreshing", "1000/s", ours,
                  f"with {sessions // 10:,}", baseline, 0.8)
        yield Row(f"Memory per session at {sessions:,}", "KiB", [size / 1024], at_most=1)
        yield Row("DHCP answer, 99th percentile, while listing them", "ms",
                  renewals_while_listing(rig, magd, sessions), at_most=10)
        yield Row("Back after kill -9 with them all", "s",
                  [restart_time(magd) for _ in range(3)], at_most=5)


def write_sims(path, count):
    """A row for each of magd-load's stations. Its NAI is that of a SIM with its IMSI."""
    with open(path, "w") as file:
        file.write("mac,imsi\n")
        file.writelines(f"024c{n:08x},00101{n:010}\n" for n in range(1, count + 1))


def serve_sims(rig, protocol, sessions, rows):
    """Both protocols get the same file and names, and with both magd serves DHCP itself."""
    path = rig.folder / "sims.csv"
    write_sims(path, rows)
    return rig.daemons(sessions, wlan={"admit": "listed", "subscribers_file": path}, apn={},
                       gateway={"protocol": protocol}, protocols=[protocol])


def sim_attach_rate(protocol, count):
    """Thousands of attaches a second, in a fresh rig."""
    with Rig() as rig:
        rig.give_a_core_to(serve_sims(rig, protocol, count, count))
        return rig.load("attach", count=count)["per_second"] / 1000


def gtp_sessions(quick):
    rounds, count, sessions = (1, 20000, 100000) if quick else (7, 100000, 10**6)
    ours, baseline = in_turn(rounds, lambda: sim_attach_rate("gtp", count),
                             lambda: sim_attach_rate("pmip", count))
    yield Row("Dual-stack attaches by GTP", "1000/s", ours, "PMIP", baseline, 0.9)
    with Rig() as rig:
        magd = serve_sims(rig, "gtp", sessions, rows=1)
        without_file = memory(magd)
        write_sims(magd.config["access"][0]["subscribers_file"], sessions)
        magd.restart(signal.SIGTERM)
        file_size = memory(magd) - without_file
        rig.give_a_core_to(magd)
        rig.load("attach", count=sessions)
        magd.wait_saved()
        yield Row(f"Memory per GTP session at {sessions:,}", "KiB",
                  [(memory(magd) - file_size) / sessions / 1024], at_most=1.25)
        yield Row("Memory for their subscriber file besides", "MiB", [file_size / MIB],
                  at_most=256)


def roam(quick):
    with Rig() as rig:
        rig.daemons()
        second = rig.namespace("mag2")
        rig.wire(rig.stations, "sta1", second, "wlan0")
        rig.wire(second, "core0", rig.pgw, "core1", None, "2001:db8:c::12/128")
        rig.pgw.ip("addr add fe80::2/64 dev core1", "route add 2001:db8:c::12 dev core1")
        second.ip("route add default via fe80::2 dev core0")
        wait_for(lambda: second.pings("2001:db8:c::2"))
        rig.magd(at=second, apn=RELAY)
        runs = []
        for n in range(1 if quick else 5):
            rig.load("attach", first=1 + 500 * n, count=500)
            runs.append(rig.load("roam", first=1 + 500 * n, count=500, other_interface="sta1",
                                 rate=500, seconds=2))
        trips = [run["round_trip"]["median_us"] / 1000 for run in runs]
        yield Row("Gap at a handover, 99th percentile", "ms",
                  [run["gap"]["p99_us"] / 1000 for run in runs], "round trip", trips,
                  at_most=5 + min(trips))
