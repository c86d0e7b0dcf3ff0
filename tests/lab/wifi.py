"""
One case's network in the 802.11 lab. All of it is in the guest.

    sta4, sta5 ... ))) wlan0, wlan1: mag (hostapd, magd, AAA) -- core0 -- pgw (lma-stub, server)
"""
import itertools
import os
import shutil
import signal

from . import host
from .guest import FILES
from .lab import IMS, MAG6, PGW6, SECRET, SERVER4, SERVER6
from .wifi_guest import MAGD_ID, GuestDaemon, GuestNamespace, GuestProcess, wait_for
from .wifi_hostapd import (AAA_PORT, CONTROL_FOLDER, HLR, OWN_EAP, USER_NAME, Bss, config_text,
                           das_port, nas_address, user_file)
from .wifi_station import WifiStation

ACCESS_POINT_RADIOS = range(0, 4)
STATION_RADIOS = range(4, 8)
HOSTAPD = os.environ.get("MAGD_HOSTAPD", "hostapd")
LOG_TAIL = 8000

ALICE, BOB, CAROL = (f"{name}@example.net" for name in ("alice", "bob", "carol"))
ACCOUNTS = {name: {USER_NAME: name} for name in (ALICE, BOB, CAROL)}

# Sections of magd's configuration.
FOLLOW_HOSTAPD = {"admit": "hostapd", "hostapd": CONTROL_FOLDER}
RADIUS_ACCOUNTING = {"accounting": {"listen": "127.0.0.1:1813"},
                     "clients": [{"address": nas_address(n), "disconnect_port": das_port(n),
                                  "secret_file": "secret"} for n in ACCESS_POINT_RADIOS]}
RADIUS_PROXY = RADIUS_ACCOUNTING | {"authentication": {
    "listen": "127.0.0.1:1812",
    "servers": [{"address": f"127.0.0.1:{AAA_PORT}", "secret_file": "secret"}]}}


class Radio:
    """One of mac80211_hwsim's. They all hear each other, across namespaces too."""

    def __init__(self, root, number):
        self.root = root
        self.number = number
        self.interface = f"wlan{number}"
        self.mac = f"02:00:00:00:{number:02x}:00"
        self.phy = root.read(f"/sys/class/net/{self.interface}/phy80211/name").strip()

    def move_to(self, namespace):
        self.root.run("iw", "phy", self.phy, "set", "netns", "name", namespace.name)

    def set_dozing(self, dozing):
        """A dozing radio has told its access point so, and receives nothing."""
        self.root.write(f"/sys/kernel/debug/ieee80211/{self.phy}/hwsim/ps", int(dozing))


