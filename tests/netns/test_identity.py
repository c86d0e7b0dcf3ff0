"""Through RADIUS, a station is registered only under a name that was authenticated."""
import pytest

from lab import radius as r
from lab.lab import SERVER4
from lab.radius_site import (ALICE, BOB, EAP_FAILURE, EAP_RESPONSE, IDENTITY, MD5, PEAP, Proxied,
                             eap, online, sim, start)

REALM = "@wlan.mnc001.mcc001.3gppnetwork.org"
SIM_1 = "0001010000000001" + REALM
SIM_2 = "0001010000000002" + REALM
PSEUDONYM = "2a7c" + REALM
NAI_1, NAI_2 = (f"00101000000000{n}@nai.epc.mnc001.mcc001.3gppnetwork.org" for n in (1, 2))


def nai_of(magd, station):
    return magd.ctl("show", station.mac)["nai"]


@pytest.mark.parametrize("victim, outer", [(ALICE, ALICE), (NAI_1, SIM_1)], ids=["name", "SIM"])
@pytest.mark.parametrize("echoed", [False, True], ids=["omitted", "echoed"])
def test_an_outer_name_takes_nothing_from_its_owner(lab, victim, outer, echoed):
    lab.lma()
    site = Proxied(lab)
    thief = lab.station(2)
    owner = site.join(site.station, victim)
    answer = site.log_in(thief.mac, outer, accept={r.USER: outer} if echoed else {}, session="s2")
    assert (answer.code, answer[r.EAP]) == (r.REJECT, eap(EAP_FAILURE))
    refusal = site.magd.wait_cause(thief.mac, "unproven_identity")
    assert "Mobile-Node-Identifier" in refusal["advice"]
    site.nas.account(r.START, thief.mac, outer, "s2")
    assert site.nas.expect(r.DISCONNECT)[r.CALLING] == thief.mac.encode()
    owner.ping(SERVER4)
    assert [(s["nai"], s["mac"]) for s in site.magd.sessions()] == [(victim, owner.mac)]


@pytest.mark.parametrize("accept", [{r.USER: BOB}, {r.USER: ALICE, r.MN_ID: BOB}])
def test_the_name_that_the_aaa_server_vouches_for_counts(lab, accept):
    site = Proxied(lab)
    assert site.log_in(site.station.mac, ALICE, accept=accept).code == r.ACCEPT
    shown = site.magd.ctl("show", site.station.mac)
    assert (shown["nai"], shown["identity_proof"]) == (BOB, "aaa")


@pytest.mark.parametrize("setting, accept, code", [
    ("trust_outer_name", {}, r.ACCEPT), ("trust_user_name", {r.USER: ALICE}, r.ACCEPT),
    ("trust_user_name", {}, r.REJECT), ("trust_accounting", {r.USER: ALICE}, r.REJECT)])
def test_the_operator_may_take_a_name_on_trust(lab, setting, accept, code):
    site = Proxied(lab, identity={setting: True})
    assert site.log_in(site.station.mac, ALICE, accept=accept).code == code
    if code == r.ACCEPT:
        shown = site.magd.ctl("show", site.station.mac)
        assert (shown["nai"], shown["identity_proof"]) == (ALICE, "trusted")


def test_a_sim_is_who_its_at_identity_says(lab):
    site = Proxied(lab)
    site.log_in(site.station.mac, SIM_1, sim(SIM_2), accept={r.USER: SIM_1})
    assert nai_of(site.magd, site.station) == NAI_2
    assert site.log_in("02:00:00:00:00:02", SIM_1, sim(PSEUDONYM)).code == r.REJECT
    site.magd.wait_cause("02:00:00:00:00:02", "no_identity")


def test_a_pseudonym_on_anothers_mac_and_session_id_is_refused(lab):
    site = Proxied(lab)
    mac = site.station.mac
    site.log_in(mac, SIM_1, sim(SIM_1))
    assert site.log_in(mac, PSEUDONYM, sim(PSEUDONYM)).code == r.REJECT
    assert site.log_in(mac, "anonymous@example.net").code == r.REJECT
    assert nai_of(site.magd, site.station) == NAI_1


