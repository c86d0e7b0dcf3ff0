"""hostapd's and wpa_supplicant's wired drivers, which run 802.1X over the lab's bridges."""
from .host import run
from .lab import SECRET

PASSWORD = "pw"
PAE_GROUP_ADDRESS_BIT = 8  # a bridge forwards 01:80:c2:00:00:03 only when told to


def own_eap_server(lab, *names):
    """Each of the names can log in with EAP-MD5, and inside PEAP under any outer name."""
    users = [f'"{name}" MD5,PEAP "{PASSWORD}"' for name in names] + ["* PEAP"]
    users += [f'"{name}" MSCHAPV2 "{PASSWORD}" [2]' for name in names]
    key = lab.folder / "server.key"
    certificate = lab.folder / "server.pem"
    if not key.exists():
        run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
            "-nodes", "-subj", "/CN=aaa.example.net", "-keyout", key, "-out", certificate)
    return {"eap_server": 1, "eap_user_file": lab.file("users", "\n".join(users) + "\n"),
            "server_cert": certificate, "private_key": key}


def radius_client(auth_port, acct_port=None):
    """hostapd's settings for RADIUS servers on the loopback. None leaves a server out."""
    settings = {"own_ip_addr": "127.0.0.1", "nas_identifier": "ap1"}
    for kind, port in (("auth", auth_port), ("acct", acct_port)):
        if port:
            settings |= {f"{kind}_server_addr": "127.0.0.1", f"{kind}_server_port": port,
                         f"{kind}_server_shared_secret": SECRET}
    return settings


def start_hostapd(lab, settings):
    text = "".join(f"{key}={value}\n" for key, value in settings.items())
    config = lab.file(f"{settings['interface']}.conf", text)
    return lab.start(lab.mag, "hostapd", config).wait_log("AP-ENABLED")


def authenticator(lab, settings, interface="wlan0"):
    """Its control socket is in the folder `hostapd` of the lab."""
    for bridge in ("ap1", "ap2"):
        lab.air.ip(f"link set {bridge} type bridge group_fwd_mask {PAE_GROUP_ADDRESS_BIT}")
    return start_hostapd(lab, {"interface": interface, "driver": "wired", "ieee8021x": 1,
                               "eap_reauth_period": 0, "ctrl_interface": lab.folder / "hostapd",
                               **settings})


def aaa_server(lab, port, *names):
    """A hostapd without an interface, as a RADIUS server at which the names can log in."""
    return start_hostapd(lab, {
        "interface": "aaa", "driver": "none", "radius_server_auth_port": port,
        "radius_server_clients": lab.file("clients", f"127.0.0.1/32 {SECRET}\n"),
        **own_eap_server(lab, *names)})


class Supplicant:
    """Logs a device in with EAP-MD5, or with PEAP if it has an outer name."""

    def __init__(self, lab, device, name, outer_name=None):
        self.device = device
        self.control = lab.folder / device.ns.name
        method = f'eap=PEAP\nanonymous_identity="{outer_name}"' if outer_name else "eap=MD5"
        config = lab.file(f"wpa-{device.ns.name}.conf",
                          f"ctrl_interface={self.control}\nap_scan=0\nnetwork={{\n"
                          f"key_mgmt=IEEE8021X\neapol_flags=0\n{method}\n"
                          f'identity="{name}"\npassword="{PASSWORD}"\n}}\n')
        self.process = lab.start(device.up().ns, "wpa_supplicant", "-Dwired", "-ista0", "-c",
                                 config)
        self.process.wait_log("EAP-SUCCESS")

    def tell(self, *words):
        """Runs a command of wpa_cli."""
        self.device.ns.run("wpa_cli", "-p", self.control, "-ista0", *words)
