"""A UE moves between eNodeBs, MMEs, Serving GWs and a WLAN, as in TS 23.401 5.5 and TS 23.402."""
from lab import gtp_pgw as g
from lab import lte
from lab import pgw as mh
from lab.clients import Conversation
from lab.lab import MAG4, SERVER4, SERVER6
from lab.lte import Pdn, Ue
from lab.lte_site import (PATIENT, QUIET, assert_carries, before_end_marker, received, revoke,
                          scripted, send_down)
from lab.modem import Modem

SECOND_SGW = "192.0.2.12"
MOVED_TO_WLAN = 4  # a cause

# Handoff Indicators.
OTHER_INTERFACE = 2
OTHER_GATEWAY = 3

# Revocation triggers.
SAME_ACCESS_TYPE = 2
OTHER_ACCESS_TYPE = 3


def test_a_handover_ends_the_old_tunnels_with_a_marker_and_a_new_mme_takes_over(lab):
    magd, pgw, mme, source = scripted(lab, apn=QUIET, more_apns=[{"name": "ims", **QUIET}])
    target = lab.enb("192.0.2.66")
    ue = Ue(1)
    pdns = [mme.attach(ue, source, apn=apn, pgw=pgw) for apn in ("internet", "ims")]
    pdn = pdns[0]

    # The path is switched while packets flow. Each goes one way or the other, and none is lost.
    old_teids = [one.down for one in pdns]
    send_down(pgw, pdn, range(20))
    switch = mme.start(lte.MODIFY_BEARER, ue.sgw_teid, lte.location(2),
                       *(g.bearer(g.ebi(one.ebi), one.move_to(target)) for one in pdns))
    send_down(pgw, pdn, range(20, 40))
    assert mme.finish(switch).cause == 16
    send_down(pgw, pdn, range(40, 50))
    early = before_end_marker(source, old_teids[0])
    assert early + received(pdn, 50 - len(early)) == list(range(50))
    assert before_end_marker(source, old_teids[1]) == []
    for one in pdns:
        assert_carries(pgw, one)

    # The same tunnel again is no handover.
    mme.ask_about(ue, lte.MODIFY_BEARER,
                  g.bearer(g.ebi(pdn.ebi), g.fteid(0, lte.S1U_ENB, pdn.down, target.address)))
    assert_carries(pgw, pdn)
    assert target.got(g.END_MARKER) == []

    # An S1 handover to an eNodeB of another MME
    new_mme = lab.mme("192.0.2.34")
    ue.teid += 0x1000000
    old_teids = [one.down for one in pdns]
    new_mme.modify(ue, source, new_mme.own_end(ue), g.recovery(new_mme.restarts))
    assert [before_end_marker(target, teid) for teid in old_teids] == [[], []]
    new_mme.release(ue)
    send_down(pgw, pdn, [0])
    new_mme.notification(ue)
    new_mme.modify(ue, source)
    assert received(pdn, 1) == [0]

    # The old MME's restart is no longer this UE's concern, and the PDN-GW has seen nothing.
    mme.echo(restarts=2)
    assert_carries(pgw, pdn)
    assert (pgw.got(), mme.got()) == ([], [])

    # An idle UE comes back to the first, by a Tracking Area Update.
    new_mme.release(ue)
    mme.restarts = 2
    mme.ask_about(ue, lte.MODIFY_BEARER, mme.own_end(ue), g.bearer(g.ebi(pdn.ebi)))
    revoke(pgw, pdns[1], OTHER_ACCESS_TYPE)
    assert mme.confirm_deletion(pdns[1]).cause == MOVED_TO_WLAN
    assert new_mme.got() == []


