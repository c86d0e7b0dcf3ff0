"""An access point that speaks Ethernet over GRE."""
import socket

from scapy.layers.l2 import GRE, Ether

from .lab import MAG4, MAG6
from .station import Inbox


class AccessPoint(Inbox):
    """Stands in for a station's radio, and carries its frames in GRE."""

    def __init__(self, lab, namespace, address, **gre):
        self.six, self.header = ":" in address, bytes(GRE(proto=0x6558, **gre))
        self.socket = namespace.socket(socket.AF_INET6 if self.six else socket.AF_INET,
                                       socket.SOCK_RAW, 47)
        self.socket.bind((address, 0))
        super().__init__([self.socket])
        lab.closing(self)

    def read(self, ready):
        data = ready.recv(65536)[0 if self.six else 20:]
        assert data[:4] == b"\0\0\x65\x58"
        return Ether(data[4:])

    def send(self, frame):
        self.socket.sendto(self.header + bytes(frame), (MAG6 if self.six else MAG4, 0))
