"""The documented command, as a user runs it. The demo checks each of its own steps."""
import pytest

from lab import host


@pytest.mark.quick
@pytest.mark.usefixtures("root")
def test_the_wifi_demo_passes():
    output = host.run(host.ROOT / "run", "demo", "--wifi", timeout=1200).stdout
    assert "No EAP ran" in output
    assert "All steps passed" in output
