"""Revocation, heartbeats, restarts, failover, signing and `magctl probe`."""
import signal
import socket
import struct

import pytest
from scapy.layers.dhcp import DHCP
from scapy.layers.inet import UDP
from scapy.layers.inet6 import ICMPv6ND_RA, ICMPv6ParamProblem
from scapy.utils import rdpcap

from lab import pgw as mh
from lab.host import PATIENCE, wait_for
from lab.lab import KEY, MAG6, PGW4, PGW6, SERVER4, SERVER6
from lab.station import FORCERENEW, ip4, kind_of

PROXY = 0x8000
IPV4_ONLY = 0x4000
GLOBAL = 0x2000


def bound(lab, count=1, secret=None, **gateway):
    """Returns magd and a scapy PDN-GW that has accepted so many bindings."""
    pgw = lab.scapy_gateway(gateway.get("address", PGW6))
    pgw.secret = secret
    magd = lab.magd(gateway=gateway)
    for n in range(1, count + 1):
        magd.ctl("attach", lab.station(n).mac, "--nai", f"u{n}@realm{n % 2}", "--no-wait")
        pgw.accept(ipv4=f"10.45.0.{6 + n}", prefix=f"2001:db8:100:{6 + n}::")
        magd.session(nai=f"u{n}@realm{n % 2}")
    return magd, pgw


def named(nai):
    """The Mobile Node Identifier option for an NAI."""
    return (mh.MN_ID, b"\1" + nai.encode())


@pytest.mark.parametrize("address", [PGW6, PGW4])
def test_revocation_of_each_scope(lab, address):
    magd, pgw = bound(lab, 4, address=address)
    ipv4 = (mh.IPV4_REQUEST, b"\x40\0" + ip4("10.45.0.7"))
    assert pgw.revoke(options=[named("nobody@realm1")]) == 128
    assert pgw.revoke(1, PROXY | IPV4_ONLY, [named("u1@realm1")]) == 129
    assert pgw.revoke(1, PROXY | GLOBAL) == 134
    assert pgw.revoke(128, PROXY | GLOBAL, [named("@realm1")]) == 134
    assert pgw.revoke(1, PROXY | IPV4_ONLY, [named("u1@realm1"), ipv4]) == 0
    magd.session(nai="u1@realm1", ipv4=None)
    prefixes = [(mh.HNP, b"\0\x40" + mh.ip6(f"2001:db8:100:{n}::")) for n in (99, 8)]
    assert pgw.revoke(options=[named("u2@realm0"), prefixes[0]]) == 128
    assert pgw.revoke(options=[named("u2@realm0"), *prefixes]) == 0
    magd.wait_gone(nai="u2@realm0")
    assert pgw.revoke(129, PROXY | GLOBAL, [named("@realm1")]) == 0
    wait_for(lambda: [s["nai"] for s in magd.sessions()] == ["u4@realm0"])
    assert pgw.revoke(128, PROXY | GLOBAL) == 0
    magd.wait_gone()
    assert pgw.got() == []


def test_magd_revokes_a_realm_and_everything_when_it_stops(lab):
    lma = lab.lma(mags=[{"address": MAG6, "identity": "mag@lab"}])
    magd = lab.magd(gateway={"mag_identity": "mag@lab"})
    for n in (1, 2):
        magd.ctl("attach", lab.station(n).mac, "--nai", f"u@realm{n}")
    magd.ctl("revoke", "pgw", "--realm", "realm1")
    magd.wait_gone(nai="u@realm1")
    lma.wait_gone(nai="u@realm1", state="bound")
    assert magd.stop() == 0
    lma.wait_gone(state="bound")
    assert lma.count("pbu_accepted") == 2


def test_a_peer_that_forbids_revoking_everything_is_not_asked_again(lab):
    magd, pgw = bound(lab, mag_identity="mag@lab")
    magd.ctl("revoke", "pgw")
    pgw.send_wire(pgw.build(mh.REVOCATION, b"\2\x82" + pgw.expect(mh.REVOCATION).wire[8:12]))
    assert pgw.accept().lifetime == 0
    magd.wait_log("refused a revocation with status 130")
    magd.ctl("attach", lab.station(2).mac, "--no-wait")
    pgw.accept()
    magd.session()
    magd.ctl("revoke", "pgw")
    assert pgw.accept().lifetime == 0
    assert pgw.got(mh.REVOCATION) == []


