"""lma-stub, against TWAGs whose octets are written out here from TS 29.274."""
import ipaddress
import itertools
import socket
import struct

from scapy.layers.inet import ICMP, IP

from lab import radius
from lab.host import PATIENCE, wait_for
from lab.lab import IMS, MAG4, PGW4, SECRET, SERVER4

ECHO = 1
CREATE_SESSION = 32
DELETE_SESSION = 36
CREATE_BEARER = 95
UPDATE_BEARER = 97
DELETE_BEARER = 99
# An element is named by its type and instance.
IMSI = (1, 0)
CAUSE = (2, 0)
RECOVERY = (3, 0)
APN = (71, 0)
EBI = (73, 0)
INDICATION = (77, 0)
PCO = (78, 0)
PAA = (79, 0)
QOS = (80, 0)
RAT = (82, 0)
NETWORK = (83, 0)
TFT = (84, 0)
SENDER = (87, 0)
PGW = (87, 1)
BEARER = (93, 0)
CHARGING_ID = (94, 0)
BACKOFF = (156, 0)
APCO = (163, 0)
IP4CP = (166, 0)
DEDICATED_EBI = (73, 1)
FTEID = 87
DUAL = 0x80
HANDOVER = 0x20
ANY_ADDRESSES = b"\3\x40" + bytes(20)
ALICE = "001010000000001"
OTHER_MAG = "192.0.2.12"
CONTROL = "192.0.2.3"
USER = "192.0.2.4"


def ip4(text):
    return socket.inet_aton(text)


def pack(elements):
    """An element that is set to None is left out."""
    return b"".join(struct.pack("!BHB", kind, len(value), instance) + value
                    for (kind, instance), value in elements.items() if value is not None)


def unpack(wire):
    elements = {}
    while wire:
        kind, length, instance = struct.unpack_from("!BHB", wire)
        value, wire = wire[4:4 + length], wire[4 + length:]
        elements[kind, instance] = unpack(value) if kind == BEARER[0] else value
    return elements


def fteid(interface, teid, address):
    return struct.pack("!BI", 0x80 | interface, teid) + ip4(address)


def read_fteid(value):
    return value[0] & 0x3f, int.from_bytes(value[1:5], "big"), socket.inet_ntoa(value[5:9])


class Message(dict):
    """Its elements by type and instance, and the fields of its header."""

    def __init__(self, wire, source):
        header_len = 12 if wire[0] & 8 else 8
        super().__init__(unpack(wire[header_len:]))
        self.wire = wire
        self.source = source
        self.kind = wire[1]
        self.teid = int.from_bytes(wire[4:header_len - 4], "big")
        self.sequence = int.from_bytes(wire[header_len - 4:header_len - 1], "big")
        self.cause = self.get(CAUSE, [None])[0]


class Twag:
    """Its control TEID for a session is the session's number, and its user TEID 1000 more."""

    def __init__(self, lab, address=MAG4):
        self.address = address
        self.numbers = itertools.count(1)
        self.control, self.user = (self.listen(lab, port) for port in (2123, 2152))

    def listen(self, lab, port):
        udp = lab.closing(lab.mag.socket(socket.AF_INET, socket.SOCK_DGRAM))
        udp.bind((self.address, port))
        udp.settimeout(PATIENCE)
        return udp

    def send(self, kind, teid, elements, sequence=None, to=PGW4):
        """Returns the octets. Echo has no TEID."""
        body = struct.pack("!I", (sequence or next(self.numbers)) << 8) + pack(elements)
        if teid is not None:
            body = struct.pack("!I", teid) + body
        wire = struct.pack("!BBH", 0x40 if teid is None else 0x48, kind, len(body)) + body
        self.control.sendto(wire, (to, 2123))
        return wire

    def expect(self, kind):
        wire, (source, _) = self.control.recvfrom(4096)
        assert wire[1] == kind
        return Message(wire, source)

    def ask(self, kind, teid, elements, **options):
        self.send(kind, teid, elements, **options)
        return self.expect(kind + 1)

    def answer(self, request, teid, elements):
        self.send(request.kind + 1, teid, {CAUSE: b"\x10\0", **elements}, request.sequence,
                  request.source)

    def request(self, imsi=ALICE, changes={}, instance=6):
        """The elements of a Create Session Request."""
        self.latest = next(self.numbers)
        digits = imsi + "f"
        bearer = {EBI: b"\5", (FTEID, instance): fteid(34, self.latest + 1000, self.address),
                  QOS: b"\x3c\x09" + bytes(20)}
        return {IMSI: bytes.fromhex("".join(b + a for a, b in zip(digits[::2], digits[1::2]))),
                NETWORK: b"\0\xf1\x10", RAT: b"\3", INDICATION: bytes([DUAL, 0]),
                SENDER: fteid(35, self.latest, self.address), APN: b"\x08internet",
                PAA: ANY_ADDRESSES, BEARER: pack(bearer), **changes}

    def create(self, *arguments, **options):
        return self.ask(CREATE_SESSION, 0, self.request(*arguments, **options))

    def tunnel(self, teid, packet, to=PGW4):
        self.user.sendto(struct.pack("!BBHI", 0x30, 255, len(packet), teid) + bytes(packet),
                         (to, 2152))

    def tunnelled(self):
        """The type, the TEID and the rest of the next GTP-U message."""
        wire = self.user.recv(4096)
        return wire[1], int.from_bytes(wire[4:8], "big"), wire[8:]

    def deny(self, teid, to=PGW4):
        """Sends an Error Indication."""
        self.user.sendto(bytes.fromhex("321a0010 00000000 00000000 10") + struct.pack("!I", teid)
                         + b"\x85\0\4" + ip4(self.address), (to, 2152))


