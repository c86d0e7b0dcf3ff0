"""
Random changes to the host, under traffic. After each, traffic returns unaided, or health and status
say why it cannot. MAGD_HOST_SEEDS=FIRST-LAST runs more seeds.
"""
import os
import pathlib
import random
import select
import socket
import time

import pytest

from lab.changing_host import ChangingHost
from lab.clients import Conversation
from lab.host import wait_for
from lab.lab import SERVER4, SERVER6
from lab.monitoring import METRICS, fetch

FIRST, LAST = map(int, os.environ.get("MAGD_HOST_SEEDS", "1-2").split("-"))
STEPS = 50
WITHIN_S = 2
IPV6_MTU_DISCOVER = 23
IPV6_PMTUDISC_PROBE = 3
HEADERS6 = 48


class Traffic:
    """Datagrams from a station to a server and back."""

    def __init__(self, lab, device):
        self.device = device
        self.number = 0
        self.pairs = []
        for family, address in ((socket.AF_INET, SERVER4), (socket.AF_INET6, SERVER6)):
            near = lab.closing(device.ns.socket(family, socket.SOCK_DGRAM))
            far = lab.closing(lab.server.socket(family, socket.SOCK_DGRAM))
            far.bind((address, 0))
            self.pairs.append((near, far))
        # So that only the Router Advertisement limits the size.
        near.setsockopt(socket.IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE)

    def announced_mtu(self):
        with self.device.ns.entered():
            return int(pathlib.Path("/proc/sys/net/ipv6/conf/sta0/mtu").read_text())

    def crosses(self, near, far, size):
        self.number += 1
        token = self.number.to_bytes(4, "big")
        near.sendto(token.ljust(size), far.getsockname())
        while ready := select.select([near, far], [], [], 0.05)[0]:
            data, sender = ready[0].recvfrom(2000)
            if ready[0] is far:
                far.sendto(data[:4], sender)
            elif data == token:
                return True
        return False

    def flows(self):
        """IPv6 goes up in packets as large as the station was told that it may send."""
        return (self.crosses(*self.pairs[0], 100)
                and self.crosses(*self.pairs[1], self.announced_mtu() - HEADERS6))


def is_right(host, magd, traffic):
    """Whether what magd reports fits the state of the host and of the traffic."""
    faults = magd.faults()
    code, body = fetch(host.lab, "/health")
    if faults:
        return not host.is_whole and code == 503 and all(fault in body for fault in faults)
    return not host.is_cut_off and code == 200 and traffic.flows()


@pytest.mark.parametrize("seed", range(FIRST, LAST + 1))
def test_after_each_change_traffic_returns_or_magd_says_why_not(lab, seed):
    lab.tapped = False
    host = ChangingHost(lab, six=seed % 2 == 0, chance=random.Random(seed))
    lab.lma(mags=[host.networks])
    magd = lab.magd(gateway={"address": host.gateway}, metrics=METRICS, user="nobody")
    device = lab.device().online()
    traffic = Traffic(lab, device)
    before = magd.session()
    wait_for(traffic.flows)
    conversation = lab.closing(Conversation(device.ns, lab.server, SERVER6))
    lab.start(device.ns, "ping", "-nq", "-i0.01", "-w300", SERVER4)
    for step in range(STEPS):
        told = host.step()
        began = time.monotonic()
        print(f"{step}: {told}", end="")
        while not is_right(host, magd, traffic):
            assert time.monotonic() - began < WITHIN_S, (told, magd.faults(), host.links)
            time.sleep(0.02)
        print(f" [{time.monotonic() - began:.2f} s] {magd.faults()}")
    host.mend_all()
    wait_for(lambda: is_right(host, magd, traffic), "traffic", WITHIN_S)
    conversation.exchange(10000)
    after = magd.session()
    assert (after["ipv4"], after["ipv6_prefix"]) == (before["ipv4"], before["ipv6_prefix"])
    assert magd.count("attaches") == 1
    if lab.datapath == "ebpf":
        slow = magd.count("user_down_packets")
        assert traffic.flows()
        assert magd.count("user_down_packets") == slow
