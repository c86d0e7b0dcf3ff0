"""A PDN-GW that shares no code with magd: scapy, and the option layouts of the RFCs."""
import hashlib
import hmac
import socket
import struct
import time

from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import MIP6MH_BA, MIP6MH_BU, IPv6, in6_chksum
from scapy.layers.l2 import GRE

from .station import LEASE_TIME, MAGIC_COOKIE, MESSAGE_TYPE, SERVER_ID, Inbox, encode_options, ip4

IPPROTO_MH = 135
SIGNALLING_PORT = 5436  # over IPv4 (RFC 5844 4)
IPV4_HEADER_SIZE = 20
NTP_TO_UNIX_S = 2208988800

# Mobility Header types.
PBU = 5
PBA = 6
BINDING_ERROR = 7
HEARTBEAT = 13
REVOCATION = 16

# Mobility options.
PAD1 = 0
PADN = 1
MN_ID = 8
AUTH = 9
REPLAY = 10
VENDOR = 19
APN = 20
HNP = 22
HANDOFF = 23
ACCESS_TYPE = 24
LINK_LAYER = 25
LINK_LOCAL = 26
TIMESTAMP = 27
RESTARTS = 28
NAT = 31
GRE_KEY = 33
IPV4_REQUEST = 36
IPV4_REPLY = 37
IPV4_ROUTER = 38
DHCP_MODE = 39
ACCESS_NETWORK = 52

# Each option that must start at step * n + offset, with its step and offset.
ALIGNMENT = {HNP: (8, 4), LINK_LOCAL: (8, 6), TIMESTAMP: (8, 2), GRE_KEY: (4, 0), VENDOR: (4, 2),
             IPV4_REQUEST: (4, 0), RESTARTS: (4, 2), AUTH: (4, 1), REPLAY: (8, 2),
             ACCESS_NETWORK: (4, 0)}
THREE_GPP = struct.pack("!I", 10415)

# What the PDN-GW grants, unless a test says otherwise.
UPLINK_KEY = 0x2222
ADDRESS = "10.45.0.7"
ROUTER = "10.45.0.1"
PREFIX = "2001:db8:100:7::"


def ip6(address):
    return socket.inet_pton(socket.AF_INET6, address)


def padding(length, step=8, offset=0):
    """The Pad1 or PadN option that brings a length to step * n + offset (RFC 6275 6.2)."""
    size = (offset - length) % step
    if size == 0:
        return b""
    if size == 1:
        return bytes([PAD1])
    return bytes([PADN, size - 2]) + bytes(size - 2)


def vendor(subtype, data):
    """A 3GPP vendor-specific option, as a pair of type and value."""
    return (VENDOR, THREE_GPP + bytes([subtype, 0]) + data)


def stamp(offset=0):
    """The value of a Timestamp option, so many seconds from now (RFC 5213 8.8)."""
    return struct.pack("!Q", int((time.time() + offset) * 65536))


def mac_of(secret, signed):
    """The message authentication code of a Mobility Header, whose checksum counts as zero."""
    return hmac.new(secret, signed[:4] + b"\0\0" + signed[6:], hashlib.sha1).digest()[:12]


