"""The fixtures of the 802.11 lab."""
import os

import pytest

from lab.wifi import WifiLab
from lab.wifi_guest import WifiGuest


@pytest.fixture(scope="session")
def root():
    if os.geteuid() != 0:
        pytest.skip("the lab gives files to magd's group, which needs root")


@pytest.fixture(scope="session")
def wifi_guest(root):
    """Booting is slow, so one guest serves all cases."""
    with WifiGuest() as guest:
        yield guest


@pytest.fixture
def wifi(wifi_guest):
    """A fresh network with fresh radios. pytest shows the logs if the case fails."""
    lab = WifiLab(wifi_guest)
    try:
        lab.open()
        yield lab
    finally:
        print(lab.tails())
        lab.close()
