"""Stations that return on a cached key, or move to another BSS."""
import pytest

from lab.lab import SERVER4
from lab.wifi import ALICE
from lab.wifi_guest import wait_for
from lab.wifi_hostapd import FAST_TRANSITION, OWN_EAP, SERVICE_SELECTION, USER_NAME
from lab.wifi_site import EAP_WAYS, HOSTAPD_EAP, HOSTAPD_PROXY, HOSTAPD_RADIUS, PROXY, Site, under
from lab.wifi_station import peap

MAIN_WAYS = [HOSTAPD_EAP, HOSTAPD_RADIUS, PROXY]


def check_roam(site, station, ap):
    """The roam needs no EAP, DHCP or PBU, and a TCP connection goes on."""
    call = station.call()
    eap_runs = station.eap_runs
    pbus = site.magd.count("pbu_sent")
    station.roam(ap)
    call.exchange()
    station.check_traffic()
    assert station.eap_runs == eap_runs
    assert site.magd.count("pbu_sent") == pbus


@under(EAP_WAYS, quick=[HOSTAPD_EAP])
def test_a_station_returns_on_its_cached_key(wifi, way):
    site = Site(wifi, way)
    alice = wifi.station(peap(ALICE)).join().online()
    alice.leave()
    site.wait_deregistered(ALICE)
    alice.join().online().check_traffic()
    assert alice.eap_runs == 1
    assert site.bindings() == {ALICE: alice.ipv4}


@under([HOSTAPD_PROXY, PROXY], quick=[PROXY])
def test_the_aaa_servers_apn_holds_after_an_absence_and_a_restart(wifi, way):
    wifi.accounts({ALICE: {USER_NAME: ALICE, SERVICE_SELECTION: "ims"}})
    site = Site(wifi, way)
    alice = wifi.station(peap(ALICE)).join().online()
    alice.leave()
    site.wait_deregistered(ALICE)
    site.restart_magd()
    alice.join().online().check_traffic()
    assert alice.eap_runs == 1
    assert [(s["nai"], s["apn"]) for s in site.lma.sessions(state="bound")] == [(ALICE, "ims")]


@under([HOSTAPD_EAP, PROXY])
def test_a_cached_key_that_magd_has_forgotten_leads_to_a_full_login(wifi, way):
    site = Site(wifi, way, identity={"remember_for": "off"})
    alice = wifi.station(peap(ALICE)).join().online()
    alice.leave()
    site.wait_deregistered(ALICE)
    alice.join().online().check_traffic()
    assert alice.eap_runs == 2
    assert site.bindings() == {ALICE: alice.ipv4}


@under(MAIN_WAYS, quick=[HOSTAPD_RADIUS])
def test_a_roam_by_opportunistic_key_caching(wifi, way):
    site = Site(wifi, way, {"okc": 1}, {"okc": 1, "channel": 6})
    alice = wifi.station(peap(ALICE), settings={"okc": 1}).join(site.aps[0]).online()
    for ap in reversed(site.aps):
        check_roam(site, alice, ap)
    assert site.bindings() == {ALICE: alice.ipv4}


@under(EAP_WAYS, quick=[HOSTAPD_EAP])
def test_a_roam_by_fast_transition(wifi, way):
    site = Site(wifi, way, FAST_TRANSITION, FAST_TRANSITION | {"channel": 6})
    alice = wifi.station(peap(ALICE)).join(site.aps[0]).online()
    for ap in reversed(site.aps):
        check_roam(site, alice, ap)
        assert ap.took_fast_transition(alice.mac)
    alice.leave()
    site.wait_deregistered(ALICE)


