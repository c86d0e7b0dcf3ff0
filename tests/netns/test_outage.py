"""What the kernel does for stations while no magd runs."""
import random
import signal
import socket

import pytest
from scapy.layers.inet import ICMP
from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6ND_NS, ICMPv6NDOptSrcLLAddr, IPv6
from scapy.layers.l2 import ARP
from scapy.packet import Raw
from scapy.utils import checksum

from lab import pgw as mh
from lab.access_point import AccessPoint
from lab.host import program, wait_for
from lab.lab import SERVER4, SERVER6
from lab.station import EVERYONE, ROUTER6, ROUTER_MAC, Station

ROUTER4 = "10.45.0.1"
LAST_TARGET = "10.45.255.254"


def arp(station, **fields):
    return ARP(**{"hwsrc": station.mac, "psrc": station.ipv4, "pdst": ROUTER4, **fields})


def solicitation(station, ip={}, **fields):
    return (IPv6(**{"src": station.link_local, "dst": ROUTER6, "hlim": 255, **ip})
            / ICMPv6ND_NS(**{"tgt": ROUTER6, **fields}))


def answers(station):
    """All that has come by the time that one more question is answered."""
    station.send(arp(station, pdst=LAST_TARGET))
    station.expect(ARP, lambda frame: frame.psrc == LAST_TARGET)
    found = [f.original for f in station.radio.gather() if ARP in f or ICMPv6ND_NA in f]
    station.radio.waiting.clear()
    return sorted(found)


def ask_well(station):
    """Sends ARP requests and solicitations that deserve an answer, and yields the answers."""
    own_mac = ICMPv6NDOptSrcLLAddr(lladdr=station.mac)
    station.send(arp(station), EVERYONE)
    station.send(arp(station, hwdst=ROUTER_MAC) / Raw(bytes(18)))
    station.send(arp(station, pdst="10.45.0.200"), EVERYONE)
    station.send(solicitation(station))
    station.send(solicitation(station, {"src": station.ipv6, "tc": 0xc0, "fl": 9}) / own_mac)
    station.send(solicitation(station, {"dst": "ff02::1:ff00:5213"}) / own_mac, "33:33:ff:00:52:13")
    for _ in range(3):  # ND has another socket than ARP, and may be answered later
        yield station.expect(ICMPv6ND_NA).original
    yield from answers(station)


def ask_badly(station):
    """Sends ones that are each wrong in one way, and returns any answers."""
    for wrong in ({"psrc": "0.0.0.0"}, {"psrc": "10.45.0.99"}, {"pdst": station.ipv4},
                  {"pdst": "169.254.1.1"}, {"hwsrc": "02:00:00:00:00:99"}, {"op": 2},
                  {"hwtype": 6}):
        station.send(arp(station, **wrong))
    for wrong in ({"tgt": station.ipv6}, {"code": 1}, {"cksum": 1}, {"type": 136}):
        station.send(solicitation(station, **wrong))
    for wrong in ({"hlim": 254}, {"src": "::"}, {"src": "ff02::1"}, {"plen": 32}):
        station.send(solicitation(station, wrong))
    station.send(solicitation(station) / ICMPv6NDOptSrcLLAddr(len=0))
    station.send(arp(station), "02:00:00:00:00:99")
    stranger = Station(station.radio, "02:00:00:00:00:98", station.vlan)
    elsewhere = Station(station.radio, station.mac, None if station.vlan else 10)
    for sender in (stranger, elsewhere):
        sender.send(arp(station, hwsrc=sender.mac))
        sender.send(solicitation(station))
    return answers(station)


@pytest.mark.parametrize("vlan", [None, 10])
@pytest.mark.parametrize("ap", [None, "192.0.2.3", "2001:db8:c::3"])
def test_the_kernel_answers_for_the_router_as_magd_did(ebpf_lab, ap, vlan):
    lab = ebpf_lab
    lab.lma()
    magd = lab.example("eogre.yaml") if ap else lab.magd(wlan={"vlans": [0, 10]})
    radio = AccessPoint(lab, lab.pgw_host(2), ap) if ap else lab.radio()
    station = Station(radio, "02:00:00:00:00:01", vlan).attach()
    wait_for(lambda: station.ping(SERVER4) and magd.count("kernel_down_packets"))
    trace = magd.follow("trace", station.mac)
    by_magd = sorted(ask_well(station))
    trace.wait_log(LAST_TARGET)  # so those were the daemon's answers
    magd.kill()
    assert len(by_magd) == 6
    assert sorted(ask_well(station)) == by_magd
    assert ask_badly(station) == []


