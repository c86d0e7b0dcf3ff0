"""dnsmasq as the gateway's DNS server, on the loopback of the gateway's namespace."""
import pathlib
import signal

from . import host

MS_BIND = 0x1000
MS_REC = 0x4000
MS_PRIVATE = 0x40000


def with_own_resolv_conf(lab):
    """Process options for a daemon that sees 127.0.0.1 as its DNS server, in mounts of its own."""
    own = lab.file("resolv.conf", "nameserver 127.0.0.1\n")
    assert pathlib.Path("/etc/resolv.conf").exists()

    def mount_it():
        assert host.libc.unshare(host.NEW_MOUNTS) == 0
        assert host.libc.mount(None, b"/", None, MS_REC | MS_PRIVATE, None) == 0
        assert host.libc.mount(bytes(own), b"/etc/resolv.conf", None, MS_BIND, None) == 0
    return {"preexec_fn": mount_it}


class Dns:
    """It has the zone `test`, with a TTL of one second, and asks no other server."""

    def __init__(self, lab, **names):
        self.lab = lab
        self.path = lab.file("hosts", "")
        self.write(names)
        self.start()

    def write(self, names):
        self.path.write_text("".join(f"{address} {name}.test\n" for name, addresses in names.items()
                                     for address in addresses.split()))

    def start(self):
        self.process = self.lab.start(
            self.lab.mag, "dnsmasq", "-d", "-C", "/dev/null", "--no-resolv", "--no-hosts",
            "--listen-address=127.0.0.1", "--bind-interfaces", "--local=/test/", "--local-ttl=1",
            f"--addn-hosts={self.path}", "--cname=alias.test,pgw.test").wait_log("read ")

    def publish(self, **names):
        """These are then all the names that it has."""
        readings = self.process.log.count("read ")
        self.write(names)
        self.process.send(signal.SIGHUP)
        self.process.wait_log("read ", readings + 1)
