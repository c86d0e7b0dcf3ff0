"""magd's own accounting: every Stop arrives, and its totals are what the session passed."""
import pathlib
import signal
import time

import pytest

from lab import radius as r
from lab.accounting_server import PORT, AccountingServer, value
from lab.host import wait_for
from lab.lab import IMS, SERVER4
from lab.radius_site import ALICE, BOB, Proxied, online
from lab.station import ip4

ADMIN_RESET = 6  # as Acct-Terminate-Cause
PING_BYTES = 28
CROWD = 3000  # about three times as many requests as magd can have unanswered


def billed_online(lab, server, interim="off", **config):
    accounting = {"servers": [server.entry], "interim_interval": interim}
    return online(lab, accounting=accounting, **config)


def ping(station, times):
    for _ in range(times):
        station.ping(SERVER4)


def totals(record):
    return [value(record, count) for count in (r.IN_PACKETS, r.IN_OCTETS, r.OUT_PACKETS,
                                               r.OUT_OCTETS)]


def of_pings(count):
    """What `totals` must be after so many pings."""
    return [count, count * PING_BYTES] * 2


def test_every_record_has_the_sessions_id_and_address(lab):
    server = AccountingServer(lab)
    _, magd, _, station = billed_online(lab, server, interim=1)
    ping(station, 1)
    server.wait(r.INTERIM)
    magd.ctl("detach", ALICE)
    stop = server.wait(r.STOP)
    assert {(record[r.SESSION], record[r.FRAMED_IP]) for record in server.records} == {
        (stop[r.SESSION], ip4(station.ipv4))}
    assert (totals(stop), value(stop, r.CAUSE)) == (of_pings(1), ADMIN_RESET)


def test_the_totals_go_on_under_a_new_mac(lab):
    server = AccountingServer(lab)
    _, magd, nas, old = billed_online(lab, server)
    ping(old, 20)
    new = lab.station(2)
    nas.account(r.START, new.mac, ALICE, "s2")
    new.ipv4 = old.ipv4
    ping(new, 1)
    magd.ctl("detach", ALICE)
    assert totals(server.wait(r.STOP)) == of_pings(21)
    assert len(server.of_kind(r.START)) == 1


@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGUSR2], ids=["crash", "restart"])
@pytest.mark.parametrize("change", ["nothing", "max_sessions", "datapath"])
def test_the_totals_go_on_after_a_restart(lab, end, change):
    server = AccountingServer(lab)
    _, magd, _, station = billed_online(lab, server)
    for _ in range(2):
        magd.wait_saved()
        ping(station, 5)
        if change == "max_sessions":
            magd.config["max_sessions"] += 1000
        elif change == "datapath":
            magd.config["datapath"] = {"ebpf": "userspace", "userspace": "ebpf"}[
                magd.config["datapath"]]
        magd.restart(end)
    ping(station, 1)
    assert magd.session()["up_packets"] == 11
    magd.ctl("detach", ALICE)
    assert totals(server.wait(r.STOP)) == of_pings(11)


def test_after_a_power_cut_the_totals_go_on_from_the_last_update(userspace_lab):
    server = AccountingServer(userspace_lab)
    _, magd, _, station = billed_online(userspace_lab, server, interim=1)
    ping(station, 5)
    server.wait(r.INTERIM, lambda record: totals(record) == of_pings(5))
    magd.wait_saved()
    magd.stop(signal.SIGKILL)
    pathlib.Path(f"{magd.config['control_socket']}.usage").unlink()
    magd.start()
    ping(station, 1)
    magd.ctl("detach", ALICE)
    assert totals(server.wait(r.STOP)) == of_pings(6)


def test_a_session_that_cannot_be_restored_gets_its_stop(lab):
    server = AccountingServer(lab)
    _, magd, _, station = billed_online(lab, server)
    start = server.wait(r.START)
    magd.wait_saved()
    ping(station, 3)
    magd.config["apns"][0]["name"] = "renamed"
    magd.restart()
    stop = server.wait(r.STOP)
    assert (stop[r.SESSION], stop[r.CALLED]) == (start[r.SESSION], b"internet")
    assert totals(stop) == of_pings(3)
    wait_for(lambda: magd.ctl("status")["accounting_backlog"] == 0)
    magd.restart(signal.SIGUSR2)
    assert (magd.ctl("status")["accounting_backlog"], len(server.of_kind(r.STOP))) == (0, 1)


