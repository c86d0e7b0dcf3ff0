"""The host's access and offload interfaces change, or cannot be used."""
import json
import signal
import socket

import pytest
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6ND_NS, ICMPv6NDOptMTU, IPv6
from scapy.layers.l2 import ARP

from lab.host import wait_for
from lab.lab import MAG6, PGW6, SERVER4
from lab.station import EVERYONE, ROUTER6

ONE_ADVERT = {"ipv6": {"ra": {"initial_count": 1}}}  # so that any later one has a cause


def open_access(*names):
    return [{"interface": name, "admit": "open"} for name in names]


def is_promiscuous(lab):
    link, = json.loads(lab.mag.run("ip", "-j", "link", "show", "wlan0").stdout)
    return "PROMISC" in link["flags"]


def test_an_access_that_is_missing_at_start_is_waited_for(lab):
    lab.lma()
    magd = lab.magd(access=open_access("wlan1", "wlan0"), user="nobody")
    magd.wait_fault("there is no interface wlan1")
    lab.station().attach().ping(SERVER4)
    magd.reload()  # which is no reason to refuse the same file
    lab.wire(lab.mag, "wlan1", lab.air, "second", "ap2")
    magd.wait_no_fault()
    late = lab.station(2)
    late.radio = lab.radio("ap2")
    late.attach().ping(SERVER4)


def test_each_reason_why_an_access_cannot_serve_is_named(ebpf_lab):
    lab = ebpf_lab
    lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    for namespace, change, undo, fault in (
            (lab.mag, "link set wlan0 down", "link set wlan0 up", "wlan0 is down"),
            (lab.air, "link set mag1 down", "link set mag1 up", "wlan0 has no carrier"),
            (lab.mag, "link set wlan0 mtu 1200", "link set wlan0 mtu 1500", "an MTU of 1200")):
        namespace.ip(change)
        magd.wait_fault(fault)
        assert magd.ctl("status")["access"][0]["state"] == "down"
        namespace.ip(undo)
        magd.wait_no_fault()
        wait_for(lambda: "state forwarding" in lab.air.run("bridge", "link", "show", "dev",
                                                           "mag1").stdout)
        station.ping(SERVER4)


def test_an_access_that_leaves_the_namespace_and_returns_is_heard_again(lab):
    lab.lma()
    magd = lab.magd()
    magd.send(signal.SIGSTOP)  # so that it finds the same name and index as before
    lab.mag.ip("link set wlan0 netns air")
    lab.air.ip("link set wlan0 netns mag1")
    lab.mag.ip("link set wlan0 up")
    magd.send(signal.SIGCONT)
    wait_for(lambda: "bpf" in lab.mag.run("tc", "filter", "show", "dev", "wlan0", "ingress").stdout)
    magd.wait_no_fault()
    lab.station().attach().ping(SERVER4)


def test_a_new_mtu_on_the_access_is_announced(lab):
    lab.lma()
    lab.magd(apn=ONE_ADVERT)
    station = lab.station().attach()
    lab.mag.ip("link set wlan0 mtu 1300")
    station.expect(ICMPv6NDOptMTU, lambda advert: advert.mtu == 1300)


def test_stations_hear_of_an_mtu_that_changed_while_their_access_was_down(ebpf_lab):
    lab = ebpf_lab
    lab.lma()
    magd = lab.magd(apn=ONE_ADVERT)
    station = lab.station().attach()
    lab.mag.ip("link set wlan0 down", "link set core0 mtu 1400")
    magd.wait_count("drop_send_failed")
    lab.mag.ip("link set wlan0 up")
    station.expect(ICMPv6NDOptMTU, lambda advert: advert.mtu == 1352)


@pytest.mark.parametrize("removal", ["qdisc del dev wlan0 clsact", "filter del dev wlan0 ingress"])
def test_a_guard_that_is_removed_is_put_back(lab, removal):
    lab.mag.ip("addr add 10.45.0.200/16 dev wlan0")
    lab.lma()
    magd = lab.magd(user="nobody")
    station = lab.station().attach()
    listener = lab.closing(lab.mag.socket(socket.AF_INET, socket.SOCK_DGRAM))
    listener.bind(("", 9))
    lab.mag.run("tc", *removal.split())
    magd.wait_log("the tc filter on wlan0 was removed")
    station.send(IP(src=station.ipv4, dst="10.45.0.200") / UDP(dport=9), EVERYONE)
    station.ping(SERVER4)
    with pytest.raises(BlockingIOError):
        listener.recv(10, socket.MSG_DONTWAIT)
    assert magd.count("filters_repaired") == 1
    assert magd.count("kernel_up_packets") == (lab.datapath == "ebpf")


def test_the_program_on_the_core_link_is_put_back(ebpf_lab):
    lab = ebpf_lab
    lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    lab.mag.run("tc", "qdisc", "del", "dev", "core0", "clsact")
    magd.wait_log("the tc filter on core0 was removed")
    station.ping(SERVER4)
    assert magd.count("kernel_down_packets") == 1


def test_an_access_that_cannot_be_guarded_is_a_fault(lab):
    """A qdisc whose filters are in a shared block takes none by the interface's name."""
    lab.lma()
    lab.mag.run("tc", "qdisc", "add", "dev", "wlan0", "ingress_block", "7", "clsact")
    magd = lab.magd()
    magd.wait_fault("cannot add a tc filter")
    lab.mag.run("tc", "qdisc", "del", "dev", "wlan0", "clsact")
    magd.wait_no_fault()
    lab.station().attach().ping(SERVER4)


