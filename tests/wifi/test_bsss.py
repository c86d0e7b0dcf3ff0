"""What a BSS can be: one of several, without EAP, with VLANs, or a Passpoint hotspot."""
import signal

import pytest
import yaml
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import ARP

from lab.host import ROOT
from lab.lab import SECRET
from lab.station import EVERYONE, ROUTER_MAC
from lab.wifi import ALICE, BOB, CAROL, FOLLOW_HOSTAPD, HOSTAPD
from lab.wifi_guest import GuestLink
from lab.wifi_hostapd import OPEN, OWN_EAP, PASSWORD, USER_NAME, VIA_AAA, example, vlan
from lab.wifi_site import HOSTAPD_EAP, HOSTAPD_RADIUS, PROXY, Site, Way, under
from lab.wifi_station import aka_prime, nai_of, peap, quoted, ttls

IMSI = "001010000000001"
EXAMPLES = ROOT / "conf/examples"
PASSPOINT = {"interworking": 1, "hs20": 1, "disable_dgaf": 1, "domain_name": "example.net",
             "nai_realm": "0,example.net,21[2:1][5:7]"}  # TTLS, with PAP inside
DYNAMIC_VLANS = {"dynamic_vlan": 1, "per_sta_vif": 1, "vlan_bridge": "brvlan"}


def check_isolation(site, one, other):
    """The stations reach each other through the PDN-GW, and in no other way."""
    speaker = one.raw()
    listener = other.raw()
    secret = IP(src=one.ipv4, dst="255.255.255.255") / UDP(sport=9, dport=9)
    for destination in (EVERYONE, other.mac):
        speaker.send(secret, destination)
    speaker.send(ARP(hwsrc=one.mac, psrc=one.ipv4, pdst=other.ipv4), EVERYONE)
    assert speaker.expect(ARP, lambda frame: frame[ARP].op == 2).hwsrc == ROUTER_MAC
    for address in (other.ipv4, other.ipv6):
        assert "ttl=64" not in one.ns.run("ping", "-n", "-c1", "-W10", address).stdout
    assert {frame.src for frame in listener.radio.gather()} <= {ROUTER_MAC, site.ap.bssid}


@pytest.mark.quick
@pytest.mark.parametrize("hostapd_file, magd_file", [("hostapd-eap.conf", "hostapd.yaml"),
                                                     ("hostapd-radius.conf", "radius.yaml")])
def test_the_examples_serve_stations_and_keep_them_apart(wifi, hostapd_file, magd_file):
    """Only the blanks for secrets are filled in."""
    settings = example(hostapd_file)
    for key in settings:
        if key.endswith("_secret") or key == "radius_das_client":
            settings[key] = f"{settings[key]} {SECRET}".strip()
    config = yaml.safe_load((EXAMPLES / magd_file).read_text())
    for name in ("aaa.secret", "controller.secret"):
        wifi.file(name, SECRET, 0o600)
    way = Way(magd_file, settings, config["access"][0], config.get("radius"))
    site = Site(wifi, way)
    alice = wifi.station(peap(ALICE)).join().online().check_traffic()
    bob = wifi.station(peap(BOB)).join().online()
    assert site.bindings() == {ALICE: alice.ipv4, BOB: bob.ipv4}
    check_isolation(site, alice, bob)


def test_the_radius_example_does_not_start_without_its_secrets(wifi):
    hostapd = wifi.start(wifi.mag, HOSTAPD, EXAMPLES / "hostapd-radius.conf")
    assert hostapd.wait() == 1
    assert "empty shared secret" in hostapd.log


@under([HOSTAPD_EAP, PROXY], quick=[HOSTAPD_EAP])
def test_passpoint_stations_find_the_hotspot_by_their_realm(wifi, way):
    """The hotspot's stations take no group-addressed frames."""
    site = Site(wifi, way, PASSPOINT)
    stations = []
    for name in (ALICE, BOB):
        station = wifi.station(ttls(name), settings={"interworking": 1, "hs20": 1})
        station.tell("REMOVE_NETWORK all")
        credential = station.ask("ADD_CRED").strip()
        for key, value in (("realm", "example.net"), ("username", name), ("password", PASSWORD)):
            station.tell(f"SET_CRED {credential} {key} {quoted(value)}")
        station.tell("INTERWORKING_SELECT auto")
        station.process.wait_log("CTRL-EVENT-CONNECTED")
        assert "\nhs20=" in station.ask("STATUS")
        stations.append(station.online().check_traffic())
    assert site.bindings() == {ALICE: stations[0].ipv4, BOB: stations[1].ipv4}
    check_isolation(site, *stations)


