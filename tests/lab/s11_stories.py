"""First inputs for the `s11` fuzzer, in the form that tests/fuzz/s11.c reads."""
import struct

from . import gtp_samples

(RAW, ELEMENTS, REPEAT, CREATE, MODIFY, RELEASE, DELETE, ANSWER, PAGING_FAILURE, ECHO, PACKET,
 ICMP6, DHCP4, DHCP6, DOWNLINK, ERROR_INDICATION, WLAN, REVOKE, OPERATOR, LMA_TROUBLE, RELOAD,
 RESTART) = range(22)
WAITS_MS = [0, 1, 10, 300, 2500, 10000, 35000, 70000]

# Bits of the settings. They are an input's first byte, and a reload's payload.
(RELAYS, WITHOUT_IMS, WITHOUT_S11, TIGHT_LIMITS, ONE_MME, RATES, SECOND_GATEWAY,
 SHORT_LIFETIMES) = (1 << bit for bit in range(8))
# Choices in a request.
(WITH_SENDER, WITH_OTHER_TEID, WITH_ENB, WITH_RECOVERY, WITH_OPERATION, WITH_HANDOVER, AS_FIRST,
 AS_RELOCATION) = (1 << bit for bit in range(8))
INTERNET, IMS, LOCAL = range(3)
BY_DHCP = 0x10
OTHER_ENB = 0x14
ACCEPTED = 16
CONTEXT_NOT_FOUND = 64
ALREADY_ATTACHED = 115
HEADER_LEN = 12
HAS_TEID = 0x08


def step(kind, payload=b"", ue=0, connection=0, mme=0, mag=0, wait_ms=10):
    """One record of an input. Its second byte packs all the circumstances."""
    circumstances = ue | connection << 2 | mme << 3 | mag << 4 | WAITS_MS.index(wait_ms) << 5
    return struct.pack("!BBH", kind, circumstances, len(bytes(payload))) + bytes(payload)


def create(apn=INTERNET, choices=0, terms=0, **circumstances):
    """The bearer's EBI follows from the APN."""
    return step(CREATE, [choices, 0, apn | terms, apn], **circumstances)


def modify(*bearers, choices=WITH_ENB, **circumstances):
    return step(MODIFY, [choices, 0, *bearers], **circumstances)


def downlink(**circumstances):
    return step(DOWNLINK, b"\3data", **circumstances)


def as_elements(message):
    return step(ELEMENTS, message[1:2] + message[HEADER_LEN:])


def all_stories(seeds):
    attach = create() + create(IMS) + modify(INTERNET, IMS)
    idle = attach + step(RELEASE) + downlink()
    x2 = AS_RELOCATION | WITH_OPERATION | WITH_ENB
    kinds = {"dhcp4": DHCP4, "dhcp6": DHCP6, "nd": ICMP6}
    packets = [step(kind, seed) for name, kind in kinds.items() for seed in seeds[name]]
    stories = [
        (0, idle + step(ANSWER, [ACCEPTED]) + modify(OTHER_ENB) + step(REPEAT)
         + step(DELETE, [WITH_OPERATION, 0, INTERNET])),
        (TIGHT_LIMITS, idle + step(ANSWER, [ALREADY_ATTACHED], wait_ms=2500) + step(PAGING_FAILURE)
         + downlink(connection=1, wait_ms=2500) + step(ANSWER, [CONTEXT_NOT_FOUND])),
        (0, attach + step(ERROR_INDICATION) + modify(choices=WITH_SENDER, mme=1)
         + step(ECHO, [0, 1], mme=1) + step(ECHO, [0, 2], mme=1)),
        (RELAYS, create(terms=BY_DHCP) + modify(INTERNET) + b"".join(packets)),
        (SHORT_LIFETIMES, create(LOCAL, terms=BY_DHCP) + b"".join(packets) + modify(LOCAL)),
        (0, attach + create(choices=x2, mag=1, wait_ms=0) + downlink(mag=1) + step(DELETE)),
        (0, attach + create(choices=AS_RELOCATION, mag=1) + modify(OTHER_ENB, mag=1)
         + create(choices=AS_RELOCATION | AS_FIRST, wait_ms=70000)),
        (0, idle + step(WLAN) + create(choices=WITH_HANDOVER) + step(WLAN, mag=1)),
        (SECOND_GATEWAY, idle + step(LMA_TROUBLE, wait_ms=70000) + step(REVOKE, b"4")
         + step(LMA_TROUBLE, [100]) + create(ue=1, wait_ms=10000) + step(OPERATOR)),
        (0, idle + step(RELOAD, [RATES | WITHOUT_IMS]) + step(RELOAD, [WITHOUT_S11])),
        (0, attach + step(RESTART) + step(RELEASE) + step(RESTART, [0, 120, 1]) + downlink()),
        (0, b"".join(step(RAW, message) for message in gtp_samples.S11_MESSAGES[:8])),
    ]
    stories += [(0, idle + as_elements(message)) for message in gtp_samples.S11_MESSAGES
                if message[0] & HAS_TEID]
    return [bytes([settings]) + steps for settings, steps in stories]
