"""lma-stub, against a MAG played by scapy."""
import struct

import pytest
from scapy.layers.dhcp import DHCP
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import GRE

from lab import pgw as mh
from lab.lab import MAG6, PGW6, PGW_DHCP4, RELAY, SERVER4
from lab.station import DISCOVER, NAK, OFFER, REQUEST, ip4, kind_of

ANY_PREFIX = bytes(18)
ANY_IPV4 = bytes(6)


def update(mag, changes={}, lifetime=600, sequence=1):
    """An option that is set to None is left out."""
    options = {mh.MN_ID: b"\1ue@lab", mh.HNP: ANY_PREFIX, mh.HANDOFF: b"\0\1",
               mh.ACCESS_TYPE: b"\0\4", mh.TIMESTAMP: mh.stamp(), mh.IPV4_REQUEST: ANY_IPV4,
               mh.GRE_KEY: struct.pack("!HI", 0, mh.UPLINK_KEY), **changes}
    mag.send_wire(mag.build(mh.PBU, struct.pack("!HHH", sequence, 0x8200, lifetime // 4),
                            [pair for pair in options.items() if pair[1] is not None]))


def register(mag, changes={}, **fields):
    """Returns the PBA."""
    update(mag, changes, **fields)
    pba = mag.expect(mh.PBA)
    pba.status = pba.wire[6]
    return pba


def start(lab, **config):
    """Returns lma-stub, and a MAG that scapy plays."""
    lma = lab.lma(**{"timestamp_window": "5s", **config})
    mag = lab.scapy_gateway(MAG6, lab.mag, PGW6)
    lab.taps.pop().close()  # tshark marks the empty MN-ID that status 160 must have
    return lma, mag


def test_each_check_of_rfc_5213_and_5844_has_its_status(lab):
    lma, mag = start(lab, gre="required")
    for changes, status in (
            ({mh.MN_ID: None}, 160), ({mh.TIMESTAMP: mh.stamp(-60)}, 156),
            ({mh.HNP: None, mh.IPV4_REQUEST: None}, 158), ({mh.HANDOFF: None}, 161),
            ({mh.ACCESS_TYPE: None}, 162), ({mh.APN: b"nope"}, 151), ({mh.GRE_KEY: None}, 163),
            ({mh.HNP: b"\0\x40" + mh.ip6("2001:db8:9::")}, 155),
            ({mh.IPV4_REQUEST: b"\x40\0" + ip4("10.9.9.9")}, 171)):
        assert register(mag, changes).status == status
    assert lma.sessions() == []
    first = register(mag)
    assert (first.status, first.options[mh.IPV4_ROUTER][2:]) == (0, ip4("10.45.0.1"))
    assert register(mag, {mh.TIMESTAMP: mh.stamp(-2)}).status == 157
    assert register(mag, {mh.TIMESTAMP: None}, sequence=1).status == 135
    assert register(mag, {mh.MN_ID: b"\1thief@lab", mh.HNP: first.options[mh.HNP]}).status == 155
    assert register(mag, {mh.HNP: b"\0\x40" + mh.ip6("2001:db8:100:9::")}).status == 159
    assert register(mag).options[mh.HNP] == first.options[mh.HNP]


def test_an_unlisted_mag_is_refused(lab):
    _, mag = start(lab, mags=["2001:db8:c::99"])
    assert register(mag).status == 154


def test_static_addresses_and_a_family_that_the_apn_lacks(lab):
    _, mag = start(lab, apn={"pdn_type": "ipv4", "subscribers": [
        {"nai": "ue@lab", "ipv4": "10.45.9.9"}]})
    pba = register(mag)
    assert pba.options[mh.IPV4_REPLY][2:] == ip4("10.45.9.9")
    assert mh.HNP not in pba.options
    assert register(mag, {mh.MN_ID: b"\1six@lab", mh.IPV4_REQUEST: None}).status == 172


def test_a_freed_address_goes_to_nobody_for_a_while(lab):
    lma, mag = start(lab, apn={"ipv4": "10.45.0.0/30"})
    other = {mh.MN_ID: b"\1next@lab", mh.HNP: None}
    assert register(mag).status == 0
    assert register(mag, {mh.HNP: None}, lifetime=0).status == 0
    assert lma.session()["ipv4"] is None
    assert register(mag, other).status == 130


def test_dhcp_from_the_pdns_own_server_is_refused_where_the_apn_has_none(lab):
    _, mag = start(lab)
    pba = register(mag, dict([mh.vendor(1, b"\x80\x00\x0b\x00")]))
    assert (pba.status, pba.vendor[2]) == (151, bytes([68]))


def test_ipcp_gets_ack_nak_and_reject(lab):
    _, mag = start(lab, apn={"dns": ["198.51.100.53", "198.51.100.54"]})
    right = b"\x81\6" + ip4("198.51.100.53")
    wrong = b"\x83\6" + bytes(4)
    unknown = b"\x82\6" + bytes(4)
    request = b"\1\7\0\x16" + right + wrong + unknown
    pco = register(mag, dict([mh.vendor(1, b"\x80\x80\x21\x16" + request)])).vendor[1]
    assert b"\2\7\0\x0a" + right in pco
    assert b"\4\7\0\x0a" + unknown in pco
    assert b"\3\7\0\x0a\x83\6" + ip4("198.51.100.54") in pco


def test_the_dhcp_server_checks_giaddr_the_tunnel_and_the_address_request(lab):
    lma, mag = start(lab)
    pba = register(mag)
    client = lab.station()
    address = pba.options[mh.IPV4_REPLY][2:]
    mag.downlink_key = int.from_bytes(pba.options[mh.GRE_KEY], "big")

    def send(kind, giaddr, wanted=address, **fields):
        mag.tunnel(IP(src="10.45.0.1", dst=PGW_DHCP4) / UDP(sport=67, dport=67)
                   / client.dhcp_message(kind, {50: wanted}, giaddr=giaddr), **fields)
    send(DISCOVER, "0.0.0.0")
    send(REQUEST, "0.0.0.0")
    send(DISCOVER, "10.9.9.9")
    send(DISCOVER, "10.45.0.1", key=7)
    lma.wait_count("drop_dhcp_giaddr", 3)
    lma.wait_count("drop_unknown_key")
    assert mag.got_tunnelled(GRE) == []
    send(DISCOVER, "10.45.0.1")
    offer = mag.tunnelled(DHCP)
    assert (kind_of(offer), ip4(offer.yiaddr), offer.dst) == (OFFER, address, "10.45.0.1")
    send(REQUEST, "10.45.0.1", ip4("10.45.7.7"))
    assert kind_of(mag.tunnelled(DHCP)) == NAK


def test_a_lease_that_runs_out_is_revoked(lab):
    lma, mag = start(lab, apn={"ipv4": {"pool": "10.45.0.0/16", "lease_time": 1}})
    mag.downlink_key = int.from_bytes(register(mag).options[mh.GRE_KEY], "big")
    mag.tunnel(IP(src="10.45.0.1", dst=PGW_DHCP4) / UDP(sport=67, dport=67)
               / lab.station().dhcp_message(DISCOVER, {80: b""}, giaddr="10.45.0.1"))
    revocation = mag.expect(mh.REVOCATION)
    assert revocation.wire[10:12] == b"\xc0\0"
    assert mh.IPV4_REQUEST in revocation.options


@pytest.mark.parametrize("fault", [{"action": "lose"}, {"action": "lose", "message": "pba"},
                                   {"action": "delay", "delay": "1500ms"}], ids=str)
def test_magd_gets_through_lost_and_delayed_messages(lab, fault):
    lma = lab.lma()
    magd = lab.magd(apn=RELAY)
    lma.set_faults({**fault, "count": 1})
    lab.station().attach().ping(SERVER4)
    assert (lma.count("faults"), magd.count("pbu_repeated"), len(lma.sessions())) == (1, 1, 1)


def test_a_pba_has_the_options_that_rfc_5213_lists(lab):
    _, mag = start(lab)
    zero = {mh.LINK_LOCAL: bytes(16)}
    chosen = {mh.LINK_LOCAL: mh.ip6("fe80::77")}
    assert register(mag, {mh.HNP: None, mh.IPV4_REQUEST: None}).options[mh.HNP] == bytes(18)
    assert register(mag, {mh.APN: b"nope", **zero}).options[mh.LINK_LOCAL] == bytes(16)
    assert register(mag, zero).options[mh.LINK_LOCAL][:2] == b"\xfe\x80"
    for asked in (chosen, zero):
        assert register(mag, asked).options[mh.LINK_LOCAL] == chosen[mh.LINK_LOCAL]


def test_a_binding_outlasts_what_does_not_name_it(lab):
    lma, mag = start(lab, mags=[{"address": MAG6, "identity": "mag@lab"}])
    register(mag)
    for other in ({mh.HNP: b"\0\x40" + mh.ip6("2001:db8:100:99::")},
                  {mh.IPV4_REQUEST: b"\x40\0" + ip4("10.45.9.9")}):
        update(mag, other, lifetime=0)
    assert mag.revoke(128, 0x2000, [(mh.MN_ID, b"\1mag@lab")]) == 128
    assert lma.count("drop_mh_unmatched") == 2
    assert lma.sessions(state="bound")


def test_a_deregistration_ends_an_allocation_that_is_under_way(lab):
    lma = lab.lma(apn={"radius": [{"address": "127.0.0.1", "secret_file": lab.file("s", "s")}]})
    magd = lab.magd(apn={"credentials": {
        "method": "pap", "username": "u", "password_file": lab.file("p", "pw")}})
    mac = lab.station().mac
    magd.ctl("attach", mac, "--no-wait")
    lma.session(state="allocating")
    magd.ctl("detach", mac)
    magd.wait_count("pba_accepted")
    assert lma.sessions() == []
