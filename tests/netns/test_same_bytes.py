"""The two forwarding paths give the same verdict and the same bytes for generated packets."""
import random

from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP
from scapy.layers.inet6 import ICMPv6EchoRequest, ICMPv6ND_RA, IPv6, IPv6ExtHdrDestOpt
from scapy.layers.l2 import GRE
from scapy.packet import Raw

from lab import pgw as mh
from lab.host import wait_for
from lab.lab import SERVER4, SERVER6, Lab

PACKETS = 1200
BATCH = 25


def generate(chance, down):
    """A random packet that is mostly, but not always, a good one. Returns EtherType and bytes."""
    def often(usual, *others):
        return usual if chance.random() < 0.85 else chance.choice(others)
    six = chance.random() < 0.5
    if six:
        own = often(mh.PREFIX + "9", "2001:db8:100:8::1", "fe80::1")
        far = often(SERVER6, "ff02::1", "::1", "fd00::1")
    else:
        own = often(mh.ADDRESS, "10.45.0.8", "0.0.0.0")
        far = often(SERVER4, "224.0.0.1", "127.0.0.1", "169.254.0.1")
    ends = dict(zip(("src", "dst"), (far, own) if down else (own, far)))
    hops = often(64, 0, 1, 2, 255)
    tos = often(0, 1, 2, 3, 0xb8)
    if six:
        ip = IPv6(**ends, hlim=hops, tc=tos)
        ip = often(ip, ip / IPv6ExtHdrDestOpt())
    else:
        ip = IP(**ends, ttl=hops, tos=tos, flags=often("DF", "", "MF"),
                options=often([], [IPOption_NOP()]))
    upper = chance.choice([
        UDP(sport=9, dport=often(9, 68, 546)), ICMPv6EchoRequest() if six else ICMP(),
        TCP(flags=chance.choice(["S", "SA", "A"]), options=chance.choice([
            [], [("MSS", 1460)], [("MSS", 500)], [("NOP", None), ("MSS", 9000)]]))])
    packet = ip / upper
    payload_size = often(20, 0, *(size - len(packet) for size in (1452, 1453, 1500)))
    packet = bytearray(bytes(packet / chance.randbytes(payload_size)))
    if chance.random() < 0.1:
        packet[chance.randrange(len(packet[:60]))] ^= 1 << chance.randrange(8)
    return 0x86dd if six else 0x0800, bytes(often(packet, packet[:-3], packet[:1496] + b"pad"))


def outcome(datapath):
    """What that path makes of the fixed packets: the bytes sent, the counters and the session."""
    lab = Lab(datapath, tapped=False)
    chance = random.Random(7)
    try:
        pgw = lab.scapy_gateway()
        station = lab.station()
        magd = lab.magd(limits={"station_rate": 1000000})
        station.solicit()
        pgw.accept()
        station.advert()
        start = magd.ctl("counters")

        def judged():
            return {name: value - start[name] for name, value in magd.ctl("counters").items()
                    if name.startswith("drop_") or name.endswith("_packets")}
        for n in range(1, PACKETS + 1):
            kind, packet = generate(chance, n % 2)
            if n % 2:
                pgw.tunnel(Raw(packet), proto=kind)
            else:
                lab.radio().send(bytes(station.frame(Raw()))[:12] + kind.to_bytes(2, "big")
                                 + packet)
            if n % BATCH == 0:
                wait_for(lambda: sum(judged().values()) >= n, f"a verdict on {n} packets")
                pgw.gather()
                lab.radio().gather()
        sent = [p for p in pgw.gather() if isinstance(p, GRE)]
        sent += [f for f in lab.radio().gather() if ICMPv6ND_RA not in f]
        return sorted(p.original for p in sent), judged(), magd.session()
    finally:
        lab.close([], "")


def test_both_paths_agree(isolated):
    (fast, fast_counts, fast_usage), (slow, slow_counts, slow_usage) = map(outcome, (
        "ebpf", "userspace"))
    assert min(fast_counts["kernel_up_packets"], fast_counts["kernel_down_packets"]) > 100
    assert set(fast) ^ set(slow) == set()
    assert len(fast) == len(slow)
    for name in slow_counts:
        assert not name.startswith("drop_") or fast_counts[name] == slow_counts[name], name
    for name in ("up_packets", "up_bytes", "down_packets", "down_bytes"):
        assert fast_usage[name] == slow_usage[name]
