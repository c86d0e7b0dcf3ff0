"""Floods and limits."""
import fcntl
import os
import signal
import socket

from lab.host import program, wait_for
from lab.lab import MAG6, SERVER4
from lab.station import ACK, DISCOVER, REQUEST, kind_of


def test_past_max_sessions_a_new_station_is_refused_and_the_rest_notice_nothing(lab):
    lab.lma()
    magd = lab.magd(max_sessions=2)
    stations = [lab.station(n).attach() for n in (1, 2)]
    late = lab.station(3)
    late.send_dhcp(DISCOVER)
    magd.wait_cause(late.mac, "max_sessions")
    assert magd.count("drop_max_sessions") == 1
    for station in stations:
        station.ping(SERVER4)
    magd.ctl("detach", stations[0].mac)
    magd.wait_gone(mac=stations[0].mac)
    late.attach()


def test_one_stations_flood_is_its_own_loss(lab):
    lab.lma()
    magd = lab.magd(limits={"station_rate": 10})
    quiet = lab.station(1).attach()
    loud = lab.station(2).attach()
    for _ in range(200):
        loud.solicit()
    assert kind_of(quiet.dhcp(REQUEST, ciaddr=quiet.ipv4)) == ACK
    magd.wait_count("drop_station_rate", 100)


def test_pending_attaches_and_outstanding_pbus_are_bounded(lab):
    pgw = lab.scapy_gateway()
    magd = lab.magd(limits={"pending_attaches": 20, "pbu_window": 5})
    for n in range(1, 31):
        lab.station(n).solicit()
    magd.wait_count("drop_pending_limit", 10)
    assert magd.ctl("gateways")[0]["outstanding"] == 5
    wait_for(lambda: pgw.accept() and magd.count("attaches") == 20)


def test_new_stations_and_log_lines_are_rate_limited(lab):
    magd = lab.magd(wlan={"admit": "listed", "stations": [{"mac": "02:00:00:00:ff:ff"}]},
                    limits={"access_rate": 400})
    frame = bytes(lab.station().send_dhcp(DISCOVER))
    for n in range(1000):
        lab.radio().send(frame[:8] + n.to_bytes(2, "big") + frame[10:])
    magd.wait_count("drop_access_rate")
    magd.wait_count("drop_not_admitted", 400)
    assert magd.log.count("not listed") < 300
    assert magd.ctl("status")["stations"] == 0


def test_stalled_and_rude_control_clients_cannot_stall_the_daemon(lab):
    lab.lma()
    magd = lab.magd()

    def connect(request):
        client = lab.closing(socket.socket(socket.AF_UNIX))
        client.connect(str(magd.config["control_socket"]))
        client.sendall(request)
        return client
    for n in range(1, 1001):
        lab.station(n).solicit()
    magd.wait_count("attaches", 1000)
    for _ in range(25):
        connect(b'{"command": "sessions"}\n')
        connect(b'{"comm')
    for rubbish in (b"\xff\n", b"[]\n", b'{"command": 7}\n', b"x" * 4096,
                    b'{"command": "show", "station": []}\n', b'{"command": "probe"}\n'):
        assert connect(rubbish).recv(999).startswith(b'{"error":')
    magd.ctl("attach", lab.station(2000).mac)
    assert len(magd.sessions()) == 1001
    half_closed = connect(b'{"command": "sessions"}\n')
    half_closed.shutdown(socket.SHUT_WR)
    assert half_closed.makefile().read().count("\n") == 1001 + 1


def test_a_log_that_nobody_reads_cannot_stall_the_daemon(lab):
    lab.lma()
    magd = lab.magd()
    magd.stop()
    pipe = lab.folder / "pipe"
    os.mkfifo(pipe)
    reader = lab.closing(open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0))
    fcntl.fcntl(reader, fcntl.F_SETPIPE_SZ, 4096)
    lab.start(lab.mag, "sh", "-c", 'exec "$0" -c "$1" 2>"$2"', program("magd", lab.build),
              magd.path, pipe)
    wait_for(lambda: b" ready" in (reader.read() or b""))
    for n in range(1, 101):
        lab.station(n).solicit()
    magd.wait_count("attaches", 100)
    reader.read()
    lab.station(200).attach()
    assert b"lines lost while the log was not read" in reader.read()


def test_what_the_kernel_discards_while_the_daemon_is_busy_is_counted(lab):
    secret = lab.file("secret", "s")
    magd = lab.magd(radius={"accounting": {"listen": f"[{MAG6}]:1813"},
                            "clients": [{"address": "127.0.0.1", "secret_file": secret}]})
    magd.send(signal.SIGSTOP)
    for kind, protocol, port in ((socket.SOCK_RAW, 47, 0), (socket.SOCK_RAW, 135, 0),
                                 (socket.SOCK_DGRAM, 0, 1813)):
        with lab.mag.socket(socket.AF_INET6, kind, protocol) as sender:
            for _ in range(600):
                sender.sendto(bytes(60000), (MAG6, port))
    magd.send(signal.SIGCONT)
    for read, lost in (("drop_stranger", "drop_receive_overrun"),
                       ("drop_mh_stranger", "drop_mh_overrun"),
                       ("drop_radius_unknown_client", "drop_radius_overrun")):
        wait_for(lambda: magd.count(read) + magd.count(lost) == 600, f"{read} and {lost}")
        assert magd.count(lost) > 0
