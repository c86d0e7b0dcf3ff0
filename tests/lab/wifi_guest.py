"""The 802.11 lab's guest, and the host's handles on the namespaces and processes inside it."""
import json
import pathlib
import shutil
import signal
import socket
import subprocess
import tempfile
import time

from scapy.layers.l2 import Ether

from . import host
from .daemon import Daemon
from .guest import Machine
from .station import Inbox

PATIENCE = 90
POLL_INTERVAL = 0.1
MAGD_ID = 990  # of the account and the group

# The guest's modprobe would look in the host's folder, so nothing is loaded on demand.
MODULES = """virtio_console ccm cmac gcm ctr ghash_generic seqiv drbg sha512_generic veth tun bridge
    8021q sch_ingress cls_bpf cls_u32 act_gact mac80211""".split()

# The guest's clock counts instructions, 4 ns each, and follows the host's only while it is idle.
# A busy host then slows the guest down without making its 802.11 timers run out.
STEADY_CLOCK = ["-icount", "shift=2,sleep=on"]


def wait_for(condition, what, patience=PATIENCE):
    """As host.wait_for, but leaves the guest idle between two looks, so that its time passes."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(POLL_INTERVAL)
    return value


class WifiGuest:
    """It has no network interface. `folder` is writable, and has the same path on both sides."""

    def __init__(self):
        self.private = pathlib.Path(tempfile.mkdtemp(prefix="magd-wifi-"))
        self.folder = self.private / "shared"
        self.qemu = None
        self.machine = None
        self.port = None

    def __enter__(self):
        try:
            self.boot()
            self.prepare()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self.qemu:
            self.qemu.kill()
        for connection in (self.machine, self.port):
            if connection:
                connection.close()
        shutil.rmtree(self.private)

    def start_qemu(self, *command, **options):
        ends_with_us = ["setpriv", "--pdeathsig", "KILL"]
        self.qemu = host.Process([*ends_with_us, *command], self.private / "qemu.log", **options)

    def boot(self):
        self.folder.mkdir()
        self.folder.chmod(0o755)
        near, far = socket.socketpair()
        near.settimeout(3 * PATIENCE)
        with near:
            self.port = near.makefile("rw")
        devices = ["-virtfs", f"local,path={self.folder},mount_tag=shared,security_model=none",
                   "-chardev", f"socket,id=agent,fd={far.fileno()}",
                   "-device", "virtio-serial-pci", "-device", "virtserialport,chardev=agent"]
        self.machine = Machine(self.private, self.start_qemu, devices + STEADY_CLOCK,
                               [far.detach()])

    def prepare(self):
        """Loads the modules, mounts the shared folder, adds magd's account and starts the agent."""
        self.machine.load(*MODULES)
        self.machine.run(
            "mount -t tmpfs -o mode=755 run /run",
            "mount -t debugfs debug /sys/kernel/debug",
            f"mkdir -p {self.folder}",
            f"mount -t 9p -o trans=virtio,version=9p2000.L,msize=262144 shared {self.folder}",
            f"printf 'root:x:0:0::/:\\nmagd:x:{MAGD_ID}:{MAGD_ID}::/:\\n' >/run/passwd",
            f"printf 'root:x:0:\\nmagd:x:{MAGD_ID}:\\n' >/run/group",
            "mount --bind /run/passwd /etc/passwd",
            "mount --bind /run/group /etc/group",
            f"cd {host.ROOT}/tests",
            f"{{ /usr/bin/python3 -BS -m lab.wifi_agent >{self.folder}/agent.log 2>&1 & }}")

    def call(self, method, *arguments):
        """Runs a method of wifi_agent.Agent."""
        print(json.dumps([method, *arguments], default=str), file=self.port, flush=True)
        line = self.port.readline()
        assert line, f"the guest ended: {self.qemu.log}"
        reply = json.loads(line)
        assert "error" not in reply, f"{method}{arguments} failed in the guest:\n{reply['error']}"
        return reply["result"]


