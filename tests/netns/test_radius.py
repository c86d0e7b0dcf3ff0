"""Admission by RADIUS, against a controller and servers played by the tests."""
import struct
import time

import pytest
from scapy.layers.dhcp import DHCP

from lab import pgw as mh
from lab import radius as r
from lab.lab import IMS, PGW6, SECRET, SERVER4
from lab.radius_site import ALICE, online, start
from lab.station import DISCOVER, OFFER, ip4, kind_of

AKA = "0001010000000001@wlan.mnc001.mcc001.3gppnetwork.org"
NAI = "001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org"


def test_nothing_is_served_until_the_start_and_a_racing_discover_is_held(lab):
    lab.lma()
    magd, nas, station = start(lab)
    stranger = lab.station(2)
    stranger.send_dhcp(DISCOVER)
    station.send_dhcp(DISCOVER)
    magd.wait_count("frames_held", 2)
    assert magd.count("pbu_sent") == 0
    assert nas.account(r.START, station.mac, AKA, more={r.PROXY_STATE: "x"})[r.PROXY_STATE] == b"x"
    assert kind_of(station.dhcp_reply()) == OFFER
    magd.wait_cause(stranger.mac, "awaiting_admission")
    assert [s["nai"] for s in magd.sessions()] == [NAI]
    assert stranger.got(DHCP) == []
    assert magd.ctl("show", "001010000000001")["admitted_by"] == "radius"


def test_any_spelling_of_the_mac_will_do(lab):
    magd, nas, _ = start(lab)
    for n, spelling in enumerate(["02-00-00-00-0A-0%d", "02:00:00:00:0a:0%d", "0200.0000.0a0%d",
                                  "020000000A0%d", "020000-000a0%d"]):
        nas.account(r.START, spelling % n, f"user{n}@example.net")
        assert magd.ctl("show", f"02:00:00:00:0a:0{n}")["nai"] == f"user{n}@example.net"


@pytest.mark.parametrize("status, mac", [(r.STOP, True), (r.ON, False), (r.OFF, False)])
def test_stop_on_and_off_end_the_attachment(lab, status, mac):
    lma, magd, nas, station = online(lab)
    nas.account(r.START, "02:00:00:00:00:02", "bob@example.net", nas="ap2")
    nas.account(status, station.mac if mac else None)
    magd.wait_cause(station.mac, "departed")
    lma.wait_gone(state="bound")
    assert magd.ctl("show", "bob@example.net")["present"]


def test_stale_and_reordered_accounting_changes_nothing(lab):
    _, magd, nas, station = online(lab)
    nas.account(r.START, station.mac, ALICE)
    nas.account(r.START, station.mac, ALICE, "s2", "ap2")
    for late in (r.INTERIM, r.START, r.STOP):
        nas.account(late, station.mac, ALICE)
    nas.account(r.STOP, "02:00:00:00:00:02", "bob@example.net", "s3")
    nas.account(r.START, "02:00:00:00:00:02", "bob@example.net", "s3")
    station.ping(SERVER4)
    assert (magd.count("pbu_sent"), magd.count("radius_stale")) == (1, 5)
    assert magd.ctl("status")["stations"] == 1


def test_a_stop_just_before_the_next_start_is_a_roam(lab):
    _, magd, nas, station = online(lab, roam_grace="1s")
    nas.account(r.START, "02:00:00:00:00:02", "bob@example.net")
    nas.account(r.STOP, station.mac)
    nas.account(r.STOP, "02:00:00:00:00:02")
    nas.account(r.START, station.mac, ALICE, "s2", "ap2")
    magd.wait_cause("bob@example.net", "departed")
    station.ping(SERVER4)
    assert magd.count("pbu_sent") == 1


def test_a_new_mac_takes_the_addresses_from_the_old(lab):
    _, magd, nas, old = online(lab)
    new = lab.station(2)
    nas.account(r.START, new.mac, ALICE, "s2")
    assert (new.attach().ipv4, new.ipv6) == (old.ipv4, old.ipv6)
    old.send(old.echo(SERVER4))
    new.ping(SERVER4)
    assert [(s["mac"], s["up_packets"]) for s in magd.sessions()] == [(new.mac, 1)]


def test_another_user_on_the_mac_ends_the_old_users_connections(lab):
    lma, magd, nas, station = online(lab)
    nas.account(r.START, station.mac, "bob@example.net", "s2")
    lma.wait_gone(nai=ALICE, state="bound")
    station.lease()
    assert [s["nai"] for s in magd.sessions()] == ["bob@example.net"]


@pytest.mark.parametrize("name", ["anonymous@example.net", "43cb488a1522b3c39815c",
                                  "2abc@wlan.mnc001.mcc001.3gppnetwork.org", "a\nb"])
