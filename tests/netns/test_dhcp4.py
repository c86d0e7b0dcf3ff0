"""DHCPv4 as relay and as server. "Row" is a fault that clients have met in the field."""
import socket
import struct

import pytest
from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap

from lab import pgw as mh
from lab.host import PATIENCE
from lab.lab import PGW_DHCP4, RELAY, SERVER4, SERVER6
from lab.station import (ACK, DECLINE, DISCOVER, EVERYONE, INFORM, NAK, OFFER, RELEASE, REQUEST,
                         Station, encode_options, ip4, kind_of, options_of)

MODES = pytest.mark.parametrize("apn", [RELAY, {}], ids=["relay", "server"])


def relaying(lab, **ipv4):
    """Returns magd as a DHCP relay, a scapy PDN-GW and a station."""
    pgw = lab.scapy_gateway()
    return lab.magd(apn={"ipv4": {"servers": [PGW_DHCP4], **ipv4}}), pgw, lab.station()


def test_the_relay_adds_giaddr_and_the_address_request_for_every_server(lab):
    magd, pgw, station = relaying(lab, servers=[PGW_DHCP4, "198.51.100.2"])
    station.send_dhcp(DISCOVER, {50: ip4("192.168.1.9")})
    pgw.accept()
    relayed = [pgw.answer_dhcp(OFFER), pgw.tunnelled(DHCP)]
    assert {(r.src, r.dst, r.giaddr, options_of(r)[50]) for r in relayed} == {
        (mh.ROUTER, server, mh.ROUTER, ip4(mh.ADDRESS)) for server in (PGW_DHCP4, "198.51.100.2")}
    offer = station.dhcp_reply()
    assert (offer.yiaddr, options_of(offer)[3]) == (mh.ADDRESS, ip4(mh.ROUTER))


def test_only_the_pbas_address_is_delivered(lab):
    magd, pgw, station = relaying(lab)
    station.send_dhcp(DISCOVER)
    pgw.accept()
    pgw.answer_dhcp(OFFER, "10.45.0.99")
    magd.wait_count("drop_dhcp_wrong_address")
    assert station.got(DHCP) == []


def test_the_address_request_goes_in_a_first_request_and_never_in_a_renewal(lab):
    magd, pgw, station = relaying(lab, relay_address="10.45.255.1")
    station.send_dhcp(REQUEST)
    pgw.accept()
    first = pgw.answer_dhcp(ACK)
    assert (options_of(first)[50], first.giaddr) == (ip4(mh.ADDRESS), "10.45.255.1")
    assert kind_of(station.dhcp_reply()) == ACK
    station.send_dhcp(REQUEST, ciaddr=mh.ADDRESS, server=PGW_DHCP4)
    assert 50 not in options_of(pgw.answer_dhcp(ACK))
    assert station.dhcp_reply()[IP].dst == mh.ADDRESS


def test_a_short_reply_is_padded_and_keeps_the_clients_flag(lab):
    magd, pgw, station = relaying(lab)
    station.send_dhcp(DISCOVER, flags=0x8000)
    pgw.accept()
    assert len(pgw.answer_dhcp(OFFER, flags=0)[BOOTP]) >= 300
    offer = station.dhcp_reply()
    assert (offer[IP].dst, int(offer[BOOTP].flags)) == ("255.255.255.255", 0x8000)
    assert len(offer[BOOTP]) >= 300
    station.send_dhcp(DISCOVER)
    pgw.answer_dhcp(OFFER)
    assert station.dhcp_reply()[IP].dst == mh.ADDRESS


def test_overloaded_and_split_options_are_joined(lab):
    magd, pgw, station = relaying(lab)
    long = bytes(range(200)) + bytes(100) + b"tail"
    station.send_dhcp(DISCOVER, {52: b"\3", 230: long[:200]},
                      file=encode_options({230: long[200:300]}),
                      sname=encode_options({230: long[300:]}))
    pgw.accept()
    assert options_of(pgw.tunnelled(DHCP))[230] == long


