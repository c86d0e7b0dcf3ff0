"""Registration, against the LMA written in scapy."""
import signal
import struct
import time

import pytest
from scapy.layers.inet6 import ICMPv6ND_RA, ICMPv6NDOptPrefixInfo

from lab import pgw as mh
from lab.capture import tshark
from lab.host import wait_for
from lab.lab import PGW4, PGW6
from lab.station import ACK, DISCOVER, OFFER, REQUEST, ROUTER6, ip4, kind_of, options_of


def begin(lab, **config):
    """Returns magd, a scapy PDN-GW, and a station whose first PBU is on its way."""
    pgw = lab.scapy_gateway(config.get("gateway", {}).get("address", PGW6))
    magd = lab.magd(**config)
    station = lab.station()
    station.solicit()
    return magd, pgw, station


@pytest.mark.parametrize("address", [PGW6, PGW4])
def test_the_first_pbu_has_every_field(lab, address):
    magd, pgw, station = begin(lab, gateway={"address": address})
    pbu = pgw.accept()
    assert (pbu.nai, pbu.handoff, pbu.lifetime) == (station.nai, 1, 3600)
    assert (pbu.prefix, pbu.ipv4) == ("::", "0.0.0.0")
    assert pbu.options[mh.APN] == b"\x08internet"
    assert pbu.options[mh.LINK_LOCAL] == bytes(16)
    assert abs(struct.unpack("!Q", pbu.options[mh.TIMESTAMP])[0] / 65536 - time.time()) < 20
    session = magd.session(mac=station.mac, nai=station.nai, apn="internet", ipv4=mh.ADDRESS,
                           ipv6_prefix=mh.PREFIX + "/64", uplink_key=mh.UPLINK_KEY)
    fields = "mnid.identifier ss.identifier hi att bu.lifetime ipv4ha.ha gre_key mnlli.lli"
    assert tshark(lab.taps[0].frames(), "mip6.mhtype == 5",
                  *("mip6." + name for name in fields.split()))[0] == (
        station.nai, "internet", "1", "4", "900", "0.0.0.0", str(session["downlink_key"]),
        "020000000001")


@pytest.mark.parametrize("pdn_type, prefix, ipv4", [("ipv4", False, "0.0.0.0"),
                                                    ("ipv6", "::", False)])
def test_a_single_family_pdn_type_asks_for_that_family(lab, pdn_type, prefix, ipv4):
    magd, pgw, _ = begin(lab, apn={"pdn_type": pdn_type})
    pbu = pgw.accept()
    assert (pbu.prefix, pbu.ipv4) == (prefix, ipv4)
    session = magd.session(pdn_type=pdn_type)
    assert (bool(session["ipv6_prefix"]), bool(session["ipv4"])) == (bool(prefix), bool(ipv4))


@pytest.mark.parametrize("terms, granted", [
    ({"ipv4": None}, "ipv6"), ({"prefix": None}, "ipv4"),
    ({"more": [(mh.IPV4_REPLY, bytes([129, 0, 0, 0, 0, 0]))]}, "ipv6"),
    ({"ipv4": None, "more": [mh.vendor(6, bytes([2, 18]))]}, "ipv6")])
def test_a_pba_may_grant_less(lab, terms, granted):
    magd, pgw, _ = begin(lab)
    pgw.accept(**terms)
    assert magd.session()["pdn_type"] == granted


def test_an_unanswered_pbu_is_repeated_as_a_new_message(lab):
    magd, pgw, station = begin(lab)
    first = pgw.expect()
    second = pgw.expect()
    assert second.sequence != first.sequence
    assert second.options[mh.TIMESTAMP] > first.options[mh.TIMESTAMP]
    pgw.answer(second)
    assert station.advert().prefix == mh.PREFIX
    assert magd.count("pbu_repeated") >= 1


def test_a_binding_is_refreshed_and_then_expires(lab):
    magd, pgw, station = begin(lab)
    first = pgw.accept(lifetime=4)
    refresh = pgw.accept(lifetime=4)
    assert (refresh.handoff, refresh.prefix, refresh.ipv4) == (5, mh.PREFIX, mh.ADDRESS)
    assert refresh.key == first.key
    magd.wait_cause(station.mac, "expired")
    withdrawal = station.expect(ICMPv6ND_RA, lambda ra: ra.routerlifetime == 0)
    assert withdrawal[ICMPv6NDOptPrefixInfo].preferredlifetime == 0


def test_sigterm_deregisters_and_leaves_the_host_as_it_was(lab):
    def host():
        return [lab.mag.run(*command.split()).stdout for command in (
            "tc filter show dev wlan0 ingress", "tc filter show dev core0 ingress", "tc qdisc",
            "bridge fdb show dev wlan0", "ip -d link", "ip route")]
    before = host()
    magd, pgw, station = begin(lab)
    pgw.accept()
    magd.session()
    assert host() != before
    magd.send(signal.SIGTERM)
    pbu = pgw.accept()
    assert (pbu.lifetime, pbu.handoff, pbu.prefix, pbu.ipv4) == (0, 4, mh.PREFIX, mh.ADDRESS)
    assert magd.child.wait(10) == 0
    assert host() == before


