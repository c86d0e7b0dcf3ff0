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
    assert "001010000000001" in clean and check(text, "--print").stdout == clean


@pytest.mark.parametrize("old, new, words", [
    ("admit: listed", "admitt: listed", ["m.yaml:3:", "admitt", "admit"]),
    ("admit: listed", "admit: lised", ["m.yaml:3:", "listed"]),
    ("    admit: listed\n", "", ["m.yaml:2:", "admit", "missing"]),
    ("    isolate", "\tisolate", ["m.yaml:4:", "tab"]),
    ("isolate: true", "admit: open", ["m.yaml:4:", "admit", "duplicate"]),
    ("2001:db8:c::2", "10.0.0", ["m.yaml:10:", "address", '"10.0.0"']),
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
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert [word for word in words if word not in done.stderr] == [], done.stderr


@pytest.mark.parametrize("path", sorted((ROOT / "conf/examples").glob("*.yaml")),
                         ids=lambda path: path.name)
def test_an_example_loads_and_prints_as_itself_without_secrets(check, tmp_path, path):
    secret = "5ec2e7" * 6
    (tmp_path / "pmip.key").write_text(secret)
    for name in ("aaa", "apn", "controller"):
        shutil.copy(tmp_path / "pmip.key", tmp_path / f"{name}.secret")
    name = "lma-stub" if path.name.startswith("lma-") else "magd"
    printed = check(path.read_text(), "--print", name=name)
    assert printed.returncode == 0 and secret not in printed.stdout, printed.stderr
    assert check(printed.stdout, "--print", name=name).stdout == printed.stdout


@pytest.mark.parametrize("name, page", [("magd", "configuration.md"),
                                        ("lma-stub", "lma-stub-configuration.md")])
def test_the_reference_is_the_schemas(name, page):
    assert run(program(name), "--reference").stdout == (ROOT / "docs" / page).read_text()
