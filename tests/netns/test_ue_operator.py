"""What magctl, the health check, the metrics and RADIUS tell of UEs and their MMEs."""
import json
import re
import socket

from scapy.layers.inet import UDP

from lab import radius as r
from lab.capture import dissect
from lab.host import wait_for
from lab.lab import ENB4, IMS, MAG4, MME4, SECRET, SERVER4
from lab.lte import Ue
from lab.monitoring import METRICS, samples, wait_health
from lab.radius_site import DYNAMIC_PORT

ANY_MAC = re.compile(r"(?<![\w:])(\w\w:){5}\w\w(?![\w:])")
WLAN = {"interface": "wlan0", "admit": "open"}
MAC = "02:00:00:00:00:09"
NAS_PORT_TYPE = 61
WIRELESS_OTHER = 18

# Values of Acct-Terminate-Cause.
USER_REQUEST = 1
SESSION_TIMEOUT = 5
ADMIN_RESET = 6


def test_a_ue_is_shown_and_traced_through_its_life(ebpf_lab):
    lab = ebpf_lab
    lab.lma()
    magd = lab.sgw(metrics=METRICS)
    mme = lab.mme()
    enb = lab.enb()
    ue = Ue(1)
    file = lab.folder / "trace.pcapng"
    trace = magd.follow("trace", ue.imsi, "--pcap", file)
    events = magd.follow("events")
    top = lab.start(lab.mag, *magd.command("top"))

    pdn = mme.attach(ue, enb, ambr=(2000, 8000))
    pdn.advert()
    shown = magd.ctl("show", ue.imsi)
    assert (shown["mac"], shown["nai"], shown["admitted_by"], shown["faults"]) == (
        None, ue.nai, "mme", [])
    assert shown["s11"] == {"state": "active", "mme": MME4, "uplink_teid": ue.sgw_teid,
                            "downlink_teid": ue.teid}
    session = magd.session(imsi=ue.imsi, down_limit_kbps=8000, down_limit_source="core")
    assert session["s1u"] == {"ebi": 5, "qci": 9, "enb": ENB4, "uplink_teid": pdn.up,
                              "downlink_teid": pdn.down, "held_packets": 0}
    text = magd.text("show", pdn.ipv4)
    assert f"{MME4}, TEID 0x{ue.sgw_teid:08x} up, 0x{ue.teid:08x} down\n" in text
    assert f"5, QCI 9, eNodeB {ENB4}, TEID 0x{pdn.up:08x} up, 0x{pdn.down:08x} down\n" in text
    wait_for(lambda: pdn.ping(SERVER4) and f"UE  {ue.nai}  internet" in top.log)

    mme.release(ue)
    assert magd.ctl("show", ue.nai)["s11"]["state"] == "idle"
    sender = lab.closing(lab.server.socket(socket.AF_INET, socket.SOCK_DGRAM))
    sender.sendto(bytes(1000), (pdn.ipv4, 5000))
    mme.notification(ue)
    session = magd.session()
    assert (session["s11"]["state"], session["s1u"]["enb"]) == ("paging", None)
    assert "held_packets   1\n" in magd.text("show", ue.imsi)
    assert f"{MME4} is up: 1 UEs, 1 idle, 0 restarts\n" in magd.text("status")
    values = samples(lab)
    assert [values[f'magd_ues{{state="{state}"}}'] for state in ("idle", "active")] == [1, 0]
    assert values["magd_held_downlink_bytes"] == magd.ctl("status")["held_bytes"] >= 1028
    mme.modify(ue, enb)
    pdn.expect(UDP)

    magd.config["access"] = [WLAN]
    magd.write()
    assert magd.ctl("reload", "--dry-run")["effects"][0]["examples"] == [ue.imsi]
    views = [magd.text(*form, *command) for form in ([], ["--json"])
             for command in (["sessions"], ["show", ue.imsi])]
    assert magd.ctl("detach", ue.imsi) == {"detached": 1}
    mme.confirm_deletion(pdn)
    trace.wait_log("Delete Bearer Response")
    magd.wait_gone()
    assert trace.stop() == 0
    assert f"UE  {ue.nai}  bound internet" in events.log
    views += [json.dumps(magd.ctl("show", ue.imsi)), events.log, top.log, trace.log, magd.log]
    assert [view for view in views if ANY_MAC.search(view)] == []

    rungs = re.findall(r"\|([-<>]+)\|       \|  MME: (.*)", trace.log)
    assert rungs[0] == ("------>", f"Create Session Request, attach, IMSI {ue.imsi}, APN internet")
    assert rungs[2] == ("------>", f"Modify Bearer Request, bearer 5 at eNodeB {ENB4}")
    assert "|<======|       |  Router Advertisement" in trace.log
    kinds = [32, 33, 34, 35, 170, 171, 176, 177, 34, 35, 99, 100]
    from_magd = {33, 35, 171, 176, 99}
    assert len(rungs) == len(kinds)
    assert dissect(file, "gtpv2 && !_ws.malformed", "gtpv2.message_type", "ip.src") == [
        (str(kind), MAG4 if kind in from_magd else MME4) for kind in kinds]
    assert (pdn.prefix,) in dissect(file, "icmpv6.type == 134", "icmpv6.opt.prefix")


