"""Health, `status`, `show` and `probe` never say "ok" when a subscriber would get no service."""
import signal

import pytest

from lab import pgw as mh
from lab.host import wait_for
from lab.lab import IMS, PGW6, PGW_DHCP4, PGW_DHCP6, RELAY, SERVER4
from lab.monitoring import METRICS, fetch, samples, wait_health
from lab.station import DISCOVER, OFFER

NOBODY4 = "198.51.100.99"
NOBODY6 = "2001:db8:c::99"
DROP_GRE = """table inet firewall { chain in { type filter hook prerouting priority 0;
                                               meta l4proto gre drop; }; }"""


def steps(magd, *words):
    """Probes the PDN-GW, and returns each step's name and whether it passed."""
    return [(step["step"], step["ok"]) for step in magd.ctl("probe", "pgw", *words)]


def test_an_access_without_carrier_is_down(lab):
    lab.lma()
    magd = lab.magd(metrics=METRICS)
    lab.air.ip("link set mag1 down")
    wait_health(lab, 503, "access wlan0 is down", "carrier")
    status = magd.ctl("status")
    assert (status["health"], status["access"][0]["state"]) == ("not serving", "down")
    assert "carrier" in magd.text("status")
    assert samples(lab)['magd_access_up{access="wlan0"}'] == 0
    lab.air.ip("link set mag1 up")
    assert wait_health(lab, 200) == "ok\n"


def test_a_standby_that_does_not_exist_is_named_before_any_station_needs_it(lab):
    lab.lma()
    magd = lab.magd(metrics=METRICS, apn={"gateways": ["pgw", "standby"]}, gateways=[
        {"name": "pgw", "address": PGW6}, {"name": "standby", "address": NOBODY6, "priority": 2}])
    assert wait_health(lab, 200, "gateway standby is down").endswith("degraded\n")
    assert [g["state"] for g in magd.ctl("gateways")] == ["up", "down"]
    assert [samples(lab)[f'magd_gateway_up{{gateway="{name}"}}'] for name in ("pgw", "standby")] \
        == [1, 0]


def test_an_idle_gateway_that_dies_is_noticed(ebpf_lab):
    lma = ebpf_lab.lma()
    magd = ebpf_lab.magd(metrics=METRICS, gateway={"heartbeat_interval": 1, "heartbeat_misses": 1})
    wait_for(lambda: magd.ctl("gateways")[0]["state"] == "up")
    lma.stop(signal.SIGKILL)
    wait_health(ebpf_lab, 503, "no longer answers", "apn internet has no gateway that works")
    lma.start()
    wait_health(ebpf_lab, 200)


def test_no_route_to_the_only_gateway(lab):
    lab.magd(metrics=METRICS, gateway={"address": "2001:db8:f::1"})
    status, body = fetch(lab, "/health")
    assert status == 503
    assert "gateway pgw is down" in body
    assert "no route" in body


def test_a_gateway_that_refuses_everyone_fails_the_check_until_it_accepts_one(ebpf_lab):
    lma = ebpf_lab.lma(faults=[{"action": "reject", "status": 154}])
    magd = ebpf_lab.magd(metrics=METRICS)
    for n in range(1, 4):
        assert fetch(ebpf_lab, "/health")[0] == 200
        magd.refusal("attach", f"02:00:00:00:00:0{n}")
    wait_health(ebpf_lab, 503, "every attach fails", "154")
    lma.set_faults()
    magd.ctl("probe", "pgw")
    assert fetch(ebpf_lab, "/health") == (200, "ok\n")


@pytest.mark.parametrize("status, http", [(130, 503), (151, 200)])
def test_attaches_that_keep_failing_are_named_whatever_old_sessions_do(ebpf_lab, status, http):
    lma = ebpf_lab.lma()
    magd = ebpf_lab.magd(metrics=METRICS)
    old = magd.ctl("attach", "02:00:00:00:00:09")
    lma.set_faults({"action": "reject", "status": status})
    for _ in range(3):
        magd.refusal("attach", "02:00:00:00:00:01")
    assert fetch(ebpf_lab, "/health") == (200, "ok\n")  # one subscriber proves nothing
    for n in (2, 3):
        magd.refusal("attach", f"02:00:00:00:00:0{n}")
    lma.set_faults()
    magd.ctl("detach", old["mac"])
    magd.wait_gone(mac=old["mac"])
    wait_health(ebpf_lab, http, "apn internet: the latest subscribers have all failed", str(status))


