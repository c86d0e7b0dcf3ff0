"""Address allocation over the default bearer, as TS 23.402 4.7.1 has it."""
from scapy.layers.dhcp import DHCP
from scapy.layers.dhcp6 import (DHCP6_InfoRequest, DHCP6_RelayForward, DHCP6_RelayReply,
                                DHCP6_Reply, DHCP6OptClientId, DHCP6OptDNSServers, DHCP6OptIfaceId,
                                DHCP6OptOptReq, DHCP6OptRelayMsg, DHCP6OptServerId, DUID_LL)
from scapy.layers.inet import UDP
from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6ND_NS, ICMPv6ND_RA, ICMPv6NDOptPrefixInfo, IPv6

from lab import gtp_pgw as g
from lab import lte
from lab import pgw as mh
from lab.capture import tshark
from lab.clients import Conversation
from lab.host import wait_for
from lab.lab import PGW_DHCP4, PGW_DHCP6, RELAY, SERVER4, SERVER6
from lab.lte import Ue
from lab.lte_site import assert_carries, revoke, scripted
from lab.modem import Modem
from lab.station import (ACK, DISCOVER, NAK, OFFER, RELEASE, REQUEST, REQUESTED_ADDRESS, ROUTER6,
                         ip4, kind_of, options_of)

BY_DHCP = lte.asking(lte.PCO_ADDRESS_BY_DHCP)
IPV4_ONLY_REVOCATION = 0xc000
DHCP6_DNS = 23


def test_the_serving_gateway_is_the_router_and_the_dhcpv6_relay(lab):
    magd, pgw, mme, enb = scripted(lab, apn={"ipv6": {"dhcp": "relay", "servers": [PGW_DHCP6]}})
    pdn = mme.attach(Ue(1), enb, pgw=pgw)
    unasked = pdn.advert()
    prefix = unasked[ICMPv6NDOptPrefixInfo]
    assert (unasked.src, unasked.hlim) == (ROUTER6, 255)
    assert (unasked[ICMPv6ND_RA].M, unasked[ICMPv6ND_RA].O) == (0, 1)
    assert (prefix.prefix, prefix.prefixlen, prefix.A, prefix.L) == (mh.PREFIX, 64, 1, 0)
    pdn.solicit()
    assert pdn.advert().prefix == mh.PREFIX

    # Duplicate Address Detection gets no answer, and Neighbour Unreachability Detection does.
    pdn.send(IPv6(src="::", dst="ff02::1:ff00:99", hlim=255) / ICMPv6ND_NS(tgt=pdn.ipv6))
    for source in (pdn.link_local, pdn.ipv6):
        pdn.send(IPv6(src=source, dst=ROUTER6, hlim=255) / ICMPv6ND_NS(tgt=ROUTER6))
        answer = pdn.expect(ICMPv6ND_NA)
        assert (answer.dst, answer.tgt, answer.R, answer.S) == (source, ROUTER6, 1, 1)
    assert_carries(pgw, pdn)  # from another address in the prefix than the PAA's

    client = DHCP6OptClientId(duid=DUID_LL(lladdr=pdn.mac))
    pdn.send_dhcp6(DHCP6_InfoRequest(trid=7) / client / DHCP6OptOptReq(reqopts=[DHCP6_DNS]))
    relayed = pgw.tunnelled(DHCP6_RelayForward)
    assert (relayed.dst, relayed.peeraddr) == (PGW_DHCP6, pdn.link_local)
    assert relayed[DHCP6OptRelayMsg].message.trid == 7
    reply = DHCP6_RelayReply(linkaddr=relayed.linkaddr, peeraddr=relayed.peeraddr)
    if DHCP6OptIfaceId in relayed:
        reply /= DHCP6OptIfaceId(ifaceid=relayed[DHCP6OptIfaceId].ifaceid)
    pgw.tunnel(IPv6(src=PGW_DHCP6, dst=relayed.src) / UDP(sport=547, dport=547) / reply
               / DHCP6OptRelayMsg(message=DHCP6_Reply(trid=7) / client
                                  / DHCP6OptServerId(duid=DUID_LL())
                                  / DHCP6OptDNSServers(dnsservers=[SERVER6])))
    answer = pdn.expect(DHCP6_Reply)
    assert (answer.dst, answer.dnsservers) == (pdn.link_local, [SERVER6])

    # A bearer has no link-layer addresses, so no option of type 1 or 2 may name one.
    read = tshark(lab.taps[0].frames(), "gtp && icmpv6.type >= 133", "icmpv6.type",
                  "icmpv6.checksum.status", "icmpv6.opt.linkaddr")
    assert set(read) == {("134", "1", ""), ("136", "1", "")}


