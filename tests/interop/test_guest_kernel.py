"""Debian's kernel as a GRE or GTP-U peer, as an eNodeB or access point, and as magd's own host."""
import json
import signal
import types

import pytest

from lab import pgw as mh
from lab.clients import Conversation
from lab.gtp_pgw import V4, bearer, ebi, fteid
from lab.gtp_user_plane import LISTED, start_gtp, teids
from lab.guest import Guest
from lab.host import BUILD, ROOT, program, wait_for
from lab.lab import MAG4, MAG6, PGW4, PGW6, PGW_DHCP4, SERVER4, SERVER6
from lab.lte import MODIFY_BEARER, S1U_ENB, Ue

GUEST4 = "192.0.2.77"
MAGD, MAGCTL, LMA_STUB = (program(name, BUILD) for name in ("magd", "magctl", "lma-stub"))


def carries_traffic(lab, device):
    for server in (SERVER4, SERVER6):
        wait_for(lambda: device.ns.pings(server), server)
        lab.closing(Conversation(device.ns, lab.server, server)).exchange(2 << 20)


def run_iperf(guest, device, server, size):
    wait_for(lambda: device.ns.pings(server), server)
    device.ns.run("iperf3", "-c", server, "--bidir", "-n", size)
    wait_for(lambda: guest.run("tail -2 /tmp/iperf.log").count("listening"))


def check_linuxs_own_gtp(lab, guest, device):
    """lma-stub makes the session, and names the guest for its packets. The module has only IPv4."""
    guest.load("gtp")
    guest.run("ip addr add 192.0.2.77/24 dev eth0",
              "ip link add gtp0 up mtu 1464 type gtp role ggsn")
    lma, magd = start_gtp(lab, gtp={"user_address": "192.0.2.77"})
    device.online()
    uplink, downlink = teids(lma)
    guest.run(f"python3 -IS {ROOT}/tests/lab/linux_gtp.py gtp0 {MAG4} {device.ipv4} {uplink} "
              f"{downlink}", f"ip route add {device.ipv4} dev gtp0")
    run_iperf(guest, device, SERVER4, "2M")
    fast = "kernel" if lab.datapath == "ebpf" else "user"
    assert min(magd.count(fast + "_up_packets"), magd.count(fast + "_down_packets")) > 200
    assert guest.run("cat /sys/class/net/gtp0/statistics/rx_errors").strip() == "0"
    device.client.kill()
    magd.stop(signal.SIGTERM)
    lma.stop(signal.SIGTERM)
    device.ns.ip("link set sta0 down", "addr flush dev sta0")
    guest.run("ip link del gtp0", "ip addr del 192.0.2.77/24 dev eth0")


def check_linuxs_own_gtp_as_the_enodeb(lab, guest):
    """The guest is also the UE, whose address is on gtp0. scapy plays the MME."""
    guest.run(f"ip addr add {GUEST4}/24 dev eth0",
              "ip link add gtp0 up mtu 1452 type gtp role sgsn")
    lma = lab.lma()
    magd = lab.sgw()
    mme = lab.mme()
    enb = types.SimpleNamespace(address=GUEST4)
    pdn = mme.attach(Ue(1), enb, pdn_type=V4)
    guest.run(f"ip addr add {pdn.ipv4}/32 dev gtp0", f"ip route add {PGW_DHCP4} dev gtp0",
              f"python3 -IS {ROOT}/tests/lab/linux_gtp.py gtp0 {MAG4} {pdn.ipv4} {pdn.down} "
              f"{pdn.up}")
    lab.pgw.run("iperf3", "-c", pdn.ipv4, "-B", PGW_DHCP4, "--bidir", "-n", "2M")
    wait_for(lambda: guest.run("tail -2 /tmp/iperf.log").count("listening"))
    fast = "kernel" if lab.datapath == "ebpf" else "user"
    assert min(magd.count(fast + "_up_packets"), magd.count(fast + "_down_packets")) > 200

    # The ping is held while the UE is idle, and answered once it has been paged.
    mme.release(pdn.ue)
    ping = lab.start(lab.pgw, "ping", "-n", "-c1", "-w15", "-i15", "-I", PGW_DHCP4, pdn.ipv4)
    mme.notification(pdn.ue)
    mme.ask_about(pdn.ue, MODIFY_BEARER, bearer(ebi(pdn.ebi), fteid(0, S1U_ENB, pdn.down, GUEST4)))
    ping.wait_log("1 packets transmitted, 1 received")
    assert guest.run("cat /sys/class/net/gtp0/statistics/rx_errors").strip() == "0"
    mme.delete(pdn)
    magd.stop(signal.SIGTERM)
    lma.stop(signal.SIGTERM)
    guest.run("ip link del gtp0", f"ip addr del {GUEST4}/24 dev eth0")


