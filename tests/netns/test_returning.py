"""Stations that return, roam, sleep or share an account, as a controller's RADIUS tells of them."""
import time

import pytest
from scapy.layers.dhcp import DHCP
from scapy.layers.l2 import ARP

from lab import radius as r
from lab.host import wait_for
from lab.lab import IMS, SERVER4
from lab.radius_site import ALICE, BOB, DYNAMIC_PORT, Proxied, online, start
from lab.station import EVERYONE, FORCERENEW, kind_of

ANONYMOUS = "anonymous@example.net"
IDLE_TIMEOUT = 4  # as Acct-Terminate-Cause
QUICK_PROBES = {"idle_timeout": 1, "probe_interval": 1, "probes": 1}


def leave_from_ims(lab, accept={}, **config):
    """alice, whom the AAA server gave the APN ims, has been here and has gone."""
    lab.lma(more_apns=[IMS])
    site = Proxied(lab, more_apns=[{"name": "ims"}], **config)
    site.join(site.station, ALICE, {r.SERVICE: "ims", **accept})
    site.nas.account(r.STOP, site.station.mac, ANONYMOUS)
    wait_for(lambda: site.magd.ctl("status")["stations"] == 0, "the station to be let go")
    return site, site.station


@pytest.mark.parametrize("restart", [False, True], ids=["running", "restarted"])
def test_what_the_aaa_server_said_holds_for_a_return_on_a_cached_key(lab, restart):
    site, station = leave_from_ims(lab)
    if restart:
        site.magd.wait_saved()
        site.magd.restart()
    site.nas.account(r.START, station.mac, ANONYMOUS, "s2", "ap2")
    station.attach().ping(SERVER4)
    assert [(s["nai"], s["apn"]) for s in site.magd.sessions()] == [(ALICE, "ims")]
    assert site.magd.count("logins_recalled") == 1


@pytest.mark.parametrize("why", ["expired", "another name", "disconnected"])
def test_a_return_that_nothing_vouches_for_is_made_to_authenticate_again(lab, why):
    site, station = leave_from_ims(lab, identity={"remember_for": 1 if why == "expired" else 600})
    if why == "expired":
        wait_for(lambda: site.magd.ctl("status")["remembered_logins"] == 0)
    if why == "disconnected":
        answer = r.Peer(lab).ask(r.DISCONNECT, DYNAMIC_PORT, {r.USER: ALICE})
        assert answer[r.ERROR] == r.number(503)
    site.nas.account(r.START, station.mac, BOB if why == "another name" else ANONYMOUS, "s2")
    site.magd.wait_cause(station.mac, "unknown_login")
    assert site.nas.expect(r.DISCONNECT)[r.SESSION] == b"s2"
    site.join(station, ALICE, session="s3").ping(SERVER4)


def test_a_station_whose_start_was_lost_is_made_to_reconnect(lab):
    site, station = leave_from_ims(lab)
    station.solicit()
    request = site.nas.expect(r.DISCONNECT)
    assert request[r.CALLING] == station.mac.encode()
    assert r.SESSION not in request


@pytest.mark.parametrize("restart", [False, True], ids=["running", "restarted"])
def test_the_records_of_a_superseded_mac_are_stale(lab, restart):
    _, magd, nas, old = online(lab)
    new = lab.station(2)
    nas.account(r.START, new.mac, ALICE, "s2")
    assert nas.expect(r.DISCONNECT)[r.CALLING] == old.mac.encode()
    assert magd.wait_cause(old.mac, "superseded")["reason"] in magd.log
    new.attach()
    if restart:
        magd.wait_saved()
        magd.restart()
    for status in (r.INTERIM, r.STOP):
        nas.account(status, old.mac, ALICE)
        new.ping(SERVER4)
    assert [s["mac"] for s in magd.sessions()] == [new.mac]
    assert magd.count("radius_stale") == 2


