"""Kea, dnsmasq and FreeRADIUS as the PDN's servers, with real clients and the shipped examples."""
import pytest
from scapy.layers.dhcp6 import (DHCP6_Confirm, DHCP6_Decline, DHCP6_Rebind, DHCP6_Release,
                                DHCP6_Renew, DHCP6_Request, DHCP6_Solicit, DHCP6OptClientId,
                                DHCP6OptIA_NA, DHCP6OptIAAddress, DHCP6OptServerId,
                                DHCP6OptStatusCode, DUID_LL)

from lab.host import wait_for
from lab.lab import MAG4, SECRET, SERVER4, SERVER6
from lab.servers import dnsmasq, freeradius, kea
from lab.station import DISCOVER, NAK, RELEASE, REQUEST, ip4, kind_of

SERVERS = pytest.mark.parametrize("server", ["kea", "dnsmasq"])
CLIENTS = pytest.mark.parametrize("client", ["dhclient", "dhcpcd"])


def server4(lab, which="kea", first=10, lease=600):
    """A DHCPv4 server with ten addresses, from 10.45.1.`first` on."""
    if which == "dnsmasq":
        return dnsmasq(lab, f"--dhcp-range=10.45.1.{first},10.45.1.{first + 9},255.255.0.0")
    return kea(lab, 4, {"subnet": "10.45.0.0/16",
                        "pools": [{"pool": f"10.45.1.{first} - 10.45.1.{first + 9}"}],
                        "option-data": [{"name": "domain-name-servers", "data": "9.9.9.9"}]},
               **{"valid-lifetime": lease, "authoritative": True})


def server6(lab, which="kea", lease=600):
    if which == "dnsmasq":
        return dnsmasq(lab, "--dhcp-range=2001:db8:100::100,2001:db8:100::1ff,64")
    return kea(lab, 6, {"subnet": "2001:db8:100::/64",
                        "pools": [{"pool": "2001:db8:100::100 - 2001:db8:100::1ff"}],
                        "pd-pools": [{"prefix": "2001:db8:101::", "prefix-len": 56,
                                      "delegated-len": 64}]},
               **{"valid-lifetime": lease, "preferred-lifetime": lease})


def end_to_end(lab):
    """Starts lma-stub and magd so that both relay DHCPv4 to the lab's server."""
    lma = lab.example("lma-relay.yaml", apns=[{
        "name": "internet", "interface": "pdn0", "ipv6": "2001:db8:100::/40",
        "ipv4": {"pool": "10.45.0.0/16", "allocation": "relay", "servers": [SERVER4],
                 "relay_addresses": ["10.45.255.1"]}}])
    return lma, lab.example("dhcp-end-to-end.yaml")


@SERVERS
@CLIENTS
def test_dhcpv4_end_to_end(lab, server, client):
    lma = lab.example("lma-relay.yaml")
    magd = lab.example("dhcp-end-to-end.yaml", apns=[{
        "name": "internet", "gateways": ["pgw"], "pdn_type": "ipv4",
        "ipv4": {"dhcp": "end-to-end", "servers": [SERVER4], "relay_address": "10.45.255.1"}}])
    server4(lab, server)
    device = lab.device()
    getattr(device, client)("-4", *(["-A"] if client == "dhcpcd" else [])).wait_log("hook BOUND")
    assert device.address().startswith("10.45.1.")
    assert device.ns.pings(SERVER4)
    magd.session(ipv4=device.address())
    lma.session(ipv4=device.address())


def test_after_a_release_the_same_connection_gets_ipv4_again(lab):
    lma, magd = end_to_end(lab)
    station = lab.station()
    server4(lab)
    station.solicit()
    assert magd.session()["ipv4"] is None
    station.attach().send_dhcp(RELEASE, ciaddr=station.ipv4, server=SERVER4)
    magd.session(ipv4=None)
    lma.session(ipv4=None)
    station.lease()
    station.ping(SERVER4)
    assert magd.count("attaches") == 1


def test_an_expired_lease_ends_only_the_ipv4_half(lab):
    lma, magd = end_to_end(lab)
    station = lab.station()
    server4(lab, lease=2)
    magd.wait_cause(station.attach().mac, "lease_expired")
    lma.session(ipv4=None)
    station.ping(SERVER6)


def test_a_refused_renewal_or_a_changed_address_ends_the_ipv4_half(lab):
    lma, magd = end_to_end(lab)
    station = lab.station()
    old = server4(lab, "dnsmasq")
    station.attach()
    old.stop()
    old = server4(lab, "dnsmasq", first=50)
    assert kind_of(station.dhcp(REQUEST, ciaddr=station.ipv4, server=SERVER4)) == NAK
    magd.wait_cause(station.mac, "lease_refused")
    lma.session(ipv4=None)
    assert station.lease().yiaddr.startswith("10.45.1.5")
    old.stop()
    server4(lab, first=90)
    offer = station.dhcp(DISCOVER)
    assert kind_of(station.dhcp(REQUEST, {50: ip4(offer.yiaddr), 54: ip4(SERVER4)})) == NAK
    magd.wait_cause(station.mac, "lease_changed")
    lma.session(ipv4=None)
    assert station.lease().yiaddr.startswith("10.45.1.9")


