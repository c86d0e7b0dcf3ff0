"""An access point that speaks Ethernet over GRE."""
import socket

from scapy.layers.l2 import GRE, Ether

from .lab import MAG4, MAG6
from .pgw import IPV4_HEADER_SIZE
from .station import Inbox

ETHERNET = 0x6558


class AccessPoint(Inbox):
    """
    Stands in for a station's radio, and carries its frames in GRE. Like Linux's gretap, it hears
    only what comes from the address that it sends to, and with its own key.
    """

    def __init__(self, lab, namespace, address, to=None, key=None, **gre):
        self.six = ":" in address
        self.key = key
        self.to = to or (MAG6 if self.six else MAG4)
        if key is not None:
            gre.update(key_present=1, key=key)
        self.header = bytes(GRE(proto=ETHERNET, **gre))
        self.socket = namespace.socket(socket.AF_INET6 if self.six else socket.AF_INET,
                                       socket.SOCK_RAW, socket.IPPROTO_GRE)
        self.socket.bind((address, 0))
        super().__init__([self.socket])
        lab.closing(self)

    def read(self, ready):
        """The frame inside the next GRE packet, or None if the packet is not for it."""
        data, (source, *_) = ready.recvfrom(65536)
        if not self.six:  # only an IPv4 raw socket hands over the IP header
            data = data[IPV4_HEADER_SIZE:]
        expected = bytes(GRE(proto=ETHERNET, key_present=self.key is not None, key=self.key))
        if source != self.to or not data.startswith(expected):
            return None
        return Ether(data[len(expected):])

    def send(self, frame):
        self.socket.sendto(self.header + bytes(frame), (self.to, 0))
