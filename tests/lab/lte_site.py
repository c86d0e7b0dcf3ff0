"""magd as a Serving GW between scapy's MME and eNodeB, and scapy's PDN-GW."""
import itertools

from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.inet6 import ICMPv6EchoReply, ICMPv6EchoRequest, IPv6

from . import gtp_pgw as g
from . import pgw as mh
from .lab import SERVER4, SERVER6

# No request is repeated, however slow the test is.
PATIENT = {"t3": "60s"}
# No Router Advertisement follows the first, so none pages an idle UE.
QUIET = {"ipv6": {"ra": {"initial_count": 1}}}
DATA_PORT = 9


def scripted(lab, s11={}, **config):
    """Returns magd, its PDN-GW, an MME and an eNodeB."""
    pgw = lab.scapy_gateway()
    return lab.sgw(s11={**PATIENT, **s11}, **config), pgw, lab.mme(), lab.enb()


def revoke(pgw, pdn, trigger=1, flags=0x8000, more=()):
    """The PDN-GW ends this binding, and magd agrees."""
    names = [(mh.MN_ID, b"\1" + pdn.nai.encode()), (mh.APN, pdn.pbu.options[mh.APN])]
    assert pgw.revoke(trigger, flags, [*names, *more]) == 0


def datagram(pdn, number, size=0):
    """A packet from the server with this number. An odd one is IPv6, if the UE has that."""
    if number % 2 and pdn.ipv6:
        header = IPv6(src=SERVER6, dst=pdn.ipv6)
    else:
        header = IP(src=SERVER4, dst=pdn.ipv4)
    return header / UDP(sport=number, dport=DATA_PORT) / bytes(size)


def send_down(pgw, pdn, numbers, size=0):
    for number in numbers:
        pgw.tunnel(datagram(pdn, number, size), key=pdn.pbu.key)


def is_data(packet):
    return UDP in packet and packet[UDP].dport == DATA_PORT


def received(pdn, count):
    """Waits for so many of `send_down`'s packets, and returns their numbers as they came."""
    return [pdn.expect(UDP, is_data)[UDP].sport for _ in range(count)]


def before_end_marker(enb, teid):
    """Waits for a tunnel's End Marker. Returns the numbers that came before it, and none after."""
    enb.take(lambda m: (m.kind, m.teid) == (g.END_MARKER, teid), keep=True)
    tunnel = enb.got(teid=teid)
    before = list(itertools.takewhile(lambda m: m.kind != g.END_MARKER, tunnel))
    assert [m.wire for m in tunnel[len(before):]] == [b"\x30\xfe\0\0" + teid.to_bytes(4, "big")]
    return [m.inner[UDP].sport for m in before if is_data(m.inner)]


def assert_carries(pgw, pdn):
    """An echo passes between its bearer and its GRE tunnel, in each family that it has."""
    if pdn.ipv4 not in (None, "0.0.0.0"):
        pdn.send(pdn.echo(SERVER4))
        assert pgw.tunnelled(ICMP).src == pdn.ipv4
        pgw.tunnel(IP(src=SERVER4, dst=pdn.ipv4) / ICMP(type=0, id=7), key=pdn.pbu.key)
        assert pdn.expect(ICMP).dst == pdn.ipv4
    if pdn.ipv6:
        pdn.send(pdn.echo(SERVER6))
        assert pgw.tunnelled(ICMPv6EchoRequest).src == pdn.ipv6
        pgw.tunnel(IPv6(src=SERVER6, dst=pdn.ipv6) / ICMPv6EchoReply(id=7), key=pdn.pbu.key)
        assert pdn.expect(ICMPv6EchoReply).dst == pdn.ipv6
