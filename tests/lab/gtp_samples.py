"""A GTPv2-C message of each type that lib/gtp knows. Together they have each of its elements."""
import struct


def element(kind, *parts, instance=0):
    """Each part is octets, or text in hex."""
    value = b"".join(bytes.fromhex(part) if isinstance(part, str) else part for part in parts)
    return struct.pack("!BHB", kind, len(value), instance) + value


def message(kind, *elements):
    has_teid = kind > 3
    body = bytes.fromhex("0a0b0c0d 12345600" if has_teid else "12345600") + b"".join(elements)
    return struct.pack("!BBH", 0x48 if has_teid else 0x40, kind, len(body)) + body


def ebi(number, instance=0):
    return element(73, bytes([number]), instance=instance)


def cause(number):
    return element(2, bytes([number, 0]))


def bearer(*elements):
    return element(93, *elements)


IPV6 = "20010db8 00000000 00000000 00000002"
TEMPLATES = [bytes.fromhex(text) for text in (
    "22 10 00 13 3011 10 0a2d0001 ffffffff 50 138c 41 1770 177a"
    "   21 01 11 11 0a2d0002 ffffffff 40 0035 51 0400 ffff",
    f"22 32 02 28 21 {IPV6} 80 23 {IPV6} 7f 80 0abcde"
    f"   33 03 29 20 {IPV6} ffffffff 00000000 00000000 0000ffff 60 01020304 70 b8 fc")]
AMBR = element(72, "00004e20 000186a0")
QOS = element(80, "05 01 0100000002 0000000003 0000000004 0000000005")
RECOVERY = element(3, "07")
WHERE = element(114, "2b 00") + element(169, "01 03", b"lab", "02005e000001")

MESSAGES = [
    message(1, RECOVERY),
    message(2, RECOVERY),
    message(3),
    message(32, element(1, "00010100000000f1"), element(76, "9471103254f6"),
            element(75, "10325476981032f7"), element(86, "18 135041 0102 135041 0abcdef1"),
            element(83, "135041"), element(82, "03"), element(77, "a000"),
            element(87, "a3 11223344 c0000201"), element(71, b"\3ims\7example"),
            element(128, "01"), element(99, "03"), element(79, "03 40", IPV6, "0a2d0002"),
            element(127, "02"), AMBR, element(78, "80 000d00"), element(163, "80 001000"),
            bearer(ebi(5), element(87, "62 55667788", IPV6, instance=6), QOS), RECOVERY, WHERE),
    message(33, cause(18), element(87, "e4 00000009 c0000202", IPV6, instance=1),
            element(79, "01 0a2d0002"), element(166, "18 0a2d0001"),
            bearer(ebi(5), cause(16), element(87, "a5 0000000a c0000203", instance=5),
                   element(94, "0000002a"))),
    message(33, cause(113), element(156, "44")),
    message(36, ebi(5), WHERE, element(179, "e0000000")),
    message(37, cause(64)),
    message(95, ebi(5), *(bearer(ebi(0), element(84, template), QOS) for template in TEMPLATES)),
    message(96, cause(17), bearer(ebi(6), cause(16)), bearer(ebi(0), cause(77))),
    message(96, element(2, "46 02 54 0000 00")),
    message(97, AMBR, bearer(ebi(6), QOS)),
    message(98, cause(16), bearer(ebi(6), cause(16))),
    message(99, ebi(5), cause(10)),
    message(99, ebi(6, instance=1), ebi(15, instance=1)),
    message(100, cause(16), ebi(5)),
]

S11_MESSAGES = [
    message(32, element(82, "06"), element(77, "0804 0000"), element(87, "8a 11223344 c0000201"),
            element(87, "49 00000009", IPV6, instance=1), element(71, b"\3ims"),
            bearer(ebi(5), element(87, "80 00000007 c0000209"), QOS), element(197, "80 000d00")),
    message(33, element(2, "70 01")),
    message(34, element(77, "2000"), element(92, "03"),
            bearer(ebi(5), element(87, "c0 00000007 c0000209", IPV6)), bearer(ebi(6))),
    message(35, cause(17), bearer(ebi(5), cause(16), element(87, "81 00000008 c0000202")),
            bearer(ebi(6), cause(64))),
    message(36, ebi(5), element(77, "0002")),
    message(70, cause(87)),
    *(message(kind) for kind in (38, 162, 164, 168, 170, 211)),
    *(message(kind, cause(68)) for kind in (39, 163, 165, 169, 212)),
    message(166, bearer(ebi(5), element(87, "93 00000007 c0000209"))),
    message(167, cause(16), bearer(ebi(5), cause(16))),
    message(171, cause(16)),
    message(176, cause(6), ebi(5), element(155, "3d")),
    message(177, cause(16), element(92, "ff"), element(156, "22")),
]
