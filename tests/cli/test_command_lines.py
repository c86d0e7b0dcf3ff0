"""What the programs say to a wrong command line, and to a request for help."""
import json

import pytest

from lab.host import SANITIZED_BUILD, program, run


@pytest.mark.parametrize("words, status, text", [
    ("magctl sesions", 2, "try sessions"), ("magctl show", 2, "needs a station"),
    ("magctl status --apn x", 2, "takes no --apn"), ("magctl status now", 2, "does not expect"),
    ("magctl top --count x", 2, "number"), ("magctl -s /nowhere status", 1, "is magd running?"),
    ("magctl", 2, "Usage"), ("magd -c /nowhere.yaml", 1, "/nowhere.yaml"),
    ("lma-stub", 2, "Usage"), ("magd-mme attach", 2, "--sgw is missing"),
    ("magd-mme --sgw 192.0.2.1 --imsi 123", 2, '--imsi cannot be "123"'),
    ("magd-mme --sgw 192.0.2.1 --fast-path", 2, "need --tun")])
def test_a_wrong_command_line_says_what_is_wrong(words, status, text):
    name, *arguments = words.split()
    done = run(program(name, SANITIZED_BUILD), *arguments, check=False)
    assert (done.returncode, done.stdout) == (status, "")
    assert text in done.stderr


@pytest.mark.parametrize("words, has, lacks", [
    ("help", "gateways", "only the subscribers"), ("help revoke", "--realm REALM", "gateways"),
    ("show --help", "Usage: magctl show STATION", "gateways")])
def test_help_is_a_command_and_each_command_has_its_own(words, has, lacks):
    text = run(program("magctl", SANITIZED_BUILD), *words.split()).stdout
    assert has in text
    assert lacks not in text


@pytest.mark.parametrize("words, status", [("--nonsense --json status", 2), ("--json sesions", 2),
                                           ("-j -s /nowhere status", 1)])
def test_mistakes_under_json_are_json(words, status):
    done = run(program("magctl", SANITIZED_BUILD), *words.split(), check=False)
    assert done.returncode == status
    assert json.loads(done.stdout)["error"] in done.stderr
