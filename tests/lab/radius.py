"""RADIUS for playing a controller or a server, from the RFCs and hashlib alone."""
import hashlib
import hmac
import itertools
import random
import socket
import struct

from .lab import SECRET
from .station import Inbox

# Packet codes.
ACCESS_REQUEST = 1
ACCEPT = 2
REJECT = 3
ACCOUNTING = 4
ACCOUNTED = 5
CHALLENGE = 11
STATUS_SERVER = 12
DISCONNECT, DISCONNECT_ACK, DISCONNECT_NAK, COA, COA_ACK, COA_NAK = range(40, 46)

# Attribute types.
USER = 1
PASSWORD = 2
NAS_ADDRESS = 4
NAS_PORT = 5
SERVICE_TYPE = 6
FRAMED_IP = 8
FILTER = 11
STATE = 24
CLASS = 25
VENDOR = 26
TIMEOUT = 27
CALLED = 30
CALLING = 31
NAS = 32
PROXY_STATE = 33
STATUS = 40
DELAY = 41
IN_OCTETS = 42
OUT_OCTETS = 43
SESSION = 44
SESSION_TIME = 46
IN_PACKETS = 47
OUT_PACKETS = 48
CAUSE = 49
EVENT_TIME = 55
EAP = 79
SIGNATURE = 80
CUI = 89
FRAMED_PREFIX = 97
ERROR = 101
FEATURES = 124
MN_ID = 145
SERVICE = 146
LMA6 = 147
HN_PREFIX = 151
IPV4_HOA = 155

# Values of Acct-Status-Type.
START = 1
STOP = 2
INTERIM = 3
ON = 7
OFF = 8

numbers = itertools.count(1)


def number(value):
    """The value of an integer attribute."""
    return struct.pack("!I", value)


def hide(data, seed, secret, reveal=False):
    """The cipher of User-Password and of the MPPE keys."""
    out = b""
    for at in range(0, len(data), 16):
        block = bytes(a ^ b for a, b in zip(data[at:at + 16],
                                            hashlib.md5(secret.encode() + seed).digest()))
        seed = data[at:at + 16] if reveal else block
        out += block
    return out


def seal(code, identifier, authenticator, attributes, secret, signed=True):
    """
    A whole packet. For a reply, `authenticator` is that of the request. Access and status packets
    get a Message-Authenticator, unless `signed` is false.
    """
    if code <= STATUS_SERVER and code not in (ACCOUNTING, ACCOUNTED) and signed:
        attributes = {**attributes, SIGNATURE: bytes(16)}
    body = b""
    for kind, value in attributes.items():
        if isinstance(value, int):
            value = number(value)
        elif isinstance(value, str):
            value = value.encode()
        body += bytes([kind, len(value) + 2]) + value
    head = struct.pack("!BBH", code, identifier, 20 + len(body))
    if SIGNATURE in attributes:
        body = body[:-16] + hmac.new(secret.encode(), head + authenticator + body, "md5").digest()
    if code not in (ACCESS_REQUEST, STATUS_SERVER):
        authenticator = hashlib.md5(head + authenticator + body + secret.encode()).digest()
    return head + authenticator + body


class Packet(dict):
    """A packet that came. As a dict it has the last value of each attribute type."""

    def __init__(self, wire, sender):
        self.wire = wire
        self.sender = sender
        self.code = wire[0]
        self.authenticator = wire[4:20]
        at = 20
        while at < len(wire):
            self[wire[at]] = wire[at + 2:at + wire[at + 1]]
            at += wire[at + 1]

    def is_sealed(self, secret, request_authenticator=bytes(16)):
        """Whether the authenticator in its header is the right digest (RFC 2865 3, RFC 2866 3)."""
        return self.authenticator == hashlib.md5(
            self.wire[:4] + request_authenticator + self.wire[20:] + secret.encode()).digest()

    def is_signed(self, secret, request_authenticator=bytes(16)):
        """Whether it has the right Message-Authenticator (RFC 3579 3.2, RFC 5176 3.4)."""
        if SIGNATURE not in self:
            return False
        blank = self.wire[:4] + request_authenticator + self.wire[20:].replace(self[SIGNATURE],
                                                                               bytes(16))
        return self[SIGNATURE] == hmac.new(secret.encode(), blank, "md5").digest()


class Peer(Inbox):
    """A controller or an AAA server, on the loopback of magd's namespace."""

    def __init__(self, lab, address="127.0.0.1", port=0, secret=SECRET):
        self.socket = lab.mag.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.secret = secret
        self.socket.bind((address, port))
        super().__init__([self.socket])
        lab.closing(self)

    def read(self, ready):
        return Packet(*ready.recvfrom(4096))

    def expect(self, code, matches=lambda _: True):
        """Waits for a packet with this code."""
        return self.take(lambda packet: packet.code == code and matches(packet))

    def send(self, code, port, attributes, authenticator=bytes(16), **options):
        self.sent = seal(code, next(numbers) % 256, authenticator, attributes, self.secret,
                         **options)
        self.socket.sendto(self.sent, ("127.0.0.1", port))

    def reply(self):
        """Waits for the answer to the last request, and checks its authenticator."""
        # A Disconnect-Request from magd may happen to have the same identifier.
        reply = self.take(
            lambda packet: packet.wire[1] == self.sent[1] and packet.code != DISCONNECT)
        assert reply.is_sealed(self.secret, self.sent[4:20])
        return reply

    def ask(self, code, port, attributes):
        """Sends a request, and returns the answer."""
        self.send(code, port, attributes)
        return self.reply()

    def ask_access(self, attributes, **options):
        """Sends an Access-Request, and does not wait for the answer."""
        self.send(ACCESS_REQUEST, 1812, attributes, random.Random(next(numbers)).randbytes(16),
                  **options)

    def account(self, status, mac=None, user=None, session="s1", nas="ap1", more={}):
        """Sends an Accounting-Request, which must be acknowledged. None leaves a value out."""
        attributes = {STATUS: status, NAS: nas, SESSION: session, CALLING: mac, USER: user, **more}
        reply = self.ask(ACCOUNTING, 1813, {k: v for k, v in attributes.items() if v is not None})
        assert reply.code == ACCOUNTED
        return reply

    def answer(self, request, code, attributes={}):
        self.socket.sendto(seal(code, request.wire[1], request.authenticator, attributes,
                                self.secret), request.sender)
