"""The host's addresses, routes and links towards the PDN-GW change."""
import json
import signal

import pytest
from scapy.layers.inet import ICMP
from scapy.layers.inet6 import ICMPv6ND_RA, ICMPv6NDOptMTU

from lab import pgw as mh
from lab.host import wait_for
from lab.lab import MAG4, MAG6, PGW4, PGW6, SERVER4

OTHER6 = "2001:db8:c::53"
OTHER4 = "192.0.2.53"
HANDOVER_BETWEEN_MAGS = 3
STILL_ATTACHED = 132


def pings_soon(station):
    """Waits for an answer, however many requests are lost first."""
    def answered():
        station.send(station.echo(SERVER4))
        return [f for f in station.radio.gather(0.05) if ICMP in f and f[ICMP].type == 0]
    station.radio.gather().clear()
    wait_for(answered, "traffic")
    station.radio.waiting.clear()


def route_picks(lab, gateway, source):
    return f"src {source} " in lab.mag.ip(f"route get {gateway}")


def follow_up(lab, magd, station):
    """Returns once magd has seen all changes so far, since it has seen a later one."""
    mtu = 1300 + next(lab.numbers)
    lab.mag.ip(f"link set wlan0 mtu {mtu}")
    station.expect(ICMPv6NDOptMTU, lambda advert: advert.mtu == mtu)
    magd.ctl("status")


def received(lab, name):
    """How many packets an interface of magd's host has received."""
    link, = json.loads(lab.mag.run("ip", "-j", "-s", "link", "show", name).stdout)
    return link["stats64"]["rx"]["packets"]


def second_link(lab):
    lab.wire(lab.mag, "core1", lab.pgw, "core1", None, "2001:db8:cc::11/64", "198.18.0.11/24")
    lab.pgw.ip("addr add 2001:db8:cc::2/64 dev core1", "addr add 198.18.0.2/24 dev core1")


@pytest.mark.parametrize("restart", [None, signal.SIGKILL], ids=["running", "restarted"])
def test_a_binding_keeps_its_source_when_the_route_prefers_another(lab, restart):
    lma = lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    magd.wait_saved()
    lab.mag.ip(f"addr add {OTHER6}/64 dev core0", f"addr change {MAG6}/64 dev core0 "
               "preferred_lft 0")
    assert route_picks(lab, PGW6, OTHER6)
    if restart:
        magd.restart(restart)
    follow_up(lab, magd, station)
    station.ping(SERVER4)
    lab.station(2).attach().ping(SERVER4)
    assert [session["gateway"] for session in lma.sessions()] == [MAG6, MAG6]
    assert lma.count("pbu_accepted") == 2


def test_without_bindings_the_route_picks_the_source_again(ebpf_lab):
    lab = ebpf_lab
    lma = lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    lab.mag.ip(f"addr add {OTHER6}/64 dev core0", f"addr change {MAG6}/64 dev core0 "
               "preferred_lft 0")
    magd.ctl("detach", station.mac)
    wait_for(lambda: magd.ctl("gateways")[0]["sessions"] == 0)
    second = lab.station(2).attach()
    assert lma.session(nai=second.nai)["gateway"] == OTHER6


@pytest.mark.parametrize("while_down", [False, True], ids=["running", "while down"])
def test_after_renumbering_each_binding_is_handed_over(lab, while_down):
    pgw = lab.scapy_gateway()
    magd = lab.magd()
    station = lab.station()
    station.solicit()
    first = pgw.accept()
    station.advert()
    magd.wait_saved()
    if while_down:
        magd.stop(signal.SIGKILL)
    pgw.gather()
    lab.mag.ip(f"addr add {OTHER6}/64 dev core0", f"addr del {MAG6}/64 dev core0")
    pgw.mag = OTHER6  # with which it checks the checksum
    if while_down:
        magd.start()
    again = pgw.accept()
    assert (again.handoff, again.ipv4, again.prefix, again.key) == (
        HANDOVER_BETWEEN_MAGS, mh.ADDRESS, mh.PREFIX, first.key)
    station.send(station.echo(SERVER4, mh.ADDRESS))
    assert pgw.tunnelled(ICMP).src == mh.ADDRESS


def test_a_late_revocation_does_not_end_a_binding_that_is_being_handed_over(ebpf_lab):
    """It is from an earlier handover away from the address that is now in use again."""
    lab = ebpf_lab
    pgw = lab.scapy_gateway()
    magd = lab.magd()
    station = lab.station()
    station.solicit()
    first = pgw.accept()
    station.advert()
    pgw.gather()
    lab.mag.ip(f"addr add {OTHER6}/64 dev core0", f"addr del {MAG6}/64 dev core0")
    pgw.mag = OTHER6
    again = pgw.expect()
    named = [(mh.MN_ID, first.options[mh.MN_ID])]
    assert pgw.revoke(trigger=2, options=named) == STILL_ATTACHED
    pgw.answer(again)
    magd.wait_count("pba_accepted", 2)
    assert pgw.revoke(trigger=2, options=named) == 0