def start(lab, **config):
    lab.mag.ip(f"addr add {OTHER_MAG}/24 dev core0")
    lab.pgw.ip(*(f"addr add {address}/24 dev core0" for address in (CONTROL, USER)))
    return lab.lma(protocols=["pmip", "gtp"], **config), Twag(lab), Twag(lab, OTHER_MAG)


def check_each_form(twag):
    for instance, control, answered, user in ((6, 36, 5, 37), (5, 32, 4, 33), (2, 7, 2, 5)):
        options = PCO if instance == 2 else APCO
        response = twag.create(changes={options: b"\x80\0\x0d\0"}, instance=instance)
        assert (response.cause, response.teid) == (16, twag.latest)
        assert read_fteid(response[PGW])[::2] == (control, PGW4)
        assert read_fteid(response[BEARER][FTEID, answered])[::2] == (user, PGW4)
        assert response[BEARER].keys() == {EBI, CAUSE, CHARGING_ID, (FTEID, answered)}
        assert response[options] == b"\x80\0\x0d\4" + ip4("198.51.100.53")
        assert response.get(IP4CP) == (b"\x10" + ip4("10.45.0.1") if instance == 6 else None)


def check_addresses(twag):
    for changes, cause, pdn_type in (
            ({PAA: b"\1" + bytes(4)}, 16, 1), ({PAA: b"\2\x40" + bytes(16)}, 16, 2), ({}, 16, 3),
            ({APN: b"\3ims"}, 18, 1), ({INDICATION: None}, 19, 1)):
        response = twag.create(changes=changes)
        assert (response.cause, response[PAA][0]) == (cause, pdn_type)
    assert twag.create("001010000000009")[PAA][-4:] == ip4("10.45.9.9")
    prefix = ipaddress.ip_address("2001:db8:100:77::1").packed
    named = {PAA: b"\3\x40" + prefix + ip4("10.45.7.7")}
    assert twag.create("001010000000002", named)[PAA] == named[PAA]
    taken = twag.create("001010000000003", named)[PAA]
    assert taken[2:10] != prefix[:8] and taken[-4:] != ip4("10.45.7.7")


def check_refusals(twag):
    for changes, cause in (
            ({IMSI: None}, b"\x67\0\1\0\0\0"), ({RAT: None}, b"\x46\0\x52\0\0\0"),
            ({SENDER: fteid(35, 1, "203.0.113.9")}, b"\x45\0\x57\0\0\0"),
            ({APN: b"\4nope"}, b"\x4e\0"), ({APN: b"\3ims", PAA: b"\2\x40" + bytes(16)}, b"\x53\0"),
            ({INDICATION: bytes([DUAL | HANDOVER, 0])}, b"\x40\0")):
        assert twag.create("001010000000004", changes)[CAUSE] == cause
    unknown = twag.ask(DELETE_SESSION, 77, {EBI: b"\5"})
    assert (unknown.cause, unknown.teid) == (64, 0)
    twag.control.sendto(b"\x60\1\0\4" + bytes(4), (PGW4, 2123))
    twag.expect(3)


