"""
magd against a PDN-GW that scapy plays over GTP. The expected values are those of TS 29.274, or what
Open5GS was seen to need. Each lab takes a second to build, so each test has many steps.
"""
import signal
import struct
import time

import pytest
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.inet6 import (ICMPv6EchoReply, ICMPv6EchoRequest, ICMPv6ND_RA, ICMPv6NDOptMTU,
                                ICMPv6NDOptRDNSS, IPv6)
from scapy.layers.l2 import ARP
from scapy.utils import rdpcap

from lab import gtp_pgw as g
from lab import radius as r
from lab.accounting_server import AccountingServer, value
from lab.capture import tshark
from lab.host import wait_for
from lab.lab import MAG4, MAG6, PGW4, PGW6, SERVER4, SERVER6
from lab.pgw import NTP_TO_UNIX_S
from lab.radius_site import ALICE, BOB, Proxied, sim
from lab.station import DISCOVER, EVERYONE, OFFER, ip4, kind_of, options_of

# DHCPv4 options.
DHCP_MASK = 1
DHCP_ROUTER = 3
DHCP_DNS = 6
DHCP_MTU = 26
DHCP_WANTED = 55
DHCP_SERVICE = 224

# The identifiers in a PCO.
PCO_DNS6 = 0x0003
PCO_DNS4 = 0x000d
PCO_MTU = 0x0010

# The operations of a template, and the directions of a filter.
TFT_CREATE = 1
TFT_ADD = 3
TFT_REPLACE = 4
DOWN, UP, BOTH = range(1, 4)

# No request is repeated, however slow the test is.
PATIENT = {"t3": "60s"}


def imsi_of(n):
    return f"00101{n:010}"


def listed(more={}):
    """An access on which stations 1 to 39 have IMSIs. `more` has further keys by number."""
    return {"admit": "listed", "stations": [
        {"mac": f"02:00:00:00:00:{n:02x}", "imsi": imsi_of(n), **more.get(n, {})}
        for n in range(1, 40)]}


def gateway(name="pgw", address=PGW4, gtp={}, **keys):
    return {"name": name, "address": address, "protocol": "gtp", "gtp": {**PATIENT, **gtp}, **keys}


def play(lab, address=PGW4):
    """A PDN-GW at this address, which its host gets if it lacks it."""
    if address not in (PGW4, PGW6):
        lab.pgw.ip(f"addr add {address}/{64 if ':' in address else 24} dev core0")
    return lab.closing(g.GtpGateway(lab.pgw, address, MAG6 if ":" in address else MAG4))


def site(lab, address=PGW4, keys={}, **config):
    """magd and its one PDN-GW. `keys` are the gateway's."""
    pgw = play(lab, address)
    return lab.magd(**{"wlan": listed(), "gateways": [gateway(address=address, **keys)],
                       **config}), pgw


def attach(lab, pgw, n=1, options={}, **terms):
    """A station with a lease and a prefix, and its session."""
    station = lab.station(n)
    station.send_dhcp(DISCOVER, options)
    session = pgw.accept(**terms)
    assert kind_of(station.dhcp_reply()) == OFFER
    assert station.lease(options).yiaddr == session.ipv4
    assert station.advert().prefix == session.prefix
    return station, session


def ping(station, pgw, up, down, to=SERVER4, **header):
    """An echo passes on these two TEIDs."""
    station.send(station.echo(to))
    request = pgw.expect_user(g.PACKET, lambda m: m.inner.dst == to)
    assert request.teid == up
    if ":" in to:
        assert (request.inner.src, ICMPv6EchoRequest in request.inner) == (station.ipv6, True)
        pgw.tunnel(down, IPv6(src=to, dst=station.ipv6) / ICMPv6EchoReply(id=7), **header)
        station.expect(ICMPv6EchoReply)
    else:
        assert (request.inner.src, request.inner[ICMP].type) == (station.ipv4, 8)
        pgw.tunnel(down, IP(src=to, dst=station.ipv4) / ICMP(type=0, id=7), **header)
        station.expect(ICMP, lambda frame: frame[ICMP].type == 0)


def assert_served(station, pgw, session):
    for to in (SERVER4, SERVER6):
        ping(station, pgw, session.up, session.down, to)


def asked_anew(station, pgw, indicate):
    """The Create Session Request that follows an Error Indication while the station is heard."""
    def has_asked():
        indicate()
        station.send(ARP(hwsrc=station.mac, psrc=station.ipv4, pdst="10.45.0.1"), EVERYONE)
        return pgw.got(g.CREATE_SESSION)
    wait_for(has_asked, "a new session")
    return pgw.expect(g.CREATE_SESSION)


def uplink_teid(station, pgw, port, to=SERVER4):
    """The TEID on which a datagram to this port arrives."""
    header = IPv6(src=station.ipv6, dst=to) if ":" in to else IP(src=station.ipv4, dst=to)
    station.send(header / UDP(sport=6000, dport=port) / b"voice")
    return pgw.expect_user(g.PACKET, lambda m: UDP in m.inner and m.inner.dport == port).teid


def to_port(port, direction=UP, identifier=1, precedence=10):
    """A filter for UDP to this remote port."""
    return direction, identifier, precedence, f"30 11 50 {port:04x}"


def add_bearer(pgw, session, teid, *filters):
    """Returns the new bearer's identity, and magd's TEID for it."""
    answer = pgw.ask(g.CREATE_BEARER, session.control, g.ebi(session.ebi),
                     pgw.new_bearer(teid, g.tft(TFT_CREATE, *filters)))
    context, = answer.bearers
    assert (answer.teid, answer.cause, context.cause) == (session.pgw_control, 16, 16)
    return context[g.EBI].EBI, context.ends()[10][1]


def asked_options(value):
    """The identifiers in a PCO or an APCO."""
    assert value[0] == 0x80
    found = set()
    at = 1
    while at < len(value):
        code, length = struct.unpack("!HB", value[at:at + 3])
        found.add(code)
        at += 3 + length
    return found


# For each form: the RAT type, the interface type of magd's control plane, and its user plane's by
# instance; how the PDN-GW answers; where that puts its end of a new bearer; and the interface types
# of the ends in magd's answer to that, by instance.
FORMS = {
    "s2a": (3, 35, {6: 34}, (36, 5, 37), (5, 37), {10: 34, 11: 37}),
    "s2a-open5gs": (3, 35, {5: 34, 6: 34}, (32, 4, 33), (1, 33), {8: 34, 9: 33, 10: 34, 11: 33}),
    "s2b": (3, 30, {5: 31}, (32, 4, 33), (1, 33), {8: 31, 9: 33}),
    "s5": (6, 6, {2: 4}, (7, 2, 5), (1, 5), {2: 4, 3: 5}),
}