@pytest.mark.parametrize("status, words", [
    (129, "prohibited"), (130, "resources"), (151, "APN"), (152, "proxy"), (154, "not authorised")])
def test_a_rejection_is_explained_and_causes_no_storm(lab, status, words):
    magd, pgw, station = begin(lab)
    pgw.accept(status=status)
    assert words in magd.session(state="failed")["reason"]
    for _ in range(5):
        station.send_dhcp(DISCOVER)
    magd.wait_count("drop_no_connection", 5)
    assert pgw.got() == []
    assert station.got(ICMPv6ND_RA) == []
    assert magd.ctl("gateways")[0]["rejections"][0]["status"] == status
    magd.ctl("detach", station.mac)
    station.solicit()
    pgw.accept()
    magd.session()


@pytest.mark.parametrize("status, prefix, ipv4", [(170, "::", False), (172, False, "0.0.0.0"),
                                                  (157, "::", "0.0.0.0")])
def test_a_status_that_can_be_corrected_is(lab, status, prefix, ipv4):
    magd, pgw, _ = begin(lab)
    pgw.accept(status=status)
    again = pgw.accept()
    assert (again.prefix, again.ipv4) == (prefix, ipv4)
    magd.session()


@pytest.mark.parametrize("act", ["detach", "reload"])
def test_a_family_that_is_not_authorised_is_left_out_until_an_operator_acts(lab, act):
    magd, pgw, station = begin(lab)
    pgw.accept(status=170)
    pgw.accept()
    magd.session()
    assert pgw.revoke(options=[(mh.MN_ID, b"\1" + station.nai.encode())]) == 0
    wait_for(lambda: magd.ctl("status")["stations"] == 0)
    station.solicit()
    assert pgw.accept().ipv4 is False
    magd.session()
    lab.station(2).solicit()
    assert pgw.expect().ipv4 == "0.0.0.0"
    if act == "reload":
        magd.reload(log_level="debug")
        pgw.revoke(options=[(mh.MN_ID, b"\1" + station.nai.encode())])
    else:
        magd.ctl("detach", station.mac)
    magd.wait_gone(mac=station.mac)
    station.solicit()
    assert pgw.take(lambda m: m.kind == mh.PBU and m.nai == station.nai and m.lifetime).ipv4


def test_status_135_moves_the_sequence_on(lab):
    magd, pgw, _ = begin(lab)
    pbu = pgw.expect()
    pbu.sequence = (pbu.sequence + 500) % 65536
    pgw.answer(pbu, status=135)
    assert pgw.accept().sequence == (pbu.sequence + 1) % 65536
    magd.session()


@pytest.mark.parametrize("status", [155, 171])
def test_a_refused_static_address_is_not_asked_for_again(lab, status):
    magd, pgw, _ = begin(lab, wlan={"stations": [
        {"mac": "02:00:00:00:00:01", "ipv4": "10.9.9.9", "ipv6_prefix": "2001:db8:9::/64"}]})
    first = pgw.accept(status=status)
    assert (first.prefix, first.ipv4) == ("2001:db8:9::", "10.9.9.9")
    again = pgw.accept()
    if status == 155:  # NOT_AUTHORIZED_FOR_HOME_NETWORK_PREFIX
        assert (again.prefix, again.ipv4) == ("::", "10.9.9.9")
    else:
        assert (again.prefix, again.ipv4) == ("2001:db8:9::", "0.0.0.0")


def test_status_163_brings_the_gre_key(lab):
    magd, pgw, _ = begin(lab, gateway={"encapsulation": "ip"})
    assert not pgw.accept(status=163).key
    assert pgw.accept().key
    magd.session(encapsulation="gre")


def test_clock_skew_is_named_but_a_delayed_pbu_is_repeated(lab):
    magd, pgw, station = begin(lab)
    pgw.answer(pgw.expect(), status=156, more=[(mh.TIMESTAMP, mh.stamp())])
    pgw.answer(pgw.expect(), status=156, more=[(mh.TIMESTAMP, mh.stamp(3600))])
    failed = magd.session(state="failed", cause="clock_skew")
    assert "ahead of ours" in failed["reason"]
    assert "NTP" in failed["advice"]


def test_a_back_off_time_is_honoured(lab):
    magd, pgw, station = begin(lab, gateway={"retry_after": "1h"})
    pgw.accept(status=130, more=[mh.vendor(2, bytes([84])), mh.vendor(18, bytes([0x01]))])
    assert "cause 84" in magd.session(state="failed")["reason"]
    magd.wait_gone()
    station.solicit()
    assert pgw.expect().handoff == 1


@pytest.mark.parametrize("terms, words", [
    ({"flags": ""}, "P flag"), ({"more": [(mh.HANDOFF, b"\0\2")]}, "Handoff Indicator"),
    ({"more": [(mh.HNP, b"\0\x80" + mh.ip6("2001:db8::1"))]}, "Home Network Prefix"),
    ({"ipv4": None, "prefix": None}, "neither"), ({"lifetime": 0}, "Lifetime")])
