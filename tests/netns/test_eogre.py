"""What access points expect of the far end of their tunnel: its address, key and keepalives."""
import signal
import socket

import pytest
from scapy.layers.inet import IP
from scapy.layers.inet6 import ICMPv6ND_RS, ICMPv6NDOptMTU, IPv6
from scapy.layers.l2 import ARP, GRE, Ether

from lab.access_point import AccessPoint
from lab.host import PATIENCE, wait_for
from lab.lab import MAG4, MAG6, SERVER4, SERVER6
from lab.station import Radio, Station

AP4 = "192.0.2.3"
AP6 = "2001:db8:c::3"


class RawFrames(Radio):
    """A radio that hands over bytes, without scapy's decoding."""

    def read(self, ready):
        return ready.recv(2000)


@pytest.mark.parametrize("ap, second, vlan, mtu", [(AP4, "192.0.2.53/24", None, 1452),
                                                   (AP6, "2001:db8:c::53/64", 10, 1434)])
def test_each_tunnel_is_answered_with_its_key_and_from_its_address(lab, ap, second, vlan, mtu):
    lab.lma()
    magd = lab.example("eogre.yaml")
    host = lab.pgw_host(2)
    wait_for(lambda: lab.mag.pings(ap))
    lab.mag.ip(f"addr add {second} dev core0")
    tunnels = [{"key": 7}, {"key": 0}, {}, {"key": 7, "to": second.split("/")[0]}]
    stations = [Station(AccessPoint(lab, host, ap, **tunnel), f"02:00:00:00:00:0{n}", vlan)
                for n, tunnel in enumerate(tunnels, 1)]
    stations[0].solicit()
    assert stations[0].advert()[ICMPv6NDOptMTU].mtu == mtu
    for station in stations:
        station.lease()
        station.ping(SERVER4)
    stations[0].ping(SERVER6)
    if lab.datapath == "ebpf":
        assert magd.count("user_up_packets") + magd.count("user_down_packets") == 0
    magd.wait_saved()
    magd.stop(signal.SIGKILL)
    for station in stations if lab.datapath == "ebpf" else []:
        station.send(ARP(hwsrc=station.mac, psrc=station.ipv4, pdst="10.45.0.1"))
        station.expect(ARP)
        station.ping(SERVER4)
    magd.start()
    for station in stations:  # the downlink comes first, so only the store knows the tunnel
        with lab.server.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
            udp.sendto(b"down", (station.ipv4, 9))
        station.expect(IP, lambda frame: bytes(frame).endswith(b"down"))
        station.ping(SERVER4)
    assert magd.count("moves") == 0


def test_a_station_that_turns_up_with_another_key_has_moved(lab):
    lab.lma()
    magd = lab.example("eogre.yaml")
    host = lab.pgw_host(2)
    station = Station(AccessPoint(lab, host, AP4, key=7), "02:00:00:00:00:01").attach()
    station.ping(SERVER4)
    station.radio = AccessPoint(lab, host, AP4, key=8)
    station.ping(SERVER4)
    assert (magd.count("moves"), magd.count("pbu_sent")) == (1, 1)


@pytest.mark.parametrize("ip, ap, mag, other", [(IP, AP4, MAG4, "192.0.2.2"),
                                                (IPv6, AP6, MAG6, "2001:db8:c::2")])
def test_a_keepalive_comes_back_and_nothing_else_does(lab, ip, ap, mag, other):
    def send(inner):
        raw.sendto(bytes(GRE(key_present=1, key=7) / inner), (mag, 0))

    def keepalive(key, source=mag, to=ap):
        return ip(src=source, dst=to) / GRE(key_present=1, key=key, proto=0)

    magd = lab.example("eogre.yaml")
    raw = lab.closing(lab.pgw_host(2).socket(socket.AF_INET if ip is IP else socket.AF_INET6,
                                             socket.SOCK_RAW, 47))
    raw.settimeout(PATIENCE)
    send(keepalive(1, to=other))
    send(keepalive(2, source=other))
    send(ip(src=mag, dst=ap) / GRE() / IP())
    send(keepalive(7))
    reply, (source, *_) = raw.recvfrom(100)
    assert (source, reply[20 if ip is IP else 0:]) == (mag, bytes(keepalive(7)[GRE]))
    assert (magd.count("gre_keepalives"), magd.count("drop_stranger")) == (1, 3)
    magd.config["access"][0]["eogre"]["sources"] = ["203.0.113.0/24"]
    magd.reload()
    send(keepalive(7))
    magd.wait_count("drop_stranger", 4)
    assert magd.count("gre_keepalives") == 1


def test_a_local_address_that_comes_late_is_waited_for(ebpf_lab):
    lab = ebpf_lab
    lab.lma()
    magd = lab.example("eogre.yaml", access=[{"admit": "open", "eogre": {
        "sources": ["192.0.2.0/24"], "local_address": "192.0.2.53"}}])
    magd.wait_fault("the host does not have the local address 192.0.2.53")
    lab.mag.ip("addr add 192.0.2.53/24 dev core0")
    magd.wait_no_fault()
    Station(AccessPoint(lab, lab.pgw_host(2), AP4, to="192.0.2.53"), "02:00:00:00:00:01").attach()


def test_many_access_points_follow_a_new_route_within_two_seconds(ebpf_lab):
    def all_come_by_the_new_link():
        tap.gather().clear()
        for address in addresses:
            udp.sendto(b"down", (address, 9))
        return sum(frame.endswith(b"down") for frame in tap.gather(0.05)) == len(addresses)

    lab = ebpf_lab
    count = 1000
    lab.tapped = False
    lab.lma()
    host = lab.pgw_host(2)
    lab.wire(lab.mag, "core1", host, "core1", None, "198.18.0.11/24")
    host.ip("addr add 198.18.0.3/24 dev core1", "route add local 10.99.0.0/16 dev lo")
    lab.mag.ip(f"route add 10.99.0.0/16 via {AP4}")
    wait_for(lambda: lab.mag.pings(AP4) and lab.mag.pings("198.18.0.3"))
    magd = lab.example("eogre.yaml", access=[{"admit": "open", "eogre": {
        "sources": ["10.99.0.0/16"]}}])
    solicitation = bytes(Ether(dst="33:33:00:00:00:02") / IPv6(src="fe80::1", dst="ff02::2",
                                                               hlim=255) / ICMPv6ND_RS())
    for n in range(count):
        with host.socket(socket.AF_INET, socket.SOCK_RAW, 47) as raw:
            raw.bind((f"10.99.{n // 250}.{n % 250 + 1}", 0))
            raw.sendto(b"\0\0\x65\x58" + solicitation[:6] + b"\2\0\0\0" + n.to_bytes(2, "big")
                       + solicitation[12:], (MAG4, 0))
    magd.wait_count("attaches", count)
    addresses = [session["ipv4"] for session in magd.sessions()]
    udp = lab.closing(lab.server.socket(socket.AF_INET, socket.SOCK_DGRAM))
    tap = lab.closing(RawFrames(host, "core1"))
    lab.mag.ip("route replace 10.99.0.0/16 via 198.18.0.3")
    wait_for(all_come_by_the_new_link, patience=2)
