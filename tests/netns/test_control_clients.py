"""The control socket and the HTTP server, with clients that are careless, slow or gone."""
import ipaddress
import json
import select
import signal
import socket

import pytest

from lab.host import PATIENCE, wait_for
from lab.lab import PGW6
from lab.monitoring import METRICS, fetch

ONE = "02:00:00:00:00:01"


def control_client(magd):
    client = magd.lab.closing(socket.socket(socket.AF_UNIX))
    client.settimeout(PATIENCE)
    client.connect(str(magd.config["control_socket"]))
    return client


def send(magd, **request):
    """Sends a request as a script would, and returns the file that the answer comes from."""
    with control_client(magd) as client:
        client.sendall(json.dumps(request).encode() + b"\n")
        return magd.lab.closing(client.makefile())


def ask(magd, **request):
    """The last line of the answer."""
    return json.loads(send(magd, **request).readlines()[-1])


def next_item(answer):
    return json.loads(answer.readline())["item"]


def http_client(lab):
    client = lab.closing(lab.mag.socket(socket.AF_INET))
    client.settimeout(PATIENCE)
    client.connect(("127.0.0.1", 9436))
    return client


def accepted_http_clients(lab):
    """How many connections magd has taken from the listen queue and not closed."""
    return lab.mag.run("ss", "-Htnp", "sport = :9436").stdout.count('"magd"')


def test_http_answers_again_after_a_full_house_of_clients_has_left_at_once(userspace_lab):
    lab = userspace_lab
    magd = lab.magd(metrics=METRICS)
    clients = [http_client(lab) for _ in range(16)]
    wait_for(lambda: accepted_http_clients(lab) == 16, "magd to accept them")
    magd.send(signal.SIGSTOP)
    for client in clients:
        client.close()
    magd.send(signal.SIGCONT)
    wait_for(lambda: accepted_http_clients(lab) == 0, "magd to close them")
    client = http_client(lab)
    client.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
    assert client.recv(4096).split()[1] == b"200"


def disconnected(clients):
    """The positions of those that magd has hung up on, given that it has sent them nothing."""
    return sorted(clients.index(client) for client in select.select(clients, [], [], 0)[0])


def test_slow_clients_give_way_to_a_new_one(userspace_lab):
    lab = userspace_lab
    lab.lma()
    magd = lab.magd(metrics=METRICS)
    slow = []
    for _ in range(20):
        slow.append(http_client(lab))
        slow[-1].sendall(b"GET /hea")
    assert fetch(lab, "/health")[0] == 200
    # Had the answer waited for the idle timeout instead, more than these would be gone.
    assert disconnected(slow) == [0, 1, 2, 3, 4]

    listener = send(magd, command="events")
    assert next_item(listener) == {"listening": True}
    silent = [control_client(magd) for _ in range(31)]
    magd.ctl("attach", ONE)
    assert disconnected(silent) == [0]
    assert next_item(listener)["mac"] == ONE


def test_a_refused_http_method_is_told_the_allowed_ones(userspace_lab):
    """RFC 9110 15.5.6."""
    userspace_lab.magd(metrics=METRICS)
    client = http_client(userspace_lab)
    client.sendall(b"DELETE /metrics HTTP/1.0\r\n\r\n")
    head = client.makefile().read().splitlines()
    assert head[0].split()[1] == "405"
    assert "Allow: GET, HEAD" in head


def test_a_member_of_the_wrong_type_is_refused_and_not_taken_as_absent(userspace_lab):
    userspace_lab.lma()
    magd = userspace_lab.magd()
    magd.ctl("attach", ONE)
    for request, error in [
            ({"command": "detach", "station": ONE, "apn": ["ims"]}, "apn must be a string"),
            ({"command": "revoke", "target": "pgw", "realm": 5}, "realm must be a string"),
            ({"command": "drain", "off": "true"}, "off must be true or false"),
            ({"command": "attach", "station": ONE, "handover": 1},
             "handover must be true or false"),
            ({"command": "sessions", "gateway": {}}, "gateway must be a string"),
            ({"command": "probe", "gateway": "pgw", "nai": 1}, "nai must be a string"),
            ({"command": "counters", "describe": 1}, "describe must be true or false")]:
        assert ask(magd, **request) == {"error": error}
    status = magd.ctl("status")
    assert (status["bound"], status["draining"]) == (1, False)
    assert next_item(send(magd, command="sessions", station=None, apn=None))["mac"] == ONE
    assert ask(magd, command="detach", station=ONE, apn=None) == {"result": {"detached": 1}}


def test_a_gateway_is_found_by_any_spelling_of_its_address(userspace_lab):
    userspace_lab.lma()
    magd = userspace_lab.magd(gateways=[{"name": "p", "address": PGW6}], apn={"gateways": ["p"]})
    spelling = ipaddress.ip_address(PGW6).exploded.upper()
    assert ask(magd, command="revoke", target=spelling) == {"result": {"revoking": True}}
    assert ask(magd, command="revoke") == {"error": "name a gateway; `magctl gateways` lists them"}


def test_digits_do_not_name_a_subscriber_whose_name_only_ends_in_them(userspace_lab):
    userspace_lab.lma()
    magd = userspace_lab.magd()
    magd.ctl("attach", ONE, "--nai", "u123456@lab.example")
    assert "no such connection" in magd.refusal("detach", "123456")
    magd.ctl("attach", "02:00:00:00:00:02", "--nai", "0001010000000002@lab.example")
    assert magd.ctl("show", "001010000000002")["mac"] == "02:00:00:00:00:02"


def test_a_reload_during_a_probe_is_not_taken_for_an_answer_to_its_heartbeat(userspace_lab):
    lma = userspace_lab.lma()
    magd = userspace_lab.magd()
    wait_for(lambda: magd.ctl("gateways")[0]["state"] == "up", "a first heartbeat")
    lma.stop(signal.SIGKILL)
    answer = send(magd, command="probe", gateway="pgw")
    assert next_item(answer)["step"] == "route"
    magd.reload(gateways=[{"name": "pgw", "address": "2001:db8:c::3"}])
    heartbeat = next_item(answer)
    assert (heartbeat["step"], heartbeat["ok"]) == ("heartbeat", False)


def test_a_probe_whose_client_leaves_takes_its_connection_with_it(userspace_lab):
    magd = userspace_lab.magd()
    answer = send(magd, command="probe", gateway="pgw")
    magd.session(nai="probe@magd.invalid", state="registering")
    answer.close()
    magd.wait_gone(state="registering")
    assert magd.wait_cause("probe@magd.invalid", "operator_detach")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR2])
def test_magd_exits_cleanly_in_the_middle_of_every_kind_of_job(userspace_lab, number):
    magd = userspace_lab.magd()
    attach = send(magd, command="attach", station=ONE)
    magd.session(mac=ONE, state="registering")
    send(magd, command="top")
    for request in ({"command": "events"}, {"command": "trace", "station": ONE},
                    {"command": "probe", "gateway": "pgw"}):
        assert next_item(send(magd, **request))
    send(magd, command="dry-run")
    send(magd, command="reload")
    assert magd.stop(number) == 0
    if number == signal.SIGTERM:
        assert json.loads(attach.readline())["error"].startswith("magd is stopping")


def test_a_name_with_quotes_and_backslashes_is_escaped_in_the_metrics(userspace_lab):
    userspace_lab.magd(metrics=METRICS, wlan={"name": 'caf\u00e9 "a\\b"'})
    page = fetch(userspace_lab, "/metrics")[1]
    assert 'magd_access_up{access="caf\u00e9 \\"a\\\\b\\""} 1\n' in page
