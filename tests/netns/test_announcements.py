"""What stations are told, and that one which slept through a change still learns of it."""
import ipaddress

import pytest
from scapy.layers import dhcp6
from scapy.layers.inet6 import ICMPv6ND_NS, ICMPv6ND_RA, ICMPv6NDOptPrefixInfo, IPv6

from lab import pgw as mh
from lab.capture import dissect
from lab.host import wait_for
from lab.lab import RELAY, SERVER4, SERVER6
from lab.station import (ACK, DISCOVER, NAK, OFFER, RELEASE, REQUEST, ROUTER6, ip4, kind_of,
                         options_of)

RDNSS = 25
DNSSL = 31
PREF64 = 38
PORTAL = "https://portal.example/api"
ONE_ADVERT = {"ra": {"initial_count": 1}}
OWN_PARAMETERS = {"parameters": "config", **ONE_ADVERT}
CLIENT = dhcp6.DHCP6OptClientId(duid=dhcp6.DUID_LL(lladdr="02:00:00:00:00:01"))
ELSEWHERE = "2001:db8:999::7"
SUCCESS = 0
NO_BINDING = 3
NOT_ON_LINK = 4
ASKS_FOR_108 = {55: bytes([1, 3, 108])}
IMSI = "001010000000001"
REALM = "@nai.epc.mnc001.mcc001.3gppnetwork.org"


def options_in(advert, kind):
    """Yields the bytes of each option of that type in a Router Advertisement."""
    data = bytes(advert[ICMPv6ND_RA])[16:]
    while data:
        if data[0] == kind:
            yield data[:8 * data[1]]
        data = data[8 * data[1]:]


def resolvers(advert):
    """Each with its lifetime."""
    return {str(ipaddress.ip_address(option[at:at + 16])): int.from_bytes(option[4:8], "big")
            for option in options_in(advert, RDNSS) for at in range(8, len(option), 16)}


def ask_for_router(station, router=ROUTER6):
    station.send(IPv6(src=station.link_local, dst=router, hlim=255) / ICMPv6ND_NS(tgt=router))


def sleep_through(station, matches):
    """Waits for the RA that tells of a change, and forgets all that has come."""
    station.expect(ICMPv6ND_RA, matches, patience=20)
    station.radio.gather().clear()


@pytest.mark.parametrize("address, length, router, expected", [
    ("10.45.0.7", 32, "10.45.0.1", ("255.255.255.0", "10.45.0.1")),
    ("10.45.0.2", 30, "10.45.0.1", ("255.255.255.252", "10.45.0.1")),
    ("10.45.3.255", 24, "10.45.3.1", ("255.255.248.0", "10.45.3.1")),
    ("10.45.9.9", 24, "10.45.0.1", ("255.255.240.0", "10.45.0.1")),
    ("10.45.0.7", 16, "10.45.0.1", ("255.255.0.0", "10.45.0.1")),
    ("10.45.0.7", 32, "192.168.0.1", ("255.255.255.0", "10.45.0.1"))])
@pytest.mark.parametrize("relayed", [False, True], ids=["served", "relayed"])
def test_the_subnet_has_both_the_station_and_its_router(lab, relayed, address, length, router,
                                                        expected):
    pgw = lab.scapy_gateway()
    station = lab.station()
    lab.magd(apn=RELAY if relayed else {})
    station.send_dhcp(DISCOVER)
    pgw.accept(more=[(mh.IPV4_REPLY, bytes([0, length << 2]) + ip4(address)),
                     (mh.IPV4_ROUTER, b"\0\0" + ip4(router))])
    if relayed:
        pgw.answer_dhcp(OFFER, address)
    offer = options_of(station.dhcp_reply())
    assert (offer[1], offer[3]) == tuple(map(ip4, expected))


def lease_of(address):
    return dhcp6.DHCP6OptIA_NA(iaid=1, ianaopts=[
        dhcp6.DHCP6OptIAAddress(addr=address, preflft=600, validlft=600)])