def test_a_gateway_that_ignores_heartbeats_stays_up_over_a_restart(ebpf_lab):
    pgw = ebpf_lab.scapy_gateway()
    magd = ebpf_lab.magd(metrics=METRICS)
    magd.ctl("attach", "02:00:00:00:00:01", "--no-wait")
    pgw.accept()
    magd.session()
    magd.wait_saved()
    magd.stop(signal.SIGUSR2)
    pgw.gather().clear()
    magd.start()
    for _ in range(2):
        pgw.expect(mh.HEARTBEAT)
    assert fetch(ebpf_lab, "/health") == (200, "ok\n")


def test_an_access_whose_hostapd_is_absent_and_a_full_gateway(ebpf_lab):
    ebpf_lab.lma()
    magd = ebpf_lab.magd(metrics=METRICS, max_sessions=1,
                         wlan={"admit": "hostapd", "hostapd": [str(ebpf_lab.folder / "hostapd")]})
    wait_health(ebpf_lab, 503, "no hostapd answers")
    magd.ctl("attach", "02:00:00:00:00:01", "--nai", "a@example.net")
    wait_health(ebpf_lab, 503, "max_sessions is reached")


def test_a_silent_dhcp_server_is_named(lab):
    pgw = lab.scapy_gateway()
    station = lab.station()
    magd = lab.magd(metrics=METRICS, apn=RELAY, gateway={"heartbeat_interval": "off"})
    station.send_dhcp(DISCOVER)
    pgw.accept()
    for _ in range(7):
        station.send_dhcp(DISCOVER)
    assert PGW_DHCP4 in magd.session(cause="dhcp4_unanswered")["reason"]
    assert "Next: Check the APN's ipv4.servers" in magd.text("show", station.mac)
    wait_health(lab, 200, f"DHCP server {PGW_DHCP4} does not answer", "degraded")
    request = pgw.take(lambda packet: getattr(packet, "xid", None) == station.xid).payload
    pgw.answer_dhcp(OFFER, "10.45.9.9", request=request)
    magd.session(cause="dhcp_wrong_address")
    assert "no IPv4 lease" in magd.text("show", station.mac)
    pgw.answer_dhcp(OFFER, request=request)
    magd.session(cause="dhcp_answered")
    for _ in range(8):  # a server that has worked is not doubted for one station's sake
        station.send_dhcp(DISCOVER)
    magd.session(cause="dhcp4_unanswered")
    assert fetch(lab, "/health") == (200, "ok\n")


def test_a_server_that_gives_everyone_the_wrong_address_stops_an_ipv4_apn(ebpf_lab):
    pgw = ebpf_lab.scapy_gateway()
    ebpf_lab.magd(metrics=METRICS, apn={"pdn_type": "ipv4", **RELAY})
    for n in range(1, 4):
        ebpf_lab.station(n).send_dhcp(DISCOVER)
        pgw.accept(ipv4=f"10.45.1.{n}")
        pgw.answer_dhcp(OFFER, "10.45.9.9")
    wait_health(ebpf_lab, 503, "gives other addresses than the PDN-GW")


def test_probe_tries_the_tunnel_and_show_notices_one_way_traffic(lab):
    lab.lma(datapath="userspace")  # whose GRE passes its host's firewall
    magd = lab.magd(apn={"ipv4": {"dhcp": "server"}})
    assert steps(magd)[-1] == ("tunnel", True)
    lab.pgw.run("nft", "-f", "-", input=DROP_GRE)
    assert "pass GRE (protocol 47) both ways" in magd.refusal("probe", "pgw")
    station = lab.station().attach()
    assert magd.ctl("show", station.mac)["faults"] == []
    for _ in range(10):
        station.send(station.echo(SERVER4))
    wait_for(lambda: "answered none of its packets" in magd.text("show", station.mac))


@pytest.mark.parametrize("change", [
    {"apn": {"pdn_type": "ipv6"}}, {"gateway": {"encapsulation": "ip"}},
    {"access": [{"eogre": {"sources": ["203.0.113.0/24"]}, "admit": "open"}]}],
    ids=["ipv6", "ip in ip", "eogre"])
def test_probe_passes_other_tunnels_and_accesses(lab, change):
    lab.lma()
    assert steps(lab.magd(**change))[-1] == ("tunnel", True)


