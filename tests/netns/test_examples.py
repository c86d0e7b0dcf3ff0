"""The shipped examples that need no other server, and the demo."""
import os
import pathlib
import re
import signal

import pytest

from lab import host
from lab.capture import dissect
from lab.lab import SERVER4, SERVER6
from lab.lte import Ue


@pytest.mark.parametrize("name", ["basic", "dhcp-server", "deferred-ipv4", "dhcpv6-relay",
                                  "listed", "offload", "rates"])
def test_an_example_serves_a_station(ebpf_lab, name):
    ebpf_lab.example("lma-basic.yaml")
    ebpf_lab.example(name + ".yaml")
    station = ebpf_lab.station().attach()
    station.ping(SERVER4)
    station.ping(SERVER6)
    assert (station.ipv4 == "10.45.9.9") == (name == "listed")


def test_the_two_examples_of_gtp_go_together(ebpf_lab):
    ebpf_lab.example("lma-gtp.yaml")
    ebpf_lab.example("gtp.yaml")
    station = ebpf_lab.station().attach()
    station.ping(SERVER4)
    station.ping(SERVER6)


def test_the_example_of_a_serving_gateway_serves_a_ue(ebpf_lab):
    ebpf_lab.example("lma-basic.yaml")
    ebpf_lab.example("lte.yaml")
    ebpf_lab.mme().attach(Ue(1), ebpf_lab.enb()).ping(SERVER4)


def start_demo(tmp_path, *arguments):
    programs = ("magd", "magctl", "lma-stub", "magd-load", "magd-mme")
    path = ":".join(str(host.program(name).parent) for name in programs)
    return host.Process([host.ROOT / "lma-stub/demo/magd-demo", *arguments], tmp_path / "log",
                        env={**os.environ, "MAGD_PATH": path},
                        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))


def test_the_demo_runs_and_saves_a_capture(isolated, tmp_path):
    demo = start_demo(tmp_path, "--pcap", tmp_path / "demo.pcapng")
    assert demo.child.wait(90) == 0, demo.log
    assert demo.log.count("bytes from") == 4
    assert ("5",) in dissect(tmp_path / "demo.pcapng", "mipv6", "mip6.mhtype")


def test_the_demo_runs_with_gtp(isolated, tmp_path):
    demo = start_demo(tmp_path, "--gtp", "--pcap", tmp_path / "demo.pcapng")
    assert demo.child.wait(90) == 0, demo.log
    assert demo.log.count("bytes from") == 5
    # The capture is the first gateway's, which is told by a Delete Bearer Request of the roam.
    assert {("32",), ("99",)} <= set(dissect(tmp_path / "demo.pcapng", "gtpv2",
                                             "gtpv2.message_type"))


def test_the_demo_moves_a_phone_between_lte_and_wifi(isolated, tmp_path):
    demo = start_demo(tmp_path, "--lte", "--pcap", tmp_path / "demo.pcapng")
    assert demo.child.wait(90) == 0, demo.log
    assert re.findall(r"phone: (\w+) has (\S+) from .*, and (\S+) from", demo.log) == [
        (interface, "10.45.0.2", "2001:db8:100:1::/64") for interface in ("lte0", "wlan0", "lte0")]
    # A busy host can lose the few that are queued on the old access, but no direction may die.
    probes = re.findall(r"link: +(\d+) of (\d+) probes lost", demo.log)
    assert [int(lost) < int(sent) / 10 for lost, sent in probes] == [True] * 4, demo.log
    # An attach, and then a handover from another interface (RFC 5213 8.4).
    assert dissect(tmp_path / "demo.pcapng", "mip6.mhtype == 5", "mip6.hi") == [("1",), ("2",)]


def test_the_demo_stays_up_and_cleans_up_on_ctrl_c(isolated, tmp_path):
    demo = start_demo(tmp_path, "--stay").wait_log("Ctrl-C ends it", patience=90)
    pid = demo.child.pid
    children = pathlib.Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    assert len(children) >= 5
    assert demo.stop(signal.SIGINT) == 130
    assert [child for child in children if os.path.exists(f"/proc/{child}")] == []
    assert not os.path.exists("/run/lab")
