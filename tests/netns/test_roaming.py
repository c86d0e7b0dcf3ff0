"""Handover between gateways and accesses, and Ethernet over GRE."""
import socket

import pytest
from scapy.layers.inet import UDP

from lab import pgw as mh
from lab.access_point import AccessPoint
from lab.capture import Tap, tshark
from lab.clients import Conversation
from lab.host import wait_for
from lab.lab import PGW4, PGW6, RELAY, SERVER4, SERVER6
from lab.station import Station


def test_a_station_keeps_its_addresses_and_tcp_between_gateways(lab):
    lma = lab.lma()
    old = lab.magd(apn=RELAY)
    new = lab.magd(at=lab.gateway_host(2), apn=RELAY, gateway={"address": PGW4})
    device = lab.device().online()
    talks = [lab.closing(Conversation(device.ns, lab.server, to)) for to in (SERVER4, SERVER6)]
    for ap, there, gone in (("ap2", new, old), ("ap1", old, new)):
        device.roam(ap)
        for talk in talks:
            talk.exchange(100000)
        there.session(ipv4=device.ipv4)
        gone.wait_gone()
    assert lma.count("handovers") == 2
    assert device.client.log.count("hook bound") == 1
    assert new.count("dhcp4_relayed") == 0
    assert new.wait_cause(device.mac, "handed_over")


def test_handover_from_eutran_to_wlan_and_a_late_deregistration(lab):
    lma = lab.lma()
    sgw = lab.magd(wlan={"access_type": "eutran"})
    second = lab.gateway_host(2)
    wlan = lab.magd(at=second)
    sent = lab.closing(Tap(second))
    device = lab.device()
    sgw.ctl("attach", device.mac, "--nai", "ue@epc")
    talk = lab.closing(Conversation(device.online().ns, lab.server, SERVER6))
    assert lma.session()["access_type"] == "eutran"
    lab.mag.run("nft", "add table ip6 deaf; add chain ip6 deaf in { type filter hook input "
                "priority 0; }; add rule ip6 deaf in meta l4proto 135 drop")
    assert wlan.ctl("attach", device.mac, "--nai", "ue@epc", "--handover")["ipv4"] == device.ipv4
    device.roam("ap2")
    unmatched = lma.count("drop_mh_unmatched")
    sgw.ctl("detach", device.mac)
    lma.wait_count("drop_mh_unmatched", unmatched + 1)
    talk.exchange(100000)
    assert lma.session()["access_type"] == "wlan"
    assert tshark(sent.frames(), "mip6.mhtype == 5", "mip6.hi", "mip6.att")[0] == ("2", "4")


@pytest.mark.parametrize("address", [PGW6, PGW4])
def test_a_station_moves_between_access_points_of_both_families_with_no_pbu(lab, address):
    lab.lma()
    magd = lab.example("eogre.yaml", gateways=[{"name": "pgw", "address": address}])
    host = lab.pgw_host(2)
    aps = [AccessPoint(lab, host, own) for own in ("192.0.2.3", "2001:db8:c::3")]
    station = Station(aps[0], "02:00:00:00:00:01").attach()
    for station.radio, station.vlan in ((aps[0], None), (aps[0], 10), (aps[1], 10), (aps[1], None)):
        station.ping(SERVER4)
        before = magd.ctl("counters")
        for server in (SERVER4, SERVER6):
            assert getattr(station.ping(server), "vlan", None) == station.vlan
        where = "kernel" if lab.datapath == "ebpf" else "user"
        for counter in (where + "_up_packets", where + "_down_packets"):
            assert magd.count(counter) - before[counter] == 2
    assert magd.count("pbu_sent") == 1
    assert magd.ctl("show", station.mac)["ap_address"] == "2001:db8:c::3"


def test_an_access_point_outside_the_ranges_is_a_stranger(lab):
    pgw = lab.scapy_gateway()
    magd = lab.magd(access=[{"admit": "open", "eogre": {"sources": ["192.0.2.128/25"]}}])
    Station(AccessPoint(lab, lab.pgw_host(2), "192.0.2.3"), "02:00:00:00:00:01").solicit()
    magd.wait_count("drop_stranger")
    assert pgw.got(mh.PBU) == []


def send_downlink(lab, station):
    """Returns the frame as it reaches the station, which sends nothing."""
    with lab.server.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.sendto(b"are you there?", (station.ipv4, 5060))
    return station.expect(UDP, lambda frame: frame.dport == 5060)


def moves(magd, station):
    """How many moves the station's history has."""
    return sum(event["cause"] == "moved" for event in magd.ctl("show", station.mac)["history"])


def roam_in_silence(lab, magd, station, places):
    """Each place is a radio, a VLAN, and the form of its layer-2 update."""
    for count, (station.radio, station.vlan, form) in enumerate(places, 1):
        station.radio.send(station.l2_update(**form))
        wait_for(lambda: moves(magd, station) == count, "the move")
        assert getattr(send_downlink(lab, station), "vlan", None) == station.vlan
    assert magd.count("pbu_sent") == 1


COMMAND = {"llc": b"\0\0\xbf"}
PADDED = {"padding": 40}


def test_a_layer_2_update_moves_the_downlink_to_another_access_point(lab):
    lab.lma()
    magd = lab.example("eogre.yaml")
    host = lab.pgw_host(2)
    old, new = (AccessPoint(lab, host, own) for own in ("192.0.2.3", "2001:db8:c::3"))
    station = Station(old, "02:00:00:00:00:01").attach()
    roam_in_silence(lab, magd, station, [(new, None, {}), (new, 10, PADDED), (old, 10, COMMAND)])


def test_a_layer_2_update_moves_the_downlink_to_another_vlan_or_interface(lab):
    lab.wire(lab.mag, "wlan1", lab.air, "second", "ap2")
    lab.lma()
    magd = lab.magd(access=[{"interface": name, "admit": "open", "vlans": [0, 10]}
                            for name in ("wlan0", "wlan1")])
    old = lab.radio("ap1")
    new = lab.radio("ap2")
    station = lab.station().attach()
    roam_in_silence(lab, magd, station, [(new, None, {}), (new, 10, PADDED), (old, 10, COMMAND)])


def test_only_a_layer_2_update_moves_a_station_and_none_makes_one(lab):
    lab.lma()
    magd = lab.magd(wlan={"vlans": [10, 20]})
    station = lab.station(vlan=10).attach()
    elsewhere = lab.station(vlan=20)
    before = magd.count("drop_not_for_us")
    spanning_tree = b"\x42\x42\3"
    test_frame = b"\0\1\xe3"
    for llc in (spanning_tree, test_frame):
        elsewhere.radio.send(elsewhere.l2_update(llc))
    magd.wait_count("drop_not_for_us", before + 2)
    lab.station(2, vlan=10).announce()
    magd.wait_count("drop_link_chatter")
    assert send_downlink(lab, station).vlan == 10
    assert magd.ctl("status")["stations"] == 1
