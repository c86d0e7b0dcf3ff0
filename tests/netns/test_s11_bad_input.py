"""What a Serving GW must refuse (TS 29.274 7.7, TS 29.281 7.3.1). No session may suffer from it."""
import struct
import time

from scapy.layers.inet import ICMP
from scapy.layers.inet6 import ICMPv6EchoRequest

from lab import gtp_pgw as g
from lab import lte
from lab.capture import tshark
from lab.lab import MAG4, SERVER4, SERVER6
from lab.lte import Pdn, Ue
from lab.lte_site import assert_carries, scripted

STRANGER = "192.0.2.200"
ERRORS_PER_SECOND = 1000

# Causes.
INVALID_LENGTH = 67
INCORRECT = 69
MISSING = 70
CONDITIONAL_MISSING = 103


def test_malformed_requests_get_their_cause_and_strangers_no_answer(userspace_lab):
    lab = userspace_lab
    magd, pgw, mme, enb = scripted(lab)
    pdn = mme.attach(Ue(1), enb, pgw=pgw)
    teid = pdn.ue.sgw_teid
    default = g.ebi(pdn.ebi)
    deletion = g.build(g.DELETE_SESSION, teid, 1, default, lte.indication(lte.OPERATION))

    stranger = lab.mme(STRANGER)
    for wire in (deletion, g.build(g.ECHO, None, 7, g.recovery(99)), b"\x68" + deletion[1:]):
        stranger.send(wire)
    stranger.start_creation(Pdn(Ue(1)))
    magd.wait_count("drop_s11_stranger", 4)

    for wire in [b"", deletion[:3], deletion[:11], g.build(200, teid, 2, default),
                 b"\x32" + deletion[1:], g.build(g.DELETE_BEARER, teid, 3, default),
                 g.build(g.DELETE_BEARER + 1, teid, 4, g.cause(16), default),
                 g.build(lte.NOTIFICATION + 1, teid, 5, g.cause(64))]:
        mme.send(wire)
    mme.echo()
    assert mme.got() == []
    mme.send(b"\x68" + deletion[1:])
    assert mme.expect(g.VERSION_NOT_SUPPORTED).wire[:4] == b"\x40\3\0\4"

    def creation(*more, **terms):
        """The UE is the one that is attached, whose connection a good request would replace."""
        answer = mme.ask(g.CREATE_SESSION, 0, *mme.creation(Pdn(pdn.ue), *more, **terms))
        return answer.cause, answer.offending

    for kind in (g.RAT, g.FTEID, g.APN, g.BEARER):
        assert creation(without=[kind]) == (MISSING, (kind, 0))
    assert creation(without=[g.IMSI]) == (CONDITIONAL_MISSING, (g.IMSI, 0))
    assert creation(g.bearer(g.qos(9))) == (MISSING, (g.EBI, 0))
    for kind, wrong in [(g.FTEID, g.element(g.FTEID, b"\x8a\0\0\0\1")),
                        (g.IMSI, g.element(g.IMSI, b"\xab" * 8)),
                        (g.APN, g.element(g.APN, b"\x20short")),
                        (g.PAA, g.element(g.PAA, b"\3\x40\0")),
                        (g.EBI, g.bearer(g.ebi(2), g.qos(9)))]:
        assert creation(wrong) in [(INVALID_LENGTH, (kind, 0)), (INCORRECT, (kind, 0))]

    def outcome(kind, *elements, **header):
        answer = mme.ask(kind, teid, *elements, **header)
        assert answer.teid in (0, pdn.ue.teid)
        return answer.cause

    elsewhere = g.fteid(0, lte.S1U_ENB, 9, enb.address)
    assert outcome(g.DELETE_SESSION, default, length=14) == INVALID_LENGTH
    assert outcome(lte.RELEASE_BEARERS, default[:2] + b"\x09" + default[3:]) == INVALID_LENGTH
    assert outcome(g.DELETE_SESSION, g.ebi(9)) in (g.NOT_FOUND, INCORRECT)
    assert outcome(lte.MODIFY_BEARER, g.bearer(g.ebi(9), elsewhere)) == g.NOT_FOUND
    assert outcome(lte.MODIFY_BEARER, g.bearer(elsewhere)) == MISSING
    for kind in (lte.MODIFY_BEARER, lte.RELEASE_BEARERS, g.DELETE_SESSION):
        unknown = mme.ask(kind, teid ^ 0x80000000, default)
        assert (unknown.cause, unknown.teid) == (g.NOT_FOUND, 0)
    assert outcome(lte.MODIFY_BEARER, g.element(250, b"new"),
                   g.bearer(g.element(g.EBI, bytes([pdn.ebi, 0])), g.element(251, b""))) == 16

    assert_carries(pgw, pdn)
    assert (stranger.gather(), mme.got(), pgw.got()) == ([], [], [])


def test_the_user_plane_drops_what_is_spoofed_unknown_or_from_a_stranger(lab):
    magd, pgw, mme, enb = scripted(lab, s11={"enbs": ["192.0.2.64/28"]})
    pdn = mme.attach(Ue(1), enb, pgw=pgw)
    pdn.send(pdn.echo(SERVER4, "10.45.0.99"))
    pdn.send(pdn.echo(SERVER6, "2001:db8:100:99::1"))
    magd.wait_count("drop_wrong_address", 2)

    stranger = lab.enb(STRANGER)
    stranger.tunnel(pdn.up, pdn.echo(SERVER4))
    stranger.tunnel(pdn.up ^ 1, pdn.echo(SERVER4))
    stranger.indicate_error(pdn.down)
    stranger.send_user(g.error_indication(pdn.down, enb.address))
    lab.enb("192.0.2.66").indicate_error(pdn.down)
    refused = mme.ask(lte.MODIFY_BEARER, pdn.ue.sgw_teid,
                      g.bearer(g.ebi(pdn.ebi), g.fteid(0, lte.S1U_ENB, 9, STRANGER)))
    assert refused.cause >= g.NOT_FOUND

    # The control plane's TEID and the GRE key open no bearer.
    wrong = {pdn.up ^ 0x100, pdn.ue.sgw_teid, pdn.pbu.key} - {pdn.up}
    for teid in wrong:
        enb.tunnel(teid, pdn.echo(SERVER4))
        assert enb.expect_user(g.ERROR_INDICATION).body == g.error_indication(teid, MAG4)[12:]
    read = tshark(lab.taps[0].frames(), "gtp.message == 26", "gtp.teid_data", "gtp.gsn_ipv4")
    assert read == [(f"{teid:#010x}", MAG4) for teid in wrong]

    # A flood gets one burst of answers, and then no more than the rate.
    flooder = lab.enb("192.0.2.67")
    packet = bytes(pdn.echo(SERVER4))
    unknown = magd.count("drop_unknown_key")
    start = time.monotonic()
    for n in range(1, 4001):
        flooder.send_user(struct.pack("!BBHI", 0x30, g.PACKET, len(packet), pdn.up ^ n) + packet)
        if n % 500 == 0:  # so that no socket overflows
            magd.wait_count("drop_unknown_key", unknown + n)
    allowed = ERRORS_PER_SECOND * (1 + time.monotonic() - start)
    flooder.read = lambda ready: ready.recv(100)  # scapy would take long over so many
    assert 0 < len(flooder.gather()) <= allowed

    assert pgw.got_tunnelled(ICMP) + pgw.got_tunnelled(ICMPv6EchoRequest) == []
    assert_carries(pgw, pdn)
    assert (stranger.gather(), mme.got()) == ([], [])