@pytest.mark.parametrize("kind, address, mag", [("ip6gre", PGW6, MAG6), ("gre", PGW4, MAG4)])
def test_linuxs_own_tunnels_are_the_pdn_gateway(lab, kind, address, mag):
    """scapy registers the station, and then hands its address to the guest."""
    guest = Guest(lab)
    guest.run(f"ip addr add {SERVER4}/32 dev lo", f"ip addr add {SERVER6}/128 dev lo")
    guest.start("iperf", "iperf3 -s --forceflush", "listening")
    device = lab.device()
    if address == PGW4:
        check_linuxs_own_gtp(lab, guest, device)
        check_linuxs_own_gtp_as_the_enodeb(lab, guest)
    pgw = lab.scapy_gateway(address)
    magd = lab.magd(gateway={"address": address})
    device.up()
    key = pgw.accept().key
    device.online()
    lab.core.ip("link set pgw1 nomaster")
    lab.mag.ip(f"neigh del {address} dev core0")
    guest.load("ip_gre", "ip6_gre")
    guest.run(f"ip addr add {address}/{64 if ':' in address else 24} dev eth0",
              f"ip link add t0 up mtu 1452 type {kind} local {address} remote {mag} "
              f"ikey {mh.UPLINK_KEY} okey {key}",
              f"ip route add {mh.ADDRESS} dev t0", f"ip route add {mh.PREFIX}/64 dev t0")
    for server in (SERVER4, SERVER6):
        run_iperf(guest, device, server, "4M")
    assert (magd.count("kernel_up_packets") > 2000) == (lab.datapath == "ebpf")
    assert guest.run("cat /sys/class/net/t0/statistics/rx_errors").strip() == "0"


def test_linuxs_own_gretap_is_the_access_point(lab):
    guest = Guest(lab)
    lab.lma()
    magd = lab.example("eogre.yaml")
    guest.load("ip_gre", "ip6_gre", "bridge", "8021q")
    guest.run("ip addr add 192.0.2.77/24 dev eth0", "ip addr add 2001:db8:c::77/64 dev eth0",
              f"ip link add ap4 up type gretap local 192.0.2.77 remote {MAG4} key 7",
              f"ip link add ap6 up type ip6gretap local 2001:db8:c::77 remote {MAG6} "
              "encaplimit none",
              "ip link add link ap6 name tagged up type vlan id 10",
              "ip link add br0 up type bridge mcast_snooping 0", "ip link set eth1 master br0",
              "ip link set ap4 master br0")
    device = lab.device()
    device.roam("ap2")
    carries_traffic(lab, device.online())
    guest.run("ip link set ap4 nomaster", "ip link set tagged master br0")
    carries_traffic(lab, device)
    station = magd.ctl("show", device.mac)
    assert (station["ap_address"], station["vlan"]) == ("2001:db8:c::77", 10)
    assert [event["cause"] for event in station["history"]] == ["accepted", "moved"]


def test_a_trunk_is_heard_on_a_nic_that_filters_vlans(ebpf_lab):
    """The guest's virtio-net discards tags that nobody asked for, as ixgbe and igb do."""
    lab = ebpf_lab
    lab.lma(timestamp_window="1m")
    guest = Guest(lab)
    guest.load("sch_ingress", "cls_bpf", "8021q")
    guest.run("ip addr add 2001:db8:c::77/64 dev eth0",
              "ethtool -k eth1 | grep 'rx-vlan-filter: on'")

    def start(datapath, restored, interface="eth1", vlans=(10, 20)):
        config = json.dumps({
            "control_socket": "/tmp/sock", "state_dir": "/tmp/state", "datapath": datapath,
            "user": "nobody", "access": [{"interface": interface, "vlans": vlans, "admit": "open"}],
            "gateways": [{"name": "pgw", "address": PGW6}],
            "apns": [{"name": "internet", "gateways": ["pgw"]}]})
        guest.run(f"echo '{config}' >/tmp/magd.yaml")
        guest.start(f"magd{next(lab.numbers)}", f"{MAGD} -c /tmp/magd.yaml",
                    f"{restored} connections restored")

    station = lab.station(vlan=20)
    station.radio = lab.radio("ap2")
    start("ebpf", 0)
    station.attach().ping(SERVER4)
    guest.run("kill -USR2 $pid", "wait $pid")
    station.ping(SERVER4)
    start("userspace", 1)
    station.ping(SERVER6)
    guest.run("kill $pid", "wait $pid", "ip -d link show eth1 | grep 'promiscuity 0'")

    # The core on a VLAN of the same trunk is fine, but not on one of the stations' VLANs.
    guest.run("ip link add link eth0 name core up type vlan id 10",
              "ip addr add 2001:db8:c::78/128 dev core nodad", f"ip route add {PGW6} dev core")
    start("userspace", 0, "eth0")
    assert "eth0 cannot be an access" in guest.run(f"{MAGCTL} -s /tmp/sock --json status")
    guest.run("kill $pid", "wait $pid")
    start("userspace", 0, "eth0", [20])
    assert "cannot be an access" not in guest.run(f"{MAGCTL} -s /tmp/sock --json status")