def test_an_echo_of_a_name_that_magd_read_otherwise_vouches_for_nothing(lab):
    site = Proxied(lab)
    echo = {r.USER: ALICE}
    assert site.log_in(site.station.mac, ALICE + "\0x", accept=echo).code == r.REJECT
    second_name = [(PEAP, b"", b""), (IDENTITY, b"", ALICE.encode()), (PEAP, b"", b"")]
    assert site.log_in(site.station.mac, "x", second_name, echo).code == r.REJECT


def test_an_exchange_whose_start_was_not_seen_proves_nothing(lab):
    site = Proxied(lab)
    request = {r.USER: ALICE, r.CALLING: site.station.mac, r.STATE: "made up",
               r.EAP: eap(EAP_RESPONSE, MD5, bytes(17))}
    assert site.ask(request, r.ACCEPT, {}).code == r.REJECT
    assert site.log_in(site.station.mac, ALICE, [(MD5, bytes(17), bytes(17))]).code == r.ACCEPT


@pytest.mark.parametrize("proxied", [True, False], ids=["proxy", "accounting"])
@pytest.mark.parametrize("restart", [False, True], ids=["running", "restarted"])
def test_accounting_never_makes_a_station_another_user(lab, proxied, restart):
    if proxied:
        lab.lma()
        site = Proxied(lab)
        magd = site.magd
        nas = site.nas
        station = site.join(site.station, ALICE)
    else:
        _, magd, nas, station = online(lab)
    if restart:
        magd.wait_saved()
        magd.restart()
    nas.account(r.INTERIM, station.mac, BOB)
    if proxied:  # Without the proxy a Start is the login itself, by identity.trust_accounting.
        nas.account(r.START, station.mac, BOB)
    nas.account(r.INTERIM, station.mac, BOB, more={r.MN_ID: BOB})
    nas.account(r.INTERIM, station.mac, BOB, nas="ap2")
    station.ping(SERVER4)
    assert [s["nai"] for s in magd.sessions()] == [ALICE]


def test_a_new_session_under_a_strange_name_is_turned_away_and_ends_nothing(lab):
    lab.lma()
    site = Proxied(lab)
    station = site.join(site.station, ALICE)
    site.nas.account(r.START, station.mac, BOB, "s2", "ap2")
    assert site.nas.expect(r.DISCONNECT)[r.SESSION] == b"s2"
    station.ping(SERVER4)
    assert [s["nai"] for s in site.magd.sessions()] == [ALICE]


def test_accounting_alone_is_believed_with_a_warning_unless_that_is_switched_off(lab):
    magd, nas, station = start(lab)
    assert "identity.trust_accounting is on" in magd.log
    magd.reload(identity={"trust_accounting": False})
    nas.account(r.START, station.mac, ALICE)
    magd.wait_cause(station.mac, "unknown_login")
    assert magd.log.count("identity.trust_accounting is on") == 1


def test_a_name_that_a_macs_last_user_claimed_does_not_make_its_owner_that_user(lab):
    magd, nas, station = start(lab)
    nas.account(r.START, station.mac, BOB)
    nas.account(r.INTERIM, station.mac, ALICE)
    nas.account(r.STOP, station.mac, ALICE)
    nas.account(r.START, station.mac, ALICE, "s2")
    assert magd.ctl("show", station.mac)["nai"] == ALICE


def test_a_refused_station_cannot_come_in_by_an_interim_update(lab):
    magd, nas, station = start(lab)
    nas.account(r.START, station.mac, "anonymous@example.net")
    nas.account(r.INTERIM, station.mac, BOB)
    assert (magd.ctl("status")["stations"], magd.count("radius_stale")) == (0, 1)


