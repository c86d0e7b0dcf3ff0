"""
An MME, an eNodeB and UEs that share no code with magd: scapy, and the layouts of TS 29.274.

    lab.lma()
    lab.sgw()
    mme = lab.mme()
    pdn = mme.attach(Ue(1), lab.enb())
    pdn.ping(SERVER4)
"""
import ipaddress
import socket
import struct

from scapy.contrib import gtp_v2 as v2
from scapy.contrib.gtp import GTP_U_Header

from . import gtp_pgw as g
from .gtp_pgw import element, numbers
from .station import Station

# The messages that only S11 has.
MODIFY_BEARER = 34
NOTIFICATION_FAILURE = 70
RELEASE_BEARERS = 170
NOTIFICATION = 176

# Elements.
DELAY = 92
ARP = 155
EPCO = 197

# The flags in the first two octets of an Indication.
DUAL_ADDRESS = 0x8000
HANDOVER = 0x2000
OPERATION = 0x0800
PMIP = 0x0004
SCOPE = 0x0002

# The interface types of an F-TEID.
S1U_ENB = 0
S1U_SGW = 1
S5_PGW_GTP = 7
S5_PGW_PMIP = 9
S11_MME = 10
S11_SGW = 11

# The identifiers in a PCO.
PCO_DNS6 = 0x0003
PCO_ADDRESS_BY_DHCP = 0x000b
PCO_DNS4 = 0x000d
PCO_MTU = 0x0010

EUTRAN = 6
NETWORK = bytes.fromhex("00 f1 10")  # 001/01
MEI = "4901542032375181"
MSISDN = "15551234567"
PRIORITY = 2  # of the default bearer's ARP, as gtp_pgw.qos writes it


def digits(text):
    """Two to an octet, the first in the low half (TS 29.274 8.3)."""
    text += "f" * (len(text) % 2)
    return bytes.fromhex("".join(second + first for first, second in zip(text[::2], text[1::2])))


def labels(name):
    return b"".join(bytes([len(label)]) + label.encode() for label in name.split("."))


def indication(flags):
    return element(g.INDICATION, struct.pack("!HH", flags, 0))


def location(cell=1):
    """A tracking area and a cell."""
    return element(g.LOCATION, struct.pack("!B3sH3sI", 0x18, NETWORK, 1, NETWORK, cell))


def asking(*identifiers, kind=g.PCO):
    """A PCO or an ePCO in which the UE asks for these."""
    return g.options(kind, *((identifier, b"") for identifier in identifiers))


def entries_of(value):
    """The data of a PCO's entries, by identifier. Of several with one identifier, the first."""
    assert value[0] == 0x80
    found = {}
    at = 1
    while at < len(value):
        code, length = struct.unpack("!HB", value[at:at + 3])
        found.setdefault(code, value[at + 3:at + 3 + length])
        at += 3 + length
    return found


class Ue:
    """What its MME knows of a UE. `teid` is the MME's end of S11, and `sgw_teid` is magd's."""

    def __init__(self, n=1):
        self.imsi = f"00101{n:010}"
        self.nai = f"{self.imsi}@nai.epc.mnc001.mcc001.3gppnetwork.org"
        self.teid = 0xa0000 + next(numbers)
        self.sgw_teid = 0
        self.pdns = []


