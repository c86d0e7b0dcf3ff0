"""The access router, and the stations on its link."""
import pytest
from scapy.layers.dhcp import BOOTP
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import (ICMPv6ND_NA, ICMPv6ND_NS, ICMPv6ND_RA, ICMPv6ND_RS, ICMPv6NDOptMTU,
                                ICMPv6NDOptPrefixInfo, ICMPv6NDOptRDNSS, IPv6)
from scapy.layers.l2 import ARP
from scapy.packet import Raw

from lab.host import wait_for
from lab.lab import SERVER4, SERVER6
from lab.station import DISCOVER, EVERYONE, ROUTER6, ROUTER_MAC


def ask_arp(station, sender, target, to=EVERYONE):
    station.send(ARP(hwsrc=station.mac, psrc=sender, pdst=target), to)


def test_each_station_alone_gets_its_own_prefix_with_long_lifetimes(lab):
    lab.lma()
    lab.magd(gateway={"lifetime": 60})
    one = lab.station(1)
    two = lab.station(2)
    one.solicit()
    two.solicit()
    advert = one.advert()
    prefix = two.advert()[ICMPv6NDOptPrefixInfo]
    assert (advert.src, advert[IPv6].src, advert[IPv6].hlim) == (ROUTER_MAC, ROUTER6, 255)
    assert (advert.routerlifetime, advert[ICMPv6ND_RA].M, advert[ICMPv6ND_RA].O) == (64800, 0, 1)
    assert (prefix.prefixlen, prefix.A, prefix.L, prefix.validlifetime) == (64, 1, 0, 0xffffffff)
    assert advert[ICMPv6NDOptMTU].mtu == 1452
    assert advert[ICMPv6NDOptRDNSS].dns == ["2001:db8:d::53"]
    assert advert.prefix != prefix.prefix
    assert one.advert().prefix == advert.prefix  # the next of the unsolicited burst
    assert {frame.dst for frame in lab.radio().gather()} <= {one.mac, two.mac}


def test_nud_is_answered_and_dad_is_not(lab):
    lab.lma()
    lab.magd()
    station = lab.station().attach()
    station.send(IPv6(src="::", dst="ff02::1:ff00:99", hlim=255) / ICMPv6ND_NS(tgt=station.ipv6),
                 "33:33:ff:00:00:99")
    station.send(IPv6(src=station.ipv6, dst=ROUTER6, hlim=255) / ICMPv6ND_NS(tgt=ROUTER6))
    answer = station.expect(ICMPv6ND_NA)[ICMPv6ND_NA]
    assert (answer.tgt, answer.R, answer.S) == (ROUTER6, 1, 1)
    assert station.got(ICMPv6ND_NA) == []
    station.send(IPv6(src="::", dst="ff02::1:ff00:5213", hlim=255) / ICMPv6ND_NS(tgt=ROUTER6),
                 "33:33:ff:00:52:13")
    assert station.expect(ICMPv6ND_NA)[ICMPv6ND_NA].S == 0


def test_dad_in_unicast_and_a_solicited_multicast_advertisement_are_invalid(lab):
    lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    station.send(IPv6(src="::", dst=ROUTER6, hlim=255) / ICMPv6ND_NS(tgt=ROUTER6))
    station.send(IPv6(src=station.ipv6, dst="ff02::1", hlim=255)
                 / ICMPv6ND_NA(tgt=station.ipv6, S=1), "33:33:00:00:00:01")
    magd.wait_count("drop_bad_nd", 2)
    assert station.got(ICMPv6ND_NA) == []


def test_the_router_answers_pings(lab):
    lab.lma()
    lab.magd()
    device = lab.device().online()
    assert device.ns.pings(f"{ROUTER6}%sta0", "-s1000")
    assert device.ns.pings("10.45.0.1")


def test_arp_is_answered_only_when_it_is_safe(lab):
    lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    other = lab.station(2).attach()
    ask_arp(station, other.ipv4, "10.45.0.1", ROUTER_MAC)
    ask_arp(station, "0.0.0.0", station.ipv4)
    ask_arp(station, station.ipv4, station.ipv4)
    ask_arp(station, station.ipv4, "10.45.0.1", ROUTER_MAC)
    ask_arp(station, station.ipv4, other.ipv4)
    answers = [station.expect(ARP)[ARP] for _ in range(2)]
    assert [(a.psrc, a.hwsrc) for a in answers] == [("10.45.0.1", ROUTER_MAC),
                                                    (other.ipv4, ROUTER_MAC)]
    assert station.got(ARP) == []
    assert magd.session(mac=other.mac)["ipv4"] == other.ipv4


