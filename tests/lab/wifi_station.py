"""A Wi-Fi station in the 802.11 lab: a radio, wpa_supplicant, and a Linux stack of its own."""
import json

from .lab import SERVER4, SERVER6
from .station import Station
from .wifi_guest import GuestConversation, GuestLink, wait_for
from .wifi_hostapd import OWN_EAP, PASSWORD, config_text, parse_reply

FREQUENCIES = "2412 2437"  # channels 1 and 6
SIM_REALM = "wlan.mnc001.mcc001.3gppnetwork.org"

DHCP_HOOK = """#!/bin/sh
[ "$1" = bound ] || exit 0
ip -batch - <<END
addr replace $ip/$subnet dev $interface
route replace default via $router dev $interface onlink
END
"""


def quoted(text):
    return f'"{text}"'


# Each of these gives a network block of wpa_supplicant, to which a test can add.
NO_SECURITY = {"key_mgmt": "NONE"}


def tunnelled(method, inner_method, name, outer):
    """EAP with a TLS tunnel: `outer` is the name outside it, and `name` the one inside."""
    return {"key_mgmt": "WPA-EAP FT-EAP", "eap": method, "phase2": quoted(f"auth={inner_method}"),
            "identity": quoted(name), "anonymous_identity": quoted(outer),
            "password": quoted(PASSWORD)}


def peap(name, outer="anonymous@example.net"):
    return tunnelled("PEAP", "MSCHAPV2", name, outer)


def ttls(name, outer="anonymous@example.net"):
    return tunnelled("TTLS", "PAP", name, outer)


def sim_name(imsi, prefix="6"):
    """In AKA', the prefix 6 marks a permanent name and 7 a pseudonym (TS 23.003 19.3)."""
    return f"{prefix}{imsi}@{SIM_REALM}"


def aka_prime(imsi, outer=None):
    return {"key_mgmt": "WPA-EAP FT-EAP", "eap": "AKA'", "identity": quoted(sim_name(imsi)),
            "anonymous_identity": quoted(outer) if outer else None}


def nai_of(imsi):
    """The NAI under which the PDN-GW knows a SIM."""
    return f"{imsi}@nai.epc.mnc001.mcc001.3gppnetwork.org"


