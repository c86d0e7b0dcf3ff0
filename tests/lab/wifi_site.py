"""Whole sites for the 802.11 lab: a PDN-GW, magd and its BSSs, under one way of admission."""
import dataclasses

import pytest

from .wifi import FOLLOW_HOSTAPD, RADIUS_ACCOUNTING, RADIUS_PROXY
from .wifi_hostapd import ACCOUNTING, OPEN, OWN_EAP, VIA_AAA, VIA_PROXY, without


@dataclasses.dataclass
class Way:
    """A way of admission: the settings of a BSS, of magd's access, and of its `radius` section."""
    name: str
    bss: dict
    access: dict
    radius: dict = None

    def __str__(self):
        return self.name


NO_ADMISSION = Way("open", OPEN, {"admit": "open", "realm": "lab.example"})
HOSTAPD_EAP = Way("hostapd-eap", OWN_EAP, FOLLOW_HOSTAPD)
HOSTAPD_RADIUS = Way("hostapd-radius", VIA_AAA, FOLLOW_HOSTAPD)
HOSTAPD_PROXY = Way("hostapd-proxy", without(VIA_PROXY, "acct_", "radius_"), FOLLOW_HOSTAPD,
                    without(RADIUS_PROXY, "accounting"))
PROXY = Way("radius-proxy", VIA_PROXY, {"admit": "radius"}, RADIUS_PROXY)
ACCOUNTING_ALONE = Way("radius-accounting", VIA_AAA | ACCOUNTING, {"admit": "radius"},
                       RADIUS_ACCOUNTING)
EAP_WAYS = [HOSTAPD_EAP, HOSTAPD_RADIUS, HOSTAPD_PROXY, PROXY, ACCOUNTING_ALONE]


def under(ways, quick=()):
    """Runs a case under each of these ways, and in CI under those in `quick`."""
    return pytest.mark.parametrize("way", [
        pytest.param(way, id=way.name, marks=[pytest.mark.quick] if way in quick else [])
        for way in ways])


class Site:
    """A running site. `aps` has its BSSs, and `ap` is the first of them."""

    def __init__(self, wifi, way, *bsses, one_hostapd=True, access={}, **top):
        """
        Each of `bsses` changes the way's settings for one BSS; several are put on a bridge.
        `access` and `top` change magd's configuration.
        """
        bridged = {"bridge": wifi.bridge()} if len(bsses) > 1 else {}
        self.way = way
        self.lma = wifi.lma()
        if "auth_server_addr" in way.bss:
            wifi.aaa()
        self.aps = [wifi.bss(way.bss | bridged | changes) for changes in bsses or [{}]]
        self.ap = self.aps[0]
        if way.radius:
            top = {"radius": way.radius, **top}
        # magd is first, so that it gets each Accounting-On.
        self.magd = wifi.magd({"interface": bridged.get("bridge", "wlan0"), **way.access, **access},
                              **top)
        if one_hostapd:
            wifi.hostapd(*self.aps)
        else:
            for ap in self.aps:
                wifi.hostapd(ap)
        self.wait_followed()

    def wait_followed(self):
        """Waits until magd listens to each hostapd, if it admits that way."""
        if self.way.access["admit"] == "hostapd":
            for ap in self.aps:
                self.magd.wait_log(f"following hostapd at {ap.socket}")

    def restart_magd(self):
        """By SIGKILL."""
        self.magd.wait_saved()
        self.magd.restart()
        self.wait_followed()

    def bindings(self):
        """What the PDN-GW has: the IPv4 address of each NAI."""
        sessions = self.lma.sessions(state="bound")
        found = {session["nai"]: session["ipv4"] for session in sessions}
        assert len(found) == len(sessions), sessions
        return found

    def wait_deregistered(self, nai):
        self.magd.wait_gone(nai=nai)
        self.lma.wait_gone(nai=nai, state="bound")