def test_an_mme_that_falls_silent_is_a_fault_and_attach_and_probe_leave_s11_alone(userspace_lab):
    lab = userspace_lab
    lab.lma(more_apns=[IMS])
    magd = lab.sgw(metrics=METRICS, more_apns=[{"name": "ims"}],
                   s11={"t3": "50ms", "n3": 0, "echo_interval": "1s"})
    wait_health(lab, 200, "ok")
    assert "only an MME" in magd.refusal("attach", MAC)
    assert "only an MME" in magd.refusal("attach", MAC, "--interface", "s11")
    assert re.findall(r"^(\w+) +(\w+)", magd.text("probe", "pgw"), re.MULTILINE)[-2:] == [
        ("registration", "ok"), ("tunnel", "skipped")]

    mme = lab.mme()
    ue = Ue(1)
    mme.attach(ue, lab.enb())
    magd.reload(access=[*magd.config["access"], WLAN])
    wait_health(lab, 200, "degraded", f"MME {MME4} does not answer")
    assert samples(lab)[f'magd_mme_up{{mme="{MME4}"}}'] == 0
    assert MME4 in magd.ctl("show", ue.imsi)["faults"][0]
    assert "packets pass both ways" in magd.text("probe", "pgw")
    assert "is attached here" in magd.refusal("probe", "pgw", "--imsi", ue.imsi)

    # The same subscriber is now on WLAN too, with another APN.
    assert magd.ctl("attach", MAC, "--imsi", ue.imsi, "--apn", "ims")["interface"] == "wlan0"
    for name in (ue.imsi, ue.nai):
        shown = magd.ctl("show", name)
        assert (shown["mac"], shown["also_on_wlan"]) == (None, [MAC])
    assert {session["mac"] for session in magd.ctl("sessions", ue.imsi)} == {None, MAC}

    lab.mag.ip(f"addr del {MAG4}/24 dev core0")
    magd.wait_fault("access s11 is down")


def test_a_ue_is_billed_by_its_imsi_and_the_aaa_server_can_change_and_end_it(userspace_lab):
    lab = userspace_lab
    lab.lma()
    secret = lab.file("secret", SECRET)
    billing = r.Peer(lab, port=1813)
    aaa = r.Peer(lab)
    magd = lab.sgw(radius={
        "accounting": {"servers": [{"address": "127.0.0.1:1813", "secret_file": secret}]},
        "disconnect": {"listen": f"127.0.0.1:{DYNAMIC_PORT}"},
        "clients": [{"address": "127.0.0.1", "secret_file": secret}]})
    mme = lab.mme()
    enb = lab.enb()

    def record(status, ue):
        packet = billing.expect(r.ACCOUNTING, lambda p: p[r.STATUS] == r.number(status)
                                and p[r.USER] == ue.nai.encode())
        billing.answer(packet, r.ACCOUNTED)
        assert r.CALLING not in packet
        assert packet[NAS_PORT_TYPE] == r.number(WIRELESS_OTHER)
        assert packet[r.VENDOR] == r.number(10415) + b"\1\x11" + ue.imsi.encode()
        return packet

    leaving, disconnected, timed = pdns = [mme.attach(Ue(n), enb) for n in (1, 2, 3)]
    for pdn in pdns:
        record(r.START, pdn.ue)
    max_down = r.number(14122) + b"\x08\6" + r.number(64000)
    assert aaa.ask(r.COA, DYNAMIC_PORT, {r.USER: timed.nai, r.VENDOR: max_down}).code == r.COA_ACK
    magd.session(nai=timed.nai, down_limit_kbps=64, down_limit_source="aaa")
    magd.wait_saved()
    magd.restart()
    magd.session(nai=timed.nai, down_limit_kbps=64)

    assert aaa.ask(r.COA, DYNAMIC_PORT, {r.USER: timed.nai, r.TIMEOUT: 1}).code == r.COA_ACK
    mme.delete(leaving)
    assert aaa.ask(r.DISCONNECT, DYNAMIC_PORT, {r.USER: disconnected.nai}).code == r.DISCONNECT_ACK
    mme.confirm_deletion(disconnected)
    mme.confirm_deletion(timed)
    assert [record(r.STOP, pdn.ue)[r.CAUSE] for pdn in pdns] == [
        r.number(cause) for cause in (USER_REQUEST, ADMIN_RESET, SESSION_TIMEOUT)]