@pytest.mark.parametrize("address, mag", [(PGW4, MAG4), (PGW6, MAG6)])
def test_each_form_has_its_own_tunnel_ends_from_attach_to_detach(lab, address, mag):
    magd, pgw = site(lab, address)
    for n, (form, facts) in enumerate(FORMS.items(), 1):
        rat, control_type, user_types, pgw.answers_as, new_end, answered_types = facts
        magd.reload(gateways=[gateway(address=address, gtp={"form": form})])
        station, session = attach(lab, pgw, n)
        request = session.request
        assert (request.teid, request[g.RAT].RAT_type) == (0, rat)
        assert request.ends() == {0: (control_type, session.control, mag)}
        assert request.bearers[0].ends() == {instance: (interface, session.down, mag)
                                             for instance, interface in user_types.items()}
        assert (g.LOCATION in request) == (form == "s5")
        # 0 is "subscription verified", and 2 is "chosen by the network, and not verified".
        assert request.value(g.SELECTION_MODE) == (b"\0" if form.startswith("s2a") else b"\2")
        assert_served(station, pgw, session)

        answer = pgw.ask(g.CREATE_BEARER, session.control, g.ebi(session.ebi),
                         pgw.new_bearer(0xbea0 + n, g.tft(TFT_CREATE, to_port(5004)), *new_end))
        ends = answer.bearers[0].ends()
        assert answer.cause == 16
        assert {instance: end[0] for instance, end in ends.items()} == answered_types
        assert {end[1:] for i, end in ends.items() if i % 2} == {(0xbea0 + n, address)}
        assert uplink_teid(station, pgw, 5004) == 0xbea0 + n

        magd.ctl("detach", station.mac)
        assert pgw.confirm_deletion(session)[g.EBI].EBI == session.ebi
        magd.wait_gone(mac=station.mac)


def test_a_create_session_request_says_what_the_configuration_does(userspace_lab):
    lab = userspace_lab
    device = {"mei": "4901542032375181", "msisdn": "15551234567"}
    wlan = {**listed({1: device, 3: {"ipv4": "10.45.9.9", "ipv6_prefix": "2001:db8:9:9::/64"}}),
            "ssid": "campus"}
    login = {"method": "pap", "username": "nemo",
             "password_file": lab.file("password", "arctangent")}
    magd, pgw = site(lab, wlan=wlan, apn={"credentials": login})
    station, session = attach(lab, pgw)
    request = session.request
    default = request.bearers[0][g.QOS]
    assert request.value(g.IMSI) == bytes.fromhex("00 01 01 00 00 00 00 f1")
    assert request.value(g.SERVING_NETWORK) == bytes.fromhex("00 f1 10")
    assert request.value(g.APN) == b"\x08internet"
    assert request.value(g.PAA) == b"\3" + bytes(21)
    assert request.value(g.INDICATION)[0] == 0x80
    assert request.value(g.AMBR) == struct.pack("!II", 1000000, 1000000)
    assert request.value(g.TWAN) == b"\0\6campus"
    assert (default.QCI, default.PriorityLevel, 5 <= session.ebi <= 15) == (9, 15, True)
    assert asked_options(request.value(g.APCO)) >= {PCO_DNS4, PCO_DNS6, PCO_MTU}
    assert b"\4nemo\x0aarctangent" in request.value(g.APCO)
    assert g.TIME_ZONE in request
    assert request.sequence < 0x800000

    magd.ctl("detach", station.mac)
    deletion = pgw.confirm_deletion(session)
    assert (deletion.value(g.TWAN), g.TIME_ZONE in deletion) == (b"\0\6campus", True)
    stamp = int.from_bytes(deletion.value(g.TWAN_TIME), "big") - NTP_TO_UNIX_S
    assert abs(stamp - time.time()) < 600

    magd.reload(apns=[{"name": "internet", "gateways": ["pgw"]}], gateways=[gateway(
        serving_network="310410",
        send={"pco": False, "selection_mode": False, "access_network": False,
              "apn_operator_id": True, "max_apn_restriction": True},
        gtp={"form": "s5", "qci": 6, "arp": 3, "tracking_area": 0x1234, "cell": 0xabcdef1,
             "ambr": {"up": "20Mbit", "down": "1.5Gbit"}})])
    pgw.answers_as = FORMS["s5"][3]
    request = attach(lab, pgw, 2)[1].request
    default = request.bearers[0][g.QOS]
    assert request.value(g.LOCATION) == bytes.fromhex("18 130014 1234 130014 0abcdef1")
    assert request.value(g.APN_RESTRICTION) == b"\0"
    assert request.value(g.APN).startswith(b"\x08internet\x06mnc")
    assert (default.QCI, default.PriorityLevel) == (6, 3)
    assert [kind for kind in (g.PCO, g.APCO, g.SELECTION_MODE, g.TWAN) if kind in request] == []

    lab.station(3).solicit()
    static = pgw.expect(g.CREATE_SESSION).value(g.PAA)
    assert (static[:10], static[18:]) == (b"\3\x40" + g.packed("2001:db8:9:9::")[:8],
                                          ip4("10.45.9.9"))

    assert tshark(lab.taps[0].frames(), "gtpv2.message_type == 32", "e212.imsi", "gtpv2.mei",
                  "e164.msisdn", "gtpv2.ambr_up", "gtpv2.ambr_down")[:2] == [
        (imsi_of(1), device["mei"], device["msisdn"], "1000000", "1000000"),
        (imsi_of(2), "", "", "20000", "1500000")]


