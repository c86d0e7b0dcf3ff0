"""magctl as a user of other network tools expects it."""
import json
import os
import pty
import signal
import termios

from lab.host import run, wait_for


def test_an_error_under_json_is_json(ebpf_lab):
    magd = ebpf_lab.magd()
    done = run(*magd.command("--json", "show", "nobody"), check=False)
    assert done.returncode == 1
    assert "is not here" in json.loads(done.stdout)["error"]


def test_utf8_is_shown_as_it_is_and_controls_are_not(ebpf_lab):
    ebpf_lab.lma()
    name = "josé@example.net"
    magd = ebpf_lab.magd(wlan={"name": "café\u202e"})
    for mac, nai in (("02:00:00:00:00:01", name), ("02:00:00:00:00:02", "jose@example.net")):
        magd.ctl("attach", mac, "--nai", nai)
    lines = magd.text("sessions").splitlines()
    assert name in lines[1]
    assert lines[1].index("internet") == lines[2].index("internet")
    assert "café\\xe2\\x80\\xae" in magd.text("status")


def test_q_ends_top_and_the_terminal_is_as_it_was(ebpf_lab):
    words = [str(word) for word in ebpf_lab.magd().command("top")]
    pid, terminal = pty.fork()
    if pid == 0:
        os.execv(words[0], words)

    def echoes():
        return bool(termios.tcgetattr(terminal)[3] & termios.ECHO)

    try:
        wait_for(lambda: not echoes())
        os.write(terminal, b"q")
        assert wait_for(lambda: os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
                        ).si_status == 0
        assert echoes()
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        os.close(terminal)


def test_it_gives_up_on_a_stopped_daemon_but_waits_for_a_slow_answer(ebpf_lab):
    magd = ebpf_lab.magd(gateway={"attach_timeout": 2})
    assert "did not answer" in magd.refusal("--timeout", "1", "attach", "02:00:00:00:00:01")
    magd.send(signal.SIGSTOP)
    try:
        assert "has not responded for 1 s" in magd.refusal("--timeout", "1", "status")
    finally:
        magd.send(signal.SIGCONT)