def test_a_hidden_identity_is_refused_unless_the_station_is_known(lab, name):
    _, magd, nas, station = online(lab)
    nas.account(r.START, "02:00:00:00:00:02", name)
    assert "AAA server" in magd.wait_cause("02:00:00:00:00:02", "no_identity")["advice"]
    nas.account(r.START, station.mac, name, "s2")
    station.ping(SERVER4)
    assert [s["nai"] for s in magd.sessions()] == [ALICE]
    assert "\nb" not in magd.log


def test_the_ssid_and_ap_name_go_to_the_pdn_gateway(lab):
    pgw = lab.scapy_gateway()
    magd, nas, station = start(lab)
    nas.account(r.START, station.mac, ALICE, more={r.CALLED: "02:00:00:00:aa:01:Cafe:5G"})
    station.solicit()
    assert pgw.expect().options[mh.ACCESS_NETWORK][3:] == b"\x07Cafe:5G\x1102:00:00:00:aa:01"


def test_bad_requests_are_dropped_and_counted(lab):
    magd, nas, station = start(lab, servers=[11812])
    start_of = {r.STATUS: r.START, r.CALLING: station.mac, r.USER: ALICE}
    r.Peer(lab, secret="wrong").send(r.ACCOUNTING, 1813, start_of)
    r.Peer(lab, "127.0.0.2").send(r.ACCOUNTING, 1813, start_of)
    nas.socket.sendto(b"\4\1\0\x17" + bytes(16) + b"\1\x09a", ("127.0.0.1", 1813))
    nas.ask_access({r.USER: ALICE}, signed=False)
    magd.wait_count("drop_radius_unauthentic", 2)
    magd.wait_count("drop_radius_unknown_client")
    magd.wait_count("drop_radius_malformed")
    assert magd.ctl("status")["stations"] == 0
    assert nas.gather() == []
    assert SECRET not in magd.log


@pytest.mark.parametrize("how", ["refused", "revoked", "timeout"])
def test_a_subscriber_that_the_core_will_not_have_is_disconnected(lab, how):
    lma = lab.lma(faults=[{"action": "reject", "status": 129}] if how == "refused" else [])
    magd, nas, station = start(lab)
    nas.account(r.START, station.mac, ALICE, more={r.TIMEOUT: 1} if how == "timeout" else {})
    station.solicit()
    if how == "revoked":
        magd.session()
        lma.ctl("revoke", ALICE)
    request = nas.expect(r.DISCONNECT)
    assert request.is_sealed(SECRET)
    assert (request[r.CALLING], request[r.SESSION]) == (station.mac.encode(), b"s1")


def test_a_disconnect_request_is_obeyed_if_all_its_names_agree(lab):
    lma, magd, nas, station = online(lab)
    aaa = r.Peer(lab)
    for wrong, cause in (({r.USER: "bob"}, 503), ({r.USER: ALICE, r.SESSION: "s9"}, 503),
                         ({r.NAS: "x"}, 402), ({r.USER: ALICE, r.NAS: "ap2"}, 403),
                         ({r.USER: ALICE, r.NAS_ADDRESS: ip4("192.0.2.99")}, 403),
                         ({r.USER: ALICE, r.NAS_PORT: 1}, 401),
                         ({r.USER: ALICE, r.CALLING: "no MAC"}, 503),
                         ({r.USER: ALICE, r.CALLED: "elsewhere"}, 503),
                         ({r.USER: ALICE, r.FRAMED_IP: ip4("10.9.9.9")}, 503)):
        assert aaa.ask(r.DISCONNECT, 13799, wrong)[r.ERROR] == r.number(cause)
    aaa.send(r.DISCONNECT, 13799, {r.USER: ALICE, r.EVENT_TIME: int(time.time()) - 400})
    magd.wait_count("drop_radius_replayed")
    assert aaa.gather() == []
    assert magd.session()
    right = {r.USER: ALICE, r.CALLING: station.mac, r.EVENT_TIME: int(time.time()), r.NAS: "ap1",
             r.SESSION: "s1", r.FRAMED_IP: ip4(station.ipv4)}
    assert aaa.ask(r.DISCONNECT, 13799, right).code == r.DISCONNECT_ACK
    aaa.socket.sendto(aaa.sent, ("127.0.0.1", 13799))
    assert aaa.reply().code == r.DISCONNECT_ACK
    lma.wait_gone(state="bound")
    nas.account(r.INTERIM, station.mac, ALICE)
    assert magd.count("radius_stale") == 1
    nas.account(r.START, station.mac, ALICE, "s2")
    station.solicit()
    magd.session()
    replayer = r.Peer(lab)
    replayer.socket.sendto(aaa.sent, ("127.0.0.1", 13799))
    replayer.expect(r.DISCONNECT_ACK)
    assert magd.count("radius_duplicates") == 2
    assert magd.sessions(state="bound")