def test_the_pdn_type_is_the_one_that_the_pdn_gateway_grants(userspace_lab):
    lab = userspace_lab
    magd, pgw = site(lab, wlan=listed({1: {"apns": "four"}, 2: {"apns": "six"}}), more_apns=[
        {"name": "four", "pdn_type": "ipv4"}, {"name": "six", "pdn_type": "ipv6"}])
    for n, asked, outcome, granted in [(1, g.V4, 16, g.V4), (2, g.V6, 16, g.V6),
                                       (3, g.V4V6, 18, g.V4), (4, g.V4V6, 18, g.V6),
                                       (5, g.V4V6, 19, g.V4), (6, g.V4V6, 19, g.V6)]:
        station = lab.station(n)
        if granted == g.V4:
            station.send_dhcp(DISCOVER)
        else:
            station.solicit()
        session = pgw.accept(outcome=outcome, pdn_type=granted)
        request = session.request
        asks_for_both = g.INDICATION in request and bool(request.value(g.INDICATION)[0] & 0x80)
        assert (request[g.PAA].PDN_type, asks_for_both) == (asked, asked == g.V4V6)
        shown = magd.session(mac=station.mac)
        if granted == g.V4:
            assert (station.lease().yiaddr, shown["ipv6_prefix"]) == (session.ipv4, None)
            ping(station, pgw, session.up, session.down, SERVER4)
            station.solicit()
        else:
            assert (station.advert().prefix, shown["ipv4"]) == (session.prefix, None)
            ping(station, pgw, session.up, session.down, SERVER6)
            station.send_dhcp(DISCOVER)
    # Asking again for the other family would replace the session that a station has.
    attach(lab, pgw, 7)
    assert (pgw.got(), len(magd.sessions(state="bound"))) == ([], 7)


def test_a_rejection_is_explained_and_an_unusable_acceptance_is_deleted(userspace_lab):
    lab = userspace_lab
    magd, pgw = site(lab)
    for n, (outcome, words) in enumerate([(78, "unknown APN"), (84, "address"), (92, "authentic"),
                                          (93, "subscri"), (113, "congest"), (250, "250")], 1):
        station = lab.station(n)
        station.solicit()
        pgw.reject(outcome)
        assert words in magd.session(mac=station.mac, state="failed")["reason"]

    # A rejection may have 0 as its TEID. Its back-off of 2 s replaces retry_after's 30.
    station = lab.station(10)
    station.solicit()
    pgw.answer(pgw.expect(g.CREATE_SESSION), 0, g.cause(113), g.element(g.EPC_TIMER, b"\x01"))
    magd.session(mac=station.mac, state="failed")
    wait_for(lambda: station.solicit() or pgw.got(g.CREATE_SESSION))
    pgw.accept()

    for n, damage in enumerate([
            lambda grant: [e for e in grant if e[0] != g.PAA],
            lambda grant: [e for e in grant if e[0] != g.BEARER],
            lambda grant: [g.paa(g.V4, "0.0.0.0", "::") if e[0] == g.PAA else e for e in grant],
            lambda grant: [*grant[:-1], g.bearer(g.ebi(5), g.cause(16),
                                                 g.fteid(5, 37, 9, "224.0.0.1"))],
            lambda grant: [*grant[:-1], g.bearer(g.ebi(5), g.cause(73))]], 20):
        station = lab.station(n)
        station.solicit()
        session = g.Session.asked_by(pgw.expect(g.CREATE_SESSION))
        pgw.answer(session.request, session.control, *damage(pgw.grant(session)))
        pgw.confirm_deletion(session)
        magd.wait_cause(station.mac, "bad_response")


def test_dns_the_mtu_and_the_router_reach_the_station(ebpf_lab):
    lab = ebpf_lab
    magd, pgw = site(lab, apn={"ipv4": {"router": "10.45.0.254/24"}})

    def parameters(kind, n):
        return g.options(kind, (PCO_DNS4, g.packed(f"198.51.100.{n}")),
                         (PCO_DNS6, g.packed(f"2001:db8:d::{n}")),
                         (PCO_MTU, struct.pack("!H", 1300 + n)))

    device = lab.device(1)
    client = device.udhcpc("-O", "mtu")
    session = pgw.accept(more=[parameters(g.APCO, 53),
                               g.element(g.IP4CP, b"\x14" + g.packed("10.45.0.1"))])
    client.wait_log("hook bound")
    assert f"dns=198.51.100.53 ip={session.ipv4} mtu=1353" in client.log
    assert f"{session.ipv4}/20" in device.ns.ip("addr")
    assert "default via 10.45.0.1 " in device.ns.ip("route")
    assert device.address("inet6").startswith(session.prefix[:-1])

    station = lab.station(2)
    station.solicit()
    pgw.accept(more=[parameters(g.PCO, 54)])
    advert = station.advert()
    assert advert[ICMPv6NDOptRDNSS].dns == ["2001:db8:d::54"]
    # The PCO's MTU is that of IPv4. IPv6 gets the path's 1500, less GTP-U's 36.
    assert advert[ICMPv6NDOptMTU].mtu == 1464
    given = options_of(station.lease({DHCP_WANTED: bytes([DHCP_DNS, DHCP_MTU])}))
    assert [given[code] for code in (DHCP_MASK, DHCP_ROUTER, DHCP_DNS, DHCP_MTU)] == [
        ip4("255.255.255.0"), ip4("10.45.0.254"), ip4("198.51.100.54"), struct.pack("!H", 1354)]


def test_the_answer_may_name_other_addresses_for_both_planes(lab):
    magd, pgw = site(lab)
    control = play(lab, "192.0.2.4")
    user = play(lab, "192.0.2.7")
    station, session = attach(lab, pgw, control=control.address, user=user.address)
    assert_served(station, user, session)
    answer = control.ask(g.CREATE_BEARER, session.control, g.ebi(session.ebi),
                         user.new_bearer(0xbea7, g.tft(TFT_CREATE, to_port(5004))))
    assert answer.cause == 16
    assert uplink_teid(station, user, 5004) == 0xbea7

    magd.wait_saved()
    magd.restart()
    assert_served(station, user, session)
    assert control.ask(g.UPDATE_BEARER, session.control, g.ambr(1, 1),
                       g.bearer(g.ebi(session.ebi))).cause == 16

    other, other_session = attach(lab, pgw, 2)
    magd.ctl("detach", station.mac)
    control.confirm_deletion(session)
    assert_served(other, pgw, other_session)
    assert (pgw.got(), user.got()) == ([], [])


