"""Configuration files as people write and save them."""
import shutil

import pytest

from lab.host import ROOT, SANITIZED_BUILD, program, run

CLEAN = """\
access:
  - interface: wlan0
    admit: listed
    isolate: true
    idle_timeout: 21600
    stations:
      - {mac: "02:00:5e:0a:00:01", nai: "001010000000001"}
gateways:
  - name: pgw
    address: 2001:db8:c::2
apns:
  - name: internet
    gateways: [pgw]
"""


@pytest.fixture
def check(tmp_path):
    def load(text, *options, name="magd"):
        (tmp_path / "m.yaml").write_bytes(text.encode() if isinstance(text, str) else text)
        return run(program(name, SANITIZED_BUILD), "-c", "m.yaml", "--check", *options,
                   check=False, cwd=tmp_path)
    return load


@pytest.mark.parametrize("text", [
    "\ufeff" + CLEAN, CLEAN.encode("utf-16"), ("\ufeff" + CLEAN).encode("utf-16-be"),
    CLEAN.replace("\n", "\r\n"), CLEAN.rstrip(), "---\n" + CLEAN + "...\n",
    CLEAN.replace("listed", "LISTED").replace("internet", "Internet").replace("admit", "Admit"),
    *(CLEAN.replace('"02:00:5e:0a:00:01"', mac) for mac in ("02-00-5E-0A-00-01", "0200.5e0a.0001",
                                                            "02005E0A0001")),
    CLEAN.replace("true", "yes"), CLEAN.replace("true", "On"), CLEAN.replace("21600", "6h"),
    CLEAN.replace("21600", "5h59m60s"), CLEAN.replace('"001010000000001"', "001010000000001"),
    CLEAN.replace("[pgw]", "pgw"), CLEAN.replace('"001010000000001"', "!!str 001010000000001"),
    "x-base: &base {address: 2001:db8:c::2, name: other}\n"
    + CLEAN.replace("address: 2001:db8:c::2", "<<: *base")], ids=lambda _: "")
def test_a_spelling_gives_the_same_configuration(check, text):
    clean = check(CLEAN, "--print").stdout
    assert "001010000000001" in clean
    assert check(text, "--print").stdout == clean