def test_two_devices_cannot_take_an_account_from_each_other_without_end(lab):
    _, magd, nas, one = online(lab)
    other = lab.station(2)
    for turn, device in enumerate([other, one, other, one, one]):
        nas.account(r.START, device.mac, ALICE, f"turn {turn}")
    assert magd.session()["mac"] == other.mac
    assert magd.wait_cause(one.mac, "superseded")["event"] == "refused"


def test_one_account_works_on_two_devices_where_that_is_allowed(lab):
    lma, magd, nas, phone = online(lab, identity={"devices_per_subscriber": 2},
                                   gateway={"send": {"pdn_connection_id": True}})
    laptop = lab.station(2)
    tablet = lab.station(3)
    nas.account(r.START, laptop.mac, ALICE, "s2")
    assert laptop.attach().ipv4 != phone.ipv4
    magd.wait_saved()
    magd.restart()
    for device in (phone, laptop):
        device.ping(SERVER4)
    assert [s["nai"] for s in lma.sessions()] == [ALICE, ALICE]
    assert "name one of them" in magd.refusal("show", ALICE)

    nas.account(r.START, tablet.mac, ALICE, "s3")
    assert nas.expect(r.DISCONNECT)[r.CALLING] == phone.mac.encode()
    assert tablet.attach().ipv4 == phone.ipv4
    laptop.ping(SERVER4)
    lma.ctl("revoke", ALICE)
    magd.wait_gone()


def test_a_roam_that_only_an_interim_update_tells_is_followed(lab):
    _, magd, nas, station = online(lab)
    for at, seconds in (("ap2", 10), ("ap1", 20), ("ap2", 30)):
        nas.account(r.INTERIM, station.mac, ALICE, nas=at, more={r.SESSION_TIME: seconds})
        assert magd.ctl("show", station.mac)["origin"].endswith(at)
    nas.account(r.INTERIM, station.mac, ALICE, nas="ap1", more={r.SESSION_TIME: 20})
    nas.account(r.STOP, station.mac, nas="ap1")
    station.ping(SERVER4)
    nas.account(r.STOP, station.mac, nas="ap2")
    magd.wait_cause(station.mac, "departed")


def test_an_interim_update_stands_in_for_a_lost_start(lab):
    lab.lma()
    magd, nas, station = start(lab)
    nas.account(r.INTERIM, station.mac, ALICE, more={r.SESSION_TIME: 60})
    nas.account(r.INTERIM, station.mac, ALICE, "s2", "ap2", {r.SESSION_TIME: 5})
    nas.account(r.STOP, station.mac)
    station.attach().ping(SERVER4)
    assert magd.ctl("show", station.mac)["origin"].endswith("ap2")


@pytest.mark.parametrize("late_nas, evidence", [("ap1", r.EVENT_TIME), ("ap2", r.EVENT_TIME),
                                                ("ap2", r.DELAY)])
def test_the_start_and_stop_of_an_earlier_session_end_nothing(lab, late_nas, evidence):
    lab.lma()
    magd, nas, station = start(lab)
    now = int(time.time())
    nas.account(r.START, station.mac, ALICE, "new", more={r.EVENT_TIME: now})
    station.attach()
    for status, age in ((r.START, 20), (r.STOP, 10)):
        nas.account(status, station.mac, ALICE, "old", late_nas,
                    {evidence: age if evidence == r.DELAY else now - age})
    station.ping(SERVER4)
    nas.account(r.STOP, station.mac, ALICE, "new", more={r.EVENT_TIME: now})
    magd.wait_cause(station.mac, "departed")


def test_a_roam_to_a_nas_whose_clock_is_behind_ends_nothing(lab):
    lab.lma()
    magd, nas, station = start(lab)
    now = int(time.time())
    nas.account(r.START, station.mac, ALICE, more={r.EVENT_TIME: now})
    station.attach()
    nas.account(r.START, station.mac, ALICE, "s2", "slow", {r.EVENT_TIME: now - 3600})
    nas.account(r.STOP, station.mac, more={r.EVENT_TIME: now})
    station.ping(SERVER4)
    nas.account(r.STOP, station.mac, ALICE, "s2", "slow", {r.EVENT_TIME: now - 3600})
    magd.wait_cause(station.mac, "departed")


