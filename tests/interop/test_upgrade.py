"""From the released magd to this build, under traffic, with the release's own example files."""
import re
import signal

import pytest
import yaml

from lab import radius as r
from lab import release, wired
from lab.clients import Conversation
from lab.daemon import Daemon
from lab.host import program, wait_for
from lab.lab import IMS, SECRET, SERVER4, SERVER6

ALICE = "alice@example.net"
BOB = "bob@example.net"
AAA_PORT = 11812
KEPT = ("mac", "nai", "interface", "apn", "state", "since", "pdn_type", "ipv4", "ipv4_router",
        "ipv6_prefix", "gateway", "uplink_key", "downlink_key")


@pytest.fixture(scope="module")
def released_build():
    if not release.is_available():
        pytest.skip(f"this copy's git history lacks the released commit {release.COMMIT[:7]}")
    return release.build()


def released_example(name):
    return yaml.safe_load((release.SOURCE / "conf/examples" / name).read_text())


class Pinger:
    """500 pings a second to the server."""

    def __init__(self, lab, device, server):
        self.process = lab.start(device.ns, "ping", "-n", "-i", "0.002", "-w", "600", server)

    def answered(self):
        return {int(n) for n in re.findall(r"bytes from .* icmp_seq=(\d+) ", self.process.log)}

    def wait_for_more(self):
        wanted = len(self.answered()) + 50
        wait_for(lambda: len(self.answered()) >= wanted, "answers to pings")

    def stop(self):
        """Returns those that were lost. One that is still on its way is not."""
        self.process.stop(signal.SIGINT)
        answered = self.answered()
        return sorted(set(range(1, max(answered))) - answered)


class Upgrade:
    """A site that runs the released magd, until `run` replaces it with this build's."""

    def __init__(self, lab, released_build, config):
        self.lab = lab
        self.current_build = lab.build
        self.lma = lab.lma(more_apns=[IMS])
        for secret in ("aaa", "controller"):
            lab.file(f"{secret}.secret", SECRET + "\n", 0o600)
        lab.build = released_build
        self.magd = Daemon(lab, lab.mag, "magd", config | lab.common(lab.mag))

    def sessions(self):
        return [{field: session[field] for field in KEPT} for session in self.magd.sessions()]

    def run(self, device, number=signal.SIGUSR2):
        """Replaces the program while the device talks, and notes what must stay as it is."""
        lab = self.lab
        magd = self.magd
        talks = [lab.closing(Conversation(device.ns, lab.server, to)) for to in (SERVER4, SERVER6)]
        pingers = [Pinger(lab, device, server) for server in (SERVER4, SERVER6)]

        def traffic_flows():
            for talk, pinger in zip(talks, pingers):
                talk.exchange(20000)
                pinger.wait_for_more()

        traffic_flows()
        magd.wait_saved()
        self.device = device
        self.before = self.sessions()
        self.registrations = self.lma.count("pbu_accepted")
        counted = magd.session(mac=device.mac)["up_packets"]
        config = magd.path.read_bytes()

        magd.stop(number)
        if lab.datapath == "ebpf":
            traffic_flows()
        lab.build = self.current_build
        magd.start()
        assert magd.child.args[0] == str(program("magd", self.current_build))
        assert magd.path.read_bytes() == config
        traffic_flows()

        lost = [pinger.stop() for pinger in pingers]
        if lab.datapath == "ebpf":
            assert lost == [[], []]
            assert "new eBPF tables" not in magd.log
            assert magd.session(mac=device.mac)["up_packets"] > counted
        assert magd.count("store_skipped") == 0
        assert magd.ctl("status")["store_fault"] is None
        self.check_nothing_changed()

    def check_nothing_changed(self, newcomers=0):
        assert self.sessions()[:len(self.before)] == self.before
        assert self.lma.count("pbu_accepted") == self.registrations + newcomers
        assert self.device.ns.pings(SERVER4)
        assert self.device.ns.pings(SERVER6)

    def check_service_goes_on(self, newcomer):
        """By the time a newcomer is served, the new magd has heard from whoever admits stations."""
        assert newcomer.online().ns.pings(SERVER4)
        assert newcomer.ipv4 != self.device.ipv4
        self.device.client.send(signal.SIGUSR1)  # udhcpc renews its lease
        self.device.client.wait_log("hook renew")
        self.check_nothing_changed(newcomers=1)

        self.magd.wait_saved()
        self.magd.restart()  # from the store as this build has left it
        assert len(self.sessions()) == len(self.before) + 1
        self.check_nothing_changed(newcomers=1)

    def check_departure(self):
        self.magd.wait_cause(self.device.mac, "departed")
        self.lma.wait_gone(mac=self.device.mac, state="bound")


