"""A subscriber with a password of his own cannot become another."""
import signal

import pytest

from lab.wifi import ALICE, BOB, CAROL
from lab.wifi_guest import wait_for
from lab.wifi_hostapd import USER_NAME
from lab.wifi_liar import LYING, answer_eap_again, join_under_eap_identity, stall_reauthentication
from lab.wifi_site import (ACCOUNTING_ALONE, HOSTAPD_EAP, HOSTAPD_PROXY, HOSTAPD_RADIUS, PROXY,
                           Site, under)
from lab.wifi_station import SIM_REALM, aka_prime, nai_of, peap, sim_name

IMSI = "001010000000001"
OTHER_IMSI = "001010000000002"
AUTHENTICATED = "5"  # of dot1xAuthPaeState


def catch_up(wifi):
    """magd takes news in order. Once it serves a new station, it has taken all that was before."""
    return wifi.station(peap(CAROL)).join().online()


@under([HOSTAPD_RADIUS, HOSTAPD_PROXY, PROXY], quick=[HOSTAPD_RADIUS])
@pytest.mark.parametrize("accept", [{}, {USER_NAME: ALICE}], ids=["omitted", "echoed"])
def test_an_outer_name_proves_nothing(wifi, way, accept):
    wifi.accounts({BOB: accept})
    site = Site(wifi, way)
    alice = wifi.station(peap(ALICE)).join().online()
    call = alice.call()
    bob = wifi.station(peap(BOB, outer=ALICE))
    bob.start_joining()
    site.magd.wait_cause(bob.mac, "unproven_identity")
    bob.process.wait_log("CTRL-EVENT-DISCONNECTED")
    call.exchange()
    assert site.magd.session(nai=ALICE)["mac"] == alice.mac
    assert site.magd.count("pbu_sent") == 1


def test_a_sims_name_as_the_outer_name_of_peap_proves_nothing(wifi):
    wifi.accounts({BOB: {}})
    site = Site(wifi, PROXY)
    phone = wifi.station(aka_prime(IMSI), imsi=IMSI).join().online()
    bob = wifi.station(peap(BOB, outer=sim_name(IMSI)))
    bob.start_joining()
    site.magd.wait_cause(bob.mac, "unproven_identity")
    phone.check_traffic()
    assert site.magd.session(nai=nai_of(IMSI))["mac"] == phone.mac
    assert site.magd.count("pbu_sent") == 1


@under([HOSTAPD_EAP, HOSTAPD_RADIUS, PROXY])
def test_the_inner_name_counts_where_magd_can_learn_it(wifi, way):
    site = Site(wifi, way)
    alice = wifi.station(peap(ALICE)).join().online()
    bob = wifi.station(peap(BOB, outer=ALICE)).join().online().check_traffic()
    alice.check_traffic()
    assert site.bindings() == {ALICE: alice.ipv4, BOB: bob.ipv4}


def test_the_operator_can_choose_to_trust_outer_names(wifi):
    wifi.accounts({BOB: {}})
    site = Site(wifi, PROXY, identity={"trust_outer_name": True})
    bob = wifi.station(peap(BOB, outer=CAROL)).join().online().check_traffic()
    assert site.bindings() == {CAROL: bob.ipv4}


@under([HOSTAPD_EAP, HOSTAPD_PROXY, PROXY])
def test_the_identity_inside_aka_counts_and_not_the_eap_identity(wifi, way):
    site = Site(wifi, way)
    owner = wifi.station(aka_prime(IMSI), imsi=IMSI).join().online()
    liar = wifi.station(aka_prime(OTHER_IMSI), imsi=OTHER_IMSI, settings=LYING)
    join_under_eap_identity(liar, site.ap, sim_name(IMSI))
    liar.online().check_traffic()
    owner.check_traffic()
    assert site.bindings() == {nai_of(IMSI): owner.ipv4, nai_of(OTHER_IMSI): liar.ipv4}


@under([HOSTAPD_EAP, PROXY])
@pytest.mark.parametrize("outer", [f"anonymous@{SIM_REALM}", sim_name(OTHER_IMSI, "7")],
                         ids=["anonymous", "unknown pseudonym"])