@pytest.mark.parametrize("gateway, old, new", [(PGW6, MAG6, OTHER6 + "/64"),
                                               (PGW4, MAG4, OTHER4 + "/24")])
def test_a_new_local_address_ends_no_session(lab, gateway, old, new):
    """The PDN-GW revokes each binding at the old address, which the host still has."""
    lma = lab.lma()
    magd = lab.magd(gateway={"address": gateway, "local_address": old})
    station = lab.station().attach()
    address = new.split("/")[0]
    magd.config["gateways"][0]["local_address"] = address
    magd.write()
    assert f"does not have the local address {address}" in magd.refusal("reload")
    lab.mag.ip(f"addr add {new} dev core0")
    magd.reload()
    lma.session(gateway=address)
    magd.wait_count("drop_mh_unmatched")
    pings_soon(station)
    assert magd.session()["ipv4"] == station.ipv4
    assert magd.count("attaches") == 1


def test_an_address_that_is_back_at_once_causes_no_registration(ebpf_lab):
    lab = ebpf_lab
    lma = lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    lab.mag.ip(f"addr add {OTHER6}/64 dev core0", f"addr del {MAG6}/64 dev core0")
    magd.wait_log("does not have the local address")
    lab.mag.ip(f"addr add {MAG6}/64 dev core0")
    magd.wait_log("works again")
    pings_soon(station)
    assert lma.count("pbu_accepted") == 1


@pytest.mark.parametrize("gateway, local", [(PGW6, OTHER6 + "/64"), (PGW4, OTHER4 + "/24")])
def test_a_local_address_that_comes_late_is_waited_for(lab, gateway, local):
    address = local.split("/")[0]
    lma = lab.lma()
    magd = lab.magd(gateway={"address": gateway, "local_address": address})
    magd.wait_fault(f"the host does not have the local address {address}")
    lab.mag.ip(f"addr add {local} dev core0")
    magd.wait_no_fault()
    lab.station().attach().ping(SERVER4)
    assert lma.session()["gateway"] == address


def test_each_reason_why_a_gateway_cannot_be_reached_is_named(ebpf_lab):
    lab = ebpf_lab
    lab.lma()
    magd = lab.magd(gateway={"address": PGW4})
    station = lab.station().attach()
    lab.mag.ip("link add br0 up type bridge")
    for namespace, change, undo, fault in (
            (lab.mag, f"route add unreachable {PGW4}", f"route del {PGW4}", f"no route to {PGW4}"),
            (lab.mag, f"rule add from {MAG4} prohibit", f"rule del from {MAG4}", "no route to"),
            (lab.mag, f"route add {PGW4} via 192.0.2.99", f"route del {PGW4}",
             "192.0.2.99 does not answer ARP on core0"),
            (lab.mag, f"route add {PGW4} dev wlan0", f"route del {PGW4}", "by the access wlan0"),
            (lab.mag, "link set core0 mtu 500", "link set core0 mtu 1500", "an MTU of 500"),
            (lab.mag, "link set core0 master br0", "link set core0 nomaster", "a port of br0"),
            (lab.core, "link set mag1 down", "link set mag1 up", "core0, which has no carrier")):
        namespace.ip(change)
        magd.wait_fault(fault)
        namespace.ip(undo)
        magd.wait_no_fault()
        pings_soon(station)
    assert magd.count("pbu_sent") == 1


def test_the_mtu_is_that_of_the_route_from_the_local_address(lab):
    second_link(lab)
    lab.mag.ip("link set core1 mtu 1400", "rule add from 198.18.0.11 lookup 100",
               "route add default via 198.18.0.2 table 100")
    lab.lma(mags=["198.18.0.0/24"])
    lab.magd(gateway={"address": PGW4, "local_address": "198.18.0.11"})
    station = lab.station()
    station.lease()
    assert station.advert()[ICMPv6NDOptMTU].mtu == 1372
    station.send(station.echo(SERVER4, flags="DF") / bytes(1373 - 28))
    assert station.expect(ICMP)[ICMP].nexthopmtu == 1372
    station.send(station.echo(SERVER4, flags="DF") / bytes(1372 - 28))
    assert station.expect(ICMP)[ICMP].type == 0


@pytest.mark.parametrize("gateway, local, subnets", [
    ("2001:db8:f::2", MAG6, ("2001:db8:c::", "2001:db8:cc::")),
    ("203.0.113.2", MAG4, ("192.0.2.", "198.18.0."))])
def test_ebpf_takes_the_downlink_on_each_link_of_a_multipath_route(ebpf_lab, gateway, local,
                                                                   subnets):
    lab = ebpf_lab
    second_link(lab)
    lab.pgw.ip(f"addr add {gateway} dev lo")
    lab.mag.ip(f"route add {gateway} " + " ".join(f"nexthop via {net}2" for net in subnets))
    lab.lma()
    magd = lab.magd(gateway={"address": gateway, "local_address": local})
    station = lab.station().attach()
    wait_for(lambda: station.ping(SERVER4) and magd.count("kernel_up_packets"))
    magd.kill()
    for number, net in enumerate(subnets):
        lab.pgw.ip(f"route replace {local} via {net}11 dev core{number} onlink")
        before = received(lab, f"core{number}")
        wait_for(lambda: station.ping(SERVER4) and received(lab, f"core{number}") > before + 20)