def test_probe_tries_the_dhcp_servers(lab):
    lab.lma()
    magd = lab.magd(apn={"ipv4": {"servers": [PGW_DHCP4], "deferred": True},
                         "ipv6": {"dhcp": "relay", "servers": [PGW_DHCP6]}})
    assert steps(magd)[-3:] == [("tunnel", True), ("dhcp", True), ("dhcpv6", True)]
    unknown_relay = {"servers": [PGW_DHCP4], "relay_address": NOBODY4}
    magd.reload(apns=[{"name": "internet", "gateways": ["pgw"], "ipv4": unknown_relay}])
    assert f"FAILED  {PGW_DHCP4}" in magd.refusal("probe", "pgw")


def test_a_station_whose_pbu_timed_out_is_listed_as_failed_until_it_succeeds(ebpf_lab):
    magd = ebpf_lab.magd(gateway={"attach_timeout": 1})
    station = ebpf_lab.station()
    for attempt in (1, 2):
        station.send_dhcp(DISCOVER)
        magd.wait_count("attach_failures", attempt)
        magd.wait_gone()
    failed = magd.ctl("sessions", "--state", "failed", "--interface", "wlan0")
    assert [(f["mac"], f["cause"], f["gateway"]) for f in failed] == [
        (station.mac, "no_answer", "pgw")]
    ebpf_lab.lma()
    station.lease()
    assert failed[0].keys() == magd.session().keys()
    magd.ctl("detach", station.mac)
    magd.wait_gone()
    assert magd.ctl("sessions", "--state", "failed") == []


def test_a_static_address_that_is_refused_is_reported(lab):
    pgw = lab.scapy_gateway()
    station = lab.station()
    magd = lab.magd(wlan={"stations": [{"mac": station.mac, "ipv4": "10.45.7.7"}]})
    station.send_dhcp(DISCOVER)
    pgw.accept(status=171, ipv4=None)
    pgw.accept()
    assert magd.session(ipv4=mh.ADDRESS, cause="other_address")["reason"].endswith("IPv4")
    assert "did not give it 10.45.7.7" in magd.log
    assert station.dhcp_reply().yiaddr == mh.ADDRESS


@pytest.mark.parametrize("end, drains", [(signal.SIGUSR2, True), (signal.SIGKILL, True),
                                         (signal.SIGTERM, False)], ids=["restart", "crash", "stop"])
def test_a_drain_outlives_a_restart_but_not_a_stop(ebpf_lab, end, drains):
    magd = ebpf_lab.magd()
    magd.ctl("drain")
    magd.wait_saved()
    magd.restart(end)
    assert magd.ctl("status")["draining"] == drains


@pytest.mark.parametrize("change, kept, why", [
    ({"max_sessions": 2}, 2, "beyond max_sessions"),
    ({"apns": [{"name": "ims", "gateways": ["pgw"]}]}, 0, "no longer configured")])
def test_bindings_that_a_restart_has_no_place_for_are_deregistered(lab, change, kept, why):
    lma = lab.lma(more_apns=[IMS])
    magd = lab.magd()
    for n in range(1, 6):
        lab.station(n).lease()
    magd.wait_saved()
    magd.config.update(change)
    magd.restart()
    wait_for(lambda: len(lma.sessions(state="bound")) == kept)
    assert {s["nai"] for s in lma.sessions(state="bound")} == {s["nai"] for s in magd.sessions()}
    assert magd.log.count(why) == magd.count("not_restored") == 5 - kept


def test_probe_says_why_a_gateway_on_the_same_host_cannot_work(ebpf_lab):
    ebpf_lab.mag.ip(f"addr add {NOBODY6}/64 dev core0 nodad")
    magd = ebpf_lab.magd(gateway={"address": NOBODY6})
    assert "this host's own address" in magd.refusal("probe", "pgw")
    assert magd.ctl("status")["health"] == "not serving"


def test_show_says_when_a_station_has_no_resolver(ebpf_lab):
    ebpf_lab.lma(apn={"dns": []})
    magd = ebpf_lab.magd()
    station = ebpf_lab.station().attach()
    assert "no DNS server" in magd.text("show", station.mac)


def test_a_listen_address_that_comes_late_is_waited_for(ebpf_lab):
    lab = ebpf_lab
    late = "192.0.2.77"
    lab.lma()
    magd = lab.magd(metrics={"listen": f"{late}:9436"})
    assert magd.ctl("status")["faults"] == [f"metrics.listen: the host does not have {late}"]
    magd.reload(log_level="debug")
    lab.mag.ip(f"addr add {late}/24 dev core0")
    assert fetch(lab, "/health", address=late) == (200, "ok\n")
    magd.config["metrics"]["listen"] = "192.0.2.78:9436"
    magd.write()
    assert "does not have 192.0.2.78" in magd.refusal("reload")
