"""Crashes, upgrades, reloads and privileges."""
import os
import pathlib
import random
import resource
import signal
import socket

import pytest
from scapy.layers.inet import ICMP

from lab import host
from lab import pgw as mh
from lab.host import program, wait_for
from lab.lab import IMS, PGW6, RELAY, SERVER4, SERVER6
from lab.station import ACK, DISCOVER, REQUEST, kind_of

KEPT = ("mac", "nai", "apn", "ipv4", "ipv6_prefix", "uplink_key", "downlink_key", "since")


def kept(magd):
    """The fields of each session that a restart must not change."""
    return [[session[field] for field in KEPT] for session in magd.sessions()]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGUSR2], ids=lambda n: n.name)
def test_the_next_magd_adopts_sessions_keys_leases_and_counters(lab, number):
    lma = lab.lma()
    magd = lab.magd(apn=RELAY)
    station = lab.station().attach()
    station.ping(SERVER4)
    magd.wait_saved()
    before = kept(magd)
    magd.stop(number)
    if lab.datapath == "ebpf":
        station.ping(SERVER6)
    magd.start()
    assert kept(magd) == before
    assert magd.count("attaches") == 1
    station.ping(SERVER4)
    station.ping(SERVER6)
    assert kind_of(station.dhcp(REQUEST, ciaddr=station.ipv4)) == ACK
    assert lma.count("pbu_accepted") == 1
    assert magd.session()["up_packets"] == (4 if lab.datapath == "ebpf" else 3)


def test_a_hundred_kills_lose_no_packet_and_change_no_address(ebpf_lab):
    lab = ebpf_lab
    chance = random.Random(1)
    lma = lab.lma()
    magd = lab.magd(apn=RELAY)
    device = lab.device().online()
    magd.wait_saved()
    assert device.ns.pings(SERVER4)
    pings = lab.start(device.ns, "ping", "-q", "-i", "0.002", "-w", "600", SERVER4)
    addresses = {}
    for kill in range(100):
        for n in range(chance.randrange(1, 12)):
            lab.station(0x100 + 12 * kill + n).send_dhcp(DISCOVER)
        if chance.random() < 0.5:
            magd.wait_saved()
        magd.restart()
        for session in magd.sessions(state="bound"):
            assert addresses.setdefault(session["mac"], session["ipv4"]) == session["ipv4"]
    pings.stop(signal.SIGINT)
    sent, received = (int(part.split()[0]) for part in pings.log.splitlines()[-2].split(",")[:2])
    assert sent > 1000
    assert sent - received <= 1  # the last may be in flight
    for binding in lma.sessions():  # those that were cut off come back with their next frame
        station = lab.station(int(binding["mac"][-5:].replace(":", ""), 16))
        if station.mac != device.mac:
            assert station.ping(SERVER4, binding["ipv4"])
    assert ({(s["mac"], s["ipv4"], s["uplink_key"], s["downlink_key"]) for s in magd.sessions()}
            == {(s["mac"], s["ipv4"], s["uplink_key"], s["downlink_key"]) for s in lma.sessions()})


def test_a_flow_that_the_store_does_not_know_is_taken_out_of_the_kernel(ebpf_lab):
    lab = ebpf_lab
    pgw = lab.scapy_gateway()
    magd = lab.magd()
    station = lab.station()
    station.solicit()
    pgw.accept()
    station.advert()
    magd.stop(signal.SIGUSR2)
    magd.store.unlink()
    magd.start()
    pgw.tunnel(station.echo(mh.ADDRESS, SERVER4))
    magd.wait_count("drop_unknown_key")
    assert station.got(ICMP) == []


def test_a_pdn_gateway_restart_during_ours_is_noticed(lab):
    lma = lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    magd.stop(signal.SIGUSR2)
    lma.restart()
    magd.start()
    lma.session(ipv4=station.ipv4)


def test_a_second_magd_on_the_same_state_refuses_to_start(lab):
    magd = lab.magd()
    second = lab.mag.run(program("magd"), "-c", magd.path, check=False)
    assert second.returncode == 1
    assert "in use by another daemon" in second.stderr
    assert magd.ctl("status")["program"] == "magd"


