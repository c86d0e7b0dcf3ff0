"""Between S1-U and the core, on both forwarding paths, as it is on the wire."""
import contextlib
import json
import signal
import socket
import struct

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import ICMPv6ND_RS, IPv6
from scapy.layers.l2 import GRE, Ether

from lab import gtp_pgw as g
from lab.access_point import AccessPoint
from lab.capture import ALL_PROTOCOLS, tshark
from lab.host import PATIENCE, SO_RCVBUFFORCE, merge_on, wait_for
from lab.lab import ENB4, ENB6, MAG4, MAG6, MME4, MME6, PGW4, PGW6, SERVER4, SERVER6
from lab.lte import MODIFY_BEARER, Ue
from lab.merging_enb import ODD_SIZE, MergingEnb
from lab.station import Station

# The addresses of S1-U and of the PDN-GW. Each direction enters and leaves by each family.
MIXED = pytest.mark.parametrize("listen, gateway", [(MAG4, PGW6), (MAG6, PGW4)])
TROUBLE = ["drop_bad_ip", "drop_bad_gtpu", "drop_stranger", "drop_unknown_key", "drop_send_failed",
           "drop_wrong_address", "gtpu_errors_sent", "gtpu_errors_received"]
ECT0 = 2
CE = 3
AF21 = 18 << 2  # that of QCI 7
AF41 = 34 << 2
END_MARKER = 254
SOCKET_HOLDS = 30000  # at most


@contextlib.contextmanager
def sent_by_magd(lab):
    """Yields a list, which afterwards has the frames that magd's host has sent meanwhile."""
    frames = []
    with lab.core.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as tap:
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
        tap.bind(("mag1", ALL_PROTOCOLS))
        tap.setblocking(False)
        yield frames
        with contextlib.suppress(BlockingIOError):
            while True:
                frame, (_, _, kind, *_) = tap.recvfrom(65536)
                if kind != socket.PACKET_OUTGOING:
                    frames.append(frame)


def check_segments(frames, pdn):
    """Returns the TCP data that tshark has found right in each length and checksum: up, down."""
    found = tshark(frames, "tcp.len > 0", "frame.number", "tcp.len", "gre.key", "gtp.teid",
                   "gtp.length", "udp.length", "udp.checksum.status", "ip.checksum.status",
                   "tcp.checksum.status",
                   options=[*(f"{name}.check_checksum:TRUE" for name in ("ip", "udp", "tcp")),
                            "tcp.desegment_tcp_streams:FALSE"])
    good = "1"
    absent = "3"
    up = down = 0
    for number, size, key, teid, gtp_length, udp_length, udp_status, ip_statuses, tcp in found:
        frame = frames[int(number) - 1]
        assert len(frame) <= 1514
        assert {*ip_statuses.split(","), tcp} <= {good, ""}
        if key:
            assert int(key, 16) == pdn.uplink_key
            up += int(size)
            continue
        is_over_ipv6 = frame[12:14] == b"\x86\xdd"
        after_ip = len(frame) - 14 - (40 if is_over_ipv6 else 20)
        assert (int(teid, 16), int(udp_length), int(gtp_length)) == (
            pdn.down, after_ip, after_ip - 16)
        assert udp_status == good or (udp_status == absent and not is_over_ipv6)
        down += int(size)
    return up, down


def link_packets(namespace, name):
    link, = json.loads(namespace.run("ip", "-j", "-s", "link", "show", name).stdout)
    return link["stats64"]["tx"]["packets"]


def forwarded_by(magd, path):
    counters = magd.ctl("counters")
    return counters[path + "_up_packets"] + counters[path + "_down_packets"]


