"""
magd as a Serving GW, between an MME, an eNodeB and a PDN-GW that scapy plays. The expected values
are those of TS 29.274 and RFC 5213. Each lab takes a second to build, so each test has many steps.
"""
import struct

import pytest
from scapy.layers.inet import ICMP

from lab import gtp_pgw as g
from lab import lte
from lab import pgw as mh
from lab.capture import tshark
from lab.lab import ENB4, ENB6, IMS, MAG4, MAG6, MME4, MME6, PGW4, PGW6, SERVER4, SERVER6
from lab.lte import Pdn, Ue
from lab.lte_site import PATIENT, QUIET, assert_carries, revoke, scripted
from lab.station import ip4

# The sub-types of 3GPP's mobility options (TS 29.275 12.1.1).
SUB_PCO = 1
SUB_ERROR = 2
SUB_PDN_TYPE = 6
SUB_SELECTION_MODE = 8
SUB_SERVING_NETWORK = 13
SUB_APN_RESTRICTION = 14
SUB_MAX_APN_RESTRICTION = 15
SUB_BACKOFF = 18

ACCESS_EUTRAN = 8  # as an Access Technology Type
RELAYED = 1  # the flag CS of a Cause
ALL_OPTIONS = {"send": {"max_apn_restriction": True}}
LOCAL = {"name": "local", "gateways": [], "dns": ["203.0.113.53"], "offload": {
    "interface": "offload0", "ipv4_pool": "100.64.0.0/24", "ipv6_pool": "fd00:64::/48"}}


def test_an_attach_is_carried_into_the_pbu_and_its_answer_back(userspace_lab):
    lab = userspace_lab
    magd, pgw, mme, enb = scripted(lab, gateway=ALL_OPTIONS)
    lab.tap(lab.lte_host(MME4))  # so that tshark also checks what the MME is made to say
    # 0xff00 is for an operator's own use, so magd cannot know it.
    asked = [(lte.PCO_DNS4, b""), (lte.PCO_MTU, b""), (0xff00, lte.NETWORK + b"ask")]
    given = [(lte.PCO_DNS4, ip4("198.51.100.53")), (lte.PCO_MTU, b"\x05\x78"),
             (0xff00, lte.NETWORK + b"tell")]
    for n, kind, other_kind in [(1, g.PCO, lte.EPCO), (2, lte.EPCO, g.PCO)]:
        pdn = Pdn(Ue(n), ebi=4 + n)
        mme.start_creation(pdn, g.options(kind, *asked), g.element(g.SELECTION_MODE, b"\1"),
                           g.element(g.APN_RESTRICTION, b"\2"))
        pdn.pbu = pbu = pgw.expect()
        assert (pbu.nai, pbu.handoff, pbu.ipv4, pbu.prefix) == (pdn.nai, 1, "0.0.0.0", "::")
        assert pbu.options[mh.ACCESS_TYPE][1] == ACCESS_EUTRAN
        assert pbu.options[mh.APN] == b"\x08internet"
        assert mh.LINK_LAYER not in pbu.options
        assert pbu.vendor[SUB_PCO] == g.options(kind, *asked)[4:]
        assert pbu.vendor[SUB_SELECTION_MODE][0] & 3 == 1
        assert pbu.vendor[SUB_MAX_APN_RESTRICTION] == b"\2"
        assert pbu.vendor[SUB_SERVING_NETWORK] == lte.NETWORK
        mme.echo()
        assert mme.got() == []

        pgw.answer(pbu, prefix=mh.PREFIX + "abcd", more=[
            mh.vendor(SUB_PCO, g.options(kind, *given)[4:]), mh.vendor(SUB_APN_RESTRICTION, b"\1")])
        response = mme.finish_creation(pdn)
        pgw_end = (lte.S5_PGW_PMIP, mh.UPLINK_KEY, PGW6)
        assert response.cause == 16
        assert response.ends() == {0: (lte.S11_SGW, pdn.ue.sgw_teid, MAG4), 1: pgw_end}
        assert response.bearers[0].ends() == {0: (lte.S1U_SGW, pdn.up, MAG4), 2: pgw_end}
        assert response.value(kind) == g.options(kind, *given)[4:]
        assert other_kind not in response
        mme.modify(pdn.ue, enb)
        assert_carries(pgw, pdn)
        assert magd.session(nai=pdn.nai)["ipv4"] == mh.ADDRESS

    sent = tshark(lab.taps[0].frames(), "mip6.mhtype == 5 || gtpv2.message_type == 33",
                  "mip6.3gpp.mei", "mip6.3gpp.msisdn", "gtpv2.pdn_addr_and_prefix.ipv4",
                  "gtpv2.pdn_addr_and_prefix.ipv6", "gtpv2.pdn_ipv6_len", "gtpv2.apn_rest",
                  "gtpv2.f_teid_interface_type", "gtpv2.ebi", "gsm_a.gm.sm.pco.dns.ipv4")
    assert [fields[:2] for fields in sent[::2]] == 2 * [(lte.MEI, lte.MSISDN)]
    assert [fields[2:] for fields in sent[1::2]] == [
        (mh.ADDRESS, mh.PREFIX + "abcd", "64", "1", "11,9,1,9", ebi, "198.51.100.53")
        for ebi in ("5", "6")]

    # A static address, from the HSS
    pdn = Pdn(Ue(3), pdn_type=g.V4)
    pdn.ipv4 = "10.45.9.9"
    mme.start_creation(pdn)
    pbu = pgw.accept(ipv4="10.45.9.9")
    assert (pbu.handoff, pbu.ipv4, pbu.prefix) == (1, "10.45.9.9", False)
    assert mme.finish_creation(pdn).value(g.PAA) == b"\1" + ip4("10.45.9.9")

    # The PDN-GW names no interface identifier, but the UE needs one.
    pdn = mme.attach(Ue(4), enb, pdn_type=g.V6, pgw=pgw)
    assert (pdn.pbu.ipv4, pdn.prefix, pdn.pdn_type) == (False, mh.PREFIX, g.V6)
    assert pdn.ipv6 != mh.PREFIX
    assert_carries(pgw, pdn)

    # It grants one family of two.
    for n, outcome, granted, terms in [(5, 18, g.V4, {"prefix": None}),
                                       (6, 19, g.V6, {"ipv4": None})]:
        pdn = Pdn(Ue(n))
        mme.start_creation(pdn)
        pgw.accept(more=[mh.vendor(SUB_PDN_TYPE, bytes([granted, outcome]))], **terms)
        assert (mme.finish_creation(pdn).cause, pdn.pdn_type) == (outcome, granted)