def build(kind, fixed, options=(), secret=None, replay=None):
    """A Mobility Header without its checksum. With a secret it is timestamped and signed."""
    wire = bytes([socket.IPPROTO_NONE, 0, kind, 0, 0, 0]) + fixed
    for code, value in options:
        wire += padding(len(wire), *ALIGNMENT.get(code, (1, 0))) + bytes([code, len(value)]) + value
    if secret:
        replay = replay or struct.pack("!Q", int((time.time() + NTP_TO_UNIX_S) * 2**32))
        wire += padding(len(wire), 8, 2) + bytes([REPLAY, 8]) + replay
        wire += padding(len(wire), 8, 5) + struct.pack("!BBBI", AUTH, 17, 1, 256)
        wire = wire[:1] + bytes([(len(wire) + 12) // 8 - 1]) + wire[2:]
        return wire + mac_of(secret, wire)
    wire += padding(len(wire))
    return wire[:1] + bytes([len(wire) // 8 - 1]) + wire[2:]


def walk_options(wire):
    """Yields the offset, type and value of each option, padding included."""
    at = 24 if wire[2] == BINDING_ERROR else 12
    while at + 1 < len(wire):
        size = 2 + wire[at + 1] if wire[at] else 1
        yield at, wire[at], wire[at + 2:at + size]
        at += size


class Message:
    """A Mobility Header that one of the daemons sent."""

    def __init__(self, wire):
        assert wire[0] == socket.IPPROTO_NONE
        assert len(wire) == 8 * (wire[1] + 1)
        self.wire = wire
        self.kind = wire[2]
        self.pairs = []
        self.at = time.monotonic()
        for at, kind, value in walk_options(wire):
            step, offset = ALIGNMENT.get(kind, (1, 0))
            assert at % step == offset, f"option {kind} is misaligned"
            self.pairs.append((kind, value))
        self.options = dict(self.pairs)
        self.vendor = {v[4]: v[6:] for k, v in self.pairs if k == VENDOR and v[:4] == THREE_GPP}
        if self.kind == PBU:
            self.read_update(MIP6MH_BU(wire))

    def read_update(self, update):
        """Sets the fields that only a PBU has."""
        options = self.options
        assert update.flags.A
        assert update.flags.P
        self.sequence = update.seq
        self.lifetime = update.mhtime * 4
        self.flags = self.wire[8:10]
        self.nai = options[MN_ID][1:].decode()
        self.handoff = options[HANDOFF][1]
        self.prefix = HNP in options and socket.inet_ntop(socket.AF_INET6, options[HNP][2:])
        self.ipv4 = IPV4_REQUEST in options and socket.inet_ntoa(options[IPV4_REQUEST][2:])
        self.key = int.from_bytes(options.get(GRE_KEY, b"")[2:], "big")

    def __repr__(self):
        return f"MH {self.kind} {self.wire.hex()}"


class ScapyGateway(Inbox):
    """One end of PMIP signalling and of its GRE tunnel. It answers nothing by itself."""

    def __init__(self, namespace, address, mag):
        self.address = address
        self.mag = mag
        self.six = ":" in address
        self.checksum_next_header = IPPROTO_MH
        self.secret = None
        self.downlink_key = None
        family = socket.AF_INET6 if self.six else socket.AF_INET
        self.gre = namespace.socket(family, socket.SOCK_RAW, socket.IPPROTO_GRE)
        self.gre.bind((address, 0))
        if self.six:
            self.signalling = namespace.socket(family, socket.SOCK_RAW, IPPROTO_MH)
            self.signalling.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_CHECKSUM, -1)
            self.gre.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
        else:
            self.signalling = namespace.socket(family, socket.SOCK_DGRAM, 0)
        self.signalling.bind((address, 0 if self.six else SIGNALLING_PORT))
        super().__init__([self.signalling, self.gre])

    def checksum(self, source, destination, wire):
        return in6_chksum(self.checksum_next_header, IPv6(src=source, dst=destination), wire)

    def read(self, ready):
        """A GRE packet, or a Message whose checksum has been checked."""
        data, extra, _, _ = ready.recvmsg(65536, 64)
        if ready is self.gre:
            self.outer_ecn = extra[0][2][0] & 3 if self.six else data[1] & 3
            return GRE(data if self.six else data[IPV4_HEADER_SIZE:])
        if self.six:
            assert self.checksum(self.mag, self.address, data) == 0
        else:
            assert data[4:6] == b"\0\0"
        return Message(data)

    def expect(self, kind=PBU, **options):
        """Waits for a Mobility Header of this type."""
        return self.take(lambda m: isinstance(m, Message) and m.kind == kind, **options)

    def got(self, kind=PBU):
        """The Mobility Headers of this type that have come and were not taken."""
        return [m for m in self.gather() if isinstance(m, Message) and m.kind == kind]

    def build(self, kind, fixed, options=(), replay=None):
        return build(kind, fixed, options, self.secret, replay)

    def send_wire(self, wire):
        """Sends a Mobility Header, over IPv6 with its checksum. Returns what was sent."""
        if self.six:
            wire = wire[:4] + b"\0\0" + wire[6:]
            checksum = self.checksum(self.address, self.mag, wire)
            wire = wire[:4] + struct.pack("!H", checksum) + wire[6:]
        self.signalling.sendto(wire, (self.mag, 0 if self.six else SIGNALLING_PORT))
        return wire

    def answer(self, pbu, status=0, lifetime=None, ipv4=ADDRESS, prefix=PREFIX, more=(),
               without=(), flags="P"):
        """Grants what was asked for, unless `ipv4` or `prefix` is None."""
        options = {k: pbu.options[k] for k in (MN_ID, APN, HANDOFF, ACCESS_TYPE, LINK_LAYER,
                                               TIMESTAMP) if k in pbu.options}
        if pbu.prefix and prefix:
            options[HNP] = b"\0\x40" + ip6(prefix)
        if pbu.ipv4 and ipv4:
            options[IPV4_REPLY] = bytes([0, 16 << 2]) + ip4(ipv4)
            options[IPV4_ROUTER] = b"\0\0" + ip4(ROUTER)
        if pbu.key:
            options[GRE_KEY] = struct.pack("!HI", 0, UPLINK_KEY)
            self.downlink_key = pbu.key
        left_out = {*without, *(code for code, _ in more)}
        fixed = MIP6MH_BA(status=status, flags=flags, seq=pbu.sequence, len=1, cksum=0,
                          mhtime=(pbu.lifetime if lifetime is None else lifetime) // 4)
        pairs = [pair for pair in options.items() if pair[0] not in left_out] + list(more)
        return self.send_wire(self.build(PBA, bytes(fixed)[6:12], pairs, pbu.options.get(REPLAY)))

    def accept(self, **terms):
        """Waits for a PBU, answers it on the terms of `answer`, and returns it."""
        pbu = self.expect()
        self.answer(pbu, **terms)
        return pbu

    def revoke(self, trigger=1, flags=0x8000, options=()):
        """Returns the status of the acknowledgement."""
        self.send_wire(self.build(REVOCATION, struct.pack("!BBHH", 1, trigger, 9, flags), options))
        ack = self.expect(REVOCATION).wire
        assert ack[6] == 2
        assert ack[8:12] == struct.pack("!HH", 9, flags)
        return ack[7]

    def heartbeat(self, flags, sequence, restarts=None):
        """Sends one. `sequence` is four bytes, and `restarts` the restart counter."""
        options = [] if restarts is None else [(RESTARTS, struct.pack("!I", restarts))]
        return self.send_wire(self.build(HEARTBEAT, struct.pack("!H", flags) + sequence, options))

    def answer_heartbeat(self, restarts):
        """Waits for a request, and answers it with this restart counter."""
        return self.heartbeat(1, self.expect(HEARTBEAT).wire[8:12], restarts)

    def tunnelled(self, layer):
        """Waits for an uplink packet with this scapy layer, and returns it without GRE."""
        packet = self.take(lambda p: isinstance(p, GRE) and layer in p)
        assert packet.key == UPLINK_KEY
        return packet.payload

    def got_tunnelled(self, layer):
        """The GRE packets with this scapy layer that have come and were not taken."""
        return [p for p in self.gather() if isinstance(p, GRE) and layer in p]

    def tunnel(self, packet, **fields):
        """Sends a packet down the tunnel. `fields` change the GRE header."""
        header = GRE(**{"key_present": 1, "key": self.downlink_key, **fields})
        self.gre.sendto(bytes(header / packet), (self.mag, 0))

    def answer_dhcp(self, kind, address=ADDRESS, options={}, request=None, **fields):
        """Returns the relayed request."""
        request = request or self.tunnelled(DHCP)
        options = {MESSAGE_TYPE: bytes([kind]), SERVER_ID: ip4(request.dst),
                   LEASE_TIME: struct.pack("!I", 600), **options}
        self.tunnel(IP(src=request.dst, dst=request.giaddr) / UDP(sport=67, dport=67) / BOOTP(
            op=2, xid=request.xid, chaddr=request.chaddr, giaddr=request.giaddr, yiaddr=address,
            ciaddr=request.ciaddr, options=MAGIC_COOKIE + encode_options(options), **fields))
        return request