def test_a_sim_that_hides_its_eap_identity_is_served_under_its_imsi(wifi, way, outer):
    site = Site(wifi, way)
    phone = wifi.station(aka_prime(IMSI, outer), imsi=IMSI).join().online().check_traffic()
    assert site.bindings() == {nai_of(IMSI): phone.ipv4}


def stall_as_bob(site, alice):
    stall_reauthentication(alice, site.ap, BOB)
    assert site.ap.station(alice.mac)["dot1xAuthSessionUserName"] == BOB
    assert site.ap.authorises(alice.mac)


@under([PROXY, ACCOUNTING_ALONE])
def test_an_interim_update_with_a_claimed_name_changes_nothing(wifi, way):
    site = Site(wifi, way, {"radius_acct_interim_interval": 1})
    alice = wifi.station(peap(ALICE), settings=LYING).join().online()
    stall_as_bob(site, alice)
    site.magd.wait_count("radius_requests", site.magd.count("radius_requests") + 2)
    alice.check_traffic()
    assert site.bindings() == {ALICE: alice.ipv4}
    assert site.magd.count("pbu_sent") == 1


@under([HOSTAPD_EAP, HOSTAPD_RADIUS, HOSTAPD_PROXY, PROXY], quick=[HOSTAPD_EAP])
def test_a_restarted_magd_does_not_believe_a_claimed_name(wifi, way):
    site = Site(wifi, way, {"radius_acct_interim_interval": 1})
    alice = wifi.station(peap(ALICE), settings=LYING).join().online()
    stall_as_bob(site, alice)
    site.restart_magd()
    carol = catch_up(wifi)
    alice.check_traffic()
    assert site.bindings() == {ALICE: alice.ipv4, CAROL: carol.ipv4}


@pytest.mark.parametrize("way, watched", [(HOSTAPD_EAP, True), (HOSTAPD_EAP, False),
                                          (HOSTAPD_RADIUS, True), (HOSTAPD_RADIUS, False),
                                          (PROXY, True)], ids=str)
def test_a_cached_key_does_not_finish_an_exchange_under_a_claimed_name(wifi, way, watched):
    """
    hostapd keeps the claimed name over the reassociation, and calls the port authenticated.
    Unless it is `watched`, magd is down meanwhile.
    """
    site = Site(wifi, way, {"ieee80211w": 0}, {"ieee80211w": 0, "channel": 6}, one_hostapd=False)
    alice = wifi.station(peap(ALICE), settings=LYING).join(site.aps[1]).online()
    alice.roam(site.ap)
    alice.check_traffic()
    if not watched:
        site.magd.wait_saved()
        site.magd.stop(signal.SIGKILL)
    stall_as_bob(site, alice)
    for ap in reversed(site.aps):  # a direct reassociation would deauthenticate first
        alice.roam(ap)
    assert alice.eap_runs == 2
    shown = site.ap.station(alice.mac)
    if way is HOSTAPD_EAP:  # with RADIUS, the cached key brings its name back
        assert shown["dot1xAuthSessionUserName"] == BOB
    if not watched:
        assert shown["dot1xAuthPaeState"] == AUTHENTICATED
        site.magd.start()
        site.wait_followed()
    carol = catch_up(wifi)
    assert BOB not in site.bindings()
    answer_eap_again(alice)
    alice.online().check_traffic()
    assert site.bindings() == {ALICE: alice.ipv4, CAROL: carol.ipv4}
    assert site.magd.causes(BOB) == []


@under([HOSTAPD_EAP, PROXY])
def test_a_cached_key_for_a_borrowed_mac_does_not_give_the_owners_name(wifi, way):
    """bob logs in with alice's MAC and leaves, she comes and goes, and he returns on his key."""
    site = Site(wifi, way, {}, {"channel": 6}, one_hostapd=False, roam_grace="100ms")
    alice = wifi.station(peap(ALICE))
    bob = wifi.station(peap(BOB), mac=alice.mac)
    for station, name, ap in ((bob, BOB, site.aps[1]), (alice, ALICE, site.aps[0])):
        station.join(ap).online().leave()
        site.wait_deregistered(name)
    bob.join(site.aps[1])
    assert wait_for(site.bindings, "a binding").keys() == {BOB}
    bob.online().check_traffic()