@MIXED
def test_merged_tcp_leaves_in_right_segments(lab, listen, gateway):
    is_ebpf = lab.datapath == "ebpf"
    lab.lma(datapath="ebpf")  # or it would send nothing merged
    magd = lab.sgw(s11={"listen": listen}, gateway={"address": gateway})
    mme = lab.mme(MME6 if ":" in listen else MME4)
    mme.pgw = gateway
    enb = MergingEnb(lab, mme)
    narrowest = 1500 - (56 if ":" in listen else 48)
    assert enb.talks[0].far.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG) == (
        narrowest - 40 - 12)  # with timestamps

    by_daemon = forwarded_by(magd, "user")
    enb.exchange(2 << 20)
    if is_ebpf:  # Merged packets have left whole.
        assert link_packets(lab.mag, "core0") < forwarded_by(magd, "kernel")

    lab.mag.run("ethtool", "-K", "core0", "tx", "off")
    detoured = link_packets(lab.mag, "lo")
    with sent_by_magd(lab) as frames:
        enb.exchange()
        if is_ebpf:  # Those with a short last segment have gone through the loopback interface.
            assert link_packets(lab.mag, "lo") > detoured
            assert forwarded_by(magd, "user") == by_daemon
        counters = magd.ctl("counters")
        assert [name for name in TROUBLE if counters[name]] == []

        magd.wait_saved()
        magd.stop(signal.SIGKILL)
        if is_ebpf:
            enb.exchange()
        magd.start()
        lab.core.run("ethtool", "-K", "mag1", "tx", "off")  # Now GRO merges what comes singly.
        merge_on(lab.mag, "core0", wait_us=200)
        enb.exchange()
    exchanges = 3 if is_ebpf else 2
    assert min(check_segments(frames, enb.pdn)) >= exchanges * len(enb.talks) * ODD_SIZE
    assert (forwarded_by(magd, "user") == 0) == is_ebpf


class Bearer:
    """A UE between scapy's eNodeB and scapy's PDN-GW."""

    def __init__(self, lab, listen=MAG4, gateway=PGW6, s11={}, ambr=(0, 0), **config):
        self.pgw = lab.scapy_gateway(gateway)
        self.magd = lab.sgw(s11={"listen": listen, **s11}, gateway={"address": gateway}, **config)
        self.mme = lab.mme(MME6 if ":" in listen else MME4)
        self.mme.pgw = gateway
        self.enb = lab.enb(ENB6 if ":" in listen else ENB4)
        self.ue = Ue(1)
        self.enb.echo()  # Its next hop is then known from the start.
        self.pdn = self.mme.attach(self.ue, self.enb, g.bearer(g.ebi(5), g.qos(7)), pgw=self.pgw,
                                   ambr=ambr)

    def packet(self, down, payload=b"data", six=False, traffic_class=0, hops=64):
        ends = (SERVER6, self.pdn.ipv6) if six else (SERVER4, self.pdn.ipv4)
        source, destination = ends if down else reversed(ends)
        if six:
            ip = IPv6(src=source, dst=destination, tc=traffic_class, hlim=hops)
        else:
            ip = IP(src=source, dst=destination, tos=traffic_class, ttl=hops, flags="DF")
        return ip / UDP(sport=9, dport=9) / payload

    def send(self, down, packet, outer_class=0):
        sender = self.pgw.gre if down else self.enb.user
        if sender.family == socket.AF_INET6:
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, outer_class)
        else:
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, outer_class)
        if down:
            self.pgw.tunnel(packet)
        else:
            self.pdn.send(packet)

    def receive(self, down):
        return self.pdn.expect(UDP) if down else self.pgw.tunnelled(UDP)


def outer_class(frames, inner):
    """That of the one frame that ends in this packet."""
    outer, = (Ether(frame).payload for frame in frames if frame.endswith(bytes(inner)))
    return outer.tos if outer.version == 4 else outer.tc


@MIXED
def test_marks_cross_from_tunnel_to_tunnel(lab, listen, gateway):
    bearer = Bearer(lab, listen, gateway)

    def check(inner, outer, wanted_inner, wanted_outer):
        for down in (False, True):
            for six in (False, True):
                wanted = bearer.packet(down, six=six, traffic_class=wanted_inner, hops=63)
                with sent_by_magd(lab) as frames:
                    bearer.send(down, bearer.packet(down, six=six, traffic_class=inner), outer)
                    assert bytes(bearer.receive(down)) == bytes(wanted)
                assert outer_class(frames, wanted) == wanted_outer

    check(AF41 | ECT0, 8 << 2, AF41 | ECT0, AF41 | ECT0)  # The DSCP that came outside is ignored.
    check(AF41 | ECT0, CE, AF41 | CE, AF41 | CE)
    assert forwarded_by(bearer.magd, "kernel") == (8 if lab.datapath == "ebpf" else 0)
    for down in (False, True):  # RFC 6040 4.2: without ECN inside, only loss tells of congestion.
        bearer.send(down, bearer.packet(down), CE)
    bearer.magd.wait_count("drop_congestion_mark", 2)

    bearer.magd.reload(apns=[{"name": "internet", "gateways": ["pgw"], "outer_dscp": "qci"}])
    bearer.magd.wait_asleep()
    check(AF41 | ECT0, 0, AF41 | ECT0, AF21 | ECT0)


