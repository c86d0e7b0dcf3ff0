"""Each fuzzer, briefly with a fixed seed, or for MAGD_FUZZ_SECONDS from a random one."""
import json
import os
import re
import struct

import pytest
from scapy.layers import dhcp6
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import (ICMPv6ND_NS, ICMPv6ND_RS, ICMPv6NDOptSrcLLAddr, IPv6,
                                IPv6ExtHdrDestOpt, IPv6ExtHdrFragment)
from scapy.layers.l2 import ARP, GRE

from lab import gateway_stories, gtp_samples, pgw, radius, s11_stories
from lab.host import ROOT, run
from lab.station import Station

FUZZER = ROOT / "build-fuzz/tests/fuzz/fuzz"
SECONDS = os.environ.get("MAGD_FUZZ_SECONDS")
MAC = "02:00:00:00:00:01"
PCO = b"\x80\0\x0d\4\t\t\t\t\x80\x21\x0a\1\1\0\x0a\x81\6\0\0\0\0\xc0\x23\x08\1\1\0\x08\1u\1p"
LEASE = dhcp6.DHCP6OptClientId(duid=dhcp6.DUID_LL()) / dhcp6.DHCP6OptIA_NA(
    ianaopts=[dhcp6.DHCP6OptIAAddress(addr="2001:db8:100::7", validlft=9)])
STORED = re.sub(r"/\*.*?\*/", "",
                (ROOT / "tests/unit/saved.c").read_text().split("{")[1].split("}")[0])
SUBSCRIBERS = (ROOT / "conf/examples/subscribers.csv").read_text()