@pytest.mark.parametrize("setup, name, reason", [
    ([], "core0", f"the host reaches {PGW6} through it"),
    (["link add link wlan1 name virtual0 up type macvlan mode bridge"], "virtual0",
     "as a macvlan, it does not get the frames"),
    ([], "lo", "not an Ethernet interface")], ids=["core", "macvlan", "loopback"])
def test_an_interface_that_cannot_be_an_access_is_left_alone(lab, setup, name, reason):
    lab.wire(lab.mag, "wlan1", lab.air, "second", "ap2")
    lab.mag.ip("link show", *setup)
    lab.lma()
    magd = lab.magd(access=open_access("wlan0", name))
    magd.wait_fault(reason)
    lab.station().attach().ping(SERVER4)
    assert lab.pgw.pings(MAG6)
    magd.reload(access=open_access("wlan0"))
    magd.wait_no_fault()
    magd.config["access"] = open_access("wlan0", name)
    magd.write()
    wait_for(lambda: reason in magd.refusal("reload"))


def test_the_bridge_port_that_leads_to_the_gateway_cannot_be_an_access(ebpf_lab):
    lab = ebpf_lab
    lab.mag.ip("addr flush dev core0", "link add br0 up type bridge mcast_snooping 0",
               "link set core0 master br0", f"addr add {MAG6}/64 dev br0")
    wait_for(lambda: lab.mag.pings(PGW6))
    lab.magd(access=open_access("core0")).wait_fault(f"the host reaches {PGW6} through it")
    assert lab.pgw.pings(MAG6)


def test_tagged_stations_can_share_the_core_link(lab):
    lab.wire(lab.air, "trunk", lab.core, "trunk", "core")
    lab.air.ip("link set trunk master ap2")
    lab.lma()
    magd = lab.magd(wlan={"interface": "core0", "vlans": [10]})
    station = lab.station(vlan=10)
    station.radio = lab.radio("ap2")
    assert station.attach().ping(SERVER4).vlan == 10
    assert magd.faults() == []
    magd.config["access"][0]["vlans"] = [0, 10]
    magd.write()
    assert "would be cut off" in magd.refusal("reload")
    station.ping(SERVER4)


def test_a_passthru_macvlan_is_an_access(lab):
    lab.mag.ip("link add link wlan0 name virtual0 up type macvlan mode passthru")
    lab.lma()
    lab.magd(wlan={"interface": "virtual0"})
    lab.station().attach().ping(SERVER4)


def test_a_trunk_is_promiscuous_until_magd_has_stopped_for_good(lab):
    magd = lab.magd(wlan={"vlans": [10]})
    assert is_promiscuous(lab)
    lab.mag.ip("link set wlan0 promisc off")
    wait_for(lambda: is_promiscuous(lab))
    magd.stop(signal.SIGKILL)
    assert is_promiscuous(lab)
    magd.start()
    magd.stop()
    assert not is_promiscuous(lab)
    lab.mag.ip("link set wlan0 promisc on")  # the operator's own setting
    magd.start()
    magd.stop()
    assert is_promiscuous(lab)


def test_ebpf_answers_for_a_magd_that_is_stopped(ebpf_lab):
    """Linux gives its router up after three questions, a second apart."""
    def is_answered():
        station.send(ARP(hwsrc=station.mac, psrc=station.ipv4, pdst="10.45.0.1"))
        station.send(IPv6(src=station.link_local, dst=ROUTER6, hlim=255) / ICMPv6ND_NS(tgt=ROUTER6))
        station.radio.gather(0.05)
        return station.got(ARP) and station.got(ICMPv6ND_NA)

    lab = ebpf_lab
    lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    magd.send(signal.SIGSTOP)
    try:
        wait_for(is_answered, "an answer", patience=2)
        station.ping(SERVER4)
    finally:
        magd.send(signal.SIGCONT)


def test_an_offload_interface_gets_back_what_it_loses(lab):
    def reaches_the_uplink():
        station.send(station.echo("203.0.113.1"))
        return [f for f in station.radio.gather(0.05) if ICMP in f and f[ICMP].type == 0]

    lab.wire(lab.mag, "uplink", lab.pgw, "uplink", None, "203.0.113.11/24")
    lab.pgw.ip("addr add 203.0.113.1/24 dev uplink", "route add 100.64.0.0/24 via 203.0.113.11")
    lab.mag.sysctl("ipv4/ip_forward", 0)
    magd = lab.magd(apns=[{"name": "local", "offload": {"interface": "offload0",
                                                        "ipv4_pool": "100.64.0.0/24"}}])
    magd.wait_fault("set net.ipv4.ip_forward=1")
    lab.mag.sysctl("ipv4/ip_forward", 1)
    station = lab.station()
    station.lease()
    lab.mag.ip("link set offload0 down")
    magd.wait_fault("offload0 is down")
    for change in ("link set offload0 up", "route del 100.64.0.0/24", "link del offload0"):
        lab.mag.ip(change)
        station.radio.gather().clear()
        wait_for(reaches_the_uplink, change)
