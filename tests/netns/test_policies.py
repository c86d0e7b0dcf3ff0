"""Policy by VLAN and by SSID, and subscribers from a file."""
import shutil
import signal

import pytest
from scapy.layers.dhcp import DHCP
from scapy.layers.inet import ICMP

from lab import radius as r
from lab import radius_site
from lab.host import ROOT
from lab.lab import IMS, SERVER4
from lab.radius_site import ALICE, BOB
from lab.scripted_hostapd import ScriptedHostapd
from lab.station import DISCOVER

LOCAL = {"name": "local", "gateways": None,
         "offload": {"interface": "offload0", "ipv4_pool": "100.64.0.0/24"}}
MORE_APNS = [{"name": "ims"}, LOCAL]
INTERNET_NET = "10.45."
IMS_NET = "10.46."
LOCAL_NET = "100.64."
ASKS_FOR_OFFLOAD = {224: b"\x21"}


def on_ssid(ssid):
    return {r.CALLED: f"02-00-00-00-AA-01:{ssid}"}


def vlan_of(magd, station):
    return magd.ctl("show", station.mac)["vlan"]


def assert_unheard(magd, station, send):
    """The frame is counted as dropped, and so cannot have been forwarded or answered."""
    before = magd.count("drop_not_admitted")
    send()
    magd.wait_count("drop_not_admitted", before + 1)
    assert station.got(ICMP) == station.got(DHCP) == []


def test_a_station_gets_the_policy_of_each_vlan_that_it_moves_to(lab):
    lma = lab.lma(more_apns=[IMS])
    magd = lab.magd(more_apns=MORE_APNS, wlan={"vlans": ["100-199"], "policies": [
        {"vlans": "120-129", "apns": ["ims", "internet"], "offload": "never"},
        {"vlans": [130], "admit": "none"},
        {"vlans": [300, "4000-4094"], "realm": "guest.example", "offload": "always"}]})
    station = lab.station(vlan=100).attach()
    magd.session(apn="internet", nai=station.nai)
    station.vlan = 199
    station.ping(SERVER4)
    assert vlan_of(magd, station) == 199
    assert magd.count("attaches") == 1

    station.vlan = 125
    assert station.lease().yiaddr.startswith(IMS_NET)
    station.ping(SERVER4)
    magd.wait_cause(station.mac, "policy_changed")
    lma.wait_gone(apn="internet", state="bound")
    station.send_dhcp(DISCOVER, ASKS_FOR_OFFLOAD)
    magd.wait_cause(station.mac, "offload_forbidden")
    station.radio.waiting.clear()

    station.vlan = 130
    assert_unheard(magd, station, lambda: station.send(station.echo(SERVER4)))

    station.vlan = 4094
    assert station.lease().yiaddr.startswith(LOCAL_NET)
    magd.session(apn="local", nai="020000000001@guest.example")
    lma.wait_gone(state="bound")


def test_a_mac_on_an_open_vlan_never_gets_a_subscribers_session(lab):
    lab.lma()
    subscribers = lab.file("s.csv", f"mac,nai\n02:00:00:00:00:01,{ALICE}\n")
    magd, nas, station = radius_site.start(lab, roam_grace="30s", wlan={
        "admit": "radius", "vlans": [10], "subscribers_file": subscribers,
        "policies": [{"vlans": 20, "admit": "open"}, {"vlans": 30, "admit": "listed"}]})
    impostor = lab.station(vlan=20)
    impostor.lease()
    magd.session(nai=impostor.nai)

    station.vlan = 10
    nas.account(r.START, station.mac, ALICE)
    station.lease()
    impostor.ipv4 = station.ipv4

    def try_both_vlans():
        for impostor.vlan in (20, 30):
            assert_unheard(magd, impostor, lambda: impostor.send(impostor.echo(SERVER4)))
            assert_unheard(magd, impostor, lambda: impostor.send_dhcp(DISCOVER))
        assert [session["nai"] for session in magd.sessions(state="bound")] == [ALICE]
        assert vlan_of(magd, station) == 10
    try_both_vlans()
    station.ping(SERVER4)
    nas.account(r.STOP, station.mac, ALICE)
    try_both_vlans()  # within roam_grace


def test_a_listed_mac_does_not_inherit_from_a_login_on_another_mac(userspace_lab):
    lab = userspace_lab
    lab.lma()
    listed = lab.station(2, vlan=30)
    magd, nas, station = radius_site.start(lab, roam_grace="30s", wlan={
        "admit": "radius", "stations": [{"mac": listed.mac, "nai": ALICE}],
        "policies": [{"vlans": 30, "admit": "listed"}]})
    nas.account(r.START, station.mac, ALICE)
    station.lease()
    nas.account(r.STOP, station.mac, ALICE)
    assert_unheard(magd, listed, lambda: listed.send_dhcp(DISCOVER))
    assert magd.session(nai=ALICE)["mac"] == station.mac


