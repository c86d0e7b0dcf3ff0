"""
A PDN-GW for GTP that shares no code with magd: scapy, and the layouts of TS 29.274 and TS 29.281.

scapy 2.5 loses its place in a list of elements that it does not know, and gets their lengths wrong.
So the lists are walked and the lengths are set here, and scapy reads and writes each element.
"""
import dataclasses
import ipaddress
import itertools
import socket
import struct

from scapy.contrib import gtp_v2 as v2
from scapy.contrib.gtp import GTP_U_Header
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6

from .station import Inbox

CONTROL_PORT = 2123
USER_PORT = 2152

# GTPv2-C messages. Each response has the number after its request's.
ECHO = 1
VERSION_NOT_SUPPORTED = 3
CREATE_SESSION = 32
DELETE_SESSION = 36
CREATE_BEARER = 95
UPDATE_BEARER = 97
DELETE_BEARER = 99

# GTP-U messages, besides Echo.
ERROR_INDICATION = 26
SUPPORTED_EXTENSIONS = 31
END_MARKER = 254
PACKET = 255

# Elements.
IMSI = 1
CAUSE = 2
RECOVERY = 3
APN = 71
AMBR = 72
EBI = 73
MEI = 75
MSISDN = 76
INDICATION = 77
PCO = 78
PAA = 79
QOS = 80
RAT = 82
SERVING_NETWORK = 83
TFT = 84
LOCATION = 86
FTEID = 87
BEARER = 93
PDN_TYPE = 99
TIME_ZONE = 114
APN_RESTRICTION = 127
SELECTION_MODE = 128
EPC_TIMER = 156
APCO = 163
IP4CP = 166
TWAN = 169
TWAN_TIME = 179

# Causes.
ACCEPTED = 16
NOT_FOUND = 64

# PDN types.
V4 = 1
V6 = 2
V4V6 = 3

numbers = itertools.count(1)


def packed(address):
    return ipaddress.ip_address(address).packed


def element(kind, value, instance=0):
    """An element from the bytes of its value."""
    return struct.pack("!BHB", kind, len(value), instance) + value


def of_scapy(layer, kind, instance=0, **fields):
    """An element whose value scapy writes."""
    return element(kind, bytes(layer(length=0, **fields))[4:], instance)


def cause(value):
    return of_scapy(v2.IE_Cause, CAUSE, Cause=value)


def recovery(counter):
    return of_scapy(v2.IE_RecoveryRestart, RECOVERY, restart_counter=counter)


def ebi(value, instance=0):
    return of_scapy(v2.IE_EPSBearerID, EBI, instance, EBI=value)


def ambr(up, down):
    return of_scapy(v2.IE_AMBR, AMBR, AMBR_Uplink=up, AMBR_Downlink=down)


def qos(qci):
    return of_scapy(v2.IE_Bearer_QoS, QOS, QCI=qci, PriorityLevel=2)


def charging_id(value):
    return of_scapy(v2.IE_ChargingID, 94, ChargingID=value)


def fteid(instance, interface, teid, address):
    if ":" in address:
        where = {"ipv6_present": 1, "ipv6": int(ipaddress.ip_address(address))}
    else:
        where = {"ipv4_present": 1, "ipv4": address}
    return of_scapy(v2.IE_FTEID, FTEID, instance, InterfaceType=interface, GRE_Key=teid, **where)


def paa(pdn_type, ipv4, prefix):
    """The interface identifier is 1."""
    return of_scapy(v2.IE_PAA, PAA, PDN_type=pdn_type, ipv4=ipv4, ipv6_prefix_length=64,
                    ipv6=int(ipaddress.ip_address(prefix)) + 1)


def bearer(*elements):
    return element(BEARER, b"".join(elements))


def options(kind, *entries):
    """A PCO or an APCO, from pairs of an identifier and its data."""
    return element(kind, b"\x80" + b"".join(struct.pack("!HB", code, len(data)) + data
                                            for code, data in entries))


def tft(operation, *filters):
    """Each filter is its direction, identifier, precedence and components in hex."""
    value = bytes([operation << 5 | len(filters)])
    for direction, identifier, precedence, components in filters:
        components = bytes.fromhex(components)
        value += bytes([direction << 4 | identifier, precedence, len(components)]) + components
    return element(TFT, value)


def build(kind, teid, sequence, *elements, **fields):
    """A whole message. `teid` is None for a header without one, and `fields` change the header."""
    body = b"".join(elements)
    header = {"P": 0, "T": int(teid is not None), "gtp_type": kind, "teid": teid, "seq": sequence,
              "length": len(body) + (4 if teid is None else 8), **fields}
    return bytes(v2.GTPHeader(**header)) + body