def test_a_bad_reload_changes_nothing_and_says_why(lab):
    lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    good = dict(magd.config)
    for change, words in (({"max_sesions": 1}, "max_sessions"), ({"max_sessions": 9}, "restart"),
                          ({"access": [{"interface": "nope0", "admit": "open"}]}, "no interface"),
                          ({"metrics": {"listen": "203.0.113.9:80"}}, "metrics.listen")):
        magd.config = {**good, **change}
        magd.write()
        assert words in magd.refusal("reload")
        station.ping(SERVER4)
    magd.send(signal.SIGHUP)
    magd.wait_log("not reloaded", 5)
    assert magd.count("pbu_sent") == 1


def test_a_good_reload_touches_only_what_changed(lab):
    lma = lab.lma(more_apns=[IMS])
    magd = lab.magd(more_apns=[{"name": "ims"}])
    stays = lab.station(1).attach()
    goes = lab.station(2)
    goes.lease({224: b"\1\3ims"})
    magd.reload(apns=[{"name": "new", "gateways": ["renamed"]},
                      {"name": "internet", "gateways": ["renamed"], "domain": "lab.example"}],
                gateways=[{"name": "spare", "address": "192.0.2.3"},
                          {"name": "renamed", "address": PGW6}])
    magd.wait_cause(goes.mac, "reconfigured")
    lma.wait_gone(apn="ims", state="bound")
    stays.ping(SERVER4)
    assert magd.count("pbu_sent") == 3
    assert magd.session()["gateway"] == "renamed"
    lab.wire(lab.mag, "wlan1", lab.air, "second", "ap2")
    wait_for(lambda: magd.sessions(state="deregistering") == [])
    magd.reload(access=[{"interface": "wlan1", "admit": "open"}])
    magd.wait_gone()
    assert not lab.mag.run("tc", "filter", "show", "dev", "wlan0", "ingress").stdout


def test_a_reload_gives_back_an_interface_without_waiting_for_a_silent_gateway(lab):
    lma = lab.lma()
    magd = lab.magd()
    lab.station().attach()
    lab.wire(lab.mag, "wlan1", lab.air, "second", "ap2")
    lma.send(signal.SIGSTOP)
    try:
        magd.reload(access=[{"interface": "wlan1", "admit": "open"}],
                    gateways=[{"name": "pgw", "address": "192.0.2.3"}])
        assert not lab.mag.run("tc", "filter", "show", "dev", "wlan0", "ingress").stdout
        assert len(magd.sessions(state="deregistering")) == 1
        assert "still ending sessions" in magd.refusal("reload")
        magd.config["access"][0]["interface"] = "wlan0"
        magd.write()
        magd.send(signal.SIGHUP)  # a signal cannot be refused, so it waits
        magd.wait_log("will reload")
    finally:
        lma.send(signal.SIGCONT)
    magd.wait_log("info: reloaded", 2)
    assert magd.ctl("status")["access"] == [{"name": "wlan0", "state": "up"}]


def test_an_interface_that_goes_down_or_away_is_followed(lab):
    def packet_sockets():
        return lab.mag.run("ss", "-0ap").stdout.count(f"pid={magd.child.pid},")

    lab.lma()
    magd = lab.magd(user="nobody")
    station = lab.station().attach()
    before = packet_sockets()
    lab.mag.ip("link set wlan0 down")
    magd.wait_log("wlan0 is down")
    lab.mag.ip("link del wlan0")
    wait_for(lambda: magd.ctl("status")["access"] == [{"name": "wlan0", "state": "down"}])
    lab.wire(lab.mag, "wlan0", lab.air, "again", "ap1")
    magd.wait_log("wlan0 is up")
    station.ping(SERVER4)
    assert packet_sockets() == before > 0
    assert magd.count("pbu_sent") == 1