SEEDS = {
    "mh": [pgw.build(kind, b"\1\x20\x80\1\3\x84", [
        (pgw.MN_ID, b"\x01020000000001"), (pgw.HNP, bytes(18)), (pgw.HANDOFF, b"\0\1"),
        (pgw.ACCESS_TYPE, b"\0\4"), (pgw.GRE_KEY, bytes(6)), (pgw.IPV4_REQUEST, bytes(6)),
        (pgw.ACCESS_NETWORK, b"\1\5\x80\1s\1a"), pgw.vendor(1, PCO)], secret)
        for kind, secret in ((5, None), (6, b"key"), (13, None), (16, None))],
    "dhcp4": [Station(None, MAC).dhcp_message(kind, {50: b"\n\x2d\0\2", 55: b"\1\6l", 224: b" "},
                                              op=op) for op, kind in ((1, 1), (1, 3), (2, 5))],
    "dhcp6": [dhcp6.DHCP6_Request() / LEASE, dhcp6.DHCP6_InfoRequest() / dhcp6.DHCP6OptOptReq(),
              dhcp6.DHCP6_RelayReply() / dhcp6.DHCP6OptRelayMsg(message=dhcp6.DHCP6_Reply() / LEASE
                                                                / dhcp6.DHCP6OptDNSDomains()),
              dhcp6.DHCP6_Solicit() / LEASE],
    "service": [b"\1\3ims\x21", b"\0\1\0\4\3ims\0\2\0\1\0"],
    "pco": [PCO],
    "gtp": [*gtp_samples.MESSAGES, *gtp_samples.S11_MESSAGES,
            b"\x58" + gtp_samples.MESSAGES[4][1:] + gtp_samples.MESSAGES[8]],
    "tft": [b"".join(bytes([len(operation)]) + operation for operation in (
        template, b"\x61\x35\x09\2\x30\6", b"\x91\x35\7\0\3\1\5", b"\xa1\5", b"\x40"))
        for template in gtp_samples.TEMPLATES],
    "nd": [ICMPv6ND_RS(cksum=0), ICMPv6ND_NS(cksum=0, tgt="fe80::200:5eff:fe00:5213")
           / ICMPv6NDOptSrcLLAddr(lladdr=MAC)],
    "arp": [ARP(hwsrc=MAC, psrc="10.0.0.7", pdst="10.0.0.1")],
    "gre": [GRE(key_present=1, key=key) / ip / upper / bytes(300) for key in (0, 100)
            for ip in (IP(), IPv6() / IPv6ExtHdrDestOpt())
            for upper in (TCP(options=[("MSS", 1460)]), TCP(flags="A"), UDP())]
    + [GRE(proto=0x6558) / Station(None, MAC, 10).frame(IP(src="0.0.0.0") / UDP(dport=67))],
    "gtpu": [struct.pack("!BBHI", flags, 255, len(options + bytes(packet)), 7) + options
             + bytes(packet)
             for flags, options in ((0x30, b""), (0x36, bytes.fromhex("00010040010868c001000100")))
             for packet in (IP() / UDP(), IPv6() / IPv6ExtHdrFragment(m=1) / TCP())]
    + [bytes.fromhex("321a0010 00000000 00000000 10 00000007 85 0004 c0000202"),
       # Merged from segments of 10 bytes. Its checksum is the sum of its pseudo-header.
       bytes.fromhex("30ff0046 00000007") + bytes(
           IPv6(src="::", dst="::") / TCP(chksum=6 + 20 + 25) / bytes(25))],
    "radius": [radius.seal(code, 0, bytes(16), {
        1: "0001010000000001@wlan.mnc001.mcc001.3gppnetwork.org", 2: bytes(16), 27: 5,
        26: struct.pack("!IBB", 311, 16, 20) + bytes(18), 30: MAC + ":ssid", 31: MAC, 124: bytes(8),
        146: "ims", 151: b"\0\x40\x20\1" + bytes(6)}, "secret") for code in (1, 2, 4)],
    "hostapd": [f"<3>AP-STA-CONNECTED {MAC}".encode(), f"{MAC}\nflags=[AUTHORIZED]\n"
                "dot1xAuthSessionUserName=a!1@b\nlast_eap_type_sta=23 (AKA)\n".encode()],
    "config": [path.read_bytes() for path in sorted((ROOT / "conf/examples").glob("*.yaml"))],
    "subscribers": [SUBSCRIBERS.encode(), SUBSCRIBERS.replace(",", "\t").encode("utf-16"),
                    b'A title\r\n\r\nMAC Address;IMSI;IMEI;MSISDN\r\n# a comment\r\n'
                    b'0200.5e0a.0001;="001010000000001";012345678901237;+49 170\r\n'],
    "control": [json.dumps({"command": command, "station": MAC, "gateway": "pgw", "target": "pgw",
                            "nai": "a@b", "imsi": "001011", "pdn_type": "ipv4",
                            "off": True}).encode()
                for command in "status counters sessions show attach detach gateways probe revoke "
                "trace events top drain reload".split()],
    "outbox": [bytes([slot, *bytes(7), serial, *bytes(7), 1]) + bytes(15)
               for slot, serial in ((0, 2), (5, 1))],
    "saved": [bytes(ord(word[1]) if word[0] == "'" else int(word, 0)
                    for word in STORED.replace(",", " ").split())],
}
SEEDS["gateway"] = gateway_stories.all_stories(SEEDS)
SEEDS["s11"] = s11_stories.all_stories(SEEDS)


@pytest.mark.parametrize("target", SEEDS)
def test_fuzzer(isolated, tmp_path, target):
    (tmp_path / "corpus").mkdir()
    for n, seed in enumerate(SEEDS[target]):
        (tmp_path / "corpus" / str(n)).write_bytes(bytes(seed))
    runs = 1500 if target in ("saved", "gateway") else 20000
    if target == "s11":
        runs = 300
    if target == "subscribers":
        runs = 6000
    limit = [f"-max_total_time={SECONDS}"] if SECONDS else ["-seed=1", f"-runs={runs}"]
    if target == "control":  # its daemon lives on between inputs, and is checked at the exit
        limit.append("-detect_leaks=0")
    done = run(FUZZER, *limit, "-max_len=4096", "-timeout=20", "-verbosity=0",
               "-print_final_stats=1", f"-artifact_prefix={FUZZER.parent}/{target}-", "corpus",
               cwd=tmp_path, env={**os.environ, "FUZZ_TARGET": target}, check=False, timeout=None)
    assert done.returncode == 0, done.stderr[-6000:]
    print(target, re.search(r"number_of_executed_units: (\d+)", done.stderr)[1], "inputs")


def test_the_sanitizer_sees_into_slabs(tmp_path):
    done = run(FUZZER, "-runs=1", cwd=tmp_path, env={**os.environ, "FUZZ_TARGET": "freed-object"},
               check=False)
    assert "AddressSanitizer: use-after-poison" in done.stderr