@SERVERS
@CLIENTS
def test_stateful_dhcpv6(lab, server, client):
    lma = lab.example("lma-relay.yaml")
    magd = lab.example("dhcpv6-stateful.yaml")
    server6(lab, server)
    device = lab.device()
    getattr(device, client)("-6").wait_log("hook BOUND6")
    address = device.address("inet6")
    magd.session(ipv6_prefix=address + "/128")
    lma.session(ipv6_prefix=address + "/128")
    wait_for(lambda: device.ns.pings(SERVER6))


@pytest.mark.parametrize("ending, cause",
                         [(DHCP6_Release, "released"), (DHCP6_Decline, "declined")])
def test_renew_rebind_confirm_release_and_decline(lab, ending, cause):
    lma = lab.example("lma-relay.yaml")
    magd = lab.example("dhcpv6-stateful.yaml")
    server6(lab)
    station = lab.station()
    client = DHCP6OptClientId(duid=DUID_LL(lladdr=station.mac))
    offer = station.dhcp6(DHCP6_Solicit() / client / DHCP6OptIA_NA(iaid=1))
    station.ipv6 = offer[DHCP6OptIAAddress].addr
    lease = client / DHCP6OptIA_NA(iaid=1, ianaopts=[DHCP6OptIAAddress(addr=station.ipv6)])
    chosen = DHCP6OptServerId(duid=offer[DHCP6OptServerId].duid)
    for message in (DHCP6_Request() / chosen, DHCP6_Renew() / chosen, DHCP6_Rebind()):
        assert station.dhcp6(message / lease)[DHCP6OptIAAddress].validlft == 600
        station.ping(SERVER6)
    assert station.dhcp6(DHCP6_Confirm() / lease)[DHCP6OptStatusCode].statuscode == 0
    station.dhcp6(ending() / chosen / lease)
    magd.wait_cause(station.mac, cause)
    lma.wait_gone(state="bound")


def test_kea_answers_stateless_dhcpv6_through_both_relays(lab):
    lab.lma(apn={"dns": [], "ipv6": {"pool": "2001:db8:100::/40", "servers": [SERVER6]}})
    lab.magd(apn={"ipv6": {"dhcp": "relay", "servers": [SERVER6]}})
    kea(lab, 6, {"subnet": "2001:db8:100::/40",
                 "option-data": [{"name": "dns-servers", "data": "2001:db8::9"}]})
    lab.device().dhclient("-6", "-S").wait_log("new_dhcp6_name_servers=2001:db8::9")


@SERVERS
def test_lma_stub_as_the_stations_dhcp_client(lab, server):
    lma = lab.example("lma-dhcp-client.yaml")
    magd = lab.example("basic.yaml")
    log = server4(lab, server)
    server6(lab)
    device = lab.device().online()
    assert device.ipv4.startswith("10.45.1.")
    assert device.ipv6.startswith("2001:db8:101:")
    assert device.ns.pings(SERVER4)
    assert device.ns.pings(SERVER6)
    assert server == "dnsmasq" or "dns=9.9.9.9" in device.client.log
    device.client.send(12)  # udhcpc releases on SIGUSR2
    magd.session(ipv4=None)
    lma.session(ipv4=None)
    log.wait_log("RELEASE")


def test_a_gtp_session_lasts_as_long_as_lma_stubs_lease(ebpf_lab):
    ebpf_lab.example("lma-dhcp-client.yaml", protocols=["gtp"], mags=[MAG4])
    magd = ebpf_lab.example("gtp.yaml")
    four = server4(ebpf_lab, lease=3)
    server6(ebpf_lab)
    station = ebpf_lab.station().attach()
    assert station.ipv4.startswith("10.45.1.")
    station.ping(SERVER6)
    four.stop()
    magd.wait_cause(station.mac, "deactivated")


def test_lma_stub_renews_and_revokes_what_it_cannot_renew(lab):
    lab.example("lma-dhcp-client.yaml")
    magd = lab.example("basic.yaml")
    four = server4(lab, lease=3)
    six = server6(lab, lease=3)
    station = lab.station().attach()
    four.wait_log("DHCP4_LEASE_ALLOC", 3)
    six.wait_log("DHCP6_PD_LEASE_RENEW")
    station.ping(SERVER4)
    four.stop()
    magd.session(ipv4=None)
    station.ping(SERVER6)
    six.stop()
    magd.wait_gone()


@pytest.mark.parametrize("method", ["pap", "chap"])
def test_radius_checks_the_pcos_credentials_and_gives_the_addresses(lab, method):
    lab.example("lma-radius.yaml")
    magd = lab.example("credentials.yaml")
    magd.config["apns"][0]["credentials"]["method"] = method
    magd.reload()
    freeradius(lab, lab.server, f'branch-office Cleartext-Password := "{SECRET}"\n'
               '\tFramed-IP-Address = 10.45.3.3, Framed-IPv6-Prefix = 2001:db8:100:33::/64\n')
    station = lab.station().attach()
    assert (station.ipv4, station.ipv6) == ("10.45.3.3", "2001:db8:100:33::99")
    station.ping(SERVER4)
    lab.file("apn.secret", "wrong", 0o600)
    magd.reload()
    assert "cause 92" in magd.refusal("attach", "02:00:00:00:00:02")