def test_ebpf_takes_a_downlink_that_comes_another_way_than_the_uplink_goes(ebpf_lab):
    lab = ebpf_lab
    second_link(lab)
    lab.pgw.ip(f"route add {MAG6} via 2001:db8:cc::11")
    lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    station.ping(SERVER4)
    station.ping(SERVER4)
    assert (magd.count("user_down_packets"), magd.count("kernel_down_packets")) == (1, 1)


@pytest.mark.parametrize("gateway", [PGW6, PGW4])
def test_the_pdn_gateway_hears_of_a_new_mac(ebpf_lab, gateway):
    lab = ebpf_lab
    lab.lma()
    lab.magd(gateway={"address": gateway, "direct": False})  # so the host asks for nobody
    lab.station().attach().ping(SERVER4)
    lab.mag.ip("link set core0 address 02:ee:00:00:00:01")
    local = MAG6 if gateway == PGW6 else MAG4
    wait_for(lambda: "02:ee:00:00:00:01" in lab.pgw.ip(f"neigh show {local}"), patience=2)


def test_stations_move_when_the_standby_returns_after_the_first_has_died(ebpf_lab):
    lab = ebpf_lab
    first = lab.lma()
    standby = lab.lma(at=lab.pgw_host(2), apn={"ipv4": "10.46.0.0/16", "ipv6": "2001:db8:200::/40"})
    watched = {"heartbeat_interval": 1, "heartbeat_misses": 1}
    magd = lab.magd(apn={"gateways": ["pgw", "standby"]}, gateways=[
        {"name": "pgw", "address": PGW6, **watched},
        {"name": "standby", "address": "192.0.2.3", "priority": 2, **watched}])
    station = lab.station().attach()
    wait_for(lambda: [g["state"] for g in magd.ctl("gateways")] == ["up", "up"])
    standby.kill()
    magd.wait_fault("192.0.2.3 no longer answers")
    first.kill()
    magd.wait_fault(f"{PGW6} no longer answers")
    assert magd.session()["gateway"] == "pgw"
    standby.start()
    station.expect(ICMPv6ND_RA, lambda ra: ra.prefix.startswith("2001:db8:200:"))
    assert magd.session(gateway="standby")
    assert standby.session()["nai"] == station.nai


def test_lma_stub_answers_each_binding_from_the_address_that_it_was_made_at(lab):
    lab.pgw.ip("addr add 2001:db8:c::3/64 dev core0")
    lab.lma(more_apns=[{"name": "ims", "interface": "pdn1", "ipv4": "10.46.0.0/16",
                        "ipv6": "2001:db8:200::/40"}])
    magd = lab.magd(
        wlan={"stations": [{"mac": "02:00:00:00:00:02", "apns": ["ims"]}]},
        gateways=[{"name": "pgw", "address": PGW6}, {"name": "other", "address": "2001:db8:c::3"}],
        more_apns=[{"name": "ims", "gateways": ["other"]}])
    stations = [lab.station(n).attach() for n in (1, 2)]
    for station in stations:
        station.ping(SERVER4)
    assert [s["gateway"] for s in magd.sessions()] == ["pgw", "other"]
    assert magd.count("drop_stranger") == 0


def test_a_flap_ends_no_session_although_the_other_route_is_refused(ebpf_lab):
    lab = ebpf_lab
    second_link(lab)
    lab.mag.ip("route add default via 198.18.0.2")
    lab.lma()
    magd = lab.magd(gateway={"address": PGW4})
    station = lab.station().attach()
    lab.mag.ip("link set core0 down")
    magd.wait_fault("refuses bindings from this host's address 198.18.0.11")
    lab.mag.ip("link set core0 up")
    magd.wait_no_fault()
    pings_soon(station)
    assert (magd.count("attaches"), magd.count("detaches")) == (1, 0)


@pytest.mark.parametrize("prefix_len, faults", [(32, 0), (28, 2)])
def test_a_source_address_may_be_on_a_link_without_carrier(ebpf_lab, prefix_len, faults):
    """In a subnet it is suspect, and is reported, but the PDN-GW may still reach it."""
    lab = ebpf_lab
    lab.mag.ip("link add v0 up type veth peer name v1",
               f"addr add {OTHER4}/{prefix_len} dev v0",
               f"route add {PGW4} dev core0 src {OTHER4}")
    lma = lab.lma()
    magd = lab.magd(gateway={"address": PGW4})
    lab.station().attach().ping(SERVER4)
    assert lma.session()["gateway"] == OTHER4
    assert len(magd.faults()) == faults