def test_dhcpv6_tells_a_client_whether_its_address_belongs_here(lab):
    lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    for address, status in ((station.ipv6, SUCCESS), (ELSEWHERE, NOT_ON_LINK)):
        reply = station.dhcp6(dhcp6.DHCP6_Confirm() / CLIENT / lease_of(address))
        assert reply[dhcp6.DHCP6OptStatusCode].statuscode == status
    reply = station.dhcp6(dhcp6.DHCP6_Rebind() / CLIENT / lease_of(ELSEWHERE))
    ended = reply[dhcp6.DHCP6OptIAAddress]
    assert (ended.addr, ended.preflft, ended.validlft) == (ELSEWHERE, 0, 0)
    server = dhcp6.DHCP6OptServerId(duid=reply[dhcp6.DHCP6OptServerId].duid)
    reply = station.dhcp6(dhcp6.DHCP6_Renew() / CLIENT / server / lease_of(station.ipv6))
    assert reply[dhcp6.DHCP6OptIA_NA].ianaopts[0].statuscode == NO_BINDING
    station.send_dhcp6(dhcp6.DHCP6_Confirm() / CLIENT)
    magd.wait_count("drop_dhcp_unexpected")


@pytest.mark.parametrize("prefix", ["64:ff9b::/96", "2001:db8:64::/48", "2001:db8::/32"])
def test_tshark_reads_the_nat64_prefix_and_the_portal(lab, prefix):
    lab.lma()
    magd = lab.magd(apn={"nat64_prefix": prefix, "captive_portal": PORTAL, **RELAY})
    station = lab.station()
    file = lab.folder / "trace.pcapng"
    trace = magd.follow("trace", station.mac, "--pcap", file)
    station.attach()
    station.dhcp6(dhcp6.DHCP6_InfoRequest() / CLIENT / dhcp6.DHCP6OptOptReq(reqopts=[103]))
    trace.wait_log("DHCPv6 Reply").stop()
    address, length = prefix.split("/")
    code = ["96", "64", "56", "48", "40", "32"].index(length)
    assert dissect(file, "icmpv6.type == 134", "icmpv6.opt.pref64.prefix", "icmpv6.opt.pref64.plc",
                   "icmpv6.opt.pref64.scaled_lifetime", "icmpv6.opt.captive_portal")[0] == (
                       address, f"0x{code:04x}", "8100", PORTAL)
    assert dissect(file, "dhcp.option.type == 114", "dhcp.option.captive_portal")[-1] == (PORTAL,)
    assert dissect(file, "dhcpv6.msgtype == 7", "dhcpv6.captive_portal") == [(PORTAL,)]


@pytest.mark.parametrize("apn", [
    {"ipv6": {"parameters": "config"}},
    {"ipv6": {"dhcp": "stateful", "servers": [SERVER6], "relay_address": "2001:db8:100::1"}}],
    ids=["no resolver", "no prefix"])
def test_no_station_is_told_to_go_without_ipv4_unless_adverts_give_it_all_it_needs(lab, apn):
    lab.lma()
    lab.magd(apn={"ipv4": {"ipv6_only_wait": 1800}, **apn})
    assert 108 not in options_of(lab.station().dhcp(DISCOVER, ASKS_FOR_108))


def test_an_ipv6_only_station_that_loses_ipv6_is_disconnected(lab):
    pgw = lab.scapy_gateway()
    station = lab.station()
    magd = lab.magd(gateway={"lifetime": 4},
                    apn={"dns": [SERVER6], "ipv4": {"ipv6_only_wait": 1800}})
    station.send_dhcp(DISCOVER, ASKS_FOR_108)
    pgw.accept()
    assert 108 in options_of(station.dhcp_reply())
    pgw.accept(prefix=None)
    magd.wait_cause(station.mac, "lost_ipv6_only")


def test_a_resolver_lives_as_long_as_the_router(lab):
    lab.lma()
    lab.magd(apn={"ipv6": {"ra": {"max_interval": 10, "router_lifetime": 1800}}})
    assert list(resolvers(lab.station().attach().advert()).values()) == [1800]


