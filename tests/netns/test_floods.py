"""Floods that would overflow a socket. Stopping the daemon makes any sender fast enough."""
import signal

import pytest
from scapy.layers.dhcp import BOOTP
from scapy.layers.dhcp6 import DHCP6_Solicit
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP

from lab.access_point import AccessPoint
from lab.host import wait_for
from lab.station import DISCOVER, INFORM, REQUEST, ROUTER6, Station

SOCKET_HOLDS = 30000  # at most


def flood_frames(loud, kind, spray):
    """The MAC changes every `spray` frames, or with 0 never."""
    def dhcp4(source, message):
        return IP(src=source, dst="255.255.255.255") / UDP(sport=68, dport=67) / message
    frame = bytes(loud.frame({
        "DHCPv4 without an address": dhcp4("0.0.0.0", loud.dhcp_message(DISCOVER)),
        "DHCPv4": dhcp4("10.9.9.9", loud.dhcp_message(REQUEST, ciaddr="10.9.9.9")),
        "ARP": ARP(psrc="0.0.0.0", pdst="10.45.0.1", hwsrc=loud.mac),
        "ND": IPv6(src="fe80::9", dst=ROUTER6, hlim=255) / ICMPv6ND_NS(tgt="2001:db8::1"),
        "DHCPv6": IPv6(src="::", dst="ff02::1:2") / UDP(sport=546, dport=547) / DHCP6_Solicit(),
    }[kind]))
    return [frame[:8] + (1 + n // spray).to_bytes(2, "big") + frame[10:] if spray else frame
            for n in range(SOCKET_HOLDS)]


def outlast(magd, radio, vlan, kind, spray):
    quiet, loud = (Station(radio, f"02:00:00:00:00:0{n}", vlan) for n in (1, 2))
    quiet.attach()
    frames = flood_frames(loud, kind, spray)

    def while_stopped(frames, then=lambda: None):
        magd.send(signal.SIGSTOP)
        for frame in frames:
            radio.send(frame)
        then()
        magd.send(signal.SIGCONT), magd.wait_asleep()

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
    ("ND", 0, None), ("DHCPv6", 1, 10), ("ARP", 512, None)])
def test_the_userspace_path_sheds_a_flood(userspace_lab, kind, spray, vlan):
    lab = userspace_lab
    lab.lma()
    outlast(lab.magd(wlan={"vlans": [vlan]} if vlan else {}), lab.radio(), vlan, kind, spray)


@pytest.mark.parametrize("address, gre, kind, spray, vlan", [
    ("192.0.2.3", {}, "DHCPv4 without an address", 1, 10),
    ("2001:db8:c::3", {}, "DHCPv4", 0, None),
    ("192.0.2.3", {"key_present": 1, "key": 7}, "ND", 0, 10)])
def test_a_flood_through_an_access_point_is_shed(lab, address, gre, kind, spray, vlan):
    lab.lma()
    magd = lab.example("eogre.yaml")
    outlast(magd, AccessPoint(lab, lab.pgw_host(2), address, **gre), vlan, kind, spray)