def check_handover(lma, old, new):
    before = old.create()
    after = new.create(changes={INDICATION: bytes([DUAL | HANDOVER, 0])})
    assert after[PAA] == before[PAA]
    request = old.expect(DELETE_BEARER)
    assert (request.teid, request[EBI], request.cause) == (old.latest, b"\5", 4)
    old.answer(request, read_fteid(before[PGW])[1], {EBI: b"\5"})
    # What the old TWAG says late must not end the new session.
    assert old.ask(DELETE_SESSION, read_fteid(before[PGW])[1], {EBI: b"\5"}).cause == 64
    assert lma.session(imsi=ALICE, apn="internet")["gateway"] == OTHER_MAG

    wire = new.send(DELETE_SESSION, read_fteid(after[PGW])[1], {EBI: b"\5"})
    first = new.expect(DELETE_SESSION + 1)
    new.control.sendto(wire, (PGW4, 2123))
    assert (first.cause, new.expect(DELETE_SESSION + 1).wire) == (16, first.wire)
    assert lma.sessions(imsi=ALICE, apn="internet") == []


def check_faults(lma, twag):
    created = lma.count("gtp_sessions_created")
    lma.set_faults({"action": "reject", "error_code": 113, "backoff": "2m", "imsi": ALICE},
                   {"action": "reject", "nai": "001010000000005"},
                   {"action": "lose", "message": "response", "count": 1,
                    "imsi": "001010000000005"},
                   {"action": "delay", "delay": "50ms", "imsi": "001010000000005"},
                   {"action": "lose", "message": "echo", "count": 1})
    refusal = twag.create()
    assert refusal.cause == 113
    assert (refusal[BACKOFF][0] & 31) * {0: 2, 1: 60}[refusal[BACKOFF][0] >> 5] == 120
    wire = twag.send(CREATE_SESSION, 0, twag.request("001010000000005"))
    twag.control.sendto(wire, (PGW4, 2123))
    assert twag.expect(CREATE_SESSION + 1).cause == 16
    twag.send(ECHO, None, {RECOVERY: b"\7"}, sequence=900)
    assert twag.ask(ECHO, None, {RECOVERY: b"\7"}, sequence=901).sequence == 901
    assert (lma.count("faults"), lma.count("gtp_sessions_created")) == (4, created + 1)
    lma.set_faults()


def check_radius(twag, aaa):
    """The PAP credentials in the APCO are `u` and `p`. A repeat waits with its original."""
    corporate = {APN: b"\4corp", PAA: b"\1" + bytes(4)}
    credentials = {**corporate, APCO: b"\x80\xc0\x23\x08\1\1\0\x08\1u\1p"}
    assert twag.create(changes=corporate).cause == 92
    twag.send(CREATE_SESSION, 0, twag.request(changes=credentials))
    aaa.answer(aaa.expect(radius.ACCESS_REQUEST), radius.REJECT)
    assert twag.expect(CREATE_SESSION + 1).cause == 92
    twag.control.sendto(twag.send(CREATE_SESSION, 0, twag.request(changes=credentials)),
                        (PGW4, 2123))
    twag.ask(ECHO, None, {RECOVERY: b"\7"})
    aaa.answer(aaa.expect(radius.ACCESS_REQUEST), radius.ACCEPT,
               {radius.FRAMED_IP: ip4("10.47.0.99")})
    assert twag.expect(CREATE_SESSION + 1)[PAA] == b"\1" + ip4("10.47.0.99")


def check_restart(lma, twag, other):
    other.create("001010000000006")
    twag.create(changes={RECOVERY: b"\x08"})
    # A message that was on its way during the restart is no second restart.
    twag.send(ECHO, None, {RECOVERY: b"\7"})
    lma.wait_count("drop_gtp_outdated")
    assert sorted(session["imsi"] for session in lma.sessions()) == [ALICE, "001010000000006"]


