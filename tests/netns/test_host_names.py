"""Host names of gateways and RADIUS servers, looked up at dnsmasq."""
import signal

from lab import radius as r
from lab import radius_site
from lab.dns import Dns, with_own_resolv_conf
from lab.host import wait_for
from lab.lab import KEY, PGW4, PGW6, SECRET, SERVER4
from lab.radius_site import ALICE, EAP_REQUEST, EAP_RESPONSE, IDENTITY, PEAP, eap
from lab.station import DISCOVER

OTHER6 = "2001:db8:c::3"
OTHER4 = "192.0.2.3"
OTHER_APN = {"ipv4": "10.55.0.0/16", "ipv6": "2001:db8:300::/40"}


def named(lab, name="pgw.test", gateway={}, **config):
    """Starts magd with a host name for its PDN-GW, and the lab's DNS server."""
    return lab.magd(gateway={"address": name, **gateway}, process=with_own_resolv_conf(lab),
                    **config)


def addresses(magd):
    """With the sessions at each. Those that take new sessions come first."""
    return [(row["address"], row["sessions"]) for row in magd.ctl("gateways")]


def wait_addresses(magd, *expected):
    wait_for(lambda: addresses(magd) == list(expected), f"the gateways to be {expected}")


def test_new_sessions_follow_the_name_and_old_ones_stay_across_a_restart(lab):
    old = lab.lma()
    new = lab.lma(at=lab.pgw_host(2), apn=OTHER_APN)
    dns = Dns(lab, pgw=PGW6)
    magd = named(lab, "Alias.test", {"lifetime": 8})
    first = lab.station(1).attach()
    dns.publish(pgw=OTHER4)
    wait_addresses(magd, (OTHER4, 0), (PGW6, 1))
    second = lab.station(2).attach()
    assert first.ipv4.startswith("10.45.")
    assert second.ipv4.startswith("10.55.")
    magd.reload(log_level="debug")
    magd.config["metrics"] = {"listen": "203.0.113.9:9100"}  # which this host does not have
    magd.write()
    assert "203.0.113.9" in magd.refusal("reload")
    del magd.config["metrics"]
    first.ping(SERVER4)

    magd.wait_saved()
    magd.restart()
    first.ping(SERVER4)
    wait_addresses(magd, (OTHER4, 1), (PGW6, 1))
    old.wait_count("pbu_accepted", old.count("pbu_accepted") + 1)  # a refresh
    assert [s["nai"] for s in new.sessions()] == [second.nai]
    assert "a former address of alias.test" in magd.text("gateways")
    magd.ctl("revoke", "pgw")
    wait_addresses(magd, (OTHER4, 0))
    assert old.sessions(state="bound") == new.sessions(state="bound") == []


def test_a_name_that_does_not_resolve_is_a_fault_and_its_last_address_serves(userspace_lab):
    lab = userspace_lab
    lab.lma()
    dns = Dns(lab)
    magd = named(lab)
    magd.wait_fault("pgw.test does not resolve: there is no such name")
    assert magd.ctl("status")["health"] == "not serving"
    assert addresses(magd) == [(None, 0)]
    assert "no such name" in magd.refusal("probe", "pgw")
    refused = lab.station(1)
    refused.send_dhcp(DISCOVER)
    magd.wait_cause(refused.mac, "unresolved")

    dns.publish(pgw="0.0.0.0")
    magd.reload()
    magd.wait_fault("not that of a host")
    dns.publish(pgw=PGW4)
    magd.reload()
    magd.wait_no_fault()
    lab.station(2).attach()

    dns.process.stop()
    magd.reload()
    magd.wait_fault("its last address is still used")
    assert magd.ctl("status")["health"] == "degraded"
    lab.station(3).attach()
    magd.restart(signal.SIGUSR2)
    lab.station(4).attach().ping(SERVER4)
    assert addresses(magd) == [(PGW4, 3)]


def test_a_silent_dns_server_holds_up_only_those_who_need_its_answer(userspace_lab):
    lab = userspace_lab
    lab.lma()
    lab.lma(at=lab.pgw_host(2), apn=OTHER_APN)
    dns = Dns(lab, pgw=PGW6)
    dns.process.send(signal.SIGSTOP)
    waiting = lab.station(1)
    other = lab.station(2, vlan=20)
    magd = named(lab, gateways=[{"name": "pgw", "address": "pgw.test"},
                                {"name": "fixed", "address": OTHER6}],
                 apns=[{"name": "named", "gateways": "pgw"},
                       {"name": "internet", "gateways": "fixed"}],
                 wlan={"policies": [{"vlans": 20, "apns": "internet"}]})
    waiting.send_dhcp(DISCOVER)
    other.attach()
    magd.wait_fault("no DNS server answers")
    magd.wait_cause(waiting.mac, "unresolved")


def test_an_attach_waits_for_the_first_answer(userspace_lab):
    lab = userspace_lab
    auth = {"spi": 300, "key_file": lab.file("key", KEY.hex())}
    lab.lma(mags=[{"address": "192.0.2.0/24", "auth": auth}], allow_udp=True)
    dns = Dns(lab, pgw=f"{OTHER4} {PGW4} {PGW6}")
    station = lab.station()
    dns.process.send(signal.SIGSTOP)
    magd = named(lab, gateway={"auth": auth, "encapsulation": "udp"})
    station.send_dhcp(DISCOVER)
    magd.session(state="registering")
    dns.process.send(signal.SIGCONT)
    assert station.dhcp_reply().yiaddr.startswith("10.45.")
    assert addresses(magd) == [(PGW4, 1)]
    assert magd.count("attach_failures") == 0


