"""
magd's main job on an 802.11 stack: alice logs in, roams, leaves and returns, while a second
station, mallory, tries to stop magd and to become her. It ends with status 1 if a step fails.
"""
import argparse
import signal
import sys
import traceback

from scapy.layers.l2 import ARP

from lab.lab import SERVER4, SERVER6
from lab.station import DECLINE, DISCOVER, EVERYONE, ip4
from lab.wifi import ALICE, RADIUS_PROXY, WifiLab
from lab.wifi_guest import WifiGuest, wait_for
from lab.wifi_hostapd import FAST_TRANSITION, OPEN, USER_NAME, VIA_PROXY, without
from lab.wifi_liar import LYING, answer_eap_again, join_under_eap_identity, stall_reauthentication
from lab.wifi_station import NO_SECURITY, aka_prime, nai_of, peap, quoted, sim_name, ttls

MALLORY = "mallory@example.net"
JOSE = "josé@example.net"
NAMELESS = "mallory.2@example.net"  # an account whose Access-Accept names nobody
MALLORYS_IMSI = "001010000000666"
OTHER_IMSI = "001010000000001"
PRINTER_MAC = "3c:aa:00:00:00:01"
PRINTER_NAME = "3C:AA:00:00:00:01"
ACCOUNTS = {MALLORY: {USER_NAME: MALLORY}, NAMELESS: {}, JOSE: {USER_NAME: JOSE},
            PRINTER_MAC.replace(":", ""): {USER_NAME: PRINTER_NAME}}

GUEST_NETWORK = NO_SECURITY | {"ssid": quoted("guests")}
PENDING_ATTACHES = 5
ADMINISTRATIVELY_PROHIBITED = 129
# DHCP options.
CLIENT_ID = 61
REQUESTED_ADDRESS = 50
SERVICE = 224

NAMES_IMS = b"\x01\x03ims"


def step(title):
    print(f"\n== {title}", flush=True)


def say(text):
    print(f"   {text}", flush=True)


def expect(actual, wanted, what):
    if actual != wanted:
        raise AssertionError(f"{what} is {actual!r}, and should be {wanted!r}")


class Site:
    """Two 802.11r access points and one with MAC authentication, under RADIUS; and an open one."""

    def __init__(self, wifi):
        self.wifi = wifi
        self.lma = wifi.lma()
        wifi.aaa(ACCOUNTS)
        secured = VIA_PROXY | {"bridge": wifi.bridge(), "radius_acct_interim_interval": 2}
        self.first = wifi.bss(secured | FAST_TRANSITION)
        self.second = wifi.bss(secured | FAST_TRANSITION | {"channel": 6})
        self.by_mac = wifi.bss(without(secured, "wpa", "rsn_", "ieee8021x", "ieee80211w")
                               | {"ssid": "things", "macaddr_acl": 2})
        self.guests = wifi.bss(OPEN | {"ssid": "guests", "channel": 6})
        self.magd = wifi.magd(
            radius=RADIUS_PROXY, limits={"pending_attaches": PENDING_ATTACHES},
            access=[{"interface": "br0", "admit": "radius"},
                    {"interface": self.guests.interface, "admit": "open", "realm": "guests"}])
        wifi.hostapd(self.first, self.second, self.by_mac)
        # One hostapd drops a station from all its BSSs when anyone associates with that MAC.
        wifi.hostapd(self.guests)

    def names_at_gateway(self):
        return {session["nai"] for session in self.lma.sessions(state="bound")}


