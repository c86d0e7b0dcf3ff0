"""A station with its own Linux stack, and the DHCP clients that run on it."""
import hashlib
import json
import random
import socket
import threading

from .host import PATIENCE, wait_for

# In place of the scripts that would edit the host's files. It prints what the client learned.
HOOK = r"""#!/bin/sh
event=${reason:-$1}
case $event in
BOUND | REBOOT)
    ip addr flush dev "$interface" to 0/0 scope global
    ip addr replace "$new_ip_address/$new_subnet_mask" dev "$interface"
    ip route replace default via "$new_routers" dev "$interface" onlink ;;
bound)
    ip addr replace "$ip/$subnet" dev "$interface"
    ip route replace default via "$router" dev "$interface" onlink ;;
BOUND6) [ -z "$new_ip6_address" ] || ip addr replace "$new_ip6_address/128" dev "$interface" ;;
esac
echo "hook $event: $(env | grep -E '^(new_|ip=|dns=|mtu=)' | sort | tr '\n' ' ')"
"""


class Device:
    """A namespace with the interface sta0, which is on the bridge ap1 and down at first."""

    def __init__(self, lab, n):
        self.lab = lab
        self.mac = f"02:00:00:00:00:{n:02x}"
        self.nai = self.mac.replace(":", "") + "@lab.example"
        self.ns = lab.namespace(f"sta{n}")
        self.hook = lab.file(f"hook{n}", HOOK, 0o755)
        self.ns.sysctl("ipv6/conf/default/router_solicitation_delay", 0)
        lab.wire(self.ns, "sta0", lab.air, self.ns.name, "ap1", up=False)
        self.ns.ip(f"link set sta0 address {self.mac}")
        self.roam("ap1")

    def up(self):
        """Sets the link up, and waits for its link-local address."""
        self.ns.ip("link set sta0 up")
        wait_for(lambda: self.addresses("inet6", "link"), "the link")
        return self

    def roam(self, ap):
        """Moves to that bridge. As with a radio, other devices there do not hear it."""
        self.lab.air.ip(f"link set {self.ns.name} master {ap}",
                        f"link set {self.ns.name} type bridge_slave isolated on")

    def addresses(self, family, scope="global"):
        """Those that are usable now. `family` is "inet" or "inet6"."""
        found = json.loads(self.ns.run("ip", "-j", "addr", "show", "sta0").stdout)[0]["addr_info"]
        return [a["local"] for a in found if a["family"] == family and a["scope"] == scope
                and not a.get("tentative") and not a.get("deprecated")]

    def address(self, family="inet"):
        """Waits for a global address."""
        return wait_for(lambda: self.addresses(family), f"an {family} address")[0]

    def dhclient(self, *options, config=""):
        """Starts the client. One with -r shares the leases of the one without."""
        name = self.ns.name + "".join(options).replace("-r", "")
        return self.lab.start(self.up().ns, "dhclient", "-d", *options, "--no-pid",
                              "-sf", self.hook,
                              "-cf", self.lab.file(name + ".conf", config),
                              "-lf", self.lab.folder / f"{name}.leases", "sta0")

    def udhcpc(self, *options):
        return self.lab.start(self.up().ns, "busybox", "udhcpc", "-f", "-i", "sta0", "-s",
                              self.hook, *options)

    def dhcpcd(self, *options, config=""):
        """Starts the client with private state, so that several can run at once."""
        script = 'mount -t tmpfs state /var/lib/dhcpcd && mount -t tmpfs run /run/dhcpcd && ' \
            'exec dhcpcd "$@"'
        self.lab.file("../dhcpcd/mount-point", "")
        return self.lab.start(self.up().ns, "unshare", "--mount", "sh", "-c", script, "sh", "-B",
                              "--nodelay", "--noipv4ll", "-c", self.hook, *options,
                              "-f", self.lab.file("dhcpcd.conf", config), "sta0")

    def online(self):
        """Gets its addresses by udhcpc and SLAAC, and sets `client`, `ipv4` and `ipv6`."""
        self.client = self.udhcpc().wait_log("hook bound")
        self.ipv4 = self.address()
        self.ipv6 = self.address("inet6")
        return self


class Conversation:
    """A TCP connection from a namespace to an echo server in another."""

    def __init__(self, client, server, address):
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        with server.socket(family) as listener:
            listener.bind((address, 0))
            listener.listen()
            self.near = client.socket(family)
            self.near.settimeout(PATIENCE)
            self.near.connect(listener.getsockname())
            self.far = listener.accept()[0]
        self.far.settimeout(PATIENCE)

    def exchange(self, size):
        """Sends that many bytes each way, and checks them."""
        data = random.Random(size).randbytes(size)
        for sender, receiver in ((self.near, self.far), (self.far, self.near)):
            thread = threading.Thread(target=sender.sendall, args=(data,))
            thread.start()
            digest = hashlib.sha1()
            left = size
            while left:
                chunk = receiver.recv(min(left, 1 << 20))
                assert chunk, "the connection closed"
                digest.update(chunk)
                left -= len(chunk)
            thread.join()
            assert digest.digest() == hashlib.sha1(data).digest()

    def close(self):
        self.near.close()
        self.far.close()
