"""Debian's own kernel under qemu. It sees the host's files read-only."""
import fcntl
import functools
import os
import pathlib
import shutil
import socket
import struct

from . import host

FILES = host.BUILD / "guest"
TUNSETIFF = 0x400454ca
TAP_WITH_OFFLOADS = 0x5002
INIT = """#!/busybox sh
for module in /modules/*; do /busybox insmod $module; done
/busybox mount -t 9p -o trans=virtio,version=9p2000.L,ro,msize=262144,cache=loose host /host
/busybox mkdir /checkout && /busybox mount --bind "/host$checkout" /checkout
for kind in proc:proc sysfs:sys devtmpfs:dev tmpfs:tmp; do
    /busybox mount -t ${kind%:*} none /host/${kind#*:}
done
# The checkout may be under /tmp.
/busybox mkdir -p "/host$checkout" && /busybox mount --move /checkout "/host$checkout"
exec /busybox switch_root /host /bin/sh -c 'stty -echo; echo "@@ 0"
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
while read -r line; do eval "$line" </dev/null 2>&1; echo "@@ $?"; done' </host/dev/ttyS0 \\
    >/host/dev/ttyS0 2>&1
"""


def initramfs(folder, version):
    """Builds one with busybox and the modules that mount the host's files. Returns its path."""
    (folder / "modules").mkdir(parents=True)
    (folder / "host").mkdir()
    needed = host.run("modprobe", "-d", FILES, "-S", version, "--show-depends", "-a", "virtio_pci",
                      "virtio_net", "9pnet_virtio", "9p").stdout.splitlines()
    for order, path in enumerate(dict.fromkeys(line.split()[1] for line in needed)):
        shutil.copy(path, folder / "modules" / f"{order:02}.ko")
    shutil.copy(shutil.which("busybox"), folder)
    for word in host.run("ldd", folder / "busybox", check=False).stdout.split():
        if word.startswith("/") and not word.startswith(str(folder)):
            (folder / word[1:]).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(word, folder / word[1:])
    (folder / "init").write_text(INIT.replace("$checkout", str(host.ROOT)))
    (folder / "init").chmod(0o755)
    host.run("sh", "-c", "find . | cpio -o -H newc >../initramfs", cwd=folder)
    return folder.parent / "initramfs"


def open_tap(namespace, bridge):
    """Returns the descriptor of a new tap device on that bridge."""
    with namespace.entered():
        tap = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", b"guest", TAP_WITH_OFFLOADS))
    namespace.ip(f"link set guest up master {bridge}")
    return tap


class Machine:
    """A booted guest with a shell on its console, and no network unless `devices` adds one."""

    def __init__(self, folder, start, devices, pass_fds):
        """`start` runs qemu. The descriptors in `pass_fds` go to it, and are closed here."""
        kernel = next((FILES / "boot").glob("vmlinuz-*"))
        self.version = kernel.name.removeprefix("vmlinuz-")
        console, far = socket.socketpair()
        start("qemu-system-x86_64", "-accel", "tcg", "-m", "768", "-nodefaults",
              "-display", "none", "-no-reboot", "-kernel", kernel,
              "-initrd", initramfs(folder / "initramfs.d", self.version),
              "-append", "console=ttyS0 quiet loglevel=1 panic=-1 net.ifnames=0 mitigations=off",
              "-chardev", f"socket,id=tty,fd={far.fileno()}", "-serial", "chardev:tty",
              "-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,"
              "multidevs=remap", "-device", "virtio-rng-pci", *devices,
              pass_fds=[*pass_fds, far.fileno()])
        for descriptor in (*pass_fds, far.detach()):
            os.close(descriptor)
        console.settimeout(240)
        with console:  # the file keeps the connection open
            self.console = console.makefile("rw", errors="replace")
        self.finish()

    def close(self):
        self.console.close()

    def finish(self):
        """Reads a command's output up to the shell's mark, which must report success."""
        output = ""
        while "@@ " not in (line := self.console.readline()):
            assert line, f"the guest ended: {output}"
            output += line
        assert line.split()[-1] == "0", output + line
        return output

    def run(self, *commands):
        """Runs shell commands, which must all succeed, and returns their output."""
        self.console.write(" && ".join(commands) + "\n")
        self.console.flush()
        return self.finish()

    def load(self, *modules):
        """Loads kernel modules."""
        self.run(f"modprobe -d {FILES} -a {' '.join(modules)}")

    def start(self, name, command, ready):
        """Returns once its log has the word."""
        log = pathlib.Path("/tmp", name + ".log")
        self.run(f"{{ {command} >{log} 2>&1 & }}", "pid=$!", f"until grep -qs '{ready}' {log}; "
                 f"do kill -0 $pid || break; sleep 0.2; done; cat {log}",
                 f"grep -q '{ready}' {log}")


class Guest(Machine):
    """A host in a namespace lab: eth0 is on the core network, and eth1 on the bridge ap2."""

    def __init__(self, lab):
        taps = [open_tap(lab.core, "core"), open_tap(lab.air, "ap2")]
        devices = []
        for n, tap in enumerate(taps):
            devices += ["-netdev", f"tap,id=n{n},fd={tap}",
                        "-device", f"virtio-net-pci,netdev=n{n},romfile="]
        super().__init__(lab.folder, functools.partial(lab.start, lab.air), devices, taps)
        lab.closing(self)
        self.run("echo 0 >/proc/sys/net/ipv6/conf/eth0/accept_dad",
                 "echo 1 >/proc/sys/net/ipv6/conf/eth1/disable_ipv6",
                 "ip link set lo up", "ip link set eth0 up", "ip link set eth1 up")