def test_sessions_in_each_form_with_their_refusals_moves_and_faults(userspace_lab):
    aaa = radius.Peer(userspace_lab, MAG4, 1812)
    corporate = {"name": "corp", "interface": "pdn2",
                 "ipv4": {"pool": "10.47.0.0/16", "allocation": "radius"},
                 "radius": [{"address": MAG4,
                             "secret_file": userspace_lab.file("secret", SECRET, 0o600)}]}
    lma, twag, other = start(
        userspace_lab, more_apns=[{**IMS, "pdn_type": "ipv4"}, corporate],
        apn={"subscribers": [{"imsi": "001010000000009", "ipv4": "10.45.9.9"}]})
    check_each_form(twag)
    check_addresses(twag)
    check_refusals(twag)
    check_handover(lma, twag, other)
    check_faults(lma, twag)
    check_radius(twag, aaa)
    check_restart(lma, twag, other)
    lma.ctl("revoke", "all")
    assert [each.expect(DELETE_BEARER).teid for each in (twag, other)] == [twag.latest,
                                                                           other.latest]
    assert lma.sessions() == []


def test_bearers_carry_what_their_filters_name_until_either_side_ends_them(ebpf_lab):
    lma, twag, _ = start(ebpf_lab, gtp={"control_address": CONTROL, "user_address": USER,
                                        "t3": "1s", "n3": 1})
    response = twag.create()
    _, control_teid, control = read_fteid(response[PGW])
    _, default_teid, user = read_fteid(response[BEARER][FTEID, 5])
    assert (control, user) == (CONTROL, USER)
    ping = IP(src=socket.inet_ntoa(response[PAA][-4:]), dst=SERVER4) / ICMP()

    def teid_of_reply(teid):
        twag.tunnel(teid, ping, USER)
        kind, teid, packet = twag.tunnelled()
        assert (kind, IP(packet)[ICMP].type) == (255, 0)
        return teid

    def wait_bearers(*wanted):
        wait_for(lambda: [(bearer["ebi"], bearer["state"], bearer["qci"])
                          for bearer in lma.session()["bearers"]] == list(wanted))

    assert teid_of_reply(default_teid) == twag.latest + 1000
    assert "words are" in lma.refusal("bearer", ALICE, "--filter", "udp port=1")
    assert "no dedicated bearer" in lma.refusal("bearer", ALICE, "--ebi", "6", "--delete")
    lma.ctl("bearer", ALICE, "--filter", "protocol=1 remote=198.51.100.0/24")
    request = twag.expect(CREATE_BEARER)
    assert (request.source, request.teid, request[EBI]) == (CONTROL, twag.latest, b"\5")
    assert request[BEARER][TFT] == bytes.fromhex("21 30 01 0b 10 c6336400 ffffff00 30 01")
    theirs = request[BEARER][FTEID, 5]
    twag.answer(request, control_teid, {BEARER: pack({
        EBI: b"\6", CAUSE: b"\x10\0", (FTEID, 10): fteid(34, 6006, MAG4), (FTEID, 11): theirs})})
    wait_bearers((6, "active", 7))
    assert teid_of_reply(read_fteid(theirs)[1]) == 6006

    accepted = {BEARER: pack({EBI: b"\6", CAUSE: b"\x10\0"})}
    lma.ctl("bearer", ALICE, "--ebi", "6", "--qci", "8", "--filter", "uplink local-port=80-81")
    request = twag.expect(UPDATE_BEARER)
    assert request[BEARER][TFT] == bytes.fromhex("81 20 01 05 41 0050 0051")
    twag.answer(request, control_teid, accepted)
    wait_bearers((6, "active", 8))
    assert teid_of_reply(default_teid) == twag.latest + 1000

    lma.ctl("bearer", ALICE, "--ebi", "6", "--delete")
    request = twag.expect(DELETE_BEARER)
    assert dict(request) == {DEDICATED_EBI: b"\6"}
    assert twag.expect(DELETE_BEARER).wire == request.wire
    twag.answer(request, control_teid, accepted)
    wait_bearers()
    twag.tunnel(read_fteid(theirs)[1], ping, USER)
    lma.wait_count("drop_unknown_key")

    twag.deny(twag.latest + 1000, USER)
    lma.wait_gone()
    twag.create()
    lma.ctl("revoke", ALICE, "--cause", "8")
    request = twag.expect(DELETE_BEARER)
    assert (request.teid, request[EBI], request.cause) == (twag.latest, b"\5", 8)
    assert lma.sessions() == []