def damaged_question(chance, station, number):
    """Each has an answer of its own. A solicitation's checksum is made right after the damage."""
    six = chance.random() < 0.5
    if six:
        question = solicitation(station, {"src": f"fe80::1:{number:x}"})
        if chance.random() < 0.5:
            question /= ICMPv6NDOptSrcLLAddr(lladdr=station.mac)
    else:
        question = arp(station, pdst=f"10.46.{number >> 8}.{number & 255}")
    body = bytearray(bytes(question))
    for _ in range(chance.randrange(3)):
        body[chance.randrange(len(body))] = chance.choice([0, 1, 255, chance.randrange(256)])
    if six:
        body[42:44] = bytes(2)
        summed = bytes(body[8:]) + bytes([0, len(body) - 40, 0, 58])
        body[42:44] = checksum(summed).to_bytes(2, "big")
    body = chance.choices([body, body[:-chance.randrange(1, 9)], body + bytes(8)], [8, 1, 1])[0]
    return bytes(station.frame(question))[:-len(question)] + body


def answers_to_damaged_questions(station):
    chance = random.Random(3)
    found = set()
    for number in range(1, 1501):
        station.radio.send(damaged_question(chance, station, number))
        if number % 50 == 0:
            station.send(solicitation(station, {"src": "fe80::ffff:ffff:ffff"}))
            station.expect(ICMPv6ND_NA, lambda frame: frame[IPv6].dst == "fe80::ffff:ffff:ffff")
            found.update(answers(station))
    return found


def test_the_kernel_gives_no_answer_that_magd_would_not(ebpf_lab):
    lab = ebpf_lab
    lab.lma()
    magd = lab.magd(limits={"station_rate": 1000000})
    station = lab.station().attach()
    by_magd = answers_to_damaged_questions(station)
    magd.kill()
    by_kernel = answers_to_damaged_questions(station)
    assert by_kernel - by_magd == set()
    assert 500 < len(by_kernel)
    assert len(by_magd) < 1200


def test_another_access_point_gets_no_answer_for_a_station(ebpf_lab):
    lab = ebpf_lab
    lab.lma()
    magd = lab.example("eogre.yaml")
    host = lab.pgw_host(2)
    station = Station(AccessPoint(lab, host, "192.0.2.3"), "02:00:00:00:00:01").attach()
    wait_for(lambda: station.ping(SERVER4) and magd.count("kernel_down_packets"))
    magd.kill()
    other = AccessPoint(lab, host, "2001:db8:c::3")
    other.send(station.frame(arp(station)))
    assert answers(station) == []
    assert other.gather() == []


@pytest.mark.parametrize("bridged", [False, True], ids=["interface", "bridge"])
def test_linux_finds_its_router_again_without_magd(ebpf_lab, bridged):
    lab = ebpf_lab
    lab.lma()
    if bridged:
        lab.mag.ip("link add br0 up type bridge", "link set wlan0 master br0")
    magd = lab.magd(wlan={"interface": "br0"} if bridged else {})
    device = lab.device().online()
    magd.kill()
    device.ns.ip("neigh flush dev sta0")
    assert device.ns.pings(SERVER4)
    assert device.ns.pings(SERVER6)


def test_the_kernel_stops_serving_when_the_lifetime_is_over(ebpf_lab):
    lab = ebpf_lab
    pgw = lab.scapy_gateway()
    magd = lab.magd()
    station = lab.station()
    station.solicit()
    pgw.accept(lifetime=4)
    station.advert()
    magd.kill()

    def forwards_and_answers():
        pgw.waiting.clear()
        station.radio.waiting.clear()
        station.send(station.echo(SERVER4, mh.ADDRESS))
        station.send(solicitation(station))
        tunnelled = [packet for packet in pgw.gather(0.3) if not isinstance(packet, mh.Message)]
        return any(ICMP in packet for packet in tunnelled), bool(station.got(ICMPv6ND_NA))
    assert forwards_and_answers() == (True, True)
    wait_for(lambda: forwards_and_answers() == (False, False))


def test_a_failed_start_leaves_the_kernel_serving(ebpf_lab):
    lab = ebpf_lab
    lab.lma()
    magd = lab.magd()
    station = lab.station().attach()
    magd.stop(signal.SIGUSR2)
    lab.mag.ip("neigh flush dev core0")  # as time does, since eBPF does not use these entries
    occupier = lab.closing(lab.mag.socket(socket.AF_INET))
    occupier.bind(("127.0.0.1", 80))
    occupier.listen()
    magd.config["metrics"] = {"listen": "127.0.0.1:80"}
    magd.write()
    assert lab.mag.run(program("magd"), "-c", magd.path, check=False).returncode == 1
    station.ping(SERVER4)
    station.send(arp(station))
    assert len(answers(station)) == 1
