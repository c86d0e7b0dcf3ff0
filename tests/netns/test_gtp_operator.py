"""What magctl, the health check and the metrics tell of GTP. tshark says what was on the wire."""
import re
from types import SimpleNamespace

from lab.capture import dissect
from lab.host import wait_for
from lab.lab import IMS, MAG4, MAG6, PGW4, PGW6, SERVER4
from lab.monitoring import METRICS, samples, wait_health
from lab.station import DISCOVER

ALICE = "001010000000001"
BOB = "001010000000002"
CAROL = "001010000000003"
SIM_REALM = "@nai.epc.mnc001.mcc001.3gppnetwork.org"
CONTROL = "192.0.2.3"
USER = "192.0.2.4"
MAC = "02:00:00:00:00:09"


def steps(magd, *options):
    return {step["step"]: step["detail"] for step in magd.ctl("probe", "pgw", *options)
            if step["ok"]}


def gtp_messages(file):
    """Some fields of each message that tshark finds well formed, by its type."""
    fields = dict(src="ip.src", dst="ip.dst", port="udp.dstport", teids="gtpv2.f_teid_gre_key",
                  ipv6="gtpv2.pdn_addr_and_prefix.ipv6", up="gtpv2.ambr_up", down="gtpv2.ambr_down",
                  qci="gtpv2.bearer_qos_label_qci", ebi="gtpv2.ebi")
    return {int(kind): SimpleNamespace(**dict(zip(fields, values))) for kind, *values in dissect(
        file, "gtpv2 && !_ws.malformed", "gtpv2.message_type", *fields.values())}


def teids(message):
    return [int(teid, 16) for teid in message.teids.split(",")]


def check_a_session_against_its_capture(lab, magd, lma):
    station = lab.station()
    file = lab.folder / "trace.pcapng"
    trace = magd.follow("trace", ALICE, "--pcap", file)
    station.lease()
    lma.ctl("bearer", ALICE, "--filter", "udp remote-port=5004", "--qci", "1")
    trace.wait_log("Create Bearer Response")
    session = magd.session(imsi=ALICE)
    text = magd.text("show", ALICE)
    ebi = wait_for(lambda: lma.session(imsi=ALICE)["bearers"][-1]["ebi"])
    lma.ctl("bearer", ALICE, "--ebi", ebi, "--delete")
    trace.wait_log("Delete Bearer Response")
    magd.ctl("detach", ALICE)
    trace.wait_log("Delete Session Response")
    assert trace.stop() == 0

    wire = gtp_messages(file)
    assert re.findall(r"\|       \|([-<>]+)\|  (.*)", trace.log) == [
        ("------>", f"Create Session Request, attach, IMSI {ALICE}, APN internet"),
        ("<------", f"Create Session Response: accepted, {station.ipv4}, {wire[33].ipv6}/64"),
        ("<------", "Create Bearer Request, a new bearer with QCI 1"),
        ("------>", f"Create Bearer Response: accepted, bearer {ebi}"),
        ("<------", f"Delete Bearer Request, bearer {ebi}"),
        ("------>", f"Delete Bearer Response: accepted, bearer {ebi}"),
        ("------>", "Delete Session Request"),
        ("<------", "Delete Session Response: accepted")]
    assert list(wire) == [32, 33, 95, 96, 99, 100, 36, 37]
    assert [(wire[kind].src, wire[kind].dst, wire[kind].port) for kind in (32, 95, 36)] == [
        (MAG4, PGW4, "2123"), (CONTROL, MAG4, "2123"), (MAG4, CONTROL, "2123")]

    our_control, our_user = teids(wire[32])
    its_control, its_user = teids(wire[33])
    our_dedicated, its_dedicated = teids(wire[96])
    up, down, qci, default = map(int, (wire[32].up, wire[32].down, wire[32].qci, wire[32].ebi))
    assert session["gtp"] == {
        "control_plane": CONTROL, "user_plane": USER, "uplink_control_teid": its_control,
        "downlink_control_teid": our_control, "ambr_up_kbps": up, "ambr_down_kbps": down,
        "bearers": [
            dict(ebi=default, qci=qci, filters=0, uplink_teid=its_user, downlink_teid=our_user),
            dict(ebi=ebi, qci=1, filters=1, uplink_teid=its_dedicated,
                 downlink_teid=our_dedicated)]}
    assert session.items() >= dict(protocol="gtp", encapsulation="gtp", uplink_key=its_user,
                                   downlink_key=our_user, expires_in_s=None, nai="alice").items()
    for line in (f"imsi             {ALICE}", f"  user_plane     {USER}",
                 f"  control_plane  {CONTROL}, TEID {its_control:#010x} up, "
                 f"{our_control:#010x} down",
                 f"  bearer         {ebi}, QCI 1, filters 1, TEID {its_dedicated:#010x} up, "
                 f"{our_dedicated:#010x} down"):
        assert line in text.splitlines()
    assert "_key" not in text

    wait_for(lambda: not magd.ctl("show", ALICE)["present"])
    assert magd.ctl("show", ALICE)["mac"] == station.mac