def test_an_unusable_pba_names_the_field(lab, terms, words):
    magd, pgw, _ = begin(lab)
    pgw.accept(**terms)
    assert words in magd.session(state="failed")["reason"]


def test_the_pbas_link_local_address_and_interface_identifier_are_used(lab):
    magd, pgw, station = begin(lab)
    pgw.accept(prefix=mh.PREFIX + "5", more=[(mh.LINK_LOCAL, mh.ip6("fe80::77"))])
    advert = station.advert()
    assert (advert.payload.src, advert.prefix) == ("fe80::77", mh.PREFIX) != (ROUTER6, mh.PREFIX)
    assert magd.session()["interface_id"] == "::5"


@pytest.mark.parametrize("seen_first", [True, False])
def test_a_link_local_address_that_the_station_has_is_given_up(lab, seen_first):
    magd, pgw, station = begin(lab)
    given = (mh.LINK_LOCAL, mh.ip6(station.link_local if seen_first else "fe80::77"))
    pgw.accept(more=[given])
    if not seen_first:
        assert station.advert().payload.src == "fe80::77"
        station.link_local = "fe80::77"
        station.solicit()
    assert station.advert().payload.src == ROUTER6
    update = pgw.accept(more=[given])  # a peer that insists causes no further update
    assert (update.handoff, update.options[mh.LINK_LOCAL]) == (5, mh.ip6(ROUTER6))
    magd.wait_count("pba_accepted", 2)
    station.solicit()
    assert station.advert().payload.src == ROUTER6
    assert magd.count("pbu_sent") == 2


def test_what_comes_before_the_pba_is_held(lab):
    magd, pgw, station = begin(lab)
    pbu = pgw.expect()
    station.send_dhcp(DISCOVER)
    magd.wait_count("frames_held", 2)
    pgw.answer(pbu)
    assert kind_of(station.dhcp_reply()) == OFFER
    assert station.advert().prefix == mh.PREFIX


def test_3gpp_options_go_both_ways(lab):
    magd, pgw, station = begin(
        lab, wlan={"ssid": "Cafe", "stations": [
            {"mac": "02:00:00:00:00:01", "mei": "490154203237518", "msisdn": "15551234567"}]},
        gateway={"serving_network": "00101", "send": {"pdn_connection_id": True,
                                                      "max_apn_restriction": True}})
    pco = b"\x80" + b"\x00\x0d\x04" + ip4("9.9.9.9") + b"\x00\x10\x02\x05\x14"
    pgw.accept(more=[mh.vendor(1, pco), mh.vendor(7, struct.pack("!I", 4711))])
    assert magd.session()["charging_id"] == 4711
    ack = station.dhcp(REQUEST, {50: ip4(mh.ADDRESS)})
    assert (kind_of(ack), options_of(ack)[6]) == (ACK, ip4("9.9.9.9"))
    assert tshark(lab.taps[0].frames(), "mip6.mhtype == 5", "mip6.3gpp.mei", "mip6.3gpp.msisdn",
                  "e212.mcc", "gtpv2.selec_mode", "mip6.3gpp.pdn_conn_id",
                  "mip6.acc_net_id.net_name")[0] == (
        "490154203237518", "15551234567", "1", "2", "5", "Cafe")


def test_ietf_encoding_sends_no_3gpp_option(lab):
    _, pgw, _ = begin(lab, gateway={"encoding": "ietf", "serving_network": "00101"})
    pbu = pgw.expect()
    assert (pbu.options[mh.APN], pbu.vendor) == (b"internet", {})
    assert mh.LINK_LOCAL not in pbu.options


def test_the_checksum_can_use_next_header_2(lab):
    magd, pgw, _ = begin(lab, gateway={"checksum_next_header": 2})
    pgw.checksum_next_header = 2
    pgw.accept()
    magd.session()


def test_attach_drives_magd_as_a_serving_gateway_would(lab):
    pgw = lab.scapy_gateway()
    magd = lab.magd(more_apns=[{"name": "ims"}])
    request = lab.start(lab.mag, *magd.command(
        "attach", "02-00-00-00-00-09", "--nai", "ue@epc", "--apn", "IMS", "--pdn-type", "ipv6",
        "--access-type", "eutran", "--handover"))
    pbu = pgw.accept(prefix=mh.PREFIX + "9")
    assert (pbu.nai, pbu.options[mh.APN], pbu.ipv4) == ("ue@epc", b"\x03ims", False)
    assert (pbu.handoff, pbu.options[mh.ACCESS_TYPE]) == (2, b"\0\x08")
    assert request.child.wait(10) == 0
    assert "::9" in request.log
    assert magd.ctl("detach", "ue@epc") == {"detached": 1}
    assert pgw.accept().lifetime == 0
    magd.wait_gone()
    assert "not configured" in magd.refusal("attach", "02:00:00:00:00:09", "--apn", "nope")
    assert "one of" in magd.refusal("attach", "02:00:00:00:00:09", "--pdn-type", "ipx")
    wait_for(lambda: magd.ctl("status")["stations"] == 0)
