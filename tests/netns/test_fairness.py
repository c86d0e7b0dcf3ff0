"""What one station, or one client behind its MAC, sends costs nobody else their service."""
import pytest
from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.l2 import ARP

from lab import radius as r
from lab.lab import IMS, RELAY, SECRET, SERVER4
from lab.station import (ACK, DECLINE, DISCOVER, EVERYONE, OFFER, RELEASE, REQUEST, Station, ip4,
                         kind_of)

SERVICE = 224
CLIENT_ID = 61
NAMES = {"internet": {}, "ims": {SERVICE: b"\x01\x03ims"}, "local": {SERVICE: b"\x21"}}
POOLS = {"internet": "10.45.", "ims": "10.46.", "local": "100.64."}
LOCAL = {"name": "local", "gateways": [], "offload": {
    "interface": "offload0", "ipv4_pool": "100.64.0.0/24"}}


@pytest.mark.parametrize("choices", [("internet", "ims"), ("ims", "internet"),
                                     ("ims", "local", "internet"),
                                     ("internet", "ims", "internet", "ims")], ids="-".join)
def test_of_services_named_before_the_pba_the_last_wins(lab, choices):
    lma = lab.lma(more_apns=[IMS], faults=[{"action": "delay", "delay": "300ms"}])
    magd = lab.magd(more_apns=[{"name": "ims"}, LOCAL])
    station = lab.station()
    for apn in choices:
        station.send_dhcp(DISCOVER, NAMES[apn])
    offer = station.dhcp_reply()
    assert kind_of(offer) == OFFER
    assert offer.yiaddr.startswith(POOLS[choices[-1]])
    magd.wait_gone(state="deregistering")
    assert [s["apn"] for s in magd.sessions()] == [choices[-1]]
    assert [s["apn"] for s in lma.sessions(state="bound")] == [choices[-1]]
    assert magd.count("drop_dhcp_superseded") == len([a for a in choices[:-1] if a != "local"])


def test_frames_from_an_access_that_does_not_admit_it_use_none_of_a_subscribers_rate(lab):
    lab.lma()
    lab.wire(lab.mag, "wlan1", lab.air, "guests", "ap2")
    magd = lab.magd(
        limits={"station_rate": 10},
        access=[{"interface": "wlan0", "admit": "radius"}, {"interface": "wlan1", "admit": "open"}],
        radius={"accounting": {"listen": "127.0.0.1"},
                "clients": [{"address": "127.0.0.1", "secret_file": lab.file("secret", SECRET)}]})
    subscriber = lab.station()
    r.Peer(lab).account(r.START, subscriber.mac, "alice@example.net")
    subscriber.attach()
    impostor = Station(lab.radio("ap2"), subscriber.mac)
    question = ARP(hwsrc=subscriber.mac, psrc=subscriber.ipv4, pdst="10.45.0.1")
    for _ in range(5):
        for _ in range(30):
            impostor.send(question, EVERYONE)
        subscriber.send(question, EVERYONE)
        subscriber.expect(ARP, lambda frame: frame[ARP].op == 2)
    magd.wait_count("drop_not_admitted", 150)
    assert magd.count("drop_station_rate") == 0


def test_a_refused_station_is_not_pending(lab):
    lma = lab.lma(faults=[{"action": "reject", "status": 152}])
    magd = lab.magd(limits={"pending_attaches": 5})
    for n in range(1, 6):
        lab.station(n).solicit()
    magd.wait_count("attach_failures", 5)
    lma.set_faults()
    lab.station(6).attach().ping(SERVER4)
    assert magd.count("drop_pending_limit") == 0


@pytest.mark.parametrize("apn", [{}, RELAY], ids=["served", "relayed"])
@pytest.mark.parametrize("giving_back", [DECLINE, RELEASE])
def test_a_second_client_behind_the_mac_cannot_give_back_the_firsts_lease(lab, apn, giving_back):
    lab.lma()
    magd = lab.magd(apn=apn)
    station = lab.station()
    first = {CLIENT_ID: b"\0first"}
    second = {CLIENT_ID: b"\0second"}
    address = station.lease(first).yiaddr
    station.lease(second)
    station.send_dhcp(giving_back, {**second, 50: ip4(address)}, ciaddr=address)
    magd.wait_count("drop_dhcp_second_client")
    station.ping(SERVER4)
    assert kind_of(station.dhcp(REQUEST, first, ciaddr=address)) == ACK
    station.send_dhcp(RELEASE, first, ciaddr=address)
    magd.session(ipv4=None)


def test_a_release_that_names_another_apn_replaces_nothing(lab):
    lab.lma(more_apns=[IMS])
    magd = lab.magd(more_apns=[{"name": "ims"}])
    station = lab.station()
    station.lease({CLIENT_ID: b"\0two", **NAMES["ims"]})
    address = station.lease({CLIENT_ID: b"\0one"}).yiaddr
    station.send_dhcp(RELEASE, {CLIENT_ID: b"\0one", **NAMES["ims"]}, ciaddr=address)
    magd.wait_count("drop_dhcp_second_client")
    station.ping(SERVER4, address)
    assert [f[BOOTP].xid for f in station.got(DHCP)] == []
    assert len(magd.sessions(state="bound")) == 2
