"""`magctl reload --dry-run` changes nothing, and the real reload then does what it said."""
import copy

import pytest

from lab.lab import IMS, PGW4, PGW6, SECRET

ONE = "02:00:00:00:00:01"
TWO = "02:00:00:00:00:02"


def site(lab):
    """One station on each APN."""
    lab.lma(more_apns=[IMS])
    magd = lab.magd(more_apns=[{"name": "ims"}],
                    wlan={"stations": [{"mac": TWO, "apns": ["ims"]}]},
                    gateways=[{"name": "pgw", "address": PGW6}, {"name": "old", "address": PGW4}])
    for n in (1, 2):
        lab.station(n).lease()
    return magd


def edit(magd, path, value):
    """Sets the value at that path of keys in magd's file, and does not reload."""
    magd.config = copy.deepcopy(magd.config)
    place = magd.config
    for step in path[:-1]:
        place = place[step]
    place[path[-1]] = value
    magd.write()


@pytest.mark.parametrize("path, value, change, ending, keeping", [
    (["access", 0, "realm"], "new.example", ["access[wlan0].realm", "lab.example", "new.example"],
     [ONE, TWO], []),
    (["access", 0, "admit"], "listed", ["access[wlan0].admit", "open", "listed"], [ONE], []),
    (["access", 0, "apns"], ["ims"], ["access[wlan0].apns", None, "ims"], [ONE], []),
    (["apns", 0, "name"], "renamed", ["apns[internet]", "listed", None], [ONE], []),
    (["gateways", 0, "address"], "2001:db8:c::3", ["gateways[pgw].address", PGW6, "2001:db8:c::3"],
     [ONE, TWO], []),
    (["access", 0, "stations", 0, "ipv4"], "10.46.7.7",
     [f"access[wlan0].stations[{TWO}].ipv4", None, "10.46.7.7"], [], [TWO]),
    (["apns", 0, "pdn_type"], "ipv4", ["apns[internet].pdn_type", "ipv4v6", "ipv4"], [], [ONE]),
    (["gateways", 0, "encapsulation"], "ip", ["gateways[pgw].encapsulation", "gre", "ip"],
     [], [ONE, TWO]),
    (["apns", 1, "gateways"], ["old"], ["apns[ims].gateways", "pgw", "old"], [], [TWO]),
    (["apns", 1, "dns"], ["192.0.2.53"], ["apns[ims].dns", None, "192.0.2.53"], [], [])])
def test_it_names_the_change_and_the_sessions(ebpf_lab, path, value, change, ending, keeping):
    magd = site(ebpf_lab)
    edit(magd, path, value)
    report = magd.ctl("reload", "--dry-run")
    assert list(report["changes"][0].values()) == change
    assert len(report["changes"]) == (2 if value == "renamed" else 1)
    assert (report["bound"], report["would_end"]) == (2, len(ending))
    for ends, macs in ((True, ending), (False, keeping)):
        assert [mac for effect in report["effects"] if effect["ends"] == ends
                for mac in effect["examples"]] == macs
    assert magd.count("detaches") == 0
    assert "reloaded" not in magd.log
    magd.ctl("reload")
    assert {ONE, TWO} - {session["mac"] for session in magd.sessions(state="bound")} == set(ending)


def test_it_refuses_what_a_reload_would_and_shows_no_secret(userspace_lab):
    lab = userspace_lab
    lab.lma()
    client = {"address": "127.0.0.1", "secret_file": lab.file("secret", SECRET, 0o600)}
    magd = lab.magd(radius={"clients": [client], "disconnect": {"listen": "127.0.0.1"}})
    assert magd.text("reload", "--dry-run").startswith("Nothing would change.")
    lab.file("secret", "another secret", 0o600)
    text = magd.text("reload", "--dry-run")
    assert "with other contents" in text
    assert "another secret" not in text
    assert SECRET not in text
    edit(magd, ["max_sessions"], 7)
    assert "only with a restart" in magd.refusal("reload", "--dry-run")
    edit(magd, ["max_sesions"], 7)
    assert "max_sesions" in magd.refusal("reload", "--dry-run")
