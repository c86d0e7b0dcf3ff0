"""magd's own accounting, as FreeRADIUS writes it down."""
import json
import signal

from lab.host import wait_for
from lab.lab import SECRET, SERVER4
from lab.servers import freeradius, freeradius_records

CROWD = 5000
IP_AND_ICMP_HEADERS = 28


def billing_magd(lab, **config):
    server = {"address": "127.0.0.1:1813", "secret_file": lab.file("billing", SECRET)}
    return lab.magd(radius={"accounting": {"servers": [server]}}, **config)


def test_a_stop_that_waited_on_disk_has_all_that_the_session_passed(lab):
    lab.lma()
    magd = billing_magd(lab, apn={"pdn_type": "ipv4"})
    device = lab.device()
    device.udhcpc().wait_log("hook bound")
    for size in (100, 1000):
        magd.wait_saved()
        done = device.ns.run("ping", "-qA", "-c7", f"-s{size}", SERVER4)
        assert "7 received" in done.stdout
        magd.restart(signal.SIGKILL)
    magd.stop(signal.SIGTERM)
    freeradius(lab, lab.mag, "")
    magd.start()
    stop, = wait_for(lambda: freeradius_records(lab, "Stop"))
    start, = freeradius_records(lab, "Start")
    octets = str(7 * (100 + 1000 + 2 * IP_AND_ICMP_HEADERS))
    assert [stop[f"Acct-{way}-{unit}"] for way in ("Input", "Output")
            for unit in ("Packets", "Octets")] == ["14", octets] * 2
    assert (stop["Acct-Session-Id"], json.loads(stop["User-Name"])) == (
        start["Acct-Session-Id"], device.nai)
    assert stop["Acct-Terminate-Cause"] == "Admin-Reboot"
    assert int(start["Acct-Delay-Time"]) >= int(stop["Acct-Session-Time"]) + 2


def test_every_session_of_a_crowd_gets_its_stop_at_sigterm(ebpf_lab):
    lab = ebpf_lab
    freeradius(lab, lab.mag, "", debug=False)
    lab.lma(max_sessions=CROWD)
    magd = billing_magd(lab, max_sessions=CROWD)
    lab.attach_crowd(CROWD)
    magd.stop(signal.SIGTERM)
    started, stopped = ({record["Acct-Session-Id"] for record in freeradius_records(lab, kind)}
                        for kind in ("Start", "Stop"))
    assert len(stopped) == CROWD
    assert stopped == started