def test_marks_cross_an_access_points_tunnel_too(lab):
    pgw = lab.scapy_gateway()
    magd = lab.magd(access=[{"admit": "open", "eogre": {"sources": [ENB4]}}])
    access_point = AccessPoint(lab, lab.lte_host(ENB4), ENB4)
    station = Station(access_point, "02:00:00:00:00:01")
    station.solicit()
    pgw.accept()
    station.advert()

    def packet(source, destination, ecn, hops=64):
        return IPv6(src=source, dst=destination, tc=AF41 | ecn, hlim=hops) / UDP(sport=9, dport=9)
    access_point.socket.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, CE)
    up = packet(station.ipv6, SERVER6, CE, 63)
    down = packet(SERVER6, station.ipv6, ECT0, 63)
    with sent_by_magd(lab) as frames:
        station.send(packet(station.ipv6, SERVER6, ECT0))
        assert bytes(pgw.tunnelled(UDP)) == bytes(up)
        pgw.tunnel(packet(SERVER6, station.ipv6, ECT0))
        assert bytes(station.expect(UDP).payload) == bytes(down)
    assert (outer_class(frames, up), outer_class(frames, down)) == (AF41 | CE, AF41 | ECT0)
    assert forwarded_by(magd, "kernel") == (2 if lab.datapath == "ebpf" else 0)
    station.send(packet(station.ipv6, SERVER6, 0))
    magd.wait_count("drop_congestion_mark")


@MIXED
def test_downlink_beyond_the_mtu_is_fragmented_outside(lab, listen, gateway):
    bearer = Bearer(lab, listen, gateway, s11={"mtu": 1400})
    fits = 1400 - (56 if ":" in listen else 36)
    with sent_by_magd(lab) as frames:
        for six in (False, True):
            for size in (fits, fits + 1, 4000):
                payload = bytes(n % 251 for n in range(size - len(bearer.packet(True, b"", six))))
                bearer.send(True, bearer.packet(True, payload, six))
                assert bytes(bearer.receive(True)) == bytes(
                    bearer.packet(True, payload, six, hops=63))
    sizes = [len(frame) - 14 for frame in frames if len(frame) > 1000]
    assert (max(sizes), len(sizes)) == (1400, 2 * (1 + 1 + 3))

    # Uplink is held to the PDN-GW's tunnel, of which the UE is told.
    bearer.send(False, bearer.packet(False, bytes(1500 - 28)))
    error = bearer.pdn.expect(IP, lambda ip: ip.proto == socket.IPPROTO_ICMP).payload
    assert (error.type, error.code, error.nexthopmtu) == (
        3, 4, 1500 - (48 if ":" in gateway else 28))


def test_what_is_beyond_the_rate_is_counted_and_not_billed(lab):
    bearer = Bearer(lab, ambr=(8, 8))  # A kilobyte a second, after a burst of 64 KiB.
    count = 200
    for down, name in ((False, "up"), (True, "down")):
        packet = bearer.packet(down, bytes(1000 - 28))
        for _ in range(count):
            bearer.send(down, packet)

        def fates():
            counters = bearer.magd.ctl("counters")
            passed = counters[f"kernel_{name}_packets"] + counters[f"user_{name}_packets"]
            return passed + counters["drop_rate_" + name] == count and passed
        passed = wait_for(fates, "a verdict on each packet")
        assert 65 <= passed < count
        for _ in range(passed):
            bearer.receive(down)
        assert bearer.magd.session()[name + "_bytes"] == 1000 * passed


class Stream:
    """Numbered downlink packets, sent without a pause."""

    def __init__(self, bearer):
        header = GRE(key_present=1, key=bearer.pgw.downlink_key)
        packet = bearer.packet(True, bytes(4))
        packet[UDP].chksum = 0
        self.start = bytes(header / packet)[:-4]
        self.pgw = bearer.pgw
        self.sent = 0

    def send(self, count):
        for _ in range(count):
            self.pgw.gre.sendto(self.start + struct.pack("!I", self.sent), (self.pgw.mag, 0))
            self.sent += 1


