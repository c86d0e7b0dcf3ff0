"""magctl against a scripted daemon, for answers that a real one seldom gives."""
import json
import os
import pty
import socket
import struct
import subprocess
import termios
import threading

import pytest

from lab import gtp_samples
from lab.host import SANITIZED_BUILD, program, run

MAGCTL = program("magctl", SANITIZED_BUILD)


def line(**message):
    return json.dumps(message, ensure_ascii=False, separators=(",", ":")).encode() + b"\n"


def event(reason):
    return line(item={"time": "2024-05-01T12:00:00.000Z", "event": "bound", "reason": reason})


class Daemon:
    """Sends its pieces to one client, and then waits for that client to leave."""

    def __init__(self, path):
        self.path = path
        self.listener = socket.socket(socket.AF_UNIX)
        self.listener.bind(str(path))
        self.listener.listen()
        self.listener.settimeout(30)
        self.request = None

    def serve(self, pieces, hang_up):
        client, _ = self.listener.accept()
        with client, client.makefile("rb") as reader:
            self.request = reader.readline()
            try:
                for piece in pieces:
                    client.sendall(piece() if callable(piece) else piece)
                if not hang_up:
                    reader.read()
            except ConnectionError:
                pass

    def command(self, words, pieces, hang_up=False):
        threading.Thread(target=self.serve, args=(pieces, hang_up), daemon=True).start()
        return [MAGCTL, "-s", self.path, *words]

    def ask(self, words, *pieces, hang_up=False):
        return run(*self.command(words, pieces, hang_up), check=False, timeout=20)


@pytest.fixture
def daemon(tmp_path_factory):
    scripted = Daemon(tmp_path_factory.mktemp("ctl") / "s")
    yield scripted
    scripted.listener.close()


def test_an_answer_may_come_byte_by_byte(daemon):
    answer = line(item={"nai": "josé"}) + line(item={"nai": "b"}) + line(result=None)
    done = daemon.ask(["-j", "sessions"], *(bytes([byte]) for byte in answer))
    assert (done.returncode, json.loads(done.stdout)) == (0, [{"nai": "josé"}, {"nai": "b"}])


def test_a_list_that_is_cut_off_fails_and_is_still_json(daemon):
    done = daemon.ask(["-j", "sessions"], line(item={"nai": "a"}), b'{"item":{"na', hang_up=True)
    assert done.returncode == 1
    assert json.loads(done.stdout) == [{"nai": "a"}, {"error": "the daemon closed the connection"}]


def test_a_stream_ends_when_its_output_cannot_be_written(daemon):
    with open("/dev/full", "w") as full:
        done = subprocess.run(daemon.command(["events"], [event("a")]), stdout=full,
                              stderr=subprocess.PIPE, text=True, timeout=20)
    assert (done.returncode, done.stderr) == (1, "magctl: cannot write: No space left on device\n")


def test_a_stream_ends_at_a_broken_pipe_where_sigpipe_is_ignored(daemon):
    """It is ignored in a systemd service, and here because Python ignores it."""
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(daemon.command(["events"], [event("a")]), stdout=writer,
                          stderr=subprocess.PIPE, text=True, timeout=20, restore_signals=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, "magctl: cannot write: Broken pipe\n")


def test_a_trace_ends_when_its_capture_cannot_be_written(daemon):
    done = daemon.ask(["trace", "a", "--pcap", "/dev/full"], event("a"))
    assert done.returncode == 1 and "the --pcap file: No space left on device" in done.stderr


def test_top_leaves_the_keyboard_to_a_pager(daemon):
    master, terminal = pty.openpty()
    os.write(master, b"q\n")
    words = daemon.command(["top", "--count", "1"], [line(item={"bound": 7})])
    done = subprocess.run(["setsid", "--wait", "--ctty", *words], stdin=terminal,
                          capture_output=True, text=True, timeout=20)
    os.set_blocking(terminal, False)
    assert done.returncode == 0 and "7 bound" in done.stdout
    assert termios.tcgetattr(terminal)[3] & termios.ECHO and os.read(terminal, 9) == b"q\n"
    os.close(master)
    os.close(terminal)