def test_an_address_becomes_a_name_and_back_without_ending_a_session(lab):
    lab.lma()
    Dns(lab, pgw=PGW6, twin=PGW6)
    magd = named(lab, PGW6)
    station = lab.station().attach()
    magd.reload(gateways=[{"name": "pgw", "address": "pgw.test"},
                          {"name": "twin", "address": "twin.test"}])
    magd.wait_fault(f"twin.test is {PGW6}, but gateway pgw has that address")
    station.ping(SERVER4)
    magd.reload(gateways=[{"name": "pgw", "address": PGW6}])
    station.ping(SERVER4)
    magd.config["gateways"][0]["address"] = "pgw.test"
    magd.restart(signal.SIGUSR2)
    station.ping(SERVER4)
    assert (magd.count("attaches"), magd.count("detaches")) == (1, 0)


def test_two_names_change_places(userspace_lab):
    dns = Dns(userspace_lab, pgw=PGW6, spare=OTHER6)
    magd = named(userspace_lab, gateways=[{"name": name, "address": f"{name}.test"}
                                          for name in ("pgw", "spare")])
    wait_addresses(magd, (PGW6, 0), (OTHER6, 0))
    dns.publish(pgw=OTHER6, spare=PGW6)
    magd.reload()
    wait_addresses(magd, (OTHER6, 0), (PGW6, 0))


def test_sessions_leave_a_former_address_that_has_died(userspace_lab):
    lab = userspace_lab
    old = lab.lma()
    new = lab.lma(at=lab.pgw_host(2), apn=OTHER_APN)
    dns = Dns(lab, pgw=PGW6)
    magd = named(lab, gateway={"heartbeat_interval": 1, "heartbeat_misses": 1})
    station = lab.station().attach()
    old.kill()
    dns.publish(pgw=OTHER6)
    new.session(nai=station.nai)
    wait_addresses(magd, (OTHER6, 1))


def test_radius_follows_a_name_and_an_exchange_stays_with_its_server(userspace_lab):
    lab = userspace_lab
    lab.lma()
    dns = Dns(lab, aaa="127.0.0.2")
    secret = lab.file("secret", SECRET)
    old, new = (r.Peer(lab, f"127.0.0.{n}", 1812) for n in (2, 3))
    billing = r.Peer(lab, "127.0.0.4", 11813)
    magd, nas, station = radius_site.start(lab, process=with_own_resolv_conf(lab), radius={
        "clients": [{"address": "127.0.0.1", "secret_file": secret}],
        "accounting": {"servers": [{"address": "billing.test:11813", "secret_file": secret}]},
        "authentication": {"listen": "127.0.0.1", "servers": [
            {"address": name, "secret_file": secret} for name in ("gone.test", "aaa.test")]}})
    magd.wait_fault("radius.authentication: gone.test does not resolve")
    magd.wait_fault("radius.accounting: billing.test does not resolve")

    def ask(server, more, code, answer):
        nas.ask_access({r.USER: "anonymous", r.CALLING: station.mac, **more})
        server.answer(server.expect(r.ACCESS_REQUEST), code, answer)
        assert nas.reply().code == code
    opening = {r.EAP: eap(EAP_RESPONSE, IDENTITY, b"anonymous")}
    challenge = {r.STATE: "one", r.EAP: eap(EAP_REQUEST, PEAP, b"\x20")}
    ask(old, opening, r.CHALLENGE, challenge)
    dns.publish(aaa="127.0.0.3", gone="127.0.0.3")
    magd.reload()
    wait_for(lambda: "gone.test" not in str(magd.faults()), "the new answers")
    ask(old, {r.STATE: "one", r.EAP: eap(EAP_RESPONSE, PEAP, b"\0")}, r.ACCEPT, {r.MN_ID: ALICE})
    ask(new, opening, r.CHALLENGE, challenge)

    station.attach()
    assert magd.ctl("status")["accounting_ok"] is False
    dns.publish(billing="127.0.0.4")
    magd.reload()
    assert billing.expect(r.ACCOUNTING)[r.USER] == ALICE.encode()


def test_an_offloaded_station_cannot_reach_a_named_gateway(ebpf_lab):
    lab = ebpf_lab
    lab.mag.sysctl("ipv4/ip_forward", 1)
    lab.pgw.ip("addr add 203.0.113.2 dev lo")
    lab.mag.ip(f"route add 203.0.113.2 via {PGW4}")
    Dns(lab, pgw="203.0.113.2")
    magd = named(lab, wlan={"apns": ["local"]}, more_apns=[{
        "name": "local", "gateways": [],
        "offload": {"interface": "offload0", "ipv4_pool": "100.64.0.0/24"}}])
    wait_addresses(magd, ("203.0.113.2", 0))
    station = lab.station()
    station.lease()
    station.send(station.echo("203.0.113.2"))
    magd.wait_count("drop_forbidden")


def test_the_link_to_a_named_gateway_cannot_become_an_access(ebpf_lab):
    ebpf_lab.lma()
    Dns(ebpf_lab, pgw=PGW4)
    magd = named(ebpf_lab)
    station = ebpf_lab.station().attach()
    magd.config["access"].append({"interface": "core0", "admit": "open"})
    magd.write()
    assert f"the host reaches {PGW4} through it" in magd.refusal("reload")
    station.ping(SERVER4)


def test_a_new_name_shows_in_a_dry_run_and_says_where_sessions_go_if_it_is_wrong(userspace_lab):
    lab = userspace_lab
    lab.lma()
    Dns(lab, pgw=PGW4)
    magd = named(lab)
    lab.station().attach()
    magd.config["gateways"][0]["address"] = "typo.test"
    magd.write()
    assert "gateways[pgw].address: pgw.test -> typo.test" in magd.text("reload", "--dry-run")
    magd.reload()
    magd.wait_fault(f"no such name; the gateway's earlier address {PGW4} is still used")
    lab.station(2).attach()