def read_numbers(enb, teid, until):
    """Those of the stream in this tunnel, as far as a number or an End Marker."""
    enb.user.settimeout(PATIENCE)
    numbers = []
    while until not in numbers[-1:]:
        wire = enb.user.recv(2000)
        if wire[4:8] != struct.pack("!I", teid):
            continue
        if wire[1] == END_MARKER:
            break
        if wire[1] == g.PACKET and wire[8] >> 4 == 4:
            numbers += struct.unpack("!I", wire[-4:])
    return numbers


def test_downlink_stays_in_order_as_the_ue_wakes_and_moves(lab):
    bearer = Bearer(lab, limits={"downlink_packets": 8192})
    stream = Stream(bearer)
    for _ in range(3):
        first = stream.sent
        bearer.mme.release(bearer.ue)
        stream.send(100)
        bearer.mme.notification(bearer.ue)
        # When magd reads the request, it holds some packets, its socket has more, and more come.
        bearer.magd.send(signal.SIGSTOP)
        stream.send(3000)
        request = bearer.mme.start(MODIFY_BEARER, bearer.ue.sgw_teid,
                                   g.bearer(g.ebi(5), bearer.pdn.move_to(bearer.enb)))
        bearer.magd.send(signal.SIGCONT)
        stream.send(2000)
        assert bearer.mme.finish(request).cause == g.ACCEPTED
        assert read_numbers(bearer.enb, bearer.pdn.down, stream.sent - 1) == list(
            range(first, stream.sent))

    target = lab.enb("192.0.2.66")
    target.echo()
    first = stream.sent
    old_teid = bearer.pdn.down
    stream.send(100)
    request = bearer.mme.start(MODIFY_BEARER, bearer.ue.sgw_teid,
                               g.bearer(g.ebi(5), bearer.pdn.move_to(target)))
    stream.send(2000)
    assert bearer.mme.finish(request).cause == g.ACCEPTED
    stream.send(1)
    before = read_numbers(bearer.enb, old_teid, None)
    after = read_numbers(target, bearer.pdn.down, stream.sent - 1)
    assert sorted(before + after) == list(range(first, stream.sent))
    bearer.enb.echo()
    assert bearer.enb.got(teid=old_teid) == []
    assert (forwarded_by(bearer.magd, "kernel") > 0) == (lab.datapath == "ebpf")


@pytest.mark.parametrize("listen, flags, flood", [
    (MAG4, 0x30, IPv6(src="fe80::9", dst="ff02::2", hlim=255) / ICMPv6ND_RS()),
    (MAG6, 0x32, IP(src="0.0.0.0", dst="255.255.255.255") / UDP(sport=68, dport=67))],
    ids=["ND", "DHCPv4"])
def test_a_ues_flood_leaves_room_for_others(lab, listen, flags, flood):
    """Stopping the daemon makes any sender fast enough."""
    bearer = Bearer(lab, listen)
    body = bytes(4 if flags & 2 else 0) + bytes(flood)
    wire = struct.pack("!BBHI", flags, g.PACKET, len(body), bearer.pdn.up) + body

    def while_stopped(count):
        bearer.magd.send(signal.SIGSTOP)
        for _ in range(count):
            bearer.enb.send_user(wire)
        bearer.enb.send_user(bytes.fromhex("32 01 0004 00000000 1234 0000"))  # an Echo Request
        bearer.magd.send(signal.SIGCONT)
        bearer.magd.wait_asleep()
        bearer.enb.echo()

    def nothing_overflows():
        """On a slow host the filter can be lifted before the second burst."""
        while_stopped(SOCKET_HOLDS // 3)
        answered = bearer.magd.count("gtpu_echoes")
        while_stopped(SOCKET_HOLDS)
        return bearer.magd.count("gtpu_echoes") == answered + 2
    wait_for(nothing_overflows, patience=30)
    if lab.datapath == "ebpf":
        assert bearer.magd.count("drop_flood") > SOCKET_HOLDS
    else:
        assert f" from one UE through {bearer.enb.address}:" in bearer.magd.log