def test_a_late_stop_of_a_session_id_that_is_in_use_again_ends_nothing(lab):
    _, magd, nas, station = online(lab)
    nas.account(r.START, station.mac, ALICE, more={r.EVENT_TIME: 1012})
    nas.account(r.STOP, station.mac, more={r.EVENT_TIME: 1010})
    station.ping(SERVER4)
    assert magd.count("radius_stale") == 1


@pytest.mark.parametrize("stamp", [{}, {r.EVENT_TIME: 1010}], ids=["no clock", "same second"])
def test_a_start_under_the_id_of_a_session_that_has_just_stopped_is_a_return(lab, stamp):
    _, magd, nas, station = online(lab, roam_grace="1s")
    nas.account(r.STOP, station.mac, more={r.SESSION_TIME: 60, **stamp})
    nas.account(r.START, station.mac, ALICE, more=stamp)
    nas.account(r.START, "02:00:00:00:00:02", BOB)
    nas.account(r.STOP, "02:00:00:00:00:02")
    magd.wait_cause(BOB, "departed")
    station.ping(SERVER4)
    assert (magd.count("radius_stale"), magd.count("pbu_sent")) == (0, 1)


def test_a_late_stop_does_not_end_a_login_that_had_no_session_id(lab):
    lab.lma()
    site = Proxied(lab)
    station = site.join(site.station, ALICE)
    site.log_in(station.mac, ANONYMOUS, accept={r.MN_ID: ALICE}, session="")
    site.nas.account(r.STOP, station.mac, more={r.DELAY: 1})
    station.ping(SERVER4)
    site.nas.account(r.START, station.mac, ANONYMOUS, "s2")
    site.nas.account(r.STOP, station.mac, session="s2")
    site.magd.wait_cause(station.mac, "departed")


def test_a_login_at_a_nas_that_the_station_never_joins_is_not_its_last_word(lab):
    lab.lma()
    site = Proxied(lab)
    station = site.join(site.station, ALICE)
    site.log_in(station.mac, ANONYMOUS, accept={r.MN_ID: ALICE}, session="s2", nas="ap2")

    def is_back():
        site.nas.account(r.INTERIM, station.mac, ANONYMOUS)
        return site.magd.ctl("show", station.mac)["origin"].endswith("ap1")
    wait_for(is_back, "the first NAS to count again", patience=30)
    site.nas.account(r.STOP, station.mac)
    site.magd.wait_cause(station.mac, "departed")


def test_a_new_mac_at_a_nas_whose_clock_is_far_behind_takes_over(lab):
    magd, nas, old = start(lab)
    now = int(time.time())
    nas.account(r.START, old.mac, ALICE, more={r.EVENT_TIME: now})
    nas.account(r.START, "02:00:00:00:00:02", ALICE, "late", "ap2", {r.EVENT_TIME: now - 20})
    assert magd.ctl("show", ALICE)["mac"] == old.mac
    nas.account(r.START, "02:00:00:00:00:03", ALICE, "s3", "slow", {r.EVENT_TIME: now - 3600})
    assert magd.ctl("show", ALICE)["mac"] == "02:00:00:00:00:03"


def test_a_silent_return_to_the_first_access_point_outlives_the_seconds_time_out(lab):
    _, magd, nas, station = online(lab)
    nas.account(r.START, station.mac, ALICE, "s2", "ap2")
    nas.account(r.STOP, station.mac, ALICE, "s2", "ap2", {r.CAUSE: IDLE_TIMEOUT})
    station.ping(SERVER4)
    nas.account(r.STOP, station.mac)
    magd.wait_cause(station.mac, "departed")