class WifiStation:
    """A station in a namespace of its own. `network` is wpa_supplicant's network block."""

    def __init__(self, lab, radio, network, mac=None, imsi=None, settings={}):
        self.lab = lab
        self.radio = radio
        self.interface = radio.interface
        self.mac = radio.mac
        self.ns = lab.namespace(f"sta{radio.number}")
        self.ipv4 = None
        self.ipv6 = None
        self.ns.sysctl("ipv6/conf/default/router_solicitation_delay", 0)
        self.ns.sysctl("ipv6/conf/default/router_solicitation_interval", 1)
        radio.move_to(self.ns)
        self.socket = f"/run/lab/{self.ns.name}/{self.interface}"
        self.process = None
        self.become(network, mac, imsi, settings)

    def become(self, network, mac=None, imsi=None, settings={}):
        """Starts afresh, as another device would. `imsi` is that of its SIM card."""
        if self.process:
            self.process.stop()
            self.forget_addresses()
        if mac:
            self.mac = mac
            self.ns.ip(f"link set {self.interface} down address {mac}")
        self.process = self.start_supplicant(network, settings)
        if imsi:
            self.lab.guest.call("play_card", self.socket, imsi)
        return self

    def start_supplicant(self, network, settings):
        settings = {"ctrl_interface": f"/run/lab/{self.ns.name}", "p2p_disabled": 1, "pmf": 1,
                    "external_sim": 1, "freq_list": FREQUENCIES, **settings}
        network = {"ssid": quoted(OWN_EAP["ssid"]), "scan_freq": FREQUENCIES, "disabled": 1,
                   **network}
        config = self.lab.file(f"{self.ns.name}.conf",
                               f"{config_text(settings)}network={{\n{config_text(network)}}}\n")
        process = self.lab.start(self.ns, "wpa_supplicant", "-t", "-Dnl80211", "-i", self.interface,
                                 "-c", config)
        wait_for(lambda: process.status is not None
                 or self.ns.run("test", "-S", self.socket, check=False).returncode == 0,
                 "wpa_supplicant's socket")
        assert process.status is None, process.log
        return process

    def ask(self, command):
        """Sends a command to wpa_supplicant, and returns the reply."""
        return self.lab.guest.call("ask", self.socket, command)

    def tell(self, command):
        """Sends a command that must succeed."""
        reply = self.ask(command)
        assert reply == "OK\n", f"{command}: {reply}"

    @property
    def bssid(self):
        """None unless it is associated and has its keys."""
        status = parse_reply(self.ask("STATUS"))
        return status["bssid"] if status["wpa_state"] == "COMPLETED" else None

    @property
    def eap_runs(self):
        """How many EAP exchanges have begun. A cached key or a fast transition needs none."""
        return self.process.log.count("CTRL-EVENT-EAP-STARTED")

    @property
    def associations(self):
        return self.process.log.count("CTRL-EVENT-CONNECTED")

    @property
    def disconnections(self):
        return self.process.log.count("CTRL-EVENT-DISCONNECTED")

    def start_joining(self, bss=None):
        self.tell(f"BSSID 0 {bss.bssid if bss else '00:00:00:00:00:00'}")
        self.tell("SELECT_NETWORK 0")

    def join(self, bss=None):
        """Associates with that BSS, or with any, and waits until it is connected."""
        before = self.associations
        self.start_joining(bss)
        self.process.wait_log("CTRL-EVENT-CONNECTED", before + 1)
        return self

    def sees(self, bss):
        """Whether the BSS is in the scan results. If not, it starts a scan."""
        if bss.bssid in self.ask("SCAN_RESULTS"):
            return True
        self.ask("SCAN TYPE=ONLY")
        return False

    def roam(self, bss):
        wait_for(lambda: self.sees(bss), f"{bss.interface} in the scan results")
        self.tell(f"BSSID 0 {bss.bssid}")
        self.tell(f"ROAM {bss.bssid}")
        wait_for(lambda: self.bssid == bss.bssid, f"the roam to {bss.interface}")

    def leave(self):
        """Deauthenticates and forgets its addresses. It keeps its cached keys."""
        self.tell("DISCONNECT")
        wait_for(lambda: self.bssid is None, "the disconnection")
        self.forget_addresses()

    def forget_addresses(self):
        self.ns.ip(f"addr flush dev {self.interface} scope global",
                   f"neigh flush dev {self.interface}")
        for disabled in (1, 0):  # the kernel then solicits a router again
            self.ns.sysctl(f"ipv6/conf/{self.interface}/disable_ipv6", disabled)

    def addresses(self, family):
        link, = json.loads(self.ns.run("ip", "-j", "addr", "show", self.interface).stdout)
        return [address["local"] for address in link["addr_info"]
                if address["family"] == family and address["scope"] == "global"]

    def start_dhcp(self, *options):
        """The client asks each second, and ends when it has a lease."""
        return self.lab.start(self.ns, "busybox", "udhcpc", "-f", "-q", "-t0", "-T1", "-i",
                              self.interface, "-s", self.lab.file("hook", DHCP_HOOK, 0o755),
                              *options)

    def online(self):
        """Gets its addresses by DHCP and SLAAC."""
        assert self.start_dhcp().wait() == 0
        self.ipv4, = self.addresses("inet")
        self.ipv6, = wait_for(lambda: self.addresses("inet6"), "an IPv6 address")
        return self

    def call(self, server=SERVER4):
        """Opens a TCP connection to the server behind the PDN-GW."""
        return GuestConversation(self.ns, self.lab.pgw, server)

    def check_traffic(self):
        for server in (SERVER4, SERVER6):
            self.call(server).exchange()
        return self

    def raw(self):
        """The same station for scapy, to send what a Linux stack would not."""
        station = Station(GuestLink(self.ns, self.interface), self.mac)
        station.ipv4 = self.ipv4
        station.ipv6 = self.ipv6
        return station