@pytest.mark.parametrize("old, new, words", [
    ("admit: listed", "admitt: listed", ["m.yaml:3:", "admitt", "admit"]),
    ("admit: listed", "admit: lised", ["m.yaml:3:", "listed"]),
    ("    admit: listed\n", "", ["m.yaml:2:", "admit", "missing"]),
    ("    isolate", "\tisolate", ["m.yaml:4:", "tab"]),
    ("isolate: true", "admit: open", ["m.yaml:4:", "admit", "duplicate"]),
    ("2001:db8:c::2", "10.0.0", ["m.yaml:10:", "address", '"10.0.0"']),
    ("2001:db8:c::2", "pgw..example.net", ["m.yaml:10:", "host name"]),
    ("2001:db8:c::2", "pgw.example.net:5436", ["m.yaml:10:", "host name"]),
    ("2001:db8:c::2", "a.b\n  - {name: two, address: A.B}", ["m.yaml:11:", "already used"]),
    ("[pgw]", "[pwg]", ["m.yaml:13:", "did you mean pgw"]),
    ("21600", "6 fortnights", ["m.yaml:5:", "idle_timeout"]),
    ("21600", "!6h", ["m.yaml:5:", "tag"]),
    ("[pgw]", "!include [pgw]", ["m.yaml:13:", "quote"]),
    ("name: pgw", "name: `pgw`", ["m.yaml:9:", "backtick"]),
    ("access:", "\ufeff# caf\u00e9\nx-\u00e9: `\naccess:", ["m.yaml:2:", "backtick"]),
    ("02:00:5e", "03:00:5e", ["m.yaml:7:", "mac"]),
    ("[pgw]", "[pgw]\n    ipv4: {dhcp: relay}", ["m.yaml:14:", "needs a server"]),
    ("[pgw]", "[pgw]\n    ipv6: {dhcp: stateful, slaac: true}", ["m.yaml:14:", "SLAAC"]),
    ("isolate: true", "admit_by_mac: true", ["m.yaml:4:", "admit: hostapd"]),
    ("apns:", "identity: {devices_per_subscriber: 2}\napns:", ["m.yaml:11:", "pdn_connection_id"]),
    ("access:", "# caf\udce9\naccess:", ["m.yaml:1:", "UTF-8"]),
    *(("isolate: true", new, ["m.yaml:4:", *words]) for new, *words in [
        ("vlans: [199-100]", "did you mean 100-199"),
        ("vlans: 4000-4095", "0 to 4094"),
        ("vlans: 10..20", "100-199"),
        ("policies: [{admit: open}]", "vlans, ssids or both"),
        ("policies: [{vlans: 1-20}, {vlans: [30, 17]}]", "policies[1].vlans", "VLAN 17"),
        ("policies: [{ssids: guest, admit: open}]", "only hostapd and RADIUS"),
        ("policies: [{vlans: 7, offload: always}]", "leaves no APN"),
        ("policies: [{vlans: 7, admit: none, realm: a}]", "serves nobody")]),
    ("isolate: true", "policies: [{vlans: 7, admit: hostapd}]", ["ctrl_interface"]),
    ("isolate: true", "policies: [{vlans: 7, admit: radius}]", ["radius.accounting.listen"]),
    ("isolate: true", "policies: [{vlans: 7, admit: radius}, {ssids: a, admit: open}]",
     ["policies[1].admit", "add vlans"]),
    (CLEAN, "", ["m.yaml"]),
    (CLEAN, "a: " + "[" * 100000, ["m.yaml:1:", "16"]),
    ("admit: ", "admit:\xa0", ["no-break space"]),
    (CLEAN, f"```yaml\n{CLEAN}```\n", ["m.yaml:1:", "Markdown"]),
    (CLEAN, "#" * (17 << 20), ["m.yaml", "16 MiB"]),
    (CLEAN, "x-0: &a0 [x, x]\n" + "".join(f"x-{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n"
                                          for n in range(12)), ["m.yaml:"]),
], ids=lambda value: value[-1] if isinstance(value, list) else "")
def test_a_mistake_gets_one_line_with_place_and_fix(check, old, new, words):
    done = check(CLEAN.replace(old, new).encode(errors="surrogateescape"))
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert [word for word in words if word not in done.stderr] == [], done.stderr


@pytest.mark.parametrize("vlans, printed", [
    ("[10, 100-199]", "[10, 100-199]"), ("10,100 - 150, 140\u2013199", "[10, 100-199]"),
    ("[20, 0x0a, 11, 10]", "[20, 10-11]"), ("0", "[0]"), ("0-4094", "[0-4094]")])
def test_vlans_are_numbers_and_ranges(check, vlans, printed):
    assert f"vlans: {printed}\n" in check(CLEAN.replace("isolate: true", f"vlans: {vlans}"),
                                          "--print").stdout


STATION = '{mac: "02:00:5e:0a:00:01", nai: "001010000000001"}'
LOCAL = "\n  - {name: local, offload: {interface: exit0, ipv4_pool: 100.64.0.0/24}}"


def two_stations(first, second):
    return (STATION,
            f"{{mac: 02005e0a0002, {first}}}\n      - {{mac: 02005e0a0001, {second}}}")


def with_radius(section):
    clients = "clients: [{address: '::1', secret_file: good}]"
    return "apns:", f"radius: {{{clients}, {section}}}\napns:"


def proxy_to(server, secret="good"):
    return with_radius("authentication: {listen: 0.0.0.0, servers: "
                       f"[{{address: '{server}', secret_file: {secret}}}]}}")


@pytest.fixture
def check_with_secrets(check, tmp_path):
    for name, secret in {"good": "a secret\r\n", "trailing": "secret  \n", "leading": "\tsecret",
                         "pasted": "secret\xa0\n", "quoted": '"secret"\n'}.items():
        (tmp_path / name).write_text(secret)
    return check


