"""A bridge as an access, and an access that becomes the port of a bridge."""
import signal
import socket

import pytest
from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import ARP, LLC, Ether
from scapy.packet import Raw

from lab.host import PATIENCE
from lab.lab import SERVER4, SERVER6
from lab.station import EVERYONE, Station

FT_KEYS = 0x88b7
FT_REQUEST = 0x890d
OWN_BSSID = "02:aa:00:00:00:01"
WIRED_BSSID = "02:aa:00:00:00:02"
BRIDGE_MAC = "02:bb:00:00:00:01"
HOST4 = "10.99.0.1"


def add_bridge(lab, *ports):
    """wlan0 leads to the stations of ap1, and eth1 to those of ap2."""
    lab.wire(lab.mag, "eth1", lab.air, "second", "ap2")
    lab.mag.sysctl("ipv6/conf/default/disable_ipv6", 1)
    lab.mag.ip(f"link set wlan0 address {OWN_BSSID}",
               f"link add br0 up address {BRIDGE_MAC} type bridge mcast_snooping 0",
               f"addr add {HOST4}/24 dev br0", *(f"link set {port} master br0" for port in ports))


def two_stations(lab):
    return lab.station(1).attach(), Station(lab.radio("ap2"), "02:00:00:00:00:02").attach()


def heard_from(radio, mac):
    return [frame for frame in radio.gather() if frame.src == mac]


def port_settings(lab, port):
    return lab.mag.run("ip", "-details", "link", "show", "dev", port).stdout


def status_of_the_access(magd):
    access, = magd.ctl("status")["access"]
    return access["state"], access.get("warning")