@pytest.mark.parametrize("number", [signal.SIGUSR2, signal.SIGKILL], ids=lambda n: n.name)
def test_an_open_access(lab, released_build, number):
    upgrade = Upgrade(lab, released_build, released_example("basic.yaml"))
    device = lab.device().online()
    others = [lab.station(n).attach() for n in range(0x100, 0x114)]
    upgrade.run(device, number)
    assert len(upgrade.before) == 21
    for station in others:
        station.ping(SERVER4)
    upgrade.check_service_goes_on(lab.device(2))


def test_radius_accounting_alone(lab, released_build):
    config = released_example("radius.yaml")
    del config["radius"]["authentication"]
    upgrade = Upgrade(lab, released_build, config)
    controller = r.Peer(lab)
    device = lab.device(1)
    newcomer = lab.device(2)
    controller.account(r.START, device.mac, ALICE)
    upgrade.run(device.online())
    controller.account(r.INTERIM, device.mac, ALICE)
    controller.account(r.START, newcomer.mac, BOB, "s2")
    upgrade.check_service_goes_on(newcomer)
    controller.account(r.STOP, device.mac, ALICE)
    upgrade.check_departure()


def test_the_radius_proxy_with_the_aaa_servers_name_and_apn(lab, released_build):
    config = released_example("radius.yaml")
    config["apns"].append({"name": "ims", "gateways": ["pgw"]})
    upgrade = Upgrade(lab, released_build, config)
    controller = r.Peer(lab)
    aaa = r.Peer(lab, port=AAA_PORT)
    outer_name = "anonymous@example.net"

    def log_in(device, name, session):
        controller.ask_access({r.USER: outer_name, r.CALLING: device.mac, r.NAS: "ap1"})
        aaa.answer(aaa.expect(r.ACCESS_REQUEST), r.ACCEPT, {r.MN_ID: name, r.SERVICE: "ims"})
        assert controller.reply().code == r.ACCEPT
        controller.account(r.START, device.mac, outer_name, session)
        return device

    device = log_in(lab.device(1), ALICE, "s1")
    upgrade.run(device.online())
    assert [(s["nai"], s["apn"]) for s in upgrade.before] == [(ALICE, "ims")]
    controller.account(r.INTERIM, device.mac, outer_name)
    upgrade.check_service_goes_on(log_in(lab.device(2), BOB, "s2"))
    controller.account(r.STOP, device.mac, outer_name)
    upgrade.check_departure()


def following_hostapd(lab):
    config = released_example("hostapd.yaml")
    config["access"][0]["hostapd"] = lab.folder / "hostapd"
    return config


@pytest.mark.parametrize("way, outer_name", [
    ("own EAP server", None), ("own EAP server", "anonymous@example.net"),
    ("RADIUS server", None), ("RADIUS server", ALICE),
    ("RADIUS proxy", None), ("RADIUS proxy", ALICE)])
def test_hostapd(lab, released_build, way, outer_name):
    """The release believed PEAP's outer name. Such a session stays until the next login."""
    if way == "own EAP server":
        config = following_hostapd(lab)
        settings = wired.own_eap_server(lab, ALICE, BOB)
    elif way == "RADIUS server":
        config = following_hostapd(lab)
        settings = wired.radius_client(AAA_PORT)
    else:
        config = released_example("radius.yaml")
        settings = wired.radius_client(1812, 1813)
    wired.aaa_server(lab, AAA_PORT, ALICE, BOB)
    upgrade = Upgrade(lab, released_build, config)
    hostapd = wired.authenticator(lab, settings)
    device = lab.device(1)
    newcomer = lab.device(2)
    supplicant = wired.Supplicant(lab, device, ALICE, outer_name)
    upgrade.run(device.online())
    assert [session["nai"] for session in upgrade.before] == [ALICE]
    wired.Supplicant(lab, newcomer, BOB)
    upgrade.check_service_goes_on(newcomer)
    assert "AP-STA-DISCONNECTED" not in hostapd.log
    supplicant.tell("logoff")
    upgrade.check_departure()
