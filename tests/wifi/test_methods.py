"""Each EAP method gives the PDN-GW the name that it authenticated."""
from lab.wifi import ALICE, BOB
from lab.wifi_hostapd import MOBILE_NODE_IDENTIFIER, USER_NAME
from lab.wifi_site import (ACCOUNTING_ALONE, EAP_WAYS, HOSTAPD_EAP, HOSTAPD_PROXY, HOSTAPD_RADIUS,
                           PROXY, Site, under)
from lab.wifi_station import NO_SECURITY, aka_prime, nai_of, peap, quoted, ttls

IMSI = "001010000000001"


@under(EAP_WAYS)
def test_peap_and_ttls_give_the_inner_name(wifi, way):
    site = Site(wifi, way)
    alice = wifi.station(peap(ALICE)).join().online().check_traffic()
    bob = wifi.station(ttls(BOB)).join().online().check_traffic()
    assert site.bindings() == {ALICE: alice.ipv4, BOB: bob.ipv4}


@under([HOSTAPD_EAP, HOSTAPD_PROXY, PROXY, ACCOUNTING_ALONE], quick=[HOSTAPD_EAP])
def test_aka_prime_gives_the_3gpp_nai_at_each_login(wifi, way):
    site = Site(wifi, way)
    phone = wifi.station(aka_prime(IMSI), imsi=IMSI)
    for logins in (1, 2):
        phone.join().online().check_traffic()
        assert phone.eap_runs == logins
        assert site.bindings() == {nai_of(IMSI): phone.ipv4}
        phone.leave()
        phone.tell("PMKSA_FLUSH")
        site.wait_deregistered(nai_of(IMSI))


def test_aka_prime_past_the_proxy_needs_the_operators_trust(wifi):
    """hostapd shows only the EAP identity, which need not be the one that AKA' checked."""
    site = Site(wifi, HOSTAPD_RADIUS)
    phone = wifi.station(aka_prime(IMSI), imsi=IMSI)
    phone.start_joining()
    site.magd.wait_cause(phone.mac, "unproven_identity")
    assert site.bindings() == {}
    site.magd.reload(identity={"trust_user_name": True})
    phone.become(aka_prime(IMSI), "02:aa:00:00:00:01", IMSI).join().online().check_traffic()
    assert site.bindings() == {nai_of(IMSI): phone.ipv4}


@under([HOSTAPD_PROXY, PROXY])
def test_the_mobile_node_identifier_names_the_subscriber(wifi, way):
    wifi.accounts({ALICE: {MOBILE_NODE_IDENTIFIER: "subscriber17@example.net"}})
    site = Site(wifi, way)
    alice = wifi.station(peap(ALICE, outer=ALICE)).join().online().check_traffic()
    assert site.bindings() == {"subscriber17@example.net": alice.ipv4}


@under([HOSTAPD_EAP, HOSTAPD_RADIUS, PROXY])
def test_a_name_may_be_utf_8(wifi, way):
    name = "josé@example.net"
    wifi.accounts({name: {USER_NAME: name}})
    site = Site(wifi, way)
    station = wifi.station(ttls(name)).join().online().check_traffic()
    assert site.bindings() == {name: station.ipv4}


def test_mac_authentication_through_the_proxy(wifi):
    """The name begins with a digit that also marks a SIM's pseudonym."""
    mac = "3c:aa:00:00:00:01"
    name = "3caa00000001"
    wifi.accounts({name: {}})
    site = Site(wifi, PROXY, {"macaddr_acl": 2, "wpa": 0, "ieee8021x": 0, "ieee80211w": 0})
    station = wifi.station(NO_SECURITY, mac=mac).join().online().check_traffic()
    assert site.bindings() == {name: station.ipv4}


@under([HOSTAPD_EAP, PROXY])
def test_a_wrong_password_registers_nobody(wifi, way):
    site = Site(wifi, way)
    guesser = wifi.station(peap(ALICE, outer=ALICE) | {"password": quoted("guess")})
    guesser.start_joining()
    guesser.process.wait_log("CTRL-EVENT-EAP-FAILURE")
    bob = wifi.station(peap(BOB)).join().online()
    assert site.bindings() == {BOB: bob.ipv4}
    assert site.magd.count("pbu_sent") == 1