class GuestNamespace:
    """A network namespace in the guest. Without a name it is the guest's first one."""

    def __init__(self, guest, name=None):
        self.guest = guest
        self.name = name
        if name:
            guest.call("add_namespace", name)

    def run(self, *command, check=True, input=""):
        done = subprocess.CompletedProcess(command,
                                           *self.guest.call("run", self.name, command, input))
        assert not check or done.returncode == 0, f"{command}: {done.stdout}{done.stderr}"
        return done

    def ip(self, *lines):
        return self.run("ip", "-batch", "-", input="\n".join(lines) + "\n").stdout

    def read(self, path):
        return self.guest.call("read", self.name, path)

    def write(self, path, value):
        self.guest.call("write", self.name, path, str(value))

    def sysctl(self, name, value):
        self.write(f"/proc/sys/net/{name}", value)

    def pings(self, address, *options):
        return self.run("ping", "-n", "-c1", "-W2", *options, address, check=False).returncode == 0


class GuestProcess:
    """A program in the background in the guest, with its output in the shared folder."""

    def __init__(self, namespace, command, log):
        self.guest = namespace.guest
        self.log_path = log
        self.pid = self.guest.call("start", namespace.name, command, log)

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    @property
    def status(self):
        """None while it runs."""
        return self.guest.call("poll", self.pid)

    def wait_log(self, text, times=1):
        wait_for(lambda: self.log.count(text) >= times or self.status is not None,
                 f"{text!r} in {self.log_path.name}")
        assert self.log.count(text) >= times, f"it ended without {text!r}:\n{self.log}"
        return self

    def send(self, number):
        self.guest.call("signal", self.pid, number)

    def wait(self):
        wait_for(lambda: self.status is not None, f"the end of {self.log_path.stem}")
        return self.status

    def stop(self, number=signal.SIGTERM):
        self.send(number)
        return self.wait()


class GuestDaemon(GuestProcess):
    """magd or lma-stub in the guest, with the methods of daemon.Daemon that make sense there."""

    def __init__(self, lab, namespace, name, config):
        self.lab = lab
        self.namespace = namespace
        self.name = name
        self.config = config
        self.path = lab.folder / f"{name}.yaml"
        self.start()

    write = Daemon.write
    ctl = Daemon.ctl
    count = Daemon.count
    sessions = Daemon.sessions
    reload = Daemon.reload
    set_faults = Daemon.set_faults
    restart = Daemon.restart

    def start(self):
        self.write()
        super().__init__(self.namespace, [host.program(self.name), "-c", self.path],
                         self.lab.new_log(self.name))
        self.wait_log(" ready")

    def magctl(self, *words, **options):
        return self.namespace.run(host.program("magctl"), "-s", self.config["control_socket"],
                                  *words, **options)

    def text(self, *words):
        return self.magctl(*words).stdout

    def wait_count(self, counter, at_least=1):
        wait_for(lambda: self.count(counter) >= at_least, f"{counter} to reach {at_least}")

    def session(self, **fields):
        """Waits for a connection with these fields, bound unless they say otherwise."""
        fields = {"state": "bound", **fields}
        return wait_for(lambda: self.sessions(**fields), f"a session with {fields}")[0]

    def wait_gone(self, **fields):
        wait_for(lambda: not self.sessions(**fields), f"the end of sessions with {fields}")

    def causes(self, station):
        """Those of the events in the station's history."""
        done = self.magctl("--json", "show", station, check=False)
        if done.returncode != 0:
            return []
        return [event["cause"] for event in json.loads(done.stdout)["history"]]

    def wait_cause(self, station, cause):
        wait_for(lambda: cause in self.causes(station), f"{station} to show {cause}")

    def wait_saved(self):
        wait_for(lambda: self.ctl("status")["store_backlog"] == 0, "the store")


class GuestLink(Inbox):
    """A packet socket in the guest. It can be the radio of a station.Station."""

    def __init__(self, namespace, interface):
        super().__init__([])
        self.guest = namespace.guest
        self.handle = self.guest.call("open_link", namespace.name, interface)

    def send(self, *frames):
        self.guest.call("send_frames", self.handle, [bytes(frame).hex() for frame in frames])

    def gather(self, timeout=0):
        frames = self.guest.call("receive_frames", self.handle, timeout)
        self.waiting += [Ether(bytes.fromhex(frame)) for frame in frames]
        return self.waiting

    def take(self, matches, patience=PATIENCE):
        return super().take(matches, patience)


class GuestConversation:
    """A TCP connection between two of the guest's namespaces."""

    def __init__(self, client, server, address):
        self.guest = client.guest
        self.handle = self.guest.call("connect", client.name, server.name, address)

    def exchange(self, size=32 << 10):
        """Sends that many bytes each way, and checks them."""
        self.guest.call("exchange", self.handle, size)