def test_both_daemons_drop_to_their_user_and_two_capabilities(ebpf_lab):
    lab = ebpf_lab
    lma = lab.lma(user="nobody")
    magd = lab.magd()
    station = lab.station().attach()
    magd.config["user"] = "nobody"
    magd.restart(signal.SIGUSR2)
    for daemon in (lma, magd):
        for task in pathlib.Path(f"/proc/{daemon.child.pid}/task").iterdir():
            status = dict(line.split(":\t") for line in (task / "status").read_text().splitlines()
                          if ":\t" in line)
            assert (status["Uid"].split()[1], status["NoNewPrivs"]) == ("65534", "1")
            assert int(status["CapPrm"], 16) == 1 << 12 | 1 << 13
        assert os.stat(daemon.config["control_socket"]).st_mode & 0o777 == 0o600
    assert magd.ctl("status")["store_fault"] is None
    assert magd.session(ipv4=station.ipv4)
    lab.station(2).attach().ping(SERVER4)
    assert magd.count("kernel_up_packets") > 0
    assert magd.stop() == 0


def test_without_privileges_there_is_one_clear_line(ebpf_lab):
    lab = ebpf_lab
    magd = lab.magd(datapath="auto")
    magd.stop()
    done = lab.mag.run("setpriv", "--bounding-set", "-all", program("magd"), "-c", magd.path,
                       check=False)
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert "CAP_NET_RAW" in done.stderr
    limited = lab.start(lab.mag, "setpriv", "--bounding-set", "-all,+net_admin,+net_raw",
                        program("magd"), "-c", magd.path)
    assert "eBPF is not used" in limited.wait_log("ready, forwarding in userspace").log


def test_the_service_manager_is_told(lab):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(lab.folder / "notify"))
        manager.settimeout(host.PATIENCE)
        magd = lab.magd(process={"env": {"NOTIFY_SOCKET": manager.getsockname(),
                                         "WATCHDOG_USEC": "3000000"}})
        assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
        magd.ctl("reload")
        wait_for(lambda: manager.recv(99) == b"RELOADING=1")
        assert manager.recv(99) == b"READY=1"


def test_running_out_of_descriptors_does_not_lock_the_operator_out(ebpf_lab):
    lab = ebpf_lab
    lab.lma()
    magd = lab.magd()
    limit = len(os.listdir(f"/proc/{magd.child.pid}/fd")) + 4
    resource.prlimit(magd.child.pid, resource.RLIMIT_NOFILE, (limit, limit))
    for _ in range(12):
        lab.closing(socket.socket(socket.AF_UNIX)).connect(str(magd.config["control_socket"]))
    lab.station().attach().ping(SERVER4)
    assert magd.ctl("status")["bound"] == 1


def test_with_no_descriptor_left_a_client_waits_and_the_loop_does_not_spin(ebpf_lab):
    lab = ebpf_lab
    magd = lab.magd()
    limits = resource.prlimit(magd.child.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(magd.child.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    status = lab.start(lab.mag, *magd.command("status"))
    magd.wait_log("a client has to wait")
    magd.wait_asleep()
    resource.prlimit(magd.child.pid, resource.RLIMIT_NOFILE, limits)
    assert status.child.wait(host.PATIENCE) == 0


def test_libevs_own_variable_is_ignored(ebpf_lab):
    assert ebpf_lab.magd(process={"env": {"LIBEV_FLAGS": "8"}}).ctl("status")["bound"] == 0


def test_tables_that_cannot_be_taken_over_are_replaced_and_it_says_why(ebpf_lab):
    lab = ebpf_lab
    lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    magd.config["max_sessions"] *= 2
    magd.restart(signal.SIGUSR2)
    assert "another size" in magd.log
    assert station.ping(SERVER4)
    magd.stop(signal.SIGUSR2)
    limited = lab.start(lab.mag, "setpriv", "--bounding-set", "-sys_admin", program("magd"), "-c",
                        magd.path)
    assert "CAP_SYS_ADMIN" in limited.wait_log("1 connections restored").log
    station.ping(SERVER4)
