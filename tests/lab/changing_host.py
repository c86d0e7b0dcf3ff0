"""
A gateway's host that an operator keeps changing. It has two links to the PDN-GW, which answers at
an address behind them, and it knows whether magd has what it needs.
"""
import dataclasses

from .host import wait_for

CHANGES = []
BREAKAGES = []


def change(method):
    """Marks a method as a step after which the host still works. It gets a random link."""
    CHANGES.append(method)
    return method


def breakage(method):
    """Such a method returns the function that mends what it broke."""
    BREAKAGES.append(method)
    return method


@dataclasses.dataclass
class CoreLink:
    """One of the two links to the PDN-GW, as the operator has left it."""
    number: int
    hosts: list  # the last part of each of the MAG's addresses
    is_up: bool = True
    has_carrier: bool = True
    is_bridged: bool = False

    @property
    def name(self):
        return f"core{self.number}"

    @property
    def routed(self):
        """The interface that has its addresses."""
        return f"br{self.number}" if self.is_bridged else self.name

    @property
    def works(self):
        return self.is_up and self.has_carrier


class ChangingHost:
    """The model of the host. `six` picks IPv6 to the PDN-GW; `chance` is a random.Random."""

    def __init__(self, lab, six, chance):
        self.lab = lab
        self.six = six
        self.chance = chance
        self.gateway = "2001:db8:f::2" if six else "203.0.113.2"
        self.networks = "2001:db8:e::/48" if six else "198.18.0.0/16"
        self.links = [CoreLink(1, [11]), CoreLink(2, [11])]
        self.route = self.links[:1]
        self.ruled = None
        self.broken = {}  # by the name of the breakage, what mends it
        self.access_is_bridged = False
        for namespace in (lab.mag, lab.pgw):
            namespace.sysctl("ipv4/conf/all/rp_filter", 0)
            namespace.sysctl("ipv4/conf/default/rp_filter", 0)
        lab.mag.sysctl("ipv4/conf/all/promote_secondaries", 1)
        lab.pgw.sysctl("ipv6/conf/all/keep_addr_on_down", 1)
        lab.mag.ip("link del core0")
        lab.pgw.ip(f"addr add {self.gateway} dev lo")
        for link in self.links:
            lab.wire(lab.mag, link.name, lab.pgw, link.name)
            lab.pgw.ip(f"addr add {self.prefix(link, 2)} dev {link.name}")
        self.configure()

    def address(self, link, host):
        return f"2001:db8:e:{link.number}::{host}" if self.six else f"198.18.{link.number}.{host}"

    def prefix(self, link, host):
        return self.address(link, host) + ("/64" if self.six else "/24")

    def ip(self, *lines, check=True):
        self.lab.mag.run("ip", "-6" if self.six else "-4", "-force", "-batch", "-",
                         input="\n".join(lines) + "\n", check=check)

    def route_over(self, links, table):
        """Routes the PDN-GW over those of the links that are up, or not at all."""
        hops = [f"nexthop via {self.address(link, 2)} dev {link.routed}" for link in links
                if link.is_up]
        if hops:
            self.ip(f"route replace {self.gateway} table {table} " + " ".join(hops))
        else:
            self.ip(f"route del {self.gateway} table {table}", check=False)

    def configure(self):
        """Puts back what the kernel took away with a link, as a network manager would."""
        self.ip(*(f"addr replace {self.prefix(link, host)} dev {link.routed}"
                  + (" nodad" if self.six else "")
                  for link in self.links if link.is_up for host in link.hosts))
        for link in self.links:
            if link.works:
                wait_for(lambda: "state UP" in self.lab.mag.ip(f"link show {link.routed}"))
        self.route_over([] if "lose_the_route" in self.broken else self.route, "main")
        self.route_over([self.ruled] if self.ruled else [], 100)

    def step(self):
        """Makes one change, and says which."""
        roll = self.chance.random()
        if self.broken and roll < 0.5:
            name = self.chance.choice(sorted(self.broken))
            self.broken.pop(name)()
            told = f"mend {name}"
        elif roll > 0.75:
            methods = [method for method in BREAKAGES if method.__name__ not in self.broken]
            method = self.chance.choice(methods)
            self.broken[method.__name__] = method(self)
            told = method.__name__
        else:
            method = self.chance.choice(CHANGES)
            told = f"{method.__name__} {method(self, self.chance.choice(self.links)) or ''}"
        self.configure()
        return told

    def mend_all(self):
        while self.broken:
            self.broken.popitem()[1]()
        self.configure()

    @property
    def is_whole(self):
        """Every link that a packet might take is working."""
        on_route = self.route + ([self.ruled] if self.ruled else [])
        return (self.broken.keys() <= {"set_a_core_link_down", "unplug_a_core_link"}
                and all(link.works for link in on_route))

    @property
    def is_cut_off(self):
        """Between this and `is_whole`, it depends on which next hop the kernel picks."""
        on_route = [] if "lose_the_route" in self.broken else list(self.route)
        on_route += [self.ruled] if self.ruled else []
        return ("prohibit_the_gateway" in self.broken or not self.has_access
                or not any(link.works for link in on_route))

    @property
    def has_access(self):
        return not any(name.endswith("the_access") for name in self.broken)

    @property
    def access(self):
        """The access interface's present name."""
        return "other0" if "rename_the_access" in self.broken else "wlan0"

    def new_host(self, link):
        """The last part of an address that the link does not have yet."""
        return self.chance.choice([host for host in range(11, 20) if host not in link.hosts])

    @change
    def add_an_address(self, link):
        if len(link.hosts) < 4:
            link.hosts.append(self.new_host(link))
        return link

    @change
    def renumber(self, link):
        old = link.hosts
        link.hosts = [self.new_host(link)]
        self.ip(*(f"addr del {self.prefix(link, host)} dev {link.routed}" for host in old),
                check=False)  # a link that is down has no IPv6 addresses
        return link

    @change
    def reroute(self, link):
        self.route = self.chance.choice([[link], self.links])
        return [one.name for one in self.route]

    @change
    def toggle_a_source_rule(self, link):
        self.ip(f"rule {'del' if self.ruled else 'add'} from {self.networks} lookup 100 pref 100")
        self.ruled = None if self.ruled else link
        return self.ruled

    @change
    def set_a_core_mtu(self, link):
        mtu = self.chance.randrange(1340, 1501)
        self.ip(f"link set {link.name} mtu {mtu}")
        self.lab.pgw.ip(f"link set {link.name} mtu {mtu}")
        return link.name, mtu

    @change
    def set_the_access_mtu(self, _):
        mtu = self.chance.randrange(1280, 1501)
        self.ip(f"link set {self.access} mtu {mtu}")
        return mtu

    @change
    def set_a_mac(self, link):
        self.ip(f"link set {link.routed} address 02:ee:00:00:{link.number:02x}:"
                f"{self.chance.randrange(256):02x}")
        return link

    @change
    def flush_neighbours(self, link):
        self.ip(f"neigh flush dev {link.routed}", check=False)  # magd puts one back meanwhile
        return link

    @change
    def toggle_a_core_bridge(self, link):
        if link.is_bridged:
            self.ip(f"link del {link.routed}")
        else:
            self.ip(f"addr flush dev {link.name} scope global",
                    f"link add br{link.number} up type bridge mcast_snooping 0",
                    f"link set {link.name} master br{link.number}")
        link.is_bridged = not link.is_bridged
        return link

    @change
    def toggle_a_bridge_over_the_access(self, _):
        if self.access_is_bridged:
            self.ip("link del lan")
        else:
            self.ip("link add lan up type bridge", f"link set {self.access} master lan")
        self.access_is_bridged = not self.access_is_bridged
        return self.access_is_bridged

    @change
    def delete_a_clsact(self, link):
        name = self.chance.choice([self.access, link.routed])
        self.lab.mag.run("tc", "qdisc", "del", "dev", name, "clsact", check=False)  # if it has one
        return name

    @change
    def replace_a_root_qdisc(self, link):
        name = self.chance.choice([self.access, link.name])
        self.lab.mag.run("tc", "qdisc", "replace", "dev", name, "root", "pfifo")
        return name

    @change
    def create_the_access_anew(self, _):
        if self.has_access and not self.access_is_bridged:
            self.ip("link del wlan0")
            self.lab.wire(self.lab.mag, "wlan0", self.lab.air, self.lab.mag.name, "ap1")

    @breakage
    def lose_the_route(self):
        return lambda: None

    @breakage
    def prohibit_the_gateway(self):
        self.ip(f"rule add to {self.gateway} prohibit pref 50")
        return lambda: self.ip("rule del pref 50")

    def switch(self, link, field, namespace):
        """Sets this namespace's end of the link down. Returns what sets it up again."""
        def turn(on):
            setattr(link, field, on)
            namespace.ip(f"link set {link.name} {'up' if on else 'down'}")
        turn(False)
        return lambda: turn(True)

    @breakage
    def set_a_core_link_down(self):
        return self.switch(self.chance.choice(self.links), "is_up", self.lab.mag)

    @breakage
    def unplug_a_core_link(self):
        return self.switch(self.chance.choice(self.links), "has_carrier", self.lab.pgw)

    @breakage
    def unplug_the_access(self):
        self.lab.air.ip(f"link set {self.lab.mag.name} down")
        return lambda: self.lab.air.ip(f"link set {self.lab.mag.name} up")

    @breakage
    def rename_the_access(self):
        def rename(old, new):
            self.ip(f"link set {old} down", f"link set {old} name {new}", f"link set {new} up")
        rename("wlan0", "other0")
        return lambda: rename("other0", "wlan0")
