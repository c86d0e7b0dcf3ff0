"""Stations played by scapy, frame by frame."""
import collections
import ipaddress
import itertools
import select
import socket
import struct
import time

from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.inet6 import (ICMPv6EchoReply, ICMPv6EchoRequest, ICMPv6ND_RA, ICMPv6ND_RS,
                                ICMPv6NDOptPrefixInfo, IPv6)
from scapy.layers.l2 import Dot1Q, Ether
from scapy.utils import mac2str

from .host import PATIENCE, SO_RCVBUFFORCE

ROUTER_MAC = "00:00:5e:00:52:13"
ROUTER6 = "fe80::200:5eff:fe00:5213"
EVERYONE = "ff:ff:ff:ff:ff:ff"

# DHCPv4 message types and options.
DISCOVER, OFFER, REQUEST, DECLINE, ACK, NAK, RELEASE, INFORM, FORCERENEW = range(1, 10)
REQUESTED_ADDRESS = 50
LEASE_TIME = 51
MESSAGE_TYPE = 53
SERVER_ID = 54
END = 255
MAGIC_COOKIE = bytes([99, 130, 83, 99])
OPTIONS_OFFSET = 240

# Linux's packet sockets.
ETH_P_ALL = 3
ETH_P_8021Q = 0x8100
SOL_PACKET = 263
PACKET_AUXDATA = 8
VLAN_VALID = 0x10

xids = itertools.count(0x1000)


def ip4(address):
    """The four bytes of an address."""
    return socket.inet_aton(address)


def options_of(message):
    """A DHCPv4 message's options as bytes by code, with split ones joined."""
    data = bytes(message[BOOTP])[OPTIONS_OFFSET:]
    found = collections.defaultdict(bytes)
    while data and data[0] != END:
        size = 2 + data[1] if data[0] else 1
        found[data[0]] += data[2:size]
        data = data[size:]
    return dict(found)


def kind_of(packet):
    """The DHCPv4 message type, or None for another packet."""
    return options_of(packet)[MESSAGE_TYPE][0] if DHCP in packet else None


def encode_options(options):
    """The reverse of `options_of`."""
    encoded = [bytes([code, len(value)]) + value for code, value in options.items()]
    return b"".join(encoded) + bytes([END])


class Inbox:
    """Packets that have come and that no test has asked for yet."""

    def __init__(self, sockets):
        self.sockets = sockets
        self.waiting = []
        for one in sockets:  # nothing reads them while a test is busy
            one.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)

    def read(self, ready):
        """Reads one packet from a socket that is ready. None ignores it."""
        raise NotImplementedError

    def gather(self, timeout=0):
        """Reads all that has come, and returns all that waits. Only the first read may block."""
        while ready := select.select(self.sockets, [], [], timeout)[0]:
            self.waiting += [p for p in map(self.read, ready) if p is not None]
            timeout = 0
        return self.waiting

    def take(self, matches, patience=PATIENCE, keep=False):
        """Waits for the first packet that matches, and removes it unless told to `keep` it."""
        deadline = time.monotonic() + patience
        while True:
            for index, packet in enumerate(self.waiting):
                if matches(packet):
                    return packet if keep else self.waiting.pop(index)
            assert time.monotonic() < deadline, f"it did not come; last were: {self.waiting[-10:]}"
            self.gather(0.1)

    def close(self):
        for one in self.sockets:
            one.close()


class Radio(Inbox):
    """A packet socket that sends and hears whole Ethernet frames."""

    def __init__(self, namespace, interface):
        self.socket = namespace.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self.socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self.socket.bind((interface, ETH_P_ALL))
        super().__init__([self.socket])

    def read(self, ready):
        """The kernel reports a VLAN tag apart from its frame, so this puts it back."""
        frame, extra, _, _ = ready.recvmsg(65536, 64)
        status, *_, tag, _ = struct.unpack("=IIIHHHH", extra[0][2])
        if status & VLAN_VALID:
            frame = frame[:12] + struct.pack("!HH", ETH_P_8021Q, tag) + frame[12:]
        return Ether(frame)

    def send(self, frame):
        self.socket.send(bytes(frame))