@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGTERM], ids=["crash", "stop"])
def test_records_wait_on_disk_and_then_say_for_how_long(lab, end):
    server = AccountingServer(lab, answers=lambda record: False)
    _, magd, _, station = billed_online(lab, server)
    ping(station, 2)
    magd.wait_log("no accounting server answers")
    assert not magd.ctl("status")["accounting_ok"]
    if end == signal.SIGKILL:
        magd.ctl("detach", ALICE)
        magd.wait_saved()
    magd.stop(end)
    assert ("kept for the next start" in magd.log) == (end == signal.SIGTERM)

    server.answers = lambda record: True
    sent_from = int(time.time())
    magd.start()
    stop = server.wait(r.STOP)
    assert value(server.records[0], r.STATUS) == r.START
    assert server.records[-1] is stop
    assert totals(stop) == of_pings(2)
    assert value(server.records[0], r.DELAY) > 0
    for record in server.records:
        assert sent_from <= value(record, r.EVENT_TIME) + value(record, r.DELAY) <= time.time()


def test_the_second_server_is_told_how_long_the_first_was_tried(lab):
    silent = AccountingServer(lab, answers=lambda record: False)
    second = AccountingServer(lab, PORT + 1)
    lab.lma()
    lab.magd(radius={"timeout": 2, "accounting": {"servers": [silent.entry, second.entry]}})
    lab.station().lease()
    assert value(second.wait(r.START), r.DELAY) > 0
    assert {value(record, r.DELAY) for record in silent.ignored} == {0}


def test_records_that_the_server_will_not_take_hold_up_nobody_else(lab):
    good = lab.station(1)
    server = AccountingServer(lab, answers=lambda record: record[r.USER] == good.nai.encode())
    lab.lma()
    magd = lab.magd(radius={"timeout": 1,
                            "accounting": {"servers": [server.entry], "interim_interval": 1}})
    for n in range(40):
        magd.ctl("attach", f"02:00:00:00:01:{n:02x}")
    magd.wait_log("no accounting server answers")
    wait_for(lambda: len({record[r.USER] for record in server.ignored}) == 40, "a try of each",
             patience=30)
    good.lease()
    assert value(server.wait(r.START), r.DELAY) <= 2
    wait_for(lambda: len(server.of_kind(r.INTERIM)) >= 3, "updates")
    wait_for(lambda: magd.ctl("status")["faults"] == [
        "the accounting server ignores 40 records; look in its log"])
    assert magd.ctl("status")["accounting_backlog"] <= 2 * 41  # a Start and one update each


def test_a_probe_is_not_billed(ebpf_lab):
    server = AccountingServer(ebpf_lab)
    ebpf_lab.lma()
    magd = ebpf_lab.magd(radius={"accounting": {"servers": [server.entry]}})
    magd.ctl("probe", "pgw", "--nai", BOB)
    magd.wait_gone()
    assert magd.count("radius_accounting_sent") == 0


@pytest.mark.parametrize("restart", [False, True], ids=["running", "restarted"])
def test_class_and_cui_come_back_in_every_record(lab, restart):
    server = AccountingServer(lab)
    lab.lma()
    site = Proxied(lab, accounting={"servers": [server.entry]})
    echoed = {r.CLASS: b"gold\0\xff", r.CUI: b"pseudonym 7"}
    site.join(site.station, ALICE, echoed)
    if restart:
        site.magd.wait_saved()
        site.magd.restart()
    site.magd.ctl("detach", ALICE)
    server.wait(r.STOP)
    assert all(echoed.items() <= record.items() for record in server.records)


@pytest.mark.parametrize("how", ["stop", "revocation", "reload"])
def test_every_stop_arrives_when_a_crowd_goes_at_once(lab, how):
    server = AccountingServer(lab, delay=0.005)
    lma = lab.lma(more_apns=[IMS])
    magd = lab.magd(radius={"accounting": {"servers": [server.entry]}})
    lab.attach_crowd(CROWD)
    if how == "stop":
        magd.stop(signal.SIGTERM)
    elif how == "revocation":
        lma.ctl("revoke", "all")
    else:
        magd.reload(apns=[{"name": "ims", "gateways": ["pgw"]}])
    server.wait_stops(CROWD)
    assert server.stopped_sessions == {record[r.SESSION] for record in server.of_kind(r.START)}