class Elements:
    """Those of a message or a Bearer Context. A key is a type, or a type and an instance."""

    def __init__(self, wire):
        self.found = []
        while wire:
            kind, length, instance = struct.unpack("!BHB", wire[:4])
            assert len(wire) >= 4 + length
            self.found.append(((kind, instance), wire[:4 + length]))
            wire = wire[4 + length:]

    def all(self, key):
        key = key if isinstance(key, tuple) else (key, 0)
        return [wire for found, wire in self.found if found == key]

    def __contains__(self, key):
        return bool(self.all(key))

    def __getitem__(self, key):
        """The only such element, as scapy reads it."""
        wire, = self.all(key)
        return v2.IE_Dispatcher(wire)

    def value(self, key):
        """The bytes of the only such element's value."""
        wire, = self.all(key)
        return wire[4:]

    def ends(self):
        """Each F-TEID by its instance, as its interface type, TEID and address."""
        ends = {}
        for (kind, instance), _ in self.found:
            if kind == FTEID:
                end = self[kind, instance]
                address = end.ipv4 if end.ipv4_present else str(ipaddress.IPv6Address(end.ipv6))
                ends[instance] = (end.InterfaceType, end.GRE_Key, address)
        return ends

    @property
    def bearers(self):
        return [Elements(wire[4:]) for wire in self.all(BEARER)]

    @property
    def cause(self):
        return self.value(CAUSE)[0]

    @property
    def offending(self):
        """The type and instance of the element that the Cause names, or None."""
        value = self.value(CAUSE)
        return (value[2], value[5]) if len(value) > 2 else None


class Message(Elements):
    """A GTPv2-C message."""

    def __init__(self, wire, sender=None):
        size = 12 if wire[0] & 0x08 else 8
        header = v2.GTPHeader(wire[:size])
        assert (header.version, header.P, header.length) == (2, 0, len(wire) - 4)
        super().__init__(wire[size:])
        self.wire = wire
        self.sender = sender
        self.kind = header.gtp_type
        self.teid = header.teid if header.T else None
        self.sequence = header.seq

    def __repr__(self):
        return f"GTPv2 {self.kind} {self.wire.hex()}"


class UserMessage:
    """A GTP-U message. `inner` is the packet that it carries, if it does."""

    def __init__(self, wire):
        header = GTP_U_Header(wire)
        assert (header.version, header.PT, header.E, header.length) == (1, 1, 0, len(wire) - 8)
        self.wire = wire
        self.kind = header.gtp_type
        self.teid = header.teid
        self.body = wire[12 if header.S or header.PN else 8:]
        self.inner = None
        if self.kind == PACKET:
            self.inner = (IP if self.body[0] >> 4 == 4 else IPv6)(self.body)

    def __repr__(self):
        return f"GTP-U {self.kind} {self.wire.hex()}"


@dataclasses.dataclass
class Session:
    """A PDN connection. `control` and `down` are magd's TEIDs, and the other two the PDN-GW's."""
    request: Message
    control: int
    down: int
    ebi: int
    pgw_control: int
    up: int
    ipv4: str
    prefix: str

    @classmethod
    def asked_by(cls, request):
        """With addresses that follow from the IMSI's last two digits."""
        n = int(request[IMSI].IMSI[-2:])
        context, = request.bearers
        (_, down, _), *_ = context.ends().values()
        return cls(request, control=request.ends()[0][1], down=down, ebi=context[EBI].EBI,
                   pgw_control=0xc0000 + next(numbers), up=0xd0000 + next(numbers),
                   ipv4=f"10.45.0.{100 + n}", prefix=f"2001:db8:100:{n}::")


def bound_socket(namespace, address, port):
    udp = namespace.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
    udp.bind((address, port))
    return udp