@pytest.mark.parametrize("client", ["dhclient", "dhcpcd", "udhcpc"])
@pytest.mark.parametrize("servers", [["198.51.100.1"], []], ids=["relay", "server"])
def test_a_real_client_gets_both_addresses_and_traffic(lab, client, servers):
    lab.lma()
    magd = lab.magd(apn={"ipv4": {"servers": servers}})
    device = lab.device()
    process = getattr(device, client)(*(["-4", "-A"] if client == "dhcpcd" else []))
    process.wait_log("hook bound" if client == "udhcpc" else "hook BOUND")
    session = magd.session(ipv4=device.address())
    assert device.address("inet6").startswith(session["ipv6_prefix"][:-4])
    assert device.ns.pings(SERVER4)
    assert device.ns.pings(SERVER6)


def test_the_kernel_drops_a_prefix_that_is_withdrawn(lab):
    lab.lma()
    magd = lab.magd()
    device = lab.device().online()
    magd.ctl("drain")
    magd.ctl("detach", device.ipv6)
    wait_for(lambda: not device.addresses("inet6") and not device.ns.run(
        "ip", "-6", "route", "show", "default").stdout)


def test_a_silent_station_is_probed_and_then_detached(lab):
    lma = lab.lma()
    magd = lab.magd(wlan={"idle_timeout": 1, "probe_interval": 1, "probes": 2})
    alive = lab.device(1).online()
    silent = lab.station(2).attach()
    assert silent.expect(ARP)[ARP].pdst == silent.ipv4
    magd.wait_cause(silent.mac, "idle")
    lma.wait_gone(mac=silent.mac, state="bound")
    assert [e["event"] for e in magd.ctl("show", alive.mac)["history"]] == ["bound"]


def test_listed_admits_only_the_list(lab):
    lma = lab.lma()
    magd = lab.magd(wlan={"admit": "listed", "stations": [
        {"mac": "0200.0000.0001", "nai": "alice@example.net"}]})
    stranger = lab.station(2)
    stranger.send_dhcp(DISCOVER)
    lab.station(1).attach()
    assert "Add it" in magd.wait_cause(stranger.mac, "not_listed")["advice"]
    assert [s["nai"] for s in lma.sessions()] == ["alice@example.net"]


def test_a_bridge_is_an_access_and_its_ports_are_kept_apart(lab):
    lab.wire(lab.mag, "wlan1", lab.air, "second", "ap2")
    lab.mag.sysctl("ipv6/conf/wlan1/disable_ipv6", 1)
    lab.mag.ip("link add br0 up type bridge", "link set wlan0 master br0",
               "link set wlan1 master br0")
    lab.lma()
    lab.magd(wlan={"interface": "br0"})
    one = lab.station(1)
    two = lab.station(2)
    two.radio = lab.radio("ap2")
    for station in (one, two):
        station.attach().ping(SERVER4)
    assert one.mac not in {frame.src for frame in two.radio.gather()}


@pytest.mark.parametrize("packet, counter", [
    (IP(src="0.0.0.0", dst="255.255.255.255") / UDP(sport=68, dport=67) / Raw(b"\1\1\6"),
     "drop_bad_dhcp4"),
    (IP(src="0.0.0.0", dst="255.255.255.255", chksum=1) / UDP(sport=68, dport=67) / BOOTP(),
     "drop_bad_ip drop_bad_frame"),
    (IPv6(src="fe80::1", dst="ff02::2", hlim=64) / ICMPv6ND_RS(), "drop_bad_nd"),
    (IPv6(src="fe80::1", dst="ff02::1", hlim=255) / ICMPv6ND_RA(), "drop_station_router"),
    (IPv6(src="fe80::1", dst="ff02::1:2") / UDP(sport=546, dport=547) / Raw(b"\1\0\0\0\0\1\0\77"),
     "drop_bad_dhcp6"),
    (ARP(hwtype=9), "drop_bad_arp")], ids=lambda value: value if isinstance(value, str) else "")
def test_a_malformed_frame_is_a_drop_counted_by_reason(lab, packet, counter):
    magd = lab.magd()
    lab.station().send(packet, EVERYONE)
    wait_for(lambda: sum(map(magd.count, counter.split())) == 1)
    assert magd.count("pbu_sent") == 0
