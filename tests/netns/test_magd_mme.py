"""magd-mme against magd. tshark reads all that it sends."""
import json

from lab import host
from lab.lab import ENB4, MAG4, MME4, SERVER4, SERVER6, Lab

SECOND_ENB = "192.0.2.66"


def mme_command(lab, *words):
    for address in (MME4, ENB4, SECOND_ENB):
        lab.lte_host(address)
    return [host.program("magd-mme", host.SANITIZED_BUILD), "--sgw", MAG4, "--local", MME4,
            "--enb", ENB4, *words]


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

    results = run_mme(lab, "--apn=unknown", status=1,
                      input="idle\n\nfly\ncycle\nhandover 192.0.2.99\nblast 1\nattach")
    assert [result["error"] for result in results] == [
        "the UE is not attached", "there is no such command; see --help",
        "it needs a number of seconds", "this host does not have that address",
        "each UE must be active, and have an IPv4 address", "missing or unknown APN (cause 78)"]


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
    pipe = lab.folder / "commands"
    host.run("mkfifo", pipe)
    words = " ".join(map(str, mme_command(lab, "--tun=lte0", "--netns=phone")))
    mme = lab.start(lab.lte_host(MME4), "sh", "-c", f"exec {words} <>{pipe}")
    lab.tap(lab.lte_host(MME4))

    def ask(command):
        results = mme.log.count('"command"')
        pipe.write_text(command + "\n")
        mme.wait_log('"command"', results + 1)
        return [json.loads(line) for line in mme.log.splitlines() if '"command"' in line][-1]

    ue = ask("attach")
    session = stub.session()
    assert (ue["ipv4"], ue["ipv6_prefix"]) == (session["ipv4"], session["ipv6_prefix"])
    phone.ip("route add default dev lte0")
    host.wait_for(lambda: "default" in phone.run("ip", "-6", "route").stdout, "an RA")
    assert phone.pings(SERVER4) and phone.pings(SERVER6)

    phone.sysctl("ipv6/conf/lte0/disable_ipv6", 1)  # or the kernel's own packets might wake it
    assert ask("idle")["state"] == "idle"
    assert phone.pings(SERVER4)
    assert ask("idle")["state"] == "idle"
    assert lab.server.pings(ue["ipv4"])
    assert '"event": "paged"' in mme.log

    host.wait_for(lambda: ask("status")["echoes"] > 0, "an Echo Request")
    stub.ctl("revoke", session["nai"])
    mme.wait_log('"event": "detached"')
    assert mme.stop() == 0, mme.log