def test_a_ue_that_arrives_is_registered_as_a_handover(userspace_lab):
    magd, pgw, mme, enb = scripted(userspace_lab)
    for n, handoff, terms in [(1, OTHER_INTERFACE, {"flags": lte.HANDOVER}),
                              (2, OTHER_GATEWAY, {"key": mh.UPLINK_KEY, "flags": lte.OPERATION})]:
        pdn = Pdn(Ue(n))
        pdn.ipv4 = mh.ADDRESS
        pdn.ipv6 = mh.PREFIX + "1"
        # Deferred IPv4 does not apply to a handover (TS 23.402 4.7.1).
        mme.start_creation(pdn, lte.asking(lte.PCO_ADDRESS_BY_DHCP), **terms)
        pdn.pbu = pbu = pgw.expect()
        assert (pbu.handoff, pbu.ipv4, pbu.prefix.rstrip("1")) == (handoff, mh.ADDRESS, mh.PREFIX)

        # The PDN-GW's first packets overtake its answer.
        send_down(pgw, pdn, range(4))
        pgw.answer(pbu)
        assert mme.finish_creation(pdn).cause == 16
        pdn.ipv4 = magd.session(nai=pdn.nai)["ipv4"]
        send_down(pgw, pdn, range(4, 8))
        mme.modify(pdn.ue, enb)
        assert received(pdn, 8) == list(range(8))

    # An S1 handover may be called off, so the PDN-GW hears nothing until the UE has arrived.
    pdn = Pdn(Ue(3), pdn_type=g.V4)
    pdn.ipv4 = mh.ADDRESS
    assert mme.create(pdn, key=mh.UPLINK_KEY).cause == 16
    mme.echo()
    assert pgw.got() == []
    arrival = mme.start(lte.MODIFY_BEARER, pdn.ue.sgw_teid,
                        g.bearer(g.ebi(pdn.ebi), pdn.move_to(enb)))
    pdn.pbu = pgw.accept()
    assert (pdn.pbu.handoff, pdn.pbu.ipv4) == (OTHER_GATEWAY, mh.ADDRESS)
    assert mme.finish(arrival).cause == 16
    magd.session(nai=pdn.nai)
    assert_carries(pgw, pdn)

    # It goes on to another Serving GW. The MME knows of that already.
    revoke(pgw, pdn, SAME_ACCESS_TYPE)
    assert before_end_marker(enb, pdn.down) == []
    magd.wait_gone(nai=pdn.nai)
    mme.echo()
    assert mme.got(g.DELETE_BEARER) == []


def test_a_connection_survives_relocation_to_another_magd_and_back(lab):
    lma = lab.lma()
    first = lab.sgw(s11=PATIENT)
    second = lab.sgw(lab.gateway_host(2), s11={**PATIENT, "listen": SECOND_SGW})
    mme = lab.mme()
    pdn = mme.attach(Ue(1), lab.enb())
    ue = pdn.ue
    addresses = (pdn.ipv4, pdn.prefix)
    modem = Modem(lab, pdn).configure()
    modem.address("inet6")
    conversations = [lab.closing(Conversation(modem.ns, lab.server, server))
                     for server in (SERVER4, SERVER6)]

    for old, new, address, by_x2 in [(first, second, SECOND_SGW, True),
                                     (second, first, MAG4, False)]:
        old_end = (mme.mag, ue.sgw_teid)
        mme.mag = address
        ue.sgw_teid = 0
        if by_x2:
            created = mme.create(pdn, key=pdn.uplink_key, flags=lte.OPERATION, enb=pdn.enb)
        else:
            created = mme.create(pdn, key=pdn.uplink_key)
            mme.modify(ue, pdn.enb)
        assert (created.cause, pdn.sgw_address) == (16, address)
        assert (pdn.ipv4, pdn.prefix) == addresses

        mme.mag, teid = old_end
        deleted = mme.ask(g.DELETE_SESSION, teid, g.ebi(pdn.ebi), lte.indication(lte.SCOPE))
        assert deleted.cause in (g.ACCEPTED, g.NOT_FOUND)
        mme.mag = address
        old.wait_gone()
        for conversation in conversations:
            conversation.exchange(100_000)
        assert new.session()["ipv4"] == lma.session()["ipv4"] == pdn.ipv4
    assert mme.got(g.DELETE_BEARER) == []


def test_one_magd_hands_a_subscriber_between_lte_and_its_wlan(lab):
    lma = lab.lma()
    ue = Ue(1)
    station = lab.station()
    magd = lab.sgw(s11=PATIENT, more_access=[
        {"interface": "wlan0", "admit": "listed",
         "stations": [{"mac": station.mac, "nai": ue.nai}]}])
    mme = lab.mme()
    enb = lab.enb()
    pdn = mme.attach(ue, enb)
    addresses = (pdn.ipv4, pdn.prefix)

    station.ipv4 = pdn.ipv4
    station.ipv6 = pdn.ipv6
    for server in (SERVER4, SERVER6):
        assert station.ping(server).payload.src == server
    assert mme.confirm_deletion(pdn).cause == MOVED_TO_WLAN

    back = mme.attach(ue, enb, flags=lte.HANDOVER)
    assert (back.ipv4, back.prefix) == addresses
    for server in (SERVER4, SERVER6):
        assert back.ping(server).src == server
    magd.wait_gone(mac=station.mac, state="bound")
    assert [binding["ipv4"] for binding in lma.sessions()] == [pdn.ipv4]