class ControlEnd(Inbox):
    """A node that speaks GTPv2-C to the address `mag`, on its socket `control`."""

    def read_control(self, wire, sender):
        """Answers an Echo Request, unless `restarts` is None. Returns any other message."""
        message = Message(wire, sender)
        if message.kind == ECHO and self.restarts is not None:
            self.answer(message, None, recovery(self.restarts))
            return None
        return message

    def expect(self, kind, matches=lambda _: True):
        """Waits for a GTPv2-C message of this type."""
        return self.take(lambda m: isinstance(m, Message) and m.kind == kind and matches(m))

    def got(self, kind=None):
        """The GTPv2-C messages, of this type if one is given, that have come and were not taken."""
        return [m for m in self.gather() if isinstance(m, Message) and kind in (None, m.kind)]

    def send(self, wire):
        self.control.sendto(wire, (self.mag, CONTROL_PORT))

    def answer(self, request, teid, *elements):
        self.control.sendto(build(request.kind + 1, teid, request.sequence, *elements),
                            request.sender)

    def ask_wire(self, wire):
        """Sends a request, and returns the response with its type and sequence number."""
        sequence = wire[8:11] if wire[0] & 0x08 else wire[4:7]
        self.send(wire)
        return self.expect(wire[1] + 1, lambda m: m.sequence == int.from_bytes(sequence, "big"))

    def ask(self, kind, teid, *elements, **fields):
        return self.ask_wire(build(kind, teid, next(numbers), *elements, **fields))

    def echo(self, restarts=None):
        """Returns magd's restart counter. magd has then also read all that was sent before."""
        answer = self.ask(ECHO, None, recovery(restarts or self.restarts))
        assert answer.teid is None
        return answer[RECOVERY].restart_counter


class UserEnd(Inbox):
    """A node that speaks GTP-U to the address `mag`, on its socket `user`."""

    def send_user(self, wire):
        self.user.sendto(wire, (self.mag, USER_PORT))

    def expect_user(self, kind, matches=lambda _: True):
        """Waits for a GTP-U message of this type."""
        return self.take(lambda m: isinstance(m, UserMessage) and m.kind == kind and matches(m))

    def tunnel(self, teid, packet, **fields):
        """Sends a packet down a tunnel. `fields` change the header."""
        self.send_user(bytes(GTP_U_Header(gtp_type=PACKET, teid=teid, **fields) / bytes(packet)))

    def indicate_error(self, teid):
        """Says that it has no tunnel with this TEID of its own."""
        self.send_user(error_indication(teid, self.address))


class GtpGateway(ControlEnd, UserEnd):
    """
    Both planes at one address. By itself it answers only Echo Requests, while `restarts` is not
    None and a test is reading from it. `answers_as` has the interface type of its control plane,
    and the instance and interface type of its user plane.
    """

    def __init__(self, namespace, address, mag):
        self.address = address
        self.mag = mag
        self.restarts = 1
        self.answers_as = (36, 5, 37)
        self.control = bound_socket(namespace, address, CONTROL_PORT)
        self.user = bound_socket(namespace, address, USER_PORT)
        super().__init__([self.control, self.user])

    def read(self, ready):
        wire, sender = ready.recvfrom(65536)
        assert sender[0] == self.mag
        if ready is self.user:
            return UserMessage(wire)
        return self.read_control(wire, sender)

    def grant(self, session, outcome=ACCEPTED, pdn_type=None, control=None, user=None, more=None):
        """The elements of a Create Session Response. `more` replaces the IP4CP of 10.45.0.1/16."""
        control_type, user_instance, user_type = self.answers_as
        pdn_type = pdn_type or session.request[PAA].PDN_type
        if more is None:
            more = [element(IP4CP, b"\x10" + packed("10.45.0.1"))] if pdn_type != V6 else []
        return [cause(outcome),
                fteid(1, control_type, session.pgw_control, control or self.address),
                paa(pdn_type, session.ipv4, session.prefix), *more,
                bearer(ebi(session.ebi), cause(ACCEPTED), charging_id(session.up),
                       fteid(user_instance, user_type, session.up, user or self.address))]

    def accept(self, request=None, **terms):
        """Answers a Create Session Request on the terms of `grant`, and returns the session."""
        session = Session.asked_by(request or self.expect(CREATE_SESSION))
        self.answer(session.request, session.control, *self.grant(session, **terms))
        return session

    def reject(self, outcome, *more):
        request = self.expect(CREATE_SESSION)
        self.answer(request, request.ends()[0][1], cause(outcome), *more)
        return request

    def confirm_deletion(self, session):
        """Waits for the session's Delete Session Request, accepts it and returns it."""
        request = self.expect(DELETE_SESSION, lambda m: m.teid == session.pgw_control)
        self.answer(request, session.control, cause(ACCEPTED))
        return request

    def new_bearer(self, teid, template, instance=5, interface=37):
        """A Bearer Context for a Create Bearer Request."""
        return bearer(ebi(0), template, fteid(instance, interface, teid, self.address), qos(1),
                      charging_id(teid))


def error_indication(teid, address):
    """The bytes of TS 29.281 7.3.1, with a sequence number of 0."""
    body = struct.pack("!BIBH", 16, teid, 133, len(packed(address))) + packed(address)
    return bytes(GTP_U_Header(gtp_type=ERROR_INDICATION, S=1, seq=0, teid=0) / body)
