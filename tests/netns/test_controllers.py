"""What controllers and AAA servers expect of a RADIUS peer, besides admission."""
import pytest

from lab import radius as r
from lab.lab import SECRET, SERVER4
from lab.radius_site import AAA_SECRET, ALICE, DYNAMIC_PORT, online, start
from lab.station import ip4

CONTROLLERS_NAMES = {r.CALLING: "0200.0000.0001", r.USER: "outer", r.MN_ID: ALICE,
                     r.NAS_ADDRESS: ip4("10.1.1.1")}


def disconnect_request(lab, **config):
    """Returns the controller, and the Disconnect-Request that it gets after a restart."""
    magd, nas, station = start(lab, **config)
    nas.account(r.START, more=CONTROLLERS_NAMES)
    magd.wait_saved()
    magd.restart()
    r.Peer(lab).ask(r.DISCONNECT, DYNAMIC_PORT, {r.CALLING: station.mac})
    return nas, nas.expect(r.DISCONNECT)


def test_a_disconnect_request_is_signed_and_in_the_controllers_own_words(lab):
    _, request = disconnect_request(lab)
    assert request.is_sealed(SECRET)
    assert request.is_signed(SECRET)
    assert set(request) == {r.SIGNATURE, r.EVENT_TIME, r.CALLING, r.SESSION, r.USER, r.NAS}
    assert [request[kind] for kind in (r.CALLING, r.SESSION, r.USER, r.NAS)] == [
        b"0200.0000.0001", b"s1", b"outer", b"ap1"]


def test_its_attributes_can_be_chosen_for_each_client(lab):
    unwanted = "acct_session_id user_name nas_identifier event_timestamp message_authenticator"
    _, request = disconnect_request(lab, client={"disconnect_attributes": {
        "nas_address": True, **{name: False for name in unwanted.split()}}})
    assert request.is_sealed(SECRET)
    assert dict(request) == {r.CALLING: b"0200.0000.0001", r.NAS_ADDRESS: ip4("10.1.1.1")}


def test_after_a_nak_it_is_sent_again_with_only_the_mac_and_session(lab):
    nas, first = disconnect_request(lab)
    nas.answer(first, r.DISCONNECT_NAK, {r.ERROR: 503})
    second = nas.expect(r.DISCONNECT, lambda request: request.wire != first.wire)
    assert set(second) == {r.SIGNATURE, r.EVENT_TIME, r.CALLING, r.SESSION}


def test_a_session_that_the_controller_does_not_know_is_over(lab):
    lma, magd, nas, station = online(lab)
    lma.ctl("revoke", ALICE)
    for has_more_names in (True, False):
        request = nas.expect(r.DISCONNECT, lambda p: (r.USER in p) == has_more_names)
        nas.answer(request, r.DISCONNECT_NAK, {r.ERROR: 503})
    magd.wait_cause(station.mac, "departed")


@pytest.mark.parametrize("port, answer", [(1812, r.ACCEPT), (1813, r.ACCOUNTED)])
def test_status_server_is_answered_if_it_is_signed(lab, port, answer):
    magd, nas, _ = start(lab, servers=[11812])
    aaa = r.Peer(lab, port=11812, secret=AAA_SECRET)
    nas.send(r.STATUS_SERVER, port, {}, b"u" * 16, signed=False)
    nas.send(r.STATUS_SERVER, port, {}, b"s" * 16)
    assert nas.reply().code == answer
    assert magd.count("drop_radius_unauthentic") == 1
    assert nas.gather() == [] == aaa.gather()


def test_a_coa_request_changes_the_session_timeout_or_is_refused(lab):
    _, magd, nas, station = online(lab)
    aaa = r.Peer(lab)
    for attributes, error in (({r.USER: "bob", r.TIMEOUT: 1}, 503), ({r.TIMEOUT: 1}, 402),
                              ({r.USER: ALICE, r.FILTER: "slow"}, 401),
                              ({r.USER: ALICE, r.SERVICE_TYPE: 17}, 405),
                              ({r.USER: ALICE, r.TIMEOUT: b"\1"}, 407)):
        answer = aaa.ask(r.COA, DYNAMIC_PORT, attributes)
        assert (answer.code, answer[r.ERROR]) == (r.COA_NAK, r.number(error))
    station.ping(SERVER4)
    answer = aaa.ask(r.COA, DYNAMIC_PORT, {r.USER: ALICE, r.TIMEOUT: 1, r.SIGNATURE: bytes(16)})
    assert answer.code == r.COA_ACK
    assert answer.is_signed(SECRET, aaa.sent[4:20])
    magd.wait_cause(station.mac, "session_timeout")


def test_a_session_timeout_on_an_open_access_ends_one_admission_only(lab):
    lab.lma()
    magd, nas, station = start(lab, wlan={"admit": "open"})
    station.attach()
    assert nas.ask(r.COA, DYNAMIC_PORT, {r.CALLING: station.mac, r.TIMEOUT: 1}).code == r.COA_ACK
    magd.wait_cause(station.mac, "session_timeout")
    station.attach().ping(SERVER4)
    assert magd.count("attach_failures") == 0


def test_an_exchange_stays_with_the_server_that_issued_its_state(lab):
    _, nas, _ = start(lab, servers=[11812, 21812])
    first, second = (r.Peer(lab, port=port, secret=AAA_SECRET) for port in (11812, 21812))

    def request(n, more={}):
        nas.ask_access({r.USER: f"user{n}", r.CALLING: f"02:00:00:00:00:0{n}", **more})

    def answer(server, n, code, attributes={}):
        server.answer(server.expect(r.ACCESS_REQUEST, lambda p: p[r.USER] == b"user%d" % n), code,
                      attributes)
        return nas.reply().code

    for n in range(5):
        request(n)
        answer(first, n, r.CHALLENGE, {r.STATE: "0001"})
    request(9)
    answer(second, 9, r.CHALLENGE, {r.STATE: "0001"})
    for n in range(5):
        request(n, {r.STATE: "0001"})
        assert answer(first, n, r.ACCEPT) == r.ACCEPT
    request(9, {r.STATE: "0001"})
    assert answer(second, 9, r.ACCEPT) == r.ACCEPT
    assert second.gather() == []
