"""A GTP session whose user plane is somebody else's than lma-stub's."""
import socket
import struct

from .host import PATIENCE
from .lab import PGW4

PORT = 2152
G_PDU = 255
MAC = "02:00:00:00:00:01"
IMSI = "001010000000001"
LISTED = {"admit": "listed", "stations": [{"mac": MAC, "imsi": IMSI}]}


def start_gtp(lab, address=PGW4, magd={}, **lma):
    """Starts lma-stub, and a magd that serves the first station through it by GTP."""
    return (lab.lma(protocols=["gtp"], **lma),
            lab.magd(wlan=LISTED, gateway={"address": address, "protocol": "gtp"}, **magd))


def teids(lma):
    """Those of the one session's default bearer: uplink, and downlink."""
    session, = lma.sessions()
    return session["uplink_key"], session["downlink_key"]


def g_pdu(teid, packet):
    return struct.pack("!BBHI", 0x30, G_PDU, len(packet), teid) + bytes(packet)


class UserPlane:
    """A UDP socket at the IPv4 address that lma-stub is told to name for the user plane."""

    def __init__(self, lab, namespace, address, mag):
        self.mag = mag
        self.socket = lab.closing(namespace.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self.socket.bind((address, PORT))
        self.socket.settimeout(PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)

    def send(self, wire, tos=0):
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, tos)
        self.socket.sendto(wire, (self.mag, PORT))

    def receive(self):
        """The next message. `tos` is then that of its outer header."""
        wire, ((_, _, tos),), _, source = self.socket.recvmsg(4096, 64)
        assert source == (self.mag, PORT)
        self.tos = tos[0]
        return wire