def test_uplink_takes_the_bearer_that_its_template_names(lab):
    magd, pgw = site(lab)
    station, session = attach(lab, pgw)
    bystander, bystanders_session = attach(lab, pgw, 2)

    def teids(*ports):
        return [uplink_teid(station, pgw, port) for port in ports]

    voice, voice_down = add_bearer(pgw, session, 0xa, to_port(5004), to_port(5006, DOWN, 2, 11))
    assert voice in set(range(5, 16)) - {session.ebi}
    assert voice_down not in (0, session.down)
    assert teids(5004, 5006, 53) == [0xa, session.up, session.up]
    assert uplink_teid(station, pgw, 5004, SERVER6) == 0xa
    assert uplink_teid(bystander, pgw, 5004) == bystanders_session.up
    ping(station, pgw, session.up, voice_down)

    # Two at once. The lowest precedence wins, whichever bearer has it.
    in_range = (BOTH, 1, 20, "51 1388 13ec")
    at_server = (UP, 1, 5, f"10 {ip4(SERVER4).hex()} ffffffff 30 11 50 138d")
    answer = pgw.ask(g.CREATE_BEARER, session.control, g.ebi(session.ebi),
                     pgw.new_bearer(0xb, g.tft(TFT_CREATE, in_range)),
                     pgw.new_bearer(0xc, g.tft(TFT_CREATE, at_server)))
    made = {context.ends()[11][1]: context[g.EBI].EBI for context in answer.bearers}
    assert (answer.cause, len({session.ebi, voice, *made.values()})) == (16, 4)
    assert teids(5004, 5005, 5100, 5101) == [0xa, 0xc, 0xb, session.up]
    assert uplink_teid(station, pgw, 5005, "198.51.100.81") == 0xb

    def update(template):
        answer = pgw.ask(g.UPDATE_BEARER, session.control, g.ambr(1000, 2000),
                         g.bearer(g.ebi(voice), template))
        assert [(c[g.EBI].EBI, c.cause) for c in answer.bearers] == [(voice, answer.cause)]
        return answer.cause

    assert update(g.tft(TFT_ADD, to_port(7000, UP, 3, 12))) == 16
    assert update(g.tft(TFT_REPLACE, to_port(7002))) == 16
    assert teids(7000, 7002, 5004) == [0xa, 0xa, 0xb]
    assert update(g.element(g.TFT, b"\xa1\x03")) == 16  # deletes filter 3
    assert 74 <= update(g.tft(TFT_ADD, (UP, 4, 13, "ee 00"))) <= 77
    assert update(g.qos(2)) == 16
    assert teids(7000, 7002) == [session.up, 0xa]

    magd.wait_saved()
    magd.restart()
    assert teids(7002, 5005, 5100) == [0xa, 0xc, 0xb]
    ping(station, pgw, session.up, voice_down)

    answer = pgw.ask(g.DELETE_BEARER, session.control, g.ebi(voice, 1), g.ebi(made[0xc], 1))
    assert (answer.teid, answer.cause, g.EBI in answer) == (session.pgw_control, 16, False)
    assert {(c[g.EBI].EBI, c.cause) for c in answer.bearers} == {(voice, 16), (made[0xc], 16)}
    assert teids(7002, 5005) == [session.up, 0xb]
    answer = pgw.ask(g.DELETE_BEARER, session.control, g.ebi(voice, 1), g.ebi(made[0xb], 1))
    assert answer.cause == 17
    assert {(c[g.EBI].EBI, c.cause) for c in answer.bearers} == {(voice, 64), (made[0xb], 16)}

    # The PDN-GW has lost a dedicated bearer, which is not the end of the connection.
    add_bearer(pgw, session, 0xd, to_port(5004))
    pgw.indicate_error(0xd)
    wait_for(lambda: teids(5004) == [session.up])

    answer = pgw.ask(g.DELETE_BEARER, session.control, g.ebi(session.ebi), g.cause(10))
    assert (answer.teid, answer.cause, answer[g.EBI].EBI) == (session.pgw_control, 16, session.ebi)
    magd.wait_gone(mac=station.mac, state="bound")
    assert_served(bystander, pgw, bystanders_session)
    assert pgw.got() == []


def test_a_request_is_repeated_as_it_was_and_a_repeated_one_gets_the_same_answer(userspace_lab):
    lab = userspace_lab
    magd, pgw = site(lab)
    station, session = attach(lab, pgw)
    request = g.build(g.CREATE_BEARER, session.control, 0x777, g.ebi(session.ebi),
                      pgw.new_bearer(0xa, g.tft(TFT_CREATE, to_port(5004))))
    first = pgw.ask_wire(request)
    assert (first.cause, pgw.ask_wire(request).wire) == (16, first.wire)

    # The repeat made no second bearer, and the answer outlives what it was about.
    request = g.build(g.DELETE_BEARER, session.control, 0x778,
                      g.ebi(first.bearers[0][g.EBI].EBI, 1))
    first = pgw.ask_wire(request)
    assert (first.cause, pgw.ask_wire(request).wire) == (16, first.wire)
    assert uplink_teid(station, pgw, 5004) == session.up
    request = g.build(g.DELETE_BEARER, session.control, 0x779, g.ebi(session.ebi))
    first = pgw.ask_wire(request)
    assert (first.cause, pgw.ask_wire(request).wire) == (16, first.wire)

    # A repeated response changes nothing either.
    station, session = attach(lab, pgw, 2)
    pgw.answer(session.request, session.control, g.cause(73))
    pgw.echo()
    assert_served(station, pgw, session)

    # A request that has overtaken the Create Session Response is obeyed when it comes again, here
    # on the back of that response.
    early_station = lab.station(4)
    early_station.solicit()
    early = g.Session.asked_by(pgw.expect(g.CREATE_SESSION))
    request = g.build(g.CREATE_BEARER, early.control, 0x77a, g.ebi(early.ebi),
                      pgw.new_bearer(0xb, g.tft(TFT_CREATE, to_port(5004))))
    pgw.send(request)
    pgw.send(g.build(g.CREATE_SESSION + 1, early.control, early.request.sequence,
                     *pgw.grant(early), P=1) + request)
    assert pgw.expect(g.CREATE_BEARER + 1).cause == 16
    early_station.advert()
    assert uplink_teid(early_station, pgw, 5004, SERVER6) == 0xb

    # A session that is made after its station has gone is deleted.
    lab.station(5).solicit()
    request = pgw.expect(g.CREATE_SESSION)
    magd.ctl("detach", lab.station(5).mac)
    pgw.confirm_deletion(pgw.accept(request))

    magd.reload(gateways=[gateway(gtp={"t3": "100ms", "n3": 2})])
    magd.ctl("detach", station.mac)
    deletions = [pgw.expect(g.DELETE_SESSION).wire for _ in range(3)]
    assert len(set(deletions)) == 1
    magd.wait_gone(mac=station.mac)
    # Once Echo has shown that the PDN-GW is there and has not restarted, magd asks afresh.
    afresh = pgw.expect(g.DELETE_SESSION)
    assert (afresh.wire != deletions[0], afresh.teid) == (True, int.from_bytes(deletions[0][4:8]))

    lab.station(3).solicit()
    assert len({pgw.expect(g.CREATE_SESSION).wire for _ in range(3)}) == 1