def test_two_accesses_that_name_one_folder_each_get_their_own_bss(wifi):
    wifi.lma()
    aps = [wifi.access_point(OWN_EAP | {"ssid": ssid}) for ssid in ("magd", "voice")]
    magd = wifi.magd(access=[{"interface": "wlan0", **FOLLOW_HOSTAPD},
                             {"interface": "wlan1", **FOLLOW_HOSTAPD, "apns": ["ims"]}])
    for name, ap in zip((ALICE, BOB), aps):
        network = peap(name) | {"ssid": quoted(ap.settings["ssid"])}
        wifi.station(network).join().online().check_traffic()
    assert sorted((s["nai"], s["interface"], s["apn"]) for s in magd.sessions()) == [
        (ALICE, "wlan0", "internet"), (BOB, "wlan1", "ims")]
    assert magd.log.count("following hostapd") == 2
    assert "no longer followed" not in magd.log


def test_a_bss_that_magd_does_not_serve_is_ignored(wifi):
    staff_ap = wifi.bss(OWN_EAP | {"ssid": "staff"})
    served_ap = wifi.bss(OWN_EAP)
    wifi.hostapd(staff_ap, served_ap)
    wifi.lma()
    magd = wifi.magd(FOLLOW_HOSTAPD | {"interface": served_ap.interface})
    phone = wifi.station(peap(ALICE)).join().online()
    call = phone.call()
    laptop = wifi.station(peap(ALICE) | {"ssid": quoted("staff")}).join()
    wifi.station(peap(BOB)).join().online()  # by now magd has had the laptop's events
    call.exchange()
    assert magd.session(nai=ALICE)["mac"] == phone.mac
    assert (phone.disconnections, laptop.disconnections) == (0, 0)


WITHOUT_EAP = [
    pytest.param({"wpa_key_mgmt": "WPA-PSK", "wpa_passphrase": PASSWORD},
                 {"key_mgmt": "WPA-PSK", "psk": quoted(PASSWORD)}, id="PSK"),
    pytest.param({"wpa_key_mgmt": "SAE", "sae_password": PASSWORD, "ieee80211w": 2},
                 {"key_mgmt": "SAE", "sae_password": quoted(PASSWORD)}, id="SAE"),
    pytest.param({"wpa_key_mgmt": "OWE", "ieee80211w": 2}, {"key_mgmt": "OWE"}, id="OWE")]


def without_eap(security):
    return Way("no EAP", OPEN | {"wpa": 2, "rsn_pairwise": "CCMP"} | security, FOLLOW_HOSTAPD)


@pytest.mark.parametrize("security, network", WITHOUT_EAP)
def test_a_station_without_eap_is_served_by_its_mac_where_that_is_allowed(wifi, security, network):
    site = Site(wifi, without_eap(security), access={"admit_by_mac": True, "realm": "lab.example"})
    station = wifi.station(network).join().online().check_traffic()
    nai = station.mac.replace(":", "") + "@lab.example"
    assert site.bindings() == {nai: station.ipv4}
    station.leave()
    site.wait_deregistered(nai)


@pytest.mark.parametrize("security, network", WITHOUT_EAP)
def test_a_station_without_eap_is_otherwise_refused_for_that_reason(wifi, security, network):
    site = Site(wifi, without_eap(security))
    station = wifi.station(network)
    station.start_joining()
    site.magd.wait_cause(station.mac, "no_eap")
    station.process.wait_log("CTRL-EVENT-DISCONNECTED")
    assert site.magd.count("pbu_sent") == 0


