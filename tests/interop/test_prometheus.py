"""The shipped alert rules and the dashboard's queries, as Prometheus's own tool reads them."""
import json

import pytest
import yaml

from lab.host import ROOT, run

MONITORING = ROOT / "conf/monitoring"
RULES = [rule for group in yaml.safe_load((MONITORING / "alerts.yaml").read_text())["groups"]
         for rule in group["rules"]]
# Series as promtool writes them, with a sample each minute.
STEADY = "{}+0x40"
RISING = "0+{}x40"
UP = 'magd_gateway_packets_total{gateway="pgw",direction="up"}'
DOWN = 'magd_gateway_packets_total{gateway="pgw",direction="down"}'


def gauge(series):
    """The input series with the gauge at 0, and those with it at 1."""
    return {series: STEADY.format(0)}, {series: STEADY.format(1)}


# For each alert, the series on which it must fire, and those on which it must not.
CASES = {
    "MagdUnreachable": gauge('up{job="magd"}'),
    "MagdNotServing": ({"magd_serving": STEADY.format(0), "magd_draining": STEADY.format(0)},
                       {"magd_serving": STEADY.format(0), "magd_draining": STEADY.format(1)}),
    "MagdAccessDown": gauge('magd_access_up{access="wlan0"}'),
    "MagdGatewayDown": gauge('magd_gateway_up{gateway="pgw"}'),
    "MagdMmeDown": gauge('magd_mme_up{mme="192.0.2.33"}'),
    "MagdDownlinkMemoryFull": ({'magd_drops_total{reason="downlink_memory"}': RISING.format(9)},
                               {'magd_drops_total{reason="downlink_packets"}': RISING.format(9)}),
    "MagdDhcpServerSilent": gauge('magd_dhcp_servers_ok{apn="internet"}'),
    "MagdAuthenticationDown": gauge("magd_authentication_ok"),
    "MagdAccountingDown": gauge("magd_accounting_ok"),
    "MagdStoreFailing": gauge("magd_store_ok"),
    "MagdAccountingLost": ({'magd_drops_total{reason="accounting"}': RISING.format(1)},
                           {'magd_drops_total{reason="accounting"}': STEADY.format(5)}),
    "MagdAttachesFailing": (
        {"magd_attach_failures_total": RISING.format(30), "magd_attaches_total": RISING.format(90)},
        {"magd_attach_failures_total": RISING.format(2), "magd_attaches_total": RISING.format(1)}),
    "MagdNearlyFull": (
        {'magd_sessions{apn="a"}': STEADY.format(50), 'magd_sessions{apn="b"}': STEADY.format(45),
         "magd_max_sessions": STEADY.format(100)},
        {'magd_sessions{apn="a"}': STEADY.format(85), "magd_max_sessions": STEADY.format(100)}),
    "MagdTrafficOneWay": ({UP: RISING.format(600), DOWN: STEADY.format(7)},
                          {UP: RISING.format(600), DOWN: RISING.format(1)}),
    "MagdOverloaded": ({'magd_drops_total{reason="mh_overrun"}': RISING.format(600)},
                       {'magd_drops_total{reason="link_chatter"}': RISING.format(600)}),
}


@pytest.mark.parametrize("alert", [rule["alert"] for rule in RULES])
def test_each_alert_fires_when_it_should_and_not_otherwise(tmp_path, alert):
    def case(series, firing):
        return {"interval": "1m",
                "input_series": [{"series": name, "values": values}
                                 for name, values in series.items()],
                "promql_expr_test": [{
                    "expr": f'count(ALERTS{{alertname="{alert}",alertstate="firing"}})',
                    "eval_time": "30m",
                    "exp_samples": [{"labels": "{}", "value": 1}] if firing else []}]}

    bad, good = CASES[alert]
    file = tmp_path / "test.yaml"
    file.write_text(yaml.safe_dump({"rule_files": [str(MONITORING / "alerts.yaml")],
                                    "tests": [case(bad, True), case(good, False)]}))
    assert "SUCCESS" in run("promtool", "test", "rules", file).stdout


def test_the_dashboards_queries_parse(tmp_path):
    panels = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
    queries = [target["expr"].replace("$__rate_interval", "5m")
               for panel in panels for target in panel["targets"]]
    file = tmp_path / "rules.yaml"
    file.write_text(yaml.safe_dump({"groups": [{"name": "dashboard", "rules": [
        {"record": f"panel:query:n{n}", "expr": query} for n, query in enumerate(queries)]}]}))
    assert f"{len(queries)} rules found" in run("promtool", "check", "rules", file).stdout