def test_a_subscriber_gets_the_policy_of_each_ssid_behind_a_controller(userspace_lab):
    lab = userspace_lab
    lma = lab.lma(more_apns=[IMS])
    magd, nas, station = radius_site.start(lab, more_apns=MORE_APNS, wlan={
        "admit": "radius", "policies": [
            {"ssids": ["staff"], "apns": ["ims"]}, {"ssids": "visitors", "offload": "always"},
            {"ssids": "closed", "admit": "none"},
            {"ssids": "guest", "vlans": 20, "admit": "open", "realm": "guest.example"}]})

    def join(ssid, session, more={}):
        nas.account(r.START, station.mac, ALICE, session, more={**on_ssid(ssid), **more})
        return station.lease().yiaddr
    assert join("home", "s1").startswith(INTERNET_NET)
    address = join("staff", "s2")
    assert address.startswith(IMS_NET)
    lma.wait_gone(apn="internet", state="bound")
    station = lab.station(2)  # a new random MAC, on the same SSID
    assert join("staff", "s3") == address
    assert magd.count("attaches") == 2
    assert join("visitors", "s4", {r.SERVICE: "internet"}).startswith(LOCAL_NET)

    nas.account(r.START, station.mac, ALICE, "s5", more=on_ssid("closed"))
    magd.wait_cause(station.mac, "ssid_not_served")
    nas.expect(r.DISCONNECT, lambda request: request[r.SESSION] == b"s5")
    magd.wait_gone()

    guest = lab.station(3, vlan=20)
    nas.account(r.START, guest.mac, BOB, "s6", more=on_ssid("guest"))
    guest.lease()
    magd.session(nai="020000000003@guest.example")


def associate_without_eap(hostapd, station):
    hostapd.stations[station.mac] = (f"{station.mac}\nflags=[AUTH][ASSOC][AUTHORIZED]\n"
                                     "connected_time=0\n")
    hostapd.tell(f"AP-STA-CONNECTED {station.mac}")


def test_each_ssid_of_hostapd_admits_in_its_own_way(userspace_lab):
    lab = userspace_lab
    lab.lma(more_apns=[IMS])
    secure, guest, things = (ScriptedHostapd(lab, f"bss{n}", ssid)
                             for n, ssid in enumerate(("secure", "guest", "things")))
    camera = lab.station(1)
    stranger = lab.station(2)
    alices = lab.station(3)
    subscribers = lab.file("s.csv", f"mac,nai,apn\n{camera.mac},camera@b,ims\n"
                                    f"02:00:00:00:00:04,{ALICE},ims\n")
    magd = lab.magd(more_apns=MORE_APNS, wlan={
        "admit": "hostapd", "hostapd": lab.folder / "hostapd", "subscribers_file": subscribers,
        "policies": [{"ssids": "guest", "admit": "open", "realm": "g", "offload": "always"},
                     {"ssids": "things", "admit": "listed"}]})
    for hostapd in (secure, guest, things):
        hostapd.wait_followed()
    for hostapd, cause in ((secure, "no_eap"), (things, "not_listed"), (guest, "admitted")):
        associate_without_eap(hostapd, stranger)
        magd.wait_cause(stranger.mac, cause)
    assert stranger.lease().yiaddr.startswith(LOCAL_NET)
    magd.session(nai="020000000002@g")
    associate_without_eap(things, camera)
    assert camera.lease().yiaddr.startswith(IMS_NET)
    magd.session(nai="camera@b")

    secure.log_in(alices.mac, ALICE)
    assert alices.lease().yiaddr.startswith(IMS_NET)
    listed_as_alice = lab.station(4)
    associate_without_eap(things, listed_as_alice)
    magd.wait_cause(listed_as_alice.mac, "superseded")
    associate_without_eap(guest, alices)
    magd.wait_cause(alices.mac, "mac_in_use")
    assert magd.session(nai=ALICE, apn="ims")["mac"] == alices.mac


def test_a_reload_reads_the_file_again_and_a_bad_one_changes_nothing(userspace_lab):
    lab = userspace_lab
    lma = lab.lma()
    first, second, third = (lab.station(n) for n in (1, 2, 3))
    header = "MAC;IMSI;IP address\r\n"
    rows = [f"{first.mac};001010000000001;10.45.9.9\r\n", f"{second.mac};001010000000002;\r\n"]
    path = lab.file("s.csv", header + "".join(rows))
    magd = lab.magd(wlan={"admit": "listed", "subscribers_file": path})
    assert first.lease().yiaddr == "10.45.9.9"
    lma.session(nai="001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org")
    second.lease()

    path.write_text(header + rows[0] + f"{third.mac};1,01E+12;\r\n")
    assert "row 3: imsi" in magd.refusal("reload")
    second.ping(SERVER4)
    assert_unheard(magd, third, lambda: third.send_dhcp(DISCOVER))

    path.write_text(header + f"{third.mac};001010000000003;\r\n" + rows[0], encoding="utf-16")
    magd.send(signal.SIGHUP)
    magd.ctl("reload")  # while the signal's is being read, or just after
    magd.wait_cause(second.mac, "reconfigured")
    third.lease()
    first.ping(SERVER4)
    assert magd.count("attaches") == 3