def test_an_error_cannot_steer_the_terminal(daemon):
    done = daemon.ask(["status"], line(error="a\x1b[2J b\x7f c\x9b2J d\u202e é " + "é" * 400))
    assert done.stderr == "magctl: a?[2J b? c\\xc2\\x9b2J d\\xe2\\x80\\xae é " + "é" * 400 + "\n"


@pytest.mark.parametrize("command, answer", [
    ("status", line(result={"ssid": "\x9b2J"})),
    ("sessions", line(item={"ssid": "\x9b2J"}) + line(result=None))])
def test_json_cannot_steer_the_terminal(daemon, command, answer):
    master, terminal = pty.openpty()
    subprocess.run(daemon.command(["-j", command], [answer]), stdout=terminal, check=True,
                   timeout=20)
    os.write(terminal, b"\0")
    shown = b""
    while not shown.endswith(b"\0"):
        shown += os.read(master, 4096)
    os.close(master)
    os.close(terminal)
    assert shown.isascii()
    assert json.loads(shown[:-1]) in ({"ssid": "\x9b2J"}, [{"ssid": "\x9b2J"}])


def test_a_gateways_notes_are_escaped_once(daemon):
    done = daemon.ask(["gateways"], line(item={"fault": "a\tb", "last_fault": "c"}),
                      line(result=None))
    assert done.stdout.endswith("  a\\x09b; dropped a message: c\n")


@pytest.mark.parametrize("start", ["", "x"])
def test_long_notes_are_cut_between_characters(daemon, start):
    done = daemon.ask(["gateways"], line(item={"fault": start + "down", "last_fault": "é" * 200}),
                      line(result=None))
    assert "down; dropped a message: éé" in done.stdout and done.stdout.endswith("é...\n")


def test_columns_line_up_with_wide_and_combining_characters(daemon):
    names = ["山田太郎", "jose\u0301", "abcdefgh"]
    done = daemon.ask(["sessions"], *(line(item={"nai": name, "apn": "ims"}) for name in names),
                      line(result=None))
    assert [row[5:row.index("ims")] for row in done.stdout.splitlines()[1:]] == [
        "山田太郎  ", "jose\u0301      ", "abcdefgh  "]


def test_a_notice_of_lost_lines_is_not_counted_as_a_report(daemon):
    done = daemon.ask(["events", "--count", "1"], line(item={"lost": 3}), event("the first"))
    assert done.returncode == 0 and done.stdout.endswith("bound: the first\n")


def test_an_item_that_the_daemon_could_not_build_counts_as_lost(daemon):
    done = daemon.ask(["-j", "events", "--count", "1"], line(item=None), line(item={"event": "a"}))
    assert (done.returncode, done.stdout) == (0, '{"lost":1}\n{"event":"a"}\n')


def test_a_null_result_is_printed_as_json(daemon):
    assert daemon.ask(["-j", "reload"], line(result=None)).stdout == "null\n"


def test_a_long_request_is_sent_whole(daemon):
    daemon.ask(["show", "x" * 9000], line(error="too long"))
    assert json.loads(daemon.request) == {"station": "x" * 9000, "command": "show"}


def test_a_line_that_is_too_long_is_not_taken_for_a_closed_socket(daemon):
    done = daemon.ask(["status"], b" " * (2 << 20))
    assert done.returncode == 1 and "longer than 1 MiB" in done.stderr


@pytest.mark.parametrize("words, text", [
    ("status -xj", "magctl: -x is unknown"), ("-j status a b", 'does not expect "a"'),
    ("-j", "name a command")])
def test_a_wrong_command_line_names_its_first_mistake(words, text):
    done = run(MAGCTL, *words.split(), check=False)
    assert done.returncode == 2 and text in done.stderr
    assert json.loads(done.stdout)["error"] in done.stderr


def traced(message, packet, **fields):
    return line(item={"time_us": 1714564800000001, "message": message, "bytes": packet, **fields})


