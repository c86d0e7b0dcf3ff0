"""What the operator sees: trace, show, events, top, filters, metrics and logs."""
import json
import os
import re

from lab.capture import dissect
from lab.host import ROOT, wait_for
from lab.lab import IMS, RELAY, SERVER4
from lab.monitoring import METRICS, fetch
from lab.station import DISCOVER


def test_a_trace_armed_by_nai_shows_the_whole_attach_and_writes_pcapng(lab):
    lab.lma()
    magd = lab.magd(apn=RELAY)
    station = lab.station()
    file = lab.folder / "trace.pcapng"
    trace = magd.follow("trace", station.nai, "--pcap", file)
    lab.station(2).attach()
    station.lease()
    station.send(station.echo(SERVER4, "10.9.9.9"))
    trace.wait_log("drop_wrong_source")
    assert trace.stop() == 0
    assert re.search(r"------>\| +\|  DHCP DISCOVER.*PBU attach.*PBA accepted.*"
                     r"======>\|  DHCP DISCOVER 10.45.0.3.*<======\|  DHCP ACK",
                     trace.log, re.DOTALL)
    assert "10.45.0.2" not in trace.log
    assert dissect(file, "mipv6", "mip6.mhtype", "mip6.mnid.identifier") == [
        ("5", station.nai), ("6", station.nai)]
    assert len(dissect(file, "dhcp && !_ws.malformed", "dhcp.id")) == 8


def test_show_explains_a_failure_after_the_station_has_gone(lab):
    lab.lma(faults=[{"action": "reject", "status": 130, "error_code": 84, "backoff": 2}])
    magd = lab.magd()
    station = lab.station()
    station.send_dhcp(DISCOVER)
    assert "failed since" in wait_for(lambda: magd.sessions(state="failed") and
                                      magd.text("show", station.mac))
    wait_for(lambda: magd.ctl("status")["stations"] == 0)
    text = magd.text("show", station.nai)
    assert "not here now" in text
    assert "Next: Check the PDN-GW's address pools" in text
    assert "magctl trace" in magd.refusal("show", "02:00:00:00:00:77")


def test_a_station_can_be_named_in_four_ways_and_sessions_can_be_filtered(lab):
    lab.lma(more_apns=[IMS])
    magd = lab.magd(more_apns=[{"name": "ims"}])
    one = magd.ctl("attach", "02:00:00:00:00:01", "--nai", "001010000000001@nai.epc")
    magd.ctl("attach", "02:00:00:00:00:02", "--apn", "ims")
    for name in ("0200.0000.0001", one["nai"], "001010000000001", one["ipv4"],
                 one["ipv6_prefix"].replace("/64", "abc")):
        assert magd.ctl("show", name)["mac"] == one["mac"]
        assert len(magd.ctl("sessions", name)) == 1
    for words, count in (("--apn IMS", 1), ("--state bound", 2), ("--state failed", 0),
                         ("--gateway pgw --interface wlan0", 2)):
        assert len(magd.ctl("sessions", *words.split())) == count
    assert magd.text("sessions").splitlines()[1].split() == [
        one[field] for field in ("mac", "nai", "apn", "state", "ipv4", "ipv6_prefix", "gateway")]
    assert "bound" in magd.refusal("sessions", "--state", "up")
    assert "did you mean internet?" in magd.refusal("sessions", "--apn", "intenet")
    assert "no gateway other" in magd.refusal("sessions", "--gateway", "other")
    assert "did you mean wlan0?" in magd.refusal("sessions", "--interface", "wlan1")
    # A script's unset variable must not look like a gateway without sessions.
    for option, error in (("--apn", "the name of the APN is empty"),
                          ("--gateway", "the name of the gateway is empty"),
                          ("--interface", "the name of the access is empty"),
                          ("--state", "a state is waiting")):
        assert error in magd.refusal("sessions", option, "")
    assert "name a station" in magd.refusal("sessions", "")