def test_a_silent_return_is_looked_for_at_the_first_access_point_too(lab):
    _, magd, nas, station = online(lab, roam_grace="0ms")
    nas.account(r.START, station.mac, ALICE, "s2", "ap2")
    nas.account(r.STOP, station.mac, ALICE, "s2", "ap2")
    wait_for(lambda: magd.ctl("status")["stations"] == 0, "the station to be let go")
    station.solicit()
    assert {nas.expect(r.DISCONNECT)[r.NAS] for _ in range(2)} == {b"ap1", b"ap2"}


@pytest.mark.parametrize("stamp", [{}, {r.EVENT_TIME: 1001}], ids=["no clock", "same second"])
def test_a_roam_back_that_stops_and_starts_a_short_session_ends_nothing(lab, stamp):
    _, magd, nas, station = online(lab, roam_grace="0ms")
    nas.account(r.START, station.mac, ALICE, "s2", "ap2", stamp)
    nas.account(r.STOP, station.mac, more={r.SESSION_TIME: 1, **stamp})
    nas.account(r.START, station.mac, ALICE, more=stamp)
    nas.account(r.STOP, station.mac, ALICE, "s2", "ap2")
    station.ping(SERVER4)
    nas.account(r.STOP, station.mac)
    magd.wait_cause(station.mac, "departed")


@pytest.mark.parametrize("order", [1, -1], ids=["Start first", "Stop first"])
def test_both_records_of_an_earlier_use_of_a_session_id_may_be_late(lab, order):
    magd, nas, station = start(lab, roam_grace="0ms")
    nas.account(r.START, station.mac, ALICE, more={r.EVENT_TIME: 1008})
    late = [(r.START, {r.EVENT_TIME: 1000}), (r.STOP, {r.EVENT_TIME: 1008, r.SESSION_TIME: 8})]
    for status, times in late[::order]:
        nas.account(status, station.mac, ALICE, more=times)
    assert magd.count("radius_stale") == 2
    assert magd.ctl("show", station.mac)["nai"] == ALICE


def test_a_stop_within_the_grace_outlives_a_restart(lab):
    _, magd, nas, station = online(lab, roam_grace="2s")
    nas.account(r.STOP, station.mac)
    magd.wait_saved()
    magd.restart()
    magd.wait_gone()


@pytest.mark.parametrize("status", [r.ON, r.OFF])
def test_accounting_on_for_one_bss_ends_only_its_stations(lab, status):
    magd, nas, guest = start(lab)
    staff = lab.station(2)
    nas.account(r.START, guest.mac, ALICE, more={r.CALLED: "02-00-00-00-AA-01:guest"})
    nas.account(r.START, staff.mac, BOB, "s2", more={r.CALLED: "02-00-00-00-AA-02:staff"})
    nas.account(status, session="on", more={r.CALLED: "02-00-00-00-AA-01:guest"})
    magd.wait_cause(guest.mac, "departed")
    assert magd.ctl("show", staff.mac)["admitted_by"] == "radius"


def test_a_late_accounting_on_spares_those_who_came_after_it(lab):
    magd, nas, station = start(lab)
    earlier = lab.station(2)
    nas.account(r.START, station.mac, ALICE)
    nas.account(r.INTERIM, earlier.mac, BOB, "s2", more={r.DELAY: 60})
    nas.account(r.ON, session="on", more={r.DELAY: 30})
    magd.wait_cause(earlier.mac, "departed")
    assert magd.ctl("show", station.mac)["admitted_by"] == "radius"


def test_a_sleeping_station_stays_while_the_controller_vouches_for_it(lab):
    _, magd, nas, sleeper = online(lab, wlan={"admit": "radius", **QUICK_PROBES},
                                   accounting={"presence_timeout": 60})
    unvouched = lab.station(2)
    nas.account(r.START, unvouched.mac, BOB, "s2", more={r.DELAY: 60})
    unvouched.attach()
    magd.wait_cause(unvouched.mac, "idle")
    assert sleeper.got(ARP) == []
    sleeper.ping(SERVER4)