def test_a_rejection_reaches_the_mme_with_its_cause(userspace_lab):
    lab = userspace_lab
    magd, pgw, mme, enb = scripted(lab)
    cases = [(129, None, 89), (130, None, 73), (151, None, 93), (128, None, 112), (128, 92, 92),
             (130, 84, 84), (130, 113, 113)]
    for n, (status, error, outcome) in enumerate(cases, 1):
        pdn = Pdn(Ue(n))
        mme.start_creation(pdn)
        more = [mh.vendor(SUB_ERROR, bytes([error]))] if error else []
        if error == 113:
            more.append(mh.vendor(SUB_BACKOFF, b"\x25"))
        pgw.accept(status=status, more=more)
        response = mme.finish_creation(pdn)
        assert (response.teid, response.value(g.CAUSE)) == (pdn.ue.teid, bytes([outcome, RELAYED]))
        assert g.PAA not in response
    assert response.value(g.EPC_TIMER) == b"\x25"  # five minutes
    assert "status 151" in magd.text("show", Ue(3).nai)

    # What magd refuses by itself is not marked as relayed, and the PDN-GW does not hear of it.
    assert mme.create(Pdn(Ue(20), apn="nowhere")).value(g.CAUSE) == bytes([78, 0])
    assert pgw.got() == []

    # The UE and its MME decide when to try again, so magd has no hold-off of its own.
    assert_carries(pgw, mme.attach(Ue(1), enb, pgw=pgw))
    assert len(magd.sessions(state="bound")) == 1
    assert tshark(lab.taps[0].frames(), "gtpv2.message_type == 33 && gtpv2.cause > 63",
                  "gtpv2.cause", "gtpv2.cs") == [
        *((str(outcome), "1") for _, _, outcome in cases), ("78", "0")]


