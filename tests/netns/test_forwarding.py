"""Data, both ways."""
import socket

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption
from scapy.layers.inet6 import (ICMPv6EchoRequest, ICMPv6NDOptMTU, ICMPv6PacketTooBig,
                                ICMPv6TimeExceeded, IPv6, IPv6ExtHdrDestOpt)
from scapy.layers.l2 import GRE, Ether
from scapy.packet import Raw

from lab import pgw as mh
from lab.clients import Conversation
from lab.host import wait_for
from lab.lab import MAG4, MAG6, PGW4, PGW6, RELAY, SERVER4, SERVER6

TRANSPORTS = pytest.mark.parametrize("address", [PGW6, PGW4])


def bound(lab, address=PGW6):
    """Returns magd, a scapy PDN-GW and a station whose binding it has accepted."""
    pgw = lab.scapy_gateway(address)
    station = lab.station()
    magd = lab.magd(gateway={"address": address})
    station.solicit()
    pgw.accept()
    station.advert()
    station.ipv4 = mh.ADDRESS
    return magd, pgw, station


def up_and_down(station, **fields):
    """For each family: the header towards the server, and the one from it."""
    return [(kind(src=own, dst=far, **fields), kind(src=far, dst=own, **fields))
            for kind, own, far in ((IP, station.ipv4, SERVER4), (IPv6, station.ipv6, SERVER6))]


def checksums_hold(packet):
    again = packet.copy()
    for layer in (IP, TCP):
        if layer in again:
            del again[layer].chksum
    return bytes(again) == bytes(packet)


@TRANSPORTS
def test_data_crosses_with_the_right_keys_and_one_hop_less(lab, address):
    magd, pgw, station = bound(lab, address)
    for up, down in up_and_down(station):
        station.send(up / UDP(sport=9, dport=9) / b"up")
        pgw.tunnel(down / UDP(sport=9, dport=9) / b"down")
        there = pgw.tunnelled(UDP)
        here = station.expect(UDP).payload
        assert (there.src, there.load, here.dst, here.load) == (up.src, b"up", up.src, b"down")
        assert {p.ttl if IP in p else p.hlim for p in (there, here)} == {63}
    where = "kernel" if lab.datapath == "ebpf" else "user"
    assert magd.count(where + "_up_packets") == magd.count(where + "_down_packets") == 2
    assert magd.session(up_packets=2, up_bytes=30 + 50, down_bytes=32 + 52)


@pytest.mark.parametrize("address, mtu", [(PGW6, 1452), (PGW4, 1472)])
def test_too_big_is_returned_and_mss_is_clamped(lab, address, mtu):
    magd, pgw, station = bound(lab, address)
    station.send(station.echo(SERVER4, flags="DF") / bytes(1472))
    error = station.expect(ICMP)[ICMP]
    assert (error.type, error.code, error.nexthopmtu) == (3, 4, mtu)
    station.send(station.echo(SERVER6) / bytes(1452))
    assert station.expect(ICMPv6PacketTooBig).mtu == mtu
    for (up, down), headers in zip(up_and_down(station), (40, 60)):
        for options in ([("MSS", 1460)], [("NOP", None), ("MSS", 1460)]):
            station.send(up / TCP(options=options))
            pgw.tunnel(down / TCP(flags="SA", options=options))
            for syn in (pgw.tunnelled(TCP), station.expect(TCP).payload):
                assert dict(syn[TCP].options)["MSS"] == mtu - headers
                assert checksums_hold(syn)


@TRANSPORTS
def test_fragments_cross_inside_and_outside(lab, address):
    lab.lma()
    lab.magd(gateway={"address": address})
    device = lab.device().online()
    assert device.ns.pings(SERVER4, "-s4000", "-Mdont")
    assert device.ns.pings(SERVER6, "-s1400")
    assert lab.server.pings(device.ipv4, "-s1472", "-Mdont")


@TRANSPORTS
def test_ecn_is_carried(lab, address):
    magd, pgw, station = bound(lab, address)
    station.send(IP(src=station.ipv4, dst=SERVER4, tos=2) / UDP(sport=9, dport=9))
    assert pgw.tunnelled(UDP).tos == 2 == pgw.outer_ecn
    congestion_experienced = 3
    if pgw.six:
        pgw.gre.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, congestion_experienced)
    else:
        pgw.gre.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, congestion_experienced)
    pgw.tunnel(IP(src=SERVER4, dst=station.ipv4, tos=0) / UDP(sport=9, dport=9))
    pgw.tunnel(IP(src=SERVER4, dst=station.ipv4, tos=2) / UDP(sport=9, dport=9))
    marked = station.expect(UDP).payload
    assert marked.tos == 3
    assert checksums_hold(marked)
    magd.wait_count("drop_congestion_mark")


def test_a_spent_hop_limit_is_reported(lab):
    magd, pgw, station = bound(lab)
    station.send(station.echo(SERVER4, ttl=1))
    station.send(station.echo(SERVER6, hlim=1))
    assert station.expect(ICMP)[ICMP].type == 11
    assert station.expect(ICMPv6TimeExceeded)