def test_bad_input_gets_the_standards_reaction_and_ends_no_session(userspace_lab):
    lab = userspace_lab
    magd, pgw = site(lab)
    station, session = attach(lab, pgw)
    teid = session.control
    default = g.ebi(session.ebi)
    deletion = g.build(g.DELETE_BEARER, teid, 1, default)

    dropped = [b"", deletion[:3], deletion[:11], g.build(200, teid, 2, default),
               g.build(g.CREATE_SESSION, 0, 3), g.build(g.DELETE_SESSION, teid, 4, default),
               b"\x32" + deletion[1:], g.build(g.DELETE_BEARER + 1, teid, 5, g.cause(16)),
               g.build(g.DELETE_SESSION + 1, teid, 6, g.cause(64)),
               g.build(g.ECHO + 1, None, 0x7654, g.recovery(9))]
    pgw.echo()
    unmatched = magd.count("drop_gtp_unmatched")
    for wire in dropped:
        pgw.send(wire)
    pgw.echo()
    assert pgw.got() == []
    assert magd.count("drop_bad_gtp") + magd.count("drop_gtp_unmatched") == len(dropped) + unmatched

    pgw.send(b"\x68" + deletion[1:])
    assert pgw.expect(g.VERSION_NOT_SUPPORTED).wire[:4] == b"\x40\3\0\4"

    def outcome(kind, *elements, **header):
        answer = pgw.ask(kind, teid, *elements, **header)
        assert answer.teid in (0, session.pgw_control)
        return answer.cause, answer.offending

    template = g.tft(TFT_CREATE, to_port(5004))
    new = pgw.new_bearer(0xa, template)
    end = g.fteid(5, 37, 0xa, PGW4)
    assert outcome(g.DELETE_BEARER, default, length=14)[0] == 67
    assert outcome(g.DELETE_BEARER, default, length=12)[0] == 67
    assert outcome(g.DELETE_BEARER, default[:2] + b"\x09" + default[3:])[0] == 67
    assert outcome(g.CREATE_BEARER, new) == (70, (g.EBI, 0))
    assert outcome(g.CREATE_BEARER, default) == (70, (g.BEARER, 0))
    assert outcome(g.CREATE_BEARER, default, g.bearer(g.ebi(0), end, g.qos(1))) == (70, (g.TFT, 0))
    assert outcome(g.UPDATE_BEARER, g.bearer(default)) == (70, (g.AMBR, 0))
    assert outcome(g.DELETE_BEARER) == (103, (g.EBI, 0))
    assert outcome(g.CREATE_BEARER, default,
                   g.bearer(g.ebi(0), template, g.qos(1))) == (103, (g.FTEID, 5))
    for needed, kind, elements in [
            (g.EBI, g.DELETE_BEARER, [g.element(g.EBI, b"")]),
            (g.AMBR, g.UPDATE_BEARER, [g.element(g.AMBR, bytes(7)), g.bearer(default)]),
            (g.EBI, g.CREATE_BEARER, [g.ebi(2), new])]:
        assert outcome(kind, *elements) in [(67, (needed, 0)), (69, (needed, 0))]
    assert outcome(g.DELETE_BEARER, g.ebi(session.ebi + 1))[0] in (64, 69)
    assert outcome(g.DELETE_BEARER, g.ebi(session.ebi, 1))[0] != 16
    unknown = pgw.ask(g.DELETE_BEARER, teid ^ 0x80000000, default)
    assert (unknown.cause, unknown.teid) == (64, 0)

    assert outcome(g.UPDATE_BEARER, g.element(250, b"new"), g.element(g.AMBR, bytes(8) + b"more"),
                   g.bearer(g.element(g.EBI, bytes([session.ebi, 0, 0])), g.element(251, b"")),
                   g.element(g.AMBR, b"", 9)) == (16, None)

    # Nobody but the PDN-GW can end the session, or even gets an answer.
    stranger = play(lab, "192.0.2.66")
    for wire in (deletion, g.build(g.ECHO, None, 7, g.recovery(99)), b"\x68" + deletion[1:]):
        stranger.send(wire)
    stranger.send_user(g.error_indication(session.up, PGW4))
    stranger.indicate_error(session.up)
    stranger.tunnel(session.down, IP(src=SERVER4, dst=station.ipv4) / UDP(sport=9, dport=9))
    magd.wait_count("drop_gtp_stranger", 3)

    # A response of the wrong length is dropped, so the right one still counts.
    lab.station(2).solicit()
    second = g.Session.asked_by(pgw.expect(g.CREATE_SESSION))
    refusal = g.build(g.CREATE_SESSION + 1, second.control, second.request.sequence, g.cause(73))
    pgw.send(refusal + b"\0")
    stranger.send(refusal)
    pgw.answer(second.request, second.control, *pgw.grant(second))
    magd.session(ipv4=second.ipv4)

    # One with a bad element is an answer, and fails the attach at once.
    lab.station(3).solicit()
    pgw.answer(pgw.expect(g.CREATE_SESSION), 0, g.element(g.CAUSE, b""))
    magd.wait_cause(lab.station(3).mac, "bad_response")

    assert_served(station, pgw, session)
    assert (station.got(UDP), stranger.gather(), pgw.got()) == ([], [], [])
    assert magd.count("detaches") == 0


def test_teids_cannot_be_guessed(userspace_lab):
    _, pgw = site(userspace_lab)
    for n in range(1, 33):
        userspace_lab.station(n).solicit()
    sessions = [pgw.accept() for _ in range(32)]
    for teids in ([s.control for s in sessions], [s.down for s in sessions]):
        steps = {(later - earlier) % 2**32 for earlier, later in zip(teids, teids[1:])}
        bits_that_vary = [bit for bit in range(32) if len({t >> bit & 1 for t in teids}) == 2]
        assert (len(set(teids)), 0 in teids) == (32, False)
        assert len(steps) > 24
        assert len(bits_that_vary) >= 24