class WifiLab:
    """One case's network, files and processes. `open` makes them, and `close` removes them."""

    def __init__(self, guest, datapath="ebpf"):
        self.guest = guest
        self.datapath = datapath
        self.folder = guest.folder / "case"
        self.root = GuestNamespace(guest)
        self.logs = []
        self.daemons = []
        self.numbers = itertools.count(1)
        self.free_for_access_points = list(ACCESS_POINT_RADIOS)
        self.free_for_stations = list(STATION_RADIOS)

    def open(self):
        """Makes the radios, the namespaces and the EAP server's files."""
        self.folder.mkdir()
        self.folder.chmod(0o755)
        self.guest.machine.run("mkdir -m 755 /run/lab",
                               f"mount --bind {self.folder} /etc/hostapd")
        self.root.run("modprobe", "-d", FILES, "mac80211_hwsim", f"radios={STATION_RADIOS.stop}")
        self.build_network()
        os.chown(self.file("secret", SECRET, 0o640), 0, MAGD_ID)
        self.accounts({})
        host.run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                 "-nodes", "-subj", "/CN=aaa.example.net", "-keyout", self.folder / "server.key",
                 "-out", self.folder / "server.pem")
        self.guest.call("play_hlr", HLR)

    def build_network(self):
        self.mag = self.namespace("mag")
        self.pgw = self.namespace("pgw")
        self.pgw.sysctl("ipv4/ip_forward", 1)
        self.pgw.sysctl("ipv6/conf/all/forwarding", 1)
        # Ends with different indexes get their carrier at once, and not a second later.
        self.mag.ip("link add core0 index 100 up type veth peer name core0 index 101 netns pgw",
                    f"addr add {MAG6}/64 dev core0 nodad")
        self.pgw.ip("link set core0 up", f"addr add {PGW6}/64 dev core0 nodad",
                    f"addr add {SERVER4} dev lo", f"addr add {SERVER6} dev lo")
        wait_for(lambda: self.mag.pings(PGW6), "the core network")

    def namespace(self, name):
        return GuestNamespace(self.guest, name)

    def let_pass(self, seconds):
        """By the guest's clock. It is for a length of time that is itself the input of a case."""
        self.root.run("sleep", str(seconds))

    def bridge(self, name="br0", at=None):
        """hostapd leaves a bridge down if it has to create it."""
        (at or self.mag).ip(f"link add {name} up type bridge")
        return name

    def file(self, name, text, mode=0o644):
        """hostapd also finds it in /etc/hostapd."""
        path = self.folder / name
        path.write_text(text)
        path.chmod(mode)
        return path

    def new_log(self, name):
        """A path for a log, which `tails` will show."""
        self.logs.append(self.folder / f"{name}-{next(self.numbers)}.log")
        return self.logs[-1]

    def start(self, namespace, *command):
        name = f"{namespace.name}-{os.path.basename(command[0])}"
        return GuestProcess(namespace, command, self.new_log(name))

    def accounts(self, accounts):
        """Changes the usual users, for the EAP servers that start later."""
        self.file("users", user_file(ACCOUNTS | accounts))

    def aaa(self, accounts=None, **changes):
        """A hostapd without a radio, as the RADIUS server."""
        if accounts:
            self.accounts(accounts)
        eap = {key: OWN_EAP[key] for key in ("eap_server", "eap_user_file", "eap_sim_db",
                                             "eap_sim_id", "server_cert", "private_key")}
        config = self.file("aaa.conf", config_text({
            "driver": "none", "interface": "aaa", "radius_server_auth_port": AAA_PORT,
            "radius_server_clients": self.file("clients", f"127.0.0.0/8 {SECRET}\n"),
            **eap, **changes}))
        return self.start(self.mag, HOSTAPD, "-t", config).wait_log("AP-ENABLED")

    def bss(self, settings, at=None):
        """Takes the next radio, from wlan0 on."""
        at = at or self.mag
        radio = Radio(self.root, self.free_for_access_points.pop(0))
        radio.move_to(at)
        return Bss(self, at, radio, settings)

    def hostapd(self, *bsses):
        """One process for all these BSSs."""
        process = self.start(bsses[0].namespace, HOSTAPD, "-t", *(bss.config for bss in bsses))
        for bss in bsses:
            bss.process = process
        return process.wait_log("AP-ENABLED", len(bsses))

    def access_point(self, settings, at=None):
        """A BSS with a hostapd of its own."""
        bss = self.bss(settings, at)
        self.hostapd(bss)
        return bss

    def station(self, network, **options):
        """Its supplicant runs, and joins when it is told to."""
        return WifiStation(self, Radio(self.root, self.free_for_stations.pop(0)), network,
                           **options)

    def daemon(self, namespace, name, config):
        self.daemons.append(GuestDaemon(self, namespace, name, {
            "control_socket": f"/run/lab/{name}.sock", "state_dir": f"/run/lab/{name}",
            "max_sessions": 256, **config}))
        return self.daemons[-1]

    def lma(self, **top):
        return self.daemon(self.pgw, "lma-stub", {
            "datapath": "userspace", "mags": [MAG6], "timestamp_window": "10s",
            "apns": [{"name": "internet", "interface": "pdn0", "ipv4": "10.45.0.0/16",
                      "ipv6": "2001:db8:100::/40"}, IMS],
            **top})

    def magd(self, wlan=FOLLOW_HOSTAPD, gateway={}, **top):
        """`wlan` and `gateway` change the only access and the only gateway."""
        return self.daemon(self.mag, "magd", {
            "datapath": self.datapath, "user": "magd",
            "access": [{"interface": "wlan0", **wlan}],
            "gateways": [{"name": "pgw", "address": PGW6, **gateway}],
            "apns": [{"name": name, "gateways": ["pgw"]} for name in ("internet", "ims")],
            **top})

    def tails(self):
        """The end of every log, for a case that failed."""
        return "".join(f"--- {log.name}\n{log.read_text(errors='replace')[-LOG_TAIL:]}\n"
                       for log in self.logs)

    def close(self):
        """Leaves the guest ready for the next case. Fails if magd or lma-stub crashed."""
        try:
            crashed = [daemon.name for daemon in self.daemons
                       if daemon.status not in (None, 0, -signal.SIGKILL)]
            self.guest.call("reset")
            self.guest.machine.run("rmmod mac80211_hwsim", "umount /etc/hostapd",
                                   f"rm -rf /run/lab {CONTROL_FOLDER}")
        finally:
            shutil.rmtree(self.folder)
        assert not crashed
