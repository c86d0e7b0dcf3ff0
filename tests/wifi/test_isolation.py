"""Stations of one BSS reach each other only through the PDN-GW, or magd says what to set."""
import pytest

from lab.station import ROUTER_MAC
from lab.wifi import ALICE, BOB, FOLLOW_HOSTAPD, HOSTAPD
from lab.wifi_guest import wait_for
from lab.wifi_hostapd import OWN_EAP, VIA_AAA, vlan
from lab.wifi_station import peap

PASSPOINT = {"interworking": 1, "hs20": 1, "disable_dgaf": 1, "proxy_arp": 1, "ap_isolate": 1,
             "na_mcast_to_ucast": 1, "multicast_to_unicast": 1, "ieee80211w": 1}
WARNING = "reach each other directly"


def frame_taps(wifi):
    """magd's sockets for all protocols. With eBPF, only the watch for relaying has one."""
    sockets = wifi.mag.run("ss", "--packet", "--processes", "--numeric").stdout.splitlines()
    return [line for line in sockets if '"magd"' in line and " *:" in line]


@pytest.mark.quick
def test_a_bss_that_relays_is_warned_of_and_is_looked_at_again_after_a_restart(wifi):
    wifi.lma()
    ap = wifi.access_point(OWN_EAP | {"ap_isolate": 0})
    magd = wifi.magd(log_level="debug")
    assert len(frame_taps(wifi)) == 1
    station = wifi.station(peap(ALICE)).join(ap).online()
    magd.wait_log(f"warning: stations on wlan0 {WARNING}")
    assert "set ap_isolate=1" in magd.ctl("status")["access"][0]["warning"]
    assert frame_taps(wifi) == []

    station.leave()
    ap.process.stop()
    ap.config.write_text(ap.config.read_text().replace("ap_isolate=0", "ap_isolate=1"))
    wifi.hostapd(ap)
    station.join(ap).online()
    magd.wait_log("wlan0 does not relay between its stations")
    assert magd.log.count(WARNING) == 1
    assert "warning" not in magd.ctl("status")["access"][0]
    assert frame_taps(wifi) == []


@pytest.mark.parametrize("datapath", ["ebpf", "userspace"])
def test_of_the_ports_of_a_bridge_only_the_one_that_relays_is_warned_of(wifi, datapath):
    wifi.datapath = datapath
    wifi.lma()
    bridge = wifi.bridge()
    magd = wifi.magd(FOLLOW_HOSTAPD | {"interface": bridge}, log_level="debug")
    for name, ap_isolate in ((ALICE, 1), (BOB, 0)):
        ap = wifi.access_point(OWN_EAP | {"bridge": bridge, "ap_isolate": ap_isolate})
        wifi.station(peap(name)).join(ap).online()
    magd.wait_log("wlan0 does not relay between its stations")
    magd.wait_log(f"stations on wlan1 {WARNING}")
    assert magd.log.count(WARNING) == 1


@pytest.mark.parametrize("per_sta_vif", [0, 1])
def test_a_dynamic_vlan_relays_unless_each_station_has_its_own_interface(wifi, per_sta_vif):
    """The kernel applies ap_isolate=1 to the BSS's own interface only."""
    wifi.lma()
    wifi.aaa({name: vlan(10) | {1: name} for name in (ALICE, BOB)})
    bridge = wifi.bridge("brvlan10")
    ap = wifi.access_point(VIA_AAA | {"dynamic_vlan": 1, "vlan_bridge": "brvlan", "ap_isolate": 1,
                                      "per_sta_vif": per_sta_vif})
    magd = wifi.magd({"interface": bridge, "admit": "open"})
    alice, bob = (wifi.station(peap(name)).join(ap).online() for name in (ALICE, BOB))
    alice.ns.ip(f"neigh replace {bob.ipv4} lladdr {bob.mac} dev {alice.interface}")
    assert alice.ns.pings(bob.ipv4) == (not per_sta_vif)
    if not per_sta_vif:
        magd.wait_log(f"stations on wlan0.10 {WARNING}")
    assert frame_taps(wifi) == []
    assert magd.log.count(WARNING) == (0 if per_sta_vif else 1)


@pytest.mark.parametrize("datapath", [pytest.param("ebpf", marks=pytest.mark.quick), "userspace"])
def test_with_passpoints_proxy_arp_stations_meet_through_the_pdn_gateway(wifi, datapath):
    wifi.datapath = datapath
    wifi.lma()
    bridge = wifi.bridge()
    magd = wifi.magd(FOLLOW_HOSTAPD | {"interface": bridge})
    ap = wifi.bss(OWN_EAP | PASSPOINT | {"bridge": bridge})
    # hostapd sets the port's flags through /sys, which `ip netns exec` mounts for the namespace.
    wifi.start(wifi.mag, "ip", "netns", "exec", "mag", HOSTAPD, ap.config).wait_log("AP-ENABLED")
    alice, bob = (wifi.station(peap(name)).join(ap).online() for name in (ALICE, BOB))
    wait_for(lambda: bob.mac in wifi.mag.ip(f"neigh show {bob.ipv4}"), "hostapd's ARP entry")
    before = magd.session(nai=ALICE)["up_packets"]
    assert alice.ns.pings(bob.ipv4)
    assert alice.ns.pings(bob.ipv6)
    assert ROUTER_MAC in alice.ns.ip(f"neigh show {bob.ipv4}")
    assert magd.session(nai=ALICE)["up_packets"] - before == 2
    assert WARNING not in magd.log


@pytest.mark.parametrize("datapath", ["ebpf", "userspace"])
def test_hostapd_bridges_the_access_after_magd_has_started(wifi, datapath):
    wifi.datapath = datapath
    wifi.lma()
    ap = wifi.bss(OWN_EAP | {"bridge": wifi.bridge()})
    wifi.mag.ip("addr add 10.45.200.1/16 dev br0")
    magd = wifi.magd()
    wifi.hostapd(ap)
    magd.wait_log("wlan0 is a port of br0")
    station = wifi.station(peap(ALICE)).join(ap).online().check_traffic()
    assert not station.ns.pings("10.45.200.1")
    assert wifi.mag.ip(f"neigh show {station.ipv4} nud all") == ""
