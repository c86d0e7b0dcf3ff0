"""
The fixtures that all suites share. Those for the lab import it only when they are used, because it
needs scapy and PyYAML, and tests/cli is to run with nothing but pytest.
"""
import os
import pathlib

import pytest

from lab import capture, host


@pytest.fixture(scope="session")
def isolated():
    """Private mounts and no network. Afterwards tshark reads all that the daemons sent."""
    if os.geteuid() != 0:
        pytest.skip("network namespaces and eBPF need root")
    host.isolate()
    sent = []
    yield sent
    assert capture.complaints(sent) == []


def run_lab(request, sent, datapath):
    """Yields a lab, and afterwards adds the frames that its daemons sent to `sent`."""
    from lab.lab import Lab
    lab = Lab(datapath)
    try:
        yield lab
    finally:
        lab.close(sent, request.node.name)


@pytest.fixture(params=["ebpf", "userspace"])
def lab(request, isolated):
    """Each test runs on both paths: eBPF as shipped, and userspace under the sanitizers."""
    yield from run_lab(request, isolated, request.param)


@pytest.fixture
def ebpf_lab(request, isolated):
    yield from run_lab(request, isolated, "ebpf")


@pytest.fixture
def userspace_lab(request, isolated):
    yield from run_lab(request, isolated, "userspace")


@pytest.fixture
def captures():
    folder = os.environ.get("MAGD_CAPTURES")
    if not folder:
        pytest.skip("MAGD_CAPTURES does not name a folder of other software's captures")
    return pathlib.Path(folder)