@pytest.mark.parametrize("old, new, words", [
    (*two_stations("ipv4: 10.45.0.9", "ipv4: 10.45.0.9"), ["m.yaml:8:", "02:00:5e:0a:00:02"]),
    (*two_stations("nai: a@b", "nai: a@b"), ["m.yaml:8:", "a@b", "devices_per_subscriber"]),
    (*two_stations("ipv6_prefix: 'fd00::/64'", "ipv6_prefix: 'fd00::/64'"), ["fd00::/64"]),
    ("gateways:\n", "  - {interface: wlan1, admit: open, stations: [{mac: 02005e0a0002, "
     "nai: '001010000000001'}]}\ngateways:\n", ["m.yaml:8:", "access[1].stations[0].nai"]),
    (STATION, "{mac: 02005e0a0001, ipv4: 224.0.0.9}", ["m.yaml:7:", "224.0.0.9"]),
    (STATION, "{mac: 02005e0a0001, ipv6_prefix: 'fe80::/64'}", ["m.yaml:7:", "fe80::/64"]),
    ("access:", "user: no-such-account\naccess:", ["user", "no-such-account"]),
    *(("2001:db8:c::2", address, ["m.yaml:10:", address.strip("'")])
      for address in ("0.0.0.0", "224.0.0.1", "255.255.255.255", "'::'", "ff02::1", "fe80::1",
                      "'::ffff:192.0.2.2'")),
    ("c::2", "c::2\n    local_address: 2001:db8:c::2", ["m.yaml:11:", "PDN-GW's own"]),
    ("[pgw]", "[pgw, PGW]", ["m.yaml:13:", "twice"]),
    ("[pgw]", "[pgw]\n    outer_dscp: qci", ["m.yaml:14:", "no connection has a QCI"]),
    ("[pgw]", "[pgw]\n    rate_limit: {up: 20MB}", ["m.yaml:14:", "rate_limit.up", "20Mbit"]),
    ("[pgw]", "[pgw]\n    dns: 127.0.0.53", ["dns", "127.0.0.53"]),
    ("[pgw]", "[pgw]\n    ipv4: {servers: 127.0.0.1}", ["m.yaml:14:", "through the tunnel"]),
    ("[pgw]", "[pgw]" + LOCAL + LOCAL.replace("local", "more").replace("0/24", "128/25"),
     ["m.yaml:15:", "overlaps the pool of APN local"]),
    ("[pgw]", "[pgw]" + LOCAL.replace("exit0", "wlan0"), ["m.yaml:14:", "is an access"]),
    ("[pgw]", "[pgw]" + LOCAL.replace("4_pool: 100.64.0.0/24", "6_pool: '2001:db8:c::/48'"),
     ["m.yaml:14:", "gateway pgw"]),
    ("isolate: true", "realm: '@example.net'", ["m.yaml:4:", "did you mean example.net"]),
    (*proxy_to("192.0.2.9", "trailing"), ["m.yaml:11:", "secret_file", "ends in a space"]),
    (*proxy_to("192.0.2.9", "pasted"), ["ends in a space"]),
    (*proxy_to("192.0.2.9", "leading"), ["begins with a space"]),
    (*proxy_to("192.0.2.9", "quoted"), ["in quotes"]),
    (*proxy_to("0.0.0.0"), ["servers[0].address", "0.0.0.0"]),
    (*proxy_to("127.0.0.1"), ["where magd itself listens"]),
    (*proxy_to("192.0.2.9:1813"), ["did you mean 1812"]),
    (*with_radius("accounting: {listen: '0.0.0.0:3799'}, disconnect: {listen: 192.0.2.1}"),
     ["disconnect.listen", "3799"]),
    ("apns:", "radius: {clients: [{address: 0.0.0.0, secret_file: good}]}\napns:", ["0.0.0.0/0"]),
], ids=lambda value: value[-1] if isinstance(value, list) else "")
def test_check_names_what_is_well_formed_and_cannot_be_meant(check_with_secrets, old, new, words):
    done = check_with_secrets(CLEAN.replace(old, new, 1))
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1), done
    assert [word for word in words if word not in done.stderr] == [], done.stderr