def test_with_the_proxy_accounting_admits_only_those_whose_login_was_seen(lab):
    site = Proxied(lab)
    site.nas.account(r.START, site.station.mac, ALICE)
    assert "trust_accounting" in site.magd.wait_cause(site.station.mac, "unknown_login")["advice"]
    site.nas.expect(r.DISCONNECT)
    site.nas.account(r.START, "02:00:00:00:00:02", ALICE, more={r.MN_ID: BOB})
    assert site.magd.ctl("show", "02:00:00:00:00:02")["nai"] == BOB


def test_a_cached_key_on_a_mac_that_two_subscribers_have_used_tells_nothing(lab):
    lab.lma()
    site = Proxied(lab)
    station = site.station
    for name, session in ((BOB, "s1"), (ALICE, "s2")):
        site.join(station, name, session=session)
        site.nas.account(r.STOP, station.mac, session=session)
    site.nas.account(r.START, station.mac, "anonymous@example.net", "s3")
    site.magd.wait_cause(station.mac, "unknown_login")
    assert site.nas.expect(r.DISCONNECT)[r.SESSION] == b"s3"


@pytest.mark.parametrize("trusted", [False, True])
def test_a_reauthentication_does_not_let_another_users_cached_key_in(lab, trusted):
    lab.lma()
    site = Proxied(lab, identity={"trust_cached_keys": trusted})
    mac = site.station.mac
    outer = "anonymous@example.net"
    site.join(site.station, BOB, session="s0")
    site.nas.account(r.STOP, mac, session="s0")
    site.join(site.station, ALICE)
    site.log_in(mac, outer, accept={r.MN_ID: ALICE})
    site.nas.account(r.START, mac, outer, "s2")
    assert site.magd.ctl("show", mac).get("admitted_by") == ("radius" if trusted else None)


def test_a_login_counts_for_nothing_on_another_ssid(lab):
    site = Proxied(lab)
    mac = site.station.mac
    secure = {r.CALLED: "02-00-00-00-AA-01:secure"}
    site.log_in(mac, "anonymous", accept={r.MN_ID: ALICE})
    for status in (r.START, r.STOP):
        site.nas.account(status, mac, "anonymous", more=secure)
    site.nas.account(r.START, mac, mac, "s2", more={r.CALLED: "02-00-00-00-AA-02:guest"})
    site.magd.wait_cause(mac, "unknown_login")


def test_a_macs_earlier_user_is_disconnected_where_it_could_return_unseen(lab):
    site = Proxied(lab)
    site.log_in(site.station.mac, "anonymous", accept={r.MN_ID: BOB})
    site.log_in(site.station.mac, "anonymous", accept={r.MN_ID: ALICE}, session="s2", nas="ap2")
    request = site.nas.expect(r.DISCONNECT)
    assert (request[r.NAS], request[r.SESSION]) == (b"ap1", b"s1")


@pytest.mark.parametrize("name", ["3C:AA:00:00:00:01", "40-AA-00-00-00-01", "josé@example.net"])
@pytest.mark.parametrize("proxied", [True, False], ids=["proxy", "accounting"])
def test_macs_and_utf_8_are_good_names(lab, name, proxied):
    lma = lab.lma()
    if proxied:
        site = Proxied(lab)
        station = site.station
        site.ask({r.USER: name, r.CALLING: station.mac, r.PASSWORD: bytes(16)}, r.ACCEPT, {})
    else:
        _, nas, station = start(lab)
        nas.account(r.START, station.mac, name)
    station.attach()
    assert lma.session()["nai"] == name


def test_a_listed_mac_does_not_take_an_authenticated_subscribers_name(lab):
    lab.lma()
    lab.wire(lab.mag, "wlan1", lab.air, "second", "ap2")
    magd, nas, station = start(lab, access=[
        {"interface": "wlan0", "admit": "radius"},
        {"interface": "wlan1", "admit": "listed",
         "stations": [{"mac": "02:00:00:00:00:02", "nai": ALICE}]}])
    nas.account(r.START, station.mac, ALICE)
    station.attach()
    listed = lab.station(2)
    listed.radio = lab.radio("ap2")
    listed.solicit()
    magd.wait_count("drop_not_admitted")
    station.ping(SERVER4)