@pytest.mark.parametrize("how", ["reload", "restart"])
def test_a_station_that_slept_learns_of_new_and_old_parameters_when_it_is_heard(lab, how):
    lab.lma()
    magd = lab.magd(apn={"dns": ["2001:db8::1", "2001:db8::2"], "domain": "old.example",
                         "nat64_prefix": "64:ff9b::/96", "ipv6": OWN_PARAMETERS})
    station = lab.station().attach()
    changed = [{"name": "internet", "gateways": ["pgw"], "dns": ["2001:db8::2", "2001:db8::3"],
                "ipv6": OWN_PARAMETERS}]
    if how == "reload":
        magd.reload(apns=changed)
    else:
        magd.wait_saved()
        magd.config["apns"] = changed
        magd.restart()
    sleep_through(station, lambda advert: "2001:db8::3" in resolvers(advert))
    ask_for_router(station)
    advert = station.expect(ICMPv6ND_RA, patience=1)
    assert resolvers(advert) == {"2001:db8::1": 0, "2001:db8::2": 64800, "2001:db8::3": 64800}
    assert [option[4:12] for option in options_in(advert, DNSSL)] == [b"\0\0\0\0\3old"]
    assert [option[2:8] for option in options_in(advert, PREF64)] == [b"\0\0\0\x64\xff\x9b"]


def test_a_station_that_slept_learns_of_its_new_prefix_and_router(lab):
    old_router = "fe80::a"
    new_router = "fe80::b"
    new_prefix = "2001:db8:100:8::"
    pgw = lab.scapy_gateway()
    station = lab.station()
    lab.magd(gateway={"lifetime": 4}, apn={"ipv6": ONE_ADVERT})
    station.solicit()
    pgw.accept(more=[(mh.LINK_LOCAL, mh.ip6(old_router))])
    station.advert()
    pgw.accept(prefix=new_prefix, lifetime=600, more=[(mh.LINK_LOCAL, mh.ip6(new_router))])
    station.expect(ICMPv6ND_RA, lambda a: (a[IPv6].src, a.routerlifetime) == (old_router, 0))
    sleep_through(station, lambda a: a[IPv6].src == new_router and a.prefix == new_prefix)

    def is_told(ask, about_the_old):
        ask()
        return any(map(about_the_old, station.got(ICMPv6ND_RA)))

    wait_for(lambda: is_told(lambda: station.send(station.echo(SERVER6)), lambda a: (
        ICMPv6NDOptPrefixInfo in a and (a.prefix, a.preferredlifetime) == (mh.PREFIX, 0))))
    station.expect(ICMPv6ND_RA, lambda a: a.prefix == new_prefix and a.preferredlifetime > 0)
    wait_for(lambda: is_told(lambda: ask_for_router(station, old_router), lambda a: (
        (a[IPv6].src, a.routerlifetime) == (old_router, 0))))


def test_a_station_that_uses_ipv6_on_an_ipv4_connection_is_told_that_there_is_no_router(lab):
    lab.lma()
    lab.magd(apn={"pdn_type": "ipv4"})
    station = lab.station()
    station.lease()
    station.send(station.echo(SERVER6, ELSEWHERE))
    advert = station.expect(ICMPv6ND_RA)
    assert (advert.routerlifetime, advert.prefix, advert.validlifetime) == (0, "2001:db8:999::", 0)


@pytest.mark.parametrize("gateway, sends", [
    ({}, False), ({"encoding": "ietf"}, True), ({"send": {"ipv4_release": True}}, True)])
def test_a_relayed_release_is_left_to_a_3gpp_gateway(lab, gateway, sends):
    pgw = lab.scapy_gateway()
    station = lab.station()
    magd = lab.magd(gateway=gateway, apn=RELAY)
    station.send_dhcp(REQUEST, {50: ip4(mh.ADDRESS)})
    pgw.accept()
    pgw.answer_dhcp(ACK)
    station.send_dhcp(RELEASE, ciaddr=mh.ADDRESS)
    magd.wait_cause(station.mac, "released")
    assert magd.count("pbu_sent") == 1 + sends
    if sends:
        release = pgw.expect()
        assert (release.lifetime, release.ipv4, release.prefix) == (0, mh.ADDRESS, False)
    else:
        assert pgw.revoke(flags=0xc000, options=[
            (mh.MN_ID, b"\1" + station.nai.encode()),
            (mh.IPV4_REQUEST, bytes([16 << 2, 0]) + ip4(mh.ADDRESS))]) == 0
    assert magd.session(ipv4=None)["ipv6_prefix"] == mh.PREFIX + "/64"


