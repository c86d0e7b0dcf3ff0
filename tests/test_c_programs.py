"""Runs the cmocka programs, as shipped and under the sanitizers."""
import pytest

from lab.host import BUILD, ROOT, SANITIZED_BUILD, run

PROGRAMS = [f"unit/test-{path.stem}" for path in sorted((ROOT / "tests/unit").glob("*.c"))]


@pytest.mark.parametrize("build", [BUILD, SANITIZED_BUILD], ids=["plain", "sanitized"])
@pytest.mark.parametrize("name", PROGRAMS + ["simulation/test-simulation", "bpf/test-bpf"])
def test_program(build, name):
    done = run(build / "tests" / name, check=False, timeout=600)
    if done.returncode == 77:
        pytest.skip(done.stdout)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "[  PASSED  ]" in done.stderr, done.stdout + done.stderr