@pytest.mark.parametrize("names", [{r.USER: ALICE, r.CALLING: "02-00-00-00-00-01"}, {r.MN_ID: NAI}])
def test_a_disconnect_request_may_copy_the_controllers_accounting(lab, names):
    magd, nas, station = start(lab)
    own = {r.NAS_ADDRESS: ip4("10.1.1.1"), r.SESSION: "s1"}
    nas.account(r.START, station.mac, ALICE, more={r.MN_ID: NAI, **own})
    aaa = r.Peer(lab)
    assert aaa.ask(r.DISCONNECT, 13799, {**names, r.MN_ID: "x@y"})[r.ERROR] == r.number(503)
    assert aaa.ask(r.DISCONNECT, 13799, {**names, **own}).code == r.DISCONNECT_ACK
    magd.wait_cause(station.mac, "disconnected")


def test_a_disconnect_request_for_one_connection_leaves_the_other(lab):
    lab.lma(more_apns=[IMS])
    magd, nas, station = start(lab, more_apns=[{"name": "ims"}])
    nas.account(r.START, station.mac, ALICE)
    station.attach()
    magd.ctl("attach", station.mac, "--apn", "ims")
    aaa = r.Peer(lab)
    assert aaa.ask(r.DISCONNECT, 13799, {r.USER: ALICE, r.CALLED: "ims"}).code == r.DISCONNECT_ACK
    magd.wait_gone(apn="ims")
    station.ping(SERVER4)
    prefix = b"\0\x40" + mh.ip6(station.ipv6)[:8]
    assert r.ERROR not in aaa.ask(r.DISCONNECT, 13799, {r.USER: ALICE, r.FRAMED_PREFIX: prefix})
    nas.expect(r.DISCONNECT)
    magd.wait_gone()


def test_the_proxy_protects_secrets_anew_and_obeys_rfc_6572(lab):
    lab.lma()
    second = lab.lma(at=lab.pgw_host(2), apn=IMS)
    magd, nas, station = start(lab, servers=[11812], more_apns=[{"name": "ims"}], gateways=[
        {"name": "pgw", "address": PGW6}, {"name": "other", "address": "2001:db8:c::3"}])
    aaa = r.Peer(lab, port=11812, secret="other")
    password = b"pw" + bytes(14)
    key = bytes(range(48))
    nas.send(r.ACCESS_REQUEST, 1812, {r.USER: "anonymous", r.CALLING: station.mac, r.NAS: "ap1",
                                      r.PASSWORD: r.hide(password, b"a" * 16, SECRET)}, b"a" * 16)
    request = aaa.expect(r.ACCESS_REQUEST)
    assert r.hide(request[r.PASSWORD], request.authenticator, "other", True) == password
    mppe = struct.pack("!IBB", 311, 16, 52) + b"\x80\1"
    aaa.answer(request, r.ACCEPT, {
        r.MN_ID: NAI, r.SERVICE: "IMS", r.LMA6: mh.ip6("2001:db8:c::3"),
        r.FEATURES: struct.pack("!Q", 0x0001010000000000), r.IPV4_HOA: b"\0\x10" + ip4("10.46.7.7"),
        r.VENDOR: mppe + r.hide(key, request.authenticator + mppe[-2:], "other")})
    hidden = nas.reply()[r.VENDOR]
    assert r.hide(hidden[8:], b"a" * 16 + hidden[6:8], SECRET, True) == key
    nas.account(r.START, station.mac, "outer@example.net")
    assert station.lease().yiaddr == "10.46.7.7"
    assert second.session(nai=NAI, apn="ims", ipv6_prefix=None)
    station.send_dhcp(DISCOVER, {224: b"\1\x08internet"})
    magd.wait_cause(NAI, "apn_forbidden")


def test_the_proxy_fails_over_and_answers_a_repeat_from_memory(lab):
    magd, nas, station = start(lab, servers=[11812, 21812])
    dead, alive = (r.Peer(lab, port=port, secret="other") for port in (11812, 21812))
    nas.ask_access({r.USER: ALICE, r.CALLING: station.mac})
    alive.answer(alive.expect(r.ACCESS_REQUEST), r.REJECT)
    first = nas.reply()
    nas.socket.sendto(nas.sent, ("127.0.0.1", 1812))
    assert nas.reply().wire == first.wire
    assert first.code == r.REJECT
    assert len(dead.gather()) == 2
    assert magd.wait_cause(station.mac, "aaa_rejected")
    assert magd.ctl("status")["stations"] == 0
    nas.ask_access({r.USER: "bob", r.CALLING: station.mac})
    alive.expect(r.ACCESS_REQUEST, lambda p: p[r.USER] == b"bob")
    assert len(dead.gather()) == 2


def test_an_admission_outlives_a_crash(lab):
    _, magd, nas, station = online(lab)
    magd.wait_saved()
    magd.restart()
    station.ping(SERVER4)
    nas.account(r.STOP, station.mac)
    magd.wait_cause(station.mac, "departed")