def test_lma_stub_revokes_each_scope(lab):
    lma = lab.lma()
    magd = lab.magd()
    one, two, _ = (lab.station(n).attach() for n in (1, 2, 3))
    lma.ctl("revoke", one.nai, "--ipv4-only")
    magd.session(mac=one.mac, ipv4=None)
    lma.ctl("revoke", two.nai)
    two.expect(ICMPv6ND_RA, lambda advert: advert.routerlifetime == 0)
    lma.ctl("revoke", "all")
    magd.wait_gone()
    lma.wait_gone(state="bound")


def test_a_heartbeat_is_answered_and_an_unknown_type_gets_a_binding_error(lab):
    magd, pgw = bound(lab)
    pgw.heartbeat(0, b"abcd")
    answer = pgw.take(lambda m: getattr(m, "wire", b"")[6:12] == b"\0\1abcd")
    assert mh.RESTARTS in answer.options
    pgw.send_wire(pgw.build(99, bytes(6)))
    assert pgw.expect(mh.BINDING_ERROR).wire[6] == 2


@pytest.mark.parametrize("start, pointer", [(b"\6\0", 40), (b"\x3b\0", 41)])
def test_a_malformed_header_gets_a_parameter_problem(lab, start, pointer):
    magd, pgw = bound(lab)
    errors = lab.closing(lab.pgw.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6))
    errors.settimeout(PATIENCE)
    wire = pgw.send_wire(start + bytes([mh.HEARTBEAT]) + bytes(5))
    problem = ICMPv6ParamProblem(wait_for(lambda: (got := errors.recv(2000))[0] == 4 and got))
    assert (problem.code, problem.ptr, bytes(problem)[48:]) == (0, pointer, wire)
    assert (problem.payload.src, problem.payload.dst, problem.payload.nh) == (PGW6, MAG6, 135)
    assert magd.count("drop_bad_mh") == 1


def test_a_binding_error_stops_the_heartbeats(lab):
    magd, pgw = bound(lab, heartbeat_interval=1)
    pgw.take(lambda m: m.kind == mh.HEARTBEAT and m.wire[7] == 0)
    pgw.send_wire(pgw.build(mh.BINDING_ERROR, b"\2\0" + bytes(16)))
    magd.wait_log("does not know heartbeats")


def test_a_changed_restart_counter_brings_every_station_back_with_its_addresses(lab):
    magd, pgw = bound(lab, 2, heartbeat_interval=1)

    def answer(restarts):
        request = pgw.take(lambda m: m.kind == mh.HEARTBEAT and m.wire[7] == 0)
        pgw.heartbeat(1, request.wire[8:12], restarts)
    wait_for(lambda: answer(1) or answer(2) or magd.ctl("gateways")[0]["restarts"])
    assert {(p.handoff, p.ipv4, p.prefix) for p in (pgw.expect(), pgw.expect())} == {
        (4, f"10.45.0.{n}", f"2001:db8:100:{n}::") for n in (7, 8)}


def test_stations_keep_their_addresses_when_lma_stub_restarts(lab):
    lma = lab.lma()
    magd = lab.magd()
    stations = [lab.station(n).attach() for n in (1, 2, 3)]
    lma.config["mags"] = [MAG6]
    lma.restart()
    for station in stations:
        lma.session(mac=station.mac, ipv4=station.ipv4)
        station.ping(SERVER4)
        station.ping(SERVER6)
    assert magd.ctl("gateways")[0]["restarts"] == 1


def test_a_dead_gateways_stations_move_and_are_told(lab):
    first = lab.lma()
    second = lab.lma(at=lab.pgw_host(2), apn={"ipv4": "10.46.0.0/16", "ipv6": "2001:db8:200::/40"})
    magd = lab.magd(apn={"gateways": ["pgw", "standby"]}, gateways=[
        {"name": "pgw", "address": PGW6, "heartbeat_interval": 1, "heartbeat_misses": 1},
        {"name": "standby", "address": "192.0.2.3", "priority": 2}])
    station = lab.station().attach()
    old_prefix = first.session()["ipv6_prefix"][:-3]
    first.kill()
    station.expect(ICMPv6ND_RA, lambda ra: ra.prefix == old_prefix and ra.preferredlifetime == 0)
    station.expect(ICMPv6ND_RA, lambda ra: ra.prefix.startswith("2001:db8:200:"))
    station.expect(DHCP, lambda message: kind_of(message) == FORCERENEW)
    assert station.lease().yiaddr == second.session()["ipv4"]
    assert lab.station(2).lease().yiaddr.startswith("10.46.")
    assert [g["state"] for g in magd.ctl("gateways")] == ["down", "up"]