class Pdn(Station):
    """
    A PDN connection, which sends and hears bare IP packets as a station does frames. `up` is
    magd's TEID for its bearer, and `down` the TEID at `enb`. `ipv6` is the address in the PAA.
    """

    def __init__(self, ue, apn="internet", ebi=5, pdn_type=g.V4V6):
        super().__init__(None, "02:00:00:00:00:01")  # only for DHCP's chaddr
        self.ue = ue
        self.nai = ue.nai
        self.apn = apn
        self.ebi = ebi
        self.pdn_type = pdn_type
        self.enb = None
        self.down = None
        self.up = None
        self.response = None

    def paa(self):
        """With the addresses that it has, and zeros for the others."""
        six = b"\x40" + g.packed(self.ipv6) if self.ipv6 else bytes(17)
        four = g.packed(self.ipv4 or "0.0.0.0")
        addresses = {g.V4: four, g.V6: six, g.V4V6: six + four}[self.pdn_type]
        return element(g.PAA, bytes([self.pdn_type]) + addresses)

    def learn(self, response):
        """Takes its tunnels and addresses from a Create Session Response that accepts it."""
        context, = response.bearers
        assert (context[g.EBI].EBI, context.cause) == (self.ebi, g.ACCEPTED)
        interface, self.up, self.sgw_address = context.ends()[0]
        assert interface == S1U_SGW
        self.response = response
        if 0 in response.ends():
            interface, self.ue.sgw_teid, _ = response.ends()[0]
            assert interface == S11_SGW
        if 1 in response.ends():
            _, self.uplink_key, self.pgw_address = response.ends()[1]
        if g.PAA in response:
            self.learn_addresses(response.value(g.PAA))
        if self not in self.ue.pdns:
            self.ue.pdns.append(self)

    def learn_addresses(self, paa):
        self.pdn_type = paa[0]
        assert len(paa) == {g.V4: 5, g.V6: 18, g.V4V6: 22}[self.pdn_type]
        self.ipv4 = None
        self.ipv6 = None
        if self.pdn_type != g.V6:
            self.ipv4 = socket.inet_ntoa(paa[-4:])
        if self.pdn_type != g.V4:
            assert paa[1] == 64
            self.ipv6 = str(ipaddress.IPv6Address(paa[2:18]))
            self.prefix = str(ipaddress.IPv6Address(paa[2:10] + bytes(8)))
            self.link_local = str(ipaddress.IPv6Address(g.packed("fe80::")[:8] + paa[10:18]))

    def move_to(self, enb):
        """Gets a new tunnel at this eNodeB, and returns its F-TEID. magd is not told."""
        self.enb = enb
        self.down = 0xe0000 + next(numbers)
        return g.fteid(0, S1U_ENB, self.down, enb.address)

    def send(self, packet, to=None):
        """`to` is a station's next hop, which a bearer does without."""
        wire = bytes(GTP_U_Header(gtp_type=g.PACKET, teid=self.up) / bytes(packet))
        self.enb.user.sendto(wire, (self.sgw_address, g.USER_PORT))
        return packet

    def expect(self, layer, matches=lambda _: True):
        """Waits for a packet on its bearer that has the scapy layer and matches."""
        return self.enb.expect_user(g.PACKET, lambda m: m.teid == self.down and layer in m.inner
                                    and matches(m.inner)).inner

    def got(self, layer):
        """What has come already. Wait for something later before trusting an empty list."""
        return [m.inner for m in self.enb.got(g.PACKET, self.down) if layer in m.inner]


class Enb(g.UserEnd):
    """An eNodeB's end of S1-U. It answers nothing by itself."""

    def __init__(self, namespace, address, sgw):
        self.address = address
        self.mag = sgw
        self.user = g.bound_socket(namespace, address, g.USER_PORT)
        super().__init__([self.user])

    def read(self, ready):
        wire, sender = ready.recvfrom(65536)
        message = g.UserMessage(wire)
        message.sender = sender[0]
        return message

    def got(self, kind=None, teid=None):
        """The messages, of this type and TEID if those are given, that were not taken."""
        return [m for m in self.gather() if kind in (None, m.kind) and teid in (None, m.teid)]

    def echo(self):
        """Returns the Echo Response. magd has then also read what the eNodeB sent before."""
        sequence = next(numbers) & 0xffff
        self.send_user(bytes(GTP_U_Header(gtp_type=g.ECHO, S=1, seq=sequence, teid=0)))
        return self.expect_user(g.ECHO + 1, lambda m: m.wire[8:10] == struct.pack("!H", sequence))