def test_the_user_plane_answers_echoes_and_errors_go_both_ways(lab):
    magd, pgw = site(lab)
    station, session = attach(lab, pgw)
    other, others_session = attach(lab, pgw, 2)
    pgw.send_user(bytes.fromhex("32 01 0004 00000000 1234 00 00"))
    assert pgw.expect_user(2).wire == bytes.fromhex("32 02 0006 00000000 1234 00 00 0e 00")

    # Headers of 12 bytes, and with a UDP port as an extension, which needs no understanding.
    reply = IP(src=SERVER4, dst=station.ipv4) / ICMP(type=0, id=7)
    ping(station, pgw, session.up, session.down, S=1, seq=9)
    pgw.tunnel(session.down, b"\1\x08\x68\0" + bytes(reply), E=1, next_ex=0x40)
    station.expect(ICMP)
    pgw.tunnel(session.down, b"\1\0\0\0" + bytes(reply), E=1, next_ex=0xfe)
    assert pgw.expect_user(g.SUPPORTED_EXTENSIONS).body[0] == 0x8d
    pgw.tunnel(session.down, b"\0\0\0\0" + bytes(reply), E=1, next_ex=0x40)
    pgw.tunnel(session.down, reply, length=99)
    pgw.tunnel(others_session.down, reply)
    pgw.send_user(struct.pack("!BBHI", 0x30, g.END_MARKER, 0, session.down))

    unknown = session.down ^ 0x80000000
    pgw.tunnel(0, reply)
    pgw.tunnel(unknown, reply)
    indication = pgw.expect_user(g.ERROR_INDICATION)
    assert (indication.wire[:8], indication.body) == (
        bytes.fromhex("32 1a 0010 00000000"), g.error_indication(unknown, MAG4)[12:])
    pgw.indicate_error(0x12345)
    pgw.indicate_error(session.down)
    assert_served(station, pgw, session)
    assert (pgw.gather(), station.got(ICMP), other.got(ICMP)) == ([], [], [])

    again = pgw.accept(asked_anew(station, pgw, lambda: pgw.indicate_error(session.up)))
    assert again.request[g.IMSI].IMSI == imsi_of(1).encode()
    magd.wait_count("gtp_sessions_accepted", 3)
    assert_served(station, pgw, again)
    assert_served(other, pgw, others_session)


def test_a_restart_counter_that_has_risen_brings_every_session_back(userspace_lab):
    lab = userspace_lab
    magd, pgw = site(lab)
    stations = [attach(lab, pgw, n)[0] for n in (1, 2)]
    pgw.echo()
    pgw.echo()
    assert (pgw.got(), magd.ctl("gateways")[0]["restarts"]) == ([], 0)
    pgw.restarts = 2
    pgw.echo()
    sessions = sorted((pgw.accept(), pgw.accept()), key=lambda session: session.ipv4)
    magd.wait_count("gtp_sessions_accepted", 4)
    for station, session in zip(stations, sessions):
        assert session.request[g.PAA].ipv4 == station.ipv4
        assert_served(station, pgw, session)
    assert (pgw.got(), magd.ctl("gateways")[0]["restarts"]) == ([], 1)


def test_stations_move_from_a_dead_pdn_gateway_to_the_next(userspace_lab):
    lab = userspace_lab
    first = play(lab)
    second = play(lab, PGW6)
    magd = lab.magd(wlan=listed(), apn={"gateways": ["pgw", "standby"]}, gateways=[
        gateway(heartbeat_interval="off"), gateway("standby", PGW6, priority=2)])
    station, stranded = attach(lab, first)

    # An attach that gets no answer moves on by itself.
    quick = {"t3": "50ms", "n3": 1}
    magd.reload(gateways=[gateway(gtp=quick, heartbeat_interval="off"),
                          gateway("standby", PGW6, priority=2)])
    newcomer, session = attach(lab, second, 2)
    assert_served(newcomer, second, session)

    first.restarts = None
    magd.reload(gateways=[gateway(gtp=quick, heartbeat_interval=1, heartbeat_misses=1),
                          gateway("standby", PGW6, priority=2)])
    session = second.accept()
    assert session.request[g.IMSI].IMSI == imsi_of(1).encode()
    magd.session(mac=station.mac, gateway="standby")
    assert_served(station, second, session)
    echo = first.expect(g.ECHO)
    assert (echo.teid, g.RECOVERY in echo) == (None, True)

    # Its sessions have no lifetime, so they are deleted once it is back.
    first.restarts = 1
    first.confirm_deletion(stranded)


def test_a_reload_and_a_drain_keep_what_they_should(ebpf_lab):
    lab = ebpf_lab
    magd, pgw = site(lab)
    station, session = attach(lab, pgw)
    _, leavers_session = attach(lab, pgw, 2)
    changed, changed_session = attach(lab, pgw, 3)

    magd.config["gateways"] = [{"name": "pgw", "address": PGW4}]
    magd.write()
    for words in (["reload"], ["reload", "--dry-run"]):
        assert "cannot change the protocol of gateway pgw to pmip" in magd.refusal(*words)
    magd.config["gateways"] = [{"name": "pgw", "address": "pgw.example.net"}]
    magd.write()
    assert "cannot change the protocol" in magd.refusal("reload")

    wlan = {"interface": "wlan0", "realm": "lab.example", **listed({3: {"imsi": imsi_of(93)}})}
    del wlan["stations"][1]
    magd.reload(gateways=[gateway(gtp={"qci": 8})], access=[wlan])
    pgw.confirm_deletion(leavers_session)
    assert_served(station, pgw, session)
    magd.ctl("detach", changed.mac)
    pgw.confirm_deletion(changed_session)
    magd.wait_gone(mac=changed.mac)
    assert attach(lab, pgw, 3)[1].request[g.IMSI].IMSI.decode() == imsi_of(93)

    magd.ctl("drain")
    lab.station(4).solicit()
    magd.wait_cause(lab.station(4).mac, "draining")
    assert_served(station, pgw, session)
    magd.ctl("drain", "--off")
    assert attach(lab, pgw, 5)[1].request.bearers[0][g.QOS].QCI == 8

    other = play(lab, "192.0.2.3")
    magd.reload(gateways=[gateway(address=other.address)])
    pgw.confirm_deletion(session)
    attach(lab, other, 6)


