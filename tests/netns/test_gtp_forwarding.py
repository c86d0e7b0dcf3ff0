"""GTP-U on both forwarding paths, as it is on the wire."""
import contextlib
import json
import signal
import socket
import struct

from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import ICMPv6EchoRequest, IPv6
from scapy.utils import RawPcapReader

from lab.access_point import AccessPoint
from lab.capture import ALL_PROTOCOLS, tshark
from lab.clients import Conversation
from lab.gtp_user_plane import G_PDU, IMSI, LISTED, MAC, PORT, UserPlane, g_pdu, start_gtp, teids
from lab.host import PATIENCE, SO_RCVBUFFORCE, merge_on, wait_for
from lab.lab import MAG4, PGW4, PGW6, SERVER4, SERVER6
from lab.station import Station

SERVERS = (SERVER4, SERVER6)
# No number of full segments, so that some merged packets end in a short one.
ODD_SIZE = 150001
USER_PLANE = "192.0.2.3"
ECHO_REQUEST = 1
ECHO_RESPONSE = 2
ERROR_INDICATION = 26
ECT0 = 2
CE = 3
TROUBLE = ["drop_bad_ip", "drop_bad_gtpu", "drop_stranger", "drop_unknown_key", "drop_send_failed",
           "gtpu_errors_sent", "gtpu_errors_received"]


class Wire:
    """The core's bridge, between two links whose offloads are off, and so as a cable has it."""

    def __init__(self, lab):
        self.lab = lab
        self.frames = []
        self.wanted_teids = []

    def set_offloads(self, state):
        for namespace in (self.lab.mag, self.lab.pgw):
            namespace.run("ethtool", "-K", "core0", "tx", state)

    @contextlib.contextmanager
    def carrying(self, uplink_teid, downlink_teid):
        """All GTP-U meanwhile is to have these TEIDs, as `check` will see."""
        with self.lab.core.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as tap:
            tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
            tap.bind(("mag1", ALL_PROTOCOLS))
            tap.setblocking(False)
            yield
            with contextlib.suppress(BlockingIOError):
                while True:
                    frame, (_, _, kind, *_) = tap.recvfrom(65536)
                    self.frames.append(frame)
                    is_down = kind == socket.PACKET_OUTGOING
                    self.wanted_teids.append(downlink_teid if is_down else uplink_teid)

    def check(self):
        """Returns how many G-PDUs tshark has found right in every length and checksum."""
        found = tshark(self.frames, "gtp.message == 255 && (tcp.len > 0 || !tcp)",
                       "frame.number", "frame.protocols", "gtp.teid", "gtp.length", "udp.length",
                       "ip.checksum.status", "udp.checksum.status", "tcp.checksum.status",
                       options=[*(f"{name}.check_checksum:TRUE" for name in ("ip", "udp", "tcp")),
                                "tcp.desegment_tcp_streams:FALSE"])
        for number, protocols, teid, gtp_length, udp_length, *checksums in found:
            frame = self.frames[int(number) - 1]
            is_over_ipv6 = protocols.startswith("eth:ethertype:ipv6")
            udp_at = 14 + (40 if is_over_ipv6 else 20)
            assert len(frame) <= 1514
            assert int(udp_length.split(",")[0]) == len(frame) - udp_at
            assert int(gtp_length) == len(frame) - udp_at - 16
            assert int(teid, 16) == self.wanted_teids[int(number) - 1]
            ip, udp, tcp = (statuses.split(",") for statuses in checksums)
            good = "1"
            absent = "3"
            assert udp[0] == (good if is_over_ipv6 else absent)
            assert {*ip, *udp[1:], *tcp} <= {good, ""}
        return len(found)


def exchange(conversations, size=ODD_SIZE):
    for conversation in conversations:
        conversation.exchange(size)


def exchange_fragments(lab, device, server):
    """One datagram each way, to the port 5004 and back."""
    family = socket.AF_INET6 if ":" in server else socket.AF_INET
    data = bytes(range(256)) * 16
    with (device.ns.socket(family, socket.SOCK_DGRAM) as near,
          lab.server.socket(family, socket.SOCK_DGRAM) as far):
        far.bind((server, 5004))
        near.settimeout(PATIENCE)
        far.settimeout(PATIENCE)
        near.sendto(data, (server, 5004))
        received, source = far.recvfrom(9000)
        far.sendto(received, source)
        assert near.recv(9000) == data


def set_mtus(lab, device, mtu):
    device.ns.ip(f"link set sta0 mtu {mtu}")
    lab.server.ip(f"link set eth0 mtu {mtu}")


@contextlib.contextmanager
def merging_on_the_access(lab):
    """Single frames come in, as from a radio, and GRO merges them."""
    lab.air.run("ethtool", "-K", "mag1", "tx", "off")
    merge_on(lab.mag, "wlan0", wait_us=200)
    yield
    lab.mag.run("ethtool", "-K", "wlan0", "gro", "off")
    lab.air.run("ethtool", "-K", "mag1", "tx", "on")


