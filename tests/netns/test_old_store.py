"""A store that the released magd wrote. libfaketime takes this build back to that day."""
import contextlib
import glob
import json
import shutil
import signal
import sqlite3
import time

import pytest
from scapy.layers.inet import ICMP
from scapy.layers.l2 import GRE

from lab import old_store, radius
from lab import pgw as mh
from lab.lab import SERVER4
from lab.old_store import MACS
from lab.station import ACK, REQUEST, kind_of

CURRENT_FORMAT = 3
FACTS = json.loads((old_store.FOLDER / "shown.json").read_text())
CONNECTIONS = sum(len(station["connections"]) for station in FACTS["stations"].values())
# What a store does not hold, or what moves on with the clock.
PASSING = {"cause", "reason", "advice", "expires_in_s", "up_packets", "up_bytes", "down_packets",
           "down_bytes"}


def start(lab, seconds_later):
    """The sanitizers' runtime must be loaded first, so this needs the plain build."""
    libraries = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    if not libraries:
        pytest.skip("libfaketime is not installed")
    state = lab.common(lab.mag)["state_dir"]
    state.mkdir(mode=0o700)
    shutil.copyfile(old_store.FOLDER / "sessions.db", state / "sessions.db")
    offset = FACTS["written_at"] + seconds_later - int(time.time())
    return old_store.start_magd(lab, env={"LD_PRELOAD": libraries[0], "FAKETIME": f"{offset:+d}",
                                          "FAKETIME_DONT_FAKE_MONOTONIC": "1"})


def as_released(now, then):
    """Of what magctl shows now, the lasting fields that the release showed too."""
    kept = {field: now[field] for field in then if field not in PASSING}
    if "connections" in then:
        template = FACTS["stations"]["open"]["connections"][0]
        kept["connections"] = [as_released(c, template) for c in now["connections"]]
    return kept


def check_all_is_there(magd):
    assert magd.count("store_skipped") == 0
    assert magd.count("store_restored") == CONNECTIONS
    assert magd.count("attaches") == FACTS["attaches"]
    for name, then in FACTS["stations"].items():
        now = magd.ctl("show", MACS[name])
        assert as_released(now, then) == as_released(then, then), name
        for new, old in zip(now["connections"], then["connections"]):
            assert old["expires_in_s"] - 120 < new["expires_in_s"] <= old["expires_in_s"]


def format_of(store):
    with contextlib.closing(sqlite3.connect(f"file:{store}?immutable=1", uri=True)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def test_every_station_comes_back_and_outlives_the_next_restart_too(ebpf_lab):
    lab = ebpf_lab
    assert format_of(old_store.FOLDER / "sessions.db") == 1
    assert {station["admitted_by"] for station in FACTS["stations"].values()} == {
        "config", "hostapd", "radius", "operator"}
    old_store.build_network(lab)
    magd = start(lab, 10)
    check_all_is_there(magd)
    radius.Peer(lab).account(radius.START, "02:00:00:00:01:00", "frank@example.net", "franks",
                             more={radius.MN_ID: "frank@example.net"})
    magd.wait_saved()
    magd.restart()
    check_all_is_there(magd)
    assert magd.ctl("show", "02:00:00:00:01:00")["nai"] == "frank@example.net"
    assert magd.ctl("status")["store_fault"] is None
    assert magd.stop(signal.SIGUSR2) == 0
    assert format_of(magd.store) == CURRENT_FORMAT


def test_its_stations_are_served_with_their_keys_and_leases_and_no_new_pbu(ebpf_lab):
    lab = ebpf_lab
    stations = old_store.build_network(lab)
    pgw = lab.scapy_gateway()
    magd = start(lab, 10)
    for name in ("hostapd", "accounted", "proxied", "open", "listed"):
        station = stations[name]
        connection = FACTS["stations"][name]["connections"][0]
        station.ipv4 = connection["ipv4"]
        pgw.tunnel(station.echo(station.ipv4, SERVER4), key=connection["downlink_key"])
        assert getattr(station.expect(ICMP), "vlan", None) == station.vlan
        station.send(station.echo(SERVER4))
        uplink = pgw.take(lambda packet: isinstance(packet, GRE) and ICMP in packet)
        assert uplink.key == connection["uplink_key"]
        assert kind_of(station.dhcp(REQUEST, ciaddr=station.ipv4)) == ACK
    assert pgw.got(mh.PBU) == []

    stations["unconnected"].solicit()
    assert pgw.accept().nai == "dave@example.net"
    radius.Peer(lab).account(radius.STOP, MACS["accounted"], "bob@example.net", "bobs")
    farewell = pgw.expect()
    assert (farewell.nai, farewell.lifetime) == ("bob@example.net", 0)
    magd.wait_cause(MACS["accounted"], "departed")


def test_its_session_timeout_still_runs(ebpf_lab):
    lab = ebpf_lab
    old_store.build_network(lab)
    pgw = lab.scapy_gateway()
    start(lab, old_store.SESSION_TIMEOUT + 10)
    farewell = pgw.expect()
    assert (farewell.nai, farewell.lifetime) == ("carol@example.net", 0)


def test_a_day_later_its_bindings_have_run_out(ebpf_lab):
    lab = ebpf_lab
    old_store.build_network(lab)
    magd = start(lab, 24 * 3600)
    assert magd.sessions(state="bound") == []
    assert magd.ctl("status")["store_fault"] is None
