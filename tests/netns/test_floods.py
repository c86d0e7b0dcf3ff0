"""Floods that would overflow a socket. Stopping the daemon makes any sender fast enough."""
import contextlib
import signal

import pytest
from scapy.layers.dhcp import BOOTP
from scapy.layers.dhcp6 import DHCP6_Solicit
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.inet6 import ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP

from lab import radius
from lab.access_point import AccessPoint
from lab.host import wait_for
from lab.lab import SERVER4
from lab.station import DISCOVER, EVERYONE, INFORM, REQUEST, ROUTER6, Station

SOCKET_HOLDS = 30000  # at most


def flood_frames(loud, kind, spray):
    """The MAC changes every `spray` frames, or with 0 never."""
    def dhcp4(source, message):
        return IP(src=source, dst="255.255.255.255") / UDP(sport=68, dport=67) / message
    if kind == "layer-2 updates":
        frame = loud.l2_update()
    else:
        frame = bytes(loud.frame({
            "DHCPv4 without an address": dhcp4("0.0.0.0", loud.dhcp_message(DISCOVER)),
            "DHCPv4": dhcp4("10.9.9.9", loud.dhcp_message(REQUEST, ciaddr="10.9.9.9")),
            "ARP": ARP(psrc="0.0.0.0", pdst="10.45.0.1", hwsrc=loud.mac),
            "ND": IPv6(src="fe80::9", dst=ROUTER6, hlim=255) / ICMPv6ND_NS(tgt="2001:db8::1"),
            "DHCPv6": IPv6(src="::", dst="ff02::1:2") / UDP(sport=546, dport=547) / DHCP6_Solicit(),
        }[kind]))
    if not spray:
        return [frame] * SOCKET_HOLDS
    return [frame[:8] + (1 + n // spray).to_bytes(2, "big") + frame[10:]
            for n in range(SOCKET_HOLDS)]


def outlast(magd, radio, vlan, kind, spray):
    """Checks that a quiet station can renew its lease during another's flood."""
    quiet, loud = (Station(radio, f"02:00:00:00:00:0{n}", vlan) for n in (1, 2))
    quiet.attach()
    frames = flood_frames(loud, kind, spray)

    def while_stopped(frames, then=lambda: None):
        magd.send(signal.SIGSTOP)
        for frame in frames:
            radio.send(frame)
        then()
        magd.send(signal.SIGCONT)
        magd.wait_asleep()

    def renewal_is_answered():
        """On a slow host the filter can be lifted before the second burst."""
        floods = magd.count("floods_shed")
        while_stopped(frames[:SOCKET_HOLDS // 3])
        magd.wait_count("floods_shed", floods + 1)
        while_stopped(frames, lambda: quiet.send_dhcp(REQUEST, ciaddr=quiet.ipv4))
        quiet.dhcp(INFORM, ciaddr=quiet.ipv4)
        return quiet.got(BOOTP)
    wait_for(renewal_is_answered, patience=30)
    assert f"a flood of {kind} from {'many stations' if spray else loud.mac}" in magd.log
    magd.wait_log(f"the flood of {kind} is over")
    assert loud.attach()


@pytest.mark.parametrize("kind, spray, vlan", [
    ("DHCPv4 without an address", 1, None), ("DHCPv4", 0, 10), ("ARP", 1, None),
    ("ND", 0, None), ("DHCPv6", 1, 10), ("ARP", 512, None), ("layer-2 updates", 0, None)])
def test_the_userspace_path_sheds_a_flood(userspace_lab, kind, spray, vlan):
    lab = userspace_lab
    lab.lma()
    outlast(lab.magd(wlan={"vlans": [vlan]} if vlan else {}), lab.radio(), vlan, kind, spray)


@pytest.mark.parametrize("address, gre, kind, spray, vlan", [
    ("192.0.2.3", {}, "DHCPv4 without an address", 1, 10),
    ("2001:db8:c::3", {}, "DHCPv4", 0, None),
    ("192.0.2.3", {"key_present": 1, "key": 7}, "ND", 0, 10),
    ("192.0.2.3", {}, "layer-2 updates", 1, 10)])
def test_a_flood_through_an_access_point_is_shed(lab, address, gre, kind, spray, vlan):
    lab.lma()
    magd = lab.example("eogre.yaml")
    outlast(magd, AccessPoint(lab, lab.pgw_host(2), address, **gre), vlan, kind, spray)


@contextlib.contextmanager
def stopped(magd):
    """magd reads nothing inside this context, and has caught up after it."""
    magd.send(signal.SIGSTOP)
    try:
        yield
    finally:
        magd.send(signal.SIGCONT)
    magd.wait_asleep()


def arp_request(station, address):
    return bytes(station.frame(ARP(hwsrc=station.mac, psrc=address, pdst="10.45.0.1"), EVERYONE))


def arps_answered(magd, subscriber, forger, forged_before_each):
    """Of 20 requests that the subscriber sends while the forger uses its MAC and address."""
    forged = arp_request(forger, subscriber.ipv4)
    with stopped(magd):
        for _ in range(20):
            for _ in range(forged_before_each):
                forger.radio.send(forged)
            subscriber.radio.send(arp_request(subscriber, subscriber.ipv4))
    subscriber.dhcp(INFORM, ciaddr=subscriber.ipv4)
    answers = [frame for frame in subscriber.got(ARP) if frame.op == 2]
    subscriber.radio.waiting.clear()
    return len(answers)


@pytest.mark.parametrize("forged_before_each", [40, SOCKET_HOLDS // 20])
def test_frames_from_a_subscribers_mac_on_an_open_access_cost_it_nothing(lab, forged_before_each):
    lab.wire(lab.mag, "wlan1", lab.air, "second", "ap2")
    lab.lma()
    magd = lab.example("radius.yaml", access=[{"interface": "wlan0", "admit": "radius"},
                                              {"interface": "wlan1", "admit": "open"}])
    subscriber = lab.station()
    radius.Peer(lab).account(radius.START, subscriber.mac, more={
        radius.USER: "alice@example.net", radius.MN_ID: "alice@example.net"})
    subscriber.attach()
    forger = Station(lab.radio("ap2"), subscriber.mac)
    assert arps_answered(magd, subscriber, forger, forged_before_each) == 20
    assert forger.got(ARP) == []
    assert magd.count("drop_station_rate") == 0
    assert magd.session()["interface"] == "wlan0"


def check_that_only_the_forger_is_thinned(magd, subscriber, forger, spray, place):
    subscriber.attach()
    frames = flood_frames(forger, "ARP", spray)[:SOCKET_HOLDS // 3]

    def all_are_answered_under_the_filter():
        """On a slow host the filter can be lifted before the second burst."""
        floods = magd.count("floods_shed")
        with stopped(magd):
            for frame in frames:
                forger.radio.send(frame)
        magd.wait_count("floods_shed", floods + 1)
        lifted = magd.log.count("is over")
        assert arps_answered(magd, subscriber, forger, 40) == 20
        in_time = magd.log.count("is over") == lifted
        magd.wait_log("is over", floods + 1)
        return in_time
    wait_for(all_are_answered_under_the_filter, patience=30)
    source = "many stations" if spray else forger.mac
    assert f"a flood of ARP from {source} {place}:" in magd.log


@pytest.mark.parametrize("vlan, spray", [(None, 0), (10, 0), (10, 1)])
def test_a_flood_on_another_vlan_does_not_thin_a_subscriber(userspace_lab, vlan, spray):
    lab = userspace_lab
    lab.lma()
    magd = lab.magd(wlan={"vlans": [vlan or 0]})
    check_that_only_the_forger_is_thinned(magd, lab.station(vlan=vlan), lab.station(vlan=30),
                                          spray, "on VLAN 30")


@pytest.mark.parametrize("own, other, vlan, spray, place", [
    ("192.0.2.3", "192.0.2.4", None, 0, "through 192.0.2.4"),
    ("2001:db8:c::3", "2001:db8:c::4", None, 1, "through 2001:db8:c::4"),
    ("192.0.2.3", "192.0.2.3", 30, 0, "on VLAN 30 through 192.0.2.3")])
def test_a_flood_from_another_place_over_gre_does_not_thin_a_subscriber(lab, own, other, vlan,
                                                                        spray, place):
    lab.lma()
    magd = lab.magd(access=[{"admit": "open", "eogre": {"sources": [own]}}])
    access_points = lab.pgw_host(2)
    access_points.ip("addr add 192.0.2.4/24 dev core0", "addr add 2001:db8:c::4/64 dev core0")
    subscriber = Station(AccessPoint(lab, access_points, own), "02:00:00:00:00:01")
    forger = Station(AccessPoint(lab, access_points, other), subscriber.mac, vlan)
    check_that_only_the_forger_is_thinned(magd, subscriber, forger, spray, place)


def test_one_station_cannot_use_up_the_icmp_errors(lab):
    lab.lma()
    magd = lab.magd()
    quiet = lab.station(1).attach()
    loud = lab.station(2).attach()
    expiring = bytes(loud.frame(loud.echo(SERVER4, ttl=1)))
    with stopped(magd):
        for _ in range(5):
            for _ in range(500):
                loud.radio.send(expiring)
            quiet.send(quiet.echo(SERVER4, ttl=1))
    quiet.ping(SERVER4)
    quiet.dhcp(INFORM, ciaddr=quiet.ipv4)
    assert [frame[ICMP].type for frame in quiet.got(ICMP)] == [11] * 5


def test_floods_from_ever_more_macs_end_in_one_rule_for_their_place(userspace_lab):
    lab = userspace_lab
    lab.lma()
    magd = lab.magd()
    subscriber = lab.station().attach()
    forgers = [lab.station(n, vlan=30) for n in range(1, 6)]
    with stopped(magd):
        for forger in forgers:
            for frame in flood_frames(forger, "ARP", 0)[:1024]:
                forger.radio.send(frame)
        for frame in flood_frames(forgers[0], "ARP", 0)[:SOCKET_HOLDS // 3]:
            forgers[0].radio.send(frame)
    magd.wait_log("a flood of ARP from many stations on VLAN 30:")
    assert magd.count("floods_shed") == len(forgers)
    assert arps_answered(magd, subscriber, forgers[0], 40) == 20
