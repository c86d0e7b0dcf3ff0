"""Stateless DHCPv6, and the relay's bytes. Stateful servers are in tests/interop."""
import struct

import pytest
from scapy.layers.dhcp6 import (DHCP6_InfoRequest, DHCP6_RelayForward, DHCP6_RelayReply,
                                DHCP6_Reply, DHCP6_Request, DHCP6_Solicit, DHCP6OptClientId,
                                DHCP6OptDNSServers, DHCP6OptIA_NA, DHCP6OptIA_PD, DHCP6OptIA_TA,
                                DHCP6OptIAAddress, DHCP6OptIfaceId, DHCP6OptOptReq,
                                DHCP6OptRelayMsg, DHCP6OptServerId, DUID_LL)
from scapy.layers.inet import UDP
from scapy.layers.inet6 import ICMPv6ND_RA, ICMPv6NDOptPrefixInfo, IPv6
from scapy.packet import Raw

from lab import pgw as mh
from lab.lab import PGW_DHCP6, SERVER6
from lab.station import ROUTER6

LEASED = "2001:db8:100::77"


@pytest.mark.parametrize("ipv6, pco", [
    ({"dhcp": "server"}, True), ({"dhcp": "server", "parameters": "dhcp"}, False),
    ({"dhcp": "relay", "servers": [PGW_DHCP6]}, False)], ids=["pco", "own client", "relay"])
@pytest.mark.parametrize("client", ["dhclient", "dhcpcd"])
def test_a_real_client_gets_dns_without_state(lab, ipv6, pco, client):
    lma = lab.lma()
    lab.magd(apn={"ipv6": ipv6}, gateway={"send": {"pco": pco}})
    device = lab.device()
    if client == "dhclient":
        process = device.dhclient("-6", "-S")
    else:
        process = device.dhcpcd("-6", config="option dhcp6_name_servers")
    process.wait_log("new_dhcp6_name_servers=2001:db8:d::53")
    assert (lma.count("dhcp_served") == 0) == pco


def test_without_dhcpv6_the_o_flag_is_clear(lab):
    lab.lma()
    magd = lab.magd(apn={"ipv6": {"dhcp": "off"}})
    station = lab.station()
    station.send_dhcp6(DHCP6_InfoRequest())
    assert station.advert()[ICMPv6ND_RA].O == 0
    magd.wait_count("drop_dhcp_unexpected")


def test_the_stateless_server_refuses_each_ia_and_ignores_what_it_must(lab):
    lab.lma()
    magd = lab.magd(apn={"ipv6": {"dhcp": "server"}})
    station = lab.station().attach()
    client = DHCP6OptClientId(duid=DUID_LL(lladdr=station.mac))
    advertise = station.dhcp6(DHCP6_Solicit() / client / DHCP6OptIA_NA(iaid=7, T1=9)
                              / DHCP6OptIA_PD(iaid=8))
    for ia, iaid, status in ((DHCP6OptIA_NA, 7, 2), (DHCP6OptIA_PD, 8, 6)):
        assert bytes(advertise[ia])[2:22] == struct.pack("!HIQHHH", 18, iaid, 0, 13, 2, status)
    assert station.dhcp6(DHCP6_InfoRequest() / DHCP6OptOptReq(reqopts=[32])).reftime == 86400
    station.send_dhcp6(DHCP6_InfoRequest() / DHCP6OptIA_TA())
    station.send(IPv6(src=station.link_local, dst=ROUTER6) / UDP(sport=546, dport=547)
                 / DHCP6_InfoRequest())
    magd.wait_count("drop_dhcp_unexpected", 2)


