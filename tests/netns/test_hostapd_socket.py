"""The conversation with hostapd's control socket, against a scripted one."""
import signal
import socket

import pytest

from lab.host import wait_for
from lab.radius_site import ALICE
from lab.scripted_hostapd import ScriptedHostapd

MAC = "02:00:00:00:00:01"
EAP_TLS = 13
PTK_START = 7
PTK_INIT_DONE = 11


def following(lab, path="hostapd"):
    """Starts magd with admission by hostapd."""
    return lab.magd(wlan={"admit": "hostapd", "hostapd": lab.folder / path})


def test_a_monitor_that_hostapd_has_dropped_attaches_again_and_catches_up(lab):
    hostapd = ScriptedHostapd(lab, "wlan0")
    never_answers = lab.closing(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    never_answers.bind(str(lab.folder / "hostapd/wlan9"))
    magd = following(lab)
    hostapd.wait_followed().monitors.clear()
    hostapd.log_in(MAC, ALICE)
    assert magd.wait_cause(MAC, "admitted")["nai"] == ALICE
    assert hostapd.monitors
    assert "stopped sending events" in magd.log


@pytest.mark.parametrize("named", ["hostapd", "hostapd/wlan0"])
def test_a_multi_link_ap_is_followed_on_the_sockets_of_its_links(lab, named):
    whole, *links = (ScriptedHostapd(lab, name) for name in ("wlan0", "wlan0_link0", "wlan0_link1"))
    magd = following(lab, named)
    links[1].wait_followed().log_in(MAC, ALICE)
    magd.wait_cause(MAC, "admitted")
    assert whole.commands == []
    assert magd.ctl("status")["hostapd_bsses"] == 2


def test_a_paused_magd_does_not_hold_hostapd_up(lab):
    hostapd = ScriptedHostapd(lab, "wlan0")
    magd = following(lab)
    hostapd.wait_followed()
    magd.send(signal.SIGSTOP)
    try:
        for _ in range(5000):  # far more than a socket's buffer holds
            hostapd.tell("CTRL-EVENT-EAP-PROPOSED-METHOD vendor=0 method=1")
        hostapd.log_in(MAC, ALICE)
    finally:
        magd.send(signal.SIGCONT)
    magd.wait_cause(MAC, "admitted")


def test_a_certificate_does_not_prove_the_name_that_came_with_it(lab):
    hostapd = ScriptedHostapd(lab, "wlan0")
    magd = following(lab)
    hostapd.wait_followed().log_in(MAC, ALICE, EAP_TLS)
    magd.wait_cause(MAC, "unproven_identity")
    wait_for(lambda: f"DEAUTHENTICATE {MAC}" in hostapd.commands)
    assert list(hostapd.denied) == [MAC]
    assert magd.ctl("status")["stations"] == 0


def test_eap_is_asked_for_only_after_the_key_handshake(lab):
    hostapd = ScriptedHostapd(lab, "wlan0")
    following(lab)
    hostapd.wait_followed().show_cached_key(MAC, PTK_START)
    hostapd.tell(f"AP-STA-CONNECTED {MAC}")
    wait_for(lambda: hostapd.commands.count(f"STA {MAC}") >= 3, "magd to look again")
    assert f"EAPOL_REAUTH {MAC}" not in hostapd.commands
    hostapd.show_cached_key(MAC, PTK_INIT_DONE)
    wait_for(lambda: f"EAPOL_REAUTH {MAC}" in hostapd.commands)


def test_a_station_that_is_refused_while_draining_is_kept_off(lab):
    hostapd = ScriptedHostapd(lab, "wlan0")
    magd = following(lab)
    magd.ctl("drain")
    hostapd.wait_followed().log_in(MAC, ALICE)
    lab.station().solicit()
    magd.wait_cause(MAC, "draining")
    wait_for(lambda: f"DEAUTHENTICATE {MAC}" in hostapd.commands)
    assert list(hostapd.denied) == [MAC]


@pytest.mark.parametrize("end", [signal.SIGTERM, signal.SIGKILL], ids=["stop", "crash"])
def test_only_magds_own_entries_are_taken_out_of_the_deny_list(lab, end):
    hostapd = ScriptedHostapd(lab, "wlan0")
    operators = {"02:00:00:00:00:99": "VLAN_ID=0"}
    hostapd.denied.update(operators)
    magd = following(lab)
    hostapd.wait_followed().log_in(MAC, "anonymous")
    wait_for(lambda: MAC in hostapd.denied)
    hostapd.stations.clear()
    magd.stop(end)
    if end == signal.SIGKILL:
        magd.start()
    wait_for(lambda: hostapd.denied == operators, "the entry to go")


def test_each_access_is_judged_by_its_own_hostapd(ebpf_lab):
    lab = ebpf_lab
    lab.wire(lab.mag, "wlan1", lab.air, "second", "ap2")
    hostapd = ScriptedHostapd(lab, "wlan0")
    magd = lab.magd(access=[
        {"interface": name, "admit": "hostapd", "hostapd": lab.folder / "hostapd" / name}
        for name in ("wlan0", "wlan1")])
    hostapd.wait_followed()
    wait_for(lambda: [access["state"] for access in magd.ctl("status")["access"]] == ["up", "down"])