@pytest.mark.parametrize("modules", [[], ["ip_gre", "ip6_gre"]], ids=["bare", "gre modules"])
def test_magd_runs_on_debians_kernel(lab, modules):
    """GTP has nothing to fear from GRE's modules, so it runs only without them, over IPv6."""
    lab.lma(timestamp_window="1m", protocols=["pmip", "gtp"])
    pmip = {"apn": {"ipv4": {"servers": [PGW_DHCP4]}}, "access": {"admit": "open"}}
    setups = [{"gateway": {"address": address}, **pmip} for address in (PGW6, PGW4)]
    if not modules:
        setups[0] = {"gateway": {"address": PGW6, "protocol": "gtp"}, "apn": {}, "access": LISTED}
    configs = [lab.file(f"guest{n}.yaml", json.dumps({
        "control_socket": "/tmp/sock", "state_dir": "/tmp/state", "datapath": lab.datapath,
        "user": "nobody", "access": [{"interface": "eth1", **setup["access"]}],
        "gateways": [{"name": "pgw", **setup["gateway"]}],
        "apns": [{"name": "internet", "gateways": ["pgw"], **setup["apn"]}]}))
        for n, setup in enumerate(setups)]
    guest = Guest(lab)
    guest.load("sch_ingress", "cls_bpf", *modules)
    guest.run("ip addr add 192.0.2.77/24 dev eth0", "ip addr add 2001:db8:c::77/64 dev eth0")
    for n, config in enumerate(configs, 1):
        guest.start(f"magd{n}", f"{MAGD} -c {config}", f"ready, forwarding in {lab.datapath}")
        device = lab.device(n)
        device.roam("ap2")
        carries_traffic(lab, device.online())
        counters = json.loads(guest.run(f"{MAGCTL} -s /tmp/sock --json counters"))
        fast = "kernel" if lab.datapath == "ebpf" else "user"
        assert min(counters[fast + "_up_packets"], counters[fast + "_down_packets"]) > 2000
        if lab.datapath == "ebpf":
            guest.run("kill -USR2 $pid", "wait $pid")
            device.ns.ip("neigh flush dev sta0")
            assert device.ns.pings(SERVER4)
            assert device.ns.pings(SERVER6)
            guest.start(f"again{n}", f"{MAGD} -c {config}", "1 connections restored")
        guest.run("kill $pid", "wait $pid")
        assert "warning" not in guest.run(f"cat /tmp/magd{n}.log")


def test_the_strongswan_example_protects_the_signalling(ebpf_lab):
    lab = ebpf_lab
    example = (ROOT / "conf/examples/ipsec-swanctl.conf").read_text()
    mirrored = MAG6.join(part.replace(MAG6, PGW6) for part in example.split(PGW6))
    ends = {"mag": (MAG6, lab.file("mag.swanctl", example)),
            "pgw": (PGW6, lab.file("pgw.swanctl", mirrored))}
    strongswan = lab.file("strongswan.conf", "charon {\nload = random nonce openssl pem pkcs1 x509 "
                          "hmac kdf kernel-netlink socket-default vici\nfilelog {\nstderr {\n"
                          "default = 1\n}\n}\n}\n")
    magd = lab.file("magd.yaml", (ROOT / "conf/examples/basic.yaml").read_text()
                    + "control_socket: /tmp/sock\nstate_dir: /tmp/state\ndatapath: userspace\n")
    lma = lab.file("lma.yaml", (ROOT / "conf/examples/lma-basic.yaml").read_text()
                   + "datapath: userspace\ntimestamp_window: 5s\n")
    guest = Guest(lab)
    guest.load("veth", "tun", "sch_ingress", "cls_bpf", "xfrm_user", "esp6", "gcm", "ctr",
               "ghash_generic", "seqiv", "drbg", "sha512_generic")
    guest.run(f"cp -r {lab.folder} /tmp/lab", "mount -t tmpfs run /run",
              f"cp -r /tmp/lab {lab.folder}",
              "ip netns add mag", "ip netns add pgw",
              "ip -n mag link add core0 type veth peer name core0 netns pgw",
              "ip -n mag link add wlan0 up type veth")
    for name, (address, config) in ends.items():
        guest.run(f"ip -n {name} addr add {address}/64 dev core0 nodad",
                  f"ip -n {name} link set core0 up", f"mkdir /tmp/{name}")
        guest.start(name, f"STRONGSWAN_CONF={strongswan} ip netns exec {name} sh -c 'exec "
                    f"<$STRONGSWAN_CONF; cat >/tmp/{name}/conf; mount --bind /tmp/{name} /run; "
                    "STRONGSWAN_CONF=/run/conf exec /usr/lib/ipsec/charon'", "worker threads")
        guest.run(f"swanctl --load-all --uri unix:///tmp/{name}/charon.vici --file {config}")
    guest.start("lma", f"ip netns exec pgw {LMA_STUB} -c {lma}", " ready")
    guest.start("magd", f"ip netns exec mag {MAGD} -c {magd}", " ready")
    assert "10.45.0.2" in guest.run(f"{MAGCTL} -s /tmp/sock attach 02:00:00:00:00:01")
    associations = guest.run("swanctl --list-sas --uri unix:///tmp/mag/charon.vici")
    assert "TRANSPORT" in associations
    assert "[mobility-header]" in associations
    assert " 0 packets" not in associations
