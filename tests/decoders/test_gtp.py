"""lib/gtp and tshark must find the same in a message, before and after lib/gtp has rebuilt it."""
import collections
import datetime
import re
import struct
from xml.etree import ElementTree

from lab import gtp_samples
from lab.capture import PCAP_HEADER, dissect
from lab.host import ROOT, SANITIZED_BUILD, run

MODIFY_BEARER_COMMAND = 64  # which lib/gtp does not know
EPCO = "197"
SOURCE = (ROOT / "tests/decoders/gtp_fields.c").read_text()
FIELDS = set(re.findall(r'"((?:gtpv2|gsm_a|e212|e164)\.[\w.]+)"', SOURCE))
# lib/gtp does not tell a flag that is clear from one that is absent.
FLAGS = {"gtpv2.daf", "gtpv2.hi", "gtpv2.oi", "gtpv2.pt", "gtpv2.si", "gtpv2.bce", "gtpv2.cs"}
TIMER_UNITS_S = [2, 60, 600, 3600, 36000]


def as_lib_gtp_reads(messages):
    """For each message, the values of each field."""
    out = run(SANITIZED_BUILD / "tests/decoders/gtp-fields",
              input="".join(message.hex() + "\n" for message in messages)).stdout
    return [by_field(line.split(" ", 1) for line in block.splitlines())
            for block in out.split("\n\n")[:-1]]


def by_field(pairs):
    fields = collections.defaultdict(list)
    for name, value in pairs:
        fields[name].append(value)
    return {name: sorted(values) for name, values in fields.items()}


def pairs_in_words(field):
    """What tshark shows of an element only as text, or in parts."""
    name = field.get("name")
    shown = field.get("show")
    inside = {child.get("name"): child for child in field}
    if match := re.match(r"Serving Network : MCC (\d+) .*MNC (\d+)", shown):
        yield "network", match[1].zfill(3) + match[2]
    if match := re.search(r"GMT ([+-]) (\d+) hours (\d+) minutes", field.get("showname", "")):
        quarters = int(match[2]) * 4 + int(match[3]) // 15
        yield "time_zone", str(-quarters if match[1] == "-" else quarters)
    if name == "gtpv2.twan.id_ts":
        when = datetime.datetime.strptime(shown.split(".")[0], "%b %d, %Y %H:%M:%S")
        yield "timestamp", str(int((when - datetime.datetime(1900, 1, 1)).total_seconds()))
    if "gtpv2.timer_unit" in inside:
        unit, count = (int(inside[f"gtpv2.timer_{part}"].get("show")) for part in ("unit", "value"))
        yield "timer_s", str(TIMER_UNITS_S[unit] * count)
    if name == "gtpv2.delay_value":
        yield "delay_ms", str(50 * int(shown))
    if "gtpv2.ie_type" in inside and inside["gtpv2.ie_type"].get("show") == EPCO:
        yield "epco_len", inside["gtpv2.ie_len"].get("show")


def pairs_of(packet):
    for field in packet.find("proto[@name='gtpv2']").iter("field"):
        name = field.get("name")
        shown = field.get("show", "")
        if shown:
            yield from pairs_in_words(field)
        if name.startswith("gtpv2.twan_id."):
            shown = field.get("value")
        elif shown.startswith("0x"):
            shown = str(int(shown, 16))
        if name in FIELDS and not (name in FLAGS and shown == "0"):
            yield name, shown


def tshark_packets(messages, path):
    """tshark's tree of fields for each message."""
    with open(path, "wb") as file:
        file.write(PCAP_HEADER)
        for message in messages:
            frame = (bytes(12) + struct.pack("!HHHIBBH", 0x0800, 0x4500, 28 + len(message), 0, 64,
                                             17, 0)
                     + bytes([192, 0, 2, 1, 192, 0, 2, 2])
                     + struct.pack("!HHHH", 2123, 2123, 8 + len(message), 0) + message)
            file.write(struct.pack("=IIII", 0, 0, len(frame), len(frame)) + frame)
    pdml = run("tshark", "-n", "-r", path, "-T", "pdml").stdout
    return list(ElementTree.fromstring(pdml))


def complaints(packet):
    return [part.get("showname") for part in packet.iter()
            if part.get("name") in ("_ws.malformed", "_ws.expert")]


def compare(messages, tmp_path):
    """Returns the names of the fields that were there."""
    ours = as_lib_gtp_reads(messages)
    assert [fields.get("fault") for fields in ours] == [None] * len(messages)
    rebuilt = [bytes.fromhex(fields.pop("rebuilt")[0]) for fields in ours]
    packets = tshark_packets(messages + rebuilt, tmp_path / "gtp.pcap")
    for message, fields, packet in zip(messages + rebuilt, ours + ours, packets, strict=True):
        assert fields == by_field(pairs_of(packet)), message.hex()
    assert [complaints(packet) for packet in packets[len(messages):]] == [[]] * len(rebuilt)
    return {name for fields in ours for name in fields}


def test_each_type_of_message_and_each_element(tmp_path):
    assert compare(gtp_samples.MESSAGES + gtp_samples.S11_MESSAGES, tmp_path) == FIELDS | {
        "network", "time_zone", "timestamp", "timer_s", "delay_ms", "epco_len"}


def test_the_messages_of_open5gs(captures, tmp_path):
    merged = tmp_path / "merged.pcapng"
    run("mergecap", "-a", "-w", merged, *sorted((captures / "gtp").glob("*.pcap")))
    messages = [bytes.fromhex(payload)
                for payload, in dissect(merged, "gtpv2 && !icmp", "udp.payload")]
    assert {message[1] for message in messages} >= {
        1, 2, 32, 33, 34, 35, 36, 37, 95, 96, 99, 100, 170, 171, 176, 177}
    known = [message for message in messages if message[1] != MODIFY_BEARER_COMMAND]
    assert compare(known, tmp_path) >= {"gsm_a.gm.sm.tft.port_low", "epco_len", "gtpv2.arp_pl"}
    print(len(known), "messages compared")
