"""Idle UEs, and sessions that outlive magd's process (TS 23.401 5.3.4.3, TS 23.007)."""
import signal

from scapy.layers.l2 import GRE

from lab import gtp_pgw as g
from lab import lte
from lab.capture import tshark
from lab.host import wait_for
from lab.lte import Ue
from lab.lte_site import (QUIET, assert_carries, datagram, is_data, received, revoke, scripted,
                          send_down)

UE_NOT_RESPONDING = 87
UNABLE_TO_PAGE = 90
ERROR_INDICATION_FROM_ENB = 6
HELD = "downlink_held"
DISCARDED = "drop_downlink_undelivered"
TWO_APNS = {"apn": QUIET, "more_apns": [{"name": "ims", **QUIET}]}


def test_one_notification_pages_the_ue_and_its_packets_follow_in_order(lab):
    magd, pgw, mme, enb = scripted(lab, **TWO_APNS)
    ue = Ue(1)
    pdn, ims = (mme.attach(ue, enb, apn=apn, pgw=pgw) for apn in ("internet", "ims"))
    old_teid = pdn.down
    held = magd.count(HELD)
    mme.release(ue)
    send_down(pgw, pdn, range(30))
    assert mme.notification(ue)[g.EBI].EBI == pdn.ebi
    send_down(pgw, pdn, range(30, 60))
    send_down(pgw, ims, range(5))
    magd.wait_count(HELD, held + 65)

    # More packets come while the bearers are set up again, and must not overtake.
    wake = mme.start(lte.MODIFY_BEARER, ue.sgw_teid,
                     *(g.bearer(g.ebi(one.ebi), one.move_to(enb)) for one in ue.pdns))
    send_down(pgw, pdn, range(60, 90))
    assert mme.finish(wake).cause == 16
    assert received(pdn, 90) == list(range(90))
    assert received(ims, 5) == list(range(5))
    assert mme.got() == []
    assert [m for m in enb.got(teid=old_teid) if not m.inner or is_data(m.inner)] == []

    # A UE that cannot be reached loses what was held for it.
    mme.release(ue)
    send_down(pgw, ims, [100])
    assert mme.notification(ue, UNABLE_TO_PAGE)[g.EBI].EBI == ims.ebi
    magd.wait_count(DISCARDED, 1)
    silent = mme.attach(Ue(2), enb, pgw=pgw)
    mme.release(silent.ue)
    send_down(pgw, silent, [101])
    mme.notification(silent.ue)
    mme.start(lte.NOTIFICATION_FAILURE, silent.ue.sgw_teid, g.cause(UE_NOT_RESPONDING))
    magd.wait_count(DISCARDED, 2)
    for one in (ims, silent):
        mme.modify(one.ue, enb)
        send_down(pgw, one, [102])
        assert received(one, 1) == [102]

    # An eNodeB that has lost the tunnel makes the UE idle.
    enb.indicate_error(pdn.down)
    assert mme.notification(ue).cause == ERROR_INDICATION_FROM_ENB
    held = magd.count(HELD)
    send_down(pgw, pdn, [103])
    magd.wait_count(HELD, held + 1)
    mme.modify(ue, enb)
    assert received(pdn, 1) == [103]

    assert tshark(lab.taps[0].frames(), "gtpv2.message_type == 176", "gtpv2.ebi",
                  "gtpv2.arp_pl") == [(ebi, str(lte.PRIORITY)) for ebi in "5655"]


