"""Tunnel packets that GRO has merged leave in the segments that they came in."""
import itertools
import json
import select
import socket

import pytest
from scapy.layers.inet import IP, TCP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import GRE

from lab import pgw as mh
from lab.access_point import AccessPoint
from lab.capture import ALL_PROTOCOLS
from lab.clients import Conversation
from lab.host import merge_on
from lab.lab import PGW4, PGW6, SERVER4, SERVER6
from lab.station import Station

# Above the tunnel's MTU together, below it together, and a full segment with a short tail.
BURSTS = [[1360] * 5 + [700], [500, 500], [1360, 10]]


def merge_on_the_core(lab, wait_us):
    """GRO waits for more, and the access link takes only single packets."""
    merge_on(lab.mag, "core0", wait_us)
    lab.core.run("ethtool", "-K", "mag1", "tx", "off")
    lab.mag.run("ethtool", "-K", "wlan0", "tx", "off")
    lab.mag.run("ethtool", "-K", "core0", "tx", "off")


def segments(source, destination, port, sizes):
    """The last has PSH, which ends the merging."""
    for n, size in enumerate(sizes):
        if ":" in source:
            ip = IPv6(src=source, dst=destination)
        else:
            ip = IP(src=source, dst=destination, id=n, flags="DF")
        yield ip / TCP(sport=port, dport=port, seq=sum(sizes[:n]),
                       flags="PA" if n == len(sizes) - 1 else "A") / bytes([n] * size)


class Merges:
    """Sees the packets that the host has after GRO."""

    def __init__(self, lab):
        self.socket = lab.closing(lab.mag.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        self.socket.bind(("core0", ALL_PROTOCOLS))

    def count(self, port):
        found = 0
        while select.select([self.socket], [], [], 0)[0]:
            frame, (_, _, kind, *_) = self.socket.recvfrom(200)
            found += kind == socket.PACKET_HOST and port.to_bytes(2, "big") * 2 in frame
        return found


def check_bursts(lab, ends, send, receive):
    """Returns how many segments it sent. GRO starts afresh at each tick, so it may take tries."""
    merges = Merges(lab)
    ports = itertools.count(0xab00)
    total = 0
    for sizes, (source, destination) in itertools.product(BURSTS, ends):
        for port in itertools.islice(ports, 30):
            sent = list(segments(source, destination, port, sizes))
            send(sent)
            assert [bytes(receive()[TCP]) for _ in sent] == [bytes(one[TCP]) for one in sent]
            total += len(sent)
            if merges.count(port) < len(sent):
                break
        else:
            pytest.fail("GRO merged nothing, so nothing was tested")
    return total


@pytest.mark.parametrize("gateway, eogre, encapsulation", [
    (PGW6, False, "gre"), (PGW4, False, "ip"), (PGW4, True, "gre")])
def test_segments_keep_their_size(lab, gateway, eogre, encapsulation):
    def send_down(packets):
        if encapsulation == "gre":
            wires = [(pgw.gre, bytes(GRE(key_present=1, key=pgw.downlink_key) / packet))
                     for packet in packets]
        else:
            wires = [(plain[packet.version], bytes(packet)) for packet in packets]
        for raw, wire in wires:
            raw.sendto(wire, (pgw.mag, 0))

    def send_up(packets):
        for frame in [bytes(station.frame(packet)) for packet in packets]:
            station.radio.send(frame)

    pgw = lab.scapy_gateway(gateway)
    gateways = [{"name": "pgw", "address": gateway, "encapsulation": encapsulation}]
    plain = {version: lab.closing(lab.pgw.socket(socket.AF_INET, socket.SOCK_RAW, protocol))
             for version, protocol in ((4, socket.IPPROTO_IPIP), (6, socket.IPPROTO_IPV6))}
    magd = lab.example("eogre.yaml", gateways=gateways) if eogre else lab.magd(gateways=gateways)
    radio = AccessPoint(lab, lab.pgw_host(2), "192.0.2.3", key=7) if eogre else lab.radio()
    station = Station(radio, "02:00:00:00:00:01")
    station.solicit()
    pgw.accept()
    station.advert()
    merge_on_the_core(lab, wait_us=50000)
    ends = [(mh.ADDRESS, SERVER4), (station.ipv6, SERVER6)]
    sent = check_bursts(lab, [pair[::-1] for pair in ends], send_down, lambda: station.expect(TCP))
    if eogre:
        check_bursts(lab, ends, send_up, lambda: pgw.tunnelled(TCP))
    assert magd.session()["down_packets"] == sent
    assert magd.count("segment_size_unknown") == 0


def test_linux_downloads_at_an_mss_below_the_tunnels(userspace_lab):
    """It discards a frame beyond its MTU, so segments of the wrong size would stall it."""
    lab = userspace_lab
    lab.lma()
    magd = lab.magd(gateway={"address": PGW4})
    device = lab.device()
    device.ns.ip("link set sta0 mtu 1300")
    device.online()
    merge_on_the_core(lab, wait_us=200)
    for server in (SERVER4, SERVER6):
        lab.closing(Conversation(device.ns, lab.server, server)).exchange(2 << 20)
    link, = json.loads(lab.air.run("ip", "-j", "-s", "link", "show", "sta1").stdout)
    assert link["stats64"]["tx"]["dropped"] == 0 == magd.count("segment_size_unknown")