def hostapd_socket(lab, ethertype):
    """As hostapd's: on the bridge, and for one protocol, so that it comes after tc."""
    listener = lab.closing(lab.mag.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
    listener.bind(("br0", ethertype))
    listener.settimeout(PATIENCE)
    return listener


def try_to_reach_the_host(station):
    """Each would leave an entry in the host's ARP table."""
    station.send(ARP(hwsrc=station.mac, psrc="10.99.0.2", pdst=HOST4), EVERYONE)
    station.send(IP(src="10.99.0.3", dst=HOST4) / ICMP(), BRIDGE_MAC)


def neighbours_of_the_host(lab):
    return lab.mag.ip("neigh show to 10.99.0.0/24 nud all")


@pytest.mark.parametrize("ethertype", [FT_KEYS, FT_REQUEST], ids=hex)
def test_the_key_exchange_of_fast_transition_passes_to_and_from_a_wired_port(lab, ethertype):
    add_bridge(lab, "wlan0", "eth1")
    magd = lab.magd(wlan={"interface": "br0"})
    assert "isolated on" in port_settings(lab, "eth1")
    hostapd = hostapd_socket(lab, ethertype)
    wired = lab.radio("ap2")
    for receiver in (EVERYONE, OWN_BSSID):
        frame = bytes(Ether(src=WIRED_BSSID, dst=receiver, type=ethertype) / Raw(bytes(60)))
        wired.send(frame)
        assert hostapd.recv(2000) == frame
    for receiver in (EVERYONE, WIRED_BSSID):
        hostapd.send(bytes(Ether(src=OWN_BSSID, dst=receiver, type=ethertype) / Raw(bytes(60))))
        assert wired.take(lambda frame: frame.src == OWN_BSSID).dst == receiver
    assert magd.ctl("status")["stations"] == 0


@pytest.mark.parametrize("ethertype", [FT_KEYS, FT_REQUEST], ids=hex)
def test_the_key_exchange_is_no_way_to_another_station_or_to_the_host(lab, ethertype):
    add_bridge(lab, "wlan0", "eth1")
    lab.lma()
    lab.magd(wlan={"interface": "br0"})
    one, two = two_stations(lab)
    for receiver in (EVERYONE, two.mac, BRIDGE_MAC):
        one.radio.send(Ether(src=one.mac, dst=receiver, type=ethertype)
                       / IP(src="10.99.0.3", dst=HOST4) / ICMP())
    try_to_reach_the_host(one)
    one.ping(SERVER4)
    two.ping(SERVER4)
    assert heard_from(two.radio, one.mac) == []
    assert neighbours_of_the_host(lab) == ""


@pytest.mark.parametrize("isolate", [True, False])
def test_a_layer_2_update_reaches_the_other_ports_unless_they_are_isolated(lab, isolate):
    add_bridge(lab, "wlan0", "eth1")
    lab.lma()
    lab.magd(wlan={"interface": "br0", "isolate": isolate})
    one, two = two_stations(lab)
    one.announce()
    one.ping(SERVER4)
    two.ping(SERVER4)
    updates = [frame for frame in heard_from(two.radio, one.mac) if LLC in frame]
    assert len(updates) == (0 if isolate else 1)


def check_served_and_kept_from_the_bridge(lab, station):
    other_port = lab.radio("ap2")
    try_to_reach_the_host(station)
    station.radio.send(Ether(src=station.mac, dst=EVERYONE, type=FT_KEYS) / Raw(bytes(60)))
    station.attach()
    station.ping(SERVER4)
    station.ping(SERVER6)
    assert neighbours_of_the_host(lab) == ""
    assert heard_from(other_port, station.mac) == []


def test_an_access_that_becomes_a_bridge_port_is_followed_in_and_out(lab):
    add_bridge(lab, "eth1")
    lab.lma()
    magd = lab.magd(user="nobody")
    early = lab.station(1).attach()
    lab.mag.ip("link set wlan0 master br0")
    magd.wait_log("warning: wlan0 is a port of br0")
    state, warning = status_of_the_access(magd)
    assert state == "up"
    assert "name br0 as the access instead" in warning
    early.ping(SERVER4)
    check_served_and_kept_from_the_bridge(lab, lab.station(2))

    lab.mag.ip("link set wlan0 nomaster")
    magd.wait_log("wlan0 is no longer a port of br0")
    assert status_of_the_access(magd) == ("up", None)
    counter = "kernel_up_packets" if lab.datapath == "ebpf" else "user_up_packets"
    before = magd.count(counter)
    lab.station(3).attach().ping(SERVER4)
    early.ping(SERVER4)
    assert magd.count(counter) - before == 2
    assert magd.count("pbu_sent") == 3


def test_a_reload_and_a_restart_go_on_serving_an_access_that_is_a_bridge_port(lab):
    add_bridge(lab, "eth1")
    lma = lab.lma()
    magd = lab.magd()
    early = lab.station(1).attach()
    lab.mag.ip("link set wlan0 master br0")
    magd.wait_log("wlan0 is a port of br0")
    magd.reload()
    early.ping(SERVER4)
    magd.restart(signal.SIGUSR2)
    assert "wlan0 is a port of br0" in magd.log
    early.ping(SERVER4)
    check_served_and_kept_from_the_bridge(lab, lab.station(2))
    assert lma.count("pbu_accepted") == 2


@pytest.mark.parametrize("flag", ["proxy_arp_wifi", "proxy_arp"])
def test_the_bridges_proxy_arp_does_not_give_away_a_stations_mac(lab, flag):
    """The port and the bridge's ARP table are as hostapd leaves them for Passpoint."""
    add_bridge(lab, "wlan0", "eth1")
    lab.lma()
    magd = lab.magd(wlan={"interface": "br0"})
    lab.mag.ip(f"link set wlan0 type bridge_slave hairpin on {flag} on")
    magd.wait_log("turned off the bridge's proxy ARP on wlan0")
    one = lab.station(1).attach()
    two = lab.station(2).attach()
    lab.mag.ip(f"neigh add {two.ipv4} lladdr {two.mac} dev br0")
    one.send(ARP(hwsrc=one.mac, psrc=one.ipv4, pdst=two.ipv4), EVERYONE)
    router = one.expect(ARP).hwsrc
    one.send(one.echo(two.ipv4), router)
    assert two.expect(ICMP).ttl == 61  # this gateway twice, and the PDN-GW
    assert one.got(ARP) == []
    assert heard_from(two.radio, one.mac) == []
    assert "reach each other" not in magd.log


def test_a_hairpin_on_a_port_that_is_not_isolated_is_warned_of_once(lab):
    add_bridge(lab, "wlan0", "eth1")
    magd = lab.magd(wlan={"interface": "br0", "isolate": False})
    lab.mag.ip("link set wlan0 type bridge_slave hairpin on proxy_arp_wifi on")
    magd.wait_log("warning: stations on wlan0 reach each other directly")
    magd.reload()
    assert "proxy_arp_wifi on" in port_settings(lab, "wlan0")
    assert "hairpin" in status_of_the_access(magd)[1]
    magd.config["access"][0]["isolate"] = True
    magd.reload()
    assert status_of_the_access(magd) == ("up", None)
    assert "isolated on" in port_settings(lab, "wlan0")
    assert "proxy_arp_wifi off" in port_settings(lab, "wlan0")
    assert magd.log.count("reach each other") == 1
    assert magd.stop() == 0
    assert "isolated off" in port_settings(lab, "wlan0")