def test_sessions_outlive_the_process_and_end_with_sigterm(lab):
    magd, pgw = site(lab)
    station, session = attach(lab, pgw)
    other, others_session = attach(lab, pgw, 2)
    counter = pgw.echo()
    for number in (signal.SIGKILL, signal.SIGUSR2):
        magd.wait_saved()
        magd.stop(number)
        if lab.datapath == "ebpf":
            assert_served(station, pgw, session)
        magd.start()
        assert_served(station, pgw, session)
        assert (pgw.echo(), pgw.got()) == (counter, [])
    assert station.lease().yiaddr == session.ipv4
    add_bearer(pgw, session, 0xa, to_port(5004))

    # The restored session is still found by the PDN-GW's own TEID.
    lost = others_session.up
    others_session = pgw.accept(asked_anew(other, pgw, lambda: pgw.indicate_error(lost)))
    magd.wait_count("gtp_sessions_accepted")

    magd.send(signal.SIGTERM)
    for ended in (session, others_session):
        assert pgw.confirm_deletion(ended)[g.EBI].EBI == ended.ebi
    assert magd.child.wait(40) == 0

    # Only a magd that has lost sessions says so.
    magd.start()
    attach(lab, pgw)
    counter = pgw.echo()
    magd.wait_saved()
    magd.stop(signal.SIGKILL)
    for file in magd.store.parent.glob("sessions.db*"):
        file.unlink()
    magd.start()
    assert pgw.echo() == (counter + 1) % 256


def test_pmip_and_gtp_serve_one_station_at_once_and_are_both_billed(lab):
    server = AccountingServer(lab)
    lma = lab.scapy_gateway(PGW6)
    pgw = play(lab)
    magd = lab.magd(wlan=listed({2: {"imsi": None}}),
                    gateways=[gateway(), {"name": "lma", "address": PGW6}],
                    more_apns=[{"name": "ims"}, {"name": "corp", "gateways": ["lma"]}],
                    radius={"accounting": {"servers": [server.entry]}})
    station, session = attach(lab, pgw, options={DHCP_SERVICE: b"\1\3ims"})
    assert session.request.value(g.APN) == b"\3ims"

    second_client = {DHCP_SERVICE: b"\1\4corp", 61: b"\0second"}
    station.send_dhcp(DISCOVER, second_client)
    assert lma.accept().nai == station.nai
    magd.session(apn="corp")
    station.send(station.echo(SERVER4, "10.45.0.7"))
    assert lma.tunnelled(ICMP).src == "10.45.0.7"
    for _ in range(3):
        ping(station, pgw, session.up, session.down)

    # A station without an IMSI is refused only where GTP needs one.
    nameless = lab.station(2)
    nameless.send_dhcp(DISCOVER)
    assert "IMSI" in magd.wait_cause(nameless.mac, "no_imsi")["reason"]
    nameless.send_dhcp(DISCOVER, {DHCP_SERVICE: b"\1\4corp"})
    assert lma.accept(ipv4="10.45.0.8", prefix="2001:db8:100:8::").nai == nameless.nai

    magd.ctl("detach", station.mac, "--apn", "ims")
    pgw.confirm_deletion(session)
    stop = server.wait(r.STOP)
    assert (stop[r.CALLED], stop[r.FRAMED_IP]) == (b"ims", ip4(session.ipv4))
    assert [value(stop, count) for count in (r.IN_PACKETS, r.IN_OCTETS, r.OUT_PACKETS,
                                             r.OUT_OCTETS)] == [3, 3 * 28] * 2
    assert (len(magd.sessions(apn="corp", state="bound")), pgw.got()) == (2, [])


def imsi_attribute(digits):
    return {r.VENDOR: struct.pack("!IBB", 10415, 1, 2 + len(digits)) + digits.encode()}


def test_an_imsi_comes_from_the_sim_the_aaa_server_or_the_file_and_from_nothing_else(userspace_lab):
    lab = userspace_lab
    pgw = play(lab)
    rows = lab.file("subscribers.csv", f"nai,imsi\n{ALICE},{imsi_of(71)}\n{BOB},{imsi_of(72)}\n")
    proxy = Proxied(lab, gateways=[gateway()], wlan={"admit": "radius", "subscribers_file": rows})
    magd = proxy.magd

    def log_in(n, name, accept={}, rounds=None, outer="anonymous@example.net", session="s1"):
        mac = lab.station(n).mac
        accept = {r.MN_ID: name, **accept} if name else accept
        assert proxy.log_in(mac, outer, rounds, accept, session).code == r.ACCEPT
        proxy.nas.account(r.START, mac, outer, session, more=imsi_attribute(imsi_of(66)))

    def registered(n):
        """Returns the session, and its IMSI."""
        session = attach(lab, pgw, n)[1]
        return session, session.request[g.IMSI].IMSI.decode()

    aka = "0310410123456789@wlan.mnc410.mcc310.3gppnetwork.org"
    log_in(1, None, {}, sim(aka), aka)
    session, imsi = registered(1)
    assert (imsi, session.request.value(g.SERVING_NETWORK)) == ("310410123456789", b"\x13\x00\x14")
    log_in(2, f"1{imsi_of(70)}@wlan.mnc001.mcc001.3gppnetwork.org")
    assert registered(2)[1] == imsi_of(70)
    log_in(3, BOB, imsi_attribute("0010100000000x1"))
    assert (registered(3)[1], magd.count("radius_bad_imsi")) == (imsi_of(72), 1)

    # The AAA server's outranks the file's. It outlasts a login without it, a restart, and a
    # return on a cached key.
    log_in(4, ALICE, imsi_attribute(imsi_of(61)))
    log_in(4, ALICE)
    session, imsi = registered(4)
    assert imsi == imsi_of(61)
    magd.wait_saved()
    magd.restart()
    proxy.nas.account(r.STOP, lab.station(4).mac)
    pgw.confirm_deletion(session)
    magd.wait_gone(nai=ALICE)
    proxy.nas.account(r.START, lab.station(4).mac, "anonymous@example.net", "s2")
    session, imsi = registered(4)
    assert imsi == imsi_of(61)

    # The next user of that MAC gets no IMSI: not alice's, the outer name's, or accounting's.
    log_in(4, "carol@example.net", outer=f"0{imsi_of(65)}@wlan.mnc001.mcc001.3gppnetwork.org",
           session="s3")
    pgw.confirm_deletion(session)
    lab.station(4).solicit()
    magd.wait_cause(lab.station(4).mac, "no_imsi")
    proxy.nas.account(r.START, lab.station(5).mac, "dave", more={
        r.MN_ID: "dave@example.net", **imsi_attribute(imsi_of(66))})
    lab.station(5).solicit()
    magd.wait_cause(lab.station(5).mac, "no_imsi")
    assert pgw.got() == []