@pytest.mark.parametrize("text", [
    CLEAN.replace(*two_stations("ipv4: 100.64.0.9, apns: local", "ipv4: 100.64.0.9")) + LOCAL,
    CLEAN.replace(*two_stations("nai: a@b", "nai: a@b")).replace(
        "c::2", "c::2\n    send: {pdn_connection_id: true}")
    + "identity: {devices_per_subscriber: 2}",
    CLEAN.replace("gateways:\n", f"  - {{interface: wlan1, admit: open, stations: [{STATION}]}}\n"
                  "gateways:\n"),
    CLEAN.replace("2001:db8:c::2", "127.0.0.1") + "user: root",
    CLEAN.replace(*proxy_to("127.0.0.1:11812"))], ids=lambda _: "")
def test_check_passes_what_only_looks_like_a_mistake(check_with_secrets, text):
    done = check_with_secrets(text)
    assert (done.returncode, done.stderr) == (0, "")


GTP = """\
access:
  - {interface: wlan0, admit: listed, stations: [{mac: 02005e0a0001, imsi: 001010000000001}]}
gateways:
  - {name: pgw, address: 192.0.2.2, protocol: gtp}
  - {name: lma, address: 192.0.2.3}
apns:
  - {name: internet, gateways: pgw}
  - {name: corp, gateways: lma}
"""
LISTED = "admit: listed, stations: [{mac: 02005e0a0001, imsi: 001010000000001}]"


def gtp_gateway(keys):
    return "protocol: gtp", f"protocol: gtp, {keys}"


def gtp_apn(keys):
    return "gateways: pgw", f"gateways: pgw, {keys}"


def second_station(keys):
    return "001}]", f"001}}, {{mac: 02005e0a0002, {keys}}}]"


@pytest.mark.parametrize("old, new, words", [
    (*gtp_gateway("auth: {spi: 256, key_file: key}"), ["m.yaml:4:", "auth", "IPsec"]),
    (*gtp_gateway("gtp: {form: s8}"), ["s2a, s2a-open5gs, s2b, s5"]),
    *((*gtp_gateway(f"gtp: {{ambr: {{up: {rate}}}}}"), ["gtp.ambr.up", words]) for rate, words in [
        ("20", "20Mbit"), ("20MBps", "in bits"), ("1.5kbit", "whole number of kbit"),
        ("0kbit", "1kbit to"), ("4295Gbit", "to 4294Gbit"), ("9" * 30 + "Gbit", "not a rate")]),
    ("192.0.2.3", "192.0.2.3, gtp: {form: s5}", ["m.yaml:5:", "protocol: gtp"]),
    ("gateways: pgw", "gateways: [pgw, lma]", ["m.yaml:7:", "pgw speaks gtp and lma speaks pmip"]),
    *((*gtp_apn(keys), ["m.yaml:7:", "GTP", key]) for keys, key in [
        ("ipv4: {dhcp: relay}", "ipv4.dhcp"), ("ipv4: {dhcp: end-to-end}", "use server"),
        ("ipv4: {servers: 10.0.0.1}", "ipv4.servers"), ("ipv4: {deferred: on}", "ipv4.deferred"),
        ("ipv4: {parameters: dhcp}", "ipv4.parameters"), ("ipv6: {dhcp: relay}", "ipv6.dhcp"),
        ("ipv4: {relay_address: 10.0.0.1}", "ipv4.relay_address"),
        ("ipv6: {dhcp: stateful}", "server or off"), ("ipv6: {servers: fd00::1}", "ipv6.servers"),
        ("ipv6: {parameters: dhcp}", "ipv6.parameters")]),
    *((*gtp_apn(f"ipv4: {{router: {router}}}"), ["ipv4.router", words]) for router, words in [
        ("10.45.0.1", "length of its subnet"), ("10.45.0.0/16", "not a host"),
        ("10.45.255.255/16", "router's own"), ("10.45.0.1/32", "/8 to /30")]),
    ("gateways: lma", "gateways: lma, ipv4: {router: 10.45.0.1/16}", ["only with GTP"]),
    ("apns:", "identity: {devices_per_subscriber: 2}\napns:", ["one IMSI has one session"]),
    (LISTED, "admit: open", ["m.yaml:2:", "no IMSI, which APN internet"]),
    (LISTED, "admit: hostapd, hostapd: /run/hostapd, admit_by_mac: true", ["by its MAC alone"]),
    (LISTED, LISTED + ", policies: [{vlans: 7, admit: open, realm: guests}]", ["default APN"]),
    (LISTED, LISTED + ", apns: internet, access_type: ethernet", ["access_type"]),
    (LISTED, LISTED + ", realm: wlan.mnc001.mcc001.3gppnetwork.org", ["pass for an IMSI"]),
    (*second_station("nai: a@b"), ["stations[1]", "02:00:5e:0a:00:02 has no IMSI"]),
    (*second_station("imsi: 001010000000001"), ["also the IMSI of 02:00:5e:0a:00:01"]),
    (*second_station("nai: 0001010000000001@wlan.mnc001.mcc001.3gppnetwork.org"),
     ["001010000000001 is also"]),
    (*second_station("imsi: 1010000000002"), ["stations[1].imsi", "leading zeros"]),
    (*second_station("imsi: 00101"), ["6 to 15"]),
], ids=lambda value: value[-1] if isinstance(value, list) else "")
def test_check_names_what_gtp_cannot_honour(check, tmp_path, old, new, words):
    (tmp_path / "key").write_text("00" * 16)
    done = check(GTP.replace(old, new, 1))
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done
    assert [word for word in words if word not in done.stderr] == [], done.stderr