def test_a_row_is_found_by_the_name_that_was_authenticated(userspace_lab):
    lab = userspace_lab
    lab.lma(more_apns=[IMS])
    path = lab.file("s.csv", "mac,imsi,apn,ipv4\n02:00:00:00:00:02,001010000000001,ims,10.46.7.7\n")
    magd, nas, station = radius_site.start(lab, more_apns=MORE_APNS,
                                           wlan={"admit": "radius", "subscribers_file": path})
    nas.account(r.START, station.mac, "0001010000000001@wlan.mnc001.mcc001.3gppnetwork.org")
    assert station.lease().yiaddr == "10.46.7.7"
    with_its_mac = lab.station(2)
    nas.account(r.START, with_its_mac.mac, BOB, "s2")
    assert with_its_mac.lease().yiaddr.startswith(INTERNET_NET)


@pytest.mark.parametrize("row, login", [
    (",310150123456789", "0310150123456789@wlan.mnc150.mcc310.3gppnetwork.org"),
    ("6001010123456789@wlan.mnc001.mcc001.3gppnetwork.org,", "001010123456789"),
    ("alice@example.net,", "Alice@EXAMPLE.net"),
], ids=["three-digit MNC", "EAP form", "letter case"])
def test_another_spelling_of_a_name_does_not_escape_its_row(userspace_lab, row, login):
    lab = userspace_lab
    lab.lma(more_apns=[IMS])
    path = lab.file("s.csv", f"nai,imsi,apn\n{row},ims\n")
    _, nas, station = radius_site.start(lab, more_apns=MORE_APNS,
                                        wlan={"admit": "radius", "subscribers_file": path})
    nas.account(r.START, station.mac, login)
    assert station.lease().yiaddr.startswith(IMS_NET)


def test_a_further_device_leaves_the_rows_address_to_the_device_in_the_row(userspace_lab):
    lab = userspace_lab
    lab.lma()
    path = lab.file("s.csv", f"mac,nai,ipv4\n02:00:00:00:00:01,{ALICE},10.45.7.8\n")
    _, nas, in_row = radius_site.start(
        lab, gateway={"send": {"pdn_connection_id": True}}, identity={"devices_per_subscriber": 2},
        wlan={"admit": "radius", "subscribers_file": path})
    further = lab.station(2)
    nas.account(r.START, further.mac, ALICE, "s2")
    assert further.lease().yiaddr != "10.45.7.8"
    nas.account(r.START, in_row.mac, ALICE)
    assert in_row.lease().yiaddr == "10.45.7.8"


def test_an_ssid_for_guests_on_one_access_may_be_for_logins_on_another(userspace_lab):
    userspace_lab.lma()
    magd, nas, station = radius_site.start(userspace_lab, access=[
        {"interface": "wlan0", "admit": "radius", "policies": [{"ssids": "wifi"}]},
        {"eogre": {"sources": ["192.0.2.128/25"]}, "admit": "radius",
         "policies": [{"ssids": "wifi", "vlans": 20, "admit": "open"}]}])
    nas.account(r.START, station.mac, ALICE, more=on_ssid("wifi"))
    station.lease()
    magd.session(nai=ALICE)


def test_a_configuration_that_check_warns_of_still_starts_and_says_so(ebpf_lab):
    ebpf_lab.lma()
    station = ebpf_lab.station()
    magd = ebpf_lab.magd(wlan={"stations": [{"mac": mac, "ipv4": "10.45.9.9"}
                                            for mac in (station.mac, "02:00:00:00:00:02")]})
    assert "10.45.9.9 is also given to" in magd.log
    assert station.lease().yiaddr == "10.45.9.9"


def test_the_examples_serve_a_station(ebpf_lab):
    lab = ebpf_lab
    shutil.copy(ROOT / "conf/examples/subscribers.csv", lab.folder)
    lab.example("lma-basic.yaml")
    magd = lab.example("subscribers.yaml")
    assert lab.station().lease().yiaddr == "10.45.9.9"
    assert magd.stop() == 0
    lab.example("policies.yaml")
    assert lab.station(2, vlan=205).lease().yiaddr.startswith(LOCAL_NET)