@pytest.mark.parametrize("nai, sent, operator", [
    (IMSI + REALM, "6" + IMSI + REALM, b"\6mnc001\6mcc001"),
    ("alice@example.net", "alice@example.net", b"\6mnc015\6mcc234")])
def test_the_operator_identifier_and_the_leading_digit(lab, nai, sent, operator):
    pgw = lab.scapy_gateway()
    magd = lab.magd(gateway={"serving_network": "23415",
                             "send": {"apn_operator_id": True, "nai_leading_digit": "aka-prime"}})
    magd.ctl("attach", "02:00:00:00:00:01", "--nai", nai, "--no-wait")
    pbu = pgw.accept()
    assert (pbu.nai, pbu.options[mh.APN]) == (sent, b"\x08internet" + operator + b"\4gprs")
    magd.session(nai=nai)
    assert pgw.revoke(options=[(mh.MN_ID, pbu.options[mh.MN_ID]),
                               (mh.APN, pbu.options[mh.APN])]) == 0
    magd.wait_gone(state="bound")


@pytest.mark.parametrize("apn", [{}, RELAY], ids=["served", "relayed"])
def test_option_82_comes_back_to_an_access_point_that_is_trusted(lab, apn):
    lab.lma()
    magd = lab.magd(apn=apn)
    station = lab.station()
    circuit = {82: b"\1\4ap-7"}
    station.send_dhcp(DISCOVER, circuit)
    magd.wait_count("drop_station_router")
    magd.reload(access=[{**magd.config["access"][0], "trust_option_82": True}])
    assert options_of(station.lease(circuit))[82] == circuit[82]
    station.ping(SERVER4)
    nak = station.dhcp(REQUEST, {50: ip4("10.9.9.9"), **circuit})
    assert (kind_of(nak), options_of(nak)[82]) == (NAK, circuit[82])


def test_a_server_is_not_asked_for_an_option_108_that_would_not_be_passed_on(lab):
    pgw = lab.scapy_gateway()
    lab.magd(apn=RELAY)
    lab.station().send_dhcp(DISCOVER, ASKS_FOR_108)
    pgw.accept()
    assert options_of(pgw.answer_dhcp(OFFER))[55] == bytes([1, 3])


def test_no_resolver_is_the_broadcast_address_of_a_widened_subnet(ebpf_lab):
    pgw = ebpf_lab.scapy_gateway()
    station = ebpf_lab.station()
    ebpf_lab.magd(apn={"dns": ["10.45.0.255"]})
    station.send_dhcp(DISCOVER)
    pgw.accept(more=[(mh.IPV4_REPLY, bytes([0, 32 << 2]) + ip4(mh.ADDRESS))])
    assert options_of(station.dhcp_reply())[1] == ip4("255.255.254.0")


@pytest.mark.parametrize("how", ["reload", "restart"])
def test_turning_ipv6_only_off_disconnects_just_those_that_were_told_it(ebpf_lab, how):
    ebpf_lab.lma()
    magd = ebpf_lab.magd(apn={"ipv4": {"ipv6_only_wait": 1800}})
    other = ebpf_lab.station(1)
    told = ebpf_lab.station(2)
    other.dhcp(DISCOVER)
    told.dhcp(DISCOVER, ASKS_FOR_108)
    magd.wait_saved()
    del magd.config["apns"][0]["ipv4"]
    getattr(magd, how)()
    magd.wait_cause(told.mac, "lost_ipv6_only")
    assert "lost_ipv6_only" not in str(magd.ctl("show", other.mac))


def test_a_station_that_looks_for_a_neighbour_gets_no_advert_in_that_name(ebpf_lab):
    ebpf_lab.lma()
    magd = ebpf_lab.magd(wlan={"isolate": False}, apn={"ipv6": ONE_ADVERT})
    station = ebpf_lab.station().attach()
    ask_for_router(station, "fe80::77")
    magd.wait_count("drop_link_chatter")
    assert magd.count("ra_sent") == 1