@pytest.mark.quick
def test_each_dynamic_vlan_is_served_by_the_access_on_its_bridge(wifi):
    wifi.lma()
    wifi.aaa({ALICE: {USER_NAME: ALICE, **vlan(10)}, BOB: {USER_NAME: BOB, **vlan(20)}})
    magd = wifi.magd(identity={"trust_user_name": True}, access=[
        {"interface": wifi.bridge("brvlan10"), **FOLLOW_HOSTAPD},
        {"interface": wifi.bridge("brvlan20"), **FOLLOW_HOSTAPD, "apns": ["ims"]}])
    wifi.access_point(VIA_AAA | DYNAMIC_VLANS)
    alice = wifi.station(peap(ALICE)).join().online().check_traffic()
    wifi.station(peap(BOB)).join().online().check_traffic()
    expected = [(ALICE, "brvlan10", "internet"), (BOB, "brvlan20", "ims")]
    assert sorted((s["nai"], s["interface"], s["apn"]) for s in magd.sessions()) == expected
    alice.leave()  # hostapd removes the VLAN's interface, and makes a new one at her return
    magd.wait_gone(nai=ALICE)
    alice.join().online().check_traffic()
    assert sorted((s["nai"], s["interface"], s["apn"]) for s in magd.sessions()) == expected


@under([HOSTAPD_RADIUS, PROXY])
@pytest.mark.parametrize("bridge, accept", [("brvlan10", vlan(10)), ("br0", {})],
                         ids=["VLAN 10", "no VLAN"])
def test_an_interface_for_each_station_keeps_stations_apart(wifi, way, bridge, accept):
    wifi.accounts({name: {USER_NAME: name, **accept} for name in (ALICE, BOB)})
    for name in ("br0", "brvlan10"):
        wifi.bridge(name)
    site = Site(wifi, way, DYNAMIC_VLANS | {"bridge": "br0"}, access={"interface": bridge})
    alice = wifi.station(peap(ALICE)).join().online().check_traffic()
    bob = wifi.station(peap(BOB)).join().online()
    check_isolation(site, alice, bob)


def test_a_station_on_a_vlan_that_no_access_serves_is_refused_for_that_reason(wifi):
    wifi.accounts({ALICE: {USER_NAME: ALICE, **vlan(10)}})
    site = Site(wifi, HOSTAPD_RADIUS, DYNAMIC_VLANS | {"per_sta_vif": 0})
    alice = wifi.station(peap(ALICE))
    alice.start_joining()
    site.magd.wait_cause(alice.mac, "vlan_not_served")
    alice.process.wait_log("CTRL-EVENT-DISCONNECTED")
    bob = wifi.station(peap(BOB)).join().online().check_traffic()
    assert site.bindings() == {BOB: bob.ipv4}


@under([HOSTAPD_EAP, PROXY])
def test_the_pbu_has_the_ssids_own_bytes(wifi, way):
    ssid = 'Café "\\1"'
    site = Site(wifi, way, {"ssid": ssid})
    core = GuestLink(wifi.pgw, "core0")
    alice = wifi.station(peap(ALICE) | {"ssid": ssid.encode().hex()}).join().online()
    pbu = bytes(core.take(lambda frame: ALICE.encode() in bytes(frame)))
    assert bytes([len(ssid.encode())]) + ssid.encode() in pbu
    assert site.magd.ctl("show", alice.mac)["ssid"] == ssid


def test_a_paused_magd_neither_stalls_hostapd_nor_goes_deaf(wifi):
    site = Site(wifi, HOSTAPD_EAP)
    alice = wifi.station(peap(ALICE)).join().online()
    phone = wifi.station(aka_prime(IMSI), imsi=IMSI).join().online()
    carol = wifi.station(peap(CAROL))
    site.magd.send(signal.SIGSTOP)
    for done in range(1, 160):  # each starts and succeeds; a socket holds under 300 events
        assert site.ap.ask(f"EAPOL_REAUTH {phone.mac}") == "OK\n"
        site.ap.process.wait_log(f"CTRL-EVENT-EAP-SUCCESS {phone.mac}", done + 1)
    alice.leave()
    carol.join()
    site.magd.send(signal.SIGCONT)
    carol.online().check_traffic()
    site.wait_deregistered(ALICE)
    alice.join().online().check_traffic()
    phone.check_traffic()
    assert site.bindings().keys() == {ALICE, nai_of(IMSI), CAROL}
