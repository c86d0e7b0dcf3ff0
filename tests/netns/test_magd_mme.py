"""magd-mme against magd. tshark reads all that it sends."""
import json
import os

from lab import host
from lab.lab import ENB4, MAG4, MAG6, MME4, MME6, SERVER4, SERVER6, Lab

SECOND_ENB = "192.0.2.66"
PROGRAM = host.program("magd-mme", host.SANITIZED_BUILD)


class Console:
    """A magd-mme in the background, which takes its commands from a pipe."""

    def __init__(self, lab, namespace, command):
        self.pipe = lab.folder / "commands"
        os.mkfifo(self.pipe)
        self.process = lab.start(namespace, "sh", "-c", f'exec "$@" <>{self.pipe}', "sh", *command)

    def results(self):
        return [json.loads(line) for line in self.process.log.split("\n")[:-1]
                if line.startswith('{"command"')]

    def ask(self, command):
        earlier = len(self.results())
        pipe = os.open(self.pipe, os.O_RDWR)  # which does not block, should the program have ended
        os.write(pipe, f"{command}\n".encode())
        try:
            return host.wait_for(lambda: self.results()[earlier:], f"the result of {command}")[0]
        finally:
            os.close(pipe)


def mme_command(lab, *words):
    for address in (MME4, ENB4, SECOND_ENB):
        lab.lte_host(address)
    return [PROGRAM, "--sgw", MAG4, "--local", MME4, "--enb", ENB4, *words]


def run_mme(lab, *words, status=0, **options):
    """What it prints, a dict for each line."""
    done = lab.lte_host(MME4).run(*mme_command(lab, *words), check=False, **options)
    assert (done.returncode, done.stderr) == (status, ""), done.stdout
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_a_crowd_goes_through_every_procedure(ebpf_lab):
    lab = ebpf_lab
    stub = lab.lma()
    magd = lab.sgw()
    lab.tap(lab.lte_host(MME4))
    commands = ["attach", "list", f"handover {SECOND_ENB}", "idle", "active", "cycle 1 50",
                "page 1 50", "status", "detach"]
    results = run_mme(lab, "--count=20", "--window=4", "--pdn-type=ipv4", *commands)
    assert [result["command"] for result in results] == [words.split()[0] for words in commands]
    of = {result["command"]: result for result in results}
    assert [of[name]["done"] for name in ("attach", "handover", "idle", "active", "detach")] == [
        20] * 5
    assert 0 < of["cycle"]["done"] <= 50 and 0 < of["page"]["done"] <= 50
    assert [ue["imsi"] for ue in of["list"]["ues"]] == [f"00101{n:010}" for n in range(1, 21)]
    assert len({ue["ipv4"] for ue in of["list"]["ues"]}) == 20
    assert of["status"]["end_markers"] == 20
    assert of["status"]["notifications"] == of["status"]["down_packets"] == of["page"]["done"]
    magd.wait_gone()
    stub.wait_gone(state="bound")

    run_mme(lab, "attach")
    assert len(magd.sessions()) == 1
    results = run_mme(lab, "--apn=unknown", "--imsi=001010000000002", "--recovery=1", status=1,
                      input="idle\n\nfly\ncycle\nhandover 192.0.2.99\nblast 1\nattach")
    assert [result["error"] for result in results] == [
        "the UE is not attached", "there is no such command; see --help",
        "it needs a number of seconds", "this host does not have that address",
        "each UE must be active, and have an IPv4 address", "missing or unknown APN (cause 78)"]
    magd.wait_gone()  # as the MME has restarted


def test_blast_sends_packets_that_the_gateway_forwards(isolated):
    lab = Lab("ebpf", tapped=False)  # or tshark would have to read them all
    try:
        lab.lma()
        magd = lab.sgw()
        sent = run_mme(lab, "--count=3", "attach", "blast 1")[1]["sent"]
        assert 0 < magd.count("kernel_up_packets") + magd.count("user_up_packets") <= sent
    finally:
        lab.close([], "")


def test_programs_run_over_the_interface_of_one_ue(ebpf_lab):
    lab = ebpf_lab
    stub = lab.lma()
    lab.sgw(s11={"echo_interval": "1s"})
    phone = lab.namespace("phone")
    lab.tap(lab.lte_host(MME4))
    mme = Console(lab, lab.lte_host(MME4), mme_command(lab, "--tun=lte0", "--netns=phone"))
    ue = mme.ask("attach")
    session = stub.session()
    assert (ue["ipv4"], ue["ipv6_prefix"]) == (session["ipv4"], session["ipv6_prefix"])
    phone.ip("route add default dev lte0")
    host.wait_for(lambda: "default" in phone.run("ip", "-6", "route").stdout, "an RA")
    assert phone.pings(SERVER4) and phone.pings(SERVER6)

    phone.sysctl("ipv6/conf/lte0/disable_ipv6", 1)  # or the kernel's own packets might wake it
    assert mme.ask("idle")["state"] == "idle"
    assert phone.pings(SERVER4)
    assert mme.ask("idle")["state"] == "idle"
    assert lab.server.pings(ue["ipv4"])
    assert '"event": "paged"' in mme.process.log

    host.wait_for(lambda: mme.ask("status")["echoes"] > 0, "an Echo Request")
    stub.ctl("revoke", session["nai"])
    mme.process.wait_log('"event": "detached"')
    assert mme.process.stop() == 0, mme.process.log


def test_the_fast_path_carries_a_ue_over_ipv6(ebpf_lab):
    lab = ebpf_lab
    lab.lma()
    lab.sgw(s11={"listen": MAG6})
    ran = lab.lte_host(MME6)
    mme = Console(lab, ran, [PROGRAM, "--sgw", MAG6, "--tun=lte0", "--fast-path"])
    assert mme.ask("attach")["state"] == "active"
    assert ran.pings(SERVER4)
    assert mme.ask("cycle 1 5")["failed"] == 0  # which gives the eNodeB other TEIDs
    assert ran.pings(SERVER4)
    assert mme.process.stop() == 0, mme.process.log