def test_each_pdn_connection_has_its_own_tunnels_and_its_own_end(lab):
    magd, pgw, mme, enb = scripted(lab, more_apns=[{"name": "ims"}, {"name": "corp"}])
    ue = Ue(1)
    first = mme.attach(ue, enb, pgw=pgw)
    teid = ue.sgw_teid
    second = mme.attach(ue, enb, apn="ims.mnc001.mcc001.gprs", pgw=pgw)
    third = mme.attach(ue, enb, apn="corp", pgw=pgw)
    assert ue.sgw_teid == teid
    assert [pdn.pbu.options[mh.APN] for pdn in ue.pdns] == [b"\x08internet", b"\3ims", b"\4corp"]
    assert len({pdn.up for pdn in ue.pdns}) == len({pdn.pbu.key for pdn in ue.pdns}) == 3
    for pdn in ue.pdns:  # which all have the same addresses
        assert_carries(pgw, pdn)

    # With the Operation Indication, the PDN-GW is told.
    request = mme.start_deletion(second)
    pbu = pgw.accept()
    assert (pbu.nai, pbu.options[mh.APN], pbu.lifetime) == (ue.nai, b"\3ims", 0)
    assert mme.finish(request).cause == 16
    second.send(second.echo(SERVER4))
    assert enb.expect_user(g.ERROR_INDICATION).wire[13:17] == struct.pack("!I", second.up)

    # The PDN-GW ends one.
    revoke(pgw, third)
    mme.confirm_deletion(third)
    magd.wait_gone(apn="corp")
    assert_carries(pgw, first)

    # Without the indication, the UE has moved to another Serving GW, whose binding must stay.
    mme.delete(first, lte.SCOPE)
    magd.wait_gone()
    assert pgw.got() == []
    unknown = mme.ask(lte.RELEASE_BEARERS, teid)
    assert (unknown.cause, unknown.teid) == (64, 0)

    # The operator ends one, and both sides are told.
    pdn = mme.attach(Ue(2), enb, pgw=pgw)
    magd.ctl("detach", pdn.nai)
    assert pgw.accept().lifetime == 0
    mme.confirm_deletion(pdn)
    magd.wait_gone()
    assert mme.got() == []


def test_requests_are_repeated_both_ways_and_a_restarted_mme_loses_its_ues(userspace_lab):
    lab = userspace_lab
    magd, pgw, mme, enb = scripted(lab, s11={"t3": "200ms", "n3": 10, "echo_interval": "1s"})
    other = lab.mme("192.0.2.34")
    assert mme.echo() == other.echo()

    # A repeat that comes while the PBU is out, and one that comes later, cause no other PBU.
    pdn = Pdn(Ue(1))
    mme.start_creation(pdn)
    mme.send(pdn.request.wire)
    mme.echo()
    pdn.pbu = pgw.accept()
    response = mme.finish_creation(pdn)
    assert mme.ask_wire(pdn.request.wire).wire == response.wire
    assert mme.got() == []
    assert magd.count("attaches") == 1

    revoke(pgw, pdn)
    request = mme.expect(g.DELETE_BEARER)
    assert mme.confirm_deletion(pdn).wire == request.wire

    lost = [mme.attach(Ue(n), enb, pgw=pgw) for n in (2, 3)]
    kept = other.attach(Ue(4), enb, pgw=pgw)
    mme.restarts = None
    echo = mme.expect(g.ECHO)
    assert (echo.teid, echo[g.RECOVERY].restart_counter) == (None, other.echo())
    mme.restarts = 2
    mme.answer(echo, None, g.recovery(2))
    assert {(pbu.nai, pbu.lifetime) for pbu in (pgw.accept(), pgw.accept())} == {
        (pdn.nai, 0) for pdn in lost}
    for pdn in lost:
        magd.wait_gone(nai=pdn.nai)
    assert_carries(pgw, kept)

    # The new counter may also come in the MME's own Echo Request.
    other.restarts = 2
    other.echo()
    assert pgw.accept().nai == kept.nai
    magd.wait_gone()


