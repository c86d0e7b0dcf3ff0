"""A UE with a Linux stack of its own. As a real modem does, it gives that bare IP packets."""
import fcntl
import os
import select
import socket
import struct
import threading

from .clients import HOOK, Device
from .gtp_pgw import PACKET, USER_PORT

TUNSETIFF = 0x400454ca
TUN_WITHOUT_HEADER = 0x1001
PLAIN_HEADER = 0x30  # version 1, and no optional field


class Modem(Device):
    """
    A namespace whose sta0 is a TUN device, which is down at first. A thread carries its packets on
    the bearer of `pdn`, and is from now on the only reader of that eNodeB's socket.
    """

    def __init__(self, lab, pdn):
        self.lab = lab
        self.pdn = pdn
        self.udp = pdn.enb.user
        self.ns = lab.namespace(f"ue{next(lab.numbers)}")
        self.hook = lab.file(f"hook-{self.ns.name}", HOOK, 0o755)
        self.ns.sysctl("ipv6/conf/default/router_solicitation_delay", 0)
        with self.ns.entered():
            self.tun = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(self.tun, TUNSETIFF, struct.pack("16sH22x", b"sta0", TUN_WITHOUT_HEADER))
        self.stop, self.stopped = socket.socketpair()
        self.thread = threading.Thread(target=self.carry, daemon=True)
        self.thread.start()
        lab.closers.insert(0, self)  # before the eNodeB's socket

    def configure(self, mtu=1400):
        """Takes its IPv4 address from the PAA, as a UE does that uses no DHCP."""
        self.up().ns.ip(f"link set sta0 mtu {mtu}", f"addr add {self.pdn.ipv4}/32 dev sta0",
                        "route add default dev sta0")
        return self

    def carry(self):
        while self.stopped not in (ready := select.select([self.tun, self.udp, self.stopped],
                                                          [], [])[0]):
            if self.tun in ready:
                self.send_up(os.read(self.tun, 65536))
            if self.udp in ready:
                self.hand_down(self.udp.recv(65536))

    def send_up(self, packet):
        header = struct.pack("!BBHI", PLAIN_HEADER, PACKET, len(packet), self.pdn.up)
        self.udp.sendto(header + packet, (self.pdn.sgw_address, USER_PORT))

    def hand_down(self, wire):
        if wire[:8] != struct.pack("!BBHI", PLAIN_HEADER, PACKET, len(wire) - 8, self.pdn.down):
            return
        try:
            os.write(self.tun, wire[8:])
        except OSError:  # sta0 is down
            pass

    def close(self):
        self.stop.close()
        self.thread.join()
        self.stopped.close()
        os.close(self.tun)
