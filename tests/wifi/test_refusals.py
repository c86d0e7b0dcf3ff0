"""A station that cannot be served is disconnected, and not left associated without service."""
import pytest

from lab.wifi import ALICE
from lab.wifi_guest import wait_for
from lab.wifi_site import ACCOUNTING_ALONE, HOSTAPD_EAP, PROXY, Site, under
from lab.wifi_station import peap

BOTH_KINDS = [HOSTAPD_EAP, PROXY]
INSUFFICIENT_RESOURCES = 130
REJECT = {"action": "reject", "status": INSUFFICIENT_RESOURCES}
GIVING_UP = "CTRL-EVENT-SSID-TEMP-DISABLED"  # the supplicant was refused, and waits a while
WATCH = 4  # seconds; a supplicant that is let in again is back within one


@under(BOTH_KINDS, quick=[HOSTAPD_EAP])
def test_of_two_devices_on_one_account_the_first_is_disconnected(wifi, way):
    site = Site(wifi, way)
    phone = wifi.station(peap(ALICE)).join().online()
    laptop = wifi.station(peap(ALICE)).join().online()
    site.magd.wait_cause(phone.mac, "superseded")
    site.magd.wait_log("the subscriber is on another device")
    phone.process.wait_log(GIVING_UP)
    assert phone.bssid is None
    laptop.check_traffic()
    assert site.magd.session(nai=ALICE)["mac"] == laptop.mac
    # A Disconnect-Request ends the cached key too, so the phone logs in again and wins once.
    assert laptop.disconnections <= (1 if way is PROXY else 0)


@under(BOTH_KINDS)
def test_two_devices_on_one_account_both_work_where_that_is_allowed(wifi, way):
    site = Site(wifi, way, identity={"devices_per_subscriber": 2},
                gateway={"send": {"pdn_connection_id": True}})
    devices = [wifi.station(peap(ALICE)).join().online() for _ in range(2)]
    for device in devices:
        device.check_traffic()
        assert device.disconnections == 0
    assert sorted((s["nai"], s["ipv4"]) for s in site.lma.sessions()) == sorted(
        (ALICE, device.ipv4) for device in devices)


def join_and_be_rejected(wifi, site):
    site.lma.set_faults(REJECT)
    alice = wifi.station(peap(ALICE)).join()
    site.magd.wait_cause(alice.mac, "rejected")
    alice.process.wait_log("CTRL-EVENT-DISCONNECTED")
    site.lma.set_faults()
    return alice


@under(BOTH_KINDS, quick=[HOSTAPD_EAP])
def test_a_rejected_subscriber_is_kept_off_for_the_hold_off(wifi, way):
    site = Site(wifi, way, gateway={"retry_after": "1h"})
    alice = join_and_be_rejected(wifi, site)
    alice.process.wait_log(GIVING_UP)
    assert alice.bssid is None
    assert alice.associations <= 2  # it may be back once on its cached key
    assert site.magd.count("pbu_sent") == 1


def test_without_the_proxy_a_rejected_subscriber_is_disconnected_at_a_pace(wifi):
    """magd cannot stop it from logging in, so it must neither give up nor make a storm."""
    site = Site(wifi, ACCOUNTING_ALONE, gateway={"retry_after": "1h"})
    alice = join_and_be_rejected(wifi, site)
    wifi.let_pass(WATCH)
    assert alice.associations <= WATCH
    wait_for(lambda: alice.disconnections >= 2, "a second disconnection")
    assert site.magd.count("pbu_sent") == 1


@under(BOTH_KINDS)
@pytest.mark.parametrize("restart", [False, True], ids=["running", "restarted"])
def test_a_rejected_subscriber_is_let_in_after_the_hold_off(wifi, way, restart):
    site = Site(wifi, way, gateway={"retry_after": "3s"})
    alice = join_and_be_rejected(wifi, site)
    if restart:
        site.restart_magd()
    alice.online().check_traffic()
    assert site.bindings() == {ALICE: alice.ipv4}


@under(BOTH_KINDS)
def test_a_revoked_subscriber_is_disconnected(wifi, way):
    site = Site(wifi, way, {"radius_das_require_message_authenticator": 1})
    alice = wifi.station(peap(ALICE)).join().online()
    site.lma.ctl("revoke", ALICE)
    site.magd.wait_cause(alice.mac, "revoked")
    alice.process.wait_log("CTRL-EVENT-DISCONNECTED")
    assert site.magd.count("disconnects_sent") >= 1