@pytest.mark.parametrize("s11, mme_address, enb_address, pgw_address", [
    ({"listen": MAG6}, MME6, ENB6, PGW4),
    ({"listen": MAG6, "user_plane": MAG4}, MME6, ENB4, PGW6),
    ({"listen": MAG4, "user_plane": MAG6}, MME4, ENB6, PGW6)], ids=["ipv6", "s11 ipv6", "s1u ipv6"])
def test_each_interface_may_use_either_family(ebpf_lab, s11, mme_address, enb_address, pgw_address):
    lab = ebpf_lab
    pgw = lab.scapy_gateway(pgw_address)
    lab.sgw(s11=s11, apn=QUIET, gateway={"address": pgw_address})
    mme = lab.mme(mme_address)
    pdn = mme.attach(Ue(1), lab.enb(enb_address), pgw=pgw)
    assert pdn.response.ends()[0][2] == s11["listen"]
    assert (pdn.sgw_address, pdn.pgw_address) == (s11.get("user_plane", MAG6), pgw_address)
    assert_carries(pgw, pdn)
    assert pdn.enb.echo().wire[12:] == b"\x0e\0"
    mme.release(pdn.ue)
    pgw.tunnel(pdn.echo(pdn.ipv4, SERVER4))
    mme.notification(pdn.ue)
    mme.modify(pdn.ue, pdn.enb)
    assert pdn.expect(ICMP).src == SERVER4


def test_the_mme_chooses_among_the_gateways_and_an_apn_may_be_offloaded(lab):
    first = lab.lma(more_apns=[IMS])
    second = lab.lma(at=lab.pgw_host(2))
    internet = lab.namespace("internet")
    lab.wire(lab.mag, "uplink0", internet, "eth0", None, "203.0.113.2/24", "2001:db8:e::2/64")
    internet.ip("addr add 203.0.113.1/24 dev eth0", "addr add 2001:db8:e::1/64 dev eth0",
                "route add default via 203.0.113.2", "route add default via 2001:db8:e::2")
    lab.mag.sysctl("ipv4/ip_forward", 1)
    lab.mag.sysctl("ipv6/conf/all/forwarding", 1)
    magd = lab.sgw(s11=PATIENT, apn={"gateways": ["pgw", "other"], **QUIET},
                   more_apns=[{"name": "ims", **QUIET}, {**LOCAL, **QUIET}],
                   gateways=[{"name": "pgw", "address": PGW6},
                             {"name": "other", "address": "2001:db8:c::3"}])
    mme = lab.mme()
    enb = lab.enb()
    for n, (mme.pgw, lma) in enumerate(2 * [("2001:db8:c::3", second), (PGW6, first)], 1):
        pdn = mme.attach(Ue(n), enb)
        assert pdn.pgw_address == mme.pgw
        assert lma.session(nai=pdn.nai)["ipv4"] == pdn.ipv4

    # One that is not configured gets no PBU.
    mme.pgw = "2001:db8:c::99"
    ims = mme.attach(pdn.ue, enb, lte.asking(lte.PCO_DNS4), apn="ims")
    assert (ims.pgw_address, ims.ipv4) == (PGW6, "10.46.0.2")

    local = mme.attach(pdn.ue, enb, lte.asking(lte.PCO_DNS4), apn="local")
    assert (local.ipv4, local.prefix.startswith("fd00:64:")) == ("100.64.0.2", True)
    assert lte.entries_of(local.response.value(g.PCO))[lte.PCO_DNS4] == ip4("203.0.113.53")
    for one, server in [(pdn, SERVER4), (pdn, SERVER6), (local, "203.0.113.1"),
                        (local, "2001:db8:e::1")]:
        assert one.ping(server).src == server

    mme.release(local.ue)
    internet.run("ping", "-c1", "-W0.01", local.ipv4, check=False)
    assert mme.notification(local.ue)[g.EBI].EBI == local.ebi
    mme.modify(local.ue, enb)
    assert local.expect(ICMP).src == "203.0.113.1"
    mme.delete(local)
    magd.wait_gone(apn="local")
    assert len(first.sessions()) + len(second.sessions()) == 5