class Station:
    """A station without a network stack, which sends only what the test tells it to."""

    def __init__(self, radio, mac, vlan=None):
        self.radio = radio
        self.mac = mac
        self.vlan = vlan
        self.nai = mac.replace(":", "") + "@lab.example"
        self.link_local = "fe80::" + mac.replace(":", "")[-4:].lstrip("0")
        self.ipv4 = None
        self.ipv6 = None
        self.xid = next(xids)

    def frame(self, packet, to=ROUTER_MAC):
        """The packet in an Ethernet frame from this station, with its VLAN tag."""
        frame = Ether(src=self.mac, dst=to)
        if self.vlan:
            frame /= Dot1Q(vlan=self.vlan)
        return frame / packet

    def send(self, packet, to=ROUTER_MAC):
        frame = self.frame(packet, to)
        self.radio.send(frame)
        return frame

    def l2_update(self, llc=b"\0\1\xaf", padding=0):
        """What its access point broadcasts for it when it associates: an 802.2 XID."""
        body = llc + b"\x81\1\0"
        tag = struct.pack("!HH", ETH_P_8021Q, self.vlan) if self.vlan else b""
        return (mac2str(EVERYONE) + mac2str(self.mac) + tag + struct.pack("!H", len(body)) + body
                + bytes(padding))

    def announce(self):
        """Sends the layer-2 update."""
        self.radio.send(self.l2_update())

    def expect(self, layer, matches=lambda _: True, **options):
        """Waits for a frame to this station that has the scapy layer and matches."""
        return self.radio.take(lambda f: f.dst == self.mac and layer in f and matches(f), **options)

    def got(self, layer):
        """What has come already. Wait for something later before trusting an empty list."""
        return [f for f in self.radio.gather() if f.dst == self.mac and layer in f]

    def dhcp_message(self, kind, options={}, **fields):
        """A DHCPv4 message with a new xid. `options` has bytes by code."""
        self.xid = next(xids)
        encoded = MAGIC_COOKIE + encode_options({MESSAGE_TYPE: bytes([kind]), **options})
        return BOOTP(chaddr=mac2str(self.mac), xid=self.xid, options=encoded, **fields)

    def send_dhcp(self, kind, options={}, server=None, **fields):
        """With `server`, in unicast."""
        return self.send(IP(src=fields.get("ciaddr", "0.0.0.0"), dst=server or "255.255.255.255")
                         / UDP(sport=68, dport=67) / self.dhcp_message(kind, options, **fields),
                         ROUTER_MAC if server else EVERYONE)

    def dhcp_reply(self):
        """Waits for the answer to the last DHCPv4 message."""
        return self.expect(DHCP, lambda f: f[BOOTP].xid == self.xid)

    def dhcp(self, kind, options={}, **fields):
        """Sends a DHCPv4 message, and returns the answer."""
        self.send_dhcp(kind, options, **fields)
        return self.dhcp_reply()

    def lease(self, options={}):
        """Gets an address by DISCOVER and REQUEST, sets `ipv4`, and returns the ACK."""
        offer = self.dhcp(DISCOVER, options)
        assert kind_of(offer) == OFFER
        ack = self.dhcp(REQUEST, {**options, REQUESTED_ADDRESS: ip4(offer.yiaddr),
                                  SERVER_ID: options_of(offer)[SERVER_ID]})
        assert kind_of(ack) == ACK
        self.ipv4 = ack.yiaddr
        return ack

    def solicit(self):
        """Sends a Router Solicitation."""
        self.send(IPv6(src=self.link_local, dst="ff02::2", hlim=255) / ICMPv6ND_RS(),
                  "33:33:00:00:00:02")

    def advert(self):
        """Waits for a Router Advertisement that offers a router. Its prefix sets `ipv6`."""
        advert = self.expect(ICMPv6ND_RA, lambda f: f.routerlifetime > 0)
        if ICMPv6NDOptPrefixInfo in advert:
            self.ipv6 = str(ipaddress.ip_address(advert.prefix) + 0x99)
        return advert

    def attach(self):
        """Gets an address of each family."""
        self.lease()
        self.advert()
        return self

    def send_dhcp6(self, message):
        self.send(IPv6(src=self.link_local, dst="ff02::1:2") / UDP(sport=546, dport=547) / message,
                  "33:33:00:01:00:02")

    def dhcp6(self, message):
        """Sends a DHCPv6 message with a new transaction ID, and returns the answer."""
        message.trid = next(xids)
        self.send_dhcp6(message)
        return self.expect(UDP, lambda f: f.dport == 546 and f.trid == message.trid)

    def echo(self, to, source=None, **fields):
        """An echo request in the family of `to`. It is not sent."""
        if ":" in to:
            return IPv6(src=source or self.ipv6, dst=to, **fields) / ICMPv6EchoRequest(id=7)
        return IP(src=source or self.ipv4, dst=to, **fields) / ICMP(id=7)

    def ping(self, to, source=None):
        """Sends an echo request, and returns the reply."""
        self.send(self.echo(to, source))
        if ":" in to:
            return self.expect(ICMPv6EchoReply)
        return self.expect(ICMP, lambda f: f[ICMP].type == 0)
