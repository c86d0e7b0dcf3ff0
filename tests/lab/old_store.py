"""
The store of format 1 in tests/data, and the network that it belongs to.

Run as a program, this has the released magd write that store anew. As root, in tests:

    python3 -m lab.old_store
"""
import json
import shutil
import signal
import time

import yaml

from . import host, radius, release, wired
from .access_point import AccessPoint
from .daemon import Daemon
from .lab import IMS, SECRET, Lab
from .station import Station

FOLDER = host.ROOT / "tests/data/store-1"
NAMES = ("hostapd", "accounted", "proxied", "open", "listed", "operators", "unconnected")
MACS = {name: f"02:00:00:00:00:{n:02x}" for n, name in enumerate(NAMES, 1)}
SESSION_TIMEOUT = 600  # of the station that the proxy admitted
ACCESS_POINT = "192.0.2.3"


def build_network(lab):
    """Returns the stations that scapy can play, by name."""
    lab.air.ip("link add ap3 up type bridge mcast_snooping 0")
    lab.wire(lab.mag, "wlan1", lab.air, "second", "ap2")
    lab.wire(lab.mag, "wlan2", lab.air, "third", "ap3")
    lab.file("secret", SECRET, 0o600)
    return {
        "hostapd": Station(lab.radio("ap1"), MACS["hostapd"]),
        "accounted": Station(lab.radio("ap2"), MACS["accounted"], 10),
        "proxied": Station(lab.radio("ap2"), MACS["proxied"], 10),
        "unconnected": Station(lab.radio("ap2"), MACS["unconnected"], 10),
        "open": Station(lab.radio("ap3"), MACS["open"]),
        "listed": Station(AccessPoint(lab, lab.pgw_host(2), ACCESS_POINT), MACS["listed"]),
    }


def start_magd(lab, **options):
    """Starts the lab's build with the configuration that the store was written under."""
    config = yaml.safe_load((FOLDER / "magd.yaml").read_text())
    return Daemon(lab, lab.mag, "magd", config | lab.common(lab.mag), **options)


def admit_by_radius(lab):
    """Plays the controller and the AAA server for the stations that RADIUS admits."""
    controller = radius.Peer(lab)
    aaa = radius.Peer(lab, port=11812)
    controller.account(radius.START, MACS["accounted"], "bob@example.net", "bobs",
                       more={radius.CALLED: "02-00-00-00-AA-01:Cafe"})
    controller.account(radius.START, MACS["unconnected"], "dave@example.net", "daves")
    controller.ask_access({radius.USER: "anonymous", radius.CALLING: MACS["proxied"],
                           radius.NAS: "ap1"})
    aaa.answer(aaa.expect(radius.ACCESS_REQUEST), radius.ACCEPT, {
        radius.MN_ID: "carol@example.net", radius.SERVICE: "ims", radius.TIMEOUT: SESSION_TIMEOUT})
    controller.reply()
    controller.account(radius.START, MACS["proxied"], "anonymous", "carols")


def write(lab):
    """Admits a station in each way, and saves the store and what `magctl show` says of each."""
    stations = build_network(lab)
    lab.lma(more_apns=[IMS])
    lab.build = release.build()
    magd = start_magd(lab)
    wired.authenticator(lab, wired.own_eap_server(lab, "alice@example.net")
                        | {"ctrl_interface": "/run/hostapd"})
    device = lab.device(NAMES.index("hostapd") + 1)
    wired.Supplicant(lab, device, "alice@example.net")
    admit_by_radius(lab)
    for name in ("hostapd", "accounted", "proxied", "open", "listed"):
        stations[name].attach()
    magd.ctl("attach", MACS["open"], "--apn", "ims")
    magd.ctl("attach", MACS["operators"], "--nai", "erin@example.net")
    shown = {name: magd.ctl("show", mac) for name, mac in MACS.items()}
    for station in shown.values():
        del station["history"]
    facts = {"written_at": int(time.time()), "attaches": magd.count("attaches"), "stations": shown}
    assert magd.stop(signal.SIGUSR2) == 0
    shutil.copyfile(magd.store, FOLDER / "sessions.db")
    (FOLDER / "shown.json").write_text(json.dumps(facts, indent=1) + "\n")


def main():
    host.isolate()
    lab = Lab("userspace", tapped=False)
    try:
        write(lab)
    finally:
        lab.close([], "")


if __name__ == "__main__":
    main()