def test_check_names_each_key_of_pmip_on_a_gtp_gateway(check):
    done = check(GTP.replace(*gtp_gateway(
        "encoding: ietf, encapsulation: udp, lifetime: 1h, checksum_next_header: 2, "
        "mag_identity: a@b, gtp: {cell: 2, tracking_area: 3}, send: {apn_labels: on, pco: on, "
        "link_local: on, pdn_connection_id: on, ipv4_release: on, nai_leading_digit: aka}")))
    assert [line.split("gateways[0].")[1].split(":")[0] for line in done.stderr.splitlines()] == [
        "encoding", "encapsulation", "lifetime", "checksum_next_header", "mag_identity",
        "send.apn_labels", "send.link_local", "send.pdn_connection_id", "send.ipv4_release",
        "send.nai_leading_digit", "gtp.tracking_area", "gtp.cell"]


@pytest.mark.parametrize("old, new", [
    (LISTED, "admit: open, apns: [corp, internet]"),
    (LISTED, "admit: hostapd, hostapd: /run/hostapd"),
    (LISTED, LISTED + ", policies: [{vlans: 7, admit: open, realm: guests, apns: corp}]"),
    ("listed", "open"), second_station("apns: corp"),
    second_station("nai: 0001010000000002@wlan.mnc001.mcc001.3gppnetwork.org"),
    ("gateways:\n", f"  - {{interface: wlan1, {LISTED}}}\ngateways:\n"),
    gtp_gateway("gtp: {form: s5, cell: 7}")], ids=lambda _: "")
def test_check_passes_what_gtp_can_honour_and_prints_it_as_itself(check, old, new):
    printed = check(GTP.replace(old, new, 1), "--print")
    assert (printed.returncode, printed.stderr) == (0, "")
    again = check(printed.stdout, "--print")
    assert (again.stdout, again.stderr) == (printed.stdout, "")


@pytest.mark.parametrize("rate, printed", [
    ("20 Mbit/s", "20Mbit"), ("1.5Gbit", "1500Mbit"), ("64kbps", "64kbit"),
    ("2000000bit", "2Mbit")])
def test_a_rate_is_in_bits_and_powers_of_ten(check, rate, printed):
    text = check(GTP.replace(*gtp_gateway(f"gtp: {{ambr: {{up: {rate}}}}}")), "--print").stdout
    assert f"up: {printed}\n        down: 1Gbit\n" in text.replace('"', "")


def test_a_limit_for_one_direction_and_a_dscp_by_qci_print_as_themselves(check):
    keys = "rate_limit: {down: 1.5Mbit}, outer_dscp: qci"
    printed = check(GTP.replace("gateways: pgw", f"gateways: pgw, {keys}", 1), "--print")
    assert (printed.returncode, printed.stderr) == (0, "")
    assert "rate_limit:\n      down: 1500kbit\n    outer_dscp: qci\n" in printed.stdout
    assert check(printed.stdout, "--print").stdout == printed.stdout