# No next header, 16 or 24 octets, the type, and a zero checksum (RFC 6275 6.1.1)
HEARTBEAT = "3b010d000000" + "0000" + "00000001" + "01020000"
BINDING_ERROR = "3b0207000000" + "0200" + "00" * 16


@pytest.mark.parametrize("message, packet, summary", [
    ("from_gateway", HEARTBEAT, "Heartbeat"),
    ("from_gateway", BINDING_ERROR, "Binding Error with status 2"),
    ("from_station", "02" * 12 + "888e" + "01010000", "EtherType 0x888e")])
def test_a_summary_says_only_what_the_packet_does(daemon, message, packet, summary):
    done = daemon.ask(["trace", "a", "--count", "1"], traced(message, packet))
    assert done.stdout.splitlines()[1].endswith("|  " + summary)


def test_a_capture_keeps_the_gateways_family_while_magd_has_no_address(daemon, tmp_path):
    daemon.ask(["trace", "a", "--count", "1", "--pcap", tmp_path / "t"],
               traced("to_gateway", HEARTBEAT, local="none", remote="192.0.2.2"))
    block = (tmp_path / "t").read_bytes()[28 + 2 * 20:]  # after the section and the interfaces
    assert struct.unpack_from(">IIIQII", block) == (6, 76, 1, 1714564800000001, 44, 44)
    packet = block[28:-4]
    assert (packet[0], packet[9], packet[12:20]) == (0x45, 17, bytes([0, 0, 0, 0, 192, 0, 2, 2]))
    assert (packet[22:24], packet[28:].hex()) == (struct.pack(">H", 5436), HEARTBEAT)


def test_each_gtp_message_is_put_in_words(daemon):
    messages = [*gtp_samples.MESSAGES, gtp_samples.message(95), b"\x48"]
    done = daemon.ask(["trace", "a", "--count", len(messages)],
                      *(traced("from_gateway", m.hex(), protocol="gtp") for m in messages))
    assert [rung.split("|  ")[-1] for rung in done.stdout.splitlines()[1:]] == [
        "Echo Request",
        "Echo Response",
        "Version Not Supported",
        "Create Session Request, handover, IMSI 001010000000001, APN ims.example, 10.45.0.2, "
        "2001:db8::2/64",
        "Create Session Response: the network prefers another PDN type (cause 18), 10.45.0.2",
        "Create Session Response: APN congestion (cause 113)",
        "Delete Session Request",
        "Delete Session Response: context not found (cause 64)",
        "Create Bearer Request, a new bearer with QCI 1, a new bearer with QCI 1",
        "Create Bearer Response: accepted in part (cause 17), bearer 6 (accepted), a new bearer "
        "(syntactic error in a packet filter)",
        "Create Bearer Response: mandatory element missing (cause 70), element 84/0",
        "Update Bearer Request, bearer 6 with QCI 1, AMBR 20000/100000 kbit/s",
        "Update Bearer Response: accepted, bearer 6",
        "Delete Bearer Request for the whole connection: moved to 3GPP access (cause 10)",
        "Delete Bearer Request, bearer 6, bearer 15",
        "Delete Bearer Response: accepted",
        "Create Bearer Request, malformed: a mandatory element is missing (73/0)",
        "malformed: it is too short for a header"]


def test_a_capture_has_the_port_that_a_gtp_request_came_from(daemon, tmp_path):
    daemon.ask(["trace", "a", "--count", "1", "--pcap", tmp_path / "t"],
               traced("from_gateway", gtp_samples.MESSAGES[0].hex(), protocol="gtp",
                      local="192.0.2.1", remote="192.0.2.2", remote_port=40000))
    packet = (tmp_path / "t").read_bytes()[28 + 2 * 20 + 28:]
    assert packet[12:24] == bytes([192, 0, 2, 2, 192, 0, 2, 1]) + struct.pack(">HH", 40000, 2123)


def test_a_capture_is_for_its_owner_alone(daemon, tmp_path):
    daemon.ask(["trace", "a", "--count", "1", "--pcap", tmp_path / "t"],
               traced("to_gateway", HEARTBEAT))
    assert (tmp_path / "t").stat().st_mode & 0o777 == 0o600
