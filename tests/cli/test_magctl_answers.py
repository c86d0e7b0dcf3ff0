"""magctl against a scripted daemon, for answers that a real one seldom gives."""
import json
import os
import pty
import socket
import subprocess
import termios
import threading

import pytest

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
