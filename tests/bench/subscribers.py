"""A file of a million subscribers: reading it, and what a reload of it costs the gateway."""
import json
import socket
import subprocess
import time

from lab import host

from .rig import MIB, Rig, Row, in_turn, memory


def write_file(path, rows, encoding):
    """As a spreadsheet saves it, with every column filled."""
    with open(path, "w", encoding=encoding, newline="\r\n") as file:
        file.write("MAC Address;IMSI;APN;IPv4;IPv6 prefix\n")
        for n in range(1, rows + 1):
            a, b, c = n.to_bytes(3, "big")
            file.write(f"02-00-00-{a:02X}-{b:02X}-{c:02X};00101{n:010};internet;10.{a}.{b}.{c};"
                       f"2001:db8:1{a:02x}:{n & 0xffff:x}::/64\n")


def seconds(*command):
    """How long the command takes."""
    began = time.monotonic()
    host.run(*command)
    return time.monotonic() - began


def answer_time(magd):
    """The control socket is served by the event loop, so it waits for as long as packets do."""
    with socket.socket(socket.AF_UNIX) as client:
        began = time.monotonic()
        client.connect(str(magd.config["control_socket"]))
        client.sendall(b'{"command": "status"}\n')
        assert "result" in json.loads(client.makefile().readline())
        return time.monotonic() - began


def reload_while_asking(magd):
    """Returns the reload's seconds and the longest answer's milliseconds."""
    began = time.monotonic()
    reload = subprocess.Popen(magd.command("reload"), stdout=subprocess.DEVNULL)
    answers = [answer_time(magd)]
    while reload.poll() is None:
        time.sleep(0.001)
        answers.append(answer_time(magd))
    took = time.monotonic() - began
    assert reload.returncode == 0
    # The old table is freed after the reply.
    answers += [time.sleep(0.001) or answer_time(magd) for _ in range(200)]
    return took, max(answers) * 1000


def subscribers(quick):
    rows = 1000000
    rounds = 1 if quick else 5
    with Rig() as rig:
        path = rig.folder / "subscribers.csv"
        write_file(path, 1, "utf-8-sig")
        magd = rig.magd(wlan={"admit": "listed", "subscribers_file": path})
        without = memory(magd)
        check = [host.program("magd"), "-c", magd.path, "--check"]
        for name, encoding in (("UTF-16", "utf-16"), ("UTF-8", "utf-8-sig")):
            write_file(path, rows, encoding)
            yield Row(f"Reading a million subscribers in {name}", "s",
                      in_turn(rounds, lambda: seconds(*check))[0], at_most=5)
        magd.ctl("reload")
        assert f"{rows} subscribers" in magd.log
        reloads, answers = zip(*(reload_while_asking(magd) for _ in range(rounds)))
        yield Row("Reloading them", "s", reloads, at_most=5)
        yield Row("Longest wait for the loop meanwhile", "ms", answers, at_most=50)
        yield Row("Memory for them", "MiB", [(memory(magd) - without) / MIB], at_most=256)
