"""What the daemons send, as tshark reads it."""
import socket
import struct
import tempfile

from .host import SO_RCVBUFFORCE, run

ALL_PROTOCOLS = 3
ARPHRD_ETHER = 1
# A classic pcap file of Ethernet frames: magic, version 2.4, no time zone, snap length, link type.
PCAP_HEADER = struct.pack("=IHHiIII", 0xa1b2c3d4, 2, 4, 0, 0, 65535, 1)
CONTROL = "(mipv6 || dhcp || dhcpv6 || arp || icmpv6.type >= 133) && !icmp && !(icmpv6.type < 128)"
GTP_CONTROL = "(gtpv2 || gtp.message != 255) && !icmp && !icmpv6"


class Tap:
    """Keeps the first megabytes of the Ethernet frames that a namespace sends."""

    def __init__(self, namespace):
        self.socket = namespace.socket(socket.AF_PACKET, socket.SOCK_RAW,
                                       socket.htons(ALL_PROTOCOLS))
        self.socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 20)
        self.socket.setblocking(False)
        self.kept = []

    def frames(self):
        """All frames so far, except those too long to be signalling."""
        try:
            while True:
                frame, (_, _, kind, hardware, _) = self.socket.recvfrom(2000)
                is_sent_ethernet = kind == socket.PACKET_OUTGOING and hardware == ARPHRD_ETHER
                if is_sent_ethernet and len(frame) < 1400:
                    self.kept.append(frame)
        except BlockingIOError:
            return self.kept

    def close(self):
        """Returns the frames."""
        with self.socket:
            return self.frames()


def dissect(path, wanted, *fields, options=()):
    """One tuple of field values for each packet that matches the display filter."""
    out = run("tshark", "-n", "-r", path, "-d", "udp.port==5437,ip", "-Y", wanted, "-T", "fields",
              *(word for option in options for word in ("-o", option)),
              *(word for field in fields for word in ("-e", field)), timeout=300).stdout
    return [tuple(line.split("\t")) for line in out.splitlines()]


def tshark(frames, wanted, *fields, options=()):
    """As `dissect`, for Ethernet frames in memory."""
    with tempfile.NamedTemporaryFile(suffix=".pcap") as file:
        file.write(PCAP_HEADER)
        for frame in frames:
            file.write(struct.pack("=IIII", 0, 0, len(frame), len(frame)) + frame)
        file.flush()
        return dissect(file.name, wanted, *fields, options=options)


def complaints(sent):
    """The signalling that tshark finds wrong. `sent` is pairs of a test's name and a frame."""
    found = tshark([frame for _, frame in sent],
                   f"({CONTROL} && (_ws.malformed || _ws.expert.severity == error)) || "
                   f"({GTP_CONTROL} && (_ws.malformed || _ws.expert.severity >= warning))",
                   "frame.number", "_ws.col.Info", "_ws.expert.message")
    return [(sent[int(number) - 1][0], *rest) for number, *rest in found]