class Alice:
    """The honest subscriber. Each step checks what it narrates."""

    def __init__(self, site):
        self.site = site
        self.station = site.wifi.station(peap(ALICE) | {"ft_eap_pmksa_caching": 1})
        self.call = None

    def go_online(self):
        station = self.station.online()
        session = self.site.lma.session(nai=ALICE)
        expect(session["ipv4"], station.ipv4, "the address at the PDN-GW")
        say(f"The PDN-GW has bound {ALICE} to {station.ipv4} and {session['ipv6_prefix']}.")
        say(f"DHCP gave her {station.ipv4}, and SLAAC {station.ipv6}.")
        self.pass_traffic()
        self.call = station.call()

    def pass_traffic(self):
        self.station.check_traffic()
        say(f"TCP carried 32 KiB each way, to {SERVER4} and to {SERVER6}.")

    def check_unharmed(self):
        self.call.exchange()
        session = self.site.magd.session(nai=ALICE)
        expect(session["mac"], self.station.mac, "the MAC of alice's session")
        expect(session["ipv4"], self.station.ipv4, "alice's address")
        expect(self.station.disconnections, 0, "the number of alice's disconnections")
        say("-> alice keeps her session, and her TCP connection goes on.")

    def log_in(self):
        step("alice logs in by PEAP, with an anonymous outer name")
        self.station.join(self.site.first)
        say(f"{self.station.mac} is associated with {self.station.bssid} on channel 1.")
        self.go_online()

    def roam(self):
        step("alice roams by 802.11r")
        pbus = self.site.magd.count("pbu_sent")
        self.station.roam(self.site.second)
        expect(self.site.second.took_fast_transition(self.station.mac), True, "fast transition")
        self.call.exchange()
        expect(self.station.eap_runs, 1, "the number of her EAP exchanges")
        expect(self.site.magd.count("pbu_sent"), pbus, "the number of PBUs")
        say(f"She is at {self.station.bssid} on channel 6, without EAP, DHCP or a PBU.")
        self.pass_traffic()

    def leave(self):
        step("alice leaves")
        self.station.leave()
        self.site.magd.wait_gone(nai=ALICE)
        self.site.lma.wait_gone(nai=ALICE, state="bound")
        say("magd has de-registered her at the PDN-GW.")

    def come_back(self):
        step("alice returns on her cached key")
        self.station.join(self.site.first)
        self.go_online()
        expect(self.station.eap_runs, 1, "the number of her EAP exchanges")
        say("No EAP ran: her supplicant has started one exchange in all, at her first login.")


class Mallory:
    """One radio. It takes a new MAC for each attempt, as phones do."""

    def __init__(self, site, alice):
        self.site = site
        self.magd = site.magd
        self.alice = alice.station
        self.station = site.wifi.station(GUEST_NETWORK)
        self.attempts = 0

    def become(self, network, **options):
        self.attempts += 1
        return self.station.become(network, f"02:66:00:00:00:{self.attempts:02x}", **options)

    def nai(self):
        """Under which it is served."""
        self.station.online().check_traffic()
        return self.magd.session(mac=self.station.mac)["nai"]

    def name_two_apns(self):
        step("mallory names two APNs in DHCP before the PDN-GW has answered")
        self.site.lma.set_faults({"action": "delay", "delay": "1s"})
        raw = self.become(GUEST_NETWORK).join().raw()
        raw.send_dhcp(DISCOVER)
        raw.send_dhcp(DISCOVER, {SERVICE: NAMES_IMS})
        offered = raw.dhcp_reply().yiaddr
        self.site.lma.set_faults()
        expect(self.magd.session(ipv4=offered)["apn"], "ims", "the APN of the offer")
        say(f"The later choice wins: magd offers {offered}, of the APN ims.")

    def flood_from_alices_mac(self):
        step("mallory floods the open SSID from alice's MAC")
        impostor = self.station.become(GUEST_NETWORK, self.alice.mac).join().raw()
        owner = self.alice.raw()
        question = ARP(hwsrc=self.alice.mac, psrc=self.alice.ipv4,
                       pdst=self.magd.session(nai=ALICE)["ipv4_router"])
        rounds = 10
        burst = 50
        for _ in range(rounds):
            impostor.radio.send(*[impostor.frame(question, EVERYONE)] * burst)
            owner.send(question, EVERYONE)
            owner.expect(ARP, lambda frame: frame[ARP].op == 2)
        expect(impostor.got(ARP), [], "what mallory was told")
        say(f"magd answers all {rounds} of alice's ARP requests, and none of mallory's "
            f"{rounds * burst}.")

    def fill_the_pending_attaches(self):
        step(f"mallory has {PENDING_ATTACHES} MACs rejected, which is limits.pending_attaches")
        self.site.lma.set_faults({"action": "reject", "status": ADMINISTRATIVELY_PROHIBITED})
        for _ in range(PENDING_ATTACHES):
            station = self.become(GUEST_NETWORK).join()
            self.magd.wait_cause(station.mac, "rejected")
        self.site.lma.set_faults()
        self.become(GUEST_NETWORK).join()
        say(f"They take up no room: the next station is served, as {self.nai()}.")
        expect(self.magd.count("drop_pending_limit"), 0, "drop_pending_limit")

    def decline_anothers_lease(self):
        step("A second DHCP client behind mallory's MAC declines the first one's address")
        raw = self.station.raw()
        second_client = {CLIENT_ID: b"\0second"}
        address = raw.lease(second_client).yiaddr
        raw.send_dhcp(DECLINE, second_client | {REQUESTED_ADDRESS: ip4(address)})
        self.magd.wait_count("drop_dhcp_second_client")
        self.station.check_traffic()
        say(f"The first client keeps {self.station.ipv4}.")

    def give_alices_outer_name(self):
        step("mallory logs in by PEAP with alice's name as the outer one")
        station = self.become(peap(NAMELESS, outer=ALICE))
        station.start_joining(self.site.first)
        self.magd.wait_cause(station.mac, "unproven_identity")
        station.process.wait_log("CTRL-EVENT-DISCONNECTED")
        expect(self.magd.sessions(mac=station.mac, state="bound"), [], "what mallory got")
        say("The AAA server accepts his password but names nobody, so magd rejects the login.")

    def claim_alices_name_and_stall(self):
        step("mallory logs in, starts to authenticate again as alice, and stops answering")
        ap = self.site.first
        station = self.become(peap(MALLORY), settings=LYING).join(ap)
        expect(self.nai(), MALLORY, "mallory's name")
        stall_reauthentication(station, ap, ALICE)
        expect(ap.station(station.mac)["dot1xAuthSessionUserName"], ALICE, "hostapd's name")
        say(f"hostapd now calls him {ALICE}, and leaves his port open.")
        self.check_name_after_accounting(ap)
        say(f"After an Interim-Update with that name, magd still has him as {MALLORY}.")
        self.magd.wait_saved()
        self.magd.restart(signal.SIGKILL)
        self.check_name_after_accounting(ap)
        say("So it has after a SIGKILL, a restart and another Interim-Update.")
        answer_eap_again(station)

    def check_name_after_accounting(self, ap):
        def answered():
            return int(ap.mib()["radiusAccClientResponses"])
        before = answered()
        wait_for(lambda: answered() >= before + 2, "Interim-Updates")
        expect(self.magd.session(mac=self.station.mac)["nai"], MALLORY, "mallory's name")

    def give_another_sims_name(self):
        step("mallory logs in by AKA' with his own SIM, under another IMSI's EAP identity")
        station = self.become(aka_prime(MALLORYS_IMSI), imsi=MALLORYS_IMSI, settings=LYING)
        join_under_eap_identity(station, self.site.first, sim_name(OTHER_IMSI))
        expect(self.nai(), nai_of(MALLORYS_IMSI), "mallory's name")
        say(f"He is served under the IMSI that AKA' checked: {nai_of(MALLORYS_IMSI)}.")

    def use_unusual_names(self):
        step("The second station logs in under two honest but unusual names")
        self.station.become(NO_SECURITY | {"ssid": quoted("things")}, PRINTER_MAC).join()
        expect(self.nai(), PRINTER_NAME, "the name after MAC authentication")
        say(f"By MAC authentication it is served as {PRINTER_NAME}.")
        self.become(ttls(JOSE)).join(self.site.first)
        expect(self.nai(), JOSE, "the name in UTF-8")
        say(f"By TTLS it is served as {JOSE}.")
        self.station.leave()
        self.magd.wait_gone(nai=JOSE)