@MODES
def test_each_client_state_gets_its_answer(lab, apn):
    lab.lma()
    lab.magd(apn=apn)
    station = lab.station()
    nak = station.dhcp(REQUEST, {50: ip4("192.168.1.9")})
    assert (kind_of(nak), nak[IP].dst) == (NAK, "255.255.255.255")
    assert 54 in options_of(nak)
    options = options_of(station.lease())
    assert (options[1], options[3]) == (ip4("255.255.0.0"), ip4("10.45.0.1"))
    assert (options[6], options[26]) == (ip4("198.51.100.53"), struct.pack("!H", 1452))
    server = ".".join(map(str, options[54]))
    assert kind_of(station.dhcp(REQUEST, {50: ip4(station.ipv4)})) == ACK
    assert kind_of(station.dhcp(REQUEST, ciaddr=station.ipv4, server=server)) == ACK
    assert kind_of(station.dhcp(REQUEST, ciaddr=station.ipv4)) == ACK
    informed = station.dhcp(INFORM, ciaddr=station.ipv4)
    assert (kind_of(informed), informed.yiaddr) == (ACK, "0.0.0.0")
    assert 51 not in options_of(informed)


@MODES
def test_rapid_commit(lab, apn):
    lab.lma()
    lab.magd(apn=apn)
    ack = lab.station().dhcp(DISCOVER, {80: b""})
    assert kind_of(ack) == ACK
    assert 80 in options_of(ack)


@MODES
@pytest.mark.parametrize("kind", [RELEASE, DECLINE])
def test_giving_the_address_back_keeps_ipv6_and_allows_a_new_lease(lab, apn, kind):
    lma = lab.lma()
    magd = lab.magd(apn=apn)
    station = lab.station().attach()
    first = station.ipv4
    if kind == RELEASE:
        station.send_dhcp(kind, ciaddr=first)
    else:
        station.send_dhcp(kind, options={50: ip4(first)})
    magd.session(ipv4=None)
    lma.session(ipv4=None)
    station.ping(SERVER6)
    station.lease()
    assert station.ipv4 != first
    station.ping(SERVER4)


@pytest.mark.parametrize("wait, asks, given", [("off", True, False), ("30m", False, False),
                                               ("30m", True, True)])
def test_option_108_needs_the_setting_and_the_request(lab, wait, asks, given):
    lab.lma()
    lab.magd(apn={"ipv4": {"ipv6_only_wait": wait}})
    offer = lab.station().dhcp(DISCOVER, {55: bytes([1, 3, 108] if asks else [1, 3])})
    assert options_of(offer).get(108) == (struct.pack("!I", 1800) if given else None)


def test_checksums_are_whole_and_an_offloaded_one_is_accepted(lab):
    lab.lma()
    lab.magd()
    ack = lab.station(2).lease()
    again = ack.copy()
    del again[UDP].chksum, again[IP].chksum
    assert bytes(Ether(bytes(again))) == bytes(ack)
    device = lab.device().online()
    device.client.kill()
    with device.ns.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:  # leaves its sum to the link
        udp.settimeout(PATIENCE)
        udp.bind((device.ipv4, 68))
        udp.sendto(bytes(lab.station(1).dhcp_message(REQUEST, ciaddr=device.ipv4)),
                   ("10.45.0.1", 67))
        assert kind_of(BOOTP(udp.recv(2000))) == ACK


def test_deferred_ipv4_registers_before_relaying(lab):
    magd, pgw, station = relaying(lab, deferred=True)
    station.solicit()
    assert pgw.accept().ipv4 is False
    station.advert()
    station.send_dhcp(DISCOVER)
    pbu = pgw.expect()
    assert (pbu.ipv4, pbu.prefix, pbu.handoff) == ("0.0.0.0", mh.PREFIX, 5)
    assert pgw.got_tunnelled(DHCP) == []
    pgw.answer(pbu)
    assert options_of(pgw.answer_dhcp(OFFER))[50] == ip4(mh.ADDRESS)
    assert station.dhcp_reply().yiaddr == mh.ADDRESS


def test_deferred_ipv4_registers_an_address_that_dhcp_gave_first(lab):
    magd, pgw, station = relaying(lab, deferred=True, relay_address=mh.ROUTER)
    station.solicit()
    pgw.accept()
    station.advert()
    station.send_dhcp(REQUEST, {50: ip4("10.45.0.8")})
    pgw.answer_dhcp(ACK, "10.45.0.8")
    pbu = pgw.expect()
    assert (pbu.ipv4, pbu.prefix) == ("10.45.0.8", mh.PREFIX)
    assert station.got(DHCP) == []
    pgw.answer(pbu, ipv4="10.45.0.8")
    assert kind_of(station.dhcp_reply()) == ACK
    magd.session(ipv4="10.45.0.8")


def test_a_handover_attach_does_not_defer(lab):
    magd, pgw, station = relaying(lab, deferred=True)
    magd.ctl("attach", station.mac, "--handover", "--no-wait")
    assert pgw.accept().ipv4 == "0.0.0.0"