def test_weights_share_the_attaches(lab):
    lab.lma()
    lab.lma(at=lab.pgw_host(2))
    magd = lab.magd(apn={"gateways": ["pgw", "big"]}, gateways=[
        {"name": "pgw", "address": PGW6}, {"name": "big", "address": "2001:db8:c::3", "weight": 3}])
    for n in range(1, 201):
        lab.station(n).solicit()
    magd.wait_count("attaches", 200)
    assert 130 <= magd.ctl("gateways")[1]["sessions"] <= 170


def test_a_strangers_or_an_unasked_message_changes_nothing(lab):
    magd, pgw = bound(lab)
    stranger = lab.scapy_gateway("2001:db8:c::3", lab.pgw_host(2))
    magd.ctl("attach", lab.station(2).mac, "--no-wait")
    pbu = pgw.expect()
    stranger.answer(pbu, ipv4="10.6.6.6")
    stranger.send_wire(stranger.build(mh.REVOCATION, struct.pack("!BBHH", 1, 128, 1, 0xa000)))
    magd.wait_count("drop_mh_stranger", 2)
    wire = pgw.answer(pbu, ipv4="10.45.0.9", prefix="2001:db8:100:9::")
    magd.session(ipv4="10.45.0.9")
    pgw.send_wire(wire)
    pgw.answer(pbu, status=129)
    pgw.heartbeat(1, b"none", 99)
    pgw.send_wire(pgw.build(mh.PBA, bytes(6), [(mh.HNP, b"short")]))
    magd.wait_count("drop_mh_unmatched", 3)
    magd.wait_count("drop_bad_mh")
    assert len(magd.sessions(state="bound")) == 2


def test_signed_messages_are_checked_and_cannot_be_replayed(lab):
    magd, pgw = bound(lab, secret=KEY, auth={"spi": 256, "key_file": lab.file("key", KEY.hex())})
    magd.ctl("attach", lab.station(2).mac, "--nai", "u2@realm0", "--no-wait")
    pbu = pgw.expect()
    assert pbu.wire[-12:] == mh.mac_of(KEY, pbu.wire[:-12])
    revocation = pgw.build(mh.REVOCATION, struct.pack("!BBHH", 1, 1, 1, PROXY),
                           [named("u1@realm1")])
    for pgw.secret in (None, b"wrong"):
        pgw.answer(pbu)
        pgw.send_wire(pgw.build(mh.REVOCATION, struct.pack("!BBHH", 1, 128, 1, PROXY | GLOBAL)))
    magd.wait_count("drop_mh_unauthentic", 4)
    assert [s["state"] for s in magd.sessions()] == ["bound", "registering"]
    pgw.send_wire(revocation)
    pgw.send_wire(revocation)
    magd.wait_count("drop_mh_replayed")
    assert magd.count("revocations") == 1


def test_a_signed_pba_must_repeat_the_stamp_and_status_144_moves_it(lab):
    magd, pgw = bound(lab, 0, KEY, auth={"spi": 256, "key_file": lab.file("key", KEY.hex())})
    magd.ctl("attach", lab.station().mac, "--no-wait")
    pbu = pgw.expect()
    seconds, fraction = struct.unpack("!II", pbu.options[mh.REPLAY])
    for status, stamp in ((129, (seconds - 1, fraction)), (144, (seconds, fraction ^ 1)),
                          (144, (seconds + 600, fraction))):
        pbu.options[mh.REPLAY] = struct.pack("!II", *stamp)
        pgw.answer(pbu, status=status)
    again = pgw.accept()
    assert 599 <= struct.unpack("!II", again.options[mh.REPLAY])[0] - seconds <= 600 + PATIENCE
    assert again.options[mh.TIMESTAMP] < mh.stamp(1)
    magd.session()
    assert magd.count("drop_mh_unmatched") == 2
    magd.ctl("detach", lab.station().mac)
    leaving = pgw.expect()  # by now the clock is right again
    leaving.options[mh.REPLAY] = struct.pack("!I", seconds) + leaving.options[mh.REPLAY][4:]
    pgw.answer(leaving, status=144)
    again = pgw.accept()
    assert again.lifetime == 0
    assert again.options[mh.REPLAY] < struct.pack("!I", seconds + 99)


