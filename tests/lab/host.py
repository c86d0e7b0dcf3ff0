"""Namespaces, processes and waiting."""
import contextlib
import ctypes
import os
import pathlib
import re
import signal
import socket
import subprocess
import time

ROOT = pathlib.Path(__file__).resolve().parents[2]
BUILD = pathlib.Path(os.environ.get("MAGD_BUILD", ROOT / "build")).resolve()
SANITIZED_BUILD = pathlib.Path(os.environ.get("MAGD_SANITIZED_BUILD", BUILD)).resolve()
PATIENCE = 15
NEW_MOUNTS = 0x20000
NEW_HOSTNAME = 0x4000000
NEW_NETWORK = 0x40000000
SO_RCVBUFFORCE = 33

libc = ctypes.CDLL(None, use_errno=True)
os.environ["PATH"] += ":/usr/sbin:/sbin"


def program(name, build=BUILD):
    """The path of one of the project's programs in a build folder."""
    folders = {"magd": "mag/daemon", "magctl": "mag/magctl", "lma-stub": "lma-stub",
               "magd-load": "lma-stub/load", "magd-mme": "lma-stub/mme"}
    return build / folders[name] / name


def run(*command, check=True, timeout=60, **options):
    """As subprocess.run, with the output as text. A failure is an assertion that shows it."""
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                          timeout=timeout, errors="replace", **options)
    assert not check or done.returncode == 0, f"{command}: {done.stdout}{done.stderr}"
    return done


def isolate():
    """From here on there is no route out, and clients write only to private copies."""
    assert libc.unshare(NEW_MOUNTS | NEW_HOSTNAME | NEW_NETWORK) == 0
    run("mount", "--make-rprivate", "/")
    for folder in ("/run", "/var/lib/dhcp", "/var/lib/dhcpcd", "/var/lib/misc", "/var/lib/kea"):
        if os.path.isdir(folder):
            run("mount", "-t", "tmpfs", "-o", "mode=755", "private", folder)
    if os.path.exists("/etc/resolv.conf"):
        pathlib.Path("/run/resolv.conf").touch()
        run("mount", "--bind", "/run/resolv.conf", "/etc/resolv.conf")


def wait_for(condition, what=None, patience=PATIENCE):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what or condition}"
        time.sleep(0.01)
    return value


class Process:
    """A program in the background, with its output in a file."""

    def __init__(self, command, log, **options):
        self.log_path = log
        with open(log, "wb") as out:
            self.child = subprocess.Popen([str(word) for word in command], stdout=out, stderr=out,
                                          stdin=subprocess.DEVNULL, start_new_session=True,
                                          **options)

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def wait_log(self, text, times=1, patience=PATIENCE):
        """Waits until the log has the text so many times. Fails if the program ends first."""
        wait_for(lambda: self.child.poll() is not None or self.log.count(text) >= times,
                 f"{text!r} in {self.log_path.name}", patience)
        assert self.log.count(text) >= times, f"it ended without {text!r}:\n{self.log}"
        return self

    def send(self, number):
        """Sends a signal."""
        self.child.send_signal(number)

    def stop(self, number=signal.SIGTERM):
        """Sends a signal, and returns the exit status."""
        self.send(number)
        return self.child.wait(40)

    def kill(self):
        """Also ends its children, which are in the group that it leads."""
        if self.child.poll() is None:
            os.killpg(self.child.pid, signal.SIGKILL)
        self.child.wait()


class Namespace:
    """A new network namespace, with its loopback up and no duplicate address detection."""

    def __init__(self, name):
        self.name = name
        run("ip", "netns", "add", name)
        self.sysctl("ipv6/conf/default/accept_dad", 0)
        if os.path.isdir("/proc/sys/net/bridge"):  # or bridges would judge IP themselves
            self.sysctl("bridge/bridge-nf-call-iptables", 0)
            self.sysctl("bridge/bridge-nf-call-ip6tables", 0)
        self.ip("link set lo up")

    @contextlib.contextmanager
    def entered(self):
        """Puts the calling thread inside. Sockets and processes made there stay there."""
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as there:
            assert libc.setns(there.fileno(), NEW_NETWORK) == 0
            try:
                yield
            finally:
                assert libc.setns(home.fileno(), NEW_NETWORK) == 0

    def socket(self, *arguments):
        with self.entered():
            return socket.socket(*arguments)

    def sysctl(self, name, value):
        """Sets a file under /proc/sys/net."""
        with self.entered():
            pathlib.Path("/proc/sys/net", name).write_text(str(value))

    def run(self, *command, **options):
        with self.entered():
            return run(*command, **options)

    def ip(self, *lines):
        """Runs each line as a command of ip(8), and returns the output."""
        # Even with accept_dad off, a new IPv6 address is tentative until a work queue has run.
        lines = [f"{line} nodad" if re.match(r"addr add \S*:", line) else line for line in lines]
        return self.run("ip", "-batch", "-", input="\n".join(lines) + "\n").stdout

    def pings(self, address, *options):
        """Whether the address answers within three seconds."""
        return self.run("ping", "-n", "-c1", "-w3", *options, address, check=False).returncode == 0


def merge_on(namespace, interface, wait_us):
    """Turns GRO on, and has it wait so long for more segments."""
    namespace.run("ethtool", "-K", interface, "gro", "on")
    namespace.run("unshare", "--mount", "sh", "-c", "mount -t sysfs sysfs /sys && "
                  f"echo {wait_us * 1000} >/sys/class/net/{interface}/gro_flush_timeout")