def loopback_packets(namespace):
    link, = json.loads(namespace.run("ip", "-j", "-s", "link", "show", "lo").stdout)
    return link["stats64"]["rx"]["packets"]


def settled_bearer(lma):
    """The session's one dedicated bearer, once magd has answered for it."""
    def found():
        bearer, = lma.sessions()[0]["bearers"]
        return bearer["state"] == "active" and bearer
    return wait_for(found, "the bearer")


def check_transport(lab, wire, device, address, stub_datapath):
    is_ebpf = lab.datapath == "ebpf"
    lma, magd = start_gtp(lab, address, datapath=stub_datapath)
    device.online()
    talks = [lab.closing(Conversation(device.ns, lab.server, server)) for server in SERVERS]
    assert talks[0].far.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG) == (
        1500 - (56 if ":" in address else 36) - 40 - 12)  # with timestamps

    wire.set_offloads("on")
    exchange(talks, 2 << 20)
    wire.set_offloads("off")
    detoured = loopback_packets(lab.mag)
    with wire.carrying(*teids(lma)):
        exchange(talks)
    if is_ebpf:
        # Some merged packets have taken the way through the loopback interface, and some not.
        assert 0 < loopback_packets(lab.mag) - detoured < 2 * ODD_SIZE // 1500
        assert magd.count("user_up_packets") + magd.count("user_down_packets") == 0

    lma.ctl("bearer", IMSI, "--filter", "tcp")
    bearer = settled_bearer(lma)
    dedicated = bearer["uplink_key"], bearer["downlink_key"]
    with wire.carrying(*dedicated):
        exchange(talks)
        magd.stop(signal.SIGUSR2)
        if is_ebpf:
            exchange(talks)
        magd.start()
        exchange(talks)
    with wire.carrying(*teids(lma)):
        assert device.ns.pings(SERVER4)

    lma.ctl("bearer", IMSI, "--ebi", str(bearer["ebi"]), "--filter", "udp remote-port=5004")
    settled_bearer(lma)
    with wire.carrying(*teids(lma)), merging_on_the_access(lab):
        exchange(talks)
    exchange_fragments(lab, device, SERVER4)  # At 1500 bytes, the tunnel must cut them again.
    set_mtus(lab, device, 1280)
    with wire.carrying(*dedicated):
        for server in SERVERS:
            exchange_fragments(lab, device, server)
    set_mtus(lab, device, 1500)

    counters = magd.ctl("counters")
    assert [name for name in TROUBLE if counters[name]] == []
    for talk in talks:
        talk.close()
    device.client.kill()
    magd.stop(signal.SIGTERM)
    lma.stop(signal.SIGTERM)
    assert "clsact" not in lab.mag.run("tc", "qdisc", "show").stdout
    device.ns.ip("link set sta0 down", "addr flush dev sta0")


def test_bulk_traffic_is_right_on_the_wire_on_each_bearer_and_across_a_restart(lab):
    """Over IPv4, lma-stub is on the other path, so each gets the other's merged packets."""
    other_path = "userspace" if lab.datapath == "ebpf" else "ebpf"
    wire = Wire(lab)
    device = lab.device()
    check_transport(lab, wire, device, PGW6, lab.datapath)
    check_transport(lab, wire, device, PGW4, other_path)
    assert wire.check() > 2 * 4 * 4 * ODD_SIZE // 1500


def attach_with_own_user_plane(lab, eogre):
    """The station has the address that it has in the captures."""
    host = lab.pgw_host(2)
    plane = UserPlane(lab, host, USER_PLANE, MAG4)
    access = {"access": [{"eogre": {"sources": [USER_PLANE + "/32"]}, **LISTED}]} if eogre else {}
    lma, magd = start_gtp(lab, magd=access, gtp={"user_address": USER_PLANE},
                          apn={"subscribers": [{"imsi": IMSI, "ipv4": "10.45.0.9"}]})
    station = Station(AccessPoint(lab, host, USER_PLANE) if eogre else lab.radio(), MAC).attach()
    wait_for(lambda: lab.mag.pings(USER_PLANE))
    return plane, magd, station, *teids(lma)


def forwarded(packet, **changes):
    """What a router makes of it."""
    packet = packet.copy()
    packet.setfieldval("ttl" if IP in packet else "hlim", 63)
    for name, value in changes.items():
        setattr(packet, name, value)
    return packet


