"""Each EAP method gives the PDN-GW the name that it authenticated."""
import pytest

from lab.wifi import ALICE
from lab.wifi_hostapd import OWN_EAP
from lab.wifi_station import aka_prime, nai_of, peap, ttls

IMSI = "001010000000001"


@pytest.mark.parametrize("network, nai", [
    pytest.param(peap(ALICE), ALICE, id="PEAP", marks=pytest.mark.quick),
    pytest.param(ttls(ALICE), ALICE, id="TTLS"),
    pytest.param(aka_prime(IMSI), nai_of(IMSI), id="AKA'")])
def test_hostapds_own_eap_server(wifi, network, nai):
    lma = wifi.lma()
    wifi.access_point(OWN_EAP)
    wifi.magd()
    station = wifi.station(network, imsi=IMSI).join().online().check_traffic()
    assert [(s["nai"], s["ipv4"]) for s in lma.sessions()] == [(nai, station.ipv4)]
