"""The 3GPP-Service option, several APNs at once, and local offload."""
import pytest
from scapy.layers.dhcp import DHCP
from scapy.layers.dhcp6 import DHCP6_InfoRequest, DHCP6OptClientId, DHCP6OptUnknown, DUID_LL
from scapy.layers.inet import ICMP

from lab.host import ROOT
from lab.lab import IMS, MAG4, PGW4, PGW6, RELAY, SERVER4, SERVER6
from lab.station import DISCOVER, NAK, REQUEST, ip4, kind_of, options_of

NAMES_IMS = b"\x01\x03ims"
EPC = b"\x20"
NSO = b"\x21"
LOCAL = {"name": "local", "gateways": [], "dns": ["203.0.113.53"], "offload": {
    "interface": "offload0", "ipv4_pool": "100.64.0.0/24", "ipv6_pool": "fd00:64::/48"}}


def two_apns(lab, **config):
    lma = lab.lma(more_apns=[IMS])
    magd = lab.magd(**{"apn": RELAY, "more_apns": [{"name": "ims", **RELAY}, LOCAL], **config})
    return lma, magd


@pytest.mark.parametrize("option, apn", [
    (NAMES_IMS, "ims"), (EPC, "internet"), (b"\x02\x01\x00" + NAMES_IMS, "ims"),
    (b"\x01\x08internet" + NAMES_IMS, "ims"), (b"\x01\x04\x03IMS", "ims"),
    (NAMES_IMS + NSO, "local")])
def test_the_option_selects_the_apn_and_is_mirrored(lab, option, apn):
    lma, magd = two_apns(lab)
    assert options_of(lab.station().lease({224: option}))[224] == option
    assert [s["apn"] for s in magd.sessions()] == [apn]
    assert [s["apn"] for s in lma.sessions()] == ([] if apn == "local" else [apn])


def test_the_apn_selects_the_pdn_gateway(lab):
    lab.lma()
    second = lab.lma(at=lab.pgw_host(2), apn=IMS)
    lab.magd(more_apns=[{"name": "ims", "gateways": ["other"]}], gateways=[
        {"name": "pgw", "address": PGW6}, {"name": "other", "address": "192.0.2.3"}])
    assert lab.station().lease({224: NAMES_IMS}).yiaddr == second.session()["ipv4"]


def test_the_option_works_after_a_router_solicitation(lab):
    lma, magd = two_apns(lab)
    station = lab.station()
    station.solicit()
    station.advert()
    assert station.lease({224: NAMES_IMS}).yiaddr.startswith("10.46.")
    magd.wait_gone(apn="internet")
    assert station.advert().prefix.startswith("2001:db8:200:")


@pytest.mark.parametrize("option, cause", [(b"\x01\x04nope", "apn_unknown"),
                                           (NAMES_IMS, "apn_forbidden"),
                                           (NSO, "offload_forbidden")])
def test_a_service_that_is_unknown_or_forbidden_is_refused(lab, option, cause):
    _, magd = two_apns(lab, wlan={"apns": ["internet"]})
    station = lab.station()
    station.send_dhcp(DISCOVER, {224: option})
    assert magd.wait_cause(station.mac, cause)["reason"] in magd.log
    assert magd.sessions() == []
    assert station.got(DHCP) == []
    assert kind_of(station.dhcp(REQUEST, {224: option, 50: ip4("10.45.0.2")})) == NAK


@pytest.mark.parametrize("option, config", [(b"http://boot", {}),
                                            (NAMES_IMS, {"service_option": False})])
def test_someone_elses_option_224_is_ignored(lab, option, config):
    _, magd = two_apns(lab, **config)
    assert 224 not in options_of(lab.station().lease({224: option}))
    magd.session(apn="internet")


def test_dhclient_sends_the_option(lab):
    _, magd = two_apns(lab)
    device = lab.device()
    device.dhclient("-4", config=(ROOT / "conf/examples/dhclient-apn.conf").read_text())
    assert device.address() == magd.session(apn="ims")["ipv4"]


def test_another_client_identifier_adds_a_connection(lab):
    _, magd = two_apns(lab)
    station = lab.station()
    first = station.lease({61: b"\0one"}).yiaddr
    second = station.lease({61: b"\0two", 224: NAMES_IMS}).yiaddr
    for source in (first, second, second):
        assert station.ping(SERVER4, source).payload.dst == source
    assert {s["apn"]: s["up_packets"] for s in magd.sessions()} == {"internet": 1, "ims": 2}


def test_the_option_in_dhcpv6(lab):
    _, magd = two_apns(lab)
    station = lab.station()
    option = b"\0\x01\0\x03ims"
    reply = station.dhcp6(DHCP6_InfoRequest() / DHCP6OptClientId(duid=DUID_LL(lladdr=station.mac))
                          / DHCP6OptUnknown(optcode=65001, data=option))
    assert b"\xfd\xe9\0\x07" + option in bytes(reply)
    assert [s["apn"] for s in magd.sessions()] == ["ims"]


def uplink(lab):
    """Gives magd's host a way to the internet, with the shipped NAT rules for offload."""
    internet = lab.namespace("internet")
    lab.wire(lab.mag, "uplink0", internet, "eth0", None, "203.0.113.2/24", "2001:db8:e::2/64")
    internet.ip("addr add 203.0.113.1/24 dev eth0", "addr add 2001:db8:e::1/64 dev eth0",
                "addr add 203.0.113.66/24 dev eth0")
    lab.mag.sysctl("ipv4/ip_forward", 1)
    lab.mag.sysctl("ipv6/conf/all/forwarding", 1)
    lab.mag.run("nft", "-f", ROOT / "conf/examples/offload-nat.nft")


def test_offload_leaves_by_the_uplink_through_the_shipped_nat_rules(lab):
    uplink(lab)
    _, magd = two_apns(lab, wlan={"stations": [{"mac": "02:00:00:00:00:01", "apns": ["local"]}]})
    device = lab.device().online()
    assert device.ipv4 == "100.64.0.2"
    assert "dns=203.0.113.53" in device.client.log
    assert device.ns.pings("203.0.113.1")
    assert device.ns.pings("2001:db8:e::1")
    assert magd.count("pbu_sent") == 0


def test_offload_reaches_neither_the_host_nor_the_core_nor_another_station(lab):
    uplink(lab)
    lab.mag.run("nft", "flush", "ruleset")
    magd = lab.magd(apns=[{**LOCAL, "offload": {**LOCAL["offload"],
                                                "forbidden": ["203.0.113.64/26"]}}])
    station = lab.station().attach()
    other = lab.station(2).attach()
    targets = [MAG4, PGW4, PGW6, "192.0.2.77", "203.0.113.2", "2001:db8:e::2", "203.0.113.66",
               "100.64.0.1", other.ipv4, other.ipv6]
    for target in targets:
        station.send(station.echo(target))
    magd.wait_count("drop_forbidden", len(targets))
    assert station.got(ICMP) == other.got(ICMP) == []


def test_two_apns_may_give_the_same_address(lab):
    lab.lma()
    lab.lma(at=lab.pgw_host(2), apn={"name": "ims"})
    magd = lab.magd(more_apns=[{"name": "ims", "gateways": ["other"]}], gateways=[
        {"name": "pgw", "address": PGW6}, {"name": "other", "address": "2001:db8:c::3"}])
    one = lab.station(1).attach()
    two = lab.station(2)
    assert two.lease({224: NAMES_IMS}).yiaddr == one.ipv4
    one.ping(SERVER6)
    one.ping(SERVER4)
    two.ping("192.0.2.3")
    assert "both" in magd.refusal("show", one.ipv4)