def test_a_station_behind_an_access_point_gets_a_routers_service(lab):
    plane, magd, station, uplink, downlink = attach_with_own_user_plane(lab, eogre=True)
    up = IP(src=station.ipv4, dst=SERVER4, flags="DF")
    down = IP(src=SERVER4, dst=station.ipv4, flags="DF")

    def check_both_ways():
        for packet in (up / ICMP(), IPv6(src=station.ipv6, dst=SERVER6) / ICMPv6EchoRequest()):
            station.send(packet)
            assert plane.receive() == g_pdu(uplink, forwarded(packet))
        # The socket leaves its UDP checksum to an offload, which must not outlive that header.
        for packet in (down / UDP(), IPv6(src=SERVER6, dst=station.ipv6) / UDP()):
            plane.send(g_pdu(downlink, packet))
            assert bytes(station.expect(UDP, lambda f: f.sport == 53).payload) == bytes(
                forwarded(packet))
        return magd.count("kernel_up_packets") and magd.count("kernel_down_packets")

    lab.mag.run("ethtool", "-K", "core0", "tx", "off")
    if lab.datapath == "ebpf":  # It takes over once the next hops are known.
        wait_for(check_both_ways, "eBPF to forward")
    check_both_ways()

    marked = up / UDP()
    marked.tos = ECT0
    station.send(marked)
    assert (plane.receive(), plane.tos) == (g_pdu(uplink, forwarded(marked)), ECT0)
    marked = down / UDP()
    plane.send(g_pdu(downlink, marked), tos=CE)
    magd.wait_count("drop_congestion_mark")
    marked.tos = ECT0
    plane.send(g_pdu(downlink, marked), tos=CE)
    assert bytes(station.expect(UDP).payload) == bytes(forwarded(marked, tos=CE))

    # Ethernet over GRE takes 38 bytes, and so 2 more than GTP-U.
    station.send(up / TCP(options=[("MSS", 1460)]))
    assert plane.receive() == g_pdu(uplink, forwarded(up / TCP(options=[("MSS", 1462 - 40)])))
    lab.mag.ip(f"route add {USER_PLANE} dev core0 mtu 1400")
    station.advert()
    station.send(up / UDP() / bytes(1400 - 36 - 28 + 1))
    assert station.expect(ICMP).nexthopmtu == 1400 - 36
    plane.send(g_pdu(downlink, IP(src=SERVER4, dst=station.ipv4, ttl=1) / UDP()))
    assert IP(plane.receive()[8:])[ICMP].type == 11


def captured_messages(path):
    """The GTP-U messages in a capture of IPv4 on Ethernet."""
    with contextlib.closing(RawPcapReader(str(path))) as frames:
        return [frame[42:] for frame, _ in frames
                if frame[23] == socket.IPPROTO_UDP and frame[36:38] == struct.pack("!H", PORT)]


def test_the_captured_messages_of_open5gs_are_understood(lab, captures):
    plane, magd, station, uplink, downlink = attach_with_own_user_plane(lab, eogre=False)
    messages = [message for path in sorted((captures / "gtp").glob("*.pcap"))
                for message in captured_messages(path)]
    kinds = [message[1] for message in messages]
    assert kinds.count(G_PDU) >= 60
    for message in messages:
        plane.send(message)
        if message[1] == G_PDU:  # None of their TEIDs is ours.
            answer = plane.receive()
            assert (answer[1], answer[13:17]) == (ERROR_INDICATION, message[4:8])
        elif message[1] == ECHO_REQUEST:
            assert plane.receive() == messages[kinds.index(ECHO_RESPONSE)]
    magd.wait_count("gtpu_errors_received", kinds.count(ERROR_INDICATION))
    assert (magd.count("drop_bad_gtpu"), magd.count("drop_gtpu_unexpected")) == (0, 1)

    # This one begins with a ping and its answer, and ends with an Error Indication.
    ping, answer, *_, error = captured_messages(captures / "gtp/s2a-user-plane.pcap")
    sent = IP(ping[8:])
    sent.ttl += 1
    del sent.chksum
    station.send(sent)
    assert plane.receive() == ping[:4] + struct.pack("!I", uplink) + ping[8:]
    plane.send(answer[:4] + struct.pack("!I", downlink) + answer[8:])
    assert bytes(station.expect(ICMP)[ICMP]) == answer[28:]
    unmatched = magd.count("drop_gtp_unmatched")
    plane.send(error.replace(ping[4:8], struct.pack("!I", uplink)))
    magd.wait_count("gtpu_errors_received", kinds.count(ERROR_INDICATION) + 1)
    assert magd.count("drop_gtp_unmatched") == unmatched


def test_the_daemon_stands_in_while_the_loopback_interface_is_down(ebpf_lab):
    lab = ebpf_lab
    _, magd = start_gtp(lab)
    talk = lab.closing(Conversation(lab.device().online().ns, lab.server, SERVER4))
    lab.mag.ip("link set lo down")
    magd.wait_log("the loopback interface cannot be used")
    talk.exchange(ODD_SIZE)
    by_daemon = magd.count("user_up_packets")
    assert by_daemon > 0
    lab.mag.ip("link set lo up")
    lab.mag.run("tc", "qdisc", "del", "dev", "lo", "clsact")
    magd.wait_count("filters_repaired")
    talk.exchange(ODD_SIZE)
    assert magd.count("user_up_packets") == by_daemon
