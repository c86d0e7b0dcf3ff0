"""A station that stays associated keeps its service: asleep, over rekeys, and over restarts."""
import signal

import pytest

from lab.lab import SERVER4
from lab.wifi import ALICE, BOB, RADIUS_PROXY
from lab.wifi_guest import wait_for
from lab.wifi_hostapd import OPEN
from lab.wifi_site import (ACCOUNTING_ALONE, EAP_WAYS, HOSTAPD_EAP, HOSTAPD_PROXY, HOSTAPD_RADIUS,
                           NO_ADMISSION, PROXY, Site, Way, under)
from lab.wifi_station import NO_SECURITY, peap

IMPATIENT = {"idle_timeout": 1, "probe_interval": 1, "probes": 1}
LONG_SLEEP = 6  # seconds; three times what IMPATIENT allows
MAC = "02:aa:00:00:00:01"
LISTED = Way("listed", OPEN, {"admit": "listed", "stations": [{"mac": MAC, "nai": ALICE}]})


def test_packets_for_a_dozing_station_reach_it_when_it_wakes(wifi):
    site = Site(wifi, HOSTAPD_EAP)
    alice = wifi.station(peap(ALICE)).join().online().check_traffic()
    delivered = site.magd.session()["down_packets"]
    alice.radio.set_dozing(True)
    ping = wifi.start(wifi.pgw, "ping", "-n", "-c1", "-W60", alice.ipv4)
    wait_for(lambda: site.magd.session()["down_packets"] > delivered, "the echo request")
    assert ping.status is None
    alice.radio.set_dozing(False)
    assert ping.wait() == 0


@under([HOSTAPD_EAP, PROXY, ACCOUNTING_ALONE], quick=[HOSTAPD_EAP])
def test_a_sleeping_station_is_kept_while_its_access_point_vouches_for_it(wifi, way):
    site = Site(wifi, way, access=IMPATIENT)
    alice = wifi.station(peap(ALICE)).join().online()
    call = alice.call()
    alice.radio.set_dozing(True)
    wifi.let_pass(LONG_SLEEP)
    assert site.magd.count("detaches") == 0
    alice.radio.set_dozing(False)
    call.exchange()
    assert alice.associations == 1


@pytest.mark.parametrize("way, network, top", [
    pytest.param(NO_ADMISSION, NO_SECURITY, {}, id="open"),
    pytest.param(PROXY, peap(ALICE), {"radius": RADIUS_PROXY | {
        "accounting": RADIUS_PROXY["accounting"] | {"presence_timeout": "off"}}}, id="radius")])
def test_a_station_that_was_detached_in_its_sleep_gets_its_address_back(wifi, way, network, top):
    site = Site(wifi, way, access=IMPATIENT, **top)
    station = wifi.station(network).join().online()
    nai = site.magd.session()["nai"]
    station.radio.set_dozing(True)
    site.magd.wait_cause(station.mac, "idle")
    site.wait_deregistered(nai)
    station.radio.set_dozing(False)
    wait_for(lambda: station.ns.pings(SERVER4), "traffic on the old lease")
    assert site.bindings() == {nai: station.ipv4}
    assert station.associations == 1


@under(EAP_WAYS, quick=[PROXY])
def test_rekeys_and_reauthentication_cost_no_signalling(wifi, way):
    site = Site(wifi, way, {"wpa_group_rekey": 2, "wpa_ptk_rekey": 3, "eap_reauth_period": 5})
    alice = wifi.station(peap(ALICE)).join().online()
    call = alice.call()
    logins = alice.process.log.count("CTRL-EVENT-EAP-SUCCESS")
    for event, times in (("Group rekeying completed", 1), ("Key negotiation completed", 2),
                         ("CTRL-EVENT-EAP-SUCCESS", logins + 2)):
        alice.process.wait_log(event, times)
        call.exchange()
    assert alice.disconnections == 0
    assert site.magd.count("pbu_sent") == 1
    assert site.bindings() == {ALICE: alice.ipv4}


@under([NO_ADMISSION, LISTED, *EAP_WAYS], quick=[NO_ADMISSION, ACCOUNTING_ALONE])
def test_a_restart_of_magd_loses_no_session(wifi, way):
    site = Site(wifi, way)
    uses_eap = way in EAP_WAYS
    station = wifi.station(peap(ALICE) if uses_eap else NO_SECURITY, mac=MAC).join().online()
    before = site.bindings()
    call = station.call()
    eap_runs = station.eap_runs
    site.restart_magd()
    call.exchange()
    station.forget_addresses()
    station.online().check_traffic()
    assert site.bindings() == before
    assert (station.associations, station.eap_runs) == (1, eap_runs)
    assert site.magd.count("detaches") == 0
    if uses_eap:  # the new magd still hears of departures
        station.leave()
        site.wait_deregistered(ALICE)


@under([HOSTAPD_EAP, HOSTAPD_RADIUS, ACCOUNTING_ALONE])
def test_arrivals_and_departures_while_magd_is_down_are_caught_up_on(wifi, way):
    site = Site(wifi, way)
    alice = wifi.station(peap(ALICE)).join().online()
    bob = wifi.station(peap(BOB))
    site.magd.wait_saved()
    site.magd.stop(signal.SIGKILL)
    alice.leave()
    bob.join()
    site.magd.start()
    bob.online().check_traffic()
    site.wait_deregistered(ALICE)
    assert site.bindings() == {BOB: bob.ipv4}


@under([HOSTAPD_EAP, HOSTAPD_PROXY, PROXY])
def test_a_station_is_served_again_after_a_restart_of_hostapd(wifi, way):
    site = Site(wifi, way)
    alice = wifi.station(peap(ALICE)).join().online()
    site.ap.process.stop()
    wifi.hostapd(site.ap)
    alice.process.wait_log("CTRL-EVENT-CONNECTED", 2)
    alice.forget_addresses()
    alice.online().check_traffic()
    assert site.bindings() == {ALICE: alice.ipv4}
