"""Traffic in the metrics, and the dashboard and alert rules that are shipped for them."""
import json
import re

import yaml

from lab.host import ROOT
from lab.lab import IMS, PGW4, PGW6, SERVER4
from lab.lte import Ue
from lab.monitoring import METRICS, fetch, samples

MONITORING = ROOT / "conf/monitoring"
PING_BYTES = 28


def traffic(lab, kind, name):
    """The packets up and down, then the bytes up and down, in the metrics."""
    values = samples(lab)
    return [values[f'magd_{kind}_{unit}_total{{{kind}="{name}",direction="{direction}"}}']
            for unit in ("packets", "bytes") for direction in ("up", "down")]


def of_pings(count):
    """What `traffic` must be after so many pings."""
    return [count, count, count * PING_BYTES, count * PING_BYTES]


def test_traffic_is_counted_where_it_passed_and_stays_counted(lab):
    lab.wire(lab.mag, "wlan1", lab.air, "second", "ap2")
    lab.lma(more_apns=[IMS])
    magd = lab.magd(metrics=METRICS, more_apns=[{"name": "ims"}], access=[
        {"interface": name, "admit": "open"} for name in ("wlan0", "wlan1")])
    station = lab.station().attach()
    for _ in range(3):
        station.ping(SERVER4)
    station.radio = lab.radio("ap2")
    for _ in range(2):
        station.ping(SERVER4)
    assert traffic(lab, "access", "wlan0") == of_pings(3)
    station.ping(SERVER4)
    magd.ctl("detach", station.mac)
    magd.wait_gone()
    assert traffic(lab, "access", "wlan1") == of_pings(3)
    assert traffic(lab, "apn", "internet") == traffic(lab, "gateway", "pgw") == of_pings(6)
    assert traffic(lab, "apn", "ims") == of_pings(0)


def expressions():
    """Yields each query in the shipped alerts and dashboard."""
    rules = yaml.safe_load((MONITORING / "alerts.yaml").read_text())
    dashboard = json.loads((MONITORING / "dashboard.json").read_text())
    yield from (rule["expr"] for group in rules["groups"] for rule in group["rules"])
    yield from (target["expr"] for panel in dashboard["panels"]
                for target in panel.get("targets", []))
    yield from (variable["query"] for variable in dashboard["templating"]["list"])


def test_every_metric_and_label_value_that_the_rules_and_the_dashboard_name_exists(ebpf_lab):
    ebpf_lab.lma()
    ebpf_lab.sgw(metrics=METRICS, gateways=[{"name": "pgw", "address": PGW6},
                                            {"name": "s2a", "address": PGW4, "protocol": "gtp"}])
    ebpf_lab.mme().attach(Ue(1), ebpf_lab.enb())
    page = fetch(ebpf_lab, "/metrics")[1]
    names = set(re.findall(r"^(magd_\w+)", page, re.MULTILINE))
    used = " ".join(expressions())
    assert len(set(re.findall(r"magd_\w+", used))) > 20
    assert set(re.findall(r"magd_\w+", used)) <= names
    for label, values in re.findall(r'(reason|state|direction)[=!]~?"([\w|]+)"', used):
        assert all(f'{label}="{value}"' in page for value in values.split("|"))
    for labels in re.findall(r"by \(([\w, ]+)\)", used):
        assert all(f'{label}="' in page for label in set(labels.split(", ")) - {"instance"})