def test_a_build_without_c_ares_refuses_host_names_and_says_why(check, tmp_path):
    assert check(CLEAN.replace("2001:db8:c::2", "pgw.example.net")).returncode == 0
    for options in (["--check"], []):
        done = run(program("magd").with_name("magd-without-dns"), "-c", "m.yaml", *options,
                   check=False, cwd=tmp_path)
        assert done.returncode == 1
        assert "pgw.example.net" in done.stderr
        assert "c-ares" in done.stderr


def test_check_names_every_mistake_at_once(check):
    done = check(CLEAN.replace("2001:db8:c::2", "0.0.0.0").replace("isolate: true", "realm: a@b"))
    assert [line.split(":")[1] for line in done.stderr.splitlines()] == ["10", "4"]


@pytest.mark.parametrize("path", sorted((ROOT / "conf/examples").glob("*.yaml")),
                         ids=lambda path: path.name)
def test_an_example_loads_and_prints_as_itself_without_secrets(check, tmp_path, path):
    secret = "5ec2e7" * 6
    (tmp_path / "pmip.key").write_text(secret)
    shutil.copy(ROOT / "conf/examples/subscribers.csv", tmp_path)
    for name in ("aaa", "apn", "controller"):
        shutil.copy(tmp_path / "pmip.key", tmp_path / f"{name}.secret")
    name = "lma-stub" if path.name.startswith("lma-") else "magd"
    printed = check(path.read_text(), "--print", name=name)
    assert printed.returncode == 0, printed.stderr
    assert secret not in printed.stdout, printed.stderr
    assert check(printed.stdout, "--print", name=name).stdout == printed.stdout


@pytest.mark.parametrize("name, page", [("magd", "configuration.md"),
                                        ("lma-stub", "lma-stub-configuration.md")])
def test_the_reference_is_the_schemas(name, page):
    assert run(program(name), "--reference").stdout == (ROOT / "docs" / page).read_text()


SGW = """access:
  - s11:
      listen: 192.0.2.1
      mmes: [192.0.2.0/24]
gateways: [{name: pgw, address: 192.0.2.2}]
apns: [{name: internet, gateways: [pgw]}]
"""


def test_a_serving_gateway_is_printed_without_the_keys_of_wlan(check):
    printed = check(SGW, "--print").stdout
    assert "user_plane: 192.0.2.1" in printed.replace('"', "")
    assert [key for key in ("admit", "isolate", "idle_timeout") if f" {key}:" in printed] == []
    assert check(printed, "--print").stdout == printed


@pytest.mark.parametrize("old, new, words", [
    ("      mmes: [192.0.2.0/24]\n", "", ["mmes", "missing"]),
    ("listen: 192.0.2.1", "listen: 0.0.0.0", ["m.yaml:3:", "unicast"]),
    ("192.0.2.0/24", "'2001:db8::/32'", ["m.yaml:4:", "other family"]),
    ("gateways: [{", "    admit: open\ngateways: [{", ["m.yaml:5:", "admit", "the MME decides"]),
    ("gateways: [{", "    policies: [{vlans: 7}]\ngateways: [{", ["policies", "the MME decides"]),
    ("gateways: [{", "    interface: wlan0\ngateways: [{", ["m.yaml:5:", "only one"]),
    ("gateways: [{", "  - {name: b, s11: {listen: 192.0.2.1, mmes: 10.0.0.0/8}}\ngateways: [{",
     ["m.yaml:5:", "access s11 has this address"]),
    ("192.0.2.2}", "192.0.2.2, protocol: gtp}", ["s11", "no APN can serve UEs"]),
    ("192.0.2.2}", "192.0.2.2, encapsulation: ip}", ["s11", "GRE keys"]),
], ids=lambda value: value[-1] if isinstance(value, list) else "")
def test_a_mistake_in_a_serving_gateway_is_named(check, old, new, words):
    done = check(SGW.replace(old, new))
    assert done.returncode == 1
    assert [word for word in words if word not in done.stderr] == [], done.stderr