@pytest.mark.parametrize("datapath", ["ebpf", "userspace"])
def test_the_key_exchange_of_fast_transition_crosses_a_wired_port(wifi, datapath):
    """The second access point is a host of its own, on a cable to magd's bridge."""
    wifi.datapath = datapath
    far = wifi.namespace("far")
    far.sysctl("ipv6/conf/default/disable_ipv6", 1)  # or magd would serve that host too
    wifi.bridge(at=wifi.mag)
    wifi.bridge(at=far)
    wifi.mag.ip("link add cable up master br0 type veth peer name cable netns far")
    far.ip("link set cable up master br0")
    lma = wifi.lma()
    magd = wifi.magd({"interface": "br0", "admit": "open"})
    settings = OWN_EAP | FAST_TRANSITION | {"bridge": "br0"}
    near_ap = wifi.access_point(settings)
    far_ap = wifi.access_point(settings | {"channel": 6}, at=far)
    alice = wifi.station(peap(ALICE)).join(near_ap).online()
    call = alice.call()
    alice.roam(far_ap)
    call.exchange()
    assert far_ap.took_fast_transition(alice.mac)
    assert alice.eap_runs == 1
    assert [s["ipv4"] for s in lma.sessions()] == [alice.ipv4]
    assert magd.count("pbu_sent") == 1


@under(MAIN_WAYS)
@pytest.mark.parametrize("origin", [0, 1], ids=["wlan0 to wlan1", "wlan1 to wlan0"])
def test_the_old_bss_times_out_a_roamed_station_after_a_restart(wifi, way, origin):
    """With a hostapd for each radio, the old one still lists the station as authorised."""
    site = Site(wifi, way, {}, {"channel": 6}, one_hostapd=False, roam_grace="100ms")
    old = site.aps[origin]
    new = site.aps[1 - origin]
    alice = wifi.station(peap(ALICE)).join(old).online()
    alice.roam(new)
    call = alice.call()
    site.restart_magd()
    call.exchange()
    assert old.authorises(alice.mac)
    old.ask(f"DEAUTHENTICATE {alice.mac} tx=0")  # as its inactivity timer would, but now
    wait_for(lambda: not old.authorises(alice.mac), "the old BSS to drop the station")
    wifi.let_pass(1)  # ten times roam_grace
    call.exchange()
    assert site.magd.count("detaches") == 0
    alice.leave()
    site.wait_deregistered(ALICE)


@under(MAIN_WAYS)
@pytest.mark.parametrize("protection", [0, 1], ids=["no PMF", "PMF"])
def test_a_roam_back_to_a_bss_that_never_saw_the_station_leave(wifi, way, protection):
    """That BSS goes on with its old session. With PMF it stops and starts it, under the same id."""
    site = Site(wifi, way, {"ieee80211w": protection},
                {"ieee80211w": protection, "channel": 6, "ap_max_inactivity": 3},
                one_hostapd=False, roam_grace="100ms")
    first, second = site.aps
    alice = wifi.station(peap(ALICE)).join(first).online()
    alice.roam(second)
    alice.check_traffic()
    check_roam(site, alice, first)
    second.process.wait_log(f"AP-STA-DISCONNECTED {alice.mac}")
    wifi.let_pass(1)  # ten times roam_grace
    alice.check_traffic()
    assert site.bindings() == {ALICE: alice.ipv4}


def test_a_station_is_not_left_dead_when_the_bss_it_has_left_ends_the_latest_session(wifi):
    """The Stop has no sign of a time-out, so magd has to find where the station's frames are."""
    site = Site(wifi, PROXY, {"ieee80211w": 0}, {"ieee80211w": 0, "channel": 6},
                one_hostapd=False, roam_grace="100ms")
    first, second = site.aps
    alice = wifi.station(peap(ALICE)).join(first).online()
    for ap in (second, first):
        alice.roam(ap)
        alice.check_traffic()
    second.ask(f"DEAUTHENTICATE {alice.mac} tx=0")
    wifi.let_pass(1)  # ten times roam_grace
    wait_for(lambda: alice.ns.pings(SERVER4), "traffic")
    assert site.bindings() == {ALICE: alice.ipv4}