def test_held_packets_are_limited_and_an_idle_binding_is_refreshed(userspace_lab):
    magd, pgw, mme, enb = scripted(userspace_lab, apn=QUIET, limits={"downlink_packets": 10})
    pdn = mme.attach(Ue(1), enb, pgw=pgw)
    mme.release(pdn.ue)
    send_down(pgw, pdn, range(25))
    mme.notification(pdn.ue)
    magd.wait_count("drop_downlink_packets", 15)
    mme.modify(pdn.ue, enb)
    send_down(pgw, pdn, [99])
    assert received(pdn, 11) == [*range(10), 99]
    assert magd.count("drop_downlink_packets") == 15

    # A mebibyte holds at most 748 packets of 1400 bytes, whoever they are for.
    magd.reload(limits={"downlink_packets": 600, "downlink_mib": 1})
    crowd = [mme.attach(Ue(n), enb, pdn_type=g.V4, pgw=pgw) for n in (4, 5)]
    seen = before = magd.count(HELD)
    for one in crowd:
        mme.release(one.ue)
        wire = bytes(GRE(key_present=1, key=one.pbu.key) / datagram(one, 0, 1372))
        for _ in range(10):  # a few at a time, so that no socket overflows
            for _ in range(50):
                pgw.gre.sendto(wire, (pgw.mag, 0))
            seen += 50
            wait_for(lambda: magd.count(HELD) + magd.count("drop_downlink_memory") == seen)
    assert 600 < magd.count(HELD) - before <= 748

    short = lte.Pdn(Ue(3))
    mme.start_creation(short)
    short.pbu = pgw.accept(lifetime=4)
    mme.finish_creation(short)
    mme.modify(short.ue, enb)
    mme.release(short.ue)
    refresh = pgw.accept()
    assert (refresh.nai, refresh.handoff, refresh.key) == (short.nai, 5, short.pbu.key)
    assert mme.got(g.DELETE_BEARER) == []


def test_a_bearer_that_is_being_deleted_does_not_fail_the_service_request(userspace_lab):
    """The MME pages before it answers. Open5GS's detaches the UE if either bearer is refused."""
    magd, pgw, mme, enb = scripted(userspace_lab, **TWO_APNS)
    ue = Ue(1)
    pdn, ims = (mme.attach(ue, enb, apn=apn, pgw=pgw) for apn in ("internet", "ims"))
    mme.release(ue)
    revoke(pgw, ims)
    response = mme.ask_about(ue, lte.MODIFY_BEARER,
                             *(g.bearer(g.ebi(one.ebi), one.move_to(enb)) for one in ue.pdns))
    assert [context.cause for context in response.bearers] == [16, 16]
    mme.confirm_deletion(ims)
    assert_carries(pgw, pdn)
    assert mme.ask(lte.MODIFY_BEARER, ue.sgw_teid, g.bearer(g.ebi(ims.ebi))).cause == g.NOT_FOUND


def test_the_mme_does_not_notice_a_restart(lab):
    magd, pgw, mme, enb = scripted(lab, **TWO_APNS)
    counter = mme.echo()
    active = Ue(1)
    idle = Ue(2)
    for apn in ("internet", "ims"):
        mme.attach(active, enb, apn=apn, pgw=pgw)
    paged = mme.attach(idle, enb, pgw=pgw)
    for number in (signal.SIGUSR2, signal.SIGKILL):
        mme.release(idle)
        magd.wait_saved()
        magd.stop(number)
        if lab.datapath == "ebpf":
            assert_carries(pgw, active.pdns[0])
        magd.start()
        assert mme.echo() == counter
        for pdn in active.pdns:
            assert_carries(pgw, pdn)
        send_down(pgw, paged, range(3))
        mme.notification(idle)
        mme.modify(idle, enb)
        assert received(paged, 3) == [0, 1, 2]
        assert (mme.got(), enb.got(g.ERROR_INDICATION)) == ([], [])

    revoke(pgw, paged)
    mme.confirm_deletion(paged)
    request = mme.start_deletion(active.pdns[1])
    pgw.answer(pgw.take(lambda m: getattr(m, "lifetime", None) == 0))
    assert mme.finish(request).cause == 16

    # Only a magd that has lost its sessions has a new counter.
    magd.wait_saved()
    magd.stop(signal.SIGKILL)
    for file in magd.store.parent.glob("sessions.db*"):
        file.unlink()
    magd.start()
    assert mme.echo() != counter
    assert mme.ask(lte.RELEASE_BEARERS, active.sgw_teid).cause == g.NOT_FOUND