def test_events_stream_as_text_and_as_json_lines(lab):
    lab.lma()
    magd = lab.magd()
    text = magd.follow("events")
    lines = magd.follow("--json", "events", "--count", "3")
    magd.ctl("detach", lab.station().attach().mac)
    assert lines.child.wait(10) == 0
    assert [json.loads(line)["event"] for line in lines.log.splitlines()[1:]] == [
        "started", "bound", "ended"]
    text.wait_log("detached by the operator")


def test_top_ranks_the_busiest(lab):
    lab.lma()
    magd = lab.magd()
    devices = [lab.device(n).online() for n in (1, 2)]
    for device, size in zip(devices, ("100", "1200")):
        lab.start(device.ns, "ping", "-q", "-i0.01", "-w30", "-s", size, SERVER4)
    top = magd.ctl("top", "--count", "1")
    assert [row["mac"] for row in top["busiest"]] == [devices[1].mac, devices[0].mac]
    assert top["bound"] == 2
    assert top["up_bps"] > top["busiest"][0]["up_bps"]
    assert devices[1].nai in magd.text("top", "--count", "1")


def test_drain_stops_new_attaches_only(lab):
    lab.lma()
    magd = lab.magd(metrics=METRICS)
    old = lab.station(1).attach()
    new = lab.station(2)
    assert fetch(lab, "/health") == (200, "ok\n")
    magd.ctl("drain")
    new.solicit()
    magd.wait_cause(new.mac, "draining")
    old.ping(SERVER4)
    assert fetch(lab, "/health") == (503, "draining\nnot serving\n")
    magd.ctl("drain", "--off")
    new.attach()


def test_metrics_have_no_subscriber_in_them_and_are_off_unless_configured(lab):
    lab.lma()
    magd = lab.magd(gateway={"name": 'p"g\\w'}, apn={"gateways": ['p"g\\w']})
    assert lab.mag.run("ss", "-Hltn").stdout == ""
    magd.reload(metrics=METRICS)
    station = lab.station().attach()
    status, page = fetch(lab, "/metrics")
    for line in ('magd_sessions{apn="internet",state="bound"} 1', "magd_attaches_total 1",
                 'magd_pbas_total{gateway="p\\"g\\\\w",status="0"} 1',
                 'magd_drops_total{reason="bad_arp"} 0', "magd_attach_duration_seconds_count 1"):
        assert line in page.splitlines()
    assert station.nai not in page
    assert station.ipv4 not in page
    assert (status, fetch(lab, "/")[0], fetch(lab, "/metrics", "POST")[0]) == (200, 404, 405)


def test_logs_can_mask_identities_and_carry_journald_priorities(lab):
    lab.lma()
    magd = lab.magd(mask_identities=True)
    stream = os.stat(magd.log_path)
    magd.options["env"] = {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
    magd.restart()
    station = lab.station().attach()
    assert " bound " in magd.log
    assert station.mac not in magd.log
    assert station.nai not in magd.log
    assert all(line.startswith("<6>") for line in magd.log.splitlines())


def test_the_manual_lists_every_counter_metric_and_command(ebpf_lab):
    magd = ebpf_lab.magd(metrics=METRICS)
    manual = (ROOT / "docs/monitoring.md").read_text()
    for name, meaning in magd.ctl("counters", "--describe").items():
        assert f"| `{name}` | {meaning} |" in manual
    for name in re.findall(r"# TYPE (\w+)", fetch(ebpf_lab, "/metrics")[1]):
        assert f"`{name}`" in manual or f"`{name[5:-6]}`" in manual
    words = set(re.findall(r"^  ([a-z]+) |--([a-z0-9-]+)", magd.text("--help"), re.MULTILINE))
    for file in ("docs/man/magctl.1", "conf/magctl.bash"):
        text = (ROOT / file).read_text().replace("\\-", "-")
        assert [pair for pair in words if "".join(pair) not in text] == []