def test_addresses_keys_and_peers_are_checked(lab):
    magd, pgw, station = bound(lab)
    stranger = lab.scapy_gateway("2001:db8:c::3", lab.pgw_host(2))
    down = IP(src=SERVER4, dst=station.ipv4) / ICMP()
    station.send(station.echo(SERVER4, "10.45.0.8"))
    station.send(station.echo(SERVER6, "2001:db8:100:8::1"))
    stranger.tunnel(down, key=pgw.downlink_key)
    pgw.tunnel(down, key=pgw.downlink_key ^ 1 << 24)
    pgw.tunnel(IP(src=SERVER4, dst="10.45.0.8") / ICMP())
    pgw.tunnel(down, version=1)
    for counter in ("drop_stranger", "drop_unknown_key", "drop_wrong_address", "drop_bad_gre"):
        magd.wait_count(counter)
    magd.wait_count("drop_wrong_source", 2)
    assert station.got(ICMP) == pgw.got_tunnelled(ICMP) == pgw.got_tunnelled(IPv6) == []


def test_the_host_and_other_stations_are_reached_only_through_the_tunnel(lab):
    lab.mag.ip("addr add 10.45.0.200/16 dev wlan0")
    magd, pgw, station = bound(lab)
    listener = lab.closing(lab.mag.socket(socket.AF_INET, socket.SOCK_DGRAM))
    listener.bind(("", 9))
    own_mac = lab.mag.run("ip", "-br", "link", "show", "wlan0").stdout.split()[2]
    for target in (MAG4, "10.45.0.200", "255.255.255.255"):
        for mac in (own_mac, "ff:ff:ff:ff:ff:ff"):
            station.send(IP(src=station.ipv4, dst=target) / UDP(dport=9), mac)
    for target in (MAG4, "10.45.0.200", "10.45.0.8"):
        station.send(station.echo(target))
        assert pgw.tunnelled(ICMP).dst == target
    with pytest.raises(BlockingIOError):
        listener.recv(10, socket.MSG_DONTWAIT)


def test_optional_gre_fields_destination_options_and_outer_fragments_are_accepted(lab):
    magd, pgw, station = bound(lab)
    down = IPv6(src=SERVER6, dst=station.ipv6) / ICMPv6EchoRequest()
    pgw.tunnel(down, chksum_present=1, seqnum_present=1)
    station.expect(ICMPv6EchoRequest)
    with lab.pgw.socket(socket.AF_INET6, socket.SOCK_RAW, 60) as raw:
        raw.sendto(bytes(IPv6ExtHdrDestOpt(nh=47) / GRE(key_present=1, key=pgw.downlink_key)
                         / down),
                   (MAG6, 0))
    station.expect(ICMPv6EchoRequest)
    pgw.tunnel(down / Raw(bytes(1452)))
    assert len(station.expect(ICMPv6EchoRequest)[IPv6]) == 1500


@pytest.mark.parametrize("address, encapsulation, lma, granted", [
    (PGW6, "gre", {}, "gre"), (PGW4, "gre", {}, "gre"), (PGW6, "gre", {"gre": "off"}, "ip"),
    (PGW4, "ip", {}, "ip"), (PGW4, "udp", {"allow_udp": True}, "udp")], ids=str)
def test_bulk_tcp_with_offloads_on_over_every_transport(lab, address, encapsulation, lma,
                                                        granted):
    lab.lma(**lma)
    magd = lab.magd(apn=RELAY, gateway={"address": address, "encapsulation": encapsulation})
    device = lab.device().online()
    assert "segmentation-offload: on" in device.ns.run("ethtool", "-k", "sta0").stdout
    for server in (SERVER4, SERVER6):
        lab.closing(Conversation(device.ns, lab.server, server)).exchange(4 << 20)
    assert magd.session(encapsulation=granted)["up_bytes"] > 8 << 20
    if lab.datapath == "ebpf" and granted == "gre":
        assert magd.count("user_up_packets") + magd.count("user_down_packets") < 20


@TRANSPORTS
def test_bulk_tcp_when_the_core_needs_whole_packets_and_merges_them_again(lab, address):
    for namespace in (lab.mag, lab.pgw):
        namespace.run("ethtool", "-K", "core0", "tx", "off", "gro", "on")
        lab.core.run("ethtool", "-K", namespace.name, "tx", "off")
    lab.mag.run("ethtool", "-K", "wlan0", "tx", "off", "gro", "on")
    lab.lma()
    lab.magd(gateway={"address": address})
    device = lab.device().online()
    for server in (SERVER4, SERVER6):
        lab.closing(Conversation(device.ns, lab.server, server)).exchange(4 << 20)


def test_a_changed_path_mtu_is_announced(lab):
    magd, pgw, station = bound(lab)
    lab.mag.ip("link set core0 mtu 1400")
    station.expect(ICMPv6NDOptMTU, lambda advert: advert.mtu == 1352)
    station.send(station.echo(SERVER6) / bytes(1340))
    assert station.expect(ICMPv6PacketTooBig).mtu == 1352


