"""hostapd in the 802.11 lab: its settings, its users, and a BSS as its control socket shows it."""
from .host import ROOT
from .lab import SECRET

CONTROL_FOLDER = "/run/hostapd"
HLR = "/run/lab/hlr"
PASSWORD = "correct horse"


def example(name):
    """The settings of a file in conf/examples."""
    lines = (ROOT / "conf/examples" / name).read_text().splitlines()
    return dict(line.split("=", 1) for line in lines if line and not line.startswith("#"))


def without(settings, *prefixes):
    """The settings, less those whose names begin with one of the prefixes."""
    return {key: value for key, value in settings.items() if not key.startswith(prefixes)}


# Each of these four is a whole BSS. The lab runs the shipped examples, and fills in their blanks.
OWN_EAP = example("hostapd-eap.conf") | {"eap_sim_db": f"unix:{HLR}"}
VIA_PROXY = example("hostapd-radius.conf") | {"auth_server_shared_secret": SECRET,
                                              "acct_server_shared_secret": SECRET,
                                              "radius_das_client": f"127.0.0.1 {SECRET}"}
AAA_PORT = 11812
VIA_AAA = without(VIA_PROXY, "acct_", "radius_") | {"auth_server_port": AAA_PORT}
OPEN = without(OWN_EAP, "wpa", "rsn_", "ieee8021x", "ieee80211w", "eap_", "server_cert",
               "private_key")

# These are added to one of them.
ACCOUNTING = {key: VIA_PROXY[key] for key in VIA_PROXY if key.startswith(("acct_", "radius_"))}
KEY_HOLDERS_KEY = "5a" * 32
FAST_TRANSITION = {"wpa_key_mgmt": "FT-EAP", "mobility_domain": "a1b2", "ft_over_ds": 0,
                   "logger_stdout_level": 1,  # for Bss.took_fast_transition
                   "r0kh": f"ff:ff:ff:ff:ff:ff * {KEY_HOLDERS_KEY}",
                   "r1kh": f"00:00:00:00:00:00 00:00:00:00:00:00 {KEY_HOLDERS_KEY}"}

USER_NAME = 1
SERVICE_SELECTION = 146
MOBILE_NODE_IDENTIFIER = 145


def nas_address(radio):
    """Each BSS is a RADIUS client of its own, as each needs a port for Disconnect-Requests."""
    return f"127.0.0.{1 + radio}"


def das_port(radio):
    return 3799 + radio


def vlan(number):
    """Tunnel-Type VLAN, Tunnel-Medium-Type 802 and Tunnel-Private-Group-ID (RFC 3580 3.31)."""
    return {64: 13, 65: 6, 81: str(number)}


def user_file(accounts):
    """
    `accounts` maps each name to the attributes of its Access-Accept. A name without a realm is a
    MAC for MAC authentication. Any outer name can start any method.
    """
    lines = []
    for name, attributes in accounts.items():
        if "@" in name:
            lines.append(f'"{name}" MSCHAPV2,TTLS-PAP "{PASSWORD}" [2]')
        else:
            lines.append(f'"{name}" MACACL "{name}"')
        for kind, value in attributes.items():
            syntax = "d" if isinstance(value, int) else "s"
            lines.append(f"radius_accept_attr={kind}:{syntax}:{value}")
    lines.append("* PEAP,TTLS,AKA'")
    return "\n".join(lines) + "\n"


def config_text(settings):
    """A setting whose value is None is left out."""
    return "".join(f"{key}={value}\n" for key, value in settings.items() if value is not None)


def parse_reply(text):
    """The name=value lines of a reply on a control socket."""
    return dict(line.split("=", 1) for line in text.splitlines() if "=" in line)


class Bss:
    """One radio as an access point. WifiLab.hostapd starts it, and sets `process`."""

    def __init__(self, lab, namespace, radio, settings):
        self.guest = lab.guest
        self.namespace = namespace
        self.interface = radio.interface
        self.bssid = radio.mac
        self.settings = settings | {"interface": self.interface}
        self.settings["nas_identifier"] = f"ap-{self.interface}"
        if "own_ip_addr" in settings:
            self.settings["own_ip_addr"] = nas_address(radio.number)
            self.settings["radius_client_addr"] = nas_address(radio.number)
        if "radius_das_port" in settings:
            self.settings["radius_das_port"] = das_port(radio.number)
        self.config = lab.file(f"{self.interface}.conf", config_text(self.settings))
        self.socket = f"{settings['ctrl_interface']}/{self.interface}"
        self.process = None

    def ask(self, command):
        """Sends a command to its control socket, and returns the reply."""
        return self.guest.call("ask", self.socket, command)

    def station(self, mac):
        """The reply to STA; empty if the BSS does not know the station."""
        return parse_reply(self.ask(f"STA {mac}"))

    def mib(self):
        return parse_reply(self.ask("MIB"))

    def authorises(self, mac):
        return "[AUTHORIZED]" in self.station(mac).get("flags", "")

    def took_fast_transition(self, mac):
        line = f"{self.interface}: STA {mac} IEEE 802.11: authentication OK (FT)"
        return line in self.process.log