def test_a_deferred_ipv4_only_attach_waits_for_dhcp(lab):
    magd, pgw, station = relaying(lab)
    assert magd.ctl("attach", station.mac, "--pdn-type", "ipv4", "--deferred")["state"] == "waiting"
    assert pgw.got() == []
    station.send_dhcp(DISCOVER)
    assert pgw.expect().ipv4 == "0.0.0.0"


def test_the_pdn_gateway_can_defer_and_can_ask_magd_to_serve(lab):
    lma = lab.lma(apn={"ipv4": {"pool": "10.45.0.0/16", "deferred": True, "mag_serves": True}})
    magd = lab.magd(apn=RELAY)
    station = lab.station()
    station.solicit()
    assert magd.session()["ipv4"] is None
    station.lease()
    assert (magd.count("dhcp4_relayed"), lma.session()["ipv4"]) == (0, station.ipv4)


@pytest.mark.parametrize("source, dns", [("pco", "198.51.100.53"), ("dhcp", "198.51.100.53"),
                                         ("config", "9.9.9.9")])
def test_a_servers_parameters_come_from_where_the_apn_says(lab, source, dns):
    lma = lab.lma()
    lab.magd(apn={"dns": ["9.9.9.9"], "ipv4": {"dhcp": "server", "parameters": source}},
             gateway={"send": {"pco": source != "dhcp"}})
    assert options_of(lab.station().lease())[6] == ip4(dns)
    assert lma.count("dhcp_served") == (source == "dhcp")


def test_a_server_answers_a_renewal_of_another_gateways_offer(lab):
    pgw = lab.scapy_gateway()
    lab.magd()
    station = lab.station()
    station.send_dhcp(REQUEST, ciaddr=mh.ADDRESS, server=mh.ROUTER)
    assert pgw.accept().handoff == 4
    assert kind_of(station.dhcp_reply()) == ACK


def test_a_lease_that_runs_out_ends_only_ipv4(lab):
    lma = lab.lma()
    magd = lab.magd(apn={"ipv4": {"lease_time": 4}})
    station = lab.station().attach()
    magd.wait_cause(station.mac, "lease_expired")
    lma.session(ipv4=None)
    station.ping(SERVER6)


@MODES
def test_each_captured_client_message_gets_the_right_answer(lab, captures, apn):
    lab.lma()
    magd = lab.magd(apn=apn)
    frames = [f for f in rdpcap(str(captures / "dhcp-clients.pcap")) if DHCP in f]
    assert len(frames) >= 10
    for frame in frames:
        station = Station(lab.radio(), frame.src)
        asked = options_of(frame)
        station.xid = frame[BOOTP].xid
        kind = kind_of(frame)
        refused = magd.count("drop_dhcp_wrong_address")
        frame.dst = EVERYONE if frame.dst == EVERYONE else "00:00:5e:00:52:13"
        lab.radio().send(frame)
        address = magd.session(mac=station.mac)["ipv4"]
        if kind == INFORM:  # from another network's address
            magd.wait_count("drop_dhcp_wrong_address", refused + 1)
            continue
        reply = station.dhcp_reply()
        if kind == REQUEST:
            expected = (NAK, "0.0.0.0")
        elif 80 in asked:  # Rapid Commit
            expected = (ACK, address)
        else:
            expected = (OFFER, address)
        assert (kind_of(reply), reply.yiaddr) == expected
        assert options_of(reply).get(61) == asked.get(61)
        assert 54 in options_of(reply)


def test_an_offer_of_no_address_with_option_108_is_relayed_and_the_mask_leads(lab):
    pgw = lab.scapy_gateway()
    station = lab.station()
    lab.magd(apn={"dns": ["2001:db8::53"],
                  "ipv4": {"servers": [PGW_DHCP4], "ipv6_only_wait": "30m"}})
    station.send_dhcp(DISCOVER, {55: bytes([1, 3, 108])})
    pgw.accept()
    pgw.answer_dhcp(OFFER, "0.0.0.0", {3: ip4(mh.ROUTER), 108: struct.pack("!I", 900)})
    offer = station.dhcp_reply()
    assert (offer.yiaddr, options_of(offer)[108]) == ("0.0.0.0", struct.pack("!I", 900))
    assert [code for code in options_of(offer) if code in (1, 3)] == [1, 3]


def test_a_nak_has_only_the_options_that_it_may(lab):
    lab.lma()
    lab.magd()
    nak = lab.station().dhcp(REQUEST, {224: b"\1\x08internet", 50: ip4("10.9.9.9"), 61: b"\0id"})
    assert kind_of(nak) == NAK
    assert options_of(nak).keys() == {53, 54, 56, 61}