def test_lma_stub_signs_too(lab):
    magd = lab.example("two-gateways.yaml")
    lab.lma(mags=[{"address": MAG6, "auth": {"spi": 256, "key_file": "pmip.key"}}])
    lab.station().attach().ping(SERVER4)
    assert magd.session()["gateway"] == "primary"


def captured_pbas(path):
    """Each with the NAI of the PBU before it, whatever carried them."""
    nai = None
    for frame in rdpcap(str(path)):
        ip = frame.payload
        carried = getattr(ip, "nh", None) == 135 or getattr(ip, "proto", None) == 135
        wire = bytes(ip.payload if carried else ip.payload.payload)
        if (carried or isinstance(ip.payload, UDP)) and wire[:1] == b";":
            options = dict(pair[1:] for pair in mh.walk_options(wire) if pair[1] > 1)
            nai = options[mh.MN_ID][1:].decode() if wire[2] == mh.PBU else nai
            if wire[2] == mh.PBA:
                yield nai, wire, options


@pytest.mark.parametrize("name, outcomes", [
    ("lma-opmip.pcap", ["accepted", "accepted", None, "Lifetime", "Home Network Prefix",
                        "Lifetime", "status 153"]),
    ("lma-codelinaro-ipv6.pcap", ["P flag"] * 5), ("lma-codelinaro-ipv4.pcap", ["P flag"] * 5)])
def test_captured_pbas_are_accepted_or_refused_in_words(lab, captures, name, outcomes):
    """Only what ties a PBA to its own PBU is replaced. Status 135 brings a new PBU."""
    pgw = lab.scapy_gateway()
    magd = lab.magd(gateway={"encoding": "ietf"})
    mac = lab.station().mac
    for (nai, wire, options), outcome in zip(captured_pbas(captures / name), outcomes, strict=True):
        magd.ctl("attach", mac, "--no-wait", "--nai", nai)
        pbu = pgw.take(lambda m: m.kind == mh.PBU and m.lifetime)
        for code in {mh.TIMESTAMP, mh.HANDOFF, mh.ACCESS_TYPE, mh.LINK_LAYER} & options.keys():
            options[code] = pbu.options[code]
        pgw.send_wire(pgw.build(mh.PBA, wire[6:8] + struct.pack("!H", pbu.sequence) + wire[10:12],
                                options.items()))
        if outcome:
            wait_for(lambda: outcome in magd.sessions(nai=nai)[0]["reason"], outcome)
        else:
            assert pgw.take(lambda m: m.kind == mh.PBU and m.lifetime).nai == nai
        magd.ctl("detach", mac)
        magd.wait_gone()


def test_probe_reports_a_good_gateway_and_leaves_nothing(lab):
    lma = lab.lma()
    magd = lab.magd()
    assert [(s["step"], s["ok"]) for s in magd.ctl("probe", "pgw")] == [
        ("route", True), ("heartbeat", True), ("registration", True), ("tunnel", True)]
    magd.wait_gone()
    lma.wait_gone(state="bound")
    assert magd.ctl("gateways")[0]["rtt_us"] > 0
    assert "did you mean pgw" in magd.refusal("probe", "pwg")


def test_probe_takes_no_offloaded_connection_for_a_registration(userspace_lab):
    userspace_lab.lma()
    magd = userspace_lab.magd(more_apns=[{
        "name": "local", "gateways": None,
        "offload": {"interface": "offload0", "ipv4_pool": "100.64.0.0/24"}}])
    assert "APN local is offloaded" in magd.refusal("probe", "pgw", "--apn", "local")
    magd.wait_gone()


def test_probe_explains_each_failure(lab):
    magd = lab.magd(more_apns=[{"name": "nope"}], gateways=[
        {"name": "pgw", "address": PGW6}, {"name": "far", "address": "2001:db8:f::1"}])
    assert "no route" in magd.refusal("probe", "far")
    assert "protocol 135" in magd.refusal("probe", "pgw")
    lma = lab.lma()
    assert "APN not authorised" in magd.refusal("probe", "pgw", "--apn", "nope")
    assert "APN not authorised" in magd.text("gateways")
    lma.stop(signal.SIGTERM)
    pgw = lab.scapy_gateway()
    probe = lab.start(lab.mag, *magd.command("probe", "pgw"))
    pgw.answer(pgw.take(lambda m: m.kind == mh.PBU and m.lifetime), status=156,
               more=[(mh.TIMESTAMP, mh.stamp(-90))])
    probe.wait_log("behind ours")