def test_dhcpv4_is_relayed_with_giaddr_and_the_address_request(lab):
    magd, pgw, mme, enb = scripted(lab, apn=RELAY)

    def lease(pdn):
        for kind, reply in [(DISCOVER, OFFER), (REQUEST, ACK)]:
            pdn.send_dhcp(kind)
            relayed = pgw.answer_dhcp(reply)
            assert (kind_of(relayed), relayed.dst, relayed.giaddr) == (kind, PGW_DHCP4, mh.ROUTER)
            assert options_of(relayed)[REQUESTED_ADDRESS] == ip4(mh.ADDRESS)
            answer = pdn.dhcp_reply()
            assert (kind_of(answer), answer.yiaddr) == (reply, mh.ADDRESS)
        pdn.ipv4 = mh.ADDRESS
        assert_carries(pgw, pdn)

    # DHCP must agree with the address of the attach.
    pdn = mme.attach(Ue(1), enb, pgw=pgw)
    assert kind_of(pdn.dhcp(REQUEST, {REQUESTED_ADDRESS: ip4("10.45.0.99")})) == NAK
    lease(pdn)

    # With PDN type IPv4, the PBA has the address, but the UE is not told before it asks.
    four = mme.attach(Ue(2), enb, BY_DHCP, pdn_type=g.V4, pgw=pgw)
    assert (four.pbu.ipv4, four.ipv4) == ("0.0.0.0", "0.0.0.0")
    lease(four)
    assert pgw.got() == []

    # With IPv4v6, the first DISCOVER causes a second PBU, and waits for its answer.
    both = mme.attach(Ue(3), enb, BY_DHCP, pgw=pgw)
    assert (both.pbu.ipv4, both.pdn_type, both.ipv4) == (False, g.V4V6, "0.0.0.0")
    for _ in ("the first time", "after a release"):
        both.send_dhcp(DISCOVER)
        pbu = pgw.expect()
        assert (pbu.ipv4, pbu.prefix.startswith(mh.PREFIX), pbu.handoff) == ("0.0.0.0", True, 5)
        assert pgw.got_tunnelled(DHCP) == []
        pgw.answer(pbu)
        assert options_of(pgw.answer_dhcp(OFFER))[REQUESTED_ADDRESS] == ip4(mh.ADDRESS)
        assert both.dhcp_reply().yiaddr == mh.ADDRESS
        lease(both)

        # After a release, the PDN-GW takes the address away, and the connection stays.
        both.send_dhcp(RELEASE, ciaddr=mh.ADDRESS, server=PGW_DHCP4)
        assert kind_of(pgw.tunnelled(DHCP)) == RELEASE
        revoke(pgw, both, flags=IPV4_ONLY_REVOCATION,
               more=[(mh.IPV4_REQUEST, b"\x80\0" + ip4(mh.ADDRESS))])
        magd.session(nai=both.nai, ipv4=None)
        both.ipv4 = None
        assert_carries(pgw, both)
    assert mme.got() == []


def test_linux_gets_its_addresses_by_slaac_and_dhcp_and_gives_one_back(lab):
    lma = lab.lma()
    magd = lab.sgw(apn={**RELAY, "ipv6": {"dhcp": "relay", "servers": [PGW_DHCP6]}})
    mme = lab.mme()
    pdn = mme.attach(Ue(1), lab.enb(), BY_DHCP)
    assert lma.session()["ipv4"] is None
    modem = Modem(lab, pdn)
    modem.up()
    assert g.packed(modem.address("inet6"))[:8] == g.packed(pdn.prefix)[:8]
    client = modem.udhcpc("-R", "-O", "mtu").wait_log("hook bound")
    assert "mtu=1452" in client.log
    assert modem.address() == lma.session()["ipv4"]
    assert "dns=198.51.100.53" in client.log
    modem.ns.ip("link set sta0 mtu 1452")
    for server in (SERVER4, SERVER6):
        lab.closing(Conversation(modem.ns, lab.server, server)).exchange(300_000)
    client.stop()
    lma.session(ipv4=None)
    magd.session(ipv4=None)
    assert modem.ns.pings(SERVER6)

    # A connection of type IPv4 ends with its lease.
    four = mme.attach(Ue(2), lab.enb("192.0.2.66"), BY_DHCP, pdn_type=g.V4)
    modem = Modem(lab, four)
    client = modem.udhcpc("-R").wait_log("hook bound")
    wait_for(lambda: modem.ns.pings(SERVER4))
    client.stop()
    mme.confirm_deletion(four)
    lma.wait_gone(nai=four.nai, state="bound")