class Mme(g.ControlEnd):
    """
    An MME's end of S11, towards the Serving GW at `mag`. By itself it answers only Echo Requests,
    while `restarts` is not None and a test is reading from it. `pgw` is the PDN-GW that it names.
    """

    def __init__(self, namespace, address, sgw):
        self.address = address
        self.mag = sgw
        self.pgw = "2001:db8:c::2"
        self.restarts = 1
        self.control = g.bound_socket(namespace, address, g.CONTROL_PORT)
        super().__init__([self.control])

    def read(self, ready):
        return self.read_control(*ready.recvfrom(65536))

    def start(self, kind, teid, *elements):
        """Sends a request, and returns it for `finish`."""
        request = g.Message(g.build(kind, teid, next(numbers), *elements))
        self.send(request.wire)
        return request

    def finish(self, request):
        """Waits for the response."""
        return self.expect(request.kind + 1, lambda m: m.sequence == request.sequence)

    def ask_about(self, ue, kind, *elements):
        """Returns the response, which must accept the request."""
        response = self.ask(kind, ue.sgw_teid, *elements)
        assert (response.cause, response.teid) == (g.ACCEPTED, ue.teid)
        return response

    def own_end(self, ue):
        return g.fteid(0, S11_MME, ue.teid, self.address)

    def creation(self, pdn, *more, flags=0, key=0, enb=None, without=(), ambr=(1000000, 1000000)):
        """
        The elements of a Create Session Request. One in `more` replaces that of its type and
        instance, and `without` has the types to leave out. `key` is the uplink GRE key of a
        connection that comes from another Serving GW, and `enb` the target of an X2 handover.
        """
        flags |= PMIP | (DUAL_ADDRESS if pdn.pdn_type == g.V4V6 else 0)
        usual = [
            element(g.IMSI, digits(pdn.ue.imsi)), element(g.MSISDN, digits(MSISDN)),
            element(g.MEI, digits(MEI)), location(), element(g.SERVING_NETWORK, NETWORK),
            g.of_scapy(v2.IE_RAT, g.RAT, RAT_type=EUTRAN), indication(flags), self.own_end(pdn.ue),
            g.fteid(1, S5_PGW_PMIP, key, self.pgw), element(g.APN, labels(pdn.apn)),
            element(g.SELECTION_MODE, b"\0"), element(g.PDN_TYPE, bytes([pdn.pdn_type])), pdn.paa(),
            element(g.APN_RESTRICTION, b"\0"), g.ambr(*ambr), element(g.TIME_ZONE, b"\0\0"),
            g.bearer(g.ebi(pdn.ebi), *([pdn.move_to(enb)] if enb else []), g.qos(9)),
            g.recovery(self.restarts)]
        replaced = {(wire[0], wire[3]) for wire in more}
        return [wire for wire in usual
                if wire[0] not in without and (wire[0], wire[3]) not in replaced] + list(more)

    def start_creation(self, pdn, *more, **terms):
        """Sends a Create Session Request on the terms of `creation`."""
        pdn.request = self.start(g.CREATE_SESSION, pdn.ue.sgw_teid,
                                 *self.creation(pdn, *more, **terms))

    def finish_creation(self, pdn):
        """Returns the response, from which the connection has learned if it accepts."""
        response = self.finish(pdn.request)
        if response.cause < g.NOT_FOUND:
            assert response.teid == pdn.ue.teid
            pdn.learn(response)
        return response

    def create(self, pdn, *more, **terms):
        self.start_creation(pdn, *more, **terms)
        return self.finish_creation(pdn)

    def modify(self, ue, enb, *more, pdns=None):
        """Gives each of the UE's bearers, or those of `pdns`, a new tunnel at this eNodeB."""
        pdns = pdns or ue.pdns
        response = self.ask_about(ue, MODIFY_BEARER, *more,
                                  *(g.bearer(g.ebi(pdn.ebi), pdn.move_to(enb)) for pdn in pdns))
        assert {c[g.EBI].EBI: (c.cause, c.ends()[0]) for c in response.bearers} == {
            pdn.ebi: (g.ACCEPTED, (S1U_SGW, pdn.up, pdn.sgw_address)) for pdn in pdns}
        return response

    def attach(self, ue, enb, *more, apn="internet", pdn_type=g.V4V6, pgw=None, **terms):
        """
        Create Session and Modify Bearer, for a first or a further PDN connection, which it
        returns. `pgw` is a ScapyGateway that is to accept the PBU, which is then its `pbu`.
        """
        pdn = Pdn(ue, apn, max((other.ebi for other in ue.pdns), default=4) + 1, pdn_type)
        self.start_creation(pdn, *more, **terms)
        if pgw:
            pdn.pbu = pgw.accept()
        response = self.finish_creation(pdn)
        assert response.cause < g.NOT_FOUND, response
        self.modify(ue, enb, pdns=[pdn])
        return pdn

    def release(self, ue):
        """Release Access Bearers, after which the UE is idle."""
        return self.ask_about(ue, RELEASE_BEARERS)

    def start_deletion(self, pdn, flags=OPERATION):
        """Sends a Delete Session Request, and returns it for `finish`."""
        request = self.start(g.DELETE_SESSION, pdn.ue.sgw_teid, g.ebi(pdn.ebi), location(),
                             indication(flags))
        self.forget(pdn)
        return request

    def delete(self, pdn, flags=OPERATION):
        response = self.finish(self.start_deletion(pdn, flags))
        assert (response.cause, response.teid) == (g.ACCEPTED, pdn.ue.teid)

    def forget(self, pdn):
        pdn.ue.pdns.remove(pdn)
        if not pdn.ue.pdns:
            pdn.ue.sgw_teid = 0

    def notification(self, ue, outcome=g.ACCEPTED, *more):
        """Waits for a Downlink Data Notification, acknowledges it and returns it."""
        request = self.expect(NOTIFICATION, lambda m: m.teid == ue.teid)
        self.answer(request, ue.sgw_teid, g.cause(outcome), *more)
        return request

    def confirm_deletion(self, pdn):
        """Waits for the connection's Delete Bearer Request, accepts it and returns it."""
        request = self.expect(g.DELETE_BEARER, lambda m: m.teid == pdn.ue.teid
                              and m[g.EBI].EBI == pdn.ebi)
        self.answer(request, pdn.ue.sgw_teid, g.cause(g.ACCEPTED), g.ebi(pdn.ebi))
        self.forget(pdn)
        return request