def check_attach(lab, magd):
    station = lab.station(9)
    station.send_dhcp(DISCOVER)
    magd.wait_cause(MAC, "no_imsi")
    given = magd.ctl("attach", MAC, "--imsi", BOB)
    assert (given["nai"], given["imsi"], given["state"]) == (station.nai, BOB, "bound")
    assert f"it has the IMSI {BOB}" in magd.refusal("attach", MAC, "--imsi", CAROL)
    assert "6 to 15 digits" in magd.refusal("attach", MAC, "--imsi", "0010x0000")
    assert "another IMSI" in magd.refusal("attach", MAC, "--nai", BOB + SIM_REALM, "--imsi", CAROL)
    # GTP has no way to ask for IPv4 later.
    named = magd.ctl("attach", "02:00:00:00:00:0a", "--imsi", CAROL, "--deferred")
    assert named["nai"] == CAROL + SIM_REALM and named["ipv4"]

    pmip = magd.ctl("attach", MAC, "--apn", "ims")
    assert (pmip["protocol"], pmip["imsi"], pmip["gtp"]) == ("pmip", BOB, None)
    assert [s["apn"] for s in magd.ctl("sessions", BOB)] == ["internet", "ims"]


def check_probe(lab, magd, lma):
    """Bob is attached, under a name that does not show his IMSI."""
    passed = steps(magd)
    assert list(passed) == ["route", "echo", "session", "tunnel"]
    assert passed["route"] == f"from {MAG4}, with an MTU of {1500 - 20 - 8 - 8} inside the tunnel"
    assert re.match(f"APN internet accepted IMSI 001019999999999, .* at {USER}$", passed["session"])
    assert "GTP-U (UDP 2152)" in passed["tunnel"]
    assert f"accepted IMSI {ALICE}" in steps(magd, "--nai", ALICE + SIM_REALM)["session"]
    assert f"{BOB} is attached here" in magd.refusal("probe", "pgw", "--imsi", BOB)

    lma.set_faults({"action": "reject", "error_code": 93})
    assert re.search(r"session +FAILED .*APN not subscribed \(cause 93\).*with --imsi",
                     magd.refusal("probe", "pgw"))
    lma.set_faults()

    lab.mag.ip(f"route add unreachable {USER}")
    wait_for(lambda: any("user plane out of reach" in f for f in magd.ctl("show", BOB)["faults"]))
    assert re.search("tunnel +FAILED +its user plane is out of reach", magd.refusal("probe", "pgw"))
    lab.mag.ip(f"route del unreachable {USER}")


def check_gateways_and_metrics(lab, magd):
    gtp, pmip = magd.ctl("gateways")
    assert (gtp["protocol"], gtp["state"], pmip["protocol"]) == ("gtp", "up", "pmip")
    assert gtp["rejections"] == [{"status": 93, "reason": "APN not subscribed", "count": 1}]
    assert gtp["rtt_us"] > 0 and gtp["missed_heartbeats"] == 0
    assert re.search(r"gtp +1 x APN not subscribed \(93\)", magd.text("gateways"))
    answers = {name: value for name, value in samples(lab).items()
               if name.startswith(("magd_pbas_total", "magd_gtp_responses_total"))}
    assert answers.pop('magd_gtp_responses_total{gateway="pgw",cause="16"}') > 0
    assert answers == {'magd_gtp_responses_total{gateway="pgw",cause="93"}': 1,
                       'magd_pbas_total{gateway="lma",status="0"}': 1}


def test_the_tools_on_a_gateway_that_speaks_both_protocols(userspace_lab):
    lab = userspace_lab
    lab.pgw.ip(*(f"addr add {address}/24 dev core0" for address in (CONTROL, USER)))
    lma = lab.lma(protocols=["pmip", "gtp"], more_apns=[IMS],
                  gtp={"control_address": CONTROL, "user_address": USER})
    magd = lab.magd(
        gateways=[{"name": "pgw", "address": PGW4, "protocol": "gtp"},
                  {"name": "lma", "address": PGW6}],
        more_apns=[{"name": "ims", "gateways": ["lma"]}],
        wlan={"stations": [{"mac": lab.station().mac, "nai": "alice", "imsi": ALICE}]},
        metrics=METRICS, mask_identities=True, log_level="debug")
    check_a_session_against_its_capture(lab, magd, lma)
    check_attach(lab, magd)
    check_probe(lab, magd, lma)
    check_gateways_and_metrics(lab, magd)

    assert "are for lma-stub" in magd.refusal("revoke", "pgw", "--cause", "8")
    magd.ctl("revoke", "pgw", "--realm", SIM_REALM[1:])
    lma.wait_gone(imsi=CAROL)
    assert lma.sessions(imsi=BOB)
    magd.ctl("revoke", "pgw")
    lma.wait_gone(protocol="gtp")
    assert [s["apn"] for s in magd.sessions(state="bound")] == ["ims"]

    assert "00101********03" + SIM_REALM in magd.log
    assert not re.search(r"00101\d{10}", magd.log)


def test_a_silent_gateway_is_explained_in_gtps_terms(ebpf_lab):
    lab = ebpf_lab
    magd = lab.magd(gateway={"protocol": "gtp"}, metrics=METRICS)
    file = lab.folder / "trace.pcapng"
    trace = magd.follow("trace", ALICE, "--pcap", file)
    said = magd.refusal("probe", "pgw", "--imsi", ALICE, "--ping", SERVER4)
    assert re.search(r"echo +FAILED .*\nsession +FAILED .*pass UDP 2123", said)
    wait_health(lab, 503, "has never answered; if it only ignores Echo Requests")
    assert re.search(r"\d x no Echo Response", magd.text("gateways"))

    assert trace.stop() == 0
    assert set(dissect(file, "gtpv2 && !_ws.malformed", "ipv6.src", "ipv6.dst", "udp.dstport",
                       "e212.imsi")) == {(MAG6, PGW6, "2123", ALICE)}