@pytest.mark.parametrize("first", ["data", "solicitation"])
def test_a_station_that_slept_through_the_probes_gets_its_address_again(lab, first):
    pgw = lab.scapy_gateway()
    magd = lab.magd(wlan=QUICK_PROBES)
    station = lab.station()
    station.solicit()
    pgw.accept()
    address = station.lease().yiaddr
    assert pgw.accept().lifetime == 0
    magd.wait_gone()
    if first == "data":
        station.send(station.echo(SERVER4))
    else:
        station.solicit()
    assert pgw.expect().ipv4 == address


def test_a_station_that_keeps_an_old_address_is_told_and_then_disconnected(lab):
    lab.lma()
    magd, nas, station = start(lab)
    nas.account(r.START, station.mac, ALICE)

    def is_disconnected():
        station.send(ARP(hwsrc=station.mac, psrc="10.45.9.9", pdst="10.45.0.1"), EVERYONE)
        return nas.gather(0.2)
    assert wait_for(is_disconnected, "a Disconnect-Request")[0].code == r.DISCONNECT
    magd.wait_cause(station.mac, "stale_address")
    assert [kind_of(frame) for frame in station.got(DHCP)] == [FORCERENEW]


def test_a_station_whose_ipv4_address_was_revoked_is_told_when_it_uses_it(lab):
    lma, magd, _, station = online(lab)
    lma.ctl("revoke", ALICE, "--ipv4-only")
    magd.session(ipv4=None)
    station.send(station.echo(SERVER4))
    assert kind_of(station.expect(DHCP)) == FORCERENEW


def test_a_rejected_subscriber_is_kept_off_for_the_hold_off(lab):
    lma = lab.lma(faults=[{"action": "reject", "status": 129}])
    site = Proxied(lab)
    magd = site.magd
    station = site.station
    vouched = {r.MN_ID: ALICE}
    site.log_in(station.mac, ANONYMOUS, accept=vouched)
    station.solicit()
    site.nas.expect(r.DISCONNECT)
    assert site.log_in(station.mac, ANONYMOUS, accept=vouched, session="s2").code == r.REJECT
    magd.reload()
    assert site.log_in(station.mac, ANONYMOUS, accept=vouched, session="s3").code == r.REJECT
    assert magd.count("pbu_sent") == 1
    lma.set_faults()
    magd.ctl("detach", station.mac)
    site.join(station, ALICE, session="s4").ping(SERVER4)


def test_each_return_within_a_hold_off_is_disconnected_without_a_storm(lab):
    lab.lma(faults=[{"action": "reject", "status": 129}])
    magd, nas, station = start(lab)
    nas.account(r.START, station.mac, ALICE)
    station.solicit()
    nas.answer(nas.expect(r.DISCONNECT), r.DISCONNECT_ACK)
    for session in ("s2", "s3", "s4"):
        nas.account(r.START, station.mac, ALICE, session)
    assert nas.expect(r.DISCONNECT)[r.SESSION] == b"s4"
    assert (magd.count("disconnects_sent"), magd.count("pbu_sent")) == (2, 1)


@pytest.mark.parametrize("cause", ["draining", "apn_unknown", "no_answer"])
def test_a_station_that_cannot_be_served_is_not_left_associated(lab, cause):
    magd, nas, station = start(lab, gateway={"attach_timeout": 1})
    if cause == "draining":
        magd.ctl("drain")
    service = {r.SERVICE: "nowhere"} if cause == "apn_unknown" else {}
    nas.account(r.START, station.mac, ALICE, more=service)
    station.solicit()
    assert nas.expect(r.DISCONNECT)[r.CALLING] == station.mac.encode()
    assert magd.wait_cause(station.mac, cause)["reason"] in magd.log


def test_a_reload_lifts_a_hold_off_only_if_it_changes_something(lab):
    lab.lma(faults=[{"action": "reject", "status": 129}])
    magd, nas, station = start(lab)
    nas.account(r.START, station.mac, ALICE)
    station.solicit()
    failed = magd.session(state="failed")
    magd.reload()
    assert magd.sessions() == [failed]
    lab.file("secret", "another secret")
    magd.reload()
    assert magd.sessions() == []