def test_our_own_client_counts_its_wait_and_takes_only_its_own_reply(lab):
    pgw = lab.scapy_gateway()
    station = lab.station()
    magd = lab.magd(apn={"ipv6": {"dhcp": "server", "parameters": "dhcp"}})
    station.solicit()
    pgw.accept()
    first = pgw.tunnelled(DHCP6_InfoRequest)
    pgw.tunnel(IPv6(src=SERVER6, dst=first.src) / UDP(sport=547, dport=546)
               / DHCP6_Reply(trid=first.trid) / DHCP6OptClientId(duid=DUID_LL())
               / DHCP6OptServerId(duid=DUID_LL()) / DHCP6OptDNSServers(dnsservers=[SERVER6]))
    magd.wait_count("drop_dhcp_unexpected")
    assert (first.elapsedtime, pgw.tunnelled(DHCP6_InfoRequest).elapsedtime) == (0, 50)


def test_the_relay_passes_types_that_it_does_not_know(lab):
    pgw = lab.scapy_gateway()
    station = lab.station()
    magd = lab.magd(apn={"ipv6": {"dhcp": "relay", "servers": [PGW_DHCP6]}})
    station.solicit()
    pgw.accept()
    station.advert()
    question = b"\xc8abc"
    answer = b"\xc9abc\xfd\xe9\0\0"
    station.send_dhcp6(Raw(question))
    relayed = pgw.tunnelled(DHCP6_RelayForward)
    assert bytes(relayed).endswith(b"\0\x09\0\4" + question)
    for source in (SERVER6, PGW_DHCP6):
        pgw.tunnel(IPv6(src=source, dst=relayed.src) / UDP(sport=547, dport=547)
                   / DHCP6_RelayReply(linkaddr=relayed.linkaddr, peeraddr=station.link_local)
                   / Raw(b"\0\x09\0\x08" + answer))
    assert bytes(station.expect(UDP, lambda f: f.dport == 546)[UDP].payload) == answer
    assert magd.count("drop_dhcp_unexpected") == 1


def test_a_stateful_address_is_learned_registered_and_ended_with_its_lifetime(lab):
    pgw = lab.scapy_gateway()
    station = lab.station()
    servers = [SERVER6, PGW_DHCP6]
    magd = lab.magd(apn={"ipv6": {"dhcp": "stateful", "servers": servers,
                                  "relay_address": "2001:db8:100::1"}})
    station.solicit()
    pgw.accept(prefix="fe80::9")
    advert = station.advert()
    assert advert[ICMPv6ND_RA].M == 1
    assert ICMPv6NDOptPrefixInfo not in advert
    ids = DHCP6OptClientId(duid=DUID_LL(lladdr=station.mac)) / DHCP6OptServerId(duid=DUID_LL())
    station.send_dhcp6(DHCP6_Request(trid=5) / ids / DHCP6OptIA_NA())
    relayed = [pgw.tunnelled(DHCP6_RelayForward) for _ in servers]
    assert [(r.dst, r.linkaddr, r.peeraddr) for r in relayed] == [
        (server, "2001:db8:100::1", station.link_local) for server in servers]
    reply = DHCP6_Reply(trid=5) / ids / DHCP6OptIA_NA(ianaopts=[
        DHCP6OptIAAddress(addr=LEASED, preflft=2, validlft=2)])
    pgw.tunnel(IPv6(src=SERVER6, dst=relayed[0].src) / UDP(sport=547, dport=547)
               / DHCP6_RelayReply(linkaddr=relayed[0].linkaddr, peeraddr=station.link_local)
               / DHCP6OptIfaceId(ifaceid=relayed[0].ifaceid) / DHCP6OptRelayMsg(message=reply))
    update = pgw.expect()
    assert update.options[mh.HNP] == b"\0\x80" + mh.ip6(LEASED)
    assert station.got(DHCP6_Reply) == []
    pgw.answer(update, more=[(mh.HNP, update.options[mh.HNP])])
    assert station.expect(DHCP6_Reply)[DHCP6OptIAAddress].addr == LEASED
    release = pgw.accept()
    assert (release.lifetime, release.prefix, release.ipv4) == (0, LEASED, False)
    magd.session(ipv4=mh.ADDRESS, ipv6_prefix=None)