def play(wifi):
    step("Starting lma-stub, an AAA server, magd and hostapd")
    site = Site(wifi)
    say("hostapd has two 802.11r access points, an SSID with MAC authentication, and an open one.")
    say("magd is its RADIUS proxy and accounting server, and forwards in eBPF.")
    alice = Alice(site)
    mallory = Mallory(site, alice)

    alice.log_in()
    for attempt in (mallory.name_two_apns, mallory.flood_from_alices_mac,
                    mallory.fill_the_pending_attaches, mallory.decline_anothers_lease):
        attempt()
        alice.check_unharmed()
    alice.roam()
    for attempt in (mallory.give_alices_outer_name, mallory.claim_alices_name_and_stall,
                    mallory.give_another_sims_name, mallory.use_unusual_names):
        attempt()
        alice.check_unharmed()
    alice.leave()
    mallory.give_alices_outer_name()
    expect(ALICE in site.names_at_gateway(), False, "a binding for the absent alice")
    alice.come_back()

    step(f"magctl show {ALICE}")
    for line in site.magd.text("show", ALICE).splitlines():
        say(line)


def main():
    argparse.ArgumentParser(prog="./run demo --wifi", description=__doc__).parse_args()
    step("Booting Debian's kernel under qemu, with simulated radios and no other network")
    with WifiGuest() as guest:
        wifi = WifiLab(guest)
        wifi.open()
        try:
            play(wifi)
        except AssertionError:
            print(wifi.tails(), traceback.format_exc(), "This step FAILED.", sep="\n",
                  file=sys.stderr)
            return 1
        wifi.close()
    print("\nAll steps passed. The lab is gone.")
    return 0


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # ends the guest too
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