def test_a_packet_too_big_from_the_core_lowers_the_mtu(lab):
    magd, pgw, station = bound(lab)
    quoted = IPv6(src=MAG6, dst=PGW6, plen=1450) / GRE(key_present=1) / bytes(100)
    with lab.pgw.socket(socket.AF_INET6, socket.SOCK_RAW, 58) as raw:
        raw.sendto(bytes(ICMPv6PacketTooBig(mtu=1400, cksum=0)) + bytes(quoted), (MAG6, 0))
    station.expect(ICMPv6NDOptMTU, lambda advert: advert.mtu == 1352)


def test_a_changed_route_and_next_hop_are_followed(lab):
    lab.lma()
    magd = lab.magd(gateway={"local_address": MAG6})
    station = lab.station().attach()
    station.ping(SERVER4)
    lab.wire(lab.mag, "core1", lab.pgw, "core1", None, "2001:db8:cc::11/64")
    lab.pgw.ip("addr add 2001:db8:cc::2/64 dev core1", f"route add {MAG6} via 2001:db8:cc::11")
    lab.mag.ip(f"route add {PGW6} via 2001:db8:cc::2")
    wait_for(lambda: lab.mag.pings(PGW6, "-I", MAG6))
    lab.core.ip("link set pgw1 nomaster")
    fast = "kernel_up_packets" if lab.datapath == "ebpf" else "user_up_packets"
    before = magd.count(fast)
    wait_for(lambda: station.ping(SERVER4) and magd.count(fast) > before)


def test_a_gateway_that_is_not_direct_has_its_gre_go_through_the_hosts_firewall(lab):
    lab.lma()
    magd = lab.magd(gateway={"direct": False})
    station = lab.station().attach()
    lab.mag.run("nft", "table inet t { " + "".join(
        f"chain {hook}_ {{ type filter hook {hook} priority 0; meta l4proto gre counter; }}; "
        for hook in ("input", "output")) + "}")
    station.ping(SERVER4)
    assert lab.mag.run("nft", "list ruleset").stdout.count("packets 1 ") == 2
    assert magd.count("kernel_up_packets") + magd.count("kernel_down_packets") == 0


def test_another_tc_program_on_the_interface_stays_and_sees_its_traffic(lab):
    lab.mag.run("tc", "qdisc", "add", "dev", "core0", "clsact")
    lab.mag.run("tc", "filter", "add", "dev", "core0", "ingress", "pref", "49000", "bpf", "da",
                "bytecode", "4,40 0 0 12,21 0 1 2048,6 0 0 2,6 0 0 0")  # drops IPv4
    lab.lma()
    magd = lab.magd()
    lab.station().attach().ping(SERVER4)
    assert lab.pgw.run("ping", "-c1", "-W0.2", MAG4, check=False).returncode == 1
    assert magd.stop() == 0
    assert "49000" in lab.mag.run("tc", "filter", "show", "dev", "core0", "ingress").stdout


def test_a_vlan_is_an_access_and_a_move_between_vlans_needs_no_pbu(lab):
    lab.lma()
    magd = lab.magd(wlan={"vlans": [10, 20]})
    station = lab.station(vlan=10).attach()
    assert station.ping(SERVER4).vlan == 10
    station.vlan = 20
    assert station.ping(SERVER6).vlan == 20 == station.ping(SERVER4).vlan
    for vlan in (30, None):
        lab.station(2, vlan=vlan).solicit()
    station.ping(SERVER4)
    assert (magd.count("pbu_sent"), magd.ctl("status")["stations"]) == (1, 1)
    assert (magd.count("kernel_down_packets") > 0) == (lab.datapath == "ebpf")


def test_a_move_between_interfaces_needs_no_pbu(lab):
    lab.wire(lab.mag, "wlan1", lab.air, "second", "ap2")
    lab.lma()
    magd = lab.magd(access=[{"interface": f"wlan{n}", "admit": "open"} for n in (0, 1)])
    station = lab.station().attach()
    station.radio = lab.radio("ap2")
    assert isinstance(station.ping(SERVER4), Ether)
    assert (magd.count("pbu_sent"), magd.session()["interface"]) == (1, "wlan1")


def test_later_fragments_keep_only_the_options_that_are_to_be_copied(lab):
    lab.mag.ip("link set wlan0 mtu 1300")
    magd, pgw, station = bound(lab)
    record_route = b"\7\7\4\0\0\0\0\1"
    alert = b"\x94\4\0\0"
    pgw.tunnel(IP(src=SERVER4, dst=station.ipv4, proto=253, options=IPOption(record_route + alert))
               / Raw(bytes(1350)))
    first, second = (bytes(station.expect(IP, lambda f: f.proto == 253)[IP]) for _ in range(2))
    assert (first[20:32], second[20:32]) == (record_route + alert, b"\1" * 8 + alert)