def test_an_arriving_station_gets_the_address_that_it_claims_only_in_a_set_range(userspace_lab):
    lab = userspace_lab
    magd, pgw = site(lab)
    for n, ranges, is_asked in [(1, [], False), (2, ["10.46.0.0/16"], False),
                                (3, ["10.45.0.0/16"], True)]:
        magd.reload(gateways=[gateway(gtp={"claimable_addresses": ranges})])
        station = lab.station(n)
        station.ipv4 = f"10.45.0.{100 + n}"
        station.send(station.echo(SERVER4))
        session = pgw.accept()
        assert session.request[g.PAA].ipv4 == (station.ipv4 if is_asked else "0.0.0.0")
        station.expect(ICMPv6ND_RA)


class Replay:
    """What Open5GS sent in a capture. Its SMF is at 192.0.2.4, and its UPF at 192.0.2.7."""

    def __init__(self, lab, folder):
        self.lab = lab
        self.folder = folder
        self.smf = play(lab, "192.0.2.4")
        self.upf = play(lab, "192.0.2.7")
        self.magd = lab.magd(wlan=listed(), gateways=[gateway(address=self.smf.address)],
                             apn={"ipv4": {"router": "10.45.0.1/16"}})
        self.stations = iter(range(1, 40))

    def use(self, name, form):
        """`frames` then has the capture's GTP messages, by their number in tshark."""
        captured = rdpcap(str(self.folder / name))
        self.frames = {n: frame[UDP].original[8:] for n, frame in enumerate(captured, 1)}
        self.magd.reload(gateways=[gateway(address=self.smf.address, gtp={"form": form})])

    def patched(self, frame, teid, sequence=None):
        wire = self.frames[frame]
        return (wire[:4] + struct.pack("!I", teid)
                + (wire[8:11] if sequence is None else sequence.to_bytes(3, "big")) + wire[11:])

    def answer_attach(self, frame):
        station = self.lab.station(next(self.stations))
        station.solicit()
        session = g.Session.asked_by(self.smf.expect(g.CREATE_SESSION))
        self.smf.send(self.patched(frame, session.control, session.request.sequence))
        return station, session

    def attach(self, frame, ipv4, pgw_control, up):
        station, session = self.answer_attach(frame)
        self.magd.session(mac=station.mac)
        given = options_of(station.lease())
        assert (station.ipv4, given[DHCP_ROUTER]) == (ipv4, ip4("10.45.0.1"))
        session.pgw_control = pgw_control
        session.up = up
        ping(station, self.upf, up, session.down)
        return station, session

    def detach(self, station, session, frame):
        self.magd.ctl("detach", station.mac)
        request = self.smf.expect(g.DELETE_SESSION, lambda m: m.teid == session.pgw_control)
        teid = session.control if any(self.frames[frame][4:8]) else 0
        self.smf.send(self.patched(frame, teid, request.sequence))
        self.magd.wait_gone(mac=station.mac)


def test_what_open5gs_sent_is_understood(ebpf_lab, captures):
    replay = Replay(ebpf_lab, captures / "gtp")
    magd = replay.magd

    replay.use("s2a-s2b-s5-forms.pcap", "s2a")
    station, _ = replay.answer_attach(6)
    assert "70" in magd.session(mac=station.mac, state="failed")["reason"]
    for form, frame, ipv4, pgw_control, up in [("s2a-open5gs", 8, "10.45.0.3", 0x57, 0xeae),
                                               ("s2b", 16, "10.45.0.4", 0xe0, 0x390),
                                               ("s5", 24, "10.45.0.5", 0x6f, 0xc4e)]:
        replay.use("s2a-s2b-s5-forms.pcap", form)
        station, session = replay.attach(frame, ipv4, pgw_control, up)
        given = options_of(station.lease({DHCP_WANTED: bytes([DHCP_DNS, DHCP_MTU])}))
        assert (given[DHCP_DNS], given[DHCP_MTU]) == (ip4("198.51.100.53"), struct.pack("!H", 1400))
        assert station.advert().prefix.startswith("2001:db8:cafe:")
        ping(station, replay.upf, up, session.down, SERVER6)
        replay.upf.send_user(replay.patched(frame + 2, session.down))
        assert station.expect(ICMP)[IP].src == "10.45.0.1"
        replay.detach(station, session, frame + 6)

    replay.use("s2a-dedicated-bearer.pcap", "s2a-open5gs")
    station, session = replay.attach(11, "10.45.0.11", 0x77, 0xad)
    answer = replay.smf.ask_wire(replay.patched(12, session.control))
    accepted = g.Message(replay.frames[13])
    assert (answer.teid, answer.cause) == (accepted.teid, 16)
    assert answer.bearers[0].ends().keys() == accepted.bearers[0].ends().keys()
    assert answer.bearers[0].ends()[9] == accepted.bearers[0].ends()[9]

    replay.use("s2a-handover.pcap", "s2a-open5gs")
    station, session = replay.attach(2, "10.45.0.13", 0x32, 0xd5f)
    answer = replay.smf.ask_wire(replay.patched(7, session.control))
    assert (answer.teid, answer.cause) == (0x32, 16)
    magd.wait_cause(station.mac, "handed_over")
    station, _ = replay.answer_attach(14)
    assert "126" in magd.session(mac=station.mac, state="failed")["reason"]

    replay.use("s2a-user-plane.pcap", "s2a-open5gs")
    station, session = replay.attach(2, "10.45.0.9", 0x51, 0x160)
    replay.detach(station, session, 24)
    station, session = replay.attach(2, "10.45.0.9", 0x51, 0x160)
    request = asked_anew(station, replay.smf, lambda: replay.upf.send_user(replay.frames[26]))
    # Open5GS would grant the former address without taking it out of its pool.
    assert (request[g.IMSI].IMSI, request[g.PAA].ipv4) == (session.request[g.IMSI].IMSI, "0.0.0.0")
